"""`--layout KEY=VALUE`: a `fdasrf.TableLayout` on the command line."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import click

_KEYS = (
    "header_row, axis_column, value_columns, band_column, width_column, orientation, separator, "
    "decimal or fill"
)


def _parsed(_: click.Context, __: click.Parameter, items: tuple[str, ...]) -> dict[str, str] | None:
    """Return the items as the dict that the readers check."""
    if any("=" not in item for item in items):
        raise click.BadParameter(f"give KEY=VALUE, where KEY is {_KEYS}.")
    layout: dict[str, str] = {}
    for key, _sign, value in (item.partition("=") for item in items):
        key = key.strip().replace("-", "_")
        if key in layout and key not in ("value_columns", "fill"):
            raise click.BadParameter(f"{key} is given twice.")
        layout[key] = f"{layout[key]},{value}" if key in layout else value
    return layout or None


LAYOUT_SETTINGS: dict[str, Any] = {"metavar": "KEY=VALUE", "multiple": True, "callback": _parsed}


def layout_option(
    flag: str = "--layout", help: str = f"State an SRF table's {_KEYS}. May be repeated."
) -> Callable[[Any], Any]:
    """Return an option whose value `load_srfs` finds, so that commands need not pass it on."""

    def keep(context: click.Context, option: click.Parameter, items: tuple[str, ...]) -> None:
        context.meta[f"fdasrf{flag}"] = _parsed(context, option, items)

    settings: dict[str, Any] = LAYOUT_SETTINGS | {"callback": keep, "expose_value": False}
    return click.option(flag, help=help, **settings)
