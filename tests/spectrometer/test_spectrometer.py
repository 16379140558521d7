"""A spectrometer's line shapes, from lab lines and from daylight."""

import json

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf import DataWarning, InputError, Spectra, fit_line_spread, retrieve_line_shape
from tests.spectrometer.simulated import AXIS, FINE, daylight, lab, sun, weak_bands

SUN = sun()
SMILE = 0.5 + np.linspace(-1, 1, 10)[:, None] ** 2 + 0 * AXIS
TSIS = "solar/hybrid_reference_spectrum_p1nm_resolution_c2020-09-21_with_unc.nc"


def assert_found(found, name, truth, tolerance):
    error, std = (found[name] - truth).values, found[f"{name}_std"].values
    known = np.isfinite(error)
    assert known.mean() > 0.9
    assert np.sqrt(np.mean(error[known] ** 2)) < tolerance
    assert np.mean(np.abs(error[known]) < 3 * std[known]) > 0.9


def as_file(signal, lines, stated):
    coords = {
        "line_wavelength": ("line", lines, {"units": "nm"}),
        "pixel_wavelength": ("pixel", stated, {"units": "nm"}),
    }
    variables = {"signal": (("pixel", "line", "field"), signal)}
    return xr.Dataset(variables, coords, {"title": "Simulated lines"})


@pytest.fixture(scope="module")
def cube():
    return daylight(SUN, SMILE, 8, shape="cosine", count=4)


@pytest.fixture(scope="module")
def found(cube):
    return retrieve_line_shape(Spectra(cube), SUN, fwhm=10, by="column")


def test_lab_lines_give_the_dispersion_width_and_smile():
    signal, lines, centre, fwhm = lab(jitter=0.01)
    fit = fit_line_spread(signal, lines, unit="nm")
    assert_found(fit.groups, "centre", centre.T, 0.006)
    assert_found(fit.groups, "fwhm", fwhm.T, 0.01)
    assert fit.channels["centre"][:5].isnull().all() and "shift" not in fit.channels
    srf, channel = fit.srfs(0)["101"], fit.groups.isel(field=0, pixel=100)
    assert srf.metrics().fwhm == pytest.approx(fwhm[100, 0], abs=0.02)
    assert srf.metrics_std().fwhm == pytest.approx(channel["fwhm_std"].item(), rel=0.15)
    between = fit.family(centre[100].mean()).at(field=0.5)
    assert between.metrics().centre == pytest.approx(centre[100, :2].mean(), abs=0.02)


def test_a_misfit_that_all_lines_share_does_not_average_out():
    signal, lines, _, fwhm = lab(places=3, shape="winged")
    assert_found(fit_line_spread(signal, lines, unit="nm").groups, "fwhm", fwhm.T, 0.06)


def test_a_stated_axis_that_descends_and_is_stretched_gives_shifts():
    signal, lines, centre, fwhm = (each[::-1] for each in lab(places=1))
    stated = 1.02 * centre[:, 0] - 10
    matrix = as_file(signal[:, ::-1], lines, stated).transpose("line", ...)
    channels = fit_line_spread(matrix).channels
    assert_found(channels, "shift", centre[:, 0] - stated, 0.006)
    assert_found(channels, "fwhm", fwhm[:, 0], 0.015)


def test_weak_and_mislabelled_lines_are_left_out_and_named():
    signal, lines, centre, _ = lab(places=1)
    signal[:, 20:23] = np.random.default_rng(0).normal(size=(200, 3, 1))
    signal[90, 30] = np.nan
    lines[40] += 10
    with pytest.warns(DataWarning):
        fit = fit_line_spread(signal[..., 0], lines, unit="nm")
    weak, misplaced = fit.warnings
    assert f"{lines[20]:.6g} to {lines[22]:.6g}" in weak and f"{lines[40]:.6g}" in misplaced
    assert_found(fit.channels, "centre", centre[:, 0], 0.006)


def test_a_dead_place_in_the_field_is_left_out():
    signal, lines, centre, _ = lab(places=4, lines=20)
    signal[..., 1] = 0
    with pytest.warns(DataWarning, match="places in the field"):
        groups = fit_line_spread(signal, lines, unit="nm").groups
    assert groups["field"].values.tolist() == [0, 2, 3]
    assert_found(groups, "centre", centre.T[[0, 2, 3]], 0.01)


