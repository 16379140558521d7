"""The one SRF type."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import chain
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core import functional, units
from fdasrf.core.arrays import Floats, as_count, as_number, magnitude, quantity_unit, stated_unit
from fdasrf.core.basis import Basis
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.expansion import Expansion, Map
from fdasrf.core.mapping import NamedMapping, find_name, listed
from fdasrf.core.metric_errors import NO_NOISE, metric_errors
from fdasrf.core.metrics import Metrics, band_limits, measure, peak_position, spread_of
from fdasrf.core.missing import decoded
from fdasrf.core.sample_checks import ONLY_OF_FILES, shape_doubts
from fdasrf.core.samples import FitInfo, Samples, checked_samples, resampled
from fdasrf.core.srf_outputs import SRFOutputs
from fdasrf.core.super_gaussian import super_gaussian_spline
from fdasrf.core.uncertainty import NOISE

if TYPE_CHECKING:
    from fdasrf.core.family import SRFFamily
    from fdasrf.core.propagation import Propagated
    from fdasrf.core.repeats import Budget

# The largest shift, in lengths of the domain, leaves half of a float's digits for the shape.
_FURTHEST_SHIFT = 1e8
# The most coefficients in all the curves of one `draw`: 0.8 GB.
_MOST_DRAWN = 10**8
_NO_DETECTORS: NamedMapping[SRF] = NamedMapping({}, "detector")


def _propagation() -> Any:
    """Return the module of the arithmetic, which is built on this one."""
    from fdasrf.core import propagation

    return propagation


def _operators(symbol: str) -> tuple[Callable[[SRF, Any], SRF], Callable[[SRF, Any], SRF]]:
    """Return the methods for an SRF on the left of an operator, and on its right."""

    def left(a: Any, b: Any) -> Any:
        known = isinstance(a, SRF | Real) and isinstance(b, SRF | Real)
        return _propagation().combined(a, symbol, b) if known else NotImplemented

    return left, lambda b, a: left(a, b)


@dataclass(frozen=True, init=False, repr=False)
class SRF(SRFOutputs):
    """A spectral response function: a basis and its coefficients. Immutable.

    A table becomes a degree-1 B-spline, which loses nothing; `fdasrf.fit` makes it smooth.
    ``+``, ``-``, ``*`` and ``/`` take numbers, or SRFs on any axis, and carry the covariance.

    Parameters
    ----------
    x : array_like
        Wavelengths or wavenumbers, ascending or descending. Repeats are averaged.
    response : array_like
        The response, on any scale. NaN marks a missing sample.
    unit : str
        "nm", "um" or "cm-1"; ångströms and metres are converted. May be left out if `x` is a
        quantity, or has a ``units`` attribute.
    sigma : array_like, optional
        The standard uncertainty of each response.
    name : str
        The band's name.
    medium : {"vacuum", "air"}, optional
        What the wavelengths were measured in.
    response_kind : {"energy", "photon"}, optional
        Whether the response is per unit energy or per photon.

    Attributes
    ----------
    unit, name, medium, response_kind
        As given; the last two are None where not stated.
    samples
        The measured points as ``.x``, ``.response`` and ``.sigma``; None if there are none.
    detectors : mapping of str to SRF
        The detectors that this SRF is the mean of; empty where there are none.
    fit_info : FitInfo or None
        How it was fitted.
    notes : tuple of str
        What was assumed or chosen when it was read or made.

    Examples
    --------
    >>> srf = SRF([490, 500, 520, 530], [0, 1, 1, 0], unit="nm")
    >>> srf.metrics().fwhm, float(srf(0.495, "um"))
    (30.0, 0.5)
    """

    expansion: Expansion
    unit: str
    name: str = ""
    medium: str | None = None
    response_kind: str | None = None
    samples: Samples | None = None
    detectors: Mapping[str, SRF] = _NO_DETECTORS
    fit_info: FitInfo | None = None
    # The standard uncertainty of an offset of the whole axis, in `unit`.
    axis_sigma: float = 0.0
    notes: tuple[str, ...] = field(default=(), compare=False)
    # The files it came from: recorded in outputs, and never overwritten.
    sources: tuple[Path, ...] = field(default=(), compare=False)

    def __init__(
        self,
        x: ArrayLike,
        response: ArrayLike,
        *,
        unit: str | None = None,
        sigma: ArrayLike | None = None,
        name: str = "",
        medium: str | None = None,
        response_kind: str | None = None,
    ) -> None:
        x, unit = units.axis_with_unit(_decoded(x), unit or stated_unit(x))
        if quantity_unit(sigma) not in (None, quantity_unit(response)):
            raise InputError(
                "sigma and the response are quantities in different units; convert one"
            )
        response, sigma = magnitude(_decoded(response)), magnitude(_decoded(sigma))
        samples = checked_samples(x, response, sigma, band=name)
        for cause, index in shape_doubts(samples.x, samples.response, np.arange(len(samples))):
            if cause not in ONLY_OF_FILES:
                warn(cause, band=name, detail=f"at {samples.x[index]:.6g} {unit}")
        labels = {"name": name, "medium": medium, "response_kind": response_kind}
        vars(self).update(vars(make_srf(samples.table(), unit, samples=samples, **labels)))

    @classmethod
    def gaussian(
        cls,
        centre: float,
        fwhm: float,
        *,
        unit: str | None = None,
        shape: float = 2,
        name: str = "",
        medium: str | None = None,
        response_kind: str | None = None,
    ) -> SRF:
        """Make a Gaussian or super-Gaussian band, with a peak of 1.

        Parameters
        ----------
        centre, fwhm : float
            Its middle and its full width at half maximum, in `unit`.
        unit : str
            "nm", "um" or "cm-1": the axis on which the band is symmetric.
        shape : float
            The exponent, from 1 to 100. A Gaussian has 2, and a larger one gives a flatter top.
        name, medium, response_kind
            As for `SRF`.

        Notes
        -----
        The response is 2^(−|2(x − centre)/fwhm|^shape), within 1e-6. It is cut where it falls to
        1e-8, which for a Gaussian is 2.58 FWHM from the centre.

        Examples
        --------
        >>> round(SRF.gaussian(550, 10, unit="nm").metrics().fwhm, 4)
        10.0
        """
        labels = {"name": name, "medium": medium, "response_kind": response_kind}
        both = [as_number(centre, "the centre"), as_number(fwhm, "the FWHM")]
        (centre, fwhm), unit = units.standard_axis(both, unit)
        return make_srf(super_gaussian_spline(centre, fwhm, shape), unit, **labels)

    @classmethod
    def from_fd(cls, fd: Any, *, unit: str | None = None, name: str = "") -> SRF:
        """Make an SRF from a `skfda.FDataBasis` of one function, whose axis is in `unit`."""
        basis, onto = functional.carrier_of(functional.as_basis(getattr(fd, "basis", fd)))
        if len(getattr(fd, "coefficients", ())) != 1:
            raise InputError("an SRF is an FDataBasis of exactly one function; pick one: fd[0]")
        unit = unit or units.find_axis_unit(fd.argument_names[0])
        srf = make_srf(
            Expansion(basis, onto @ fd.coefficients[0]), units.axis_unit(unit), name=name
        )
        if not srf.expansion.maximum > 0:
            raise InputError("the response is nowhere above zero; check the coefficients")
        return srf

    @classmethod
    def from_detectors(cls, detectors: Mapping[Any, SRF], *, name: str = "") -> SRF:
        """Make a band from its detectors, by name: their mean, each scaled to a peak of 1.

        Each counts only where it has data. One that misses the band is left out, with a warning,
        and copies count once in the uncertainty.
        """
        from fdasrf.core.family import SRFFamily

        if not isinstance(detectors, Mapping):
            raise InputError("give the detectors as a mapping from each one's name to its SRF")
        if lost := SRFFamily(detectors).strays:
            cause = "a detector that misses the band was left out of its mean"
            warn(cause, band=name, detail=f"detector {', '.join(lost)}")
        band = mean_of({key: d for key, d in detectors.items() if str(key) not in lost}, name)
        return replaced(band, notes=(*band.notes, *map(left_out_note, lost)))

    @classmethod
    def from_repeats(cls, runs: Iterable[SRF], **stated: Any) -> SRF:
        """Return the mean of repeated runs, each scaled to a peak of 1, with their covariance.

        Parameters
        ----------
        runs : iterable of SRF
            Independent measurements of one band. A single one only gains the stated errors.
        repeatability : float or (float, float), optional
            For one run: the standard deviation between runs of the centre and of the FWHM.
        axis_sigma : float, optional
            The standard uncertainty of the wavelength scale. Both are in the first run's unit.
        source_sigma : float, optional
            That of the source's relative output, as a share, correlated over about one FWHM.
        """
        from fdasrf.core.repeats import from_repeats

        return from_repeats(runs, **stated)

    @property
    def fd(self) -> Any:
        """The same function as a `skfda.FDataBasis`."""
        return functional.to_fd(self.basis, self.coefficients, self.unit, "zeros")

    @cached_property
    def family(self) -> SRFFamily:
        """The detectors, each scaled to a peak of 1, along the coordinate ``detector``.

        That is the number in each one's name, or its position from 1 if the names give none.
        """
        from fdasrf.core.family import family_of_detectors

        return family_of_detectors(self).normalised()

    @property
    def basis(self) -> Basis:
        """The B-spline or Fourier basis."""
        return self.expansion.basis

    @property
    def coefficients(self) -> Floats:
        """The weight of each basis function."""
        return self.expansion.coefficients

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the axis, in `unit`. The response is 0 outside."""
        return self.expansion.domain

    @property
    def has_uncertainty(self) -> bool:
        """Whether `std`, `draw` and `metrics_std` can answer."""
        return bool(self.expansion.errors or self.axis_sigma)

    @property
    def budget(self) -> Budget:
        """The uncertainty by its causes, with degrees of freedom and intervals."""
        from fdasrf.core.repeats import Budget

        return Budget(self)

    def __call__(self, x: ArrayLike, unit: str | None = None, derivative: int = 0) -> Floats:
        """Return the response at `x`, or a derivative by `x`; 0 outside the domain.

        `x` is in `unit`. By default that is the unit that `x` states, as a quantity or by its
        ``units`` attribute, or else the SRF's own. A response is a ratio, so its value takes no
        Jacobian between wavelength and wavenumber.
        """
        own, chain = self._chain_rule(x, unit, derivative)
        return np.asarray(sum(factor * self.expansion(own, n) for n, factor in chain.items()))[()]

    def std(self, x: ArrayLike, unit: str | None = None, derivative: int = 0) -> Floats:
        """Return the pointwise standard uncertainty of the response at `x`, or of a derivative."""
        design, by_axis = self._linear_errors(x, unit, derivative)
        variance = np.maximum(self.expansion.variance_of(design), 0).reshape(by_axis.shape)
        return np.sqrt(variance + by_axis**2)[()]

    def covariance(self, x: ArrayLike, unit: str | None = None, derivative: int = 0) -> Floats:
        """Return the covariance matrix of the response at the points `x`, or of a derivative."""
        design, by_axis = self._linear_errors(x, unit, derivative)
        factors = (term.sensitivity(design.T.toarray()) for term in self.expansion.errors)
        return sum((each.T @ each for each in factors), np.outer(by_axis, by_axis))

    def inner(self, other: SRF) -> Propagated:
        """Return ∫ self · other along this SRF's axis, exactly, as (value, stderr).

        The standard uncertainty is NaN if neither states one.
        """
        return _propagation().inner_product(self, other)

    __add__, __radd__ = _operators("+")
    __sub__, __rsub__ = _operators("-")
    __mul__, __rmul__ = _operators("*")
    __truediv__, __rtruediv__ = _operators("/")
    # numpy's numbers then leave an operation to the methods above.
    __array_ufunc__ = None

    def __neg__(self) -> SRF:
        return self * -1

    def draw(self, count: int, *, seed: int | None = None) -> list[SRF]:
        """Return `count` random curves that are consistent with this one's uncertainty.

        A `seed` makes them repeatable. Those of different SRFs are independent, even with one seed.
        """
        self._need_uncertainty()
        count = as_count(count, "count")
        if count * self.basis.size > _MOST_DRAWN:
            most = _MOST_DRAWN // self.basis.size
            raise InputError(f"count must be at most {most:,} for this SRF; draw in batches")
        parts = self.name.encode(errors="replace"), self.basis.breaks, self.coefficients
        identity = [zlib.crc32(bytes(part)) for part in parts]
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=identity))
        return _propagation().drawn(self, count, lambda _: rng)

    def metrics(self, unit: str | None = None) -> Metrics:
        """Return the band's metrics on the axis `unit`, by default the SRF's own.

        A crossing that the curve does not reach is NaN, with a `DataWarning` that says why.
        """
        if not self.expansion.maximum > 0:
            raise InputError(f"the curve {self.name!r} is nowhere above zero, so it has no metrics")
        metrics = measure(self.expansion, self.unit, self._unit(unit))
        for note in metrics.notes:
            warn(note, band=self.name)
        return metrics

    def metrics_std(self, unit: str | None = None) -> Metrics:
        """Return the standard uncertainty of each metric. Its `notes` say what it leaves out."""
        self._need_uncertainty()
        unit = self._unit(unit)
        if unit not in self._metric_errors:
            self._metric_errors[unit] = metric_errors(self, unit)
        return self._metric_errors[unit]

    @cached_property
    def _metric_errors(self) -> dict[str, Metrics]:
        """By unit. A table and its report both ask for them."""
        return {}

    def metrics_spread(self, unit: str | None = None) -> Metrics:
        """Return the standard deviation of each metric over the detectors."""
        if len(self.detectors) < 2:
            raise InputError(f"a spread needs 2 or more detectors, and {self.name!r} lacks them")
        return spread_of([(d.expansion, d.unit) for d in self.detectors.values()], self._unit(unit))

    def to(
        self,
        unit: str | None = None,
        *,
        medium: str | None = None,
        response_kind: str | None = None,
    ) -> SRF:
        """Return the SRF on another axis, in another medium, or as another kind of response.

        The curve stays within 1e-6 of the peak, and keeps its peak height. A response per unit
        energy is the response per photon times the wavelength.
        """
        unit = self._unit(unit)
        medium = self._target("medium", medium, units.MEDIA)
        kind = self._target("response_kind", response_kind, units.RESPONSE_KINDS)
        if (unit, medium, kind) == (self.unit, self.medium, self.response_kind):
            return self

        def axis_map(source: str, target: str, into: str | None) -> Map:
            if medium == self.medium:
                return lambda x: units.convert_axis(x, source, target)
            return lambda x: units.convert_medium(
                units.convert_axis(x, source, target), target, str(into)
            )

        forward, backward = (
            axis_map(self.unit, unit, medium),
            axis_map(unit, self.unit, self.medium),
        )
        factor = None if kind == self.response_kind else self._kind_factor(unit, forward, backward)
        if factor or medium != self.medium or units.conversion(self.unit, unit)[1]:
            curve = self.expansion.warped(forward, backward, factor)
        else:
            curve = self.expansion.relabelled(forward)
        slope = abs(float(units.axis_slope(peak_position(self.expansion), self.unit, unit)))
        return self._transformed(
            curve,
            lambda detector: detector.to(unit, medium=medium, response_kind=kind),
            forward,
            factor,
            unit=unit,
            medium=medium,
            response_kind=kind,
            axis_sigma=self.axis_sigma * slope,
        )

    def shift(self, delta: float, unit: str | None = None) -> SRF:
        """Return the SRF moved by `delta` along the axis `unit`, to which it is converted first."""
        delta, srf = as_number(delta, "the shift"), self.to(unit)
        if srf.domain[0] + delta <= 0:
            raise InputError(f"a shift of {delta:g} {srf.unit} moves the band below zero")
        if delta > _FURTHEST_SHIFT * (srf.domain[1] - srf.domain[0]):
            raise InputError(
                f"a shift of {delta:g} {srf.unit} would lose the band's shape in rounding; check it"
            )

        def forward(x: Floats) -> Floats:
            return x + delta

        return srf._transformed(
            srf.expansion.relabelled(forward), lambda d: d.shift(delta), forward
        )

    def trim(self, level: float = 0.01) -> SRF:
        """Return the SRF cut where it first falls to `level` times its peak, outside the band."""
        level = as_number(level, "level", minimum=0)
        if level >= 1:
            raise InputError(f"level is a share of the peak, such as 0.01; got {level:g}")
        curve = self.expansion.cropped(*band_limits(self.expansion, level))
        return self._transformed(curve, lambda detector: detector.trim(level), lambda x: x)

    def exclude_detectors(self, *names: Any) -> SRF:
        """Return the band as the mean of its detectors but these. They may be given as a list."""
        wanted = flattened(names)
        if unknown := [name for name in wanted if not had_detector(self, name)]:
            raise InputError(
                f"no detector {unknown[0]!r}; the detectors are: {listed(self.detectors)}"
            )
        lost = [
            key for key in self.detectors if key in {find_name(n, self.detectors) for n in wanted}
        ]
        if not lost:
            return self
        kept = {key: each for key, each in self.detectors.items() if key not in lost}
        if not kept:
            raise InputError("that would leave no detector; exclude fewer")
        mean = mean_of(kept, self.name, self.unit)
        info = self.fit_info and FitInfo.of_mean(
            [each.fit_info for each in kept.values()], self.fit_info.settings
        )
        notes = (*self.notes, *map(left_out_note, lost))
        return replaced(mean, notes=notes, sources=self.sources, fit_info=info)

    def resample(self, step: float, unit: str | None = None) -> SRF:
        """Return the SRF as a table at the multiples of `step`, on the axis `unit`.

        The table keeps the curve's uncertainty, with its correlation.
        """
        srf = self.to(unit)
        table = resampled(srf.expansion, as_number(step, "the step"), srf.unit, srf.name)
        detectors = {name: each.resample(step, srf.unit) for name, each in srf.detectors.items()}
        samples = Samples(table.basis.breaks, table.coefficients)
        return replaced(srf, expansion=table, samples=samples, fit_info=None, detectors=detectors)

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        return hash((self.basis, self.expansion))

    def __repr__(self) -> str:
        low, high = self.domain
        parts = [f"{low:.6g} to {high:.6g} {self.unit}", repr(self.basis)]
        if self.detectors:
            parts.append(f"{len(self.detectors)} detectors")
        return f"<SRF {self.name!r}: {', '.join(parts)}>"

    def _unit(self, unit: str | None) -> str:
        return self.unit if unit is None else units.axis_unit(unit)

    def _chain_rule(
        self, x: ArrayLike, unit: str | None, derivative: int
    ) -> tuple[Floats, dict[int, Any]]:
        """Return `x` on the SRF's axis u, and a derivative by `x` as the factor of each dⁿf/duⁿ."""
        if not isinstance(derivative, int | np.integer) or derivative < 0:
            raise InputError(f"derivative must be 0, 1, 2, ...; got {derivative!r}")
        size = 1.0
        if stated := stated_unit(x):
            size = (units.scaled_unit(unit or stated) or ("", 1.0))[1]
            x, unit = units.axis_with_unit(x, unit)
        factor, reciprocal = units.conversion(self._unit(unit), self.unit)
        own = units.convert_axis(x, self._unit(unit), self.unit)
        if not (reciprocal and derivative):
            return own, {derivative: (factor * size) ** derivative}
        # The n-th derivative of f(k/x) is (−1/x)ⁿ Σ L(n, j)·uʲ·f⁽ʲ⁾(u), with Lah numbers L.
        own, chain = np.where(np.isinf(own), 0.0, own), {}
        lah = float(np.prod(np.arange(1.0, derivative + 1)))
        for j in range(1, derivative + 1):
            chain[j] = lah * own**j * (-own * size / factor) ** derivative
            lah *= (derivative - j) / (j * (j + 1))
        return own, chain

    def _linear_errors(self, x: ArrayLike, unit: str | None, derivative: int) -> tuple[Any, Floats]:
        """Return the derivatives of values at `x` by the coefficients, and the axis's error."""
        self._need_uncertainty()
        own, chain = self._chain_rule(x, unit, derivative)
        curve = self.expansion
        design = sum(curve.design(own.ravel(), n, np.ravel(factor)) for n, factor in chain.items())
        slope = sum(factor * curve(own, n + 1) for n, factor in chain.items())
        return design, np.asarray(self.axis_sigma * slope)

    def _need_uncertainty(self) -> None:
        if not self.has_uncertainty:
            raise InputError(
                f"the SRF {self.name!r} states no uncertainty; give it sigma=, or fit it first"
            )

    def _target(self, label: str, wanted: str | None, choices: tuple[str, ...]) -> str | None:
        own: str | None = getattr(self, label)
        if wanted is None:
            return own
        check_choice(label, wanted, choices)
        if own is None:
            raise InputError(
                f"the SRF {self.name!r} does not state its {label}, so it cannot be converted; "
                f"give {label}= when you make or read it"
            )
        return wanted

    def _kind_factor(self, unit: str, forward: Map, backward: Map) -> Map:
        """Return λ or 1/λ on the new axis, scaled to keep the peak's height."""
        power = 1 if self.response_kind == "photon" else -1

        def raw(u: Floats) -> Floats:
            return units.convert_axis(u, unit, "um") ** power

        changed = self.expansion.with_errors().warped(forward, backward, raw)
        scale = self.expansion.maximum / changed.maximum
        return lambda u: scale * raw(u)

    def _transformed(
        self,
        curve: Expansion,
        each_detector: Callable[[SRF], SRF],
        forward: Map,
        factor: Map | None = None,
        **changes: Any,
    ) -> SRF:
        """Return a copy with a new curve, and the samples and detectors transformed alike."""
        samples, info = self.samples, self.fit_info
        if samples is not None:
            x = forward(samples.x)
            gain = factor(x) if factor else 1.0
            sigma = None if samples.sigma is None else samples.sigma * gain
            order = np.argsort(x, kind="stable")
            low, high = curve.domain
            order = order[(x[order] >= low * (1 - 1e-12)) & (x[order] <= high * (1 + 1e-12))]
            samples = Samples(x, samples.response * gain, sigma).take(order)
            info = info and info.take(order, gain)
        detectors = {name: each_detector(detector) for name, detector in self.detectors.items()}
        return replaced(
            self, expansion=curve, samples=samples, fit_info=info, detectors=detectors, **changes
        )


