"""Band radiances from spectra: the integral of `fdasrf.radiometry.design`, for an SRF."""

from __future__ import annotations

import math
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from itertools import compress
from operator import itemgetter
from typing import Any, Protocol

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, as_floats
from fdasrf.core.channel_map import ChannelMap
from fdasrf.core.errors import InputError, collect_doubts, raise_doubts, warn
from fdasrf.core.grid import Grid
from fdasrf.core.metrics import band_limits
from fdasrf.core.options import Options, option, takes
from fdasrf.core.spectra import Spectra, channel_map, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.unread import on_channels
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.dated import by_date, with_histories
from fdasrf.radiometry.design import Channels, Weights, band_weights
from fdasrf.radiometry.planck import AVERAGED_OVER, FACTOR, PARTLY, CoveredPlanck
from fdasrf.radiometry.sunlight import SOLAR_OPTION, Solar, checked_solar
from fdasrf.radiometry.weighted_sums import StoredWeights, columns_to_read, ranges_of

MIN_COVERAGE = 0.999
# A smaller share of a band cannot show in a float32 result.
NEGLIGIBLE_SHARE = 1e-6
# With fewer steps across a band, the spectrum's own line shape is much of the band's width.
FEWEST_STEPS = 3
# The line-shape correction of a band that the spectra resolve raises its noise by less than this.
_NOISY = 3.0
# One more read from a file costs as much as this many more channels.
_READ_COST = 2500
FILL_STD = "radiance_fill_std"
_LONG_NAMES = {
    "radiance": "band radiance",
    "coverage": "share of the response over valid channels",
    FILL_STD: "standard uncertainty of the band radiance, from gap filling",
    FACTOR: "whole band's radiance over the covered part's, for a black body",
    PARTLY: "whether the band runs past the channels",
    "filled_share": "share of the response that is predicted",
    "line_shape_noise_factor": "growth of noise from the line-shape correction",
}


class BandGroup(Protocol):
    """Bands that are computed from one range of the stored values: that of `sums`."""

    sums: StoredWeights

    def results(self, values: NDArray[Any], spectra: Spectra | None) -> dict[str, Floats]:
        """Return ``[spectrum, band]`` by name, as for `StoredWeights.batches`."""


class GapFiller(Protocol):
    """What `fdasrf.train_gap_filling` returns."""

    def filled(
        self, srf: SRF, channels: Channels, mapping: ChannelMap, radiance_unit: str
    ) -> tuple[float, BandGroup] | None:
        """Return the share of a band that is filled, and what computes it; None if none is."""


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
        if self.gap_filling is not None and not hasattr(self.gap_filling, "filled"):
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
        return by_date(convolved(bands), spectra, histories, convolved, options.solar)
    with collect_doubts():
        return convolver_for(spectra, bands, options).dataset(spectra)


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
    options = ConvolveOptions(**keywords)
    operator = convolver_for(check_spectra(spectra), as_set(srf), options, one_range=True)
    if options.gap_filling or FACTOR in operator.layers:
        raise InputError(
            "plain arrays cannot carry what the temperature of a partly covered band needs; use "
            "convolve for gap_filling=, and for a lower min_coverage= in thermal bands"
        )
    raise_doubts(operator.doubts)
    return operator


def convolver_for(
    spectra: Spectra, bands: SRFSet, options: Any, *, one_range: bool = False
) -> Convolver:
    """Return the convolver of some bands for spectra like these. It is computed once, and kept.

    `options` has those of `ConvolveOptions`.
    """
    return _kept_convolver(
        tuple(bands.items()),
        Channels.of(spectra, options.correct_line_shape, options.solar),
        channel_map(spectra),
        spectra.radiance_unit,
        options.min_coverage,
        options.gap_filling,
        np.inf if one_range else _READ_COST if spectra.coefficients.chunks else 0,
    )


