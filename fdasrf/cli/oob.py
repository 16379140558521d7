"""`fdasrf oob`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._metrics import note_errors
from fdasrf.cli._options import band_option, load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note
from fdasrf.cli._spectra import optional_spectra, reading_options
from fdasrf.radiometry.out_of_band import DEFAULT_SCENE, OutOfBandOptions
from fdasrf.radiometry.out_of_band_matrix import out_of_band_matrix
from fdasrf.radiometry.out_of_band_table import out_of_band_table


@click.command()
@click.argument("sources", metavar="SRF...", nargs=-1, required=True)
@click.option(
    "--spectra",
    metavar="FILES",
    multiple=True,
    help="The scenes.  [default: reflected sunlight plus Earth's emission]",
)
@click.option(
    "--limits",
    type=(str, float, float),
    metavar="BAND LOW HIGH",
    multiple=True,
    help="Fixed ends of a band, in its own unit, in place of its 1% points. May be repeated.",
)
@flags(OutOfBandOptions)
@click.option("--detectors", is_flag=True, help="List each detector too.")
@click.option(
    "--matrix",
    type=click.Path(path_type=Path),
    metavar="FILE.csv",
    help="Write the matrix that removes the out-of-band signal; it is refined on any --spectra.",
)
@band_option
@unit_option
@select_option
@reading_options
@outputs()
def oob(
    sources: tuple[str, ...],
    spectra: tuple[str, ...],
    limits: tuple[tuple[str, float, float], ...],
    options: OutOfBandOptions,
    detectors: bool,
    matrix: Path | None,
    bands: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Give the out-of-band share of each band's signal (IOOB), and the matrix that removes it.

    \b
    Example:
      fdasrf oob data/lab/truth.nc --detectors
      fdasrf oob viirs.h5 --band M1 --band M2 --band M3 --band M4 --band M7 --matrix matrix.csv
    """
    srfs, scenes = load_srfs(sources, unit, select, bands), optional_spectra(spectra, reading)
    Outputs(matrix).check(scenes.sources if scenes else (), ".csv")
    fixed = {srfs[name].name: (low, high) for name, low, high in limits}
    found = out_of_band_matrix(srfs, scenes, limits=fixed) if matrix else None
    table = out_of_band_table(
        srfs, scenes, fixed, detectors=detectors, matrix=found, **options.keywords()
    )
    if matrix and found:
        found.save(matrix)
        note(f"wrote {matrix}: in-band = matrix @ measured, for radiances per {found.per}")
    note_errors(srfs)
    if any(srf.has_uncertainty for srf in srfs.values()):
        note("note: ± is one standard uncertainty, from the SRF's own; the scene is taken as exact")
    else:
        note("note: the SRFs state no uncertainty, so the IOOB has none; 'fdasrf fit' finds one")
    if not scenes:
        note(f"note: the scene is {DEFAULT_SCENE}")
    out.show(table)
