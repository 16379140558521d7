"""The terms that a retrieval is made of, and the base classes of your own."""

from fdasrf.model.constraints import Lmfit
from fdasrf.model.covariates import Covariate
from fdasrf.model.expansions import Correction, FreeForm
from fdasrf.model.response_terms import Band, Film, Leak, ResponseTerm, Shift, Stretch, Tilt
from fdasrf.model.terms import Gain, ImagerTerm, Nonlinearity, Offset, Prior, Scenes, Term
from fdasrf.model.time_terms import Degradation, Drifting, GrowingFilm

__all__ = [
    "Band",
    "Correction",
    "Covariate",
    "Degradation",
    "Drifting",
    "Film",
    "FreeForm",
    "Gain",
    "GrowingFilm",
    "ImagerTerm",
    "Leak",
    "Lmfit",
    "Nonlinearity",
    "Offset",
    "Prior",
    "ResponseTerm",
    "Scenes",
    "Shift",
    "Stretch",
    "Term",
    "Tilt",
]
