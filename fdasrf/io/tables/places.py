"""Where and when each row of a table was observed, from its columns or a SeaBASS header."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import warn
from fdasrf.io.tables.cells import value_of
from fdasrf.io.tables.column import Column
from fdasrf.io.tables.headers import words_of
from fdasrf.io.tables.table import DataTable

# Hours east of Greenwich. CST, IST and BST are left out, as each stands for several zones.
_ZONES = {
    "utc": 0, "ut": 0, "gmt": 0, "z": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2, "eet": 2,
    "eest": 3, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "edt": -4, "est": -5, "cdt": -5,
    "mdt": -6, "mst": -7, "pdt": -7, "pst": -8, "hst": -10,
}  # fmt: skip
_ZONE = rf"(?i)(?<![a-z])({'|'.join(_ZONES)})(?: ?([-+]\d\d?)(?::?(\d\d))?)?\W*$"
_OTHER_ZONE = r"(?i)local|(?<![a-z])([a-z]{1,2}[sd]t|lt)\b|[a-z]{5}/[a-z]{4}"
_IN_A_ZONE = r"( (utc|gmt|local|[a-z]{1,3}t))?( \d+)*"
_ANGLE = r"( (deg(rees)?|[nsew]|north|south|east|west))*"
PLACE_COLUMNS = {
    "latitude": f"lat(itude)?{_ANGLE}",
    "longitude": f"lon(g|gitude)?{_ANGLE}",
    "date": f"date{_IN_A_ZONE}",
    "time": f"((utc|local) )?(date ?)?time( ?stamp)?{_IN_A_ZONE}|utc",
    **{part: part for part in ("year", "month", "day", "sdy", "hour", "minute", "second")},
}
# Spreadsheets count days from this one. The range, 1954 to 2050, excludes other counts of time.
_SERIAL_EPOCH, _SERIAL_RANGE = pd.Timestamp("1899-12-30"), (20_000, 55_000)


def places_and_times(table: DataTable, rows: Ints) -> dict[str, NDArray[Any]]:
    """Return the latitude, longitude and UTC time of some rows, as far as the table gives them."""
    columns = table.named(PLACE_COLUMNS)
    keys = (re.match(r"/(\w+)=([^\[\s,;]+)", line) for line in table.preamble)
    header = {match[1].lower(): match[2] for match in keys if match}
    found: dict[str, NDArray[Any]] = {}
    for name, sides in ("latitude", ("north", "south")), ("longitude", ("east", "west")):
        # SeaBASS gives a station's place as a box with no extent.
        box = {value_of(header.get(f"{side}_{name}", "?")) for side in sides}
        if name in columns:
            found[name] = _degrees(columns.pop(name), *sides)[rows]
        elif len(box) == 1 and not box & {None, *table.fills}:
            found[name] = np.full(len(rows), box.pop())
    cells = pd.DataFrame(
        {name: column.texts() for name, column in columns.items()}, range(len(table))
    )
    for part in {"date", "time"} - columns.keys():
        if header.get(f"start_{part}") == header.get(f"end_{part}", ""):
            cells[part] = header[f"start_{part}"]
    if {"date", "time", "year"} & set(cells):
        clock = columns.get("time") or columns.get("hour") or columns.get("date")
        label, unit = (clock.label, clock.unit) if clock else ("", "")
        times = _in_utc(_stamps(cells.iloc[rows], unit), label)
        if not np.isnat(times).all():
            found["time"] = times
        written = "date" in columns or any(column.is_text for column in columns.values())
        if written and np.isnat(times).any():
            warn(
                "some times were left out; write them as 2024-03-04 10:00:00, in UTC or with an "
                "offset such as UTC+8",
                detail=table.place(rows[np.isnat(times).argmax()]),
            )
    return found


def _degrees(column: Column, positive: str, negative: str) -> Floats:
    """Return degrees north or east, though the header or the cells may say south or west."""

    def sign(text: str) -> int:
        words = set(words_of(text).split())
        # "lon (E/W)" and "lon (W negative)" only explain the usual signs.
        usual = words & {positive, positive[0], "neg", "negative"}
        return -1 if words & {negative, negative[0]} and not usual else 1

    if column.is_text:
        codes, texts = column.categories
        bare = [value_of(re.sub(r"(?i)[\s°]*[nsew]?$", "", text)) for text in texts]
        values = (np.array(bare, float) * list(map(sign, texts)))[codes]
    else:
        values = column.numbers()
    # A place has no customary fills, as -1 and 99.9 are on the map.
    values = np.where(np.isin(values, column.table.fills) | (abs(values) > 360), np.nan, values)
    return values if (values < 0).any() else sign(column.label) * values


def _stamps(cells: pd.DataFrame, unit: str) -> pd.Series:
    """Return each row's date and time as one text. `unit` is that of the column of times."""
    numbers = cells.map(value_of).astype(float)

    def parts(*names: str, absent: int = 0) -> pd.DataFrame:
        return numbers.reindex(columns=names, fill_value=absent)

    dates = cells.get("date", pd.Series("", cells.index))
    if "year" in cells and (day := next((n for n in ("day", "sdy") if n in cells), None)):
        month = parts("month", absent=1)["month"] if day == "day" else 1
        start = pd.to_datetime(parts("year").assign(month=month, day=1), errors="coerce")
        days = numbers[day].where(numbers[day].between(1, 366)) - 1
        dates = (start + pd.to_timedelta(days, "D")).dt.strftime("%Y-%m-%d")
    if "hour" in cells:
        seconds = parts("hour", "minute", "second") @ [3600, 60, 1]
        start = pd.to_datetime(dates, errors="coerce", format="ISO8601")
        return _as_text(start + pd.to_timedelta(seconds.where(seconds.between(0, 86401)), "s"))
    serial = parts("date", "time").sum(axis=1, skipna=False)
    serial = serial.where(serial.between(*_SERIAL_RANGE))
    if (serial % 1 > 0).any() and not unit.lower().startswith(("s", "ms", "min", "jd", "mjd")):
        return _as_text(_SERIAL_EPOCH + pd.to_timedelta(serial, "D").dt.round("s"))
    stamps = dates + " " + cells.get("time", "")
    # The column of times may hold the date again.
    return stamps.str.replace(r"^.* (?=\d{4}[-/]\d\d[-/])", "", regex=True)


