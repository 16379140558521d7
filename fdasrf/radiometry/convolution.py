"""Band radiances from spectra: the integral of `fdasrf.radiometry.design`, for an SRF."""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import compress
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, as_floats
from fdasrf.core.basis import merged_breaks
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.errors import Doubt, InputError, collect_doubts, raise_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.grid import Grid
from fdasrf.core.metrics import band_limits
from fdasrf.core.options import Options, option, takes
from fdasrf.core.screening import FillLimits, fill_limits
from fdasrf.core.spectra import Spectra, channel_map, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.unread import on_channels
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.dated import by_date, with_histories
from fdasrf.radiometry.design import Channels, Weights, channel_weights
from fdasrf.radiometry.planck import AVERAGED_OVER, FACTOR, PARTLY, CoveredPlanck
from fdasrf.radiometry.sunlight import SOLAR_OPTION, Solar, checked_solar
from fdasrf.radiometry.weighted_sums import (
    Block,
    BlockMatrix,
    StoredWeights,
    columns_to_read,
    relative,
    side_by_side,
    span,
)

MIN_COVERAGE = 0.999
# A smaller share of a band cannot show in a float32 result.
NEGLIGIBLE_SHARE = 1e-6
# With fewer steps across a band, the spectrum's own line shape is much of the band's width.
FEWEST_STEPS = 3
# The line-shape correction of a band that the spectra resolve raises its noise by less than this.
_NOISY = 3.0
# One more read from a file costs as much as this many more channels.
_READ_COST = 2500
# One spectrum is multiplied by all bands at once if their weights have up to this many entries.
_DENSE = 2**20


@dataclass(frozen=True, eq=False)
class BandFunctions:
    """A response as two functions to integrate: all of it, and its part between `limits`."""

    curve: Expansion
    limits: tuple[float, float]

    @cached_property
    def breaks(self) -> Floats:
        """The knots, limits and zeros within the support: |f| is a polynomial between them."""
        zeros = np.empty(0)
        if self.curve.turning_points[1].min() < 0:
            zeros = self.curve.pieces.roots(discontinuity=False, extrapolate=False)
        return merged_breaks(self.curve.support, self.curve.basis.breaks, self.limits, zeros)

    @property
    def degree(self) -> int:
        """The degree of the polynomial pieces."""
        return self.curve.basis.degree

    def design(self, x: Floats) -> Floats:
        """Return ``[point, 2]``: the response, and the response between the limits."""
        values = self.curve(x)
        return np.array([values, values * ((x >= self.limits[0]) & (x <= self.limits[1]))]).T


def band_weights(srf: SRF, channels: Channels) -> Weights:
    """Return the weights of ∫L·f, for the whole response and for that between its 1% points."""
    curve = channels.aligned(srf).expansion
    return channel_weights(BandFunctions(curve, band_limits(curve)), channels, srf.unit)


class GapFiller(Protocol):
    """What `fdasrf.train_gap_filling` returns."""

    def convolve(
        self, spectra: Spectra, bands: SRFSet, min_coverage: float, solar: Solar
    ) -> xr.Dataset:
        """Return what `convolve` does with ``correct_line_shape=False``, with the gaps filled."""


@dataclass(frozen=True, kw_only=True)
class ConvolveOptions(Options):
    """The options of `convolve`."""

    min_coverage: float = option(
        MIN_COVERAGE,
        "The share of a band, between its 1% points, that must lie over valid channels. Below it "
        "the radiance is NaN; above it, the mean over what is covered.",
        at_least=0,
        at_most=1,
    )
    gap_filling: GapFiller | None = option(
        None,
        "From `fdasrf.train_gap_filling`: predict the part of each band that the channels miss.",
        flag=False,
    )
    correct_line_shape: bool | None = option(
        None,
        "Whether to correct for the sounder's line shape. By default it is, where it is known.",
    )
    solar: Solar = option("auto", **SOLAR_OPTION)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "solar", checked_solar(self.solar))
        if self.gap_filling is not None and not hasattr(self.gap_filling, "convolve"):
            raise InputError("gap_filling must be the result of fdasrf.train_gap_filling")


