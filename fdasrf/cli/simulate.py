"""`fdasrf simulate`: simulated collocations, lab scans and overpasses."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._options import band_option, load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.components import is_eigenvector_file, read_components
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import read_spectra
from fdasrf.simulate.collocations import CollocationSimulation
from fdasrf.simulate.lab import ScanSimulation
from fdasrf.simulate.overpass import OverpassSimulation
from fdasrf.workflows.simulate import (
    write_simulated_collocations,
    write_simulated_overpasses,
    write_simulated_scans,
)

_shift_option = click.option("--shift", default=0.0, help="Move the true bands by this many cm-1.")


def _truth_options(command: Callable[..., None]) -> Any:
    """Add the flags that choose the true bands, which become the argument `truth`."""

    @click.option(
        "--srf",
        "sources",
        metavar="SRF",
        multiple=True,
        help="The true bands: an SRF file, folder, glob or sensor name. May be repeated.",
    )
    @unit_option
    @select_option
    @band_option
    @wraps(command)
    def with_truth(sources: Any, unit: Any, select: Any, bands: Any, **given: Any) -> None:
        if not (sources := given.pop("srf", ()) + sources):
            raise click.UsageError("Name the imager's SRF file or sensor with --srf.")
        command(truth=load_srfs(sources, unit, select, bands), **given)

    return with_truth


@click.group()
def simulate() -> None:
    """Write simulated collocations, lab scans or overpasses.

    \b
    Example:
      fdasrf simulate collocations --srf data/simulated_srfs.csv --band IR108 --shift 1 -o pairs.nc
    """


@simulate.command(short_help="Sounder spectra with an imager's radiances.")
@click.argument("srf", nargs=-1)
@_truth_options
@_shift_option
@click.option(
    "--spectra",
    metavar="FILES",
    multiple=True,
    help="Use these scenes, or draw them from these principal components.",
)
@flags(CollocationSimulation)
@outputs("The collocation file, in netCDF.", required=True)
def collocations(
    truth: SRFSet,
    shift: float,
    spectra: tuple[str, ...],
    options: CollocationSimulation,
    out: Outputs,
) -> None:
    """Write simulated IASI-like spectra with the radiances of an imager.

    Its bands are SRF, or --srf. Kelvins are turned into radiance at each band's mean radiance.

    \b
    Example:
      fdasrf simulate collocations --srf data/simulated_srfs.csv --band IR108 --shift 1 -o pairs.nc
    """
    scenes = None
    if files := input_files(spectra) if spectra else []:
        scenes = read_components(files) if is_eigenvector_file(files[0]) else read_spectra(files)
    out.check(files)
    written = write_simulated_collocations(truth, out.path, options, shift=shift, spectra=scenes)
    out.show(written)


@simulate.command(short_help="Monochromator scans, with their recipe.")
@_truth_options
@flags(ScanSimulation)
@outputs("The folder for each band's two scans and recipe.", required=True)
def lab(truth: SRFSet, options: ScanSimulation, out: Outputs) -> None:
    """Simulate monochromator scans of an SRF, with a recipe that processes them.

    \b
    Example:
      fdasrf simulate lab --srf data/lab/truth.nc --weak-detector 1 -o scans
      fdasrf lab scans -o band.nc
    """
    written = write_simulated_scans(truth, out.path, options)
    out.show(written)


@simulate.command(short_help="Sounder granules and imager scenes, for collocate.")
@_truth_options
@_shift_option
@click.option(
    "--overpasses", type=click.IntRange(1), default=12, show_default=True, help="12 hours apart."
)
@flags(OverpassSimulation)
@outputs("The folder for granule_N.nc and scene_N.nc.", required=True)
def overpass(
    truth: SRFSet, shift: float, overpasses: int, options: OverpassSimulation, out: Outputs
) -> None:
    """Write simulated sounder granules, each with an imager's scene.

    They replace those that an earlier simulation left in the folder.

    \b
    Example:
      fdasrf simulate overpass --srf bands.csv --shift 1 --offset-kelvin 0.3 -o simulated
    """
    out.show(
        write_simulated_overpasses(truth, out.path, options, overpasses=overpasses, shift=shift)
    )
