"""Spectra from files, in whichever format their content shows."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.components import UNKNOWN_UNIT, Components
from fdasrf.core.errors import InputError, check_choice, collect_doubts, located, warn
from fdasrf.core.quality import without_flagged
from fdasrf.core.result import FROM_SIMULATION, says_simulated
from fdasrf.core.spectra import COMPONENT, Spectra, with_coefficients, with_sources
from fdasrf.core.unread import chunked, concatenated, flattened
from fdasrf.io.envi import without_headers
from fdasrf.io.formats import Format, find_format, register_built_in
from fdasrf.io.netcdf import check_format, file_start, is_netcdf
from fdasrf.io.output import PathLike
from fdasrf.io.paths import input_files
from fdasrf.io.spectra_formats import (
    bufr,
    cf,
    cris,
    cris_sdr,
    emit,
    envi,
    eps,
    giirs,
    iasi_netcdf,
    iasi_scores,
    nasa_sounders,
    table,
    unsupported,
    variables,
)
from fdasrf.io.spectra_formats.granule import Coordinates, Granule, SpectraFile
from fdasrf.io.spectra_formats.joining import (
    check_alike,
    common_unit,
    factor_between,
    in_unit,
    joined_variables,
    shared_attributes,
)
from fdasrf.io.tables.table_layout import TableLayout, as_layout

# The first that matches reads the file.
for _name, _module in {
    "CrIS SDR": cris_sdr,
    "NASA CrIS or CHIRP": nasa_sounders,
    "IASI netCDF": iasi_netcdf,
    "GIIRS": giirs,
    "EMIT": emit,
    "CF netCDF": cf,
    "IASI native": eps,
    "BUFR": bufr,
    "ENVI": envi,
    "table": table,
}.items():
    register_built_in(_name, kind="spectra", matches=_module.matches, read=_module.read)
# How the names begin of files that serve another, and hold no spectra.
_COMPANIONS = (cris_sdr.GEOLOCATION_PREFIX, emit.OBSERVATION_PREFIX, iasi_scores.EIGENVECTOR_PREFIX)


def read_spectra(
    path_or_glob: PathLike | Iterable[PathLike],
    *,
    unit: str | None = None,
    radiance_unit: str | None = None,
    variable: str | None = None,
    apodisation: str | None = None,
    keep_flagged: bool = False,
    components: Components | PathLike | Iterable[PathLike] | None = None,
    layout: TableLayout | Mapping[str, Any] | None = None,
) -> Spectra:
    """Open files of spectra lazily, finding each one's format from its content.

    The formats are CF netCDF; IASI as BUFR, EPS native or netCDF, and its scores; CrIS as BUFR,
    NASA's L1B or NOAA's SDR; CHIRP; GIIRS; EMIT; ENVI; tables in text or a workbook; and
    any that were added with `register_format`.

    Parameters
    ----------
    path_or_glob : path, glob, folder, or a list of them
        Several files must have the same channels, and are joined along ``obs``.
    unit, radiance_unit : str, optional
        What the axis and the values are in, where the file does not say. No unit is assumed for
        the values, so without one they give no brightness temperatures.
    variable : str, optional
        The netCDF variable or the table's column to read, where that is unclear.
    apodisation : "hamming", optional
        Apodise CrIS spectra, unless the file has done so. By default they are as stored.
    keep_flagged : bool
        Keep the values that the file marks as bad. By default they are NaN, with a warning.
    components : Components, or their files, optional
        The eigenvectors for IASI's scores. By default the files ``IASI_EV*`` beside the product.
    layout : TableLayout or dict, optional
        How a table is laid out, where fdasrf cannot tell: see `TableLayout`.

    Returns
    -------
    Spectra
        Its ``radiance`` is a dask array, and a range of channels that is sliced from it is read
        alone. Fills are NaN. A radiance that the file states per wavenumber is in
        mW m⁻² sr⁻¹ (cm⁻¹)⁻¹. Where known, the coordinates are ``time``, ``latitude``,
        ``longitude``, ``satellite_zenith_angle``, ``quality_flag`` (0 is good) and, along the
        channels, ``radiance_noise``.
    """
    unit = None if unit is None else units.input_unit(unit)
    if apodisation is not None:
        check_choice("apodisation", str(apodisation).lower(), ["hamming"])
    options = unit, variable, keep_flagged, bool(apodisation), as_layout(layout), components
    with collect_doubts():
        paths, granules = spectra_files(path_or_glob), []
        for path in paths:
            with located(path):
                file = SpectraFile(path.absolute(), file_start(path), *options)
                granules.append(_in_radiance_unit(read_granule(file), radiance_unit))
        common = common_unit([granule.attrs.get("units") for granule in granules])
        for index, path in enumerate(paths if len(paths) > 1 else ()):
            granules[index] = in_unit(granules[index], common)
            with located(path):
                check_alike(_traits(granules[index]), _traits(granules[0]), paths[0])
        with located(paths[0]):
            spectra = joined_spectra(granules)
    others = [path for granule in granules for path in granule.companions]
    return with_sources(spectra, tuple(dict.fromkeys([*paths, *others])))


def spectra_files(sources: PathLike | Iterable[PathLike]) -> list[Path]:
    """Return `input_files`, without those that only go with another of them.

    Those are ENVI's headers, CrIS's geolocation, EMIT's angles and IASI's eigenvectors.
    """
    paths = input_files(sources, keep_copies=True)
    paths = [path for path in paths if not path.name.startswith(_COMPANIONS)] or paths
    if any(path.suffix.lower() == ".hdr" for path in paths):
        paths = without_headers(paths)
    # Cubes of one size may well have identical headers, which are no copies.
    return input_files(paths, keep_copies=all(path.suffix.lower() == ".hdr" for path in paths))


def read_granule(file: SpectraFile) -> Granule:
    """Read a file with the reader of its format, refusing options that contradict the file."""
    found = find_format("spectra", file, built_in=False)
    if found or not is_netcdf(file.start) or cris_sdr.matches(file):
        granule = _read(found, file)
    else:
        with variables.opened(file.path) as dataset:
            attrs = vars(dataset)
            if str(attrs.get("fdasrf_format")) == "srf":
                raise InputError("it holds SRFs, not spectra; check the order of the arguments")
            check_format(attrs)
            granule = _read(None, replace(file, dataset=dataset))
        if says_simulated(attrs):
            granule = granule.with_attrs(source=FROM_SIMULATION)
    asked = file.unit and units.scaled_unit(file.unit)
    if asked and asked[0] != granule.unit:
        raise InputError(
            f"its axis is stated to be in {granule.unit}, not {file.unit}; leave unit out"
        )
    if file.hamming and granule.attrs.get("apodisation") != "hamming":
        if not str(granule.attrs.get("sounder")).endswith("CrIS") or granule.like is not None:
            raise InputError("only CrIS files can be apodised; leave apodisation out")
        granule = cris.without_guards(granule, hamming=True)
    return replace(granule, flagged=()) if file.keep_flagged else granule


def _read(found: Format | None, file: SpectraFile) -> Granule:
    if found is None:
        unsupported.refuse(file)
        found = find_format("spectra", file)
    assert found, "the reader of tables takes any file"
    result = found.read(file)
    granule: Granule = _as_granule(result, file) if isinstance(result, Spectra) else result
    if file.variable and found.name not in ("CF netCDF", "table"):
        raise InputError(f"{found.name} files hold one set of spectra; leave variable out")
    if file.layout != TableLayout() and found.name != "table":
        raise InputError("this is not a table; leave the spectra layout= out")
    if file.components is not None and granule.like is None:
        raise InputError("it holds no principal-component scores; leave components= out")
    return granule


def _as_granule(spectra: Spectra, file: SpectraFile) -> Granule:
    """Return the spectra from a user's reader as ours return them."""
    data = spectra.coefficients
    column = data.dims[-1]
    data = data.drop_vars([column, units.axis_name(spectra.unit)], errors="ignore")
    data = data if column == "channel" else data.rename({column: "channel"})
    values = data.variable.copy(deep=False)
    values.attrs = data.attrs | {"units": spectra.radiance_unit}
    coords = {str(name): label.to_base_variable() for name, label in data.coords.variables.items()}
    like = None if spectra.basis is None else with_coefficients(spectra, np.zeros(data.shape[-1]))
    flag = coords.get("quality_flag")
    if flag is not None and flag.ndim > 1 and "channel" in flag.dims:
        flag = coords.pop("quality_flag").set_dims(values.sizes)
    rest: dict[str, Any] = {"medium": spectra.medium, "like": like, "companions": spectra.sources}
    return Granule(values, spectra.axis, spectra.unit, coords, **rest).with_flag(flag, file)


