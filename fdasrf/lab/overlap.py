"""The ratio of two scans where they overlap, and the joining of a scan's segments by it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.lab.points import require_step
from fdasrf.lab.reduction import ERRORS, merged_repeats
from fdasrf.lab.scan import in_unit, noted, table_at
from fdasrf.lab.source import checked_source

# The least SNR of the divisor: below it, noise biases a ratio.
_LEAST_SNR = 10.0
# A floor on the relative difference between scans, which limits the weight of any one point.
_REPEATABILITY = 0.003
# The quantile of the detectors' ratios that is taken as typical. A narrow slit under-illuminates
# some detectors, up to every second one, and that raises their ratios.
TYPICAL_QUANTILE = 0.3
# Relative uncertainties above which a ratio gets a warning, and is not used.
IMPRECISE, UNDETERMINED = 0.03, 0.25
# Sources that differ by more than this in an overlap are on other scales, or are other lamps.
_SAME_SOURCE = 0.05
# A distance between segments of more than this many of their steps is a gap.
_GAP_STEPS = 3
# The largest `Overlap.misfit` of segments that agree in shape.
_MISFIT = 3.0


@dataclass(frozen=True)
class Overlap:
    """The ratio of one scan to another, with its uncertainty; NaN if they do not give it.

    `by_detector` is 1 for each detector that shares the ratio, and else its own over that.
    `misfit` is the root mean square residual after scaling, in standard uncertainties.
    """

    ratio: float
    std: float
    by_detector: Floats
    misfit: float = np.nan

    @property
    def relative_std(self) -> float:
        """The ratio's relative uncertainty; infinite if there is no positive ratio."""
        return self.std / self.ratio if self.ratio > 0 else np.inf


def aligned(scan: xr.Dataset, reference: xr.Dataset) -> xr.Dataset:
    """Return a scan with the wavelength unit and the detectors of another."""
    names, others = (each["detector"].values.tolist() for each in (reference, scan))
    if not set(names) <= set(others):
        raise InputError(
            f"one scan has the detectors {listed(names)}, but another {listed(others)}; name them "
            "alike, or exclude those that one lacks"
        )
    scan = scan if names == others else scan.sel(detector=names)
    return in_unit(scan, reference["wavelength"].attrs["units"])


def measure_overlap(in_band: xr.Dataset, out_of_band: xr.Dataset, shape: Floats) -> Overlap:
    """Return the scans' ratio, with the in-band scan first divided by `shape`."""
    fine_x, x = in_band["wavelength"].values, out_of_band["wavelength"].values
    fine, fine_std = _readings(in_band, shape)
    bright, bright_std = _readings(out_of_band, np.ones(len(x)))
    ratios, stds, misfits = np.full((3, fine.shape[1]), np.nan)
    for index in range(fine.shape[1]):
        known = np.isfinite(fine[:, index])
        if known.sum() < 2:
            continue
        at = fine_x[known]
        shared = (
            (x >= at[0]) & (x <= at[-1]) & (bright[:, index] > _LEAST_SNR * bright_std[:, index])
        )
        if shared.any():
            dim = _interpolated(at, fine[known, index], fine_std[known, index], x[shared])
            seen = bright[shared, index], bright_std[shared, index]
            ratios[index], stds[index], misfits[index] = _slope(*seen, *dim)
    own, known = np.ones(len(ratios)), np.isfinite(ratios)
    if not known.any():
        return Overlap(np.nan, np.nan, own)
    precise = known & (ratios > 5 * stds)
    outlier = np.zeros(len(ratios), bool)
    if precise.any():
        typical = np.quantile(ratios[precise], TYPICAL_QUANTILE, method="lower")
        typical_std = np.median(stds[precise])
        outlier = precise & (
            np.abs(ratios - typical) > np.fmax(5 * np.hypot(stds, typical_std), typical / 20)
        )
    weight = stds[known & ~outlier] ** -2
    ratio = float(weight @ ratios[known & ~outlier] / weight.sum())
    own[outlier] = ratios[outlier] / ratio
    # Errors of interpolation and of the source are common to the detectors, and do not average.
    std = max(weight.sum() ** -0.5, min(_REPEATABILITY * ratio, weight.max() ** -0.5))
    return Overlap(ratio, float(std), own, float(np.median(misfits[known])))


def _readings(scan: xr.Dataset, shape: Floats) -> tuple[Floats, Floats]:
    light = (scan["source"].values * shape)[:, None]
    signal = np.where(scan["saturated"].values, np.nan, scan["signal"].values)
    return signal / light, scan["signal_std"].values / light


def _interpolated(x: Floats, y: Floats, std: Floats, at: Floats) -> tuple[Floats, Floats]:
    """Return a scan between its points, and the uncertainty of that."""
    # Wings fall exponentially, so they are interpolated in the logarithm, down to the noise.
    knee = 10 * np.median(std)
    level = np.arcsinh(y / knee)
    cubic, linear = knee * np.sinh([CubicSpline(x, level)(at), np.interp(at, x, level)])
    return cubic, np.hypot(np.interp(at, x, std), cubic - linear)


def _slope(x: Floats, x_std: Floats, y: Floats, y_std: Floats) -> tuple[float, float, float]:
    """Return the robust slope of y against x through the origin, its error and the misfit."""
    slope = float((x / y_std**2) @ y / ((x / y_std**2) @ x))
    for turn in range(4):
        std = np.sqrt(y_std**2 + slope**2 * (x_std**2 + (_REPEATABILITY * x) ** 2))
        misfit = np.abs(y - slope * x) / std
        weight = std**-2 / (np.maximum(misfit / 2, 1) if turn else 1)
        slope = float((weight * x) @ y / ((weight * x) @ x))
    excess = max(1.0, float(np.mean(np.minimum(misfit, 10) ** 2)))
    return slope, float(np.sqrt(excess / ((x / std) @ (x / std)))), excess**0.5


