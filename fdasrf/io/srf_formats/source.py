"""A file being read, and the user's choices within it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.io.envi import find_header
from fdasrf.io.libraries import open_netcdf4
from fdasrf.io.netcdf import file_start, is_netcdf
from fdasrf.io.paths import natural_order
from fdasrf.io.tables import DataTable, find_tables, joined, read_sheets
from fdasrf.io.tables.axis import Axis, resolve_axis
from fdasrf.io.tables.cells import value_of
from fdasrf.io.tables.headers import AxisLabel
from fdasrf.io.tables.table_layout import TableLayout
from fdasrf.io.tables.text import Sheet
from fdasrf.io.tables.workbook import is_workbook

_HEAD = 20_000


def name_key(text: object) -> tuple[int | str, ...]:
    """Return what spellings of one name share: NOAA-6, noaa06 and noaa_6 give the same."""
    parts = (re.sub(r"[\W_]", "", p) if isinstance(p, str) else p for p in natural_order(text))
    return tuple(part for part in parts if part != "")


class Selection:
    """The user's `select`, `unit` and `layout`. It records which were used, to refuse the rest."""

    def __init__(
        self, choices: Mapping[str, Any] | None, unit: str | None, layout: TableLayout
    ) -> None:
        if choices is not None and not isinstance(choices, Mapping):
            raise InputError(f"select must be a dict, such as {{'model': 'FM3'}}; got {choices!r}")
        self._choices = {str(k).strip().lower(): v for k, v in (choices or {}).items()}
        self._offered: dict[str, None] = {}
        self.unit, self.layout = unit, layout
        self.needed_unit = self.used_layout = False

    def pick(
        self, key: str, options: Sequence[str], aliases: Mapping[str, str] | None = None
    ) -> str | None:
        """Return the option that the user chose, in any spelling; None if they chose none."""
        self._offered[key] = None
        if (value := self._choices.get(key)) is None:
            return None
        wanted = f"{value:g}" if type(value) is float else ",".join(map(str, np.ravel(value)))
        if wanted in options:
            return wanted
        for spelling, option in ({name: name for name in options} | dict(aliases or {})).items():
            if name_key(spelling) == name_key(wanted) and option in options:
                return option
        # ESA calls a sheet "Spectral Responses (S2B)".
        word = re.compile(rf"(?<![^\W_]){re.escape(wanted)}(?![^\W_])", re.IGNORECASE)
        holding = [option for option in options if word.search(option)]
        if len(holding) == 1 and re.search(r"[^\W\d_]", wanted):
            return holding[0]
        raise InputError(f"there is no {key} {wanted!r}; select one of: {listed(options)}")

    def number(self, key: str, low: float, high: float, unit: str = "") -> float | None:
        """Return the number that the user chose within a range; None if they chose none."""
        self._offered[key] = None
        if (value := self._choices.get(key)) is None:
            return None
        number = value_of(str(value).upper().removesuffix(unit).strip())
        if number is None or not low <= number <= high:
            raise InputError(f"there is no {key} {value!r}; select one from {low:g} to {high:g}")
        return number

    def choose(
        self, key: str, options: Sequence[str], aliases: Mapping[str, str] | None = None
    ) -> tuple[str, str]:
        """Return the chosen option, by default the first, and a note that says which it is."""
        if chosen := self.pick(key, options, aliases):
            return chosen, f"{key} {chosen}, as selected"
        others = f"; select {key}= for {listed(options[1:])}" * (len(options) > 1)
        return options[0], f"{key} {options[0]}, the default{others}"

    def check_all_used(self) -> None:
        """Refuse a choice that no file offered, as it would silently do nothing."""
        for key in self._choices.keys() - self._offered.keys():
            offer = f"use {listed(self._offered)}" if self._offered else "leave it out"
            raise InputError(f"there is no {key!r} to select here; {offer}")
        if self.layout and not self.used_layout:
            raise InputError("its format fixes where everything is; leave layout= out")


class Source:
    """One file. Each view of it is made on first use, and shared by the formats that look at it."""

    def __init__(self, path: Path, selection: Selection) -> None:
        self.path, self.selection = path, selection
        self.unit, self.layout = selection.unit, selection.layout
        # The units that the file's axes are in, each with its factor to the standard one.
        self.units: set[tuple[str, float]] = set()
        # The least and the greatest of all its axis values, once they are known.
        self.axis_range: tuple[float, float] | None = None
        # Other files that were read with it, and must not be overwritten.
        self.companions: list[Path] = []
        # Where each band starts, for the checks that compare the bands of several files.
        self.band_places: dict[str, str] = {}
        start = file_start(path)
        self.container = (
            "netcdf" if is_netcdf(start) else "sheets" if is_workbook(start) else "text"
        )
        if self.container == "text" and find_header(path):
            self.container = "envi"

    def axis(self, x: Floats, label: AxisLabel) -> Axis:
        """Return an axis in its unit, and record where that came from."""
        axis = resolve_axis(x, label, self.unit, file_range=self.axis_range)
        self.selection.needed_unit |= axis.needed_unit
        self.units.add((axis.unit, axis.scale))
        return axis

    def warn(self, cause: str, detail: str, band: str | None = None) -> None:
        """Raise a doubt about this file."""
        warn(cause, band=band, detail=detail, file=self.path.name)

    def table_layout(self) -> TableLayout:
        """Return the user's layout, for a reader that follows it."""
        self.selection.used_layout = True
        return self.layout

    @property
    def stem(self) -> str:
        """The file's name without its suffix. The ".8" of "seviri_ir10.8" is no suffix."""
        return self.path.name if self.path.suffix[1:].isdigit() else self.path.stem

    @cached_property
    def sheets(self) -> list[Sheet]:
        """A workbook's sheets, or the text as one."""
        return read_sheets(self.path, self.layout)

    @cached_property
    def head(self) -> str:
        """The start of the text, to tell its format by."""
        return self.sheets[0].data[:_HEAD].decode(errors="ignore").lstrip()

    @cached_property
    def tables(self) -> list[DataTable]:
        """Every run of data rows; at least one."""
        return find_tables(self.sheets)

    def table_below(self, line: int, *titles: str) -> DataTable:
        """Return the rows below a line, counted from 1, under headers that the format fixes."""
        sheet = copy(self.sheets[0])
        sheet.layout = replace(self.layout, header_row=line)
        return replace(joined(find_tables([sheet])).headed(*titles), preamble=[])

    @cached_property
    def contents(self) -> set[str]:
        """The names of a netCDF file's variables and global attributes."""
        with open_netcdf4(self.path) as file:
            return {*file.variables, *file.ncattrs()}
