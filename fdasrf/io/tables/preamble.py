"""What the text above a table states: unit, medium, kind of response, fill values and count."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from fdasrf.core.units import scaled_unit
from fdasrf.io.tables.cells import value_of
from fdasrf.io.tables.headers import AxisLabel, axis_label, normal

_LINES_READ = 200
_AXIS_WORD = (
    r"(?:wave ?lengths?|wave ?numbers?|axis|lambda|λ|wv?l|first column|column 1)(?:[ _]units?)?"
)
# It looks ahead for the unit, as the word there may itself be "unit": "wavelength, unit: nm".
_UNIT = re.compile(
    rf"(?:^(?=[(\[])|\b({_AXIS_WORD})|\bunits?)"
    r"(?:[\s:=,;(\[\"'`“”]|\b(?:is|are|in|of|given|expressed|measured|values|column|air|vacuum)\b)+"
    r"(?=(c?m\W{0,3}-1|1/c?m|[^\W\d_]+)(?![^\W_]|[)\]]?[\s:=,;\"]*\d))"
)
# As in ECOSTRESS's library and in JCAMP-DX: "X Units: Wavelength (micrometers)".
_X_UNITS = re.compile(r"x[ _-]?(?:axis[ _]?)?units?\s*[:=,;]\s*(.+?)[\s,;]*")
_OF_THE_BAND = re.compile(r"cent(er|re|ral)|peak|nominal|width|fwhm|step|resolution")
_MEDIUM = re.compile(
    r"\b(air|vacuum) wave ?(?:length|number)"
    r"|(?:wave ?lengths?|wave ?numbers?)\b[^.;]{0,30}?(?:\bin |\(|, ?)(air|vacuum)\b"
    r"|\bmedium[\s:=,;\"]+(air|vacuum)\b"
)
_KINDS = {
    "photon": re.compile(
        r"per[ _]photon|\bphotons?[)\]]|photon[ _-]?count|counts photons|quantum[ _]eff"
        r"|(kind|detector[ _]?type)[\s:=,;\"]+photon"
    ),
    "energy": re.compile(
        r"per[ _](unit[ _])?energy|\b(watts?|a/w)[)\]]|relative to radiance"
        r"|energy[ _-]?(count|integrat)|(kind|detector[ _]?type)[\s:=,;\"]+energy"
    ),
}
_FILL = re.compile(
    r"(?:missing|fill|no[ _]?data|/\w+_detection_limit)(?:[ _]?values?)?[\s:=,;\"]+([-+]?[\d.e+]+)"
)
_THERMAL = re.compile(r"(?<![a-z])(tir|[lm]wir|thermal (infra|ir|emiss|band|channel))")
_NOMINAL = re.compile(
    r"\b(?:(?:nominal|cent(?:er|re|ral))(?: (?:cent(?:er|re)|wavelength)){0,2}|cwl)[\s:=,;\"]+"
    r"(\d{1,6}(?:\.\d+)?) ?(nm|[uμ]m)\b"
)
_COUNT = re.compile(
    r"(?:\b(?:number|no\.?|num) ?(?:of )?(?:data ?)?(?:points|samples|rows|x values)"
    r"|^(?:n_?)?(?:points|pts|samples|rows)|^n ?=)[\s:=,;\"]*(\d{1,12})[\s,;\"]*$"
    r"|^(\d{1,12}) (?:data )?(?:points|samples|rows)(?: follow)?\W*$"
)


class Preamble:
    """What the lines above a table state of all of it; None where they do not, or disagree.

    `nominal` is the centre in nm of a table's one band, and `count` its number of points.
    """

    def __init__(self, lines: list[str]) -> None:
        lines = lines[:_LINES_READ] + lines[_LINES_READ:][-_LINES_READ:]
        lines = [normal(line).lower() for line in lines]

        def found(form: re.Pattern[str]) -> list[Any]:
            return [match for line in lines for match in form.findall(line)]

        # SeaBASS defines its wavelengths to be in nm.
        default = ("nm", 1.0) if any(line.startswith("/end_header") for line in lines) else None
        self.unit = _only(unit for line in lines for unit in _units_in(line)) or default
        self.medium = _only("".join(groups) for groups in found(_MEDIUM))
        self.response_kind = kind_in(lines)
        self.nominal = _only(float(v) * (1 if unit == "nm" else 1e3) for v, unit in found(_NOMINAL))
        self.count = next((int("".join(groups)) for groups in found(_COUNT)[::-1]), None)
        # Zero is a response, whatever else it also stands for.
        self.fills = tuple(filter(None, map(value_of, found(_FILL))))
        self.thermal = any(map(is_thermal, lines))

    def completed(self, label: AxisLabel) -> AxisLabel:
        """Return what a header says of the axis, with what these lines add to it."""
        label = replace(label, medium=label.medium or self.medium, thermal=self.thermal)
        if label.unit or label.unknown_unit or not self.unit:
            return label
        return replace(label, unit=self.unit[0], scale=self.unit[1])


def kind_in(texts: Iterable[str]) -> str | None:
    """Return "photon" or "energy" if the texts say that a response is per one of them."""
    text = "\n".join(texts).lower()
    return _only(kind for kind, form in _KINDS.items() if form.search(text))


def is_thermal(text: str) -> bool:
    """Tell whether a text speaks of the thermal infrared."""
    return bool(_THERMAL.search(text.lower()))


def _only(statements: Iterable[Any]) -> Any:
    distinct = set(statements)
    return distinct.pop() if len(distinct) == 1 else None


def _units_in(line: str) -> Iterator[tuple[str, float]]:
    """Yield the units that a line gives for the axis."""
    if match := _X_UNITS.fullmatch(line):
        label = axis_label(match[1]) or axis_label(f"wavelength ({match[1]})")
        if label and label.unit:
            yield label.unit, label.scale
        return
    for match in _UNIT.finditer(line):
        unit = None if match[2].startswith("wave") else scaled_unit(match[2])
        # Metres are a height's unit too, so they need the axis's name beside them.
        sure = match[1] or (not match[2].startswith(("m-", "met", "1/m")) and match[2] != "m")
        if unit and sure and not _OF_THE_BAND.search(line[: match.start()]):
            yield unit
