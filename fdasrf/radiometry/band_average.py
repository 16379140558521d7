"""The mean of any spectral quantity over a band, weighted by the light in it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.expansion import Map
from fdasrf.core.metrics import band_limits
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, conformed
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.band_errors import Perturbations
from fdasrf.radiometry.convolution import MIN_COVERAGE, NEGLIGIBLE_SHARE, ConvolveOptions
from fdasrf.radiometry.design import Channels, quadrature
from fdasrf.radiometry.sunlight import one_spectrum

Quantity = Spectra | Callable[[Floats], ArrayLike]


def band_average(
    quantity: Quantity,
    srf: SRF | SRFSet,
    *,
    weight: Spectra | None = None,
    min_coverage: float = MIN_COVERAGE,
) -> xr.Dataset:
    """Return each band's mean of a quantity, such as an optical depth or a reflectance.

    Parameters
    ----------
    quantity : Spectra or callable
        One spectrum of it, or a function of the vacuum wavelength in nm.
    srf : SRF or SRFSet
        The bands. The whole SRF counts, out-of-band response included.
    weight : Spectra, optional
        One solar spectrum or scene, on any scale. By default the light is the same per unit
        wavelength everywhere.
    min_coverage : float
        The share of a band, between its 1% points, over which the quantity and the weight must be
        known. Below it the mean is NaN. A `DataWarning` states any share that is missing.

    Returns
    -------
    xarray.Dataset
        By band: the ``average``; ``average_std``, the standard uncertainty that the SRF's own
        gives it, or NaN if that states none; and ``coverage``, the share of ∫|f| that was used.

    Notes
    -----
    The mean is q̄ = ∫q·E·f / ∫E·f, for the weight E. Tables are straight lines between their points,
    and no curve is resampled. To first order an error δf of the response changes the mean by
    ∫(q − q̄)·E·δf / ∫E·f.

    Examples
    --------
    >>> srf = SRF([490, 500, 510], [0, 1, 0], unit="nm")
    >>> round(band_average(lambda nm: nm / 1000, srf).average.item(), 9)
    0.5
    """
    bands, least = as_set(srf), ConvolveOptions(min_coverage=min_coverage).min_coverage
    quantity = quantity if callable(quantity) else check_spectra(quantity)
    weight = None if weight is None else check_spectra(weight)
    values = _function(quantity, "quantity")
    light = _function(np.ones_like if weight is None else weight, "weight")
    breaks = np.r_[_corners(quantity), _corners(weight)]
    channels = None if weight is None else Channels.of(weight)
    measure, kind = (channels.measure, channels.response_kind) if channels else ("nm", "energy")
    with collect_doubts():
        rows = [
            _averaged(conformed(band, "vacuum", kind), values, light, breaks, measure, least)
            for band in bands.values()
        ]
    names = "average", "average_std", "coverage"
    variables = {name: ("band", row) for name, row in zip(names, np.transpose(rows), strict=True)}
    return xr.Dataset(variables, {"band": list(bands)})


def _function(source: Quantity, what: str) -> Map:
    """Return a function of the vacuum wavelength in nm.

    A spectrum is interpolated linearly on its own axis, and is NaN past its ends and in gaps.
    """
    if callable(source):
        return lambda nm: as_floats(source(nm), "the function's values")
    spectra, values = source, one_spectrum(source, what)

    def function(nm: Floats) -> Floats:
        nm = units.convert_medium(nm, "nm", "air") if spectra.medium == "air" else nm
        u, found = units.convert_axis(nm, "nm", spectra.unit), np.full(len(nm), np.nan)
        for segment in spectra.grid.segments:
            on = (u >= segment.x[0]) & (u <= segment.x[-1])
            found[on] = np.interp(u[on], segment.x, values[segment.channels])
        return found

    return function


def _corners(source: Quantity | None) -> Floats:
    """Return the vacuum wavelengths, in nm, at which `_function` has corners."""
    if not isinstance(source, Spectra):
        return np.empty(0)
    return units.in_vacuum(units.convert_axis(source.axis, source.unit, "nm"), "nm", source.medium)


def _averaged(
    band: SRF, quantity: Map, light: Map, corners: Floats, measure: str, min_coverage: float
) -> tuple[float, float, float]:
    """Return one band's mean, its uncertainty and its coverage."""
    curve, perturbations = band.expansion, Perturbations(band)
    limits = band_limits(curve)
    breaks = units.convert_axis(corners, "nm", band.unit)
    x, width = quadrature(perturbations, band.unit, measure, limits, breaks, degree=2)
    nm = units.convert_axis(x, band.unit, "nm")
    values, weight, response = quantity(nm), width * light(nm), curve(x)
    if values.shape not in ((), nm.shape):
        raise InputError("the quantity's function must return one value for each wavelength")
    known, size = np.isfinite(values) & np.isfinite(weight), width * np.abs(response)
    inside = (x > limits[0]) & (x < limits[1])
    coverage = float(size[known].sum() / size.sum())
    values, weight = np.where(known, values, 0), np.where(known, weight, 0)
    total, detail = weight @ response, f"coverage {coverage:.2%}"
    if size[inside & known].sum() < min_coverage * size[inside].sum() * (1 - 1e-9) or not total > 0:
        cause = "the quantity or its weight misses part of the band, so the average is NaN"
        warn(f"{cause}; extend it, or lower min_coverage=", band=band.name, detail=detail)
        return np.nan, np.nan, coverage
    if coverage < 1 - NEGLIGIBLE_SHARE:
        cause = (
            "the quantity or its weight misses part of the response, which the average leaves out"
        )
        warn(cause, band=band.name, detail=detail)
    std = np.nan
    if band.has_uncertainty:
        weights = perturbations.design(x).multiply(weight[:, None]).tocsr()
        std = perturbations.std(perturbations.gradients(weights, values[:, None])).item()
    return float((values * weight) @ response / total), std, coverage
