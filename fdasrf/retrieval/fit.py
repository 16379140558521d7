"""One band's pairs, fitted with the terms that were asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import warn
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.covariates import Covariate
from fdasrf.model.design import Design, Pairs
from fdasrf.model.equation import Model
from fdasrf.model.expansions import FreeForm
from fdasrf.model.features import BandSpectra
from fdasrf.model.regression import regress
from fdasrf.model.response import FREE, USUAL_TERMS, Response, conditions_of
from fdasrf.model.response_terms import ResponseTerm
from fdasrf.model.solver import Solution, solve
from fdasrf.model.sums import Equations
from fdasrf.model.terms import Term
from fdasrf.model.time_terms import Drifting
from fdasrf.model.verdict import (
    MISFIT,
    MissingTerm,
    allowing_for,
    has_new_shape,
    is_favoured,
    missing_term,
    warn_of_misfit,
)
from fdasrf.model.window import Window
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.smoothing import drifting


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted band.

    Attributes
    ----------
    solution : Solution
        Of the terms that were asked for.
    general : Solution
        Of a model that also has the usual terms, and so can tell what kind of change there is.
        It is `solution` itself if that has them, or if there is no prior.
    misfit : bool
        Whether the model does not fit.
    missing : MissingTerm or None
        A term of the imager that the data need, and that the errors allow for.
    """

    solution: Solution
    general: Solution
    method: str
    misfit: bool
    missing: MissingTerm | None

    @property
    def window(self) -> Window:
        """Where the response was fitted."""
        assert self.solution.model.response is not None
        return self.solution.model.response.window

    def with_equations(self, equations: Equations) -> Fit:
        """Return the same models fitted to other equations."""
        solved = {
            one: allowing_for(solve(one.model.with_equations(equations), one.state), self.missing)
            for one in {self.solution, self.general}
        }
        return replace(self, solution=solved[self.solution], general=solved[self.general])


def fit_band(pairs: Pairs, spectra: BandSpectra, options: RetrievalOptions) -> Fit:
    """Fit the errors of some pairs, and then the response."""
    assumed, has_prior = options.assumed, spectra.window.prior is not None
    terms = options.response_terms(has_prior=has_prior)
    terms = drifting(terms, pairs, spectra, options) if options.smooth else terms
    dated = any("time" in term.variables for term in terms if isinstance(term, ResponseTerm))
    lacking = _lacking(terms, spectra, assumed, dated=dated) if has_prior else []
    wider = [*lacking, *(term for term in terms if not isinstance(term, FreeForm))]
    conditions, mixing, varying = conditions_of(spectra, [*lacking, *terms], pairs.labels, assumed)
    imager, held = options.imager_terms(pairs.labels, spectra.scale.radiance, terms)
    design = partial(
        Design,
        pairs,
        spectra.scale,
        imager,
        assumed,
        held=held,
        spectra=spectra,
        mixing=mixing,
        varying=varying,
    )
    regression = regress(design())
    respond = partial(Response, spectra, assumptions=assumed, conditions=conditions)
    response = respond(terms, noise=regression.typical_noise)
    given = response.parameters or options.parameters is not None
    parametric = options.method == "parametric" or (bool(given) and response.modes is None)
    model = partial(
        Model, response=response, parameters=options.parameters, least_squares=parametric
    )
    solution = general = solve(model(regression))
    loses = any(term.changes_throughput for term, _ in response.terms)
    if loses and any(isinstance(term, Covariate) for term in imager):
        # A band that has lost a quarter of its signal has lost as much of each target's bias.
        signal = response.signal(solution.model.values(solution.state)[: response.size])
        changed = pairs.sounder + regression.design.predicted(solution.model.in_row(signal))
        regression = regress(design(changed=changed))
        solution = general = solve(model(regression), solution.state)
    if dated and lacking and not (parametric or isinstance(terms[-1], FreeForm)):
        # A law claims more than the data can check, so the usual terms are weighed beside it.
        whole = model(regression, response=respond(wider, spare=lacking))
        solution = general = solve(whole, _same_state(solution, whole))
    elif has_prior and (parametric or lacking):
        general = solve(Model(regression, respond(wider)))
    missing = missing_term(general)
    allowed = {one: allowing_for(one, missing) for one in {solution, general}}
    solution, general = allowed[solution], allowed[general]
    misfit = warn_of_misfit(general, missing)
    misfit |= _warn_of_terms(solution, general)
    return Fit(solution, general, "parametric" if parametric else _method(terms), misfit, missing)


def _lacking(
    terms: Sequence[Term], spectra: BandSpectra, assumed: Assumptions, *, dated: bool
) -> list[Term]:
    """Return those of the usual terms that are not among the user's, with trends if `dated`."""
    named = Response(spectra, [term for term in terms if isinstance(term, ResponseTerm)], assumed)
    names = {*named.priors, *(term.name for term in terms)}
    usual = [term for term in USUAL_TERMS if term.name not in names]
    return [Drifting(t, 0) if dated and isinstance(t, ResponseTerm) else t for t in usual]


def _same_state(narrow: Solution, model: Model) -> Floats:
    """Return a wider model's state with the named parameters of a solution."""
    state = np.zeros(model.size)
    for name, index in narrow.model.index.items():
        state[model.index[name]] = narrow.state[index]
    return state


def _warn_of_terms(solution: Solution, general: Solution) -> bool:
    """Say if the odds are for a change that the terms asked for lack, and tell whether they are."""
    model, response = solution.model, solution.model.response
    assert response is not None
    spare, odds = [one.spare for one in model.changes], response.assumptions.change_odds
    if solution.posterior.probability(np.repeat(spare, len(model.hidden))) > odds / (1 + odds):
        warn(
            f"{MISFIT}: the change does not follow these terms alone, so the SRF and its errors "
            "take in a drifting shift, stretch and tilt, and a correction; try smooth=True"
        )
        return True
    lacks_shape = has_new_shape(general) and response.moves.all()
    if response.modes is None and (lacks_shape or is_favoured(general, FREE)):
        warn(
            f"{MISFIT}: the change is not one of the parametric terms, so their errors are too "
            "small; use the method 'auto', with the usual terms"
        )
        return True
    return False


def _method(terms: Sequence[Term]) -> str:
    free = next((term for term in terms if isinstance(term, FreeForm)), None)
    if free is None:
        return "auto"
    return free.basis if isinstance(free.basis, str) else "free form"
