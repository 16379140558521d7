"""Fits with one smoothing parameter: a cubic smoothing spline, a Fourier series, or any basis.

Each poses a `PenalisedLeastSquares`. Its errors are the noise that it lets through, what the
samples cannot show between them, and the penalty's bias. The automatic fit stands in for the truth
in the last two.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq

from fdasrf.core.arrays import Floats, dense
from fdasrf.core.basis import AnyBasis, BSplineBasis, CombinedBasis, gauss_rule, merged_breaks
from fdasrf.core.errors import InputError, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.functional import as_basis, carrier_of, penalty_matrix
from fdasrf.core.samples import Parameter
from fdasrf.core.uncertainty import ErrorTerm, square_factor
from fdasrf.fitting.fourier import curvature_penalty, fourier_basis
from fdasrf.fitting.options import FitOptions, is_built_in
from fdasrf.fitting.penalised import (
    NEGLIGIBLE,
    BandedEquations,
    PenalisedFit,
    PenalisedLeastSquares,
    column_norms,
)
from fdasrf.fitting.points import Points
from fdasrf.fitting.prepared import FittedCurve, PreparedTable

# The OCM paper's range of β, in nm³.
PAPER_RANGE = 1e-8, 10.0
# β over the cube of the knots' spacing, beyond which rounding spoils the normal equations.
_STIFFEST = 1e10
# Ringing below zero by more than this share of the peak gets a warning.
_RINGING = 0.01
# Of the spline under a user's penalty, whose matrices are dense.
_MOST_KNOTS = 600
# Of the quadrature that projects the automatic fit on a basis.
_FEWEST_NODES = 200
# Numbers in a dense design matrix: 0.2 GB.
_LARGEST_DESIGN = 25_000_000


def natural_spline(
    points: Points, knots: Floats, beta: float = 0.0
) -> tuple[BSplineBasis, PenalisedLeastSquares]:
    """Return the cubic B-splines on `knots`, and the problem with the penalty ∫(f″)², in nm.

    Knots hundreds of times closer than the smoother resolves at `beta` are left out, as they add
    nothing but rounding. The minimiser has f″ = 0 at both ends, which is imposed.
    """
    length = knots[-1] - knots[0]
    closest = min((beta * points.usual_step / _STIFFEST) ** 0.25, 1e3 * length)
    if closest > np.diff(knots).min():
        inner = knots[np.unique((knots - knots[0]) // closest, return_index=True)[1]][1:]
        knots = np.r_[knots[0], inner[inner < knots[-1] - closest / 2], knots[-1]]
    basis, size = BSplineBasis.on(knots), len(knots)
    # The unknowns are the inner coefficients. Each outer one follows from the two beside it.
    low, high = basis.rows(knots[[0, -1]], 2)[1]
    entries = np.concatenate([-low[1:3] / low[0], np.ones(size), -high[1:3] / high[3]])
    columns = np.concatenate([[0, 1], np.arange(size), [size - 2, size - 1]])
    natural = sparse.csr_array((entries, columns, np.r_[0, 2 : size + 3, size + 4]))
    width = min(size, 4)
    # As in `BSplineBasis.rows`, functions that never overlap are evaluated as one.
    sums = natural @ np.eye(width)[np.arange(size) % width]

    def equations(x: Floats, derivative: int) -> BandedEquations:
        first = np.clip(knots.searchsorted(x, "right") - 2, 0, size - width)
        places = (first[:, None] + np.arange(width)) % width
        values = np.take_along_axis(basis.evaluate(sums, x, derivative), places, axis=1)
        return BandedEquations(first, values, size)

    nodes, weights = gauss_rule(knots, 2)
    return basis, PenalisedLeastSquares.banded(
        equations(points.x, 0),
        equations(nodes, 2).scaled(np.sqrt(weights)),
        points.weights,
        transform=natural,
        rank=size - 2,
        largest=_STIFFEST * len(points) * length**3,
    )


def fit_spline(prepared: PreparedTable, smoothing: float | str) -> FittedCurve:
    """Return the cubic smoothing spline, which has a knot at each point."""
    points, truth = prepared.points, prepared.automatic.without_noise()
    if isinstance(smoothing, str):
        # Knots at the bins of dense points keep the search well conditioned.
        smoothing = _beta(natural_spline(points, prepared.automatic.bins.x)[1], prepared, smoothing)
    basis, problem = natural_spline(points, points.x, smoothing)
    fit = problem.solve(prepared.y, smoothing)
    # The errors need the automatic fit's knots too, which lie between the points.
    assert isinstance(truth.basis, BSplineBasis)
    finer = truth.basis.moved(
        np.r_[truth.basis.knots, np.setdiff1d(basis.knots, truth.basis.knots)]
    )
    sites, projector = finer.projector()
    onto, truth = projector @ basis.design(sites), truth.projected(finer)
    errors = _errors(prepared, fit, onto, truth.coefficients)
    curve = Expansion(finer, onto @ fit.coefficients, (*truth.errors, *errors))
    lowest = float(curve(finer.breaks).min()) / points.scale
    if lowest < 2 * min(points.y.min(), 0) - _RINGING:
        cause = "this spline rings well below the samples; the automatic smoothing does not"
        warn(cause, band=prepared.table.name, detail=f"to {lowest:.2g} of the peak")
    return FittedCurve(prepared.on_own_axis(curve), fit.beta, fit.dof, fit.beta * fit.roughness)


def fit_in_basis(prepared: PreparedTable, options: FitOptions) -> FittedCurve:
    """Return the fit in a Fourier series, or with a basis or a penalty of the user's."""
    given, points, x = options.basis, prepared.points, np.sort(prepared.x)
    if given == "bspline":
        given = BSplineBasis.on(x[np.linspace(0, len(x) - 1, min(len(x), _MOST_KNOTS), dtype=int)])
    elif given == "fourier":
        given = fourier_basis(prepared, options)
    basis, slack = as_basis(given), NEGLIGIBLE * x[-1]
    if x[0] < basis.domain[0] - slack or x[-1] > basis.domain[1] + slack:
        raise InputError(
            f"the basis spans {basis.domain[0]:g} to {basis.domain[1]:g}, but the samples "
            f"{x[0]:g} to {x[-1]:g} {prepared.table.unit}; build it on srf.domain, or trim the SRF"
        )
    if basis.degree < 1:
        raise InputError("an SRF cannot be made of steps; use B-splines of order 2 or more")
    if (len(x) + basis.size) * basis.size > _LARGEST_DESIGN:
        raise InputError(
            f"{len(x):,} samples by {basis.size:,} functions are too many for this basis; "
            "use fewer functions, or basis='bspline'"
        )
    if built_in := is_built_in(vars(options)):
        penalty = curvature_penalty(given, prepared.table.unit)
    else:
        penalty = penalty_matrix(given, 2 if options.penalty is None else options.penalty)
    design = dense(basis.design(np.clip(prepared.x, *basis.domain)))
    problem = PenalisedLeastSquares.dense(design, penalty, points.weights)
    fit = problem.solve(prepared.y, _beta(problem, prepared, options.smoothing))
    truth, between = _nearest(prepared.on_own_axis(prepared.automatic.without_noise()), basis)
    errors = _errors(prepared, fit, np.eye(basis.size), truth)
    factor = square_factor(np.hstack([between, *(dense(term.factor) for term in errors)]))
    carrier, onto = carrier_of(basis)
    curve = Expansion(carrier, onto @ fit.coefficients, (ErrorTerm(onto @ factor),))
    if not curve.maximum > 0:
        raise InputError("the fit is nowhere above zero; lower the smoothing, or change the basis")
    if not built_in:
        prepared.warn_of_misfit(curve(prepared.x), "add functions, or lower the smoothing")
    # Beyond the samples the functions would be extrapolated.
    if curve.domain[0] < x[0] - slack or curve.domain[1] > x[-1] + slack:
        curve = curve.cropped(x[0], x[-1])
    fitted = FittedCurve(curve, fit.beta, fit.dof, fit.beta * fit.roughness)
    if not isinstance(basis, CombinedBasis) and curve.basis == carrier:
        return fitted
    pairs = zip(fit.coefficients.tolist(), np.linalg.norm(factor, axis=1).tolist(), strict=True)
    named = {f"c{index}": Parameter(*pair, "") for index, pair in enumerate(pairs)}
    return replace(fitted, parameters=named)


