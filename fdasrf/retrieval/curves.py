"""From a solution on the nodes to an SRF with its covariance, and to its change in a basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.basis import AnyBasis, BSplineBasis, gauss_rule, merged_breaks
from fdasrf.core.expansion import Expansion
from fdasrf.core.functional import carrier_of, to_fd
from fdasrf.core.history import MOMENT, History
from fdasrf.core.srf import SRF, make_srf, with_curve
from fdasrf.core.uncertainty import ErrorTerm
from fdasrf.model.equation import RESPONSE
from fdasrf.model.expansions import projector
from fdasrf.model.response import Response
from fdasrf.model.solver import Solution
from fdasrf.model.window import Window

# The SRF's knots for each FWHM are doubled from the first number until the spline follows the
# fitted curve within this share of its peak.
_KNOTS_PER_WIDTH, _MOST_DOUBLINGS, _TOLERANCE = 20, 3, 1e-3


@dataclass(frozen=True, eq=False)
class Change:
    """What was added to the prior, in the basis that was fitted. With no prior, the whole SRF.

    What named terms such as a shift have changed is projected on that basis too.

    Attributes
    ----------
    basis
        The basis, on an axis in `unit`.
    coefficients, covariance : ndarray
        In the scale of the retrieved SRF.
    """

    basis: AnyBasis
    coefficients: Floats
    covariance: Floats
    unit: str

    def __call__(self, x: Any) -> Floats:
        """Return its values at `x`, in `unit`; 0 outside the basis's domain."""
        x, (low, high) = as_floats(x, "x"), self.basis.domain
        values = self.basis.evaluate(self.coefficients, x.clip(low, high).ravel()).reshape(x.shape)
        return np.where((x >= low) & (x <= high), values, 0.0)

    @property
    def fd(self) -> Any:
        """The same as a `skfda.FDataBasis`."""
        return to_fd(self.basis, self.coefficients[None], self.unit)


def as_srf(solution: Solution, name: str) -> tuple[SRF, Change | None]:
    """Return the SRF, and its change if a basis was fitted."""
    response, root = solution.model.response, solution.posterior.root
    assert response is not None
    window, modes, (curve, derivatives) = response.window, response.modes, solution.curve
    values = solution.model.values(solution.state)[solution.model.places[RESPONSE]]
    if window.prior is None:
        assert modes is not None
        coefficients = modes.offset + modes.vectors @ values[response.free]
        coefficients = coefficients if modes.signed else coefficients.clip(0)
        factor, (carrier, matrix) = (
            _compact(modes.vectors @ root[response.free]),
            carrier_of(modes.basis),
        )
        expansion = Expansion(carrier, matrix @ coefficients, (ErrorTerm(matrix @ factor),))
        scale, kinds = 1 / expansion.maximum, {"response_kind": window.channels.response_kind}
        srf = make_srf(
            expansion.scaled(scale), window.unit, name=name, medium=window.channels.medium, **kinds
        )
        return srf, Change(
            modes.basis, scale * coefficients, scale**2 * factor @ factor.T, window.unit
        )
    errors, change = _compact(derivatives @ root), None
    if modes is not None:
        fitted = (
            projector(window.on_nodes(modes.basis), window) @ np.c_[curve - window.base, errors]
        )
        change = Change(modes.basis, fitted[:, 0], fitted[:, 1:] @ fitted[:, 1:].T, window.unit)
    expansion = _as_spline(response, values, curve, errors)
    return with_curve(window.prior, expansion, name=name, sources=()), change


def history_of(solution: Solution) -> History | None:
    """Return the SRF by date, if its terms depend on the time and on nothing else."""
    model, response, mixing = solution.model, solution.model.response, solution.model.design.mixing
    assert response is not None
    if mixing is None or set(response.conditions[0]) != {"time", "time range"}:
        return None
    own, state = model.places[RESPONSE], solution.state
    values, root = model.values(state)[own], model.chain(state)[own] @ solution.posterior.root
    curves, errors = response.curves(values)[0], response.derivatives(values)[0] @ root
    errors = _compact(np.concatenate(errors), 1e-6).reshape(*curves.shape, -1)
    # Collocations of one class of the time have the same weights.
    table = pd.DataFrame(mixing).assign(day=model.design.pairs.labels["time"]).dropna()
    table = table.groupby(list(range(len(curves))), as_index=False).mean().sort_values("day")
    days, weights = table.pop("day").to_numpy(), table.to_numpy()
    if len(days) < 2:
        return None
    # Either side of a jump keeps the weights of its own nearest class.
    jumps = response.breaks[(response.breaks > days[0]) & (response.breaks <= days[-1])]
    after = np.searchsorted(days, jumps)
    days, first = np.unique(np.r_[days, jumps - MOMENT, jumps, jumps + 1e-3], return_index=True)
    weights = np.r_[weights, weights[after - 1], weights[after], weights[after]][first]
    window = response.window
    assert window.prior is not None
    base = with_curve(window.prior, Expansion(window.hats, window.base, response.unseen))
    return History(base, np.dstack([curves, errors]), days, weights)


