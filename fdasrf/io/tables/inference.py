"""From a table's headers and values to its whole `TableLayout`, and reading its axis by that.

SRFs, spectra, scans and collocations share this vocabulary of columns, and the search for the axis.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.missing import without_fills
from fdasrf.core.units import axis_name, scaled_unit
from fdasrf.io.tables.cells import to_numbers, value_of
from fdasrf.io.tables.headers import AxisLabel, axis_label, words_of
from fdasrf.io.tables.table import Column, DataTable
from fdasrf.io.tables.table_layout import TableLayout

CENTRE = r"\b(cent(er|re|ral|roid)s?|nominal|cwl|cw|mid)\b"
UNCERTAINTY = (
    r"\b(sigma|σ|sd|std|stdev|stddev|stderr|standard (deviation|error)|unc|uncert|uncertaint(y|ies)"
    r"|err|errors?)\b|^u (k \d+|r|rsr|srf|response)$"
)
NUMBERED = "( ?(name|id|no|nr|num|number|index))?"
# What a column is for, by the words of its header. The first that matches holds.
_ROLES = {
    "band": rf"(bands?|filter|variable|label|series|key){NUMBERED}|name",
    "channel": rf"(channels?|chan|ch){NUMBERED}",
    "detector": rf"(detector|det|pixel|module|fpm|sca){NUMBERED}",
    "unit": r"((axis|wavelength) )?units?",
    "medium": r"medium",
    "response_kind": r"(response )?kind",
    "nominal": rf"(band )?{CENTRE}( (cent(er|re)|wave ?length|wl|nm|um)){{0,3}}",
    "index": rf"(index|idx|id|no|nr|row|point|unnamed( \d+)?){NUMBERED}",
    "item": rf"(obs|spectrum|sample|station|site|scene|profile|scan|run|camera|model){NUMBERED}",
    "place": r"lat(itude)?|lon(gitude)?|(date|(date ?)?time( ?stamp)?)( (utc|gmt|local))?",
    "uncertainty": rf".*({UNCERTAINTY}).*",
    "width": r".*\b(fwhms?|(band ?)?widths?|δλ)\b.*|(spectral )?resolution( [a-z]+)?",
    "flag": r"(.* )?(flags?|qc|bounds|bnds)( .*)?|quality( [a-z]+)?",
}
_LABELS = ("band", "channel", "detector", "unit", "medium", "response_kind", "nominal")
_HEADER_VALUE = re.compile(r"([A-Za-z]{0,30}[_ ]?)(\d[\d.,]{0,24}(?:[eE][-+]?\d+)?)[_ ]?(\D\S*)?")
# A whole number below this is a band's or a column's, and not a wavelength in nm.
_SHORTEST_NM = 200


def named_columns(table: DataTable, vocabulary: Mapping[str, str]) -> dict[str, Column]:
    """Return, for each name in `vocabulary`, the first column whose words match its pattern."""
    return {
        name: column
        for name, form in vocabulary.items()
        for column in reversed(table.columns)
        if re.fullmatch(form, column.words)
    }


@lru_cache(maxsize=4096)
def named_role(words: str) -> str | None:
    """Return the role that the words of a header give a column."""
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)


def role_of(column: Column) -> str | None:
    """Return a column's role, if its values agree with its header. Axes and values have none."""
    role = named_role(column.words)
    if role is None and re.search(UNCERTAINTY, words_of(column.label)):
        return "uncertainty"
    if role is None and column.words in ("", "n", "i") and column.position == 1:
        return "index" if counts_rows(column) and len(column.table.columns) > 2 else None
    if role not in (*_LABELS, "index", "item") or not column.is_clean:
        return role
    values = pd.unique(column.numbers())
    repeats = len(values) <= len(column.table) / 2 + 1
    # Labels are whole numbers, or repeat as the centres of bands do.
    if (np.floor(values) < values).any() or role == "nominal":
        return role if role in _LABELS and repeats and not (values < 0.1).any() else None
    return "index" if role in _LABELS and not repeats else role


def counts_rows(column: Column) -> bool:
    """Tell whether a column counts the rows from 0 or 1, as pandas and R save them."""
    if not column.is_clean or len(x := column.numbers()) < 3:
        return False
    return x[0] in (0, 1) and np.array_equal(x, x[0] + np.arange(len(x)))


