"""What the posterior odds say: whether the response has changed, and whether the model fits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import warn
from fdasrf.model.covariates import KNOWN_COVARIATES
from fdasrf.model.design import CONSTANT
from fdasrf.model.equation import HIDDEN, IMPLAUSIBLE
from fdasrf.model.response import FREE, NAMED, NO_CHANGE
from fdasrf.model.solver import Posterior, Solution, average

MISFIT = "the model does not fit"
_RUNS = 8


def is_favoured(solution: Solution, *names: str, odds: float | None = None) -> bool:
    """Tell whether the hypotheses of these names have these odds, or those of a claim."""
    odds = odds or solution.model.design.assumptions.change_odds
    return solution.posterior.probability(solution.model.named(*names)) > odds / (1 + odds)


def has_changed(solution: Solution, odds: float | None = None) -> bool:
    """Tell whether the odds are against the hypothesis of no change."""
    return is_favoured(
        solution, *{one.name for one in solution.model.changes} - {NO_CHANGE}, odds=odds
    )


def has_new_shape(solution: Solution) -> bool:
    """Tell whether the odds are for a change that is not a shift."""
    return is_favoured(solution, NAMED, FREE)


def has_hidden_error(solution: Solution) -> bool:
    """Tell whether the odds are for a scene-following error."""
    return is_favoured(solution, HIDDEN, IMPLAUSIBLE)


def centroid_shift(
    solution: Solution, of: tuple[Floats, Floats] | None = None
) -> tuple[float, Floats]:
    """Return the centroid less the prior's, over the domain, and its derivatives by the state.

    It is that of the record's mean curve, or `of` another that `Model.curve` gave.
    """
    assert solution.model.response is not None
    window, (curve, derivatives) = solution.model.response.window, of or solution.curve
    position, slope = window.centroid(curve)
    return position - window.centroid(window.base)[0], slope @ derivatives


def chance_against_shift(solution: Solution) -> float:
    """Return twice the probability that the centroid has not moved in the direction found.

    The move is counted from where the prior's own errors allow its centroid to be. For a response
    that varies, the moves of some runs of the collocations from their mean are tested as well, with
    Bonferroni's correction.
    """
    model, posterior, (shift, row) = solution.model, solution.posterior, centroid_shift(solution)
    assert model.response is not None
    before = np.r_[row[model.response.stated], model.response.band.axis_sigma]
    spread = float(np.linalg.norm(np.r_[before, np.sum(row * solution.apart)]))
    chances = [posterior.chance_of_sign(row, shift, spread)]
    if model.design.mixing is not None:
        order = np.argsort(model.design.pairs.labels[next(iter(model.response.conditions[0]))])
        for rows in np.array_split(order[np.isfinite(model.design.mixing[order, 0])], _RUNS):
            own, by_state = centroid_shift(solution, model.curve(solution.state, rows))
            chances.append(posterior.chance_of_sign(by_state - row, own - shift))
    return 2 * len(chances) * min(chances)


def has_shifted(solution: Solution, general: Solution) -> bool:
    """Tell whether the `general` model's odds are for a change, and the move's sign is certain."""
    confidence = solution.model.design.assumptions.shift_confidence
    return has_changed(general) and chance_against_shift(solution) < 1 - confidence


@dataclass(frozen=True)
class MissingTerm:
    """One of the imager's terms that was held at zero, but that the evidence is for.

    Attributes
    ----------
    odds : float
        The logarithm of the Bayes factor.
    size : float
        The rms radiance that it would add.
    """

    names: tuple[str, ...]
    odds: float
    size: float


def _freed(solution: Solution, names: Sequence[str]) -> Posterior:
    scales = {
        **solution.scales,
        **dict.fromkeys(names, solution.model.design.assumptions.size_step),
    }
    return average(solution.jacobian, solution.data, solution.model.hypotheses(scales))


def allowing_for(solution: Solution, term: MissingTerm | None) -> Solution:
    """Return the same estimate, with the errors and odds of the model that has a missing term."""
    if term is None:
        return solution
    freed = _freed(solution, term.names)
    apart = freed.mean - solution.state
    posterior = replace(freed, mean=solution.state, root=np.c_[freed.root, apart])
    return replace(solution, posterior=posterior, apart=apart)


def missing_term(solution: Solution) -> MissingTerm | None:
    """Return the held term that the evidence favours most, if it matters."""
    model, design = solution.model, solution.model.design
    assumed, gram = design.assumptions, model.regression.sums.gram[:-1, :-1]
    calibration = tuple(name for name in ("gain", "offset") if name in design.held)
    sets = [calibration, *((name,) for name in design.held if name not in calibration)]
    least = design.scale.size(assumed.misfit_kelvin, assumed.solar_misfit)
    row = centroid_shift(solution)[1] if any(sets) else np.zeros(0)
    found = []
    for names in filter(None, sets):
        freed = _freed(solution, names)
        beta = sum(model.components[n].columns @ freed.mean[model.places[n]] for n in names)
        size = float(np.sqrt(beta @ gram @ beta / gram[CONSTANT, CONSTANT]))
        spread = max(float(np.linalg.norm(row @ solution.posterior.root)), 1e-300)
        moves = abs(float(row @ (freed.mean - solution.state))) / spread
        odds = freed.evidence - solution.posterior.evidence
        if odds > np.log(assumed.change_odds) and (size > least or moves > 1):
            found.append(MissingTerm(names, odds, size))
    return max(found, key=lambda term: term.odds, default=None)


def warn_of_misfit(solution: Solution, term: MissingTerm | None) -> bool:
    """Name what the model lacks, and tell whether that is a misfit.

    It is one if the data need a usual term that was switched off, or if the radiances follow the
    spectra as no response and no plausible error can. An error along any other variable is the
    scene-following error's to describe, and the variable is named.
    """
    model, misfit = solution.model, False
    if term:
        variable = term.names[0].removeprefix("offset along ")
        misfit = variable in KNOWN_COVARIATES or variable == term.names[0]
        size, unit = term.size / model.regression.per_unit, model.design.scale.unit
        cause, detail = _cure(term.names), f"{size:.2g} {unit} rms"
        warn(f"{MISFIT}: {cause}" if misfit else cause, detail=detail)
    if solution.posterior.probability(model.named(IMPLAUSIBLE)) > 0.5:
        warn(
            f"{MISFIT}: the residuals follow the spectra more than any plausible change or error "
            "can explain, and the errors allow for that; check the prior and the collocations"
        )
        return True
    return misfit


def _cure(names: Sequence[str]) -> str:
    if names[0] in ("gain", "offset"):
        return (
            "the imager has a gain or offset error, which a fixed calibration turns into a false "
            "change of the SRF; fit the calibration"
        )
    if names[0] == "nonlinearity":
        return (
            "the imager is non-linear, which passes for a change of the SRF; fit the non-linearity"
        )
    variable = names[0].removeprefix("offset along ")
    return f"the residuals follow {variable}; fit it with covariates=['auto', {variable!r}]"
