"""Many SRFs along named coordinates: their mean, registration, interpolation and modes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fdasrf.core import functional, units
from fdasrf.core.algebra import basis_for, total
from fdasrf.core.arrays import Floats, as_count, as_floats, as_interval, frozen
from fdasrf.core.basis import Basis, BSplineBasis, common_basis, merged_breaks, values_at
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion, middles_of
from fdasrf.core.mapping import NamedMapping, listed
from fdasrf.core.members import copies, counted_spans, misses_the_band, within
from fdasrf.core.metrics import without_spikes
from fdasrf.core.result import view
from fdasrf.core.samples import Samples
from fdasrf.core.simplex import error_contrasts, linear_weights, spans_space
from fdasrf.core.srf import SRF, make_srf, replaced, with_curve
from fdasrf.core.uncertainty import ErrorTerm, summed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The shares of the peak between which the edges give a band's centre and width.
_EDGE = 0.1, 0.9
# A table is cut short if it ends higher than another by this share of the peak.
_CUT_SHORT = 0.3
# The points at which a band is measured, and at which members are compared.
_POINTS = 401
# The furthest extrapolation, as a share of a coordinate's range: one more of 8 even members.
_FURTHEST = 0.15
# By default, modes are kept until they explain this share of the variance.
_EXPLAINED = 0.999
# The most knot vectors that are merged. Each member's errors are stored on the merged knots, so
# that without a limit memory would grow as the square of the members.
_MOST_MERGED = 16
_ONLY_INTERPOLATION = "the members state no uncertainty, so the errors are those of interpolation"


class SRFFamily:
    """Many SRFs along named coordinates, such as detector, field angle, temperature or time.

    It is a read-only sequence of its members, which are also found by name.

    Parameters
    ----------
    srfs : sequence or mapping of SRF, `skfda.FDataBasis` or `skfda.FDataGrid`
        They keep their scales. A grid's curves are taken as tables.
    unit : str, optional
        The family's axis; by default the first member's. For scikit-fda's data, the unit that it
        is in, unless its argument's name says so.
    **coordinates : array_like
        A number or a date for each member.

    Attributes
    ----------
    members : mapping of str to SRF
        By key or by name; by position from 1 if their names do not tell them apart.
    coordinates : mapping of str to ndarray
    unit : str

    Examples
    --------
    >>> cold, warm = SRF.gaussian(500, 10, unit="nm"), SRF.gaussian(508, 10, unit="nm")
    >>> between = SRFFamily([cold, warm], temperature=[80, 100]).at(temperature=85).metrics()
    >>> round(between.centre, 3), round(between.fwhm, 3)
    (502.0, 10.0)
    """

    def __init__(self, srfs: Any, /, *, unit: str | None = None, **coordinates: ArrayLike) -> None:
        given = _named(_from_skfda(srfs, unit) if hasattr(srfs, "argument_names") else srfs)
        self.unit = units.axis_unit(unit or next(iter(given.values())).unit)
        self.members = NamedMapping({k: srf.to(self.unit) for k, srf in given.items()}, "member")
        self._srfs = list(self.members.values())
        self.coordinates = NamedMapping(
            {name: _coordinate(name, values, (len(self),)) for name, values in coordinates.items()},
            "coordinate",
        )

    def __len__(self) -> int:
        return len(self._srfs)

    def __iter__(self) -> Iterator[SRF]:
        return iter(self._srfs)

    def __getitem__(self, key: int | str) -> SRF:
        return self.members[key] if isinstance(key, str) else self._srfs[key]

    def __call__(self, x: ArrayLike, unit: str | None = None) -> Floats:
        """Return ``[member, point]``: the responses at `x`, as `SRF.__call__` gives them."""
        return np.array([srf(x, unit) for srf in self])

    def __repr__(self) -> str:
        return f"<SRFFamily of {len(self)} in {self.unit}; coordinates: {listed(self.coordinates)}>"

    @property
    def fd(self) -> Any:
        """All members as one `skfda.FDataBasis`.

        Their basis, if they share one, or else the B-splines on all of their knots. Of more than 16
        different bases, 16 give the knots, and the other members are interpolated on those.
        """
        return functional.to_fd(*self._stacked, self.unit, "zeros")

    @property
    def shift(self) -> Floats:
        """Each member's centre less the members' mean centre. See `registered`."""
        return self._landmarks[:, 0] - self._landmarks[:, 0].mean()

    @property
    def width(self) -> Floats:
        """Each member's width, which is about its FWHM. See `registered`."""
        return self._landmarks[:, 1]

    @property
    def strays(self) -> list[str]:
        """The names of the members that miss the band of the others, or stop short of its top."""
        misses = misses_the_band([srf.expansion for srf in self])
        return [name for name, stray in zip(self.members, misses, strict=True) if stray]

    def mean(self) -> SRF:
        """Return the mean of the members, each scaled to a peak of 1, with its uncertainty.

        Notes
        -----
        The mean is Σ wᵢ(x)·fᵢ(x)/max fᵢ, with wᵢ = 1/n(x) where member i is one of the n(x) that
        have data, and 0 elsewhere. Where k members have the same samples, each one's variance
        counts k times, which is the variance of one measurement that is used k times.
        """
        curves, samples = [srf.expansion for srf in self], None
        uses = Counter(term.source for curve in curves for term in curve.errors)
        alike = copies(curves, [srf.samples for srf in self]) if uses else []
        coefficients, errors = np.zeros(1), []
        for index, part in enumerate(_shares(curves)):
            basis, coefficients = part.basis, coefficients + part.coefficients
            for term in part.errors:
                # Copies that share the error's source are added as one error already.
                x, count = alike[index][0], np.maximum(alike[index][1] / uses[term.source], 1)
                if isinstance(basis, BSplineBasis):
                    times = np.interp(middles_of(basis), x, count)
                else:
                    times = np.full(basis.size, np.median(count))
                errors.append(
                    term.mapped(sparse.diags_array(times**0.5)) if max(count) > 1 else term
                )
        mean = Expansion(basis, coefficients, summed(errors))
        if basis.degree == 1:
            x = basis.breaks
            samples = Samples(x, mean(x), np.sqrt(mean.variance(x)) if errors else None)
        return self._derived(mean, self._srfs, samples=samples)

    def deviations(self, x: Floats) -> Floats:
        """Return ``[member, point]``: each less the mean of those that reach `x`, and else NaN."""
        present, values = within(x, np.array([srf.domain for srf in self])), self(x)
        return np.where(present, values - values.sum(axis=0) / present.sum(axis=0).clip(1), np.nan)

    def normalised(self) -> SRFFamily:
        """Return the family with each member scaled to a peak of 1."""
        scaled = {name: srf / srf.expansion.maximum for name, srf in self.members.items()}
        return SRFFamily(scaled, unit=self.unit, **self.coordinates)

    def registered(self) -> SRFFamily:
        """Return the shapes: the members at their mean centre and width, with a peak of 1.

        Notes
        -----
        This is landmark registration by a linear map of the axis, which scikit-fda's shift and
        elastic registrations do not give. The centre and width are those of the band's section at
        each height, averaged from 10% to 90% of the peak. So they do not jump, as a half-maximum
        point does when a shoulder passes through that level.
        """
        target = np.r_[self._landmarks[:, :2].mean(axis=0), 1]
        shapes = {
            name: with_curve(srf, self._moved(index, target))
            for index, (name, srf) in enumerate(self.members.items())
        }
        return SRFFamily(shapes, unit=self.unit, **self.coordinates)

    def at(self, **coordinates: Any) -> SRF:
        """Return the SRF at some coordinates, with its uncertainty; at a member's, that member.

        Give enough coordinates to tell the members apart. A place is refused if it is outside the
        members by over 15% of their range, or by more than the step between the last of them.

        Notes
        -----
        The centre, the width, the height and the registered shape are each interpolated linearly,
        so a band that moves does not grow wider. The uncertainty is that of the members, and that
        of interpolation, which is found by predicting the nearest members from the others. Two
        members cannot show a curvature, so midway it is taken to be half of their difference.
        """
        points, place, where = self._geometry(coordinates)
        weights = linear_weights(points, place)
        if weights.min() < -1 - 1e-9 or np.abs(place - 0.5).max() > 0.5 + _FURTHEST:
            ranges = (f"{k} {min(v)} to {max(v)}" for k, v in self.coordinates.items())
            raise InputError(f"{where} is too far outside the members, which have {listed(ranges)}")
        used = np.flatnonzero(weights)
        srfs = [self._srfs[index] for index in used]
        if len(srfs) == 1:
            return srfs[0]
        found = self._derived(self._blended(weights, error_contrasts(points, place, weights)), srfs)
        notes = [*found.notes, f"interpolated in a family, at {where}"]
        notes += [_ONLY_INTERPOLATION] * (not any(srf.has_uncertainty for srf in srfs))
        return replaced(found, name=found.name or where, notes=tuple(notes))

    def fpca(self, n_components: int | None = None, *, domain: Any = None) -> FamilyModes:
        """Return the functional principal components, by scikit-fda's `FPCA`.

        For those of the shape alone, use ``family.registered().fpca()``.

        Parameters
        ----------
        n_components : int, optional
            The most modes to keep. By default, those that explain 99.9% of the variance.
        domain : (float, float), optional
            Where the members are compared, and the modes have unit norm. By default that is within
            one and a half widths of any member's centre.
        """
        if len(self) < 2:
            raise InputError("modes need 2 or more members; for a band's detectors use band.family")
        basis, coefficients = self._stacked
        if domain is None:
            centre, reach = self._landmarks[:, 0], 1.5 * self.width
            domain = np.clip([min(centre - reach), max(centre + reach)], *basis.domain)
        x = np.linspace(*as_interval(domain), _POINTS)
        mean = coefficients.mean(axis=0)
        values = basis.evaluate(coefficients.T, np.clip(x, *basis.domain)).T
        values *= (x >= basis.domain[0]) & (x <= basis.domain[1])
        scores, explained = principal_scores(values, x)
        count = int(np.searchsorted(explained.cumsum(), _EXPLAINED)) + 1
        if n_components is not None:
            count = min(as_count(n_components, "n_components"), int((explained > 1e-20).sum()))
        scores = scores[:, :count]
        # A mode is a combination of the members, and so extends over their whole basis.
        modes = (scores / (scores**2).sum(axis=0)).T @ (coefficients - mean)
        signs = np.sign([mode[np.abs(mode).argmax()] for mode in modes])
        average = self._derived(Expansion(basis, mean), self._srfs, axis_sigma=0.0)
        return FamilyModes(average, scores * signs, explained[:count], modes * signs[:, None])

    @staticmethod
    def _derived(curve: Expansion, srfs: Sequence[SRF], **fields: Any) -> SRF:
        """Return a curve that was made from some members, with the labels that they share."""
        shared = {
            "name": srfs[0].name if len({srf.name for srf in srfs}) == 1 else "",
            "notes": tuple(note for note in srfs[0].notes if all(note in s.notes for s in srfs)),
            "sources": tuple(dict.fromkeys(path for srf in srfs for path in srf.sources)),
            "axis_sigma": max(srf.axis_sigma for srf in srfs),
        }
        return with_curve(srfs[0], curve, **shared | fields)

    @cached_property
    def _stacked(self) -> tuple[Basis, Floats]:
        """One basis for all members, and their coefficients[member, function]."""
        if all(srf.basis is self[0].basis or srf.basis == self[0].basis for srf in self):
            return self[0].basis, np.array([srf.coefficients for srf in self])
        curves = [srf.expansion.as_spline() for srf in self]
        basis = basis_for([curves[index] for index in _knot_sources(curves)])
        x, projector = basis.projector()
        return basis, np.array([projector @ curve(x) for curve in curves])

    @cached_property
    def _landmarks(self) -> Floats:
        """[member, 3]: the centre, the width and the height."""
        found = frozen([_landmarks_of(srf.expansion, name) for name, srf in self.members.items()])
        if (excess := (found[:, 3:] - found[:, 3:].min(axis=0)).max(axis=1)).max() > _CUT_SHORT:
            raise InputError(
                f"member {list(self.members)[excess.argmax()]} ends inside its band, so it cannot "
                "be registered with the others; leave it out"
            )
        return found[:, :3]

    def _moved(self, index: int, target: Floats) -> Expansion:
        """Return a member's curve with the centre, the width and the height of `target`."""
        curve, (centre, width, height) = self[index].expansion.as_spline(), self._landmarks[index]
        stretch = target[1] / width
        if curve.domain[0] <= (origin := centre - target[0] / stretch):
            # A distant wing would be moved below zero.
            curve = curve.cropped(origin + 1e-3 * (centre - origin), curve.domain[1])
        return curve.relabelled(lambda x: stretch * (x - origin)).scaled(target[2] / height)

    def _blended(self, weights: Floats, contrasts: Floats) -> Expansion:
        """Return the registered members' weighted sum. Each contrast is an error of the weights."""
        centre, width, height = target = weights @ self._landmarks
        if min(target) <= 0:
            raise InputError("the band's width or height extrapolates to zero; stay within range")
        needed = np.flatnonzero(np.abs(contrasts).sum(axis=0) + np.abs(weights)).tolist()
        moved = {index: self._moved(index, target) for index in needed}
        blend = total([moved[index].scaled(weights[index]) for index in needed if weights[index]])
        x, projector = blend.basis.projector()
        shapes = np.array([curve(x) for curve in moved.values()])
        # The curve's derivatives by its centre, width and height.
        slope = weights[needed] @ np.array([curve(x, 1) for curve in moved.values()])
        by_landmark = [-slope, -slope * (x - centre) / width, blend(x) / height]
        changes = contrasts[:, needed] @ shapes + contrasts @ self._landmarks @ by_landmark
        error = ErrorTerm(projector @ changes.T, cause="interpolation")
        return replace(blend, errors=(*blend.errors, error))

    def _geometry(self, wanted: Mapping[str, Any]) -> tuple[Floats, Floats, str]:
        """Return the members' places and the wanted one, on axes from 0 to 1, and it in words."""
        where, axes = ", ".join(f"{name} {value}" for name, value in wanted.items()), []
        for name, value in wanted.items():
            own, asked = self.coordinates[name], _coordinate(name, value, ())
            if own.dtype.kind != asked.dtype.kind:
                raise InputError(f"{name} must be of the members' kind, such as {own[0]}")
            if own.min() < own.max():
                axes.append((np.append(own, asked) - own.min()) / (own.max() - own.min()))
            elif asked != own[0]:
                raise InputError(f"every member has {name} {own[0]}, so {value} is outside them")
        places = np.transpose(axes)
        if not axes or len(np.unique(places[:-1], axis=0)) < len(self):
            raise InputError(
                "the coordinates given do not tell the members apart; give more, or average "
                f"repeats first. The family's are: {listed(self.coordinates)}"
            )
        if not spans_space(places[:-1]):
            raise InputError(f"{listed(wanted)} vary together in this family; give fewer of them")
        return places[:-1], places[-1], where


