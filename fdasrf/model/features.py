"""A band's view of the spectra: its radiance, and a few scores from which any change follows.

A sample of the spectra gives the principal components that stand above the sounder's noise. Every
spectrum is then reduced to the same features, in whichever block, file or worker it is read.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.linalg import aslinearoperator

from fdasrf.core.arrays import Bools, Floats, Ints, as_floats, robust_rms
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, warn
from fdasrf.core.grid import grid_of
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.model.scale import KelvinScale
from fdasrf.model.sounder_noise import SounderNoise, noise_edge, relative_spectrum, sounder_noise
from fdasrf.model.window import Window
from fdasrf.radiometry.deconvolution import correction
from fdasrf.radiometry.design import Channels, channel_quadrature, channel_weights

FEWEST = 12
# Earth's spectra carry at most about 20 degrees of freedom in a band. The rest show the noise.
_MOST_MOMENTS, _ALL_CHANNELS = 64, 48
# A spectrum is dropped if more than this share of the band's weight is on missing channels.
_MOST_MISSING = 0.05
# A component of under this share of the mean radiance is rounding.
_ROUNDING = 3e-6
# The relative error of the noise that is left in principal-component scores.
_SCORES_ERROR = 0.3


def check_count(usable: int, total: int) -> None:
    """Refuse too few collocations."""
    if usable < FEWEST:
        raise InputError(
            f"{usable} of {total} collocations have both a band radiance and the band's channels; "
            f"a retrieval needs at least {FEWEST}, and thousands to be of use"
        )


@dataclass(frozen=True, eq=False)
class Sounder:
    """What is known of the spectra besides their values.

    Attributes
    ----------
    channels : Channels
        With the line shape, if that is corrected for. `line_shape` is the one that is stated.
    mapping : ChannelMap
        Makes channels of what is stored.
    noise, correlation : ndarray or None
        The stated noise by channel, and its correlation by lag from 0.
    """

    channels: Channels
    line_shape: Any
    mapping: ChannelMap
    radiance_unit: str
    noise: Floats | None = None
    correlation: Floats | None = None

    def with_options(
        self, correct_line_shape: bool | None, noise: Any, correlation: Any
    ) -> Sounder:
        """Return it with the noise and correlation that are given, checked."""
        count, changes = len(self.channels.grid.axis), dict[str, Any]()
        if correct_line_shape:
            Channels.of(self.spectra(np.ones(count)), correct_line_shape)
        if noise is not None:
            noise = as_floats(noise, "sounder_noise")
            if noise.shape not in ((), (1,), (count,)) or (noise < 0).any():
                raise InputError(
                    f"sounder_noise must be one standard deviation, or one for each of the {count} "
                    f"channels, and not negative; got shape {noise.shape}"
                )
            changes["noise"] = np.broadcast_to(noise, count)
        if correlation is not None:
            lags = correlation.split(",") if isinstance(correlation, str) else correlation
            lags = np.atleast_1d(as_floats(lags, "sounder_correlation"))
            if lags.ndim != 1 or not (np.abs(lags) <= 1 + 1e-6).all():
                raise InputError(
                    "sounder_correlation must list correlations by lag, such as [0.64, 0.14]"
                )
            changes["correlation"] = np.r_[1.0, lags[int(len(lags) > 0 and lags[0] > 1 - 1e-6) :]]
        return replace(self, **changes)

    def spectra(self, radiance: Any) -> Spectra:
        """Return values on all the channels as `Spectra`."""
        grid, medium = self.channels.grid, self.channels.medium
        units: dict[str, Any] = {"unit": grid.unit, "radiance_unit": self.radiance_unit}
        return Spectra(radiance, grid.axis, medium=medium, line_shape=self.line_shape, **units)


@dataclass(frozen=True, eq=False)
class Features:
    """Linear functions of a stored spectrum: ``values[columns] @ weights + offset``.

    The first is the band radiance. For channels, `live` are those of the columns that hold data,
    and `typical` is a mean spectrum on them.
    """

    columns: slice
    weights: Floats
    offset: Floats
    live: Ints | None = None
    typical: Floats | None = None

    def __call__(self, block: NDArray[Any]) -> tuple[Floats, Bools]:
        """Return each spectrum's features, NaN if it lacks too much, and which ones had gaps."""
        with np.errstate(invalid="ignore", over="ignore"):
            if self.live is None or self.typical is None:
                return block.astype(float) @ self.weights + self.offset, np.zeros(len(block), bool)
            block = block if block.shape[1] == len(self.live) else block[:, self.live]
            weights = self.weights.astype(block.dtype)
            features = block @ weights
            if (gaps := ~np.isfinite(features[:, 0] + features[:, -1])).any():
                features[gaps] = bridged(block[gaps], self.typical, self.weights[:, 0]) @ weights
            return features + self.offset, gaps


