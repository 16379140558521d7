"""Samples that disagree with their neighbours, and which of those cannot be part of the band."""

from __future__ import annotations

import numpy as np
from scipy.ndimage import maximum_filter1d

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.metrics import half_maximum_ends, spikes
from fdasrf.core.stated_sigma import polynomial_residuals
from fdasrf.fitting.points import SIGNIFICANT, TENTH, Points

# The cubic residual falls by this factor when a spike is left out, but not when an edge's point is.
_FLAGGED = 4.0
# As a share of the peak. A lone sample below it is as likely a narrow leak as a fault.
_SMALLEST = 0.005
_NEIGHBOURS = 8
# Without an outlier the residual is within this many standard deviations, or falls by this factor.
# A Gaussian line one step wide, which raises the neighbours too, gives a factor of at most 30.
_WITHIN, _ISOLATED = 4.0, 40.0
# An outlier differs from its neighbours by over this share of their response. Real tables have
# lone features of several percent, which recur in every detector.
_GROSS = 0.1
# With fewer samples above half maximum than this, a band's own shape can rest on one of them.
_WELL_SAMPLED = 9
# So it can beside a step of over this many usual ones, and over this share of the band's width.
_SPARSE, _SPARSE_WIDTH = 4.1, 0.02
# A sample more than this many times as high as the rest is the band itself, on a background.
_HIGHEST = 5.0


def screened(points: Points, response: Floats) -> tuple[Bools, Bools]:
    """Return which samples are flagged as lone spikes or dips, and which of those are outliers.

    Notes
    -----
    A point is flagged if the cubic through it and its neighbours leaves a residual of over 6σ, and
    the curve without it is smooth. The two at the ends cannot be tested. An outlier is a flagged
    sample whose neighbours show no trace of it, in a well-sampled band. Outside the band such a
    sample may be a thin leak, and stays unless it is so large that it would pass for the band.
    """
    flagged, outlier = np.zeros((2, len(response)), dtype=bool)
    x, y, residual, noise = points.x, points.y, points.residual, points.local_noise
    large = residual > np.maximum(SIGNIFICANT * noise, _SMALLEST)
    large[[0, -1]] = False
    if len(points) <= _NEIGHBOURS or not large.any():
        return flagged, outlier
    index = np.flatnonzero(large & (residual > 0.5 * maximum_filter1d(residual, 5)))
    others = np.clip(index - 4, 0, len(points) - 9) + np.arange(_NEIGHBOURS)[:, None]
    others += others >= index
    without = np.max([polynomial_residuals(x, y, others[k : k + 5]) for k in range(4)], axis=0)
    lone = residual[index] > _FLAGGED * without
    index, without = index[lone], without[lone]

    expected = np.interp(x, np.delete(x, index), np.delete(y, index))
    peak, (first, last) = expected.max(), half_maximum_ends(x, np.abs(expected) + 1e-300)
    is_band = (first, last) != (0, len(x) - 1) and _HIGHEST * peak > y.max()
    gross = is_band & (expected > TENTH * peak) & (np.abs(y - expected) > _GROSS * expected)
    sparse = points.step > max(_SPARSE * points.usual_step, _SPARSE_WIDTH * (x[last] - x[first]))
    gross &= ~(np.r_[sparse, False] | np.r_[False, sparse])
    broad = (y > peak / 2) & (np.gradient(x) > (x[last] - x[first]) / 4)
    faulty = (gross | (spikes(x, y) & ((y > peak) | broad))) & (last - first + 1 >= _WELL_SAMPLED)
    isolated = without < np.maximum(_WITHIN * noise[index], residual[index] / _ISOLATED)
    for point, is_outlier in zip(index, faulty[index] & isolated, strict=True):
        members = np.flatnonzero(points.owner == point)
        worst = members[np.abs(response[members] - points.scale * expected[point]).argmax()]
        flagged[worst], outlier[worst] = True, is_outlier
    return flagged, outlier
