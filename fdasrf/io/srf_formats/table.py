"""SRFs in one table: which columns are responses, what their headers name, and their errors."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, check_choice, located
from fdasrf.core.mapping import listed
from fdasrf.core.units import MEDIA, RESPONSE_KINDS, convert_axis, scaled_unit
from fdasrf.io.limits import check_limit
from fdasrf.io.srf_formats.curves import CORRELATED, RawCurve, nominal_in
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.tables import Column, DataTable, TableSeries, infer_layout, read_series
from fdasrf.io.tables.column import UNCERTAINTY
from fdasrf.io.tables.headers import AxisLabel, split_label, words_of
from fdasrf.io.tables.preamble import kind_in
from fdasrf.io.tables.series import band_labels, row_groups
from fdasrf.io.tables.table_layout import TableLayout

RESPONSE = re.compile(
    r"(?<![^\W_])(rsrs?|srfs?|isrf|rsp|resp|responses?|responsivity|sensitivity|transmission"
    r"|transmittance|throughput|qe|quantum[ _]efficiency|per[ _](photon|(unit[ _])?energy))"
    r"(?![^\W_])",
    re.IGNORECASE,
)
_QUALIFIER = re.compile(
    r"(?<![^\W_])(relative|rel|spectral|normali[sz]ed|norm|function|filter$|ba)(?![^\W_])", re.I
)
_HOUSEKEEPING = re.compile(
    r"(time|date|temp(erature)?|pressure|humidity|order|gain|step|cent(re|er)|frequency|comments?"
    r"|notes?)( [a-z]+)?"
)
# An intermediate quantity, or no name at all: such a column is not a band of its own.
_NO_BAND = re.compile(
    r"\b(raw|dark|signal|ref|reference|counts?|dn|background|corrected|uncorrected|ratio|noise|snr"
    r"|smoothed|fit(ted)?|measured|min|max|voltage|current)\b"
    r"|^((col(umn)?|var|value|val|data|field|unnamed)( \d+)?|y \d+)?$"
)
_DETECTOR = re.compile(
    r"(.*?)(?:^|[ _/.-]+)(?:(?:detector|det|pixel)[ _.#-]*0*(\d+)|((?:module|fpm|sca)[ _.#-]*\d+))",
    re.IGNORECASE,
)
_COVERAGE = re.compile(r"\bk ?= ?([1-9](?:\.\d+)?)|(?<![^\W_])([1-3])[-_ *×x]?(?:sigma|σ|sd|std)")
# The coverage factor of a 95% interval of the normal distribution.
_COVERAGE_95 = 1.96
_MOST_CONDITION_COLUMNS = 10


def table_curves(
    table: DataTable, source: Source, stated: TableLayout | None = None
) -> list[RawCurve]:
    """Return one table's curves, by the `stated` layout or the user's. Some may have no name."""
    stated = source.table_layout() if stated is None else stated
    layout = infer_layout(table, stated, source.unit, partial(_responses_among, source))
    if layout.orientation == "rows":
        kind = table.stated.response_kind
        return [
            RawCurve(s.name, s.x, s.values, s.axis, response_kind=kind, place=s.place)
            for s in read_series(table, layout)
        ]
    table, layout, chosen = _one_condition(table, layout, source)
    responses, described = table.find(layout.value_columns), _descriptions(table, layout)
    sigmas = _sigma_columns(responses) if stated.value_columns is None else {}
    unused = [c for c in _unused(table, layout) if c.position not in chosen and c.is_numeric]
    left_out = [str(column) for column in unused if column not in sigmas.values()]
    notes = [*chosen.values(), *[f"not used: {listed(left_out)}"] * bool(left_out)]
    names, several = _names(responses, table.find(layout.axis_column)), len(responses) > 1
    series, curves = read_series(table, layout, described.get("detector")), []
    check_limit(len(series), "bands and detectors")
    for each in series:
        own, detector = names[each.column]
        curve = _curve(each, described, sigmas.get(each.column), own)
        # In "TIRS1 10.8um", the first word is the band and the second its nominal centre.
        if re.fullmatch(r"[A-Za-z]+\d+[A-Za-z]? \(?[\d.]+ ?\w+\)?", own) and nominal_in(own, ()):
            own, curve.nominal = own.split()[0], nominal_in(own, ())
        elif not several:
            centre = _nominal(described.get("nominal"), each.rows, curve.axis)
            curve.nominal = centre or (table.stated.nominal if len(series) == 1 else None)
        curve.band = f"{each.name} {own}".strip() if several else each.name or own
        curve.detector, curve.notes = curve.detector or detector, notes + curve.notes
        curves.append(curve)
    return curves


def is_whole_band(values: Floats) -> bool:
    """Tell whether values rise from near zero and fall back to it, as a complete band's do."""
    values = np.nan_to_num(values)
    return len(values) > 4 and max(values[0], values[-1], 0.02) < 0.1 * values.max()


