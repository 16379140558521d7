"""Arithmetic on SRFs, and the uncertainty of any function of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from fdasrf.core import algebra
from fdasrf.core.arrays import as_count, as_floats, as_number
from fdasrf.core.basis import BSplineBasis, gram
from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.expansion import Expansion, interpolated
from fdasrf.core.samples import Samples
from fdasrf.core.srf import SRF, replaced, with_curve
from fdasrf.core.uncertainty import SCALE, ErrorTerm, summed

_OPERATIONS: dict[str, Callable[[Expansion, Expansion], Expansion]] = {
    "+": lambda a, b: algebra.total([a, b]),
    "-": lambda a, b: algebra.total([a, b.scaled(-1)]),
    "*": algebra.product,
    "/": algebra.ratio,
}
# The draws that are held at once.
_BLOCK = 50


class Propagated(NamedTuple):
    """A number or an array, and its standard uncertainty."""

    value: Any
    stderr: Any


def propagate(
    function: Callable[..., Any], *srfs: SRF, draws: int = 1000, seed: int = 0
) -> Propagated:
    """Return the value and the standard uncertainty of any function of SRFs, by Monte Carlo.

    An error that several of the SRFs have in common, as `a` and ``a * b`` do, is drawn once.

    Parameters
    ----------
    function : callable
        Takes the SRFs, and returns a number or an array.
    *srfs : SRF
        One that states no uncertainty is taken as exact.
    draws : int
        The uncertainty is found to 1/√(2·draws) of itself.
    seed : int
        Of the draws.

    Returns
    -------
    (value, stderr)
        The function of the SRFs themselves, and the RMS distance from it of that of the draws.

    Examples
    --------
    >>> a = SRF([490, 500, 510], [0, 1, 0], unit="nm", sigma=0.1)
    >>> value, stderr = propagate(lambda srf: 2 * srf(500), a)
    >>> value, round(stderr, 1)
    (2.0, 0.2)
    """
    if not callable(function) or not all(isinstance(srf, SRF) for srf in srfs):
        raise InputError("give a function, and then each SRF that it takes: propagate(f, a, b)")
    if not any(srf.has_uncertainty for srf in srfs):
        raise InputError("no SRF states an uncertainty; give one sigma=, or fit it first")
    draws, seed = as_count(draws, "draws", minimum=2), as_count(seed, "seed", minimum=0)
    value = as_floats(function(*srfs), "the function's value")
    squares, sources = np.zeros_like(value), dict[Hashable, int]()

    def stream(block: int, source: Hashable) -> np.random.Generator:
        return np.random.default_rng([seed, block, sources.setdefault(source, len(sources))])

    with collect_doubts(show=False):
        for start in range(0, draws, _BLOCK):
            count = min(_BLOCK, draws - start)
            each = [drawn(srf, count, partial(stream, start)) for srf in srfs]
            for together in zip(*each, strict=True):
                squares += (as_floats(function(*together), "the function's value") - value) ** 2
    stderr = np.sqrt(squares / draws)
    return Propagated(value, stderr) if value.ndim else Propagated(float(value), float(stderr))


def drawn(srf: SRF, count: int, stream: Callable[[Hashable], np.random.Generator]) -> list[SRF]:
    """Return random curves about an SRF. `stream` gives the random numbers of an error's source."""
    rows = np.tile(srf.coefficients, (count, 1))
    for term in srf.expansion.errors:
        rows += term.draw(count, stream(term.source)).T
    curves = [Expansion(srf.basis, row) for row in rows]
    if srf.axis_sigma:
        offsets = srf.axis_sigma * stream(_axis_source(srf)).standard_normal(count)
        moves = [partial(np.add, offset) for offset in offsets]
        curves = [curve.relabelled(move) for curve, move in zip(curves, moves, strict=True)]
    return [with_curve(srf, curve) for curve in curves]


