"""The pages of a bias, a retrieval and a drift, on simulated collocations."""

import re

import numpy as np
import pytest
from matplotlib.collections import PolyCollection

import fdasrf
from fdasrf.report import drift as drift_page
from fdasrf.report import style
from fdasrf.report.page import Picture, Section, Text, write_page
from tests.intercal.scenes import band

pytestmark = pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
BAND = band(750, 20, "CO2")


@pytest.fixture(scope="module")
def pairs():
    return fdasrf.simulate_collocations(BAND, count=1500, offset_kelvin=1.0, seed=1)


def mean_and_total(density, name):
    edges, share = density[f"density_{name}"].values, density[f"density_{name}_share"]
    share = share.sum("scene_bin").values
    return np.average((edges[1:] + edges[:-1]) / 2, weights=share), share.sum()


@pytest.mark.parametrize("job", ["bias", "retrieve"])
def test_a_page_opens_with_the_verdict_and_the_result_holds_the_density(pairs, job, tmp_path):
    made = fdasrf.bias(pairs, BAND) if job == "bias" else fdasrf.retrieve(pairs, prior=BAND)
    made.save(tmp_path / "a.nc")
    result = fdasrf.read_result(tmp_path / "a.nc")
    density = result.to_dataset().isel(band=0)
    assert mean_and_total(density, "bias") == pytest.approx((1, 1), abs=0.1)
    assert mean_and_total(density, "residual") == pytest.approx((0, 1), abs=0.03)
    result.report(tmp_path / "a.html")
    html = (tmp_path / "a.html").read_text()
    assert re.findall('<p class="\\w+"|<figure|<table', html)[:2] == [
        '<p class="verdict"',
        "<figure",
    ]
    assert "The pairs less" in html


def test_a_small_error_is_not_rounded_to_zero():
    pairs = fdasrf.simulate_collocations(BAND, count=1500, seed=1)
    pairs["band_radiance"] *= 1.027
    text = fdasrf.bias(pairs, BAND).summary()
    gain, error = re.search(r"gain is off by \+([\d.]+) ± ([\d.]+)%", text).groups()
    assert len(error.lstrip("0.")) == 2
    assert len(gain) == len(error)
    assert abs(float(gain) - 2.7) < 4 * float(error)


def test_a_drift_marks_what_is_not_significant(pairs):
    drift = fdasrf.retrieve_drift(pairs, prior=BAND, by="month")
    shift = {"parameter": "centroid_shift"}
    drift.table["value"].loc[shift] = [1.9, -2.1] * drift.table["stderr"].loc[shift]
    _, (points, image) = style.new_figure(2)
    drift.plot(points)
    drawn = {c.get_label(): c.lines[0].get_ydata() for c in points.containers}
    assert drawn["not significant"].item() > 0 > drawn["periods"].item()
    drift.table["response"][1] += 100
    drift_page._plot_response(drift, image)
    hatched = [
        c.get_paths()[0].vertices for c in image.collections if isinstance(c, PolyCollection)
    ]
    assert hatched
    assert max(corners[:, 0].max() for corners in hatched) < image.get_xlim()[1] - 10


def test_a_warning_follows_the_opening_verdict_and_figure(tmp_path):
    blocks = [Text("one", "verdict"), Picture("", "two"), Text("four")]
    doubts = [fdasrf.core.errors.Doubt("three")]
    write_page(tmp_path / "a.html", "", [Section("", blocks)], doubts=doubts)
    found = re.findall(r"(one|two|three|four)</", (tmp_path / "a.html").read_text())
    assert found == ["one", "two", "three", "four"]
