"""GSICS products, corrections and double differences."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, bias
from tests.intercal.imagers import SRF, convolved, icy, pairs_with, temperatures
from tests.intercal.scenes import UNIT

REAL = "published/gsics_rac_meteosat10_seviri_iasi.nc"


def linear(pairs, gain):
    """Return pairs whose imager has this gain error too, and no spectra."""
    imager = pairs["band_radiance"].copy()
    imager *= 1 + np.reshape(gain, (-1, 1))
    return convolved(pairs.assign(band_radiance=imager))


DAY = np.arange(3000) // 15
GAIN = -1e-4 * np.where(DAY < 120, DAY, DAY - 120)


@pytest.fixture(scope="module")
def pairs():
    return linear(icy(rate=0, shared=0.02), GAIN).assign_attrs(sounder="Metop-B IASI")


@pytest.fixture(scope="module")
def result(pairs):
    return bias(pairs, SRF)


def test_the_product_follows_the_bias_and_stops_at_a_step(result, tmp_path):
    result.save(tmp_path / "gsics.nc", format="gsics", window=7, attributes={"institution": "Ours"})
    product = fdasrf.read_correction(tmp_path / "gsics.nc").dataset.isel(chan=0)
    assert product["std_scene_tb"] == 286 and product.attrs["window_period"] == "P7D"
    assert (product.institution, product.reference_instrument) == ("Ours", "Metop-B IASI")
    assert product.title.startswith("Simulated ")
    day = product["date"].dt.dayofyear.values - 1.4
    gain, standard = -1e-4 * np.where(day < 119.5, day, day - 120), fdasrf.planck_radiance(286, SRF)
    expected = fdasrf.brightness_temperature((1 + gain) * standard, SRF) - 286
    scores = (product["std_scene_tb_bias"] - expected) / product["std_scene_tb_bias_se"]
    assert np.abs(scores).max() < 3.5 and 0.4 < scores.std() < 1.3
    assert np.flatnonzero(product["alert"]).tolist() == list(range(112, 127))
    assert product["number_of_collocations"][50] == pytest.approx(15 * 15, abs=2)
    a, b, c = (product[name].values for name in ("offset_se", "slope_se", "covariance"))
    spread = np.sqrt(a**2 + 2 * c * standard + (b * standard) ** 2)
    per_kelvin = np.diff(fdasrf.planck_radiance([285.5, 286.5], SRF))
    np.testing.assert_allclose(spread / per_kelvin, product["std_scene_tb_bias_se"], rtol=0.02)


def test_the_product_corrects_each_day(pairs, result):
    product = result.gsics()
    after = bias(pairs.assign(band_radiance=product.correct(pairs["band_radiance"])), SRF)
    assert np.abs(after.course["bias"]).max() < 0.1 < 0.5 < np.abs(result.course["bias"]).max()
    kelvin = product.correct(286.0, "IR_108", time="2024-04-01", unit="K")
    radiance = product.correct(
        fdasrf.planck_radiance(286, SRF) / 1000, time="2024-04-01", unit="W m-2 sr-1 (cm-1)-1"
    )
    assert kelvin == pytest.approx(fdasrf.brightness_temperature(1000 * radiance, SRF), abs=1e-3)
    with pytest.warns(DataWarning, match="1 of 2 values.*no correction is valid"):
        assert np.isnan(product.correct([90, 90], time=["2024-02-01", "2030-01-01"])[1])
    with pytest.warns(DataWarning, match="only its mean is corrected"):
        result.correct(90.0)
    for options, message in [
        ({}, "give time="),
        ({"time": 3}, "must be a date"),
        ({"band": "IR120", "time": "2024-02-01"}, "no band IR120"),
        ({"unit": "W m-2 sr-1 um-1", "time": "2024-02-01"}, "give them in mW"),
    ]:
        with pytest.raises(InputError, match=message):
            product.correct(90.0, **options)


def test_the_product_is_per_wavenumber_whatever_the_pairs_unit(pairs, result):
    kelvin = fdasrf.brightness_temperature(pairs["band_radiance"], SRF)
    other = pairs.assign(band_radiance=fdasrf.planck_radiance(kelvin, SRF, "W m-2 sr-1 um-1"))
    ours, theirs = result.gsics().dataset, bias(other, SRF).gsics().dataset
    for name in "offset", "slope", "std_scene_tb_bias":
        np.testing.assert_allclose(theirs[name], ours[name], atol=2e-3)


def test_the_users_standard_scene_wins_and_a_time_is_needed(pairs):
    assert bias(pairs, SRF, standard_scene=250).gsics().dataset["std_scene_tb"] == 250
    with pytest.raises(InputError, match="no daily record"):
        bias(pairs.drop_vars("time"), SRF, groups=DAY).gsics()


def test_the_product_has_a_real_ones_layout(result, shared, tmp_path):
    result.save(tmp_path / "gsics.nc", format="gsics")
    with netCDF4.Dataset(shared / REAL) as real, netCDF4.Dataset(tmp_path / "gsics.nc") as ours:
        assert set(real.ncattrs()) <= set(ours.ncattrs())
        assert "eumetsat" not in str(vars(ours)).lower()
        layouts = [
            {n: (v.dimensions, v.dtype) for n, v in f.variables.items()} for f in (real, ours)
        ]
    assert layouts[0] == layouts[1]


def test_a_real_product_removes_its_own_bias(shared):
    product = fdasrf.read_correction(shared / REAL)
    day = product.dataset.isel(date=400)
    for index, name in enumerate(product.bands):
        scene, seen = (day[key].values[index] for key in ("std_scene_tb", "std_scene_tb_bias"))
        found = product.correct(scene + seen, name, time=day["date"].values, unit="K")
        assert found == pytest.approx(scene, abs=0.05)


def test_a_double_difference_cancels_the_imagers_drift(pairs, result):
    # The second sounder reads 0.15 K more, and begins later, when the imager's bias is larger.
    other = linear(icy(rate=0, shared=0.02, seed=1), GAIN).isel(obs=slice(900, 1800))
    other["reference_radiance"] += 0.15
    second = bias(other.assign_attrs(sounder="CrIS"), SRF, standard_scene=250)
    found = fdasrf.double_difference(result, second).loc["IR108"]
    assert abs(found["difference"] + 0.15) < 3 * found["stderr"] < 0.03 and found["days"] == 60
    assert found["expected_std"] == pytest.approx(np.hypot(0.2 / 3**0.5, 0.1), rel=0.1)
    with pytest.raises(InputError, match="two results"):
        fdasrf.double_difference(result, pairs)


def test_a_double_difference_warns_of_what_does_not_cancel():
    hour = np.random.default_rng(0).uniform(0, 24, 3000)
    first = bias(convolved(pairs_with(0.3 * np.cos(np.pi * hour / 12), local_time=hour)), SRF)
    later = convolved(pairs_with(0.2, seed=1))
    later["time"] = later["time"] + np.timedelta64(100, "D")
    with pytest.warns(DataWarning) as caught:
        found = fdasrf.double_difference(first, bias(later, SRF)).loc["IR108"]
    assert ["few days" in str(caught[0].message), "local_time" in str(caught[1].message)] == [1, 1]
    assert (found["difference"], found["days"]) == (pytest.approx(0.2, abs=0.02), 0)


def test_the_commands_write_apply_and_compare(pairs, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SRF.save("srf.nc")
    fdasrf.write_collocations(pairs, "pairs.nc")
    options = "--gsics", "gsics.nc", "--attribute", "institution=Ours", "--window", 5, "--budget"
    assert (
        "scatter in the reference"
        in run("bias", "pairs.nc", "--srf", "srf.nc", "-o", "b.nc", *options).out
    )
    assert run("correct", "pairs.nc", "gsics.nc", "-o", "new.nc", "--json").json["bands"] == [
        "IR108"
    ]
    kelvin = fdasrf.brightness_temperature(xr.load_dataset("new.nc")["band_radiance"], SRF)
    assert np.std(kelvin[:, 0] - temperatures()) == pytest.approx(0.1, abs=0.015)
    assert "corrected already" in run("correct", "new.nc", "gsics.nc", "-o", "again.nc").error
    assert "no GSICS correction" in run("correct", "pairs.nc", "srf.nc", "-o", "x.nc").error
    attrs = {"units": UNIT, "start_time": "2024-04-01 12:00:00"}
    xr.Dataset({"IR_108": (("y", "x"), np.full((2, 3), 90.0), attrs)}).to_netcdf("scene.nc")
    for name, gain in ("gsics.nc", GAIN[91 * 15]), ("b.nc", GAIN.mean()):
        run("correct", "scene.nc", name, "-o", "new.nc")
        np.testing.assert_allclose(xr.load_dataset("new.nc")["IR_108"], 90 / (1 + gain), atol=0.06)
    assert run("double-difference", "b.nc", "b.nc", "--json").json["bands"][0]["difference"] == 0
    assert "without --gsics" in run("bias", "pairs.nc", "--srf", "srf.nc", "--window", 5).error
