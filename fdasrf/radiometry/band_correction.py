"""The three coefficients with which Planck's law at one wavenumber stands in for a band."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize_scalar

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.metrics import band_limits, measure
from fdasrf.core.srf import SRF, in_vacuum_energy
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.planck import C1, C2, band_planck

TEMPERATURE_RANGE = (180.0, 330.0)
CENTRES = ("fitted", "centroid")
# In K: the largest error without a warning. Those of operational bands are far smaller.
_POOR_FIT = 0.1
# For radiance in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.
_C1 = 1000 * C1


@dataclass(frozen=True)
class BandCorrection:
    """T = (c₂ν / ln(1 + c₁ν³/L) − β) / α, for L in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.

    Attributes
    ----------
    central_wavenumber : float
        ν, in cm⁻¹.
    alpha, beta : float
        α, and β in K. NOAA calls them bc2 and bc1.
    fk1, fk2 : float
        NOAA's names for c₁ν³ and c₂ν.
    worst_error : float
        The formula's largest departure from `fdasrf.brightness_temperature`, in K.
    temperature_range : (float, float)
        Where it was fitted and `worst_error` holds, in K.
    """

    central_wavenumber: float
    alpha: float
    beta: float
    fk1: float
    fk2: float
    worst_error: float
    temperature_range: tuple[float, float]


@overload
def band_correction(
    srf: SRF, *, temperature_range: ArrayLike = ..., centre: str = ...
) -> BandCorrection: ...
@overload
def band_correction(
    srf: SRFSet, *, temperature_range: ArrayLike = ..., centre: str = ...
) -> dict[str, BandCorrection]: ...
def band_correction(
    srf: SRF | SRFSet, *, temperature_range: ArrayLike = TEMPERATURE_RANGE, centre: str = "fitted"
) -> Any:
    """Fit the coefficients that ground segments use to turn band radiance into temperature.

    Parameters
    ----------
    srf : SRF or SRFSet
        Thermal bands. The whole SRF counts, out-of-band response included.
    temperature_range : (float, float)
        The scene temperatures to fit, in K.
    centre : {"fitted", "centroid"}
        Whether the central wavenumber is fitted with α and β, which gives the least error, or is
        held at the band's centroid.

    Returns
    -------
    BandCorrection, or a dict of them by band for a set

    Notes
    -----
    For a trial ν, the temperature c₂ν / ln(1 + c₁ν³/L) of the band's Planck radiance L(T) is fitted
    by α·T + β, by least squares at Chebyshev points. A bounded search finds the best ν.

    Examples
    --------
    >>> fit = band_correction(SRF([880, 900, 960, 980], [0, 1, 1, 0], unit="cm-1"))
    >>> round(fit.central_wavenumber), round(fit.alpha, 3), fit.worst_error < 0.001
    (931, 0.999, True)
    """
    check_choice("centre", centre, CENTRES)
    ends = as_floats(temperature_range, "temperature_range")
    if ends.shape != (2,) or not 50 <= ends[0] <= ends[1] - 1 <= 9999:
        raise InputError(
            "temperature_range must be a low and a high temperature from 50 to 10,000 K, at least "
            f"1 K apart; got {temperature_range!r:.60}"
        )
    low, high = ends.tolist()
    with collect_doubts():
        fits = {name: _fitted(band, low, high, centre) for name, band in as_set(srf).items()}
    return fits.popitem()[1] if isinstance(srf, SRF) else fits


def _fitted(srf: SRF, low: float, high: float, centre: str) -> BandCorrection:
    # Least squares at Chebyshev points is within a few percent of the least worst error. The ends
    # are among the points, and the error is smooth, so they also find its largest value.
    kelvin = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, 201))) / 2
    with collect_doubts(show=False):
        radiance = band_planck(srf).radiance(kelvin)
    if not (radiance > 1e-290).all():
        raise InputError(
            f"band {srf.name}: its Planck function does not rise throughout {low:g} to {high:g} K; "
            "trim a negative floor, or choose warmer temperatures"
        )

    def line(wavenumber: float) -> tuple[float, float, Floats]:
        effective = C2 * wavenumber / np.log1p(_C1 * wavenumber**3 / radiance)
        alpha, beta = np.polyfit(kelvin, effective, 1)
        return float(alpha), float(beta), (effective - beta) / alpha - kelvin

    curve = in_vacuum_energy(srf).expansion
    wavenumber = measure(curve, srf.unit, "cm-1").centroid
    # Where the centroid is already exact, the search would only follow rounding errors.
    if centre == "fitted" and np.abs(line(wavenumber)[2]).max() > 1e-6:
        limits = np.sort(units.convert_axis(band_limits(curve), srf.unit, "cm-1"))
        search = minimize_scalar(
            lambda shift: np.mean(line(wavenumber + shift)[2] ** 2),
            bounds=limits - wavenumber,
            options={"xatol": 1e-6},
        )
        wavenumber += float(search.x)
    alpha, beta, errors = line(wavenumber)
    worst = float(np.abs(errors).max())
    if worst > _POOR_FIT:
        warn(
            "three coefficients describe the band poorly; use brightness_temperature, narrow the "
            "temperature range, or check the out-of-band response",
            band=srf.name,
            detail=f"errors up to {worst:.2g} K",
        )
    fk1, fk2 = _C1 * wavenumber**3, C2 * wavenumber
    return BandCorrection(wavenumber, alpha, beta, fk1, fk2, worst, (low, high))
