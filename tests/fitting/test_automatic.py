import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline, PchipInterpolator, make_smoothing_spline

import fdasrf
from fdasrf import SRF, DataWarning, InputError, fit
from tests.fitting.bands import CENTRE, WIDTH, flat_top, l1_error, measured

GRID = np.linspace(522, 578, 1121)


@pytest.mark.parametrize(("step", "noise"), [(2, 0), (2, 0.005), (1, 0.02), (0.4, 0.02)])
def test_it_beats_the_interpolators(step, noise):
    errors = []
    for seed in range(8):
        table = measured(step, noise, seed)
        x, y = table.samples.x, table.samples.response
        peers = table, CubicSpline(x, y), PchipInterpolator(x, y), make_smoothing_spline(x, y)
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            errors.append([l1_error(curve) for curve in (fit(table), *peers)])
    ours, *theirs = np.mean(errors, axis=0)
    assert ours < min(theirs)


@pytest.mark.parametrize("smoothing", ["auto", "gcv", "reml", 0.3])
@pytest.mark.parametrize("basis", ["bspline", "fourier"])
def test_the_curve_depends_on_neither_unit_nor_scale_and_can_be_repeated(basis, smoothing):
    table = measured(noise=0.005)
    x, y = table.samples.x, table.samples.response
    smooth = fit(table, basis, smoothing)
    other = fit(SRF(x / 1000, 37 * y, unit="um"), basis, smoothing)
    np.testing.assert_allclose(other(GRID, "nm") / 37, smooth(GRID), atol=1e-5)
    assert fit(table, **smooth.fit_info.settings) == smooth
    np.testing.assert_allclose(smooth.fit_info.residuals, y - smooth(x), atol=1e-12)


def test_a_table_in_wavenumber_gives_the_same_curve():
    table = measured(noise=0.005)
    other = fit(SRF(1e7 / table.samples.x, table.samples.response, unit="cm-1"))
    assert other.unit == "cm-1"
    np.testing.assert_allclose(other(GRID, "nm"), fit(table)(GRID), atol=1e-5)


def test_it_does_not_ring_where_the_step_jumps():
    x = np.r_[400:535:10, 536:565:1, 574:700:10].astype(float)
    y, fine = flat_top(x) + 1e-4, np.linspace(400, 694, 5000)
    assert CubicSpline(x, y)(fine).min() < -0.01
    with pytest.warns(DataWarning, match="differs from straight lines"):
        assert fit(SRF(x, y, unit="nm"))(fine).min() >= 0


@pytest.mark.parametrize("level", [1e-5, 1e-2])
def test_wings_and_leaks_are_followed_in_relative_terms(level):
    def truth(x):
        return flat_top(x) + level * (0.1 + np.exp(-(((x - 700) / 15) ** 2)))

    x = np.arange(450.0, 800.0)
    y = truth(x) * (1 + 0.02 * np.random.default_rng(0).standard_normal(len(x)))
    wings = np.linspace(580, 790, 1000)
    ratio = fit(SRF(x, y, unit="nm"))(wings) / truth(wings)
    assert np.abs(ratio - 1).max() < 0.06
    assert ratio.mean() == pytest.approx(1, abs=0.005)


def test_a_noisy_floor_averages_to_zero():
    x = np.arange(400.0, 900.0, 0.5)
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(x))
    floor = fit(SRF(x, flat_top(x) + noise, unit="nm"))(x[x > 600])
    assert floor.mean() == pytest.approx(noise[x > 600].mean(), abs=3e-4)
    assert floor.std() < 0.004


def test_repeated_and_nearly_coincident_samples_do_no_harm():
    x = np.sort(np.r_[np.arange(520.0, 580), 540.00006, 541, 541, 559.0001])
    y = flat_top(x) + 0.005 * np.random.default_rng(0).standard_normal(len(x))
    for smoothing in "auto", 0:
        assert l1_error(fit(SRF(x, y, unit="nm"), smoothing=smoothing)) < 0.012


def shots(jitter, count, rng):
    settings = np.arange(520.0, 581)[:, None]
    return np.sort((settings + jitter * rng.standard_normal((61, count))).ravel())


@pytest.mark.parametrize("noise", [0.002, 0.02])
@pytest.mark.parametrize(
    "wavelengths",
    [
        lambda rng: np.sort(rng.uniform(520, 580, 2000)),
        lambda rng: np.sort((np.arange(520, 580)[:, None] + rng.random(16)).ravel()),
        lambda rng: shots(0.002, 30, rng),
        lambda rng: shots(0.05, 100, rng),
        lambda rng: np.linspace(520, 580, 6000),
    ],
    ids=["random", "interleaved scans", "tight shots", "loose shots", "even"],
)
def test_many_samples_average_their_noise_however_they_are_spaced(wavelengths, noise):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = wavelengths(rng)
        smooth = fit(SRF(x, flat_top(x) + noise * rng.standard_normal(len(x)), unit="nm"))
        # The samples' own L1 error is 2.0 times the noise.
        assert l1_error(smooth) < 0.6 * noise
        assert abs(smooth.metrics().centre - CENTRE) < 4 * smooth.metrics_std().centre


