"""`fdasrf double-difference`."""

from __future__ import annotations

from pathlib import Path

import click

from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.core.errors import InputError
from fdasrf.core.text import number, text_table
from fdasrf.intercal import double_difference as method
from fdasrf.intercal.bias_result import Bias
from fdasrf.workflows.notice import Notice
from fdasrf.workflows.results import read_result


@click.command()
@click.argument("first", type=click.Path(path_type=Path))
@click.argument("second", type=click.Path(path_type=Path))
@outputs()
def double_difference(first: Path, second: Path, out: Outputs) -> None:
    """Print the FIRST sounder less the SECOND, from files that fdasrf bias -o wrote for each.

    "expected" is the standard deviation that the sounders' own uncertainties allow.

    \b
    Example:
      fdasrf double-difference bias_iasi.nc bias_cris.nc
    """
    results = [read_result(path) for path in (first, second)]
    for path, result in zip((first, second), results, strict=True):
        if not isinstance(result, Bias):
            raise InputError(f"{path}: this holds no bias; write one with fdasrf bias -o")
    rows = method.double_difference(*results).reset_index().to_dict("records")
    simulated = any(result.simulated for result in results)
    header = ["band", "first − second", "±", "expected", "unit", "scene (K)", "days"]
    cells = (
        [row["band"], number(row["difference"], "+.3f")]
        + [number(row[key], ".3f") for key in ("stderr", "expected_std")]
        + [row[key] for key in ("unit", "standard_scene", "days")]
        for row in rows
    )
    text = text_table(header, cells) + "\nFrom simulated data." * simulated
    out.show(Notice(text, {"bands": rows, "simulated": simulated}))
