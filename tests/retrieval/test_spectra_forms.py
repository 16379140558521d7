"""Retrievals from simulated spectra that are compressed, blurred, or end within the band."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import fdasrf
from tests.retrieval.scenes import PRIOR, imager, spectra, within

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")


def shift_of(scenes, measured, **options):
    return fdasrf.retrieve(scenes, measured, prior=PRIOR, **options).parameters["centroid_shift"]


def test_scores_and_spline_coefficients_give_what_the_channels_do():
    expected = shift_of(spectra(), imager(shift=1))
    components = fdasrf.find_components(spectra(), 30)
    splines = fdasrf.Spectra.from_fd(spectra().expand("bspline", n_basis=300), unit="cm-1")
    for scenes in fdasrf.compress(spectra(), components), splines:
        found = shift_of(scenes, imager(shift=1))
        assert found.value == pytest.approx(expected.value, abs=0.5 * expected.stderr)
        assert found.stderr == pytest.approx(expected.stderr, rel=0.3)


@pytest.mark.filterwarnings("ignore:.*(do not constrain|the band runs past|residuals follow)")
def test_gap_filling_narrows_the_errors_of_a_band_that_runs_past_the_channels():
    cut = fdasrf.Spectra(spectra().radiance.sel(wavenumber=slice(None, 770)))
    training = fdasrf.simulate_spectra(2000, domain=(680, 860), seed=9)
    filling = fdasrf.train_gap_filling(training, PRIOR, cut)
    plain, filled = (shift_of(cut, imager(shift=1), gap_filling=one) for one in (None, filling))
    assert within(filled, 1) and filled.stderr < 0.6 * plain.stderr


def test_the_line_shape_is_allowed_for_by_default():
    fine, prior = spectra(noise=False), fdasrf.SRF.gaussian(720, 12, unit="cm-1")
    measured = fine.radiance.values @ prior(fine.axis) / prior(fine.axis).sum()
    rng = np.random.default_rng(0)
    blurred = gaussian_filter1d(fine.radiance.values, 4 / 2.355 / 0.25, axis=1)[:, ::6]
    blurred += 0.05 * rng.standard_normal(blurred.shape)
    scenes = fdasrf.Spectra(blurred, fine.axis[::6], unit="cm-1", line_shape=4.0)
    measured = measured + 0.02 * rng.standard_normal(len(measured))
    plain = fdasrf.retrieve(scenes, measured, prior=prior, correct_line_shape=False)
    assert plain.budget.loc["sounder's line shape", "contribution"] > 0 and "shape" in plain.verdict
    assert fdasrf.retrieve(scenes, measured, prior=prior).verdict == "no change detected"
