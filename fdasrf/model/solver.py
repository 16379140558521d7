"""The posterior of a model with normal priors, averaged over hypotheses about their sizes.

Equation numbers are those of Rodgers (2000), Inverse Methods for Atmospheric Sounding, whose
state x, Jacobian K and prior covariance Sₐ these are. The errors of the data have unit variance
here, and Sₐ is diagonal.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.special import logsumexp, ndtr, softmax

from fdasrf.core.arrays import Bools, Floats

if TYPE_CHECKING:
    from fdasrf.model.equation import Model

# Hypotheses below this probability are left out of the posterior.
_NEGLIGIBLE = 1e-6
# A combination of the data is ignored if its signal is this far below the noise under every prior.
_FAINT = 0.03
_MOST_STEPS, _LEAST_REACH = 30, 0.1
# The iteration has converged once a step moves the fitted data by less than this, and each
# variance by less than this share.
_CONVERGED = 0.3


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """Alternative normal priors for the state, each with independent elements of mean zero.

    Attributes
    ----------
    variances, probabilities : ndarray
        A row of variances for each hypothesis, and its prior probability.
    averaged : ndarray
        Which of them the estimate is averaged over. The others only get their odds.
    """

    variances: Floats
    probabilities: Floats
    averaged: Bools

    @classmethod
    def single(cls, variances: Floats) -> Hypotheses:
        """Return one prior."""
        return cls(variances[None], np.ones(1), np.ones(1, dtype=bool))


@dataclass(frozen=True, eq=False)
class Posterior:
    """A mixture of normal distributions of the state.

    Attributes
    ----------
    mean, root : ndarray
        The mixture's mean, and a matrix R whose R·Rᵀ is its covariance.
    log_joint : ndarray
        For each hypothesis, the logarithm of its prior probability times its evidence.
    weights, variances, means : ndarray
        For the hypotheses in the mixture: each one's share, prior variances and posterior mean.
    """

    mean: Floats
    root: Floats
    log_joint: Floats
    weights: Floats
    variances: Floats
    means: Floats
    # Under hypothesis h the covariance is F·Fᵀ + E·(diag(v[h]) − G[h]ᵀ·G[h])·Eᵀ.
    _factors: tuple[Floats, Floats, Floats, Floats]

    @property
    def evidence(self) -> float:
        """The logarithm of the data's probability over all hypotheses, less a constant."""
        return float(logsumexp(self.log_joint))

    def probability(self, which: Bools) -> float:
        """Return the posterior probability of a set of hypotheses."""
        return float(softmax(self.log_joint)[which].sum())

    def covariances(self, row: Floats) -> Floats:
        """Return the covariance of ``row @ state`` with the state, under each hypothesis."""
        fixed, expand, variances, gains = self._factors
        own = row @ expand
        varying = variances * own - np.einsum("hr,hrp->hp", gains @ own, gains)
        return fixed @ (row @ fixed) + varying @ expand.T

    def chance_of_sign(self, row: Floats, value: float, spread: float = 0.0) -> float:
        """Return the probability that a quantity has the other sign than its estimate `value`.

        `row` holds its derivatives, and `spread` is a further, independent error.
        """
        means = value + (self.means - self.weights @ self.means) @ row
        sigma = np.sqrt(np.maximum(self.covariances(row) @ row + spread**2, 1e-300))
        return float(self.weights @ ndtr(-np.sign(value) * means / sigma))


def eliminated(matrix: Floats, count: int) -> Floats:
    """Return the triangular factor of equations whose first `count` unknowns have unit priors.

    Its first `count` rows give those unknowns from the others. The rest are equations for the
    others, with unit errors, from which the first have been integrated out.
    """
    return np.asarray(np.linalg.qr(np.r_[matrix, np.eye(count, matrix.shape[1])], mode="r"))


