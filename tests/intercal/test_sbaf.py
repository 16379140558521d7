import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra, sbaf
from fdasrf.core.principal_components import find_components
from fdasrf.core.spectra import channel_map
from tests.intercal.scenes import band

NM = np.arange(600.0, 900.0)


# These spectra have no unit, and their expected values are plain means.
pytestmark = pytest.mark.filterwarnings("ignore:.*not weighted by the Sun")


def triangle(centre, name, **more):
    return SRF(centre + np.array([-20, 0, 20]), [0, 1, 0], unit="nm", name=name, **more)


RED, NEAR, OTHER = triangle(650, "red"), triangle(850, "near"), triangle(670, "other")


def sloped(count=200):
    """Return straight-line spectra, whose band values are their values at the bands' centres."""
    level, slope = np.random.default_rng(0).uniform([0.1, 0], [0.5, 0.002], (count, 2)).T
    return Spectra(level[:, None] + slope[:, None] * (NM - 650), NM, unit="nm"), level, slope


def test_a_regression_interpolates_straight_spectra_exactly():
    spectra, *_ = sloped()
    result = sbaf(spectra, fdasrf.SRFSet([RED, NEAR]), OTHER)
    assert result.terms == ("1", "red", "near") and result.held_out_error < 1e-9
    np.testing.assert_allclose(result.coefficients, [0, 0.9, 0.1], atol=1e-8)
    assert result([0.2, 0.4]) == pytest.approx(0.22)
    swapped = xr.DataArray([0.4, 0.2], {"band": ["near", "red"]})
    assert result(swapped) == pytest.approx(0.22)
    with pytest.warns(DataWarning, match="outside those it was fitted to"):
        result([20, 40])


def test_a_ratio_and_a_polynomial_match_their_definitions():
    spectra, level, slope = sloped()
    target = level + 20 * slope
    ratio = sbaf(spectra, RED, OTHER, method="ratio")
    assert ratio.coefficients == pytest.approx([target.mean() / level.mean()])
    assert ratio.unadjusted_error == pytest.approx(np.sqrt(np.mean((20 * slope) ** 2)))
    assert ratio.summary().startswith("other = 1.06") and np.isnan(ratio.srf_std)
    cubic = sbaf(spectra, RED, OTHER, degree=3)
    np.testing.assert_allclose(cubic.coefficients, np.polyfit(level, target, 3)[::-1], rtol=1e-6)
    folds = np.arange(200) // 20
    errors = [
        np.polyval(np.polyfit(level[folds != k], target[folds != k], 3), level[folds == k])
        - target[folds == k]
        for k in range(10)
    ]
    assert cubic.held_out_error == pytest.approx(np.sqrt(np.mean(np.square(errors))))


def test_the_srfs_share_matches_monte_carlo():
    spectra, *_ = sloped(50)
    x, response = np.arange(-20.0, 21, 10), [0.1, 0.7, 1, 0.7, 0.1]
    source, target = (SRF(c + x, response, sigma=[0.03] * 5, unit="nm") for c in (650, 700))
    result = sbaf(spectra, source, target)
    drawn = [
        fdasrf.convolve(spectra, fdasrf.SRFSet(dict(enumerate(srf.draw(200, seed=seed))))).radiance
        for seed, srf in enumerate([source, target])
    ]
    errors = drawn[1].values - result(drawn[0].values)
    assert result.srf_std == pytest.approx(np.sqrt(errors.var(axis=1).mean()), rel=0.12)
    with pytest.warns(DataWarning, match="band red: the SRF states no uncertainty"):
        assert np.isnan(sbaf(spectra, RED, target).srf_std)


def test_thermal_bands_in_kelvin_save_and_plot(tmp_path):
    spectra = fdasrf.simulate_spectra(400, domain=(780, 1000), step=1)
    sources, target = fdasrf.SRFSet([band(930, 60, "a"), band(835, 50, "b")]), band(890, 60, "c")
    one = sbaf(spectra, sources["a"], target, quantity="brightness_temperature")
    two = sbaf(spectra, sources, target, quantity="brightness_temperature")
    assert two.unit == "K" and 2 * two.held_out_error < one.held_out_error < one.unadjusted_error
    assert two.plot().get_xlabel() == "Source, a (K)" and "<table>" in two._repr_html_()
    turned = sbaf(spectra, sources.select("b", "a"), target, quantity="brightness_temperature")
    assert turned.source == ("b", "a") and turned.plot().get_xlabel() == "Source, a (K)"
    assert turned.unadjusted_error == pytest.approx(one.unadjusted_error)
    two.save(tmp_path / "sbaf.nc")
    read = fdasrf.read_result(tmp_path / "sbaf.nc")
    assert read.simulated and read.options["quantity"] == "brightness_temperature"
    assert read.summary() == two.summary() and read([280, 279]) == two([280, 279])


