"""Which lines of a sheet are data rows, and which are titles, counts, headers or footers.

A line that may be a damaged row is refused, and never repaired or dropped.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from fdasrf.core.arrays import Bools, Ints
from fdasrf.core.errors import InputError
from fdasrf.io.limits import check_limit
from fdasrf.io.tables.cells import EMPTY, NUMBER, TEXT, value_of
from fdasrf.io.tables.header_rows import find_headers, stated_header
from fdasrf.io.tables.headers import axis_label, is_unit, words_of
from fdasrf.io.tables.table import DataRows, DataTable, consecutive
from fdasrf.io.tables.text import BLANK, COMMENT, SPACE, Sheet

_HEADING = re.compile(r"(band|channel|ch|detector|det|filter|total|sum|mean|average|max|min)\b")
_CORNER = re.compile("id|name|sample|spectrum|station|band|channel|x|axis")
_WORD = re.compile(r"(?<![^\s,;|(\[\"])[^\W\d]")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1(\d\d|\d{4})\b|\d\d?:\d\d\b")
_MOST_METADATA_ROWS = 5
# A damaged first row's axis value lies within this many steps before the next row's.
_STEPS_BACK = 3


def find_tables(sheets: Iterable[Sheet]) -> list[DataTable]:
    """Return each unbroken run of data rows, with the text above it; at least one."""
    tables = [table for sheet in sheets for table in _RowFinder(sheet).tables()]
    if not tables:
        raise InputError(
            "there is no table of numbers in two or more columns; check the file, or give "
            "layout={'separator': 'MARK'} if an unusual mark separates its columns"
        )
    return tables


class _RowFinder:
    """The search through one sheet. `numeric` are its columns of numbers, and `key` the first."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.top, self.stated_headers = stated_header(sheet)
        self.filled = np.flatnonzero(~self._has_pattern(BLANK))
        counts = np.bincount(sheet.shapes[self.top or 0 :], minlength=len(sheet.patterns))
        rows = [(p, n) for p, n in zip(sheet.patterns, counts, strict=True) if p.count(NUMBER) > 1]
        balance = np.zeros(max((len(pattern) for pattern, _ in rows), default=0))
        for pattern, count in rows:
            kinds = np.array(list(pattern))
            balance[: len(kinds)] += count * (1 * (kinds == NUMBER) - (kinds == TEXT))
        self.numeric = np.flatnonzero(balance > 0).tolist()
        self.key = min(self.numeric, default=0)
        self.usual = max(rows, key=lambda row: (row[1], TEXT not in row[0]), default=("", 0))[0]

    def tables(self) -> list[DataTable]:
        sheet, runs = self.sheet, self._runs() if self.numeric else []
        if not runs:
            return []
        check_limit(len(runs), "bands and detectors")
        data = DataRows(sheet, np.concatenate(runs))
        lengths = np.array([len(pattern) for pattern in sheet.patterns])
        tables: list[DataTable] = []
        done = used = 0
        for run in runs:
            above = self._between(done, run[0])
            own = lengths[sheet.shapes[run]]
            width = int(np.bincount(own).argmax())
            table = DataTable(
                data, used + np.arange(len(run)), preamble=list(map(sheet.line, above))
            )
            if self.top is None or tables:
                table, taken = find_headers(table, above, width, self.numeric)
                table = replace(table, count=self._stated_count(above, run))
                unexplained = [i for i in above if i not in taken and sheet.pattern(i) != COMMENT]
                if unexplained:
                    text = f"{sheet.place(unexplained[0])}: {sheet.line(unexplained[0])!r:.60}"
                    table = replace(table, interruption=text)
            else:
                table = replace(table, headers=self.stated_headers(width))
            self._check_lengths(run, own, len(table.headers), width)
            tables.append(table)
            done, used = run[-1] + 1, used + len(run)
        self._check_edges(runs[0], self._between(done, len(sheet.shapes))[:1])
        return tables

    def _has_pattern(self, pattern: str) -> Bools:
        return np.array([each == pattern for each in self.sheet.patterns], bool)[self.sheet.shapes]

    def _between(self, start: int, stop: int) -> list[int]:
        """Return the lines in a range that are not blank."""
        return self.filled[slice(*np.searchsorted(self.filled, [start, stop]))].tolist()

    def _above(self, line: int, count: int = 1) -> list[int]:
        stop = np.searchsorted(self.filled, line)
        return self.filled[max(stop - count, 0) : stop].tolist()

    def _words(self, pattern: str) -> list[int]:
        """Return the columns of numbers in which a line has text."""
        return [c for c in self.numeric if pattern[c : c + 1] == TEXT] if TEXT in pattern else []

    def _is_row(self, line: int) -> bool:
        """Tell whether a line is a data row, if perhaps one with a word where a number belongs."""
        pattern = self.sheet.pattern(line)
        if len(pattern) < 2 or not any(pattern[c : c + 1] == NUMBER for c in self.numeric):
            return False
        if not (words := self._words(pattern)):
            return True
        if pattern[self.key] != TEXT:
            fits = len(pattern) <= len(self.usual) + 1 or self.sheet.separator != SPACE
        else:
            fits = len(words) == 1 and pattern.count(NUMBER) == self.usual.count(NUMBER) - 1
        cells = self.sheet.cells(line)
        named = any(axis_label(cells[c]) or is_unit(cells[c]) for c in words[: self.key + 2])
        heading = _HEADING.match(words_of(cells[self.key])) or (named and self.key in words)
        return fits and not (heading or _DATE.match(cells[self.key]))

    def _runs(self) -> list[Ints]:
        sheet, lines = self.sheet, self.filled[self.filled >= (self.top or 0)]
        is_row = np.array(list(map(self._is_row, sheet.examples.tolist())))[sheet.shapes[lines]]
        # Right below a row, a lone number is a row that is cut short.
        is_row[1:] |= is_row[:-1] & self._has_pattern(NUMBER)[lines[1:]]
        if self.top is not None:
            uncommented = ~self._has_pattern(COMMENT)[lines]
            is_row[uncommented.argmax()] |= uncommented.any()
        runs: list[Ints] = []
        for run in (lines[part] for part in consecutive(np.flatnonzero(is_row))):
            if self.top is None or runs:
                run = self._without_titles(run, first=not runs)
            if len(run):
                runs.append(run)
        while self.top is None and len(runs) > 1 and self._is_metadata(*runs[:2]):
            runs = [
                run for run in (self._without_titles(runs[1], first=True), *runs[2:]) if len(run)
            ]
        if not runs:
            return []
        # The label of a row of totals may stand in a column of labels.
        labels = [sheet.cells(line)[0].lower() for line in runs[-1][-2:]]
        if labels[-1] in ("total", "sum") and labels[0] != labels[-1]:
            runs[-1] = runs[-1][:-1]
        return runs

    def _without_titles(self, run: Ints, *, first: bool) -> Ints:
        """Return a run without its leading titles, count or header of numbers."""
        sheet = self.sheet
        headed = self._has_axis_header(run[0])
        while len(run) and not headed and self._words(sheet.pattern(run[0])):
            # Labels may be numbers for the most part, as bands 1 to 12 and 8A are. They repeat.
            if len(run) > 1 and sheet.cells(run[0])[self.key] == sheet.cells(run[1])[self.key]:
                break
            run = run[1:]
        if len(run) > 2 and self._is_count(run[0], run[1:]):
            return run[1:]
        return run[1:] if first and len(run) > 1 and self._is_header(run, headed) else run

    def _has_axis_header(self, line: int) -> bool:
        """Tell whether one of the two lines above has a cell that names an axis."""
        rows = map(self.sheet.cells, self._above(line, 2))
        return any(axis_label(cell) for row in rows if len(row) > 1 for cell in row[:100])

    def _is_header(self, run: Ints, headed: bool) -> bool:
        """Tell whether a run's first row names the columns, as ",412,443" and "id,412,443" do."""
        row, below = self.sheet.cells(run[0]), self.sheet.cells(run[1])
        above = [self.sheet.cells(line) for line in self._above(run[0])]
        if above and len(above[0]) == len(row) and all(above[0]):
            numbered = sum(bool(re.search(r"\d", cell)) for cell in above[0]) > 1
            headed |= numbered or NUMBER not in self.sheet.pattern(self._above(run[0])[0])
        if self.sheet.layout.orientation == "rows":
            return not headed
        pairs = [(a, b) for a, b in zip(row, below, strict=False) if a != b]
        words = (a for a, _ in pairs[:1] + pairs[-1:] if value_of(a) is None)
        if any(axis_label(word) or _CORNER.fullmatch(words_of(word)) for word in words):
            return not headed or bool(axis_label(pairs[0][0]))
        # pandas leaves the corner empty, and writes ",0" above one column. ",0.01" is a row.
        corner = bool(pairs) and not pairs[0][0] and row.count("") == below.count("") + 1
        return corner and not headed and (len(row) > 2 or row[-1].isdigit())

    def _is_metadata(self, run: Ints, following: Ints) -> bool:
        """Tell whether a few lines of numbers stand above the table, and are no part of it."""
        if len(run) > _MOST_METADATA_ROWS:
            return False
        above_header = self._has_axis_header(following[0]) and not self._has_axis_header(run[0])
        widths = {len(self.sheet.pattern(line).rstrip(EMPTY)) for line in run}
        return above_header or len(self.usual.rstrip(EMPTY)) not in widths

    def _start_and_step(self, run: Ints) -> tuple[float, float]:
        """Return the first value in the key column, and the step to the next; NaN if unknown."""
        x = [value_of("".join(self.sheet.cells(line)[self.key :][:1])) for line in run[:2]]
        if len(x) < 2 or x[0] is None or x[1] is None:
            return math.nan, math.nan
        return x[0], x[1] - x[0]

    def _precedes(self, value: float | None, run: Ints) -> bool:
        x, step = self._start_and_step(run)
        return value is not None and step != 0 and 0 < (x - value) / step <= _STEPS_BACK

    def _is_count(self, line: int, run: Ints) -> bool:
        """Tell whether a line only states the count of the rows, their step or their start."""
        if self.sheet.pattern(line).rstrip(EMPTY) not in (NUMBER, 2 * NUMBER, 3 * NUMBER):
            return False
        first, *others = (value_of(cell) or 0 for cell in self.sheet.cells(line) if cell)
        x, step = self._start_and_step(run)
        is_step = [0 < 0.98 * abs(step) <= abs(v) <= 1.02 * abs(step) for v in others or [first]]
        if not others:
            lone = len(self.sheet.pattern(line)) == 1
            return lone and (is_step[0] or self.sheet.line(line).isdigit())
        # "400 5" above 405 and 410 is a row, though 5 is the step.
        counts = first > 1 and first % 1 == 0 and first != x and not self._precedes(first, run)
        return counts and is_step.count(True) == 1 and (len(others) == 1 or x in others)

    def _stated_count(self, above: list[int], run: Ints) -> int | None:
        """Return the count of rows that one of the last lines above them starts with, if any."""
        for line in above[-3:]:
            match = re.match(r"(?!20[1-9]\d\b)(\d{1,12})(?:[\s,;]+(\S+))?", self.sheet.line(line))
            if not match or self.sheet.pattern(line) == COMMENT:
                continue
            if self._is_count(line, run) and match[0] != f"{self._start_and_step(run)[1]:g}":
                return (
                    int(match[1]) if line == above[-1] or len(above) < 3 or not match[2] else None
                )
            # "33 B1" counts too, unlike "443 nm", or "443 blue" above an axis that passes 443.
            titled = len(above) == 1 and match[2] and match[0] == self.sheet.line(line)
            if titled and not is_unit(match[2]) and value_of(match[2]) is None:
                ends = [self._start_and_step(part)[0] for part in (run, run[::-1])]
                inside = any(min(ends) <= int(match[1]) / k <= max(ends) for k in (1, 1000))
                return None if inside else max(int(match[1]), len(run))
        return None

    def _check_edges(self, first: Ints, below: list[int]) -> None:
        """Refuse a line right above or below the rows that may be a damaged row."""
        sheet = self.sheet
        above = self._above(first[0]) if self.top is None else []
        for line in above + below:
            text, cells = sheet.line(line), sheet.cells(line)
            number = re.match(r"\D{0,2}(\d+(\.\d+)?)", "".join(cells[self.key :][:1]))
            fits = line in above and max(len(cells), len(text.split())) <= len(self.usual) + 1
            near = fits and number and self._precedes(float(number[1]), first)
            # A title has a word in it, and a header of numbers is a row in all but its place.
            bare = re.search(r"\d", text) and not (_WORD.search(text) or _DATE.match(text))
            is_header = self._is_row(line) and not self._words(sheet.pattern(line))
            is_header |= any(map(axis_label, cells[:2]))
            if cells and (near or bare) and not (is_header or self._is_count(line, first)):
                raise InputError(
                    f"{sheet.place(line)}: {text!r:.60} may be a damaged row; correct it, or "
                    "start it with # if it is none"
                    + f", or give layout={{'header_row': {line + 1}}} if the data start below it"
                    * (line in above)
                )

    def _check_lengths(self, run: Ints, lengths: Ints, named: int, usual: int) -> None:
        """Refuse a row with a value too many or too few. `named` is the number of headers."""
        width, spaced = named or usual, self.sheet.separator == SPACE
        if (lengths == width).all():
            return
        before, after = np.r_[-1, lengths[:-1]], np.r_[lengths[1:], -1]
        # Some programs leave out the empty cells at the end of a row, in many consecutive rows.
        trimmed = (lengths - before) * (lengths - after) <= 0
        trimmed &= (np.minimum(before, after) >= 0) | (lengths == np.maximum(before, after))
        allowed = trimmed & (not spaced) & (lengths > 1) & ((lengths < width) | (not named))
        for offset in np.flatnonzero((lengths != width) & ~allowed):
            line, length = run[offset], lengths[offset]
            if length < width or NUMBER in self.sheet.pattern(line)[width:]:
                cut = length < width and line == self.filled[-1]
                raise InputError(
                    f"{self.sheet.place(line)}: this row has {length} value(s), "
                    f"but the table has {width} columns; "
                    + ("the file may be cut short" if cut else "give every row one value a column")
                    + ", or give layout={'header_row': 'LINE'}, the last line above the data"
                    * int(offset == 0 and length < width)
                )
