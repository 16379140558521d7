"""The imager's error as a function of how it looks: scan angle, time of day, detector."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import eigh

from fdasrf.core.arrays import Floats, Ints, sums_by
from fdasrf.core.basis import BSplineBasis, gram
from fdasrf.core.errors import InputError, warn
from fdasrf.model.labels import DATE_UNIT, Labels, as_dates
from fdasrf.model.overpasses import numbered
from fdasrf.model.terms import ImagerTerm, Prior, Scenes

# In order of precedence: those that cannot be told apart go under the first of their names.
KNOWN_COVARIATES = (
    "scan_position",
    "scan_angle",
    "satellite_zenith_angle",
    "imager_zenith_angle",
    "local_time",
    "solar_zenith_angle",
    "field_of_view",
    "detector",
    "time",
    "time_difference",
)
_WITH_LEVELS, _PERIODS = ("field_of_view", "detector"), {"local_time": 24.0}
# Functions for a curve, for a periodic one (8 harmonics resolve an hour), and for their gains.
_FUNCTIONS, _PERIODIC_FUNCTIONS, _GAIN_FUNCTIONS = 11, 16, 6
# Each function needs this many collocations, or groups if the covariate is the same within one.
_ROWS_EACH, _GROUPS_EACH = 10, 6
_MOST_LEVELS, _MOST_GUESSED_LEVELS = 128, 16
# A covariate is another's alias if that one's functions explain this share of its variance.
_ALIASED = 0.97
_ALIAS_ROWS, _MOST_TESTED = 4096, 12
# Functions are looked up in a table of this many steps, which is far finer than they are.
_STEPS = 2048
# The order of the wave at which the prior's amplitude has fallen to a half.
_KNEE = 3.0
_PLOTTED = 61


@dataclass(frozen=True, eq=False)
class CovariateBasis:
    """Functions whose mean over a study is zero, scaled so that their sum of squares is about 1.

    With independent unit normal coefficients they make a smooth curve, or a level for each value.

    Attributes
    ----------
    points : ndarray
        The levels; or the values at which a curve is reported.
    ends : (float, float) or None
        The range of a curve, or one period of it. None for levels.
    """

    size: int
    points: NDArray[Any]
    ends: tuple[float, float] | None = None
    periodic: bool = False
    means: Floats | float = 0.0

    @classmethod
    def levels(cls, values: NDArray[Any]) -> CovariateBasis:
        """Return one level for each distinct value."""
        points = np.unique(values[is_known(values)])
        return cls(len(points), points)._centred(values)

    @classmethod
    def smooth(cls, values: Floats, size: int, period: float | None) -> CovariateBasis:
        """Return cubic splines over the values' range, or a Fourier series over a period."""
        known = values[is_known(values)]
        # A stray fill value must not take up the range.
        low, high = np.quantile(known, [0.001, 0.999], method="nearest")
        reach = 0.1 * (high - low) or np.inf
        known = known[(known >= low - reach) & (known <= high + reach)]
        points = np.unique(known)
        if len(points) > _PLOTTED:
            even, step = np.linspace(points[0], points[-1], _PLOTTED, retstep=True)
            # Where there are no data, the curve is only its prior.
            points = even[np.unique(np.round((points - points[0]) / step).astype(int))]
        ends = (0.0, period) if period else (float(points[0]), float(points[-1]))
        return cls(size, points, ends, bool(period))._centred(values)

    def at(self, values: NDArray[Any]) -> Floats:
        """Return the functions, a row for each value. One that is missing gets the mean, 0."""
        table = self._table() - self.means
        return np.r_[table, np.zeros((1, self.size))][self._rows(values)]

    def _table(self) -> Floats:
        return np.eye(self.size) if self.ends is None else _waves(self.size, self.periodic)

    def _rows(self, values: NDArray[Any]) -> Ints:
        """Return each value's row in the table, or the row after the last."""
        if self.ends is None:
            rows = np.searchsorted(self.points, values).clip(0, self.size - 1)
            return np.where(self.points[rows] == values, rows, self.size)
        position = (values - self.ends[0]) / (self.ends[1] - self.ends[0])
        position = position % 1 if self.periodic else position.clip(0, 1)
        return np.nan_to_num(np.round(position * _STEPS), nan=_STEPS + 1).astype(np.intp)

    def _centred(self, values: NDArray[Any]) -> CovariateBasis:
        table = self._table()
        counts = np.bincount(self._rows(values), minlength=len(table) + 1)[:-1]
        return replace(self, means=counts @ table / counts.sum())


def is_known(values: NDArray[Any]) -> NDArray[np.bool_]:
    """Tell which numbers are finite, or which texts are not empty."""
    return values != "" if values.dtype.kind == "U" else np.isfinite(values)


