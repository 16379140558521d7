"""The agencies' netCDF and HDF5 products, on simulated files, and GIIRS on a real one."""

import pickle
import shutil

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from fdasrf import SRF, DataWarning, InputError, convolve, read_spectra
from fdasrf.core.times import from_tai
from tests.io.spectra_formats import products as made
from tests.io.spectra_formats.constructed import IASI_AXIS, IASI_FACTORS, NOON, write_iasi_native
from tests.io.spectra_formats.products import scenes, write_netcdf

MS = np.timedelta64(1, "ms")
CRIS_BANDS = [(650, 1095), (1210, 1750), (2155, 2550)]


def untried(path, *doubts, **options):
    """Read a product that warns that its reader is untried, and of `doubts` alone besides."""
    with pytest.warns(DataWarning) as caught:
        spectra = read_spectra(path, **options)
    texts = [str(item.message) for item in caught]
    assert len(texts) == len(doubts) + 1, texts
    assert all(any(doubt in text for text in texts) for doubt in ("untried", *doubts)), texts
    assert spectra.radiance.chunks
    return pickle.loads(pickle.dumps(spectra))


def missing_bands(spectrum):
    return [bool(spectrum.sel(wavenumber=slice(*ends)).isnull().all()) for ends in CRIS_BANDS]


def test_leap_seconds():
    # The last leap second was the one before 2017, which began 8,766 days after 1993.
    times = from_tai("1993-01-01", 8766 * 86400 + np.array([8.0, 10, -1e12, np.nan]))
    assert_array_equal(times, np.array(["2016-12-31T23:59:59", "2017", "NaT", "NaT"], "M8[ns]"))


@pytest.mark.parametrize(("bands", "count"), [(made.FULL, 2211), (made.NORMAL, 1305)])
def test_nasa_cris(tmp_path, bands, count):
    path = write_netcdf(tmp_path / "SNDR.J1.CRIS.20200101T1200.L1B.nc", made.cris_l1b(bands))
    spectra = untried(path)
    data, expected = spectra.radiance, scenes(spectra.axis, 540)
    assert data.shape == (540, count)
    assert [segment.domain for segment in spectra.grid.segments] == CRIS_BANDS
    assert_array_equal(data, expected)
    assert_array_equal(data[260:280, 700:730], expected[260:280, 700:730])
    one = data[283]
    assert abs(one.time - (NOON + 6200 * MS)) < MS
    assert_allclose([one.latitude, one.solar_azimuth_angle], [2.83, 52.83], rtol=1e-6)
    assert (one.scan_position, one.field_of_view) == (2, 5)
    assert_allclose(data.radiance_noise, spectra.axis / 1e4)
    assert (data.sounder, spectra.line_shape.kind) == ("NOAA-20 CrIS", "unapodised")
    smooth = untried(path, apodisation="hamming")
    assert smooth.line_shape.kind == "hamming"
    assert_allclose(smooth.radiance.radiance_noise / data.radiance_noise, 0.63, atol=0.003)


def test_nasa_cris_flags_by_band(tmp_path):
    variables = made.cris_l1b(made.NORMAL, scans=1)
    variables["rad_mw_qc"][1].flat[[1, 2]] = 1, 2
    variables["instrument_state"][1].flat[[3, 4]] = 1, 255
    variables["rad_sw"][1][0, 0, 5] = 9.96921e36
    data = untried(write_netcdf(tmp_path / "a.nc", variables), "3 of 270").radiance
    assert_array_equal(data.quality_flag[:6], [0, 8, 2, 7, 7, 0])
    found = [missing_bands(spectrum) for spectrum in data[1:6].compute()]
    assert found == [[0, 0, 0], [0, 1, 0], [1, 1, 1], [1, 1, 1], [0, 0, 1]]


