"""Step 3: stitching of the in-band scan and the brighter out-of-band scan."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, as_floats, as_number
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.lab.overlap import IMPRECISE, UNDETERMINED, aligned, measure_overlap
from fdasrf.lab.points import (
    CORRECTIONS,
    GRID,
    SHARED_ERRORS,
    SIGNIFICANT,
    interval,
    normalised,
    require_step,
)

_KEPT = ("signal", "noise", "signal_std", "snr", "saturated", "source_divided")
# Points below this fraction of the peak signal are ignored in finding the half maximum, as
# division by a weak source can amplify their noise.
_FAINT = 0.05
# A filter's stated transmission may be off by this share without a warning.
_FILTER_TOLERANCE = 0.02


def stitch(
    in_band: xr.Dataset,
    out_of_band: xr.Dataset | None = None,
    *,
    stitch_snr: float = 3.0,
    stitch_at: Any = None,
    filter_transmission: Any = None,
) -> xr.Dataset:
    """Join the two scans of a band, and scale each detector to a peak of 1.

    The in-band scan is used outward from the band to the stitch. The out-of-band scan takes over
    at its first unsaturated point beyond that.

    Parameters
    ----------
    in_band, out_of_band : xarray.Dataset
        From `divide_by_source`. With no out-of-band scan, all of the in-band scan is used.
    stitch_snr : float
        Stitch where each detector's in-band SNR falls to this.
    stitch_at : (float, float), optional
        Stitch at these wavelengths instead, in the in-band scan's unit.
    filter_transmission : float or array_like, optional
        The neutral-density filter's: one number, or one for each in-band wavelength. By default
        it is estimated where the scans overlap unsaturated.

    Returns
    -------
    xarray.Dataset
        Every point of both scans, by (point, detector): its ``wavelength`` and ``scan``, whether
        it is ``used``, its ``response`` and ``response_std``, and what was done to it.

    Notes
    -----
    The filter's transmission T is the slope of the in-band against the out-of-band scan, through
    the origin, with errors in both. The in-band scan is divided by T.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.3.
    """
    require_step(in_band, "source_divided", "divide_by_source")
    x, unit = in_band["wavelength"].values, in_band["wavelength"].attrs["units"]
    in_band = _without_dead_detectors(in_band)
    names = in_band["detector"].values.tolist()
    shape = _filter_shape(filter_transmission, len(x))
    scans = {"in_band": in_band}
    used = [np.isfinite(in_band["signal"].values)]
    light = [shape[:, None] * np.ones(len(names))]
    ends, relative_std = np.full((2, len(names)), np.nan), np.nan
    if out_of_band is not None:
        scans["out_of_band"] = bright = _overlapping(out_of_band, in_band)
        factor, relative_std = _transmission(in_band, bright, shape, filter_transmission is None)
        light = [light[0] * factor, np.ones(bright["signal"].shape)]
        ends = _stitch_points(in_band, stitch_snr, stitch_at)
        used = _used_points(in_band, bright, ends)
    _check_saturation(scans, used, unit)

    def joined(name: str) -> Any:
        return np.concatenate([_values(scan, name) for scan in scans.values()])

    order = np.argsort(joined("wavelength"), kind="stable")
    sizes = [scan.sizes["wavelength"] for scan in scans.values()]
    thresholds = [scan["snr_threshold"].item() for scan in scans.values()]
    divisor = np.where(joined("source_divided"), joined("source")[:, None], 1) * np.vstack(light)
    by_point = {
        "scan": np.repeat(list(scans), sizes),
        "source": joined("source"),
        "band_snr": joined("band_snr"),
        "snr_threshold": np.repeat(thresholds, sizes),
    }
    gridded = {
        "used": np.vstack(used),
        "response": joined("signal") / divisor,
        "response_std": joined("signal_std") / divisor,
        **{name: joined(name) / divisor for name in SHARED_ERRORS},
        **{name: joined(name) for name in (*_KEPT, "scale_std")},
        **{flag: np.zeros(divisor.shape, bool) for flag in CORRECTIONS},
        **{before: np.full(divisor.shape, np.nan) for before in CORRECTIONS.values()},
    }
    peak = np.nansum(in_band["signal"].values, axis=1).argmax()
    transmission = light[0][peak] if len(scans) > 1 else ends[0]
    by_detector = {
        "stitch_lower": ends[0],
        "stitch_upper": ends[1],
        "filter_transmission": transmission,
        "filter_transmission_std": transmission * relative_std,
    }
    points = xr.Dataset(
        {name: ("point", values[order]) for name, values in by_point.items()}
        | {name: (GRID, values[order]) for name, values in gridded.items()}
        | {name: ("detector", values) for name, values in by_detector.items()},
        {"wavelength": ("point", joined("wavelength")[order], {"units": unit}), "detector": names},
    )
    return normalised(points)


def _values(scan: xr.Dataset, name: str) -> Any:
    """Return a variable's values; zeros for an error that the scan does not have."""
    return scan.variables[name].values if name in scan else np.zeros(scan["signal"].shape)


