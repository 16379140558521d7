"""The part of a band that a sounder's channels miss, predicted by functional regression."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.basis import BSplineBasis, merged_breaks
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.grid import Grid, grid_of
from fdasrf.core.metrics import band_limits
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.screening import screened
from fdasrf.core.spectra import Spectra, channel_map, check_spectra, with_coefficients
from fdasrf.core.spectra_blocks import mapped_rows, row_blocks
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.unread import on_channels
from fdasrf.intercal.gap_regression import GapRegression
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.convolution import (
    MIN_COVERAGE,
    NEGLIGIBLE_SHARE,
    BandFunctions,
    band_dataset,
    band_weights,
    convolve,
)
from fdasrf.radiometry.design import Channels, Functions, channel_quadrature, channel_weights
from fdasrf.radiometry.planck import FACTOR, PARTLY, band_planck
from fdasrf.radiometry.sunlight import Solar, Sunlight, sunlight_for
from fdasrf.radiometry.weighted_sums import Block, StoredWeights, relative, span

# Three for each fold of the cross-validation.
_LEAST_SPECTRA = 30
# Knots lie at least this many channels apart, so that the two sounders' line shapes matter little.
_KNOT_CHANNELS = 6
_MOST_FUNCTIONS = 200
# The predictors extend past the band by its width, and by at least this fraction of its centre.
_REACH = 0.15
_SAMPLE = 500
# Spectra are unlike the training set if their uncertainty is this multiple of the held-out error.
# There is a warning if that holds for more than this fraction of them.
_UNLIKE, _MANY = 2.0, 0.05
# The filled part's uncertainty, in K or in % of a solar band, from which it matters for
# calibration, and from which the band is of no use for it.
_MATTERS, _LARGE = {"K": 0.02, "%": 0.2}, {"K": 1.0, "%": 2.0}


@dataclass(frozen=True, eq=False)
class LinearFill:
    """The filled part of a band radiance: ``spectrum[channels] @ weights + offset``.

    `share` is the part of ∫f that it stands for, and `error` its RMS error on held-out spectra.
    """

    channels: slice
    weights: Floats
    offset: float
    share: float
    error: float


@dataclass(frozen=True, eq=False)
class _BandFill:
    """One band's filling.

    The `weights` give the measured part of the band radiance, and then the spectrum's B-spline
    moments, on which the missing part is regressed. `share` and `signed_share` are the fractions of
    ∫|f| and of ∫f that are filled, and `coverage` that of ∫|f| that is measured.
    """

    srf: SRF
    radiance_unit: str
    share: float
    signed_share: float
    coverage: float
    weights: Sequence[Block]
    regression: GapRegression

    def predict(self, sums: Floats) -> Floats:
        """Return ``[spectrum, 2]``: the band radiance, and the uncertainty of its filled part."""
        missing, factor = self.regression.predict(sums[:, 1:])
        radiance, known = sums[:, 0] + missing, np.isfinite(factor)
        if not known.all():
            cause = "channels that gap filling needs are missing, so the radiance is NaN"
            warn(cause, band=self.srf.name, detail=f"{(~known).sum()} of {len(known)} spectra")
        if known.any():
            self._warn_of_uncertainty(float(radiance[known].mean()), factor[known])
        return np.c_[radiance, self.regression.error * factor]

    def _warn_of_uncertainty(self, radiance: float, factor: Floats) -> None:
        """Warn where the uncertainty, at the scenes' mean `radiance`, is large or has grown."""
        unit, step = "%", abs(radiance) / 100
        if radiance > 0 and is_thermal(self.srf, self.radiance_unit):
            planck = band_planck(self.srf, self.radiance_unit)
            unit, step = "K", float(planck.slope(planck.temperature(radiance)))
        size = self.regression.error * factor / max(step, 1e-300)
        unlike = (factor > _UNLIKE) & (size > _MATTERS[unit])
        if unlike.mean() > _MANY:
            warn(
                "gap filling was trained on other scenes than these, and may be off by more than "
                "its stated uncertainty; train it on real spectra like them",
                band=self.srf.name,
                detail=f"{unlike.sum()} of {len(unlike)} spectra, "
                f"about {np.median(size[unlike]):.2g} {unit}",
            )
        elif np.median(size) > _LARGE[unit]:
            warn(
                "the filled part is very uncertain for these scenes; train on scenes more like "
                "them, or leave the band out",
                band=self.srf.name,
                detail=f"{self.share:.0%} filled, about {np.median(size):.2g} {unit}",
            )