def test_chirp(tmp_path):
    variables = made.chirp()
    variables["rad_qc"][1][1:4] = 1, 2, -1
    variables["chan_qc"][1][[5, 6, 7]] = 1, 2, 2
    path = write_netcdf(tmp_path / "a.nc", variables)
    spectra = untried(path, "2 of 18", "2 channels", apodisation="hamming")
    expected = scenes(made.CHIRP_AXIS, 18)
    expected[2:4] = expected[:, 6:8] = np.nan
    assert_array_equal(spectra.radiance, expected)
    assert spectra.radiance.time[0] == NOON
    assert spectra.line_shape.kind == "hamming"
    assert_allclose(spectra.radiance.radiance_noise, 0.1, rtol=1e-6)


def test_a_product_that_was_cut_and_saved_again_with_xarray(tmp_path):
    with xr.open_dataset(write_netcdf(tmp_path / "a.nc", made.chirp())) as product:
        part = product.isel(obs=slice(4, 9))
        part.to_netcdf(tmp_path / "b.nc", format="NETCDF3_64BIT")
        part.drop_encoding().to_netcdf(tmp_path / "c.nc")
    data = untried(tmp_path / "b.nc").radiance
    assert_array_equal(data, scenes(made.CHIRP_AXIS, 18)[4:9])
    assert data.time[0] == NOON + 4000 * MS
    with pytest.raises(InputError, match="not in seconds since 1993"):
        read_spectra(tmp_path / "c.nc")


@pytest.mark.parametrize("merged", [False, True])
def test_iasi_netcdf(tmp_path, merged):
    variables = made.iasi_netcdf(merged)
    variables["gqis_flag_qual"][1].flat[3 * 9 + 2] = 1
    spectra = untried(write_netcdf(tmp_path / "W_XX,METOPB+IASI_C.nc", variables), "1 of 240")
    expected = made.iasi_integers(240)[:, :8461] * IASI_FACTORS
    expected[9, IASI_AXIS >= 1924] = np.nan
    assert_array_equal(spectra.axis, IASI_AXIS)
    assert_allclose(spectra.radiance, expected, rtol=1e-6)
    one = spectra.radiance[127]
    assert (one.time, one.scan_position, one.field_of_view) == (NOON + 31_000 * MS, 2, 4)
    assert_allclose([one.latitude, one.satellite_zenith_angle], [1.27, 12.7], rtol=1e-6)
    assert (one.sounder, spectra.line_shape.kind) == ("Metop-B IASI", "iasi")
    del variables["gqis_flag_qual"]
    untried(write_netcdf(tmp_path / "b.nc", variables), "bad spectra are not marked")


@pytest.mark.parametrize(
    ("bands", "group", "user_block", "stated"),
    [(made.FULL, "CrIS-FS-SDR_All", 1024, True), (made.NORMAL, "CrIS-SDR_All", 0, False)],
)
def test_cris_sdr_with_its_geolocation(tmp_path, bands, group, user_block, stated):
    path = made.write_sdr(tmp_path / made.SDR_NAME, made.cris_sdr(bands, 2), group, user_block)
    assert "time" not in untried(path, "GCRSO").radiance.coords
    geolocation = made.write_sdr_geolocation(tmp_path / made.GEO_NAME, 2, stated)
    spectra = untried(tmp_path)
    data = spectra.radiance
    assert spectra.sources == (path, geolocation)
    assert [segment.domain for segment in spectra.grid.segments] == CRIS_BANDS
    assert_array_equal(data[:, 700:900], scenes(spectra.axis, 540)[:, 700:900])
    assert (data.time[283], data.sounder) == (NOON + 6200 * MS, "NOAA-20 CrIS")
    assert_allclose(data.satellite_zenith_angle[283], 22.83, rtol=1e-6)
    assert data.time[9].isnull() and data.latitude[9].isnull()
    assert_allclose(data.radiance_noise, 0.05, rtol=1e-5)
    assert not data.quality_flag.any()
    with pytest.raises(InputError, match="geolocation file; give the SDR"):
        read_spectra(geolocation)