@takes(ConvolveOptions)
def convolve(spectra: Spectra, srf: Any, **keywords: Any) -> xr.Dataset:
    """Return each band's radiance ∫L·f / ∫f, for every spectrum.

    The integral is exact for the cubic spline through the channels, and runs over the spectra's
    own axis, or over the axis that their radiance unit names if that is the other one. An SRF
    that is stated to be in air or per photon is converted first. For reflectance ρ the result is
    ∫ρ·E·f / ∫E·f, with the solar spectrum E that `solar` gives. Dask input stays lazy.

    Parameters
    ----------
    spectra : Spectra
        With any leading dimensions. Scores and coefficients are used as they are, and no channel
        is rebuilt. Values such as -999 that can only be fills count as missing, with a warning.
    srf : SRF, SRFSet or Retrieval
        The bands. Of a fit over a mission, each spectrum meets the curve of its own ``time``.

    Returns
    -------
    xarray.Dataset
        ``radiance(..., band)`` in the spectra's unit, and ``coverage(..., band)``: the share of
        ∫|f| over valid channels; a `DataWarning` states any that is missing. The spectra's
        coordinates are kept. Gap filling adds
        ``filled_share(band)`` and ``radiance_fill_std(..., band)``, its standard uncertainty.
        The line-shape correction adds ``line_shape_noise_factor(band)``, by which the noise grows.
        Where `min_coverage` lets a partly covered thermal band through, the coordinates
        ``whole_band_factor(..., band)`` and ``partly_covered(band)`` make
        `fdasrf.brightness_temperature` use the covered part's own Planck function.

    Notes
    -----
    For f = Σ cₖφₖ the result is Xc / ∫f, where X is `fdasrf.functional.design_matrix`. With the
    channel weights W of that matrix, X = LW, and Wc is computed once for a band and an axis.

    Examples
    --------
    >>> import fdasrf
    >>> axis = np.arange(900.0, 1000.0, 0.25)
    >>> srf = fdasrf.SRF([930, 940, 950], [0, 1, 0], unit="cm-1", name="A")
    >>> out = convolve(fdasrf.Spectra(axis / 10, axis, unit="cm-1"), srf)
    >>> round(out.radiance.item(), 6)
    94.0
    """
    (bands, histories), options = with_histories(srf), ConvolveOptions(**keywords)
    spectra = check_spectra(spectra)
    if histories:
        convolved: Any = partial(convolve, spectra, **keywords)
        return by_date(convolved(bands), spectra, histories, convolved)
    least, correct_line_shape = options.min_coverage, options.correct_line_shape
    solar = options.solar
    with collect_doubts():
        if options.gap_filling is None:
            return convolver_for(spectra, bands, least, correct_line_shape, solar).dataset(spectra)
        out = options.gap_filling.convolve(spectra, bands, least, solar)
    if Channels.of(spectra, correct_line_shape).line_shape is None:
        return out
    # The correction is that of the measured part of each band, in proportion to its share.
    with collect_doubts(show=False):
        plain, corrected = (
            convolver_for(spectra, bands, 0.0, choice, solar).dataset(spectra)
            for choice in (False, True)
        )
    change = (corrected["radiance"].variable - plain["radiance"].variable).fillna(0)
    radiance = out["radiance"].variable + change * (1 - out["filled_share"].variable)
    return out.assign(
        radiance=out["radiance"].copy(data=radiance.data),
        line_shape_noise_factor=corrected["line_shape_noise_factor"].variable,
    )


