"""The super-Gaussian line shape, as a formula and as a spline."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion, interpolated, refined

# From a two-sided exponential to nearly a box.
SHAPE_RANGE = 1.0, 100.0
# That of a Gaussian.
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))
# The curve is cut at this share of its peak.
_CUT = 1e-8
# A wide band is cut at this share of its centre, as wavenumbers are infinite at zero wavelength.
_LOWEST = 0.1
# In FWHMs: more than any shape reaches, as splines are projected on an axis above zero.
_MIDDLE = 32.0


def super_gaussian(
    x: Floats, centre: float, fwhm: float, shape: float = 2.0, asymmetry: float = 0.0
) -> Floats:
    """Return 2^(−|(x − p)/h|^shape), whose half-maximum points are `centre` ± `fwhm`/2.

    The half width h is (1 − asymmetry)·fwhm/2 below the peak p, and (1 + asymmetry)·fwhm/2 above.
    """
    offset = 2 * (x - centre) / fwhm + asymmetry
    with np.errstate(over="ignore"):
        return np.exp2(-(np.abs(offset / (1 + asymmetry * np.sign(offset))) ** shape))


def super_gaussian_spline(
    centre: float, fwhm: float, shape: float, asymmetry: float = 0.0
) -> Expansion:
    """Return `super_gaussian` as a cubic spline, within 1e-6 of its peak."""
    shape = as_number(shape, "shape")
    if not SHAPE_RANGE[0] <= shape <= SHAPE_RANGE[1]:
        raise InputError(f"shape must be from 1 to 100, and is 2 for a Gaussian; got {shape:g}")
    # Below the lower limit, the knots would differ by little more than rounding.
    if not 1e-8 * centre < fwhm < centre:
        raise InputError(
            f"a FWHM of {fwhm:g} does not suit a centre of {centre:g}; give the centre first, "
            "and both above zero and in one unit"
        )
    curve = _standard(shape, asymmetry).relabelled(lambda t: centre + fwhm * (t - _MIDDLE))
    if curve.domain[0] < _LOWEST * centre:
        return curve.cropped(_LOWEST * centre, np.inf)
    return curve


@lru_cache(maxsize=64)
def _standard(shape: float, asymmetry: float) -> Expansion:
    """Return the shape at `_MIDDLE`, with a FWHM of 1. A spectrometer's bands all share it."""
    reach = np.log2(1 / _CUT) ** (1 / shape) * np.linspace(-1, 1, 17)
    peak = _MIDDLE - asymmetry / 2
    breaks = peak + reach * (1 + asymmetry * np.sign(reach)) / 2
    # The formula may have a corner at its peak, which a triple knot allows.
    basis = BSplineBasis.on(np.sort(np.r_[breaks, peak, peak]))

    def formula(t: Floats) -> Floats:
        return super_gaussian(t, _MIDDLE, 1, shape, asymmetry)

    curve = interpolated(formula, refined(formula, basis))
    return Expansion(curve.basis, np.maximum(curve.coefficients, 0))
