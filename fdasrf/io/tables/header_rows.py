"""The rows of names, units and groups among the lines above a table."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import zip_longest

from fdasrf.core.errors import InputError
from fdasrf.core.units import scaled_unit
from fdasrf.io.tables.cells import NUMBER, value_of
from fdasrf.io.tables.column import Header
from fdasrf.io.tables.headers import axis_label, is_unit
from fdasrf.io.tables.table import DataTable
from fdasrf.io.tables.text import SPACE, Sheet

_LINES_SEARCHED, _LINES_OF_YAML = 12, 2000
_YAML_FIELD = re.compile(r"""\b(name|unit)s?: *(?:['"]([^'"\n]*)['"]|([^,{}\n]*))""")
_INTRODUCTION = re.compile(r"^(columns?|fields?|datasets?|format)\s*[:=]\s*", re.IGNORECASE)
_PROSE = {"the", "is", "are", "in", "of", "for", "from", "to", "and", "vs", "range", "data"}
_WORD = re.compile(r'"[^"]{0,300}"|\([^()]{0,80}\)|\[[^\[\]]{0,80}\]|\S+')
_QUALIFIER = re.compile(r"relative|rel\.?|spectral|normali[sz]ed|filter|band|channel|wave", re.I)


def stated_header(sheet: Sheet) -> tuple[int | None, Callable[[int], list[Header]]]:
    """Return the line at which the user or SeaBASS says that the data start, if either does.

    The function gives the headers of a table of some width. A row of units may follow the user's
    line, which is a title if it does not split into the columns.
    """
    line = sheet.layout.header_row
    if line is None and re.search(rb"(?im)^\W?/(begin|end)_header", sheet.data[:20_000]):
        return _seabass_header(sheet)
    if not line or line >= len(sheet.shapes):
        return line, lambda _: []
    below = sheet.cells(line)
    units = below if _is_unit_row(below) and None in map(value_of, below) else []

    def headers(width: int) -> list[Header]:
        return _headers(next(_splittings(sheet, line - 1, width), ([], False))[0], units, [])

    return line + bool(units), headers


def _seabass_header(sheet: Sheet) -> tuple[int, Callable[[int], list[Header]]]:
    end = re.search(rb"(?im)^\W?/end_header", sheet.data)
    if end is None:
        raise InputError("the SeaBASS header has no /end_header; the file may be cut short")
    text = sheet.data[: end.end()].decode()
    keys = {key.lower(): v for key, v in re.findall(r'(?m)^\W*/(\w+) *=(.*?)[\s,;"]*$', text)}
    fields, units = (re.split(" *[,;\t] *", keys.get(k, "").strip()) for k in ("fields", "units"))
    if not any(fields):
        raise InputError("the SeaBASS header has no /fields line; add one that names the columns")
    return text.count("\n") + 1, lambda _: _headers(fields, units[: len(fields)], [])


def find_headers(
    table: DataTable, above: list[int], width: int, numeric: list[int]
) -> tuple[DataTable, list[int]]:
    """Return the table with its headers, if it has any, and the lines that they came from.

    `above` are the lines that may hold them, and `numeric` the columns of numbers.
    """
    sheet, numeric = table.data.sheet, [column for column in numeric if column < width]
    candidates = [i for i in above[-_LINES_SEARCHED:] if re.search(r"[^\W_]", sheet.line(i))]
    units: list[str] = []
    used, nearest, in_rows = [], True, sheet.layout.orientation == "rows"
    while candidates:
        line = candidates.pop()
        for cells, delimited in _splittings(sheet, line, width):
            named = [cells[column] for column in numeric if column < len(cells)]
            if nearest and not units and _is_unit_row(named if candidates else cells):
                units, used = cells, [line]
                break
            axes = [n for n, c in enumerate(cells) if axis_label(c) or c.lower() in ("x", "axis")]
            # "# Band 3, wavelength in nm" is a remark, if the first column is the one in order.
            if axes and axes[0] and not delimited and _starts_with_axis(table):
                continue
            # Any title may happen to have as many words as the table has columns,
            full = (
                (delimited or in_rows)
                and nearest
                and sum(map(bool, named)) >= max(len(numeric) - 1, 1)
            )
            # and above two columns, "Temperature,23.5" and "Run 3," are titles.
            worded = in_rows or len(cells) > 2 or cells[0] == "" or value_of(cells[-1]) is None
            if axes or (full and worded):
                groups = _splittings(sheet, candidates[-1], len(cells)) if candidates else iter(())
                headers = _headers(cells, units, next(groups, ([], False))[0])
                return replace(table, headers=_with_yaml_units(headers, table)), [*used, line]
        else:
            nearest = nearest and not sheet.cells(line)
    return replace(table, headers=_headers([], units, [])), used


def _starts_with_axis(table: DataTable) -> bool:
    """Tell whether the first column is in order, and no other that may be the axis is."""
    first, *others = table.columns
    others_ordered = others[1:] and any(column.monotonicity > 0.8 for column in others[:2])
    return first.monotonicity > 0.8 and not (others_ordered or first.counts_rows)


def _is_unit_row(cells: list[str]) -> bool:
    # In "nm,1,2" the numbers are bands; in "nm,1,1" they are units.
    return all(map(is_unit, cells)) and not set(cells) <= {"1", "1.0", ""}


def _headers(titles: list[str], units: list[str], groups: list[str]) -> list[Header]:
    """Return the headers. A group's name carries to the right, as a merged cell does."""
    width = max(len(titles), len(units))
    carried = (groups + [""] * width)[:width]
    for column in range(1, width):
        carried[column] = carried[column] or carried[column - 1]
    rows = zip_longest(titles, units, carried, fillvalue="")
    return [Header(title, unit.strip("()[]"), group) for title, unit, group in rows]


