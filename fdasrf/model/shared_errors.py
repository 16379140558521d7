"""Errors that are shared in time: by an overpass, and by the overpasses of some days.

A series of group means is modelled as fixed effects, plus an independent error for each group,
plus an error for each day. The days' errors are an Ornstein-Uhlenbeck process, which is called the
wander here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.special import logsumexp, softmax

from fdasrf.core.arrays import Floats
from fdasrf.model.assumptions import Assumptions

# The total sizes that are weighed, as multiples of the scatter of the means.
_SIZES = np.array([0.15, 0.3, 0.45, 0.6, 0.72, 0.85, 1.0, 1.15, 1.35, 1.7, 2.3, 3.3])
# The wander's shares of the variance.
_SHARES = np.array([0.05, 0.2, 0.5, 0.8, 0.95, 0.995])
# Its correlation times run from this many days to this share of the record. A slower one could not
# be told from the mean and the trend. The prior falls with the fourth root of the time.
_SHORTEST_DAYS, _LONGEST_SHARE = 0.2, 0.25
# The prior of a fixed effect, in units of the scatter.
_FLAT = 100.0


def exponential_precision(days: Floats, timescale: float) -> tuple[Floats, Floats]:
    """Return the diagonal and off-diagonal of the inverse of exp(−|Δ whole days|/timescale)."""
    correlation = np.exp(-np.maximum(np.diff(np.floor(days)) / timescale, 1e-4))
    off = -correlation / (1 - correlation**2)
    return 1 - np.r_[0, correlation * off] - np.r_[correlation * off, 0], off


@dataclass(frozen=True)
class SharedErrors:
    """The standard deviations of a group's own error and of the wander, and its time in days."""

    overpass: float = 0.0
    wander: float = 0.0
    timescale: float = 1.0


