"""`fdasrf correct`."""

from __future__ import annotations

from pathlib import Path

import click

from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.workflows.correct import correct_file
from fdasrf.workflows.notice import Notice


@click.command()
@click.argument("radiances", type=click.Path(path_type=Path))
@click.argument("correction", type=click.Path(path_type=Path))
@outputs("The corrected copy, as netCDF.", required=True)
@click.option(
    "--time", metavar="DATE", help="When they were measured.  [default: as the file says]"
)
def correct(radiances: Path, correction: Path, time: str | None, out: Outputs) -> None:
    """Put the imager's RADIANCES on the sounder's scale.

    RADIANCES is a netCDF file of collocations, or a scene with a variable for each band. CORRECTION
    is a GSICS product, which has a line for each day, or a file from fdasrf bias, which has one
    line or curve.

    \b
    Example:
      fdasrf correct scene.nc gsics.nc -o corrected.nc
    """
    out.check([radiances, correction])
    bands = correct_file(radiances, correction, out.path, time)
    out.deliver(Notice(f"Corrected {', '.join(bands)}.", {"bands": bands}), saved=True)
