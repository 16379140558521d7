"""What is wrong in a file is caught, and the message names the file and the row."""

import gzip
import re
import subprocess
import sys
import zipfile

import netCDF4
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fdasrf import DataWarning, InputError, read_srf, write_srf
from fdasrf.core.errors import collect_doubts
from fdasrf.io.limits import LIMITS
from tests.io.srf_samples import ONE, ROWS, WIDE, lines, saved, workbook
from tests.io.test_srf_tables import TWO_BANDS, ods

PAIRS = lines("{} {}")
RTTOV = "  3 ,a.flt\nNumber of data points:\n{}\nWavenumber (cm-1)   Filter response\n"
SEABASS = "/begin_header\n/fields={}\n/end_header\n"

REFUSED = {
    "typo in the axis": (
        "nm,r\n810,0\n820,.5\n830,1\n640,1\n850,.5\n860,0\n", "line 5: .*640 is out of order"
    ),
    "typo in a descending axis": (
        "nm,r\n860,0\n850,.5\n940,1\n830,1\n820,.5\n810,0\n", "line 4: .*940 is out of order"
    ),
    "repeat with another response": (ONE.replace("1005.5", "1010.5"), "line 12: .*at line 11"),
    "too few for the count": ("Number of points: 40\n" + ONE, "line 31: .*40 points.* 29; .*cut"),
    "too many for the count": ("20\n" + ONE, "20 points, but there are 29"),
    "RTTOV count": (RTTOV.format(91) + PAIRS, "line 33: .*91 points, but there are 29"),
    "cut in a row": (WIDE[: WIDE.index("1060.5") + 10], "line 22: .*2 value.*cut short"),
    "cut in a number": ("nm r\n" + lines("{} {:.3E}", ROWS[:20])[:-2], "line 21: .*cut short"),
    "cut in a header": ("/begin_header\n/missing=-999\n", "no /end_header"),
    "cut after a title": ("Nanometer data\nB1\n" + PAIRS + "B2\n", "line 32: .*no rows"),
    "ångströms as nm": (
        "nm,RSR_1020\n" + lines(lambda x, b, _: f"{10 * x},{b}"), "line 2: .*10 times .*ångströms"
    ),
    "nm as µm": ("um,1020 nm\n" + lines("{},{}"), "line 2: .*1000 times its nominal 1020 nm"),
    "far from its centre": (
        "Nanometer data\nCENTER: 102.0 NM FWHM: 2 NM\n" + PAIRS, "line 3: .*10 times"
    ),
    "far from its title": ("# Nominal centre: 0.102 um\n" + ONE, "10 times its nominal 102 nm"),
    "more words than numbers": (
        "nm,a,b\n" + lines(lambda x, b, r: f"{x},{b},{r if r > 0.01 else '<0.01'}"), "line 2, col"
    ),
    "far from its column of centres": (
        "band,nominal centre (nm),nm,rsr\n" + lines("a,1040,{0},{2}") + lines("b,102,{},{}"),
        "band b: line 31: .*10 times its nominal 102 nm",
    ),
    "far from its centre in µm": (
        "Center Wavelength,Wavelength (nm),RSR\n" + lines("10.2,{},{}"), "0.1 times its nominal"
    ),
    "far from the other bands": (
        "band,nm,rsr\n" + lines("a,{},{}") + lines(lambda x, b, _: f"b,{x / 1000},{b}"),
        "line 31: band b.* 1.0205 nm, but band a at 1020.5 nm",
    ),
    "columns without names": (lines("{} {} {}"), "line 1: it is unclear .*value_columns"),
    "steps to a response": ("nm,raw,dark\n" + lines("{},{},{}"), "unclear .*'raw'.*'dark'"),
    "steps beside two axes": (
        "nm,cm-1,raw,dark\n" + lines(lambda x, b, r: f"{x},{1e7 / x},{b},{r}"), "unclear"
    ),
    "two responses": ("nm,RSR,RSR normalised\n" + lines("{},{},{}"), "unclear"),
    "title as long as a row": ("# my filter data\n" + lines("{} {} {}"), "unclear"),
    "no response": ("wavelength,temperature\n" + lines("{},290"), "no response among"),
    "same name twice": ("nm,B1,B1\n" + lines("{},{},{}"), "band B1 appears twice"),
    "nm or cm-1": (PAIRS, "could be nm or cm-1; give unit='nm' or"),
    "unknown unit": ("wavelength (mm),r\n" + lines("{},{}"), "unit 'mm' is unknown"),
    "unit of another quantity": ("wavenumber (nm),r\n" + lines("{},{}"), "cannot be in nm"),
    "word in a row": (WIDE.replace("0.1437", "sat."), "line 10, column 2: 'sat.' is not a number"),
    "letter in the axis": (ONE.replace("1000.5", "1OOO.5"), "line 10, column 1"),
    "word in the first row": (WIDE.replace("960.5", "#REF!"), "line 2, column 1"),
    "word in the last row": (ONE + "1105.5,oops\n", "line 31, column 2"),
    "text among the rows": (ONE.replace("1000.5", "lamp off\n1000.5"), "line 10: 'lamp off'"),
    "a value too many": (ONE.replace("0.1437", "0,1437"), "line 10: this row has 3 value"),
    "decimal commas unquoted": (ONE.replace(".", ","), "line 2: this row has 4 value"),
    "a value too few": (lines("{} {} {}").replace("0.1437", ""), "line 9: this row has 2"),
    "no axis value": (ONE.replace("1000.5", ""), "line 10: .*no axis value"),
    "short response": ("nm,r\n400,0\n410,1\n420,.4\n430,\n440,\n", "line 5: the axis has 5 values"),
    "short row of responses": ("nm,1,2,3,4,5\nr,0,1,0\n", "line 2: .*4 value.* 6 columns"),
    "thousands or decimals": ("nm;r\n1,010;0\n1,020;1\n1,030;0\n", "could be 1.01 or 1010"),
    "thousands points": (
        "nm\tr\n600\t2\n605\t189\n610\t2.611\n615\t11.036\n620\t2.611\n625\t189\n630\t2\n",
        "line 4, column 2: '2.611' could be 2.611 or 2611",
    ),
    "thousands points in the axis": (
        "nm r\n980 0\n990 1\n1.000 2\n1.010 1\n1.020 0\n", "line 4, column 1: .*1 or 1000"
    ),
    "count and step, cut short": ("40 5\n" + PAIRS, "40 points, but there are 29"),
    "count and title, cut short": ("40 B1\n" + PAIRS, "40 points, but there are 29"),
    "cut after an axis value": (ONE + "1105", "line 31: .*cut short"),
    "JSON": ('{\n"data": {\n"380": [ 0.0, 0.1 ],\n"385": [ 0.5, 1 ]}}', "is JSON"),
    "JSON rows": ("[\n" + lines("[{}, {}],") + "]", "is JSON"),
    "XML": ("<srf>\n" + PAIRS + "</srf>", "is XML"),
    "missing sigma": ("nm,r,sigma\n400,0,.1\n410,1,\n420,0,.1\n", "line 3: the uncertainty"),
    "decibels": ("nm,response (dB)\n" + lines("{},{}"), "log scale"),
    "fields and rows differ": (SEABASS.format("wavelength,a,b") + PAIRS, "line 4: .*3 columns"),
    "one row": ("nm,r\n500,1\n", "line 2: this is the only row"),
    "all zero": ("nm,r\n" + lines("{},0"), "nowhere above zero"),
    "all fill": ("nm,r\n" + lines("{},-999"), "has no values"),
    "one column": (lines("{}"), "no table"),
    "binary": (bytes(range(256)), "not text"),
    "gzip": (gzip.compress(ONE.encode()), "unpack it"),
    "LFS pointer": ("version https://git-lfs.github.com/spec/v1\nsize 12\n", "git lfs pull"),
    "broken workbook": (b"PK\x03\x04" + bytes(100), "workbook cannot be opened"),
    "broken netCDF": (b"\x89HDF\r\n\x1a\n" + bytes(100), "damaged"),
}  # fmt: skip


