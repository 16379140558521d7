"""A band's detectors as a mean and functional principal components: outliers, and a joint fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import band_limits
from fdasrf.core.samples import Samples
from fdasrf.core.srf import SRF
from fdasrf.core.units import axis_name
from fdasrf.fitting.automatic.spline import AutomaticFit, automatic_fit
from fdasrf.fitting.points import Points, points_of, subdivided
from fdasrf.fitting.prepared import PreparedTable

# How the note begins that a fit with `together` leaves on a band, before a detector's name.
OUT_OF_FAMILY = "detector out of family"
# The points at which detectors are compared.
_POINTS = 801
# Components are reported until they explain this share of the variance.
_EXPLAINED = 0.999
# Detectors within this share of each other are alike, however exact the rest are.
_ALIKE = 1e-3
FEWEST_DETECTORS = 3
# The most points at which the curves are compared, and the draws of each one's error.
_MOST_SITES, _DRAWS = 2000, 16
# As a share of the peak. Padding has no noise, and must not outweigh the band.
_LEAST_SPREAD = 1e-5
# The common grid cuts a step into pieces of this share of the band's width, up to so many.
_FINEST, _MOST_PIECES = 0.0123, 8
# The deviations are tabulated on as many knots as this many detectors have, and between those.
_MERGED, _BETWEEN = 8, 4


def detector_family(srf: SRF, *, threshold: float = 4.0) -> xr.Dataset:
    """Describe a band's detectors by their mean and functional principal components.

    Each is scaled to a peak of 1, and they are compared between the band's 1% points. One is out
    of family if its L² distance from the detectors' geometric median is over `threshold` times
    the median of those distances, and over 0.1% of the band's own norm.

    Parameters
    ----------
    srf : SRF
        A band with at least 3 detectors, fitted or as read.
    threshold : float
        An even trend along the array gives at most 2, and a parabolic one about 3.5.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``components(component, ...)`` on the band's axis, with unit norm;
        ``scores(detector, component)``; ``explained(component)``, the share of the variance;
        and ``distance``, ``outlyingness`` and ``out_of_family`` for each detector.
    """
    from skfda import FDataGrid
    from skfda.exploratory.stats import geometric_median
    from skfda.misc.metrics import l2_distance, l2_norm

    if not isinstance(srf, SRF):
        raise InputError("a family is the detectors of one band; pick it: bands[name]")
    if len(srf.detectors) < FEWEST_DETECTORS:
        raise InputError(
            f"a family needs {FEWEST_DETECTORS} or more detectors, and the SRF {srf.name!r} has "
            f"{len(srf.detectors)}"
        )
    threshold = as_number(threshold, "threshold", minimum=1)
    x = np.linspace(*band_limits(srf.expansion), _POINTS)
    values = np.array([d(x, srf.unit) / d.expansion.maximum for d in srf.detectors.values()])
    # On an axis from 0 to 1, scikit-fda's tolerances mean the same in any unit.
    curves: Any = FDataGrid(values, np.linspace(0, 1, _POINTS))
    alike = np.ptp(values, axis=0).max() < 1e-12
    middle = curves[0] if alike else geometric_median(curves, tol=1e-7)
    distance = l2_distance(curves, middle) / l2_norm(middle)
    outlyingness = distance / max(np.median(distance), _ALIKE / threshold)
    components, scores, explained = _components(x, values, alike)
    axis = axis_name(srf.unit)
    variables = {
        "mean": (axis, values.mean(axis=0), "mean of the peak-normalised detectors"),
        "components": (("component", axis), components, "functional principal components"),
        "scores": (("detector", "component"), scores, "weight of each component"),
        "explained": ("component", explained, "share of the variance"),
        "distance": ("detector", distance, "L2 distance from the median, over its norm"),
        "outlyingness": ("detector", outlyingness, "distance over the median distance"),
        "out_of_family": ("detector", outlyingness > threshold, "outlyingness above threshold"),
    }
    unit_of = {"components": f"({srf.unit})-0.5", "scores": f"({srf.unit})0.5"}
    return xr.Dataset(
        {
            name: (dims, data, {"long_name": text, "units": unit_of.get(name, "1")})
            for name, (dims, data, text) in variables.items()
        },
        {
            axis: (axis, x, {"units": srf.unit}),
            "detector": list(srf.detectors),
            "component": np.arange(1, len(explained) + 1),
        },
        {"band": srf.name, "threshold": threshold},
    )


def _components(x: Floats, values: Floats, alike: bool) -> tuple[Floats, Floats, Floats]:
    if alike:
        return np.empty((0, len(x))), np.empty((len(values), 0)), np.empty(0)
    weights = np.full(len(x), x[1] - x[0])
    weights[[0, -1]] /= 2
    components, scores = principal_components(values, weights)
    explained = (scores**2).sum(axis=0) / (scores**2).sum()
    count = int(np.searchsorted(np.cumsum(explained), _EXPLAINED)) + 1
    return components[:count], scores[:, :count], explained[:count]


def principal_components(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the components [component, x] and scores [curve, component] of curves [curve, x].

    Notes
    -----
    With the quadrature weights W, the centred curves times √W are U·S·Vᵀ. The components are
    Vᵀ/√W, which have unit norm, and the scores are U·S. That is scikit-fda's `FPCA`, whose public
    arguments take no weights.
    """
    root = np.sqrt(weights)
    left, sizes, right = np.linalg.svd((values - values.mean(axis=0)) * root, full_matrices=False)
    count = min(len(values) - 1, len(weights))
    # A component's sign is arbitrary, so its largest value is made positive.
    signs = np.sign(right[np.arange(len(right)), np.abs(right).argmax(axis=1)])
    return (right * signs[:, None] / root)[:count], (left * sizes * signs)[:, :count]


