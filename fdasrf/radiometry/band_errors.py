"""First-order propagation of an SRF's and the spectra's uncertainty to band values."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints, as_floats, magnitude, stated_unit
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.grid import grid_of
from fdasrf.core.metric_errors import linear_std
from fdasrf.core.screening import screened
from fdasrf.core.spectra import UNKNOWN_UNIT, Spectra, check_spectra
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.convolution import MIN_COVERAGE, convolve
from fdasrf.radiometry.design import Channels, band_weights, channel_weights
from fdasrf.radiometry.planck import band_planck, planck, whole_band_radiance
from fdasrf.radiometry.sunlight import Solar

# Numbers held at once in each working array.
_BLOCK = 2**21
# The step of the derivative by a shift, as a share of the response's domain.
_SHIFT = 1e-6


def band_uncertainty(
    spectra: Spectra | xr.Dataset,
    srf: SRF | SRFSet,
    *,
    independent: Any = None,
    common: Any = None,
    min_coverage: float = MIN_COVERAGE,
    solar: Solar = "auto",
) -> xr.Dataset:
    """Return the standard uncertainty of each band radiance, from the SRF's and the spectra's.

    The curve's errors and that of its wavelength scale are propagated to first order. That error
    is common to all spectra, so it does not average down.

    Parameters
    ----------
    spectra : Spectra
        With any leading dimensions. Dask input stays lazy.
    srf : SRF or SRFSet
        Fitted, retrieved, or made with `sigma`. A band that states no uncertainty gets NaN.
    independent, common : float, array_like or str, optional
        The spectra's own standard uncertainty, in their unit: the part that is independent between
        channels, as noise is, and the part that is fully correlated, as a gain's is. Each is one
        number, one by channel or by value, a share of each value such as "2%", or the name of a
        coordinate such as "radiance_noise", or of a variable of the spectra's Dataset.
    min_coverage, solar
        As in `convolve`. Where the radiance is NaN, so is its uncertainty.

    Returns
    -------
    xarray.Dataset
        ``radiance_std(..., band)`` in the spectra's unit, and, if that is a spectral radiance,
        ``brightness_temperature_std(..., band)`` in K. The latter has the same SRF in the
        convolution and in Planck's law, so it is zero for a black body. Those are from the SRFs
        alone, if any states an uncertainty. `independent` adds ``radiance_independent_std``,
        `common` adds ``radiance_common_std``, and likewise for the temperature.

    Notes
    -----
    An error δf of the response changes the band radiance L̄ by ∫(L − L̄)·δf / ∫f. It also changes
    the band's Planck function, so the temperature T changes by ∫(L − B(T))·δf / ∫f over dL̄/dT.
    With the channels' weights w in `convolve`, independent errors σ give √Σ(w·σ)², and common ones
    abs(Σ w·σ).

    Examples
    --------
    >>> axis = np.arange(900.0, 1000.0, 0.25)
    >>> srf = SRF([930, 940, 950, 960], [0, 1, 1, 0], sigma=[0, 0.03, 0, 0], unit="cm-1")
    >>> out = band_uncertainty(Spectra(axis, axis, unit="cm-1"), srf)
    >>> round(out.radiance_std.item(), 4)
    0.075
    """
    given = {"independent": independent, "common": common}
    if isinstance(spectra, xr.Dataset):
        spectra = spectra.set_coords(
            [n for n in given.values() if isinstance(n, str) and n in spectra]
        )
    spectra, bands = check_spectra(spectra), as_set(srf)
    sigmas = {kind: _sigma(spectra, kind, own) for kind, own in given.items() if own is not None}
    from_srf = any(band.has_uncertainty for band in bands.values())
    if not (from_srf or sigmas):
        raise InputError("the SRF states no uncertainty; give it sigma=, or fit it first")
    with collect_doubts():
        # The line shape changes the uncertainty only in second order.
        plain = convolve(
            spectra, bands, min_coverage=min_coverage, correct_line_shape=False, solar=solar
        )
        channels = Channels.of(spectra, False, solar)
        for name, band in bands.items():
            if from_srf and not band.has_uncertainty:
                warn("the SRF states no uncertainty, so the result's is NaN; fit it", band=name)
    with collect_doubts(show=False):
        radiance = whole_band_radiance(plain["radiance"])
    unit = units.find_spectral_unit(spectra.radiance_unit)
    thermal = bool(unit and unit.is_radiance)
    options = {"bands": list(bands.values()), "unit": spectra.radiance_unit, "thermal": thermal}
    data, variables = spectra.radiance.variable, {}
    corrected = replace(channels, line_shape=spectra.line_shape)
    jobs: dict[str, Any] = {"": (partial(_of_block, channels=channels), [])} if from_srf else {}
    for kind, sigma in sigmas.items():
        power = 2 if kind == "independent" else 1
        jobs[f"_{kind}"] = partial(_of_sigma, channels=corrected, power=power), [sigma]
    for kind, (function, more) in jobs.items():
        inputs = [v if v.chunks is None else v.chunk({data.dims[-1]: -1}) for v in (data, *more)]
        results = xr.apply_ufunc(
            function,
            radiance.variable,
            *inputs,
            kwargs=options,
            input_core_dims=[["band"], *[data.dims[-1:]] * len(inputs)],
            output_core_dims=[["band"], ["band"]],
            dask="parallelized",
            output_dtypes=[float, float],
        )
        named = [("radiance", spectra.radiance_unit), *[("brightness_temperature", "K")] * thermal]
        source = f"the spectra's {kind[1:]} errors" if kind else "the SRF"
        for (name, symbol), values in zip(named, results, strict=False):
            text = f"standard uncertainty of the band {name.replace('_', ' ')}, from {source}"
            attrs = {"long_name": text, "units": symbol}
            variables[f"{name}{kind}_std"] = (values.dims, values.data, attrs)
    return xr.Dataset(variables, coords=radiance.coords)


def _sigma(spectra: Spectra, kind: str, given: Any) -> xr.Variable:
    """Return an uncertainty on the dimensions of the spectra's channels."""
    data = spectra.radiance
    if isinstance(given, str) and (share := re.fullmatch(r"(\d*\.?\d+) ?%", given)):
        return abs(data.variable) * float(share[1]) / 100
    if isinstance(given, str):
        given = data[check_choice("coordinate", given, map(str, data.coords))]
    if isinstance(given, int | float) and not given >= 0:
        raise InputError(
            f"{kind}= is a standard uncertainty, so cannot be {given:g}; give its size"
        )
    if stated_unit(given) not in (None, "", UNKNOWN_UNIT, spectra.radiance_unit):
        raise InputError(f"{kind}= is in {stated_unit(given)}; give it in {spectra.radiance_unit}")
    try:
        if isinstance(given, xr.DataArray):
            xr.align(data, given, join="exact", copy=False)
        else:
            values = given if hasattr(given, "dask") else as_floats(magnitude(given), kind)
            given = xr.DataArray(values, dims=data.dims[data.ndim - values.ndim :])
        if any(data.sizes.get(dim) != size for dim, size in given.sizes.items()):
            raise ValueError
    except ValueError:
        raise InputError(
            f"{kind}= must be a number, one for each channel, or labelled and shaped as the "
            f"spectra are, {data.shape}"
        ) from None
    return given.variable.set_dims(data.sizes)


