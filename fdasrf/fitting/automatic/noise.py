"""The link function, on whose scale a band's wings are nearly straight, and the noise on it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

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
# Each update of a variance is raised to this power, which about halves the iterations needed.
OVER_RELAXATION = 1.27
# Tuned, like the constants of `spline`. As shares of the peak: the level below which the wings
# begin, and the largest standard deviation of noise that the residuals may have hidden.
_WINGS, _MOST_HIDDEN = 0.02, 0.02
# Tuned: the first estimate of the noise counts as this many degrees of freedom; and the part that
# grows with the response is understated by about this many over the residual ones.
_PRIOR_DOF, _HIDDEN_DOF = 4, 8
# The points over which the local scatter is taken.
_NEARBY = 7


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


class NoiseVariance:
    """The points' variance, as stated or as a + b·|f| + c·f², and `linked` on the link's scale."""

    def __init__(self, points: Points, link: Link, target: Floats) -> None:
        self._points, self._link, self._target = points, link, target
        # With this share of the gain taken at the sample, and the rest at the curve, the weights
        # cancel the bias that the link's curvature gives a mean, to second order.
        self._sample_gain = link.gain(points.y, target) ** 0.25
        self._repeat_dof = (points.count - 1) * (points.scatter > 1e-24)
        top = (points.band_noise + 1e-9) ** 2
        self._components = self._initial = np.array([link.floor_noise**2, top, top]) / 2
        self._terms = np.ones((3, len(points)))
        self._evaluate(points.y, target)

    @property
    def at_peak(self) -> float:
        """The variance of one sample at the top of the band."""
        points = self._points
        if points.variance is None:
            return float(self._components.sum())
        return max(median((points.variance * points.count)[points.in_band]), 1e-20)

    def _evaluate(self, response: Floats, linked: Floats) -> None:
        points = self._points
        self._terms[1], self._terms[2] = np.abs(response), response**2
        self._of_sample = self._components @ self._terms
        stated = points.variance
        self.variance = self._of_sample / points.count if stated is None else stated
        self.linked = self.variance * self._link.gain(response, linked) ** 0.75 * self._sample_gain

    def update(self, fitted: Floats, weights: Floats, residual_dof: Floats) -> None:
        """Take one Fellner–Schall step towards the variance that the residuals show."""
        if self._points.variance is None:
            within = self._points.scatter / self._of_sample
            squares = (self._target - fitted) ** 2 * weights + within
            both = np.array([squares, residual_dof + self._repeat_dof])
            shares = self._terms / self._of_sample
            change = np.divide(*(both @ shares.T + 1e-6))
            # The wings may lower b and c but not raise them, as their scatter may be real ripple.
            shares *= self._terms[2] / (self._terms[2] + _WINGS**2)
            change[1:] = np.minimum(change, np.divide(*(both @ shares.T + 1e-6)))[1:]
            self._components = np.maximum(self._components * change**OVER_RELAXATION, 1e-20)
        self._evaluate(self._link.backward(fitted), fitted)

    def upper_estimate(self, residual_dof: Floats) -> Floats:
        """Return `linked`, raised where too few residuals are left to rule out more noise."""
        points = self._points
        if points.variance is not None:
            return self.linked
        dof = (residual_dof + self._repeat_dof)[points.in_band].sum()
        hidden = (self._initial @ self._terms) / (1 + dof / _PRIOR_DOF)
        local_scatter = maximum_filter1d(points.residual, _NEARBY)
        hidden = np.minimum(hidden, np.minimum(local_scatter, _MOST_HIDDEN) ** 2)
        # b and c are known from the band's few residuals alone, and an adaptive fit takes some of
        # that noise for signal.
        hidden += (self._components[1:] @ self._terms[1:]) * _HIDDEN_DOF / (dof + _PRIOR_DOF)
        return self.linked * (1 + hidden / self._of_sample)
