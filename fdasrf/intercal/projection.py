"""The places of a scene's pixels, where it has a map projection and no latitudes."""

from __future__ import annotations

import json
from collections.abc import Hashable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.missing import decoded
from fdasrf.intercal.geometry import EARTH_RADIUS_KM

# A margin around the footprints, so that the edge of the located box is not taken for the scene's.
_MARGIN_PIXELS = 3


def grid_mapping(dataset: xr.Dataset) -> dict[str, Any]:
    """Return a scene's projection as CF attributes, from its file or from satpy; or none."""
    for variable in dataset.variables.values():
        if "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs:
            return dict(variable.attrs)
    crs = getattr(satpy_area(dataset), "crs", None)
    if crs is None and "crs" in dataset.variables and dataset["crs"].ndim == 0:
        crs = dataset["crs"].values.item()
    return crs.to_cf() if hasattr(crs, "to_cf") else {}  # type: ignore[union-attr]


def satpy_area(dataset: xr.Dataset) -> Any:
    """Return the pyresample geometry that satpy keeps in place of latitude and longitude."""
    owners = [dataset.attrs, *(variable.attrs for variable in dataset.variables.values())]
    areas = (attrs.get("area") for attrs in owners)
    return next((area for area in areas if hasattr(area, "get_lonlats")), None)


@dataclass(frozen=True, eq=False)
class MapGrid:
    """An image on a map: its CF grid mapping, its dimensions, and its coordinates."""

    mapping: dict[str, Any]
    dims: tuple[Hashable, ...]
    y: xr.Variable
    x: xr.Variable

    @classmethod
    def of(cls, dataset: xr.Dataset) -> MapGrid | None:
        """Return a scene's grid, or None if it lacks a projection or the coordinates on it."""
        mapping, axes = grid_mapping(dataset), []
        for axis in "yx":
            roles = f"projection_{axis}_coordinate", f"projection_{axis}_angular_coordinate"
            axes += [
                variable
                for name, variable in dataset.variables.items()
                if variable.ndim == 1
                and (name == axis or variable.attrs.get("standard_name") in roles)
            ][:1]
        if not mapping or len(axes) < 2:
            return None
        return cls(mapping, (*axes[0].dims, *axes[1].dims), *axes)

    def _metres(self, axis: xr.Variable) -> Floats:
        attrs, unit = axis.attrs, str(axis.attrs.get("units", "m")).lower()
        values = decoded(axis).values.astype(float)
        # A geostationary imager's coordinates are its scan angles, or those times its height.
        height = self.mapping.get("perspective_point_height", np.nan)
        sizes = {"microrad": 1e-6 * height, "rad": height, "km": 1e3, "kilom": 1e3, "m": 1.0}
        size = next((size for start, size in sizes.items() if unit.startswith(start)), np.nan)
        if "units" not in attrs and np.abs(values).max() < 1:
            size = height
        if np.isnan(size):
            raise InputError(f"the scene's x and y are in {unit!r}; give them in m, km or rad")
        return values * size

    def position(
        self, latitude: Floats, longitude: Floats, reach_km: float
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the latitude and longitude of the pixels near some places; NaN for the rest."""
        to_map = _transformer(json.dumps(self.mapping, default=lambda value: value.tolist()))
        y, x = self._metres(self.y), self._metres(self.x)
        # The corners of a square about each place, which holds the circle however it is projected.
        step = np.degrees(reach_km / EARTH_RADIUS_KM)
        north, east = np.array([[1, 1, -1, -1, 0], [1, -1, 1, -1, 0]])[..., None] * step
        widening = 1 / np.cos(np.radians(latitude)).clip(0.01)
        ends = to_map.transform(longitude + east * widening, (latitude + north).clip(-90, 90))
        box = _near(y, ends[1]), _near(x, ends[0])
        found = np.full((2, len(y), len(x)), np.nan, np.float32)
        on_map = np.meshgrid(x[box[1]], y[box[0]])
        found[1][box], found[0][box] = to_map.transform(*on_map, direction="INVERSE", inplace=True)
        return found[0], found[1]


@lru_cache(maxsize=8)
def _transformer(mapping: str) -> Any:
    """Return the map of a grid mapping, given as JSON. Cached, as PROJ's set-up is slow."""
    try:
        import pyproj
    except ImportError:
        raise InputError(
            "the scene has a map projection and no latitudes, which needs pyproj; run: "
            "pip install 'fdasrf[projections]'"
        ) from None
    try:
        crs = pyproj.CRS.from_cf(json.loads(mapping))
        return pyproj.Transformer.from_crs(crs.geodetic_crs, crs, always_xy=True)
    except (pyproj.exceptions.ProjError, KeyError, ValueError) as error:
        raise InputError(
            f"the scene's grid mapping is incomplete ({error!s:.80}); correct it, or add "
            "latitude and longitude"
        ) from None


def _near(axis: Floats, places: Floats) -> slice:
    """Return the run of an axis that spans the finite `places`, with a margin."""
    places = places[np.isfinite(places)]
    if not len(places):
        return slice(0, 0)
    first, last = sorted(int(np.abs(axis - end).argmin()) for end in (places.min(), places.max()))
    return slice(max(first - _MARGIN_PIXELS, 0), last + _MARGIN_PIXELS + 1)
