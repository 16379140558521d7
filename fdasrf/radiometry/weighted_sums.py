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

# Bytes in a batch of spectra. It stays in the processor's cache between the screening and the
# product, yet is large enough for BLAS to use every core.
_BATCH_BYTES = 6 * 2**20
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


def side_by_side(blocks: Sequence[Block], rows: slice) -> Floats:
    """Return blocks as one dense matrix ``[row, function]``, on a range that holds them all."""
    joined = np.zeros((sum(matrix.shape[1] for _, matrix in blocks), rows.stop - rows.start)).T
    first = 0
    for own, matrix in blocks:
        joined[relative(own, rows), first : first + matrix.shape[1]] = matrix
        first += matrix.shape[1]
    return joined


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
        runs: list[tuple[slice, list[Block]]] = []
        for own, matrix in blocks:
            rows = span([runs[-1][0], own]) if runs else own
            if runs and (rows.stop - rows.start <= _BLOCK_WIDTH or own == runs[-1][0]):
                runs[-1] = rows, [*runs[-1][1], (own, matrix)]
            else:
                runs.append((own, [(own, matrix)]))
        return cls(tuple((rows, side_by_side(run, rows)) for rows, run in runs))

    @cached_property
    def used(self) -> Ints:
        """The values that have any weight."""
        rows = [part.start + np.flatnonzero(matrix.any(axis=1)) for part, matrix in self.blocks]
        return np.unique(np.concatenate(rows))

    @cached_property
    def _transposed(self) -> dict[int, list[tuple[slice, NDArray[Any]]]]:
        """The blocks as ``[function, value]``, by the bytes in a float."""
        return {n: [(rows, m.T.astype(f"f{n}")) for rows, m in self.blocks] for n in (4, 8)}

    def product(self, values: NDArray[Any]) -> NDArray[Any]:
        """Return ``values @ matrix`` in the precision of the values, which are native floats."""
        with np.errstate(invalid="ignore", over="ignore"):
            parts = [matrix @ values.T[rows] for rows, matrix in self._transposed[values.itemsize]]
        return np.concatenate(parts).T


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
        sums = np.empty((len(self.offset), len(values))).T
        for rows, valid, missing in self.batches(values):
            sums[rows] = self.matrix.product(valid) + self.offset
            if missing is not None:
                lacking = missing[:, self.matrix.used].any(axis=1, keepdims=True)
                sums[rows] = np.where(lacking, np.nan, sums[rows])
        return sums

    def batches(
        self, values: NDArray[Any], spectra: Spectra | None = None
    ) -> Iterator[tuple[slice | Ints, NDArray[Any], Bools | None]]:
        """Yield batches of spectra: rows, values with 0 where missing, and that mask or None.

        Spectra that miss values may first come among complete ones, as they are, and then again.
        Where a batch shares one mask, as the pixels of a cube do, the mask has a single row.

        Screening takes as long as the sums, and the same spectra often meet many bands. So if the
        values are these columns of `spectra`, the suspect rows are kept for the next call.
        """
        record = spectra if values.size >= _LARGE else None
        known = _kept_screening(record, self.columns) if record else None
        suspect = np.empty(len(values), bool) if known is None else known
        waiting, all_incomplete = np.zeros(len(values), bool), False
        for batch in _batches(len(values), values):
            part = _as_floats(values[batch])
            if not all_incomplete:
                # The product comes first, as it brings the batch into the cache faster.
                yield batch, part, None
                if known is None:
                    suspect[batch] = self._suspect_rows(part)
                if not suspect[batch].all():
                    waiting[batch] = suspect[batch]
                    continue
            valid, missing = self._masked(part, len(values))
            suspect[batch] = True
            all_incomplete = missing is not None and bool(missing.any(axis=1).all())
            yield batch, valid, missing
        index = np.flatnonzero(waiting)
        for batch in _batches(len(index), values):
            yield index[batch], *self._masked(_as_floats(values[index[batch]]), len(values))
        if record and known is None:
            kept = _screenings.setdefault(record, [])
            kept[:] = [(self.columns, _sample(record, self.columns), suspect), *kept[:_MOST_KEPT]]

    def _suspect_rows(self, values: NDArray[Any]) -> Bools:
        if self.mapping.is_identity:
            return fill_limits(self.radiance_unit, self.thermal).doubtful_rows(values)
        with np.errstate(invalid="ignore", over="ignore"):
            total = values @ np.ones(values.shape[1], values.dtype)
        return ~np.isfinite(total) | (total == 0)

    def _masked(self, part: NDArray[Any], total: int) -> tuple[NDArray[Any], Bools | None]:
        """Screen a part of `total` spectra, for `batches`."""
        if self.mapping.is_identity:
            part = screened(part, self.radiance_unit, thermal=self.thermal)
        elif isinstance(self.mapping.basis, Components) and total > 1:
            part = _without_unwritten(part)
        valid = np.isfinite(part)
        if valid.all():
            return part, None
        missing, part = ~(valid[:1] if (valid == valid[0]).all() else valid), part.copy()
        np.copyto(part, 0, where=missing)
        return part, missing


def weighted_sums(spectra: Spectra, channels: slice, matrix: Floats) -> Any:
    """Return ``radiance[..., channels] @ matrix``, with NaN where one is missing; lazy for dask."""
    weights = StoredWeights.of([(channels, matrix)], channel_map(spectra), spectra.radiance_unit)
    stored = on_channels(spectra.coefficients.variable, weights.columns)
    return mapped_rows(stored, weights, matrix.shape[1], float)


def _kept_screening(spectra: Spectra, columns: slice) -> Bools | None:
    """Return the suspect spectra that were found on a range that includes `columns`, or None.

    The user may refill the array, so a result holds only while a sample of it is unchanged.
    """
    for screened_on, sample, suspect in _screenings.get(spectra, ()):
        if span([screened_on, columns]) == screened_on and _sample(spectra, screened_on) == sample:
            return suspect
    return None


def _sample(spectra: Spectra, columns: slice) -> Any:
    """Return one value of each spectrum, as bytes."""
    return spectra.coefficients.data[..., (columns.start + columns.stop) // 2].tobytes()


def _without_unwritten(scores: NDArray[Any]) -> NDArray[Any]:
    """Return scores with NaN for a row of zeros, which would otherwise give the mean spectrum."""
    unwritten = ~scores.any(axis=1, keepdims=True) & (scores.shape[1] > 3)
    if unwritten.any():
        warn("scores that are all exact zeros, as unwritten data are, are taken as missing")
    return np.where(unwritten, np.float32("nan"), scores)


def _as_floats(values: NDArray[Any]) -> NDArray[Any]:
    """Return values as native floats, of single precision if they have up to four bytes."""
    return values.astype(np.float32 if values.itemsize <= 4 else np.float64, copy=False)


def _batches(count: int, values: NDArray[Any]) -> list[slice]:
    size = max(16, _BATCH_BYTES // max(values.shape[1] * max(values.itemsize, 4), 1))
    return [slice(start, start + size) for start in range(0, count, size)]
