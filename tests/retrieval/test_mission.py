"""One fit over a mission, on simulated collocations."""

import lmfit
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, terms
from tests.benchmarks.mission import DAYS, NM, meteosat
from tests.retrieval.scenes import COUNT, PRIOR, X, dataset, imager, shape, spectra, within

LAW = terms.Degradation(launch="1997-09-02")
DAY = np.arange(COUNT) // 20
TIME = np.datetime64("2024-01-01", "ns") + DAY.astype("m8[D]")


@pytest.fixture(scope="module")
def pairs():
    return meteosat.matchups(count=1500)


@pytest.fixture(scope="module")
def result(pairs):
    return fdasrf.retrieve(pairs, prior=meteosat.PRIOR, terms=[LAW], covariates=["target"])


def test_the_law_comes_back_and_gives_the_srf_of_any_date(result, tmp_path):
    a, b, c = 2.60377e-4 * 365.25, 2.34858, 0.452075
    found, mean = result.parameters, np.average(np.exp(-b * NM / 1000), weights=meteosat.AT_LAUNCH)
    assert within(found["degradation_saturation"], a) and within(found["degradation_slope"], b)
    assert within(found["degradation_rate"], a * np.exp(c) * mean)
    result.save(tmp_path / "mission.nc")
    for day in 1000, DAYS:
        srf = fdasrf.read_result(tmp_path / "mission.nc").at(meteosat.LAUNCH + day)
        assert (np.abs(srf(NM) - meteosat.response(day)[0]) < 3 * srf.std(NM) + 1e-3).all()
        assert srf.std(NM).max() < 0.01
    with pytest.raises(InputError, match="within the record"):
        result.at("2024-01-01")


def test_a_targets_bias_fades_with_the_signal_and_is_no_part_of_the_law():
    pairs = meteosat.matchups(count=1500, biases=(0.04, -0.04, 0))
    result = fdasrf.retrieve(pairs, prior=meteosat.PRIOR, terms=[LAW], covariates=["target"])
    assert within(result.parameters["degradation_slope"], 2.34858)


def test_the_law_gives_meteosat_7s_published_curves(shared):
    curves = fdasrf.read_srf(shared / "published/mviri_met7_vis.csv")
    start, x = curves["MET7_day0"], np.arange(400.5, 1000, 10)
    band = terms.Band(700.0, 400.0, "nm", x, x / x.sum(), 1.0, 0.0, fdasrf.Assumptions(), start)
    a, b, c = 2.60377e-4 * 365.25, 2.34858, 0.452075
    values = {"degradation_saturation": a, "degradation_slope": b}
    values["degradation_rate"] = a * np.average(np.exp(c - b * x / 1000), weights=x)
    for day in 3550, 7100:
        band.variables["time"] = meteosat.LAUNCH.astype(int) + day
        aged = start(x) * LAW.prepared(band).factor(x, band, **values)
        np.testing.assert_allclose(aged, curves[f"MET7_day{day}"](x), rtol=1e-4)


def test_each_spectrum_meets_the_curve_of_its_own_date(run, pairs, result, tmp_path):
    scenes = fdasrf.Spectra(pairs["radiance"].assign_coords(time=pairs["time"])[::300])
    each = [fdasrf.convolve(scenes, result.at(t))["radiance"] for t in pairs["time"].values[::300]]
    expected = np.diag(np.hstack(each))
    np.testing.assert_allclose(fdasrf.convolve(scenes, result)["radiance"][:, 0], expected, 1e-5)
    result.save(tmp_path / "mission.nc")
    fdasrf.write_spectra(scenes, tmp_path / "scenes.nc")
    srf = "--srf", tmp_path / "mission.nc"
    found = run("convolve", tmp_path / "scenes.nc", *srf, "--json").json["bands"][0]
    assert expected.mean() == pytest.approx(found["radiance"], rel=1e-5)
    with pytest.raises(InputError, match="each spectrum's time"):
        fdasrf.convolve(fdasrf.Spectra(pairs["radiance"]), result)


