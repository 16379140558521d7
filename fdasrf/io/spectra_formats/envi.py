"""ENVI image cubes and spectral libraries."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, damaged
from fdasrf.core.quality import flagged_channels
from fdasrf.core.times import iso_time
from fdasrf.io.envi import EnviHeader, find_header, read_header
from fdasrf.io.spectra_formats.granule import (
    ATTRIBUTES,
    Coordinates,
    Granule,
    SpectraFile,
    width_coordinate,
)
from fdasrf.io.tables.axis import resolve_axis

_CUBE = ("line", "sample")


def _read(
    header: EnviHeader, path: Path, gains: Floats, offsets: Floats, lines: slice, channels: slice
) -> NDArray[Any]:
    try:
        stored = header.values(path)[lines, :, channels]
    except (OSError, ValueError) as error:
        raise damaged(error) from None
    stored = stored[:, 0] if header.is_library else stored
    values: NDArray[Any] = np.array(stored, np.result_type(stored.dtype, np.float32), order="C")
    if (fill := header.number("data ignore value")) is not None:
        with np.errstate(over="ignore"):
            values[values == fill] = np.nan
    if (gains != 1).any() or offsets.any():
        values *= gains[channels]
        values += offsets[channels]
    return values


def matches(file: SpectraFile) -> bool:
    """Tell whether the file is an ENVI header, or has one beside it."""
    return file.dataset is None and find_header(file.path) is not None


def read(file: SpectraFile) -> Granule:
    """Read a cube on "line" and "sample", or a library on "obs"."""
    header = read_header(find_header(file.path) or file.path)
    data_file = header.data_file(file.path)
    stored = header.values(data_file)
    sizes = dict(zip(["obs"] if header.is_library else _CUBE, stored.shape, strict=False))
    gains, offsets, unit = _scaling(header)
    reader = partial(_read, header, data_file, gains, offsets)
    dtype = np.result_type(stored.dtype, np.float32)
    values = replace(file, path=data_file).unread(reader, sizes, header.channels, dtype)
    values.attrs = {"units": unit} | ({"long_name": "reflectance"} if unit else {})
    axis = resolve_axis(*header.axis(), file.unit, spectra=True)
    coords = _names(header, len(stored)) if header.is_library else _places(header, sizes)
    if not np.isnat(time := iso_time("".join(header.names("acquisition time")))):
        coords["time"] = xr.Variable((), time)
    if (widths := header.numbers("fwhm")) is not None:
        coords |= width_coordinate(axis.convert(widths), axis.x, axis.unit)
    good = header.numbers("bbl")
    flagged = () if good is None else flagged_channels(good == 0, values)
    companions = tuple({header.path, data_file} - {file.path})
    return Granule(values, axis.x, axis.unit, coords, flagged, axis.medium, companions=companions)


def _scaling(header: EnviHeader) -> tuple[Floats, Floats, str | None]:
    """Return each channel's gain and offset, and the unit of the result if it is known."""
    gains, offsets = (header.numbers(f"data {name} values") for name in ("gain", "offset"))
    gains = np.ones(header.channels) if gains is None else gains
    offsets = np.zeros(header.channels) if offsets is None else offsets
    scale = header.number("reflectance scale factor")
    if not scale or scale == 1:
        return gains, offsets, None
    if (gains != 1).any() or offsets.any():
        raise InputError(
            "the header has both data gains and a reflectance scale factor, so the values' scale "
            "is unclear; delete the one that does not apply"
        )
    return gains / scale, offsets, "1"


def _names(header: EnviHeader, count: int) -> Coordinates:
    names = header.names("spectra names")
    return {"obs": xr.Variable("obs", np.array(names))} if len(names) == count else {}


def _places(header: EnviHeader, sizes: dict[str, int]) -> Coordinates:
    """Return the pixels' latitudes and longitudes, where `map info` gives them."""
    info = header.names("map info")
    named = dict(item.lower().replace(" ", "").partition("=")[::2] for item in info if "=" in item)
    try:
        column, row, east, north, width, height = map(float, info[1:7])
        angle = np.radians(float(named.get("rotation", 0)))
    except ValueError:
        return {}
    # The reference counts from 1 at the first pixel's outer corner.
    rows, columns = np.ogrid[: sizes["line"], : sizes["sample"]]
    right, down = (columns + 1.5 - column) * width, (rows + 1.5 - row) * height
    x = east + right * np.cos(angle) + down * np.sin(angle)
    y = north + right * np.sin(angle) - down * np.cos(angle)
    if not info[0].lower().startswith("geographic"):
        if (to_degrees := _projection(header, info)) is None:
            return {}
        x, y = to_degrees(x, y)
    found = {"latitude": y, "longitude": x}
    return {name: xr.Variable(_CUBE, values, ATTRIBUTES[name]) for name, values in found.items()}


def _projection(header: EnviHeader, info: list[str]) -> Any:
    """Return what turns map coordinates into longitude and latitude; None without pyproj."""
    try:
        import pyproj
    except ImportError:
        return None
    system = ",".join(header.names("coordinate system string"))
    if not system and info[0].upper() == "UTM" and "WGS-84" in info[9:10]:
        system = f"+proj=utm +zone={info[7]} +datum=WGS84"
        system += " +south" if info[8].lower() == "south" else ""
    try:
        return pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform
    except pyproj.exceptions.ProjError:
        return None
