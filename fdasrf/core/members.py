"""Where each member of a family counts: its table may end early, miss the band, or be a copy."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import grey_opening

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.basis import ROUNDING
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import band_limits
from fdasrf.core.samples import Samples

# Tables are commonly cut at 1% of the peak. One that ends below this covers the whole edge.
_FOOT = 0.02
# The cosine similarity of two Gaussians 0.7 FWHM apart. No detector's smile is that large.
_LEAST_SIMILARITY = 0.5
# A table that stops below this share of the band's top cannot be scaled by its own maximum.
_LEAST_TOP = 0.9
# A working detector has more than this share of another's signal.
_WEAK = 0.1
# Rounded tables agree in a sample or two by chance, but not in this many in a row.
_SHORTEST_COPY = 5
# The most points at which members are compared.
_MOST_SITES = 3000


def misses_the_band(curves: Sequence[Expansion]) -> Bools:
    """Tell which curves are unlike the most typical one, or stop short of its top."""
    x = np.unique(np.concatenate([curve.basis.breaks for curve in curves]))
    peaks = [at[values.argmax()] for at, values in (curve.turning_points for curve in curves)]
    x = np.union1d(x[:: 1 + len(x) // _MOST_SITES], peaks)
    x = np.union1d(x, (x[1:] + x[:-1]) / 2)
    values, width = np.array([curve(x) / curve.maximum for curve in curves]), np.gradient(x)
    unit = values / np.sqrt(values**2 @ width)[:, None]
    # Two detectors are equally typical, and the one with more signal is then taken.
    typicality = (unit @ (width * unit.sum(axis=0))).round(9)
    heights = np.array([curve.maximum for curve in curves])
    typical = np.lexsort((heights, typicality))[-1]
    overlap = values[typical] * within(x, np.array([curve.domain for curve in curves]))
    unlike = (values * overlap) @ width < _LEAST_SIMILARITY * np.sqrt(
        (values**2 @ width) * (overlap**2 @ width)
    )
    unlike |= overlap.max(axis=1) < _FOOT
    if unlike.mean() >= 0.5:
        # With no majority to say where the band is, only a lack of signal shows a fault.
        unlike &= heights < _WEAK * heights[typical]
    # A whole band that is merely shifted need not hold the typical one's top.
    short = (overlap.max(axis=1) < _LEAST_TOP) & (_end_levels(curves).max(axis=1) > _LEAST_TOP)
    return unlike | short


def _end_levels(curves: Sequence[Expansion]) -> Floats:
    """Return [curve, 2]: the response at each end, as a share of the peak."""
    return np.array([curve.turning_points[1][[0, -1]] / curve.maximum for curve in curves])


def within(x: Floats, spans: Floats) -> Bools:
    """Return [span, x]: whether each point lies in each span."""
    return (x >= spans[:, :1] * (1 - ROUNDING)) & (x <= spans[:, 1:] * (1 + ROUNDING))


def counted_spans(curves: Sequence[Expansion]) -> Floats:
    """Return [curve, 2]: the range over which each curve counts.

    That is its domain. But one that ends at the foot of the band is known to be about zero under
    the others' edges, and counts as that: leaving it out there would widen the mean.
    """
    spans = np.array([curve.domain for curve in curves])
    ends = _end_levels(curves)
    limits = np.array([band_limits(curve) for curve in curves])
    # A table that was cut at 1% may end a little past its own 1% point, above all once fitted.
    cut = (ends > _FOOT / 4) & (np.abs(spans - limits) < 0.1 * np.diff(limits))
    limits = np.where(cut, spans, limits)
    widened = np.c_[
        np.minimum(spans[:, 0], limits[:, 0].min()), np.maximum(spans[:, 1], limits[:, 1].max())
    ]
    return np.where(ends < _FOOT, widened, spans)


def copies(
    curves: Sequence[Expansion], samples: Sequence[Samples | None]
) -> list[tuple[Floats, Floats]]:
    """Return, for each curve, its samples' places and how many of the curves share each sample."""
    tables = [
        Samples(curve.basis.breaks, curve(curve.basis.breaks)) if own is None else own
        for curve, own in zip(curves, samples, strict=True)
    ]
    as_given = _shared([table.x + 1j * table.response for table in tables])
    scaled = _shared([t.x + 1j * (t.response / t.response.max()).round(12) for t in tables])
    return [(t.x, np.maximum(a, b)) for t, a, b in zip(tables, as_given, scaled, strict=True)]


def _shared(tables: Sequence[NDArray[np.complex128]]) -> list[Floats]:
    """Return how many of the tables hold each of their points, given as x + i·response."""
    points, counts = np.unique(np.concatenate([np.unique(t) for t in tables]), return_counts=True)
    # Zeros are padding or clipped noise, which any two tables have in common.
    each = (np.where(t.imag == 0, 1.0, counts[np.searchsorted(points, t)]) for t in tables)
    return [grey_opening(count, _SHORTEST_COPY, mode="nearest") for count in each]
