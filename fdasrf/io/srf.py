"""Reading and writing SRFs: files, folders, globs and sensors by name."""

from __future__ import annotations

import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError, collect_doubts, doubt_texts, located, warn
from fdasrf.core.options import takes
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet, as_set, sources_of
from fdasrf.core.units import input_unit, scaled_unit
from fdasrf.io.envi import without_headers
from fdasrf.io.formats import find_format
from fdasrf.io.limits import check_limit
from fdasrf.io.output import PathLike
from fdasrf.io.paths import input_files
from fdasrf.io.sensors import find_sensor, pyrsr_curves, pyrsr_files
from fdasrf.io.srf_formats import find_writer, mcst, native
from fdasrf.io.srf_formats.curves import assemble, check_common_unit
from fdasrf.io.srf_formats.source import Selection, Source
from fdasrf.io.srf_formats.writing import DeliveryOptions, Target
from fdasrf.io.tables.table_layout import TableLayout, as_layout

# What lies beside the data in a folder, and is passed over there.
_DOCUMENT = re.compile(
    r"read_?me|licen[cs]e|^(references?|thumbs\.db|desktop\.ini|~\$.*)$"
    r"|\.(pdf|png|jpe?g|gif|svg|e?ps|md|rst|docx?|pptx?|py|m|pro|sh)$",
    re.IGNORECASE,
)


@dataclass
class _File:
    """A file to read, and then its bands."""

    path: Path
    notes: list[str]
    from_pyrsr: bool = False
    bands: list[SRF] = field(default_factory=list)
    places: list[str] = field(default_factory=list)
    # The units that it states, if the user's is none of them; and whether they were typed by hand.
    other_units: list[str] = field(default_factory=list)
    is_typed: bool = False


def read_srf(
    path_or_name: PathLike | Iterable[PathLike],
    unit: str | None = None,
    *,
    select: Mapping[str, Any] | None = None,
    medium: str | None = None,
    response_kind: str | None = None,
    format: str | None = None,
    folder: PathLike | None = None,
    layout: TableLayout | Mapping[str, Any] | None = None,
) -> SRFSet:
    """Read a sensor's SRFs. The format is found from each file's content.

    Parameters
    ----------
    path_or_name : path, str, or a list of them
        A file, a folder or a glob of files, or a name from `list_sensors`, such as "Landsat-8".
    unit : {"nm", "um", "cm-1", "angstrom", "m"}, optional
        What the axis is in, for files that do not say. Ångströms become nm and metres µm;
        for any other conversion, use `SRFSet.to`.
    select : mapping, optional
        A choice where a file holds several instruments or conditions, such as
        ``{"model": "FM3"}``, ``{"camera": 2}`` or ``{"sheet": "S2B"}``.
    medium : {"vacuum", "air"}, optional
        What the wavelengths were measured in, for files that do not say.
    response_kind : {"energy", "photon"}, optional
        What the response is per, for files that do not say.
    format : str, optional
        The format, where the content cannot show it, such as "libradtran".
    folder : path, optional
        A folder of your own sensors to look names up in.
    layout : TableLayout or dict, optional
        How a table is laid out, where fdasrf cannot tell, such as ``{"value_columns": 3}``.

    Returns
    -------
    SRFSet
        The bands, in the files' order. Each one's ``notes`` say what was assumed or chosen.

    Examples
    --------
    >>> bands = read_srf("landsat8")
    >>> round(bands["10"].metrics().centre, 2), bands["10"].unit
    (10.89, 'um')
    """
    selection = Selection(select, None if unit is None else input_unit(unit), as_layout(layout))
    single = isinstance(path_or_name, str | os.PathLike) or not isinstance(path_or_name, Iterable)
    requests: list[Any] = [path_or_name] if single else list(path_or_name)  # type: ignore[arg-type]
    found = [file for request in requests for file in _files(request, selection, folder)]
    files = list({file.path.resolve(): file for file in found}.values())
    if not files:
        raise InputError("no SRF files were given")
    check_limit(len(files), "bands")
    with collect_doubts():
        count = 0
        for file in files:
            with located(file.path):
                _read(file, Source(file.path, selection), format)
                file.bands = [_labelled(srf, medium, response_kind) for srf in file.bands]
                count += len(file.bands)
                check_limit(count, "bands")
        with located(requests[0] if single else "the SRF files"):
            selection.check_all_used()
        _check_unit_used([] if selection.needed_unit else files, selection.unit)
        bands = _with_distinct_names(files)
        check_common_unit(bands, [place for file in files for place in file.places])
    return SRFSet(bands)


def _files(request: Any, selection: Selection, folder: PathLike | None) -> list[_File]:
    """Return the files that one path, folder, glob or sensor name stands for."""
    if not isinstance(request, str | os.PathLike):
        raise InputError(f"expected a file or a sensor's name, not a {type(request).__name__}")
    text, notes = os.fspath(request), []
    if not text.strip():
        raise InputError("the name of the SRF file is empty; give a file or a sensor's name")
    # Unlike Path.exists, this takes any text, such as a name too long for a file.
    if not os.path.exists(os.path.expanduser(text)) and not glob.has_magic(text):  # noqa: PTH110, PTH111
        sensor = find_sensor(text, folder)
        text, notes = str(sensor.path), [f"{sensor.name}, from {sensor.origin}: {sensor.release}"]
        if sensor.origin == "pyrsr":
            return [_File(path, notes, from_pyrsr=True) for path in pyrsr_files(sensor)]
    paths = input_files(text, keep_copies=True)
    if len(paths) > 1:
        paths = [path for path in paths if not _DOCUMENT.search(path.name)] or paths
        paths = without_headers(paths)
        with located(text):
            paths, chosen = mcst.one_version(paths, selection)
        notes += chosen
    return [_File(path, notes) for path in paths]


