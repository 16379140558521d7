"""Several bands in one generalised least squares, in which their common error cancels.

Each band is then solved under its own hypotheses. The others' unknowns are integrated out, with
normal priors as wide as the changes that each found plausible alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce

import numpy as np
from scipy.linalg import block_diag

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.model.design import BLOCK_VALUES
from fdasrf.model.equation import SOUNDER_NOISE
from fdasrf.model.labels import Labels
from fdasrf.model.overpasses import Groups
from fdasrf.model.regression import Regression, noise_gram
from fdasrf.model.solver import Solution, eliminated
from fdasrf.model.sums import Equations, Sums

# Rounds of expectation-maximisation. Each leaves about the missing share of the error.
_ROUNDS = 20
_SAMPLE_ROWS = 20_000
# No band's own error is taken to be under this share of its variance.
_LEAST_OWN = 1e-4
# A change that moves the data by less than this many standard errors is ignored.
_FAINT = 0.03


class Together:
    """The joint equations of some bands, given each one's solution alone.

    Attributes
    ----------
    equations : list
        Each band's equations with the others integrated out; None for a band that gains nothing,
        as its noise is its own and heavy-tailed, and is better weighted alone.
    """

    def __init__(self, solutions: Sequence[Solution], labels: Labels) -> None:
        fits = [solution.model.regression for solution in solutions]
        joint, correlation = _joint_equations(fits, labels)
        edges = np.cumsum([0, *(fit.design.size for fit in fits)])
        self._blocks, self._changes, data = [], [], joint.data.copy()
        for solution, own in zip(solutions, map(slice, edges[:-1], edges[1:]), strict=True):
            # Its design and noise side by side, of which only the noisy columns are kept.
            noisy = np.flatnonzero(joint.noise[:, own].any(axis=0))
            block = np.c_[joint.design[:, own], joint.noise[:, own][:, noisy]]
            origin, changes, sigma = _linearised(solution, noisy)
            vectors, values, axes = np.linalg.svd(block @ (changes * sigma), full_matrices=False)
            seen = values > _FAINT
            data -= block @ origin
            self._blocks.append((block, vectors[:, seen] * values[seen], origin, noisy))
            self._changes.append((axes[seen], sigma))
        apart = _apart([block[:2] for block in self._blocks], data)
        own_variance = 1 / np.diag(np.linalg.inv(correlation))
        self.equations: list[Equations | None] = []
        for fit, (block, data), (_, _, origin, noisy), variance in zip(
            fits, apart, self._blocks, own_variance, strict=True
        ):
            noise = np.zeros((len(data), fit.design.size))
            noise[:, noisy] = block[:, fit.design.size :]
            equations = Equations(data + block @ origin, block[:, : fit.design.size], noise)
            self.equations.append(equations if variance * fit.noise.efficiency < 1 else None)

    def correlation(self, rows: Sequence[Floats]) -> Floats:
        """Return the correlation of one quantity of each band, given its row of the state."""
        scaled = [row * sigma for row, (_, sigma) in zip(rows, self._changes, strict=True)]
        seen = [axes @ row for row, (axes, _) in zip(scaled, self._changes, strict=True)]
        unseen = [max(row @ row - part @ part, 0) for row, part in zip(scaled, seen, strict=True)]
        nuisances = np.hstack([block[1] for block in self._blocks])
        errors = np.linalg.solve(eliminated(nuisances, nuisances.shape[1]).T, block_diag(*seen).T)
        covariance = errors.T @ errors + np.diag(unseen)
        sigma = np.sqrt(np.diag(covariance)) + 1e-150
        return covariance / np.outer(sigma, sigma)


def _linearised(solution: Solution, noisy: Ints) -> tuple[Floats, Floats, Floats]:
    """Return a band's coefficients at a state of zero, their derivatives, and their priors."""
    model, state = solution.model, solution.state
    beta, by_state = model.coefficients(state), model.derivatives(state)
    total, level = beta + model.design.radiance, 1 + state[model.places[SOUNDER_NOISE]].item()
    changes = np.r_[by_state, -level * by_state[noisy]]
    changes[len(beta) :, model.places[SOUNDER_NOISE]] = -total[noisy, None]
    origin = np.r_[beta, -level * total[noisy]] - changes @ state
    return origin, changes, np.sqrt(np.maximum(solution.prior_variances, state**2))