@takes(ConvolveOptions)
def convolver(spectra: Spectra, srf: SRF | SRFSet, **keywords: Any) -> Convolver:
    """Return `convolve` as a function of plain arrays, for spectra that come one at a time.

    Parameters
    ----------
    spectra : Spectra
        An example, which gives the axis, the units and the line shape. Its values are not used.
    srf : SRF or SRFSet
        The bands.

    Returns
    -------
    callable
        It takes ``values[..., channel]`` like the example's, or scores if the example has those,
        and returns ``radiance[..., band]``. Missing values are treated as in `convolve`.

    Examples
    --------
    >>> axis = np.arange(900.0, 1000.0, 0.25)
    >>> srf = SRF([930, 940, 950], [0, 1, 0], unit="cm-1")
    >>> operator = convolver(Spectra(axis, axis, unit="cm-1"), srf)
    >>> operator(axis / 10).round(6).tolist()
    [94.0]
    """
    spectra, options = check_spectra(spectra), ConvolveOptions(**keywords)
    least, solar = options.min_coverage, options.solar
    operator = convolver_for(spectra, as_set(srf), least, options.correct_line_shape, solar)
    if options.gap_filling or operator.layers > 2:
        raise InputError(
            "plain arrays cannot carry what the temperature of a partly covered band needs; use "
            "convolve for gap_filling=, and for a lower min_coverage= in thermal bands"
        )
    with collect_doubts():
        raise_doubts(operator.doubts)
    return operator


@dataclass(frozen=True, eq=False)
class _Band:
    """A band's place among the results, its weights and, if it may need one, its Planck table."""

    index: int
    name: str
    weights: Weights
    is_covered: bool
    planck: CoveredPlanck | None

    @property
    def mean(self) -> Block:
        """The channels, and their weights in the band's mean."""
        return self.weights.channels, self.weights.matrix[:, :1] / self.weights.area[0]


class _BandGroup:
    """Bands that are computed from one range of the stored values."""

    def __init__(self, bands: list[_Band], mapping: ChannelMap, radiance_unit: str) -> None:
        self.bands, self.indices = bands, [band.index for band in bands]
        weights = [band.weights for band in bands]
        self.means = StoredWeights.of([band.mean for band in bands], mapping, radiance_unit)
        self.coverage = np.array([w.coverage for w in weights]).T
        # What a missing value takes from each band's coverage. A missing score takes all of it.
        shares = []
        for w in weights:
            lost = mapping.weights(w.shares, w.channels)[0]
            rows = relative(mapping.columns(w.channels), self.means.columns)
            shares.append((rows, lost if mapping.is_identity else 1.0 * (lost != 0)))
        self.shares = BlockMatrix.of(shares)

    def compute(
        self, values: NDArray[Any], spectra: Spectra | None, least: float, out: Floats
    ) -> None:
        """Fill this group's part of ``out[layer, band, spectrum]``, for `Convolver`."""
        affected = np.zeros(len(self.bands), bool)
        for rows, valid, missing in self.means.batches(values, spectra):
            means = self.means.matrix.product(valid).T + self.means.offset[:, None]
            where = (self.indices if isinstance(rows, slice) else np.c_[self.indices], rows)
            coverage, in_band = self.coverage[..., None]
            if missing is not None:
                coverage, in_band, weight = self._without(missing, least)
                means /= weight
                affected |= ~(coverage >= self.coverage[0][:, None] - NEGLIGIBLE_SHARE).all(axis=1)
                affected |= np.isnan(weight).any(axis=1)
            out[0][where], out[1][where] = means, coverage
            if len(out) > 2:
                out[2][where] = self._factors(means, in_band < MIN_COVERAGE, missing)
        for band in compress(self.bands, affected):
            _warn_of_missing(band, out[0, band.index], out[1, band.index])

    def _without(self, missing: Bools, least: float) -> tuple[Floats, Floats, Floats]:
        """Return, by [band, row of the mask], the coverage, that in band, and the weight left.

        The weight is NaN where too little of the band is left.
        """
        mask = missing.astype(float)
        left = self.coverage[..., None] - self.shares.product(mask).reshape(len(mask), -1, 2).T
        coverage, in_band = np.where(left > NEGLIGIBLE_SHARE, left, 0)
        weight = 1 - self.means.mapping.is_identity * self.means.matrix.product(mask).T
        given = (in_band >= least - 1e-8) & (coverage > 0)
        return coverage, in_band, np.where(given, weight, np.nan)

    def _factors(self, means: Floats, partly: Bools, missing: Bools | None) -> Floats:
        """Return `FACTOR` for the ``means[band, spectrum]`` that are of a part of their band."""
        factors = np.ones(means.shape)
        for index, band in enumerate(self.bands):
            if band.planck and partly[index].any():
                own = None
                if missing is not None and self.means.mapping.is_identity:
                    own = missing[:, relative(band.weights.channels, self.means.columns)]
                factor = band.planck.whole_band_factor(means[index], own)
                factors[index] = np.where(partly[index], factor, 1)
        return factors


