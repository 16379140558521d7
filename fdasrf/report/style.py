"""What all plots share: colours, axes, labels and saving."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fdasrf.core.errors import check_choice
from fdasrf.core.units import axis_name
from fdasrf.io.output import PathLike, atomic_output, check_output
from fdasrf.report.fonts import FigureWithFonts, drawable

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, BLACK, GREY = "#CC79A7", "#56B4E9", "#000000", "#777777"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, BLACK)

_LONGEST_LABEL = 48
_SYMBOLS = {"um": "µm", "-1": "⁻¹", "-2": "⁻²", "degrees_north": "°N", "degrees_east": "°E"}


def colour(index: int) -> str:
    """Return the colour of the `index`-th series."""
    return COLOURS[index % len(COLOURS)]


def plain(text: object, *, longest: int = _LONGEST_LABEL) -> str:
    """Return users' text so that matplotlib shows it: as text, in a font, and within the plot."""
    shown = drawable(str(text))
    if len(shown) > longest:
        shown = f"{shown[: longest - 11]}…{shown[-10:]}"
    escaped = shown.replace("$", r"\$")
    return " " + escaped if escaped.startswith("_") else escaped


def unit_label(unit: str) -> str:
    """Return a unit with its proper symbols."""
    for spelling, symbol in _SYMBOLS.items():
        unit = unit.replace(spelling, symbol)
    return plain(unit)


def axis_label(unit: str) -> str:
    """Return a spectral axis's label, such as "Wavelength (µm)"."""
    return f"{axis_name(unit).capitalize()} ({unit_label(unit)})"


def zero_line(ax: Axes) -> None:
    """Draw the line y = 0."""
    ax.axhline(0, color=GREY, lw=0.8)


def curve_with_margin(ax: Axes, x: Any, y: Any, margin: Any, hue: str = BLUE, **line: Any) -> None:
    """Draw a curve, and shade y ± `margin`."""
    ax.plot(x, y, color=hue, lw=1.3, **line)
    ax.fill_between(x, y - margin, y + margin, color=hue, alpha=0.25, lw=0)


def legend_above(ax: Axes, **options: Any) -> None:
    """Put the legend in a row over the axes, for plots whose points may be anywhere."""
    options |= {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0, "ncols": 3}
    ax.legend(frameon=False, fontsize="small", **options)


def _styled(ax: Axes) -> Axes:
    ax.set_prop_cycle(color=COLOURS)
    ax.grid(color="0.9", linewidth=0.6)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def axes_or_new(ax: Axes | None) -> Axes:
    """Return `ax`, or new pyplot axes, which a notebook or `pyplot.show` displays."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=(7, 4), layout="constrained", FigureClass=FigureWithFonts)
    return _styled(figure.subplots())


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (6.0, 3.6), **options: Any
) -> tuple[Figure, list[Axes]]:
    """Return a figure that pyplot does not know of, for files and pages, and its axes by rows."""
    figure = FigureWithFonts(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **options)
    return figure, [_styled(ax) for ax in axes.flat]


def picture_type(path: PathLike) -> str:
    """Return the format that a picture's name asks for, or refuse the name."""
    suffix = check_output(path).suffix.lower()
    return check_choice("picture type", suffix, (".png", ".pdf", ".svg"))[1:]


def save_figure(figure: Figure, path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Write a figure atomically, in the format that the name's ending says."""
    kind = picture_type(path)
    with atomic_output(path, inputs) as temporary:
        figure.savefig(temporary, format=kind, dpi=130)
