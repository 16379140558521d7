"""SRFs in one table: wide, long, in pairs of columns, or with a row for each band."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, check_choice, located
from fdasrf.core.mapping import listed
from fdasrf.core.units import MEDIA, RESPONSE_KINDS, convert_axis, scaled_unit
from fdasrf.io.limits import check_limit
from fdasrf.io.output import unquote_cell
from fdasrf.io.srf_formats.curves import CORRELATED, RawCurve, nominal_in
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.tables import Column, DataTable, inference
from fdasrf.io.tables.headers import AxisLabel, axis_label, split_label, words_of
from fdasrf.io.tables.inference import is_whole_band, label_of, role_of, row_groups
from fdasrf.io.tables.preamble import kind_in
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

# Each row's code, and the label that each code stands for.
_Labels = tuple[Ints, list[str]]


@dataclass
class _Response:
    """A column of responses, with its axis, its uncertainties, and the names in its header."""

    column: Column
    axis: Column
    band: str
    detector: str = ""
    sigma: Column | None = None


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


def table_curves(
    table: DataTable, source: Source, stated: TableLayout | None = None
) -> list[RawCurve]:
    """Return one table's curves, by the `stated` layout or the user's. Some may have no name."""
    stated = source.table_layout() if stated is None else stated
    layout = inference.infer_layout(table, stated)
    columns = table.find(layout.value_columns)
    if layout.orientation == "rows":
        return _along_rows(table, columns, table.find_one(layout.band_column))
    axes = table.find(layout.axis_column)
    if stated.value_columns is None:
        columns = _responses_among(columns, paired=len(axes) > 1)
    if any(column.is_numeric for column in columns):
        for empty in (column for column in columns if not (column.is_numeric or column.is_text)):
            source.warn("a column without any values was left out", str(empty))
        columns = [column for column in columns if column.is_numeric or column.is_text]
    check_limit(len(columns), "bands and detectors")
    responses = _named_responses(columns, axes, source.unit)
    if stated.value_columns is None:
        _attach_sigmas(responses, table)
    used = {*axes, *columns, *(response.sigma for response in responses)}
    others = [column for column in table.columns if column not in used]
    groups, notes = _split_rows(responses, table.find_one(layout.band_column), others, source)
    check_limit(len(groups) * len(responses), "bands and detectors")
    centres = next((column for column in others if role_of(column) == "nominal"), None)
    return [
        replace(curve, notes=notes + curve.notes)
        for response in responses
        for curve in _curves(response, groups, centres, several=len(responses) > 1)
    ]


def _along_rows(table: DataTable, columns: list[Column], band: Column | None) -> list[RawCurve]:
    x, label = inference.header_axis(table, columns)
    values = inference.values_of(table, columns, axis=0).T
    names, kind = band.texts() if band else [""] * len(table), table.stated.response_kind
    return [
        RawCurve(
            name, x, values[row], label, response_kind=kind, place=partial(_place, table, [row])
        )
        for row, name in enumerate(names)
    ]


def _place(table: DataTable, rows: Ints | list[int], index: int) -> str:
    return table.place(rows[index % len(rows)])


def _name_of(column: Column, *, several: bool = True) -> str:
    return band_in(column.header.title) or (band_in(column.header.group) if several else "")


def _is_no_band(name: str) -> bool:
    return bool(_NO_BAND.search(words_of(name))) and not re.fullmatch(r"[\W\d_]+", name)


def _is_of_axis(column: Column) -> bool:
    """Tell a property of the axis, such as "offset (nm)", from a band such as "865 nm"."""
    spectral = re.search(r"\b(wave ?(length|number)|wl|nm|um)\b", words_of(column.label))
    return bool(spectral) and not re.search(r"\d", column.name)


def _responses_among(columns: list[Column], *, paired: bool) -> list[Column]:
    """Return the columns of responses, or refuse a table that leaves them in doubt."""
    table = columns[0].table
    # A remark that stands apart in the header row is no band without values.
    taken = {column.position for column in table.columns}
    kept = [c for c in columns if c.is_numeric or c.position - 1 in taken]
    kept = [c for c in kept if not (_HOUSEKEEPING.fullmatch(c.words) or _is_of_axis(c))]
    kept = [c for c in kept if c.is_text or not inference.counts_rows(c)]
    if len(kept) == 1 or (kept and paired):
        return kept
    called = [column for column in kept if RESPONSE.search(column.name)]
    if len(called) == 1 and not _name_of(called[0]):
        return called
    for choice in kept, called:
        if choice and not any(_is_no_band(_name_of(column)) for column in choice):
            return choice
    problem = "it is unclear which is the response, of" if kept else "there is no response among"
    raise InputError(
        f"{table.place(0)}: {problem} {listed(map(str, kept or columns))}; give its name or number "
        "with layout={'value_columns': 'COLUMN'}, or layout={'value_columns': 'all'} if each is a "
        "band"
        + "; if each row is one, give its FWHM with layout={'width_column': 'COLUMN'}"
        * (not table.headers)
    )


def _named_responses(
    columns: list[Column], axes: list[Column], unit: str | None
) -> list[_Response]:
    """Give each response its axis, and the names of its band and its detector."""
    forms: list[list[Column]] = []
    for axis in axes:
        # Wavelength and wavenumber are two forms of one axis, and so are two axes side by side.
        last = forms[-1][-1] if forms else None
        beside = last and last.position + 1 == axis.position
        if last and (
            (beside and label_of(axis).rest == label_of(last).rest)
            or (len(axes) == 2 and inference.are_reciprocal(last, axis))
        ):
            forms[-1].append(axis)
        else:
            forms.append([axis])
    starts = [each[0].position for each in forms]
    axis_first, several = starts[0] < min(column.position for column in columns), len(columns) > 1
    chosen = [inference.preferred_axis(each, unit) for each in forms]
    responses = []
    for column in columns:
        axis = chosen[
            np.clip(np.searchsorted(starts, column.position) - axis_first, 0, len(forms) - 1)
        ]
        name = _name_of(column, several=several)
        if len(forms) > 1 and _NO_BAND.fullmatch(words_of(name)):
            name = (axis_label(axis.label) or AxisLabel()).rest or axis.header.group
        elif not several and (_is_no_band(name) or (len(name) == 1 and name.isalpha())):
            name = ""
        responses.append(_Response(column, axis, name))
    repeated = len({response.band for response in responses}) < len(responses)
    for response in responses if several else ():
        group = response.column.header.group
        if repeated and response.band and group and band_in(group) != response.band:
            response.band = f"{group} {response.band}"
        if match := _DETECTOR.fullmatch(response.band):
            response.band, response.detector = match[1], match[2] or match[3]
    with_detectors = {response.band for response in responses if response.detector}
    for response in responses:
        match = re.fullmatch(r"(?i)(.*?)[ _]?(mean|average|avg)", response.band)
        if match and match[1] in with_detectors:
            response.band = match[1]
    return responses


def _attach_sigmas(responses: list[_Response], table: DataTable) -> None:
    """Give each uncertainty to the response that its header names, or else to the one before it."""
    names = [band_in(response.column.header.title) for response in responses]
    first_words = [words_of(name.partition(" ")[0]) for name in names]
    by_name = {
        w: r for w, r in zip(first_words, responses, strict=True) if first_words.count(w) < 2
    }
    by_name |= dict(zip(map(words_of, names), responses, strict=True))
    by_position = {response.column.position: response for response in responses}
    for sigma in table.columns:
        if role_of(sigma) != "uncertainty" or sigma.is_text or _is_of_axis(sigma):
            continue
        words = RESPONSE.sub(
            "", re.sub(inference.UNCERTAINTY, "", words_of(sigma.header.title))
        ).split()
        starts = (" ".join(words[:count]) for count in range(len(words), 0, -1))
        before = responses[0] if len(responses) == 1 else by_position.get(sigma.position - 1)
        owner = next((by_name[start] for start in starts if start in by_name), before)
        if owner and owner.sigma is None:
            owner.sigma = sigma


def _labels(column: Column, role: str) -> _Labels:
    """Return a column's labels, with one spelling for those that differ only in letter case."""
    codes, texts = column.categories
    if role == "detector":
        # "3.0" is detector 3, and "mean" is none.
        texts = [re.sub(r"^(\d+)[.,]0+$|(?i:^(?:mean|average)$)", r"\1", text) for text in texts]
    if role == "band" and "" in texts and len(texts) > 1:
        # Merged cells leave the rows below a band's name empty.
        if not texts[codes[0]]:
            raise InputError(
                f"{column.table.place(0)}: the band is missing; name it as later rows do"
            )
        codes = codes[np.maximum.accumulate(np.arange(len(codes)) * (codes != texts.index("")))]
    usual: dict[str, int] = {}
    folded = [unicodedata.normalize("NFKC", text).casefold() for text in texts]
    for code in np.argsort(-np.bincount(codes, minlength=len(texts)), kind="stable"):
        usual.setdefault(folded[code], code)
    return np.array([usual[text] for text in folded])[codes], list(map(unquote_cell, texts))


