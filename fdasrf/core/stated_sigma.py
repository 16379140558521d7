"""Whether stated uncertainties are the samples' noise, or an error that the samples share.

A column of standard deviations is often a spread over detectors or modules, as Landsat OLI's is.
Taken as independent noise it would average down, and the metrics' errors would be far too small.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import ndtri

from fdasrf.core.arrays import MAD_TO_SIGMA, Floats, Ints, median
from fdasrf.core.basis import Basis, BSplineBasis
from fdasrf.core.expansion import interpolated, middles_of
from fdasrf.core.metric_errors import COMMON
from fdasrf.core.metrics import half_maximum_ends
from fdasrf.core.samples import Samples
from fdasrf.core.srf import SRF, mean_of, replaced
from fdasrf.core.uncertainty import ErrorTerm

# Within this factor of the scatter, a stated sigma weights the samples about as well as the truth.
_TOLERATED = 2.0
# The log of the median of n overlapping fourth differences of white noise has a standard
# deviation of 1.6/√n (by simulation). With fewer than 8 it is not normally distributed.
_LOG_MEDIAN_STD, _FEWEST = 1.6, 8
# The probability of rejecting true sigmas, in each direction.
_FALSE_ALARM = 2.5e-4
# Second differences of white noise are the size of its fourth. A smooth curve's are larger.
_WHITE = 1.5


def polynomial_residuals(
    x: Floats, y: Floats, windows: Ints, variance: Floats | None = None
) -> Floats:
    """Return the size of the highest divided difference on each column of indices.

    It is scaled to equal the residual norm of a cubic through five points, or the like. So white
    noise gives values of its own standard deviation, or of 1 if the points' `variance` is given.
    """
    at = x[windows]
    weights = np.ones_like(at)
    for offset in range(1, len(at)):
        weights /= at - at[np.arange(len(at)) - offset]
    squares = weights**2 if variance is None else weights**2 * variance[windows]
    return np.abs((weights * y[windows]).sum(axis=0)) / np.sqrt(squares.sum(axis=0))


def sigma_is_common(tables: Iterable[Samples | None]) -> bool:
    """Tell whether the sigmas of one file's tables are an error that their samples share.

    Notes
    -----
    A curve's shape adds to the fourth differences and cannot take from them. So sigmas are not
    noise where the scatter is significantly below them. Fine structure hides that in many bands,
    but a column means the same throughout a file: one such table decides for all, and so do all
    of them pooled. The level of each test has Bonferroni's correction.
    """
    tested = [_standardised(table)[1] for table in tables if table and table.sigma is not None]
    if len(tested) > 1:
        tested.append(np.concatenate(tested))
    return any(
        MAD_TO_SIGMA * median(each) < 1 / _significant_ratio(len(each), len(tested))
        for each in tested
        if len(each) >= _FEWEST
    )


def excess_scatter(table: Samples) -> float | None:
    """Return a table's scatter over its stated sigma, if it is white and significantly above 1."""
    second, fourth = _standardised(table)
    if len(fourth) < _FEWEST or median(second) >= _WHITE * median(fourth):
        return None
    ratio = MAD_TO_SIGMA * median(fourth)
    return ratio if ratio > _significant_ratio(len(fourth), 1) else None


def _significant_ratio(count: int, tests: int) -> float:
    deviates = -ndtri(_FALSE_ALARM / tests)
    return max(_TOLERATED, float(np.exp(deviates * _LOG_MEDIAN_STD / np.sqrt(count))))


def _standardised(table: Samples) -> tuple[Floats, Floats]:
    """Return the sizes of the second and fourth differences in the band, over their sigmas."""
    assert table.sigma is not None
    x, first = np.unique(table.x, return_index=True)
    y, sigma = table.response[first] / table.response.max(), table.sigma[first]
    variance = (sigma / table.response.max()) ** 2
    start = np.flatnonzero(((y > 0.1) & (variance > 0))[2:-2])
    second = np.abs(np.diff(y, 2)[start + 1]) / np.sqrt(6 * variance[start + 2])
    return second, polynomial_residuals(x, y, start + np.arange(5)[:, None], variance)


def common_error(basis: Basis, samples: Samples) -> ErrorTerm:
    """Return the error of a curve whose samples share their stated uncertainty σ(x).

    Notes
    -----
    The error is σ(x)·(z₁ cos θ + z₂ sin θ), with θ from −45° at the lower half-maximum point to
    45° at the upper. So it has the size σ everywhere, and does not average down. The two edges
    are independent, as an error of one sign throughout could not move the band's centre.
    """
    assert samples.sigma is not None
    first, last = half_maximum_ends(samples.x, samples.response)
    edges = samples.x[[max(first - 1, 0), min(last + 1, len(samples) - 1)]]

    def columns(x: Floats) -> Floats:
        angle = np.interp(x, edges, (-np.pi / 4, np.pi / 4))
        sigma = np.interp(x, samples.x, samples.sigma)  # type: ignore[arg-type]
        return sigma[:, None] * np.c_[np.cos(angle), np.sin(angle)]

    if isinstance(basis, BSplineBasis):
        return ErrorTerm(columns(middles_of(basis)))
    return ErrorTerm(interpolated(columns, basis).coefficients)


def tables_of(band: SRF) -> list[SRF]:
    """Return the curves that were measured: a band's detectors, or else the band itself."""
    return list(band.detectors.values()) or [band]


def with_sigma_kind(bands: Sequence[SRF]) -> list[SRF]:
    """Return the tables of one file, with their sigmas as a common error if they are one."""
    if not sigma_is_common(table.samples for band in bands for table in tables_of(band)):
        return list(bands)
    return [_with_common_sigma(band) for band in bands]


def _with_common_sigma(band: SRF) -> SRF:
    if band.samples is None or band.samples.sigma is None:
        return band
    notes = (*band.notes, COMMON)
    if band.detectors:
        detectors = {name: _with_common_sigma(each) for name, each in band.detectors.items()}
        return replaced(mean_of(detectors, band.name, band.unit), notes=notes, sources=band.sources)
    error = common_error(band.basis, band.samples)
    return replaced(band, expansion=band.expansion.with_errors(error), notes=notes)
