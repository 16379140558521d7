"""Plots and the page of a bias."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.text import rounded, with_error
from fdasrf.intercal.bias_result import RELATIVE, Bias, table_cell
from fdasrf.report import style
from fdasrf.report.model import (
    budget_blocks,
    covariate_axis,
    date_axis,
    density_block,
    effect_blocks,
    plot_density,
    quantity_label,
    scene_label,
    variance_blocks,
)
from fdasrf.report.page import Block, Picture, Section, Table, Text, picture

# After a split into more parts than this, they are shown together, and not each in full.
_MOST_PARTS_IN_FULL = 4


def plot(result: Bias, ax: Axes | None = None, *, against: str = "scene") -> Axes:
    """Draw the bias of every band that has the first one's unit."""
    dataset, used = result.to_dataset(), [name for name in result if result[name].collocations]
    names = [name for name in used if result[name].bias_unit == result[used[0]].bias_unit]
    effects = {name: result.effects_of(name) for name in names}
    known = dict.fromkeys(["scene", "time", *(key for own in effects.values() for key in own)])
    if check_choice("axis", against, known) == "time" and not dataset.sizes["time"]:
        raise InputError("the collocations have no time; plot against the scene")
    ax = style.axes_or_new(ax)
    for index, name in enumerate(names):
        if against in ("scene", "time"):
            (_by_scene if against == "scene" else _by_time)(dataset.sel(band=name), index, ax)
        elif against in effects[name]:
            effect = effects[name][against]
            x = covariate_axis(ax, against, effect[against])
            _points(ax, dataset.sel(band=name), x, effect["error"], effect["stderr"], index)
            ax.set_ylabel(f"Imager's error at the mean scene ({result[name].bias_unit})")
    ax.legend(frameon=False)
    return ax


def _by_scene(band: xr.Dataset, index: int, ax: Axes) -> None:
    classes, hue = band["binned_scene"].values, style.colour(index)
    x, fit, std = classes, band["binned_line"].values, band["binned_line_std"].values
    if "curve_scene" in band:
        if band["model"].item() == "curve":
            ax.plot(x, fit, color=hue, linewidth=1, linestyle=":")
        # Omit the coldest scenes: dL/dT is near 0 there, so the bias in K would set the scale.
        x, fit, std = (band[f"curve_{name}"].values for name in ("scene", "bias", "bias_std"))
        shown = x >= np.nanmin(classes) - 0.2 * (np.nanmax(classes) - np.nanmin(classes))
        x, fit, std = x[shown], fit[shown], std[shown]
    style.curve_with_margin(ax, x, fit, std, hue)
    _points(ax, band, classes, band["binned_bias"], band["binned_bias_std"], index)
    thermal = band["bias_unit"].item() == "K"
    standard = band["standard_scene" if thermal else "standard_radiance"].item()
    ax.plot(standard, band["bias"].item(), "D", color=hue, markerfacecolor="white", ms=8)
    ax.set_xlabel(_scene_label(band))


def _scene_label(band: xr.Dataset) -> str:
    return scene_label("K" if band["bias_unit"].item() == "K" else band["offset"].attrs["units"])


def _over_pairs(band: xr.Dataset, index: int, ax: Axes) -> None:
    if "density_bias" in band:
        plot_density(band, "bias", ax)
    _by_scene(band, index, ax)


def _by_time(band: xr.Dataset, index: int, ax: Axes) -> None:
    _points(ax, band, band["time"].values, band["course_bias"], band["course_bias_std"], index)
    _time_axis(ax, band, index)


def _time_axis(ax: Axes, band: xr.Dataset, index: int) -> None:
    for step in range(band.sizes.get("step", 0)):
        ends = [band[f"step_{end}"].values[step] for end in ("earliest", "latest")]
        if not np.isnat(ends[1]):
            ax.axvspan(*ends, color=style.colour(index), alpha=0.15, lw=1.5)
    date_axis(ax)
    ax.set_xlabel(f"Start of the {band.attrs['period']} (UTC)")


def _points(
    ax: Axes, band: xr.Dataset, x: np.ndarray, y: xr.DataArray, std: xr.DataArray, index: int
) -> None:
    label = style.plain(band["band"].item())
    ax.errorbar(
        x, y.values, std.values, fmt="o", ms=3.5, lw=1, color=style.colour(index), label=label
    )
    style.zero_line(ax)
    ax.set_ylabel(f"Imager − sounder ({band['bias_unit'].item()})")


def _table(result: Bias) -> Table:
    header = ["band", "bias", "± in all", "unit", "scene (K)", "gain (%)", "collocations"]
    rows = [
        [
            name,
            with_error(b.bias, b.bias_std, signed=True),
            rounded(b.total_std, b.total_std),
            b.bias_unit,
            b.standard_scene,
            with_error(100 * (b.slope - 1), 100 * b.slope_std, signed=True),
            b.collocations,
            b.overpasses,
            b.verdict,
        ]
        for name, b in result.items()
        if b.collocations
    ]
    caption = "Imager less sounder. ± is the regression's standard uncertainty, then the budget's."
    return Table([*header, "overpasses", "verdict"], rows, caption)


