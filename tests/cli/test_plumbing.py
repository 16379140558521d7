"""What every command shares: flags in messages, numbers, warnings, and outputs that fail."""

import html
import json
import os
import shutil
from contextlib import contextmanager

import click
import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.cli import cli
from fdasrf.cli._flags import options_of, with_flags
from tests.intercal.scenes import band

# Each command that writes, and its outputs.
WRITERS = {
    "metrics a.nc": ["-o x.csv"],
    "fit a.nc --no-fit": ["-o x.nc", "-o x.h5", "-o x.csv"],
    "convolve pairs.nc --srf a.nc": ["-o x.nc", "-o x.csv"],
    "convolve pairs.nc more.nc --srf a.nc": ["-o x.nc", "-o x.csv"],
    "bias pairs.nc --srf a.nc": ["-o x.nc"],
    "retrieve pairs.nc --prior a.nc --method parametric": ["-o x.nc"],
    "sbaf pairs.nc --source a.nc --target b.nc": ["-o x.nc"],
    "compress pairs.nc --n-components 5": ["-o x.nc"],
    "compare a.nc b.nc": ["-o x.csv"],
    "simulate collocations --srf a.nc --count 20 --overpasses 2": ["-o x.nc"],
}
WRITES = [f"{command} {output}" for command, outputs in WRITERS.items() for output in outputs]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder, srf = tmp_path_factory.mktemp("inputs"), band(930, 40, "A")
    srf.save(folder / "a.nc")
    srf.shift(1).save(folder / "b.nc")
    spectra = fdasrf.simulate_spectra(400, domain=(850, 1010), step=2)
    pairs = fdasrf.simulate_collocations(srf, spectra=spectra)
    fdasrf.write_collocations(pairs.isel(obs=slice(300)), folder / "pairs.nc")
    fdasrf.write_collocations(pairs.isel(obs=slice(300, None)), folder / "more.nc")
    return folder


@pytest.fixture
def folder(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(inputs, tmp_path / "work"))
    return tmp_path / "work"


