import warnings

import numpy as np
import pytest
from scipy.optimize import brentq

import fdasrf
from fdasrf import SRF, DataWarning, Spectra, SRFSet, brightness_temperature, convolve
from fdasrf.radiometry.planck import planck

AXIS = np.arange(2300, 2760.1, 0.5)
# Like AVHRR's 3b, a fifth of which lies past IASI's last channel.
BAND = SRF([2520, 2560, 2790, 2830], [0, 1, 1, 0], unit="cm-1", name="3b")
BANDS = SRFSet([BAND, SRF([2400, 2430, 2460], [0, 1, 0], unit="cm-1", name="whole")])
KELVIN = np.array([200.0, 251.3, 320.0])


def temperatures(values, axis=AXIS, bands=BANDS):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        out = convolve(Spectra(values, axis, unit="cm-1"), bands, min_coverage=0.3)
        kelvin = brightness_temperature(out.radiance, bands).compute()
    assert any("rest of the band is assumed" in str(w.message) for w in caught)
    return out, kelvin.values


@pytest.mark.parametrize("form", ["plain", "gap", "holes", "lazy"])
def test_a_black_body_keeps_its_temperature(form):
    import dask.array as da

    axis = AXIS[(AXIS < 2580) | (AXIS > 2620)] if form == "gap" else AXIS
    values = planck(axis, KELVIN[:, None])
    if form in ("holes", "lazy"):
        values[0, axis > 2700], values[2, (axis > 2430) & (axis < 2440)] = np.nan, -999
    _, kelvin = temperatures(da.from_array(values, (2, 300)) if form == "lazy" else values, axis)
    np.testing.assert_allclose(kelvin, np.c_[KELVIN, KELVIN], atol=0.003)


@pytest.mark.parametrize("scene", ["sunlit", "absorbing"])
def test_other_spectra_get_the_covered_parts_own_temperature(scene):
    def spectrum(x):
        if scene == "sunlit":
            return planck(x, 270) + 4e-6 * planck(x, 5772)
        return planck(x, 290 - 40 * np.exp(-(((x - 2560) / 30) ** 2)) - 5 * np.sin(x) ** 2)

    x = np.linspace(2520, 2760, 24_001)

    def mean(values):
        return np.trapezoid(values * BAND(x), x) / np.trapezoid(BAND(x), x)

    expected = brentq(lambda t: mean(planck(x, t)) - mean(spectrum(x)), 200, 400)
    out, kelvin = temperatures(spectrum(AXIS))
    assert out.radiance[0].item() == pytest.approx(mean(spectrum(x)), rel=1e-5)
    assert kelvin[0] == pytest.approx(expected, abs=0.003)


def test_one_band_can_be_picked_and_a_mean_says_what_it_lost():
    out, _ = temperatures(planck(AXIS, KELVIN[:, None]))
    with pytest.warns(DataWarning, match="assumed"):
        assert brightness_temperature(out.radiance.sel(band="3b")[1], BAND) == pytest.approx(
            251.3, abs=0.003
        )
    with pytest.warns(DataWarning, match="before averaging"):
        kelvin = brightness_temperature(out.radiance.mean("obs"), BANDS)
    assert kelvin.isnull().values.tolist() == [True, False]


def test_the_command_gives_the_same(run, tmp_path):
    spectra = Spectra(planck(AXIS, np.full((2, 1), 280.0)), AXIS, unit="cm-1")
    fdasrf.write_spectra(spectra, tmp_path / "in.nc")
    BANDS.save(tmp_path / "srf.nc")
    options = "--srf", tmp_path / "srf.nc", "--min-coverage", 0.5, "-o", tmp_path / "out.csv"
    summary = run("convolve", tmp_path / "in.nc", *options, "--json").json
    assert summary["bands"][0]["brightness_temperature"] == pytest.approx(280, abs=0.003)
    assert any("assumed" in text for text in summary["warnings"])


def test_avhrr_3b_on_iasis_channels(shared):
    srf = fdasrf.read_srf(shared / "srf/pyspectral/rsr_avhrr3_Metop-A.h5").select("ch3b")
    axis = 645 + 0.25 * np.arange(8461)
    _, kelvin = temperatures(planck(axis, KELVIN[:, None]), axis, srf)
    np.testing.assert_allclose(kelvin[:, 0], KELVIN, atol=0.003)
