"""The Rayleigh optical depth of the atmosphere, from first principles."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy.constants import Avogadro

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats, as_number
from fdasrf.core.errors import InputError

STANDARD_PRESSURE = 1013.25
# In ppm by volume: that of the tables of Bodhaine et al. (1999).
STANDARD_CO2 = 360.0
# Molecules per cm³ at 288.15 K and 1013.25 hPa, where the refractive index is stated.
_DENSITY = 2.546899e19
# In µm. The formula for the refractive index has a pole at 0.16 µm.
_SHORTEST = 0.2
# Each option's range. The fit to the column's mean height ends at 10,500 m.
_RANGES = {
    "pressure": (0, 1200, "hPa"),
    "latitude": (-90, 90, "degrees"),
    "altitude": (-500, 10_500, "m"),
    "co2": (0, 10_000, "ppm"),
}


def rayleigh_optical_depth(
    x: ArrayLike,
    unit: str = "nm",
    *,
    pressure: float = STANDARD_PRESSURE,
    latitude: float = 45.0,
    altitude: float = 0.0,
    co2: float = STANDARD_CO2,
) -> Floats:
    """Return the vertical optical depth of dry air for Rayleigh scattering; NaN below 200 nm.

    Parameters
    ----------
    x : array_like
        Vacuum wavelengths or wavenumbers, in `unit`.
    unit : str
        "nm", "um", "angstrom" or "cm-1".
    pressure : float
        At the site, in hPa.
    latitude, altitude : float
        Of the site, in degrees and m. They set the gravity.
    co2 : float
        In ppm by volume.

    Notes
    -----
    τ = σ·P·A/(m·g), with Avogadro's number A, the molar mass m of air, and the gravity g at the
    column's mass-weighted height. The cross-section is σ = 24π³/(λ⁴N²)·((n² − 1)/(n² + 2))²·F, with
    the refractive index n of Peck and Reeder (1972) at the density N, and the King factor F of
    Bates (1984). This is the paper's full calculation. Its short formula, equation 30, is a fit
    that is 4% too high at 2130 nm.

    References
    ----------
    Bodhaine, B. A., Wood, N. B., Dutton, E. G. and Slusser, J. R. (1999). On Rayleigh optical depth
    calculations. J. Atmos. Oceanic Technol. 16, 1854–1861. The constants were checked against
    several independent implementations of it, and the results against NASA OBPG's tables.

    Examples
    --------
    >>> round(float(rayleigh_optical_depth(550)), 4)
    0.0971
    """
    given = {"pressure": pressure, "latitude": latitude, "altitude": altitude, "co2": co2}
    for name, (low, high, symbol) in _RANGES.items():
        if not low <= as_number(given[name], name) <= high:
            raise InputError(f"{name}= is in {symbol}, from {low} to {high}; got {given[name]}")
    microns = _microns(x, unit)
    inverse, share = microns**-2, co2 * 1e-6
    at_300_ppm = 8060.51 + 2480990 / (132.274 - inverse) + 17455.7 / (39.32957 - inverse)
    square = (1 + 1e-8 * at_300_ppm * (1 + 0.54 * (share - 300e-6))) ** 2
    per_molecule = (square - 1) / (square + 2) / _DENSITY
    cross_section = 24 * np.pi**3 * per_molecule**2 / (1e-4 * microns) ** 4 * _king(microns, co2)
    molar_mass = 28.9595 + 15.0556 * share
    # In cgs units: a hectopascal is 1,000 dyn/cm².
    column = 1e3 * pressure * Avogadro / (molar_mass * _gravity(latitude, altitude))
    return (cross_section * column)[()]


def depolarisation_ratio(x: ArrayLike, unit: str = "nm") -> Floats:
    """Return the depolarisation ratio ρ of air, for which the King factor is (6 + 3ρ)/(6 − 7ρ)."""
    king = _king(_microns(x, unit), STANDARD_CO2)
    return 6 * (king - 1) / (3 + 7 * king)


def _microns(x: ArrayLike, unit: str) -> Floats:
    microns = units.convert_axis(as_floats(x, "x"), units.axis_unit(unit), "um")
    return np.where(microns >= _SHORTEST, microns, np.nan)


def _king(microns: Floats, co2: float) -> Floats:
    """Return the mean of the King factors of N₂, O₂, Ar and CO₂, by their percent of the volume."""
    nitrogen = 1.034 + 3.17e-4 / microns**2
    oxygen = 1.096 + 1.385e-3 / microns**2 + 1.448e-4 / microns**4
    gases = (78.084, nitrogen), (20.946, oxygen), (0.934, 1.0), (co2 * 1e-4, 1.15)
    total = sum(percent * factor for percent, factor in gases)
    return np.asarray(total / sum(percent for percent, _ in gases))


def _gravity(latitude: float, altitude: float) -> float:
    """Return List's (1968) gravity in cm/s², at the mass-weighted height of the air above."""
    cosine, height = np.cos(np.radians(2 * latitude)), 0.73737 * altitude + 5517.56
    terms = (
        980.616 * (1 - 0.0026373 * cosine + 0.0000059 * cosine**2),
        -(3.085462e-4 + 2.27e-7 * cosine),
        7.254e-11 + 1.0e-13 * cosine,
        -(1.517e-17 + 6e-20 * cosine),
    )
    return float(np.polynomial.polynomial.polyval(height, terms))
