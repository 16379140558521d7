"""People's own tables give the same result as a clean one."""

import re
import zipfile

import numpy as np
import pytest

from fdasrf import DataWarning, InputError, read_srf
from tests.io.srf_samples import (
    BLUE,
    ONE,
    RED,
    ROWS,
    WIDE,
    X,
    assert_blue_and_red,
    assert_table,
    lines,
    saved,
    workbook,
)

BODY = lines("{},{},{}")
GERMAN = WIDE.replace(",", ";").replace(".", ",")
SPACED = lines("{:9.2f} {:8.4f} {:8.4f}")
LONG = lines("Blue,{0},{1}") + lines("Red,{0},{2}")
ROW = "1000.5,0.1437,0.0003\n"
assert ROW in WIDE

TWO_BANDS = {
    "clean": WIDE,
    "tabs": WIDE.replace(",", "\t"),
    "semicolons": WIDE.replace(",", ";"),
    "bars": WIDE.replace(",", " | "),
    "markdown": "| nm | Blue | Red |\n|---|---|---|\n" + lines("| {} | {} | {} |"),
    "spaces": "Wavelength (nm)  Blue Red\n" + SPACED,
    "tabs that align": "wl_nm\tBlue\tRed\n"
    + lines(lambda x, b, r: f"{x}\t" + "\t" * (x < 1000) + f"{b}\t{r}"),
    "commented header": "# My filter data\n# wavelength [nm]  Blue  Red\n# -----\n" + SPACED,
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', WIDE),
    "line break in a header": '"Wavelength\n(nm)",Blue,Red\n' + BODY,
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas in quotes": re.sub(r"[^;\n]+", r'"\g<0>"', GERMAN).replace(";", ","),
    "thousands points": re.sub(r"(?m)^1", "1.", GERMAN),
    "thousands spaces": re.sub(r"(?m)^1", "1\u202f", GERMAN),
    "thousands commas": re.sub(r"(?m)^1", "1,", WIDE.replace(",", "\t")),
    "Fortran": "nm Blue Red\n" + lines("{:.5E} {:.5E} {:.5E}").replace("E", "D"),
    "BOM": WIDE.encode("utf-8-sig"),
    "UTF-16": WIDE.encode("utf-16"),
    "UTF-16 without a mark": WIDE.encode("utf-16-be"),
    "Latin-1": ("Mesuré à 20 °C\n" + WIDE).encode("latin-1"),
    "CRLF": WIDE.replace("\n", "\r\n") + "\x1a",
    "CR": WIDE.replace("\n", "\r"),
    "no last line end": WIDE.rstrip(),
    "title": "Filter 12, run 3\n\nOperator,AB\nTemperature,23.5\nRange,960,1100\n\n" + WIDE,
    "title with a quote": 'A 2" filter\n' + WIDE,
    "separator line": "sep=;\n" + WIDE.replace(",", ";"),
    "unit row": "Wavelength,Blue,Red\nnm,-,-\n" + BODY,
    "unit row of ones": "Wavelength,Blue,Red\nnm,1,1\n" + BODY,
    "unit in the title": "Wavelength unit: nm\nx,Blue,Red\n" + BODY,
    "group row": ",Blue,Red\nWavelength (nm),RSR,RSR\n" + BODY,
    "names above": "Wavelength,Blue,Red\n(nm),Response,Response\n" + BODY,
    "empty rows": WIDE.replace(ROW, ROW + "\n,,\n  \n") + ",,\n\n",
    "empty columns": re.sub(r"(?m)^(?=.)|(?<=.)$", ",", WIDE),
    "comment among rows": WIDE.replace(ROW, ROW + "# grating change\n"),
    "repeated header": WIDE.replace(ROW, ROW + "Wavelength (nm),Blue,Red\n"),
    "footer": WIDE + "Total,4.96,4.96\n\nEnd of data\n",
    "capitals": WIDE.upper(),
    "descending": "Wavelength (nm),Blue,Red\n" + lines("{},{},{}", ROWS[::-1]),
    "percent": "nm,Blue (%),Red [%]\n" + lines(lambda x, b, r: f"{x},{100 * b:.2f},{100 * r:.2f}"),
    "percent signs": "nm,Blue,Red\n" + lines("{},{:.2%},{:.2%}"),
    "fill values": WIDE + "1105,-999,-9.999e3\n1110,9999,NaN\n1115,,#N/A\n1120,-1,9.97e36\n",
    "stated fill": "# fill value: -5\n" + WIDE + "1105,-5,-5\n",
    "axis last": "Red,Blue,Wavelength (nm)\n" + lines("{2},{1},{0}"),
    "saved index": ",wavelength_nm,Blue,Red\n"
    + "".join(f"{n},{line}\n" for n, line in enumerate(BODY.split())),
    "other columns": "nm,Blue,Red,Temperature (K),Comment\n" + lines("{},{},{},293.1,fine"),
    "prefixed": "wavelength_nm,RSR_Blue,Red response\n" + BODY,
    "two axes": "nm,cm-1,Blue,Red\n" + lines(lambda x, b, r: f"{x},{1e7 / x:.2f},{b},{r}"),
    "two axes apart": "nm,Blue,Red,wl (um)\n" + lines(lambda x, b, r: f"{x},{b},{r},{x / 1000}"),
    "ångströms": "λ (Å),Blue,Red\n" + lines(lambda x, b, r: f"{10 * x},{b},{r}"),
    "long": "band,wavelength_nm,response\n" + LONG,
    "long, interleaved": "Channel;nm;RSR\n" + lines("Blue;{0};{1}\nRed;{0};{2}"),
    "long, merged cells": "band,nm,srf\n" + re.sub(r"(Blue|Red)(?!,960)", "", LONG),
    "long, mixed case": "band,nm,srf\n" + LONG.replace("Blue", "BLUE", 3),
    "long, unit column": "band,axis,response,unit\n" + LONG.replace("\n", ",nm\n"),
    "long, under any header": "colour,nm,rsr\n" + LONG,
    "counted blocks": "nm\nBand Blue\n29\nnm r\n" + lines("{0} {1}") + "Band Red\n29\n"
    + lines("{0} {2}"),
    "melted": "variable,nm,value\n" + LONG,
    "pairs": "wl (nm),Blue,wl (nm),Red\n" + lines("{0},{1},{0},{2}"),
    "named pairs": "Blue_wavelength_nm,Blue_rsr,Red_wavelength_nm,Red_rsr\n"
    + lines("{0},{1},{0},{2}"),
    "grouped pairs": "Blue,,,Red,\nnm,response,,nm,response\n" + lines("{0},{1},,{0},{2}"),
    "pairs under names": "Blue,,Red,\nWavelength,RSR,Wavelength,RSR\nnm,,nm,\n"
    + lines("{0},{1},{0},{2}"),
    "blocks": ";; datasets: wavelength, RSR\n;; BAND Blue\n"
    + lines("{0}\t{1}")
    + ";; BAND Red\n"
    + lines("{0}\t{2}"),
    "blocks with bare titles": "Blue\nnm,rsr\n" + lines("{0},{1}") + "\nRed\nnm,rsr\n"
    + lines("{0},{2}"),
    "blocks under repeated headers": "".join(
        f"#\n# Cube Band {n} {name}\n#\n# Wavelength\n#  (nm)\tRelative response\n" + lines(form)
        for n, name, form in [(1, "Blue", "{0}\t{1}"), (2, "Red", "{0}\t{2}")]
    ),
    "blocks under comments": "# Blue\n# nm, rsr\n# measured\n" + lines("{0},{1}")
    + "# Red\n# nm, rsr\n# measured\n" + lines("{0},{2}"),
    "blocks with rows commented out": (
        "# nm rsr\n# Band Blue\n#955 0\n" + lines("{0} {1}") + "# Band Red\n" + lines("{0} {2}")
    ).replace("1020.5", "# 1018 0.9\n#1019 7 a spike\n1020.5"),
    "blocks with counts and steps": "unit: nm\nBand Blue\n29 5\n" + lines("{0} {1}")
    + "Band Red\n29\n5.0\n" + lines("{0} {2}"),
    "blocks with a remark on a band": (
        "# unit: nm\n# Band 1 Blue\n" + lines("{0} {1}") + "# Band 2 Red\n" + lines("{0} {2}")
    ).replace("1020.5", "# as for band 7 here\n1020.5"),
    "numbers above the header": "2,3\n" + WIDE,
    "rows commented out": WIDE.replace(ROW, "#999,0.9,0.9\n" + ROW),
    "YAML header": "# %ECSV 1.0\n# ---\n# datatype:\n"
    "# - {name: w, unit: Angstrom, datatype: float64}\n"
    "# - {name: Blue}\n# - {name: Red}\n# delimiter: ','\nw,Blue,Red\n"
    + lines(lambda x, b, r: f"{10 * x},{b},{r}"),
    "YAML header in block style": "# datatype:\n# - name: wavelength\n#   datatype: float64\n"
    "#   unit: Angstrom\n# - name: Blue\nwavelength Blue Red\n"
    + lines(lambda x, b, r: f"{10 * x} {b} {r}"),
    "X Units": "X Units: Wavelength (angstroms)\nY Units: Response (percent)\nx,Blue,Red\n"
    + lines(lambda x, b, r: f"{10 * x},{b},{r}"),
    "bands in rows under their wavelengths": "".join(
        ",".join([name, *map(form.format, values)]) + "\n"
        for name, form, values in [("id", "{} nm", X), ("Blue", "{}", BLUE), ("Red", "{}", RED)]
    ),
    "bands in rows": "".join(
        ",".join([name, *map(str, values)]) + "\n"
        for name, values in [("Wavelength (nm)", X), ("Blue", BLUE), ("Red", RED)]
    ),
}  # fmt: skip


