import pickle
import sys
import weakref
from unittest.mock import patch

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fdasrf import DataWarning, InputError, read_collocations, read_spectra
from fdasrf.core import unread
from fdasrf.io.spectra_formats import bufr
from tests.io.spectra_formats import constructed as made
from tests.io.spectra_formats.constructed import IASI_AXIS, IASI_FACTORS, NOON

STORED = made.counts(2, 120, 8700)
IASI = STORED.reshape(240, -1)[:, :8461] * IASI_FACTORS


@pytest.mark.parametrize("version", [4, 5])
def test_native_iasi_has_its_radiances_place_and_time(tmp_path, version):
    spectra = read_spectra(made.write_iasi_native(tmp_path / "a", STORED, version=version))
    data = pickle.loads(pickle.dumps(spectra)).radiance
    assert data.dtype == data.values.dtype == np.float32
    assert_array_equal(spectra.axis, IASI_AXIS)
    assert_allclose(data, IASI, rtol=1e-7)
    assert_allclose(data[100:130, 3330:3350], IASI[100:130, 3330:3350], rtol=1e-7)
    one = data[127]
    assert (one.latitude, one.longitude, one.satellite_zenith_angle) == (40.07, -99.3, 3.5)
    assert (one.solar_zenith_angle, one.field_of_view) == (31.75, 4)
    assert (one.scan_position, data.sounder, data.line_shape) == (2, "Metop-B IASI", "iasi")
    assert "untried" in data.note
    assert one.time == NOON + np.timedelta64(216, "ms")


def test_a_bad_band_is_nan_and_a_degraded_line_is_only_marked(tmp_path):
    bad = np.zeros((2, 120, 3), bool)
    bad[0, 5, 2] = bad[0, 6] = True
    path = made.write_iasi_native(tmp_path / "a.nat", STORED, bad=bad, degraded=[1])
    with pytest.warns(DataWarning, match="2 of 240"):
        data = read_spectra(path).radiance
    assert_array_equal(data.quality_flag[[4, 5, 6, 120]], [0, 4, 7, 8])
    assert_array_equal(np.isnan(data[5]), IASI_AXIS >= 1924)
    assert_array_equal(np.isnan(data[5, 5000:5200]), IASI_AXIS[5000:5200] >= 1924)
    assert np.isnan(data[6]).all()
    assert np.isnan(data.values).any(axis=1).sum() == 2
    assert_allclose(read_spectra(path, keep_flagged=True).radiance, IASI, rtol=1e-7)


@pytest.mark.parametrize("lost", [1000, 2_728_908])
def test_a_native_file_cut_inside_or_between_records_is_refused(tmp_path, lost):
    path = made.write_iasi_native(tmp_path / "a.nat", STORED)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match=r"a\.nat.*cut short"):
        read_spectra(path)


def test_another_eps_product_is_named(tmp_path):
    with pytest.raises(InputError, match="IASI_PCR_1C"):
        read_spectra(made.write_iasi_native(tmp_path / "a", STORED[:1], product="IASI_PCR_1C"))


def test_native_iasi_in_blocks_that_split_scan_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(unread, "_BLOCK_BYTES", 7 * 8461 * 4)
    spectra = read_spectra(made.write_iasi_native(tmp_path / "a", STORED))
    assert_allclose(spectra.radiance[:, 2200:3400], IASI[:, 2200:3400], rtol=1e-7)


def test_hdf4_is_refused_with_the_cure(tmp_path):
    (tmp_path / "a.hdf").write_bytes(b"\x0e\x03\x13\x01" + bytes(100))
    with pytest.raises(InputError, match=r"a\.hdf.*AIRS.*CF netCDF"):
        read_spectra(tmp_path / "a.hdf")


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "eccodes", None)
    (tmp_path / "a").write_bytes(b"BUFR\0\0\x0c\x047777")
    with pytest.raises(InputError, match=r"pip install 'fdasrf\[bufr\]'"):
        read_spectra(tmp_path / "a")


