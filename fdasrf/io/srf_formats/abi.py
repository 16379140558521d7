"""GOES-R ABI tables by NOAA's Calibration Working Group: wavelength, wavenumber and response."""

from __future__ import annotations

import re
from dataclasses import replace

from fdasrf.io.srf_formats import sheets
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source

_TITLE = re.compile(r"\W{0,4}GOES-R ABI (\w+) SRF ch (\d{3,4})\b", re.IGNORECASE)
# The title calls channels 1 to 16 by their wavelength, in units of 10 nm.
_CODES = (47, 64, 86, 138, 161, 225, 390, 618, 695, 734, 850, 961, 1035, 1120, 1230, 1330)


def matches(source: Source) -> bool:
    """Tell whether the first line is the working group's title."""
    return bool(_TITLE.match(source.head))


def read(source: Source) -> list[RawCurve]:
    """Return the one channel, named "ch1" to "ch16"."""
    curves, title = sheets.read(source), _TITLE.match(source.head)
    for curve in curves:
        # libRadtran's copies keep the title, but have no header, and their axis is in nm.
        if not curve.axis.unit and not source.unit:
            curve.axis = replace(curve.axis, unit="um" if curve.x[0] < 100 else "nm")
    if title is None or len(curves) > 1 or int(title[2]) not in _CODES:
        return curves
    code = int(title[2])
    notes = [*curves[0].notes, f"flight model {title[1]}"]
    return [replace(curves[0], band=f"ch{_CODES.index(code) + 1}", nominal=10 * code, notes=notes)]
