import tracemalloc

import netCDF4
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import InputError
from fdasrf.lab import reduce_scan
from tests.lab import other_lab

SMALLEST = 'band = "M13"\nin_band = "A_in.nc"\nout_of_band = "A_out.nc"\n'


@pytest.fixture(scope="module")
def scan():
    x = other_lab.FINE[::14]
    return other_lab.scan(x, [other_lab.band] * 2, peak=6000, samples=6, scans=4, dtype="i2")


def rows_of(scan):
    rows = scan.to_dataframe().reset_index().rename(columns={"wavelength": "wavelength (nm)"})
    return rows.assign(detector=rows["detector"] + 1)


def renumbered(rows):
    """Scans counted through the whole file, words for the shutter, and shuffled rows."""
    rows["scan"] += 4 * rows["wavelength (nm)"].rank(method="dense").astype(int)
    rows["shutter_open"] = rows["shutter_open"].map({1: "Open", 0: "closed"})
    return rows.drop(columns="sample").sample(frac=1, random_state=0)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda rows: rows, {}),
        (lambda rows: rows.rename(columns=str.upper), {"sep": ";", "decimal": ","}),
        (lambda rows: rows.assign(shutter_open=rows["shutter_open"] == 1), {"sep": "\t"}),
        (renumbered, {}),
    ],
)
def test_a_long_table_is_the_same_scan(tmp_path, scan, change, options):
    path = tmp_path / "scan.csv"
    path.write_text("# valid_max = 4095\n" + change(rows_of(scan)).to_csv(index=False, **options))
    expected = reduce_scan(scan)
    assert expected["saturated"].any()
    xr.testing.assert_allclose(reduce_scan(fdasrf.read_scan(path)), expected)


def test_a_reduced_scan_reads_from_both_formats(tmp_path, scan):
    expected = reduce_scan(scan)
    reduced = expected[["signal", "noise", "signal_std", "saturated", "source"]]
    reduced.to_netcdf(tmp_path / "scan.nc")
    reduced.to_dataframe().to_csv(tmp_path / "scan.csv")
    for name in "scan.nc", "scan.csv":
        with fdasrf.read_scan(tmp_path / name) as read:
            xr.testing.assert_allclose(reduce_scan(read), expected)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.drop(columns="shutter_open"), "shutter state is missing"),
        (lambda rows: rows.drop(columns="counts"), "needs the columns"),
        (lambda rows: rows.assign(shutter_open=rows["scan"]), "line 14: shutter_open is '2'"),
        (lambda rows: rows.iloc[np.r_[0:200, 7]], "line 202 repeats .* of line 9"),
        (lambda rows: rows.assign(detector=rows["detector"].mask(rows.index == 5)), "line 7"),
    ],
)
def test_faulty_tables_are_refused(tmp_path, scan, change, message):
    change(rows_of(scan)).to_csv(tmp_path / "scan.csv", index=False)
    with pytest.raises(InputError, match=f"scan.csv: .*{message}"):
        fdasrf.read_scan(tmp_path / "scan.csv")


def test_a_file_cut_short_is_refused(tmp_path, scan):
    path = tmp_path / "scan.nc"
    scan.to_netcdf(path, format="NETCDF3_CLASSIC")
    path.write_bytes(path.read_bytes()[:-300])
    with pytest.raises(InputError, match=r"scan\.nc"):
        fdasrf.read_scan(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_recipe_saved_on_windows_reads(tmp_path, encoding):
    other_lab.recipe(tmp_path, other_lab.scans([other_lab.band]))
    path = tmp_path / "recipe.toml"
    path.write_text(SMALLEST + "bridge =\xa0[4177, 4321]", encoding, newline="\r\n")
    assert fdasrf.run_recipe(path).records["M13"]["bridged"].any()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("snr_treshold = 1", "unknown key 'snr_treshold' .did you mean 'snr_threshold'"),
        ("[specification]\ncenter = [1, 2]", "did you mean 'centre'"),
        ('[specification]\npreset = "x"', "move it above"),
        ("[[replace]]\ndetector = 1\ndonor = 2", "'between' is missing"),
        ('rejection = "3"', "rejection= must be a number"),
        ("stitch_at = 1350", "stitch_at= must be 2 values"),
        ("stitch_at = [1, 2]\nstitch_snr = 3", "keep one"),
        ("remove_slit = true", "nothing without slit_fwhm"),
        ('columns = { count = "G" }', "did you mean 'counts'"),
        ("columns = { source = 3 }", "source must be a name in quotes"),
        ("wavelength_offset = nan", "must be a finite number"),
        ('medium = "water"', "unknown medium"),
        ("replace = [1, 3]", "a table of detector, donor"),
        ('bridge = "CO2"', "bridge= must be a number"),
        ("preset = viirs", "not valid TOML .*line 4"),
    ],
)
def test_faulty_recipes_are_refused(tmp_path, lines, message):
    for name in "A_in.nc", "A_out.nc":
        (tmp_path / name).touch()
    (tmp_path / "recipe.toml").write_text(SMALLEST + lines)
    with pytest.raises(InputError, match=message):
        fdasrf.run_recipe(tmp_path / "recipe.toml")


def test_a_netcdf_scan_takes_the_labs_names_and_a_band(tmp_path, scan):
    both = xr.concat([scan.assign(counts=scan["counts"] * 0), scan], "band", data_vars=["counts"])
    both = both.assign_coords(band=["M1", "M2"]).rename(counts="DN", detector="pixel")
    both.assign(humidity=both["source"]).to_netcdf(tmp_path / "scan.nc")
    columns = {"counts": "DN", "detector": "pixel"}
    with fdasrf.read_scan(tmp_path / "scan.nc", band="m2", columns=columns) as read:
        assert read.attrs["note"] == "these variables were not used: humidity"
        np.testing.assert_array_equal(read["counts"], scan["counts"])
    with pytest.raises(InputError, match="M1, M2; choose one with band="):
        fdasrf.read_scan(tmp_path / "scan.nc", columns=columns)


def test_a_column_may_mark_the_dark_rows(tmp_path, scan):
    rows = rows_of(scan)
    rows.assign(dark=1 - rows.pop("shutter_open")).to_csv(tmp_path / "scan.csv", index=False)
    read = fdasrf.read_scan(tmp_path / "scan.csv", columns={"shutter_closed": "dark"})
    np.testing.assert_array_equal(read["shutter_open"][0], scan["shutter_open"])


@pytest.mark.parametrize(
    "sizes", [(100, 10, 4, 25 * 10**6), (10**11, 1, 1, 1), (10, 10**9, 2, 5), (10, 1, 10**9, 10)]
)
def test_a_tiny_file_that_declares_1e11_counts_is_refused_unread(tmp_path, sizes):
    with netCDF4.Dataset(tmp_path / "scan.nc", "w") as file:
        for name, size in zip(other_lab.DIMS, sizes, strict=True):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name, chunksizes=[1])
        file.createVariable("counts", "i2", other_lab.DIMS, chunksizes=[1] * 4)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"scan\.nc: .* declares .* cannot hold"):
            fdasrf.read_scan(tmp_path / "scan.nc")
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()
