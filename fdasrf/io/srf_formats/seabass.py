"""SeaBASS files, in which NASA's OBPG publishes SRFs: a header of /keys, then a wide table."""

from __future__ import annotations

import re

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.limits import check_limit
from fdasrf.io.srf_formats.curves import CORRELATED, RawCurve, named
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import table_curves
from fdasrf.io.srf_formats.writing import (
    Target,
    axis_of,
    has_independent_errors,
    one_line,
    shared_axis,
)
from fdasrf.io.tables import joined

_MISSING = -999
_CORRELATED = "The uncertainties are correlated between rows."
_FULL_NAME = re.compile(r"RSR_(\S+) is the band: (.*)")


def matches(source: Source) -> bool:
    """Tell whether the file has a SeaBASS header."""
    return bool(re.search(r"(?im)^\W?/(begin|end)_header", source.head))


def read(source: Source) -> list[RawCurve]:
    """Return a curve for each field of responses. The table reader knows SeaBASS's header."""
    table = joined(source.tables)
    curves = named(table_curves(table, source), source.stem)
    full_names = {m[1]: m[2] for m in map(_FULL_NAME.fullmatch, table.preamble) if m}
    correlated = _CORRELATED in table.preamble
    for curve in curves:
        curve.band = full_names.get(curve.band, curve.band)
        if correlated and curve.sigma is not None:
            curve.sigma, curve.notes = None, [*curve.notes, CORRELATED]
    return curves


def write(bands: SRFSet, target: Target) -> None:
    """Write the bands on one axis in nm, with the missing value beyond each band's ends."""
    curves = [target.in_vacuum_energy(srf) for srf in bands.values()]
    axes = [axis_of(srf, "nm") for srf in curves]
    x = shared_axis(axes)
    try:
        check_limit(len(x) * (1 + sum(1 + target.has_sigma(srf) for srf in curves)), "cells")
    except InputError:
        raise InputError(
            f"{target.path}: on one shared axis these bands need {len(x):,} rows, which is too "
            "many; resample them to one step first, or write another format"
        ) from None
    plain = all(re.fullmatch(r"[A-Z]{0,3}\d+[A-Z]?", name, re.IGNORECASE) for name in bands)
    fields, columns, comments = ["wavelength"], [x], []
    for number, (srf, own) in enumerate(zip(curves, axes, strict=True), 1):
        key = srf.name if plain else f"b{number}"
        comments += [f"! RSR_{key} is the band: {one_line(srf.name)}"] * (not plain)
        inside = (x >= own[0] * (1 - 1e-12)) & (x <= own[-1] * (1 + 1e-12))
        at = np.clip(x, own[0], own[-1])
        fields.append(f"RSR_{key}")
        columns.append(np.where(inside, srf(at, "nm"), _MISSING))
        if target.has_sigma(srf):
            fields.append(f"RSR_{key}_sd")
            columns.append(np.where(inside, srf.std(at, "nm"), _MISSING))
            comments += [f"! {_CORRELATED}"] * (not has_independent_errors(srf, x[inside]))
    for label in "medium", "response_kind":
        if len(stated := {getattr(srf, label) for srf in curves}) == 1 and None not in stated:
            comments.append(f"! {label}: {stated.pop()}")
    header = [
        "/begin_header",
        f"/missing={_MISSING}",
        "/delimiter=space",
        *dict.fromkeys(comments),
        f"/fields={','.join(fields)}",
        "/units=nm" + ",dimensionless" * (len(fields) - 1),
        "/end_header",
    ]
    rows = (" ".join(f"{value:.15g}" for value in row) for row in np.column_stack(columns).tolist())
    target.write_lines([*header, *rows])
