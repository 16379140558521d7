"""Users' basis and penalty objects as ours, and the way to and from scikit-fda.

scikit-fda takes seconds to import, and so is loaded only for objects that are its own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline

from fdasrf.core.arrays import Floats, as_count, as_floats, as_interval, as_number, dense
from fdasrf.core.basis import AnyBasis, Basis, BSplineBasis, CombinedBasis, FourierBasis, gram
from fdasrf.core.errors import InputError, warn

# Another library's functions are interpolated by splines of this degree, on ever more points, until
# they are within _EXACT of each function's peak. An error over _NOTICED would show in float32.
_CARRIER_DEGREE = 5
_CARRIER_POINTS = (9, 33, 129, 513, 2049)
_EXACT, _NOTICED = 1e-9, 1e-5


@dataclass(frozen=True)
class Roughness:
    """The penalty weight·∫(Dᵈf)², where d is `derivative`. 0 is a ridge, and 2 curvature."""

    derivative: int = 2
    weight: float = 1.0

    def __post_init__(self) -> None:
        derivative = as_count(self.derivative, "derivative", minimum=0)
        vars(self).update(derivative=derivative, weight=as_number(self.weight, "weight", minimum=0))

    def penalty_matrix(self, basis: Any) -> Floats:
        """Return R, with which the penalty of the coefficients c is cᵀRc."""
        return self.weight * dense(gram(as_basis(basis), derivative=self.derivative))


def as_basis(basis: Any) -> AnyBasis:
    """Return any basis as one of ours, with the same functions in the same order.

    It may be ours, scikit-fda's, or an object with a `domain` that, called on an axis, returns
    ``[point, function]`` or ``[function, point]``.
    """
    if isinstance(basis, AnyBasis):
        return basis
    if _is_skfda(basis):
        return _from_skfda(basis)
    if not (callable(basis) and hasattr(basis, "domain")) or isinstance(basis, type):
        raise InputError(
            f"{basis!r:.60} is not a basis; use one from fdasrf.functional or scikit-fda, such "
            "as BSplineBasis(domain, n_basis)"
        )
    return _interpolated(basis, as_interval(basis.domain), basis)


def carrier_of(basis: AnyBasis) -> tuple[Basis, Any]:
    """Return B-splines or a Fourier basis, and the matrix that takes coefficients onto it."""
    if isinstance(basis, CombinedBasis):
        return basis.carrier, basis.matrix
    return basis, sparse.eye_array(basis.size, format="csr")


def is_penalty(value: Any) -> bool:
    """Tell a penalty object or matrix from a number or a name."""
    return hasattr(value, "penalty_matrix") or _is_skfda(value) or len(np.shape(value)) == 2


def penalty_matrix(basis: Any, penalty: Any = 2) -> Floats:
    """Return the dense matrix of a penalty on a basis, with the penalty's own weight.

    `penalty` is a derivative's order, a matrix, a scikit-fda regularisation or operator, or an
    object with ``penalty_matrix(basis)``.
    """
    ours = as_basis(basis)
    if not is_penalty(penalty):
        matrix = Roughness(penalty).penalty_matrix(ours)
    elif _is_skfda(penalty):
        from skfda.misc.regularization import L2Regularization

        whole = penalty if hasattr(penalty, "penalty_matrix") else L2Regularization(penalty)
        matrix = dense(whole.penalty_matrix(to_skfda_basis(ours)))
    else:
        matrix = dense(getattr(penalty, "penalty_matrix", lambda _: penalty)(basis))
    if matrix.shape != (ours.size, ours.size) or not np.isfinite(matrix).all():
        raise InputError(
            f"the penalty's matrix has shape {matrix.shape}; it must be finite, with a row and a "
            f"column for each of the {ours.size} functions"
        )
    # A quadratic form sees only the symmetric part.
    matrix = (matrix + matrix.T) / 2
    if not isinstance(penalty, Roughness) and is_penalty(penalty):
        eigenvalues = np.linalg.eigvalsh(matrix)
        if eigenvalues[0] < -1e-6 * np.abs(eigenvalues).max():
            raise InputError("the penalty is negative for some curves; make its matrix positive")
    return matrix


def _is_skfda(value: Any) -> bool:
    return any(kind.__module__.startswith("skfda.") for kind in type(value).__mro__)


def _from_skfda(basis: Any) -> AnyBasis:
    from skfda import FDataBasis, FDataGrid
    from skfda.representation import basis as bases

    if not isinstance(basis, bases.Basis):
        raise InputError(f"a {type(basis).__name__} is not a basis; convert it with .to_basis()")
    if (basis.dim_domain, basis.dim_codomain) != (1, 1):
        raise InputError("the basis must be of functions with one argument and one value")
    if isinstance(basis, bases.FourierBasis):
        return FourierBasis(basis.domain_range[0], basis.n_basis, float(basis.period))
    if isinstance(basis, bases.BSplineBasis):
        return BSplineBasis.on(basis.knots, basis.order - 1)
    functions = getattr(basis, "fdata", None)
    if isinstance(functions, FDataBasis):
        carrier, matrix = carrier_of(as_basis(functions.basis))
        return CombinedBasis(carrier, matrix @ functions.coefficients.T, basis)
    if isinstance(functions, FDataGrid) and _is_linear(functions):
        table = BSplineBasis.on(functions.grid_points[0], 1)
        return CombinedBasis(table, functions.data_matrix[..., 0].T, basis)
    return _interpolated(lambda x: basis(x)[..., 0].T, as_interval(basis.domain_range), basis)


def _is_linear(table: Any) -> bool:
    """Tell whether an `FDataGrid` joins its points by straight lines."""
    x, y = table.grid_points[0], table.data_matrix[..., 0]
    middle = table((x[1:] + x[:-1]) / 2)[..., 0]
    return bool(np.abs(middle - (y[:, 1:] + y[:, :-1]) / 2).max() <= _EXACT * np.abs(y).max())


def _interpolated(
    functions: Callable[[Floats], Any], domain: tuple[float, float], source: Any
) -> CombinedBasis:
    """Return functions as splines through their values."""
    for count in _CARRIER_POINTS:
        # Every other point is a node, and the rest are checks. They lie off centre, so that a
        # wave whose period divides the step is not aliased away.
        x = np.linspace(*domain, 2 * count - 1)
        x[1::2] += (x[1] - x[0]) / 7
        values = as_floats(functions(x), "the basis's values")
        if values.ndim == 2 and values.shape[0] == values.shape[1]:
            continue  # Points cannot be told from functions.
        values = values if values.shape[:1] == x.shape else values.T
        if values.ndim != 2 or len(values) != len(x) or not np.isfinite(values).all():
            raise InputError("the basis must give a finite value for each point and function")
        spline = make_interp_spline(x[::2], values[::2], _CARRIER_DEGREE)
        error = (np.abs(spline(x) - values) / np.abs(values).max(axis=0).clip(1e-300)).max()
        if error <= _EXACT and values.any(axis=0).all():
            break
    if error > _NOTICED:
        warn(
            "the basis has kinks or steps, which its integrals follow only roughly; use a "
            "BSplineBasis with knots there",
            detail=f"up to {100 * error:.2g}% of a function's peak",
        )
    return CombinedBasis(BSplineBasis.from_knots(spline.t, _CARRIER_DEGREE), spline.c, source)


def to_skfda_basis(basis: AnyBasis) -> Any:
    """Return the scikit-fda basis with the same functions."""
    from skfda.representation import basis as bases

    if isinstance(basis, CombinedBasis):
        if isinstance(basis.source, bases.Basis):
            return basis.source
        return bases.CustomBasis(fdata=to_fd(basis.carrier, basis.matrix.T, ""))
    if isinstance(basis, FourierBasis):
        return bases.FourierBasis(basis.domain, n_basis=basis.size, period=basis.period)
    breaks = basis.knots[basis.degree : len(basis.knots) - basis.degree]
    return bases.BSplineBasis(basis.domain, order=basis.degree + 1, knots=breaks.tolist())


def to_fd(basis: AnyBasis, coefficients: Floats, unit: str, outside: str | None = None) -> Any:
    """Return a `skfda.FDataBasis` of the rows of `coefficients`, extrapolated as `outside` says."""
    from skfda import FDataBasis

    return FDataBasis(
        to_skfda_basis(basis), np.array(coefficients), argument_names=(unit,), extrapolation=outside
    )
