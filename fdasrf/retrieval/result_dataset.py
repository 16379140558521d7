"""Retrievals to and from an `xarray.Dataset`, with the bands along one dimension."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.arrays import dense
from fdasrf.core.basis import BSplineBasis, CombinedBasis, FourierBasis
from fdasrf.core.errors import Doubt, InputError
from fdasrf.core.functional import carrier_of
from fdasrf.core.history import History
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.result import Provenance
from fdasrf.core.srf import replaced
from fdasrf.core.srf_dataset import srfs_from_dataset, srfs_to_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.model.budget import table_from_dataset, table_to_dataset
from fdasrf.model.effects import effects_from_dataset, effects_to_dataset
from fdasrf.retrieval.curves import Change
from fdasrf.retrieval.result import RELATIVE, Estimate, Retrieval, Retrievals

_BIAS = {
    "before": "imager minus sounder, with the prior",
    "srf_alone": "imager minus sounder, with an SRF retrieved without these rows",
    "after": "imager minus sounder, with an SRF and calibration retrieved without these rows",
    "radiance": "mean band radiance in the bin",
    "per_unit": "radiance that 1 K, or for a solar band 1%, is worth in the bin",
    "stderr": "standard error of the bias",
    "count": "collocations in the bin",
    "value": "mean of the covariate in the bin, in covariate_unit",
}
# A history's arrays and their dimensions. In a file each name ends in the band's position.
_HISTORY = {
    "curves": ("curve", "node", "column"),
    "days": ("day",),
    "weights": ("day", "curve"),
}


@contextmanager
def refusing_damage(kind: str) -> Iterator[None]:
    """Report a stored result that cannot be rebuilt as bad input."""
    try:
        yield
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"the {kind} in it is damaged ({error}); write it again") from None


def own_provenance(
    whole: Provenance, described: dict[str, Any], doubts: Any, *, only: bool
) -> Provenance:
    """Return one result's provenance from its file's. The `only` one has all its doubts."""
    own = [Doubt(**doubt) for doubt in doubts] or [Doubt(text) for text in described["warnings"]]
    every = tuple(dict.fromkeys([*own, *(whole.doubts if only else ())]))
    return replace(whole, options=described["options"], doubts=every)


def text(dims: Any, values: Any, meaning: str) -> xr.Variable:
    """Return a variable of strings."""
    return xr.Variable(dims, np.array(values, dtype=object), {"long_name": meaning})


def retrievals_to_dataset(retrievals: Retrievals) -> xr.Dataset:
    """Return the results, and their SRFs, as one Dataset. What a band lacks is NaN."""
    results = list(retrievals.values())
    keys = [key or str(number) for number, key in enumerate(retrievals, 1)]
    names = list(dict.fromkeys(name for result in results for name in result.parameters))
    covariates = list(dict.fromkeys(name for result in results for name in result.bias))
    bins = max(table.sizes["bin"] for result in results for table in result.bias.values())
    unit, lacking = results[0].srf.unit, Estimate(np.nan, np.nan, "")
    estimates = [[result.parameters.get(name, lacking) for name in names] for result in results]
    radiance_unit = next(iter(results[0].bias.values()))["after"].attrs["units"]

    def variable(dims: tuple[str, ...], values: Any, meaning: str, units: str = "") -> xr.Variable:
        attrs = {"long_name": meaning} | ({"units": units} if units else {})
        return xr.Variable(("band", *dims), np.array(values, dtype=float), attrs)

    def binned(result: Retrieval, covariate: str, column: str) -> Any:
        found: Any = result.bias[covariate][column].values if covariate in result.bias else []
        return np.r_[found, np.full(bins - len(found), np.nan)]

    variables = {
        key: variable(
            ("parameter",),
            [[getattr(estimate, key) for estimate in row] for row in estimates],
            f"{meaning}, in parameter_unit",
        )
        for key, meaning in (("value", "estimate"), ("stderr", "standard error"))
    }
    units = {name: p.unit for result in results for name, p in result.parameters.items()}
    variables["parameter_unit"] = text("parameter", [units[name] for name in names], "unit")
    matrices = [result.correlation.reindex(parameter=names, other=names) for result in results]
    variables["correlation"] = variable(("parameter", "other"), matrices, "of the errors", "1")
    kernels = [result.averaging_kernel for result in results]
    variables["averaging_kernel"] = variable(
        ("retrieved", "true"), kernels, "change of the retrieved SRF by that of the true one", "1"
    )
    points = [kernel["true"] for kernel in kernels]
    variables["kernel_axis"] = variable(("true",), points, "points of the averaging kernel", unit)
    variables["domain"] = variable(("end",), [r.domain for r in results], "domain", unit)
    variables["dof"] = variable((), [r.dof for r in results], "degrees of freedom of shape", "1")
    for column, meaning in _BIAS.items():
        if column not in next(iter(results[0].bias.values())).variables:
            continue
        values = [[binned(result, name, column) for name in covariates] for result in results]
        own = {"count": "1", "value": ""}.get(column, radiance_unit)
        variables[f"bias_{column}"] = variable(("covariate", "bin"), values, meaning, own)
    units = {name: t["value"].attrs["units"] for r in results for name, t in r.bias.items()}
    variables["covariate_unit"] = text("covariate", [units[name] for name in covariates], "unit")
    variables["verdict"] = text("band", [result.verdict for result in results], "verdict")
    described = [json.dumps(_described(result), default=str) for result in results]
    variables["description"] = text("band", described, "warnings, diagnostics and options, as JSON")
    details = [json.dumps(_details(result)) for result in results]
    variables["details"] = text(
        "band", details, "doubts, and any free form's coefficients, as JSON"
    )
    if retrievals.covariance is not None:
        matrix = retrievals.covariance.reindex(band=keys, other_band=keys)
        meaning = "covariance of the centroids of bands that were retrieved together"
        variables["shift_covariance"] = variable(("other_band",), matrix, meaning, f"({unit})2")
    srfs = SRFSet({key: result.srf for key, result in zip(keys, results, strict=True)})
    coords = {"band": list(srfs), "parameter": names, "other": names, "covariate": covariates}
    parts = [xr.Dataset(variables, coords), srfs_to_dataset(srfs)]
    parts.append(effects_to_dataset({key: r.effects for key, r in zip(keys, results, strict=True)}))
    densities = {key: r.density for key, r in zip(keys, results, strict=True)}
    if all(density.data_vars for density in densities.values()):
        parts.append(xr.concat(densities.values(), "band").assign_coords(band=list(srfs)))
    for kind in "budget", "variances":
        tables = [getattr(r, kind).assign(band=key) for key, r in zip(keys, results, strict=True)]
        if tables := [table for table in tables if len(table)]:
            parts.append(table_to_dataset(kind, pd.concat(tables)))
    for number, result in enumerate(results):
        for name, dims in _HISTORY.items() if result.history else ():
            own = [f"{dim}_{number}" for dim in dims]
            parts.append(
                xr.Dataset({f"history_{name}_{number}": (own, getattr(result.history, name))})
            )
    if bases := {key: r.history.base for key, r in zip(keys, results, strict=True) if r.history}:
        parts.append(srfs_to_dataset(SRFSet(bases), "base"))
    if priors := {name: r.prior for name, r in zip(srfs, results, strict=True) if r.prior}:
        parts.append(srfs_to_dataset(SRFSet(priors), "prior"))
    return xr.merge(parts).assign_attrs(
        retrievals.provenance.to_attrs(), title="In-flight SRFs", comment=RELATIVE
    )


def _details(result: Retrieval) -> dict[str, Any]:
    details: dict[str, Any] = {"doubts": [asdict(doubt) for doubt in result.doubts]}
    if change := result.change:
        carrier, matrix = carrier_of(change.basis)
        if isinstance(carrier, FourierBasis):
            basis: dict[str, Any] = {"fourier": [carrier.domain, carrier.size, carrier.period]}
        else:
            basis = {"bspline": [carrier.knots.tolist(), carrier.degree]}
        basis |= {} if carrier is change.basis else {"matrix": dense(matrix).tolist()}
        details["change"] = basis | {
            key: getattr(change, key).tolist() for key in ("coefficients", "covariance")
        }
    return details


def _change(stored: dict[str, Any], unit: str) -> Change:
    basis: Any
    if "fourier" in stored:
        basis = FourierBasis(*stored["fourier"])
    else:
        basis = BSplineBasis.from_knots(np.array(stored["bspline"][0]), stored["bspline"][1])
    if "matrix" in stored:
        basis = CombinedBasis(basis, np.array(stored["matrix"]), None)
    return Change(basis, np.array(stored["coefficients"]), np.array(stored["covariance"]), unit)


def _described(result: Retrieval) -> dict[str, Any]:
    diagnostics = {name: v if np.isfinite(v) else None for name, v in result.diagnostics.items()}
    return {
        "names": [result.band, result.prior and result.prior.name],
        "method": result.method,
        "parameters": list(result.parameters),
        "covariates": list(result.bias),
        "warnings": result.warnings,
        "diagnostics": diagnostics,
        "options": dict(result.options),
    }


def retrievals_from_dataset(dataset: xr.Dataset) -> Retrievals:
    """Return the results that `retrievals_to_dataset` stored, in any version of the format."""
    srfs, whole = srfs_from_dataset(dataset), Provenance.from_attrs(dataset.attrs)
    priors = srfs_from_dataset(dataset, "prior") if "prior_band" in dataset else {}
    with refusing_damage("retrieval"):
        results = {key: _rebuilt(dataset, key, srfs[key], priors.get(key), whole) for key in srfs}
        covariance = None
        if (stored := dataset.get("shift_covariance")) is not None:
            coords = [("band", list(srfs)), ("other_band", list(srfs))]
            covariance = xr.DataArray(stored.values, coords, attrs={"units": stored.attrs["units"]})
    return Retrievals(results, Provenance.of(whole, list(results.values())), covariance)


def _rebuilt(dataset: xr.Dataset, key: str, srf: Any, prior: Any, whole: Provenance) -> Retrieval:
    one = dataset.sel(band=key)
    described = json.loads(one["description"].item())
    details = json.loads(one["details"].item()) if "details" in one else {}
    names = described["parameters"]
    columns = [one[k].sel(parameter=names).values.tolist() for k in ("value", "stderr")]
    units = one["parameter_unit"].sel(parameter=names).values.tolist()
    bias = {}
    for name in described["covariates"]:
        rows = one.sel(covariate=name)
        used = np.isfinite(rows["bias_count"].values)
        radiance = {"units": one["bias_after"].attrs["units"]}
        found = {
            column: rows[f"bias_{column}"].values[used]
            for column in _BIAS
            if f"bias_{column}" in rows
        }
        place = ("bin", found.pop("value"), {"units": rows["covariate_unit"].item()})
        count = ("bin", found.pop("count").astype(int))
        columns_of = {column: ("bin", values, radiance) for column, values in found.items()}
        bias[name] = xr.Dataset({**columns_of, "count": count}, {"value": place})
    number = dataset["band"].values.tolist().index(key)
    stored = [one[full].values for name in _HISTORY if (full := f"history_{name}_{number}") in one]
    points = one["kernel_axis"].values, {"units": srf.unit}
    low, high = one["domain"].values.tolist()
    return Retrieval(
        srf=replaced(srf, name=described["names"][0]),
        prior=prior and replaced(prior, name=described["names"][1]),
        domain=(low, high),
        method=described["method"],
        parameters=NamedMapping(
            dict(zip(names, map(Estimate, *columns, units), strict=True)), "parameter"
        ),
        correlation=xr.DataArray(
            one["correlation"].sel(parameter=names, other=names).values,
            [("parameter", names), ("other", names)],
        ),
        dof=one["dof"].item(),
        averaging_kernel=xr.DataArray(
            one["averaging_kernel"].values, [("retrieved", *points), ("true", *points)]
        ),
        bias=NamedMapping(bias, "covariate"),
        density=xr.Dataset(
            {k: v.variable for k, v in one.items() if str(k).startswith("density_")}
        ),
        verdict=one["verdict"].item(),
        diagnostics={k: np.nan if v is None else v for k, v in described["diagnostics"].items()},
        effects=effects_from_dataset(dataset, key),
        budget=table_from_dataset("budget", dataset, key).assign(band=described["names"][0]),
        variances=table_from_dataset("variances", dataset, key).assign(band=described["names"][0]),
        change=_change(details["change"], srf.unit) if "change" in details else None,
        history=History(srfs_from_dataset(dataset, "base")[key], *stored) if stored else None,
        provenance=own_provenance(
            whole, described, details.get("doubts", ()), only=dataset.sizes["band"] == 1
        ),
    )
