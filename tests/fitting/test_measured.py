"""A fit keeps what was measured, and says what its errors are."""

import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, fit
from fdasrf.core.errors import collect_doubts
from fdasrf.core.metric_errors import COMMON
from fdasrf.core.samples import Samples
from fdasrf.core.stated_sigma import excess_scatter, sigma_is_common
from fdasrf.fitting.changes import fit_changes
from tests.fitting.bands import flat_top, leak_areas, measured


@pytest.mark.parametrize("noise", [0, 1e-4])
@pytest.mark.parametrize("width", [0.5, 1, 2])
def test_a_leak_keeps_its_area_on_average_over_the_sampling_phase(width, noise):
    assert np.mean(leak_areas(width, 0.02, noise, phases=8)) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("gap", [1, 3, 10, 18])
@pytest.mark.parametrize("side", [1, -1])
def test_a_wide_last_gap_does_not_sag(gap, side):
    x = np.r_[520:568:1.0, 567 + gap]
    table = SRF(550 + side * (x - 550), np.r_[flat_top(x[:-1]), 0.00999], unit="nm")
    found, plain = fit(table).metrics(), table.metrics()
    ends = found.lower_1pct, found.upper_1pct
    assert ends == pytest.approx((plain.lower_1pct, plain.upper_1pct), abs=0.1)


def test_terra_5_keeps_its_one_percent_point(shared):
    table = fdasrf.read_srf(shared / "srf/modis_terra/rsr.5.inb.final")["5"]
    assert fit(table).metrics().upper_1pct == pytest.approx(table.metrics().upper_1pct, abs=0.3)


def test_viirs_m16_keeps_its_leak_and_still_fails_its_limit(shared):
    table = fdasrf.read_srf(shared / "srf/pyspectral/rsr_viirs_Suomi-NPP.h5")["M16"]
    with collect_doubts(show=False) as doubts:
        smooth = fit(table)
    x = np.linspace(8, 9.4, 2000)
    assert smooth(x, "um").sum() == pytest.approx(table(x, "um").sum(), rel=0.03)
    assert fdasrf.out_of_band(smooth).ioob.item() > 0.43
    assert any(doubt.detail.startswith("ioob 0.477 to") for doubt in doubts)


def test_a_fit_that_moves_a_metric_says_so():
    table = measured(1, 0.001, name="B")
    with pytest.warns(DataWarning, match=r"band B \(.*moved: .*width"):
        stiff = fit(table, smoothing=30)
    changes = fit_changes(stiff).sel(band="B", metric="fwhm")
    assert (changes["table"], changes["fit"]) == (table.metrics().fwhm, stiff.metrics().fwhm)


def test_each_change_beyond_its_error_is_listed():
    x = np.arange(470.0, 531.0, 1.5)
    smooth = fit(SRF(x, np.exp(-(((x - 500) / 9) ** 2)), unit="nm"))
    changes = fit_changes(smooth).squeeze()
    moved = set(changes["metric"].values[changes["moved"].values])
    # Straight lines lie above a convex wing, and so put its 1% point too far out.
    assert {"lower_1pct", "upper_1pct"} <= moved and not moved & {"centre", "centroid"}
    assert changes["fit"].sel(metric="upper_1pct") == pytest.approx(
        500 + 9 * np.log(100) ** 0.5, abs=0.01
    )


@pytest.mark.parametrize(("step", "noise"), [(2, 0.005), (1, 0.02), (0.3, 0.05)])
def test_removing_noise_is_no_cause_for_a_warning(step, noise):
    with collect_doubts(show=False) as doubts:
        for seed in range(10):
            fit(measured(step, noise, seed))
    assert not [doubt for doubt in doubts if "differs" in doubt.cause]


X = np.arange(520.0, 580, 0.25)
RIPPLED = flat_top(X) * (1 + 0.013 * np.sin(2 * X))


def test_a_spread_over_modules_does_not_smooth_away_a_ripple():
    table = SRF(X, RIPPLED, unit="nm", sigma=0.03 * RIPPLED + 1e-4)
    with pytest.warns(DataWarning, match="common error"):
        smooth = fit(table)
    assert np.abs(smooth.fit_info.residuals).max() < 0.001
    assert smooth.expansion == fit(table, sigma_kind="common").expansion
    np.testing.assert_allclose(smooth.std(X), table.samples.sigma, rtol=0.03)
    top = np.linspace(548, 552, 20)
    assert np.std([each(top).mean() for each in smooth.draw(300)]) == pytest.approx(0.03, rel=0.15)
    assert np.abs(fit(table, sigma_kind="independent").fit_info.residuals).max() > 0.01
    series = fit(table, "fourier", sigma_kind="common")
    assert series.std(550) == pytest.approx(0.03, rel=0.05)


