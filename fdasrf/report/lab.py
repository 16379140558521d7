"""The page of a lab result, with pictures of each step drawn from its record."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.metrics import band_limits
from fdasrf.core.srf import SRF
from fdasrf.lab.compliance import PROVISIONAL
from fdasrf.lab.overlap import TYPICAL_QUANTILE
from fdasrf.lab.points import CORRECTIONS
from fdasrf.lab.result import HEADER, LabResult, detector_table, mean_row, slit_text
from fdasrf.report import style
from fdasrf.report.page import Block, Picture, Section, Table, Text, picture
from fdasrf.report.srf import finish, plot_points, plot_srf

_SCANS = (
    ("in_band", style.BLUE, "in-band scan"),
    ("out_of_band", style.VERMILION, "out-of-band scan"),
)
_RULES = {
    "band": "Points above the threshold are divided by the source.",
    "point": "Each point is divided by the source if its own SNR passes.",
    "none": "Every point is divided by the source.",
}
_CAPTIONS = {
    "atmosphere_corrected": "The atmospheric correction",
    "bridged": "The bridge",
    "replaced": "The replacement",
}


def plot(result: LabResult, ax: Axes | None) -> Axes:
    """Draw the response on a log scale."""
    return (result.srfs if len(result.srfs) > 1 else result.srf).plot(ax, log=True)


def overview(result: LabResult) -> list[Block]:
    """Return the table of bands, and the recipes that failed."""
    rows = [
        [band["band"], band["unit"], *mean_row(band)[1:-1], len(band["warnings"])]
        for band in result.rows()
    ]
    caption = f"Each band's mean. A band fails if any of its detectors does. {PROVISIONAL}"
    failures = [
        Text(f"a band failed: {message}", "warning") for message in result.failures.values()
    ]
    return [*failures, Table(["band", "unit", *HEADER[1:-1], "warnings"], rows, caption)]


def _band(result: LabResult, band: dict[str, Any]) -> Section:
    srf, record, unit = result.srfs[band["band"]], result.records[band["band"]], band["unit"]
    blocks: list[Block] = [Text(text, "warning") for text in band["warnings"]]
    blocks += band_pictures(srf, record)
    caption = f"Wavelengths are in {unit}, and each ± is one standard uncertainty."
    blocks.append(Table(HEADER, detector_table(band), caption))
    if len(srf.budget.parts) > 1:
        caption = f"The uncertainty budget of the mean, in {unit}."
        blocks.append(Table(*srf.budget.cells(), caption))
    transmission, std = (record[f"filter_transmission{end}"].values for end in ("", "_std"))
    if np.isfinite(transmission).any():
        how = f"± {np.min(std):.2g}, estimated from the overlap" if std.any() else "as given"
        typical = np.quantile(transmission, TYPICAL_QUANTILE, method="lower")
        blocks.append(Text(f"The filter's transmission is {typical:.4g} {how}."))
    if slit := slit_text(band):
        removed = "was removed" if record.attrs["settings"].get("remove_slit") else "is left in"
        blocks.append(Text(f"T{slit[1:]}. That {removed}."))
    blocks += [Text(f"Note: {text}.") for text in band["notes"]]
    settings = [
        [key, json.dumps(value, ensure_ascii=False), _origin(key, record.attrs["recipe"])]
        for key, value in record.attrs["settings"].items()
    ]
    inputs = [[key, *own.values()] for key, own in record.attrs["inputs"].items()]
    blocks += [
        Table(["setting", "value", "from"], settings),
        Table(["input", "file", "checksum"], inputs),
    ]
    return Section(f"Band {band['band']}", blocks)


def _origin(key: str, recipe: dict[str, Any]) -> str:
    return "recipe" if key in recipe else "scan" if key in ("unit", "medium") else "preset"


def page(result: LabResult) -> tuple[str, list[Section]]:
    """Return the page's title and sections."""
    sections = [Section("Summary", overview(result))]
    sections += [_band(result, band) for band in result.rows()]
    return "Spectral response from lab scans", sections