@dataclass(frozen=True, eq=False)
class FamilyModes:
    """A family as its mean plus modes: member i is ``mean(x) + scores[i] @ modes(x)``.

    Attributes
    ----------
    mean : SRF
    scores : ndarray
        ``[member, mode]``.
    explained : ndarray
        Each mode's share of the variance.
    coefficients : ndarray
        ``[mode, function]``, in the mean's basis.
    """

    mean: SRF
    scores: Floats = field(repr=False)
    explained: Floats
    coefficients: Floats = field(repr=False)

    def __call__(self, x: ArrayLike) -> Floats:
        """Return ``[mode, point]``: the modes, which have unit norm, at `x` in the mean's unit."""
        return self.coefficients @ values_at(self.mean.basis, x).T

    @property
    def fd(self) -> Any:
        """The modes as a `skfda.FDataBasis`."""
        return functional.to_fd(self.mean.basis, self.coefficients, self.mean.unit, "zeros")

    @property
    def std(self) -> Floats:
        """The standard deviation of each mode's scores."""
        return self.scores.std(axis=0, ddof=1)

    @cached_property
    def prior(self) -> SRF:
        """What one more member may be: the mean, with the modes' covariance as its uncertainty.

        That is raised by 1 + 1/n for the error of a mean of n members.
        """
        factor = self.coefficients.T * self.std * np.sqrt(1 + 1 / len(self.scores))
        errors = (ErrorTerm(factor),) if factor.size else ()
        return replaced(self.mean, expansion=replace(self.mean.expansion, errors=errors))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the first three modes, each at one standard deviation, and return the axes."""
        return view("srf", "plot_modes")(self, ax)


def family_of_detectors(band: SRF) -> SRFFamily:
    """Return a band's detectors, on their own scales, along their numbers or their positions."""
    if not band.detectors:
        raise InputError(f"the band {band.name!r} has no detectors to make a family of")
    numbers = [int(found[1]) for key in band.detectors if (found := re.fullmatch(r"\D*(\d+)", key))]
    if len(set(numbers)) < len(band.detectors):
        numbers = list(range(1, len(band.detectors) + 1))
    named = {key: replaced(each, name=band.name) for key, each in band.detectors.items()}
    return SRFFamily(named, unit=band.unit, detector=numbers)


