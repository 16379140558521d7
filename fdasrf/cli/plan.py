"""`fdasrf plan`."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._flags import flags
from fdasrf.cli._options import band_option, load_srfs, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import prior_option, reading_options
from fdasrf.core.errors import located
from fdasrf.io.components import read_training_spectra
from fdasrf.retrieval import planning


@click.command()
@click.argument("spectra", nargs=-1, required=True)
@prior_option(required=True)
@flags(planning.PlanOptions)
@band_option
@unit_option
@select_option
@reading_options
@outputs(report=True)
def plan(
    spectra: tuple[str, ...],
    priors: tuple[str, ...],
    options: planning.PlanOptions,
    bands: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    reading: dict[str, Any],
    out: Outputs,
) -> None:
    """Say how many collocations like SPECTRA it takes to detect a shift, and which help most.

    SPECTRA may also be principal components, from which scenes are simulated.

    \b
    Example:
      fdasrf plan "iasi/*.nc" --prior srf.csv --band IR108 --shift 0.5
    """
    scenes, plans = read_training_spectra(spectra, **reading), {}
    known = load_srfs(priors, unit, select, bands)
    out.check(scenes.sources)
    for name, prior in known.items():
        with located(f"band {name}"):
            plans[name] = planning.plan(scenes, prior, **options.keywords())
    out.deliver(planning.Plans(plans))
