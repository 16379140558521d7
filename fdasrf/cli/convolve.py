"""`fdasrf convolve`."""

from __future__ import annotations

from functools import partial
from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._options import band_option, load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import fill_option, reading_options, srf_option
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import read_spectra, spectra_files
from fdasrf.workflows.convolve import ConvolveFilesOptions, convolve_files
from fdasrf.workflows.runner import Run, Scale


@click.command()
@click.argument("spectra", nargs=-1, required=True)
@srf_option(required=True)
@unit_option
@select_option
@band_option
@flags(ConvolveFilesOptions)
@fill_option
@reading_options
@flags(Scale, "scale")
@outputs("Write every spectrum's values, as netCDF (.nc) or CSV (.csv).")
def convolve(
    spectra: tuple[str, ...],
    srfs: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    bands: tuple[str, ...],
    options: ConvolveFilesOptions,
    fill_from: tuple[str, ...],
    reading: dict[str, Any],
    scale: Scale,
    out: Outputs,
) -> None:
    """Convolve SPECTRA (files, folders or globs) with SRFs, and print each band's means.

    \b
    Example:
      fdasrf convolve "iasi/*.nc" --srf agri.txt -o bands.nc
    """
    files, training = spectra_files(spectra), input_files(fill_from) if fill_from else []
    chosen = load_srfs(srfs, unit, select, bands)
    out.check([*files, *training])
    with Run(files, scale, read=partial(read_spectra, **reading), output=out.output) as run:
        means = convolve_files(
            run, chosen, options, out.output, fill_from=training, reading=reading
        )
    out.deliver(means, run=run, saved=True)
