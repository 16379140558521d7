import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fdasrf import DataWarning, InputError, read_spectra
from fdasrf.core.units import SpectralUnit, find_spectral_unit

AXIS, SUN = [400, 410, 420, 430], [1.5, 1.75, 1.25, 2.0]
PER_NM = SpectralUnit(1.0, "nm", is_radiance=False)


def rows(form):
    return "".join(
        form.format(x=x, y=y, n=n) + "\n" for n, (x, y) in enumerate(zip(AXIS, SUN, strict=True), 1)
    )


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **options):
        (tmp_path / "a.txt").write_bytes(text.encode(encoding))
        return read_spectra(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),irradiance (W/m2/nm)\n" + rows("{x},{y}"),
        "Sun\n\nWavelength;E\nnm;W m-2 nm-1\n" + rows("{x};{y}").replace(".", ","),
        "# Wavelength, nm  Solar W/m2/nm\n" + rows("{x} {y}"),
        "# Irradiance in W m-2 nm-1, and wavelength in nm.\n"
        + rows("{x}\t{y:.3E}").replace("E+", "D+"),
        "Wvlgth nm,Etr W*m-2*nm-1\r\n" + rows("{x},{y}\r"),
        "wavelength [Å],E [W/m²/nm]\n" + rows("{x}0,{y}"),
        "channel,wavelength_nm,E (W/m2/nm),uncertainty\n" + rows("{n},{x},{y},0.1"),
        ",wavelength_nm,E (W/m2/nm)\n" + rows("{n},{x},{y}"),
        "E (W/m2/nm),wavelength (nm),wavelength (um)\n" + rows("{y},{x},0.{x}"),
        "wavelength (nm),400,410,420,430\nE (W/m2/nm),1.5,1.75,1.25,2\n",
        "/begin_header\n/missing=-9\n/fields=wavelength,Esun\n/units=nm,W/m^2/nm\n/end_header\n"
        + rows("{x} {y}"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_one_spectrum_however_it_is_written(read, text, encoding):
    spectrum = read(text, encoding)
    assert (spectrum.unit, find_spectral_unit(spectrum.radiance_unit)) == ("nm", PER_NM)
    assert_allclose(spectrum.axis, AXIS)
    assert spectrum.radiance.values.tolist() == SUN


@pytest.mark.parametrize(
    "text",
    [
        "wavelength (nm),grass (dry),soil\n400,1,4\n410,-999,5\n420,3,6\n",
        "name,wavelength (nm),reflectance\n"
        + "grass (dry),400,1\ngrass (dry),410,\ngrass (dry),420,3\n"
        + "soil,400,4\nsoil,410,5\nsoil,420,6\n",
        "id,lat,400 nm,410 nm,420 nm\ngrass (dry),50,1,,3\nsoil,51,4,5,6\n",
        "site,R400nm,R410nm,R420nm\ngrass (dry),1,NaN,3\nsoil,4,5,6\n",
    ],
)
def test_several_spectra_wide_long_or_in_rows(read, text):
    data = read(text).radiance
    assert data.obs.values.tolist() == ["grass (dry)", "soil"]
    assert_array_equal(data.wavelength, [400, 410, 420])
    assert_array_equal(data, [[1, np.nan, 3], [4, 5, 6]])


def test_seabass_stations(read):
    text = (
        "/begin_header\n/missing=-9\n/fields=lat,lon,Rrs412,Rrs443,Rrs490,Es412,Es443,Es490\n"
        "/units=degrees,degrees,1/sr,1/sr,1/sr,uW/cm^2/nm,uW/cm^2/nm,uW/cm^2/nm\n/end_header\n"
        "10 20 0.1 0.2 -9 100 110 120\n11 21 0.4 0.5 0.6 130 140 150\n"
    )
    with pytest.raises(InputError, match="Rrs, Es"):
        read(text)
    spectra = read(text, variable="Rrs")
    assert_array_equal(spectra.radiance, [[0.1, 0.2, np.nan], [0.4, 0.5, 0.6]])
    assert (spectra.axis.tolist(), spectra.radiance_unit) == ([412, 443, 490], "1/sr")
    assert_array_equal(spectra.radiance.latitude, [10, 11])


def test_a_workbook_with_noise_and_columns_in_two_units(tmp_path):
    book = openpyxl.Workbook()
    units = ["cm-1", "W/(m2 sr cm-1)", "mW/(m2 sr cm-1)", "W/(m2 sr cm-1)"]
    for row in ["wavenumber", "A", "B", "NEdN"], units, [901, 0.1, 90, 2e-4], [900, 0.2, 80, 3e-4]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    data = read_spectra(tmp_path / "a.xlsx").radiance
    assert_allclose(data, [[100, 200], [90, 80]])
    assert_allclose(data.radiance_noise, [0.2, 0.3])
    assert_allclose(read_spectra(tmp_path / "a.xlsx", variable="b").radiance, [90, 80])


def test_an_unlabelled_axis_is_never_guessed_between_nm_and_wavenumber(read):
    with pytest.raises(InputError, match="states no unit"):
        read(rows("{x} {y}"))
    assert read(rows("{x} {y}"), unit="cm-1").unit == "cm-1"
    with pytest.warns(DataWarning, match="um was assumed"):
        assert read(rows("0.{x} {y}")).unit == "um"


def test_a_unit_with_a_factor_is_not_taken_for_the_bare_unit(read):
    for header in "E (10^-3 W/m2/nm)", "E x 1e-3 W/m2/nm", "E x 1000 (W/m2/nm)":
        spectrum = read(f"wavelength (nm),{header}\n" + rows("{x},{y}"))
        assert find_spectral_unit(spectrum.radiance_unit) is None
    with pytest.warns(DataWarning, match="unit unclear"):
        assert read("# in 1e-3 W/m2/nm\n" + rows("{x},{y}"), unit="nm").radiance_unit == "unknown"


def test_overlapping_modules_and_photon_counts_are_kept(read):
    axis = [400, 410, 420, 430, 440, 425, 435, 445, 455]
    counts = np.geomspace(1e19, 5e21, 9)
    spectrum = read("".join(f"{x} {y}\n" for x, y in zip(axis, counts, strict=True)), unit="nm")
    assert (spectrum.axis.tolist(), spectrum.radiance.values.tolist()) == (axis, counts.tolist())


@pytest.mark.parametrize(
    ("axis", "message"),
    [
        ([810, 820, 830, 640, 850, 860], "line 5: the axis value 640 is out of order"),
        ([810, 820, 8300, 840, 850, 860], "line 4: the axis value 8300 is out of order"),
        ([8100, 820, 830, 840, 850, 860], "line 2: the axis value 8100 is out of order"),
        ([810, 820, 830, 840, 850, 86], "line 7: the axis value 86 is out of order"),
        ([810, 820, 830, 810, 820, 830], "line 5: the axis starts again"),
        ([810, 820, "", 840, 850, 860], "line 4: column 1 .* needs a value"),
        ([810], "at least two rows"),
    ],
)
def test_a_faulty_axis_names_its_row(read, axis, message):
    with pytest.raises(InputError, match=rf"a\.txt: .*{message}"):
        read("wavelength (nm),E\n" + "".join(f"{x},1.5\n" for x in axis))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength (nm),A (W/m2/nm),B (%)\n" + rows("{x},{y},{y}"), "differ in unit"),
        ("wavelength (nm),A,wavelength (nm),B\n" + rows("{x},{y},{x}.1,{y}"), "other channels"),
        ("wl set (nm),wl read (nm),E\n" + rows("{x},{x}.1,{y}"), "different axes.*axis_column"),
        ("id,wl (nm),E\n1,400,1\n1,410,1\n1,420,1\n2,400,1\n2,410,1\n", "other channels"),
        ("wavelength,400,410,420\n1,5,6,7\n2,5,6,7\n", "only counts the rows"),
        ("<!DOCTYPE html><html>1 2\n3 4", "web page"),
    ],
)
def test_unclear_tables_are_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_the_three_real_solar_spectra_agree(shared):
    means = []
    for path in sorted((shared / "solar").iterdir()):
        sun = read_spectra(path)
        nm = sun.axis * (1000 if sun.unit == "um" else 1)
        values = sun.radiance.values * find_spectral_unit(sun.radiance_unit).factor_to(
            PER_NM, nm, "nm"
        )
        means.append(values[(nm > 500) & (nm < 600)].mean())
    assert_allclose(means, [1.85] * 3, rtol=0.015)