def test_cris_sdr_flags_and_fills_in_a_file_with_its_own_geolocation(tmp_path):
    fields = made.cris_sdr(made.NORMAL, 2)
    fields["QF3_CRISSDR"][0, 0, :6, 1] = 1, 2, 4, 8, 64, 128
    fields["QF4_CRISSDR"][0, 0, 6, 2] |= 8
    fields["QF2_CRISSDR"][0, 7, 0] = fields["QF1_SCAN_CRISSDR"][1] = 2
    fields["ES_RealLW"][0, 0, 8] = -999.8
    path = made.write_sdr_geolocation(made.write_sdr(tmp_path / "a.h5", fields), 2)
    data = untried(path, "5 of 540").radiance
    assert_array_equal(data.quality_flag[:9], [8, 2, 2, 8, 2, 2, 4, 8, 0])
    assert_array_equal(data.quality_flag[[15, 16, 270]], [0, 8, 8])
    assert [missing_bands(data[n]) for n in (0, 1, 8)] == [[0, 0, 0], [0, 1, 0], [1, 0, 0]]


def test_another_granules_geolocation_is_refused(tmp_path):
    path = made.write_sdr(tmp_path / made.SDR_NAME, made.cris_sdr(made.NORMAL, 2))
    made.write_sdr_geolocation(tmp_path / made.GEO_NAME, 1)
    with pytest.raises(InputError, match=r"GCRSO.*has the shape"):
        read_spectra(path)


def test_emit(tmp_path):
    variables = made.emit()
    variables["radiance"][1][1, 2] = variables["location/lat"][1][0, 0] = -9999
    times = {
        "time_coverage_start": "2020-01-01T12:00:00+0000",
        "time_coverage_end": "2020-01-01T12:00:12+0000",
    }
    write_netcdf(tmp_path / "EMIT_L1B_RAD_001_2020.nc", variables, **times)
    names = ["Path length (m)", "To-sun zenith (0 to 90 degrees)", "To-sensor zenith (0 to 90)"]
    layers = {
        "obs": ("downtrack crosstrack bands", np.tile([4e5, 40, 7], (5, 4, 1))),
        "sensor_band_parameters/observation_bands": ("bands", names),
    }
    write_netcdf(tmp_path / "EMIT_L1B_OBS_001_2020.nc", layers)
    spectra = untried(tmp_path / "*.nc")
    data, stored = spectra.radiance, variables["radiance"][1]
    assert_array_equal(data, np.where(stored < 0, np.nan, stored))
    assert (spectra.unit, spectra.radiance_unit) == ("nm", "uW/cm^2/SR/nm")
    assert_array_equal(spectra.line_shape.fwhm, 8.5)
    one = data[1, 1]
    assert (one.time, one.latitude, one.longitude) == (NOON + 3000 * MS, 5, -5)
    assert (one.solar_zenith_angle, one.satellite_zenith_angle) == (40, 7)
    assert data.latitude[0, 0].isnull()


def test_emits_times_are_those_of_its_observation_file(tmp_path):
    start = {"time_coverage_start": "2019-12-31T23:59:57+0000"}
    write_netcdf(tmp_path / "EMIT_L1B_RAD_001.nc", made.emit(), **start)
    hours = np.array([23.999, 23.9995, -9999, 0.001, 0.0025])
    layers = {
        "obs": ("downtrack crosstrack bands", np.tile(hours[:, None, None], (1, 4, 1))),
        "sensor_band_parameters/observation_bands": ("bands", ["UTC Time (decimal hours)"]),
    }
    write_netcdf(tmp_path / "EMIT_L1B_OBS_001.nc", layers)
    since_midnight = untried(tmp_path).radiance.time - np.datetime64("2020-01-01")
    assert_allclose(since_midnight / MS, [-3600, -1800, np.nan, 3600, 9000], atol=0.01)


