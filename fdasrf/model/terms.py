"""Terms, the named parts of a model, and those that are errors of the imager."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.labels import Labels
from fdasrf.model.scale import KelvinScale


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of a parameter beforehand: a normal distribution.

    Attributes
    ----------
    sigma : float or array_like
        Its standard deviation. An imager's term may give an array, for a set of random effects:
        their common scale grows if the data call for it, and they are not listed one by one.
    mean : float
        Its expected value, where the search starts.
    unit : str
        Its unit, or "1".
    optional : bool
        Whether a response may well lack it. Models with and without it are then weighed.
    grows : bool
        Whether an imager's `sigma` grows if the data call for more, as that of an array does.
    """

    sigma: Any
    mean: float = 0.0
    unit: str = "1"
    optional: bool = False
    grows: bool = False


class Term:
    """A named part of the model of a collocation. Subclass `ResponseTerm` or `ImagerTerm`."""

    @property
    def name(self) -> str:
        """The term's name: by default its class's, in lower case."""
        return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", type(self).__name__).lower()

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


@dataclass(frozen=True, eq=False)
class Scenes:
    """Some collocations, as an imager's term sees them. ``scenes["scan_angle"]`` is a variable.

    Attributes
    ----------
    radiance : ndarray
        The band radiance that the sounder gives for each.
    scale : KelvinScale
        ``scale.radiance`` is the mean over the whole study, and ``scale.per_unit`` is what a
        kelvin is worth there, or for a solar band a percent.
    variance : float
        Of the band radiance, over the whole study.
    assumptions : Assumptions
        Those of the study.
    """

    radiance: Floats
    labels: Labels
    scale: KelvinScale
    variance: float
    assumptions: Assumptions

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.labels[name]


class ImagerTerm(Term):
    """An error of the imager, which is linear in its parameters.

    A subclass gives `priors` and `columns`. It is sent to workers, so it should be small.
    """

    def prepared(self, labels: Labels) -> ImagerTerm:
        """Return the term for a study with these labels, as with its knots placed."""
        return self

    def priors(self, scenes: Scenes) -> Mapping[str, Prior | float]:
        """Return each parameter's `Prior`, or just its standard deviation, by name."""
        raise NotImplementedError

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return, by name, the radiance that one unit of each parameter adds to each scene."""
        raise NotImplementedError


@dataclass(frozen=True)
class Gain(ImagerTerm):
    """The imager reads (1 + ``gain``) times the radiance. `sigma` replaces the usual prior."""

    sigma: float | None = None

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the prior of ``gain``."""
        assumed = scenes.assumptions
        usual = assumed.gain if scenes.scale.planck else assumed.solar_gain
        return {"gain": Prior(self.sigma or usual, grows=not self.sigma)}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return the radiance itself."""
        return {"gain": scenes.radiance}


@dataclass(frozen=True)
class Offset(ImagerTerm):
    """The imager adds ``offset`` to every radiance. `sigma` replaces the usual prior."""

    sigma: float | None = None

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the prior of ``offset``, in radiance."""
        assumed, scale = scenes.assumptions, scenes.scale
        usual = assumed.solar_offset * scale.radiance
        usual = assumed.offset_kelvin * scale.per_unit if scale.planck else usual
        return {
            "offset": Prior(self.sigma or usual, unit=scale.radiance_unit, grows=not self.sigma)
        }

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return 1."""
        return {"offset": 1.0}


@dataclass(frozen=True)
class Nonlinearity(ImagerTerm):
    """The imager adds ``nonlinearity``·((L − L̄)² − var L)/L̄, which is nothing on average.

    `sigma` replaces the usual prior.
    """

    sigma: float | None = None

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the prior of ``nonlinearity``."""
        usual = scenes.assumptions.nonlinearity
        return {"nonlinearity": Prior(self.sigma or usual, grows=not self.sigma)}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return the centred square of the radiance, over its mean."""
        mean = scenes.scale.radiance
        return {"nonlinearity": ((scenes.radiance - mean) ** 2 - scenes.variance) / mean}


def prior_of_parameter(parameter: Any) -> Prior:
    """Return an lmfit Parameter as a prior.

    Its value is the mean, and its ``stderr`` the standard deviation. Without one, that is the width
    of its bounds, or else the size of its value, or 1.
    """
    mean = float(parameter.value) if np.isfinite(parameter.value) else 0.0
    width = parameter.max - parameter.min
    return Prior(parameter.stderr or (width if np.isfinite(width) else abs(mean) or 1.0), mean)


def checked_priors(term: Term, priors: Any) -> dict[str, Prior]:
    """Return a term's priors as `Prior`s, or say what is wrong with them."""
    if not isinstance(priors, Mapping) or not priors:
        raise InputError(
            f"the priors of the term {term.name} must map each parameter's name to a Prior or a "
            "standard deviation, or be lmfit.Parameters"
        )
    checked = {}
    for name, prior in priors.items():
        prior = prior_of_parameter(prior) if hasattr(prior, "vary") else prior
        prior = prior if isinstance(prior, Prior) else Prior(prior)
        sigma = as_floats(prior.sigma, f"the prior of {name}")
        if sigma.ndim > 1 or not (np.isfinite(sigma) & (sigma > 0)).all():
            raise InputError(f"the prior of {name} needs a standard deviation above 0")
        grows = prior.grows or sigma.ndim == 1
        checked[str(name)] = replace(prior, sigma=sigma[()], mean=float(prior.mean), grows=grows)
    return checked
