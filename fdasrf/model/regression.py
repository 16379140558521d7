"""The errors of one band's collocations, and the equations that are left once they are known.

The imager less the sounder is regressed on all of a `Design`'s columns, with no assumption about
the response. What that leaves gives the noise and the errors shared in time. Weighted by those,
the collocations come to a few equations, in which any model of the response can then be fitted.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from fdasrf.core.arrays import Bools, Floats, sums_by
from fdasrf.model.design import CONSTANT, RADIANCE, Design
from fdasrf.model.noise import Noise, variance_shapes
from fdasrf.model.overpasses import Groups, fingerprints
from fdasrf.model.shared_errors import Series, SharedErrors
from fdasrf.model.solver import Hypotheses, average, eliminated, revised_scale
from fdasrf.model.sums import Equations, Sums, gram_root

# The first rounds take a sample. They weigh by Cauchy's law and leave out no outliers, as a
# detector that is far off would be lost before its own term could take it in.
_SAMPLE_ROWS, _SAMPLE_ROUNDS, _ROUNDS, _ROUNDS_WITHOUT_OUTLIERS = 4096, 3, 5, 2
# The scores' coefficients start from this prior, as a share of the spectrum that each stands for.
# It may shrink to the second.
_ANY_SHAPE, _LEAST_SHAPE = 0.3, 0.003
_SCORES = "scores"
# The most fixed effects that the groups' means are adjusted for, and the most features whose
# coefficients may differ between groups.
_MOST_COLUMNS, _MOST_SLOPES = 16, 6
# Beyond this many groups the adjustment hardly counts, and takes fewer columns.
_MANY_GROUPS = 512


@dataclass(frozen=True, eq=False)
class Regression:
    """One band's fitted errors, and its equations.

    Attributes
    ----------
    noise, shapes
        Each collocation's own error, and the functions that its variance is made of.
    shared : SharedErrors
        The offsets that groups share.
    slopes : ndarray
        Independent errors of the coefficients of t, which come from groups that differ in them.
    coefficients : ndarray
        Those of the regression, from which the `sums`' residuals are counted.
    residual, weight : ndarray
        For each collocation: what the regression leaves, the shared errors taken out too; and
        the precision that it has in the sums, 0 for an outlier.
    leverage : float
        The mean share of a collocation's noise that the fit takes up.
    gram, own_gram : ndarray
        The Gram matrix of generalised least squares, and the part of it that is due to the noise.
    """

    design: Design
    groups: Groups
    noise: Noise
    shapes: dict[str, Floats]
    shared: SharedErrors
    slopes: Floats
    coefficients: Floats
    residual: Floats
    weight: Floats
    leverage: float
    sums: Sums
    gram: Floats
    own_gram: Floats
    equations: Equations

    @property
    def kept(self) -> Bools:
        """Which collocations are no outliers."""
        return self.weight > 0

    @property
    def typical_noise(self) -> float:
        """The standard deviation of a collocation of mean weight."""
        return float(self.weight[self.kept].mean() ** -0.5)

    @property
    def level(self) -> float:
        """The rms radiance under the weights. With proportional noise the dark scenes decide it."""
        radiance, gram = np.r_[self.design.radiance, 0], self.sums.gram
        return float(np.sqrt(radiance @ gram @ radiance / gram[CONSTANT, CONSTANT]))

    @property
    def per_unit(self) -> float:
        """The radiance of 1 K at the mean scene, or for a solar band 1% of the `level`."""
        return self.design.scale.per_unit if self.design.scale.planck else self.level / 100

    def influence(self, sensitivity: Floats) -> Floats:
        """Return the coefficients of a row that give its weighted residual's pull on an estimate.

        `sensitivity` holds the estimate's derivatives by the true coefficients.
        """
        (root, pivots), influence = gram_root(self.gram, np.diag(self.gram)), 0 * sensitivity
        influence[pivots] = cho_solve((root[:, pivots], False), sensitivity[pivots])
        return influence

    def shared_part(self, sensitivity: Floats) -> float:
        """Return the share of an estimate's sampling variance that the shared offsets give it."""
        influence = self.influence(sensitivity)
        own = influence @ self.own_gram @ influence
        return float(np.clip(1 - own / max(float(influence @ sensitivity), 1e-300), 0, 1))


