"""The progress of long loops, for a command to show. Outside a command, nothing is shown."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from time import monotonic
from typing import Any, TypeVar

# Called as ``display(label, done, total)``.
Display = Callable[[str, int, int], None]
_Item = TypeVar("_Item")

# A loop is shown once it has run for this many seconds, so short inner loops never are.
_DELAY = 0.5
_display: ContextVar[Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(display: Display | None) -> Iterator[None]:
    """Show on `display`, or nowhere, the progress that is made within this block."""
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


def reporting(
    label: str, progress: Callable[[int, int], None] | None
) -> AbstractContextManager[None]:
    """Tell a user's ``progress(done, total)``, if one is given, of this block's loop `label`."""

    def display(own: str, done: int, total: int) -> None:
        if progress and own == label:
            progress(done, total)

    return showing_progress(display if progress else _display.get())


def show_progress(label: str, done: int, total: int) -> None:
    """Tell the running command, if there is one, how far a loop has come."""
    if display := _display.get():
        display(label, done, total)


def tracked(items: Collection[_Item], label: str) -> Iterator[_Item]:
    """Yield the items, and show how many are done. A loop that is left early is done too."""
    start = monotonic()
    try:
        for done, item in enumerate(items):
            if done and monotonic() - start >= _DELAY:
                show_progress(label, done, len(items))
            yield item
    finally:
        if monotonic() - start >= _DELAY:
            show_progress(label, len(items), len(items))


def computed(data: Any, label: str) -> Any:
    """Compute lazy xarray data in this thread, which collects the doubts, and show how much is."""
    import dask

    def show(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        left = sum(len(state[name]) for name in ("ready", "waiting", "running"))
        show_progress(label, len(state["finished"]), len(state["finished"]) + left)

    # The scheduler's name, "synchronous", would make dask import its cluster's package.
    callbacks = [(None, None, None, show, None)]
    return data.compute(scheduler=dask.get, callbacks=callbacks, optimize_graph=False)
