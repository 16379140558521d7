"""What labels each spectrum, as flat columns."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError
from fdasrf.core.times import as_times


def granule_label(index: int, count: int) -> xr.Variable:
    """Return the coordinate that says which input file `count` spectra came from."""
    attrs = {"long_name": "place of the spectrum's file in fdasrf_inputs, from 0", "units": "1"}
    return xr.Variable("obs", np.full(count, index, np.int32), attrs)


def flat_labels(
    coords: Mapping[Hashable, xr.Variable], sizes: Mapping[Hashable, int]
) -> dict[str, xr.Variable]:
    """Return the numbers, UTC times and text on the dimensions `sizes`, flattened to ``obs``."""
    count, labels = math.prod(sizes.values()), {}
    for name, given in coords.items():
        if name == "obs" or not set(given.dims) <= set(sizes):
            continue
        try:
            times = as_times(given, text=name == "time")
        except InputError:
            # A label that is no date stops only the work that needs a date.
            times = None
        label = given if times is None else times
        if label.dtype.kind in "OS":
            label = label.astype(str)
        if label.dtype.kind in "fiuM" or (label.dtype.kind == "U" and name != "time"):
            values = label.set_dims(sizes).transpose(*sizes).values.reshape(count)
            labels[str(name)] = xr.Variable("obs", values, label.attrs)
    return labels
