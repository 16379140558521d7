"""Plots of SRFs and of their metrics, and their notebook view."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.basis import merged_breaks
from fdasrf.core.errors import InputError
from fdasrf.core.family import FamilyModes
from fdasrf.core.metrics import METRIC_NAMES, band_limits, measure
from fdasrf.core.srf import SRF, as_reported
from fdasrf.core.srf_set import SRFSet
from fdasrf.report import style
from fdasrf.report.fonts import FigureWithFonts
from fdasrf.report.page import Block, Picture, Table, Text, fragment

_MOST_IN_LEGEND = 14
_MOST_IN_NOTEBOOK = 40
_METRICS = {"centre": "Centre", "fwhm": "FWHM"}
_MOST_TICKS = 16
_MOST_MODES = 3


def plot_points(srf: SRF, unit: str | None = None, *, whole: bool = True) -> Floats:
    """Return ascending axis values that show every feature of the curve, or of the band alone."""
    low, high = band_limits(srf.expansion)
    pad = 0.15 * (high - low)
    near = max(low - pad, srf.domain[0]), min(high + pad, srf.domain[1])
    ends = srf.domain if whole else near
    breaks = srf.basis.breaks[:: 1 + len(srf.basis.breaks) // 5000]
    x = merged_breaks(ends, breaks, np.linspace(*ends, 800), np.linspace(*near, 500))
    return np.sort(units.convert_axis(x, srf.unit, unit or srf.unit))


def plot_srf(
    srf: SRF, ax: Axes | None = None, *, unit: str | None = None, log: bool = False
) -> Axes:
    """Draw one SRF: the band on a linear scale, or its whole domain on a log scale."""
    ax, unit = style.axes_or_new(ax), units.axis_unit(unit or srf.unit)
    x = plot_points(srf, unit, whole=log)
    y = srf(x, unit)
    for index, detector in enumerate(srf.detectors.values()):
        scaled = detector(x, unit) / detector.expansion.maximum
        ax.plot(x, scaled, color="0.75", linewidth=0.6, label=None if index else "detectors")
    shade = style.colour(sum(line.get_gid() == "srf" for line in ax.lines))
    ax.plot(x, y, color=shade, label=style.plain(srf.name or "response"), gid="srf")
    if (budget := srf.budget).parts:
        margin = budget.expanded(lambda part: part.std(x, unit))
        ax.fill_between(x, y - margin, y + margin, color=shade, alpha=0.25, lw=0, label="95% band")
    if srf.samples is not None and srf.fit_info is not None:
        at = units.convert_axis(srf.samples.x, srf.unit, unit)
        shown = (at >= x[0]) & (at <= x[-1])
        points = at[shown], srf.samples.response[shown]
        ax.plot(*points, ".", color=style.BLACK, markersize=2.5, label="samples")
    finish(ax, unit, log=y if log else None)
    return ax


def plot_bands(
    bands: Mapping[str, SRF], ax: Axes | None = None, *, unit: str | None = None, log: bool = False
) -> Axes:
    """Draw several SRFs, each scaled to a peak of 1."""
    ax = style.axes_or_new(ax)
    unit = units.axis_unit(unit or next(iter(bands.values())).unit)
    drawn = []
    for index, (name, srf) in enumerate(bands.items()):
        x = plot_points(srf, unit, whole=log)
        drawn.append(srf(x, unit) / srf.expansion.maximum)
        dashes = ("-", "--", ":")[index // len(style.COLOURS) % 3]
        ax.plot(x, drawn[-1], dashes, color=style.colour(index), lw=1.2, label=style.plain(name))
    finish(ax, unit, "Response / peak", np.concatenate(drawn) if log else None, legend=False)
    if len(bands) <= _MOST_IN_LEGEND:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def finish(
    ax: Axes, unit: str, label: str = "Response", log: Floats | None = None, legend: bool = True
) -> None:
    """Label spectral axes. With the values `log`, show their range on a logarithmic scale."""
    ax.set(xlabel=style.axis_label(unit), ylabel=label)
    if legend:
        ax.legend(frameon=False, fontsize="small")
    if log is not None and len(positive := log[log > 0]):
        peak = positive.max()
        ax.set_yscale("log", nonpositive="clip")
        ax.set_ylim(np.clip(np.quantile(positive, 0.02) / 3, 1e-8 * peak, 1e-3 * peak), 2 * peak)


def plot(bands: SRF | SRFSet, ax: Axes | None, *, unit: str | None, log: bool) -> Axes:
    """Draw one SRF or a set."""
    if isinstance(bands, SRF):
        return plot_srf(bands, ax, unit=unit, log=log)
    return plot_bands(bands, ax, unit=unit, log=log)


def plot_modes(modes: FamilyModes, ax: Axes | None) -> Axes:
    """Draw a family's first modes, each at one standard deviation, over the outline of its mean."""
    ax, mean = style.axes_or_new(ax), modes.mean
    x = plot_points(mean, whole=False)
    changes = (modes(x) * modes.std[:, None])[:_MOST_MODES]
    top = np.abs(changes).max(initial=0.0) or 1.0
    outline = top * mean(x) / mean.expansion.maximum
    ax.fill_between(x, outline, color="0.9", lw=0, label="mean, scaled")
    for index, change in enumerate(changes):
        label = f"mode {index + 1}: {modes.explained[index]:.1%}"
        ax.plot(x, change, color=style.colour(index), label=label)
    finish(ax, mean.unit, "Change of response at +1σ", legend=False)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def notebook_view(srf_or_set: SRF | SRFSet) -> str:
    """Return a picture and the metrics of some bands, as HTML."""
    bands = {srf_or_set.name: srf_or_set} if isinstance(srf_or_set, SRF) else srf_or_set
    shown = dict(islice(bands.items(), _MOST_IN_NOTEBOOK))
    figure, (ax,) = style.new_figure(size=(6.0, 2.6))
    if len(shown) == 1:
        plot_srf(next(iter(shown.values())), ax)
    else:
        plot_bands(shown, ax)
    rows = []
    for name, srf in shown.items():
        metrics = measure(srf.expansion, srf.unit, srf.unit)
        rows.append([name, srf.unit, *(getattr(metrics, key) for key in METRIC_NAMES)])
    caption = f"The first {len(shown)} bands" if len(shown) < len(bands) else ""
    notes = dict.fromkeys(note for srf in shown.values() for note in srf.notes)
    blocks: list[Block] = [Text(repr(srf_or_set)), *map(Text, notes), Picture.of(figure, caption)]
    return fragment([*blocks, Table(["band", "unit", *METRIC_NAMES], rows)])


