"""Numbers and tables as text, and values as JSON holds them."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

# An uncertainty below this share of its value is rounding error.
_ROUNDING, _MOST_DECIMALS = 1e-12, 12


def number(value: float | None, form: str = ".6g") -> str:
    """Format a number for a table, with a dash for a missing one."""
    return "-" if value is None or not math.isfinite(value) else format(value, form)


def plus_minus(std: float) -> str:
    """Return an uncertainty to two digits, or nothing if there is none."""
    return f"+/-{std:.2g}" if math.isfinite(std) else ""


def with_error(value: float, std: float, *, signed: bool = False) -> str:
    """Return a value and its uncertainty, both to the second digit of that.

    >>> with_error(443.12512, 0.00123), with_error(2.7131, 0.0296, signed=True)
    ('443.1251 ± 0.0012', '+2.713 ± 0.030')
    >>> with_error(14.98612, math.nan), with_error(math.nan, math.nan)
    ('14.9861', '-')
    """
    if not _ROUNDING * abs(value) < std < math.inf:
        return rounded(value, std, signed=signed)
    return f"{rounded(value, std, signed=signed)} ± {rounded(std, std)}"


def rounded(value: float, std: float, *, signed: bool = False) -> str:
    """Return a value to the second digit of its uncertainty; to six digits if it has none.

    >>> rounded(-0.00004, 0.0996), rounded(12345.6, 780), rounded(1.0, 0)
    ('0.00', '12350', '1')
    """
    sign = "+" * signed
    if not _ROUNDING * abs(value) < std < math.inf:
        return number(value, f"{sign}.6g")
    decimals = min(1 - int(f"{std:.1e}".partition("e")[2]), _MOST_DECIMALS)
    return f"{round(value, decimals):{sign}z.{max(decimals, 0)}f}"


def printable(value: object) -> str:
    """Return text on one line, without the control characters that a terminal would obey."""
    return "".join(c if c.isprintable() else " " for c in str(value))


def text_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Return aligned columns, never cut to a terminal's width. Floats go through `number`."""
    lines = [
        [number(c) if c is None or isinstance(c, float) else printable(c) for c in row]
        for row in (header, *rows)
    ]
    first, *rest = (max(map(len, column)) for column in zip(*lines, strict=True))
    return "\n".join(
        "  ".join([line[0].ljust(first), *map(str.rjust, line[1:], rest)]).rstrip()
        for line in lines
    )


def header_and_rows(records: Sequence[Mapping[str, Any]]) -> list[list[Any]]:
    """Return every key of the records as a header, and a row for each, with None in its gaps."""
    keys = list(dict.fromkeys(key for record in records for key in record))
    return [keys, *([record.get(key) for key in keys] for record in records)]


def as_json(value: Any) -> Any:
    """Return a value in JSON's types: arrays as lists, dataclasses as objects, and NaN as null."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = {item.name: getattr(value, item.name) for item in dataclasses.fields(value)}
    elif hasattr(value, "tolist"):
        value = (value.astype(str) if value.dtype.kind == "M" else value).tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if value is None or isinstance(value, str | int | float) else str(value)
