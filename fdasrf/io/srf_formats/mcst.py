"""MODIS tables by NASA's MCST: band, channel (a detector), wavelength and response."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from fdasrf.core.errors import InputError
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Selection, Source
from fdasrf.io.srf_formats.table import table_curves
from fdasrf.io.tables import joined

_HEADERS = ("band", "detector", "wavelength", "response")
_VERSIONS = {"inband": re.compile(r"rsr\.\d+\.inb\."), "merged": re.compile(r"rsr\.\d+\.oobd\.")}


def matches(source: Source) -> bool:
    """Tell whether the comments are MCST's."""
    columns = re.search(r"(?im)^\W{1,4}band\W+channel\W+wavelength\W+rsr\W*$", source.head)
    return bool(columns and re.search(r"(?i)\bSBRS\b", source.head))


def read(source: Source) -> list[RawCurve]:
    """Return each detector's curve, numbered as in MODIS products."""
    table = joined(source.tables)
    if len(table.columns) != len(_HEADERS):
        raise InputError(f"{table.place(0)}: an MCST table has 4 columns; check the file")
    curves = table_curves(replace(table.headed(*_HEADERS), preamble=["fill: -99"]), source)
    found: dict[str, int] = {}
    for curve in curves:
        numbered = re.fullmatch(r"[0-9]{1,2} [0-9]{1,2}", f"{curve.band} {curve.detector}")
        if not numbered or not 0 < int(curve.detector) <= _detector_count(curve.band):
            raise InputError(
                f"{curve.place(0)}: MODIS has no band {curve.band} with a channel "
                f"{curve.detector}; correct the row"
            )
        curve.detector = str(_detector_count(curve.band) + 1 - int(curve.detector))
        curve.notes.append("detectors are in product order, the reverse of the file's channels")
        # The files state no unit and use both, but MODIS spans only 0.4 to 14.4 µm.
        curve.axis = replace(curve.axis, unit="um" if curve.x[0] < 100 else "nm")
        found[curve.band] = found.get(curve.band, 0) + 1
    for band, count in found.items():
        if count < _detector_count(band):
            detail = f"{table.place(-1)}: {count} of {_detector_count(band)}"
            source.warn("detectors are missing; the file may be cut short", detail, band)
    return curves


def _detector_count(band: str) -> int:
    """Return how many detectors make a 10 km scan of the 250 m, 500 m and 1 km bands."""
    return 40 if int(band) <= 2 else 20 if int(band) <= 7 else 10


def one_version(paths: list[Path], selection: Selection) -> tuple[list[Path], list[str]]:
    """Keep the in-band or the merged files of a folder that has both, and say which."""
    versions = {key: {p for p in paths if form.match(p.name)} for key, form in _VERSIONS.items()}
    if not all(versions.values()):
        return paths, []
    chosen, note = selection.choose("version", list(versions))
    del versions[chosen]
    (dropped,) = versions.values()
    return [path for path in paths if path not in dropped], [note]
