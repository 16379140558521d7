"""`fdasrf lab`."""

from __future__ import annotations

import click

from fdasrf.cli import BAD_INPUT
from fdasrf.cli._flags import flags
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note
from fdasrf.workflows.lab import recipe_inputs, recipe_paths, run_recipes
from fdasrf.workflows.runner import Scale


@click.command()
@click.argument("recipes", metavar="RECIPE...", nargs=-1, required=True)
@click.option("--detectors", is_flag=True, help="List the detectors for several bands too.")
@outputs("Write the SRFs, and the record of every point, as netCDF.", report=True)
@flags(Scale, "scale")
def lab(recipes: tuple[str, ...], detectors: bool, scale: Scale, out: Outputs) -> int:
    """Turn raw monochromator scans into SRFs, and check them against their specification.

    A RECIPE is a TOML file that names one band's scans. A folder of them runs as one instrument:
    if a band fails, the others are still written, and the exit status is 2. A band that is out of
    specification is a result, and exits 0.

    \b
    The smallest recipe, with paths relative to it:
      band = "M13"
      in_band = "m13_in.nc"
      out_of_band = "m13_out.nc"
      preset = "viirs-f1-v3"

    \b
    Example:
      fdasrf lab data/lab/recipe.toml -o band.nc --report band.html
    """
    paths = recipe_paths(recipes)
    out.check(recipe_inputs(paths), ".nc", ".nc4", ".cdf", ".netcdf", ".h5", ".hdf5")
    result = run_recipes(paths, scale)
    out.deliver(result, summary_options={"detectors": detectors})
    for text in dict.fromkeys(
        text for own in result.records.values() for text in own.attrs["notes"]
    ):
        note(f"note: {text}")
    # A warning has named the failures. An error here would silence the other bands' warnings.
    return BAD_INPUT if result.failures else 0
