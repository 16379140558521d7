import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import fdasrf
from fdasrf import SRF, InputError
from fdasrf.core.errors import collect_doubts
from tests.lab import cameras, other_lab, runs, tables

CENTRES = np.array([549.9, 550.0, 550.25])


def table(centre, scale=1.0, x=runs.X, **options):
    return SRF(x, scale * runs.band(x, centre), unit="nm", **options)


def by_cause(srf, metric):
    return {row["cause"]: row[metric] for row in srf.budget.rows()}


def test_the_interval_is_students_on_any_axes_and_scales():
    fine = np.arange(510, 590, 0.2)
    first, second, third = (table(c, c - 549, fine + c % 0.07) for c in CENTRES)
    srf = SRF.from_repeats([first, second.to("um"), third.to("cm-1")])
    expected = stats.t.interval(0.95, 2, CENTRES.mean(), stats.sem(CENTRES))
    assert srf.budget.interval("centre") == pytest.approx(expected, abs=0.01)
    assert srf.budget.dof == {"repeatability": 2}
    assert srf.budget.unknown == ("noise", "wavelength scale", "source")


def test_the_budget_survives_a_conversion_a_fit_and_a_file(tmp_path):
    srf = SRF.from_repeats([table(c, sigma=0.002) for c in CENTRES], source_sigma=0.01)
    fdasrf.fit(srf, sigma_kind="independent").to("um").save(tmp_path / "a.nc")
    (back,) = fdasrf.read_srf(tmp_path / "a.nc").values()
    assert back.budget.dof == {"noise": np.inf, "repeatability": 2, "source": np.inf}
    assert 1e3 * by_cause(back, "centre")["repeatability"] == pytest.approx(
        stats.sem(CENTRES), rel=0.05
    )


@pytest.mark.parametrize("srf", [table(550.3), SRF([490, 500, 520, 530], [0, 1, 1, 0], unit="nm")])
def test_one_run_has_the_repeatability_that_is_stated(srf):
    assert "repeatability" in SRF.from_repeats([srf]).budget.unknown
    stated = SRF.from_repeats([srf], repeatability=(0.03, 0.01))
    rows = fdasrf.check(stated, {"centre": [500, 600], "fwhm": [1, 99]}).rows()
    assert [row["error"] for row in rows] == pytest.approx([0.03, 0.01], rel=0.01)
    assert not any(row["provisional"] for row in rows)


@pytest.mark.parametrize("variance", [0.1, 1, 9])
def test_the_noise_is_taken_out_of_the_scatter_between_runs(variance):
    noise = table(550, sigma=0.002).metrics_std().centre / np.sqrt(2)
    pair = [table(550 + sign * noise * np.sqrt(variance), sigma=0.002) for sign in (-1, 1)]
    found = by_cause(SRF.from_repeats(pair), "centre")
    expected = {0.1: 0.1, 1: 0.25, 9: 8}[variance]
    assert found["noise"] == pytest.approx(noise, rel=0.1)
    assert (found["repeatability"] / noise) ** 2 == pytest.approx(expected, rel=0.1)


def test_the_source_is_a_relative_error_that_runs_do_not_average():
    each = [SRF.from_repeats([table(c)], source_sigma=0.02) for c in CENTRES]
    source, x = SRF.from_repeats(each).budget.parts["source"], np.arange(540.0, 560)
    np.testing.assert_allclose(source.std(x) / source(x), 0.02, rtol=0.02)


def test_detectors_that_move_together_keep_the_bands_error_and_their_uniformity(tmp_path):
    bands = [SRF.from_detectors({k: table(c + k / 2) for k in range(3)}) for c in CENTRES]
    SRF.from_repeats(bands).save(tmp_path / "a.nc")
    (srf,) = fdasrf.read_srf(tmp_path / "a.nc").values()
    for band in srf, srf.detectors["1"], srf.exclude_detectors("2"):
        assert by_cause(band, "centre")["total"] == pytest.approx(stats.sem(CENTRES), rel=0.05)
    (row,) = fdasrf.check(srf, {"uniformity": 2}).rows()
    assert row["value"] == pytest.approx(1, abs=0.02) and row["error"] < 0.01