def _split_rows(
    responses: list[_Response], band: Column | None, others: list[Column], source: Source
) -> tuple[list[tuple[dict[str, str], Ints]], list[str]]:
    """Return each curve's labels and rows, and notes on what was chosen or left out."""
    table, x = responses[0].column.table, responses[0].axis.numbers()
    by_role = {role_of(column): column for column in reversed(others) if column is not band}
    by_role |= {"band": band} if band else {}
    if "channel" in by_role:
        by_role.setdefault("detector", by_role["channel"])
    roles = [r for r in ("band", "detector", "unit", "medium", "response_kind") if r in by_role]
    labels: dict[str, _Labels] = {role: _labels(by_role[role], role) for role in roles}
    known = [by_role.get(role) for role in (*roles, "nominal")]
    unused = [column for column in others if column not in known]
    rows = np.arange(len(table))
    notes: list[str] = []

    def curves() -> list[Ints]:
        return row_groups(
            rows, [labels[role][0] for role in ("band", "detector") if role in labels]
        )

    for column in unused[:_MOST_CONDITION_COLUMNS]:
        if role_of(column) == "uncertainty" or 2 * len(column.categories[1]) > len(table):
            continue
        codes, texts = _labels(column, "")
        parts = row_groups(rows, [codes])
        if "band" not in labels and _names_bands(column, parts, responses):
            labels["band"] = codes, texts
        elif len(parts) > 1 and min(map(len, parts)) > 2 and _is_condition(codes, curves(), x):
            # Several instruments or conditions in one table must not be averaged.
            options = {texts[codes[part[0]]]: part for part in parts}
            key = column.words.replace(" ", "_") or f"column{column.position}"
            chosen, note = source.selection.choose(key, list(options))
            rows, notes = options[chosen], [*notes, note]
        else:
            continue
        unused.remove(column)
    if left_out := [str(column) for column in unused if column.is_numeric]:
        notes.append(f"not used: {listed(left_out)}")
    return [(_shared_labels(labels, own, table), own) for own in curves()], notes


