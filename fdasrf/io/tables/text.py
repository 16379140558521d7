"""From a text file to a `Sheet`: its lines, their separator, and the kind of each cell."""

from __future__ import annotations

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from charset_normalizer import from_bytes

from fdasrf.core.arrays import Ints
from fdasrf.core.errors import InputError
from fdasrf.io.limits import check_limit
from fdasrf.io.tables.cells import EMPTY, NUMBER, TEXT, as_text, kinds_of
from fdasrf.io.tables.table_layout import NOT_STATED, TableLayout

SPACE = " "
# The patterns of lines that have no cells. A row that is commented out counts as blank.
BLANK, COMMENT = "", "#"

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_ARCHIVES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"Rar!")
_NOT_TABLES = {
    r"version https://git-lfs": "a Git LFS pointer, not the data; fetch it with 'git lfs pull'",
    r'\{\s*"|\[\s*[{["]|\[\s*-?\d[^\]]*,': "JSON; save it as a table, or use register_format",
    r"<[?!]|<[\w:]+[^<]*>[\s\S]*</": "XML; save it as a table, or use register_format",
}
# In order of preference, where two split the rows equally well.
_SEPARATORS = ("\t", ";", ",", "|", SPACE)
# A spreadsheet's #N/A and #DIV/0! are cells, not comments.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|!|%|//|```|;)[#!%;|*/]*")
_COMMENT_AFTER_NUMBERS = re.compile(r"(?m)^([-+\d.,;eE \t]*[\d.]) +#(?![A-Z]).*")
_CELL_ON_SEVERAL_LINES = re.compile(r'"(?<![^,;\t\n]")[^"\n]*(?:\n[^"\n]*){1,4}"(?![^,;\t\n]).*')
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789.", b"0" * 10)
_SHAPES_SAMPLED, _LONGEST_SAMPLE = 50, 1000


def read_text(path: Path) -> str:
    """Return a file's text, with "\\n" for every kind of line end."""
    check_limit(path.stat().st_size, "bytes in a table or workbook")
    data = path.read_bytes()
    if data.startswith(_ARCHIVES):
        raise InputError("this is a compressed archive; unpack it first")
    # Tables have too few words to rank encodings by language, so valid UTF-8 comes first.
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=1)
    decoded = min(readings, key=lambda reading: reading.encoding != "utf_8", default=None)
    text = str(decoded)
    if decoded is None or re.match(r"(?s)%PDF|(?>.*?[\x01-\x08]){8}", text[:4096]):
        raise InputError(
            "this is not text in UTF-8, UTF-16 or Latin-1, nor a workbook or netCDF; check that "
            "it is the right file, or save it as UTF-8"
        )
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for invisible in "\0\x1a\ufeff\u200b":
        text = text.replace(invisible, "") if invisible in text else text
    return text


def split_line(line: str, separator: str) -> list[str]:
    """Return a line's cells, without their quotes and the spaces around them."""
    if separator == SPACE:
        line = line.replace("\t", SPACE).strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


