"""Cutting collocations into periods of time."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Ints
from fdasrf.core.errors import InputError
from fdasrf.model.labels import Labels
from fdasrf.model.overpasses import overpass_starts

# Each is numpy's unit, how many of it, and the first period's start in that unit from 1970.
# Weeks start on Monday.
_CALENDAR = {
    "day": ("D", 1, 0),
    "week": ("D", 7, 4),
    "month": ("M", 1, 0),
    "quarter": ("M", 3, 0),
    "year": ("Y", 1, 0),
}
# "auto" takes the first period that suits a record of under so many days, or else months.
_AUTOMATIC = {"overpass": 10, "day": 100, "week": 700}


@dataclass(frozen=True, eq=False)
class Periods:
    """The periods that hold collocations.

    Attributes
    ----------
    by : str
        The kind of period, with "auto" settled.
    index : ndarray
        Each collocation's period; −1 without a date.
    starts, ends : ndarray of datetime64
        Of each period. The text of its start is its name.
    """

    by: str
    index: Ints
    starts: NDArray[np.datetime64]
    ends: NDArray[np.datetime64]

    @classmethod
    def of(cls, labels: Labels, by: object) -> Periods:
        """Cut by "overpass", "month", "10 days" and the like. Without dates there are none."""
        by, dates = check_period(by), labels.dates
        index = np.full(labels.size, -1)
        if dates is None:
            none = np.zeros(0, "M8[s]")
            return cls("overpass" if by == "auto" else by, index, none, none)
        known = ~np.isnat(dates)
        dates, seconds = dates[known], labels.seconds[known]
        if by == "auto":
            days = np.ptp(labels["time"][known])
            by = next((name for name, most in _AUTOMATIC.items() if days < most), "month")
        if by == "overpass":
            first, index[known] = np.unique(overpass_starts(seconds), return_inverse=True)
            last = first.copy()
            np.maximum.at(last, index[known], seconds)
            return cls(by, index, *np.floor([first, last]).astype(np.int64).astype("M8[s]"))
        unit, length, origin = _calendar(by)
        ticks = dates.astype(f"M8[{unit}]").astype(np.int64)
        numbers, index[known] = np.unique((ticks - origin) // length, return_inverse=True)
        starts = numbers * length + origin
        return cls(by, index, *np.array([starts, starts + length]).astype(f"M8[{unit}]"))

    @property
    def names(self) -> list[str]:
        """Each period's name, such as "2024-03"."""
        return [str(start) for start in self.starts]

    @property
    def middles(self) -> NDArray[np.datetime64]:
        """The middle of each period."""
        starts, ends = self.starts.astype("M8[ns]"), self.ends.astype("M8[ns]")
        return starts + (ends - starts) // 2


def check_period(by: Any) -> str:
    """Return the name of a kind of period, or refuse it."""
    by = str(by).strip().lower()
    if by not in ("auto", "overpass"):
        _calendar(by)
    return by


def _calendar(by: str) -> tuple[str, int, int]:
    match = re.fullmatch(r"(\d{0,4})[ -]?([a-z]+?)s?", by)
    names = [name for name in _CALENDAR if match and match[2] in (name, name[0])]
    if not match or not names or int(match[1] or 1) == 0:
        raise InputError(
            f"unknown period {by!r}; use auto, overpass, {', '.join(_CALENDAR)}, or a number of "
            "those, such as '10 days'"
        )
    unit, length, origin = _CALENDAR[names[0]]
    return unit, length * int(match[1] or 1), origin
