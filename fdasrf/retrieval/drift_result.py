"""What a drift retrieval returns, and its form as a Dataset."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import xarray as xr

from fdasrf.core.family import SRFFamily
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.result import Provenance, Result
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_dataset import srfs_from_dataset, srfs_to_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.units import axis_name
from fdasrf.retrieval.result import RELATIVE, ByBand, Estimate
from fdasrf.retrieval.result_dataset import own_provenance, refusing_damage, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TEXTS = ("parameter_unit", "period", "verdict")
# The table's columns: each one's title, its parameter, and the names of its value and its error.
_SHOWN = (
    ("centroid shift", "centroid_shift", "value", "stderr"),
    ("smoothed", "centroid_shift", "smooth", "smooth_stderr"),
    ("film", "film", "value", "stderr"),
)


@dataclass(frozen=True, eq=False, repr=False)
class Drift(Result):
    """One band's SRF against time.

    Attributes
    ----------
    band : str
        The band's name.
    table : xarray.Dataset
        Everything by ``time``, the middle of each period: its name ``period``, its number of
        ``collocations``, ``dof`` and ``verdict``, and what `parameters` and `response` pick out.
    srfs : SRFSet
        Each period's SRF, with its covariance, by the period's name.
    prior : SRF
        The prior, on the spectra's axis.
    """

    kind = "drift"
    format_version = 2

    band: str
    table: xr.Dataset
    srfs: SRFSet
    prior: SRF
    provenance: Provenance

    @property
    def parameters(self) -> Mapping[str, xr.Dataset]:
        """By name: ``value`` and ``stderr`` in time; if smoothed, ``smooth``, ``smooth_stderr``."""
        kept = [name for name, v in self.table.items() if v.dims == ("time", "parameter")]
        found = {}
        for name in self.table["parameter"].values.tolist():
            one = self.table.sel(parameter=name, drop=True)
            found[name] = one[kept].assign_attrs(units=one["parameter_unit"].item())
        return NamedMapping(found, "parameter")

    @property
    def response(self) -> xr.Dataset:
        """The SRF on one grid: ``value`` and ``stderr``, and if smoothed ``smooth``."""
        names = {"response": "value", "response_stderr": "stderr", "response_smooth": "smooth"}
        names = {old: new for old, new in names.items() if old in self.table}
        axis = axis_name(self.prior.unit)
        picked = self.table[[*names, "axis"]].rename({**names, "axis": axis})
        return picked.swap_dims(point=axis)

    @cached_property
    def family(self) -> SRFFamily:
        """The periods' SRFs along ``time``, for their registration and principal modes."""
        return SRFFamily(self.srfs, time=self.table["time"].values)

    def at(self, date: Any) -> SRF:
        """Return the SRF on a date, with its uncertainty, from the periods on either side."""
        return replaced(self.family.at(time=date), name=self.band)

    @property
    def steps(self) -> tuple[str, ...]:
        """The first period after each step that smoothing found."""
        if "after_step" not in self.table:
            return ()
        return tuple(self.table["period"].values[self.table["after_step"].values > 0].tolist())

    def to_json(self) -> dict[str, Any]:
        """Return each period's verdict and parameters, the steps and the warnings."""
        by_period = {
            name: self.table[name].values for name in ("period", "collocations", "verdict", "dof")
        }
        parameters = {
            name: {key: values.values for key, values in series.items()} | {"unit": series.units}
            for name, series in self.parameters.items()
        }
        return {
            "band": self.band,
            **by_period,
            "parameters": parameters,
            "steps": self.steps,
            "warnings": self.warnings,
        }

    def summary(self) -> str:
        """Return each period's centroid shift and verdict, and the warnings, as text."""
        lines = [f"Band {self.band}: centroid shift by {self.options['by']}"]
        header, rows = period_table(self)
        for period, shift, *others, count, verdict in rows:
            named = zip(header[2:], others, strict=False)
            more = "".join(f"  {name} {value!s:>18}" for name, value in named)
            lines.append(f"  {period}  {shift!s:>22}{more}  {count:>10,} collocations  {verdict}")
        if "after_step" in self.table:
            lines.append(f"  steps before: {', '.join(self.steps) or 'none found'}")
        lines += [f"  warning: {warning}" for warning in self.warnings]
        return "\n".join([*lines, f"  {RELATIVE}"])

    def plot(self, ax: Axes | None = None, *, parameter: str = "centroid_shift") -> Axes:
        """Draw a parameter against time, with its 95% intervals; return the matplotlib axes."""
        return self._plot(ax, parameter=parameter)

    def to_dataset(self) -> xr.Dataset:
        """Return the drift as a Dataset, with a dimension ``band`` of length 1."""
        return Drifts({self.band: self}, self.provenance).to_dataset()

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Any:
        """Return the drift in a Dataset; for several bands, `Drifts`."""
        drifts = Drifts.from_dataset(dataset)
        return next(iter(drifts.values())) if len(drifts) == 1 else drifts

    def __repr__(self) -> str:
        names = list(self.srfs)
        return f"<Drift {self.band!r}: {len(names)} periods, {names[0]} to {names[-1]}>"