@dataclass(frozen=True, repr=False, eq=False)
class GapFilling:
    """Regressions for `fdasrf.convolve`'s ``gap_filling``; made by `train_gap_filling`.

    Attributes
    ----------
    sources : tuple of Path
        The files of the training spectra.
    """

    _axis: Floats
    _radiance_unit: str
    # Each band that was trained for; None where there is nothing to fill.
    _fills: Mapping[SRF, _BandFill | None]
    sources: tuple[Path, ...]
    _sunlight: Sunlight | None = None

    @property
    def share(self) -> dict[str, float]:
        """For each band that is filled, the share of ∫|f| that is predicted."""
        return {srf.name: fill.share for srf, fill in self._fills.items() if fill}

    @property
    def error(self) -> dict[str, float]:
        """For each band that is filled, the RMS error of its radiance on held-out spectra."""
        return {srf.name: fill.regression.error for srf, fill in self._fills.items() if fill}

    def _fill(self, srf: SRF, spectra: Spectra) -> _BandFill | None:
        same = np.array_equal(spectra.axis, self._axis)
        if not same or spectra.radiance_unit != self._radiance_unit:
            raise InputError("gap filling was trained for other channels or units; train it again")
        for band in srf, *as_set(srf).values():
            if band in self._fills:
                return self._fills[band]
        raise InputError(f"gap filling was not trained for this band {srf.name}; train it")

    def linear(self, srf: SRF, spectra: Spectra) -> LinearFill | None:
        """Return a band's filled part as weights on the channels; None if nothing is filled."""
        if (fill := self._fill(srf, spectra)) is None:
            return None
        fit = fill.regression
        channels, matrix = _side_by_side(fill.weights)
        weights = matrix[:, 1:] @ fit.slopes
        return LinearFill(channels, weights, fit.intercept, fill.signed_share, fit.error)

    def check(self, spectra: Spectra, srf: SRF) -> float:
        """Return the factor, from 1, by which a band's `error` grows for the first 500 spectra.

        There is a warning if they are unlike the training spectra.
        """
        if (fill := self._fill(srf, spectra)) is None:
            return 1.0
        std = fill.predict(_complete_sums(first_spectra(spectra), fill.weights))[:, 1]
        rms = np.sqrt(np.mean(std**2)) if len(std) else 0.0
        return float(rms / fill.regression.error) if rms > fill.regression.error else 1.0

    def convolve(
        self, spectra: Spectra, bands: SRFSet, min_coverage: float, solar: Solar
    ) -> xr.Dataset:
        """Return the plain integral of the measured part of each band, plus the filled part."""
        if sunlight_for(spectra, solar) != self._sunlight:
            raise InputError("gap filling was trained with another solar=; give both the same")
        filled = {name: fill for name, band in bands.items() if (fill := self._fill(band, spectra))}
        with collect_doubts():
            parts = {name: _filled(spectra, fill) for name, fill in filled.items()}
            if plain := [name for name in bands if name not in filled]:
                out = convolve(
                    spectra,
                    bands.select(*plain),
                    min_coverage=min_coverage,
                    correct_line_shape=False,
                    solar=solar,
                )
                out["radiance_fill_std"] = 0 * out["radiance"]
                if FACTOR in out.coords:
                    parts = {name: _as_whole(part) for name, part in parts.items()}
                parts |= {name: out.sel(band=[name]) for name in plain}
        rules: dict[str, Any] = {"coords": "minimal", "compat": "override", "join": "override"}
        out = xr.concat([parts[name] for name in bands], "band", **rules)
        text = "standard uncertainty of the band radiance, from gap filling"
        out["radiance_fill_std"].attrs = {"long_name": text, "units": spectra.radiance_unit}
        attrs = {"long_name": "share of the response that is predicted", "units": "1"}
        shares = [filled[name].share if name in filled else 0.0 for name in bands]
        return out.assign(filled_share=("band", shares, attrs))

    def __repr__(self) -> str:
        parts = [f"{n} {s:.1%} filled, error {self.error[n]:.2g}" for n, s in self.share.items()]
        return f"<GapFilling: {'; '.join(parts) or 'nothing to fill'}>"


