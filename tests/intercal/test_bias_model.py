"""The imager's terms, curves, steps, selections and splits of a bias."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, bias
from fdasrf.core.spectra_dataset import spectra_dataset
from tests.intercal.imagers import SRF, convolved, icy, pairs_with, spectra, temperatures
from tests.intercal.scenes import UNIT, band


def test_a_covariate_that_explains_the_bias_is_named_and_drawn():
    # The scan position follows the spectra's shape, as an error of the SRF would.
    tilt = fdasrf.convolve(spectra(), SRF.shift(2))["radiance"].values[:, 0]
    tilt = fdasrf.brightness_temperature(tilt, SRF.shift(2)) - temperatures()
    rank = (tilt / tilt.std() + np.random.default_rng(9).normal(size=3000)).argsort().argsort()
    position = 1 + rank // 100
    planted = 0.5 * (position / 30) ** 2
    pairs = pairs_with(planted, scan_position=position, scan_angle=3.3 * position)
    result = bias(pairs, SRF)
    found, effect = result["IR108"], result.effects["scan_position"]
    assert (found.verdict, found.covariate) == ("covariate", "scan_position")
    assert "follows scan_position" in result.summary() and "includes scan_angle" in result.summary()
    expected = 0.5 * (effect["scan_position"] / 30) ** 2 - planted.mean()
    assert (np.abs(effect["error"] - expected) < 3 * effect["stderr"] + 0.01).all()
    assert result.plot(against="scan_position").get_xlabel() == "Scan position"
    blind = bias(pairs, SRF, covariates=[])
    assert blind["IR108"].verdict == "srf" and list(blind.effects) == ["time"]


def test_an_effect_that_follows_the_scene_is_no_gain():
    rank = (temperatures() + 10 * np.random.default_rng(9).normal(size=3000)).argsort().argsort()
    pairs = convolved(pairs_with(scan_angle=rank / 60))
    pairs["band_radiance"] += (rank[:, None] / 3000) ** 2
    found = bias(pairs, SRF)["IR108"]
    assert abs(found.slope - 1) < 3 * found.slope_std < 0.001 and found.model == "line"
    assert bias(pairs, SRF, covariates=[])["IR108"].slope > 1.005


def test_a_gain_is_not_extrapolated_to_views_without_such_scenes():
    # Only the first view has cold scenes. The slope in the others would make -1.2 K there.
    view = np.where(temperatures() < 275, 0, np.arange(3000) % 4)
    planted = np.where(view > 0, 0.02 * (temperatures() - 290), 0)
    found = bias(convolved(pairs_with(planted, detector=view)), SRF, standard_scene=230)["IR108"]
    assert abs(found.bias) < 0.1


def test_a_curve_is_used_where_a_line_fails():
    pairs, true = pairs_with(), fdasrf.planck_radiance(temperatures(), SRF)
    pairs["band_radiance"] += 1.5e-4 * (true * (110 - true))[:, None]
    cold = fdasrf.planck_radiance(215, SRF)
    expected = fdasrf.brightness_temperature(cold + 1.5e-4 * cold * (110 - cold), SRF) - 215
    result = bias(pairs, SRF, standard_scene=215)
    found = result["IR108"]
    assert found.model == "curve" and abs(found.bias - expected) < 3 * found.bias_std < 0.1
    line = fdasrf.brightness_temperature(found.offset + found.slope * cold, SRF) - 215
    assert abs(line - expected) > 0.2
    assert "from a curve" in result.summary() and "correction removes" not in result.summary()
    assert np.nanmedian(result.course["bias"]) == pytest.approx(expected, abs=0.1)
    after = bias(pairs.assign(band_radiance=result.correct(pairs["band_radiance"])), SRF)
    assert (after["IR108"].verdict, after["IR108"].model) == ("none", "line")
    with pytest.warns(DataWarning, match="holds a line, which does not fit"):
        result.gsics()


@pytest.mark.parametrize("cleaned", [120, 194])
def test_ice_has_its_rate_and_its_decontamination(cleaned):
    result = bias(convolved(icy(cleaned=cleaned, shared=0.03)), SRF)
    found, (step,) = result["IR108"], result.steps.itertuples()
    assert abs(found.trend + 3.5) < 3 * found.trend_std < 0.2 and found.outliers < 10
    assert abs(step.size - 3.5 * cleaned / 365.25) < 3 * step.size_std < 0.2
    assert step.latest.day_of_year == cleaned + 1 == step.earliest.day_of_year + 1
    assert "a year between steps" in result.summary() and "It steps by +1." in result.summary()
    assert np.ptp(result.effects["time"]["error"].values) == pytest.approx(step.size, abs=0.15)


def test_one_bad_overpass_is_no_step():
    bad = np.where(np.arange(3000) // 100 == 11, 0.3, 0)
    assert bias(convolved(pairs_with(bad)), SRF).steps.empty


def test_convolved_pairs_give_the_bias_of_their_spectra():
    pairs = pairs_with(0.3)
    full, short = bias(pairs, SRF)["IR108"], bias(convolved(pairs), SRF)
    assert short["IR108"].bias == pytest.approx(full.bias, abs=0.2 * full.bias_std)
    assert short["IR108"].verdict == "undecided" and "without the spectra" in short.summary()


def test_scores_and_coefficients_give_the_bias_of_their_channels():
    pairs = pairs_with(0.3)
    scores = fdasrf.compress(spectra(), fdasrf.find_components(spectra(), 25))
    splines = fdasrf.Spectra.from_fd(spectra().expand("bspline"))
    expected = bias(pairs, SRF)["IR108"]
    for other in scores, splines:
        stored = spectra_dataset(other).reset_coords(drop=True)
        stored = stored.rename({stored["scores"].dims[0]: "obs"})
        found = bias(xr.merge([pairs.drop_dims("wavenumber"), stored]), SRF)["IR108"]
        assert found.bias == pytest.approx(expected.bias, abs=1e-3)
        assert found.shift == pytest.approx(expected.shift, abs=0.2 * expected.shift_std)


def test_a_selection_is_the_bias_of_those_rows():
    sun = np.random.default_rng(0).uniform(0, 180, 3000)
    pairs = pairs_with(0.4 * (sun < 90), solar_zenith_angle=sun)
    night = bias(pairs, SRF, where="solar_zenith_angle > 90", standard_scene=280)["IR108"]
    assert night == bias(pairs.isel(obs=sun > 90), SRF, standard_scene=280)["IR108"]
    result = bias(pairs, SRF, split="solar_zenith_angle=0,90,180", standard_scene=280)
    day, dark = (part["IR108"] for part in result.parts.values())
    assert (day.bias, dark.bias) == pytest.approx((0.4, night.bias), abs=0.01)
    assert list(result)[:2] == ["IR108", "IR108 [0 <= solar_zenith_angle < 90]"]


def test_each_detector_takes_its_own_srf(tmp_path):
    own = {"det-1": SRF, "det-2": SRF.shift(3)}
    detector = 1 + np.arange(3000) % 2
    pairs, array = pairs_with(detector=detector), fdasrf.SRF.from_detectors(own, name="IR108")
    moved = fdasrf.convolve(spectra(), own["det-2"])["radiance"].values[:, 0]
    pairs["band_radiance"][1::2, 0] += (moved - fdasrf.planck_radiance(temperatures(), SRF))[1::2]
    bias(pairs, array, split="detector").save(tmp_path / "split.nc")
    parts = fdasrf.read_result(tmp_path / "split.nc").parts
    assert [part["IR108"].verdict for part in parts.values()] == ["none", "none"]
    assert set(parts["2"].budget["band"]) == {"IR108"}
    assert bias(pairs, SRF, split="detector").parts["2"]["IR108"].verdict == "srf"
    with pytest.raises(InputError, match="has no detector 0"):
        bias(pairs.assign(detector=pairs["detector"] - 1), array, split="detector")


def test_a_drift_gives_each_period_its_own_srf(run, tmp_path):
    pairs = pairs_with(overpasses=60, hours=24, noise=0.05)
    later = (pairs["time"].dt.month == 2).values
    moved = fdasrf.convolve(spectra(), SRF.shift(8))["radiance"].values[:, 0]
    pairs["band_radiance"][later, 0] += (moved - fdasrf.planck_radiance(temperatures(), SRF))[later]
    drift = fdasrf.retrieve_drift(pairs, "IR108", prior=SRF, method="parametric")
    exact = replace(drift, srfs=fdasrf.SRFSet({"2024-01": SRF, "2024-02": SRF.shift(8)}))
    assert [bias(pairs, srf)["IR108"].verdict for srf in (SRF, exact)] == ["srf", "none"]
    drift.save(tmp_path / "drift.nc")
    fdasrf.write_collocations(pairs, tmp_path / "pairs.nc")
    found = run("bias", tmp_path / "pairs.nc", "--srf", tmp_path / "drift.nc", "--json").json
    assert found["bands"][0]["bias"] == pytest.approx(bias(pairs, drift)["IR108"].bias, abs=1e-6)
    with pytest.warns(DataWarning, match="such as 2024-02.*no SRF for some periods"):
        january = bias(pairs, replace(exact, srfs=fdasrf.SRFSet({"2024-01": SRF})))["IR108"]
    assert january.collocations + january.outliers == (~later).sum()


@pytest.mark.filterwarnings("ignore:.*(runs past|assumed to be as warm)")
@pytest.mark.parametrize("scene", ["black", "sunlit", "absorbing"])
def test_a_partly_covered_band_gets_no_false_verdict(scene):
    from fdasrf.radiometry.planck import planck

    rng, axis = np.random.default_rng(0), np.arange(2300.0, 2900.0, 2)
    srf, kelvin = band(2600, 300, "IR39"), rng.uniform(250, 300, (600, 1))
    radiance = planck(axis, kelvin - (scene == "absorbing") * 12 * (axis > 2700))
    radiance += (scene == "sunlit") * rng.uniform(0, 0.15, (600, 1))
    whole = fdasrf.Spectra(radiance, axis, unit="cm-1", radiance_unit=UNIT)
    pairs = fdasrf.simulate_collocations(srf, spectra=whole, noise_kelvin=0.05, overpasses=20)
    result = bias(pairs.sel(wavenumber=slice(2700)), srf, min_coverage=0.5)
    found = result["IR39"]
    assert abs(found.bias) < (0.01 if scene == "black" else 2 * found.bias_std)
    assert found.verdict == ("none" if scene == "black" else "undecided")
    assert ("no verdict" in result.summary()) == (scene != "black")


def test_a_solar_gain_is_in_the_headline():
    rng, axis = np.random.default_rng(0), np.arange(600.0, 700.0)
    radiance = rng.uniform(50, 400, (400, 1)) * (1 + rng.normal(0, 0.002, (400, 1)) * (axis - 650))
    srf = fdasrf.SRF([620, 630, 670, 680], [0, 1, 1, 0], unit="nm", name="red")
    scenes = fdasrf.Spectra(radiance, axis, unit="nm", radiance_unit="W m-2 sr-1 um-1")
    imager = fdasrf.convolve(scenes, srf)["radiance"] * rng.normal(0.93, 0.01, (400, 1))
    result = bias(
        spectra_dataset(scenes).assign(band_radiance=imager), srf, groups=np.arange(400) // 20
    )
    assert (result["red"].bias, result["red"].bias_unit) == (pytest.approx(-7, abs=0.2), "%")
    assert "its gain is off by -7" in result.summary().splitlines()[0].replace("-6.9", "-7")
    np.testing.assert_allclose(result.to_dataset()["binned_bias"], -7, atol=0.6)


def test_pooled_sounders_and_repeats_are_named():
    pairs = convolved(pairs_with(sounder=np.where(np.arange(3000) < 1500, "IASI", "CrIS")))
    with pytest.warns(DataWarning, match="CrIS, IASI.*different sounders are pooled"):
        bias(pairs, SRF)
    parts = bias(pairs, SRF, split="sounder").parts
    assert parts["CrIS"].budget.loc["sounder's radiometric scale", "note"] == "CrIS's default"
    with pytest.warns(DataWarning, match="occur more than once"):
        bias(pairs.isel(obs=np.r_[:1500, :300]), SRF)


@pytest.mark.filterwarnings("ignore:.*too few overpasses")
def test_real_viirs_pairs_have_their_three_biases(shared):
    pairs = fdasrf.read_collocations(shared / "collocated/cris_viirs_i5.nc")
    (srf,) = fdasrf.read_srf(shared / "collocated/noaa20_viirs_i5_srf.csv").values()
    found = [bias(pairs, srf, bands="I5", standard_scene=t)["I5"].bias for t in (215, 250, 290)]
    assert found == pytest.approx([-0.84, -0.28, 0.14], abs=0.1)


@pytest.mark.filterwarnings("ignore:.*too few overpasses")
def test_real_avhrr_follows_its_scan_position(shared):
    pairs = fdasrf.read_collocations(shared / "sounder/ias1_240.bufr")
    with pytest.warns(DataWarning, match="skipped"):
        result = bias(pairs, fdasrf.read_srf(shared / "srf/pyspectral/rsr_avhrr3_Metop-A.h5"))
    assert "ch3b: skipped: it was switched off" in result.summary()
    for name, mean, terms in ("ch4", -0.01, (1.08, -0.11, 0)), ("ch5", -0.12, (0.77, -0.09, 0)):
        assert (result[name].verdict, result[name].covariate) == ("covariate", "scan_position")
        assert result[name].bias == pytest.approx(mean, abs=0.03)
        curve = np.polyval(terms, np.linspace(-1, 1, 30))
        found = result.effects["scan_position"]["error"].sel(band=name)
        np.testing.assert_allclose(found, curve - curve.mean(), atol=0.15)


class Straylight(fdasrf.terms.ImagerTerm):
    def priors(self, scenes):
        return {"straylight": fdasrf.terms.Prior(1.0)}

    def columns(self, scenes):
        return {"straylight": np.exp(-scenes["sun"] / 10)}


def test_a_users_term_is_fitted_and_its_mean_stays_in_the_bias(tmp_path):
    sun = np.random.default_rng(1).uniform(0, 60, 3000)
    pairs = pairs_with(sun=sun)
    pairs["band_radiance"] += 0.8 * np.exp(-sun / 10)[:, None]
    bias(pairs, SRF, terms=[Straylight()]).save(tmp_path / "bias.nc")
    result, plain = fdasrf.read_result(tmp_path / "bias.nc"), bias(pairs, SRF)["IR108"]
    value, stderr = result.parameters.loc["straylight", ["value", "stderr"]]
    assert abs(value - 0.8) < 3 * stderr < 0.05
    standard = result["IR108"].standard_radiance
    kelvin = fdasrf.brightness_temperature(standard + np.array([0, 0.8 / 6]), SRF)
    assert result["IR108"].bias == pytest.approx(np.ptp(kelvin), abs=0.01)
    assert result["IR108"].bias_std < 0.8 * plain.bias_std