@dataclass(frozen=True, eq=False)
class Series:
    """Means of groups, with the variance that their own noise gives them.

    Attributes
    ----------
    days : ndarray or None
        Each group's time, ascending. Without it there is no wander.
    columns : ndarray
        Other causes of the values, as columns of one standard deviation.
    """

    days: Floats | None
    values: Floats
    variance: Floats
    columns: Floats

    @classmethod
    def about(cls, days: Floats | None, values: Floats, variance: Floats, *fixed: Floats) -> Series:
        """Return a series with a mean, and any other `fixed` effects, of unknown size."""
        columns = np.column_stack([np.ones(len(values)), *fixed])
        size = _FLAT * np.sqrt(values.var() + np.median(variance))
        return cls(days, values - values.mean(), variance, size * columns)

    def solved(self, errors: SharedErrors, right: Floats) -> Floats:
        """Return V⁻¹·right, where V is the covariance of the values, the columns apart."""
        sizes = np.array([[errors.overpass, errors.wander]]) ** 2
        return self._solved(sizes, errors.timescale, right)[0][0]

    def _solved(self, sizes: Floats, timescale: float, right: Floats) -> tuple[Floats, Floats]:
        """Return V⁻¹·right and log|V| for each row of `sizes`, which holds the two variances.

        With V = D + σ²·Q⁻¹, the inverse is D⁻¹ − σ²·D⁻¹·(Q + σ²·D⁻¹)⁻¹·D⁻¹. Q is tridiagonal, and
        all the rows' systems are joined into one, so the cost is linear in the groups.
        """
        weight, wander = 1 / (self.variance + sizes[:, :1]), sizes[:, 1:]
        solved, volume = weight[:, :, None] * right, -np.log(weight).sum(axis=1)
        if self.days is None or not wander.any():
            return solved, volume
        diagonal, off = exponential_precision(self.days, timescale)
        joined = np.tile(np.r_[off, 0], len(sizes))[:-1]
        pivots, lower, _ = dpttrf((diagonal + wander * weight).ravel(), joined)
        smooth = dpttrs(pivots, lower, solved.reshape(-1, right.shape[1]))[0]
        volume += np.log(pivots).reshape(weight.shape).sum(axis=1)
        volume -= np.log(dpttrf(diagonal, off)[0]).sum()
        return solved - (wander * weight)[:, :, None] * smooth.reshape(solved.shape), volume

    def _evidence(self, sizes: Floats, timescale: float) -> Floats:
        table, count = np.c_[self.columns, self.values], self.columns.shape[1]
        solved, volume = self._solved(sizes, timescale, table)
        gram = table.T @ solved
        diagonal = np.einsum("hii->hi", gram)
        diagonal += 1 + 1e-10 * diagonal
        pivots = np.einsum("hii->hi", np.linalg.cholesky(gram))
        return -(volume + pivots[:, count] ** 2) / 2 - np.log(pivots[:, :count]).sum(axis=1)

    def fitted(self, assumed: Assumptions, *, coarse: bool = False) -> tuple[SharedErrors, float]:
        """Return the shared errors, and the logarithm of the evidence.

        Notes
        -----
        The restricted likelihood is taken on a grid of sizes, shares and correlation times, of
        which a `coarse` one has fewer. The size has a half-Cauchy prior on the scale of the means'
        `scatter`. The result has the posterior means of the size, of the share, and of the
        logarithm of the wander's time.
        """
        if len(self.values) < 2:
            return SharedErrors(), 0.0
        totals = _SIZES * self.scatter
        spacing = np.gradient(_SIZES) / (1 + _SIZES**2)
        present = assumed.shared_probability * spacing / spacing.sum()
        longest = 0.0 if self.days is None else _LONGEST_SHARE * np.ptp(self.days)
        wanders = assumed.wander_probability * (
            longest > 2 * _SHORTEST_DAYS and len(self.values) > 4
        )
        sizes = np.c_[np.r_[0, totals**2], np.zeros(len(totals) + 1)]
        grids = [(sizes, 1.0, np.r_[1 - present.sum(), (1 - wanders) * present])]
        if wanders:
            octaves = int(np.log2(longest / _SHORTEST_DAYS))
            shares, count = (_SHARES[1::3], 2) if coarse else (_SHARES, 1 + octaves)
            sizes = np.kron(totals[:, None] ** 2, np.c_[1 - shares, shares])
            prior = np.repeat(present, len(shares)) * wanders / len(shares)
            times = np.geomspace(_SHORTEST_DAYS, longest, count)
            grids += [(sizes, t, prior * t**-0.25 / (times**-0.25).sum()) for t in times]
        with np.errstate(divide="ignore"):
            joint = np.concatenate([self._evidence(s, t) + np.log(p) for s, t, p in grids])
        weights, sizes = softmax(joint), np.concatenate([s for s, _, _ in grids])
        timescales = np.concatenate([np.full(len(s), t) for s, t, _ in grids])
        means, total = weights @ sizes + 1e-300, weights @ np.sqrt(sizes.sum(axis=1))
        overpass, wander = total * np.sqrt(means / means.sum())
        timescale = np.exp(weights @ (sizes[:, 1] * np.log(timescales)) / means[1])
        return SharedErrors(overpass, wander * bool(wanders), timescale), float(logsumexp(joint))

    @property
    def scatter(self) -> float:
        """The standard deviation of the values about the fixed effects, or else their noise."""
        noise = float(np.median(self.variance))
        left, dof = self._residual(self.variance + self.values.var() / _FLAT)
        typical = np.average(left**2, weights=1 / (self.variance + noise))
        return float(np.sqrt(max(typical * len(left) / max(len(left) - dof, 1), noise)))

    def _residual(self, variance: Floats) -> tuple[Floats, float]:
        weighted = self.columns.T / variance
        gain = np.linalg.solve(weighted @ self.columns + np.eye(len(weighted)), weighted)
        return self.values - self.columns @ (gain @ self.values), float(
            (gain * self.columns.T).sum()
        )

    def projection(self, errors: SharedErrors, right: Floats) -> Floats:
        """Return the inverse of the values' whole covariance, columns included, times `right`."""
        solved = self.solved(errors, np.c_[self.columns, right])
        columns, right = np.hsplit(solved, [self.columns.shape[1]])
        gram = self.columns.T @ columns + np.eye(columns.shape[1])
        return right - columns @ np.linalg.solve(gram, self.columns.T @ right)
