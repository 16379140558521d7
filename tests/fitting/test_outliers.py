"""Which lone samples a fit leaves out, and which it keeps."""

import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, fit
from fdasrf.core.errors import collect_doubts
from tests.fitting.bands import WIDTH, flat_top, measured

X = np.arange(500.0, 700.0)


def quiet_fit(table, **options):
    with collect_doubts(show=False):
        return fit(table, **options)


@pytest.mark.parametrize("factor", [0.5, 1.5, 3])
@pytest.mark.parametrize(("step", "noise"), [(1, 0), (1, 0.005), (0.01, 0.02)])
def test_an_outlier_in_the_band_is_left_out_and_listed(step, noise, factor):
    clean = measured(step, noise)
    x, y, index = clean.samples.x, clean.samples.response.copy(), round(28 / step)
    y[index] *= factor
    with pytest.warns(DataWarning, match=f"band B .1, at {x[index]:.6g} nm.*left out"):
        smooth = fit(SRF(x, y, unit="nm", name="B"))
    assert np.flatnonzero(smooth.fit_info.flagged).tolist() == [index]
    assert f"{x[index]:.6g} nm" in smooth.notes[0]
    assert smooth.metrics().fwhm == pytest.approx(WIDTH, rel=0.003)


def test_the_option_keeps_all_flagged_samples_or_none():
    x = measured().samples.x
    y = flat_top(x)
    y[26] *= 1.5
    y[34] *= 0.95
    table = SRF(x, y, unit="nm")
    with pytest.warns(DataWarning, match="flagged, and kept"):
        kept = fit(table, drop_flagged=False)
    fits = kept, quiet_fit(table), fit(table, drop_flagged=True)
    missed = np.array([np.abs(each.fit_info.residuals[[26, 34]]) > 0.04 for each in fits])
    assert missed.tolist() == [[False, False], [True, False], [True, True]]


@pytest.mark.parametrize("phase", [0, 0.2, 0.5])
@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize(
    "background", [0, 0.3, SRF.gaussian(555, 30, unit="nm")(X)], ids=["none", "flat", "a band"]
)
def test_a_line_one_or_two_steps_wide_keeps_every_sample(background, width, phase):
    table = SRF(X, background + SRF.gaussian(550 + phase, width, unit="nm")(X), unit="nm")
    assert quiet_fit(table).expansion == quiet_fit(table, drop_flagged=False).expansion


def test_a_thin_leak_keeps_its_area_but_one_above_the_band_is_a_fault():
    def leak(height):
        smooth = quiet_fit(SRF(X, flat_top(X) + height * (X == 650), unit="nm"))
        assert smooth.metrics().fwhm == pytest.approx(WIDTH, rel=0.002)
        return smooth(np.arange(640, 660, 0.01)).sum() * 0.01

    assert [leak(0.02), leak(0.6), leak(4)] == pytest.approx([0.02, 0.6, 0], abs=1e-3, rel=0.02)


def test_a_sample_in_a_sparse_stretch_of_a_fine_scan_is_kept():
    x = np.r_[520:546:0.25, 548.0, 550.25:580:0.25]
    table = SRF(x, flat_top(x) * np.where(x == 548, 0.8, 1), unit="nm")
    smooth = quiet_fit(table)
    assert smooth.fit_info.flagged.any() and not any("left out" in note for note in smooth.notes)


def test_the_real_canon_red_keeps_its_peak(shared):
    table = fdasrf.read_srf(shared / "collocated/nikon_d3x_srfs.csv")["canon_R"]
    smooth = quiet_fit(table)
    assert smooth.fit_info.flagged.any()
    assert smooth.expansion == quiet_fit(table, drop_flagged=False).expansion