class TestBufr:
    @pytest.fixture(autouse=True)
    def _needs_eccodes(self):
        pytest.importorskip("eccodes")

    def test_real_iasi_gives_the_values_of_its_netcdf_copy(self, shared):
        ours = read_spectra(shared / "sounder/ias1_240.bufr").radiance
        with xr.open_dataset(shared / "sounder/iasi_120.nc") as copy:
            for name in "wavenumber", "time", "latitude", "longitude", "satellite_zenith_angle":
                assert_array_equal(ours[name], copy[name])
            assert_array_equal(ours, copy.radiance)
        assert not ours.quality_flag.any()

    def test_real_cris_is_apodised_already(self, shared):
        spectra = read_spectra(shared / "sounder/crit_202.bufr")
        steps = [np.unique(np.diff(segment.x)).tolist() for segment in spectra.grid.segments]
        assert (spectra.shape, steps) == ((15, 1305), [[0.625], [1.25], [2.5]])
        assert_allclose(spectra.radiance[0, :2], [46.2895, 45.4931], rtol=1e-6)
        again = read_spectra(spectra.sources, apodisation="hamming")
        assert_array_equal(again.radiance, spectra.radiance)

    def test_a_subset_of_iasi_channels_leaves_the_others_missing(self, tmp_path):
        channels, stored = np.array([16, 3340, 3341, 8461]), made.counts(3, 4)
        bad = np.zeros((3, 3))
        bad[1, 2] = 1
        message = made.iasi_bufr(stored, channels, bad)
        (tmp_path / "a").write_bytes(b"IEQX01 EUMP 011200\r\r\n" + message + b"\r\r\n\3" + message)
        with pytest.warns(DataWarning, match="2 of 6"), pytest.warns(match="4 of 8461"):
            data = read_spectra(tmp_path / "a").radiance
        expected = stored * [1e-2, 1e-2, 1e-3, 1e-4]
        expected[1, 3] = np.nan
        assert_allclose(data[:, channels - 1], np.tile(expected, (2, 1)), rtol=1e-7)
        assert np.isfinite(data[0]).sum() == 4
        assert data.time[4] == NOON + np.timedelta64(1500, "ms")
        assert_allclose(data.latitude, [10, 11, 12] * 2)

    @pytest.mark.parametrize("name", ["iasi_241.bufr", "tableC_202YYY.bufr"])
    def test_real_subsets_agree_with_avhrr_in_the_window(self, shared, name):
        with pytest.warns(DataWarning) as doubts:
            pairs = read_collocations(shared / "sounder" / name)
        assert "only 300 of 8461" in str(doubts[0].message)
        assert (np.isfinite(pairs.radiance).sum("wavenumber") == 300).all()
        window = pairs.radiance.sel(wavenumber=slice(895, 960)).mean("wavenumber")
        assert_allclose((window / pairs.band_radiance.sel(band="ch4")).mean(), 1, atol=0.03)

    def test_scale_ranges_from_2581_and_doubtful_last_slots(self, tmp_path):
        channels, stored = [16, 3340, 3341, [7, 8, 9]], made.counts(3, 4)
        whole = made.iasi_bufr(stored, channels, np.zeros((3, 3)), first_sample=2581)
        lone = made.iasi_bufr(stored[:1], [*channels[:3], 7], np.zeros((1, 3)))
        (tmp_path / "a").write_bytes(whole + lone)
        with pytest.warns(DataWarning, match="only 3 of 8461.* 1 more"):
            data = read_spectra(tmp_path / "a").radiance
        assert_allclose(data[:3, [15, 3339, 3340]], stored[:, :3] * [1e-2, 1e-2, 1e-3], rtol=1e-7)
        assert np.isfinite(data).sum() == 4 * 3

    def test_real_airs_is_refused_by_name(self, shared):
        with pytest.raises(InputError, match=r"airs_57\.bufr.*AIRS.*CHIRP"):
            read_spectra(shared / "sounder/airs_57.bufr")

    @pytest.mark.parametrize(("most_kept", "decodings"), [(2**20, 4), (1, 7)])
    def test_messages_are_decoded_once_while_memory_allows(
        self, tmp_path, monkeypatch, most_kept, decodings
    ):
        monkeypatch.setattr(bufr, "_MOST_KEPT_BYTES", most_kept)
        monkeypatch.setattr(bufr, "_open_files", weakref.WeakSet())
        watts = np.random.default_rng(0).integers(-900, 10**6, (4, 3, 15)) / 1e7
        watts[2, 1, 4] = watts[3, :, 7] = -1e100
        (tmp_path / "a").write_bytes(b"".join(map(made.cris_bufr, watts)))
        with patch.object(bufr, "read_message", wraps=bufr.read_message) as decoding:
            spectra = read_spectra(tmp_path / "a")
            values = spectra.radiance.values
        assert decoding.call_count == decodings
        expected = np.where(watts < -1, np.nan, 1000 * watts).reshape(12, 15)
        assert_allclose(values, expected, rtol=1e-6)
        sent = pickle.loads(pickle.dumps(spectra))
        assert_array_equal(sent.radiance[4:8, 3:9], values[4:8, 3:9])

    @pytest.mark.parametrize(
        ("centre", "numbers", "positions", "detectors"),
        [
            (254, [4, 7, 8], [2, 2, 3], [1, 4, 1]),
            (160, [4, 7, 8], [1, 2, 2], [4, 3, 4]),
            (7, [1, 2, 5], [1, 1, 2], [1, 2, 1]),
            (98, [116, 117, 120], [29, 30, 30], [4, 1, 4]),
            (7, [0, 3, 4], [1, 1, 2], [1, 4, 1]),
        ],
    )
    def test_noaa_counts_iasis_fields_of_view_from_one(
        self, tmp_path, centre, numbers, positions, detectors
    ):
        more = {"#1#centre": centre, "fieldOfViewNumber": numbers}
        message = made.iasi_bufr(made.counts(3, 2), [5, 6], np.zeros((3, 3)), more=more)
        (tmp_path / "a").write_bytes(message)
        with pytest.warns(DataWarning, match="only 2 of"):
            data = read_spectra(tmp_path / "a").radiance
        assert_array_equal([data.scan_position, data.field_of_view], [positions, detectors])

    def test_cris_scan_and_moon_flags_mark_spectra_as_degraded(self, tmp_path):
        # WMO's bits count from the left: 1 and 5 of 13, and 2 of 9. Bit 9 of 13 is reserved.
        more = {
            "scanLevelQualityFlags": [0, 4096, 256, 16, 0],
            "#2#calibrationQualityFlags": [0, 0, 0, 0, 128],
        }
        (tmp_path / "a").write_bytes(made.cris_bufr(np.full((5, 15), 0.05), more=more))
        data = read_spectra(tmp_path / "a").radiance
        assert_array_equal(data.quality_flag, [0, 8, 8, 0, 8])
        assert data.sounder.endswith("CrIS")

    def test_messages_of_one_sequence_may_hold_other_channels(self, tmp_path):
        stored, good = made.counts(2, 3), np.zeros((2, 3))
        messages = [made.iasi_bufr(stored[:, :n], [5, 6, 7][:n], good) for n in (3, 2, 3)]
        (tmp_path / "a").write_bytes(b"".join(messages))
        with pytest.warns(DataWarning, match="only 2 of"):
            data = read_spectra(tmp_path / "a").radiance[:, 4:7]
        assert_allclose(data, np.r_[stored, stored * [1, 1, np.nan], stored] / 100, rtol=1e-7)

    @pytest.mark.parametrize("apodisation", [None, "Hamming"])
    def test_cris_loses_its_guards_and_hamming_scales_the_interferogram(
        self, tmp_path, apodisation
    ):
        # One line in the interferogram, at a path difference of 0.1 cm.
        def line(wavenumber):
            return 10 * np.cos(2 * np.pi * 0.1 * wavenumber + 1)

        watts = np.tile(50 + line(np.concatenate(made.CRIS_AXES)), (2, 1)) / 1000
        (tmp_path / "a").write_bytes(made.cris_bufr(watts, axes=made.CRIS_AXES))
        spectra = read_spectra(tmp_path / "a", apodisation=apodisation)
        bands = [(650, 1095), (1210, 1750), (2155, 2550)]
        assert [segment.domain for segment in spectra.grid.segments] == bands
        assert spectra.shape == (2, 1305)
        longest_path = np.repeat([0.8, 0.4, 0.2], [713, 433, 159])
        window = 0.54 + 0.46 * np.cos(np.pi * 0.1 / longest_path) if apodisation else 1
        expected = 50 + window * line(spectra.axis)
        assert_allclose(spectra.radiance[1], expected, atol=1e-4)
        assert_allclose(spectra.radiance[1, 710:716], expected[710:716], atol=1e-4)
        assert spectra.radiance.apodisation == (apodisation or "none").lower()
        assert spectra.line_shape.kind == ("hamming" if apodisation else "unapodised")

    def test_cris_flags_and_apodisation(self, tmp_path):
        watts = np.tile([0.05, 0.05, 0.06, 0.05, 0.05], (2, 3))
        night, invalid, degraded = 1 << 10, 1 << 17, 1 << 18
        flags = [night, [0, invalid], [degraded, 0]]
        (tmp_path / "a").write_bytes(made.cris_bufr(watts, flags=flags))
        with pytest.warns(DataWarning, match="1 of 2"):
            data = read_spectra(tmp_path / "a", apodisation="hamming").radiance
        assert_array_equal(data.quality_flag, [8, 2])
        assert_array_equal(data.wavenumber[:4], [650.625, 651.25, 651.875, 1210.625])
        assert_allclose(data[0], [52.3, 55.4, 52.3] * 3, rtol=1e-6)
        assert np.isnan(data[1]).values.tolist() == [False] * 3 + [True] * 3 + [False] * 3

    def test_uncompressed_and_of_unknown_apodisation(self, tmp_path):
        watts = np.linspace(0.01, 0.15, 15)[None]
        (tmp_path / "a").write_bytes(made.cris_bufr(watts, kind=0, compressed=False))
        assert_allclose(read_spectra(tmp_path / "a").radiance, 1000 * watts, rtol=1e-6)
        with pytest.raises(InputError, match="whether it is apodised"):
            read_spectra(tmp_path / "a", apodisation="hamming")

    def test_other_and_broken_messages_are_refused(self, tmp_path):
        message = made.cris_bufr(np.full((2, 15), 0.05))
        (tmp_path / "cut").write_bytes(message + message[:-9])
        with pytest.raises(InputError, match="cut short"):
            read_spectra(tmp_path / "cut")
        (tmp_path / "land").write_bytes(made.bufr_message(301011, 1, {"year": 2020}))
        with pytest.raises(InputError, match="neither IASI nor CrIS"):
            read_spectra(tmp_path / "land")
