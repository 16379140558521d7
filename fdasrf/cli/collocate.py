"""`fdasrf collocate`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._options import load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import reading_options, srf_option
from fdasrf.intercal.criteria import CollocationOptions
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import read_spectra, spectra_files
from fdasrf.workflows.collocate import collocate_files, other_inputs
from fdasrf.workflows.runner import Run, Scale


@click.command()
@click.argument("inputs", nargs=-1, metavar="SPECTRA IMAGER")
@outputs("The collocation file.", required=True)
@srf_option()
@click.option(
    "--producer-srf",
    metavar="SRF",
    multiple=True,
    help="The SRFs with which the scene's brightness temperatures were made.",
)
@click.option(
    "--solar",
    metavar="SPECTRUM",
    help="The solar irradiance that relates the scene's reflectance to radiance; by default its "
    "own kappa0 does, or else ASTM E-490.",
)
@unit_option
@select_option
@flags(CollocationOptions)
@reading_options
@flags(Scale, "scale")
def collocate(
    inputs: tuple[str, ...],
    srfs: tuple[str, ...],
    producer_srf: tuple[str, ...],
    solar: str | None,
    unit: str | None,
    select: tuple[str, ...],
    options: CollocationOptions,
    reading: dict[str, Any],
    scale: Scale,
    out: Outputs,
) -> None:
    """Match the footprints in SPECTRA with the scenes in IMAGER, by the GSICS criteria.

    Each is a file, a folder or a quoted glob. Scenes of brightness temperatures need
    --producer-srf or --producer-coefficients. A limit of inf turns its criterion off.

    \b
    Example:
      fdasrf collocate "iasi/*.nc" "seviri/*.nc" --srf seviri.nc -o pairs.nc
    """
    if len(inputs) != 2:
        raise click.UsageError(
            f"Give SPECTRA and IMAGER, not {len(inputs)} names; put each glob in quotes."
        )
    options = replace(
        options,
        srf=load_srfs(srfs, unit, select) if srfs else None,
        producer_srf=load_srfs(producer_srf, unit, select) if producer_srf else None,
        solar=read_spectra(solar) if solar else None,
        keep_flagged=reading.get("keep_flagged", False),
    )
    granules, scenes = spectra_files(inputs[0]), input_files(inputs[1])
    out.check([*granules, *scenes, *other_inputs(options)])
    with Run([*granules, *scenes], scale, output=out.output) as run:
        counts = collocate_files(run, granules, scenes, out.path, options, reading)
        out.deliver(counts, run=run, saved=True)
