"""Several bands, parts and periods at once, on simulated collocations."""

from functools import cache

import numpy as np
import pytest

import fdasrf
from fdasrf import DataWarning, InputError
from fdasrf.model.together import covariance_with_gaps
from tests.retrieval.scenes import COUNT, PRIOR, dataset, imager, within

CENTRES = {"A": 730.0, "B": 790.0, "C": 925.0, "D": 1030.0}
PRIORS = fdasrf.SRFSet(
    {n: fdasrf.SRF.gaussian(c, 24, unit="cm-1", shape=4) for n, c in CENTRES.items()}
)


@cache
def pairs():
    truth = fdasrf.SRFSet({name: prior.shift(0.4) for name, prior in PRIORS.items()})
    return fdasrf.simulate_collocations(truth, count=5000, noise_kelvin=0.03, mismatch_kelvin=0.3)


@cache
def together():
    return fdasrf.retrieve(pairs(), list(PRIORS), prior=PRIORS, terms="shift")


@pytest.mark.filterwarnings("ignore:.*do not constrain")
def test_a_common_mismatch_cancels():
    alone = fdasrf.retrieve(pairs(), list(PRIORS), prior=PRIORS, terms="shift", together=False)
    assert alone.covariance is None
    ratios = [
        together()[n].parameters["shift"].stderr / alone[n].parameters["shift"].stderr
        for n in PRIORS
    ]
    assert np.exp(np.mean(np.log(ratios))) < 0.5
    assert all(within(one.parameters["shift"], 0.4) for one in together().values())
    single = fdasrf.retrieve(pairs(), "B", prior=PRIORS, terms="shift")
    assert single.parameters["shift"].value == pytest.approx(
        alone["B"].parameters["shift"].value, abs=1e-4
    )


def test_the_covariance_between_bands_is_saved(tmp_path):
    covariance = together().covariance
    stderr = [one.parameters["centroid_shift"].stderr for one in together().values()]
    np.testing.assert_allclose(np.sqrt(np.diag(covariance)), stderr)
    assert np.linalg.eigvalsh(covariance).min() > 0
    together().save(tmp_path / "all.nc")
    back = fdasrf.read_result(tmp_path / "all.nc")
    assert back.covariance.identical(covariance) and back.summary() == together().summary()
    assert list(fdasrf.read_srf(tmp_path / "all.nc")) == list(PRIORS)


def test_bands_may_be_missing_and_one_that_does_not_fit_spoils_no_other():
    radiance = pairs()["band_radiance"].copy()
    contrast = pairs()["radiance"].sel(wavenumber=slice(745, 750)).std("wavenumber").values
    radiance[:, 0] += (contrast - contrast.mean()) / contrast.std()
    radiance = radiance.where(np.random.default_rng(0).random(radiance.shape) > 0.2)
    with pytest.warns(DataWarning):
        found = fdasrf.retrieve(
            pairs().assign(band_radiance=radiance), list(PRIORS), prior=PRIORS, terms="shift"
        )
    assert found["A"].verdict == "the model does not fit"
    for name in "BCD":
        shift = found[name].parameters["shift"]
        assert "not fit" not in found[name].verdict and within(shift, 0.4) and shift.stderr < 0.15


def test_the_covariance_with_gaps_is_that_of_the_whole():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((20_000, 1)) + 0.2 * rng.standard_normal((20_000, 4))
    gappy = np.where(rng.random(values.shape) < 0.3, np.nan, values)
    found, whole = np.linalg.inv(covariance_with_gaps(gappy)), np.linalg.inv(np.cov(values.T))
    np.testing.assert_allclose(found, whole, rtol=0.08)


@pytest.mark.filterwarnings("ignore:.*the collocations have no time")
def test_where_and_a_split_by_detector_with_a_prior_for_each():
    detector, night = np.arange(COUNT) % 2 + 1, np.arange(COUNT) < 4000
    measured = np.where(detector == 1, imager(shift=-1), imager(shift=2)) + 5 * ~night
    table = dataset(measured, detector=detector, solar_zenith_angle=np.where(night, 120, 30))
    prior = fdasrf.SRF.from_detectors({"1": PRIOR.shift(-1), "2": PRIOR.shift(1)}, name="CO2")
    found = fdasrf.retrieve(table, prior=prior, where="solar_zenith_angle > 90", split="detector")
    assert {k: one.verdict for k, one in found.items()} == {
        "1": "no change detected",
        "2": "shift detected",
    }
    assert within(found["2"].parameters["centroid_shift"], 1)
    assert found["2"].diagnostics["used"] == pytest.approx(2000, abs=3)
    with pytest.raises(InputError, match="no collocation meets"):
        fdasrf.retrieve(table, prior=prior, where="detector == 7")


class Counted:
    """An array that counts how often each row is read."""

    def __init__(self, values):
        self.values, self.reads = values, np.zeros(len(values))
        self.shape, self.dtype, self.ndim = values.shape, values.dtype, 2

    def __getitem__(self, key):
        self.reads[key[0]] += 1
        return self.values[key]


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
def test_a_drift_of_several_bands_reads_each_spectrum_twice_at_most():
    import dask.array as da

    counted = Counted(pairs()["radiance"].values)
    lazy = da.from_array(counted, (500, -1), meta=np.zeros((0, 0), "f4"), name="counted")
    table = pairs().assign(radiance=pairs()["radiance"].copy(data=lazy))
    drifts = fdasrf.retrieve_drift(table, ["A", "B"], prior=PRIORS, by="20 days", terms="shift")
    assert counted.reads.max() == 2 and len(drifts["A"].srfs) >= 3
    shift = drifts["B"].parameters["shift"]
    assert (np.abs(shift["value"] - 0.4) < 3.5 * shift["stderr"]).all()
