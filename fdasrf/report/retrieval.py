"""Plots and pages of retrieved SRFs."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from fdasrf.core.arrays import Floats
from fdasrf.model.labels import as_dates
from fdasrf.model.scale import KelvinScale
from fdasrf.report import style
from fdasrf.report.model import (
    budget_blocks,
    covariate_axis,
    date_axis,
    density_block,
    effect_blocks,
    quantity_label,
    scene_label,
    variance_blocks,
)
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.retrieval.result import (
    RELATIVE,
    Retrieval,
    Retrievals,
    headline,
    in_units,
    result_facts,
    shift_correlation,
)

# With more results than this, the table of their verdicts opens the page.
_MOST_IN_SUMMARY = 6
_STAGES = {
    "before": ("before", style.VERMILION, "s"),
    "srf_alone": ("new SRF alone", style.GREY, "^"),
    "after": ("with everything", style.BLUE, "o"),
}


def _curve(result: Retrieval) -> tuple[Floats, Floats, Floats, float]:
    """Return the axis, the response and its 95% margin over the peak, and that peak."""
    x = np.linspace(*result.domain, 900)
    peak = (result.prior or result.srf).expansion.maximum
    return x, result.srf(x) / peak, 1.96 * result.srf.std(x) / peak, peak


def plot(result: Retrieval, ax: Axes | None = None) -> Axes:
    """Draw the retrieved SRF with its 95% band, and the prior."""
    ax = style.axes_or_new(ax)
    x, y, margin, peak = _curve(result)
    if result.prior:
        ax.plot(x, result.prior(x) / peak, "--", color=style.GREY, lw=1.2, label="prior")
    ax.plot(x, y, color=style.BLUE, lw=1.4, label="retrieved")
    ax.fill_between(x, y - margin, y + margin, color=style.BLUE, alpha=0.25, lw=0, label="95% band")
    ax.set(xlabel=style.axis_label(result.srf.unit), ylabel="Relative response")
    title = f"{result.band}: {headline(result)}" if result.band else headline(result)
    ax.set_title(style.plain(title, longest=200), fontsize="medium", wrap=True)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _plot_history(result: Retrieval, ax: Axes) -> None:
    assert result.history is not None
    x, _, _, peak = _curve(result)
    ax.plot(x, result.history.base(x) / peak, "--", color=style.GREY, lw=1.2, label="prior")
    first, last = result.history.days[[0, -1]]
    for index, day in enumerate(np.linspace(first, last, 3)):
        srf = result.at(date := np.datetime64(int(day), "D"))
        curve = srf(x) / peak, 1.96 * srf.std(x) / peak
        style.curve_with_margin(ax, x, *curve, style.colour(index), label=str(date))
    ax.set(xlabel=style.axis_label(result.srf.unit), ylabel="Relative response")
    ax.legend(frameon=False, fontsize="small")


def _plot_centroids(result: Retrieval, ax: Axes) -> None:
    assert result.history is not None
    shift, stderr = result.history.centroid_shifts(result.domain)
    style.zero_line(ax)
    style.curve_with_margin(ax, as_dates(result.history.days), shift, 1.96 * stderr)
    date_axis(ax)
    ax.set_ylabel(quantity_label("centroid shift", result.srf.unit))


def _plot_change(result: Retrieval, ax: Axes) -> None:
    assert result.prior is not None
    x, y, margin, peak = _curve(result)
    style.zero_line(ax)
    change = 100 * (y - result.prior(x) / peak)
    style.curve_with_margin(ax, x, change, 100 * margin)
    ax.set(xlabel=style.axis_label(result.srf.unit), ylabel="Retrieved − prior (% of peak)")


def plot_held_out(result: Retrieval, name: str, ax: Axes) -> None:
    """Draw the bias against the variable `name`, in K or % at each bin's own scene."""
    table = result.bias[name]
    thermal = result.diagnostics["radiance_per_kelvin"] > 0
    x, margin = covariate_axis(ax, name, table["value"]), 1.96 * in_units(result, table, "stderr")
    style.zero_line(ax)
    for key, (label, colour, marker) in _STAGES.items():
        if key in table and np.isfinite(table[key]).any():
            y = in_units(result, table, key)
            if thermal and "radiance" in table:
                radiance, unit = table["radiance"].values, table[key].attrs["units"]
                scale = KelvinScale.of(
                    result.prior or result.srf, result.diagnostics["mean_radiance"], unit
                )
                y = scale.difference(radiance, table[key].values) if scale.planck else y
            ax.errorbar(x, y, margin, color=colour, marker=marker, ms=4, lw=1, label=label)
            style.legend_above(ax)
    ax.set_ylabel(f"Imager − sounder ({'K' if thermal else '%'})")