@pytest.mark.parametrize("case", TWO_BANDS)
def test_variant_reads_as_the_clean_table(tmp_path, case):
    assert_blue_and_red(read_srf(saved(tmp_path, TWO_BANDS[case])))


@pytest.mark.parametrize(
    "content",
    [
        ONE,
        lines("{} {}"),
        lines("{1} {0}"),
        lines("{} {}  # checked, twice"),
        "2024-03-04 10:00:00\n" + lines("{} {}") + "04/03/2024 11:00\n",
        "".join(f"{n} {row}\n" for n, row in enumerate(lines("{} {}").splitlines())),
        "x,y\n" + lines("{},{}"),
        "# Measured response, wavelength in nm\n" + lines("{} {}"),
        "Two words\n" + lines("{} {}"),
        f"{len(X)}\n" + lines("{},{}"),
        f"Filter 2\nW\n {len(X)}\n5.000\n" + lines("{} {}"),
        f"{len(X)} 5.0\n" + lines("{} {}"),
        f"{len(X)} 960.5 5\n" + lines("{} {}"),
        '# "k=2"\n#\t443\t\n' + lines("{}\t{}\t"),
        "Wavelength Relative Response\n" + lines("{} {}"),
        "Wellenlänge;R\n" + lines("{};{}"),
        "wavelength,response,temperature,signal\n" + lines("{},{},290,12.5"),
        lines(lambda x, b, _: f"{x} {b} {1e7 / x:.2f}"),
    ],
)
def test_a_file_that_names_no_band_gives_it_its_own_name(tmp_path, content):
    bands = read_srf(saved(tmp_path, content, "my filter.txt"), unit="nm")
    assert list(bands) == ["my filter"]
    assert_table(*bands.values(), BLUE)


