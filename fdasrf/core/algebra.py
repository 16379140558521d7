"""Sums, products and ratios of expansions on one axis, with their errors to first order."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import brentq

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import ROUNDING, BSplineBasis, common_basis
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion, Map, interpolated, refined
from fdasrf.core.uncertainty import summed

# That of a product of two cubics. A longer product is held within 1e-6 of its peak.
_HIGHEST_DEGREE = 6
# A divisor counts as zero below this share of its peak, as a curve may be off by 1e-6 of that.
_LEAST_DIVISOR = 1e-3
# And within this many standard uncertainties of that, where a ratio has no finite variance.
_LEAST_SIGMAS = 3


def basis_for(splines: Sequence[Any], degree: int | None = None) -> BSplineBasis:
    """Return the basis that holds each of some splines, with the step to 0 at its ends."""
    bases = [spline.basis for spline in splines]
    return common_basis(bases, [spline.domain for spline in splines], degree)


def total(curves: Sequence[Expansion]) -> Expansion:
    """Return the sum, exactly, on the union of the domains."""
    if any(curve.basis != curves[0].basis for curve in curves):
        splines = [curve.as_spline() for curve in curves]
        basis = basis_for(splines)
        curves = [spline.projected(basis) for spline in splines]
    coefficients = np.sum([curve.coefficients for curve in curves], axis=0)
    errors = summed(term for curve in curves for term in curve.errors)
    return Expansion(curves[0].basis, coefficients, errors)


def product(a: Expansion, b: Expansion) -> Expansion:
    """Return a·b where both are defined. Splines of degrees p and q give one of degree p + q."""
    a, b = a.as_spline(), b.as_spline()
    degree = a.basis.degree + b.basis.degree
    basis = _shared_basis(a, b, b.domain, min(degree, _HIGHEST_DEGREE))

    def value(x: Floats) -> Floats:
        return a(x) * b(x)

    basis = basis if degree <= _HIGHEST_DEGREE else refined(value, basis)
    return _linearised(value, basis, [(a, b), (b, a)])


def ratio(a: Expansion, b: Expansion) -> Expansion:
    """Return a/b, on the range around b's peak in which b is clear of zero."""
    a, b = a.as_spline(), b.as_spline()

    def value(x: Floats) -> Floats:
        return a(x) / b(x)

    basis = refined(value, _shared_basis(a, b, _clear_of_zero(b), 3), weight=b)
    return _linearised(value, basis, [(a, lambda x: 1 / b(x)), (b, lambda x: -value(x) / b(x))])


def overlap(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float] | None:
    """Return the range that two have in common, if there is one."""
    low, high = max(first[0], second[0]), min(first[1], second[1])
    return (low, high) if high - low > 10 * ROUNDING * high else None


def _shared_basis(
    a: Expansion, b: Expansion, domain: tuple[float, float], degree: int
) -> BSplineBasis:
    """Return a basis with the knots of both splines, on the part of `domain` that `a` covers."""
    if not (ends := overlap(a.domain, domain)):
        raise InputError(
            "the SRFs do not overlap: one covers {:.6g} to {:.6g}, and the other {:.6g} to {:.6g}; "
            "check their units".format(*a.domain, *domain)
        )
    whole = basis_for([a, b], max(degree, a.basis.degree, b.basis.degree))
    inner = (whole.knots > ends[0] * (1 + ROUNDING)) & (whole.knots < ends[1] * (1 - ROUNDING))
    return BSplineBasis.on(np.r_[ends[0], whole.knots[inner], ends[1]], whole.degree)


def _linearised(
    value: Map, basis: BSplineBasis, operands: Sequence[tuple[Expansion, Map]]
) -> Expansion:
    """Return a function of curves, each of which is given with the function's derivative by it."""
    parts = (curve.projected(basis, factor=slope) for curve, slope in operands if curve.errors)
    errors = summed(term for part in parts for term in part.errors)
    return Expansion(basis, interpolated(value, basis).coefficients, errors)


def _clear_of_zero(divisor: Expansion) -> tuple[float, float]:
    x, values = divisor.turning_points
    top = int(np.abs(values).argmax())

    def margin(at: Floats) -> Floats:
        floor = _LEAST_DIVISOR * abs(values[top]) + _LEAST_SIGMAS * np.sqrt(divisor.variance(at))
        return np.sign(values[top]) * divisor(at) - floor

    lost, band = np.flatnonzero(margin(x) <= 0), np.flatnonzero(abs(values) >= abs(values[top]) / 2)
    if len(within := lost[(lost >= band[0]) & (lost <= band[-1])]):
        raise InputError(
            f"the divisor cannot be told from zero at {x[within[0]]:.6g}, within its own band; "
            "divide the values at the points that you need: a(x) / b(x)"
        )

    def end(outer: int, inner: int) -> float:
        return brentq(lambda at: float(margin(np.array(at))), x[outer], x[inner], xtol=1e-300)

    before, after = lost[lost < top], lost[lost > top]
    return (
        end(before[-1], before[-1] + 1) if len(before) else x[0],
        end(after[0], after[0] - 1) if len(after) else x[-1],
    )
