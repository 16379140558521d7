"""Band metrics, from the function's roots and exact integrals."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.interpolate import PPoly

from fdasrf.core.arrays import Bools, Floats, Ints, sums_by
from fdasrf.core.basis import gauss_rule, graded_breaks, merged_breaks, roots
from fdasrf.core.expansion import Expansion
from fdasrf.core.units import axis_slope, conversion, convert_axis

METRIC_NAMES = (
    "peak",
    "centre",
    "centroid",
    "fwhm",
    "equivalent_width",
    "lower_1pct",
    "upper_1pct",
    "max_gradient",
)
# A mean of detectors jumps where one's table ends. Written as a table, the jump is two rows within
# 1e-9 of their axis value. A jump of over a tenth of the peak is an edge of the band, as in a box.
_JUMP_WIDTH, _JUMP_HEIGHT = 2e-9, 0.1
# A file for radiative transfer keeps those rows 1e-5 apart, still far closer than the rest.
_WIDENED_JUMP = 1.1e-5
# A detached lobe is a spike if its equivalent width is under this share of the band's.
_NARROW = 1 / 3
# A lobe is resolved if this many points are above half of its height.
_RESOLVED = 5
# A resolved lobe is the band, beside a single higher sample, from this share of that sample on.
_LOWEST_BAND = 0.05
# Half of the peak, off the round value, at which the rounding of a unit conversion would decide.
_HALF = 0.4987

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kept(function: _Function) -> _Function:
    """Keep a function's results on the curve that is its first argument, which never changes."""

    @wraps(function)
    def keeping(curve: Expansion, *arguments: Any) -> Any:
        results, key = vars(curve).setdefault("_measured", {}), (function.__name__, *arguments)
        if key not in results:
            results[key] = function(curve, *arguments)
        return results[key]

    return cast(_Function, keeping)


@dataclass(frozen=True)
class Metrics:
    """A band's position and width, in `unit`. None depends on the response's scale.

    Attributes
    ----------
    peak : float
        Where the response is largest; the middle, for a flat top.
    centre, fwhm : float
        Midpoint and distance of the outermost half-maximum crossings. A narrow spike that is
        set apart from the band by a stretch under 1% is out of band, however high it is.
    centroid, equivalent_width : float
        ∫x·f / ∫f and ∫f / max f, between the 1% points.
    lower_1pct, upper_1pct : float
        The first 1% crossings outward from the half-maximum crossings.
    max_gradient : float
        The signed slope of largest size between the 1% points, per `unit`, for a peak of 1.
    unit : str
        The axis unit.
    notes : tuple of str
        Why a metric is NaN, if one is.
    """

    peak: float
    centre: float
    centroid: float
    fwhm: float
    equivalent_width: float
    lower_1pct: float
    upper_1pct: float
    max_gradient: float
    unit: str
    notes: tuple[str, ...] = ()


def metric_values(metrics: Metrics) -> Floats:
    """Return the metrics in the order of `METRIC_NAMES`, with the size of the gradient.

    The gradient's sign flips where the two edges are about as steep, so differences ignore it.
    """
    return np.abs([getattr(metrics, name) for name in METRIC_NAMES])


def spread_of(curves: Iterable[tuple[Expansion, str]], unit: str) -> Metrics:
    """Return the standard deviation of each metric over curves, each given with its own unit."""
    values = np.ma.masked_invalid([metric_values(measure(*curve, unit)) for curve in curves])
    spread = np.ma.filled(values.std(axis=0, ddof=1), np.nan)
    return Metrics(**dict(zip(METRIC_NAMES, spread.tolist(), strict=True)), unit=unit)


def spikes(x: Floats, y: Floats) -> Bools:
    """Mark the points of a curve that belong to narrow spikes, detached from the band.

    Notes
    -----
    Stretches under 1% of the peak divide the curve into lobes. The band is the widest lobe that
    reaches half of the peak, and a spike is a lobe of under a third of its equivalent width. Beside
    a resolved lobe, a single sample is a spike whatever its width, and does not set the peak.
    """
    peak = y.max()
    high = np.flatnonzero(y >= _LOWEST_BAND * peak)
    if not peak > 0 or y[high[0] : high[-1] + 1].min() > 0.01 * peak:
        return np.zeros(len(y), dtype=bool)
    lobe, height, single, resolved = _lobes(y, peak)
    if single[height.argmax()] and height[resolved].max(initial=0) >= _LOWEST_BAND * peak:
        peak = height[resolved].max()
        lobe, height, single, resolved = _lobes(y, peak)
    width = sums_by(lobe, y * np.gradient(x)) / np.maximum(height, 0.01 * peak)
    reaches_half = height >= peak / 2
    lone = single & (resolved & reaches_half).any()
    is_spike = lone | (width < _NARROW * width[reaches_half & ~lone].max())
    return is_spike[lobe] & (lobe > 0)