def moving(shifts):
    clean = spectra(noise=False)
    weights = shape(clean.axis, shift=shifts[:, None])
    signal = (clean.radiance.values * weights).sum(axis=1) / weights.sum(axis=1)
    return dataset(signal + imager() - imager(noise=0), time=TIME)


def centroid(srf):
    return np.average(X, weights=srf(X)) - 750


def test_a_shift_follows_a_curve_with_a_step_and_then_leaves_no_bias(run, tmp_path):
    def shift(day):
        return 1.5 * (day / 300) ** 2 - (day >= 182)

    pairs, term = moving(shift(DAY)), terms.Drifting(terms.Shift(), steps=["2024-07-01"])
    result = fdasrf.retrieve(pairs, prior=PRIOR, terms=[term])
    days = np.array([20, 170, 190, 290])
    found = [centroid(result.at(TIME[0] + np.timedelta64(day, "D"))) for day in days]
    np.testing.assert_allclose(found, shift(days), atol=0.12)
    assert result.verdict == "shift detected" and within(result.parameters["shift_step1"], -1)
    result.save(tmp_path / "mission.nc")
    fdasrf.write_collocations(pairs, tmp_path / "pairs.nc")
    printed = run("bias", tmp_path / "pairs.nc", "--srf", tmp_path / "mission.nc", "--json").json
    after, before = fdasrf.bias(pairs, result), fdasrf.bias(pairs, PRIOR)
    assert printed["bands"][0]["bias"] == pytest.approx(after["CO2"].bias, abs=1e-4)
    assert (len(before.steps), len(after.steps), after["CO2"].drifts) == (1, 0, False)


def test_a_dated_curve_has_the_errors_of_the_mean_where_nothing_drifts():
    prior = fdasrf.SRF(X[::8], shape(X[::8]), sigma=0.02, unit="cm-1", name="CO2")
    steady = lmfit.Parameters()
    steady.add("shift_trend", 0, vary=False)
    options = {"terms": [terms.Drifting(terms.Shift(), waves=0)], "parameters": steady}
    result = fdasrf.retrieve(dataset(imager(prior), time=TIME), prior=prior, **options)
    errors = [srf.metrics_std().centroid for srf in (result.at("2024-06-01"), result.srf)]
    assert errors[0] == pytest.approx(errors[1], rel=0.05)


def test_reflectance_meets_its_dates_curve_under_the_sun(pairs, result):
    time = pairs["time"][::300]
    rising = xr.DataArray(
        np.tile(NM / 1500, (len(time), 1)) ** 3,
        pairs["radiance"][::300].coords,
        ("obs", "wavelength"),
    )
    scenes = fdasrf.Spectra(rising.assign_coords(time=time), radiance_unit="reflectance")
    expected = [fdasrf.convolve(scenes, result.at(t))["radiance"][0].item() for t in time.values]
    np.testing.assert_allclose(fdasrf.convolve(scenes, result)["radiance"][:, 0], expected, 1e-5)


def test_bands_of_one_prior_each_keep_their_own_history():
    shifts = {"A": DAY / 200, "B": -DAY / 200}
    each = {name: moving(shift).assign_coords(band=[name]) for name, shift in shifts.items()}
    term = terms.Drifting(terms.Shift(), waves=0)
    results = {n: fdasrf.retrieve(p, prior=PRIOR, terms=[term]) for n, p in each.items()}
    both = xr.concat(each.values(), "band", data_vars="minimal")
    assert not any(band.drifts for band in fdasrf.bias(both, results).values())


