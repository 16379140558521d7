"""Linear interpolation between scattered points, as weights on them, and its error."""

from __future__ import annotations

import numpy as np
from scipy.spatial import Delaunay
from scipy.spatial.distance import cdist

from fdasrf.core.arrays import Floats

# The points nearest to a place, whose own prediction errors give the error there.
_LEFT_OUT = 12
# A simplex with less volume than this, on axes of unit range, is flat.
_FLAT = 1e-13


def spans_space(points: Floats) -> bool:
    """Tell whether points[point, axis] do not all lie in one hyperplane."""
    return bool(np.linalg.matrix_rank(points - points[0], 1e-9) == points.shape[1])


def linear_weights(points: Floats, place: Floats) -> Floats:
    """Return the barycentric weights of `place` in the Delaunay simplex that holds it best.

    Outside the points' hull some are negative. Points that span no simplex give the nearest one.
    """
    weights = np.zeros(len(points))
    if not spans_space(points):
        weights[cdist([place], points).argmin()] = 1
        return weights
    if points.shape[1] == 1:
        simplices = np.lib.stride_tricks.sliding_window_view(points[:, 0].argsort(), 2)
    else:
        simplices = Delaunay(points).simplices
    corners = np.c_[points, np.ones(len(points))][simplices].transpose(0, 2, 1)
    solid = np.abs(np.linalg.det(corners)) > _FLAT
    shares = np.linalg.inv(corners[solid]) @ np.r_[place, 1]
    # Σ|w|·distance² bounds the error on a smooth function. Delaunay's simplex minimises it.
    squares = ((points[simplices[solid]] - place) ** 2).sum(axis=2)
    best = (np.abs(shares) * squares).sum(axis=1).argmin()
    weights[simplices[solid][best]] = np.where(np.abs(shares[best]) < 1e-9, 0, shares[best])
    return weights / weights.sum()


def error_contrasts(points: Floats, place: Floats, weights: Floats) -> Floats:
    """Return D[trial, point]: for values y, ‖D·y‖ is the standard error of `weights`·y at `place`.

    Notes
    -----
    Each nearby point is left out and predicted from the rest. Its residual is scaled to `place` by
    the ratio of the two estimation variances under a linear variogram, for which linear
    interpolation along one axis is the best predictor.
    """
    near = cdist([place], points)[0].argsort()[:_LEFT_OUT]
    wanted, contrasts = _estimation_variance(points, place, weights), []
    for index in near:
        others = linear_weights(np.delete(points, index, axis=0), points[index])
        others = np.insert(others, index, 0)
        scale = np.sqrt(wanted / _estimation_variance(points, points[index], others) / len(near))
        contrasts.append(scale * ((np.arange(len(points)) == index) - others))
    return np.array(contrasts)


def _estimation_variance(points: Floats, place: Floats, weights: Floats) -> float:
    """Return 2·Σ wᵢ·γ(x − xᵢ) − Σ wᵢ·wⱼ·γ(xᵢ − xⱼ), with γ the distance."""
    used, weights = points[weights != 0], weights[weights != 0]
    return float(2 * cdist([place], used)[0] @ weights - weights @ cdist(used, used) @ weights)
