"""6S's block of spectral conditions: "1", the two ends in µm, and responses 2.5 nm apart."""

from __future__ import annotations

import math
import re

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import (
    Target,
    axis_of,
    change_between,
    delivered,
    moments,
    one_line,
)
from fdasrf.io.tables.cells import Notation, to_numbers
from fdasrf.io.tables.headers import AxisLabel

# 6S has 1,501 wavelengths: 0.25 to 4 µm, 400 to the µm.
_PER_UM, _FIRST, _LAST = 400, 100, 1600
_TITLE = "6S filter function of the band: "
_START = re.compile(r"1[ \t]+(?P<title>.*filter.*)\n\s*(?P<low>\d?\.\d+)[\s,]+(?P<high>\d?\.\d+).*")
_PER_LINE = 8
# The share of a band's area that may lie beyond 6S's range.
_MOST_OUTSIDE = 1e-3
# Past this share of its area or, for the centroid, of its width, the step changes a band.
_CHANGE_THAT_MATTERS = 0.01


def matches(source: Source) -> bool:
    """Tell whether the file starts with 6S's code for a filter function, and is called one."""
    return bool(_START.match(source.head))


def read(source: Source) -> list[RawCurve]:
    """Return the one band."""
    text = source.sheets[0].data.decode().lstrip()
    start = _START.match(text)
    if start is None:
        raise InputError("it does not start with 6S's '1 (filter function)' and two wavelengths")
    cells = text[start.end() :].replace(",", " ").split()
    first, last = (round(float(start[end]) * _PER_UM) for end in ("low", "high"))
    if len(cells) != last - first + 1:
        raise InputError(
            f"its two wavelengths call for {last - first + 1} points, but there are {len(cells)}; "
            "correct them, or copy the file again if it is cut short"
        )
    values = to_numbers(cells, Notation(frozenset(".")), lambda index: f"value {index + 1}")
    name = start["title"].partition(_TITLE)[2].strip() or source.stem
    return [RawCurve(name, np.arange(first, last + 1) / _PER_UM, values, AxisLabel(unit="um"))]


def write(bands: SRFSet, target: Target) -> None:
    """Write a file for each band, to put in the place of the spectral conditions of an input."""
    target.write_each(bands, lambda srf: _lines(target.in_vacuum_energy(srf), target), ".txt")


def _lines(srf: SRF, target: Target) -> list[str]:
    exact = axis_of(srf, "um")
    values = srf(exact, "um")
    (area, centroid), beyond = moments(exact, values), abs(exact * _PER_UM - 850) > 750
    if np.trapezoid(values * beyond, exact) > _MOST_OUTSIDE * area:
        raise InputError(f"band {srf.name} lies outside 6S's 0.25 to 4 um; leave it out")
    first, last = math.floor(exact[0] * _PER_UM), math.ceil(exact[-1] * _PER_UM)
    x = np.arange(max(first, _FIRST), min(last, _LAST) + 1) / _PER_UM
    y = srf(x, "um")
    if len(x) < 2 or not y.max() > 0.5 * values.max():
        raise InputError(f"band {srf.name} is too narrow for 6S's step of 2.5 nm; leave it out")
    # 6S works through every wavelength that it is given, so long runs of zeros are left out.
    filled = np.flatnonzero(y)
    x, y = (each[max(filled[0] - 1, 0) : filled[-1] + 2] for each in (x, y))
    share, change = change_between((1000 * exact, values), (1000 * x, y), "nm")
    move = abs(moments(x, y)[1] - centroid) * values.max() / area
    doubtful = max(share, move) > _CHANGE_THAT_MATTERS
    target.note("the band was sampled at 6S's step of 2.5 nm", srf.name, change, doubtful=doubtful)
    cells = [f"{value:.7g}" for value in delivered(1000 * x, y, srf.name, "nm", target)]
    return [
        f"1  {_TITLE}{one_line(srf.name)}",
        f"{x[0]:.4f} {x[-1]:.4f}",
        *(" ".join(cells[start : start + _PER_LINE]) for start in range(0, len(cells), _PER_LINE)),
    ]
