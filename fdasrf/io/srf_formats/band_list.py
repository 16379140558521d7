"""Tables with a row for each band: lists of centres and widths, and tables of other properties."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.units import conversion, rescaled, scaled_unit
from fdasrf.io.limits import check_limit
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import RESPONSE, is_whole_band
from fdasrf.io.tables import Column, DataTable
from fdasrf.io.tables.axis import Axis
from fdasrf.io.tables.column import CENTRE
from fdasrf.io.tables.headers import AxisLabel, axis_label, words_of
from fdasrf.io.tables.inference import header_axes
from fdasrf.io.tables.table import check_count

_WIDTH = re.compile(r"\b(fwhms?|(band ?)?widths?|bw|resolution|δλ)\b")
_OTHER_WIDTH = re.compile(r"\b(bw|hwhm|half width|equivalent|sigma|spatial|m|km)\b")
_BAD_BAND_LIST = re.compile("bbl|good|bad|valid|use")
# The plausible range of FWHM over band spacing, from sparse imagers to oversampled spectrometers.
_WIDTH_OVER_SPACING = (0.05, 20)
# Sentinel-2's narrowest band is a twelfth of its widest.
_LEAST_OF_WIDEST = 0.04


class NoCurvesError(InputError):
    """A table of the bands' properties, which a workbook may hold beside their curves."""


def read(table: DataTable, source: Source) -> list[RawCurve]:
    """Return a Gaussian for each row of a list of bands; none if the table holds curves."""
    layout = source.table_layout()
    width, centre = table.find_one(layout.width_column), table.find_one(layout.axis_column)
    if width is None and (layout.value_columns is not None or header_axes(table, layout)):
        return []
    name = table.find_one(layout.band_column) or next(filter(_names_rows, table.columns), None)
    numeric = [
        c
        for c in table.columns
        if c.is_numeric and c not in (name, width) and c.role not in ("index", "flag")
        if not _BAD_BAND_LIST.fullmatch(c.words)
    ]
    # The measured centres come before the nominal.
    called = [c for c in numeric if re.search(CENTRE, c.words) or axis_label(c.label)]
    centre = centre or min(called, key=lambda column: "nominal" in column.words, default=None)
    if width is None and len(numeric) == 2 and not numeric[1].label:
        if centre not in (None, numeric[0]) or not _are_widths(numeric[0], numeric[1], name):
            return []
        centre, width = numeric
    width = width or _headed_width(table, centre, name, [c for c in numeric if c not in called])
    if width is None:
        return []
    centre = centre or (numeric[0] if len(numeric) == 1 else None)
    if centre is None:
        raise InputError("say which column has the centres, with layout={'axis_column': 'COLUMN'}")
    check_count(table)
    axis = source.axis(centre.values(), centre.as_axis)
    unit, scale = scaled_unit(width.unit) or (axis.unit, axis.scale)
    factor, reciprocal = conversion(unit, axis.unit)
    if reciprocal:
        raise InputError(f"{width} and {centre} are on different axes; give both in one unit")
    # A fill marks an unused band, as 0 does.
    widths = np.where(np.isnan(width.values()), 0 * width.numbers(), width.numbers())
    widths = rescaled(rescaled(widths, scale), factor)
    return listed_bands(axis, widths, name.texts() if name else [], table.place)


def _is_distinct(column: Column) -> bool:
    return len(column.categories[1]) > 0.9 * len(column.table)


def _names_rows(column: Column) -> bool:
    """Tell whether a column gives each row a name of its own."""
    called = column.named_role in ("band", "channel")
    return (called or (column.position == 1 and column.is_text)) and _is_distinct(column)


