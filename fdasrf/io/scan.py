"""Monochromator scans from netCDF files and tables, and tables by wavelength."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.io.limits import check_limit
from fdasrf.io.netcdf import file_start, is_netcdf, open_netcdf
from fdasrf.io.scan_columns import HEADERS, checked_columns, chosen_band
from fdasrf.io.scan_table import axis_of_column, runs_from_table
from fdasrf.io.tables import read_table

# Deflate packs at most about 1,030 bytes into one, and measurements are far from that.
_MOST_VALUES_PER_BYTE = 1000
# A small file may hold this many values, however well they pack.
_FEW_VALUES = 1_000_000
# The reduction holds about this many arrays with a value for each scan of each detector.
_WORKING_ARRAYS = 10


def open_runs(
    path: Path, band: str | None, columns: Mapping[str, Any] | None, *, by_order: bool
) -> dict[str, xr.Dataset]:
    """Return a band's scans under our names, unchecked: by run, or under "" if none is named.

    `by_order` takes a table's whole sweeps for runs. The counts of a netCDF file stay on disk, and
    closing any run closes the file.
    """
    mapping = checked_columns(columns)
    if not is_netcdf(file_start(path)):
        return runs_from_table(read_table(path), band, mapping, by_order=by_order)
    file = _open_lazily(path)
    try:
        scan = _of_band(_renamed(file, mapping), band)
        _check_memory(scan)
    except InputError:
        file.close()
        raise
    # A simulated scan carries the air's true transmission.
    known = {*HEADERS, "wavenumber", "atmosphere"} - {"dark", "shutter_closed", "valid_max"}
    unused = [str(name) for name, data in scan.data_vars.items() if name not in known and data.ndim]
    if unused:
        scan.attrs["note"] = f"these variables were not used: {listed(unused)}"
    runs = {"": scan}
    if scan.sizes.get("run"):
        runs = {str(i + 1): scan.isel(run=i, drop=True) for i in range(scan.sizes["run"])}
    for run in runs.values():
        run.set_close(file.close)
    return runs


def _open_lazily(path: Path) -> xr.Dataset:
    """Open a file without reading even its coordinates, and refuse sizes that it cannot hold."""
    file = open_netcdf(
        path, decode_times=False, decode_timedelta=False, cache=False, create_default_indexes=False
    )
    size = path.stat().st_size
    for name, variable in file.variables.items():
        if variable.size > max(_MOST_VALUES_PER_BYTE * size, _FEW_VALUES):
            file.close()
            raise InputError(
                f"{name} declares {variable.size:,} values, which a file of {size:,} bytes cannot "
                "hold; it was never filled, so write or copy it again"
            )
    return file


def _check_memory(scan: xr.Dataset) -> None:
    """Refuse a scan of which more would have to be held at once than the limits allow."""
    for name, variable in scan.variables.items():
        if name != "counts":
            check_limit(variable.size, "array values")
        elif variable.size:
            frames = variable.size // variable.sizes.get("sample", 1)
            check_limit(frames * _WORKING_ARRAYS, "array values")
            check_limit(variable.size // variable.sizes.get("wavelength", 1), "array values")
    check_limit(scan.sizes.get("detector", 1), "bands and detectors")


def _renamed(file: xr.Dataset, mapping: Mapping[str, Any]) -> xr.Dataset:
    names = {}
    for ours, theirs in mapping.items():
        if not isinstance(theirs, str) or (theirs and theirs not in {*file.variables, *file.dims}):
            raise InputError(
                f"columns: there is no variable {theirs!r} for {ours}; the file has "
                + listed(map(str, file.variables))
            )
        if theirs != ours:
            names[theirs or ours] = ours if theirs else None
    replaced = [new or old for old, new in names.items() if new not in names or not new]
    try:
        kept = file.drop_vars(replaced, errors="ignore")
        return kept.rename({old: new for old, new in names.items() if new})
    except ValueError as error:
        raise InputError(f"columns: the names cannot be changed so ({error})") from None


def _of_band(scan: xr.Dataset, band: str | None) -> xr.Dataset:
    if not scan.sizes.get("band"):
        return scan
    labels = scan["band"].values if "band" in scan.variables else np.arange(scan.sizes["band"]) + 1
    bands = [label.strip() for label in labels.astype(str).tolist()]
    return scan.isel(band=bands.index(chosen_band(bands, band)), drop=True)


def read_curve(path: Path) -> tuple[Floats, str | None, Floats]:
    """Return the axis, its unit if stated, and the values of a table with two columns."""
    if is_netcdf(file_start(path)):
        with _open_lazily(path) as file:
            curves = [curve for curve in file.data_vars.values() if curve.ndim == 1]
            if len(curves) != 1 or curves[0].dims[0] not in file.coords:
                raise InputError("it must hold one variable along a wavelength coordinate")
            check_limit(curves[0].size, "samples in one curve")
            axis = file[curves[0].dims[0]]
            unit = axis.attrs.get("units") or ("cm-1" if axis.name == "wavenumber" else None)
            values = _linear(curves[0].values.astype(float), curves[0].attrs.get("units", ""))
            return axis.values.astype(float), unit, values
    columns = [column for column in read_table(path).columns if column.is_numeric]
    if len(columns) != 2:
        raise InputError(
            f"it has {len(columns)} columns of numbers; give two, the wavelength and the value"
        )
    if columns[1].named_axis and not columns[0].named_axis:
        columns.reverse()
    (x, label), values = axis_of_column(columns[0]), _linear(columns[1].readings(), columns[1].unit)
    if not np.isfinite(x + values).any():
        raise InputError("no row has both a wavelength and a value")
    return x, label.unit, values


def _linear(values: Floats, unit: object) -> Floats:
    """Return percentages as shares, and refuse a logarithm."""
    text = str(unit).strip().lower()
    if text in ("db", "od", "log", "log10"):
        raise InputError(f"its values are in {unit}, a logarithm; give them on a linear scale")
    return values / 100 if text in ("%", "percent") else values