@dataclass(frozen=True, eq=False)
class Convolver:
    """Some bands' weights on one kind of spectra, kept for every block of them.

    Attributes
    ----------
    groups : tuple
        The bands that the axis covers well enough. The others' radiances are NaN.
    noise_factor : ndarray or None
        By band, where the line shape is corrected for.
    doubts : tuple of Doubt
        Those that follow from the axis alone.
    """

    bands: tuple[_Band, ...]
    groups: tuple[_BandGroup, ...]
    mapping: ChannelMap
    limits: FillLimits
    radiance_attrs: dict[str, str]
    min_coverage: float
    noise_factor: Floats | None
    doubts: tuple[Doubt, ...]

    @property
    def layers(self) -> int:
        """The results for each spectrum and band: radiance, coverage and perhaps `FACTOR`."""
        return 3 if any(band.planck for band in self.bands) else 2

    def __call__(self, values: ArrayLike) -> Floats:
        """Return ``radiance[..., band]`` from the stored ``values[..., channel]``."""
        if not (type(values) is np.ndarray and values.dtype.kind == "f"):
            values = as_floats(values, "the spectra")
        if values.shape[-1:] != (self.mapping.size,):
            raise InputError(
                f"the convolver takes spectra of {self.mapping.size} values, on the last axis; "
                f"these have the shape {values.shape}"
            )
        if values.ndim == 1 and self._dense and self.limits.is_complete(values):
            channels, matrix = self._dense
            return values[channels] @ matrix
        blocks = [values[..., columns] for columns in self._ranges]
        return self.results(*blocks)[0]

    @cached_property
    def _dense(self) -> tuple[slice, Floats] | None:
        """The channels in use and all bands' weights on them; NaN for one that is not covered."""
        if not (self.groups and self.mapping.is_identity):
            return None
        channels = span([band.weights.channels for band in self.bands if band.is_covered])
        if (channels.stop - channels.start) * len(self.bands) > _DENSE:
            return None
        nothing = slice(channels.start, channels.start + 1), np.full((1, 1), np.nan)
        blocks = [band.mean if band.is_covered else nothing for band in self.bands]
        return channels, side_by_side(blocks, channels)

    @property
    def _ranges(self) -> list[slice]:
        """The stored values that each group needs; with no group, one that gives the shape."""
        return [group.means.columns for group in self.groups] or [slice(0, 1)]

    def results(self, *blocks: NDArray[Any], spectra: Spectra | None = None) -> Floats:
        """Return ``[layer, ..., band]`` from each group's ``block[..., columns]``.

        If the blocks are the whole of some `spectra`, their screening is kept for the next call.
        """
        shape = blocks[0].shape[:-1]
        out = np.empty((self.layers, len(self.bands), int(np.prod(shape))))
        out[2:] = 1
        for band in self.bands:
            if not band.is_covered:
                out[0, band.index], out[1, band.index] = np.nan, band.weights.coverage[0]
        with collect_doubts():
            for group, block in zip(self.groups, blocks, strict=False):
                values = block.reshape(-1, block.shape[-1])
                group.compute(values, spectra, self.min_coverage, out)
        return np.moveaxis(out.reshape(*out.shape[:2], *shape), 1, -1)

    def dataset(self, spectra: Spectra) -> xr.Dataset:
        """Return what `convolve` does."""
        raise_doubts(self.doubts)
        stored = spectra.coefficients.variable
        blocks = [on_channels(stored, columns).data for columns in self._ranges]
        if stored.chunks is None:
            layers = self.results(*blocks, spectra=spectra)
        else:
            import dask.array

            layers = dask.array.map_blocks(
                self.results,
                *(block.rechunk({-1: -1}) for block in blocks),
                # Without a name, dask would hash the weights for every file.
                name=f"convolve-{uuid.uuid4().hex}",
                new_axis=0,
                chunks=((self.layers,), *blocks[0].chunks[:-1], (len(self.bands),)),
                meta=np.empty((0,) * (stored.ndim + 1)),
            )
        out = band_dataset(spectra, [band.name for band in self.bands], layers[0], layers[1])
        out.variables["radiance"].attrs |= self.radiance_attrs
        if self.noise_factor is not None:
            attrs = {"long_name": "growth of noise from the line-shape correction", "units": "1"}
            out["line_shape_noise_factor"] = ("band", self.noise_factor.copy(), attrs)
        if self.layers == 2 or (stored.chunks is None and (layers[2] == 1).all()):
            return out
        partly = [bool(b.planck) and b.weights.coverage[1] < MIN_COVERAGE for b in self.bands]
        text = "whole band's radiance over the covered part's, for a black body"
        coords = {
            FACTOR: (out["radiance"].dims, layers[2], {"long_name": text, "units": "1"}),
            PARTLY: ("band", partly, {"long_name": "whether the band runs past the channels"}),
        }
        return out.assign_coords(coords)