def principal_scores(values: Floats, x: Floats) -> tuple[Floats, Floats]:
    """Return the scores [member, mode] of ``values[member, x]``, and each mode's share of them."""
    from skfda import FDataGrid
    from skfda.preprocessing.dim_reduction import FPCA

    if np.ptp(values, axis=0).max() <= 1e-12 * np.abs(values).max():
        return np.empty((len(values), 0)), np.empty(0)
    analysis = FPCA(n_components=min(len(values) - 1, len(x)))
    return analysis.fit_transform(FDataGrid(values, x)), analysis.explained_variance_ratio_


def _shares(curves: Sequence[Expansion]) -> Iterator[Expansion]:
    """Yield each curve's share of the mean, in one basis.

    Tables are added at the union of their knots, so the mean ramps to the next knot where one ends.
    Smooth curves are added exactly, with a step there.
    """
    if all(curve.basis == curves[0].basis for curve in curves):
        yield from (curve.scaled(1 / (curve.maximum * len(curves))) for curve in curves)
        return
    spans, splines = counted_spans(curves), [curve.as_spline() for curve in curves]
    merged = _knot_sources(splines) if any(s.errors for s in splines) else list(range(len(splines)))
    bases: list[Any] = [splines[index].basis for index in merged]
    union = common_basis(bases, spans[merged] if any(b.degree > 1 for b in bases) else ())
    if union.degree == 1:
        x = sides = union.breaks
        projector = sparse.eye_array(union.size, format="csr")
    else:
        x, projector = union.projector()
        # Sites lie just to either side of a step, so each is classed by its interval's middle.
        sides = x.reshape(-1, union.degree + 1).mean(axis=1).repeat(union.degree + 1)
    present = np.maximum(sum(within(sides, span[None])[0] for span in spans), 1)
    for curve, spline in zip(curves, splines, strict=True):
        weight = within(sides, np.array([spline.domain]))[0] / (present * curve.maximum)
        at = np.clip(x, *spline.domain)
        if spline.errors:
            yield spline.mapped(union, projector @ spline.design(at, weight=weight))
        else:
            yield Expansion(union, projector @ (weight * spline(at)))


