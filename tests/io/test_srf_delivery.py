"""Files for other programs, read as those programs read them."""

import h5py
import numpy as np
import openpyxl
import pytest
from spectral.io import envi

from fdasrf import SRF, DataWarning, InputError, SRFSet, read_srf, write_srf
from tests.io.srf_samples import BLUE, WIDE, X, assert_blue_and_red, saved

SKIPPED_LINES = {"modtran": 2, "rttov": 4, "libradtran": 0}
# In percent, with noise below zero, and an edge that is almost a step.
ROUGH = SRF([600, 610, 620, 620.000001, 680, 700], [0, -2, 0, 80, 60, 0], unit="nm", name="ch7")


def rows(path, format):
    return np.loadtxt(path, skiprows=SKIPPED_LINES[format]).T


@pytest.fixture
def bands(tmp_path):
    return read_srf(saved(tmp_path, WIDE))


@pytest.mark.parametrize("format", SKIPPED_LINES)
def test_radiative_transfer_files(tmp_path, format):
    with pytest.warns(DataWarning, match=r"ch7 \(\d+ rows: area \+0.4\d%.*negative responses"):
        notes = write_srf(ROUGH, tmp_path / "out", format)
    x, y = rows(tmp_path / "out", format)
    assert (y.max(), y.min()) == (1, 0)
    assert (np.diff(x) > 0.99e-5 * x[1:]).all() and (np.diff(x.astype("f4")) > 0).all()
    assert read_srf(tmp_path / "out")["ch7"].metrics("nm").fwhm == pytest.approx(66.67, abs=0.02)
    assert "least step" in notes[0] and "scaled to a peak of 1" in notes[1]
    write_srf(ROUGH, tmp_path / "out", format, keep_negative=True)
    assert rows(tmp_path / "out", format)[1].min() == pytest.approx(-2 / 80, rel=1e-3)


@pytest.mark.parametrize("format", SKIPPED_LINES)
def test_a_small_jump_that_a_file_widens_is_not_the_steepest_slope(tmp_path, format):
    x = np.r_[np.linspace(10_500, 10_600, 21), np.linspace(10_600.00001, 11_500, 181)]
    y = np.interp(x, [10_500, 11_000, 11_500], [0, 0.996, 0]) + 0.004 * (x > 10_600)
    write_srf(SRF(x, y, unit="nm"), tmp_path / "out", format)
    (band,) = read_srf(tmp_path / "out").values()
    assert abs(band.metrics("nm").max_gradient) == pytest.approx(0.996 / 500, rel=0.01)


def test_a_clean_table_is_written_as_it_is_with_no_note(tmp_path):
    srf = SRF(X, BLUE / BLUE.max(), unit="nm")
    assert write_srf(srf, tmp_path / "out", "libradtran") == ()
    np.testing.assert_allclose(rows(tmp_path / "out", "libradtran"), [X, srf(X)], rtol=1e-14)


def test_the_least_step_does_not_show_in_a_very_narrow_band(tmp_path):
    write_srf(SRF.gaussian(760, 0.04, unit="nm", name="a"), tmp_path / "out", "libradtran")
    assert read_srf(tmp_path / "out")["a"].metrics().fwhm == pytest.approx(0.04, rel=1e-3)


@pytest.mark.parametrize("pad, ends", [((250, 4000), (250, 4000)), ((550, 900), (500, 900))])
def test_libradtran_padding_adds_no_area(tmp_path, pad, ends):
    cut = SRF([500, 520, 540, 560], [0.4, 1, 1, 0.4], unit="nm")
    write_srf(cut, tmp_path / "out", "libradtran", pad=pad)
    x, y = rows(tmp_path / "out", "libradtran")
    assert (x[0], x[-1], y[-1]) == (*ends, 0) and (np.diff(x) > 0).all()
    assert np.trapezoid(y, x) == pytest.approx(48, rel=1e-4)


def test_6s(tmp_path):
    srf = SRF.gaussian(0.6613, 0.03, unit="um", name="red")
    (sampled, _) = write_srf(srf, tmp_path / "out", "6s")
    code, ends, *values = (tmp_path / "out").read_text().splitlines()
    low, high = map(float, ends.split())
    # 6S's own index of a wavelength among its 1,501.
    first, last = (int((end - 0.25) / 0.0025 + 1.5) for end in (low, high))
    x = 0.25 + 0.0025 * (np.arange(first, last + 1) - 1)
    gaussian = np.exp(-4 * np.log(2) * ((x - 0.6613) / 0.03) ** 2)
    assert code.split()[0] == "1" and (x[0], x[-1]) == pytest.approx((low, high))
    found = np.array(" ".join(values).split(), float)
    np.testing.assert_allclose(found, gaussian / gaussian.max(), atol=1e-5)
    assert "2.5 nm" in sampled
    assert read_srf(tmp_path / "out")["red"].metrics().centroid == pytest.approx(0.6613, abs=1e-6)


def test_6s_says_what_its_step_and_range_cannot_hold(tmp_path):
    with pytest.warns(DataWarning, match="step of 2.5 nm"):
        write_srf(SRF.gaussian(760.5, 2, unit="nm"), tmp_path / "out", "6s")
    with pytest.raises(InputError, match="too narrow"):
        write_srf(SRF.gaussian(761.2, 0.3, unit="nm"), tmp_path / "out", "6s")
    with pytest.raises(InputError, match="outside 6S's"):
        write_srf(SRF.gaussian(3.9, 0.5, unit="um"), tmp_path / "out", "6s")