def _of_sigma(
    radiance: Floats,
    block: NDArray[Any],
    sigma: NDArray[Any],
    *,
    power: int,
    bands: list[SRF],
    channels: Channels,
    unit: str,
    thermal: bool,
) -> tuple[Floats, Floats]:
    """Return |Σ(w·σ)ᵖ|^(1/p) over the valid channels, as a radiance and as a temperature."""
    weights, shape = band_weights(bands, channels).matrix.toarray(), (-1, block.shape[-1])
    count = 1 + block.size // _BLOCK
    parts = []
    with collect_doubts(show=False), np.errstate(invalid="ignore", divide="ignore"):
        for values, own in zip(
            *(np.array_split(a.reshape(shape), count) for a in (block, sigma)), strict=True
        ):
            valid = np.isfinite(screened(values, unit))
            total = np.where(valid, own, 0) ** power @ weights**power
            parts.append(np.abs(total) ** (1 / power) / (valid @ weights))
        std = np.concatenate(parts).reshape(radiance.shape)
        std, slope = np.where(np.isfinite(radiance), std, np.nan), np.full(radiance.shape, np.nan)
        for index, band in enumerate(bands if thermal else ()):
            table = band_planck(band, unit)
            slope[..., index] = table.slope(table.temperature(radiance[..., index]))
    return std, std / slope


