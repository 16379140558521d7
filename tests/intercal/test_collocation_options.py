"""Flags by band, footprints off nadir, sunlight, detectors, and the producer's temperatures."""

import json

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, Spectra, collocate
from fdasrf.core.components import Components
from fdasrf.core.quality import FLAG_ATTRIBUTES
from fdasrf.core.spectra_dataset import spectra_from
from tests.intercal.scenes import AXIS, UNIT, band, footprints, scene

SRF = band(930, 40, "IR108")
BANDS = fdasrf.SRFSet([SRF, band(1600, 100, "WV062")])
WIDE = np.arange(800.0, 2400.0, 2)


def flagged(flags):
    """Return spectra over three bands, and a scene of two."""
    labels = footprints(np.zeros(len(flags)), 0).radiance.isel(wavenumber=0, drop=True)
    labels = labels.assign_coords(quality_flag=("obs", np.int8(flags), FLAG_ATTRIBUTES))
    level = xr.DataArray(np.full(len(WIDE), 5, "f4"), [("wavenumber", WIDE, {"units": "cm-1"})])
    attrs = {"units": UNIT, "apodisation": "hamming", "sounder": "NOAA-20 CrIS"}
    image = scene()
    return (labels + level).assign_attrs(attrs), image.assign(WV062=image["IR108"])


def test_a_bad_band_costs_only_that_band(tmp_path):
    radiance, image = flagged([0, 8, 1, 2, 4, 3, 7])
    radiance.to_dataset(name="radiance").to_netcdf(tmp_path / "granule.nc")
    with pytest.warns(DataWarning, match="flagged as bad"):
        stored = fdasrf.read_spectra(tmp_path / "granule.nc")
    for spectra in Spectra(radiance), stored:
        pairs = collocate(spectra, image, srf=BANDS)
        fdasrf.write_collocations(pairs, tmp_path / "pairs.nc")
        with fdasrf.read_collocations(tmp_path / "pairs.nc") as read:
            assert read["quality_flag"].values.tolist() == [0, 8, 1, 2, 4]
            good = [[1, 1], [1, 1], [0, 1], [1, 0], [1, 1]]
            np.testing.assert_array_equal(read["band_radiance"].notnull(), good)
            np.testing.assert_array_equal(read["radiance"].sel(wavenumber=[930, 1600]) > 0, good)
            assert (read["radiance"].apodisation, read.sounder) == ("hamming", "NOAA-20 CrIS")
            assert read.removed_sounder == 2
    assert collocate(Spectra(radiance), image).sizes["obs"] == 6
    assert collocate(Spectra(radiance), image, domain=(800, 1000)).sizes["obs"] == 4
    assert collocate(Spectra(radiance), image, keep_flagged=True)["radiance"].notnull().all()


def test_scores_stay_scores_and_lazy():
    radiance, image = flagged([0, 1, 2])
    vectors = np.array([WIDE < 1144, (WIDE >= 1144) & (WIDE < 1924), WIDE >= 1924], float)
    components = Components(np.full(len(WIDE), 50.0), vectors, WIDE, unit="cm-1")
    labels = radiance.isel(wavenumber=0, drop=True).coords
    scores = xr.DataArray(np.arange(9.0).reshape(3, 3), labels, ("obs", "component")).chunk()
    pairs = collocate(Spectra.from_scores(scores, components), image, srf=BANDS)
    assert "radiance" not in pairs and pairs["scores"].chunks
    expected = [[0, 1, 2], [np.nan, 4, 5], [6, np.nan, 8]]
    np.testing.assert_array_equal(pairs["scores"], expected)
    assert spectra_from(pairs).basis == components


def test_fourier_coefficients_stay_coefficients():
    flat = footprints([0, 40, 0], 0)
    series = Spectra.from_fd(Spectra(flat.radiance + 1).expand("fourier", n_basis=5))
    series.coefficients.coords.update(flat.radiance.isel(wavenumber=0, drop=True).coords)
    pairs = collocate(series, scene(), srf=SRF)
    assert pairs["scores"].shape == (2, 5)
    found = fdasrf.convolve(spectra_from(pairs), SRF)["radiance"]
    np.testing.assert_allclose(found[:, 0], [1, 3], atol=1e-5)


def fine_scene(zenith):
    """Return 1 km pixels, with bands that hold the squares of the km north and east."""
    image = scene(shape=(141, 141))
    image = image.assign_coords(latitude=image.latitude / 3, longitude=image.longitude / 3)
    north, east = np.indices((141, 141)) - 70.0
    image["satellite_zenith_angle"][:] = zenith
    return image.assign(
        IR108=image["IR108"].copy(data=north**2), B=image["IR108"].copy(data=east**2)
    )