@dataclass(frozen=True)
class _ScaledCurves:
    """Curves, and the size of each one, by which it is divided."""

    curves: Sequence[Expansion]
    sizes: Floats

    def at(self, x: Floats) -> Floats:
        """Return [curve, x] divided by the sizes; NaN where a curve was not measured."""
        values = np.array([curve(x) for curve in self.curves]) / self.sizes[:, None]
        low, high = np.array([curve.domain for curve in self.curves]).T[:, :, None]
        return np.where((x >= low) & (x <= high), values, np.nan)

    def deviations(self, x: Floats, mean: Expansion) -> Floats:
        """Return each curve less the family's mean, and 0 where it was not measured."""
        apart = np.nan_to_num(self.at(x) - mean(x))
        return apart - apart.mean(axis=0)


def fitted_together(prepared: Sequence[PreparedTable]) -> list[AutomaticFit]:
    """Return each detector's fit as the family's mean plus the components that exceed the noise.

    The mean is fitted again to all samples, so it resolves what no one detector can. A detector
    that truly differs makes a component of its own, and keeps its shape. Each keeps the
    uncertainty of its own fit, which is then an upper bound.
    """
    points, alone = [each.points for each in prepared], [each.automatic for each in prepared]
    curves = [estimate.curve for estimate in alone]
    family = _ScaledCurves(curves, np.array([_size(curve) for curve in curves]))
    x = np.concatenate([each.x[index :: len(points)] for index, each in enumerate(points)])
    x = np.unique(x)[:: 1 + len(x) // _MOST_SITES]
    rough = Samples(x, np.nanmean(family.at(x), axis=0)).table()
    mixing = _mixing(family, x, rough)
    knots = np.unique(np.concatenate([curve.basis.breaks for curve in curves]))
    knots = knots[:: 1 + len(knots) // (_MERGED * max(curve.basis.size for curve in curves))]
    fine = subdivided(knots, np.full(len(knots) - 1, _BETWEEN))
    deviations = mixing @ family.deviations(fine, rough)

    def deviation(index: int, at: Floats) -> Floats:
        return np.interp(at, fine, deviations[index])

    grid, parts = _common_grid(points), []
    for index, (each, curve, size) in enumerate(zip(points, curves, family.sizes, strict=True)):
        at = _nearest(grid, each.x)
        moved = each.y * each.scale + curve(at) - curve(each.x)
        parts.append((at, moved / size - deviation(index, at), alone[index].noise / size**2))
    at, response, variance = np.hstack(parts)
    stated = all(each.variance is not None for each in points)
    pooled = Samples(at, response, np.sqrt(variance) if stated else None)
    mean = automatic_fit(points_of(pooled.take(np.argsort(at, kind="stable")), "nm")).curve

    def shared(index: int, at: Floats) -> Floats:
        return family.sizes[index] * (mean(at) + deviation(index, at))

    results = []
    for index, estimate in enumerate(alone):
        curve = estimate.following(partial(shared, index))
        share = 1 / len(points) + mixing[index, index]
        results.append(replace(estimate, curve=curve, leverage=share * estimate.leverage))
    return results


def _common_grid(points: Sequence[Points]) -> Floats:
    """Return the wavelengths to which the samples are moved, each along its detector's own fit.

    Left where they are, staggered scans would have very uneven steps.
    """
    longest = max(points, key=len)
    pieces = np.ceil(longest.step / (_FINEST * longest.width))
    return subdivided(longest.x, np.minimum(pieces, _MOST_PIECES).astype(np.intp))


def _nearest(grid: Floats, x: Floats) -> Floats:
    """Return the grid's value nearest to each `x`, where that lies within the range of both."""
    nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, x)]
    inside = (x >= grid[0]) & (x <= grid[-1]) & (nearest >= x[0]) & (nearest <= x[-1])
    return np.where(inside, nearest, x)


def _size(curve: Expansion) -> float:
    """Return ∫f⁴/∫f³: about the height of the top, with less noise than the maximum has."""
    x = curve.basis.breaks
    values = curve(x)
    return float(np.trapezoid(values**4, x) / np.trapezoid(np.abs(values) ** 3, x))


def _mixing(family: _ScaledCurves, x: Floats, mean: Expansion) -> Floats:
    """Return H: detector d differs from the mean by Σₑ H[d, e] times what fit e does."""
    rng = np.random.default_rng(0)
    errors = np.array(
        [
            curve.basis.evaluate(curve.errors[0].draw(_DRAWS, rng), np.clip(x, *curve.domain)).T
            / size
            for curve, size in zip(family.curves, family.sizes, strict=True)
        ]
    )
    # Dividing by the noise gives the wings their weight.
    spread = np.sqrt((errors**2).mean(axis=(0, 1))) + _LEAST_SPREAD
    _, scores = principal_components(family.deviations(x, mean) / spread, np.ones(len(x)))
    # The largest eigenvalue that the fits' own errors would give, were the detectors alike.
    noise = (errors - errors.mean(axis=0)).transpose(1, 0, 2) / spread
    by_noise = np.mean(np.linalg.svd(noise, compute_uv=False)[:, 0] ** 2)
    variance = (scores**2).sum(axis=0)
    kept = variance > by_noise
    directions = scores[:, kept] / np.sqrt(variance[kept])
    return (directions * np.sqrt(1 - by_noise / variance[kept])) @ directions.T
