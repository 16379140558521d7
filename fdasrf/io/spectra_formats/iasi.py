"""What IASI's products share: its axis, its scaling, and AVHRR's radiances over its footprints."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.collocations import BAND_NOTE
from fdasrf.core.errors import damaged, warn
from fdasrf.core.units import DEFAULT_RADIANCE_UNIT
from fdasrf.io.spectra_formats.sounder import scan_places

AXIS = 645 + 0.25 * np.arange(8461.0)
# The number of the sample at 645 cm⁻¹, where sample 1 is at zero.
FIRST_SAMPLE = 2581
POSITIONS, PIXELS = 30, 4
WIDTH = POSITIONS * PIXELS
_METOPS = {"M01": "B", "M02": "A", "M03": "C"}

AVHRR_CLASSES, AVHRR_CHANNELS = 7, 6
_SOLAR = "it is a solar band, outside IASI's range, and is given in W m-2 sr-1"
# Each band under pyspectral's name, with why it may have no radiance.
_BANDS = {
    "ch1": _SOLAR,
    "ch2": _SOLAR,
    "ch3a": _SOLAR,
    "ch3b": "it was switched off, as it is by day",
    "ch4": "",
    "ch5": "",
}
# Shares are rounded to 1%, so that those of a whole footprint add up to 99 to 101.
_SHARE_TOLERANCE = 0.025
_FROM_SI = 1e5


def with_satellite(label: str) -> str:
    """Return IASI's name, with its satellite if a product's name or attribute gives it."""
    found = re.search(r"\b(M0[123])\b|METOP-?([ABC])", label.upper().replace("_", " "))
    return f"Metop-{found[2] or _METOPS[found[1]]} IASI" if found else "IASI"


def places_in_line(index: Ints) -> dict[str, NDArray[Any]]:
    """Return the scan position and the field of view of spectra that are counted from 0."""
    return scan_places(index, POSITIONS, PIXELS)


def scale_factors(samples: NDArray[Any], ranges: NDArray[Any]) -> Floats:
    """Return what turns each sample's stored integer into mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.

    Each of `ranges` is a first and a last sample, and the power of ten by which their radiances
    in W m⁻² sr⁻¹ (m⁻¹)⁻¹ were multiplied.
    """
    factors = np.full(len(samples), np.nan)
    for first, last, power in ranges.tolist():
        if 0 <= power <= 20:
            factors[(samples >= first) & (samples <= last)] = 10.0 ** (5 - power)
    if not len(samples) or np.isnan(factors).any():
        raise damaged("its scale factors do not cover its channels")
    return factors


def over_footprints(share: Floats, mean: Floats, spread: Floats) -> Floats:
    """Return AVHRR's mean and standard deviation, as [footprint, 2, channel].

    Both are NaN where the classes do not fill the footprint, or one of them has no radiance.

    Parameters
    ----------
    share : ndarray
        Each class's share of the footprint, from 0 to 1, as [footprint, class].
    mean, spread : ndarray
        The mean and the standard deviation in each class, as [footprint, class, channel].

    Notes
    -----
    With shares w that sum to 1, the mean is M = Σ w m, and the variance Σ w (s² + (m − M)²).
    """
    share = np.where(share > 0, share, 0)[..., None]
    total, used = share.sum(axis=1, keepdims=True), share > 0
    weight = share / np.where(np.abs(total - 1) <= _SHARE_TOLERANCE, total, np.nan)
    mean = np.where(used, np.where(mean > 0, mean, np.nan), 0)
    overall = (weight * mean).sum(axis=1, keepdims=True)
    variance = (weight * (np.where(used, spread, 0) ** 2 + (mean - overall) ** 2)).sum(axis=1)
    return np.stack([overall[:, 0], np.sqrt(variance)], axis=1)


def avhrr_dataset(footprints: Floats) -> xr.Dataset:
    """Return `over_footprints`, in the products' SI units, as the imager's side of collocations."""
    solar = np.array([note == _SOLAR for note in _BANDS.values()])
    mean, spread = np.where(solar, np.nan, _FROM_SI * footprints).swapaxes(0, 1)
    if lost := int(np.isnan(mean).all(axis=1).sum()):
        warn(
            "AVHRR's pixels are missing or do not fill the footprint, so its radiances are NaN",
            detail=f"{lost:,} of {len(mean):,} footprints",
        )
    variables = {
        "band_radiance": (mean, "AVHRR's mean over the footprint", DEFAULT_RADIANCE_UNIT),
        "band_radiance_sd": (spread, "AVHRR's spread in the footprint", DEFAULT_RADIANCE_UNIT),
        "solar_band_radiance": (
            np.where(solar, footprints[:, 0], np.nan),
            "AVHRR's mean over the footprint, integrated over the band",
            "W m-2 sr-1",
        ),
    }
    return xr.Dataset(
        {
            name: (("obs", "band"), values, {"long_name": label, "units": unit})
            for name, (values, label, unit) in variables.items()
        },
        {"band": list(_BANDS), BAND_NOTE: ("band", list(_BANDS.values()))},
        {"imager": "AVHRR/3"},
    )
