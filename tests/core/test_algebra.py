import operator
import pickle

import numpy as np
import pytest

from fdasrf import SRF, InputError, SRFSet, fit, propagate, read_srf
from fdasrf.core.srf import replaced
from tests.fitting.bands import flat_top, measured

X = np.linspace(536, 564, 57)
OPERATORS = operator.add, operator.sub, operator.mul, operator.truediv


@pytest.fixture(scope="module")
def a():
    return fit(measured(1, 0.005, 1), axis_sigma=0.05)


@pytest.fixture(scope="module")
def b():
    """A broad table in wavenumber, which ends well above zero and inside the range of `a`."""
    x = np.linspace(17500, 18900, 15)
    return SRF(x, 0.9 - ((x - 18000) / 1500) ** 2, unit="cm-1", sigma=0.01)


def test_gaussians_have_closed_forms():
    first, second = SRF.gaussian(550, 30, unit="nm"), SRF.gaussian(0.56, 0.04, unit="um")
    both = first * second
    assert both.metrics().centre == pytest.approx((550 * 16 + 560 * 9) / 25, abs=1e-4)
    assert both.metrics().fwhm == pytest.approx(24, abs=1e-4)
    area = 2 ** (-4 * 10**2 / 50**2) * 24 * np.sqrt(np.pi / np.log(16))
    assert first.inner(second).value == pytest.approx(area, rel=1e-6)
    np.testing.assert_allclose((both / second)(X), first(X), atol=3e-6)
    np.testing.assert_allclose(
        (both * first * first)(X), first(X) ** 3 * second(X, "nm"), atol=2e-6
    )
    assert first.inner(SRF.gaussian(900, 10, unit="nm")).value == 0


@pytest.mark.parametrize("operation", OPERATORS)
def test_values_and_errors_across_axes(operation, a, b):
    found, u, v = operation(a, b), a(X), b(X, "nm")
    np.testing.assert_allclose(found(X), operation(u, v), atol=5e-6)
    by_a, by_b = (np.imag(operation(u + i, v + 1e-9j - i)) / 1e-9 for i in (1e-9j, 0))
    expected = np.outer(by_a, by_a) * a.covariance(X) + np.outer(by_b, by_b) * b.covariance(X, "nm")
    np.testing.assert_allclose(found.covariance(X), expected, atol=2e-3 * expected.max())
    drawn = propagate(lambda p, q: operation(p(X), q(X, "nm")), a, b)
    np.testing.assert_allclose(found.std(X), drawn.stderr, rtol=0.1)


def test_sums_of_tables_and_series_keep_their_steps():
    x, ramp = np.linspace(500, 600, 777), SRF([540, 550, 555], [0.5, 1, 0.8], unit="nm")
    for other in measured(), fit(measured(), "fourier"):
        np.testing.assert_allclose((ramp + other)(x), ramp(x) + other(x), atol=2e-6)


def test_an_error_is_recognised_wherever_it_has_gone(a, b):
    copy = pickle.loads(pickle.dumps(a))
    assert (a - copy).std(X).max() == 0 == (a - a)(X).max()
    np.testing.assert_allclose((a + a.to("um")).std(X), 2 * a.std(X), rtol=1e-6)
    np.testing.assert_allclose((a * b / b).std(X), a.std(X), rtol=0.01)
    assert (a / a).std(X).max() < 1e-12
    assert propagate(lambda p, q: q(540) - 2 * p(540), a, a + a, draws=50).stderr < a.std(540) / 20
    twins = [SRF(X, flat_top(X), unit="nm", sigma=0.01) for _ in range(2)]
    assert (twins[0] - twins[1]).std(550) == pytest.approx(0.01 * 2**0.5)


def test_srfs_in_one_file_still_share_their_errors(a, b, tmp_path):
    SRFSet({"b": b, "product": a * b}).save(tmp_path / "both.nc")
    read = read_srf(tmp_path / "both.nc")
    np.testing.assert_allclose((read["product"] / read["b"]).std(X), a.std(X), rtol=0.01)


def test_numbers(a):
    for found, value, factor in (np.float64(2) * a, 2 * a(X), 2), (1 - a / 4, 1 - a(X) / 4, 0.25):
        np.testing.assert_allclose([found(X), found.std(X)], [value, factor * a.std(X)], atol=1e-9)
    np.testing.assert_allclose(sum([a, -a, a])(X), a(X), atol=1e-12)
    np.testing.assert_allclose(fit(3 * a)(X), 3 * a(X), atol=1e-6)


def test_an_inner_product_s_error(a, b):
    for other in b, a:
        drawn = propagate(lambda p, q: p.inner(q).value, a, other.to("nm"), draws=300)
        assert a.inner(other) == pytest.approx(drawn, rel=0.12)


def test_a_ratio_ends_where_its_divisor_does():
    wide, peak = SRF.gaussian(550, 200, unit="nm"), SRF([540, 550, 560], [0, 1, 0], unit="nm")
    assert (wide / peak).domain == pytest.approx((540.01, 559.99))
    x = np.linspace(540.02, 559.98, 999)
    np.testing.assert_allclose((wide / peak)(x) * peak(x), wide(x), atol=1e-6)
    noisy = SRF([540, 550, 560], [0, 1, 0], unit="nm", sigma=0.02)
    assert (wide / noisy).domain[0] == pytest.approx(540.58, abs=0.01)


def test_what_has_no_meaning_is_refused(a):
    lobes = SRF.gaussian(535, 4, unit="nm") + SRF.gaussian(565, 4, unit="nm")
    for cause, call in {
        "cannot be told from zero": lambda: a / lobes,
        "divided by 0": lambda: a / 0,
        "do not overlap": lambda: a * SRF.gaussian(550, 10, unit="um"),
        "per photon": lambda: (
            replaced(a, response_kind="photon") + replaced(a, response_kind="energy")
        ),
        "no metrics": lambda: (a - a).metrics(),
        "states an uncertainty": lambda: propagate(SRF.metrics, lobes),
    }.items():
        with pytest.raises(InputError, match=cause):
            call()
    with pytest.raises(TypeError):
        a * X


def test_the_second_srf_is_moved_to_the_first_one_s_medium():
    vacuum = SRF.gaussian(550, 1, unit="nm", medium="vacuum")
    assert np.abs((vacuum - vacuum.to(medium="air")).coefficients).max() < 1e-5


@pytest.mark.parametrize("unit", ["nm", "cm-1"])
def test_a_derivative_s_error_is_that_of_a_difference_quotient(a, unit):
    x, step = (541.3, 1e-2) if unit == "nm" else (1e7 / 541.3, 0.3)
    quotient = np.array([-1, 1]) / (2 * step)
    expected = quotient @ a.covariance([x - step, x + step], unit) @ quotient
    assert a.std(x, unit, derivative=1) ** 2 == pytest.approx(expected, rel=1e-3)


def test_the_functional_datum_is_zero_outside_the_domain(a):
    x = np.array([400, 550, 700])
    np.testing.assert_allclose(a.fd(x).ravel(), a(x), atol=1e-12)


def test_the_wavelength_scale_is_still_counted_after_algebra():
    band = SRF.gaussian(550, 20, unit="nm")
    stated = SRF.from_repeats([band], axis_sigma=0.1)
    errors = (stated * SRF([400, 700], [1, 1], unit="nm")).metrics_std()
    assert errors.centre == pytest.approx(0.1, rel=0.01)
    assert not any("wavelength scale" in note for note in errors.notes)
