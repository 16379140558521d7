"""A band's reflectance, against the trapezoidal rule on a fine grid."""

from importlib import resources

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra
from fdasrf.core.srf import replaced

NM = np.arange(400.0, 1001.0, 2.0)
BROAD = SRF([450, 500, 900, 950], [0, 1, 1, 0], unit="nm", name="VIS")
RISING = 0.1 + 0.5 * ((NM - 400) / 600) ** 2
FINE = np.linspace(450, 950, 100_001)
MICRONS, E490 = np.loadtxt(resources.files("pyspectral") / "data" / "e490_00a.dat").T
SUN = np.interp(FINE, 1000 * MICRONS, E490)


def mean(weight, srf=BROAD):
    values = 0.1 + 0.5 * ((FINE - 400) / 600) ** 2
    return np.trapezoid(values * weight * srf(FINE)) / np.trapezoid(weight * srf(FINE))


def band_value(spectra, srf=BROAD, **options):
    return fdasrf.convolve(spectra, srf, **options).radiance.values.item()


def labelled(name=None, **attrs):
    axis = {"wavelength": ("wavelength", NM, {"units": "nm"})}
    return xr.DataArray(RISING, axis, "wavelength", name, attrs)


@pytest.mark.parametrize(
    ("data", "weighted"),
    [
        (labelled("reflectance"), True),
        (labelled("surface_reflectance", units="1"), True),
        (labelled(units="%"), True),
        (labelled(units="sr-1"), True),
        (labelled(standard_name="toa_bidirectional_reflectance", units="1"), True),
        (labelled("transmittance", units="%"), False),
        (labelled(long_name="relative photon flux", units="1"), False),
        (labelled(long_name="reflected radiance", units="W m-2 sr-1 nm-1"), False),
        (labelled(), False),
    ],
)
def test_only_reflectance_is_weighted_also_from_a_file(data, weighted, tmp_path):
    expected = pytest.approx(mean(SUN if weighted else 1), rel=1e-7)
    assert band_value(Spectra(data)) == expected
    fdasrf.write_spectra(Spectra(data), tmp_path / "ours.nc")
    data.to_dataset(name=data.name or "values").to_netcdf(tmp_path / "theirs.nc")
    for name in "ours.nc", "theirs.nc":
        assert band_value(fdasrf.read_spectra(tmp_path / name)) == expected


def test_a_fraction_with_no_name_is_weighted_with_a_warning_unless_told():
    spectra = Spectra(RISING, NM, unit="nm", radiance_unit="1")
    with pytest.warns(DataWarning, match="taken as reflectance"):
        assert band_value(spectra) == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar="e490") == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar=None) == pytest.approx(mean(1), rel=1e-7)


def test_the_axis_units_do_not_matter():
    spectra = Spectra(RISING, 1e7 / NM, unit="cm-1", radiance_unit="reflectance")
    per_wavenumber = Spectra(NM**3, 1e7 / NM, unit="cm-1", radiance_unit="mW m-2 (cm-1)-1")
    assert band_value(spectra, BROAD.to("um")) == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar=per_wavenumber) == pytest.approx(mean(FINE), rel=1e-6)


def test_a_short_solar_spectrum_is_continued_and_radiance_is_refused():
    short = Spectra(E490[MICRONS < 0.7] * 3, MICRONS[MICRONS < 0.7], unit="um")
    with pytest.warns(DataWarning, match="reach past the solar"):
        assert band_value(Spectra(labelled("albedo")), solar=short) == pytest.approx(mean(SUN))
    with pytest.raises(InputError, match="already"):
        band_value(Spectra(labelled(units="W m-2 sr-1 nm-1")), solar="e490")


def test_a_filled_gap_is_weighted_too():
    shapes = np.array([np.ones_like(NM), NM / 1000, RISING])
    values = np.random.default_rng(0).uniform(0.1, 0.5, (300, 3)) @ shapes
    seen = NM < 850
    whole = Spectra(values, NM, unit="nm", radiance_unit="reflectance")
    part = Spectra(values[:, seen], NM[seen], unit="nm", radiance_unit="reflectance")
    filling = fdasrf.train_gap_filling(whole, BROAD, part)
    filled = fdasrf.convolve(part, BROAD, gap_filling=filling).radiance
    np.testing.assert_allclose(filled, fdasrf.convolve(whole, BROAD).radiance, rtol=1e-4)
    with pytest.raises(InputError, match="another solar"):
        fdasrf.convolve(part, BROAD, gap_filling=filling, solar=None)


def test_the_command_reads_a_table_and_a_solar_file(run, tmp_path):
    table, sun, srf = (tmp_path / name for name in ("sand.csv", "sun.csv", "srf.nc"))
    np.savetxt(
        table, np.c_[NM, RISING], "%.12g", ",", header="wavelength (nm),Reflectance", comments=""
    )
    np.savetxt(sun, np.c_[NM, NM], "%g", ",", header="wavelength (nm),E (W m-2 nm-1)", comments="")
    fdasrf.write_srf(BROAD, srf)
    for flags, weight in ([], SUN), (["--solar", "none"], 1), (["--solar", sun], FINE):
        out = run("convolve", table, "--srf", srf, "--json", *flags).json
        assert out["bands"][0]["radiance"] == pytest.approx(mean(weight), rel=1e-6)
    assert "input" in run("convolve", table, "--srf", srf, "--solar", sun, "-o", sun).error


