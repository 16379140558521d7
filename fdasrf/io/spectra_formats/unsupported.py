"""Products that have no reader. Taken for plain CF, they would lose their scales and flags."""

from __future__ import annotations

import re

from fdasrf.core.errors import InputError
from fdasrf.io.libraries import attribute
from fdasrf.io.spectra_formats.granule import SpectraFile

_CONVERT = (
    "read it with its agency's tools, and save its good spectra as CF netCDF, as "
    "radiance(obs, wavenumber or wavelength) with units"
)
_CHIRP = "use NASA's CHIRP product, which has AIRS's radiances, or "
# Each product with why it is not read, and another way to the same spectra.
_PRODUCTS = {
    "AIRS HDF4": ("its fills and flags are not confirmed", _CHIRP),
    "AIRS BUFR": ("it holds brightness temperatures of a few channels", _CHIRP),
    "GIIRS BUFR": ("its flags and apodisation are not confirmed", "use the HDF product, or "),
    "IASI netCDF with a scale_factor variable": (
        "its units, epoch and flags are not confirmed",
        "use the native or the BUFR product, or ",
    ),
    "IASI-NG": ("its scaling and axis are not confirmed", ""),
    "FY-3 HIRAS": ("its band ends, unit and flags are not confirmed", ""),
    "MTG-IRS": ("its layout and the scaling of its scores are not confirmed", ""),
    "PACE OCI": ("its fills, flags and overlapping planes are not confirmed", ""),
    "FY-4B GIIRS": ("its layout is not confirmed", ""),
}
# Variables or groups, all of which a product has. The first entry that fits holds.
_SIGNS = {
    ("spectral_radiance", "scale_factor"): "IASI netCDF with a scale_factor variable",
    ("Data/ES_RealLW", "Data/ES_RealMW"): "FY-4B GIIRS",
    ("Data/ES_RealLW",): "FY-3 HIRAS",
    ("data/lwir",): "MTG-IRS",
    ("data/mwir",): "MTG-IRS",
    ("lwir/reconstruction_operator",): "MTG-IRS",
    ("sensor_band_parameters/blue_wavelength",): "PACE OCI",
    ("observation_data/rhot_blue",): "PACE OCI",
    ("observation_data/Lt_blue",): "PACE OCI",
}
_IASI_NG = re.compile(r"^IAS$|IASI[-_ ]?NG", re.IGNORECASE)
_HDF4_SIGNATURE = b"\x0e\x03\x13\x01"
# The version of an ASD spectroradiometer's file, and then a comment that is padded with zeros.
_ASD = re.compile(rb"(ASD|as[0-9])[^\0]{0,157}\0")


def refusal(product: str) -> InputError:
    """Return the error that names a product, and the way round."""
    reason, other = _PRODUCTS[product]
    return InputError(f"{product} is not read, as {reason}; {other}{_CONVERT}")


def refuse(file: SpectraFile) -> None:
    """Refuse a file that is one of these products, saying what to use instead."""
    if _ASD.match(file.start):
        raise InputError("binary ASD files are not read; export the spectra as a text table")
    if file.has("Eigenvectors", "Nedr"):
        raise InputError("this file holds eigenvectors, not spectra; give it as components=")
    if file.start.startswith(_HDF4_SIGNATURE):
        raise refusal("AIRS HDF4")
    # A user's own CF file of IASI-NG spectra may name the instrument too, but has no such group.
    if file.has("data") and _IASI_NG.search(attribute(file.dataset, "instrument")):
        raise refusal("IASI-NG")
    for names, product in _SIGNS.items():
        if file.has(*names):
            raise refusal(product)