def test_envi_library(tmp_path, bands):
    box = SRF([500, 520], [1, 1], unit="nm", name="a, {box}")
    write_srf([*bands.values(), box], tmp_path / "out.sli")
    library = envi.open(tmp_path / "out.hdr")
    x = np.array(library.bands.centers)
    assert library.names == ["Blue", "Red", "a_ _box_"] and library.bands.band_unit == "Nanometers"
    np.testing.assert_allclose(np.interp(X, x, library.spectra[0]), BLUE, atol=1e-12)
    assert np.trapezoid(library.spectra[2], x) == pytest.approx(20, rel=1e-3)


def test_a_spectrometers_envi_library_has_one_step(tmp_path):
    bands = [SRF.gaussian(400 + 5.01 * n, 6, unit="nm") for n in range(70)]
    assert write_srf(bands, tmp_path / "out.sli") == (
        "the bands were sampled at one step, of 0.1 nm",
    )
    assert read_srf(tmp_path / "out.hdr")["70"].metrics().fwhm == pytest.approx(6, rel=1e-3)


def test_an_envi_library_spares_a_cubes_header(tmp_path, bands):
    header = saved(tmp_path, "ENVI\nbands = 3\n", "out.hdr")
    with pytest.raises(InputError, match="another file's header"):
        write_srf(bands, tmp_path / "out.sli")
    assert header.read_text() == "ENVI\nbands = 3\n"


def test_workbook(tmp_path, bands):
    write_srf(bands, tmp_path / "out.xlsx")
    assert_blue_and_red(read_srf(tmp_path / "out.xlsx"))
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["Blue", "Red"]
    assert [cell.value for cell in book["Blue"][13][:2]] == [X[11], BLUE[11]]
    names = ["=1+1", "Summary", "a/b", "a:b"]
    write_srf(SRFSet(dict.fromkeys(names, bands["Blue"])), tmp_path / "out.xlsx")
    assert list(read_srf(tmp_path / "out.xlsx")) == names
    assert openpyxl.load_workbook(tmp_path / "out.xlsx").worksheets[0]["C2"].data_type == "s"


@pytest.mark.parametrize("name", ["out.sb", "out.csv", "out.xlsx", "out.h5"])
def test_uncertainties_can_be_left_out(tmp_path, name):
    srf = SRF(X, BLUE, sigma=0.01, unit="nm", name="1")
    for wanted in True, False:
        write_srf(srf, tmp_path / name, uncertainties=wanted)
        assert read_srf(tmp_path / name)["1"].has_uncertainty is wanted


def test_a_pyspectral_file_keeps_its_platform_and_sensor(tmp_path, bands):
    def names(bands, name, **options):
        notes = write_srf(bands, tmp_path / name, **options)
        with h5py.File(tmp_path / name) as file:
            return file.attrs["platform_name"], file.attrs["sensor"], bool(notes)

    own = "rsr_avhrr3_Metop-A.h5"
    assert names(bands, own, sensor="avhrr/3") == ("Metop-A", "avhrr/3", False)
    again = read_srf(tmp_path / own).resample(0.002)
    (tmp_path / "new").mkdir()
    assert names(again, "a.h5") == names(again, f"new/{own}") == ("Metop-A", "avhrr/3", False)
    assert names(again, "rsr_x_Y-1.h5") == ("Y-1", "x", False)
    assert names(bands, "b.h5") == ("unknown", "b", True)


@pytest.mark.parametrize(
    "name, options, message",
    [
        ("a.csv", {"pad": (250, 4000)}, "pad= is for libradtran, not csv"),
        ("a.sb", {"keep_negative": True}, "is for rttov, modtran, 6s, libradtran"),
        ("a.nc", {"uncertainties": False}, "not netcdf"),
        ("a", {"format": "libradtran", "pad": (900, 300)}, "from low to high"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(tmp_path, bands, name, options, message):
    with pytest.raises(InputError, match=message):
        write_srf(bands, tmp_path / name, **options)


def test_the_command_line_has_the_same_options(run, tmp_path):
    source = saved(tmp_path, "nm,response,sigma\n500,0,1\n510,-0.01,1\n520,50,1\n540,0,1\n")

    def convert(name, *options):
        outcome = run("fit", source, "--no-fit", "-o", tmp_path / name, *options)
        assert outcome.status == 0, outcome.err
        return outcome.err

    assert "--keep-negative keeps them" in convert("a", "--format", "libradtran", "--pad", 250, 900)
    assert rows(tmp_path / "a", "libradtran")[0, [0, -1]].tolist() == [250, 900]
    assert "# on writing: negative responses were set to 0" in (tmp_path / "a").read_text()
    convert("b.flt", "--keep-negative")
    assert rows(tmp_path / "b.flt", "modtran")[1].min() == pytest.approx(-2e-4)
    convert("c.sb", "--no-uncertainties")
    assert "/fields=wavelength,RSR_b1\n" in (tmp_path / "c.sb").read_text()
    convert("d.h5", "--platform", "Cube-1", "--sensor", "cam")
    with h5py.File(tmp_path / "d.h5") as file:
        assert (file.attrs["platform_name"], file.attrs["sensor"]) == ("Cube-1", "cam")
    for name, format in ("e", "6s"), ("f.sli", "envi"), ("g.xlsx", "workbook"):
        convert(name, "--format", format)
        assert read_srf(tmp_path / name)["table"].metrics("nm").peak == pytest.approx(520)
