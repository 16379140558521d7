"""Spectra that stay on disk until they are used, and then only the rows and channels in use.

They are `xarray.Variable` objects with the channels last. Each function here takes and returns
such variables without reading them, whether their data are in a file, in dask or in memory.
"""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

# Takes a slice of the first dimension and one of the last. It must pickle, for dask's workers.
Read = Callable[[slice, slice], NDArray[Any]]

_BLOCK_BYTES = 2**27
# Keys of a variable's encoding.
_BLOCKS, _SOURCE = "fdasrf_blocks", "fdasrf_source"


def on_demand(
    read: Read, sizes: Mapping[Any, int], dtype: DTypeLike, blocks: Sequence[int]
) -> xr.Variable:
    """Return a variable of two or more dimensions whose values come from `read` when needed.

    `blocks` are the numbers of rows to read at once, as from `block_lengths`.
    """
    array = _OnDemand(read, tuple(sizes.values()), np.dtype(dtype), np.cumsum(blocks))
    return xr.Variable(list(sizes), indexing.LazilyIndexedArray(array), encoding={_BLOCKS: blocks})


def block_lengths(shape: Sequence[int], dtype: DTypeLike, together: int = 1) -> tuple[int, ...]:
    """Split the rows into blocks that fit in memory, in multiples of those stored `together`."""
    step = max(_BLOCK_BYTES // max(math.prod(shape[1:]) * np.dtype(dtype).itemsize, 1), 1)
    if together <= 4 * step:
        step = together * max(step // together, 1)
    return tuple(min(step, shape[0] - start) for start in range(0, shape[0], step)) or (0,)


def blocks_of(variable: xr.Variable) -> tuple[int, ...]:
    """Return the numbers of rows in which a variable is best read."""
    blocks = variable.chunks[0] if variable.chunks else variable.encoding.get(_BLOCKS, ())
    if blocks and sum(blocks) == len(variable):
        return tuple(blocks)
    together = variable.encoding.get("preferred_chunks", {}).get(variable.dims[0], 1)
    return block_lengths(variable.shape, variable.dtype, together)


def read_part(variable: xr.Variable, rows: slice, channels: slice) -> NDArray[Any]:
    """Return some rows and channels of a variable, perhaps as a view of its data."""
    part = variable[rows, ..., channels]
    # This may run inside a dask task, which must not wait for others.
    return (part.compute(scheduler="synchronous") if part.chunks else part).values


def transformed(
    variable: xr.Variable, function: Callable[[NDArray[Any], slice, slice], NDArray[Any]]
) -> xr.Variable:
    """Return a variable with ``function(values, rows, channels)`` applied to each part as read.

    The function returns floats in the same shape, and must not change `values`.
    """
    dtype = np.result_type(variable.dtype, np.float32)
    if variable.ndim == 1:
        values = function(variable.values[None], slice(0, 1), slice(0, variable.size))[0]
        return xr.Variable(variable.dims, values.astype(dtype, copy=False), variable.attrs)
    read = partial(_read_transformed, _source(variable), function)
    result = on_demand(read, variable.sizes, dtype, blocks_of(variable))
    result.attrs = variable.attrs
    return chunked(result) if variable.chunks else result


def flattened(variable: xr.Variable) -> xr.Variable:
    """Return a variable with one dimension, "obs", in place of all before the channels."""
    dims = "obs", variable.dims[-1]
    if variable.ndim == 1:
        return xr.Variable(dims, variable.values[None], variable.attrs)
    if variable.ndim == 2:
        result = _source(variable).copy(deep=False)
        result.dims = dims
    else:
        width = math.prod(variable.shape[1:-1])
        sizes = dict(zip(dims, (len(variable) * width, variable.shape[-1]), strict=True))
        read = partial(_read_flattened, _source(variable), width)
        result = on_demand(read, sizes, variable.dtype, [width * n for n in blocks_of(variable)])
    result.attrs = variable.attrs
    return result


def concatenated(parts: Sequence[xr.Variable], axis: int) -> xr.Variable:
    """Join variables along their rows (`axis` 0) or their channels (-1), without attributes."""
    first, dtype = parts[0], np.result_type(*{part.dtype for part in parts})
    edges = np.cumsum([0, *(part.shape[axis] for part in parts)])
    sizes = {**first.sizes, first.dims[axis]: int(edges[-1])}
    if axis == 0:
        blocks = tuple(length for part in parts for length in blocks_of(part) if length) or (0,)
    else:
        together = first.encoding.get("preferred_chunks", {}).get(first.dims[0], 1)
        blocks = block_lengths(list(sizes.values()), dtype, together)
    read = partial(_read_concatenated, [_source(part) for part in parts], edges, axis)
    return on_demand(read, sizes, dtype, blocks)


def chunked(variable: xr.Variable) -> xr.Variable:
    """Return a variable as a dask array, in blocks of rows."""
    import dask.array

    # With array query planning on, numpy takes dask's arrays for lists of objects. xarray's own
    # variable is just as lazy, though it is not computed in blocks.
    if variable.chunks or not hasattr(dask.array.Array, "__array__"):
        return variable
    blocks = {variable.dims[0]: blocks_of(variable)} if variable.ndim > 1 else {}
    result = variable.chunk(blocks, name=f"read-spectra-{uuid.uuid4().hex}")
    result.encoding = {_SOURCE: _Source(result.data.name, variable)}
    return result


def on_channels(radiance: xr.Variable, channels: slice) -> xr.Variable:
    """Return ``radiance[..., channels]``, such that no other channel is read from the files.

    dask passes a slice on to the reader only if it is the array's one use, and is not sliced
    again, so the slice is taken before dask sees the array.
    """
    source = _source(radiance)
    if source is radiance:
        return radiance[..., channels]
    narrow = source[..., channels]
    narrow.encoding = {_BLOCKS: blocks_of(radiance)}
    narrow = chunked(narrow)
    return xr.Variable(radiance.dims, narrow.data, radiance.attrs, narrow.encoding)


@dataclass(frozen=True, eq=False)
class _Source:
    """The variable from which the dask array called `name` was made."""

    name: str
    variable: xr.Variable

    def __deepcopy__(self, _: object) -> _Source:
        return self


def _source(variable: xr.Variable) -> xr.Variable:
    """Return what a variable was `chunked` from; or itself, as after any operation on it."""
    source: _Source | None = variable.encoding.get(_SOURCE)
    if source is None or variable.chunks is None or variable.data.name != source.name:
        return variable
    return source.variable


class _OnDemand(BackendArray):
    """A `Read` as an array for xarray. `ends` are the ends of its blocks of rows."""

    def __init__(self, read: Read, shape: tuple[int, ...], dtype: np.dtype, ends: Any) -> None:
        self.read, self.shape, self.dtype, self.ends = read, shape, dtype, ends

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._values)

    def __deepcopy__(self, _: object) -> _OnDemand:
        return self

    def _values(self, key: tuple[Any, ...]) -> NDArray[Any]:
        """Read by an integer, an ascending slice or an ascending array for each dimension."""
        wanted = [
            range(size)[part] if isinstance(part, slice) else part % size
            for part, size in zip(key, self.shape, strict=True)
        ]
        if 0 in (shape := [len(at) for at in wanted if not np.isscalar(at)]):
            return np.empty(shape, self.dtype)
        rows = wanted[0]
        if not np.isscalar(rows) and rows[-1] - rows[0] >= len(rows):
            # Scattered rows are read a block at a time, as all that lies between is read too.
            starts = np.flatnonzero(np.diff(np.searchsorted(self.ends, rows, side="right"))) + 1
            if len(starts):
                groups = np.split(np.asarray(rows), starts)
                return np.concatenate([self._values((group, *key[1:])) for group in groups])
        spans, picks = zip(*map(_span, wanted), strict=True)
        values = self.read(spans[0], spans[-1])[:, *spans[1:-1]]
        for axis, pick in reversed(list(enumerate(picks))):
            is_slice = isinstance(pick, slice)
            values = values[*[slice(None)] * axis, pick] if is_slice else values.take(pick, axis)
        return np.asarray(values, self.dtype)


def _span(positions: Any) -> tuple[slice, Any]:
    """Return the slice that covers some ascending positions, and their index within it."""
    if np.isscalar(positions):
        return slice(int(positions), int(positions) + 1), 0  # type: ignore[arg-type]
    span = slice(int(positions[0]), int(positions[-1]) + 1)
    if isinstance(positions, range):
        return span, slice(None, None, positions.step)
    return span, positions - span.start


def _read_transformed(
    variable: xr.Variable, function: Callable[..., NDArray[Any]], rows: slice, channels: slice
) -> NDArray[Any]:
    return function(read_part(variable, rows, channels), rows, channels)


def _read_flattened(variable: xr.Variable, width: int, rows: slice, channels: slice) -> Any:
    first, skipped = divmod(rows.start, width)
    lines = read_part(variable, slice(first, -(-rows.stop // width)), channels)
    return lines.reshape(-1, lines.shape[-1])[skipped : skipped + rows.stop - rows.start]


def _read_concatenated(
    parts: Sequence[xr.Variable], edges: NDArray[Any], axis: int, rows: slice, channels: slice
) -> NDArray[Any]:
    key, found = [rows, channels], []
    start, stop = key[axis].start, key[axis].stop
    for index in range(np.searchsorted(edges, start, "right") - 1, np.searchsorted(edges, stop)):
        key[axis] = slice(max(start - int(edges[index]), 0), stop - int(edges[index]))
        found.append(read_part(parts[index], *key))
    return found[0] if len(found) == 1 else np.concatenate(found, axis)
