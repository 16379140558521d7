"""The automatic fit: a spline whose stiffness and noise both vary along the axis.

Notes
-----
On the scale u of `Link`, the fit is the least

    Σᵢ (uᵢ − g(xᵢ))² / σᵢ² + ∫ (Dᵈg)² / r(x) dx,

which takes the d-th derivative as white noise whose strength r, the roughness, changes slowly from
step to step. The samples' noise variance is a + b·|f| + c·f². Both are found by Fellner and
Schall's iteration towards the restricted likelihood's maximum: each variance becomes its squared
residuals over its residual degrees of freedom. A steep edge thus gets its own roughness, and is
not mistaken for noise. The number of iterations is fixed, so that the result is a smooth function
of the data. Very dense samples are averaged in bins first, and between the samples the curve is
then bounded as `constraints` and `gaps` describe.

The constants marked "tuned" were chosen on the "develop" sensors of the fitting benchmark, for the
least error and for 95% intervals that hold.

References
----------
Wood and Fasiolo (2017), "A generalized Fellner-Schall method for smoothing parameter optimization
with application to Tweedie location, scale and shape models", Biometrics 73, 1071, as the manual
of the R package geonet cites it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dptsv
from scipy.ndimage import median_filter

from fdasrf.core.arrays import Bools, Floats, Ints, median, sums_by
from fdasrf.core.basis import BSplineBasis, gauss_rule
from fdasrf.core.expansion import Expansion, Map
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.fitting.automatic.constraints import constrained
from fdasrf.fitting.automatic.gaps import find_gaps, straightened, unmeasured_error, with_corners
from fdasrf.fitting.automatic.noise import OVER_RELAXATION, Link, NoiseVariance
from fdasrf.fitting.penalised import BandedEquations
from fdasrf.fitting.points import Points, binned, subdivided

# Tuned: the number of iterations.
_ITERATIONS = 8
# Tuned: a step is cut into one piece for each such change of asinh(y/s), within these limits.
_PER_PIECE, _PIECES = 0.6, (2, 8)
# A step that rises by this share of the peak holds a whole edge. Like the middle of a step below,
# it is off the round value, where the rounding of a unit conversion would decide.
_WHOLE_EDGE, _MIDDLE = 0.7003, 0.50013
# A wide first or last step is cut into pieces half as long as the next step, up to this many.
_END_PIECES = 32
# The spline within a gap is replaced, and needs only enough freedom to decouple the two sides.
_GAP_PIECES = 3
# Tuned: the roughness is a blend of averages over these many degrees of freedom, with these shares.
_WINDOWS = (0.5, 0.7), (2.5, 0.3)
# Tuned: averaging this power of it, not itself, limits one rough step's effect on its neighbours.
# Such an average is low, by about the second number.
_AVERAGED_POWER, _AVERAGE_BIAS = 0.65, 1.1
# Tuned: scatter well below these shares of the peak may be real: fringes, absorption lines, ripple.
_FINE_STRUCTURE, _FAINT = 0.02, 0.004
# Tuned: the second-derivative fit's largest share, and the roughness ratio that gives half of it.
_LARGEST_SHARE, _HALF_SHARE_AT = 0.8, 0.25
# Tuned: faint residuals are kept in part from the first mean leverage on, and whole at the second.
_KEPT_FROM = 0.15625, 0.78125
# Tuned: for the uncertainty, the roughness is averaged over this window and raised by this factor;
# and this share of the two fits' difference is an error too.
_ERROR_WINDOW, _ERROR_FACTOR, _OF_DIFFERENCE = 1.5, 1.3, 0.4
# Tuned: the first differences skip samples, so that about this many span the band.
_FIRST_RESOLUTION = 18
# Rounding spoils the normal equations where the noise is under this share of the roughness, or
# where a derivative's row outweighs the points beside it by this factor.
_LEAST_NOISE, _STIFFEST = 1e-7, 2e12


@dataclass(frozen=True, eq=False)
class _VaryingPenalty:
    """The points' equations, then those of one derivative, each of which lies in the step `cell`.

    `stiffness` is the squared norm of each of the latter. Among uneven steps it spans many decades.
    """

    equations: BandedEquations
    cell: Ints
    stiffness: Floats

    @classmethod
    def of(
        cls, points: Points, basis: BSplineBasis, data: BandedEquations, order: int, unit: Floats
    ) -> _VaryingPenalty:
        knots = basis.knots
        left, right = knots[order : basis.size], knots[4:-order]
        cell = np.searchsorted(points.x, left + _MIDDLE * (right - left)) - 1
        length = (right - left) / (4 - order) * unit[cell] ** (2 * order - 1)
        rows = derivative_equations(basis, order).scaled(np.sqrt(length))
        return cls(data + rows, cell, (rows.values**2).sum(axis=1))

    def weights(self, variance: Floats, roughness: Floats) -> Floats:
        near = np.concatenate([roughness[:1], roughness, roughness[-1:]])
        variance = np.maximum(variance, _LEAST_NOISE * np.minimum(near[1:], near[:-1]))
        least = np.minimum(variance[1:], variance[:-1])[self.cell] * self.stiffness / _STIFFEST
        return 1 / np.concatenate([variance, np.maximum(roughness[self.cell], least)])

    def cholesky(self, variance: Floats, roughness: Floats) -> Floats:
        return self.equations.cholesky(self.weights(variance, roughness))

    def solve(
        self, target: Floats, variance: Floats, roughness: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the coefficients, the rows' weights and the Cholesky factor."""
        weights = self.weights(variance, roughness)
        root = self.equations.cholesky(weights)
        return self.equations.solve(root, weights[: len(target)] * target), weights, root

    def residual_dof(self, weights: Floats, root: Floats) -> Floats:
        """Return each row's residual degrees of freedom: one minus its leverage."""
        return np.maximum(1 - weights * self.equations.variances(root), 0)

    def by_step(self, values: Floats) -> Floats:
        """Add up the values of the derivative's rows within each step."""
        count = len(self.equations) - len(self.cell)
        return sums_by(self.cell, values[count:], count - 1)


