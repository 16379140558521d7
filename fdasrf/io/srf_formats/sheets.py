"""SRFs in a text file or a workbook: which blocks of rows and which sheets are bands."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.io.srf_formats import band_list
from fdasrf.io.srf_formats.curves import RawCurve, named
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import is_whole_band, table_curves
from fdasrf.io.tables import DataTable, joined
from fdasrf.io.tables.headers import normal, words_of
from fdasrf.io.tables.table import check_count

NO_DATA_SHEET = re.compile(r"\b(summary|overview|readme|info|notes?|plots?|charts?|about)\b")

_BAND = r"(?i)(?:^|\W)(?:band|channel)(?: ?name)?[ :=,;\t]+"
# "Band: Blue" at the end of a line; and "IKONOS Band 2 Blue, measured in May" anywhere in it.
_PLAIN_TITLE = re.compile(rf"{_BAND}([^\s,;]+)[\s,;:*=-]*$()")
_TITLE = re.compile(rf"{_BAND}([a-z]{{0,3}}\d+[a-z]?)\b[ :=-]*(?:\(?([a-z][\w-]*)\)?[\s,;*=-]*$)?")
_LINES_SEARCHED = 20
# Rows that are commented out leave a gap of a few steps in the axis.
_MOST_STEPS_SKIPPED = 10


def read(source: Source) -> list[RawCurve]:
    """Return the curves of a text file, of the selected sheet, or of one sensor's sheets."""
    if source.container == "text":
        return named(_sheet_curves(source.tables, source), source.stem)
    sheets = {name: list(run) for name, run in groupby(source.tables, lambda table: table.sheet)}
    likely = [name for name in sheets if not NO_DATA_SHEET.search(words_of(name))] or list(sheets)
    chosen = source.selection.pick("sheet", list(sheets))
    wanted = [name for name in likely if any(map(_has_axis, sheets[name]))] or likely
    found, refusals = {}, []
    for name in [chosen] if chosen else wanted:
        try:
            found[name] = _sheet_curves(sheets[name], source)
        except band_list.NoCurvesError as error:
            refusals.append(error)
    if not found:
        raise refusals[0]
    # A sheet of centres and widths only summarises the sheets of curves.
    found = _with_modules(
        {name: own for name, own in found.items() if own[0].width is None} or found
    )
    if len(found) == 1 and (len(wanted) == 1 or not chosen):
        curves = named(next(iter(found.values())), source.stem)
    else:
        curves = _merged_sheets(found, source)
    skipped = [] if chosen else [name for name in sheets if name not in found]
    note = [f"sheets with numbers that were not read: {listed(skipped)}"] * bool(skipped)
    return [replace(curve, notes=curve.notes + note) for curve in curves]


def _has_axis(table: DataTable) -> bool:
    return any(column.named_axis for column in table.columns)


def _sheet_curves(tables: list[DataTable], source: Source) -> list[RawCurve]:
    """Return the curves of one table, or of blocks that each have a band's title above them."""
    blocks = _blocks(tables)
    first = blocks[0][1]
    if len(blocks) == 1 and (bands := band_list.read(first, source)):
        return bands
    curves = []
    shared = [line for line in first.preamble if not _title([normal(line)])]
    for title, table in blocks:
        check_count(table)
        if table is not first:
            inherits = not _has_axis(table) and len(table.columns) == len(first.columns)
            headers = first.headers if inherits else table.headers
            table = replace(table, headers=headers, preamble=shared + table.preamble)
        block = table_curves(table, source)
        several = len({curve.band for curve in block}) > 1
        for curve in block:
            curve.band = f"{title} {curve.band}".strip() if several else title or curve.band
        curves += block
    return curves


def _blocks(tables: list[DataTable]) -> list[tuple[str, DataTable]]:
    """Return each band's title and rows; or the whole table, with no title unless it has one."""
    groups = [[tables[0]]]
    for before, table in pairwise(tables):
        if not _is_same_band(table, before, _title(_headings(groups[-1][0]))):
            groups.append([])
        groups[-1].append(table)
    blocks = list(map(joined, groups))
    headings = list(map(_headings, blocks))
    if len(blocks) == 1:
        number, _ = _title(headings[0], plain=True) or ("", "")
        titled = re.search(r"\d", number) and len(tables) == 1 and len(tables[0].columns) == 2
        return [(number if titled else "", blocks[0])]
    titles = list(filter(None, map(_title, headings)))
    for names in [word for _, word in titles], [number for number, _ in titles]:
        if len(set(names) - {""}) == len(blocks):
            return list(zip(names, blocks, strict=True))
    shared = set.intersection(*map(set, headings))
    own_lines = [[line for line in lines if line not in shared] for lines in headings]
    if (all(own_lines) and len(blocks[0].columns) == 2) or all(map(_is_band, blocks)):
        names = [(_title(own, plain=True) or ["", *own][-1:])[0] for own in own_lines]
        return list(zip(names, blocks, strict=True))
    if len(set(titles)) > 1 and len(titles) < len(blocks):
        bare = next(block for block in blocks if not _title(_headings(block)))
        raise InputError(
            f"{bare.place(0)}: it is unclear which band these rows belong to; put a band's title "
            "above them, as the others have"
        )
    return [("", joined(tables))]


