"""B-spline and Fourier bases, in scikit-fda's conventions, with their exact integrals."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import factorial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.interpolate import BSpline, PPoly

from fdasrf.core.arrays import (
    EqualByValue,
    Floats,
    Ints,
    as_count,
    as_floats,
    as_interval,
    as_number,
    dense,
    frozen,
)
from fdasrf.core.errors import InputError

# Knots that differ by no more than this share differ only by rounding.
ROUNDING = 1e-12
# A table holds a step as two rows, this share of their axis value apart.
_STEP_WIDTH = 5e-10


@dataclass(frozen=True, init=False, eq=False)
class BSplineBasis(EqualByValue):
    """B-splines on an interval. The arguments and the functions are scikit-fda's.

    Parameters
    ----------
    domain : (float, float)
        The ends of the axis. May be left out if `knots` are given.
    n_basis : int
        The number of functions, on evenly spaced knots. Give this or `knots`.
    order : int
        The degree plus one: 4 is cubic.
    knots : array_like
        Ascending, from one end to the other. Repeating an inner one lowers the continuity there.

    Attributes
    ----------
    knots : ndarray
        The clamped knot vector, in which each end stands `order` times.
    degree : int
        Of the polynomial pieces.

    Examples
    --------
    >>> basis = BSplineBasis((900, 960), 6)
    >>> basis.breaks.tolist(), basis([900, 930]).shape
    ([900.0, 920.0, 940.0, 960.0], (2, 6))
    """

    knots: Floats
    degree: int

    def __init__(
        self,
        domain: ArrayLike | None = None,
        n_basis: int | None = None,
        order: int = 4,
        knots: ArrayLike | None = None,
    ) -> None:
        degree = as_count(order, "order") - 1
        if knots is None:
            size = as_count(n_basis, f"n_basis, for order {order},", minimum=order)
            breaks = np.linspace(*as_interval(domain), size - degree + 1)
        else:
            breaks = _checked_breaks(knots, domain)
            if n_basis not in (None, len(breaks) + degree - 1):
                raise InputError("the knots decide the number of functions; leave n_basis out")
        vars(self).update(knots=frozen(np.pad(breaks, degree, mode="edge")), degree=degree)

    @classmethod
    def from_knots(cls, knots: ArrayLike, degree: int) -> BSplineBasis:
        """Make the basis on a clamped knot vector, as scipy's `BSpline` has it."""
        basis = object.__new__(cls)
        vars(basis).update(knots=frozen(knots), degree=degree)
        return basis

    @classmethod
    def on(cls, breaks: ArrayLike, degree: int = 3) -> BSplineBasis:
        """Make the basis on ascending break points. Repeating one lowers the continuity there."""
        return cls.from_knots(np.pad(np.asarray(breaks, dtype=float), degree, mode="edge"), degree)

    def __call__(self, x: ArrayLike, derivative: int = 0) -> Floats:
        """Return ``[point, function]``: each function's value or derivative, 0 off the domain."""
        return values_at(self, x, derivative)

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.knots) - self.degree - 1

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the axis."""
        return float(self.knots[0]), float(self.knots[-1])

    @cached_property
    def breaks(self) -> Floats:
        """The distinct knots: between two of them every function is one polynomial."""
        return frozen(np.unique(self.knots))

    def design(self, x: Floats, derivative: int = 0) -> sparse.csr_array:
        """Return every function's value or derivative at `x`, which must lie in the domain."""
        if len(x) and not derivative:
            return BSpline.design_matrix(x, self.knots, self.degree, extrapolate=True)
        first, values = self.rows(x, derivative)
        columns = first[:, None] + np.arange(self.degree + 1)
        starts = np.arange(0, values.size + 1, self.degree + 1)
        return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(x), self.size))

    def rows(self, x: Floats, derivative: int = 0) -> tuple[Ints, Floats]:
        """Return `design` as a band: each row's first column, and its degree + 1 values from there.

        Functions that are degree + 1 apart never overlap, so they are evaluated as one spline.
        """
        order = self.degree + 1
        first = self.knots[order:-order].searchsorted(x, "right")
        sums = self.evaluate(np.eye(order)[np.arange(self.size) % order], x, derivative)
        places = (np.arange(order)[:, None] + np.arange(order)) % order
        places = places.take(first % order, axis=0) + order * np.arange(len(x))[:, None]
        return first, sums.take(places)

    def sums(self, x: Floats, weights: Floats) -> Floats:
        """Return [function, column]: each function's sum over `x`, with each column's weights."""
        first, values = self.rows(x)
        columns = (first + np.arange(self.degree + 1)[:, None]).ravel()
        each = [np.bincount(columns, (values.T * own).ravel(), self.size) for own in weights.T]
        return np.array(each, dtype=float).T

    def evaluate(self, coefficients: Floats, x: Floats, derivative: int = 0) -> Floats:
        """Return the expansion's value or derivative at `x`, which must lie in the domain."""
        if derivative > self.degree:
            return np.zeros(x.shape + coefficients.shape[1:])
        spline = BSpline.construct_fast(
            np.array(self.knots), np.array(coefficients, order="C"), self.degree
        )
        return spline(x, nu=derivative)

    def moved(self, knots: Floats) -> BSplineBasis:
        """Return the basis on other knots, given in either order."""
        return BSplineBasis.from_knots(np.sort(knots), self.degree)

    def projector(self) -> tuple[Floats, sparse.csr_array]:
        """Return (x, Q): Q @ g(x) are coefficients that reproduce g if it is such a spline.

        Each coefficient comes from interpolation within the longest interval of its function's
        support. That keeps Q sparse and stable however uneven the knots are.
        """
        order = self.degree + 1
        step = np.diff(self.knots)
        offset = np.lib.stride_tricks.sliding_window_view(step, order).argmax(axis=1)
        used, which = np.unique(np.arange(self.size) + offset, return_inverse=True)
        # The nodes stay just inside the interval, in case g jumps at a knot.
        inset = np.minimum(256 * np.spacing(np.abs(self.knots[used + 1])), step[used] / 4)
        nodes = (1 - np.cos(np.linspace(0, np.pi, order))) / 2
        x = ((self.knots[used] + inset)[:, None] + np.outer(step[used] - 2 * inset, nodes)).ravel()
        inverse = np.linalg.inv(self.design(x).data.reshape(-1, order, order))
        values = inverse[which, self.degree - offset]
        columns = which[:, None] * order + np.arange(order)
        rows = np.arange(self.size + 1) * order
        return x, sparse.csr_array((values.ravel(), columns.ravel(), rows), (self.size, len(x)))

    def __repr__(self) -> str:
        return f"{self.size} B-splines of degree {self.degree}"


