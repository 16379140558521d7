import csv
import hashlib
import json

import pytest
import xarray as xr

import fdasrf
from fdasrf import InputError
from fdasrf.io.netcdf import open_netcdf, write_netcdf
from fdasrf.io.output import atomic_output, check_output, safe_file_name, unquote_cell, write_csv
from fdasrf.io.paths import input_files


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "out.txt"
    target.write_text("old")
    with pytest.raises(ZeroDivisionError), atomic_output(target) as temporary:
        temporary.write_text(str(len(temporary.name)))
        temporary.write_text(str(1 / 0))
    assert (list(tmp_path.iterdir()), target.read_text()) == ([target], "old")


def test_an_input_is_known_under_another_name(tmp_path):
    (tmp_path / "in").write_text("x")
    (tmp_path / "link").symlink_to(tmp_path / "in")
    with pytest.raises(InputError, match="one of the inputs"):
        check_output(tmp_path / "link", [tmp_path / "in"])
    with pytest.raises(InputError, match="does not exist"):
        check_output(tmp_path / "no" / "out")


def test_text_stays_text(tmp_path):
    texts = ["=1+1", "-x", "@a", "'q", "plain, too"]
    write_csv(tmp_path / "a.csv", [[*texts, -1.5, float("nan")]])
    (row,) = csv.reader((tmp_path / "a.csv").read_text().splitlines())
    assert row == ["'=1+1", "'-x", "'@a", "''q", "plain, too", "-1.5", ""]
    assert [unquote_cell(cell) for cell in row[:5]] == texts
    assert safe_file_name("../../a b") == "_.._a_b"


def test_globs_come_in_natural_order(tmp_path):
    for name in "b10", "b2", "[b]1":
        (tmp_path / name).write_text(name)
    assert [path.name for path in input_files(tmp_path / "b*")] == ["b2", "b10"]
    assert input_files(tmp_path / "[b]1") == [tmp_path / "[b]1"]
    with pytest.raises(InputError, match="no such file"):
        input_files(tmp_path / "c*")


def test_only_byte_identical_files_are_copies(tmp_path):
    content = bytes(range(251)) * 1000
    # This one differs in one byte, which no sampled block holds.
    files = {"a (1)": content, "a": content, "b": content[:5000] + b"!" + content[5001:]}
    for name, own in (files | {"empty": b"", "void": b""}).items():
        (tmp_path / name).write_bytes(own)
    with pytest.warns(fdasrf.DataWarning, match=r"a \(1\): the same as a\).*byte-identical"):
        assert [path.name for path in input_files(tmp_path)] == ["a", "b", "empty", "void"]
    assert len(input_files(tmp_path, keep_copies=True)) == 5


def test_long_band_names_give_short_file_names_that_differ():
    names = {safe_file_name("通" * 300 + end) for end in "ab"}
    assert len(names) == 2 and max(len(name.encode()) for name in names) <= 100


def test_provenance(tmp_path):
    source, out = tmp_path / "in.txt", tmp_path / "out.nc"
    source.write_bytes(b"abc")
    write_netcdf(xr.Dataset(), out, "srf", inputs=[source], options={"step": 2})
    with open_netcdf(out) as dataset:
        attrs = dataset.attrs
    assert attrs["fdasrf_format"] == "srf"
    digest = "sha256:" + hashlib.sha256(b"abc").hexdigest()
    assert json.loads(attrs["fdasrf_inputs"]) == [{"name": "in.txt", "checksum": digest}]
    assert (attrs["fdasrf_version"], attrs["fdasrf_options"]) == (fdasrf.__version__, '{"step": 2}')


def test_a_later_format_is_refused(tmp_path):
    xr.Dataset(attrs={"fdasrf_format": "srf", "fdasrf_format_version": 99}).to_netcdf(
        tmp_path / "a.nc"
    )
    with pytest.raises(InputError, match="upgrade fdasrf"):
        open_netcdf(tmp_path / "a.nc")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"\n<!DOCTYPE html><p>404", "web page"),
        (b"1 2", "not a netCDF"),
        (b"\x89HDF\r\n\x1a\ncut", "cannot be opened"),
    ],
)
def test_what_is_not_netcdf(tmp_path, content, message):
    (tmp_path / "a.nc").write_bytes(content)
    with pytest.raises(InputError, match=f"a.nc: .*{message}"):
        open_netcdf(tmp_path / "a.nc")
