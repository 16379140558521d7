"""Where a retrieval works: its domain, the nodes of its curves, and the channels that see them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdasrf.core.arrays import Floats, dense
from fdasrf.core.basis import AnyBasis, BSplineBasis, gauss_rule, merged_breaks
from fdasrf.core.errors import InputError
from fdasrf.core.grid import Grid
from fdasrf.core.metrics import band_limits, crossings
from fdasrf.core.srf import SRF, replaced
from fdasrf.radiometry.design import Channels

# The default domain reaches this many widths beyond the prior's 1% points.
_MARGIN = 0.5
# Straight lines between this many nodes follow a band's edge to about 1e-4 of its peak.
_NODES, _NODES_PER_WIDTH, _MOST_NODES, _SPAN_NODES = 801, 150, 4000, 81
# Channels beyond the last node, which act through the spectra's spline and their line shape.
_SPARE_CHANNELS = 16


@dataclass(frozen=True, eq=False)
class Window:
    """Curves are tables on `nodes`, in the unit of the spectra's axis.

    Attributes
    ----------
    prior : SRF or None
        On the spectra's axis, per unit energy.
    base : ndarray
        The prior at the nodes. Without one, a raised cosine over the domain.
    centre, width : float
        The midpoint and distance of the base's half-maximum points.
    columns : slice
        The sounder's channels that are read.
    spans : sequence of ndarray
        Points over each stretch where a term adds to the response.
    """

    channels: Channels
    prior: SRF | None
    domain: tuple[float, float]
    nodes: Floats
    base: Floats
    centre: float
    width: float
    columns: slice
    spans: Sequence[Floats]

    @property
    def unit(self) -> str:
        """The axis unit."""
        return self.channels.grid.unit

    @cached_property
    def hats(self) -> BSplineBasis:
        """The basis in which a table on the nodes is the coefficients."""
        return BSplineBasis.on(self.nodes, 1)

    @cached_property
    def inside(self) -> slice:
        """The nodes that lie in the domain."""
        low, high = self.domain
        return slice(int((self.nodes < low).sum()), int((self.nodes <= high).sum()))

    def on_nodes(self, basis: AnyBasis) -> Floats:
        """Return a basis's functions at the nodes, and 0 outside the domain."""
        values = np.zeros((len(self.nodes), basis.size))
        values[self.inside] = dense(basis.design(self.nodes[self.inside]))
        return values

    @cached_property
    def moments(self) -> Floats:
        """Two rows, which give a table's ∫f and ∫(x − centre)·f over the domain."""
        x, weight = gauss_rule(merged_breaks(self.domain, self.nodes), 2)
        return np.array([weight, weight * (x - self.centre)]) @ self.hats.design(x)

    def centroid(self, curve: Floats) -> tuple[float, Floats]:
        """Return a curve's first moment over the domain, and its derivative by the curve."""
        area, moment = self.moments
        offset = moment @ curve / (area @ curve)
        return self.centre + float(offset), (moment - offset * area) / (area @ curve)


def make_window(
    channels: Channels,
    prior: SRF | None,
    domain: tuple[float, float] | None,
    spans: Sequence[tuple[float, float]] = (),
) -> Window:
    """Return the window. `spans` are where terms add to the response, as a leak does."""
    grid = channels.grid
    if prior is None:
        low, high = domain or grid.domain
        _check_overlap("the domain", (low, high), grid)
        domain = max(low, grid.domain[0]), min(high, grid.domain[1])
        nodes = np.linspace(*domain, _NODES)
        centre, width = float(np.mean(domain)), (domain[1] - domain[0]) / 2
        base = np.cos(np.pi / 2 * (nodes - centre) / width) ** 2
    else:
        prior = channels.aligned(replaced(prior, detectors={})).to(grid.unit)
        low, high = band_limits(prior.expansion)
        _check_overlap("the prior", (low, high), grid)
        halves = crossings(prior.expansion, 0.5)
        left, right = np.where(np.isnan(halves), (low, high), halves)
        centre, width = float(left + right) / 2, float(right - left)
        domain = domain or (max(low - _MARGIN * width, low / 2), high + _MARGIN * width)
        if not domain[0] < centre < domain[1]:
            raise InputError(
                f"the domain {domain[0]:g} to {domain[1]:g} {grid.unit} misses the prior's centre, "
                f"{centre:g} {grid.unit}; give it in the unit of the spectra's axis"
            )
        nodes = _nodes(prior, domain, width, spans)
        base = prior(nodes)
        for middle in map(float, map(np.mean, spans)):
            _check_overlap("the leak", (middle, middle), grid)
    needed = [*nodes[np.flatnonzero(base)[[0, -1]]], *domain, *np.ravel(spans)]
    columns = _columns(grid, min(needed), max(needed))
    points = [np.linspace(*span, 21) for span in spans]
    return Window(channels, prior, domain, nodes, base, centre, width, columns, points)


def _nodes(
    prior: SRF, domain: tuple[float, float], width: float, spans: Sequence[tuple[float, float]]
) -> Floats:
    """Return nodes that hold the prior, and any moved copy of it within the domain."""
    breaks = prior.basis.breaks
    if prior.basis.degree > 1:
        pieces = int(np.clip(_MOST_NODES // len(breaks), 2, 16))
        steps = np.arange((len(breaks) - 1) * pieces + 1) / pieces
        breaks = np.interp(steps, np.arange(len(breaks)), breaks)
    count = int(np.clip(_NODES_PER_WIDTH * (domain[1] - domain[0]) / width, _NODES, _MOST_NODES))
    # A table that ends above zero has a step there, which takes two nodes.
    beyond = np.array(prior.domain) + np.array([-1e-6, 1e-6]) * width
    parts = [breaks, beyond, np.linspace(*domain, count)]
    parts += [np.linspace(*span, _SPAN_NODES) for span in spans]
    nodes = np.unique(np.concatenate(parts))
    return nodes[np.r_[True, np.diff(nodes) > 1e-9 * width]]


def _check_overlap(what: str, ends: tuple[float, float], grid: Grid) -> None:
    if not any(ends[0] < run.domain[1] and ends[1] > run.domain[0] for run in grid.segments):
        place = f"{ends[0]:g} to {ends[1]:g}" if ends[1] > ends[0] else f"{ends[0]:g}"
        raise InputError(
            f"{what} ({place} {grid.unit}) lies outside the spectra's channels "
            f"({grid.domain[0]:g} to {grid.domain[1]:g} {grid.unit}); check the band and its unit"
        )


def _columns(grid: Grid, low: float, high: float) -> slice:
    order = np.argsort(grid.axis, kind="stable")
    first, last = np.searchsorted(grid.axis[order], [low, high])
    near = order[max(first - _SPARE_CHANNELS, 0) : last + _SPARE_CHANNELS]
    return slice(int(near.min()), int(near.max()) + 1)