def band_in(header: str) -> str:
    """Return the band that a response's header names: "412" for "RSR_412", "" for "Response"."""
    name, bracket = split_label(header)
    name = re.sub(r"(?i)^.*sr_av_|(^|[ _])band[ _]averaged?(?![^\W_])", "", name)
    if RESPONSE.search(name):
        name = " ".join(_QUALIFIER.sub("", RESPONSE.sub("", name).strip(" _")).split()).strip("_: ")
    if re.search(r"\d", bracket) and not re.fullmatch(r"1(\.0)?|0 ?- ?1(00)?|.*[=/].*", bracket):
        return f"{name} ({bracket})" if name else bracket
    return (
        f"{name} {bracket}" if name and bracket != "%" and header.endswith(f" {bracket}") else name
    )


def _name_of(column: Column, *, several: bool = True) -> str:
    return band_in(column.header.title) or (band_in(column.header.group) if several else "")


def _is_no_band(name: str) -> bool:
    return bool(_NO_BAND.search(words_of(name))) and not re.fullmatch(r"[\W\d_]+", name)


def _is_of_axis(column: Column) -> bool:
    """Tell a property of the axis, such as "offset (nm)", from a band such as "865 nm"."""
    spectral = re.search(r"\b(wave ?(length|number)|wl|nm|um)\b", words_of(column.label))
    return bool(spectral) and not re.search(r"\d", column.name)


def _responses_among(source: Source, columns: list[Column], paired: bool) -> list[Column]:
    """Return the columns of responses, or refuse a table that leaves them in doubt."""
    table = columns[0].table
    # A remark that stands apart in the header row is no band without values.
    taken = {column.position for column in table.columns}
    kept = [c for c in columns if c.is_numeric or c.position - 1 in taken]
    kept = [c for c in kept if not (_HOUSEKEEPING.fullmatch(c.words) or _is_of_axis(c))]
    kept = [column for column in kept if not column.counts_rows]
    called = [column for column in kept if RESPONSE.search(column.name)]
    responses = kept
    if len(kept) > 1 and not paired:
        named = [own for own in (kept, called) if not any(_is_no_band(_name_of(c)) for c in own)]
        responses = called if len(called) == 1 and not _name_of(called[0]) else [*named, []][0]
    if not responses:
        fault = "it is unclear which is the response, of" if kept else "there is no response among"
        raise InputError(
            f"{table.place(0)}: {fault} {listed(map(str, kept or columns))}; give its name or "
            "number with layout={'value_columns': 'COLUMN'}, or layout={'value_columns': 'all'} "
            "if each is a band"
            + "; if each row is one, give its FWHM with layout={'width_column': 'COLUMN'}"
            * (not table.headers)
        )
    for column in responses:
        if column.is_empty:
            source.warn("a column without any values was left out", str(column))
    return responses


def _names(responses: list[Column], axes: list[Column]) -> dict[Column, tuple[str, str]]:
    """Return the band and the detector that each response's header, or its own axis's, names."""
    if len(responses) == 1:
        name = _name_of(responses[0], several=False)
        is_symbol = len(name) == 1 and name.isalpha()
        return {responses[0]: ("" if _is_no_band(name) or is_symbol else name, "")}
    names, paired = dict(zip(responses, map(_name_of, responses), strict=True)), len(set(axes)) > 1
    for column, axis in zip(responses, axes, strict=True):
        if paired and _NO_BAND.fullmatch(words_of(names[column])):
            names[column] = (axis.named_axis or AxisLabel()).rest or axis.header.group
    repeated, found = len(set(names.values())) < len(names), {}
    for column, name in names.items():
        if repeated and name and column.header.group and band_in(column.header.group) != name:
            name = f"{column.header.group} {name}"
        match = _DETECTOR.fullmatch(name)
        found[column] = (match[1], match[2] or match[3]) if match else (name, "")
    with_detectors = {band for band, detector in found.values() if detector}
    for column, (band, detector) in found.items():
        match = re.fullmatch(r"(?i)(.*?)[ _]?(mean|average|avg)", band)
        if match and match[1] in with_detectors:
            found[column] = match[1], detector
    return found


