"""One band's pairs, fitted with the terms that were asked for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fdasrf.core.errors import warn
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.covariates import Covariate
from fdasrf.model.design import Design, Pairs
from fdasrf.model.equation import Model
from fdasrf.model.expansions import Correction, FreeForm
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
    wider = _with_usual(terms, spectra, assumed, dated=dated) if has_prior else terms
    conditions, mixing = conditions_of(spectra, wider, pairs.labels, assumed)
    imager, held = options.imager_terms(pairs.labels, spectra.scale.radiance, terms)
    design = partial(
        Design, pairs, spectra.scale, imager, assumed, held=held, spectra=spectra, mixing=mixing
    )
    regression = regress(design())
    response = Response(spectra, terms, assumed, regression.typical_noise, conditions)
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
    if has_prior and (parametric or len(wider) > len(terms) or isinstance(terms[-1], FreeForm)):
        whole = Model(regression, Response(spectra, wider, assumed, conditions=conditions))
        general = _solved_from(solution, whole) if dated else solve(whole)
    missing = missing_term(general)
    allowed = {one: allowing_for(one, missing) for one in {solution, general}}
    solution, general = allowed[solution], allowed[general]
    misfit = warn_of_misfit(general, missing)
    if has_prior and _lacks_terms(solution, general, by_evidence=dated and not parametric):
        misfit = True
        warn(
            f"{MISFIT}: the change is not one of the parametric terms, so their errors are too "
            "small; use the method 'auto', with the usual terms" + ", or retrieve by period" * dated
        )
    return Fit(solution, general, "parametric" if parametric else _method(terms), misfit, missing)


def _with_usual(
    terms: Sequence[Term], spectra: BandSpectra, assumed: Assumptions, *, dated: bool
) -> tuple[Term, ...]:
    """Return the user's named terms with those of the usual ones that they lack, with trends."""
    own = [term for term in terms if isinstance(term, ResponseTerm | Correction)]
    named = Response(spectra, [term for term in own if isinstance(term, ResponseTerm)], assumed)
    names = {*named.priors, *(term.name for term in own)}
    usual = [term for term in USUAL_TERMS if term.name not in names]
    return *(Drifting(t, 0) if dated and isinstance(t, ResponseTerm) else t for t in usual), *own


def _solved_from(narrow: Solution, model: Model) -> Solution:
    """Solve a wider model from where a law alone has led, as a law can be far from linear.

    From a very wrong law the search may not converge, and then starts again from the prior.
    """
    start = np.zeros(model.size)
    for name in model.index.keys() & narrow.model.index.keys():
        start[model.index[name]] = narrow.state[narrow.model.index[name]]
    solution = solve(model, start)
    return solution if solution.converged else solve(model)


def _lacks_terms(solution: Solution, general: Solution, *, by_evidence: bool) -> bool:
    """Tell whether the odds are for a change that only the general model can describe."""
    response = solution.model.response
    assert response is not None
    odds = general.posterior.evidence - solution.posterior.evidence
    if by_evidence and odds > np.log(response.assumptions.change_odds):
        return True
    lacks_shape = has_new_shape(general) and response.moves.all()
    return response.modes is None and bool(lacks_shape or is_favoured(general, FREE))


def _method(terms: Sequence[Term]) -> str:
    free = next((term for term in terms if isinstance(term, FreeForm)), None)
    if free is None:
        return "auto"
    return free.basis if isinstance(free.basis, str) else "free form"