@pytest.mark.parametrize(
    ("given", "options", "cause"),
    [
        ([], {}, "list of SRFs"),
        ([table(550), table(550, 2)], {}, "copy"),
        ([table(550), table(550.1), table(580)], {}, "run 3 misses"),
        ([table(550), table(551, medium="air")], {}, "medium"),
        ([table(550), table(551)], {"repeatability": 0.1}, "one run only"),
        ([table(550).to("um")], {"repeatability": 0.1}, "in um"),
    ],
)
def test_what_are_no_repeats_is_refused(given, options, cause):
    with pytest.raises(InputError, match=cause):
        SRF.from_repeats(given, **options)


def test_a_table_without_noise_prints_no_error(run, tmp_path):
    table(550).save(tmp_path / "a.csv")
    assert "+/-" not in run("fit", tmp_path / "a.csv", "-o", tmp_path / "a.nc").out
    (row,) = run("metrics", tmp_path / "a.nc", "--json").json
    assert row["centre_std"] is None
    assert "±" not in run("compare", tmp_path / "a.nc", tmp_path / "a.nc").out
    assert run("oob", tmp_path / "a.nc", "--json").json[0]["ioob_std"] is None
    smooth = fdasrf.read_srf(tmp_path / "a.nc")
    assert fdasrf.fit_changes(smooth)["std"].isnull().all()
    assert fdasrf.bandpass_table(smooth).table["centre_std"].isnull().all()
    run("fit", tmp_path / "a.csv", "--axis-sigma", 0.1, "-o", tmp_path / "b.nc")
    (row,) = run("metrics", tmp_path / "b.nc", "--json").json
    assert (row["centre_std"], row["fwhm_std"]) == (pytest.approx(0.1), None)


def test_runs_in_files_and_in_a_column_give_the_same(tmp_path):
    rows, paths = tables.readings(detectors=1), [tmp_path / f"{i}.csv" for i in range(3)]
    scans = [
        tables.measured(rows, response=lambda x, c=c: c / 600 * tables.band(x, c), seed=i)
        for i, c in enumerate(CENTRES)
    ]
    for scan, path in zip(scans, paths, strict=True):
        scan.to_csv(path, index=False)
    with collect_doubts(show=False):
        listed = fdasrf.run_recipe({"band": "B", "in_band": paths})
        joined = fdasrf.run_recipe({"band": "B", "in_band": paths, "runs": False})
        one = tables.run(tmp_path, pd.concat(s.assign(run=i) for i, s in enumerate(scans)))
    for result in listed, one:
        assert result.rows()[0]["centre"] == pytest.approx(CENTRES.mean(), abs=0.01)
        assert result.rows()[0]["centre_std"] == pytest.approx(stats.sem(CENTRES), rel=0.05)
    assert "repeatability" in joined.srf.budget.unknown
    with pytest.raises(InputError, match="run="):
        fdasrf.read_scan(tmp_path / "scan.csv")
    assert fdasrf.read_scan(tmp_path / "scan.csv", run=1).sizes["wavelength"] == len(tables.X)


def test_netcdf_runs_do_not_average_the_noise_of_one_out_of_band_scan(tmp_path):
    pairs = [other_lab.scans([lambda x, c=c: other_lab.band(x, c)]) for c in (4059, 4061)]
    fine = pairs[0][0].assign(counts=xr.concat([pair[0]["counts"] for pair in pairs], "run"))
    words = np.where(fine["shutter_open"], "lit", "dark")
    fine["shutter_open"] = fine["shutter_open"].dims, words
    single = fdasrf.run_recipe(other_lab.recipe(tmp_path, pairs[0], "A")).srf
    both = fdasrf.run_recipe(other_lab.recipe(tmp_path, (fine, pairs[0][1]), "B")).srf
    assert by_cause(both, "centre")["repeatability"] == pytest.approx(1, rel=0.05)
    assert both.budget.parts["noise"].std(3400) == pytest.approx(single.std(3400), rel=0.2)


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
def test_two_real_scans_give_greens_centre_to_a_fifth_of_a_nanometre(shared):
    (row,) = cameras.processed(shared, "G", 1, 2).rows()
    assert row["centre_std"] == pytest.approx(0.37 / 2, abs=0.01)
