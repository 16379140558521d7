"""Step 6: screening of a band's detectors, and replacement of part of one by another."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import find_name, listed
from fdasrf.lab.points import GRID, axis_of, corrected, interval

# A detector is weak or noisy if its gain or noise is worse than the best quartile's by this factor.
_WORSE = 2.0
# A detector is out of family if its L1 distance from the median curve exceeds this multiple of the
# median distance, and these fractions of the band's area, in band and out of band.
_FAR, _IN_BAND, _OUT_OF_BAND = 4.0, 0.02, 0.002


def screen_detectors(points: xr.Dataset) -> dict[str, str]:
    """Return what is wrong with each detector that stands out, by name.

    Gain and noise are compared with the band's better quartile, so that a fault is found even if
    every second detector has it. Shapes are compared with the median of all.

    Parameters
    ----------
    points : xarray.Dataset
        From `stitch`, or a later step.
    """
    x, _ = axis_of(points)
    names = points["detector"].values.tolist()
    used, response, std = (points[name].values for name in ("used", "response", "response_std"))
    fine = points["scan"].values == "in_band"
    findings: list[list[str]] = [[] for _ in names]

    gain = np.nanmax(points["signal"].values[fine], axis=0)
    gain = gain / np.quantile(gain, 0.75)
    floor = np.nanmedian(std if fine.all() else std[~fine], axis=0)
    floor = floor / np.quantile(floor, 0.25)
    for index in range(len(names)):
        if gain[index] < 1 / _WORSE:
            findings[index].append(f"weak: {gain[index]:.0%} of the others' signal")
        elif floor[index] > _WORSE:
            findings[index].append(f"noisy: {floor[index]:.1f} times the others' noise floor")

    def filled(values: Floats) -> Floats:
        pairs = zip(values.T, used.T, strict=True)
        return np.transpose([np.interp(x, x[own], column[own]) for column, own in pairs])

    curves, spread = filled(response), filled(std)
    median, width = np.median(curves, axis=1), np.gradient(x)
    band = np.flatnonzero(median >= 0.5 * median.max())
    low = np.flatnonzero(median < 0.01)
    inside = (x > x[low[low < band[0]]].max(initial=0)) & (
        x < x[low[low > band[-1]]].min(initial=np.inf)
    )
    area = width[inside] @ median[inside]
    beyond_noise = np.maximum(np.abs(curves - median[:, None]) - 3 * spread, 0) * width[:, None]
    for part, least, label in (inside, _IN_BAND, "in"), (~inside, _OUT_OF_BAND, "out of"):
        distance = beyond_noise[part].sum(axis=0) / area
        for index in np.flatnonzero(distance > max(_FAR * np.median(distance), least)).tolist():
            findings[index].append(
                f"out of family {label} band: differs by {distance[index]:.1%} of the band's area"
            )
    return {name: "; ".join(own) for name, own in zip(names, findings, strict=True) if own}


def replace_detector(
    points: xr.Dataset, detector: str | int, *, donor: str | int, between: Any
) -> xr.Dataset:
    """Give a detector the peak-normalised response of another, over a range of wavelengths.

    Parameters
    ----------
    points : xarray.Dataset
        From `stitch`.
    detector, donor : str or int
        The name, or the number in the name, of the one that receives and the one that gives.
    between : (float, float)
        The range, in the points' unit.
    """
    x, unit = axis_of(points)
    names = points["detector"].values.tolist()
    into, source = detector_index(names, detector), detector_index(names, donor)
    if into == source:
        raise InputError(f"detector {names[into]} cannot replace itself; choose another donor")
    low, high = interval(between, "between")
    inside = (x >= low) & (x <= high)
    used = points["used"].values.copy()
    if not used[inside, source].any():
        raise InputError(
            f"detector {names[source]} has no point between {low:g} and {high:g} {unit}; "
            "check the range and its unit"
        )
    # The two may have been stitched at different places, so the donor decides which points count.
    used[inside, into] = used[inside, source]
    where = used & inside[:, None] & (np.arange(len(names)) == into)
    given = (points[name].values[:, [source]] for name in ("response", "response_std"))
    return corrected(points.assign(used=(GRID, used)), "replaced", where, *given)


def detector_number(name: str) -> int | None:
    """Return the number that a detector's name ends with, as 3 for "det-3"."""
    match = re.search(r"([0-9]{1,9})$", name)
    return int(match[1]) if match else None


def detector_index(names: Sequence[str], wanted: object) -> int:
    """Return the position of a detector that is given by its name or its number."""
    name = find_name(wanted, names)
    close = [name] if name else [n for n in names if str(detector_number(n)) == str(wanted)]
    if len(close) != 1:
        raise InputError(f"there is no detector {wanted}; the detectors are {listed(names)}")
    return list(names).index(close[0])
