"""Each collocation's own error: Student's t of a scale that depends on the scene, or an outlier."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammaln

from fdasrf.core.arrays import Floats, robust_rms

# The degrees of freedom that are tried. The last is a normal distribution, for all purposes.
_TAILS = np.array([3.0, 4.0, 6.0, 10.0, 20.0, 200.0])
_ITERATIONS = 16
# No radiance is taken to be better than this share of itself, which is float32's rounding.
_ROUNDING = 1e-6
STATED = "stated noise"


def variance_shapes(radiance: Floats, spread: Floats | None, *, stated: bool) -> dict[str, Floats]:
    """Return the functions of a collocation whose squares its variance is a sum of, by name.

    `spread` is the imager's standard deviation within the footprint, or if `stated` the user's
    noise. The contrast with the brightest scenes stands for broken cloud in a thermal band.
    """
    shapes = {
        "constant noise": np.ones(len(radiance)),
        "proportional noise": radiance,
        "noise from contrast": np.maximum(np.quantile(radiance, 0.95) - radiance, 0),
    }
    if spread is not None and (known := np.isfinite(spread)).any():
        filled = np.where(known, np.abs(spread), np.median(np.abs(spread[known])))
        shapes[STATED if stated else "noise from the footprint's spread"] = filled
    return {name: shape for name, shape in shapes.items() if shape.any()}


@dataclass(frozen=True, eq=False)
class Noise:
    """A fitted distribution of the residuals.

    Attributes
    ----------
    factors : mapping of str to float
        The squared scale is Σ factor·shape², over the `variance_shapes`.
    tail : float
        The degrees of freedom ν of Student's t.
    limit : float
        Residuals beyond this many scales are outliers.
    floor : float
        The least squared scale.
    """

    factors: Mapping[str, float]
    tail: float
    limit: float
    floor: float

    @classmethod
    def fitted(
        cls,
        residual: Floats,
        shapes: Mapping[str, Floats],
        spare: float,
        outlier_sigmas: float,
        start: Noise | None = None,
    ) -> Noise:
        """Return the maximum-likelihood fit to some residuals.

        They have been divided by √(1 − leverage), and have `spare` degrees of freedom. An earlier
        fit is a `start` from which fewer steps will do.

        Notes
        -----
        Outliers have a uniform density, that of a normal distribution at `outlier_sigmas`. The
        factors follow from multiplicative EM updates, which keep them positive.
        """
        floor = float(_ROUNDING * np.quantile(np.abs(shapes["proportional noise"]), 0.1)) ** 2
        columns, squares, floor = (
            np.array(list(shapes.values())) ** 2,
            residual**2,
            max(floor, 1e-60),
        )
        factors = (robust_rms(residual) ** 2 + floor) / np.maximum(columns.mean(axis=1), 1e-300)
        factors, least = factors / len(factors), np.array([name == STATED for name in shapes])
        tail, uniform = _TAILS[1], np.exp(-(outlier_sigmas**2) / 2) / np.sqrt(2 * np.pi) + 1e-300
        steps = _ITERATIONS // 2 if start else _ITERATIONS
        if start:
            before, tail = np.array(list(start.factors.values())), start.tail
            before *= np.median(factors @ columns) / np.median(before @ columns + floor)
            factors = 0.99 * before + 0.01 * factors
        for step in range(steps):
            variance = factors @ columns + floor
            if step == steps // 2:
                tail = _likeliest_tail((squares / variance)[:: 1 + len(squares) // 2048], uniform)
            ratio = squares / variance
            weights = columns / variance / (1 + uniform / _density(ratio, tail))
            factors *= (
                weights @ (ratio * (tail + 1) / (tail + ratio)) / (weights.sum(axis=1) + 1e-300)
            )
            factors = np.maximum(factors, least * (tail - 2) / tail)
        # A variance from few residuals is itself uncertain, which widens as Student's t does.
        factors *= 1 + 2 / max(spare, 1.0)
        wider = min(tail, max(spare / 2, 1.0))
        limit = np.sqrt(wider * np.expm1(2 / (wider + 1) * np.log(_density(0.0, wider) / uniform)))
        return cls(dict(zip(shapes, factors.tolist(), strict=True)), tail, float(limit), floor)

    @property
    def efficiency(self) -> float:
        """The Fisher information of a residual, times its squared scale: (ν + 1)/(ν + 3)."""
        return (self.tail + 1) / (self.tail + 3)

    def variance(self, shapes: Mapping[str, Floats]) -> Floats:
        """Return each collocation's squared scale."""
        return self.floor + np.sum([self.factors[k] * shapes[k] ** 2 for k in shapes], axis=0)

    def robust_weight(self, ratio: Floats) -> Floats:
        """Return the weights of iteratively reweighted least squares, for squared residuals."""
        return (self.tail + 1) / (self.tail + ratio)


def _density(ratio: Any, tail: Any) -> Any:
    """Return the density of Student's t at squared residuals, in units of its scale."""
    constant = np.exp(gammaln((tail + 1) / 2) - gammaln(tail / 2)) / np.sqrt(np.pi * tail)
    return constant * (1 + ratio / tail) ** (-(tail + 1) / 2) + 1e-300


def _likeliest_tail(ratio: Floats, uniform: float) -> float:
    """Return the ν that suits squared residuals best, each at its own best scale."""
    tails, scale = _TAILS[:, None], np.ones((len(_TAILS), 1))
    for _ in range(4):
        density = _density(ratio / scale, tails) / np.sqrt(scale)
        seen, share = ratio * (tails + 1) / (tails + ratio / scale), density / (density + uniform)
        scale = (share * seen).sum(axis=1, keepdims=True) / share.sum(axis=1, keepdims=True) + 1e-12
    return float(_TAILS[np.log(density + uniform).sum(axis=1).argmax()])
