"""Spectra in text or a workbook: in columns beside an axis, in rows, or one below the other."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.mapping import find_name, listed
from fdasrf.core.spectra import quantity_attrs
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.joining import factor_between
from fdasrf.io.tables import Column, DataTable, TableSeries, infer_layout, read_series, read_table
from fdasrf.io.tables.axis import resolve_axis
from fdasrf.io.tables.headers import is_unit, normal, split_label, words_of
from fdasrf.io.tables.inference import header_axes
from fdasrf.io.tables.places import places_and_times
from fdasrf.io.tables.series import values_of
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
        families = header_axes(table, file.layout)
        table, layout = _in_rows(table, families, file) if families else _in_columns(table, file)
        spectra, band = read_series(table, layout), table.find_one(layout.band_column)
        first = max(spectra, key=lambda spectrum: len(spectrum.x))
        for other in spectra:
            if other.x is not first.x and not np.array_equal(other.x, first.x):
                raise InputError(
                    f"{other.place(0)}: the spectrum {_name(other)!r} has other channels than the "
                    "rest; correct its label or its axis, or give it a file of its own"
                )
        names, own_units = map(list, zip(*_names_and_units(spectra, band), strict=True))
        coords = observations(obs=names if band or not families else None)
        if band or families:
            rows = np.array([spectrum.rows[0] for spectrum in spectra])
            coords |= observations(**places_and_times(table, rows))
        elif noise := table.named({"": "(radiance )?noise|nedn|nedr|nesr"}).get(""):
            own = {"units": noise.unit} if noise.unit else {}
            coords["radiance_noise"] = xr.Variable("channel", noise.values(), own)
        if not families:
            _check_order(first)
        values, unit = in_one_unit(np.array([each.values for each in spectra]), own_units, table)
    axis = resolve_axis(first.x, first.axis, file.unit, spectra=True)
    # A lone spectrum with no place or time has no "obs".
    if len(values) == 1 and not {"latitude", "longitude", "time"} & coords.keys():
        values = values[0]
        coords.pop("obs", None)
    stated = filter(_Y_UNITS.fullmatch, table.preamble[-_LINES_SEARCHED:])
    attrs = {"units": unit, **quantity_attrs(*stated, first.column.label)}
    stored = xr.Variable(("obs", "channel")[-values.ndim :], values, attrs)
    return Granule(stored, axis.x, axis.unit, coords, medium=axis.medium)


def _in_rows(
    table: DataTable, families: dict[str, list[Column]], file: SpectraFile
) -> tuple[DataTable, TableLayout]:
    """Return the layout for one quantity of columns such as Rrs412, Rrs443, ..., Es412, ..."""
    layout = infer_layout(table, file.layout)
    chosen = set(table.find(layout.value_columns))
    found = {name: [c.position for c in own if c in chosen] for name, own in families.items()}
    if not (names := [name for name in found if found[name]]):
        raise InputError("none of value_columns has a wavelength in its header; correct them")
    if file.variable is None and len(names) > 1:
        raise InputError(f"it holds several quantities; give variable= from: {listed(names)}")
    name = check_choice("variable", file.variable or names[0], names)
    return table, replace(layout, value_columns=found[name])


def _in_columns(table: DataTable, file: SpectraFile) -> tuple[DataTable, TableLayout]:
    """Return the rows that hold a channel, and the layout of a wide or a long table."""
    stated = file.layout
    if file.variable is not None and stated.value_columns is None:
        named = {str(c.position): c.position for c in table.columns}
        named |= {value_label(c.label)[0]: c.position for c in table.columns if c.label}
        name = check_choice("column", find_name(file.variable, named) or file.variable, named)
        stated = replace(stated, value_columns=named[name])
    layout = infer_layout(table, stated, file.unit, _spectra_among)
    axis, columns = table.find(layout.axis_column)[0], table.find(layout.value_columns)
    if stated.axis_column is None:
        _check_is_axis(axis, columns)
    x = axis.numbers()
    if not (usable := np.isfinite(x) & (x > 0)).all():
        blank = np.isnan(x) & np.isnan(values_of(columns, axis=-1)).all(axis=0)
        for row in np.flatnonzero(~usable & ~blank).tolist():
            raise InputError(f"{table.place(row)}: {axis} needs a value above zero; correct it")
        table, x = table.take(usable), x[usable]
    band = layout.band_column if stated.band_column else _name_of_spectra(table, x)
    if band and len(columns) > 1:
        names = listed(column.name for column in columns)
        raise InputError(f"it is unclear which column to read; give variable= from: {names}")
    return table, replace(layout, band_column=band)


def _spectra_among(columns: list[Column], _: bool) -> list[Column]:
    """Return the columns that are no noise, if they are of one quantity."""
    columns = [c for c in columns if not (c.is_empty or _NOISE.search(c.words))] or columns
    if len({match[0] for column in columns if (match := _QUANTITY.search(column.words))}) > 1:
        names = listed(value_label(column.label)[0] for column in columns)
        raise InputError(f"the columns are different quantities; give variable= from: {names}")
    return columns


def _check_is_axis(axis: Column, columns: list[Column]) -> None:
    """Refuse an inferred axis where each row seems to be a spectrum."""
    table = axis.table
    if all(column.label.isdigit() for column in columns) and np.array_equal(
        axis.numbers(), np.arange(len(table)) + 1
    ):
        raise InputError(f"{axis} only counts the rows; if the header is the axis, give {_IN_ROWS}")
    before = [column for column in table.columns if column.position < axis.position]
    named = any(c.is_text and len(c.categories[1]) == len(table) for c in before) and columns[1:]
    placed = any(column.role == "place" for column in before)
    if (named or placed) and not (axis.named_axis or axis.words in ("x", "axis")):
        raise InputError(
            f"{table.place(0)}: no column is called a wavelength or a wavenumber, and each row "
            f"seems to be a spectrum; if so, give {_IN_ROWS} and a header that holds the axis, "
            "and else layout={'axis_column': 'COLUMN'}"
        )


def _name_of_spectra(table: DataTable, x: Floats) -> int | None:
    """Return the position of the first column whose labels explain an axis that repeats."""
    labels = [c for c in table.columns if c.is_text or c.role in ("band", "item", "index")]
    labels = [column for column in labels if 1 < len(column.categories[1]) <= len(x) / 2]
    return labels[0].position if labels and len(pd.unique(x)) <= 0.75 * len(x) else None


def _name(spectrum: TableSeries) -> str:
    return spectrum.name or value_label(spectrum.column.label)[0] or str(spectrum.column.position)


def _names_and_units(spectra: list[TableSeries], band: Column | None) -> list[tuple[str, str]]:
    """Return each spectrum's name, and its unit: from a column of units, its header or its name."""
    table = spectra[0].column.table
    stated = table.named({"": "units?"}).get("") if band else None
    if stated and not units.scaled_unit(stated.texts()[0]):
        return [(spectrum.name, spectrum.label(stated)) for spectrum in spectra]
    if band is None:
        return [(_name(each), value_label(each.column.label)[1]) for each in spectra]
    unit = value_label(spectra[0].column.label)[1]
    # With the axis in the header, the rows' names stand where a column's header would.
    as_headers = band.named_axis and not unit
    return [value_label(each.name) if as_headers else (each.name, unit) for each in spectra]


