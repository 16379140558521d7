"""Plots and pages of a retrieval's plan."""

from __future__ import annotations

from matplotlib.axes import Axes

from fdasrf.report import style
from fdasrf.report.model import covariate_axis, quantity_label
from fdasrf.report.page import Block, Section, Text, picture
from fdasrf.retrieval.planning import Plan, Plans


def plot(plan: Plan, ax: Axes | None = None) -> Axes:
    """Draw the centroid's standard error against the number of collocations."""
    ax, expected = style.axes_or_new(ax), plan.expected
    ax.loglog(expected["count"], expected["stderr"], "o-", color=style.BLUE, ms=4, label="error")
    ax.axhline(abs(plan.shift), color=style.GREY, ls="--", label="shift to detect")
    if plan.count:
        ax.axvline(plan.count, color=style.VERMILION, ls=":", label=f"{plan.count:,} collocations")
    ax.set(xlabel="Collocations", ylabel=quantity_label("standard error of centroid", plan.unit))
    ax.legend(frameon=False, fontsize="small")
    return ax


def _plot_worth(plan: Plan, name: str, ax: Axes) -> None:
    bins = plan.scenes[name]
    ax.plot(covariate_axis(ax, name, bins["value"]), bins["worth"], "o-", color=style.BLUE, ms=4)
    ax.axhline(1, color=style.GREY, lw=0.8)
    ax.set(ylabel="Worth, in average scenes", ylim=(0, None))


def overview(plan: Plan) -> list[Block]:
    """Return the answer and its plots."""
    return [
        Text(plan.verdict[:1].upper() + plan.verdict[1:] + ".", "verdict"),
        *(Text(warning, "warning") for warning in plan.warnings),
        picture("The error to expect.", plot, plan),
        *(
            picture(f"What a scene tells, by {name.replace('_', ' ')}.", _plot_worth, plan, name)
            for name in plan.scenes
        ),
    ]


def page(result: Plan | Plans) -> tuple[str, list[Section]]:
    """Return the title, and a section for each band."""
    plans = result.values() if isinstance(result, Plans) else [result]
    return "Plan of an SRF retrieval", [Section(f"Band {one.band}", overview(one)) for one in plans]
