"""What `fdasrf.bias` returns."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.result import Provenance, Result
from fdasrf.core.srf_dataset import srfs_from_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import rounded, text_table, with_error
from fdasrf.intercal.corrections import Dates, corrected
from fdasrf.intercal.gsics import GsicsCorrection
from fdasrf.intercal.gsics_product import WINDOW_DAYS, gsics_product
from fdasrf.model.budget import budget_text, table_from_dataset
from fdasrf.model.effects import effects_as_json, effects_from_dataset, student
from fdasrf.radiometry.band_units import to_unit
from fdasrf.radiometry.planck import band_planck

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RELATIVE = "All is relative to the sounder's own calibration."
VERDICTS = {
    "none": "no bias detected",
    "calibration": "looks like a calibration error; the correction removes it",
    "covariate": "the bias follows {covariate}, which no single correction removes",
    "srf": "looks like an SRF error, which no correction removes; run retrieve",
    "undecided": "these scenes cannot tell a calibration error from an SRF error; add more varied "
    "ones, or run retrieve",
    "no data": "too few usable collocations",
}
# The printed table's titles, and the uncertainties by which its numbers are rounded.
_COLUMNS = {
    "collocations": ("pairs", None),
    "outliers": ("outliers", None),
    "overpasses": ("overpasses", None),
    "slope": ("slope", "slope_std"),
    "slope_std": ("±", "slope_std"),
    "offset": ("offset", "offset_std"),
    "offset_std": ("±", "offset_std"),
    "correction_slope": ("corr. slope", "slope_std"),
    "correction_offset": ("corr. offset", "offset_std"),
}
# The chance that noise alone is called a drift, and the least one, in K or % a year.
_TREND_CHANCE, _SMALLEST_TREND = 0.005, 0.001


@dataclass(frozen=True)
class BandBias:
    """One band's regression, imager = offset + slope · sounder. Each ``_std`` is one sigma.

    Attributes
    ----------
    bias, bias_std, bias_unit
        Imager less sounder at the standard scene: in "K", or in "%" for a solar band.
    standard_scene, standard_radiance
        That scene, in K (NaN for a solar band) and as a radiance.
    offset, offset_std, slope, slope_std, covariance
        The line, in the spectra's radiance unit, and the covariance of its offset and slope.
    correction_offset, correction_slope
        The corrected radiance is correction_offset + correction_slope · imager.
    trend, trend_std
        The change of the bias in a year.
    verdict
        "none", "calibration", "covariate", "srf", "undecided" or "no data".
    shift, shift_std
        A first estimate of the SRF's shift, in the unit of the spectra's axis.
    collocations, outliers, overpasses
        The numbers used, dropped, and taken as independent.
    model
        "line"; or "curve" where a line fails, and `bias` is then the curve's.
    covariate
        The variable along which the imager's error changes most, if it clearly does.
    total_std
        The budget's total. `bias_std` holds only its random effects and the uncovered part.
    """

    bias: float = np.nan
    bias_std: float = np.nan
    bias_unit: str = "K"
    standard_scene: float = np.nan
    standard_radiance: float = np.nan
    offset: float = np.nan
    offset_std: float = np.nan
    slope: float = np.nan
    slope_std: float = np.nan
    covariance: float = np.nan
    correction_offset: float = np.nan
    correction_slope: float = np.nan
    trend: float = np.nan
    trend_std: float = np.nan
    verdict: str = "no data"
    shift: float = np.nan
    shift_std: float = np.nan
    collocations: int = 0
    outliers: int = 0
    overpasses: int = 0
    model: str = "line"
    covariate: str = ""
    total_std: float = np.nan

    @property
    def drifts(self) -> bool:
        """Whether the trend clearly differs from zero."""
        limit = student(max(self.overpasses - 2, 1), _TREND_CHANCE)
        return bool(abs(self.trend) > max(limit * self.trend_std, _SMALLEST_TREND))


def table_cell(band: BandBias, name: str) -> str:
    """Return one of a regression's figures, rounded by its uncertainty."""
    value, error = getattr(band, name), _COLUMNS[name][1]
    # A correction's coefficients are correlated, and so need two digits more than their errors.
    finer = 100 if name.startswith("correction") else 1
    return rounded(value, getattr(band, error) / finer) if error else str(value)


