"""What a reader of spectra takes, a `SpectraFile`, and what it returns, a `Granule`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, located, warn
from fdasrf.core.line_shape import COORDINATE
from fdasrf.core.quality import Flagged, flagged_by, without_flagged_values
from fdasrf.core.spectra import Spectra
from fdasrf.core.units import convert_axis
from fdasrf.core.unread import Read, block_lengths, on_demand
from fdasrf.io.limits import check_limit, check_spectra_size
from fdasrf.io.tables.table_layout import TableLayout

Coordinates = dict[str, xr.Variable]
ATTRIBUTES: dict[str, dict[str, str]] = {
    "latitude": {"standard_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "units": "degrees_east"},
    "satellite_zenith_angle": {"standard_name": "sensor_zenith_angle", "units": "degree"},
    "satellite_azimuth_angle": {"standard_name": "sensor_azimuth_angle", "units": "degree"},
    "solar_zenith_angle": {"standard_name": "solar_zenith_angle", "units": "degree"},
    "solar_azimuth_angle": {"standard_name": "solar_azimuth_angle", "units": "degree"},
    "scan_position": {"long_name": "position in the scan line, from 1"},
    "field_of_view": {"long_name": "the sounder's detector, from 1"},
}
# The place and angles of a footprint, in the order in which readers list their own names for them.
GEOMETRY = tuple(ATTRIBUTES)[:6]


@dataclass(frozen=True)
class SpectraFile:
    """A file to read, with the user's options that a reader needs.

    `path` is absolute, `start` is the file's first bytes, and `dataset` is the open file if it is
    netCDF or HDF5. `avhrr` asks for the imager's radiances in an IASI product too.
    """

    path: Path
    start: bytes
    unit: str | None = None
    variable: str | None = None
    keep_flagged: bool = False
    hamming: bool = False
    layout: TableLayout = field(default_factory=TableLayout)
    components: Any = None
    avhrr: bool = False
    dataset: Any = None

    def has(self, *names: str) -> bool:
        """Tell whether this is a netCDF file with all these variables or groups, by path."""
        return self.dataset is not None and all(_holds(self.dataset, name) for name in names)

    def need(self, *names: str) -> None:
        """Refuse a product that lacks one of these variables."""
        if absent := [name for name in names if not self.has(name)]:
            raise InputError(
                f"it has no {absent[0]}; use the product with all its variables, or save its "
                "spectra as CF netCDF, as radiance(obs, wavenumber) with units"
            )

    def unread(
        self,
        read: Read,
        sizes: Mapping[str, int],
        channels: int,
        dtype: DTypeLike = np.float32,
        together: int = 1,
    ) -> xr.Variable:
        """Return the file's spectra, after a check of their size, to be read when they are used.

        Parameters
        ----------
        read : callable
            ``read(rows, channels)`` takes a slice of the first dimension and one of the channels,
            and returns ``values[row, ..., channel]``, with NaN for fills. It must pickle.
        sizes : mapping
            The dimensions before the channels. A lone spectrum has none, and is read at once.
        channels : int
            The number of values that are stored for each spectrum.
        dtype : data type
            That of the values.
        together : int
            The number of rows that cost as much to read as one of them.
        """
        shape = [*sizes.values(), channels]
        if 0 in shape:
            raise InputError("the file holds no spectra; check that it is the right one")
        check_spectra_size(self.path, math.prod(shape[:-1]), channels)
        if not sizes:
            return xr.Variable("channel", read(slice(0, 1), slice(0, channels)))
        row_bytes = math.prod(shape[1:]) * np.dtype(dtype).itemsize
        check_limit(row_bytes, "bytes in one step of the first dimension")
        checked = partial(_read_unchanged, self.path, _stamp(self.path), read)
        blocks = block_lengths(shape, dtype, together)
        values = on_demand(checked, {**sizes, "channel": channels}, dtype, blocks)
        values.encoding["preferred_chunks"] = {values.dims[0]: together}
        return values


def _holds(group: Any, path: str) -> bool:
    name, _, rest = path.partition("/")
    if name in group.groups:
        return not rest or _holds(group.groups[name], rest)
    return not rest and name in group.variables


def _stamp(path: Path) -> tuple[int, int]:
    """Return a file's size and time, in whole seconds, as machines may differ in the fractions."""
    try:
        status = path.stat()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}); check the path") from None
    return status.st_size, int(status.st_mtime)


def _read_unchanged(
    path: Path, stamp: tuple[int, int], read: Read, rows: slice, channels: slice
) -> NDArray[Any]:
    with located(path):
        if _stamp(path) != stamp:
            raise InputError("the file has changed since it was opened; read it again")
        return read(rows, channels)


@dataclass(frozen=True, eq=False)
class Granule:
    """One file's spectra, before the user's options are applied and files are joined.

    Attributes
    ----------
    values : xarray.Variable
        With "channel" as the last dimension. Its attributes are those of the result, or None if
        unknown: ``units``, ``sounder``, ``footprint_km``, ``apodisation``, ``line_shape``.
    axis, unit
        The channels' positions, and their unit.
    coords : dict
        Variables on the dimensions of `values`.
    flagged : tuple of (slice, ndarray)
        Runs of channels, each with the spectra in which the file marks it as bad.
    medium : str or None
        "air" or "vacuum", where stated.
    like : Spectra or None
        Where `values` are scores and not channels, a spectrum in their basis.
    imager : xarray.Dataset or None
        An imager's side of collocations, if it was asked for and the product has it.
    companions : tuple of Path
        The other files that it is read from.
    """

    values: xr.Variable
    axis: Floats
    unit: str
    coords: Coordinates = field(default_factory=dict)
    flagged: Flagged = ()
    medium: str | None = None
    like: Spectra | None = None
    imager: xr.Dataset | None = None
    companions: tuple[Path, ...] = ()

    @property
    def attrs(self) -> dict[Any, Any]:
        """The attributes of `values`."""
        return self.values.attrs

    def with_attrs(self, **attrs: Any) -> Granule:
        """Return the granule with more attributes."""
        values = self.values.copy(deep=False)
        values.attrs = self.attrs | attrs
        return replace(self, values=values)

    def with_flag(self, flag: xr.Variable | None, file: SpectraFile) -> Granule:
        """Return the granule with what a flag by spectrum, by channel or by value marks as bad."""
        if flag is None or file.keep_flagged or self.like is not None:
            return self
        if flag.ndim > 1 and "channel" in flag.dims:
            return replace(self, values=without_flagged_values(self.values, flag))
        wavenumber = convert_axis(self.axis, self.unit, "cm-1")
        return replace(self, flagged=flagged_by(flag, self.values, wavenumber))


def observations(**values: ArrayLike | None) -> Coordinates:
    """Return coordinates on "obs", with the attributes that their names call for."""
    return {
        name: xr.Variable("obs", np.ravel(value), ATTRIBUTES.get(name))
        for name, value in values.items()
        if value is not None
    }


def width_coordinate(fwhm: Floats, axis: Floats, unit: str) -> Coordinates:
    """Return the widths of Gaussian channels as the coordinate that gives their line shape."""
    if fwhm.shape == axis.shape and ((fwhm > 0) & (fwhm < axis)).all():
        return {COORDINATE: xr.Variable("channel", fwhm, {"units": unit})}
    if (fwhm > 0).any():
        warn("the channels' widths are not all possible, so their line shape is taken as unknown")
    return {}
