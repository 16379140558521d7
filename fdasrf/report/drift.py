"""Plots and pages of an SRF against time."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fdasrf.core.quality import runs_of
from fdasrf.core.units import axis_name
from fdasrf.report import style
from fdasrf.report.model import date_axis, quantity_label
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.report.retrieval import section_title
from fdasrf.retrieval.drift_result import Drift, Drifts, period_table
from fdasrf.retrieval.result import RELATIVE


def plot(drift: Drift, ax: Axes | None = None, *, parameter: str = "centroid_shift") -> Axes:
    """Draw one parameter against time: each period's 95% interval, and any smooth curve.

    A period whose interval holds zero is hollow and grey.
    """
    series = drift.parameters[parameter]
    ax, time = style.axes_or_new(ax), series["time"].values
    margin = 1.96 * series["stderr"].values
    value, clear = series["value"].values, np.abs(series["value"].values) > margin
    for rows, kind, hue, face in (
        (clear, "periods", style.BLUE, style.BLUE),
        (~clear, "not significant", style.GREY, "white"),
    ):
        if rows.any():
            points = time[rows], value[rows], margin[rows]
            ax.errorbar(*points, fmt="o", color=hue, mfc=face, ms=4, label=kind)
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
    clear = np.abs(response["value"].values - drift.prior(x)) > 1.96 * response["stderr"].values
    corners = np.asarray(mesh.get_coordinates())
    time, height = corners[0, :, 0], corners[:, 0, 1]
    hatched: dict[str, Any] = {"hatch": "////", "facecolor": "none", "edgecolor": "0.6", "lw": 0}
    for start, end, own in zip(time[:-1], time[1:], clear, strict=True):
        for run in runs_of(~own):
            ax.fill_between([start, end], height[run.start], height[run.stop], **hatched)
    ax.figure.colorbar(mesh, label="Retrieved − prior (% of peak)")
    date_axis(ax)
    ax.set_ylabel(style.axis_label(drift.prior.unit))
    ax.grid(False)


def _overview(drift: Drift) -> list[Block]:
    rows = period_table(drift)[1]
    counts = Counter(row[-1] for row in rows).most_common()
    verdict = f"Periods: {'; '.join(f'{n} of {len(rows)}, {text}' for text, n in counts)}. "
    ends = dict.fromkeys(f"{shift} in {period}" for period, shift, *_ in (rows[0], rows[-1]))
    verdict += f"The centroid shift is {', and '.join(ends)}."
    if drift.steps:
        verdict += f" A step comes before {', '.join(drift.steps)}."
    caption = "The SRF against time. Hatched: within a period's own 95% interval of the prior."
    return [
        Text(verdict, "verdict"),
        picture("The centroid shift, with 95% intervals.", plot, drift),
        *([picture(caption, _plot_response, drift)] if len(rows) > 1 else []),
        *(Text(warning, "warning") for warning in drift.warnings),
    ]


def _section(name: str, drift: Drift) -> Section:
    blocks, parameters = _overview(drift), drift.parameters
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