def _headed_width(
    table: DataTable, centre: Column | None, name: Column | None, rest: list[Column]
) -> Column | None:
    """Return the column of widths, if that is all that stands beside the centres.

    A table of the bands' other properties is refused.
    """
    widths = [column for column in rest if _WIDTH.search(words_of(column.label))]
    others = [column for column in rest if column not in widths and column is not centre]
    if len(widths) == 1 and len(others) == (centre is None):
        if _OTHER_WIDTH.search(words_of(widths[0].label)):
            raise NoCurvesError(
                f"{widths[0]} may not be a FWHM; give the file with the curves, or give "
                f"layout={{'width_column': {widths[0].position}}} if it is one"
            )
        return widths[0] if centre else None
    # Beside a wavelength, a channel may be a spectrometer's pixel. In a long table, centres repeat.
    by_name = name and name.label and ("band" in name.words or centre is None)
    described = (widths and others) or (centre and re.search(CENTRE, centre.words))
    by_centre = centre and described and _is_distinct(centre)
    if not (by_name or by_centre):
        return None
    curves = [bool(RESPONSE.search(column.name)) or _is_curve(column) for column in others]
    if curves and all(curves):
        return None
    if any(curves) and not (centre and re.search(CENTRE, centre.words) and (name or widths)):
        return None
    advice = ", or give layout={'value_columns': 'COLUMN'} if one is a curve" * (name is None)
    if centre and widths:
        advice = (
            f", or give layout={{'axis_column': {centre.position}, 'width_column': 'COLUMN'}} "
            "with the column of FWHMs, to take Gaussians in their place"
        )
    raise NoCurvesError(
        f"{table.place(0)}: this is a table of band properties, not of response curves: "
        f"{listed(column.name for column in table.columns)}; give the file with the curves{advice}"
    )


def _is_curve(column: Column) -> bool:
    values = np.nan_to_num(column.values(), posinf=0, neginf=0).clip(0)
    return values.max() > 0 and is_whole_band(values / values.max())


def _are_widths(centre: Column, column: Column, name: Column | None) -> bool:
    """Tell widths from responses in a table with no header; refuse where they may be either."""
    used = column.numbers() != 0
    x, values = centre.numbers()[used], column.numbers()[used]
    if len(x) < 2 or not np.all((values > 0) & (values < x / 2) & np.isfinite(x)):
        return False
    steps, top = np.abs(np.diff(x)), values.max()
    low, high = np.median(steps) * np.array(_WIDTH_OVER_SPACING)
    if not low < np.median(values) < high:
        return False
    if name is not None and name.is_text:
        return True
    regular = np.ptp(steps) <= 0.01 * steps.max() and len(x) > 2
    falls_away = max(values[0], values[-1]) < top / 2
    normalised = np.isclose(top, [1, 100], rtol=0.02).any()
    if values.min() < _LEAST_OF_WIDEST * top or normalised or (falls_away and regular):
        return False
    # Zeros are a band's wings, unless the rest are many, nearly equal and off a response's scale.
    if not used.all() and (len(x) < 20 or values.min() < top / 2 or 0.1 < top < 1 or top > 20):
        return False
    if top < 1 and x.min() < 100 and not falls_away:
        return True
    # A response may peak at 0.8 or 80%, and be cut short; a spectrometer's widths have no peak.
    if falls_away or (regular and (top < 1 or 20 < top < 100)):
        raise InputError(
            f"{column.table.place(0)}: the last column may be a response that is cut short, or the "
            f"widths of {len(x)} bands; give layout={{'value_columns': {column.position}}} for the "
            f"one, or layout={{'width_column': {column.position}}} for the other"
        )
    return True


def listed_bands(
    axis: Axis, widths: Floats, names: Sequence[str], place: Callable[[int], str]
) -> list[RawCurve]:
    """Return a band for each row whose width is not 0: by its name, or by its number from 1."""
    check_limit(len(widths), "bands")
    if len(set(names) - {""}) != len(widths):
        names = [str(number) for number in range(1, len(widths) + 1)]
    label, unused = AxisLabel(unit=axis.unit, medium=axis.medium), np.count_nonzero(widths == 0)
    notes = axis.notes + [f"{unused} rows with no width were left out as unused"] * bool(unused)

    def band(row: int) -> RawCurve:
        point = axis.x[row : row + 1], np.ones(1)
        return RawCurve(
            names[row], *point, label, width=widths[row], place=lambda _: place(row), notes=notes
        )

    return [band(row) for row in np.flatnonzero(widths != 0).tolist()]
