"""The figures of one band's lab processing, drawn from its record."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.metrics import band_limits
from fdasrf.core.srf import SRF
from fdasrf.lab.points import CORRECTIONS
from fdasrf.report import style
from fdasrf.report.srf import plot_points, plot_srf

_SIZE = (5.8, 3.3)
_SCANS = {"in_band": style.BLUE, "out_of_band": style.VERMILION}
_CAPTIONS = {
    "atmosphere_corrected": "The atmospheric correction",
    "bridged": "The bridge",
    "replaced": "The replacement",
}


def band_figures(srf: SRF, record: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    """Yield each figure that the band's processing calls for, with its caption."""
    names = record["detector"].values.tolist()
    # As in the memo, the middle detector is shown, here of those with no finding.
    typical = [name for name in names if not record["finding"].sel(detector=name)] or names
    shown = typical[len(typical) // 2]

    def new() -> tuple[Figure, Axes]:
        figure, (ax,) = style.new_figure(size=_SIZE)
        return figure, ax

    figure, ax = new()
    _response(ax, srf)
    yield figure, "The response over the whole range. The dashed line is 1% of the peak."
    figure, ax = new()
    plot_srf(srf, ax)
    yield figure, "The band: its mean, the mean's points, and each detector."
    figure, ax = new()
    _snr(ax, record, srf.unit)
    yield figure, _snr_caption(record)
    if np.isfinite(record["stitch_lower"].values).any():
        figure, ax = new()
        _stitch(ax, record.sel(detector=shown), srf.unit)
        yield figure, f"The stitch, detector {shown}. Hollow points are not used; × is saturated."
    for flag, before in CORRECTIONS.items():
        touched = [name for name in names if record[flag].sel(detector=name).any()]
        for name in touched if flag == "replaced" else [shown] if shown in touched else touched[:1]:
            figure, ax = new()
            _correction(ax, record.sel(detector=name), flag, before, srf)
            yield figure, f"{_CAPTIONS[flag]}, detector {name}."
    if record.attrs["settings"].get("remove_slit"):
        figure, ax = new()
        _slit(ax, srf)
        yield figure, "The removal of the slit function, for the band's mean."
    figure, ax = new()
    _ioob(ax, record)
    yield figure, "IOOB by detector, with two standard uncertainties."


def _finish(ax: Axes, unit: str, label: str = "Response") -> None:
    ax.set(xlabel=style.axis_label(unit), ylabel=label)
    ax.legend(frameon=False, fontsize="small")


def _log(ax: Axes, values: Floats, top: float = 2.0) -> None:
    positive = values[values > 0]
    ax.set_yscale("log", nonpositive="clip")
    if len(positive):
        ax.set_ylim(max(np.quantile(positive, 0.03) / 3, top * 1e-9), top)


def _response(ax: Axes, srf: SRF) -> None:
    x = plot_points(srf)
    for index, detector in enumerate(srf.detectors.values()):
        ax.plot(x, detector(x), color="0.75", linewidth=0.5, label=None if index else "detectors")
    ax.plot(x, srf(x), color=style.BLUE, linewidth=1.2, label="mean")
    ax.axhline(0.01, color=style.GREY, linestyle="--", linewidth=0.8)
    _log(ax, srf(x))
    _finish(ax, srf.unit)


def _snr(ax: Axes, record: xr.Dataset, unit: str) -> None:
    x, snr, limit = (record[key].values for key in ("wavelength", "band_snr", "snr_threshold"))
    snr = np.where(record["saturated"].values.any(axis=1), np.nan, snr)
    for scan, shade in _SCANS.items():
        own = record["scan"].values == scan
        if own.any():
            ax.plot(x[own], snr[own], color=shade, linewidth=0.8, label=_scan_label(scan))
            ax.plot(x[own], limit[own], "--", color=style.BLACK, linewidth=1)
    if np.isfinite(limit).any():
        levels = " and ".join(dict.fromkeys(f"{level:.2g}" for level in limit))
        ax.plot([], [], "--", color=style.BLACK, linewidth=1, label=f"threshold {levels}")
    _log(ax, np.r_[snr, limit], 3 * np.nanmax(snr))
    ax.set_ylim(bottom=np.fmin(ax.get_ylim()[0], np.fmin.reduce(limit) / 5) or None)
    _finish(ax, unit, "Band-averaged SNR")


def _snr_caption(record: xr.Dataset) -> str:
    rule = record.attrs["settings"].get("snr_rule", "band")
    return {
        "band": "Band-averaged SNR. Points above the threshold are divided by the source.",
        "point": "Band-averaged SNR. Each point is divided by the source if its own SNR passes.",
        "none": "Band-averaged SNR. Every point is divided by the source.",
    }[rule]


def _scan_label(scan: str) -> str:
    return f"{scan.replace('_', '-')} scan"


def _as_stitched(own: xr.Dataset) -> Floats:
    """Return one detector's response before any correction."""
    response = own["response"].values
    for before in reversed(CORRECTIONS.values()):
        response = np.where(np.isnan(own[before].values), response, own[before].values)
    return response


def _stitch(ax: Axes, own: xr.Dataset, unit: str) -> None:
    x, y, used = own["wavelength"].values, _as_stitched(own), own["used"].values
    near = _around(x, own["scan"].values == "in_band", 0.15)
    for scan, shade in _SCANS.items():
        part = near & (own["scan"].values == scan)
        clipped = part & own["saturated"].values
        spare = part & ~used & ~clipped
        ax.plot(x[spare], y[spare], "o", color=shade, ms=3, mfc="none", mew=0.5, alpha=0.6)
        ax.plot(x[clipped], y[clipped], "x", color=shade, ms=3, mew=0.5, alpha=0.6)
        ax.plot(x[part & used], y[part & used], "o", color=shade, ms=2.5, label=_scan_label(scan))
    for key in "stitch_lower", "stitch_upper":
        ax.axvline(own[key].item(), color=style.GREY, linestyle="--", linewidth=0.8)
    _log(ax, y[near])
    _finish(ax, unit)


def _around(x: Floats, part: Bools, share: float) -> Bools:
    low, high = x[part][[0, -1]]
    pad = share * (high - low) or 0.01 * low
    return (x >= low - pad) & (x <= high + pad)


def _correction(ax: Axes, own: xr.Dataset, flag: str, before: str, srf: SRF) -> None:
    x, after, touched = own["wavelength"].values, own["response"].values, own[flag].values
    old = np.where(touched, own[before].values, after)
    linear = flag == "atmosphere_corrected"
    low, high = band_limits(srf.expansion)
    near = own["used"].values & ((x >= low) & (x <= high) if linear else _around(x, touched, 0.4))
    ax.plot(x[near], old[near], ".-", color=style.BLACK, ms=3, linewidth=0.7, label="before")
    ax.plot(x[near], after[near], color=style.VERMILION, linewidth=1.3, label="after")
    if not linear:
        _log(ax, np.r_[old[near], after[near]], 2 * np.nanmax(after[near]))
    if flag == "bridged":
        anchors = np.hstack(own.attrs["settings"]["bridge"])
        ax.plot(anchors, np.interp(anchors, x[near], old[near]), "o", mfc="none", label="anchors")
    _finish(ax, srf.unit)


def _slit(ax: Axes, srf: SRF) -> None:
    x = plot_points(srf, whole=False)
    assert srf.samples is not None
    near = (srf.samples.x >= x[0]) & (srf.samples.x <= x[-1])
    before = srf.samples.x[near], srf.samples.response[near]
    ax.plot(*before, ".", color=style.BLACK, markersize=3, label="before")
    ax.plot(x, srf(x), color=style.VERMILION, linewidth=1.3, label="after")
    _finish(ax, srf.unit)


def _ioob(ax: Axes, record: xr.Dataset) -> None:
    names, value = record["curve"].values.tolist(), record["ioob"].values
    place, spread = np.arange(len(names)), 2 * record["ioob_std"].values
    failed = record["ioob_verdict"].values == "fail"
    for part, shade, mark in (~failed, style.BLUE, "o"), (failed, style.VERMILION, "X"):
        ax.errorbar(place[part], value[part], spread[part], fmt=mark, color=shade, markersize=4)
    limits = record["ioob_limits"].values
    for limit in limits[np.isfinite(limits)]:
        ax.axhline(limit, color=style.VERMILION, linestyle="--", label=f"limit {limit:g}%")
        ax.legend(frameon=False, fontsize="small", loc="lower right")
    top = np.fmax.reduce(np.r_[value + spread, limits[np.isfinite(limits)], 1e-3])
    ax.set_ylim(np.fmin.reduce(np.r_[0, value - spread]), 1.15 * top)
    step = len(names) // 18 + 1
    ticks = [*place[: -1 - step // 2 : step], place[-1]]
    ax.set_xticks(ticks, [style.plain(names[tick]) for tick in ticks], fontsize="small")
    ax.set(xlabel="Detector", ylabel="IOOB (%)")