def _lobes(y: Floats, peak: float) -> tuple[Ints, Floats, Bools, Bools]:
    """Number the runs of points above 1% of `peak` from 1, and the rest 0.

    Also returns each run's height, whether it rests on a single point, and whether it is resolved.
    """
    above = y > 0.01 * peak
    lobe = np.cumsum(above & ~np.r_[False, above[:-1]]) * above
    height = np.zeros(lobe.max() + 1)
    np.maximum.at(height, lobe, y * above)
    over_tenth, over_half = (sums_by(lobe, above & (y > height[lobe] / n)) for n in (10, 2))
    return lobe, height, over_tenth == 1, over_half >= _RESOLVED


def without_spikes(x: Floats, y: Floats) -> Floats:
    """Return the values with those of `spikes` as 0."""
    return np.where(spikes(x, y), 0.0, y)


def half_maximum_ends(x: Floats, y: Floats) -> tuple[int, int]:
    """Return the indices of the band's first and last point above half of its peak."""
    band = without_spikes(x, y)
    above = np.flatnonzero(band >= _HALF * band.max())
    return int(above[0]), int(above[-1])


@kept
def _band_values(curve: Expansion) -> Floats:
    """Return the values at the turning points, with those of spikes as 0."""
    return without_spikes(*curve.turning_points)


@kept
def peak_height(curve: Expansion) -> float:
    """Return the band's largest value, which a spike's is not."""
    return float(_band_values(curve).max())


def crossings_of(curve: Expansion, levels: Floats, cores: Floats) -> Floats:
    """Return [side, level]: where the curve falls to each share of its peak, below and above it.

    That is the first such place outward from the outermost point above the share `cores`, and NaN
    if the curve ends before it.
    """
    (x, values), peak = curve.turning_points, peak_height(curve)
    heights, last = levels * peak, len(x) - 1
    high = _band_values(curve) >= cores[:, None] * peak
    # Tables cut at "1%" end on the level itself, to rounding.
    down = values <= heights[:, None] + 1e-12 * peak
    # The lower side is reversed, so that both run outward.
    outermost = last - np.array([high, high[:, ::-1]]).argmax(axis=2)
    beyond = np.array([down[:, ::-1], down]) & (np.arange(len(x)) >= outermost[..., None])
    side, level = np.nonzero(beyond.any(axis=2))
    steps = beyond.argmax(axis=2)[side, level] - np.array([[0], [1]])
    # The turning points just outside and just inside each crossing.
    pairs = np.where(side, steps, last - steps).clip(0, last)
    breaks, terms = curve.basis.breaks, curve.pieces.c
    piece = breaks.searchsorted(x[pairs.min(axis=0)], "right") - 1
    brackets = np.vstack([heights[level], breaks[piece], x[pairs], values[pairs]]).T.tolist()
    found = np.full((2, len(levels)), np.nan)
    found[side, level] = [
        _root(own, *bracket) for own, bracket in zip(terms.T[piece].tolist(), brackets, strict=True)
    ]
    return found


def _root(
    terms: list[float], height: float, origin: float, below: float, above: float, *values: float
) -> float:
    """Return where a polynomial in x − `origin` has a height, by Newton's method and bisection.

    It has the `values` at `below` and `above`, unless the curve jumps there.
    """
    if values[0] >= height:
        return below
    at = below + (above - below) * (height - values[0]) / (values[1] - values[0])
    for _ in range(100):
        value = slope = 0.0
        for term in terms:
            value, slope = value * (at - origin) + term, slope * (at - origin) + value
        below, above = (at, above) if value < height else (below, at)
        before, at = at, at + (height - value) / slope if slope else np.inf
        if (at - below) * (at - above) > 0:
            at = (below + above) / 2
        if abs(at - before) <= 1e-14 * abs(at):
            break
    return at


def crossings(curve: Expansion, level: float) -> tuple[float, float]:
    """Return the first crossings of `level` outward from the band, below it and above it."""
    # The two usual levels take no longer together than one does.
    levels = (0.5, 0.01) if level in (0.5, 0.01) else (level,)
    low, high = _crossings(curve, levels)[levels.index(level)]
    return low, high


@kept
def _crossings(curve: Expansion, levels: tuple[float, ...]) -> list[list[float]]:
    return crossings_of(curve, np.array(levels), np.maximum(levels, 0.5)).T.tolist()


