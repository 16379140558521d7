"""A scan from a table: a row for each reading, or a column for each detector."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.shutter import SHUTTER_STATES, TRUTH
from fdasrf.io.limits import check_limit
from fdasrf.io.paths import natural_order
from fdasrf.io.scan_columns import (
    REDUCED,
    SETTINGS,
    ScanColumns,
    chosen_band,
    find_columns,
    scan_columns,
)
from fdasrf.io.scan_sweeps import sweeps
from fdasrf.io.tables import Column, DataTable
from fdasrf.io.tables.axis import resolve_axis
from fdasrf.io.tables.cells import value_of
from fdasrf.io.tables.headers import AxisLabel

_DIMS = ("wavelength", "detector", "scan", "sample")
_MONITOR = ("source", "source_dark")

# Each variable's value in each reading; "row" is the table's row that the reading stands in.
_Readings = dict[str, Any]


def axis_of_column(column: Column) -> tuple[Floats, AxisLabel]:
    """Return a column of wavelengths or wavenumbers, and what the table says of it."""
    label = column.as_axis
    if label.unit or label.unknown_unit:
        axis = resolve_axis(column.numbers(), label, None)
        return axis.x, replace(label, unit=axis.unit)
    return column.numbers(), label


def runs_from_table(
    table: DataTable, band: str | None, mapping: Mapping[str, Any], *, by_order: bool
) -> dict[str, xr.Dataset]:
    """Return a scan for each run that a table names, or one under "".

    `mapping` gives the lab's names for the columns. `by_order` takes whole sweeps for runs too.
    """
    table, notes = _of_band(table, band, mapping)
    columns = scan_columns(table, mapping)
    if "run" in columns:
        runs, which = _labels(columns["run"][""])
    else:
        which = _runs_by_order(columns, notes) if by_order else np.zeros(len(table), np.intp)
        runs = [str(index + 1) for index in range(which.max() + 1)] if which.any() else [""]
    parts = [table.take(which == index) for index in range(len(runs))] if runs[1:] else [table]
    return {run: _scan(part, mapping, list(notes)) for run, part in zip(runs, parts, strict=True)}


def _runs_by_order(columns: ScanColumns, notes: list[str]) -> Ints:
    """Return each row's sweep, unless a label or a setting tells the sweeps apart."""
    axis = columns["wavelength"][""]
    lit, detector = np.ones(len(axis.table), bool), np.zeros(len(axis.table), np.intp)
    for name in columns.keys() & {"shutter_open", "shutter_closed"}:
        lit = _flags(columns[name][""], inverted=name == "shutter_closed") == 1
    if "detector" in columns:
        detector = _labels(columns["detector"][""])[1]
    sweep = sweeps(axis.numbers(), lit, detector)
    count = int(sweep.max()) + 1
    if count == 1:
        return sweep
    measured = {column for name in (*_MONITOR, "dark") for column in columns.get(name, {}).values()}
    for column in (column for column in axis.table.columns if column not in measured):
        codes = _categories(column)[0][lit]
        if np.ptp(codes) > 0 and _groups(sweep[lit], codes).max() < count:
            notes.append(
                f"its {count} sweeps differ in {column}, and were taken as one run; if they are "
                "repeats, give that column as run in columns"
            )
            return 0 * sweep
    notes.append(f"its rows show {count} whole sweeps, which were read as runs")
    return sweep


def _scan(table: DataTable, mapping: Mapping[str, Any], notes: list[str]) -> xr.Dataset:
    """Return a table's columns as the variables of a scan."""
    columns = scan_columns(table, mapping)
    x, axis = axis_of_column(columns["wavelength"][""])
    names, readings = _readings(table, columns)
    x, readings["wavelength"] = np.unique(_wavelengths(table, x, readings), return_inverse=True)
    points = _groups(readings["wavelength"], readings["detector"])
    if (
        "signal" in readings
        and not readings.keys() & REDUCED[1:]
        and points.max() + 1 < len(points)
    ):
        # Repeated signals give the noise, as raw readings do.
        readings |= {"counts": readings.pop("signal"), "dark": np.zeros(len(points))}
    scan = xr.Dataset(
        _raw(table, readings) if "counts" in readings else _reduced(table, readings),
        {"wavelength": ("wavelength", x, {"units": axis.unit or ""}), "detector": names},
    )
    if (ceiling := _valid_max(table, columns)) is not None:
        scan["counts" if "counts" in scan else "signal"].attrs["valid_max"] = ceiling
    for name in columns.keys() & SETTINGS:
        scan[name].attrs["units"] = columns[name][""].unit
    used = {column for own in columns.values() for column in own.values()}
    if unused := [column.label or str(column) for column in table.columns if column not in used]:
        notes.append(f"these columns were not used: {listed(unused)}")
    about = {"note": "\n".join(notes), "medium": axis.medium}
    return scan.assign_attrs({key: text for key, text in about.items() if text})