def _in_radiance_unit(granule: Granule, given: str | None) -> Granule:
    """Label the values with the user's unit, or convert a radiance per wavenumber to ours."""
    stated = granule.attrs.get("units") or UNKNOWN_UNIT
    if given is None:
        usual = factor_between(stated, units.DEFAULT_RADIANCE_UNIT) is not None
        granule = granule if granule.attrs.get("units") else granule.with_attrs(units=stated)
        return in_unit(granule, units.DEFAULT_RADIANCE_UNIT if usual else stated)
    factor = factor_between(stated, given)
    if factor != 1 and (factor or units.find_spectral_unit(stated) or granule.like is not None):
        raise InputError(
            f"its values are stated to be in {stated}, not {given}; leave radiance_unit out"
        )
    return in_unit(granule.with_attrs(units=given), given)


def _traits(granule: Granule) -> dict[str, Any]:
    """Return what files must share to be joined."""
    return {
        "channels": (granule.unit, np.asarray(granule.axis, float).tobytes()),
        "radiance unit": granule.attrs["units"],
        "medium": granule.medium or "vacuum",
        "apodisation": granule.attrs.get("apodisation"),
        "line shape": granule.attrs.get("line_shape"),
        "components": [granule.like and granule.like.basis],
    }


def joined_spectra(granules: Sequence[Granule], *, with_dask: bool = True) -> Spectra:
    """Return granules that are alike as unread spectra, with NaN for what is flagged.

    One granule keeps its dimensions. Several are flattened, and joined along "obs".
    """
    _warn_of_flags(granules)
    first, parts = granules[0], [without_flagged(g.values, g.flagged) for g in granules]
    values, coords = parts[0].copy(deep=False), first.coords
    if len(granules) > 1:
        parts = [flattened(part) for part in parts]
        values = concatenated(parts, 0)
        coords = joined_variables(list(map(_flat_coordinates, granules)), list(map(len, parts)))
    column = units.axis_name(first.unit) if first.like is None else COMPONENT
    if column in values.dims:
        raise InputError(f"the dimension {column!r} is not that of the axis; rename it")
    coords = {name: variable.copy(deep=False) for name, variable in coords.items()}
    for variable in values, *coords.values():
        variable.dims = tuple(column if dim == "channel" else dim for dim in variable.dims)
    values = chunked(values) if with_dask else values
    values.attrs = _joined_attributes(granules)
    if first.like is None:
        coords[column] = xr.Variable(column, first.axis, {"units": first.unit})
    else:
        values.attrs["units"] = "1"
    data = xr.DataArray(values, coords, name="radiance" if first.like is None else "scores")
    data.encoding = values.encoding
    if first.like is None:
        return Spectra(data, column, medium=first.medium or "vacuum")
    return with_coefficients(first.like, data)


