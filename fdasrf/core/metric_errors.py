"""The derivatives of band metrics by a curve's coefficients, and their standard uncertainty."""

from __future__ import annotations

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import merged_breaks
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import (
    METRIC_NAMES,
    Metrics,
    band_limits,
    crossings,
    crossings_of,
    in_band_rule,
    kept,
    measure,
    metric_values,
    peak_height,
    peak_position,
)
from fdasrf.core.uncertainty import SCALE
from fdasrf.core.units import axis_slope, conversion, convert_axis

if TYPE_CHECKING:
    from fdasrf.core.srf import SRF

NO_NOISE = (
    "no noise was found in the samples, which may have been smoothed already, so the errors "
    "are those of interpolation and not of the measurement"
)
COMMON = "the stated uncertainties were treated as an error that the samples share"
NO_SCALE = "the errors do not include the wavelength scale; give a fit axis_sigma= to add it"
AS_INDEPENDENT = "the errors take the stated uncertainties as each sample's independent noise"
# This many draws give the error of a maximum to about 7% of itself.
_DRAWS = 100
# Numbers held at once in each working array.
_BLOCK = 2**19
_IS_POSITION = ~np.isin(METRIC_NAMES, ["fwhm", "equivalent_width", "max_gradient"])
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
    variance = np.where(np.isnan(metric_values(own)), np.nan, 0.0)
    if curve.errors:
        variance += _mean_square_errors(curve, srf.unit, unit)
    variance += (srf.axis_sigma * _per_shift(own, srf.unit)) ** 2
    spread = dict(zip(METRIC_NAMES, np.sqrt(variance).tolist(), strict=True))
    return Metrics(**spread, unit=unit, notes=(*own.notes, *error_notes(srf)))


def error_notes(srf: SRF) -> list[str]:
    """Say what an SRF's errors leave out or assume."""
    is_table = srf.fit_info is None and srf.samples is not None and srf.basis.degree == 1
    applies = {
        NO_NOISE: NO_NOISE in srf.notes,
        COMMON: COMMON in srf.notes,
        AS_INDEPENDENT: is_table and srf.samples.sigma is not None,  # type: ignore[union-attr]
        NO_SCALE: not (srf.axis_sigma or any(t.cause == SCALE for t in srf.expansion.errors)),
    }
    return [note for note, holds in applies.items() if holds and srf.has_uncertainty]


def linear_std(srf: SRF, gradients: Floats, per_shift: Floats | float) -> Floats:
    """Return the standard uncertainty of quantities, or NaN if the SRF states none.

    `gradients` are their derivatives by the coefficients, and `per_shift` by a shift of the axis.
    """
    parts = (term.variance(gradients) for term in srf.expansion.errors)
    known = np.isfinite(gradients).all(axis=0) & srf.has_uncertainty
    return np.where(known, np.sqrt(sum(parts, (srf.axis_sigma * per_shift) ** 2)), np.nan)


@kept
def crossing_gradients(curve: Expansion, *levels: float) -> tuple[Floats, Floats]:
    """Differentiate the lower and the upper crossing of each level, and then the peak's height.

    Returns the derivatives [coefficient, quantity], and each quantity's by the height alone. Those
    of a crossing that the curve does not reach are 0.

    Notes
    -----
    A crossing f(x) = p·h moves by δx = (p·δh − δf(x)) / f′(x). But one on a floor or a shoulder
    moves much further than its slope says. So 1/f′ is replaced by the RMS move over the RMS error,
    by a Gauss-Hermite rule over the curve's own error there.
    """
    shares, height = np.repeat(levels, 2), peak_height(curve)
    at = np.ravel([crossings(curve, level) for level in levels])
    x = np.append(np.fmax(at, curve.domain[0]), peak_position(curve))
    design = curve.basis.sums(x, np.eye(len(x)))
    excess = design[:, :-1] - design[:, -1:] * shares
    variance = sum((term.variance(excess) for term in curve.errors), 0 * shares)
    noise = np.maximum(np.sqrt(variance) / height, 1e-7)
    tried = shares[:, None] + noise[:, None] * _NODES
    tried = tried.clip(shares[:, None] / 10, np.maximum(shares[:, None], 0.95))
    # From half maximum on the outermost crossing counts, so a side lobe may take it over.
    moved = crossings_of(curve, tried.ravel(), np.where(shares[:, None] < 0.5, 0.5, tried).ravel())
    each = np.arange(len(at))
    moved = np.array([np.fmax(moved[0], curve.domain[0]), np.fmin(moved[1], curve.domain[1])])
    squares = (moved.reshape(2, len(at), -1)[each % 2, each] - at[:, None]) ** 2
    moves = np.sqrt(np.fmax(squares @ _WEIGHTS, 0) / _WEIGHTS.sum()) / (noise * height)
    moves[::2] *= -1
    return np.column_stack([excess * moves, design[:, -1]]), np.append(-shares * moves, 1)


