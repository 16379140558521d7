import hashlib
import json

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError
from fdasrf.lab.recipe import THRESHOLDS, preset_settings
from fdasrf.lab.result import LabResult
from tests.lab import other_lab
from tests.lab.other_lab import FINE, WIDE, band, bump, measured, recipe

V3 = 'preset = "viirs-f1-v3"\n'
TRUE = measured(band, 3001, 5000)


@pytest.fixture(scope="module")
def pair():
    return other_lab.scans([band] * 2, spikes=0.005, dtype="i2")


def assert_true(srf, true=TRUE):
    found = measured(lambda x: srf(x, "nm"), 3001, 5000)
    assert (np.abs(np.subtract(found, true)) < [0.001 * true[1], 0.003 * true[1], 0.02]).all()


def test_the_smallest_recipe_gives_a_file_that_keeps_everything(tmp_path, pair):
    path = recipe(tmp_path, pair, "M13", V3)
    result = fdasrf.run_recipe(path)
    result.save(tmp_path / "band.nc")
    srf = fdasrf.read_srf(tmp_path / "band.nc")["M13"]
    assert srf == result.srf and list(srf.detectors) == ["1", "2"]
    assert_true(srf)
    saved = xr.load_dataset(tmp_path / "band.nc")
    own = saved.sel(band="M13", detector="2")
    assert own.sizes["point"] == len(FINE) + len(WIDE)
    assert set(own["scan"].values[own["used"].values]) == {"in_band", "out_of_band"}
    assert own["bridged"].any() and not own["replaced"].any()
    np.testing.assert_allclose(own["response"][own["used"]], srf.detectors["2"].samples.response)
    assert json.loads(own["recipe"].item())["preset"] == "viirs-f1-v3"
    assert json.loads(own["settings"].item())["snr_threshold"] == 0.03
    digest = hashlib.sha256((tmp_path / "M13_in.nc").read_bytes()).hexdigest()
    assert json.loads(own["inputs"].item())["in_band"]["checksum"] == f"sha256:{digest}"
    assert digest in saved.attrs["fdasrf_inputs"]
    np.testing.assert_equal(LabResult.from_dataset(saved).rows(), result.rows())
    with pytest.raises(InputError, match="one of the inputs"):
        result.save(tmp_path / "M13_in.nc")


def test_scans_in_other_forms_give_the_same_band(tmp_path, pair):
    fine = pair[0].transpose("sample", "scan", "detector", "wavelength")
    fine = fine.assign_coords(wavelength=FINE / 1000, detector=[b"a", b"b"])
    fine["shutter_open"] = fine["shutter_open"].astype(bool)
    bright = pair[1].assign_coords(detector=["a", "b"]).isel(detector=[1, 0]).drop_vars("source")
    table = np.arange(2900.0, 5100.0, 10.0)
    bright["lamp"] = "lamp", table
    bright["source"] = "lamp", other_lab.sloping(table)
    bright["counts"] = (bright["counts"] * 0.5).assign_attrs(valid_max=np.int16(4095))
    bright["counts"].encoding = {"dtype": "i2", "scale_factor": 0.5, "_FillValue": -1}
    result = fdasrf.run_recipe(recipe(tmp_path, (fine, bright)))
    assert result.srf.unit == "um"
    assert "taken to be in um" in result.rows()[0]["notes"][0]
    assert_true(result.srf)


def test_noise_free_scans_work(tmp_path):
    assert_true(
        fdasrf.run_recipe(recipe(tmp_path, other_lab.scans([band], noise=0, samples=2))).srf
    )


def test_the_presets_hold_the_memos_settings():
    settings = {name: preset_settings("viirs-f1-v3", name, "um") for name in THRESHOLDS}
    assert len(settings) == 22
    assert [name for name, own in settings.items() if own["rejection"] == 6] == ["I1", "I2"]
    assert settings["M9"]["stitch_at"] == [1.35, 1.397]
    assert settings["M12"]["replace"] == [{"detector": 1, "donor": 3, "between": [3.35, 3.45]}]
    older = {name: preset_settings("viirs-f1-v2", name, "nm") for name in THRESHOLDS}
    unfiltered = [name for name, own in older.items() if own["snr_rule"] == "none"]
    assert unfiltered == ["I1", "I2", "M1", "M2", "M3", "M4", "M5", "M6", "M7"]
    assert older["M9"]["stitch_at"] == [1357, 1395]
    assert older["M13"].keys() == {"rejection", "specification", "snr_rule"}
    assert preset_settings("viirs-f1-v3", "m09", "um") == settings["M9"]


def test_the_thresholds_are_table_1(shared):
    memo = (shared.parent / "papers/viirs_f1_rsr_version3_memo.txt").read_text()
    words = memo.rpartition("SNR Filter Threshold")[2].split()
    assert dict(zip(words[::2], map(float, words[1::2]), strict=True)) == THRESHOLDS


