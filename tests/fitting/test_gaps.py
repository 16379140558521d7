"""A fit invents nothing between samples that are far apart."""

import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, fit
from fdasrf.core.errors import collect_doubts


def area(srf, low, high):
    x = np.linspace(low, high, 60_001)
    return np.trapezoid(srf(x), x)


def thresholded(seed):
    """A simulated narrow band with ghosts, tabulated only where it exceeds 0.1% of its peak."""
    rng, x = np.random.default_rng(seed), np.arange(310, 900, 0.1)
    y = SRF.gaussian(rng.uniform(340, 600), 5, unit="nm")(x)
    for centre in rng.uniform(320, 890, 3):
        y += 10 ** rng.uniform(-2.9, -2) * SRF.gaussian(centre, rng.uniform(0.5, 6), unit="nm")(x)
    y += seed % 3 * 1.4e-4 * rng.standard_normal(len(x))
    return SRF(x[y > 1e-3], y[y > 1e-3], unit="nm")


@pytest.mark.parametrize("seed", range(12))
def test_a_thresholded_table_keeps_its_area_and_has_a_sensible_error(seed):
    table = thresholded(seed)
    with collect_doubts(show=False):
        smooth = fit(table)
        before, after = fdasrf.out_of_band(table), fdasrf.out_of_band(smooth)
    assert area(smooth, *table.domain) == pytest.approx(area(table, *table.domain), rel=0.015)
    assert after.ioob.item() == pytest.approx(before.ioob.item(), rel=0.15)
    assert after.ioob_std.item() < 0.6 * after.ioob.item()


@pytest.mark.parametrize("unit", ["nm", "cm-1"])
def test_a_gap_is_a_straight_line_whose_area_is_uncertain_by_half(unit):
    x = np.r_[480:520:0.25, 700:710:0.25]
    y = SRF.gaussian(500, 8, unit="nm")(x) + np.where(x < 600, 1e-3, 3e-3 + 1e-3 * (x - 700))
    smooth = fit(SRF(x if unit == "nm" else 1e7 / x, y, unit=unit)).to("nm")
    gap = np.linspace(520, 700, 50)
    np.testing.assert_allclose(smooth(gap), np.interp(gap, x, y), rtol=0.01)
    drawn = [each(gap).mean() for each in smooth.draw(400, seed=0)]
    assert np.std(drawn) == pytest.approx(0.5 * 2e-3, rel=0.15)


def test_the_wide_gap_of_the_shared_faults(shared):
    (table,) = fdasrf.read_srf(shared.parent / "faults/tables/wide_gap.csv").values()
    smooth = fit(table)
    assert smooth(np.arange(398, 592)) == pytest.approx(0.001, rel=0.02)
    assert area(smooth, *table.domain) == pytest.approx(area(table, *table.domain), rel=0.002)
