import numpy as np
import pytest

import fdasrf
from tests.retrieval.scenes import COUNT, PRIOR, X, dataset, imager


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("retrieve")
    time = np.datetime64("2024-01-01", "ns") + np.arange(COUNT) // 50 * np.timedelta64(1, "D")
    pairs = dataset(imager(shift=1), time=time)
    for part in range(3):
        rows = slice(2000 * part, 2000 * (part + 1))
        fdasrf.write_collocations(pairs.isel(obs=rows), folder / f"pairs{part}.nc")
    PRIOR.save(folder / "prior.csv")
    return folder


@pytest.fixture
def retrieve(run, folder):
    return lambda *more: run(
        "retrieve", folder / "pairs*.nc", "--prior", folder / "prior.csv", *more
    )


def test_files_give_what_the_function_does(retrieve, folder, tmp_path):
    found = retrieve("-o", tmp_path / "r.nc", "--report", tmp_path / "r.html", "--json").json
    with fdasrf.read_collocations(folder / "pairs*.nc") as pairs:
        expected = fdasrf.retrieve(pairs, "CO2", prior=PRIOR)
    (band,) = found["bands"]
    assert (found["files"], band["verdict"]) == (3, "shift detected")
    for name, estimate in expected.parameters.items():
        own = band["parameters"][name]
        assert own["value"] == pytest.approx(estimate.value, abs=0.01 * estimate.stderr)
    np.testing.assert_allclose(
        fdasrf.read_result(tmp_path / "r.nc").srf(X), expected.srf(X), atol=1e-4
    )
    assert (tmp_path / "r.html").read_text().count("<img") == 9


def test_a_corrupt_file_is_named_and_skipped_unless_strict(retrieve, folder, tmp_path):
    (tmp_path / "cut.nc").write_bytes((folder / "pairs0.nc").read_bytes()[:50_000])
    outcome = retrieve(tmp_path / "cut.nc")
    assert "3 files used, 1 skipped" in outcome.out and "cut.nc" in outcome.err
    assert "cut.nc" in retrieve(tmp_path / "cut.nc", "--strict").error


def test_by_month(retrieve, tmp_path):
    options = "--by", "month", "--smooth", "--report", tmp_path / "d.html", "--json"
    (band,) = retrieve(*options).json["bands"]
    assert band["period"] == ["2024-01", "2024-02", "2024-03", "2024-04"]
    assert band["parameters"]["centroid_shift"]["smooth"] == pytest.approx([1] * 4, abs=0.2)
    assert "against time" in (tmp_path / "d.html").read_text()


def test_terms_can_be_fixed(retrieve):
    (band,) = retrieve("--fix", "tilt=0", "--fix", "stretch=0", "--json").json["bands"]
    assert band["method"] == "parametric"
    assert band["parameters"]["shift"]["value"] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--band", "IR108"), "the collocation file has CO2; the SRF has CO2"),
        (("--terms", "degradation"), "date of launch"),
        (("--by", "fortnight"), "unknown period"),
        (("--fix", "tilt"), "NAME=VALUE"),
        (("--fix", "tlit=0"), "tilt"),
    ],
)
def test_bad_input(retrieve, arguments, message):
    assert message in retrieve(*arguments).error


def test_plan(run, folder, tmp_path):
    command = "plan", folder / "pairs*.nc", "--prior", folder / "prior.csv", "--json"
    (large,) = run(*command, "--shift", 0.6, "--report", tmp_path / "p.html").json
    (small,) = run(*command, "--shift", 0.3).json
    assert small["count"] > 3 * large["count"]
    assert large["verdict"][1:] in (tmp_path / "p.html").read_text()


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
@pytest.mark.parametrize("dated", [True, False])
def test_the_numbers_do_not_depend_on_how_files_are_cut(run, folder, tmp_path, dated):
    """Six overpasses, in twelve files that are named out of order."""
    pairs = fdasrf.simulate_collocations(
        PRIOR, count=9000, overpasses=6, overpass_kelvin=0.2, scan_kelvin=0.3
    )
    pairs = pairs if dated else pairs.drop_vars("time")
    expected = fdasrf.retrieve(pairs, prior=fdasrf.read_srf(folder / "prior.csv"))
    for part, rows in enumerate(np.array_split(np.arange(9000), 12)):
        name = (5 * part) % 12 if dated else part
        fdasrf.write_collocations(pairs.isel(obs=rows), tmp_path / f"p{name:02d}.nc")
    (band,) = run("retrieve", tmp_path, "--prior", folder / "prior.csv", "--json").json["bands"]
    assert band["diagnostics"]["groups"] == 6 * dated
    assert any("have no time" in text for text in band["warnings"]) != dated
    for name, estimate in expected.parameters.items():
        found = band["parameters"][name]
        assert found["value"] == pytest.approx(estimate.value, abs=1e-3 * estimate.stderr)
        assert found["stderr"] == pytest.approx(estimate.stderr, rel=1e-3)


def test_a_shift_only_study_with_its_budget_and_an_ensemble(retrieve, tmp_path):
    options = "--terms", "shift", "--no-nonlinearity", "--where", "time < 2024-03-01", "--budget"
    assert "--channel" in retrieve("--ensemble", tmp_path / "srfs").error
    options += "--channel", "3"
    outcome = retrieve(
        *options, "--ensemble", tmp_path / "srfs", "--members", 30, "-o", tmp_path / "r.nc"
    )
    result = fdasrf.read_result(tmp_path / "r.nc")
    assert not {"stretch", "nonlinearity"} & set(result.parameters)
    assert result.diagnostics["groups"] == 60 and "sounder's spectral scale" in outcome.out
    members = [next(iter(fdasrf.read_srf(path).values())) for path in (tmp_path / "srfs").iterdir()]
    centroids = [np.average(X, weights=srf(X)) for srf in members]
    assert len(members) == 30
    assert np.std(centroids) == pytest.approx(result.parameters["centroid"].stderr, rel=0.4)
