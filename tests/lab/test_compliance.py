import numpy as np
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, InputError
from fdasrf.lab.specification import QUANTITIES
from tests.lab import other_lab, runs

X, Y = [400, 490, 500, 510, 520, 540, 700], [0, 0, 1, 0.7, 0.9, 0, 0]
ANY = [-np.inf, np.inf]
OF_ONE_CURVE = {name: ANY for name in QUANTITIES if "uniformity" not in name}


def column(result, key):
    return {row["requirement"]: row[key] for row in result.rows()}


def test_the_quantities_of_a_polygon():
    srf = SRF(X, Y, unit="nm")
    upper, found = 540 - 20 * 0.5 / 0.9, column(fdasrf.check(srf, OF_ONE_CURVE), "value")
    assert found == pytest.approx(
        {
            "centre": (495 + upper) / 2,
            "fwhm": upper - 495,
            "centroid": srf.metrics().centroid,
            "lower_50pct": 495,
            "upper_50pct": upper,
            "lower_1pct": 490.1,
            "upper_1pct": 540 - 0.2 / 0.9,
            "edge_slope": 90 / 20,
            "ripple": 20,
            "ioob": fdasrf.out_of_band(srf)["ioob"].item(),
        }
    )


def test_the_errors_are_those_of_drawn_curves():
    srf = SRF(X, Y, sigma=[1e-4, 1e-3, 0.01, 0.01, 0.01, 1e-3, 1e-4], unit="nm")
    limits = {name: ANY for name in OF_ONE_CURVE if name != "ioob"}
    drawn = [column(fdasrf.check(each, limits), "value") for each in srf.draw(150, seed=1)]
    spread = {name: np.std([each[name] for each in drawn]) for name in limits}
    assert column(fdasrf.check(srf, limits), "error") == pytest.approx(spread, rel=0.2)


def test_runs_on_either_side_of_a_limit_give_no_firm_verdict():
    pair = [SRF(runs.X, runs.band(runs.X, c), sigma=1e-3, unit="nm") for c in (549.6, 550.2)]
    alone = [fdasrf.check(run, {"centre": [540, 550]}).rows()[0] for run in pair]
    assert [(r["verdict"], r["provisional"]) for r in alone] == [("pass", True), ("fail", True)]
    with pytest.warns(DataWarning, match="only within its error"):
        (row,) = fdasrf.check(SRF.from_repeats(pair), {"centre": [540, 550]}).rows()
    assert row["verdict"] == "marginal"
    assert row["expanded"] == pytest.approx(12.706 * 0.3, rel=0.03)
    (row,) = fdasrf.check(SRF.from_repeats(pair), {"centre": [540, 560]}).rows()
    assert (row["verdict"], row["provisional"]) == ("pass", False)


def test_the_command_gives_the_matrix_in_the_specifications_unit(run, tmp_path):
    srf = SRF(X, Y, unit="nm")
    wide = SRF.from_detectors({"a": srf.shift(100), "b": srf.shift(103)})
    fdasrf.SRFSet({"B1": srf, "<B2>": wide}).to("um").save(tmp_path / "a.csv")
    spec, page = tmp_path / "spec.toml", tmp_path / "a.html"
    spec.write_text('unit = "nm"\nuniformity = 2\n[b1]\nripple = 25\n["<B2>"]\nlower_1pct = 591\n')
    rows = run("check", tmp_path / "a.csv", spec, "--json", "--report", page).json
    assert [(r["requirement"], r["curve"], r["verdict"], r["margin"]) for r in rows] == [
        ("ripple", "mean", "pass", pytest.approx(5)),
        ("uniformity", "mean", "unknown", None),
        ("lower_1pct", "a", "fail", pytest.approx(-0.9)),
        ("uniformity", "mean", "fail", pytest.approx(-1)),
    ]
    assert "&lt;B2&gt;" in page.read_text()
    assert "fail? -0.9" in run("check", tmp_path / "a.csv", spec).out


@pytest.mark.parametrize(
    ("specification", "cause"),
    [
        ({}, "no limits"),
        ({"center": [1, 2]}, "centre"),
        ({"centre": 510}, "two different numbers"),
        ({"lower_1pct": 0.48}, "unit"),
        ({"B9": {"ripple": 1}}, "B9"),
        ("absent.toml", "no such file"),
    ],
)
def test_a_wrong_specification_is_refused(specification, cause):
    with pytest.raises(InputError, match=cause):
        fdasrf.check(SRF(X, Y, unit="nm"), specification)


def test_a_recipe_takes_every_requirement_and_its_file_keeps_them(tmp_path):
    pair = other_lab.scans([other_lab.band, lambda x: other_lab.band(x, 4070)])
    other_lab.recipe(tmp_path, pair, "A", "[specification]\nuniformity = 5\nripple = 3")
    other_lab.recipe(tmp_path, pair, "B")
    fdasrf.run_recipe(tmp_path).save(tmp_path / "out.nc")
    first, second = fdasrf.read_result(tmp_path / "out.nc").rows()
    assert first["verdicts"] == {"ripple": "pass", "uniformity": "fail"}
    assert first["uniformity"] == pytest.approx(10, abs=0.1) and "uniformity" not in second


def test_a_delivered_table_is_as_fine_as_the_fit_is_accurate(tmp_path):
    srf = fdasrf.fit(runs.run(np.random.default_rng(0), noise=0.005))
    srf.save(tmp_path / "a.csv")
    (back,) = fdasrf.read_srf(tmp_path / "a.csv").values()
    x = np.linspace(*srf.domain, 5000)
    assert len(back.samples) < 2 * len(runs.X)
    assert (np.abs(back(x) - srf(x)) < 0.3 * srf.std(x)).all()


def test_the_scene_of_the_command_weights_the_ioob(run, tmp_path):
    x = [300, 499.999, 500, 510, 510.001, 599.999, 600, 620, 620.001, 700]
    SRF(x, [0, 0, 1, 1, 0, 0, 0.005, 0.005, 0, 0], unit="nm").save(tmp_path / "a.csv")
    (tmp_path / "spec.toml").write_text("ioob = 2")
    arguments = "check", tmp_path / "a.csv", tmp_path / "spec.toml", "--scene", tmp_path / "s.csv"
    for at_leak, verdict in (1, "pass"), (3, "fail"):
        rows = (f"{nm},{np.interp(nm, [530, 580], [1, at_leak])}" for nm in range(290, 711))
        (tmp_path / "s.csv").write_text("\n".join(["wavelength (nm),radiance", *rows]))
        (row,) = run(*arguments, "--json").json
        assert row["value"] == pytest.approx(100 * at_leak / (100 + at_leak), rel=1e-3)
        assert row["verdict"] == verdict


def test_the_matrix_of_many_bands_draws_the_worst():
    from matplotlib.figure import Figure

    bands = {f"b{n}": SRF.gaussian(550, 10 + n, unit="nm") for n in range(45)}
    ax = fdasrf.check(bands, {"fwhm": [-np.inf, 50.5]}).plot(Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(bands)[5:]
