"""Real files against their makers' published values, and against each other."""

import csv
import re

import netCDF4
import numpy as np
import pytest
from python_calamine import CalamineWorkbook

from fdasrf import DataWarning, InputError, read_spectra, read_srf
from fdasrf.core.errors import collect_doubts
from fdasrf.core.stated_sigma import COMMON


@pytest.fixture
def srf(shared):
    return lambda name, **options: read_srf(shared / "srf" / name, **options)


def metrics(bands, unit="nm"):
    with collect_doubts(show=False):
        return bands.metrics(unit)


@pytest.mark.parametrize(
    "name, published",
    [("SeaWiFS_RSRs", "SeaWiFS"), ("HMODISA_RSRs", "MODIS_AQUA"), ("MERIS_RSRs_avg", "MERIS")],
)
def test_obpg_centres_and_widths(shared, srf, name, published):
    rows = csv.DictReader(
        (shared / "published" / f"{published}_bandpass.csv").read_text().split("\n")
    )
    for row, ours in zip(rows, metrics(srf(f"obpg/{name}.txt")).values(), strict=True):
        assert ours.centre == pytest.approx(float(row["Center Wavelength"]), abs=0.005)
        assert ours.fwhm == pytest.approx(float(row["Width (FWHM)"]), abs=0.005)


def test_mcst_centroids_and_widths(shared, srf):
    readme = (shared / "srf/modis_terra/RSR_Readme_File.txt").read_text("latin-1")
    published = re.findall(r"(?m)^B(\d+)\s+([\d.]+)\s+([\d.]+)", readme)
    ours = metrics(srf("modis_terra"))
    assert len(ours) == len(published) == 36
    for band, centroid, width in published:
        # The readme's centroids of bands 27 and 28 are 5 and 6 nm from those of its own tables.
        margin = 6.5 if band in ("27", "28") else 0.4
        assert ours[band].centroid == pytest.approx(float(centroid), abs=margin), band
        assert ours[band].equivalent_width == pytest.approx(float(width), rel=0.02), band


def test_modis_band_31_is_in_another_unit_on_each_satellite(srf):
    terra, aqua = srf("modis_terra/rsr.31.inb.final")["31"], srf("modis_aqua/31.tv.1pct.det")["31"]
    assert (terra.unit, aqua.unit, len(aqua.detectors)) == ("um", "nm", 10)
    assert aqua.metrics("um").centre == pytest.approx(terra.metrics().centre, abs=0.03)


def test_a_merged_mcst_file_that_stops_inside_its_band(srf):
    with pytest.warns(DataWarning, match=r"rsr\.34\.oobd\.det. line 3083.*above half maximum"):
        srf("modis_terra/rsr.34.oobd.det")


def test_abi_equivalent_widths_and_three_sources(shared, srf):
    bands = srf("pyspectral/rsr_abi_GOES-16.h5")
    published = np.loadtxt(shared / "published/GOES16_ABI_ALLBANDS_MAR2016.eqw", skiprows=2)
    for band, (_, _, width) in zip(bands.values(), published, strict=True):
        assert np.trapezoid(band.samples.response, band.samples.x) == pytest.approx(width, abs=2e-4)
    expected = metrics(bands)
    for name, ours in metrics(srf("abi/*PFM*")).items():
        assert ours.centre == pytest.approx(expected[name].centre, abs=0.01)
    acolite = metrics(srf("acolite/GOES16*")).values()
    assert [m.centre for m in acolite] == pytest.approx(
        [m.centre for m in expected.values()], rel=1e-3
    )


def test_seviri_from_three_sources(srf):
    name = "seviri/MSG_SEVIRI_Spectral_Response_Characterisation.XLS"
    ours = metrics(srf(name, select={"model": "Meteosat-10"}))
    for band, theirs in metrics(srf("pyspectral/rsr_seviri_Meteosat-10.h5")).items():
        assert ours[band].centre == pytest.approx(theirs.centre, rel=1e-6)
    for select in {}, {"temperature": 85}:
        (theirs,) = metrics(srf("libradtran/msg1_seviri_ch108", select=select)).values()
        assert metrics(srf(name, select=select))["IR10.8"].centre == pytest.approx(theirs.centre)


