"""Spectra as rows: their labels as columns, and their values a block at a time."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.errors import InputError
from fdasrf.core.progress import tracked
from fdasrf.core.spectra import Spectra, channel_map
from fdasrf.core.times import as_times
from fdasrf.core.unread import on_channels

_BLOCK_VALUES = 2**23
_LABEL_TYPES = {"O": "U", "S": "U", "b": "i1"}


def flat_labels(data: xr.DataArray, *, positions: bool = False) -> dict[str, xr.Variable]:
    """Return the numbers, UTC times and text that label all but the last dimension, along ``obs``.

    With `positions`, a dimension that has no coordinate is labelled by its index.
    """
    sizes, labels = dict(list(data.sizes.items())[:-1]), {}
    given = {dim: xr.Variable(dim, np.arange(size)) for dim, size in sizes.items() if positions}
    for name, label in (given | dict(data.coords.variables)).items():
        if not set(label.dims) <= set(sizes):
            continue
        # A label that is no date stops only the work that needs a date.
        with suppress(InputError):
            label = label if (times := as_times(label, text=name == "time")) is None else times
        label = label.astype(_LABEL_TYPES.get(label.dtype.kind, label.dtype), copy=False)
        if label.dtype.kind in "fiuM" or (label.dtype.kind == "U" and name != "time"):
            values = label.set_dims(sizes).transpose(*sizes).values.ravel()
            labels[str(name)] = xr.Variable("obs", values, label.attrs)
    return labels


def granule_label(index: int, count: int) -> xr.Variable:
    """Return the coordinate that says which input file `count` spectra came from."""
    attrs = {"long_name": "place of the spectrum's file in fdasrf_inputs, from 0", "units": "1"}
    return xr.Variable("obs", np.full(count, index, np.int32), attrs)


def row_blocks(data: xr.Variable) -> Iterator[NDArray[Any]]:
    """Yield ``block[spectrum, column]``, with the leading dimensions flattened."""
    if data.ndim == 1:
        yield data.values[None]
        return
    if data.chunks:
        edges = np.cumsum([0, *data.chunks[0]])
    else:
        step = max(_BLOCK_VALUES * len(data) // max(data.size, 1), 1)
        edges = np.r_[np.arange(0, len(data), step), len(data)]
    for first, last in tracked(list(itertools.pairwise(edges)), "Reading"):
        yield data[first:last].values.reshape(-1, data.shape[-1])


def channel_blocks(spectra: Spectra, channels: slice = slice(None)) -> Iterator[NDArray[Any]]:
    """Yield ``radiance[spectrum, channels]`` in blocks, rebuilt if need be."""
    mapping = channel_map(spectra)
    rows = max(_BLOCK_VALUES // max(len(spectra.axis[channels]), 1), 1)
    stored = on_channels(spectra.coefficients.variable, mapping.columns(channels))
    for block in row_blocks(stored):
        for start in range(0, len(block), rows):
            yield mapping.rebuild(block[start : start + rows], channels)


def mapped_rows(data: xr.Variable, function: Callable[[Any], Any], count: int, dtype: Any) -> Any:
    """Apply a function from ``[spectrum, column]`` to ``[spectrum, count]``; lazily for dask."""

    def of_block(block: NDArray[Any]) -> NDArray[Any]:
        result = function(block.reshape(-1, block.shape[-1]))
        return result.astype(dtype, copy=False).reshape(*block.shape[:-1], count)

    if data.chunks is None:
        parts = [of_block(block) for block in row_blocks(data)] or [np.empty((0, count), dtype)]
        return np.concatenate(parts).reshape(*data.shape[:-1], count)
    array = data.data.rechunk({-1: -1})
    return array.map_blocks(
        of_block,
        name=f"spectra-{uuid.uuid4().hex}",
        chunks=(*array.chunks[:-1], (count,)),
        meta=np.empty((0,) * array.ndim, dtype),
    )
