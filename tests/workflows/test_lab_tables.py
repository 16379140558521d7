"""The tables that labs keep give the true band, or say why not."""

import numpy as np
import pandas as pd
import pytest

import fdasrf
from fdasrf import DataWarning, InputError
from fdasrf.core.errors import collect_doubts
from tests.lab import cameras, other_lab, tables
from tests.lab.tables import AXIS, CENTRE, FWHM, band, lamp, measured, readings, run

pytestmark = pytest.mark.filterwarnings("ignore:.*stay near the band")


def assert_true(result, centre=CENTRE, fwhm=FWHM, within=0.08):
    (row,) = result.rows()
    for key, true in ("centre", centre), ("fwhm", fwhm):
        assert abs(row[key] - true) < min(3 * row[f"{key}_std"], within), key
    return row


@pytest.fixture(scope="module")
def plain():
    return measured(readings())


@pytest.mark.parametrize("form", tables.FORMS)
def test_each_form_gives_the_true_band(tmp_path, form):
    assert assert_true(run(tmp_path, form(0)))["fwhm_std"] < 0.04


@pytest.mark.parametrize(
    "name",
    [
        *("clean", "monitor_zero_when_shut", "lamp_flicker", "integration_time", "two_bands"),
        *("wavemeter_jitter", "darks_at_ends", "column_per_detector", "one_reading"),
        *("signal_only", "segments"),
    ],
)
def test_the_collected_faults_give_the_true_band(shared, name):
    folder = shared.parent / "faults/lab"
    keys = {"in_band": folder / f"{name}.csv"}
    if name == "segments":
        keys = {"in_band": folder / "clean.csv", "out_of_band": sorted(folder.glob("segment_*"))}
    assert_true(fdasrf.run_recipe({"band": "B", **keys}), 443.125, 14.986, within=0.05)


@pytest.mark.parametrize("colour", "RGB")
def test_real_camera_scans_give_their_authors_curves(shared, colour):
    first, second = (cameras.processed(shared, colour, number) for number in (1, 2))
    for number, result in (1, first), (2, second):
        assert cameras.distance(result.srf, *cameras.author(shared, colour, number)) < 0.005
    # The repeats differ far more than their noise, so the errors must not claim to cover that.
    change = fdasrf.compare(first.srf, second.srf).rows()[0]
    assert abs(change["change"]["centre"]) > 10 * change["change_std"]["centre"]
    assert any("repeatability" in note for note in first.rows()[0]["notes"])


def test_the_labs_names_and_the_monitors_responsivity(tmp_path):
    rows = tables.single_readings(0).pivot_table("counts", [AXIS, "shutter_open"], "detector")
    rows = rows.reset_index().set_axis(["pos [nm]", "lit", "left", "right"], axis=1)
    x = rows["pos [nm]"]
    rows = rows.assign(diode=1 + 900 * lamp(x) * (x - 500) * rows["lit"], signal=7, humidity=40)
    (tmp_path / "diode.csv").write_text("wavelength (um),A/W\n0.5,0\n0.6,0.4\n")
    names = {"wavelength": "pos", "counts": ["left", "right"], "source": "Diode"}
    keys = {"columns": names | {"shutter_open": "lit"}}
    result = run(tmp_path, rows, **keys, source_responsivity=tmp_path / "diode.csv")
    assert "scan.csv: these columns were not used: signal, humidity" in assert_true(result)["notes"]
    assert list(result.srf.detectors) == ["left", "right"]
    assert run(tmp_path, rows, **keys).rows()[0]["centre"] < CENTRE - 0.3
    (tmp_path / "diode.csv").write_text("wavelength (um),A/W\n0.53,1\n0.6,1\n")
    with pytest.raises(InputError, match=r"diode\.csv: .*missing or zero between 520 and 529 nm"):
        run(tmp_path, rows, **keys, source_responsivity=tmp_path / "diode.csv")