class Sheet:
    """The lines of a text file or of a workbook's sheet, counted from 0.

    Lines that differ only in their numbers have one shape, so each shape is examined once.

    Attributes
    ----------
    shapes : ndarray
        Each line's shape, as an index into `patterns`.
    patterns : list of str
        For each shape, `kinds_of` its cells; or `BLANK` or `COMMENT`.
    examples : ndarray
        For each shape, its first line.
    """

    def __init__(self, text: str, layout: TableLayout = NOT_STATED, name: str = "") -> None:
        for start, what in _NOT_TABLES.items():
            if re.match(start, text[:4096].lstrip()):
                raise InputError(f"this is {what}")
        if '"' in text:
            text = _CELL_ON_SEVERAL_LINES.sub(_on_one_line, text)
        if "#" in text and " #" in text:
            text = _COMMENT_AFTER_NUMBERS.sub(r"\1", text)
        self.layout, self.name, self.is_terminated = layout, name, text.endswith("\n")
        self.data = text.replace("\xa0", SPACE).encode() + b"\n"[self.is_terminated :]
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))
        check_limit(len(ends), "lines")
        self._starts = np.r_[0, ends + 1]
        runs = re.findall(rb"((.*\n)\2*+)", _shapes_of(self.data))
        lengths = np.array([len(run) // len(shape) for run, shape in runs])
        codes, shapes = pd.factorize(np.array([shape for _, shape in runs], object))
        self.shapes = np.repeat(codes, lengths)
        self.examples = (np.cumsum(lengths) - lengths)[np.unique(codes, return_index=True)[1]]
        self.separator = layout.separator or self._best_separator()
        self.patterns = [self._pattern(shape[:-1].decode()) for shape in shapes]

    def raw(self, first: int, last: int) -> memoryview:
        """Return some lines as they stand."""
        return memoryview(self.data)[self._starts[first] : self._starts[last + 1]]

    def text(self, index: int) -> str:
        """Return one line as it stands."""
        return str(self.raw(index, index), "utf-8")

    def pattern(self, index: int) -> str:
        """Return the pattern of a line."""
        return self.patterns[self.shapes[index]]

    def cells(self, index: int) -> list[str]:
        """Return a line's cells; none for a comment."""
        return [] if self.pattern(index) == COMMENT else list(map(as_text, self.split(index)))

    def split(self, index: int) -> list[str]:
        """Return a line's cells as they are written."""
        return split_line(self.text(index), self.separator)

    def line(self, index: int) -> str:
        """Return a line without the mark of a comment, or the quotes of cells."""
        text = self.text(index)
        if self.pattern(index) == COMMENT or (self.pattern(index) == BLANK and "#" in text):
            text = _COMMENT.sub("", text, count=1)
        elif '"' in text and self.separator != SPACE:
            text = self.separator.join(self.cells(index))
        return text.strip()

    def place(self, index: int) -> str:
        """Name a line in a message."""
        return f"sheet {self.name!r}, row {index + 1}" if self.name else f"line {index + 1}"

    def check_not_cut(self, rows: Ints) -> None:
        """Refuse a text that ends inside a number, if the last `rows` show a fixed format."""
        if self.is_terminated or len(rows) < 6 or rows[-1] != len(self.shapes) - 1:
            return
        *above, last = (self.cells(row)[-1].lower() for row in rows[-21:])
        tails = [cell.partition(".")[2] for cell in above if kinds_of([cell]) == NUMBER]
        fixed = any(tail.endswith("0") for tail in tails) or all("e" in tail for tail in tails)
        lengths = set(map(len, tails))
        if (
            fixed
            and len(lengths) == 1
            and re.fullmatch(r"(?=.*[1-9])[-+]?\d*\.[-+\de]*", last)
            and len(last.partition(".")[2]) < min(lengths) > 2
        ):
            raise InputError(
                f"{self.place(rows[-1])}: the file ends inside a number ({last}), so it was cut "
                "short; copy it again, or end the line if it is whole"
            )

    def _pattern(self, shape: str) -> str:
        mark = _COMMENT.match(shape)
        comment = mark is not None and not shape.lstrip().startswith(self.separator)
        cells = split_line(shape[mark.end() :] if mark and comment else shape, self.separator)
        check_limit(len(cells), "columns")
        # The shape of 1 020,5 is "0 0,0".
        kinds = kinds_of(re.sub(r"(?<=0)[\s,'’]0", "", cell) for cell in cells)
        if comment:
            return BLANK if kinds.count(NUMBER) > 1 and TEXT not in kinds else COMMENT
        return kinds if kinds.strip(EMPTY) else BLANK

    def _best_separator(self) -> str:
        """Return the separator that gives the most rows of numbers, with the least text in them."""
        counts = np.bincount(self.shapes[self.layout.header_row or 0 :])
        sample: dict[str, int] = {}
        for shape in np.argsort(-counts, kind="stable")[:_SHAPES_SAMPLED]:
            line = self.text(self.examples[shape])[:_LONGEST_SAMPLE]
            if counts[shape] and (line.startswith(";") or not _COMMENT.match(line)):
                sample[line.rstrip("\n")] = counts[shape]
        rows = {
            mark: [(kinds_of(split_line(line, mark)), count) for line, count in sample.items()]
            for mark in _SEPARATORS
            if mark == SPACE or any(mark in line for line in sample)
        }
        best = max(rows, key=lambda mark: _split_score(rows[mark], spaced=mark == SPACE))
        return SPACE if best == "\t" and _tabs_only_align([k for k, _ in rows[best]]) else best


def _on_one_line(match: re.Match[str]) -> str:
    return match[0].replace("\n", SPACE) + "\n" * match[0].count("\n")


def _shapes_of(data: bytes) -> bytes:
    """Return the text with "0" for each number, and with single spaces."""
    pieces, step = [], 2**17  # A piece fits in the processor's cache.
    for start in range(0, len(data), step):
        code = np.frombuffer(data[start : start + step + 1], np.uint8)
        numeric = (code - np.uint8(ord("+")) <= ord("9") - ord("+")) | (code | 32 == ord("e"))
        numeric &= (code != ord(",")) & (code != ord("/"))
        space = code == ord(SPACE)
        last_of_run = ~((numeric[:-1] & numeric[1:]) | (space[:-1] & space[1:]))
        pieces.append(code.take(np.flatnonzero(last_of_run)).tobytes())
    return b"".join(pieces).translate(_DIGITS_TO_ZERO) + b"\n"


def _split_score(rows: list[tuple[str, int]], *, spaced: bool) -> tuple[int, int]:
    """Return how many lines are rows of numbers, and (negated) how many words stand in them."""
    widths: Counter[int] = Counter()
    for kinds, count in rows:
        widths[len(kinds)] += count * (kinds.count(NUMBER) > 1)
    usual = max(widths, key=widths.__getitem__, default=0)
    lines = words = 0
    for kinds, count in rows:
        sparse = set(kinds) == {NUMBER, EMPTY}
        # Split at spaces, a header such as "400 nm<tab>410 nm" would count as one more row.
        if sparse or (
            kinds.count(NUMBER) > 1 and not (spaced and TEXT in kinds and len(kinds) != usual)
        ):
            lines, words = lines + count, words + count * kinds.count(TEXT)
    return lines, -words


def _tabs_only_align(rows: list[str]) -> bool:
    """Tell whether runs of tabs only line the columns up, and mark no empty cells."""
    data = [kinds.rstrip(EMPTY) for kinds in rows if NUMBER in kinds and TEXT not in kinds]
    widest = max(len(kinds) - kinds.count(EMPTY) for kinds in rows)
    return {kinds.count(NUMBER) for kinds in data} == {widest} and len(set(data)) > 1
