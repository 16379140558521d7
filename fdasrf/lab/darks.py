"""The dark level of each open scan, from closed scans at its wavelength or by interpolation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fdasrf.core.arrays import Bools, Floats, robust_rms
from fdasrf.core.errors import warn
from fdasrf.lab.scan import mean_where


@dataclass(frozen=True)
class Darks:
    """By [wavelength, detector, scan]: the dark `level`, and its `variance`.

    `noise` is the standard deviation of one dark sample. `sharing` is the number of wavelengths
    that use the nearest dark, and so share its error: 1 where each has its own.
    """

    level: Floats
    variance: Floats
    noise: Floats
    sharing: Floats


def dark_levels(x: Floats, statistics: Floats, lit: Bools, closed: Bools, setting: Any) -> Darks:
    """Return the dark of each scan, from the closed scans of the same `setting`.

    `statistics` are each scan's mean, standard deviation and count. Where a wavelength has no
    closed scan, the dark is interpolated linearly, and is constant beyond the last one.
    """
    mean, deviation, count = statistics
    deviation, count = _with_single_readings(x, mean, deviation, count, closed)

    def pooled(chosen: Bools) -> Floats:
        samples = np.sum(count, axis=2, where=chosen)
        weights = np.where(chosen, count, 0)
        variance = mean_where(deviation**2, weights, 2) / np.where(samples, samples, np.nan)
        return np.array([mean_where(mean, weights, 2), variance, mean_where(deviation, chosen, 2)])

    found, setting = np.full((4, *mean.shape), np.nan), np.broadcast_to(setting, mean.shape)
    found[3], remaining = 1, lit | closed
    while remaining.any():
        alike = setting == np.take_along_axis(setting, remaining.argmax(axis=2)[..., None], axis=2)
        found[:3] = np.where(alike, pooled(closed & alike)[..., None], found[:3])
        remaining &= ~alike
    lacking = lit & np.isnan(found[0])
    for index in np.flatnonzero(lacking.any(axis=(0, 2)) & closed.any(axis=(0, 2))):
        own, taken = setting[:, index], np.unique(setting[:, index][closed[:, index]])
        for wanted in np.unique(own[lacking[:, index]]):
            nearest = taken[np.abs(taken - wanted).argmin()]
            if nearest != wanted:
                warn(
                    "some readings have no dark of their own integration time and gain, so the "
                    "nearest was used, and any dark current is left in; take darks at each setting"
                )
            given = closed[:, index] & (own == nearest)
            rows, scans = np.nonzero(lacking[:, index] & (own == wanted))
            darks = found[:3, np.arange(len(x)), index, given.argmax(axis=1)]
            some = np.unique(np.nonzero(given)[0])
            everywhere = x[(lit[:, index] & (own == wanted)).any(axis=1)]
            found[:, rows, index, scans] = _interpolated(
                x[rows], x[some], darks[:, some], everywhere
            )
    return Darks(*found)


def _with_single_readings(
    x: Floats, mean: Floats, deviation: Floats, count: Floats, closed: Bools
) -> tuple[Floats, Floats]:
    """Give darks that are one reading, or copies of one, the scatter between successive darks."""
    deviation, count = deviation.copy(), count.copy()
    copied = np.sum(closed & (deviation > 0), axis=(0, 2)) == 0
    single = closed & ((count == 1) | np.reshape(copied, (-1, 1)))
    order = np.argsort(x, kind="stable")
    for index in np.flatnonzero(single.any(axis=(0, 2))):
        steps = np.diff(mean[order, index][closed[order, index]])
        scatter = (robust_rms(steps) or float(steps.std())) / np.sqrt(2) if len(steps) else 0.0
        deviation[:, index][single[:, index]], count[:, index][single[:, index]] = scatter, 1
    return deviation, count


def _interpolated(at: Floats, x: Floats, darks: Floats, lit: Floats) -> Floats:
    """Return the fields of `Darks` at `at`, from the level, variance and noise at `x`."""
    order = np.argsort(x, kind="stable")
    x, (level, variance, noise) = x[order], darks[:, order]
    if len(x) > 2:
        # Non-linear drift is estimated from each dark's difference from its neighbours' mean,
        # whose variance is 1.5 times that of one dark.
        variance = np.maximum(variance, robust_rms(np.diff(level, 2) / 2) ** 2 / 1.5)
    nearest = np.searchsorted((x[1:] + x[:-1]) / 2, lit)
    sharing = np.maximum(np.bincount(nearest, minlength=len(x)), 1)
    return np.array([np.interp(at, x, own) for own in (level, variance, noise, sharing)])


def excess_variance(statistics: Floats, closed: Bools, darks: Darks) -> Floats:
    """Return each detector's variance between closed scans, over that of independent samples.

    It exceeds 1 for drift and for correlated samples.
    """
    mean, deviation, count = statistics
    known = closed & (count >= 2)
    between = np.sum(count * (mean - darks.level) ** 2, axis=(0, 2), where=known)
    # Each scan contributes to the dark level, which reduces its expected residual.
    expected = np.sum(deviation**2 - count * darks.variance, axis=(0, 2), where=known)
    repeated = expected > 1e-9 * np.sum(deviation**2, axis=(0, 2), where=known)
    return np.where(repeated, np.fmax(between / expected, 1), 1)
