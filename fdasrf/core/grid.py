"""A spectrum's axis: its gaps, and the spline that turns samples into a function."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import solve_banded

from fdasrf.core.arrays import Bools, Floats, Ints, frozen
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError
from fdasrf.core.samples import off_longest_run

# The largest ratio of steps that one spline spans. It bridges a single absent channel.
_STEP_RATIO = 2.5
# A channel's effect on a cubic spline falls 3.7-fold per channel: to 4e-12 over this many.
SPLINE_REACH = 20


@dataclass(frozen=True, eq=False)
class Segment:
    """Consecutive channels: their indices in the data, and their ascending axis values."""

    channels: Ints
    x: Floats

    def __getitem__(self, part: slice) -> Segment:
        return Segment(self.channels[part], self.x[part])

    @property
    def domain(self) -> tuple[float, float]:
        """The first and last channel's axis value."""
        return float(self.x[0]), float(self.x[-1])

    @cached_property
    def basis(self) -> BSplineBasis:
        """The not-a-knot cubic basis, with one function for each channel."""
        degree = min(3, len(self.x) - 1)
        first, last = self.x[[0, -1], None].repeat(degree + 1, axis=1)
        return BSplineBasis.from_knots(np.concatenate([first, self.x[2:-2], last]), degree)


@dataclass(frozen=True, eq=False)
class Splines:
    """Not-a-knot cubic splines, laid end to end. Each node is a channel, at `x`.

    `joined` tells of each node whether its spline goes on to the next. A place along them is given
    as a position: a node's index, plus the fraction of the step to the next.
    """

    channels: Ints
    x: Floats
    joined: Bools

    @cached_property
    def steps(self) -> Floats:
        """From each node to the next; 0 at the end of a spline."""
        return np.diff(self.x, append=0) * self.joined

    def position(self, x: Floats) -> Floats:
        """Return the positions of axis values. Beyond either end, that is the last node."""
        return np.interp(x, self.x, self._index, left=self._index[-1])

    @cached_property
    def _index(self) -> Floats:
        return np.arange(len(self.x), dtype=float)

    def weights(self, position: Floats, mass: Floats) -> Floats:
        """Return w with Σ mass·spline(position) = w @ y, for any values y at the nodes.

        Notes
        -----
        At the fraction t of a step h, with s = 1 − t, the spline is
        s·y₀ + t·y₁ + h²/6·[(s³ − s)·M₀ + (t³ − t)·M₁]. Its second derivatives M solve T·M = D·y,
        where D takes second differences. So the terms in M, of sum cᵀM, add DᵀT⁻ᵀc to the weights
        of linear interpolation.
        """
        count, left = len(self.x), position.astype(int)
        t, h = position - left, np.where(self.joined, self.steps, 1)
        bend = mass * t * (t - 1) * (h**2 / 6)[left]
        sums = np.bincount(left, bend * (2 - t), count)
        sums[1:] += np.bincount(left, bend * (1 + t), count)[:-1]
        before = np.concatenate([h[:1], h[:-1]])
        inner = self.joined & np.concatenate([[False], self.joined[:-1]])
        below, above = _diagonals(before[::-1], inner[::-1])[::-1, ::-1], _diagonals(h, inner)
        banded = np.concatenate([below, [np.where(inner, (before + h) / 3, 1)], above])
        solved = inner * solve_banded((2, 2), banded, sums, check_finite=False)
        slopes = np.diff(solved, append=0) / h
        return hat_weights(position, mass, count) + np.diff(slopes, prepend=0)


def _diagonals(step: Floats, inner: Bools) -> Floats:
    """Return the two diagonals of T above the main one, for the step after each node.

    At an inner node the slope is continuous. The first node's row makes the third derivative
    continuous at the second; a spline of three nodes is a parabola, and one of two a line.
    """
    ahead = np.concatenate([inner, [False, False]])
    bends = ~inner & ahead[1:-1]
    ratio = (bends & ahead[2:]) * step / np.concatenate([step[1:], step[-1:]])
    return np.array([np.where(inner, step / 6, -ratio - bends), ratio])


def hat_weights(position: Floats, mass: Floats, count: int) -> Floats:
    """Return `Splines.weights` for straight lines between `count` nodes."""
    left = position.astype(int)
    right = mass * (position - left)
    sums = np.bincount(left, mass - right, count) + np.bincount(left + 1, right, count)[:count]
    return np.asarray(sums, float)


