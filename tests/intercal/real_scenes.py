"""Footprint means on three real scenes: by fdasrf, and by netCDF4, pyproj and numpy alone."""

import warnings
from dataclasses import dataclass
from importlib import resources

import netCDF4
import numpy as np
import pyproj
import xarray as xr
from pyorbital import astronomy

import fdasrf
from tests.intercal.scenes import haversine

RADIANCE = "W m-2 sr-1 um-1"
UNLIMITED = dict.fromkeys(
    ["max_zenith", "max_path", "max_spread", "max_surroundings_spread", "max_outlier"]
)


@dataclass
class Case:
    """A band, and its pixels' values in each unit of the spectra. Flagged pixels are NaN."""

    pattern: str
    reader: str
    band: str
    srf: fdasrf.SRF
    latitude: np.ndarray
    longitude: np.ndarray
    time: np.datetime64
    values: dict
    footprint: float
    by_satpy: dict
    others: tuple = ()
    kelvin: bool = False


def _srf(shared, file, band):
    return fdasrf.read_srf(shared / "srf/pyspectral" / file)[band]


def _band_mean(srf, function):
    x = np.linspace(*srf.to("um").domain, 4001)
    response = srf.to("um")(x)
    return np.trapezoid(function(x) * response, x) / np.trapezoid(response, x)


def _solar(srf, albedo, zenith, time):
    """Return radiance and reflectance, from reflectance times the cosine of the Sun's angle."""
    table = np.loadtxt(resources.files("pyspectral") / "data/e490_00a.dat")
    irradiance = _band_mean(srf, lambda x: np.interp(x, *table.T))
    distance = astronomy.sun_earth_distance_correction(time)
    true = np.where(zenith < 90, albedo / np.cos(np.radians(zenith)), np.nan)
    return {RADIANCE: albedo * irradiance / np.pi / distance**2, "%": 100 * true}


def _planck(srf, kelvin):
    grid = np.arange(150.0, 350, 0.05)[:, None]
    table = _band_mean(srf, lambda x: 1.191042972e8 / x**5 / np.expm1(14387.76877 / x / grid))
    return {RADIANCE: np.interp(kelvin, grid[:, 0], table)}


def _reader(shared, pattern):
    file = netCDF4.Dataset(next((shared / "scenes").glob(pattern)))
    return file, lambda name: np.ma.filled(file[name][...].astype(float), np.nan)


def abi(shared):
    file, read = _reader(shared, "OR_ABI*")
    with file:
        view = pyproj.Proj(proj="geos", h=35786023, lon_0=-89.5, sweep="x", ellps="GRS80")
        east, north = view(*np.meshgrid(read("x") * 35786023, read("y") * 35786023), inverse=True)
        albedo, good, kappa = read("CMI"), read("DQF") == 0, read("kappa0")
    time, srf = np.datetime64("2017-07-12T18:11:30"), _srf(shared, "rsr_abi_GOES-16.h5", "ch3")
    # satpy's reader of this product drops DQF and kappa0.
    plain = _solar(srf, albedo, astronomy.sun_zenith_angle(time, east, north), time)
    own = {RADIANCE: albedo / kappa, "%": plain["%"]}
    own = {unit: np.where(good, values, np.nan) for unit, values in own.items()}
    yield Case("OR_ABI*", "abi_l2_nc", "C03", srf, north, east, time, own, 12, plain)


def vgac(shared):
    file, read = _reader(shared, "VGAC*")
    with file:
        place, zenith = (read("lat"), read("lon")), read("sza")
        albedo, radiance = (np.where(zenith > 0, read(name), np.nan) for name in ("M05", "M15"))
        kelvin = np.interp(radiance / file["M15"].scale_factor, range(12000), read("M15_LUT"))
    time, others = np.datetime64("2018-11-01T10:42:12"), ("vza", "sza", "scanline_timestamps")
    solar, thermal = (_srf(shared, "rsr_viirs_Suomi-NPP.h5", name) for name in ("M5", "M15"))
    values = _solar(solar, albedo, zenith, time)
    names = "VGAC*", "viirs_vgac_l1c_nc"
    yield Case(*names, "M05", solar, *place, time, values, 14, values, others)
    own, plain = {RADIANCE: radiance}, _planck(thermal, kelvin)
    yield Case(*names, "M15", thermal, *place, time, own, 14, plain, others)


def avhrr(shared):
    file, read = _reader(shared, "AVHRR*")
    names = "reflectance_channel_1", "brightness_temperature_channel_4"
    with file:
        place, zenith = (read("latitude"), read("longitude")), read("solar_zenith_angle")
        time = np.datetime64(int(read("acq_time")[5]), "s")
        percent, kelvin = map(read, names)
    # AVHRR/3's curves stand in for NOAA-6's, on both sides.
    solar, thermal = (_srf(shared, "rsr_avhrr3_Metop-A.h5", name) for name in ("ch1", "ch4"))
    product, others = ("AVHRR*", "avhrr_l1c_eum_gac_fdr_nc"), ("qual_flags", "solar_zenith_angle")
    # The scene is in twilight, where there is a radiance but no reflectance.
    values = {RADIANCE: _solar(solar, percent / 100, zenith, time)[RADIANCE]}
    yield Case(*product, names[0], solar, *place, time, values, 20, values, others)
    values = _planck(thermal, kelvin)
    yield Case(*product, names[1], thermal, *place, time, values, 20, values, others, kelvin=True)


def compare(shared, case, unit, *, satpy=None, count=40):
    """Return the footprints that matched, and the largest relative difference of their means."""
    path = next((shared / "scenes").glob(case.pattern))
    imager, values = path, (case.by_satpy if satpy else case.values)[unit]
    if satpy:
        imager = satpy.Scene([str(path)], reader=case.reader)
        imager.load([case.band, *case.others])
    rng, lines = np.random.default_rng(0), len(values)
    lines = range(lines // 3, lines - lines // 3)
    known = np.argwhere(np.isfinite(values[lines]) & (values[lines] > 0)) + np.array([lines[0], 0])
    line, column = rng.permutation(known)[:count].T
    north = case.latitude[line, column] + rng.uniform(-0.01, 0.01, len(line))
    east = case.longitude[line, column] + rng.uniform(-0.01, 0.01, len(line))
    axis = np.linspace(*case.srf.to("um").domain, 50)
    coords = {"latitude": ("obs", north), "longitude": ("obs", east), "time": case.time}
    flat = xr.DataArray(np.ones((len(north), 50)), coords, ("obs", "wavelength"))
    spectra = fdasrf.Spectra(flat, axis, unit="um", radiance_unit=unit)
    in_kelvin = case.kelvin or (satpy and case.band == "M15")
    options = {"footprint": case.footprint, "min_valid": 0.3, "srf": case.srf, **UNLIMITED}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fdasrf.DataWarning)
        pairs = fdasrf.collocate(
            spectra, imager, producer_srf=case.srf if in_kelvin else None, **options
        )
    expected = []
    for row in pairs["spectrum_index"].values:
        box = tuple(slice(max(i[row] - 30, 0), i[row] + 30) for i in (line, column))
        distance = haversine(north[row], east[row], case.latitude[box], case.longitude[box])
        expected.append(np.nanmean(values[box][distance <= case.footprint / 2]))
    found = pairs["band_radiance"].sel(band=case.band).values
    return len(found), np.abs(found / expected - 1).max()