def test_landsat_workbooks_against_their_summary_sheets(shared, srf):
    book = CalamineWorkbook.from_path(shared / "srf/landsat/Ball_BA_RSR.v1.2.xlsx")
    rows = book.get_sheet_by_name("Band summary", load_merged_cells=False).to_python()[2:]
    oli = srf("landsat/Ball_BA_RSR.v1.2.xlsx")
    ours = {name.replace("CoastalAerosol", "CA").upper(): m for name, m in metrics(oli).items()}
    for name, width, _, _, centre in rows:
        found = ours[name.upper().replace(" ", "")]
        assert (found.centre, found.fwhm) == pytest.approx((centre, width), abs=0.15)
    assert oli["Blue"].samples.sigma[0] == 6e-6
    tirs = srf("landsat/TIRS*")
    assert list(tirs) == ["TIRS1", "TIRS2"]
    assert [m.fwhm for m in metrics(tirs, "um").values()] == pytest.approx(
        [0.588, 1.011], abs=0.015
    )
    assert tirs["TIRS1"].std(11.05) == pytest.approx(0.99089 * 0.022705, rel=1e-4)


@pytest.mark.parametrize("name", ["Ball_BA_RSR.v1.2.xlsx", "L9_OLI2_Ball_FPM_RSR.v1.0.xlsx"])
def test_olis_spread_is_a_common_error_in_every_band(srf, name):
    assert all(COMMON in band.notes for band in srf(f"landsat/{name}").values())


def test_olci_against_its_own_widths(shared, srf):
    bands = srf("sentinel/OLCI_SRF.nc", select={"camera": 4, "column": 374})
    with netCDF4.Dataset(shared / "srf/sentinel/OLCI_SRF.nc") as file:
        centres, widths = (file[n][:, 3, 374].data for n in ("centre_wavelength", "bandwidth_fwhm"))
    np.testing.assert_allclose([m.centroid for m in metrics(bands).values()], centres, atol=0.02)
    np.testing.assert_allclose([m.fwhm for m in metrics(bands).values()], widths, atol=0.001)


def test_aviris_against_its_own_titles(shared, srf):
    titles = re.findall(
        r"CENTER: *(\S+) NM +FWHM: *(\S+)", (shared / "srf/modtran/aviris.flt").read_text()
    )
    ours = [(m.centre, m.fwhm) for m in metrics(srf("modtran/aviris.flt")).values()]
    np.testing.assert_allclose(ours, np.array(titles, dtype=float), atol=0.02)


@pytest.mark.parametrize(
    "name, unit, count, band, microns",
    [
        ("fengyun/FY4A*", None, 7, "FY4A_AGRI_SRF_CH12_Pub", 10.8),
        ("fengyun/FY3C*", "nm", 20, "FY3C_IRAS_SRF_CH01_Pub", 14.95),
        ("rttov", None, 19, "8", 11.11),
        ("acolite/JPSS*", None, 21, "M15", 10.76),
        ("acolite/NOAA15_AVHRR_TIR.txt", None, 3, "3b", 3.74),
        ("obpg/VIIRSN_IDPSv3_RSRs.txt", None, 10, "M11", 2.25),
        ("sentinel/Sentinel-2A*", None, 13, "B8A", 0.865),
        ("sentinel/SLSTR*", None, 1, "S4", 1.375),
        ("pyspectral/rsr_viirs_Suomi-NPP.h5", None, 22, "M13", 4.05),
    ],
)
def test_other_files_read_silently_near_their_nominal_centres(
    srf, name, unit, count, band, microns
):
    bands = srf(name, unit=unit)
    assert len(bands) == count
    assert metrics(bands.select(band), "um")[band].centre == pytest.approx(microns, rel=0.01)


