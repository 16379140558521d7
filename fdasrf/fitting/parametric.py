"""A Gaussian, super-Gaussian or asymmetric line shape, fitted by lmfit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import half_maximum_ends
from fdasrf.core.samples import Parameter
from fdasrf.core.super_gaussian import SHAPE_RANGE, super_gaussian, super_gaussian_spline
from fdasrf.core.uncertainty import ErrorTerm, square_factor
from fdasrf.fitting.prepared import FittedCurve, PreparedTable

# The parameters that each model frees, beside the amplitude, the centre and the FWHM.
_FREE = {"gaussian": (), "super-gaussian": ("shape",), "asymmetric": ("shape", "asymmetry")}
# Beyond this, one side of the band is 19 times as wide as the other.
_MOST_ASYMMETRIC = 0.9
# The step of the central differences, as a share of each parameter's natural size.
_STEP = 1e-5


def fit_formula(prepared: PreparedTable, model: str, parameters: Any) -> FittedCurve:
    """Return amplitude·2^(−|(x − p)/h|^shape), fitted to the points on the SRF's own axis.

    Notes
    -----
    The least squares are weighted by the stated sigmas, if there are any. With the Jacobian J and
    the weights W, the parameters follow the samples through G = (JᵀWJ)⁻¹JᵀW, so their covariance
    is G·diag(σ²)·Gᵀ. The noise σ is as stated, or else the automatic fit's. The covariance is
    raised by the reduced χ² where that is above 1.

    References
    ----------
    Newville et al., lmfit: https://lmfit.github.io/lmfit-py/
    """
    import lmfit

    x, y, points = prepared.x, prepared.y, prepared.points
    root_weight = np.sqrt(points.weights)
    start = _with_choices(_first_guess(x, y, model), parameters)
    free = [name for name, each in start.items() if each.vary]
    if not 0 < len(free) < len(x):
        raise InputError(
            f"{len(free)} free parameters cannot be fitted to {len(x)} samples; free at least one, "
            "and fewer than there are samples"
        )

    def residuals(values: Any) -> Floats:
        return root_weight * (_formula(values, x) + values["offset"].value - y) / points.scale

    # lmfit's own errors are not used, and may not exist. Relative steps suit any scale of response.
    with np.errstate(invalid="ignore"):
        result = lmfit.minimize(residuals, start, "least_squares", x_scale="jac", diff_step=1e-8)
    best = result.params
    if not result.success:
        raise InputError(f"the {model} model did not converge; fit a spline, without model=")
    displaced = [_displaced(best, name) for name in free]

    def derivatives(function: Callable[[Any], Any]) -> Floats:
        """Return [value, free parameter], by central differences."""
        return np.transpose([(function(up) - function(down)) / by for up, down, by in displaced])

    jacobian = derivatives(residuals)
    size = np.linalg.norm(jacobian, axis=0).clip(1e-300)
    is_band = best["amplitude"].value > 0 and best["fwhm"].value < best["centre"].value
    if not is_band or np.linalg.matrix_rank(jacobian / size, 1e-6) < len(free):
        raise InputError(
            f"the samples do not determine the {model} model; try a simpler one, or a spline"
        )
    # Where a sigma of 0 is stated, the χ² alone sets the errors.
    noise = root_weight * np.maximum(np.sqrt(prepared.automatic.noise) / points.scale, 1e-15)
    chi_square = (result.residual**2).sum() / (noise**2).sum() * len(x) / (len(x) - len(free))
    columns = np.linalg.pinv(jacobian / size) / size[:, None] * noise * max(chi_square, 1) ** 0.5
    factor = square_factor(columns)
    spline = super_gaussian_spline(*_shape(best))
    assert isinstance(spline.basis, BSplineBasis)
    sites, projector = spline.basis.projector()
    error = ErrorTerm(projector @ derivatives(lambda values: _formula(values, sites)) @ factor)
    curve = Expansion(spline.basis, best["amplitude"].value * spline.coefficients, (error,))
    prepared.warn_of_misfit(curve(x) + best["offset"].value, "try another model, or a spline")
    _warn_of_limits(best, free, x, prepared.table.name)
    stds = np.linalg.norm(
        derivatives(lambda values: np.array(list(values.valuesdict().values()))) @ factor, axis=1
    )
    named = {
        name: Parameter(float(each.value), std, prepared.table.unit * (name in ("centre", "fwhm")))
        for (name, each), std in zip(best.items(), stds.tolist(), strict=True)
        if name != "offset" or each.vary or each.value
    }
    return FittedCurve(curve, 0.0, float(len(free)), 0.0, named)


def _shape(values: Any) -> list[float]:
    return [values[name].value for name in ("centre", "fwhm", "shape", "asymmetry")]


def _formula(values: Any, x: Floats) -> Floats:
    return values["amplitude"].value * super_gaussian(x, *_shape(values))


def _first_guess(x: Floats, y: Floats, model: str) -> Any:
    import lmfit

    order = np.argsort(x)
    x, y = x[order], y[order]
    first, last = half_maximum_ends(x, y)
    centre, width = (x[first] + x[last]) / 2, x[min(last + 1, len(x) - 1)] - x[max(first - 1, 0)]
    guess = lmfit.Parameters()
    guess.add("amplitude", y.max())
    guess.add("centre", centre)
    guess.add("fwhm", width, min=1e-3 * width)
    guess.add("shape", 2.0, "shape" in _FREE[model], *SHAPE_RANGE)
    guess.add("asymmetry", 0.0, "asymmetry" in _FREE[model], -_MOST_ASYMMETRIC, _MOST_ASYMMETRIC)
    guess.add("offset", 0.0, vary=False)
    return guess


def _with_choices(guess: Any, chosen: Any) -> Any:
    """Return the parameters with the user's: a number fixes one, and lmfit's replaces it."""
    import lmfit

    if not isinstance(chosen, Mapping | None):
        raise InputError("parameters must be lmfit.Parameters, or a mapping from name to number")
    for name, each in (chosen or {}).items():
        own = guess[check_choice("parameter", name, guess)]
        if not isinstance(each, lmfit.Parameter):
            each = lmfit.Parameter(name, as_number(each, name), vary=False)
        # lmfit gives a parameter without a value its lower bound, or −∞.
        value = each.value if np.isfinite(each.value) and not each.expr else own.value
        if not own.min <= value <= own.max:
            raise InputError(f"{name} must be from {own.min:g} to {own.max:g}; got {value:g}")
        low, high = max(own.min, each.min), min(own.max, each.max)
        guess.add(name, value, each.vary, low, high, each.expr)
    return guess


def _displaced(best: Any, name: str) -> tuple[Any, Any, float]:
    """Return the parameters with one a little raised and a little lowered, and the difference."""
    natural = {"centre": "fwhm", "fwhm": "fwhm", "offset": "amplitude", "amplitude": "amplitude"}
    step = _STEP * (best[natural[name]].value if name in natural else 1.0)
    up, down = best.copy(), best.copy()
    for values, sign in (up, 1), (down, -1):
        values[name].value = best[name].value + sign * step
        values.update_constraints()
    return up, down, up[name].value - down[name].value


def _warn_of_limits(best: Any, free: list[str], x: Floats, band: str) -> None:
    for name in free:
        each = best[name]
        if np.isclose(each.value, [each.min, each.max], rtol=1e-4, atol=0).any():
            cause = "a parameter is at its bound, so the errors are rough"
            warn(cause, band=band, detail=f"{name} = {each.value:.4g}")
    centre, half = best["centre"].value, best["fwhm"].value / 2
    if centre - half < x.min() or centre + half > x.max():
        warn("a half-maximum point is beyond the samples, and rests on the model", band=band)