@pytest.mark.parametrize("noise", [0.002, 0.02])
@pytest.mark.parametrize(
    "truth", [flat_top, SRF.gaussian(CENTRE, 16, unit="nm")], ids=["flat", "peaked"]
)
def test_thousands_of_uneven_samples_are_fitted_as_well_as_by_gcv(truth, noise):
    errors = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        x = np.sort(rng.uniform(520, 580, 5000))
        table = SRF(x, truth(x) + noise * rng.standard_normal(len(x)), unit="nm")
        errors.append([l1_error(fit(table, smoothing=each), truth) for each in ("auto", "gcv")])
    automatic, gcv = np.mean(errors, axis=0)
    assert automatic < gcv


def test_a_thin_line_among_dense_noisy_samples_is_not_averaged_away():
    x = np.linspace(520, 580, 6000)
    line = SRF.gaussian(575, 0.04, unit="nm")
    noise = 0.002 * np.random.default_rng(0).standard_normal(len(x))
    smooth = fit(SRF(x, flat_top(x) + 0.2 * line(x) + noise, unit="nm"))
    assert smooth(575) == pytest.approx(0.2, abs=0.02)


def test_a_gap_is_bridged_and_its_uncertainty_is_wider():
    table = measured(0.5, 0.005).samples
    kept = np.abs(table.x - CENTRE) > 4
    smooth = fit(SRF(table.x[kept], table.response[kept], unit="nm"))
    assert abs(smooth(CENTRE) - 1) < 3 * smooth.std(CENTRE)
    assert smooth.std(CENTRE) > 1.5 * fit(measured(0.5, 0.005)).std(CENTRE)


def test_sigma_weights_the_samples():
    x = np.arange(520.0, 580, 0.5)
    sigma = np.where(np.arange(len(x)) % 3, 0.001, 0.1)
    y = flat_top(x) + sigma * np.random.default_rng(0).standard_normal(len(x))
    assert l1_error(fit(SRF(x, y, unit="nm", sigma=sigma))) < 0.002


def test_intervals_hold_the_truth():
    held = []
    for seed in range(100):
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            smooth = fit(measured(1, 0.01, seed))
        found, std = smooth.metrics(), smooth.metrics_std()
        inside = np.abs(smooth(GRID) - flat_top(GRID)) < 1.96 * smooth.std(GRID)
        errors = (found.centre - CENTRE) / std.centre, (found.fwhm - WIDTH) / std.fwhm
        held.append([*(np.abs(errors) < 1.96), inside.mean()])
    assert (np.mean(held, axis=0) >= 0.89).all()
    assert np.mean(held) < 0.995


def test_coarse_samples_and_the_wavelength_scale_add_to_the_uncertainty():
    fine, coarse = (fit(measured(step)) for step in (0.5, 4))
    assert coarse.metrics_std().fwhm > 30 * fine.metrics_std().fwhm
    assert abs(coarse.metrics().fwhm - WIDTH) < 3 * coarse.metrics_std().fwhm
    spread = fit(measured(0.5), axis_sigma=0.2).metrics_std()
    assert (spread.centre, spread.fwhm) == pytest.approx((0.2, 0), abs=0.002)


@given(
    steps=st.lists(st.floats(1e-4, 30), min_size=8, max_size=40),
    seed=st.integers(0, 1000),
    power=st.sampled_from([1, 4, 30]),
)
def test_samples_that_are_not_negative_give_a_bounded_curve_that_is_not(steps, seed, power):
    x = 400 + np.cumsum(steps)
    y = np.random.default_rng(seed).random(len(x)) ** power
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        try:
            smooth = fit(SRF(x, y, unit="nm"))
        except InputError as error:
            assert "distinct samples" in str(error)
            return
    fine = np.linspace(x[0], x[-1], 3000)
    assert 0 <= smooth(fine).min() <= smooth(fine).max() < 1.501 * y.max()
    assert np.isfinite(smooth.std(fine)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": -1}, "at least 0"),
        ({"smoothing": "gvc"}, "gcv"),
        ({"basis": "wavelet"}, "bspline, fourier"),
        ({"n_basis": 11}, "Fourier basis"),
        ({"basis": "fourier", "n_basis": 10}, "odd"),
        ({"basis": "fourier", "period": 10}, "period must be"),
        ({"together": True}, "3 or more detectors"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(measured(), **options)


def test_a_band_that_cannot_be_fitted_does_not_stop_the_others(tmp_path):
    short = SRF([1, 2, 3], [0, 1, 0], unit="um")
    with pytest.warns(DataWarning, match=r"band b \(.*4 distinct samples.*could not be fitted"):
        bands = fit({"a": measured(), "b": short})
    assert bands["a"].expansion == fit(measured()).expansion
    assert (bands["b"].expansion, bands["b"].fit_info) == (short.expansion, None)
    assert fdasrf.fit_changes(bands)["band"].values.tolist() == ["a"]
    with pytest.raises(InputError, match="band b: a fit needs at least 4 distinct samples"):
        fit({"b": short})


def test_the_real_viirs_m1_table_does_not_dip(shared):
    table = fdasrf.read_srf(shared / "srf/acolite/SUOMI-NPP_VIIRS.txt")
    m1 = next(srf for name, srf in table.items() if name in ("M1", "M01"))
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        for smoothing in "auto", 0:
            assert fit(m1, smoothing=smoothing).expansion.turning_points[1].min() > -0.01
