"""`fdasrf metrics`: the band table."""

from __future__ import annotations

from dataclasses import dataclass

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._metrics import note_metrics
from fdasrf.cli._options import band_option, load_srfs, select_option, to_unit_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.core.band_table import band_table
from fdasrf.core.options import Options, option


@dataclass(frozen=True, kw_only=True)
class DetectorOptions(Options):
    """Which detectors the table shows."""

    detectors: bool = option(False, "Add a row for each detector.")
    exclude_detectors: tuple[str, ...] = option(
        (),
        "Leave this detector out: 3 of every band, or M13:3 of one.",
        flag="--exclude-detector",
        metavar="[BAND:]NAME",
    )


@click.command()
@click.argument("sources", metavar="SRF...", nargs=-1, required=True)
@unit_option
@to_unit_option
@band_option
@select_option
@flags(DetectorOptions)
@outputs("Also write the table to this CSV file.")
def metrics(
    sources: tuple[str, ...],
    unit: str | None,
    to_unit: str | None,
    bands: tuple[str, ...],
    select: tuple[str, ...],
    options: DetectorOptions,
    out: Outputs,
) -> None:
    """Print each band's peak, centre, widths and 1% points.

    SRF is a file, a folder, a glob, or a name from 'fdasrf sensors'. Where an SRF has an
    uncertainty, the standard uncertainty of each metric is printed below it. So is
    the spread over a band's detectors.

    \b
    Examples:
      fdasrf metrics Landsat-8 --to-unit nm
      fdasrf metrics rsr.31.inb.final --detectors -o band31.csv
    """
    found = load_srfs(sources, unit, select, bands).exclude_detectors(options.exclude_detectors)
    out.check((), ".csv")
    out.deliver(band_table(found, to_unit, detectors=options.detectors))
    note_metrics(found)
