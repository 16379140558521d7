"""Steps in time, as at a decontamination, found in the residuals of the overpasses."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints, sums_by
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.regression import Regression
from fdasrf.model.shared_errors import Series, SharedErrors

_MOST_STEPS, _MOST_PLACES = 12, 256


def step_times(
    regression: Regression, beside: int, signal: Floats | None = None
) -> list[tuple[float, float]]:
    """Return the last time before each step, and the first after, in seconds.

    Steps are looked for in the groups' mean residuals, and then in their slopes on any `signal`,
    such as what a shift adds to each collocation. Each has at least `beside` groups on either side.
    """
    groups, design, noise = regression.groups, regression.design, regression.noise
    index, seconds = groups.index, design.pairs.labels.seconds
    if groups.days is None or not np.ptp(groups.days):
        return []
    left = design.pairs.imager - design.pairs.sounder - design.predicted(regression.coefficients)
    # Outliers are judged within their group, as all that follows a step may look like some.
    variance, medians = noise.variance(regression.shapes), pd.Series(left).groupby(index).median()
    ratio = (left - medians.to_numpy()[index]) ** 2 / variance
    weight = noise.efficiency * noise.robust_weight(ratio) / variance
    weight *= 1e-9 + (ratio < noise.limit**2)
    columns, found = [np.ones(len(left))], list[int]()
    if signal is not None:
        columns.append(signal - (sums_by(index, weight * signal) / sums_by(index, weight))[index])
    for column in columns:
        # A group of one collocation has no slope.
        if np.median(precision := sums_by(index, weight * column**2)) > 1e-12 * precision.max():
            precision += 1e-6 * np.median(precision)
            values = sums_by(index, weight * column * left) / precision
            found = find_steps(
                groups.days, values, 1 / precision, design.assumptions, beside, found
            )
    after = (index >= first for first in found)
    times = [(float(np.nanmax(seconds[~one])), float(np.nanmin(seconds[one]))) for one in after]
    # Groups that overlap in time have no step between them.
    return [(last, first) for last, first in times if last < first]


def find_steps(
    days: Floats,
    values: Floats,
    variance: Floats,
    assumed: Assumptions,
    beside: int = 1,
    known: Sequence[int] = (),
) -> list[int]:
    """Return the first group after each step in some groups' means, with any that are `known`.

    Notes
    -----
    Steps are added one at a time, each where it explains most. One is kept if the posterior odds
    for it, against the wander, are over ``change_odds``, and if one bad group beside it does not
    explain more. Its size has a normal prior as wide as the series' range, and it is as likely at
    one place as at another.
    """
    count, steps = len(days), [*known]
    if count < max(2 * beside, 4):
        return steps
    size = np.ptp(values) + np.sqrt(np.median(variance))
    # The variance of a step's estimate changes slowly with its place, so some places will do.
    places = np.linspace(0, count - 1, min(count, _MOST_PLACES)).astype(int)
    after = 1.0 * (np.arange(count)[:, None] >= places)
    position, trend = np.arange(count), (days - days.mean()) / np.ptp(days)
    series = Series.about(
        days, values, variance, trend, *((position >= step).astype(float) for step in known)
    )
    errors, evidence = series.fitted(assumed)
    for _ in range(_MOST_STEPS):
        solved = series.projection(errors, np.c_[series.values, after])
        precision = np.interp(position, places, (after * solved[:, 1:]).sum(axis=0))
        score = np.cumsum(solved[::-1, 0])[::-1] ** 2 / (precision + size**-2)
        edges: Ints = np.array([0, *steps, count])
        score[np.abs(position[:, None] - edges).min(axis=1) < beside] = 0
        if not score.any():
            break
        step = int(score.argmax())
        stepped, fit = _with(series, size * (position >= step), assumed)
        if fit[1] - evidence < np.log(assumed.change_odds * count):
            break
        bad = step - 1 + np.abs(solved[step - 1 : step + 1, 0]).argmax()
        spiked = _with(series, size * (position == bad), assumed)
        steps += [step] * (fit[1] > spiked[1][1])
        series, (errors, evidence) = (stepped, fit) if step in steps else spiked
    return sorted(steps)


def _with(
    series: Series, column: Floats, assumed: Assumptions
) -> tuple[Series, tuple[SharedErrors, float]]:
    """Return a series with one more cause, and its fit."""
    series = replace(series, columns=np.c_[series.columns, column])
    return series, series.fitted(assumed)