def _filled(spectra: Spectra, fill: _BandFill) -> xr.Dataset:
    both = _mapped_sums(spectra, fill.weights, fill.predict, 2)
    radiance = both[..., :1]
    out = band_dataset(spectra, [fill.srf.name], radiance, np.full_like(radiance, fill.coverage))
    return out.assign(radiance_fill_std=(out["radiance"].dims, both[..., 1:]))


def _as_whole(out: xr.Dataset) -> xr.Dataset:
    """Mark a filled band as wholly covered, to match the coordinates of partly covered ones."""
    ones = xr.ones_like(out["radiance"].variable)
    return out.assign_coords({FACTOR: (ones.dims, ones.data), PARTLY: ("band", [False])})


def train_gap_filling(
    complete: Spectra | Components,
    srf: SRF | SRFSet | Sequence[SRF | SRFSet],
    gapped: Spectra,
    *,
    solar: Solar = "auto",
) -> GapFilling:
    """Learn to predict the part of each band that a sounder's channels miss.

    The missing part of the band integral is regressed on the spectrum around it, expanded in
    B-splines, with a ridge penalty chosen by cross-validation.

    Parameters
    ----------
    complete : Spectra or Components
        Training spectra that cover the bands, of scenes as varied as those to be filled. They may
        come from another sounder or from a model. From principal components, simulated spectra
        are drawn.
    srf : SRF, SRFSet or a list of them
        The bands. Those that `gapped` covers are left as they are.
    gapped : Spectra
        The spectra to be filled, or a sample. Gaps are where their axis has no channels, and where
        the first 500 all have NaN.
    solar : str, Spectra or None
        As in `fdasrf.convolve`.

    Returns
    -------
    GapFilling
        For `fdasrf.convolve`. Its ``share`` and held-out ``error`` map band names to numbers.

    Notes
    -----
    With the moments m_k = ∫L·B_k / ∫B_k of the measured spectrum, the missing part is
    ∫_gap L·f / ∫f = a + Σ b_k·m_k. Measured intervals of each spectrum are predicted from the
    rest in the same way. Where their residuals are larger than in the training set,
    ``radiance_fill_std`` grows with the misfit, and there is a warning.
    """
    complete, gapped = training_spectra(complete), check_spectra(gapped)
    # Two sensors may give their bands the same names, so a list may hold several sets.
    sets: Any = srf if isinstance(srf, list | tuple) else [srf]
    bands = [band for item in sets for band in as_set(item).values()]
    scale = _scale(complete, gapped)
    sample, live = first_spectra(gapped), np.arange(len(gapped.axis))
    if sample.basis is None:
        live = live[np.isfinite(sample.coefficients.values).any(axis=0)]
    target = replace(
        Channels.of(gapped, False, solar), grid=grid_of(gapped.axis[live], gapped.unit)
    )
    source = Channels.of(complete, False, target.sunlight)
    fills: dict[SRF, _BandFill | None] = dict.fromkeys(bands)
    with collect_doubts():
        for band in bands:
            seen, seen_in_band = band_weights(band, target).coverage
            trained_in_band = band_weights(band, source).coverage[1]
            if max(trained_in_band, seen_in_band) < MIN_COVERAGE:
                cause = "the training spectra do not cover it either, so it is not filled"
                warn(cause, band=band.name, detail=f"{trained_in_band:.1%}")
            elif trained_in_band >= MIN_COVERAGE and seen < 1 - NEGLIGIBLE_SHARE:
                with located(f"band {band.name}"):
                    fills[band] = _train(band, complete, scale, target, live, sample)
    return GapFilling(gapped.axis, gapped.radiance_unit, fills, complete.sources, target.sunlight)


