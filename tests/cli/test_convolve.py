import csv
import json

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import simpson
from scipy.optimize import brentq

import fdasrf
from tests.intercal.scenes import band, later

BANDS = fdasrf.SRFSet([band(930, 40, "=A"), band(860, 20, "B")])


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Three granules of 4 x 5 spectra, and bands.nc."""
    monkeypatch.chdir(tmp_path)
    spectra = fdasrf.simulate_spectra(60, domain=(800, 1000), step=1).radiance
    spectra = spectra.assign_coords(time=("obs", later(np.arange(60))))
    for index in range(3):
        granule = spectra[20 * index :][:20].coarsen(obs=5).construct(obs=("line", "view"))
        (granule.drop_vars("time") if index == 2 else granule).to_netcdf(f"g{index}.nc")
    BANDS.save("bands.nc")
    return fdasrf.convolve(fdasrf.Spectra(spectra), BANDS)


def test_one_file_keeps_its_shape(run, folder):
    outcome = run("convolve", "g0.nc", "--srf", "bands.nc", "-o", "out.nc")
    assert "Means of 20 spectra" in outcome.out and "1 file used" in outcome.out
    out = xr.load_dataset("out.nc")
    assert out["radiance"].dims == ("line", "view", "band")
    np.testing.assert_allclose(out["radiance"].values.reshape(20, 2), folder["radiance"][:20], 1e-6)
    xr.testing.assert_allclose(
        out["brightness_temperature"], fdasrf.brightness_temperature(out["radiance"], BANDS)
    )
    assert [item["name"] for item in json.loads(out.attrs["fdasrf_inputs"])] == [
        "g0.nc",
        "bands.nc",
    ]


def test_files_are_joined_and_a_corrupt_one_is_counted(run, folder, tmp_path):
    (tmp_path / "g1b.nc").write_bytes((tmp_path / "g1.nc").read_bytes()[:9000])
    before = set(tmp_path.iterdir())
    assert (
        "g1b.nc" in run("convolve", "g*.nc", "--srf", "bands.nc", "-o", "out.nc", "--strict").error
    )
    assert set(tmp_path.iterdir()) == before
    outcome = run("convolve", "g*.nc", "--srf", "bands.nc", "-o", "out.nc", "--json")
    summary, out = outcome.json, xr.load_dataset("out.nc")
    assert "g1b.nc" in outcome.err and set(tmp_path.iterdir()) == before | {tmp_path / "out.nc"}
    assert (summary["files"], len(summary["skipped"]), summary["spectra"]) == (3, 1, 60)
    assert summary["bands"][1]["radiance"] == pytest.approx(folder["radiance"][:, 1].mean())
    np.testing.assert_allclose(out["radiance"], folder["radiance"], 1e-6)
    assert (out["time"][:40] == folder["time"][:40]).all() and out["time"][40:].isnull().all()
    assert json.loads(out.attrs["fdasrf_inputs"])[out["granule"][59].item()]["name"] == "g2.nc"


def test_csv(run, folder, tmp_path):
    run("convolve", "g*.nc", "--srf", "bands.nc", "-o", "out.csv")
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [rows[2][key] for key in ("obs", "band", "time")] == [
        "1",
        "'=A",
        "2024-01-01T09:30:01.000Z",
    ]
    np.testing.assert_allclose(
        [float(r["radiance"]) for r in rows], folder["radiance"].values.ravel(), 1e-6
    )


@pytest.mark.parametrize("count", [1, 2])
def test_outputs_keep_the_spectras_names(run, tmp_path, count):
    fdasrf.SRF([540, 550, 560], [0, 1, 0], unit="nm", name="G").save(tmp_path / "g.csv")
    names = [["grass", "wet sand"], ["=snow", "a much longer name"]][:count]
    for index, pair in enumerate(names):
        rows = "".join(f"{nm},0.1,0.3\n" for nm in range(500, 600, 2))
        (tmp_path / f"s{index}.csv").write_text(f"wavelength (nm),{','.join(pair)}\n{rows}")
    for output in "out.csv", "out.nc":
        run("convolve", tmp_path / "s?.csv", "--srf", tmp_path / "g.csv", "-o", tmp_path / output)
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    expected = np.ravel(names).tolist()
    assert [row["name"].lstrip("'") for row in rows] == expected
    assert [float(row["radiance"]) for row in rows] == pytest.approx([0.1, 0.3] * count)
    stored = xr.load_dataset(tmp_path / "out.nc")
    assert expected in [label.values.tolist() for label in stored.coords.values()]


def test_no_unit_gives_no_temperatures_until_it_is_given(run, folder):
    bare = xr.load_dataset("g0.nc")
    del bare["radiance"].attrs["units"]
    bare.to_netcdf("bare.nc")
    outcome = run("convolve", "bare.nc", "--srf", "bands.nc", "--json")
    assert outcome.json["bands"][0]["radiance"] == pytest.approx(
        folder["radiance"][:20, 0].values.mean()
    )
    assert "brightness_temperature" not in outcome.out and "--radiance-unit" in outcome.err
    given = run("convolve", "bare.nc", "--srf", "bands.nc", "--radiance-unit", "RU", "--json").json
    assert 200 < given["bands"][0]["brightness_temperature"] < 320


def test_the_line_shape_correction_can_be_turned_off(run, folder):
    spectra = fdasrf.Spectra(fdasrf.read_spectra("g0.nc").radiance, line_shape=3.0)
    fdasrf.write_spectra(spectra, "blurred.nc")
    default, plain = (
        run("convolve", "blurred.nc", "--srf", "bands.nc", "--json", *flag).json["bands"][1]
        for flag in ([], ["--no-correct-line-shape"])
    )
    assert plain["radiance"] == pytest.approx(folder["radiance"][:20, 1].values.mean(), rel=1e-7)
    assert default["radiance"] != pytest.approx(plain["radiance"], rel=1e-6)
    assert default["line_shape_noise_factor"] > 1


def test_a_table_of_temperatures(shared):
    spectra, srf = (
        fdasrf.read_spectra(shared.parent / "faults/tables/temperatures.csv"),
        band(750, 20),
    )
    found = fdasrf.brightness_temperature(fdasrf.convolve(spectra, srf).radiance, srf)
    assert found.values.item() == pytest.approx(230, abs=1e-3)


def test_uncertainty_and_gap_filling(run, folder):
    assert (
        "states no uncertainty"
        in run("convolve", "g0.nc", "--srf", "bands.nc", "--uncertainty").error
    )
    rough = fdasrf.SRF([910, 920, 940, 950], [0, 1, 1, 0], sigma=[0.02] * 4, unit="cm-1")
    rough.save("rough.nc")
    (row,) = run("convolve", "g0.nc", "--srf", "rough.nc", "--uncertainty", "--json").json["bands"]
    expected = fdasrf.band_uncertainty(fdasrf.read_spectra("g0.nc"), rough)["radiance_std"].mean()
    assert row["radiance_std"] == pytest.approx(float(expected))

    xr.load_dataset("g0.nc").sel(wavenumber=slice(945)).to_netcdf("short.nc")
    fdasrf.simulate_spectra(300, domain=(800, 1000), step=1, seed=1).radiance.to_netcdf("whole.nc")
    outcome = run("convolve", "short.nc", "--srf", "bands.nc", "--json")
    assert outcome.json["bands"][0]["valid"] == 0 and "fill the gap" in outcome.err
    outcome = run(
        "convolve", "short.nc", "--srf", "bands.nc", "--fill-from", "whole.nc", "-o", "f.nc"
    )
    out = xr.load_dataset("f.nc")
    assert "fill std (K)" in outcome.out and 0.1 < out["filled_share"][0] < 0.2
    np.testing.assert_allclose(
        out["radiance"].values.reshape(20, 2), folder["radiance"][:20], atol=0.05
    )


def test_bad_input(run, folder):
    other = xr.load_dataset("g1.nc")
    other["radiance"].attrs["units"] = "W m-2 sr-1 um-1"
    other.to_netcdf("g1.nc")
    for arguments, message in [
        (["g*.nc"], "convolve them separately"),
        (["g0.nc", "-o", "g0.nc"], "one of the inputs"),
        (["g0.nc", "-o", "out.xls"], "unknown output type"),
        (["bands.nc"], "bands.nc: "),
        (["g0.nc", "--workers", "2", "--scheduler", "tcp://127.0.0.1:1"], "leave it out"),
    ]:
        assert message in run("convolve", *arguments, "--srf", "bands.nc").error


def test_bands_far_apart_are_read_separately():
    import dask.array as da

    axis, read = 645 + 0.25 * np.arange(8000), []

    class Stored:
        shape, ndim, dtype = (3, 8000), 2, np.dtype(float)

        def __getitem__(self, index):
            read.append(len(axis[index[1]]))
            return np.tile(axis, (3, 1))[index]

    lazy = fdasrf.Spectra(
        da.from_array(Stored(), (3, 100), meta=np.empty((0, 0))), axis, unit="cm-1"
    )
    out = fdasrf.convolve(lazy, fdasrf.SRFSet([band(2500, 20), band(700, 20), band(2520, 20)]))
    np.testing.assert_allclose(out["radiance"], [[2500, 700, 2520]] * 3)
    assert sum(read) < 1000


def test_agri_on_real_iasi_spectra_matches_an_independent_quadrature(run, shared, tmp_path):
    iasi, tables = shared / "sounder" / "iasi_120.nc", shared / "srf" / "fengyun"
    outcome = run("convolve", iasi, "--srf", tables / "FY4A_AGRI_*", "-o", tmp_path / "out.nc")
    out, spectra = xr.load_dataset(tmp_path / "out.nc"), xr.load_dataset(iasi)
    assert out["radiance"][:, 0].isnull().all()
    assert "CH08_Pub (coverage 70.6%): runs past" in outcome.err
    assert "note: the file states no unit; um was assumed" in outcome.err
    nu = spectra["wavenumber"].values.astype(float)
    for number in range(10, 15):
        name = f"FY4A_AGRI_SRF_CH{number}_Pub"
        microns, response = np.loadtxt(tables / f"{name}.txt", unpack=True)
        order = np.argsort(-microns)
        f = np.interp(nu, 1e4 / microns[order], response[order], left=0, right=0)

        def excess(kelvin, radiance, f=f):
            body = 1.191042972e-5 * nu**3 / np.expm1(1.438776877 * nu / kelvin)
            return simpson((body - radiance) * f, x=nu)

        expected = [brentq(excess, 150, 350, (row,)) for row in spectra["radiance"].values[::6]]
        found = out["brightness_temperature"].sel(band=name)[::6]
        np.testing.assert_allclose(found, expected, atol=0.005, rtol=0)


@pytest.mark.parametrize("common", ["0.04", "2%", "by_channel", "by_value"])
def test_the_spectra_s_own_uncertainty_reaches_the_bands(run, tmp_path, monkeypatch, common):
    monkeypatch.chdir(tmp_path)
    nm = np.arange(400.0, 700)
    variables = {
        "radiance": (("obs", "wavelength"), np.full((3, 300), 2.0), {"units": "W m-2 sr-1 um-1"}),
        "by_channel": ("wavelength", np.full(300, 0.04)),
        "by_value": (("obs", "wavelength"), np.full((3, 300), 0.04)),
        # Labels may have the names of results.
        "coverage": ("obs", [5.0, 6, 7]),
    }
    xr.Dataset(variables, {"wavelength": ("wavelength", nm, {"units": "nm"})}).to_netcdf("a.nc")
    fdasrf.SRF([450, 550, 650], [0, 1, 0], unit="nm").save("srf.csv")
    flags = "--independent", "0.1", "--common", common
    assert "common std" in run("convolve", "a.nc", "--srf", "srf.csv", *flags, "-o", "o.nc").out
    out = xr.load_dataset("o.nc")
    np.testing.assert_allclose(out["radiance_common_std"], 0.04, rtol=1e-6)
    # A triangle of half width n has weights whose squares sum to 2/(3n).
    np.testing.assert_allclose(out["radiance_independent_std"], 0.1 * (2 / 300) ** 0.5, rtol=1e-3)
    assert set(out) == {"radiance", "coverage", "radiance_common_std", "radiance_independent_std"}
