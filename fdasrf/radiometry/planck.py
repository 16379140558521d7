"""Planck's law averaged over a band, and its inverse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints, as_floats, magnitude, stated_unit
from fdasrf.core.basis import gauss_rule, graded_breaks
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.metrics import peak_position
from fdasrf.core.missing import decoded
from fdasrf.core.screening import fill_limits, warn_of_fills
from fdasrf.core.srf import SRF, in_vacuum_energy
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.units import C1 as C1
from fdasrf.core.units import C2 as C2
from fdasrf.core.units import planck as planck
from fdasrf.radiometry.design import Channels, quadrature

_TEMPERATURES = np.geomspace(5.0, 1e5, 1500)
_PANEL_NODES = 10
# The coldest cloud tops are at about 160 K and the hottest deserts at 355 K. Fires and glint are
# hotter, so the median is tested, of a sample of at most this many values.
_EARTH_KELVIN, _SAMPLE = (150.0, 400.0), 4096
# The coordinates that `convolve` gives partly covered bands. Only the second survives a mean.
FACTOR, PARTLY = "whole_band_factor", "partly_covered"
# The attribute in which `convolve` names the axis of its mean, where the radiance's unit does not.
AVERAGED_OVER = "averaged_over"
# Even in 1/T, along which log B is nearly straight: linear interpolation is good to about 1 mK.
_COVERED_TEMPERATURES = 1 / np.linspace(1 / 100, 1 / 2000, 96)
# A shortcut for images must be this close, in K. Its chunks stay in the processor's cache.
_SHORTCUT_ERROR, _CHUNK = 2.5e-4, 2**16

_Conversion = Callable[[NDArray[Any]], NDArray[Any]]


@dataclass(frozen=True)
class BandPlanck:
    """One band's black-body radiance against temperature, as splines between their logarithms.

    It is roughly k₁ / (exp(k₂/T) − 1), with the `constants` k₁ and k₂.
    """

    name: str
    forward: CubicSpline
    backward: CubicSpline
    constants: tuple[float, float]
    radiance_unit: str = units.DEFAULT_RADIANCE_UNIT
    # Whether the band sees the Earth's own emission, and not sunlight.
    thermal: bool = True

    def radiance(self, temperature: ArrayLike) -> Floats:
        """Return the band radiance of black bodies."""
        return self._through(self.forward, temperature)

    def slope(self, temperature: ArrayLike) -> Floats:
        """Return the band radiance's derivative by temperature."""
        kelvin = as_floats(temperature, "the temperature")
        return self.radiance(kelvin) / kelvin * self.forward(np.log(kelvin), 1)

    def temperature(self, radiance: ArrayLike) -> Floats:
        """Return the temperature of the black body with this band radiance."""
        return self._through(self.backward, radiance)

    def scene_radiance(self, temperature: ArrayLike) -> Floats:
        """Return `radiance`, in single precision for temperatures that are."""
        return self._converted(_as_image(temperature), inverse=False)

    def scene_temperature(self, radiance: ArrayLike) -> Floats:
        """Return `temperature`, with NaN for fills, and a warning if no Earth scene has it."""
        values, limits = _as_image(radiance), fill_limits(self.radiance_unit)
        if np.fmax.reduce(values, axis=None, initial=0) >= limits.high:
            fills = limits.fills(np.atleast_1d(values)).reshape(values.shape)
            fills &= values >= limits.high
            warn_of_fills(values[fills], self.name)
            values = np.where(fills, np.nan, values)
        kelvin = self._converted(values, inverse=True)
        sample = np.ravel(kelvin)[:: 1 + kelvin.size // _SAMPLE]
        sample = sample if np.isfinite(sample).any() else kelvin
        known = sample[np.isfinite(sample)]
        if self.thermal and known.size:
            median = float(np.median(known))
            if not _EARTH_KELVIN[0] <= median <= _EARTH_KELVIN[1]:
                warn(
                    f"as {self.radiance_unit}, the radiances have temperatures that no Earth scene "
                    "has; check their unit, and state it with radiance_unit=",
                    band=self.name,
                    detail=f"about {median:.0f} K",
                )
        return kelvin

    def _converted(self, values: NDArray[Any], inverse: bool) -> NDArray[Any]:
        """Convert by a shortcut where there is one, and otherwise by the spline."""
        spline = self.backward if inverse else self.forward
        if values.dtype != np.float32 or not self._shortcuts:
            return self._through(spline, values)
        shortcut, (low, high) = self._shortcuts[inverse]
        flat = values.reshape(-1)
        result, others = np.empty_like(flat), []
        with np.errstate(all="ignore"):
            for start in range(0, len(flat), _CHUNK):
                part = flat[start : start + _CHUNK]
                result[start : start + _CHUNK] = shortcut(part)
                if np.fmin.reduce(part) < low or np.fmax.reduce(part) > high:
                    others.append(start + np.flatnonzero((part < low) | (part > high)))
        if others:
            outside = np.concatenate(others)
            result[outside] = self._through(spline, flat[outside])
        return result.reshape(values.shape)

    @cached_property
    def _shortcuts(self) -> list[tuple[_Conversion, NDArray[Any]]]:
        """Single-precision forms of `radiance` and `temperature`, each with the range of its input.

        They are Planck's law at one wavenumber, with a polynomial between its temperature and the
        band's. The degree is the least that agrees with the splines at the temperatures of Earth
        scenes. If none does, as for a band with a far leak, the list is empty.
        """
        kelvin, (k1, k2) = np.linspace(*_EARTH_KELVIN, 256, dtype=np.float32), self.constants
        with np.errstate(all="ignore"), collect_doubts(show=False):
            radiance = self.radiance(kelvin)
            single, effective = radiance.astype(np.float32), k2 / np.log1p(k1 / radiance)
            for degree in range(2, 7) if np.isfinite(effective).all() else ():
                forward, backward = (
                    partial(form, k1, k2, Polynomial.fit(*pair, degree).convert().coef.tolist())
                    for form, pair in [
                        (_corrected_radiance, (kelvin.astype(float), effective)),
                        (_corrected_temperature, (effective, kelvin.astype(float))),
                    ]
                )
                errors = self.temperature(forward(kelvin)) - kelvin, backward(single) - kelvin
                if np.abs(errors).max() < _SHORTCUT_ERROR:
                    return [(forward, kelvin[[0, -1]]), (backward, single[[0, -1]])]
        return []

    def _through(self, spline: CubicSpline, values: ArrayLike) -> Floats:
        given = as_floats(values, "radiances and temperatures")
        with np.errstate(divide="ignore", invalid="ignore"):
            result = np.exp(spline(np.log(given)))
        if (np.isnan(result) & (given > 0)).any():
            low, high = np.exp(self.forward.x[[0, -1]])
            warn(
                "values outside the temperatures at which the band's Planck function can be "
                "inverted are NaN; check their unit, and the SRF for a negative floor",
                band=self.name,
                detail=f"{low:.0f} to {high:.0f} K",
            )
        return result


def _corrected_radiance(k1: float, k2: float, terms: list[Any], kelvin: Any) -> Floats:
    return k1 / (np.exp(k2 / _polynomial(terms, kelvin)) - 1)


def _corrected_temperature(k1: float, k2: float, terms: list[Any], radiance: Any) -> Floats:
    ratio = k1 / radiance
    ratio += 1
    return _polynomial(terms, np.divide(k2, np.log(ratio, out=ratio), out=ratio))


def _polynomial(terms: list[float], x: Floats) -> Floats:
    """Return Σ termsₖ·xᵏ in the precision of x, which numpy's own function would widen."""
    value = terms[-1] * x
    for term in terms[-2:0:-1]:
        value += term
        value *= x
    value += terms[0]
    return value


def _as_image(values: Any) -> NDArray[Any]:
    """Return values as floats, in single precision if they are."""
    is_single = type(values) is np.ndarray and values.dtype == np.float32
    return values if is_single else as_floats(values, "radiances and temperatures")


@lru_cache(maxsize=512)
def band_planck(
    srf: SRF, radiance_unit: str = units.DEFAULT_RADIANCE_UNIT, measure: str | None = None
) -> BandPlanck:
    """Tabulate a band's Planck function, averaged over `measure`, or else its unit's axis."""
    unit = units.radiance_unit(radiance_unit)
    measure = measure or unit.per
    wavenumber, weight = _condensed_rule(in_vacuum_energy(srf), measure)
    position = units.convert_axis(wavenumber, "cm-1", unit.per)
    weight *= np.abs(units.axis_slope(position, unit.per, measure))
    exponent = C2 * wavenumber / _TEMPERATURES[:, None]
    # The lowest wavenumber's exponential is factored out, to avoid underflow at low temperatures.
    scaled = np.exp(exponent[:, :1] - exponent) / -np.expm1(-exponent)
    strength = weight * C1 * wavenumber**3 / unit.scale
    total = scaled @ strength
    with np.errstate(divide="ignore", invalid="ignore"):
        log_radiance = np.log(total) - exponent[:, 0]
        rising = np.diff(log_radiance) > 0
    # A negative floor can outweigh the band at extreme temperatures. The longest rising run is
    # kept, less a margin where the logarithm turns too sharply for the spline.
    edges = np.flatnonzero(np.diff(np.r_[False, rising, False])).reshape(-1, 2)
    if not len(edges) or np.diff(edges).max() < 60:
        raise InputError(f"band {srf.name}: the response is mostly negative; check its sign")
    first, last = edges[np.diff(edges).argmax()]
    kept = slice(first + 10 * (first > 0), last + 1 - 10 * (last < len(rising)))
    pair = np.log(_TEMPERATURES[kept]), log_radiance[kept]
    forward, backward = (CubicSpline(*xy, extrapolate=False) for xy in (pair, pair[::-1]))
    constants = float(strength.sum()), float(C2 * weight @ wavenumber / weight.sum())
    return BandPlanck(srf.name, forward, backward, constants, radiance_unit, peaks_in_thermal(srf))


@lru_cache(maxsize=1024)
def peaks_in_thermal(srf: SRF) -> bool:
    """Tell whether a band peaks where the Earth's own emission outweighs sunlight."""
    peak = units.convert_axis(peak_position(srf.expansion), srf.unit, "um")
    return bool(peak >= units.THERMAL_FROM_UM)


def _condensed_rule(srf: SRF, measure: str) -> tuple[Floats, Floats]:
    """Return wavenumbers and weights with Σ w·g(ν) = ∫g·f dν / ∫f d(measure), for smooth g.

    Planck's law is interpolated on a few nodes in each panel, so the rule's length does not
    depend on how many knots the SRF has.
    """
    curve = srf.expansion
    low, high = np.sort(units.convert_axis(curve.support, srf.unit, "cm-1"))
    # 2% wide: 20 cm⁻¹ at 10 µm, over which Planck's law at 100 K changes by a third.
    panels = graded_breaks((low, high))
    edges = units.convert_axis(panels, "cm-1", srf.unit)
    x, step = quadrature(curve.basis, srf.unit, "cm-1", edges, degree=10)
    fine, mass = units.convert_axis(x, srf.unit, "cm-1").clip(low, high), step * curve(x)
    area = mass @ np.abs(units.axis_slope(fine, "cm-1", measure))
    which = np.clip(np.searchsorted(panels, fine) - 1, 0, len(panels) - 2)
    local = 2 * (fine - panels[which]) / np.diff(panels)[which] - 1
    vander = np.polynomial.legendre.legvander
    moments = [np.bincount(which, mass * p, len(panels) - 1) for p in vander(local, 9).T]
    nodes, _ = gauss_rule(np.array([-1.0, 1.0]), 2 * _PANEL_NODES - 1)
    weights = np.linalg.solve(vander(nodes, _PANEL_NODES - 1).T, np.array(moments))
    return gauss_rule(panels, 2 * _PANEL_NODES - 1)[0], weights.T.ravel() / area


@dataclass(frozen=True, eq=False)
class CoveredPlanck:
    """The Planck function of the part of a band that has valid channels.

    Planck's law is steep, so the mean over part of a band is not the whole band's, even for a black
    body, and has a Planck function of its own.

    Attributes
    ----------
    channels, weights, weighted : ndarray
        The band's channels, their weights, and by temperature those times Planck's law.
    whole : ndarray
        By temperature, the logarithm of the whole band's radiance.
    """

    channels: Ints
    weights: Floats
    weighted: Floats
    whole: Floats

    @classmethod
    def of(cls, srf: SRF, radiance_unit: str, channels: Channels, weights: Any) -> CoveredPlanck:
        """Tabulate it for a band's sparse ``weights[channel, 1]``."""
        axis, unit = channels.in_vacuum(weights.indices), channels.grid.unit
        black = planck(axis[:, None], _COVERED_TEMPERATURES, unit=unit, radiance_unit=radiance_unit)
        with collect_doubts(show=False):
            whole = np.log(band_planck(srf, radiance_unit).radiance(_COVERED_TEMPERATURES))
        return cls(weights.indices, weights.data, weights.data[:, None] * black, whole)

    def whole_band_factor(self, radiance: Floats, missing: Bools | None = None) -> Floats:
        """Return the whole band's radiance over the covered part's, for black bodies.

        `missing` is ``[spectrum, channel]``, or one row for all spectra.

        Notes
        -----
        T solves Σ wᵢ·B(νᵢ, T) / Σ wᵢ = L over the valid channels, and the factor is B_band(T) / L.
        """
        valid = np.ones((1, len(self.weights))) if missing is None else 1.0 - missing
        with np.errstate(divide="ignore", invalid="ignore"):
            covered = np.log(valid @ self.weighted / (valid @ self.weights)[:, None])
            # A negative radiance has no temperature, but is scaled too, so that means are unbiased.
            level = np.log(radiance.clip(1e-300))
            covered = np.broadcast_to(covered, (len(level), len(self.whole)))
            above = (covered <= level[:, None]).sum(axis=1).clip(1, len(self.whole) - 1)
            low, high = (covered[np.arange(len(level)), above + side] for side in (-1, 0))
            share = ((level - low) / (high - low)).clip(0, 1)
            ratio = (1 - share) * (self.whole[above - 1] - low) + share * (self.whole[above] - high)
        return np.where(np.isnan(radiance), 1, np.exp(ratio))


def whole_band_radiance(radiance: Any) -> Any:
    """Return what the whole band would see of the black body that has the covered part's radiance.

    `radiance` is from `fdasrf.convolve`. Where nothing is missing it is returned as it is. A partly
    covered band that has lost its `FACTOR`, as in a mean over spectra, is NaN.
    """
    if not isinstance(radiance, xr.DataArray) or not {FACTOR, PARTLY} & set(radiance.coords):
        return radiance
    bare = radiance.drop_vars((FACTOR, PARTLY), errors="ignore")
    partly = np.ravel(radiance.coords.get(PARTLY, False))
    names = np.ravel(radiance.coords.get("band", np.full(len(partly), "")))
    known = FACTOR in radiance.coords
    if known and radiance[FACTOR].chunks is None and names.size == partly.size:
        factor = radiance[FACTOR]
        partly = partly | np.ravel((factor != 1).any([d for d in factor.dims if d != "band"]))
    cause = (
        "the temperature is that of the covered part, and the rest of the band is assumed to be as "
        "warm, which sunlight or absorption there makes untrue; fill the gap for the whole band's"
        if known
        else "the radiance is of the covered part only, and averaging lost its Planck function, so "
        "the temperature is NaN; take temperatures before averaging, or fill the gap"
    )
    with collect_doubts():
        for name in names[partly] if names.size == partly.size else ():
            warn(cause, band=str(name))
    factor = radiance[FACTOR] if known else xr.where(radiance[PARTLY], np.nan, np.float32(1))
    return bare.copy(data=(bare.variable * factor.variable).data)


def brightness_temperature(
    radiance: Any, srf: SRF | SRFSet, radiance_unit: str | None = None
) -> Any:
    """Return the temperature, in K, of the black body that has this band radiance.

    It inverts Planck's law averaged over the whole band, never at one wavenumber. For a partly
    covered band from `fdasrf.convolve` it averages over the covered part, with a warning. It also
    warns if the unit gives temperatures that no Earth scene has.

    Parameters
    ----------
    radiance : array_like, dask or xarray array
        Band radiances. The result has the same type, float32 included, and is NaN where they are
        not positive. A pandas table gives an array, in the order of its columns.
    srf : SRF or SRFSet
        A set is matched by name to a ``band`` coordinate or a table's columns, or else to the last
        axis in order.
    radiance_unit : str, optional
        By default the ``units`` attribute or a quantity's unit, else mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.
        Planck's law is averaged on the axis that the unit names.

    Notes
    -----
    float32 values from 150 to 400 K are converted by Planck's law at one wavenumber, with a
    polynomial correction. That is many times as fast, and is used only if within 0.00025 K.
    """
    if isinstance(radiance, xr.Dataset):
        raise InputError("give one variable of the Dataset, such as result['radiance']")
    attrs = {"long_name": "brightness temperature", "units": "K"}
    unit = units.chosen_radiance_unit(radiance, radiance_unit) or units.DEFAULT_RADIANCE_UNIT
    measure = getattr(radiance, "attrs", {}).get(AVERAGED_OVER)
    table = partial(band_planck, radiance_unit=unit, measure=measure)
    with collect_doubts():
        whole, convert = whole_band_radiance(_unpacked(radiance)), BandPlanck.scene_temperature
        return _by_band(convert, whole, srf, table, "brightness_temperature", attrs)


def planck_radiance(temperature: Any, srf: SRF | SRFSet, radiance_unit: str | None = None) -> Any:
    """Return the band radiance of a black body: the inverse of `brightness_temperature`.

    Parameters
    ----------
    temperature : array_like, dask or xarray array
        In K. The result has the same type.
    srf : SRF or SRFSet
        A set is matched by name to a ``band`` coordinate or a table's columns, or else to the last
        axis in order.
    radiance_unit : str, optional
        The result's unit; by default mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.

    Examples
    --------
    >>> srf = SRF([999.9, 1000, 1000.1], [0, 1, 0], unit="cm-1")
    >>> round(float(planck_radiance(300, srf)), 2)
    99.24
    """
    stated = stated_unit(temperature) or "K"
    if not units.is_temperature(stated):
        raise InputError(f"the temperature is in {stated!r}; convert it to K")
    unit = str(radiance_unit or units.DEFAULT_RADIANCE_UNIT)
    attrs = {"long_name": "band radiance", "units": unit}
    table = partial(band_planck, radiance_unit=unit)
    with collect_doubts():
        values, convert = _unpacked(temperature), BandPlanck.scene_radiance
        return _by_band(convert, values, srf, table, "radiance", attrs)


def _unpacked(values: Any) -> Any:
    return decoded(values) if isinstance(values, xr.DataArray) else magnitude(values)


def _in_order_of(table: Any, bands: SRFSet) -> list[SRF]:
    """Return the bands that a pandas table's labels name; all, in order, if it names none."""
    labels: Any = getattr(table, "columns", getattr(table, "index", None))
    if not hasattr(labels, "dtype"):
        return list(bands.values())
    names = [str(label) for label in labels]
    # pandas numbers unlabelled columns from 0, and bands often have numbers for names.
    unlabelled = list(labels) == list(range(len(names))) and not set(names) <= set(bands)
    if unlabelled or not set(names) & set(bands):
        if not unlabelled and len(names) == len(bands) > 1:
            warn(
                "the table's labels name none of the bands, which are taken in order; rename them",
                detail=", ".join(f"{a} as {b}" for a, b in zip(names[:4], bands, strict=False)),
            )
        return list(bands.values())
    return [bands[name] for name in names]


def _by_band(
    convert: Callable[[BandPlanck, Any], Floats],
    values: Any,
    srf: SRF | SRFSet,
    table_of: Callable[[SRF], BandPlanck],
    name: str,
    attrs: dict[str, str],
) -> Any:
    """Apply a conversion to numpy, dask or xarray values, band by band for a set."""
    if isinstance(values, xr.DataArray):
        if not isinstance(srf, SRF):
            srf = as_set(srf)
            if "band" not in values.coords and "band" not in values.dims:
                values = values.expand_dims(band=list(srf), axis=-1)
            elif "band" not in values.dims:
                srf = srf[values["band"].item()]
            elif "band" in values.coords:
                srf = srf.select(*values["band"].values)
        elif values.sizes.get("band", 1) > 1:
            raise InputError("the values have several bands but there is one SRF; give the set")
        elif srf.name and "band" in values.coords and str(values["band"].item()) != srf.name:
            detail = f"the values are of band {values['band'].item()}"
            warn("its SRF was used for another band's values", band=srf.name, detail=detail)
        last = values.transpose(..., "band") if "band" in values.dims else values
        result = last.copy(data=_by_band(convert, last.data, srf, table_of, name, attrs))
        result.attrs, result.encoding = dict(attrs), {}
        return result.transpose(*values.dims).rename(name)
    lazy, single = hasattr(values, "dask"), isinstance(srf, SRF)
    own = values.dtypes if hasattr(values, "columns") else [getattr(values, "dtype", None)]
    dtype = np.float32 if all(kind == np.float32 for kind in own) else np.float64
    bands = [srf] if isinstance(srf, SRF) else _in_order_of(values, as_set(srf))
    tables = [table_of(band) for band in bands]
    if not lazy:
        values = _as_image(values)
        values = values if values.ndim or single else np.full(len(tables), values)
    if not single and values.shape[-1] != len(tables):
        raise InputError(
            f"there are {len(tables)} bands but the values have shape {values.shape}; "
            "the bands must be the last axis"
        )

    def each(block: Floats) -> Any:
        if single:
            return convert(tables[0], block).astype(dtype, copy=False)[()]
        with collect_doubts():
            parts = [convert(table, block[..., i]) for i, table in enumerate(tables)]
        return np.stack(parts, axis=-1, dtype=dtype)

    if lazy:
        whole = values if single else values.rechunk({-1: -1})
        return whole.map_blocks(each, meta=np.empty((0,) * values.ndim, dtype))
    return each(values)
