import csv

import numpy as np
import pytest

import fdasrf
from fdasrf.core import srf as core_srf
from fdasrf.report.page import Text
from tests.fitting.bands import CENTRE, WIDTH, flat_top, measured

# The OCM paper's Table 3B: SeaWiFS after interpolation, in nm.
PEAKS = [417.92, 446.18, 487.26, 514.6, 557.64, 670.82, 774.58]
CENTRES = [413.29, 443.94, 491.12, 510.07, 554.63, 668.23, 764.87, 866.35]
WIDTHS = [20.1, 19.6, 20.52, 22.34, 18.26, 19.82, 40.22, 41.34]


@pytest.fixture
def table(tmp_path):
    bands = {"<b>": measured(1, 0.002), "=1+1": measured(1, 0.002, 1, centre=CENTRE + 2)}
    fdasrf.write_srf(bands, tmp_path / "scan.csv")
    return tmp_path / "scan.csv"


def test_the_file_holds_the_fit_that_is_printed(run, table, tmp_path):
    first, _ = run("fit", table, "-o", tmp_path / "fit.nc", "--json").json
    assert abs(first["fwhm"] - WIDTH) < 3 * first["fwhm_std"] < 0.1
    assert fdasrf.read_srf(tmp_path / "fit.nc") == fdasrf.fit(fdasrf.read_srf(table))
    printed, _ = run("metrics", tmp_path / "fit.nc", "--json").json
    assert printed.items() <= first.items()


def test_resampling_in_another_unit(run, table, tmp_path):
    out = tmp_path / "fine.csv"
    assert not run(
        "fit", table, "--band", "<b>", "--to-unit", "um", "--step", 2e-5, "-o", out
    ).status
    rows = list(csv.reader(out.read_text().splitlines()))[1:]
    x, y = np.array([row[:2] for row in rows], dtype=float).T
    np.testing.assert_allclose(np.diff(x), 2e-5)
    assert max(len(row[0]) for row in rows) == len("0.52064")
    np.testing.assert_allclose(y, flat_top(1000 * x), atol=0.01)


def test_a_resampled_fit_keeps_its_correlated_uncertainty():
    smooth = fdasrf.fit(measured(1, 0.01))
    expected = smooth.metrics_std().centroid
    assert smooth.resample(0.05).metrics_std().centroid == pytest.approx(expected, rel=0.02)
    with pytest.warns(fdasrf.DataWarning, match="coarse"):
        smooth.resample(5)


def test_converting_without_a_fit(run, table, tmp_path):
    options = "--no-fit", "--medium", "air", "--format", "rttov", "-o", tmp_path / "rttov"
    options += "--channel", 3, "--channel", 4
    for _ in range(2):
        assert not run("fit", table, *options).status
    before, after = (fdasrf.read_srf(path)["<b>"] for path in (table, tmp_path / "rttov"))
    # Standard air's refractive index at 550 nm is 1.000278.
    ratio = after.metrics("nm").centre / before.metrics().centre
    assert ratio == pytest.approx(1.000278, abs=1e-6)


def test_the_page_shows_every_band_and_keeps_text_as_text(run, table, tmp_path):
    assert not run("fit", table, "--report", tmp_path / "fit.html").status
    page = (tmp_path / "fit.html").read_text()
    assert "Band &lt;b&gt;" in page and "<b>" not in page
    assert page.count("<img") == 8 and "http" not in page