def _flat_coordinates(granule: Granule) -> Coordinates:
    """Return the coordinates, with those of the spectra repeated and flattened onto "obs"."""
    sizes = dict(list(granule.values.sizes.items())[:-1])
    flat = {}
    for name, variable in granule.coords.items():
        if "channel" not in variable.dims:
            if variable.dims != tuple(sizes):
                variable = variable.set_dims(sizes).transpose(*sizes)
            variable = xr.Variable("obs", variable.values.ravel(), variable.attrs)
        flat[name] = variable
    return flat


def _joined_attributes(granules: Sequence[Granule]) -> dict[Any, Any]:
    stated = [granule.attrs for granule in granules]
    if len(sounders := sorted({attrs["sounder"] for attrs in stated if attrs.get("sounder")})) > 1:
        warn(f"the spectra of different sounders are joined ({', '.join(sounders)})")
    shared = shared_attributes(stated)
    if any(map(says_simulated, stated)) and not says_simulated(shared):
        shared["source"] = FROM_SIMULATION
    return shared


def _warn_of_flags(granules: Iterable[Granule]) -> None:
    bad = total = 0
    channels: set[int] = set()
    for granule in granules:
        *leading, columns = granule.values.shape
        total += math.prod(leading)
        marks = []
        for run, marked in granule.flagged:
            if marked.all() and run.stop - run.start < columns and granule.like is None:
                channels.update(range(run.start, run.stop))
            else:
                marks.append(marked)
        bad += int(np.any(marks, axis=0).sum())
    outcome = "and those values are NaN; keep_flagged=True keeps them"
    if bad:
        warn(
            f"spectra are flagged as bad, wholly or in part, {outcome}",
            detail=f"{bad:,} of {total:,}",
        )
    if channels:
        warn(
            f"channels are flagged as bad throughout a file, {outcome}",
            detail=f"{len(channels):,} channels",
        )
