"""The integral of a spectrum times an SRF, as one weight for each channel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.basis import gauss_rule, graded_breaks, merged_breaks
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.grid import Grid, Segment
from fdasrf.core.line_shape import LineShape
from fdasrf.core.metrics import band_limits
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF, conformed
from fdasrf.radiometry import convolution, design
from fdasrf.radiometry.weighted_sums import columns_to_read, span

# Channels at either end are cut while together they hold less than this share of the weight.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Channels:
    """What the weights need to know about spectra: hashable, and cheap to compare."""

    grid: Grid
    # The unit of the axis that the band average runs over.
    measure: str
    medium: str
    # The kind of response that multiplies these spectra.
    response_kind: str = "energy"
    line_shape: LineShape | None = None

    @classmethod
    def of(cls, spectra: Spectra) -> Channels:
        """Describe spectra. A radiance per wavenumber is averaged over wavenumber, on any axis."""
        density = units.find_spectral_unit(spectra.radiance_unit)
        kind = "photon" if units.counts_photons(spectra.radiance_unit) else "energy"
        measure = density.per if density else spectra.unit
        return cls(spectra.grid, measure, spectra.medium, kind, spectra.line_shape)

    def aligned(self, srf: SRF) -> SRF:
        """Return the SRF in the medium of the spectra, and per photon or energy as they are."""
        return conformed(srf, self.medium, self.response_kind)


@dataclass(frozen=True, eq=False)
class BandWeights:
    """One band on one grid. The arrays run over the band's own `channels`.

    Attributes
    ----------
    channels : slice
        The channels that the band sees; empty if it lies off the axis.
    weights : ndarray
        ``weights @ radiance[channels]`` is ∫L·f / ∫f over the covered part. They sum to 1.
    share, in_band_share : ndarray
        Each channel's share of ∫|f|: of all of it, and of the part between the 1% points.
    """

    channels: slice
    weights: Floats
    share: Floats
    in_band_share: Floats

    @property
    def coverage(self) -> float:
        """The share of ∫|f| that the axis covers."""
        return _snapped(self.share.sum())

    @property
    def in_band_coverage(self) -> float:
        """The share of ∫|f| between the 1% points that the axis covers."""
        return _snapped(self.in_band_share.sum())


def _snapped(share: float) -> float:
    return 1.0 if share > 1 - 10 * _NEGLIGIBLE else float(share)


def band_quadrature(srf: SRF, channels: Channels) -> tuple[Floats, Floats, Floats]:
    """Return (u, x, w): nodes on the spectra's axis and on the SRF's, and their weights.

    Σ w·f(x)·L(u) is ∫f·L on the averaging axis, over the SRF's whole domain, for any spline L
    on the grid. No interval straddles a channel, a knot, a 1% point or a zero of f.
    """
    curve, unit = srf.expansion, channels.grid.unit
    turns, values = curve.turning_points
    zeros = np.empty(0)
    if values.min() < 0:
        zeros = curve.pieces.roots(discontinuity=False, extrapolate=False)
    own = merged_breaks(curve.domain, turns, zeros, band_limits(curve), graded_breaks(curve.domain))
    breaks = np.sort(units.convert_axis(own, srf.unit, unit))
    breaks = merged_breaks((breaks[0], breaks[-1]), breaks, channels.grid.axis)
    u, weight = gauss_rule(breaks, curve.basis.degree + 6)
    weight *= np.abs(units.axis_slope(u, unit, channels.measure))
    return u, units.convert_axis(u, unit, srf.unit), weight


def nodes_by_segment(grid: Grid, u: Floats) -> Iterator[tuple[Segment, slice]]:
    """Yield each gap-free run of channels with the ascending nodes `u` that lie on it."""
    for segment in grid.segments:
        first, last = np.searchsorted(u, segment.domain)
        if last > first:
            yield segment, slice(first, last)


@lru_cache(maxsize=1024)
def band_weights(srf: SRF, channels: Channels) -> BandWeights:
    """Return the weights of a band on a grid. They are computed once and kept."""
    srf = channels.aligned(srf)
    u, x, weight = band_quadrature(srf, channels)
    mass = weight * srf.expansion(x)
    low, high = band_limits(srf.expansion)
    size, inside = np.abs(mass), np.abs(mass) * ((x >= low) & (x <= high))
    weights, share, in_band = np.zeros((3, len(channels.grid.axis)))
    for segment, on in nodes_by_segment(channels.grid, u):
        weights[segment.channels] = segment.weights(segment.basis.design(u[on]).T @ mass[on])
        # Each interval's response belongs to the channels at its ends, by nearness.
        left = np.clip(np.searchsorted(segment.x, u[on]) - 1, 0, len(segment.x) - 2)
        toward = (u[on] - segment.x[left]) / (segment.x[left + 1] - segment.x[left])
        for total, part in (share, size), (in_band, inside):
            total[segment.channels] = (
                np.bincount(left, part[on] * (1 - toward), len(segment.x))
                + np.bincount(left + 1, part[on] * toward, len(segment.x))
            ) / part.sum()
    if not weights.sum() > 0:
        return BandWeights(slice(0, 0), *np.zeros((3, 0)))
    # Callers read only these channels before they convolve, so all that `convolve` reads is kept.
    read = convolution.band_weights(srf, design.Channels(**vars(channels))).channels
    kept = span(
        [significant_channels(np.abs(weights)), columns_to_read(ChannelMap(channels.grid), read)]
    )
    weights = weights[kept] / weights[kept].sum()
    return BandWeights(kept, weights, share[kept].copy(), in_band[kept].copy())


def significant_channels(sizes: Floats) -> slice:
    """Return the range of channels that holds all but a negligible share of their weight."""
    first, last = np.searchsorted(np.cumsum(sizes) / sizes.sum(), [_NEGLIGIBLE, 1 - _NEGLIGIBLE])
    return slice(int(first), int(last) + 1)
