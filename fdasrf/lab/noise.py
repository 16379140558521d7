"""The variance of a scan's signal: from repeated readings, or from neighbouring wavelengths."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import nnls

from fdasrf.core.arrays import MAD_TO_SIGMA, Floats
from fdasrf.core.errors import InputError
from fdasrf.core.stated_sigma import polynomial_residuals
from fdasrf.lab.scan import mean_where

# Differences of a low order suit a flat top between abrupt edges, and of a high order a smooth
# curve. Residual curvature can only raise an estimate, so the least is taken.
_ORDERS = (2, 4, 8)
# Squared residuals are winsorised at this multiple of the variance: 3.5 standard deviations.
_LARGEST_SQUARE = 12.0
# Iterations of reweighted least squares.
_ITERATIONS = 8
# The median of the square of a standard normal variable.
_MEDIAN_SQUARE = 0.455
# A variance with fewer degrees of freedom has a relative error of half or more, and is pooled.
_FEWEST_DEGREES = 8


@dataclass(frozen=True)
class OpenScans:
    """The shutter-open scans, as [wavelength, detector, scan], after dark and exposure.

    `net`, `deviation` and `count` are each scan's mean, standard deviation and number of samples.
    `weight` sums to 1 over the scans that are used. `signal` and `exposure` are weighted means.
    """

    net: Floats
    deviation: Floats
    count: Floats
    weight: Floats
    signal: Floats
    exposure: Floats

    @property
    def samples(self) -> Floats:
        """The number of samples at each wavelength and detector."""
        return np.sum(self.count, axis=2, where=self.weight > 0)

    def variance(self, excess: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the signal's variance, the part that detectors share, and one sample's noise.

        Notes
        -----
        A one-way analysis of variance. The variance within scans is multiplied by `excess`, for
        samples that are correlated. Variance between scans beyond that is flicker of the source.
        """
        used, samples = self.weight > 0, self.samples
        scans = used.sum(axis=2)
        spread = mean_where((self.net - self.signal[..., None]) ** 2, self.weight, 2)
        between = spread / np.where(scans > 1, scans - 1, np.nan)
        within = np.sum((self.weight * self.deviation) ** 2 / self.count, axis=2, where=used)
        if not np.median((samples - scans)[np.isfinite(self.signal)]):
            variance, common = self._pooled(between)
            return variance, common, np.sqrt(variance * samples)
        few = (samples - scans < _FEWEST_DEGREES) | np.isnan(within)
        noise = mean_where(self.deviation, used, 2)
        if (few & used.any(axis=2)).any():
            within = np.where(few, self._pooled(within)[0], within)
            noise = np.where(np.isnan(noise), np.sqrt(within * samples), noise)
        flicker = self._flicker(between, excess * within, scans) * self.signal**2 / scans
        return excess * within + flicker, flicker, noise

    def _pooled(self, estimate: Floats) -> Floats:
        """Pool estimates of the signal's variance, as variances of one sample in counts."""
        factor = self.samples * self.exposure**2
        return pooled_variance(self.signal * self.exposure, estimate * factor) / factor

    def _flicker(self, between: Floats, within: Floats, scans: Floats) -> float:
        """Return the relative variance of the source from scan to scan, if it is significant."""
        peak = np.fmax.reduce(self.signal, axis=0)
        bright = np.isfinite(between) & np.isfinite(within) & (self.signal > peak / 2) & (peak > 0)
        if not bright.any():
            return 0.0
        relative = (scans / self.signal**2)[bright]
        found, expected = between[bright] @ relative, within[bright] @ relative
        # Three standard deviations of a χ² with these degrees of freedom.
        if found < expected * (1 + 3 * np.sqrt(2 / (scans[bright] - 1).sum())):
            return 0.0
        return float((found - expected) / bright.sum())


