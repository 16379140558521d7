"""An imager's scene in a Dataset, as CF and satpy lay it out."""

from __future__ import annotations

import json
import re
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.collocations import seconds
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.missing import decoded
from fdasrf.core.screening import fill_limits
from fdasrf.core.times import as_times
from fdasrf.core.units import is_temperature
from fdasrf.intercal.geometry import Direction, Geostationary, on_earth
from fdasrf.intercal.projection import MapGrid, grid_mapping, satpy_area

# Names and standard names, in lower case.
LATITUDE, LONGITUDE = "latitude|lats?", "longitude|lons?"
_SATELLITE = "(satellite|sensor|platform|view|viewing|sat)_?"
ZENITH = f"{_SATELLITE}zen(ith)?(_?angle)?|vza|satz|satza|viewing_angle"
AZIMUTH = f"{_SATELLITE}azi(muth)?(_?angle)?|vaa|sata|sataz"
SOLAR_ZENITH = "(solar|sol|sun)_?zen(ith)?(_?angle)?|sza"
BY_WAY_OF_SATPY = (
    "if it is in the imager's own format, load it with satpy, and give the Scene or what "
    "its CF writer saves"
)
_DETECTOR = "detectors?(_(index|number|id))?"
# The valid brightness temperatures, in K. The coldest cloud tops are at about 160 K, and fire bands
# saturate below the upper limit. A producer's table may turn a fill of 0 into its lowest entry.
_COLDEST, _HOTTEST = 130.0, 900.0
_NO_BAND = re.compile(
    r"(^|_)(angle|zenith|azimuth|mask|flags?|quality|dqf|uncertainty|error|std|sd|noise|height"
    r"|detector|position|time)($|_)|(surface|skin|air|top)_temperature"
)


def find_variable(variables: Mapping[Any, Any], pattern: str) -> Any:
    """Return the variable whose name, or else standard or long name, fits `pattern`; or None."""
    labels = [(str(name), v) for name, v in variables.items()]
    for key in "standard_name", "long_name":
        labels += [(str(v.attrs.get(key)).replace(" ", "_"), v) for v in variables.values()]
    return next((v for label, v in labels if re.fullmatch(pattern, label.lower())), None)


def degrees(values: NDArray[Any], variable: Any) -> NDArray[Any]:
    """Return a variable's angles in degrees."""
    return np.degrees(values) if str(variable.attrs.get("units")).startswith("rad") else values


@dataclass(frozen=True, eq=False)
class Pixels:
    """Some pixels of a scene, by their numbers, with their places."""

    index: Ints
    latitude: Floats
    longitude: Floats
    # Whether latitude rises from the scene's first line to its last.
    lines_run_north: bool