def monotonicity(column: Column) -> float:
    """Return 1 for positive numbers that only rise or only fall, and near 0 for unordered ones."""
    x = column.numbers() if column.is_numeric else np.empty(0)
    x = x[np.isfinite(x)]
    if len(x) < 2 or (x > 0).mean() < 0.5:
        return 0.0
    return abs(float(np.mean((x[1:] > x[:-1]) * 1.0 - (x[1:] < x[:-1]))))


def is_whole_band(values: Floats) -> bool:
    """Tell whether values rise from near zero and fall back to it, as a complete band's do."""
    values = np.nan_to_num(values)
    return (
        len(values) > 4 and max(values[0], values[-1]) < 0.1 * values.max() and values.max() > 0.2
    )


def infer_layout(table: DataTable, stated: TableLayout) -> TableLayout:
    """Return the layout with the orientation, and the axis, value and band columns by position."""
    band = table.find_one(stated.band_column)
    families = header_axes(table, stated)
    if families:
        axes, values = [], [column for family in families.values() for column in family]
        others = [c for c in table.columns if c not in set(values[:1]) and not _header_value(c)]
        names = [c for c in others if named_role(c.words) in ("band", "channel", "detector")]
        names += [c for c in others if c.is_text or named_role(c.words) in ("index", "item")]
        names = [column for column in names if named_role(column.words) != "place"]
        band = band or min(names, key=lambda column: column.position, default=None)
    else:
        free = [column for column in table.columns if column is not band]
        axes = table.find(stated.axis_column) or _axes(table, free)
        x, taken = axes[0].numbers(), set(axes)
        # Some tables give the wavenumber beside the wavelength, and say so nowhere.
        taken.update(c for c in free[:4] if c.is_clean and are_reciprocal(axes[0], c))
        values = [c for c in free if c not in taken and _holds_values(c, x)]
        labels = {role_of(column): column for column in reversed(free)}
        band = band or labels.get("band") or labels.get("channel")
    if stated.value_columns not in (None, "all"):
        values = table.find(stated.value_columns)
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
        orientation="rows" if families else "columns",
        axis_column=[column.position for column in axes] or None,
        value_columns=[column.position for column in values],
        band_column=band.position if band else None,
    )


def _holds_values(column: Column, x: Floats) -> bool:
    role = role_of(column)
    if role == "item" and column.is_numeric:
        # A column "Sample" of whole numbers may be a spectrum in counts.
        return not counts_rows(column) and len(pd.unique(x)) > 0.75 * len(x)
    like_axis = axis_label(column.label) or named_role(column.words) == "nominal"
    if role or (like_axis and monotonicity(column) > 0.5):
        return False
    if not column.is_text:
        return True
    # Measurements with many words among them, such as "<0.01", are refused and not left out.
    readings = map(value_of, column.categories[1][:1000])
    return sum(value is not None and value % 1 > 0 for value in readings) >= 5


def _axes(table: DataTable, columns: list[Column]) -> list[Column]:
    """Return the axis: as headers name it, or else the first column of numbers that is in order."""
    numeric = [c for c in columns if c.is_numeric and role_of(c) not in _LABELS]
    labelled = {c: label for c in numeric if (label := _own_label(c))}
    # A row of units may be filled across with "nm"; the values under it are not in order.
    if axes := [c for c in labelled if labelled[c].quantity or monotonicity(c) > 0.5] or [
        *labelled
    ]:
        return axes
    free = [column for column in numeric if not role_of(column)]
    # A first column that counts the rows may be an axis in steps of 1 µm, if no other is in order.
    if numeric and not numeric[0].words and not any(monotonicity(c) == 1 for c in free[:1]):
        free = list(dict.fromkeys([numeric[0], *free]))
    if len(free) < 2:
        raise InputError(
            f"{table.place(0)}: a column for the axis and one of values are needed, and this table "
            f"has {listed(map(str, table.columns))}; if its cells were not split, give "
            "layout={'separator': 'MARK'}"
        )
    ordered = [column for column in free if monotonicity(column) > 0.8]
    in_pairs = len(free) > 2 and len(free) % 2 == 0 and ordered == free[::2]
    if in_pairs and not are_reciprocal(*ordered[:2]):
        return ordered
    named = [column for column in free if column.words in ("x", "axis")]
    return (named or (ordered if monotonicity(free[0]) < 0.5 else []) or free)[:1]


