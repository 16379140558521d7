"""The model's kernels, each against a dense calculation from the textbook."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.linalg import block_diag
from scipy.special import softmax

import fdasrf
from fdasrf.intercal.time_series import LineSums
from fdasrf.model.design import Design, Pairs
from fdasrf.model.features import bridged
from fdasrf.model.labels import DATE_UNIT, Labels
from fdasrf.model.noise import Noise, variance_shapes
from fdasrf.model.regression import regress
from fdasrf.model.scale import KelvinScale
from fdasrf.model.shared_errors import Series, SharedErrors
from fdasrf.model.solver import Hypotheses, average
from fdasrf.model.sounder_noise import sounder_noise
from fdasrf.model.steps import find_steps
from fdasrf.model.sums import Equations, Sums
from fdasrf.model.terms import Gain, Offset
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.retrieve import in_memory
from fdasrf.retrieval.study import read_views
from tests.retrieval.scenes import PRIOR, imager, shape, spectra

ASSUMED = fdasrf.Assumptions()


def shared_covariance(days, errors):
    """Return the covariance of the errors that groups at these times share."""
    wander = errors.wander**2 * np.exp(-np.abs(days[:, None] - days) / errors.timescale)
    return errors.overpass**2 * np.eye(len(days)) + wander


@pytest.mark.parametrize("rows", [3, 30])
def test_the_average_is_the_mixture_of_each_hypothesis_own_posterior(rows):
    rng = np.random.default_rng(rows)
    jacobian = rng.normal(size=(rows, 7))
    data = jacobian @ rng.normal(0, 0.3, 7) + rng.normal(size=rows)
    # Two unknowns have one prior, one is held at zero, and the first hypothesis has no others.
    variances = np.c_[np.tile([4.0, 0.01, 0.0], (4, 1)), rng.uniform(0, 1, (4, 4))]
    variances[0, 3:] = 0
    chances, averaged = np.array([0.4, 0.3, 0.2, 0.1]), np.array([True, True, True, False])
    found = average(jacobian, data, Hypotheses(variances, chances, averaged))

    totals = [jacobian * v @ jacobian.T + np.eye(rows) for v in variances]
    joint = np.log(chances) + [stats.multivariate_normal(cov=s).logpdf(data) for s in totals]
    assert_allclose(found.log_joint - rows / 2 * np.log(2 * np.pi), joint, atol=1e-8)
    assert found.probability(~averaged) == pytest.approx(softmax(joint)[-1])

    weights, row = softmax(joint[:3]), rng.normal(size=7)
    priors = [np.diag(v) for v in variances[:3]]
    gains = [p @ jacobian.T @ np.linalg.inv(s) for p, s in zip(priors, totals, strict=False)]
    means = np.array(gains) @ data
    covariances = priors - np.array(gains) @ jacobian @ priors
    mean = weights @ means
    between = (means - mean).T * weights @ (means - mean)
    assert_allclose(found.mean, mean, atol=1e-9)
    within = np.tensordot(weights, covariances, 1)
    assert_allclose(found.root @ found.root.T, within + between, atol=1e-9)
    assert_allclose(found.covariances(row), covariances @ row, atol=1e-9)
    negative = weights @ stats.norm.cdf(0, means @ row, np.sqrt(covariances @ row @ row))
    other_sign = negative if mean @ row > 0 else 1 - negative
    assert found.chance_of_sign(row, mean @ row) == pytest.approx(other_sign)


def rows_of_two_bands(count=60, groups=8):
    """Return each band's rows, their precisions, their groups, and the groups' times."""
    rng = np.random.default_rng(1)
    tables = [np.c_[np.ones(count), rng.normal(size=(count, size))] for size in (2, 3)]
    root = rng.normal(size=(count, 2, 2))
    precision = root @ root.transpose(0, 2, 1) + np.eye(2)
    days = np.cumsum(rng.choice([1.0, 2.0, 5.0], groups))
    return tables, precision, rng.integers(groups, size=count), days


@pytest.mark.parametrize("wander", [0.0, 0.7])
def test_the_sums_give_generalised_least_squares(wander):
    tables, precision, groups, days = rows_of_two_bands()
    errors = [SharedErrors(0.5, wander, 3.0), SharedErrors(0.2, 2 * wander, 0.8)]
    sums = Sums.zeros([3, 4], len(days))
    sums.add(np.hstack(tables), precision, groups)

    noise = np.linalg.inv(precision)
    covariance = np.block([[np.diag(noise[:, b, c]) for c in (0, 1)] for b in (0, 1)])
    covariance += block_diag(*(shared_covariance(days, e)[np.ix_(groups, groups)] for e in errors))
    design = block_diag(*tables)
    expected = design.T @ np.linalg.solve(covariance, design)
    assert_allclose(sums.generalised(sums.shared(errors, days)), expected, atol=1e-9)


def test_sums_are_the_same_however_the_rows_are_parted():
    tables, precision, groups, days = rows_of_two_bands()
    table, (whole, first, second) = np.hstack(tables), (Sums.zeros([3, 4], 8) for _ in range(3))
    whole.add(table, precision, groups)
    parts = np.split(np.random.default_rng(0).permutation(len(table)), [3, 25])
    for sums, rows in zip((first, second, first), parts, strict=True):
        sums.add(table[rows], precision[rows], groups[rows])
    merged = first + second
    assert_allclose(merged.gram, whole.gram)
    assert_allclose(merged.totals, whole.totals)
    assert_allclose(merged.counts, np.bincount(groups, minlength=len(days)))


def test_the_equations_are_least_squares_even_with_a_repeated_column():
    rng = np.random.default_rng(2)
    table, data, start = rng.normal(size=(40, 4)), rng.normal(size=40), rng.normal(size=5)
    table = np.c_[table * [1e4, 1, 1e-4, 1], table[:, 1]]
    found = Equations.of(table.T @ table, table.T @ (data - table @ start), start, np.zeros((5, 5)))
    assert len(found.data) == 4
    fitted = table @ np.linalg.lstsq(found.design, found.data)[0]
    assert_allclose(fitted, table @ np.linalg.lstsq(table, data)[0], atol=1e-6)


def test_the_equations_undo_the_attenuation_by_noise_in_the_regressors():
    rng, true = np.random.default_rng(3), np.array([1.0, -2.0])
    clean, noise = rng.normal(size=(20_000, 2)), np.array([[0.5, 0.3], [0.3, 0.4]])
    seen = clean + rng.multivariate_normal([0, 0], noise, len(clean))
    gram, moments = seen.T @ seen, seen.T @ (clean @ true)
    found = Equations.of(gram, moments, np.zeros(2), len(clean) * noise)
    corrected = np.linalg.solve(found.design - found.noise, found.data)
    assert_allclose(corrected, np.linalg.solve(gram - len(clean) * noise, moments))
    assert_allclose(corrected, true, atol=0.04)
    assert np.abs(np.linalg.solve(found.design, found.data) - true).max() > 0.3


def drawn_series(errors, count=40, seed=0):
    """Return uneven times, values with these shared errors, their noise, and their covariance."""
    rng = np.random.default_rng(seed)
    days, variance = np.cumsum(rng.choice([1.0, 1.0, 3.0], count)), rng.uniform(0.005, 0.02, count)
    covariance = np.diag(variance) + shared_covariance(days, errors)
    return days, np.linalg.cholesky(covariance) @ rng.normal(size=count), variance, covariance


@pytest.mark.parametrize("errors", [SharedErrors(0.2), SharedErrors(0.1, 0.4, 5.0)])
def test_a_series_is_solved_as_a_gaussian_process(errors):
    days, values, variance, covariance = drawn_series(errors)
    series = Series.about(days, values, variance)
    right = np.c_[values, days]
    assert_allclose(series.solved(errors, right), np.linalg.solve(covariance, right), atol=1e-8)


def test_the_evidence_of_a_series_is_its_normal_density():
    days, values, variance, _ = drawn_series(SharedErrors(0.1, 0.4, 5.0))
    series, sizes = (
        Series.about(days, values, variance, days / 100),
        np.array([[0, 0], [0.1, 0], [0.1, 0.4]]),
    )
    fixed = np.diag(variance) + series.columns @ series.columns.T
    covariances = (fixed + shared_covariance(days, SharedErrors(*one, 5.0)) for one in sizes)
    expected = [stats.multivariate_normal(cov=one).logpdf(series.values) for one in covariances]
    assert_allclose(np.diff(series._evidence(sizes**2, 5.0)), np.diff(expected), atol=1e-4)


@pytest.mark.parametrize("true", [SharedErrors(), SharedErrors(0.3), SharedErrors(0.15, 0.3, 6.0)])
def test_the_fitted_errors_of_a_series_give_the_error_of_its_mean(true):
    ratios = []
    for seed in range(5):
        days, values, variance, covariance = drawn_series(true, count=500, seed=seed)
        series = Series.about(days, values, variance)
        precision = series.solved(series.fitted(ASSUMED)[0], np.ones((500, 1))).sum()
        ratios.append(np.sqrt(np.linalg.inv(covariance).sum() / precision))
    assert np.median(ratios) == pytest.approx(1, rel=0.2)


@pytest.mark.parametrize("steps", [[], [31], [20, 55]])
def test_steps_are_found_on_a_trend_in_their_places(steps):
    days, values, variance, _ = drawn_series(SharedErrors(0.1), count=80)
    values = values + 0.02 * days + 1.5 * np.searchsorted(steps, np.arange(80), "right")
    assert find_steps(days, values, variance, ASSUMED) == steps


def test_a_wander_or_one_bad_group_is_no_step():
    wandering = (drawn_series(SharedErrors(0.0, 0.5, 5.0), 60, seed)[:3] for seed in range(20))
    assert sum(bool(find_steps(*one, ASSUMED)) for one in wandering) <= 1
    days, values, variance, _ = drawn_series(SharedErrors())
    values[-1] += 3
    assert find_steps(days, values, variance, ASSUMED, beside=3) == []


def fitted_noise(residual, shapes):
    return Noise.fitted(residual, shapes, len(residual), 4.0)


@pytest.mark.parametrize("tail", [3, 6, 200])
def test_the_noise_is_scipys_fit_of_students_t(tail):
    residual = 0.3 * np.random.default_rng(4).standard_t(tail, 8000)
    shapes = variance_shapes(np.full(8000, 50.0), None, stated=False)
    noise, scale = fitted_noise(residual, shapes), stats.t.fit(residual, fdf=tail, floc=0)[2]
    assert noise.tail == tail
    assert_allclose(np.sqrt(noise.variance(shapes)), scale, rtol=0.02)
    assert stats.t.pdf(noise.limit, tail) == pytest.approx(stats.norm.pdf(4), rel=1e-4)
    information = stats.t(tail).expect(lambda z: (z * noise.robust_weight(z**2)) ** 2)
    assert noise.efficiency == pytest.approx(information)


def test_the_parts_of_the_noise_maximise_the_likelihood():
    rng = np.random.default_rng(5)
    radiance = np.geomspace(1, 1000, 4000)
    residual = np.hypot(0.1, 0.01 * radiance) * rng.standard_t(4, 4000)
    shapes = {"constant noise": np.ones(4000), "proportional noise": radiance}

    def scale(logs):
        return np.hypot(np.exp(logs[0]), np.exp(logs[1]) * radiance)

    best = optimize.minimize(lambda p: -stats.t.logpdf(residual, 4, 0, scale(p)).sum(), [-2, -4])
    assert_allclose(np.sqrt(fitted_noise(residual, shapes).variance(shapes)), scale(best.x), 0.02)


def test_the_sounders_noise_is_the_floor_under_the_scenes():
    rng, sigma = np.random.default_rng(6), np.linspace(0.2, 0.3, 40)
    seen = rng.normal(size=(8000, 5)) @ rng.normal(size=(5, 40))
    seen += sigma * rng.normal(size=seen.shape)
    found = sounder_noise(np.eye(40), np.cov(seen.T), 8000, None, None, interferometer=False)
    assert found.measured
    assert_allclose(found.sigma, sigma, rtol=0.06)


def test_daily_sums_give_the_line_of_any_days_and_its_covariance():
    rng, day = np.random.default_rng(7), np.repeat(np.arange(30), 20)
    sounder, days = rng.uniform(40, 110, 600), np.arange(30.0)
    difference = 0.01 * sounder + rng.normal(0, 0.2, 600) + rng.normal(0, 0.3, 30)[day]
    labels = Labels(600, {"time": 1.0 * day}, {"time": DATE_UNIT}, day)
    pairs = Pairs(
        np.arange(600), sounder + difference, sounder, np.zeros((600, 0)), None, False, labels
    )
    scale = KelvinScale.of(PRIOR, sounder.mean(), spectra().radiance_unit)
    regression = regress(Design(pairs, scale, [Gain(1.0), Offset(100.0)], ASSUMED))
    sums = LineSums.unpacked(LineSums.of(regression, difference, 90.0, day, 31).packed())
    shared = SharedErrors(regression.shared.overpass, 0.2, 4.0)
    line, covariance, count = sums.lines([np.arange(5, 17), [30]], np.arange(31.0), shared)

    rows = (day >= 5) & (day < 17) & regression.kept
    weight, centred, own = regression.weight[rows], sounder[rows] - 90, day[rows]
    assert_allclose(line[0], np.polyfit(centred, difference[rows], 1, w=np.sqrt(weight))[::-1])
    design = np.c_[np.ones(len(own)), centred]
    gain = np.linalg.solve(design.T * weight @ design, design.T * weight)
    errors = np.diag(1 / weight) + shared_covariance(days, shared)[np.ix_(own, own)]
    slopes = np.c_[np.ones(len(own)), sounder[rows] - sounder.mean()] @ regression.slopes[:2]
    errors += 30 * slopes @ slopes.T * (own[:, None] == own)
    assert_allclose(covariance[0], gain @ errors @ gain.T)
    assert count[0] == rows.sum()
    assert np.isnan(line[1]).all()


@cache
def view(noise):
    """Return the band's features of the scenes, with or without the sounder's noise."""
    study, priors, options, _ = in_memory(spectra(noise), imager(), PRIOR, RetrievalOptions())
    return read_views(study, priors, options)[0]


def radiance_through(seen, response):
    band, pairs = seen.spectra, seen.pairs
    features = np.c_[np.ones(len(pairs)), pairs.sounder, pairs.scores]
    return features @ band.kernel @ response / (band.covered @ response)


@pytest.mark.parametrize("change", [{}, {"shift": 1.5}, {"stretch": 0.1, "tilt": 0.3}])
def test_the_features_give_what_convolve_does_for_any_response(change):
    seen = view(False)
    response = shape(seen.window.nodes, **change) if change else seen.window.base
    srf = fdasrf.SRF(seen.window.nodes, response, unit="cm-1")
    expected = fdasrf.convolve(spectra(False), srf)["radiance"].values[:, 0]
    assert_allclose(radiance_through(seen, response), expected, atol=0.003)


def test_the_features_noise_has_the_stated_covariance():
    band = view(True).spectra
    noisy, clean = (
        band.features(spectra(noise).radiance.values[:, band.features.columns])[0]
        for noise in (True, False)
    )
    stated = band.noise_covariance(band)
    sizes = np.sqrt(np.outer(np.diag(stated), np.diag(stated)))
    assert_allclose(np.cov((noisy - clean).T) / sizes, stated / sizes, atol=0.1)


def test_a_gap_is_bridged_about_the_typical_spectrum():
    typical, band = 50 + 20 * np.sin(np.arange(100.0)), np.ones(100)
    whole = typical + np.outer([1.0, -2.0], np.linspace(3, 5, 100))
    gappy = whole.copy()
    gappy[0, 40:43] = gappy[1, 20:40] = np.nan
    filled = bridged(gappy, typical, band)
    assert_allclose(filled[0], whole[0])
    assert np.isnan(filled[1]).all()
