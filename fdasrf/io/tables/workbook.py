"""From a workbook to a `Sheet` for each of its sheets."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError
from fdasrf.io.limits import check_limit
from fdasrf.io.tables.cells import NUMBER, as_text, decimal_marks, kinds_of
from fdasrf.io.tables.table_layout import TableLayout
from fdasrf.io.tables.text import Sheet

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_XLSX_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,18})["'][^<>]{0,200}(?<!/)>""")
_XLSX_SHARED = re.compile(rb"""\st=["']s["'][^<>]{0,200}>\s*<(?:\w{1,9}:)?v>(\d{1,12})<""")
_ODS_PART = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]{0,2000})?/?>")
_ODS_REPEAT = re.compile(rb"""-repeated\s*=\s*["'](\d{1,18})""")


def is_workbook(start: bytes) -> bool:
    """Tell whether a file that begins so may be an xls, xlsx or ods workbook."""
    return start.startswith((_ZIP, _OLE))


def read_workbook(path: Path, layout: TableLayout) -> list[Sheet]:
    """Return every sheet."""
    from python_calamine import CalamineWorkbook

    check_limit(path.stat().st_size, "bytes in a table or workbook")
    contents: dict[str, list[list[Any]]] = {}
    count = 0
    try:
        with path.open("rb") as stream:
            if stream.read(4) == _ZIP:
                _check_archive(path)
            stream.seek(0)
            # From a stream, the format is found by content and not by suffix.
            book = CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            count += sheet.height * sheet.width
            check_limit(count, "cells")
            contents[name] = [[]] * (sheet.start or (0, 0))[0] + sheet.to_python()
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    # A damaged file can make the Rust reader panic, which is not an Exception.
    except BaseException as error:
        reason = str(error).partition("\n")[0][:100]
        raise InputError(
            f"the workbook cannot be opened ({reason}); save it again, without a password"
        ) from None
    return [_sheet(name, rows, layout) for name, rows in contents.items()]


def _sheet(name: str, rows: list[list[Any]], layout: TableLayout) -> Sheet:
    """Return the cells as tab-separated text. Numbers get the decimal mark of those in text."""
    texts = {cell for row in rows for cell in row if type(cell) is str and "," in cell}
    mark = layout.decimal or ("," if "," in decimal_marks(texts) else ".")
    stated = layout.decimal or (None if NUMBER in kinds_of(texts) else mark)

    def written(cell: Any) -> str:
        if type(cell) in (int, float):
            return repr(cell).removesuffix(".0").replace(".", mark)
        return "" if cell == "" else '"' + as_text(str(cell)).replace('"', '""') + '"'

    text = "".join("\t".join(map(written, row)) + "\n" for row in rows)
    return Sheet(text, replace(layout, separator="\t", decimal=stated), name)


def _check_archive(path: Path) -> None:
    """Refuse an archive that is no workbook, or that would fill the memory.

    The reader holds a sheet as one rectangle, so two far-apart cells are as costly as a full sheet.
    """
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        check_limit(sum(item.file_size for item in members), "bytes in a workbook once unpacked")
        names = archive.namelist()
        if "content.xml" not in names and "xl/workbook.xml" not in names:
            raise InputError("this archive is not an xlsx or ods workbook; unpack or convert it")
        lengths: list[int] = []
        uses: Counter[int] = Counter()
        for item in members:
            try:
                # Python stops at the stated size and checks the sum, so a false size is caught.
                content = archive.read(item)
            except (zlib.error, zipfile.BadZipFile):
                raise InputError("the workbook is damaged; copy or save it again") from None
            if item.filename == "content.xml":
                check_limit(_ods_cells(content), "cells")
            elif b"sheetData" in content:
                check_limit(_xlsx_cells(content), "cells")
                uses.update(map(int, _XLSX_SHARED.findall(content)))
            elif item.filename.lower().endswith("sharedstrings.xml"):
                lengths = [len(part) for part in re.split(rb"</(?:\w{1,9}:)?si>", content)]
    # Each use of a shared text is a copy of it.
    copies = sum(lengths[index] * count for index, count in uses.items() if index < len(lengths))
    check_limit(copies, "bytes in a workbook once unpacked")


def _xlsx_cells(content: bytes) -> int:
    """Return the size of the rectangle from A1 that holds a sheet's values."""
    height, widest = 0, b""
    for match in _XLSX_CELL.finditer(content):
        letters = match[1].upper()
        if letters and (len(letters), letters) > (len(widest), widest):
            widest = letters
        # A row may be listed only for its formatting.
        if letters or re.match(rb"\s*<(?:\w{1,9}:)?c>", content[match.end() : match.end() + 20]):
            height = max(height, int(match[2]))
    width = sum((letter - 64) * 26**power for power, letter in enumerate(widest[::-1]))
    # Rows and cells may also leave their address out, and simply follow each other.
    rows = re.split(rb"</(?:\w{1,9}:)?row>", content)
    width = max(width, *(row.count(b"c>") // 2 + row.count(b"c/>") for row in rows))
    return max(height, len(rows)) * width


def _ods_cells(content: bytes) -> int:
    """Return the size of the rectangles that hold all sheets' values, with repeats unrolled."""
    total = row = column = height = width = 0
    for match in _ODS_PART.finditer(content):
        attributes = match[2] or b""
        repeat = _ODS_REPEAT.search(attributes)
        count = int(repeat[1]) if repeat else 1
        if match[1] == b"table":
            total, row, height, width = total + height * width, 0, 0, 0
        elif match[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                height, width = row, max(width, column)
    return total + height * width
