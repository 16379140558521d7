"""Band averages, the Rayleigh optical depth, and the table of them."""

import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdasrf
from fdasrf import (
    SRF,
    DataWarning,
    InputError,
    Spectra,
    band_average,
    bandpass_table,
    rayleigh_optical_depth,
)
from fdasrf.core.srf import replaced
from tests.radiometry.published_coefficients import OBPG_FILES, obpg

NM = np.arange(380.0, 701.0)
BOX = SRF([500, 600], [3, 3], unit="nm", name="box")
SUN = Spectra(1e3 / NM, NM, unit="nm", radiance_unit="W m-2 nm-1")


def short_formula(um):
    """Equation 30 of Bodhaine et al. (1999): their own fit to the full calculation."""
    above = 1.0455996 - 341.29061 / um**2 - 0.90230850 * um**2
    return 0.0021520 * above / (1 + 0.0027059889 / um**2 - 85.968563 * um**2)


def test_rayleigh_follows_the_papers_fit_where_that_holds():
    um = np.linspace(0.25, 0.85, 13)
    assert_allclose(rayleigh_optical_depth(um, "um"), short_formula(um), rtol=2e-4)
    assert short_formula(2.13) / rayleigh_optical_depth(2130) == pytest.approx(1.04, abs=0.01)
    assert np.isnan(rayleigh_optical_depth(150))


def test_rayleigh_is_the_weight_of_the_air():
    usual = rayleigh_optical_depth(500)
    assert rayleigh_optical_depth(2e4, "cm-1", pressure=506.625) == pytest.approx(usual / 2)
    # Gravity is 9.780 m/s² at the equator and 9.832 at the poles.
    ratio = rayleigh_optical_depth(500, latitude=0) / rayleigh_optical_depth(500, latitude=90)
    assert ratio == pytest.approx(9.832 / 9.780, abs=1e-4)
    with pytest.raises(InputError, match="pressure= is in hPa"):
        rayleigh_optical_depth(500, pressure=101325)


@pytest.mark.parametrize("sensor", OBPG_FILES)
def test_obpg_published_rayleigh_depths(shared, sensor):
    bands, depths = obpg(shared, sensor, "Rayleigh Optical Thickness")
    table = bandpass_table(bands, solar=fdasrf.read_spectra(shared / "solar/Thuillier_F0.sb")).table
    assert_allclose(table["rayleigh_optical_depth"], depths, rtol=0.005)
    assert_allclose(
        table["depolarisation"], obpg(shared, sensor, "Depolarization Factor")[1], 0.002
    )


@pytest.mark.parametrize("srf", [BOX, BOX.to("cm-1")])
@pytest.mark.parametrize("quantity", [lambda nm: nm, Spectra(NM, NM / 1000, unit="um")])
@pytest.mark.parametrize(
    "weight", [SUN, Spectra(NM, 1e7 / NM, unit="cm-1", radiance_unit="W m-2 (cm-1)-1")]
)
def test_the_average_in_closed_form_on_any_axis(srf, quantity, weight):
    found = band_average(quantity, srf, weight=weight)["average"].item()
    assert found == pytest.approx(100 / np.log(1.2), rel=1e-6)
    assert band_average(quantity, srf)["average"].item() == pytest.approx(550)


def test_a_quantity_that_misses_the_band_gives_no_number():
    with pytest.warns(DataWarning, match="coverage 50.*NaN"):
        found = band_average(Spectra(NM[:171], NM[:171], unit="nm"), BOX)
    assert np.isnan(found["average"].item())
    with pytest.warns(DataWarning, match="leaves out"):
        found = band_average(Spectra(NM[:171], NM[:171], unit="nm"), BOX, min_coverage=0.4)
    assert found["average"].item() == pytest.approx(525)


@pytest.mark.parametrize("axis_sigma", [0, 0.5])
def test_the_tables_errors_are_the_scatter_of_drawn_curves(axis_sigma):
    x = np.linspace(480, 520, 9)
    srf = SRF(x, [0.3, 0.4, 0.8, 1, 0.9, 0.9, 0.7, 0.3, 0.1], sigma=np.full(9, 0.01), unit="nm")
    srf = replaced(srf, axis_sigma=axis_sigma)
    with pytest.warns(DataWarning):
        table = bandpass_table(srf, solar=SUN).table
    drawn = fdasrf.SRFSet(dict(enumerate(srf.draw(400, seed=0))))
    depths = band_average(rayleigh_optical_depth, drawn, weight=SUN)["average"]
    assert_allclose(table["rayleigh_optical_depth_std"], depths.std(), rtol=0.17)
    assert_allclose(table["irradiance_std"], 1000 * band_average(SUN, drawn).average.std(), 0.17)


def test_the_command_writes_the_table_that_python_gives(run, tmp_path):
    def peak(centre, width):
        x = centre + width * np.linspace(-2, 2, 21)
        return SRF(x, np.exp(-4 * ((x - centre) / width) ** 2), sigma=x * 0 + 1e-3, unit="nm")

    fdasrf.write_srf({"=blue": peak(450, 20), "ir": peak(11000, 500)}, tmp_path / "srf.nc")
    for name, header, values in ("sun", "E (W m-2 nm-1)", 1e3 / NM), ("k", "k", NM):
        rows = np.c_[NM, values]
        np.savetxt(
            tmp_path / f"{name}.csv", rows, delimiter=",", header=f"wavelength (nm),{header}"
        )
    arguments = ["coefficients", tmp_path / "srf.nc", "--solar", tmp_path / "sun.csv"]
    arguments += ["--average", f"k_oz={tmp_path / 'k.csv'}", "--pressure", 800, "-o"]
    assert "+/-" in run(*arguments, tmp_path / "table.csv").out
    assert run(*arguments, tmp_path / "table.nc").status == 0
    options = {"solar": SUN, "average": {"k_oz": lambda nm: nm}, "pressure": 800}
    table = bandpass_table(fdasrf.read_srf(tmp_path / "srf.nc"), **options).table
    saved = fdasrf.read_result(tmp_path / "table.nc").table
    blue, thermal = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    for key in "k_oz", "rayleigh_optical_depth", "irradiance", "fwhm":
        for name in key, f"{key}_std":
            assert_allclose([float(blue[name]), saved[name][0]], table[name][0], rtol=1e-5)
    assert (blue["band"], blue["alpha"], thermal["k_oz"]) == ("'=blue", "", "")
    assert 0 < float(thermal["central_wavenumber_std"]) < 0.5
    assert "one of the inputs" in run(*arguments, tmp_path / "sun.csv").error


def test_a_scene_weights_the_averages_and_doubts_reach_the_file(tmp_path):
    bands = {"in": SRF([499, 500, 600, 601], [0, 1, 1, 0], unit="nm")}
    bands["out"] = bands["in"].shift(150)
    scene = Spectra(NM**-3.0, NM, unit="nm")
    with pytest.warns(DataWarning, match="band out"):
        result = bandpass_table(bands, scene=scene, average={"nm": lambda nm: nm})
    assert result.rows()[0]["nm"] == pytest.approx(2 / (1 / 499.5 + 1 / 600.5), abs=1e-3)
    result.save(tmp_path / "table.csv")
    inside, outside = csv.DictReader((tmp_path / "table.csv").read_text().splitlines())
    assert inside["warnings"] == "" and "misses part of the band" in outside["warnings"]
