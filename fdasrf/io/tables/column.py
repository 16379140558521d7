"""One column of a table: its header, its cells, and the role that the two give it."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.missing import without_fills
from fdasrf.io.output import unquote_cell
from fdasrf.io.tables import cells
from fdasrf.io.tables.headers import AxisLabel, axis_label, split_label, words_of

if TYPE_CHECKING:
    from fdasrf.io.tables.table import DataTable

CENTRE = r"\b(cent(er|re|ral|roid)s?|nominal|cwl|cw|mid)\b"
UNCERTAINTY = (
    r"\b(sigma|σ|sd|std|stdev|stddev|stderr|standard (deviation|error)|unc|uncert|uncertaint(y|ies)"
    r"|err|errors?)\b|^u (k \d+|r|rsr|srf|response)$"
)
NUMBERED = "( ?(name|id|no|nr|num|number|index))?"
# What a column is for, by the words of its header. The first that matches holds.
_ROLES = {
    "band": rf"(bands?|filter|variable|label|series|key){NUMBERED}|name",
    "channel": rf"(channels?|chan|ch){NUMBERED}",
    "detector": rf"(detector|det|pixel|module|fpm|sca){NUMBERED}",
    "unit": r"((axis|wavelength) )?units?",
    "medium": r"medium",
    "response_kind": r"(response )?kind",
    "nominal": rf"(band )?{CENTRE}( (cent(er|re)|wave ?length|wl|nm|um)){{0,3}}",
    "index": rf"(index|idx|id|no|nr|row|point|unnamed( \d+)?){NUMBERED}",
    "item": rf"(obs|spectrum|sample|station|site|scene|profile|scan|run|camera|model){NUMBERED}",
    "place": r"lat(itude)?|lon(gitude)?|(date|(date ?)?time( ?stamp)?)( (utc|gmt|local))?",
    "uncertainty": rf".*({UNCERTAINTY}).*",
    "width": r".*\b(fwhms?|(band ?)?widths?|δλ)\b.*|(spectral )?resolution( [a-z]+)?",
    "flag": r"(.* )?(flags?|qc|bounds|bnds)( .*)?|quality( [a-z]+)?",
}
# The roles whose cells describe the curve that a row belongs to.
LABELS = ("band", "channel", "detector", "unit", "medium", "response_kind", "nominal")


@lru_cache(maxsize=4096)
def _named_role(words: str) -> str | None:
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, words)), None)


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
    named_role : str or None
        The role that those words suggest. See `role`.
    """

    def __init__(self, table: DataTable, position: int, header: Header) -> None:
        self.table, self.position, self.header = table, position, header
        has_unit = not header.unit or split_label(header.title)[1]
        self.label = header.title if has_unit else f"{header.title} [{header.unit}]".strip()
        self.name, self.unit = split_label(self.label)
        self.words = words_of(self.name)
        self.named_role = _named_role(self.words)
        self._values: Floats | None = None
        self._numbers = table.data.numbers.get(position - 1)
        if self._numbers is not None and len(table) < len(self._numbers):
            self._numbers = self._numbers[table.rows]

    def __str__(self) -> str:
        return f"column {self.position}" + f" ({self.label!r:.60})" * bool(self.label)

    @cached_property
    def categories(self) -> tuple[Ints, list[str]]:
        """Each row's index into the distinct cells; and those, in their order of appearance."""
        if self.position > self.table.data.width:
            return np.zeros(len(self.table), np.intp), [""]
        codes, written = pd.factorize(self.table.data.cells(self.position - 1)[self.table.rows])
        merged, texts = pd.factorize(np.array([cells.as_text(cell) for cell in written], object))
        return merged[codes], texts.tolist()

    @cached_property
    def labels(self) -> tuple[Ints, list[str]]:
        """`categories`, with the commonest spelling for cells that differ only in letter case."""
        codes, texts = self.categories
        usual: dict[str, int] = {}
        folded = [unicodedata.normalize("NFKC", text).casefold() for text in texts]
        for code in np.argsort(-np.bincount(codes), kind="stable"):
            usual.setdefault(folded[code], code)
        return np.array([usual[text] for text in folded])[codes], list(map(unquote_cell, texts))

    def texts(self) -> list[str]:
        """Return the cells as text."""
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
        if self._values is None:
            self._values = without_fills(self.numbers(), self.table.fills)
        return self._values

    def readings(self) -> Floats:
        """Return the numbers, with NaN for negative fills only: 65535 may be a saturated count."""
        numbers = self.numbers()
        return np.where(numbers < 0, self.values(), numbers) if (numbers < 0).any() else numbers

    @cached_property
    def _kinds(self) -> str:
        """The kinds of a sample of the cells that are not empty."""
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
    def is_empty(self) -> bool:
        """Whether it holds neither."""
        return not (self.is_numeric or self.is_text)

    @property
    def is_clean(self) -> bool:
        """Whether it holds numbers, and no word at all."""
        parsed = self._numbers is not None
        return self.is_numeric and (parsed or cells.TEXT not in cells.kinds_of(self.categories[1]))

    @property
    def counts_rows(self) -> bool:
        """Whether it counts the rows from 0 or 1, as pandas and R save them."""
        if not self.is_clean or len(x := self.numbers()) < 3:
            return False
        return x[0] in (0, 1) and np.array_equal(x, x[0] + np.arange(len(x)))

    @cached_property
    def monotonicity(self) -> float:
        """1 for positive numbers that only rise or only fall, and near 0 for unordered ones."""
        x = self.numbers() if self.is_numeric else np.empty(0)
        x = x[np.isfinite(x)]
        if len(x) < 2 or (x > 0).mean() < 0.5:
            return 0.0
        return abs(float(np.mean((x[1:] > x[:-1]) * 1.0 - (x[1:] < x[:-1]))))

    @cached_property
    def role(self) -> str | None:
        """The `named_role`, if the cells agree with it. Axes and values have none."""
        role = self.named_role
        if role is None and re.search(UNCERTAINTY, words_of(self.label)):
            return "uncertainty"
        if role is None and self.words in ("", "n", "i") and self.position == 1:
            return "index" if self.counts_rows and len(self.table.columns) > 2 else None
        if role not in (*LABELS, "index", "item") or not self.is_clean:
            return role
        values = pd.unique(self.numbers())
        repeats = len(values) <= len(self.table) / 2 + 1
        # Labels are whole numbers, or repeat as the centres of bands do.
        if (np.floor(values) < values).any() or role == "nominal":
            return role if role in LABELS and repeats and not (values < 0.1).any() else None
        return "index" if role in LABELS and not repeats else role

    @property
    def named_axis(self) -> AxisLabel | None:
        """What the header says of a spectral axis; None if it names none."""
        return axis_label(self.label) or (None if self.name else axis_label(self.header.group))

    @cached_property
    def as_axis(self) -> AxisLabel:
        """What the header, and the lines above the table, say of it if it is the axis."""
        label = self.named_axis or AxisLabel(unknown_unit=self.unit, rest=self.name)
        return self.table.stated.completed(label)
