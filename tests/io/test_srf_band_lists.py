"""Lists of centres and widths, ENVI files, and tables of band properties."""

import numpy as np
import pytest
from spectral.io import envi

from fdasrf import DataWarning, InputError, read_srf, write_srf
from tests.io.srf_samples import BLUE, RED, X, assert_blue_and_red, lines, saved, workbook

CENTRES, WIDTHS = [418.5, 424.0, 429.25, 434.5, 440.0], [7.0, 6.75, 6.5, 6.25, 6.0]
BANDS = list(zip(range(5), CENTRES, WIDTHS, strict=True))


def in_microns(form):
    return lines(lambda n, centre, width: form.format(n, centre / 1000, width / 1000), BANDS)


def assert_gaussians(bands, centres=CENTRES, widths=WIDTHS):
    metrics = bands.metrics("nm").values()
    np.testing.assert_allclose([m.centre for m in metrics], centres, rtol=1e-7)
    np.testing.assert_allclose([m.fwhm for m in metrics], widths, rtol=1e-4)
    for srf, centre, width in zip(bands.values(), centres, widths, strict=True):
        assert srf(centre + width, "nm") == pytest.approx(1 / 16, abs=1e-5)
        assert "Gaussian" in srf.notes[0]


def header(**fields):
    return "ENVI\n" + "".join(
        f"{key.replace('_', ' ')} = {value}\n".replace("[", "{\n ").replace("]", "}")
        for key, value in fields.items()
    )


LISTS = {
    "header": "wavelength,fwhm\n" + lines("{1},{2}", BANDS),
    "other words": "Band;Center (nm);Bandwidth (nm)\n" + lines("B{0};{1};{2}", BANDS),
    "width first": "FWHM [nm],CWL [nm]\n" + lines("{2},{1}", BANDS),
    "two units": "wavelength (um),fwhm (nm)\n" + lines(lambda _, c, w: f"{c / 1000},{w}", BANDS),
    "ångströms": "wavelength (Å),fwhm\n" + lines(lambda _, c, w: f"{c * 10},{w * 10}", BANDS),
    "bad-band list": "channel,wavelength,fwhm,bbl\n" + lines("{0},{1},{2},1", BANDS),
    "no header": in_microns("{1} {2}"),
    "no header, numbered": in_microns("{0} {1} {2}"),
    "no header, named": in_microns("B{0} {1} {2}"),
    "no header, in nm": "# unit: nm\n" + lines("{1} {2}", BANDS),
    "ENVI": header(bands=5, wavelength_units="Nanometers", wavelength=CENTRES, fwhm=WIDTHS),
    "ENVI from Windows": header(description="[Mesuré]", Wavelength=CENTRES, FWHM=WIDTHS)
    .replace("\n", " \r\n")
    .encode("utf-8-sig"),
}


@pytest.mark.parametrize("case", LISTS)
def test_centres_and_widths_become_gaussians(tmp_path, case):
    assert_gaussians(read_srf(saved(tmp_path, LISTS[case])))


def test_a_list_keeps_its_names_and_may_be_a_workbook(tmp_path):
    rows = [["band", "centre (nm)", "FWHM"], ["blue", 490, 65], ["red", 665, 30]]
    bands = read_srf(workbook(tmp_path, {"a": rows}))
    assert list(bands) == ["blue", "red"]
    assert_gaussians(bands, [490, 665], [65, 30])


def test_an_imagers_few_wide_bands_with_no_header(tmp_path):
    bands = read_srf(saved(tmp_path, "443 20\n490 65\n560 35\n665 30\n842 115\n"), "nm")
    assert_gaussians(bands, [443, 490, 560, 665, 842], [20, 65, 35, 30, 115])


@pytest.mark.parametrize("top, form", [("", "{} {} {}"), ("band,centre (um),fwhm\n", "{},{},{}")])
def test_rows_with_no_width_are_unused_bands(tmp_path, top, form):
    rows = [(n, 2.5 - n / 200, 0.006 * (3 <= n < 27)) for n in range(30)]
    bands = read_srf(saved(tmp_path, top + lines(form, rows)))
    assert_gaussians(bands, 2500 - 5 * np.arange(3, 27), [6] * 24)


def test_a_curve_with_the_monochromators_width_beside_it_is_a_curve(tmp_path):
    text = "wavelength (nm),fwhm (nm),Blue,Red\n" + lines("{},2.5,{},{}")
    assert_blue_and_red(read_srf(saved(tmp_path, text)))


