"""`fdasrf lab`, `simulate lab`, `compare` and `oob`."""

import csv
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import fdasrf
from tests.lab import ocean, tables
from tests.radiometry.test_out_of_band import leaky_sensor

ROOT = Path(__file__).parents[2]
DATA = ROOT / "data" / "lab"


def test_lab_writes_what_the_other_commands_read(run, tmp_path):
    output = tmp_path / "band.nc"
    outcome = run("lab", DATA / "recipe.toml", "-o", output, "--json")
    (band,) = outcome.json["bands"]
    assert band["verdict"] == "pass" and band["detectors"][0]["finding"].startswith("weak")
    assert outcome.err.count("warning") == 1
    assert run("metrics", output, "--json").json[0]["fwhm"] == pytest.approx(band["fwhm"])
    (row,) = run("compare", DATA / "truth.nc", output, "--json").json
    assert abs(row["change"]["centre"]) < 0.05 and abs(row["change"]["ioob"]) < 0.01
    (row,) = run("compare", output, output, "--detector", "1=4", "--json").json
    assert row["change"]["centre"] == pytest.approx(2.4, abs=0.1)


def test_a_simulated_lab_runs_and_reports_every_step(run, tmp_path):
    truth = fdasrf.read_srf(DATA / "truth.nc")["M13"]
    fdasrf.write_srf({"<b>$A$": truth}, tmp_path / "truth.nc")
    options = "--absorption", 4030, 20, 0.3, "--slit-fwhm", 10, "--wavelengths", 150, "--json"
    (written,) = run(
        "simulate", "lab", "--srf", tmp_path / "truth.nc", "-o", tmp_path, *options
    ).json
    with Path(written["recipe"]).open("a") as recipe:
        recipe.write(
            "remove_slit = true\nreplace = {detector = 1, donor = 2, between = [3800, 3900]}"
        )
    outcome = run("lab", written["recipe"], "--report", tmp_path / "band.html")
    assert outcome.status == 0 and "the slit widens the band" in outcome.out
    fwhm = float(re.search(r"nm +mean +\S+ +(\S+)", outcome.out)[1])
    assert fwhm == pytest.approx(truth.metrics().fwhm, rel=0.002)
    page = (tmp_path / "band.html").read_text()
    for caption in "SNR", "stitch", "atmospheric correction", "replacement", "slit", "IOOB by":
        assert re.search(f"<figcaption>[^<]*{caption}", page)
    assert "<b>" not in page


def test_a_bad_band_keeps_the_rest_and_exits_2(run, tmp_path):
    folder = Path(shutil.copytree(DATA, tmp_path / "lab"))
    (folder / "other.toml").write_text('band = "X"\nin_band = "truth.nc"\nprest = "viirs-f1-v3"')
    outcome = run("lab", folder, "-o", tmp_path / "all.nc")
    assert outcome.status == 2 and "did you mean 'preset'" in outcome.err
    assert "is weak" in outcome.err
    assert list(fdasrf.read_srf(tmp_path / "all.nc")) == ["M13"]
    (folder / "second.toml").write_text('band = "Y"\nin_band = "m13_in.nc"')
    assert re.search(r"\nY +nm +4 ", run("lab", folder, "--detectors").out)
    for name in "m13_in.nc", "truth.nc":
        assert "one of the inputs" in run("lab", folder, "-o", folder / name).error
    assert "give the TOML recipe" in run("lab", folder / "m13_in.nc").error


def test_compare_gives_the_effect_as_a_table_and_a_page(run, tmp_path):
    bands = fdasrf.read_srf(ROOT / "data/simulated_srfs.csv").select("IR108", "IR120")
    moved = {name: srf.shift(1, "cm-1") for name, srf in bands.items()}
    fdasrf.write_srf(moved, tmp_path / "moved.nc")
    outcome = run(
        *("compare", ROOT / "data/simulated_srfs.csv", tmp_path / "moved.nc", "--to-unit", "cm-1"),
        *("--spectra", ROOT / "data/simulated_spectra.nc"),
        *("-o", tmp_path / "change.csv", "--report", tmp_path / "change.html"),
    )
    assert "Effect on the spectra" in outcome.out and "not compared: IR087" in outcome.err
    rows = list(csv.DictReader((tmp_path / "change.csv").read_text().splitlines()))
    assert [float(row["centre_change"]) for row in rows] == pytest.approx([1, 1], abs=1e-3)
    assert all(float(row["radiance_change_mean"]) < 0 for row in rows)
    assert (tmp_path / "change.html").read_text().count("<figure") == 2


def test_oob_gives_the_share_and_the_matrix(run, tmp_path):
    bands, spectra = leaky_sensor(), ocean.spectra(40, seed=0)
    fdasrf.write_srf(bands, tmp_path / "sensor.nc")
    scenes = spectra.radiance.rename(channel="wavelength").assign_attrs(units=spectra.radiance_unit)
    scenes = scenes.assign_coords(wavelength=("wavelength", spectra.axis, {"units": "nm"}))
    scenes.to_netcdf(tmp_path / "scenes.nc")
    arguments = "--spectra", tmp_path / "scenes.nc", "--matrix", tmp_path / "matrix.csv"
    rows = run("oob", tmp_path / "sensor.nc", *arguments, "--json").json
    shares = fdasrf.out_of_band(bands, spectra)
    np.testing.assert_allclose([row["ioob"] for row in rows], shares["ioob"].mean("obs"), rtol=1e-4)
    matrix = np.loadtxt(tmp_path / "matrix.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(
        shares["radiance"].values @ matrix.T, shares["in_band_radiance"], rtol=5e-3
    )
    table = run("oob", DATA / "truth.nc", "--detectors", "--limits", "M13", 3890, 4200).out
    assert re.search(r"M13/4 +nm +3890 +4200", table)


def test_lab_and_oob_print_their_errors_and_every_output_has_the_doubt(run, tmp_path):
    scan = tables.measured(tables.readings()).to_csv(index=False)
    (tmp_path / "scan.csv").write_text(scan)
    recipe, saved, page = (tmp_path / name for name in ("b.toml", "b.nc", "b.html"))
    lines = 'band = "B"\nin_band = "scan.csv"\nwavelength_offset_std = 0.25\n'
    recipe.write_text(lines + "specification = { centre = [550, 560] }")
    outcome = run("lab", recipe, "-o", saved, "--report", page)
    assert re.search(r"mean .* marginal: centre\n +± 0\.25 +± 0\.00", outcome.out)
    result = fdasrf.read_result(saved)
    (row,) = run("lab", recipe, "--json").json["bands"]
    for text in outcome.err, page.read_text(), str(result.warnings), str(row["warnings"]):
        assert "met only within its error" in text
    (share,) = run("oob", saved, "--json").json
    assert share["ioob_std"] == pytest.approx(row["ioob_std"], rel=0.4)
    assert f"{share['ioob_std']:.2g}" in run("oob", saved).out
    assert "name with .nc" in run("lab", recipe, "-o", tmp_path / "b.json").error