@pytest.mark.parametrize("case", REFUSED)
def test_refused(tmp_path, case):
    content, message = REFUSED[case]
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}") as caught:
        read_srf(path)
    assert "\n" not in str(caught.value)


DOUBTED = {
    "stops above half": ("nm,r\n" + lines("{},{}", ROWS[:14]), r"line 15\): .*above half maximum"),
    "starts above half": ("nm,r\n" + lines("{},{}", ROWS[11:]), r"line 2\): .*above half maximum"),
    "hole in the band": (ONE.replace("0.6310", "").replace("0.631", ""), "line 11.*bridges"),
    "unknown fill": (ONE + "1105,-7\n", "line 31.*far below zero"),
    "typo in the last row": (
        "nm,r\n810,0\n820,.5\n830,1\n840,.5\n850,.1\n8600,0\n", "line 7.*typing error"
    ),
    "µm labelled nm": ("nm,r\n" + lines(lambda x, b, _: f"{x / 1000},{b}"), "check the axis unit"),
    "empty band": ("nm,Blue,Red\n" + lines("{},{},"), "'Red'.*without any values"),
}  # fmt: skip


@pytest.mark.parametrize("case", DOUBTED)
def test_doubted(tmp_path, case):
    content, message = DOUBTED[case]
    with pytest.warns(DataWarning, match=f"table.csv.*{message}") as caught:
        read_srf(saved(tmp_path, content))
    assert len(caught) == 1


