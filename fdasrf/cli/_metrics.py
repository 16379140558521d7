"""The notes that commands print about SRFs' errors."""

from __future__ import annotations

from collections.abc import Iterable

import click

from fdasrf.cli._options import NOTES
from fdasrf.core.metric_errors import COMMON, error_notes
from fdasrf.core.srf_set import SRFSet, notes_by_band


def note_errors(bands: SRFSet) -> None:
    """Tell the user, when the command ends, what the printed errors leave out or assume."""
    # What the reader noted of the sigmas may have been overridden since.
    earlier = click.get_current_context().meta.setdefault(NOTES, [])
    earlier[:] = [text for text in earlier if not text.endswith(COMMON)]
    # The cure is a flag of `fdasrf fit`, whichever command prints the errors.
    notes = notes_by_band(bands, error_notes)
    add_notes(text.replace("axis_sigma=", "--axis-sigma") for text in notes)


def note_metrics(bands: SRFSet) -> None:
    """Add the notes that go with a band table."""
    if any(len(band.detectors) > 1 for band in bands.values()):
        add_notes(["sd is the spread over the detectors, as a standard deviation"])
    note_errors(bands)


def add_notes(texts: Iterable[str]) -> None:
    """Add remarks to those that are printed when the command ends, each once."""
    notes = click.get_current_context().meta.setdefault(NOTES, [])
    notes += [text for text in texts if text not in notes]