def band_limits(curve: Expansion, level: float = 0.01) -> tuple[float, float]:
    """Return `crossings`, with the domain's end in place of a missing one."""
    low, high = crossings(curve, level)
    return float(np.fmax(low, curve.domain[0])), float(np.fmin(high, curve.domain[1]))


@kept
def peak_position(curve: Expansion) -> float:
    """Return where the band is largest; the middle, for a flat top."""
    x, band = curve.turning_points[0], _band_values(curve)
    top = np.r_[band >= band.max() * (1 - 1e-13), False]
    first = int(top.argmax())
    last = first + int(top[first:].argmin()) - 1
    return float(x[first] + x[last]) / 2


@kept
def in_band_rule(curve: Expansion, source: str, unit: str) -> tuple[Floats, Floats]:
    """Return nodes x, and weights w with Σ w·f(x) = ∫f d(unit) between the 1% points."""
    limits, reciprocal = band_limits(curve), conversion(source, unit)[1]
    breaks = merged_breaks(limits, curve.basis.breaks, graded_breaks(limits) if reciprocal else ())
    x, weight = gauss_rule(breaks, curve.basis.degree + (6 if reciprocal else 1))
    return x, weight * np.abs(axis_slope(x, source, unit))


@kept
def measure(curve: Expansion, source: str, unit: str) -> Metrics:
    """Return the metrics in `unit` of a curve whose own axis is in `source`."""
    reciprocal = conversion(source, unit)[1]

    def converted(pair: tuple[float, float]) -> list[float]:
        return convert_axis(pair[::-1] if reciprocal else pair, source, unit).tolist()

    half, edge = converted(crossings(curve, 0.5)), converted(crossings(curve, 0.01))
    limits, height = band_limits(curve), peak_height(curve)
    x, weight = in_band_rule(curve, source, unit)
    mass = weight * curve.basis.evaluate(curve.coefficients, x)
    notes = []
    for side, at_half, at_edge in zip(("lower", "upper"), half, edge, strict=True):
        if np.isnan(at_half):
            notes.append(
                f"the curve ends above half maximum on its {side} side, so centre, fwhm and "
                f"{side}_1pct are missing, and the integrals stop at its end"
            )
        elif np.isnan(at_edge):
            notes.append(
                f"the curve ends above 1% of its peak on its {side} side, so {side}_1pct is "
                "missing, and the integrals stop at its end"
            )
    return Metrics(
        peak=float(convert_axis(peak_position(curve), source, unit)),
        centre=(half[0] + half[1]) / 2,
        centroid=float(mass @ convert_axis(x, source, unit) / mass.sum()),
        fwhm=half[1] - half[0],
        equivalent_width=float(mass.sum() / height),
        lower_1pct=edge[0],
        upper_1pct=edge[1],
        max_gradient=_steepest(curve, limits, source, unit) / height,
        unit=unit,
        notes=tuple(notes),
    )


def _steepest(curve: Expansion, limits: tuple[float, float], source: str, unit: str) -> float:
    """Return the signed slope of largest size on the `unit` axis, within `limits`."""
    factor, reciprocal = conversion(source, unit)
    slope = curve.pieces.derivative()
    terms: Floats = slope.c / factor
    if reciprocal:
        # On the axis k/x the slope is −f′·x²/k, still a piecewise polynomial in x.
        left = slope.x[:-1]
        terms = -(
            np.pad(terms, ((0, 2), (0, 0)))
            + np.pad(terms, ((1, 1), (0, 0))) * 2 * left
            + np.pad(terms, ((2, 0), (0, 0))) * left**2
        )
    slope = PPoly.construct_fast(terms, slope.x)
    points = merged_breaks(limits, slope.x, roots(slope.derivative()))
    step = points[1:] - points[:-1]
    counts = step >= np.minimum(_JUMP_WIDTH * points[1:], 1e-4 * (limits[1] - limits[0]))
    counts &= step >= np.minimum(_WIDENED_JUMP * points[1:], 0.1 * step.mean())
    if not counts.all():
        # A small discontinuity of a table has no slope.
        counts |= np.abs(np.diff(curve.pieces(points))) >= _JUMP_HEIGHT * curve.maximum
    counts &= step > 1e-12 * points[1:]
    # The slope may jump at a knot, so both ends of each interval are taken from inside it.
    values = slope(np.stack([points[:-1], np.nextafter(points[1:], 0)], axis=1)[counts]).ravel()
    return float(values[np.abs(values).argmax()])
