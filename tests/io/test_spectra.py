"""read_spectra on CF netCDF: laziness, joining, units and damage."""

import contextlib
import os
import subprocess
import sys
import warnings

import netCDF4
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from fdasrf import (
    SRF,
    DataWarning,
    InputError,
    Spectra,
    convolve,
    read_spectra,
    register_format,
    write_spectra,
)
from fdasrf.core import unread
from fdasrf.core.result import says_simulated
from fdasrf.core.unread import on_channels
from fdasrf.intercal.footprints import footprint_diameter
from fdasrf.io import formats
from fdasrf.io.netcdf import file_start, write_netcdf
from fdasrf.io.spectra import joined_spectra, read_granule
from fdasrf.io.spectra_formats import variables
from fdasrf.io.spectra_formats.granule import SpectraFile
from tests.io.spectra_formats import constructed as made
from tests.io.spectra_formats import products
from tests.io.spectra_formats.constructed import cf_dataset


@pytest.fixture
def save(tmp_path):
    def save(dataset, name="a.nc", **options):
        dataset.to_netcdf(tmp_path / name, **options)
        return tmp_path / name

    return save


@pytest.fixture
def reads(monkeypatch):
    """The channels that each read of a file has asked for."""
    asked, read = [], variables._read

    def recording(*arguments):
        asked.append((arguments[-1].start, arguments[-1].stop))
        return read(*arguments)

    monkeypatch.setattr(variables, "_read", recording)
    return asked


def test_the_real_file_is_as_xarray_reads_it(shared):
    with xr.open_dataset(shared / "sounder/iasi_120.nc") as expected:
        spectra = read_spectra(shared / "sounder/iasi_120.nc")
        xr.testing.assert_equal(spectra.radiance, expected.radiance)


def test_granules_are_joined_in_natural_order(save, tmp_path):
    parts = [cf_dataset(count, seed=count) for count in (3, 5)]
    paths = save(parts[0], "g2.nc"), save(parts[1].drop_vars("latitude"), "g10.nc")
    spectra = read_spectra(tmp_path / "g*.nc")
    assert (spectra.sources, spectra.radiance.dims) == (paths, ("obs", "wavenumber"))
    assert spectra.radiance.values.dtype == np.float32
    assert_array_equal(spectra.radiance, np.concatenate([part.radiance for part in parts]))
    assert_array_equal(spectra.radiance.time, np.concatenate([part.time for part in parts]))
    assert_array_equal(spectra.radiance.latitude, [-5, 0, 5] + [np.nan] * 5)


def test_only_the_channels_asked_for_are_read(save, reads):
    dataset = cf_dataset(channels=400)
    spectra = read_spectra(save(dataset))
    out = convolve(spectra, SRF([940, 945, 950], [0, 1, 0], unit="cm-1"))
    assert not reads
    out.compute()
    ((first, last),) = set(reads)
    assert 130 < first < 160 and 200 < last < 230
    reads.clear()
    part = on_channels(spectra.radiance.variable, slice(15, 18))[1:5][:3]
    assert_array_equal(part, dataset.radiance[1:4, 15:18])
    assert reads == [(15, 18)]


def test_any_index_agrees_with_numpy(save, monkeypatch):
    monkeypatch.setattr(unread, "_BLOCK_BYTES", 400)
    dataset = cf_dataset()
    ours, theirs = read_spectra(save(dataset)).radiance.data, dataset.radiance.values

    def along(size):
        places = st.integers(-size, size - 1)
        ends = st.none() | places
        return st.builds(slice, ends, ends, st.sampled_from([None, 2, -1, -3])) | places

    @given(along(6), along(40) | st.lists(st.integers(-40, 39), min_size=1, max_size=4))
    def check(rows, channels):
        assert_array_equal(ours[rows, channels].compute(), theirs[rows, channels])
        assert_array_equal(ours[rows][..., channels].compute(), theirs[rows][..., channels])

    check()
    assert_array_equal(ours[None, ..., theirs[0] > 70], theirs[None, ..., theirs[0] > 70])
    ours[0, 3] = -1
    assert ours[:, 2:5].compute()[0, 1] == -1