def convolver_for(
    spectra: Spectra,
    bands: SRFSet,
    min_coverage: float,
    correct_line_shape: bool | None,
    solar: Solar = "auto",
) -> Convolver:
    """Return the convolver of some bands for spectra like these. It is computed once, and kept."""
    return _convolver(
        tuple(bands.items()),
        Channels.of(spectra, correct_line_shape, solar),
        channel_map(spectra),
        spectra.radiance_unit,
        min_coverage,
        _READ_COST if spectra.coefficients.chunks else 0,
    )


@lru_cache(maxsize=128)
def _convolver(
    srfs: tuple[tuple[str, SRF], ...],
    channels: Channels,
    mapping: ChannelMap,
    unit: str,
    least: float,
    read_cost: int,
) -> Convolver:
    bands = []
    with collect_doubts(show=False) as doubts:
        for index, (name, srf) in enumerate(srfs):
            weights, planck = band_weights(srf, channels), None
            given = bool(weights.area[0] > 0 and weights.coverage[1] >= least)
            if given and least < MIN_COVERAGE and is_thermal(srf, unit):
                axis = channels.in_vacuum(weights.channels)
                planck = CoveredPlanck.of(srf, unit, axis, channels.grid.unit, weights.matrix[:, 0])
            bands.append(_Band(index, name, weights, given, planck))
            _warn_of_axis(name, weights.coverage, channels.grid, given=given)
            warn_if_coarse(srf, channels.grid)
            if given and weights.noise_factor[0] > _NOISY:
                warn(
                    "the band has finer structure than the spectra's line shape resolves, so the "
                    "correction amplifies their noise; use sharper spectra",
                    band=name,
                    detail=f"noise times {weights.noise_factor[0]:.2g}",
                )
    covered = [band for band in bands if band.is_covered]
    groups = [_BandGroup(group, mapping, unit) for group in _grouped(covered, mapping, read_cost)]
    noise = [b.weights.noise_factor[0] if b.weights.coverage[0] > 0 else np.nan for b in bands]
    noise_factor = np.array(noise) if channels.line_shape else None
    limits = fill_limits(unit)
    attrs = {"weighted_by": channels.sunlight.name} if channels.sunlight else {}
    return Convolver(
        tuple(bands), tuple(groups), mapping, limits, attrs, least, noise_factor, tuple(doubts)
    )


def _grouped(bands: Sequence[_Band], mapping: ChannelMap, gap: int) -> list[list[_Band]]:
    """Group the bands whose ranges of stored values overlap, or lie less than `gap` apart."""
    groups: list[list[_Band]] = []
    reach = slice(0, 0)
    for band in sorted(bands, key=lambda band: band.weights.channels.start):
        own = columns_to_read(mapping, band.weights.channels)
        if not groups or own.start >= reach.stop + gap:
            groups.append([])
        groups[-1].append(band)
        reach = span([reach, own])
    return groups


