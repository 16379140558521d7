"""Products that have no reader. Taken for plain CF, they would lose their scales and flags."""

from __future__ import annotations

import re

from fdasrf.core.errors import InputError
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile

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
_IASI_NG = re.compile(r"^IAS$|IASI[-_ ]?NG", re.IGNORECASE)
_HDF4_SIGNATURE = b"\x0e\x03\x13\x01"
# The version of an ASD spectroradiometer's file, and then a comment that is padded with zeros.
_ASD = re.compile(rb"(ASD|as[0-9])[^\0]{0,157}\0")


def refusal(product: str) -> InputError:
    """Return the error that names a product, and the way round."""
    reason, other = _PRODUCTS[product]
    return InputError(f"{product} is not read, as {reason}; {other}{_CONVERT}")


def _product(file: SpectraFile) -> str | None:
    if file.start.startswith(_HDF4_SIGNATURE):
        return "AIRS HDF4"
    own = vars(file.dataset) if file.dataset is not None else {}
    # A user's own CF file of IASI-NG spectra may name the instrument too, but has no such group.
    if _IASI_NG.search(str(own.get("instrument"))) and file.has("data"):
        return "IASI-NG"
    signs: dict[str, list[tuple[str, ...]]] = {
        "IASI netCDF with a scale_factor variable": [("spectral_radiance", "scale_factor")],
        "FY-4B GIIRS": [("Data/ES_RealLW", "Data/ES_RealMW")],
        "FY-3 HIRAS": [("Data/ES_RealLW",)],
        "MTG-IRS": [("data/lwir",), ("data/mwir",), ("lwir/reconstruction_operator",)],
        "PACE OCI": [
            ("sensor_band_parameters/blue_wavelength",),
            ("observation_data/rhot_blue",),
            ("observation_data/Lt_blue",),
        ],
    }
    return next((name for name, sets in signs.items() if any(file.has(*s) for s in sets)), None)


def matches(file: SpectraFile) -> bool:
    """Tell whether the file is one of these products."""
    return bool(_product(file) or file.has("Eigenvectors", "Nedr") or _ASD.match(file.start))


def read(file: SpectraFile) -> Granule:
    """Refuse the file, saying what to use instead."""
    if _ASD.match(file.start):
        raise InputError("binary ASD files are not read; export the spectra as a text table")
    if file.has("Eigenvectors", "Nedr"):
        raise InputError("this file holds eigenvectors, not spectra; give it as components=")
    raise refusal(str(_product(file)))