def test_packed_filled_and_transposed_values(save):
    dataset = cf_dataset().rename(wavenumber="wnum", latitude="lat")
    dataset.radiance[2, 3] = np.nan
    dataset["time"] = dataset.time.where(dataset.obs != 1)
    packing = {"dtype": "i2", "scale_factor": 0.002, "add_offset": 75.0, "_FillValue": -32768}
    data = read_spectra(save(dataset.transpose(), encoding={"radiance": packing})).radiance
    assert_allclose(data[:, 2:9], dataset.radiance[:, 2:9], atol=0.00101)
    assert_array_equal(data.latitude, dataset.lat)
    assert_array_equal(data.time, dataset.time)


def test_unwritten_and_invalid_values_are_nan(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.h5", "w") as file:
        group = file.createGroup("science")
        group.createDimension("n", 4)
        group.createVariable("lambda", "f8", "n")[:] = [4e-7, 5e-7, 6e-7, 7e-7]
        group["lambda"].setncatts({"units": "m", "long_name": "wavelength in air"})
        group.createVariable("reflectance", "f4", "n")[:3] = [0.5, -3, 0.25]
        group["reflectance"].valid_min = 0.0
    spectra = read_spectra(tmp_path / "a.h5")
    assert_array_equal(spectra.radiance, [0.5, np.nan, 0.25, np.nan])
    assert_allclose(spectra.axis, [0.4, 0.5, 0.6, 0.7])
    assert (spectra.unit, spectra.medium, spectra.radiance_unit) == ("um", "air", "reflectance")


def test_a_cube_keeps_its_shape_alone_and_is_flattened_in_company(save):
    values = np.arange(24.0).reshape(2, 4, 3)
    cube = xr.Dataset(
        {"radiance": (("y", "wavelength", "x"), values), "lat": ("x", [1.0, 2, 3])},
        coords={"wavelength": ("wavelength", [1.0, 2, 3, 4], {"units": "micron"})},
    )
    paths = save(cube), save(cube.assign_attrs(title="b"), "b.nc")
    assert read_spectra(paths[0]).radiance.dims == ("y", "x", "wavelength")
    both = read_spectra(paths).radiance
    assert_array_equal(both[6:], values.transpose(0, 2, 1).reshape(6, 4))
    assert_array_equal(both.latitude, [1, 2, 3] * 4)


def test_radiance_and_noise_come_in_the_usual_unit(save):
    usual = cf_dataset()
    si = usual.assign(radiance=usual.radiance / 1e5, radiance_noise=usual.wavenumber * 0 + 2e-6)
    si.radiance.attrs, si.radiance_noise.attrs = {"units": "W m-2 sr-1 (m-1)-1"}, {}
    spectra = read_spectra([save(si), save(usual, "b.nc")])
    assert spectra.radiance_unit == "mW m-2 sr-1 (cm-1)-1"
    assert spectra.radiance.values.dtype == np.float32
    assert_allclose(spectra.radiance, np.tile(usual.radiance, (2, 1)), rtol=1e-6)
    assert_allclose(spectra.radiance.radiance_noise, 0.2)


@pytest.mark.parametrize(
    ("flags", "attrs"),
    [
        ([0, 3, 0, 0, 0, 0], {}),
        ([1, 4, 1, 1, 1, 1], {"flag_values": [1, 4], "flag_meanings": "good_data bad_data"}),
    ],
)
def test_flagged_spectra_are_nan_unless_kept(save, flags, attrs):
    dataset = cf_dataset().assign(quality_flag=("obs", flags, attrs))
    with pytest.warns(DataWarning, match="1 of 6"):
        data = read_spectra(save(dataset)).radiance
    assert_array_equal(np.isnan(data).all("wavenumber"), data.quality_flag != 0)
    assert np.isnan(data[1]).all()
    assert_array_equal(read_spectra(save(dataset), keep_flagged=True).radiance, dataset.radiance)


def test_a_flag_may_mark_channels_or_single_values(save):
    dataset = cf_dataset()
    by_value = save(dataset.assign(quality_flag=dataset.radiance > 90))
    assert_array_equal(np.isnan(read_spectra(by_value).radiance), dataset.radiance > 90)
    assert_array_equal(read_spectra(by_value, keep_flagged=True).radiance, dataset.radiance)
    with pytest.warns(DataWarning, match="flagged"):
        data = read_spectra(save(dataset.assign(quality_flag=dataset.wavenumber > 905))).radiance
    assert_array_equal(np.isnan(data[3, 15:]), dataset.wavenumber[15:] > 905)


@pytest.mark.parametrize(("stated", "unit", "first"), [("m^-1", "cm-1", 9), ("Angstrom", "nm", 90)])
def test_other_axis_units_are_converted(save, stated, unit, first):
    dataset = cf_dataset()
    dataset.wavenumber.attrs["units"] = stated
    spectra = read_spectra(save(dataset))
    assert (spectra.unit, spectra.axis[0]) == (unit, first)


def test_a_model_calendar_costs_only_the_times(save):
    attrs = {"units": "days since 2000-01-01", "calendar": "360_day"}
    with pytest.warns(DataWarning, match="360_day"):
        data = read_spectra(
            save(cf_dataset().assign(time=("obs", 55 + np.arange(6.0), attrs)))
        ).radiance
    assert data.time.isnull().all()


def test_a_collocation_file_gives_its_spectra(tmp_path):
    pairs = cf_dataset().assign(band_radiance=(("obs", "band"), np.ones((6, 1))), band=["IR108"])
    write_netcdf(pairs, tmp_path / "a.nc", "collocations")
    with xr.open_dataset(tmp_path / "a.nc") as still_open:
        assert_array_equal(read_spectra(tmp_path / "a.nc").radiance, still_open.radiance)


def _without_units(dataset):
    return dataset.assign_coords(wavenumber=dataset.wavenumber.values)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (_without_units, {}, "has no unit"),
        (lambda d: d, {"unit": "nm"}, "stated to be in cm-1"),
        (lambda d: d, {"radiance_unit": "W m-2 sr-1 um-1"}, "stated to be in mW"),
        (lambda d: d, {"apodisation": "hamming"}, "only CrIS"),
        (lambda d: d, {"variable": "radience"}, "did you mean 'radiance'"),
        (lambda d: d.rename(radiance="up").assign(down=lambda e: e.up), {}, "up, down"),
        (lambda d: d.drop_vars("wavenumber"), {}, "no 1-D variable"),
        (lambda d: d.isel(obs=[]), {}, "no spectra"),
        (lambda d: d.assign_attrs(fdasrf_format="srf"), {}, "holds SRFs"),
        (lambda d: d.assign_attrs(fdasrf_format="spectra", fdasrf_format_version=99), {}, "newer"),
    ],
)
def test_what_is_unclear_or_contradicted_is_refused(save, change, options, message):
    with pytest.raises(InputError, match=rf"a\.nc: .*{message}"):
        read_spectra(save(change(cf_dataset())), **options)


