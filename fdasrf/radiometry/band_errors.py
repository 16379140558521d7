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
        spectra = spectra.set_coords({n for n in given.values() if type(n) is str} & set(spectra))
    spectra, bands = check_spectra(spectra), as_set(srf)
    sigmas = {kind: _sigma(spectra, kind, own) for kind, own in given.items() if own is not None}
    from_srf = any(band.has_uncertainty for band in bands.values())
    if not (from_srf or sigmas):
        raise InputError("the SRF states no uncertainty; give it sigma=, or fit it first")
    with collect_doubts():
        out = convolve(spectra, bands, min_coverage=min_coverage, solar=solar)
        channels = Channels.of(spectra, None, solar)
        for name, band in bands.items():
            if from_srf and not band.has_uncertainty:
                warn("the SRF states no uncertainty, so the result's is NaN; fit it", band=name)
    with collect_doubts(show=False):
        radiance = whole_band_radiance(out["radiance"])
    unit = units.find_spectral_unit(spectra.radiance_unit)
    thermal = bool(unit and unit.is_radiance)
    data = spectra.radiance.variable
    inputs = [
        v if v.chunks is None else v.chunk({data.dims[-1]: -1}) for v in (data, *sigmas.values())
    ]
    powers = [2 if kind == "independent" else 1 for kind in sigmas]
    options: dict[str, Any] = {
        "bands": list(bands.values()),
        "channels": channels,
        "unit": spectra.radiance_unit,
    }
    stds = xr.apply_ufunc(
        partial(_of_block, powers=powers, thermal=thermal, **options),
        radiance.variable,
        *inputs,
        input_core_dims=[["band"], *[data.dims[-1:]] * len(inputs)],
        output_core_dims=[["band", "source", "quantity"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"source": 1 + len(sigmas), "quantity": 2}},
    )
    quantities = [("radiance", spectra.radiance_unit), *[("brightness_temperature", "K")] * thermal]
    variables = {}
    for i, kind in list(enumerate(["", *sigmas]))[not from_srf :]:
        for j, (name, symbol) in enumerate(quantities):
            source = f"the spectra's {kind} errors" if kind else "the SRF"
            text = f"standard uncertainty of the band {name.replace('_', ' ')}, from {source}"
            attrs = {"long_name": text, "units": symbol}
            key = f"{name}_{kind}_std" if kind else f"{name}_std"
            variables[key] = radiance.dims, stds.data[..., i, j], attrs
    return xr.Dataset(variables, coords=radiance.coords)


def _sigma(spectra: Spectra, kind: str, given: Any) -> xr.Variable:
    """Return an uncertainty on the dimensions of the spectra's channels."""
    data = spectra.radiance
    if isinstance(given, str) and (share := re.fullmatch(r"(\d*\.?\d+) ?%", given)):
        return abs(data.variable) * float(share[1]) / 100
    if isinstance(given, str):
        given = data[check_choice("coordinate", given, map(str, data.coords))]
    if isinstance(given, int | float) and not given >= 0:
        raise InputError(f"{kind}= is an uncertainty, so cannot be {given:g}; give its size")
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
        values, area = np.where(valid, values.astype(float), 0), response @ valid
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
    *sigmas: NDArray[Any],
    powers: list[int],
    bands: list[SRF],
    channels: Channels,
    unit: str,
    thermal: bool,
) -> Floats:
    """Return ``[..., band, source, quantity]``: from the SRF, then from each of `sigmas`.

    Those give |Σ(w·σ)ᵖ|^(1/p), for their `powers` p. The quantities are radiance and temperature.
    """
    means, shape = radiance.reshape(-1, len(bands)), (-1, block.shape[-1])
    stds = np.full((*means.shape, 1 + len(sigmas), 2), np.nan)
    # The line shape changes the SRF's part only in second order.
    plain = replace(channels, line_shape=None)
    # The convolution has raised the doubts about these values.
    with collect_doubts(show=False), np.errstate(invalid="ignore", divide="ignore"):
        flat, sigmas = screened(block.reshape(shape), unit), tuple(s.reshape(shape) for s in sigmas)
        dense = band_weights(bands, channels).matrix.toarray() if sigmas else np.empty(0)
        for source, (sigma, power) in enumerate(zip(sigmas, powers, strict=True), 1):
            for rows in _parts(np.arange(len(flat)), len(dense)):
                valid = np.isfinite(flat[rows])
                total = np.where(valid, sigma[rows], 0) ** power @ dense**power
                stds[rows, :, source] = (np.abs(total) ** (1 / power) / (valid @ dense))[..., None]
        for band, mean, own in zip(bands, means.T, stds.swapaxes(0, 1), strict=True):
            kelvin = band_planck(band, unit).temperature(mean) if thermal else mean
            if band.has_uncertainty:
                perturbations, used, weights = _design(band, plain)
                for rows in _parts(np.flatnonzero(np.isfinite(mean)), max(weights.shape)):
                    gradients = perturbations.gradients(weights, flat[np.ix_(rows, used)].T)
                    own[rows, 0, 0] = perturbations.std(gradients)
                    if thermal:
                        black = _of_black_bodies(
                            band, plain, np.nan_to_num(kelvin[rows], nan=300), unit
                        )
                        own[rows, 0, 1] = perturbations.std(gradients - black)
            if thermal:
                own[..., 1] /= band_planck(band, unit).slope(kelvin)[:, None]
    stds[~np.isfinite(means)] = np.nan
    return stds.reshape(*radiance.shape, *stds.shape[2:])


def _parts(rows: Ints, width: int) -> list[Ints]:
    """Split rows of `width` numbers each into parts that hold up to `_BLOCK`."""
    step = max(_BLOCK // width, 1)
    return [rows[start : start + step] for start in range(0, len(rows), step)]
