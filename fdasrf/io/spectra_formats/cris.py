"""CrIS's three bands: guard channels, and Hamming apodisation."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError, damaged
from fdasrf.core.unread import blocks_of, on_demand, read_part
from fdasrf.io.spectra_formats.granule import Granule

# In cm⁻¹. The channels beyond are guards: neighbours for apodising the bands' end channels.
_BANDS = ((650.0, 1095.0), (1210.0, 1750.0), (2155.0, 2550.0))
# The bands' steps at full and at normal resolution.
STEPS = ((0.625, 0.625, 0.625), (0.625, 1.25, 2.5))
_WIDEST_STEP = 2.5
_SIDE, _MIDDLE = 0.23, 0.54
# The factor by which Hamming apodisation scales noise that is independent between channels.
_NOISE_FACTOR = math.hypot(_SIDE, _MIDDLE, _SIDE)
_SATELLITES = {"S?NPP": "Suomi NPP", "J0?1|N20": "NOAA-20", "J0?2|N21": "NOAA-21"}


def with_satellite(label: str) -> str:
    """Return CrIS's name, with its satellite if a product's name or attribute gives it."""
    for word in re.split(r"[^A-Z0-9]", label.upper()):
        for form, name in _SATELLITES.items():
            if re.fullmatch(form, word):
                return f"{name} CrIS"
    return "CrIS"


def bands_with(steps: Sequence[float], guards: int = 0) -> list[Floats]:
    """Return each band's wavenumbers, with as many guard channels at both of its ends."""
    return [
        low + step * np.arange(-guards, round((high - low) / step) + 1 + guards)
        for (low, high), step in zip(_BANDS, steps, strict=True)
    ]


def axis_with(steps: Sequence[float]) -> Floats:
    """Return the three bands' wavenumbers as one axis, without guard channels."""
    return np.concatenate(bands_with(steps))


def in_bands(x: Floats) -> Bools:
    """Mark the channels that are not guards."""
    return np.any([(x > low - 0.01) & (x < high + 0.01) for low, high in _BANDS], axis=0)


def without_guards(granule: Granule, *, hamming: bool) -> Granule:
    """Drop the guard channels, after using them to apodise if that is asked for."""
    hamming = hamming and granule.attrs.get("apodisation") != "hamming"
    if hamming and granule.attrs.get("apodisation") is None:
        raise InputError("it does not say whether it is apodised already; leave apodisation out")
    x = granule.axis
    if not (np.diff(x) > 0).all():
        raise damaged("its wavenumbers do not ascend")
    usable = in_bands(x)
    if hamming:
        near = np.diff(x) < _WIDEST_STEP + 0.01
        usable &= np.r_[False, near] & np.r_[near, False]
    kept = np.flatnonzero(usable)
    if len(kept) < 2:
        raise damaged("its wavenumbers lie outside CrIS's bands")
    flagged = tuple(
        (slice(*np.searchsorted(kept, [run.start, run.stop]).tolist()), bad)
        for run, bad in granule.flagged
    )
    coords = {n: c.isel(channel=kept, missing_dims="ignore") for n, c in granule.coords.items()}
    lone = granule.values.ndim == 1
    stored = granule.values.set_dims(("obs", "channel")) if lone else granule.values
    read, sizes = partial(_kept, stored, kept, hamming), {**stored.sizes, "channel": len(kept)}
    values = on_demand(read, sizes, stored.dtype, blocks_of(stored))
    values = values[0] if lone else values
    values.attrs = granule.attrs
    if hamming:
        values.attrs = granule.attrs | {"apodisation": "hamming", "line_shape": "hamming"}
        if (noise := coords.get("radiance_noise")) is not None:
            coords["radiance_noise"] = noise.copy(data=_NOISE_FACTOR * noise.values)
    return replace(granule, values=values, axis=x[kept], coords=coords, flagged=flagged)


def _kept(stored: xr.Variable, kept: Ints, hamming: bool, rows: slice, channels: slice) -> Any:
    """Read some of the `kept` channels, apodised if `hamming`."""
    wanted, margin = kept[channels], int(hamming)
    values = read_part(stored, rows, slice(int(wanted[0]) - margin, int(wanted[-1]) + 1 + margin))
    if hamming:
        values = _MIDDLE * values[..., 1:-1] + _SIDE * (values[..., :-2] + values[..., 2:])
    return values.take(wanted - wanted[0], axis=-1)
