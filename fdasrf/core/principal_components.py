"""Principal components: finding them, projecting spectra onto them, and drawing from them."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.linalg import eigh, qr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_count, as_floats
from fdasrf.core.components import Components, check_components, replaced
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.line_shape import NO_LINE_SHAPE
from fdasrf.core.screening import screened
from fdasrf.core.spectra import (
    COMPONENT,
    Spectra,
    channel_map,
    check_spectra,
    long_name,
    with_sources,
)
from fdasrf.core.spectra_blocks import channel_blocks, mapped_rows

# About what EUMETSAT keeps of each of IASI's bands.
N_COMPONENTS = 100
# Subspace iteration: the number of extra directions, and of passes through the spectra. With fewer,
# the last components mix with those that are left out.
_OVERSAMPLING, _PASSES = 40, 4
# Directions with less than this share of the first one's variance are rounding errors.
_ROUNDING = 1e-14
# An RMS residual above this multiple of the noise means that the components do not fit.
_MISFIT = 3.0
_TRAINING_COUNT = 5000


def find_components(
    spectra: Spectra, n_components: int = N_COMPONENTS, *, noise: Any = None
) -> Components:
    """Return the leading principal components of spectra, read a block at a time.

    Parameters
    ----------
    spectra : Spectra
        They should cover all the scenes that the components are to describe. Those with missing
        channels are left out.
    n_components : int
        How many to keep; fewer if the spectra vary in fewer ways.
    noise : array_like, optional
        Each channel's standard deviation; by default the coordinate ``radiance_noise``. Without
        it all channels count alike, and dim ones are described less well than bright ones.

    Notes
    -----
    They are the leading eigenvectors E of the covariance C of (L − mean) / noise, and the scores
    are E (L − mean) / noise. C is never formed: each pass through the spectra multiplies a few
    orthonormal directions by it (subspace iteration), and the last gives the eigenproblem within
    them (Rayleigh-Ritz).
    """
    spectra, wanted = check_spectra(spectra), as_count(n_components, "n_components")
    scale = _noise_of(spectra, noise)
    size = len(spectra.axis)
    with collect_doubts():
        count, total = 0, np.zeros(size)
        for block in _complete_blocks(spectra):
            count, total = count + len(block), total + block.sum(axis=0, dtype=float)
        if count < 2:
            raise InputError(
                f"{count} spectra have all their channels, and components need at least 2; "
                "leave out the channels that are always missing"
            )
        if left_out := int(np.prod(spectra.shape[:-1])) - count:
            warn(f"{left_out:,} spectra have missing channels, and are left out of the components")
        mean, weight = total / count, 1.0 if scale is None else scale
        # A fixed seed: the same spectra always give the same components.
        product = np.random.default_rng(0).standard_normal(
            (size, min(wanted + _OVERSAMPLING, size))
        )
        for _ in range(_PASSES):
            directions = qr(product, mode="economic")[0]
            product = np.zeros_like(directions)
            for block in _complete_blocks(spectra):
                centred = (block - mean) / weight
                product += centred.T @ (centred @ directions) / (count - 1)
    variances, turns = eigh(directions.T @ product)
    variances, vectors = variances[::-1], (directions @ turns[:, ::-1]).T
    kept = min(wanted, count - 1, max(int((variances > _ROUNDING * variances[0]).sum()), 1))
    vectors = vectors[:kept] * np.where(vectors[:kept].sum(axis=1) < 0, -1, 1)[:, None]
    components = Components(
        mean,
        vectors * weight,
        spectra.axis,
        unit=spectra.unit,
        radiance_unit=spectra.radiance_unit,
        medium=spectra.medium,
        line_shape=spectra.line_shape or NO_LINE_SHAPE,
        variances=variances[:kept].clip(0),
        noise=scale,
    )
    return replaced(components, sources=spectra.sources)


def _noise_of(spectra: Spectra, noise: Any) -> Floats | None:
    if noise is None:
        stated = spectra.radiance.coords.get("radiance_noise")
        if stated is None or stated.dims != spectra.radiance.dims[-1:] or not (stated > 0).all():
            return None
        noise = stated.values
    scale = as_floats(noise, "noise")
    if scale.shape not in ((), spectra.axis.shape) or not (np.isfinite(scale) & (scale > 0)).all():
        raise InputError(
            f"noise must be one positive standard deviation, or one for each of the "
            f"{len(spectra.axis)} channels"
        )
    return np.broadcast_to(scale, spectra.axis.shape)


def _complete_blocks(spectra: Spectra) -> Any:
    for block in channel_blocks(spectra):
        values = screened(block, spectra.radiance_unit)
        complete = np.isfinite(values).all(axis=1)
        yield values if complete.all() else values[complete]


def compress(spectra: Spectra, components: Components) -> Spectra:
    """Return the spectra as scores on components. Dask input stays lazy.

    A spectrum with missing channels gets NaN for the scores that depend on them. A warning says
    if the components leave much more of some spectra than the noise.

    Parameters
    ----------
    spectra : Spectra
        They must have all of the components' channels, in any order.
    components : Components
        From `fdasrf.read_components` or `fdasrf.find_components`.

    Notes
    -----
    The scores s minimise Σ ((L − mean − s @ vectors) / noise)² over the channels.
    """
    spectra, components = check_spectra(spectra), check_components(components)
    if spectra.basis == components:
        return spectra
    order, factor = _matched(spectra, components)
    stored = spectra.coefficients
    function = partial(
        _scores_of,
        mapping=channel_map(spectra),
        order=order,
        factor=factor,
        components=components,
    )
    dtype = np.result_type(stored.dtype, np.float32)
    with collect_doubts():
        values = mapped_rows(stored.variable, function, components.size, dtype)
    coords = {name: c for name, c in stored.coords.items() if stored.dims[-1] not in c.dims}
    attrs = {key: stored.attrs[key] for key in ("sounder", "apodisation") if key in stored.attrs}
    attrs["long_name"] = long_name(stored, "principal-component scores")
    scores = xr.DataArray(values, coords, (*stored.dims[:-1], COMPONENT), "scores", attrs)
    sources = tuple(dict.fromkeys((*spectra.sources, *components.sources)))
    if components.line_shape is None and isinstance(order, slice):
        components = replaced(components, line_shape=spectra.line_shape)
    return with_sources(Spectra.from_scores(scores, components), sources)


def _matched(spectra: Spectra, components: Components) -> tuple[Any, Any]:
    """Return where the components' channels are in the spectra, and the factor to their unit."""
    axis = units.convert_axis(spectra.axis, spectra.unit, components.unit)
    order: Any = slice(None)
    if axis.shape != components.axis.shape or not np.allclose(axis, components.axis, 2e-7, 0):
        ascending = np.argsort(axis)
        middles = (axis[ascending][1:] + axis[ascending][:-1]) / 2
        order = ascending[np.searchsorted(middles, components.axis)]
    if spectra.medium != components.medium or not np.allclose(
        axis[order], components.axis, 2e-7, 0
    ):
        raise InputError(
            f"the spectra lack channels of the components: {spectra!r} against {components!r}; "
            "use those of the same instrument, or fdasrf.find_components"
        )
    shapes = spectra.line_shape, components.line_shape
    if len({shape.kind for shape in shapes if shape}) > 1:
        raise InputError(
            f"the spectra have {shapes[0]} and the components {shapes[1]}; apodise them alike"
        )
    if spectra.radiance_unit == components.radiance_unit:
        return order, 1.0
    own, other = (units.find_spectral_unit(x.radiance_unit) for x in (spectra, components))
    if not (own and other and own.is_radiance == other.is_radiance):
        raise InputError(
            f"the spectra are in {spectra.radiance_unit!r} and the components in "
            f"{components.radiance_unit!r}; give the spectra's radiance_unit="
        )
    return order, own.factor_to(other, components.axis, components.unit)


