"""Where and when a scene's pixels were seen, from what its producer says of them."""

import datetime as dt
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyorbital.astronomy import get_alt_az
from pyorbital.orbital import get_observer_look

import fdasrf
from fdasrf import DataWarning, InputError, collocate
from fdasrf.core.collocations import seconds
from fdasrf.intercal.geometry import sun_direction
from tests.intercal.scenes import START, UNIT, footprints, ground, later, scene

HEIGHT, EQUATOR, POLE = 35786023.0, 6378137.0, 6356752.31414
ANY_VIEW = {"max_path": None, "max_zenith": None}
SCAN = {"start_time": dt.datetime(2024, 1, 1, 9, 30), "end_time": "2024-01-01 10:40:00+01:00"}


def abi_place(x, y, station=-75.0):
    """Return latitude and longitude from scan angles, by intersecting the ray and the ellipsoid."""
    ray = np.array([-np.cos(x) * np.cos(y), np.sin(x), np.cos(x) * np.sin(y)])
    stretch, radius = (EQUATOR / POLE) ** 2, HEIGHT + EQUATOR
    a, b = ray[0] ** 2 + ray[1] ** 2 + stretch * ray[2] ** 2, radius * ray[0]
    point = ray * (-b - np.sqrt(b**2 - a * (radius**2 - EQUATOR**2))) / a
    point[0] += radius
    north = np.arctan(stretch * point[2] / np.hypot(point[0], point[1]))
    return np.degrees(north), station + np.degrees(np.arctan2(point[1], point[0]))


def fixed_grid(x, y, duration=600, **attrs):
    """Return a scene laid out as ABI's files are, whose values tell a pixel's scan angles."""
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": HEIGHT,
        "semi_major_axis": EQUATOR,
        "semi_minor_axis": POLE,
        "latitude_of_projection_origin": 0.0,
        "longitude_of_projection_origin": -75.0,
        "sweep_angle_axis": "x",
    }
    return xr.Dataset(
        {
            "Rad": (("y", "x"), 90 + 10 * x + 30 * y[:, None], {"units": UNIT}),
            "goes_imager_projection": ((), 0, mapping),
            "subpoint_lat": ((), 0.0, {"standard_name": "latitude"}),
            "subpoint_lon": ((), -75.2, {"standard_name": "longitude"}),
            "time_bounds": ("bound", later([0, duration])),
        },
        {
            "x": ("x", x, {"units": "rad"}),
            "y": ("y", y, {"units": "rad"}),
            "t": ((), later(duration / 2), {"bounds": "time_bounds"}),
        },
        attrs,
    )


def test_a_geostationary_scene_needs_no_latitudes(tmp_path, monkeypatch):
    angles = np.linspace(-0.154, 0.154, 309)
    x, y = np.array([[0.0, -0.08, 0.05], [0.0, 0.1, -0.12]])
    north, east = abi_place(x, y)
    spectra = footprints([*north, 0], [*east, 100], 300)
    image = fixed_grid(angles, angles[::-1], title="ABI L1b Radiances")
    image["t"].encoding["units"] = "seconds since 2000-01-01 12:00:00"
    image.to_netcdf(tmp_path / "abi.nc")
    pairs = collocate(spectra, tmp_path / "abi.nc", **ANY_VIEW)
    np.testing.assert_allclose(pairs["band_radiance"][:, 0], 90 + 10 * x + 30 * y)
    np.testing.assert_allclose(pairs["time_difference"], -300 * y / 0.154, atol=1)
    assert (pairs.attrs["sub_satellite_longitude"], pairs.attrs["removed_distance"]) == (-75, 1)
    azimuth, elevation = get_observer_look(-75, 0, HEIGHT / 1e3, START, east[1:], north[1:], 0)
    np.testing.assert_allclose(pairs["imager_zenith_angle"][1:], 90 - elevation, atol=0.01)
    np.testing.assert_allclose(pairs["imager_azimuth_angle"][1:], azimuth, atol=0.01)
    image["goes_imager_projection"].attrs.pop("sweep_angle_axis")
    with pytest.raises(InputError, match="grid mapping is incomplete"):
        collocate(spectra, image)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(InputError, match=r"fdasrf\[projections\]"):
        collocate(spectra, image)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("sensor", "duration", "expected"),
    [
        ("abi", 600, 600 * (0.154 - 0.06) / 0.308),
        ("seviri", 720, 720 * (0.154 + 0.06) / 0.308),
        ("abi", 160, 120),
        ("seviri", 240, 60),
    ],
)
def test_lines_are_timed_as_the_imager_scans(sensor, duration, expected, order):
    # Part of a full disk, or a sector that was scanned alone; with north up or down.
    y = np.linspace(0.05, 0.09, 41)[::order]
    image = fixed_grid(np.linspace(-0.01, 0.01, 21), y, duration, sensor=sensor)
    spectra = footprints(*abi_place(np.zeros(1), np.full(1, 0.06)))
    late = collocate(spectra, image, max_time=900, **ANY_VIEW)["time_difference"]
    assert late.item() == pytest.approx(expected, abs=1)


