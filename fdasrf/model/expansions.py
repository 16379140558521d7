"""Terms that add to the response a sum of many functions, under a smoothness prior."""

from __future__ import annotations

from dataclasses import dataclass, field
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import eigh

from fdasrf.core.arrays import Floats, as_number, dense
from fdasrf.core.basis import AnyBasis, BSplineBasis, FourierBasis, gram
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.functional import as_basis, is_penalty, penalty_matrix
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.terms import Term
from fdasrf.model.window import Window

# A correction's knots for each FWHM, and at most. A free form has this many, or these orders.
_KNOTS_PER_WIDTH, _MOST_KNOTS, _SPLINE_BREAKS = 20, 160, 41
_FOURIER_ORDERS = (2, 4, 7, 12, 20)
# The penalty's weights that are weighed: each halves the variance of the mode of this rank.
_HALVED_MODES = (10.0, 4.8, 2.3)


@dataclass(frozen=True, eq=False)
class Modes:
    """The function ``basis`` with coefficients ``offset + vectors @ u``, for independent u.

    Attributes
    ----------
    variances : ndarray
        A row of the variances of u for each hypothesis. They are equally likely.
    optional : bool
        Whether the response may well need none of it.
    signed : bool
        Whether the response may go below zero.
    rows, values : ndarray
        Further equations rows @ u = values, with errors of unit variance.
    orders : ndarray or None
        Each hypothesis's order, for a Fourier series whose order is open.
    """

    basis: AnyBasis
    offset: Floats
    vectors: Floats
    variances: Floats
    optional: bool = False
    signed: bool = False
    rows: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    values: Floats = field(default_factory=lambda: np.zeros(0))
    orders: Any = None


class ExpansionTerm(Term):
    """A change of the response that is linear in many coefficients."""

    def modes(self, window: Window, assumptions: Assumptions, noise: float) -> Modes:
        """Return the expansion. `noise` is a collocation's standard deviation."""
        raise NotImplementedError


def projector(design: Floats, window: Window) -> Floats:
    """Return the matrix that gives the least-squares coefficients of a curve on the nodes."""
    weighted = design.T * np.gradient(window.nodes)
    return np.linalg.pinv(weighted @ design, rcond=1e-13, hermitian=True) @ weighted


def _of_zero_area(vectors: Floats, design: Floats, window: Window) -> tuple[Floats, Floats]:
    """Return the modes without their area, which data cannot tell; and the base's coefficients."""
    base, area = projector(design, window) @ window.base, window.moments[0] @ design
    if not area @ base > 0.1 * window.moments[0] @ window.base:
        raise InputError("the basis cannot express a band's area; add a constant to it")
    return vectors - np.outer(base, area @ vectors / (area @ base)), base


@dataclass(frozen=True)
class Correction(ExpansionTerm):
    """A smooth change, in proportion to the response, kept as far as the evidence is for it.

    With it the errors allow for changes that no named parameter describes, such as a dent.

    Notes
    -----
    It is a cubic spline whose coefficients are the prior's level there times a Gaussian process of
    correlation exp(−d²/2ℓ²). That is expanded in sines, whose variances are its spectrum
    √(2π)·ℓ·exp(−ω²ℓ²/2). Three sizes and three lengths ℓ are weighed. So is a large change
    that reaches the wings, with a second process that does not shrink with the response.
    """

    def modes(self, window: Window, assumptions: Assumptions, noise: float) -> Modes:
        """Return the sines, on the spline."""
        span, steps = np.ptp(window.domain) / window.width, np.arange(-1.0, 2)
        count = int(np.clip(_KNOTS_PER_WIDTH * span, 8, _MOST_KNOTS))
        basis = BSplineBasis.on(np.linspace(*window.domain, count))
        middles = np.convolve(basis.knots[1:-1], np.ones(3) / 3, "valid")
        level, peak = np.abs(np.interp(middles, window.nodes, window.base)), window.base.max()
        sizes = assumptions.correction * assumptions.size_step**steps
        lengths = assumptions.correction_length * assumptions.length_step**steps
        u = (middles - window.domain[0]) / window.width
        waves, spectra = _sines(u, lengths)
        flat, spectrum = _sines(u, lengths[1:2])
        vectors = np.c_[(level + assumptions.correction_floor * peak)[:, None] * waves, peak * flat]
        # The change ends at zero, where the prior takes over.
        vectors[[0, -1]] = 0
        wings = assumptions.correction_wings**2 * spectrum[0]
        variances = [np.r_[size**2 * one, 0 * wings] for size, one in product(sizes, spectra)]
        variances.append(np.r_[sizes[-1] ** 2 * spectra[1], wings])
        vectors = _of_zero_area(vectors, window.on_nodes(basis), window)[0]
        return Modes(basis, np.zeros(basis.size), vectors, np.array(variances), optional=True)


def _sines(u: Floats, lengths: Floats) -> tuple[Floats, Floats]:
    """Return sines at `u`, and their variances in a unit Gaussian process of each length.

    They reach half a unit past either end, and run to where the first spectrum is 1%.
    """
    period = u[-1] + 1
    frequencies = np.pi / period * np.arange(1, min(3 / lengths[0] * period / np.pi, len(u)) + 1)
    spectra = (
        np.sqrt(2 * np.pi) * lengths[:, None] * np.exp(-(np.outer(lengths, frequencies) ** 2) / 2)
    )
    return np.sqrt(2 / period) * np.sin(np.outer(u + 0.5, frequencies)), spectra


