import netCDF4
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.core.collocations import checked_collocations, has_spectra
from fdasrf.core.quality import FLAG_ATTRIBUTES
from fdasrf.core.spectra_dataset import spectra_from
from fdasrf.io.collocations import open_collocations


def pairs(start=0, bands=("A", "B")):
    values = start + np.arange(12.0).reshape(3, 4)
    return xr.Dataset(
        {
            "radiance": (("obs", "wavenumber"), values),
            "band_radiance": (("obs", "band"), [[ord(band) for band in bands]] * 3),
            "radiance_noise": ("wavenumber", np.ones(4)),
        },
        {"wavenumber": ("wavenumber", [1.0, 2, 3, 4], {"units": "cm-1"}), "band": list(bands)},
    )


def test_files_join_lazily_with_bands_matched_by_name(tmp_path):
    fdasrf.write_collocations(pairs(), tmp_path / "2.nc")
    fdasrf.write_collocations(pairs(12, "BA"), tmp_path / "10.nc")
    with fdasrf.read_collocations(tmp_path / "*.nc") as joined:
        assert joined["radiance"].chunks
        assert joined["radiance_noise"].dims == ("wavenumber",)
        np.testing.assert_array_equal(joined["radiance"].values.ravel(), np.arange(24))
        assert set(joined["band_radiance"].sel(band="A").values) == {ord("A")}
        with pytest.raises(fdasrf.InputError, match="one of the inputs"):
            fdasrf.write_collocations(joined, tmp_path / "2.nc")


def test_other_peoples_layouts(tmp_path):
    theirs = pairs().assign_coords(band=[b"A ", b"B"]).transpose()
    theirs = theirs.rename_dims(obs="match", wavenumber="channel", band="n")
    theirs["wavenumber"].attrs["units"] = "1/cm"
    theirs.to_netcdf(tmp_path / "a.nc", format="NETCDF3_CLASSIC")
    pairs().isel(band=0).to_netcdf(tmp_path / "one.nc")
    with fdasrf.read_collocations(tmp_path / "a.nc") as read:
        xr.testing.assert_equal(read, pairs())
    with fdasrf.read_collocations(tmp_path / "one.nc") as read:
        xr.testing.assert_equal(read, pairs().isel(band=[0]))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d.drop_vars("band_radiance"), "no variable 'band_radiance'"),
        (
            lambda d: d.assign(band_radiance=(("n", "band"), np.ones((2, 2)))),
            "each of the 3 spectra",
        ),
        (lambda d: d.assign_coords(wavenumber=[1.0, 2, 3, 4]), "no units"),
        (lambda d: d.assign_coords(band=["A", "A"]), "repeat"),
        (lambda d: d.assign_coords(band=["A", "C"]), "in its bands"),
        (lambda d: d.isel(wavenumber=slice(3)), "in its channels"),
        (lambda d: d.assign(radiance=d["radiance"].assign_attrs(units="W")), "in its units"),
    ],
)
def test_faults_name_the_file(tmp_path, spoil, message):
    pairs().to_netcdf(tmp_path / "a.nc")
    spoil(pairs()).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(fdasrf.InputError, match=f"b.nc: .*{message}"):
        fdasrf.read_collocations(tmp_path)


def test_pairs_that_are_already_convolved(tmp_path):
    convolved = pairs().drop_dims("wavenumber").assign(reference_radiance=pairs().band_radiance + 1)
    for number in 0, 1:
        (convolved + number).transpose().rename(obs="n").to_netcdf(tmp_path / f"{number}.nc")
    with fdasrf.read_collocations(tmp_path) as read:
        assert not has_spectra(read)
        np.testing.assert_array_equal(read.reference_radiance[:, 0], [66] * 3 + [67] * 3)
    pairs().to_netcdf(tmp_path / "2.nc")
    with pytest.raises(fdasrf.InputError, match=r"2\.nc: .* in its variables"):
        fdasrf.read_collocations(tmp_path)


def test_the_first_file_does_not_decide_the_labels(tmp_path):
    pairs().to_netcdf(tmp_path / "0.nc")
    for number, latitude in (1, [1, 2, 3]), (2, [0.5, 1.5, 2.5]):
        labelled = pairs().assign_coords(latitude=("obs", latitude))
        labelled.attrs = {"sounder": f"S{number}", "sub_satellite_longitude": 9.5 * number}
        labelled.to_netcdf(tmp_path / f"{number}.nc")
    with pytest.warns(fdasrf.DataWarning, match="only some of the files have latitude;"):
        read = fdasrf.read_collocations(tmp_path)
    with read:
        np.testing.assert_array_equal(read.latitude, [np.nan] * 3 + [1, 2, 3, 0.5, 1.5, 2.5])
        np.testing.assert_array_equal(read["sounder"][::3], ["", "S1", "S2"])
        np.testing.assert_array_equal(read["sub_satellite_longitude"][::3], [np.nan, 9.5, 19])


