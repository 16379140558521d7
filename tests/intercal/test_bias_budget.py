"""Each row of a bias's budget against a run in which that effect is perturbed."""

import numpy as np
import pytest

import fdasrf
from fdasrf import bias
from fdasrf.radiometry.planck import planck
from tests.intercal.imagers import SRF, convolved, pairs_with, spectra, temperatures
from tests.intercal.scenes import UNIT

OPTIONS = {"standard_scene": 260, "covariates": []}


def found(pairs, srf=SRF, **options):
    return bias(pairs, srf, **OPTIONS | options)["IR108"].bias


def row(pairs, effect, srf=SRF, **options):
    return bias(pairs, srf, **OPTIONS | options).budget.loc[effect, "contribution"]


def test_the_random_rows_are_those_of_the_planted_errors():
    result = bias(convolved(pairs_with(overpasses=100, noise=0.2, shared=0.1)), SRF)
    rows = result.budget["contribution"]
    assert rows["noise"] == pytest.approx(0.2 / 3000**0.5, rel=0.2)
    assert rows["errors shared by overpasses"] == pytest.approx(0.1 / 100**0.5, rel=0.2)
    random = rows[result.budget["kind"] == "random"]
    assert np.linalg.norm(random) == pytest.approx(result["IR108"].bias_std)
    assert rows["total"] == result["IR108"].total_std


@pytest.mark.parametrize("unit", [UNIT, "W m-2 sr-1 um-1", "K"])
def test_the_srfs_row_is_the_effect_of_its_error(unit):
    # One uncertain sample makes one mode, so a single run stands for all draws.
    x, response = np.array([890, 900, 930, 960, 970.0]), np.array([0, 1, 1, 1, 0.0])
    sigma = np.array([0, 0.05, 0, 0, 0])
    stated = fdasrf.SRF(x, response, sigma=sigma, unit="cm-1", name="IR108")
    drawn = fdasrf.SRF(x, response - sigma, unit="cm-1", name="IR108")
    pairs = fdasrf.simulate_collocations(stated, spectra=spectra(), noise_kelvin=0.02)
    kelvin = fdasrf.brightness_temperature(pairs["band_radiance"], stated)
    imager = kelvin if unit == "K" else fdasrf.planck_radiance(kelvin, stated, unit)
    pairs = pairs.assign(band_radiance=imager).drop_vars("band_radiance_sd")
    result = bias(pairs, stated, **OPTIONS)
    moved = abs(found(pairs, drawn) - result["IR108"].bias)
    assert result.budget.loc["SRF", "contribution"] == pytest.approx(moved, rel=0.2)


def test_the_sounders_rows_are_the_effects_of_its_scales():
    pairs, axis = pairs_with(noise=0.02), spectra().axis
    result = bias(pairs, SRF, sounder="kelvin=0.1,ppm=300", **OPTIONS)
    rows, base = result.budget["contribution"], result["IR108"].bias
    kelvin = temperatures()[:, None]
    warmer = pairs["radiance"] + planck(axis, kelvin + 0.1) - planck(axis, kelvin)
    stretched = ("wavenumber", axis * (1 + 300e-6), {"units": "cm-1"})
    for effect, other in [
        ("sounder's radiometric scale", pairs.assign(radiance=warmer.assign_attrs(units=UNIT))),
        ("sounder's spectral scale", pairs.assign_coords(wavenumber=stretched)),
    ]:
        assert rows[effect] == pytest.approx(abs(found(other) - base), rel=0.2)


@pytest.mark.filterwarnings("ignore:.*line shape")
def test_the_line_shapes_row_is_what_allowing_for_it_changes():
    pairs = pairs_with(noise=0.02).assign_coords(channel_fwhm=("wavenumber", np.full(241, 1.5)))
    narrow = fdasrf.SRF.gaussian(930, 6, unit="cm-1", name="IR108")
    pairs["band_radiance"][:] = fdasrf.convolve(spectra(), narrow)["radiance"].values
    moved = found(pairs, narrow, correct_line_shape=True) - found(pairs, narrow)
    assert row(pairs, "sounder's line shape", narrow) == pytest.approx(abs(moved), rel=0.2)


@pytest.mark.filterwarnings("ignore:.*(runs past|assumed to be as warm)")
def test_the_uncovered_row_is_the_effect_of_ten_kelvin_there():
    axis, kelvin = spectra().axis, temperatures()[:, None]

    def cut(unseen):
        radiance = planck(axis, kelvin + unseen * (axis > 955))
        scenes = fdasrf.Spectra(radiance, axis, unit="cm-1", radiance_unit=UNIT)
        pairs = fdasrf.simulate_collocations(SRF, spectra=scenes, noise_kelvin=0.02)
        return pairs.sel(wavenumber=slice(955))

    moved = (found(cut(10), min_coverage=0.5) - found(cut(-10), min_coverage=0.5)) / 2
    assert row(cut(0), "uncovered part", min_coverage=0.5) == pytest.approx(moved, rel=0.2)