@pytest.mark.parametrize("header", ["", "nm,response\n"])
@pytest.mark.parametrize(
    "row",
    ["955.5;0", "955,5 0", "x955.5,0", "9S5.5,0", "?,0", ",0.0", "955.5,oops", "955.50"],
)
def test_a_damaged_first_row_is_not_dropped_as_a_title(tmp_path, header, row):
    with pytest.raises(InputError, match=f"line {1 + bool(header)}"):
        read_srf(saved(tmp_path, f"{header}{row}\n" + lines("{},{}")), "nm")


@pytest.mark.parametrize(
    "title", ["Run 3", "Band,1", "Temperature,23.5", "2024-03-04", "960 to 1100 nm", "# 955.5,0"]
)
def test_a_title_with_numbers_is_no_damaged_row(tmp_path, title):
    (srf,) = read_srf(saved(tmp_path, f"{title}\n" + lines("{},{}")), "nm").values()
    assert len(srf.samples) == len(ROWS)


@pytest.mark.parametrize("column", ["nominal (nm)", "CWL", "Centre wavelength [um]"])
def test_a_column_of_right_centres_is_no_band(tmp_path, column):
    blue, red = (1.02, 1.04) if "um" in column else (1020, 1040)
    text = f"band,{column},nm,rsr\n" + lines(f"a,{blue},{{}},{{}}") + lines(f"b,{red},{{0}},{{2}}")
    assert list(read_srf(saved(tmp_path, text))) == ["a", "b"]


def test_channel_numbers_are_not_taken_for_nominal_centres(tmp_path):
    text = "nm,407,408\n" + lines(lambda x, b, r: f"{4 * x},{b},{r}")
    assert list(read_srf(saved(tmp_path, text))) == ["407", "408"]


def test_a_fault_in_a_workbook_names_the_sheet_and_the_row(tmp_path):
    rows = [[], ["nm", "r"], [810, 0], [820, 0.5], [830, 1], [640, 1], [850, 0.5], [860, 0]]
    with pytest.raises(InputError, match=r"sheet 'NIR', row 6: .*640"):
        read_srf(workbook(tmp_path, {"NIR": rows}))


def test_a_file_in_the_wrong_unit_is_caught_by_the_other_bands(tmp_path):
    saved(tmp_path, PAIRS, "a.txt")
    saved(tmp_path, lines(lambda x, b, _: f"{x / 1000} {b}"), "b.txt")
    with pytest.raises(InputError, match=r"b\.txt: line 1: band b, read in nm"):
        read_srf(tmp_path, unit="nm")


@pytest.mark.parametrize(
    "options, message",
    [
        ({"unit": "um"}, "its axis is in nm, but the unit was given as um"),
        ({"unit": "furlong"}, "unknown axis unit"),
        ({"select": {"camera": 2}}, "no 'camera' to select here"),
        ({"layout": {"value_columns": "9"}}, "no column '9'"),
        ({"select": "FM3"}, "must be a dict"),
        ({"medium": "vacuum"}, "states the medium 'air'"),
        ({"response_kind": "watts"}, "unknown response_kind"),
        ({"format": "olci"}, "not in the format olci"),
        ({"format": "rttov"}, "four lines"),
    ],
)
def test_an_option_that_does_not_fit_the_file_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        read_srf(saved(tmp_path, "air " + ONE), **options)


@pytest.mark.parametrize("source", [None, 3, "", [], [None], "x" * 5000, "a\0b", "none*.csv"])
def test_a_source_that_is_no_file_is_refused(source):
    with pytest.raises(InputError):
        read_srf(source)


@pytest.mark.parametrize(
    "limit",
    ["bytes in a table or workbook", "lines", "cells", "bands", "samples in one curve"],
)
def test_limits(tmp_path, monkeypatch, limit):
    monkeypatch.setitem(LIMITS, limit, 1)
    with pytest.raises(InputError, match=f"{limit} is over the limit of 1;"):
        read_srf(saved(tmp_path, WIDE))