def test_the_page_names_a_detector_that_is_out_of_family(tmp_path):
    each = {n: measured(2, 0.002, n, centre=CENTRE + 3 * (n == 2)) for n in range(6)}
    fdasrf.fit(fdasrf.SRF.from_detectors(each)).report(tmp_path / "fit.html")
    assert (tmp_path / "fit.html").read_text().count("out of family") == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--step", 1), "does nothing without -o"),
        (("--step", 100, "-o", "a.csv"), "too coarse"),
        (("--step", 1e-9, "-o", "a.csv"), "check its unit"),
        (("--no-fit", "--smoothing", 1), "--no-fit"),
        (("--smoothing", "much"), "unknown smoothing"),
        (("--axis-sigma", 1e300), "too large"),
        (("--axis-sigma", 1e9), "give it in nm"),
        (("--model", "gaussian", "--parameter", "shape"), "NAME=VALUE"),
        (("-o", "scan.csv"), "one of the inputs"),
        (("-o", "a.xyz"), "names no format"),
        (("-o", "a.nc", "--report", "a.nc"), "same file"),
        (("--to-medium", "air"), "does not state its medium"),
    ],
)
def test_refusals_write_nothing(run, table, monkeypatch, arguments, message):
    monkeypatch.chdir(table.parent)
    assert message in run("fit", table, *arguments).error
    assert list(table.parent.iterdir()) == [table]


def test_table_3b_of_the_ocm_paper(run, shared, tmp_path):
    seawifs = shared / "srf/obpg/SeaWiFS_RSRs.txt"
    assert not run("fit", seawifs, "--smoothing", 0, "-o", tmp_path / "fit.nc").status
    rows = run("metrics", tmp_path / "fit.nc", "--json").json
    assert [row["peak"] for row in rows[:7]] == pytest.approx(PEAKS, abs=0.02)
    assert [row["centre"] for row in rows] == pytest.approx(CENTRES, abs=0.01)
    assert [row["fwhm"] for row in rows] == pytest.approx(WIDTHS, abs=0.04)


def test_table_4_of_the_ocm_paper_is_the_squared_residuals_at_another_beta(shared):
    def ratios(name, beta, published):
        bands = fdasrf.read_srf(shared / "srf/obpg" / name).values()
        fits = (fdasrf.fit(band, smoothing=beta).fit_info for band in bands)
        return [
            (info.residuals**2).sum() / cost for cost, info in zip(published, fits, strict=False)
        ]

    viirs = 1.61e-6, 9.68e-7, 1.53e-6, 2.27e-6, 8.13e-7, 8.93e-8, 4.88e-8
    assert ratios("VIIRSN_IDPSv3_RSRs.txt", 1.44e-3, viirs) == pytest.approx([1] * 7, abs=0.035)
    meris = 1.41e-11, 8.91e-12, 6.69e-12
    assert ratios("MERIS_RSRs_avg.txt", 1e-6, meris) == pytest.approx([1] * 3, abs=0.03)


@pytest.fixture
def detectors(tmp_path):
    each = {n: measured(1, 0, n, centre=CENTRE + n) for n in (1, 2, 3)}
    fdasrf.SRF.from_detectors(each, name="B").save(tmp_path / "detectors.csv")
    return tmp_path / "detectors.csv"


@pytest.mark.parametrize("command", [["fit"], ["fit", "--no-fit"], ["metrics"]])
def test_a_detector_is_excluded_and_the_spread_is_printed(run, detectors, command):
    (row,) = run(*command, detectors, "--exclude-detector", "B:3", "--json").json
    assert (row["centre"], row["centre_spread"]) == pytest.approx((551.5, 0.5**0.5), abs=0.01)
    assert "detector 3 was left out" in row["notes"]
    assert " sd 1 " in run(*command, detectors).out
    assert "the detectors are: 1, 2, 3" in run(*command, detectors, "--exclude-detector", 7).error


def test_errors_and_changes_are_explained_wherever_they_are_shown(run, detectors, tmp_path):
    fitted = run("fit", detectors, "-o", tmp_path / "a.nc", "--report", tmp_path / "a.html")
    (row,) = run("fit", detectors, "--json").json
    page = (tmp_path / "a.html").read_text()
    for text in fitted.err, run("metrics", tmp_path / "a.nc").err, page, " ".join(row["notes"]):
        assert text.count("no noise was found") == text.count("the wavelength scale") == 1
    assert "--axis-sigma" in run("metrics", tmp_path / "a.nc").err
    assert "moved by more than its error" in fitted.out and "moved these" in page
    moved = row["moved"]["upper_1pct"]
    assert moved["table"] > moved["fit"] and moved["std"] is row["upper_1pct_std"] is None