def _knot_sources(splines: Sequence[Expansion]) -> list[int]:
    """Return the indices of the splines whose knots a basis for all of them takes.

    That is all of them, unless there are many. Then it is the finest, the two that reach
    furthest, and an even selection of the rest, on which the others are interpolated.
    """
    distinct = list({spline.basis: index for index, spline in enumerate(splines)}.values())
    if len(distinct) <= _MOST_MERGED:
        return list(range(len(splines)))
    low, high, size = np.transpose([(*spline.domain, spline.basis.size) for spline in splines])
    even = np.linspace(0, len(distinct) - 1, _MOST_MERGED - 3).round().astype(int)
    return [int(low.argmin()), int(high.argmax()), int(size.argmax()), *np.take(distinct, even)]


def _named(srfs: Any) -> dict[str, SRF]:
    """Return checked members by name."""
    items = list(srfs.values() if isinstance(srfs, Mapping) else srfs) if np.iterable(srfs) else []
    if not items or not all(isinstance(srf, SRF) for srf in items):
        raise InputError("give a list or a mapping of SRFs; for a band's detectors use band.family")
    if len({(srf.medium, srf.response_kind) for srf in items}) > 1:
        raise InputError("the SRFs differ in medium or response_kind; convert them first")
    names = [str(key) for key in srfs] if isinstance(srfs, Mapping) else [s.name for s in items]
    if "" in names or len(set(names)) < len(items):
        names = [str(number + 1) for number in range(len(items))]
    return dict(zip(names, items, strict=True))


