"""EUMETSAT's SEVIRI workbook: a sheet a band, and a column for each model and temperature."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.io.srf_formats.curves import RawCurve, between
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.tables import DataTable
from fdasrf.io.tables.cells import NUMBER, value_of
from fdasrf.io.tables.headers import AxisLabel
from fdasrf.io.tables.table import DataRows
from fdasrf.io.tables.text import BLANK, COMMENT, Sheet

_SATELLITES = {"PFM": 8, "FM2": 9, "FM3": 10, "FM4": 11}
_ALIASES = {
    alias: model
    for model, number in _SATELLITES.items()
    for alias in (f"Meteosat-{number}", f"MSG-{number - 7}", f"FM{number - 7}")
}
_EXTENDED = " EXTENDED"
_ROWS_SEARCHED = 12


def _band_sheets(source: Source) -> list[tuple[Sheet, int]]:
    """Return the sheets that have a cell Model above a cell Channel, each with Model's row."""
    found = []
    for sheet in source.sheets:
        rows = range(min(len(sheet.shapes), _ROWS_SEARCHED))
        top = [[cell.lower() for cell in sheet.cells(row)] for row in rows]
        for index, (row, below) in enumerate(pairwise(top)):
            if ("model", "channel") in zip(row, below, strict=False):
                found.append((sheet, index))
    return found


def matches(source: Source) -> bool:
    """Tell whether some sheet has the rows Model and Channel, and names a flight model."""
    rows = (sheet.cells(top) for sheet, top in _band_sheets(source))
    return any(cell.upper() in _SATELLITES for row in rows for cell in row)


def read(source: Source) -> list[RawCurve]:
    """Return the chosen flight model's curve from each band's sheet."""
    return [_curve(sheet, top, source) for sheet, top in _band_sheets(source)]


def _curve(sheet: Sheet, top: int, source: Source) -> RawCurve:
    if [sheet.cells(row)[0].lower() for row in (top, top + 1)] != ["model", "channel"]:
        raise InputError(
            f"{sheet.place(top)}: Model must be in the first column; move it back there"
        )
    lines = [
        row for row in range(top, len(sheet.shapes)) if sheet.pattern(row) not in (BLANK, COMMENT)
    ]
    start = next((n for n, row in enumerate(lines) if sheet.pattern(row)[0] == NUMBER), None)
    if start is None:
        raise InputError(f"sheet {sheet.name!r} has no rows of numbers; copy the file again")
    facts = {row[0].lower().partition(" ")[0]: row for row in map(sheet.cells, lines[:start])}
    titles = [cell.upper() for cell in facts["model"]]
    models = [title.removesuffix(_EXTENDED) for title in titles]
    choose = source.selection.choose
    model, note = choose("model", list(dict.fromkeys(filter(None, models[1:]))) or ["?"], _ALIASES)
    if model in _SATELLITES:
        note = note.replace(model, f"{model} (Meteosat-{_SATELLITES[model]})", 1)
    columns, notes = [n for n, each in enumerate(models) if n and each == model], [note]
    kelvins: list[float] = []
    if "temperature" in facts and columns:
        kelvins = [value_of(facts["temperature"][n]) or np.nan for n in columns]
        chosen = source.selection.number("temperature", min(kelvins), max(kelvins), "K")
        kelvin = chosen or kelvins[0]
        how = "as selected" if kelvin in kelvins else "interpolated between the file's"
        default = f"the default; select temperature= from {min(kelvins):g} to {max(kelvins):g}"
        notes += [f"temperature {kelvin:g}, {how if chosen else default}"] * (len(columns) > 1)
        columns = [columns[kelvins.index(kelvin)]] if kelvin in kelvins else columns
    elif any(title.endswith(_EXTENDED) for title in titles):
        # The measured HRV curves stop near 40% of the peak, so the extended ones come first.
        options = dict(zip(("extended", "measured"), columns[-1:] + columns[:1], strict=False))
        extent, note = choose("hrv", list(options) or ["?"])
        notes += [note] * (len(columns) > 1)
        columns = [options[extent]] if options else []
    data = DataRows(sheet, np.array(lines[start:]))
    table = DataTable(data, np.arange(len(data.lines))).headed("axis", *titles[1:])
    found = [table.find(column + 1)[0] for column in columns[: len(kelvins) or 1]]
    if not found or not all(each.is_numeric for each in found):
        raise InputError(f"sheet {sheet.name!r} has no responses for {model}; select another model")
    x, response = table.columns[0].numbers(), found[0].values()
    if len(found) > 1:
        curve = between(((x, each.values()) for each in found), kelvins, kelvin)
        response = curve(np.clip(x, *curve.domain))
    nominal = value_of(facts["l0"][columns[0]]) if "l0" in facts else None
    return RawCurve(
        facts["channel"][columns[0]] or sheet.name,
        x,
        response,
        AxisLabel(unit="um"),
        nominal=1000 * nominal if nominal and nominal > 0 else None,
        place=table.place,
        notes=notes,
    )