def _of_band(
    table: DataTable, band: str | None, mapping: Mapping[str, Any]
) -> tuple[DataTable, list[str]]:
    """Return the rows of one band, and a note of the others."""
    columns = find_columns(table, mapping)
    if "band" not in columns:
        return table, []
    bands, which = _labels(columns["band"][""])
    name = chosen_band(bands, band)
    if len(bands) == 1:
        return table, [f"the table calls its band {name}"] if band not in (None, name) else []
    note = f"the rows of other bands were left out: {listed(b for b in bands if b != name)}"
    return table.take(which == bands.index(name)), [note]


def _readings(table: DataTable, columns: ScanColumns) -> tuple[list[str], _Readings]:
    """Return the detectors' names, and a reading for each row and each detector's column."""
    wide = [key for key in columns.get("counts") or columns["signal"] if key]
    if wide and "detector" in columns:
        raise InputError(f"{columns['detector']['']} and the headers both give detectors")
    row = np.tile(np.arange(len(table)), len(wide) or 1)
    readings: _Readings = {"row": row, "detector": np.arange(len(row)) // len(table)}
    names = wide or ["1"]
    for name, own in columns.items():
        if "" not in own:
            if len(own) != len(wide):
                raise InputError(
                    f"there are {len(own)} columns of {name} for {len(names)} detectors; give one "
                    "for each, or one for all"
                )
            ordered = [own[key] for key in wide] if own.keys() == set(wide) else own.values()
            readings[name] = np.concatenate([column.readings() for column in ordered])
        elif name == "detector":
            names, readings[name] = _labels(own[""])
        elif name in ("scan", "sample"):
            readings[name] = _labels(own[""])[1][row]
        elif name in ("shutter_open", "shutter_closed", "saturated"):
            flags = _flags(own[""], inverted=name == "shutter_closed")
            readings[name.replace("closed", "open")] = flags[row]
        elif name not in ("wavelength", "band", "run", "valid_max"):
            readings[name] = own[""].readings()[row]
            if name in SETTINGS:
                _filled(table, np.isnan(readings[name]), own[""].name)
    return names, readings


def _wavelengths(table: DataTable, x: Floats, readings: _Readings) -> Floats:
    """Return each reading's wavelength. A dark without one gets that of the lit row before it."""
    x = x[readings["row"]]
    blank = ~(x > 0) & (readings.get("shutter_open", 1) == 0)
    _filled(table, (~np.isfinite(x) & ~blank)[: len(table)], "wavelength")
    before = np.maximum.accumulate(np.where(blank, blank.argmin(), np.arange(len(x))))
    return np.where(blank, x[before], x)


def _filled(table: DataTable, empty: Any, what: str) -> None:
    if empty.any():
        raise InputError(f"{table.place(int(empty.argmax()))}: the {what} is missing; fill it in")


def _unique(table: DataTable, rows: Ints, key: Ints, what: str) -> None:
    order = np.argsort(key, kind="stable")
    repeats = np.flatnonzero(np.diff(key[order]) == 0)
    if len(repeats):
        first, second = (table.place(int(row)) for row in rows[order[repeats[0] :][:2]])
        raise InputError(f"{second} repeats the {what} of {first}; remove or correct one")


def _categories(column: Column) -> tuple[Ints, list[str]]:
    """Return `Column.categories`, with one spelling for each number: 1 for 1.0 too."""
    if column.is_clean:
        codes, values = pd.factorize(column.numbers(), use_na_sentinel=False)
        return codes, [f"{value:.15g}" for value in values]
    codes, texts = column.categories
    return codes, [text if (v := value_of(text)) is None else f"{v:.15g}" for text in texts]


def _labels(column: Column) -> tuple[list[str], Ints]:
    """Return a column's distinct labels in natural order, and each row's index into them."""
    codes, texts = _categories(column)
    _filled(column.table, (np.array(texts) == "nan")[codes], column.name)
    labels = sorted(set(texts), key=natural_order)
    return labels, pd.Index(labels).get_indexer(texts)[codes]


def _flags(column: Column, *, inverted: bool = False) -> Ints:
    """Return 1 for yes or open. `inverted` turns yes and no, but not "open" and "closed"."""
    codes, texts = _categories(column)
    words = [text.lower() for text in texts]
    for code in (code for code, word in enumerate(words) if word not in SHUTTER_STATES):
        place = column.table.place(int((codes == code).argmax()))
        raise InputError(f"{place}: {column.name} is {texts[code]!r:.40}; give 1 or 0")
    flags = [SHUTTER_STATES[word] != (inverted and word in TRUTH) for word in words]
    return np.array(flags, np.intp)[codes]


def _rank(group: Ints, key: Any) -> Ints:
    """Return each reading's rank among the distinct keys of its group."""
    return pd.Series(key).groupby(group).rank(method="dense").to_numpy(np.intp) - 1


def _groups(*keys: Any) -> Ints:
    """Return a number for each distinct combination of the keys, in their order."""
    return pd.Series(keys[0]).groupby(list(keys)).ngroup().to_numpy()


def _gridded(values: Floats, index: Sequence[Ints]) -> tuple[Sequence[str], Floats]:
    shape = [int(own.max()) + 1 for own in index]
    check_limit(int(np.prod(shape, dtype=float)), "array values")
    grid = np.full(shape, np.nan)
    grid[tuple(index)] = values
    return _DIMS[: len(index)], grid


def _monitor(readings: _Readings, index: Sequence[Ints]) -> dict[str, Any]:
    """Return the monitor by wavelength, or by reading where it differs between readings."""
    variables = {}
    for name in readings.keys() & _MONITOR:
        dims, grid = _gridded(readings[name], index)
        low, high = (end.reduce(grid.reshape(len(grid), -1), axis=1) for end in (np.fmin, np.fmax))
        # A wavelength with darks alone may hold the monitor's dark.
        lit: Bools = np.bincount(index[0], readings.get("shutter_open")) > 0
        varies = (low < high).any() or np.isfinite(low[~lit]).any()
        variables[name] = (dims, grid) if varies else (dims[:1], low)
    return variables


def _reduced(table: DataTable, readings: _Readings) -> dict[str, Any]:
    index = readings["wavelength"], readings["detector"]
    _unique(table, readings["row"], _groups(*index), "wavelength and detector")
    names = [name for name in (*REDUCED, *SETTINGS) if name in readings]
    return {name: _gridded(readings[name], index) for name in names} | _monitor(readings, index)


def _raw(table: DataTable, readings: _Readings) -> dict[str, Any]:
    if "dark" in readings:
        readings = _with_dark_readings(readings)
    at, detector, is_open = (readings[key] for key in ("wavelength", "detector", "shutter_open"))
    # Scans may be numbered through the whole file, or afresh for each wavelength and state.
    key = 2 * readings.get("scan", 0) + is_open
    settings = [name for name in SETTINGS if name in readings]
    if settings:
        exposure = _groups(*(readings[name] for name in settings))
        key = _groups(key, _rank(_groups(at, detector, key), exposure))
    scan = _rank(at, key)
    frame = _groups(at, detector, scan)
    if "sample" in readings:
        what = "wavelength, detector, scan and sample"
        _unique(table, readings["row"], _groups(frame, readings["sample"]), what)
    index = at, detector, scan, _rank(frame, np.arange(len(frame)))
    return {
        "counts": _gridded(readings["counts"], index),
        "shutter_open": (_DIMS[::2], (_gridded(is_open, (at, scan))[1] == 1).astype(np.intp)),
        **{name: _gridded(readings[name], index[:3]) for name in settings},
        **_monitor(readings, index),
    }


def _with_dark_readings(readings: _Readings) -> _Readings:
    """Return a column of darks as readings of their own, with the shutter closed."""
    size = len(readings["row"])
    both = {name: np.tile(values, 2) for name, values in readings.items() if name != "dark"}
    both["counts"][size:] = readings["dark"]
    for name in both.keys() & _MONITOR:
        both[name][size:] = np.nan
    return both | {"shutter_open": np.repeat([1, 0], size)}


def _valid_max(table: DataTable, columns: ScanColumns) -> float | None:
    """Return the saturation level, from a column or from a line such as "# valid_max = 4095"."""
    if "valid_max" in columns:
        levels = columns["valid_max"][""].numbers()
        return float(np.nanmin(levels)) if np.isfinite(levels).any() else None
    for line in table.preamble:
        if match := re.search(r"valid[_ ]max\W{1,4}([0-9][0-9.eE+]{0,20})", line, re.IGNORECASE):
            return value_of(match[1])
    return None