def _plot_kernels(result: Retrieval, ax: Axes) -> None:
    """Draw a few rows of the kernel, one above another, each on the line of its own position."""
    kernel = result.averaging_kernel
    x = kernel["true"].values
    response = result.srf(x)
    strong = np.flatnonzero(response > 0.25 * response.max())
    rows = np.unique(np.linspace(strong[0], strong[-1], 5).astype(int))
    # A change where the band has next to no response is implausible, and would set the scale.
    shown = slice(*np.flatnonzero(response > 0.02 * response.max())[[0, -1]] + (0, 1))
    curves = kernel.values[rows, shown]
    step = max(1.1 * np.ptp(curves, axis=1).max(), 1e-9)
    for level, (row, curve) in enumerate(zip(rows, curves, strict=True)):
        base = level * step
        ax.fill_between(x[shown], base, base + curve, color=style.BLUE, alpha=0.25, lw=0)
        ax.plot(x[shown], base + curve, color=style.BLUE, lw=1)
        ax.plot(x[row], base, "^", color=style.VERMILION, ms=6)
    ax.set_yticks(np.arange(len(rows)) * step, [f"{x[row]:.5g}" for row in rows])
    unit = style.unit_label(result.srf.unit)
    ax.set(xlabel=f"True SRF changed at ({unit})", ylabel=f"Retrieved SRF at ({unit})")
    ax.set_title(f"The lines are {step:.2g} apart", fontsize="small", loc="right")


def _plot_correlation(result: Retrieval, ax: Axes) -> None:
    # These two repeat another parameter in another form.
    repeats = {"offset_kelvin", "centroid" if result.prior else ""}
    names = [name for name in _free(result) if name not in repeats]
    matrix = result.correlation.sel(parameter=names, other=names).values
    ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(matrix):
        if np.isfinite(value):
            colour = "white" if abs(value) > 0.6 else "black"
            ax.text(column, row, f"{value:z.2f}", ha="center", va="center", color=colour, size=8)
    ax.set_xticks(range(len(names)), list(map(style.plain, names)), rotation=30, ha="right")
    ax.set_yticks(range(len(names)), list(map(style.plain, names)))
    ax.grid(False)


def _free(result: Retrieval) -> list[str]:
    """Return the parameters that were not fixed."""
    return [name for name, p in result.parameters.items() if p.stderr > 0 or "centroid" in name]


def _verdict(name: str, result: Retrieval) -> Text:
    key = "centroid_shift" if result.prior else "centroid"
    mean = " of the record's mean SRF" if result.history else ""
    size = f"The {key.replace('_', ' ')}{mean} is {result.parameters[key]}."
    return Text(f"{section_title(name, result.band)}: {headline(result)}. {size}", "verdict")


def _main_figure(name: str, result: Retrieval) -> Block:
    title = section_title(name, result.band)
    if result.history:
        return picture(
            f"{title}: the centroid's shift, with its 95% band.", _plot_centroids, result
        )
    return picture(f"{title}: the SRF, with its pointwise 95% band.", plot, result)


