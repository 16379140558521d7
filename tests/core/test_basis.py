import numpy as np
import pytest
from scipy import sparse
from scipy.integrate import quad_vec
from skfda.misc import inner_product_matrix
from skfda.misc.operators import LinearDifferentialOperator, gram_matrix

from fdasrf.core.basis import BSplineBasis, FourierBasis, gram, piecewise
from fdasrf.core.functional import as_basis, to_skfda_basis

CUBIC = BSplineBasis.on([1, 1.1, 1.5, 1.6, 2.4, 3])
LINEAR = BSplineBasis.on([1, 1.3, 2, 3], 1)
FOURIER = FourierBasis((1.0, 3.0), 7, 2.0)
LONG_PERIOD = FourierBasis((1.0, 3.0), 5, 2.7)


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("basis", [CUBIC, LINEAR, FOURIER, LONG_PERIOD])
def test_functions_are_those_of_scikit_fda(basis):
    theirs, x = to_skfda_basis(basis), np.linspace(1, 3, 41)
    np.testing.assert_allclose(dense(basis.design(x)), theirs(x)[..., 0].T, atol=1e-13)
    assert as_basis(theirs) == basis


@pytest.mark.parametrize("basis", [CUBIC, FOURIER])
@pytest.mark.parametrize("derivative", [0, 1, 2])
def test_gram_and_roughness_agree_with_scikit_fda(basis, derivative):
    theirs = gram_matrix(LinearDifferentialOperator(derivative), to_skfda_basis(basis))
    np.testing.assert_allclose(dense(gram(basis, derivative=derivative)), theirs, atol=1e-8)


def test_cross_gram_agrees_with_scikit_fda():
    theirs = inner_product_matrix(to_skfda_basis(CUBIC), to_skfda_basis(FOURIER))
    np.testing.assert_allclose(gram(CUBIC, FOURIER), theirs, atol=1e-6)


@pytest.mark.parametrize("pair", [(CUBIC, LINEAR), (LINEAR, LONG_PERIOD), (LONG_PERIOD, FOURIER)])
def test_cross_gram_is_exact_on_part_of_the_domain(pair):
    first, second = map(to_skfda_basis, pair)
    kinks = [1.3, 1.5, 1.6, 2, 2.4]
    expected, _ = quad_vec(lambda x: np.outer(first(x), second(x)), 1.2, 2.5, points=kinks)
    np.testing.assert_allclose(dense(gram(*pair, domain=(1.2, 2.5))), expected, atol=1e-13)


def test_bases_that_do_not_overlap_are_orthogonal():
    assert not dense(gram(CUBIC, BSplineBasis.on([4, 5, 6]))).any()


@pytest.mark.parametrize("basis", [CUBIC, LINEAR, LONG_PERIOD])
def test_pieces_are_the_same_function(basis):
    coefficients, x = np.random.default_rng(0).normal(size=basis.size), np.linspace(1, 3, 300)
    expected = basis.design(x) @ coefficients
    np.testing.assert_allclose(piecewise(basis, coefficients)(x), expected, atol=1e-12)


def test_projector_recovers_a_spline_with_close_and_repeated_knots():
    basis = BSplineBasis.on([400, 400.00006, 401, 402, 402, 402, 402, 402.5, 410, 420])
    coefficients = np.random.default_rng(0).normal(size=basis.size)
    x, projector = basis.projector()
    np.testing.assert_allclose(projector @ basis.evaluate(coefficients, x), coefficients, atol=1e-7)
