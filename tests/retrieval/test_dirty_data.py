import dask.array as da
import numpy as np
import pytest

import fdasrf
from fdasrf import DataWarning, InputError
from tests.retrieval.scenes import COUNT, NOISE, PRIOR, dataset, imager, shape, spectra, within

pytestmark = pytest.mark.filterwarnings("ignore:.*the collocations have no time")

RNG = np.random.default_rng


def shift_of(measured, radiance=None, **options):
    scenes = spectra()
    if radiance is not None:
        scenes = fdasrf.Spectra(radiance, scenes.axis[: radiance.shape[-1]], unit="cm-1")
    return fdasrf.retrieve(scenes, measured, prior=PRIOR, **options).parameters["centroid_shift"]


@pytest.fixture(scope="module")
def clean():
    return shift_of(imager(shift=1))


def test_cloud_edges_are_left_out(clean):
    off = np.where(RNG(1).random(COUNT) < 0.03, RNG(2).uniform(2.5, 12, COUNT), 0)
    result = fdasrf.retrieve(spectra(), imager(shift=1) - off, prior=PRIOR)
    assert result.diagnostics["outliers"] == pytest.approx(np.count_nonzero(off), abs=3)
    assert result.parameters["centroid_shift"].value == pytest.approx(clean.value, abs=0.02)


@pytest.mark.filterwarnings("ignore:.*left out as outliers")
def test_a_third_of_the_pairs_may_be_far_off(clean):
    found = shift_of(imager(shift=1) + 20 * (RNG(4).random(COUNT) < 1 / 3))
    assert within(found, 1) and found.stderr < 2.5 * clean.stderr


@pytest.mark.parametrize("doubled", [0, 5])
def test_each_collocation_may_be_an_overpass_of_its_own(clean, doubled):
    found = shift_of(imager(shift=1), groups=np.r_[:doubled, : COUNT - doubled])
    assert within(found, 1) and found.stderr < 1.3 * clean.stderr


def test_missing_rows_channels_and_fill_values(clean):
    radiance, measured = spectra().radiance.values.copy(), imager(shift=1)
    radiance[RNG(0).random(radiance.shape) < 1e-3] = np.nan
    radiance[:, 300], radiance[:20], radiance[20:30] = np.nan, np.nan, -9999
    measured[30:40], measured[40:50], measured[50:60] = np.nan, 0, -999
    with pytest.warns(DataWarning) as caught:
        found = shift_of(measured, radiance)
    assert found.value == pytest.approx(clean.value, abs=clean.stderr)
    for cause in "were left out", "were filled", "most spectra lack":
        assert any(cause in str(each.message) for each in caught)


@pytest.mark.filterwarnings("ignore:.*do not constrain")
def test_a_band_that_runs_past_the_channels_has_wider_errors(clean):
    with pytest.warns(DataWarning, match="runs past"):
        found = shift_of(imager(shift=1), spectra().radiance.values[:, spectra().axis < 770])
    assert within(found, 1) and found.stderr > 1.5 * clean.stderr


def test_an_undeclared_fill_in_one_channel_is_missing_and_not_a_radiance(clean):
    radiance = spectra().radiance.values.copy()
    radiance[::3, 280] = -999
    with pytest.warns(DataWarning) as caught:
        found = shift_of(imager(shift=1), radiance)
    assert any("undeclared fill" in str(each.message) for each in caught)
    assert found.value == pytest.approx(clean.value, abs=0.5 * clean.stderr)


def test_noise_that_differs_by_collocation_is_weighted():
    sigma = np.where(np.arange(COUNT) % 2, 0.1, 1.5)
    measured = imager(shift=1, noise=sigma)
    found = shift_of(measured, noise=sigma)
    assert within(found, 1) and found.stderr < 0.1


def test_the_noise_is_estimated_and_a_flattering_one_is_not_believed(clean):
    result = fdasrf.retrieve(spectra(), imager(shift=1), prior=PRIOR, noise=NOISE / 10)
    assert result.diagnostics["noise"] == pytest.approx(NOISE, rel=0.05)
    assert result.parameters["centroid_shift"].stderr == pytest.approx(clean.stderr, rel=0.05)