def _without_dead_detectors(scan: xr.Dataset) -> xr.Dataset:
    live = (scan["signal"].values > SIGNIFICANT * scan["signal_std"].values).sum(axis=0) >= 2
    if not live.any():
        raise InputError("no detector rises above its noise in the in-band scan; take more samples")
    if live.all():
        return scan
    dead = listed(scan["detector"].values[~live].tolist())
    warn("detectors that show no signal were left out", detail=dead)
    return scan.isel(detector=live)


def _filter_shape(transmission: Any, size: int) -> Floats:
    given = as_floats(1.0 if transmission is None else transmission, "filter_transmission")
    if given.shape not in ((), (size,)) or not ((given > 0) & (given <= 1)).all():
        raise InputError(
            "filter_transmission must be above 0 and at most 1 (not a percentage or an optical "
            "density), as one number or at every in-band wavelength"
        )
    return np.broadcast_to(given, size)


def _overlapping(scan: xr.Dataset, in_band: xr.Dataset) -> xr.Dataset:
    """Return the out-of-band scan, aligned with the in-band scan, which it must overlap."""
    require_step(scan, "source_divided", "divide_by_source")
    scan = aligned(scan, in_band)
    x, fine = scan["wavelength"].values, in_band["wavelength"].values
    if x[0] > fine[-1] or x[-1] < fine[0]:
        raise InputError(
            f"the scans do not overlap: in band {fine[0]:g} to {fine[-1]:g} "
            f"{scan['wavelength'].attrs['units']}, out of band {x[0]:g} to {x[-1]:g}; check the "
            "files and their units, or extend a scan"
        )
    return scan


def _transmission(
    in_band: xr.Dataset, bright: xr.Dataset, shape: Floats, estimate: bool
) -> tuple[Floats, float]:
    """Return each detector's factor on `shape`, and its relative uncertainty."""
    overlap = measure_overlap(in_band, bright, shape)
    relative = overlap.relative_std
    if (overlap.by_detector != 1).any():
        warn(
            "some detectors received a different fraction of the out-of-band scan's light, and "
            "were scaled by their own overlap; check the slit",
            detail=listed(in_band["detector"].values[overlap.by_detector != 1].tolist()),
        )
    if not estimate:
        if relative < UNDETERMINED and abs(overlap.ratio - 1) > max(
            5 * overlap.std, _FILTER_TOLERANCE
        ):
            warn(
                "the scans' overlap disagrees with filter_transmission, which was used as given",
                detail=f"{overlap.ratio:.3g} times it",
            )
        return overlap.by_detector, 0.0
    if relative > UNDETERMINED:
        raise InputError(
            "the scans do not overlap where both have signal and neither is saturated, so the "
            "filter's transmission cannot be estimated; give filter_transmission, or extend the "
            "in-band scan"
        )
    if relative > IMPRECISE:
        warn(
            "the filter's transmission, and so the out-of-band level, is poorly known from the "
            "overlap; give filter_transmission",
            detail=f"±{100 * relative:.0f}%",
        )
    if overlap.ratio > 1.1 + 3 * overlap.std:
        warn("the in-band scan is the brighter one; check that the files are not swapped")
    return overlap.by_detector * overlap.ratio, relative