def _scale(complete: Spectra, gapped: Spectra) -> float:
    """Return the factor from the training spectra's radiance unit to the other's."""
    own, other = (units.find_spectral_unit(s.radiance_unit) for s in (complete, gapped))
    if (complete.unit, complete.medium) == (gapped.unit, gapped.medium):
        if complete.radiance_unit == gapped.radiance_unit:
            return 1.0
        if own and other and (own.per, own.is_radiance) == (other.per, other.is_radiance):
            return own.scale / other.scale
    raise InputError(
        f"the training spectra are in {complete.radiance_unit} against {complete.unit}, the others "
        f"in {gapped.radiance_unit} against {gapped.unit}; convert one set, in one medium"
    )


def first_spectra(spectra: Spectra) -> Spectra:
    """Return, in memory, the first spectra that are not blank: all that training uses."""
    found: list[NDArray[Any]] = []
    for block in row_blocks(spectra.coefficients.variable):
        block = block[np.flatnonzero(np.isfinite(block).any(axis=1))[:_SAMPLE]]
        found.append(screened(block, spectra.radiance_unit) if spectra.basis is None else block)
        if sum(map(len, found)) >= _SAMPLE:
            break
    if not sum(map(len, found)):
        raise InputError("the spectra to be filled have no valid values; check them")
    return with_coefficients(spectra, np.concatenate(found)[:_SAMPLE])


@dataclass(frozen=True, eq=False)
class _BandParts:
    """A response as three functions: where it is measured, is to be filled, and is neither.

    `measured` and `trained` are ``[run, 2]``: the ends of each sounder's runs of channels.
    """

    band: BandFunctions
    measured: Floats
    trained: Floats

    @property
    def breaks(self) -> Floats:
        own = self.band.breaks
        return merged_breaks((own[0], own[-1]), own, self.measured.ravel(), self.trained.ravel())

    @property
    def degree(self) -> int:
        return self.band.degree

    def design(self, x: Floats) -> Floats:
        measured, trained = (
            ((x >= runs[:, :1]) & (x <= runs[:, 1:])).any(axis=0)
            for runs in (self.measured, self.trained)
        )
        parts = np.c_[measured, trained & ~measured, ~trained & ~measured]
        return self.band.curve(x)[:, None] * parts


def _train(
    band: SRF, complete: Spectra, scale: float, target: Channels, live: Ints, sample: Spectra
) -> _BandFill | None:
    """Return a band's filling, for the `live` channels of a `sample` that `target` describes."""
    source, curve = Channels.of(complete, False, target.sunlight), target.aligned(band).expansion
    runs = (
        np.sort(units.convert_axis([run.domain for run in grid.segments], grid.unit, band.unit))
        for grid in (target.grid, source.grid)
    )
    parts = _BandParts(BandFunctions(curve, band_limits(curve)), *runs)
    x, weight = channel_quadrature(parts, band.unit, target)[2:]
    areas, sizes = weight @ parts.design(x), weight @ np.abs(parts.design(x))
    coverage, share, neither = (sizes / sizes.sum()).tolist()
    if share < NEGLIGIBLE_SHARE:
        return None
    if neither > NEGLIGIBLE_SHARE:
        cause = "part of the floor lies outside the training spectra too, and is left out"
        warn(cause, band=band.name, detail=f"{neither:.2g} of the response")
    area, bases = areas[:2].sum(), _predictor_bases(target.aligned(band), source.grid, target.grid)

    def part(channels: Channels, index: int) -> Block:
        own = channel_weights(parts, channels, band.unit)
        return own.channels, own.matrix[:, index : index + 1] / area

    # The part to be predicted is corrected for the line shape of the training spectra.
    training = _trimmed(
        [part(Channels.of(complete, None, target.sunlight), 1), *_moments(bases, source)]
    )
    table = scale * _complete_sums(complete, training)
    if len(table) < _LEAST_SPECTRA:
        raise InputError(
            f"only {len(table)} training spectra are whole around it; give at least "
            f"{_LEAST_SPECTRA}, and better thousands"
        )
    predictors = _trimmed(_moments(bases, target), live)
    nothing = predictors[0][0], 0 * predictors[0][1]
    weights = [*(_trimmed([part(target, 0)], live) if coverage else [nothing]), *predictors]
    moments = _side_by_side(predictors)[1]
    moments /= np.linalg.norm(moments, axis=0)
    examples = _complete_sums(sample, weights)[:, 1:]
    regression = GapRegression.fit(table[:, 1:], table[:, 0], examples, moments.T @ moments)
    return _BandFill(
        band, sample.radiance_unit, share, float(areas[1] / area), coverage, weights, regression
    )


