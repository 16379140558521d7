"""The covariance of an expansion's coefficients, in memory that grows linearly."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dtbtrs

from fdasrf.core.arrays import EqualByValue, Floats, frozen

# The causes of error that every budget lists.
NOISE, REPEATABILITY, SCALE, SOURCE = "noise", "repeatability", "wavelength scale", "source"


def inverse_band(root: Floats, width: int | None = None) -> Floats:
    """Return Z[i, d] = (UᵀU)⁻¹[i, i + d] for d ≤ `width`, in linear time.

    `root` is U as `scipy.linalg.cholesky_banded` returns it (upper form). Takahashi's
    recurrence for these entries is itself a banded triangular system, which LAPACK solves.
    """
    bandwidth, size = root.shape[0] - 1, root.shape[1]
    stride = max(width or 0, bandwidth) + 1
    reach = (bandwidth + 1) * stride - 1
    system = np.zeros((size, stride, reach + 1))
    system[:, :, reach] = root[bandwidth, :, None]
    for k in range(1, min(bandwidth, size - 1) + 1):
        for d in range(stride):
            # Row (i, d) holds U[i, i + k] at the unknown Z[i + k, i + d], stored by symmetry.
            row, lag = min(k, d), abs(k - d)
            above = row * stride + lag - d
            system[row : size - k + row, lag, reach - above] += root[bandwidth - k, k:]
    right = np.zeros((size, stride))
    right[:, 0] = 1 / root[bandwidth]
    solution, _ = dtbtrs(system.reshape(size * stride, -1).T, right.reshape(-1, 1))
    return solution.reshape(size, stride)


def square_factor(columns: Floats) -> Floats:
    """Return a factor of the covariance M·Mᵀ of `columns`, with no more columns than rows."""
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T


@dataclass(frozen=True, eq=False)
class ErrorTerm(EqualByValue):
    """An error M·U⁻¹·z of the coefficients, with z standard normal.

    `factor` is M, with a row for each coefficient. `root` is U, the upper banded Cholesky factor
    of a precision matrix, or None for the identity. So independent errors are a diagonal M, a
    dense covariance is any square root M of it, and a penalised fit is M = I with its U.

    `source` identifies z. Terms with the same source are one error, seen in different curves.
    `cause` is its row in a budget, and `dof` the degrees of freedom with which it was estimated.
    """

    factor: sparse.csr_array
    root: Floats | None = None
    source: Hashable = field(default_factory=uuid4, repr=False, metadata={"random": True})
    cause: str = NOISE
    dof: float = np.inf

    def __post_init__(self) -> None:
        if not (isinstance(self.factor, sparse.csr_array) and self.factor.dtype == float):
            object.__setattr__(self, "factor", sparse.csr_array(self.factor, dtype=float))
        if self.root is not None:
            object.__setattr__(self, "root", frozen(self.root))

    def _compared(self) -> list[Any]:
        return [self.factor, self.root, self.cause, self.dof]

    @cached_property
    def _covariances(self) -> dict[int, sparse.csr_array]:
        return {}

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.factor.T

    def pointwise_variance(self, design: Any) -> Floats:
        """Return the variance of each row of `design` times the coefficients."""
        rows = sparse.csr_array(design @ self.factor)
        if self.root is None or rows.nnz == 0:
            return np.asarray(rows.multiply(rows).sum(axis=1))
        rows.sort_indices()
        filled = np.diff(rows.indptr) > 0
        first, last = rows.indptr[:-1][filled], rows.indptr[1:][filled] - 1
        width = int((rows.indices[last] - rows.indices[first]).max())
        if width > 16:
            return self.variance(sparse.csr_array(design).toarray().T)
        if width not in self._covariances:
            band, size = inverse_band(self.root, width), self.root.shape[1]
            lags = range(-width, width + 1)
            self._covariances[width] = sparse.diags_array(
                [band[: size - abs(lag), abs(lag)] for lag in lags], offsets=lags, format="csr"
            )
        return np.asarray((rows @ self._covariances[width]).multiply(rows).sum(axis=1))

    def sensitivity(self, functionals: Floats) -> Floats:
        """Return S[z, column], the derivative by z of `functionals`ᵀ times the coefficients."""
        latent = self._transposed @ functionals
        if self.root is not None:
            latent, _ = dtbtrs(self.root, latent, trans="T")
        return latent

    def variance(self, functionals: Floats) -> Floats:
        """Return the variance of each column of `functionals` times the coefficients."""
        return (self.sensitivity(functionals) ** 2).sum(axis=0)

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Return random errors, one in each column."""
        return self.effect(rng.standard_normal((count, self.factor.shape[1])).T)

    def effect(self, latent: Floats) -> Floats:
        """Return the coefficients' error for each column of z."""
        if self.root is not None:
            latent, _ = dtbtrs(self.root, latent)
        return self.factor @ latent

    def mapped(self, matrix: Any) -> ErrorTerm:
        """Return the error of `matrix` times the coefficients."""
        return replace(self, factor=matrix @ self.factor)


def summed(terms: Iterable[ErrorTerm]) -> tuple[ErrorTerm, ...]:
    """Return the independent terms of a sum of errors: those of one source are added."""
    total: dict[Hashable, ErrorTerm] = {}
    for term in terms:
        known = total.get(term.source)
        total[term.source] = replace(term, factor=known.factor + term.factor) if known else term
    return tuple(total.values())