def test_noise_far_above_the_stated_sigma_is_pointed_out():
    with pytest.warns(DataWarning, match="the scatter is .* times them"):
        smooth = fit(measured(0.25, 0.02, sigma=0.002))
    honest = fit(measured(0.25, 0.02, sigma=0.02))
    assert smooth.metrics_std().fwhm == pytest.approx(honest.metrics_std().fwhm, rel=0.3)


@pytest.mark.parametrize("step", [4, 1, 0.2])
def test_true_sigmas_are_believed(step):
    x, rng = np.arange(520, 580, step), np.random.default_rng(0)
    sigma = 0.01 * np.sqrt(0.01 + flat_top(x))
    tables = (
        Samples(x, flat_top(x) + sigma * rng.standard_normal(len(x)), sigma) for _ in range(300)
    )
    assert sum(sigma_is_common([each]) or bool(excess_scatter(each)) for each in tables) <= 1


def test_a_file_of_many_bands_with_true_sigmas_is_believed():
    x, rng = np.arange(520.0, 580), np.random.default_rng(0)
    sigma = np.full(len(x), 0.01)
    for _ in range(10):
        noisy = flat_top(x) + sigma * rng.standard_normal((200, len(x)))
        assert not sigma_is_common(Samples(x, y, sigma) for y in noisy)


def test_one_decision_holds_for_all_bands():
    smooth = SRF(X, RIPPLED, unit="nm", sigma=0.01)
    rough = measured(1, 0.008, sigma=0.01)
    with pytest.warns(DataWarning, match="common error"):
        bands = fit({"smooth": smooth, "rough": rough})
    assert bands["rough"].expansion == fit(rough, sigma_kind="common").expansion
    assert bands["rough"].expansion == fit(rough, **bands["rough"].fit_info.settings).expansion
    assert bands["rough"].metrics_std().centroid > 2 * fit(rough).metrics_std().centroid


def test_a_file_s_tables_have_the_common_error_too(run, tmp_path):
    rough = RIPPLED + 0.008 * np.random.default_rng(0).standard_normal(len(X))
    columns = X, RIPPLED, 0.01 + 0 * X, rough, 0.01 + 0 * X
    path = tmp_path / "simulated.csv"
    np.savetxt(path, np.transpose(columns), delimiter=",", header="nm,A,A_std,B,B_std", comments="")
    table = fdasrf.read_srf(path)["B"]
    # An error that is fully correlated does not average down over the top of the band.
    top = np.linspace(548, 552, 17)
    for srf in table, fit(table):
        drawn = [each(top).mean() for each in srf.draw(300, seed=0)]
        assert np.std(drawn) == pytest.approx(0.01, rel=0.15)
    assert run("fit", path).err.count("the samples share") == 1
    assert "the samples share" not in run("fit", path, "--sigma-kind", "independent").err


@pytest.mark.parametrize("name", ["Ball_BA_RSR.v1.2.xlsx", "L9_OLI2_Ball_FPM_RSR.v1.0.xlsx"])
def test_oli_s_spread_is_common_in_every_band_and_module(shared, name):
    with collect_doubts(show=False):
        bands = fdasrf.read_srf(shared / "srf/landsat" / name)
        green = bands["Green"]
        smooth, noise = fit(green), fit(green, sigma_kind="independent")
    assert all(COMMON in each.notes for b in bands.values() for each in (b, *b.detectors.values()))
    assert smooth.expansion == fit(green, sigma_kind="common").expansion
    found = smooth.metrics_std().centroid
    assert green.metrics_std().centroid == pytest.approx(found, rel=0.3)
    assert found > 2 * noise.metrics_std().centroid


def test_errors_say_what_they_are():
    def notes(srf):
        return " ".join(srf.metrics_std().notes)

    assert "no noise was found" in notes(fit(measured()))
    assert "no noise" not in notes(fit(measured(1, 0.002)))
    assert "do not include the wavelength scale" in notes(fit(measured(1, 0.002)))
    assert "wavelength scale" not in notes(fit(measured(1, 0.002), axis_sigma=0.1))
    assert "independent noise" in notes(measured(sigma=0.01))
    assert fit(fit(measured())).notes == fit(measured()).notes
