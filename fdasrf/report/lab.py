"""The page of a lab result."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdasrf.lab.overlap import TYPICAL_QUANTILE
from fdasrf.lab.result import LabResult
from fdasrf.lab.specification import QUANTITIES, verdict_text
from fdasrf.report.lab_plots import band_figures
from fdasrf.report.page import Block, Picture, Section, Table, Text

_HEADER = ["centre", "bandwidth", "lower 1%", "upper 1%", "IOOB (%)", "specification"]


def with_error(value: float, std: float) -> str:
    """Return a value and its uncertainty, both to the second digit of that.

    >>> with_error(443.12512, 0.00123), with_error(14.98612, np.nan), with_error(np.nan, np.nan)
    ('443.1251 ± 0.0012', '14.9861', '-')
    """
    if not np.isfinite(value):
        return "-"
    if not 0 < std < np.inf:
        return f"{value:.6g}"
    decimals = int(np.clip(1 - np.floor(np.log10(std)), 0, 8))
    return f"{value:.{decimals}f} ± {std:.{decimals}f}"


def _cells(curve: dict[str, Any], judged: list[dict[str, Any]]) -> list[object]:
    verdict = verdict_text(each["verdicts"] for each in judged)
    return [*(with_error(curve[key], curve[f"{key}_std"]) for key in QUANTITIES), verdict]


def plot(result: LabResult, ax: Axes | None) -> Axes:
    """Draw the response on a log scale."""
    return (result.srfs if len(result.srfs) > 1 else result.srf).plot(ax, log=True)


def overview(result: LabResult) -> list[Block]:
    """Return the table of bands, and the recipes that failed."""
    rows = [
        [
            band["band"],
            band["unit"],
            *_cells(band, [band, *band["detectors"]]),
            len(band["warnings"]),
        ]
        for band in result.rows()
    ]
    caption = "Each band's mean. A band fails if any of its detectors does."
    failures = [
        Text(f"a band failed: {message}", "warning") for message in result.failures.values()
    ]
    return [*failures, Table(["band", "unit", *_HEADER, "warnings"], rows, caption)]


def _limit(limits: list[float]) -> str:
    low, high = np.isfinite(limits)
    if low and high:
        return f"{limits[0]:g} to {limits[1]:g}"
    return f"≥ {limits[0]:g}" if low else f"≤ {limits[1]:g}"


def _band(result: LabResult, band: dict[str, Any]) -> Section:
    srf, record, unit = result.srfs[band["band"]], result.records[band["band"]], band["unit"]
    blocks: list[Block] = [Text(text, "warning") for text in band["warnings"]]
    blocks += [Picture.of(figure, caption) for figure, caption in band_figures(srf, record)]
    rows = [
        [own["detector"], *_cells(own, [own]), own.get("finding", "")]
        for own in (*band["detectors"], {**band, "detector": "mean"})
    ]
    if len(band["detectors"]) > 1:
        rows.append(["spread", *(f"{own:.2g}" for own in band["detector_spread"].values()), "", ""])
    if band["limits"]:
        limits = (
            _limit(band["limits"][key]) if key in band["limits"] else "" for key in QUANTITIES
        )
        rows.append(["limit", *limits, "", ""])
    caption = f"Wavelengths are in {unit}, and each ± is one standard uncertainty."
    blocks.append(Table(["detector", *_HEADER, "finding"], rows, caption))
    transmission, std = (record[f"filter_transmission{end}"].values for end in ("", "_std"))
    if np.isfinite(transmission).any():
        how = f"± {np.min(std):.2g}, estimated from the overlap" if std.any() else "as given"
        usual = np.quantile(transmission, TYPICAL_QUANTILE, method="lower")
        blocks.append(Text(f"The filter's transmission is {usual:.4g} {how}."))
    if slit := band["slit_widening"]:
        removed = "was removed" if record.attrs["settings"].get("remove_slit") else "is left in"
        wide = slit["upper_1pct"] - slit["lower_1pct"]
        blocks.append(
            Text(
                f"The slit widens the band by {slit['fwhm']:.3g} {unit} at half maximum, and by "
                f"{wide:.3g} {unit} between the 1% points. That {removed}."
            )
        )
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
