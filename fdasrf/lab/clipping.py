"""Iterative sigma clipping of each scan's samples."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import MAD_TO_SIGMA, Bools, Floats, Ints

# Samples handled at once: few enough that every pass over them stays in the processor's cache.
_BLOCK = 2**19
# Later iterations examine only the samples beyond this fraction of the first clipping limit.
_TAIL = 0.88
# Mean over root-mean-square deviation: 0.8 for noise, and far less where spikes make the scatter.
_SPIKY = 0.7


def clipped_statistics(rows: NDArray[Any], rejection: float) -> tuple[Floats, Floats, Floats]:
    """Return each row's mean, standard deviation and number of samples, after rejection.

    Samples further than `rejection` standard deviations from the mean are dropped, until none is
    left. NaN is a missing sample. A row whose spikes mask each other is first clipped about its
    median, by the median absolute deviation; no other row is sorted.
    """
    result = np.empty((3, len(rows)))
    step = max(1, _BLOCK // rows.shape[1])
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        for start in range(0, len(rows), step):
            result[:, start : start + step] = _block(rows[start : start + step], rejection)
    return result[0], result[1], result[2]


def _block(rows: NDArray[Any], rejection: float) -> Floats:
    # For integer counts, a deviation of one count is quantisation noise and is never rejected.
    probe = rows[:: max(1, len(rows) // 8), :16]
    least = 1.5 if not (np.abs(probe - np.rint(probe)) > 0).any() else 0.0
    *statistics, spiky = _clip(rows, rejection, least)
    result = np.array(statistics)
    if spiky.any():
        values = rows[spiky].astype(float)
        median = np.nanmedian if np.isnan(values).any() else np.median
        distance = np.abs(values - median(values, axis=1, keepdims=True))
        robust = MAD_TO_SIGMA * median(distance, axis=1, keepdims=True)
        values[distance > 2 * np.maximum(rejection * robust, least)] = np.nan
        result[:, spiky] = _clip(values, rejection, least)[:3]
    return result


def _clip(rows: NDArray[Any], rejection: float, least: float) -> tuple[Any, ...]:
    """Return the rows' mean, deviation, count, and whether masked spikes may remain."""
    size, width = rows.shape
    # Taking the first sample off keeps single precision exact under any dark level.
    origin = np.nan_to_num(rows[:, 0].astype(float), posinf=0, neginf=0)
    work: NDArray[Any] = rows.astype("f4" if rows.dtype.itemsize <= 4 else "f8", order="C")
    work -= origin.astype(work.dtype)[:, None]
    ones = np.ones(width, work.dtype)
    mean, deviation, spiky = origin, np.zeros(size), np.zeros(size, bool)
    count, active = np.full(size, float(width)), np.arange(size)
    # `work` holds the active rows, centred, with zeros at the flat indices `dropped`.
    dropped = np.empty(0, np.intp)
    total = work @ ones
    if not np.isfinite(total).all():
        dropped = np.flatnonzero(~np.isfinite(work))
        work.ravel()[dropped] = 0
        count -= np.bincount(dropped // width, minlength=size)
        total = work @ ones
    while len(active):
        kept = count[active]
        shift = (total / kept).astype(work.dtype)
        work -= shift[:, None]
        work.ravel()[dropped] = 0
        squares = np.vecdot(work, work).astype(float)
        distance = np.abs(work)
        spread = np.sqrt(squares / (kept - 1))
        spiky[active] = (distance @ ones < _SPIKY * np.sqrt(squares * kept)) & (spread > least)
        edge = _TAIL * np.maximum(rejection * spread, least)
        tail = np.flatnonzero(distance > edge.astype(work.dtype)[:, None])
        row = tail // width
        offset, deviation[active], count[active], out, again = _clip_tails(
            row, work.ravel()[tail].astype(float), squares, kept, edge, rejection, least
        )
        mean[active] += np.where(again, 0.0, offset) + shift
        work.ravel()[tail[out]] = 0
        row, column = np.divmod(np.concatenate([dropped, tail[out]]), width)
        dropped = ((np.cumsum(again) - 1)[row] * width + column)[again[row]]
        work, active = work[again], active[again]
        total = work @ ones
    return mean, deviation, count, spiky


def _clip_tails(
    row: Ints,
    value: Floats,
    squares: Floats,
    count: Floats,
    edge: Floats,
    rejection: float,
    least: float,
) -> tuple[Floats, Floats, Floats, Bools, Bools]:
    """Continue clipping among the few centred samples that lie beyond their row's `edge`.

    Return each row's mean, deviation and count, which samples were rejected, and the rows whose
    limit has moved inside the edge, so that all their samples must be examined again.
    """
    size = len(count)
    total, out, again = np.zeros(size), np.zeros(len(row), bool), np.zeros(size, bool)
    while True:
        mean = total / count
        deviation = np.sqrt(np.maximum(squares - total * mean, 0) / (count - 1))
        limit = np.maximum(rejection * deviation, least)
        again |= limit - np.abs(mean) < edge
        limit[again] = np.inf
        new = np.flatnonzero((np.abs(value - mean[row]) > limit[row]) & ~out)
        if not len(new):
            return mean, deviation, count, out, again
        out[new] = True
        count = count - np.bincount(row[new], minlength=size)
        total -= np.bincount(row[new], value[new], size)
        squares = squares - np.bincount(row[new], value[new] ** 2, size)
