import dask.array as da
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import SRF, brightness_temperature, planck_radiance
from fdasrf.radiometry.planck import band_planck
from tests import curves

WIDE = SRF([3.0, 3.4, 3.6, 4.2, 4.4, 4.9], [1e-4, 0.01, 0.9, 1, 0.01, 1e-4], unit="um", name="3.9")
LEAKY = SRF([1.1, 10.4, 10.6, 11.3, 11.5, 16], [2e-4, 1e-4, 1, 1, 1e-4, 1e-4], unit="um", name="11")
BANDS = fdasrf.SRFSet([WIDE, LEAKY])
KELVIN = np.linspace(150, 400, 501)


@pytest.mark.parametrize("srf", [WIDE, LEAKY, curves.fourier()])
@pytest.mark.parametrize("per", ["um", "cm-1"])
def test_against_quadrature_in_si_units(srf, per):
    h, c, k = 6.62607015e-34, 299792458.0, 1.380649e-23
    metres, kelvin = 1e-6 * np.linspace(*srf.domain, 200_001), np.array([[150], [288.15], [400]])
    per_metre = 2 * h * c**2 / metres**5 / np.expm1(h * c / (metres * k * kelvin))
    response = srf(metres * 1e6)
    interval = 1e6 if per == "um" else 1e-2 / metres**2
    expected = np.trapezoid(per_metre * response) / np.trapezoid(interval * response)
    unit = "W m-2 sr-1 um-1" if per == "um" else "W m-2 sr-1 (cm-1)-1"
    np.testing.assert_allclose(planck_radiance(kelvin[:, 0], srf, unit), expected, rtol=1e-6)


@pytest.mark.parametrize("srf", [WIDE, LEAKY, curves.cubic(response_kind="photon")])
def test_the_two_invert_each_other(srf):
    back = brightness_temperature(planck_radiance(KELVIN, srf), srf)
    np.testing.assert_allclose(back, KELVIN, rtol=0, atol=1e-5)


def test_the_slope_is_the_derivative():
    step = planck_radiance(KELVIN + 1e-3, WIDE) - planck_radiance(KELVIN - 1e-3, WIDE)
    np.testing.assert_allclose(band_planck(WIDE).slope(KELVIN), step / 2e-3, rtol=1e-6)


def test_no_temperature_for_radiance_that_is_not_positive():
    assert np.isnan(brightness_temperature([0, -1, np.nan], WIDE)).all()


def test_a_negative_floor_limits_the_range_and_says_so():
    srf = SRF([3.6, 3.7, 3.9, 4.0, 5.0], [0, 1, 1, -2e-3, -2e-3], unit="um")
    assert brightness_temperature(planck_radiance(280, srf), srf) == pytest.approx(280, abs=1e-4)
    with pytest.warns(fdasrf.DataWarning, match="negative floor"):
        assert np.isnan(planck_radiance(60, srf))


def test_a_set_is_matched_by_name_and_units_are_carried():
    kelvin = xr.DataArray([[250.0, 260], [270, 280]], {"band": ["11", "3.9"]}, ("band", "obs"))
    radiance = planck_radiance(kelvin, BANDS, "W/m2/sr/um")
    assert radiance[0, 1].item() == pytest.approx(planck_radiance(260, LEAKY, "W/m2/sr/um"))
    back = brightness_temperature(radiance, BANDS)
    xr.testing.assert_allclose(back, kelvin)
    assert back.attrs["units"] == "K"
    assert brightness_temperature(radiance[1, 0], BANDS).item() == pytest.approx(270)


def test_dask_stays_lazy():
    radiance = planck_radiance(da.full((6, 2), 250.0, chunks=(2, 1)), BANDS)
    lazy = brightness_temperature(radiance[:, 1], LEAKY)
    assert isinstance(lazy, da.Array)
    np.testing.assert_allclose(lazy.compute(), 250)


@pytest.mark.parametrize(
    ("radiance", "srf", "message"),
    [
        (np.ones(3), BANDS, "2 bands"),
        (xr.DataArray([1.0, 1], dims="band"), WIDE, "several bands"),
        (xr.DataArray([1.0], {"band": ["12"]}), BANDS, "no band '12'"),
        (xr.DataArray([280.0], attrs={"units": "K"}), WIDE, "not a spectral radiance"),
    ],
)
def test_mismatches_are_refused(radiance, srf, message):
    with pytest.raises(fdasrf.InputError, match=message):
        brightness_temperature(radiance, srf)


def test_celsius_and_another_bands_srf_do_not_pass_silently():
    with pytest.raises(fdasrf.InputError, match="convert it to K"):
        planck_radiance(xr.DataArray([20.0], attrs={"units": "degC"}), WIDE)
    with pytest.warns(fdasrf.DataWarning, match="another band"):
        brightness_temperature(xr.DataArray([0.9], {"band": ["11"]}), WIDE)


@pytest.mark.parametrize(
    ("microns", "response"),
    [
        ([3.4, 3.6, 4.2, 4.4], [0, 1, 1, 0]),
        ([8, 8.5, 13.5, 14], [0, 1, 1, 0]),
        ([3.6, 3.7, 3.8, 11, 12], [0, 1, 1e-3, 1e-3, 0]),
        ([0.6, 0.65, 0.7], [0, 1, 0]),
        ([1600, 1640, 1680], [0, 1, 0]),
    ],
)
@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
def test_single_precision_images_are_within_a_millikelvin(microns, response):
    srf = fdasrf.SRF(microns, response, unit="um")
    kelvin = np.linspace(120 if microns[0] > 3 else 300, 900, 70_002, dtype="f4").reshape(2, -1).T
    radiance = fdasrf.planck_radiance(kelvin, srf)
    exact = fdasrf.brightness_temperature(radiance.astype(float), srf)
    assert np.abs(exact - kelvin).max() < 1e-3
    radiance[:3, 0] = np.nan, 0, -1
    exact[:3, 0] = np.nan
    found = fdasrf.brightness_temperature(radiance, srf)
    assert found.dtype == radiance.dtype == np.float32
    np.testing.assert_allclose(found, exact, atol=1e-3, rtol=0)
