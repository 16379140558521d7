"""Channel weights that are corrected for the sounder's line shape.

A channel is the true spectrum seen through a line shape, so plain weights integrate a blurred
spectrum. The corrected weights are those whose sum of line shapes follows the response.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis, gauss_rule
from fdasrf.core.grid import Grid, Segment
from fdasrf.core.line_shape import LineShape
from fdasrf.core.super_gaussian import FWHM_PER_SIGMA

# Channels on either side of a response that corrected weights use. Their tails alternate in sign,
# and fall with the square of the distance or faster.
_REACH = 32
# IASI level 1C is apodised to a Gaussian of this width in cm⁻¹, out to this path difference in cm.
_IASI_FWHM, _IASI_PATH = 0.5, 2.0
_HAMMING = 0.54
# Tikhonov damping: structure that Gaussian channels attenuate below this gain is not restored.
_LEAST_GAIN = 0.01


def corrected(
    matrix: Any, shares: Any, grid: Grid, shape: LineShape, *, together: bool
) -> tuple[Any, Floats]:
    """Return a sparse ``matrix[channel, function]`` corrected, and how each function's noise grows.

    `shares` are not zero where the functions lie. Functions that belong `together` are corrected
    on the same channels, so that sums of them are corrected alike.

    Notes
    -----
    The true spectrum is taken to be the cubic spline that, seen through the line shapes, gives
    the channels. With Mᵢⱼ the response of channel i to the spline that is 1 at channel j and 0 at
    the others, the corrected weights are M⁻ᵀw. For an interferometer M is a filter, whose gain at
    the path difference x is the apodisation A(x) times the spline's own,
    sinc⁴(hx) / (⅔ + ⅓·cos 2πhx) for the step h. For Gaussians the inverse is damped least squares.

    References
    ----------
    P. van Delst, ``IASI_Define``, in the source of the Community Radiative Transfer Model: the
    width of IASI's Gaussian, and its path difference.
    """
    count, widths = matrix.shape[1], _widths(grid)
    blocks, variances = [], np.zeros((2, count))
    for block in [slice(None)] if together else [slice(k, k + 1) for k in range(count)]:
        plain, seen = matrix[:, block].toarray(), grid.axis[shares[:, block].nonzero()[0]]
        weights = plain.copy()
        for piece in grid.near((seen.min(), seen.max()), _REACH) if len(seen) else ():
            own = plain[piece.channels]
            change = _correction(piece, widths, shape) @ own
            variances[:, block] += [_noise_variance(w, piece, shape) for w in (own, own + change)]
            weights[piece.channels] += change
        blocks.append(sparse.csc_array(weights))
    growth = np.divide(variances[1], variances[0], np.ones(count), where=variances[0] > 0)
    return sparse.hstack(blocks, format="csc"), np.sqrt(growth)


def correction(grid: Grid, shape: LineShape) -> LinearOperator:
    """Return the operator that turns plain weights on all the channels into corrected ones.

    Its transpose sharpens spectra, which is quicker where those are fewer than the functions.
    """
    identity, widths = sparse.eye_array(len(grid.axis), format="csr"), _widths(grid)
    operator = aslinearoperator(identity)
    for piece in grid.segments:
        own = aslinearoperator(identity[piece.channels])
        operator += own.T @ _correction(piece, widths, shape) @ own
    return operator


def _correction(piece: Segment, widths: Floats, shape: LineShape) -> LinearOperator:
    """Return the operator that gives the change of the weights on one run of channels."""
    if len(piece.x) < 4:
        return aslinearoperator(np.zeros((len(piece.x), len(piece.x))))
    if shape.kind == "gaussian":
        return _gaussian_correction(piece, shape)
    return _interferometer_correction(widths[piece.channels], piece, shape)


def _symmetric(size: int, times: Callable[[Floats], Floats]) -> LinearOperator:
    return LinearOperator((size, size), times, times, times, float, times)


def _widths(grid: Grid) -> Any:
    """Return each channel's weight in the integral of the spectrum alone."""
    x, length = gauss_rule(np.unique(grid.splines.x), 3)
    position = grid.splines.position(x)
    on_nodes = grid.splines.weights(position, length * grid.splines.joined[position.astype(int)])
    return np.bincount(grid.splines.channels, on_nodes, len(grid.axis))


def _noise_variance(weights: Floats, piece: Segment, shape: LineShape) -> Floats:
    """Return the variance of each weighted sum, for unit noise that is white before apodisation."""
    gain = _apodisation(shape, len(piece.x), float(np.median(np.diff(piece.x))))
    return gain**2 @ fft.dct(weights, axis=0, norm="ortho") ** 2


def _apodisation(shape: LineShape, count: int, step: float) -> Floats:
    """Return the line shape's gain for each term of a cosine transform of `count` channels."""
    frequency = np.arange(count) / count
    if shape.kind == "iasi":
        path = np.minimum(frequency / (2 * step), _IASI_PATH)
        return np.exp(-2 * (np.pi * path * _IASI_FWHM / FWHM_PER_SIGMA) ** 2)
    if shape.kind == "hamming":
        return _HAMMING + (1 - _HAMMING) * np.cos(np.pi * frequency)
    return np.ones(count)


def _interferometer_correction(widths: Floats, piece: Segment, shape: LineShape) -> LinearOperator:
    # The filter needs even steps. So each weight is divided by its channel's width, which gives
    # the response, and that is interpolated across absent channels.
    count = round((piece.x[-1] - piece.x[0]) / float(np.median(np.diff(piece.x)))) + 1
    even, step = np.linspace(*piece.domain, count, retstep=True)
    to_even = BSplineBasis.on(piece.x, 1).design(even)
    response = aslinearoperator(to_even @ sparse.diags_array(1 / widths.clip(step / 10)))
    frequency = np.arange(count) / count
    spline = np.sinc(frequency / 2) ** 4 / (2 / 3 + np.cos(np.pi * frequency) / 3)
    gain = 1 / (_apodisation(shape, count, float(step)) * spline) - 1
    filtered = _symmetric(count, lambda values: fft.idct(gain * fft.dct(values.T)).T)
    return aslinearoperator(step * to_even.T) @ filtered @ response


def _gaussian_correction(piece: Segment, shape: LineShape) -> LinearOperator:
    sigma, (low, high) = shape.fwhm_at(piece.x) / FWHM_PER_SIGMA, piece.domain
    steps = float(np.max(sigma / np.gradient(piece.x)))
    offsets = np.linspace(-5, 5, int(np.clip(40 * steps, 41, 401)))
    kernel = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()
    x = (piece.x[:, None] + sigma[:, None] * offsets).ravel()
    # Past an end the spectrum is continued by point reflection, which keeps value and slope.
    ends = x.clip(low, high)
    values = 2 * piece.basis.design(ends) - piece.basis.design((2 * ends - x).clip(low, high))
    identity = sparse.eye_array(len(piece.x))
    blurred = sparse.kron(identity, kernel[None], format="csr") @ values
    residual = aslinearoperator(blurred @ (piece.basis.design(piece.x) - blurred).T)
    normal = sparse.csc_array(blurred @ blurred.T + _LEAST_GAIN**2 * identity)
    return _symmetric(len(piece.x), splu(normal).solve) @ residual
