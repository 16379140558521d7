"""`fdasrf compress`."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._options import band_option, load_srfs, refuse_idle, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note
from fdasrf.cli._spectra import reading_options, srf_option
from fdasrf.core.errors import InputError
from fdasrf.core.principal_components import N_COMPONENTS
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import spectra_files
from fdasrf.workflows.compress import compress_files


@click.command()
@click.argument("spectra", nargs=-1, required=True)
@click.option(
    "--n-components",
    type=click.IntRange(1),
    help=f"How many components to find from SPECTRA.  [default: {N_COMPONENTS}]",
)
@srf_option(help="State the error that the scores cause in these bands. May be repeated.")
@unit_option
@select_option
@band_option
@reading_options
@outputs("The netCDF file of scores to write.", required=True)
def compress(
    spectra: tuple[str, ...],
    n_components: int | None,
    srfs: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    bands: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Write SPECTRA (files, folders or globs) as scores, which every command takes for spectra.

    The components are found from SPECTRA, unless --components names EUMETSAT's IASI_EV files or
    an earlier output.

    \b
    Example:
      fdasrf compress "iasi/*.nc" --components "IASI_EV*" --srf agri.txt -o scores.nc
    """
    named = reading.pop("components", ())
    if named and n_components:
        raise InputError("--components decides how many there are; leave --n-components out")
    refuse_idle("an option for reading SRFs", unit or select or bands, "--srf", srfs)
    files, components = spectra_files(spectra), input_files(named) if named else []
    chosen = load_srfs(srfs, unit, select, bands) if srfs else None
    out.check([*files, *components], ".nc", ".nc4")
    result = compress_files(
        files,
        out.path,
        components=components,
        n_components=n_components,
        bands=chosen,
        reading=reading,
    )
    if not srfs:
        note("note: --srf gives the error that the scores cause in your bands")
    out.deliver(result, saved=True)
