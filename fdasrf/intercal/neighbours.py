"""Which of an imager's pixels lie near each footprint, on a sphere.

Pixels that are neighbours in an image are neighbours on the ground. So small tiles of the image
are indexed instead of its pixels, each by a sphere that holds it, and the answer is still exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from fdasrf.core.arrays import Floats, Ints
from fdasrf.intercal.geometry import on_earth, unit_vectors

_TILE = 4
_BATCH_PIXELS = 2**19
_TREE = {"balanced_tree": False, "compact_nodes": False}


@dataclass(frozen=True, eq=False)
class Outlines:
    """Footprints on the unit sphere: circles, or with `axes` ellipses.

    ``axes[footprint, 2, 3]`` holds the directions of the major and the minor axis, each divided by
    how much the circle is stretched along it. A distance is the chord in the unstretched circle.
    """

    centres: Floats
    axes: Floats | None = None

    def take(self, rows: Any) -> Outlines:
        """Return some of the footprints."""
        return Outlines(self.centres[rows], None if self.axes is None else self.axes[rows])

    @property
    def stretch(self) -> Floats:
        """Each footprint's major axis, over the diameter of its circle."""
        if self.axes is None:
            return np.ones(len(self.centres))
        return 1 / np.linalg.norm(self.axes[:, 0], axis=1)

    def squares(self, footprint: Ints, vectors: Floats) -> Floats:
        """Return the squared distances of ``vectors[row, pixel]`` from each row's footprint."""
        offsets = vectors - self.centres[footprint, None]
        if self.axes is not None:
            offsets = offsets @ self.axes[footprint].swapaxes(1, 2)
        return np.einsum("tpk,tpk->tp", offsets, offsets)


def _by_tile(reduce: np.ufunc, image: NDArray[Any], size: int) -> NDArray[Any]:
    for _ in range(2):
        reduced = image[::size].copy(order="K")
        for offset in range(1, size):
            part = image[offset::size]
            reduce(reduced[: len(part)], part, out=reduced[: len(part)])
        image = reduced.T
    return image


