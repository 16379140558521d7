"""The options of commands that write SRFs for other programs."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from fdasrf.cli._flags import flags
from fdasrf.io import srf_formats
from fdasrf.io.srf_formats.writing import DeliveryOptions

FORMATS = tuple(name for name, each in srf_formats.FORMATS.items() if each.write)


def delivery_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options of `fdasrf.write_srf`; those that are given are passed on as `delivery`."""

    @flags(DeliveryOptions, "delivery")
    @functools.wraps(command)
    def delivering(delivery: DeliveryOptions, **options: Any) -> Any:
        return command(delivery=delivery.changed(), **options)

    return delivering
