"""An uncertainty budget as a table of a page."""

from __future__ import annotations

import math

import pandas as pd

from fdasrf.model.budget import short_notes
from fdasrf.report.page import Block, Table


def budget_blocks(budget: pd.DataFrame, quantity: str) -> list[Block]:
    """Return one band's budget of a `quantity`, such as "the bias"; nothing for an empty one."""
    if budget.empty:
        return []
    rows = [
        [effect, kind, "not known" if math.isnan(value) else f"{value:.2g}", note]
        for effect, kind, value, note in budget[["kind", "contribution"]]
        .assign(note=short_notes(budget))
        .itertuples()
    ]
    header = ["effect", "kind", f"standard uncertainty ({budget['unit'].iloc[0]})", "note"]
    caption = (
        f"The uncertainty budget of {quantity}. Random effects shrink with more collocations, "
        "and common ones do not."
    )
    return [Table(header, rows, caption)]


def variance_blocks(variances: pd.DataFrame) -> list[Block]:
    """Return one band's variance components; nothing if there are none."""
    cells = variances[["size", "unit", "note"]].itertuples()
    rows = [[name, f"{size:.2g}", unit, note] for name, size, unit, note in cells]
    caption = "The fitted size of each of the model's errors and changes, as a standard deviation."
    return [Table(["component", "size", "unit", "note"], rows, caption)] if rows else []