@pytest.mark.parametrize(
    ("product", "name", "factor", "message"),
    [
        (made.chirp, "rad", 1e-3, "physically possible"),
        (made.chirp, "rad", 10, "physically possible"),
        (made.chirp, "wnum", 1.001, "axis .* is not CHIRP's"),
        (made.cris_l1b, "rad_sw", 1000, "2000 to 3000 cm-1"),
        (made.cris_l1b, "wnum_mw", 100, "axis .* is not CrIS's"),
        (made.iasi_netcdf, "i_def_scale_sond_scale_factor", 2, "physically possible"),
        (made.iasi_netcdf, "i_def_spect_dwn1b", 0.01, "axis .* is not IASI's"),
        (made.emit, "radiance", 100, "physically possible"),
        (made.emit, "sensor_band_parameters/wavelengths", 1e-3, "axis .* is not EMIT's"),
    ],
)
def test_an_untried_reader_refuses_what_is_impossible(tmp_path, product, name, factor, message):
    variables = product()
    variables[name][1][...] *= factor
    with pytest.raises(InputError, match=rf"a\.nc: .*{message}.*CF netCDF"):
        read_spectra(write_netcdf(tmp_path / "a.nc", variables))


def test_the_sdr_and_native_readers_check_themselves(tmp_path):
    fields = made.cris_sdr(made.NORMAL, 1)
    fields["ES_RealLW"] /= 1000
    with pytest.raises(InputError, match="physically possible"):
        read_spectra(made.write_sdr(tmp_path / "a.h5", fields))
    fields["ES_RealMW"] = fields["ES_RealMW"][..., 2:-2]
    with pytest.raises(InputError, match="axis is not CrIS's"):
        read_spectra(made.write_sdr(tmp_path / "a.h5", fields))
    with pytest.raises(InputError, match="physically possible"):
        read_spectra(write_iasi_native(tmp_path / "a", made.iasi_integers(1, 120) // 100))


def test_a_few_lost_spectra_do_not_fail_the_check(tmp_path):
    stored = made.iasi_integers(2, 120)
    stored[0, :60] = 0
    assert read_spectra(write_iasi_native(tmp_path / "a", stored)).shape == (240, 8461)


def test_flagged_nonsense_and_a_stated_unit_pass_the_check(tmp_path):
    variables = made.chirp(40)
    dims, radiance, _ = variables["rad"]
    radiance[:30], variables["rad_qc"][1][:30] = 1e9, 2
    variables["rad"] = dims, radiance / 1000, {"units": "W m-2 sr-1 (cm-1)-1"}
    spectra = untried(write_netcdf(tmp_path / "a.nc", variables), "30 of 40")
    assert_allclose(spectra.radiance[30:], radiance[30:], rtol=1e-6)


_AXIS = ("band", [400.0, 410, 420], {"units": "nm"})
_CUBE = ("scan pixel band", np.ones((2, 2, 3)))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (
            {
                "sensor_band_parameters/blue_wavelength": _AXIS,
                "sensor_band_parameters/blue_solar_irradiance": ("band", np.ones(3)),
                "observation_data/rhot_blue": _CUBE,
            },
            "PACE OCI is not read",
        ),
        (
            {"wavenumber": _AXIS, "spectral_radiance": _CUBE, "scale_factor": ("band", np.ones(3))},
            "IASI netCDF with a scale_factor variable is not read",
        ),
        ({"Data/ES_RealLW": _CUBE, "Data/ES_RealMW1": _CUBE}, "HIRAS is not read"),
        ({"data/lwir/wavenumber": _AXIS, "data/lwir/compressed/scores": _CUBE}, "MTG-IRS is not"),
        ({"wavelength": _AXIS, "Lt": _CUBE, "scale_factor": ("", 0.1)}, "scale_factor is a var"),
        (
            {"bands/wavelength": _AXIS, "bands/F0": ("band", np.ones(3)), "data/Rrs": _CUBE},
            "'Rrs' lies in another group",
        ),
        ({"rad_lw": _CUBE, "rad_mw": _CUBE, "rad_sw": _CUBE}, "no wnum_lw"),
    ],
)
def test_other_products_are_refused_and_never_guessed_at(tmp_path, variables, message):
    with pytest.raises(InputError, match=rf"a\.nc: .*{message}.* save "):
        read_spectra(write_netcdf(tmp_path / "a.nc", variables))


