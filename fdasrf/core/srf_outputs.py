"""The one way from an `SRF` or an `SRFSet` to a file, a plot, a page or a notebook."""

from __future__ import annotations

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

from fdasrf.core.result import view

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SRFOutputs:
    """What one SRF and a set of them can both do."""

    def plot(self, ax: Axes | None = None, *, unit: str | None = None, log: bool = False) -> Axes:
        """Draw the response, and return the matplotlib axes.

        One band is drawn with its samples and 95% band. Those of a set are scaled to a peak of 1.
        """
        return view("srf", "plot")(self, ax, unit=unit, log=log)

    def plot_metrics(
        self, axes: Sequence[Axes] | None = None, *, unit: str | None = None
    ) -> list[Axes]:
        """Draw the centre and the FWHM, with their errors, and return the two matplotlib axes.

        A set's are drawn against band, and one band's against detector.
        """
        return view("srf", "plot_metrics")(self, axes, unit=unit)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page of fitted bands and the checks of each fit."""
        view("fit", "write_fit_report")(self, path)

    def save(
        self, path: str | PathLike[str], *, format: str | None = None, **options: Any
    ) -> tuple[str, ...]:
        """Write a file as `fdasrf.write_srf` does, with its options, and return its notes."""
        from fdasrf.io.srf import write_srf

        return write_srf(self, path, format=format, **options)  # type: ignore[arg-type]

    def _repr_html_(self) -> str:
        return view("srf", "notebook_view")(self)
