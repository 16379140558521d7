"""Studies of reflectance spectra, whose imager values come from the trapezoidal rule."""

from importlib import resources

import numpy as np
import pytest
import xarray as xr

import fdasrf

pytestmark = pytest.mark.filterwarnings("ignore:.*have no time")

NM = np.arange(400.0, 1001.0, 4.0)
BAND = fdasrf.SRF([480, 540, 860, 920], [0, 1, 1, 0], unit="nm", name="VIS")


def simulated_pairs(shift):
    rng, fine = np.random.default_rng(0), np.linspace(400, 1000, 6001)
    amounts = rng.uniform(0, 0.3, (600, 6))

    def scenes(x):
        return amounts @ (((x - 400) / 600) ** np.arange(6)[:, None])

    microns, sun = np.loadtxt(resources.files("pyspectral") / "data" / "e490_00a.dat").T
    weight = np.interp(fine, 1000 * microns, sun) * BAND(fine - shift)
    percent = 100 * scenes(fine) @ weight / weight.sum() + rng.normal(0, 0.02, 600)
    variables = {
        "radiance": (("obs", "wavelength"), scenes(NM), {"units": "reflectance"}),
        "band_radiance": (("obs", "band"), percent[:, None], {"units": "%"}),
    }
    return xr.Dataset(
        variables, {"wavelength": ("wavelength", NM, {"units": "nm"}), "band": ["VIS"]}
    )


def test_the_bias_is_zero_only_with_the_suns_weight():
    pairs = simulated_pairs(0)
    assert fdasrf.bias(pairs, BAND)["VIS"].bias == pytest.approx(0, abs=0.02)
    assert fdasrf.bias(pairs, BAND, solar=None)["VIS"].bias < -3


def test_a_shift_is_retrieved_from_reflectance():
    found = fdasrf.retrieve(simulated_pairs(3), prior=BAND, terms=["shift"])
    assert found.parameters["centroid_shift"].value == pytest.approx(3, abs=0.15)
