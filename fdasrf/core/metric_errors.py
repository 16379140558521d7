"""The standard uncertainty of band metrics."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import merged_breaks
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import (
    METRIC_NAMES,
    Metrics,
    band_limits,
    crossing,
    crossings,
    in_band_rule,
    measure,
    metric_values,
    peak_height,
    peak_position,
)
from fdasrf.core.units import axis_slope, convert_axis

if TYPE_CHECKING:
    from fdasrf.core.srf import SRF

NO_NOISE = (
    "no noise was found in the samples, which may have been smoothed already, so the errors "
    "are those of interpolation and not of the measurement"
)
COMMON = "the stated uncertainties were treated as an error that the samples share"
NO_SCALE = "the errors do not include the wavelength scale; give a fit axis_sigma= to add it"
AS_INDEPENDENT = "the errors take the stated uncertainties as each sample's independent noise"
# This many draws give the error of a maximum to about 5% of itself.
_DRAWS = 200
# Numbers held at once in each working array.
_BLOCK = 2**19
# The side and the level of the four crossings.
_SIDES, _LEVELS = (-1, 1, -1, 1), np.array([0.5, 0.5, 0.01, 0.01])
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(4)


def metric_errors(srf: SRF, unit: str) -> Metrics:
    """Return each metric's standard uncertainty, from the curve's errors and the axis's.

    Notes
    -----
    Crossings and integrals are propagated linearly. A maximum is not linear in the curve: it jumps
    between ripples, and noise biases it upwards. So the peak's position and height, and the
    steepest slope, are taken from seeded draws, as root-mean-square distances from the curve's own.
    """
    curve = srf.expansion
    own = measure(curve, srf.unit, unit)
    values = metric_values(own)
    variance = np.where(np.isnan(values), np.nan, 0.0)
    if curve.errors:
        variance += _mean_square_errors(curve, srf.unit, unit)
    if srf.axis_sigma:
        bare = Expansion(curve.basis, curve.coefficients)
        moved = measure(bare.relabelled(lambda x: x + srf.axis_sigma), srf.unit, unit)
        variance += (metric_values(moved) - values) ** 2
    spread = dict(zip(METRIC_NAMES, np.sqrt(variance).tolist(), strict=True))
    return Metrics(**spread, unit=unit, notes=(*own.notes, *error_notes(srf)))


def error_notes(srf: SRF) -> list[str]:
    """Say what an SRF's errors leave out or assume."""
    is_table = srf.fit_info is None and srf.samples is not None and srf.basis.degree == 1
    applies = {
        NO_NOISE: NO_NOISE in srf.notes,
        COMMON: COMMON in srf.notes,
        AS_INDEPENDENT: is_table and srf.samples.sigma is not None,  # type: ignore[union-attr]
        NO_SCALE: not srf.axis_sigma,
    }
    return [note for note, holds in applies.items() if holds and srf.has_uncertainty]


