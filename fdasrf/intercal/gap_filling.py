"""The part of a band that a sounder's channels miss, predicted by functional regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.basis import BSplineBasis, merged_breaks
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.grid import Grid, grid_of
from fdasrf.core.line_shape import LineShape
from fdasrf.core.metrics import band_limits
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.screening import screened
from fdasrf.core.spectra import Spectra, check_spectra, with_coefficients
from fdasrf.core.spectra_blocks import row_blocks
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.intercal.gap_regression import GapRegression
from fdasrf.radiometry.band_units import can_convert, is_thermal, needs_srf, to_unit
from fdasrf.radiometry.convolution import FILL_STD, MIN_COVERAGE, NEGLIGIBLE_SHARE, BandGroup
from fdasrf.radiometry.design import BandResponse, Channels, band_weights, channel_weights
from fdasrf.radiometry.planck import band_planck
from fdasrf.radiometry.sunlight import Solar, Sunlight
from fdasrf.radiometry.weighted_sums import StoredWeights, on_rows, weighted_sums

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

    The missing part is regressed on the spectrum's B-spline `moments`, which are weights
    ``[channel, function]``. `share` and `signed_share` are the fractions of ∫|f| and of ∫f that
    are filled, and `coverage` that of ∫|f| that is measured, by the channels `target`: the `live`
    ones of the spectra.
    """

    srf: SRF
    radiance_unit: str
    parts: _BandParts
    target: Channels
    live: Ints
    share: float
    signed_share: float
    coverage: float
    moments: Any
    regression: GapRegression

    def weights(self, line_shape: LineShape | None = None) -> Any:
        """Return the weights of the measured part of the band radiance, and then the `moments`."""
        channels = replace(self.target, line_shape=line_shape)
        measured = self.parts.weights(0, channels, 1 - self.signed_share)
        on_all = on_rows(measured, self.live, self.moments.shape[0])
        return sparse.hstack([on_all, self.moments], format="csc")

    def predict(self, sums: Floats) -> tuple[Floats, Floats]:
        """Return the band radiance and the uncertainty of its filled part, from `weights`' sums."""
        missing, factor = self.regression.predict(sums[:, 1:])
        radiance, known = sums[:, 0] + missing, np.isfinite(factor)
        if not known.all():
            cause = "channels that gap filling needs are missing, so the radiance is NaN"
            warn(cause, band=self.srf.name, detail=f"{(~known).sum()} of {len(known)} spectra")
        if known.any():
            self._warn_of_uncertainty(float(radiance[known].mean()), factor[known])
        return radiance, self.regression.error * factor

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


@dataclass(eq=False)
class _FilledBand:
    """A `BandGroup` of one band, for `fdasrf.convolve`."""

    fill: _BandFill
    sums: StoredWeights

    def results(self, values: NDArray[Any], spectra: Spectra | None) -> dict[str, Floats]:
        radiance, std = self.fill.predict(self.sums(values, spectra))
        coverage = np.full((len(values), 1), self.fill.coverage)
        return {"radiance": radiance[:, None], "coverage": coverage, FILL_STD: std[:, None]}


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

    def _fill(self, srf: SRF, axis: Floats, radiance_unit: str) -> _BandFill | None:
        if not np.array_equal(axis, self._axis) or radiance_unit != self._radiance_unit:
            raise InputError("gap filling was trained for other channels or units; train it again")
        for band in srf, *as_set(srf).values():
            if band in self._fills:
                return self._fills[band]
        raise InputError(f"gap filling was not trained for this band {srf.name}; train it")

    def linear(self, srf: SRF, spectra: Spectra) -> LinearFill | None:
        """Return a band's filled part as weights on the channels; None if nothing is filled."""
        if (fill := self._fill(srf, spectra.axis, spectra.radiance_unit)) is None:
            return None
        fit, rows = fill.regression, fill.moments.indices
        channels = slice(int(rows.min()), int(rows.max()) + 1)
        weights = (fill.moments @ fit.slopes)[channels]
        return LinearFill(channels, weights, fit.intercept, fill.signed_share, fit.error)

    def check(self, spectra: Spectra, srf: SRF) -> float:
        """Return the factor, from 1, by which a band's `error` grows for the first 500 spectra.

        There is a warning if they are unlike the training spectra.
        """
        if (fill := self._fill(srf, spectra.axis, spectra.radiance_unit)) is None:
            return 1.0
        std = fill.predict(_complete_sums(first_spectra(spectra), fill.weights()))[1]
        rms = np.sqrt(np.mean(std**2)) if len(std) else 0.0
        return float(rms / fill.regression.error) if rms > fill.regression.error else 1.0

    def filled(
        self, srf: SRF, channels: Channels, mapping: ChannelMap, radiance_unit: str
    ) -> tuple[float, BandGroup] | None:
        """Return the share of a band that is filled, and what computes it, for `convolve`."""
        if channels.sunlight != self._sunlight:
            raise InputError("gap filling was trained with another solar=; give both the same")
        if (fill := self._fill(srf, channels.grid.axis, radiance_unit)) is None:
            return None
        # In double precision, as the regression amplifies rounding errors.
        sums = StoredWeights(fill.weights(channels.line_shape), mapping, radiance_unit, double=True)
        return fill.share, _FilledBand(fill, sums)

    def __repr__(self) -> str:
        parts = [f"{n} {s:.1%} filled, error {self.error[n]:.2g}" for n, s in self.share.items()]
        return f"<GapFilling: {'; '.join(parts) or 'nothing to fill'}>"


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
    seen, trained = band_weights(bands, target), band_weights(bands, source).band_coverage
    with collect_doubts():
        for index, band in enumerate(bands):
            if max(trained[index], seen.band_coverage[index]) < MIN_COVERAGE:
                cause = "the training spectra do not cover it either, so it is not filled"
                warn(cause, band=band.name, detail=f"{trained[index]:.1%}")
            elif trained[index] >= MIN_COVERAGE and seen.coverage[index] < 1 - NEGLIGIBLE_SHARE:
                with located(f"band {band.name}"):
                    fills[band] = _train(band, complete, scale, target, live, sample)
    return GapFilling(gapped.axis, gapped.radiance_unit, fills, complete.sources, target.sunlight)