class Convolver:
    """Some bands' weights on one kind of spectra, kept for every block of them.

    Bands are computed together if the stored values that they need lie less than `gap` apart.

    Attributes
    ----------
    ranges : list of slice
        The stored values that each group of bands needs.
    layers : list of str
        The results that there are for each spectrum and band.
    doubts : list of Doubt
        Those that follow from the axis alone.
    """

    def __init__(
        self,
        bands: Sequence[tuple[str, SRF]],
        channels: Channels,
        mapping: ChannelMap,
        unit: str,
        least: float,
        filling: GapFiller | None,
        gap: float,
    ) -> None:
        self._names, srfs = [name for name, _ in bands], [srf for _, srf in bands]
        fills = [filling and filling.filled(srf, channels, mapping, unit) for srf in srfs]
        weights, plain = band_weights(srfs, channels), np.array([not fill for fill in fills])
        given = plain & (weights.area > 0) & (weights.band_coverage >= least)
        plancks = {
            index: CoveredPlanck.of(srfs[index], unit, channels, weights.matrix[:, [index]])
            for index in np.flatnonzero(given & (least < MIN_COVERAGE))
            if is_thermal(srfs[index], unit)
        }
        with collect_doubts(show=False) as self.doubts:
            warn_if_coarse(dict(compress(bands, plain)), channels.grid)
            for index in np.flatnonzero(plain):
                _warn_of_band(self._names[index], weights, index, channels.grid, given=given[index])
        groups: list[tuple[list[int], BandGroup]] = [
            (own, _BandMeans(own, self._names, weights, given, plancks, mapping, unit, least))
            for own in _grouped(weights, plain, given, mapping, gap)
        ]
        groups += [([index], fill[1]) for index, fill in enumerate(fills) if fill]
        self._groups, self._size = groups, mapping.size
        self.ranges = [group.sums.columns for _, group in groups]
        self.layers = ["radiance", "coverage"]
        self._attrs = {"weighted_by": channels.sunlight.name} if channels.sunlight else {}
        self._by_band: dict[str, Any] = {}
        if filling:
            self.layers.append(FILL_STD)
            self._by_band["filled_share"] = [fill[0] if fill else 0.0 for fill in fills]
        if channels.line_shape:
            noise = np.where(weights.coverage > 0, weights.noise_factor, np.nan)
            self._by_band["line_shape_noise_factor"] = noise
        if plancks:
            self.layers.append(FACTOR)
            partly = weights.band_coverage < MIN_COVERAGE
            self._by_band[PARTLY] = partly & np.isin(range(len(bands)), list(plancks))

    def __call__(self, values: ArrayLike) -> Floats:
        """Return ``radiance[..., band]`` from the stored ``values[..., channel]``."""
        if not (type(values) is np.ndarray and values.dtype.kind == "f"):
            values = as_floats(values, "the spectra")
        if values.shape[-1:] != (self._size,):
            raise InputError(
                f"the convolver takes spectra of {self._size} values, on the last axis; "
                f"these have the shape {values.shape}"
            )
        (_, group), *others = self._groups
        if values.ndim == 1 and not others and (means := group.sums.of_one(values)) is not None:
            return means
        return self._results(*(values[..., columns] for columns in self.ranges))["radiance"]

    def _results(self, *blocks: NDArray[Any], spectra: Spectra | None = None) -> dict[str, Floats]:
        """Return each layer ``[..., band]`` from each group's ``block[..., columns]``.

        If the blocks are the whole of some `spectra`, their screening is kept for the next call.
        """
        with collect_doubts():
            pairs = zip(self._groups, blocks, strict=True)
            found = [g.results(own.reshape(-1, own.shape[-1]), spectra) for (_, g), own in pairs]
        shape, layers = (*blocks[0].shape[:-1], len(self._names)), {}
        for name in self.layers:
            parts = [own[name] if name in own else _lacking(name, own["radiance"]) for own in found]
            layers[name] = self._joined(parts).reshape(shape)
        return layers

    def _joined(self, parts: list[Floats]) -> Floats:
        """Return the groups' ``[spectrum, band]`` as one."""
        if len(parts) == 1:
            return parts[0]
        joined = np.empty((len(self._names), len(parts[0]))).T
        for (bands, _), part in zip(self._groups, parts, strict=True):
            joined[:, bands] = part
        return joined

    def dataset(self, spectra: Spectra) -> xr.Dataset:
        """Return what `convolve` does."""
        raise_doubts(self.doubts)
        data, unit = spectra.coefficients, spectra.radiance_unit
        if "band" in data.dims[:-1]:
            raise InputError("the spectra already have a dimension called 'band'; rename it")
        blocks = [on_channels(data.variable, columns).data for columns in self.ranges]
        if data.chunks is None:
            results = self._results(*blocks, spectra=spectra).items()
            layers = {name: np.require(values, requirements="W") for name, values in results}
        else:
            layers = self._lazy(blocks)
        found = {name: ((*data.dims[:-1], "band"), values) for name, values in layers.items()}
        found |= {name: (("band",), np.array(values)) for name, values in self._by_band.items()}
        if FACTOR in layers and data.chunks is None and (layers[FACTOR] == 1).all():
            del found[FACTOR], found[PARTLY]
        attrs = {name: {"long_name": _LONG_NAMES[name]} for name in found}
        for name in found.keys() - {PARTLY}:
            attrs[name]["units"] = unit if name.startswith("radiance") else "1"
        if units.find_spectral_unit(unit) is None:
            attrs["radiance"][AVERAGED_OVER] = spectra.unit
        attrs["radiance"] |= self._attrs
        variables = {name: xr.Variable(*own, attrs[name]) for name, own in found.items()}
        coords = {n: c for n, c in data.coords.variables.items() if data.dims[-1] not in c.dims}
        coords |= {name: variables.pop(name) for name in (FACTOR, PARTLY) if name in variables}
        coords = {name: label for name, label in coords.items() if name not in variables}
        return xr.Dataset(variables, coords | {"band": self._names})

    def _lazy(self, blocks: list[Any]) -> dict[str, Any]:
        """Return `_results` for dask arrays."""
        import dask.array

        meta = np.empty((0,) * blocks[0].ndim)
        results = dask.array.map_blocks(
            self._results,
            *(block.rechunk({-1: -1}) for block in blocks),
            # Without a name, dask would hash the weights for every file.
            name=f"convolve-{uuid.uuid4().hex}",
            chunks=(*blocks[0].chunks[:-1], (len(self._names),)),
            meta=meta,
        )
        return {name: results.map_blocks(itemgetter(name), meta=meta) for name in self.layers}


