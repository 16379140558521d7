"""Weighted cross-products of the collocations' rows, and the equations that they come to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular, solveh_banded
from scipy.linalg.lapack import dpstrf

from fdasrf.core.arrays import Floats, Ints
from fdasrf.model.shared_errors import SharedErrors, exponential_precision


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over rows t with weights Ω, the inverse covariance of a collocation's bands.

    The bands' rows lie side by side. Each begins with a 1, and ends with a residual. The sums of
    blocks of collocations add up, so memory does not grow with their number.

    Attributes
    ----------
    places : list of slice
        Where each band's row lies.
    gram : ndarray
        The blocks Σ Ω[b, c]·t_b·t_cᵀ.
    totals : ndarray
        For each group and band b, Σ Ω[b, c]·t_c.
    counts : ndarray
        The number of collocations in each group.
    """

    places: list[slice]
    gram: Floats
    totals: Floats
    counts: Floats

    @classmethod
    def zeros(cls, sizes: Sequence[int], groups: int) -> Sums:
        """Return the sums of no collocations, for rows of these lengths."""
        places, size = [slice(*ends) for ends in pairwise(np.cumsum([0, *sizes]))], sum(sizes)
        totals = np.zeros((groups, len(sizes), size))
        return cls(places, np.zeros((size, size)), totals, np.zeros(groups))

    def add(self, table: Floats, precision: Floats, groups: Ints) -> None:
        """Add some rows, given ``precision[row, band, band]`` and each one's group."""
        ones, shape = np.ones(len(groups)), (len(self.counts), len(groups))
        by_group = sparse.csc_array((ones, groups, np.arange(len(groups) + 1)), shape)
        sizes = [own.stop - own.start for own in self.places]
        for band, own in enumerate(self.places):
            weights = precision[:, band]
            weighted = table * (np.repeat(weights, sizes, axis=1) if len(sizes) > 1 else weights)
            block = table[:, own].T @ weighted[:, own.start :]
            self.gram[own, own.start :] += block
            self.gram[own.stop :, own] += block[:, sizes[band] :].T
            self.totals[:, band] += by_group @ weighted
        self.counts[:] += by_group @ precision.any(axis=(1, 2))

    def __add__(self, other: Sums) -> Sums:
        return Sums(
            self.places,
            self.gram + other.gram,
            self.totals + other.totals,
            self.counts + other.counts,
        )

    @property
    def weights(self) -> Floats:
        """For each group, Σ Ω."""
        return self.totals[:, :, [own.start for own in self.places]]

    def shared(self, errors: Sequence[SharedErrors], days: Floats | None) -> Floats:
        """Return the regression of each column on the shared errors, by group and band.

        Generalised least squares takes ``totalsᵀ @ shared`` from the Gram matrix, by Woodbury's
        identity. Each group's own error is integrated out first. The wander's precision is
        tridiagonal, so what is left is a banded system.
        """
        (groups, bands, size), weights = self.totals.shape, self.weights
        own, wander = np.array([(one.overpass**2, one.wander) for one in errors]).T
        left = np.linalg.inv(np.eye(bands) + weights * own)
        totals, weights = left @ self.totals, left @ weights
        if days is None or not wander.any():
            return own[:, None] * totals
        blocks, banded = weights * np.outer(wander, wander), np.zeros((bands + 1, groups, bands))
        for band, one in enumerate(errors):
            banded[: bands - band, :, band] = blocks[:, band:, band].T
            diagonal, banded[bands, :-1, band] = exponential_precision(days, one.timescale)
            banded[0, :, band] += diagonal
        right = (wander[:, None] * totals).reshape(-1, size)
        solved = solveh_banded(banded.reshape(bands + 1, -1), right, lower=True, check_finite=False)
        wandering = wander[:, None] * solved.reshape(totals.shape)
        return wandering + own[:, None] * (totals - weights @ wandering)

    def generalised(self, shared: Floats) -> Floats:
        """Return the Gram matrix of generalised least squares, given the result of `shared`."""
        return self.gram - np.concatenate(self.totals).T @ np.concatenate(shared)


@dataclass(frozen=True, eq=False)
class Equations:
    """data = design @ β − noise @ (β + radiance) + errors of unit variance.

    β holds the true coefficients of a row's columns in the imager less the sounder, and `radiance`
    those of the sounder's band radiance. The term with `noise` is the correction for errors in
    variables: the sounder's noise is in the regressors, and its covariance is taken out of their
    cross-products.
    """

    data: Floats
    design: Floats
    noise: Floats

    @classmethod
    def of(cls, gram: Floats, moments: Floats, start: Floats, noise: Floats) -> Equations:
        """Return the equations of least squares with this Gram matrix.

        `moments` are the columns' sums with the residuals from the coefficients `start`, and
        `noise` is the part of the Gram matrix that is the sounder's noise.
        """
        design, pivots = gram_root(gram, np.diag(gram))
        right = np.c_[moments, noise][pivots]
        solved = solve_triangular(design[:, pivots], right, trans="T", check_finite=False)
        return cls(solved[:, 0] + design @ start, design, solved[:, 1:])


def gram_root(gram: Floats, diagonal: Floats) -> tuple[Floats, Ints]:
    """Return R with Rᵀ·R = `gram`, and the columns in which it is triangular.

    Columns that depend on others, to within the rounding of `diagonal`, add no rows.
    """
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    upper, pivots, rank, _ = dpstrf(gram / np.outer(scale, scale), tol=1e-11)
    root = np.empty((rank, len(gram)))
    root[:, pivots - 1] = np.triu(upper)[:rank]
    return root * scale, pivots[:rank] - 1