def test_a_scan_by_the_monochromators_centre_is_a_curve(tmp_path):
    text = "centre wavelength (nm),response\n500,0.2\n510,1\n520,0.3\n"
    assert read_srf(saved(tmp_path, text))["table"](510) == 1


def test_what_may_be_widths_or_a_cut_curve_is_refused_with_both_ways(tmp_path):
    path = saved(tmp_path, "500 0.6\n501 0.7\n502 0.8\n503 0.7\n")
    with pytest.raises(InputError, match=r"'value_columns': 2.*'width_column': 2"):
        read_srf(path, "nm")
    bands = read_srf(path, "nm", layout={"width_column": 2})
    assert_gaussians(bands, [500, 501, 502, 503], [0.6, 0.7, 0.8, 0.7])
    with pytest.warns(DataWarning, match="above half maximum"):
        assert len(read_srf(path, "nm", layout={"value_columns": 2})) == 1


PROPERTIES = "Band Number,Nominal Center,Center Wavelength,Width (FWHM),Irradiance,Rayleigh\n"
PROPERTIES += lines(lambda n, c, w: f"{n + 1},{c:.0f},{c},{w},{1700 + n * n},{0.3 - n / 50}", BANDS)


@pytest.mark.parametrize(
    "text, message",
    [
        (PROPERTIES, "table of band properties"),
        ("band,wavenumber,alpha,beta\n" + lines("IR{0},{1},0.99,{2}", BANDS), "band properties"),
        ("wavelength,fwhm,E0\n" + lines("{1},{2},17{0}0", BANDS), "band properties"),
        (in_microns("{1} {2} 0.0001"), "if each row is one, give its FWHM"),
        ("channel,fk1,fk2\n" + lines("{0},{1},{2}", BANDS), "band properties"),
        ("band,centre (nm),equivalent width\n" + lines("{0},{1},{2}", BANDS), "may not be a FWHM"),
        ("wavelength,fwhm\n" + in_microns("{1},7"), "line 2: .*cannot be 7 wide"),
        ("wavelength,fwhm\n400,5\n410,\n420,5\n", "line 3: .*cannot be nan wide"),
        (header(bands=5, wavelength=CENTRES), "no 'fwhm'"),
        (header(bands=6, wavelength=CENTRES, fwhm=WIDTHS), "5 values, but there are 6"),
        (header(wavelength=CENTRES, fwhm=WIDTHS)[:-9], "cut short"),
    ],
)
def test_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_srf(saved(tmp_path, text))


def test_a_table_of_properties_gives_gaussians_when_asked(tmp_path):
    layout = {"axis_column": 3, "width_column": "Width (FWHM)"}
    assert_gaussians(read_srf(saved(tmp_path, PROPERTIES), layout=layout))


@pytest.fixture
def library(tmp_path):
    """A library as the `spectral` package writes it."""
    fields = {"wavelength": X.tolist(), "wavelength units": "nm", "spectra names": ["Blue", "Red"]}
    envi.SpectralLibrary(np.array([BLUE, RED]), fields).save(str(tmp_path / "cube"))
    return tmp_path / "cube.sli"


@pytest.mark.parametrize("name", ["cube.sli", "cube.hdr", "."])
def test_an_envi_library_opens_by_either_file_or_its_folder(library, name):
    bands = read_srf(library.parent / name)
    assert list(bands) == ["Blue", "Red"]
    np.testing.assert_allclose(bands["Red"](X), RED, atol=1e-7)
    with pytest.raises(InputError, match="one of the inputs"):
        write_srf(bands, library)


def test_an_envi_library_with_an_offset_big_endian_integers_and_a_fill(library):
    text = library.with_suffix(".hdr").read_text()
    for old, new in ("offset = 0", "offset = 6"), ("type = 4", "type = 2"), ("r = 0", "r = 1"):
        text = text.replace(old, new)
    library.with_suffix(".hdr").write_text(text.replace("NaN", "-5"))
    stored = np.round([BLUE * 1e4, RED * 1e4]).astype(">i2")
    stored[1, -1] = -5
    library.write_bytes(bytes(6) + stored.tobytes())
    np.testing.assert_allclose(read_srf(library)["Red"].samples.response, RED[:-1] * 1e4)


def test_an_envi_library_that_is_cut_short_or_alone(library):
    library.write_bytes(library.read_bytes()[:-4])
    with pytest.raises(InputError, match="has 228 bytes, but its header describes 232"):
        read_srf(library)
    library.unlink()
    with pytest.raises(InputError, match="binary file is not beside"):
        read_srf(library.with_suffix(".hdr"))
