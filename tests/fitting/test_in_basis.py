import numpy as np
import pytest
from skfda import FDataGrid
from skfda.misc.operators import Identity, LinearDifferentialOperator
from skfda.misc.regularization import L2Regularization
from skfda.preprocessing.smoothing import BasisSmoother
from skfda.representation import basis as bases

import fdasrf
from fdasrf import SRF, DataWarning, InputError, fit
from fdasrf.functional import BSplineBasis, Roughness
from tests.fitting.bands import CENTRE, WIDTH, measured

TABLE = measured(1, 0.005)
X, Y, DOMAIN = TABLE.samples.x, TABLE.samples.response, TABLE.domain
BUMPS = FDataGrid(np.exp(-(((X - np.arange(522, 580, 2.5)[:, None]) / 3) ** 2)), X)


@pytest.mark.parametrize(
    ("basis", "operator"),
    [
        (bases.BSplineBasis(DOMAIN, 30), LinearDifferentialOperator(2)),
        (bases.BSplineBasis(DOMAIN, 30, order=6), LinearDifferentialOperator(3)),
        (bases.FourierBasis(DOMAIN, 25), LinearDifferentialOperator([0.01, 0, 1])),
        (bases.CustomBasis(fdata=BUMPS), Identity()),
    ],
)
def test_scikit_fda_s_objects_give_its_own_smoother_s_curve(basis, operator):
    penalty = L2Regularization(operator, regularization_parameter=0.003)
    smoother = BasisSmoother(basis, regularization=penalty, method="qr")
    expected = smoother.fit_transform(FDataGrid(Y, X)).data_matrix.ravel()
    for options in (
        {"smoothing": penalty},
        {"penalty": L2Regularization(operator), "smoothing": 0.003},
    ):
        np.testing.assert_allclose(fit(TABLE, basis, **options)(X), expected, atol=1e-7)


def test_monomials_far_from_zero_are_not_lost_to_rounding():
    x = np.linspace(10, 12, 41)
    y = (1 - (x - 11) ** 2) ** 2
    smooth = fit(SRF(x, y, unit="um"), bases.MonomialBasis(domain_range=(10, 12), n_basis=5), 0)
    np.testing.assert_allclose(smooth(x), y, atol=1e-6)
    found = [each.value for each in smooth.fit_info.parameters.values()]
    np.testing.assert_allclose(
        found, np.polynomial.polynomial.polyfromroots([10, 10, 12, 12]), 1e-5
    )


@pytest.mark.parametrize("smoothing", [0.3, "gcv", "reml"])
def test_a_penalty_object_on_the_default_basis_gives_the_smoothing_spline(smoothing):
    ours, plain = (fit(TABLE, smoothing=smoothing, penalty=each) for each in (Roughness(2), None))
    np.testing.assert_allclose(ours(X), plain(X), atol=1e-5)
    assert ours.fit_info.dof == pytest.approx(plain.fit_info.dof, rel=1e-3)


def test_intervals_hold_the_truth():
    z = []
    for seed in range(25):
        table = measured(1, 0.01, seed)
        smooth = fit(table, BSplineBasis(table.domain, 35))
        found, std = smooth.metrics(), smooth.metrics_std()
        z += [(found.centre - CENTRE) / std.centre, (found.fwhm - WIDTH) / std.fwhm]
    assert 0.6 < np.sqrt(np.mean(np.square(z))) < 1.25


def test_the_fit_is_in_the_basis_and_is_repeated_saved_and_checked(tmp_path):
    basis = BSplineBasis(DOMAIN, 30)
    smooth = fit(TABLE, basis, penalty=Roughness(3))
    assert smooth.basis == basis
    assert fit(TABLE, **smooth.fit_info.settings) == smooth
    assert np.isfinite(fdasrf.validate_fit(smooth, trials=2)["change"]).all()
    smooth.save(tmp_path / "a.nc")
    (again,) = fdasrf.read_srf(tmp_path / "a.nc").values()
    assert (again.expansion, again.fit_info) == (smooth.expansion, smooth.fit_info)
    with pytest.raises(InputError, match="only described"):
        fdasrf.validate_fit(again)


def test_a_wider_basis_is_not_extrapolated():
    assert fit(TABLE, BSplineBasis((400, 700), 150)).domain == pytest.approx(DOMAIN)


def test_too_few_functions_are_pointed_out():
    with pytest.warns(DataWarning, match="does not follow the samples"):
        fit(TABLE, BSplineBasis(DOMAIN, 7))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basis": bases.BSplineBasis(n_basis=10)}, "spans 0 to 1.*srf.domain"),
        ({"basis": 3}, "not a basis"),
        ({"basis": BSplineBasis(DOMAIN, 9, order=1)}, "steps"),
        ({"basis": BSplineBasis(DOMAIN, 9), "penalty": np.eye(3)}, "each of the 9 functions"),
        ({"smoothing": Roughness(), "penalty": 2}, "once"),
        ({"basis": BSplineBasis(DOMAIN, 9), "n_basis": 9}, "Fourier"),
    ],
)
def test_wrong_objects_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(TABLE, **options)
