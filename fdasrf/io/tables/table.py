"""A table: rows of a sheet under their headers. One call of pandas parses a sheet's numbers."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import find_name, listed
from fdasrf.io.limits import check_limit
from fdasrf.io.tables import cells
from fdasrf.io.tables.column import Column, Header
from fdasrf.io.tables.preamble import Preamble
from fdasrf.io.tables.text import SPACE, Sheet

_CELLS_SAMPLED = 200
# From version 3.1, pandas rounds every number correctly by default.
_EXACT = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


def consecutive(index: Ints) -> list[Ints]:
    """Split ascending integers into runs without a gap."""
    return np.split(index, np.flatnonzero(np.diff(index) > 1) + 1) if len(index) else []


class DataRows:
    """The `lines` of a sheet that are data, parsed. Columns count from 0."""

    def __init__(self, sheet: Sheet, lines: Ints) -> None:
        self.sheet, self.lines = sheet, lines
        patterns = [sheet.patterns[i] for i in np.flatnonzero(np.bincount(sheet.shapes[lines]))]
        self.width = max(map(len, patterns))
        check_limit(self.width * len(lines), "cells")
        sheet.check_not_cut(lines)
        header = sheet.separator.join(map(str, range(self.width))) + "\n"
        runs = (sheet.raw(run[0], run[-1]) for run in consecutive(lines))
        self._text = b"".join([header.encode(), *runs])
        sample = lines[:: len(lines) * self.width // _CELLS_SAMPLED + 1]
        stated = sheet.layout.decimal
        marks = stated or cells.decimal_marks(c for row in sample for c in sheet.split(row))
        self.notation = cells.Notation(frozenset(marks), bool(stated), sheet.separator == ";")
        self._cells: dict[int, NDArray[Any]] = {}
        # The columns that pandas can parse. `cells.to_numbers` takes the others, when asked.
        self.numbers: dict[int, Floats] = {}
        if len(marks) == 1 or b"." not in self._text:
            has_gaps = any(cells.EMPTY in each or len(each) < self.width for each in patterns)
            frame = self._parse(decimal=min(marks, default="."), na_filter=has_gaps, **_EXACT)
            parsed = enumerate(column.to_numpy() for _, column in frame.items())
            self.numbers = {i: np.asarray(x, float) for i, x in parsed if x.dtype.kind in "fiu"}

    def cells(self, column: int) -> NDArray[Any]:
        """Return a column's cells as they are written."""
        if column not in self._cells:
            unparsed = set(range(self.width)) - self.numbers.keys() - self._cells.keys()
            frame = self._parse(usecols=[*unparsed | {column}], dtype=object, na_filter=False)
            self._cells |= dict(zip(map(int, frame), frame.to_numpy().T, strict=True))
        return self._cells[column]

    def _parse(self, **options: Any) -> pd.DataFrame:
        separator = r"\s+" if self.sheet.separator == SPACE else self.sheet.separator
        options |= {"sep": separator, "skipinitialspace": b" " in self._text, "index_col": False}
        try:
            with warnings.catch_warnings(action="ignore"):  # It warns of columns with some text.
                frame = pd.read_csv(io.BytesIO(self._text), **options)
            if len(frame) == len(self.lines):
                return frame
        except (ValueError, OverflowError):
            pass
        odd = (line for line in self.lines if self.sheet.text(line).count('"') % 2)
        raise InputError(
            f"{self.sheet.place(next(odd, self.lines[0]))}: the rows from here on cannot be split "
            "into cells; check their quotation marks"
        )