def test_the_sounders_noise_is_estimated(clean):
    noisy = spectra().radiance.values
    bare = fdasrf.Spectra(noisy, spectra().axis, unit="cm-1")
    result = fdasrf.retrieve(bare, imager(shift=1), prior=PRIOR)
    weights = shape(bare.axis) / shape(bare.axis).sum()
    true = ((noisy - spectra(noise=False).radiance.values) @ weights).std()
    assert result.diagnostics["sounder_noise"] == pytest.approx(true, rel=0.15)
    assert result.parameters["centroid_shift"].value == pytest.approx(clean.value, abs=0.02)


def test_errors_shared_by_an_overpass_are_found_from_the_time():
    overpass = np.arange(COUNT) // 100
    time = np.datetime64("2024-01-01", "ns") + overpass * np.timedelta64(12, "h")
    measured = imager(shift=1) + 0.3 * RNG(3).standard_normal(60)[overpass]
    grouped = fdasrf.retrieve(dataset(measured, time=time), "CO2", prior=PRIOR)
    assert grouped.diagnostics["groups"] == 60
    assert grouped.diagnostics["shared_noise"] == pytest.approx(0.3, rel=0.25)
    # The offset cannot be known better than the mean of the overpasses' own.
    assert grouped.parameters["offset"].stderr > 0.8 * 0.3 / np.sqrt(60)
    assert within(grouped.parameters["centroid_shift"], 1)


def test_non_linearity_is_fitted_and_is_a_misfit_if_it_is_left_out():
    true = imager(shift=1, noise=0)
    measured = imager(shift=1) + 0.02 * (true - true.mean()) ** 2 / true.mean()
    with pytest.warns(DataWarning) as caught:
        held = fdasrf.retrieve(spectra(), measured, prior=PRIOR, nonlinearity=False)
    assert any("non-linear" in str(each.message) for each in caught)
    assert held.verdict == "the model does not fit" and "nonlinearity" not in held.parameters
    found = fdasrf.retrieve(spectra(), measured, prior=PRIOR).parameters
    assert within(found["nonlinearity"], 0.02) and within(found["centroid_shift"], 1)


def test_a_calibration_that_is_wrongly_held_fixed_is_suspected():
    with pytest.warns(DataWarning) as caught:
        shift_of(1.01 * imager() + 0.5, calibration="fixed")
    assert any("fit the calibration" in str(each.message) for each in caught)


def test_temperatures_and_other_units(clean):
    kelvin = fdasrf.brightness_temperature(imager(shift=1), PRIOR)
    for values, unit in (kelvin, "K"), (imager(shift=1) / 1000, "W m-2 sr-1 (cm-1)-1"):
        assert shift_of(values, band_unit=unit).value == pytest.approx(clean.value, abs=1e-3)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: fdasrf.brightness_temperature(y, PRIOR), "look like brightness temperatures"),
        (lambda y: y / 1000, "0.001.* times"),
        (lambda y: y[::-1], "same order"),
        (lambda y: imager(shift=60), "check that the prior is this band's"),
        (lambda y: np.where(np.arange(COUNT) < 5, y, np.nan), "5 of 6000"),
        (lambda y: y[:-1], "one value for each spectrum"),
    ],
)
def test_what_cannot_be_this_band_is_refused(spoil, message):
    with pytest.raises(InputError, match=message):
        shift_of(spoil(imager()))


def test_lazy_blocks_and_leading_dimensions_change_nothing(clean):
    radiance = spectra().radiance
    lazy = fdasrf.Spectra(radiance.copy(data=da.from_array(radiance.values, (700, -1))))
    found = fdasrf.retrieve(lazy, imager(shift=1), prior=PRIOR).parameters["centroid_shift"]
    assert found.value == pytest.approx(clean.value, abs=1e-4)
    cube = shift_of(imager(shift=1).reshape(60, -1), radiance.values.reshape(60, 100, -1))
    assert cube.value == pytest.approx(clean.value, abs=0.02)


def test_scenes_that_are_alike_do_not_constrain_the_shape():
    x, kelvin = spectra().axis, RNG(0).uniform(219, 221, (3000, 1))
    black = 1.191e-5 * x**3 / np.expm1(1.4388 * x / kelvin)
    measured = black @ shape(x) / shape(x).sum() + NOISE * RNG(1).standard_normal(3000)
    scenes = fdasrf.Spectra(black + 0.2 * RNG(2).standard_normal(black.shape), x, unit="cm-1")
    with pytest.warns(DataWarning, match="do not constrain the shape"):
        result = fdasrf.retrieve(scenes, measured, prior=PRIOR)
    assert result.verdict == "these scenes do not constrain the shape"
    assert result.parameters["centroid_shift"].stderr > 1
