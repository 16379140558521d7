import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import cholesky_banded

import fdasrf
from fdasrf.core.basis import gram
from fdasrf.core.expansion import Expansion
from fdasrf.core.srf import replaced
from fdasrf.core.srf_dataset import srfs_from_dataset, srfs_to_dataset
from fdasrf.core.uncertainty import ErrorTerm, inverse_band
from fdasrf.io.netcdf import open_netcdf, write_netcdf
from tests import curves

X = np.linspace(9.85, 11.75, 57)


@pytest.fixture(scope="module")
def uncertain():
    """A cubic SRF with a banded and a low-rank error, and its dense covariance."""
    srf = curves.cubic()
    precision = (1e6 * gram(srf.basis) + 10 * gram(srf.basis, derivative=2)).toarray()
    root = cholesky_banded([np.r_[np.zeros(k), np.diag(precision, k)] for k in (3, 2, 1, 0)])
    factor = np.random.default_rng(0).normal(0, 2e-3, (srf.basis.size, 2))
    errors = ErrorTerm(sparse.eye_array(srf.basis.size), root), ErrorTerm(factor)
    curve = Expansion(srf.basis, srf.coefficients, errors)
    return replaced(srf, expansion=curve), np.linalg.inv(precision) + factor @ factor.T


@pytest.mark.parametrize(
    ("size", "bandwidth", "width"), [(30, 3, 3), (30, 2, 6), (3, 3, 3), (9, 0, 0)]
)
def test_inverse_band_against_the_dense_inverse(size, bandwidth, width):
    root = np.random.default_rng(0).uniform(-0.4, 0.4, (bandwidth + 1, size))
    root[-1] += 1.5
    upper = sparse.dia_array((root, np.arange(bandwidth, -1, -1)), (size, size)).toarray()
    band, inverse = inverse_band(root, width), np.linalg.inv(upper.T @ upper)
    for lag in range(min(width + 1, size)):
        np.testing.assert_allclose(band[: size - lag, lag], np.diag(inverse, lag), atol=1e-13)


def test_std_is_that_of_the_dense_covariance(uncertain):
    srf, covariance = uncertain
    design = srf.basis.design(X).toarray()
    np.testing.assert_allclose(srf.std(X), np.sqrt(np.diag(design @ covariance @ design.T)))
    assert srf.std(20.0) == 0


def test_draws_scatter_as_std_says(uncertain):
    srf = replaced(uncertain[0], axis_sigma=0.002)
    drawn = [draw(X) for draw in srf.draw(1500, seed=0)]
    np.testing.assert_allclose(np.std(drawn, axis=0), srf.std(X), rtol=0.08)


@pytest.mark.parametrize("seed", [None, 3])
def test_the_draws_of_two_srfs_are_independent(seed):
    first = curves.table(sigma=0.01)
    for second in first.shift(1e-9), curves.table(sigma=0.01, name="other"):
        a, b = (
            np.array([d.coefficients for d in srf.draw(300, seed=seed)]) for srf in (first, second)
        )
        assert np.std(a - b) == pytest.approx(0.01 * np.sqrt(2), rel=0.03)


def test_a_seed_repeats_the_draws(uncertain):
    srf = uncertain[0]
    assert srf.draw(2, seed=1) == srf.draw(2, seed=1) != srf.draw(2, seed=2)
    assert srf.draw(2) != srf.draw(2)


def test_uncertainty_follows_the_curve(uncertain):
    srf = uncertain[0]
    np.testing.assert_allclose(srf.to("cm-1").std(X, "um"), srf.std(X), rtol=2e-3)
    np.testing.assert_allclose(srf.shift(0.2).std(X + 0.2), srf.std(X))
    np.testing.assert_allclose(srf.trim(0.1).std(X[20:35]), srf.std(X[20:35]))


def test_no_uncertainty_is_not_zero_uncertainty():
    with pytest.raises(fdasrf.InputError, match="no uncertainty"):
        curves.table().std(10.8)


def test_everything_survives_a_file(uncertain, tmp_path):
    detectors = {"1": curves.table(sigma=0.01), "2": uncertain[0]}
    bands = fdasrf.SRFSet(
        {
            "µ<b>": fdasrf.SRF.from_detectors(detectors, name="mean"),
            "fourier": curves.fourier(medium="air", response_kind="photon", axis_sigma=0.1).to(
                "nm"
            ),
            "fitted": fdasrf.fit(curves.table()),
        }
    )
    write_netcdf(srfs_to_dataset(bands), tmp_path / "a.nc", "srf")
    with open_netcdf(tmp_path / "a.nc") as dataset:
        assert srfs_from_dataset(dataset) == bands
        with pytest.raises(fdasrf.InputError, match="damaged"):
            srfs_from_dataset(dataset.drop_vars("srf_knots"))
