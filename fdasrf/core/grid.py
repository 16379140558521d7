"""A spectrum's axis: its gaps, and the spline that turns samples into a function."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_banded

from fdasrf.core.arrays import Floats, Ints, frozen
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError
from fdasrf.core.samples import off_longest_run

# The largest ratio of steps that one spline spans. It bridges a single absent channel.
_STEP_RATIO = 2.5
# A channel's effect on a cubic spline falls 3.7-fold per channel: to 4e-12 over this many.
SPLINE_REACH = 20
# Up to these sizes, dense matrices are the faster: entries of a design, and channels of a solve.
_SMALL, _DENSE_SOLVE = 2**15, 100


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

    def design(self, x: Floats) -> Any:
        """Return ``basis.design(x)``; dense if small, as a sparse matrix is slow to set up."""
        if len(self.x) * max(len(x), len(self.x)) > _SMALL:
            return self.basis.design(x)
        return self.basis.evaluate(np.eye(len(self.x)), x)

    def coefficients(self, samples: Floats) -> Floats:
        """Return the coefficients of the splines through ``samples[channel, ...]``."""
        return _solve(self._collocation, samples)

    def weights(self, integrals: Floats) -> Floats:
        """Turn ∫ψₖ·g, for each function ψ of `basis`, into w with ∫spectrum·g = samples @ w."""
        return _solve(self._collocation.T, integrals)

    @cached_property
    def _collocation(self) -> Any:
        return self.design(self.x)


def _solve(matrix: Any, values: Floats) -> Floats:
    if isinstance(matrix, np.ndarray) and len(matrix) <= _DENSE_SOLVE:
        return np.asarray(np.linalg.solve(matrix, values), float)
    matrix = sparse.coo_array(matrix)
    banded = np.zeros((7, len(values)))
    banded[3 + matrix.row - matrix.col, matrix.col] = matrix.data
    return solve_banded((3, 3), banded, values, check_finite=False)


def nodes_on(segments: list[Segment], nodes: Floats) -> Iterator[tuple[Segment, slice]]:
    """Yield each segment with the range of the ascending `nodes` that lie on it, if any do."""
    for segment in segments:
        first, last = np.searchsorted(nodes, segment.domain)
        if last > first:
            yield segment, slice(first, last)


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
