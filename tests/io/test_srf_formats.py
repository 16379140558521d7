"""Each family of published files, on simulated files of its layout; folders; and writing."""

import errno
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

from fdasrf import SRF, DataWarning, InputError, SRFSet, read_srf, write_srf
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.expansion import Expansion
from fdasrf.core.srf import make_srf, replaced
from fdasrf.core.srf_dataset import srfs_to_dataset
from fdasrf.io.netcdf import write_netcdf
from tests.io.srf_samples import BLUE, ONE, RED, ROWS, WIDE, X, assert_table, lines, saved, workbook


def test_seabass(tmp_path):
    header = (
        "/begin_header\n/missing=-7\n/delimiter=comma\n! 1 2 3\n"
        "/fields=wavelength,RSR_M1,RSR_M2\n/end_header\n"
    )
    bands = read_srf(saved(tmp_path, header + "900,-7,-7\n" + lines("{},{},{}")))
    assert list(bands) == ["M1", "M2"]
    assert_table(bands["M2"], RED)
    assert bands["M2"].notes == ()


def mcst(band, scale=1, channels=10):
    header = "#| Note that the channel numbers are in SBRS order\n#| Band Channel Wavelength RSR\n"
    return header + "".join(
        lines(lambda x, b, _, n=n: f"{band} {n} {(x + n) * scale} {b}") + f"{band} {n} 2000 -99\n"
        for n in range(1, channels + 1)
    )


@pytest.mark.parametrize("scale, unit", [(1, "nm"), (0.01, "um")])
def test_mcst_detectors_are_in_product_order(tmp_path, scale, unit):
    srf = read_srf(saved(tmp_path, mcst(31, scale)))["31"]
    assert list(srf.detectors) == [str(n) for n in range(1, 11)]
    assert_table(srf.detectors["1"], BLUE, (X + 10) * scale, unit)


def test_mcst_file_without_its_last_detectors(tmp_path):
    with pytest.warns(DataWarning, match="7 of 10.*cut short"):
        assert next(iter(read_srf(saved(tmp_path, mcst(31, channels=7)))["31"].detectors)) == "4"


def test_mcst_folder_with_two_versions_and_a_readme(tmp_path):
    for band in 9, 10:
        saved(tmp_path, mcst(band), f"rsr.{band}.inb.final")
        saved(tmp_path, mcst(band, 0.01), f"rsr.{band}.oobd.det")
    saved(tmp_path, "1 2 3\n4 5 6\n", "RSR_Readme_File.txt")
    bands = read_srf(tmp_path)
    assert (list(bands), bands["9"].unit) == (["9", "10"], "nm")
    assert "version inband, the default; select version= for merged" in bands["9"].notes
    assert read_srf(tmp_path, select={"version": "merged"})["9"].unit == "um"


def test_rttov(tmp_path):
    header = "  12  ,hirs_12.flt\nNumber of data points:\n29\nWavenumber (cm-1)   Filter response\n"
    assert_table(read_srf(saved(tmp_path, header + lines("  {}  {}")))["12"], BLUE, unit="cm-1")


def test_abi_has_two_axes(tmp_path):
    header = "# GOES-R ABI FM2 SRF ch 1035 CWG\n# wvl [micron],  wavenum [cm-1],  relative SRF\n"
    path = saved(tmp_path, header + lines(lambda x, b, _: f"{x / 100} {1e6 / x} {b}"))
    assert_table(read_srf(path)["ch13"], BLUE, X / 100, "um")
    assert_table(read_srf(path, "cm-1")["ch13"], BLUE[::-1], 1e6 / X[::-1], "cm-1")


def test_libradtran(tmp_path):
    header = "# second column: function at 95K\n# third column: function at 85K\n"
    path = saved(tmp_path, header + lines("{} {} {}"), "seviri_ir10.8")
    assert_table(read_srf(path)["seviri_ir10.8"], BLUE)
    assert_table(read_srf(path, select={"temperature": 85})["seviri_ir10.8"], RED)
    assert_table(read_srf(saved(tmp_path, lines("{} {}")), format="libradtran")["table"], BLUE)
    (folder := tmp_path / "data" / "filter" / "sensor").mkdir(parents=True)
    assert_table(read_srf(saved(folder, lines("{} {}"), "b1"))["b1"], BLUE)


@pytest.mark.parametrize(
    "comment, name, form",
    [
        ("# GOES-R ABI PFM SRF ch 1035 CWG release\n# original filename a.txt\n", "ch13", "{} {}"),
        ("# extracted from MSG_SEVIRI_Spectral_Response_Characterisation.XLS\n", "f", "{} {} {}"),
    ],
)
def test_libradtrans_own_files_are_in_nm(tmp_path, comment, name, form):
    text = comment + lines(lambda x, b, r: form.format(10 * x, b, r))
    assert_table(read_srf(saved(tmp_path, text, "f"))[name], BLUE, 10 * X)


