"""From a fit's values to B-spline coefficients, under constraints on the shape between samples.

A spline is free between the samples, and there it may ring, sag, or give a leak too little area.
"""

from __future__ import annotations

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from fdasrf.core.arrays import Bools, Floats, Ints, sums_by
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.expansion import Map
from fdasrf.core.metrics import half_maximum_ends
from fdasrf.fitting.points import Points

# How many times further than a parabola would, the curve may pass beyond two points.
_SLACK = 2.0
# And never further than this share of the peak beyond all of the samples, however uneven they are.
_FURTHEST = 0.5
# A step that rises by between these shares of the peak is, in part and then wholly, a whole edge.
_WHOLE_EDGE = 0.725, 0.975


def constrained(function: Map, basis: BSplineBasis, points: Points, gaps: Bools) -> Floats:
    """Return the coefficients of a spline that follows `function`, under the constraints.

    The values at the points stay, and those between them are constrained. The basis has a knot at
    each point, and corners at the ends of the steps that are `gaps`.
    """
    x, sites = points.x, _sites(basis)
    values = function(sites)
    at_points = values[np.searchsorted(sites, x)]
    cell = np.minimum(np.searchsorted(x, sites, side="right") - 1, len(x) - 2)
    along = (sites - x[cell]) / points.step[cell]
    # An odd reflection of one point gives the monotone cubic the slopes of the two end steps.
    extended = (np.r_[2 * v[0] - v[1], v, 2 * v[-1] - v[-2]] for v in (x, at_points))
    monotone = PchipInterpolator(*extended)(sites)
    if gaps.any():
        line = np.interp(sites, x, at_points)
        values, monotone = np.where(gaps[cell], line, (values, monotone))
    # An edge that falls within one step is put in its middle, as the monotone cubic has it.
    jump = np.interp(np.abs(np.diff(at_points)) / at_points.max(), _WHOLE_EDGE, (0, 1))
    values = values + jump[cell] * (monotone - values)
    low, high = _bounds(points, at_points)
    values = _without_end_sag(np.clip(values, low[cell], high[cell]), at_points, cell, along)
    values = _with_leak_areas(values, monotone, sites, cell, _leak_labels(x, at_points))
    limits = points.scale * (points.y.min() - _FURTHEST), points.scale * (1 + _FURTHEST)
    spline = make_interp_spline(
        sites, np.clip(values, *limits), t=np.array(basis.knots), check_finite=False
    )
    return _with_signs(np.clip(spline.c, *limits), basis, points)


def _sites(basis: BSplineBasis) -> Floats:
    """Return an interpolation site for each function: the breaks, and one beside each corner."""
    knots = basis.knots
    index = np.flatnonzero(knots[:-2] == knots[2:])
    before, corner, after = (
        knots[np.maximum(index - 1, 0)],
        knots[index],
        knots.take(index + 3, mode="clip"),
    )
    return np.union1d(
        basis.breaks, np.r_[corner + (before - corner) / 3, corner + (after - corner) / 3]
    )


def _bounds(points: Points, y: Floats) -> tuple[Floats, Floats]:
    """Return the least and greatest value allowed in each step, from the curvature at its ends."""
    step = points.step
    curvature = 2 * np.diff(np.diff(y) / step) / (step[1:] + step[:-1])
    before = np.concatenate([curvature[:1], curvature])
    after = np.concatenate([curvature, curvature[-1:]])
    reach = _SLACK * step**2 / 8
    low = np.minimum(y[1:], y[:-1]) - reach * np.maximum(np.minimum(before, after), 0)
    high = np.maximum(y[1:], y[:-1]) - reach * np.minimum(np.maximum(before, after), 0)
    return low, high


def _leak_labels(x: Floats, y: Floats) -> Ints:
    """Number each step by the hump that it is part of, from minimum to minimum; 0 in the band."""
    rise = np.diff(y)
    humps = np.cumsum(np.concatenate([[True], (rise[:-1] <= 0) & (rise[1:] > 0)]))
    first, last = half_maximum_ends(x, y)
    band = humps[max(first - 1, 0)], humps[min(last, len(rise) - 1)]
    return np.where((humps >= band[0]) & (humps <= band[1]), 0, humps)


def _with_leak_areas(
    values: Floats, monotone: Floats, sites: Floats, cell: Ints, leak: Ints
) -> Floats:
    """Move each leak towards the monotone cubic, until it has that curve's area.

    On the compressed scale, a leak that one or two samples touch comes out too narrow. Between
    two minima the monotone cubic has the trapezoid rule's area, which is right on average over
    where the samples fall. A resolved leak has that area already, and so is left as it is.
    """
    difference = monotone - values
    deficit = sums_by(cell[:-1], np.diff(sites) * (difference[1:] + difference[:-1])) * (leak > 0)
    total = sums_by(leak, deficit)[leak]
    same_sign = deficit * total > 0
    available = sums_by(leak, deficit * same_sign)[leak]
    share = np.divide(total, available, out=np.zeros(len(leak)), where=same_sign)
    return values + share[cell] * difference


def _without_end_sag(values: Floats, y: Floats, cell: Ints, along: Floats) -> Floats:
    """Keep the first and last steps on or above the exponential through their two points.

    With no sample beyond them, a spline would continue the edge's fall and then rise again.
    """
    ends = np.flatnonzero((cell == 0) | (cell == len(y) - 2))
    left, right, along = y[cell[ends]], y[cell[ends] + 1], along[ends]
    lowest = np.minimum(left, right)
    exponential = np.abs(left) ** (1 - along) * np.abs(right) ** along
    values = values.copy()
    values[ends] = np.maximum(values[ends], np.where(lowest > 0, exponential, lowest))
    return values


def _with_signs(coefficients: Floats, basis: BSplineBasis, points: Points) -> Floats:
    """Keep the curve non-negative, except near negative samples, and keep padding at zero."""
    x = points.x
    # A spline stays within the range of its coefficients.
    first = np.minimum(np.searchsorted(x, basis.knots[:-4], side="right") - 1, len(x) - 2)
    last = np.maximum(np.searchsorted(x, basis.knots[4:]) - 1, 0)

    def touches(steps: Bools, margin: int = 0) -> Bools:
        total = np.concatenate([[0], np.cumsum(steps)])
        ends = np.minimum(last + 1 + margin, len(steps)), np.maximum(first - margin, 0)
        return total[ends[0]] > total[ends[1]]

    negative, zero = points.y < 0, points.y == 0
    free = touches(negative[1:] | negative[:-1], 2)
    kept = np.where(free, coefficients, np.maximum(coefficients, 0))
    # Three or more zeros in a row are padding.
    middle = np.concatenate([[False], zero[2:] & zero[1:-1] & zero[:-2], [False]])
    return np.where(touches(middle[1:] | middle[:-1]), 0.0, kept)
