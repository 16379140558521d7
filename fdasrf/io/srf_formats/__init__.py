"""The SRF file formats: a module for each, found through `FORMATS`.

A reader takes a `Source` and gives `RawCurve`s, which `curves.assemble` checks and turns into
SRFs, so that every format meets the same checks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import ModuleType

from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.formats import register_built_in
from fdasrf.io.srf_formats import (
    abi,
    cf,
    delimited,
    envi,
    libradtran,
    mcst,
    modtran,
    native,
    olci,
    pyspectral,
    rttov,
    seabass,
    seviri,
    sheets,
    sixs,
)
from fdasrf.io.srf_formats.curves import assemble
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import DeliveryOptions, Target

Writer = Callable[[SRFSet, Target], None]


@dataclass(frozen=True)
class SRFFormat:
    """How to recognise, read and write one format. `suffixes` choose it for writing only.

    `options` are the fields of `DeliveryOptions` that its writer takes. A reader with no `matches`
    takes any file in its `container`.
    """

    container: str
    reader: ModuleType
    write: Writer | None = None
    suffixes: tuple[str, ...] = ()
    options: tuple[str, ...] = ("uncertainties",)

    def matches(self, source: Source) -> bool:
        """Tell whether a file is in this format. A text whose layout is restated is a table."""
        layout, own = source.layout, getattr(self.reader, "matches", None)
        restated = layout.header_row is not None or layout.separator or layout.orientation
        if own is None or self.container != source.container:
            return self.container == source.container
        return not (restated and self.container == "text") and own(source)

    def read(self, name: str, source: Source) -> list[SRF]:
        """Return a file's bands, checked. `name` is the format's."""
        if self.container != source.container:
            raise InputError(f"it is not in the format {name}; leave the format out")
        found = self.reader.read(source)
        return found if self.reader is native else assemble(found, source)


_TRANSFER = ("uncertainties", "keep_negative")
_NAMES = ("uncertainties", "platform", "sensor")

# The first that matches reads a file, so the general formats come last.
FORMATS = {
    "netcdf": SRFFormat("netcdf", native, native.write, (".nc", ".nc4"), ()),
    "pyspectral": SRFFormat("netcdf", pyspectral, pyspectral.write, (".h5", ".hdf5"), _NAMES),
    "olci": SRFFormat("netcdf", olci),
    "cf": SRFFormat("netcdf", cf),
    "envi": SRFFormat("envi", envi, envi.write, (".sli", ".hdr")),
    "seviri": SRFFormat("sheets", seviri),
    "workbook": SRFFormat("sheets", sheets, delimited.write_workbook, (".xlsx",)),
    "seabass": SRFFormat("text", seabass, seabass.write, (".sb",)),
    "rttov": SRFFormat("text", rttov, rttov.write, (), (*_TRANSFER, "channels")),
    "modtran": SRFFormat("text", modtran, modtran.write, (".flt",), _TRANSFER),
    "6s": SRFFormat("text", sixs, sixs.write, (), _TRANSFER),
    "mcst": SRFFormat("text", mcst),
    "abi": SRFFormat("text", abi),
    "libradtran": SRFFormat("text", libradtran, libradtran.write, (), (*_TRANSFER, "pad")),
    "csv": SRFFormat("text", sheets, delimited.write, (".csv",)),
    "tsv": SRFFormat(
        "text", sheets, partial(delimited.write, separator="\t"), (".tsv", ".txt", ".dat")
    ),
}
WRITERS = {name: each.write for name, each in FORMATS.items() if each.write}
for _name, _format in FORMATS.items():
    register_built_in(_name, kind="srf", matches=_format.matches, read=partial(_format.read, _name))


def find_writer(path: Path, format: str | None, delivery: DeliveryOptions | None = None) -> Writer:
    """Return the writer of `format`, or else of the format that the path's suffix stands for."""
    if format is None:
        format = next((n for n in WRITERS if path.suffix.lower() in FORMATS[n].suffixes), None)
    if format is None:
        suffixes = ", ".join(each.suffixes[0] for each in FORMATS.values() if each.suffixes)
        raise InputError(
            f"{path}: the suffix names no format; use {suffixes}, or give the format: "
            + ", ".join(WRITERS)
        )
    format = check_choice("format to write", str(format).lower(), WRITERS)
    for name, given in delivery.changed().items() if delivery else ():
        if name not in FORMATS[format].options:
            taking = ", ".join(other for other in WRITERS if name in FORMATS[other].options)
            named = f"{name}={given if isinstance(given, bool) else ''}"
            raise InputError(f"{path}: {named} is for {taking}, not {format}; leave it out")
    return WRITERS[format]
