from functools import partial

import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, InputError, fit
from fdasrf.core.errors import collect_doubts
from tests.fitting.bands import CENTRE, flat_top, l1_error, measured

CENTRES = {str(n + 1): CENTRE + 0.04 * (n - 8) for n in range(16)}


def family(centres, noise, seed=0):
    each = {name: measured(1, noise, seed + int(name), centre=at) for name, at in centres.items()}
    return SRF.from_detectors(each, name="B")


def mean_error(band):
    truths = {name: partial(flat_top, centre=at) for name, at in CENTRES.items()}
    return np.mean([l1_error(band.detectors[name], truth) for name, truth in truths.items()])


@pytest.mark.parametrize("seed", [0, 100, 200, 300, 400])
def test_detectors_borrow_from_each_other(seed):
    band = family(CENTRES, 0.02, seed)
    assert mean_error(fit(band, together=True)) < 0.7 * mean_error(fit(band))


def test_an_odd_detector_is_named_and_keeps_its_shape(tmp_path, monkeypatch):
    with pytest.warns(DataWarning, match=r"band B \(5\): detectors are out of family"):
        smooth = fit(family(CENTRES | {"5": CENTRE + 3}, 0.005), together=True)
    assert smooth.detectors["5"].metrics().centre == pytest.approx(CENTRE + 3, abs=0.05)
    # The report shows this fit's verdict, and fits no detector again without its options.
    monkeypatch.delattr("fdasrf.fitting.fit._fit_band")
    smooth.report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text().count(">out of family<") == 1


def test_memory_grows_in_proportion_to_staggered_detectors():
    def stored(count):
        band = SRF.from_detectors({n: measured(2, 0.002, n) for n in range(count)})
        with collect_doubts(show=False):
            smooth = fit(band)
        return smooth, sum(term.factor.nnz for term in smooth.expansion.errors)

    (_, few), (smooth, many) = stored(20), stored(60)
    assert many < 3.5 * few
    x, each = np.linspace(525, 575, 500), smooth.detectors.values()
    values, stds = np.transpose(
        [np.array([d(x), d.std(x)]) / d.expansion.maximum for d in each], (1, 0, 2)
    )
    np.testing.assert_allclose(smooth(x), values.mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(smooth.std(x), np.linalg.norm(stds, axis=0) / 60, rtol=1e-3)


def test_fine_staggered_scans_gain_as_much():
    scans = {n: measured(0.1, 0.01, n) for n in range(16)}
    band = SRF.from_detectors(scans)
    alone, together = (fit(band, together=option).detectors.values() for option in (False, True))
    assert sum(map(l1_error, together)) < 0.5 * sum(map(l1_error, alone))


def test_alike_detectors_on_one_grid_are_all_in_family(tmp_path):
    x, rng = np.arange(520.0, 580), np.random.default_rng(0)
    for _ in range(3):
        noisy = flat_top(x) + 0.01 * rng.standard_normal((32, len(x)))
        band = SRF.from_detectors({n: SRF(x, y, unit="nm") for n, y in enumerate(noisy)})
        with collect_doubts(show=False) as doubts:
            smooth = fit(band, together=True)
        assert not doubts
    smooth.report(tmp_path / "fit.html")
    assert "out of family" not in (tmp_path / "fit.html").read_text()


def test_a_shift_along_the_array_is_the_first_component():
    found = fdasrf.detector_family(fit(family(CENTRES, 0)))
    x = found["wavelength"].values
    slope = np.gradient(flat_top(x), x)
    assert found["explained"][0] > 0.99
    assert abs(np.corrcoef(found["components"][0], slope)[0, 1]) > 0.99
    assert abs(np.corrcoef(found["scores"][:, 0], list(CENTRES.values()))[0, 1]) > 0.999
    assert not found["out_of_family"].any()


def test_what_is_no_family_is_refused():
    with pytest.raises(InputError, match="3 or more detectors"):
        fdasrf.detector_family(measured())
    with pytest.raises(InputError, match="mapping"):
        SRF.from_detectors([measured()])
    with pytest.raises(InputError, match="differ in medium"):
        SRF.from_detectors({1: measured(medium="air"), 2: measured(medium="vacuum")})


def test_a_slightly_odd_detector_is_not_pulled_by_more_than_its_error():
    pulls = []
    for seed in range(0, 80, 16):
        band = family(dict.fromkeys(CENTRES, CENTRE) | {"5": CENTRE + 0.12}, 0.02, seed)
        alone, odd = fit(band.detectors["5"]), fit(band, together=True).detectors["5"]
        pulls.append((alone.metrics().centre - odd.metrics().centre) / odd.metrics_std().centre)
    assert np.mean(pulls) < 1
