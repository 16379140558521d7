"""Scenes as their producers deliver them: flags, covariates, solar bands, and three real files."""

import numpy as np
import pytest
import xarray as xr
from pyorbital import astronomy

import fdasrf
from tests.intercal import real_scenes
from tests.intercal.real_scenes import RADIANCE, UNLIMITED
from tests.intercal.scenes import START, footprints, haversine, later, scene

IMAGE = ("y", "x")
# A flat Sun, and its zenith angle and distance at (0, 0) at START.
SUN = fdasrf.Spectra(
    np.full(300, 1500.0), np.arange(500.0, 800), unit="nm", radiance_unit="W m-2 um-1"
)
COSINE = astronomy.cos_zen(START, 0.0, 0.0)
KAPPA = np.pi * 0.98333**2 / 1500
RED = fdasrf.SRF([600, 610, 690, 700], [0, 1, 1, 0], unit="nm", name="ch1")


def inside(image):
    return haversine(0, 0, image["latitude"].values, image["longitude"].values) <= 6


def solar_footprint(unit):
    labels = footprints(0, 0).radiance.drop_vars("wavenumber").coords
    flat = xr.DataArray(np.ones((1, 30)), labels, ("obs", "wavelength"))
    return fdasrf.Spectra(flat, np.linspace(550, 750, 30), unit="nm", radiance_unit=unit)


def mean_of(image, spectra=None, **options):
    pairs = fdasrf.collocate(spectra or footprints(0, 0), image, **UNLIMITED, **options)
    return pairs["band_radiance"].values[0]


@pytest.mark.parametrize("product", [real_scenes.abi, real_scenes.vgac, real_scenes.avhrr])
def test_real_scenes_agree_with_an_independent_calculation(shared, product):
    satpy = pytest.importorskip("satpy")
    for case in product(shared):
        for unit, reader in [*((unit, None) for unit in case.values), (RADIANCE, satpy)]:
            count, worst = real_scenes.compare(shared, case, unit, satpy=reader)
            assert count >= 20, (case.band, unit)
            assert worst < 0.002, (case.band, unit)


@pytest.mark.parametrize(
    ("name", "attrs", "good", "bad", "options"),
    [
        ("status", {"flag_values": [0, 2], "flag_meanings": "good out_of_range"}, 0, 2, {}),
        ("status", {"flag_values": [1, 5], "flag_meanings": "bad_data best_quality"}, 5, 1, {}),
        ("DQF", {}, 0, np.nan, {}),
        ("IR108_quality_flags", {}, 0, 4, {}),
        ("suspect", {}, False, True, {"imager_flags": "suspect"}),
    ],
)
def test_flagged_pixels_are_left_out(name, attrs, good, bad, options):
    image = scene()
    marked = np.indices(image["IR108"].shape)[0] < 30
    image["IR108"] += 9 * marked
    image["IR108"].attrs["ancillary_variables"] = "status"
    image[name] = IMAGE, np.where(marked, bad, good), attrs
    with pytest.raises(fdasrf.InputError, match="fill criterion"):
        mean_of(image, **options)
    assert mean_of(image, min_valid=0.5, **options) == 90
    everything = 90 + 9 * marked[inside(image)].mean()
    assert mean_of(image, imager_flags="none") == pytest.approx(everything)


def test_another_bands_flag_and_a_cloud_mask_remove_nothing():
    image = scene()
    image["IR120"] = image["IR108"].assign_attrs(ancillary_variables="quality_flags")
    image["IR108"].attrs["ancillary_variables"] = "cloud_flag"
    image["quality_flags"] = image["cloud_flag"] = IMAGE, np.ones(image["IR108"].shape, "i1")
    np.testing.assert_array_equal(mean_of(image), [90, np.nan])
    with pytest.raises(fdasrf.InputError, match="flag nothing"):
        mean_of(image, imager_flags="nothing")


