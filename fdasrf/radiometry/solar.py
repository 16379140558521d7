"""The solar irradiance in a band, and the conversion between its radiance and reflectance."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import as_floats, magnitude, stated_unit
from fdasrf.core.errors import InputError
from fdasrf.core.options import Options, option, takes
from fdasrf.core.spectra import UNKNOWN_UNIT, Spectra, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.times import as_days
from fdasrf.radiometry.band_units import band_area
from fdasrf.radiometry.convolution import MIN_COVERAGE, convolve
from fdasrf.radiometry.design import Channels
from fdasrf.radiometry.sunlight import astm_e490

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


def band_irradiance(
    srf: SRF | SRFSet, radiance_unit: str, solar: Spectra | None = None
) -> xr.DataArray:
    """Return each band's mean solar irradiance at 1 au, in a radiance's unit times steradians."""
    unit = units.radiance_unit(radiance_unit)
    per = "(cm-1)-1" if unit.per == "cm-1" else f"{unit.per}-1"
    sun = astm_e490() if solar is None else solar
    found = solar_irradiance(sun, srf, irradiance_unit=f"W m-2 {per}")["irradiance"]
    if found.ndim > 1:
        raise InputError("solar= holds several spectra; give one")
    return found.drop_attrs() / unit.scale


def sun_distance(time: Any) -> Any:
    """Return the distance from the Earth to the Sun, in au, at datetimes in UTC.

    It is the usual low-precision series in the Sun's mean anomaly.

    >>> round(float(sun_distance("2024-01-03")), 4)
    0.9833
    """
    days: Any = as_days(time, "time=") - as_days("2000-01-01T12:00", "the epoch")
    days = time.copy(data=days) if isinstance(time, xr.DataArray) else days
    anomaly = np.radians(357.529 + 0.98560028 * days)
    return 1.00014 - 0.01671 * np.cos(anomaly) - 0.00014 * np.cos(2 * anomaly)


@dataclass(frozen=True, kw_only=True)
class ReflectanceOptions(Options):
    """The options of `to_reflectance` and `to_radiance`. Arrays broadcast against the values."""

    solar_zenith: Any = option(
        None,
        "In degrees; by default the coordinate ``solar_zenith_angle``. Give 0 for reflectance that "
        "is not divided by its cosine, as satpy's and ABI's are not.",
    )
    time: Any = option(None, "In UTC, for the Sun's distance; by default the values' own.")
    distance: Any = option(None, "The Sun's distance in au, in place of `time`.")
    solar: Spectra | None = option(None, "The solar irradiance at 1 au; by default ASTM E-490.")
    factor: Any = option(
        None,
        "A producer's own π·d²/E₀, in place of the SRF, the distance and the solar spectrum; by "
        "default the coordinate or attribute ``kappa0``.",
    )
    radiance_unit: str | None = option(None, "By default that of the radiance's ``units``.")
    percent: bool | None = option(
        None, "Whether reflectance is in percent; by default as its ``units`` say, or else not."
    )


@takes(ReflectanceOptions)
def to_reflectance(radiance: Any, srf: SRF | SRFSet | None = None, **keywords: Any) -> Any:
    """Return band radiances as reflectance, ρ = π·d²·L / (E₀·cos θ), with NaN at night.

    Parameters
    ----------
    radiance : array_like or xarray.DataArray
        For several bands, they are the dimension ``band``, or else the last. Labels are kept, and
        dask input stays lazy.
    srf : SRF or SRFSet, optional
        The bands, whose mean solar irradiance is E₀. Not needed with a `factor`.

    Examples
    --------
    >>> round(float(to_reflectance(100.0, factor=0.002, solar_zenith=60, percent=True)), 6)
    40.0
    """
    options = ReflectanceOptions(**keywords)
    _refuse_spectra(radiance)
    if units.ratio_size(stated_unit(radiance)):
        raise InputError(f"the values are in {stated_unit(radiance)!r}, so are no radiance")
    unit = units.chosen_radiance_unit(radiance, options.radiance_unit)
    factor = _per_radiance(radiance, srf, unit, options) * (100 if options.percent else 1)
    return _scaled(radiance, factor, "reflectance", "%" if options.percent else "1")


@takes(ReflectanceOptions)
def to_radiance(reflectance: Any, srf: SRF | SRFSet | None = None, **keywords: Any) -> Any:
    """Return band reflectances as radiance: the inverse of `to_reflectance`.

    The result is in W m⁻² sr⁻¹ µm⁻¹, or `radiance_unit`; with a `factor`, in the producer's unit.

    Parameters
    ----------
    reflectance : array_like or xarray.DataArray
        As the radiance of `to_reflectance`.
    srf : SRF or SRFSet, optional
        The bands. Not needed with a `factor`.
    """
    options, stated = ReflectanceOptions(**keywords), stated_unit(reflectance)
    _refuse_spectra(reflectance)
    size = units.ratio_size(stated) if stated else 0.01 if options.percent else 1.0
    if size is None or options.percent not in (None, size == 0.01):
        wanted = {None: "a fraction or percent", True: "percent", False: "a fraction"}
        raise InputError(f"the reflectance is in {stated!r}, not {wanted[options.percent]}")
    by_producer = _producers_factor(reflectance, options) is not None
    unit = options.radiance_unit or (UNKNOWN_UNIT if by_producer else units.PER_WAVELENGTH_UNIT)
    factor = size / _per_radiance(reflectance, srf, unit, options)
    return _scaled(reflectance, factor, "radiance", unit)


def _refuse_spectra(values: Any) -> None:
    if isinstance(values, xr.Dataset | Spectra):
        raise InputError("give band values, such as fdasrf.convolve(spectra, srf)['radiance']")


def _label(values: Any, name: str, given: Any) -> Any:
    """Return what is given, or else the values' coordinate or attribute of a name, or None."""
    if given is not None or not isinstance(values, xr.DataArray):
        return given
    return values.coords[name] if name in values.coords else values.attrs.get(name)


