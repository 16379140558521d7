"""Channel weights applied to the values that spectra store, with missing values left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.components import Components
from fdasrf.core.errors import warn
from fdasrf.core.screening import fill_limits, screened
from fdasrf.core.spectra import Spectra, channel_map
from fdasrf.core.spectra_blocks import mapped_rows
from fdasrf.core.unread import on_channels

# Bytes in a batch of spectra, which stays in the processor's cache. Products take several at once,
# so that BLAS uses every core.
_BATCH_BYTES, _BATCHES_IN_PRODUCT = 2**21, 3
# Neighbouring functions share one matrix product while together they span this many values.
_BLOCK_WIDTH = 128
# Reflected spectra of up to this many channels are screened whole.
_SCREENED_WHOLE = 4096
# Arrays of fewer values take a millisecond to screen, so their screening is not kept.
_LARGE, _MOST_KEPT = 2**22, 32
_screenings: WeakKeyDictionary[Spectra, list[tuple[slice, bytes, Bools]]] = WeakKeyDictionary()

# A range of rows of a matrix, and the entries ``[row, function]`` of some functions on it.
Block = tuple[slice, Floats]


def span(ranges: Sequence[slice]) -> slice:
    """Return the least range that holds all the given ones."""
    return slice(min(part.start for part in ranges), max(part.stop for part in ranges))


def relative(part: slice, whole: slice) -> slice:
    """Return a range as counted from the start of another."""
    return slice(part.start - whole.start, part.stop - whole.start)


def columns_to_read(mapping: ChannelMap, channels: slice) -> slice:
    """Return the stored values that are needed to use a range of channels, and to screen it.

    A reflected spectrum can truly be zero, as in a water band. Only its approach to zero, which may
    lie outside the range, tells that from unwritten data.
    """
    if mapping.is_identity and mapping.size <= _SCREENED_WHOLE and not _thermal(mapping, channels):
        return slice(0, mapping.size)
    return mapping.columns(channels)


def _thermal(mapping: ChannelMap, channels: slice) -> bool:
    microns = units.convert_axis(mapping.grid.axis[channels], mapping.grid.unit, "um")
    return bool((microns >= units.THERMAL_FROM_UM).all())


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A matrix ``[value, function]`` in which each function is zero outside a range of values."""

    blocks: tuple[Block, ...]

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> BlockMatrix:
        """Put blocks side by side, joining neighbours where one product is faster than two."""
        joined = list(blocks[:1])
        for block in blocks[1:]:
            pair = joined[-1], block
            rows = span([part for part, _ in pair])
            if rows.stop - rows.start <= _BLOCK_WIDTH or pair[0][0] == pair[1][0]:
                edges = [(part.start - rows.start, rows.stop - part.stop) for part, _ in pair]
                padded = [
                    np.pad(m, (edge, (0, 0))) for (_, m), edge in zip(pair, edges, strict=True)
                ]
                joined[-1] = rows, np.hstack(padded)
            else:
                joined.append(block)
        return cls(tuple(joined))

    @cached_property
    def used(self) -> Ints:
        """The values that have any weight."""
        rows = [part.start + np.flatnonzero(matrix.any(axis=1)) for part, matrix in self.blocks]
        return np.unique(np.concatenate(rows))

    def product(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return ``values @ matrix``, in single precision for values of up to four bytes."""
        dtype = _float_type(values)
        matrices = [matrix.T.astype(dtype) for _, matrix in self.blocks]
        sums = np.empty((sum(map(len, matrices)), len(values)), dtype)
        outputs = np.split(sums, np.cumsum([len(matrix) for matrix in matrices[:-1]], dtype=int))
        with np.errstate(invalid="ignore", over="ignore"):
            for batch in _batches(len(values), values, _BATCHES_IN_PRODUCT):
                part = values[batch].astype(dtype, copy=False).T
                for (rows, _), matrix, out in zip(self.blocks, matrices, outputs, strict=True):
                    np.matmul(matrix, part[rows], out=out[:, batch])
        return sums.T


@dataclass(frozen=True, eq=False)
class StoredWeights:
    """Weighted sums of channels, as ``stored[columns] @ matrix + offset``."""

    columns: slice
    matrix: BlockMatrix
    offset: Floats
    mapping: ChannelMap
    radiance_unit: str
    thermal: bool

    @classmethod
    def of(cls, weights: Sequence[Block], mapping: ChannelMap, radiance_unit: str) -> StoredWeights:
        """Carry blocks of channel weights over to the stored values."""
        ranges = [mapping.columns(channels) for channels, _ in weights]
        matrices, offsets = zip(*(mapping.weights(m, rows) for rows, m in weights), strict=True)
        columns = span([columns_to_read(mapping, channels) for channels, _ in weights])
        thermal = _thermal(mapping, span([channels for channels, _ in weights]))
        blocks = [(relative(rows, columns), m) for rows, m in zip(ranges, matrices, strict=True)]
        return cls(
            columns,
            BlockMatrix.of(blocks),
            np.concatenate(offsets),
            mapping,
            radiance_unit,
            thermal,
        )

    def __call__(self, values: NDArray[Any]) -> Floats:
        """Return the sums of ``values[spectrum, columns]``; NaN where one in use is missing."""
        sums = self.matrix.product(values) + self.offset
        for rows, valid, missing in self.incomplete(values, self.suspect_rows(values)):
            used = missing[:, self.matrix.used]
            again = self.matrix.product(valid) + self.offset
            sums[rows] = np.where(used.any(axis=1, keepdims=True), np.nan, again)
        return sums

    def suspect_rows(self, values: NDArray[Any], spectra: Spectra | None = None) -> Bools:
        """Mark, quickly, every spectrum that may have a missing value.

        Screening takes as long as the sums, and the same spectra often meet many bands. So if the
        values are these columns of `spectra`, the result is kept. The user may refill the array,
        so it holds only while one value of each spectrum is unchanged.
        """
        if spectra is None or values.size < _LARGE:
            return self._suspect_rows(values)
        kept = _screenings.setdefault(spectra, [])

        def sample(columns: slice) -> Any:
            return spectra.coefficients.data[..., (columns.start + columns.stop) // 2].tobytes()

        for columns, earlier, suspect in kept:
            if span([columns, self.columns]) == columns and sample(columns) == earlier:
                return suspect
        suspect = self._suspect_rows(values)
        kept[:] = [(self.columns, sample(self.columns), suspect), *kept[: _MOST_KEPT - 1]]
        return suspect

    def _suspect_rows(self, values: NDArray[Any]) -> Bools:
        if not self.mapping.is_identity:
            total = values @ np.ones(values.shape[1], _float_type(values))
            return ~np.isfinite(total) | (total == 0)
        limits, suspect = fill_limits(self.radiance_unit, self.thermal), np.empty(len(values), bool)
        for batch in _batches(len(values), values):
            part = values[batch].astype(_float_type(values), copy=False)
            suspect[batch] = limits.doubtful_rows(part)
        return suspect

    def incomplete(
        self, values: NDArray[Any], suspect: Bools
    ) -> Iterator[tuple[Ints, NDArray[Any], Bools]]:
        """Yield batches of the suspect spectra: rows, values with 0 where missing, and that mask.

        Where a batch shares one mask, as the pixels of a cube do, the mask has a single row.
        """
        index = np.flatnonzero(suspect)
        for batch in _batches(len(index), values):
            part = values[index[batch]].astype(_float_type(values), copy=False)
            if self.mapping.is_identity:
                part = screened(part, self.radiance_unit, thermal=self.thermal)
            elif isinstance(self.mapping.basis, Components) and len(values) > 1:
                part = _without_unwritten(part)
            missing = ~np.isfinite(part)
            if missing.any():
                np.copyto(part, 0, where=missing)
                yield index[batch], part, missing[:1] if (missing == missing[0]).all() else missing


def weighted_sums(spectra: Spectra, channels: slice, matrix: Floats) -> Any:
    """Return ``radiance[..., channels] @ matrix``, with NaN where one is missing; lazy for dask."""
    weights = StoredWeights.of([(channels, matrix)], channel_map(spectra), spectra.radiance_unit)
    stored = on_channels(spectra.coefficients.variable, weights.columns)
    return mapped_rows(stored, weights, matrix.shape[1], float)


def _without_unwritten(scores: NDArray[Any]) -> NDArray[Any]:
    """Return scores with NaN for a row of zeros, which would otherwise give the mean spectrum."""
    unwritten = ~scores.any(axis=1, keepdims=True) & (scores.shape[1] > 3)
    if unwritten.any():
        warn("scores that are all exact zeros, as unwritten data are, are taken as missing")
    return np.where(unwritten, np.float32("nan"), scores)


def _float_type(values: NDArray[Any]) -> np.dtype[np.floating[Any]]:
    return np.dtype(np.float32 if values.itemsize <= 4 else np.float64)


def _batches(count: int, values: NDArray[Any], factor: int = 1) -> list[slice]:
    size = factor * max(16, _BATCH_BYTES // max(values.shape[1] * max(values.itemsize, 4), 1))
    return [slice(start, start + size) for start in range(0, count, size)]