def test_one_spectrum_gives_a_ratio_only():
    one = Spectra(NM, NM, unit="nm")
    with pytest.warns(DataWarning, match="one spectrum"):
        assert sbaf(one, RED, OTHER, method="ratio")(1.0) == pytest.approx(670 / 650)
    with pytest.raises(InputError, match="at least 4 different spectra"):
        sbaf(one, RED, OTHER)


@pytest.mark.parametrize(
    ("source", "target", "options", "message"),
    [
        ([RED, NEAR], OTHER, {"method": "ratio"}, "takes one source band"),
        (RED, [NEAR, OTHER], {}, "the target is one band"),
        (RED, OTHER, {"degree": 9}, "at most 4"),
        (RED, OTHER, {"quantity": "brightness_temperature"}, "need thermal bands"),
        (RED, triangle(900, "far"), {}, "band far is not within"),
    ],
)
def test_bad_input(source, target, options, message):
    with pytest.raises(InputError, match=message):
        sbaf(sloped(20)[0], source, target, **options)


def test_scores_and_components_serve_as_spectra(monkeypatch):
    spectra, *_ = sloped()
    components = find_components(spectra, 2)
    scores = (spectra.radiance.values - components.mean) @ components.projector
    held = Spectra.from_scores(scores, components)
    x, response = np.arange(-20.0, 21, 10), [0.1, 0.7, 1, 0.7, 0.1]
    source, target = (SRF(c + x, response, sigma=[0.03] * 5, unit="nm") for c in (650, 700))
    found, expected = (sbaf(given, source, target) for given in (held, spectra))
    np.testing.assert_allclose(found.coefficients, expected.coefficients, rtol=1e-6)
    assert found.srf_std == pytest.approx(expected.srf_std, rel=1e-5)
    monkeypatch.setattr(type(channel_map(held)), "rebuild", None)
    assert sbaf(held, fdasrf.SRFSet([RED, NEAR]), OTHER).held_out_error < 1e-6
    drawn = sbaf(components, fdasrf.SRFSet([RED, NEAR]), OTHER)
    np.testing.assert_allclose(drawn.coefficients, [0, 0.9, 0.1], atol=1e-5)
    assert drawn.simulated


def test_a_partly_covered_band_has_its_own_planck_function(tmp_path):
    axis, kelvin = np.arange(2300.0, 2600), np.linspace(220, 310, 20)[:, None]
    black = Spectra(
        1.191042972e-5 * axis**3 / np.expm1(1.438776877 * axis / kelvin), axis, unit="cm-1"
    )
    options = {"quantity": "brightness_temperature", "min_coverage": 0.5}
    with pytest.warns(DataWarning):
        result = sbaf(black, band(2400, 60, "a"), band(2570, 150, "b"), **options)
    assert result.unadjusted_error < 0.001
    result.report(tmp_path / "page.html")
    result.save(tmp_path / "sbaf.nc")
    assert fdasrf.read_result(tmp_path / "sbaf.nc").doubts == result.doubts
    assert "the rest of the band is assumed" in (tmp_path / "page.html").read_text()


def test_a_known_line_shape_is_corrected_by_default():
    spectra, *_ = sloped()
    curved = Spectra(spectra.radiance.values + ((NM - 650) / 100) ** 2, NM, unit="nm")
    # A Gaussian of variance v adds v to a parabola with unit curvature.
    variance = (8 / 2.354820045) ** 2
    blurred = Spectra(curved.radiance + variance / 100**2, NM, unit="nm", line_shape=8)
    found = sbaf(blurred, RED, OTHER).values
    np.testing.assert_allclose(found, sbaf(curved, RED, OTHER).values, atol=variance / 100**2 / 5)
    plain = sbaf(blurred, RED, OTHER, correct_line_shape=False).values
    np.testing.assert_allclose(plain - sbaf(curved, RED, OTHER).values, variance / 100**2)