@dataclass(frozen=True, eq=False)
class DataTable:
    """Some `rows` of a sheet's `data`, in ascending order, with the text above them.

    Attributes
    ----------
    preamble : list of str
        The lines between the table before and this one: titles, comments and headers.
    interruption : str
        Where and what the first of those lines is that is neither a comment nor a header.
    count : int or None
        The number of rows that a bare number above them states.
    """

    data: DataRows
    rows: Ints
    headers: list[Header] = field(default_factory=list)
    preamble: list[str] = field(default_factory=list)
    interruption: str = ""
    count: int | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def sheet(self) -> str:
        """The sheet's name; empty for a text file."""
        return self.data.sheet.name

    def place(self, index: int) -> str:
        """Name a row in a message."""
        return self.data.sheet.place(self.data.lines[self.rows[index]])

    @cached_property
    def stated(self) -> Preamble:
        """What the text above the rows states."""
        return Preamble(self.preamble)

    @property
    def fills(self) -> tuple[float, ...]:
        """The fill values that the file or the user states."""
        return (*self.stated.fills, *self.data.sheet.layout.fills)

    @cached_property
    def columns(self) -> list[Column]:
        """The columns that have a header or any content."""
        headers = [*self.headers, *[Header()] * (self.data.width - len(self.headers))]
        columns = (Column(self, position, header) for position, header in enumerate(headers, 1))
        return [column for column in columns if column.header.title or not column.is_empty]

    def take(self, rows: Ints | Bools) -> DataTable:
        """Return a table of some of the rows."""
        return replace(self, rows=self.rows[rows])

    def headed(self, *titles: str) -> DataTable:
        """Return the table under headers that a format fixes."""
        return replace(self, headers=list(map(Header, titles)))

    def named(self, vocabulary: Mapping[str, str]) -> dict[str, Column]:
        """Return, for each name in `vocabulary`, the first column whose words match its form."""
        pairs = ((name, column) for name in vocabulary for column in reversed(self.columns))
        return {name: c for name, c in pairs if re.fullmatch(vocabulary[name], c.words)}

    def find(self, wanted: int | str | Sequence[int | str] | None) -> list[Column]:
        """Return the columns that a layout gives by header or by number, in a list or with commas.

        An int is always a position. Text is a header first, so that "412" finds that band.
        """
        positions = {str(column.position): column for column in self.columns}
        known = positions | {c.name: c for c in self.columns} | {c.label: c for c in self.columns}
        if isinstance(wanted, str) and not find_name(wanted, known):
            wanted = [part.strip() for part in wanted.split(",")]
        found = []
        for part in wanted if isinstance(wanted, list | tuple) else [wanted] * (wanted is not None):
            among = known if isinstance(part, str) else positions
            if (name := str(part) if str(part) in among else find_name(part, among)) is None:
                columns = listed(map(str, self.columns))
                raise InputError(f"there is no column {part!r:.60}; it has {columns}")
            found.append(among[name])
        return found

    def find_one(self, wanted: int | str | Sequence[int | str] | None) -> Column | None:
        """Return the first column that `find` gives, if any."""
        return next(iter(self.find(wanted)), None)


def joined(tables: Sequence[DataTable]) -> DataTable:
    """Return as one the parts of a table that comments or repeats of its header interrupt."""
    first, *others = tables
    for table in others:
        if table.interruption:
            raise InputError(
                f"{table.interruption} stands among the numbers; correct it, or start it with #"
            )
        if table.headers not in ([], first.headers) or _width(table) != _width(first):
            raise InputError(
                f"{table.place(0)}: a table with other columns starts here; give it its own file"
            )
    return replace(first, rows=np.concatenate([t.rows for t in tables])) if others else first


def _width(table: DataTable) -> int:
    return len(table.data.sheet.pattern(table.data.lines[table.rows[0]]))


def check_count(table: DataTable, *, exact: bool = True) -> None:
    """Refuse a table with fewer rows than its header states; if `exact`, also one with more.

    The count may be that of the columns, where curves run along rows, or of each curve's rows.
    """
    count, rows = table.stated.count or table.count, len(table)
    if not count or count == rows or (count < rows and not exact):
        return
    if count == sum(bool(re.search(r"\d", column.label)) for column in table.columns) > 2:
        return
    if not any(set(np.bincount(c.categories[0])) == {count} for c in table.columns[:10]):
        cure = "the file may be cut short" if rows < count else "correct the count or the rows"
        cure += (
            "" if table.stated.count else ", or start that number's line with # if it is no count"
        )
        raise InputError(
            f"{table.place(-1)}: the header states {count} points, but there are {rows}; {cure}"
        )
