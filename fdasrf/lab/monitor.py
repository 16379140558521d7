"""The divisors of each reading: the source's monitor, the integration time and the gain."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import fdtrc

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.lab.scan import RAW_DIMS, by_reading, mean_where, source_along, table_at

# A monitor that reads less than this fraction with the shutter closed lies behind the shutter.
_SHADED = 0.9
# For one on a high pedestal: the p-values below which it is behind the shutter, and may be.
_CERTAIN, _POSSIBLE = 1e-4, 0.02
_SECONDS = {"s": 1.0, "sec": 1.0, "ms": 1e-3, "msec": 1e-3, "us": 1e-6, "μs": 1e-6, "µs": 1e-6}
# A step in the exposure is tested where the SNR and the step in its logarithm exceed these.
_LEAST_SNR, _STEP = 10.0, 0.3


@dataclass(frozen=True)
class Monitor:
    """The source's output by wavelength, and each reading's light `relative` to that."""

    source: Floats
    relative: Floats
    notes: tuple[str, ...] = ()


def read_monitor(scan: xr.Dataset, is_open: Bools) -> Monitor:
    """Return the source's output, less the monitor's own dark.

    `is_open` and `Monitor.relative` broadcast to [wavelength, detector, scan, sample].
    """
    if "source" in scan.variables and set(scan.variables["source"].dims) & set(RAW_DIMS[1:]):
        readings = by_reading(scan, "source", RAW_DIMS)
    else:
        readings = source_along(scan)[:, None, None, None]
    x, notes = scan["wavelength"].values, []
    readings = np.broadcast_to(readings, (len(x), *readings.shape[1:]))
    if "source_dark" in scan.variables:
        dark = mean_where(by_reading(scan, "source_dark", RAW_DIMS), 1, (1, 2, 3))
        readings = readings - _filled(x, np.broadcast_to(dark, x.shape))[:, None, None, None]
    if readings[0].size == 1:
        return Monitor(readings.ravel(), np.ones((1, 1, 1, 1)))
    readings, is_open = np.broadcast_arrays(readings, is_open)
    shut = mean_where(readings, ~is_open, (1, 2, 3))
    if "source_dark" not in scan.variables and np.isfinite(shut).any():
        if _is_behind_shutter(_filled(x, mean_where(readings, is_open, (1, 2, 3))), shut):
            readings = readings - _filled(x, shut)[:, None, None, None]
            notes.append("the monitor's readings with the shutter closed were taken for its dark")
        else:
            notes.append("the monitor is lit with the shutter closed too, so its dark is unknown")
    # A monitor reading of zero or less is a dropout, and is not used.
    lit = is_open & (readings > 0)
    source = mean_where(
        readings, np.where(lit.any((1, 2, 3), keepdims=True), lit, is_open), (1, 2, 3)
    )
    relative = np.divide(readings, source[:, None, None, None], np.ones(lit.shape), where=lit)
    return Monitor(source, relative, tuple(notes))


def _filled(x: Floats, values: Floats) -> Floats:
    """Fill the gaps in values by wavelength, with the nearest beyond their ends."""
    known = np.isfinite(values)
    if not known.any():
        return np.zeros(len(x))
    return np.where(known, values, table_at(x.clip(x[known].min(), x[known].max()), x, values))


def _is_behind_shutter(lit: Floats, shut: Floats) -> bool:
    """Tell whether the monitor's readings with the shutter closed are its dark.

    Notes
    -----
    In front of the shutter, open less closed is the difference of two flickers, whose variance is
    at most twice that of the closed readings. Behind it, that difference is the whole signal and
    the closed readings are constant. An F test on the ratio separates the two.
    """
    lit, shut = lit[np.isfinite(shut)], shut[np.isfinite(shut)]
    if np.median(shut - _SHADED * lit) < 0:
        return True
    if len(shut) < 2 or not (shut < lit).all():
        return False
    p_value = fdtrc(len(shut), len(shut) - 1, np.mean((lit - shut) ** 2) / 2 / shut.var(ddof=1))
    if _CERTAIN <= p_value < _POSSIBLE:
        warn(
            "the monitor falls slightly when the shutter closes, at too few wavelengths to tell "
            "that from flicker; if that is its dark, give it as source_dark"
        )
    return bool(p_value < _CERTAIN)


def exposure_settings(scan: xr.Dataset) -> Any:
    """Return integration time + i·gain, which broadcasts to [wavelength, detector, scan].

    The signal is proportional to their product, but a dark holds for one pair only.
    """
    time, gain = (_setting(scan, name) for name in ("integration_time", "gain"))
    return time + 1j * gain


def _setting(scan: xr.Dataset, name: str) -> Floats:
    if name not in scan.variables:
        return np.ones((1, 1, 1))
    values = by_reading(scan, name, RAW_DIMS[:3])
    unit = str(scan.variables[name].attrs.get("units", "")).replace(" ", "").lower()
    if unit == "db":
        return 10 ** (values / 20)
    if (values <= 0).any() or np.isinf(values).any():
        raise InputError(
            f"{name} is {values[~(values > 0) & ~np.isnan(values) | np.isinf(values)][0]:g} in "
            f'some readings; give it as a factor above zero, or ignore it with {name} = "" in '
            "columns"
        )
    # A camera's gain is often in electrons per count.
    return 1 / values if unit.startswith("e") and "/" in unit else values * _SECONDS.get(unit, 1)


def check_exposure_steps(scan: xr.Dataset) -> None:
    """Warn if a reduced scan's response jumps where its exposure does, by the inverse factor.

    Each step is compared with the mean slope of the logarithm either side of it.
    """
    x, signal, exposure = (scan[name].values for name in ("wavelength", "signal", "exposure"))
    usable = (signal > _LEAST_SNR * scan["signal_std"].values) & ~scan["saturated"].values
    source = np.where(scan["source"].values > 0, scan["source"].values, 1)
    level = np.log(np.where(usable, signal / source[:, None], np.nan))
    width = np.diff(x)[:, None]
    slope, change = np.diff(level, axis=0) / width, np.diff(np.log(exposure), axis=0)
    jump = (slope[1:-1] - (slope[:-2] + slope[2:]) / 2) * width[1:-1]
    stepped = np.abs(change) > _STEP
    tested = stepped[1:-1] & ~stepped[:-2] & ~stepped[2:] & np.isfinite(jump)
    if tested.any() and np.median(-jump[tested] / change[1:-1][tested]) > 0.5:
        warn(
            "the response jumps where the integration time or the gain changes; if the readings "
            'or the monitor allow for that already, give integration_time = "" or gain = "" in '
            "columns",
            detail=f"first at {x[2:-1][tested.any(axis=1)][0]:g}",
        )
