"""Checks of an SRF's samples, whether they came from a file or from arrays.

What cannot be an SRF is refused, and what is unlikely is a doubt. `place` names a point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.missing import is_fill

Place = Callable[[int], str]

# Squares and integrals of numbers beyond these would overflow or vanish.
_LARGEST = 1e100
_AXIS_RANGE = (1e-9, 1e12)

_CUT_SHORT = (
    "the table stops above half maximum, so part of the band is missing; "
    "check that the file is whole"
)
_FAR_END = (
    "the axis value at the end is far from the others, and adds to the band's area; "
    "check it for a typing error"
)
_DECIMAL_SHIFT = f"{_FAR_END} in its decimal point"
# Arrays are often written by hand, where two points make a box and one a long floor.
ONLY_OF_FILES = _CUT_SHORT, _FAR_END


def check_values(x: Floats, response: Floats, sigma: Floats | None, place: Place) -> None:
    """Refuse points that cannot be those of an SRF. None of them may be NaN."""
    order, x, response, sigma = _in_order(x, response, np.zeros(len(x)) if sigma is None else sigma)

    def place_in_order(index: int) -> str:
        return place(int(order[index]))

    _check_size(x, response, sigma, place_in_order)
    _check_linear(response)
    _check_fills(response, place_in_order)
    if not response.max() > 0:
        raise InputError("the response is nowhere above zero; check that it is the right column")
    _check_repeats(x, response, sigma, place_in_order)


def _in_order(x: Floats, *others: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Return the order that sorts `x`, and then all the arrays in that order."""
    if (x[1:] >= x[:-1]).all():
        return np.arange(len(x)), x, *others
    order = np.argsort(x, kind="stable")
    return order, *(values[order] for values in (x, *others))


def _check_size(x: Floats, response: Floats, sigma: Floats, place: Place) -> None:
    extreme = (x > _AXIS_RANGE[1]) | (x < _AXIS_RANGE[0]) | (np.abs(response) > _LARGEST)
    if 0 < response.max() < 1 / _LARGEST:
        extreme[response.argmax()] = True
    if extreme.any():
        row = int(extreme.argmax())
        raise InputError(
            f"{place(row)}: the point ({x[row]:g}, {response[row]:g}) cannot be part of an SRF; "
            "correct or remove it"
        )
    if sigma.max() > _LARGEST:
        raise InputError(f"{place(int(sigma.argmax()))}: sigma is {sigma.max():g}; correct it")


def _check_linear(response: Floats) -> None:
    """Refuse a response in decibels or as a logarithm, whose wings fall far below zero."""
    low, high = response.min(), response.max()
    deep_wings = max(response[0], response[-1]) < -high / 2
    if low >= 0 or not (high <= 0 or deep_wings) or _is_fill(low):
        return
    # A dead detector's noise is as often above zero as below, and is not smooth.
    if low < -3 * high or np.median(np.abs(np.diff(response))) < (high - low) / 10:
        raise InputError(
            f"the response runs from {low:.4g} to {high:.4g}, as one in dB or a logarithm does; "
            "make it linear (for dB, 10 ** (response / 10)), or correct its sign or its fill values"
        )


def _is_fill(value: float) -> bool:
    """Tell whether a number has the size of a customary fill, as 99.99 has, whatever its sign."""
    return abs(value) > 9 and bool(is_fill(-abs(value)))


def _check_fills(response: Floats, place: Place) -> None:
    low, high = response.min(), response.max()
    if low < 0 and _is_fill(low) and response[response > low].min(initial=0) > low / 3:
        fill = low
    elif _is_fill(high) and _far_above_a_band(response, response == high):
        fill = high
    else:
        return
    raise InputError(
        f"{place(int((response == fill).argmax()))}: the response {fill:g} is far from the "
        "band's others, and is likely a fill value; leave such samples out, or make them NaN"
    )


def _far_above_a_band(response: Floats, top: Bools) -> bool:
    """Tell whether the samples but `top` are a whole band, and far lower than those."""
    rest = response[~top]
    if len(rest) < 4 or not 0 < 5 * rest.max() < response[top].min():
        return False
    core = rest > rest.max() / 2
    # Unlike the floor around a box, a band has a peak of its own, and is low at both ends.
    return bool((core[1:] & core[:-1]).any() and max(rest[0], rest[-1]) < rest.max() / 4)


