import numpy as np
import pytest
import xarray as xr
from scipy import fft

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra, brightness_temperature, convolve
from fdasrf.radiometry.planck import planck

FINE = 600 + np.arange(2**14) / 64
PATH = fft.rfftfreq(len(FINE), 1 / 64)
# Each interferometer's step in units of FINE's, and its apodisation.
SOUNDERS = {
    "cris-hamming": (40, (0.54 + 0.46 * np.cos(np.pi * PATH / 0.8)) * (PATH < 0.8)),
    "iasi": (16, np.exp(-((np.pi * 0.5 * PATH) ** 2) / (4 * np.log(2))) * (PATH < 2)),
}
_X = np.linspace(663, 675, 241)
NARROW = SRF(_X, np.exp(-4 * np.log(2) * ((_X - 668.6) / 3) ** 2), unit="cm-1", name="narrow")


def lined(count=4):
    """Simulated spectra of a warm stratosphere, seen in a Q branch and many fine lines."""
    rng, depths = np.random.default_rng(0), []
    for _ in range(count):
        centres = np.r_[np.arange(640.2, 700, 1.56), rng.uniform(667.4, 669, 15)]
        strengths = rng.lognormal(1, 1, len(centres))
        depths.append((0.02 / ((FINE[:, None] - centres) ** 2 + 0.05**2)) @ strengths)
    return planck(FINE, 220 + 8 * np.log1p(np.array(depths) / 3))


def seen_by(name, fine):
    step, apodisation = SOUNDERS[name]
    keep = slice(50 * 64, 200 * 64, step)
    values = fft.irfft(fft.rfft(fine) * apodisation)[..., keep]
    return Spectra(values, FINE[keep], unit="cm-1", line_shape=name)


def kelvin_errors(spectra, fine, srf):
    """Return the plain integral's errors and the default's, against a sum on the fine axis."""
    response = srf(FINE, "cm-1")
    truth = brightness_temperature(fine @ response / response.sum(), srf)
    both = convolve(spectra, srf, correct_line_shape=False), convolve(spectra, srf)
    return [brightness_temperature(out.radiance.values[:, 0], srf) - truth for out in both]


@pytest.mark.parametrize("name", SOUNDERS)
def test_the_default_removes_the_plain_integrals_error(name):
    fine = lined()
    spectra = seen_by(name, fine)
    plain, corrected = kelvin_errors(spectra, fine, NARROW)
    assert np.abs(corrected).max() < np.abs(plain).min() / 20


def test_hirs_1_on_hamming_apodised_cris_gains_over_fivefold(shared):
    srf, fine = fdasrf.read_srf(shared / "srf/rttov/rtcoef_noaa_18_hirs_srf_ch01.txt")["1"], lined()
    plain, corrected = kelvin_errors(seen_by("cris-hamming", fine), fine, srf)
    assert np.abs(corrected).max() < np.abs(plain).min() / 5


def test_scores_lazy_spectra_and_an_absent_channel_gain_too():
    fine = lined()
    whole = seen_by("iasi", fine)
    scores = fdasrf.compress(whole, fdasrf.find_components(whole))
    kept = whole.axis != 672
    holed = Spectra(whole.radiance[:, kept].chunk(2), whole.axis[kept], unit="cm-1")
    for spectra in scores, holed:
        plain, corrected = kelvin_errors(spectra, fine, NARROW)
        assert np.linalg.norm(corrected) < np.linalg.norm(plain) / 5


def test_the_stated_noise_is_that_of_a_simulation():
    sharp = SRF([667, 667.2, 669.8, 670], [0, 1, 1, 0], unit="cm-1")
    spectra = seen_by("cris-hamming", 80 + np.random.default_rng(0).normal(size=(400, len(FINE))))
    plain = convolve(Spectra(spectra.radiance.values, spectra.axis, unit="cm-1"), sharp)
    out = convolve(spectra, sharp, correct_line_shape=True)
    ratio = (out.radiance.std() / plain.radiance.std()).item()
    assert ratio > 1.05
    assert out.line_shape_noise_factor.item() == pytest.approx(ratio, rel=0.03)


def test_gaussian_channels_of_uneven_step_and_width():
    # A wave seen through a Gaussian keeps its phase, and its amplitude falls by a closed form.
    axis = np.geomspace(480, 400, 75)
    fwhm, k = np.linspace(2, 3, 75), 2 * np.pi / 16
    seen = 10 + 3 * np.cos(k * axis) * np.exp(-((k * fwhm) ** 2) / (16 * np.log(2)))
    srf, x = SRF([427, 432, 437], [0, 1, 0], unit="nm"), np.linspace(427, 437, 4001)
    truth = (10 + 3 * np.cos(k * x)) @ srf(x) / srf(x).sum()
    spectra = Spectra(seen, axis, unit="nm", line_shape=fwhm)
    plain = convolve(spectra, srf, correct_line_shape=False).radiance.item()
    assert plain == pytest.approx(0.98 * truth, rel=5e-3)
    corrected = convolve(spectra, srf).radiance.item()
    assert corrected == pytest.approx(truth, rel=1e-4)


