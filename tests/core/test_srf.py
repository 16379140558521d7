import pickle

import numpy as np
import pytest
import skfda
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fdasrf
from fdasrf import SRF, DataWarning, InputError
from fdasrf.core.srf_set import pair_bands
from tests import curves
from tests.core.test_arrays import Masked, Quantity

X = np.linspace(9.8, 11.8, 20_001)
every_kind = pytest.mark.parametrize("make", curves.EVERY_KIND)


def test_a_table_is_linear_inside_and_zero_outside():
    srf = SRF([12, 11, 10], [0.2, 1, 0.4], unit="microns")
    np.testing.assert_allclose(
        srf([9.99, 10, 10.5, 12, 12.01, np.nan]), [0, 0.4, 0.7, 0.2, 0, np.nan]
    )
    assert srf(1000, "cm-1") == pytest.approx(0.4)
    assert srf(10_500, "nm", derivative=1) == pytest.approx(0.6e-3)
    assert srf(np.full((2, 3), 11)).shape == (2, 3)


def test_the_unit_may_come_from_xarray():
    x = xr.DataArray([1.0, 2, 3], attrs={"units": "µm"})
    assert SRF(x, [0, 1, 0]).unit == "um"


@pytest.mark.parametrize(
    "labelled", [Quantity, lambda x, unit: xr.DataArray(x, attrs={"units": unit})]
)
def test_an_axis_that_states_its_unit_is_taken_in_it(labelled):
    srf = SRF(labelled([5500, 5600, 5700], "Angstrom"), [0, 1, 0], sigma=0.1)
    assert (srf.unit, srf.domain) == ("nm", (550, 570))
    for x, unit, slope in (0.555, "um", 100), (5550, "Angstrom", 0.01), (555e-9, "m", 1e8):
        at = labelled([x], unit)
        found = srf(at), srf(at, derivative=1), srf.std(at)
        assert np.ravel(found) == pytest.approx([0.5, slope, 0.1 / np.sqrt(2)])
    assert srf(labelled([1e9 / 555], "m-1"), derivative=1) == pytest.approx(-0.1 * 555**2 / 1e9)
    for wrong in lambda: srf(labelled([0.555], "um"), "nm"), lambda: srf(labelled([540], "THz")):
        with pytest.raises(InputError, match=r"contradicts|unknown axis unit"):
            wrong()


def test_quantities_and_masks_of_the_response():
    x, y = [1, 2, 3, 4], np.array([0, 99, 1, 0])
    with pytest.warns(DataWarning, match="1 of 4"):
        assert SRF(x, Masked(unmasked=y, mask=y > 1), unit="um")(2) == 0.5
    assert SRF(x, Quantity([0, 50, 50, 0], "%"), unit="um")(2) == 50
    with pytest.raises(InputError, match="different units"):
        SRF(x, Quantity([0, 50, 50, 0], "%"), sigma=Quantity(1, "A"), unit="um")
    with pytest.raises(InputError, match="quantity"):
        SRF.gaussian(Quantity(5600, "Angstrom"), 10, unit="nm")


def test_repeats_are_averaged_and_kept_as_samples():
    srf = SRF([1, 2, 2, 3], [0, 1.8, 2.2, 0], unit="um", sigma=0.2)
    assert (srf(2), srf.std(2), len(srf.samples)) == (2, pytest.approx(0.2 / np.sqrt(2)), 4)


@pytest.mark.parametrize(
    ("x", "response", "options", "message"),
    [
        ([1, 2, 3], [0, 1, 0], {"unit": None}, "no unit"),
        ([1, 2, 3], [0, 1], {}, "3 values but the response has 2"),
        ([1], [1], {}, "at least 2"),
        ([1, 2, 3], [0, 0, 0], {}, "nowhere above zero"),
        ([1, np.nan, 3], [0, 1, 0], {}, "sample 2"),
        ([-1, 2, 3], [0, 1, 0], {}, "sample 1"),
        ([1, 2, 3], [0, np.inf, 0], {}, "sample 2"),
        ([1, 2, 3], ["a", 1, 0], {}, "real numbers"),
        ([1, 2, 3], [[0, 1, 0]], {}, "1-D"),
        ([1, 2, 3], [0, 1, 0], {"sigma": [1, 1, -1]}, "sample 3: sigma"),
        ([1, 2, 3], [0, 1, 0], {"medium": "vacum"}, "did you mean 'vacuum'"),
        ([810, 820, 830, 640, 850], [0, 1, 1, 1, 0], {}, "sample 4.*640 is out of order"),
        ([850, 840, 930, 820, 810], [0, 1, 1, 1, 0], {}, "sample 3.*930 is out of order"),
    ],
)
def test_bad_tables(x, response, options, message):
    with pytest.raises(InputError, match=message):
        SRF(x, response, **({"unit": "nm"} | options))


