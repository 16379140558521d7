"""From the text of a cell to a number: decimal marks, thousands marks and Fortran exponents."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError

NUMBER, TEXT, EMPTY = "n", "t", "e"

_LONGEST_NUMBER = 400
_MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "n.a.", "null", "none", "-", "--", "---", "—"}
_WITH_POINT = re.compile(
    r"[-+]?(((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)(e[-+]?\d+)?|inf(inity)?)"
)
_SPACED_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([ '’]\d{3})+([.,]\d*)?")
# Fortran drops the letter from an exponent of three digits: 0.1234-100.
_BARE_EXPONENT = re.compile(r"(?<=\.)(\d{3,})([-+][123]\d\d)$")
_SWAP_MARKS = str.maketrans(".,", ",.")


@dataclass(frozen=True)
class Notation:
    """What is known of a table's decimal mark.

    `marks` are those that the user has `stated`, or else the table's `decimal_marks`.
    Spreadsheets put `semicolons` between the cells where the mark is a comma.
    """

    marks: frozenset[str]
    stated: bool = True
    semicolons: bool = False


@lru_cache(maxsize=4096)
def _readings(cell: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark with which it is a number."""
    text = unicodedata.normalize("NFKC", cell).strip().lower().replace("−", "-")
    if text in _MISSING:
        return {".": np.nan, ",": np.nan}
    if len(text) > _LONGEST_NUMBER or text.endswith(","):
        return {}
    scale = 100 if text.endswith("%") else 1
    text = _BARE_EXPONENT.sub(r"\1e\2", text.removesuffix("%").rstrip().replace("d", "e"))
    if _SPACED_THOUSANDS.fullmatch(text):
        text = re.sub("[ '’]", "", text)
    return {
        mark: float(form.replace(",", "")) / scale
        for mark, form in ((".", text), (",", text.translate(_SWAP_MARKS)))
        if _WITH_POINT.fullmatch(form)
    }


def value_of(cell: str) -> float | None:
    """Return one cell's number: NaN if it is empty, and None if it is text.

    >>> value_of("0,5"), value_of("1.5D+02"), value_of("12 %"), value_of("n/a"), value_of("B1")
    (0.5, 150.0, 0.12, nan, None)
    """
    return next(iter(_readings(cell).values()), None)


def kinds_of(cells: Iterable[str]) -> str:
    """Return a letter for each cell: `NUMBER`, `TEXT` or `EMPTY`."""
    return "".join(TEXT if v is None else NUMBER if v == v else EMPTY for v in map(value_of, cells))


def as_text(cell: str) -> str:
    """Return a cell as a label, on one line."""
    return " ".join(unicodedata.normalize("NFC", cell).split())


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """Return the decimal marks that the cells prove: "0,5" proves a comma, and "1,500" nothing."""
    marks: set[str] = set()
    for cell in cells:
        if ("," in cell or ("." in cell and "." not in marks)) and len(_readings(cell)) == 1:
            marks |= _readings(cell).keys()
    return frozenset(marks)


def to_numbers(cells: Sequence[str], notation: Notation, place: Callable[[int], str]) -> Floats:
    """Return the numbers of cells that pandas does not parse, with NaN for empty ones.

    A cell with two readings, such as 2.611, is refused unless the decimal mark is known.
    """
    readings = {cell: _readings(cell) for cell in dict.fromkeys(cells)}
    marks = notation.marks if notation.stated else decimal_marks(readings) or notation.marks
    if not marks and not notation.semicolons and "," not in "".join(readings):
        # Where points group thousands, the whole numbers without one are those below 1,000.
        whole = [len(text) for cell in readings if (text := cell.strip(" +-")).isdigit()]
        marks = frozenset("." if not whole or max(whole) > 3 else "")
    values = {}
    for cell, own in readings.items():
        usable = [value for mark, value in own.items() if mark in marks]
        possible = usable if usable or notation.stated else list(own.values())
        if not possible:
            where = place(list(cells).index(cell))
            raise InputError(f"{where}: {cell!r:.40} is not a number; correct or clear it")
        if (low := min(possible)) < (high := max(possible)):
            raise InputError(
                f"{place(list(cells).index(cell))}: {cell!r} could be {low:g} or {high:g}; save "
                "the numbers with no thousands marks, or give layout={'decimal': 'comma'} if it "
                f"is {own[',']:g} and layout={{'decimal': 'point'}} if not"
            )
        values[cell] = low
    return np.array([values[cell] for cell in cells], float)
