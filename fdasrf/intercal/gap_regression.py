"""The regression behind gap filling, and its test of spectra that are unlike the training."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError

_FOLDS = 10
# Ridge penalties to try, on predictors of unit variance: three to each factor of ten.
_PENALTIES = np.geomspace(1e-12, 1, 37)
# The predictors are divided into this many intervals, and each is predicted from the others.
_INTERVALS = 6
# The misfit of those, in standard errors, above which the uncertainty grows in proportion. In
# trials between simulated, IASI and component-drawn spectra, those like the training mostly stayed
# below it, and for the others the filled part's error grew by roughly two thirds of the misfit.
_TYPICAL_MISFIT = 1.5


@dataclass(frozen=True, eq=False)
class GapRegression:
    """The missing part of a band radiance, as ``moments @ slopes + intercept``.

    Attributes
    ----------
    error : float
        The RMS error on held-out training spectra.
    whitening : ndarray
        A spectrum's leverage is the squared length of (moments − centre) @ whitening.
    intervals : ndarray
        (moments − centre) @ intervals is each interval's misfit, in standard errors.

    Notes
    -----
    A prediction's variance is error² · (1 + leverage) / (1 + the mean leverage). That holds only
    for spectra that follow the training's relations between channels. So parts of the spectrum
    that were measured are held out and predicted in the same way, and the uncertainty grows in
    proportion to their standardised residuals.
    """

    slopes: Floats
    intercept: float
    error: float
    centre: Floats
    whitening: Floats
    mean_leverage: float
    intervals: Floats

    @classmethod
    def fit(
        cls, moments: Floats, missing: Floats, examples: Floats, overlap: Floats
    ) -> GapRegression:
        """Fit to training `moments`, allowing for noise that `examples` have and they do not.

        `overlap` is the correlation that independent noise in the channels gives the moments.
        """
        count, centre, spread = len(moments), moments.mean(axis=0), moments.std(axis=0)
        if not (spread > 1e-7 * np.abs(centre)).all():
            raise InputError("the training spectra are all alike; give varied scenes")
        x = (moments - centre) / spread
        variances, vectors = np.linalg.eigh(x.T @ x / count)
        examples = (examples - centre) / spread
        noise, covariance = _extra_noise(variances, vectors, count, examples, overlap)
        slopes, penalty, variance = ridge(x, missing - missing.mean(), noise)
        shrunk = variances.clip(0) + penalty
        return cls(
            slopes=slopes / spread,
            intercept=float(missing.mean() - centre @ (slopes / spread)),
            error=float(np.sqrt(variance + noise * slopes @ slopes)),
            centre=centre,
            whitening=vectors / spread[:, None] / np.sqrt(count * shrunk),
            mean_leverage=float(((variances.clip(0) + noise) / shrunk).sum() / count),
            intervals=_intervals(x, noise, covariance) / spread[:, None],
        )

    def predict(self, moments: Floats) -> tuple[Floats, Floats]:
        """Return the missing part, and each spectrum's uncertainty as a multiple of `error`."""
        centred = moments - self.centre
        leverage = ((centred @ self.whitening) ** 2).sum(axis=1)
        misfit = ((centred @ self.intervals) ** 2).sum(axis=1) / max(self.intervals.shape[1], 1)
        growth = np.maximum((1 + leverage) / (1 + self.mean_leverage), misfit / _TYPICAL_MISFIT**2)
        return moments @ self.slopes + self.intercept, np.sqrt(growth)


def _extra_noise(
    variances: Floats, vectors: Floats, count: int, examples: Floats, overlap: Floats
) -> tuple[float, Floats]:
    """Return the mean variance and the covariance that examples have beyond the training's.

    Along the training set's minor principal components, excess variance of the examples is their
    noise or their line shape, which the regression must not amplify.
    """
    if not len(examples):
        return 0.0, np.zeros_like(overlap)
    half = (len(variances) + 1) // 2
    minor = vectors[:, :half]
    # A sample covariance's least eigenvalues are too small by this factor (Marchenko and Pastur).
    own = variances[:half] / max(1 - np.sqrt(len(variances) / count), 0.3) ** 2
    projector = minor @ minor.T
    excess = ((examples @ projector) ** 2).mean(axis=0) - minor**2 @ own
    # Noise varies along the spectrum, and only a share of it falls into the minor components.
    sigma = np.sqrt(excess.clip(0) / np.diag(projector @ overlap @ projector).clip(0.05))
    return max(float(excess.sum()) / half, 0.0), sigma * overlap * sigma[:, None]


def ridge(x: Floats, y: Floats, noise: float) -> tuple[Floats, float, float]:
    """Return the slopes, the penalty, and the held-out variance of a regression of centred data.

    The penalty is the one that cross-validation finds best if `noise` is added to each predictor's
    variance. The variance that is returned leaves that noise out.
    """
    penalties, count = noise + _PENALTIES, len(x)
    gram, products = x.T @ x, x.T @ y
    squares, sizes = np.zeros((2, len(penalties)))
    # Neighbouring spectra are correlated, so the folds are contiguous blocks.
    for held in np.array_split(np.arange(count), _FOLDS):
        rest, own_x, own_y = count - len(held), x[held], y[held]
        mean_x, mean_y = -own_x.sum(axis=0) / rest, -own_y.sum() / rest
        values, axes = np.linalg.eigh((gram - own_x.T @ own_x) / rest - np.outer(mean_x, mean_x))
        along = axes.T @ ((products - own_x.T @ own_y) / rest - mean_x * mean_y)
        slopes = axes @ (along[:, None] / (values[:, None].clip(0) + penalties))
        squares += (((own_x - mean_x) @ slopes + mean_y - own_y[:, None]) ** 2).sum(axis=0)
        sizes += len(held) * (slopes**2).sum(axis=0)
    best = int((squares + noise * sizes).argmin())
    slopes = np.linalg.solve(gram + count * penalties[best] * np.eye(len(gram)), products)
    return slopes, float(penalties[best]), float(squares[best] / count)


def _intervals(x: Floats, noise: float, covariance: Floats) -> Floats:
    """Return ``[predictor, interval]``: the weights of each interval's standardised residual."""
    index = np.arange(x.shape[1])
    columns = [np.empty((len(index), 0))]
    for interval in np.array_split(index, min(_INTERVALS, len(index))):
        # Neighbouring B-splines share channels, and so noise.
        rest = (index < interval[0] - 1) | (index > interval[-1] + 1)
        if rest.any():
            weights = np.isin(index, interval) / len(interval)
            slopes, _, variance = ridge(x[:, rest], x @ weights, noise)
            weights[rest] = -slopes
            # The last term is the rounding error of float32 values.
            variance += float(weights @ covariance @ weights + 1e-12 * weights @ weights)
            columns.append(weights[:, None] / np.sqrt(variance))
    return np.hstack(columns)