def test_modtran_rows_that_are_commented_out_start_no_band(tmp_path):
    text = "N\nblue\n" + lines("{} {}").replace("1020.5", "# 1018 0.9\n1020.5")
    (srf,) = read_srf(saved(tmp_path, text, "sensor.flt")).values()
    assert_table(srf, BLUE)


@pytest.mark.parametrize(
    "attrs, x",
    [
        ({"standard_name": "radiation_wavelength", "units": "nm"}, X),
        ({"long_name": "wavelength", "units": "m"}, X * 1e-9),
        ({"units": "angstrom"}, X * 10),
    ],
)
def test_netcdf_axis_known_by_its_attributes_and_an_empty_uncertainty(tmp_path, attrs, x):
    empty = ("w", X * np.nan, {"standard_name": "spectral_response_function_uncertainty"})
    xr.Dataset({"srf": ("w", BLUE), "srf_u": empty}, {"w": ("w", x, attrs)}).to_netcdf(
        tmp_path / "a.nc"
    )
    (srf,) = read_srf(tmp_path / "a.nc").values()
    assert_table(srf.to("nm"), BLUE)
    assert not srf.has_uncertainty


@pytest.mark.parametrize("first, unit", [("N", "nm"), ("W my sensor", "cm-1")])
def test_modtran(tmp_path, first, unit):
    text = f"{first}\nCENTER: 1020 NM\n" + lines("{0} {1} 1") + "2 red band\n" + lines("{0}, {2}")
    bands = read_srf(saved(tmp_path, text, "sensor.flt"))
    assert list(bands) == ["1", "2 red band"]
    assert_table(bands["2 red band"], RED, unit=unit)


def test_seviri(tmp_path):
    def sheet(name, models, *more):
        rows = [[x / 100, b, r, b / 2, r / 2] for x, b, r in ROWS]
        return [["Model", *models], ["Channel", *[name] * 4], *more, ["l", *["tn"] * 4], *rows]

    path = workbook(
        tmp_path,
        {
            "HRV": sheet("HRV", ["PFM", "PFM Extended", "FM2", "FM2 Extended"]),
            "G_HRV": ROWS,
            "IR": sheet("IR10.8", ["PFM"] * 2 + ["FM2"] * 2, ["Temperature (K)", *[95, 85] * 2]),
        },
    )
    bands = read_srf(path)
    assert_table(bands["HRV"], RED, X / 100, "um")
    assert_table(bands["IR10.8"], BLUE, X / 100, "um")
    assert bands["HRV"].notes[0].startswith("model PFM (Meteosat-8), the default")
    bands = read_srf(path, select={"model": "meteosat09", "temperature": 85.0, "hrv": "measured"})
    assert_table(bands["HRV"], BLUE / 2, X / 100, "um")
    assert_table(bands["IR10.8"], RED / 2, X / 100, "um")
    centroids = [
        read_srf(path, select={"temperature": kelvin})["IR10.8"].metrics().centroid
        for kelvin in (85, "87.5 K", 95)
    ]
    assert centroids[1] == pytest.approx(0.75 * centroids[0] + 0.25 * centroids[2], abs=1e-3)
    with pytest.raises(InputError, match="from 85 to 95"):
        read_srf(path, select={"temperature": 96})
    with pytest.raises(InputError, match="no model 'FM4'; select one of: PFM, FM2"):
        read_srf(path, select={"model": "FM4"})


def test_olci(tmp_path):
    x = X + np.arange(21 * 6.0).reshape(21, 2, 3, 1)
    dims, every = ("band", "module", "ccd_column", "n"), ("band", "module", "every_column")
    xr.Dataset(
        {
            "spectral_response_function": (dims, np.broadcast_to(BLUE, x.shape)),
            "spectral_response_function_wavelength": (dims, x, {"unit": "nm"}),
            "centre_wavelength": (every, np.broadcast_to(1000.0 + np.arange(740), (21, 2, 740))),
            "bandwidth_fwhm": (every, np.full((21, 2, 740), 25.0)),
        },
        {"ccd_column": [10, 374, 730]},
    ).to_netcdf(tmp_path / "olci.nc")
    other = read_srf(tmp_path / "olci.nc", select={"camera": 2, "column": 5})["Oa03"].metrics()
    assert (other.centroid, other.fwhm) == pytest.approx((1005, 25), abs=0.01)
    with pytest.raises(InputError, match="from 0 to 739"):
        read_srf(tmp_path / "olci.nc", select={"column": 740})
    one = read_srf(tmp_path / "olci.nc", select={"camera": 2, "column": 374})
    tabulated = one["Oa03"].metrics()
    assert (tabulated.centroid, tabulated.fwhm) == pytest.approx((1374, 25))
    camera = read_srf(tmp_path / "olci.nc", select={"camera": 1})["Oa01"]
    assert list(camera.detectors) == ["camera1_column10", "camera1_column374", "camera1_column730"]
    assert camera.metrics().centroid == pytest.approx(1021, abs=0.02)


