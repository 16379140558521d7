"""Spectra in text or a workbook: in columns beside an axis, in rows, or one below the other."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.io.spectra_formats.granule import (
    NOT_A_SPECTRUM,
    Coordinates,
    Granule,
    SpectraFile,
)
from fdasrf.io.spectra_formats.joining import factor_between
from fdasrf.io.spectra_formats.table_labels import unit_above, value_label
from fdasrf.io.spectra_formats.table_places import is_about_place, places_and_times
from fdasrf.io.srf_formats.seabass import seabass_table
from fdasrf.io.tables import Column, Table, read_table
from fdasrf.io.tables.axis import resolve_axis
from fdasrf.io.tables.cells import without_fills
from fdasrf.io.tables.headers import AxisLabel, axis_label, words_of
from fdasrf.io.tables.in_rows import ROW_LABEL, header_axes, orderliness, starts_with_axis
from fdasrf.io.tables.preamble import read_preamble
from fdasrf.io.tables.table import is_saved_index
from fdasrf.io.tables.table_layout import TableLayout, advising
from fdasrf.io.tables.text import read_text

_PLACE = re.compile("lat|latitude|lon|longitude")
_IN_ROWS = "layout={'orientation': 'rows'}"
_COUNTER = re.compile(r"(chan(nel)?|ch|index|idx|row|pixel|band|no|n|i)( (no|number|id|index))?")


@dataclass
class _Found:
    """Spectra as [spectrum, channel], before units are settled."""

    axis: Floats
    axis_label: AxisLabel
    values: Floats
    value_units: list[str]
    coords: Coordinates = field(default_factory=dict)


def matches(request: SpectraFile) -> bool:
    """Accept any file: the table layer says what is wrong with one that is no table."""
    return True


def describe(request: SpectraFile) -> Granule:
    """Read a table whole."""
    with advising("the spectra layout="):
        return _described(request)


def _described(request: SpectraFile) -> Granule:
    layout = request.layout
    if layout.width_column is not None:
        raise InputError("width_column is for lists of bands; leave it out for spectra")
    seabass = b"/begin_header" in request.start[:200].replace(b"\0", b"").lower()
    if seabass and layout.header_row is None:
        table, fills = seabass_table(read_text(request.path))
    else:
        table, fills = read_table(request.path, layout), []
    above = read_preamble(table.preamble)
    fills += [*above.fills, *layout.fills]
    found = _in_rows(table, fills, request, seabass) or _in_columns(table, fills, request)
    axis = resolve_axis(found.axis, above.completed(found.axis_label), request.unit, spectra=True)
    if axis.assumed:
        warn(axis.assumed)
    stated = next(filter(None, found.value_units), None) or unit_above(table.preamble)
    factors = [factor_between(own or stated, stated) for own in found.value_units]
    if None in factors:
        listed = ", ".join(dict.fromkeys(filter(None, found.value_units)))
        raise InputError(f"the columns differ in unit ({listed}); choose one with variable=")
    values = found.values * np.array(factors)[:, None]
    if len(values) == 1 and not {"latitude", "longitude", "time"} & found.coords.keys():
        values = values[0]
        found.coords.pop("obs", None)
    stored = xr.Variable(("obs", "channel")[-values.ndim :], values, {"units": stated})
    return Granule(stored, axis.x, axis.unit, found.coords, medium=axis.medium)


def _values(column: Column, fills: Iterable[float]) -> Floats:
    values = column.numbers()
    # Photon counts are as large as the customary fill value 1e20.
    counts = (values > 1e20) & (values < 1e29)
    return np.where(counts, values, without_fills(values, fills))


def _in_columns(table: Table, fills: list[float], request: SpectraFile) -> _Found:
    layout = request.layout
    labels = [c for c in table.columns if c.is_text or ROW_LABEL.fullmatch(words_of(c.name))]
    if band := table.find_one(layout.band_column):
        labels = [band]
    others = [c for c in table.columns if c.is_numeric and c not in labels]
    others = [column for column in others if not _COUNTER.fullmatch(words_of(column.name))]
    axes = [column for column in others if axis_label(column.label)]
    if stated := table.find_one(layout.axis_column):
        axes, others = [stated], [c for c in others if c not in axes]
    elif not axes:
        axes = [_unlabelled_axis(others, labels, table)]
    elif axes[0] is not others[0] and others[0].label and orderliness(others[0]) == 1:
        # "# Solar spectrum, wavelength in nm" splits like a header, but is a title.
        if orderliness(axes[0]) < 0.8 and layout.header_row is None:
            return _in_columns(replace(table, headers=[]), fills, request)
        if len(others) == 2 and layout.header_row is None:
            raise InputError(
                f"it is unclear whether {others[0]} or {axes[0]} is the axis; put the axis first "
                "and name the columns in a row of their own, or give "
                "layout={'axis_column': 'COLUMN'}"
            )
    others = [column for column in others if column not in axes]
    columns = [c for c in others if c.label or c.position > axes[0].position]
    chosen = _stated(table, layout, others, axes[0]) or _chosen(columns, request.variable)
    axis = _one_axis(axes, request.unit)
    label = axis_label(axis.label) or AxisLabel(unknown_unit=axis.unit)
    values = np.array([_values(column, fills) for column in chosen])
    x = axis.numbers()
    usable = np.isfinite(x) & (x > 0)
    if len(lost := np.flatnonzero(~usable & ~(np.isnan(x) & np.isnan(values).all(axis=0)))):
        raise InputError(f"{table.place(lost[0])}: {axis} needs a value above zero; correct it")
    counts = np.array_equal(x, np.arange(1, len(x) + 1))
    if counts and not stated and all(column.label.isdigit() for column in chosen):
        raise InputError(
            f"{axis} only counts the rows; if the axis runs along the header, give {_IN_ROWS}"
        )
    rows = np.flatnonzero(usable)
    names, value_units = map(list, zip(*map(value_label, chosen), strict=True))
    groups = next(filter(None, (_groups(column, x, rows) for column in labels)), None)
    if groups is None and band and len(set(band.cells)) > 1:
        raise InputError(f"the spectra that {band} names do not share their channels; part them")
    if groups is None:
        _check_order(x[rows], rows, table)
        coords = {"obs": xr.Variable("obs", names)}
        for column in columns:
            if re.fullmatch("(radiance )?noise|nedn|nedr|nesr", words_of(column.name)):
                attrs = {"units": column.unit} if column.unit else {}
                noise = _values(column, fills)[rows]
                coords["radiance_noise"] = xr.Variable("channel", noise, attrs)
        return _Found(x[rows], label, values[:, rows], value_units, coords)
    if len(chosen) > 1:
        raise InputError(f"it is unclear which column to read; give variable= from: {names}")
    first = max(groups.values(), key=len)
    for name, own in groups.items():
        if not np.array_equal(x[own], x[first]):
            raise InputError(
                f"{table.place(own[0])}: the spectrum {name!r} has other channels than the rest; "
                "correct its label, or give it a file of its own"
            )
    _check_order(x[first], np.array(first), table)
    stacked = values[0][np.array(list(groups.values()))]
    coords = places_and_times(table, fills, [own[0] for own in groups.values()])
    coords["obs"] = xr.Variable("obs", list(groups))
    return _Found(x[first], label, stacked, value_units * len(groups), coords)


def _stated(table: Table, layout: TableLayout, others: list[Column], axis: Column) -> list[Column]:
    """Return the columns of values that the user names, if any."""
    if layout.value_columns is None:
        return []
    chosen = others if layout.value_columns == "all" else table.find(layout.value_columns)
    if axis in chosen:
        raise InputError(
            f"{axis} is the axis, and cannot hold values too; give the axis with "
            "layout={'axis_column': 'COLUMN'}"
        )
    return chosen


def _unlabelled_axis(numeric: list[Column], labels: list[Column], table: Table) -> Column:
    """Return the first column of numbers, unless something shows that it is no axis."""
    if len(numeric) > 2 and is_saved_index(numeric[0]):
        # A saved index, as for SRFs: the next column must be the one in order.
        numeric = numeric[1:] if orderliness(numeric[1]) == 1 else numeric
    if not numeric:
        raise InputError("there is no column of numbers for the axis; check the file")
    named = [
        c for c in labels if c.position < numeric[0].position and len(set(c.cells)) == len(table)
    ]
    if is_about_place(numeric[0]) or (named and len(numeric) > 2):
        raise InputError(
            f"{table.place(0)}: no column is called a wavelength or a wavenumber, and each row "
            f"seems to be a spectrum; if so, give {_IN_ROWS} and a header that holds the axis, "
            "and else layout={'axis_column': 'COLUMN'}"
        )
    return numeric[0]


def _chosen(columns: list[Column], wanted: str | None) -> list[Column]:
    if not columns:
        raise InputError("there is no column of values beside the axis; check the file")
    if wanted is not None:
        named = {value_label(column)[0]: column for column in columns}
        named |= {str(c.position): c for c in columns if str(c.position) not in named}
        folded = [name for name in named if name.casefold() == wanted.casefold()]
        return [named[check_choice("column", folded[0] if len(folded) == 1 else wanted, named)]]
    spectral = [column for column in columns if not _PLACE.fullmatch(column.name.lower())]
    return [column for column in spectral if not NOT_A_SPECTRUM.search(column.name)] or columns


def _one_axis(axes: list[Column], given: str | None) -> Column:
    """Return the axis, where it may be repeated or given in two units."""
    stated = {column: getattr(axis_label(column.label), "unit", "") or "" for column in axes}
    axis = next((column for column in axes if given and stated[column] == given), axes[0])
    for other in axes:
        if other is axis:
            continue
        x = other.numbers()
        if stated[other] and stated[axis]:
            x = units.convert_axis(x, stated[other], stated[axis])
        # Air and vacuum differ by 3e-4, and a second axis is often rounded.
        tolerance = 0 if other.label == axis.label else 1e-3
        if not np.allclose(x, axis.numbers(), rtol=tolerance, atol=0, equal_nan=True):
            raise InputError(f"{axis} and {other} are different axes; give each a file of its own")
    return axis


def _groups(labels: Column, x: Floats, rows: Ints) -> dict[str, list[int]]:
    """Return each label's rows, if the labels part several spectra that share their channels."""
    groups, texts = defaultdict(list), labels.texts()
    for row in rows:
        groups[texts[row]].append(int(row))
    repeats = len(np.unique(x[rows])) <= 0.75 * len(rows)
    return groups if repeats and 1 < len(groups) <= len(rows) / 2 else {}


