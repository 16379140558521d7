"""Penalised least squares, for any basis, in time and memory that grow linearly for splines.

A fit is a weighted least-squares solution of two kinds of equations: each sample is the curve's
value there, and each term of the penalty is zero. `BandedEquations` solves those.
`PenalisedLeastSquares` gives the penalty one weight β, and chooses it from the data.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpbtrf, dpbtrs
from scipy.optimize import minimize_scalar

from fdasrf.core.arrays import Floats, Ints, median, sums_by
from fdasrf.core.errors import InputError
from fdasrf.core.uncertainty import ErrorTerm, inverse_band, square_factor

# A singular value or an eigenvalue below this share of the largest is rounding.
NEGLIGIBLE = 1e-12
# The grid that is searched for β, as powers of ten of the β that balances penalty and data.
_POWERS = np.arange(-8.0, 10.1, 0.5)


@dataclass(frozen=True, eq=False)
class BandedEquations:
    """Banded linear equations in `size` unknowns: each row's `values` start at column `first`."""

    first: Ints
    values: Floats
    size: int

    def __add__(self, other: BandedEquations) -> BandedEquations:
        """Return these rows, and then the other's, which must be as wide."""
        first = np.concatenate([self.first, other.first])
        return BandedEquations(first, np.concatenate([self.values, other.values]), self.size)

    def __len__(self) -> int:
        return len(self.first)

    def scaled(self, factors: Floats) -> BandedEquations:
        """Return each row times its factor."""
        return BandedEquations(self.first, self.values * factors[:, None], self.size)

    def diagonal(self, weights: Floats | float = 1.0) -> Floats:
        """Return that of the weighted normal matrix."""
        return sums_by(self._columns.ravel(), (self.values.T**2 * weights).T.ravel(), self.size)

    def times(self, unknowns: Floats) -> Floats:
        """Return each row's value."""
        return np.einsum("ij,ij->i", self.values, unknowns[self._columns])

    def cholesky(self, weights: Floats) -> Floats:
        """Return the upper banded Cholesky factor of the weighted normal matrix."""
        width = self.values.shape[1]
        band = (self._products_by_column @ weights).reshape(-1, width)
        upper = np.zeros((width, self.size), order="F")
        for lag in range(width):
            upper[-1 - lag, lag:] = band[: self.size - lag, lag]
        root, failed = dpbtrf(upper)
        ridge = 1e-15
        # Rounding can make an ill-conditioned matrix indefinite, which a tiny ridge repairs.
        while failed and ridge < 1e-6:
            upper[-1] *= 1 + ridge
            root, failed = dpbtrf(upper)
            ridge *= 10
        if failed:
            raise InputError("the samples do not determine the curve; raise the smoothing")
        return root

    def solve(self, root: Floats, weighted_targets: Floats) -> Floats:
        """Return the unknowns, from `cholesky` and the leading rows' weights times their targets.

        The other rows' targets are 0.
        """
        count = len(weighted_targets)
        terms = self.values[:count] * weighted_targets[:, None]
        return dpbtrs(root, np.bincount(self._columns[:count].ravel(), terms.ravel(), self.size))[0]

    def variances(self, root: Floats) -> Floats:
        """Return the variance of each row's value. Times the row's weight, it is the leverage."""
        covariance = 2 * inverse_band(root)
        covariance[:, 0] /= 2
        return self._products @ covariance.ravel()

    @cached_property
    def _columns(self) -> Ints:
        return self.first[:, None] + np.arange(self.values.shape[1])

    @cached_property
    def _products(self) -> sparse.csr_array:
        """Each row's outer product, as a band: element (i, i + d) is column width·i + d."""
        width = self.values.shape[1]
        left, right = np.array([(i, j) for i in range(width) for j in range(i, width)], "i4").T
        columns = width * self.first[:, None] + ((width - 1) * left + right)
        products = self.values[:, left] * self.values[:, right]
        starts = np.arange(0, products.size + 1, len(left), dtype=columns.dtype)
        shape = len(self), width * self.size
        return sparse.csr_array((products.ravel(), columns.ravel(), starts), shape)

    @cached_property
    def _products_by_column(self) -> sparse.csc_array:
        return self._products.T


