import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdasrf
from fdasrf.core.basis import FourierBasis
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import METRIC_NAMES, metric_values
from fdasrf.core.srf import make_srf
from tests import curves


def values(metrics):
    return [getattr(metrics, name) for name in METRIC_NAMES]


def test_a_triangle_in_closed_form():
    metrics = fdasrf.SRF([500, 510, 540], [0, 7, 0], unit="nm").metrics()
    # The whole triangle, less the two tips below 1%.
    areas = np.array([20, -0.1 * 0.01 / 2, -0.3 * 0.01 / 2])
    centroid = areas @ [1550 / 3, 500 + 0.2 / 3, 539.8] / areas.sum()
    expected = [510, 515, centroid, 20, areas.sum(), 500.1, 539.7, 0.1]
    assert values(metrics) == pytest.approx(expected, rel=1e-13)


def test_a_raised_cosine_in_closed_form():
    curve = Expansion(FourierBasis((9.0, 11.0), 3, 2.0), np.array([np.sqrt(2), 0, 1]))
    metrics, edge = make_srf(curve, "um").metrics(), np.arccos(-0.98) / np.pi
    width = edge + np.sin(np.pi * edge) / np.pi
    assert values(metrics)[:7] == pytest.approx([10, 10, 10, 1, width, 10 - edge, 10 + edge])
    assert abs(metrics.max_gradient) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize("make", curves.EVERY_KIND)
@pytest.mark.parametrize("unit", ["um", "nm", "cm-1"])
def test_against_a_fine_grid(make, unit):
    srf = make()
    x = np.linspace(*sorted(fdasrf.core.units.convert_axis(srf.domain, "um", unit)), 400_001)
    y = srf(x, unit) / srf(x, unit).max()
    half = np.flatnonzero(y >= 0.5)[[0, -1]]
    low = np.flatnonzero(y[: half[0]] < 0.01)[-1]
    high = half[1] + np.flatnonzero(y[half[1] :] < 0.01)[0]
    band, slope = slice(low, high), np.diff(y[low:high]) / (x[1] - x[0])
    expected = [
        x[y.argmax()],
        x[half].mean(),
        np.average(x[band], weights=y[band]),
        np.ptp(x[half]),
        np.trapezoid(y[band], x[band]),
        x[low],
        x[high],
        slope[np.abs(slope).argmax()],
    ]
    assert values(srf.metrics(unit)) == pytest.approx(expected, rel=2e-5)


def test_outermost_half_maximum_and_a_detached_leak():
    x = [400, 410, 415, 420, 430, 440, 450, 460]
    metrics = fdasrf.SRF(x, [0, 1, 0.3, 1, 0, 0, 0.2, 0], unit="nm").metrics()
    assert (metrics.fwhm, metrics.upper_1pct, metrics.centroid) == pytest.approx((20, 429.9, 415))


@pytest.mark.filterwarnings("ignore:.*fill values")
@pytest.mark.parametrize("height", [0.6, 1.5, 10])
@pytest.mark.parametrize("wing_step", [1, 10])
def test_a_lone_detached_spike_is_out_of_band_however_high(height, wing_step):
    x = np.r_[480:520, 520:700:wing_step].astype(float)
    band = np.exp(-np.log(2) * ((x - 500) / 4.15) ** 2)
    clean, spoilt = (
        fdasrf.SRF(x, y, unit="nm", sigma=1e-4) for y in (band, band + height * (x == 650))
    )
    assert values(spoilt.metrics()) == pytest.approx(values(clean.metrics()))
    assert spoilt.metrics_std().fwhm == pytest.approx(clean.metrics_std().fwhm)


def test_a_second_lobe_is_in_band_and_a_broad_leak_is_no_band():
    x = np.arange(400.0, 900.0)

    def fwhm(height, width):
        lobes = (fdasrf.SRF.gaussian(*each, unit="nm")(x) for each in ((450, 6), (700, width)))
        return fdasrf.SRF(x, next(lobes) + height * next(lobes), unit="nm").metrics().fwhm

    assert fwhm(1, 6) == pytest.approx(256)
    assert fwhm(0.3, 60) == pytest.approx(6)


def test_the_detached_sample_of_the_shared_faults(shared):
    (srf,) = fdasrf.read_srf(shared.parent / "faults/tables/detached_sample.csv").values()
    assert srf.metrics().fwhm == pytest.approx(8.3, abs=0.02)


def test_a_flat_top_peaks_in_its_middle():
    assert fdasrf.SRF([1, 2, 3, 6, 7], [0, 1, 1, 1, 0], unit="um").metrics().peak == 4


def test_a_table_that_ends_on_one_percent_has_that_crossing():
    metrics = fdasrf.SRF([500, 510, 520], [0.01, 1, 0.01], unit="nm").metrics()
    assert (metrics.lower_1pct, metrics.upper_1pct) == (500, 520)


def test_a_missing_crossing_says_why_and_on_which_side():
    srf = fdasrf.SRF([10, 11, 12], [0, 1, 0.2], unit="um", name="14")
    with pytest.warns(fdasrf.DataWarning, match="band 14.*above 1%.*upper"):
        metrics = srf.metrics()
    assert np.isnan(metrics.upper_1pct)
    assert metrics.equivalent_width == pytest.approx(1.1 - 0.5e-4)
    with pytest.warns(fdasrf.DataWarning, match="lower"):
        assert np.isnan(srf.metrics("cm-1").lower_1pct)


def test_a_set_warns_once_for_each_cause():
    srf = fdasrf.SRF([10, 11, 12], [0, 1, 0.7], unit="um")
    with pytest.warns(fdasrf.DataWarning, match="band a, band b: .*half maximum") as caught:
        metrics = fdasrf.SRFSet({"a": srf, "b": srf}).metrics()
    assert len(caught) == 1
    assert np.isnan(metrics["b"].fwhm)


@given(st.floats(1e-12, 1e12), st.integers(0, 1000))
def test_no_metric_depends_on_the_scale(scale, seed):
    rng = np.random.default_rng(seed)
    x, y = 500 + rng.uniform(0.1, 2, 20).cumsum(), np.r_[0, rng.random(18), 0]
    one, other = (fdasrf.SRF(x, k * y, unit="nm").metrics() for k in (1, scale))
    assert values(other) == pytest.approx(values(one), rel=1e-10)


@pytest.mark.parametrize(("power", "unit"), [(2, "nm"), (8, "cm-1")])
def test_the_errors_are_those_of_drawn_curves(power, unit):
    x = np.linspace(450, 550, 161)
    noise = np.random.default_rng(0).normal(0, 0.002, len(x))
    smooth = fdasrf.fit(fdasrf.SRF(x, np.exp(-(((x - 500) / 15) ** power)) + noise, unit="nm"))
    drawn = [metric_values(curve.metrics(unit)) for curve in smooth.draw(200, seed=1)]
    expected = np.sqrt(np.mean((drawn - metric_values(smooth.metrics(unit))) ** 2, axis=0))
    assert metric_values(smooth.metrics_std(unit)) == pytest.approx(expected, rel=0.25)


def test_a_side_lobe_near_half_maximum_widens_the_error_of_the_width():
    x, sigma = [480, 490, 500, 510, 520, 530], np.full(6, 0.01)
    low, high = (
        fdasrf.SRF(x, [0, 1, 0.1, lobe, 0.1, 0], sigma=sigma, unit="nm").metrics_std().fwhm
        for lobe in (0.3, 0.495)
    )
    assert high > 10 * low