@pytest.mark.parametrize("corner", ["wavelength_nm", "nm", ""])
@pytest.mark.parametrize("names", [["1020", "1040"], ["1", "2"], ["1.02", "1.04"]])
def test_numbers_can_be_band_names(tmp_path, corner, names):
    bands = read_srf(saved(tmp_path, ",".join([corner, *names]) + "\n" + BODY), unit="nm")
    assert list(bands) == names
    assert_table(bands[names[1]], RED)


@pytest.mark.parametrize("names", [["U", "Y"], ["g", "i"], ["N", "I1"], ["WV_062", "Band 2"]])
def test_short_band_names_are_not_taken_for_other_columns(tmp_path, names):
    assert list(read_srf(saved(tmp_path, ",".join(["nm", *names]) + "\n" + BODY))) == names


def test_band_labels_may_mix_numbers_and_text(tmp_path):
    text = "band,nm,rsr\n" + "".join(lines(name + ",{},{}") for name in ("7", "8", "8A", "9"))
    assert list(read_srf(saved(tmp_path, text))) == ["7", "8", "8A", "9"]


@pytest.mark.parametrize("padding", [",,", ""])
def test_each_band_may_have_its_own_axis_and_length(tmp_path, padding):
    rows = lines(lambda x, b, r: f"{x},{b}" + (f",{x / 1000},{r}" if x < 1085 else padding))
    bands = read_srf(saved(tmp_path, "wl (nm),Blue,wl (µm),Red\n" + rows))
    assert_table(bands["Blue"], BLUE)
    assert_table(bands["Red"], RED[X < 1085], X[X < 1085] / 1000, "um")


