"""Radiances as people really hold them give the right number, or say why not."""

import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import assume, given
from hypothesis import strategies as st

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra, SRFSet, brightness_temperature, convolve
from fdasrf.core.screening import fill_limits
from fdasrf.radiometry.planck import planck
from tests.core.test_arrays import Masked, Quantity

AXIS = np.arange(800, 1000.1, 0.5)
BANDS = SRFSet(
    [
        SRF([890, 900, 950, 960], [0, 1, 1, 0], unit="cm-1", name="11"),
        SRF([810, 820, 850, 860], [0, 1, 1, 0], unit="cm-1", name="12"),
    ]
)
KELVIN = np.array([230.0, 270.0, 300.0, 250.0])
BLACK = planck(AXIS, KELVIN[:, None])
MILLIWATTS = "mW m-2 sr-1 (cm-1)-1"


def labelled(values, **attrs):
    coords = {"wavenumber": ("wavenumber", AXIS, {"units": "cm-1"})}
    return xr.DataArray(values, coords, ("obs", "wavenumber"), "radiance", attrs)


def kelvin(spectra):
    return brightness_temperature(convolve(spectra, BANDS).radiance, BANDS).values


@pytest.mark.parametrize("fill", [-999, -9999.9, -99, -1234.5, 9999, 65535, 1e20, 9.96921e36])
@pytest.mark.parametrize("form", ["f4", ">f8", "lazy", "file"])
def test_one_undeclared_fill_is_missing(fill, form, tmp_path):
    values = BLACK.astype(form if form[-1].isdigit() else "f4")
    values[1, AXIS == 920], values[1, AXIS == 870] = fill, -0.1
    spectra = Spectra(labelled(da.from_array(values, 3) if form == "lazy" else values))
    if form == "file":
        spectra.radiance.to_netcdf(tmp_path / "in.nc")
        spectra = fdasrf.read_spectra(tmp_path / "in.nc")
    with pytest.warns(DataWarning, match="undeclared fill|channels are missing") as caught:
        out = convolve(spectra, BANDS).compute()
    assert any("undeclared fill" in str(w.message) for w in caught)
    assert np.argwhere(out.radiance.isnull().values).tolist() == [[1, 0]]
    assert out.coverage[1, 0] == pytest.approx(1 - 0.5 / 60)
    assert values[1, AXIS == 920] == values.dtype.type(fill)


def test_negative_noise_and_large_counts_stay_in_the_sum():
    noise = np.random.default_rng(0).normal(size=(50, len(AXIS)))
    flat = convolve(Spectra(noise + 100, AXIS, unit="cm-1"), BANDS).radiance
    np.testing.assert_allclose(
        convolve(Spectra(noise, AXIS, unit="cm-1"), BANDS).radiance, flat - 100
    )
    drawn = Spectra(np.full(len(AXIS), -150.0), AXIS, unit="cm-1")
    np.testing.assert_allclose(convolve(drawn, BANDS).radiance, -150)
    counts = Spectra(9999 + np.arange(len(AXIS)) % 2, AXIS, unit="cm-1", radiance_unit="DN")
    np.testing.assert_allclose(convolve(counts, BANDS).radiance, 9999.5, atol=0.05)


@pytest.mark.parametrize("where", [np.s_[1, AXIS > 925], np.s_[2:], np.s_[0, 240:245]])
def test_runs_of_zeros_are_missing(where):
    values = BLACK.copy()
    values[where] = 0
    with pytest.warns(DataWarning, match="exact zeros|channels are missing"):
        found = kelvin(Spectra(values, AXIS, unit="cm-1"))[:, 0]
    np.testing.assert_allclose(found, np.where(values.all(axis=1), KELVIN, np.nan))


def test_noise_that_is_clipped_at_zero_does_not_warn():
    values = np.random.default_rng(0).normal(0, 0.02, (50, len(AXIS))).clip(0)
    assert (convolve(Spectra(values, AXIS, unit="cm-1"), BANDS).radiance > 0).all()