def pooled_variance(level: Floats, squares: Floats) -> tuple[Floats, Floats]:
    """Return the variance at each point from rough estimates of it, and the part of it ∝ level².

    Both arguments are [wavelength, detector]; `squares` is NaN where there is no estimate.

    Notes
    -----
    For each detector the variance is a + b·S + c·S², for read noise, shot noise and flicker at the
    signal S. The coefficients are not negative, and are fitted by least squares with weights of
    one over the variance squared, as suits estimates that are distributed as χ².
    """
    variance, proportional = np.zeros((2, *level.shape))
    for index, (signal, own) in enumerate(zip(level.T, squares.T, strict=True)):
        known = np.isfinite(signal) & np.isfinite(own)
        if known.any() and own[known].max() > 0:
            size = np.abs(np.nan_to_num(signal))
            terms = np.vander(size / (size.max() or 1), 3, increasing=True)
            weights = _coefficients(terms[known], own[known])
            variance[:, index], proportional[:, index] = terms @ weights, terms[:, 2] * weights[2]
    return variance, proportional


def _coefficients(terms: Floats, squares: Floats) -> Floats:
    least = 1e-12 * squares.max()

    def typical(own: Floats) -> float:
        # Where the noise is below one count, most differences are zero.
        return max(float(np.median(own) / _MEDIAN_SQUARE or own.mean()), least)

    by_level = np.argsort(terms[:, 1])
    floor = typical(squares[by_level[: len(squares) // 3 + 1]])
    top = typical(squares[terms[:, 1] >= terms[:, 1].max() / 2])
    weights = np.array([floor, 0, max(top - floor, 0)])
    for _ in range(_ITERATIONS):
        variance = np.maximum(terms @ weights, least)
        design = terms / variance[:, None]
        scale = np.maximum(design.max(axis=0), 1e-300)
        weights = nnls(design / scale, np.minimum(squares / variance, _LARGEST_SQUARE))[0] / scale
        # Bound the read noise from below by the variance of the darkest readings.
        weights[0] = max(weights[0], floor / _LARGEST_SQUARE)
    return weights


def scatter_variance(x: Floats, signal: Floats, light: Floats) -> tuple[Floats, Floats]:
    """Return what `pooled_variance` does, from the scatter of neighbouring wavelengths.

    `light` is what the signal is proportional to, besides the response: the source and the
    exposure. Its lines and steps are divided out. Noise is assumed to be independent between
    wavelengths, and structure as fine as one step counts as noise.
    """
    order = np.argsort(x, kind="stable")
    # Repeats of a wavelength are moved apart by far less than any structure.
    at = x[order] * (1 + 1e-10 * np.arange(len(x)))
    # The median filter keeps a spike from entering the variance model as a high signal.
    level, results = np.empty(signal.shape), []
    response = np.nan_to_num(signal / light)[order]
    level[order] = median_filter(response, (3, 1), mode="mirror") * np.nan_to_num(light[order])
    for degree in _ORDERS:
        squares = np.full(signal.shape, np.nan)
        for index in range(signal.shape[1]):
            known = np.isfinite(signal[order, index])
            rows = order[known]
            if len(rows) > 2 * degree:
                windows = np.arange(len(rows) - degree) + np.arange(degree + 1)[:, None]
                own, lit = signal[rows, index], light[rows, index]
                residuals = polynomial_residuals(at[known], own / lit, windows, lit**-2.0)
                squares[rows[degree // 2 : -degree // 2], index] = residuals**2
        if np.isfinite(squares).any():
            results.append(pooled_variance(level, squares))
    if not results:
        raise InputError(
            "there are no repeated readings, and too few wavelengths to tell the noise from their "
            "scatter; give the noise, or more readings"
        )
    return min(results, key=lambda own: np.log(own[0] + 1e-300).mean())


def averaging_factor(signal: Floats, noise: Floats) -> float:
    """Return the signal's scatter over the stated noise, from where the signal is weakest.

    The noise may be one sample's, as the memo has it, or already the mean's.
    """
    # A fourth difference of white noise has 70 times its variance.
    scatter = np.abs(np.diff(signal, 4, axis=0)) / noise[2:-2] / np.sqrt(70)
    level = np.abs(signal / noise)[2:-2]
    known = np.isfinite(scatter) & np.isfinite(level)
    if known.sum() < 20:
        return 1.0
    weakest = level[known] <= np.quantile(level[known], 0.3)
    return float(np.clip(np.median(scatter[known][weakest]) * MAD_TO_SIGMA, 1e-3, 1))
