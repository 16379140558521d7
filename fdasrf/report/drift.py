"""Plots and pages of an SRF against time."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from fdasrf.core.units import axis_name
from fdasrf.report import style
from fdasrf.report.model import date_axis, quantity_label
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.report.retrieval import section_title
from fdasrf.retrieval.drift_result import Drift, Drifts, period_table
from fdasrf.retrieval.result import RELATIVE


def plot(drift: Drift, ax: Axes | None = None, *, parameter: str = "centroid_shift") -> Axes:
    """Draw one parameter against time: each period's 95% interval, and any smooth curve."""
    series = drift.parameters[parameter]
    ax, time = style.axes_or_new(ax), series["time"].values
    margin = 1.96 * series["stderr"].values
    ax.errorbar(time, series["value"], margin, fmt="o", color=style.BLUE, ms=4, label="periods")
    if "smooth" in series:
        steps = np.flatnonzero(drift.table["after_step"].values)
        for index, rows in enumerate(np.split(np.arange(len(time)), steps)):
            y, margin = series["smooth"].values[rows], 1.96 * series["smooth_stderr"].values[rows]
            label = None if index else "smoothed"
            style.curve_with_margin(ax, time[rows], y, margin, style.VERMILION, label=label)
        for index, step in enumerate(steps):
            between = time[step - 1] + (time[step] - time[step - 1]) // 2
            ax.axvline(between, color=style.GREY, ls=":", label=None if index else "step")
        style.legend_above(ax)
    date_axis(ax)
    ax.set_ylabel(quantity_label(parameter.removesuffix("_kelvin"), series.units))
    return ax


def _plot_response(drift: Drift, ax: Axes) -> None:
    response = drift.response
    x = response[axis_name(drift.prior.unit)].values
    curves = response["smooth" if "smooth" in response else "value"].values
    change = 100 * (curves - drift.prior(x)) / drift.prior.expansion.maximum
    reach = max(np.abs(change).max(), 1e-6)
    mesh = ax.pcolormesh(response["time"], x, change.T, cmap="RdBu_r", vmin=-reach, vmax=reach)
    ax.figure.colorbar(mesh, label="Retrieved − prior (% of peak)")
    date_axis(ax)
    ax.set_ylabel(style.axis_label(drift.prior.unit))
    ax.grid(False)


def _overview(drift: Drift) -> list[Block]:
    blocks: list[Block] = [Text(warning, "warning") for warning in drift.warnings]
    if drift.steps:
        blocks.insert(0, Text(f"A step comes before {', '.join(drift.steps)}.", "verdict"))
    return [*blocks, picture("The centroid shift, with 95% intervals.", plot, drift)]


def _section(name: str, drift: Drift) -> Section:
    blocks = [*_overview(drift), picture("The SRF against time.", _plot_response, drift)]
    parameters = drift.parameters
    repeats = {"centroid_shift", "centroid", "offset" if "offset_kelvin" in parameters else ""}
    for key, series in parameters.items():
        if key not in repeats and series["stderr"].any():
            caption = f"The {key.replace('_kelvin', '')}, with 95% intervals."
            blocks.append(picture(caption, plot, drift, parameter=key))
    blocks += [Table(*period_table(drift)), Text(RELATIVE)]
    return Section(section_title(name, drift.band), blocks)


def page(result: Drift | Drifts) -> tuple[str, list[Section]]:
    """Return the title, and a section for each band."""
    named = result if isinstance(result, Drifts) else {result.band: result}
    return "In-flight SRF against time", [_section(name, one) for name, one in named.items()]


def overview(result: Drift | Drifts) -> list[Block]:
    """Return the centroid shift against time."""
    drifts = result.values() if isinstance(result, Drifts) else [result]
    return [block for one in drifts for block in (Text(repr(one)), *_overview(one))]