def test_options_supply_what_the_file_lacks(save):
    dataset = _without_units(cf_dataset())
    dataset.radiance.attrs = {}
    spectra = read_spectra(save(dataset), unit="nanometres", radiance_unit="W m-2 sr-1 um-1")
    assert (spectra.unit, spectra.radiance_unit) == ("nm", "W m-2 sr-1 um-1")
    assert_array_equal(spectra.radiance, dataset.radiance)


def test_files_with_other_channels_are_not_joined(save):
    with pytest.raises(InputError, match=r"b\.nc: it differs from .*a\.nc in its channels"):
        read_spectra([save(cf_dataset()), save(cf_dataset(channels=41), "b.nc")])


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
@pytest.mark.parametrize("unlimited", [[], ["obs"]])
def test_a_file_cut_short_is_refused(save, form, unlimited):
    path = save(cf_dataset(), format=form, unlimited_dims=unlimited, engine="netcdf4")
    assert read_spectra(path).shape == (6, 40)
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(InputError, match=r"cut short|damaged"):
        read_spectra(path)


def test_damage_that_shows_only_on_computing_names_the_file(save):
    path = save(cf_dataset(200, 200), encoding={"radiance": {"zlib": True}})
    content = bytearray(path.read_bytes())
    content[60_000:60_100] = bytes(100)
    path.write_bytes(content)
    spectra = read_spectra(path)
    with pytest.raises(InputError, match=r"a\.nc: the file is damaged"):
        spectra.radiance.compute()
    save(cf_dataset(200, 100))
    with pytest.raises(InputError, match=r"a\.nc: the file has changed"):
        spectra.radiance.compute()
    path.unlink()
    with pytest.raises(InputError, match=r"a\.nc: cannot be read"):
        spectra.radiance.compute()