def _decoded(values: Any) -> Any:
    """Apply the fill and the scale that a DataArray may still have in its attributes."""
    return decoded(values) if hasattr(values, "dims") and hasattr(values, "attrs") else values


def make_srf(expansion: Expansion, unit: str, **rest: Any) -> SRF:
    """Make an SRF from its fields."""
    srf = object.__new__(SRF)
    values = {item.name: item.default for item in fields(SRF)}
    if unknown := rest.keys() - values.keys():
        raise TypeError(f"an SRF has no field {unknown}")
    values |= rest | {"expansion": expansion, "unit": unit}
    vars(srf).update(values, name=str(values["name"]))
    vars(srf)["detectors"] = NamedMapping(srf.detectors, "detector")
    for label, choices in ("medium", units.MEDIA), ("response_kind", units.RESPONSE_KINDS):
        if values[label] is not None:
            check_choice(label, values[label], choices)
    if not (np.isfinite(expansion.coefficients).all() and expansion.domain[0] > 0):
        raise InputError("an SRF needs finite coefficients and an axis above zero")
    return srf


def replaced(srf: SRF, **changes: Any) -> SRF:
    """Return a copy of `srf` with some fields changed."""
    return make_srf(**({item.name: getattr(srf, item.name) for item in fields(SRF)} | changes))


