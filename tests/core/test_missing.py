"""The one rule for missing values, and what screening adds to it for spectra."""

import numpy as np
import pytest
import xarray as xr

from fdasrf import SRF, DataWarning, Spectra, convolve, read_spectra
from fdasrf.core.missing import decoded, without_fills
from fdasrf.core.screening import fill_limits, screened

THERMAL = "mW m-2 sr-1 (cm-1)-1"
SOLAR = "W m-2 sr-1 um-1"


def rippled(level, size=200):
    return level * (1 + 0.02 * np.random.default_rng(0).standard_normal(size))


@pytest.mark.parametrize("fill", [-1, -9.99, -999, -32768, 999, 9999.9, 65534, 65535, 9.97e36])
@pytest.mark.parametrize("unit", [THERMAL, SOLAR, "unknown"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_tables_and_spectra_have_the_same_fills(fill, unit, dtype):
    values = rippled(0.3).astype(dtype)
    values[70] = fill
    assert np.flatnonzero(np.isnan(without_fills(values))).tolist() == [70]
    with pytest.warns(DataWarning, match="fill"):
        assert np.flatnonzero(np.isnan(screened(values, unit))).tolist() == [70]


@pytest.mark.parametrize(("level", "value"), [(900, 999), (60000, 65535), (30, -1)])
def test_a_customary_fill_among_its_like_is_a_measurement(level, value):
    values = rippled(level)
    values[70] = value
    assert np.isfinite(without_fills(values)).all()
    assert screened(values, "count") is values


@pytest.mark.parametrize("run", [0, -1])
@pytest.mark.parametrize(("unit", "level"), [(THERMAL, 90), (SOLAR, 90), ("1", 0.3), ("%", 30)])
@pytest.mark.parametrize("where", [slice(70, 76), slice(0, 30), slice(120, 200), slice(0, 200)])
def test_a_run_that_starts_with_a_jump_is_missing(run, unit, level, where):
    values = np.array([rippled(level), rippled(level)])
    values[1, where] = run
    with pytest.warns(DataWarning):
        found = screened(values, unit)
    np.testing.assert_array_equal(np.isnan(found), values == run)


@pytest.mark.parametrize("step", [1, 10])
@pytest.mark.parametrize("noise", [0, 0.002])
@pytest.mark.parametrize("decimals", [2, 3, 8])
def test_zeros_that_a_spectrum_falls_to_stay(step, noise, decimals):
    x = np.arange(1200, 1600, step)
    water = 0.3 * np.exp(-40 * np.exp(-(((x - 1390) / 45) ** 2)))
    noisy = water + noise * np.random.default_rng(1).standard_normal((300, len(x)))
    values = noisy.clip(0).round(decimals)
    assert (values == 0).sum() > 600
    assert screened(values, SOLAR) is values


def test_zeros_in_the_noise_of_a_cold_scene_stay():
    values = np.r_[0.02, 0.01, -0.01, 0.03, np.zeros(7), 0.04, 0.01]
    assert not fill_limits(THERMAL).zero_runs(values).any()


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (
            np.int16([1, -2, -1]),
            {"_Unsigned": "true", "missing_value": np.int16(-1)},
            [1, 65534, np.nan],
        ),
        (np.int16([1, -5, -6]), {"_FillValue": -5, "missing_value": [-6, -7]}, [1, np.nan, np.nan]),
        (np.float32([1, -999.9]), {"missing_value": -999.9}, [1, np.nan]),
        (np.int32([123456789]), {"scale_factor": np.float32(0.5)}, [61728394.5]),
    ],
)
def test_less_usual_encodings(stored, attrs, expected):
    for variable in xr.Variable("x", stored, attrs), xr.Variable("x", stored, attrs).chunk():
        np.testing.assert_array_equal(decoded(variable).values, expected)


def test_packing_fill_and_valid_range_are_applied_once():
    attrs = {"scale_factor": 0.5, "add_offset": 10, "_FillValue": np.int16(-5), "units": "K"}
    raw = xr.Variable("x", np.int16([-5, 0, 100, 101]), attrs | {"valid_max": np.int16(100)})
    unpacked = xr.decode_cf(xr.Dataset({"v": raw}))["v"]
    for form in raw, raw.chunk(2), unpacked, decoded(raw):
        found = decoded(form)
        np.testing.assert_array_equal(found.values, [np.nan, 10, 60, np.nan])
        assert found.attrs == {"units": "K"}


@pytest.mark.parametrize("container", ["numpy", "dask", "pandas", "netCDF", "table"])
@pytest.mark.parametrize("run", [0, -1])
def test_a_run_is_missing_from_any_container(tmp_path, container, run):
    x = np.arange(400.0, 700)
    values = np.full((2, len(x)), 0.3)
    values[1, 150:156] = run
    data = xr.DataArray(
        values,
        {"wavelength": ("wavelength", x, {"units": "nm"})},
        ("obs", "wavelength"),
        "radiance",
    )
    if container == "netCDF":
        data.to_netcdf(tmp_path / "a")
    elif container == "table":
        np.savetxt(tmp_path / "a", np.c_[x, values.T], "%g", ",", header="wavelength (nm),a,b")
    held = {"numpy": values, "dask": data.chunk(obs=1), "pandas": data.to_pandas()}.get(container)
    spectra = read_spectra(tmp_path / "a") if held is None else Spectra(held, x, unit="nm")
    band = SRF.gaussian(552, 30, unit="nm")
    with pytest.warns(DataWarning):
        radiance = convolve(spectra, band, min_coverage=0.5).radiance.values
    np.testing.assert_allclose(radiance, 0.3)


def test_a_thermal_transmittance_may_fall_to_zero():
    values = np.exp(-40 * np.exp(-(np.linspace(-3, 3, 600) ** 2))).round(4)
    assert screened(values, "1", thermal=True) is values
