"""Models of users' own making, on simulated collocations."""

import re
import subprocess
import sys
from pathlib import Path

import lmfit
import numpy as np
import pytest

import fdasrf
from fdasrf import DataWarning, InputError, functional, terms
from tests.retrieval.scenes import COUNT, PRIOR, X, dataset, dented, imager, shape, spectra, within

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")
EXAMPLES = Path(__file__).parents[2] / "examples"


def retrieve(measured, **options):
    return fdasrf.retrieve(spectra(), measured, **{"prior": PRIOR} | options)


def printed(name, folder):
    assert len((EXAMPLES / name).read_text().splitlines()) < 40
    done = subprocess.run([sys.executable, EXAMPLES / name], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.decode()


def test_the_published_fourier_retrieval_equals_the_same_model_in_retrieve(tmp_path):
    text = printed("fourier_retrieval.py", tmp_path)
    from_retrieve, from_truth = map(float, re.findall(r"difference from .*: (\S+)", text))
    assert from_retrieve < 0.01 and from_truth < 0.05


def test_a_users_etalon_is_recovered_also_from_files_on_two_workers(tmp_path):
    rows = re.findall(r": (\S+) ± (\S+); from files (\S+)", printed("etalon_term.py", tmp_path))
    for (value, error, from_files), planted in zip(
        np.array(rows, float), (0.08, -0.05), strict=True
    ):
        assert abs(value - planted) < 3 * error < abs(planted)
        assert from_files == value


def test_a_shift_only_study_has_no_other_response_terms_and_says_so():
    result = retrieve(imager(shift=1), terms="shift")
    assert "stretch" not in result.parameters and "gain" in result.parameters
    assert result.parameters["shift"].stderr < 0.05 and within(result.parameters["shift"], 1)
    assert "only if the true change is one of these terms" in result.summary()
    with pytest.warns(DataWarning) as caught:
        wrong = retrieve(imager(stretch=0.1, noise=0.05), terms=[terms.Shift()])
    assert wrong.verdict == "the model does not fit"
    assert any("not one of the parametric terms" in str(each.message) for each in caught)


def test_listing_one_calibration_term_holds_the_others():
    found = retrieve(imager() + 0.3, terms=[terms.Shift(), terms.Offset()]).parameters
    assert within(found["offset"], 0.3) and not {"gain", "nonlinearity"} & set(found)


class Straylight(terms.ImagerTerm):
    def priors(self, scenes):
        return {"straylight": terms.Prior(0.5, unit="1")}

    def columns(self, scenes):
        return {"straylight": np.exp(-scenes["sun"] / 10)}


def test_a_users_term_of_the_imager():
    sun = np.random.default_rng(0).uniform(0, 60, COUNT)
    pairs = dataset(imager() + 0.8 * np.exp(-sun / 10), sun=sun)
    result = fdasrf.retrieve(pairs, prior=PRIOR, terms=[Straylight()])
    assert result.verdict == "no change detected" and "stretch" in result.parameters
    assert within(result.parameters["straylight"], 0.8)


class Dent(terms.ResponseTerm):
    def priors(self, band):
        return lmfit.create_params(
            depth={"value": 0.1, "min": 0, "max": 1}, at={"value": 756, "vary": False}
        )

    def factor(self, x, band, depth, at):
        return 1 - depth * np.exp(-(((x - at) / 6) ** 2))


def test_a_users_term_with_lmfit_parameters():
    result = retrieve(imager(dented), terms=[Dent()])
    assert result.method == "parametric" and within(result.parameters["depth"], 0.3)
    assert (result.parameters["at"].value, result.parameters["at"].stderr) == (756, 0)


def test_lmfit_parameters_keep_a_listed_correction():
    result = retrieve(imager(dented), terms=[Dent(), terms.Correction()])
    assert result.method == "auto" and result.change is not None
    assert type(result.change.basis) is functional.BSplineBasis and result.change.basis.size < 200


def test_an_lmfit_model_is_a_term():
    model = lmfit.Model(lambda x, depth=0.1: 1 - depth * np.exp(-(((x - 756) / 6) ** 2)))
    start = model.make_params(depth={"value": 0, "min": -0.5, "max": 0.5})
    depth = retrieve(imager(dented), terms=[terms.Lmfit(model, start)]).parameters["depth"]
    assert within(depth, 0.3) and depth.stderr < 0.05


class Blur(terms.ResponseTerm):
    def priors(self, band):
        return {"variance": 30.0}

    def addition(self, x, band, variance):
        return variance / 2 * (band.prior(x + 2) - 2 * band.prior(x) + band.prior(x - 2)) / 4


def test_a_term_sees_the_prior():
    def blurred(x):
        return np.mean([shape(x + step) for step in (-4, 0, 4)], axis=0)

    variance = retrieve(imager(blurred, noise=0.02), terms=[Blur()]).parameters["variance"]
    assert variance.value == pytest.approx(32 / 3, abs=1.5) and variance.stderr < 3


class Ageing(terms.ResponseTerm):
    variables, changes_throughput = ("age",), True

    def priors(self, band):
        return {"rate": 0.1, "slope": 0.1}

    def factor(self, x, band, rate, slope):
        return np.exp(-band["age"] * (rate + slope * (x - 750) / 40))


def test_a_term_sees_the_collocations_variables():
    age, clean = np.linspace(0, 1, COUNT), spectra(noise=False)
    weights = shape(clean.axis) * np.exp(-np.outer(age, 0.05 + 0.2 * (clean.axis - 750) / 40))
    measured = (clean.radiance.values * weights).sum(axis=1) / shape(clean.axis).sum()
    pairs = dataset(measured + imager() - imager(noise=0), age=age)
    found = fdasrf.retrieve(pairs, prior=PRIOR, terms=[Ageing()]).parameters
    assert within(found["rate"], 0.05) and within(found["slope"], 0.2)
    assert found["slope"].stderr < 0.02


def test_ice_comes_back_in_micrometres():
    wide = np.linspace(650, 850, 201)
    k = np.interp(wide, [705, 795], [0.28, 0.42])
    ice, alpha = fdasrf.Absorption.from_k(wide, k, unit="cm-1"), 4 * np.pi * k * wide / 1e4

    def iced(x):
        return shape(x) * np.exp(-2.0 * np.interp(x, wide, alpha))

    film = retrieve(imager(iced), terms=[terms.Film(ice)]).parameters["film"]
    assert film.unit == "um" and within(film, 2.0) and film.stderr < 0.2


@pytest.mark.parametrize("library", ["fdasrf", "scikit-fda"])
def test_a_free_form_gives_its_change_in_the_basis_asked_for(library, tmp_path):
    basis, penalty = functional.BSplineBasis((705, 795), 15), functional.Roughness(1)
    if library == "scikit-fda":
        from skfda.misc.operators import LinearDifferentialOperator
        from skfda.misc.regularization import L2Regularization
        from skfda.representation.basis import BSplineBasis

        basis = BSplineBasis((705, 795), n_basis=15)
        penalty = L2Regularization(LinearDifferentialOperator(1))
    result = retrieve(imager(dented, noise=0.05), basis=basis, penalty=penalty)
    change = result.change
    assert change.coefficients.shape == (15,) and change.covariance.shape == (15, 15)
    np.testing.assert_allclose(PRIOR(X) + change(X), result.srf(X), atol=2e-3)
    design = change.basis.design(X).toarray()
    spread = np.sqrt(np.diag(design @ change.covariance @ design.T))
    np.testing.assert_allclose(spread, result.srf.std(X), atol=1e-3)
    result.save(tmp_path / "free.nc")
    back = fdasrf.read_result(tmp_path / "free.nc").change
    np.testing.assert_array_equal(back(X), change(X))


def test_a_spline_without_a_prior_is_a_cubic_spline():
    result = retrieve(imager(), prior=None, method="bspline", domain=(705, 795))
    assert (result.srf.fd.basis.order, result.srf.fd.basis.n_basis) == (4, 43)


def test_assumptions_act_and_are_saved(tmp_path):
    usual = retrieve(imager())
    tight = retrieve(imager(), assumptions=fdasrf.Assumptions(gain=1e-5))
    assert tight.parameters["gain"].stderr < 3e-5 < usual.parameters["gain"].stderr / 10
    tight.save(tmp_path / "tight.nc")
    assert fdasrf.read_result(tmp_path / "tight.nc").options["assumptions"]["gain"] == 1e-5


def test_the_manual_lists_every_assumption_with_its_value():
    page = (EXAMPLES.parent / "docs/assumptions.md").read_text()
    listed = {}
    for names, values in re.findall(r"^\| (`.*?) \| (.*?) \|", page, re.M):
        listed |= zip(re.findall(r"\w+", names), map(float, values.split(",")), strict=True)
    assert listed == vars(fdasrf.Assumptions())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": [terms.Shift]}, "with their brackets"),
        ({"terms": "shfit"}, "did you mean 'shift'"),
        ({"terms": []}, "terms is empty"),
        ({"terms": [terms.Shift(), terms.Shift()]}, "two terms have a parameter shift"),
        ({"terms": [terms.Correction(), terms.FreeForm()]}, "no more"),
        ({"terms": [Straylight()]}, "no variable 'sun'"),
        ({"covariates": ["angle"]}, "no variable 'angle'"),
        ({"basis": functional.FourierBasis((13, 14), 5)}, "misses the prior's centre"),
        ({"assumptions": {"gain": 1}}, "fdasrf.Assumptions"),
    ],
)
def test_a_wrong_model_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        retrieve(imager(), **options)
