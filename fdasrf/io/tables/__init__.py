"""Tables of numbers in text files and workbooks: one reader for SRFs, spectra, scans and the rest.

1. `text` and `workbook` give a `Sheet`: lines, and whether each cell is a number, text or empty.
2. `rows` finds the runs of data rows and `header_rows` their headers. pandas parses the numbers.
3. `inference` completes the user's `TableLayout`, from the role of each `Column`.
4. `series` reads the curves by that layout.

Nothing is repaired: what cannot be read as it stands is refused. Errors name the row, and the
caller names the file::

    with located(path):
        table = read_table(path, layout)
        for series in read_series(table, infer_layout(table, layout)):
            series.x, series.values
"""

from __future__ import annotations

from pathlib import Path

from fdasrf.core.errors import InputError
from fdasrf.io.netcdf import file_start
from fdasrf.io.output import PathLike
from fdasrf.io.tables.column import Column
from fdasrf.io.tables.inference import infer_layout
from fdasrf.io.tables.rows import find_tables
from fdasrf.io.tables.series import TableSeries, read_series
from fdasrf.io.tables.table import DataTable, joined
from fdasrf.io.tables.table_layout import NOT_STATED, TableLayout, advising
from fdasrf.io.tables.text import Sheet, read_text
from fdasrf.io.tables.workbook import is_workbook, read_workbook

__all__ = [
    "Column",
    "DataTable",
    "TableSeries",
    "find_tables",
    "infer_layout",
    "joined",
    "read_series",
]


def read_sheets(path: PathLike, layout: TableLayout = NOT_STATED) -> list[Sheet]:
    """Return a workbook's sheets, or a text file as one sheet."""
    if is_workbook(file_start(path)):
        return read_workbook(Path(path), layout)
    return [Sheet(read_text(Path(path)), layout)]


def read_tables(path: PathLike, layout: TableLayout | None = None) -> list[DataTable]:
    """Return every run of rows in a file. Without a `layout`, no refusal offers that option."""
    with advising(None if layout is None else "layout="):
        return find_tables(read_sheets(path, layout or NOT_STATED))


def read_table(path: PathLike, layout: TableLayout | None = None) -> DataTable:
    """Return a file's one table. Comments and repeated headers may interrupt it."""
    tables = read_tables(path, layout)
    sheets = list(dict.fromkeys(table.sheet for table in tables))
    if len(sheets) > 1:
        raise InputError(
            f"several sheets hold numbers ({', '.join(sheets)}); save the one to read by itself"
        )
    return joined(tables)
