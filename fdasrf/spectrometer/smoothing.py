"""Smooth curves through noisy estimates: along the spectrum, and across the field or the days."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis, gauss_rule
from fdasrf.fitting.penalised import PenalisedLeastSquares

_MOST_BREAKS = 20
# Fewer groups than this cannot show whether they lie on a smooth curve.
_FEWEST_GROUPS = 8


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """A spline, and a factor F of its coefficients' covariance F·Fᵀ. It is level past its ends."""

    basis: BSplineBasis
    coefficients: Floats
    factor: Floats

    def __call__(self, x: Floats) -> Floats:
        """Return the value at `x`."""
        return self._design(x) @ self.coefficients

    def variance(self, x: Floats) -> Floats:
        """Return the posterior variance at `x`."""
        return ((self._design(x) @ self.factor) ** 2).sum(axis=1)

    def _design(self, x: Floats) -> Any:
        return self.basis.design(np.clip(x, *self.basis.domain))


def smooth(x: Floats, y: Floats, variance: Floats) -> SmoothCurve:
    """Fit a cubic spline to four or more points, with a penalty on its third derivative.

    A parabola is therefore free. The penalty's weight is chosen by restricted maximum likelihood,
    and the errors grow if the points scatter by more than their `variance`.
    """
    distinct = np.unique(x)
    count = np.clip(len(distinct) - 2, 2, _MOST_BREAKS)
    basis = BSplineBasis.on(np.quantile(distinct, np.linspace(0, 1, count)))
    nodes, weights = gauss_rule(basis.breaks, 1)
    roughness = basis(nodes, 3) * np.sqrt(weights)[:, None]
    problem = PenalisedLeastSquares.dense(basis(x), roughness.T @ roughness, 1 / variance)
    fit = problem.solve(y, problem.choose(y, "reml"))
    scale = max(1.0, fit.cost / (len(y) - 3))
    return SmoothCurve(basis, fit.coefficients, np.sqrt(scale) * problem.transform / fit.root[0])


def departures(place: Any, estimates: Floats, information: Floats) -> tuple[Floats, Floats]:
    """Return each group's departure from the mean of the groups, and its covariance.

    Parameters
    ----------
    place : ndarray
        Each group's column, angle or day. Groups that have names are not smoothed.
    estimates, information : ndarray
        ``[group, parameter]``, and the inverse of each group's covariance.

    Notes
    -----
    The parameters are rotated so that their errors are independent. Each is then a smooth curve
    across the groups plus a random effect of each group, whose variance is the scatter that noise
    does not explain. So a column or a day that really differs keeps its own value.
    """
    _, rotation = np.linalg.eigh(information.mean(axis=0))
    values = estimates @ rotation
    variances = np.einsum("ik,gij,jk->gk", rotation, np.linalg.inv(information), rotation)
    if len(place) >= _FEWEST_GROUPS and place.dtype.kind in "fiuM":
        x = (place - place.min()).astype(float)
        for y, noise in zip(values.T, variances.T, strict=True):
            curve = smooth(x, y, noise)
            residual = y - curve(x)
            own = max(0.0, np.sum(residual**2 / noise - 1) / np.sum(1 / noise))
            # One group far off the curve is as real as a scatter of them all.
            own = np.where(residual**2 > 16 * (noise + own), residual**2, own)
            pooled = noise / (noise + own)
            y -= pooled * residual
            noise[:] = pooled * own + pooled**2 * curve.variance(x)
    covariance = np.einsum("ik,gk,jk->gij", rotation, variances, rotation)
    return (values - values.mean(axis=0)) @ rotation.T, covariance


def legendre(x: Floats, domain: Any, degree: int) -> Any:
    """Return ``[point, degree]``: the Legendre polynomials on `domain`, level past its ends."""
    return np.polynomial.legendre.legvander(np.interp(x, domain, (-1, 1)), degree)


def variance_of(design: Floats, covariance: Floats) -> Floats:
    """Return ``[..., point]``: the variance of each row of `design` times the parameters."""
    return ((design @ covariance) * design).sum(axis=-1)
