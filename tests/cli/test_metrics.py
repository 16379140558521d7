import csv
import subprocess
import sys

import pytest

from tests.io.srf_samples import WIDE, lines, saved

TRAPEZOID = "0.490 0\n0.500 1\n0.520 1\n0.540 0\n"


def test_json_has_the_closed_form_metrics_and_the_assumption(run, tmp_path):
    outcome = run("metrics", saved(tmp_path, TRAPEZOID), "--to-unit", "nm", "--json")
    (record,) = outcome.json
    assert (record.pop("band"), record.pop("unit")) == ("table", "nm")
    assert "um was assumed" in record.pop("notes")[0]
    assert "note: the file states no unit; um was assumed" in outcome.err
    assert record.pop("centroid") == pytest.approx(512.857, abs=0.003)
    assert record == pytest.approx(
        {"peak": 510, "centre": 512.5, "fwhm": 35, "equivalent_width": 34.9985}
        | {"lower_1pct": 490.1, "upper_1pct": 539.8, "max_gradient": 0.1}
    )


def test_table_of_several_files(run, tmp_path):
    files = saved(tmp_path, WIDE), saved(tmp_path, TRAPEZOID, "green.txt")
    outcome = run("metrics", *files, "--band", "green", "--band", "red")
    header, green, red = (line.split() for line in outcome.out.splitlines())
    assert header[:4] == ["band", "unit", "peak", "centre"]
    assert (green[:4], red[:2]) == (["green", "um", "0.51", "0.5125"], ["Red", "nm"])
    assert outcome.err.startswith("note: band green: ")
    assert "the bands are: Blue, Red" in run("metrics", files[0], "--band", "pink").error


def test_detectors_and_csv(run, tmp_path):
    text = "band,detector,nm,rsr\n" + lines("=1+1,1,{0},{1}") + lines("=1+1,2,{0},{2}")
    path, out = saved(tmp_path, text), tmp_path / "out.csv"
    records = run("metrics", path, "--detectors", "-o", out, "--json").json
    assert [record["detector"] for record in records] == [None, "1", "2"]
    assert [round(record["centre"]) for record in records] == [1030, 1020, 1040]
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert (rows[2]["band"], float(rows[2]["fwhm"])) == ("'=1+1", records[2]["fwhm"])
    assert "one of the inputs" in run("metrics", path, "-o", path).error
    assert ".csv" in run("metrics", path, "-o", tmp_path / "out.nc").error


def test_uncertainties(run, tmp_path):
    path = saved(tmp_path, "nm,r,sigma\n490,0,0\n500,0.5,0.001\n510,1,0\n520,0.5,0\n530,0,0\n")
    (record,) = run("metrics", path, "--json").json
    # The lower crossing moves by sigma over the slope of 0.05 per nm.
    assert (record["fwhm_std"], record["centre_std"]) == pytest.approx((0.02, 0.01), rel=0.15)
    assert "+/-0.0" in run("metrics", path).out.splitlines()[2]


def test_a_missing_metric_is_null_and_says_why(run, tmp_path):
    outcome = run("metrics", saved(tmp_path, "nm,r\n490,0\n500,1\n510,0.8\n"), "--json")
    assert outcome.json[0]["fwhm"] is None
    assert "(in table.csv: line 4): the table stops above half maximum" in outcome.err


@pytest.mark.parametrize(
    "name, content, message",
    [
        ("a.txt", "", "empty"),
        ("a.txt", "<!DOCTYPE html>\n<html>1 2\n3 4</html>", "web page"),
        ("a.nc", "<html><body>Not found</body></html>", "web page"),
        ("a.txt", "0.5 1\n", "only row"),
        ("a.txt", "0.5 0\n0.6 0\n0.7 0\n", "nowhere above zero"),
        ("a.txt", "0.5 0\n0.6 1\n0.7 0\n0.8\n0.9\n", "line 4: this row has 1 value"),
        ("a.csv", "um,r\n0.5,0\n0.6,1\n0.7\n", "line 4: this row has 1 value"),
        ("a.txt", "500 0\n600 1\n700 0\n", "--unit"),
    ],
)
def test_bad_input_gets_one_line(run, tmp_path, name, content, message):
    error = run("metrics", saved(tmp_path, content, name)).error
    assert name in error and message in error


def test_a_text_file_imports_nothing_heavy(tmp_path):
    code = (
        "import sys; from fdasrf.cli import main; assert main(['metrics', sys.argv[1]]) == 0; "
        "heavy = {'skfda', 'lmfit', 'matplotlib', 'xarray', 'netCDF4'}; "
        "sys.exit(sorted(heavy & sys.modules.keys()) or 0)"
    )
    subprocess.run([sys.executable, "-c", code, saved(tmp_path, WIDE)], check=True)
