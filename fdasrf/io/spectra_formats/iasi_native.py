"""IASI level 1C in EPS native format.

Offsets are those of EUMETSAT's record tables for IASI_xxx_1C, product format 11.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, damaged
from fdasrf.io.spectra_formats import eps, iasi, untried
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile
from fdasrf.io.spectra_formats.iasi import WIDTH
from fdasrf.io.spectra_formats.sounder import sounder_granule

_SAMPLES, _SPECTRA_AT = 8700, 276790
_SCALE_FACTORS = (eps.AUXILIARY, 1)
_SCALE_TABLE = np.dtype({"used": (">i2", 20), "table": ((">i2", (3, 10)), 22)})  # type: ignore[call-overload]
# By record version and size: how many flags a spectrum has, and how far the later fields have
# moved. Version 4 has one flag for all three bands, and no detailed flags.
_VERSIONS = {(5, 2_728_908): (3, 0), (4, 2_727_768): (1, -480)}


def _layout(flags: int, shift: int) -> np.dtype:
    """Return the fields of a scan line that label its spectra."""
    fields: Any = {
        "degraded": (("u1", 2), 20),
        "time": (eps.TIMES, 9122),
        "bad": (("u1", (WIDTH, flags)), 255260),
        "place": (eps.PAIRS, 255893 + shift),
        "satellite": (eps.PAIRS, 256853 + shift),
        "sun": (eps.PAIRS, 263813 + shift),
        "step": (eps.VARIABLE_SCALE, 276777 + shift),
        "samples": ((">i4", 2), 276782 + shift),
    }
    return np.dtype(fields)


def _avhrr_layout(shift: int) -> np.dtype:
    """Return the fields GCcsRadAnal* and IDefCcsMode."""
    fields: Any = {
        "classes": ((">i4", WIDTH), 2365814 + shift),
        "share": (eps.SHARES, 2366294 + shift),
        "mean": (eps.BY_CLASS, 2377214 + shift),
        "spread": (eps.BY_CLASS, 2402414 + shift),
        "mode": (">u4", 2727614 + shift),
    }
    return np.dtype(fields)


def _read(path: Path, offsets: list[int], factors: Floats, rows: slice, channels: slice) -> Any:
    factors, content = factors[channels], eps.mapped(path)
    values = np.empty((rows.stop - rows.start, len(factors)), np.float32)
    for line in range(rows.start // WIDTH, -(-rows.stop // WIDTH)):
        stored = np.ndarray((WIDTH, _SAMPLES), ">i2", content, offsets[line])
        # The line's first spectrum, counted from the first that is wanted.
        first = line * WIDTH - rows.start
        own = stored[max(-first, 0) : len(values) - first, channels]
        np.multiply(own, factors, out=values[max(first, 0) :][: len(own)])
    return values


def matches(file: SpectraFile) -> bool:
    """Tell whether the file begins with an EPS main product header."""
    return bool(eps.product_name(file))


def read(file: SpectraFile) -> Granule:
    """Read a product. Dummy records, which stand for lost scan lines, are left out."""
    path, name = file.path, eps.product_name(file)
    if not name.startswith("IASI_xxx_1C"):
        raise InputError(
            f"this is the EPS product {name[:11]!r}; only IASI_xxx_1C and IASI_PCS_1C hold spectra"
        )
    records, measured = eps.contents(file)
    flags, shift = _version(measured)
    offsets = [record.offset for record in measured]
    lines = eps.fields(path, offsets, _layout(flags, shift))
    first, last = map(int, lines["samples"][0])
    axes = lines[["step", "samples"]]
    if not 0 < last - first < _SAMPLES or (axes != axes[0]).any():
        raise damaged("its scan lines do not state one spectral axis")
    samples = np.arange(first, last + 1.0, dtype=float)
    axis = eps.scaled(lines["step"])[0] / 100 * (samples - 1.0)
    untried.check_axis(axis, "IASI", [iasi.AXIS])
    starts = [offset + _SPECTRA_AT + shift for offset in offsets]
    reader = partial(_read, path, starts, iasi.scale_factors(samples, _ranges(path, records)))
    granule = sounder_granule(
        eps.sounder_name(file),
        file.unread(reader, {"obs": len(lines) * WIDTH}, len(axis), together=WIDTH),
        axis,
        *eps.labels(lines),
        imager=eps.avhrr(path, offsets, _avhrr_layout(shift)) if file.avhrr else None,
    )
    # The spectra's fields follow EUMETSAT's own record table, which leaves AVHRR's in some doubt.
    product = "AVHRR in native IASI files" if file.avhrr else "native IASI files"
    return untried.checked(granule, product, warning=file.avhrr)


def _version(lines: list[eps.Record]) -> tuple[int, int]:
    for line in lines:
        if (line.version, line.size) not in _VERSIONS:
            raise InputError(
                f"the scan line at byte {line.offset:,} is of version {line.version} and "
                f"{line.size:,} bytes; only versions 4 and 5 are known, so get a reprocessed "
                "product"
            )
        if line.version != lines[0].version:
            raise damaged("it mixes record versions")
    return _VERSIONS[lines[0].version, lines[0].size]


def _ranges(path: Path, records: list[eps.Record]) -> NDArray[Any]:
    """Return the ranges of samples, as `iasi.scale_factors` takes them."""
    for record in records:
        kind = record.kind, record.subclass
        if kind == _SCALE_FACTORS and record.size >= _SCALE_TABLE.itemsize:
            (found,) = eps.fields(path, [record.offset], _SCALE_TABLE)
            return np.asarray(found["table"].T[: found["used"]])
    raise damaged("it lacks the record of scale factors")
