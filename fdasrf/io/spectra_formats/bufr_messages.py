"""The values in WMO BUFR messages, as ecCodes decodes them, by their descriptors."""

from __future__ import annotations

import mmap
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError, damaged

_MOST_MESSAGES, _MOST_SUBSETS = 1_000_000, 5000
# Padding and bulletin headings are short; more is a message that has lost its start.
_LONGEST_HEADING = 512
_LOCK = threading.Lock()


@dataclass(frozen=True, eq=False)
class Elements:
    """A message's ``values[subset, element]``, with NaN where missing, and their descriptors."""

    descriptors: Ints
    values: Floats

    def places(self, *wanted: int) -> Ints:
        """Return where each run of these descriptors lies, as [run, element]."""
        ends = np.flatnonzero(self.descriptors == wanted[-1])
        places = ends[:, None] + np.arange(1 - len(wanted), 1)
        return places[(self.descriptors[places] == wanted).all(axis=1)]

    def __contains__(self, descriptor: int) -> bool:
        return bool((self.descriptors == descriptor).any())

    def __getitem__(self, descriptor: int) -> Floats:
        """Return every occurrence of an element, as [subset, occurrence]."""
        if descriptor not in self:
            raise damaged(f"it lacks the element {descriptor:06}")
        return self.get(descriptor)

    def get(self, descriptor: int) -> Floats:
        """Return the same for an optional element, which may have no occurrence."""
        return self.values[:, self.descriptors == descriptor]

    def runs(self, *wanted: int) -> Floats:
        """Return each run of these elements, as [run, element]. All subsets must agree on them."""
        values = self.values[:, self.places(*wanted)]
        if not agreed(values).all():
            raise InputError("its spectra differ in channels or scaling; split it by subset")
        first: Floats = values[0]
        return first


def agreed(values: Floats) -> Bools:
    """Tell for each element of ``values[subset, ...]`` whether all subsets have the same."""
    same = (values == values[0]) | (np.isnan(values) & np.isnan(values[0]))
    return np.asarray(same.all(axis=0))


def spans(path: Path) -> Iterator[tuple[int, int]]:
    """Yield each message's offset and length. ecCodes would skip a damaged one without a word."""
    with path.open("rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        for _ in range(_MOST_MESSAGES):
            start = data.find(b"BUFR", end)
            if (len(data) if start < 0 else start) - end > _LONGEST_HEADING:
                raise damaged(f"no message begins near byte {end:,}")
            if start < 0:
                return
            end = start + int.from_bytes(data[start + 4 : start + 7], "big")
            if end < start + 12 or data[end - 4 : end] != b"7777":
                raise damaged(f"the message at byte {start:,} is cut short")
            yield start, end - start
    raise InputError(f"the file has more than {_MOST_MESSAGES:,} messages; split it")


def read_message(path: Path, offset: int, length: int) -> Elements:
    """Decode one message."""
    try:
        import eccodes
    except (ImportError, RuntimeError):
        raise InputError("BUFR files need ecCodes; run: pip install 'fdasrf[bufr]'") from None
    try:
        with _LOCK, path.open("rb") as stream:
            stream.seek(offset)
            handle = eccodes.codes_new_from_message(stream.read(length))
            try:
                return _elements(eccodes, handle)
            finally:
                eccodes.codes_release(handle)
    except (OSError, eccodes.CodesInternalError) as error:
        raise damaged(error) from None


def _elements(eccodes: Any, handle: Any) -> Elements:
    count = eccodes.codes_get(handle, "numberOfSubsets")
    if not 0 < count <= _MOST_SUBSETS:
        raise damaged(f"it claims {count} spectra")
    listed = eccodes.codes_get_array(handle, "expandedDescriptors")
    eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
    eccodes.codes_set(handle, "unpack", 1)
    values = eccodes.codes_get_array(handle, "numericValues").astype(float, copy=False)
    values[values == eccodes.CODES_MISSING_DOUBLE] = np.nan
    descriptors = _replicated(listed, values[: len(values) // count])
    if len(values) != count * len(descriptors):
        raise InputError(
            "its subsets differ in layout, or are no sounder's spectra; check it, or split it"
        )
    return Elements(descriptors, values.reshape(count, -1))


def _replicated(listed: Ints, values: Floats) -> Ints:
    """Return the descriptor of each of a subset's values, with the delayed repeats expanded.

    The descriptor 1 XX 000 is followed by that of a count, and by the XX that are repeated.
    """
    done: list[Ints] = []
    position = 0
    while len(replications := np.flatnonzero(listed // 100_000 == 1)):
        place = int(replications[0])
        position += place + 1
        if position > len(values) or not 0 <= values[position - 1] <= len(values):
            break
        done += [listed[:place], listed[place + 1 : place + 2]]
        body, rest = np.split(listed[place + 2 :], [listed[place] // 1000 % 100])
        listed = np.r_[np.tile(body, int(values[position - 1])), rest]
    return np.concatenate([*done, listed])
