"""Variables of netCDF and HDF5 files, opened with netCDF4 and decoded by `fdasrf.core.missing`.

xarray takes several times as long to open a file, which counts over thousands of granules.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import damaged
from fdasrf.core.missing import decoded
from fdasrf.io.libraries import open_netcdf4
from fdasrf.io.spectra_formats.granule import SpectraFile

# What the Fengyun products call these attributes.
_OTHER_NAMES = {"FillValue": "missing_value", "Slope": "scale_factor", "Intercept": "add_offset"}


@contextmanager
def opened(path: Path) -> Iterator[netCDF4.Dataset]:
    """Open a file for raw reads, and turn the library's faults into `InputError`."""
    with open_netcdf4(path) as dataset:
        dataset.set_auto_maskandscale(False)
        yield dataset


def is_numeric(variable: netCDF4.Variable) -> bool:
    """Tell whether a variable holds plain numbers."""
    return isinstance(variable.datatype, np.dtype) and variable.dtype.kind in "fiu"


def raw(variable: netCDF4.Variable, index: Any = Ellipsis) -> xr.Variable:
    """Read slices of a numeric variable as they are stored, with CF's names for the attributes."""
    values, stated = np.asarray(variable[index]), vars(variable)
    attrs = {ours: stated[theirs] for theirs, ours in _OTHER_NAMES.items() if theirs in stated}
    attrs |= stated
    if "_FillValue" not in attrs and values.itemsize > 1:
        # The library leaves its default fill in what was never written.
        attrs["_FillValue"] = values.dtype.type(netCDF4.default_fillvals[values.dtype.str[1:]])
    # xarray copies the values to mask them, which doubles the time, even if none is a fill.
    for key in attrs.keys() & {"_FillValue", "missing_value"}:
        if not _may_occur(attrs[key], values):
            del attrs[key]
    return xr.Variable(variable.dimensions, values, attrs, {"dtype": values.dtype})


def _may_occur(fills: Any, values: NDArray[Any]) -> bool:
    if isinstance(fills, str):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        stored = np.ravel(fills)[~np.isnan(np.ravel(fills))].astype(values.dtype)
    return any((values == fill).any() for fill in stored)


def numbers(variable: netCDF4.Variable, index: Any = Ellipsis, dtype: Any = float) -> NDArray[Any]:
    """Read slices of a variable as floats: unpacked, and NaN where it is filled or not valid."""
    return decoded(raw(variable, index)).values.astype(dtype, copy=False)


def float_type(variable: netCDF4.Variable) -> np.dtype:
    """Return the float type that holds a variable's values."""
    return np.result_type(variable.dtype, np.float32)


def unread(
    file: SpectraFile,
    *bands: netCDF4.Variable,
    channel: int = -1,
    dtype: Any = None,
    factors: Floats | None = None,
) -> xr.Variable:
    """Return variables side by side, as `SpectraFile.unread` spectra.

    The channels are their axis `channel`, and are multiplied by `factors`, which has one for each.
    """
    first = bands[0]
    dtype, channel, chunks = dtype or float_type(first), channel % first.ndim, first.chunking()
    if len({band.shape[:channel] + band.shape[channel + 1 :] for band in bands}) > 1:
        raise damaged("its bands differ in their footprints")
    leading = [axis for axis in range(first.ndim) if axis != channel]
    sizes = {first.dimensions[axis]: first.shape[axis] for axis in leading}
    together = chunks[leading[0]] if leading and isinstance(chunks, list) else 1
    counts = {f"{band.group().path}/{band.name}": band.shape[channel] for band in bands}
    read = partial(_read, file.path, counts, channel, dtype, factors)
    return file.unread(read, sizes, sum(counts.values()), dtype, together)


def _read(
    path: Path,
    counts: dict[str, int],
    channel: int,
    dtype: Any,
    factors: Floats | None,
    rows: slice,
    channels: slice,
) -> Any:
    start, stop, parts = channels.start, channels.stop, []
    with opened(path) as dataset:
        for name, count in counts.items():
            if start < count and stop > 0:
                index = [rows, *[slice(None)] * dataset[name].ndim][: dataset[name].ndim - 1]
                index.insert(channel, slice(max(start, 0), min(stop, count)))
                parts.append(raw(dataset[name], tuple(index)))
            start, stop = start - count, stop - count
    bands = [np.moveaxis(decoded(part).values, channel, -1) for part in parts]
    values = np.concatenate(bands, -1) if bands[1:] else bands[0]
    if factors is None or (factors == 1).all():
        return values.astype(dtype, copy=False)
    return np.multiply(values, factors[channels], out=np.empty(values.shape, dtype))