def combined(a: Any, symbol: str, b: Any) -> SRF:
    """Return a + b, a − b, a·b or a/b on the first SRF's axis. One of them may be a number."""
    first, *others = srfs = [each for each in (a, b) if isinstance(each, SRF)]
    if not others:
        number = as_number(b if first is a else a, "the number")
        if symbol == "/" and first is a and not number:
            raise InputError("an SRF cannot be divided by 0")
        if symbol == "*" or (symbol == "/" and first is a):
            return _scaled(first, number if symbol == "*" else 1 / number)
        constant = Expansion(BSplineBasis.on(first.domain, 1), np.full(2, number))
        pair = (_with_axis_error(first), constant)[:: 1 if first is a else -1]
        return with_curve(first, _OPERATIONS[symbol](*pair))
    kinds = {srf.response_kind for srf in srfs} - {None}
    if len(kinds) > 1:
        raise InputError("one SRF is per photon and one per unit energy; use .to(response_kind=)")
    return with_curve(
        a,
        _OPERATIONS[symbol](*_on_one_axis(a, b)),
        name=f"{a.name} {symbol} {b.name}" if a.name and b.name else a.name or b.name,
        medium=a.medium or b.medium,
        # A ratio of two responses of one kind is of neither kind.
        response_kind=None if symbol == "/" and b.response_kind else next(iter(kinds), None),
        notes=tuple(note for note in a.notes if note in b.notes),
        sources=tuple(dict.fromkeys(a.sources + b.sources)),
    )


def inner_product(a: SRF, b: SRF) -> Propagated:
    """Return `SRF.inner`."""
    if not isinstance(b, SRF):
        raise InputError("an inner product takes two SRFs; for a spectrum use fdasrf.convolve")
    first, second = _on_one_axis(a, b)
    products = gram(first.basis, second.basis)
    slopes = products @ second.coefficients, products.T @ first.coefficients
    errors = summed(
        term.mapped(slope[None])
        for curve, slope in zip((first, second), slopes, strict=True)
        for term in curve.errors
    )
    variance = sum(term.variance(np.ones((1, 1)))[0] for term in errors) if errors else np.nan
    return Propagated(float(first.coefficients @ slopes[0]), float(np.sqrt(variance)))


def _scaled(srf: SRF, factor: float) -> SRF:
    own, samples = srf.samples, None
    if own is not None and factor > 0:
        sigma = None if own.sigma is None else factor * own.sigma
        samples = Samples(own.x, factor * own.response, sigma)
    info = srf.fit_info.take(np.arange(len(samples)), factor) if samples and srf.fit_info else None
    curve = srf.expansion.scaled(factor)
    return with_curve(srf, curve, samples=samples, fit_info=info, axis_sigma=srf.axis_sigma)


def _on_one_axis(a: SRF, b: SRF) -> tuple[Expansion, Expansion]:
    b = replaced(b, expansion=_with_axis_error(b), axis_sigma=0.0, detectors={})
    return _with_axis_error(a), b.to(a.unit, medium=b.medium and a.medium).expansion


def _axis_source(srf: SRF) -> Hashable:
    """Identify the error of an SRF's axis, which the SRF keeps when it is scaled or converted."""
    errors = srf.expansion.errors
    return "axis", errors[0].source if errors else hash(srf)


def _with_axis_error(srf: SRF) -> Expansion:
    """Return the curve with −axis_sigma·f′ among its errors, as two SRFs' axes move apart."""
    if not srf.axis_sigma:
        return srf.expansion
    curve = srf.expansion.as_spline()
    assert isinstance(curve.basis, BSplineBasis)
    (knots, counts), degree = np.unique(curve.basis.knots, return_counts=True), curve.basis.degree
    if degree == 1:
        slope = np.gradient(curve.coefficients, knots)
    else:
        # The derivative is less continuous, so each knot stands once more.
        basis = BSplineBasis.from_knots(knots.repeat(np.minimum(counts + 1, degree + 1)), degree)
        slope = interpolated(partial(curve, derivative=1), basis).coefficients
        curve = curve.projected(basis)
    factor = -srf.axis_sigma * slope[:, None]
    term = ErrorTerm(factor, source=_axis_source(srf), cause=SCALE)
    return replace(curve, errors=(*curve.errors, term))
