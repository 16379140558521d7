"""`fdasrf demo`."""

from __future__ import annotations

from pathlib import Path

import click

from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.workflows.demo import run_demo

_FIGURE = Path("fdasrf-demo.png")


@click.command()
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="The random seed."
)
@outputs(f"The figure, as .png, .pdf or .svg.  [default: {_FIGURE}]")
def demo(seed: int, out: Outputs) -> None:
    """Fit a real SRF, simulate its degradation in flight, and retrieve that. It needs no files.

    \b
    Example:
      fdasrf demo -o demo.pdf
    """
    out.show(run_demo(out.output or _FIGURE, seed=seed))