@dataclass(frozen=True, eq=False)
class AutomaticFit:
    """The automatic fit, in nm and on the samples' scale.

    Attributes
    ----------
    noise : ndarray
        The variance of each point: as stated, or as estimated.
    leverage : ndarray
        The weight of each point in the fit at that point.
    bins : Points
        What was fitted: the points, averaged where they are very dense.
    """

    curve: Expansion
    noise: Floats
    leverage: Floats
    bins: Points
    _bin_of_point: Ints
    _penalty: _VaryingPenalty
    _roughness: Floats

    def without_noise(self) -> Expansion:
        """Return the curve with only those errors that would remain if the samples were exact."""
        posterior, _, *in_gaps = self.curve.errors
        root = self._penalty.cholesky(np.zeros(len(self.bins)), self._roughness)
        return replace(self.curve, errors=(replace(posterior, root=root), *in_gaps))

    def following(self, function: Map) -> Expansion:
        """Return another function as a curve with this one's knots, constraints and errors."""
        assert isinstance(self.curve.basis, BSplineBasis)
        coefficients = constrained(function, self.curve.basis, self.bins, find_gaps(self.bins))
        return replace(self.curve, coefficients=coefficients)

    def roughness(self) -> float:
        """Return ∫(f″)²."""
        x, weight = gauss_rule(self.curve.basis.breaks, 2)
        return float(weight @ self.curve(x, 2) ** 2)

    def equivalent_beta(self) -> float:
        """Return the β at which a smoothing spline has about this leverage within the band."""
        bins, count = self.bins, self.bins.count[self.bins.in_band].mean()
        leverage = sums_by(self._bin_of_point, self.leverage)[bins.in_band].mean()
        return float(10 ** np.interp(leverage, *_even_leverage()) * bins.usual_step**3 * count)


