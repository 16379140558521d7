"""With default options, the collocations themselves give the errors. All are simulated."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.model.verdict import MISFIT
from fdasrf.simulate.scenes import draw_scenes
from tests.benchmarks.bias import in_days
from tests.intercal.imagers import SRF, convolved, pairs_with, temperatures
from tests.retrieval.scenes import (
    COUNT,
    NOISE,
    PRIOR,
    dataset,
    dented,
    imager,
    shape,
    spectra,
    true_shift,
    within,
)
from tests.retrieval.trial import claims_change, hidden_variable

pytestmark = pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
HIDDEN = "scene-following error"


def shift_of(result):
    return result.parameters["centroid_shift"]


@cache
def components():
    """Return the standardised principal components of the spectra in the band, as rows."""
    clean = spectra(noise=False)
    radiance = clean.radiance.values[:, shape(clean.axis) > 0.01][:, ::4].astype(float)
    vectors = np.linalg.svd(radiance - radiance.mean(axis=0), full_matrices=False)[0]
    return np.sqrt(COUNT) * vectors[:, :10].T


def test_noise_in_proportion_to_the_signal_makes_no_outliers():
    rng, x = np.random.default_rng(0), np.arange(400.0, 701, 2)
    prior = fdasrf.SRF(x, np.exp(-(((x - 550) / 45) ** 4)), unit="nm", name="green")
    colours = np.exp(rng.normal(0, 0.15, (600, 6)) @ np.cos(np.outer(np.arange(1, 7), x) / 100))
    scenes = fdasrf.Spectra(np.geomspace(0.1, 300, 600)[:, None] * colours, x, unit="nm")
    true = fdasrf.convolve(scenes, prior.shift(2))["radiance"].values[:, 0]
    result = fdasrf.retrieve(scenes, true * rng.normal(1, 0.01, 600), prior=prior)
    assert result.diagnostics["outliers"] <= 1
    assert result.verdict.startswith("shift")
    assert within(shift_of(result), 2)
    sizes = result.variances["size"]
    assert sizes["proportional noise"] == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_errors_that_days_share_widen_a_bias_and_make_no_drift(correlation):
    days, size = 30, 0.1
    pairs = (convolved(in_days(days, correlation, size, seed, overpasses=1)) for seed in range(8))
    found = [fdasrf.bias(one, SRF)["IR108"] for one in pairs]
    lags = np.abs(np.subtract.outer(np.arange(days), np.arange(days)))
    true = size * np.sqrt(np.mean(correlation**lags))
    assert 1 / 1.5 < np.mean([one.bias_std for one in found]) / true < 1.5
    assert sum(one.drifts for one in found) <= 1


def test_without_such_errors_a_bias_is_nearly_as_sharp_as_its_noise_allows():
    found = fdasrf.bias(in_days(30, 0.0, 0.0, seed=0), SRF)["IR108"]
    assert found.bias_std == pytest.approx(0.2 / np.sqrt(3000), rel=0.3)


@pytest.mark.parametrize("variable", ["humidity", "cloud"])
def test_an_error_along_a_variable_that_is_not_in_the_file_is_no_change(variable):
    states = draw_scenes(COUNT, np.random.default_rng([5, 0]))
    assert np.array_equal(states.latitude, spectra().radiance["latitude"])
    values = hidden_variable(states, variable)
    result = fdasrf.retrieve(spectra(), imager() + 0.15 * values, prior=PRIOR)
    assert not claims_change(result)
    assert within(shift_of(result), 0)
    budget = result.budget["contribution"]
    assert budget[HIDDEN] > budget["noise"]


def test_a_variable_in_the_file_that_explains_the_error_is_named():
    rng = np.random.default_rng(1)
    humidity = 0.7 * components()[1] + 0.7 * rng.normal(size=COUNT)
    pairs = dataset(imager() + 0.2 * humidity, humidity=humidity, wind=rng.normal(size=COUNT))
    result = fdasrf.retrieve(pairs, prior=PRIOR)
    said = " ".join([*result.warnings, *result.effects])
    assert "humidity" in said
    assert "wind" not in said
    assert not claims_change(result)


def test_a_change_of_many_times_the_assumed_size_is_found_whole():
    def response(x):
        return shape(x, 6.0, -0.2, 0.8) * (1 - 0.6 * np.exp(-(((x - 756) / 6) ** 2)))

    result, true = fdasrf.retrieve(spectra(), imager(response), prior=PRIOR), true_shift(response)
    assert result.verdict == "shift and shape change detected"
    assert within(shift_of(result), true)
    assert shift_of(result).value == pytest.approx(true, rel=0.1)


def test_a_misfit_has_an_error_bar_that_covers_the_truth():
    result = fdasrf.retrieve(spectra(), imager(shift=2) + 0.5, prior=PRIOR, calibration="fixed")
    assert result.verdict == MISFIT
    assert within(shift_of(result), 2)


def test_a_large_error_that_no_response_can_make_does_not_hide_a_shift():
    result = fdasrf.retrieve(spectra(), imager(shift=4) + 0.5 * components()[7], prior=PRIOR)
    assert result.verdict.startswith("shift")
    assert within(shift_of(result), 4)
    assert shift_of(result).stderr < 1.5


@pytest.mark.parametrize("scattered", ["reference_radiance", "band_radiance"])
def test_the_total_covers_scatter_in_either_instrument(scattered):
    rng, dims = np.random.default_rng(2), ("obs", "band")
    scenes = rng.normal(270, 5, (5000, 1))
    kelvin = {"reference_radiance": scenes, "band_radiance": scenes}
    kelvin[scattered] = scenes + rng.normal(size=scenes.shape)
    pairs = xr.Dataset(
        {k: (dims, v, {"units": "K"}) for k, v in kelvin.items()}, {"band": ["IR108"]}
    )
    found = fdasrf.bias(pairs, SRF, standard_scene=286)["IR108"]
    assert abs(found.bias) < 2 * found.total_std < 1.5


def test_flagged_collocations_are_left_out():
    flag = (np.arange(3000) % 3 == 0).astype("i1")
    pairs = pairs_with(0.3 * flag, quality_flag=flag)
    found = fdasrf.bias(pairs, SRF)["IR108"]
    assert found.collocations + found.outliers == 2000
    assert abs(found.bias) < 3 * found.bias_std < 0.02
    result = fdasrf.retrieve(pairs, prior=SRF)
    assert result.diagnostics["used"] + result.diagnostics["outliers"] == 2000


def test_the_time_is_known_by_its_standard_name():
    pairs = pairs_with(shared=0.1)
    renamed = pairs.rename(time="acquired")
    renamed["acquired"].attrs["standard_name"] = "time"
    found = fdasrf.bias(renamed, SRF)["IR108"]
    assert found.overpasses == 30
    assert found.bias_std == fdasrf.bias(pairs, SRF)["IR108"].bias_std
    assert fdasrf.retrieve(renamed, prior=SRF).diagnostics["groups"] == 30


@pytest.mark.parametrize("scene", [230.0, 280.0])
def test_iasis_uncertainty_is_stated_for_a_scene_of_280_kelvin(scene):
    assert temperatures().min() < scene
    budget = fdasrf.bias(pairs_with(), SRF, standard_scene=scene, sounder="iasi").budget
    # For one share of the radiance, Planck's law gives kelvins that go as T²·(1 − exp(−c₂ν/T)).
    kelvin = np.array([scene, 280.0])
    worth = kelvin**2 * -np.expm1(-1.438777 * 930 / kelvin)
    expected = 0.2 / np.sqrt(3) * worth[0] / worth[1]
    row = budget.loc["sounder's radiometric scale", "contribution"]
    assert row == pytest.approx(expected, rel=0.01)


def test_the_centroids_interval_holds_the_truth():
    """Of 60 honest 95% intervals, eight or more miss once in a hundred trials."""
    scores = []
    changes = [(shape, {}), (shape, {"shift": 1.2, "stretch": 0.05, "tilt": 0.15}), (dented, {})]
    # Every second run has a hidden error of 0.06 K, whose variance falls as 1/rank.
    hidden = 0.045 * components().T / np.sqrt(np.arange(1, 11))
    for run in range(60):
        rng, (response, change) = np.random.default_rng([run, 3]), changes[run % 3]
        rows = np.sort(rng.choice(COUNT, 2000, replace=False))
        measured = 1.004 * imager(response, seed=run, **change) + NOISE
        measured += run % 2 * hidden @ rng.normal(size=10)
        scenes = fdasrf.Spectra(spectra().radiance[rows])
        found = shift_of(fdasrf.retrieve(scenes, measured[rows], prior=PRIOR))
        scores.append((found.value - true_shift(response, **change)) / found.stderr)
    assert np.sum(np.abs(scores) > 1.96) < 8
    # Intervals that are far too wide would hold too.
    assert np.sqrt(np.mean(np.square(scores))) > 0.4