def test_netcdf_with_uncertainties(tmp_path):
    xr.Dataset(
        {
            "wavelength": ("n", X / 1000, {"units": "µm", "long_name": "vacuum wavelength"}),
            "response": ("n", BLUE, {"ancillary_variables": "uncertainty_a uncertainty_b"}),
            "uncertainty_a": ("n", 0 * X + 0.03),
            "uncertainty_b": ("n", 0 * X + 0.04),
        },
        attrs={"title": "Sentinel-3B SLSTR S5 response"},
    ).to_netcdf(tmp_path / "a.nc")
    srf = read_srf(tmp_path / "a.nc")["S5"]
    assert_table(srf, BLUE, X / 1000, "um")
    assert srf.medium == "vacuum"
    np.testing.assert_allclose(srf.samples.sigma, 0.05)


@pytest.mark.parametrize("dims", [("band", "wavenumber"), ("wavenumber", "band")])
def test_netcdf_with_bands(tmp_path, dims):
    srf = xr.DataArray([BLUE, RED], {"band": ["a", "b"], "wavenumber": X}, name="srf")
    srf.transpose(*dims).to_netcdf(tmp_path / "a.nc")
    assert_table(read_srf(tmp_path / "a.nc")["b"], RED, unit="cm-1")


def test_netcdf_with_an_axis_for_each_band(tmp_path):
    def save(axes, responses):
        variables = {n: ("n", x, {"units": "nm"}) for n, x in zip(axes, (X, X + 300), strict=True)}
        xr.Dataset(variables | dict.fromkeys(responses, ("n", BLUE))).to_netcdf(tmp_path / "a.nc")
        return tmp_path / "a.nc"

    for key in "f", "band":
        axes = [f"wavelength_{key}1", f"wavelength_{key}2"]
        bands = read_srf(save(axes, [f"transmittance_{key}1", f"transmittance_{key}2"]))
        assert_table(bands[f"{key}2"], BLUE, X + 300)
    with pytest.raises(InputError, match="is the axis of"):
        read_srf(save(["wavelength_a", "wavelength_b"], ["response"]))
    assert_table(read_srf(tmp_path / "a.nc", select={"axis": "wavelength_b"})["a"], BLUE, X + 300)


