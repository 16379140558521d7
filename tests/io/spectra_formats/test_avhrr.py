"""IASI products as collocations with the AVHRR radiances that they carry."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdasrf
from fdasrf.core.collocations import unusable_bands
from fdasrf.io.spectra_formats.iasi import over_footprints
from tests.io.spectra_formats import constructed as made
from tests.io.spectra_formats.products import iasi_integers

# A quarter of the pixels at 40 ± 3, and the rest at 80 ± 1.
MEAN, SPREAD = 70, np.sqrt(0.25 * (9 + 30**2) + 0.75 * (1 + 10**2))


def test_classes_give_the_mean_and_spread_of_their_pixels():
    rng = np.random.default_rng(0)
    classes = [rng.normal(level, 2, (count, 6)) for level, count in [(30, 10), (50, 60), (90, 30)]]
    mean, spread = ([[f(pixels, axis=0) for pixels in classes]] for f in (np.mean, np.std))
    found = over_footprints(np.array([[0.101, 0.606, 0.303]]), np.array(mean), np.array(spread))
    assert_allclose(found[0], [np.vstack(classes).mean(axis=0), np.vstack(classes).std(axis=0)])


@pytest.mark.parametrize(("version", "percent"), [(5, True), (4, False)])
def test_native(tmp_path, version, percent):
    stored = iasi_integers(2, 120)
    path = made.write_iasi_native(tmp_path / "a", stored, version=version, percent=percent, iis=[1])
    with pytest.warns(match="untried"), pytest.warns(match="121 of 240 footprints"):
        pairs = fdasrf.read_collocations(path)
    assert_allclose(pairs.band_radiance[:119, 4:], [[MEAN, 2 * MEAN]] * 119)
    assert_allclose(pairs.band_radiance_sd[0, 4:], [SPREAD, 2 * SPREAD])
    assert_allclose(pairs.solar_band_radiance[0, :3], MEAN)
    assert pairs.band_radiance[119:].isnull().all()
    assert_array_equal(pairs.radiance, fdasrf.read_spectra(path).radiance)
    assert_array_equal(pairs.scan_position[[0, 3, 4, 119, 120]], [1, 1, 2, 30, 1])
    assert pairs.sounder == "Metop-B IASI"
    reasons = unusable_bands(pairs)
    assert list(reasons) == ["ch1", "ch2", "ch3a", "ch3b"]
    assert "solar" in reasons["ch1"] and "switched off" in reasons["ch3b"]


def test_bufr_and_its_round_trip(tmp_path):
    pytest.importorskip("eccodes")
    more = {"fieldOfViewNumber": [7, 8], "satelliteIdentifier": 5}
    for slot, (share, mean, spread) in enumerate([(25, 40, 3), (0, 0, 0), (75, 80, 1)]):
        rank = 6 * slot + 5
        more |= {
            f"#{slot + 1}#fractionOfClearPixelsInHirsFov": share,
            f"#{rank + 1}#channelNumber": 5,
            f"#{2 * rank + 9}#channelScaleFactor": 7,
            f"#{rank}#scaledMeanAvhrrRadiance": 100 * mean,
            f"#{2 * rank + 10}#channelScaleFactor": 8,
            f"#{rank}#scaledStandardDeviationAvhrrRadiance": 1000 * spread,
        }
    (tmp_path / "a").write_bytes(
        made.iasi_bufr(made.counts(2, 1), [9], np.zeros((2, 3)), more=more)
    )
    with pytest.warns(match="only 1 of"):
        fdasrf.write_collocations(fdasrf.read_collocations(tmp_path / "a"), tmp_path / "a.nc")
    with fdasrf.read_collocations(tmp_path / "a.nc") as pairs:
        assert_allclose(pairs.band_radiance.sel(band="ch4"), MEAN)
        assert_allclose(pairs.band_radiance_sd.sel(band="ch4"), SPREAD)
        assert (list(pairs.scan_position), list(pairs.field_of_view)) == ([2, 3], [4, 1])
        assert pairs.sounder == "Metop-C IASI"
        assert "no valid radiance" in unusable_bands(pairs)["ch5"]


def test_other_files_say_what_they_lack(tmp_path):
    pytest.importorskip("eccodes")
    (tmp_path / "cris").write_bytes(made.cris_bufr(np.full((2, 15), 0.05)))
    with pytest.raises(fdasrf.InputError, match=r"cris: CrIS .* collocate"):
        fdasrf.read_collocations(tmp_path / "cris")
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(fdasrf.InputError, match=r"a\.csv: .*band_radiance"):
        fdasrf.read_collocations(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("band", "mean", "curve", "scatter"),
    [("ch4", -0.01, [-0.11, 1.08], [0.25, 0.058]), ("ch5", -0.12, [-0.09, 0.77], [0.18, 0.057])],
)
def test_the_real_scan_line_shows_the_known_error_by_scan_position(
    shared, band, mean, curve, scatter
):
    """The figures, in K, are from an independent decoding of the file with ecCodes's keys."""
    pytest.importorskip("eccodes")
    pairs = fdasrf.read_collocations(shared / "sounder/ias1_240.bufr")
    srf = fdasrf.read_srf(shared / "srf/pyspectral/rsr_avhrr3_Metop-A.h5")[band]
    iasi = fdasrf.convolve(fdasrf.Spectra(pairs.radiance), srf).radiance.values[:, 0]
    avhrr = pairs.band_radiance.sel(band=band).values
    temperatures = fdasrf.brightness_temperature(np.array([avhrr, iasi]), srf)
    assert_allclose(np.mean(temperatures[0] - temperatures[1]), mean, atol=0.006)
    kelvin = (avhrr - iasi) / np.diff(fdasrf.planck_radiance(np.array([221.5, 222.5]), srf))
    s = (pairs.scan_position.values - 15.5) / 14.5
    design = np.c_[np.ones(120), iasi, s, s**2]
    fits = [np.linalg.lstsq(design[:, :n], kelvin) for n in (2, 4)]
    assert_allclose(fits[1][0][2:], curve, atol=0.02)
    assert_allclose([np.sqrt(fit[1][0] / 120) for fit in fits], scatter, rtol=0.06)
