"""Samples made ready for fitting: in nm, with a peak of 1, and near-coincident ones averaged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from fdasrf.core.arrays import MAD_TO_SIGMA, Bools, Floats, Ints, median, sums_by
from fdasrf.core.errors import InputError
from fdasrf.core.metrics import half_maximum_ends
from fdasrf.core.samples import Samples
from fdasrf.core.stated_sigma import polynomial_residuals
from fdasrf.core.units import convert_axis

FEWEST = 4
# A sample this many standard deviations from what its neighbours predict is not noise.
SIGNIFICANT = 6.0
# The limits below are not round numbers, so that no ordinary grid lies on one, where the rounding
# of a unit conversion would decide. The band is the part above this share of the peak.
TENTH = 0.1003
# Samples are near-coincident if together they span less than this share of the steps on both sides
# of them, and less than this share of the band's width.
_OF_STEP, _OF_WIDTH = 0.1234, 0.00617
# Such runs are sought between steps of ever smaller sizes, each this share of the one before.
_NEXT_STEP = 0.3617
# A bin of h band widths biases its mean by h²·f″/24, which is about 4h² at a filter's edge. So
# with noise σ, as a share of the peak, bins of h = 0.123·√σ keep that under 0.06σ. None is wider
# than the second number, and each holds at least the third number of points.
_BIN_PER_ROOT_NOISE, _WIDEST_BIN, _FEWEST_IN_BIN = 0.123, 0.0103, 3
# The local noise is a median over this many points. Among hundreds, some such medians are far too
# low by chance, so a table of over the last number of points takes the larger of two medians.
_WINDOW, _WIDE_WINDOW, _LONG_TABLE = 25, 101, 500


@dataclass(frozen=True, eq=False)
class Points:
    """Ascending wavelengths `x` in nm, and responses `y` in units of `scale`.

    Attributes
    ----------
    count : ndarray
        How many samples each point is the mean of.
    distinct : ndarray
        At how many wavelengths those lie.
    scatter : ndarray
        The sum of their squared deviations from it.
    variance : ndarray or None
        The variance of each point, where the samples state their sigma.
    owner : ndarray
        The point that each sample went into.
    """

    x: Floats
    y: Floats
    count: Floats
    distinct: Floats
    scatter: Floats
    variance: Floats | None
    owner: Ints
    scale: float

    def __len__(self) -> int:
        return len(self.x)

    @cached_property
    def step(self) -> Floats:
        """The distance from each point to the next."""
        return np.diff(self.x)

    @cached_property
    def width(self) -> float:
        """The distance between the points just outside the half-maximum crossings."""
        first, last = half_maximum_ends(self.x, self.y)
        return float(self.x[min(last + 1, len(self) - 1)] - self.x[max(first - 1, 0)])

    @cached_property
    def in_band(self) -> Bools:
        """Which points are above a tenth of the peak."""
        return self.y > TENTH * self.y.max()

    @cached_property
    def steps_in_band(self) -> Bools:
        """Which steps touch such a point."""
        return self.in_band[1:] | self.in_band[:-1]

    @cached_property
    def usual_step(self) -> float:
        """The median step in the band."""
        return median(self.step[self.steps_in_band])

    @cached_property
    def residual(self) -> Floats:
        """The residual norm of a cubic through each point and its four neighbours."""
        if len(self) < 5:
            return np.zeros(len(self))
        centred = polynomial_residuals(
            self.x, self.y, np.arange(len(self) - 4) + np.arange(5)[:, None]
        )
        return np.concatenate([centred[[0, 0]], centred, centred[[-1, -1]]])

    @cached_property
    def band_noise(self) -> float:
        """A robust estimate of the noise's standard deviation in the band."""
        return MAD_TO_SIGMA * median(self.residual[self.in_band])

    @cached_property
    def local_noise(self) -> Floats:
        """The noise's standard deviation at each point: as stated, or a robust estimate."""
        if self.variance is not None:
            return np.sqrt(self.variance)
        typical = median_filter(self.residual, min(_WINDOW, len(self)), mode="mirror")
        if len(self) > _LONG_TABLE:
            typical = np.maximum(typical, median_filter(self.residual, _WIDE_WINDOW, mode="mirror"))
        return MAD_TO_SIGMA * typical

    @cached_property
    def weights(self) -> Floats:
        """Least-squares weights, of which a typical sample in the band has 1."""
        if self.variance is None:
            return self.count
        typical = median((self.variance * self.count)[self.in_band]) or self.variance.max()
        if typical == 0:
            return self.count
        return typical / np.maximum(self.variance, 1e-8 * typical)

    def shares(self, group: Ints) -> Floats:
        """Return each point's share of the weighted mean of its group."""
        weight = self.count if self.variance is None else 1 / np.maximum(self.variance, 1e-40)
        return weight / sums_by(group, weight)[group]

    def averaged(self, group: Ints) -> Points:
        """Return a point for each run of equal labels, which count from 0. The range is kept."""
        share = self.shares(group)
        x, y = sums_by(group, share * self.x), sums_by(group, share * self.y)
        x[[0, -1]] = self.x[[0, -1]]
        scatter = sums_by(group, self.scatter + self.count * (self.y - y[group]) ** 2)
        variance = None if self.variance is None else sums_by(group, share**2 * self.variance)
        count, distinct = sums_by(group, self.count), sums_by(group, self.distinct)
        return Points(x, y, count, distinct, scatter, variance, group[self.owner], self.scale)


