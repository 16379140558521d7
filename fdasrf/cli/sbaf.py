"""`fdasrf sbaf`."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._layout import layout_option
from fdasrf.cli._options import load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import fill_option, reading_options
from fdasrf.intercal.sbaf import SbafOptions, adjust_bands
from fdasrf.io.components import read_training_spectra


@click.command()
@click.argument("spectra", nargs=-1, required=True)
@click.option("--source", metavar="SRF", required=True, multiple=True, help="The measured bands.")
@click.option("--target", metavar="SRF", required=True, multiple=True, help="Those to adjust to.")
@click.option(
    "--band",
    "bands",
    metavar="SOURCE[=TARGET]",
    multiple=True,
    help="Adjust this band only. May be repeated.",
)
@click.option(
    "--using",
    metavar="BAND",
    multiple=True,
    help="A further source band to regress on. May be repeated.  [default: all, in a regression]",
)
@flags(SbafOptions)
@unit_option
@select_option
@click.option("--target-unit", metavar="UNIT", help="As --unit, for the target if it differs.")
@click.option("--target-select", metavar="KEY=VALUE", multiple=True, help="As --select, likewise.")
@layout_option("--target-layout", "As --layout, likewise.")
@fill_option
@reading_options
@outputs("Write the coefficients as CSV (.csv), or one adjustment as netCDF (.nc).", report=True)
def sbaf(
    spectra: tuple[str, ...],
    source: tuple[str, ...],
    target: tuple[str, ...],
    bands: tuple[str, ...],
    using: tuple[str, ...],
    options: SbafOptions,
    unit: str | None,
    select: tuple[str, ...],
    target_unit: str | None,
    target_select: tuple[str, ...],
    fill_from: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Fit the target sensor's bands to the source's, over SPECTRA (files, folders or globs).

    SPECTRA may be principal components, from which simulated spectra are drawn.

    \b
    Example:
      fdasrf sbaf iasi.nc --source agri.nc --target abi.nc --band 12=13 --using 13 --degree 2
    """
    sources = load_srfs(source, unit, select)
    targets = load_srfs(target, target_unit or unit, target_select, layout_flag="--target-layout")
    scenes = read_training_spectra(spectra, **reading)
    complete = read_training_spectra(fill_from) if fill_from else None
    out.check([*scenes.sources, *(complete.sources if complete else ())], ".csv", ".nc")
    out.deliver(
        adjust_bands(scenes, sources, targets, options, bands=bands, using=using, complete=complete)
    )
