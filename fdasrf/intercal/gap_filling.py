"""The part of a band that a sounder misses, predicted by functional regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints, dense
from fdasrf.core.basis import BSplineBasis, gauss_rule, merged_breaks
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
from fdasrf.radiometry.convolution import MIN_COVERAGE, band_dataset, convolve
from fdasrf.radiometry.line_shape import NOTICED_KELVIN, NOTICED_PERCENT
from fdasrf.radiometry.partial import FACTOR, PARTLY
from fdasrf.radiometry.planck import band_planck
from fdasrf.radiometry.weights import Channels, band_quadrature, band_weights, nodes_by_segment

# A smaller share of a band cannot show in a float32 radiance.
_LEAST_SHARE = 1e-6
# Three for each fold of the cross-validation.
_LEAST_SPECTRA = 30
# Knots lie at least this many channels apart, so that the two sounders' line shapes matter little.
_KNOT_CHANNELS = 6
_MOST_FUNCTIONS = 200
# The predictors reach past the band by its own width, and by at least this share of its position.
_REACH = 0.15
_SAMPLE = 500
# Spectra are unlike the training if their uncertainty is this many times the held-out error. That
# is worth a warning if it holds for more than this share of them.
_UNLIKE, _MANY = 2.0, 0.05
# The filled part's uncertainty, in K or in % of a solar band: from where it is noticed, as for the
# line shape, and from where the band is of no use for calibration.
_NOTICED, _LARGE = {"K": NOTICED_KELVIN, "%": NOTICED_PERCENT}, {"K": 1.0, "%": 2.0}


@dataclass(frozen=True, eq=False)
class _Sums:
    """Weighted sums of channels, taken from the values that spectra store."""

    columns: slice
    matrix: Any
    offset: Floats
    # The unit of channels, in which fills are looked for; None for scores and coefficients.
    radiance_unit: str | None

    @classmethod
    def of(cls, spectra: Spectra, channels: slice, weights: sparse.csr_array) -> _Sums:
        mapping = channel_map(spectra)
        if mapping.is_identity:
            return cls(channels, weights, np.zeros(weights.shape[1]), spectra.radiance_unit)
        return cls(mapping.columns(channels), *mapping.weights(dense(weights), channels), None)

    def stored(self, spectra: Spectra) -> xr.Variable:
        """Return the stored values that the sums need."""
        return on_channels(spectra.coefficients.variable, self.columns)

    def __call__(self, block: NDArray[Any]) -> Floats:
        if self.radiance_unit:
            block = screened(block, self.radiance_unit, zeros_missing=True)
        sums = block @ self.matrix + self.offset
        sums[~np.isfinite(sums).all(axis=1)] = np.nan
        return sums

    def of_all(self, spectra: Spectra) -> Floats:
        """Return ``[spectrum, sum]`` for the spectra that have every channel in use."""
        sums = np.concatenate([self(block) for block in row_blocks(self.stored(spectra))])
        return sums[np.isfinite(sums[:, 0])]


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

    ``spectrum[channels] @ matrix`` holds the measured part of the band radiance, then the
    spectrum's B-spline moments, on which the missing part is regressed.
    """

    srf: SRF
    radiance_unit: str
    # The shares of ∫|f| and of ∫f that are filled, and that of ∫|f| that is measured.
    share: float
    signed_share: float
    coverage: float
    channels: slice
    matrix: sparse.csr_array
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
        unlike = (factor > _UNLIKE) & (size > _NOTICED[unit])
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
        weights = fill.matrix @ np.r_[0, fit.slopes]
        return LinearFill(fill.channels, weights, fit.intercept, fill.signed_share, fit.error)

    def check(self, spectra: Spectra, srf: SRF) -> float:
        """Return the factor, from 1, by which a band's `error` grows for the first 500 spectra.

        There is a warning if they are unlike the training spectra.
        """
        if (fill := self._fill(srf, spectra)) is None:
            return 1.0
        sample = first_spectra(spectra)
        std = fill.predict(_Sums.of(sample, fill.channels, fill.matrix).of_all(sample))[:, 1]
        rms = np.sqrt(np.mean(std**2)) if len(std) else 0.0
        return float(rms / fill.regression.error) if rms > fill.regression.error else 1.0

    def convolve(self, spectra: Spectra, bands: SRFSet, min_coverage: float) -> xr.Dataset:
        """Return what `fdasrf.convolve` does, with the gaps filled."""
        filled = {name: fill for name, band in bands.items() if (fill := self._fill(band, spectra))}
        with collect_doubts():
            parts = {name: _filled(spectra, fill) for name, fill in filled.items()}
            if plain := [name for name in bands if name not in filled]:
                out = convolve(
                    spectra,
                    bands.select(*plain),
                    min_coverage=min_coverage,
                    correct_line_shape=False,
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
    sums = _Sums.of(spectra, fill.channels, fill.matrix)
    both = mapped_rows(sums.stored(spectra), lambda block: fill.predict(sums(block)), 2, float)
    radiance = both[..., :1]
    out = band_dataset(spectra, [fill.srf.name], radiance, np.full_like(radiance, fill.coverage))
    return out.assign(radiance_fill_std=(out["radiance"].dims, both[..., 1:]))


def _as_whole(out: xr.Dataset) -> xr.Dataset:
    """Mark a filled band as whole, to stand beside bands that are partly covered."""
    ones = xr.ones_like(out["radiance"].variable)
    return out.assign_coords({FACTOR: (ones.dims, ones.data), PARTLY: ("band", [False])})


def train_gap_filling(
    complete: Spectra | Components, srf: SRF | SRFSet | Sequence[SRF | SRFSet], gapped: Spectra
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

    Returns
    -------
    GapFilling
        For `fdasrf.convolve`. Its ``share`` and held-out ``error`` map band names to numbers.

    Notes
    -----
    With the moments m_k = ∫L·B_k / ∫B_k of the measured spectrum, the missing part is
    ∫_gap L·f / ∫f = a + Σ b_k·m_k. Measured stretches of each spectrum are predicted from the
    rest in the same way. Where they are missed by more than in the training,
    ``radiance_fill_std`` grows with the misfit, and there is a warning.
    """
    complete, gapped = training_spectra(complete), check_spectra(gapped)
    # Two sensors may give their bands the same names, so a list may hold several sets.
    sets: Any = srf if isinstance(srf, list | tuple) else [srf]
    bands = [band for item in sets for band in as_set(item).values()]
    scale = _scale(complete, gapped)
    sample, alive = first_spectra(gapped), np.arange(len(gapped.axis))
    if sample.basis is None:
        alive = alive[np.isfinite(sample.coefficients.values).any(axis=0)]
    target = replace(Channels.of(gapped), grid=grid_of(gapped.axis[alive], gapped.unit))
    source = Channels.of(complete)
    fills: dict[SRF, _BandFill | None] = dict.fromkeys(bands)
    with collect_doubts():
        for band in bands:
            seen, whole = band_weights(band, target), band_weights(band, source)
            if whole.in_band_coverage < MIN_COVERAGE and seen.in_band_coverage < MIN_COVERAGE:
                warn(
                    "the training spectra do not cover it either, so it is not filled",
                    band=band.name,
                    detail=f"{whole.in_band_coverage:.1%}",
                )
            elif whole.in_band_coverage >= MIN_COVERAGE and seen.coverage < 1 - _LEAST_SHARE:
                with located(f"band {band.name}"):
                    fills[band] = _train(band, complete, scale, target, alive, sample)
    return GapFilling(gapped.axis, gapped.radiance_unit, fills, complete.sources)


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
    """Return, in memory, the first spectra that are not blank: all that training looks at."""
    found: list[NDArray[Any]] = []
    for block in row_blocks(spectra.coefficients.variable):
        block = block[np.flatnonzero(np.isfinite(block).any(axis=1))[:_SAMPLE]]
        found.append(screened(block, spectra.radiance_unit) if spectra.basis is None else block)
        if sum(map(len, found)) >= _SAMPLE:
            break
    if not sum(map(len, found)):
        raise InputError("the spectra to be filled have no valid values; check them")
    return with_coefficients(spectra, np.concatenate(found)[:_SAMPLE])


def _on(grid: Grid, u: Floats) -> Bools:
    """Tell which ascending nodes lie over channels."""
    inside = np.zeros(len(u), bool)
    for _, on in nodes_by_segment(grid, u):
        inside[on] = True
    return inside


def _integrals(grid: Grid, u: Floats, mass: Any) -> Floats:
    """Return W, where spectrum @ W is the sum over the nodes `u` of spectrum(u) · `mass`."""
    weights = np.zeros((len(grid.axis), mass.shape[1]))
    for segment, on in nodes_by_segment(grid, u):
        integrals = (segment.basis.design(u[on]).T @ mass[on]).toarray()
        weights[segment.channels] = segment.weights(integrals)
    return weights


def _predictors(band: SRF, source: Grid, target: Grid) -> tuple[Floats, Any]:
    """Return nodes, and each B-spline's share of them, over what both grids cover near the band."""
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
    nodes, masses = [], []
    for ends, spacing in runs:
        knots = np.linspace(*ends, max(int((ends[1] - ends[0]) / max(spacing, widest)), 1) + 1)
        u, weight = gauss_rule(merged_breaks(ends, knots, source.axis, target.axis), 6)
        # The functions that do not vanish at a run's ends would weigh single channels.
        design = BSplineBasis.on(knots, 2).design(u)
        design = design[:, 1:-1] if len(knots) < 5 else design[:, 2:-2]
        mass = sparse.diags_array(weight) @ design
        nodes.append(u)
        masses.append(mass @ sparse.diags_array(1 / mass.sum(axis=0)))
    return np.concatenate(nodes), sparse.block_diag(masses, format="csr")


def _compact(weights: Floats) -> tuple[slice, sparse.csr_array]:
    kept = np.where(np.abs(weights) > 1e-9 * np.abs(weights).max(axis=0), weights, 0)
    rows = np.flatnonzero(kept.any(axis=1))
    channels = slice(int(rows[0]), int(rows[-1]) + 1)
    return channels, sparse.csr_array(kept[channels])


def _train(
    band: SRF, complete: Spectra, scale: float, target: Channels, alive: Ints, sample: Spectra
) -> _BandFill | None:
    source, aligned = complete.grid, target.aligned(band)
    both = grid_of(np.union1d(source.axis, target.grid.axis), source.unit)
    u, x, weight = band_quadrature(aligned, replace(target, grid=both))
    mass = weight * aligned.expansion(x)
    measured = _on(target.grid, u)
    missing = _on(source, u) & ~measured
    share = float(np.abs(mass[missing]).sum() / np.abs(mass).sum())
    if share < _LEAST_SHARE:
        return None
    if (left := np.abs(mass[~measured & ~missing]).sum() / np.abs(mass).sum()) > _LEAST_SHARE:
        cause = "part of the floor lies outside the training spectra too, and is left out"
        warn(cause, band=band.name, detail=f"{left:.2g} of the response")
    mass /= mass[measured | missing].sum()
    nodes, moments = _predictors(aligned, source, target.grid)

    def weights(grid: Grid, part: Bools) -> Floats:
        first = _integrals(grid, u, sparse.csr_array((mass * part)[:, None]))
        return np.c_[first, _integrals(grid, nodes, moments)]

    table = _Sums.of(complete, *_compact(scale * weights(source, missing))).of_all(complete)
    if len(table) < _LEAST_SPECTRA:
        raise InputError(
            f"only {len(table)} training spectra are whole around it; give at least "
            f"{_LEAST_SPECTRA}, and better thousands"
        )
    on_axis = np.zeros((len(sample.axis), table.shape[1]))
    on_axis[alive] = weights(target.grid, measured)
    channels, matrix = _compact(on_axis)
    examples = _Sums.of(sample, channels, matrix).of_all(sample)
    products = dense(matrix.T @ matrix)[1:, 1:]
    overlap = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    return _BandFill(
        srf=band,
        radiance_unit=sample.radiance_unit,
        share=share,
        signed_share=float(mass[missing].sum()),
        coverage=band_weights(band, target).coverage,
        channels=channels,
        matrix=matrix,
        regression=GapRegression.fit(table[:, 1:], table[:, 0], examples[:, 1:], overlap),
    )
