"""What a retrieval returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.errors import InputError
from fdasrf.core.history import History
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.result import Provenance, Result
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import with_error
from fdasrf.model.budget import TOTAL, budget_text
from fdasrf.model.effects import effect_facts, effects_as_json
from fdasrf.model.equation import HIDDEN
from fdasrf.model.labels import as_dates
from fdasrf.retrieval.curves import Change

RELATIVE = "Every result is relative to the sounder's own spectral and radiometric calibration."
# A significant gain error or offset above these sizes is reported with the verdict.
_LARGE_GAIN, _LARGE_KELVIN, _CLEAR_SIGMAS = 0.01, 0.5, 3.0
_R = TypeVar("_R", bound=Result)


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error, and their unit ("1" for a ratio)."""

    value: float
    stderr: float
    unit: str

    def __str__(self) -> str:
        unit = "" if self.unit == "1" else f" {self.unit}"
        return with_error(self.value, self.stderr) + unit + " (fixed)" * int(self.stderr == 0)


@dataclass(frozen=True, eq=False, repr=False)
class Retrieval(Result):
    """One band's in-flight SRF, and what is known of it.

    Attributes
    ----------
    srf : SRF
        The retrieved SRF, with its covariance, on the spectra's axis. It has the prior's area,
        or without a prior a peak of 1.
    prior : SRF or None
        The prior, on the same axis.
    domain : (float, float)
        Where the SRF was free to change, and over which the centroids are taken.
    method : str
        The method that was used.
    parameters : mapping of str to Estimate
        Each has ``.value``, ``.stderr`` and ``.unit``: ``centroid``, with a prior
        ``centroid_shift``, and the terms of the model and of the calibration.
    correlation : xarray.DataArray
        Between the parameters' errors.
    dof : float
        How many independent things these scenes tell of the shape.
    averaging_kernel : xarray.DataArray
        How the SRF at ``retrieved`` follows a change of the true one at ``true``.
    bias : mapping of str to xarray.Dataset
        Imager minus sounder on held-out collocations, in bins of the scene and of each variable:
        ``before``, with the new ``srf_alone``, and ``after`` everything. All are in radiance.
        ``per_unit`` is what a kelvin, or for a solar band a percent, is worth in each bin.
    density : xarray.Dataset
        Histograms of the pairs by scene and by their difference, before and after. They are empty
        in a file from release 0.2.0 or before.
    verdict : str
        Such as "shift detected", "no change detected" or "the model does not fit".
    diagnostics : mapping of str to float
        Counts of collocations, the noise found, and the fit's chi-square.
    effects : mapping of str to xarray.Dataset
        The imager's fitted ``error`` and ``stderr`` along each covariate, about their mean, at the
        mean scene: in K, or in % for a solar band. ``gain`` and ``gain_stderr`` are its gain's.
    budget : pandas.DataFrame
        What each effect, random or common, adds to the centroid's uncertainty, and the total.
    variances : pandas.DataFrame
        Each variance component's fitted ``size``, as a standard deviation in its ``unit``.
    change : Change or None
        What was added to the prior: ``coefficients`` and their ``covariance``, in the ``basis``
        that was fitted. None if only named terms were.
    history : History or None
        For terms that depend on the time: what `at` reads. `srf` is then the record's mean.
    """

    kind = "retrieval"
    format_version = 3

    srf: SRF
    prior: SRF | None
    domain: tuple[float, float]
    method: str
    parameters: Mapping[str, Estimate]
    correlation: xr.DataArray
    dof: float
    averaging_kernel: xr.DataArray
    bias: Mapping[str, xr.Dataset]
    density: xr.Dataset
    verdict: str
    diagnostics: Mapping[str, float]
    effects: Mapping[str, xr.Dataset]
    budget: pd.DataFrame
    variances: pd.DataFrame
    change: Change | None
    history: History | None
    provenance: Provenance

    @property
    def band(self) -> str:
        """The band's name."""
        return self.srf.name

    def at(self, date: Any) -> SRF:
        """Return the SRF on a date of the record, with its covariance, on the prior's scale."""
        if self.history is None:
            raise InputError("no term of this fit depends on the time alone; use .srf")
        return replaced(self.history.at(date), name=self.band)

    def covariance(self, x: Any, unit: str | None = None) -> np.ndarray:
        """Return the covariance of the SRF's values at the points `x`, as a matrix."""
        return self.srf.covariance(np.ravel(x), unit)

    def ensemble(self, count: int = 20, *, seed: int = 0) -> SRFSet:
        """Return `count` SRFs drawn from the uncertainty, to be saved for a model such as RTTOV.

        The spread of what the model makes of them is the uncertainty that the SRF gives it.
        """
        drawn = self.srf.draw(count, seed=seed)
        return SRFSet({f"{self.band}_{n:03d}".lstrip("_"): one for n, one in enumerate(drawn, 1)})

    def rows(self) -> list[dict[str, Any]]:
        """Return each parameter's name, value, standard error and unit."""
        return [{"parameter": name, **vars(one)} for name, one in self.parameters.items()]

    def to_json(self) -> dict[str, Any]:
        """Return the result without its curves, as lists and dictionaries."""
        names = "band", "verdict", "method", "domain", "parameters", "dof", "diagnostics"
        return {name: getattr(self, name) for name in names} | {
            "warnings": self.warnings,
            "unit": self.srf.unit,
            "effects": effects_as_json(self.effects),
            "budget": self.budget.reset_index().to_dict("records"),
            "variances": self.variances.reset_index().to_dict("records"),
        }

    def summary(self) -> str:
        """Return the verdict, the parameters with their errors, and the warnings, as text."""
        width = max(map(len, self.parameters))
        lines = [
            *(f"{name:<{width}}  {estimate}" for name, estimate in self.parameters.items()),
            *result_facts(self),
            *(f"warning: {warning}" for warning in self.warnings),
            RELATIVE,
        ]
        title = f"Band {self.band}" if self.band else "Verdict"
        return "\n  ".join([f"{title}: {headline(self)}", *lines])

    def to_dataset(self) -> xr.Dataset:
        """Return the result as a Dataset, with a dimension ``band`` of length 1."""
        return Retrievals({self.band: self}, self.provenance).to_dataset()

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Any:
        """Return the result in a Dataset; for several bands, `Retrievals`."""
        results = Retrievals.from_dataset(dataset)
        return next(iter(results.values())) if len(results) == 1 else results

    def __repr__(self) -> str:
        name = "centroid_shift" if self.prior else "centroid"
        return f"<Retrieval {self.band!r}: {self.verdict}; {name} {self.parameters[name]}>"