@pytest.mark.parametrize(
    ("count", "message"), [(10**9, "over the limit"), (10**6, "written to the end")]
)
def test_a_small_file_that_claims_a_huge_array_is_refused(tmp_path, count, message):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("obs", count)
        file.createDimension("wavenumber", 8461)
        file.createVariable("wavenumber", "f8", "wavenumber")
        file.createVariable("radiance", "f4", ("obs", "wavenumber"), zlib=True)
    with pytest.raises(InputError, match=message):
        read_spectra(tmp_path / "a.nc")


@pytest.mark.parametrize("kind", ["native", "classic", "text"])
def test_changed_bytes_give_spectra_or_an_input_error(tmp_path, kind):
    path = tmp_path / "a"
    if kind == "native":
        made.write_iasi_native(path, made.counts(1, 120, 8700))
        # The headers and scale factors, and the scan line's statement of its axis.
        places = st.integers(0, 100) | st.integers(3307, 3960) | st.integers(280_710, 280_730)
    elif kind == "classic":
        cf_dataset().to_netcdf(path, format="NETCDF3_CLASSIC")
        places = st.integers(0, 600)
    else:
        path.write_text(
            "# Sun\nid,wavelength (nm),E (W/m2/nm)\n" + "a,400,1\na,410,2\nb,400,3\n" * 2
        )
        places = st.integers(0, 80)
    whole = path.read_bytes()

    @given(st.dictionaries(places, st.sampled_from(b"\0\1\x08\xff\x7f,\n -9e#"), max_size=6))
    def check(changes):
        content = bytearray(whole)
        for place, byte in changes.items():
            content[place] = byte
        path.write_bytes(content)
        with contextlib.suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)
            spectra = read_spectra(path)
            assert spectra.radiance.values.shape[-1] == len(spectra.axis)

    check()


def test_it_mixes_with_other_dask_arrays(save, tmp_path):
    dataset = cf_dataset()
    ours, other = read_spectra(save(dataset)).radiance, dataset.radiance.chunk(obs=2)
    for combine in (
        lambda a, b: xr.apply_ufunc(np.subtract, a, 2 * b, dask="parallelized"),
        lambda a, b: xr.concat([a, b], "obs"),
        lambda a, b: a.where(b > 70, b / 2),
        lambda a, b: xr.dot(a, b, dim="wavenumber"),
        lambda a, b: xr.Dataset({"a": a, "b": b}).compute().a,
        lambda a, b: a.copy(deep=True).persist().interp(wavenumber=[901.1]),
    ):
        expected = combine(dataset.radiance, dataset.radiance)
        assert_allclose(combine(ours, other), expected, rtol=1e-6)
        assert_allclose(combine(other, ours), expected, rtol=1e-6)
    xr.Dataset({"radiance": ours, "other": other}).to_netcdf(tmp_path / "b.nc")
    assert_array_equal(read_spectra(tmp_path / "b.nc").radiance, dataset.radiance)


@pytest.mark.parametrize("rows", [slice(None), slice(7, 1, -2), [0, 3, 3, 11], 5, slice(0, 0)])
def test_without_dask_an_index_reads_across_blocks_and_files(save, monkeypatch, rows):
    monkeypatch.setattr(unread, "_BLOCK_BYTES", 400)
    parts = {
        save(part, f"{n}.nc"): part for n, part in enumerate(cf_dataset(seed=s) for s in (1, 2))
    }
    granules = [read_granule(SpectraFile(path, file_start(path))) for path in parts]
    stored = joined_spectra(granules, with_dask=False).radiance
    whole = np.concatenate([part.radiance for part in parts.values()])
    for channels in slice(3, 30, 4), [9, 2, 2], -1:
        assert_array_equal(stored[rows, channels], whole[rows][..., channels])


def test_a_changed_array_is_not_read_again_from_the_file(save):
    data = read_spectra(save(cf_dataset())).radiance.variable
    for changed in data[::-1], data.copy(data=2 * data.data), data.compute():
        assert_array_equal(on_channels(changed, slice(2, 5)), changed.values[:, 2:5])


def test_with_array_query_planning(save):
    script = (
        "import sys, fdasrf; srf = fdasrf.SRF([902, 904, 906], [0, 1, 0], unit='cm-1');"
        "print(float(fdasrf.convolve(fdasrf.read_spectra(sys.argv[1]), srf).radiance.values.sum()))"
    )
    path, environment = save(cf_dataset()), os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    printed = subprocess.check_output([sys.executable, "-c", script, path], env=environment)
    expected = convolve(read_spectra(path), SRF([902, 904, 906], [0, 1, 0], unit="cm-1"))
    assert_allclose(float(printed), expected.radiance.sum(), rtol=1e-6)