def _in_utc(stamps: pd.Series, label: str) -> NDArray[np.datetime64]:
    """Return times in UTC, from the zone that they or their header `label` state.

    Any form of date but ISO's gives NaT, as 01/02/2024 is two days.
    """
    stamps = stamps.fillna("").str.strip().str.replace(r"(?<= )(?=\d:)", "0", regex=True)
    has_zone = stamps.str.contains(r"(?i):.*(?:[a-z]|[-+]\d\d?|[-+]\d\d:?\d\d)$")
    # Days with no time of day would pass for midnight, and an unknown zone for UTC.
    if not stamps.str.contains(":").any():
        stamps = stamps.where(has_zone, "")
    elif zone := re.search(_ZONE, label):
        stamps = stamps.where(has_zone, stamps + zone[0])
    elif re.search(_OTHER_ZONE, label):
        stamps = stamps.where(has_zone, "")
    stamps = stamps.str.replace(_ZONE, _offset, regex=True)
    times = pd.to_datetime(stamps, errors="coerce", format="ISO8601", utc=True).dt.tz_localize(None)
    return times.where(times.dt.year.between(1700, 2200)).to_numpy("datetime64[ns]")


def _as_text(times: pd.Series) -> pd.Series:
    return times.dt.strftime("%Y-%m-%d %H:%M:%S.%f")


def _offset(zone: re.Match[str]) -> str:
    return f"{_ZONES[zone[1].lower()] + int(zone[2] or 0):+03}:{zone[3] or '00'}"
