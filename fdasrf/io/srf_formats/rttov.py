"""RTTOV filter files by the NWP SAF: a channel number, a count, then wavenumber and response."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import replace

from fdasrf.core.band_names import channel_number
from fdasrf.core.errors import InputError, located
from fdasrf.core.mapping import listed
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import table_curves
from fdasrf.io.srf_formats.writing import Target, one_line, transfer_rows
from fdasrf.io.tables.headers import axis_label
from fdasrf.io.tables.table import check_count

_HEADER = re.compile(
    r"\s*(?P<title>.*)\n\s*number\s+of\s+data\s+points\W*?\s(?P<count>[0-9]{1,12})\W*\n"
    r"\s*(?P<columns>wavenumber.*)",
    re.IGNORECASE,
)


def matches(source: Source) -> bool:
    """Tell whether the file starts with RTTOV's four lines."""
    return bool(_HEADER.match(source.head[:2000]))


def read(source: Source) -> list[RawCurve]:
    """Return the one channel."""
    header = _HEADER.match(source.head[:2000])
    if header is None:
        raise InputError("it does not start with the four lines of an RTTOV filter file")
    blank = re.match(rb"\s*", source.sheets[0].data)
    line = header[0].count("\n") + (blank[0].count(b"\n") if blank else 0) + 1
    axis = re.split(r"(?<=\))|\s{2,}|[\t,;]", header["columns"])[0]
    table = source.table_below(line, axis if axis_label(axis) else "wavenumber", "response")
    check_count(replace(table, count=int(header["count"])))
    title = re.match(r"([0-9]{1,9})\s*(?:,band (.*)|\b)", header["title"])
    name = (title[2] or str(int(title[1]))).strip() if title else source.stem
    return [replace(curve, band=name) for curve in table_curves(table, source)]


def write(bands: SRFSet, target: Target) -> None:
    """Write a file for each band, under the instrument's number for it."""
    with located(target.path):
        numbers = dict(zip(bands, channel_numbers(bands, target.delivery.channels), strict=True))

    def render(srf: SRF) -> list[str]:
        rows = list(zip(*transfer_rows(srf, "cm-1", target), strict=True))
        return [
            f"{numbers[srf.name]:4}  ,band {one_line(srf.name)}",
            "Number of data points:",
            str(len(rows)),
            "Wavenumber (cm-1)   Filter response",
            *(f"{x:20.15g} {response:22.15g}" for x, response in rows),
        ]

    target.write_each(bands, render, ".txt", list(numbers.values()))


def channel_numbers(bands: Collection[str], given: tuple[int, ...]) -> list[int]:
    """Return the numbers that the user gives, or else that the bands' names state."""
    numbers = list(given or [n for name in bands if (n := channel_number(name)) is not None])
    if len(set(numbers)) == len(numbers) == len(bands):
        return numbers
    problem = (
        "channels= must differ and cover all bands" if given else "their names do not give them"
    )
    raise InputError(
        f"RTTOV's files state the instrument's channel numbers, and {problem}; give channels= with "
        f"a number for each of: {listed(bands)}"
    )