def _read(file: _File, source: Source, format: str | None) -> None:
    if file.from_pyrsr:
        bands = assemble(pyrsr_curves(source), source)
    else:
        found = find_format("srf", source, format)
        assert found, "the reader of tables takes any file"
        result = bands = found.read(source)
        if not found.built_in:
            own = [result] if isinstance(result, SRF) else result.values()
            bands = [replaced(s, name=s.name or source.stem, sources=(file.path,)) for s in own]
    file.bands = [replaced(srf, notes=(*file.notes, *srf.notes)) for srf in bands]
    starts = (source.band_places.get(srf.name) for srf in bands)
    file.places = [f"{file.path}: {start}" if start else str(file.path) for start in starts]
    if given := scaled_unit(source.unit):
        fits = given[1] == 1 or given in source.units
        file.other_units = sorted({srf.unit for srf in bands} - ({given[0]} if fits else set()))
    file.is_typed = source.container != "netcdf" and not file.from_pyrsr


def _labelled(srf: SRF, medium: str | None, response_kind: str | None) -> SRF:
    """Return the SRF with what the user knows of it and the file does not."""
    labels = {"medium": medium, "response_kind": response_kind}
    labels = {label: value for label, value in labels.items() if value is not None}
    if not labels:
        return srf
    detectors = {key: _labelled(each, medium, response_kind) for key, each in srf.detectors.items()}
    labelled = replaced(srf, detectors=detectors, **labels)
    for label, value in labels.items():
        if getattr(srf, label) not in (None, value):
            raise InputError(
                f"it states the {label} {getattr(srf, label)!r}, not {value!r}; "
                f"leave {label}= out, and convert with .to({label}={value!r})"
            )
    return labelled


def _check_unit_used(files: list[_File], unit: str | None) -> None:
    """Refuse or report a unit that contradicts a file, and that no other file needed."""
    for file in files:
        for stated in file.other_units:
            if file.is_typed:
                raise InputError(
                    f"{file.path}: its axis is in {stated}, but the unit was given as {unit}; "
                    "leave unit= out and convert afterwards, or correct the file"
                )
            warn(f"the unit {unit} was not used, as the axis is in {stated}; it converts nothing")


def _with_distinct_names(files: list[_File]) -> list[SRF]:
    """Return all bands, with the file's name in front of those of files that share a band name."""
    counts = Counter(srf.name for file in files for srf in file.bands)
    clashing = [file for file in files if any(counts[srf.name] > 1 for srf in file.bands)]
    for form in (lambda p: p.stem, lambda p: p.name, lambda p: f"{p.parent.name}/{p.stem}", str):
        prefixes = {file.path: form(file.path) for file in clashing}
        if len(set(prefixes.values())) == len(prefixes):
            break
    bands = []
    for file in files:
        for srf in file.bands:
            if prefix := prefixes.get(file.path):
                if file.from_pyrsr:
                    prefix = "/".join(file.path.parts[-3:-1])
                srf = replaced(
                    srf, name=prefix if srf.name == file.path.stem else f"{prefix}:{srf.name}"
                )
            bands.append(srf)
    return bands


@takes(DeliveryOptions)
def write_srf(
    srf_or_set: SRF | SRFSet,
    path: PathLike,
    format: str | None = None,
    *,
    inputs: Iterable[PathLike] = (),
    options: Mapping[str, Any] | None = None,
    **keywords: Any,
) -> tuple[str, ...]:
    """Write SRFs to a file that `read_srf` reads back. A file they came from is never overwritten.

    Only netCDF keeps everything. The other formats hold a table, whose straight lines stay
    within 1e-5 of the peak of a smooth curve, or where that is more, a quarter of its standard
    uncertainty, up to 1e-3 of the peak. Files for radiative transfer ("modtran", "rttov",
    "libradtran" and "6s") have a peak of 1, no negative rows, and no rows closer than 1e-5 of
    their axis value.

    Parameters
    ----------
    srf_or_set : SRF or SRFSet
        The bands.
    path : path
        The file. "rttov", "libradtran" and "6s" hold one band a file, so for several this is a
        folder. "envi" writes a .sli file and its .hdr.
    format : str, optional
        One of those, or "netcdf", "csv", "tsv", "workbook", "seabass" or "pyspectral". By default,
        the one that the suffix stands for: .nc, .csv, .tsv or .txt, .xlsx, .sb, .sli, .flt, .h5.
    inputs : list of path
        Other files that went into the SRFs, to protect and to record in netCDF.
    options : mapping, optional
        The settings that made the SRFs, to record in netCDF.

    Returns
    -------
    tuple of str
        Notes on how the file differs from the bands. A large change is a `DataWarning` instead.
    """
    bands, delivery = as_set(srf_or_set), DeliveryOptions(**keywords)
    protected = [*map(Path, inputs), *sources_of(bands)]
    target = Target(Path(path).expanduser(), protected, options or {}, delivery)
    write = find_writer(target.path, format, delivery)
    if write is not native.write:  # The other formats know no ångströms.
        bands = SRFSet([srf.to("nm") if srf.unit == "angstrom" else srf for srf in bands.values()])
    with collect_doubts() as doubts:
        write(bands, target)
    return doubt_texts(note for note in target.notes if note not in doubts)
