"""libRadtran filter functions: comments, then wavelength in nm and response."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.srf_formats.curves import RawCurve, named
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import table_curves
from fdasrf.io.srf_formats.writing import LEAST_STEP, Target, one_line, transfer_rows
from fdasrf.io.tables import joined

_ORDINALS = ("second", "third", "fourth", "fifth")
_TEMPERATURE = re.compile(rf"({'|'.join(_ORDINALS)}) column: function at (\d+) ?K", re.IGNORECASE)
_NOTE = "on writing: "
_FROM_EUMETSAT = re.compile(r"# *extracted from MSG_SEVIRI_Spectral_Response.*\n\s*\d{3,5}\.")
_TITLE = "libRadtran filter function"


def matches(source: Source) -> bool:
    """Tell whether the comments or the folder show the format; the rows alone never can."""
    folders = [part.lower() for part in source.path.resolve().parts[-4:-1]]
    # Its own files have no suffix, and a table of yours may well lie in a folder of that name.
    in_folder = "libradtran" in "".join(folders[-1:]) and not source.path.suffix[1:].isalpha()
    return bool(
        folders[:2] == ["data", "filter"]
        or in_folder
        or _TEMPERATURE.search(source.head)
        or re.search(r"(?im)^#.{0,200}(libradtran filter|filter_function_file)", source.head)
        or _FROM_EUMETSAT.match(source.head)
    )


def read(source: Source) -> list[RawCurve]:
    """Return the one band. The SEVIRI files have a column for each detector temperature."""
    table = joined(source.tables)
    # What was done to the band on writing does not describe it as it is now.
    table = replace(table, preamble=[line for line in table.preamble if not line.startswith(_NOTE)])
    stated = _TEMPERATURE.findall(source.head)
    columns = {kelvin: _ORDINALS.index(ordinal.lower()) + 2 for ordinal, kelvin in stated}
    layout, notes = source.table_layout(), []
    if len(table.columns) == 2 or columns or not table.headers:
        table = table.headed("wavelength [nm]")
        if layout.value_columns is None and columns:
            aliases = {f"{kelvin}K": kelvin for kelvin in columns}
            chosen, note = source.selection.choose("temperature", list(columns), aliases)
            layout, notes = replace(layout, value_columns=columns[chosen]), [note]
        elif layout.value_columns is None and len(table.columns) > 2:
            note = f"of {len(table.columns) - 1} responses the first was read"
            notes = [note + "; layout={'value_columns': 3} reads the next"]
            layout = replace(layout, value_columns=2)
    title = re.search(rf"(?m)^# {_TITLE} of the band: (.*)", source.head)
    curves = named(table_curves(table, source, layout), title[1].strip() if title else source.stem)
    return [replace(curve, notes=notes or curve.notes) for curve in curves]


def write(bands: SRFSet, target: Target) -> None:
    """Write a file for each band."""

    def render(srf: SRF) -> list[str]:
        known = len(target.notes)
        x, y = transfer_rows(srf, "nm", target)
        if target.delivery.pad:
            x, y = _padded(x, y, *target.delivery.pad)
        changes = [each.cause.partition(";")[0] for each in target.notes[known:]]
        details = [each.detail and f" ({each.detail})" for each in target.notes[known:]]
        return [
            f"# {_TITLE} of the band: {one_line(srf.name)}",
            *["# medium: vacuum"] * bool(srf.medium),
            *["# response_kind: energy"] * bool(srf.response_kind),
            *(
                f"# {_NOTE}{change}{detail}"
                for change, detail in zip(changes, details, strict=True)
            ),
            "# wavelength (nm)  response",
            *(f"{each:.15g} {response:.15g}" for each, response in zip(x, y, strict=True)),
        ]

    target.write_each(bands, render, ".dat")


def _padded(x: Floats, y: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Return the table with zeros out to `low` and `high`, as uvspec stops outside a table."""
    # A zero right beside each end keeps a straight line from running all the way out.
    step = LEAST_STEP * x[-1]
    before = [low, x[0] - step] if low < x[0] - 2 * step else [x[0] - 2 * step] * bool(low < x[0])
    after = (
        [x[-1] + step, high] if high > x[-1] + 2 * step else [x[-1] + 2 * step] * bool(high > x[-1])
    )
    return np.r_[before, x, after], np.pad(y, (len(before), len(after)))
