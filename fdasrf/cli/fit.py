"""`fdasrf fit`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import click

import fdasrf
from fdasrf.cli import _options
from fdasrf.cli._flags import flags, given
from fdasrf.cli._metrics import add_notes, note_metrics
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.core.band_table import band_table
from fdasrf.core.errors import InputError, located
from fdasrf.core.options import Options, option
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.summary import summarise_fit
from fdasrf.io.srf_formats import WRITERS, find_writer
from fdasrf.io.srf_formats.writing import DeliveryOptions

Medium = Literal["vacuum", "air"]
Kind = Literal["energy", "photon"]


@dataclass(frozen=True, kw_only=True)
class ConversionOptions(Options):
    """What the file's curves are, and what the output's are to be."""

    step: float | None = option(None, "Write a table at this step, in the output's unit.", above=0)
    to_unit: str | None = option(
        None, "The axis unit of the output: nm, um, cm-1 or angstrom.", metavar="UNIT"
    )
    medium: Medium | None = option(None, "What the file's wavelengths were measured in.")
    to_medium: Medium | None = option(None, "The output's.")
    response_kind: Kind | None = option(None, "What the file's response is per.")
    to_response_kind: Kind | None = option(None, "The output's.")


@click.command()
@click.argument("sources", metavar="SRF...", nargs=-1, required=True)
@_options.unit_option
@_options.band_option
@_options.select_option
@flags(FitOptions)
@click.option("--no-fit", is_flag=True, help="Only resample and convert.")
@flags(ConversionOptions, "convert")
@click.option("--format", type=click.Choice(WRITERS), help="Of the output.  [default: by suffix]")
@flags(DeliveryOptions, "delivery")
@outputs("The SRF file. Only netCDF (.nc) keeps the function and its uncertainty.", report=True)
def fit(
    sources: tuple[str, ...],
    unit: str | None,
    bands: tuple[str, ...],
    select: tuple[str, ...],
    options: FitOptions,
    no_fit: bool,
    convert: ConversionOptions,
    format: str | None,
    delivery: DeliveryOptions,
    out: Outputs,
) -> None:
    """Fit a smooth function to each band, and print its metrics with their uncertainties.

    SRF is a file, a folder, a glob, or a name from 'fdasrf sensors'. RTTOV and libRadtran files
    hold one band each, so for several bands OUT is a folder.

    \b
    Examples:
      fdasrf fit scans.xlsx -o srf.nc --report fit.html
      fdasrf fit scans.xlsx --step 0.02 --to-unit nm -o srf.csv
      fdasrf fit channels.csv --model super-gaussian --report smile.html
      fdasrf fit srf.nc --no-fit --format rttov -o rttov
    """
    _options.refuse_idle("--step or --format", convert.step or format, "-o", out.output)
    _options.refuse_idle("an option for writing", delivery.changed(), "-o", out.output)
    if no_fit and (out.report or given(*options.keywords().keys() - {"exclude_detectors"})):
        raise InputError("--no-fit goes with neither --report nor the options of a fit; drop one")
    tables = _options.load_srfs(
        sources, unit, select, bands, medium=convert.medium, response_kind=convert.response_kind
    )
    if out.output:
        find_writer(out.output, format)
    out.check(folder=True)
    with located(sources[0] if len(sources) == 1 else "the SRF files"):
        if no_fit:
            curves = tables.exclude_detectors(options.exclude_detectors or ())
        else:
            curves = fdasrf.fit(tables, **options.keywords())
        final = curves.to(
            convert.to_unit, medium=convert.to_medium, response_kind=convert.to_response_kind
        )
        written = final.resample(convert.step) if convert.step else final
        result = band_table(final) if no_fit else summarise_fit(curves, final)
    if out.output:
        recorded = options.changed() if no_fit else options.keywords()
        recorded |= convert.keywords() | {"unit": unit, "select": select}
        settings = {"inputs": _options.srf_files(), "options": recorded, **delivery.changed()}
        add_notes(fdasrf.write_srf(written, out.output, format, **settings))
    out.deliver(result, saved=True)
    note_metrics(final)
