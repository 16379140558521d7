"""Wide gaps between samples, which the curve crosses in a straight line.

A spline would carry the slope of the last fine step across a gap, and so invent a leak.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from fdasrf.core.arrays import Bools
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.expansion import Map, middles_of
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.fitting.points import Points

# A spline carries a slope across a step h with an error that grows with h over the step beside it,
# and adds area in proportion to h over the band's width. A gap is a step where the product of those
# ratios is over the first number, or the latter over the second. Neither is a round number, so that
# no ordinary grid lies on a limit.
_PRODUCT, _WIDTHS = 12.34, 3.09


def find_gaps(points: Points) -> Bools:
    """Return which steps are gaps. None touches a point above half maximum."""
    step, widths = points.step, points.step / points.width
    beside = np.minimum(np.r_[np.inf, step[:-1]], np.r_[step[1:], np.inf])
    wide = (widths * step > _PRODUCT * beside) | (widths > _WIDTHS)
    return wide & (np.maximum(points.y[1:], points.y[:-1]) < 0.5)


def with_corners(basis: BSplineBasis, points: Points, gaps: Bools) -> BSplineBasis:
    """Return the basis with no knot inside a gap, and a triple knot, for a corner, at its ends."""
    x, inner = points.x, basis.breaks[1:-1]
    step = np.searchsorted(x, inner, side="right") - 1
    corners = x[1:-1][gaps[1:] | gaps[:-1]]
    kept = inner[~gaps[step] | (inner == x[step])]
    return BSplineBasis.on(np.sort(np.r_[x[0], kept, corners, corners, x[-1]]))


def straightened(
    basis: BSplineBasis, factor: Map, cornered: BSplineBasis, points: Points, gaps: Bools
) -> sparse.csr_array:
    """Return the matrix that takes a spline g to factor·g on `cornered`, with straight gaps."""
    x, (sites, projector) = points.x, cornered.projector()
    step = np.minimum(np.searchsorted(x, sites, side="right") - 1, len(x) - 2)
    inside, along = gaps[step], (sites - x[step]) / points.step[step]
    # A site in a gap is a blend of the gap's two ends, and the upper is listed after all sites.
    at = np.append(np.where(inside, x[step], sites), x[step[inside] + 1])
    shares = np.append(1 - along * inside, along[inside])
    values = basis.design(at)
    values.data *= (shares * factor(at)).repeat(basis.degree + 1)
    return projector[:, np.append(np.arange(len(sites)), np.flatnonzero(inside))] @ values


def unmeasured_error(cornered: BSplineBasis, points: Points, gaps: Bools) -> ErrorTerm:
    """Return an independent parabolic error in each gap, of half the area that the line has there.

    So the 95% interval runs from an empty gap to one of twice the line's area.
    """
    x, middles = points.x, middles_of(cornered)
    step = np.minimum(np.searchsorted(x, middles, side="right") - 1, len(x) - 2)
    rows = np.flatnonzero(gaps[step] & (middles > x[step]) & (middles < x[step + 1]))
    level = points.scale * (np.abs(points.y[1:]) + np.abs(points.y[:-1])) / 2
    entries = level[step[rows]], (rows, np.cumsum(gaps)[step[rows]] - 1)
    return ErrorTerm(sparse.csr_array(entries, shape=(cornered.size, int(gaps.sum()))))
