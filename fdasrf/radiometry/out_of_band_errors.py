"""First-order propagation of an SRF's uncertainty: to any integral, its crossings and its IOOB.

`SRF.metrics_std` draws curves instead, which also catches a crossing that jumps, but takes too
long for the hundreds of detectors of an instrument.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdasrf.core.arrays import Floats, dense
from fdasrf.core.basis import gauss_rule
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import peak_position
from fdasrf.core.srf import SRF


def crossing_gradients(curve: Expansion, at: Floats) -> Floats:
    """Return ∂x/∂c [coefficient, crossing] for crossings `at` of fixed shares of the peak.

    Notes
    -----
    From f(x) = p·f(x₀), with the peak at x₀ where f′ = 0: δx = (p·δf(x₀) − δf(x)) / f′(x).
    """
    x = np.r_[np.nan_to_num(at, nan=curve.domain[0]), peak_position(curve)]
    design = dense(curve.basis.design(x))
    values, slopes = design @ curve.coefficients, curve(x[:-1], 1)
    change = np.outer(design[-1], values[:-1] / values[-1]) - design[:-1].T
    return change / np.where(np.isfinite(at) & (slopes != 0), slopes, np.nan)


def linear_std(srf: SRF, gradients: Floats, per_shift: Floats | float) -> Floats:
    """Return the standard uncertainty of quantities, or NaN if the SRF states none.

    `gradients` are their derivatives by the coefficients, and `per_shift` by a shift of the axis.
    """
    known = np.isfinite(gradients).all(axis=0) & srf.has_uncertainty
    parts = (term.variance(np.nan_to_num(gradients)) for term in srf.expansion.errors)
    return np.where(known, np.sqrt(sum(parts, (srf.axis_sigma * per_shift) ** 2)), np.nan)


def ioob_std(
    srf: SRF,
    scene: Callable[[Floats], Floats],
    ends: tuple[float, float],
    *,
    are_fixed: bool,
    relative_to: str,
) -> float:
    """Return the standard uncertainty of the IOOB, in percentage points.

    `scene` gives the radiance per unit of the SRF's axis, on any scale.

    Notes
    -----
    With the signals A outside the `ends` and B inside, the IOOB is 100·A/(A + B), and it changes by
    100·(B·δA − A·δB)/(A + B)². Ends that are 1% points move with the curve, and take signal from
    one to the other. Relative to the in-band signal, the divisor is B².
    """
    curve, edges = srf.expansion, np.array(ends)
    # An uncertainty needs two digits, for which two nodes per interval are enough.
    x, weight = gauss_rule(np.union1d(curve.basis.breaks, ends), 2)
    radiance = scene(np.r_[edges, x])
    inside, light = (x > ends[0]) & (x < ends[1]), weight * radiance[2:]
    inner, outer = (curve.basis.design(x).T @ np.c_[light * inside, light * ~inside]).T
    b, a = inner @ curve.coefficients, outer @ curve.coefficients
    gradient = b * outer - a * inner
    shift = -(light * np.where(inside, -a, b)) @ curve(x, 1) if srf.axis_sigma else 0.0
    moving = (edges > curve.domain[0]) & (edges < curve.domain[1]) & (not are_fixed)
    if moving.any():
        by_end = ((a + b) * curve(edges) * radiance[:2] * [1, -1])[moving]
        gradient += np.nan_to_num(crossing_gradients(curve, edges[moving])) @ by_end
        shift += by_end.sum()
    below = float(a + b if relative_to == "total" else b)
    std = linear_std(srf, gradient[:, None], shift).item()
    return 100 * std / below / below if below > 0 else np.nan