STATIONS = "id,time,lat,lon,400 nm,410 nm,420 nm\n" + "".join(
    f"{name},2024-03-04 1{n}:00:00,{n}0.5,100.5,0.{n}1,0.{n}2,0.{n}3\n"
    for n, name in enumerate("ABC", 1)
)


@pytest.mark.parametrize(
    "text",
    [
        STATIONS,
        STATIONS.upper(),
        STATIONS.replace(",", "\t"),
        STATIONS.replace(",", ";").replace(".", ","),
        STATIONS.replace(",10.5", ","),
        STATIONS.replace(" nm", "_nm"),
        STATIONS.replace(" nm", " (nm)"),
        STATIONS.replace(" nm", "0 Å"),
        "id\t400 nm\t410 nm\t420 nm\nA\t.11\t.12\t.13\nB\t.21\t.22\t.23\nC\t.31\t.32\t.33\n",
        "# unit: nm\nid,400,410,420\nA,.11,.12,.13\nB,.21,.22,.23\nC,.31,.32,.33\n",
    ],
)
def test_spectra_in_rows_however_they_are_saved(read, text):
    data = read(text).radiance
    assert data.obs.values.tolist() == ["A", "B", "C"]
    assert_array_equal(data.wavelength, [400, 410, 420])
    assert_allclose(data, [[0.11, 0.12, 0.13], [0.21, 0.22, 0.23], [0.31, 0.32, 0.33]])


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon,blue,green\n10,100,.1,.2\n20,120,.3,.4\n30,135,.5,.6\n",
        "A,.11,.12,.13\nB,.21,.22,.23\nC,.31,.32,.33\n",
    ],
)
def test_rows_with_no_axis_do_not_take_a_column_for_one(read, text):
    with pytest.raises(InputError, match="each row seems to be a spectrum"):
        read(text, unit="nm")