def band_pictures(srf: SRF, record: xr.Dataset) -> Iterator[Picture]:
    """Yield each picture that the band's processing calls for."""
    names, settings = record["detector"].values.tolist(), record.attrs["settings"]
    # As in the memo, the middle detector is shown, here of those with no finding.
    typical = [name for name in names if not record["finding"].sel(detector=name)] or names
    shown = typical[len(typical) // 2]
    yield picture("The whole range. The dashed line is 1% of the peak.", _whole_range, srf)
    yield picture("The band's mean and each detector, with a single run's points.", plot_srf, srf)
    rule = _RULES[settings.get("snr_rule", "band")]
    yield picture(f"Band-averaged SNR. {rule}", _snr, record, srf.unit)
    if np.isfinite(record["stitch_lower"].values).any():
        caption = f"The stitch, detector {shown}. Hollow points are not used; × is saturated."
        yield picture(caption, _stitch, record.sel(detector=shown), srf.unit)
    for flag, title in _CAPTIONS.items():
        touched = [name for name in names if record[flag].sel(detector=name).any()]
        for name in touched if flag == "replaced" else [shown] if shown in touched else touched[:1]:
            own = record.sel(detector=name)
            yield picture(f"{title}, detector {name}.", _correction, own, flag, srf)
    if settings.get("remove_slit"):
        yield picture("The removal of the slit function, for the band's mean.", _slit, srf)
    yield picture("IOOB by detector, with its 95% interval.", _ioob, record)


def _whole_range(srf: SRF, ax: Axes) -> None:
    plot_srf(srf, ax, log=True).axhline(0.01, color=style.GREY, linestyle="--", linewidth=0.8)


def _snr(record: xr.Dataset, unit: str, ax: Axes) -> None:
    x, snr, limit = (record[key].values for key in ("wavelength", "band_snr", "snr_threshold"))
    snr = np.where(record["saturated"].values.any(axis=1), np.nan, snr)
    for scan, shade, label in _SCANS:
        own = record["scan"].values == scan
        if own.any():
            ax.plot(x[own], snr[own], color=shade, linewidth=0.8, label=label)
            ax.plot(x[own], limit[own], "--", color=style.BLACK, linewidth=1)
    if np.isfinite(limit).any():
        levels = " and ".join(dict.fromkeys(f"{level:.2g}" for level in limit))
        ax.plot([], [], "--", color=style.BLACK, linewidth=1, label=f"threshold {levels}")
    finish(ax, unit, "Band-averaged SNR", np.r_[snr, limit])
    ax.set_ylim(bottom=np.fmin(ax.get_ylim()[0], np.fmin.reduce(limit) / 5) or None)


def _stitch(own: xr.Dataset, unit: str, ax: Axes) -> None:
    x, y, used = (own[key].values for key in ("wavelength", "response", "used"))
    for before in reversed(CORRECTIONS.values()):
        y = np.where(np.isnan(own[before].values), y, own[before].values)
    near = _around(x, own["scan"].values == "in_band", 0.15)
    for scan, shade, label in _SCANS:
        part = near & (own["scan"].values == scan)
        clipped = part & own["saturated"].values
        spare = part & ~used & ~clipped
        ax.plot(x[spare], y[spare], "o", color=shade, ms=3, mfc="none", mew=0.5, alpha=0.6)
        ax.plot(x[clipped], y[clipped], "x", color=shade, ms=3, mew=0.5, alpha=0.6)
        ax.plot(x[part & used], y[part & used], "o", color=shade, ms=2.5, label=label)
    for key in "stitch_lower", "stitch_upper":
        ax.axvline(own[key].item(), color=style.GREY, linestyle="--", linewidth=0.8)
    finish(ax, unit, log=y[near])


def _around(x: Floats, part: Bools, share: float) -> Bools:
    low, high = x[part][[0, -1]]
    pad = share * (high - low) or 0.01 * low
    return (x >= low - pad) & (x <= high + pad)


def _correction(own: xr.Dataset, flag: str, srf: SRF, ax: Axes) -> None:
    x, after, touched = own["wavelength"].values, own["response"].values, own[flag].values
    old = np.where(touched, own[CORRECTIONS[flag]].values, after)
    linear = flag == "atmosphere_corrected"
    low, high = band_limits(srf.expansion)
    near = own["used"].values & ((x >= low) & (x <= high) if linear else _around(x, touched, 0.4))
    ax.plot(x[near], old[near], ".-", color=style.BLACK, ms=3, linewidth=0.7, label="before")
    ax.plot(x[near], after[near], color=style.VERMILION, linewidth=1.3, label="after")
    if flag == "bridged":
        anchors = np.hstack(own.attrs["settings"]["bridge"])
        ax.plot(anchors, np.interp(anchors, x[near], old[near]), "o", mfc="none", label="anchors")
    finish(ax, srf.unit, log=None if linear else np.r_[old[near], after[near]])


def _slit(srf: SRF, ax: Axes) -> None:
    x = plot_points(srf, whole=False)
    assert srf.samples is not None
    near = (srf.samples.x >= x[0]) & (srf.samples.x <= x[-1])
    before = srf.samples.x[near], srf.samples.response[near]
    ax.plot(*before, ".", color=style.BLACK, markersize=3, label="before")
    ax.plot(x, srf(x), color=style.VERMILION, linewidth=1.3, label="after")
    finish(ax, srf.unit)


def _ioob(record: xr.Dataset, ax: Axes) -> None:
    names, value = record["curve"].values.tolist(), record["ioob"].values
    place, spread = np.arange(len(names)), record["ioob_expanded"].values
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
