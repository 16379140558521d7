"""A table and its columns. The data rows of a whole sheet are parsed by one call of pandas."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import find_name, listed
from fdasrf.core.missing import without_fills
from fdasrf.io.limits import check_limit
from fdasrf.io.tables import cells
from fdasrf.io.tables.headers import split_label, words_of
from fdasrf.io.tables.preamble import Preamble, read_preamble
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
        shapes = np.flatnonzero(np.bincount(sheet.shapes[lines]))
        self.width = max(len(sheet.patterns[shape]) for shape in shapes)
        check_limit(self.width * len(lines), "cells")
        sheet.check_not_cut(lines)
        header = sheet.separator.join(map(str, range(self.width))) + "\n"
        runs = (sheet.raw(run[0], run[-1]) for run in consecutive(lines))
        self._text = b"".join([header.encode(), *runs])
        sample = lines[:: len(lines) * self.width // _CELLS_SAMPLED + 1]
        stated = sheet.layout.decimal
        marks = stated or cells.decimal_marks(c for line in sample for c in sheet.cells(line))
        self.notation = cells.Notation(frozenset(marks), bool(stated), sheet.separator == ";")
        self._cells: dict[int, NDArray[Any]] = {}
        # The columns that pandas can parse. `cells.to_numbers` takes the others, when asked.
        self.numbers: dict[int, Floats] = {}
        if len(marks) == 1 or b"." not in self._text:
            frame = self._parse(decimal=min(marks, default="."), **_EXACT).select_dtypes("number")
            self.numbers = dict(zip(map(int, frame), frame.to_numpy(float).T, strict=True))

    def cells(self, column: int) -> NDArray[Any]:
        """Return a column's cells as they are written."""
        if column not in self._cells:
            unparsed = set(range(self.width)) - self.numbers.keys() - self._cells.keys()
            frame = self._parse(usecols=[*unparsed | {column}], dtype=object, na_filter=False)
            self._cells |= dict(zip(map(int, frame), frame.to_numpy().T, strict=True))
        return self._cells[column]

    def _parse(self, **options: Any) -> pd.DataFrame:
        separator = r"\s+" if self.sheet.separator == SPACE else self.sheet.separator
        options |= {"sep": separator, "skipinitialspace": True, "index_col": False}
        try:
            with warnings.catch_warnings(action="ignore"):  # It warns of columns with some text.
                frame = pd.read_csv(io.BytesIO(self._text), **options)
            if len(frame) == len(self.lines):
                return frame
        except (ValueError, OverflowError):
            pass
        odd = (line for line in self.lines if self.sheet.raw(line, line).count(b'"') % 2)
        raise InputError(
            f"{self.sheet.place(next(odd, self.lines[0]))}: the rows from here on cannot be split "
            "into cells; check their quotation marks"
        )


@dataclass(frozen=True)
class Header:
    """A column's header: its own `title`, a row of units below it, and a row of groups above."""

    title: str = ""
    unit: str = ""
    group: str = ""


class Column:
    """One column of a `DataTable`.

    Attributes
    ----------
    position : int
        Its number, from 1.
    label, name, unit : str
        The whole header; the header without its unit; and the unit as written.
    words : str
        `words_of` the name.
    """

    def __init__(self, table: DataTable, position: int, header: Header) -> None:
        self.table, self.position, self.header = table, position, header
        has_unit = not header.unit or split_label(header.title)[1]
        self.label = header.title if has_unit else f"{header.title} [{header.unit}]".strip()
        self.name, self.unit = split_label(self.label)
        self.words = words_of(self.name)
        self._numbers = table.data.numbers.get(position - 1)
        if position > table.data.width:
            self._numbers = np.full(len(table), np.nan)
        elif self._numbers is not None and len(table) < len(self._numbers):
            self._numbers = self._numbers[table.rows]

    @cached_property
    def categories(self) -> tuple[Ints, list[str]]:
        """Each row's index into the distinct cells; and those, in their order of appearance."""
        if self.position > self.table.data.width:
            return np.zeros(len(self.table), np.intp), [""]
        codes, written = pd.factorize(self.table.data.cells(self.position - 1)[self.table.rows])
        merged, texts = pd.factorize(np.array([cells.as_text(cell) for cell in written], object))
        return merged[codes], texts.tolist()

    @cached_property
    def _kinds(self) -> str:
        if self._numbers is not None:
            return cells.NUMBER * (not np.isnan(self._numbers).all())
        codes, texts = self.categories
        codes = codes[codes != texts.index("")] if "" in texts else codes
        return cells.kinds_of(texts[code] for code in codes[:: len(codes) // 200 + 1])

    @property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, and no more words than numbers."""
        return self._kinds.count(cells.NUMBER) >= max(self._kinds.count(cells.TEXT), 1)

    @property
    def is_text(self) -> bool:
        """Whether it holds more words than numbers."""
        return self._kinds.count(cells.TEXT) > self._kinds.count(cells.NUMBER)

    @property
    def is_clean(self) -> bool:
        """Whether it holds numbers, and no word at all."""
        parsed = self._numbers is not None
        return self.is_numeric and (parsed or cells.TEXT not in cells.kinds_of(self.categories[1]))

    def texts(self) -> list[str]:
        """Return the cells as labels."""
        codes, texts = self.categories
        return list(np.array(texts, object)[codes])

    def numbers(self) -> Floats:
        """Return the numbers, with NaN for empty cells. Text is refused, naming its row."""
        if self._numbers is None:
            codes, texts = self.categories

            def place(code: int) -> str:
                return f"{self.table.place(int((codes == code).argmax()))}, column {self.position}"

            self._numbers = cells.to_numbers(texts, self.table.data.notation, place)[codes]
        return self._numbers

    def values(self) -> Floats:
        """Return the numbers, with NaN for fill values too."""
        return without_fills(self.numbers(), self.table.fills)

    def __str__(self) -> str:
        return f"column {self.position}" + f" ({self.label!r:.60})" * bool(self.label)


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
        return read_preamble(self.preamble)

    @property
    def fills(self) -> tuple[float, ...]:
        """The fill values that the file or the user states."""
        return (*self.stated.fills, *self.data.sheet.layout.fills)

    @cached_property
    def columns(self) -> list[Column]:
        """The columns that have a header or any content."""
        headers = [*self.headers, *[Header()] * (self.data.width - len(self.headers))]
        columns = (Column(self, position, header) for position, header in enumerate(headers, 1))
        return [c for c in columns if c.header.title or c.is_numeric or c.is_text]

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
        return list(dict.fromkeys(found))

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
