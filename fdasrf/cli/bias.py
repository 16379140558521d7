"""`fdasrf bias`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fdasrf.cli._flags import flags, given
from fdasrf.cli._options import load_srfs, refuse_idle, select_option, srf_files, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note_written
from fdasrf.cli._spectra import fill_option, srf_option
from fdasrf.core.errors import InputError
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.intercal.gsics_product import WINDOW_DAYS
from fdasrf.io.collocations import open_collocations
from fdasrf.io.output import check_outputs
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import spectra_files
from fdasrf.workflows.bias import bias_run, in_time
from fdasrf.workflows.runner import Run, Scale


def _srf(sources: tuple[str, ...], unit: str | None, select: tuple[str, ...], bands: Any) -> Any:
    """Return the drifts in the files if that is what they hold, and else their SRFs."""
    srfs = load_srfs(sources, unit, select)
    # One period's curve may be asked for by its name, as in "IR108=IR108 2024-03".
    named = any(band.partition("=")[2].strip() in srfs for band in bands)
    return srfs if named else in_time(srfs)


@click.command()
@click.argument("collocations", nargs=-1, required=True)
@srf_option(required=True, help="An SRF file, folder, glob or sensor name, or a drift's file.")
@unit_option
@select_option
@flags(BiasOptions)
@fill_option
@click.option("--budget", is_flag=True, help="Print each band's uncertainty budget.")
@click.option(
    "--gsics",
    type=click.Path(path_type=Path),
    metavar="FILE.nc",
    help="Also write the GSICS correction product.",
)
@click.option(
    "--window",
    type=click.IntRange(1),
    default=WINDOW_DAYS,
    show_default=True,
    metavar="DAYS",
    help="The product's running window, on either side of each date.",
)
@click.option(
    "--attribute",
    "attributes",
    metavar="KEY=VALUE",
    multiple=True,
    help="A global attribute of the product, such as institution=... May be repeated.",
)
@flags(Scale, "scale")
@outputs("Write the result, with its course in time and its budget, as netCDF.", report=True)
def bias(
    collocations: tuple[str, ...],
    srfs: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    options: BiasOptions,
    fill_from: tuple[str, ...],
    budget: bool,
    gsics: Path | None,
    window: int,
    attributes: tuple[str, ...],
    scale: Scale,
    out: Outputs,
) -> None:
    """Regress the imager on the sounder in COLLOCATIONS (files, folders or globs).

    Prints each band's bias at a standard scene, the correction, and whether the bias looks like
    an error of calibration or of the SRF, or follows a covariate.

    \b
    Example:
      fdasrf bias pairs.nc --srf seviri.nc --by month --report bias.html
    """
    refuse_idle("--window or --attribute", given("window", "attributes"), "--gsics", gsics)
    if any("=" not in attribute for attribute in attributes):
        raise InputError("--attribute takes KEY=VALUE, such as --attribute institution=NSMC")
    files, training = spectra_files(collocations), input_files(fill_from) if fill_from else []
    srf = _srf(srfs, unit, select, options.bands)
    check_outputs([out.output, out.report, gsics], [*files, *training, *srf_files()])
    with Run(files, scale, read=open_collocations, output=out.output) as run:
        result = bias_run(run, srf, options, training)
        shown = {"table": True, "course": options.by != "auto", "budget": budget}
        out.deliver(result, run=run, summary_options=shown)
    if gsics:
        stated = dict(attribute.split("=", 1) for attribute in attributes)
        result.save(gsics, format="gsics", window=window, attributes=stated)
        note_written([gsics])
