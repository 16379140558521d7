"""The SRF file formats: a module for each, found through `FORMATS`.

A reader takes a `Source` and returns raw `RawCurve`s, which `curves.assemble` checks and turns into
SRFs, so that every format meets the same checks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.formats import find_format, register_built_in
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
from fdasrf.io.srf_formats.curves import RawCurve, assemble
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import DeliveryOptions, Target

Writer = Callable[[SRFSet, Target], None]


@dataclass(frozen=True)
class SRFFormat:
    """How to recognise, read and write one format. `suffixes` choose it for writing only.

    `options` are the fields of `DeliveryOptions` that its writer takes.
    """

    container: str
    read: Callable[[Source], Sequence[RawCurve] | Sequence[SRF]]
    matches: Callable[[Source], bool] = lambda _: True
    write: Writer | None = None
    suffixes: tuple[str, ...] = ()
    options: tuple[str, ...] = ("uncertainties",)


_TRANSFER = ("uncertainties", "keep_negative")

# The first that matches reads a file, so the general formats come last.
FORMATS = {
    "netcdf": SRFFormat("netcdf", native.read, native.matches, native.write, (".nc", ".nc4"), ()),
    "pyspectral": SRFFormat(
        "netcdf",
        pyspectral.read,
        pyspectral.matches,
        pyspectral.write,
        (".h5", ".hdf5"),
        ("uncertainties", "platform", "sensor"),
    ),
    "olci": SRFFormat("netcdf", olci.read, olci.matches),
    "cf": SRFFormat("netcdf", cf.read),
    "envi": SRFFormat("envi", envi.read, write=envi.write, suffixes=(".sli", ".hdr")),
    "seviri": SRFFormat("sheets", seviri.read, seviri.matches),
    "workbook": SRFFormat(
        "sheets", sheets.read, write=delimited.write_workbook, suffixes=(".xlsx",)
    ),
    "seabass": SRFFormat("text", seabass.read, seabass.matches, seabass.write, (".sb",)),
    "rttov": SRFFormat(
        "text", rttov.read, rttov.matches, rttov.write, options=(*_TRANSFER, "channels")
    ),
    "modtran": SRFFormat(
        "text", modtran.read, modtran.matches, modtran.write, (".flt",), _TRANSFER
    ),
    "6s": SRFFormat("text", sixs.read, sixs.matches, sixs.write, options=_TRANSFER),
    "mcst": SRFFormat("text", mcst.read, mcst.matches),
    "abi": SRFFormat("text", abi.read, abi.matches),
    "libradtran": SRFFormat(
        "text", libradtran.read, libradtran.matches, libradtran.write, options=(*_TRANSFER, "pad")
    ),
    "csv": SRFFormat("text", sheets.read, write=delimited.write, suffixes=(".csv",)),
    "tsv": SRFFormat(
        "text", sheets.read, write=delimited.write_tabs, suffixes=(".tsv", ".txt", ".dat")
    ),
}


def _register(name: str, own: SRFFormat) -> None:
    def matches(source: Source) -> bool:
        layout = source.layout
        restated = layout.header_row is not None or layout.separator or layout.orientation
        if restated and source.container == "text":
            return name == "csv"
        return own.container == source.container and own.matches(source)

    def read(source: Source) -> list[SRF]:
        if own.container != source.container:
            raise InputError(f"it is not in the format {name}; leave the format out")
        items = own.read(source)
        finished = [item for item in items if isinstance(item, SRF)]
        return finished or assemble((item for item in items if isinstance(item, RawCurve)), source)

    register_built_in(name, kind="srf", matches=matches, read=read)


for _name, _format in FORMATS.items():
    _register(_name, _format)


def read_file(source: Source, format: str | None) -> list[SRF]:
    """Return a file's bands, read as `format` or as what its content shows."""
    found = find_format("srf", source, format)
    assert found is not None
    bands = found.read(source)
    if found.built_in:
        return list(bands)
    bands = [bands] if isinstance(bands, SRF) else bands.values()
    return [replaced(srf, name=srf.name or source.stem, sources=(source.path,)) for srf in bands]


def find_writer(path: Path, format: str | None, delivery: DeliveryOptions | None = None) -> Writer:
    """Return the writer of `format`, or else of the format that the path's suffix stands for."""
    writers = {name: each.write for name, each in FORMATS.items() if each.write}
    if format is None:
        format = next((n for n in writers if path.suffix.lower() in FORMATS[n].suffixes), None)
    if format is None:
        suffixes = ", ".join(
            FORMATS[name].suffixes[0] for name in writers if FORMATS[name].suffixes
        )
        raise InputError(
            f"{path}: the suffix names no format; use {suffixes}, or give the format: "
            + ", ".join(writers)
        )
    format = check_choice("format to write", str(format).lower(), writers)
    for name, given in delivery.changed().items() if delivery else ():
        if name not in FORMATS[format].options:
            taking = ", ".join(other for other in writers if name in FORMATS[other].options)
            named = f"{name}={given if isinstance(given, bool) else ''}"
            raise InputError(f"{path}: {named} is for {taking}, not {format}; leave it out")
    return writers[format]