def test_a_time_that_each_file_states_once(tmp_path):
    days = np.array(["2020-01-01", "2020-01-02"], "M8[ns]")
    for number, day in enumerate(days):
        pairs().assign_coords(time=day).assign(orbit=7).to_netcdf(tmp_path / f"{number}.nc")
    with fdasrf.read_collocations(tmp_path) as read:
        np.testing.assert_array_equal(read.time, np.repeat(days, 3))
        assert read.orbit.dims == ()


def test_values_outside_their_valid_range_are_missing(tmp_path):
    limited = pairs().transpose()
    limited["radiance"].attrs["valid_range"] = [1.0, 10.0]
    limited["band_radiance"] = limited["band_radiance"].astype(float).assign_attrs(valid_max=65.5)
    packing = {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}
    limited.to_netcdf(tmp_path / "a.nc", encoding={"band_radiance": packing})
    with fdasrf.read_collocations(tmp_path / "a.nc") as read:
        np.testing.assert_array_equal(read.radiance.values.ravel(), [np.nan, *range(1, 11), np.nan])
        np.testing.assert_allclose(read.band_radiance[0], [65, np.nan], rtol=1e-6)


def test_the_real_files_open(shared):
    with fdasrf.read_collocations(shared / "collocated/cris_viirs_i5.nc") as read:
        assert (read.reference_radiance.shape, read.reference_radiance.units) == ((21_600, 1), "K")
    with fdasrf.read_collocations(shared / "collocated/eo1_paris.nc") as read:
        assert (read.radiance.shape, list(read.band.values)) == ((324, 49), ["3", "5", "7"])
        np.testing.assert_array_equal(spectra_from(read).line_shape.fwhm, read.fwhm)


@pytest.fixture(params=["memory", "dask", "opened", "read"])
def checked(request, tmp_path):
    """Takes a Dataset to `checked_collocations` by one of the routes that it may come."""

    def check(dataset):
        if request.param in ("memory", "dask"):
            return checked_collocations(
                dataset.chunk(obs=2) if request.param == "dask" else dataset
            )
        dataset.to_netcdf(tmp_path / "a.nc")
        reader = open_collocations if request.param == "opened" else fdasrf.read_collocations
        with reader(tmp_path / "a.nc") as read:
            return checked_collocations(read).load()

    return check


@pytest.mark.parametrize(
    ("name", "flags", "attrs"),
    [
        ("quality_flag", [0, 1, 0], {}),
        ("quality_flag", [0, np.nan, 0], {}),
        (
            "qc",
            [1, 4, 1],
            {"standard_name": "quality_flag", "flag_values": [1, 4], "flag_meanings": "good bad"},
        ),
    ],
)
def test_flagged_collocations_are_missing(checked, name, flags, attrs):
    given = pairs().assign({name: ("obs", flags, attrs)})
    with pytest.warns(fdasrf.DataWarning, match="1 of 3") as caught:
        found = checked(given)
    assert len(caught) == 1
    for variable in "radiance", "band_radiance":
        np.testing.assert_array_equal(found[variable], pairs()[variable] * [[1], [np.nan], [1]])
        assert given[variable].notnull().all()


def test_a_bad_sounder_band_costs_only_its_channels(checked):
    given = pairs().assign(quality_flag=("obs", [8, 4, 0], FLAG_ATTRIBUTES))
    found = checked(
        given.assign_coords(wavenumber=given.wavenumber.copy(data=[700, 900, 2200, 2500]))
    )
    assert np.argwhere(found.radiance.isnull().values).tolist() == [[1, 2], [1, 3]]
    assert found.band_radiance.notnull().all()


@pytest.mark.parametrize(
    ("values", "attrs"),
    [
        ([0, 1, 2], {"units": "hours since 2020-01-01 01:00+01:00"}),
        (["2020-01-01T00:00Z", "2020-01-01T02:00+01:00", "2020-01-01T02:00"], {}),
    ],
)
def test_a_time_is_known_by_its_standard_name(checked, values, attrs):
    found = checked(pairs().assign(when=("obs", values, attrs | {"standard_name": "time"})))
    np.testing.assert_array_equal(found["time"], np.datetime64("2020-01-01T00") + np.arange(3))


def test_collocation_files_have_the_size_limits_of_spectra(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        file.createDimension("obs", 10**9)
        file.createVariable("obs", "f8", "obs", zlib=True)
    with pytest.raises(fdasrf.InputError, match=r"a\.nc: .*over the limit"):
        fdasrf.read_collocations(tmp_path / "a.nc")


def test_tables_of_collocations_are_joined_and_their_flags_honoured(tmp_path):
    for day in 1, 2:
        (tmp_path / f"{day}.csv").write_text(
            "time,quality_flag,band_radiance A (K),reference_radiance A (K)\n"
            f"2020-01-0{day}T10:00,0,28{day},280\n2020-01-0{day}T11:00,1,100,280\n"
        )
    with pytest.warns(fdasrf.DataWarning, match="2 of 4"):
        found = checked_collocations(fdasrf.read_collocations(tmp_path / "*.csv"))
    np.testing.assert_array_equal(found.band_radiance[:, 0], [281, np.nan, 282, np.nan])
    assert found.time[2] == np.datetime64("2020-01-02T10:00")