def _as_spline(response: Response, values: Floats, curve: Floats, errors: Floats) -> Expansion:
    """Return the curve on the nodes as a spline that has the moved prior's knots and kinks."""
    window, source = response.window, response.source(values)
    assert window.prior is not None
    prior = window.prior.expansion.as_spline()
    # The moved prior is evaluated exactly. Only what the other terms add is interpolated.
    rest = np.c_[curve - np.interp(source, window.nodes, window.base, left=0, right=0), errors]
    count = int(np.clip(_KNOTS_PER_WIDTH * np.ptp(window.domain) / window.width, 8, 160)) - 1
    for doubling in range(_MOST_DOUBLINGS + 1):
        even = np.linspace(*window.domain, count * 2**doubling + 1)
        basis = _moved_basis(prior, window, source, np.r_[even, *window.spans])
        x, weight = gauss_rule(merged_breaks(basis.domain, basis.breaks, window.nodes), 7)
        target = window.hats.design(x) @ rest
        target[:, 0] += prior(np.interp(x, window.nodes, source))
        design = basis.design(x)
        weighted = design.T @ sparse.diags_array(weight)
        fitted = splu(sparse.csc_array(weighted @ design)).solve(weighted @ target)
        misses = np.abs(design @ fitted[:, 0] - target[:, 0]) > _TOLERANCE * window.base.max()
        if weight @ misses < 0.01 * window.width:
            break
    unseen = Expansion(window.hats, window.base, response.unseen).projected(basis).errors
    return Expansion(basis, fitted[:, 0], (ErrorTerm(fitted[:, 1:]), *unseen))


def _moved_basis(prior: Expansion, window: Window, source: Floats, more: Floats) -> BSplineBasis:
    assert isinstance(prior.basis, BSplineBasis)
    degree, (low, high) = max(prior.basis.degree, 3), window.domain
    knots, counts = np.unique(prior.basis.knots, return_counts=True)
    counts = np.minimum(counts + degree - prior.basis.degree, degree)
    # A table that ends above zero has a step there, which takes a second knot just beyond.
    beyond = np.array(prior.domain) + np.array([-1e-6, 1e-6]) * window.width
    knots, counts = np.r_[beyond[0], knots, beyond[1]], np.r_[degree, counts, degree]
    x, source = window.nodes[window.inside], np.maximum.accumulate(source[window.inside])
    moved, outside = (knots > source[0]) & (knots < source[-1]), (knots < low) | (knots > high)
    places = np.r_[np.interp(knots[moved], source, x), knots[outside], low, high, more]
    counts = np.r_[counts[moved], counts[outside], degree, degree, np.ones(len(more), dtype=int)]
    ends = window.nodes[[0, -1]]
    # Knots that differ by rounding alone are one.
    order = np.argsort(places, kind="stable")
    first = np.flatnonzero(np.r_[True, np.diff(places[order]) > 1e-7 * window.width])
    places, counts = places[order][first], np.maximum.reduceat(counts[order], first)
    inner = (places > ends[0] + 1e-7 * window.width) & (places < ends[1] - 1e-7 * window.width)
    return BSplineBasis.on(np.r_[ends[0], np.repeat(places[inner], counts[inner]), ends[1]], degree)


def _compact(errors: Floats, tolerance: float = 1e-8) -> Floats:
    """Return the fewest columns that have the same covariance, to a share of the largest."""
    values, vectors = np.linalg.eigh(errors.T @ errors)
    errors = errors @ vectors[:, values > tolerance * values.max(initial=0)]
    return errors if errors.size else np.zeros((len(errors), 1))
