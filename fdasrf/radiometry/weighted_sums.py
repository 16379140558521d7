"""Channel weights applied to the values that spectra store, with missing values left out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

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
_BATCH_BYTES = 4 * 2**20
# Neighbouring functions share one matrix product while together they span this many values.
# Among many, those on the same values do too; for a few, separate products are faster.
_BLOCK_WIDTH, _MANY = 128, 12
# Reflected spectra of up to this many channels are screened whole.
_SCREENED_WHOLE = 4096
# Arrays of fewer values take a millisecond to screen, so their screening is not kept.
_LARGE, _MOST_KEPT = 2**22, 32
_screenings: WeakKeyDictionary[Spectra, list[tuple[slice, bytes, Bools]]] = WeakKeyDictionary()


def span(ranges: Sequence[slice]) -> slice:
    """Return the least range that holds all the given ones."""
    return slice(min(part.start for part in ranges), max(part.stop for part in ranges))


def relative(part: slice, whole: slice) -> slice:
    """Return a range as counted from the start of another."""
    return slice(part.start - whole.start, part.stop - whole.start)


def ranges_of(matrix: sparse.csc_array) -> list[slice | None]:
    """Return for each column of a matrix, whose rows are in order, the range of its entries."""
    rows = matrix.indices
    ends = pairwise(matrix.indptr.tolist())
    return [slice(int(rows[a]), int(rows[b - 1]) + 1) if b > a else None for a, b in ends]


def on_rows(matrix: Any, rows: Ints, count: int) -> sparse.csc_array:
    """Return a matrix of `count` rows, of which the ascending `rows` hold those of another."""
    own = sparse.csc_array(matrix).sorted_indices()
    return sparse.csc_array((own.data, rows[own.indices], own.indptr), (count, own.shape[1]))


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


class StoredWeights:
    """Weighted sums of channels, as ``stored @ matrix + offset``.

    Parameters
    ----------
    weights : sparse array
        ``[channel, function]``.
    double : bool
        Whether single-precision values are summed in double precision.

    Attributes
    ----------
    columns : slice
        The stored values that are read. The methods take ``values[spectrum, columns]``.
    """

    def __init__(
        self, weights: Any, mapping: ChannelMap, radiance_unit: str, *, double: bool = False
    ) -> None:
        weights, self.mapping, self._unit = weights.sorted_indices(), mapping, radiance_unit
        self._channels = span([own for own in ranges_of(weights) if own] or [slice(0, 1)])
        self.columns = columns_to_read(mapping, self._channels)
        self.matrix, self.offset = self.stored(weights)
        self._thermal, self._least_bytes = _thermal(mapping, self._channels), 8 if double else 4
        self._limits = fill_limits(radiance_unit, self._thermal)

    def stored(self, weights: Any) -> tuple[Any, Floats]:
        """Return the matrix and the offset for any weights on the same channels."""
        if self.mapping.is_identity:
            return weights, np.zeros(weights.shape[1])
        matrix, offset = self.mapping.weights(weights[self._channels], self._channels)
        rows = np.arange(self.columns.start, self.columns.stop)
        return on_rows(matrix, rows, self.mapping.size), offset

    @cached_property
    def _blocks(self) -> list[tuple[slice, slice, dict[int, NDArray[Any]]]]:
        """The matrix as dense blocks: their values, functions, and entries by the bytes in a float.

        Neighbouring functions share a block where one product is faster than two.
        """
        runs: list[tuple[slice, int]] = []
        many = self.matrix.shape[1] > _MANY
        for index, own in enumerate(ranges_of(self.matrix)):
            last = runs[-1][0] if runs else slice(self.columns.start, self.columns.start + 1)
            rows = span([last, own or last])
            if runs and (
                rows.stop - rows.start <= _BLOCK_WIDTH or not own or (many and own == last)
            ):
                runs[-1] = rows, runs[-1][1]
            else:
                runs.append((own or last, index))
        blocks, matrix = [], self.matrix
        function = np.arange(matrix.shape[1]).repeat(np.diff(matrix.indptr))
        for (rows, first), (_, stop) in pairwise([*runs, (slice(0), matrix.shape[1])]):
            at = slice(matrix.indptr[first], matrix.indptr[stop])
            block = np.zeros((rows.stop - rows.start, stop - first))
            block[matrix.indices[at] - rows.start, function[at] - first] = matrix.data[at]
            entries = {4: block.astype(np.float32), 8: block}
            blocks.append((relative(rows, self.columns), slice(first, stop), entries))
        return blocks

    def _product(self, values: NDArray[Any]) -> NDArray[Any]:
        size = max(values.itemsize, self._least_bytes)
        sums = np.empty((len(values), len(self.offset)), f"f{size}")
        with np.errstate(invalid="ignore", over="ignore"):
            for rows, functions, entries in self._blocks:
                np.matmul(values[:, rows], entries[size], out=sums[:, functions])
        return sums + self.offset if self.offset.any() else sums

    def __call__(self, values: NDArray[Any], spectra: Spectra | None = None) -> Floats:
        """Return the sums; NaN for a spectrum that misses a value which has weight."""
        result = np.empty((len(values), len(self.offset)))
        for rows, sums, missing in self.batches(values, spectra):
            if missing is not None:
                lacking = missing[:, self._used].any(axis=1, keepdims=True)
                sums = np.where(lacking, np.nan, sums)
            result[rows] = sums
        return result

    @cached_property
    def _used(self) -> Ints:
        return np.unique(self.matrix.indices) - self.columns.start

    def of_one(self, spectrum: NDArray[Any]) -> Floats | None:
        """Return the sums of one whole spectrum's channels; None if one in use may be missing."""
        if not self.mapping.is_identity or self._limits.has_fills(spectrum[self.columns]):
            return None
        sums = self._transposed @ spectrum
        return sums + self.offset if np.isfinite(sums).all() else None

    @cached_property
    def _transposed(self) -> Any:
        return self.matrix.T

    def batches(
        self, values: NDArray[Any], spectra: Spectra | None = None
    ) -> Iterator[tuple[slice | Ints, NDArray[Any], Bools | None]]:
        """Yield batches of spectra: their rows, sums over valid values, and missing ones or None.

        Spectra that miss values may first come among complete ones, as they are, and then again.
        Where a batch shares one mask, as the pixels of a cube do, the mask has a single row.

        Screening takes as long as the sums, and the same spectra often meet many bands. So if the
        values are these columns of `spectra`, the suspect rows are kept for the next call.
        """
        record = spectra if values.size >= _LARGE else None
        known = _kept_screening(record, self.columns) if record else None
        suspect = np.ones(len(values), bool) if known is None else known
        size = max(16, _BATCH_BYTES // (values.shape[1] * max(values.itemsize, 4)))
        for start in range(0, len(values), size):
            rows: Any = slice(start, start + size)
            part = values[rows].astype(np.float32 if values.itemsize <= 4 else float, copy=False)
            if not np.isnan(part[0]).any():
                # The product comes first, as it brings the batch into the cache faster.
                yield rows, self._product(part), None
                if known is None:
                    suspect[rows] = self._suspect_rows(part)
                if not (own := suspect[rows]).any():
                    continue
                rows, part = start + np.flatnonzero(own), part[own]
            valid, missing = self._masked(part, len(values))
            yield rows, self._product(valid), missing
        if record and known is None:
            kept = _screenings.setdefault(record, [])
            kept[:] = [(self.columns, _sample(record, self.columns), suspect), *kept[:_MOST_KEPT]]

    def _suspect_rows(self, values: NDArray[Any]) -> Bools:
        if self.mapping.is_identity:
            return self._limits.doubtful_rows(values)
        with np.errstate(invalid="ignore", over="ignore"):
            total = values @ np.ones(values.shape[1], values.dtype)
        return ~np.isfinite(total) | (total == 0)

    def _masked(self, part: NDArray[Any], total: int) -> tuple[NDArray[Any], Bools | None]:
        """Screen a part of `total` spectra, for `batches`."""
        if self.mapping.is_identity:
            part = screened(part, self._unit, thermal=self._thermal)
        elif isinstance(self.mapping.basis, Components) and total > 1:
            part = _without_unwritten(part)
        valid = np.isfinite(part)
        if valid.all():
            return part, None
        missing, part = ~(valid[:1] if (valid == valid[0]).all() else valid), part.copy()
        np.copyto(part, 0, where=missing)
        return part, missing


def weighted_sums(spectra: Spectra, matrix: Any, *, double: bool = False) -> Any:
    """Return ``radiance @ matrix``, with NaN where a channel in use is missing; lazy for dask."""
    weights = StoredWeights(matrix, channel_map(spectra), spectra.radiance_unit, double=double)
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