def _descriptions(table: DataTable, layout: TableLayout) -> dict[str, Column]:
    """Return the columns that describe each row's curve, by their roles."""
    used = _in_layout(table, layout)
    roles = {column.role: column for column in reversed(table.columns) if column not in used}
    if "channel" in roles:
        roles.setdefault("detector", roles["channel"])
    wanted = "detector", "unit", "medium", "response_kind", "nominal"
    return {role: roles[role] for role in wanted if role in roles}


def _in_layout(table: DataTable, layout: TableLayout) -> set[Column]:
    parts = layout.axis_column, layout.value_columns, layout.band_column
    return {column for part in parts for column in table.find(part)}


def _unused(table: DataTable, layout: TableLayout) -> list[Column]:
    """Return the columns that give neither an axis, a response, nor a description."""
    used = {*_in_layout(table, layout), *_descriptions(table, layout).values()}
    return [c for c in table.columns if c not in used and not (c.named_axis and c.role is None)]


def _one_condition(
    table: DataTable, layout: TableLayout, source: Source
) -> tuple[DataTable, TableLayout, dict[int, str]]:
    """Return the rows of one instrument or condition, as several must not be averaged.

    A note on each choice comes under its column's position. A column that has a whole band for
    each of its labels names the bands instead, whatever its header.
    """
    notes = {}
    for position in [c.position for c in _unused(table, layout)[:_MOST_CONDITION_COLUMNS]]:
        column, responses = table.find_one(position), table.find(layout.value_columns)
        if not column or column.role == "uncertainty" or 2 * len(column.labels[1]) > len(table):
            continue
        codes, texts = column.labels
        parts = {texts[codes[rows[0]]]: rows for rows in row_groups(len(table), [codes])}
        fewest = min(map(len, parts.values()))
        are_bands = len(responses) == 1 < len(parts) and all(
            is_whole_band(responses[0].values()[rows]) for rows in parts.values()
        )
        are_bands |= column.is_text and not column.words and fewest > 1
        if are_bands and layout.band_column is None and "" not in parts:
            layout = replace(layout, band_column=position)
        elif len(parts) > 1 and fewest > 2 and _starts_again(table, layout, codes):
            key = column.words.replace(" ", "_") or f"column{position}"
            chosen, notes[position] = source.selection.choose(key, list(parts))
            table = table.take(parts[chosen])
    return table, layout, notes


def _starts_again(table: DataTable, layout: TableLayout, codes: Ints) -> bool:
    """Tell whether each of a column's `codes` goes with a sweep of the same bands.

    A flag or a temperature changes along one sweep, whose axis neither repeats nor starts again.
    """
    keys = [band_labels(band)[0] for band in table.find(layout.band_column)]
    if detector := _descriptions(table, layout).get("detector"):
        keys.append(detector.labels[0])
    x, curves = table.find(layout.axis_column)[0].numbers(), row_groups(len(table), keys)
    if sum(len(pd.unique(x[rows])) for rows in curves) < 0.75 * len(table):
        return True
    for rows in curves:
        parts = [x[rows[part]] for part in row_groups(len(rows), [codes[rows]])]
        low, high = np.array(sorted((part.min(), part.max()) for part in parts)).T
        if np.count_nonzero(np.diff(codes[rows])) < len(parts) and (low[1:] < high[:-1]).any():
            return True
    return False


def _curve(
    series: TableSeries, described: dict[str, Column], errors: Column | None, band: str
) -> RawCurve:
    """Return a series as a linear response, with its uncertainties and what its rows state."""
    column, axis = series.column, series.axis
    if re.search(r"\b(db|log|optical density|od)\b", words_of(column.label)):
        raise InputError(f"{column} is on a log scale; convert it to a linear response")
    if len(column.table.columns) == 2:
        _check_same_length(column)
    values = series.values / 100 if _in_percent(column.label) else series.values
    kind = kind_in([column.label, f"({column.name})".replace("(QE)", "per photon")])
    labels = {"medium": axis.medium, "response_kind": kind or column.table.stated.response_kind}
    for role, choices in ("medium", MEDIA), ("response_kind", RESPONSE_KINDS):
        if stated := series.label(described.get(role)):
            with located(series.place(0)):
                labels[role] = check_choice(role, stated.lower(), choices)
    unit, scale = scaled_unit(series.label(described.get("unit"))) or (axis.unit, axis.scale)
    # "3.0" is detector 3, and "mean" is none.
    detector = series.label(described.get("detector"))
    sigma, notes = _sigma(errors, series, values, band) if errors else (None, [])
    return RawCurve(
        band,
        series.x,
        values,
        replace(axis, unit=unit, scale=scale, medium=labels["medium"]),
        sigma=sigma,
        detector=re.sub(r"^(\d+)[.,]0+$|(?i:^(?:mean|average)$)", r"\1", detector),
        response_kind=labels["response_kind"],
        place=series.place,
        notes=notes,
    )


