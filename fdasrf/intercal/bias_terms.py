"""The terms that a bias adds to the imager's: a curve in the radiance, a trend, and steps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats
from fdasrf.model.labels import Labels
from fdasrf.model.terms import ImagerTerm, Prior, Scenes

# Quantiles of the scenes where a curve may change its curvature: most are at the cold end, where a
# little radiance is many kelvins. Each needs this many collocations on either side.
_KNOTS, _ROWS_BESIDE = (0.03, 0.15, 0.5, 0.85), 50
# A change in time of this rms, in K or as a share, is far beyond any that is met.
_WIDE_KELVIN, _WIDE_SHARE = 3.0, 0.1
CURVATURE, KNOTS = "curvature", "changes of curvature"


@dataclass(frozen=True, eq=False)
class Curve(ImagerTerm):
    """A quadratic spline in the radiance, which goes on as a line beyond the scenes.

    Each of its functions has an rms of 1 over the scenes, and is free of their mean, their slope
    and the functions before it. The first is a parabola.
    """

    ends: tuple[float, float]
    knots: Floats
    mixing: Floats

    @classmethod
    def through(cls, radiance: Floats) -> Curve:
        """Return the curve that suits some scenes."""
        shares = [q for q in _KNOTS if min(q, 1 - q) * len(radiance) >= _ROWS_BESIDE]
        ends, some = (float(radiance.min()), float(radiance.max())), np.sort(radiance)
        knots, some = np.quantile(some, [1, *shares]), some[:: 1 + len(some) // 4096]
        raw = cls(ends, knots, np.eye(len(knots) + 2)).functions(some) / np.sqrt(len(some))
        # The identity keeps the triangle regular where there are few different scenes.
        triangle = np.linalg.qr(np.r_[raw, 1e-6 * np.eye(raw.shape[1])], mode="r")
        return cls(ends, knots, np.linalg.inv(np.asarray(triangle))[:, 2:])

    def functions(self, radiance: Floats) -> Floats:
        """Return a row for each radiance."""
        inside, size = radiance.clip(*self.ends)[:, None], self.ends[1] - self.ends[0]
        squares = (np.maximum(self.knots - inside, 0) / size) ** 2
        return np.c_[np.ones(len(inside)), (inside - self.ends[0]) / size, squares] @ self.mixing

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return the priors of the parabola, and of the rest."""
        assumed, count = scenes.assumptions, len(self.knots) - 1
        size = scenes.scale.size(assumed.bend_kelvin, assumed.solar_bend)
        rest = {KNOTS: Prior(np.full(count, size / assumed.size_step**3))} if count else {}
        return {CURVATURE: Prior(np.array([size])), **rest}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return the functions."""
        functions = self.functions(scenes.radiance)
        return {CURVATURE: functions[:, :1]} | (
            {KNOTS: functions[:, 1:]} if len(self.knots) > 1 else {}
        )


@dataclass(frozen=True, eq=False)
class Ramp(ImagerTerm):
    """An offset, a gain and a curvature that follow one function of time, with a mean of 0.

    That is the time in years; or with a `step`, whether it lies after those two times, in seconds.
    """

    key: str
    curve: Curve
    step: tuple[float, float] | None = None
    mean: float = 0.0
    spread: float = 1.0

    def prepared(self, labels: Labels) -> Ramp:
        """Return the term with its function's mean and spread over a study."""
        values = self._function(labels.seconds)
        return replace(self, mean=float(np.nanmean(values)), spread=float(np.nanstd(values)))

    def priors(self, scenes: Scenes) -> Mapping[str, Prior]:
        """Return priors that are wide enough to leave its size to the data."""
        size = scenes.scale.size(_WIDE_KELVIN, _WIDE_SHARE) / self.spread
        return {self.key: Prior(size * np.array([1, 1, 0.1]))}

    def columns(self, scenes: Scenes) -> Mapping[str, ArrayLike]:
        """Return the centred function times the `shapes`."""
        values = np.nan_to_num(self._function(scenes.labels.seconds) - self.mean)
        return {self.key: self.shapes(scenes.radiance, scenes.scale.radiance) * values[:, None]}

    def shapes(self, radiance: Floats, mean: float) -> Floats:
        """Return 1, the radiance's departure from its mean, and the parabola."""
        return np.c_[
            np.ones(len(radiance)), radiance / mean - 1, self.curve.functions(radiance)[:, 0]
        ]

    def _function(self, seconds: Floats) -> Floats:
        if self.step is None:
            return seconds / (365.25 * 86_400)
        return np.where(np.isnan(seconds), np.nan, seconds > np.mean(self.step))
