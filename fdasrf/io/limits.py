"""How large a file's contents may be. Each limit is far above real use."""

from __future__ import annotations

import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError

LIMITS = {
    "bytes in a table or workbook": 200_000_000,
    "bytes in a workbook once unpacked": 500_000_000,
    "lines": 5_000_000,
    "columns": 100_000,
    "cells": 20_000_000,
    "array values": 100_000_000,
    "bands": 20_000,
    "bands and detectors": 100_000,
    "samples in one curve": 2_000_000,
    # A day of IASI has 1.3 million spectra; line-by-line spectra have a few million channels.
    "spectra": 20_000_000,
    "channels": 20_000_000,
    "bytes in one step of the first dimension": 2**33,
}
# Deflate cannot pack more than about 1,000 bytes into one, so a file that claims more is empty.
_MOST_VALUES_PER_BYTE, _VALUES_ALWAYS_ALLOWED = 1000, 2**27


def check_limit(count: int, what: str) -> None:
    """Refuse `count` of `what`, a key of `LIMITS`, if it is too many. Call it before the work."""
    if count > LIMITS[what]:
        raise InputError(
            f"{count:,} {what} is over the limit of {LIMITS[what]:,}; "
            "check that it is the right file, or split it"
        )


def check_spectra_size(path: Path, spectra: int, channels: int) -> None:
    """Refuse a file that claims more spectra or channels than any real one, or than it can hold."""
    check_limit(spectra, "spectra")
    check_limit(channels, "channels")
    size = path.stat().st_size
    if spectra * channels > max(_VALUES_ALWAYS_ALLOWED, _MOST_VALUES_PER_BYTE * size):
        raise InputError(
            f"the file claims {spectra:,} spectra of {channels:,} channels in {size:,} bytes; "
            "check that it was written to the end"
        )


def check_sizes(variables: Iterable[Any]) -> None:
    """Refuse variables that would fill the memory, however small compression has made the file."""
    check_limit(sum(math.prod(variable.shape) for variable in variables), "array values")