@given(
    st.lists(st.sampled_from([0, 0, 0, 0.01, 50, -3, -999, 65535, np.nan]), min_size=1, max_size=40)
)
def test_the_fast_screening_agrees_with_a_loop(row):
    limits, zeros = fill_limits(MILLIWATTS), np.zeros(len(row), bool)
    for start in range(len(row)):
        for stop in range(start + 4, len(row) + 1):
            beside = row[max(start - 1, 0) : start] + row[stop : stop + 1]
            if not any(row[start:stop]) and (not beside or max(np.nan_to_num(beside)) > 0.25):
                zeros[start:stop] |= 0 not in beside
    faulty = zeros.any() or any(x in (-999, 65535) or np.isnan(x) for x in row)
    values = np.array([row, np.ones(len(row)), row], "f4")
    np.testing.assert_array_equal(limits.zero_runs(values)[2], zeros)
    assert limits.doubtful_rows(values).tolist() == [faulty, False, faulty]


def test_a_fill_and_a_scale_in_the_attributes_are_applied():
    packed = np.rint((BLACK - 50) * 200).astype("i2")
    packed[0, AXIS == 830] = 12345
    attrs = {"scale_factor": 0.005, "add_offset": 50.0, "_FillValue": 12345}
    with pytest.warns(DataWarning, match="channels are missing"):
        found = kelvin(Spectra(labelled(packed, **attrs)))
    np.testing.assert_allclose(found, np.c_[KELVIN, [np.nan, *KELVIN[1:]]], atol=0.002)
    with pytest.raises(InputError, match="unpacked already"):
        Spectra(labelled(BLACK, **attrs))
    band = xr.DataArray(
        np.array([9000, 65535], "u2"), attrs={"scale_factor": 0.01, "_FillValue": 65535}
    )
    expected = [brightness_temperature(90, BANDS["11"]), np.nan]
    np.testing.assert_allclose(brightness_temperature(band, BANDS["11"]), expected)


PACKED = {"scale_factor": 0.01, "add_offset": 50.0}


@pytest.mark.parametrize("opened", [False, True])
@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([90, 120, 150, 20]), {"valid_range": [30.0, 120.0]}),
        (np.float32([90, 120, 150, 20]), {"valid_min": 30, "valid_max": 120}),
        (np.int16([4000, 7000, 7001, -3000]), PACKED | {"valid_range": np.int16([-2000, 7000])}),
        (np.int16([4000, 7000, 7001, -3000]), PACKED | {"valid_range": [30.0, 120.0]}),
        (
            np.int16([-9000, -12000, -12001, -2000]),
            {"scale_factor": -0.01, "valid_range": np.int16([-12000, -3000])},
        ),
        (
            np.uint16([45000, 60000, 60001, 10]).view("i2"),
            {
                "scale_factor": 0.002,
                "_Unsigned": "true",
                "valid_range": np.uint16([100, 60000]).view("i2"),
            },
        ),
    ],
)
def test_a_valid_range_in_the_attributes_is_applied(stored, attrs, opened):
    band = xr.DataArray(stored, attrs=attrs)
    if opened:
        band = xr.decode_cf(band.to_dataset(name="band"))["band"]
    expected = [*brightness_temperature([90, 120], BANDS["11"]), np.nan, np.nan]
    np.testing.assert_allclose(brightness_temperature(band, BANDS["11"]), expected, atol=1e-3)
    assert attrs.keys() - PACKED.keys() - {"_Unsigned"} <= band.attrs.keys()


@pytest.mark.parametrize("lazy", [False, True])
def test_a_channel_outside_the_valid_range_is_missing(lazy):
    values = BLACK.copy()
    values[0, AXIS == 830] = 500
    data = labelled(values, valid_range=[0.0, 200.0])
    with pytest.warns(DataWarning, match="channels are missing"):
        found = kelvin(Spectra(data.chunk() if lazy else data))
    np.testing.assert_allclose(found, np.c_[KELVIN, [np.nan, *KELVIN[1:]]], atol=0.002)


