"""The link function of the automatic fit: a scale on which a band's wings are nearly straight."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdasrf.core.arrays import Floats, median
from fdasrf.fitting.points import TENTH, Points

# Tuned, like the constants of `spline`: the root that is taken above the floor.
_POWER = 0.2
# Tuned: stretches the top a little, which keeps a steep edge from overshooting its shoulder.
_CEILING = 0.3
# Tuned: where the linear part ends, in standard deviations of the floor's noise.
_KNEE = 1.4
# The least noise that a floor is taken to have, as a share of the peak: float32's rounding.
_LOWEST_FLOOR = 1e-7
# The median size of the second difference of unit noise: 0.6745·√6.
_SECOND_DIFFERENCE = 1.65


@dataclass(frozen=True)
class Link:
    """u = sinh(0.2·asinh(t/s)), with t = y/(1 − 0.3y), for a response whose peak is 1.

    It is linear within the floor's noise, so that this averages to zero, and a fifth root above it.
    """

    floor_noise: float

    @classmethod
    def for_points(cls, points: Points) -> Link:
        """Take the floor's noise from the lowest third of the points that are not padding."""
        y, noise = points.y, max(-points.y.min() / 3, _LOWEST_FLOOR)
        level = np.abs(y[:-2] + y[1:-1] + y[2:]) / 3
        measured = level > 1e-15
        if measured.any():
            third = np.sort(level[measured])[(measured.sum() - 1) // 3]
            low = measured & (level <= min(third * (1 + 1e-9), TENTH))
            if low.any():
                noise = max(noise, median(np.abs(np.diff(y, 2))[low]) / _SECOND_DIFFERENCE)
        return cls(float(noise))

    @property
    def knee(self) -> float:
        """The response s at which the linear part ends."""
        return _KNEE * self.floor_noise

    def forward(self, y: Floats) -> Floats:
        """Return u."""
        return np.sinh(_POWER * np.arcsinh(y / (1 - _CEILING * np.maximum(y, 0)) / self.knee))

    def backward(self, u: Floats) -> Floats:
        """Return y."""
        t = self.knee * np.sinh(np.arcsinh(u) / _POWER)
        return t / (1 + _CEILING * np.maximum(t, 0))

    def gain(self, y: Floats, u: Floats) -> Floats:
        """Return (du/dy)², which turns a variance of y into one of u."""
        squeeze = np.maximum(1 - _CEILING * np.maximum(y, 0), 0.1) ** 2
        return _POWER**2 * (1 + u**2) / (squeeze * (squeeze * self.knee**2 + y**2))