def _check_repeats(x: Floats, response: Floats, sigma: Floats, place: Place) -> None:
    """Refuse an axis value that has two responses too different to be averaged."""
    if np.diff(x).all():
        return
    allowed = np.maximum(response.max() / 4, 5 * np.hypot(sigma[1:], sigma[:-1]))
    clash = (np.diff(x) == 0) & (np.abs(np.diff(response)) > allowed)
    if clash.any():
        first = int(clash.argmax())
        raise InputError(
            f"{place(first + 1)}: the axis value {x[first]:.10g} has the response "
            f"{response[first + 1]:g} here, and {response[first]:g} at {place(first)}; correct it, "
            "label the bands if there are several, or move one point a little to make a step. "
            "A raw scan, with dark and lit rows, goes through a lab recipe"
        )


def shape_doubts(x: Floats, response: Floats, rows: Ints) -> Iterator[tuple[str, int]]:
    """Yield the cause and the index of each sign of missing or mistyped rows.

    `rows` are the points' positions in the table, which jump where responses were missing.
    """
    order, x, response, rows = _in_order(x, response, rows)
    level = response / response.max()
    for cause, index in (*_level_doubts(response, level), *_gap_doubts(x, level, rows, order)):
        yield cause, int(order[index])


def _level_doubts(response: Floats, level: Floats) -> Iterator[tuple[str, int]]:
    if (
        min(level[0], level[-1]) > 0.5
        and level.argmax() in (0, len(level) - 1)
        and level.min() < 0.1
    ):
        yield (
            "the response is high at both ends and low between; if it is an attenuation or an "
            "optical density, convert it",
            int(level.argmin()),
        )
    elif max(level[0], level[-1]) > 0.5:
        yield _CUT_SHORT, 0 if level[0] > 0.5 else -1
    if level.min() < -0.5:
        yield "a response is far below zero; clear it if it is a fill value", int(level.argmin())
    if (suspects := _likely_fills(response)).any():
        yield (
            "a few responses stand apart from the band, and are likely fill values or typing "
            "errors; if so, clear them",
            int(suspects.argmax()),
        )


def _likely_fills(response: Floats) -> Bools:
    """Return the samples far above a normalised band, or are fills of the band's own size."""
    top = response > response.max() / 5
    rest = response[~top].max(initial=0)
    normalised = min(abs(rest - 1), abs(rest / 100 - 1)) < 0.02
    if normalised and top.mean() < 0.1 and _far_above_a_band(response, top):
        return top
    # A fill such as 99.99 beside a band in percent shows only by the jumps to and from it.
    high = response > response.max() / 4
    suspects = np.zeros(len(response), dtype=bool)
    jumps = np.flatnonzero(np.abs(np.diff(response)) > response.max() / 2)
    for value in set(np.maximum(response[jumps], response[jumps + 1]).tolist()):
        if _is_fill(value) and (high & (response != value)).sum() >= 5:
            suspects |= response == value
    return suspects


def _gap_doubts(x: Floats, level: Floats, rows: Ints, order: Ints) -> Iterator[tuple[str, int]]:
    step = np.diff(x)
    if len(step) < 4:
        return
    if np.ptp(rows) >= len(rows):
        skipped = (np.abs(np.diff(rows)) > 1) & (np.abs(np.diff(order)) == 1)
        # A band with a coarser step than its neighbours in the table has such holes throughout.
        beside = np.minimum(np.r_[step[1:], step[-2]], np.r_[step[1], step[:-1]])
        wide = step > 1.5 * np.maximum(beside, np.median(step))
        if (hole := skipped & wide & (np.maximum(level[1:], level[:-1]) > 0.01)).any():
            cause = "responses are missing inside the band, and a straight line bridges the gap"
            yield cause, int(hole.argmax())
    for end, inner in (0, step[1:]), (-1, step[:-1]):
        if step[end] <= 20 * inner.max():
            continue
        if (area := step * np.abs(level[1:] + level[:-1]))[end] > 0.01 * area.sum():
            shifted = x[end] * np.array([0.01, 0.1, 10, 100]) - x[-2 if end else 1]
            yield _DECIMAL_SHIFT if np.abs(shifted).min() < 2 * inner.max() else _FAR_END, end