@pytest.mark.parametrize(("factor", "unit"), [(1e-3, None), (1e-5, None), (1, "W m-2 sr-1 um-1")])
def test_a_unit_that_gives_no_earth_scene_warns(factor, unit):
    with pytest.warns(DataWarning, match="no Earth scene"):
        kelvin(Spectra(BLACK * factor, AXIS, unit="cm-1", radiance_unit=unit))


def test_a_fire_among_ordinary_scenes_does_not_warn():
    radiance = fdasrf.planck_radiance([280, 290, 600], BANDS["11"])
    assert brightness_temperature(radiance, BANDS["11"])[2] == pytest.approx(600)


def test_a_fill_among_band_radiances_has_no_temperature():
    with pytest.warns(DataWarning, match="65535.*undeclared fill"):
        found = brightness_temperature([90, 65535, -999], BANDS["11"])
    assert np.isnan(found).tolist() == [False, True, True]


def test_the_option_wins_over_the_attribute_with_a_warning():
    data = labelled(BLACK, units="W m-2 sr-1 um-1")
    with pytest.warns(DataWarning, match="own units attribute"):
        spectra = Spectra(data, radiance_unit=MILLIWATTS)
    np.testing.assert_allclose(kelvin(spectra)[:, 0], KELVIN)
    radiance = convolve(spectra, BANDS).radiance.assign_attrs(units="W m-2 sr-1 (cm-1)-1")
    with pytest.warns(DataWarning, match="own units attribute"):
        np.testing.assert_allclose(
            brightness_temperature(radiance, BANDS, MILLIWATTS)[:, 0], KELVIN
        )
    assert Spectra(data, radiance_unit="mW/(m2 sr nm)").radiance_unit == "mW/(m2 sr nm)"


@pytest.mark.parametrize("form", ["array", "lazy", "microns"])
def test_brightness_temperatures_are_averaged_as_radiance(form):
    scene = BLACK * (1 + 0.5 * np.sin(AXIS / 3))
    temperatures = 1.438776877 * AXIS / np.log1p(1.191042972e-5 * AXIS**3 / scene)
    temperatures[1, AXIS == 830], temperatures[2, AXIS == 830] = 0, 9999
    expected = kelvin(Spectra(scene, AXIS, unit="cm-1"))
    expected[1:3, 1] = np.nan
    data = labelled(temperatures, units="K")
    spectra = Spectra(data.chunk(50) if form == "lazy" else data)
    if form == "microns":
        spectra = Spectra(temperatures, 1e4 / AXIS, unit="um", radiance_unit="kelvin")
    with pytest.warns(DataWarning, match="channels are missing"):
        np.testing.assert_allclose(kelvin(spectra), expected, atol=1e-4)


def test_scores_of_temperatures_are_refused():
    components = fdasrf.Components(AXIS, [AXIS], AXIS, unit="cm-1", radiance_unit="K")
    with pytest.raises(InputError, match="not linear"):
        Spectra.from_scores([1.0], components)


def test_a_file_that_states_no_unit_gives_no_temperature_until_it_is_given(tmp_path):
    labelled(BLACK * AXIS**2 * 1e-7).to_netcdf(tmp_path / "in.nc")
    data = xr.load_dataarray(tmp_path / "in.nc")
    radiance = convolve(Spectra(data), BANDS).radiance
    late = brightness_temperature(radiance, BANDS, "W m-2 sr-1 um-1")
    np.testing.assert_allclose(late, np.c_[KELVIN, KELVIN], atol=1e-5)
    with pytest.raises(InputError, match="radiance_unit="):
        kelvin(Spectra(data))
    np.testing.assert_allclose(kelvin(Spectra(data, radiance_unit="W m-2 sr-1 um-1"))[:, 0], KELVIN)