def _apart(bands: Sequence[tuple[Floats, Floats]], data: Floats) -> list[tuple[Floats, Floats]]:
    """Return each band's columns and the data, with the other bands' nuisances integrated out.

    The bands are halved again and again, so the cost is that of a few decompositions of the whole.
    """
    if len(bands) == 1:
        return [(bands[0][0], data)]
    found, half = [], len(bands) // 2
    for own, others in (bands[:half], bands[half:]), (bands[half:], bands[:half]):
        nuisances, kept = np.hstack([z for _, z in others]), [part for band in own for part in band]
        count = nuisances.shape[1]
        left = eliminated(np.column_stack([nuisances, *kept, data]), count)[count:, count:]
        *parts, rest = np.hsplit(left, np.cumsum([part.shape[1] for part in kept]))
        found += _apart(list(zip(parts[::2], parts[1::2], strict=True)), rest[:, 0])
    return found


def _joint_equations(fits: Sequence[Regression], labels: Labels) -> tuple[Equations, Floats]:
    """Return the equations of all the bands' coefficients, and their residuals' covariance."""
    rows = reduce(np.union1d, (fit.design.pairs.rows for fit in fits))
    groups, designs = Groups.of(labels.take(rows)), [fit.design for fit in fits]
    # For each collocation and band: its row in that band, or −1; and its noise's inverse scale.
    where, scale = np.full((len(rows), len(fits)), -1), np.zeros((len(rows), len(fits)), "f4")
    scores = np.full(scale.shape, np.nan, "f4")
    for band, fit in enumerate(fits):
        kept = np.flatnonzero(fit.kept)
        own = np.searchsorted(rows, fit.design.pairs.rows[kept])
        where[own, band], scale[own, band] = kept, fit.noise.variance(fit.shapes)[kept] ** -0.5
        scores[own, band] = fit.residual[kept] * scale[own, band]
    covariance = covariance_with_gaps(scores[:: 1 + len(rows) // _SAMPLE_ROWS].astype(float))
    # The residuals have lost the degrees of freedom of their regressions and groups.
    covariance /= np.mean([1 - fit.leverage for fit in fits])
    sums = Sums.zeros([design.size + 1 for design in designs], groups.count)
    step = max(BLOCK_VALUES // len(sums.gram), 512)
    for block in (slice(start, start + step) for start in range(0, len(rows), step)):
        present, table = where[block] >= 0, np.zeros((len(rows[block]), len(sums.gram)))
        for band, (fit, place) in enumerate(zip(fits, sums.places, strict=True)):
            part = fit.design.table(where[block][present[:, band], band])
            part[:, -1] -= part[:, :-1] @ fit.coefficients
            table[present[:, band], place] = part
        precision = _precisions(covariance, present) * scale[block, :, None] * scale[block, None]
        sums.add(table, precision, groups.index[block])
    shared = [fit.shared for fit in fits]
    gram = sums.generalised(sums.shared(shared, groups.days))
    residuals = [own.stop - 1 for own in sums.places]
    gram, moments = (
        np.delete(part, residuals, axis=0) for part in (gram, gram[:, residuals].sum(1))
    )
    start = np.concatenate([fit.coefficients for fit in fits])
    noise = noise_gram(designs, sums, shared)
    return Equations.of(np.delete(gram, residuals, axis=1), moments, start, noise), covariance


def _patterns(present: Bools) -> tuple[Bools, Ints]:
    """Return the distinct rows of a mask, and which of them each row is."""
    packed = np.ascontiguousarray(np.packbits(present, axis=1))
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), True, True)
    return present[first], which


def _precisions(covariance: Floats, present: Bools) -> Floats:
    """Return, for each collocation, the inverse of the covariance of the bands that it has."""
    patterns, which = _patterns(present)
    both = patterns[:, :, None] & patterns[:, None, :]
    return (np.linalg.inv(np.where(both, covariance, np.eye(len(covariance)))) * both)[which]


def covariance_with_gaps(values: Floats) -> Floats:
    """Return the likeliest covariance of rows of mean zero with NaN in them, by the EM method.

    It is shrunk towards independence, and widened, as far as few rows make its inverse too large.
    """
    values = values[np.isfinite(values).any(axis=1)]
    (count, size), present = values.shape, np.isfinite(values)
    (patterns, which), known = _patterns(present), np.where(present, values, 0.0)
    counts, covariance, extra = np.bincount(which), np.eye(size), 1 + size**2 / count
    for _ in range(1 if present.all() else _ROUNDS):
        # Each pattern's regression of all the bands on those that it has.
        slopes = covariance @ _precisions(covariance, patterns)
        filled = np.einsum("nbc,nc->nb", slopes[which], known)
        unexplained = np.tensordot(counts, covariance - slopes @ covariance, 1)
        covariance = (filled.T @ filled + unexplained + extra * np.eye(size)) / (count + extra)
    return covariance * (1 + 2 * size / count) + _LEAST_OWN * np.eye(size)
