"""Spectra a block or a sample at a time, so that memory does not grow with their number."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.progress import tracked
from fdasrf.core.spectra import Spectra, channel_map
from fdasrf.core.unread import on_channels

if TYPE_CHECKING:
    import xarray as xr

_BLOCK_VALUES = 2**23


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