def _in_rows(
    table: Table, fills: list[float], request: SpectraFile, seabass: bool
) -> _Found | None:
    """Read columns such as Rrs412, Rrs443, ..., where no column is an axis."""
    layout, wanted = request.layout, request.variable
    families = {} if layout.axis_column is not None else header_axes(table, layout.orientation)
    if not families:
        return None
    if layout.value_columns not in (None, "all"):
        families = {
            name: each.among(table.find(layout.value_columns or ()))
            for name, each in families.items()
        }
        families = {name: each for name, each in families.items() if each.columns}
        if not families:
            raise InputError("none of value_columns has a wavelength in its header; correct them")
    if wanted is None and len(families) > 1:
        raise InputError(f"it holds several quantities; give variable= from: {', '.join(families)}")
    along = families[check_choice("variable", wanted, families) if wanted else min(families)]
    if not (along.label.unit or seabass or layout.orientation) and starts_with_axis(table, along):
        return None
    coords = places_and_times(table, fills, list(range(len(table))))
    texts = [c for c in table.columns if c.is_text or ROW_LABEL.fullmatch(words_of(c.name))]
    texts = [c for c in texts if c not in along.columns and not is_about_place(c)]
    if name := table.find_one(layout.band_column) or next(iter(texts), None):
        coords["obs"] = xr.Variable("obs", name.texts())
    values = np.array([_values(column, fills) for column in along.columns]).T
    first = along.columns[0]
    unit = "" if units.scaled_unit(first.unit) else value_label(first)[1]
    label = replace(along.label, unit="nm") if seabass and not along.label.unit else along.label
    return _Found(along.x, label, values, [unit] * len(values), coords)


def _check_order(x: Floats, rows: Ints, table: Table) -> None:
    """Refuse a mistyped axis value or a second spectrum; let detector modules overlap."""
    if len(x) < 2:
        raise InputError("a spectrum needs at least two rows; check that the file is whole")
    rising = x if np.median(np.diff(x)) > 0 else -x
    step = np.median(np.abs(np.diff(x)))
    breaks = np.flatnonzero(np.diff(rising) <= 0)
    padded = np.r_[-np.inf, rising, np.inf]
    for place, end in zip(breaks, [*breaks[1:], len(x) - 1], strict=False):
        before, this, following, after = padded[place : place + 4]
        if this == following:
            warn("the axis repeats a value, and only one of its rows counts in an integral")
            continue
        if this - following > step and (before < following or this < after):
            wrong = place if before < following and not this < after else place + 1
            raise InputError(
                f"{table.place(rows[wrong])}: the axis value {x[wrong]:g} is out of order; "
                "correct it"
            )
        if rising[end] <= this:
            raise InputError(
                f"{table.place(rows[place + 1])}: the axis starts again, at {x[place + 1]:g}; "
                "sort the rows, or give each spectrum a column or a label"
            )
