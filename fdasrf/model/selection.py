"""Choosing collocations by a condition, and splitting them by a variable."""

from __future__ import annotations

import ast
import itertools
import operator
import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools
from fdasrf.core.errors import InputError, check_choice, collect_doubts, located
from fdasrf.core.mapping import find_name, listed
from fdasrf.core.srf import SRF
from fdasrf.model.labels import Labels

_COMPARISONS = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_GRAMMAR = (
    "compare variables with <, <=, >, >=, ==, != or in, and join comparisons with and, or, not, "
    "as in: solar_zenith_angle > 90 and abs(latitude) < 30"
)
_DATE = r"\d{4}-\d\d(?:-\d\d(?:[T ]\d\d(?::\d\d(?::\d\d(?:\.\d+)?)?)?Z?)?)?"
_QUOTED_OR_DATE = re.compile(rf"""("[^"]*"|'[^']*')|\b({_DATE})\b""")
_LONGEST = 2000
# Whole numbers are levels up to this many, which is the most detectors that a MODIS band has.
_MOST_LEVELS = 40
_MOST_BINS = 6
# The variables by name; None to check only a condition's form, before any file is read.
_Columns = dict[str, NDArray[Any]] | None


@dataclass(frozen=True)
class Condition:
    """A test of each collocation, such as "solar_zenith_angle > 90". It is never run as code.

    A collocation whose result depends on a missing value is left out, also under ``not``.

    >>> pairs = xr.Dataset({"angle": ("obs", [10.0, 50.0, np.nan])})
    >>> Condition("not 0 < angle < 30").mask(pairs).tolist()
    [False, True, False]
    """

    text: str

    def __post_init__(self) -> None:
        with located(f"the condition {self.text!r:.200}"):
            _truth(_parsed(self.text), None)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names that it reads."""
        nodes = list(ast.walk(_parsed(self.text)))
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        names = [n.id for n in nodes if isinstance(n, ast.Name) and n not in functions]
        return tuple(dict.fromkeys(names))

    def mask(self, pairs: xr.Dataset, band: str | None = None) -> Bools:
        """Return which collocations pass. A variable that differs by band is read at `band`."""
        with located(f"the condition {self.text!r:.200}"):
            columns = {name: values_of(pairs, name, band) for name in self.variables}
            passed = _truth(_parsed(self.text), columns) == 1
        return np.broadcast_to(passed, pairs.sizes["obs"]).copy()

    def __and__(self, other: Condition | None) -> Condition:
        return self if other is None else Condition(f"({self.text}) and ({other.text})")


def values_of(pairs: xr.Dataset, name: str, band: str | None = None) -> NDArray[Any]:
    """Return a variable for each collocation: numbers (durations in seconds), dates or text."""
    if name in ("time", "local_time"):
        with collect_doubts(show=False):
            labels = Labels.of(pairs)
        if (derived := labels.dates if name == "time" else labels.values.get(name)) is not None:
            return derived
    known = [str(key) for key, v in pairs.variables.items() if set(v.dims) <= {"obs", "band"}]
    variable = pairs.variables[check_choice("variable", name, known)]
    if "band" in variable.dims:
        names = pairs["band"].values.tolist()
        if band is None and len(names) > 1:
            raise InputError(f"{name} differs between bands; choose one band")
        variable = variable.isel(band=0 if band is None else names.index(band))
    values = np.broadcast_to(variable.values, pairs.sizes["obs"])
    if values.dtype.kind == "m":
        return np.asarray(values / np.timedelta64(1, "s"))
    if values.dtype.kind == "O":
        values = np.where(xr.DataArray(values).isnull(), "", values)
    if values.dtype.kind in "OSU":
        return np.char.strip(values.astype(str))
    return values.astype(np.int8) if values.dtype.kind == "b" else values


def detector_srf(srf: SRF, label: str) -> SRF:
    """Return the SRF of the detector that collocations label so: "3" finds "det-3" too."""
    numbered = [n for n in srf.detectors if _digits(n) is not None and _digits(n) == _digits(label)]
    name = find_name(label, srf.detectors) or (numbered[0] if len(numbered) == 1 else None)
    if name is None:
        raise InputError(
            f"the SRF of band {srf.name} has no detector {label}, only {listed(srf.detectors)}; "
            "number the collocations' detectors as the SRF's are"
        )
    return srf.detectors[name]


def _digits(name: str) -> int | None:
    match = re.fullmatch(r"\D*(\d+)", name)
    return int(match[1]) if match else None


def _parsed(text: str) -> ast.expr:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise InputError(f"it must be text of under {_LONGEST} characters; {_GRAMMAR}")
    # Unquoted, 2024-10-12 would be a subtraction.
    quoted = _QUOTED_OR_DATE.sub(lambda match: match[1] or repr(match[2]), " ".join(text.split()))
    try:
        return ast.parse(quoted, mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"it cannot be read; {_GRAMMAR}") from None


def _truth(node: ast.expr, columns: _Columns) -> Any:
    """Return 1 where a condition holds, 0 where it fails, and ½ where that is unknown.

    In this three-valued (Kleene) logic "and" is the minimum, "or" the maximum, and "not" 1 − x.
    """
    match node:
        case ast.BoolOp(op=op, values=parts):
            join: Any = np.minimum if isinstance(op, ast.And) else np.maximum
            return reduce(join, [_truth(part, columns) for part in parts])
        case ast.UnaryOp(op=ast.Not(), operand=part):
            return 1 - _truth(part, columns)
        case ast.Compare(left=first, ops=tests, comparators=rest):
            links = zip([first, *rest], tests, rest, strict=False)
            return reduce(np.minimum, [_compared(*link, columns) for link in links])
        case ast.Name():
            return _compared(node, ast.NotEq(), ast.Constant(0), columns)
    raise InputError(f"{ast.unparse(node)} is no comparison; {_GRAMMAR}")


def _compared(left: ast.expr, test: ast.cmpop, right: ast.expr, columns: _Columns) -> Any:
    """Return the `_truth` of one comparison."""
    if type(test) not in _COMPARISONS:
        members = getattr(right, "elts", None)
        if not (members and isinstance(test, ast.In | ast.NotIn)):
            raise InputError(f"use == or != for one value, and in (1, 2) for several; {_GRAMMAR}")
        among = reduce(np.maximum, [_compared(left, ast.Eq(), one, columns) for one in members])
        return among if isinstance(test, ast.In) else 1 - among
    sides = [_value(left, columns), _value(right, columns)]
    if columns is None:
        return 0.5
    if "a date" in map(_kind, sides):
        sides = [_date(side) if isinstance(side, str) else side for side in sides]
    first, second = sides
    if _kind(first) != _kind(second):
        raise InputError(
            f"{ast.unparse(left)} is {_kind(first)}, but {ast.unparse(right)} is {_kind(second)}; "
            "write text in quotes, and dates as 2024-03-01 or 2024-03-01T12:00"
        )
    known = _present(first) & _present(second)
    return np.where(known, _COMPARISONS[type(test)](first, second), 0.5)


def _value(node: ast.expr, columns: _Columns) -> Any:
    """Return one side of a comparison."""
    match node:
        case ast.Name(id=name):
            return 0.0 if columns is None else columns[name]
        case ast.Constant(value=int() | float() | str() as value):
            return value
        case ast.UnaryOp(op=ast.USub(), operand=inner):
            return -1.0 * _number(inner, columns)
        case ast.UnaryOp(op=ast.UAdd(), operand=inner):
            return _number(inner, columns)
        case ast.Call(func=ast.Name(id="abs"), args=[inner], keywords=[]):
            return abs(1.0 * _number(inner, columns))
    raise InputError(f"{ast.unparse(node)} is not a variable, a number or quoted text; {_GRAMMAR}")


def _number(node: ast.expr, columns: _Columns) -> Any:
    value = _value(node, columns)
    if _kind(value) != "a number":
        raise InputError(f"{ast.unparse(node)} is {_kind(value)}, not a number")
    return value


def _kind(value: Any) -> str:
    return {"U": "text", "M": "a date"}.get(np.asarray(value).dtype.kind, "a number")


def _present(value: Any) -> Any:
    return value != "" if _kind(value) == "text" else value == value


def _date(text: str) -> np.datetime64:
    try:
        if re.fullmatch(rf"{_DATE}|\d{{4}}", text):
            return np.datetime64(text.removesuffix("Z"))
    except ValueError:
        pass
    raise InputError(f"{text!r} is no date; write it as 2024-03-01 or 2024-03-01T12:00")


@dataclass(frozen=True)
class Extent:
    """The values that a variable takes. Those of several files add up with ``+``.

    `levels` is None once they are not a few whole numbers or texts.
    """

    low: float = np.inf
    high: float = -np.inf
    levels: frozenset[Any] | None = frozenset()

    def __add__(self, other: Extent) -> Extent:
        levels = None if self.levels is None or other.levels is None else self.levels | other.levels
        few = levels is not None and len(levels) <= _MOST_LEVELS
        return Extent(min(self.low, other.low), max(self.high, other.high), levels if few else None)


@dataclass(frozen=True)
class Split:
    """A split of collocations by a variable: into its levels, or into bins between `edges`.

    The parts depend on the variable's `Extent` alone, so not on how the data are cut into files.

    >>> split = Split.of("angle")
    >>> list(split.parts(split.extent(xr.Dataset({"angle": ("obs", [0.5, 5.5])}))))[:2]
    ['0 <= angle < 1', '1 <= angle < 2']
    """

    variable: str
    edges: tuple[str, ...] = ()

    @classmethod
    def of(cls, text: str) -> Split:
        """Parse "detector", "solar_zenith_angle=0,90,180" or "time=2024-01,2024-07,2025-01"."""
        name, equals, rest = (part.strip() for part in str(text).partition("="))
        edges = tuple(edge.strip() for edge in rest.split(",")) if equals else ()
        try:
            dates = all(re.fullmatch(_DATE, edge) for edge in edges)
            values = np.array([_date(edge) if dates else float(edge) for edge in edges])
            valid = len(edges) != 1 and bool((values[1:] > values[:-1]).all())
            valid = valid and bool(np.isfinite(values).all())
        except ValueError:
            valid = False
        if not (valid and name.isidentifier()):
            raise InputError(
                f"cannot split by {text!r}; give a variable's name, and if you like two or more "
                "ascending edges, as in solar_zenith_angle=0,90,180"
            )
        return cls(name, edges)

    def extent(self, pairs: xr.Dataset, band: str | None = None, rows: Any = slice(None)) -> Extent:
        """Return the values that the variable takes in these `rows`."""
        with located(f"the split by {self.variable}"):
            values = values_of(pairs, self.variable, band)[rows]
            if self.edges:
                return Extent()
            if _kind(values) == "a date":
                raise InputError("give its edges, as in time=2024-01,2024-07,2025-01, or use by=")
        if _kind(values) == "text":
            return Extent() + Extent(levels=frozenset(np.unique(values).tolist()) - {""})
        distinct = np.unique(values[np.isfinite(values)])
        if not len(distinct):
            return Extent()
        few = len(distinct) <= _MOST_LEVELS and (distinct == np.round(distinct)).all()
        levels = frozenset(map(int, distinct)) if few else None
        return Extent(float(distinct[0]), float(distinct[-1]), levels)

    def parts(self, extent: Extent) -> dict[str, Condition]:
        """Return each part's condition by its label: a level, or a bin, which may be empty."""
        name = self.variable
        if not self.edges and extent.levels:
            return {
                str(v): Condition(f"{name} == {v!r}") for v in sorted(extent.levels, key=_order)
            }
        if not self.edges and extent.low > extent.high:
            found = "no values" if extent.levels is not None else f"over {_MOST_LEVELS} levels"
            raise InputError(f"cannot split by {name}, which has {found}; choose another variable")
        edges = self.edges or _round_edges(extent.low, extent.high)
        texts = [f"{low} <= {name} < {high}" for low, high in itertools.pairwise(edges)]
        texts[-1] = f"{edges[-2]} <= {name} <= {edges[-1]}"
        return {text: Condition(text) for text in texts}


def _order(level: Any) -> tuple[int, Any]:
    """Sort "2" before "10", as numbers are."""
    return (len(level), level) if isinstance(level, str) else (0, level)


def _round_edges(low: float, high: float) -> tuple[str, ...]:
    """Return round numbers that cut a range into at most `_MOST_BINS` equal bins."""
    span = max(high - low, 1e-6 * max(abs(low), abs(high)))
    decade = 10 ** np.floor(np.log10(span / _MOST_BINS))
    for step in decade * np.array([1, 2, 3, 4, 5, 10, 20]):
        first = np.floor(low / step)
        last = max(np.ceil(high / step), first + 1)
        if last - first <= _MOST_BINS:
            break
    return tuple(f"{number * step + 0:.12g}" for number in np.arange(first, last + 1))