def bridged(block: NDArray[Any], typical: Floats, band: Floats) -> NDArray[Any]:
    """Return spectra with a few missing channels filled; those with many are all NaN.

    The departure from the `typical` spectrum is interpolated, which keeps the absorption lines.
    """
    missing = ~np.isfinite(block)
    lost = (missing @ np.abs(band) > _MOST_MISSING * np.abs(band).sum()) | (missing.mean(1) > 0.5)
    filled = np.where(lost[:, None], np.nan, block)
    missing[lost] = False
    position = np.arange(block.shape[1], dtype=np.int32)
    last, (row, column) = len(position) - 1, np.nonzero(missing)
    left = np.maximum.accumulate(np.where(missing, -1, position), axis=1)[row, column]
    reverse = np.where(missing, last + 1, position)[:, ::-1]
    right = np.minimum.accumulate(reverse, axis=1)[row, last - column]
    left, right = np.where(left < 0, right, left), np.where(right > last, left, right)
    toward = (column - left) / np.maximum(right - left, 1) * (right > left)
    ends = [block[row, side] - typical[side] for side in (left, right)]
    filled[row, column] = typical[column] + (1 - toward) * ends[0] + toward * ends[1]
    return filled


@dataclass(frozen=True, eq=False)
class BandSpectra:
    """One band's spectra, as functions of t = (1, band radiance, scores).

    Attributes
    ----------
    channels : ndarray
        The numbers of the channels that hold data.
    loadings : ndarray
        ``t @ loadings`` is the spectrum on them, without its noise.
    kernel, covered, whole : ndarray
        For a response f on the window's nodes, ``t @ kernel @ f / (covered @ f)`` is the band
        radiance. ``covered @ f`` is ∫f over the channels, and ``whole @ f`` everywhere.
    line_shape : ndarray or None
        ``t @ line_shape`` is what correcting for the sounder's line shape would add.
    noise, noise_weights, noise_start
        The features' noise is that of the channels from `noise_start`, with these weights.
    noise_error : float or None
        The relative error of its variance, where that is not the assumed one.
    limits : (float, float)
        The band radiances that a scene can have. Any other is a fill value.
    fill_error : float or None
        The rms error in radiance of gap filling, where that supplies part of the band.
    """

    window: Window
    features: Features
    scale: KelvinScale
    channels: Ints
    loadings: Floats
    kernel: Floats
    covered: Floats
    whole: Floats
    line_shape: Floats | None
    noise: SounderNoise
    noise_weights: Floats
    noise_start: int
    noise_error: float | None
    limits: tuple[float, float]
    fill_error: float | None

    @property
    def uncovered(self) -> float:
        """The share of the prior that no channel sees."""
        size = np.abs(self.window.base)
        return max(1 - float(self.covered @ size / (self.whole @ size)), 0.0)

    def noise_covariance(self, other: BandSpectra) -> Floats:
        """Return the covariance of the features' noise with that of another band's features."""
        start = max(self.noise_start, other.noise_start)
        mine = self.noise.times(self.noise_weights)[start - self.noise_start :]
        theirs = other.noise_weights[start - other.noise_start :]
        return mine[: len(theirs)].T @ theirs[: len(mine)]


