"""The options that every study of collocations has."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, is_dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.options import Options, option
from fdasrf.model.assumptions import Assumptions, checked_assumptions
from fdasrf.model.constraints import Lmfit
from fdasrf.model.expansions import Correction, ExpansionTerm
from fdasrf.model.response_terms import ResponseTerm, Shift, Stretch, Tilt
from fdasrf.model.selection import Condition, Split
from fdasrf.model.sounders import SounderUncertainty
from fdasrf.model.terms import Gain, ImagerTerm, Nonlinearity, Offset, Term
from fdasrf.model.time_terms import Degradation
from fdasrf.radiometry.sunlight import SOLAR_OPTION, Solar, checked_solar

_BY_NAME = {
    term.name: term
    for term in (Shift(), Stretch(), Tilt(), Correction(), Gain(), Offset(), Nonlinearity())
}
_RECORDED_VALUES = 8
# The declaration of ``assumptions=``, whose flag changes one of them at a time.
ASSUME: dict[str, Any] = {
    "help": "The priors' sizes and probabilities: see fdasrf.Assumptions.",
    "flag": "--assume",
    "flag_type": tuple[str, ...],
    "metavar": "NAME=VALUE",
}


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Options):
    """Which collocations are used, and how they are modelled."""

    where: str | None = option(
        None,
        'Use only the collocations that meet this, such as "solar_zenith_angle > 90".',
        metavar="CONDITION",
    )
    split: str | None = option(
        None,
        "Give a result for each level or bin of a variable, such as detector or "
        "solar_zenith_angle=0,90,180. By detector, each takes its own SRF if the band has them.",
        metavar="VARIABLE[=EDGES]",
    )
    covariates: str | Sequence[str] = option(
        "auto",
        "The variables along which the imager's offset and gain may vary: names, auto for the "
        "known ones, or none.",
        flag_type=tuple[str, ...],
        metavar="NAME,...",
    )
    groups: Any = option(
        None,
        "The variable whose values label the collocations that share errors, or in Python such "
        "labels. By default the overpasses.",
        flag_type=str,
        metavar="VARIABLE",
    )
    terms: Any = option(
        None, "Objects from fdasrf.terms, your own, or names such as shift.", flag=False
    )
    correct_line_shape: bool | None = option(
        None, "Allow for the sounder's line shape. By default that is done where it is known."
    )
    solar: Solar = option("auto", **SOLAR_OPTION)
    sounder: SounderUncertainty | str | None = option(
        None,
        "The sounder's standard uncertainty, for the budget: iasi, cris, or such as "
        "kelvin=0.1,ppm=2. By default as the collocations say.",
        flag_type=str,
        metavar="NAME|KEY=VALUE,...",
    )
    assumptions: Assumptions | None = option(None, **ASSUME)
    gap_filling: Any = option(None, "As in fdasrf.convolve.", flag=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(
            assumptions=checked_assumptions(self.assumptions),
            covariates=_checked_covariates(self.covariates),
            terms=_checked_terms(self.terms),
            solar=checked_solar(self.solar),
        )
        SounderUncertainty.of(self.sounder)
        if self.where is not None:
            Condition(self.where)
        if self.split is not None:
            Split.of(self.split)

    @property
    def assumed(self) -> Assumptions:
        """The assumptions: the user's, or the defaults."""
        return checked_assumptions(self.assumptions)

    @property
    def by_detector(self) -> bool:
        """Whether each detector is a part of its own."""
        return self.split is not None and Split.of(self.split) == Split("detector")

    def selected(self, table: xr.Dataset, band: str) -> Bools:
        """Mark the collocations that meet `where`."""
        if self.where is None:
            return np.ones(table.sizes["obs"], dtype=bool)
        return Condition(self.where).mask(table, band)

    def parts(self, table: xr.Dataset, band: str, rows: Bools) -> dict[str, Bools]:
        """Return those of some rows that lie in each part of the split, by its label."""
        if self.split is None:
            return {}
        split = Split.of(self.split)
        conditions = split.parts(split.extent(table, band, rows))
        parts = {label: rows & one.mask(table, band) for label, one in conditions.items()}
        return {label: own for label, own in parts.items() if own.any()}

    def recorded(self) -> dict[str, Any]:
        """Return the options as a result's file records them."""
        return {name: _recorded(value) for name, value in self.keywords().items()} | {
            "terms": [repr(term) for term in self.terms] or None,
            "gap_filling": self.gap_filling is not None,
        }


def _recorded(value: Any) -> Any:
    if value is None or isinstance(value, str | bool | int | float | dict):
        return value
    if isinstance(value, Assumptions | SounderUncertainty) and is_dataclass(value):
        return asdict(value)
    if isinstance(value, list | tuple | np.generic) or hasattr(value, "shape"):
        array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
        small = array.size <= _RECORDED_VALUES or all(isinstance(v, str) for v in value[:1])
        return array.tolist() if small and array.size <= 100 else "an array"
    return repr(value)[:200]


def _checked_covariates(covariates: Any) -> tuple[str, ...]:
    names = [covariates] if isinstance(covariates, str) else covariates
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise InputError("covariates must be 'auto', or a list of variables' names; [] fits none")
    each = (name.strip() for text in names for name in text.split(","))
    return tuple(name for name in each if name not in ("", "none"))


def _named_term(text: str) -> Term:
    name, _, launch = (part.strip() for part in text.partition("="))
    if name == "degradation":
        if not launch:
            raise InputError("degradation needs the date of launch, as in degradation=1997-09-02")
        return Degradation(launch)
    return _BY_NAME[check_choice("term", text.strip(), [*_BY_NAME, "degradation"])]


def _checked_terms(terms: Any) -> tuple[Term, ...]:
    if terms is None or (isinstance(terms, tuple) and not terms):
        return ()
    checked: list[Term] = []
    for term in terms if isinstance(terms, list | tuple) else [terms]:
        if isinstance(term, str):
            checked += map(_named_term, term.split(","))
        elif isinstance(term, ImagerTerm | ResponseTerm | ExpansionTerm):
            checked.append(term)
        elif hasattr(term, "independent_vars"):
            checked.append(Lmfit(term))
        else:
            raise InputError(
                f"{term!r:.60} is no term; list names, or objects such as fdasrf.terms.Shift(), "
                "with their brackets"
            )
    if not checked:
        raise InputError("terms is empty; list at least one, or leave it out for the usual ones")
    return tuple(checked)
