"""IASI in EPS native format: level 1C spectra, and their principal-component scores.

Offsets are those of EUMETSAT's record tables, product format 11. Numbers are big-endian.
"""

from __future__ import annotations

import re
import struct
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, damaged
from fdasrf.core.times import after
from fdasrf.io.spectra_formats import iasi, iasi_scores, untried
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.iasi import WIDTH
from fdasrf.io.spectra_formats.sounder import sounder_granule

_SPECTRA, _SCORES = "IASI_xxx_1C", "IASI_PCS_1C"
# Class, instrument group, subclass, version and size; the two times that follow are skipped.
_HEADER = struct.Struct(">BBBBI12x")
_AUXILIARY, _MEASUREMENT = 5, 8
_DUMMY_SIZE, _MOST_RECORDS = 21, 100_000
_SAMPLES = 8700
# An integer after its power of ten.
_SCALED = [("power", "i1"), ("value", ">i4")]
_BY_CLASS = _SCALED, (WIDTH, iasi.AVHRR_CLASSES, iasi.AVHRR_CHANNELS)
# Each field of a scan line: its type, its offset in level 1C (version 5), and that among scores.
_FIELDS: dict[str, tuple[Any, int, int | None]] = {
    "degraded": (("u1", 2), 20, 20),
    "time": (([("day", ">u2"), ("millisecond", ">u4")], iasi.POSITIONS), 9122, 422),
    "bad": (("u1", (WIDTH, 3)), 255260, 722),
    "place": ((">i4", (WIDTH, 2)), 255893, 1346),
    "satellite": ((">i4", (WIDTH, 2)), 256853, 2306),
    "sun": ((">i4", (WIDTH, 2)), 263813, 3266),
    "axis": ([("step", _SCALED), ("first", ">i4"), ("last", ">i4")], 276777, None),
    "values": (None, 276790, 66414),
    # AVHRR's classes, GCcsRadAnal*, and IDefCcsMode.
    "classes": ((">i4", WIDTH), 2365814, 4254),
    "share": ((_SCALED, (WIDTH, iasi.AVHRR_CLASSES)), 2366294, 4734),
    "mean": (_BY_CLASS, 2377214, 15654),
    "spread": (_BY_CLASS, 2402414, 40854),
    "mode": (">u4", 2727614, None),
}
_IN_VERSION_5 = {name: (kind, at) for name, (kind, at, _) in _FIELDS.items()}
_IN_SCORES = {name: (kind, at) for name, (kind, _, at) in _FIELDS.items() if at}
# Version 4 has one flag for all three bands, and no detailed flags, so later fields move up.
_IN_VERSION_4 = {
    name: (("u1", (WIDTH, 1)) if name == "bad" else kind, at - 480 if at > 255260 else at)
    for name, (kind, at) in _IN_VERSION_5.items()
}
# By a scan line's version and size.
_VERSIONS = {(5, 2_728_908): _IN_VERSION_5, (4, 2_727_768): _IN_VERSION_4}
# The auxiliary record of level 1C: ranges of samples, and their powers of ten.
_SCALE_TABLE = np.dtype([("header", "V20"), ("used", ">i2"), ("table", ">i2", (3, 10))])
# That of scores: for each band, the numbers of scores of 32, 16 and 8 bits, the channels, and the
# quantisation factors of the scores and the residuals, in hundredths.
_SCORE_TABLE = np.dtype(
    [("header", "V20"), ("counts", ">u2", (3, 3))]
    + [(name, ">u2", 3) for name in ("first", "channels", "factors", "residual_factors")]
)
_SCORE_TYPES = (">i4", ">i2", "i1")
_RESIDUAL_BYTES = WIDTH * 3 * 2


class _Record(NamedTuple):
    offset: int
    kind: int
    subclass: int
    version: int
    size: int


@dataclass(frozen=True)
class _ScanLines:
    """A product's scan lines. Indexing reads one of their `fields`, as [line, ...]."""

    content: memoryview
    records: list[_Record]
    fields: dict[str, tuple[Any, int]]

    def offsets(self, name: str) -> list[int]:
        return [record.offset + self.fields[name][1] for record in self.records]

    def __getitem__(self, name: str) -> NDArray[Any]:
        return _gathered(self.content, self.offsets(name), np.dtype(self.fields[name][0]))


