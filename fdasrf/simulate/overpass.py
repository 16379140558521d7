"""A simulated sounder granule, and an imager's scene of the same ground."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.errors import InputError
from fdasrf.core.options import option, takes
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.planck import band_planck
from fdasrf.simulate.collocations import simulate_collocations
from fdasrf.simulate.imager_errors import ImagerCalibration

_EARTH_KM = 6371.0
_PIXEL_KM = 3.0
_FOOTPRINT_KM = 12.0
# The ground is square cells of this many pixels, each with a scene and a footprint of its own.
_CELL = 14
_ACROSS = 30
_EDGE_ZENITH = 48.0
_SPEED_KM_S = 6.6
# The share of cells that a cloud's edge crosses.
_CLOUD_EDGES = 0.15


@dataclass(frozen=True, kw_only=True)
class OverpassSimulation(ImagerCalibration):
    """The options of `simulate_overpass`."""

    count: int = option(900, "The footprints in an overpass.", at_least=1, at_most=6000)
    time: Any = option("2024-01-01T09:30", "When the overpass begins, in UTC.", flag=False)


@takes(OverpassSimulation)
def simulate_overpass(srf: SRF | SRFSet, **keywords: Any) -> tuple[Spectra, xr.Dataset]:
    """Return a simulated granule of spectra, and the scene of an imager whose bands are `srf`.

    The imager has 3 km pixels and follows on a slightly different track, so that some footprints
    are seen too late or at another angle. A cloud's edge runs through some. Kelvins are turned
    into radiance at each band's mean radiance.

    Parameters
    ----------
    srf : SRF or SRFSet
        The imager's true thermal bands, within IASI's range.

    Returns
    -------
    spectra : Spectra
        With time, place and viewing angle.
    scene : xarray.Dataset
        A radiance variable for each band, as `fdasrf.collocate` takes it.
    """
    options, bands = OverpassSimulation(**keywords), as_set(srf)
    count, seed, time = options.count, options.seed, options.time
    try:
        start = np.datetime64(time, "ns")
    except ValueError:
        raise InputError(f"the time {time!r} is not a date such as '2024-01-01T09:30'") from None
    rng = np.random.default_rng([seed, 3])
    # The last scene is the cloud.
    scenes = simulate_collocations(bands, count=count + 1, noise_kelvin=0, seed=seed)
    truth, radiance = scenes["band_radiance"].values, scenes["radiance"]

    lines = -(-count // _ACROSS)
    row, column = np.indices((lines * _CELL, _ACROSS * _CELL))
    cell = (row // _CELL * _ACROSS + column // _CELL) % count
    centres = np.c_[np.divmod(np.arange(count), _ACROSS)] * _CELL + (_CELL - 1) / 2
    centres += rng.uniform(-0.5, 0.5, centres.shape)
    down, right = row - centres[cell, 0], column - centres[cell, 1]
    heading = rng.uniform(0, 2 * np.pi, count)[cell]
    edge = np.where(rng.random(count) < _CLOUD_EDGES, rng.uniform(-1, 5, count), np.inf)
    cloudy = down * np.cos(heading) + right * np.sin(heading) > edge[cell]
    inside = np.hypot(down, right) * _PIXEL_KM <= _FOOTPRINT_KM / 2
    cover = np.bincount(cell[inside], cloudy[inside], count) / np.bincount(cell[inside])
    cover = cover[:, None].astype("f4")

    longitude = rng.uniform(-180, 180)
    granule = xr.DataArray(
        (1 - cover) * radiance.values[:-1] + cover * radiance.values[-1],
        dims=radiance.dims,
        coords={"wavenumber": scenes["wavenumber"], "radiance_noise": scenes["radiance_noise"]},
        name="radiance",
        attrs=radiance.attrs,
    ).assign_coords(
        _geometry(("obs",), centres[:, 0], centres[:, 1], lines, longitude, start, imager=False)
    )

    geometry = _geometry(("y", "x"), row, column, lines, longitude, start, imager=True)
    scene = xr.Dataset(coords=geometry).reset_coords("satellite_zenith_angle")
    unit = radiance.attrs["units"]
    for values, (name, band) in zip(truth.T, bands.items(), strict=True):
        table = band_planck(band, unit)
        error = options.offset_kelvin + options.overpass_kelvin * rng.standard_normal()
        error += options.noise_kelvin * rng.standard_normal(cell.shape)
        measured = (1 + options.gain) * np.where(cloudy, values[-1], values[cell])
        measured += error * table.slope(table.temperature(values.mean()))
        attrs = {"long_name": "simulated band radiance", "units": unit, "original_name": name}
        # As in satpy's files, a name that netCDF would refuse stands in an attribute.
        plain = re.fullmatch(r"[A-Za-z]\w*", name) and name not in scene.variables
        scene[name if plain else f"band_{len(scene)}"] = (("y", "x"), measured.astype("f4"), attrs)
    scene.attrs = {"title": "Simulated imager scene", "source": "simulated by fdasrf"}
    return Spectra(granule), scene


def _geometry(
    dims: tuple[str, ...],
    row: NDArray[Any],
    column: NDArray[Any],
    lines: int,
    longitude: float,
    start: np.datetime64,
    *,
    imager: bool,
) -> dict[str, Any]:
    """Return the place, time and viewing angle of positions in the scene, given in pixels."""
    progress = row / (lines * _CELL)
    along = (progress - 0.5) * lines * _CELL * _PIXEL_KM / _EARTH_KM
    side = 2 * column / (_ACROSS * _CELL) - 1
    across = side * _ACROSS * _CELL / 2 * _PIXEL_KM / _EARTH_KM
    east = np.degrees(np.arctan2(np.sin(across), np.cos(across) * np.cos(along)))
    north = np.degrees(np.arcsin(np.cos(across) * np.sin(along)))
    zenith = np.abs(_EDGE_ZENITH * side + imager * 3 * (progress - 0.5))
    seconds = row * _PIXEL_KM / _SPEED_KM_S + imager * 360 * progress
    times = start + (1e3 * seconds).astype("m8[ms]")
    return {
        "latitude": (dims, north.astype("f4"), {"units": "degrees_north"}),
        "longitude": (
            dims,
            ((east + longitude + 180) % 360 - 180).astype("f4"),
            {"units": "degrees_east"},
        ),
        "satellite_zenith_angle": (dims, zenith.astype("f4"), {"units": "degree"}),
        "time": (dims[0], times[:, 0] if imager else times),
    }