def test_the_srfs_error_is_weighted_too():
    spectra, step = Spectra(labelled("reflectance")), 0.01
    srf = replaced(BROAD, axis_sigma=1.0)
    moved = [
        SRF(np.array([450, 500, 900, 950]) + d, [0, 1, 1, 0], unit="nm") for d in (step, -step)
    ]
    slope = (band_value(spectra, moved[0]) - band_value(spectra, moved[1])) / (2 * step)
    assert fdasrf.band_uncertainty(spectra, srf).radiance_std.item() == pytest.approx(slope, 1e-4)


def test_the_spectras_own_errors_match_a_monte_carlo():
    rng, sigma = np.random.default_rng(0), 0.02 * RISING
    values = np.where(np.arange(len(NM)) == 100, np.nan, RISING)

    def bands(values):
        spectra = Spectra(values, NM, unit="nm", radiance_unit="reflectance")
        return spectra, fdasrf.convolve(spectra, BROAD, min_coverage=0.9).radiance

    with pytest.warns(DataWarning, match="missing"):
        spectra, value = bands(values)
        noisy = bands(values + sigma * rng.standard_normal((4000, len(NM))))[1]
        found = fdasrf.band_uncertainty(
            spectra, BROAD, independent=sigma, common=sigma, min_coverage=0.9
        )
    assert found.radiance_independent_std.item() == pytest.approx(noisy.values.std(), rel=0.04)
    assert found.radiance_common_std.item() == pytest.approx(0.02 * value.item())


def test_a_common_error_of_lazy_thermal_spectra_is_in_kelvin_too():
    axis, band = np.arange(850.0, 1000.0), SRF([900, 920, 940], [0, 1, 0], unit="cm-1")
    cold, warm = (
        Spectra(np.full((2, 150), t), axis, unit="cm-1", radiance_unit="K") for t in (280, 280.01)
    )
    step = (warm.radiance - cold.radiance)[0].values
    found = fdasrf.band_uncertainty(
        Spectra(cold.radiance.chunk(obs=1), axis, unit="cm-1"), band, common=step
    )
    np.testing.assert_allclose(found.brightness_temperature_common_std, 0.01, rtol=1e-3)
    with pytest.raises(InputError, match="one for each channel"):
        fdasrf.band_uncertainty(cold, band, common=step[1:])


def test_radiance_of_a_grey_surface_gives_its_reflectance_and_back():
    bands = fdasrf.SRFSet(
        {"VIS": BROAD, "red": SRF([620, 650, 680], [0, 1, 0], unit="nm", name="red")}
    )
    zenith = xr.DataArray([60.0, 95.0], dims="obs")
    # At aphelion the Sun is 1.0167 au away.
    light = 0.3 * 0.5 / np.pi / 1.0167**2 * np.array([SUN, SUN])
    spectra = Spectra(light, FINE, unit="nm", radiance_unit="W m-2 sr-1 um-1")
    radiance = fdasrf.convolve(spectra, bands).radiance.isel(band=[1, 0])
    radiance = radiance.assign_coords(
        solar_zenith_angle=zenith, time=np.datetime64("2024-07-05", "ns")
    )
    percent = fdasrf.to_reflectance(radiance, bands, percent=True)
    np.testing.assert_allclose(percent, [[30, 30], [np.nan, np.nan]], rtol=2e-3)
    np.testing.assert_allclose(fdasrf.to_radiance(percent, bands)[0], radiance[0])
    plain = fdasrf.to_reflectance(
        radiance.values[:, ::-1] / 10,
        bands,
        solar_zenith=[60, 60],
        distance=1.0167,
        radiance_unit="mW cm-2 sr-1 um-1",
    )
    np.testing.assert_allclose(plain, 0.3, rtol=2e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"distance": 1}, "solar_zenith="),
        ({"solar_zenith": 0}, "time="),
        ({"solar_zenith": 0, "distance": 1.5e8}, "astronomical"),
        ({"solar_zenith": 0, "time": 180}, "a date"),
        ({"solar_zenith": 0, "factor": -999}, "above zero"),
    ],
)
def test_a_conversion_assumes_nothing_about_the_sun(options, cause):
    with pytest.raises(InputError, match=cause):
        fdasrf.to_radiance(0.3, BROAD, **options)


def test_abis_own_factor_agrees_with_ours(shared):
    scene = xr.load_dataset(next((shared / "scenes").glob("OR_ABI-L2-CMIPM1*")))
    band = fdasrf.read_srf(next((shared / "srf").rglob("rsr_abi_GOES-16.h5")))["ch3"]
    own = fdasrf.to_radiance(scene.set_coords("kappa0").CMI, solar_zenith=0)
    ours = fdasrf.to_radiance(scene.CMI, band, solar_zenith=0, time=scene.t)
    np.testing.assert_allclose(own, scene.CMI / scene.kappa0, rtol=1e-6)
    np.testing.assert_allclose(ours, own, rtol=0.02)


def test_a_sensor_s_other_bands_and_satpy_s_time_do_not_get_in_the_way():
    red = fdasrf.SRF([600, 650, 700], [0, 1, 0], unit="nm")
    bands = fdasrf.SRFSet({"red": red, "thermal": fdasrf.SRF([10, 10.1], [1, 1], unit="um")})
    attrs = {"units": "W m-2 sr-1 um-1", "start_time": "2024-07-05"}
    found = fdasrf.to_reflectance(
        xr.DataArray([90.0], {"band": ["red"]}, attrs=attrs), bands, solar_zenith=0
    )
    plain = {"radiance_unit": attrs["units"], "time": "2024-07-05", "solar_zenith": 0}
    assert found.item() == pytest.approx(fdasrf.to_reflectance(90.0, red, **plain))
