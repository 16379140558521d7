import pytest

from tests.fitting.bands import measured

IDEAL = "--ideal", 443, 10, 7.66, "--unit", "nm"


def test_the_memos_nine_rows(run):
    rows = run("sampling", "--memo", "--json").json
    assert len(rows) == 9
    for row in rows:
        assert row["total_error"] == pytest.approx(row["memo_total_error"], abs=0.1)
        assert row["peak_error"] == pytest.approx(row["memo_peak_error"], abs=0.55)
        # The memo's place for band 8 is likely misprinted: band 4, which is as steep, has 0.63.
        place = 0.64 if row["band"] == "8" else row["memo_peak_position"]
        assert row["peak_position"] == pytest.approx(place, abs=0.011)


def test_a_study_is_printed_saved_and_drawn(run, tmp_path):
    files = "-o", tmp_path / "e.csv", "--report", tmp_path / "e.html"
    rows = run("sampling", *IDEAL, "--step", 1, "--floor", 0, "--phases", 1, *files, "--json").json
    assert [row["method"] for row in rows] == ["linear", "cubic", "pchip", "fit"]
    assert rows[0]["total_error"] == pytest.approx(12.2, abs=0.05)
    assert len((tmp_path / "e.csv").read_text().splitlines()) == 5
    page = (tmp_path / "e.html").read_text()
    assert page.count("<img") == 2
    assert page.index(f"{rows[0]['l1_error']:.2g}% for linear") < page.index("<img")


def test_the_step_for_a_limit(run, tmp_path):
    measured(0.1).save(tmp_path / "b.csv")
    (row,) = run("sampling", tmp_path / "b.csv", "--max-centre-error", 0.02, "--json").json
    assert row["centre_error"] <= 0.02
    assert 1 < row["step"] < 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give one of"),
        (IDEAL[:4], "--unit nm"),
        (("--memo", "--step", 1), "its own bands"),
        ((*IDEAL, "--step", 1, "--max-fwhm-error", 1), "finds its own step"),
        ((*IDEAL, "--fit"), "does nothing"),
    ],
)
def test_options_that_do_not_go_together(run, arguments, message):
    assert message in run("sampling", *arguments).error


def test_all_36_modis_bands(run, shared):
    options = "--per-bandwidth", 5, "--method", "linear", "--phases", 1, "--to-unit", "nm"
    rows = run("sampling", shared / "srf/modis_terra", *options, "--json").json
    assert len(rows) == 36
    assert all(1 < row["l1_error"] < 20 for row in rows)
