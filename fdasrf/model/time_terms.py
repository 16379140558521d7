"""Changes of the response that depend on the date, for one fit over a whole mission."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.history import as_days
from fdasrf.model.response_terms import Band, Film, ResponseTerm, clipped_exp
from fdasrf.model.terms import Prior, checked_priors

_YEAR = 365.25


@dataclass(frozen=True)
class Degradation(ResponseTerm):
    """The optics darken from the date of `launch`, most at short wavelengths.

    Notes
    -----
    After t years the response is multiplied by exp(−r·g(t)·exp(−b·(λ − λ₀))), where λ₀ is the
    band's centre in µm. g(t) is (1 − exp(−a·t))/a, or if not `saturating` t itself. The parameters
    are ``degradation_rate`` r, ``degradation_slope`` b and ``degradation_saturation`` a. That is
    the law of [1]_, whose c is ln(r/a) + b·λ₀. What the band loses is lost from the signal.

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
        rate = values["degradation_rate"] * clipped_exp(values["degradation_slope"] * self._short)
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
        object.__setattr__(self, "_cleaned", np.sort(as_days(self.cleaned, "cleaned"), axis=None))

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``film_growth``: a film's usual thickness in a year."""
        return {"film_growth": replace(super().priors(band)["film"], unit="um year-1")}

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the transmittance of the film that has grown since the last cleaning."""
        earlier = vars(self)["_cleaned"][vars(self)["_cleaned"] <= band["time"]]
        if not len(earlier):
            raise InputError("there are collocations before the first date in cleaned=; add one")
        years = (band["time"] - earlier[-1]) / _YEAR
        return super().factor(x, band, film=values["film_growth"] * years)

    def __repr__(self) -> str:
        return f"Growing{super().__repr__()[:-1]}, cleaned={self.cleaned!r:.200})"


@dataclass(frozen=True, eq=False)
class Drifting(ResponseTerm):
    """Lets each parameter p of another `term`, such as ``Shift()``, follow a smooth curve in time.

    Notes
    -----
    With u running from 0 to 1 over the record, p is its own value, plus ``p_trend`` times u − ½,
    plus ``p_wave1`` times cos 2πu, ``p_wave2`` times cos 3πu and so on for so many `waves`, plus
    ``p_step1`` and so on after the dates in `steps`. A wave's prior falls with its frequency, and
    models without waves are weighed too.
    """

    term: ResponseTerm
    waves: int = 4
    steps: Sequence[Any] = ()
    variables = ("time",)

    def __post_init__(self) -> None:
        if not isinstance(self.term, ResponseTerm) or self.term.variables:
            raise InputError("Drifting takes a constant term of the response, such as Shift()")
        for name in "changes_shape", "changes_throughput":
            object.__setattr__(self, name, getattr(self.term, name))
        object.__setattr__(self, "_steps", as_days(self.steps, "steps").ravel())

    @property
    def name(self) -> str:
        """The name of the term that drifts."""
        return self.term.name

    @property
    def _suffixes(self) -> list[str]:
        waves = [f"_wave{k}" for k in range(1, self.waves + 1)]
        return [
            "",
            "_trend",
            *waves,
            *(f"_step{j}" for j in range(1, len(vars(self)["_steps"]) + 1)),
        ]

    def prepared(self, band: Band) -> Drifting:
        """Return the term with the other one prepared."""
        return replace(self, term=self.term.prepared(band))

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the other term's priors, and those of their changes in time."""
        priors: dict[str, Prior] = {}
        for name, prior in checked_priors(self.term, self.term.priors(band)).items():
            priors |= {name + suffix: replace(prior, mean=0.0) for suffix in self._suffixes}
            for k in range(1, self.waves + 1):
                priors[f"{name}_wave{k}"] = Prior(prior.sigma / (k + 1) ** 2, 0.0, prior.unit, True)
            priors[name] = prior
        return priors

    def values_at(self, band: Band, values: Mapping[str, float]) -> dict[str, float]:
        """Return the other term's parameters at the band's time."""
        (first, last), time = band["time range"], band["time"]
        u, suffixes = (time - first) / (last - first or 1), self._suffixes
        waves = np.cos(np.pi * u * np.arange(2, self.waves + 2))
        functions = np.r_[1, u - 0.5, waves, time >= vars(self)["_steps"]]
        names = [name for name in values if f"{name}_trend" in values]
        return {name: float(functions @ [values[name + s] for s in suffixes]) for name in names}

    def position(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.position(x, band, **self.values_at(band, values))

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.factor(x, band, **self.values_at(band, values))

    def addition(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the other term's, at the band's time."""
        return self.term.addition(x, band, **self.values_at(band, values))

    def span(self) -> tuple[float, float] | None:
        """Return the other term's."""
        return self.term.span()

    def trials(self, band: Band) -> Sequence[Mapping[str, float]]:
        """Return the other term's."""
        return self.term.trials(band)
