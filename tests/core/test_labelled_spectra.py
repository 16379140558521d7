"""Spectra as a sequence, and xarray's objects as spectra."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import fdasrf
from fdasrf import SRF, InputError, Spectra

NM = np.arange(400.0, 701.0)
UNIT = "W m-2 sr-1 nm-1"
SRFS = fdasrf.SRFSet(
    {
        name: SRF(
            at + np.array([-90, -30, -20, 20, 30, 90]),
            [1e-3, 1e-3, 1, 1, 1e-3, 1e-3],
            sigma=1e-3,
            unit="nm",
            name=name,
        )
        for name, at in (("A", 520), ("B", 580))
    }
)


@pytest.fixture
def dataset():
    values = np.random.default_rng(0).uniform(1, 2, (12, 3)) @ (NM / 500) ** np.c_[[0, 1, 2]]
    variables = {
        "toa": (("obs", "wavelength"), values, {"units": UNIT}),
        "target": ("obs", ["sand", "sea", "cloud"] * 4),
        "time": ("obs", np.datetime64("2024-01-30", "ns") + np.arange(12) * np.timedelta64(1, "D")),
    }
    return xr.Dataset(variables, {"wavelength": ("wavelength", NM, {"units": "nm"})})


def test_length_and_indexing_are_those_of_the_leading_dimensions(dataset):
    spectra, values = Spectra(dataset.toa, line_shape=2.0), dataset.toa.values
    assert len(spectra) == len(list(spectra)) == 12
    for key in 3, slice(2, 5), [4, 1], values[:, 0] > 3.5:
        assert_array_equal(spectra[key].radiance, values[key])
        assert spectra[key].line_shape == spectra.line_shape
    assert spectra[0]
    with pytest.raises(IndexError):
        spectra[0, 5]


def test_sel_takes_any_label_and_the_axis(dataset):
    data = dataset.set_coords(["target", "time"]).toa
    spectra = Spectra(data[:, ::-1], line_shape=NM[::-1] / 200)
    assert_array_equal(spectra.sel(target="sea").radiance[:, ::-1], data[1::3])
    assert len(spectra.sel(target=["sea", "sand"])) == 8
    assert len(spectra.sel(time="2024-01")) == 2
    part = spectra.sel(wavelength=slice(500, 510), target="sand")
    assert_array_equal(part.radiance[:, ::-1], data[::3, 100:111])
    assert_allclose(part.line_shape.fwhm, part.axis / 200)
    with pytest.raises(InputError, match="no spectrum has target"):
        spectra.sel(target="ice")


def test_scores_are_selected_as_scores_and_pass_as_a_dataset(dataset, tmp_path):
    scores = fdasrf.compress(dataset, fdasrf.find_components(dataset, 3))
    assert scores.sel(target="sea").coefficients.shape == (4, 3)
    assert_allclose(scores[2].sel(wavelength=slice(400, 410)).radiance, dataset.toa[2, :11], 1e-5)
    fdasrf.write_spectra(scores, tmp_path / "scores.nc")
    found = fdasrf.convolve(xr.load_dataset(tmp_path / "scores.nc"), SRFS).radiance
    assert_allclose(found, fdasrf.convolve(dataset, SRFS).radiance, 1e-5)


CALLS = {
    "convolve": lambda s, one: fdasrf.convolve(s, SRFS).radiance,
    "band_uncertainty": lambda s, one: fdasrf.band_uncertainty(s, SRFS).radiance_std,
    "band_average": lambda s, one: fdasrf.band_average(one, SRFS, weight=one).average,
    "compression_error": lambda s, one: fdasrf.compression_error(s, s, SRFS).valid,
    "sbaf": lambda s, one: fdasrf.sbaf(s, SRFS["A"], SRFS["B"]).coefficients,
    "out_of_band": lambda s, one: fdasrf.out_of_band(SRFS, s).ioob,
    "out_of_band_matrix": lambda s, one: str(fdasrf.out_of_band_matrix(SRFS, s)),
    "compare": lambda s, one: fdasrf.compare(SRFS["A"], SRFS["A"].shift(1), s).summary(),
    "sampling_error": lambda s, one: str(fdasrf.sampling_error(SRFS["A"], step=[5], spectra=s)),
    "bandpass_table": lambda s, one: fdasrf.bandpass_table(SRFS, scene=one).summary(),
}


@pytest.mark.filterwarnings("ignore::fdasrf.DataWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_whatever_takes_spectra_takes_a_dataarray_or_a_dataset(call, dataset):
    expected = call(Spectra(dataset.toa), Spectra(dataset.toa[0]))
    for data in dataset, dataset.toa.T:
        assert_array_equal(call(data, data.isel(obs=0)), expected)


def test_a_dataset_and_its_file_have_the_same_line_shape(dataset, tmp_path):
    dataset = dataset.assign(fwhm=("wavelength", np.full(dataset.sizes["wavelength"], 3.0)))
    dataset.to_netcdf(tmp_path / "a.nc")
    from_file = fdasrf.convolve(fdasrf.read_spectra(tmp_path / "a.nc"), SRFS)
    for name in "radiance", "line_shape_noise_factor":
        assert_allclose(fdasrf.convolve(dataset, SRFS)[name], from_file[name], 1e-9)


def test_a_dataset_of_several_spectra_is_refused(dataset):
    with pytest.raises(InputError, match="toa, other"):
        fdasrf.convolve(dataset.assign(other=dataset.toa), SRFS)
