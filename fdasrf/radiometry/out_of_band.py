"""The share of a band's signal that comes from outside the band."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.expansion import Map
from fdasrf.core.metric_errors import crossing_gradients, linear_std
from fdasrf.core.metrics import (
    METRIC_NAMES,
    band_limits,
    crossings,
    measure,
    metric_values,
    peak_position,
)
from fdasrf.core.options import Options, option, takes
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, as_reported, with_curve
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.convolution import MIN_COVERAGE, convolve
from fdasrf.radiometry.design import Channels, band_weights, quadrature
from fdasrf.radiometry.planck import planck

QUANTITIES = (*METRIC_NAMES, "ioob")
SCENE_UNIT = units.PER_WAVELENGTH_UNIT
DEFAULT_SCENE = "a 5772 K Sun overhead, diffusely reflected by 30%, plus a 288 K black body"
_SUN_KELVIN, _EARTH_KELVIN, _REFLECTANCE = 5772.0, 288.0, 0.3
# The Sun's radius over its distance, squared: the share of the sky that it fills, over π.
_SUN_SHARE = (6.957e8 / 1.495978707e11) ** 2
# There is a warning if spectra cover less than this share of the out-of-band response.
MOSTLY_COVERED = 0.99


def default_scene(x: Floats, unit: str) -> Floats:
    """Return the default scene's radiance, in `SCENE_UNIT`, at vacuum axis values `x`."""
    sun, earth = planck(x, [[_SUN_KELVIN], [_EARTH_KELVIN]], unit=unit, radiance_unit=SCENE_UNIT)
    return _REFLECTANCE * _SUN_SHARE * sun + earth


def scene_at(spectra: Spectra | None, mean: Floats | None, x: Floats, unit: str) -> Floats:
    """Return a scene's radiance per `unit` of the axis at `x`, on any scale; 0 where it has none.

    The scene is the default one, or the spectrum `mean` on the channels of `spectra`. Reflectance
    is multiplied by the Sun's spectrum.
    """
    if spectra is None or mean is None:
        return default_scene(x, unit) * np.abs(units.axis_slope(x, unit, "um"))
    order = np.argsort(spectra.axis)
    at = units.convert_axis(x, unit, spectra.unit)
    radiance = np.nan_to_num(np.interp(at, spectra.axis[order], mean[order], 0, 0))
    with collect_doubts(show=False):
        channels = Channels.of(spectra, solar="auto")
    if channels.sunlight:
        return radiance * channels.sunlight(x, unit) * np.abs(units.axis_slope(x, unit, "nm"))
    return radiance * np.abs(units.axis_slope(x, unit, channels.measure))


@dataclass(frozen=True, kw_only=True)
class OutOfBandOptions(Options):
    """The options of `out_of_band`."""

    relative_to: Literal["total", "in_band"] = option(
        "total", "What the out-of-band signal is divided by."
    )


