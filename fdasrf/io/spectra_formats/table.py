"""Spectra in text or a workbook: in columns beside an axis, in rows, or one below the other."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.mapping import find_name, listed
from fdasrf.core.spectra import quantity_attrs
from fdasrf.io.spectra_formats.granule import Coordinates, Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.joining import factor_between
from fdasrf.io.tables import Column, DataTable, inference, read_table
from fdasrf.io.tables.axis import resolve_axis
from fdasrf.io.tables.headers import AxisLabel, axis_label, is_unit, normal, split_label, words_of
from fdasrf.io.tables.inference import label_of, role_of
from fdasrf.io.tables.places import places_and_times
from fdasrf.io.tables.table import check_count
from fdasrf.io.tables.table_layout import TableLayout, advising

_NOISE = re.compile(r"\b(noise|nedn|nedr|nesr)\b")
_QUANTITY = re.compile(
    r"\b(radiance|irradiance|reflect|transmi|emissivit|absor|temperature|optical|depolari|counts)"
)
_KELVIN = re.compile(
    r"\b(bt|tb|brightness temperatures?)\b|\b(t|temp|temperature) (.* )?k(elvin)?$"
)
# As in ECOSTRESS's library and in JCAMP-DX: "Y Units: Reflectance (percent)".
_Y_UNITS = re.compile(r"(?i)y[ _-]?units?\s*[:=]\s*(?:[a-z ]*\((.+)\)|(.+))")
_IN_KELVIN = re.compile(r"(?i:\b(?:brightness temperatures?|bt)\W+(?:in )?)(K)(?:elvin)?\b")
_MULTIPLIER = re.compile(
    r"\d[eE][-+]?\d|\b10\W{1,3}\d|(^|\s)[x×*/] ?[01]\.?0+1?\b|\b10{2,} ?[muµ]?W"
)
_IN_ROWS = "layout={'orientation': 'rows'}"
_LINES_SEARCHED, _WORDS_IN_A_UNIT = 60, 8


def matches(file: SpectraFile) -> bool:
    """Accept any file: the table reader says what is wrong with one that is no table."""
    return True


def read(file: SpectraFile) -> Granule:
    """Read a table whole."""
    if file.layout.width_column is not None:
        raise InputError("width_column is for lists of bands; leave it out for spectra")
    with advising("the spectra layout="):
        table = read_table(file.path, file.layout)
        check_count(table, exact=False)
        families = inference.header_axes(table, file.layout)
        return _in_rows(table, families, file) if families else _in_columns(table, file)


def _granule(
    file: SpectraFile,
    x: Floats,
    label: AxisLabel,
    values: Floats,
    unit: str | None,
    coords: Coordinates,
    column: Column,
) -> Granule:
    """Return ``values[spectrum, channel]``. A lone spectrum with no place or time has no "obs"."""
    axis = resolve_axis(x, label, file.unit, spectra=True)
    if len(values) == 1 and not {"latitude", "longitude", "time"} & coords.keys():
        values = values[0]
        coords.pop("obs", None)
    stated = filter(_Y_UNITS.fullmatch, column.table.preamble[-_LINES_SEARCHED:])
    attrs = {"units": unit, **quantity_attrs(*stated, column.label)}
    stored = xr.Variable(("obs", "channel")[-values.ndim :], values, attrs)
    return Granule(stored, axis.x, axis.unit, coords, medium=axis.medium)


def _in_rows(table: DataTable, families: dict[str, list[Column]], file: SpectraFile) -> Granule:
    """Read columns such as Rrs412, Rrs443, ..., where no column is an axis."""
    layout = inference.infer_layout(table, file.layout)
    chosen = set(table.find(layout.value_columns))
    families = {k: own for k, each in families.items() if (own := [c for c in each if c in chosen])}
    if not families:
        raise InputError("none of value_columns has a wavelength in its header; correct them")
    if file.variable is None and len(families) > 1:
        raise InputError(f"it holds several quantities; give variable= from: {listed(families)}")
    columns = families[check_choice("variable", file.variable or min(families), families)]
    coords = observations(**places_and_times(table, np.arange(len(table))))
    own_units = ["" if units.scaled_unit(columns[0].unit) else value_label(columns[0].label)[1]]
    if name := table.find_one(layout.band_column):
        names = name.texts()
        # With the axis in the header, a row's name may state its unit.
        if axis_label(name.label) and not own_units[0]:
            names, own_units = map(list, zip(*map(value_label, names), strict=True))
        coords["obs"] = xr.Variable("obs", names)
    values, unit = in_one_unit(inference.values_of(table, columns, axis=0).T, own_units, table)
    return _granule(file, *inference.header_axis(table, columns), values, unit, coords, columns[0])


def _in_columns(table: DataTable, file: SpectraFile) -> Granule:
    stated = file.layout
    if file.variable is not None and stated.value_columns is None:
        named = {str(c.position): c for c in table.columns} | {_name(c): c for c in table.columns}
        name = find_name(file.variable, named) or file.variable
        stated = replace(stated, value_columns=named[check_choice("column", name, named)].position)
    layout = inference.infer_layout(table, stated)
    axis, columns = _one_axis(table, layout, file.unit), table.find(layout.value_columns)
    if stated.value_columns is None:
        columns = [c for c in columns if c.is_numeric or c.is_text] or columns
        columns = [c for c in columns if not _NOISE.search(c.words)] or columns
        kinds = {match[0] for c in columns if (match := _QUANTITY.search(c.words))}
        if len(kinds) > 1:
            names = listed(map(_name, columns))
            raise InputError(f"the columns are different quantities; give variable= from: {names}")
    if stated.axis_column is None:
        _check_is_axis(axis, columns)
    x, values = axis.numbers(), inference.values_of(table, columns)
    rows = np.flatnonzero(np.isfinite(x) & (x > 0))
    if len(rows) < len(x):
        blank = np.isnan(x) & np.isnan(values).all(axis=0)
        for row in np.setdiff1d(np.flatnonzero(~blank), rows):
            raise InputError(f"{table.place(row)}: {axis} needs a value above zero; correct it")
    own_units = [value_label(column.label)[1] for column in columns]
    label, groups = _long_table_groups(table, stated, x, rows)
    _check_order(x[groups[0]], groups[0], table)
    if label is None:
        coords = {"obs": xr.Variable("obs", list(map(_name, columns)))}
        for noise in table.columns:
            if re.fullmatch("(radiance )?noise|nedn|nedr|nesr", noise.words):
                attrs = {"units": noise.unit} if noise.unit else {}
                coords["radiance_noise"] = xr.Variable("channel", noise.values()[rows], attrs)
        values = values[:, rows] if len(rows) < len(x) else values
    elif len(columns) > 1:
        names = listed(map(_name, columns))
        raise InputError(f"it is unclear which column to read; give variable= from: {names}")
    else:
        values, firsts = values[0][np.array(groups)], np.array([own[0] for own in groups])
        coords = observations(
            **places_and_times(table, firsts), obs=np.array(label.texts())[firsts]
        )
        for column in table.columns:
            if column.words in ("unit", "units") and not units.scaled_unit(column.texts()[0]):
                own_units = np.array(column.texts())[firsts].tolist()
    values, unit = in_one_unit(values, own_units, table)
    return _granule(file, x[groups[0]], label_of(axis), values, unit, coords, columns[0])


def _name(column: Column) -> str:
    return value_label(column.label)[0] or str(column.position)


def _one_axis(table: DataTable, layout: TableLayout, given: str | None) -> Column:
    """Return the axis, which may be repeated or given in two units."""
    axes = table.find(layout.axis_column)
    axis = inference.preferred_axis(axes, given)
    for other in (column for column in axes if column is not axis):
        x, own, wanted = other.numbers(), label_of(other).unit, label_of(axis).unit
        x = units.convert_axis(x, own, wanted) if own and wanted else x
        # Air and vacuum differ by 3e-4, and a second axis is often rounded.
        tolerance = 0 if other.label == axis.label else 1e-3
        if not np.allclose(x, axis.numbers(), rtol=tolerance, atol=0, equal_nan=True):
            raise InputError(
                f"{axis} and {other} are different axes; give each a file of its own, or give "
                "layout={'axis_column': 'COLUMN'}"
            )
    return axis


def _check_is_axis(axis: Column, columns: list[Column]) -> None:
    """Refuse an inferred axis where each row seems to be a spectrum."""
    table = axis.table
    counts = np.array_equal(axis.numbers(), np.arange(len(table)) + 1)
    if counts and all(column.label.isdigit() for column in columns):
        raise InputError(f"{axis} only counts the rows; if the header is the axis, give {_IN_ROWS}")
    before = [column for column in table.columns if column.position < axis.position]
    named = any(c.is_text and len(c.categories[1]) == len(table) for c in before) and columns[1:]
    placed = any(role_of(column) == "place" for column in before)
    if (named or placed) and not (axis_label(axis.label) or axis.words in ("x", "axis")):
        raise InputError(
            f"{table.place(0)}: no column is called a wavelength or a wavenumber, and each row "
            f"seems to be a spectrum; if so, give {_IN_ROWS} and a header that holds the axis, "
            "and else layout={'axis_column': 'COLUMN'}"
        )


def _long_table_groups(
    table: DataTable, stated: TableLayout, x: Floats, rows: Ints
) -> tuple[Column | None, list[Ints]]:
    """Return the column that names a long table's spectra, and each one's rows; or all rows."""
    band = table.find(stated.band_column)
    labels = band or [
        c for c in table.columns if c.is_text or role_of(c) in ("band", "item", "index")
    ]
    for label in labels if labels and (band or len(pd.unique(x)) <= 0.75 * len(rows)) else ():
        groups = inference.row_groups(rows, [label.categories[0]])
        if 1 < len(groups) <= len(rows) / 2:
            longest = max(groups, key=len)
            for own in (own for own in groups if not np.array_equal(x[own], x[longest])):
                raise InputError(
                    f"{table.place(own[0])}: the spectrum {label.texts()[own[0]]!r} has other "
                    "channels than the rest; correct its label, or give it a file of its own"
                )
            return label, groups
    return None, [rows]


def _check_order(x: Floats, rows: Ints, table: DataTable) -> None:
    """Refuse a mistyped axis value or a second spectrum; let detector modules overlap."""
    if len(x) < 2:
        raise InputError("a spectrum needs at least two rows; check that the file is whole")
    steps = np.diff(x)
    if (steps > 0).all() or (steps < 0).all():
        return
    rising, step = x if np.median(steps) > 0 else -x, np.median(np.abs(steps))
    breaks = np.flatnonzero(np.diff(rising) <= 0)
    padded = np.r_[-np.inf, rising, np.inf]
    for place, end in zip(breaks, [*breaks[1:], len(x) - 1], strict=False):
        before, this, following, after = padded[place : place + 4]
        if this == following:
            warn("the axis repeats a value, and only one of its rows counts in an integral")
        elif this - following > step and (before < following or this < after):
            wrong = place if before < following and not this < after else place + 1
            raise InputError(
                f"{table.place(rows[wrong])}: the axis value {x[wrong]:g} is out of order; "
                "correct it"
            )
        elif rising[end] <= this:
            raise InputError(
                f"{table.place(rows[place + 1])}: the axis starts again, at {x[place + 1]:g}; "
                "sort the rows, or give each spectrum a column or a label"
            )


def value_label(label: str) -> tuple[str, str]:
    """Return the name and the unit in a header of values; the unit is "" where none is stated.

    A unit with a factor in front is passed on whole, and so is not taken for the bare unit.

    >>> value_label("E W m-2 nm-1"), value_label("BT_K"), value_label("grass (dry)")
    (('E', 'W m-2 nm-1'), ('BT_K', 'K'), ('grass (dry)', ''))
    """
    name, unit = split_label(label)
    if unit and (is_unit(unit) or re.search(r"/|[a-z]\^?-\d", unit)):
        scaled = _MULTIPLIER.search(name) and units.find_spectral_unit(unit)
        return name, label if scaled else "1" if unit == "1.0" else unit
    for found in _spectral_units(label)[:1]:
        bare = label.replace(found, "").strip(" ,;:()[]")
        return (label, label) if _MULTIPLIER.search(label) else (bare, found)
    return label, "K" if _KELVIN.search(words_of(label)) else ""


def _spectral_units(line: str) -> list[str]:
    """Return the units of spectral radiance or irradiance among a line's words."""
    words = re.split(r"[\s,;:=]+", normal(line)) if re.search("(?i)w|erg|ru|flick", line) else []
    found, start = [], 0
    while start < len(words):
        for stop in range(min(start + _WORDS_IN_A_UNIT, len(words)), start, -1):
            text = " ".join(words[start:stop]).strip(".")
            if units.find_spectral_unit(text):
                found.append(text[1:-1] if text[0] + text[-1] in ("()", "[]") else text)
                start = stop - 1
                break
        start += 1
    return found