@pytest.mark.parametrize("first", [None, np.arange(6)])
def test_the_first_file_does_not_decide_the_coordinates(save, first):
    odd = cf_dataset(seed=1).drop_vars("latitude")
    odd = odd if first is None else odd.assign_coords(latitude=("obs", first))
    usual = cf_dataset().assign_coords(latitude=("obs", np.arange(6) + 0.5))
    latitude = read_spectra([save(odd), save(usual, "b.nc")]).radiance.latitude
    assert_array_equal(latitude, np.r_[[np.nan] * 6 if first is None else first, usual.latitude])


def test_flags_of_different_meanings_are_joined_in_one(save):
    def flagged(seed, flags, **attrs):
        return cf_dataset(seed=seed).assign(quality_flag=("obs", flags, attrs))

    meanings = {"flag_masks": [1, 2, 4], "flag_meanings": "degraded shortwave_bad spikes"}
    paths = (
        save(flagged(0, [0, 1, 2, 4, 0, 0], **meanings)),
        save(flagged(1, [2] + [0] * 5), "b.nc"),
    )
    with pytest.warns(DataWarning, match="2 of 12"):
        data = read_spectra(paths).radiance
    assert_array_equal(data.quality_flag[:8], [0, 8, 4, 7, 0, 0, 7, 0])
    assert_array_equal(np.flatnonzero(data.isnull().any("wavenumber")), [3, 6])


def test_different_sounders_are_not_joined_without_a_word(save):
    paths = [save(cf_dataset().assign_attrs(sounder=f"Metop-{n} IASI"), f"{n}.nc") for n in "AB"]
    assert read_spectra(paths[0]).radiance.sounder == "Metop-A IASI"
    with pytest.warns(DataWarning, match="Metop-A IASI, Metop-B IASI"):
        assert "sounder" not in read_spectra(paths).radiance.attrs


def test_one_simulated_file_makes_the_spectra_simulated(save):
    paths = save(cf_dataset()), save(cf_dataset().assign_attrs(title="Simulated spectra"), "b.nc")
    assert not says_simulated(read_spectra(paths[0]).radiance.attrs)
    assert says_simulated(read_spectra(paths).radiance.attrs)


PACKED = np.array([[-500, 0, 5000, 10_000, 10_001]], "i2")


@pytest.mark.parametrize(
    ("attrs", "valid"),
    [
        ({"valid_range": np.float32([0, 100])}, [0, 1, 1, 1, 0]),
        ({"valid_max": 50.0}, [1, 1, 1, 0, 0]),
        ({"valid_range": [20.0, 70.0], "add_offset": 20.0}, [0, 1, 1, 0, 0]),
        ({"valid_min": -50.0, "scale_factor": -0.01}, [1, 1, 1, 0, 0]),
        ({"valid_range": np.int16([0, 5000])}, [0, 1, 1, 0, 0]),
        ({"valid_range": "0 to 100"}, [1, 1, 1, 1, 1]),
    ],
)
def test_a_floating_point_range_of_packed_integers_is_of_the_unpacked_values(
    tmp_path, attrs, valid
):
    attrs = {"scale_factor": 0.01} | attrs
    latitude = {"scale_factor": 0.01, "valid_range": [-90.0, 90.0]}
    contents = {
        "wavelength": ("wavelength", np.arange(400.0, 405), {"units": "nm"}),
        "radiance": ("obs wavelength", PACKED, attrs),
        "lat": ("obs", np.int16([4512]), latitude),
        "lon": ("obs", np.int16([999]), {"valid_range": np.int16([-180, 180])}),
    }
    path = products.write_netcdf(tmp_path / "a.nc", contents)
    data = read_spectra(path).radiance
    expected = PACKED * attrs["scale_factor"] + attrs.get("add_offset", 0)
    assert_allclose(data, np.where(valid, expected, np.nan), rtol=1e-6)
    assert_allclose([data.latitude[0], data.longitude[0]], [45.12, np.nan], rtol=1e-6)


