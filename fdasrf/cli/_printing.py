"""What commands print: tables, JSON and progress."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable
from contextlib import ExitStack
from typing import Any

import click

from fdasrf.cli._flags import with_flags
from fdasrf.core.errors import doubt_texts, pending_doubts
from fdasrf.core.text import as_json

_LOG_SECONDS = 10.0

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON value only.")


def print_json(value: Any) -> None:
    """Print strict JSON: arrays become lists, dataclasses objects, and NaN null.

    The command's doubts so far are added under "warnings": of the object, or of each in a list.
    """
    value, command = as_json(value), click.get_current_context().command
    rows = [row for row in (value if isinstance(value, list) else [value]) if isinstance(row, dict)]
    bands = {str(row.get("band")) for row in rows}
    for row in rows:
        # A row gains the doubts that it lacks, but for those of another row's band.
        band, own = None if row is value else row.get("band"), list(row.get("warnings") or ())
        lacking = [
            doubt
            for doubt in pending_doubts()
            if (band is None or doubt.band == band or doubt.band not in bands)
            and not any(doubt.is_in(text) for text in own)
        ]
        if own or lacking:
            row["warnings"] = [with_flags(text, command) for text in (*own, *doubt_texts(lacking))]
    click.echo(json.dumps(value, indent=2))


def note(message: str) -> None:
    """Print a remark on standard error, where it does not disturb tables or JSON."""
    click.echo(message, err=True)


def note_written(paths: Iterable[object]) -> None:
    """Name the files that a command wrote."""
    for path in paths:
        note(f"wrote {path}")


class ProgressDisplay(ExitStack):
    """A bar for each pass on a terminal; in a log, a line every ten seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._label: str | None = None
        self._logged = time.monotonic()

    def __call__(self, label: str, done: int, total: int) -> None:
        """Show that `done` of the `total` items of a pass are done."""
        if sys.stderr.isatty():
            if label != self._label:
                self._start(label)
            self._bar.update(self._task, completed=done, total=total)
            if done == total:
                self.close()
                self._label = None
        elif time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            note(f"{label}: {done} of {total}")

    def _start(self, label: str) -> None:
        from rich.console import Console
        from rich.progress import Progress

        self.close()
        bar = Progress(console=Console(file=sys.stderr), transient=True, redirect_stdout=False)
        self._label, self._bar, self._task = label, self.enter_context(bar), bar.add_task(label)