def plot_metrics(
    srf_or_set: SRF | SRFSet, axes: Sequence[Axes] | None = None, *, unit: str | None = None
) -> list[Axes]:
    """Draw the centre and the FWHM of a set's bands, or of one band's detectors, on two axes."""
    curves: Mapping[str, SRF]
    if not isinstance(srf_or_set, SRF):
        curves, label = srf_or_set, "Band"
    elif srf_or_set.detectors:
        curves, label = srf_or_set.detectors, "Detector"
    else:
        raise InputError(f"the SRF {srf_or_set.name!r} has no detectors; plot a set of bands")
    if axes is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10, 3.6), layout="constrained", FigureClass=FigureWithFonts)
        axes = figure.subplots(1, 2)
    elif np.shape(axes) != (2,):  # type: ignore[arg-type]
        raise InputError("give two axes, one for the centre and one for the width")
    unit = units.axis_unit(unit or next(iter(curves.values())).unit)
    names, position = [style.plain(name, longest=14) for name in curves], np.arange(len(curves))
    values, errors = np.transpose([_measured(srf, unit) for srf in curves.values()], (1, 2, 0))
    for ax, title, value, error in zip(axes, _METRICS.values(), values, errors, strict=True):
        bars = error if np.isfinite(error).any() else None
        size = 4 if len(names) <= 4 * _MOST_TICKS else 2
        ax.errorbar(position, value, bars, fmt="o", color=style.BLUE, ms=size, elinewidth=0.8)
        ax.set(xlabel=label, ylabel=f"{title} ({style.unit_label(unit)})")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, integer=True, min_n_ticks=1))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: dict(enumerate(names)).get(x, "")))
        if max(map(len, names)) > 3:
            ax.tick_params(axis="x", labelrotation=90)
    return list(axes)


def _measured(srf: SRF, unit: str) -> Floats:
    """Return [value or standard uncertainty, metric]."""
    found, srf = measure(srf.expansion, srf.unit, unit), as_reported(srf)
    std = srf.metrics_std(unit) if srf.has_uncertainty else None
    return np.array([[getattr(of, name, np.nan) for name in _METRICS] for of in (found, std)])
