"""The options of commands that stream many files.

``@scale_options`` adds them, and hands the command one argument, ``scale``, for
`fdasrf.workflows.runner.Run`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from fdasrf.cli._flags import flags
from fdasrf.core.progress import show_progress
from fdasrf.workflows.runner import Scale


def scale_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add --workers, --scheduler, --strict and --full-checksums, passed on as `scale`."""

    @functools.wraps(command)
    def with_progress(scale: Scale, **given: Any) -> Any:
        return command(scale=replace(scale, progress=show_progress), **given)

    return flags(Scale, "scale")(with_progress)
