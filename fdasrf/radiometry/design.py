"""The integral ∫L·φ of spectra L times functions φ, as one weight for each channel.

L is the cubic spline through its channels, so the integral is linear in them. `channel_weights`
gives the weights and `design_matrix` applies them. A band radiance is the integral for the one
function f = Σ cₖφₖ, as in `band_weights`, and a retrieval solves it for the coefficients c.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.basis import gauss_rule, graded_breaks, merged_breaks
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.functional import as_basis
from fdasrf.core.grid import SPLINE_REACH, Grid, Splines, hat_weights
from fdasrf.core.line_shape import LineShape
from fdasrf.core.metrics import band_limits
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, conformed
from fdasrf.radiometry.deconvolution import corrected
from fdasrf.radiometry.sunlight import Solar, Sunlight, sunlight_for
from fdasrf.radiometry.weighted_sums import weighted_sums

# Channels at either end are dropped while together they hold less than this share of the weight.
_NEGLIGIBLE = 1e-9
# Functions are integrated together up to this many nodes, which fit the processor's cache.
_BATCH = 2**15

# One function's quadrature: nodes on the spectra's axis, in order; their weights times its values;
# and which of them are in band.
_Rule = tuple[Floats, Floats, Bools]


class Functions(Protocol):
    """Functions that are polynomials of `degree` between `breaks`, as those of any basis are."""

    @property
    def breaks(self) -> Floats:
        """Ascending, from one end of the domain to the other."""

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""

    def design(self, x: Floats) -> Any:
        """Return the values ``[point, function]``, dense or sparse."""


class BandResponse:
    """A response on its support, as `Functions`. Its zeros are breaks, so |f| is such a one too."""

    def __init__(self, curve: Expansion) -> None:
        (low, high), knots = curve.support, curve.basis.breaks
        self.curve, self.degree = curve, curve.basis.degree
        if curve.turning_points[1].min() < 0:
            knots = np.union1d(knots, curve.pieces.roots(discontinuity=False, extrapolate=False))
        self.breaks = np.concatenate([[low], knots[(knots > low) & (knots < high)], [high]])

    def design(self, x: Floats) -> Floats:
        """Return the values ``[point, 1]``."""
        return self.curve.basis.evaluate(self.curve.coefficients, x)[:, None]


@dataclass(frozen=True)
class Channels:
    """The properties of spectra on which the weights depend. Hashable, and cheap to compare.

    Attributes
    ----------
    measure : str
        The unit of the axis that integrals run over.
    medium, response_kind : str
        Those of a response that multiplies these spectra.
    line_shape : LineShape or None
        The line shape that is corrected for.
    sunlight : Sunlight or None
        For reflectance: the solar spectrum E. Integrals are then over E·dλ.
    """

    grid: Grid
    measure: str
    medium: str
    response_kind: str = "energy"
    line_shape: LineShape | None = None
    sunlight: Sunlight | None = None

    @classmethod
    def of(
        cls, spectra: Spectra, correct_line_shape: bool | None = None, solar: Solar = None
    ) -> Channels:
        """Describe spectra. A radiance per wavenumber is integrated over wavenumber on any axis."""
        if correct_line_shape and spectra.line_shape is None:
            raise InputError(
                "correct_line_shape=True needs spectra with a line shape, and these state none; "
                "give line_shape= as 'iasi', 'cris', 'cris-hamming' or a Gaussian's width"
            )
        shape = spectra.line_shape if correct_line_shape in (None, True) else None
        density = units.find_spectral_unit(spectra.radiance_unit)
        kind = "photon" if units.counts_photons(spectra.radiance_unit) else "energy"
        sunlight = sunlight_for(spectra, solar)
        measure = "nm" if sunlight else density.per if density else spectra.unit
        return cls(spectra.grid, measure, spectra.medium, kind, shape, sunlight)

    def in_vacuum(self, channels: Any) -> Floats:
        """Return some channels' positions in vacuum, as Planck's law needs them."""
        return units.in_vacuum(self.grid.axis[channels], self.grid.unit, self.medium)

    def aligned(self, srf: SRF) -> SRF:
        """Return the SRF in the medium of the spectra, and per photon or energy as they are."""
        return conformed(srf, self.medium, self.response_kind)


@dataclass(frozen=True, eq=False)
class Weights:
    """∫L·φₖ = ``radiance @ matrix[:, k]``, over the part that the channels cover.

    Attributes
    ----------
    matrix : sparse array
        ``[channel, function]``.
    shares, band_shares : sparse array
        ``[channel, function]``: the share of ∫|φ| that is lost if the channel is missing; and the
        same between a response's 1% points.
    coverage, band_coverage : ndarray
        By function: the sums of those shares, which is what the channels cover.
    absolute_area : ndarray
        By function: ∫|φ| over its whole domain.
    noise_factor : ndarray
        By function: the factor by which the line-shape correction raises the integral's noise.
    """

    matrix: sparse.csc_array
    shares: sparse.csc_array
    band_shares: sparse.csc_array
    coverage: Floats
    band_coverage: Floats
    absolute_area: Floats
    noise_factor: Floats

    @property
    def area(self) -> Floats:
        """∫φ over the covered part: the integral for a spectrum of ones."""
        return self.matrix.sum(axis=0)


def quadrature(
    functions: Functions,
    unit: str,
    measure: str,
    *breaks: ArrayLike,
    degree: int = 6,
    graded: bool = True,
) -> tuple[Floats, Floats]:
    """Return nodes x, in `unit`, and weights w with Σ w·φ(x)·g(x) = ∫φ·g d(measure).

    The rule is Gauss-Legendre between the functions' breaks and the given ones. It is exact
    where g is a polynomial of `degree` between them. With `graded` breaks as well, the default
    degree holds a cubic in 1/x, to rounding.
    """
    domain = float(functions.breaks[0]), float(functions.breaks[-1])
    edges = merged_breaks(
        domain, functions.breaks, graded_breaks(domain) if graded else (), *breaks
    )
    x, weight = gauss_rule(edges, functions.degree + degree)
    return x, weight * np.abs(units.axis_slope(x, unit, measure))


def channel_quadrature(
    functions: Functions, unit: str, channels: Channels, *breaks: ArrayLike
) -> tuple[Floats, Floats]:
    """Return the `quadrature` that is exact for the functions times any spectrum on `channels`."""
    grid, sun = channels.grid, channels.sunlight
    ends = grid.splines.x.searchsorted(
        units.convert_axis(functions.breaks[[0, -1]], unit, grid.unit)
    )
    knots = [units.convert_axis(grid.splines.x[ends.min() : ends.max()], grid.unit, unit), *breaks]
    if sun:
        knots.append(units.convert_axis(sun.nm, "nm", unit))
    graded = any(units.conversion(unit, other)[1] for other in (grid.unit, channels.measure))
    degree = (6 if graded else 3) + bool(sun)
    x, weight = quadrature(functions, unit, channels.measure, *knots, degree=degree, graded=graded)
    return x, weight * sun(x, unit) if sun else weight


def channel_weights(functions: Functions, channels: Channels, unit: str | None = None) -> Weights:
    """Return the weights of ∫L·φ for functions on the axis `unit`, by default the spectra's."""
    unit = unit or channels.grid.unit
    x, weight = channel_quadrature(functions, unit, channels)
    u, values = units.convert_axis(x, unit, channels.grid.unit), functions.design(x)
    columns: list[tuple[Any, Floats]]
    if sparse.issparse(values):
        values = sparse.csc_array(values)
        columns = [(values.indices[a:b], values.data[a:b]) for a, b in pairwise(values.indptr)]
    else:
        columns = [(slice(None), column) for column in values.T]
    rules = ((u[at], weight[at] * own, np.ones(len(own), bool)) for at, own in columns)
    return _weights(rules, channels, together=True)