@pytest.mark.parametrize("height", [35786e3, 42164137.0, 35786.0, 42164.0])
def test_a_satellites_height_may_be_from_the_earths_centre(height):
    orbit = {"latitude": 0.0, "longitude": 104.7, "altitude": height}
    image = scene((30, 130)).drop_vars("satellite_zenith_angle")
    image.attrs["orbital_parameters"] = {f"satellite_nominal_{k}": v for k, v in orbit.items()}
    place = image.isel(y=[30], x=29)
    _, elevation = get_observer_look(
        104.7, 0, 35786, START, place.longitude.values, place.latitude.values, 0
    )
    pairs = collocate(footprints(place.latitude, 130, zenith=90 - elevation), image)
    assert pairs["imager_zenith_angle"].item() == pytest.approx(90 - elevation.item(), abs=0.01)
    assert pairs.attrs["sub_satellite_longitude"] == 104.7


def test_scenes_from_two_stations_have_no_one_longitude():
    scenes = [scene((0, east)).assign_attrs(sub_satellite_longitude=east) for east in (0, 9.5)]
    with pytest.warns(DataWarning, match="not all from one geostationary station"):
        assert "sub_satellite_longitude" not in collocate(footprints(0, [0, 9.5]), scenes).attrs
    assert collocate(footprints(0, 0), scenes).attrs["sub_satellite_longitude"] == 0


@pytest.mark.parametrize("scalar", [True, False])
def test_start_and_end_time_the_lines_whether_or_not_there_is_a_scalar_time(scalar):
    image = (scene() if scalar else scene().drop_vars("time")).assign_attrs(SCAN)
    north, east = ground(np.array([-60.0, 60, 60]), np.zeros(3), (0, 0))
    with pytest.warns(DataWarning, match="600 s.*lines have no times.*follow evenly"):
        pairs = collocate(footprints(north, east, seconds=[0, 0, 700]), image)
    np.testing.assert_allclose(pairs["time_difference"], [100, -200])


def test_a_list_of_pixels_is_matched_with_any_moment_of_its_scan():
    listed = scene().stack(pixel=("y", "x"), create_index=False).assign_attrs(SCAN)
    with pytest.warns(DataWarning, match="any moment of its scan"):
        pairs = collocate(footprints([0, 0, 0], 0, seconds=[-290, 890, 910]), listed)
    assert pairs["time_difference"].values.tolist() == [590, -590]


def test_a_stacks_start_and_end_do_not_time_its_other_scenes():
    scenes = [scene().assign_coords(time=later(900 * step)) for step in range(3)]
    stack = xr.concat(scenes, "time", coords="minimal", compat="override")
    for end, late in (200, 100), (1800, 0):
        timed = stack.assign_attrs(start_time=str(START), end_time=str(later(end)))
        assert collocate(footprints(0, 0, 1800), timed)["time_difference"].item() == late
    with pytest.warns(DataWarning, match="far outside its start and end"):
        pairs = collocate(footprints(0, 0, 1800), scenes[2].assign_attrs(SCAN))
    assert pairs["time_difference"].item() == 0


def as_counted(times):
    return xr.Variable("n", seconds(times) - seconds(START), {"units": f"seconds since {START}"})


FORMS = {
    "pandas": lambda times: pd.DatetimeIndex(times, tz="UTC").tz_convert("Asia/Shanghai"),
    "python": lambda times: FORMS["pandas"](times).to_pydatetime(),
    "text": lambda times: [time.isoformat() for time in FORMS["pandas"](times)],
    "bytes": lambda times: np.char.add(times.astype("M8[s]").astype("S"), b"Z"),
    "cftime": lambda times: (
        xr.CFTimeIndex(
            [xr.date_range(str(t)[:19], periods=1, use_cftime=True)[0] for t in times]
        ).values
    ),
    "counted": as_counted,
    "seconds": lambda times: times.astype("M8[s]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_times_may_come_in_any_usual_form(form):
    def written(dim, times):
        given = FORMS[form](times)
        return (dim, given.values, given.attrs) if form == "counted" else (dim, given)

    radiance = footprints([0, 0], 0).radiance.assign_coords(time=written("obs", later([10, 400])))
    image = scene().assign_coords(time=written("y", later(np.arange(61))))
    pairs = collocate(fdasrf.Spectra(radiance), image)
    assert (pairs["time_difference"].item(), pairs["time"].values[0]) == (20, later(10))


@pytest.mark.parametrize(
    ("time", "message"), [(["01/02/2024"], "not all dates"), ([5.0], "a bare number")]
)
def test_an_unclear_time_is_refused(time, message):
    radiance = footprints(0, 0).radiance.assign_coords(time=("obs", time))
    with pytest.raises(InputError, match=message):
        collocate(fdasrf.Spectra(radiance), scene())
    assert collocate(fdasrf.Spectra(radiance), scene(), max_time=None).sizes["obs"] == 1


def test_the_suns_direction_is_pyorbitals():
    rng = np.random.default_rng(0)
    times = later(rng.uniform(-1e9, 3e8, 200))
    north, east = rng.uniform(-90, 90, 200), rng.uniform(-180, 180, 200)
    elevation, azimuth = np.degrees(get_alt_az(times, east, north))
    ours = sun_direction(seconds(times), north, east)
    assert ours.angle_to(type(ours)(90 - elevation, azimuth)).max() < 0.02
    pairs = collocate(footprints(0, 0), scene())
    expected = 90 - np.degrees(get_alt_az(START, 0, 0)[0])
    assert pairs["solar_zenith_angle"].item() == pytest.approx(expected, abs=0.02)