@cache
def _waves(size: int, periodic: bool) -> Floats:
    """Return ever faster waves on 0 to 1, each times its prior amplitude."""
    x = np.linspace(0, 1, _STEPS + 1)
    if periodic:
        order = np.arange(size) // 2 + 1.0
        waves = np.sqrt(2) * np.cos(
            2 * np.pi * np.outer(x, order) - np.pi / 2 * (np.arange(size) % 2)
        )
    else:
        # The modes of the roughness ∫f″². A little of ∫f′² sets the line apart from the constant.
        order, splines = (
            np.arange(1.0, size + 1),
            BSplineBasis.on(np.linspace(0, 1, max(size, 6) - 1)),
        )
        roughness = gram(splines, derivative=2) + 1e-3 * gram(splines, derivative=1)
        modes = eigh(roughness.toarray(), gram(splines).toarray())[1][:, 1 : size + 1]
        waves = splines.design(x) @ modes
    amplitude = 1 / (1 + (order / _KNEE) ** 2)
    return waves * amplitude / np.linalg.norm(amplitude)


@dataclass(frozen=True, eq=False)
class Covariate(ImagerTerm):
    """An offset and a gain that vary along one variable, each with a mean of zero.

    Parameters
    ----------
    variable : str
        The name of a variable of the collocations.
    levels : bool, optional
        Give each distinct value a level of its own, in place of a smooth curve. By default that
        is done for detectors, fields of view, text, and other variables of a few whole numbers.
    period : float, optional
        The period of a periodic variable. That of ``local_time`` is 24.

    Notes
    -----
    The term adds Σ aₖ·bₖ(c) + (L − L̄)·Σ gₖ·bₖ(c). The bₖ are the modes of a cubic spline's
    roughness, a Fourier series, or levels. The aₖ and gₖ are random effects, whose prior falls
    with the order k as 1/(1 + (k/3)²).
    """

    variable: str
    levels: bool | None = field(default=None, kw_only=True)
    period: float | None = field(default=None, kw_only=True)
    # A variable that is only tested, and not fitted, gets a few offsets and no gains.
    _tested: bool = field(default=False, kw_only=True, repr=False)
    # Set by `prepared`, and by `covariate_terms`.
    _basis: CovariateBasis | None = field(default=None, kw_only=True, repr=False)
    _aliases: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    _independent: int = field(default=0, kw_only=True, repr=False)

    @property
    def name(self) -> str:
        """The variable's name."""
        return self.variable

    @property
    def variables(self) -> tuple[str, ...]:
        """The variable, and any others that the data cannot tell from it."""
        return self.variable, *self._aliases

    def prepared(self, labels: Labels) -> Covariate:
        """Return the term with functions that suit these collocations."""
        if self._basis is not None:
            return self
        values = labels[self.variable]
        distinct = np.unique(values[is_known(values)])
        if len(distinct) < 2:
            raise InputError(f"the covariate {self.variable} does not vary; leave it out")
        by_group = labels.group_count > 1 and _is_constant_in_groups(values, labels)
        independent = labels.group_count if by_group else labels.size
        if self._has_levels(distinct):
            if len(distinct) > min(_MOST_LEVELS, max(labels.size // 3, 2)):
                raise InputError(
                    f"the covariate {self.variable} has {len(distinct)} levels, too many to fit; "
                    "pool them, or leave it out with covariates="
                )
            return replace(self, _basis=CovariateBasis.levels(values), _independent=independent)
        period = self.period or _PERIODS.get(self.variable)
        size = min(_PERIODIC_FUNCTIONS if period else _FUNCTIONS, labels.size // _ROWS_EACH)
        size = min(size, _GAIN_FUNCTIONS if self._tested else size, independent // _GROUPS_EACH)
        size = max(min(size, len(distinct) - 1), 1)
        size += size % 2 if period else 0
        return replace(
            self, _basis=CovariateBasis.smooth(values, size, period), _independent=independent
        )

    def without_gains(self) -> Covariate:
        """Return a prepared term with its offsets only."""
        return replace(self, _tested=True)

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the priors of the offset's and the gain's random effects."""
        assumed, scale = scenes.assumptions, scenes.scale
        offset, gain = assumed.solar_effect * scale.radiance, assumed.solar_effect
        if scale.planck:
            offset, gain = assumed.effect_kelvin * scale.per_unit, assumed.effect_gain
        sizes = np.full(self._functions.size, offset), np.full(self._gain_size, gain)
        return {key: Prior(size) for key, size in zip(self._keys, sizes, strict=False)}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return the functions, and the first few times the radiance less its mean."""
        functions = self._functions.at(scenes[self.variable])
        centred = scenes.radiance - scenes.scale.radiance
        gains = functions[:, : self._gain_size] * centred[:, None]
        return dict(zip(self._keys, (functions, gains), strict=False))

    def _has_levels(self, distinct: Any) -> bool:
        if distinct.dtype.kind == "U":
            return True
        if self.levels is not None:
            return self.levels
        if self.variable in KNOWN_COVARIATES or self.period:
            return self.variable in _WITH_LEVELS
        return len(distinct) <= _MOST_GUESSED_LEVELS and bool((distinct % 1 == 0).all())

    @property
    def _functions(self) -> CovariateBasis:
        assert self._basis is not None
        return self._basis

    @property
    def _gain_size(self) -> int:
        basis = self._functions
        return basis.size if basis.ends is None else min(basis.size, _GAIN_FUNCTIONS)

    @property
    def _keys(self) -> list[str]:
        return [f"{kind} along {self.variable}" for kind in ("offset", "gain")[: 2 - self._tested]]


def effect_table(
    term: Covariate, scenes: Scenes, places: Mapping[str, slice], values: Floats, errors: Floats
) -> xr.Dataset:
    """Return a fitted effect along its covariate. Columns of `errors` are independent."""
    basis, scale, name = term._functions, scenes.scale, term.variable
    functions, variables = basis.at(basis.points), {}
    for key, column, spread, factor, unit in (
        (term._keys[0], "error", "stderr", 1 / scale.per_unit, scale.unit),
        (term._keys[1], "gain", "gain_stderr", 1.0, "1"),
    ):
        own = places[key]
        rows = factor * functions[:, : own.stop - own.start]
        variables[column] = (name, rows @ values[own], {"units": unit})
        variables[spread] = (name, np.linalg.norm(rows @ errors[own], axis=1), {"units": unit})
    unit = scenes.labels.units[name]
    axis = (
        (name, as_dates(basis.points))
        if unit == DATE_UNIT
        else (name, basis.points, {"units": unit})
    )
    attrs = {"aliases": ", ".join(term._aliases), "levels": int(basis.ends is None)}
    # Other covariates may take up as many of the groups again.
    attrs["dof"] = max(term._independent - 2 * basis.size - 1, 2)
    return xr.Dataset(variables, {name: axis}, attrs)


def covariate_terms(
    labels: Labels, names: Sequence[str], without: Collection[str] = ()
) -> list[Covariate]:
    """Return a term for each named covariate that varies, and is no alias of an earlier one."""
    asked = [name for name in names if name != "auto"]
    for name in asked:
        labels[name]
    known = [name for name in KNOWN_COVARIATES if name in asked or "auto" in names]
    known = [name for name in known if name not in without]
    some = labels.take(_spread_rows(labels))
    terms: list[Covariate] = []
    for name in dict.fromkeys([*(name for name in known if name in labels.values), *asked]):
        try:
            term = Covariate(name).prepared(labels)
        except InputError as error:
            values = labels[name][is_known(labels[name])]
            if name in asked or (values != values[:1]).any():
                warn(f"no effect was fitted: {error}")
            continue
        first = next((i for i, other in enumerate(terms) if _explains(other, term, some)), None)
        if first is None:
            terms.append(term)
        else:
            terms[first] = replace(terms[first], _aliases=(*terms[first]._aliases, name))
    return terms


def tested_terms(
    labels: Labels, fitted: Sequence[ImagerTerm], *, with_time: bool = False
) -> list[Covariate]:
    """Return a term for each variable that no fitted term covers, to test for an error along it."""
    covered = {labels.group_variable, None if with_time else "time", "sounder"}
    covered |= {name for term in fitted if isinstance(term, Covariate) for name in term.variables}
    names = [name for name in KNOWN_COVARIATES if name in labels.values]
    terms, some = list[Covariate](), labels.take(_spread_rows(labels))
    for name in dict.fromkeys([*names, *sorted(labels.values)]):
        if name not in covered and len(terms) < _MOST_TESTED:
            with suppress(InputError):
                term = Covariate(name, _tested=True).prepared(labels)
                terms += [] if any(_explains(other, term, some) for other in terms) else [term]
    return [term for term in terms if term._functions.size <= _MOST_GUESSED_LEVELS]


def _spread_rows(labels: Labels) -> Any:
    """Return some rows from all over, in steps that no regular scan pattern is in tune with."""
    if labels.size <= _ALIAS_ROWS:
        return slice(None)
    return np.random.default_rng(0).choice(labels.size, _ALIAS_ROWS, replace=False)


def _explains(first: Covariate, second: Covariate, labels: Labels) -> bool:
    """Tell whether the second covariate is a function of the first, of the kind that is fitted."""
    basis = second._functions
    target = basis.at(labels[second.variable])
    target = target if basis.ends is None else target[:, : 1 + basis.periodic]
    design = np.c_[np.ones(labels.size), first._functions.at(labels[first.variable])]
    left = target - design @ np.linalg.lstsq(design.T @ design, design.T @ target)[0]
    spare = max(1 - design.shape[1] / labels.size, 1e-9)
    return bool((left**2).sum() / spare < (1 - _ALIASED) * (target**2).sum())


def _is_constant_in_groups(values: Floats, labels: Labels) -> bool:
    assert labels.groups is not None
    known = is_known(values)
    values = numbered(values).astype(float) if values.dtype.kind == "U" else values
    groups, values = labels.groups[known], values[known] - values[known].mean()
    means = sums_by(groups, values) / np.maximum(np.bincount(groups), 1)
    return bool(np.mean((values - means[groups]) ** 2) < 0.05 * np.mean(values**2))
