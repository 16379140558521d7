"""`fdasrf check`."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click

from fdasrf.cli._options import load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import optional_spectra, reading_options
from fdasrf.workflows import check as workflow


@click.command()
@click.argument("sources", metavar="SRF...", nargs=-1, required=True)
@click.argument("specification", metavar="SPEC.toml")
@click.option("--scene", metavar="FILE", multiple=True, help="One spectrum, for the IOOB.")
@click.option("--detectors", is_flag=True, help="List every detector, and not only the worst.")
@unit_option
@select_option
@reading_options
@outputs("Write each band's requirements as CSV.", report=True)
def check(
    sources: tuple[str, ...],
    specification: str,
    scene: tuple[str, ...],
    detectors: bool,
    unit: str | None,
    select: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Check SRFs against a specification, and give each requirement's margin and verdict.

    The limits are on centre, fwhm, centroid, lower_50pct, upper_50pct, lower_1pct, upper_1pct,
    edge_slope, ripple, ioob, uniformity and fwhm_uniformity. A band that fails is a result, and
    exits 0.

    \b
    A specification, with limits for all bands and for one:
      unit = "nm"
      ripple = 10
      [M13]
      centre = [4040, 4080]

    \b
    Example:
      fdasrf check data/lab/truth.nc data/specification.toml --report check.html
    """
    srfs, spectrum = load_srfs(sources, unit, select), optional_spectra(scene, reading)
    out.check([Path(specification), *(spectrum.sources if spectrum else ())], ".csv")
    result = workflow.check(srfs, specification, scene=spectrum)
    out.deliver(result, summary_options={"detectors": detectors})
