"""From a table's headers and values to its whole `TableLayout`.

In order: the orientation, the axis, the columns of values, and the column that names the curves.
What the user states is never inferred.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.units import axis_name, scaled_unit
from fdasrf.io.tables.cells import to_numbers, value_of
from fdasrf.io.tables.column import LABELS, Column
from fdasrf.io.tables.headers import AxisLabel, axis_label
from fdasrf.io.tables.table import DataTable
from fdasrf.io.tables.table_layout import TableLayout

_HEADER_VALUE = re.compile(r"([A-Za-z]{0,30}[_ ]?)(\d[\d.,]{0,24}(?:[eE][-+]?\d+)?)[_ ]?(\D\S*)?")
# A whole number below this is a band's or a column's, and not a wavelength in nm.
_SHORTEST_NM = 200
_axis_unit = lru_cache(maxsize=256)(scaled_unit)


def infer_layout(
    table: DataTable,
    stated: TableLayout,
    unit: str | None = None,
    among: Callable[[list[Column], bool], list[Column]] = lambda values, paired: values,
) -> TableLayout:
    """Return the whole layout, with columns by position, and an axis for each column of values.

    `unit` chooses among the forms of one axis. ``among(values, paired)`` narrows the columns of
    values to those that a reader wants, unless the user has chosen them. They are `paired` if the
    table has several axes.
    """
    band = table.find_one(stated.band_column)
    free = [column for column in table.columns if column is not band]
    values = [column for family in header_axes(table, stated).values() for column in family]
    axes = [] if values else table.find(stated.axis_column) or _axes(table, free)
    forms = _forms(sorted(axes, key=lambda axis: axis.position))
    band = band or (_band_of_rows(free) if axes else _name_of_rows(free))
    if stated.value_columns not in (None, "all"):
        values = list(dict.fromkeys(table.find(stated.value_columns)))
    elif axes:
        # Some tables give the wavenumber beside the wavelength, and say so nowhere.
        others = [column for column in free[:4] if column not in axes]
        taken = {*axes, *(c for c in others if c.is_clean and _are_one_axis(axes[0], c))}
        values = [c for c in free if c not in taken and _holds_values(c, axes[0].numbers())]
        if values and stated.value_columns is None:
            values = among(values, len(forms) > 1)
        values = [column for column in values if not column.is_empty] or values
    if both := [column for column in values if column in axes or column is band]:
        raise InputError(
            f"{both[0]} is the axis or the band, and cannot hold values too; give the axis with "
            "layout={'axis_column': 'COLUMN'}"
        )
    if not values:
        raise InputError(
            f"{table.place(0)}: there is no column of values among "
            f"{listed(map(str, table.columns))}; if one is, give it with "
            "layout={'value_columns': 'COLUMN'}"
        )
    return replace(
        stated,
        orientation="columns" if axes else "rows",
        axis_column=_axis_of_each(values, forms, unit) if axes else None,
        value_columns=[column.position for column in values],
        band_column=band.position if band else None,
    )


def header_axes(table: DataTable, stated: TableLayout) -> dict[str, list[Column]]:
    """Return the columns of each quantity whose axis is in the header; none if a column is."""
    if stated.orientation == "columns" or stated.axis_column is not None:
        return {}
    in_rows = stated.orientation == "rows"
    parts = {column: _header_value(column) for column in table.columns}
    labelled = [c for c in parts if not parts[c] and (axis_label(c.label) or c.words == "x")]
    if not in_rows and any(column.is_numeric for column in labelled):
        return {}
    families: dict[str, list[Column]] = defaultdict(list)
    for column, (name, value, unit) in ((c, part) for c, part in parts.items() if part):
        if in_rows or labelled or unit or not value.isdigit() or int(value) >= _SHORTEST_NM:
            families[name].append(column)
    found = {name: columns for name, columns in families.items() if len(columns) >= 3 - in_rows}
    if in_rows and not found:
        raise InputError(
            "the header holds no wavelengths or wavenumbers, as it must where curves run along "
            "rows; say which line does with layout={'header_row': 'LINE'}"
        )
    first = table.columns[0]
    may_be_axis = found and not (in_rows or parts[first] or first.named_role or first.counts_rows)
    if may_be_axis and first.monotonicity > 0.8:
        # Bands that are named by their centres lie within the axis in the first column.
        x, label = header_axis(next(iter(found.values())))
        low, high = np.nanmin(first.numbers()), np.nanmax(first.numbers())
        within = any(low <= np.median(x) * k <= high for k in (1, 1e-3, 1e3))
        return {} if within or (not label.unit and len(table) > len(x)) else found
    return found


def header_axis(columns: list[Column]) -> tuple[Floats, AxisLabel]:
    """Return the axis that the headers of `columns` spell, and what the table says of it."""
    table, parts = columns[0].table, list(filter(None, map(_header_value, columns)))
    if len(parts) < len(columns):
        raise InputError("not all value_columns have a wavelength in their header; correct them")
    x = to_numbers([part[1] for part in parts], table.data.notation, lambda _: "the header")
    units = {unit for part in parts if (unit := _axis_unit(part[2]))}
    if len(units) > 1:
        raise InputError("the header's wavelengths are in several units; give them all in one")
    corners = (axis_label(c.label) for c in table.columns if not _header_value(c))
    label = AxisLabel(None, *units.pop()) if units else next(filter(None, corners), AxisLabel())
    return x, table.stated.completed(label)


def _header_value(column: Column) -> tuple[str, str, str] | None:
    """Return the quantity, the axis value and its unit in a header such as "Rrs412" or "400 nm"."""
    match = _HEADER_VALUE.fullmatch(column.name) or _HEADER_VALUE.fullmatch(column.label)
    if not match or value_of(match[2]) is None or (match[3] and not _axis_unit(match[3])):
        return None
    return match[1].strip("_ "), match[2], match[3] or column.unit * bool(_axis_unit(column.unit))


def _axes(table: DataTable, columns: list[Column]) -> list[Column]:
    """Return the axes: as headers name them, or else the first column of numbers in order."""
    numeric = [column for column in columns if column.is_numeric and column.role not in LABELS]
    if labelled := [column for column in numeric if column.named_axis]:
        # A row of units may be filled across with "nm"; the values under it are not in order.
        return [c for c in labelled if c.as_axis.quantity or c.monotonicity > 0.5] or labelled
    free = [column for column in numeric if not column.role]
    # A first column that counts the rows may be an axis in steps of 1 µm, if no other is in order.
    if numeric and not numeric[0].words and not any(c.monotonicity == 1 for c in free[:1]):
        free = list(dict.fromkeys([numeric[0], *free]))
    if len(free) < 2:
        raise InputError(
            f"{table.place(0)}: a column for the axis and one of values are needed, and this table "
            f"has {listed(map(str, table.columns))}; if its cells were not split, give "
            "layout={'separator': 'MARK'}"
        )
    ordered = [column for column in free if column.monotonicity > 0.8]
    in_pairs = len(free) > 2 and len(free) % 2 == 0 and ordered == free[::2]
    if in_pairs and not _are_one_axis(*ordered[:2]):
        return ordered
    named = [column for column in free if column.words in ("x", "axis")]
    return (named or (ordered if free[0].monotonicity < 0.5 else []) or free)[:1]


def _are_one_axis(first: Column, second: Column) -> bool:
    """Tell whether two columns are one axis in two units, as wavelength and wavenumber are."""
    a, b = first.numbers(), second.numbers()
    with np.errstate(all="ignore"):
        # A wavenumber is often rounded, and a shift of the decimal point is exact.
        reciprocal = (np.allclose(a[:100] * b[:100], 10.0**n, 1e-3) for n in (4, 7, 8))
        shifted = (np.allclose(a, b * 10.0**n, 1e-9, 0) for n in (-4, -3, 3, 4))
        return any(reciprocal) or (bool(second.named_axis) and any(shifted))


def _holds_values(column: Column, x: Floats) -> bool:
    if column.role == "item" and column.is_numeric:
        # A column "Sample" of whole numbers may be a spectrum in counts.
        return not column.counts_rows and len(pd.unique(x)) > 0.75 * len(x)
    like_axis = axis_label(column.label) or column.named_role == "nominal"
    if column.role or (like_axis and column.monotonicity > 0.5):
        return False
    # Measurements with many words among them, such as "<0.01", are refused and not left out.
    readings = map(value_of, column.categories[1][:1000]) if column.is_text else None
    return readings is None or sum(value is not None and value % 1 > 0 for value in readings) >= 5


def _forms(axes: list[Column]) -> list[list[Column]]:
    """Group the columns that give one axis in several units or media."""
    forms = [axes[:1]]
    for axis in axes[1:]:
        last = forms[-1][-1]
        if last.position + 1 == axis.position:
            alike = replace(last.as_axis, rest="") == replace(axis.as_axis, rest="")
            if alike and not np.array_equal(last.numbers(), axis.numbers(), equal_nan=True):
                raise InputError(
                    f"{last} and {axis} are different axes; choose one with "
                    "layout={'axis_column': 'COLUMN'}"
                )
        elif len(axes) > 2 or not _are_one_axis(last, axis):
            forms.append([])
        forms[-1].append(axis)
    return forms


def _axis_of_each(values: list[Column], forms: list[list[Column]], unit: str | None) -> list[int]:
    """Return the axis before each column of values, or after it if the values come first."""
    chosen = [min(own, key=lambda axis: _mismatch(axis.as_axis, unit)) for own in forms]
    starts, positions = [own[0].position for own in forms], [column.position for column in values]
    nearest = np.searchsorted(starts, positions) - (starts[0] < min(positions))
    return [chosen[index].position for index in nearest.clip(0, len(chosen) - 1)]


def _mismatch(label: AxisLabel, unit: str | None) -> tuple[bool, ...]:
    """Rank the forms of an axis: in the user's unit, of its quantity, or at least with a unit."""
    fitting = unit and (label.unit or label.quantity) in (unit, axis_name(unit))
    return not fitting, not label.unit


def _band_of_rows(columns: list[Column]) -> Column | None:
    """Return the column that gives each row's band in a long table."""
    return next((c for role in ("band", "channel") for c in columns if c.role == role), None)


def _name_of_rows(columns: list[Column]) -> Column | None:
    """Return the column that names the curves, where each is a row."""
    for column in columns:
        named = column.named_role in ("band", "channel", "detector", "index", "item")
        if (named or column.is_text) and column.named_role != "place" and not _header_value(column):
            return column
    return None
