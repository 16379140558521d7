"""Collocations from a table: a row for each, with the sounder's channels named in the header."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.io.output import PathLike
from fdasrf.io.spectra_formats.table import in_one_unit, value_label
from fdasrf.io.tables import Column, read_table
from fdasrf.io.tables.axis import resolve_axis
from fdasrf.io.tables.inference import header_axes, header_axis
from fdasrf.io.tables.places import PLACE_COLUMNS, places_and_times
from fdasrf.io.tables.series import values_of
from fdasrf.io.tables.table_layout import NOT_STATED, advising

_BY_BAND = re.compile(
    r"(?i)(band[ _]radiance[ _]sd|band[ _]radiance|reference[ _]radiance)[ _:]+(.+)"
)


def read_collocation_table(path: PathLike) -> xr.Dataset:
    """Return a table in text or a workbook in the layout of a collocation file, unchecked."""
    table = read_table(path)
    by_band: dict[str, dict[str, Column]] = {}
    for column in table.columns:
        if match := _BY_BAND.fullmatch(value_label(column.label)[0]):
            own = by_band.setdefault(match[1].lower().replace(" ", "_"), {})
            if own.setdefault(match[2], column) is not column:
                raise InputError(f"{own[match[2]]} and {column} give the same; remove one")
    if "band_radiance" not in by_band:
        raise InputError(
            "a table of collocations needs a column such as 'band_radiance IR10.8 (K)' for each "
            f"band; this has {listed(column.label for column in table.columns)}"
        )
    bands = list(by_band["band_radiance"])
    pairs = xr.Dataset(coords={"band": bands})
    for name, own in by_band.items():
        if own.keys() != set(bands):
            raise InputError(
                f"{name} is given for {listed(own)}, but the bands are {listed(bands)}"
            )
        pairs[name] = _variable([own[band] for band in bands], "band")
    with advising(None):
        families = header_axes(table, NOT_STATED)
    if len(families) > 1:
        raise InputError(f"it holds spectra of several quantities ({listed(families)}); keep one")
    used = {column for own in by_band.values() for column in own.values()}
    for columns in families.values():
        axis = resolve_axis(*header_axis(columns), None)
        if axis.assumed:
            warn(axis.assumed)
        name, medium = units.axis_name(axis.unit), {"medium": axis.medium} if axis.medium else {}
        pairs = pairs.assign_coords({name: (name, axis.x, {"units": axis.unit, **medium})})
        pairs["radiance"] = _variable(columns, name)
        used.update(columns)
    used.update(table.named(PLACE_COLUMNS).values())
    pairs = pairs.assign(
        {k: ("obs", v) for k, v in places_and_times(table, np.arange(len(table))).items()}
    )
    for column in table.columns:
        name = re.sub(r"\W+", "_", column.name).strip("_")
        if (
            name
            and column not in used
            and column.is_numeric
            and name not in (*pairs.variables, "obs")
        ):
            # A covariate has no customary fills: -1 may be a flag.
            values = np.where(np.isin(column.numbers(), table.fills), np.nan, column.numbers())
            pairs[name] = "obs", values, {"units": column.unit} if column.unit else {}
    return pairs


def _variable(columns: list[Column], dimension: str) -> xr.Variable:
    """Return columns side by side, in the unit that they or the lines above the table state."""
    stated = [value_label(column.label)[1] for column in columns]
    values, unit = in_one_unit(values_of(columns, axis=None), stated, columns[0].table)
    if unit is None:
        raise InputError(
            f"{columns[0]} states no unit of its values; add it in brackets, or in a line above "
            f"the table such as '# radiances in {units.DEFAULT_RADIANCE_UNIT}'"
        )
    return xr.Variable(("obs", dimension), values.T, {"units": unit})
