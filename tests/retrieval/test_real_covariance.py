"""Real SRFs, under real IASI spectra and under spectra simulated with their covariance."""

import numpy as np
import pytest
import xarray as xr

import fdasrf
from tests.principal_components import draw_spectra
from tests.retrieval.trial import Trial, table

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")


def test_the_command_finds_a_shift_of_agri_12(run, shared, tmp_path):
    trial = Trial(shared, "AGRI 12", count=100)
    clean, noisy = draw_spectra(shared, 20_000, domain=(800, 1100))
    truth = table(shared, "AGRI 12").shift(1, "cm-1")
    band = fdasrf.convolve(clean, truth)["radiance"].assign_coords(band=["12"])
    band += 0.2 * trial.kelvin * np.random.default_rng(1).standard_normal(band.shape)
    pairs = xr.Dataset({"radiance": noisy.radiance, "band_radiance": band})
    pairs["wavenumber"].attrs["units"] = "cm-1"
    pairs.to_netcdf(tmp_path / "pairs.nc")
    prior = shared / "srf/fengyun/FY4A_AGRI_SRF_CH12_Pub.txt"
    found = run("retrieve", tmp_path / "pairs.nc", "--prior", prior, "--band", "12", "--json").json
    assert found["bands"][0]["parameters"]["centroid_shift"]["value"] == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("band", ["AGRI 14", "IRAS 2", "IRAS 11"])
def test_a_moved_band_with_unknown_noise(shared, band):
    trial = Trial(shared, band)
    result = trial.retrieve(trial.measured("moved"), known_noise=False)
    assert trial.l1_error(result.srf, "moved") < trial.l1_error(trial.prior, "moved") / 3
    assert abs(trial.centroid_error(result, "moved")) < 3 * result.parameters["centroid"].stderr


def test_a_dent_that_looks_like_a_shift_is_within_the_errors(shared):
    trial = Trial(shared, "IRAS 2")
    result = trial.retrieve(trial.measured("dented"))
    assert abs(trial.centroid_error(result, "dented")) < 3 * result.parameters["centroid"].stderr


@pytest.mark.filterwarnings("ignore:.*too few overpasses")
@pytest.mark.parametrize("prior", [True, False])
def test_120_polar_spectra_do_not_constrain_the_shape(shared, prior):
    spectra, srf = fdasrf.read_spectra(shared / "sounder/iasi_120.nc"), table(shared, "AGRI 12")
    measured = fdasrf.convolve(spectra, srf)["radiance"].values[:, 0]
    measured += 0.1 * np.random.default_rng(0).standard_normal(120)
    options = {"prior": srf} if prior else {"domain": (840, 1020)}
    with pytest.warns(fdasrf.DataWarning, match="do not constrain the shape"):
        assert "do not constrain" in fdasrf.retrieve(spectra, measured, **options).verdict
