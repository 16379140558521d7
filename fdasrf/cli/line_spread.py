"""`fdasrf line-spread`."""

from __future__ import annotations

from pathlib import Path

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.core.errors import located
from fdasrf.io.netcdf import open_netcdf
from fdasrf.spectrometer.line_spread import LineSpreadOptions, fit_line_spread


@click.command()
@click.argument("matrix", type=click.Path(path_type=Path))
@flags(LineSpreadOptions)
@outputs("Write the result as netCDF (.nc), or its table as CSV (.csv).", report=True)
def line_spread(matrix: Path, options: LineSpreadOptions, out: Outputs) -> None:
    """Fit a spectrometer's dispersion, width and smile to its lab lines.

    MATRIX is a netCDF file with signal(pixel, line) or signal(pixel, line, field), and
    line_wavelength(line). With pixel_wavelength(pixel), shifts from that are given too.

    \b
    Example:
      fdasrf line-spread lines.nc -o channels.nc --report channels.html
    """
    out.check([matrix], ".nc", ".csv")
    with open_netcdf(matrix) as dataset, located(matrix):
        dataset.encoding["sources"] = (matrix,)
        found = fit_line_spread(dataset, **options.keywords())
    out.deliver(found)