def test_a_wavelength_offset_moves_the_band_and_its_error_counts(tmp_path, plain):
    before = run(tmp_path, plain).rows()[0]
    result = run(tmp_path, plain, wavelength_offset=-0.3, wavelength_offset_std=0.1)
    after = result.rows()[0]
    assert after["centre"] == pytest.approx(before["centre"] - 0.3, abs=1e-5)
    for own in after, after["detectors"][0]:
        assert own["centre_std"] == pytest.approx(0.1, rel=0.01) and own["fwhm_std"] < 0.01
    result.save(tmp_path / "band.nc")
    assert fdasrf.read_srf(tmp_path / "band.nc")["B"].axis_sigma == 0.1
    with pytest.raises(InputError, match=r"wavelength_offset is 0\.3 um, too large"):
        run(tmp_path, plain, unit="um", wavelength_offset=0.3)


def test_columns_that_say_nothing_are_named_and_ignored(tmp_path, plain):
    row = assert_true(run(tmp_path, plain.assign(gain="high", band="", exposure=0, monitor=5)))
    assert "scan.csv: these columns were not used: gain, band, exposure, monitor" in row["notes"]


def test_an_axis_in_air_labels_the_band(tmp_path, plain):
    assert run(tmp_path, plain.rename(columns={AXIS: "air wavelength (nm)"})).srf.medium == "air"


@pytest.mark.parametrize(
    ("limits", "verdict", "doubt"),
    [((-9, 9), "pass", None), ((-1, 9), "marginal", "met"), ((1, 9), "fail", "missed")],
)
def test_a_verdict_within_the_error_says_so(tmp_path, plain, limits, verdict, doubt):
    one = plain[plain["detector"] == 1]
    centre = run(tmp_path, one).rows()[0]["centre"]
    keys = {
        "wavelength_offset_std": 0.1,
        "specification": {"centre": centre + np.array(limits) / 10},
    }
    with collect_doubts(show=False):
        result = run(tmp_path, one, **keys)
    assert result.rows()[0]["verdict"] == verdict
    said = [own.cause.split()[3] for own in result.doubts if "within its error" in own.cause]
    assert said == ([doubt] if doubt else [])


def wide(x, gain=1.0, seed=0, **options):
    def leaky(x):
        return band(x) + 0.004 * other_lab.bump(x, 700, 25)

    rows = measured(readings(x, samples=3), exposure=20 * gain, response=leaky, seed=seed)
    return rows.assign(counts=rows["counts"].clip(upper=4095), valid_max=4095, **options)


def with_segments(folder, plain, *segments):
    paths = [folder / f"part{number}.csv" for number in range(len(segments))]
    for path, segment in zip(paths, segments, strict=True):
        segment.to_csv(path, index=False)
    return run(folder, plain, out_of_band=paths)


FIRST, SECOND, THIRD = np.arange(450.0, 700, 2), np.arange(671.0, 800, 5), np.arange(780.0, 900, 9)


def test_segments_are_scaled_by_their_overlap(tmp_path, plain):
    true = other_lab.measured(lambda x: band(x) + 0.004 * other_lab.bump(x, 700, 25), 450, 897)[2]
    parts = wide(THIRD, 0.3, 1), wide(FIRST, 1, 2), wide(SECOND, 0.3, 3)
    row = assert_true(with_segments(tmp_path, plain, *parts))
    assert abs(row["ioob"] - true) < 3 * row["ioob_std"] < 0.03 * true
    assert any("671 to 796 nm was multiplied by 3.3" in note for note in row["notes"])


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        (lambda: wide(THIRD), "leave a gap"),
        (lambda: wide(SECOND + 6).assign(**{AXIS: lambda r: r[AXIS] - 6}), "differ in shape"),
        (lambda: wide(np.arange(380.0, 470, 5), source=7), "sources of two segments differ"),
    ],
)
def test_segments_that_do_not_fit_together_say_so(tmp_path, plain, second, cause):
    with pytest.warns(DataWarning, match=cause):
        with_segments(tmp_path, plain, wide(FIRST, seed=1), second())


def test_a_few_steady_readings_show_the_dark_of_a_monitor_on_a_pedestal(tmp_path):
    rows = tables.monitor_on_a_high_pedestal(0).query(f"shutter_open == 1 or `{AXIS}` % 20 == 0")
    noise = np.random.default_rng(0).normal(0, 0.01, len(rows))
    assert_true(run(tmp_path, rows.assign(source=rows["source"] + noise)))


def test_a_scan_in_another_medium_than_the_recipes_is_refused(tmp_path, plain):
    with pytest.raises(InputError, match="in air, but the band's are in vacuum"):
        run(tmp_path, plain.rename(columns={AXIS: "air wavelength (nm)"}), medium="vacuum")