@dataclass(frozen=True, init=False)
class FourierBasis:
    """1/√T, then √(2/T)·sin and √(2/T)·cos of 2πkx/T for k = 1, 2, …, as in scikit-fda.

    Parameters
    ----------
    domain : (float, float)
        The ends of the axis.
    n_basis : int
        The number of functions. An even number is raised by one, as sines and cosines pair.
    period : float, optional
        T. By default the domain's length, and the functions are then orthonormal.
    """

    domain: tuple[float, float]
    size: int
    period: float

    # Between breaks the fastest term turns by one radian, where a polynomial of this degree
    # equals it to rounding. So one quadrature and one root finder serve both bases.
    degree: ClassVar[int] = 15

    def __init__(self, domain: ArrayLike, n_basis: int, period: float | None = None) -> None:
        low, high = as_interval(domain)
        period = high - low if period is None else as_number(period, "period")
        if period <= 0:
            raise InputError(f"the period must be positive; got {period:g}")
        vars(self).update(domain=(low, high), size=as_count(n_basis, "n_basis") | 1, period=period)

    def __call__(self, x: ArrayLike, derivative: int = 0) -> Floats:
        """Return ``[point, function]``: each function's value or derivative, 0 off the domain."""
        return values_at(self, x, derivative)

    @cached_property
    def frequencies(self) -> Floats:
        """The angular frequency of each sine and cosine pair."""
        return 2 * np.pi * np.arange(1, self.size // 2 + 1, dtype=float) / self.period

    @cached_property
    def breaks(self) -> Floats:
        """Points between which every function is a polynomial of `degree`, to rounding."""
        radians = self.frequencies.max(initial=0.0) * (self.domain[1] - self.domain[0])
        return frozen(np.linspace(*self.domain, int(radians) + 2))

    def design(self, x: Floats, derivative: int = 0) -> Floats:
        """Return every function's value or derivative at `x`."""
        turn = np.exp(2j * np.pi * np.asarray(x)[:, None] / self.period)
        wave = turn.repeat(self.size // 2, axis=1).cumprod(axis=1)
        wave *= (1j * self.frequencies) ** derivative
        matrix = np.empty((len(x), self.size))
        matrix[:, 0] = 0.0 if derivative else np.sqrt(0.5)
        matrix[:, 1::2], matrix[:, 2::2] = wave.imag, wave.real
        return matrix * np.sqrt(2 / self.period)

    def sums(self, x: Floats, weights: Floats) -> Floats:
        """Return [function, column]: each function's sum over `x`, with each column's weights."""
        return self.design(x).T @ weights

    def evaluate(self, coefficients: Floats, x: Floats, derivative: int = 0) -> Floats:
        """Return the expansion's value or derivative at `x`."""
        blocks = np.array_split(x, 1 + len(x) * self.size // 2**21)
        return np.concatenate([self.design(block, derivative) @ coefficients for block in blocks])

    def projector(self) -> tuple[Floats, Any]:
        """Return (x, Q): Q @ g(x) are the least-squares coefficients of g."""
        x = np.linspace(*self.domain, 4 * self.size)
        # The cut-off leaves out the sums of sines and cosines that nearly vanish on the domain.
        return x, np.linalg.pinv(self.design(x), rcond=1e-6)

    def __repr__(self) -> str:
        return f"{self.size} Fourier functions of period {self.period:.6g}"


Basis = BSplineBasis | FourierBasis


@dataclass(frozen=True, eq=False)
class CombinedBasis:
    """Any other basis, as combinations of a carrier's functions: ψⱼ = Σₖ matrix[k, j]·φₖ."""

    carrier: Basis
    matrix: Floats
    # The user's own object, which its library's penalties need.
    source: Any = None

    @property
    def size(self) -> int:
        """The number of functions."""
        return self.matrix.shape[1]

    @property
    def domain(self) -> tuple[float, float]:
        """The ends of the axis."""
        return self.carrier.domain

    @property
    def breaks(self) -> Floats:
        """Points between which every function is a polynomial of `degree`."""
        return self.carrier.breaks

    @property
    def degree(self) -> int:
        """The degree of the carrier's pieces."""
        return self.carrier.degree

    def design(self, x: Floats, derivative: int = 0) -> Floats:
        """Return every function's value or derivative at `x`, which must lie in the domain."""
        return self.carrier.evaluate(self.matrix, x, derivative)

    def evaluate(self, coefficients: Floats, x: Floats, derivative: int = 0) -> Floats:
        """Return the expansion's value or derivative at `x`, which must lie in the domain."""
        return self.carrier.evaluate(self.matrix @ coefficients, x, derivative)

    def __repr__(self) -> str:
        return f"{self.size} functions of a {type(self.source).__name__}"


AnyBasis = Basis | CombinedBasis


def values_at(basis: AnyBasis, x: ArrayLike, derivative: int = 0) -> Floats:
    """Return the dense ``[point, function]`` values, with 0 outside the domain."""
    points = as_floats(x, "x").ravel()
    inside = (points >= basis.domain[0]) & (points <= basis.domain[1])
    values = np.zeros((len(points), basis.size))
    values[inside] = dense(basis.design(points[inside], derivative))
    values[np.isnan(points)] = np.nan
    return values


def _checked_breaks(knots: ArrayLike, domain: ArrayLike | None) -> Floats:
    breaks = as_floats(knots, "knots").ravel()
    step = np.diff(breaks)
    if len(breaks) < 2 or not (np.isfinite(step).all() and step.min() >= 0):
        raise InputError("the knots must be at least 2 finite numbers, ascending")
    if not (step[0] and step[-1]):
        raise InputError("an end knot is repeated; give each end once, or use from_knots")
    if domain is not None and as_interval(domain) != (breaks[0], breaks[-1]):
        raise InputError("the first and last knot must be the domain's ends; leave the domain out")
    return breaks


def piecewise(basis: Basis, coefficients: Floats) -> PPoly:
    """Return an expansion as a piecewise polynomial on the basis's breaks."""
    left = basis.breaks[:-1]
    taylor = [
        basis.evaluate(coefficients, left, power) / factorial(power)
        for power in range(basis.degree, -1, -1)
    ]
    return PPoly.construct_fast(np.array(taylor), np.array(basis.breaks))


def roots(pieces: PPoly) -> Floats:
    """Return the isolated zeros within the pieces. Those that cannot reach zero are not solved."""
    terms = pieces.c
    if len(terms) > 3:
        powers = np.diff(pieces.x) ** np.arange(len(terms) - 1, 0, -1)[:, None]
        reaches = np.abs(terms[-1]) <= (np.abs(terms[:-1]) * powers).sum(axis=0)
        pieces = PPoly.construct_fast(np.vstack([terms[:-1] * reaches, terms[-1:]]), pieces.x)
    found = pieces.roots(discontinuity=False, extrapolate=False)
    return found[np.isfinite(found)]


@cache
def _legendre(count: int) -> tuple[Floats, Floats]:
    return np.polynomial.legendre.leggauss(count)


def gauss_rule(breaks: Floats, degree: int) -> tuple[Floats, Floats]:
    """Return nodes and weights that integrate any polynomial of `degree` between breaks."""
    nodes, weights = _legendre(degree // 2 + 1)
    half = np.diff(breaks)[:, None] / 2
    return (breaks[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()


def merged_breaks(domain: tuple[float, float], *breaks: ArrayLike) -> Floats:
    """Return the ends of `domain` and every given break inside it, ascending."""
    points = np.concatenate([np.ravel(np.asarray(part, dtype=float)) for part in breaks])
    points = np.concatenate([points[(points > domain[0]) & (points < domain[1])], domain])
    points.sort(kind="stable")
    return points[np.concatenate([[True], points[1:] > points[:-1]])]


def common_basis(
    bases: Sequence[BSplineBasis], spans: ArrayLike = (), degree: int | None = None
) -> BSplineBasis:
    """Return the basis that holds a spline of each basis, and a step at each end of each span.

    A `degree` above the bases' own keeps each knot's continuity, as a product of splines needs.
    """
    degree = degree or max(1, *(basis.degree for basis in bases))
    steps = np.reshape(spans, (-1, 2))
    breaks = np.unique(np.concatenate([steps.ravel(), *(basis.breaks for basis in bases)]))
    if degree == 1:
        outside = steps * (1 + _STEP_WIDTH * np.array([-1, 1]))
        breaks = merged_breaks((breaks[0], breaks[-1]), breaks, outside)
    breaks = breaks[np.r_[True, np.diff(breaks) > ROUNDING * breaks[1:]]]
    if degree == 1:
        return BSplineBasis.on(breaks, 1)
    repeats = np.ones(len(breaks), dtype=int)
    for basis in bases:
        knots, counts = np.unique(basis.knots, return_counts=True)
        nearest = np.searchsorted(breaks, knots, side="right") - 1
        np.maximum.at(repeats, nearest, counts + degree - basis.degree)
    repeats[np.searchsorted(breaks, steps.ravel(), side="right") - 1] = degree + 1
    return BSplineBasis.on(np.repeat(breaks, repeats)[degree:-degree], degree)


def graded_breaks(domain: tuple[float, float]) -> Floats:
    """Return breaks 2% apart, between which 1/x and its powers are polynomials to rounding."""
    ratio = domain[1] / domain[0]
    steps = int(np.log(ratio) / 0.02) + 1
    return np.append(domain[0] * ratio ** (np.arange(steps) / steps), domain[1])


def gram(
    first: AnyBasis,
    second: AnyBasis | None = None,
    *,
    derivative: int = 0,
    domain: tuple[float, float] | None = None,
) -> Any:
    """Return ∫ Dᵈφᵢ · Dᵈψⱼ over the bases' common domain, exact to rounding.

    With one basis that is its Gram matrix, or for d > 0 its roughness penalty. The result is
    sparse for two B-spline bases, and dense otherwise.
    """
    second = second or first
    lows, highs = zip(first.domain, second.domain, domain or first.domain, strict=True)
    common = max(lows), max(max(lows), min(highs))
    breaks = merged_breaks(common, first.breaks, second.breaks)
    x, weight = gauss_rule(breaks, first.degree + second.degree)
    weighted = sparse.diags_array(weight, shape=(len(x), len(x))) @ second.design(x, derivative)
    return first.design(x, derivative).T @ weighted
