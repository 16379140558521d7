"""The page of a study of sampling error."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdasrf.fitting.sampling import SamplingTable, worst_rows
from fdasrf.report import style
from fdasrf.report.page import Section, Table, picture

_CAPTION = (
    "The error of largest size over the phases. total_error (E_T), peak_error, l1_error and "
    "radiance_error are in percent, and peak_position in bandwidths from the centre."
)


def _plot_error(band: xr.Dataset, ax: Axes) -> None:
    for method in band["interpolator"].values:
        ax.plot(band["position"], band["error"].sel(interpolator=method), lw=1, label=method)
    ax.set(xlabel="Distance from the centre (bandwidths)", ylabel="E (% of the response)")
    ax.legend(frameon=False, fontsize="small")


def _plot_convergence(band: xr.Dataset, ax: Axes) -> None:
    band = band.sortby("step")
    for method, marker in zip(band["interpolator"].values, "osD^", strict=False):
        worst = np.maximum(band["l1_error"].sel(interpolator=method).max("phase"), 1e-9)
        ax.loglog(band["step"], worst, marker=marker, ms=4, lw=1, label=method)
    ax.set_xticks(band["step"].values, [f"{step:.3g}" for step in band["step"].values])
    ax.set_xticks([], minor=True)
    ax.set(xlabel=f"Step ({style.unit_label(band['step'].units)})", ylabel="L1 error (%)")
    ax.legend(frameon=False, fontsize="small")


def page(table: SamplingTable) -> tuple[str, list[Section]]:
    """Return the title, and a section for each band."""
    study, sections = table.study, []
    assert study is not None
    for index, name in enumerate(study["band"].values):
        band, rows = study.isel(band=index), worst_rows(study.isel(band=[index]))
        cells = [
            [v if isinstance(v, str) else float(f"{v:.3g}") for v in list(row.values())[1:]]
            for row in rows
        ]
        coarsest = band.isel(sampling=int(band["step"].values.argmax()))
        step = f"{coarsest['step'].item():.3g} {band['step'].units}"
        blocks = [
            picture(f"E at a step of {step}, with a sample at the centre.", _plot_error, coarsest),
            picture("The L1 error at the worst phase.", _plot_convergence, band),
        ]
        sections.append(
            Section(f"Band {name}", [*blocks, Table(list(rows[0])[1:], cells, _CAPTION)])
        )
    return "The error of sampling and interpolating", sections
