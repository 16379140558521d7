"""Which collocations share errors: overpasses, or the user's groups."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints, sums_by
from fdasrf.core.errors import warn

if TYPE_CHECKING:
    from fdasrf.model.labels import Labels

# A pause this long, in seconds, ends an overpass; without one, it ends after half an orbit.
_PAUSE, _HALF_ORBIT = 600.0, 3000.0
# Fewer groups than this show too little of how groups differ.
FEWEST_GROUPS = 5
# Beyond this many groups, neighbours in time are pooled, so that their sums stay small.
_MOST_GROUPS = 4096


def overpass_starts(time: Floats) -> Floats:
    """Return when each collocation's overpass began. Times are in seconds, and may be NaN."""
    known, starts = np.isfinite(time), np.full(len(time), np.nan)
    ascending, which = np.unique(time[known], return_inverse=True)
    new = np.diff(ascending, prepend=-np.inf) > _PAUSE
    first = ascending[new][np.cumsum(new) - 1]
    starts[known] = (first + (ascending - first) // _HALF_ORBIT * _HALF_ORBIT)[which]
    return starts


def numbered(labels: NDArray[Any]) -> Ints:
    """Number labels from 0 in their sorted order. Those that are missing make one more."""
    return np.unique(labels.astype(str) if labels.dtype == object else labels, False, True)[1]


@dataclass(frozen=True, eq=False)
class Groups:
    """Each collocation's group, numbered in the order of the groups' mean times in `days`."""

    index: Ints
    count: int
    days: Floats | None

    @classmethod
    def of(cls, labels: Labels) -> Groups:
        """Return the groups of some collocations. Without labels they are all one."""
        if labels.groups is None:
            return cls(np.zeros(labels.size, dtype=np.intp), 1, None)
        index = (np.cumsum(np.bincount(labels.groups) > 0) - 1)[labels.groups]
        days, count = labels.seconds / 86_400, int(index.max()) + 1
        dated = bool((known := np.isfinite(days)).any())
        days = np.where(known, days, days[known].mean() if dated else 0.0)
        order = np.argsort(sums_by(index, days) / np.bincount(index), kind="stable")
        index = np.argsort(order)[index] * min(count, _MOST_GROUPS) // count
        means = sums_by(index, days) / np.bincount(index)
        return cls(index, len(means), means if dated else None)


def fingerprints(*columns: NDArray[Any]) -> NDArray[np.uint64]:
    """Return a hash of each row's values, by the finaliser of SplitMix64."""
    value = np.zeros(len(columns[0]), dtype=np.uint64)
    for column in columns:
        value += np.array(column, dtype=float).view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
        for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
            value = (value ^ (value >> np.uint64(shift))) * np.uint64(factor)
        value ^= value >> np.uint64(31)
    return value


def warn_of_groups(count: int, band: str | None = None) -> None:
    """Say so if `count` groups are too few to show the errors that they share; 0 is no labels."""
    if count == 0:
        warn(
            "the collocations have no time, so their errors are taken as independent, and the "
            "stated errors are too small if overpasses share any; add a time, or give groups=",
            band=band,
        )
    elif count < FEWEST_GROUPS:
        warn(
            "there are too few overpasses or groups to measure the errors that they share, "
            "so the stated errors may be too small",
            band=band,
            detail=f"only {count}",
        )


def warn_of_repeats(prints: NDArray[np.uint64], band: str | None = None) -> None:
    """Say so if collocations occur more than once, going by the `fingerprints` of their values."""
    # Sorting is many times faster than numpy's unique on so many distinct integers.
    repeats = np.count_nonzero(np.diff(np.sort(prints)) == 0)
    # Coarsely digitised values agree by chance now and then.
    if repeats > max(0.01 * len(prints), 2):
        warn(
            "some collocations occur more than once, which makes the stated errors too small; "
            "give each once",
            band=band,
            detail=f"{repeats} of {len(prints)} are repeats",
        )