def _beta(problem: PenalisedLeastSquares, prepared: PreparedTable, smoothing: float | str) -> float:
    if not isinstance(smoothing, str):
        return smoothing
    if smoothing == "least-cost":
        # The least cost never falls as β grows: its slope is the roughness.
        return PAPER_RANGE[0]
    return problem.choose(prepared.points.y, "reml" if smoothing == "auto" else smoothing)


def _errors(
    prepared: PreparedTable, fit: PenalisedFit, onto: Any, truth: Floats
) -> tuple[ErrorTerm, ErrorTerm]:
    """Return a fit's noise and bias, in the basis of `truth`, to which `onto` takes the fit's."""
    automatic = prepared.automatic
    smoothed = fit.problem.solve(automatic.curve(prepared.points.x), fit.beta).coefficients
    noise = fit.noise_error(automatic.noise).mapped(onto)
    return noise, ErrorTerm((onto @ smoothed - truth)[:, None])


def _nearest(curve: Expansion, basis: AnyBasis) -> tuple[Floats, Floats]:
    """Return the coefficients of a curve's L² projection on a basis, and a factor of its errors."""
    ends = max(curve.domain[0], basis.domain[0]), min(curve.domain[1], basis.domain[1])
    breaks = merged_breaks(ends, basis.breaks)
    x, weight = gauss_rule(breaks, 2 * (max(3 * basis.size, _FEWEST_NODES) // (len(breaks) - 1)))
    root = np.sqrt(weight)[:, None]
    design, values = root * dense(basis.design(x)), root * np.c_[curve(x), curve.error_factor(x)]
    norms = column_norms(design)
    found = lstsq(design / norms, values, NEGLIGIBLE, lapack_driver="gelsy")[0] / norms[:, None]
    return found[:, 0], found[:, 1:]