def _with_yaml_units(headers: list[Header], table: DataTable) -> list[Header]:
    """Return the headers with the units that a YAML list of columns gives them, as in ECSV."""
    units = {}
    for item in re.split(r"(?m)^- ", "\n".join(table.preamble[:_LINES_OF_YAML]))[1:]:
        fields = {key: quoted or bare for key, quoted, bare in _YAML_FIELD.findall(item)[::-1]}
        units[fields.get("name", "?").strip()] = fields.get("unit", "").strip()
    return [replace(h, unit=h.unit or units[h.title]) if h.title in units else h for h in headers]


def _splittings(sheet: Sheet, line: int, width: int) -> Iterator[tuple[list[str], bool]]:
    """Yield ways to split a line into the table's columns, and whether its separator did it."""
    cells = sheet.cells(line)
    of_numbers = len(cells) == width and sheet.pattern(line).count(NUMBER) >= max(width - 1, 3)
    if len(cells) > 1 and (sheet.separator != SPACE or of_numbers):
        yield cells, True
        return
    text = _INTRODUCTION.sub("", sheet.line(line))
    for separator in (r"\t+", ",", ";", r"\|", r"\s{2,}"):
        cells = [cell.strip(' "') for cell in re.split(separator, text.strip("|"))]
        if len(cells) == width > 1:
            yield cells, False
    words = _WORD.findall(text)
    if any(word.endswith((":", "=")) for word in words[:-1]):
        return  # "Unit: nm" is a statement, whatever the number of its words.
    for level in range(4):
        cells = _merged(words, level)
        if len(cells) == width > 1 and not _PROSE & {cell.lower() for cell in cells}:
            yield [cell.strip('"') for cell in cells], False
            return


def _merged(words: list[str], level: int) -> list[str]:
    """Join words into headers: brackets from level 1, units from 2, and qualifiers from 3."""
    cells: list[list[str]] = []
    for word in words:
        if cells and (
            (level > 0 and word[0] in "([")
            or (level > 1 and (word in ("in", "%") or (scaled_unit(word) and is_unit(word))))
            or (level > 2 and _QUALIFIER.fullmatch(cells[-1][-1]))
        ):
            cells[-1].append(word)
        else:
            cells.append([word])
    return [" ".join(cell) for cell in cells]