@pytest.mark.parametrize("shape", ["iasi", "cris", "CrIS Hamming", 1.0])
def test_a_smooth_spectrum_is_unchanged_and_raises_no_warning(shape):
    axis = np.arange(663, 700, 0.25)
    spectra = Spectra(planck(axis, 250), axis, unit="cm-1", line_shape=shape)
    for option in False, True:
        radiance = convolve(spectra, NARROW, correct_line_shape=option).radiance
        assert brightness_temperature(radiance, NARROW).item() == pytest.approx(250, abs=1e-3)


def test_a_band_that_is_narrower_than_the_line_shape_warns_of_noise():
    axis = np.arange(500.0, 600)
    spectra = Spectra(axis, axis, unit="nm", line_shape=10)
    assert convolve(spectra, SRF.gaussian(550, 15, unit="nm")).line_shape_noise_factor < 1.3
    with pytest.warns(DataWarning, match="amplifies their noise"):
        convolve(spectra, SRF.gaussian(550, 5, unit="nm"))


def test_widths_follow_their_channels_and_their_unit():
    widths = ("c", [5.0, 6, 7, 8], {"units": "nm"})
    coords = {"wavelength": ("c", [0.5, 0.51, 0.52, 0.53], {"units": "um"}), "channel_fwhm": widths}
    spectra = Spectra(xr.DataArray(np.ones(4), coords, "c"))
    np.testing.assert_allclose(Spectra(spectra.radiance[1:]).line_shape.fwhm, [6e-3, 7e-3, 8e-3])
    spectra = Spectra(np.ones(3), [5000, 5100, 5200], unit="angstrom", line_shape=50)
    np.testing.assert_allclose(spectra.line_shape.fwhm, 5)


IASI = 645 + 0.25 * np.arange(8461)


@pytest.mark.parametrize(
    ("axis", "known"),
    [
        (IASI, True),
        (IASI[::-1].astype("f4"), True),
        (IASI[:2261], True),
        (IASI[500:900], False),
        (IASI[::2], False),
        (IASI + 0.25, False),
    ],
)
def test_iasi_is_known_by_its_axis(axis, known):
    shape = Spectra(np.ones(len(axis)), axis, unit="cm-1").line_shape
    assert (shape and shape.kind) == ("iasi" if known else None)


def test_no_line_shape_can_be_stated_and_is_kept(tmp_path):
    values = 50 + np.random.default_rng(0).random((3, 400))
    spectra = Spectra(values, IASI[:400], unit="cm-1", line_shape="none")
    scores = fdasrf.compress(spectra, fdasrf.find_components(spectra))
    series = Spectra.from_fd(spectra.expand(), line_shape="none")
    for index, form in enumerate([spectra, scores, series]):
        fdasrf.write_spectra(form, tmp_path / f"{index}.nc")
        assert fdasrf.read_spectra(tmp_path / f"{index}.nc").line_shape is None
    assert fdasrf.simulate_spectra(2, domain=(645, 700)).line_shape is None


def test_real_iasi_spectra_are_corrected_by_default(shared):
    srf = fdasrf.read_srf(shared / "srf/rttov/rtcoef_noaa_18_hirs_srf_ch01.txt")["1"]
    spectra = fdasrf.read_spectra(shared / "sounder/iasi_120.nc")
    # An independent correction: the spectra's own transform over the Gaussian apodisation.
    x, values = spectra.axis[:1000], spectra.radiance.values[:, :1000].astype(float)
    path = np.arange(1000) / 1000 * 2
    gain = np.exp((np.pi * 0.5 * path) ** 2 / (4 * np.log(2)))
    sharp = fft.idct(fft.dct(values) * gain, n=8000) * 8
    response = srf(x[0] - 0.125 + (np.arange(8000) + 0.5) / 32, "cm-1")
    expected = brightness_temperature(sharp @ response / response.sum(), srf)
    default, plain = (
        brightness_temperature(convolve(spectra, srf, **option).radiance.values[:, 0], srf)
        for option in ({}, {"correct_line_shape": False})
    )
    np.testing.assert_allclose(default, expected, atol=0.005)
    assert np.abs(plain - expected).mean() > 0.05


def test_bad_line_shapes():
    axis = np.arange(660.0, 680)
    for shape, message in (
        ("airs", "unknown line shape"),
        ([1, 2], "each of the 20"),
        (-1, "positive"),
    ):
        with pytest.raises(InputError, match=message):
            Spectra(axis, axis, unit="cm-1", line_shape=shape)
    with pytest.raises(InputError, match="state none"):
        convolve(Spectra(axis, axis, unit="cm-1"), NARROW, correct_line_shape=True)


def test_the_correction_works_with_gap_filling():
    complete = fdasrf.simulate_spectra(400, domain=(645, 700), noise=False)
    kept = complete.axis < 672
    gapped = Spectra(complete.radiance[:20, kept], line_shape="iasi")
    whole = Spectra(complete.radiance[:20], line_shape="iasi")
    filling = fdasrf.train_gap_filling(complete, NARROW, gapped)
    filled = convolve(gapped, NARROW, gap_filling=filling).radiance
    expected = convolve(whole, NARROW, correct_line_shape=True).radiance
    worth = abs((expected - convolve(whole, NARROW, correct_line_shape=False).radiance).mean())
    assert abs(filled - expected).max() < worth / 3
