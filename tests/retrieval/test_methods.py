import lmfit
import numpy as np
import pytest

import fdasrf
from fdasrf import DataWarning, InputError
from tests.retrieval.scenes import (
    CENTRE,
    PRIOR,
    X,
    dented,
    imager,
    l1_error,
    shape,
    spectra,
    true_shift,
    within,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")

MOVED = {"shift": 1.2, "stretch": 0.05, "tilt": 0.15}


def retrieve(measured, prior=PRIOR, **options):
    return fdasrf.retrieve(spectra(), measured, prior=prior, **options)


def test_an_unchanged_band_is_left_alone_whatever_the_calibration():
    result = retrieve(1.004 * imager() + 0.25)
    assert result.verdict == "no change detected"
    assert l1_error(result.srf) < 0.01
    assert within(result.parameters["gain"], 0.004) and within(result.parameters["offset"], 0.25)


@pytest.mark.parametrize("method", ["auto", "parametric"])
def test_the_terms_of_a_moved_band_are_found(method):
    result = retrieve(imager(noise=0.05, **MOVED), method=method)
    assert result.verdict == "shift and shape change detected"
    assert within(result.parameters["centroid_shift"], true_shift(**MOVED))
    assert all(within(result.parameters[name], value) for name, value in MOVED.items())
    assert result.parameters["centroid_shift"].stderr < 0.15
    assert l1_error(result.srf, **MOVED) < l1_error(PRIOR, **MOVED) / 4


def test_a_dent_is_followed():
    result = retrieve(imager(dented, noise=0.05))
    assert l1_error(result.srf, dented) < 0.85 * l1_error(PRIOR, dented)
    assert within(result.parameters["centroid_shift"], true_shift(dented))
    truth = dented(X) * shape(X).sum() / dented(X).sum()
    # The errors of one run go together, and this dent looks much like a stretch and a tilt.
    assert np.mean(np.abs(result.srf(X) - truth) < 3 * result.srf.std(X)) > 0.8


def test_the_parametric_method_says_what_its_errors_assume():
    def notched(x):
        return shape(x) * (1 - 0.3 * np.exp(-(((x - CENTRE) / 5) ** 2)))

    with pytest.warns(DataWarning) as caught:
        retrieve(imager(notched, noise=0.01), method="parametric")
    assert any("not one of the parametric terms" in str(each.message) for each in caught)
    # These scenes cannot tell a dent near the edge from a stretch and a tilt, so nothing warns.
    unseen = retrieve(imager(dented, noise=0.05), method="parametric")
    assert "only if the true change is one of these terms" in unseen.summary()


@pytest.mark.parametrize("method", ["fourier", "bspline", "auto"])
def test_without_a_prior(method):
    result = retrieve(imager(**MOVED), None, method=method, domain=(705, 795), calibration="fixed")
    assert "centroid_shift" not in result.parameters
    assert within(result.parameters["centroid"], CENTRE + true_shift(**MOVED))
    assert l1_error(result.srf, **MOVED) < 0.15
    if method == "fourier":
        assert type(result.srf.fd.basis).__name__ == "FourierBasis"
    else:
        assert result.srf(X).min() >= 0


def test_the_band_is_found_without_prior_or_domain():
    with pytest.warns(DataWarning, match="domain was guessed"):
        result = retrieve(imager(), None)
    assert result.parameters["centroid"].value == pytest.approx(CENTRE, abs=1)


def test_the_fourier_method_agrees_with_scikit_fdas_regression():
    """Where the scenes vary in every way and there is no noise, neither needs a penalty."""
    from skfda import FDataGrid
    from skfda.ml.regression import LinearRegression
    from skfda.representation.basis import FourierBasis

    x, basis = np.linspace(700, 800, 401), FourierBasis((700, 800), n_basis=9)
    scenes = 80 + 30 * np.random.default_rng(0).standard_normal((500, 9)) @ basis(x)[..., 0]
    response = np.sin(np.pi * (x - 700) / 100) ** 4 * (1 + 0.3 * np.sin(np.pi * (x - 700) / 50))
    measured = np.trapezoid(scenes * response, x) / np.trapezoid(response, x)
    regression = LinearRegression(coef_basis=[basis], fit_intercept=False)
    theirs = regression.fit(FDataGrid(scenes, x).to_basis(basis), measured).coef_[0](x).ravel()
    options = {"domain": (700, 800), "method": "fourier", "calibration": "fixed"}
    ours = fdasrf.retrieve(fdasrf.Spectra(scenes, x, unit="cm-1"), measured, **options).srf(x)
    np.testing.assert_allclose(ours, theirs / theirs.max(), atol=2e-3)


def test_a_film_and_a_leak():
    absorption = np.exp(-(((X - 765) / 12) ** 2))

    def iced(x):
        return shape(x) * np.exp(-0.2 * np.interp(x, X, absorption))

    def leaking(x):
        leak = 2 ** -((2 * (x - 830) / 8) ** 2)
        return shape(x) + 0.01 * leak * shape(x).sum() / leak.sum()

    held = lmfit.create_params(**{name: {"value": 0, "vary": False} for name in MOVED})
    with pytest.warns(DataWarning, match="taken as an absorption coefficient per µm"):
        film = retrieve(imager(iced), film=(X, absorption), parameters=held).parameters["film"]
    leak = retrieve(imager(leaking), leak=(830, 8)).parameters["leak"]
    assert within(film, 0.2) and film.stderr < 0.06
    assert within(leak, 0.01) and leak.stderr < 0.003


def test_lmfit_parameters_fix_tie_and_bound():
    parameters = lmfit.Parameters()
    parameters.add("stretch", value=0.0)
    parameters.add("tilt", expr="3 * stretch")
    parameters.add("gain", value=0.0, vary=False)
    found = retrieve(imager(**MOVED), parameters=parameters).parameters
    assert found["tilt"].value == pytest.approx(3 * found["stretch"].value)
    assert within(found["stretch"], 0.05) and found["gain"].stderr == 0
    parameters.add("shift", value=0.0, min=-1.1, max=1.1)
    with pytest.warns(DataWarning, match="shift is at a bound"):
        retrieve(imager(**MOVED), parameters=parameters)


def test_intervals_hold_the_truth():
    shifts = (retrieve(imager(seed=s, **MOVED)).parameters["centroid_shift"] for s in range(30))
    scores = [(shift.value - true_shift(**MOVED)) / shift.stderr for shift in shifts]
    assert 0.4 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_a_priors_errors_stay_where_the_data_say_nothing():
    doubtful = fdasrf.SRF(X, shape(X), unit="cm-1", sigma=0.05)
    assert np.median(retrieve(imager(), doubtful).srf.std(X)) == pytest.approx(0.05, rel=0.15)


def test_a_prior_in_micrometres_gives_the_same_answer():
    expected = retrieve(imager(shift=1)).parameters["centroid_shift"]
    found = retrieve(imager(shift=1), PRIOR.to("um")).parameters["centroid_shift"]
    assert found.unit == "cm-1"
    assert found.value == pytest.approx(expected.value, abs=0.2 * expected.stderr)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "spline"}, "bspline"),
        ({"prior": None, "method": "parametric"}, "changes a prior"),
        ({"method": "fourier", "leak": (830, 8)}, "leak needs"),
        ({"domain": (13, 14)}, "misses the prior's centre"),
        ({"prior": PRIOR.shift(500)}, "outside the spectra's channels"),
        ({"noise": -1}, "not negative"),
        ({"sounder_correlation": [3]}, "by lag"),
        ({"groups": [1, 2]}, "one value for each spectrum"),
        ({"film": ([1, 2], [1, 3])}, "constant over the band"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        retrieve(imager(), **options)


def test_the_data_reduce_those_of_a_priors_errors_that_they_see():
    x = X[::12]
    doubtful = fdasrf.SRF(x, shape(x), unit="cm-1", sigma=0.1 * shape(x))
    result, grid = retrieve(imager(), doubtful, terms="shift"), np.linspace(700, 800, 801)
    slope = (grid - CENTRE) / doubtful(grid).sum()
    before, after = (np.sqrt(slope @ f.covariance(grid) @ slope) for f in (doubtful, result))
    assert after == pytest.approx(result.parameters["centroid"].stderr, rel=0.05)
    assert after < 0.6 * before