def test_two_sweeps_are_merged_with_a_warning():
    x = np.r_[np.arange(1, 10), np.arange(1.5, 10)]
    with pytest.warns(DataWarning, match="sorted"):
        assert SRF(x, 2 * x, unit="um")(3.25) == 6.5


def test_missing_responses_are_left_out_with_a_warning():
    with pytest.warns(DataWarning, match="1 of 4"):
        srf = SRF([1, 2, 3, 4], np.ma.masked_equal([0, -999, 1, 0], -999), unit="um")
    assert srf(2) == 0.5


def test_it_is_immutable_and_pickles():
    response = np.array([0.0, 1, 0])
    srf = SRF([1, 2, 3], response, unit="um")
    response[1] = 5
    with pytest.raises(AttributeError):
        srf.unit = "nm"
    with pytest.raises(ValueError, match="read-only"):
        srf.coefficients[0] = 1
    assert srf(2) == 1
    assert pickle.loads(pickle.dumps(srf)) == srf != srf.shift(0.1)


@pytest.mark.parametrize("make", [curves.cubic, curves.fourier])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_derivatives_on_the_other_axis(make, order):
    srf, at, step = make(), np.array([890.0, 931.0, 962.0]), 1e-4
    below, above = (srf(at + d, "cm-1", order - 1) for d in (-step, step))
    np.testing.assert_allclose(srf(at, "cm-1", order), (above - below) / (2 * step), rtol=1e-5)


@every_kind
@pytest.mark.parametrize("unit", ["nm", "cm-1"])
def test_another_axis_keeps_the_curve(make, unit):
    srf = make()
    converted = srf.to(unit)
    assert converted.unit == unit
    np.testing.assert_allclose(converted(X, "um"), srf(X), atol=1e-6)


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
@given(st.integers(0, 1000))
def test_rough_wide_tables_convert_within_the_promise(seed):
    rng = np.random.default_rng(seed)
    x = 3 + np.cumsum(10 ** rng.uniform(-7, 0.3, 12))
    srf, at = SRF(x, rng.random(12), unit="um"), np.r_[x, rng.uniform(x[0], x[-1], 3000)]
    assert np.abs(srf.to("cm-1")(at, "um") - srf(at)).max() < 1e-6 * srf(x).max()


@every_kind
def test_shift_converts_first(make):
    srf, wavenumber = make(), 1e4 / X[1:-1]
    np.testing.assert_allclose(srf.shift(0.13)(X[1:-1] + 0.13), srf(X[1:-1]), atol=1e-11)
    np.testing.assert_allclose(srf.shift(2, "cm-1")(wavenumber + 2), srf(X[1:-1]), atol=1e-6)


@every_kind
def test_trim_cuts_at_the_level_and_keeps_the_rest(make):
    srf = make()
    trimmed = srf.trim(0.05)
    np.testing.assert_allclose(trimmed(trimmed.domain), 0.05 * srf(X).max(), rtol=1e-4)
    inside = np.linspace(*trimmed.domain, 999)
    np.testing.assert_allclose(trimmed(inside), srf(inside), atol=1e-12)


def test_air_is_a_quarter_wavenumber_from_vacuum():
    air = curves.table(medium="air")
    vacuum = air.to(medium="vacuum")
    moved = air.metrics("cm-1").centre - vacuum.metrics("cm-1").centre
    assert (vacuum.medium, moved) == ("vacuum", pytest.approx(0.252, abs=0.002))
    np.testing.assert_allclose(vacuum.to(medium="air")(X[1:-1]), air(X[1:-1]), atol=2e-6)


