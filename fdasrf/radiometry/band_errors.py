"""The SRF's share of the uncertainty of band radiance and brightness temperature."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.grid import Segment, grid_of, nodes_on
from fdasrf.core.screening import FillLimits, fill_limits
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, in_vacuum_energy, replaced
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.radiometry.convolution import MIN_COVERAGE, convolve
from fdasrf.radiometry.design import Channels, channel_quadrature
from fdasrf.radiometry.planck import FACTOR, PARTLY, band_planck, planck

# Numbers held at once in each working array.
_BLOCK = 2**21


def band_uncertainty(
    spectra: Spectra, srf: SRF | SRFSet, *, min_coverage: float = MIN_COVERAGE
) -> xr.Dataset:
    """Return the standard uncertainty that the SRF's own puts on each band radiance.

    The curve's errors and that of its wavelength scale are propagated to first order. The
    spectra are taken as exact. The error is common to all spectra, so it does not average down.

    Parameters
    ----------
    spectra : Spectra
        With any leading dimensions. Dask input stays lazy.
    srf : SRF or SRFSet
        Fitted, retrieved, or made with `sigma`. A band that states no uncertainty gets NaN.
    min_coverage : float
        As in `convolve`. Where the radiance is NaN, so is its uncertainty.

    Returns
    -------
    xarray.Dataset
        ``radiance_std(..., band)`` in the spectra's unit, and, if that is a spectral radiance,
        ``brightness_temperature_std(..., band)`` in K. The latter has the same SRF in the
        convolution and in Planck's law, so it is zero for a black body.

    Examples
    --------
    >>> axis = np.arange(900.0, 1000.0, 0.25)
    >>> srf = SRF([930, 940, 950, 960], [0, 1, 1, 0], sigma=[0, 0.03, 0, 0], unit="cm-1")
    >>> out = band_uncertainty(Spectra(axis, axis, unit="cm-1"), srf)
    >>> round(out.radiance_std.item(), 4)
    0.075
    """
    spectra, bands = check_spectra(spectra), as_set(srf)
    if not any(band.has_uncertainty for band in bands.values()):
        raise InputError("the SRF states no uncertainty; give it sigma=, or fit it first")
    with collect_doubts():
        # The line shape changes the uncertainty only in second order.
        plain = convolve(spectra, bands, min_coverage=min_coverage, correct_line_shape=False)
        radiance = plain["radiance"].drop_vars((FACTOR, PARTLY), errors="ignore")
        for name, band in bands.items():
            if not band.has_uncertainty:
                warn("the SRF states no uncertainty, so the result's is NaN; fit it", band=name)
    unit = units.find_spectral_unit(spectra.radiance_unit)
    thermal = spectra.radiance_unit if unit and unit.is_radiance else None
    options: dict[str, Any] = {"bands": list(bands.values()), "unit": thermal}
    options["channels"] = Channels.of(spectra, correct_line_shape=False)
    options["limits"] = fill_limits(spectra.radiance_unit)
    data = spectra.radiance.variable
    results = xr.apply_ufunc(
        _of_block,
        data if data.chunks is None else data.chunk({data.dims[-1]: -1}),
        radiance.variable,
        kwargs=options,
        input_core_dims=[data.dims[-1:], ["band"]],
        output_core_dims=[["band"], ["band"]],
        dask="parallelized",
        output_dtypes=[float, float],
    )
    named = [
        ("radiance", spectra.radiance_unit),
        *[("brightness_temperature", "K")] * bool(thermal),
    ]
    variables = {}
    for (name, symbol), values in zip(named, results, strict=False):
        text = f"standard uncertainty of the band {name.replace('_', ' ')}, from the SRF"
        variables[f"{name}_std"] = (values.dims, values.data, {"long_name": text, "units": symbol})
    return xr.Dataset(variables, coords=radiance.coords)


@dataclass(frozen=True, eq=False)
class _Sensitivity:
    """How a band's mean over one grid changes with its SRF's errors."""

    channels: Ints
    # For each piece of the axis: its spline, and ∫φₖ·ψⱼ for the SRF's φ and the piece's ψ.
    pieces: list[tuple[Segment, Any]]
    # Each channel's weight in ∫f·L, and how that changes when the axis moves by its sigma.
    weights: Floats
    moved: Floats

    def of(self, values: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """Return d(mean)/d(coefficient) and the axis's effect, for `values[channel, spectrum]`."""
        present = np.isfinite(values)
        excess = np.where(present, values - mean, 0.0) / (self.weights @ present)
        parts = np.split(excess, np.cumsum([len(piece.x) for piece, _ in self.pieces])[:-1])
        pairs = zip(self.pieces, parts, strict=True)
        gradient: Any = sum(gram @ piece.coefficients(part) for (piece, gram), part in pairs)
        return gradient, self.moved @ excess


