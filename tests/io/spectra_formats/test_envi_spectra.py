import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fdasrf import DataWarning, InputError, read_spectra
from tests.io.spectra_formats.constructed import NOON
from tests.io.spectra_formats.products import numbered, write_envi

CUBE = 1 + numbered(3, 4, 5)


@pytest.mark.parametrize(("interleave", "dtype"), [("bsq", "<f8"), ("bil", ">i2"), ("bip", "<u2")])
def test_a_cube_by_either_of_its_files(tmp_path, interleave, dtype):
    path = write_envi(tmp_path / "a.img", CUBE, interleave, dtype, data_ignore_value=7)
    expected = np.where(CUBE == 7, np.nan, CUBE)
    for given in path, tmp_path / "a.hdr", tmp_path:
        spectra = pickle.loads(pickle.dumps(read_spectra(given)))
        assert spectra.radiance.dims == ("line", "sample", "wavelength")
        assert_array_equal(spectra.radiance, expected)
        assert_array_equal(spectra.radiance[1:, 2, 1:3], expected[1:, 2, 1:3])
        assert set(spectra.sources) == {path, tmp_path / "a.hdr"}


def test_cubes_with_identical_headers_are_joined(tmp_path):
    for number in 1, 2:
        write_envi(tmp_path / f"{number}.img", number * CUBE)
    for given in tmp_path, tmp_path / "*.hdr":
        assert_array_equal(read_spectra(given).radiance, np.r_[CUBE, 2 * CUBE].reshape(24, 5))


def test_widths_bad_bands_gains_and_time(tmp_path):
    fields = {
        "wavelength_units": "Angstroms",
        "wavelength": [4000, 4100, 4200, 4300, 4400],
        "fwhm": [120] * 5,
        "bbl": [1, 1, 0, 1, 1],
        "data_gain_values": [1, 2, 3, 4, 5],
        "data_offset_values": [0.5] * 5,
        "acquisition_time": "2020-01-01T14:00:00+02:00",
    }
    with pytest.warns(DataWarning, match="1 channels"):
        spectra = read_spectra(write_envi(tmp_path / "a.img", CUBE, **fields))
    assert_array_equal(spectra.radiance, CUBE * [1, 2, np.nan, 4, 5] + 0.5)
    assert (spectra.axis[0], spectra.line_shape.fwhm[0], spectra.radiance.time) == (400, 12, NOON)
    with pytest.raises(InputError, match="scale is unclear"):
        read_spectra(write_envi(tmp_path / "a.img", CUBE, reflectance_scale_factor=100, **fields))


def test_a_library_of_scaled_reflectances(tmp_path):
    fields = {
        "file_type": "ENVI Spectral Library",
        "wavelength": [400, 500, 600, 700],
        "spectra_names": ["grass", "soil", "snow"],
        "reflectance_scale_factor": 100,
    }
    spectra = read_spectra(write_envi(tmp_path / "a.sli", CUBE[..., :1], "bsq", **fields))
    assert_allclose(spectra.radiance.sel(obs="soil"), CUBE[1, :, 0] / 100)
    assert spectra.radiance_unit == "1"


def test_an_unlabelled_axis_is_treated_as_in_tables(tmp_path):
    path = write_envi(tmp_path / "a.img", CUBE, wavelength_units="Unknown")
    with pytest.warns(DataWarning, match="nm was assumed"):
        assert read_spectra(path).unit == "nm"
    assert read_spectra(path, unit="angstrom").axis[0] == 40


def test_places_from_the_map(tmp_path):
    def places(*info):
        data = read_spectra(write_envi(tmp_path / "a.img", CUBE, map_info=list(info))).radiance
        return float(data.longitude[2, 1]), float(data.latitude[2, 1])

    degrees = "Geographic Lat/Lon", 1, 1, 10, 50, 0.1, 0.1, "WGS-84"
    assert_allclose(places(*degrees), (10.15, 49.75))
    # Turned anticlockwise, the lines run north and follow each other eastward.
    assert_allclose(places(*degrees, "rotation=90"), (10.25, 50.15))
    pytest.importorskip("pyproj")
    # In every zone, the central meridian has an easting of 500 km.
    assert_allclose(places("UTM", 2.5, 3.5, 5e5, 0, 30, 30, 31, "North", "WGS-84"), (3, 0), 0, 1e-9)


def test_a_binary_file_that_is_cut_short_or_gone(tmp_path):
    path = write_envi(tmp_path / "a.img", CUBE)
    spectra = read_spectra(tmp_path / "a.hdr")
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="copy it again"):
        read_spectra(path)
    with pytest.raises(InputError, match="has changed"):
        spectra.radiance.compute()


def test_the_real_cube(shared):
    path = shared / "spectra/ang20160910t185702_2rdn_img"
    spectra = read_spectra(path)
    stored = np.fromfile(path, "<f4").reshape(425, 25, 30).transpose(1, 2, 0)
    assert_array_equal(spectra.radiance, np.where(stored == -9999, np.nan, stored))
    assert (spectra.unit, spectra.axis[0]) == ("nm", 376.44)