def test_a_recipe_overrides_its_preset(tmp_path, pair):
    lines = V3 + 'bridge = []\nsnr_rule = "point"\n[specification]\ncentre = [4000, 4050]'
    result = fdasrf.run_recipe(recipe(tmp_path, pair, "M13", lines))
    record = result.records["M13"]
    assert not record["bridged"].any() and (record["snr_threshold"] == 3).all()
    assert result.rows()[0]["verdicts"] == {"centre": "fail", "ioob": "pass"}


def test_the_presets_first_detector_may_be_called_zero(tmp_path):
    pair = [s.assign_coords(detector=[0, 1, 2]) for s in other_lab.scans()]
    record = fdasrf.run_recipe(recipe(tmp_path, pair, "M12", V3)).records["M12"]
    changed = record["replaced"].values[:, 0]
    assert changed.any()
    np.testing.assert_allclose(*record["response"].values[changed][:, [0, 2]].T, rtol=1e-3)


def test_a_presets_step_that_does_not_fit_is_left_out_with_a_warning(tmp_path, pair):
    with pytest.warns(DataWarning, match="band M12 .there is no detector 3.*preset's replace"):
        assert_true(fdasrf.run_recipe(recipe(tmp_path, pair, "M12", V3)).srf)


def test_tables_named_in_the_recipe_are_used(tmp_path):
    def air(x):
        return 1 - 0.3 * bump(x, 4000, 15)

    x = np.arange(2900.0, 5100.0, 2.0)
    for name, header, columns in [
        ("air.csv", "wavenumber (cm-1),transmission (%)", (1e7 / x, 100 * air(x))),
        ("lamp.csv", "wavelength (um),output", (x / 1000, other_lab.sloping(x))),
        ("filter.csv", "wavelength (nm),transmission", (x, 0.02 + 0 * x)),
    ]:
        np.savetxt(
            tmp_path / name, np.transpose(columns), delimiter=",", header=header, comments=""
        )
    scene = xr.DataArray(np.ones((2, len(x))), {"wavelength": x}, ("obs", "wavelength"))
    scene["wavelength"].attrs["units"], scene.attrs["units"] = "nm", "W m-2 sr-1 um-1"
    scene.to_dataset(name="radiance").to_netcdf(tmp_path / "flat.nc")
    pair = other_lab.scans([lambda x: band(x) * air(x), np.zeros_like])
    pair = [scan.drop_vars("source") for scan in pair]
    lines = 'atmosphere = "air.csv"\nsource = "lamp.csv"\nfilter_transmission = "filter.csv"\n'
    lines += 'scene = "flat.nc"\nexclude = [2]\nunit = "um"\nioob_limits = [3.9, 4.2]'
    result = fdasrf.run_recipe(recipe(tmp_path, pair, lines=lines))
    assert list(result.srf.detectors) == ["1"]
    assert_true(result.srf)
    outside = 18 * (np.log1p(np.exp(-85 / 18)) + np.log1p(np.exp(-65 / 18)))
    assert result.rows()[0]["ioob"] == pytest.approx(100 * outside / 150, abs=0.005)


def test_the_slit_is_reported_and_removed_only_on_request(tmp_path):
    truth = fdasrf.SRF(WIDE, bump(WIDE, 4060, 60), unit="nm")
    pair = fdasrf.simulate_scans(truth, detectors=1, slit_fwhm=30, wavelengths=(FINE, WIDE))
    kept, removed = (
        fdasrf.run_recipe(recipe(tmp_path, pair, lines=f"slit_fwhm = 30\n{line}")).rows()[0]
        for line in ("", "remove_slit = true")
    )
    true = truth.metrics().fwhm
    assert removed["fwhm"] == pytest.approx(true, rel=0.003)
    assert kept["slit_widening"]["fwhm"] == pytest.approx(kept["fwhm"] - true, rel=0.07)


def test_the_ioobs_uncertainty_matches_its_scatter(tmp_path):
    pair = other_lab.scans([band] * 12, noise=6, transmission=0.2)
    record = fdasrf.run_recipe(recipe(tmp_path, pair, lines='snr_rule = "none"')).records["A"]
    assert 0.5 < record["ioob"][:-1].std() / record["ioob_std"][:-1].mean() < 1.6


def test_a_real_floor_below_the_threshold_is_pointed_out(tmp_path):
    pair = other_lab.scans([lambda x: band(x) + 2e-4 * bump(x, 3300, 200)] * 2)
    with pytest.warns(DataWarning, match="hold a real signal"):
        fdasrf.run_recipe(recipe(tmp_path, pair, lines="snr_threshold = 100"))


