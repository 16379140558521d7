"""Terms that change the response, each with a few named parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core import units
from fdasrf.core.absorption import Absorption
from fdasrf.core.arrays import Floats, as_floats, as_number
from fdasrf.core.errors import InputError, warn
from fdasrf.core.srf import SRF
from fdasrf.core.super_gaussian import super_gaussian
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.terms import Prior, Term

# Exponents are clipped to this size, so that no factor overflows during a search.
_LARGEST_EXPONENT = 30.0


@dataclass(frozen=True, eq=False)
class Band:
    """The prior, as a response term sees it. Positions are in `unit`, that of the spectra's axis.

    Attributes
    ----------
    centre, width : float
        The midpoint and the distance of its half-maximum points.
    x, weights : ndarray
        Points over the domain, and each one's share of the response.
    area : float
        The integral of the response, in the scale that `ResponseTerm.addition` adds to.
    axis_sigma : float
        The uncertainty of the prior's own spectral scale.
    prior : SRF
        The curve itself: ``band.prior(x)``.
    variables : mapping
        The collocation's value of each of the term's `ResponseTerm.variables`. ``band["time"]``
        is one of them. Dates are in days since 1970. ``band["time range"]`` has the record's ends.
    """

    centre: float
    width: float
    unit: str
    x: Floats
    weights: Floats
    area: float
    axis_sigma: float
    assumptions: Assumptions
    prior: SRF
    variables: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        if name not in self.variables:
            raise InputError(f"a term reads band[{name!r}]; list that in the term's variables")
        return self.variables[name]


class ResponseTerm(Term):
    """A change of the response: f(x) = prior(position(x))·factor(x) + addition(x).

    A subclass gives `priors`, and one or more of `position`, `factor` and `addition`. Those take
    the term's parameters as keywords. Derivatives are found numerically.

    Attributes
    ----------
    changes_shape : bool
        False for a term that only moves the band.
    changes_throughput : bool
        True if what the `factor` takes from the band's area is lost from the imager's signal. By
        default the response keeps its area, and any loss is left to the gain.
    variables : sequence of str
        The collocations' variables that the term reads, as ``band[name]``.
    breaks : sequence of float
        For a term that reads the time: when it jumps, in days since 1970.
    """

    changes_shape = True
    changes_throughput = False
    variables: Sequence[str] = ()
    breaks: Any = ()

    def prepared(self, band: Band) -> ResponseTerm:
        """Return the term for this band, with anything that it need compute only once."""
        return self

    def priors(self, band: Band) -> Mapping[str, Prior | float]:
        """Return each parameter's `Prior` or standard deviation by name, or lmfit Parameters."""
        raise NotImplementedError

    def position(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return where in the prior the response at `x` comes from."""
        return x

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return what multiplies the response at `x`."""
        return 1.0

    def addition(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return what is added to the response at `x`."""
        return 0.0

    def defines(self, method: str) -> bool:
        """Tell whether the term gives its own "position", "factor" or "addition"."""
        return getattr(type(self), method) is not getattr(ResponseTerm, method)

    def span(self) -> tuple[float, float] | None:
        """Return the ends of an `addition` that may lie outside the band."""
        return None

    def trials(self, band: Band) -> Sequence[Mapping[str, float]]:
        """Return values from which to search, if the fit can have several minima."""
        return ()


@dataclass(frozen=True)
class Shift(ResponseTerm):
    """The band moves by ``shift``, in the axis's unit. `sigma` replaces the usual prior."""

    sigma: float | None = None
    changes_shape = False

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``shift``."""
        usual = np.hypot(band.assumptions.shift * band.width, band.axis_sigma)
        return {"shift": Prior(self.sigma or usual, unit=band.unit)}

    def position(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return x − shift."""
        return x - values["shift"]

    def trials(self, band: Band) -> Sequence[Mapping[str, float]]:
        """Return a scan of shifts: a band with fringes fits well again at each fringe."""
        return [{"shift": share * band.width} for share in np.linspace(-0.5, 0.5, 21)]


@dataclass(frozen=True)
class Stretch(ResponseTerm):
    """The band widens by the factor 1 + ``stretch``. `sigma` replaces the usual prior."""

    sigma: float | None = None

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``stretch``."""
        return {"stretch": Prior(self.sigma or band.assumptions.stretch, optional=True)}

    def position(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return centre + (x − centre)/(1 + stretch)."""
        return band.centre + (x - band.centre) / max(1 + values["stretch"], 0.05)


@dataclass(frozen=True)
class Tilt(ResponseTerm):
    """The response is multiplied by exp(``tilt``·u), at u FWHM from the centre.

    `sigma` replaces the usual prior.
    """

    sigma: float | None = None

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``tilt``."""
        return {"tilt": Prior(self.sigma or band.assumptions.tilt, optional=True)}

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return exp(tilt·u)."""
        return clipped_exp(values["tilt"] * (x - band.centre) / band.width)


@dataclass(frozen=True, eq=False)
class Film(ResponseTerm):
    """A film, ``film`` µm thick, multiplies the response by exp(−film·α).

    What it absorbs everywhere alike is left to the gain.

    Parameters
    ----------
    absorption : "ice", Absorption, or (array_like, array_like)
        Its absorption coefficient α. Two arrays are the spectra's axis, and α in µm⁻¹.
    sigma : float, optional
        Replaces the usual prior of the thickness.
    """

    absorption: Any = "ice"
    sigma: float | None = None
    # α less its mean over the band, at the band's points.
    _contrast: Any = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        if self._contrast is None:
            object.__setattr__(self, "absorption", _checked_absorption(self.absorption))

    def prepared(self, band: Band) -> Film:
        """Return the term with its absorption on the band's points."""
        if isinstance(self.absorption, Absorption):
            alpha = self.absorption(band.x, band.unit)
        else:
            axis, values, unit = self.absorption
            alpha = np.interp(
                units.convert_axis(band.x, band.unit, unit or band.unit), axis, values
            )
            warn(
                "the film's values have no unit, and are taken as an absorption coefficient per "
                "µm; if they are k, or in another unit, give them as a fdasrf.Absorption"
            )
        contrast = alpha - band.weights @ alpha
        if not np.sqrt(band.weights @ contrast**2) > 1e-6 * np.abs(alpha).max():
            raise InputError(
                "the film's absorption is constant over the band; check that its axis, in "
                f"{band.unit}, covers {band.x[0]:g} to {band.x[-1]:g}"
            )
        return replace(self, _contrast=contrast)

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``film``."""
        usual = band.assumptions.film / np.sqrt(band.weights @ self._contrast**2)
        return {"film": Prior(self.sigma or usual, unit="um")}

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the transmittance, over its mean."""
        return clipped_exp(-values["film"] * self._contrast)

    def __repr__(self) -> str:
        return f"Film({getattr(self.absorption, 'name', '') or 'a table'!r})"


@dataclass(frozen=True)
class Leak(ResponseTerm):
    """A Gaussian leak at `centre`, `width` wide at half maximum, with ``leak`` of the band's area.

    `sigma` replaces the usual prior.
    """

    centre: float
    width: float
    sigma: float | None = None

    def __post_init__(self) -> None:
        centre, width = as_number(self.centre, "leak"), as_number(self.width, "leak")
        if not centre > 2 * width > 0:
            raise InputError(f"leak is (centre, width), with the centre first; got {centre, width}")

    def priors(self, band: Band) -> Mapping[str, Prior]:
        """Return the prior of ``leak``."""
        return {"leak": Prior(self.sigma or band.assumptions.leak)}

    def addition(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the Gaussian, cut where it falls under 1e-4 of its peak."""
        peak = super_gaussian(x, self.centre, self.width)
        area = self.width * np.sqrt(np.pi / np.log(16))
        return np.where(peak < 1e-4, 0.0, values["leak"] * band.area / area * peak)

    def span(self) -> tuple[float, float]:
        """Return two widths either way."""
        return self.centre - 2 * self.width, self.centre + 2 * self.width


def clipped_exp(exponent: Floats) -> Floats:
    """Return the exponential, which does not overflow."""
    return np.exp(exponent.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT))


def _checked_absorption(given: Any) -> Absorption | tuple[Floats, Floats, str | None]:
    """Return an `Absorption`; or a bare table's axis, values, and axis unit if it has one."""
    if isinstance(given, Absorption):
        return given
    if isinstance(given, SRF):
        x = np.union1d(given.basis.breaks, np.linspace(*given.domain, 2001))
        return x, given(x), given.unit
    if isinstance(given, str) and given.lower() == "ice":
        return Absorption.ice()
    table = np.zeros(0) if isinstance(given, str) else as_floats(given, "film")
    if table.ndim != 2 or len(table) != 2 or table.shape[1] < 2 or not np.isfinite(table).all():
        raise InputError(
            "film must be 'ice', what fdasrf.read_absorption has read, or (axis values, "
            "absorption), finite and of equal length"
        )
    x, values = table[:, np.argsort(table[0])]
    return x, values, None
