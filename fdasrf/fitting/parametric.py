"""A Gaussian, super-Gaussian or asymmetric line shape, or a user's model, fitted by lmfit."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.expansion import Expansion, interpolated, refined
from fdasrf.core.metrics import crossings, half_maximum_ends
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
# The parameters, ours and those of lmfit's line shapes, that are in the axis's unit.
_ON_AXIS = "centre", "fwhm", "center", "sigma"
# A user's model is first tried on this many knots, or on the samples if they are fewer.
_FIRST_KNOTS = 200


def fit_formula(prepared: PreparedTable, model: Any, parameters: Any) -> FittedCurve:
    """Return amplitude·2^(−|(x − p)/h|^shape), or an lmfit model, fitted on the SRF's own axis.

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
    kind = _LineShape(model) if isinstance(model, str) else _UserModel(model)
    start = _with_choices(kind.first_guess(*np.array([x, y])[:, np.argsort(x)]), parameters)
    if unset := [name for name, each in start.items() if not np.isfinite(each.value)]:
        raise InputError(f"{unset[0]} has no starting value; give it in parameters=")
    free = [name for name, each in start.items() if each.vary]
    if not 0 < len(free) < len(x):
        raise InputError(
            f"{len(free)} free parameters cannot be fitted to {len(x)} samples; free at least one, "
            "and fewer than there are samples"
        )

    def residuals(values: Any) -> Floats:
        found = kind.response(values, x) + kind.background(values)
        if not np.isfinite(found).all():
            raise InputError("the model is not finite at the samples; bound its parameters")
        return root_weight * (found - y) / points.scale

    # lmfit's own errors are not used, and may not exist. Relative steps suit any scale of response.
    with np.errstate(invalid="ignore"):
        result = lmfit.minimize(residuals, start, "least_squares", x_scale="jac", diff_step=1e-8)
    best = result.params
    if not result.success:
        raise InputError("the model did not converge; fit a spline, without model=")
    displaced = [_displaced(best, name, _STEP * kind.size(name, start, best)) for name in free]

    def derivatives(function: Callable[[Any], Any]) -> Floats:
        """Return [value, free parameter], by central differences."""
        return np.transpose([(function(up) - function(down)) / by for up, down, by in displaced])

    jacobian = derivatives(residuals)
    size = np.linalg.norm(jacobian, axis=0).clip(1e-300)
    if not kind.is_band(best, x) or np.linalg.matrix_rank(jacobian / size, 1e-6) < len(free):
        raise InputError(
            "the samples do not determine the model; try other starting values, a simpler model, "
            "or a spline"
        )
    # Where a sigma of 0 is stated, the χ² alone sets the errors.
    noise = root_weight * np.maximum(np.sqrt(prepared.automatic.noise) / points.scale, 1e-15)
    chi_square = (result.residual**2).sum() / (noise**2).sum() * len(x) / (len(x) - len(free))
    columns = np.linalg.pinv(jacobian / size) / size[:, None] * noise * max(chi_square, 1) ** 0.5
    factor = square_factor(columns)
    spline = kind.spline(best, x)
    sites, projector = spline.basis.projector()
    error = ErrorTerm(projector @ derivatives(lambda values: kind.response(values, sites)) @ factor)
    curve = replace(spline, errors=(error,))
    prepared.warn_of_misfit(curve(x) + kind.background(best), "try another model, or a spline")
    _warn_of_limits(best, free, curve, x, prepared.table.name)
    stds = np.linalg.norm(
        derivatives(lambda values: np.array(list(values.valuesdict().values()))) @ factor, axis=1
    )
    named = {
        name: Parameter(float(each.value), std, prepared.table.unit * (name in _ON_AXIS))
        for (name, each), std in zip(best.items(), stds.tolist(), strict=True)
        if name != "offset" or each.vary or each.value
    }
    return FittedCurve(curve, 0.0, float(len(free)), 0.0, named)