def test_terra_by_name_is_mcsts_terra(srf):
    with pytest.warns(DataWarning, match="left out"):
        named = metrics(read_srf("Terra/MODIS"))
    for band, ours in named.items():
        theirs = metrics(srf(f"modis_terra/rsr.{band}.inb*"))[band]
        assert ours.centre == pytest.approx(theirs.centre, abs=0.15), band


@pytest.mark.parametrize(
    "name, count, band, centre, margin",
    [
        ("aatsr/aatsr_ir11.srf", 1, "aatsr_ir11", 10841, 1),
        ("acolite/IKONOS2.txt", 5, "Blue", 480, 5),
        ("acolite/DEIMOS1_SLIM6_square.txt", 3, "NIR", 835, 1e-6),
        ("band_lists/enmap_potsdam_srf.csv", 224, "1", 418.24, 1e-6),
        ("band_lists/aviris_ng_wavelengths.txt", 425, "1", 376.86, 1e-6),
        ("ecsv/sdss2010-r.ecsv", 1, "sdss2010-r", 617.3, 0.1),
        ("envi", 8, "Red", 654.6, 0.1),
        ("eradiate/metop_sg-metimage-vii40.nc", 1, "metop_sg-metimage-vii40", 13341, 1),
        ("landsat/L9_OLI2_Ball_FPM_RSR.v1.0.xlsx", 9, "CoastalAerosol", 442.8, 0.2),
        ("libradtran", 4, "polder_443", 443, 2),
    ],
)
def test_files_of_other_makers(srf, name, count, band, centre, margin):
    bands = srf(name)
    assert len(bands) == count
    assert bands[band].metrics("nm").centre == pytest.approx(centre, abs=margin)


@pytest.mark.parametrize("layout, kelvin", [(None, 95), ({"value_columns": 3}, 85)])
def test_libradtrans_two_msg4_responses_are_eumetsats(srf, layout, kelvin):
    (ours,) = srf("libradtran/msg4_seviri_ch108", layout=layout).values()
    select = {"model": "FM4", "temperature": kelvin}
    theirs = srf("seviri", select=select)["IR10.8"]
    np.testing.assert_allclose(ours.samples.response, theirs.samples.response, atol=1e-9)


def test_an_older_pyspectral_file_keeps_its_platform_and_sensor(srf, tmp_path):
    srf("pyspectral/rsr_avhrr3_Metop-A.h5").save(tmp_path / "out.h5")
    with netCDF4.Dataset(tmp_path / "out.h5") as file:
        assert (file.platform_name, file.sensor) == ("Metop-A", "avhrr3")


def test_obpgs_bandpass_tables_are_not_curves(shared):
    for path in (shared / "published").glob("*_bandpass.csv"):
        with pytest.raises(InputError, match="table of band properties"):
            read_srf(path)
        with pytest.raises(InputError, match="different quantities"):
            read_spectra(path)


def test_the_collected_faults(shared):
    folder = shared.parent / "faults/tables"
    assert len(read_srf(folder / "band_list_unused_rows.txt")) == 90
    centres = [m.centre for m in metrics(read_srf(folder / "axis_for_each_filter.nc")).values()]
    assert centres == pytest.approx([415, 870], abs=0.1)
    assert read_srf(folder / "photon_counter.csv")["photon_counter"].response_kind == "photon"
    for name, cause in ("camera.json", "JSON"), ("angstroms_unlabelled.csv", "unit='angstrom'"):
        with pytest.raises(InputError, match=cause):
            read_srf(folder / name)
    joined = read_spectra([folder / "percent.sed", folder / "fraction.sed"], unit="nm")
    np.testing.assert_allclose(joined.radiance, 0.3)


def test_thousands_marks_are_not_guessed(shared):
    path = shared.parent / "faults/tables/thousands_with_dots.csv"
    with pytest.raises(InputError, match=r"could be 2\.611 or 2611"):
        read_srf(path)
    (srf,) = read_srf(path, layout={"decimal": ","}).values()
    assert srf.metrics().fwhm == pytest.approx(36.34, abs=0.01)