@pytest.mark.parametrize(("azimuth", "north_km", "east_km"), [(90, 20, 39), (180, 39, 20)])
def test_a_footprint_grows_to_iasis_published_size_at_the_edge(azimuth, north_km, east_km):
    # IASI's 12 km become 39 by 20 km at the end of its scan (Simeoni et al. 2004).
    limits = dict.fromkeys(["max_spread", "max_surroundings_spread", "max_outlier"])
    options = {"grow_footprint": True, **limits}
    spectra = footprints(0, 0, zenith=58.8, satellite_azimuth_angle=azimuth)
    pairs = collocate(spectra, fine_scene(58.8), **options)
    # An ellipse's mean square along an axis is a sixteenth of that axis's square.
    sizes = 4 * np.sqrt(pairs["band_radiance"].values[0])
    np.testing.assert_allclose(sizes, [north_km, east_km], atol=0.7)
    with pytest.warns(DataWarning, match="a circle with the area of its ellipse"):
        circle = collocate(footprints(0, 0, zenith=58.8), fine_scene(58.8), **options)
    assert circle["pixel_count"].item() == pytest.approx(pairs["pixel_count"].item(), rel=0.03)
    near_edge = footprints(0.5, 0, zenith=58.8, satellite_azimuth_angle=[90, 180])
    assert collocate(near_edge, fine_scene(58.8), **options).removed_edge == 1


def sunlit(**labels):
    radiance = footprints(0, 0, zenith=40, **labels).radiance.rename(wavenumber="wavelength")
    radiance["wavelength"].attrs["units"] = "nm"
    return Spectra(radiance.assign_attrs(units="W m-2 sr-1 um-1"))


def test_sun_and_azimuth_criteria():
    # At START the Sun stands 44 degrees from the zenith, at an azimuth of 124.
    image = scene(unit="W m-2 sr-1 um-1")
    image["satellite_zenith_angle"][:] = 40
    image["satellite_azimuth_angle"] = xr.full_like(image["satellite_zenith_angle"], -5)
    spectra = sunlit(satellite_azimuth_angle=[3, 20, 355, 320], seconds=[0, 0, -18000, 0])
    limits = {"max_time": None, "max_azimuth": 10, "max_solar_zenith": 70}
    pairs = collocate(spectra, image, **limits)
    assert (pairs.sizes["obs"], pairs.removed_azimuth, pairs.removed_sun) == (1, 2, 1)
    pairs = collocate(spectra, image, min_glint=25, **limits | {"max_azimuth": 40})
    assert pairs["spectrum_index"].values.tolist() == [0, 1] and pairs.removed_glint == 1
    with pytest.warns(DataWarning) as caught:
        collocate(spectra, image, max_time=None)
    assert [str(item.message).split()[-1] for item in caught] == [
        "max_azimuth=",
        "max_solar_zenith=",
    ]
    with pytest.raises(InputError, match="the scene has no satellite_azimuth_angle"):
        collocate(spectra, image.drop_vars("satellite_azimuth_angle"), **limits)


def test_pixels_are_averaged_by_detector():
    detector = np.arange(61) % 3 + 1
    image = scene(values=90 + 0.1 * detector[:, None] + np.zeros(59))
    spectra = footprints([0.01, 40, 0.3], 0.01)
    whole = collocate(spectra, image)
    by_satpy = image.assign(IR108=image["IR108"].assign_attrs(rows_per_scan=3))
    for imager, options in [
        (image, {"detectors": 3}),
        (image.assign(detector=("y", detector)), {"by_detector": True}),
        (by_satpy, {"by_detector": True}),
    ]:
        pairs = collocate(spectra, imager, **options)
        assert pairs.coords["detector"].values.tolist() == [1, 2, 3] * 2
        assert pairs["radiance"].values[:, 0].tolist() == [0, 0, 0, 2, 2, 2]
        np.testing.assert_allclose(pairs["band_radiance"][:, 0], [90.1, 90.2, 90.3] * 2)
    counts = pairs["pixel_count"].values.reshape(2, 3)
    np.testing.assert_array_equal(counts.sum(axis=1), whole["pixel_count"])
    np.testing.assert_array_equal(pairs["band_radiance_sd"][::3], whole["band_radiance_sd"])
    with pytest.raises(InputError, match="which detector saw a pixel"):
        collocate(spectra, image, by_detector=True)


def test_an_imagers_scan_angle_is_a_covariate_unless_the_sounder_has_one():
    image = scene().assign(scan_angle=("x", np.arange(59.0)))
    assert collocate(footprints(0, 0), image)["scan_angle"].item() == 29
    pairs = collocate(footprints(0, 0, scan_angle=-3.0), image)
    assert (pairs["scan_angle"].item(), pairs["imager_scan_angle"].item()) == (-3, 29)


