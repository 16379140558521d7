import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import InputError, collocate
from fdasrf.intercal import neighbours
from tests.intercal.scenes import START, UNIT, band, footprints, ground, haversine, later, scene

NO_LIMITS = {"max_spread": None, "max_surroundings_spread": None, "max_outlier": None}
SRF = band(930, 40, "IR108")


def brute_force(spectra, image):
    """Return each footprint's fate and figures, from its distance to every pixel."""
    values, results = image["IR108"].values, []
    for at in spectra.radiance:
        km = haversine(
            at.latitude.item(), at.longitude.item(), image.latitude.values, image.longitude.values
        )
        km[~(np.abs(image.latitude.values) <= 90)] = np.nan
        inside, ring = values[km <= 6], values[(km > 6) & (km <= 18)]
        if not len(inside):
            results.append(("distance", None))
            continue
        line, column = np.unravel_index(np.nanargmin(km), km.shape)
        late = (image.time.values[line] - at.time.values) / np.timedelta64(1, "s")
        angles = image.satellite_zenith_angle.values[line, column], at.satellite_zenith_angle.item()
        mean, sd = np.nanmean(inside), np.nanstd(inside)
        failed = {
            "time": abs(late) > 300,
            "zenith": max(angles) > 60,
            "path": abs(np.divide(*np.cos(np.radians(angles))) - 1) > 0.01,
            "fill": np.isfinite(inside).mean() < 0.9,
            "spread": sd > 0.05 * mean,
            "surroundings": np.nanstd(ring) > 0.05 * np.nanmean(ring),
            "outlier": abs(mean - np.nanmean(ring)) > 3 * np.nanstd(ring),
        }
        fate = next((name for name in failed if failed[name]), "kept")
        results.append((fate, [mean, sd, np.nanstd(ring), len(inside), late]))
    return results


@pytest.mark.parametrize("centre", [(20, 30), (-50, 180), (90, 0), (-89.7, 100)])
def test_it_matches_a_brute_force_search(centre, monkeypatch):
    monkeypatch.setattr(neighbours, "_BATCH_PIXELS", 2000)
    rng = np.random.default_rng(1)
    image = scene(centre, (101, 99))
    row, column = np.indices((101, 99))
    values = 90 + rng.normal(0, 0.3, row.shape) - 40 * (row + column > 130)
    values[np.hypot(row - 40, column - 40) <= 2] += 4
    image["IR108"].values = np.where(rng.random(row.shape) < 0.04, np.nan, values)
    image["satellite_zenith_angle"].values = 59.2 + 0.01 * column
    image["time"] = ("y", later(4 * np.arange(101)))
    space = np.hypot(row - 50, column - 49) > 49
    image["latitude"].values[space] = rng.choice([np.nan, np.inf, -999], space.sum())
    image["longitude"].values[space] = np.inf
    distance = np.r_[rng.uniform(0, 138, 140), rng.uniform(160, 200, 9)]
    place = np.r_[-30 - 27j, distance * np.exp(2j * np.pi * rng.random(149))]
    zenith = np.r_[59.6, rng.uniform(59.3, 59.9, 149)]
    lat, lon = ground(place.real, place.imag, centre)
    spectra = footprints(lat, lon % 360, 20, zenith)

    pairs, expected = collocate(spectra, image), brute_force(spectra, image)
    fates = [fate for fate, _ in expected]
    assert len(set(fates)) == 9
    for name in set(fates) - {"kept"}:
        assert pairs.attrs[f"removed_{name}"] == fates.count(name), name
    kept = [index for index, fate in enumerate(fates) if fate == "kept"]
    assert (
        pairs["spectrum_index"].values.tolist() == pairs["radiance"][:, 0].values.tolist() == kept
    )
    names = "band_radiance", "band_radiance_sd", "surroundings_sd", "pixel_count", "time_difference"
    found = np.column_stack([pairs[name] for name in names])
    np.testing.assert_allclose(found, [expected[index][1] for index in kept], rtol=1e-9, atol=1e-6)


