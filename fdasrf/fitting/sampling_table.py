"""The errors of sampling, or the steps that keep a limit, as a table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from fdasrf.core.result import Provenance, Result
from fdasrf.core.text import number, text_table

_TITLES = {
    "total_error": "E_T %",
    "peak_error": "peak E %",
    "peak_position": "at (Bw)",
    "l1_error": "L1 %",
    "radiance_error": "radiance %",
    "per_bandwidth": "per Bw",
}


@dataclass(frozen=True)
class SamplingTable(Result):
    """Rows of errors or of steps. `study` is the result of `sampling_error`, for a report."""

    kind: ClassVar[str] = "sampling"
    formats: ClassVar[tuple[str, ...]] = ("csv",)
    records: list[dict[str, Any]]
    provenance: Provenance
    study: xr.Dataset | None = None

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows."""
        return self.records

    def summary(self) -> str:
        """Return the rows to three digits, under short titles."""
        titles = [
            "memo's" if key.startswith("memo_") else _TITLES.get(key, key.removesuffix("_error"))
            for key in self.records[0]
        ]
        cells = [
            [value if isinstance(value, str) else number(value, ".3g") for value in row.values()]
            for row in self.records
        ]
        return text_table(titles, cells)


def worst_rows(study: xr.Dataset) -> list[dict[str, Any]]:
    """Return `sampling_error`'s result as rows, each error being its largest over the phases."""
    errors = {str(name): each.values for name, each in study.items() if "phase" in each.dims}
    rows = []
    for b, s, m in np.ndindex(*(study.sizes[dim] for dim in ("band", "sampling", "interpolator"))):
        row = {"band": str(study["band"].values[b]), "unit": study["step"].attrs["units"]}
        row |= {name: study[name].values[b, s].item() for name in ("step", "per_bandwidth")}
        row["method"] = str(study["interpolator"].values[m])
        for name, values in errors.items():
            ranked = errors["peak_error" if name == "peak_position" else name][b, m, s]
            row[name] = values[b, m, s, np.abs(ranked).argmax()].item()
        rows.append(row)
    return rows


def step_rows(found: xr.Dataset) -> list[dict[str, Any]]:
    """Return `coarsest_step`'s result as rows."""
    labels = {"unit": found["step"].attrs["units"], "method": found.attrs["method"]}
    return [
        {"band": band, **labels, **{str(k): v.values[index].item() for k, v in found.items()}}
        for index, band in enumerate(found["band"].values.tolist())
    ]