@takes(OutOfBandOptions)
def out_of_band(
    srf: SRF | SRFSet, spectra: Spectra | None = None, *, limits: Any = None, **keywords: Any
) -> xr.Dataset:
    """Return each band's integrated out-of-band response (IOOB), in percent.

    That is ∫f·L outside the band's 1% points over ∫f·L everywhere, for a scene L.

    Parameters
    ----------
    srf : SRF or SRFSet
        The bands, with their out-of-band response. For detectors, give ``SRFSet(srf.detectors)``.
    spectra : Spectra, optional
        The scenes, with any leading dimensions. By default a 5772 K Sun overhead, diffusely
        reflected by 30%, plus a 288 K black body. Reflectance is weighted by ASTM E-490, as in
        `fdasrf.convolve`.
    limits : (float, float), or mapping of band to those, optional
        Fixed ends of the band, in its own unit, in place of its 1% points.

    Returns
    -------
    xarray.Dataset
        By (..., band): ``ioob``; ``radiance``, the mean over the whole response; and
        ``in_band_radiance``, the mean between the limits. By band: the limits ``lower`` and
        ``upper``, in ``unit``; and ``coverage``, the share of the out-of-band response that the
        spectra's axis covers. The IOOB counts that part only, and is NaN where the spectra do
        not cover the band itself. A `DataWarning` says so. Also by band ``ioob_std``, the standard
        uncertainty that the SRF's own gives the IOOB of the mean scene; NaN if it states none.

    Notes
    -----
    IOOB = 100·(∫f·L − ∫f·L between the limits) / ∫f·L. A negative floor is noise, and stays in.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.4.
    It names the two parts of its scene, but does not give their sizes.

    Examples
    --------
    >>> import fdasrf
    >>> x = [500, 500.001, 510, 510.001, 600, 600.001, 620, 620.001]
    >>> srf = fdasrf.SRF(x, [0, 1, 1, 0, 0, 0.005, 0.005, 0], unit="nm")
    >>> flat = fdasrf.Spectra(np.ones(300), np.arange(400, 700), unit="nm")
    >>> round(out_of_band(srf, flat, relative_to="in_band").ioob.item(), 2)
    1.0
    """
    spectra = None if spectra is None else check_spectra(spectra)
    bands, relative_to = as_set(srf), OutOfBandOptions(**keywords).relative_to
    ends, fixed = in_band_limits(bands, limits), _given_limits(bands, limits)

    def of_scene(mean: Floats | None) -> Floats:
        scene = partial(scene_at, spectra, mean)
        each = (_on_scene(bands[n], scene, ends[n], n in fixed, relative_to) for n in bands)
        return np.transpose(list(each))

    if spectra is None:
        whole, inner, share, std = (xr.Variable("band", row) for row in of_scene(None))
        coverage, coords, unit = np.ones(len(bands)), {}, SCENE_UNIT
    else:
        with collect_doubts():
            total, in_band, areas, coverage = _on_spectra(bands, ends, spectra)
        whole, inner, share = total.variable, in_band.variable, xr.Variable("band", areas)
        coords, unit, std = dict(total.coords), spectra.radiance_unit, share * np.nan
        if any(band.has_uncertainty for band in bands.values()):
            std = _of_mean_scene(lambda mean: of_scene(mean)[-1], spectra, len(bands)) + 0 * share
    signal = inner * share
    below = whole if relative_to == "total" else signal
    ioob = 100 * (whole - signal) / below.where(below > 0)
    lower, upper = np.transpose(list(ends.values()))
    return xr.Dataset(
        {
            "ioob": (ioob.dims, ioob.data, {"long_name": "out-of-band share", "units": "%"}),
            "ioob_std": ("band", std.data, {"long_name": "its uncertainty", "units": "%"}),
            "radiance": (whole.dims, whole.data, {"units": unit}),
            "in_band_radiance": (inner.dims, inner.data, {"units": unit}),
            "coverage": ("band", coverage, {"units": "1"}),
            "lower": ("band", lower),
            "upper": ("band", upper),
            "unit": ("band", [band.unit for band in bands.values()]),
        },
        coords | {"band": list(bands)},
        {"relative_to": relative_to, "scene": DEFAULT_SCENE if spectra is None else "as given"},
    )


def quantities(srf: SRF) -> Floats:
    """Return [2, quantity]: a band's `QUANTITIES` for the default scene, and their uncertainties.

    Those are as they are reported, and so NaN where none is known.
    """
    srf, found = as_reported(srf), np.full((2, len(QUANTITIES)), np.nan)
    found[0, :-1] = attrgetter(*METRIC_NAMES)(measure(srf.expansion, srf.unit, srf.unit))
    if srf.has_uncertainty:
        found[1, :-1] = metric_values(srf.metrics_std())
    scene, ends = partial(scene_at, None, None), band_limits(srf.expansion)
    whole, inner, share, std = _on_scene(srf, scene, ends, False, "total")
    if whole > 0:
        found[:, -1] = 100 * (1 - inner * share / whole), std
    return found


def _of_mean_scene(function: Map, spectra: Spectra, bands: int) -> xr.Variable:
    """Return a function's value for each band, given the mean spectrum; lazy if the spectra are."""
    data = spectra.radiance.variable
    # A channel that no spectrum has is left at zero.
    mean = data.sum(data.dims[:-1]) / data.count(data.dims[:-1]).clip(1)
    return xr.apply_ufunc(
        function,
        mean,
        input_core_dims=[mean.dims],
        output_core_dims=[["band"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"band": bands}, "allow_rechunk": True},
    )


def _given_limits(bands: SRFSet, limits: Any) -> dict[str, Any]:
    by_band = limits if hasattr(limits, "keys") else dict.fromkeys(bands, limits)
    named = {bands[name].name: by_band[name] for name in by_band}
    return {name: ends for name, ends in named.items() if ends is not None}


def in_band_limits(bands: SRFSet, limits: Any) -> dict[str, tuple[float, float]]:
    """Return each band's ends, in its own unit: as given, or else its 1% points."""
    given, ends = _given_limits(bands, limits), {}
    for name, band in bands.items():
        if name not in given:
            ends[name] = band_limits(band.expansion)
            continue
        with located(f"band {name}"):
            pair = np.sort(as_floats(given[name], "limits").ravel())
            peak = peak_position(band.expansion)
            if len(pair) != 2 or not pair[0] <= peak <= pair[1] or pair[0] == pair[1]:
                raise InputError(
                    f"the limits must be two numbers either side of the peak, {peak:g} "
                    f"{band.unit}; got {given[name]!r:.60}"
                )
        ends[name] = max(float(pair[0]), band.domain[0]), min(float(pair[1]), band.domain[1])
    return ends


