import numpy as np
import pytest

import fdasrf
from fdasrf import DataWarning, InputError, Spectra, convolve, train_gap_filling
from fdasrf.core.errors import collect_doubts
from fdasrf.core.principal_components import find_components
from fdasrf.core.spectra import channel_map
from fdasrf.intercal.gap_regression import ridge
from fdasrf.io.components import read_components
from tests.intercal.scenes import band

BANDS = fdasrf.SRFSet([band(1080, 60, "cut"), band(930, 40, "whole")])
DOMAIN = (850, 1250)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def without(spectra, low, high):
    return Spectra(spectra.radiance[:, (spectra.axis < low) | (spectra.axis > high)], unit="cm-1")


@pytest.fixture(scope="module")
def sets():
    both = fdasrf.simulate_spectra(1500, domain=DOMAIN, step=0.5).radiance
    return Spectra(both[:1000]), Spectra(both[1000:])


@pytest.mark.parametrize("gap", [(1104, 1300), (1060, 1065.5)])
def test_a_hidden_tenth_is_filled_far_better_than_by_renormalising(sets, gap):
    training, truth = sets
    gapped, true = without(truth, *gap), convolve(truth, BANDS)["radiance"]
    filling = train_gap_filling(training, BANDS, gapped)
    out = convolve(gapped, BANDS, gap_filling=filling)
    with collect_doubts(show=False):
        renormalised = convolve(gapped, BANDS, min_coverage=0)
    error = rms((out["radiance"] - true)[:, 0])
    assert error < 0.2 * rms((renormalised["radiance"] - true)[:, 0])
    assert filling.error["cut"] == pytest.approx(error, rel=0.25)
    assert rms(out["radiance_fill_std"][:, 0]) == pytest.approx(error, rel=0.25)
    assert 0.09 < filling.share["cut"] < 0.13
    np.testing.assert_allclose(out["filled_share"] + out["coverage"], 1, atol=1e-6)
    np.testing.assert_allclose(out["radiance"][:, 1], true[:, 1], rtol=1e-6)
    assert list(filling.share) == ["cut"] and not out["radiance_fill_std"][:, 1].any()
    assert "latitude" in out.coords


def test_dead_channels_are_a_gap_and_lazy_spectra_stay_lazy(sets):
    training, truth = sets
    gapped = without(truth, 1060, 1066)
    expected = convolve(gapped, BANDS, gap_filling=train_gap_filling(training, BANDS, gapped))
    dead = truth.radiance.where(
        (truth.radiance.wavenumber < 1060) | (truth.radiance.wavenumber > 1066)
    )
    dead[3, 500] = np.nan
    lazy = Spectra(dead.chunk(obs=300))
    out = convolve(lazy, BANDS, gap_filling=train_gap_filling(training, BANDS, lazy))
    with pytest.warns(DataWarning, match="1 of 300 spectra.*gap filling needs"):
        found = out["radiance"].compute(scheduler="synchronous")
    assert np.isnan(found[3, 0])
    np.testing.assert_allclose(found[4:], expected["radiance"][4:], rtol=2e-5)


def test_noise_free_training_on_a_finer_grid_still_gives_an_honest_error():
    training = fdasrf.simulate_spectra(1500, domain=DOMAIN, noise=False)
    truth = Spectra(fdasrf.simulate_spectra(1500, domain=DOMAIN, step=0.625).radiance[:400])
    gapped = without(truth, 1095, 1210)
    filling = train_gap_filling(training, BANDS["cut"], gapped)
    out = convolve(gapped, BANDS["cut"], gap_filling=filling)
    error = rms(out["radiance"] - convolve(training, BANDS["cut"])["radiance"][:400].values)
    assert error < 0.08
    assert 0.5 < rms(out["radiance_fill_std"]) / error < 2


def test_strange_scenes_are_flagged(sets):
    training, truth = sets
    gapped = without(truth, 1104, 1300)
    filling = train_gap_filling(training, BANDS, gapped)
    dust = Spectra(
        gapped.radiance.copy(data=gapped.radiance.values * (1 - 0.3 * (gapped.axis > 1085)))
    )
    with pytest.warns(DataWarning, match="trained on other scenes"):
        out = convolve(dust, BANDS, gap_filling=filling)
    assert out["radiance_fill_std"][:, 0].median() > 3 * filling.error["cut"]


