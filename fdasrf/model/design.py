"""One band's collocations as the rows of a regression."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.covariates import Covariate, effect_table
from fdasrf.model.features import BandSpectra
from fdasrf.model.labels import Labels
from fdasrf.model.scale import KelvinScale
from fdasrf.model.terms import ImagerTerm, Prior, Scenes, checked_priors

CONSTANT, RADIANCE = 0, 1
# The values in a block of rows: 16 MB. A table of one block is kept.
BLOCK_VALUES = 2**21
# The step, as a share of the mean radiance, over which a column's slope is taken.
_STEP = 1e-4
_SLOPE_ROWS = 512


@dataclass(frozen=True, eq=False)
class Pairs:
    """One band's collocations, without their spectra. Radiances are in the sounder's unit.

    Attributes
    ----------
    rows : ndarray
        Their ascending numbers among all the collocations of the study.
    imager, sounder : ndarray
        The two band radiances.
    scores : ndarray
        The other features of each spectrum; none if the pairs came convolved.
    spread : ndarray or None
        The imager's standard deviation within the footprint, or if `stated` the user's noise.
    """

    rows: Ints
    imager: Floats
    sounder: Floats
    scores: NDArray[np.float32]
    spread: Floats | None
    stated: bool
    labels: Labels

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, which: Any) -> Pairs:
        """Return some of them."""
        arrays = (values[which] for values in (self.rows, self.imager, self.sounder, self.scores))
        spread = None if self.spread is None else self.spread[which]
        return Pairs(*arrays, spread, self.stated, self.labels.take(which))  # type: ignore[call-arg, arg-type]


class Design:
    """The regressors of some pairs.

    A row is t = (1, band radiance less its mean, scores); then, if the response varies between
    collocations, the first `varying` of t times each of the row's `mixing` weights; then the
    imager's columns; and last the imager less the sounder.

    Attributes
    ----------
    priors, places : mapping
        Each of the imager's parameters or sets of random effects: its prior, and its columns.
    held : collection of str
        Those that are kept at zero. They are summed all the same, so that a need for them shows.
    changed : ndarray or None
        Each band radiance through a response that varies, once that is roughly known. The
        covariates' gains act on it.
    blocks : list of ndarray
        The columns of t, and of each of its multiples.
    shares : ndarray
        The mean of the `mixing` weights.
    slopes : ndarray
        The mean derivative of each of the imager's columns by the band radiance. It carries the
        sounder's noise, and any change of the response, into that column.
    """

    def __init__(
        self,
        pairs: Pairs,
        scale: KelvinScale,
        terms: Sequence[ImagerTerm],
        assumptions: Assumptions,
        *,
        held: Collection[str] = (),
        spectra: BandSpectra | None = None,
        mixing: Floats | None = None,
        varying: int = 0,
        changed: Floats | None = None,
    ) -> None:
        self.pairs, self.assumptions, self.held, self.spectra = pairs, assumptions, held, spectra
        self.changed = changed
        self.terms = [term.prepared(pairs.labels) for term in terms]
        self.scale, self.mixing = scale.about(float(pairs.sounder.mean())), mixing
        self.scenes = Scenes(
            pairs.sounder, pairs.labels, self.scale, float(pairs.sounder.var()), assumptions
        )
        sizes = [2 + pairs.scores.shape[1], *[varying] * (0 if mixing is None else mixing.shape[1])]
        self.size = sum(sizes)
        self.blocks = np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        self.shares = np.ones(1) if mixing is None else np.nanmean(mixing, axis=0)
        self.priors: dict[str, Prior] = {}
        self.places: dict[str, slice] = {}
        for term in self.terms:
            for name, prior in checked_priors(term, term.priors(self.scenes)).items():
                if name in self.priors:
                    raise InputError(f"two terms have a parameter {name}; rename or drop one")
                self.priors[name] = prior
                self.places[name] = slice(self.size, self.size + np.size(prior.sigma))
                self.size = self.places[name].stop
        self.slopes = self._slopes()

    def _slopes(self) -> Floats:
        labels = self.pairs.labels.take(slice(None, None, 1 + len(self.pairs) // _SLOPE_ROWS))
        mean, step = np.full(labels.size, self.scale.radiance), _STEP * self.scale.radiance
        change = self.imager_columns(mean + step, labels) - self.imager_columns(mean - step, labels)
        slopes = np.nan_to_num(change).mean(axis=0) / (2 * step)
        for name, prior in self.priors.items():
            # Random effects have a mean of zero, so that only the sample would give them a slope.
            slopes[self.places[name]] *= not np.ndim(prior.sigma)
        return slopes

    @property
    def radiance(self) -> Floats:
        """The coefficients that give the sounder's band radiance."""
        return np.r_[self.scale.radiance, 1.0, np.zeros(self.size - 2)]

    def centred(self, coefficients: Floats) -> Floats:
        """Return coefficients of (1, band radiance, scores), in the first axis, as those of t."""
        centred = coefficients.copy()
        centred[CONSTANT] += self.scale.radiance * coefficients[RADIANCE]
        return centred

    def imager_columns(
        self,
        radiance: Floats,
        labels: Labels,
        out: Floats | None = None,
        changed: Floats | None = None,
    ) -> Floats:
        """Return rows that hold only the imager's columns, or fill those in to `out`."""
        scenes = replace(self.scenes, radiance=radiance, labels=labels)
        out, lacking = (
            np.zeros((len(radiance), self.size)) if out is None else out,
            set(self.places),
        )
        for term in self.terms:
            own = changed if changed is not None and isinstance(term, Covariate) else radiance
            for name, values in term.columns(replace(scenes, radiance=own)).items():
                try:
                    out[:, self.places[name]] = values if np.ndim(values) == 2 else np.c_[values]
                except (KeyError, ValueError):
                    raise InputError(
                        f"the column {name} of the term {term.name} needs a prior of that name, "
                        "and one value for each scene"
                    ) from None
                lacking.discard(name)
        if lacking:
            raise InputError(
                f"the parameter {min(lacking)} has a prior, but no term gives a column"
            )
        return out

    def table(self, rows: Any) -> Floats:
        """Return some rows. One in which a term has no value is all zeros."""
        if len(self.pairs) * self.size > 2 * BLOCK_VALUES:
            return self._table(rows)
        return self._whole[rows].copy() if isinstance(rows, slice) else self._whole[rows]

    @cached_property
    def _whole(self) -> Floats:
        return self._table(slice(None))

    def _table(self, rows: Any) -> Floats:
        pairs, width = self.pairs.take(rows), len(self.blocks[0])
        table = np.empty((len(pairs), self.size + 1))
        table[:, CONSTANT], table[:, RADIANCE] = 1.0, pairs.sounder - self.scale.radiance
        table[:, 2:width], table[:, -1] = pairs.scores, pairs.imager - pairs.sounder
        if self.mixing is not None:
            multiples = self.mixing[rows][:, :, None] * table[:, None, : len(self.blocks[1])]
            table[:, width : self.blocks[-1][-1] + 1] = multiples.reshape(len(table), -1)
        changed = None if self.changed is None else self.changed[rows]
        self.imager_columns(pairs.sounder, pairs.labels, table, changed)
        table[~np.isfinite(table @ np.ones(self.size + 1))] = 0.0
        return table

    def tables(self, rows: Ints | None = None) -> Iterator[tuple[Any, Floats]]:
        """Yield the given rows, or all, in blocks: each one's positions, and its table."""
        count, step = len(self.pairs if rows is None else rows), max(BLOCK_VALUES // self.size, 256)
        for start in range(0, count, step):
            own = slice(start, start + step) if rows is None else rows[start : start + step]
            yield own, self.table(own)

    def predicted(self, coefficients: Floats) -> Floats:
        """Return every row times some coefficients, or times each column of them."""
        return np.concatenate([table[:, :-1] @ coefficients for _, table in self.tables()])

    def noise_in_rows(self) -> Floats:
        """Return, for t and for each of its multiples, how the features' noise enters a row."""
        into = np.zeros((len(self.blocks), self.size, len(self.blocks[0]) - 1))
        for block, columns in zip(into, self.blocks, strict=True):
            block[columns[1:]] = np.eye(len(columns) - 1, block.shape[1])
        into[0, :, 0] += self.slopes
        return into

    def effects(self, values: Floats, errors: Floats) -> dict[str, xr.Dataset]:
        """Return each covariate's effect, from the columns' coefficients and independent errors."""
        return {
            term.name: effect_table(term, self.scenes, self.places, values, errors)
            for term in self.terms
            if isinstance(term, Covariate) and f"offset along {term.name}" not in self.held
        }
