import sys

import pytest

import fdasrf


@pytest.fixture
def bands(tmp_path, monkeypatch):
    monkeypatch.setattr("fdasrf.core.progress._DELAY", 0)
    srfs = {name: fdasrf.SRF([490, 500, 510], [0, 1, 0], unit="nm") for name in "ab"}
    fdasrf.write_srf(fdasrf.SRFSet(srfs), tmp_path / "srf.nc")
    return tmp_path / "srf.nc"


def test_a_long_command_logs_its_progress_apart_from_its_results(run, bands, monkeypatch):
    monkeypatch.setattr("fdasrf.cli._printing._LOG_SECONDS", -1)
    done = run("metrics", bands, "--json")
    assert len(done.json) == 2
    assert "1 of 2" in done.err


def test_a_terminal_gets_a_bar(run, bands, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    done = run("metrics", bands)
    assert "Measuring" in done.err
    assert "Measuring" not in done.out