def _from_skfda(data: Any, unit: str | None) -> list[SRF]:
    if (data.dim_domain, data.dim_codomain) != (1, 1):
        raise InputError("the functions must have one argument and one value")
    unit = units.axis_unit(unit or units.find_axis_unit(data.argument_names[0]))
    if hasattr(data, "coefficients"):
        basis, onto = functional.carrier_of(functional.as_basis(data.basis))
        rows = (onto @ data.coefficients.T).T
    else:
        x, order = np.unique(data.grid_points[0], return_index=True)
        basis, rows = BSplineBasis.on(x, 1), data.data_matrix[:, order, 0]
    pairs = zip(rows, data.sample_names, strict=True)
    return [make_srf(Expansion(basis, row), unit, name=name or "") for row, name in pairs]


def _coordinate(name: str, values: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return numbers as floats, and dates as datetime64."""
    array = np.asarray(values)
    try:
        dated = array.dtype.kind in "MOU" and not str(array.flat[0]).replace(".", "").isdigit()
        if dated:
            from fdasrf.core.times import as_days  # It needs pandas, which is slow to import.

            array = np.asarray(np.round(86_400e3 * as_days(array, name))).astype("M8[ms]")
        else:
            array = frozen(as_floats(values, name))
    except (ValueError, IndexError):
        array = np.array(np.nan)
    if array.shape != shape or not np.isfinite(array).all():
        count = f" for each of the {shape[0]} members" if shape else ""
        raise InputError(f"{name} must be one finite number or ISO 8601 date{count}")
    return array


def _landmarks_of(curve: Expansion, name: str) -> list[float]:
    """Return the centre, the width, the peak, and the response at both ends over the peak.

    The first two are the centroid and the equivalent width of the curve, clipped to `_EDGE`.
    """
    breaks = curve.basis.breaks
    x = np.interp(np.arange(0, len(breaks) - 0.9, 0.5), np.arange(len(breaks)), breaks)
    y = without_spikes(x, curve(x))
    if not y.max() > 0:
        raise InputError(f"member {name} is nowhere above zero; leave it out")
    at_ends = y[[0, -1]]
    first, last = np.flatnonzero(y > _EDGE[0] * y.max())[[0, -1]]
    ends = x[max(first - 1, 0)], x[min(last + 1, len(x) - 1)]
    x = merged_breaks(ends, x, np.linspace(*ends, _POINTS))
    y = curve(x)
    section = np.clip((y / y.max() - _EDGE[0]) / (_EDGE[1] - _EDGE[0]), 0, 1)
    width = np.trapezoid(section, x)
    return [np.trapezoid(section * x, x) / width, width, y.max(), *at_ends / y.max()]
