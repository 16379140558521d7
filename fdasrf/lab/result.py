"""The result of lab recipes: the SRFs, the record of every point, and their tables."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError
from fdasrf.core.mapping import NamedMapping, listed
from fdasrf.core.result import Provenance, Result
from fdasrf.core.srf import SRF
from fdasrf.core.srf_dataset import srfs_from_dataset, srfs_to_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import number, text_table, with_error
from fdasrf.lab.specification import MEAN, QUANTITIES, USUAL, requirements, severity, verdict_text

WIDENED = ("fwhm", "lower_1pct", "upper_1pct")
HEADER = ("detector", *USUAL[:-1], "IOOB (%)", "specification", "finding")
# Stands for the unit of the band's axis.
_AXIS = "{}"
_PARTS = {
    "": "{}",
    "_std": "standard uncertainty of {}",
    "_expanded": "half width of the 95% interval of {}",
    "_limits": "specification of {}",
    "_verdict": "{} against its specification",
}
_DESCRIPTIONS = {
    "wavelength": (_AXIS, "the monochromator's setting, plus any offset"),
    "scan": ("", "the scan that the point came from"),
    "source": ("1", "the monochromator's output, relative to that at the band's peak"),
    "band_snr": ("1", "SNR averaged over the detectors"),
    "snr_threshold": ("1", "the SNR above which points were divided by the source"),
    "used": ("", "the point is part of the stitched response"),
    "response": ("1", "response after all corrections, relative to the fitted peak"),
    "response_std": ("1", "standard uncertainty of response, from noise"),
    "signal": ("count", "shutter open minus shutter closed"),
    "noise": ("count", "noise of one sample"),
    "signal_std": ("count", "standard uncertainty of signal"),
    "snr": ("1", "signal over noise"),
    "saturated": ("", "the counts reached valid_max"),
    "source_divided": ("", "the signal was divided by source"),
    "atmosphere_corrected": ("", "the response was divided by the air's transmission"),
    "bridged": ("", "the response is the log-linear bridge"),
    "replaced": ("", "the response is another detector's"),
    "before_atmosphere": ("1", "response before the atmospheric correction"),
    "before_bridge": ("1", "response before bridging"),
    "before_replacement": ("1", "response before replacement"),
    "stitch_lower": (_AXIS, "lower stitching wavelength"),
    "stitch_upper": (_AXIS, "upper stitching wavelength"),
    "filter_transmission": ("1", "what the in-band scan was divided by, at the peak"),
    "filter_transmission_std": ("1", "its standard uncertainty; 0 where it was given"),
    "finding": ("", "why the detector stands out"),
    "repeatability_known": ("", "the uncertainties include the repeatability"),
    **{
        name + end: ("" if end == "_verdict" else unit, text.format(name))
        for name, (unit, _) in QUANTITIES.items()
        for end, text in _PARTS.items()
    },
    **{f"widening_{name}": (_AXIS, f"{name} with the slit minus without") for name in WIDENED},
}
# The attributes of each band's record, which a file holds as JSON.
_ABOUT = ("recipe", "settings", "inputs", "warnings", "notes")


@dataclass(frozen=True, eq=False, repr=False)
class LabResult(Result):
    """The SRFs from one recipe or from a folder of them.

    Attributes
    ----------
    srfs : SRFSet
        Each band's mean, with its detectors.
    records : mapping of str to xarray.Dataset
        For each band: every point by (point, detector), with its scan and what was done to it;
        the metrics and verdicts by ``curve``; and in ``attrs`` the ``recipe``, the ``settings``
        used, the ``inputs`` with their checksums, ``warnings`` and ``notes``.
    failures : mapping of str to str
        Each recipe that gave no band, and why.
    """

    kind = "lab"
    format_version = 3

    srfs: SRFSet
    records: Mapping[str, xr.Dataset]
    failures: Mapping[str, str]
    provenance: Provenance = field(default_factory=Provenance)

    def __post_init__(self) -> None:
        object.__setattr__(self, "records", NamedMapping(self.records, "band"))

    @property
    def srf(self) -> SRF:
        """The band, where there is only one."""
        if len(self.srfs) > 1:
            raise InputError(f"there are several bands ({listed(self.srfs)}); use .srfs[name]")
        return next(iter(self.srfs.values()))

    def rows(self) -> list[dict[str, Any]]:
        """Return each band's metrics, verdicts and warnings, and its detectors', as plain data."""
        return [_row(name, record) for name, record in self.records.items()]

    def to_json(self) -> dict[str, Any]:
        """Return the `rows` under "bands", and the `failures`."""
        return {"bands": self.rows(), "failures": self.failures}

    def summary(self, *, detectors: bool = False) -> str:
        """Return each band's metrics and verdict, with its detectors' if asked or if alone."""
        bands = self.rows()
        rows = [
            [band["band"], band["unit"], *cells[:-1]]
            for band in bands
            for cells in (
                detector_table(band) if detectors or len(bands) == 1 else [mean_row(band)]
            )
        ]
        slits = [f"{band['band']}: {text}" for band in bands if (text := slit_text(band))]
        return "\n".join([errors_below(["band", "unit", *HEADER[:-1]], rows), *slits])

    def to_dataset(self) -> xr.Dataset:
        """Return all of it, by band. Shorter bands are padded with NaN, False and empty text."""
        records = list(self.records.values())
        names = list(dict.fromkeys(n for r in records for n in r["detector"].values.tolist()))
        labels = {"detector": names, "curve": [*names, MEAN]}
        sizes = {dim: len(own) for dim, own in labels.items()}
        sizes |= {"point": max(record.sizes["point"] for record in records), "bound": 2}
        places = [
            {dim: [own.index(n) for n in r[dim].values.tolist()] for dim, own in labels.items()}
            | {"point": range(r.sizes["point"]), "bound": range(2)}
            for r in records
        ]
        axis_units = [srf.unit for srf in self.srfs.values()]
        variables: dict[str, Any] = {"unit": ("band", np.array(axis_units, dtype=object))}
        for name, (unit, text) in _DESCRIPTIONS.items():
            like = next((r.variables[name] for r in records if name in r.variables), None)
            if like is None:
                continue
            dims, kind = like.dims, like.dtype.kind
            fill, dtype = {"f": (np.nan, float), "b": (False, bool)}.get(kind, ("", object))
            values = np.full((len(records), *(sizes[str(dim)] for dim in dims)), fill, dtype)
            for row, record, place in zip(values, records, places, strict=True):
                if name in record.variables:
                    row[np.ix_(*(place[str(dim)] for dim in dims))] = record.variables[name].values
            attrs = {"long_name": text}
            if _AXIS in unit and len(set(axis_units)) > 1:
                attrs["comment"] = "in each band's own unit"
            elif unit:
                attrs["units"] = unit.format(axis_units[0])
            variables[name] = (("band", *dims), values, attrs)
        for key in _ABOUT:
            texts = np.array([json.dumps(record.attrs[key]) for record in records], dtype=object)
            variables[key] = ("band", texts, {"long_name": f"{key}, as JSON"})
        coords = {
            dim: np.array(own, object) for dim, own in {**labels, "band": [*self.srfs]}.items()
        }
        attrs = {"failures": json.dumps(dict(self.failures)), **self.provenance.to_attrs()}
        own = xr.Dataset(variables, coords, attrs)
        return own.assign(srfs_to_dataset(self.srfs).variables)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> LabResult:
        """Return the result that `to_dataset` stored."""
        srfs, records = srfs_from_dataset(dataset), {}
        try:
            # Version 1 has the uncertainty of the IOOB alone.
            absent = [name for name in USUAL if f"{name}_std" not in dataset]
            dataset = dataset.assign({f"{name}_std": dataset[name] * np.nan for name in absent})
            if "repeatability_known" not in dataset:
                # Earlier files are of single runs, with verdicts at two standard uncertainties.
                dataset = dataset.assign({f"{n}_expanded": 2 * dataset[f"{n}_std"] for n in USUAL})
                dataset["repeatability_known"] = xr.zeros_like(dataset["ioob"], dtype=bool)
            for name, srf in srfs.items():
                band = dataset.sel(band=name, drop=True)
                limited = json.loads(band["settings"].values.item()).get("specification") or {}
                others = {n + end for n in QUANTITIES.keys() - {*USUAL, *limited} for end in _PARTS}
                record = band[[key for key in _DESCRIPTIONS if key not in others]]
                record = record.load().set_coords("wavelength")
                record = record.isel(point=np.isfinite(record["wavelength"].values))
                record = record.sel(detector=[*srf.detectors], curve=[*srf.detectors, MEAN])
                record["wavelength"].attrs["units"] = srf.unit
                record.attrs = {key: json.loads(band[key].values.item()) for key in _ABOUT}
                records[name] = record
            texts = [
                f"band {n}: {text}" for n, r in records.items() for text in r.attrs["warnings"]
            ]
            provenance = Provenance.from_attrs(dataset.attrs, texts)
            return cls(srfs, records, json.loads(dataset.attrs["failures"]), provenance)
        except (KeyError, ValueError) as error:
            raise InputError(f"its lab record is damaged ({error}); run the recipe again") from None

    def __repr__(self) -> str:
        failed = f"; failed: {listed(self.failures)}" if self.failures else ""
        return f"<LabResult: {listed(self.srfs)}{failed}>"


def _row(name: str, record: xr.Dataset) -> dict[str, Any]:
    judged, curves = requirements(record), record["curve"].values.tolist()
    measured = [key + end for key in QUANTITIES if key in record for end in ("", "_std")]

    def row(index: int) -> dict[str, Any]:
        def cell(key: str) -> Any:
            return record.variables[key].values.tolist()[index]

        own = [each for each in judged if each["curve"] == curves[index]]
        slit = {key: cell(f"widening_{key}") for key in WIDENED}
        return {
            **{key: cell(key) for key in measured},
            "verdicts": {each["requirement"]: each["verdict"] for each in own},
            "requirements": own,
            "slit_widening": slit if "slit_fwhm" in record.attrs["settings"] else None,
        }

    names, findings = curves[:-1], record["finding"].values.tolist()
    detectors = [
        {"detector": detector, **row(index), "finding": finding}
        for index, (detector, finding) in enumerate(zip(names, findings, strict=True))
    ]
    mean, worst = row(-1), min(judged, key=severity) if judged else {}
    return {
        "band": name,
        "unit": record["wavelength"].attrs["units"],
        **mean,
        "verdict": worst.get("verdict"),
        "provisional": worst.get("provisional"),
        "limits": {key: record[f"{key}_limits"].values.tolist() for key in mean["verdicts"]},
        "detector_spread": {
            key: np.std([own[key] for own in detectors], ddof=1).item() if names[1:] else np.nan
            for key in USUAL
        },
        "detectors": detectors,
        "warnings": list(record.attrs["warnings"]),
        "notes": list(record.attrs["notes"]),
    }


def mean_row(band: Mapping[str, Any]) -> list[str]:
    """Return the `HEADER` cells of a band's mean. Its verdict is the worst of all its curves'."""
    return _cells(MEAN, band, [*band["detectors"], band])


def detector_table(band: Mapping[str, Any]) -> list[list[str]]:
    """Return the `HEADER` cells of each detector and of the mean, their spread, and the limits."""
    rows = [_cells(own["detector"], own, [own]) for own in band["detectors"]]
    rows.append(_cells(MEAN, band, [band]))
    if len(band["detectors"]) > 1:
        spread = (number(value, ".2g") for value in band["detector_spread"].values())
        rows.append(["spread", *spread, "", ""])
    if limits := band["limits"]:
        rows.append(
            ["limit", *(range_text(*limits[k]) if k in limits else "" for k in USUAL), "", ""]
        )
    return rows


def _cells(label: str, curve: Mapping[str, Any], judged: Iterable[Mapping[str, Any]]) -> list[str]:
    values = (with_error(curve[key], curve[f"{key}_std"]) for key in USUAL)
    rows, text = [row for own in judged for row in own["requirements"]], "-"
    if rows:
        worst = min(rows, key=severity)
        named = dict.fromkeys(r["requirement"] for r in rows if r["verdict"] == worst["verdict"])
        text = verdict_text(worst) + f": {', '.join(named)}" * (worst["verdict"] != "pass")
    return [label, *values, text, curve.get("finding", "")]


def slit_text(band: Mapping[str, Any]) -> str:
    """Return the slit's effect on a band in words, or nothing if no slit was given."""
    if not (slit := band["slit_widening"]):
        return ""
    base = slit["upper_1pct"] - slit["lower_1pct"]
    return (
        f"the slit widens the band by {number(slit['fwhm'], '.3g')} {band['unit']} at half "
        f"maximum, and by {number(base, '.3g')} between the 1% points"
    )


def range_text(low: float, high: float) -> str:
    """Return a pair of limits, either of which may be missing."""
    if np.isfinite([low, high]).all():
        return f"{low:g} to {high:g}"
    return f"≥ {low:g}" if np.isfinite(low) else f"≤ {high:g}"


def errors_below(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a table as text, with the uncertainty of each `with_error` cell on a second line."""
    lines = []
    for row in rows:
        values, _, errors = zip(*(cell.partition(" ± ") for cell in row), strict=True)
        lines += [values, [error and f"± {error}" for error in errors]][: 1 + any(errors)]
    return text_table(header, lines)
