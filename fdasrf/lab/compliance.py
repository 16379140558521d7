"""A sensor's specification, and the matrix of its bands by requirements."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

import xarray as xr

from fdasrf.core.errors import InputError, check_choice, collect_doubts, located, raise_doubts
from fdasrf.core.options import declarations
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import number, text_table, with_error
from fdasrf.lab.result import range_text
from fdasrf.lab.specification import (
    QUANTITIES,
    Definitions,
    assess,
    requirements,
    severity,
    verdict_text,
)

PROVISIONAL = (
    "A provisional verdict could change with another measurement: the repeatability is unknown, "
    "or the margin is within the 95% interval."
)
DETAILS = ("band", "requirement", "limits", "curve", "value", "unit", "margin", "95%", "verdict")


@dataclass(frozen=True, eq=False, repr=False)
class Compliance(Result):
    """Each band against each of its requirements.

    Attributes
    ----------
    tables : mapping of str to xarray.Dataset
        For each band, and each quantity such as ``ioob``: by ``curve`` (the detectors, then "mean")
        its value, ``ioob_std``, the 95% half width ``ioob_expanded`` and ``ioob_verdict``; and
        ``ioob_limits``. A verdict is "pass"; "marginal" for a value that passes by less than that
        half width; "fail"; or "unknown" for a value that is missing or incomplete.
    """

    kind = "compliance"
    formats = ("csv",)

    tables: Mapping[str, xr.Dataset]
    provenance: Provenance

    @property
    def verdict(self) -> str:
        """The worst of all verdicts."""
        return str(min(self.rows(), key=severity)["verdict"])

    def rows(self, *, detectors: bool = False) -> list[dict[str, Any]]:
        """Return a row for each band and requirement: of its worst curve, or with `detectors` all.

        A row has the limits ``least`` and ``most``; the ``value``, its standard ``error`` and its
        95% half width ``expanded``; the ``margin``, which is negative outside the limits; the
        ``verdict``; and whether that is ``provisional``.
        """
        if detectors:
            return [dict(row) for rows in self._requirements for row in rows]
        return [dict(min(rows, key=severity)) for rows in self._requirements]

    @cached_property
    def _requirements(self) -> list[list[dict[str, Any]]]:
        """The rows of all curves, for each band and requirement."""
        return [
            [{"band": band, **row, "unit": table.variables[name].attrs["units"]} for row in rows]
            for band, table in self.tables.items()
            for name, rows in groupby(requirements(table), lambda row: row["requirement"])
        ]

    def matrix(self) -> list[list[str]]:
        """Return a header of requirements, and for each band its verdicts with their margins."""
        cells = {(row["band"], row["requirement"]): _cell(row) for row in self.rows()}
        names = [name for name in QUANTITIES if any(key[1] == name for key in cells)]
        rows = [[band, *(cells.get((band, name), "") for name in names)] for band in self.tables]
        return [["band", *names], *rows]

    def details(self, *, detectors: bool = False) -> list[list[str]]:
        """Return the `rows` as the cells of a table with the header `DETAILS`."""
        return [
            [
                row["band"],
                row["requirement"],
                range_text(row["least"], row["most"]),
                row["curve"],
                with_error(row["value"], row["error"]),
                row["unit"],
                number(row["margin"], "+.3g"),
                number(round(row["expanded"], 12), ".2g"),
                verdict_text(row),
            ]
            for row in self.rows(detectors=detectors)
        ]

    def summary(self, *, detectors: bool = False) -> str:
        """Return the details and the matrix, in which ? marks a provisional verdict."""
        header, *rows = self.matrix()
        parts = [text_table(DETAILS, self.details(detectors=detectors)), text_table(header, rows)]
        if any("?" in cell for row in rows for cell in row[1:]):
            parts.append(f"? {PROVISIONAL}")
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self.summary()


def compliance_of(
    bands: SRFSet, specification: Mapping[str, Any], scene: Spectra | None, origin: Provenance
) -> Compliance:
    """Return the bands against a specification: keys for all bands, and a table for each."""
    own = {key: table for key, table in specification.items() if isinstance(table, Mapping)}
    common = {key: value for key, value in specification.items() if key not in own}
    by_band = {bands[key].name: table for key, table in own.items()}
    if len(by_band) < len(own):
        raise InputError("two tables are for one band; join them")
    settings, tables = declarations(Definitions), {}
    with collect_doubts() as doubts:
        for name, band in bands.items():
            keys = common | dict(by_band.get(name, {}))
            with located(f"band {name}"), collect_doubts(show=False) as raised:
                for key in keys:
                    check_choice("key", key, [*QUANTITIES, *settings, "unit", "medium"])
                if limits := {key: keys[key] for key in QUANTITIES if key in keys}:
                    definitions = Definitions(**{key: keys[key] for key in settings if key in keys})
                    srf = band.to(keys.get("unit"), medium=keys.get("medium"))
                    tables[name] = assess(srf, limits, definitions, scene)
            raise_doubts(replace(doubt, band=name) for doubt in raised)
    if not tables:
        raise InputError("the specification has no limits; add some, such as centre = [545, 555]")
    provenance = Provenance.of(bands, scene, origin, options=specification, doubts=doubts)
    return Compliance(tables, provenance)


def _cell(row: Mapping[str, Any]) -> str:
    verdict = verdict_text(row).replace(" (provisional)", "?")
    return f"{verdict} {number(row['margin'], '+.3g')}".removesuffix(" -")
