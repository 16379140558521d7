"""The plots and the page of a spectrometer's line shapes."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from fdasrf.report import style
from fdasrf.report.page import Block, Section, Table, Text, picture
from fdasrf.report.style import BLUE, GREY, VERMILION, axis_label, unit_label
from fdasrf.spectrometer.result import LineShapeFit

_SMILE_CURVES = 5


def plot(result: LineShapeFit, ax: Axes | None = None) -> Axes:
    """Draw the width against wavelength."""
    return _curve(result, result.data["fwhm"], "FWHM", style.axes_or_new(ax))


def _curve(result: LineShapeFit, values: xr.DataArray, label: str, ax: Axes) -> Axes:
    """Draw a variable with its 95% interval, and the lab lines' own values about it."""
    data, x = result.data, result.data["centre"].values
    if "line" in data.dims:
        known = np.argsort(x)[: np.isfinite(x).sum()]
        about = np.interp(data["line"], x[known], values[known]) + data["line_residual"]
        own = data["line_fwhm"] if values.name == "fwhm" else about
        ax.plot(data["line"], own, ".", ms=3, color=GREY, label="each line")
    margin = 1.96 * data[f"{values.name}_std"].values
    style.curve_with_margin(ax, x, values.values, margin, label="fit, with 95% interval")
    ax.set(xlabel=axis_label(result.unit), ylabel=f"{label} ({unit_label(result.unit)})")
    style.legend_above(ax)
    return ax


def _dispersion(result: LineShapeFit, ax: Axes) -> None:
    if "shift" in result.data:
        _curve(result, result.data["shift"], "True − stated centre", ax)
    else:
        centre = result.data["centre"]
        cubic = xr.polyval(centre["pixel"], centre.polyfit("pixel", 3)["polyfit_coefficients"])
        _curve(result, (centre - cubic).rename("centre"), "Centre − cubic in pixel", ax)
    style.zero_line(ax)


def _matrix(result: LineShapeFit, ax: Axes) -> None:
    signal = result.data["signal"].sortby("line")
    values = np.atleast_3d(signal.values)
    middle = np.ma.masked_invalid(values[..., values.shape[2] // 2])
    shares = np.ma.clip(middle / middle.max(axis=0), 1e-5, 1)
    image = ax.pcolormesh(signal["line"], np.arange(len(shares)) + 1, shares, norm=LogNorm(1e-5, 1))
    ax.figure.colorbar(image, label="Share of the line's peak")
    ax.set(xlabel=f"Line ({unit_label(result.unit)})", ylabel="Pixel")
    ax.grid(False)


def _smile(result: LineShapeFit, ax: Axes) -> None:
    centres = result.data["group_centre"]
    by, dim = centres.dims
    centres, unit = centres.dropna(dim, how="all"), unit_label(result.unit)
    for index in np.unique(np.linspace(0, centres.sizes[dim] - 1, _SMILE_CURVES).astype(int)):
        curve = centres[:, index]
        label = f"{float(curve.mean()):.4g} {unit}"
        ax.plot(curve[by], curve - curve.mean(), ".-", ms=2, lw=1, label=label)
    ax.set(xlabel=style.plain(by), ylabel=f"Centre − its mean ({unit})")
    if centres[by].dtype.kind == "M":
        ax.figure.autofmt_xdate()
    style.legend_above(ax)


def _spectrum(result: LineShapeFit, ax: Axes) -> None:
    measured = result.data["measured"]
    x = measured[measured.dims[0]]
    ax.plot(x, result.data["modelled"], color=VERMILION, lw=1, label="modelled")
    ax.plot(x, measured, ".", ms=4, color=BLUE, label="measured")
    ax.set(xlabel=axis_label(result.unit), ylabel="Mean spectrum, over its peak")
    style.legend_above(ax)


def _misfit(result: LineShapeFit, ax: Axes) -> None:
    ratio = result.data["measured"] / result.data["modelled"]
    ax.plot(ratio[ratio.dims[0]], 100 * (ratio - 1), ".-", ms=4, lw=0.8)
    ax.set(xlabel=axis_label(result.unit), ylabel="Measured − modelled (%)")
    style.zero_line(ax)


def overview(result: LineShapeFit) -> list[Block]:
    """Return how many channels were found, and some of them."""
    header, *rows = result.sample_table()
    return [Text(result.headline(), "verdict"), Table(header, rows)]


def page(result: LineShapeFit) -> tuple[str, list[Section]]:
    """Return the title and the sections of the page."""
    fitted = [("The dispersion's residual.", _dispersion), ("The width.", plot)]
    if result.groups is not None:
        fitted.append(("The smile or the drift, for some channels.", _smile))
    measured = (
        [("Every pixel under each line, at the middle of the field.", _matrix)]
        if "signal" in result.data
        else [
            ("The reference through the line shape, times a smooth scene.", _spectrum),
            ("What is left: noise, and lines that the reference lacks.", _misfit),
        ]
    )
    curves, data = ([picture(*each, result) for each in part] for part in (fitted, measured))
    return "Spectrometer line shape", [
        Section("Channels", [*overview(result), *curves]),
        Section("Measurements", data),
    ]
