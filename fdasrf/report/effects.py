"""Plots of the imager's error along a covariate, and the axes that covariates take."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import dates
from matplotlib.axes import Axes

from fdasrf.model.labels import DATE_UNIT, as_dates
from fdasrf.report import style
from fdasrf.report.page import Block, picture


def quantity_label(name: str, unit: str) -> str:
    """Return an axis label for a parameter or a covariate."""
    words = style.plain(name.replace("_", " "))
    words = words[:1].upper() + words[1:]
    return words if unit in ("", "1") else f"{words} ({style.unit_label(unit)})"


def date_axis(ax: Axes) -> None:
    """Give the x axis short date labels."""
    locator = dates.AutoDateLocator(minticks=3, maxticks=7)
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def covariate_axis(ax: Axes, name: str, values: xr.DataArray) -> Any:
    """Label the x axis for a covariate, and return the positions of its values."""
    unit = values.attrs.get("units", "")
    if unit != DATE_UNIT and values.dtype.kind != "M":
        ax.set_xlabel(quantity_label(name, unit))
        return values.values
    date_axis(ax)
    ax.set_xlabel("Date (UTC)")
    return as_dates(values.values) if unit == DATE_UNIT else values.values


def plot_effect(effect: xr.Dataset, ax: Axes) -> None:
    """Draw one fitted effect, with its 95% intervals. A curve is broken where data lack."""
    (name,) = map(str, effect.dims)
    x = covariate_axis(ax, name, effect[name])
    error, margin = effect["error"].values, 1.96 * effect["stderr"].values
    ax.axhline(0, color=style.GREY, lw=0.8)
    if effect.attrs["levels"]:
        names = [style.plain(value) if isinstance(value, str) else f"{value:g}" for value in x]
        places, step = np.arange(len(x)), 1 + len(x) // 17
        ax.errorbar(places, error, margin, fmt="o", color=style.BLUE, ms=4, capsize=3)
        ax.set_xticks(places[::step], names[::step])
    else:
        steps = np.diff(x).astype(float)
        for run in np.split(np.arange(len(x)), np.flatnonzero(steps > 2.5 * np.median(steps)) + 1):
            own, y, reach = x[run], error[run], margin[run]
            if len(run) == 1:
                ax.errorbar(own, y, reach, fmt="o", color=style.BLUE, ms=3)
            ax.plot(own, y, color=style.BLUE, lw=1.4)
            ax.fill_between(own, y - reach, y + reach, color=style.BLUE, alpha=0.25, lw=0)
    ax.set_ylabel(f"Imager's error at the\nmean scene ({effect['error'].attrs['units']})")


def effect_blocks(effects: Mapping[str, xr.Dataset]) -> list[Block]:
    """Return a picture of each effect."""
    blocks: list[Block] = []
    for name, effect in effects.items():
        caption = f"The imager's error along {name}, about its mean, with 95% intervals."
        if aliases := effect.attrs["aliases"]:
            caption += f" It includes {aliases}, which these data cannot tell from it."
        blocks.append(picture(caption, plot_effect, effect))
    return blocks
