"""The automatic fit as a Fourier series, whose period exceeds the domain to avoid ringing."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import CubicHermiteSpline

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import FourierBasis
from fdasrf.core.errors import InputError, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.core.units import axis_slope, conversion, convert_axis
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.prepared import PreparedTable

# The default period, in lengths of the domain.
_PERIOD = 1.25
# A series follows the spline if it is within this share of the peak, or of the local uncertainty.
_OF_PEAK, _OF_UNCERTAINTY = 1e-4, 0.2
# The highest harmonics that are tried, and the points of a period at which the curve is sampled.
_ORDERS, _GRID = np.unique(np.geomspace(2, 500, 60).round().astype(int)), 8192


def fourier_basis(prepared: PreparedTable, options: FitOptions) -> FourierBasis:
    """Return the basis of the options, by default of the least size that follows the samples."""
    spline = prepared.on_own_axis(prepared.automatic.curve)
    low, high = spline.domain
    period = options.period or _PERIOD * (high - low)
    if not 1 - 1e-9 <= period / (high - low) <= 4:
        raise InputError(
            f"the period must be 1 to 4 times the samples' range of {high - low:.6g} "
            f"{prepared.table.unit}; got {period:g}"
        )
    x = _sampled((low, high), period)
    target, peak = spline(x), spline.maximum
    allowed = np.maximum(_OF_PEAK * peak, _OF_UNCERTAINTY * np.sqrt(spline.variance(x)))
    spectrum = _spectra(target)
    for order in [options.n_basis // 2] if options.n_basis else _ORDERS.tolist():
        missed = np.abs(np.fft.irfft(spectrum[: order + 1], _GRID)[: len(x)] - target)
        if (missed <= allowed).all():
            break
    basis = FourierBasis((low, high), 2 * order + 1, period)
    if (missed > 10 * allowed).any():
        warn(
            "the Fourier series cannot follow the curve, which its uncertainty leaves out; raise "
            "n_basis or the period, trim the SRF, or use B-splines",
            band=prepared.table.name,
            detail=f"{basis.size} functions, off by {missed.max() / peak:.2g} of the peak",
        )
    return basis


def fourier_series(spline: Expansion, basis: FourierBasis) -> Expansion:
    """Return the series of a spline, with its errors."""
    x = _sampled(basis.domain, basis.period)
    terms = _spectra(np.c_[spline(x), spline.error_factor(x)])[: basis.size // 2 + 1]
    terms *= np.sqrt(basis.period) / _GRID
    waves = np.sqrt(2) * terms[1:] * np.exp(-1j * basis.frequencies * x[0])[:, None]
    series = np.empty((basis.size, terms.shape[1]))
    series[0], series[1::2], series[2::2] = terms[0].real, -waves.imag, waves.real
    vectors, sizes, _ = np.linalg.svd(series[:, 1:], full_matrices=False)
    error = ErrorTerm((vectors * sizes)[:, sizes >= 1e-3 * sizes[0]])
    return Expansion(basis, series[:, 0], (error,))


def _sampled(domain: tuple[float, float], period: float) -> Floats:
    x = domain[0] + period * np.arange(_GRID) / _GRID
    return x[x <= domain[1]]


def _spectra(values: Floats) -> NDArray[np.complex128]:
    """Transform each column, continued to a whole period by a cubic with the slopes of its ends."""
    ends, slopes = values[[-1, 0]], values[[-1, 1]] - values[[-2, 0]]
    bridge = CubicHermiteSpline([len(values) - 1, _GRID], ends, slopes)
    return np.fft.rfft(np.concatenate([values, bridge(np.arange(len(values), _GRID))]), axis=0)


def curvature_penalty(basis: FourierBasis, unit: str) -> Floats:
    """Return the matrix of ∫(f″)² over one period, with the derivative and the integral in nm."""
    count = 2 * basis.size
    x = basis.domain[0] + basis.period * (np.arange(count) + 0.5) / count
    nanometres = convert_axis(x, unit, "nm")[:, None]
    slope = axis_slope(nanometres, "nm", unit)
    curvature = basis.design(x, 2) * slope**2
    if conversion("nm", unit)[1]:
        curvature -= basis.design(x, 1) * 2 * slope / nanometres
    return curvature.T @ (curvature * basis.period / count / np.abs(slope))
