"""The solar irradiance in a band."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.errors import InputError
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.band_units import band_area
from fdasrf.radiometry.convolution import MIN_COVERAGE, convolve
from fdasrf.radiometry.design import Channels

DEFAULT_IRRADIANCE_UNIT = "W m-2 um-1"


def solar_irradiance(
    spectrum: Spectra,
    srf: SRF | SRFSet,
    *,
    irradiance_unit: str = DEFAULT_IRRADIANCE_UNIT,
    min_coverage: float = MIN_COVERAGE,
) -> xr.Dataset:
    """Return each band's mean solar irradiance ∫E·f / ∫f, at the spectrum's full resolution.

    Neither curve is resampled, and the whole SRF counts, out-of-band response included. A
    `DataWarning` names the bands that the spectrum is too coarse for, or does not cover.

    Parameters
    ----------
    spectrum : Spectra
        A spectral irradiance with its unit, as `fdasrf.read_spectra` returns it.
    srf : SRF or SRFSet
        The bands.
    irradiance_unit : str
        The result's unit. The mean is taken over the axis that it names, so
        "mW m-2 (cm-1)-1" gives the value to use with radiances per wavenumber.
    min_coverage : float
        As in `fdasrf.convolve`.

    Returns
    -------
    xarray.Dataset
        ``irradiance(..., band)``; ``flux(..., band)``, which is ∫E·f in W m⁻² for a peak
        response of 1; and ``coverage(..., band)``.

    Examples
    --------
    >>> axis = np.arange(400.0, 600.0)
    >>> sun = Spectra(np.full(200, 2.0), axis, unit="nm", radiance_unit="W m-2 nm-1")
    >>> out = solar_irradiance(sun, SRF([490, 500, 510], [0, 1, 0], unit="nm"))
    >>> round(out.irradiance.item(), 6), round(out.flux.item(), 6)
    (2000.0, 20.0)
    """
    spectrum, bands = check_spectra(spectrum), as_set(srf)
    stated = _irradiance_unit(spectrum.radiance_unit, "the solar spectrum's unit", "radiance_unit")
    wanted = _irradiance_unit(irradiance_unit, "the unit", "irradiance_unit")
    aligned = [Channels.of(spectrum).aligned(band) for band in bands.values()]
    out = convolve(spectrum, bands, min_coverage=min_coverage).compute()
    # ∫E·f is the same on any axis, so a change of unit is a change of the divisor ∫f.
    own, other = (
        np.array([band_area(band, unit.per) / band.expansion.maximum for band in aligned])
        for unit in (stated, wanted)
    )
    flux = out["radiance"] * stated.scale * own
    irradiance = flux / (wanted.scale * other)
    irradiance.attrs = {"long_name": "band mean solar irradiance", "units": irradiance_unit}
    flux.attrs = {"long_name": "solar flux in the band, for a peak response of 1", "units": "W m-2"}
    return xr.Dataset({"irradiance": irradiance, "flux": flux, "coverage": out["coverage"]})


def _irradiance_unit(text: str, what: str, option: str) -> units.SpectralUnit:
    unit = units.find_spectral_unit(text)
    if unit is None or unit.is_radiance:
        raise InputError(
            f"{what} {text!r} is not a spectral irradiance; give {option}, such as "
            f"'{DEFAULT_IRRADIANCE_UNIT}' or 'mW m-2 nm-1'"
        )
    return unit