@dataclass(frozen=True, eq=False)
class PenalisedFit:
    """A problem's solution at one β.

    Attributes
    ----------
    squares, roughness : float
        The weighted sum of squared residuals, and the penalty before it is multiplied by β.
    root : ndarray
        The banded Cholesky factor of the normal matrix.
    """

    problem: PenalisedLeastSquares
    beta: float
    unknowns: Floats
    squares: float
    roughness: float
    root: Floats

    @property
    def coefficients(self) -> Floats:
        """The weight of each basis function."""
        return self.problem.transform @ self.unknowns

    @property
    def dof(self) -> float:
        """The effective degrees of freedom: the trace of the hat matrix."""
        return float(self.problem.equations.variances(self.root)[: len(self.problem.data)].sum())

    @property
    def cost(self) -> float:
        """The squared residuals plus the penalty."""
        return self.squares + self.beta * self.roughness

    def noise_error(self, variance: Floats) -> ErrorTerm:
        """Return the coefficients' error from independent noise of this variance in each y.

        For a dense problem it is exact. For a banded one that would not be sparse, so it is the
        Bayesian posterior, scaled by the noise of the samples that each unknown touches.
        """
        problem, scaled = self.problem, self.problem.weights * variance
        if problem.rotation is not None:
            gain = problem.transform * (problem.data.values[:, 0] / self.root[0] ** 2)
            return ErrorTerm(square_factor(gain @ problem.rotation.T * np.sqrt(scaled)))
        total, noise = problem.data.diagonal(), problem.data.diagonal(scaled)
        local = np.divide(noise, total, out=np.full(len(total), scaled.mean()), where=total > 0)
        factor = problem.transform.copy()
        factor.data *= np.sqrt(local)[factor.indices]
        return ErrorTerm(factor, self.root)