def _is_same_band(table: DataTable, before: DataTable, band: tuple[str, str] | None) -> bool:
    """Tell whether only a remark, or its band's title repeated, separates two runs of rows."""
    if _is_band(table):
        return False
    lines, pair = _headings(table), (_responses(table), _responses(before))
    if _title(lines) in (None, band):
        # A band's out-of-band response may follow or precede it, and is far lower.
        low, high = sorted(values.max() for values in pair)
        return low < high / 2 or _continues(before, table, _MOST_STEPS_SKIPPED)
    # A remark that mentions another band skips no row; a title stands between two peaks.
    peaked = all(max(values[0], values[-1]) < values.max() / 2 for values in pair)
    return not (peaked or _title(lines, plain=True)) and _continues(before, table, 1.5)


def _continues(before: DataTable, table: DataTable, most_steps: float) -> bool:
    """Tell whether a block's first column goes on from that of the block before it."""
    if before.columns[0].is_text or table.columns[0].is_text or len(before) + len(table) < 3:
        return True
    steps = np.diff(
        np.r_[before.columns[0].numbers()[-2:], table.columns[0].numbers()[:2]]
    ).tolist()
    gap = steps.pop(min(len(before), 2) - 1)
    step = max(steps, key=abs)
    return gap == 0 or (step != 0 and 0 < gap / step <= most_steps)


def _responses(table: DataTable) -> Floats:
    last = next((column for column in reversed(table.columns) if column.is_numeric), None)
    return np.nan_to_num(last.values()) if last else np.zeros(len(table))


def _is_band(table: DataTable) -> bool:
    """Tell whether a block is a band by itself: a whole curve, or a box."""
    values = _responses(table)
    box = np.ptp(values) == 0 or (len(values) > 2 and values[0] == values[-1] == 0)
    return (box and len(values) > 1 and values.max() in (1, 100)) or is_whole_band(values)


def _headings(table: DataTable) -> list[str]:
    """Return the lines with words above a table, but for its header."""
    header = " ".join(words_of(each.title) for each in table.headers)
    lines = [normal(line).strip(" ,;:*=-#") for line in table.preamble[-_LINES_SEARCHED:]]
    return [line for line in lines if words_of(line) not in ("", header)]


def _title(lines: list[str], *, plain: bool = False) -> tuple[str, str] | None:
    """Return the band's name or number in the last title, and the word after it."""
    forms = [_PLAIN_TITLE] if plain else [_PLAIN_TITLE, _TITLE]
    matches = (form.search(line) for line in reversed(lines) for form in forms)
    return next(((match[1], match[2] or "") for match in matches if match), None)


def _with_modules(found: dict[str, list[RawCurve]]) -> dict[str, list[RawCurve]]:
    """Where each sheet is one band with a column for each module, make those its detectors."""
    forms = Counter(tuple(curve.band for curve in curves) for curves in found.values())
    names, count = forms.most_common(1)[0]
    alike = [curves for curves in found.values() if tuple(c.band for c in curves) == names]
    one_band_each = count > 1 and len(set(names)) == len(names) > 1 and all(map(_overlap, alike))
    # Two sensors have their like bands in one place; two bands are in different places.
    if one_band_each and not _overlap([curves[0] for curves in alike]):
        for curves in found.values():
            for curve in curves if {c.band for c in curves} <= set(names) else ():
                curve.band, curve.detector = "", curve.band
    banded = [name for name, curves in found.items() if all(c.detector for c in curves)]
    if len(banded) <= len(found) / 2:
        return found
    # Beside these, a sheet with other columns of one band shows some of its detectors again.
    return {
        name: curves
        for name, curves in found.items()
        if name in banded or len({curve.band for curve in curves}) == 1 or not _overlap(curves)
    }


def _overlap(curves: list[RawCurve]) -> bool:
    """Tell whether the curves are all above half their maximum at some one place."""
    responses = [np.nan_to_num(curve.response) for curve in curves]
    cores = [c.x[r >= r.max() / 2] for c, r in zip(curves, responses, strict=True) if r.max() > 0]
    return bool(cores) and max(x.min() for x in cores) <= min(x.max() for x in cores)


def _merged_sheets(found: dict[str, list[RawCurve]], source: Source) -> list[RawCurve]:
    """Return the sheets as one sensor, or one of them if each is a sensor of its own."""
    if len(found) > 1 and len({curve.band for curves in found.values() for curve in curves}) == 1:
        found = {name: [replace(c, band="") for c in curves] for name, curves in found.items()}
    kept: dict[tuple[str, str], RawCurve] = {}
    for sheet, curves in found.items():
        if len({(curve.band, curve.detector) for curve in named(curves, sheet)}) < len(curves):
            return curves  # A name that one sheet has twice is a fault, which `assemble` reports.
        for curve in curves:
            first = kept.setdefault((curve.band, curve.detector), curve)
            # A sheet with all bands is often followed by a copy of each.
            one, other = ([each.x, each.response] for each in (first, curve))
            if first.width != curve.width or not np.array_equal(one, other, equal_nan=True):
                chosen, note = source.selection.choose("sheet", list(found))
                return [replace(each, notes=[*each.notes, note]) for each in found[chosen]]
    return list(kept.values())