def _time(values: Any) -> Any:
    """Return the values' coordinate ``time``, or their only dates, or satpy's ``start_time``."""
    dates = [c for c in getattr(values, "coords", {}).values() if c.dtype.kind == "M"]
    other = dates[0] if len(dates) == 1 else _label(values, "start_time", None)
    return other if (own := _label(values, "time", None)) is None else own


def _producers_factor(values: Any, options: ReflectanceOptions) -> Any:
    # The caller's own Sun or distance goes before the file's.
    own = options.solar is None and options.distance is None and options.time is None
    if not own and options.factor is not None:
        raise InputError(
            "factor= holds the Sun and its distance; leave out solar=, time= and distance="
        )
    return _label(values, "kappa0", options.factor) if own else None


def _per_radiance(
    values: Any, srf: SRF | SRFSet | None, unit: str | None, options: ReflectanceOptions
) -> Any:
    """Return π·d² / (E₀·cos θ)."""
    zenith = _label(values, "solar_zenith_angle", options.solar_zenith)
    if zenith is None:
        raise InputError("give solar_zenith= in degrees, or 0 not to divide by its cosine")
    angle = (
        _numbers(zenith)
        if str(stated_unit(zenith)).startswith("rad")
        else np.radians(_numbers(zenith))
    )
    cosine = xr.where(abs(angle) < np.pi / 2, np.cos(angle), np.nan)
    if (factor := _producers_factor(values, options)) is not None:
        if not np.all(_numbers(factor) > 0):
            raise InputError("the factor is not above zero, as in a thermal band; check factor=")
        return _numbers(factor) / cosine
    time = _time(values) if options.time is None else options.time
    if srf is None or (time is None and options.distance is None):
        raise InputError("give the SRF with time= or distance=, or else the producer's factor=")
    distance = sun_distance(time) if options.distance is None else _numbers(options.distance)
    if np.any(abs(distance - 1) > 0.05):
        raise InputError("distance= is in astronomical units, from 0.98 to 1.02")
    bands, geometry = as_set(srf), np.pi * distance**2 / cosine
    if len(bands) == 1:
        return geometry / band_irradiance(bands, str(unit), options.solar).item()
    if not isinstance(values, xr.DataArray):
        if np.shape(values)[-1:] != (len(bands),):
            raise InputError(f"the last axis must hold the {len(bands)} bands")
        return (
            np.asarray(geometry)[..., None] / band_irradiance(bands, str(unit), options.solar).data
        )
    labelled = isinstance(geometry, xr.DataArray) or not np.ndim(geometry)
    if not (labelled and "band" in values.coords):
        raise InputError("give a 'band' coordinate, and angles and times as DataArrays")
    used = bands.select(*values["band"].values.ravel())
    irradiance = band_irradiance(used, str(unit), options.solar).values
    return geometry / values["band"].copy(data=irradiance.reshape(values["band"].shape))


def _numbers(values: Any) -> Any:
    return values if hasattr(values, "chunks") else as_floats(magnitude(values), "the values")


def _scaled(values: Any, factor: Any, name: str, unit: str) -> Any:
    result = _numbers(values) * factor
    if isinstance(result, xr.DataArray):
        return (
            result.rename(name)
            .drop_attrs(deep=False)
            .assign_attrs(long_name=f"band {name}", units=unit)
        )
    return result


def _irradiance_unit(text: str, what: str, option: str) -> units.SpectralUnit:
    unit = units.find_spectral_unit(text)
    if unit is None or unit.is_radiance:
        raise InputError(
            f"{what} {text!r} is not a spectral irradiance; give {option}, such as "
            f"'{DEFAULT_IRRADIANCE_UNIT}' or 'mW m-2 nm-1'"
        )
    return unit
