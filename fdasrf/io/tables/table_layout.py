"""A table's layout: as far as the user states it, or as `inference` completes it."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from fdasrf.core.errors import InputError, check_choice

# The names that can be typed in any shell.
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "bar": "|"}
_DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class TableLayout:
    r"""How a table in a text file or a workbook is laid out. What is left out is inferred.

    `read_srf` and `read_spectra` take it as ``layout=``, or a dict with the same keys. A column is
    given by its header, or by its number from 1.

    Parameters
    ----------
    header_row : int, optional
        The line or row, from 1, that names the columns. All above it is a title, and all below it
        is data. 0 says that there is no header, and that the data start at the top.
    axis_column : int, str or a list of them, optional
        The wavelengths or wavenumbers. Several are each the axis of the values beside them.
    value_columns : int, str or a list of them, optional
        The responses or the spectra. "all" takes every other column of numbers.
    band_column : int or str, optional
        In a long table, the name of the band or spectrum that each row belongs to.
    width_column : int or str, optional
        In a list of bands, each one's full width at half maximum. The axis is then their centres.
    orientation : {"columns", "rows"}, optional
        Which way each curve runs. With "rows", the axis is the header row.
    separator : str, optional
        One character, or "tab", "space", "comma", "semicolon" or "bar".
    decimal : {".", ","}, optional
        The decimal mark, also as "point" or "comma". The other mark then groups thousands.
    fill : float or a list of them, optional
        Values that mark a missing one, besides the customary ones such as -999.

    Examples
    --------
    >>> TableLayout(header_row=3, value_columns=["blue", "red"], separator="tab").separator
    '\t'
    """

    header_row: int | None = None
    axis_column: int | str | Sequence[int | str] | None = None
    value_columns: int | str | Sequence[int | str] | None = None
    band_column: int | str | None = None
    width_column: int | str | None = None
    orientation: str | None = None
    separator: str | None = None
    decimal: str | None = None
    fill: float | Sequence[float] | None = None

    def __post_init__(self) -> None:
        checks = {
            "header_row": _row,
            "axis_column": _columns,
            "value_columns": _columns,
            "orientation": lambda v: check_choice("orientation", v, ("columns", "rows")),
            "separator": _separator,
            "decimal": lambda v: _DECIMAL_MARKS[check_choice("decimal mark", v, _DECIMAL_MARKS)],
            "fill": _fills,
        }
        for name, check in checks.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, check(getattr(self, name)))
        if self.orientation == "rows" and self.axis_column is not None:
            raise InputError("in rows, the axis is the header row; leave axis_column out")

    def __bool__(self) -> bool:
        return self != NOT_STATED

    @property
    def fills(self) -> tuple[float, ...]:
        """The stated fill values."""
        return self.fill if isinstance(self.fill, tuple) else ()


def as_layout(layout: TableLayout | Mapping[str, Any] | None) -> TableLayout:
    """Return the user's ``layout=`` as a checked object."""
    if isinstance(layout, TableLayout):
        return layout
    if layout is not None and not isinstance(layout, Mapping):
        raise InputError(f"the layout must be a TableLayout or a dict; got {layout!r:.60}")
    known = [item.name for item in fields(TableLayout)]
    return TableLayout(
        **{check_choice("layout key", key, known): value for key, value in (layout or {}).items()}
    )


@contextmanager
def advising(option: str | None) -> Iterator[None]:
    """Make the refusals inside call ``layout=`` by the name `option`, or not offer it at all."""
    try:
        yield
    except InputError as error:
        if option is None:
            raise InputError(re.sub(r", or give layout=.*", "", str(error))) from None
        raise InputError(str(error).replace(" layout=", f" {option}")) from None


def _row(value: object) -> int:
    if not (str(value).isascii() and str(value).isdigit() and len(str(value)) < 10):
        raise InputError(f"header_row is a line's number from 1, or 0 for none; got {value!r:.40}")
    return int(str(value))


def _columns(value: Any) -> Any:
    if not isinstance(value, list | tuple | range):
        return value
    if not value:
        raise InputError("the list of columns is empty; name a column, or leave it out")
    return tuple(value)


def _separator(value: object) -> str:
    mark = _SEPARATORS.get(str(value).lower(), str(value))
    if len(mark) != 1 or mark.isalnum() or mark in '.+-"\n\r':
        names = ", ".join(name for name in _SEPARATORS if name.isalpha())
        raise InputError(f"the separator is one mark, or one of {names}; got {value!r:.40}")
    return mark


def _fills(value: Any) -> tuple[float, ...]:
    try:
        parts = value.split(",") if isinstance(value, str) else value
        fills = tuple(map(float, parts if isinstance(parts, list | tuple) else [parts]))
    except (TypeError, ValueError):
        raise InputError(f"fill is a number, or a list of them; got {value!r:.40}") from None
    return tuple(fill for fill in fills if not math.isnan(fill))


NOT_STATED = TableLayout()
