"""A spectrometer's shift and width, from the lines of the Sun or of the air in its spectra.

For a channel at the stated position x, in a group g of spectra,

    log L(x) = log (reference ∗ line shape)(x + shift) + scene(x) + misfit(x) + noise.

The mean over the groups gives the shift and the width as smooth functions of x. Each group's
difference from that mean, in which the reference's misfit cancels, gives the smile or the drift.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import RectBivariateSpline
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.linalg.lapack import dtbtrs
from scipy.ndimage import gaussian_filter1d
from scipy.signal import fftconvolve

from fdasrf.core.arrays import Floats
from fdasrf.core.progress import tracked
from fdasrf.core.super_gaussian import FWHM_PER_SIGMA, super_gaussian
from fdasrf.spectrometer.smoothing import departures, legendre, variance_of

# The width is sought within this factor of its start, and the shift within this many FWHM.
WIDTH_RANGE, SHIFT_RANGE = 2.5, 2.0
# The degree of the Legendre series of the shift, log width and log shape. Term k has a prior
# standard deviation proportional to 1/(k(k + 1)), which is a penalty on roughness.
_DEGREE = 5
# The sizes that are tried for the linear terms, in FWHM and in log width.
_VARIATIONS = list(product((0.01, 0.04, 0.2), (0.03, 0.15)))
# Prior standard deviations of the log of the shape's exponent, about a Gaussian's, and of its
# linear term.
_SHAPE_STD, _SHAPE_VARIATION = 0.3, 0.15
# A true line shape may depart from a super-Gaussian by triangular bumps with these corners, in FWHM
# from the centre, which leave the FWHM as it is; and by a skewness that leaves the centroid.
_BUMPS = (0, 0.25, 0.5), (0.5, 0.75, 1), (0.75, 1, 1.5), (1, 1.5, 3)
# Prior standard deviations of those, as shares of the peak; and last, of the lines' relative depth,
# which stray light and Raman scattering change.
_NUISANCE_STD = 0.03, 0.03, 0.02, 0.01, 0.01, 0.02
# The channels' weights are revised in the first few steps.
_MOST_STEPS, _REWEIGHTINGS = 40, 5
# The weights that are tried for the scene's roughness penalty.
_SMOOTHNESS = 10 ** np.arange(-1.0, 8.1, 0.5)
# The variances that are tried for the reference's misfit, over that of the noise.
_MISFITS = 0, 3, 30, 300, 3000
# Beyond this many standard deviations of the line shape, the misfit's correlation rounds to 0.
_UNCORRELATED = 12.5
# No reference is taken to be better than this, in log radiance.
_LEAST_NOISE = 1e-4
# The standard deviation, in FWHM, of the window in which a channel's own evidence is gathered.
_NEIGHBOURHOOD = 6.0


class BlurredReference:
    """The log of the reference as a channel sees it, tabulated over position and log width."""

    def __init__(self, axis: Floats, values: Floats, x: Floats, fwhm: Floats) -> None:
        step, reach = fwhm.min() / 24, 3 * WIDTH_RANGE * fwhm.max()
        self.x, self.step = np.arange(x[0] - reach, x[-1] + reach, step), step
        # Triangular means keep the area and the position of lines that are narrower than a step.
        area, below = cumulative_trapezoid(values, axis, initial=0), (np.arange(16) + 0.5) / 16
        ends = (np.interp(self.x[:, None] + step * (below + k), axis, area) for k in (-1, 0))
        means = np.diff([end.mean(axis=1) for end in ends], axis=0)[0] / step
        covered = (self.x - step >= axis[0]) & (self.x + step <= axis[-1])
        self.values = np.interp(self.x, self.x[covered], means[covered])
        self.offsets = step * np.arange(-int(reach / step), int(reach / step) + 1)
        low, high = np.log([fwhm.min() / WIDTH_RANGE, fwhm.max() * WIDTH_RANGE])
        self.log_widths = np.linspace(low, high, int((high - low) / 0.12))

    def table(self, shape: float) -> RectBivariateSpline:
        """Return the function of (position, log FWHM) for a super-Gaussian of this exponent."""
        kernels = super_gaussian(self.offsets[:, None] / np.exp(self.log_widths), 0, 1, shape)
        padded = np.pad(self.values, len(self.offsets) // 2, mode="edge")[:, None]
        seen = fftconvolve(padded, kernels / kernels.sum(axis=0), mode="valid", axes=0)
        logs = np.log(np.maximum(seen, 1e-9 * seen.max()))
        return RectBivariateSpline(self.x[::2], self.log_widths, logs[::2])

    def slopes(self, shape: float, position: Floats, log_width: Floats) -> Floats:
        """Return each channel's derivative by the log shape, the bumps and the skewness."""
        nearest = np.searchsorted(self.x, position)[:, None]
        cells = np.clip(nearest + np.arange(len(self.offsets)) - len(self.offsets) // 2, 0, None)
        u = (self.x[0] + cells * self.step - position[:, None]) / np.exp(log_width)[:, None]
        light, kernel = self.values.take(cells, mode="clip"), super_gaussian(u, 0, 1, shape)
        seen = np.maximum((light * kernel).sum(axis=1) / kernel.sum(axis=1), 1e-9 * light.max())
        z = u * FWHM_PER_SIGMA
        changes = [
            (super_gaussian(u, 0, 1, shape * np.exp(1e-3)) - kernel) / 1e-3,
            *(np.interp(np.abs(u), corners, (0, 1, 0)) for corners in _BUMPS),
            (z**3 - 3 * z) * np.exp(-(z**2) / 2),
        ]
        contrast = (light / seen[:, None] - 1) / kernel.sum(axis=1, keepdims=True)
        return np.array([(change * contrast).sum(axis=1) for change in changes])


class SmoothScene:
    """A smooth scene, under misfit and noise of covariance C.

    The misfit is white before the line shape blurs it, as missing gas lines are, and has `misfit`
    times the noise's variance. With D the third differences, the scene has the penalty
    β·|D·scene|². Integrating it out leaves the differences with the covariance K = D·C·Dᵀ + 1/β,
    which is banded. The methods take the index of β in `_SMOOTHNESS`.
    """

    def __init__(self, x: Floats, fwhm: Floats, noise: Floats, misfit: float = 0.0) -> None:
        self._distance = cumulative_trapezoid(FWHM_PER_SIGMA / fwhm, x, initial=0)
        self._noise, self._misfit, count = noise, misfit, len(x) - 3
        channels = np.arange(count)[:, None] + np.arange(4)
        place = x[channels] / np.median(np.diff(x))
        stencil = 6 / (place[..., None] - place[:, None] + np.eye(4)).prod(axis=-1)
        entries = stencil.ravel(), channels.ravel(), 4 * np.arange(count + 1)
        self._differences = sparse.csr_array(entries, (count, len(x)))
        correlated = self._distance.searchsorted(self._distance + _UNCORRELATED) - range(len(x))
        lags = np.arange(min(3 + (correlated.max() if misfit else 1), count))
        later = np.minimum(lags[:, None] + np.arange(count), count - 1)
        among = self._covariance(channels[..., None], channels[later][..., None, :])
        banded = np.einsum("ia,kiab,kib->ki", stencil, among, stencil[later])
        ridges = (1 + misfit) / _SMOOTHNESS[:, None, None] * (lags == 0)[:, None]
        self._roots = [cholesky_banded(banded + ridge, lower=True) for ridge in ridges]
        self.log_determinant = np.array([2 * np.log(root[0]).sum() for root in self._roots])

    def _covariance(self, i: Any, j: Any) -> Floats:
        correlation = np.exp(-((self._distance[i] - self._distance[j]) ** 2) / 4)
        return self._noise[i] * self._noise[j] * ((i == j) + self._misfit * correlation)

    @cached_property
    def covariance(self) -> Floats:
        """C, by ``[channel, channel]``."""
        return self._covariance(*np.indices((len(self._noise),) * 2, sparse=True))

    def whitened(self, values: Floats, smoothness: Any) -> Floats:
        """Return the differences of ``values[..., channel]``, scaled to be independent."""
        differences = self._differences @ values.reshape(-1, values.shape[-1]).T
        white = dtbtrs(self._roots[smoothness], differences, uplo="L")[0]
        return white.T.reshape(*values.shape[:-1], -1)

    def rest(self, values: Floats, smoothness: Any) -> Floats:
        """Return the misfit and noise in ``values[channel]``, or in each row: C·Dᵀ·K⁻¹·D·values."""
        solved = cho_solve_banded((self._roots[smoothness], True), self._differences @ values.T)
        return (self._differences.T @ solved).T @ self.covariance


@dataclass(frozen=True, eq=False)
class DaylightFit:
    """The fit on the channels that were used.

    Attributes
    ----------
    mean, groups : dict of str to (value, variance)
        The shift, log FWHM and log shape by ``[channel]``, and by ``[group, channel]``.
    local_std, contrast : ndarray
        From each channel's neighbourhood alone: the error of the shift in FWHM, and the depth of
        the reference's lines over its error.
    residual : ndarray
        The mean log spectrum less the model.
    """

    mean: dict[str, tuple[Floats, Floats]]
    groups: dict[str, tuple[Floats, Floats]]
    local_std: Floats
    contrast: Floats
    residual: Floats
    converged: bool


def fit_daylight(
    x: Floats, logs: Floats, place: Floats, reference: BlurredReference, fwhm: Floats
) -> DaylightFit:
    """Fit ``logs[group, channel]`` at ascending `x` by Gauss–Newton steps, from these widths."""
    series = legendre(x, x[[0, -1]], _DEGREE)
    line, size = series[:, :2], _DEGREE + 1
    # The series of the shift in FWHM, the log width and the log shape; then the nuisance terms.
    common = np.zeros(3 * size + len(_NUISANCE_STD))
    terms = [slice(k * size, (k + 1) * size) for k in range(3)]
    noise = np.ones_like(x)
    common[0] = _first_shift(x, logs, reference.table(2), fwhm, SmoothScene(x, fwhm, noise))
    # Each group's own line in the shift and in the log width.
    own, own_covariance = np.zeros((len(logs), 4)), np.zeros((len(logs), 4, 4))
    slope = np.zeros_like(logs)
    for iteration in tracked(range(_MOST_STEPS), "Fitting"):
        if iteration <= _REWEIGHTINGS:
            usual = fwhm * np.exp(common[size])
            candidates = [SmoothScene(x, usual, noise, misfit) for misfit in _MISFITS]
        shift = fwhm * (series @ common[terms[0]] + own[:, :2] @ line.T)
        log_width = np.log(fwhm) + series @ common[terms[1]] + own[:, 2:] @ line.T
        # A scene of logarithmic slope k moves the light in a channel of variance σ² by k·σ².
        position = x + shift + slope * (np.exp(log_width) / FWHM_PER_SIGMA) ** 2
        middle, shape = (
            (position.mean(axis=0), log_width.mean(axis=0)),
            2 * np.exp(common[2 * size]),
        )
        table = reference.table(shape)
        by_shift = table.ev(position, log_width, dx=1) * fwhm
        by_width = table.ev(position, log_width, dy=1)
        by_shape, *by_nuisance = reference.slopes(shape, *middle)
        columns = [each * series.T for each in (by_shift.mean(0), by_width.mean(0), by_shape)]
        jacobian = np.vstack([*columns, *by_nuisance, table.ev(*middle)])
        # The shape's variation and the nuisance terms are small, and enter linearly.
        linear = common[2 * size + 1 :] @ jacobian[2 * size + 1 :]
        residuals = _filled(x, logs - table.ev(position, log_width) - linear)
        residual = residuals.mean(axis=0)
        best, covariance, scene, smoothness, variance = _averaged(
            candidates, jacobian, residual, common
        )
        step = best - common
        residual = residual - step @ jacobian
        rest = scene.rest(residual, smoothness)
        scenes = residual - rest
        moved = np.abs(step) / np.sqrt(np.diag(covariance))
        if len(logs) > 1:
            by_own = np.hstack([by_shift[:, None] * line.T, by_width[:, None] * line.T])
            differences = residuals - residuals.mean(axis=0)
            own_step, information, own_scenes = _group_steps(candidates[0], by_own, differences)
            smoothed, own_covariance = departures(place, own + own_step, information)
            change = np.abs(smoothed - own) / np.sqrt(np.einsum("gii->gi", own_covariance))
            moved = np.r_[moved, change.mean()]
            own, scenes = own + np.clip(smoothed - own, -0.3, 0.3), scenes + own_scenes
        if converged := bool(iteration > _REWEIGHTINGS and moved.max() < 0.1):
            break
        # Late steps are halved, which ends an oscillation.
        common += step / max(1 if iteration < 10 else 2, np.abs(step).max() / 0.3)
        slope = np.clip(np.gradient(scenes, x, axis=-1), -0.5 / fwhm, 0.5 / fwhm)
        if iteration < _REWEIGHTINGS:
            noise = _relative_noise(scene, rest, smoothness)

    shared = [variance_of(series, covariance[term, term]) for term in terms]
    extra = [variance_of(line, own_covariance[:, k : k + 2, k : k + 2]) for k in (0, 2)]
    log_shape = np.broadcast_to(np.log(2) + series @ common[terms[2]], logs.shape)
    parts = {
        "shift": (shift, fwhm**2 * shared[0], fwhm**2 * extra[0]),
        "fwhm": (log_width, shared[1], extra[1]),
        "shape": (log_shape, shared[2], np.zeros_like(logs)),
    }
    window = np.exp(-(((x[:, None] - x) / (2 * _NEIGHBOURHOOD * fwhm)) ** 2))
    shift_evidence, depth_evidence = (
        (scene.whitened(window * scene.rest(each, smoothness), smoothness) ** 2).sum(1) / variance
        for each in (by_shift.mean(axis=0), jacobian[-1])
    )
    return DaylightFit(
        {name: (value.mean(axis=0), of_all) for name, (value, of_all, _) in parts.items()},
        {name: (value, of_all + of_own) for name, (value, of_all, of_own) in parts.items()},
        1 / np.sqrt(shift_evidence + 1e-12),
        np.sqrt(depth_evidence),
        rest,
        converged,
    )


def _first_shift(
    x: Floats, logs: Floats, table: RectBivariateSpline, fwhm: Floats, scene: SmoothScene
) -> float:
    """Return the best of a grid of shifts, in FWHM, with absorption bands given little say."""
    shifts = np.linspace(-SHIFT_RANGE, SHIFT_RANGE, 33)
    trials = table.ev(x + shifts[:, None] * fwhm, np.log(fwhm))
    measured = _filled(x, logs - trials[len(shifts) // 2]).mean(axis=0) + trials[len(shifts) // 2]
    rest = scene.rest(measured - trials, np.searchsorted(_SMOOTHNESS, 100))
    local = gaussian_filter1d(rest**2, 4, axis=1) + _LEAST_NOISE**2
    return float(shifts[np.log(local).sum(axis=1).argmin()])


def _filled(x: Floats, residuals: Floats) -> Floats:
    """Interpolate each group's residuals over its missing channels, which then say nothing."""
    for row in np.flatnonzero(np.isnan(residuals).any(axis=1)):
        known = np.isfinite(residuals[row])
        residuals[row] = np.interp(x, x[known], residuals[row, known])
    return residuals


def _averaged(
    scenes: list[SmoothScene], jacobian: Floats, residual: Floats, current: Floats
) -> tuple[Floats, Floats, SmoothScene, int, float]:
    """Solve the linearised model at every misfit and smoothness; average by marginal likelihood.

    Returns the parameters and their covariance, which includes the spread between the solutions;
    and for the likeliest one its scene, its smoothness and the noise's variance.
    """
    rows = np.vstack([jacobian, residual + current @ jacobian])
    # Arrays are [scene, smoothness, variation, ...].
    white = np.array([[s.whitened(rows, k) for k in range(len(_SMOOTHNESS))] for s in scenes])
    sums = (white @ white.mT)[:, :, None]
    normal, right, total = sums[..., :-1, :-1], sums[..., :-1, -1], sums[..., -1, -1]
    degree, count = np.arange(1, _DEGREE + 1), white.shape[-1]
    decay = 2 / (degree * (degree + 1))
    fixed = np.r_[_SHAPE_STD, _SHAPE_VARIATION * decay, _NUISANCE_STD]
    priors = np.array([np.r_[3, a * decay, 3, b * decay, fixed] for a, b in _VARIATIONS])
    # In the eigenvectors of the data's information over the prior's, any noise is quick to try.
    strength, vectors = np.linalg.eigh(normal * priors[:, None] * priors[..., None])
    strength, vectors = np.maximum(strength, 0), vectors * priors[..., None]
    along = (right[..., None, :] @ vectors)[..., 0, :]
    variance = np.maximum(total / count, _LEAST_NOISE**2)[..., None]
    for _ in range(20):
        solution = along / (strength + variance)
        cost = total - (along * solution).sum(axis=-1)
        squares = cost - (variance * solution**2).sum(axis=-1)
        freedom = count - (strength / (strength + variance)).sum(axis=-1)
        deviance = cost / variance[..., 0] + count * np.log(variance[..., 0])
        deviance += np.log1p(strength / variance).sum(axis=-1)
        variance = np.maximum(squares / freedom, _LEAST_NOISE**2)[..., None]
    deviance += np.array([scene.log_determinant for scene in scenes])[..., None]
    odds = np.exp((deviance.min() - deviance) / 2)
    odds /= odds.sum()
    best = (vectors @ solution[..., None])[..., 0]
    mean = np.tensordot(odds, best, 3)
    covariance = (vectors * (variance / (strength + variance))[..., None, :]) @ vectors.mT
    covariance += (best - mean)[..., None] * (best - mean)[..., None, :]
    i, j, k = np.unravel_index(odds.argmax(), odds.shape)
    return mean, np.tensordot(odds, covariance, 3), scenes[i], int(j), variance[i, j, k, 0]


def _group_steps(
    scene: SmoothScene, jacobian: Floats, differences: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return each group's step, its information, and its scene less the mean scene.

    Each group has its own noise, and its own smoothness by restricted maximum likelihood.
    """
    count, size = differences.shape[1] - 3, jacobian.shape[1]
    squares = [(scene.whitened(differences, k) ** 2).sum(axis=1) for k in range(len(_SMOOTHNESS))]
    best = (count * np.log(np.transpose(squares) + 1e-30) + scene.log_determinant).argmin(axis=1)
    steps, scenes = np.empty(jacobian.shape[:2]), np.empty_like(differences)
    information = np.empty((len(best), size, size))
    for smoothness in np.unique(best):
        own = best == smoothness
        design, target = (scene.whitened(each[own], smoothness) for each in (jacobian, differences))
        normal = design @ design.mT + 1e-12 * np.eye(size)
        step = np.linalg.solve(normal, design @ target[..., None])
        cost = ((target - (step * design).sum(axis=1)) ** 2).sum(axis=1)
        variance = np.maximum(cost / (count - size), _LEAST_NOISE**2)
        left = differences[own] - (step * jacobian[own]).sum(axis=1)
        steps[own], information[own] = step[..., 0], normal / variance[:, None, None]
        scenes[own] = left - scene.rest(left, smoothness)
    return steps, information, scenes


def _relative_noise(scene: SmoothScene, rest: Floats, smoothness: int) -> Floats:
    """Return each channel's noise and misfit over the usual, from the residuals around it.

    It is large in absorption bands that the reference lacks. It is never under 1, so that a run of
    residuals that are small by chance gains no weight.
    """
    # The share of their variance that the scene leaves in the residuals, beside the stiffest scene.
    own, most = ((scene.whitened(scene.covariance, k) ** 2).sum(axis=1) for k in (smoothness, -1))
    share = own / most
    local = gaussian_filter1d(rest**2, 3) / gaussian_filter1d(share, 3)
    return np.sqrt(np.maximum(local / (np.median(local) + _LEAST_NOISE**2), 1))
