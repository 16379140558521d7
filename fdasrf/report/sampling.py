"""The page of a study of sampling error."""

from __future__ import annotations

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fdasrf.fitting.sampling import SamplingTable, worst_rows
from fdasrf.report import style
from fdasrf.report.page import Section, Table, Text, picture

_CAPTION = (
    "The error of largest size over the phases. total_error (E_T), peak_error, l1_error and "
    "radiance_error are in percent, and peak_position in bandwidths from the centre."
)


def _plot_error(band: xr.Dataset, ax: Axes) -> None:
    for method in band["interpolator"].values:
        ax.plot(band["position"], band["error"].sel(interpolator=method), lw=1, label=method)
    ax.set(xlabel="Distance from the centre (bandwidths)", ylabel="E (% of the response)")
    ax.legend(frameon=False, fontsize="small")


def _plot_convergence(study: xr.Dataset, ax: Axes) -> None:
    """Draw the worst L1 error against the step; or the samples per bandwidth, if steps differ."""
    name = "per_bandwidth" if np.ptp(study["step"].values, axis=0).any() else "step"
    x = study[name].values[0]
    worst = study["l1_error"].max(["band", "phase"]).clip(1e-9).isel(sampling=x.argsort())
    for method, marker in zip(study["interpolator"].values, "osD^", strict=False):
        ax.loglog(
            np.sort(x), worst.sel(interpolator=method), marker=marker, ms=4, lw=1, label=method
        )
    ax.set_xticks(x, [f"{value:.3g}" for value in x])
    ax.set_xticks([], minor=True)
    label = f"Step ({style.unit_label(study['step'].units)})"
    ax.set(xlabel=label if name == "step" else "Samples per bandwidth", ylabel="L1 error (%)")
    ax.legend(frameon=False, fontsize="small")


def _verdict(study: xr.Dataset) -> Text:
    """Give each interpolator's worst L1 error at the coarsest sampling."""
    coarsest = study.isel(sampling=int(study["step"].values[0].argmax()))
    worst = coarsest["l1_error"].max(["band", "phase"]).to_series().sort_values()
    errors = ", ".join(f"{error:.2g}% for {method}" for method, error in worst.items())
    fewest = coarsest["per_bandwidth"].min().item()
    return Text(
        f"At {fewest:.3g} samples per bandwidth, the worst L1 error is {errors}.", "verdict"
    )


def page(table: SamplingTable) -> tuple[str, list[Section]]:
    """Return the title, the verdict with its figure, and a section for each band."""
    study = table.study
    assert study is not None
    main = picture("The L1 error, at the worst band and phase.", _plot_convergence, study)
    sections = [Section("Summary", [_verdict(study), main])]
    for index, name in enumerate(study["band"].values):
        band, rows = study.isel(band=index), worst_rows(study.isel(band=[index]))
        cells = [
            [v if isinstance(v, str) else float(f"{v:.3g}") for v in list(row.values())[1:]]
            for row in rows
        ]
        coarsest = band.isel(sampling=int(band["step"].values.argmax()))
        step = f"{coarsest['step'].item():.3g} {band['step'].units}"
        caption = f"E at a step of {step}, with a sample at the centre."
        errors = Table(list(rows[0])[1:], cells, _CAPTION)
        sections.append(Section(f"Band {name}", [picture(caption, _plot_error, coarsest), errors]))
    return "The error of sampling and interpolating", sections