def matches(file: SpectraFile) -> bool:
    """Tell whether the file begins with an EPS main product header."""
    return file.start[:1] == b"\x01" and file.start[20:32] == b"PRODUCT_NAME"


def read(file: SpectraFile) -> Granule:
    """Read a product. Dummy records, which stand for lost scan lines, are left out."""
    name = file.start[32:120].decode("latin-1").partition("=")[2].partition("\n")[0].strip()
    if not name.startswith((_SPECTRA, _SCORES)):
        raise InputError(
            f"this is the EPS product {name[:11]!r}; only {_SPECTRA} and {_SCORES} hold spectra"
        )
    records = list(_records(file.path))
    measured = [record for record in records if record.kind == _MEASUREMENT]
    stated = re.search(rb"\nTOTAL_MDR += +(\d{1,9})\s", file.start)
    if stated and len(measured) < int(stated[1]):
        raise damaged(f"cut short, at {len(measured)} of {int(stated[1])} scan lines")
    if not (lines := [record for record in measured if record.size != _DUMMY_SIZE]):
        raise damaged("it has no scan lines")
    auxiliary = [record for record in records if record.kind == _AUXILIARY]
    reader = _spectra if name.startswith(_SPECTRA) else _scores
    return reader(file, iasi.with_satellite(name), auxiliary, lines)


def _spectra(
    file: SpectraFile, sounder: str, auxiliary: list[_Record], records: list[_Record]
) -> Granule:
    for record in records:
        if (record.version, record.size) not in _VERSIONS:
            raise InputError(
                f"the scan line at byte {record.offset:,} is of version {record.version} and "
                f"{record.size:,} bytes; only versions 4 and 5 are known, so get a reprocessed "
                "product"
            )
        if record.version != records[0].version:
            raise damaged("it mixes record versions")
    lines = _ScanLines(_mapped(file.path), records, _VERSIONS[record.version, record.size])
    axes = lines["axis"]
    first, last = int(axes["first"][0]), int(axes["last"][0])
    if not 0 < last - first < _SAMPLES or (axes != axes[0]).any():
        raise damaged("its scan lines do not state one spectral axis")
    samples = np.arange(first, last + 1.0)
    axis = _unscaled(axes["step"])[0] / 100 * (samples - 1)
    untried.check_axis(axis, "IASI", [iasi.AXIS])
    found = [r.offset for r in auxiliary if r.subclass == 1 and r.size >= _SCALE_TABLE.itemsize]
    if not found:
        raise damaged("it lacks the record of scale factors")
    (stated,) = _gathered(lines.content, found[:1], _SCALE_TABLE)
    factors = iasi.scale_factors(samples, stated["table"].T[: stated["used"]])
    reader = partial(_read_spectra, file.path, lines.offsets("values"), factors)
    values = file.unread(reader, {"obs": len(records) * WIDTH}, len(axis), together=WIDTH)
    # The spectra's fields follow EUMETSAT's own record table, which leaves AVHRR's in some doubt.
    product = "AVHRR in native IASI files" if file.avhrr else "native IASI files"
    return untried.checked(
        _granule(file, sounder, lines, values, axis), product, warning=file.avhrr
    )


