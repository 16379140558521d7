"""The result of a command that only says what it did or found."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fdasrf.core.result import Result


@dataclass(frozen=True)
class Notice(Result):
    """The same facts as `text` for a reader, and as a `value` for a program."""

    text: str
    value: Any

    def summary(self) -> str:
        """Return the text."""
        return self.text

    def to_json(self) -> Any:
        """Return the value."""
        return self.value