def with_curve(srf: SRF, expansion: Expansion, **rest: Any) -> SRF:
    """Return another curve with the labels of `srf`, and none of its samples or detectors."""
    labels = ("unit", "name", "medium", "response_kind", "notes", "sources")
    return make_srf(expansion, **({label: getattr(srf, label) for label in labels} | rest))


def mean_of(detectors: Mapping[str, SRF], name: str, unit: str | None = None) -> SRF:
    """Return the band that is the mean of all of these detectors, with the first one's notes."""
    from fdasrf.core.family import SRFFamily

    family = SRFFamily(detectors, unit=unit)
    return replaced(family.mean(), name=name, detectors=detectors, notes=family[0].notes)


def as_reported(srf: SRF) -> SRF:
    """Return an SRF with the errors that tables and pages show.

    A fit to a table without noise has errors of rounding, which say nothing of the measurement.
    """
    if NO_NOISE not in srf.notes:
        return srf
    stated = (term for term in srf.expansion.errors if term.cause != NOISE)
    return replaced(srf, expansion=srf.expansion.with_errors(*stated))


def flattened(names: Iterable[Any]) -> list[str]:
    """Return names, each of which may be a collection of names, as one list."""
    lists = [[name] if isinstance(name, str) or not np.iterable(name) else name for name in names]
    return [str(name) for name in chain(*lists)]


def left_out_note(detector: str) -> str:
    """Return the note that a band keeps of a detector that is not in its mean."""
    return f"detector {detector} was left out"


def had_detector(srf: SRF, detector: str) -> bool:
    """Tell whether a band has this detector, or has left it out."""
    return detector in srf.detectors or left_out_note(detector) in srf.notes


def conformed(srf: SRF, medium: str, response_kind: str) -> SRF:
    """Return the curve in a medium and of a kind. What it does not state is taken to be so."""
    if srf.medium in (None, medium) and srf.response_kind in (None, response_kind):
        return srf
    return replaced(srf, detectors={}).to(
        medium=srf.medium and medium, response_kind=srf.response_kind and response_kind
    )


def in_vacuum_energy(srf: SRF) -> SRF:
    """Return the curve as Planck's law needs it."""
    return conformed(srf, "vacuum", "energy")