def test_a_model_s_parameters_are_printed(run, tmp_path):
    x = np.arange(530.0, 570)
    y = 0.5 ** np.abs((x - CENTRE) / 6) ** 3
    fdasrf.SRF(x, y, unit="nm", name="B").save(tmp_path / "a.csv")
    (row,) = run("fit", tmp_path / "a.csv", "--model", "super-gaussian", "--json").json
    assert (row["fwhm"], row["parameters"]["shape"]["value"]) == pytest.approx((12, 3), abs=1e-4)
    fixed = "--model", "gaussian", "--parameter", "shape=3", "--report", tmp_path / "a.html"
    assert "3 +/-0" in run("fit", tmp_path / "a.csv", *fixed).out
    assert "amplitude" in (tmp_path / "a.html").read_text()


def test_a_band_that_cannot_be_fitted_is_written_as_it_was(run, tmp_path):
    bands = {"good": measured(2, 0.002), "box": fdasrf.SRF([601, 602, 603], [0, 1, 0], unit="nm")}
    fdasrf.write_srf(bands, tmp_path / "in.nc")
    files = "-o", tmp_path / "out.nc", "--report", tmp_path / "out.html"
    good, box = run("fit", tmp_path / "in.nc", *files, "--json").json
    assert "dof" in good and "dof" not in box and "could not be fitted" in str(box["warnings"])
    assert fdasrf.read_srf(tmp_path / "out.nc")["box"].expansion == bands["box"].expansion
    assert "Band good" in (tmp_path / "out.html").read_text()
    assert not run("fit", tmp_path / "in.nc").status


def test_a_report_is_written_where_its_trial_fits_fail(run, tmp_path):
    fdasrf.SRF([540, 547, 552, 560, 565], [0.1, 0.8, 0.9, 0.1, 0.01], unit="nm").save(
        tmp_path / "a.csv"
    )
    outcome = run(
        "fit", tmp_path / "a.csv", "--model", "super-gaussian", "--report", tmp_path / "a.html"
    )
    assert not outcome.status and "amplitude" in (tmp_path / "a.html").read_text()


def test_a_saved_fit_in_a_basis_object_has_a_report(tmp_path):
    table = measured(1, 0.002)
    fdasrf.fit(table, fdasrf.functional.BSplineBasis(table.domain, 45)).save(tmp_path / "a.nc")
    fdasrf.read_srf(tmp_path / "a.nc").report(tmp_path / "a.html")
    assert "cannot be repeated" in (tmp_path / "a.html").read_text()


def test_a_report_draws_a_band_s_errors_once(monkeypatch, tmp_path):
    smooth, calls, real = fdasrf.fit(measured(2, 0.002)), [], core_srf.metric_errors
    monkeypatch.setattr(core_srf, "metric_errors", lambda *a: calls.append(a) or real(*a))
    smooth.report(tmp_path / "a.html")
    assert len(calls) == 1


def test_a_spectrometer_s_report_lists_all_bands_and_shows_some(monkeypatch, tmp_path):
    monkeypatch.setattr("fdasrf.report.fit._trials", lambda band: [Text(f"Trials of {band.name}")])
    smooth, noisy = (fdasrf.fit(measured(2, noise)) for noise in (0.002, 0.02))
    bands = fdasrf.SRFSet({f"c{n}": noisy if n == 30 else smooth for n in range(49)})
    bands.report(tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text()
    assert all(f">c{n}<" in page for n in range(49))
    assert ("Band c48" in page, "Band c47" in page) == (True, False)
    assert ("Trials of c30" in page, page.count("Trials of")) == (True, 3)
