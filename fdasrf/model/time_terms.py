"""Terms that depend on the date, for one fit over a whole record."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.times import as_days
from fdasrf.model.labels import Labels
from fdasrf.model.response_terms import Band, Film, ResponseTerm, clipped_exp
from fdasrf.model.terms import ImagerTerm, Prior, Scenes, checked_priors

_YEAR = 365.25
# The prior of an annual cycle's amplitude, as a share of the parameter's own.
_CYCLE = 0.2


@dataclass(frozen=True)
class Degradation(ResponseTerm):
    """The optics darken from the date of `launch`, most at short wavelengths.

    Notes
    -----
    After t years the response is multiplied by exp(−r·g(t)·exp(−b·λ)/m), where λ is in µm, and m is
    the mean of exp(−b·λ) over the prior. g(t) is (1 − exp(−a·t))/a, or if not `saturating` t. The
    parameters are ``degradation_rate`` r, ``degradation_slope`` b and ``degradation_saturation`` a.
    That is the law of [1]_, whose c is ln(r/(a·m)). With the band's mean rate as r, the loss and
    its slope hardly correlate. What the band loses is lost from the signal.

    References
    ----------
    .. [1] Quast et al. 2019, Remote Sensing 11, 480.
    """

    launch: Any
    saturating: bool = True
    # How far each of the band's points lies short of its centre, in µm.
    _short: Any = field(default=None, kw_only=True, repr=False, compare=False)
    variables = ("time",)
    changes_throughput = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "_launch", as_days(self.launch, "launch").item())

    def prepared(self, band: Band) -> Degradation:
        """Return the term with the band's points as wavelengths."""
        wavelengths = units.convert_axis(np.r_[band.centre, band.x], band.unit, "um")
        return replace(self, _short=wavelengths[0] - wavelengths[1:])

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the priors of the rate, the slope and any saturation."""
        assumed = band.assumptions
        saturation = Prior(assumed.degradation_saturation, unit="year-1")
        return {
            "degradation_rate": Prior(assumed.degradation_rate, unit="year-1"),
            "degradation_slope": Prior(assumed.degradation_slope, unit="um-1"),
        } | ({"degradation_saturation": saturation} if self.saturating else {})

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the transmittance."""
        if (years := (band["time"] - vars(self)["_launch"]) / _YEAR) < 0:
            raise InputError(f"there are collocations before the launch on {self.launch}; check it")
        # A search may try a loss that speeds up, or a gain, but neither may run away.
        grown = years * exprel(min(-values.get("degradation_saturation", 0.0) * years, 1))
        shape = clipped_exp(values["degradation_slope"] * self._short)
        rate = values["degradation_rate"] * shape / (band.weights @ shape)
        return np.exp(np.minimum(-grown * rate, 1))