def regress(design: Design) -> Regression:
    """Fit the errors of a design's pairs, by iteratively reweighted least squares.

    Notes
    -----
    With Student's t the weights are (ν + 1)/(ν + z²). In the last rounds they are multiplied, and
    the residuals divided, by the efficiency (ν + 1)/(ν + 3). That keeps the likelihood's gradient
    and gives it its expected curvature, so the step is Newton's and the errors are Fisher's.
    """
    pairs, assumed, count = design.pairs, design.assumptions, len(design.pairs)
    groups, shapes = Groups.of(pairs.labels), _shapes(design)
    # Chosen by value, so that neither the order of the rows nor rounding in their sums matters.
    coarse = np.round(pairs.sounder / design.scale.radiance, 2)
    prints = fingerprints(pairs.imager, coarse)
    sample = np.argpartition(prints, min(_SAMPLE_ROWS, count - 1))[:_SAMPLE_ROWS]
    sample = sample[np.argsort(prints[sample], kind="stable")]
    sample = sample[design.table(sample)[:, CONSTANT] > 0]
    table, own_shapes = design.table(sample), {k: shape[sample] for k, shape in shapes.items()}
    sigma, sets, scales = _priors(design)
    coefficients, offsets = np.zeros(design.size), np.zeros(groups.count)
    coefficients[CONSTANT] = np.median(table[:, -1])
    residual, weight, leverage = np.zeros((3, count))
    noise: Any = None
    for round_ in range(_ROUNDS):
        left = table[:, -1] - table[:, :-1] @ coefficients - offsets[groups.index[sample]]
        spare, left = count - leverage.sum(), left / np.sqrt(1 - leverage[sample])
        noise = Noise.fitted(left, own_shapes, spare, assumed.outlier_sigmas, noise)
        law = noise if round_ >= _ROUNDS_WITHOUT_OUTLIERS else replace(noise, tail=1, limit=np.inf)
        efficiency = noise.efficiency if round_ >= _SAMPLE_ROUNDS else 1.0
        sums, start = Sums.zeros([design.size + 1], groups.count), coefficients
        for rows, block in design.tables(sample if round_ < _SAMPLE_ROUNDS else None):
            shared_offset = offsets[groups.index[rows]]
            residual[rows] = block[:, -1] - block[:, :-1] @ start - shared_offset
            variance = noise.variance({name: shape[rows] for name, shape in shapes.items()})
            ratio = residual[rows] ** 2 / (variance * (1 - leverage[rows]))
            used = (ratio <= law.limit**2) & (block[:, CONSTANT] > 0)
            weight[rows] = used * efficiency * law.robust_weight(ratio) / variance
            block[:, -1] = residual[rows] / efficiency + shared_offset
            sums.add(block, weight[rows, None, None], groups.index[rows])
        widths = sigma.copy()
        for name, own in sets.items():
            widths[own] *= scales[name]
        days = groups.days if round_ == _ROUNDS - 1 else None
        shared = _group_means(sums, days, widths).fitted(assumed)[0]
        on_shared = sums.shared([shared], groups.days)
        gram = sums.generalised(on_shared)
        equations = Equations.of(
            gram[:-1, :-1], gram[:-1, -1], start, noise_gram([design], sums, [shared])
        )
        fit = average(equations.design, equations.data, Hypotheses.single(widths**2))
        scales = {k: revised_scale(fit, own, sigma[own], scales[k]) for k, own in sets.items()}
        coefficients, on_shared = fit.mean, on_shared[:, 0]
        offsets = on_shared @ np.r_[start - coefficients, 1.0]
        # The variance of each fitted value, the group's offset included, times its weight.
        spread = ((table[:, :-1] - on_shared[groups.index[sample], :-1]) @ fit.root) ** 2
        of_group = _offset_variance(sums, [shared])[groups.index[sample], 0]
        leverage[sample] = (weight[sample] * (spread.sum(axis=1) + of_group)).clip(0, 0.95)
    totals, on_shared = sums.totals[:, 0, :-1], on_shared[:, :-1]
    own_gram = gram[:-1, :-1] - on_shared.T @ (totals - totals[:, :1] * on_shared)
    slopes = _group_slopes(design, groups, residual / efficiency, weight)
    return Regression(
        design, groups, noise, shapes, shared, slopes, start, residual, weight,
        float(leverage[sample].mean()), sums, gram[:-1, :-1], own_gram, equations,
    )  # fmt: skip


def _shapes(design: Design) -> dict[str, Floats]:
    return variance_shapes(design.pairs.sounder, design.pairs.spread, stated=design.pairs.stated)


def _priors(design: Design) -> tuple[Floats, dict[str, Any], dict[str, float]]:
    """Return each column's prior, the sets of them that the data may widen, and by how much."""
    sigma, assumed = np.zeros(design.size), design.assumptions
    for block in design.blocks:
        sigma[block[:2]] = design.scale.radiance, 1
    sets: dict[str, Any] = {}
    for name, prior in design.priors.items():
        if name not in design.held:
            sigma[design.places[name]] = np.hypot(prior.sigma, prior.mean)
            sets[name] = design.places[name]
    scales = dict.fromkeys(sets, assumed.large_factor)
    if design.spectra and len(design.blocks[0]) > 2:
        sizes = np.sqrt(np.mean(design.spectra.loadings**2, axis=1)) + 1e-9 * design.scale.radiance
        sets[_SCORES] = np.concatenate([block[2:] for block in design.blocks])
        scales[_SCORES] = _ANY_SHAPE / _LEAST_SHAPE
        for block in design.blocks:
            sigma[block[2:]] = _LEAST_SHAPE * sizes[2 : len(block)]
    return sigma, sets, scales


