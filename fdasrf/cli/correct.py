"""`fdasrf correct`."""

from __future__ import annotations

from pathlib import Path

import click

from fdasrf.cli._options import output_option
from fdasrf.cli._printing import json_option, note_written, print_json
from fdasrf.io.output import check_outputs
from fdasrf.workflows.correct import correct_file


@click.command()
@click.argument("radiances", type=click.Path(path_type=Path))
@click.argument("correction", type=click.Path(path_type=Path))
@output_option("The corrected copy, as netCDF.", required=True)
@click.option(
    "--time", metavar="DATE", help="When they were measured.  [default: as the file says]"
)
@json_option
def correct(
    radiances: Path, correction: Path, output: Path, time: str | None, as_json: bool
) -> None:
    """Put the imager's RADIANCES on the sounder's scale.

    RADIANCES is a netCDF file of collocations, or a scene with a variable for each band. CORRECTION
    is a GSICS product, which has a line for each day, or a file from fdasrf bias, which has one
    line or curve.

    \b
    Example:
      fdasrf correct scene.nc gsics.nc -o corrected.nc
    """
    written = check_outputs([output], [radiances, correction])
    bands = correct_file(radiances, correction, output, time)
    if as_json:
        print_json({"bands": bands})
        return
    click.echo(f"Corrected {', '.join(bands)}.")
    note_written(written)
