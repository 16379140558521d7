import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, bias
from tests.intercal.scenes import band

SRF = band(930, 60, "IR108")


@pytest.fixture(scope="module")
def spectra():
    return fdasrf.simulate_spectra(3000, domain=(870, 990), step=0.5)


def pairs_of(spectra, srf=SRF, **options):
    return fdasrf.simulate_collocations(srf, spectra=spectra, **{"overpasses": 30} | options)


def test_an_exact_line_is_found_and_corrected(spectra):
    pairs = pairs_of(spectra, noise_kelvin=0)
    sounder = pairs["band_radiance"].copy()
    pairs["band_radiance"] = 1.01 * sounder - 0.5
    found = bias(pairs, SRF, standard_scene=286)["IR108"]
    standard = fdasrf.planck_radiance(286, SRF)
    expected = fdasrf.brightness_temperature(1.01 * standard - 0.5, SRF) - 286
    assert (found.bias, found.slope, found.offset) == pytest.approx(
        (expected, 1.01, -0.5), abs=1e-4
    )
    corrected = found.correction_offset + found.correction_slope * pairs["band_radiance"]
    np.testing.assert_allclose(corrected, sounder, atol=1e-4)
    assert (found.verdict, found.outliers) == ("calibration", 0)
    assert bias(pairs.assign(band_radiance=sounder), SRF)["IR108"].verdict == "none"


def test_the_uncertainty_allows_for_what_an_overpass_shares(spectra):
    pairs = pairs_of(spectra, offset_kelvin=0.3, overpass_kelvin=0.1)
    result = bias(pairs, SRF, by="overpass")
    found = result["IR108"]
    assert found.overpasses == 30 and found.bias_std == pytest.approx(0.1 / 30**0.5, rel=0.3)
    assert abs(found.bias - 0.3) < 2.5 * found.bias_std
    assert found.verdict == "calibration" and "drifts" not in result.summary()
    assert result.course["bias_std"].median() == pytest.approx(0.1, rel=0.35)
    bare = pairs.drop_vars(["time", "band_radiance_sd"])
    with pytest.warns(DataWarning, match="taken as independent"):
        assert bias(bare, SRF)["IR108"].bias_std == pytest.approx(0.22 / 3000**0.5, rel=0.15)
    labelled = bias(bare, SRF, groups=[f"orbit {i // 100}" for i in range(3000)])
    assert labelled["IR108"].bias_std == pytest.approx(0.1 / 30**0.5, rel=0.3)


def test_varied_footprints_weigh_less_and_outliers_nothing(spectra):
    pairs, rng = pairs_of(spectra, noise_kelvin=0), np.random.default_rng(0)
    spread = np.where(rng.random((3000, 1)) < 0.5, 0.05, 2.0)
    pairs["band_radiance"] += spread * rng.standard_normal(spread.shape)
    pairs["band_radiance_sd"] = pairs["band_radiance"].copy(data=spread)
    pairs["band_radiance"][:60] = -999
    pairs["band_radiance"][60:70] = np.nan
    pairs["band_radiance_sd"][100:103, 0] = [np.nan, np.inf, -0.05]
    found = bias(pairs, SRF)["IR108"]
    assert 60 <= found.outliers <= 62 and found.collocations + found.outliers == 2990
    assert abs(found.bias) < 3 * found.bias_std < 0.005


def test_an_srf_error_is_told_from_calibration(spectra):
    result = bias(pairs_of(spectra, SRF.shift(5), offset_kelvin=0.3, overpass_kelvin=0.05), SRF)
    found = result["IR108"]
    assert found.verdict == "srf" and abs(found.shift - 5) < 3 * found.shift_std
    assert "run retrieve" in result.summary()
    curved = pairs_of(spectra, gain=0.01)
    curved["band_radiance"] += 1e-4 * curved["band_radiance"] ** 2
    assert bias(curved, SRF)["IR108"].verdict == "calibration"


def test_black_bodies_cannot_tell(spectra):
    from fdasrf.radiometry.planck import planck

    bodies = planck(spectra.axis, np.random.default_rng(0).uniform(270, 290, (600, 1)))
    pairs = pairs_of(fdasrf.Spectra(bodies, spectra.axis, unit="cm-1"), SRF.shift(2))
    assert bias(pairs, SRF)["IR108"].verdict == "undecided"


