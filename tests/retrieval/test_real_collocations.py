"""Real collocations: AVHRR and IASI, ALI and Hyperion, Hipparcos's stars, and a camera."""

import numpy as np
import pytest

import fdasrf

pytestmark = pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
# The coefficients of s and s², in K, from a plain regression; s runs from -1 to 1 over the scan.
SCAN_CURVES = {"ch4": (-0.11, 1.08), "ch5": (-0.09, 0.77)}


@pytest.fixture
def avhrr(shared):
    pytest.importorskip("eccodes")
    return shared / "sounder/ias1_240.bufr", shared / "srf/pyspectral/rsr_avhrr3_Metop-A.h5"


def test_avhrrs_error_across_the_scan_is_no_change_of_its_srf(run, avhrr, tmp_path):
    outcome = run(
        "retrieve", avhrr[0], "--prior", avhrr[1], "--report", tmp_path / "out.html", "--json"
    )
    bands = {band["band"]: band for band in outcome.json["bands"]}
    assert list(bands) == list(SCAN_CURVES)
    assert all(name in outcome.err for name in ("ch1", "ch2", "ch3a", "ch3b", "skipped"))
    for name, (linear, square) in SCAN_CURVES.items():
        band = bands[name]
        assert band["verdict"] == "these scenes do not constrain the shape"
        assert band["parameters"]["centroid_shift"]["stderr"] < 10
        effect = band["effects"]["scan_position"]
        s = (np.array(effect["points"]) - 15.5) / 14.5
        curve = linear * s + square * s**2
        np.testing.assert_allclose(effect["error"], curve - curve.mean(), atol=0.15)
        assert "time" in effect["aliases"] and "time" not in band["effects"]


@pytest.mark.parametrize("band", SCAN_CURVES)
def test_without_the_scan_position_the_model_does_not_fit_and_stays_sane(avhrr, band):
    pairs, prior = fdasrf.read_collocations(avhrr[0]), fdasrf.read_srf(avhrr[1])[band]
    result = fdasrf.retrieve(pairs, band, prior=prior, covariates=[])
    assert result.verdict == "the model does not fit"
    assert any("follow scan_position" in text for text in result.warnings)
    assert result.parameters["centroid_shift"].stderr < 10
    # With this much noise the data say nothing. A steep edge's error is that of the shift.
    before = fdasrf.retrieve(pairs, band, prior=prior, covariates=[], noise=1e3).srf
    x = np.linspace(*result.domain, 400)
    assert result.srf.std(x).max() < 1.1 * before.std(x).max()
    assert np.median(result.srf.std(x)[before(x) > 0.5]) < 0.15 and result.srf(x).max() < 1.2


@pytest.mark.parametrize("band", ["3", "5", "7"])
def test_alis_published_centroids_hold(shared, band):
    pairs = fdasrf.read_collocations(shared / "collocated/eo1_paris.nc")
    prior = fdasrf.read_srf(shared / "srf/acolite/EO1_ALI.txt")[band]
    result = fdasrf.retrieve(pairs, band, prior=prior, calibration="free", groups="block")
    shift = result.parameters["centroid_shift"]
    assert abs(shift.value) < 3 * shift.stderr < 36 and "detected" not in result.verdict


def test_the_hipparcos_catalogue_curve_is_put_right(shared):
    pairs = fdasrf.read_collocations(shared / "collocated/hipparcos_hp.nc")
    curves = fdasrf.read_srf(shared / "collocated/hipparcos_hp_srfs.csv")
    result = fdasrf.retrieve(pairs, prior=curves["catalogue"], calibration="free")
    x, centroid = np.linspace(*result.domain, 4000), result.parameters["centroid"]
    found, before, revised = (
        f(x) / f(x).sum() for f in (result.srf, *curves.select("catalogue", "revised").values())
    )
    assert result.verdict == "shift and shape change detected"
    assert abs(centroid.value - x @ revised) < 2 * centroid.stderr < 8
    assert np.abs(found - revised).sum() < 0.6 * np.abs(before - revised).sum()
    ratio = np.log(through(pairs, result.srf) / pairs["band_radiance"].values[:, 0])
    assert 1.4826 * np.median(np.abs(ratio - np.median(ratio))) < 0.008


def test_one_cameras_curves_become_anothers(shared):
    pairs = fdasrf.read_collocations(shared / "collocated/nikon_d3x.nc")
    curves = fdasrf.read_srf(shared / "collocated/nikon_d3x_srfs.csv")
    priors = {band: curves[f"canon_{band}"] for band in "RGB"}
    results = fdasrf.retrieve(pairs, list("RGB"), prior=priors, calibration="free")
    for band, result in results.items():
        measured = pairs["band_radiance"].sel(band=band).values
        design = np.c_[through(pairs, result.srf), np.ones(len(measured))] / measured[:, None]
        left = design @ np.linalg.lstsq(design, np.ones(len(measured)))[0] - 1
        assert "not fit" not in result.verdict and np.sqrt(np.mean(left**2)) < 0.025
    green = curves["nikon_G"].metrics().centroid
    assert results["G"].srf.metrics().centroid == pytest.approx(green, abs=1)


def through(pairs, srf):
    spectra = fdasrf.Spectra(pairs["radiance"])
    return fdasrf.convolve(spectra, srf, min_coverage=0)["radiance"].values[:, 0]