def test_a_table_of_flags_by_line_is_read_by_its_labels():
    image = scene().rename(IR108="radiance_channel_4")
    image["radiance_channel_5"] = image["radiance_channel_4"]
    labels = [b"Scan line number", b"Fatal error flag", b"Contamination in channels 5"]
    table = np.c_[1:62, np.zeros(61), np.ones(61)]
    image["qual_flags"] = xr.DataArray(table, {"num_flags": labels}, ("y", "num_flags"))
    np.testing.assert_array_equal(mean_of(image), [90, np.nan])
    image["qual_flags"][30, 1] = 1
    with pytest.raises(fdasrf.InputError, match="fill criterion"):
        mean_of(image)


def test_covariates_are_footprint_means(tmp_path, run):
    image, rng = scene(), np.random.default_rng(0)
    shape, own = image["IR108"].shape, inside(image)
    image["cloudy"] = IMAGE, rng.random(shape) < 0.4
    image["tcwv"] = IMAGE, np.where(image["cloudy"], np.nan, rng.random(shape)), {"units": "cm"}
    image["solar_azimuth_angle"] = IMAGE, np.where(rng.random(shape) < 0.5, 359.0, 1.0)
    names = "cloudy", "tcwv", "solar_azimuth_angle", "satellite_zenith_angle"
    pairs = fdasrf.collocate(footprints(0, 0, zenith=10.5), image, covariates=names, detectors=2)
    np.testing.assert_allclose(pairs["cloudy"], image["cloudy"].values[own].mean())
    np.testing.assert_allclose(pairs["tcwv"], np.nanmean(image["tcwv"].values[own]))
    assert pairs["tcwv"].units == "cm"
    assert abs(pairs["solar_azimuth_angle"]).max() < 1
    assert pairs["satellite_zenith_angle"][0] == 10.5
    assert pairs["imager_satellite_zenith_angle"][0] == 10
    with pytest.raises(fdasrf.InputError, match=r"covariate rain.*tcwv"):
        fdasrf.collocate(footprints(0, 0), image, covariates="rain")

    granule, file, output = (str(tmp_path / f"{name}.nc") for name in "abc")
    footprints(0, 0).radiance.to_netcdf(granule)
    image.to_netcdf(file)
    assert run("collocate", granule, file, "--covariate=tcwv", "-o", output).status == 0
    assert fdasrf.read_collocations(output)["tcwv"].item() == pytest.approx(pairs["tcwv"][0])


SATPY = {"standard_name": "toa_bidirectional_reflectance", "calibration": "reflectance"}
ALBEDO = "toa_lambertian_equivalent_albedo_multiplied_by_cosine_solar_zenith_angle"
UNCORRECTED = {"sun_earth_distance_correction_applied": "False"}


@pytest.mark.parametrize(
    ("value", "unit", "attrs"),
    [
        (0.3 * COSINE / KAPPA, RADIANCE, {}),
        (0.3e-3 * COSINE / KAPPA, "W m-2 sr-1 nm-1", {}),
        (0.3, "1", {"standard_name": "toa_bidirectional_reflectance"}),
        (0.3 * COSINE, "1", {"standard_name": ALBEDO}),
        (30 * COSINE, "%", SATPY),
        (30.0, "%", SATPY | {"modifiers": ("sunz_corrected",)}),
        (30 * COSINE / 0.98333**2, "%", SATPY | UNCORRECTED),
    ],
)
def test_every_form_of_a_solar_band_gives_the_spectras_quantity(value, unit, attrs):
    image = scene(values=value, unit=unit)
    image["reflectance_channel_1" if attrs else "C01"] = image["IR108"].assign_attrs(attrs)
    wanted = {"%": 30, "reflectance": 0.3, "mW m-2 sr-1 um-1": 300 * COSINE / KAPPA}
    for target, expected in wanted.items():
        found = mean_of(image, solar_footprint(target), srf=RED, solar=SUN)
        assert found == pytest.approx(expected, rel=3e-4)


def test_a_file_of_one_band_is_known_by_its_number_and_has_its_own_factor():
    image = scene(values=0.3, unit="1").rename(IR108="CMI")
    image["CMI"].attrs["standard_name"] = ALBEDO
    image = image.assign(band_id=("band", [1]), kappa0=0.002)
    spectra = solar_footprint(RADIANCE)
    for options in {}, {"srf": RED}, {"bands": "CMI=ch1"}:
        pairs = fdasrf.collocate(spectra, image, **options)
        assert pairs["band_radiance"].sel(band="C01").item() == pytest.approx(150)
    with pytest.raises(fdasrf.InputError, match="no band C01, only C02"):
        fdasrf.collocate(spectra, [image, image.assign(band_id=("band", [2]))])


