"""MODTRAN filter files: a line whose first letter gives the unit, then a titled block a band."""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.units import convert_axis, find_axis_unit
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import Target, one_line, transfer_rows
from fdasrf.io.tables import DataTable
from fdasrf.io.tables.cells import NUMBER, kinds_of
from fdasrf.io.tables.headers import AxisLabel, normal
from fdasrf.io.tables.table import DataRows
from fdasrf.io.tables.table_layout import TableLayout
from fdasrf.io.tables.text import BLANK, Sheet

_WORDS = {"nm": "Nanometer", "um": "Micron", "cm-1": "Wavenumber"}
_UNITS = {word[0]: unit for unit, word in _WORDS.items()}
_CENTRE = re.compile(r"CENTER:\s*(\d+\.?\d*)\s*(\S+)", re.IGNORECASE)
_NUMBERED_TITLE = re.compile(r"\s*\d+\s+(?!nan)[a-z]{2}", re.IGNORECASE)
_NAME = "BAND: "


def _cells(line: str) -> list[str]:
    """Return a line's first two cells, split as Fortran's list-directed input does."""
    return line.replace(",", " ").split()[:2]


def matches(source: Source) -> bool:
    """Tell whether the first line names the unit, and a title and numbers follow."""
    lines = [line for line in source.head.split("\n") if line.strip()][:3]
    if len(lines) < 3 or kinds_of(_cells(lines[1])) == 2 * NUMBER:
        return False
    if re.match(r"(?i)((nanometer|micron|wavenumber)s? data\b|[NMW]\s*$)", lines[0]):
        return True
    titled = lines[0][0].upper() in _UNITS and kinds_of(_cells(lines[2])) == 2 * NUMBER
    return titled and source.path.suffix.lower() == ".flt" and "points" not in lines[1]


def read(source: Source) -> Iterator[RawCurve]:
    """Yield each block's curve. Blocks whose titles give only a centre are numbered from 1."""
    unit, text = _UNITS.get(source.head[:1].upper()), source.sheets[0].data.decode()
    if unit is None:
        raise InputError("line 1: a MODTRAN filter file starts with N, M or W for its unit")
    body = text.replace(",", " ")[: None if source.sheets[0].is_terminated else -1]
    sheet, lines = Sheet(body, TableLayout(separator=" ", decimal=".")), text.split("\n")
    blocks: dict[int, list[int]] = {}
    for index in [i for i in range(len(sheet.shapes)) if sheet.pattern(i) != BLANK][1:]:
        # A title may start with its channel's number, but a damaged row continues the rows above.
        if not blocks or sheet.pattern(index)[0] != NUMBER or _NUMBERED_TITLE.match(lines[index]):
            rows = blocks[index] = []
        elif len(sheet.pattern(index)) < 2:
            raise InputError(
                f"line {index + 1}: the response is missing; the file may be cut short"
            )
        else:
            rows.append(index)
    for index in (index for index, rows in blocks.items() if not rows):
        raise InputError(f"line {index + 1}: this title has no rows; the file may be cut short")
    data, label = DataRows(sheet, np.concatenate(list(blocks.values()))), AxisLabel(unit=unit)
    for number, (index, rows) in enumerate(blocks.items(), 1):
        table = DataTable(data, np.searchsorted(data.lines, rows)).headed("x", "y")
        title, nominal = lines[index].strip(), None
        name = title.removeprefix(_NAME) if title.startswith(_NAME) else normal(title)
        if centre := _CENTRE.match(title):
            name, own = str(number), find_axis_unit(centre[2])
            nominal = float(convert_axis(float(centre[1]), own, "nm")) if own else None
        x, response = table.columns[0].numbers(), table.columns[1].values()
        yield RawCurve(name, x, response, label, nominal=nominal, place=table.place)


def write(bands: SRFSet, target: Target) -> None:
    """Write every band to one file, in the unit of the first."""
    unit = next(iter(bands.values())).unit
    lines = [f"{_WORDS[unit]} data written by fdasrf"]
    for name, srf in bands.items():
        lines.append(_NAME + one_line(name))
        rows = zip(*transfer_rows(srf, unit, target), strict=True)
        lines += [f"  {x:.15g}  {y:.15g}" for x, y in rows]
    target.write_lines(lines)
