"""Formats from outside: `register_format` and entry points."""

import pytest

import fdasrf
from fdasrf.io import formats


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    fdasrf.read_srf  # noqa: B018 (registers the built-in formats)
    monkeypatch.setitem(formats._registry, "srf", list(formats._registry["srf"]))
    yield
    formats._load_entry_points.cache_clear()


def triangle(path):
    centre = float(path.read_text().split()[1])
    return fdasrf.SRF([centre - 10, centre, centre + 10], [0, 1, 0], unit="nm")


def register(read=triangle):
    fdasrf.register_format("mine", matches=lambda p: p.read_text().startswith("MINE"), read=read)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "red.csv").write_text("MINE 650\n")
    return tmp_path / "red.csv"


def test_a_plain_srf_is_named_after_its_file_which_is_protected(path):
    register()
    bands = fdasrf.read_srf(path)
    assert bands["red"](655) == pytest.approx(0.5)
    with pytest.raises(fdasrf.InputError, match="input"):
        bands.save(path)


def test_a_registered_format_comes_first_and_can_be_named(path):
    path.write_text("nm,response\n500,0\n510,1\n520,0\n")
    band = fdasrf.SRF([4, 5, 6], [0, 1, 0], unit="um")
    fdasrf.register_format("all", matches=lambda _: True, read=lambda _: fdasrf.SRFSet({"a": band}))
    assert list(fdasrf.read_srf(path)) == ["a"]
    assert fdasrf.read_srf(path, format="csv")["red"].unit == "nm"
    fdasrf.register_format("all", matches=lambda _: False, read=lambda _: band)
    assert fdasrf.read_srf(path)["red"].unit == "nm"
    assert fdasrf.read_srf(path, format="all")["red"].unit == "um"


def test_a_text_format_does_not_stop_binary_files(tmp_path):
    register()
    fdasrf.SRF([4, 5, 6], [0, 1, 0], unit="um", name="a").save(tmp_path / "a.nc")
    assert list(fdasrf.read_srf(tmp_path / "a.nc")) == ["a"]


@pytest.mark.parametrize("read", [lambda _: [1, 2], lambda _: float("x")])
def test_a_faulty_reader_is_named_with_the_file(path, read):
    register(read)
    with pytest.raises(fdasrf.InputError, match=r"red\.csv.*'mine'"):
        fdasrf.read_srf(path)


def test_entry_points_register_formats_and_a_broken_one_is_reported(path, tmp_path, monkeypatch):
    (tmp_path / "plug-1.dist-info").mkdir()
    (tmp_path / "plug-1.dist-info/METADATA").write_text("Name: plug\nVersion: 1\n")
    (tmp_path / "plug-1.dist-info/entry_points.txt").write_text(
        f"[fdasrf.formats]\nbroken = no_such_module\nmine = {__name__}:register\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    formats._load_entry_points.cache_clear()
    with pytest.warns(fdasrf.DataWarning, match="broken"):
        assert fdasrf.read_srf(path)["red"](650) == 1