def _check_order(spectrum: TableSeries) -> None:
    """Refuse a mistyped axis value or a second spectrum; let detector modules overlap."""
    if len(x := spectrum.x) < 2:
        raise InputError("a spectrum needs at least two rows; check that the file is whole")
    steps = np.diff(x)
    if (steps > 0).all() or (steps < 0).all():
        return
    rising, step = x if np.median(steps) > 0 else -x, np.median(np.abs(steps))
    breaks = np.flatnonzero(np.diff(rising) <= 0).tolist()
    padded = np.r_[-np.inf, rising, np.inf]
    for place, end in zip(breaks, [*breaks[1:], len(x) - 1], strict=False):
        before, this, following, after = padded[place : place + 4]
        if this == following:
            warn("the axis repeats a value, and only one of its rows counts in an integral")
        elif this - following > step and (before < following or this < after):
            wrong = place if before < following and not this < after else place + 1
            raise InputError(
                f"{spectrum.place(wrong)}: the axis value {x[wrong]:g} is out of order; correct it"
            )
        elif rising[end] <= this:
            raise InputError(
                f"{spectrum.place(place + 1)}: the axis starts again, at {x[place + 1]:g}; "
                "sort the rows, or give each spectrum a column or a label"
            )


def value_label(label: str) -> tuple[str, str]:
    """Return the name and the unit in a header of values; the unit is "" where none is stated.

    A unit with a factor in front is passed on whole, and so is not taken for the bare unit.

    >>> value_label("E W m-2 nm-1"), value_label("BT_K"), value_label("grass (dry)")
    (('E', 'W m-2 nm-1'), ('BT_K', 'K'), ('grass (dry)', ''))
    """
    name, unit = split_label(label)
    if units.scaled_unit(unit) and re.search(r"\d$", name):
        return label, ""  # As in "400 nm".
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