def test_what_cannot_be_filled_is_refused(sets):
    training, truth = sets
    gapped = without(truth, 1104, 1300)
    with pytest.raises(InputError, match="only 10 training spectra"):
        train_gap_filling(Spectra(training.radiance[:10]), BANDS, gapped)
    with pytest.warns(DataWarning, match="training spectra do not cover it either"):
        assert not train_gap_filling(gapped, BANDS, gapped).share
    filling = train_gap_filling(training, BANDS, gapped)
    with pytest.raises(InputError, match="other channels"):
        convolve(truth, BANDS, gap_filling=filling)
    with pytest.raises(InputError, match="not trained for this band"):
        convolve(gapped, BANDS["cut"].shift(1), gap_filling=filling)
    with pytest.raises(InputError, match=r"result of fdasrf\.train_gap_filling"):
        convolve(gapped, BANDS, gap_filling=training)


def test_ridge_against_refitting_each_fold():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((60, 8)) @ np.triu(np.ones((8, 8)))
    y = x[:, 2] + 2 * rng.standard_normal(60)
    x, y, folds = x - x.mean(axis=0), y - y.mean(), np.arange(60) // 6

    def fitted(x, y, penalty):
        rows = np.r_[np.c_[np.ones(len(x)), x], np.sqrt(len(x) * penalty) * np.eye(9)[1:]]
        return np.linalg.lstsq(rows, np.r_[y, np.zeros(8)])[0]

    def held_out(penalty):
        lines = np.array([fitted(x[folds != k], y[folds != k], penalty) for k in range(10)])[folds]
        return np.mean((lines[:, 0] + (x * lines[:, 1:]).sum(axis=1) - y) ** 2)

    slopes, penalty, variance = ridge(x, y, 0.0)
    np.testing.assert_allclose(slopes, fitted(x, y, penalty)[1:], rtol=1e-8)
    assert variance == pytest.approx(held_out(penalty))
    assert variance <= min(map(held_out, [1e-9, 1e-3, 0.1, 1])) + 1e-9


def test_other_physics_is_flagged_only_where_it_matters(sets):
    training, truth = sets
    # A broad absorber that the training lacks, on both sides of the gap's edge.
    dip = 1 - 0.1 * np.exp(-(((truth.axis - 1090) / 40) ** 2))
    truth = Spectra(truth.radiance * dip.astype("f4"), unit="cm-1")
    bands = fdasrf.SRFSet([BANDS["cut"], band(1063, 60, "touched")])
    gapped = without(truth, 1104, 1300)
    filling = train_gap_filling(training, bands, gapped)
    assert 0 < filling.share["touched"] < 1e-3
    with pytest.warns(DataWarning, match=r"^band cut \([^)]*K\): .*trained on other scenes"):
        out = convolve(gapped, bands, gap_filling=filling)
    with pytest.warns(DataWarning, match="trained on other scenes"):
        factor = filling.check(gapped, bands["cut"])
    assert factor * filling.error["cut"] == pytest.approx(rms(out["radiance_fill_std"][:, 0]))
    assert factor > 2 > filling.check(without(sets[1], 1104, 1300), bands["cut"])


def test_real_spectra_warn_of_simulated_training(shared):
    abi = fdasrf.read_srf(shared / "srf/pyspectral/rsr_abi_GOES-16.h5").select("ch7", "ch8")
    real = Spectra(fdasrf.read_spectra(shared / "sounder/iasi_120.nc").radiance.load())
    gapped = without(without(real, 1750, 2155), 2550, 3000)
    training = fdasrf.simulate_spectra(400, domain=(1300, 2760), seed=1)
    components = read_components(shared / "sounder/IASI_EV*")
    for source, cause in (training, "trained on other scenes"), (components, "very uncertain"):
        with collect_doubts(show=False) as doubts:
            out = convolve(gapped, abi, gap_filling=train_gap_filling(source, abi, gapped))
        with collect_doubts(show=False):
            error = out["radiance"] - convolve(real, abi)["radiance"]
        assert [doubt.band for doubt in doubts if cause in doubt.cause] == ["ch7"]
        assert 0.4 < rms(error[:, 0]) / rms(out["radiance_fill_std"][:, 0]) < 2


