"""Which of a lab's columns or variables holds what."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

from fdasrf.core.errors import InputError, check_choice, located
from fdasrf.core.mapping import find_name, listed
from fdasrf.io.tables import Column, DataTable
from fdasrf.io.tables.cells import value_of
from fdasrf.io.tables.headers import words_of

_MONITOR = r"(source( output| monitor)?|rso|monitor)"
# Each of our names, and the headers that mean it.
HEADERS = {
    "wavelength": r"",
    "band": r"band( id| name| no| number)?",
    "run": r"(run|repeat|sweep)( id| no| number)?",
    "detector": r"det(ector)?( id| no| number)?",
    "scan": r"scan( id| no| number)?",
    "sample": r"sample( id| no| number)?",
    "counts": r"counts?|dn",
    "dark": r"dark( counts?| dn| level)?",
    "shutter_open": r"shutter( ?open| state)?",
    "shutter_closed": r"shutter ?(closed|shut)",
    "source": _MONITOR,
    "source_dark": rf"{_MONITOR} dark|dark {_MONITOR}",
    "integration_time": r"(int(egration)?|exp(osure)?) ?time|exposure|t ?int",
    "gain": r"gain",
    "valid_max": r"valid ?max",
    "signal": r"signal",
    "noise": r"noise",
    "signal_std": r"signal ?std",
    "saturated": r"saturated",
}
# Those that may have a column for each detector, and the headers of such columns.
_DETECTOR = r"(det(ector)?|pixel|px) "
BY_DETECTOR = {
    "counts": rf"((counts?|dn) ({_DETECTOR})?|{_DETECTOR})(?P<number>\d+)( counts?| dn)?",
    **{
        name: rf"{name.replace('_', ' ')} ({_DETECTOR})?(?P<number>\d+)"
        for name in ("dark", "signal", "noise", "signal_std")
    },
}
SETTINGS = ("integration_time", "gain")
REDUCED = ("signal", "noise", "signal_std", "saturated")

# For each of our names, its one column under "", or a column under each detector's name.
ScanColumns = dict[str, dict[str, Column]]


def checked_columns(columns: Mapping[str, Any] | None) -> dict[str, Any]:
    """Return a mapping from our names to a lab's, or refuse it."""
    if not isinstance(columns or {}, Mapping):
        raise InputError('columns maps our names to the lab\'s, as in { counts = "G" }')
    for name, theirs in (columns or {}).items():
        check_choice("key of columns", name, HEADERS)
        several = name in BY_DETECTOR and isinstance(theirs, list | tuple) and theirs
        if not all(isinstance(each, str) for each in (theirs if several else [theirs])):
            more = ", or a list of one for each detector" if name in BY_DETECTOR else ""
            raise InputError(f"columns: {name} must be a name in quotes{more}; got {theirs!r:.60}")
    return dict(columns or {})


def scan_columns(table: DataTable, mapping: Mapping[str, Any]) -> ScanColumns:
    """Return the columns that will be used, or refuse a table that lacks some or is ambiguous."""
    columns = find_columns(table, mapping)
    shutter = columns.keys() & {"shutter_open", "shutter_closed"}
    if "wavelength" not in columns or not ("counts" in columns or "signal" in columns):
        raise InputError(
            "a scan needs the columns wavelength, shutter_open, counts and source, or wavelength, "
            f"signal and source; this has {listed(c.label for c in table.columns if c.label)}. "
            'Give the lab\'s names for them in columns, as in { counts = "G" }'
        )
    if "counts" not in columns and "noise" not in columns and "signal" not in mapping:
        if shutter:
            columns["counts"] = columns.pop("signal")
        elif "dark" in columns:
            raise InputError(
                "it is unclear whether the dark has been subtracted from the signal; in columns, "
                'give that column as "signal" if it has, or as "counts" if not'
            )
    unused = ["dark", *shutter]
    if "counts" in columns:
        unused = [*REDUCED, "dark"] if shutter else [*REDUCED]
        if not shutter:
            _check_dark(next(iter(columns.get("dark", {}).values()), None), "dark" in mapping)
    # A constant setting may be a code, such as 0 or "high", and has no effect.
    for name in columns.keys() & SETTINGS:
        first, *others = columns[name][""].categories[1]
        if not others and not (value_of(first) or 0) > 0 and columns[name][""].unit != "dB":
            unused.append(name)
    return {name: own for name, own in columns.items() if name not in unused}


def _check_dark(dark: Column | None, is_stated: bool) -> None:
    if dark is None:
        raise InputError(
            "the shutter state is missing; add a column shutter_open, of 1 and 0, or a column "
            'dark. If the dark has been subtracted, give the readings as "signal" in columns'
        )
    if not is_stated and (dark.is_text or set(dark.numbers()) == {0, 1}):
        raise InputError(
            f"{dark} may mark the dark rows, or hold dark counts; in columns, give it as "
            '"shutter_closed" or as "dark"'
        )


def find_columns(table: DataTable, mapping: Mapping[str, Any]) -> ScanColumns:
    """Match columns to our names: as `mapping` says, and the rest by their headers.

    An empty name in `mapping` says that the table has no such column.
    """
    found: ScanColumns = {}
    for name, theirs in filter(lambda item: item[1], mapping.items()):
        with located(f"columns: {name}"):
            chosen = table.find([theirs] if isinstance(theirs, str) else theirs)
        keys = [""] if isinstance(theirs, str) else [_number(name, c) or c.name for c in chosen]
        twins = [c for c in table.columns if c.label == chosen[0].label != ""]
        if len(twins) > 1 or len(set(keys)) < (1 if isinstance(theirs, str) else len(theirs)):
            raise InputError(f"columns: {name} names a column or a detector twice; name each once")
        found[name] = dict(zip(keys, chosen, strict=True))
    taken = {column for own in found.values() for column in own.values()}
    free = [c for c in table.columns if c not in taken and not c.is_empty]
    # A lab that names its readings has said which kind they are.
    settled = {*mapping, *(("counts", "signal") if found.keys() & {"counts", "signal"} else ())}
    axes = [column for column in free if column.named_axis]
    if axes and "wavelength" not in settled:
        found["wavelength"] = {"": axes[0]}
    for name in HEADERS.keys() - settled - {"wavelength"}:
        # A column with our very name leaves no doubt about others that could mean the same.
        for column in [c for c in free if c.words == words_of(name)] or free:
            key = "" if re.fullmatch(HEADERS[name], column.words) else _number(name, column)
            if key is not None:
                own = found.setdefault(name, {})
                if key in own or (own and "" in (key, *own)):
                    raise InputError(
                        f"{own.get(key) or next(iter(own.values()))} and {column} both give "
                        f"{name}; remove one, or say which to use in columns"
                    )
                own[key] = column
    return found


def _number(name: str, column: Column) -> str | None:
    """Return the detector's number in a header such as "det 3" or "dark_3"."""
    match = name in BY_DETECTOR and re.fullmatch(BY_DETECTOR[name], column.words)
    return (match["number"].lstrip("0") or "0") if match else None


def chosen_band(bands: Sequence[str], band: str | None) -> str:
    """Return which of a scan's bands to read. The only one is read, whatever it is called."""
    name = bands[0] if len(bands) == 1 else band and find_name(band, bands)
    if not name:
        cure = f"none is called {band!r}" if band else "choose one with band="
        raise InputError(f"the scan holds the bands {listed(bands)}; {cure}")
    return name