class Perturbations:
    """A response's derivatives by each of its coefficients and, last, by a shift of its axis.

    They are `Functions`. The last is a central difference, so it holds the response's jumps too.
    """

    def __init__(self, srf: SRF) -> None:
        self.srf, self.degree, knots = srf, srf.basis.degree, srf.basis.breaks
        self._step = _SHIFT * (knots[-1] - knots[0]) * bool(srf.axis_sigma)
        self.breaks = np.unique([knots - self._step, knots, knots + self._step])

    def design(self, x: Floats) -> Any:
        """Return the values ``[point, function]``."""
        curve, step = self.srf.expansion, self._step
        by_shift = (curve(x - step) - curve(x + step)) / (2 * step or 1)
        return sparse.hstack([curve.design(x), by_shift[:, None]], format="csr")

    def gradients(self, weights: Any, values: Floats) -> Floats:
        """Differentiate the band's means of ``values[sample, spectrum]``, where they are valid.

        `weights` are ``[sample, function]``: those of the integrals against these functions.
        """
        valid, response = np.isfinite(values), weights @ np.append(self.srf.coefficients, 0)
        values, area = np.where(valid, values, 0.0), response @ valid
        return weights.T @ (valid * (values - response @ values / area) / area)

    def std(self, gradients: Floats) -> Floats:
        """Return the standard uncertainty of quantities that have these `gradients`."""
        return linear_std(self.srf, gradients[:-1], gradients[-1])


@lru_cache(maxsize=256)
def _design(srf: SRF, channels: Channels) -> tuple[Perturbations, Ints, Any]:
    """Return a band's perturbations, the channels that they reach, and their weights on those."""
    perturbations = Perturbations(channels.aligned(replaced(srf, detectors={})))
    matrix = channel_weights(perturbations, channels, srf.unit).matrix
    used = np.unique(matrix.indices)
    return perturbations, used, matrix.tocsr()[used]


def _of_black_bodies(srf: SRF, like: Channels, kelvin: Floats, unit: str) -> Floats:
    """Return the gradients of the band's Planck function, which spans the whole response."""
    # Between points 0.2% apart, Planck's law is a cubic to well under 1 mK.
    low, high = srf.domain[0] / 1.001, srf.domain[1] * 1.001
    axis = np.geomspace(low, high, int(np.log(high / low) / 0.002) + 8)
    channels = replace(like, grid=grid_of(axis, srf.unit))
    perturbations, used, weights = _design(srf, channels)
    black = planck(channels.in_vacuum(used)[:, None], kelvin, unit=srf.unit, radiance_unit=unit)
    return perturbations.gradients(weights, black)


def _of_block(
    radiance: Floats,
    block: NDArray[Any],
    *,
    bands: list[SRF],
    channels: Channels,
    unit: str,
    thermal: bool,
) -> tuple[Floats, Floats]:
    """Return the uncertainties ``[..., band]`` of the radiance and of the temperature."""
    means = radiance.reshape(-1, len(bands))
    results = np.full((2, *means.shape), np.nan)
    # The convolution has raised the doubts about these values.
    with collect_doubts(show=False):
        flat = screened(block.reshape(-1, block.shape[-1]), unit)
        for index, band in enumerate(bands):
            rows = np.flatnonzero(np.isfinite(means[:, index]))
            if not (band.has_uncertainty and len(rows)):
                continue
            perturbations, used, weights = _design(band, channels)
            count = min(1 + len(rows) * max(weights.shape) // _BLOCK, len(rows))
            for part in np.array_split(rows, count):
                gradients = perturbations.gradients(
                    weights, flat[np.ix_(part, used)].T.astype(float)
                )
                results[0, part, index] = perturbations.std(gradients)
                if thermal:
                    table = band_planck(band, unit)
                    kelvin = table.temperature(means[part, index])
                    black = _of_black_bodies(band, channels, np.nan_to_num(kelvin, nan=300), unit)
                    std = perturbations.std(gradients - black)
                    results[1, part, index] = std / table.slope(kelvin)
    return results[0].reshape(radiance.shape), results[1].reshape(radiance.shape)
