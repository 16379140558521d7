"""A function as a basis, coefficients and their errors; and its re-expansion on other bases."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import PPoly
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fdasrf.core.arrays import EqualByValue, Floats, frozen
from fdasrf.core.basis import Basis, BSplineBasis, FourierBasis, gauss_rule, piecewise, roots
from fdasrf.core.uncertainty import ErrorTerm

Map = Callable[[Floats], Floats]

# Share of the peak. A third of the promised 1e-6, as the error is only checked at a few points.
_TOLERANCE = 3e-7
# A unit conversion may land a few ulps outside the domain's end.
_END_SLACK = 1e-14
# Draws that stand for the errors, which they give to 4%, and the numbers to hold at once.
_DRAWS, _BLOCK = 400, 2**21


@dataclass(frozen=True, eq=False)
class Expansion(EqualByValue):
    """Σ cₖφₖ(x) on the basis's domain, and 0 outside. `errors` are independent of each other."""

    basis: Basis
    coefficients: Floats
    errors: tuple[ErrorTerm, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "coefficients", frozen(self.coefficients))

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the axis."""
        return self.basis.domain

    @cached_property
    def pieces(self) -> PPoly:
        """The same function as a piecewise polynomial."""
        return piecewise(self.basis, self.coefficients)

    @cached_property
    def turning_points(self) -> tuple[Floats, Floats]:
        """(x, value) at points between which the function is monotonic."""
        x = self.basis.breaks
        if self.basis.degree > 1:
            x = np.union1d(x, roots(self.pieces.derivative()))
        return x, self.basis.evaluate(self.coefficients, x.clip(*self.domain))

    @property
    def support(self) -> tuple[float, float]:
        """The ends of the range outside which the function is 0."""
        x, values = self.turning_points
        nonzero = np.flatnonzero(values)
        return x[max(nonzero[0] - 1, 0)], x[min(nonzero[-1] + 1, len(x) - 1)]

    @property
    def maximum(self) -> float:
        """The largest value."""
        return float(self.turning_points[1].max())

    def __call__(self, x: Floats, derivative: int = 0) -> Floats:
        """Return the value or a derivative at `x`, of any shape."""
        return self._inside(x, lambda at: self.basis.evaluate(self.coefficients, at, derivative))

    def design(self, x: Floats, derivative: int = 0, weight: Any = 1.0) -> sparse.csr_array:
        """Return the basis functions' values or derivatives at `x`, times each point's `weight`.

        They are 0 outside the domain.
        """
        at = np.nan_to_num(x).clip(*self.domain)
        design = sparse.csr_array(self.basis.design(at, derivative))
        design.data *= (weight * self._inside(x, np.ones_like)).repeat(np.diff(design.indptr))
        return design

    def variance(self, x: Floats) -> Floats:
        """Return the pointwise variance at `x`, of any shape."""
        return np.maximum(self._inside(x, lambda at: self.variance_of(self.basis.design(at))), 0.0)

    def variance_of(self, design: Any) -> Floats:
        """Return the variance of each row of `design` times the coefficients."""
        each = (term.pointwise_variance(design) for term in self.errors)
        return sum(each, np.zeros(design.shape[0]))

    def error_factor(self, x: Floats) -> Floats:
        """Return F[x, draw], of which F·Fᵀ estimates the covariance at `x`, from seeded draws."""
        rng, design = np.random.default_rng(0), self.basis.design(np.clip(x, *self.domain))
        blocks = np.array_split(range(_DRAWS), min(1 + _DRAWS * self.basis.size // _BLOCK, _DRAWS))
        drawn = [design @ sum(term.draw(len(each), rng) for term in self.errors) for each in blocks]
        return np.hstack(drawn) / np.sqrt(_DRAWS)

    def _inside(self, x: Floats, function: Map) -> Floats:
        low, high = self.domain
        inside = (x >= low - _END_SLACK * abs(low)) & (x <= high + _END_SLACK * abs(high))
        values = np.where(np.isnan(x), np.nan, 0.0)
        if inside.any():
            values[inside] = function(np.clip(x[inside], low, high))
        return values

    def mapped(self, basis: Basis, matrix: Any) -> Expansion:
        """Return the expansion on `basis` whose coefficients are `matrix` times these."""
        errors = tuple(term.mapped(matrix) for term in self.errors)
        return Expansion(basis, matrix @ self.coefficients, errors)

    def scaled(self, factor: float) -> Expansion:
        """Return the function times a number."""
        errors = tuple(replace(term, factor=term.factor * factor) for term in self.errors)
        scaled = Expansion(self.basis, self.coefficients * factor, errors)
        if "turning_points" in vars(self):
            # They do not move, and finding them is most of the cost of a curve's metrics.
            x, values = self.turning_points
            vars(scaled)["turning_points"] = x, factor * values
        return scaled

    def with_errors(self, *errors: ErrorTerm) -> Expansion:
        """Return the same function with other errors."""
        changed = replace(self, errors=errors)
        vars(changed).update((k, v) for k, v in vars(self).items() if k == "turning_points")
        return changed

    def relabelled(self, forward: Map) -> Expansion:
        """Return the same curve, exactly, on the axis `forward(x)` = a·x + b with a > 0."""
        if isinstance(self.basis, BSplineBasis):
            basis = self.basis.moved(forward(self.basis.knots))
            return Expansion(basis, self.coefficients, self.errors)
        low, high = forward(np.array(self.domain))
        offset = float(forward(np.zeros(1))[0])
        scale = (high - offset) / self.domain[1]
        fourier = FourierBasis(
            (float(low), float(high)), self.basis.size, self.basis.period * scale
        )
        angles = fourier.frequencies * offset
        turns = [[[c, s], [-s, c]] for c, s in zip(np.cos(angles), np.sin(angles), strict=True)]
        blocks = [sparse.coo_array(block) for block in (np.ones((1, 1)), *np.array(turns))]
        return self.mapped(fourier, np.sqrt(scale) * sparse.csr_array(sparse.block_diag(blocks)))

    def cropped(self, low: float, high: float) -> Expansion:
        """Return the same function, exactly, on a part of its domain."""
        low, high = max(low, self.domain[0]), min(high, self.domain[1])
        if isinstance(self.basis, FourierBasis):
            fourier = FourierBasis((low, high), self.basis.size, self.basis.period)
            return Expansion(fourier, self.coefficients, self.errors)
        margin = 1e3 * np.spacing(high)
        knots = self.basis.knots
        inner = knots[(knots > low + margin) & (knots < high - margin)]
        return self.projected(BSplineBasis.on(np.r_[low, inner, high], self.basis.degree))

    def projected(
        self, basis: Basis, backward: Map | None = None, factor: Map | None = None
    ) -> Expansion:
        """Return factor(u)·f(backward(u)) on `basis`, exact if the basis can hold it."""
        if not (backward or factor) and basis == self.basis:
            return self
        u, projector = basis.projector()
        values = self.design(backward(u) if backward else u, weight=factor(u) if factor else 1.0)
        return self.mapped(basis, projector @ values)

    def warped(self, forward: Map, backward: Map, factor: Map | None = None) -> Expansion:
        """Return factor(u)·f(backward(u)) as a spline on u = forward(x), within 1e-6 of its peak.

        `forward` is smooth and monotonic. A spline keeps its degree and its kinks.
        """
        if isinstance(self.basis, BSplineBasis):
            basis = self.basis.moved(forward(self.basis.knots))
        else:
            basis = BSplineBasis.on(np.sort(forward(self.basis.breaks)))
        basis = refined(lambda u: self(backward(u)) * (factor(u) if factor else 1.0), basis)
        return self.projected(basis, backward, factor)

    def as_spline(self) -> Expansion:
        """Return the function on B-splines: itself, or a cubic within 1e-6 of a Fourier series."""
        if isinstance(self.basis, BSplineBasis):
            return self
        return self.warped(lambda x: x, lambda x: x)


def refined(function: Map, basis: BSplineBasis, weight: Map = np.ones_like) -> BSplineBasis:
    """Return `basis` with intervals halved until it holds `function` within 1e-6 of its peak.

    Both the error and the peak are taken after multiplying by `weight`.
    """
    window = 2 * basis.degree + 1
    for _ in range(40):
        x, _ = gauss_rule(basis.breaks, 9)
        target = function(x) * weight(x)
        error = np.abs(interpolated(function, basis)(x) * weight(x) - target)
        bad = error.reshape(-1, 5).max(axis=1) > _TOLERANCE * np.abs(target).max()
        # An interval's error comes from the longest intervals near it, so those are halved.
        step = np.diff(basis.breaks)
        longest = np.where(bad, maximum_filter1d(step, window), np.inf)
        split = step > minimum_filter1d(longest, window) / 2
        if not split.any():
            break
        basis = basis.moved(np.r_[basis.knots, (basis.breaks[:-1] + step / 2)[split]])
    return basis


def middles_of(basis: BSplineBasis) -> Floats:
    """Return where each B-spline lies. A slow function's values there serve as its coefficients."""
    return (basis.knots[1 : basis.size + 1] + basis.knots[basis.degree : -1]) / 2


def interpolated(function: Map, basis: Basis) -> Expansion:
    """Return a function on `basis`, exactly if the basis can hold it."""
    x, projector = basis.projector()
    return Expansion(basis, projector @ function(x))