def test_quantities_keep_their_units():
    values, axis = (
        Quantity(BLACK * AXIS**2 * 1e-7, "W / (um sr m2)"),
        Quantity(1e8 / AXIS, "Angstrom"),
    )
    spectra = Spectra(values, axis, line_shape=Quantity(0.01, "um"))
    np.testing.assert_allclose(spectra.line_shape.fwhm, 10)
    np.testing.assert_allclose(kelvin(spectra)[:, 0], KELVIN, atol=1e-3)
    watts = fdasrf.planck_radiance(Quantity(KELVIN, "K"), BANDS["11"], "W m-2 sr-1 um-1")
    found = brightness_temperature(Quantity(watts, "W / (um sr m2)"), BANDS["11"])
    np.testing.assert_allclose(found, KELVIN)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: Spectra(BLACK, Quantity(AXIS, "THz"), unit="cm-1"), "THz"),
        (lambda: Spectra(BLACK, Quantity(AXIS, "Angstrom"), unit="nm"), "contradicts"),
        (lambda: Spectra(Quantity(BLACK, "Jy"), AXIS, unit="nm", radiance_unit="RU"), "Jy"),
        (lambda: Spectra(BLACK, AXIS, unit="cm-1", line_shape=Quantity(1, "GHz")), "GHz"),
        (lambda: Spectra([Quantity(BLACK[0], "W")] * 2, AXIS, unit="cm-1"), "quantit"),
        (lambda: fdasrf.planck_radiance(Quantity(20, "deg_C"), BANDS), "deg_C"),
        (lambda: fdasrf.rayleigh_optical_depth(Quantity(5500, "Angstrom")), "Angstrom"),
        (lambda: fdasrf.out_of_band(BANDS["11"], limits=Quantity([10, 12], "um")), "quantity"),
    ],
)
def test_a_quantity_that_cannot_be_honoured_is_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_masked_values_are_missing():
    mask = (AXIS == 830) & (KELVIN[:, None] == 270)
    with pytest.warns(DataWarning, match="channels are missing"):
        found = kelvin(Spectra(Masked(unmasked=BLACK, mask=mask), AXIS, unit="cm-1"))
    assert np.argwhere(np.isnan(found)).tolist() == [[1, 1]]
    radiance = Masked(unmasked=np.array([90.0, 80.0]), mask=[False, True])
    assert np.isnan(brightness_temperature(radiance, BANDS["11"])).tolist() == [False, True]


def test_angstroms_serve_wherever_a_unit_is_asked_for():
    band = SRF([5400, 5500, 5600], [0, 1, 0], unit="Å")
    assert band.metrics("angstrom").fwhm == pytest.approx(100)
    assert band(5450, "Å") == pytest.approx(0.5)
    spectra = Spectra(np.arange(500.0, 600), np.arange(5000, 6000, 10), unit="Å")
    assert convolve(spectra, band.to("Å")).radiance.item() == pytest.approx(550)
    assert fdasrf.rayleigh_optical_depth(5500, "Å") == fdasrf.rayleigh_optical_depth(550)


def test_a_tables_columns_are_matched_by_name():
    table = pd.DataFrame(fdasrf.planck_radiance(np.array([[270, 240.0]]), BANDS), columns=[11, 12])
    found = brightness_temperature(table[[12, 11]], BANDS)
    assert type(found) is np.ndarray
    np.testing.assert_allclose(found, [[240, 270]])
    np.testing.assert_allclose(brightness_temperature(table.iloc[0, ::-1], BANDS), [240, 270])
    np.testing.assert_allclose(brightness_temperature(table[[12]], BANDS), [[240]])
    np.testing.assert_allclose(
        brightness_temperature(pd.DataFrame(table.values), BANDS), [[270, 240]]
    )
    with pytest.raises(InputError, match="13"):
        brightness_temperature(table.rename(columns={12: 13}), BANDS)
    with pytest.warns(DataWarning, match="a as 11, b as 12"):
        brightness_temperature(table.set_axis(["a", "b"], axis=1), BANDS)


def test_an_axis_against_the_channels_own_labels_is_refused():
    for table in pd.DataFrame(BLACK, columns=AXIS), labelled(BLACK):
        with pytest.raises(InputError, match="another order"):
            Spectra(table, AXIS[::-1], unit="cm-1")


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("container", [np.asarray, da.asarray, xr.DataArray])
def test_float32_stays_float32(dtype, container):
    values = container(np.full((3, 2), 250, dtype))
    for srf in BANDS["11"], *([BANDS] if container is not xr.DataArray else []):
        radiance = fdasrf.planck_radiance(values, srf)
        found = brightness_temperature(radiance, srf)
        assert radiance.dtype == found.dtype == np.asarray(found).dtype == dtype
        np.testing.assert_allclose(found, 250, 1e-6)