def test_bands_on_a_shared_axis_may_have_their_own_steps(tmp_path):
    rows = lines(lambda x, b, r: f"{x},{b},\n{x + 1},,{r}")
    bands = read_srf(saved(tmp_path, "nm,Blue,Red\n" + rows))
    assert_table(bands["Blue"], BLUE)
    assert_table(bands["Red"], RED, X + 1)


@pytest.mark.parametrize(
    "header, scale, unit, note",
    [
        ("", 1e-3, "um", "um was assumed"),
        ("Wavelength,R\n", 1, "nm", "nm was assumed"),
        ("Wavenumber,R\n", 1, "cm-1", None),
        ("wn [cm^-1],R\n", 1, "cm-1", None),
        ("Wavenumber (cm⁻¹),R\n", 1, "cm-1", None),
        ("Wavelength in microns,R\n", 1e-2, "um", None),
        ("WavelengthNm,R\n", 1, "nm", None),
        ("lambda/μm,R\n", 1e-2, "um", None),
        ("# Centre wavelength (nm): 10200\n", 1e-2, "um", "um was assumed"),
        ("# the wavenumbers are in cm-1\n", 1, "cm-1", None),
    ],
)
def test_the_unit_comes_from_the_file_or_is_noted(tmp_path, header, scale, unit, note):
    text = header + lines(lambda x, b, _: f"{x * scale},{b}")
    (srf,) = read_srf(saved(tmp_path, text)).values()
    assert_table(srf, BLUE, X * scale, unit)
    assert len(srf.notes) == bool(note) and all(note in text for text in srf.notes)


@pytest.mark.parametrize(
    "header, unit, scale",
    [
        ("wavelength (m),rsr\n", None, 1e-9),
        ("# wavelength unit: m\n", None, 1e-9),
        ("X Units: metres\n", None, 1e-9),
        ("", None, 1e-9),
        ("", "m", 1e-9),
        ("wavelength,rsr\n", "Å", 10),
        ("wavelength (Å),rsr\n", "angstrom", 10),
        ('# "lambda" is in Angstroms\nlambda,G\n', None, 10),
        ("# Wavelengths are given in Å\n", None, 10),
        ("# Altitude units: m\nwavelength,rsr\n", None, 1),
    ],
)
def test_metres_and_angstroms_are_converted(tmp_path, header, unit, scale):
    text = header + lines(lambda x, b, _: f"{x * scale},{b}")
    assert_table(read_srf(saved(tmp_path, text), unit)["table"].to("nm"), BLUE)


