"""The progress of long loops, for a command to show. Outside a command, nothing is shown."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import TypeVar

# Called as ``display(label, done, total)``.
Display = Callable[[str, int, int], None]
_Item = TypeVar("_Item")

# A loop is shown once it has run for this many seconds, so short inner loops never are.
_DELAY = 0.5
_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(display: Display) -> Iterator[None]:
    """Show on `display` the progress that is made within this block."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def show_progress(label: str, done: int, total: int) -> None:
    """Tell the running command, if there is one, how far a loop has come."""
    if display := _display.get():
        display(label, done, total)


def tracked(items: Collection[_Item], label: str) -> Iterator[_Item]:
    """Yield the items, and show how many are done."""
    start = monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if monotonic() - start >= _DELAY:
            show_progress(label, done, len(items))
