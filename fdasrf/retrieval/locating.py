"""Finding a band of which nothing is known but its radiances."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from fdasrf.core.arrays import Floats, robust_rms
from fdasrf.core.errors import InputError
from fdasrf.core.grid import Grid
from fdasrf.model.features import check_count

_BOXES = 120


def locate(grid: Grid, spectra: NDArray[Any], measured: Floats) -> tuple[float, float]:
    """Return a domain, from ever finer non-negative fits of boxes. It takes all the channels."""
    finite = np.isfinite(spectra)
    live = np.flatnonzero(finite.mean(axis=0) >= 0.5 * finite.mean(axis=0).max())
    live = live[np.argsort(grid.axis[live], kind="stable")]
    (low, high), middle, half = grid.domain, 0.0, 0.0
    for _ in range(3):
        channels = live[(grid.axis[live] >= low) & (grid.axis[live] <= high)]
        boxes = np.array_split(channels, min(_BOXES, len(channels)))
        counts = np.column_stack([finite[:, box].sum(axis=1) for box in boxes])
        sums = np.column_stack([np.nansum(spectra[:, box], axis=1) for box in boxes])
        rows = np.isfinite(measured) & np.isfinite(sums).all(axis=1) & counts.all(axis=1)
        check_count(rows.sum(), len(rows))
        weights = _box_weights(sums[rows] / counts[rows], measured[rows])
        edges = grid.axis[[box[0] for box in boxes] + [channels[-1]]]
        first, last = np.interp([0.1, 0.9], np.r_[0, np.cumsum(weights)] / weights.sum(), edges)
        middle, half = (first + last) / 2, max((last - first) / 2, np.median(np.diff(edges)))
        low, high = middle - 8 * half, middle + 8 * half
    return max(middle - 3 * half, grid.domain[0]), min(middle + 3 * half, grid.domain[1])


def _box_weights(means: Floats, measured: Floats) -> Floats:
    good = np.abs(measured - np.median(measured)) <= 20 * robust_rms(measured - np.median(measured))
    for _ in range(3):
        root = np.asarray(np.linalg.qr(np.c_[means[good], measured[good]], mode="r"))
        weights, _ = nnls(root[:, :-1], root[:, -1], maxiter=100 * means.shape[1])
        residual = measured - means @ weights
        good = np.abs(residual - np.median(residual)) <= 4 * robust_rms(
            residual - np.median(residual)
        )
    if not weights.any():
        raise InputError("the band cannot be found in the spectra; give a prior, or a domain")
    return weights
