"""The response that a list of terms makes of a prior, and the hypotheses about its change."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import qr
from scipy.linalg.lapack import dtbtrs

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError
from fdasrf.core.srf import SRF
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.covariates import is_known
from fdasrf.model.expansions import Correction, ExpansionTerm, Modes
from fdasrf.model.features import BandSpectra
from fdasrf.model.labels import Labels
from fdasrf.model.overpasses import numbered
from fdasrf.model.response_terms import Band, ResponseTerm, Shift, Stretch, Tilt
from fdasrf.model.terms import Prior, Term, checked_priors
from fdasrf.model.time_terms import Drifting

USUAL_TERMS: tuple[Term, ...] = (Shift(), Stretch(), Tilt(), Correction())
NO_CHANGE, SHIFT, NAMED, FREE = "no change", "shift", "named terms", "correction"
# Derivatives take steps of this share of the prior, wide enough to pass over a table's noise.
_STEP = 0.05
# Collocations are sorted into this many classes of a term's variables, and at most so many of the
# classes' responses give the others, within this share of the largest change.
_CLASSES, _MOST_CONDITIONS, _INTERPOLATION = 256, 40, 1e-3
# The scores that vary between conditions show this share of what all of them would.
_EXPLAINED, _FEWEST_SCORES = 0.98, 5
_DENSE_ERRORS = 256
# The factors on the prior of a drift's waves that are weighed.
_WAVE_SIZES = (0.02, 0.2, 1.0)
_Calls = dict[str, list[tuple[ResponseTerm, dict[str, float]]]]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """One named prior for the change.

    `averaged` is False for one that only gets its odds, and is no part of the estimate.
    `spare` is True for one in which terms that were not asked for are free.
    """

    name: str
    variances: Floats
    probability: float
    averaged: bool = True
    order: int = 0
    spare: bool = False


class Response:
    """The SRF on a window's nodes, as a function of its unknowns.

    Attributes
    ----------
    conditions : sequence of mapping
        Values of the terms' variables. The response is computed for each.
    breaks : ndarray
        The days on which it jumps.
    terms : list
        Each named term, with the names of its parameters.
    spare : sequence of Term
        Those of the terms that were not asked for. They are free in half of the hypotheses.
    asked : ndarray
        Which named parameters are the other terms'.
    priors : dict of Prior
        Those of the named parameters.
    named, stated, free : slice
        Where the unknowns lie: the named parameters; the errors that the prior states; and the
        `modes` of the one `ExpansionTerm` that a list may have.
    unseen : tuple of ErrorTerm
        The prior's errors, on the nodes, that are no unknowns as the data cannot see them.
    parameters : list
        The lmfit Parameters that terms gave as their priors.
    """

    def __init__(
        self,
        spectra: BandSpectra,
        terms: Sequence[Term],
        assumptions: Assumptions,
        noise: float = 1.0,
        conditions: Sequence[Mapping[str, Any]] = ({},),
        spare: Sequence[Term] = (),
    ) -> None:
        self.spectra, self.window, self.assumptions = spectra, spectra.window, assumptions
        self.band, self.conditions = _band(spectra, assumptions), conditions
        self.breaks = np.unique([day for term in terms for day in getattr(term, "breaks", ())])
        self.bands = [replace(self.band, variables=one) for one in conditions]
        self.priors: dict[str, Prior] = {}
        self.parameters: list[Any] = []
        self.terms: list[tuple[ResponseTerm, list[str]]] = []
        for term in (term.prepared(self.band) for term in terms if isinstance(term, ResponseTerm)):
            own = checked_priors(term, stated := term.priors(self.band))
            stated = term.term.priors(self.band) if isinstance(term, Drifting) else stated
            if twice := [name for name in own if name in self.priors]:
                raise InputError(f"two terms have a parameter {twice[0]}; rename or drop one")
            if any(np.ndim(prior.sigma) for prior in own.values()):
                raise InputError(
                    f"each parameter of the term {term.name} needs one number for sigma"
                )
            self.priors |= own
            self.terms.append((term, list(own)))
            self.parameters += [stated] if hasattr(stated, "valuesdict") else []
        self.sigma = np.array([prior.sigma for prior in self.priors.values()], dtype=float)
        self.moves = np.array([not t.changes_shape for t, own in self.terms for _ in own], bool)
        self.spare, unasked = spare, {term.name for term in spare}
        self.asked = np.array([t.name not in unasked for t, own in self.terms for _ in own], bool)
        expansion = next((term for term in terms if isinstance(term, ExpansionTerm)), None)
        self.modes = expansion.modes(self.window, assumptions, noise) if expansion else None
        self._linear, self.unseen = _prior_errors(spectra)
        self._origin = np.zeros(len(self.window.nodes))
        self.named = slice(0, len(self.sigma))
        self.stated = slice(self.named.stop, self.named.stop + self._linear.shape[1])
        if self.modes:
            design = self.window.on_nodes(self.modes.basis)
            self._linear = np.c_[self._linear, design @ self.modes.vectors]
            if self.window.prior is None:
                self._origin = design @ self.modes.offset - self.window.base
        self.size = self.named.stop + self._linear.shape[1]
        self.free = slice(self.stated.stop, self.size)
        # The latest derivatives, and the latest linear part, each after the values that gave it.
        self._last = np.zeros(0), (self._origin, self._origin)
        self._added = np.zeros(0), self._origin
        self.means = np.zeros(self.size)
        self.means[self.named] = [prior.mean for prior in self.priors.values()]

    def _calls(self, values: Floats) -> _Calls:
        """Return each method that a term defines, with that term and its parameters."""
        named = dict(zip(self.priors, values[self.named].tolist(), strict=True))
        given = [(term, {name: named[name] for name in names}) for term, names in self.terms]
        methods = "position", "factor", "addition"
        return {method: [one for one in given if one[0].defines(method)] for method in methods}

    def source(self, values: Floats) -> Floats:
        """Return where in the prior each node's response comes from, under the first condition."""
        return self._source(self._calls(values), self.bands[0])

    def _source(self, calls: _Calls, band: Band) -> Floats:
        x: Any = band.x
        for term, own in calls["position"]:
            x = term.position(x, band, **own)
        source = self.window.nodes.copy()
        source[self.window.inside] = x
        return source

    def _curves(self, values: Floats) -> tuple[Floats, Floats]:
        """Return by condition the response before any loss of throughput, and what that passes."""
        window, inside, calls = self.window, self.window.inside, self._calls(values)
        sources = [self._source(calls, band) for band in self.bands]
        curves = np.array([np.interp(x, window.nodes, window.base, 0, 0) for x in sources])
        losses, area = np.ones(curves.shape), window.moments[0][inside]
        for curve, loss, band in zip(curves, losses, self.bands, strict=True):
            for term, own in calls["factor"]:
                factor: Any = term.factor(band.x, band, **own)
                (loss if term.changes_throughput else curve)[inside] *= factor
            # The curve keeps the prior's area in the domain, as the data cannot tell its scale.
            curve[inside] *= area @ window.base[inside] / max(area @ curve[inside], 1e-300)
            for term, own in calls["addition"]:
                curve += np.asarray(term.addition(window.nodes, band, **own))
        if not np.isfinite(np.vdot(curves, losses)):
            named = dict(zip(self.priors, values.tolist(), strict=False))
            raise InputError(f"the terms give a response that is not finite at {named}; bound them")
        if not np.array_equal(linear := values[self.named.stop :], self._added[0]):
            self._added = linear.copy(), self._origin + self._linear @ linear
        return curves + self._added[1], losses

    def curves(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the response under each condition, and the area that divides its integral."""
        curves, losses = self._curves(values)
        return curves * losses, curves @ self.spectra.covered

    def derivatives(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of what `curves` gives, by each unknown along a last axis."""
        if not np.array_equal(values, self._last[0]):
            self._last = values.copy(), self._derivatives(values)
        return self._last[1]

    def _derivatives(self, values: Floats) -> tuple[Floats, Floats]:
        losses = self._curves(values)[1]
        curves = np.empty((*losses.shape, self.size))
        areas = np.empty((len(losses), self.size))
        curves[..., self.named.stop :] = losses[..., None] * self._linear
        areas[:, self.named.stop :] = self.spectra.covered @ self._linear
        for index, step in enumerate(_STEP * self.sigma):
            change = step * np.eye(1, self.size, index)[0]
            above, below = self.curves(values + change), self.curves(values - change)
            curves[..., index] = (above[0] - below[0]) / (2 * step)
            areas[:, index] = (above[1] - below[1]) / (2 * step)
        return curves, areas

    def signal(self, values: Floats) -> Floats:
        """Return ∫L·f/∫f less the prior's, by condition, as coefficients of t."""
        curves, areas = self.curves(values)
        signal = curves @ self.spectra.kernel.T / areas[:, None]
        signal[:, 1] -= 1
        return signal

    def signal_derivatives(self, values: Floats) -> Floats:
        """Return the derivatives of `signal`, by each unknown along a last axis."""
        (curves, areas), (by_curve, by_area) = self.curves(values), self.derivatives(values)
        ratio = curves @ self.spectra.kernel.T / areas[:, None]
        change = self.spectra.kernel @ by_curve - ratio[..., None] * by_area[:, None]
        return change / areas[:, None, None]

    def bounds(self, values: Floats) -> tuple[Floats, Floats]:
        """Return rows and room, where rows @ modes + room ≥ 0 keeps the expansion above zero.

        A prior's negative floor is its own noise, which the expansion must only not deepen.
        """
        if self.modes is None or self.modes.signed:
            return np.zeros((0, self.size - self.free.start)), np.zeros(0)
        if self.window.prior is None:
            return self.modes.vectors, self.modes.offset
        inside = np.arange(len(self.window.nodes))[self.window.inside]
        checked = inside[np.linspace(0, len(inside) - 1, 3 * self.modes.basis.size).astype(int)]
        rest = np.r_[values[: self.free.start], 0 * values[self.free]]
        room = self._curves(rest)[0][0, checked].clip(0)
        return self._linear[checked, self.free.start - self.named.stop :], room + 1e-4 * room.max()

    def trials(self) -> Floats:
        """Return a row of values for each point from which a term asks to search."""
        asked = [trial for term, _ in self.terms for trial in term.trials(self.band)]
        rows = np.tile(self.means, (1 + len(asked), 1))
        for row, trial in zip(rows[1:], asked, strict=True):
            row[self.named] = [trial.get(name, prior.mean) for name, prior in self.priors.items()]
        return rows

    def variances(self, sizes: Any, modes: Floats | float = 0.0) -> Floats:
        """Return the unknowns' prior variances, for named terms of `sizes` times the usual."""
        variances = np.ones(self.size)
        variances[self.named], variances[self.free] = (sizes * self.sigma) ** 2, modes
        return variances

    def size_of_modes(self, variances: Floats) -> float:
        """Return the rms size that these variances give the expansion, as a share of the peak."""
        squares = self._linear[self.window.inside, self.free.start - self.named.stop :] ** 2
        return float(np.sqrt(self.band.weights @ squares @ variances) / self.window.base.max())

    def hypotheses(self) -> list[Hypothesis]:
        """Return the hypotheses: no change, a shift, the named terms, and a free correction.

        The estimate is averaged over those in which every parameter that is not optional is free.
        It leaves out "no change", which would give a small, real shift an error bar that misses it.
        """
        modes = None if any(isinstance(t, ExpansionTerm) for t in self.spare) else self.modes
        found = self._hypotheses(self.asked, modes)
        if self.spare:
            every = self._hypotheses(np.ones_like(self.asked), self.modes)
            found += [replace(one, spare=one.name != NO_CHANGE) for one in every]
        waves = np.zeros(self.size, dtype=bool)
        waves[self.named] = [Drifting.is_change(name, "wave|annual_...") for name in self.priors]
        factors = [np.where(waves, size**2, 1) for size in _WAVE_SIZES]
        return _merged([replace(h, variances=h.variances * f) for h in found for f in factors])

    def _hypotheses(self, used: Bools, modes: Modes | None) -> list[Hypothesis]:
        """Return those in which only some of the named parameters, and these modes, may be free."""
        assumed, moves = self.assumptions, self.moves
        optional = np.array([prior.optional for prior in self.priors.values()], dtype=bool)
        axis = np.array([name == "shift" for name in self.priors]) * self.band.axis_sigma
        changed, large = assumed.change_probability, assumed.large_change_probability
        found = [Hypothesis(NO_CHANGE, self.variances(axis / self.sigma), 1 - changed, False)]
        shape = changed * assumed.shape_probability
        free = 0.0 if modes is None else assumed.correction_probability if modes.optional else 1.0
        must_reshape = bool((used & ~moves & ~optional).any()) or free == 1
        for size, share in (
            (1.0 * used, 1 - large),
            (used * np.where(moves, assumed.large_factor, assumed.size_step), large),
        ):
            sizes = self.variances(size * moves)
            found.append(Hypothesis(SHIFT, sizes, share * (changed - shape), not must_reshape))
            named = [size] if not must_reshape else [size * ~optional, size]
            for own in named:
                name, each = NAMED if (own * ~moves).any() else SHIFT, share * shape / len(named)
                found.append(Hypothesis(name, self.variances(own), each * (1 - free)))
                for index, row in enumerate(modes.variances if modes else ()):
                    assert modes
                    order = 0 if modes.orders is None else int(modes.orders[index])
                    chance = each * free / len(modes.variances)
                    found.append(Hypothesis(FREE, self.variances(own, row), chance, True, order))
        return found


def _merged(hypotheses: Sequence[Hypothesis]) -> list[Hypothesis]:
    """Return the possible hypotheses, with those that are alike as one."""
    merged: dict[tuple[str, bool, bytes], Hypothesis] = {}
    for one in hypotheses:
        key = one.name, one.averaged, one.variances.tobytes()
        before = merged[key].probability if key in merged else 0.0
        merged[key] = replace(merged.get(key, one), probability=before + one.probability)
    total = sum(one.probability for one in hypotheses)
    return [replace(h, probability=h.probability / total) for h in merged.values() if h.probability]


def _band(spectra: BandSpectra, assumptions: Assumptions) -> Band:
    window = spectra.window
    weights = (window.moments[0] * np.abs(window.base))[window.inside]
    return Band(
        centre=window.centre,
        width=window.width,
        unit=window.unit,
        x=window.nodes[window.inside],
        weights=weights / weights.sum(),
        area=float(np.trapezoid(window.base, window.nodes)),
        axis_sigma=window.prior.axis_sigma if window.prior else 0.0,
        assumptions=assumptions,
        prior=window.prior or SRF(window.nodes, window.base, unit=window.unit),
    )


def _prior_errors(spectra: BandSpectra) -> tuple[Floats, tuple[ErrorTerm, ...]]:
    """Return the prior's stated errors that the data or the centroid see, and the rest.

    The first are independent curves on the nodes, which the fit updates. The rest stay as they
    are. Of a long table's noise the rest is taken to be all, as it would make a dense matrix.
    """
    window, rest = spectra.window, []
    curves, seen = [np.zeros((len(window.nodes), 0))], np.r_[spectra.kernel, window.moments].T
    for term in window.prior.expansion.projected(window.hats).errors if window.prior else ():
        latent, count = np.linalg.qr(term.sensitivity(seen))[0], term.factor.shape[1]
        few = count <= _DENSE_ERRORS
        latent = np.c_[latent, np.eye(count) - latent @ latent.T] if few else latent
        columns = term.factor @ (latent if term.root is None else dtbtrs(term.root, latent)[0])
        curves.append(columns[:, :-count] if few else columns)
        rest.append(ErrorTerm(columns[:, -count:], cause=term.cause, dof=term.dof) if few else term)
    return np.hstack(curves), tuple(rest)


def conditions_of(
    spectra: BandSpectra, terms: Sequence[Term], labels: Labels, assumptions: Assumptions
) -> tuple[list[dict[str, Any]], Floats | None, int]:
    """Return a few values of the terms' variables, and each collocation's weights on them.

    The third result is how many leading features tell those conditions apart. In the others, every
    collocation is taken to have the mean response.

    Notes
    -----
    A response that varies between collocations, as under an ageing law, is of low rank: each one's
    curve is nearly a weighted sum of the curves under a few conditions, whatever the parameters.
    The conditions are the pivots of a QR decomposition of responses drawn from the prior. The
    model is then linear in fixed columns, whose sums merge as any others do.
    """
    named = [term for term in terms if isinstance(term, ResponseTerm)]
    names = list(dict.fromkeys(name for term in named for name in term.variables))
    if not names:
        return [{}], None, 0
    if "time" in names and labels.dates is None:
        raise InputError("a term depends on the time, but the collocations have no dates; add them")
    known = np.all([is_known(labels[name]) for name in names], axis=0)
    table = pd.DataFrame({name: labels[name][known] for name in names})
    numeric = [name for name in names if labels[name].dtype.kind == "f"]
    # No class lies across a jump in time.
    breaks = np.sort([day for term in named for day in term.breaks])
    classes = np.searchsorted(breaks, table.get("time", np.zeros(len(table))), "right")
    for name in names:
        codes, most = numbered(labels[name][known]), int(_CLASSES ** (1 / len(names)))
        if name in numeric and codes.max() >= most:
            codes = codes * most // (codes.max() + 1)
        classes = numbered(classes * (codes.max() + 1) + codes)
    ranges = {f"{name} range": (table[name].min(), table[name].max()) for name in numeric}
    means = table.groupby(classes).agg({n: "mean" if n in numeric else "first" for n in names})
    conditions = [one | ranges for one in means.to_dict("records")]
    response = Response(spectra, named, assumptions, conditions=conditions)
    draws = np.tile(response.means, (8, 1))
    sizes = np.geomspace(0.3, 2, len(draws))[:, None] * response.sigma
    draws[:, response.named] += sizes * np.random.default_rng(0).standard_normal(sizes.shape)
    prior = spectra.window.base / (spectra.covered @ spectra.window.base)
    curves = [f / area[:, None] for f, area in map(response.curves, draws)]
    changes = [(f - prior)[:, ::8] for f in curves]
    # The scores have unit variance, so these are the variances that each one's changes explain.
    power = np.array([np.var(f @ spectra.kernel[2:].T, axis=0) for f in curves]) + 1e-300
    explained = (power / power.sum(axis=1, keepdims=True)).mean(axis=0).cumsum()
    varying = 2 + min(max(int((explained < _EXPLAINED).sum()) + 1, _FEWEST_SCORES), len(explained))
    scaled = (one / max(np.linalg.norm(one, axis=1).max(), 1e-300) for one in changes)
    samples = np.hstack([np.ones((len(conditions), 1)), *scaled]).T
    triangle, pivots = qr(samples, mode="r", pivoting=True)
    rank = min(int((np.abs(np.diag(triangle)) > _INTERPOLATION).sum()), _MOST_CONDITIONS)
    mixing = np.full((labels.size, rank), np.nan)
    mixing[known] = np.linalg.lstsq(samples[:, pivots[:rank]], samples)[0].T[classes]
    return [conditions[index] for index in pivots[:rank]], mixing, varying
