"""The records of EPS native products, and the fields that IASI's products share.

Numbers are big-endian.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import damaged
from fdasrf.core.times import after
from fdasrf.io.spectra_formats import iasi
from fdasrf.io.spectra_formats.granule import Coordinates, SpectraFile, observations
from fdasrf.io.spectra_formats.iasi import WIDTH

AUXILIARY = 5
# An integer after its power of ten.
VARIABLE_SCALE = np.dtype([("power", "i1"), ("value", ">i4")])
TIMES = ([("day", ">u2"), ("millisecond", ">u4")], iasi.POSITIONS)
PAIRS = (">i4", (WIDTH, 2))
SHARES = (VARIABLE_SCALE, (WIDTH, iasi.AVHRR_CLASSES))
BY_CLASS = (VARIABLE_SCALE, (WIDTH, iasi.AVHRR_CLASSES, iasi.AVHRR_CHANNELS))
# Class, instrument group, subclass, version and size; the two times that follow are skipped.
_HEADER = struct.Struct(">BBBBI12x")
_MEASUREMENT = 8
_DUMMY_SIZE = 21
_MOST_RECORDS = 100_000


@dataclass(frozen=True)
class Record:
    """Where a record lies, and what its header says."""

    offset: int
    kind: int
    subclass: int
    version: int
    size: int


def product_name(file: SpectraFile) -> str:
    """Return the name in the main product header; empty if the file is not EPS native."""
    if file.start[:1] != b"\x01" or file.start[20:32] != b"PRODUCT_NAME":
        return ""
    return file.start[32:120].decode("latin-1").partition("=")[2].partition("\n")[0].strip()


def sounder_name(file: SpectraFile) -> str:
    """Return the instrument with its satellite."""
    return iasi.with_satellite(product_name(file))


def contents(file: SpectraFile) -> tuple[list[Record], list[Record]]:
    """Return all the records, and the scan lines without the dummies that stand for lost ones."""
    records = list(_records(file.path))
    measured = [record for record in records if record.kind == _MEASUREMENT]
    stated = re.search(rb"\nTOTAL_MDR += +(\d{1,9})\s", file.start)
    if stated and len(measured) < int(stated[1]):
        raise damaged(f"cut short, at {len(measured)} of {int(stated[1])} scan lines")
    lines = [record for record in measured if record.size != _DUMMY_SIZE]
    if not lines:
        raise damaged("it has no scan lines")
    return records, lines


def _records(path: Path) -> Iterator[Record]:
    with path.open("rb") as stream:
        offset, end = 0, stream.seek(0, 2)
        for _ in range(_MOST_RECORDS):
            if offset == end:
                return
            stream.seek(offset)
            header = stream.read(_HEADER.size).ljust(_HEADER.size, b"\xff")
            kind, _, subclass, version, size = _HEADER.unpack(header)
            if size < _HEADER.size or offset + size > end:
                raise damaged(f"cut short, or no record begins at byte {offset:,}")
            yield Record(offset, kind, subclass, version, size)
            offset += size
    raise damaged(f"it has more than {_MOST_RECORDS:,} records")


def mapped(path: Path) -> np.memmap:
    """Return the file's bytes, unread."""
    try:
        return np.memmap(path, mode="r")
    except OSError as error:
        raise damaged(error) from None


def fields(path: Path, offsets: Sequence[int], layout: np.dtype) -> NDArray[Any]:
    """Return the fields of the records at `offsets`, without the bytes that lie between them."""
    content = mapped(path)
    found = np.empty(len(offsets), [(name, layout[name]) for name in layout.names or ()])
    for index, offset in enumerate(offsets):
        found[index] = np.ndarray((), layout, content, offset)
    return found


def scaled(stored: NDArray[Any]) -> Floats:
    """Return the values of `VARIABLE_SCALE` integers."""
    return stored["value"] / 10.0 ** stored["power"].astype(float)


def labels(lines: NDArray[Any]) -> tuple[Coordinates, Bools, Bools]:
    """Return the coordinates of scan lines' spectra, their bad bands, and which are degraded."""
    seconds = lines["time"]["day"] * 86400.0 + lines["time"]["millisecond"] / 1000
    coords = observations(
        time=np.repeat(after("2000-01-01", seconds), iasi.PIXELS),
        latitude=lines["place"][..., 1] / 1e6,
        longitude=lines["place"][..., 0] / 1e6,
        satellite_zenith_angle=lines["satellite"][..., 0] / 1e6,
        satellite_azimuth_angle=lines["satellite"][..., 1] / 1e6,
        solar_zenith_angle=lines["sun"][..., 0] / 1e6,
        solar_azimuth_angle=lines["sun"][..., 1] / 1e6,
        **iasi.places_in_line(np.arange(len(lines) * WIDTH)),
    )
    bad = lines["bad"].reshape(len(lines) * WIDTH, -1) != 0
    return coords, bad, np.repeat(lines["degraded"].any(axis=1), WIDTH)


def avhrr(path: Path, offsets: Sequence[int], layout: np.dtype) -> xr.Dataset:
    """Return AVHRR's radiances over the footprints of the scan lines at `offsets`."""
    parts = []
    for offset in offsets:
        (line,) = fields(path, [offset], layout)
        used = np.arange(iasi.AVHRR_CLASSES) < line["classes"][:, None]
        # Without AVHRR, the classes are made from IASI's own imager, and the last bit is set.
        if "mode" in (layout.names or ()) and line["mode"] & 1:
            used[:] = False
        share = np.where(used, scaled(line["share"]), 0)
        # The record table says percent, and no real file was at hand to rule out fractions.
        share /= 100 if share.sum(axis=1).max() > 2 else 1
        parts.append(iasi.over_footprints(share, scaled(line["mean"]), scaled(line["spread"])))
    return iasi.avhrr_dataset(np.concatenate(parts))
