"""The options of commands that read spectra."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from fdasrf.cli._layout import LAYOUT_SETTINGS
from fdasrf.cli._options import refuse_idle

if TYPE_CHECKING:
    from fdasrf.core.spectra import Spectra

srf_option = functools.partial(
    click.option,
    "--srf",
    "srfs",
    metavar="SRF",
    multiple=True,
    help="An SRF file, folder, glob or sensor name. May be repeated.",
)
pair_option = click.option(
    "--band",
    "bands",
    metavar="NAME[=SRF]",
    multiple=True,
    help="Use this band only, with the SRF of that name. May be repeated.",
)
prior_option = functools.partial(
    click.option,
    "--prior",
    "priors",
    metavar="SRF",
    multiple=True,
    help="The SRFs as known before: a file, folder, glob or sensor name. May be repeated.",
)
fill_option = click.option(
    "--fill-from",
    metavar="SPECTRA",
    multiple=True,
    help="Predict what bands miss, by regression on these complete spectra.",
)

# For each option of `read_spectra`: its flag, and the flag's settings.
_READING: dict[str, tuple[str, dict[str, Any]]] = {
    "variable": ("--variable", {"metavar": "NAME", "help": "The variable that holds the spectra."}),
    "unit": (
        "--spectra-unit",
        {"metavar": "UNIT", "help": "The spectra's axis unit: nm, um, angstrom or cm-1."},
    ),
    "radiance_unit": (
        "--radiance-unit",
        {"metavar": "UNIT", "help": "The unit of the spectra's values."},
    ),
    "apodisation": (
        "--apodisation",
        {"type": click.Choice(["hamming"]), "help": "Apodise CrIS spectra."},
    ),
    "keep_flagged": (
        "--keep-flagged",
        {"is_flag": True, "help": "Use spectra that their file marks as bad."},
    ),
    "components": (
        "--components",
        {"metavar": "FILES", "multiple": True, "help": "The eigenvectors for IASI's scores."},
    ),
    "layout": (
        "--spectra-layout",
        LAYOUT_SETTINGS | {"help": "As --layout, for tables of spectra."},
    ),
}


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `fdasrf.read_spectra`, passed on as the dictionary `reading`."""

    @functools.wraps(command)
    def reading(**options: Any) -> Any:
        given = {name: options.pop(f"reading_{name}") for name in _READING}
        return command(reading={name: value for name, value in given.items() if value}, **options)

    for name, (flag, settings) in reversed(_READING.items()):
        click.option(flag, f"reading_{name}", **settings)(reading)
    return reading


def optional_spectra(files: tuple[str, ...], reading: dict[str, Any]) -> Spectra | None:
    """Read the files of a `--spectra` option, if there are any."""
    from fdasrf.io.spectra import read_spectra

    refuse_idle("an option for reading spectra", reading, "--spectra", files)
    return read_spectra(files, **reading) if files else None
