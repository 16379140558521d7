"""Each numerical kernel of the fits, against a naive one."""

import numpy as np
import pytest
from scipy import sparse

from fdasrf.core.arrays import median
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.stated_sigma import polynomial_residuals
from fdasrf.fitting.automatic.noise import Link
from fdasrf.fitting.automatic.spline import _local_mean, derivative_equations
from fdasrf.fitting.penalised import BandedEquations, PenalisedLeastSquares

RNG = np.random.default_rng(0)
X = 500 + np.cumsum(RNG.uniform(0.2, 3, 15))
BASIS = BSplineBasis.on(X)


def matrix_of(rows):
    return np.transpose([rows.times(column) for column in np.eye(rows.size)])


def test_the_banded_solver_agrees_with_dense_least_squares():
    rows = BandedEquations(*BASIS.rows(X), BASIS.size) + derivative_equations(BASIS, 2)
    design, weights, y = matrix_of(rows), np.linspace(1, 3, len(rows)), np.sin(X)
    np.testing.assert_allclose(design[: len(X)], BASIS(X), atol=1e-14)
    inverse, root = np.linalg.inv(design.T * weights @ design), rows.cholesky(weights)
    weighted = weights[: len(X)] * y
    expected = inverse @ design[: len(X)].T @ weighted
    np.testing.assert_allclose(rows.solve(root, weighted), expected, atol=1e-9)
    np.testing.assert_allclose(rows.variances(root), np.diag(design @ inverse @ design.T))


def p_spline(form):
    """Quintic B-splines under a penalty on their coefficients' differences."""
    x, weights = np.linspace(0, 1, 60), np.linspace(1, 2, 60)
    design, rough = BSplineBasis((0, 1), 20, order=6)(x), np.diff(np.eye(20), 2, axis=0)
    y = np.sin(6 * x) + 0.1 * np.random.default_rng(1).standard_normal(60)
    if form == "dense":
        problem = PenalisedLeastSquares.dense(design, rough.T @ rough, weights)
    else:
        first = np.minimum(np.arange(18), 14)
        problem = PenalisedLeastSquares.banded(
            BandedEquations(*BSplineBasis((0, 1), 20, order=6).rows(x), 20),
            BandedEquations(first, np.take_along_axis(rough, first[:, None] + range(6), 1), 20),
            weights,
            transform=sparse.eye_array(20),
            rank=18,
            largest=1e10,
        )
    return problem, design, rough.T @ rough, weights, y


@pytest.mark.parametrize("form", ["dense", "banded"])
def test_the_penalised_solver_agrees_with_the_normal_equations(form):
    problem, design, penalty, weights, y = p_spline(form)
    smoother = np.linalg.solve(design.T * weights @ design + 0.7 * penalty, design.T * weights)
    fit, c = problem.solve(y, 0.7), smoother @ y
    np.testing.assert_allclose(fit.coefficients, c, atol=1e-9)
    expected = weights @ (y - design @ c) ** 2, c @ penalty @ c, np.trace(design @ smoother)
    assert (fit.squares, fit.roughness, fit.dof) == pytest.approx(expected)


@pytest.mark.parametrize("criterion", ["gcv", "reml"])
@pytest.mark.parametrize("form", ["dense", "banded"])
def test_beta_minimises_its_criterion(form, criterion):
    problem, design, penalty, weights, y = p_spline(form)
    design, scaled = design * np.sqrt(weights)[:, None], y * np.sqrt(weights)

    def score(beta):
        residual = np.eye(60) - design @ np.linalg.solve(
            design.T @ design + beta * penalty, design.T
        )
        if criterion == "gcv":
            return np.sum((residual @ scaled) ** 2) / np.trace(residual) ** 2
        # Wahba's form, by the 58 eigenvalues of I − H that are not zero.
        eigenvalues = np.linalg.eigvalsh(residual)[2:]
        return scaled @ residual @ scaled / np.exp(np.log(eigenvalues).mean())

    betas = np.geomspace(1e-3, 1e3, 301)
    best = betas[np.argmin(list(map(score, betas)))]
    assert problem.choose(y, criterion) == pytest.approx(best, rel=0.03)


def test_a_dense_fit_s_noise_is_propagated_exactly():
    problem, design, penalty, weights, y = p_spline("dense")
    smoother = np.linalg.solve(design.T * weights @ design + 0.7 * penalty, design.T * weights)
    variance = np.linspace(3, 1, 60)
    factor = problem.solve(y, 0.7).noise_error(variance).factor.toarray()
    np.testing.assert_allclose(factor @ factor.T, smoother * variance @ smoother.T, atol=1e-10)


def test_the_link_is_inverted_and_its_gain_is_its_slope_squared():
    link, y = Link(1e-3), np.array([-0.01, -1e-4, 1e-4, 0.01, 0.5, 1])
    np.testing.assert_allclose(link.backward(link.forward(y)), y)
    slope = (link.forward(y + 1e-8) - link.forward(y - 1e-8)) / 2e-8
    np.testing.assert_allclose(link.gain(y, link.forward(y)), slope**2, rtol=1e-5)


def test_the_local_mean_is_a_first_difference_smoother():
    squares, dof = np.linspace(1, 2, 12) ** 8, np.linspace(0.2, 1, 12)
    difference = np.diff(np.eye(12), axis=0)
    penalty = difference.T * (1.5**2 * 2 / (dof[1:] + dof[:-1])) @ difference
    expected = 1.1 * np.linalg.solve(np.diag(dof) + penalty, squares)
    np.testing.assert_allclose(_local_mean(squares, dof, ((1.5, 1.0),), 1.0), expected, rtol=1e-4)


def test_the_residual_is_that_of_a_cubic_through_five_points():
    x, y, sigma = X[:5] - X[0], np.cos(X[:5]), np.linspace(1, 2, 5)
    squares = np.polyfit(x, y, 3, w=1 / sigma, full=True)[1]
    assert polynomial_residuals(x, y, np.arange(5)[:, None], sigma**2) ** 2 == pytest.approx(
        squares
    )


@pytest.mark.parametrize("count", [1, 2, 7, 8])
def test_the_median_is_numpy_s(count):
    assert median(np.sin(X[:count])) == np.median(np.sin(X[:count]))