def _own_label(column: Column) -> AxisLabel | None:
    return axis_label(column.label) or (None if column.name else axis_label(column.header.group))


def label_of(axis: Column) -> AxisLabel:
    """Return what an axis's header, and the lines above the table, say of it."""
    label = _own_label(axis) or AxisLabel(unknown_unit=axis.unit, rest=axis.name)
    return axis.table.stated.completed(label)


def preferred_axis(axes: list[Column], unit: str | None) -> Column:
    """Return the form of an axis that the user's unit names, or else the first with a unit."""
    labels = {axis: label_of(axis) for axis in axes}
    fitting = [axis for axis in axes if unit and labels[axis].unit == unit]
    fitting += [
        a for a in axes if unit and (labels[a].unit or labels[a].quantity) == axis_name(unit)
    ]
    return [*fitting, *(axis for axis in axes if labels[axis].unit), *axes][0]


def are_reciprocal(first: Column, second: Column) -> bool:
    """Tell whether two columns are one axis, as wavelength and as wavenumber."""
    with np.errstate(all="ignore"):
        product = first.numbers()[:100] * second.numbers()[:100]
    return any(np.allclose(product, constant, rtol=1e-3) for constant in (1e4, 1e7))


def row_groups(rows: Ints, keys: Iterable[Ints]) -> list[Ints]:
    """Split `rows` by the codes that `keys` have for them, in their order of appearance."""
    group = np.zeros(len(rows), np.intp)
    for key in keys:
        group = pd.factorize(group * (key.max() + 1) + key[rows])[0]
    if not group.any():
        return [rows]
    return np.split(rows[np.argsort(group, kind="stable")], np.cumsum(np.bincount(group))[:-1])


def _header_value(column: Column) -> tuple[str, str, str] | None:
    """Return the quantity, the axis value and its unit in a header such as "Rrs412" or "400 nm"."""
    match = _HEADER_VALUE.fullmatch(column.name) or _HEADER_VALUE.fullmatch(column.label)
    if not match or value_of(match[2]) is None or (match[3] and not _axis_unit(match[3])):
        return None
    return match[1].strip("_ "), match[2], match[3] or column.unit * bool(_axis_unit(column.unit))


_axis_unit = lru_cache(maxsize=256)(scaled_unit)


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
    if found and not in_rows and not parts[first] and not named_role(first.words):
        # Bands that are named by their centres lie within the axis in the first column.
        x, label = header_axis(table, next(iter(found.values())))
        if monotonicity(first) > 0.8 and not counts_rows(first):
            low, high = np.nanmin(first.numbers()), np.nanmax(first.numbers())
            within = any(low <= np.median(x) * k <= high for k in (1, 1e-3, 1e3))
            return {} if within or (not label.unit and len(table) > len(x)) else found
    return found


def header_axis(table: DataTable, columns: list[Column]) -> tuple[Floats, AxisLabel]:
    """Return the axis that the headers of `columns` spell, and what the table says of it."""
    parts = [part for part in map(_header_value, columns) if part]
    if len(parts) < len(columns):
        raise InputError("not all value_columns have a wavelength in their header; correct them")
    x = to_numbers([part[1] for part in parts], table.data.notation, lambda _: "the header")
    units = {unit for part in parts if (unit := _axis_unit(part[2]))}
    if len(units) > 1:
        raise InputError("the header's wavelengths are in several units; give them all in one")
    corners = (axis_label(c.label) for c in table.columns if not _header_value(c))
    label = AxisLabel(None, *units.pop()) if units else next(filter(None, corners), AxisLabel())
    return x, table.stated.completed(label)


def values_of(table: DataTable, columns: list[Column], axis: int | None = -1) -> Floats:
    """Return the values as [column, row], with NaN for fills, which are judged along `axis`."""
    return without_fills(np.array([column.numbers() for column in columns]), table.fills, axis)