def band_spectra(
    window: Window, sounder: Sounder, stored: NDArray[Any], fill: Any = None
) -> BandSpectra:
    """Return a band's view, from a sample of the stored values that the window's channels need.

    `fill` gives the part of the band that gap filling supplies, as weights on channels.
    """
    spectra = sounder.mapping.rebuild(stored, window.columns)
    live = _live_channels(spectra)
    spectra = spectra if len(live) == spectra.shape[1] else spectra[:, live]
    channels = window.columns.start + live
    axis = sounder.channels.grid.axis[channels]
    seen = replace(sounder.channels, grid=grid_of(axis, window.unit))
    blurred = aslinearoperator(channel_weights(window.hats, replace(seen, line_shape=None)).matrix)
    sharp = correction(seen.grid, sounder.line_shape) @ blurred if sounder.line_shape else blurred
    integrals = sharp if seen.line_shape else blurred
    covered = np.ones(len(axis)) @ integrals
    x, step = channel_quadrature(window.hats, window.unit, seen)
    whole = step @ window.hats.design(x)
    _check_coverage(window, axis, covered @ np.abs(window.base) / (whole @ np.abs(window.base)))
    plain = integrals @ window.base / (covered @ window.base)
    band, share, offset = plain, 0.0, 0.0
    if fill:
        filled = np.zeros(len(sounder.channels.grid.axis))
        filled[fill.channels] = fill.weights
        band, share, offset = (1 - fill.share) * plain + filled[channels], fill.share, fill.offset

    spectra, typical, limits = _usable(spectra, band, offset)
    radiance = spectra @ band.astype(spectra.dtype) + offset
    positive = SRF(window.nodes, np.maximum(window.base, 0), unit=window.unit)
    scale = KelvinScale.of(positive, float(typical @ band + offset), sounder.radiance_unit)
    # Reflected light spans decades, so there each scene counts by its relative variations.
    dark = np.quantile(np.abs(radiance), 0.1) ** 2 + (1e-3 * scale.radiance) ** 2
    weight = np.ones(len(radiance)) if scale.planck else 1 / (radiance.astype(float) ** 2 + dark)
    parts = _Decomposition(window, sounder, channels, band, spectra, weight / weight.sum())
    weights, loadings, centre = parts.features(offset, _ROUNDING * scale.radiance)

    relative = loadings @ integrals - np.outer(loadings @ plain, covered)
    kernel = (1 - share) * relative + np.outer(np.eye(len(loadings))[1], covered)
    line_shape = None if sounder.line_shape is None else np.zeros(len(loadings))
    if sounder.line_shape is not None and seen.line_shape is None:
        corrected = sharp @ window.base
        line_shape = loadings @ (corrected / corrected.sum() - plain)
    features = Features(window.columns, weights, -centre, live, typical)
    if not sounder.mapping.is_identity:
        matrix, mean = sounder.mapping.weights(parts.on_columns(weights), window.columns)
        features = Features(sounder.mapping.columns(window.columns), matrix, mean - centre)
    return BandSpectra(
        window=window,
        features=features,
        scale=scale,
        channels=channels,
        loadings=loadings,
        kernel=kernel,
        covered=covered,
        whole=whole,
        line_shape=line_shape,
        noise=parts.noise,
        noise_weights=parts.on_noisy_channels(weights),
        noise_start=0 if parts.projector is not None else window.columns.start,
        noise_error=parts.noise_error,
        limits=limits,
        fill_error=fill.error if fill else None,
    )