def test_the_measured_srfs_correct_stray_light():
    centre, lines = np.arange(400.0, 600, 2), np.arange(404.0, 595)
    core = np.exp2(-4 * ((centre[:, None] - lines) / 5) ** 2)
    signal = core + 5e-4 * np.exp(-np.abs(centre[:, None] - lines) / 80)
    bands = fit_line_spread(signal * lines**2, lines, unit="nm").measured_srfs()
    rows, scene = [int(name) - 1 for name in bands], (lines / 500) ** -4
    measured, wanted = (each[rows] @ scene / each[rows].sum(axis=1) for each in (signal, core))
    corrected = fdasrf.out_of_band_matrix(bands).apply(measured)
    assert np.std(corrected / wanted) < np.std(measured / wanted) / 30


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda signal, lines: (signal[:, :3], lines[:3]), "fewer than 4"),
        (lambda signal, lines: (0 * signal, lines), "fewer than 4"),
        (lambda signal, lines: (signal.T, lines), "does not match"),
        (lambda signal, lines: (signal, None), "line_wavelength"),
    ],
)
def test_a_bad_matrix_is_refused(change, cause):
    signal, lines, _, _ = lab(places=1)
    with pytest.raises(InputError, match=cause):
        fit_line_spread(*change(signal[..., 0], lines), unit="nm")


def test_daylight_gives_the_smile_and_the_width(found):
    assert_found(found.groups, "shift", SMILE, 0.02 * 8)
    assert_found(found.groups, "fwhm", 8, 0.03 * 8)
    assert found.channels["shift"].dims == ("wavelength",) and found.simulated


def test_gas_bands_that_the_reference_lacks_widen_the_errors():
    clear, hazy = (
        retrieve_line_shape(Spectra(daylight(SUN, -3, 8, count=30, gas=gas)), SUN, fwhm=6).channels
        for gas in (1, weak_bands(0))
    )
    assert_found(hazy, "shift", -3, 0.02 * 8)
    assert hazy["fwhm_std"].mean() > 1.2 * clear["fwhm_std"].mean()


def test_air_is_converted_and_wavenumbers_serve(cube):
    vacuum, air = (
        retrieve_line_shape(Spectra(cube[:, 0], medium=medium), reference, fwhm=10).channels
        for medium, reference in [
            ("vacuum", SUN),
            ("air", Spectra(SUN.radiance.values, 1e7 / FINE, unit="cm-1")),
        ]
    )
    np.testing.assert_allclose(vacuum["shift"] - air["shift"], 2.8e-4 * AXIS, atol=0.02)
    spectra = Spectra(cube[:, 0].values, 1e7 / AXIS, unit="cm-1")
    channels = retrieve_line_shape(spectra, SUN, fwhm=1e8 / AXIS**2).channels
    assert_found(channels, "centre", 1e7 / (AXIS + SMILE[0]), 8)


def test_days_give_the_drift_and_a_step_is_kept(tmp_path):
    shifts = np.where(np.arange(10) < 6, 0.0, 1.0)[:, None] + 0 * AXIS
    spectra = daylight(SUN, shifts, 8, count=2)
    days = np.datetime64("2020-01-01", "ns") + np.arange(10) * np.timedelta64(1, "D")
    time = days + np.array([[9], [15]]) * np.timedelta64(1, "h")
    spectra = spectra.assign_coords(time=(("obs", "column"), time))
    spectra[:, 3, 20], spectra[0, 4] = np.nan, np.nan
    drift = retrieve_line_shape(Spectra(spectra), SUN, fwhm=8, by="time")
    assert_found(drift.groups, "shift", shifts, 0.02 * 8)
    assert drift.rows()[0]["time"] == "2020-01-01"
    drift.save(tmp_path / "drift.nc")
    assert fdasrf.read_result(tmp_path / "drift.nc").srfs("2020-01-08") == drift.srfs(days[7])


