"""Array types, and the conversion of users' numbers to them."""

from __future__ import annotations

from numbers import Number
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.errors import InputError

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

# A normal distribution's standard deviation over its median absolute deviation.
MAD_TO_SIGMA = 1.4826


def stated_unit(values: Any) -> str | None:
    """Return the unit that values carry: a quantity's, or else a ``units`` attribute."""
    return quantity_unit(values) or getattr(values, "attrs", {}).get("units")


def quantity_unit(values: Any) -> str | None:
    """Return the unit of an astropy or pint quantity, or None for pure numbers."""
    if any(map(quantity_unit, _arrays_in(values))):
        raise InputError("a list of quantities may mix units; make it one quantity")
    if hasattr(getattr(values, "unit", None), "physical_type"):
        return str(values.unit) or None
    if hasattr(type(values), "magnitude"):
        return format(values.units, "~") or None
    return None


def magnitude(values: Any) -> Any:
    """Return a quantity's numbers without its unit, and a masked array's with NaN where masked.

    Any other object is returned as it is, so that a labelled or lazy array stays so. The caller
    takes the unit from `stated_unit` first.
    """
    if _arrays_in(values) and not quantity_unit(values):
        return [magnitude(item) for item in values]
    if hasattr(type(values), "magnitude"):
        values = values.magnitude
    if hasattr(type(values), "unmasked"):
        values = np.ma.array(np.asarray(values.unmasked), mask=values.mask)
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, np.asarray(values))
    return np.asarray(values) if isinstance(values, np.ndarray) else values


def _arrays_in(values: Any) -> Any:
    """Return the items of a list, unless it starts with a plain number, as a long one does."""
    is_list = isinstance(values, list | tuple) and values
    return values if is_list and not isinstance(values[0], Number) else ()


def as_floats(values: Any, what: str) -> Floats:
    """Convert to float64, with masked values as NaN. `what` names the argument in errors.

    A quantity is refused, as its unit would be lost. To accept one, pass its `magnitude`.
    """
    if type(values) is np.ndarray and values.dtype == float:
        return values
    if unit := quantity_unit(values):
        raise InputError(
            f"{what} cannot be a quantity, and this is in {unit}; convert it to the unit that is "
            "expected, and give the plain numbers"
        )
    try:
        if np.iscomplexobj(values):
            raise TypeError
        return np.asarray(magnitude(values), dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be real numbers; got {values!r:.60}") from None


def as_number(value: Any, what: str, *, minimum: float | None = None) -> float:
    """Convert to one finite float, no less than `minimum`."""
    number = as_floats(value, what)
    if number.size != 1 or not np.isfinite(number).all():
        raise InputError(f"{what} must be one finite number; got {value!r:.60}")
    if minimum is not None and number.item() < minimum:
        raise InputError(f"{what} must be at least {minimum:g}; got {number.item():g}")
    return number.item()


def as_count(value: Any, what: str, *, minimum: int = 1) -> int:
    """Convert to one whole number, no less than `minimum`."""
    number = as_number(value, what, minimum=minimum)
    if number != int(number):
        raise InputError(f"{what} must be a whole number; got {number:g}")
    return int(number)


def as_interval(values: Any, what: str = "the domain") -> tuple[float, float]:
    """Convert two different finite numbers, in either order, to (low, high)."""
    ends = np.sort(as_floats(values, what).ravel())
    if len(ends) != 2 or not (np.isfinite(ends).all() and ends[0] < ends[1]):
        raise InputError(f"{what} must be two different numbers; got {values!r:.60}")
    return float(ends[0]), float(ends[1])


def dense(matrix: Any) -> Floats:
    """Return a sparse or dense matrix as a dense one."""
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, dtype=float)


def median(values: Floats) -> float:
    """Return the median of finite values. On a band's few, numpy's takes ten times as long."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def robust_rms(values: Floats) -> float:
    """Return the standard deviation of a normal core about zero, from the median size."""
    return MAD_TO_SIGMA * float(np.median(np.abs(values)))


def sums_by(labels: Ints, values: Floats | Bools, count: int = 0) -> Floats:
    """Return the sum of the values under each label from 0, for at least `count` labels."""
    return np.asarray(np.bincount(labels, values, count), dtype=float)


def frozen(values: Any, dtype: Any = float) -> NDArray[Any]:
    """Return a read-only copy."""
    array = np.array(values, dtype=dtype)
    array.flags.writeable = False
    return array


class EqualByValue:
    """The base of dataclasses with arrays, which are equal if their fields are, NaN included."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def _compared(self) -> list[Any]:
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def __eq__(self, other: Any) -> bool:
        return type(other) is type(self) and all(map(_equal, self._compared(), other._compared()))

    def __hash__(self) -> int:
        arrays = (value for value in self._compared() if isinstance(value, np.ndarray))
        return hash(tuple(float(array.sum(where=array == array)) for array in arrays))


def _equal(a: Any, b: Any) -> bool:
    if a is b or a is None or b is None:
        return a is b
    if hasattr(a, "nnz"):
        return bool(a.shape == b.shape and (a != b).nnz == 0)
    return np.array_equal(a, b, equal_nan=True) if isinstance(a, np.ndarray | float) else a == b