def test_an_ioob_that_the_scans_cannot_support_does_not_pass(tmp_path, pair, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recipe(tmp_path, other_lab.scans([lambda x: band(x) + 0.05 * bump(x, 3300, 30)]))
    keys = {"band": "A", "in_band": "A_in.nc", "specification": {"ioob": 50}}
    for more, cause in ({}, "stay near the band"), ({"out_of_band": "A_out.nc"}, "is saturated"):
        with pytest.warns(DataWarning, match=cause):
            assert fdasrf.run_recipe(keys | more).rows()[0]["verdict"] == "unknown"


def with_source(scan, values):
    return scan.assign(source=("wavelength", values))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda a, b: (a, b.sel(wavelength=slice(4400, None))), "do not overlap: .*extend a scan"),
        (
            lambda a, b: (a.sel(wavelength=slice(3950, 4170)), b),
            "neither is saturated.*give filter_transmission",
        ),
        (lambda a, b: (a.drop_vars("shutter_open"), b), "A_in.nc: the shutter state.*add"),
        (lambda a, b: (a, b.isel(scan=[1])), "A_out.nc: no scan has the shutter closed.*add"),
        (lambda a, b: (with_source(a, 0 * FINE), b), "source is zero.*measure it again"),
        (
            lambda a, b: (a, with_source(b, np.where(WIDE > 4700, np.nan, 1))),
            "source spans 3001 to 4700 nm, but the scan 3001 to 5000; give",
        ),
        (lambda a, b: (a.drop_vars("source"), b), "source is missing; give"),
        (lambda a, b: (a.assign(shutter_open=1 - a["shutter_open"]), b), "shutter_open is 1 for"),
        (lambda a, b: (a, b.isel(detector=[0])), "another 1; name them alike"),
        (lambda a, b: (b, a), "swapped"),
    ],
)
def test_faults_name_the_band_and_the_cure(tmp_path, pair, change, message):
    with pytest.raises(InputError, match=f"A.toml: band A: .*{message}"):
        fdasrf.run_recipe(recipe(tmp_path, change(*pair)))


@pytest.mark.parametrize("workers", [1, 2])
def test_one_bad_band_does_not_lose_the_rest(tmp_path, pair, workers):
    recipe(tmp_path, pair, "B2")
    recipe(tmp_path, (pair[0].drop_vars("shutter_open"), pair[1]), "B3")
    recipe(tmp_path, other_lab.scans([band] * 3, fine=FINE[::2]), "B10", 'unit = "um"')
    steps = []
    with pytest.warns(DataWarning, match="skipped: band B3"):
        result = fdasrf.run_recipe(tmp_path, workers=workers, progress=lambda *a: steps.append(a))
    assert list(result.srfs) == ["B2", "B10"] and list(result.failures) == [f"{tmp_path}/B3.toml"]
    assert steps == [(0, 3), (1, 3), (2, 3), (3, 3)]
    result.save(tmp_path / "all.nc")
    again = LabResult.from_dataset(xr.load_dataset(tmp_path / "all.nc"))
    np.testing.assert_equal(again.rows(), result.rows())
    assert again.failures == result.failures
    np.testing.assert_array_equal(again.records["B2"]["response"], result.records["B2"]["response"])


def test_a_band_that_cannot_be_fitted_does_not_lose_the_rest(tmp_path, pair, monkeypatch):
    def fit_band(points, name, **options):
        return 1 / 0 if name == "B" else fdasrf.lab.fit_band(points, name=name, **options)

    monkeypatch.setattr("fdasrf.lab.chain.fit_band", fit_band)
    for name in "ABC":
        recipe(tmp_path, pair, name)
    with pytest.warns(DataWarning, match=r"B\.toml.*ZeroDivisionError"):
        assert list(fdasrf.run_recipe(tmp_path).srfs) == ["A", "C"]


def test_a_resumed_run_sees_a_scan_that_has_changed(tmp_path, pair):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    for name in "AB":
        recipe(tmp_path, pair, name)
    with pytest.raises(KeyboardInterrupt):
        fdasrf.run_recipe(tmp_path, progress=interrupt)
    for scan, end in zip(other_lab.scans([lambda x: band(x, 4070)]), ("in", "out"), strict=True):
        scan.to_netcdf(tmp_path / f"A_{end}.nc")
    assert fdasrf.run_recipe(tmp_path).rows()[0]["centre"] == pytest.approx(4070, abs=0.2)


def test_the_recipes_valid_max_overrides_the_scans(tmp_path, pair):
    stated = [
        scan.assign(counts=scan["counts"].assign_attrs(valid_range=[0, 9999])) for scan in pair
    ]
    assert_true(fdasrf.run_recipe(recipe(tmp_path, stated, lines="valid_max = 4095")).srf)


@pytest.mark.parametrize("name", ["M9", "M12", "M13", "M15"])
@pytest.mark.filterwarnings("ignore:.*water vapour", "ignore:band M15.*only within its error")
def test_real_viirs_curves_come_back(tmp_path, shared, name):
    truth = fdasrf.read_srf(shared / "srf/pyspectral/rsr_viirs_Suomi-NPP.h5")[name]
    scans = [scan.isel(detector=[0, 2, 8, 15]) for scan in fdasrf.simulate_scans(truth)]
    record = fdasrf.run_recipe(recipe(tmp_path, scans, name, V3)).records[name]
    for detector in record["detector"].values:
        true, found = truth.detectors[detector], record.sel(curve=detector)
        metrics = true.metrics()
        assert found["centre"].item() == pytest.approx(metrics.centre, abs=0.001 * metrics.fwhm)
        assert found["fwhm"].item() == pytest.approx(metrics.fwhm, rel=0.003)
        assert found["ioob"].item() == pytest.approx(fdasrf.out_of_band(true).ioob.item(), abs=0.05)