def test_flags_by_band_and_apodisation_survive_netcdf(tmp_path):
    variables = made.cris_l1b(made.NORMAL, scans=1)
    variables["rad_mw_qc"][1].flat[[1, 2]] = 1, 2
    source = write_netcdf(tmp_path / "a.nc", variables)
    untried(source, apodisation="hamming", keep_flagged=True).radiance.to_netcdf(tmp_path / "b.nc")
    with pytest.warns(DataWarning, match="1 of 270"):
        again = read_spectra(tmp_path / "b.nc", apodisation="hamming")
    expected = untried(source, "1 of 270", apodisation="hamming").radiance
    xr.testing.assert_equal(again.radiance, expected)
    assert (again.radiance.apodisation, again.line_shape.kind) == ("hamming", "hamming")
    window = convolve(again, SRF([900, 930, 960], [0, 1, 0], unit="cm-1"))
    assert np.isfinite(window.radiance[:3]).all()


def test_giirs_flags_each_band_and_fills(tmp_path):
    long, mid = 700 + 0.625 * np.arange(689), 1650 + 0.625 * np.arange(961)
    with h5py.File(tmp_path / "a.HDF", "w") as file:
        file.attrs["Observing Beginning Date"] = np.bytes_("2020-01-01")
        file.attrs["Observing Beginning Time"] = np.bytes_("12:00:00.5")
        for band, axis, flags in ("LW", long, [0, 1, 0, 0]), ("MW", mid, [0, 0, 255, 0]):
            file[f"{band}_wnum"], file[f"ES_Real{band}"] = axis, scenes(axis, 4).T
            file[f"QF_{band}ElementExploration"] = flags
            file[f"IR{band}_Latitude"] = np.arange(4.0) + (band == "MW")
        file["ES_RealLW"].attrs["FillValue"] = file["ES_RealLW"][5, 3] = 65535
    with pytest.warns(DataWarning, match="2 of 4"):
        data = read_spectra(tmp_path / "a.HDF").radiance
    expected = scenes(np.r_[long, mid], 4)
    expected[1, :689] = expected[2, 689:] = expected[3, 5] = np.nan
    assert_array_equal(data, expected)
    assert (data.time[0], data.latitude[2], data.midwave_latitude[2]) == (NOON + 500 * MS, 2, 3)


def test_real_giirs(shared, tmp_path):
    (path,) = (shared / "sounder").glob("FY4A*")
    spectra = read_spectra(shutil.copy(path, tmp_path / "renamed"))
    data = spectra.radiance
    with h5py.File(path) as file:
        assert_array_equal(data, np.vstack([file["ES_RealLW"], file["ES_RealMW"]]).T)
        assert_array_equal(data.longitude, file["IRLW_Longitude"])
        assert_allclose(data.radiance_noise[:689] ** 2, np.mean(file["ES_NEdRLW"][:] ** 2, 1), 1e-5)
    assert [segment.domain for segment in spectra.grid.segments] == [(700, 1130), (1650, 2250)]
    assert (data.time[0], data.sounder) == (np.datetime64("2019-02-01T01:15:03.735"), "FY-4A GIIRS")
    assert data.footprint_km == 16
    # Unapodised: what differs between detectors does not fade towards the longest path difference.
    long = data.values[:, :689]
    interferogram = np.abs(np.fft.rfft(long - long.mean(axis=0))).mean(axis=0)
    assert interferogram[-30:].mean() > 0.7 * interferogram[150:200].mean()
    assert spectra.line_shape.kind == "unapodised"