def seabass(fields, *cells, header=""):
    top = f"/begin_header\n{header}/fields={fields}Rrs412,Rrs443,Rrs490\n/end_header\n"
    return top + "".join(f"{each} 0.1 0.2 0.3\n" for each in cells)


@pytest.mark.parametrize(
    "text",
    [
        seabass("date,time,", "20240304 09:30:00", "20240305 23:00:30"),
        seabass("year,month,day,hour,minute,second,", "2024 3 4 9 30 0", "2024 03 05 23 0 30"),
        seabass("year,sdy,time,", "2024 64 9:30:00", "2024 65 23:00:30"),
        "time,412 nm,443 nm,490 nm\n2024-03-04T11:30+02:00,1,2,3\n2024-03-05T23:00:30Z,1,2,3\n",
    ],
)
def test_times_are_read_in_utc(read, text):
    expected = np.array(["2024-03-04T09:30", "2024-03-05T23:00:30"], "datetime64[ns]")
    assert_array_equal(read(text).radiance.time, expected)


def test_a_seabass_header_gives_what_no_column_does(read):
    keys = {"start_date": 20240304, "end_date": 20240304}
    keys |= dict.fromkeys(["north_latitude", "south_latitude"], "-1[DEG]")
    header = "".join(f"/{key}={value}\n" for key, value in keys.items())
    data = read(seabass("time,", "09:30:00", "10:00:00", header=header)).radiance
    assert data.time.values[1] == np.datetime64("2024-03-04T10:00")
    assert data.latitude.values.tolist() == [-1, -1]


def test_a_date_that_could_be_two_days_is_left_out_with_a_warning(read):
    with pytest.warns(DataWarning, match="line 2.*left out"):
        assert "time" not in read(STATIONS.replace("2024-03-04", "03/04/2024")).radiance.coords


def test_spectra_may_be_called_day_and_night(read):
    data = read("wavelength (nm),day,night\n" + rows("{x},{y},0.1")).radiance
    assert data.obs.values.tolist() == ["day", "night"]