@lru_cache(maxsize=256)
def _sensitivity(srf: SRF, channels: Channels) -> _Sensitivity:
    curve = srf.expansion
    near, u, x, weight = channel_quadrature(curve.basis, srf.unit, channels)
    x = np.clip(x, *curve.domain)
    # A shift of the SRF equals the opposite shift of the spectrum and of the axis's Jacobian.
    along = srf.axis_sigma * units.axis_slope(x, srf.unit, channels.grid.unit)
    stretch = -2 * srf.axis_sigma / x * units.conversion(srf.unit, channels.measure)[1]
    pieces, weights, moved = [], [], []
    for piece, on in nodes_on(near, u):
        design, mass = piece.basis.design(u[on]), (weight * curve(x))[on]
        pieces.append(
            (piece, curve.basis.design(x[on]).T @ (sparse.diags_array(weight[on]) @ design))
        )
        weights.append(piece.weights(design.T @ mass))
        slopes = piece.basis.design(u[on], 1).T @ (mass * along[on])
        moved.append(piece.weights(slopes + design.T @ (mass * stretch[on])))
    used = np.concatenate([piece.channels for piece, _ in pieces])
    return _Sensitivity(used, pieces, np.concatenate(weights), np.concatenate(moved))


def _of_block(
    block: NDArray[Any],
    radiance: Floats,
    bands: list[SRF],
    channels: Channels,
    unit: str | None,
    limits: FillLimits,
) -> tuple[Floats, Floats]:
    flat, means = block.reshape(-1, block.shape[-1]), radiance.reshape(-1, len(bands))
    results = np.full((2, *means.shape), np.nan)
    for index, band in enumerate(bands):
        rows = np.flatnonzero(np.isfinite(means[:, index]))
        if not (band.has_uncertainty and len(rows)):
            continue
        band = channels.aligned(replaced(band, detectors={}))
        scene = _sensitivity(band, channels)
        length = max(len(scene.channels), band.basis.size)
        for part in np.array_split(rows, min(1 + len(rows) * length // _BLOCK, len(rows))):
            mean = means[part, index]
            values = flat[np.ix_(part, scene.channels)].T.astype(float)
            values[limits.missing(values.T).T] = np.nan
            gradient, moved = scene.of(values, mean)
            results[0, part, index] = _std(band.expansion.errors, gradient, moved)
            if unit:
                results[1, part, index] = _kelvin(band, channels, unit, mean, gradient, moved)
    return results[0].reshape(radiance.shape), results[1].reshape(radiance.shape)


def _std(errors: tuple[ErrorTerm, ...], gradient: Floats, moved: Floats) -> Floats:
    return np.sqrt(sum((term.variance(gradient) for term in errors), moved**2))


def _kelvin(
    band: SRF, channels: Channels, unit: str, mean: Floats, gradient: Floats, moved: Floats
) -> Floats:
    """Return the uncertainty in K: the SRF's error also changes the band's Planck function."""
    with collect_doubts(show=False):
        table = band_planck(in_vacuum_energy(band), unit)
        temperature = table.temperature(mean)
        slope = table.slope(temperature)
    axis = _planck_axis(band.expansion)
    body = _sensitivity(band, Channels(grid_of(axis, band.unit), channels.measure, channels.medium))
    axis = axis[body.channels]
    if channels.medium == "air":
        axis = units.convert_medium(axis, band.unit, "vacuum")
    known = np.nan_to_num(temperature, nan=300.0)
    own, own_moved = body.of(planck(axis[:, None], known, unit=band.unit, radiance_unit=unit), mean)
    return _std(band.expansion.errors, gradient - own, moved - own_moved) / slope


def _planck_axis(curve: Expansion) -> Floats:
    """Return points 0.2% apart, between which Planck's law is a cubic to well under 1 mK."""
    low, high = curve.domain
    return np.geomspace(low, high, int(np.log(high / low) / 0.002) + 8)
