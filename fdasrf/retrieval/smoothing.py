"""The terms of a smooth fit over a whole record, and what that fit says of each period."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdasrf.core.arrays import Bools, Floats
from fdasrf.model.design import Design, Pairs
from fdasrf.model.features import BandSpectra
from fdasrf.model.regression import regress
from fdasrf.model.response import USUAL_TERMS, Response
from fdasrf.model.response_terms import ResponseTerm, Shift
from fdasrf.model.solver import Solution
from fdasrf.model.steps import step_times
from fdasrf.model.terms import Term
from fdasrf.model.time_terms import Drifting, DriftingError
from fdasrf.retrieval.options import RetrievalOptions

# The curve resolves about a tenth of the record. From this many days on it has an annual cycle.
_WAVES, _CYCLE_DAYS = 8, 550


def drifting(
    terms: Sequence[Term], pairs: Pairs, spectra: BandSpectra, options: RetrievalOptions
) -> tuple[Term, ...]:
    """Return the terms with each named one `Drifting`, but for parameters that are fixed.

    An expansion is constant in time, so one that stands alone is joined by the usual terms.
    """
    if not any(isinstance(term, ResponseTerm) for term in terms):
        terms = [*(term for term in USUAL_TERMS if isinstance(term, ResponseTerm)), *terms]
    fixed = [name for name, parameter in (options.parameters or {}).items() if not parameter.vary]
    annual = bool(np.nanmax(days := pairs.labels["time"]) - np.nanmin(days) > _CYCLE_DAYS)
    curve = Drifting(Shift(), _WAVES, _step_dates(pairs, spectra, options), annual, fixed)
    return tuple(
        replace(curve, term=term) if isinstance(term, ResponseTerm) and not term.variables else term
        for term in terms
    )


def _step_dates(pairs: Pairs, spectra: BandSpectra, options: RetrievalOptions) -> list[str]:
    """Return the dates of the steps in what a model that is constant in time leaves."""
    imager, held = options.imager_terms(pairs.labels, spectra.scale.radiance)
    constant = [term for term in imager if term.name != "time"]
    design = Design(pairs, spectra.scale, constant, options.assumed, held=held, spectra=spectra)
    response = Response(spectra, [Shift()], options.assumed)
    by_shift = response.signal_derivatives(response.means)[0, 1:, 0]
    times = step_times(regress(design), 1, np.c_[pairs.sounder, pairs.scores] @ by_shift)
    return [str(np.datetime64(round(500 * (last + first)), "ms")) for last, first in times]


def averaging(solution: Solution, rows: Bools) -> Floats:
    """Return the matrix that puts, for each drifting parameter, its mean over some collocations."""
    model, matrix = solution.model, np.eye(solution.model.size)
    assert model.response is not None
    days = model.design.pairs.labels["time"]
    ends = np.nanmin(days), np.nanmax(days)
    for term, names in model.response.terms:
        if isinstance(term, Drifting):
            means = term.functions(days[rows], ends).mean(axis=0)
            for index in (model.index[name] for name in names if f"{name}_trend" in names):
                matrix[index, index + 1 : index + 1 + len(means)] = means
    for error in model.design.terms:
        if isinstance(error, DriftingError):
            means, name = error.like.functions(days[rows], ends).mean(axis=0), error.term.name
            matrix[model.index[name], model.places[f"{name} in time"]] = means
    return matrix