SCENE = BLACK * (1 + 0.1 * np.sin(AXIS / 3))
_UNITS = {
    MILLIWATTS: 1.0,
    "W/(m2 sr cm-1)": 1e-3,
    "W m-2 sr-1 (m-1)-1": 1e-5,
    "W m-2 sr-1 um-1": AXIS**2 * 1e-7,
    "uW/cm^2/sr/nm": AXIS**2 * 1e-8,
}
_CONTAINERS = {
    "array": lambda values, axis: values,
    "list": lambda values, axis: values.tolist(),
    "masked": lambda values, axis: np.ma.masked_invalid(values),
    "fortran": lambda values, axis: np.asfortranarray(values),
    "table": lambda values, axis: pd.DataFrame(values, columns=axis),
    "dask": lambda values, axis: da.from_array(values, (3, 77)),
    "xarray": lambda values, axis: xr.DataArray(values.T, dims=("channel", "obs")),
    "chunked": lambda values, axis: xr.DataArray(values).chunk(dim_0=1),
}


@given(
    order=st.sampled_from(["rising", "falling", "shuffled"]),
    axis_unit=st.sampled_from(["cm-1", "um", "nm"]),
    unit=st.sampled_from(list(_UNITS)),
    stated=st.booleans(),
    dtype=st.sampled_from(["f4", "f8", ">f4"]),
    container=st.sampled_from(list(_CONTAINERS)),
    fill=st.sampled_from([None, np.nan, -999, 9.96921e36]),
)
def test_a_change_of_form_gives_the_same_answer_or_says_why_not(
    order, axis_unit, unit, stated, dtype, container, fill
):
    # Per wavelength and unlabelled on a wavenumber axis, a warm scene passes for a cold one.
    assume(stated or axis_unit != "cm-1" or np.ndim(_UNITS[unit]) == 0)
    expected, values = kelvin(Spectra(SCENE, AXIS, unit="cm-1")), SCENE * _UNITS[unit]
    if fill is not None:
        values[2, AXIS == 930], expected[2, 0] = fill, np.nan
    index = np.arange(len(AXIS))[:: -1 if order == "falling" else 1]
    index = np.random.default_rng(0).permutation(index) if order == "shuffled" else index
    axis = {"cm-1": AXIS, "um": 1e4 / AXIS, "nm": 1e7 / AXIS}[axis_unit][index]
    data = _CONTAINERS[container](values[:, index].astype(dtype), axis)
    spectra = Spectra(data, axis, unit=axis_unit, radiance_unit=unit if stated else None)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if not stated and axis_unit != "cm-1":
            with pytest.raises(InputError, match="radiance unit"):
                kelvin(spectra)
            return
        found = kelvin(spectra)
    texts = " ".join(str(w.message) for w in caught)
    if stated or unit == MILLIWATTS:
        np.testing.assert_allclose(found, expected, atol=1e-3)
        assert bool(texts) == (fill is not None)
    else:
        assert "no Earth scene" in texts


def test_a_large_array_is_screened_in_batches_and_again_when_refilled(monkeypatch):
    monkeypatch.setattr("fdasrf.radiometry.weighted_sums._LARGE", 0)
    monkeypatch.setattr("fdasrf.radiometry.weighted_sums._BATCH_BYTES", 1)
    values = np.tile(BLACK, (30, 1))
    spectra = Spectra(values, AXIS, unit="cm-1")
    np.testing.assert_allclose(kelvin(spectra)[:, 0], np.tile(KELVIN, 30))
    values[77] = BLACK[0]
    values[77, AXIS == 930] = -999
    for _ in range(2):
        with pytest.warns(DataWarning, match="undeclared fill|channels are missing"):
            assert np.argwhere(np.isnan(kelvin(spectra))).tolist() == [[77, 0]]