def average(jacobian: Floats, data: Floats, hypotheses: Hypotheses) -> Posterior:
    """Return the posterior of the linear model data = jacobian @ state + unit normal errors.

    Notes
    -----
    Unknowns whose prior is the same under every hypothesis are integrated out first. For the
    others, the data y are normal with covariance S = K·Sₐ·Kᵀ + I, and that density is the
    hypothesis's evidence. The mean is Sₐ·Kᵀ·S⁻¹·y (4.6), and the covariance Sₐ − Sₐ·Kᵀ·S⁻¹·K·Sₐ.
    """
    widest = hypotheses.variances.max(axis=0)
    same = hypotheses.variances.min(axis=0) == widest
    fixed, varying = np.flatnonzero(same & (widest > 0)), np.flatnonzero(~same)
    sigma, count, order = np.sqrt(widest), len(fixed), np.r_[fixed, varying]
    triangle = eliminated(np.c_[jacobian[:, order] * sigma[order], data], count)
    inverse = solve_triangular(triangle[:count, :count], np.eye(count), check_finite=False)
    root, expand = np.zeros((len(sigma), count)), np.zeros((len(sigma), len(varying)))
    root[fixed] = sigma[fixed, None] * inverse
    expand[varying, np.arange(len(varying))] = sigma[varying]
    expand -= root @ triangle[:count, count:-1]

    vectors, values, axes = np.linalg.svd(triangle[count:, count:-1], full_matrices=False)
    seen, rest = values > _FAINT, triangle[count:, -1]
    design, data = values[seen, None] * axes[seen], rest @ vectors[:, seen]
    unexplained = ((rest - vectors[:, seen] @ data) ** 2).sum()
    variances = hypotheses.variances[:, varying] / widest[varying]
    lower, whitened = _factorised(design, data, variances)
    log_joint = np.log(hypotheses.probabilities) - ((whitened**2).sum(axis=1) + unexplained) / 2
    log_joint -= np.log(np.einsum("hii->hi", lower)).sum(axis=1)
    log_joint -= np.log(np.abs(np.diag(triangle)[:count])).sum()

    weights = softmax(np.where(hypotheses.averaged, log_joint, -np.inf))
    kept = np.flatnonzero(weights > _NEGLIGIBLE)
    weights, variances = weights[kept] / weights[kept].sum(), variances[kept]
    gains = np.linalg.inv(lower[kept]) @ design * variances[:, None, :]
    means = np.einsum("hr,hrp->hp", whitened[kept], gains)
    apart = (means - weights @ means) * np.sqrt(weights)[:, None]
    stacked = np.concatenate(gains * np.sqrt(weights)[:, None, None])
    covariance = np.diag(weights @ variances) - stacked.T @ stacked + apart.T @ apart
    means = root @ triangle[:count, -1] + means @ expand.T
    return Posterior(
        weights @ means,
        np.c_[root, expand @ square_root(covariance)],
        log_joint,
        weights,
        hypotheses.variances[kept],
        means,
        (root, expand, variances, gains),
    )


def _factorised(design: Floats, data: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Return each hypothesis's Cholesky factor L of S, and L⁻¹·data, from one bordered matrix."""
    size = len(data)
    outer = (design.T[:, :, None] * design.T[:, None, :]).reshape(design.shape[1], size**2)
    bordered = np.empty((len(variances), size + 1, size + 1))
    bordered[:, :size, :size] = (variances @ outer).reshape(len(variances), size, size)
    bordered[:, size] = bordered[:, :, size] = np.r_[data, 2 * data @ data]
    diagonal = np.einsum("hii->hi", bordered)
    # The relative term keeps rounding from outweighing the unit noise.
    diagonal += 1 + 1e-14 * size * diagonal
    lower = np.linalg.cholesky(bordered).astype(float, copy=False)
    return lower[:, :size, :size], lower[:, size, :size]


def square_root(covariance: Floats) -> Floats:
    """Return M with M·Mᵀ = `covariance`, whose elements may differ greatly in size."""
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(covariance / np.outer(safe, safe))
    kept = values > 1e-14 * values.max(initial=0)
    return scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])


def revised_scale(posterior: Posterior, which: slice, sigma: Floats, scale: float) -> float:
    """Return the factor on a set of priors `sigma` that the evidence favours, given the last one.

    Notes
    -----
    MacKay's update sets the squared factor to |u|²/γ, where u is the posterior mean in units of
    `sigma` and γ its degrees of freedom for signal (2.56). The assumed size counts as one more
    observation, and is also the least that is taken.
    """
    mean, errors = posterior.mean[which] / sigma, posterior.root[which] / (scale * sigma[:, None])
    dof = max(len(sigma) - (errors**2).sum(), 0.0)
    return float(np.sqrt(max(float(1 + mean @ mean) / (1 + dof), 1)))