def _names_bands(column: Column, parts: list[Ints], responses: list[_Response]) -> bool:
    """Tell whether a column that is not called "band" holds the bands' names all the same."""
    if "" in column.categories[1] or min(map(len, parts)) < 2:
        return False
    if column.is_text and not column.words:
        return True
    values = responses[0].column.values()
    return len(responses) == 1 < len(parts) and all(is_whole_band(values[part]) for part in parts)


def _is_condition(codes: Ints, curves: list[Ints], x: Floats) -> bool:
    """Tell whether a column's values each go with a sweep of the same bands.

    A flag or a temperature changes along one sweep, whose axis neither repeats nor starts again.
    """
    if sum(len(rows) - len(pd.unique(x[rows])) for rows in curves) > sum(map(len, curves)) / 4:
        return True
    for rows in curves:
        parts = row_groups(rows, [codes])
        low, high = np.array(sorted((x[part].min(), x[part].max()) for part in parts)).T
        if np.count_nonzero(np.diff(codes[rows])) < len(parts) and (low[1:] < high[:-1]).any():
            return True
    return False


def _shared_labels(labels: dict[str, _Labels], rows: Ints, table: DataTable) -> dict[str, str]:
    """Return the labels of one curve, which all its rows must agree on."""
    shared = {}
    for role, (codes, texts) in labels.items():
        shared[role], *more = [texts[c] for c in pd.unique(codes[rows]) if texts[c]] or [""]
        if more:
            odd = rows[(codes[rows] == texts.index(more[0])).argmax()]
            raise InputError(f"{table.place(odd)}: the {role} changes within a band; use one")
    for role, choices in ("medium", MEDIA), ("response_kind", RESPONSE_KINDS):
        if shared.get(role):
            with located(table.place(rows[0])):
                shared[role] = check_choice(role, shared[role].lower(), choices)
    return shared


