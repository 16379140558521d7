"""The sounder's noise, from what was stated and from the spectra themselves.

Scenes vary in few ways, so the covariance of a spectrum's moments ends in a floor of equal
eigenvalues, once it is divided by the noise's. The noise along the band is fitted to that floor.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import convolve1d

from fdasrf.core.arrays import Floats

# Correlations at lag 1 to choose from, with ρ(k) = ρ(1)^(k²). The first is IASI's apodisation.
_LAG_ONE = (0.67, 0.0, 0.45, 0.8)
# Moments of this many channels each see the correlation only as a factor on the variance.
_BROAD = 6
# Noise under this share of the strongest is not resolved, as apodised noise at the finest scale.
_FAINTEST = 1e-4
# A stated noise is kept if the floor agrees with it within this share.
_AGREEMENT = 0.08


@dataclass(frozen=True, eq=False)
class SounderNoise:
    """The noise of some neighbouring channels.

    Attributes
    ----------
    sigma, correlation : ndarray
        The standard deviation of each channel, and the correlation by lag from 0.
    measured : bool
        False if the spectra gave only an upper limit, of which this is half in variance.
    """

    sigma: Floats
    correlation: Floats
    measured: bool = True

    def times(self, weights: Floats) -> Floats:
        """Return the noise's covariance matrix times ``weights[channel, k]``."""
        taps, sigma = np.r_[self.correlation[:0:-1], self.correlation], self.sigma[:, None]
        return sigma * convolve1d(sigma * weights, taps, axis=0, mode="constant")

    def scaled(self, variance: Floats | float) -> SounderNoise:
        """Return the noise with its variance multiplied."""
        return replace(self, sigma=self.sigma * np.sqrt(variance))


def noise_edge(size: int, count: float) -> float:
    """Return the largest eigenvalue that noise gives a sample covariance (Marchenko and Pastur)."""
    return float((1 + np.sqrt(size / count)) ** 2)


def relative_spectrum(covariance: Floats, noise: Floats) -> tuple[Floats, Floats]:
    """Return the ascending eigenvalues of a covariance over the noise's, and their vectors."""
    values, vectors = np.linalg.eigh(noise)
    root = vectors / np.sqrt(np.maximum(values, _FAINTEST * values[-1]))
    values, vectors = np.linalg.eigh(root.T @ covariance @ root)
    return np.maximum(values, 1e-15 * values[-1] + 1e-300), root @ vectors


def sounder_noise(
    weights: Floats,
    covariance: Floats,
    count: int,
    sigma: Floats | None,
    correlation: Floats | None,
    *,
    interferometer: bool,
) -> SounderNoise:
    """Return the noise, given the covariance of the moments with these `weights` on channels.

    A stated `sigma` and `correlation` are used unless the floor contradicts them.
    """
    choices = [rho ** np.arange(6.0) ** 2 for rho in _LAG_ONE]
    if correlation is not None:
        choices = [correlation]
    elif not interferometer:
        choices = [np.ones(1)]
    elif len(weights) >= _BROAD * weights.shape[1]:
        choices = choices[:1]
    first = np.ones(len(weights)) if sigma is None else sigma
    fits = [_fit_floor(SounderNoise(first, one), weights, covariance, count) for one in choices]
    noise, _ = min(fits, key=lambda fit: fit[1])
    if sigma is None or correlation is None:
        return noise
    change = 2 * np.log(noise.sigma / sigma)
    tolerance = _AGREEMENT + 3 * np.sqrt(2 / count)
    agrees = np.abs(change).max() < tolerance if noise.measured else change.min() > np.log(0.5)
    return SounderNoise(sigma, correlation) if agrees else noise


def _fit_floor(
    noise: SounderNoise, weights: Floats, covariance: Floats, count: int
) -> tuple[SounderNoise, float]:
    """Return the noise whose level along the band makes the floor flat, and the floor's misfit."""
    size, edge = len(covariance), noise_edge(len(covariance), count)
    values = relative_spectrum(covariance, weights.T @ noise.times(weights))[0]
    values = values[-min(size, count - 1) :]
    limit, noise = noise.scaled(values[0] / 2), noise.scaled(values[len(values) // 5])
    position = np.cumsum((weights**2).sum(axis=1))
    knots = np.arange(np.clip(size // 10, 1, 6))
    hats = np.maximum(1 - np.abs(position * knots[-1] / position[-1] - knots[:, None]), 0)
    for slack in 2.0, 1.5, 1.2, 1.1, 1.1:
        ratios, vectors = relative_spectrum(covariance, weights.T @ noise.times(weights))
        quiet = max(int((ratios < slack * edge).sum()), 1)
        # Each stretch of the band takes the mean eigenvalue of the quiet directions that lie in it.
        shares = hats @ (noise.sigma[:, None] * (weights @ vectors[:, :quiet])) ** 2
        shares += 0.02 * shares.mean(axis=0)
        noise = noise.scaled((shares @ ratios[:quiet] / shares.sum(axis=1)).clip(0.3, 3) @ hats)
    scatter = float(np.mean((ratios[:quiet] - 1) ** 2))
    if quiet < max(4, size // 5) or scatter > 0.03 + 3 * size / count:
        return replace(limit, measured=False), np.inf
    # A direction that lies above the floor counts as one that fits it badly.
    return noise, quiet * scatter + (size - quiet) * (1.1 * edge - 1) ** 2