def test_the_filled_part_is_linear_in_the_channels(sets):
    training, truth = sets
    gapped = without(truth, 1104, 1300)
    filling = train_gap_filling(training, BANDS, gapped)
    fill = filling.linear(BANDS["cut"], gapped)
    with collect_doubts(show=False):
        covered = convolve(gapped, BANDS["cut"], min_coverage=0)["radiance"].values[:, 0]
    filled = gapped.radiance.values[:, fill.channels] @ fill.weights + fill.offset
    whole = convolve(gapped, BANDS["cut"], gap_filling=filling)["radiance"][:, 0]
    np.testing.assert_allclose((1 - fill.share) * covered + filled, whole, rtol=1e-5)
    assert filling.linear(BANDS["whole"], gapped) is None


def test_scores_are_filled_as_their_channels_are_and_components_train(sets, monkeypatch):
    training, truth = sets
    gapped = without(truth, 1104, 1300)
    own, components = find_components(gapped, 20), find_components(training, 20)
    scores = Spectra.from_scores((gapped.radiance.values - own.mean) @ own.projector, own)
    rebuilt = Spectra(own.mean + scores.coefficients.values @ own.vectors, own.axis, unit="cm-1")
    monkeypatch.setattr(type(channel_map(scores)), "rebuild", None)
    found, expected = (
        convolve(spectra, BANDS, gap_filling=train_gap_filling(components, BANDS, spectra))
        for spectra in (scores, rebuilt)
    )
    np.testing.assert_allclose(found["radiance"], expected["radiance"], rtol=1e-5)
    assert rms(found["radiance"].values - convolve(truth, BANDS)["radiance"].values) < 0.06


def test_filled_bands_stand_beside_partly_covered_ones(sets):
    training, truth = sets
    gapped, bands = without(truth, 1104, 1300), fdasrf.SRFSet([BANDS["cut"], band(860, 40, "end")])
    with collect_doubts(show=False):
        filling = train_gap_filling(training, bands, gapped)
        out = convolve(gapped, bands, gap_filling=filling, min_coverage=0.5)
    factor = out["whole_band_factor"].values
    assert (factor[:, 0] == 1).all() and (factor[:, 1] > 1).all()


def test_a_band_that_lies_wholly_in_the_gap_is_predicted(sets):
    training, truth = sets
    gapped, hidden = without(truth, 1100, 1150), band(1125, 20, "hidden")
    filling = train_gap_filling(training, hidden, gapped)
    out = convolve(gapped, hidden, gap_filling=filling)
    assert filling.share["hidden"] == 1 and not out["coverage"].any()
    error = rms(out["radiance"] - convolve(truth, hidden)["radiance"])
    assert error == pytest.approx(filling.error["hidden"], rel=0.3)
    assert error < 0.05 * out["radiance"].std()


def test_both_parts_of_a_filled_band_are_corrected_for_the_line_shape():
    # A Gaussian of variance v adds v times its curvature to a parabola.
    x, rng = np.arange(500.0, 800.0), np.random.default_rng(0)
    level, slope, curvature = rng.uniform(1, 2, (3, 100, 1))
    true = level + slope * (x - 650) / 300 + curvature * ((x - 650) / 100) ** 2
    excess = curvature * (8 / 2.354820045 / 100) ** 2
    srf = fdasrf.SRF([620, 650, 680], [0, 1, 0], unit="nm")
    complete = Spectra(true + excess, x, unit="nm", line_shape=8)
    gapped = Spectra((true + excess)[:, x <= 640], x[x <= 640], unit="nm", line_shape=8)
    out = convolve(gapped, srf, gap_filling=train_gap_filling(complete, srf, gapped))
    error = out["radiance"] - convolve(Spectra(true, x, unit="nm"), srf)["radiance"]
    assert rms(error) < 0.25 * rms(excess)