def automatic_fit(points: Points) -> AutomaticFit:
    """Return the automatic fit.

    It is a blend of two splines. One penalises the third derivative, and is best for a curve
    that is well resolved. The other penalises the second, and follows corners and fine structure.
    """
    bins, group = binned(points)
    link, count, gaps = Link.for_points(bins), len(bins), find_gaps(bins)
    target = link.forward(bins.y)
    basis = BSplineBasis.on(subdivided(bins.x, _pieces(bins, link, gaps)))
    data, unit = BandedEquations(*basis.rows(bins.x), basis.size), _roughness_unit(bins)
    second, third = (_VaryingPenalty.of(bins, basis, data, order, unit) for order in (2, 3))
    noise = NoiseVariance(bins, link, target)
    roughness = _first_roughness(bins, target)
    for _ in range(_ITERATIONS):
        smooth, weights, root = third.solve(target, noise.linked, roughness)
        values, residual_dof = third.equations.times(smooth), third.residual_dof(weights, root)
        dof = third.by_step(residual_dof)
        found = _local_mean(third.by_step(values**2), dof)
        roughness = found * (found / roughness) ** (OVER_RELAXATION - 1)
        noise.update(values[:count], weights[:count], residual_dof[:count])
    smooth = third.solve(target, noise.linked, roughness)[0]

    curvature = _local_mean(second.by_step(second.equations.times(smooth) ** 2), dof)
    reduced_noise = noise.linked / (1 + _FINE_STRUCTURE**2 / noise.at_peak)
    close, weights, root = second.solve(target, reduced_noise, curvature)
    close_dof = second.residual_dof(weights, root)
    squares = second.by_step(second.equations.times(close) ** 2)
    curvature = _local_mean(squares, second.by_step(close_dof))
    close = second.solve(target, reduced_noise, curvature)[0]

    # The third differences of a resolved curve are far smaller than its second.
    ratio = median((roughness / curvature)[bins.steps_in_band])
    share = _LARGEST_SHARE * ratio / (ratio + _HALF_SHARE_AT)
    linked = (1 - share) * smooth + share * close
    leverage = 1 - (1 - share) * residual_dof[:count] - share * close_dof[:count]

    if bins.variance is None:
        # Faint scatter that is barely resolved may be the curve's own, so some of it is kept.
        kept = np.interp(leverage[bins.in_band].mean(), _KEPT_FROM, (0, 1))
        kept /= 1 + noise.at_peak / _FAINT**2
        linked += kept * np.interp(basis.knots[2:-2], bins.x, target - data.times(linked))
        leverage += kept * (1 - leverage)

    # A roughness that was fitted to these very samples understates the error, so the uncertainty
    # takes a wider, larger one; and the two splines' disagreement counts too.
    wider = _ERROR_FACTOR * _local_mean(roughness * dof, dof, ((_ERROR_WINDOW, 1.0),), 1.0)
    root = third.cholesky(noise.upper_estimate(residual_dof[:count]), wider)

    def response(x: Floats) -> Floats:
        return bins.scale * link.backward(basis.evaluate(linked, x))

    def slope(y: Floats) -> Floats:
        return bins.scale * link.gain(y / bins.scale, link.forward(y / bins.scale)) ** -0.5

    final = with_corners(basis, bins, gaps) if gaps.any() else basis
    curve = Expansion(final, constrained(response, final, bins, gaps))
    # Errors return from the link's scale by its slope, at the constrained curve.
    if gaps.any():
        matrix = straightened(basis, lambda x: slope(curve(x)), final, bins, gaps)
        in_gaps = [unmeasured_error(final, bins, gaps)]
    else:
        index, in_gaps = np.arange(basis.size + 1), []
        matrix = sparse.csr_array((slope(curve.coefficients), index[:-1], index), (basis.size,) * 2)
    rows, difference = np.arange(final.size + 1), matrix @ (_OF_DIFFERENCE * (close - smooth))
    column = sparse.csr_array((difference, 0 * rows[1:], rows), (final.size, 1))
    curve = replace(curve, errors=(ErrorTerm(matrix, root), ErrorTerm(column), *in_gaps))
    of_bin = points.count / bins.count[group]
    variance = noise.variance[group] / of_bin if points.variance is None else points.variance
    return AutomaticFit(
        curve, variance * bins.scale**2, leverage[group] * of_bin, bins, group, third, wider
    )


