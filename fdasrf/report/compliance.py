"""The page of a check against a specification."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from fdasrf.lab.compliance import DETAILS, PROVISIONAL, Compliance
from fdasrf.lab.specification import severity
from fdasrf.report import style
from fdasrf.report.page import Block, Picture, Section, Table, Text

_MOST_DRAWN = 40
_SHADES = {
    "pass": style.GREEN,
    "marginal": style.ORANGE,
    "unknown": style.GREY,
    "fail": style.VERMILION,
}


def plot(result: Compliance, ax: Axes | None) -> Axes:
    """Draw the matrix; of many bands, the worst. Provisional verdicts are paler."""
    ax, (header, *rows) = style.axes_or_new(ax), result.matrix()
    worst = dict.fromkeys(row["band"] for row in sorted(result.rows(), key=severity))
    shown = list(worst)[:_MOST_DRAWN]
    rows = [row for row in rows if row[0] in shown]
    for row in (row for row in result.rows() if row["band"] in shown):
        x, y = header.index(row["requirement"]), [each[0] for each in rows].index(row["band"])
        alpha = 0.2 if row["provisional"] else 0.55
        ax.add_artist(
            Rectangle((x - 0.475, y - 0.45), 0.95, 0.9, fc=_SHADES[row["verdict"]], alpha=alpha)
        )
        ax.text(x, y, rows[y][x].replace(" ", "\n"), ha="center", va="center", fontsize="small")
    ax.set_xticks(np.arange(1, len(header)), header[1:], rotation=30, ha="right")
    ax.set_yticks(range(len(rows)), [style.plain(row[0]) for row in rows])
    ax.set(xlim=(0.5, len(header) - 0.5), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(visible=False)
    return ax


def overview(result: Compliance) -> list[Block]:
    """Return each requirement's worst curve."""
    caption = "Each ± is one standard uncertainty, and 95% is the half width of the interval."
    return [Table(DETAILS, result.details(), caption)]


def page(result: Compliance) -> tuple[str, list[Section]]:
    """Return the title, the matrix, and the values behind it."""
    header, *rows = result.matrix()
    figure, (ax,) = style.new_figure(
        size=(1.5 + 0.8 * len(header), 1.2 + 0.45 * len(rows[:_MOST_DRAWN]))
    )
    plot(result, ax)
    caption = f"Verdicts and margins. A margin is negative outside the limits. ? {PROVISIONAL}"
    caption += f" These are the {_MOST_DRAWN} worst bands." * (len(rows) > _MOST_DRAWN)
    matrix: list[Block] = [
        Text(f"The worst verdict is: {result.verdict}.", "verdict"),
        Picture.of(figure, caption, wide=len(header) > 6),
    ]
    sections = [Section("Matrix", matrix), Section("Requirements", overview(result))]
    if len(every := result.details(detectors=True)) > len(result.rows()):
        sections.append(Section("Detectors", [Table(DETAILS, every)]))
    return "Compliance with the specification", sections