def test_a_smooth_fit_dates_a_step_and_tells_a_drifting_gain_from_a_shift():
    shift, gain = 0.8 * (DAY >= 135), 0.006 * np.sin(DAY / 60)
    pairs = moving(shift)
    pairs["band_radiance"] = pairs["band_radiance"] * (1 + xr.DataArray(gain, dims="obs"))
    drift = fdasrf.retrieve_drift(pairs, prior=PRIOR, by="quarter", smooth=True)
    quarter = TIME.astype("M8[M]").astype(int) % 12 // 3
    for name, truth in ("centroid_shift", shift), ("gain", gain):
        found, means = drift.parameters[name], np.bincount(quarter, truth) / np.bincount(quarter)
        assert (np.abs(found["smooth"] - means) < 3 * found["smooth_stderr"]).all()
        assert found["smooth_stderr"].mean() < found["stderr"].mean()
    assert centroid(drift.at("2024-09-01")) == pytest.approx(0.8, abs=0.2)
    assert drift.family.shift[0] == pytest.approx(-0.5, abs=0.2)
    whole = fdasrf.retrieve(pairs, prior=PRIOR, smooth=True)
    before, after = (centroid(whole.at(day)) for day in ("2024-05-14", "2024-05-15"))
    assert after - before == pytest.approx(0.8, abs=0.15)
    shifts, stderr = whole.history.centroid_shifts(whole.domain)
    last = whole.at(TIME[-1])
    assert shifts[-1] == pytest.approx(centroid(last), abs=0.01)
    assert stderr[-1] == pytest.approx(last.metrics_std().centroid, rel=0.3)
    assert "step at 2024-05-14T12:00" in whole.summary()


def test_a_free_form_can_be_smooth_in_time():
    result = fdasrf.retrieve(moving(DAY / 300), prior=PRIOR, method="bspline", smooth=True)
    assert within(result.parameters["shift_trend"], 1)


def test_the_command_fits_a_law(run, pairs, result, tmp_path):
    fdasrf.write_collocations(pairs, tmp_path / "pairs.nc")
    meteosat.PRIOR.save(tmp_path / "prior.nc")
    options = "--terms", "degradation=1997-09-02", "--covariates", "target", "--json"
    found = run("retrieve", tmp_path / "pairs.nc", "--prior", tmp_path / "prior.nc", *options).json
    parameters = found["bands"][0]["parameters"]
    assert list(parameters) == list(result.parameters) and "shift_trend" not in parameters
    expected = result.parameters["degradation_rate"].value
    assert parameters["degradation_rate"]["value"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*(residuals follow|did not converge)")
def test_a_wrong_law_is_a_misfit_and_gives_way_to_the_usual_terms():
    law = terms.Degradation(launch="2024-01-01", saturating=False)
    with pytest.warns(DataWarning, match="does not fit"):
        result = fdasrf.retrieve(moving(3 * (0.5 - DAY / 300)), prior=PRIOR, terms=[law])
    assert result.verdict == "the model does not fit"
    assert centroid(result.at("2024-01-10")) == pytest.approx(1.41, abs=0.2)


def test_ice_grows_between_decontaminations():
    wide = np.linspace(650, 850, 201)
    k = np.interp(wide, [705, 795], [0.28, 0.42])
    ice, clean = fdasrf.Absorption.from_k(wide, k, unit="cm-1"), spectra(noise=False)
    alpha = np.interp(clean.axis, wide, 4 * np.pi * k * wide / 1e4)
    weights = shape(clean.axis) * np.exp(-np.outer(6 * (DAY % 182) / 365.25, alpha))
    signal = (clean.radiance.values * weights).sum(axis=1) / weights.sum(axis=1)
    film = terms.GrowingFilm(ice, cleaned=["2024-01-01", "2024-07-01"])
    pairs = dataset(signal + imager() - imager(noise=0), time=TIME)
    growth = fdasrf.retrieve(pairs, prior=PRIOR, terms=[film]).parameters["film_growth"]
    assert within(growth, 6) and growth.stderr < 0.3


def test_a_law_needs_dates_after_its_launch():
    with pytest.raises(InputError, match="no dates"):
        fdasrf.retrieve(dataset(imager()), prior=PRIOR, terms=[LAW])
    with pytest.raises(InputError, match="before the launch"):
        fdasrf.retrieve(moving(0 * DAY), prior=PRIOR, terms=[terms.Degradation("2025-01-01")])
    with pytest.raises(InputError, match="launch must be a date"):
        terms.Degradation(1997)
