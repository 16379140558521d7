"""The standard uncertainty of band metrics."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.basis import merged_breaks
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import METRIC_NAMES, Metrics, band_limits, measure, metric_values, spikes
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
# This many draws give each uncertainty to about 3% of itself.
_DRAWS = 500
# Numbers held at once in each working array.
_BLOCK = 2**19


def metric_errors(srf: SRF, unit: str) -> Metrics:
    """Return each metric's root-mean-square distance from those of seeded draws of the curve.

    This is Monte Carlo, not linear propagation, as a metric can be discontinuous: the peak among
    ripples, or a 1% point on a noisy floor. Distances are taken from the curve's own value, not
    from the draws' mean, as noise biases a maximum upwards. The wavelength scale's share is added
    exactly.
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
    """Measure the curve and its draws on one grid, whose own small error then cancels."""
    x = _grid(curve)
    axis = convert_axis(x, source, unit)
    if axis[0] > axis[-1]:
        x, axis = x[::-1], axis[::-1]
    design, smooth = curve.basis.design(x), curve.basis.degree > 1
    middles = (x[1:] + x[:-1]) / 2
    slope_design = curve.basis.design(middles, 1)
    stretch = axis_slope(middles, source, unit)
    turning_x, turning_y = curve.turning_points
    in_band = np.interp(x, turning_x, spikes(turning_x, turning_y)) == 0

    def measured(coefficients: Floats) -> Floats:
        values, slopes = (design @ coefficients).T, (slope_design @ coefficients).T / stretch
        return metrics_on_grid(axis, np.ascontiguousarray(values * in_band), slopes, smooth)

    centre = curve.coefficients[:, None]
    own, total, rng = measured(centre), np.zeros(len(METRIC_NAMES)), np.random.default_rng(0)
    blocks = min(1 + _DRAWS * max(len(x), len(centre)) // _BLOCK, _DRAWS)
    for block in np.array_split(np.arange(_DRAWS), blocks):
        drawn = sum((term.draw(len(block), rng) for term in curve.errors), centre)
        total += ((measured(drawn) - own) ** 2).sum(axis=1)
    return total / _DRAWS


def _grid(curve: Expansion) -> Floats:
    """Return points that resolve the curve, as far out as a 1% point may jump."""
    low, high = band_limits(curve)
    ends = max(2 * low - high, curve.domain[0]), min(2 * high - low, curve.domain[1])
    x = merged_breaks(ends, curve.basis.breaks)
    inside = ((x >= low) & (x <= high)).sum()
    pieces = 1 if curve.basis.degree == 1 else 1 + 300 // max(inside, 1)
    return np.interp(np.arange((len(x) - 1) * pieces + 1) / pieces, np.arange(len(x)), x)


def metrics_on_grid(x: Floats, y: Floats, slopes: Floats, smooth: bool) -> Floats:
    """Return [metric, curve] for curves y[curve, point], with slopes between the points."""
    rows, index, last = np.arange(len(y)), np.arange(len(x)), len(x) - 1
    top = y.argmax(axis=1)
    height, peak = y[rows, top], x[top]
    if smooth:
        middle = (x[1:] + x[:-1]) / 2
        after = np.clip(top, 1, last - 1)
        rise, fall = slopes[rows, after - 1], slopes[rows, after]
        turns = (rise > 0) & (fall < 0)
        share = np.divide(rise, rise - fall, out=np.zeros_like(rise), where=turns)
        peak = np.where(turns, middle[after - 1] + share * np.diff(middle)[after - 1], peak)

    def crossing(outer: Ints, inward: int, level: float) -> Floats:
        """Interpolate from the first point below the level; the grid's end if there is none."""
        inner, outer = outer + inward, np.clip(outer, 0, last)
        below, above = y[rows, outer], y[rows, inner]
        share = np.divide(
            level * height - below, above - below, out=np.zeros_like(below), where=above > below
        )
        return x[outer] + np.clip(share, 0, 1) * (x[inner] - x[outer])

    core = y >= height[:, None] / 2
    first, final = core.argmax(axis=1), last - core[:, ::-1].argmax(axis=1)
    down = y <= height[:, None] / 100
    before, beyond = down & (index < first[:, None]), down & (index > final[:, None])
    start = np.where(before.any(axis=1), last - before[:, ::-1].argmax(axis=1), -1)
    stop = np.where(beyond.any(axis=1), beyond.argmax(axis=1), last + 1)
    half = crossing(first - 1, 1, 0.5), crossing(final + 1, -1, 0.5)
    lower, upper = crossing(start, 1, 0.01), crossing(stop, -1, 0.01)
    length = np.maximum(np.minimum(x[1:], upper[:, None]) - np.maximum(x[:-1], lower[:, None]), 0)
    left, right = y[:, :-1] * length, y[:, 1:] * length
    area = (left + right).sum(axis=1) / 2
    moment = (left @ (2 * x[:-1] + x[1:]) + right @ (x[:-1] + 2 * x[1:])) / 6
    found = {
        "peak": peak,
        "centre": (half[0] + half[1]) / 2,
        "centroid": moment / area,
        "fwhm": half[1] - half[0],
        "equivalent_width": area / height,
        "lower_1pct": lower,
        "upper_1pct": upper,
        # Its size: the sign flips where the two edges are about as steep.
        "max_gradient": (np.abs(slopes) * (length > 0)).max(axis=1) / height,
    }
    return np.array([found[name] for name in METRIC_NAMES])