def derivative_equations(basis: BSplineBasis, order: int) -> BandedEquations:
    """Return the rows that give the B-spline coefficients of a cubic spline's derivative."""
    knots, size = basis.knots, basis.size
    values = np.zeros((size, 4))
    values[:, 0] = 1.0
    for level in range(1, order + 1):
        difference = -values[:-1]
        difference[:, 1:] += values[1:, :-1]
        values = difference * ((4 - level) / (knots[4:-level] - knots[level:size]))[:, None]
    first = np.minimum(np.arange(len(values)), size - 4)
    for row in range(size - 3, len(values)):
        values[row] = np.roll(values[row], row - first[row])
    return BandedEquations(first, values, size)


@cache
def _even_leverage() -> tuple[Floats, Floats]:
    """Return a table of a smoothing spline's leverage on an even grid, and its log₁₀(β/step³)."""
    powers, angle = np.linspace(12.0, -8.0, 81), np.geomspace(1e-7, np.pi, 600)
    penalty = 48 * np.sin(angle / 2) ** 4 / (2 + np.cos(angle))
    leverage = np.trapezoid(1 / (1 + np.outer(10**powers, penalty)), angle) / np.pi
    return np.asarray(leverage), powers


def _pieces(points: Points, link: Link, gaps: Bools) -> Ints:
    """Return into how many spline intervals each step is cut.

    The curve must be able to bend between samples, and its wings to fall by decades.
    """
    pieces = np.ceil(np.abs(np.diff(np.arcsinh(points.y / link.knee))) / _PER_PIECE).clip(*_PIECES)
    edge = np.abs(np.diff(points.y)) > _WHOLE_EDGE
    pieces[np.convolve(edge, np.ones(3), "same") > 0] = _PIECES[1]
    # A spline rings after the corner where an edge meets a wide step, unless its pieces are short.
    wide = np.floor(points.step[[0, -1]] / points.step[[1, -2]] + _MIDDLE)
    pieces[[0, -1]] = np.maximum(pieces[[0, -1]], np.minimum(2 * wide, _END_PIECES))
    pieces[gaps] = _GAP_PIECES
    return pieces.astype(np.intp)


def _roughness_unit(points: Points) -> Floats:
    """Return the length, for each step, in which the roughness is measured.

    It is the local step, as samples are taken sparsely where little happens. So a spline stiffens
    where the step grows, and does not ring there. Only a long step counts by its own length.
    """
    usual = median_filter(points.step, 5, mode="mirror")
    return usual * np.maximum(points.step / np.maximum(3 * usual, points.width / 4), 1)


def _first_roughness(points: Points, target: Floats) -> Floats:
    """Start from third differences over a stride that noise does not dominate."""
    stride, steps = max(int(points.in_band.sum()) // _FIRST_RESOLUTION, 1), len(points) - 1
    padded = np.concatenate(
        [np.full(2 * stride, target[0]), target, np.full(2 * stride, target[-1])]
    )
    for _ in range(3):
        padded = padded[stride:] - padded[:-stride]
    third = padded[(stride + 1) // 2 :][:steps]
    return _local_mean(third**2 / float(stride) ** 6, np.full(steps, 1 / stride))


def _local_mean(
    squares: Floats,
    dof: Floats,
    windows: tuple[tuple[float, float], ...] = _WINDOWS,
    power: float = _AVERAGED_POWER,
) -> Floats:
    """Return the squares for each degree of freedom, averaged with exponential kernels.

    Distance is counted in degrees of freedom, so the window widens where the fit is smooth.
    """
    dof = dof + 1e-6
    weighted, closeness = (squares / dof) ** power * dof, 2 / (dof[1:] + dof[:-1])
    mean = np.full(len(dof), _AVERAGE_BIAS)
    for width, share in windows:
        ties, diagonal = width**2 * closeness, dof.copy()
        diagonal[1:] += ties
        diagonal[:-1] += ties
        mean *= np.abs(dptsv(diagonal, -ties, weighted)[2]) ** (share / power)
    return np.maximum(mean, 1e-18)