def _unit_above(table: DataTable) -> str:
    """Return the one unit that the lines above a table give for its values, or ""."""
    header = {word for column in table.columns for word in words_of(column.label).split()}
    above = table.preamble[-_LINES_SEARCHED:]
    lines = {line: _spectral_units(line) for line in above if set(words_of(line).split()) - header}
    found = {units.find_spectral_unit(text): text for texts in lines.values() for text in texts}
    if len(found) > 1 or any(texts and _MULTIPLIER.search(line) for line, texts in lines.items()):
        warn("the text above the table leaves the values' unit unclear; give radiance_unit=")
        return ""
    stated = (_Y_UNITS.fullmatch(line) or _IN_KELVIN.search(line) for line in lines)
    return next(iter(found.values()), "") or next((m[1] or m[2] for m in stated if m), "")


def in_one_unit(values: Floats, own: list[str], table: DataTable) -> tuple[Floats, str | None]:
    """Return the rows of `values` in the first of their `own` units, if they can be converted."""
    above = "" if all(own) else _unit_above(table)
    stated = [unit or above for unit in own]
    factors = {unit: factor_between(unit or None, stated[0] or None) for unit in stated}
    if None in factors.values() or ("" in factors and len(factors) > 1):
        raise InputError(
            f"the columns differ in unit ({listed(unit or 'none' for unit in factors)}); state "
            "each one's in its header, or choose one with variable="
        )
    if set(factors.values()) != {1}:
        values = values * np.array([factors[unit] for unit in stated])[:, None]
    return values, stated[0] or None
