"""When each pixel of a scene was seen."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.collocations import seconds
from fdasrf.core.errors import InputError, warn
from fdasrf.core.times import as_times
from fdasrf.intercal.scene import Pixels, Scene

_TIME = re.compile("(.*_)?acq_time|(scan_?)?line_time|scan_time|time", re.IGNORECASE)
_START = ("start_time", "time_coverage_start", "time")
_END = ("end_time", "time_coverage_end")
# Meteosat's imagers scan from south to north, and these others from north to south.
_NORTHWARD = re.compile(r"\b(seviri|mviri|fci|meteosat|msg\d?|mtg)\b")
_SOUTHWARD = re.compile(r"\b(abi|ahi|ami|agri|jami|goes|himawari|mtsat|gk2a|gk 2a|fy ?4[a-c])\b")
_NAMING = ("sensor", "instrument", "instrument_type", "platform_name", "platform", "title")
# In s. A full disk takes 9 to 25 minutes, and a sector or a rapid scan at most 5.
_FULL_DISK = 480.0
_ADD_TIMES = "add a time for each line (satpy: acq_time)"


class ScanTime:
    """A scene's times: of each pixel or line if it has them, else of its start and end.

    Attributes
    ----------
    span : (float, float) or None
        The first and last time, in seconds since 1970; None if the scene has no time.
    """

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        variable = _finest_time(scene.variables)
        known = np.empty(0) if variable is None else seconds(variable.values).ravel()
        known = known[np.isfinite(known)]
        self._variable = variable if len(known) and np.ptp(known) > 0 else None
        self.span: tuple[float, float] | None
        if self._variable is not None:
            self.span = float(known.min()), float(known.max())
        elif variable is not None and len(known):
            self.span = self._around(float(known[0]), variable)
        else:
            self.span = self._stated()

    def _stated(self) -> tuple[float, float] | None:
        """Return the start and end among the attributes."""
        # satpy's start and end may be those of the repeat cycle, which is longer than the scan.
        observed = self._scene.nested_attribute("time_parameters")
        start = observed.get("observation_start_time") or self._scene.attribute(*_START)
        end = observed.get("observation_end_time") or self._scene.attribute(*_END) or start
        if start is None:
            return None
        first, last = sorted(map(_seconds_of, (start, end)))
        return first, last

    def _around(self, moment: float, variable: xr.Variable) -> tuple[float, float]:
        """Return the start and end of the scan that one time stands for."""
        name = variable.attrs.get("bounds", variable.encoding.get("bounds"))
        bounds = self._scene.dataset.variables.get(name)
        if bounds is not None and (bounds := as_times(bounds)) is not None:
            first, last = seconds(bounds.values).min(), seconds(bounds.values).max()
        else:
            first, last = self._stated() or (moment, moment)
            if len(steps := self._scene.steps) > 1:
                # A stack's attributes are those of the whole stack, or of one of its scenes.
                if first <= steps.min() and steps.max() <= last:
                    return moment, moment
                shift = moment - steps[np.abs(steps - first).argmin()]
                first, last = first + shift, last + shift
        if not last > first:
            return moment, moment
        # A nominal time may lie a little outside the scan.
        if not 2 * first - last <= moment <= 2 * last - first:
            warn("the scene's time lies far outside its start and end, which are not used")
            return moment, moment
        return float(first), float(last)

    def at(self, pixels: Pixels, max_time: float) -> tuple[Floats, float]:
        """Return the pixels' times in seconds since 1970, and their uncertainty.

        If the scan lasts longer than `max_time`, a warning states any assumed scan pattern.
        """
        if self._variable is not None:
            return seconds(self._scene.at(self._variable, pixels.index)), 0.0
        first, last = self.span or (np.nan, np.nan)
        if not last > first:
            return np.full(len(pixels.index), first), 0.0
        progress, assumption = self._progress(pixels, last - first)
        if assumption and last - first > max_time:
            cause = f"the scene's lines have no times, so {assumption}; {_ADD_TIMES}"
            warn(cause, detail=f"{last - first:.0f} s")
        if progress is None:
            return np.full(len(pixels.index), (first + last) / 2), (last - first) / 2
        return first + (last - first) * progress, 0.0

    def _progress(self, pixels: Pixels, duration: float) -> tuple[Floats | None, str]:
        """Return how far through the scan each pixel was seen, and any assumption."""
        scene = self._scene
        names = " ".join(str(scene.attribute(name)) for name in _NAMING)
        names = re.sub(r"[\W_]+", " ", names.lower())
        northward = (
            True if _NORTHWARD.search(names) else False if _SOUTHWARD.search(names) else None
        )
        if northward is not None and scene.satellite and duration >= _FULL_DISK:
            # A part that is cut from a full disk keeps the whole disk's start and end.
            height = scene.satellite.fraction_of_disk(pixels.latitude, pixels.longitude)
            return height if northward else 1 - height, ""
        if not scene.has_lines:
            return None, "footprints are matched with any moment of its scan"
        line, count = scene.line_of(pixels.index)
        progress = line / max(count - 1, 1)
        if northward is None:
            return progress, "they are taken to follow evenly from its start to its end"
        return progress if northward == pixels.lines_run_north else 1 - progress, ""


def _finest_time(variables: dict[str, xr.Variable]) -> xr.Variable | None:
    """Return the time of each pixel, or else of each line, or else of the scene."""
    found = []
    for name, variable in variables.items():
        named = any(map(_TIME.fullmatch, (name, str(variable.attrs.get("standard_name")))))
        if (times := as_times(variable, text=named)) is not None:
            found.append(((times.ndim > 0, named, times.ndim), times))
    return max(found, key=lambda item: item[0])[1] if found else None


def _seconds_of(time: Any) -> float:
    text = isinstance(time, str | bytes)
    parsed = as_times(xr.Variable("time", [time]), text=text) if np.ndim(time) == 0 else None
    if parsed is None:
        raise InputError(f"the time {time!r} is not a date; write it as ISO 8601")
    return float(seconds(parsed.values)[0])
