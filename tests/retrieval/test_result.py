import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError
from tests.retrieval.scenes import COUNT, PRIOR, X, dataset, imager, shape, spectra, within

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")

MONTH = np.arange(COUNT) * 12 // COUNT
TIME = (np.datetime64("2024-01") + MONTH).astype("M8[ns]")
TIME += (np.arange(COUNT) % 10) * np.timedelta64(2, "D")
# Ice grows for eight months, and is then baked off.
SHIFTS = np.r_[-0.25 * np.arange(8), np.zeros(4)]


@pytest.fixture(scope="module")
def result():
    angle = np.linspace(0, 50, COUNT)
    pairs = dataset(imager(shift=1) + 0.002 * (angle - 25), angle=angle)
    return fdasrf.retrieve(pairs, "CO2", prior=PRIOR)


def test_the_covariance_is_that_of_the_band_and_of_the_centroid(result):
    x = np.linspace(*result.domain, 1500)
    covariance, response = result.covariance(x), result.srf(x)
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), result.srf.std(x), atol=1e-10)
    centroid = result.parameters["centroid"]
    slope = (x - centroid.value) / response.sum()
    assert np.average(x, weights=response) == pytest.approx(centroid.value, abs=1e-3)
    assert np.sqrt(slope @ covariance @ slope) == pytest.approx(centroid.stderr, rel=0.02)


def test_the_held_out_bias_falls_but_what_no_srf_explains_stays(result):
    scene, angle = result.bias["scene_temperature"], result.bias["angle"]
    weights = shape(spectra().axis) / shape(spectra().axis).sum()
    before = np.mean(imager(shift=1) - spectra().radiance.values @ weights)
    assert np.average(scene["before"], weights=scene["count"]) == pytest.approx(before, rel=0.01)
    assert np.abs(scene["after"]).max() < before / 10
    assert np.polyfit(angle["value"], angle["after"], 1)[0] == pytest.approx(0.002, rel=0.3)


def test_the_averaging_kernels_pass_a_shift_and_their_trace_is_the_dof(result):
    kernel = result.averaging_kernel
    x = kernel["true"].values
    change = shape(x, shift=1) - shape(x)
    assert np.abs(kernel.values @ change - change).max() < 0.25 * change.max()
    assert np.trace(kernel) == pytest.approx(result.dof, rel=0.15)


def test_it_reads_back_as_a_result_and_as_an_srf(result, tmp_path):
    result.save(tmp_path / "r.nc")
    back = fdasrf.read_result(tmp_path / "r.nc")
    assert back.summary() == result.summary()
    assert back.srf == result.srf == fdasrf.read_srf(tmp_path / "r.nc")["CO2"]
    xr.testing.assert_identical(back.to_dataset(), result.to_dataset())
    assert "relative to the sounder" in back.summary()


@pytest.mark.filterwarnings("ignore:.*do not constrain")
def test_drift_shows_growth_and_a_step(tmp_path):
    measured = np.choose(MONTH, [imager(shift=shift) for shift in SHIFTS])
    drift = fdasrf.retrieve_drift(dataset(measured, time=TIME), "CO2", prior=PRIOR, smooth=True)
    found = drift.parameters["centroid_shift"]
    assert (np.abs(found["value"] - SHIFTS) < 3 * found["stderr"]).all()
    assert (np.abs(found["smooth"] - SHIFTS) < 3 * found["smooth_stderr"]).all()
    assert drift.steps == ("2024-09",)
    drift.save(tmp_path / "drift.nc")
    back = fdasrf.read_result(tmp_path / "drift.nc")
    assert back.summary() == drift.summary()
    np.testing.assert_array_equal(back.srfs["2024-08"](X), drift.srfs["2024-08"](X))


def test_a_period_with_too_little_is_left_out_and_time_is_needed():
    time = np.where(np.arange(COUNT) < 5, np.datetime64("2023-06-01"), TIME)
    with pytest.warns(DataWarning, match="2023.*left out"):
        drift = fdasrf.retrieve_drift(spectra(), imager(), prior=PRIOR, by="year", time=time)
    assert list(drift.srfs) == ["2024"]
    with pytest.raises(InputError, match="date"):
        fdasrf.retrieve_drift(spectra(), imager(), prior=PRIOR)


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
def test_a_plan_says_how_many_collocations_detect_a_shift():
    plan = fdasrf.plan(spectra(), PRIOR, shift=0.35, noise=0.25)

    def detected(count):
        found = []
        for seed in range(12):
            rows = np.random.default_rng(seed).choice(COUNT, count, replace=False)
            scenes = fdasrf.Spectra(spectra().radiance[rows])
            result = fdasrf.retrieve(scenes, imager(shift=0.35, seed=seed)[rows], prior=PRIOR)
            assert within(result.parameters["centroid_shift"], 0.35, 4)
            found.append(result.verdict.startswith("shift"))
        return np.mean(found)

    assert detected(plan.count) >= 0.75
    assert detected(plan.count // 5) <= 0.5
    assert (np.diff(plan.expected["stderr"]) < 0).all()