def test_a_scan_named_twice_is_refused(tmp_path, plain):
    with pytest.raises(InputError, match="would count twice"):
        with_segments(tmp_path, plain, wide(FIRST), wide(FIRST))


def test_an_interpolated_dark_widens_the_ioobs_error(tmp_path, plain):
    few = plain[(plain["shutter_open"] == 1) | plain[AXIS].isin([520, 580])]
    every, ends = (run(tmp_path, own).rows()[0]["ioob_std"] for own in (plain, few))
    assert ends > 2 * every


@pytest.mark.parametrize(("reading", "cause"), [(200, "at 550 nm"), (65535, "far from any")])
def test_a_dropout_or_a_fill_is_named_and_left_out(tmp_path, reading, cause):
    rows = tables.single_readings(0)
    spoilt = (rows[AXIS] == 550) & (rows["shutter_open"] == 1)
    rows = rows.assign(counts=rows["counts"].mask(spoilt, reading))
    with collect_doubts(show=False):
        result = run(tmp_path, rows)
    assert cause in str(result.warnings)
    assert_true(result)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            lambda: tables.several_bands(0).rename(columns={"band": "ch"}),
            "same wavelength disagree",
        ),
        (
            lambda: measured(readings()).assign(exposure=lambda r: 1 + 3 * (r[AXIS] > 556)),
            "jumps where the integration time",
        ),
        (
            lambda: tables.bracketed_exposures(0).query("shutter_open == 1 or t_int == 1"),
            "no dark of their own",
        ),
        (
            lambda: (
                tables.monitor_on_a_high_pedestal(0)
                .query(f"shutter_open == 1 or `{AXIS}` % 40 == 0")
                .assign(source=lambda r: r["source"] + (r[AXIS] == 520) * 0.1)
            ),
            "if that is its dark",
        ),
    ],
)
def test_doubtful_tables_say_so(tmp_path, table, cause):
    with pytest.warns(DataWarning, match=cause):
        run(tmp_path, table())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda r: r.assign(counts=r["counts"].mask((r[AXIS] > 555) & (r["detector"] == 2))),
            "25 of 61 points have no reading, in detectors 2",
        ),
        (lambda r: pd.concat([r.assign(band="X"), r.assign(band="Y")]), "X, Y; none is called 'B'"),
        (lambda r: r.assign(gain=r["scan"].where(r["scan"] < 2)), "line 8: the gain is missing"),
        (lambda r: r.assign(gain=r["scan"] - 1), "gain is 0 in some readings"),
        (lambda r: r.assign(dark=1 - r.pop("shutter_open")), "may mark the dark rows"),
        (lambda r: tables.signal_alone(0).assign(dark=200), "unclear whether the dark"),
    ],
)
def test_tables_that_cannot_give_the_band_are_refused(tmp_path, plain, change, message):
    with pytest.raises(InputError, match=f"scan.csv: .*{message}"):
        run(tmp_path, change(plain.copy()))


@pytest.mark.parametrize(
    ("form", "name"), [("single_readings", "counts"), ("signal_alone", "signal")]
)
def test_single_readings_that_stick_at_a_level_are_saturated(tmp_path, form, name):
    rows = getattr(tables, form)(0)
    with pytest.raises(InputError, match="in-band scan is saturated"):
        run(tmp_path, rows.assign(**{name: rows[name].clip(upper=2500)}))


def test_a_band_that_saturates_at_a_usual_fill_value_is_not_taken_for_missing(tmp_path):
    rows = measured(readings(scans=2, samples=3), response=lambda x: 30.0 * (abs(x - 550) < 3))
    with pytest.raises(InputError, match="in-band scan is saturated"):
        run(tmp_path, rows.assign(counts=rows["counts"].clip(upper=65535)))


def test_single_readings_on_a_coarse_grid_are_not_smoothed_away(tmp_path):
    def gaussian(x):
        return 2.0 ** -((2 * (x - CENTRE) / FWHM) ** 2)

    rows = measured(readings(np.arange(480.0, 620, 5), scans=2, samples=1), response=gaussian)
    assert_true(run(tmp_path, rows), within=0.15)
