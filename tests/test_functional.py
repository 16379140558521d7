import numpy as np
import pytest
import skfda
from scipy.integrate import quad_vec
from scipy.interpolate import CubicSpline
from skfda.misc.operators import LinearDifferentialOperator, gram_matrix
from skfda.misc.regularization import L2Regularization
from skfda.representation import basis as theirs

import fdasrf
from fdasrf import DataWarning, InputError, Spectra
from fdasrf.core.functional import as_basis, carrier_of, is_penalty
from fdasrf.functional import (
    BSplineBasis,
    FourierBasis,
    Roughness,
    design_matrix,
    gram,
    integrals,
    penalty,
)
from fdasrf.radiometry.design import Channels, channel_weights
from fdasrf.radiometry.weighted_sums import weighted_sums

DOMAIN = (1.0, 3.0)
X = np.linspace(*DOMAIN, 53)
AXIS = np.arange(900, 960.1, 0.5)
ROUGH = 50 + 10 * np.random.default_rng(0).random((2, 3, len(AXIS)))
TABLE = skfda.FDataGrid(np.random.default_rng(1).random((3, 7)), np.geomspace(1, 3, 7))
SERIES = skfda.FDataBasis(theirs.FourierBasis(DOMAIN, 5), [[1, 2, 0, 0, 1], [0, 1, 1, 3, 0]])


class Decays:
    domain = DOMAIN

    def __call__(self, x):
        return np.exp(-np.outer([1, 4], x))


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("BSplineBasis", {"n_basis": 7}),
        ("BSplineBasis", {"n_basis": 4, "order": 2}),
        ("BSplineBasis", {"knots": [1, 1.2, 2.5, 3]}),
        ("FourierBasis", {"n_basis": 6}),
        ("FourierBasis", {"n_basis": 5, "period": 2.7}),
    ],
)
def test_the_arguments_functions_and_matrices_are_scikit_fdas(kind, options):
    ours, other = globals()[kind](DOMAIN, **options), getattr(theirs, kind)(DOMAIN, **options)
    np.testing.assert_allclose(ours(X), other(X)[..., 0].T, atol=1e-13)
    assert not ours([0.5, 3.5]).any()
    expected, _ = quad_vec(lambda x: np.outer(other(x), other(x)), *DOMAIN, points=ours.breaks)
    np.testing.assert_allclose(gram(ours), expected, atol=1e-10)
    np.testing.assert_array_equal(gram(other), gram(ours))


def test_integrals_of_b_splines_are_their_spans_over_the_order():
    basis = BSplineBasis(knots=[1, 1.2, 2.5, 3])
    np.testing.assert_allclose(integrals(basis), (basis.knots[4:] - basis.knots[:-4]) / 4)


@pytest.mark.parametrize(
    "basis",
    [
        theirs.MonomialBasis(domain_range=DOMAIN, n_basis=8),
        theirs.ConstantBasis(DOMAIN),
        theirs.CustomBasis(fdata=TABLE),
        theirs.CustomBasis(fdata=SERIES),
    ],
    ids=["monomials", "constant", "table", "series"],
)
def test_any_scikit_fda_basis_keeps_its_functions(basis):
    expected = basis(X)[..., 0].T
    carrier, matrix = carrier_of(as_basis(basis))
    np.testing.assert_allclose(carrier(X) @ matrix, expected, rtol=1e-6, atol=1e-7)


def test_gram_and_penalty_of_other_bases_match_closed_forms():
    power = np.add.outer(np.arange(4), np.arange(4)) + 1
    monomials = theirs.MonomialBasis(domain_range=DOMAIN, n_basis=4)
    np.testing.assert_allclose(gram(monomials), (3.0**power - 1) / power)
    expected = gram_matrix(LinearDifferentialOperator(2), monomials)
    np.testing.assert_allclose(penalty(monomials), expected, atol=1e-8)
    rate = np.add.outer([1, 4], [1, 4])
    np.testing.assert_allclose(gram(Decays()), (np.exp(-rate) - np.exp(-3 * rate)) / rate, 1e-8)


def test_a_basis_with_a_step_is_followed_with_a_warning():
    class Step(Decays):
        def __call__(self, x):
            return np.c_[x > 1.77]

    with pytest.warns(DataWarning, match="kinks or steps"):
        assert gram(Step()).item() == pytest.approx(1.23, abs=0.002)