class Drifts(ByBand[Drift]):
    """Several drifts, by band or by the part of a split."""

    kind = Drift.kind
    format_version = Drift.format_version

    def to_dataset(self) -> xr.Dataset:
        """Return the drifts as one Dataset. Each SRF is named by its band and period."""
        named = {key or str(number): drift for number, (key, drift) in enumerate(self.items(), 1)}
        return _as_dataset(named).assign_attrs(self.provenance.to_attrs())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Drifts:
        """Return the drifts that `to_dataset` stored."""
        srfs, priors = srfs_from_dataset(dataset), srfs_from_dataset(dataset, "prior")
        drifts, whole = {}, Provenance.from_attrs(dataset.attrs)
        with refusing_damage("drift"):
            for key, prior in priors.items():
                one = dataset.sel(band=key, drop=True)
                described = json.loads(one["description"].item())
                table = one[described["variables"]].sel(parameter=described["parameters"])
                table = table.transpose("time", ...)
                table = table.isel(time=table["collocations"].values > 0).drop_attrs(deep=False)
                own = SRFSet({period: srfs[f"{key} {period}"] for period in table["period"].values})
                doubts = described.get("doubts", ())
                provenance = own_provenance(whole, described, doubts, only=len(priors) == 1)
                drifts[key] = Drift(described["band"], table, own, prior, provenance)
        return cls(drifts, Provenance.of(whole, list(drifts.values())))

    def __repr__(self) -> str:
        return f"<Drifts: {', '.join(self)}>"


def period_table(drift: Drift) -> tuple[list[str], list[tuple[Any, ...]]]:
    """Return a header, and each period's name, centroid shift, any film, count and verdict."""
    table, parameters = drift.table, drift.parameters
    columns = {"period": table["period"].values.tolist()}
    for title, name, value, stderr in _SHOWN:
        if value in (series := parameters.get(name, xr.Dataset())):
            pairs = zip(series[value].values, series[stderr].values, strict=True)
            columns[title] = [Estimate(*pair, series.units) for pair in pairs]
    columns["collocations"] = table["collocations"].values.astype(int).tolist()
    columns["verdict"] = table["verdict"].values.tolist()
    return list(columns), list(zip(*columns.values(), strict=True))


def _as_dataset(named: Mapping[str, Drift]) -> xr.Dataset:
    tables = [drift.table.expand_dims(band=[key]) for key, drift in named.items()]
    table = xr.concat(tables, "band", join="outer", data_vars="all", coords="minimal")
    table = table.transpose(..., "time")
    for name in _TEXTS:
        table[name] = table[name].fillna("").astype(str).astype(object)
    described = [
        {
            "band": drift.band,
            "variables": list(drift.table),
            "parameters": list(drift.parameters),
            "warnings": drift.warnings,
            "options": dict(drift.options),
        }
        # Doubts that were read back as bare text have nothing to add to the warnings.
        | ({"doubts": list(map(asdict, drift.doubts))} if any(d.band for d in drift.doubts) else {})
        for drift in named.values()
    ]
    table["description"] = text(
        "band", [json.dumps(one, default=str) for one in described], "warnings and options"
    )
    srfs = {f"{k} {period}": srf for k, one in named.items() for period, srf in one.srfs.items()}
    priors = SRFSet({key: drift.prior for key, drift in named.items()})
    parts = [table, srfs_to_dataset(SRFSet(srfs)), srfs_to_dataset(priors, "prior")]
    return xr.merge(parts).assign_attrs(title="In-flight SRFs against time", comment=RELATIVE)