def test_wavelengths_that_may_be_angstroms_are_asked_about(tmp_path):
    rows = lines(lambda x, b, _: f"{5 * x},{b}")
    with pytest.raises(InputError, match="unit='nm' or unit='angstrom'"):
        read_srf(saved(tmp_path, "wavelength,r\n" + rows))
    # A thermal band, one with a stated centre, or one beside a band in the visible, is in nm.
    assert read_srf(saved(tmp_path, "wavelength,r\n" + rows, "a_TIR.csv"))["a_TIR"].unit == "nm"
    assert read_srf(saved(tmp_path, "wavelength,IR5.1\n" + rows))["IR5.1"].unit == "nm"
    assert read_srf(saved(tmp_path, "# MWIR\nwavelength,r\n" + rows))["table"].unit == "nm"
    text = "# wavelength,r\n# Band 1\n" + lines("{},{}") + "# Band 2\n" + rows
    assert_table(read_srf(saved(tmp_path, text))["2"], BLUE, 5 * X)


def test_a_bands_number_is_no_coverage_factor(tmp_path):
    bands = read_srf(saved(tmp_path, "nm,Band 2,Band 2 sigma\n" + lines("{},{},0.1")))
    assert bands["Band 2"].samples.sigma[0] == 0.1


def test_a_unit_that_contradicts_the_file_by_a_factor_is_refused(tmp_path):
    with pytest.raises(InputError, match="in nm, but the unit was given as angstrom"):
        read_srf(saved(tmp_path, ONE), "angstrom")


def test_blocks_that_are_cut_in_their_wings_are_not_joined_into_one_band(tmp_path):
    block = "0.{0}0 0.3\n0.{0}1 1\n0.{0}2 0.3\n"
    text = f"# green\n{block.format(5)}# infrared\n{block.format(8)}"
    assert list(read_srf(saved(tmp_path, text))) == ["green", "infrared"]
    text = f"# Band 1 green\n{block.format(5)}# Band 2 red\n{block.format(6)}"
    assert list(read_srf(saved(tmp_path, text))) == ["green", "red"]
    with pytest.raises(InputError, match="line 1: it is unclear which band"):
        read_srf(saved(tmp_path, f"0.40 0.001\n0.41 0.002\n{text}"))
    text = f"# in band\n{block.format(5)}# out of band\n0.7 0.001\n0.8 0.002\n"
    assert list(read_srf(saved(tmp_path, text))) == ["table"]


@pytest.mark.parametrize("titles", [["Band 1 Green", "Band 2 Red"], ["Green", "Red"]])
def test_box_bands_of_a_few_rows(tmp_path, titles):
    text = "# {}\n# ---\n0.52 1.0\n0.56 1.0\n0.60 1.0\n# {}\n# ---\n0.63 1.0\n0.69 1.0\n"
    metrics = read_srf(saved(tmp_path, text.format(*titles))).metrics("nm")
    found = {name: (m.centre, m.fwhm) for name, m in metrics.items()}
    assert found == {"Green": pytest.approx((560, 80), 2e-6), "Red": pytest.approx((660, 60), 2e-6)}


@pytest.mark.parametrize(
    "header, medium, kind",
    [
        ("wavelength (nm),response", None, None),
        ("air wavelength (nm),response per photon", "air", "photon"),
        ('"wavelength (nm, vacuum)",RSR [watts]', "vacuum", "energy"),
        ("wavelength in air from vacuum (nm),response", "air", None),
        ("wavelength_vac_nm,QE", "vacuum", "photon"),
        ("# Wavelengths are in air\nnm,response", "air", None),
        ("# photon counting detector\nnm,response", None, "photon"),
        ("# Measured in thermal vacuum\nnm,response", None, None),
    ],
)
def test_medium_and_kind_are_kept(tmp_path, header, medium, kind):
    srf = read_srf(saved(tmp_path, f"{header}\n" + lines("{},{}")))["table"]
    assert (srf.unit, srf.medium, srf.response_kind) == ("nm", medium, kind)


