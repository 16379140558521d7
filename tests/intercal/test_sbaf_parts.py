"""Band adjustment by kind of target, on simulated reflectance."""

import csv
import json

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import SRF, DataWarning, InputError

NM = np.arange(400.0, 1001.0, 5.0)
SOURCE = SRF([580, 600, 620], [0, 1, 0], unit="nm", name="narrow")
TARGET = SRF([680, 700, 720], [0, 1, 0], unit="nm", name="other")
# Straight lines, whose plain means are their values at the bands' centres.
RATIOS = {"cloud": 1.0, "desert": 1.2, "ocean": 0.8}


@pytest.fixture
def scenes():
    kinds, level = np.tile(list(RATIOS), 20), np.random.default_rng(0).uniform(0.1, 0.4, 60)
    slopes = np.array([RATIOS[kind] - 1 for kind in kinds])
    values = level[:, None] * (1 + slopes[:, None] * (NM - 600) / 100)
    variables = {
        "reflectance": (("obs", "wavelength"), values, {"units": "1"}),
        "target": ("obs", kinds),
        "latitude": ("obs", np.linspace(-59, 59, 60)),
    }
    return xr.Dataset(variables, {"wavelength": ("wavelength", NM, {"units": "nm"})})


def ratio(scenes, **options):
    return fdasrf.sbaf(scenes, SOURCE, TARGET, method="ratio", solar=None, **options)


def test_each_part_has_its_own_ratio_also_from_a_file(scenes, tmp_path):
    found = ratio(scenes, split="target", where="latitude > 0")
    found.save(tmp_path / "sbaf.nc")
    for result in found, fdasrf.read_result(tmp_path / "sbaf.nc"):
        assert {k: part(1.0) for k, part in result.parts.items()} == pytest.approx(RATIOS)
        assert [len(part.values) for part in result.parts.values()] == [10, 10, 10]
        assert result.summary() == found.summary()
    assert found(1.0) == ratio(scenes.isel(obs=slice(30, None)))(1.0)
    dots = [line for line in found.plot().lines if line.get_label() in RATIOS]
    assert len({line.get_color() for line in dots}) == 3


def test_labels_of_an_image_are_broadcast(scenes):
    image = scenes.reflectance.values.reshape(20, 3, -1)
    coords = {"target": ("x", list(RATIOS)), "wavelength": scenes.wavelength}
    found = ratio(xr.DataArray(image, coords, ("y", "x", "wavelength")), where="target == 'ocean'")
    assert found(1.0) == pytest.approx(0.8)
    columns = ratio(xr.DataArray(image, coords, ("y", "x", "wavelength")), split="x")
    assert [part(1.0) for part in columns.parts.values()] == pytest.approx(list(RATIOS.values()))


def test_a_small_part_is_left_out_and_an_empty_choice_refused(scenes):
    with pytest.warns(DataWarning, match="too small"):
        found = fdasrf.sbaf(scenes, SOURCE, TARGET, split="latitude=-60,-58,60")
    assert list(found.parts) == ["-58 <= latitude <= 60"]
    with pytest.raises(InputError, match="no spectrum meets"):
        ratio(scenes, where="latitude > 80")


def test_spectra_that_may_be_reflectance_are_not_passed_in_silence(scenes):
    with pytest.warns(DataWarning, match="not weighted by the Sun"):
        fdasrf.sbaf(fdasrf.Spectra(scenes.reflectance.values, NM, unit="nm"), SOURCE, TARGET)


def test_the_command_writes_each_part(scenes, run, tmp_path):
    scenes.to_netcdf(tmp_path / "scenes.nc")
    for band in SOURCE, TARGET:
        fdasrf.write_srf(band, tmp_path / f"{band.name}.nc")
    bands = "--source", tmp_path / "narrow.nc", "--target", tmp_path / "other.nc"
    outputs = "-o", tmp_path / "sbaf.csv", "--report", tmp_path / "sbaf.html"
    done = run("sbaf", tmp_path / "scenes.nc", *bands, "--method=ratio", "--split=target", *outputs)
    assert "ASTM E-490" in done.out and "desert" in (tmp_path / "sbaf.html").read_text()
    rows = list(csv.DictReader((tmp_path / "sbaf.csv").read_text("utf-8-sig").splitlines()))
    found = {row["part"]: float(row["coefficient"]) for row in rows if row["part"]}
    assert found == pytest.approx(RATIOS, rel=1e-3)


def test_the_command_sees_every_variable_that_labels_the_spectra(run, scenes, tmp_path):
    scenes["ndvi"] = ("obs", (scenes.target == "desert").values * 0.1)
    scenes["surface"] = ("obs", np.tile(np.int8([1, 2, 3]), 20))
    scenes.to_netcdf(path := tmp_path / "scenes.nc")
    SOURCE.save(source := tmp_path / "source.csv")
    TARGET.save(target := tmp_path / "target.csv")
    flags = "--method", "ratio", "--solar", "none", "--where", "ndvi == 0", "--split", "surface"
    outcome = run("sbaf", path, "--source", source, "--target", target, *flags, "--json")
    (found,) = json.loads(outcome.out)
    assert [part["coefficients"][0] for part in found["parts"].values()] == pytest.approx([1, 0.8])