def metric_gradients(curve: Expansion, source: str, unit: str) -> tuple[Floats, Floats]:
    """Differentiate the metrics from the centre to the upper 1% point, and then the peak's height.

    The result is as that of `crossing_gradients`.

    Notes
    -----
    The area A = ∫f and the centroid m change by ∫δf and ∫(x − m)·δf / A, and by what the moving
    1% points take in.
    """
    own, height = measure(curve, source, unit), peak_height(curve)
    at = np.array([*band_limits(curve, 0.5), *band_limits(curve)])
    slopes = np.append(axis_slope(at, source, unit), 1)
    # The last row is the derivative by the height alone, which an integral does not have.
    low, high, *feet, top = (np.vstack(crossing_gradients(curve, 0.5, 0.01)) * slopes).T
    x, weight = in_band_rule(curve, source, unit)
    moments = np.zeros((len(top), 2))
    lever = convert_axis(x, source, unit) - own.centroid
    moments[:-1] = curve.basis.sums(x, np.array([weight, weight * lever]).T)
    order = 1 if slopes[0] > 0 else -1
    for foot, sign, end in zip(
        feet, (-order, order), convert_axis(at[2:], source, unit), strict=True
    ):
        moments += 0.01 * height * sign * foot[:, None] * [1, end - own.centroid]
    columns = [
        (low + high) / 2,
        moments[:, 1] / (own.equivalent_width * height),
        (high - low) * order,
        (moments[:, 0] - own.equivalent_width * top) / height,
        *feet[::order],
        top,
    ]
    gradients = np.array(columns).T
    return gradients[:-1], gradients[-1]


def _per_shift(own: Metrics, source: str) -> Floats:
    """Return the size of each metric's derivative by a shift of the curve along its own axis."""
    factor, reciprocal = conversion(source, own.unit)
    if not reciprocal:
        return np.where(_IS_POSITION, factor, 0.0)
    # On the axis u = k/x a position moves by u²/k, and so a width grows by 2u/k of itself.
    values = metric_values(own)
    return values * np.where(_IS_POSITION, values, 2 * own.centroid) / factor


def _mean_square_errors(curve: Expansion, source: str, unit: str) -> Floats:
    """Return them in the order of `METRIC_NAMES`."""
    gradients, by_height = metric_gradients(curve, source, unit)
    squares = np.zeros(len(METRIC_NAMES))
    squares[1:-1] = sum(term.variance(gradients[:, :-1]) for term in curve.errors)
    x, ends = _in_band_grid(curve), np.cumsum([t.factor.shape[1] for t in curve.errors]).tolist()
    blocks = min(1 + _DRAWS * max(len(x), curve.basis.size, ends[-1]) // _BLOCK, _DRAWS)
    count = _DRAWS // blocks
    for block in range(blocks):
        normal = _normal_numbers(block, 1 << (count * ends[-1]).bit_length())
        latent = normal[: count * ends[-1]].reshape(count, -1).T
        # The first column is the curve itself.
        errors = np.zeros((curve.basis.size, count + 1))
        for term, end in zip(curve.errors, ends, strict=True):
            errors[:, 1:] += term.effect(latent[end - term.factor.shape[1] : end])
        found = _maxima(curve, curve.coefficients[:, None] + errors, x, source, unit)
        peak, height, slope = found - found[:, :1]
        # The draws add only what the height's error has beyond its linear part.
        linear = gradients.T @ errors
        whole = linear + by_height[:, None] * (height - linear[-1])
        sums = [peak @ peak, *(whole**2 - linear**2).sum(axis=1)[:-1], slope @ slope]
        squares += np.array(sums) / (count * blocks)
    return squares.clip(0)


@lru_cache(maxsize=2)
def _normal_numbers(seed: int, count: int) -> Floats:
    return np.random.default_rng(seed).standard_normal(count)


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