@dataclass(frozen=True, eq=False)
class PenalisedLeastSquares:
    """The least Σ wᵢ(yᵢ − (Xc)ᵢ)² + β·cᵀPc, for any y and β. Make it by `banded` or `dense`.

    Attributes
    ----------
    weights : ndarray
        The wᵢ.
    data, penalty : BandedEquations
        In the unknowns u: the rows of √w·X, and rows whose squares add up to the penalty.
    transform : matrix
        The coefficients are c = transform·u.
    rotation : ndarray or None
        Q, with orthonormal columns, if the data rows' targets are Qᵀ·√w·y.
    rank : int
        That of the penalty.
    balance : float
        The β at which the penalty and the data weigh about the same.
    largest : float
        Any larger β gives the same fit, to rounding.
    """

    weights: Floats
    data: BandedEquations
    penalty: BandedEquations
    transform: Any
    rotation: Floats | None
    rank: int
    balance: float
    largest: float

    @classmethod
    def banded(
        cls,
        design: BandedEquations,
        roughness: BandedEquations,
        weights: Floats,
        *,
        transform: Any,
        rank: int,
        largest: float,
    ) -> PenalisedLeastSquares:
        """Pose the problem for banded X and P = LᵀL, where L is `roughness`, as splines have.

        Both are in the unknowns, so the sparse `transform` may impose constraints.
        """
        data = design.scaled(np.sqrt(weights))
        balance = median(data.diagonal() / np.maximum(roughness.diagonal(), 1e-150))
        return cls(weights, data, roughness, transform, None, rank, min(balance, largest), largest)

    @classmethod
    def dense(cls, design: Floats, penalty: Floats, weights: Floats) -> PenalisedLeastSquares:
        """Pose the problem for any X and positive semi-definite P.

        Notes
        -----
        The generalised singular value decomposition makes both diagonal: √w·X·T = Q·diag(s) and
        TᵀPT = diag(1 − s²)/b, where b balances the two. That is the Demmler–Reinsch basis. It does
        not square the condition number, as the normal equations would, so monomials can be fitted.
        """
        design = design * np.sqrt(weights)[:, None]
        norms = column_norms(design)
        design, penalty = design / norms, penalty / np.outer(norms, norms)
        balance = len(norms) / np.trace(penalty) if penalty.any() else 1.0
        values, vectors = np.linalg.eigh(balance * penalty)
        values[values < NEGLIGIBLE * values.max()] = 0
        stacked = np.vstack([design, (vectors * np.sqrt(values)).T])
        left, singular, right = np.linalg.svd(stacked, full_matrices=False)
        kept = singular > NEGLIGIBLE * singular[0]
        rotation, cosines, turn = np.linalg.svd(left[: len(design), kept], full_matrices=False)
        transform = (right[kept].T / singular[kept]) @ turn.T / norms[:, None]
        sines = np.linalg.norm(left[len(design) :, kept] @ turn.T, axis=0)
        sines[sines < NEGLIGIBLE] = 0
        data, rough = (
            BandedEquations(np.arange(len(sines)), diagonal[:, None], len(sines))
            for diagonal in (cosines, sines / np.sqrt(balance))
        )
        rank = int((sines**2 > NEGLIGIBLE).sum())
        return cls(
            weights, data, rough, transform, rotation, rank, balance, balance / NEGLIGIBLE**2
        )

    @cached_property
    def equations(self) -> BandedEquations:
        """The rows of the data, and then those of the penalty."""
        return self.data + self.penalty

    def solve(self, y: Floats, beta: float) -> PenalisedFit:
        """Return the fit to `y` at one β."""
        equations, count, scaled = self.equations, len(self.data), np.sqrt(self.weights) * y
        targets = scaled if self.rotation is None else scaled @ self.rotation
        # At β = 0 a trace of the penalty decides what the samples leave undetermined.
        beta, weights = min(beta, self.largest), np.ones(len(equations))
        weights[count:] = max(beta, NEGLIGIBLE * self.balance)
        root = equations.cholesky(weights)
        unknowns = equations.solve(root, targets)
        # One step of iterative refinement recovers the digits that the normal equations lose.
        excess = equations.times(unknowns)
        excess[:count] -= targets
        unknowns -= equations.solve(root, weights * excess)
        values = equations.times(unknowns)
        fitted, rough = values[:count], values[count:]
        residuals = scaled - (fitted if self.rotation is None else self.rotation @ fitted)
        squares, roughness = float(residuals @ residuals), float(rough @ rough)
        return PenalisedFit(self, beta, unknowns, squares, roughness, root)

    def choose(self, y: Floats, criterion: str) -> float:
        """Return the best β by "gcv" or "reml".

        Notes
        -----
        With n samples, the residual sum of squares R and d degrees of freedom, generalised
        cross-validation minimises n·R/(n − d)². With m unknowns that the penalty leaves free, the
        restricted likelihood's −2 log is, up to a constant,
        (n − m)·log(R + β·cᵀPc) + log det(XᵀWX + βP) − rank(P)·log β.
        """
        count, free = len(y), self.equations.size - self.rank

        def score(power: float) -> float:
            fit = self.solve(y, self.balance * 10**power)
            if criterion == "gcv":
                return count * fit.squares / max(count - fit.dof, 1e-12) ** 2
            determinants = 2 * np.log(fit.root[-1]).sum() - self.rank * np.log(fit.beta)
            return float((count - free) * np.log(fit.cost + 1e-300) + determinants)

        least = _POWERS[np.argmin([score(power) for power in _POWERS])]
        found = minimize_scalar(score, bounds=(least - 0.5, least + 0.5), method="bounded")
        return float(self.balance * 10**found.x)


def column_norms(design: Floats) -> Floats:
    """Return each column's norm, to scale it by. One of zeros gets the largest."""
    norms = np.linalg.norm(design, axis=0)
    return np.where(norms > 0, norms, norms.max())