@dataclass(frozen=True, eq=False)
class Solution:
    """A fitted model.

    Attributes
    ----------
    jacobian, data : ndarray
        The equations, linearised about the posterior's mean.
    scales : mapping of str to float
        The factors by which the data have widened the components' priors.
    apart : ndarray or float
        How far the state would move if a term that was held at zero, but is needed, were fitted.
    """

    model: Model
    posterior: Posterior
    jacobian: Floats
    data: Floats
    scales: Mapping[str, float]
    converged: bool
    apart: Floats | float = 0.0

    @property
    def state(self) -> Floats:
        """The posterior's mean."""
        return self.posterior.mean

    @cached_property
    def curve(self) -> tuple[Floats, Floats]:
        """The record's mean response on the nodes, and its derivatives by the state."""
        return self.model.curve(self.state)

    @property
    def prior_variances(self) -> Floats:
        """Each unknown's prior variance, averaged over the hypotheses as the data weigh them."""
        return self.posterior.weights @ self.posterior.variances


def solve(model: Model, start: Floats | None = None) -> Solution:
    """Return a model's posterior, by Gauss-Newton steps (5.10) on the average over hypotheses."""
    scales = model.first_scales
    state = _best_start(model, scales) if start is None else start
    reach, before = 1.0, 0 * state
    for _ in range(_MOST_STEPS):
        jacobian, data = model.linearised(state)
        posterior = average(jacobian, data, model.hypotheses(scales))
        posterior = _within_bounds(posterior, *model.bounds(state))
        step, revised = posterior.mean - state, model.revised(posterior, scales)
        # Aitken's relaxation shortens the steps while they overshoot, and restores them after.
        now, last = jacobian @ step, jacobian @ before
        if last.any() and (gained := 1 - now @ last / (last @ last)) > 0:
            reach = float(np.clip(reach / gained, _LEAST_REACH, 1))
        state, before = state + reach * step, step
        change = max((abs(revised[name] / scales[name] - 1) for name in scales), default=0.0)
        if converged := max(float(np.linalg.norm(now)), change) < _CONVERGED:
            break
        scales = revised
    return Solution(model, replace(posterior, mean=state), jacobian, data, scales, converged)


def _best_start(model: Model, scales: Mapping[str, float]) -> Floats:
    """Return the one of the terms' trial values that fits best, with the rest linearised."""
    trials = model.trials()
    if len(trials) == 1:
        return trials[0]
    hypotheses, scanned = model.hypotheses(scales), trials.any(axis=0)
    sigma = np.sqrt(np.median(hypotheses.variances, axis=0))
    misfits = np.array([model.misfit(trial) for trial in trials]).T
    others = model.linearised(0 * trials[0])[0][: len(misfits), ~scanned] * sigma[~scanned]
    left = eliminated(np.c_[others, misfits], others.shape[1])[others.shape[1] :, others.shape[1] :]
    widest = hypotheses.variances.max(axis=0)[scanned]
    return trials[np.argmin((left**2).sum(axis=0) + (trials[:, scanned] ** 2 / widest).sum(axis=1))]


def _within_bounds(posterior: Posterior, rows: Floats, room: Floats) -> Posterior:
    """Move the mean to the most probable point with rows @ state + room ≥ 0."""
    room = room + rows @ posterior.mean
    if room.min(initial=0) >= 0:
        return posterior
    # The shortest z with rows·root·z ≥ −room, by Lawson and Hanson's reduction to NNLS.
    system = np.r_[(rows @ posterior.root).T, -room[None]]
    system /= np.maximum(np.linalg.norm(system, axis=0), 1e-300)
    target = np.eye(len(system))[-1]
    residual = system @ nnls(system, target, maxiter=100 * len(room))[0] - target
    step = posterior.root @ residual[:-1] / min(residual[-1], -1e-12)
    return replace(posterior, mean=posterior.mean - step)
