"""Reading a table's curves by its whole `TableLayout`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.core.missing import without_fills
from fdasrf.io.tables.column import Column
from fdasrf.io.tables.headers import AxisLabel
from fdasrf.io.tables.inference import header_axis
from fdasrf.io.tables.table import DataTable
from fdasrf.io.tables.table_layout import TableLayout


@dataclass(frozen=True, eq=False)
class TableSeries:
    """One curve as the table has it, with NaN for missing values.

    `name` is from the band column, if any. `column` holds the values, or the first of them where
    they run along a row. `rows` are the table's rows that they stand in.
    """

    name: str
    x: Floats
    values: Floats
    axis: AxisLabel
    column: Column
    rows: Ints

    def place(self, index: int) -> str:
        """Name a point in a message."""
        return self.column.table.place(self.rows[index % len(self.rows)])

    def label(self, column: Column | None) -> str:
        """Return what a column says of the whole curve, if anything. Its rows must agree."""
        if column is None:
            return ""
        codes, texts = column.labels
        first, *others = [code for code in pd.unique(codes[self.rows]) if texts[code]] or [None]
        if others:
            place = self.place(int((codes[self.rows] == others[0]).argmax()))
            raise InputError(f"{place}: {column} changes within a curve; use one for all its rows")
        return "" if first is None else texts[first]


def read_series(
    table: DataTable, layout: TableLayout, by: Column | None = None
) -> list[TableSeries]:
    """Return each curve. In a long table, the column `by` splits each band's rows further."""
    columns, band = table.find(layout.value_columns), table.find_one(layout.band_column)
    if layout.orientation == "rows":
        (x, label), values = header_axis(columns), values_of(columns, axis=0).T
        names, rows = band.texts() if band else [""] * len(table), np.arange(len(table))[:, None]
        return [
            TableSeries(n, x, values[i], label, columns[0], rows[i]) for i, n in enumerate(names)
        ]
    codes, names = band_labels(band) if band else (np.zeros(len(table), np.intp), [""])
    keys = [codes] * bool(band) + ([by.labels[0]] if by else [])
    groups, series = row_groups(len(table), keys), []
    for column, axis in zip(columns, table.find(layout.axis_column), strict=True):
        x, values = axis.readings(), column.values()
        for rows in groups:
            own = (x, values) if len(groups) == 1 else (x[rows], values[rows])
            series.append(TableSeries(names[codes[rows[0]]], *own, axis.as_axis, column, rows))
    return series


def band_labels(column: Column) -> tuple[Ints, list[str]]:
    """Return `Column.labels`. An empty cell takes the name above it, as merged cells do."""
    codes, texts = column.labels
    if "" not in texts or len(texts) == 1:
        return codes, texts
    if not texts[codes[0]]:
        raise InputError(f"{column.table.place(0)}: the band is missing; name it as later rows do")
    return codes[np.maximum.accumulate(np.arange(len(codes)) * (codes != texts.index("")))], texts


def row_groups(count: int, keys: Iterable[Ints]) -> list[Ints]:
    """Split `count` rows by the codes that `keys` have for them, in their order of appearance."""
    group = np.zeros(count, np.intp)
    for key in keys:
        group = pd.factorize(group * (key.max() + 1) + key)[0]
    if not group.any():
        return [np.arange(count)]
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def values_of(columns: list[Column], axis: int | None) -> Floats:
    """Return the values as [column, row], with NaN for fills, which are judged along `axis`."""
    return without_fills(np.array([c.numbers() for c in columns]), columns[0].table.fills, axis)
