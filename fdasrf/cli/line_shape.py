"""`fdasrf line-shape`."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import reading_options
from fdasrf.core.spectra import Spectra, with_sources
from fdasrf.core.units import MEDIA
from fdasrf.io.spectra import read_spectra
from fdasrf.spectrometer.retrieve import LineShapeOptions, retrieve_line_shape


@click.command()
@click.argument("spectra", nargs=-1, required=True)
@click.option("--reference", metavar="FILE", required=True, help="A fine spectrum, as the Sun's.")
@flags(LineShapeOptions)
@click.option(
    "--medium",
    type=click.Choice(MEDIA),
    help="What the spectra's wavelengths are in.  [default: as their file says, or vacuum]",
)
@reading_options
@outputs("Write the result as netCDF (.nc), or its table as CSV (.csv).", report=True)
def line_shape(
    spectra: tuple[str, ...],
    reference: str,
    options: LineShapeOptions,
    medium: str | None,
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Find a spectrometer's shift and width from daylight SPECTRA (files, folders or globs).

    \b
    Example:
      fdasrf line-shape cube.hdr --reference tsis.nc --fwhm 6 --domain 390 560 --by sample
    """
    measured, fine = read_spectra(spectra, **reading), read_spectra(reference)
    out.check([*measured.sources, *fine.sources], ".nc", ".csv")
    if medium:
        measured = with_sources(Spectra(measured.radiance, medium=medium), measured.sources)
    out.deliver(retrieve_line_shape(measured, fine, **options.keywords()))
