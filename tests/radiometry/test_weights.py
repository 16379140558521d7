"""Band integrals, through `convolve`, against independent quadrature."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline
from skfda.misc import inner_product

import fdasrf
from fdasrf import DataWarning, Spectra, convolve
from fdasrf.core.grid import Splines
from fdasrf.radiometry import weighted_sums
from fdasrf.radiometry.planck import planck
from tests import curves

AXIS = np.arange(700, 1200, 0.5)
ROUGH = 80 + 30 * np.random.default_rng(0).standard_normal((4, len(AXIS)))
BOX = fdasrf.SRF([899.999, 900, 1000, 1000.001], [0, 1, 1, 0], unit="cm-1", name="box")
FAR = fdasrf.SRF([1100, 1120, 1140], [0, 1, 0], unit="cm-1", name="far")


def radiance(values, srf, axis=AXIS, unit="cm-1", **options):
    return convolve(Spectra(values, axis, unit=unit, **options), srf)["radiance"].values[..., 0]


@pytest.mark.parametrize("make", curves.EVERY_KIND)
def test_against_fine_quadrature(make):
    srf, x = make(), np.linspace(1e4 / 11.8, 1e4 / 9.8, 500_001)
    response = srf(x, "cm-1")
    expected = np.trapezoid(CubicSpline(AXIS, ROUGH, axis=1)(x) * response) / np.trapezoid(response)
    np.testing.assert_allclose(radiance(ROUGH, srf), expected, rtol=1e-8)
    np.testing.assert_allclose(radiance(ROUGH[:, ::-1], srf, AXIS[::-1]), expected, rtol=1e-8)
    np.testing.assert_allclose(radiance(ROUGH.astype("f4"), srf), expected, rtol=1e-6)


def test_against_scikit_fda():
    srf, axis = curves.fourier(), np.linspace(9.8, 11.8, 12)
    spectra = Spectra(ROUGH[0, :12], axis, unit="um")
    expected = inner_product(spectra.expand(), srf.fd) / srf.fd.integrate().item()
    assert convolve(spectra, srf)["radiance"].item() == pytest.approx(expected.item(), rel=1e-6)


@pytest.mark.parametrize("unit", ["um", "cm-1"])
@pytest.mark.parametrize("radiance_unit", ["W m-2 sr-1 um-1", "mW m-2 sr-1 (cm-1)-1"])
def test_a_black_body_keeps_its_temperature_on_any_axis(unit, radiance_unit):
    axis, srf = AXIS if unit == "cm-1" else np.linspace(9, 13, 900), curves.table()
    black = planck(axis, 250, unit=unit, radiance_unit=radiance_unit)
    out = convolve(Spectra(black, axis, unit=unit, radiance_unit=radiance_unit), srf)
    assert fdasrf.brightness_temperature(out["radiance"], srf).item() == pytest.approx(
        250, abs=1e-6
    )


def test_an_unstated_unit_on_a_wavelength_axis_gives_no_temperature():
    out = convolve(Spectra(ROUGH, 1e4 / AXIS, unit="um"), BOX)
    with pytest.raises(fdasrf.InputError, match="give the radiance unit"):
        fdasrf.brightness_temperature(out["radiance"], BOX)


def test_air_and_photon_responses_are_converted():
    plain = radiance(AXIS, curves.table())
    assert plain - radiance(AXIS, curves.table(medium="air")) == pytest.approx(0.252, abs=0.002)
    photons = radiance(AXIS, curves.table(response_kind="photon"))
    assert photons == pytest.approx(1 / radiance(1 / AXIS, curves.table()), rel=1e-8)


@given(st.integers(0, 1000))
def test_cubics_are_integrated_exactly_on_uneven_axes(seed):
    rng = np.random.default_rng(seed)
    axis = 880 + np.cumsum(rng.uniform(0.5, 1.1, 300))
    cubic = np.polynomial.Polynomial(rng.normal(size=4), domain=(900, 1000))
    expected = np.diff(cubic.integ()([899.9995, 1000.0005])).item() / 100.001
    assert radiance(cubic(axis), BOX, axis) == pytest.approx(expected, abs=1e-7)


@given(st.lists(st.integers(2, 7), min_size=1, max_size=5), st.integers(0, 1000))
def test_weights_are_those_of_scipy_s_splines_on_runs_of_any_length(lengths, seed):
    rng, count = np.random.default_rng(seed), sum(lengths)
    x, y = np.cumsum(rng.uniform(0.5, 1.5, count)), rng.normal(size=count)
    ends = np.cumsum(lengths)
    splines = Splines(np.arange(count), x, ~np.isin(np.arange(count), ends - 1))
    for run in np.split(np.arange(count), ends[:-1]):
        at, mass = rng.uniform(x[run[0]], x[run[-1]], 9), rng.normal(size=9)
        expected = mass @ CubicSpline(x[run], y[run])(at)
        assert splines.weights(splines.position(at), mass) @ y == pytest.approx(expected, abs=1e-9)


def test_a_gap_in_the_band_gives_nan_and_its_share():
    keep = (AXIS <= 940) | (AXIS >= 950)
    spectra = Spectra(AXIS[keep], AXIS[keep], unit="cm-1")
    with pytest.warns(DataWarning, match=r"box \(coverage 90.0%\).*NaN"):
        out = convolve(spectra, BOX)
    assert np.isnan(out["radiance"].item())
    assert out["coverage"].item() == pytest.approx(0.9, abs=1e-5)
    with pytest.warns(DataWarning, match="covered part"):
        out = convolve(spectra, BOX, min_coverage=0.8)
    assert out["radiance"].item() == pytest.approx((40 * 920 + 50 * 975) / 90, abs=1e-3)


def test_a_missing_floor_is_given_with_its_share():
    srf = fdasrf.SRF([600, 899, 900, 1000, 1001], [-0.005, -0.005, 1, 1, 0], unit="cm-1")
    with pytest.warns(DataWarning, match=r"99\.5\d?%.*floor"):
        assert radiance(np.full(len(AXIS), 7.0), srf) == pytest.approx(7)


def test_a_band_off_the_axis_is_nan_whatever_the_limit():
    with pytest.warns(DataWarning, match="coverage 0.0%"):
        out = convolve(Spectra(ROUGH, AXIS, unit="cm-1"), [BOX.shift(500)], min_coverage=0)
    assert np.isnan(out["radiance"]).all()


def test_a_missing_channel_affects_only_its_band_and_spectrum(monkeypatch):
    monkeypatch.setattr(weighted_sums, "_BATCH_BYTES", 1)
    whole = np.tile(ROUGH, (10, 1))
    holed = whole.copy()
    holed[21, AXIS == 950], holed[2, AXIS == 1050], holed[30] = np.nan, np.inf, np.nan
    with pytest.warns(DataWarning, match="missing"):
        out = convolve(Spectra(holed, AXIS, unit="cm-1"), [BOX, FAR])
    expected = convolve(Spectra(whole, AXIS, unit="cm-1"), [BOX, FAR])["radiance"].values.copy()
    expected[21, 0] = expected[30] = np.nan
    np.testing.assert_allclose(out["radiance"], expected)
    np.testing.assert_allclose(out["coverage"][[21, 30]], [[0.995, 1], [0, 0]], atol=1e-6)
    assert np.isnan(holed[21]).sum() == 1


@pytest.mark.parametrize("step", [1e-6, 0.2, 1.5])
def test_a_jump_between_close_samples_does_not_ring_into_a_band(step):
    axis = np.sort(np.r_[np.arange(400.0, 700, 5), 590 + step])
    band = fdasrf.SRF([560, 565, 585, 590], [0, 1, 1, 0], unit="nm")
    assert radiance(np.where(axis > 590, 0.21, 0.01), band, axis, "nm") == pytest.approx(0.01)


def test_close_samples_in_a_file(shared):
    spectra = fdasrf.read_spectra(shared.parent / "faults/tables/close_samples.csv")
    band = fdasrf.SRF([560, 561, 589, 590], [0, 1, 1, 0], unit="nm")
    assert convolve(spectra, band).radiance.values.item() == pytest.approx(0.01)


def test_a_change_of_step_keeps_a_cubic_exact():
    axis = np.r_[np.arange(880, 940, 0.1), np.arange(940, 1020, 2.0)]
    cubic = np.polynomial.Polynomial([3, 1, -2, 1], domain=(900, 1000))
    expected = np.diff(cubic.integ()([899.9995, 1000.0005])).item() / 100.001
    assert radiance(cubic(axis), BOX, axis) == pytest.approx(expected, abs=1e-7)


def test_many_narrow_bands_on_a_cube_with_missing_channels():
    axis, slopes = np.arange(400.0, 1000, 2), np.linspace(1, 2, 6).reshape(2, 3, 1)
    centres = np.random.default_rng(0).permutation(np.arange(430, 970, 9))
    bands = [fdasrf.SRF([c - 8, c, c + 8], [0, 1, 0], unit="nm", name=c) for c in centres]
    cube = np.where(abs(axis - 700) < 20, np.nan, slopes * axis).astype("f4")
    with pytest.warns(DataWarning, match="channels are missing"):
        out = convolve(Spectra(cube, axis, unit="nm"), bands).radiance.values
    np.testing.assert_allclose(
        out[..., abs(centres - 700) > 40], slopes * centres[abs(centres - 700) > 40], 1e-5
    )
    assert np.isnan(out[..., abs(centres - 700) < 25]).all()


def test_true_zeros_of_a_reflected_spectrum_stay_and_unwritten_ones_do_not():
    axis = np.arange(1000.0, 1800, 5)
    water = (abs(axis - 1400) - 150).clip(0) ** 2 / 1e5
    unwritten = np.where(abs(axis - 1400) < 150, 0, 0.3 + axis / 1e4)
    band = fdasrf.SRF([1380, 1400, 1420], [0, 1, 0], unit="nm")
    with pytest.warns(DataWarning, match="exact zeros|channels are missing"):
        np.testing.assert_allclose(
            radiance([water, unwritten], band, axis, "nm"), [0, np.nan], atol=1e-9
        )


def test_negative_radiances_stay_in_the_sum():
    assert radiance(np.full(len(AXIS), -2, np.int16), BOX) == pytest.approx(-2)


@pytest.mark.parametrize("shape", [(), (0,), (3, 2)])
@pytest.mark.parametrize("container", [np.asarray, da.asarray])
def test_any_leading_shape_is_kept(shape, container):
    values = container(np.broadcast_to(AXIS, (*shape, len(AXIS))))
    out = convolve(Spectra(values, AXIS, unit="cm-1"), [FAR, BOX])["radiance"].values
    np.testing.assert_allclose(out, np.broadcast_to([1120, 950], (*shape, 2)))


def test_dask_stays_lazy_and_coordinates_are_kept():
    calls = []

    def watched(block):
        calls.append(block.shape)
        return block

    lazy = da.from_array(ROUGH.reshape(2, 2, -1), (1, 2, 300)).map_blocks(
        watched, meta=ROUGH[:0, None]
    )
    coords = {"wavenumber": AXIS, "y": [5, 6], "latitude": (("y", "x"), np.eye(2))}
    out = convolve(Spectra(xr.DataArray(lazy, coords, ("y", "x", "wavenumber")), unit="cm-1"), BOX)
    assert not calls
    assert (out["radiance"].dims, set(out.coords)) == (
        ("y", "x", "band"),
        {"y", "latitude", "band"},
    )
    np.testing.assert_allclose(out["radiance"].values.ravel(), radiance(ROUGH, BOX))


def test_weights_are_kept_and_float32_is_not_copied():
    big = np.ones((4000, len(AXIS)), np.float32)
    first, second = (fdasrf.convolver(Spectra(big, AXIS.copy(), unit="cm-1"), BOX) for _ in "12")
    assert first is second
    assert len(AXIS[first.ranges[0]]) < 240
    radiance(big[:1], BOX)
    tracemalloc.start()
    radiance(big, BOX)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < big.nbytes / 20


def test_photon_spectra_take_a_photon_response_as_it_is():
    counted = radiance(AXIS, curves.table(response_kind="photon"), radiance_unit="photons/s/m2")
    assert counted == pytest.approx(radiance(AXIS, curves.table()), rel=1e-12)


def test_no_number_comes_from_the_splines_tails():
    holed = Spectra(np.where(abs(AXIS - 950) < 53, np.nan, 1), AXIS, unit="cm-1")
    with pytest.warns(DataWarning, match="NaN"):
        assert np.isnan(convolve(holed, BOX, min_coverage=0)["radiance"].item())