def _read_spectra(
    path: Path, starts: list[int], factors: Floats, rows: slice, channels: slice
) -> Any:
    factors, content = factors[channels], _mapped(path)
    values = np.empty((rows.stop - rows.start, len(factors)), np.float32)
    for line in range(rows.start // WIDTH, -(-rows.stop // WIDTH)):
        stored = np.ndarray((WIDTH, _SAMPLES), ">i2", content, starts[line])
        # The line's first spectrum, counted from the first that is wanted.
        first = line * WIDTH - rows.start
        own = stored[max(-first, 0) : len(values) - first, channels]
        np.multiply(own, factors, out=values[max(first, 0) :][: len(own)])
    return values


def _scores(
    file: SpectraFile, sounder: str, auxiliary: list[_Record], records: list[_Record]
) -> Granule:
    if not (found := [r.offset for r in auxiliary if r.size == _SCORE_TABLE.itemsize]):
        raise damaged(f"it lacks the record that describes the scores of {_SCORES}")
    lines = _ScanLines(_mapped(file.path), records, _IN_SCORES)
    (stated,) = _gathered(lines.content, found[:1], _SCORE_TABLE)
    counts = stated["counts"].astype(int)
    layout = np.dtype(
        [("", _SCORE_TYPES[n % 3], (WIDTH, count)) for n, count in enumerate(counts.flat) if count]
    )
    size = _IN_SCORES["values"][1] + layout.itemsize + _RESIDUAL_BYTES
    if other := [record.size for record in records if record.size != size]:
        raise InputError(
            f"its scan lines have {other[0]:,} bytes, not the {size:,} of the one known layout; "
            "use the BUFR product or the full spectra"
        )
    if (components := iasi_scores.components_for(file)) is None:
        raise iasi_scores.ComponentsError(iasi_scores.NEEDS_COMPONENTS)
    factors = np.repeat(stated["factors"] / 100, counts.sum(axis=1))
    reader = partial(_read_scores, file.path, lines.offsets("values"), layout, factors)
    values = file.unread(reader, {"line": len(records), "spectrum": WIDTH}, len(factors))
    granule = _granule(file, sounder, lines, values, iasi.AXIS)
    return iasi_scores.as_scores(granule, components, np.c_[stated["first"], counts.sum(axis=1)])


def _read_scores(
    path: Path, starts: list[int], layout: np.dtype, factors: Floats, lines: slice, columns: slice
) -> NDArray[Any]:
    stored = _gathered(_mapped(path), starts[lines], layout)
    # The least integer of each size stands for a missing value.
    parts = [
        np.where(stored[name] == np.iinfo(stored[name].dtype).min, np.nan, stored[name])
        for name in layout.names or ()
    ]
    return np.asarray((np.concatenate(parts, axis=-1) * factors)[..., columns], np.float32)


def _granule(
    file: SpectraFile, sounder: str, lines: _ScanLines, values: xr.Variable, axis: Floats
) -> Granule:
    """Return the values with their footprints' times, places and flags."""
    time, count = lines["time"], len(lines.records) * WIDTH
    seconds = time["day"] * 86400.0 + time["millisecond"] / 1000
    place, satellite, sun = (lines[name] / 1e6 for name in ("place", "satellite", "sun"))
    coords = observations(
        time=np.repeat(after("2000-01-01", seconds), iasi.PIXELS),
        latitude=place[..., 1],
        longitude=place[..., 0],
        satellite_zenith_angle=satellite[..., 0],
        satellite_azimuth_angle=satellite[..., 1],
        solar_zenith_angle=sun[..., 0],
        solar_azimuth_angle=sun[..., 1],
        **iasi.places_in_line(np.arange(count)),
    )
    bad = lines["bad"].reshape(count, -1) != 0
    degraded = np.repeat(lines["degraded"].any(axis=1), WIDTH)
    imager = _avhrr(lines) if file.avhrr else None
    return sounder_granule(sounder, values, axis, coords, bad, degraded, imager=imager)


def _avhrr(lines: _ScanLines) -> xr.Dataset:
    used = np.arange(iasi.AVHRR_CLASSES) < lines["classes"][..., None]
    if "mode" in lines.fields:
        # Without AVHRR, the classes are made from IASI's own imager, and the last bit is set.
        used[lines["mode"] & 1 == 1] = False
    shares = np.where(used, _unscaled(lines["share"]), 0)
    # The record table says percent, and no real file was at hand to rule out fractions.
    shares[shares.sum(axis=2).max(axis=1) > 2] /= 100
    means, spreads = (map(_unscaled, lines[name]) for name in ("mean", "spread"))
    return iasi.avhrr_dataset(np.concatenate([*map(iasi.over_footprints, shares, means, spreads)]))


def _records(path: Path) -> Iterator[_Record]:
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
            yield _Record(offset, kind, subclass, version, size)
            offset += size
    raise damaged(f"it has more than {_MOST_RECORDS:,} records")


def _mapped(path: Path) -> memoryview:
    try:
        return np.memmap(path, mode="r").data
    except OSError as error:
        raise damaged(error) from None


def _gathered(content: memoryview, offsets: Sequence[int], kind: np.dtype) -> NDArray[Any]:
    """Return the item of one type that lies at each of the offsets."""
    return np.frombuffer(b"".join(content[at : at + kind.itemsize] for at in offsets), kind)


def _unscaled(stored: NDArray[Any]) -> Floats:
    return stored["value"] / 10.0 ** stored["power"].astype(float)