def points_of(samples: Samples, unit: str) -> Points:
    """Return the points that a fit works on."""
    order = slice(None, None, -1 if unit == "cm-1" else 1)
    scale, count = float(samples.response.max()), len(samples)
    x, y = convert_axis(samples.x, unit, "nm")[order], samples.response[order] / scale
    variance = None if samples.sigma is None else (samples.sigma[order] / scale) ** 2
    distinct, owner = np.r_[1.0, np.diff(x) > 0], np.arange(count)[order]
    points = Points(x, y, np.ones(count), distinct, np.zeros(count), variance, owner, scale)
    if (joined := _near_coincident(points)).any():
        points = points.averaged(np.r_[0, np.cumsum(~joined)])
    if len(points) < FEWEST:
        raise InputError(
            f"a fit needs at least {FEWEST} distinct samples, and this has {len(points)}; "
            "use the table as it is"
        )
    if not points.y.max() > 0:
        raise InputError("the response is nowhere above zero once repeats are averaged; check it")
    return points


def _near_coincident(points: Points) -> Bools:
    """Return which steps lie inside a run of near-coincident samples."""
    joined, widest = points.step <= 1e-7 * points.width, _OF_WIDTH * points.width
    apart = np.flatnonzero(~joined)
    step = points.step[apart]
    if len(step) < 3 or step.min() >= min(widest, _OF_STEP * step.max()):
        return joined
    position, around, limit = np.r_[0.0, np.cumsum(step)], np.r_[np.inf, step, np.inf], widest
    while limit >= step.min():
        bounds = np.flatnonzero(around > limit)
        first, last = bounds[:-1], bounds[1:] - 1
        beside = np.minimum(around[first], around[last + 1])
        tight = position[last] - position[first] < np.minimum(_OF_STEP * beside, widest)
        joined[apart[(step <= limit) & np.repeat(tight, np.diff(bounds))[1:]]] = True
        limit *= _NEXT_STEP
    return joined


def binned(points: Points) -> tuple[Points, Ints]:
    """Average points that are far denser than their noise lets a curve be resolved.

    Returns the bins, and the bin of each point. A bin is left undivided only if its points lie on
    a straight line to within their noise, so that a thin line or leak keeps its samples.
    """
    length = points.width * min(_BIN_PER_ROOT_NOISE * np.sqrt(points.band_noise), _WIDEST_BIN)
    if length <= (_FEWEST_IN_BIN - 1) * points.step.min():
        return points, np.arange(len(points))
    starts = np.diff((points.x - points.x[0]) // length) > 0
    starts[[0, -1]] = True
    cell = np.r_[0, np.cumsum(starts)]
    share, size = points.shares(cell), np.bincount(cell)
    dx, dy = (v - sums_by(cell, share * v)[cell] for v in (points.x, points.y))
    slope = sums_by(cell, share * dx * dy) / np.maximum(sums_by(cell, share * dx**2), 1e-300)
    trend = slope[cell] * dx
    off_line = sums_by(cell, np.abs(dy - trend) > SIGNIFICANT * points.local_noise)
    is_bin = (size >= _FEWEST_IN_BIN) & (off_line == 0)
    group = np.r_[0, np.cumsum(starts | ~is_bin[cell[1:]])]
    bins = replace(points, y=points.y - trend * is_bin[cell]).averaged(group)
    # The slope took one of each bin's degrees of freedom.
    dof = bins.count - 1
    restored = np.where(np.bincount(group) > 1, dof / np.maximum(dof - 1, 1), 1)
    return replace(bins, scatter=bins.scatter * restored), group


def subdivided(x: Floats, pieces: Ints) -> Floats:
    """Return `x` with each step cut into its number of equal pieces."""
    starts = np.r_[0, np.cumsum(pieces)]
    return np.interp(np.arange(starts[-1] + 1), starts, x)