def _predictor_bases(band: SRF, source: Grid, target: Grid) -> list[BSplineBasis]:
    """Return a quadratic B-spline basis on each interval near the band that both grids cover."""
    low, high = np.sort(units.convert_axis(band_limits(band.expansion), band.unit, target.unit))
    reach = max(high - low, _REACH * (low + high) / 2)
    runs = []
    for a in source.segments:
        for b in target.segments:
            ends = max(a.x[0], b.x[0], low - reach), min(a.x[-1], b.x[-1], high + reach)
            step = max(np.median(np.diff(a.x)), np.median(np.diff(b.x)))
            if ends[1] - ends[0] >= _KNOT_CHANNELS * step:
                runs.append((ends, _KNOT_CHANNELS * step))
    if not runs:
        raise InputError("the spectra have no channels near it, so there is nothing to fill from")
    widest = sum(last - first for (first, last), _ in runs) / _MOST_FUNCTIONS
    counts = (max(int((last - first) / max(step, widest)), 1) for (first, last), step in runs)
    pairs = zip(runs, counts, strict=True)
    return [BSplineBasis.on(np.linspace(*ends, count + 1), 2) for (ends, _), count in pairs]


def _moments(bases: Sequence[Functions], channels: Channels) -> Iterator[Block]:
    """Yield the weights of ∫L·B / ∫B for the B-splines B of each basis."""
    for basis in bases:
        weights = channel_weights(basis, channels)
        # The functions that do not vanish at the ends would give single channels a large weight.
        inner = slice(1, -1) if len(basis.breaks) < 5 else slice(2, -2)
        yield weights.channels, (weights.matrix / weights.area)[:, inner]


def _trimmed(blocks: Iterable[Block], live: Ints | None = None) -> list[Block]:
    """Return a block for each function, on the channels where its weight is not negligible.

    If the blocks count only the `live` channels, the results count all.
    """
    trimmed = []
    for channels, matrix in blocks:
        index = np.arange(channels.start, channels.stop) if live is None else live[channels]
        for column in matrix.T:
            kept = np.abs(column) >= 1e-9 * np.abs(column).max(initial=0)
            first, last = index[kept].min(), index[kept].max()
            weights = np.zeros((last + 1 - first, 1))
            weights[index[kept] - first, 0] = column[kept]
            trimmed.append((slice(int(first), int(last) + 1), weights))
    return trimmed


def _side_by_side(blocks: Sequence[Block]) -> Block:
    """Return blocks of one function each as one."""
    channels = span([rows for rows, _ in blocks])
    matrix = np.zeros((channels.stop - channels.start, len(blocks)))
    for column, (rows, weights) in zip(matrix.T, blocks, strict=True):
        column[relative(rows, channels)] = weights[:, 0]
    return channels, matrix


def _mapped_sums(
    spectra: Spectra, weights: Sequence[Block], function: Callable[[Floats], Floats], count: int
) -> Any:
    """Return `count` values for each spectrum, a function of its weighted sums; lazy for dask."""
    sums = StoredWeights.of(weights, channel_map(spectra), spectra.radiance_unit)
    stored = on_channels(spectra.coefficients.variable, sums.columns)
    # In double precision, as the regression amplifies rounding errors.
    return mapped_rows(stored, lambda block: function(sums(block.astype(float))), count, float)


def _complete_sums(spectra: Spectra, weights: Sequence[Block]) -> Floats:
    """Return ``[spectrum, sum]`` for the spectra that have every channel in use."""
    sums = np.asarray(_mapped_sums(spectra, weights, np.asarray, len(weights)))
    return sums[np.isfinite(sums[..., 0])]
