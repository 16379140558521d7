"""Imagers whose errors follow how they look, as the scenes do. The collocations are simulated."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning
from tests.retrieval.scenes import COUNT, PRIOR, X, dataset, imager, spectra, within

PLANTED = {"scan_kelvin": 0.5, "midnight_kelvin": 0.3, "detector_kelvin": 0.2}
no_time = pytest.mark.filterwarnings("ignore:.*the collocations have no time")


@cache
def simulated(shift=0.0):
    errors = PLANTED | {"nonlinearity_kelvin": 0.3, "covariate_correlation": 0.7}
    return fdasrf.simulate_collocations(PRIOR.shift(shift), count=8000, noise_kelvin=0.1, **errors)


@cache
def result(shift=0.0):
    return fdasrf.retrieve(simulated(shift), prior=PRIOR)


def test_no_change_is_claimed_and_a_shift_is_still_found():
    assert result().verdict == "no change detected"
    assert result(1.2).verdict == "shift detected"
    assert within(result(1.2).parameters["centroid_shift"], 1.2)


@pytest.mark.parametrize(
    ("name", "error"),
    [
        ("scan_angle", lambda angle: 0.5 * (angle / 55) ** 2),
        ("local_time", lambda hours: 0.3 * np.exp(-(np.minimum(hours, 24 - hours) ** 2) / 8)),
        ("detector", lambda number: 0.2 * number / 3),
    ],
)
def test_each_effect_is_the_planted_one_about_its_mean(name, error):
    effect = result().effects[name]
    expected = error(effect[name].values) - error(simulated()[name].values).mean()
    assert effect["error"].units == "K" and effect["stderr"].max() < 0.04
    assert (np.abs(effect["error"] - expected) < 4 * effect["stderr"]).all()


def test_gain_and_offset_are_means_over_the_collocations():
    found, pairs = result().parameters, simulated()
    sounder = fdasrf.convolve(fdasrf.Spectra(pairs["radiance"]), PRIOR)["radiance"].values[:, 0]
    gain, offset = np.polyfit(sounder, pairs["band_radiance"].values[:, 0] - sounder, 1)
    at_mean = found["offset"].value + found["gain"].value * sounder.mean()
    assert at_mean == pytest.approx(offset + gain * sounder.mean(), abs=0.05)


@pytest.mark.parametrize("covariates", [[], ["local_time", "detector"]])
def test_an_effect_that_is_left_out_is_a_misfit_that_names_it(covariates):
    with pytest.warns(DataWarning) as caught:
        found = fdasrf.retrieve(simulated(), prior=PRIOR, covariates=covariates)
    assert found.verdict == "the model does not fit"
    assert any("residuals follow scan_angle" in str(each.message) for each in caught)
    # Before any data the centroid is known to about 0.1 of the width of 40.
    assert (
        within(found.parameters["centroid_shift"], 0) and found.parameters["centroid"].stderr < 4.5
    )
    assert found.srf.std(X).max() < 0.6


def test_effects_and_budget_read_back_and_are_on_the_page(tmp_path):
    result().save(tmp_path / "r.nc")
    back = fdasrf.read_result(tmp_path / "r.nc")
    assert back.summary() == result().summary() and back.simulated
    assert all(back.effects[name].identical(one) for name, one in result().effects.items())
    assert back.budget.equals(result().budget)
    back.report(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert "error along scan_angle" in page and "spectral scale" in page and "simulated" in page


@no_time
def test_counts_on_any_scale_give_the_same_shift():
    expected = fdasrf.retrieve(spectra(), imager(shift=1), prior=PRIOR, calibration="free")
    counts = fdasrf.retrieve(
        spectra(), 900 - 6.5 * imager(shift=1), prior=PRIOR, calibration="free"
    )
    shift = counts.parameters["centroid_shift"]
    assert shift.value == pytest.approx(expected.parameters["centroid_shift"].value, abs=1e-3)
    assert within(shift, 1) and within(counts.parameters["gain"], -7.5)
    assert within(counts.parameters["offset"], 900)


@pytest.mark.filterwarnings("ignore:.*do not constrain")
def test_overpasses_that_differ_in_their_shift_widen_its_error():
    """Each overpass has a shift of its own, which no term allows for."""
    overpass, rng = np.arange(COUNT) // 200, np.random.default_rng(0)
    own = 1.5 * rng.standard_normal(30)
    measured = imager() + (own - own.mean())[overpass] * (
        imager(shift=1, noise=0) - imager(noise=0)
    )
    with pytest.warns(DataWarning, match="no time"):
        naive = fdasrf.retrieve(spectra(), measured, prior=PRIOR, terms="shift")
    grouped = fdasrf.retrieve(spectra(), measured, prior=PRIOR, terms="shift", groups=overpass)
    assert grouped.parameters["shift"].stderr == pytest.approx(own.std() / np.sqrt(30), rel=0.4)
    assert grouped.parameters["shift"].stderr > 1.5 * naive.parameters["shift"].stderr
    assert grouped.budget.loc["errors shared by overpasses", "contribution"] > 0.08


@no_time
def test_a_variable_named_scene_is_one_more_variable():
    plain = fdasrf.retrieve(dataset(imager(shift=1)), prior=PRIOR)
    named = fdasrf.retrieve(dataset(imager(shift=1), scene=np.arange(COUNT) % 7), prior=PRIOR)
    xr.testing.assert_allclose(*(r.bias["scene_temperature"] for r in (named, plain)), atol=1e-3)
    assert named.bias["scene"]["value"].values == pytest.approx(np.arange(7))


def test_a_time_in_seconds_keeps_its_unit_and_gives_overpasses():
    pairs = dataset(imager(), time=np.arange(COUNT) // 200 * 900.0)
    pairs["time"].attrs["units"] = "s"
    found = fdasrf.retrieve(pairs, prior=PRIOR)
    assert (found.bias["time"]["value"].units, found.diagnostics["groups"]) == ("s", 30)


def test_repeated_collocations_are_noticed():
    twice = simulated().isel(obs=np.r_[:2000, :2000])
    with pytest.warns(DataWarning, match="2000 of 4000 are repeats"):
        fdasrf.retrieve(twice, prior=PRIOR)


@no_time
def test_a_flat_solar_gain_shows_at_its_size_and_in_the_headline():
    rng, nm = np.random.default_rng(0), np.arange(600.0, 700.0)
    waves = np.cos(np.outer(np.arange(1, 7), nm - 600) * np.pi / 100)
    scenes = rng.uniform(10, 400, (4000, 1)) * (1 + 0.08 * rng.standard_normal((4000, 6)) @ waves)
    prior = fdasrf.SRF.gaussian(650, 20, unit="nm")
    true = scenes @ prior(nm) / prior(nm).sum()
    noisy = scenes + 0.1 * rng.standard_normal(scenes.shape)
    solar = fdasrf.Spectra(noisy, nm, unit="nm", radiance_unit="W m-2 sr-1 um-1")
    found = fdasrf.retrieve(
        solar, 0.93 * true * (1 + 0.03 * rng.standard_normal(4000)), prior=prior
    )
    scene = found.bias["scene_radiance"]
    np.testing.assert_allclose(scene["before"] / scene["per_unit"], -7, atol=0.6)
    assert found.verdict == "no change detected"
    assert "a gain error of -7" in found.summary().splitlines()[0]