def _mean_square_errors(curve: Expansion, source: str, unit: str) -> Floats:
    """Return them in the order of `METRIC_NAMES`."""
    gradients, by_height = _gradients(curve, source, unit)
    variance = sum(term.variance(gradients[:, :-1]) for term in curve.errors)
    x, rng, centre = _in_band_grid(curve), np.random.default_rng(0), curve.coefficients[:, None]
    squares = np.zeros(len(METRIC_NAMES))
    blocks = min(1 + _DRAWS * max(len(x), len(centre)) // _BLOCK, _DRAWS)
    for block in np.array_split(np.arange(_DRAWS), blocks):
        errors = sum((term.draw(len(block), rng) for term in curve.errors), 0 * centre)
        found = _maxima(curve, np.hstack([centre, centre + errors]), x, source, unit)
        peak, height, slope = found[:, 1:] - found[:, :1]
        # The draws add only what the height's error has beyond its linear part.
        linear = gradients.T @ errors
        whole = linear[:-1] + np.outer(by_height, height - linear[-1])
        squares += np.vstack([peak**2, whole**2 - linear[:-1] ** 2, slope**2]).sum(axis=1)
    return (np.pad(variance, 1) + squares / _DRAWS).clip(0)


def _gradients(curve: Expansion, source: str, unit: str) -> tuple[Floats, Floats]:
    """Differentiate the metrics from the centre to the upper 1% point, and then the height.

    Returns their derivatives [coefficient, quantity], and those of the metrics by the height.

    Notes
    -----
    A crossing f(x) = p·h moves by δx = (p·δh − δf(x)) / f′(x). The area A = ∫f and the centroid m
    change by ∫δf and ∫(x − m)·δf / A, and by what the moving 1% points take in.
    """
    own, height = measure(curve, source, unit), peak_height(curve)
    at = np.r_[band_limits(curve, 0.5), band_limits(curve), peak_position(curve)]
    nodes, weight = in_band_rule(curve, source, unit)
    x = np.r_[at, nodes]
    design, lever = curve.basis.design(x), convert_axis(x, source, unit) - own.centroid
    # Each quantity is first a combination of δf at the points x, the fifth of which gives δh.
    excess = np.zeros((len(x), 4))
    excess[:5] = np.vstack([np.eye(4), -_LEVELS])
    functionals = design.T @ excess
    noise = np.sqrt(sum(term.variance(functionals) for term in curve.errors)) / height
    moves = [_move_per_error(curve, *each) for each in zip(_SIDES, _LEVELS, noise, strict=True)]
    outward = excess * moves * np.abs(axis_slope(at[:4], source, unit)) / height
    taken_in = 0.01 * height * outward[:, 2:]
    weight = np.r_[np.zeros(5), weight]
    area = own.equivalent_width * height
    feet = outward[:, 2:] if lever[2] < lever[3] else outward[:, :1:-1]
    top = 1.0 * (np.arange(len(x)) == 4)
    rows = [
        (outward[:, 1] - outward[:, 0]) / 2,
        (weight * lever + taken_in @ lever[2:4]) / area,
        outward[:, 0] + outward[:, 1],
        (weight + taken_in.sum(axis=1) - own.equivalent_width * top) / height,
        *feet.T,
        top,
    ]
    combinations = np.transpose(rows)
    return design.T @ combinations, combinations[4, :-1]


def _move_per_error(curve: Expansion, side: int, level: float, noise: float) -> float:
    """Return how far a crossing moves for an error of the whole peak; `noise` is the actual share.

    For a small error that is the inverse of the slope. A crossing on a floor or a shoulder moves
    much further, so the mean is taken over the error, by a Gauss-Hermite rule.
    """
    noise, own = max(noise, 1e-7), crossings(curve, level)[side > 0]
    if np.isnan(own):
        return 0.0
    levels = (level + noise * _NODES).clip(level / 10, 0.95)
    # At half maximum the outermost crossing counts, so a side lobe may take it over.
    at = np.array([crossing(curve, side, each, each if level == 0.5 else 0.5) for each in levels])
    at[np.isnan(at)] = curve.domain[side > 0]
    return float(np.sqrt(_WEIGHTS @ (at - own) ** 2 / _WEIGHTS.sum()) / noise)


def _in_band_grid(curve: Expansion) -> Floats:
    """Return points that resolve the curve between its 1% points."""
    x = merged_breaks(band_limits(curve), curve.basis.breaks)
    pieces = 1 if curve.basis.degree == 1 else 1 + 100 // len(x)
    return np.interp(np.arange((len(x) - 1) * pieces + 1) / pieces, np.arange(len(x)), x)


def _maxima(curve: Expansion, coefficients: Floats, x: Floats, source: str, unit: str) -> Floats:
    """Return the peak's position, its height and the steepest slope's size, for each column."""
    middles, each = (x[1:] + x[:-1]) / 2, np.arange(coefficients.shape[1])
    values = curve.basis.evaluate(coefficients, x)
    slopes = curve.basis.evaluate(coefficients, middles, 1)
    top = values.argmax(axis=0)
    peak, height = x[top], values[top, each]
    if curve.basis.degree > 1:
        after = top.clip(1, len(x) - 2)
        rise, fall = slopes[after - 1, each], slopes[after, each]
        turns = (rise > 0) & (fall < 0)
        share = np.divide(rise, rise - fall, out=np.zeros_like(rise), where=turns)
        peak = np.where(turns, middles[after - 1] + share * np.diff(middles)[after - 1], peak)
    steepest = np.abs(slopes / axis_slope(middles, source, unit)[:, None]).max(axis=0)
    return np.array([convert_axis(peak, source, unit), height, steepest / height])