def band_weights(srfs: Iterable[SRF], channels: Channels) -> Weights:
    """Return the weights of ∫L·f for each of some responses f."""

    def rule(srf: SRF) -> _Rule:
        response = BandResponse(channels.aligned(srf).expansion)
        low, high = band_limits(response.curve)
        x, weight = channel_quadrature(response, srf.unit, channels, (low, high))
        u = units.convert_axis(x, srf.unit, channels.grid.unit)
        return u, weight * response.design(x)[:, 0], (x > low) & (x < high)

    return _weights(map(rule, srfs), channels, together=False)


def _weights(rules: Iterable[_Rule], channels: Channels, *, together: bool) -> Weights:
    """Return the weights of functions, which are a basis if they belong `together`."""
    grid = channels.grid
    batches = zip(*(_on_windows(batch, grid.splines) for batch in _batches(rules)), strict=True)
    lengths, rows, entries, totals = (np.concatenate(part, axis=-1) for part in batches)
    starts, shape = np.concatenate([[0], lengths.cumsum()]), (len(grid.axis), len(lengths))
    entries[1:] /= totals.clip(1e-300).repeat(lengths, axis=1)
    coverage = np.add.reduceat(entries[1:], starts[:-1], axis=1)
    coverage[coverage > 1 - 10 * _NEGLIGIBLE] = 1
    matrix, shares, in_band = (
        sparse.csc_array((e, rows, starts), shape, copy=True) for e in entries
    )
    noise = np.ones(len(lengths))
    if channels.line_shape:
        matrix, noise = corrected(matrix, shares, grid, channels.line_shape, together=together)
    return Weights(_trimmed(matrix), shares, in_band, coverage[0], coverage[1], totals[0], noise)