@every_kind
def test_energy_is_photons_times_wavelength(make):
    photon = make(response_kind="photon")
    energy = photon.to(response_kind="energy")
    expected = photon(X) * X
    np.testing.assert_allclose(energy(X), expected * photon(X).max() / expected.max(), atol=1e-5)


def test_what_is_not_stated_is_not_converted():
    with pytest.raises(InputError, match="does not state its medium"):
        curves.table().to(medium="air")


@every_kind
def test_scikit_fda_round_trip(make):
    srf = make()
    np.testing.assert_allclose(srf.fd(X).ravel(), srf(X), atol=1e-12)
    assert SRF.from_fd(srf.fd, unit="um").expansion == srf.expansion
    assert srf.fd.integrate().item() == pytest.approx(np.trapezoid(srf(X), X), rel=1e-6)


def test_from_fd_takes_any_basis():
    basis = skfda.representation.basis.MonomialBasis(domain_range=(1, 3), n_basis=3)
    srf = SRF.from_fd(skfda.FDataBasis(basis, [-3, 4, -1]), unit="um")
    assert srf.metrics().fwhm == pytest.approx(np.sqrt(2))


def test_from_fd_refuses_what_is_not_one_expansion():
    fd = curves.table().fd
    with pytest.raises(InputError, match="exactly one"):
        SRF.from_fd(fd.concatenate(fd), unit="um")
    with pytest.raises(InputError, match="to_basis"):
        SRF.from_fd(skfda.FDataGrid([[0, 1, 0]], [1, 2, 3]), unit="um")


def test_the_detector_mean_normalises_each_peak():
    one, two = SRF([1, 2, 3], [0, 4, 0], unit="um"), SRF([1500, 2500, 3500], [0, 9, 0], unit="nm")
    mean = SRF.from_detectors({"1": one, "2": two}, name="M")
    np.testing.assert_allclose(mean([1.5, 2, 2.25, 3]), [0.25, 0.75, 0.75, 0.25])
    assert mean.shift(1).detectors[1](3) == 4


def test_smooth_detectors_of_different_bases_add_exactly():
    parts = {"1": curves.cubic(), "2": curves.fourier().shift(0.0131), "3": curves.table()}
    # The mean steps at 11.8 itself, where two of the three end.
    x = X + 3e-5
    values = [part(x) / part.expansion.maximum for part in parts.values()]
    present = [(x >= part.domain[0]) & (x <= part.domain[1]) for part in parts.values()]
    expected = np.sum(values, axis=0) / np.maximum(np.sum(present, axis=0), 1)
    np.testing.assert_allclose(SRF.from_detectors(parts, name="M")(x), expected, atol=1e-6)


def test_a_set_keeps_order_and_lists_its_names():
    bands = fdasrf.SRFSet({"M2": curves.table(), 8: curves.cubic()})
    assert (list(bands), bands["m2"].name, bands[8].name) == (["M2", "8"], "M2", "8")
    assert "M3" not in bands
    with pytest.raises(InputError, match="the bands are: M2, 8"):
        bands["M3"]
    with pytest.raises(InputError, match="two bands are called"):
        fdasrf.SRFSet([bands[8], bands[8]])


def test_pairing():
    assert pair_bands(["a", "B", "c"], ["b", "a"]) == [("a", "a"), ("B", "b")]
    assert pair_bands(["a", "b"], ["file"], ["b"]) == [("b", "file")]
    assert pair_bands(["a", "b"], ["x", "y"], ["b=x"]) == [("b", "x")]
    assert pair_bands(["B4", "B5"], ["ch2", "ch4"], ["4=C02"]) == [("B4", "ch2")]
    with pytest.raises(InputError, match="does not match"):
        pair_bands(["B4", "B5"], ["ch2", "ch4"], ["B4"])
    for wanted in [], ["z"], ["a=z"]:
        with pytest.raises(InputError, match="has a, b; the second has x"):
            pair_bands(["a", "b"], ["x"], wanted)