def test_a_file_like_vgacs(tmp_path):
    image = scene(values=0.3 * COSINE, unit="percent").rename(IR108="ch1").drop_vars("time")
    image["sza"] = IMAGE, np.full(image["ch1"].shape, np.degrees(np.arccos(COSINE)))
    image["sza"][30, 29] = image["ch1"][30, 29] = 0
    image["origin"] = (), 0.375, {"units": "days since 01/01/2024T00:00:00"}
    image["time"] = "y", 0.5 + np.arange(61) / 3600, {"units": "hours since origin"}
    packing = {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -1}
    image.to_netcdf(tmp_path / "a.nc", encoding={"ch1": packing})
    with pytest.warns(fdasrf.DataWarning) as caught:
        pairs = fdasrf.collocate(solar_footprint("%"), tmp_path / "a.nc", srf=RED)
    assert pairs["band_radiance"].item() == pytest.approx(30, rel=3e-4)
    assert pairs["time_difference"].item() == pytest.approx(30)
    assert any("packed as a fraction" in str(warning.message) for warning in caught)


def test_there_is_no_reflectance_at_night():
    image = scene(values=0.01, unit="%").rename(IR108="ch1").assign_coords(time=later(43200))
    image["ch1"].attrs |= SATPY
    with pytest.raises(fdasrf.InputError, match="fill criterion"):
        mean_of(image, solar_footprint("%"), max_time=None)


def test_a_file_that_is_not_understood_is_sent_to_satpy(tmp_path):
    (tmp_path / "a.nat").write_bytes(b"FormatName : NATIVE")
    xr.Dataset({"counts": ("n", [1], {"units": "days since launch"})}).to_netcdf(tmp_path / "b.nc")
    for name in "a.nat", "b.nc":
        with pytest.raises(fdasrf.InputError, match="satpy") as error:
            fdasrf.collocate(footprints(0, 0), tmp_path / name)
        assert "damaged" not in str(error.value)


def test_bands_outside_the_spectra_s_range_are_left_out_unless_named():
    image, thermal = scene(), fdasrf.SRF([900, 920, 940], [0, 1, 0], unit="cm-1")
    image["ch1"] = IMAGE, np.full(image["IR108"].shape, 30.0), {"units": "%"}
    image["ch1"].attrs["standard_name"] = "toa_bidirectional_reflectance"
    srfs = fdasrf.SRFSet({"IR108": thermal, "ch1": RED})
    assert mean_of(image, solar_footprint("reflectance"), srf=srfs) == pytest.approx([0.3])
    with pytest.raises(fdasrf.InputError, match=r"bands \(IR108 [^,]*cannot be compared"):
        mean_of(image, solar_footprint("reflectance"), srf=srfs, bands=list(srfs))


def test_percent_is_the_same_reflectance_with_an_srf_and_without():
    image = scene().rename(IR108="ch1")
    image["ch1"].attrs["units"] = "percent"
    for srf in RED, None:
        with pytest.warns(fdasrf.DataWarning, match="not divided by the cosine"):
            found = mean_of(image, solar_footprint("reflectance"), srf=srf)
        assert found == pytest.approx(0.9 / COSINE, rel=1e-3)


def test_text_that_labels_the_spectra_reaches_the_collocations(run, tmp_path):
    granule = footprints([0, 0.01], [0, 0]).radiance.assign_coords(target=("obs", ["sea", "ice"]))
    granule.to_netcdf(tmp_path / "granule.nc")
    scene().to_netcdf(tmp_path / "scene.nc")
    run("collocate", tmp_path / "granule.nc", tmp_path / "scene.nc", "-o", tmp_path / "pairs.nc")
    assert xr.load_dataset(tmp_path / "pairs.nc")["target"].values.tolist() == ["sea", "ice"]