_kept_convolver = lru_cache(maxsize=128)(Convolver)


def _lacking(name: str, radiance: Floats) -> Floats:
    """Return `FACTOR` or `FILL_STD` for bands that are whole, or not filled."""
    return np.ones_like(radiance) if name == FACTOR else 0 * radiance


def _grouped(
    weights: Weights, plain: Bools, given: Bools, mapping: ChannelMap, gap: float
) -> list[list[int]]:
    """Group the `plain` bands by the stored values that they need, which is none if not given."""
    ranges = enumerate(ranges_of(weights.matrix))
    needs = {index: columns_to_read(mapping, own) for index, own in ranges if own and given[index]}
    groups, reach = [np.flatnonzero(plain & ~given).tolist()], 0
    for index in sorted(needs, key=lambda index: needs[index].start):
        if reach and needs[index].start >= reach + gap:
            groups.append([])
        groups[-1].append(index)
        reach = max(reach, needs[index].stop)
    return [sorted(group) for group in groups if group]


class _BandMeans:
    """A `BandGroup` of means over the valid channels. Those that are not `given` are NaN."""

    def __init__(
        self,
        bands: list[int],
        names: list[str],
        weights: Weights,
        given: Bools,
        plancks: Mapping[Any, CoveredPlanck],
        mapping: ChannelMap,
        radiance_unit: str,
        least: float,
    ) -> None:
        self._bands, self._weights, self._given, self._least = bands, weights, given[bands], least
        self._names = [names[band] for band in bands]
        self._plancks = {k: plancks[band] for k, band in enumerate(bands) if band in plancks}
        self._coverage = np.array([weights.coverage[bands], weights.band_coverage[bands]])
        means = weights.matrix[:, bands]
        scale = np.divide(1, weights.area[bands], np.zeros(len(bands)), where=self._given)
        means.data *= scale.repeat(np.diff(means.indptr))
        means.eliminate_zeros()
        self.sums = StoredWeights(means, mapping, radiance_unit)
        self.sums.offset[~self._given] = np.nan

    def results(self, values: NDArray[Any], spectra: Spectra | None) -> dict[str, Floats]:
        """Return the radiance, the coverage and, for thermal bands that may be cut, `FACTOR`."""
        shape = len(values), len(self._bands)
        out = {name: np.empty(shape) for name in ["radiance", *[FACTOR] * bool(self._plancks)]}
        coverages, losses = [], []
        for rows, means, missing in self.sums.batches(values, spectra):
            coverage, in_band = self._coverage[:, None]
            if missing is not None:
                coverage, in_band, weight = self._without(missing)
                means /= weight
                losses.append(self._tally(coverage, np.isnan(weight), len(means)))
            out["radiance"][rows] = means
            coverages.append((rows, coverage))
            if self._plancks:
                out[FACTOR][rows] = self._factors(means, in_band < MIN_COVERAGE, missing)
        if losses:
            self._warn_of_missing(np.array(losses), len(values))
        return out | {"coverage": _assembled(coverages, shape)}

    @cached_property
    def _losses(self) -> Any:
        """What each missing value takes from the coverage, that in band, and the weight.

        A missing score takes all of a band that depends on it.
        """
        shares = self._weights.shares, self._weights.band_shares
        given = sparse.diags_array(1.0 * self._given)
        parts = [
            *(self.sums.stored(own[:, self._bands] @ given)[0] for own in shares),
            self.sums.matrix,
        ]
        if not self.sums.mapping.is_identity:
            parts = [parts[0] != 0, parts[1] != 0, 0 * parts[2]]
        return sparse.hstack(parts, format="csr")[self.sums.columns].T

    def _without(self, missing: Bools) -> tuple[Floats, Floats, Floats]:
        """Return, by [row of the mask, band], the coverage, that in band, and the weight left.

        The weight is NaN where too little of the band is left.
        """
        lost = (self._losses @ missing.T).reshape(3, len(self._bands), -1).swapaxes(1, 2)
        left = self._coverage[:, None] - lost[:2]
        coverage, in_band = np.where(left > NEGLIGIBLE_SHARE, left, 0)
        enough = (in_band >= self._least - 1e-8) & (coverage > 0)
        return coverage, in_band, np.where(enough, 1 - lost[2], np.nan)

    def _factors(self, means: Floats, partly: Bools, missing: Bools | None) -> Floats:
        """Return `FACTOR` for the ``means[spectrum, band]`` that are of a part of their band."""
        factors, start = np.ones(means.shape), self.sums.columns.start
        missing = missing if self.sums.mapping.is_identity else None
        for band, planck in self._plancks.items():
            if partly[:, band].any():
                own = None if missing is None else missing[:, planck.channels - start]
                factors[:, band] = planck.whole_band_factor(means[:, band].astype(float), own)
        return np.where(partly, factors, 1)

    def _tally(self, coverage: Floats, refused: Bools, count: int) -> Floats:
        """Return by [NaN or incomplete, band] the number of `count` spectra, and least coverage."""
        incomplete = (coverage < self._coverage[0] - NEGLIGIBLE_SHARE) & ~refused
        marked = np.array([refused, incomplete]) & self._given
        return np.array([count * marked.mean(axis=1), np.where(marked, coverage, 1).min(axis=1)])

    def _warn_of_missing(self, tallies: Floats, total: int) -> None:
        counts, least = tallies[:, 0].sum(axis=0), tallies[:, 1].min(axis=0)
        for kind, band in np.argwhere(counts):
            outcome, share = ["is NaN", "is the mean over the rest"][kind], least[kind, band]
            warn(
                f"channels are missing, so the radiance {outcome}",
                band=self._names[band],
                detail=f"{counts[kind, band]:.0f} of {total} spectra, coverage down to "
                f"{_coverage_text(share)}",
            )