def in_band_part(band: SRF, ends: tuple[float, float]) -> SRF:
    """Return the band cut at `ends`."""
    return with_curve(band, band.expansion.with_errors().cropped(*ends))


def _on_spectra(
    bands: SRFSet, ends: dict[str, tuple[float, float]], spectra: Spectra
) -> tuple[xr.DataArray, xr.DataArray, Floats, Floats]:
    """Return whole and in-band radiances, the in-band share of the area, and the coverage."""
    channels = Channels.of(spectra, correct_line_shape=False, solar="auto")
    cut = SRFSet({name: in_band_part(band, ends[name]) for name, band in bands.items()})
    low, high = spectra.grid.domain
    axis = f"the spectra's channels ({low:g} to {high:g} {spectra.unit})"
    whole, inner = (band_weights(list(own.values()), channels) for own in (bands, cut))
    outside = whole.absolute_area - inner.absolute_area
    seen = whole.absolute_area * whole.coverage - inner.absolute_area * inner.coverage
    leaks, covered = outside > 1e-6 * whole.absolute_area, inner.coverage >= MIN_COVERAGE
    coverage = np.divide(seen, outside, np.ones(len(bands)), where=leaks).clip(0, 1)
    share = np.divide(inner.area, whole.area, np.full(len(bands), np.nan), where=covered)
    for index, name in enumerate(bands):
        if not covered[index]:
            warn(f"runs past {axis}, so the IOOB is NaN", band=name)
        elif coverage[index] < MOSTLY_COVERED:
            warn(
                f"the out-of-band response runs past {axis}, and the IOOB leaves that part out",
                band=name,
                detail=f"{coverage[index]:.0%} covered",
            )
    with collect_doubts(show=False):
        total, in_band = convolve(spectra, bands), convolve(spectra, cut)
    if total["coverage"].chunks is None:
        least = total["coverage"].values.reshape(-1, len(bands)).min(axis=0, initial=1)
        for name in np.array(list(bands))[covered & (least < whole.coverage - 1e-5)]:
            warn("some spectra miss channels, so their IOOB is NaN or approximate", band=str(name))
    return total["radiance"], in_band["radiance"], share, coverage


def _on_scene(
    srf: SRF,
    scene: Callable[[Floats, str], Floats],
    ends: tuple[float, float],
    are_fixed: bool,
    relative_to: str,
) -> list[Any]:
    """Return the whole and the in-band mean radiance, the in-band area's share, and ``ioob_std``.

    `scene` gives the radiance per unit of an axis, as `scene_at` does.

    Notes
    -----
    With the signals A outside the `ends` and B inside, the IOOB is 100·A/(A + B), and it changes by
    100·(B·δA − A·δB)/(A + B)². Ends that are 1% points move with the curve, and take signal from
    one to the other. Relative to the in-band signal, the divisor is B².
    """
    curve = srf.expansion
    x, weight = quadrature(curve.basis, srf.unit, srf.unit, ends, degree=4)
    # The ends are evaluated with the nodes, and have no weight.
    x, weight = np.append(ends, x), np.append([0, 0], weight)
    vacuum, inside = units.in_vacuum(x, srf.unit, srf.medium), (x > ends[0]) & (x < ends[1])
    per_energy = units.convert_axis(vacuum, srf.unit, "um") if srf.response_kind == "photon" else 1
    radiance = per_energy * scene(vacuum, srf.unit)
    response, light = curve.basis.evaluate(curve.coefficients, x), weight * radiance
    mass = per_energy * weight * np.abs(units.axis_slope(vacuum, srf.unit, "um")) * response
    b, a = float(light * inside @ response), float(light * ~inside @ response)
    means = [(a + b) / mass.sum(), b / (mass @ inside), mass @ inside / mass.sum()]
    below = a + b if relative_to == "total" else b
    if not (srf.has_uncertainty and below > 0):
        return [*means, np.nan]
    by_value = light * np.where(inside, -a, b)
    gradient = curve.basis.sums(x, by_value[:, None])[:, 0]
    shift = -by_value @ curve(x, 1) if srf.axis_sigma else 0.0
    if not are_fixed:
        by_end = (a + b) * (response * radiance)[:2] * [1, -1] * np.isfinite(crossings(curve, 0.01))
        gradient += crossing_gradients(curve, 0.5, 0.01)[0][:, 2:4] @ by_end
        shift += by_end.sum()
    return [*means, 100 * linear_std(srf, gradient[:, None], shift).item() / below / below]
