"""ENVI's text header and the raw binary file beside it, for SRFs and for spectra."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.units import axis_name, scaled_unit
from fdasrf.io.tables.headers import AxisLabel
from fdasrf.io.tables.text import read_text

_SUFFIXES = ("", ".img", ".dat", ".sli", ".raw", ".hyspex", ".bin", ".bsq", ".bil", ".bip", ".esl")
# The order in which each interleave stores line (l), sample (s) and band (b).
_ORDERS = {"bsq": "bls", "bil": "lbs", "bip": "lsb"}
_FIRST_LINE = re.compile(r"\s*ENVI[ \t]*([\r\n]|description)")
# "key = value", where a value in braces may take several lines.
_FIELD = re.compile(r"^([^=\n]+)=[^\S\n]*(\{[^}]*\}?|.*)", re.MULTILINE)
_NO_UNIT = ("", "unknown", "<unspecified>")


@dataclass(frozen=True)
class EnviHeader:
    """A header's `fields` by their keys in lower case: text, or a list of it for braces."""

    path: Path
    fields: dict[str, Any]

    @property
    def is_library(self) -> bool:
        """Whether each line of the binary file is one curve, and not part of an image."""
        return "spectral library" in str(self.fields.get("file type", "")).lower()

    @property
    def channels(self) -> int:
        """The length of the spectral axis."""
        return self._count("samples" if self.is_library else "bands")

    def names(self, key: str) -> list[str]:
        """Return a field as a list; an empty one if it is absent."""
        value = self.fields.get(key, [])
        return [item for item in ([value] if isinstance(value, str) else value) if item]

    def number(self, key: str) -> float | None:
        """Return a field that holds one number."""
        values = self._floats(key)
        return float(values[0]) if len(values) else None

    def numbers(self, key: str) -> Floats | None:
        """Return a field that holds a number for each channel."""
        values = self._floats(key)
        counted = ("samples" if self.is_library else "bands") in self.fields
        if len(values) and counted and len(values) != self.channels:
            raise InputError(
                f"the header's {key!r} has {len(values)} values, but there are {self.channels} "
                "channels; correct the header"
            )
        return values if len(values) else None

    def axis(self) -> tuple[Floats, AxisLabel]:
        """Return the channels' centres, and what the header says of their unit."""
        x, unit = self.numbers("wavelength"), "".join(self.names("wavelength units"))
        if x is None:
            # GDAL moves the wavelengths into the band names: "376.44 Nanometers".
            found = [re.search(r"(\d+\.?\d*) (\w+)\)?$", name) for name in self.names("band names")]
            units = {match and match[2] for match in found}
            if len(units) != 1 or not scaled_unit(unit := str(units.pop())):
                raise InputError("the header has no 'wavelength'; add the channels' centres to it")
            x = np.array([float(match[1]) for match in found if match])
            if len(x) != self.channels:
                raise InputError(f"the header names {len(x)} of {self.channels} bands; correct it")
        if known := scaled_unit(unit):
            return x, AxisLabel(axis_name(known[0]), *known)
        return x, AxisLabel("wavelength", unknown_unit="" if unit.lower() in _NO_UNIT else unit)

    def data_file(self, given: Path | None = None) -> Path:
        """Return the binary file: `given`, unless that is the header. Refuse one cut short."""
        found = given if given and given != self.path else _data_beside(self.path)
        if found is None:
            raise InputError("the binary file is not beside this header; copy it there")
        dtype, shape, offset = self._storage()
        needed, size = offset + dtype.itemsize * math.prod(shape.values()), found.stat().st_size
        # Some writers pad the end. Twice the size is a wrong data type, which would be misread.
        if not needed <= size < offset + 2 * (needed - offset):
            cure = "copy it again" if size < needed else "correct the header"
            raise InputError(
                f"{found.name} has {size:,} bytes, but its header describes {needed:,}; {cure}"
            )
        return found

    def values(self, data_file: Path) -> NDArray[Any]:
        """Return the stored values, unread, as [line, sample, channel] or [curve, 1, channel]."""
        dtype, shape, offset = self._storage()
        stored = np.memmap(data_file, dtype, "r", offset, tuple(shape.values()))
        order = "lbs" if self.is_library else "lsb"
        return stored.transpose([list(shape).index(letter) for letter in order])

    def _storage(self) -> tuple[np.dtype[Any], dict[str, int], int]:
        """Return the type, each dimension's size in the stored order, and the offset in bytes."""
        from spectral.io import envi

        try:
            envi.check_compatibility(self.fields)
            sizes = {key[0]: self._count(key) for key in ("lines", "samples", "bands")}
            stored = envi.gen_params(self.fields)
            order = _ORDERS[self.fields["interleave"].lower()]
        except (envi.EnviException, KeyError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the ENVI header cannot be used ({error}); correct it") from None
        dtype = np.dtype(stored.dtype)
        if dtype.kind == "c" or stored.offset < 0 or self.number("file compression"):
            raise InputError("the ENVI file is complex or compressed; save it as plain numbers")
        if self.is_library and sizes["b"] != 1:
            raise InputError("an ENVI library has 'bands = 1'; correct the header")
        return dtype, {letter: sizes[letter] for letter in order}, stored.offset

    def _count(self, key: str) -> int:
        count = self.number(key)
        if count is None or not count >= 1 or count % 1:
            raise InputError(f"the header's {key!r} must be a count above zero; correct it")
        return int(count)

    def _floats(self, key: str) -> Floats:
        try:
            return np.array([float(item) for item in self.names(key)])
        except ValueError as error:
            raise InputError(f"the header's {key!r} is not all numbers ({error})") from None


def _is_header(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        start = stream.read(4096).lstrip(b"\xef\xbb\xbf\xff\xfe").replace(b"\0", b"")
        return bool(_FIRST_LINE.match(start.decode("latin-1")))
    return False


def _data_beside(header: Path) -> Path | None:
    names = (header.stem + end for suffix in _SUFFIXES for end in (suffix, suffix.upper()))
    return next((p for p in map(header.with_name, names) if p != header and p.is_file()), None)


def find_header(path: Path) -> Path | None:
    """Return `path` if it is an ENVI header, or the header of which it is the binary file."""
    if _is_header(path):
        return path
    # A table or a netCDF file may share its stem with a cube, so the suffix must be ENVI's.
    stems = [path.name, *[path.stem] * (path.suffix.lower() in _SUFFIXES)]
    names = (stem + suffix for stem in stems for suffix in (".hdr", ".HDR"))
    return next((p for p in map(path.with_name, names) if p.is_file() and _is_header(p)), None)


def without_headers(paths: Sequence[Path]) -> list[Path]:
    """Return `paths` without the headers whose binary files are among them."""
    paired = {header for path in paths if (header := find_header(path)) != path}
    return [path for path in paths if path not in paired]


def read_header(path: Path) -> EnviHeader:
    """Return a header's fields. The reader in `spectral` takes only the locale's encoding."""
    lines = [line.strip() for line in read_text(path).strip().split("\n")[1:]]
    fields: dict[str, Any] = {}
    for key, value in _FIELD.findall("\n".join(x for x in lines if not x.startswith(";"))):
        if value.startswith("{") and not value.endswith("}"):
            raise InputError("the ENVI header is damaged or cut short; copy it again")
        items = [item.strip() for item in value[1:-1].split(",")]
        fields[" ".join(key.lower().split())] = items if value.startswith("{") else value
    return EnviHeader(path, fields)