@dataclass(frozen=True, eq=False)
class Grid:
    """Channel positions in the order of the data. Make one with `grid_of`."""

    axis: Floats
    unit: str

    @cached_property
    def segments(self) -> tuple[Segment, ...]:
        """The runs without a gap, ascending. A lone channel spans nothing, and is in none.

        A gap is a step that is much longer than the usual ones on both sides of it.
        """
        order = _usable_order(self.axis)
        step = np.diff(self.axis[order])
        runs = np.split(order, np.flatnonzero(step > _STEP_RATIO * _usual_step(step)) + 1)
        return tuple(Segment(run, self.axis[run]) for run in runs if len(run) > 1)

    @cached_property
    def pieces(self) -> tuple[Segment, ...]:
        """The parts of the runs that are each one spline. Neighbours share their end channel.

        A run is split where its step changes abruptly. One spline would carry the slope between
        two close channels, such as a jump between detectors, far into the longer steps.
        """
        pieces: list[Segment] = []
        for run in self.segments:
            change = np.abs(np.diff(np.log(np.diff(run.x))))
            ends = [0, *np.flatnonzero(change > np.log(_STEP_RATIO + 1e-6)) + 1, len(run.x) - 1]
            pieces += [run[first : last + 1] for first, last in pairwise(ends)]
        return tuple(pieces)

    @cached_property
    def splines(self) -> Splines:
        """The pieces' splines."""
        channels = np.concatenate([piece.channels for piece in self.pieces])
        joined = np.ones(len(channels), bool)
        joined[np.cumsum([len(piece.x) for piece in self.pieces]) - 1] = False
        return Splines(channels, self.axis[channels], joined)

    def near(self, domain: Any, reach: int = SPLINE_REACH) -> list[Segment]:
        """Return the pieces that overlap `domain`, cut `reach` channels beyond it."""
        low, high = min(domain), max(domain)
        found = []
        for piece in self.pieces:
            if piece.x[0] < high and low < piece.x[-1]:
                first, last = np.searchsorted(piece.x, (low, high))
                found.append(piece[max(first - reach, 0) : last + reach])
        return found

    def check_within_run(self, domain: tuple[float, float]) -> None:
        """Refuse a domain that has a gap in it, or runs past the channels."""
        (low, high), slack = domain, 1e-9 * abs(domain[1])
        if not any(run.x[0] - slack <= low and high <= run.x[-1] + slack for run in self.segments):
            runs = ", ".join(f"{run.x[0]:g} to {run.x[-1]:g}" for run in self.segments[:8])
            raise InputError(
                f"the domain {low:g} to {high:g} {self.unit} is not within one run of channels; "
                f"choose it inside one of: {runs}"
            )

    @cached_property
    def is_selection(self) -> bool:
        """Whether the channels are picked here and there from an even grid, as for forecasting."""
        step = np.diff(np.unique(self.axis))
        multiple = step / step.min()
        if len(step) < 20 or np.abs(multiple - np.rint(multiple)).max() > 1e-2:
            return False
        return bool(np.mean(np.abs(np.diff(np.log2(multiple))) > 0.9) > 0.25)

    @property
    def domain(self) -> tuple[float, float]:
        """The lowest and highest axis value."""
        return float(self.axis.min()), float(self.axis.max())


def grid_of(axis: Floats, unit: str) -> Grid:
    """Return the grid of an axis. Equal axes share one grid, and so their cached weights."""
    if axis.ndim != 1 or len(axis) < 2:
        raise InputError(
            f"the axis must be 1-D with at least 2 channels, not of shape {axis.shape}"
        )
    return _shared_grid(np.ascontiguousarray(axis, dtype=float).tobytes(), unit)


@lru_cache(maxsize=32)
def _shared_grid(values: bytes, unit: str) -> Grid:
    axis = frozen(np.frombuffer(values))
    bad = ~(np.isfinite(axis) & (axis > 0))
    if bad.any():
        raise InputError(
            f"channel {bad.argmax() + 1} has the axis value {axis[bad][0]:g}; "
            "every channel needs a positive, finite one"
        )
    if axis.min() == axis.max():
        raise InputError("every channel has the same axis value; check that this is the axis")
    grid = Grid(axis, unit)
    if not grid.segments:
        raise InputError("the axis has no run of neighbouring channels; check that it is the axis")
    return grid


def _usable_order(axis: Floats) -> Ints:
    """Return the channels to use, ascending.

    Where a grating sounder's modules overlap, each is used up to the middle of the overlap:
    interleaving them would pair nearly equal positions, between which a spline amplifies noise.
    """
    order: Any = np.arange(len(axis))
    if np.median(np.diff(axis)) < 0:
        order = order[::-1]
    modules = np.split(order, np.flatnonzero(np.diff(axis[order]) <= 0) + 1)
    if len(modules) > max(1, len(axis) // 8):
        return np.unique(axis, return_index=True)[1]
    if len(modules) > 1:
        _refuse_strays(axis, order)
    modules.sort(key=lambda module: axis[module[0]])
    order = modules[0]
    for module in modules[1:]:
        end, x = axis[order[-1]], axis[module]
        if x[-1] <= end:
            raise InputError(
                f"channels {module.min() + 1} to {module.max() + 1} repeat a part of the axis "
                "that others cover; give each spectrum its own row"
            )
        if x[0] <= end:
            order = order[axis[order] <= (x[0] + end) / 2]
            module = module[x >= axis[order[-1]] + np.median(np.diff(x)) / 2]
        order = np.r_[order, module]
    return order


def _refuse_strays(axis: Floats, order: Ints) -> None:
    """Refuse an isolated value that is out of order: it is a typing error, not a module."""
    x = axis[order]
    off = off_longest_run(x)
    far = 3 * np.median(np.abs(np.diff(x)))
    for index in off[~np.isin(off + 1, off) & ~np.isin(off - 1, off)]:
        if -np.diff(x[max(index - 1, 0) : index + 2]).min() > far:
            raise InputError(
                f"channel {order[index] + 1}: the axis value {x[index]:.10g} is out of order; "
                "correct it"
            )


def _usual_step(step: Floats) -> Floats:
    """Return, for each step, the larger of the usual steps before it and after it."""
    if len(step) < 3:
        return step
    window = 8
    # The upper quartile of the steps in each window. Zeros pad the ends, and are not counted.
    padded = np.pad(step, window)
    ranked = np.sort(np.lib.stride_tricks.sliding_window_view(padded, window), axis=1)
    known = (ranked > 0).sum(axis=1)
    usual = ranked[np.arange(len(ranked)), window - 1 - known // 4]
    return np.maximum(usual[: len(step)], usual[window + 1 :])
