"""`fdasrf compare`."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._layout import layout_option
from fdasrf.cli._options import load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note
from fdasrf.cli._spectra import optional_spectra, reading_options
from fdasrf.core.mapping import listed
from fdasrf.lab import comparison


@click.command()
@click.argument("a")
@click.argument("b")
@click.option(
    "--spectra", metavar="FILES", multiple=True, help="Give the effect on these, in % and in K."
)
@flags(comparison.ComparisonOptions)
@unit_option
@click.option("--b-unit", metavar="UNIT", help="B's axis unit, where it differs from A's.")
@select_option
@click.option("--b-select", metavar="KEY=VALUE", multiple=True, help="For B, in place of --select.")
@layout_option("--b-layout", "For B, as --layout is for A.")
@reading_options
@outputs("Write the table as CSV.", report=True)
def compare(
    a: str,
    b: str,
    spectra: tuple[str, ...],
    options: comparison.ComparisonOptions,
    unit: str | None,
    b_unit: str | None,
    select: tuple[str, ...],
    b_select: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Show what changed from the SRFs A to B, and its effect on spectra.

    A and B are files, folders, globs or sensor names: two versions, sister instruments, or
    pre-launch and in-flight. Bands are paired by name, and two single bands whatever their names.
    Every change is B minus A.

    \b
    Example:
      fdasrf compare Sentinel-2A Sentinel-2B --report change.html
      fdasrf compare band.nc band.nc --detector 1=mean
    """
    first = load_srfs(a, unit, select)
    second = load_srfs(b, b_unit or unit, b_select or select, layout_flag="--b-layout")
    scenes = optional_spectra(spectra, reading)
    out.check(scenes.sources if scenes else (), ".csv")
    result = comparison.compare(first, second, scenes, **options.keywords())
    out.deliver(result, report_options={"labels": (a, b)})
    for label, names in zip((a, b), result.unpaired, strict=True):
        if names:
            note(f"note: only in {label}, and not compared: {listed(names)}")