@pytest.mark.parametrize(
    "header, stated, sigma",
    [
        ("response,sigma", 0.01, 0.01),
        ("response,U (k=2)", 0.02, 0.01),
        ("response,2-sigma", 0.02, 0.01),
        ("response,response_2sigma", 0.02, 0.01),
        ("response,uncertainty (3σ)", 0.03, 0.01),
        ("response,uncertainty (95%)", 0.0196, 0.01),
        ("response,uncertainty (%)", 2, 0.02 * BLUE),
        ("response,relative error", 0.02, 0.02 * BLUE),
        ("response (%),stdev (%)", 2, 0.02),
        ("response (%),stdev", 2, 0.02),
    ],
)
def test_uncertainties_are_on_the_scale_of_the_response(tmp_path, header, stated, sigma):
    srf = read_srf(saved(tmp_path, f"nm,{header}\n" + lines(f"{{}},{{}},{stated}")))["table"]
    np.testing.assert_allclose(srf.samples.sigma, sigma)


def test_uncertainties_find_their_bands_by_name(tmp_path):
    bands = read_srf(saved(tmp_path, "nm,B1,B10,B10_sd,sd(B1)\n" + lines("{},{},{},0.1,0.2")))
    assert [srf.samples.sigma[0] for srf in bands.values()] == [0.2, 0.1]


@pytest.mark.parametrize(
    "content",
    [
        "nm,det 10,det 2\n" + lines("{0},{2},{1}"),
        "detector,nm,rsr\n" + lines("10.0,{0},{2}") + lines("2.0,{0},{1}"),
    ],
)
def test_detectors_are_kept_and_averaged(tmp_path, content):
    srf = read_srf(saved(tmp_path, content))["table"]
    assert list(srf.detectors) == ["2", "10"]
    np.testing.assert_allclose(srf(X), (BLUE / BLUE.max() + RED / RED.max()) / 2)


def test_a_dead_detector_is_left_out_with_a_warning(tmp_path):
    with pytest.warns(DataWarning, match="detector 2.*left out"):
        bands = read_srf(saved(tmp_path, "nm,B1_det1,B1_det2\n" + lines("{},{},0")))
    assert list(bands["B1"].detectors) == ["1"]


def test_instruments_in_one_long_table_are_chosen_and_never_averaged(tmp_path):
    path = saved(tmp_path, "Model,band,nm,rsr\n" + lines("A,1,{0},{1}") + lines("B,1,{0},{2}"))
    default = read_srf(path)["1"]
    assert_table(default, BLUE)
    assert "model A, the default; select model= for B" in default.notes
    assert_table(read_srf(path, select={"model": "b"})["1"], RED)


def test_columns_can_be_selected(tmp_path):
    def read(text, **layout):
        return read_srf(saved(tmp_path, text), "nm", layout=layout)

    assert_table(read(SPACED, value_columns=3)["table"], RED)
    assert list(read(SPACED, value_columns="all")) == ["table_1", "table_2"]
    assert list(read(WIDE, value_columns="red")) == ["Red"]
    assert_table(read(lines("7 {2} {0} {1}"), axis_column=3, value_columns=2)["table"], RED)
    rows = lines(lambda x, b, r: f"{x},{b},7,{x + 1},{r}")
    assert_table(
        read("p,a,q,s,b\n" + rows, axis_column=[1, 4], value_columns="a,b")["b"], RED, X + 1
    )


