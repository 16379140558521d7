"""The options of commands that stream many files.

``@scale_options`` adds them, and hands the command one argument, ``scale``, for
`fdasrf.workflows.runner.Run`.
"""

from __future__ import annotations

import functools
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from fdasrf.cli._flags import flags
from fdasrf.cli._printing import note, progress_bar
from fdasrf.workflows.runner import Scale

_LOG_SECONDS = 10.0


class _Progress(ExitStack):
    """A bar for each pass on a terminal; in a log, a line every ten seconds."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Callable[[int, int], None] | None = None
        self._logged = time.monotonic()

    def __call__(self, label: str, done: int, total: int) -> None:
        if sys.stderr.isatty():
            if self._bar is None or done == 0:
                self.close()
                self._bar = self.enter_context(progress_bar(label))
            self._bar(done, total)
            if done == total:
                self.close()
                self._bar = None
        elif time.monotonic() - self._logged > _LOG_SECONDS:
            self._logged = time.monotonic()
            note(f"{label}: {done} of {total} files")


def scale_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --workers, --scheduler, --strict and --full-checksums, passed on as `scale`."""

    @functools.wraps(command)
    def with_progress(scale: Scale, **given: Any) -> Any:
        with _Progress() as progress:
            return command(scale=replace(scale, progress=progress), **given)

    return flags(Scale, "scale")(with_progress)
