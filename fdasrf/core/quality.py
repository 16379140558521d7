"""Quality flags of spectra and collocations. A sounder's flag marks its three bands separately."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError
from fdasrf.core.unread import read_part, transformed

# What files call the flag, as a name or a standard_name. The first is ours.
FLAG_NAMES = ("quality_flag", "quality_flags", "rad_qc")
# The range that each of IASI's bands contributes to, in cm⁻¹: they are merged where they overlap.
# Each of CrIS's bands lies in just one of these.
_BANDS = ((0.0, 1210.0), (1144.0, 2000.0), (1924.0, np.inf))
_BITS = {"longwave_bad": 1, "midwave_bad": 2, "shortwave_bad": 4, "degraded": 8}
ALL_BAD = 7
_GOOD = ("good", "good_data", "best")
_LONG_NAME = {"long_name": "quality flag, 0 for a good spectrum"}
FLAG_ATTRIBUTES = _LONG_NAME | {
    "flag_masks": np.array(list(_BITS.values()), np.int8),
    "flag_meanings": " ".join(_BITS),
}
# Runs of channels, each with the spectra in which it is bad.
Flagged = tuple[tuple[slice, Bools], ...]


def band_flag(bad: Bools, degraded: ArrayLike = False) -> NDArray[np.int8]:
    """Return the flag for `bad[spectrum, band]`, of three bands or of one that stands for all."""
    by_band = np.broadcast_to(bad, (len(bad), len(_BANDS))) @ [1, 2, 4]
    return (by_band + _BITS["degraded"] * np.asarray(degraded)).astype(np.int8)


def _known_masks(attrs: Mapping[Any, Any]) -> list[tuple[int, int]]:
    """Return each of a flag's masks whose meaning is one of ours, with our bit for it."""
    masks = np.ravel(attrs.get("flag_masks", ()))
    meanings = str(attrs.get("flag_meanings", "")).lower().split()
    if masks.dtype.kind not in "iuf" or len(masks) != len(meanings):
        return []
    named = zip(masks.tolist(), meanings, strict=True)
    return [(int(mask), _BITS[meaning]) for mask, meaning in named if meaning in _BITS]


def zero_for_good(flag: xr.Variable) -> xr.Variable:
    """Return a flag with its own values, unless its ``flag_meanings`` call another than 0 good."""
    if flag.dtype.kind not in "biuf":
        raise InputError("the quality flag is text; store it as numbers, with 0 for good")
    if _known_masks(flag.attrs):
        return flag
    stated = np.ravel(flag.attrs.get("flag_values", ()))
    meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
    good = [value for value, meaning in zip(stated, meanings, strict=False) if meaning in _GOOD]
    values = (~np.isin(flag.values, good)).astype(np.int8) if any(good) else flag.values
    return xr.Variable(flag.dims, values, _LONG_NAME)


def standard_flag(flag: xr.Variable) -> NDArray[np.int8]:
    """Return any flag in the bits of `FLAG_ATTRIBUTES`.

    A bit of unknown meaning, or a missing value, makes the whole spectrum bad.
    """
    given: Any = zero_for_good(flag).values
    if given.dtype.kind == "f":
        given = np.where(np.isfinite(given) & (np.floor(given) == given), given, -1)
    rest, ours = given.astype(np.int64), np.zeros(flag.shape, np.int8)
    for mask, bit in _known_masks(flag.attrs):
        ours = np.where(rest & mask, ours | bit, ours)
        rest = rest & ~mask
    return np.where(rest != 0, ours | ALL_BAD, ours)


def flagged_runs(flag: xr.Variable, wavenumber: Floats) -> Flagged:
    """Return runs of channels, each with the spectra in which their `flag` marks it as bad.

    `wavenumber` is in cm⁻¹, in either direction. A spectrum that is only degraded is in none.
    """
    bits = standard_flag(flag) & ALL_BAD
    if ((bits == 0) | (bits == ALL_BAD)).all():
        return ((slice(0, len(wavenumber)), np.asarray(bits != 0)),)
    return tuple(
        (run, np.asarray(bits >> band & 1 == 1))
        for band, (low, high) in enumerate(_BANDS)
        for run in runs_of((wavenumber >= low) & (wavenumber < high))
    )


def flagged_channels(bad: Bools, spectra: xr.Variable) -> Flagged:
    """Return the runs of channels that are `bad` in all of ``spectra[..., channel]``."""
    every = np.ones(spectra.shape[:-1], bool)
    return tuple((run, every) for run in runs_of(bad))


def flagged_by(flag: xr.Variable, spectra: xr.Variable, wavenumber: Floats) -> Flagged:
    """Return what a flag by spectrum or by channel marks in ``spectra[..., channel]``."""
    *leading, channel = spectra.dims
    if flag.dims == (channel,):
        return flagged_channels(zero_for_good(flag).values != 0, spectra)
    sizes = {dim: spectra.sizes[dim] for dim in leading}
    return flagged_runs(flag.set_dims(sizes).transpose(*sizes), wavenumber)


def without_flagged(spectra: xr.Variable, flagged: Flagged) -> xr.Variable:
    """Return ``spectra[..., channel]`` with NaN where they are `flagged`. Nothing is read."""
    flagged = tuple((run, np.atleast_1d(bad)) for run, bad in flagged if bad.any())
    return transformed(spectra, partial(_mask_runs, flagged)) if flagged else spectra


def without_flagged_values(spectra: xr.Variable, flag: xr.Variable) -> xr.Variable:
    """Return spectra with NaN where a flag with the same dimensions is bad. Nothing is read."""
    return transformed(spectra, partial(_mask_values, flag))


def _mask_runs(flagged: Flagged, values: NDArray[Any], rows: slice, channels: slice) -> Any:
    if not any(bad[rows].any() for _, bad in flagged):
        return values
    values = values.astype(np.result_type(values.dtype, np.float32))
    for run, bad in flagged:
        first, last = (max(end - channels.start, 0) for end in (run.start, run.stop))
        values[bad[rows], first:last] = np.nan
    return values


def _mask_values(flag: xr.Variable, values: NDArray[Any], rows: slice, channels: slice) -> Any:
    part = xr.Variable(flag.dims, read_part(flag, rows, channels), flag.attrs)
    return np.where(standard_flag(part) & ALL_BAD, np.float32("nan"), values)


def runs_of(marked: Bools) -> list[slice]:
    """Return each run of true values."""
    ends = np.flatnonzero(np.diff(np.r_[False, marked, False])).reshape(-1, 2)
    return [slice(first, last) for first, last in ends.tolist()]
