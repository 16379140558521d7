"""The whole sweeps of the wavelength that the order of a scan's rows shows."""

from __future__ import annotations

import numpy as np

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.io.tables.series import row_groups

# A sweep covers this share of the scan's range, in at least this many wavelengths.
_LEAST_COVERED, _FEWEST_WAVELENGTHS = 0.8, 5
# It ends where the wavelength goes back by more than this share, which no jitter does.
_MOST_RETREAT = 0.1


def sweeps(x: Floats, lit: Bools, detector: Ints) -> Ints:
    """Return each row's sweep, from 0; or zeros, unless all detectors show the same whole sweeps.

    Darks that do not sweep as the lit rows do go with the lit row above or below them, whichever
    is nearer in wavelength. If there are darks, each sweep must have its own.
    """
    found, counts = np.zeros(len(x), np.intp), set()
    for rows in row_groups(len(x), [detector]):
        bright, dark = rows[lit[rows]], rows[~lit[rows]]
        found[bright], found[dark] = _sweeps_of(x[bright]), _sweeps_of(x[dark])
        if not (last := found[bright].max(initial=0)):
            return 0 * found
        if len(dark) and found[dark].max() != last:
            above, below = (bright.take(bright.searchsorted(dark) - k, mode="clip") for k in (1, 0))
            is_below = abs(x[below] - x[dark]) < abs(x[above] - x[dark])
            found[dark] = found[np.where(is_below, below, above)]
        counts |= {last + 1, len(set(found[dark])) or last + 1}
    return found if len(counts) == 1 else 0 * found


def _sweeps_of(x: Floats) -> Ints:
    """Return each value's sweep, up or down; or zeros, unless all are part of whole sweeps."""
    found, start = np.zeros(len(x), np.intp), 0
    span = np.ptp(x) if len(x) else 0
    while start < len(x):
        along = x[start:] if x[start] < x.min() + span / 2 else -x[start:]
        retreat = np.r_[np.maximum.accumulate(along) - along, np.inf]
        end = int((retreat > _MOST_RETREAT * span).argmax())
        if retreat[end] < span / 2:
            # It turns round, and does not jump back. The two sweeps share the readings at the turn.
            turn = np.flatnonzero(along[:end] == along[:end].max())
            end = int(turn[0] + turn[-1]) // 2 + 1
        own = np.unique(along[:end])
        if len(own) < _FEWEST_WAVELENGTHS or not np.ptp(own) >= _LEAST_COVERED * span:
            return 0 * found
        start += end
        found[start:] += 1
    return found