def overview(result: Bias) -> list[Block]:
    """Return what a notebook shows."""
    *lines, _ = result.summary().splitlines()
    return [_table(result), *(Text(line.strip()) for line in lines), Text(RELATIVE)]


def _main_figure(band: xr.Dataset, index: int) -> Picture:
    curved = "model" in band and band["model"].item() == "curve"
    fit = "the fitted curve, the line that fails (dotted)" if curved else "the regression"
    caption = f"{band['band'].item()}: means of equally full classes, {fit}, "
    caption += "and the standard scene (diamond)"
    caption += ", over the pairs' density." if "density_bias" in band else "."
    if "covariate" in band and (covariate := band["covariate"].item()):
        caption += f" The means are not adjusted for {covariate}."
    return picture(caption, _over_pairs, band, index)


def _pictures(band: xr.Dataset, index: int) -> list[Block]:
    labels = _scene_label(band), f"Residual ({band['bias_unit'].item()})"
    caption = "The pairs less the regression and its covariates, outliers included."
    pictures = density_block(band, "residual", labels, caption)
    if band["course_bias"].count() > 1:
        figure, (top, bottom) = style.new_figure(2, size=(5.6, 3.5), sharex=True)
        _by_time(band, index, top)
        top.set(xlabel="", ylabel=f"Bias ({band['bias_unit'].item()})")
        gain, std = 100 * (band["course_slope"] - 1), 100 * band["course_slope_std"]
        _points(bottom, band, band["time"].values, gain, std, index)
        bottom.set_ylabel("Slope − 1 (%)")
        _time_axis(bottom, band, index)
        caption = "The bias at the standard scene, and the slope, with one standard uncertainty."
        stepped = "step_size" in band and band["step_size"].count()
        pictures.append(Picture.of(figure, f"{caption} Steps are shaded." if stepped else caption))
    return pictures


def _by_part(parts: xr.Dataset, variable: str, ax: Axes) -> None:
    places, step = np.arange(parts.sizes["band"]), 1 + parts.sizes["band"] // 17
    ax.errorbar(places, parts["bias"], parts["bias_std"], fmt="o", ms=4, capsize=3)
    labels = [style.plain(label) for label in parts["part"].values]
    slanted: dict[str, Any] = {"rotation": 20, "ha": "right"} if max(map(len, labels)) > 6 else {}
    ax.set_xticks(places[::step], labels[::step], **slanted)
    ax.set_xlabel(quantity_label(variable, ""))
    ax.set_ylabel(f"Imager − sounder ({parts['bias_unit'].values[0]})")


def _section(result: Bias, dataset: xr.Dataset, name: str, index: int) -> Section:
    band, (headline, *facts) = result[name], result.findings(name)
    blocks: list[Block] = [*map(Text, facts)]
    if name not in result.srfs:
        blocks = [Text(headline, "verdict"), _main_figure(dataset.sel(band=name), index), *blocks]
    unit, budget = dataset["offset"].attrs["units"], result.budget
    rows = [
        [title, *(table_cell(band, key) for key in (own, f"{own}_std", f"correction_{own}"))]
        for own, title in (("offset", f"offset ({unit})"), ("slope", "slope"))
    ]
    caption = "imager = offset + slope × sounder; corrected = offset + slope × imager"
    blocks.append(Table(["", "regression", "±", "correction"], rows, caption))
    blocks += _pictures(dataset.sel(band=name), index)
    if "part" in dataset:
        parts = dataset.isel(
            band=((dataset["whole_band"] == name) & (dataset["part"] != "")).values
        )
        variable = str(result.options.get("split")).partition("=")[0]
        caption = "The bias of each part of the split, with one standard uncertainty."
        blocks += [picture(caption, _by_part, parts, variable)] if parts.sizes["band"] else []
    blocks += effect_blocks(result.effects_of(name))
    blocks += budget_blocks(budget[budget["band"] == name], "the bias")
    blocks += variance_blocks(result.variances.query("band == @name"))
    return Section(name, blocks)


def page(result: Bias) -> tuple[str, list[Section]]:
    """Return the title, every band's verdict and main figure, and then each one's details."""
    dataset = result.to_dataset()
    chosen = [Text(f"Only where {where}.") for where in [result.options.get("where")] if where]
    warnings = [Text(text, "warning") for text in result.warnings]
    names = list(result.srfs if len(result.parts) > _MOST_PARTS_IN_FULL else result)
    names = [name for name in names if result[name].collocations]
    whole = {name: index for index, name in enumerate(names) if name in result.srfs}
    opening: list[Block] = [Text(result.findings(name)[0], "verdict") for name in whole]
    opening += [_main_figure(dataset.sel(band=name), index) for name, index in whole.items()]
    sections = [Section("Summary", [*opening, *warnings, _table(result), *chosen, Text(RELATIVE)])]
    sections += [_section(result, dataset, name, index) for index, name in enumerate(names)]
    return f"Bias against {dataset.attrs.get('sounder') or 'the sounder'}", sections