def _details(result: Retrieval) -> list[Block]:
    return [
        *(Text(warning, "warning") for warning in result.warnings),
        *(Text(f"{fact[:1].upper()}{fact[1:]}.") for fact in result_facts(result)),
        Table(
            ["parameter", "value ± standard error"],
            [(name, result.parameters[name]) for name in _free(result)],
        ),
    ]


def section_title(name: str, band: str) -> str:
    """Return the title for a result that is kept under `name`, which may be a part of a split."""
    part = name.removeprefix(band).strip() if name.startswith(f"{band} ") else name
    return f"Band {band}".strip() if name == band else f"Band {band}, {part}"


def _densities(result: Retrieval) -> list[Block]:
    thermal, table = result.diagnostics["radiance_per_kelvin"] > 0, next(iter(result.bias.values()))
    scene, unit = scene_label(table["value"].attrs["units"]), "K" if thermal else "%"
    before = (scene, f"Imager − sounder ({unit})"), "The pairs with the prior, outliers included."
    after = (scene, f"Residual ({unit})"), "The pairs less a fit that they were held out of."
    return [
        *density_block(result.density, "bias", *before),
        *density_block(result.density, "residual", *after),
    ]


def _section(name: str, result: Retrieval, *, opening: bool) -> Section:
    blocks = [_verdict(name, result), _main_figure(name, result)] if opening else []
    blocks += _details(result)
    if result.history:
        caption = "The SRF over the record, with pointwise 95% bands."
        blocks.append(picture(caption, _plot_history, result))
    if result.prior:
        blocks.append(picture("The change, with its pointwise 95% band.", _plot_change, result))
    blocks += _densities(result) + effect_blocks(result.effects)
    for variable in result.bias:
        caption = (
            f"Bias on held-out collocations by {variable.replace('_', ' ')}, with 95% intervals."
        )
        blocks.append(picture(caption, plot_held_out, result, variable))
    caption = (
        "Averaging kernels: how the SRF at each triangle follows a change of the true SRF. "
        "A narrow peak there would mean that it is resolved."
    )
    blocks.append(picture(caption, _plot_kernels, result))
    blocks.append(picture("Correlations of the parameters' errors.", _plot_correlation, result))
    blocks += budget_blocks(result.budget, "the centroid")
    blocks += variance_blocks(result.variances)
    return Section(section_title(name, result.band), blocks)


def _summary(results: Retrievals) -> list[Block]:
    rows = [
        [
            name,
            headline(one),
            one.parameters.get("centroid_shift"),
            one.parameters["centroid"],
            f"{one.dof:.1f}",
            len(one.warnings),
        ]
        for name, one in results.items()
    ]
    header = ["band", "verdict", "centroid shift", "centroid", "degrees of freedom", "warnings"]
    blocks: list[Block] = [Table(header, rows)]
    if results.covariance is not None:
        table = shift_correlation(results.covariance)
        cells = [[name, *(f"{value:+z.2f}" for value in row)] for name, *row in table.itertuples()]
        caption = "The correlations of the centroids' errors, as the bands were fitted together."
        blocks.append(Table(["band", *table.columns], cells, caption))
    return [*blocks, Text(RELATIVE)]


def page(result: Retrieval | Retrievals) -> tuple[str, list[Section]]:
    """Return the title, every band's verdict and SRF, and then each one's details."""
    if isinstance(result, Retrieval):
        result = Retrievals({result.band: result}, result.provenance)
    few = len(result) <= _MOST_IN_SUMMARY
    opening = [make(*item) for make in (_verdict, _main_figure) for item in result.items() if few]
    sections = [_section(name, one, opening=not few) for name, one in result.items()]
    return "In-flight SRF retrieval", [Section("Summary", opening + _summary(result)), *sections]


def overview(result: Retrieval | Retrievals) -> list[Block]:
    """Return the verdict, the parameters and the SRF; for several bands, their table."""
    if isinstance(result, Retrievals):
        return _summary(result)
    return [_verdict(result.band, result), _main_figure(result.band, result), *_details(result)]