def test_a_global_grid_has_no_edge_but_a_scene_has():
    lat, lon = np.arange(89.025, 90, 0.05), np.arange(-179.5, 180)
    attrs = {"units": UNIT, "start_time": "2024-01-01T09:30:00Z"}
    values = 90 + np.cos(np.radians(lon - 40)) * (90 - lat[:, None])
    grid = xr.Dataset({"IR108": (("lat", "lon"), values, attrs)}, {"lat": lat, "lon": lon})
    spectra = footprints([90, 89.99, 89.5, 89.02], [0, 180, -180, 0])
    pairs = collocate(spectra, grid, max_path=None)
    assert (pairs.sizes["obs"], pairs.attrs["removed_edge"]) == (3, 1)
    inside = haversine(89.5, 180, lat[:, None], lon) <= 6
    assert pairs["band_radiance"][2].item() == pytest.approx(values[inside].mean())


def test_pixels_may_be_a_list_in_any_order():
    rng = np.random.default_rng(0)
    image = scene(values=rng.normal(90, 1, (61, 59)))
    listed = image.stack(pixel=("y", "x"), create_index=False).isel(pixel=rng.permutation(61 * 59))
    spectra = footprints([0.1, -0.3], [0.2, 0.3])
    xr.testing.assert_allclose(collocate(spectra, listed), collocate(spectra, image))


@pytest.mark.parametrize(
    ("spectra", "criterion"),
    [
        (footprints(0, 0, seconds=301), "time"),
        (footprints(40, 0), "distance"),
        (footprints(0, 0, zenith=13), "path"),
        (footprints(0, 0, zenith=np.nan), "path"),
        (footprints(0, 0, zenith=70), "zenith"),
        (footprints(np.nan, 0), "sounder"),
        (footprints(0, 0, quality_flag=[1]), "sounder"),
        (footprints([0, 0, 0], 0, seconds=[0, 900, 900], zenith=20), "path"),
    ],
)
def test_no_match_names_its_cause(spectra, criterion):
    with pytest.raises(InputError, match=f"no collocations: the {criterion} criterion"):
        collocate(spectra, scene())


@pytest.mark.parametrize(
    ("fill", "attrs"),
    [
        (-999.0, {}),
        (65535.0, {}),
        (9.96921e36, {}),
        (0.0, {"_FillValue": 0}),
        (500.0, {"valid_range": [0, 200]}),
    ],
)
def test_fill_values_are_never_averaged(fill, attrs):
    image = scene()
    image["IR108"].attrs |= attrs
    image["IR108"][30, 29] = fill
    image["IR120"] = image["IR108"].copy()
    image["IR120"][29:32] = fill
    pairs = collocate(footprints(0.001, 0.001), image, min_valid=0.8)
    np.testing.assert_array_equal(pairs["band_radiance"], [[90, np.nan]])


def test_a_scene_of_zeros_is_unwritten():
    with pytest.raises(InputError, match="the fill criterion"):
        collocate(footprints(0, 0), scene(values=0.0))


def test_packing_that_is_left_in_the_attributes():
    def found(values):
        image = scene(values=values)
        image["IR108"].attrs["scale_factor"] = 0.01
        return collocate(footprints(0, 0), image)["band_radiance"].item()

    assert found(np.int16(9050)) == found(9050.0) == 90.5
    with pytest.raises(InputError, match="unpacked already"):
        found(90.5)