@dataclass(frozen=True, eq=False, repr=False)
class GrowingFilm(Film):
    """A `Film` that grows by ``film_growth`` µm a year, and is gone at each date in `cleaned`.

    The first of those dates is the launch, or the last decontamination before the record.
    """

    cleaned: Any = field(kw_only=True)
    variables = ("time",)

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["breaks"] = np.sort(as_days(self.cleaned, "cleaned"), axis=None)

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``film_growth``: a film's usual thickness in a year."""
        return {"film_growth": replace(super().priors(band)["film"], unit="um year-1")}

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the transmittance of the film that has grown since the last cleaning."""
        earlier = [day for day in self.breaks if day <= band["time"]]
        if not earlier:
            raise InputError("there are collocations before the first date in cleaned=; add one")
        years = (band["time"] - earlier[-1]) / _YEAR
        return super().factor(x, band, film=values["film_growth"] * years)

    def __repr__(self) -> str:
        return f"Growing{super().__repr__()[:-1]}, cleaned={self.cleaned!r:.200})"


@dataclass(frozen=True, eq=False)
class Drifting(ResponseTerm):
    """Lets each parameter of another `term`, such as ``Shift()``, follow a smooth curve in time.

    The imager's gain and offset follow a curve of the same kind, as a drift of theirs would
    otherwise pass for one of the response.

    Parameters
    ----------
    term : ResponseTerm
        One that is constant in time.
    waves : int
        With u running from 0 to 1 over the record, the curve has the trend u − ½, and so many of
        cos 2πu, cos 3πu and so on. A wave's prior falls with its frequency.
    steps : sequence of dates
        When the curve may jump.
    annual : bool
        Whether it also has a cycle of one year.
    constant : collection of str
        Any of the term's parameters that do not drift.

    Notes
    -----
    A parameter p is the curve's mean over time, and ``p_trend``, ``p_annual_cos``, ``p_step1`` and
    so on are its coefficients. Those of the waves are not listed. A few sizes of the waves and the
    cycle are weighed by their evidence.
    """

    term: ResponseTerm
    waves: int = 4
    steps: Sequence[Any] = ()
    annual: bool = False
    constant: Collection[str] = field(default=(), repr=False)
    variables = ("time",)

    def __post_init__(self) -> None:
        if not isinstance(self.term, ResponseTerm) or self.term.variables:
            raise InputError("Drifting takes a constant term of the response, such as Shift()")
        vars(self).update(
            changes_shape=self.term.changes_shape,
            changes_throughput=self.term.changes_throughput,
            breaks=as_days(self.steps, "steps").ravel(),
            _at={},
        )

    @property
    def name(self) -> str:
        """The name of the term that drifts."""
        return self.term.name

    @cached_property
    def sizes(self) -> dict[str, float]:
        """The prior of each function's coefficient, as a share of the parameter's own."""
        waves = {f"wave{k}": (k + 1) ** -1.5 for k in range(1, self.waves + 1)}
        cycle = dict.fromkeys(["annual_cos", "annual_sin"] * self.annual, _CYCLE)
        steps = {f"step{j}": 1.0 for j in range(1, len(self.breaks) + 1)}
        return {"trend": 1.0, **waves, **cycle, **steps}

    @staticmethod
    def is_change(name: str, kinds: str = "trend|wave|annual_...|step") -> bool:
        """Tell whether a parameter is the coefficient of a function of time, of some kinds."""
        return bool(re.search(rf"_({kinds})\d*$", name))

    def functions(self, days: Floats, ends: tuple[float, float]) -> Floats:
        """Return a row of the functions for each day. Their mean from end to end is about 0."""
        days, length = np.c_[days], ends[1] - ends[0] or 1.0
        u, after = (days - ends[0]) / length, (ends[1] - np.asarray(self.breaks)) / length
        cycle = np.cos(2 * np.pi * (days / _YEAR - np.array([0, 0.25] * self.annual)))
        waves = np.cos(np.pi * u * np.arange(2, self.waves + 2))
        return np.c_[u - 0.5, waves, cycle, (days >= self.breaks) - after.clip(0, 1)]

    def prepared(self, band: Band) -> Drifting:
        """Return the term with the other one prepared."""
        return replace(self, term=self.term.prepared(band))

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the other term's priors, each followed by those of its changes in time."""
        stated, priors = self.term.priors(band), {}
        for name, prior in checked_priors(self.term, stated).items():
            priors[name] = prior
            if name not in self.constant and getattr(stated[name], "vary", True):
                for key, size in self.sizes.items():
                    priors[f"{name}_{key}"] = replace(prior, sigma=size * prior.sigma, mean=0.0)
        return priors

    def defines(self, method: str) -> bool:
        """Tell whether the other term does."""
        return self.term.defines(method)

    def _on_date(self, band: Band, values: Mapping[str, float]) -> dict[str, float]:
        """Return the other term's parameters at the band's time."""
        known, key = vars(self)["_at"], (band["time"], band["time range"])
        if key not in known:
            functions = dict(zip(self.sizes, self.functions(*key)[0], strict=True))
            own = {f"{name}_{s}": (name, f) for name in values for s, f in functions.items()}
            known[key] = [own.get(name, (name, 1.0)) for name in values]
        found: dict[str, float] = {}
        for (name, factor), value in zip(known[key], values.values(), strict=True):
            found[name] = found.get(name, 0.0) + factor * value
        return found

    def position(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.position(x, band, **self._on_date(band, values))

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.factor(x, band, **self._on_date(band, values))

    def addition(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.addition(x, band, **self._on_date(band, values))

    def span(self) -> tuple[float, float] | None:
        """Return the other term's."""
        return self.term.span()

    def trials(self, band: Band) -> Sequence[Mapping[str, float]]:
        """Return the other term's."""
        return self.term.trials(band)


@dataclass(frozen=True, eq=False)
class DriftingError(ImagerTerm):
    """Random effects by which an imager's `term` follows the functions of a `Drifting` one."""

    term: ImagerTerm
    like: Drifting
    ends: tuple[float, float] = (0.0, 0.0)

    def prepared(self, labels: Labels) -> DriftingError:
        """Return the term with the ends of the record."""
        return replace(self, ends=(np.nanmin(labels["time"]), np.nanmax(labels["time"])))

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the priors of each parameter's changes."""
        own = checked_priors(self.term, self.term.priors(scenes))
        sizes = np.array([*self.like.sizes.values()])
        return {f"{name} in time": Prior(prior.sigma * sizes) for name, prior in own.items()}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return each of the term's columns times the functions."""
        functions, own = self.like.functions(scenes["time"], self.ends), self.term.columns(scenes)
        return {f"{name} in time": np.c_[column] * functions for name, column in own.items()}