class _Decomposition:
    """The covariance of a sample's smooth moments, as signal and the sounder's noise."""

    def __init__(
        self,
        window: Window,
        sounder: Sounder,
        channels: Ints,
        band: Floats,
        spectra: NDArray[Any],
        weight: Floats,
    ) -> None:
        self.window, self.sounder, self.live = window, sounder, channels - window.columns.start
        self.moments = _moment_weights(window, sounder.channels.grid.axis[channels], band)
        self.mean = (weight.astype(spectra.dtype) @ spectra).astype(float)
        self.spectra, self.weight = spectra - self.mean.astype(spectra.dtype), weight
        values = (self.spectra @ self.moments.astype(spectra.dtype)).astype(float)
        self.values = values - weight @ values
        self.covariance = (self.values.T * weight) @ self.values
        self.count = max(round(1 / float(weight @ weight)), 2)
        self.edge = noise_edge(len(self.covariance), self.count)
        basis, stated = sounder.mapping.basis, sounder.noise
        self.projector, self.noise_error = None, None
        if isinstance(basis, Components) and stated is not None:
            self.projector = basis.projector[:, sounder.mapping.columns(window.columns)]
            self.noise, self.noise_error = self._noise_of_scores(stated), _SCORES_ERROR
        else:
            self.noise = self._noise_of_channels(stated)
            self.noise_error = None if self.noise.measured else 1.0

    def _noise_of_channels(self, stated: Floats | None) -> SounderNoise:
        sigma, correlation = None, self.sounder.correlation
        if stated is not None and (known := (own := stated[self.window.columns]) > 0).any():
            sigma = np.where(known, own, np.median(own[known]))
        weights, interferometer = self.on_columns(self.moments), self.window.unit == "cm-1"
        noise = sounder_noise(
            weights, self.covariance, self.count, sigma, correlation, interferometer=interferometer
        )
        if sigma is not None and correlation is not None:
            ratio = np.linalg.norm(noise.sigma * weights[:, 0]) / np.linalg.norm(
                sigma * weights[:, 0]
            )
            if not 0.8 < ratio < 1.25:
                cause = "the spectra's noise is not as stated, so their own was used"
                warn(cause, detail=f"{ratio:.2g} times the stated")
        return noise

    def _noise_of_scores(self, stated: Floats) -> SounderNoise:
        """Scores have no floor, so their noise is as stated, unless they vary less than that."""
        correlation = self.sounder.correlation
        noise = SounderNoise(
            np.nan_to_num(stated), np.ones(1) if correlation is None else correlation
        )
        weights = self.on_noisy_channels(self.moments)
        ratios = relative_spectrum(weights.T @ noise.times(weights), self.covariance)[0]
        return noise.scaled(min(self.edge / ratios[-1], 1.0))

    def on_columns(self, weights: Floats) -> Floats:
        """Return weights on the live channels as weights on all of the window's."""
        whole = np.zeros((self.window.columns.stop - self.window.columns.start, weights.shape[1]))
        whole[self.live] = weights
        return whole

    def on_noisy_channels(self, weights: Floats) -> Floats:
        """Return the same on the channels that were measured, before any compression to scores."""
        whole = self.on_columns(weights)
        if self.projector is None:
            return whole
        return self.projector @ self.sounder.mapping.weights(whole, self.window.columns)[0]

    def features(self, offset: float, rounding: float) -> tuple[Floats, Floats, Floats]:
        """Return the features' weights on the channels, the loadings, and the features' centre.

        The scores have unit variance, and are uncorrelated with the band radiance and each other.
        With x the components above the noise, the loadings are the regression on x with the
        noise's covariance Σ taken out: (Cov(x, x) − Σₓₓ)⁻¹·(Cov(x, L) − Σₓₗ).
        """
        pulled = self.on_noisy_channels(self.moments)
        pushed = self.noise.times(pulled)
        ratios, vectors = relative_spectrum(self.covariance, pulled.T @ pushed)
        # Each component's rms effect on a band radiance with weights as large as this band's.
        sizes = np.sqrt(ratios) / np.linalg.norm(vectors, axis=0)
        signal = np.flatnonzero((ratios > 1.1 * self.edge) & (sizes > rounding))[::-1]
        vectors = vectors[:, signal] / np.sqrt(ratios[signal])
        if self.projector is not None:
            pushed = self.sounder.mapping.matrix(self.window.columns)[1].T @ (
                self.projector.T @ pushed
            )
        weighted = (self.values @ vectors * self.weight[:, None]).astype(self.spectra.dtype)
        cross = weighted.T @ self.spectra - (pushed[self.live] @ vectors).T
        loadings = np.linalg.solve(
            vectors.T @ (self.covariance - pulled.T @ self.noise.times(pulled)) @ vectors, cross
        )

        # The first component is nearly the band radiance, so what it adds comes last.
        columns = np.c_[np.eye(len(vectors), 1), np.roll(vectors, -1, axis=1)]
        triangle = np.asarray(
            np.linalg.qr(self.values * np.sqrt(self.weight)[:, None] @ columns, mode="r")
        )
        size = len(triangle) - int(len(triangle) > 1 and abs(triangle[-1, -1]) < 1e-5)
        if not triangle[0, 0]:
            raise InputError("the spectra are all the same in the band; give varied scenes")
        columns = columns[:, :size] @ np.linalg.inv(triangle[:size, :size])
        columns[:, 0] = np.eye(len(columns))[0]
        spread = np.einsum("ij,ij->j", columns, self.covariance @ columns)
        loadings = (columns / spread).T @ self.covariance @ vectors @ loadings
        weights = self.moments @ columns
        centre = self.mean @ weights
        loadings = np.r_[[self.mean - (centre[0] + offset) * loadings[0]], loadings]
        return weights, loadings, np.r_[-offset, centre[1:]]


