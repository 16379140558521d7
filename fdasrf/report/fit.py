"""The page of fitted SRFs, with the OCM paper's checks of each."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdasrf.core.band_table import band_table
from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.metric_errors import error_notes
from fdasrf.core.metrics import METRIC_NAMES
from fdasrf.core.progress import tracked
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set, notes_by_band
from fdasrf.core.stated_sigma import tables_of
from fdasrf.core.text import with_error
from fdasrf.fitting.detectors import FEWEST_DETECTORS, OUT_OF_FAMILY, detector_family
from fdasrf.fitting.options import is_built_in
from fdasrf.fitting.summary import FitSummary, summarise_fit
from fdasrf.fitting.validation import validate_fit
from fdasrf.io.output import PathLike
from fdasrf.report import style
from fdasrf.report.page import Block, Picture, Section, Table, Text, picture
from fdasrf.report.srf import plot_bands, plot_metrics, plot_points, plot_srf

# A band's plots and trials take a second. So of over 16 bands only the worst few get them.
_MOST_CHECKED, _WORST = 16, 3
# Of more bands than this, only some get a section.
_MOST_BANDS, _SOME_BANDS = 48, 12
_PANELS_IN_ROW = 6
_FIGURES = {
    "samples": "samples",
    "flagged": "flagged",
    "dof": "degrees of freedom",
    "smoothing": "β",
    "cost": "cost",
    "rms_residual": "RMS residual / peak",
}


def write_fit_report(srf: SRF | SRFSet, path: PathLike) -> None:
    """Write the page of fitted bands."""
    bands = as_set(srf)
    if not any(band.fit_info for band in bands.values()):
        raise InputError(
            f"band {next(iter(bands))} is not a fit, so there is nothing to check; fit it"
        )
    # The page states each band's missing metrics itself.
    with collect_doubts(show=False):
        summary = summarise_fit(bands)
    summary.report(path)


def page(summary: FitSummary) -> tuple[str, list[Section]]:
    """Return the title, a table of all bands, and a section for each fit."""
    bands, blocks = summary.bands, _summary(summary)
    fits = {record["band"]: record for record in summary.records if "settings" in record}
    shown = checked = list(fits)
    if len(fits) > _MOST_CHECKED:
        checked = sorted(fits, key=lambda name: -fits[name]["rms_residual"])[:_WORST]
        text = f"Plots and trials follow for the largest residuals: {', '.join(checked)}. "
        if len(fits) > _MOST_BANDS:
            some = np.linspace(0, len(fits) - 1, _SOME_BANDS).round()
            shown = [name for index, name in enumerate(fits) if index in some or name in checked]
            text += f"Tables follow for {_SOME_BANDS} evenly spaced bands too. "
        text += f"For those of other bands, report {_MOST_CHECKED} or fewer at a time."
        blocks += [_panels(bands.select(*shown)), Text(text)]
    sections = [
        Section(f"Band {name}", _band(bands[name], fits[name], name in checked))
        for name in tracked(shown, "Checking the fits")
    ]
    return "Fitted spectral responses", [Section("Summary", blocks), *sections]


def _rounded(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


def _summary(summary: FitSummary) -> list[Block]:
    bands, rows = summary.bands, []
    for record in summary.records:
        figures = [record.get(key) for key in _FIGURES]
        cells = [_rounded(value, 3) if isinstance(value, float) else value for value in figures]
        rows.append([record["band"], record["unit"], *_centre_and_width(record), *cells])
    header = ["band", "unit", "centre", "±", "FWHM", "±", *_FIGURES.values()]
    blocks: list[Block] = [Table(header, rows, "Each ± is one standard uncertainty.")]
    blocks += map(Text, notes_by_band(bands, lambda band: (*band.notes, *error_notes(band))))
    if len(bands) > 1:
        blocks += [picture("All bands.", plot_bands, bands), _trend(bands, "band")]
    return blocks


def _panels(bands: SRFSet) -> Picture:
    """Draw each band in a small panel. The layout is fixed, as fitting it would take longest."""
    rows = -(-len(bands) // _PANELS_IN_ROW)
    margins = {"left": 0.02, "right": 0.98, "bottom": 0.2 / rows, "top": 1 - 0.17 / rows}
    figure, axes = style.new_figure(
        rows, _PANELS_IN_ROW, size=(11.5, 1.6 * rows), gridspec_kw=margins | {"hspace": 0.6}
    )
    figure.set_layout_engine("none")
    for ax in axes[len(bands) :]:
        ax.remove()
    for ax, (name, band) in zip(axes, bands.items(), strict=False):
        x = plot_points(band, whole=False)
        for table in tables_of(band):
            if table.samples is not None:
                points = table.samples.x, table.samples.response / table.expansion.maximum
                ax.plot(*points, ".", color=style.BLACK, ms=1.5)
        ax.plot(x, band(x) / band.expansion.maximum, color=style.BLUE, lw=1)
        ax.set(xlim=x[[0, -1]], ylim=(-0.05, 1.1), yticks=[])
        ax.locator_params("x", nbins=3)
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_title(
            f"{style.plain(name, longest=16)} ({style.unit_label(band.unit)})", y=1, size=9
        )
    return Picture.of(figure, "Each fit and its samples, for a peak of 1.", wide=True)


def _centre_and_width(record: dict[str, Any]) -> list[float]:
    centre, fwhm = (_rounded(record.get(f"{name}_std", np.nan)) for name in ("centre", "fwhm"))
    return [record["centre"], centre, record["fwhm"], fwhm]


def _trend(curves: SRF | SRFSet, against: str) -> Picture:
    figure, axes = style.new_figure(1, 2, size=(11.5, 3.2))
    plot_metrics(curves, axes)
    caption = f"Centre and width against {against}, with one standard uncertainty."
    return Picture.of(figure, caption, wide=True)


def _parameters(band: SRF) -> list[Block]:
    assert band.fit_info is not None
    found = band.fit_info.parameters
    rows = [[name, each.value, _rounded(each.std), each.unit] for name, each in found.items()]
    return [Table(["parameter", "value", "±", "unit"], rows, "As fitted.")] if rows else []


def _band(band: SRF, record: dict[str, Any], in_full: bool) -> list[Block]:
    with collect_doubts(show=False) as doubts:
        band.metrics()
    blocks: list[Block] = [Text(doubt.cause, "warning") for doubt in doubts]
    if in_full:
        blocks += [
            picture("The fit, with its pointwise 95% band.", plot_srf, band),
            picture("Its whole range, on a log scale.", plot_srf, band, log=True),
        ]
    blocks += [_detectors(band)] if band.detectors else _parameters(band)
    if in_full and len(band.detectors) > 1:
        blocks.append(_trend(band, "detector"))
    if in_full:
        blocks += _trials(band)
    moved = [
        f"{name} from {each['table']:.6g} to {with_error(each['fit'], each['std'])}"
        for name, each in record["moved"].items()
    ]
    if moved:
        text = f"The band's fit moved these by more than their errors: {'; '.join(moved)}."
        blocks.append(Text(text))
    return blocks


def _trials(band: SRF) -> list[Block]:
    blocks: list[Block] = []
    if band.detectors:
        # A mean has no measurements of its own to drop.
        name = list(band.detectors)[len(band.detectors) // 2]
        band = band.detectors[name]
        blocks = [Text(f"The checks below are of detector {name}."), *_parameters(band)]
    try:
        checks = validate_fit(band)
        return [*blocks, _metrics(checks, band.unit), _checks(band, checks)]
    except InputError as error:
        return [*blocks, Text(f"The fit cannot be repeated for its checks: {error}.")]


def _detectors(band: SRF) -> Table:
    assert band.fit_info is not None
    with collect_doubts(show=False):
        records = band_table(SRFSet(band.detectors), band.unit).records
    header = ["detector", "centre", "±", "FWHM", "±"]
    rows: list[list[object]] = [[each["band"], *_centre_and_width(each)] for each in records]
    if band.fit_info.settings.get("together"):
        # These detectors are too alike to be compared, so the fit has noted its own verdict.
        header.append("")
        for row in rows:
            row.append("out of family" if f"{OUT_OF_FAMILY}: {row[0]}" in band.notes else "")
    elif len(rows) >= FEWEST_DETECTORS:
        family = detector_family(band)
        header += ["distance from the median (%)", ""]
        for row, distance, odd in zip(
            rows, family["distance"].values, family["out_of_family"].values, strict=True
        ):
            row += [_rounded(100 * distance), "out of family" if odd else ""]
    caption = f"The detectors, in {band.unit}."
    if len(rows) < 2:
        return Table(header, rows, caption)
    spread = band.metrics_spread()
    caption += f" Their standard deviation is {spread.centre:.2g} in centre, and {spread.fwhm:.2g}"
    return Table(header, rows, f"{caption} in FWHM.")


def _metrics(checks: xr.Dataset, unit: str) -> Table:
    squares = checks["change"].values ** 2
    trials = np.isfinite(squares).sum(axis=0)
    change = np.sqrt(np.nansum(squares, axis=0) / np.where(trials, trials, np.nan))
    rows = [
        ["table", *checks["before"].values.tolist()],
        ["fit", *checks["after"].values.tolist()],
        ["± (standard uncertainty)", *map(_rounded, checks["std"].values)],
        [f"RMS change without {checks.attrs['drop']:.0%} of the samples", *map(_rounded, change)],
    ]
    return Table(["", *METRIC_NAMES], rows, f"Metrics before and after, in {unit}.")


def _checks(srf: SRF, checks: xr.Dataset) -> Picture:
    figure, (cost, spots, dropped) = style.new_figure(1, 3, size=(11.5, 3.2))
    _plot_cost(srf, checks, cost)
    x, response = checks["x"].values, checks["response"].values
    deviation, flagged = 100 * checks["deviation"].values, checks["flagged"].values
    spots.plot(x, deviation, ".", color=style.BLUE, ms=3)
    if flagged.any():
        spots.plot(x[flagged], deviation[flagged], "x", color=style.VERMILION, label="flagged")
        spots.legend(frameon=False, fontsize="small")
    trial, sample = np.nonzero(np.isfinite(checks["refitted"].values))
    missed = 100 * (response[sample] - checks["refitted"].values[trial, sample])
    dropped.plot(x[sample], missed, ".", color=style.BLUE, ms=3)
    near = plot_points(srf, whole=False)[[0, -1]]
    for ax, label in (spots, "Sample − fit"), (dropped, "Dropped sample − refit"):
        ax.axhline(0, color=style.GREY, lw=0.8)
        ax.set(xlabel=style.axis_label(srf.unit), ylabel=f"{label} (% of peak)", xlim=near)
    worst = np.abs(deviation).argmax()
    caption = (
        "The cost of a plain smoothing spline against β; the spot deviations in the band; and the "
        f"error at samples dropped at random, in {checks.sizes['trial']} trials. The largest "
        f"deviation anywhere is {deviation[worst]:.2g}% of the peak, at {x[worst]:.6g} {srf.unit}."
    )
    return Picture.of(figure, caption, wide=True)


def _plot_cost(srf: SRF, checks: xr.Dataset, ax: Axes) -> None:
    assert srf.fit_info is not None
    beta = checks["beta"].values
    for name, dashes, label in ("cost", "-", "cost"), ("squares", "--", "squared residuals"):
        ax.loglog(beta, np.maximum(checks[name].values, 1e-30), dashes, label=label)
    settings = srf.fit_info.settings
    # With a basis or a penalty of the user's, β is not that of this spline.
    if (chosen := srf.fit_info.smoothing) > 0 and is_built_in(settings):
        label = "equivalent β" if settings["smoothing"] == "auto" else "chosen β"
        ax.axvline(chosen, color=style.GREY, ls=":", label=label)
    ax.set(xlabel="β (nm³)", ylabel="Cost, for a peak of 1")
    ax.legend(frameon=False, fontsize="small")