def test_it_does_not_extrapolate_where_there_are_no_lines():
    blue = sun(last=430)
    spectra = Spectra(daylight(blue, 1, 4, count=5))
    with pytest.warns(DataWarning, match="too few lines") as caught:
        partly = retrieve_line_shape(spectra, blue, fwhm=4)
    assert len(caught) == 1
    known = partly.channels["shift"].notnull().values
    assert known[AXIS < 430].all() and not known[AXIS > 520].any()
    with pytest.warns(DataWarning, match="starting"):
        assert Spectra(spectra.radiance, line_shape=partly).line_shape.fwhm[-1] == 4


@pytest.mark.parametrize(
    ("reference", "options", "cause"),
    [
        (sun(seed=1), {"fwhm": 8}, "not found"),
        (Spectra(FINE, FINE, unit="nm"), {"fwhm": 8}, "not found"),
        (Spectra(SUN.radiance.values[::80], FINE[::80], unit="nm"), {"fwhm": 8}, "too coarse"),
        (SUN, {}, "fwhm="),
        (SUN, {"fwhm": 8, "domain": (0.36, 0.56)}, "0 channels"),
        (SUN, {"fwhm": 8, "by": "colum"}, "column"),
    ],
)
def test_what_cannot_give_a_line_shape_is_refused(cube, reference, options, cause):
    with pytest.raises(InputError, match=cause):
        retrieve_line_shape(Spectra(cube), reference, **options)


def test_it_serves_as_bands_and_as_a_line_shape(found, cube):
    kernel = np.exp2(-(np.abs(2 * (FINE - found.channels["centre"].values[30]) / 8) ** 2.3))
    seen = fdasrf.convolve(SUN, found)["radiance"].sel(band="31")
    assert seen == pytest.approx(kernel @ SUN.radiance.values / kernel.sum(), rel=0.003)
    widths = Spectra(cube, line_shape=found).line_shape.fwhm
    np.testing.assert_array_equal(widths, found.channels["fwhm"])
    np.testing.assert_allclose(found.apply(Spectra(cube), 0).axis, AXIS + SMILE[0], atol=0.15)


def test_the_commands(run, tmp_path, monkeypatch, cube, found):
    monkeypatch.chdir(tmp_path)
    cube.to_dataset(name="radiance").to_netcdf("day.nc")
    SUN.radiance.assign_coords(channel=("channel", FINE, {"units": "nm"})).rename(
        channel="wavelength"
    ).to_netcdf("sun.nc")
    line = "line-shape day.nc --reference sun.nc --fwhm 10 --by column -o a.nc --report a.html"
    assert run(*line.split()).status == 0
    xr.testing.assert_allclose(fdasrf.read_result("a.nc").groups, found.groups)
    signal, lines, centre, _ = lab(places=3)
    as_file(signal, lines, centre[:, 1]).to_netcdf("lines.nc")
    outcome = run("line-spread", "lines.nc", "--json", "-o", "b.nc", "--report", "b.html")
    assert outcome.json["channels"][0]["shift"] == pytest.approx(0.8, abs=0.05)
    assert json.loads(xr.load_dataset("b.nc").attrs["fdasrf_inputs"])[0]["name"] == "lines.nc"
    for name, pictures in ("a.html", 5), ("b.html", 4):
        assert (tmp_path / name).read_text().count("<img") == pictures
    assert "signal" in run("line-spread", "day.nc").error


def test_a_real_radiometer_agrees_with_its_lab(shared):
    path, tsis = shared / "spectra/trios_8166.nc", fdasrf.read_spectra(shared / TSIS)
    spectra, part = fdasrf.read_spectra(path), {"wavelength": slice(360, 560)}
    width = float(xr.load_dataset(path)["lab_fwhm"].sel(part).mean())
    moved = Spectra(spectra.radiance.values, spectra.axis + 1, unit="nm", medium="air")
    first, second = (
        retrieve_line_shape(each, tsis, fwhm=start * width, domain=(360, 560)).channels.mean()
        for each, start in [(spectra, 1.25), (moved, 0.75)]
    )
    assert first["fwhm"] == pytest.approx(width, rel=0.08) and abs(first["shift"]) < 0.3
    assert first["shift"] - second["shift"] == pytest.approx(1, abs=0.1)