HEADER = ["Wavelength (nm)", "Blue", "Red"]
BLUE_SHEET = [["nm", "Response"], *[row[:2] for row in ROWS]]
RED_SHEET = [["nm", "Response"], *[row[::2] for row in ROWS]]
WORKBOOKS = {
    "wide": {"Sheet1": [HEADER, *ROWS]},
    "offset": {"a": [[], [None, "Run", 3], [], *[[None, *row] for row in [HEADER, *ROWS]]]},
    "numbers as text": {"a": [HEADER, *[[str(v).replace(".", ",") for v in r] for r in ROWS]]},
    "a sheet a band": {"Notes": [["made", 2024]], "Blue": BLUE_SHEET, "Red": RED_SHEET},
    "a summary": {"Summary": [["band", "wavelength", "x"], [1, 1020, 2]], "b": [HEADER, *ROWS]},
    "copies": {"all": [HEADER, *ROWS], "again": [r[:2] for r in [HEADER, *ROWS]]},
}  # fmt: skip


@pytest.mark.parametrize("case", WORKBOOKS)
def test_workbook_reads_as_the_clean_table(tmp_path, case):
    assert_blue_and_red(read_srf(workbook(tmp_path, WORKBOOKS[case], "no suffix")))


def test_sheets_that_are_each_a_sensor_are_chosen(tmp_path):
    swapped = [[x, red, blue] for x, blue, red in ROWS]
    path = workbook(tmp_path, {"S2A": [HEADER, *ROWS], "S2B": [HEADER, *swapped]})
    assert_blue_and_red(read_srf(path))
    assert "sheet S2A, the default; select sheet= for S2B" in read_srf(path)["Red"].notes
    assert_table(read_srf(path, select={"sheet": "s2b"})["Blue"], RED)


def test_a_sheet_is_found_by_a_word_of_its_name(tmp_path):
    sheets = {
        "Bandwidth": [["Band", "Centre wavelength", "Bandwidth", "Lref"], [1, 1020, 23, 129]],
        "Spectral Responses (S2A)": [["SR_WL", "S2A_SR_AV_B1", "S2A_SR_AV_B2"], *ROWS],
        "Spectral Responses (S2B)": [
            ["SR_WL", "S2B_SR_AV_B1", "S2B_SR_AV_B2"], *([x, r, b] for x, b, r in ROWS)
        ],
    }  # fmt: skip
    path = workbook(tmp_path, sheets)
    assert_table(read_srf(path)["B1"], BLUE)
    assert_table(read_srf(path, select={"sheet": "S2B"})["B1"], RED)
    with pytest.raises(InputError, match="no sheet 'Responses'"):
        read_srf(path, select={"sheet": "Responses"})


@pytest.mark.parametrize("modules", [["FPM01", "FPM02"], ["east", "west"]])
def test_a_sheet_for_each_band_and_a_column_for_each_module(tmp_path, modules):
    def sheet(names, offset):
        header = ["wavelength", *(f"{name} RSR" for name in names)]
        return [header, *([x + offset, b, b / 2] for x, b, _ in ROWS)]

    sheets = {
        "Blue": sheet(modules, 0),
        "Blue samples": sheet(["D101", "D334"], 0),
        "Red": sheet(modules, 200),
    }
    bands = read_srf(workbook(tmp_path, sheets))
    assert {name: list(srf.detectors) for name, srf in bands.items()} == {
        "Blue": modules,
        "Red": modules,
    }
    assert_table(bands["Red"].detectors[modules[1]], BLUE / 2, X + 200)
    assert "sheets with numbers that were not read: Blue samples" in bands["Red"].notes


def ods(folder, body):
    with zipfile.ZipFile(folder / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="a">{body}</table:table>')
    return folder / "book.ods"


def test_opendocument_workbook(tmp_path):
    cell = '<table:table-cell office:value-type="float" office:value="{}"/>'
    body = lines(f"<table:table-row>{cell}{cell}</table:table-row>")
    assert_table(read_srf(ods(tmp_path, body), "nm")["book"], BLUE)
