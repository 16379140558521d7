"""The plot and the page of a band adjustment."""

from __future__ import annotations

from matplotlib.axes import Axes

from fdasrf.intercal.sbaf import BandAdjustment, BandAdjustments, counterpart
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.report.style import BLUE, GREY, ORANGE, axes_or_new, legend_above, plain, unit_label

_MOST_POINTS = 3000


def plot(result: BandAdjustment, ax: Axes | None = None) -> Axes:
    """Draw the target less its counterpart, and the target less its adjusted value."""
    ax, values = axes_or_new(ax), result.values[:: 1 + len(result.values) // _MOST_POINTS]
    adjusted = result(values[:, :-1] if len(result.source) > 1 else values[:, 0])
    nearest = counterpart(result.values)
    source = values[:, nearest]
    for estimate, label, colour in (source, "unadjusted", ORANGE), (adjusted, "adjusted", BLUE):
        ax.plot(source, values[:, -1] - estimate, ".", ms=3, color=colour, label=label)
    ax.axhline(0, color=GREY, linewidth=0.8)
    unit = unit_label(result.unit)
    ax.set_xlabel(f"Source, {plain(result.source[nearest])} ({unit})")
    ax.set_ylabel(f"Target − source\n({unit})")
    legend_above(ax, markerscale=3)
    return ax


def overview(result: BandAdjustment) -> list[Block]:
    """Return the formula, its errors and its coefficients."""
    formula, errors = result.summary().split("\n", 1)
    columns = result.terms, result.coefficients, result.coefficients_std
    rows = [[term, f"{value:.10g}", std] for term, value, std in zip(*columns, strict=True)]
    return [Text(formula, "verdict"), Text(errors), Table(["term", "coefficient", "±"], rows)]


def _section(result: BandAdjustment) -> Section:
    """Return an adjustment's formula and plot, as part of a page."""
    drawn = picture("Each point is one spectrum.", plot, result)
    return Section(f"{', '.join(result.source)} to {result.target}", [*overview(result), drawn])


def page(result: BandAdjustment | BandAdjustments) -> tuple[str, list[Section]]:
    """Return the title and the sections of a page of one adjustment, or of several."""
    each = result.adjustments if isinstance(result, BandAdjustments) else [result]
    return "Spectral band adjustment", [_section(own) for own in each]