def join_segments(segments: Sequence[xr.Dataset]) -> xr.Dataset:
    """Return one reduced scan from any number of parts, which may overlap.

    Parameters
    ----------
    segments : sequence of xarray.Dataset
        From `reduce_scan`, each with its source, in any order.

    Returns
    -------
    xarray.Dataset
        Like each of them, on the scale of the one with the largest signal. ``scale_std`` is the
        relative uncertainty of the factor that brought each point to that scale.

    Notes
    -----
    Where an overlap has signal and shows that the parts' signal over source differ, by more than
    three standard uncertainties, one is scaled to the other. Otherwise their sources are taken to
    be on one scale. Points of the same wavelength are averaged, weighted by their variances.
    """
    if isinstance(segments, xr.Dataset) or not len(segments):
        raise InputError("give the segments as a list of results of fdasrf.lab.reduce_scan")
    for segment in segments:
        require_step(segment, "band_snr", "reduce_scan")
    if len(segments) == 1:
        return segments[0]
    # Every segment must have the detectors of the one that has the most.
    reference = max(segments, key=lambda own: own.sizes["detector"])
    remaining = [_with_source(aligned(own, reference)) for own in segments]
    remaining.sort(key=lambda own: float(own["signal"].max()))
    joined, notes = remaining.pop(), []
    while remaining:
        segment = remaining.pop(int(np.argmax([_shared_width(joined, own) for own in remaining])))
        segment, note = _on_scale_of(joined, segment)
        joined = _merged(joined, segment)
        notes.append(note)
    return noted(joined, *notes)


def _shared_width(first: xr.Dataset, second: xr.Dataset) -> float:
    """Return the width of two scans' overlap, or minus that of the gap between them."""
    a, b = first["wavelength"].values, second["wavelength"].values
    return float(min(a[-1], b[-1]) - max(a[0], b[0]))


def _with_source(segment: xr.Dataset) -> xr.Dataset:
    x, unit = segment["wavelength"].values, segment["wavelength"].attrs["units"]
    source = checked_source(x, segment["source"].values, unit)
    return segment.assign(source=("wavelength", source), scale_std=xr.zeros_like(segment["signal"]))


def _on_scale_of(joined: xr.Dataset, segment: xr.Dataset) -> tuple[xr.Dataset, str]:
    """Return a segment scaled to those before it, and a note of how."""
    x, known = segment["wavelength"].values, joined["wavelength"].values
    span = f"the segment from {x[0]:g} to {x[-1]:g} {segment['wavelength'].attrs['units']}"
    gap = -_shared_width(joined, segment)
    if gap > _GAP_STEPS * max(np.median(np.diff(x)), np.median(np.diff(known))):
        warn("the segments leave a gap, in which a leak would be missed", detail=f"beside {span}")
    lamps = table_at(x, known, joined["source"].values) / segment["source"].values
    lamp = float(np.nanmedian(lamps)) if np.isfinite(lamps).any() else 1.0
    overlap = measure_overlap(joined, segment, np.ones(len(known)))
    relative = overlap.relative_std
    if overlap.misfit > _MISFIT or (overlap.by_detector != 1).any():
        warn(
            "two segments differ in shape where they overlap, or from detector to detector, and "
            "the errors leave that out; check their wavelength scales and stray light",
            detail=f"{span}, by {overlap.misfit:.1f} times the errors",
        )
    factor, std = 1.0, 0.0
    if relative > UNDETERMINED:
        note = (
            f"{span} shares no signal with the others, so its source was taken to be on their scale"
        )
        if abs(lamp - 1) > _SAME_SOURCE:
            warn(
                "the sources of two segments differ where they overlap, and no signal there ties "
                "them together; if each source has a scale of its own, bring them to one",
                detail=f"{span}, by a factor of {lamp:.3g}",
            )
    elif abs(overlap.ratio - 1) <= 3 * overlap.std:
        note = f"{span} agrees with the others where they overlap, within {relative:.1%}"
    else:
        factor, std = overlap.ratio, relative
        note = f"{span} was multiplied by {factor:.4g} ± {overlap.std:.2g} to match the others"
        if relative > IMPRECISE:
            warn("a segment's level is poorly known from its overlap", detail=note)
    inherited = joined["scale_std"].sel(wavelength=x.mean(), method="nearest", drop=True)
    # The source is scaled too, so that points which are not divided by it keep one noise level.
    changes = {name: segment[name] * factor * lamp for name in ("signal", "noise", *ERRORS)}
    changes["scale_std"] = segment["scale_std"] + np.hypot(std, inherited.fillna(0))
    changes["source"] = segment["source"] * lamp
    return segment.assign(changes), note


def _merged(first: xr.Dataset, second: xr.Dataset) -> xr.Dataset:
    """Return the points of both. A saturated one is dropped where the other scan is not."""
    weights = []
    for own, other in (first, second), (second, first):
        x, at = own["wavelength"].values, other["wavelength"].values
        unusable = (other["saturated"] | other["signal"].isnull()).values.astype(float)
        covered = np.transpose([np.interp(x, at, column, 1, 1) == 0 for column in unusable.T])
        weight = (own["source"].values[:, None] / own["signal_std"].values) ** 2
        weights.append(np.where(own["saturated"].values & covered, 0, np.nan_to_num(weight)))
    both = xr.concat([first, second], "wavelength", data_vars="all", join="exact")
    return merged_repeats(both, np.vstack(weights))