def test_pyspectral_with_a_shared_axis(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.h5", "w") as file:
        file.setncattr_string("band_names", ["M1"])
        band = file.createGroup("M1")
        band.createDimension("n", len(X))
        band.createVariable("wavelength", "f8", "n").setncattr("scale", 1e-9)
        band["wavelength"][:] = X
        for name, response in ("det-10", RED), ("det-2", BLUE):
            band.createGroup(name).createVariable("response", "f8", "n")[:] = response
    srf = read_srf(tmp_path / "a.h5")["M1"]
    assert list(srf.detectors) == ["2", "10"]
    assert_table(srf.detectors["10"], RED)


def test_any_result_with_srfs_reads_and_others_are_refused(tmp_path):
    bands = read_srf(saved(tmp_path, WIDE))
    write_netcdf(srfs_to_dataset(bands).assign(other=1.0), tmp_path / "a.nc", "retrieval")
    assert read_srf(tmp_path / "a.nc") == bands
    with pytest.warns(DataWarning, match="um was not used"):
        assert read_srf(tmp_path / "a.nc", "um") == bands
    write_netcdf(xr.Dataset({"other": 1.0}), tmp_path / "b.nc", "spectra")
    with pytest.raises(InputError, match="spectra file holds no SRFs"):
        read_srf(tmp_path / "b.nc")


def test_folders_globs_and_lists_are_one_sensor(tmp_path):
    paths = [saved(tmp_path, ONE, f"ch{n}.csv") for n in (2, 10)]
    saved(tmp_path, "%PDF", "plots.pdf")
    for source in tmp_path, tmp_path / "ch*", paths, [tmp_path, paths[0]]:
        bands = read_srf(source)
        assert list(bands) == ["ch2", "ch10"]
        assert bands["ch10"].sources == (paths[1],)


def test_files_that_share_band_names_are_told_apart(tmp_path):
    bands = read_srf([saved(tmp_path, WIDE, "a.csv"), saved(tmp_path, WIDE, "b.csv")])
    assert list(bands) == ["a:Blue", "a:Red", "b:Blue", "b:Red"]


def test_a_unit_applies_to_the_files_that_state_none(tmp_path):
    paths = [saved(tmp_path, ONE, "a.csv"), saved(tmp_path, lines("{} {}"), "b.csv")]
    assert [srf.unit for srf in read_srf(paths, "cm-1").values()] == ["nm", "cm-1"]


FORMATS = ["netcdf", "csv", "tsv", "seabass", "modtran", "pyspectral", "rttov", "libradtran"]


def write(bands, path, format):
    """Write in any format. RTTOV's asks for channel numbers."""
    count = 1 if isinstance(bands, SRF) else len(bands)
    options = {"channels": range(1, count + 1)} if format == "rttov" else {}
    return write_srf(bands, path, format, **options)


def smooth(name="smooth", unit="um"):
    basis = BSplineBasis.on(np.linspace(10, 12, 9))
    coefficients = [0, 0, 0, 0.2, 1, 0.7, 0.9, 0.1, 0, 0, 0]
    return make_srf(Expansion(basis, np.array(coefficients)), unit, name=name)


@pytest.mark.parametrize("format", FORMATS)
def test_every_format_reads_back(tmp_path, format):
    table = SRF(X, BLUE, unit="nm", name="1020")
    bands = SRFSet([smooth(), table, SRF(X, RED, unit="cm-1", name="IR10.8")])
    write(bands, tmp_path / "out", format)
    back = read_srf(tmp_path / "out")
    assert list(back) == list(bands)
    for name, srf in bands.items():
        x = np.linspace(*srf.domain, 3001)[1:-1]
        peak = srf.expansion.maximum
        scale = peak if format in ("modtran", "rttov", "libradtran") else 1
        assert np.abs(scale * back[name](x, srf.unit) - srf(x)).max() < 1e-5 * peak
        assert back[name].metrics(srf.unit).fwhm == pytest.approx(srf.metrics().fwhm, rel=2e-5)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(
    "name", ["=1+1", "<b>", "../../up", "#1", 'a, "b"; c', "NaN", "12.0", "µ 通道", "response"]
)
def test_any_band_name_reads_back_and_steers_no_path(tmp_path, format, name):
    (folder := tmp_path / "a" / "b").mkdir(parents=True)
    bands = SRFSet([SRF(X, BLUE, unit="nm", name=name), SRF(X, RED, unit="nm", name="7")])
    write(bands, folder / "out", format)
    assert list(read_srf(folder / "out")) == [name, "7"]
    assert all(folder / "out" in (p, p.parent) for p in tmp_path.rglob("*") if p.is_file())


@pytest.mark.parametrize("format", ["netcdf", "csv", "tsv", "pyspectral"])
def test_detectors_sigma_and_labels_are_kept(tmp_path, format):
    labels = {"unit": "um", "sigma": 0.01, "medium": "vacuum", "response_kind": "energy"}
    parts = {"3": SRF(X / 100, BLUE, **labels), "B": SRF(X / 100, RED, **labels)}
    write_srf([SRF.from_detectors(parts, name="M1"), smooth()], tmp_path / "out", format)
    back = read_srf(tmp_path / "out")
    assert list(back["M1"].detectors) == ["3", "B"]
    assert replaced(back["M1"].detectors["B"], name="") == parts["B"]
    assert back["M1"].has_uncertainty and not back["smooth"].has_uncertainty


@pytest.mark.parametrize("format", ["csv", "seabass", "pyspectral"])
@pytest.mark.parametrize("axis_sigma", [0, 0.1])
def test_a_table_says_when_its_uncertainties_are_correlated(tmp_path, format, axis_sigma):
    srf = replaced(SRF(X, BLUE, unit="nm", sigma=0.01, name="b1"), axis_sigma=axis_sigma)
    write(srf, tmp_path / "out", format)
    back = read_srf(tmp_path / "out")["b1"]
    if axis_sigma:
        # Taken as independent, they would give the metrics wrong uncertainties.
        assert not back.has_uncertainty
    else:
        np.testing.assert_allclose(back.std(X, "nm"), srf.std(X), rtol=1e-9)
    assert any("correlated" in note for note in back.notes) == bool(axis_sigma)


@pytest.mark.parametrize("format", FORMATS)
def test_air_and_photons_are_kept_or_converted(tmp_path, format):
    srf = SRF(X, BLUE, unit="nm", medium="air", response_kind="photon", name="a")
    write(srf, tmp_path / "out", format)
    back = read_srf(tmp_path / "out")["a"]
    if format in ("netcdf", "csv", "tsv"):
        assert back == srf
    else:
        physical = srf.to(medium="vacuum", response_kind="energy").metrics().centroid
        assert back.metrics("nm").centroid == pytest.approx(physical, abs=1e-3)
        assert physical - srf.metrics().centroid > 0.3


@pytest.mark.parametrize("format", FORMATS[1:])
def test_an_srf_in_angstroms_is_written_in_another_unit(tmp_path, format):
    write_srf(SRF(X, BLUE, unit="nm", name="1").to("angstrom"), tmp_path / "out", format)
    assert read_srf(tmp_path / "out")["1"].metrics("nm").centre == pytest.approx(1020, abs=0.02)


def test_rttov_files_have_the_instruments_channel_numbers(tmp_path):
    def numbers(names, **options):
        folder = tmp_path / "".join(names)
        write_srf(dict.fromkeys(names, SRF(X, BLUE, unit="nm")), folder, "rttov", **options)
        return {file.name: int(file.read_text().split()[0]) for file in folder.iterdir()}

    assert numbers(["ch13", "ch7"]) == {"13_ch13.txt": 13, "07_ch7.txt": 7}
    assert numbers(["HRV", "IR3.9"]) == {"12_HRV.txt": 12, "04_IR3.9.txt": 4}
    assert numbers(["M15", "M16"], channels=[20, 22]) == {"20_M15.txt": 20, "22_M16.txt": 22}
    for names, channels in (["M15"], ()), (["412", "443"], ()), (["8", "8A"], ()), ("ab", [1]):
        with pytest.raises(InputError, match="channels="):
            numbers(names, channels=channels)


def test_a_folder_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    def write(response):
        bands = dict.fromkeys("12", SRF(X, response, unit="nm"))
        write_srf(bands, tmp_path / "out", "libradtran")

    def full_at_second(path, content, write_bytes=Path.write_bytes):
        if b": 2" in content:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_bytes(path, content)

    write(BLUE)
    before = {file.name: file.read_text() for file in (tmp_path / "out").iterdir()}
    monkeypatch.setattr(Path, "write_bytes", full_at_second)
    with pytest.raises(InputError, match="cannot be written"):
        write(RED)
    assert {file.name: file.read_text() for file in (tmp_path / "out").iterdir()} == before


def test_a_formula_stays_text_in_csv(tmp_path):
    write_srf(SRF(X, BLUE, unit="nm", name="=1+1"), tmp_path / "a.csv")
    rows = (tmp_path / "a.csv").read_text().splitlines()
    assert rows[:2] == ["wavelength_nm,response,band", "960.5,0.0,'=1+1"]


def test_pyspectral_opens_ours(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    from pyspectral.rsr_reader import RelativeSpectralResponse

    parts = {"1": SRF(X, BLUE, unit="nm"), "2": SRF(X, RED, unit="nm")}
    path = tmp_path / "rsr_viirs_NOAA-20.h5"
    write_srf([SRF.from_detectors(parts, name="M1"), SRF(X, BLUE, unit="nm", name="M2")], path)
    theirs = RelativeSpectralResponse(filename=path)
    assert (theirs.platform_name, theirs.instrument) == ("NOAA-20", "viirs")
    assert theirs.band_names == ["M1", "M2"]
    np.testing.assert_allclose(theirs.rsr["M1"]["det-2"]["wavelength"], X / 1000)
    np.testing.assert_allclose(theirs.rsr["M1"]["det-2"]["response"], RED)
    assert theirs.rsr["M2"]["det-1"]["central_wavelength"] == pytest.approx(1.02, abs=1e-5)


@pytest.mark.parametrize("format", FORMATS)
def test_a_source_is_never_overwritten(tmp_path, format):
    path = saved(tmp_path, ONE)
    with pytest.raises(InputError, match="one of the inputs"):
        write(read_srf(path), path, format)
    assert path.read_text() == ONE


def test_outputs_that_cannot_work_are_refused(tmp_path):
    bands = read_srf(saved(tmp_path, WIDE))
    for name, format, message in [
        ("out.xyz", None, "suffix names no format"),
        ("out", "mcst", "unknown format to write"),
        ("", "rttov", "holds table.csv"),
        ("no/out", "rttov", "does not exist"),
    ]:
        with pytest.raises(InputError, match=message):
            write(bands, tmp_path / name, format)
    assert [path.name for path in tmp_path.iterdir()] == ["table.csv"]