def _batches(rules: Iterable[_Rule]) -> Iterator[list[_Rule]]:
    batch: list[_Rule] = []
    size = 0
    for rule in rules:
        if size > _BATCH:
            yield batch
            batch, size = [], 0
        batch.append(rule)
        size += len(rule[0])
    yield batch


def _on_windows(rules: Sequence[_Rule], splines: Splines) -> tuple[Any, ...]:
    """Integrate each function against the spline on its own window of channels, all in one solve.

    Returns the windows' lengths; their channels, end to end; on those, the weights and the parts of
    ∫|φ|, whole and in band; and both of those integrals by function.
    """
    u, mass, in_band = map(np.concatenate, zip(*rules, strict=True))
    counts = np.array([len(rule[0]) for rule in rules])
    function, position = np.arange(len(rules)).repeat(counts), splines.position(u)
    sizes = np.abs(mass), np.abs(mass) * in_band
    totals = [np.bincount(function, size, len(rules)) for size in sizes]
    covered = splines.joined[position.astype(int)]
    ends = splines.x.searchsorted(
        u.take([counts.cumsum() - counts, counts.cumsum() - 1], mode="clip")
    )
    first = (ends.min(axis=0) - SPLINE_REACH).clip(0)
    lengths = (ends.max(axis=0) + SPLINE_REACH).clip(max=len(splines.x)) - first
    moved = lengths.cumsum() - lengths - first
    nodes = np.arange(lengths.sum()) - moved.repeat(lengths)
    windows = Splines(splines.channels[nodes], splines.x[nodes], splines.joined[nodes])
    windows.joined[lengths.cumsum() - 1] = False
    position = (position + moved[function]) * covered
    parts = [hat_weights(position, size * covered, len(nodes)) for size in sizes]
    return lengths, windows.channels, [windows.weights(position, mass * covered), *parts], totals


def _trimmed(matrix: sparse.csc_array) -> sparse.csc_array:
    """Drop each function's negligible tails, so that the channels under them are never read."""
    matrix.sum_duplicates()
    counts, sizes = np.diff(matrix.indptr), np.abs(matrix.data)
    function = np.arange(len(counts)).repeat(counts)
    shares = sizes / np.bincount(function, sizes).clip(1e-300)[function]
    before = shares.cumsum() - shares
    before -= before[matrix.indptr[function]]
    matrix.data[(before + shares < _NEGLIGIBLE) | (before > 1 - _NEGLIGIBLE)] = 0
    matrix.eliminate_zeros()
    return matrix


def design_matrix(
    spectra: Spectra, basis: Any, *, correct_line_shape: bool | None = None
) -> Floats:
    """Return the integral of each spectrum times each function of a basis.

    Parameters
    ----------
    spectra : Spectra
        Channels, scores or coefficients. They are read a block at a time.
    basis : basis
        Ours or scikit-fda's. Its domain is in the spectra's unit, within one run of channels.
    correct_line_shape : bool, optional
        As in `fdasrf.convolve`.

    Returns
    -------
    ndarray
        ``[..., function]``, with NaN for a spectrum that has missing channels there.

    Notes
    -----
    Xᵢₖ = ∫ Lᵢ·φₖ dx, exact for the cubic spline through the channels. The band radiance for the
    response f = Σ cₖφₖ is then ``X @ c / (integrals(basis) @ c)``. If the radiance is per
    wavenumber on a wavelength axis, or the reverse, x is the axis that its unit names, as in
    `fdasrf.convolve`; the divisor then comes from the design matrix of a spectrum of ones.
    Reflectance is not weighted by the Sun here.

    Examples
    --------
    >>> from fdasrf.functional import BSplineBasis
    >>> flat = Spectra(np.full(101, 2.0), np.arange(900, 1001), unit="cm-1")
    >>> design_matrix(flat, BSplineBasis((920, 940), 3, order=2)).round(6).tolist()
    [10.0, 20.0, 10.0]
    """
    spectra, basis = check_spectra(spectra), as_basis(basis)
    channels = Channels.of(spectra, correct_line_shape)
    channels.grid.check_within_run(basis.domain)
    weights = channel_weights(basis, channels)
    with collect_doubts():
        design = np.asarray(weighted_sums(spectra, weights.matrix))
        if incomplete := int(np.isnan(design[..., 0]).sum()):
            warn(f"{incomplete:,} spectra have missing channels in the domain, and give NaN")
    return design
