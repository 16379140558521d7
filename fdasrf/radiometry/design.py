"""The integral ∫L·φ of spectra L times functions φ, as one weight for each channel.

L is the cubic spline through its channels, so the integral is linear in them. `channel_weights`
gives the weights and `design_matrix` applies them. A band radiance is the integral for the one
function f = Σ cₖφₖ, and a retrieval solves the integral for the coefficients c.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Floats, dense
from fdasrf.core.basis import gauss_rule, graded_breaks, merged_breaks
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.functional import as_basis
from fdasrf.core.grid import SPLINE_REACH, Grid, Segment, nodes_on
from fdasrf.core.line_shape import LineShape
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, conformed
from fdasrf.radiometry.deconvolution import LINE_SHAPE_REACH, line_shape_correction, noise_variance
from fdasrf.radiometry.sunlight import Solar, Sunlight, sunlight_for
from fdasrf.radiometry.weighted_sums import weighted_sums

# Channels at either end are dropped while together they hold less than this share of the weight.
_NEGLIGIBLE = 1e-9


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
    """∫L·φₖ = ``radiance[channels] @ matrix[:, k]``, over the part that the channels cover.

    Attributes
    ----------
    channels : slice
        Those that have weight; empty if the functions lie off the axis.
    matrix : ndarray
        ``[channel, function]``.
    shares : ndarray
        ``[channel, function]``: the share of ∫|φ| that is lost if the channel is missing.
    absolute_area : ndarray
        By function: ∫|φ| over its whole domain.
    noise_factor : ndarray
        By function: the factor by which the line-shape correction raises the integral's noise.
    """

    channels: slice
    matrix: Floats
    shares: Floats
    absolute_area: Floats
    noise_factor: Floats

    @property
    def area(self) -> Floats:
        """∫φ over the covered part: the integral for a spectrum of ones."""
        return self.matrix.sum(axis=0)

    @property
    def coverage(self) -> Floats:
        """The share of each function's ∫|φ| that the channels cover."""
        total = self.shares.sum(axis=0)
        return np.where(total > 1 - 10 * _NEGLIGIBLE, 1.0, total)


def quadrature(
    functions: Functions, unit: str, measure: str, *breaks: ArrayLike, degree: int = 6
) -> tuple[Floats, Floats]:
    """Return nodes x, in `unit`, and weights w with Σ w·φ(x)·g(x) = ∫φ·g d(measure).

    The rule is Gauss-Legendre between the functions' breaks and the given ones. It is exact
    where g is a polynomial of `degree` between them. The default also holds, to rounding, a cubic
    in 1/x.
    """
    domain = float(functions.breaks[0]), float(functions.breaks[-1])
    edges = merged_breaks(domain, functions.breaks, graded_breaks(domain), *breaks)
    x, weight = gauss_rule(edges, functions.degree + degree)
    return x, weight * np.abs(units.axis_slope(x, unit, measure))


def channel_quadrature(
    functions: Functions, unit: str, channels: Channels
) -> tuple[list[Segment], Floats, Floats, Floats]:
    """Return the spectra's pieces near the functions, and `quadrature` between their channels.

    The result is (pieces, u, x, w), where u are the nodes x on the spectra's axis, ascending.
    """
    grid, reach = channels.grid, LINE_SHAPE_REACH if channels.line_shape else SPLINE_REACH
    pieces = grid.near(units.convert_axis(functions.breaks[[0, -1]], unit, grid.unit), reach)
    knots = [units.convert_axis(piece.x, grid.unit, unit) for piece in pieces]
    reciprocal = [units.conversion(unit, other)[1] for other in (grid.unit, channels.measure)]
    degree = 6 if any(reciprocal) else 3
    if sun := channels.sunlight:
        knots, degree = [*knots, units.convert_axis(sun.nm, "nm", unit)], degree + 1
    x, weight = quadrature(functions, unit, channels.measure, *knots, degree=degree)
    weight = weight * sun(x, unit) if sun else weight
    if reciprocal[0]:
        x, weight = x[::-1].copy(), weight[::-1]
    return pieces, units.convert_axis(x, unit, grid.unit), x, weight


def channel_weights(functions: Functions, channels: Channels, unit: str | None = None) -> Weights:
    """Return the weights of ∫L·φ for functions on the axis `unit`, by default the spectra's.

    Notes
    -----
    On each piece of the axis, L = Σ aⱼψⱼ is the spline through the channels: Ψa = L, with
    Ψᵢⱼ = ψⱼ(xᵢ). So ∫L·φₖ = aᵀG with Gⱼₖ = ∫ψⱼ·φₖ, and the weights are Ψ⁻ᵀG.
    """
    pieces, u, x, weight = channel_quadrature(functions, unit or channels.grid.unit, channels)
    values, shape = functions.design(x), channels.line_shape
    mass = (
        (sparse.diags_array(weight) @ values)
        if sparse.issparse(values)
        else weight[:, None] * values
    )
    used = np.concatenate([piece.channels for piece in pieces] or [np.zeros(1, int)])
    start = int(used.min())
    matrix, shares = np.zeros((2, used.max() + 1 - start, mass.shape[1]))
    variances = np.zeros((2, mass.shape[1]))
    for piece, on in nodes_on(pieces, u):
        own = piece.weights(dense(piece.design(u[on]).T @ mass[on]))
        if shape:
            plain, own = own, own + line_shape_correction(own, piece, shape)
            variances += [noise_variance(form, piece, shape) for form in (plain, own)]
        matrix[piece.channels - start] += own
        shares[piece.channels - start] += dense(hat_functions(piece.x, u[on]) @ abs(mass[on]))
    absolute_area = abs(mass).sum(axis=0)
    shares /= absolute_area.clip(1e-300)
    first, last = _significant(np.abs(matrix).sum(axis=1))
    growth = np.divide(variances[1], variances[0], np.ones(mass.shape[1]), where=variances[0] > 0)
    kept = slice(start + first, start + last)
    return Weights(kept, matrix[first:last], shares[first:last], absolute_area, np.sqrt(growth))


def hat_functions(knots: Floats, x: Floats) -> sparse.csc_array:
    """Return ``[knot, point]``: the weights of linear interpolation between knots."""
    position = np.interp(x, knots, np.arange(len(knots)))
    left = position.astype(int)
    right = np.minimum(left + 1, len(knots) - 1)
    values, rows = np.array([left + 1 - position, position - left]).T, np.array([left, right]).T
    columns = 2 * np.arange(len(x) + 1)
    return sparse.csc_array((values.ravel(), rows.ravel(), columns), (len(knots), len(x)))


def _significant(sizes: Floats) -> tuple[int, int]:
    """Return the start and stop of the range that holds all but a negligible share of a sum."""
    if not sizes.any():
        return 0, 0
    first, last = np.searchsorted(np.cumsum(sizes) / sizes.sum(), [_NEGLIGIBLE, 1 - _NEGLIGIBLE])
    return int(first), int(last) + 1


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
    basis, channels = as_basis(basis), Channels.of(check_spectra(spectra), correct_line_shape)
    channels.grid.check_within_run(basis.domain)
    weights = channel_weights(basis, channels)
    with collect_doubts():
        design = np.asarray(weighted_sums(spectra, weights.channels, weights.matrix))
        if incomplete := int(np.isnan(design[..., 0]).sum()):
            warn(f"{incomplete:,} spectra have missing channels in the domain, and give NaN")
    return design
