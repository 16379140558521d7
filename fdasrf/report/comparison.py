"""The plots and the page of a comparison of two sets of SRFs."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from fdasrf.core.arrays import Floats
from fdasrf.core.mapping import listed
from fdasrf.core.srf import SRF
from fdasrf.lab.comparison import EFFECTS, Comparison, change_tables
from fdasrf.radiometry.out_of_band import QUANTITIES
from fdasrf.report import style
from fdasrf.report.page import Block, Picture, Section, Table, Text
from fdasrf.report.srf import finish, plot_points

_MOST_DRAWN, _MOST_DOTS = 60, 3000


def _curves(a: SRF, b: SRF, unit: str, whole: bool) -> tuple[Floats, Floats, Floats]:
    x = np.union1d(*(plot_points(srf, unit, whole=whole) for srf in (a, b)))
    return x, a(x, unit) / a.expansion.maximum, b(x, unit) / b.expansion.maximum


def plot(
    comparison: Comparison, ax: Axes | None, *, band: str | None = None, log: bool = False
) -> Axes:
    """Draw every pair, or one, each scaled to a peak of 1: A solid and B dashed."""
    names = [band] if band else list(comparison.a)
    ax, unit, drawn = style.axes_or_new(ax), comparison.a[names[0]].unit, []
    for index, name in enumerate(names):
        x, *both = _curves(comparison.a[name], comparison.b[name], unit, log)
        for side, (y, dashes) in enumerate(zip(both, ("-", "--"), strict=True)):
            shade = style.colour(index if len(names) > 1 else side)
            label = None if index else "AB"[side]
            ax.plot(x, y, dashes, color=shade, linewidth=1.2, label=label)
        drawn += both
    finish(ax, unit, "Response / peak", np.concatenate(drawn) if log else None)
    return ax


def _band_picture(comparison: Comparison, name: str) -> Picture:
    effects, a = comparison.effects, comparison.a[name]
    seen = effects is not None and np.isfinite(effects["radiance_change"].sel(band=name)).any()
    figure, axes = style.new_figure(1, 3 + bool(seen), size=(12.0, 3.0))
    plot(comparison, axes[0], band=name)
    x, first, second = _curves(a, comparison.b[name], a.unit, False)
    axes[1].plot(x, 100 * (second - first), color=style.BLACK, linewidth=1.2)
    axes[1].set(xlabel=style.axis_label(a.unit), ylabel="B − A (% of peak)")
    plot(comparison, axes[2], band=name, log=True)
    caption = f"{name}: the band, the difference, and the whole range"
    if effects is not None and seen:
        own = effects.sel(band=name)
        thermal = np.isfinite(own["temperature_change"]).any()
        key = "temperature" if thermal else "radiance"
        level, change = own[key].values.ravel(), own[f"{key}_change"].values.ravel()
        step = len(level) // _MOST_DOTS + 1
        axes[3].plot(level[::step], change[::step], ".", color=style.BLUE, markersize=3)
        axes[3].set(
            xlabel=f"{key.capitalize()} with A ({style.unit_label(own[key].attrs['units'])})",
            ylabel=f"B − A ({EFFECTS[f'{key}_change']})",
        )
        caption += "; the effect on each spectrum"
    return Picture.of(figure, caption, wide=True)


def overview(comparison: Comparison) -> list[Block]:
    """Return the changes in the metrics, and their effects."""
    blocks: list[Block] = [Table(*table) for table in change_tables(comparison)]
    for side, names in zip("AB", comparison.unpaired, strict=True):
        if names:
            blocks.append(Text(f"only in {side}, and not compared: {listed(names)}", "warning"))
    return blocks


def page(comparison: Comparison, labels: tuple[str, str]) -> tuple[str, list[Section]]:
    """Return the page's title and sections."""
    values = [
        [row["band"], side.upper(), row["unit"], *row[side].values()]
        for row in comparison.rows()
        for side in "ab"
    ]
    names = list(comparison.a)
    pictures: list[Block] = [_band_picture(comparison, name) for name in names[:_MOST_DRAWN]]
    if len(names) > _MOST_DRAWN:
        pictures.append(Text(f"The first {_MOST_DRAWN} of {len(names)} pairs are drawn."))
    about = [Text(f"A: {labels[0]}"), Text(f"B: {labels[1]}")]
    if detector := comparison.options.get("detector"):
        about.append(Text(f"Detectors, as A=B: {detector}"))
    sections = [
        Section("Changes", [*about, *overview(comparison)]),
        Section("Curves", pictures),
        Section("Metrics", [Table(["band", "set", "unit", *QUANTITIES], values, "IOOB in %")]),
    ]
    return "Comparison of SRFs", sections
