"""Options that several commands share, so that each has one name and one meaning."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fdasrf.cli._layout import layout_option
from fdasrf.core.errors import InputError, located

if TYPE_CHECKING:
    from fdasrf.core.srf_set import SRFSet

# The key, in click's context, of the notes that are printed once a command has succeeded.
NOTES = "fdasrf.notes"
FILES = "fdasrf.srf_files"

unit_option = click.option(
    "--unit", metavar="UNIT", help="What the SRF file's axis is in: nm, um, angstrom or cm-1."
)
to_unit_option = click.option(
    "--to-unit", metavar="UNIT", help="The axis unit of the output: nm, um or cm-1."
)
band_option = click.option(
    "--band", "bands", metavar="NAME", multiple=True, help="Use this band only. May be repeated."
)
_select = click.option(
    "--select",
    metavar="KEY=VALUE",
    multiple=True,
    help="Choose within an SRF file, such as model=FM3 or camera=2. May be repeated.",
)


def select_option(command: Any) -> Any:
    """Add --select and --layout, which say what to read within an SRF file."""
    return _select(layout_option()(command))


def output_option(help: str, *, required: bool = False) -> Callable[[Any], Any]:
    """Return the `-o` option."""
    kind = click.Path(path_type=Path)
    return click.option("-o", "--output", type=kind, metavar="OUT", required=required, help=help)


def refuse_idle(flag: str, used: object, other: str, other_used: object) -> None:
    """Refuse an option that would do nothing without another."""
    if used and not other_used:
        raise InputError(f"{flag} does nothing without {other}; add that, or leave it out")


def load_srfs(
    sources: str | Sequence[str],
    unit: str | None = None,
    select: Sequence[str] = (),
    bands: Sequence[str] = (),
    *,
    layout_flag: str = "--layout",
    **labels: str | None,
) -> SRFSet:
    """Read files, folders, globs or sensor names as one set, and keep `bands` if any are named.

    What the reader assumed or chose is told to the user when the command ends.
    """
    from fdasrf.core.srf_set import notes_by_band, sources_of
    from fdasrf.io.srf import read_srf
    from fdasrf.io.tables.table_layout import advising

    if any("=" not in choice for choice in select):
        raise InputError("--select takes KEY=VALUE, such as --select model=FM3")
    choices = dict(choice.split("=", 1) for choice in select)
    names = [sources] if isinstance(sources, str) else list(sources)
    request = names[0] if len(names) == 1 else names
    meta = click.get_current_context().meta
    # In a command with two tables, advice for one must not be applied to the other.
    with advising(layout_flag.lstrip("-").replace("-", "_") + "="):
        layout = meta.get(f"fdasrf{layout_flag}")
        found = read_srf(request, unit=unit, select=choices or None, layout=layout, **labels)
    with located(names[0] if len(names) == 1 else "the SRF files"):
        chosen = found.select(*dict.fromkeys(bands)) if bands else found
    meta.setdefault(NOTES, []).extend(notes_by_band(chosen, lambda srf: srf.notes))
    meta.setdefault(FILES, []).extend(sources_of(found))
    return chosen


def srf_files() -> list[Path]:
    """Return every file that `load_srfs` has read for this command, also of bands not chosen."""
    return list(click.get_current_context().meta.get(FILES, ()))
