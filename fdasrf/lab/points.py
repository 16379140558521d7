"""The stitched points of one band: a Dataset by (point, detector), which later steps correct."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, as_floats
from fdasrf.core.errors import InputError

GRID = ("point", "detector")
# The detection threshold, in standard uncertainties: noise alone does not reach it in a scan.
SIGNIFICANT = 6.0
# Each correction's flag, and the variable that keeps the response as it was before.
CORRECTIONS = {
    "atmosphere_corrected": "before_atmosphere",
    "bridged": "before_bridge",
    "replaced": "before_replacement",
}
# Errors that detectors share, and that neighbouring wavelengths share; see `reduce_scan`.
SHARED_ERRORS = ("common_std", "dark_std")
_SCALED = ("response", "response_std", *SHARED_ERRORS, *CORRECTIONS.values())


def require_step(dataset: object, variable: str, step: str) -> None:
    """Refuse input that has not been through `step`, which adds `variable`."""
    if not isinstance(dataset, xr.Dataset) or variable not in dataset:
        raise InputError(f"this step takes the result of fdasrf.lab.{step}; run that first")


def axis_of(points: xr.Dataset) -> tuple[Floats, str]:
    """Return the points' ascending wavelengths and their unit."""
    require_step(points, "used", "stitch")
    axis = points.variables["wavelength"]
    return axis.values, axis.attrs["units"]


def scaled(points: xr.Dataset, factor: Floats) -> xr.Dataset:
    """Multiply each detector's response, in all its stages, by a factor."""
    return points.assign({name: (GRID, points[name].values * factor) for name in _SCALED})


def normalised(points: xr.Dataset) -> xr.Dataset:
    """Scale each detector so that its largest point in the band is 1."""
    inside = points["used"].values & (points["scan"].values == "in_band")[:, None]
    return scaled(points, 1 / np.max(points["response"].values, 0, where=inside, initial=0))


def corrected(
    points: xr.Dataset, flag: str, where: Bools, response: Floats, std: Floats
) -> xr.Dataset:
    """Replace the response at `where`, record the flag and the old values, and renormalise."""
    old, done, before = points["response"].values, points[flag].values, CORRECTIONS[flag]
    changes = {
        "response": np.where(where, response, old),
        "response_std": np.where(where, std, points["response_std"].values),
        before: np.where(where & ~done, old, points[before].values),
        flag: done | where,
    }
    return normalised(points.assign({name: (GRID, values) for name, values in changes.items()}))


def interval(value: Any, what: str) -> tuple[float, float]:
    """Return two different numbers, ascending."""
    pair = as_floats(value, what)
    if pair.shape != (2,) or np.isnan(pair).any() or pair[0] == pair[1]:
        raise InputError(f"{what} must be two different numbers, [low, high]; got {value!r:.60}")
    return float(pair.min()), float(pair.max())
