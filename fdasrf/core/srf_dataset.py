"""SRFs to and from an `xarray.Dataset`, without loss.

Bands and detectors are all "curves". Each curve's arrays are stored end to end, as CF contiguous
ragged arrays. Every name starts with a prefix, so that a result can hold its SRFs beside its own
variables.
"""

from __future__ import annotations

import json
from collections import Counter, defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from fdasrf.core.basis import Basis, BSplineBasis, FourierBasis
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion
from fdasrf.core.samples import FitInfo, Parameter, Samples, plain_settings
from fdasrf.core.srf import SRF, make_srf, replaced
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.core.units import axis_unit

if TYPE_CHECKING:
    import xarray as xr

# name: (the dimension that it is split along, type, description)
_RAGGED = {
    "knots": ("curve", "f8", "B-spline knots, or the ends of a Fourier domain"),
    "coefficients": ("curve", "f8", "basis coefficients"),
    "sample_x": ("curve", "f8", "axis value of each sample"),
    "sample_response": ("curve", "f8", "response of each sample"),
    "sample_sigma": ("curve", "f8", "standard uncertainty of each sample"),
    "residuals": ("curve", "f8", "sample minus fit"),
    "flagged": ("curve", "i1", "1 where the fit flagged the sample"),
    "factor_values": ("error", "f8", "values of the error factor M, by rows"),
    "factor_columns": ("error", "i8", "column of each value of M"),
    "factor_rows": ("error", "i8", "start of each row of M"),
    "root": ("error", "f8", "banded Cholesky factor U; the error is M inv(U) z"),
}
# An error term's cause and degrees of freedom, where a file gives none. None is infinity.
_NOISE = "noise", None


def srfs_to_dataset(bands: SRF | SRFSet, prefix: str = "srf") -> xr.Dataset:
    """Return everything that the SRFs hold as a flat Dataset."""
    import xarray as xr

    curves: list[tuple[str, str, SRF]] = []
    for name, srf in as_set(bands).items():
        curves += [(name, "", srf), *((name, key, d) for key, d in srf.detectors.items())]
    parts: dict[str, list[Any]] = {name: [] for name in _RAGGED}
    uses = Counter(term.source for _, _, srf in curves for term in srf.expansion.errors)
    sources = {source: number for number, (source, count) in enumerate(uses.items()) if count > 1}
    descriptions = [json.dumps(_describe(srf, parts, sources)) for _, _, srf in curves]
    curve = f"{prefix}_curve"
    texts = {
        "band": ([band for band, _, _ in curves], "band name"),
        "detector": ([key for _, key, _ in curves], "detector name; empty for the band itself"),
        "unit": ([srf.unit for _, _, srf in curves], "unit of knots and sample_x"),
        "description": (descriptions, "basis, labels and fit, as JSON"),
    }
    variables: dict[str, Any] = {
        f"{prefix}_{name}": (curve, np.array(values, dtype=object), {"long_name": text})
        for name, (values, text) in texts.items()
    }
    axis_units = {srf.unit for _, _, srf in curves}
    for name, (along, dtype, text) in _RAGGED.items():
        values = np.concatenate([np.empty(0), *map(np.ravel, parts[name])]).astype(dtype)
        if not len(values):
            continue
        attrs, index = {"long_name": text}, f"{prefix}_{name}_index"
        if name not in ("knots", "sample_x"):
            attrs["units"] = "1"
        elif len(axis_units) == 1:
            attrs["units"] = curves[0][2].unit
        counts = np.array([np.size(part) for part in parts[name]], dtype="i8")
        variables[f"{prefix}_{name}"] = (index, values, attrs)
        count_attrs = {"sample_dimension": index}
        variables[f"{prefix}_{name}_count"] = (f"{prefix}_{along}", counts, count_attrs)
    return xr.Dataset(variables)


