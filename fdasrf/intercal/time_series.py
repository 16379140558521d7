"""A bias over time: its line in each period or running window."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints, sums_by
from fdasrf.core.errors import InputError
from fdasrf.model.design import CONSTANT, RADIANCE
from fdasrf.model.regression import Regression
from fdasrf.model.scale import KelvinScale
from fdasrf.model.shared_errors import SharedErrors

LEAST_PAIRS = 5


@dataclass(frozen=True, eq=False)
class LineSums:
    """The sums that give a weighted line, with a row for each cell, such as a day.

    With t = (1, L − the standard radiance), and d the imager less the sounder:

    Attributes
    ----------
    count : ndarray
        The number of collocations.
    normal, products : ndarray
        Σw·t·tᵀ and Σw·t·d.
    scatter : ndarray
        The covariance of `products`, from noise and from the errors that groups share.
    """

    count: Floats
    normal: Floats
    products: Floats
    scatter: Floats

    @classmethod
    def of(
        cls, regression: Regression, difference: Floats, standard: float, cells: Ints, size: int
    ) -> LineSums:
        """Return the sums of `size` cells, given each collocation's cell; −1 is none."""
        rows, groups, design = regression.kept & (cells >= 0), regression.groups, regression.design
        both, which = np.unique((cells * groups.count + groups.index)[rows], return_inverse=True)
        centred, weight = design.pairs.sounder[rows] - standard, regression.weight[rows]
        columns = np.ones(len(weight)), *(weight * v for v in (1, centred, centred**2))
        columns += tuple(weight * difference[rows] * v for v in (1, centred))
        sums = np.column_stack([sums_by(which, column, len(both)) for column in columns])
        normal = sums[:, [[1, 2], [2, 3]]]
        # The errors of one group's offset and slope, about the standard radiance.
        slopes = np.sqrt(groups.count) * regression.slopes[[CONSTANT, RADIANCE]]
        slopes[0] += (standard - design.scale.radiance) * slopes[1]
        shared = normal @ np.c_[[regression.shared.overpass, 0], slopes]
        scatter = normal + shared @ shared.transpose(0, 2, 1)
        table = np.c_[sums[:, 0], normal.reshape(-1, 4), sums[:, 4:], scatter.reshape(-1, 4)]
        return cls.unpacked(
            np.column_stack([sums_by(both // groups.count, v, size) for v in table.T])
        )

    def packed(self) -> Floats:
        """Return everything as one row of 11 numbers for each cell."""
        matrices = self.normal.reshape(-1, 4), self.products, self.scatter.reshape(-1, 4)
        return np.column_stack([self.count, *matrices])

    @classmethod
    def unpacked(cls, table: Floats) -> LineSums:
        """Return what `packed` stored."""
        normal, scatter = table[:, 1:5].reshape(-1, 2, 2), table[:, 7:].reshape(-1, 2, 2)
        return cls(table[:, 0], normal, table[:, 5:7], scatter)

    def lines(
        self, sets: Iterable[Ints], days: Floats, shared: SharedErrors
    ) -> tuple[Floats, Floats, Floats]:
        """Return the line through each set of cells, its covariance and its count; or NaN.

        Notes
        -----
        The covariance is N⁻¹·S·N⁻¹, for the sums N of `normal` and S of `scatter`. The wander
        adds to S, from the cells' times in `days`.
        """
        sets, days = list(sets), np.floor(days)
        line, covariance, count = (
            np.full((len(sets), *shape), np.nan) for shape in ((2,), (2, 2), ())
        )
        for index, cells in enumerate(sets):
            normal, scatter = self.normal[cells].sum(axis=0), self.scatter[cells].sum(axis=0)
            varied = np.linalg.det(normal) > 1e-9 * normal[0, 0] * normal[1, 1]
            if varied and self.count[cells].sum() >= LEAST_PAIRS:
                alike = np.exp(-np.abs(days[cells, None] - days[cells]) / shared.timescale)
                scatter += (
                    shared.wander**2 * self.normal[cells, 0].T @ alike @ self.normal[cells, 0]
                )
                inverse, count[index] = np.linalg.inv(normal), self.count[cells].sum()
                line[index] = inverse @ self.products[cells].sum(axis=0)
                covariance[index] = inverse @ scatter @ inverse
        return line, covariance, count


def line_figures(
    line: Floats, covariance: Floats, standard: float, scale: KelvinScale, bend: float = 0.0
) -> dict[str, Any]:
    """Return lines as users read them. `line[...]` is the difference at `standard`, and its slope.

    `bend` is what a curve adds to the bias there.
    """
    difference, to_origin = line[..., 0] + bend, np.array([[1, -standard], [0, 1]])
    seen = standard + difference if scale.planck else standard
    origin = to_origin @ covariance @ to_origin.T
    return {
        "bias": scale.difference(standard, difference),
        "bias_std": np.sqrt(covariance[..., 0, 0]) / scale.per_unit_at(seen),
        "offset": line @ to_origin[0],
        "offset_std": np.sqrt(origin[..., 0, 0].clip(0)),
        "slope": 1 + line[..., 1],
        "slope_std": np.sqrt(origin[..., 1, 1].clip(0)),
        "covariance": origin[..., 0, 1],
    }


def daily_sums(stored: xr.Dataset, band: str) -> tuple[NDArray[np.datetime64], LineSums]:
    """Return the days in a stored bias, and the sums that give a band's line over any of them."""
    if not stored.sizes.get("day"):
        raise InputError(
            "this bias has no daily record; make it again, from pairs that have a time"
        )
    table = np.nan_to_num(stored["daily_sums"].sel(band=band).transpose("day", ...).values)
    return stored["day"].values, LineSums.unpacked(table)
