"""The page of a lab result."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdasrf.lab.overlap import TYPICAL_QUANTILE
from fdasrf.lab.result import HEADER, LabResult, detector_table, mean_row, slit_text
from fdasrf.report.lab_plots import band_figures
from fdasrf.report.page import Block, Picture, Section, Table, Text


def plot(result: LabResult, ax: Axes | None) -> Axes:
    """Draw the response on a log scale."""
    return (result.srfs if len(result.srfs) > 1 else result.srf).plot(ax, log=True)


def overview(result: LabResult) -> list[Block]:
    """Return the table of bands, and the recipes that failed."""
    rows = [
        [band["band"], band["unit"], *mean_row(band)[1:-1], len(band["warnings"])]
        for band in result.rows()
    ]
    caption = "Each band's mean. A band fails if any of its detectors does."
    failures = [
        Text(f"a band failed: {message}", "warning") for message in result.failures.values()
    ]
    return [*failures, Table(["band", "unit", *HEADER[1:-1], "warnings"], rows, caption)]


def _band(result: LabResult, band: dict[str, Any]) -> Section:
    srf, record, unit = result.srfs[band["band"]], result.records[band["band"]], band["unit"]
    blocks: list[Block] = [Text(text, "warning") for text in band["warnings"]]
    blocks += [Picture.of(figure, caption) for figure, caption in band_figures(srf, record)]
    caption = f"Wavelengths are in {unit}, and each ± is one standard uncertainty."
    blocks.append(Table(HEADER, detector_table(band), caption))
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