@dataclass(frozen=True, eq=False)
class FreeForm(ExpansionTerm):
    """Any change that a basis can express, of the same area. With no prior, the response itself.

    Parameters
    ----------
    basis : "bspline", "fourier" or a basis
        43 cubic splines; a Fourier series of an order up to 20; or any basis of
        `fdasrf.functional` or scikit-fda, in the unit of the spectra's axis.
    penalty : optional
        As for `fdasrf.functional.penalty`. By default ∫f″².
    smoothing : "auto", float or penalty object
        A number λ makes the fit minimise Σ(y − ŷ)² + λ·penalty(f), for f of unit area. "auto"
        averages over weights of the penalty, and of a ridge, by their evidence. It also holds the
        curve at the domain's ends, and keeps a B-spline from going below zero. A penalty object
        is used with its own weight.
    """

    basis: Any = "bspline"
    penalty: Any = None
    smoothing: Any = "auto"

    def __post_init__(self) -> None:
        if isinstance(self.basis, str):
            check_choice("basis", self.basis, ("bspline", "fourier"))
        if is_penalty(self.smoothing):
            if self.penalty is not None:
                raise InputError("give the penalty as penalty= or as smoothing=, not as both")
            vars(self).update(penalty=self.smoothing, smoothing=1.0)
        if isinstance(self.smoothing, str):
            check_choice("smoothing", self.smoothing, ("auto",))
        else:
            as_number(self.smoothing, "smoothing", minimum=0)

    @property
    def domain(self) -> tuple[float, float] | None:
        """The domain of a basis that was given as an object."""
        return None if isinstance(self.basis, str) else as_basis(self.basis).domain

    def modes(self, window: Window, assumptions: Assumptions, noise: float) -> Modes:
        """Return the eigenfunctions of the penalty, in which its prior is diagonal."""
        basis, peak = self._basis(window), window.base.max()
        given = basis if isinstance(self.basis, str) else self.basis
        penalty = penalty_matrix(given, 2 if self.penalty is None else self.penalty)
        design, inner = window.on_nodes(basis), dense(gram(basis))
        roughness, vectors = eigh(penalty, inner + 1e-13 * np.diag(np.diag(inner)))
        roughness = np.where(roughness > 1e-12 * roughness[-1], roughness, 0.0)
        vectors, base = _of_zero_area(
            vectors * np.sqrt(np.ptp(window.domain)) * peak, design, window
        )
        offset = base * (window.prior is None)
        if not isinstance(self.smoothing, str):
            values, axes = np.linalg.eigh(penalty)
            rows = (axes * np.sqrt(self.smoothing * values.clip(0))).T
            rows /= noise * window.moments[0] @ design @ base
            flat = np.full((1, basis.size), 10.0**2)
            return Modes(basis, offset, vectors, flat, False, True, rows @ vectors, -rows @ offset)
        ends = design[window.inside][[0, -1]] / (assumptions.free_form_end * peak)
        steps = np.arange(-3.0, 3) if window.prior else np.arange(0.0, 3)
        sizes = assumptions.free_form * assumptions.size_step**steps
        variances, orders = self._hypotheses(roughness, sizes)
        signed = not isinstance(basis, BSplineBasis)
        return Modes(
            basis, offset, vectors, variances, False, signed, ends @ vectors, -ends @ offset, orders
        )

    def _basis(self, window: Window) -> AnyBasis:
        low, high = window.domain
        if not isinstance(self.basis, str):
            basis, slack = as_basis(self.basis), 1e-9 * high
            if low < basis.domain[0] - slack or high > basis.domain[1] + slack:
                raise InputError(
                    f"the basis spans {basis.domain[0]:g} to {basis.domain[1]:g}, but the domain "
                    f"is {low:g} to {high:g} {window.unit}; give both on the spectra's axis"
                )
            return basis
        if self.basis == "fourier":
            return FourierBasis(window.domain, 2 * _FOURIER_ORDERS[-1] + 1)
        return BSplineBasis.on(np.linspace(low, high, _SPLINE_BREAKS))

    def _hypotheses(self, roughness: Floats, sizes: Floats) -> tuple[Floats, Any]:
        """Return the variances under the penalties ∫f² + roughness/r, and any Fourier orders."""
        rough = roughness[roughness > 0] if roughness.any() else np.ones(1)
        halved = np.interp(_HALVED_MODES, np.arange(len(rough)) + 1, rough**0.25) ** 4
        open_order = isinstance(self.basis, str) and self.basis == "fourier"
        cases = list(product(sizes, halved, _FOURIER_ORDERS if open_order else [len(roughness)]))
        rows = []
        for size, knee, order in cases:
            spectrum = (np.arange(len(roughness)) <= 2 * order) / (1 + roughness / knee)
            rows.append(size**2 * spectrum / spectrum.sum())
        return np.array(rows), np.array([case[2] for case in cases]) if open_order else None

    def __repr__(self) -> str:
        return f"FreeForm({self.basis!r:.80}, smoothing={self.smoothing!r})"