def test_names_are_matched_and_remembered():
    image = scene().rename(IR108="IR_108")
    for options, own in [
        ({"srf": band(930, 40, "IR10.8")}, "IR10.8"),
        ({"srf": band(930, 40, "9"), "bands": "IR_108=9"}, "9"),
        ({"bands": "IR10.8=9"}, "9"),
    ]:
        pairs = collocate(footprints(0, 0), image, **options)
        assert json.loads(pairs.srf_names) == {"IR_108": own}
    image["IR_108"].attrs["wavelength"] = "12.0 µm (11.5-12.5 µm)"
    with pytest.warns(DataWarning, match=r"SRF IR108 at 10\.\d+ um, for 12 um"):
        collocate(footprints(0, 0), image, srf=SRF)


def test_the_producers_temperatures_are_undone_with_its_own_means(tmp_path):
    # EUMETSAT's formula for Meteosat-8's IR 10.8, and NOAA's names for the same.
    nu, alpha, beta = 930.647, 0.9983, 0.625
    noaa = {"fk1": 1.191042972e-5 * nu**3, "fk2": 1.438776877 * nu, "bc1": beta, "bc2": alpha}
    kelvin = (noaa["fk2"] / np.log1p(noaa["fk1"] / 90) - beta) / alpha
    image, spectra = scene(values=kelvin, unit="K"), footprints(0, 0)
    image.attrs["platform_name"] = "Meteosat-8"
    table = tmp_path / "coefficients.csv"
    table.write_text(
        "platform,channel,central_wavenumber_cm-1,alpha,beta_K\n"
        f"Meteosat-9,IR_108,935,0.99,0.6\nMeteosat-8,IR_108,{nu},{alpha},{beta}\n"
    )
    carried = image.assign({f"planck_{key}": value for key, value in noaa.items()})
    for imager, options in [
        (image, {"producer_coefficients": table}),
        (image, {"producer_coefficients": {"IR10.8": (nu, alpha, beta)}}),
        (image, {"producer_coefficients": {"IR108": noaa}, "srf": SRF.shift(5)}),
        (carried, {"srf": SRF.shift(5)}),
        (carried, {}),
    ]:
        found = collocate(spectra, imager, **options)["band_radiance"]
        assert (found.item(), found.units) == (pytest.approx(90, rel=1e-7), UNIT)
    expected = pytest.approx(fdasrf.planck_radiance(kelvin, SRF), rel=1e-5)
    for options in (
        {"producer_srf": SRF},
        {"producer_coefficients": fdasrf.band_correction(BANDS)},
    ):
        pairs = collocate(spectra, image, srf=SRF.shift(5), **options)
        assert pairs["band_radiance"].item() == expected
    for imager, given, message in [
        (image.drop_attrs(deep=False), table, "keep only the right platform's rows"),
        (image, {"IR120": noaa}, "coefficients are for IR120 only"),
        (image, {"IR108": (nu, beta, alpha)}, "check their order"),
        (image, {"IR108": (nu, alpha)}, "give central_wavenumber"),
        (scene(), table, "no band holds brightness temperatures"),
    ]:
        with pytest.raises(InputError, match=message):
            collocate(spectra, imager, producer_coefficients=given)


def test_satpys_modis_temperatures_give_the_files_radiance_back(shared):
    (path,) = (shared / "srf/modis_aqua").glob("*35*")
    (srf,) = fdasrf.read_srf(path).values()
    # satpy's coefficients for band 35, with Planck's law per wavelength.
    own = {"central_wavelength": 1e4 / 718.8681, "alpha": 0.9999191, "beta": 0.01817817}
    microns = own["central_wavelength"]
    kelvin = 14387.76877 / microns / np.log1p(1.191042972e8 / microns**5 / 3.0)
    kelvin = (kelvin - own["beta"]) / own["alpha"]
    axis = ("wavenumber", AXIS - 210, {"units": "cm-1"})
    spectra = Spectra(footprints(0, 0).radiance.assign_coords(wavenumber=axis))

    def temperature(image, **options):
        pairs = collocate(spectra, image, srf=srf, bands="IR108", **options)
        return fdasrf.brightness_temperature(pairs["band_radiance"].item(), srf)

    true = temperature(scene(values=3.0, unit="W m-2 sr-1 um-1"))
    found = temperature(scene(values=kelvin, unit="K"), producer_coefficients={"IR108": own})
    assert found == pytest.approx(true, abs=0.005)
    assert abs(temperature(scene(values=kelvin, unit="K"), producer_srf=srf) - true) > 0.02