def _scale(complete: Spectra, gapped: Spectra) -> float:
    """Return the factor from the training spectra's radiance unit to the other's."""
    own, other = complete.radiance_unit, gapped.radiance_unit
    same_axis = (complete.unit, complete.medium) == (gapped.unit, gapped.medium)
    if same_axis and can_convert(own, other) and not needs_srf(own, other):
        return float(to_unit(np.ones(1), own, other, None)[0])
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

    band: BandResponse
    unit: str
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
        return self.band.design(x) * np.c_[measured, trained & ~measured, ~trained & ~measured]

    def weights(self, part: int, channels: Channels, share: float) -> Any:
        """Return the weights of the mean over one part, times its `share` of the band."""
        own = channel_weights(self, channels, self.unit).matrix[:, [part]]
        return own * (share / (own.sum() or 1))


def _train(
    band: SRF, complete: Spectra, scale: float, target: Channels, live: Ints, sample: Spectra
) -> _BandFill | None:
    """Return a band's filling, for the `live` channels of a `sample` that `target` describes."""
    source, curve = Channels.of(complete, False, target.sunlight), target.aligned(band).expansion
    runs = (
        np.sort(units.convert_axis([run.domain for run in grid.segments], grid.unit, band.unit))
        for grid in (target.grid, source.grid)
    )
    parts = _BandParts(BandResponse(curve), band.unit, *runs)
    measured, hidden = (channel_weights(parts, own, band.unit) for own in (target, source))
    coverage, share, neither = (measured.absolute_area / measured.absolute_area.sum()).tolist()
    if share < NEGLIGIBLE_SHARE:
        return None
    if neither > NEGLIGIBLE_SHARE:
        cause = "part of the floor lies outside the training spectra too, and is left out"
        warn(cause, band=band.name, detail=f"{neither:.2g} of the response")
    signed_share = float(hidden.area[1] / (measured.area[0] + hidden.area[1]))
    bases = _predictor_bases(target.aligned(band), source.grid, target.grid)
    # The part to be predicted is corrected for the line shape of the training spectra.
    predicted = parts.weights(1, replace(source, line_shape=complete.line_shape), signed_share)
    training = sparse.hstack([predicted, _moments(bases, source)], format="csc")
    table = scale * _complete_sums(complete, training)
    if len(table) < _LEAST_SPECTRA:
        raise InputError(
            f"only {len(table)} training spectra are whole around it; give at least "
            f"{_LEAST_SPECTRA}, and better thousands"
        )
    moments = on_rows(_moments(bases, target), live, len(sample.axis))
    gram = (moments.T @ moments).toarray()
    overlap = gram / np.sqrt(np.outer(np.diag(gram), np.diag(gram)))
    return _BandFill(
        srf=band,
        radiance_unit=sample.radiance_unit,
        parts=parts,
        target=target,
        live=live,
        share=share,
        signed_share=signed_share,
        coverage=coverage,
        moments=moments,
        regression=GapRegression.fit(
            table[:, 1:], table[:, 0], _complete_sums(sample, moments), overlap
        ),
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


def _moments(bases: Sequence[BSplineBasis], channels: Channels) -> Any:
    """Return the weights of ∫L·B / ∫B for the B-splines B of each basis."""
    blocks = []
    for basis in bases:
        weights = channel_weights(basis, channels)
        # The functions that do not vanish at the ends would give single channels a large weight.
        inner = slice(1, -1) if len(basis.breaks) < 5 else slice(2, -2)
        blocks.append(weights.matrix[:, inner] @ sparse.diags_array(1 / weights.area[inner]))
    return sparse.hstack(blocks, format="csc")


def _complete_sums(spectra: Spectra, weights: Any) -> Floats:
    """Return ``[spectrum, sum]`` for the spectra that have every channel in use."""
    sums = np.asarray(weighted_sums(spectra, weights, double=True))
    return sums[np.isfinite(sums[..., 0])]