@pytest.mark.parametrize("basis", [BSplineBasis(DOMAIN, 6), theirs.FourierBasis(DOMAIN, 5)])
def test_penalty_objects_agree_and_carry_their_weight(basis):
    second = LinearDifferentialOperator(2)
    expected = 3 * penalty(basis, second)
    weighted = L2Regularization(second, regularization_parameter=3)
    for same in Roughness(2, 3), weighted, expected:
        assert is_penalty(same)
        np.testing.assert_allclose(penalty(basis, same), expected, atol=1e-7)
    np.testing.assert_allclose(penalty(basis, L2Regularization()), gram(basis), atol=1e-8)
    assert not any(map(is_penalty, [2, 0.1, "auto", None]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: BSplineBasis(DOMAIN, 3), "at least 4"),
        (lambda: BSplineBasis((1, 1), 5), "two different"),
        (lambda: BSplineBasis(knots=[1, 3, 2]), "ascending"),
        (lambda: BSplineBasis((0, 3), knots=[1, 2, 3]), "domain's ends"),
        (lambda: FourierBasis(DOMAIN, 2.5), "whole number"),
        (lambda: FourierBasis(DOMAIN, 3, period=0), "positive"),
        (lambda: gram("bspline"), "not a basis"),
        (lambda: gram(TABLE), "not a basis"),
        (lambda: penalty(FourierBasis(DOMAIN, 3), np.eye(4)), "each of the 3"),
        (lambda: penalty(FourierBasis(DOMAIN, 3), -np.eye(3)), "negative for some curves"),
        (lambda: design_matrix(Spectra(ROUGH, AXIS, unit="cm-1"), Decays()), "900 to 960"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("basis", [BSplineBasis((910.2, 951), 7), FourierBasis((900, 960), 5)])
def test_design_matrix_is_the_integral_of_the_spline(basis):
    spline, x = CubicSpline(AXIS, ROUGH, axis=-1), np.linspace(*basis.domain, 40_001)
    expected = np.trapezoid(spline(x)[..., None] * basis(x), x, axis=-2)
    spectra = Spectra(ROUGH[..., ::-1], AXIS[::-1], unit="cm-1")
    for form in spectra, Spectra(spectra.radiance.chunk(1), AXIS[::-1], unit="cm-1"):
        np.testing.assert_allclose(design_matrix(form, basis), expected, atol=1e-5)
    from_coefficients = design_matrix(Spectra.from_fd(spectra.expand()), basis)
    np.testing.assert_allclose(from_coefficients, expected.reshape(6, -1), atol=1e-5)


def test_design_matrix_times_coefficients_is_the_band_radiance():
    basis, c = theirs.BSplineBasis((910, 950), n_basis=7), np.array([0, 1, 3, 2, 4, 1, 0.0])
    srf = fdasrf.SRF.from_fd(skfda.FDataBasis(basis, c), unit="cm-1")
    spectra = Spectra(ROUGH, AXIS, unit="cm-1")
    ours = design_matrix(spectra, basis) @ c / (integrals(basis) @ c)
    np.testing.assert_allclose(ours, fdasrf.convolve(spectra, srf).radiance[..., 0], 1e-8)


@pytest.mark.parametrize("line_shape", [None, "cris-hamming", 1.2])
def test_a_basiss_weights_times_coefficients_are_the_bands(line_shape):
    # In µm on a wavenumber axis, across a gap and past the axis's end.
    axis = AXIS[(AXIS < 925) | (AXIS > 930)]
    basis = BSplineBasis((10.3, 11), 40)
    c = 1 + np.random.default_rng(0).random(40)
    srf = fdasrf.SRF.from_fd(skfda.FDataBasis(theirs.BSplineBasis((10.3, 11), 40), c), unit="um")
    spectra = Spectra(ROUGH[0, :, : len(axis)], axis, unit="cm-1", line_shape=line_shape)
    weights = channel_weights(basis, Channels.of(spectra), "um")
    design = weighted_sums(spectra, weights.matrix)
    with pytest.warns(DataWarning, match="covered part only"):
        out = fdasrf.convolve(spectra, srf, min_coverage=0)
    np.testing.assert_allclose(design @ c / (weights.area @ c), out.radiance[:, 0], 1e-8)
    x = np.linspace(1e4 / 11, 1e4 / 10.3, 100_001)
    values, covered = basis(1e4 / x), (x < 924.5) | ((x > 930.5) & (x < 960))
    np.testing.assert_allclose(weights.coverage, covered @ values / values.sum(axis=0), atol=1e-3)


def test_a_fill_gives_a_row_of_nan():
    values = ROUGH[0].copy()
    values[1, 60] = -999
    with pytest.warns(DataWarning, match="undeclared fill|1 spectra have missing"):
        design = design_matrix(Spectra(values, AXIS, unit="cm-1"), BSplineBasis((910, 950), 9))
    assert np.isnan(design).sum(axis=1).tolist() == [0, 9, 0]