def _nominal(column: Column | None, rows: Ints, axis: AxisLabel) -> float | None:
    """Return the centre in nm that a column gives for a curve's rows."""
    centres = column.numbers()[rows] if column else np.empty(0)
    centres = centres[(centres > 0) & (centres < 1e9)]
    if not column or not len(centres) or np.ptp(centres):
        return None
    # With no unit of its own, it is in ångströms or metres if the axis is; else in µm or nm.
    usual = axis.unit if axis.scale != 1 else "um" if centres[0] < 100 else "nm"
    unit, scale = scaled_unit(column.unit) or (usual, axis.scale)
    return float(convert_axis(centres[0] * scale, str(unit), "nm"))


def _check_same_length(column: Column) -> None:
    """Refuse a lone column of responses that breaks off within the band while the axis goes on."""
    values, table = column.numbers(), column.table
    if np.isnan(values[-1]) and column.is_numeric:
        count = int(np.flatnonzero(~np.isnan(values))[-1]) + 1
        if values[count - 1] > 0.05 * np.nanmax(values) > 0 and not column.texts()[count]:
            raise InputError(
                f"{table.place(count)}: the axis has {len(table)} values, but the responses break "
                f"off after {count}; give one for each axis value"
            )


def _in_percent(label: str) -> bool:
    return "%" in label or bool(re.search(r"\b(percent|pct)\b", words_of(label)))


def _sigma_columns(responses: list[Column]) -> dict[Column, Column]:
    """Give each uncertainty to the response that its header names, or else to the one before it."""
    names = [band_in(response.header.title) for response in responses]
    first_words = [words_of(name.partition(" ")[0]) for name in names]
    by_name = {
        w: r for w, r in zip(first_words, responses, strict=True) if first_words.count(w) < 2
    }
    by_name |= dict(zip(map(words_of, names), responses, strict=True))
    by_position = {response.position: response for response in responses}
    found: dict[Column, Column] = {}
    for sigma in responses[0].table.columns:
        if sigma.role == "uncertainty" and not (sigma.is_text or _is_of_axis(sigma)):
            words = RESPONSE.sub("", re.sub(UNCERTAINTY, "", words_of(sigma.header.title))).split()
            starts = (" ".join(words[:count]) for count in range(len(words), 0, -1))
            before = responses[0] if len(responses) == 1 else by_position.get(sigma.position - 1)
            if owner := next((by_name[start] for start in starts if start in by_name), before):
                found.setdefault(owner, sigma)
    return found


def _sigma(
    column: Column, series: TableSeries, values: Floats, band: str
) -> tuple[Floats | None, list[str]]:
    """Return standard uncertainties on the scale of `values`, and how they were taken."""
    # In "Band 2 sigma", the number is the band's.
    label = column.label.replace(band, "", 1).lower().replace("two", "2")
    label, is_interval = re.subn(r"(?<![\d.])95 ?%", "", label)
    sigma, words, how = column.values()[series.rows], words_of(label), []
    if np.isnan(sigma).all():
        return None, []
    if "correlated" in words.split():
        return None, [CORRELATED]
    percent, in_percent = _in_percent(label), _in_percent(series.column.label)
    relative = percent > in_percent or re.search(r"\brel(ative)?\b(?! (spectral|resp))", words)
    if percent or (in_percent and not relative):
        sigma = sigma / 100
    if relative:
        with np.errstate(all="ignore"):
            sigma, how = sigma * np.abs(values), [" as a share of the response"]
    match = _COVERAGE.search(label)
    if (k := float(match[1] or match[2]) if match else _COVERAGE_95 if is_interval else 1) != 1:
        sigma, how = sigma / k, [*how, f" divided by {k:g}"]
    taken = f"{column.label!r:.60}{','.join(how)} was taken as each point's standard uncertainty"
    return sigma, [] if column.words in ("sigma", "uncertainty") and not how else [taken]
