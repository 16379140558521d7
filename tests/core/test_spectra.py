import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline
from skfda.representation.basis import BSplineBasis, FourierBasis

from fdasrf import DataWarning, InputError, Spectra
from fdasrf.core.grid import grid_of

AXIS = np.arange(800, 900.1, 0.5)
ROUGH = np.random.default_rng(0).random((2, 3, len(AXIS)))


def runs(*parts):
    return [s.domain for s in grid_of(np.concatenate(parts).astype(float), "nm").segments]


def test_gaps_split_the_axis_and_changes_of_step_do_not():
    assert runs(np.arange(1, 50), np.arange(60, 99)) == [(1, 49), (60, 98)]
    assert runs(np.arange(98, 59, -1), np.arange(49, 0, -1)) == [(1, 49), (60, 98)]
    assert runs(np.arange(1, 50), [55], np.arange(60, 99), [200]) == [(1, 49), (60, 98)]
    assert runs(np.arange(1, 50), np.arange(50, 500, 10)) == [(1, 490)]
    assert runs(np.geomspace(1, 1000, 30)) == [(1, 1000)]


def test_overlapping_modules_are_not_interleaved():
    (segment,) = grid_of(np.r_[np.arange(1.0, 50), np.arange(40.01, 90)], "nm").segments
    assert segment.domain == pytest.approx((1, 89.01))
    assert np.diff(segment.x).min() > 0.5


def test_xarray_gives_axis_and_units_in_any_order():
    wavelength = ("c", AXIS, {"units": "nanometer"})
    data = xr.DataArray(ROUGH[0].T, {"wavelength": wavelength}, ("c", "n"), attrs={"units": "DN"})
    spectra = Spectra(data)
    assert (spectra.unit, spectra.radiance_unit, spectra.shape) == ("nm", "DN", (3, len(AXIS)))
    assert np.shares_memory(spectra.radiance.values, ROUGH)


@pytest.mark.parametrize(
    ("radiance", "axis", "unit", "message"),
    [
        (ROUGH, AXIS, None, "no unit"),
        (ROUGH, None, "nm", "no axis"),
        (ROUGH.T, AXIS, "nm", "last dimension"),
        (ROUGH, AXIS * np.nan, "nm", "channel 1"),
        (ROUGH.astype(str), AXIS, "nm", "real numbers"),
        (1.0, AXIS, "nm", "last dimension"),
    ],
)
def test_bad_spectra(radiance, axis, unit, message):
    with pytest.raises(InputError, match=message):
        Spectra(radiance, axis, unit=unit)


@pytest.mark.parametrize("domain", [None, (840.2, 861.0)])
def test_the_own_spline_expands_without_loss(domain):
    fd = Spectra(ROUGH[..., ::-1], AXIS[::-1], unit="cm-1").expand("bspline", domain)
    x = np.linspace(*fd.domain_range[0], 777)
    expected = CubicSpline(AXIS, ROUGH.reshape(6, -1), axis=1)(x)
    np.testing.assert_allclose(fd(x)[..., 0], expected, atol=1e-11)


@pytest.mark.parametrize(
    "basis", [FourierBasis((820, 880), n_basis=9), BSplineBasis((820, 880), n_basis=8)]
)
def test_projection_agrees_with_scikit_fda(basis):
    spectra = Spectra(np.sin(AXIS / 7) + AXIS / 100, AXIS, unit="cm-1")
    x = np.linspace(820, 880, 20_001)
    fine = spectra.expand().to_grid(x[:-1] + np.diff(x) / 2)
    fine = fine.copy(domain_range=(820, 880))
    ours = spectra.expand(basis)
    np.testing.assert_allclose(ours.coefficients, fine.to_basis(basis).coefficients, atol=1e-5)
    kind = type(basis).__name__.removesuffix("Basis").lower()
    named = spectra.expand(kind, (820, 880), n_basis=basis.n_basis)
    np.testing.assert_allclose(named.coefficients, ours.coefficients, atol=1e-10)


def test_expansion_stops_at_gaps_and_missing_channels():
    keep = (AXIS < 840) | (AXIS > 850)
    with pytest.raises(InputError, match=r"800 to 839\.5, 850\.5 to 900"):
        Spectra(ROUGH[..., keep], AXIS[keep], unit="cm-1").expand("fourier", (830, 860))
    holed = Spectra(np.where(keep, ROUGH, np.nan), AXIS, unit="cm-1")
    with pytest.raises(InputError, match="missing channels"):
        holed.expand("bspline", (830, 860))


def test_a_typo_or_a_second_spectrum_is_no_module():
    with pytest.raises(InputError, match=r"channel 101: the axis value 805\.1 is out of order"):
        Spectra(AXIS, np.where(AXIS == 850, 805.1, AXIS), unit="cm-1")
    with pytest.raises(InputError, match="channels 202 to 402 repeat"):
        Spectra(np.r_[AXIS, AXIS], np.r_[AXIS, AXIS], unit="cm-1")


def test_a_unit_that_contradicts_the_axis_is_refused():
    with pytest.raises(InputError, match="contradicts"):
        Spectra(ROUGH, xr.DataArray(AXIS, attrs={"units": "cm-1"}), unit="nm")


def test_a_spline_with_corners_expands_without_loss():
    axis = np.r_[AXIS[:80], AXIS[79] + 0.01, AXIS[80::8]]
    values = np.random.default_rng(0).random(len(axis))
    fd = Spectra(values, axis, unit="nm").expand()
    np.testing.assert_allclose(fd(axis).ravel(), values, atol=1e-9)
    x = np.linspace(axis[0], axis[79], 333)
    np.testing.assert_allclose(fd(x).ravel(), CubicSpline(axis[:80], values[:80])(x), atol=1e-9)


def test_a_selection_of_channels_warns():
    picked = np.sort(np.random.default_rng(0).choice(AXIS, 60, replace=False))
    with pytest.warns(DataWarning, match="selection"):
        Spectra(picked, picked, unit="cm-1")