def test_a_drift_shows_in_the_course_and_the_trend(spectra, tmp_path):
    pairs = pairs_of(spectra, overpasses=120)
    years = (pairs["time"] - pairs["time"][0]) / np.timedelta64(1, "D") / 365.25
    scene = bias(pairs, SRF)["IR108"].standard_scene
    kelvin = np.diff(fdasrf.planck_radiance([scene - 0.5, scene + 0.5], SRF)).item()
    pairs["band_radiance"] += 2 * years * kelvin
    result = bias(pairs, SRF, by="month")
    assert abs(result["IR108"].trend - 2) < 3 * result["IR108"].trend_std < 0.5
    np.testing.assert_allclose(result.course["bias"][:, 0], [0.085, 0.25], atol=0.02)
    assert "It drifts" in result.summary() and "<table>" in result._repr_html_()
    assert result.plot(against="time").get_ylabel() == "Imager − sounder (K)"
    result.save(tmp_path / "bias.nc")
    with xr.open_dataset(tmp_path / "bias.nc") as stored:
        assert dict(type(result).from_dataset(stored)) == dict(result)


def test_units_are_converted_or_refused(spectra):
    pairs = pairs_of(spectra, offset_kelvin=0.3).drop_vars("band_radiance_sd")
    kelvin = fdasrf.brightness_temperature(pairs["band_radiance"], SRF)
    per_micron = fdasrf.planck_radiance(kelvin, SRF, "W m-2 sr-1 um-1")
    for values in kelvin, per_micron:
        found = bias(pairs.assign(band_radiance=values), SRF)["IR108"]
        assert found.bias == pytest.approx(bias(pairs, SRF)["IR108"].bias, abs=1e-5)
        with pytest.raises(InputError, match="times the sounder; check the units"):
            bias(pairs.assign(band_radiance=values.drop_attrs()), SRF)


def test_doubts_and_bad_input(spectra):
    pairs = pairs_of(spectra, overpasses=5)
    with pytest.warns(DataWarning) as caught:
        bias(pairs, SRF, standard_scene={"ir108": 340})
    assert [
        "2.8 uncertainties" in str(caught[0].message),
        "extrapolated" in str(caught[1].message),
    ] == [True] * 2
    for data, options, message in [
        (pairs.isel(obs=slice(4)), {}, "no band has 5 different"),
        (pairs.isel(obs=slice(0)), {}, "no collocations"),
        (pairs.isel(wavenumber=slice(100)), {}, "cover only .* of it; fill the gap"),
        (pairs, {"groups": [1, 2]}, "one label for each"),
        (pairs, {"standard_scene": 13}, "from 100 to 500 K"),
        (pairs, {"by": "fortnight"}, "unknown period"),
        (pairs.drop_vars("time"), {"by": "day"}, "have no time"),
        (pairs, {"covariates": ["scan_angel"]}, "^no variable 'scan_angel'"),
        (pairs, {"where": "time < 2020-01-01"}, "no collocation has time < 2020"),
        (pairs, {"split": "detector"}, "unknown variable 'detector'"),
        ("pairs.nc", {}, "read_collocations"),
    ]:
        with pytest.raises(InputError, match=message):
            bias(data, SRF, **options)


def test_a_band_that_cannot_be_used_is_skipped_with_its_reason(spectra, tmp_path):
    bands = fdasrf.SRFSet([SRF, band(920, 40, "wrong"), band(940, 40, "far")])
    pairs = pairs_of(spectra, bands)
    pairs["band_radiance"].loc[{"band": "wrong"}] *= 1000
    with pytest.warns(DataWarning, match="skipped"):
        result = bias(pairs, fdasrf.SRFSet([SRF, bands["wrong"], band(1500, 40, "far")]))
    assert [found.verdict for found in result.values()] == ["none", "no data", "no data"]
    assert "reads 1e+03 times" in result.findings("wrong")[0]
    result.report(tmp_path / "bias.html")
    assert "it lies outside" in (tmp_path / "bias.html").read_text()


def test_two_overpasses_can_show_a_large_bias(spectra):
    with pytest.warns(DataWarning, match="too few overpasses"):
        result = bias(pairs_of(spectra, overpasses=2, offset_kelvin=1), SRF)
    assert result["IR108"].verdict == "calibration"


def test_a_lone_srf_may_have_any_name(spectra):
    assert list(bias(pairs_of(spectra, overpasses=20), band(930, 60, "mine"))) == ["IR108"]
