"""Files that a released fdasrf wrote must open, whole, in every later release."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.io.netcdf import FORMAT_VERSIONS, format_version
from fdasrf.io.srf_formats import FORMATS
from tests.released.make import TABLES, response

HERE = Path(__file__).parent
X = np.linspace(742, 758, 33)
RESULTS = ["retrieval", "drift", "bias", "sbaf", "lab", "bandpass", "spectrometer"]
# The first release that could write each of these.
SINCE = dict.fromkeys(["srf.xlsx", "srf.sli", "6s.txt", "bandpass.nc", "scores.nc"], "0.2.0")
SINCE |= dict.fromkeys(["spectrometer.nc", "mission.nc"], "0.3.0")
pytestmark = pytest.mark.parametrize("folder", sorted(HERE.glob("[0-9]*/")), ids=lambda p: p.name)


def stored_file(folder, name):
    if folder.name < SINCE.get(name, ""):
        pytest.skip("a later format")
    return folder / name


def test_every_current_format_has_a_file(folder):
    for kind in *FORMAT_VERSIONS, *RESULTS:
        version = format_version(kind)
        stored = [xr.load_dataset(path).attrs for path in HERE.glob(f"*/{kind}.nc")]
        assert (kind, version) in [(a["fdasrf_format"], a["fdasrf_format_version"]) for a in stored]
    assert {*TABLES.values(), "netcdf", "6s"} == {
        name for name, each in FORMATS.items() if each.write
    }


@pytest.mark.parametrize("name", TABLES)
def test_tables(folder, name):
    x = np.arange(13_200, 13_480, 20)
    srf = fdasrf.read_srf(stored_file(folder, name))["A"]
    np.testing.assert_allclose(srf(x, "nm"), response(1e7 / x), atol=0.011)


def test_a_solar_band_for_6s(folder):
    x = np.arange(742.5, 758, 2.5)
    (srf,) = fdasrf.read_srf(stored_file(folder, "6s.txt")).values()
    np.testing.assert_allclose(srf(x, "nm"), response(x), atol=0.03)


def test_fitted_srfs(folder):
    bands = fdasrf.read_srf(folder / "srf.nc")
    np.testing.assert_allclose(bands["F"](X), response(X), atol=1e-3)
    np.testing.assert_allclose(bands["A"].detectors["1"](X), response(X, 751), atol=2e-3)
    assert bands["A"].metrics_std().centre == pytest.approx(0.1, rel=0.01)
    assert bands["A"].detectors["-1"].samples.sigma[0] == 1e-3
    assert bands["F"].fit_info.settings == {"basis": "fourier", "smoothing": "auto"}


@pytest.mark.parametrize("kind", [*RESULTS, "mission"])
def test_results_keep_every_variable(folder, kind):
    path = stored_file(folder, f"{kind}.nc")
    stored, again = xr.load_dataset(path), fdasrf.read_result(path).to_dataset()
    for name, variable in stored.variables.items():
        assert variable.equals(again.variables[name].transpose(*variable.dims)), name


def test_results_show_what_was_planted(folder):
    def read(kind):
        return fdasrf.read_result(folder / f"{kind}.nc")

    shift = read("retrieval").parameters["centroid_shift"]
    assert abs(shift.value - 0.5) < 2 * shift.stderr < 0.3
    assert read("drift").parameters["centroid_shift"]["value"].item() == pytest.approx(shift.value)
    assert read("bias")["A"].collocations == 200
    assert read("lab").srf.metrics("cm-1").fwhm == pytest.approx(8, rel=0.01)
    adjustment = read("sbaf")
    np.testing.assert_allclose(adjustment(adjustment.values[:, 0]), adjustment.values[:, 1], 0.02)


def test_a_mission_gives_the_srf_of_a_date(folder):
    srf = fdasrf.read_result(stored_file(folder, "mission.nc")).at("2024-01-05")
    assert abs(srf.metrics().centroid - 750.5) < 2 * srf.metrics_std().centroid < 0.3


def test_collocations_and_band_radiances(folder):
    spectra = fdasrf.read_spectra(folder / "collocations.nc")
    weights = response(spectra.axis)
    expected = spectra.radiance.values @ weights / weights.sum()
    with fdasrf.read_collocations(folder / "collocations.nc") as pairs:
        np.testing.assert_allclose(pairs["band_radiance"][:, 0], expected, rtol=0.03)
    stored = xr.load_dataset(folder / "band_radiance.nc")
    np.testing.assert_allclose(stored["radiance"].sel(band="A"), expected, rtol=1e-3)


def test_scores(folder):
    rebuilt = fdasrf.read_spectra(stored_file(folder, "scores.nc")).radiance
    whole = fdasrf.read_spectra(folder / "collocations.nc").radiance.values.astype(float)
    # Eight components leave what the other singular values hold.
    left = np.linalg.svd(whole - whole.mean(axis=0), compute_uv=False)[8:]
    assert np.linalg.norm(rebuilt - whole) == pytest.approx(np.linalg.norm(left), rel=0.1)


def test_granules_scenes_and_scans(folder):
    pairs = fdasrf.collocate(fdasrf.read_spectra(folder / "spectra.nc"), folder / "scene.nc")
    assert pairs["band"].values.tolist() == ["A"] and pairs.sizes["obs"] > 0
    with fdasrf.read_scan(folder / "scan.nc") as scan:
        signal = fdasrf.lab.reduce_scan(scan)["signal"].mean("detector")
    assert signal.idxmax().item() == pytest.approx(1e4 / 750, abs=0.02)