class ByBand(Result, NamedMapping[_R]):
    """Several results of one kind, by band or by the part of a split."""

    def __init__(self, results: Mapping[str, _R], provenance: Provenance) -> None:
        NamedMapping.__init__(self, results, "band")
        self.provenance = provenance

    def to_json(self) -> dict[str, Any]:
        """Return each one's under "bands"."""
        return {"bands": [{"name": key} | one.to_json() for key, one in self.items()]}

    def summary(self) -> str:
        """Return each one's summary, under its name if that is not its band's."""
        return "\n\n".join(
            one.summary() if key == getattr(one, "band", key) else f"{key}\n{one.summary()}"
            for key, one in self.items()
        )

    def _plot(self, ax: Any, **options: Any) -> Any:
        raise InputError(f"choose one to plot, as in [{next(iter(self))!r}].plot()")


class Retrievals(ByBand[Retrieval]):
    """Several retrievals, by band or by the part of a split.

    Attributes
    ----------
    covariance : xarray.DataArray or None
        That of the centroids' shifts, between bands that were retrieved together.
    """

    kind = Retrieval.kind
    format_version = Retrieval.format_version

    def __init__(
        self,
        results: Mapping[str, Retrieval],
        provenance: Provenance,
        covariance: xr.DataArray | None = None,
    ) -> None:
        super().__init__(results, provenance)
        self.covariance = covariance

    def rows(self) -> list[dict[str, Any]]:
        """Return each one's parameters."""
        return [{"name": key} | row for key, one in self.items() for row in one.rows()]

    def to_json(self) -> dict[str, Any]:
        """Return each one's under "bands", and any covariance between them."""
        between = {} if self.covariance is None else {"shift_covariance": self.covariance.values}
        return super().to_json() | between

    def summary(self, *, budget: bool = False) -> str:
        """Return each one's summary, the correlations between them, and if asked their budgets."""
        parts = [super().summary()]
        if self.covariance is not None:
            table = shift_correlation(self.covariance).to_string(float_format="{:+z.2f}".format)
            parts.append(f"The correlation of the centroids' errors:\n{table}")
        parts += [budget_text(one.budget.assign(band=key)) for key, one in self.items() if budget]
        return "\n\n".join(parts)

    def to_dataset(self) -> xr.Dataset:
        """Return the results as one Dataset, along its dimension ``band``."""
        from fdasrf.retrieval.result_dataset import retrievals_to_dataset

        return retrievals_to_dataset(self)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Retrievals:
        """Return the results that `to_dataset` stored."""
        from fdasrf.retrieval.result_dataset import retrievals_from_dataset

        return retrievals_from_dataset(dataset)

    def __repr__(self) -> str:
        return f"<Retrievals: {'; '.join(f'{key}, {one.verdict}' for key, one in self.items())}>"