def _moment_weights(window: Window, axis: Floats, band: Floats) -> Floats:
    """Return the `band`'s weights, then B-splines that are densest in the band, made orthogonal."""
    size = max(min(len(axis), _ALL_CHANNELS), min(len(axis) // 2, _MOST_MOMENTS))
    order = np.argsort(axis, kind="stable")
    response = np.interp(axis[order], window.nodes, np.abs(window.base) / window.base.max())
    within = (axis[order] >= window.domain[0]) & (axis[order] <= window.domain[1])
    share = np.cumsum(0.1 + 0.3 * within + np.sqrt(response))
    position = np.empty(len(axis))
    position[order] = (share - share[0]) / (share[-1] - share[0])
    splines = np.eye(size)
    if size < len(axis):
        splines = BSplineBasis.on(np.linspace(0, 1, size - 2)).design(position).toarray()
    splines -= np.outer(band, band @ splines / (band @ band))
    values, vectors = np.linalg.eigh(splines.T @ splines)
    kept = values > 1e-4 * values[-1]
    return np.c_[band, splines @ (vectors[:, kept] * np.sqrt(band @ band / values[kept]))]


def _live_channels(spectra: NDArray[Any]) -> Ints:
    """Return the channels that at least half of the spectra have."""
    finite = np.isfinite(spectra)
    if finite.all():
        return np.arange(spectra.shape[1])
    present = finite[finite.any(axis=1)]
    check_count(len(present), len(spectra))
    live = np.flatnonzero(present.mean(axis=0) >= 0.5)
    if len(live) < 4:
        raise InputError("most spectra lack nearly all of the band's channels; check their values")
    if dead := spectra.shape[1] - len(live):
        warn("channels that most spectra lack were left out", detail=f"{dead} channels")
    return live


def _check_coverage(window: Window, axis: Floats, share: float) -> None:
    if share < 0.5:
        raise InputError(
            f"only {100 * share:.0f}% of the band lies over the spectra's valid channels; "
            "a retrieval needs at least half"
        )
    if (seen := ((axis >= window.domain[0]) & (axis <= window.domain[1])).sum()) < 4:
        raise InputError(
            f"only {seen} channels lie within {window.domain[0]:g} to {window.domain[1]:g} "
            f"{window.unit}; a retrieval needs spectra that resolve the band"
        )


def _usable(
    spectra: NDArray[Any], band: Floats, offset: float
) -> tuple[NDArray[Any], Floats, tuple[float, float]]:
    """Return the sample's usable spectra, a typical one, and the band radiances of real scenes."""
    with np.errstate(invalid="ignore", over="ignore"):
        gaps = ~np.isfinite(spectra.sum(axis=1))
    if gaps.any():
        some = np.ma.masked_invalid(spectra[:: 1 + len(spectra) // 512])
        spectra = spectra.copy()
        spectra[gaps] = bridged(spectra[gaps], np.ma.median(some, axis=0).filled(0), band)
    radiance = spectra @ band.astype(spectra.dtype) + offset
    known = radiance[np.isfinite(radiance)]
    check_count(len(known), len(radiance))
    bright, spread = np.quantile(known, 0.9), robust_rms(known - np.median(known))
    if not bright > 0:
        raise InputError("the spectra's mean radiance in the band is not positive; check them")
    # A fill value on both sides would agree with itself, and outweigh every real scene.
    limits = float(-bright - 8 * spread), float(100 * bright)
    usable = (radiance > limits[0]) & (radiance < limits[1])
    spectra = spectra if usable.all() else spectra[usable]
    return spectra, spectra.mean(axis=0, dtype=float), limits