class PixelIndex:
    """An image's pixels, by place. Pixels are numbered as in the flattened image.

    Only the latitudes from `south` to `north` are indexed.
    """

    def __init__(
        self, latitude: NDArray[Any], longitude: NDArray[Any], south: float, north: float
    ) -> None:
        # A list of pixels may be in any order, so each is a tile of its own.
        self._size = _TILE if latitude.ndim == 2 and min(latitude.shape) > 1 else 1
        self._latitude, self._longitude = np.atleast_2d(latitude, longitude)
        self._shape = self._latitude.shape
        low, high, west, east = (
            _by_tile(reduce, image, self._size)
            for image in (self._latitude, self._longitude)
            for reduce in (np.fmin, np.fmax)
        )
        rows, columns = np.nonzero((high >= south) & (low <= north))
        self._corners = rows * self._size, columns * self._size
        low, high, west, east = (v[rows, columns].astype(float) for v in (low, high, west, east))
        with np.errstate(invalid="ignore"):
            regular = on_earth(low, west) & on_earth(high, east) & (east - west < 10)
            middle = (low + high) / 2
            centres = unit_vectors(middle, (west + east) / 2)
            widest = np.cos(np.radians(np.clip(0, low, high)))
            radii = np.radians(np.hypot(high - low, (east - west) * widest)) / 2
        # Tiles at the date line, a pole or the edge of the disk are measured pixel by pixel.
        irregular = np.flatnonzero(~regular)
        for part in np.array_split(irregular, 1 + len(irregular) * self._size**2 // _BATCH_PIXELS):
            vectors = self._tiles(part)[1]
            with np.errstate(invalid="ignore"):
                centres[part] = np.nansum(vectors, 1) / np.isfinite(vectors).sum(axis=1)
            radii[part] = np.fmax.reduce(np.linalg.norm(vectors - centres[part, None], axis=2), 1)
        self._radii = radii + 1e-12
        # A tree's search radius is set by its largest tile, so there is one for each size octave.
        known = np.flatnonzero(np.isfinite(radii))
        typical = max(float(np.median(radii[known][::17])), 1e-5) if len(known) else 1.0
        octave = np.log2(np.maximum(radii[known] / typical, 1)).round().astype(int)
        groups = [known[octave == value] for value in np.flatnonzero(np.bincount(octave))]
        self._trees = [(tiles, cKDTree(centres[tiles], 32, **_TREE)) for tiles in groups]

    def _vectors(self, row: Ints, column: Ints) -> Floats:
        """Return pixels' unit vectors; NaN off the image or off the Earth."""
        inside = (row >= 0) & (row < self._shape[0]) & (column >= 0) & (column < self._shape[1])
        place = row.clip(0, self._shape[0] - 1), column.clip(0, self._shape[1] - 1)
        latitude, longitude = self._latitude[place], self._longitude[place]
        known = inside & on_earth(latitude, longitude)
        return unit_vectors(np.where(known, latitude, np.nan), np.where(known, longitude, 0))

    def _tiles(self, tiles: Ints) -> tuple[Ints, Floats]:
        """Return the numbers and unit vectors of pixels, as [tile, pixel]."""
        down, right = np.divmod(np.arange(self._size**2), self._size)
        row, column = self._corners[0][tiles, None] + down, self._corners[1][tiles, None] + right
        return row * self._shape[1] + column, self._vectors(row, column)

    def within(self, points: Outlines, reach: float) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Yield (point, pixel, chord) for all pairs within the chord `reach`, a batch at a time.

        Points ascend, and all pairs of one point are in one batch.
        """
        # The ground curves away from an ellipse's plane, so its chords are a little longer.
        tree, longest = cKDTree(points.centres, **_TREE), 1.01 * reach * points.stretch
        found = [np.empty((2, 0), np.intp)]
        for tiles, others in self._trees:
            radii = self._radii[tiles]
            farthest = longest.max() + radii.max()
            near = tree.sparse_distance_matrix(others, farthest, output_type="ndarray")
            near = near[near["v"] <= longest[near["i"]] + radii[near["j"]]]
            found.append(np.array([near["i"], tiles[near["j"]]]))
        pairs = np.concatenate(found, axis=1)
        pairs = pairs[:, np.argsort(pairs[0], kind="stable")]
        cuts = np.searchsorted(pairs[0], pairs[0, :: _BATCH_PIXELS // self._size**2])
        for point, tile in np.split(pairs, np.unique(cuts)[1:], axis=1):
            pixels, vectors = self._tiles(tile)
            squares = points.squares(point, vectors)
            which, member = np.nonzero(squares <= reach**2)
            if len(which):
                yield point[which], pixels[which, member], np.sqrt(squares[which, member])

    def overhangs(self, points: Outlines, point: Ints, pixel: Ints, reach: float) -> Ints:
        """Return the points whose outline has room for a pixel past the image's edge.

        `point` and `pixel` are the pairs within `reach`. An edge at which the image continues,
        as a global grid does at the date line, does not count.
        """
        cut = [np.empty(0, np.intp)]
        row, column = np.divmod(pixel, self._shape[1])
        for down, right in [(0, 1), (0, -1), (1, 0), (-1, 0)] * (self._size > 1):
            place = (
                (row + down).clip(0, self._shape[0] - 1),
                (column + right).clip(0, self._shape[1] - 1),
            )
            there = on_earth(self._latitude[place], self._longitude[place])
            last = np.flatnonzero(~there | ((place[0] == row) & (place[1] == column)))
            own = self._vectors(row[last], column[last])
            step = own - self._vectors(row[last] - down, column[last] - right)
            inside = points.squares(point[last], (own + step)[:, None])[:, 0] <= reach**2
            if inside.any():
                near = np.isin(point, point[last[inside]])
                apart, _ = cKDTree(self._vectors(row[near], column[near])).query(
                    (own + step)[inside]
                )
                cut.append(point[last[inside]][apart > 0.75 * np.linalg.norm(step[inside], axis=1)])
        return np.concatenate(cut)
