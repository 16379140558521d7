"""The table of bands' metrics, with their uncertainties and their spread over detectors."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fdasrf.core.errors import collect_doubts, raise_doubts
from fdasrf.core.metric_errors import error_notes
from fdasrf.core.metrics import METRIC_NAMES, Metrics
from fdasrf.core.progress import tracked
from fdasrf.core.result import Provenance, Result
from fdasrf.core.srf import SRF, as_reported
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import number, plus_minus, text_table

# Positions get seven digits, and these fewer.
_FORMS = {"fwhm": ".6g", "equivalent_width": ".6g", "max_gradient": ".4g"}


@dataclass(frozen=True)
class BandTable(Result):
    """A record of metrics for each band, or each detector.

    Where a curve has them, "<metric>_std" is the standard uncertainty, and "<metric>_spread" the
    standard deviation over its detectors.
    """

    kind: ClassVar[str] = "metrics"
    formats: ClassVar[tuple[str, ...]] = ("csv",)
    records: list[dict[str, Any]]
    provenance: Provenance

    def rows(self) -> list[dict[str, Any]]:
        """Return the records without their notes."""
        return [{k: v for k, v in record.items() if k != "notes"} for record in self.records]

    def to_json(self) -> Any:
        """Return the records."""
        return self.records

    def summary(self) -> str:
        """Return a row for each record, with its uncertainties and spread below it."""
        labels = [key for key in ("band", "detector", "unit") if key in self.records[0]]
        rows, blank = [], [""] * len(labels)
        for record in self.records:
            values = [number(record[name], _FORMS.get(name, ".7g")) for name in METRIC_NAMES]
            rows.append([*(record[key] or "all" for key in labels), *values])
            for suffix, prefix in ("_std", "+/-"), ("_spread", "sd "):
                if any(np.isfinite(record.get(name + suffix, np.nan)) for name in METRIC_NAMES):
                    sizes = (plus_minus(record[name + suffix]) for name in METRIC_NAMES)
                    rows.append([*blank, *(size.replace("+/-", prefix) for size in sizes)])
        return text_table([*labels, *METRIC_NAMES], rows)


def band_table(bands: SRFSet, unit: str | None = None, *, detectors: bool = False) -> BandTable:
    """Measure each band on the axis `unit`, and with `detectors` each of those too."""
    records = []
    for name, srf in tracked(bands.items(), "Measuring"):
        for key, curve in ({"": srf, **srf.detectors} if detectors else {"": srf}).items():
            labels = {"band": name} | ({"detector": key or None} if detectors else {})
            records.append(labels | _measured(curve, unit, key))
    return BandTable(records, Provenance.of(bands))


def _measured(srf: SRF, unit: str | None, detector: str) -> dict[str, Any]:
    with collect_doubts(show=False) as doubts:
        values = srf.metrics(unit)
    raise_doubts(replace(d, detail=f"detector {detector}") if detector else d for d in doubts)
    columns: dict[str, Metrics | None] = {"": values}
    if srf.has_uncertainty:
        reported = as_reported(srf)
        columns["_std"] = reported.metrics_std(unit) if reported.has_uncertainty else None
    if len(srf.detectors) > 1:
        columns["_spread"] = srf.metrics_spread(unit)
    record = {n + end: getattr(of, n, np.nan) for end, of in columns.items() for n in METRIC_NAMES}
    # A metric that no known cause affects has an unknown error, and not one of 0.
    record |= {key: np.nan for key in record if key.endswith("_std") and not record[key]}
    notes = dict.fromkeys([*srf.notes, *values.notes, *error_notes(srf)])
    return {"unit": values.unit} | record | {"notes": list(notes)}