@dataclass(frozen=True, eq=False)
class Scene:
    """One image. Pixels are numbered as in the flattened image; make scenes with `scenes_in`."""

    dataset: xr.Dataset
    dims: tuple[Hashable, ...]
    # The times, in seconds, of the stack that it was taken from.
    steps: Floats = field(default_factory=lambda: np.empty(0))

    @cached_property
    def variables(self) -> dict[str, xr.Variable]:
        """The variables on the image's dimensions; a stack of bands gives one for each band."""
        found = {}
        for name, variable in self.dataset.variables.items():
            extra = set(variable.dims) - set(self.dims)
            if not extra:
                found[str(name)] = variable
            elif len(extra) == 1 < variable.ndim and (dim := extra.pop()) in self.dataset.coords:
                for index, label in enumerate(self.dataset[dim].values.astype(str)):
                    if dim in ("band", "bands", "channel"):
                        found.setdefault(str(label), variable.isel({dim: index}))
        return found

    @cached_property
    def bands(self) -> dict[str, xr.Variable]:
        """The variables that may be bands, by their names in satpy."""
        geometry = "|".join([LATITUDE, LONGITUDE, ZENITH, AZIMUTH, SOLAR_ZENITH])
        found = {
            str(v.attrs.get("original_name", name)): v
            for name, v in self.variables.items()
            if v.ndim == len(self.dims)
            and v.dtype.kind in "fiu"
            and find_variable({name: v}, geometry) is None
            and not _NO_BAND.search(
                f"{name}_{v.attrs.get('standard_name')}".lower().partition("_multiplied")[0]
            )
        }
        # Every ABI file calls its band Rad or CMI, and numbers it in band_id.
        number = self.dataset.variables.get("band_id")
        if len(found) == 1 and number is not None and number.size == 1:
            ((name, band),) = found.items()
            if name in ("Rad", "CMI"):
                return {f"C{number.values.item():02.0f}": band}
        return found

    def unit(self, band: str) -> str:
        """Return a band's unit; empty if it states none."""
        attrs = self.bands[band].attrs
        unit = str(attrs.get("units", "")).strip()
        kind = f"{attrs.get('calibration')} {attrs.get('standard_name')}"
        if is_temperature(unit) or (not unit and "brightness_temperature" in kind):
            return "K"
        return unit or next((word for word in ("counts", "reflectance") if word in kind), "")

    def stated(self, name: str) -> float | None:
        """Return the number that a file of one band holds in a variable; None for none."""
        variable = self.dataset.variables.get(name)
        if variable is None or variable.size != 1 or len(self.bands) > 1:
            return None
        value = float(decoded(variable).values.item())
        return value if np.isfinite(value) else None

    def position(
        self, latitude: Floats, longitude: Floats, reach_km: float
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return every pixel's latitude and longitude; perhaps NaN if it is far from all places."""
        if pair := _latitude_and_longitude(self.variables):
            sizes = {dim: self.dataset.sizes[dim] for dim in self.dims}
            north, east = (degrees(decoded(v).set_dims(sizes).values, v) for v in pair)
            return north, east
        if area := satpy_area(self.dataset):
            east, north = area.get_lonlats()
            return np.asarray(north), np.asarray(east)
        grid = MapGrid.of(self.dataset)
        assert grid
        return grid.position(latitude, longitude, reach_km)

    def pixels(self, index: Ints, latitude: NDArray[Any], longitude: NDArray[Any]) -> Pixels:
        """Return some pixels, given the scene's `position`."""
        place: Any = list(np.unravel_index(index[0], latitude.shape))
        place[self._line_axis] = slice(None)
        column = latitude[*place][on_earth(latitude[*place], longitude[*place])]
        return Pixels(index, latitude.flat[index], longitude.flat[index], column[-1] > column[0])

    @property
    def _line_axis(self) -> int:
        return self.dims.index("y") if "y" in self.dims else 0

    @property
    def has_lines(self) -> bool:
        """Whether its rows may be those that were scanned: it is no list, and no map."""
        mapping = self._mapping.get("grid_mapping_name", "geostationary")
        pair = _latitude_and_longitude(self.variables)
        regular = pair is not None and pair[0].ndim == 1
        return len(self.dims) == 2 and mapping == "geostationary" and not regular

    def line_of(self, pixels: Ints) -> tuple[Ints, int]:
        """Return each pixel's line, from 0, and the number of lines."""
        shape = [self.dataset.sizes[dim] for dim in self.dims]
        return np.unravel_index(pixels, shape)[self._line_axis], shape[self._line_axis]

    def at(self, variable: xr.Variable, pixels: Ints) -> NDArray[Any]:
        """Return a variable at some pixels. Only the box around them is read."""
        place = np.unravel_index(pixels, [self.dataset.sizes[dim] for dim in self.dims])
        own = {dim: i for dim, i in zip(self.dims, place, strict=True) if dim in variable.dims}
        box = {dim: slice(i.min(), i.max() + 1) for dim, i in own.items()}
        window = variable.isel(box).values
        values = window[tuple(own[dim] - box[dim].start for dim in variable.dims)]
        values = np.broadcast_to(values, pixels.shape)
        if values.dtype.kind == "M":
            return values
        if values.dtype.kind not in "biuf":
            raise InputError("a variable that is to be read at the pixels is text; store numbers")
        chosen = xr.Variable("pixel", values, variable.attrs, variable.encoding)
        return decoded(chosen).values.astype(float)

    def band_at(self, band: str, pixels: Ints) -> Floats:
        """Return a band at some pixels, with NaN also for fill values that are not declared."""
        values, unit = self.at(self.bands[band], pixels), self.unit(band)
        if unit == "K":
            values[(values <= _COLDEST) | (values >= _HOTTEST)] = np.nan
        else:
            values[fill_limits(unit).fills(values)] = np.nan
        # A pixel that was never written has the band's least value, and a solar zenith angle of 0.
        sun = find_variable(self.variables, SOLAR_ZENITH)
        if sun is not None and len(least := np.flatnonzero(values == np.fmin.reduce(values))):
            unwritten = least[self.at(sun, pixels[least]) == 0]
            if len(unwritten) and sun.values.any():
                values[unwritten] = np.nan
        return values

    def detectors_at(self, pixels: Ints, count: int | None) -> Floats:
        """Return each pixel's detector; NaN if it is unknown.

        The variable ``detector`` gives it. Otherwise `count` detectors, or as many as satpy's
        ``rows_per_scan``, take the lines in turn, and the first line is detector 1's.
        """
        variable = find_variable(self.variables, _DETECTOR)
        if variable is not None and count is None:
            if variable.dtype.kind not in "fiu":
                raise InputError("the scene's detectors must be numbers; number them")
            return self.at(variable, pixels)
        count = count or self.attribute("rows_per_scan")
        if not count or not self.has_lines:
            other = ", or give detectors=, the number of lines in a scan" if self.has_lines else ""
            raise InputError(
                f"the scene does not say which detector saw a pixel; add 'detector' to it{other}"
            )
        return (self.line_of(pixels)[0] % int(count) + 1).astype(float)

    def has_angle(self, pattern: str) -> bool:
        """Tell whether `ZENITH` or `AZIMUTH` is given, or follows from the satellite's place."""
        return find_variable(self.variables, pattern) is not None or self.satellite is not None

    def view_at(self, pixels: Pixels) -> Direction:
        """Return the satellite's direction from some pixels; NaN where that is not known."""
        angles = list(np.full((2, len(pixels.index)), np.nan))
        if self.satellite:
            angles = list(self.satellite.direction(pixels.latitude, pixels.longitude))
        for which, pattern in enumerate([ZENITH, AZIMUTH]):
            if (variable := find_variable(self.variables, pattern)) is not None:
                angles[which] = degrees(self.at(variable, pixels.index), variable)
        return Direction(np.abs(angles[0]), angles[1])

    @cached_property
    def _mapping(self) -> dict[str, Any]:
        return grid_mapping(self.dataset)

    @cached_property
    def satellite(self) -> Geostationary | None:
        """The satellite, if the scene says that it is geostationary."""
        if orbit := self.nested_attribute("orbital_parameters"):
            return Geostationary.stated(orbit)
        longitude = self.attribute("sub_satellite_longitude")
        if longitude is None and self._mapping.get("grid_mapping_name") == "geostationary":
            longitude = self._mapping.get("longitude_of_projection_origin")
        return Geostationary.stated({"projection_longitude": longitude})

    def attribute(self, *names: str) -> Any:
        """Return the first of these attributes that a band or the Dataset has, or None."""
        owners = [*(band.attrs for band in self.bands.values()), self.dataset.attrs]
        return next((attrs[name] for name in names for attrs in owners if name in attrs), None)

    def nested_attribute(self, name: str) -> dict[str, Any]:
        """Return one of satpy's dictionaries of attributes, which its files hold as JSON."""
        stated = self.attribute(name)
        try:
            return dict(json.loads(stated) if isinstance(stated, str) else stated)
        except (ValueError, TypeError):
            return {}


def _latitude_and_longitude(variables: Mapping[Any, Any]) -> tuple[Any, Any] | None:
    # A scalar latitude is the satellite's, or that of the scene's centre.
    arrays = {name: variable for name, variable in variables.items() if variable.ndim}
    north, east = (find_variable(arrays, name) for name in (LATITUDE, LONGITUDE))
    return None if north is None or east is None else (north, east)


def _from_satpy(scene: Any) -> xr.Dataset:
    """Return what a satpy Scene has loaded, with its ancillary variables and pixels' places."""
    arrays = [*scene, *(a for band in scene for a in band.attrs.get("ancillary_variables", ()))]
    try:
        dataset = xr.merge(
            [array.rename(array.attrs["name"]) for array in arrays],
            join="exact",
            compat="override",
            combine_attrs="override",
        ).drop_attrs(deep=False)
    except ValueError:
        raise InputError(
            "the Scene's bands lie on different grids; load those of one resolution, or resample it"
        ) from None
    swath = satpy_area(dataset)
    if getattr(swath, "lats", None) is not None and not _latitude_and_longitude(dataset.variables):
        dims = next(v.dims for v in dataset.variables.values() if v.attrs.get("area") is swath)
        return dataset.assign(latitude=(dims, swath.lats.data), longitude=(dims, swath.lons.data))
    return dataset


def _with_time_units(dataset: xr.Dataset) -> xr.Dataset:
    """Complete the units of times: bounds take their variable's, and an epoch may be a variable."""
    changed = {}
    for name, variable in dataset.variables.items():
        step, since, epoch = str(variable.attrs.get("units")).partition(" since ")
        if since and (origin := dataset.variables.get(epoch)) is not None and origin.size == 1:
            if (origin := as_times(origin)) is not None:
                changed[name] = f"{step} since {origin.values.ravel()[0]}"
        elif since and (bounds := variable.attrs.get("bounds")) in dataset.variables:
            changed[bounds] = dataset[bounds].attrs.get("units", variable.attrs["units"])
    dataset = dataset.copy()
    for name, unit in changed.items():
        dataset.variables[name].attrs["units"] = unit
    return dataset


def scenes_in(dataset: Any) -> list[Scene]:
    """Return the scene in a Dataset, or one for each step of its time dimension."""
    if hasattr(dataset, "available_dataset_names"):
        dataset = _from_satpy(dataset)
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name=dataset.attrs.get("name") or dataset.name or "band")
    if not isinstance(dataset, xr.Dataset):
        raise InputError(
            "the imager must be a netCDF file, an xarray Dataset or a satpy Scene, not a "
            f"{type(dataset).__name__}"
        )
    dataset = _with_time_units(dataset)
    dims: Iterable[Hashable]
    if pair := _latitude_and_longitude(dataset.variables):
        dims = dict.fromkeys([*pair[0].dims, *pair[1].dims])
    elif satpy_area(dataset) and {"y", "x"} <= set(dataset.dims):
        dims = "y", "x"
    elif grid := MapGrid.of(dataset):
        dims = grid.dims
    else:
        raise InputError(
            f"the scene has no latitude and longitude, only {listed(map(str, dataset.variables))}; "
            f"add them, or a grid mapping with x and y; {BY_WAY_OF_SATPY}"
        )
    dims = tuple(dims)
    if "time" in dataset.dims and ("time" not in dims or len(dims) == 3):
        times = as_times(dataset["time"].variable, text=True)
        steps = np.empty(0) if times is None else seconds(times.values)
        each = (dataset.isel(time=step) for step in range(dataset.sizes["time"]))
        return [Scene(one.dataset, one.dims, steps) for step in each for one in scenes_in(step)]
    if len(dims) not in (1, 2) or not all(dataset.sizes[dim] for dim in dims):
        raise InputError(f"latitude and longitude have the dimensions {dims}; an image has two")
    return [Scene(dataset, dims)]
