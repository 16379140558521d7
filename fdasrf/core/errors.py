"""Errors and warnings: `InputError` refuses an input, and a `Doubt` goes with a result."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import takewhile
from pathlib import Path
from types import FrameType

_PACKAGE = str(Path(__file__).parents[1]) + os.sep
_MOST_BANDS_NAMED = 24
# For each open `collect_doubts`, outermost first: its doubts, and whether it passes them on.
_collectors: ContextVar[tuple[tuple[list[Doubt], bool], ...]] = ContextVar("doubts", default=())


class InputError(ValueError):
    """A fault in the user's input. The message names the place and the cure."""


class DataWarning(UserWarning):
    """A result was given, but the data cast doubt on it."""


@dataclass(frozen=True)
class Doubt:
    """One reason to doubt a result. Doubts of the same cause are shown as one `DataWarning`.

    Attributes
    ----------
    cause : str
        What is wrong, and the cure, in the same words for every band and file.
    band : str or None
        The band that it concerns.
    detail : str
        The figures for this band.
    file : str or None
        The file that it concerns, in a run over many.
    """

    cause: str
    band: str | None = None
    detail: str = ""
    file: str | None = None

    def __str__(self) -> str:
        return doubt_texts([self])[0]

    def is_in(self, text: str) -> bool:
        """Tell whether a text states this doubt, with or without its band."""
        return all(part in text for part in (self.cause, self.detail, self.file or ""))


def warn(cause: str, *, band: str | None = None, detail: str = "", file: object = None) -> None:
    """Raise a `Doubt`: to the innermost `collect_doubts`, or else as a `DataWarning`."""
    raise_doubts([Doubt(cause, str(band) if band else None, detail, str(file) if file else None)])


def raise_doubts(doubts: Iterable[Doubt]) -> None:
    """Raise doubts that were collected earlier, or in another process."""
    if collectors := _collectors.get():
        held = collectors[-1][0]
        held += [doubt for doubt in dict.fromkeys(doubts) if doubt not in held]
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and _is_ours(frame.f_code.co_filename):
        level, frame = level + 1, frame.f_back
    for text in doubt_texts(doubts):
        warnings.warn(text, DataWarning, stacklevel=level)


@contextmanager
def collect_doubts(*, show: bool = True) -> Iterator[list[Doubt]]:
    """Yield a list that gains each doubt raised in the block.

    If the block succeeds they are raised again together, unless `show` is false.
    """
    doubts: list[Doubt] = []
    token = _collectors.set((*_collectors.get(), (doubts, show)))
    try:
        yield doubts
    finally:
        _collectors.reset(token)
    if show:
        raise_doubts(doubts)


def pending_doubts() -> tuple[Doubt, ...]:
    """Return the doubts that the user has yet to be shown: in a command, all raised so far."""
    shown = takewhile(lambda collector: collector[1], _collectors.get())
    return tuple(dict.fromkeys(doubt for doubts, _ in shown for doubt in doubts))


def doubt_texts(doubts: Iterable[Doubt]) -> tuple[str, ...]:
    """Return one line for each cause, which names its bands, files and details."""
    subjects: dict[str, list[str]] = {}
    for doubt in doubts:
        subjects.setdefault(doubt.cause, []).append(_subject(doubt))
    return tuple(_text(cause, list(dict.fromkeys(named))) for cause, named in subjects.items())


def _subject(doubt: Doubt) -> str:
    both = doubt.file and doubt.detail
    aside = f"in {doubt.file}: {doubt.detail}" if both else doubt.file or doubt.detail
    return " ".join(filter(None, [doubt.band and f"band {doubt.band}", aside and f"({aside})"]))


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file's or a band's name in front of any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(f"{place}"):
            raise
        raise type(error)(f"{place}: {error}") from None


def damaged(reason: object) -> InputError:
    """Return the error for a file that breaks its own format."""
    line = str(getattr(reason, "strerror", None) or reason).partition("\n")[0]
    return InputError(f"the file is damaged ({line}); copy or download it again")


def check_choice(what: str, value: object, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; else refuse it, with the nearest match."""
    allowed = list(choices)
    if isinstance(value, str) and value in allowed:
        return value
    near = get_close_matches(str(value), allowed, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    raise InputError(f"unknown {what} {value!r}{hint}; use one of: {', '.join(allowed)}")


def _text(cause: str, subjects: list[str]) -> str:
    named = [subject for subject in subjects if subject]
    if len(named) > _MOST_BANDS_NAMED:
        named[_MOST_BANDS_NAMED:] = [f"and {len(named) - _MOST_BANDS_NAMED} more"]
    return f"{', '.join(named)}: {cause}" if named else cause


def _is_ours(filename: str) -> bool:
    return filename.startswith(_PACKAGE) or filename.endswith("contextlib.py")