def _group_means(sums: Sums, days: Floats | None, sigma: Floats) -> Series:
    """Return the groups' mean residuals, with what the rows within groups leave open of them."""
    weight = sums.weights[:, 0, 0]
    totals, weight = sums.totals[weight > 0, 0], weight[(present := weight > 0)]
    means = totals / weight[:, None]
    within = gram_root((sums.gram - totals.T @ means)[:-1, :-1], np.diag(sums.gram)[:-1])[0]
    triangle = eliminated(within * sigma, len(sigma))
    columns = solve_triangular(triangle, (means[:, :-1] * sigma).T, trans="T", check_finite=False)
    values, vectors = np.linalg.eigh(columns @ columns.T)
    count = int(np.clip(_MOST_COLUMNS * _MANY_GROUPS // len(weight), 3, _MOST_COLUMNS))
    values, vectors = values[::-1][:count], vectors[:, ::-1][:, :count]
    level = np.median(1 / weight) + means[:, -1].var()
    # Wider priors are flat already, and narrower ones do not matter.
    useful = values > 0.1 * np.median(1 / weight)
    limit = np.sqrt(np.minimum(1e6 * len(weight) * level / values[useful], 1))
    columns = columns.T @ (vectors[:, useful] * limit)
    return Series(None if days is None else days[present], means[:, -1], 1 / weight, columns)


def _offset_variance(sums: Sums, shared: Sequence[SharedErrors]) -> Floats:
    """Return the variance that each group's own rows leave of its offset, by band."""
    prior = np.array([one.overpass**2 + one.wander**2 for one in shared])
    return prior / (1 + prior * np.einsum("gbb->gb", sums.weights))


def noise_gram(designs: Sequence[Design], sums: Sums, shared: Sequence[SharedErrors]) -> Floats:
    """Return the part of the generalised Gram matrix that is the sounder's noise.

    It is the features' noise covariance times the sum of the weights, less the one row in each
    group that the group's offset takes up. The residuals' columns are left out.
    """
    taken = _offset_variance(sums, shared) * np.einsum("gbb->gb", sums.weights)
    left = np.sqrt(1 - taken.sum(axis=0) / max(sums.counts.sum(), 1))
    into = [design.noise_in_rows() for design in designs]
    constants = [
        [own.start + block[CONSTANT] for block in d.blocks]
        for own, d in zip(sums.places, designs, strict=True)
    ]

    def block(b: int, c: int) -> Floats:
        first, second = designs[b].spectra, designs[c].spectra
        if first is None or second is None:
            return np.zeros((designs[b].size, designs[c].size))
        weights = left[b] * left[c] * sums.gram[np.ix_(constants[b], constants[c])]
        mixed = np.tensordot(weights, into[c], 1)
        return np.hstack([*into[b] @ first.noise_covariance(second)]) @ np.hstack([*mixed]).T

    return np.block([[block(b, c) for c in range(len(designs))] for b in range(len(designs))])


def _group_slopes(design: Design, groups: Groups, residual: Floats, weight: Floats) -> Floats:
    """Return errors of the leading coefficients of t that come from groups differing in them.

    An overpass may have a gain of its own, or its own dependence on the spectrum's shape. Each
    feature's slope within the groups is a series, whose shared errors add to the variance of its
    mean. Features whose slopes rise and fall together get correlated errors.
    """
    pairs, index = design.pairs, groups.index
    total = np.maximum(sums_by(index, weight, groups.count), 1e-300)
    sizes, scores = [], []
    features = [pairs.sounder - design.scale.radiance, *pairs.scores.T[: _MOST_SLOPES - 1]]
    for feature in features:
        centred = feature - (sums_by(index, weight * feature, groups.count) / total)[index]
        precision = sums_by(index, weight * centred**2, groups.count)
        usable = precision > 1e-6 * (weight @ feature**2) / groups.count
        if usable.sum() < 3:
            return np.zeros((design.size, 0))
        slope = (
            sums_by(index, weight * centred * residual, groups.count)[usable] / precision[usable]
        )
        days = None if groups.days is None else groups.days[usable]
        series = Series.about(days, slope, 1 / precision[usable])
        errors = series.fitted(design.assumptions, coarse=True)[0]
        whole = 1 / series.solved(errors, np.ones((len(slope), 1))).sum()
        # The groups that are too small to show their slope average it out all the same.
        sizes.append(np.sqrt(max(whole - 1 / precision.sum(), 0) * usable.mean()))
        scores.append(np.zeros(groups.count))
        scores[-1][usable] = series.values / np.sqrt(series.variance + errors.overpass**2)
    gram = np.array(scores) @ np.array(scores).T + np.eye(len(scores))
    root = np.linalg.cholesky(gram) * (sizes / np.sqrt(np.diag(gram)))[:, None]
    slopes = np.zeros((design.size, len(root)))
    slopes[RADIANCE : RADIANCE + len(root)] = root
    means = [np.average(feature, weights=weight) for feature in features]
    slopes[CONSTANT] = -np.array(means) @ root
    return slopes