def _curves(
    response: _Response,
    groups: list[tuple[dict[str, str], Ints]],
    centres: Column | None,
    *,
    several: bool,
) -> Iterator[RawCurve]:
    column, table, label = response.column, response.column.table, label_of(response.axis)
    if re.search(r"\b(db|log|optical density|od)\b", words_of(column.label)):
        raise InputError(f"{column} is on a log scale; convert it to a linear response")
    x = response.axis.numbers()
    x = np.where(x < 0, response.axis.values(), x) if (x < 0).any() else x
    values = column.values() / 100 if _in_percent(column.label) else column.values()
    if len(table.columns) == 2:
        _check_same_length(column)
    sigma, notes = _sigma(response, values)
    kind = kind_in([column.label, f"({column.name})".replace("(QE)", "per photon")])
    own, nominal = response.band, None if several or len(groups) > 1 else table.stated.nominal
    # In "TIRS1 10.8um", the first word is the band and the second its nominal centre.
    if re.fullmatch(r"[A-Za-z]+\d+[A-Za-z]? \(?[\d.]+ ?\w+\)?", own) and nominal_in(own, ()):
        own, nominal = own.split()[0], nominal_in(own, ())
    for labels, rows in groups:
        band, at = labels.get("band", ""), rows if len(rows) < len(x) else slice(None)
        axis = replace(label, medium=labels.get("medium") or label.medium)
        if unit := labels.get("unit") and scaled_unit(labels["unit"]):
            axis = replace(axis, unit=unit[0], scale=unit[1])
        has_sigma = sigma is not None and not np.isnan(sigma[at]).all()
        yield RawCurve(
            f"{band} {own}".strip() if several or not band else band,
            x[at],
            values[at],
            axis,
            sigma=None if sigma is None or CORRELATED in notes else sigma[at],
            detector=labels.get("detector") or response.detector,
            response_kind=labels.get("response_kind") or kind or table.stated.response_kind,
            nominal=(centres and not several and _nominal(centres, rows, axis)) or nominal,
            place=partial(_place, table, rows),
            notes=notes * has_sigma,
        )


def _nominal(column: Column, rows: Ints, axis: AxisLabel) -> float | None:
    """Return the centre in nm that a column gives for a curve's rows."""
    centres = column.numbers()[rows]
    centres = centres[(centres > 0) & (centres < 1e9)]
    if not len(centres) or np.ptp(centres):
        return None
    # With no unit of its own, it is in ångströms or metres if the axis is; else in µm or nm.
    usual = (
        ("um" if centres[0] < 100 else "nm", 1.0) if axis.scale == 1 else (axis.unit, axis.scale)
    )
    unit, scale = scaled_unit(column.unit) or usual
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


def _sigma(response: _Response, values: Floats) -> tuple[Floats | None, list[str]]:
    """Return standard uncertainties on the response's scale, and a note on how they were taken."""
    if (column := response.sigma) is None:
        return None, []
    # In "Band 2 sigma", the number is the band's.
    label = column.label.replace(response.band, "", 1).lower().replace("two", "2")
    label, is_interval = re.subn(r"(?<![\d.])95 ?%", "", label)
    sigma, words = column.values(), words_of(label)
    percent, in_percent = _in_percent(label), _in_percent(response.column.label)
    relative = percent > in_percent or re.search(r"\brel(ative)?\b(?! (spectral|resp))", words)
    if percent or (in_percent and not relative):
        sigma = sigma / 100
    how = []
    if relative:
        with np.errstate(all="ignore"):
            sigma, how = sigma * np.abs(values), [" as a share of the response"]
    match = _COVERAGE.search(label)
    if (k := float(match[1] or match[2]) if match else _COVERAGE_95 if is_interval else 1) != 1:
        sigma, how = sigma / k, [*how, f" divided by {k:g}"]
    if "correlated" in words.split():
        return sigma, [CORRELATED]
    taken = f"{column.label!r:.60}{','.join(how)} was taken as each point's standard uncertainty"
    return sigma, [] if column.words in ("sigma", "uncertainty") and not how else [taken]