@pytest.mark.parametrize(
    "text, longest",
    [
        (ONE, 29),
        ("band,nm,rsr\n" + lines("a,{},{}", ROWS[:20]) + lines("b,{},{}"), 29),
        ("# Band 1\n" + PAIRS + "# Band 2\n" + PAIRS, 29),
    ],
)
def test_the_limit_of_samples_is_for_each_curve(tmp_path, monkeypatch, text, longest):
    monkeypatch.setitem(LIMITS, "samples in one curve", longest)
    with collect_doubts(show=False):
        assert max(len(s.samples) for s in read_srf(saved(tmp_path, text), "nm").values()) == 29
    monkeypatch.setitem(LIMITS, "samples in one curve", longest - 1)
    with pytest.raises(InputError, match="29 samples in one curve is over"):
        read_srf(saved(tmp_path, text), "nm")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_a_table_past_the_limit_is_refused_under_a_cap_on_memory(tmp_path):
    rows = LIMITS["samples in one curve"] + 1
    path = saved(tmp_path, "nm,response\n" + "500.123456,0.123456\n" * rows)
    # The cap leaves 500 MB for reading; as Python objects, the cells would take over 700.
    script = (
        "import resource, sys; from fdasrf.cli import main; import fdasrf.io.srf\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000,) * 2)\n"
        "sys.exit(main(['metrics', sys.argv[1]]))"
    )
    done = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert done.returncode == 2 and "2,000,001 samples in one curve" in done.stderr


def test_a_huge_file_is_refused_unread(tmp_path):
    path = saved(tmp_path, WIDE * 20)
    with path.open("r+b") as stream:
        stream.truncate(10**10)
    with pytest.raises(InputError, match="10,000,000,000 bytes"):
        read_srf(path)


def test_a_workbook_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes in a workbook once unpacked", 10**6)
    path = workbook(tmp_path, {"a": ROWS})
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings2.xml", bytes(10**6))
    with pytest.raises(InputError, match="once unpacked"):
        read_srf(path)


def test_small_workbooks_that_span_billions_of_cells_are_refused(tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    repeated = ods(
        tmp_path,
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
        'table:number-columns-repeated="10000" office:value="1"/></table:table-row>',
    )
    for path in tmp_path / "far.xlsx", repeated:
        with pytest.raises(InputError, match="cells is over the limit"):
            read_srf(path)


def test_a_small_netcdf_file_with_huge_arrays_is_refused(tmp_path):
    with netCDF4.Dataset(tmp_path / "big.nc", "w") as file:
        file.createDimension("n", 10**10)
        for name in "wavelength", "response":
            file.createVariable(name, "f4", "n", zlib=True)
    with pytest.raises(InputError, match="array values is over the limit"):
        read_srf(tmp_path / "big.nc")


def reads_or_refuses(path, unit=None):
    """Anything but an InputError fails the test, and so does an SRF that cannot be measured."""
    try:
        with collect_doubts(show=False):
            bands = read_srf(path, unit)
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert all(srf.expansion.maximum > 0 for srf in bands.values())


FUZZ = settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
PIECES = st.sampled_from(
    [*'\n\n,,;\t "#%.-e019', "nan", "inf", "1e308", "1e-320", "-999", "nm", "band", "sigma", "det1"]
)
TEXTS = [
    *(text for text in TWO_BANDS.values() if isinstance(text, str)),
    *(text for text, _ in REFUSED.values() if isinstance(text, str)),
    "# SBRS\n# Band Channel Wavelength RSR\n" + lines("8 1 {} {}") + lines("8 2 {} {}"),
    "# second column: function at 95K\n# third column: function at 85K\n" + lines("{} {} {}"),
    RTTOV.format(29) + PAIRS,
    SEABASS.format("wavelength,RSR_1") + PAIRS,
]
EDITS = st.lists(
    st.tuples(
        st.integers(0, 120) | st.integers(0, 1500), st.integers(0, 30), PIECES | st.text(max_size=3)
    ),
    min_size=1,
    max_size=5,
)


@FUZZ
@given(st.sampled_from(TEXTS), EDITS, st.sampled_from([None, "nm"]))
def test_no_edit_of_a_text_file_raises_anything_else(tmp_path, text, edits, unit):
    for start, length, piece in edits:
        text = text[:start] + piece + text[start + length :]
    reads_or_refuses(saved(tmp_path, text), unit)


@FUZZ
@given(st.binary() | st.lists(PIECES, max_size=80).map("".join))
def test_no_content_raises_anything_else(tmp_path, content):
    reads_or_refuses(saved(tmp_path, content), "nm")


@pytest.fixture(scope="module")
def binaries(tmp_path_factory):
    folder = tmp_path_factory.mktemp("binaries")
    bands = read_srf(saved(folder, WIDE))
    for name in "a.nc", "a.h5":
        write_srf(bands, folder / name)
    workbook(folder, {"a": [["nm", "Blue", "Red"], *ROWS]}, "a.xlsx")
    return [(folder / name).read_bytes() for name in ("a.nc", "a.h5", "a.xlsx")]


@settings(FUZZ, max_examples=30)
@given(st.integers(0, 2), st.floats(0, 1))
def test_no_binary_file_cut_short_raises_anything_else(tmp_path, binaries, which, share):
    content = binaries[which][: int(share * len(binaries[which]))]
    reads_or_refuses(saved(tmp_path, content, f"cut-{which}-{len(content)}"))
