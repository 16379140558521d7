"""The SRF file formats: a module for each, found through `FORMATS`.

A reader takes a `Source` and returns raw `Curve`s, which `curves.assemble` checks and turns into
SRFs, so that every format meets the same checks.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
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
    sixs,
    table,
)
from fdasrf.io.srf_formats.curves import Curve, assemble
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.tabulate import Delivery, Target

Writer = Callable[[SRFSet, Target], None]


@dataclass(frozen=True)
class Format:
    """How to recognise, read and write one format. `suffixes` choose it for writing only.

    `options` are the fields of `Delivery` that its writer heeds.
    """

    container: str
    read: Callable[[Source], Sequence[Curve] | Sequence[SRF]]
    matches: Callable[[Source], bool] = lambda _: True
    write: Writer | None = None
    suffixes: tuple[str, ...] = ()
    options: tuple[str, ...] = ("uncertainties",)


_TRANSFER = ("uncertainties", "keep_negative")

# The first that matches reads a file, so the general formats come last.
FORMATS = {
    "netcdf": Format("netcdf", native.read, native.matches, native.write, (".nc", ".nc4"), ()),
    "pyspectral": Format(
        "netcdf",
        pyspectral.read,
        pyspectral.matches,
        pyspectral.write,
        (".h5", ".hdf5"),
        ("uncertainties", "platform", "sensor"),
    ),
    "olci": Format("netcdf", olci.read, olci.matches),
    "cf": Format("netcdf", cf.read),
    "envi": Format("envi", envi.read, write=envi.write, suffixes=(".sli", ".hdr")),
    "seviri": Format("sheets", seviri.read, seviri.matches),
    "workbook": Format("sheets", table.read, write=delimited.write_workbook, suffixes=(".xlsx",)),
    "seabass": Format("text", seabass.read, seabass.matches, seabass.write, (".sb",)),
    "rttov": Format("text", rttov.read, rttov.matches, rttov.write, options=_TRANSFER),
    "modtran": Format("text", modtran.read, modtran.matches, modtran.write, (".flt",), _TRANSFER),
    "6s": Format("text", sixs.read, sixs.matches, sixs.write, options=_TRANSFER),
    "mcst": Format("text", mcst.read, mcst.matches),
    "abi": Format("text", abi.read, abi.matches),
    "libradtran": Format(
        "text", libradtran.read, libradtran.matches, libradtran.write, options=(*_TRANSFER, "pad")
    ),
    "csv": Format("text", table.read, write=delimited.write, suffixes=(".csv",)),
    "tsv": Format(
        "text", table.read, write=delimited.write_tabs, suffixes=(".tsv", ".txt", ".dat")
    ),
}


def _register(name: str, own: Format) -> None:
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
        return finished or assemble((item for item in items if isinstance(item, Curve)), source)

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


def find_writer(path: Path, format: str | None, delivery: Delivery | None = None) -> Writer:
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
    for option in fields(Delivery) if delivery else ():
        given = getattr(delivery, option.name)
        if given != option.default and option.name not in FORMATS[format].options:
            heeding = ", ".join(name for name in writers if option.name in FORMATS[name].options)
            named = f"{option.name}={given if isinstance(given, bool) else ''}"
            raise InputError(f"{path}: {named} is for {heeding}, not {format}; leave it out")
    return writers[format]
