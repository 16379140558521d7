"""`fdasrf bias` gives what Python does, however the collocations are cut into files."""

import warnings

import numpy as np
import pytest
import xarray as xr

import fdasrf
from tests.intercal.imagers import SRF, pairs_with


@pytest.fixture
def both(run, tmp_path, monkeypatch):
    """Return the results of Python on all pairs, and of the command on that many files."""
    monkeypatch.chdir(tmp_path)
    SRF.save("srf.nc")

    def both(pairs, files, *flags, **options):
        for number, rows in enumerate(np.array_split(np.arange(pairs.sizes["obs"]), files)):
            fdasrf.write_collocations(pairs.isel(obs=rows), f"p{number:02}.nc")
        printed = run("bias", "p*.nc", "--srf", "srf.nc", "-o", "cli.nc", *flags, "--json").json
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fdasrf.DataWarning)
            result = fdasrf.bias(pairs, SRF, **options)
        result.save("python.nc")
        ours, theirs = xr.load_dataset("python.nc"), xr.load_dataset("cli.nc")
        scale = abs(ours["daily_sums"]).sum("day") + 1e-9
        for one in ours, theirs:
            one["daily_sums"] = one["daily_sums"] / scale
        # Rounding can move a pair across the edge of a histogram's bin.
        shares = [name for name in ours if name.endswith("_share")]
        moved = abs(ours[shares] - theirs[shares]) * ours["collocations"]
        assert moved.to_dataarray().sum(["difference_bin", "scene_bin"]).max() < 5
        ours, theirs = ours.drop_vars(shares), theirs.drop_vars(shares)
        xr.testing.assert_allclose(ours, theirs, rtol=2e-3, atol=2e-5)
        for name in "fdasrf_doubts", "source", "period":
            assert ours.attrs[name] == theirs.attrs[name]
        assert theirs.attrs["fdasrf_options"].startswith(ours.attrs["fdasrf_options"][:-1])
        assert len(printed["warnings"]) == len(result.warnings)
        assert printed["bands"][0]["bias_std"] == pytest.approx(result["IR108"].bias_std, rel=1e-4)
        return result

    return both


def test_overpasses_cut_in_two_are_still_one(both):
    assert both(pairs_with(overpasses=6, shared=0.2), 12)["IR108"].overpasses == 6


def test_passes_a_quarter_of_an_hour_apart_are_the_groups_of_a_retrieval(both):
    pairs = pairs_with(overpasses=30, hours=0.25, shared=0.1)
    retrieval = fdasrf.retrieve(pairs, "IR108", prior=SRF, method="parametric")
    assert both(pairs, 4)["IR108"].overpasses == retrieval.diagnostics["groups"] == 30


def test_without_times_files_are_no_groups(both):
    result = both(pairs_with(shared=0.2).drop_vars("time"), 5)
    assert "taken as independent" in result.warnings[0]


def test_a_time_in_seconds_gives_groups_and_keeps_its_unit(both):
    pairs = pairs_with(scene=np.arange(3000))
    seconds = (pairs["time"] - pairs["time"][0]).values / np.timedelta64(1, "s")
    result = both(pairs.assign_coords(time=("obs", seconds, {"units": "s"})), 2)
    assert result["IR108"].overpasses == 30 and result.effects["time"]["time"].units == "s"


def test_the_options_are_the_same_and_are_saved(both):
    rng = np.random.default_rng(0)
    pairs = pairs_with(latitude=np.linspace(-50, 50, 3000), orbit=np.arange(3000) // 150)
    pairs["tilt"] = "obs", rng.normal(size=3000)
    flags = "--where", "tilt > -1", "--split", "latitude", "--groups", "orbit", "--sounder", "cris"
    flags += "--covariates", "tilt", "--assume", "outlier_sigmas=3", "--standard-scene", "gsics"
    options = {"where": "tilt > -1", "split": "latitude", "groups": "orbit", "sounder": "cris"}
    options |= {"covariates": ["tilt"], "assumptions": fdasrf.Assumptions(outlier_sigmas=3)}
    result = both(pairs, 3, *flags, "--report", "b.html", standard_scene="gsics", **options)
    assert len(result.parts) == 6 and result["IR108"].standard_scene == 286
    stored = fdasrf.read_result("python.nc")
    assert (stored.options["groups"], stored.simulated) == ("orbit", True)
    assert stored.summary() == result.summary()


def test_files_of_two_sounders_are_pooled_with_a_word(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SRF.save("srf.nc")
    pairs = pairs_with(0.3)
    coarse = pairs.isel(obs=slice(1500, None), wavenumber=slice(None, None, 2))
    fdasrf.write_collocations(pairs.isel(obs=slice(1500)).assign_attrs(sounder="IASI"), "a.nc")
    fdasrf.write_collocations(coarse.assign_attrs(sounder="CrIS"), "b.nc")
    found = run("bias", "a.nc", "b.nc", "--srf", "srf.nc", "--json").json
    assert found["sounder"] == "CrIS, IASI" and "different sounders" in found["warnings"][0]
    found = run("bias", "a.nc", "b.nc", "--srf", "srf.nc", "--split", "sounder", "--json").json
    assert [row["band"] for row in found["bands"]][1:] == [
        f"IR108 [sounder {n}]" for n in ("CrIS", "IASI")
    ]