class Bias(Result, NamedMapping[BandBias]):
    """An imager's bias against a sounder: a mapping from band name to `BandBias`.

    After a split, each band is followed by its parts, named such as "IR108 [detector 3]".
    """

    kind = "bias"
    format_version = 3
    formats = ("netcdf", "gsics")

    def __init__(self, dataset: xr.Dataset, provenance: Provenance | None = None) -> None:
        self._dataset, self.provenance = dataset, provenance or Provenance()
        names = [item.name for item in fields(BandBias) if item.name in dataset]
        columns = {name: dataset[name].values.tolist() for name in names}
        bands = {
            name: BandBias(**{key: values[index] for key, values in columns.items()})
            for index, name in enumerate(dataset["band"].values)
        }
        super().__init__(bands, "band")

    @property
    def course(self) -> xr.Dataset:
        """Each period's ``bias``, ``offset`` and ``slope``, with uncertainties, on (time, band)."""
        return self._table("course")

    @property
    def curve(self) -> xr.Dataset:
        """The fitted ``bias`` and ``bias_std`` against the ``scene``, on (point, band)."""
        return self._table("curve")

    @property
    def steps(self) -> pd.DataFrame:
        """Each step's ``band``, ``size``, ``size_std``, and ``earliest`` and ``latest`` time."""
        names, table = ["band", "size", "size_std", "earliest", "latest"], self._table("step")
        if not table.sizes.get("step"):
            return pd.DataFrame(columns=names)
        return table.to_dataframe(["band", "step"]).reset_index()[names].dropna(ignore_index=True)

    @property
    def budget(self) -> pd.DataFrame:
        """The bias's uncertainty by effect: its ``band``, ``kind`` and ``contribution``."""
        return table_from_dataset("budget", self._dataset)

    @property
    def variances(self) -> pd.DataFrame:
        """Each variance component's ``band``, and its ``size`` as a standard deviation."""
        return table_from_dataset("variances", self._dataset)

    @property
    def parameters(self) -> pd.DataFrame:
        """The ``value`` and ``stderr`` of the further terms' parameters, with their ``band``."""
        return table_from_dataset("parameters", self._dataset)

    @property
    def effects(self) -> Mapping[str, xr.Dataset]:
        """By covariate: the imager's fitted ``error`` and ``stderr`` along it, at the mean scene.

        With several bands each has a dimension ``band``; `effects_of` gives one band's.
        """
        by_band = {name: self.effects_of(name) for name, band in self.items() if band.collocations}
        if len(by_band) == 1:
            return by_band.popitem()[1]
        effects: dict[str, list[xr.Dataset]] = {}
        for band, own in by_band.items():
            for name, effect in own.items():
                effects.setdefault(name, []).append(effect.expand_dims(band=[band]))
        joined = {name: xr.concat(each, "band", join="outer") for name, each in effects.items()}
        return NamedMapping(joined, "effect")

    def effects_of(self, band: str) -> Mapping[str, xr.Dataset]:
        """Return one band's `effects`."""
        return effects_from_dataset(self._dataset, self._name(band))

    @property
    def parts(self) -> Mapping[str, Bias]:
        """After a split: the bias of each level or bin, with the bands under their own names."""
        dataset, parts = self._dataset, {}
        for label in filter(
            None, dict.fromkeys(dataset["part"].values) if "part" in dataset else ()
        ):
            one = dataset.isel(band=dataset["part"].values == label)
            names = dict(zip(one["band"].values, one["whole_band"].values, strict=True))
            for key in (k for k in map(str, dataset) if k.endswith("_band") and k != "whole_band"):
                (dim,) = one[key].dims
                one = one.isel({dim: np.isin(one[key], list(names))})
                one[key] = dim, [names[name] for name in one[key].values]
            one = one.assign(part=("band", [""] * len(names))).assign_coords(band=[*names.values()])
            parts[label] = Bias(one, self.provenance)
        return NamedMapping(parts, "part")

    @property
    def srfs(self) -> SRFSet:
        """The bands' SRFs; of a drift, its priors."""
        return srfs_from_dataset(self._dataset)

    def findings(self, band: str) -> list[str]:
        """Return a band's bias and verdict as a sentence, and then each further fact."""
        name, figures = self._name(band), self[band]
        verdict, *facts = [VERDICTS[figures.verdict]]
        if "findings" in self._dataset:
            verdict, *facts = self._dataset["findings"].sel(band=name).item().split("\n")
        if figures.verdict == "no data":
            return [f"{name}: skipped: {verdict}."]
        unit = figures.bias_unit
        at = f"{figures.standard_scene:g} K" if unit == "K" else "the mean radiance"
        if np.isfinite(figures.total_std):
            left_out = self.budget.query("band == @name").loc["total", "note"]
            total = f"The budget's total uncertainty is {figures.total_std:.2g} {unit}"
            facts.append(f"{total} ({left_out})" if left_out else total)
        value = f"{with_error(figures.bias, figures.bias_std, signed=True)} {unit}"
        headline = f"{name}: {value} at {at}; {verdict}"
        return [f"{text}." for text in (headline, *facts)]

    def rows(self) -> list[dict[str, Any]]:
        """Return each band's figures."""
        return [{"band": name, **vars(band)} for name, band in self.items()]

    def to_json(self) -> dict[str, Any]:
        """Return each band's figures, findings and tables, and what the bands have in common."""
        dataset, course, bands = self._dataset, self.course, self.rows()
        tables = {key: getattr(self, key) for key in ("budget", "variances", "parameters")}
        tables = {"steps": self.steps} | {key: table.reset_index() for key, table in tables.items()}
        for name, band in zip(self, bands, strict=True):
            band["findings"], band["effects"] = (
                self.findings(name),
                effects_as_json(self.effects_of(name)),
            )
            band["course"] = {key: values.values for key, values in course.sel(band=name).items()}
            band |= {key: t[t["band"] == name].to_dict("records") for key, t in tables.items()}
        return {
            "bands": bands,
            "radiance_unit": dataset["offset"].attrs["units"],
            "shift_unit": dataset["shift"].attrs["units"],
            "sounder": dataset.attrs.get("sounder", ""),
            "period": dataset.attrs["period"],
            "time": course["time"].values.astype("M8[s]"),
            "warnings": self.warnings,
        }

    def _tables(self, *, course: bool) -> str:
        used, tables = {name: band for name, band in self.items() if band.collocations}, []
        if course:
            each = self.course.sel(band=list(used))
            cells = np.vectorize(lambda bias, std: with_error(bias, std, signed=True), [object])
            columns = (
                each["time"].values.astype("M8[s]").astype(str),
                cells(each["bias"], each["bias_std"]),
            )
            header = [
                self._dataset.attrs["period"],
                *(f"{n} ({b.bias_unit})" for n, b in used.items()),
            ]
            tables.append(text_table(header, np.column_stack(columns).tolist()))
        rows = [[name, *(table_cell(b, key) for key in _COLUMNS)] for name, b in used.items()]
        tables.append(text_table(["band", *(title for title, _ in _COLUMNS.values())], rows))
        return "\n\n".join(tables) + f"\nOffsets are in {self._dataset['offset'].attrs['units']}.\n"

    def summary(self, *, table: bool = False, course: bool = False, budget: bool = False) -> str:
        """Return each band's bias and verdict in words. Of a split's parts, only the first line.

        If asked, the `table` of the regressions, the `course` and the `budget` come first.
        """
        lines = [self._tables(course=course)] if table or course else []
        lines += [f"{budget_text(self.budget)}\n"] if budget else []
        for name in self:
            found = self.findings(name)
            lines.append("\n  ".join(found if self._whole_band(name) == name else found[:1]))
        origin = "From simulated data. " if self.simulated else ""
        return "\n".join([*lines, origin + RELATIVE])

    def correct(self, radiance: Any, band: str | None = None, *, unit: str | None = None) -> Any:
        """Return an imager's radiances on the sounder's scale, by the whole record's line or curve.

        For a bias that changes with time, use ``gsics().correct(radiance, time=...)``.

        Parameters
        ----------
        radiance : array_like or DataArray
            Radiances or brightness temperatures. A DataArray brings its own unit and ``band``.
        band : str, optional
            Their band, or a part of it, such as "IR108 [detector 3]".
        unit : str, optional
            Their unit. By default that of the sounder's spectra.
        """
        return corrected(self._correct, self, radiance, band, None, unit)

    def _correct(self, name: str, values: Floats, unit: str | None, _: Dates | None) -> Floats:
        figures, srf = self[name], self.srfs[self._whole_band(name)]
        if not figures.collocations:
            raise InputError("it was skipped, so it has no correction; leave it out")
        if figures.drifts or name in self.steps["band"].values:
            cause = "the bias changes with time, and only its mean is corrected"
            warn(f"{cause}; the GSICS product follows it", band=name)
        if figures.verdict in ("srf", "covariate"):
            warn("a correction removes only the mean of a bias such as this one", band=name)
        own = self._dataset["offset"].attrs["units"]
        radiance = to_unit(values, unit or own, own, srf) - figures.offset
        if figures.model == "curve":
            curve = self.curve.sel(band=name)
            sounder = curve["radiance"].values
            imager = sounder + curve["difference"].values - figures.offset
            radiance = radiance - np.interp(radiance, imager, imager - figures.slope * sounder)
        if units.is_temperature(unit):
            return band_planck(srf, own).temperature(radiance / figures.slope)
        return to_unit(radiance / figures.slope, own, unit or own, srf)

    def gsics(
        self, *, window: int = WINDOW_DAYS, attributes: Mapping[str, Any] | None = None
    ) -> GsicsCorrection:
        """Return the GSICS correction product of the thermal bands: a line for each day.

        Parameters
        ----------
        window : int
            Each day's line takes in this many days on either side, but does not cross a step.
        attributes : mapping, optional
            The product's global attributes, such as ``institution`` and ``monitored_instrument``.
            Those that only you can know are otherwise left empty.
        """
        return gsics_product(self, window, attributes or {})

    def save(self, path: str | PathLike[str], *, format: str | None = None, **options: Any) -> None:
        """Write the result as netCDF; or with format="gsics", what `gsics` gives for `options`."""
        if format == "gsics":
            self.gsics(**options).save(path)
        elif options:
            raise InputError(f"{next(iter(options))}= is an option of format='gsics' only")
        else:
            super().save(path, format=format)

    def plot(self, ax: Axes | None = None, *, against: str = "scene") -> Axes:
        """Draw each band's bias against "scene" or "time", or its effect along a covariate."""
        return self._plot(ax, against=against)

    def to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset."""
        attrs = self.provenance.to_attrs() | {"warnings": json.dumps(self.warnings)}
        return self._dataset.copy(deep=True).assign_attrs(attrs)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Bias:
        """Return the result that `to_dataset` stored."""
        try:
            warnings = json.loads(dataset.attrs.get("warnings", "[]"))
            return cls(dataset.compute(), Provenance.from_attrs(dataset.attrs, warnings))
        except (KeyError, ValueError) as error:
            raise InputError(f"the bias in it is damaged ({error}); write it again") from None

    def _table(self, prefix: str) -> xr.Dataset:
        names = [
            str(name) for name in self._dataset.data_vars if str(name).startswith(f"{prefix}_")
        ]
        table = self._dataset[names].rename({name: name.partition("_")[2] for name in names})
        return table.transpose(..., "band", missing_dims="ignore")

    def _name(self, band: str) -> str:
        return NamedMapping({name: name for name in self}, "band")[band]

    def _whole_band(self, name: str) -> str:
        return str(self._dataset.get("whole_band", self._dataset["band"]).sel(band=name).item())

    def __repr__(self) -> str:
        used = {name: band for name, band in self.items() if band.collocations}
        parts = [
            f"{n} {with_error(b.bias, b.bias_std, signed=True)} {b.bias_unit}"
            for n, b in used.items()
        ]
        return f"<Bias: {', '.join(parts)}>"
