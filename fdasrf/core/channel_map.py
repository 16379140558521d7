"""The linear map from the values that spectra store to their channels.

radiance = mean + values @ matrix. A quantity that is linear in the channels, as a band radiance is,
is linear in the stored values too, and is computed without rebuilding the channels.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, dense
from fdasrf.core.basis import AnyBasis, BSplineBasis, FourierBasis
from fdasrf.core.components import Components
from fdasrf.core.grid import Grid

# The most entries of a dense matrix that are held at once.
_BLOCK = 2**22
# A cubic spline through this many points of a wave's period has its integral within 3e-5.
_POINTS_PER_PERIOD = 16
_FEWEST_POINTS = 1025


@dataclass(frozen=True)
class ChannelMap:
    """The map onto `grid` of scores or coefficients on `basis`; the identity if that is None."""

    grid: Grid
    basis: Components | AnyBasis | None = None

    @property
    def is_identity(self) -> bool:
        """Whether the stored values are the channels."""
        return self.basis is None

    @property
    def size(self) -> int:
        """The number of stored values."""
        return len(self.grid.axis) if self.basis is None else self.basis.size

    def columns(self, channels: slice) -> slice:
        """Return the range of stored values on which a range of channels depends."""
        x = self.grid.axis[channels]
        if self.basis is None:
            return slice(*channels.indices(self.size)[:2])
        if isinstance(self.basis, Components) and len(x):
            used = self.basis.spans[:, channels]
        elif isinstance(self.basis, BSplineBasis) and len(x):
            used = self.basis.design(x[[0, -1]]).indices
        else:
            return slice(0, self.size)
        return slice(int(used.min()), int(used.max()) + 1)

    def matrix(self, channels: slice) -> tuple[Floats, Floats]:
        """Return mean and matrix: radiance[channels] = mean + values[columns] @ matrix."""
        mean = self._mean(channels)
        if self.basis is None:
            return mean, np.eye(len(mean))
        return mean, np.hstack([dense(block) for _, block in self._blocks(channels)])

    def weights(self, weights: Floats, channels: slice) -> tuple[Floats, Any]:
        """Return w and offset: radiance[channels] @ weights = values[columns] @ w + offset."""
        stored: Any = weights
        if self.basis is not None:
            stored = sum(block @ weights[part] for part, block in self._blocks(channels))
        return stored, self._mean(channels) @ weights

    def rebuild(self, values: NDArray[Any], channels: slice) -> NDArray[Any]:
        """Return ``radiance[..., channels]`` from ``values[..., columns]``."""
        if self.basis is None:
            return values
        flat, dtype = values.reshape(-1, values.shape[-1]), np.result_type(values, np.float32)
        parts = [flat @ block.astype(dtype, copy=False) for _, block in self._blocks(channels)]
        radiance = parts[0] if len(parts) == 1 else np.hstack(parts)
        radiance += self._mean(channels).astype(dtype)
        return radiance.reshape(*values.shape[:-1], radiance.shape[-1])

    def _mean(self, channels: slice) -> Floats:
        if isinstance(self.basis, Components):
            return self.basis.mean[channels]
        return np.zeros_like(self.grid.axis[channels])

    def _blocks(self, channels: slice) -> Iterator[tuple[slice, Any]]:
        """Yield the matrix in blocks of channels: that of a long Fourier series is too large."""
        assert self.basis is not None
        x, columns = self.grid.axis[channels], self.columns(channels)
        if isinstance(self.basis, Components):
            yield slice(None), self.basis.vectors[columns, channels]
            return
        step = _BLOCK if isinstance(self.basis, BSplineBasis) else max(_BLOCK // self.size, 1)
        for start in range(0, max(len(x), 1), step):
            part = slice(start, start + step)
            yield part, self.basis.design(x[part])[:, columns].T


def axis_for(basis: BSplineBasis | FourierBasis) -> Floats:
    """Return channels through which a cubic spline follows every function of a basis.

    For cubic B-splines with simple knots it does so exactly.
    """
    low, high = basis.domain
    if isinstance(basis, FourierBasis):
        periods = basis.size // 2 * (high - low) / basis.period
        return np.linspace(low, high, max(int(periods * _POINTS_PER_PERIOD), _FEWEST_POINTS))
    step = np.diff(basis.breaks)
    cubic = basis.degree == 3 and len(basis.breaks) == basis.size - 2
    usual = float(np.median(step)) / (1 if cubic else _POINTS_PER_PERIOD / 2)
    usual = min(usual, (high - low) / (1 if cubic else _FEWEST_POINTS))
    # The not-a-knot spline has no knot at its second point, nor at its last but one.
    parts = np.rint(step / usual).clip(1).astype(int)
    parts[[0, -1]] = parts[[0, -1]].clip(2 if len(step) > 1 else 3)
    axis = np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], basis.breaks)
    if len(Grid(axis, "").pieces[0].x) == len(axis):
        return axis
    # Knots this uneven would split the spline, so an even axis is used.
    return np.linspace(low, high, max(_POINTS_PER_PERIOD // 2 * len(axis), _FEWEST_POINTS))
