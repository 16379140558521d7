"""Missing values in spectra that no attribute declares: fills, and runs of zeros or of -1.

This adds to the rule in `fdasrf.core.missing` what is known of spectra: the range that a radiance
can have, and that a spectrum is continuous.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.components import UNKNOWN_UNIT
from fdasrf.core.errors import warn
from fdasrf.core.missing import HUGE, LEAST_POSITIVE_FILL, is_fill, undeclared_fills

# In mW m⁻² sr⁻¹ (cm⁻¹)⁻¹ or W m⁻² sr⁻¹ µm⁻¹, in both of which the brightest Earth scene is under
# 1e3 and the Sun's disc under 1e8. Noise is under 10, but normal draws from components reach -150.
_BELOW_DRAWS, _ABOVE_EARTH, _ABOVE_SUN = -900.0, 3e3, 1e8
# In any unit, a customary fill value at or below this is not noise.
_BELOW_NOISE = -99.0
# Where a thermal spectrum is lost in noise, it has up to 7 exact zeros in a row (in 120 of IASI's),
# beside values under 0.05. So a short run is missing only beside a value well above the noise.
_SHORT_RUN, _LONG_RUN, _ABOVE_NOISE = 4, 64, 0.25
# A jump is this many times the median step among the neighbouring channels, of which the nearest
# must all be clear of the run's level.
_JUMP, _NEIGHBOURS, _NEAREST = 5, 32, 8


@dataclass(frozen=True)
class FillLimits:
    """The range of a spectrum's values in one unit, and the tests for missing values in it.

    Attributes
    ----------
    lowest, highest : float
        Any value beyond these is a fill.
    low, high : float
        A customary fill value beyond these is a fill, whatever the other values are.
    thermal : bool
        Whether the values are thermal radiances, which only noise can make zero.
    noise : float or None
        For those, in a known unit, a level above any noise.
    """

    lowest: float
    low: float
    high: float
    highest: float
    thermal: bool
    noise: float | None = None

    def fills(self, values: NDArray[Any]) -> Bools:
        """Mark the undeclared fills in ``values[..., channel]``."""
        marked: Bools = ((values <= self.lowest) | (values >= self.highest)) & np.isfinite(values)
        if (customary := is_fill(values)).any():
            outside = (values <= self.low) | (values >= self.high)
            constant = (values == values[..., :1]).all(-1, keepdims=True) & (values.shape[-1] > 1)
            marked |= (customary & (outside | constant)) | undeclared_fills(values)
        return marked

    def zero_runs(self, values: NDArray[Any]) -> Bools:
        """Mark the runs of 0 or of -1 in ``values[..., channel]`` that are not measurements.

        Those are the runs that fill a whole spectrum, that start or end with a jump or, in thermal
        radiance, that noise cannot explain. A run that the spectrum falls to smoothly is kept.
        """
        flat = values.reshape(-1, values.shape[-1])
        marked = np.zeros(flat.shape, bool)
        for level in 0, -1:
            for row, start, stop in zip(*self._missing_runs(flat, level), strict=True):
                marked[row, start:stop] = True
        return marked.reshape(values.shape)

    def _missing_runs(self, values: NDArray[Any], level: int) -> tuple[Ints, Ints, Ints]:
        """Return the row, the start and the stop of each missing run of `level`."""
        row, start, stop = _runs(values == level)
        if not len(row):
            return row, start, stop
        width = values.shape[1]
        missing = stop - start >= (min(_LONG_RUN, width) if self.thermal else width)
        if self.noise is None:
            missing |= _jumps(values, row, start - 1, -1, level)
            missing |= _jumps(values, row, stop, 1, level)
        else:
            ends = values[row, (start - 1).clip(0)], values[row, stop.clip(max=width - 1)]
            missing |= np.fmax(*ends) - level > self.noise
        return row[missing], start[missing], stop[missing]

    def doubtful_rows(self, values: NDArray[Any], nan_counts: bool = True) -> Bools:
        """Mark the rows of native floats that may miss a value, with NaN counted as one or not.

        A fill is its row's least or greatest value, so only those are tested. They are found from
        the bit patterns, in half the time: as unsigned integers, these rise from 0 through the
        positive numbers and NaN, and then through the negative numbers by size.
        """
        unsigned, signed = (values.view(f"{kind}{values.itemsize}") for kind in "ui")
        extreme = unsigned.max(axis=1).view(values.dtype)
        ends = [extreme]
        if np.signbit(extreme).any():
            ends.append(signed.max(axis=1).view(values.dtype))
        if not nan_counts and np.isnan(ends).any():
            ends = [np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)]
        doubtful: Bools = np.any([self._may_be_fills(end) for end in ends], axis=0)
        candidates = {0: unsigned.min(axis=1) == 0, -1: ends[0] < -1}
        for level, marked in candidates.items():
            if len(rows := np.flatnonzero(marked)):
                part = values if marked.all() else values[rows]
                doubtful[rows[self._missing_runs(part, level)[0]]] = True
        return doubtful

    def has_fills(self, spectrum: NDArray[Any]) -> bool:
        """Tell quickly whether one spectrum may have a fill or a missing run. NaN is neither."""
        least, most = np.fmin.reduce(spectrum), np.fmax.reduce(spectrum)
        usual = max(self.low, -1) < least and most < min(self.high, LEAST_POSITIVE_FILL)
        if not usual and self._may_be_fills(np.array([least, most])).any():
            return True
        levels = (level for level in (0, -1) if least <= level and _has_run(spectrum == level))
        return any(len(self._missing_runs(spectrum[None], level)[0]) for level in levels)

    def _may_be_fills(self, values: NDArray[Any]) -> Bools:
        low, high = max(self.low, -1), min(self.high, LEAST_POSITIVE_FILL)
        if values.min(initial=0) > low and values.max(initial=0) < high:
            return np.zeros(len(values), bool)
        marked: Bools = ~((values > self.low) & (values < self.high)) | is_fill(values)
        return marked


def _has_run(marked: Bools) -> bool:
    return b"\1" * _SHORT_RUN in marked.tobytes()


def _runs(marked: Bools) -> tuple[Ints, Ints, Ints]:
    """Return the row, the start and the stop of each run of `_SHORT_RUN` or more true values."""
    width = marked.shape[1]
    pairs = marked[:, 1:] & marked[:, :-1]
    starts = np.zeros(marked.shape, bool)
    np.logical_and(pairs[:, 2:], pairs[:, :-2], out=starts[:, : max(width + 1 - _SHORT_RUN, 0)])
    at = np.flatnonzero(starts)
    row, start = np.divmod(at[np.diff(at, prepend=-2) > 1], width)
    return row, start, at[np.diff(at, append=marked.size + 1) > 1] % width + _SHORT_RUN


def _jumps(values: NDArray[Any], row: Ints, edge: Ints, direction: int, level: int) -> Bools:
    """Tell for each run whether the spectrum jumps from it to the channel `edge` beside it.

    It does if the step is large beside the steps further out, and the spectrum's slope there does
    not lead to the run. Noise that is rounded or clipped to `level` returns to it, and is no jump.
    """

    def beside(runs: Any, count: int) -> Floats:
        columns = (edge[runs, None] + direction * np.arange(count)).clip(0, values.shape[1] - 1)
        found = values[row[runs, None], columns].astype(float) - level
        return np.where(np.isfinite(found), found, 0)

    height, second = beside(slice(None), 2).T
    jumps: Bools = (height > 0) & (height > 2 * (second - height))
    if jumps.any():
        jumps[jumps] = (beside(jumps, _NEAREST) > 0).all(axis=1)
    if jumps.any():
        near = beside(jumps, _NEIGHBOURS)
        steps = np.abs(np.diff(near))
        # Steps of zero are left out, so that in rounded data the scale is the rounding step.
        counted = (steps != 0) & (near[:, 1:] != 0) & (near[:, :-1] != 0)
        typical = np.ma.median(np.ma.array(steps, mask=~counted), axis=1).filled(0)
        jumps[jumps] = near[:, 0] > _JUMP * typical
    return jumps


@lru_cache(maxsize=64)
def fill_limits(radiance_unit: str, thermal: bool | None = None) -> FillLimits:
    """Return the limits for spectra in a unit, which may be unknown.

    `thermal` says that the channels are in the thermal infrared. By default that is assumed of a
    radiance per wavenumber.
    """
    unit = units.find_spectral_unit(radiance_unit)
    if unit is None:
        # Values without a unit may be thermal radiances. A transmittance may well be zero.
        thermal = bool(thermal) and radiance_unit == UNKNOWN_UNIT
        return FillLimits(-HUGE, _BELOW_NOISE, HUGE, HUGE, thermal)
    scale = {"cm-1": 1e-3, "um": 1.0, "nm": 1e-3}[unit.per] / unit.scale
    thermal = unit.per == "cm-1" if thermal is None else thermal
    return FillLimits(
        lowest=_BELOW_DRAWS * scale,
        low=max(_BELOW_DRAWS * scale, _BELOW_NOISE),
        high=_ABOVE_EARTH * scale,
        highest=_ABOVE_SUN * scale,
        thermal=thermal,
        noise=_ABOVE_NOISE * scale if thermal else None,
    )


def screened(
    block: NDArray[Any],
    radiance_unit: str,
    *,
    thermal: bool | None = None,
) -> NDArray[Any]:
    """Return ``block[..., channel]`` with NaN for what is missing, and warn of it.

    The block is copied only if it is changed.
    """
    if not block.size:
        return block
    limits = fill_limits(radiance_unit, thermal)
    flat = block.reshape(-1, block.shape[-1])
    flat = flat.astype(np.result_type(flat.dtype.newbyteorder("="), np.float32), copy=False)
    rows = np.flatnonzero(limits.doubtful_rows(flat, nan_counts=False))
    values = flat[rows]
    fills, zeros = limits.fills(values), limits.zero_runs(values)
    warn_of_fills(values[fills])
    if zeros.any():
        warn("runs of exact zeros or of -1, as unwritten data have, are taken as missing")
    elif not fills.any():
        return block
    flat = flat.copy()
    flat[rows] = np.where(fills | zeros, np.nan, values)
    return flat.reshape(block.shape)


def warn_of_fills(fills: NDArray[Any], band: str | None = None) -> None:
    """Warn of the values that were taken for fills, if there are any."""
    if fills.size:
        warn(
            "values that no spectrum has look like an undeclared fill, and are taken as missing; "
            "declare the fill, or set them to NaN",
            band=band,
            detail=f"such as {fills.flat[0]:g}",
        )