def _scores_of(
    block: NDArray[Any], mapping: Any, order: Any, factor: Any, components: Components
) -> NDArray[Any]:
    everything = slice(None)
    radiance = mapping.rebuild(block[:, mapping.columns(everything)], everything)[:, order] * factor
    radiance = screened(radiance, components.radiance_unit)
    centred = radiance - components.mean
    missing = ~np.isfinite(centred)
    centred[missing] = 0
    scores = centred @ components.projector
    incomplete = missing.any(axis=1)
    if components.noise is not None:
        # The residual is orthogonal to the fit, so its sum of squares is a difference of theirs.
        whitened = components.vectors / components.noise
        centred /= components.noise
        residual = np.einsum("ij,ij->i", centred, centred)
        residual -= np.einsum("ij,ij->i", scores @ (whitened @ whitened.T), scores)
        if (residual[~incomplete] > _MISFIT**2 * len(components.axis)).any():
            warn(
                f"the components leave over {_MISFIT:g} times the noise of some spectra; check "
                "that they are this instrument's, and the radiance unit, or use more of them"
            )
    if incomplete.any():
        warn("some spectra have missing channels, and the scores that depend on those are NaN")
        depends = missing[incomplete].astype("f4") @ (components.vectors != 0).T.astype("f4")
        scores[incomplete] = np.where(depends > 0, np.nan, scores[incomplete])
    return scores


def draw_spectra(components: Components, count: int, seed: int = 0) -> Spectra:
    """Return simulated, noise-free spectra: independent normal scores of the right variances.

    They have the covariance of the training spectra, but are not physical. Between bands that
    were compressed apart they have no covariance at all.
    """
    if components.variances is None:
        raise InputError("the components state no variances, so no spectra can be drawn from them")
    spread = np.sqrt((components.variances - components.noise_variance).clip(0))
    rng = np.random.default_rng([seed, 0])
    scores = spread * rng.standard_normal((as_count(count, "count"), components.size))
    attrs = {"long_name": "simulated principal-component scores"}
    data = xr.DataArray(scores, dims=("obs", COMPONENT), name="scores", attrs=attrs)
    # A draw is not a blurred view of a finer spectrum, so it has no line shape to correct for.
    return Spectra.from_scores(data, replaced(components, line_shape=None))


def training_spectra(source: Any, *, count: int = _TRAINING_COUNT, seed: int = 0) -> Spectra:
    """Return `Spectra` as they are, or simulated draws from `Components`."""
    if isinstance(source, Components):
        return draw_spectra(source, count, seed)
    return check_spectra(source)
