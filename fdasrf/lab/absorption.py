"""Steps 4 and 5: corrections for absorption by the air in the laboratory's light path."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.lab.points import axis_of, corrected
from fdasrf.lab.scan import checked_table, table_at

# The least transmission that is corrected: the division then amplifies errors twentyfold.
_OPAQUE = 0.05
# The largest mean difference between a transmission table and its average over one scan step.
_UNRESOLVED = 0.03
# The largest residual of a bridge's anchors, in the natural logarithm, beyond their noise.
_NOT_LOG_LINEAR = 0.25


def correct_atmosphere(
    points: xr.Dataset, wavelength: ArrayLike, transmission: ArrayLike
) -> xr.Dataset:
    """Divide the in-band scan's points by the transmission of the air path.

    Parameters
    ----------
    points : xarray.Dataset
        From `stitch`.
    wavelength, transmission : array_like
        A table in the points' unit, from 0 to 1, at the monochromator's resolution. It must span
        the band between its 1% points; points beyond its ends are left as they are.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.2.
    """
    x, unit = axis_of(points)
    axis, values = checked_table(wavelength, transmission, "transmission")
    if np.nanmin(values) < 0 or np.nanmax(values) > 1.05:
        raise InputError(
            f"the atmosphere's transmission runs from {np.nanmin(values):g} to "
            f"{np.nanmax(values):g}; give it from 0 to 1"
        )
    response, std = points["response"].values, points["response_std"].values
    own = points["used"].values & (points["scan"].values == "in_band")[:, None]
    factor = table_at(x, axis, values)
    band = (own & (response > np.maximum(0.01, 5 * std))).any(axis=1)
    if np.isnan(factor[band]).any():
        raise InputError(
            f"the atmosphere's table spans {np.nanmin(axis):g} to {np.nanmax(axis):g} {unit}, but "
            f"the band {x[band][0]:g} to {x[band][-1]:g}; extend it, or check its unit"
        )
    _check_resolution(x[band], axis, values)
    opaque = own.any(axis=1) & (factor < _OPAQUE)
    if opaque.any():
        detail = f"{opaque.sum()} wavelengths"
        warn(f"points where the air passes under {_OPAQUE:.0%} were left out", detail=detail)
        points = points.assign(used=points["used"].copy(data=points["used"] & ~opaque[:, None]))
    factor = np.where(factor < _OPAQUE, np.nan, factor)[:, None]
    where = own & np.isfinite(factor)
    return corrected(points, "atmosphere_corrected", where, response / factor, std / factor)


def _check_resolution(x: Floats, axis: Floats, values: Floats) -> None:
    """Warn of a table, such as a line-by-line one, whose lines the scan cannot have resolved."""
    if len(x) < 2:
        return
    across = x[:, None] + np.gradient(x)[:, None] * np.linspace(-0.5, 0.5, 41)
    sampled = table_at(np.clip(across, x[0], x[-1]).ravel(), axis, values).reshape(across.shape)
    if np.abs(sampled[:, 20] - sampled.mean(axis=1)).mean() > _UNRESOLVED:
        warn(
            "the atmosphere's table has lines finer than the scan's steps; smooth it with the "
            "monochromator's slit function first"
        )


def bridge(points: xr.Dataset, anchors: ArrayLike) -> xr.Dataset:
    """Replace the response from the first anchor to the last by a line in its logarithm.

    Each detector gets one least-squares line through the logarithm of its response at the
    anchors. A `DataWarning` says where the anchors are not collinear, or not above the noise.

    Parameters
    ----------
    points : xarray.Dataset
        From `stitch`.
    anchors : array_like
        Two or more wavelengths that the absorption does not touch, in the points' unit.

    Notes
    -----
    ln f = a + b·λ is fitted with equal weights, and carries the anchors' uncertainties.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.2.
    """
    x, unit = axis_of(points)
    at = np.unique(as_floats(anchors, "bridge"))
    if len(at) < 2 or not x[0] <= at[0] < at[-1] <= x[-1]:
        raise InputError(
            f"a bridge needs two or more anchors within the scans, {x[0]:g} to {x[-1]:g} {unit}; "
            f"got {listed(f'{anchor:g}' for anchor in at)}"
        )
    used, old, old_std = (points[name].values for name in ("used", "response", "response_std"))
    where = used & ((x >= at[0]) & (x <= at[-1]))[:, None]
    response, std = old.copy(), old_std.copy()
    names, skipped, worst = points["detector"].values.tolist(), [], 0.0
    for index, name in enumerate(names):
        own, inside = used[:, index], where[:, index]
        level, error = _log_at(at, x[own], old[own, index], old_std[own, index])
        usable = np.isfinite(level)
        # A line through anchors that are all at one end would be an extrapolation.
        if usable.sum() < 2 or np.ptp(at[usable]) < np.ptp(at) / 2:
            skipped.append(name)
            where[:, index] = False
            continue
        solver = np.linalg.pinv(np.vander(at[usable] - at.mean(), 2))
        weights = np.vander(np.r_[x[inside], at[usable]] - at.mean(), 2) @ solver
        line, on_line = np.split(weights @ level[usable], [inside.sum()])
        worst = max(worst, float((np.abs(level[usable] - on_line) - 3 * error[usable]).max()))
        response[inside, index] = np.exp(line)
        std[inside, index] = np.exp(line) * np.sqrt(weights[: len(line)] ** 2 @ error[usable] ** 2)
    if skipped:
        warn(
            "the bridge's anchors are lost in noise, so it was left out; choose other anchors",
            detail=f"detectors {listed(skipped)}",
        )
    elif not where.any():
        raise InputError(f"no point lies between the anchors {at[0]:g} and {at[-1]:g} {unit}")
    if worst > _NOT_LOG_LINEAR:
        warn(
            "the response is not log-linear at the bridge's anchors, so the bridge misstates it",
            detail=f"by a factor of {np.exp(worst):.2g}",
        )
    return corrected(points, "bridged", where, response, std)


def _log_at(at: Floats, x: Floats, y: Floats, std: Floats) -> tuple[Floats, Floats]:
    """Return the logarithm of the response at the anchors, or NaN, and its uncertainty."""
    usable = np.where(y > 2 * std, y, np.nan)
    return np.interp(at, x, np.log(usable), np.nan, np.nan), np.interp(at, x, std / usable)