def test_x_units_and_y_units(read):
    top = "X Units: Wavelength (nanometers)\nY Units:Reflectance (percent)\n\n"
    spectrum = read(top + rows("{x}\t{y}"))
    assert (spectrum.unit, spectrum.radiance_unit) == ("nm", "percent")


def test_the_faulty_tables(shared):
    for path in (shared.parent / "faults/tables").glob("rows_*"):
        data = read_spectra(path).radiance
        assert_array_equal(data.wavelength, [400, 410, 420, 430])
        assert_allclose(data[2], [0.31, 0.32, 0.33, 0.34])


@pytest.mark.parametrize("values", ["{y}", "34{n}"])
def test_a_column_called_sample_is_a_spectrum(read, values):
    data = read("wavelength (nm),Reference,Sample\n" + rows("{x},{y}," + values)).radiance
    assert data.obs.values.tolist() == ["Reference", "Sample"]


@pytest.mark.parametrize("header", ["BT_K", "Tb (K)", "brightness temperature", "T_kelvin"])
def test_temperatures_are_not_taken_for_radiances(read, header):
    spectrum = read(f"wavenumber,{header}\n" + rows("{x},230"))
    planck = 1.191042972e-5 * 400**3 / np.expm1(1.438776877 * 400 / 230)
    assert spectrum.radiance.values[0] == pytest.approx(planck, rel=1e-7)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("lat (S),lon (W),time (CET)", "40,105,2024-03-04 10:00"),
        ("lat_deg_S,lon [degrees_west],time_UTC-7", "40,105,2024-03-04 02:00"),
        ("lat,lon,time", "40 S,105°W,2024-03-04 18:00 JST"),
        ("lat,lon,time", "-40,-105,45355.375"),
        ("lat,lon,date,time (UTC+1)", "-40,-105,45355,0.416666667"),
    ],
)
def test_hemispheres_zones_and_serial_dates(read, header, cells):
    data = read(f"{header},400 nm,410 nm,420 nm\n{cells},1,2,3\n").radiance
    assert (data.latitude.item(), data.longitude.item()) == (-40, -105)
    assert data.time.values[0] == np.datetime64("2024-03-04T09:00")


@pytest.mark.parametrize("header", ["time (CST)", "local time", "time (Europe/Paris)"])
def test_a_time_in_an_unknown_zone_does_not_pass_for_utc(read, header):
    with pytest.warns(DataWarning, match="left out"):
        assert "time" not in read(STATIONS.replace("time", header)).radiance.coords


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Number of X Values: 5\nnm,E\n" + rows("{x},{y}"), "5 points, but there are 4"),
        ("nm,A (W/m2/nm),B\n" + rows("{x},{y},{y}"), "differ in unit"),
        ("nm,radiance,reflectance\n" + rows("{x},{y},{y}"), "different quantities"),
        ("id,nm,value,unit\n" + rows("a,{x},{y},K") + rows("b,{x},{y},%"), "differ in unit"),
        ('{"nm": [400, 410],\n"E": [1, 2]}', "is JSON"),
        ('<?xml version="1.0"?>\n' + rows("{x} {y}"), "is XML"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(("header", "unit"), [("Reflect. %", "%"), ("Reflect. [1.0]", "1")])
def test_a_field_spectrometers_reflectance_keeps_its_scale(read, header, unit):
    assert read(f"Data:\nWvl\t{header}\n" + rows("{x}\t{y}"), unit="nm").radiance_unit == unit


@pytest.mark.parametrize("name", ["long", "mid", "BW", "high resolution", "time B", "band", "scan"])
def test_a_spectrum_is_not_lost_for_its_name(read, name):
    data = read(f"wavelength (nm),first,{name}\n" + rows("{x},{y},{y}")).radiance
    assert data.obs.values.tolist() == ["first", name]


@pytest.mark.parametrize("header", ["lon (E/W)", "longitude (west negative)", "lon_deg_E"])
def test_a_header_that_explains_the_signs_changes_none(read, header):
    assert read(STATIONS.replace("lon", header)).radiance.longitude[0] == 100.5