def band_dataset(spectra: Spectra, bands: list[str], radiance: Any, coverage: Any) -> xr.Dataset:
    """Label ``radiance[..., band]`` and its coverage with the spectra's coordinates."""
    data = spectra.coefficients
    channel = data.dims[-1]
    if "band" in data.dims[:-1]:
        raise InputError("the spectra already have a dimension called 'band'; rename it")
    coords = {name: c.variable for name, c in data.coords.items() if channel not in c.dims}
    dims = (*data.dims[:-1], "band")
    radiance_attrs = {"long_name": "band radiance", "units": spectra.radiance_unit}
    if units.find_spectral_unit(spectra.radiance_unit) is None:
        radiance_attrs[AVERAGED_OVER] = spectra.unit
    coverage_attrs = {"long_name": "share of the response over valid channels", "units": "1"}
    return xr.Dataset(
        {
            "radiance": (dims, radiance, radiance_attrs),
            "coverage": (dims, coverage, coverage_attrs),
        },
        coords={**coords, "band": bands},
    )


def _coverage_text(share: float) -> str:
    """Return a coverage with enough digits that a small loss does not read as 100%."""
    digits = int(np.clip(np.ceil(-np.log10(max(1 - share, 1e-9))) - 1, 1, 6))
    return f"{100 * share:.{digits}f}%"


def _warn_of_axis(name: str, coverage: Floats, grid: Grid, *, given: bool) -> None:
    gaps = ", with gaps" if len(grid.segments) > 1 else ""
    axis = f"the spectra's channels ({grid.domain[0]:g} to {grid.domain[1]:g} {grid.unit}{gaps})"
    if not given:
        cause = f"runs past {axis}, so the radiance is NaN; lower min_coverage= or fill the gap"
    elif coverage[1] < MIN_COVERAGE:
        cause = f"runs past {axis}; the radiance is the mean over the covered part only"
    elif coverage[0] < 1 - NEGLIGIBLE_SHARE:
        cause = f"part of the floor lies outside {axis}, and is left out of the radiance"
    else:
        return
    warn(cause, band=name, detail=f"coverage {_coverage_text(coverage[0])}")


def _warn_of_missing(band: _Band, radiance: Floats, coverage: Floats) -> None:
    incomplete, refused = coverage < band.weights.coverage[0] - NEGLIGIBLE_SHARE, np.isnan(radiance)
    for which, outcome in (refused, "is NaN"), (incomplete & ~refused, "is the mean over the rest"):
        if which.any():
            least = _coverage_text(float(coverage[which].min()))
            detail = f"{which.sum()} of {len(which)} spectra, coverage down to {least}"
            warn(f"channels are missing, so the radiance {outcome}", band=band.name, detail=detail)


def width_and_step(srf: SRF, grid: Grid) -> tuple[float, float]:
    """Return a band's width at half maximum, and the grid's mean step there (0 if it has none)."""
    low, high = np.sort(units.convert_axis(band_limits(srf.expansion, 0.5), srf.unit, grid.unit))
    covered = weighted = 0.0
    for piece in grid.near((low, high), reach=1):
        inside = np.diff(piece.x.clip(low, high))
        covered += float(inside.sum())
        weighted += float(inside @ np.diff(piece.x))
    return float(high - low), weighted / covered if covered else 0.0


def warn_if_coarse(srf: SRF, grid: Grid) -> None:
    """Warn if fewer than `FEWEST_STEPS` of the grid's steps span the band's width."""
    width, step = width_and_step(srf, grid)
    if width < FEWEST_STEPS * step * (1 - 1e-9):
        warn(
            f"the spectrum is too coarse, with under {FEWEST_STEPS} steps across the band, so "
            "structure that the band would see is lost; use a finer spectrum",
            band=srf.name,
            detail=f"width {width:.3g}, step {step:.3g} {grid.unit}",
        )
