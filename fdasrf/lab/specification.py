"""Step 8: each detector's metrics and IOOB, against their limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.mapping import listed
from fdasrf.core.metrics import band_limits, crossings
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.lab.points import axis_of, interval
from fdasrf.radiometry.band_errors import crossing_gradients, linear_std
from fdasrf.radiometry.out_of_band import MOSTLY_COVERED, out_of_band, scene_at

MEAN = "mean"
QUANTITIES = ("centre", "fwhm", "lower_1pct", "upper_1pct", "ioob")
# From the worst to the best.
VERDICTS = ("fail", "unknown", "marginal", "pass")
# A value within this many standard uncertainties of its limit may lie on the other side of it.
# Two is the usual coverage factor, for about 95%.
_COVERAGE_FACTOR = 2.0
# Scans must span this multiple of the in-band range for the IOOB to count as complete.
_LEAST_SPAN = 2.5
# The least change of the IOOB that gets a warning, in percentage points.
_NOTICEABLE = 0.05
# The first four quantities, from the crossings of half the peak and of 1% of it.
_FROM_CROSSINGS = np.array([[0.5, 0.5, 0, 0], [-1, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def check_specification(
    srf: SRF,
    specification: Mapping[str, Any] | None = None,
    *,
    scene: Spectra | None = None,
    ioob_limits: Any = None,
    ioob_relative_to: str = "total",
) -> xr.Dataset:
    """Return the metrics and the IOOB of each detector and of the band, with pass or fail.

    Parameters
    ----------
    srf : SRF
        With its detectors, as from `fit_band`.
    specification : mapping, optional
        ``[low, high]`` for any of "centre", "fwhm", "lower_1pct" and "upper_1pct", in the SRF's
        unit, and "ioob", in percent. One number is the least "lower_1pct", or the most
        "upper_1pct" or "ioob".
    scene : Spectra, optional
        One spectrum. By default reflected sunlight plus the Earth's emission.
    ioob_limits, ioob_relative_to
        As ``limits`` and ``relative_to`` of `fdasrf.out_of_band`.

    Returns
    -------
    xarray.Dataset
        For each quantity, such as ``ioob``: its value and ``ioob_std`` by ``curve`` (the detectors,
        then "mean"), ``ioob_limits`` and ``ioob_verdict``. A verdict is "pass"; "marginal" for a
        value that passes by less than two standard uncertainties; "fail"; "unknown" for a value
        that is missing or incomplete; or empty where there is no limit.

    Notes
    -----
    The uncertainties are the SRF's own, propagated to first order, and NaN if it states none. A
    `DataWarning` names each value that lies within two of them of its limit, on either side.
    """
    return with_verdicts(measure(srf, scene, ioob_limits, ioob_relative_to), specification or {})


def measure(
    srf: SRF,
    scene: Spectra | None,
    ioob_limits: Any,
    ioob_relative_to: str,
    points: xr.Dataset | None = None,
) -> xr.Dataset:
    """Return the quantities and their uncertainties by curve, and whose IOOB is ``incomplete``.

    The `points` that the SRF was fitted to add the IOOB's errors that the fit does not hold.
    """
    if MEAN in srf.detectors:
        raise InputError(f"a detector is called {MEAN!r}; give it another name")
    curves = SRFSet({**srf.detectors, MEAN: srf})
    values, stds = np.transpose([_metrics(curve) for curve in curves.values()], (1, 2, 0))
    open_ended = np.isnan(values[2:]).any(axis=0)
    if open_ended.any():
        warn(
            "the response is still above 1% where the scans end, so some metrics are missing, and "
            "the IOOB leaves that side out; extend the scans"
        )
    with collect_doubts(show=False) as doubts:
        shares = out_of_band(curves, scene, limits=ioob_limits, relative_to=ioob_relative_to)
    # Each cause is reported once, not for every detector.
    for cause in dict.fromkeys(doubt.cause for doubt in doubts):
        warn(cause)
    if shares["ioob"].size != len(curves):
        raise InputError("the scene has several spectra; give one, such as their mean")
    variables = {}
    for end, metrics in ("", values), ("_std", stds):
        for name, row in zip(QUANTITIES, [*metrics, shares[f"ioob{end}"].values], strict=True):
            unit = "%" if name == "ioob" else srf.unit
            variables[name + end] = "curve", row.ravel(), {"units": unit}
    incomplete = open_ended | (shares["coverage"].values < MOSTLY_COVERED)
    table = xr.Dataset(variables, {"curve": list(curves)})
    if points is not None:
        lower, upper = sorted(ioob_limits or band_limits(srf.expansion))
        noise, shared = _ioob_errors(points, scene, lower, upper)
        table["ioob_std"].values = np.hypot(np.fmax(table["ioob_std"].values, noise), shared)
        incomplete |= _misses_out_of_band(points, upper - lower)
    return table.assign(incomplete=("curve", incomplete))


def _metrics(srf: SRF) -> tuple[Floats, Floats]:
    """Return the first four `QUANTITIES`, and their standard uncertainties."""
    at = np.r_[crossings(srf.expansion, 0.5), crossings(srf.expansion, 0.01)]
    gradients = crossing_gradients(srf.expansion, at)

    def combined(rows: Floats) -> Floats:
        missing = np.isnan(rows) @ (_FROM_CROSSINGS.T != 0)
        return np.where(missing, np.nan, np.nan_to_num(rows) @ _FROM_CROSSINGS.T)

    return combined(at), linear_std(srf, combined(gradients), _FROM_CROSSINGS.sum(axis=1))


def _misses_out_of_band(points: xr.Dataset, width: float) -> bool:
    """Tell whether the scans are too narrow, or saturated, to bound the IOOB from above."""
    x, unit = axis_of(points)
    if narrow := x[-1] - x[0] < _LEAST_SPAN * width:
        span = f"{x[0]:g} to {x[-1]:g} {unit}"
        warn("the scans stay near the band, and the IOOB misses any leak beyond", detail=span)
    return narrow or (points["used"].values & points["saturated"].values).any()


def _ioob_errors(
    points: xr.Dataset, scene: Spectra | None, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """Return two standard uncertainties of each detector's IOOB, and then of their mean's.

    Both are in percentage points, at fixed limits. The first is from the points' independent noise.
    The second is from correlated errors: an interpolated dark, the filter's estimated transmission
    and the segments' scales. A warning says if the points that were not divided by the source
    would together change the IOOB.
    """
    x, unit = axis_of(points)
    radiance = scene_at(scene, None if scene is None else scene.radiance.values, x, unit)
    used = points["used"].values
    width = np.zeros(used.shape)
    for index, own in enumerate(used.T):
        width[own, index] = np.diff(np.r_[x[own][0], (x[own][1:] + x[own][:-1]) / 2, x[own][-1]])
    response, std, dark, scale = (
        np.where(used, points.variables[key].values, 0)
        for key in ("response", "response_std", "dark_std", "scale_std")
    )
    weight = width * radiance[:, None]
    weight *= 100 / (weight * response).sum(axis=0)
    weight[(x > lower) & (x < upper)] = 0
    noise, darks = (np.linalg.norm(weight * error, axis=0) for error in (std, dark))
    bright = (points["scan"].values == "out_of_band") @ (weight * response)
    relative = points["filter_transmission_std"].values / points["filter_transmission"].values
    levels = np.hypot(bright * np.nan_to_num(relative), (weight * response * scale).sum(axis=0))

    corrected = points["source_divided"].values | points["bridged"].values
    gain = weight * np.where(corrected, 0, 1 / points["source"].values[:, None] - 1)
    count = used.shape[1]
    missed = (gain * response).sum() / count
    missed_std = np.linalg.norm(gain * np.hypot(std, dark)) / count
    # Noise alone gives these points a negative mean, as the threshold truncates it from above.
    real = (weight * response)[~corrected].sum() > 0
    if real and abs(missed) > max(_NOTICEABLE, 4 * missed_std):
        warn(
            "points below the SNR threshold hold a real signal between them, and dividing them by "
            "the source would change the IOOB; lower snr_threshold",
            detail=f"by {missed:+.2f} ± {missed_std:.2f} percentage points",
        )
    noise, darks = (np.r_[own, np.linalg.norm(own) / count] for own in (noise, darks))
    return noise, np.hypot(darks, np.r_[levels, levels.mean()])


def with_verdicts(table: xr.Dataset, specification: Mapping[str, Any]) -> xr.Dataset:
    """Return `measure`'s result with each quantity's limits and verdicts."""
    variables: dict[str, Any] = {}
    for name, least, most in zip(QUANTITIES, *_limits(specification), strict=True):
        value, std = table[name].values, table[f"{name}_std"].values
        margin = np.fmin(value - least, most - value)
        close = np.abs(margin) < _COVERAGE_FACTOR * std
        # An incomplete IOOB is a lower bound, which can fail but cannot pass.
        unknown = np.isnan(value) | (table["incomplete"].values & (name == "ioob"))
        verdict = np.select([margin < 0, unknown, close], list(VERDICTS[:3]), VERDICTS[3])
        for word, outcome in ("marginal", "met"), ("fail", "missed"):
            if (chosen := close & (verdict == word)).any():
                nearest = np.where(chosen, np.abs(margin), np.inf).argmin()
                warn(
                    f"a specification is {outcome} only within its error, so the verdict could "
                    "change with another measurement",
                    detail=f"{name} of {listed(table['curve'].values[chosen].tolist())}; nearest "
                    f"{value[nearest]:.6g} ± {std[nearest]:.2g} {table[name].attrs['units']}",
                )
        limited = np.isfinite([least, most]).any()
        variables[f"{name}_limits"] = ("bound", [least, most], table[name].attrs)
        variables[f"{name}_verdict"] = ("curve", np.where(limited, verdict, ""))
    return table.drop_vars("incomplete").assign(variables)


def _limits(specification: Mapping[str, Any]) -> Any:
    """Return the lower and the upper limit of each quantity; NaN where there is none."""
    limits = np.full((2, len(QUANTITIES)), np.nan)
    for name, given in specification.items():
        index = QUANTITIES.index(check_choice("specification", name, QUANTITIES))
        if np.ndim(given) or name in ("centre", "fwhm"):
            limits[:, index] = interval(given, f"the specification of {name}")
        else:
            limits[int(name != "lower_1pct"), index] = as_number(given, name, minimum=0)
    return limits