def test_packed_files_and_several_scenes(tmp_path):
    scenes = [scene(values=80.0 + i).assign_coords(time=later(200 * i)) for i in range(3)]
    scenes[1]["IR108"].attrs["valid_range"] = np.array([0, 10000], "i2")
    packing = {"IR108": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    for index, image in enumerate(scenes):
        image["IR108"][0, 0] = np.nan
        image.to_netcdf(tmp_path / f"{index}.nc", encoding=packing)
    spectra = footprints([0, 0.1, 0.2, 0.3], 0, seconds=[-50, 190, 320, 900])
    stacked = xr.concat(scenes, "time", coords="minimal", compat="override")
    for imager in scenes, stacked, str(tmp_path / "*.nc"):
        pairs = collocate(spectra, imager)
        np.testing.assert_allclose(pairs["band_radiance"][:, 0], [80, 81, 82])
        assert pairs["time_difference"].values.tolist() == [50, 10, 80]
    fdasrf.write_collocations(pairs, tmp_path / "pairs.nc")
    with fdasrf.read_collocations(tmp_path / "pairs.nc") as read:
        assert "2.nc" in read.attrs["fdasrf_inputs"]


def test_other_units_are_converted_or_kept_by_name():
    kelvin = 280 + 8 * (-1.0) ** np.indices((61, 59)).sum(axis=0)
    spectra, radiance = footprints(0.01, 0.02), fdasrf.planck_radiance(kelvin, SRF)
    expected = collocate(spectra, scene(values=radiance), **NO_LIMITS)["band_radiance"].item()
    per_micron = fdasrf.planck_radiance(kelvin, SRF, "W m-2 sr-1 um-1")
    for values, unit in (kelvin, "K"), (per_micron, "W m-2 um-1 sr-1"):
        image = scene(values=values, unit=unit)
        producer = {"producer_srf": SRF} if unit == "K" else {}
        found = collocate(spectra, image, srf=SRF, **producer, **NO_LIMITS)["band_radiance"]
        assert (found.item(), found.units) == (pytest.approx(expected, rel=1e-7), UNIT)
    assert collocate(spectra, image, **NO_LIMITS)["band_radiance"].units == unit
    image = scene(values=radiance / 1e5, unit="W m-2 sr-1 (m-1)-1")
    assert collocate(spectra, image, **NO_LIMITS)["band_radiance"].item() == pytest.approx(expected)
    with pytest.raises(InputError, match="the spread criterion"):
        collocate(spectra, scene(values=kelvin, unit="K"), producer_srf=SRF)


@pytest.mark.parametrize("options", [{}, {"srf": SRF}])
def test_a_scene_in_kelvin_asks_how_it_was_made(options):
    with pytest.raises(InputError, match=r"band IR108: .*producer_srf=.*producer_coefficients="):
        collocate(footprints(0, 0), scene(values=280.0, unit="K"), **options)


@pytest.mark.parametrize(
    ("attrs", "options", "diameter"),
    [
        ({}, {}, 12),
        ({"footprint_km": 16.0, "sounder": "FY-4A GIIRS"}, {}, 16),
        ({"sounder": "NOAA-20 CrIS"}, {}, 14),
        ({}, {"sounder": "CrIS"}, 14),
        ({"footprint_km": 14.0}, {"footprint": 20}, 20),
    ],
)
def test_the_footprint_is_the_sounders_own(attrs, options, diameter):
    image, spectra = scene(), fdasrf.Spectra(footprints(0.01, 0.013).radiance.assign_attrs(attrs))
    pairs = collocate(spectra, image, **options)
    km = haversine(0.01, 0.013, image.latitude.values, image.longitude.values)
    assert pairs["pixel_count"].item() == (km <= diameter / 2).sum()
    assert (pairs.criterion_footprint, pairs.criterion_surroundings) == (diameter, 3 * diameter)


@pytest.mark.parametrize(
    ("image", "options", "message"),
    [
        (scene(unit="counts"), {}, "cannot be compared"),
        (scene(unit=""), {}, r"IR108 \(no unit\).*units attribute"),
        (scene(unit="%"), {"bands": "IR108"}, "cannot be compared"),
        (scene(), {"bands": ["IR120"]}, "no imager band 'IR120'; the imager bands are: IR108$"),
        (scene(), {"srf": band(930, 40, "12")}, "the scene has IR108; the SRF has 12"),
        (scene().drop_vars("time"), {}, "the scene has no time"),
        (scene().drop_vars("latitude"), {}, "no latitude and longitude"),
        (scene().drop_vars("satellite_zenith_angle"), {}, "no satellite_zenith_angle"),
        (scene(), {"footprint": 0}, "footprint= must be above 0"),
        (scene(), {"surroundings": 5}, "at least the footprint"),
        (scene(), {"max_time": -1}, "at least 0"),
        (scene(), {"domain": (10, 12)}, "no channels from 10 to 12"),
        (np.ones((3, 3)), {}, "not a ndarray"),
    ],
)
def test_bad_input(image, options, message):
    with pytest.raises(InputError, match=message):
        collocate(footprints(0, 0), image, **options)


def test_leading_dimensions_and_lazy_spectra():
    flat = footprints(np.linspace(-0.3, 0.3, 6), 0, seconds=[0, 0, 0, 400, 400, 400]).radiance
    square = flat.coarsen(obs=3).construct(obs=("line", "view"))
    square = square.assign_coords(time=square["time"][:, 0]).chunk(line=1)
    pairs = collocate(fdasrf.Spectra(square), scene(), domain=(900, 909))
    assert pairs["radiance"].chunks and pairs["radiance"].shape == (3, 10)
    assert pairs["radiance"].values[:, 0].tolist() == [0, 1, 2]


@pytest.mark.filterwarnings("ignore:Actual satellite", "ignore::RuntimeWarning:dask")
def test_a_scene_that_satpy_wrote(tmp_path):
    import dask.array as da
    from pyresample.geometry import AreaDefinition
    from satpy import Scene
    from satpy.modifiers.angles import get_satellite_zenith_angle

    projection = {"proj": "geos", "h": 35785831.0, "lon_0": 170, "ellps": "WGS84"}
    area = AreaDefinition("disk", "", "", projection, 120, 120, (-5.6e6, -5.6e6, 5.6e6, 5.6e6))
    orbit = {"longitude": 170.0, "latitude": 0.0, "altitude": 35785831.0}
    attrs = {
        "area": area,
        "start_time": START.astype("M8[s]").item(),
        "end_time": later(720).astype("M8[s]").item(),
        "orbital_parameters": {f"projection_{key}": value for key, value in orbit.items()},
    }
    lon, lat = area.get_lonlats()
    kelvin = np.where(np.isfinite(lat), 290 - np.abs(lat.clip(-90, 90)) / 5, np.nan)
    made = Scene()
    for name, unit in ("31", "K"), ("VIS006", "%"):
        coords = {"acq_time": ("y", later(6 * np.arange(120)))}
        coords |= dict(zip("xy", area.get_proj_vectors(), strict=True))
        made[name] = xr.DataArray(
            da.array(kelvin), coords, ("y", "x"), name, attrs | {"units": unit}
        )
    zenith = get_satellite_zenith_angle(made["31"]).compute()
    made.save_datasets(writer="cf", filename=str(tmp_path / "bare.nc"))
    made.save_datasets(writer="cf", filename=str(tmp_path / "map.nc"), include_lonlats=False)
    in_memory = made.to_xarray_dataset()
    made["satellite_zenith_angle"] = made["31"].copy(data=zenith.chunk().data)
    made["satellite_zenith_angle"].attrs |= {"name": "satellite_zenith_angle", "units": "degrees"}
    made.save_datasets(writer="cf", filename=str(tmp_path / "full.nc"))

    at = [60, 30, 95], [72, 70, 40]
    assert lon[at][0] < -179
    spectra = footprints(
        [*lat[at], 0], [*lon[at], 0], [*(6 * np.array(at[0]) - 30), 0], [*zenith.values[at], 0]
    )
    files = [tmp_path / f"{name}.nc" for name in ("full", "bare", "map")]
    for imager in *files, in_memory, made.to_xarray():
        own = band(930, 40, "31")
        pairs = collocate(spectra, imager, srf=own, producer_srf=own, footprint=50)
        assert pairs.attrs["sub_satellite_longitude"] == 170
        assert pairs["time_difference"].values.tolist() == [30, 30, 30]
        assert (pairs["band"].item(), pairs.attrs["removed_distance"]) == ("31", 1)
        np.testing.assert_allclose(pairs["imager_zenith_angle"], zenith.values[at], atol=0.01)
        expected = fdasrf.planck_radiance(kelvin[at], SRF)
        np.testing.assert_allclose(pairs["band_radiance"][:, 0], expected)
