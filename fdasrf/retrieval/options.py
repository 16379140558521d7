"""The options of a retrieval, and the terms that they stand for."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.options import option
from fdasrf.model.covariates import covariate_terms, tested_terms
from fdasrf.model.expansions import Correction, ExpansionTerm, FreeForm
from fdasrf.model.labels import Labels
from fdasrf.model.options import ModelOptions
from fdasrf.model.periods import check_period
from fdasrf.model.response import USUAL_TERMS
from fdasrf.model.response_terms import Film, Leak, ResponseTerm
from fdasrf.model.terms import Gain, ImagerTerm, Nonlinearity, Offset, Term
from fdasrf.model.time_terms import Drifting, DriftingError

METHODS = ("auto", "parametric", "bspline", "fourier")
Method = Literal["auto", "parametric", "bspline", "fourier"]
_ON_AXIS = "in the unit of the spectra's axis"


@dataclass(frozen=True, kw_only=True)
class RetrievalOptions(ModelOptions):
    """The options of `fdasrf.retrieve`.

    `method`, `basis`, `penalty`, `smoothing`, `film`, `leak`, `calibration` and `nonlinearity` are
    short for lists of terms, into which `response_terms` and `imager_terms` translate them.
    """

    method: Any = option(
        "auto",
        "parametric fits a shift, a stretch and a tilt of the prior. auto adds a smooth "
        "correction, and weighs each by the evidence; without a prior it is bspline, a smooth and "
        "non-negative free form. fourier is a penalised Fourier series.",
        flag_type=Method,
    )
    terms: Any = option(
        None,
        "The terms to fit: names such as shift or degradation=LAUNCH_DATE, or in Python objects "
        "from fdasrf.terms, your own, or lmfit Models. Response terms replace the usual shift, "
        "stretch, tilt and correction. If gain, offset or nonlinearity is listed, the others of "
        "those are held at zero. Other terms of the imager are added.",
        flag_type=str,
        metavar="NAME,...",
    )
    domain: tuple[float, float] | None = option(
        None,
        f"Where the SRF may change, {_ON_AXIS}. By default the prior's 1% points and half a width "
        "more; without a prior, it is found from the data.",
        above=0,
        metavar="LOW HIGH",
    )
    calibration: Literal["fit", "fixed", "free"] = option(
        "fit",
        "Whether the imager's gain and offset are fitted with priors, are taken to be right, or "
        "may be anything, as for counts or reflectance.",
    )
    nonlinearity: bool | None = option(
        None, "Fit a quadratic term of the imager, with a prior. By default that is done."
    )
    film: Any = option(
        None, "A contaminant, whose thickness is fitted: see fdasrf.terms.Film.", flag=False
    )
    leak: tuple[float, float] | None = option(
        None,
        f"The centre and FWHM of a Gaussian leak, {_ON_AXIS}. Its share of the area is fitted.",
        above=0,
        metavar="CENTRE WIDTH",
    )
    parameters: Any = option(
        None,
        "lmfit Parameters that fix, bound or tie any of the terms' parameters. With them, auto "
        "means parametric, unless terms lists a Correction.",
        flag=False,
    )
    basis: Any = option(None, "That of a free form: see fdasrf.terms.FreeForm.", flag=False)
    penalty: Any = option(None, "That of a free form.", flag=False)
    smoothing: Any = option(
        "auto", "A free form's weight of roughness; auto is by the evidence.", flag_type=float
    )
    band_unit: str | None = option(
        None,
        "The unit of the imager's values, if they state none and it is not the spectra's. K means "
        "brightness temperatures that were computed with the prior.",
        metavar="UNIT",
    )
    noise: Any = option(
        None,
        "The standard deviation of the imager's values, in their unit. If the data scatter more, "
        "their scatter is used.",
        flag_type=float,
    )
    sounder_noise: Any = option(
        None,
        "The standard deviation of each channel, in the spectra's unit. By default the file's, or "
        "estimated.",
        flag_type=float,
    )
    sounder_correlation: Any = option(
        None,
        "That noise's correlation between channels, by lag, with or without the 1 of lag 0. By "
        "default the file's, or estimated.",
        flag_type=str,
        metavar="LAG1,LAG2",
    )
    smooth: bool = option(
        False,
        "Fit the whole record at once, with the named terms and the imager's calibration as smooth "
        "curves in time. They step wherever the residuals call for it, as after a "
        "decontamination.",
    )
    together: bool = option(True, "Fit several bands together, so that their common errors cancel.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.method, str):
            vars(self).update(basis=self.method, method="auto")
        check_choice("method", self.method, METHODS)
        if isinstance(self.smoothing, str):
            check_choice("smoothing", self.smoothing, ["auto"])
        if self.parameters is not None and not hasattr(self.parameters, "valuesdict"):
            kind = type(self.parameters).__name__
            raise InputError(f"parameters must be lmfit.Parameters, not {kind}")
        if self.domain is not None:
            if self.domain[0] == self.domain[1]:
                raise InputError(f"the domain's ends must differ; both are {self.domain[0]:g}")
            vars(self)["domain"] = tuple(sorted(self.domain))

    def response_terms(self, *, has_prior: bool) -> tuple[Term, ...]:
        """Return the terms that change the response, or refuse options that do not go together."""
        if self.smooth and not has_prior:
            raise InputError("a smooth fit changes a prior; give one")
        listed = [term for term in self.terms if not isinstance(term, ImagerTerm)]
        parametric = self.method == "parametric"
        named_basis = self.method if self.method in ("bspline", "fourier") else None
        free = any(v is not None for v in (self.basis, self.penalty, named_basis))
        if free or not isinstance(self.smoothing, str) or not (has_prior or listed or parametric):
            for name in "film", "leak", "parameters":
                if getattr(self, name) is not None:
                    raise InputError(f"{name} needs a prior, and the method 'auto' or 'parametric'")
            if listed or parametric:
                raise InputError("a free form goes with other terms only as terms=[FreeForm(...)]")
            basis = (named_basis or "bspline") if self.basis is None else self.basis
            return (FreeForm(basis, self.penalty, self.smoothing),)
        parametric = parametric or self.parameters is not None
        terms = listed or [t for t in USUAL_TERMS if not (parametric and isinstance(t, Correction))]
        terms += [] if self.film is None else [Film(self.film)]
        terms += [] if self.leak is None else [Leak(*self.leak)]
        expansions = sum(isinstance(term, ExpansionTerm) for term in terms)
        if self.method == "parametric" and expansions:
            raise InputError("the parametric method takes only terms with named parameters")
        if not has_prior and not all(isinstance(term, FreeForm) for term in terms):
            raise InputError(
                "the parametric method changes a prior; give one, or use method 'auto'"
            )
        if expansions > 1:
            raise InputError("terms may hold one Correction or one FreeForm, but no more")
        return tuple(terms)

    def imager_terms(
        self, labels: Labels, level: float, response: Sequence[Term] = ()
    ) -> tuple[list[ImagerTerm], list[str]]:
        """Return the imager's terms, and the parameters among them that are held at zero.

        `level` is a usual radiance, and `response` are the terms of the response.
        """
        listed = {term.name: term for term in self.terms if isinstance(term, ImagerTerm)}
        usual = {term.name: term for term in (Gain(), Offset(), Nonlinearity())}
        some = bool(usual.keys() & listed.keys())
        fitted = dict.fromkeys(["gain", "offset"], self.calibration == "fit" and not some)
        fitted["nonlinearity"] = not some if self.nonlinearity is None else self.nonlinearity
        if self.calibration == "free":
            size = self.assumed.free_calibration
            listed |= {"gain": Gain(size), "offset": Offset(size * level)}
        held = [name for name in usual if name not in listed and not fitted[name]]
        # An error of the imager along a variable that the response follows could not be told apart.
        named = [term for term in response if isinstance(term, ResponseTerm)]
        followed = {name for term in named for name in term.variables}
        along = covariate_terms(labels, self.covariates, followed - set(self.covariates))
        effects = {term.name: term for term in along}
        terms = list((usual | effects | listed).values())
        curve = next((term for term in named if isinstance(term, Drifting)), None)
        if curve and not any(term.changes_throughput for term in named):
            drifts = [t for t in terms if isinstance(t, Gain | Offset) and t.name not in held]
            terms += [DriftingError(term, curve) for term in drifts]
        tested = tested_terms(labels, terms, with_time="time" in followed)
        return [*terms, *tested], [*held, *(f"offset along {term.name}" for term in tested)]

    def recorded(self) -> dict[str, Any]:
        """Return the options as they are written to a result's file."""
        keys = "value", "vary", "min", "max", "expr"
        return super().recorded() | {
            "film": getattr(self.film, "name", None) or self.film is not None,
            "parameters": {
                name: {key: str(getattr(parameter, key)) for key in keys}
                for name, parameter in (self.parameters or {}).items()
            },
        }


@dataclass(frozen=True, kw_only=True)
class DriftOptions(RetrievalOptions):
    """Those of a retrieval that may be cut into periods."""

    by: str | None = option(
        None,
        "Retrieve each overpass, day, week, month, quarter or year, or a period such as '10 days'.",
        metavar="PERIOD",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.by is not None:
            vars(self)["by"] = check_period(self.by)

    def recorded(self) -> dict[str, Any]:
        """Return the options as they are written. Without periods they are a retrieval's."""
        return {k: v for k, v in super().recorded().items() if self.by or k != "by"}
