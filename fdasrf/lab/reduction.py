"""Step 1: signal, noise and SNR from shutter-open and shutter-closed scans."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, as_number
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.core.missing import HUGE, undeclared_fills, valid_limits
from fdasrf.lab.clipping import clipped_statistics
from fdasrf.lab.darks import dark_levels, excess_variance
from fdasrf.lab.monitor import Monitor, check_exposure_steps, exposure_settings, read_monitor
from fdasrf.lab.noise import OpenScans, averaging_factor, scatter_variance
from fdasrf.lab.scan import (
    RAW_DIMS,
    by_reading,
    checked_scan,
    detector_names,
    mean_where,
    noted,
    notes_of,
)

_GRID = RAW_DIMS[:2]
# The standard uncertainties of a reduced scan's signal.
ERRORS = ("signal_std", "common_std", "dark_std")
# The largest fraction of a detector's points that may lack a reading.
_MOST_MISSING = 1 / 3
# Samples read at once: from a contiguous file, and from one that is chunked or not ordered by
# wavelength, which is slow to read in small parts.
_READ, _CHUNKED_READ = 2**22, 2**25
# Repeated readings are inconsistent if their scatter exceeds this fraction of the peak and this
# multiple of the dark noise.
_DISCORDANT, _ABOVE_DARK = 0.05, 10.0
_SCATTER_NOTE = "each point has one reading, so the noise is from the scatter between wavelengths"


def reduce_scan(scan: xr.Dataset, *, rejection: float = 3.0) -> xr.Dataset:
    """Return a scan's signal, noise and SNR, by wavelength and detector.

    Parameters
    ----------
    scan : xarray.Dataset
        As `fdasrf.read_scan` returns it: raw, or already reduced to a ``signal``.
    rejection : float
        Samples further than this many standard deviations from their scan's mean are dropped.

    Returns
    -------
    xarray.Dataset
        ``signal``, ``noise``, ``signal_std`` (the signal's standard uncertainty), ``snr`` and
        ``saturated`` by ascending wavelength and detector; ``band_snr``, the SNR averaged over
        the detectors, and ``source`` by wavelength. ``common_std`` is the part of ``signal_std``
        that the detectors share. ``dark_std`` is what an interpolated dark adds to it in a sum
        over wavelengths. The attribute ``note`` says what was assumed.

    Notes
    -----
    With counts C, the dark D, the integration time t, the gain g and the monitor's reading M, the
    signal is the mean over the open scans of (C − D)/(t·g) · M̄/M, and the source is M̄. The noise
    is the root sum square of the open and the closed scans' average standard deviations, so it is
    that of one sample.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.1.
    """
    scan = checked_scan(scan)
    rejection = as_number(rejection, "rejection", minimum=2)
    with np.errstate(invalid="ignore", divide="ignore"):
        points = _from_counts(scan, rejection) if "counts" in scan else _from_signal(scan)
    valid = _valid_points(points)
    # A lower bound on the noise keeps the SNR of noise-free input finite.
    least = 1e-12 * np.abs(points["signal"].values[valid]).max() or 1.0
    for name, bound in ("noise", least), ("signal_std", least / 10):
        points[name].values = np.maximum(points[name].values, bound)
    reduced, notes = merged_repeats(points, valid), notes_of(points)
    if settings := [name for name in ("integration_time", "gain") if name in scan.variables]:
        notes.append(f"the signal was divided by the {' and the '.join(settings)}")
        check_exposure_steps(reduced)
    return noted(reduced.drop_vars("exposure"), *notes_of(scan), *notes)


def _from_counts(scan: xr.Dataset, rejection: float) -> xr.Dataset:
    """Return the mean over the open scans of (counts − dark) / exposure, at a steady source."""
    x, counts = scan["wavelength"].values, scan.variables["counts"]
    statistics = mean, deviation, count = _scan_statistics(counts, rejection)
    shutter = scan.variables["shutter_open"].set_dims(RAW_DIMS[:3]).values
    setting, monitor = exposure_settings(scan), read_monitor(scan, shutter[..., None])
    present = (count >= 1) & np.isfinite(setting)
    present &= ~_unwritten(mean, deviation, ~shutter & (count >= 2))
    lit, closed = present & shutter, present & ~shutter
    darks = dark_levels(x, statistics, lit, closed, setting)
    exposure = np.broadcast_to(setting.real * setting.imag, mean.shape)

    constant = lit & (deviation == 0) & (darks.noise > 0)
    ceiling = _saturation_level(counts, mean[lit], constant[lit], np.isnan(deviation[lit]))
    saturated = present & (mean + 3 * np.nan_to_num(deviation) >= ceiling)
    # A saturated exposure is dropped where there is a shorter one.
    shortest = np.min(exposure, axis=2, where=lit, initial=np.inf, keepdims=True)
    lit &= ~(saturated & (exposure > shortest))

    light = monitor.relative[..., 0]
    if np.ptp(monitor.relative, axis=3).any():
        values = counts.set_dims(RAW_DIMS).values - darks.level[..., None]
        steady = (values / monitor.relative).reshape(-1, values.shape[-1])
        net, deviation, count = np.reshape(clipped_statistics(steady, rejection), statistics.shape)
    else:
        net, deviation = (mean - darks.level) / light, deviation / light
    net, deviation = net / exposure, deviation / exposure
    weight = np.where(lit, count * exposure**2, 0)
    signal, mean_exposure = mean_where(net, weight, 2), mean_where(exposure, weight, 2)
    weight /= weight.sum(axis=2, keepdims=True)
    if not np.isfinite(signal).any():
        raise InputError("no detector has both an open and a closed scan with data; add them")

    repeats = OpenScans(net, deviation, count, weight, signal, mean_exposure)
    excess, notes = excess_variance(statistics, closed, darks), []
    dark = excess * mean_where(np.sqrt(darks.variance) / exposure, weight, 2) ** 2
    sharing = mean_where(darks.sharing, weight, 2)
    if np.median(repeats.samples[np.isfinite(signal)]) < 2:
        variance, common = _scatter(x, signal, monitor, mean_exposure)
        noise = np.sqrt(variance)
        notes.append(_SCATTER_NOTE)
    else:
        variance, common, lit_noise = repeats.variance(excess)
        dark_noise = mean_where(darks.noise / exposure, weight, 2)
        variance, noise = variance + dark / sharing, np.hypot(lit_noise, dark_noise)
        _check_agreement(signal, np.fmax(lit_noise, np.sqrt(common)), dark_noise)
    if (sharing > 1).any():
        taken = closed.any(axis=(1, 2)).sum()
        notes.append(f"the dark was taken at {taken} wavelengths, and interpolated between them")
    points = _points(
        scan,
        monitor,
        notes,
        signal=signal,
        noise=noise,
        signal_std=np.sqrt(variance),
        common_std=np.sqrt(common),
        dark_std=np.sqrt(dark * (sharing - 1 / sharing)),
        saturated=(saturated & (lit | closed)).any(axis=2),
        exposure=mean_exposure,
    )
    opened = np.broadcast_to(shutter.any(axis=(1, 2)), x.shape)
    return points if opened.all() else points.isel(wavelength=opened)


def _from_signal(scan: xr.Dataset) -> xr.Dataset:
    """Return signal / exposure at a steady source, for a scan whose dark has been subtracted."""
    x = scan["wavelength"].values
    shape = len(x), scan.sizes.get("detector", 1)
    given = {
        name: np.broadcast_to(by_reading(scan, name, _GRID), shape)
        for name in ("signal", "noise", "signal_std", "saturated")
        if name in scan
    }
    signal = np.where(_fills(given["signal"]), np.nan, given["signal"])
    monitor = read_monitor(scan, np.ones((1, 1, 1, 1), bool))
    setting = exposure_settings(scan)[..., 0]
    exposure = np.broadcast_to(setting.real * setting.imag, shape)
    light, notes, common = exposure * monitor.relative[..., 0, 0], [], np.zeros(shape)
    readings = signal[np.isfinite(signal)]
    ceiling = _saturation_level(scan.variables["signal"], readings, False, "saturated" not in given)
    if "noise" in given and (given["noise"] < 0).any():
        raise InputError(f"the noise is {scan['noise'].min():g} at a point; it cannot be negative")
    if "signal_std" in given:
        if not (given["signal_std"] >= 0)[np.isfinite(signal)].all():
            raise InputError("signal_std is negative or missing at a point; correct it")
        std = given["signal_std"] / light
    elif "noise" in given:
        order = np.argsort(x)
        std = given["noise"] * averaging_factor(signal[order], given["noise"][order]) / light
    else:
        std, common = np.sqrt(_scatter(x, signal / light, monitor, light))
        notes.append(_SCATTER_NOTE)
    return _points(
        scan,
        monitor,
        notes,
        signal=signal / light,
        noise=given["noise"] / light if "noise" in given else std,
        signal_std=std,
        common_std=common,
        dark_std=np.zeros(shape),
        saturated=(signal >= ceiling) | (given.get("saturated", 0) > 0),
        exposure=exposure,
    )


def _points(scan: xr.Dataset, monitor: Monitor, notes: Iterable[str], **grids: Any) -> xr.Dataset:
    """Return arrays by [wavelength, detector] as a Dataset, in the scan's order."""
    variables: dict[str, Any] = {name: (_GRID, values) for name, values in grids.items()}
    coords = {"wavelength": scan.variables["wavelength"], "detector": detector_names(scan)}
    points = xr.Dataset(variables | {"source": ("wavelength", monitor.source)}, coords)
    return noted(points, *monitor.notes, *notes)


def _scatter(x: Floats, signal: Floats, monitor: Monitor, exposure: Floats) -> Floats:
    """Return the variance of single readings and its common part, with a noise model in counts."""
    source = np.where(monitor.source > 0, monitor.source, 1)[:, None]
    return scatter_variance(x, signal * exposure, source * exposure) / exposure**2


def _scan_statistics(counts: xr.Variable, rejection: float) -> Floats:
    """Return the mean, deviation and count of each scan, as [3, wavelength, detector, scan]."""
    contiguous = counts.dims[0] == "wavelength" and not counts.encoding.get("chunksizes")
    length = counts.sizes["wavelength"]
    step = max(1, (_READ if contiguous else _CHUNKED_READ) * length // counts.size)
    parts = []
    for start in range(0, length, step):
        try:
            block = counts.isel(wavelength=slice(start, start + step)).compute()
        except (RuntimeError, OSError) as error:
            raise InputError(f"the counts cannot be read ({error}); copy the file again") from None
        values = block.set_dims(RAW_DIMS).values
        statistics = clipped_statistics(values.reshape(-1, values.shape[-1]), rejection)
        parts.append(np.reshape(statistics, (3, *values.shape[:-1])))
    return np.concatenate(parts, axis=1)


def _fills(values: Floats) -> Bools:
    """Mark undeclared fill values in ``values[wavelength, ...]``.

    A positive one such as 65535 that occurs at several wavelengths may be saturation, and is kept.
    """
    fills = undeclared_fills(values, axis=None)
    counts = fills & (values > 0) & (values < HUGE)
    return fills & ~counts if len(np.unique(np.nonzero(counts)[0])) > 1 else fills


def _unwritten(mean: Floats, deviation: Floats, closed: Bools) -> Bools:
    """Return the scans that hold a fill value, or a constant far below the dark level."""
    blank = _fills(mean)
    for index in np.flatnonzero((deviation == 0).any(axis=(0, 2)) & closed.any(axis=(0, 2))):
        dark, noise = (np.median(each[:, index][closed[:, index]]) for each in (mean, deviation))
        if noise > 0:
            blank[:, index] |= (deviation[:, index] == 0) & (mean[:, index] < dark - 10 * noise)
    if blank.any():
        warn(
            "scans that hold one value, far from any reading, were left out",
            detail=f"{blank.sum()} scans",
        )
    return blank


def _saturation_level(data: xr.Variable, readings: Floats, constant: Any, single: Any) -> float:
    """Return the stated level of saturation, or else the one that `readings` show, or infinity.

    The largest reading is that level if two scans are `constant` at it despite the noise, or if
    readings that are `single` samples accumulate at it.
    """
    if np.isfinite(stated := valid_limits(data)[1]):
        # Allow for the rounding of packed and of single-precision values.
        return stated - max(abs(data.encoding.get("scale_factor", 0)), 1e-6 * abs(stated))
    top = float(readings.max(initial=-np.inf))
    counts = np.unique(readings[np.broadcast_to(single, readings.shape)], return_counts=True)[1]
    # Noise makes the highest values the rarest. Noise-free data repeat their lowest value too.
    accumulates = len(counts) > 5 and counts[-1] >= max(3, counts[-4:-1].sum()) and counts[0] < 3
    if not accumulates and np.sum(constant & (readings == top)) < 2:
        return np.inf
    warn(
        "the counts are clipped at one level, which was taken for saturation; state it as "
        "valid_max",
        detail=f"{top:g}",
    )
    return top


def _check_agreement(signal: Floats, scatter: Floats, dark_noise: Floats) -> None:
    peak = np.fmax.reduce(signal, axis=0)
    far = (scatter > _DISCORDANT * peak) & (scatter > _ABOVE_DARK * dark_noise) & (dark_noise > 0)
    # A few wavelengths may have been hit by spikes.
    if far.sum() > max(3 * signal.shape[1], 0.02 * signal.size):
        warn(
            "readings of the same wavelength disagree, and were averaged; if they are of different "
            "bands, detectors or settings, or a monitor was read with each, name that in columns",
            detail=f"by {np.median((scatter / peak)[far]):.0%} of the peak",
        )


def _valid_points(points: xr.Dataset) -> Bools:
    """Return the points that hold a measurement. Warn of the rest, or refuse if they are many."""
    valid = np.isfinite(points["signal"].values) & np.isfinite(points["noise"].values)
    if not valid.any():
        raise InputError("no wavelength has a reading; check the columns, or add the data")
    names, missing = points["detector"].values, (~valid).sum(axis=0)
    # A detector with no reading at all is left out later, as a dead one.
    many = (missing > _MOST_MISSING * len(valid)) & valid.any(axis=0)
    if many.any():
        raise InputError(
            f"{missing[many].sum()} of {valid[:, many].size} points have no reading, in detectors "
            f"{listed(names[many].tolist())}; fill them in, remove those wavelengths, or exclude "
            "those detectors"
        )
    if missing.any():
        affected = listed(names[missing > 0].tolist())
        detail = f"{missing.sum()} of {valid.size}, detectors {affected}"
        warn("points without a reading were left out", detail=detail)
    return valid


def merged_repeats(scan: xr.Dataset, weights: Floats | Bools) -> xr.Dataset:
    """Return a reduced scan by ascending wavelength, with the weighted mean of any repeats."""
    x, first, which = np.unique(scan["wavelength"].values, return_index=True, return_inverse=True)

    def mean(values: Floats, weight: Floats | Bools, power: int = 1) -> Floats:
        if len(x) == len(which):
            return np.where(weight > 0, values, np.nan)[first]
        total, norm = np.zeros((2, len(x), *values.shape[1:]))
        np.add.at(total, which, np.where(weight > 0, (weight * values) ** power, 0.0))
        np.add.at(norm, which, weight)
        return total ** (1 / power) / np.where(norm > 0, norm, np.nan)

    own = scan["source"].values
    source = mean(own, np.isfinite(own))
    # Each repeat is brought to the mean of their sources.
    factor = np.divide(source[which], own, np.ones(len(own)), where=own > 0)[:, None]
    merged = {name: mean(scan.variables[name].values * factor, weights, 2) for name in ERRORS}
    merged |= {
        name: mean(scan.variables[name].values * factor, weights) for name in ("signal", "noise")
    }
    others = [str(name) for name in scan if name not in (*merged, "source", "snr", "band_snr")]
    merged |= {name: mean(scan.variables[name].values, weights) for name in others}
    snr = merged["signal"] / merged["noise"]
    gridded = merged | {"snr": snr, "saturated": merged["saturated"] > 0}
    return xr.Dataset(
        {name: (_GRID, values) for name, values in gridded.items()}
        | {"band_snr": ("wavelength", mean_where(snr, 1, 1)), "source": ("wavelength", source)},
        {
            "wavelength": ("wavelength", x, scan["wavelength"].attrs),
            "detector": scan.variables["detector"],
        },
    )
