"""Fitted bands as a result: their metrics, each fit's figures, and what it has moved."""

from __future__ import annotations

from dataclasses import dataclass
from os import PathLike
from typing import Any, ClassVar

import numpy as np

from fdasrf.core.band_table import BandTable, band_table
from fdasrf.core.progress import tracked
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.stated_sigma import tables_of
from fdasrf.core.text import number, text_table
from fdasrf.fitting.changes import moved_metrics
from fdasrf.radiometry.out_of_band import QUANTITIES

# The figures of a fit, with their formats.
FIGURES = {
    "samples": "d",
    "flagged": "d",
    "dof": ".1f",
    "smoothing": ".3g",
    "cost": ".3g",
    "rms_residual": ".2g",
}


@dataclass(frozen=True)
class FitSummary(BandTable):
    """The band table, with each fit's `FIGURES`, "settings", "moved" and any "parameters".

    `bands` are as they were fitted, which their report needs to repeat the fits.
    """

    kind: ClassVar[str] = "fit"
    bands: SRFSet

    def report(self, path: str | PathLike[str]) -> None:
        """Write the page of the fits' checks."""
        self._report(path)

    def summary(self) -> str:
        """Return the band table, the fits' figures and parameters, and what they have moved."""
        fits = [record for record in self.records if "settings" in record]
        names = list(dict.fromkeys(name for fit in fits for name in fit.get("parameters", ())))
        names = [name for name in names if name not in ("centre", "fwhm")]
        rows, changes = [], []
        for fit in fits:
            found = [fit.get("parameters", {}).get(name) for name in names]
            cells = [f"{p['value']:.5g} +/-{p['std']:.2g}" if p else "-" for p in found]
            rows.append([fit["band"], *(number(fit[k], f) for k, f in FIGURES.items()), *cells])
            if moved := {name: each["fit"] - each["table"] for name, each in fit["moved"].items()}:
                changes.append([fit["band"], *(number(moved.get(q), "+.2g") for q in QUANTITIES)])
        parts = [super().summary(), text_table(["band", *FIGURES, *names], rows)]
        if changes:
            title = "The fit minus the table, where it moved by more than its error (IOOB in %):"
            parts.append(f"{title}\n{text_table(['band', *QUANTITIES], changes)}")
        return "\n\n".join(parts)


def summarise_fit(bands: SRFSet, converted: SRFSet | None = None) -> FitSummary:
    """Return the summary of fitted bands, with the numbers of their `converted` copies if given."""
    shown = converted or bands
    table = band_table(shown)
    records = [
        record | _of_fit(shown[record["band"]]) for record in tracked(table.records, "Comparing")
    ]
    return FitSummary(records, table.provenance, bands)


def _of_fit(smooth: SRF) -> dict[str, Any]:
    """Return a band's figures, over all its detectors. The RMS residual is a share of the peak."""
    if (info := smooth.fit_info) is None:
        return {}
    fits = [(each.fit_info, each.expansion.maximum) for each in tables_of(smooth) if each.fit_info]
    residuals = np.concatenate([own.residuals / peak for own, peak in fits])
    parameters = {name: each._asdict() for name, each in info.parameters.items()}
    return {
        "samples": len(residuals),
        "flagged": sum(int(own.flagged.sum()) for own, _ in fits),
        "dof": info.dof,
        "smoothing": info.smoothing,
        "cost": info.cost,
        "rms_residual": float(np.sqrt(np.mean(residuals**2))),
        "settings": info.settings,
        "moved": moved_metrics(smooth),
    } | ({"parameters": parameters} if parameters else {})