def _assembled(parts: list[tuple[Any, Floats]], shape: tuple[int, int]) -> Floats:
    """Return an array from its rows' values; a read-only view of one row, if all share it."""
    if parts and all(len(own) == 1 and (own == parts[0][1]).all() for _, own in parts):
        return np.broadcast_to(parts[0][1], shape)
    whole = np.empty(shape)
    for rows, own in parts:
        whole[rows] = own
    return whole


def _coverage_text(share: float) -> str:
    """Return a coverage with enough digits that a small loss does not read as 100%."""
    digits = min(max(math.ceil(-math.log10(max(1 - share, 1e-9))) - 1, 1), 6)
    return f"{100 * share:.{digits}f}%"


def _warn_of_band(name: str, weights: Weights, index: Any, grid: Grid, *, given: bool) -> None:
    """Warn of a band that runs past the axis, or whose line-shape correction is noisy."""
    if given and weights.noise_factor[index] > _NOISY:
        warn(
            "the band has finer structure than the spectra's line shape resolves, so the "
            "correction amplifies their noise; use sharper spectra",
            band=name,
            detail=f"noise times {weights.noise_factor[index]:.2g}",
        )
    if given and weights.coverage[index] >= 1 - NEGLIGIBLE_SHARE:
        return
    gaps = ", with gaps" if len(grid.segments) > 1 else ""
    axis = f"the spectra's channels ({grid.domain[0]:g} to {grid.domain[1]:g} {grid.unit}{gaps})"
    if not given:
        seen = weights.coverage[index] >= NEGLIGIBLE_SHARE
        cure = "lower min_coverage= or fill the gap" if seen else "give spectra that reach it"
        cause = f"runs past {axis}, so the radiance is NaN; {cure}"
    elif weights.band_coverage[index] < MIN_COVERAGE:
        cause = f"runs past {axis}; the radiance is the mean over the covered part only"
    else:
        cause = f"part of the floor lies outside {axis}, and is left out of the radiance"
    warn(cause, band=name, detail=f"coverage {_coverage_text(weights.coverage[index])}")


def warn_if_coarse(bands: Mapping[str, SRF], grid: Grid) -> None:
    """Warn if under `FEWEST_STEPS` of the grid's mean step there span a band's half maximum."""
    halves = [
        units.convert_axis(band_limits(s.expansion, 0.5), s.unit, grid.unit) for s in bands.values()
    ]
    ends, x, steps = np.reshape(halves, (-1, 2)), grid.splines.x, grid.splines.steps
    widths = np.abs(ends[:, 1] - ends[:, 0])
    covered, weighted = (
        np.abs(np.interp(ends, x, part.cumsum() - part) @ [-1, 1]) for part in (steps, steps**2)
    )
    for name, width, step in zip(bands, widths, weighted / covered.clip(1e-300), strict=True):
        if width < FEWEST_STEPS * step * (1 - 1e-9):
            warn(
                f"the spectrum is too coarse, with under {FEWEST_STEPS} steps across the band, so "
                "structure that the band would see is lost; use a finer spectrum",
                band=name,
                detail=f"width {width:.3g}, step {step:.3g} {grid.unit}",
            )
