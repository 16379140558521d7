"""A sensor's out-of-band shares as one table, with its detectors' and its correction matrix."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import as_reported
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import number, text_table
from fdasrf.radiometry.out_of_band import DEFAULT_SCENE, out_of_band
from fdasrf.radiometry.out_of_band_matrix import OutOfBandMatrix


@dataclass(frozen=True, eq=False)
class OutOfBandTable(Result):
    """The `shares` that `fdasrf.out_of_band` gives, summarised over the scenes."""

    shares: xr.Dataset
    matrix: OutOfBandMatrix | None
    provenance: Provenance

    def rows(self) -> list[dict[str, Any]]:
        """Return each band's limits, the mean and range of its IOOB, and its row of the matrix."""
        names, rows = self.shares["band"].values.tolist(), {}
        for index, values in enumerate(self.shares["ioob"].values.reshape(-1, len(names)).T):
            known = values[np.isfinite(values)] if np.isfinite(values).any() else np.full(1, np.nan)
            keys = "band", "unit", "lower", "upper", "ioob_std", "coverage"
            row = {key: self.shares[key].values[index].item() for key in keys}
            rows[names[index]] = row | {
                "ioob": known.mean(),
                "least": known.min(),
                "most": known.max(),
            }
        if matrix := self.matrix:
            for index, name in enumerate(matrix.bands):
                rows[name]["matrix"] = dict(zip(matrix.bands, matrix.matrix[index], strict=True))
                if matrix.error_before is not None and matrix.error_after is not None:
                    rows[name]["error_before"] = matrix.error_before[index]
                    rows[name]["error_after"] = matrix.error_after[index]
        return list(rows.values())

    def summary(self) -> str:
        """Return the table, with the range over the scenes if spectra were given."""
        rows = self.rows()
        columns = {"lower": ("lower", ".6g"), "upper": ("upper", ".6g"), "IOOB %": ("ioob", ".3f")}
        columns["±"] = "ioob_std", ".2g"
        if self.shares.attrs["scene"] != DEFAULT_SCENE:
            columns |= {"least": ("least", ".3f"), "most": ("most", ".3f")}
            columns["coverage"] = "coverage", ".1%"
        if "error_before" in rows[0]:
            columns |= {"error %": ("error_before", ".4f"), "corrected %": ("error_after", ".4f")}
        lines = [
            [row["band"], row["unit"], *(number(row.get(k), form) for k, form in columns.values())]
            for row in rows
        ]
        return text_table(["band", "unit", *columns], lines)


def out_of_band_table(
    bands: SRFSet,
    spectra: Spectra | None,
    limits: Mapping[str, tuple[float, float]],
    *,
    detectors: bool = False,
    matrix: OutOfBandMatrix | None = None,
    **keywords: Any,
) -> OutOfBandTable:
    """Return the table of `fdasrf.out_of_band`. Detectors have their band's fixed `limits`."""
    curves: dict[str, Any] = {}
    ends: dict[str, Any] = {}
    for name, srf in bands.items():
        own = {f"{name}/{key}": each for key, each in srf.detectors.items() if detectors}
        curves |= {key: as_reported(each) for key, each in {name: srf, **own}.items()}
        ends |= dict.fromkeys([name, *own], limits.get(name))
    shares = out_of_band(SRFSet(curves), spectra, limits=ends, **keywords)
    shares = shares.drop_vars(["radiance", "in_band_radiance"]).compute()
    return OutOfBandTable(shares, matrix, Provenance.of(bands, spectra))
