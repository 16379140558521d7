"""What is known of each collocation besides its radiances: its time, group and covariates."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.collocations import RADIANCES
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.missing import decoded, is_fill
from fdasrf.core.times import NAT, as_times
from fdasrf.model.overpasses import numbered, overpass_starts

DATE_UNIT = "days since 1970-01-01"
_DAY = 86_400.0
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "min": 60.0, "minute": 60.0, "ms": 1e-3}
_SECONDS |= {"h": 3600.0, "hr": 3600.0, "hour": 3600.0, "d": _DAY, "day": _DAY}
_MISSING = {"M": NAT, "m": np.timedelta64("NaT", "ns"), "U": "", "S": b"", "O": ""}
_LONGITUDE = "sub_satellite_longitude"


@dataclass(frozen=True, eq=False)
class Labels:
    """One value of each variable for each collocation.

    Attributes
    ----------
    values, units : mapping
        Numbers or text, by name. Dates are numbers in `DATE_UNIT`.
    groups : ndarray or None
        The number of each collocation's overpass or group; None if there are no labels.
    group_variable : str or None
        The variable that the groups came from, if it is not the time.
    """

    size: int
    values: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    groups: Ints | None = None
    group_variable: str | None = None

    @classmethod
    def of(cls, table: xr.Dataset, groups: Any = None) -> Labels:
        """Return the labels of all the collocations of a study, however many files they fill.

        `groups` are the user's labels, or the name of a variable; by default the overpasses.
        """
        size, values, units = table.sizes["obs"], {}, {}
        for name, variable in _along_obs(table).items():
            if name not in ("obs", *RADIANCES) and (column := _column(name, variable)):
                values[name], units[name] = column
        if "local_time" not in values and _LONGITUDE in values and units.get("time") == DATE_UNIT:
            values["local_time"] = (24 * values["time"] + values[_LONGITUDE] / 15) % 24
            units["local_time"] = "h"
        labels = cls(size, values, units)
        if isinstance(groups, str):
            return replace(labels, groups=numbered(labels[groups]), group_variable=groups)
        if groups is not None:
            if np.shape(groups) != (size,):
                raise InputError(f"groups needs one label for each of {size} collocations")
            return replace(labels, groups=numbered(np.asarray(groups)))
        if "time" in values and np.isnan(labels.seconds).all() and units["time"] != DATE_UNIT:
            warn("the time has no units such as 'seconds since 2024-01-01', so it gives no groups")
        if np.isnan(labels.seconds).all():
            return labels
        return replace(labels, groups=numbered(overpass_starts(labels.seconds)))

    def __getitem__(self, name: str) -> NDArray[Any]:
        return NamedMapping(self.values, "variable")[name]

    @property
    def seconds(self) -> Floats:
        """The time in seconds, since 1970 if it is a date; NaN where it is not known."""
        unit = self.units.get("time", "").lower()
        step = _DAY if unit == DATE_UNIT else _SECONDS.get(unit, _SECONDS.get(unit[:-1]))
        if step is None or self.values["time"].dtype.kind != "f":
            return np.full(self.size, np.nan)
        # To the millisecond, so that the rounding of days cannot move a time across midnight.
        return np.round(self.values["time"] * step, 3)

    @property
    def dates(self) -> NDArray[np.datetime64] | None:
        """The time as dates, if any collocation has one."""
        if self.units.get("time") != DATE_UNIT or np.isnan(self.values["time"]).all():
            return None
        return as_dates(self.values["time"])

    @property
    def group_count(self) -> int:
        """The number of groups; 0 without labels."""
        return 0 if self.groups is None else len(np.unique(self.groups))

    def take(self, rows: Any) -> Labels:
        """Return the labels of some rows, given as positions, a slice or a mask."""
        size = len(range(self.size)[rows] if isinstance(rows, slice) else np.empty(self.size)[rows])
        values = {name: column[rows] for name, column in self.values.items()}
        groups = None if self.groups is None else self.groups[rows]
        return replace(self, size=size, values=values, groups=groups)


def as_dates(days: Floats) -> NDArray[np.datetime64]:
    """Return numbers in `DATE_UNIT` as dates."""
    with np.errstate(invalid="ignore"):
        return np.round(days * _DAY * 1e3).astype("M8[ms]").astype("M8[ns]")


def without_spectra(pairs: xr.Dataset) -> xr.Dataset:
    """Return, in memory, the variables of collocations that lie along ``obs`` and ``band``."""
    by_band = {
        name: variable.compute()
        for name, variable in pairs.variables.items()
        if "band" in variable.dims and set(variable.dims) <= {"obs", "band"}
    }
    along = {name: variable.compute() for name, variable in _along_obs(pairs).items()}
    along.pop("obs", None)
    return xr.Dataset(along | by_band, attrs=pairs.attrs)


def joined(tables: Sequence[xr.Dataset]) -> xr.Dataset:
    """Put tables from `without_spectra` end to end. What a table lacks is missing in its rows."""
    if len(tables) == 1:
        return tables[0]
    bands = list(dict.fromkeys(name for table in tables for name in table["band"].values.tolist()))
    tables = [t if t["band"].values.tolist() == bands else t.reindex(band=bands) for t in tables]
    variables: dict[Hashable, xr.Variable] = {}
    for name in dict.fromkeys(name for table in tables for name in table.variables):
        parts = [table.variables.get(name) for table in tables]
        first = next(part for part in parts if part is not None)
        variables[name] = first
        if "obs" in first.dims:
            first = first.transpose("obs", ...)
            gap = _MISSING.get(first.dtype.kind, np.nan)
            columns = [
                np.full((table.sizes["obs"], *first.shape[1:]), gap)
                if part is None
                else part.set_dims({**first.sizes, "obs": table.sizes["obs"]}).values
                for table, part in zip(tables, parts, strict=True)
            ]
            variables[name] = xr.Variable(first.dims, np.concatenate(columns), first.attrs)
    return xr.Dataset(variables, attrs=tables[0].attrs)


def _along_obs(table: xr.Dataset) -> dict[str, xr.Variable]:
    """Return the variables along ``obs``. One time or longitude for all is given to each row."""
    found = {str(name): v for name, v in table.variables.items() if v.dims == ("obs",)}
    single: dict[Any, Any] = {k: v for k, v in table.variables.items() if not v.ndim}
    if isinstance(table.attrs.get(_LONGITUDE), int | float | np.number):
        single.setdefault(_LONGITUDE, xr.Variable((), float(table.attrs[_LONGITUDE])))
    for name in "time", _LONGITUDE:
        if name in single:
            found.setdefault(name, single[name].set_dims({"obs": table.sizes["obs"]}))
    return found


def _column(name: str, variable: xr.Variable) -> tuple[NDArray[Any], str] | None:
    """Return a variable as floats or as text, with its unit; None if it can be neither."""
    unit = str(variable.attrs.get("units", ""))
    times = as_times(variable, text=name == "time")
    values = (
        decoded(variable)
        if times is None and variable.dtype.kind in "fiu"
        else variable
        if times is None
        else times
    ).values
    kind = values.dtype.kind
    if kind == "M":
        return (values - np.datetime64(0, "s")) / np.timedelta64(1, "D"), DATE_UNIT
    if kind == "m":
        step = "h" if name == "local_time" else "s"
        return values / np.timedelta64(1, "s") / _SECONDS[step], step
    if kind in "fiub":
        values = values.astype(float)
        # A fill would stretch a covariate's range. But −99 is a longitude, or a time difference.
        filled = is_fill(values) & (np.abs(values) > 360)
        return np.where(np.isfinite(values) & ~filled, values, np.nan), unit
    return (values.astype(str), unit) if kind in "OUS" else None