def shift_correlation(covariance: xr.DataArray) -> pd.DataFrame:
    """Return a covariance between bands as a table of correlations."""
    sigma, names = np.sqrt(np.diag(covariance)).clip(1e-150), covariance["band"].values
    return pd.DataFrame(covariance.values / np.outer(sigma, sigma), names, names)


def headline(result: Retrieval) -> str:
    """Return the verdict, with any large error of the imager's calibration."""
    large = []
    for name, least, words in (
        ("gain", _LARGE_GAIN, lambda value: f"a gain error of {100 * value:+.2g}%"),
        ("offset_kelvin", _LARGE_KELVIN, lambda value: f"an offset of {value:+.2g} K"),
    ):
        found = result.parameters.get(name)
        if found and abs(found.value) > max(least, _CLEAR_SIGMAS * found.stderr):
            large.append(words(found.value))
    if not large or result.options.get("calibration") == "free":
        return result.verdict
    return f"{result.verdict}; the imager has {' and '.join(large)}"


def in_units(result: Retrieval, table: xr.Dataset, column: str) -> Any:
    """Return a column of a `bias` table in K, or for a solar band in %, at each bin's own scene."""
    if "per_unit" in table:
        return table[column].values / table["per_unit"].values
    return table[column].values / _mean_scale(result)[0]


def _mean_scale(result: Retrieval) -> tuple[float, str]:
    """Return the radiance of 1 K at the mean scene, or for a solar band of 1%, and that unit."""
    per_kelvin, mean = (result.diagnostics[key] for key in ("radiance_per_kelvin", "mean_radiance"))
    return (per_kelvin, " K") if per_kelvin > 0 else (mean / 100, "%")


def result_facts(result: Retrieval) -> list[str]:
    """Return how a result was made and how well it fits, as phrases."""
    found, (low, high) = result.diagnostics, result.domain
    scale, unit = _mean_scale(result)
    method = f"{result.method} of order {found['order']:.0f}" if "order" in found else result.method
    if "noise" in result.variances.index:
        scale = found["noise"] / result.variances.loc["noise", "size"]
    counts = f"{found['used']:,.0f} collocations"
    noise = f"noise {found['noise'] / scale:.2g}{unit}"
    if found["groups"] > 1:
        counts += f" in {found['groups']:,.0f} groups"
        shared = found["shared_noise"] * (found["shared_noise"] > 1e-3 * found["noise"])
        noise += f", and {shared / scale:.2g}{unit} shared in a group"
    outliers = "1 outlier" if found["outliers"] == 1 else f"{found['outliers']:,.0f} outliers"
    facts = [
        f"method {method}, over {low:.6g} to {high:.6g} {result.srf.unit}",
        "the centroid is taken over that domain, not between the 1% points as in metrics",
        f"{counts}, after leaving out {outliers} and {found['missing']:,.0f} incomplete",
        noise,
        f"{result.dof:.1f} degrees of freedom for the shape",
    ]
    if history := result.history:
        shifts, dates = np.transpose(history.centroid_shifts(result.domain)), as_dates(history.days)
        ends = (f"{with_error(*shifts[i])} on {dates[i].astype('M8[D]')}" for i in (0, -1))
        facts.append(f"the centroid shift in {result.srf.unit} is {', and '.join(ends)}")
        facts += [f"it may step at {time}" for time in as_dates(history.steps).astype("M8[m]")]
    if result.options.get("calibration") == "free" and (gain := result.parameters.get("gain")):
        facts.append(f"the imager's scale is 1 + gain = {with_error(1 + gain.value, gain.stderr)}")
    if not found.get("allows_any_shape", result.method != "parametric"):
        facts.append("the errors hold only if the true change is one of these terms")
    scene = next(iter(result.bias.values()))
    sizes = {
        name: np.sqrt(np.average(in_units(result, scene, name) ** 2, weights=scene["count"].values))
        for name in ("before", "after")
    }
    if known := [f"{size:.2g}{unit} {name}" for name, size in sizes.items() if np.isfinite(size)]:
        facts.append(f"held-out bias (rms over bins of the scene) {', '.join(known)}")
    row = result.correlation.sel(parameter="centroid").to_series()
    names = [name for name in ("gain", "offset") if np.isfinite(row.get(name, np.nan))]
    if names:
        pairs = " and ".join(f"{row[name]:+.2f} with the {name}" for name in names)
        facts.append(f"the centroid's error correlates by {pairs}")
    facts += effect_facts(result.effects)
    if HIDDEN in result.variances.index:
        size, note = result.variances.loc[HIDDEN, ["size", "note"]]
        facts.append(f"an error that follows the scene: {size:.2g}{unit} rms, {note}")
    if not result.budget.empty:
        total = result.budget.loc[TOTAL, "contribution"]
        facts.append(f"the centroid's whole budget is {total:.2g} {result.srf.unit}")
    return facts
