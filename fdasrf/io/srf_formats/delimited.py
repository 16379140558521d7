"""Writing CSV, tab-separated text and workbooks: a long table, with a row for each sample."""

from __future__ import annotations

import io
import re

from fdasrf.core.errors import InputError
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.units import axis_name
from fdasrf.io.output import quote_cell, write_bytes, write_csv
from fdasrf.io.srf_formats.sheets import NO_DATA_SHEET
from fdasrf.io.srf_formats.writing import Target, axis_of, has_independent_errors, one_line
from fdasrf.io.tables.headers import words_of

_ROWS_IN_A_SHEET = 1_048_576


def write(bands: SRFSet, target: Target, separator: str = ",") -> None:
    """Write a text table."""
    write_csv(target.path, _rows(bands, target), target.inputs, separator)


def write_workbook(bands: SRFSet, target: Target) -> None:
    """Write an Excel workbook with a sheet for each band."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, (name, srf) in enumerate(bands.items(), 1):
        rows = _rows(SRFSet([srf]), target)
        if len(rows) > _ROWS_IN_A_SHEET:
            raise InputError(f"band {name} needs more rows than a sheet has; resample it first")
        # Excel's rules for a sheet's name. The band's own name is in the column "band".
        title = re.sub(r"[][\\/*?:']", "_", one_line(name))[:28]
        sheet = book.create_sheet(str(number) if NO_DATA_SHEET.search(words_of(title)) else title)
        sheet.freeze_panes = "A2"
        for letter in "ABCDEFGH":
            sheet.column_dimensions[letter].width = 18
        for row in rows:
            sheet.append([quote_cell(cell) if isinstance(cell, str) else cell for cell in row])
    content = io.BytesIO()
    book.save(content)
    write_bytes(target.path, content.getvalue(), target.inputs)


def _rows(bands: SRFSet, target: Target) -> list[list[object]]:
    """Return the header and the rows. A column that would be empty throughout is left out.

    The axis comes first, so that no band's name can make a row look like a comment.
    """
    curves = [
        (one_line(name), key and one_line(key), curve, axis_of(curve, curve.unit))
        for name, srf in bands.items()
        for key, curve in [("", srf), *srf.detectors.items()]
    ]
    units = {curve.unit for _, _, curve, _ in curves}
    labels: dict[str, list[object]] = {
        "band": [band for band, *_ in curves],
        "detector": [detector for _, detector, *_ in curves],
        "unit": [curve.unit * (len(units) > 1) for _, _, curve, _ in curves],
        "medium": [curve.medium for _, _, curve, _ in curves],
        "response_kind": [curve.response_kind for _, _, curve, _ in curves],
    }
    labels = {title: values for title, values in labels.items() if any(values)}
    with_sigma = any(target.has_sigma(curve) for _, _, curve, _ in curves)
    independent = all(has_independent_errors(curve, x) for _, _, curve, x in curves)
    unit = curves[0][2].unit
    header: list[object] = ["axis" if len(units) > 1 else f"{axis_name(unit)}_{unit}", "response"]
    header += ["sigma" if independent else "sigma_correlated"] * with_sigma
    rows = [[*header, *labels]]
    for index, (_, _, curve, x) in enumerate(curves):
        columns = [x.tolist(), curve(x).tolist()]
        if with_sigma:
            columns.append(curve.std(x).tolist() if curve.has_uncertainty else [None] * len(x))
        tail = [values[index] for values in labels.values()]
        rows += [[*numbers, *tail] for numbers in zip(*columns, strict=True)]
    return rows