def _half_maximum(scan: xr.Dataset) -> tuple[int, int]:
    """Return the first and the last point at which the band's mean is above half its peak."""
    signal = np.nansum(scan["signal"].values, axis=1)
    mean = np.where(signal > _FAINT * signal.max(), signal / scan["source"].values, 0)
    above = np.flatnonzero(mean >= mean.max() / 2)
    return above[0], above[-1]


def checked_stitch_at(in_band: xr.Dataset, stitch_at: Any) -> tuple[float, float]:
    """Return given stitching wavelengths, or refuse them if they do not enclose the band."""
    low, high = interval(stitch_at, "stitch_at")
    first, last = in_band["wavelength"].values[list(_half_maximum(in_band))]
    if not (low <= first and last <= high):
        raise InputError(
            f"stitch_at: {low:g} and {high:g} must lie either side of the band, {first:g} to "
            f"{last:g} {in_band['wavelength'].attrs['units']}; check their unit"
        )
    return low, high


def _stitch_points(scan: xr.Dataset, stitch_snr: float, stitch_at: Any) -> Floats:
    """Return each detector's lower and upper stitching wavelength."""
    x = scan["wavelength"].values
    if stitch_at is not None:
        ends = np.clip(checked_stitch_at(scan, stitch_at), x[0], x[-1])
        return np.outer(ends, np.ones(scan.sizes["detector"]))
    first, last = _half_maximum(scan)
    faint = scan["snr"].values < as_number(stitch_snr, "stitch_snr", minimum=0)
    index = np.arange(len(x))[:, None]
    below = np.where(faint & (index < first), index, -1).max(axis=0) + 1
    above = np.where(faint & (index > last), index, len(x)).min(axis=0) - 1
    return x[np.array([below, above])]


def _used_points(in_band: xr.Dataset, bright: xr.Dataset, ends: Floats) -> list[Bools]:
    """Return which points of each scan are used."""
    fine, x = (scan["wavelength"].values[:, None] for scan in (in_band, bright))
    measured, saturated = np.isfinite(bright["signal"].values), bright["saturated"].values
    # Beyond the stitch, the in-band scan is used up to the other's first unsaturated point.
    low = np.where(measured & ~saturated & (x < ends[0]), x, -np.inf).max(axis=0)
    high = np.where(measured & ~saturated & (x > ends[1]), x, np.inf).min(axis=0)
    inside = (fine > low) & (fine < high) & np.isfinite(in_band["signal"].values)
    covered = (x >= fine[0]) & (x <= fine[-1])
    outside = measured & ((x <= low) | (x >= high) | ~covered) & ~(saturated & covered)
    # A lobe beyond the stitch may saturate the bright scan again.
    for index in np.flatnonzero((saturated & covered & ((x < low) | (x > high))).any(axis=0)):
        lobe = np.interp(fine[:, 0], x[:, 0], saturated[:, index].astype(float)) > 0
        inside[:, index] |= lobe & np.isfinite(in_band["signal"].values[:, index])
    return [inside, outside]


def _check_saturation(scans: dict[str, xr.Dataset], used: list[Bools], unit: str) -> None:
    for (name, scan), kept in zip(scans.items(), used, strict=True):
        clipped = kept & scan["saturated"].values
        if not clipped.any():
            continue
        x = scan["wavelength"].values[clipped.any(axis=1)]
        detectors = listed(scan["detector"].values[clipped.any(axis=0)].tolist())
        where = f"{x[0]:g} to {x[-1]:g} {unit}, detectors {detectors}"
        if name == "in_band":
            raise InputError(
                f"the in-band scan is saturated ({where}); check that the scans are not swapped, "
                "use a denser filter, or exclude those detectors"
            )
        warn(
            "the out-of-band scan is saturated beyond the in-band scan, so the response there "
            "and the IOOB are too low; extend the in-band scan",
            detail=where,
        )
