import lmfit
import numpy as np
import pytest
from scipy.optimize import curve_fit

import fdasrf
from fdasrf import SRF, DataWarning, InputError, fit

X = np.arange(535.0, 566.0, 0.5)


def two_sided(x, height=800, peak=549, below=4, above=6, shape=3):
    return height * 0.5 ** (np.abs(x - peak) / np.where(x < peak, below, above)) ** shape


def gaussian(x, height=800, centre=550, fwhm=10):
    return height * np.exp(-4 * np.log(2) * ((x - centre) / fwhm) ** 2)


def scan(truth=gaussian, noise=4.0, seed=0, **options):
    y = truth(X) + noise * np.random.default_rng(seed).standard_normal(len(X))
    return SRF(X, y, unit="nm", **options)


def test_an_asymmetric_band_is_recovered_in_any_unit():
    table = scan(two_sided, 0)
    for srf in table, table.to("um"):
        smooth = fit(srf, model="asymmetric")
        found = {name: each.value for name, each in smooth.fit_info.parameters.items()}
        nm = 1000 if srf.unit == "um" else 1
        expected = {"centre": 550 / nm, "fwhm": 10 / nm, "shape": 3, "asymmetry": 0.2}
        assert found == pytest.approx(expected | {"amplitude": 800}, rel=1e-5)
        np.testing.assert_allclose(smooth(X, "nm"), two_sided(X), atol=0.01)
        assert smooth.metrics("nm").fwhm == pytest.approx(10, abs=1e-4)


def test_values_and_errors_agree_with_scipy():
    table = scan(sigma=4.5)
    best, covariance = curve_fit(
        gaussian, X, table.samples.response, (700, 549, 9), 4.5 + 0 * X, True
    )
    smooth = fit(table, model="gaussian")
    found = [smooth.fit_info.parameters[name] for name in ("amplitude", "centre", "fwhm")]
    assert [each.value for each in found] == pytest.approx(best, rel=1e-6)
    assert [each.std for each in found] == pytest.approx(np.diag(covariance) ** 0.5, rel=1e-3)
    assert smooth.metrics_std().fwhm == pytest.approx(found[2].std, rel=0.1)


def test_errors_hold_the_truth_where_the_noise_grows_and_is_not_stated():
    z = []
    for seed in range(40):
        noise = 0.01 * np.sqrt(800 * gaussian(X) + 100)
        found = fit(scan(noise=noise, seed=seed), model="gaussian").fit_info.parameters
        z += [(found[k].value - true) / found[k].std for k, true in (("centre", 550), ("fwhm", 10))]
    assert 0.75 < np.std(z) < 1.25


def test_the_wrong_model_is_pointed_out():
    with pytest.warns(DataWarning, match="does not follow the samples"):
        fit(scan(two_sided), model="gaussian")


def test_parameters_are_fixed_bounded_and_tied():
    fixed = fit(scan(two_sided), model="asymmetric", parameters={"shape": 3}).fit_info
    assert (fixed.parameters["shape"][:2], fixed.dof) == ((3, 0), 4)
    own = lmfit.Parameters()
    own.add("centre", 549)
    own.add("offset", 0)
    own.add("fwhm", expr="centre / 55")
    found = fit(scan(lambda x: gaussian(x) + 40), model="gaussian", parameters=own)
    centre, fwhm, offset = (found.fit_info.parameters[k] for k in ("centre", "fwhm", "offset"))
    assert fwhm[:2] == pytest.approx((centre.value / 55, centre.std / 55), rel=1e-4)
    assert offset.value == pytest.approx(40, abs=3 * offset.std)
    assert found(535) < 5
    bounded = {"fwhm": lmfit.Parameter("fwhm", 9, max=9.97)}
    with pytest.warns(DataWarning, match="fwhm = 9.97.*at its bound"):
        fit(scan(), model="gaussian", parameters=bounded)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "lorentzian"}, "gaussian, super-gaussian, asymmetric"),
        ({"model": "gaussian", "smoothing": 1}, "no basis or smoothing"),
        ({"parameters": {"shape": 3}}, "choose one with model"),
        ({"model": "gaussian", "parameters": {"center": 3}}, "did you mean 'centre'"),
        ({"model": "gaussian", "parameters": {"shape": 0.1}}, "from 1 to 100"),
        ({"model": "gaussian", "parameters": [3]}, "mapping"),
    ],
)
def test_wrong_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fit(scan(), **options)


def test_a_spectrometer_s_bands_are_fitted_saved_and_plotted(tmp_path):
    centres = 548 + 0.5 * np.arange(8)
    tables = {f"c{at}": scan(lambda x, at=at: gaussian(x, centre=at)) for at in centres}
    bands = fit(tables, model="super-gaussian")
    bands.save(tmp_path / "bands.nc")
    assert fdasrf.read_srf(tmp_path / "bands.nc") == bands
    for curves, label in (bands, "Band"), (SRF.from_detectors(bands), "Detector"):
        left, right = curves.plot_metrics(unit="um")
        np.testing.assert_allclose(left.lines[0].get_ydata(), centres / 1000, atol=5e-5)
        np.testing.assert_allclose(right.lines[0].get_ydata(), 0.01, atol=1e-4)
        assert (left.get_xlabel(), right.get_ylabel()) == (label, "FWHM (µm)")
        assert left.containers[0].has_yerr


def test_an_lmfit_model_agrees_with_lmfit_s_own_fit():
    x, model = np.arange(520.0, 581), lmfit.models.VoigtModel()
    truth = model.eval(model.make_params(amplitude=20, center=551, sigma=4), x=x)
    y = truth + 0.01 * np.random.default_rng(0).standard_normal(len(x))
    found = fit(SRF(x, y, unit="nm", sigma=0.01), model=model)
    expected = model.fit(
        y, model.guess(y, x=x), x=x, weights=np.full(len(x), 100), scale_covar=False
    )
    raised = max(expected.redchi, 1) ** 0.5
    np.testing.assert_allclose(found(x), expected.best_fit, atol=1e-5)
    for name in "center", "fwhm":
        value, std, _ = found.fit_info.parameters[name]
        assert value == pytest.approx(expected.params[name].value, abs=1e-4)
        assert std == pytest.approx(expected.params[name].stderr * raised, rel=0.01)


def test_a_model_without_a_guess_needs_starting_values(tmp_path):
    model = lmfit.Model(lambda wavelength, at, half: 1 / (1 + ((wavelength - at) / half) ** 8))
    x = np.arange(520.0, 581)
    table = SRF(x, model.eval(wavelength=x, at=550.3, half=10), unit="nm")
    with pytest.raises(InputError, match="no starting value"):
        fit(table, model=model)
    found = fit(table, model=model, parameters=model.make_params(at=548, half=12))
    assert (found.metrics().centre, found.metrics().fwhm) == pytest.approx((550.3, 20))
    found.save(tmp_path / "fit.nc")
    found.report(tmp_path / "fit.html")
    assert fdasrf.read_srf(tmp_path / "fit.nc")["1"].expansion == found.expansion
