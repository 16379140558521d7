"""What the pages of the collocation model share: axes, densities, effects and budgets."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes

from fdasrf.model.budget import short_notes
from fdasrf.model.labels import DATE_UNIT, as_dates
from fdasrf.report import style
from fdasrf.report.page import Block, Picture, Table, picture


def quantity_label(name: str, unit: str) -> str:
    """Return an axis label for a parameter or a covariate."""
    words = style.plain(name.replace("_", " "))
    words = words[:1].upper() + words[1:]
    return words if unit in ("", "1") else f"{words} ({style.unit_label(unit)})"


def date_axis(ax: Axes) -> None:
    """Label the x axis with dates."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    ax.set_xlabel("Date (UTC)")


def covariate_axis(ax: Axes, name: str, values: xr.DataArray) -> Any:
    """Label the x axis for a covariate, and return the positions of its values."""
    unit = values.attrs.get("units", "")
    if unit != DATE_UNIT and values.dtype.kind != "M":
        ax.set_xlabel(quantity_label(name, unit))
        if values.dtype.kind in "fiu" and np.allclose(values, np.round(values), rtol=1e-9, atol=0):
            ax.xaxis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5], integer=True))
        return values.values
    date_axis(ax)
    return as_dates(values.values) if unit == DATE_UNIT else values.values


def plot_effect(effect: xr.Dataset, ax: Axes) -> None:
    """Draw one fitted effect, with its 95% intervals. A curve is broken at gaps in the data."""
    (name,) = map(str, effect.dims)
    x = covariate_axis(ax, name, effect[name])
    error, margin = effect["error"].values, 1.96 * effect["stderr"].values
    style.zero_line(ax)
    if effect.attrs["levels"]:
        names = [style.plain(value) if isinstance(value, str) else f"{value:g}" for value in x]
        places, step = np.arange(len(x)), 1 + len(x) // 17
        ax.errorbar(places, error, margin, fmt="o", color=style.BLUE, ms=4, capsize=3)
        ax.set_xticks(places[::step], names[::step])
    else:
        steps = np.diff(x).astype(float)
        for run in np.split(np.arange(len(x)), np.flatnonzero(steps > 2.5 * np.median(steps)) + 1):
            if len(run) == 1:
                ax.errorbar(x[run], error[run], margin[run], fmt="o", color=style.BLUE, ms=3)
            style.curve_with_margin(ax, x[run], error[run], margin[run])
    ax.set_ylabel(f"Imager's error at the\nmean scene ({effect['error'].attrs['units']})")


def plot_density(density: xr.Dataset, name: str, ax: Axes) -> None:
    """Draw the pairs' density by scene and by their "bias" or "residual", on a log scale."""
    share = 100 * density[f"density_{name}_share"].transpose(..., "scene_bin").values
    shades = colors.LinearSegmentedColormap.from_list("density", ["0.88", "0.35"])
    edges = density["density_scene"].values, density[f"density_{name}"].values
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(share, 0), cmap=shades, norm="log", zorder=0.8)
    bar = ax.figure.colorbar(mesh, label="Pairs in a cell (%)", format="{x:g}", aspect=35)
    bar.ax.yaxis.set(
        major_locator=ticker.LogLocator(subs=(1, 3)), minor_locator=ticker.NullLocator()
    )


def density_block(
    density: xr.Dataset, name: str, labels: tuple[str, str], caption: str
) -> list[Block]:
    """Return a picture of `plot_density`; nothing for a result that does not hold it."""
    if f"density_{name}" not in density or not density[f"density_{name}_share"].sum():
        return []
    figure, (ax,) = style.new_figure(size=(5.6, 3.5))
    plot_density(density, name, ax)
    ax.axhline(0, color=style.BLUE, lw=1)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    return [Picture.of(figure, caption)]


def scene_label(unit: str) -> str:
    """Return the label of an axis of scenes, which are in K or in the spectra's unit."""
    return "Scene brightness temperature (K)" if unit == "K" else quantity_label("scene", unit)


def effect_blocks(effects: Mapping[str, xr.Dataset]) -> list[Block]:
    """Return a picture of each effect."""
    blocks: list[Block] = []
    for name, effect in effects.items():
        caption = f"The imager's error along {name}, about its mean, with 95% intervals."
        if aliases := effect.attrs["aliases"]:
            caption += f" It includes {aliases}, which these data cannot tell from it."
        blocks.append(picture(caption, plot_effect, effect))
    return blocks


def budget_blocks(budget: pd.DataFrame, quantity: str) -> list[Block]:
    """Return one band's budget of a `quantity`, such as "the bias"; nothing for an empty one."""
    if budget.empty:
        return []
    sizes = ("not known" if np.isnan(value) else f"{value:.2g}" for value in budget["contribution"])
    rows = zip(budget.index, budget["kind"], sizes, short_notes(budget), strict=True)
    header = ["effect", "kind", f"standard uncertainty ({budget['unit'].iloc[0]})", "note"]
    caption = (
        f"The uncertainty budget of {quantity}. Random effects shrink with more collocations, "
        "and common ones do not."
    )
    return [Table(header, list(map(list, rows)), caption)]


def variance_blocks(variances: pd.DataFrame) -> list[Block]:
    """Return one band's variance components; nothing if there are none."""
    cells = variances[["size", "unit", "note"]].itertuples()
    rows = [[name, f"{size:.2g}", unit, note] for name, size, unit, note in cells]
    caption = "The fitted size of each of the model's errors and changes, as a standard deviation."
    return [Table(["component", "size", "unit", "note"], rows, caption)] if rows else []