def test_an_undeclared_fill_in_a_file_is_screened(save):
    dataset = cf_dataset()
    dataset.radiance[2, 16] = -999
    srf = SRF([902, 904, 906], [0, 1, 0], unit="cm-1")
    with pytest.warns(DataWarning) as caught:
        radiance = convolve(read_spectra(save(dataset)), srf).radiance.values
    assert any("undeclared fill" in str(item.message) for item in caught)
    assert_array_equal(np.isnan(radiance[:, 0]), np.arange(6) == 2)


def test_channel_widths_give_the_line_shape(save):
    dataset = cf_dataset().rename(wavenumber="wavelength")
    dataset.wavelength.attrs["units"] = "nm"
    dataset["fwhm"] = "wavelength", np.full(40, 5e-4), {"units": "um"}
    assert_allclose(read_spectra(save(dataset)).line_shape.fwhm, 0.5)


def test_no_unit_is_assumed_for_a_file_that_states_none(save):
    dataset = cf_dataset()
    dataset.radiance.attrs = {}
    assert read_spectra(save(dataset)).radiance_unit == "unknown"
    assert read_spectra(save(dataset), radiance_unit="RU").radiance_unit == "RU"
    with pytest.raises(InputError, match="radiance unit"):
        read_spectra([save(dataset), save(cf_dataset(), "b.nc")])


@pytest.mark.parametrize("order", [1, -1])
def test_percent_and_fractions_are_joined_as_fractions(save, order):
    def reflectance(value, unit):
        dataset = cf_dataset()
        return dataset.assign(radiance=(0 * dataset.radiance + value).assign_attrs(units=unit))

    paths = save(reflectance(30, "%")), save(reflectance(0.3, "1"), "b.nc")
    spectra = read_spectra(paths[::order])
    assert spectra.radiance_unit == "1"
    assert_allclose(spectra.radiance, 0.3, rtol=1e-6)


def test_the_footprint_survives_writing(save, tmp_path):
    dataset = cf_dataset()
    dataset.radiance.attrs |= {"sounder": "FY-4A GIIRS", "footprint_km": 16.0}
    write_spectra(read_spectra(save(dataset)), tmp_path / "b.nc")
    assert read_spectra(tmp_path / "b.nc").radiance.footprint_km == 16
    older = read_spectra(save(cf_dataset().assign_attrs(sounder="NOAA-20 CrIS"), "c.nc"))
    assert footprint_diameter(older, older.radiance.sounder) == 14


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("ASD", b"as7grass" + bytes(476) + np.ones(2151).tobytes()),
        ("JSON", b'{"spectrum": [\n[400, 0.3],\n[410, 0.3],\n[420, 0.3]\n]}'),
        ("XML", b'<?xml version="1.0"?>\n<s>\n<p> 400 0.3 </p>\n<p> 410 0.3 </p>\n</s>'),
    ],
    ids=["ASD", "JSON", "XML"],
)
def test_other_kinds_of_file_are_refused_by_name(tmp_path, name, content):
    (tmp_path / "a.000").write_bytes(content)
    with pytest.raises(InputError, match=rf"a\.000: .*{name}"):
        read_spectra(tmp_path / "a.000")


@pytest.mark.parametrize("lazily", [False, True])
def test_a_users_format_is_joined_converted_and_screened_like_ours(save, monkeypatch, lazily):
    def read(path):
        data = cf_dataset().radiance.drop_attrs(deep=False) / 1000
        data = data.assign_coords(quality_flag=("obs", [0, 0, 1, 0, 0, 0]))
        return Spectra(data.chunk(obs=4) if lazily else data, radiance_unit="W m-2 sr-1 cm")

    monkeypatch.setitem(formats._registry, "spectra", list(formats._registry["spectra"]))
    register_format("ours", kind="spectra", matches=lambda path: path.suffix == ".own", read=read)
    paths = save(cf_dataset(seed=1), "a.own"), save(cf_dataset(), "b.nc")
    expected = np.tile(cf_dataset().radiance, (2, 1))
    expected[2] = np.nan
    for count in 1, 2:
        with pytest.warns(DataWarning, match="flagged"):
            spectra = read_spectra(paths[:count])
        assert spectra.sources == paths[:count]
        assert_allclose(spectra.radiance, expected[: 6 * count], rtol=1e-6)
        assert_array_equal(spectra.radiance.time, np.tile(cf_dataset().time, count))