@dataclass(frozen=True)
class _LineShape:
    """One of the formulas that have a name."""

    name: str

    def first_guess(self, x: Floats, y: Floats) -> Any:
        import lmfit

        first, last = half_maximum_ends(x, y)
        width, free = x[min(last + 1, len(x) - 1)] - x[max(first - 1, 0)], _FREE[self.name]
        guess = lmfit.Parameters()
        guess.add("amplitude", y.max())
        guess.add("centre", (x[first] + x[last]) / 2)
        guess.add("fwhm", width, min=1e-3 * width)
        guess.add("shape", 2.0, "shape" in free, *SHAPE_RANGE)
        guess.add("asymmetry", 0.0, "asymmetry" in free, -_MOST_ASYMMETRIC, _MOST_ASYMMETRIC)
        guess.add("offset", 0.0, vary=False)
        return guess

    def response(self, values: Any, x: Floats) -> Floats:
        return values["amplitude"].value * super_gaussian(x, *self._shape(values))

    def background(self, values: Any) -> float:
        return float(values["offset"].value)

    def spline(self, values: Any, x: Floats) -> Expansion:
        return super_gaussian_spline(*self._shape(values)).scaled(values["amplitude"].value)

    def is_band(self, values: Any, x: Floats) -> bool:
        return bool(values["amplitude"].value > 0 and values["fwhm"].value < values["centre"].value)

    def size(self, name: str, start: Any, best: Any) -> float:
        natural = {
            "centre": "fwhm",
            "fwhm": "fwhm",
            "offset": "amplitude",
            "amplitude": "amplitude",
        }
        return float(best[natural[name]].value) if name in natural else 1.0

    def _shape(self, values: Any) -> list[float]:
        return [values[name].value for name in ("centre", "fwhm", "shape", "asymmetry")]


@dataclass(frozen=True)
class _UserModel:
    """An `lmfit.Model`. All of it is response, and it is kept over the range of the samples."""

    model: Any

    def first_guess(self, x: Floats, y: Floats) -> Any:
        try:
            return self.model.guess(y, x=x)
        except NotImplementedError:
            return self.model.make_params()

    def response(self, values: Any, x: Floats) -> Floats:
        return self.model.eval(values, **{self.model.independent_vars[0]: x}) + np.zeros_like(x)

    def background(self, values: Any) -> float:
        return 0.0

    def spline(self, values: Any, x: Floats) -> Expansion:
        knots = np.quantile(x, np.linspace(0, 1, min(len(x), _FIRST_KNOTS)))
        formula = partial(self.response, values)
        return interpolated(formula, refined(formula, BSplineBasis.on(knots)))

    def is_band(self, values: Any, x: Floats) -> bool:
        return bool(self.response(values, x).max() > 0)

    def size(self, name: str, start: Any, best: Any) -> float:
        # A centre may be thousands of widths from 0, so the step is smaller than for ours.
        return float(max(abs(best[name].value), abs(start[name].value) or 1.0)) / 100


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


def _displaced(best: Any, name: str, step: float) -> tuple[Any, Any, float]:
    """Return the parameters with one a little raised and a little lowered, and the difference."""
    up, down = best.copy(), best.copy()
    for values, sign in (up, 1), (down, -1):
        values[name].value = best[name].value + sign * step
        values.update_constraints()
    return up, down, up[name].value - down[name].value


def _warn_of_limits(best: Any, free: list[str], curve: Expansion, x: Floats, band: str) -> None:
    for name in free:
        each = best[name]
        if np.isclose(each.value, [each.min, each.max], rtol=1e-4, atol=0).any():
            cause = "a parameter is at its bound, so the errors are rough"
            warn(cause, band=band, detail=f"{name} = {each.value:.4g}")
    low, high = crossings(curve, 0.5)
    if low < x.min() or high > x.max():
        warn("a half-maximum point is beyond the samples, and rests on the model", band=band)