def _describe(
    srf: SRF, parts: dict[str, list[Any]], sources: dict[Hashable, int]
) -> dict[str, Any]:
    """Append one curve's arrays to `parts`, and return the rest. `sources` are shared errors."""
    basis, samples, info = srf.basis, srf.samples, srf.fit_info
    spline = isinstance(basis, BSplineBasis)
    arrays = {
        "knots": basis.knots if isinstance(basis, BSplineBasis) else basis.domain,
        "coefficients": srf.coefficients,
        "sample_x": getattr(samples, "x", None),
        "sample_response": getattr(samples, "response", None),
        "sample_sigma": getattr(samples, "sigma", None),
        "residuals": getattr(info, "residuals", None),
        "flagged": getattr(info, "flagged", None),
    }
    for name, values in arrays.items():
        parts[name].append(() if values is None else values)
    for term in srf.expansion.errors:
        parts["factor_values"].append(term.factor.data)
        parts["factor_columns"].append(term.factor.indices)
        parts["factor_rows"].append(term.factor.indptr)
        parts["root"].append(() if term.root is None else term.root)
    fit = info and {name: float(getattr(info, name)) for name in ("smoothing", "dof", "cost")}
    errors = srf.expansion.errors
    shared = [sources.get(term.source) for term in errors]
    causes = [(term.cause, term.dof if term.dof < np.inf else None) for term in errors]
    return {
        "basis": "bspline" if spline else "fourier",
        "degree": int(basis.degree) if spline else None,
        "period": getattr(basis, "period", None),
        "error_columns": [int(term.factor.shape[1]) for term in errors],
        **({"error_causes": causes} if set(causes) - {_NOISE} else {}),
        **({"error_sources": shared} if set(shared) - {None} else {}),
        "fit": fit,
        "fit_settings": info and plain_settings(info.settings),
        **({"fit_parameters": info.parameters} if info and info.parameters else {}),
        "labels": {
            "name": srf.name,
            "medium": srf.medium,
            "response_kind": srf.response_kind,
            "axis_sigma": float(srf.axis_sigma),
        },
        "notes": srf.notes,
    }


def srfs_from_dataset(dataset: xr.Dataset, prefix: str = "srf") -> SRFSet:
    """Return the SRFs that `srfs_to_dataset` stored."""
    try:
        parts = {name: iter(_split(dataset, f"{prefix}_{name}")) for name in _RAGGED}
        columns = [
            dataset[f"{prefix}_{name}"].values.tolist()
            for name in ("band", "detector", "unit", "description")
        ]
        bands: dict[str, SRF] = {}
        detectors: dict[str, dict[str, SRF]] = {}
        sources: dict[int, Hashable] = defaultdict(uuid4)
        for band, detector, unit, description in zip(*columns, strict=True):
            srf = _rebuild(json.loads(description), axis_unit(unit), parts, sources)
            if band in bands:
                detectors.setdefault(band, {})[detector] = srf
            else:
                bands[band] = srf
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"its SRF variables are missing or damaged ({error}); write the file again"
        ) from None
    return SRFSet({n: replaced(srf, detectors=detectors.get(n, {})) for n, srf in bands.items()})


def _split(dataset: xr.Dataset, name: str) -> Sequence[Any]:
    if name not in dataset:
        return []
    return np.split(dataset[name].values, np.cumsum(dataset[f"{name}_count"].values)[:-1])


def _rebuild(
    description: dict[str, Any], unit: str, parts: dict[str, Any], sources: Mapping[int, Hashable]
) -> SRF:
    def take(name: str) -> Any:
        return next(parts[name], np.empty(0))

    knots, coefficients = take("knots"), take("coefficients")
    basis: Basis
    if description["basis"] == "bspline":
        basis = BSplineBasis.from_knots(knots, description["degree"])
    else:
        domain = float(knots[0]), float(knots[1])
        basis = FourierBasis(domain, len(coefficients), float(description["period"]))
    if basis.size != len(coefficients) or not (np.diff(knots) >= 0).all():
        raise ValueError("knots and coefficients disagree")
    errors, widths = [], description["error_columns"]
    causes = description.get("error_causes", [_NOISE] * len(widths))
    numbers = description.get("error_sources", [None] * len(widths))
    shared = [uuid4() if number is None else sources[number] for number in numbers]
    for width, source, (cause, dof) in zip(widths, shared, causes, strict=True):
        stored = take("factor_values"), take("factor_columns").astype(int), take("factor_rows")
        factor, root = sparse.csr_array(stored, shape=(basis.size, width)), take("root")
        factor.check_format()
        root = root.reshape(-1, width) if len(root) else None
        errors.append(ErrorTerm(factor, root, source, cause, dof or np.inf))
    x, response, sigma = take("sample_x"), take("sample_response"), take("sample_sigma")
    residuals, flagged = take("residuals"), take("flagged")
    info = description["fit"] and FitInfo(
        **description["fit"],
        residuals=residuals,
        flagged=flagged,
        settings=description["fit_settings"],
        parameters={k: Parameter(*v) for k, v in description.get("fit_parameters", {}).items()},
    )
    return make_srf(
        Expansion(basis, coefficients, tuple(errors)),
        unit,
        samples=Samples(x, response, sigma if len(sigma) else None) if len(x) else None,
        fit_info=info,
        notes=tuple(description["notes"]),
        **description["labels"],
    )
