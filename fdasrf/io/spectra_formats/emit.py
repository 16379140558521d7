"""EMIT level 1B radiance in netCDF, with the angles and times in its observation file."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import damaged, located
from fdasrf.core.times import after, iso_time
from fdasrf.io.libraries import attribute
from fdasrf.io.spectra_formats import untried, variables
from fdasrf.io.spectra_formats.granule import ATTRIBUTES, Granule, SpectraFile, width_coordinate
from fdasrf.io.spectra_formats.variables import float_type, numbers

OBSERVATION_PREFIX = "EMIT_L1B_OBS_"
_CENTRES, _WIDTHS = "sensor_band_parameters/wavelengths", "sensor_band_parameters/fwhm"
_PLACES = {"latitude": "location/lat", "longitude": "location/lon"}
_LAYER_NAMES = "sensor_band_parameters/observation_bands"
# How the names of the observation file's layers begin.
_LAYERS = {
    "satellite_zenith_angle": "to-sensor zenith",
    "satellite_azimuth_angle": "to-sensor azimuth",
    "solar_zenith_angle": "to-sun zenith",
    "solar_azimuth_angle": "to-sun azimuth",
    "hours": "utc time",
}
# In nm, with a margin around the instrument's 380 to 2500.
_RANGE = (350, 2600)
_UNIT = "uW/cm^2/SR/nm"


def matches(file: SpectraFile) -> bool:
    """Tell whether the file has a radiance whose axis lies in EMIT's child group."""
    return file.has("radiance", _CENTRES)


def read(file: SpectraFile) -> Granule:
    """Read a scene, as a cube in the instrument's own lines and samples."""
    dataset = file.dataset
    radiance, centres = dataset["radiance"], dataset[_CENTRES]
    if radiance.ndim != 3 or radiance.shape[-1:] != centres.shape:
        raise damaged("its radiance is not laid out by line, sample and band")
    values, axis = variables.unread(file, radiance), numbers(centres)
    values.attrs = {"units": attribute(radiance, "units") or _UNIT, "sounder": "EMIT"}
    if not ((axis > _RANGE[0]) & (axis < _RANGE[1])).all():
        raise untried.wrong_axis(axis, "EMIT")
    beside = file.path.with_name(file.path.name.replace("_RAD_", "_OBS_"))
    companions = (beside,) if beside != file.path and beside.is_file() else ()
    layers = _layers(beside) if companions else {}
    layers |= {ours: numbers(dataset[name]) for ours, name in _PLACES.items() if file.has(name)}
    if any(layer.shape != values.shape[:2] for layer in layers.values()):
        raise damaged("its places or angles do not match the radiance in shape")
    times = _line_times(file, layers.pop("hours", None), len(values))
    coords = {n: xr.Variable(values.dims[:2], layer, ATTRIBUTES[n]) for n, layer in layers.items()}
    if times is not None:
        coords["time"] = xr.Variable(values.dims[0], times)
    if file.has(_WIDTHS):
        coords |= width_coordinate(numbers(dataset[_WIDTHS]), axis, "nm")
    return untried.checked(Granule(values, axis, "nm", coords, companions=companions), "EMIT")


def _layers(path: Path) -> dict[str, Floats]:
    with located(path), variables.opened(path) as dataset:
        labels = [str(label).lower() for label in dataset[_LAYER_NAMES][...]]
        layers = numbers(dataset["obs"], dtype=float_type(dataset["obs"]))
        return {
            name: layers[..., layer].copy()
            for name, start in _LAYERS.items()
            for layer, label in enumerate(labels)
            if label.startswith(start)
        }


def _line_times(
    file: SpectraFile, hours: Floats | None, lines: int
) -> NDArray[np.datetime64] | None:
    """Return each line's time from its `hours` of the day; without them, spread evenly."""
    start, end = (
        iso_time(attribute(file.dataset, f"time_coverage_{end}")) for end in ("start", "end")
    )
    if np.isnat(start):
        return None
    if hours is None:
        return start + ((start if np.isnat(end) else end) - start) * np.linspace(0, 1, lines)
    day, by_line = start.astype("datetime64[D]"), np.fmax.reduce(hours, axis=1).astype(float)
    by_line[by_line < 0] = np.nan
    # The day is the one that brings a line nearest to the start, as a scene may cross midnight.
    by_line += 24 * np.round(((start - day) / np.timedelta64(1, "h") - by_line) / 24)
    return after(str(day - np.timedelta64(1, "D")), 3600 * (24 + by_line))
