"""Every kind of netCDF file passes the IOOS compliance checker, at the version that it states."""

import contextlib
import io
import os

import pytest
import xarray as xr

import fdasrf
from fdasrf.cli import main
from fdasrf.io.netcdf import write_netcdf
from tests import curves

# Each writes the file that ends its line. All of the data are simulated.
COMMANDS = """
fit bands.nc -o fitted.nc
coefficients bands.nc -o bandpass.nc
simulate collocations --srf bands.nc --count 200 --overpasses 8 --scan-kelvin 0.1 -o pairs.nc
simulate overpass --srf bands.nc --overpasses 2 --count 30 -o .
simulate lab --srf bands.nc --detectors 2 --wavelengths 40 --samples 10 -o .
lab A.toml -o lab.nc
convolve pairs.nc --srf bands.nc -o one.nc
convolve granule_*.nc --srf fitted.nc --uncertainty -o many.nc
compress pairs.nc --n-components 5 --srf bands.nc -o scores.nc
collocate granule_*.nc scene_*.nc --srf bands.nc -o collocated.nc
sbaf pairs.nc --source bands.nc --target fitted.nc --band A=通道 -o sbaf.nc
retrieve pairs.nc --prior bands.nc -o retrieval.nc
retrieve pairs.nc --prior bands.nc --by day --smooth --terms shift -o drift.nc
bias pairs.nc --srf bands.nc --gsics gsics.nc -o bias.nc
""".strip().splitlines()
FILES = [line.split()[-1] for line in COMMANDS if line.endswith(".nc")]
FILES += ["granule_001.nc", "scene_001.nc", "A_in.nc", "gsics.nc"]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conventions")
    band = curves.table(name="A")
    with contextlib.chdir(folder):
        fdasrf.write_srf({"A": band, "通道": band.shift(5, "cm-1")}, "bands.nc")
        for line in COMMANDS:
            assert main(line.split()) == 0, line
    return folder


def assert_compliant(path):
    runner = pytest.importorskip("compliance_checker.runner")
    with xr.open_dataset(path) as dataset:
        suite = dataset.attrs["Conventions"].replace("CF-", "cf:")
    # The GSICS product keeps EUMETSAT's order of dimensions, which CF advises against.
    criteria = "lenient" if path.name == "gsics.nc" else "normal"
    runner.CheckSuite.load_all_available_checkers()
    with contextlib.redirect_stdout(io.StringIO()) as report:
        passed, crashed = runner.ComplianceChecker.run_checker(
            os.fspath(path), [suite], 0, criteria
        )
    assert passed and not crashed, report.getvalue()


@pytest.mark.filterwarnings("ignore:The ioos_sos checker is deprecated", "ignore:Cannot extract CF")
@pytest.mark.parametrize("name", FILES)
def test_a_file_follows_the_conventions_that_it_states(written, name):
    assert_compliant(written / name)


def test_labels_read_back_and_the_callers_dataset_is_untouched(tmp_path):
    names = ["A", "通道 1 ", ""]
    dataset = xr.Dataset(
        {"gain_std": ("band", [1.0, 2.0, 3.0], {"ancillary_variables": "absent"})}, {"band": names}
    )
    before = dataset.copy(deep=True)
    write_netcdf(dataset, tmp_path / "a.nc", "band_radiance")
    xr.testing.assert_identical(dataset, before)
    assert dataset["band"].encoding == {}
    found = xr.load_dataset(tmp_path / "a.nc")
    assert list(found["band"].values) == names and found["gain_std"].sel(band="A") == 1
    assert found["gain_std"].attrs == {"long_name": "standard uncertainty of gain"}
