"""A band's reflectance, against the trapezoidal rule on a fine grid."""

from importlib import resources

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra
from fdasrf.core.srf import replaced

NM = np.arange(400.0, 1001.0, 2.0)
BROAD = SRF([450, 500, 900, 950], [0, 1, 1, 0], unit="nm", name="VIS")
RISING = 0.1 + 0.5 * ((NM - 400) / 600) ** 2
FINE = np.linspace(450, 950, 100_001)
MICRONS, E490 = np.loadtxt(resources.files("pyspectral") / "data" / "e490_00a.dat").T
SUN = np.interp(FINE, 1000 * MICRONS, E490)


def mean(weight, srf=BROAD):
    values = 0.1 + 0.5 * ((FINE - 400) / 600) ** 2
    return np.trapezoid(values * weight * srf(FINE)) / np.trapezoid(weight * srf(FINE))


def band_value(spectra, srf=BROAD, **options):
    return fdasrf.convolve(spectra, srf, **options).radiance.values.item()


def labelled(name=None, **attrs):
    axis = {"wavelength": ("wavelength", NM, {"units": "nm"})}
    return xr.DataArray(RISING, axis, "wavelength", name, attrs)


@pytest.mark.parametrize(
    ("data", "weighted"),
    [
        (labelled("reflectance"), True),
        (labelled("surface_reflectance", units="1"), True),
        (labelled(units="%"), True),
        (labelled(units="sr-1"), True),
        (labelled(standard_name="toa_bidirectional_reflectance", units="1"), True),
        (labelled("transmittance", units="%"), False),
        (labelled(long_name="relative photon flux", units="1"), False),
        (labelled(long_name="reflected radiance", units="W m-2 sr-1 nm-1"), False),
        (labelled(), False),
    ],
)
def test_only_reflectance_is_weighted_also_from_a_file(data, weighted, tmp_path):
    expected = pytest.approx(mean(SUN if weighted else 1), rel=1e-7)
    assert band_value(Spectra(data)) == expected
    fdasrf.write_spectra(Spectra(data), tmp_path / "ours.nc")
    data.to_dataset(name=data.name or "values").to_netcdf(tmp_path / "theirs.nc")
    for name in "ours.nc", "theirs.nc":
        assert band_value(fdasrf.read_spectra(tmp_path / name)) == expected


def test_a_fraction_with_no_name_is_weighted_with_a_warning_unless_told():
    spectra = Spectra(RISING, NM, unit="nm", radiance_unit="1")
    with pytest.warns(DataWarning, match="taken as reflectance"):
        assert band_value(spectra) == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar="e490") == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar=None) == pytest.approx(mean(1), rel=1e-7)


def test_the_axis_units_do_not_matter():
    spectra = Spectra(RISING, 1e7 / NM, unit="cm-1", radiance_unit="reflectance")
    per_wavenumber = Spectra(NM**3, 1e7 / NM, unit="cm-1", radiance_unit="mW m-2 (cm-1)-1")
    assert band_value(spectra, BROAD.to("um")) == pytest.approx(mean(SUN), rel=1e-7)
    assert band_value(spectra, solar=per_wavenumber) == pytest.approx(mean(FINE), rel=1e-6)


def test_a_short_solar_spectrum_is_continued_and_radiance_is_refused():
    short = Spectra(E490[MICRONS < 0.7] * 3, MICRONS[MICRONS < 0.7], unit="um")
    with pytest.warns(DataWarning, match="reach past the solar"):
        assert band_value(Spectra(labelled("albedo")), solar=short) == pytest.approx(mean(SUN))
    with pytest.raises(InputError, match="already"):
        band_value(Spectra(labelled(units="W m-2 sr-1 nm-1")), solar="e490")


def test_a_filled_gap_is_weighted_too():
    shapes = np.array([np.ones_like(NM), NM / 1000, RISING])
    values = np.random.default_rng(0).uniform(0.1, 0.5, (300, 3)) @ shapes
    seen = NM < 850
    whole = Spectra(values, NM, unit="nm", radiance_unit="reflectance")
    part = Spectra(values[:, seen], NM[seen], unit="nm", radiance_unit="reflectance")
    filling = fdasrf.train_gap_filling(whole, BROAD, part)
    filled = fdasrf.convolve(part, BROAD, gap_filling=filling).radiance
    np.testing.assert_allclose(filled, fdasrf.convolve(whole, BROAD).radiance, rtol=1e-4)
    with pytest.raises(InputError, match="another solar"):
        fdasrf.convolve(part, BROAD, gap_filling=filling, solar=None)


def test_the_command_reads_a_table_and_a_solar_file(run, tmp_path):
    table, sun, srf = (tmp_path / name for name in ("sand.csv", "sun.csv", "srf.nc"))
    np.savetxt(
        table, np.c_[NM, RISING], "%.12g", ",", header="wavelength (nm),Reflectance", comments=""
    )
    np.savetxt(sun, np.c_[NM, NM], "%g", ",", header="wavelength (nm),E (W m-2 nm-1)", comments="")
    fdasrf.write_srf(BROAD, srf)
    for flags, weight in ([], SUN), (["--solar", "none"], 1), (["--solar", sun], FINE):
        out = run("convolve", table, "--srf", srf, "--json", *flags).json
        assert out["bands"][0]["radiance"] == pytest.approx(mean(weight), rel=1e-6)
    assert "input" in run("convolve", table, "--srf", srf, "--solar", sun, "-o", sun).error


def test_the_srfs_error_is_weighted_too():
    spectra, step = Spectra(labelled("reflectance")), 0.01
    srf = replaced(BROAD, axis_sigma=1.0)
    moved = [
        SRF(np.array([450, 500, 900, 950]) + d, [0, 1, 1, 0], unit="nm") for d in (step, -step)
    ]
    slope = (band_value(spectra, moved[0]) - band_value(spectra, moved[1])) / (2 * step)
    assert fdasrf.band_uncertainty(spectra, srf).radiance_std.item() == pytest.approx(slope, 1e-4)
