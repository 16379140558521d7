"""The plot and the page of a band adjustment."""

from __future__ import annotations

from matplotlib.axes import Axes

from fdasrf.intercal.sbaf import BandAdjustment, BandAdjustments, counterpart
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.report.style import (
    BLUE,
    COLOURS,
    ORANGE,
    axes_or_new,
    colour,
    legend_above,
    plain,
    unit_label,
    zero_line,
)

_MOST_POINTS = 3000


def plot(result: BandAdjustment, ax: Axes | None = None) -> Axes:
    """Draw the target less its counterpart, and the target less its adjusted value.

    After a split, draw the first for each part in its own colour, with that part's fit.
    """
    ax, nearest = axes_or_new(ax), counterpart(result.values)
    for index, (label, part) in enumerate((result.parts or {"": result}).items()):
        values = part.values[:: 1 + len(result.values) // _MOST_POINTS]
        values = values[values[:, nearest].argsort()]
        source, target, lone = values[:, nearest], values[:, -1], len(result.source) == 1
        adjusted = part(source if lone else values[:, :-1])
        if result.parts:
            marker, hue = ".x+"[index // len(COLOURS) % 3], colour(index)
            ax.plot(source, target - source, marker, ms=3, color=hue, label=plain(label))
            if lone:
                ax.plot(source, adjusted - source, color=hue, lw=1)
        else:
            ax.plot(source, target - source, ".", ms=3, color=ORANGE, label="unadjusted")
            ax.plot(source, target - adjusted, ".", ms=3, color=BLUE, label="adjusted")
    zero_line(ax)
    unit = unit_label(result.unit)
    ax.set_xlabel(f"Source, {plain(result.source[nearest])} ({unit})")
    ax.set_ylabel(f"Target − source\n({unit})")
    legend_above(ax, markerscale=3)
    return ax


def overview(result: BandAdjustment) -> list[Block]:
    """Return the formula, its errors and its coefficients."""
    formula, errors = result.summary().split("\n")[:2]
    columns = result.terms, result.coefficients, result.coefficients_std
    rows = [[term, f"{value:.10g}", std] for term, value, std in zip(*columns, strict=True)]
    blocks: list[Block] = [
        Text(formula, "verdict"),
        Text(errors),
        Table(["term", "coefficient", "±"], rows),
    ]
    parts = [
        [label, len(part.values), part.summary().split("\n")[0], part.held_out_error]
        for label, part in result.parts.items()
    ]
    if parts:
        blocks.append(Table(["part", "spectra", "adjustment", "held-out error"], parts))
    return blocks


def _section(result: BandAdjustment) -> Section:
    """Return an adjustment's formula and plot, as part of a page."""
    drawn = picture("Each point is one spectrum.", plot, result)
    return Section(f"{', '.join(result.source)} to {result.target}", [*overview(result), drawn])


def page(result: BandAdjustment | BandAdjustments) -> tuple[str, list[Section]]:
    """Return the title and the sections of a page of one adjustment, or of several."""
    each = result.adjustments if isinstance(result, BandAdjustments) else [result]
    return "Spectral band adjustment", [_section(own) for own in each]