@contextmanager
def room_for(size):
    """Make writes fail past `size` bytes of any file, as they do on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("line", WRITES)
def test_a_full_disk_is_one_line_and_keeps_the_old_output(run, folder, line):
    output = folder / line.split()[-1]
    output.write_text("old")
    before = set(folder.iterdir())
    with room_for(60 if output.suffix == ".csv" else 3000):
        outcome = run(*line.split())
    assert output.name in outcome.error and "File too large" in outcome.error
    assert (set(folder.iterdir()), output.read_text()) == (before, "old")


def test_a_report_that_does_not_fit_leaves_the_result_and_a_warning(run, folder):
    with room_for(3000):
        outcome = run("compare", "a.nc", "b.nc", "-o", "x.csv", "--report", "x.html", "--json")
    (warning,) = outcome.json[0]["warnings"]
    assert "report" in warning and "File too large" in warning and warning in outcome.err
    assert (folder / "x.csv").exists() and not (folder / "x.html").exists()


def test_angstroms_are_offered_and_read(run, folder):
    (folder / "x.csv").write_text("5000,0\n5100,0.5\n5200,1\n5300,0.5\n5400,0\n")
    assert "angstrom" in run("metrics", "--help").out
    (row,) = run("metrics", "x.csv", "--unit", "angstrom", "--to-unit", "nm", "--json").json
    assert (row["centre"], row["fwhm"]) == pytest.approx((520, 20))


@pytest.mark.parametrize("line", [*WRITES, "compare a.nc b.nc --report x.html"])
def test_a_read_only_folder_is_one_line(run, folder, line, monkeypatch):
    folder.chmod(0o555)
    if os.access(folder, os.W_OK):
        # Permissions do not bind the superuser.
        monkeypatch.setattr(os, "access", lambda path, mode: mode != os.W_OK)
    error = run(*line.split()).error
    assert line.split()[-1] in error and "read-only" in error


def test_an_output_name_that_is_too_long(run, folder):
    assert "name too long" in run("metrics", "a.nc", "-o", "x" * 300 + ".csv").error


@pytest.mark.parametrize("number", ["1e300", "-1e300", "1e-300", "nan"])
def test_every_float_option_refuses_numbers_that_would_overflow(run, folder, number):
    context, checked = click.Context(cli), 0
    for name in cli.list_commands(context):
        for option in options_of(cli.get_command(context, name)):
            if type(option.type) is type(click.FLOAT):
                with pytest.raises(click.BadParameter):
                    value = float(number) if option.nargs == 1 else (float(number),) * option.nargs
                    option.callback(context, option, (value,) if option.multiple else value)
                checked += 1
    assert checked > 30
    assert "'--axis-sigma'" in run("fit", "a.nc", f"--axis-sigma={number}").error


@pytest.mark.parametrize(
    ("command", "message", "expected"),
    [
        ("convolve", "lower min_coverage=.", "lower --min-coverage."),
        ("convolve", "give min_coverage=0.9, or", "give --min-coverage 0.9, or"),
        ("convolve", "(uncertainty=True)", "(--uncertainty)"),
        ("convolve", "give the spectra unit='nm'", "give --spectra-unit nm"),
        ("metrics", "use select={'sheet': 'a b', 'c': 2}", "use --select 'sheet=a b' --select c=2"),
        ("retrieve", "give domain=(700, 800)", "give --domain 700 800"),
        ("metrics", "give min_coverage=", "give min_coverage="),
        ("metrics", "data/unit=3/a.txt: bad", "data/unit=3/a.txt: bad"),
        ("metrics", "such as --select band=3", "such as --select band=3"),
    ],
)
def test_pythons_option_names_become_the_commands_flags(command, message, expected):
    assert with_flags(message, cli.get_command(None, command)) == expected


@pytest.mark.parametrize(
    "line", ["bias --srf a.nc", "retrieve --prior a.nc --method parametric", "convolve --srf a.nc"]
)
def test_a_copy_counts_once_and_every_output_says_so(run, folder, line):
    alone = run(*line.split(), "pairs.nc", "--json").json
    shutil.copy("pairs.nc", "pairs (1).nc")
    page = [] if line.startswith("convolve") else ["--report", "x.html"]
    outcome = run(*line.split(), "pairs*", "--json", "-o", "x.nc", *page)
    (warning,) = (text for text in outcome.err.splitlines() if "byte-identical" in text)
    warning = warning.removeprefix("warning: ")
    assert "pairs (1).nc" in warning and warning in outcome.out
    assert numbers(outcome.json) == numbers(alone)
    assert warning in xr.load_dataset("x.nc").attrs["fdasrf_warnings"]
    assert not page or warning in html.unescape((folder / "x.html").read_text())


def in_python(command):
    a, b = (fdasrf.read_srf(name)["A"] for name in ("a.nc", "b.nc"))
    if command == "sbaf":
        return fdasrf.sbaf(fdasrf.read_spectra("pairs.nc"), a, b)
    with fdasrf.read_collocations("pairs.nc") as pairs:
        if command == "bias":
            return fdasrf.bias(pairs, a, standard_scene=280.0)
        return fdasrf.retrieve(pairs, "A", prior=a, method="parametric")


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
@pytest.mark.parametrize(
    "line",
    [
        "bias pairs.nc --srf a.nc --standard-scene 280",
        "retrieve pairs.nc --prior a.nc --method parametric",
        "sbaf pairs.nc --source a.nc --target b.nc",
    ],
)
def test_python_and_the_command_line_write_the_same_file(run, folder, line):
    assert run(*line.split(), "-o", "command.nc").status == 0
    result = in_python(line.split()[0])
    result.save("python.nc")
    command, python = xr.load_dataset("command.nc"), xr.load_dataset("python.nc")
    for dataset in command, python:
        options = json.loads(dataset.attrs["fdasrf_options"])
        # Only a run over files can skip one.
        options.pop("skipped", None)
        dataset.attrs["fdasrf_options"] = options
    assert command.attrs == python.attrs and result.simulated
    assert set(command.variables) == set(python.variables)
    numeric = [name for name, variable in command.items() if variable.dtype.kind == "f"]
    xr.testing.assert_allclose(command[numeric], python[numeric], rtol=1e-4, atol=1e-6)


def numbers(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers(item)]
    return [value] if isinstance(value, float | int) else []


@pytest.mark.parametrize("name", ["通道一", "long " * 60, "通" * 300], ids=["zh", "long", "both"])
def test_unusual_band_names_give_no_warning(run, folder, name):
    x = np.linspace(10, 12, 21)
    fdasrf.SRF(x, np.exp(-(((x - 11) / 0.3) ** 2)), unit="um", name=name.strip()).save("c.nc")
    outcome = run("compare", "c.nc", "c.nc", "--report", "x.html")
    assert (outcome.status, outcome.err) == (0, "wrote x.html\n")
    assert name.strip() in (folder / "x.html").read_text()
    assert json.loads(run("metrics", "c.nc", "--json").out)[0]["band"] == name.strip()
