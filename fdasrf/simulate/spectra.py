"""Simulated infrared sounder spectra, from a small model of the night-time atmosphere."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import sparse
from scipy.interpolate import BarycentricInterpolator
from scipy.ndimage import correlate1d

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats, as_number
from fdasrf.core.components import Components, check_components
from fdasrf.core.errors import InputError
from fdasrf.core.principal_components import draw_spectra
from fdasrf.core.spectra import Spectra
from fdasrf.radiometry.planck import planck
from fdasrf.simulate.gases import FINE_AXIS, FINE_STEP, optical_depths
from fdasrf.simulate.scenes import (
    HEIGHTS,
    TEMPERATURE_RANGE,
    SceneStates,
    draw_scenes,
    reflectances,
)

IASI_DOMAIN = (645.0, 2760.0)
_IASI_STEP = 0.25
MODEL_DOMAIN = (550.0, 3050.0)

# The line shape is a Gaussian two channels wide at half maximum, as IASI's is. Applied to white
# noise, it leaves this correlation at lags 0 to 4.
NOISE_CORRELATION = 2.0 ** (-(np.arange(5.0) ** 2) / 2)
# Round figures for IASI's noise: wavenumber, and mW m⁻² sr⁻¹ (cm⁻¹)⁻¹.
_NOISE = (
    (645, 0.55), (700, 0.25), (1000, 0.17), (1200, 0.12), (1250, 0.06), (1600, 0.035),
    (1950, 0.04), (2050, 0.022), (2400, 0.016), (2760, 0.02),
)  # fmt: skip
# Planck's law is interpolated between these temperatures. Then all the spectra of one air mass
# are a single matrix product.
_NODES = np.mean(TEMPERATURE_RANGE) + np.ptp(TEMPERATURE_RANGE) / 2 * np.cos(
    np.linspace(0, np.pi, 9)
)


def simulate_spectra(
    count: int,
    *,
    domain: tuple[float, float] = IASI_DOMAIN,
    step: float = _IASI_STEP,
    noise: bool = True,
    seed: int = 0,
    components: Components | None = None,
) -> Spectra:
    """Return simulated spectra that look like IASI's.

    They vary in surface, cloud, temperature, humidity and ozone. The absorption lines are
    synthetic, so the spectra serve to test methods and never as a reference for a real sensor.

    Parameters
    ----------
    count : int
        The number of spectra.
    domain : (float, float)
        In cm⁻¹, within 550 to 3050. Channels lie at whole multiples of `step`.
    step : float
        In cm⁻¹. The line shape is a Gaussian two steps wide at half maximum.
    noise : bool
        Whether to add the sounder's noise, which is correlated between channels. Its standard
        deviation is then the coordinate ``radiance_noise``.
    seed : int
        The same seed and count give the same scenes, on any domain, with or without noise.
    components : Components, optional
        Draw normal scores of these in place of the model's scenes. Such spectra vary as the
        components' training spectra do, but are not physical. They have the components' channels
        and no noise, so `domain`, `step` and `noise` do not apply.

    Returns
    -------
    Spectra
        float32, in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹; or scores.
    """
    if components is not None:
        if (tuple(domain), step) != (IASI_DOMAIN, _IASI_STEP):
            raise InputError("components have their own channels; leave domain= and step= out")
        return draw_spectra(check_components(components), count, seed)
    count = int(as_number(count, "count", minimum=1))
    step = as_number(step, "step", minimum=2 * FINE_STEP)
    axis = _channels(domain, step)
    scenes = draw_scenes(count, np.random.default_rng([seed, 0]))
    data = xr.DataArray(
        _radiance(scenes, axis, step),
        dims=("obs", "wavenumber"),
        coords={
            "wavenumber": ("wavenumber", axis, {"units": "cm-1"}),
            "latitude": ("obs", scenes.latitude, {"units": "degrees_north"}),
        },
        name="radiance",
        attrs={"long_name": "simulated spectral radiance", "units": units.DEFAULT_RADIANCE_UNIT},
    )
    if noise:
        add_noise(data, np.random.default_rng([seed, 1]))
    return Spectra(data)


def add_noise(radiance: xr.DataArray, rng: np.random.Generator) -> None:
    """Add the simulated sounder's noise in place, and its size as a coordinate."""
    size = np.interp(radiance["wavenumber"], *np.transpose(_NOISE))
    taps = 2.0 ** -(np.arange(-3.0, 4.0) ** 2)
    for start in range(0, len(radiance), 512):
        block = radiance.data[start : start + 512]
        white = rng.standard_normal((len(block), len(size) + 6), np.float32)
        block += correlate1d(white, taps / np.linalg.norm(taps))[:, 3:-3] * size.astype("f4")
    radiance.coords["radiance_noise"] = ("wavenumber", size, {"units": radiance.attrs["units"]})


def _channels(domain: Any, step: float) -> Floats:
    ends = np.sort(as_floats(domain, "domain").ravel())
    if len(ends) != 2 or not (MODEL_DOMAIN[0] <= ends[0] and ends[1] <= MODEL_DOMAIN[1]):
        raise InputError(
            f"the domain must be two wavenumbers from {MODEL_DOMAIN[0]:g} to "
            f"{MODEL_DOMAIN[1]:g} cm-1; got {domain!r}"
        )
    axis = step * np.arange(np.ceil(ends[0] / step - 1e-9), np.floor(ends[1] / step + 1e-9) + 1)
    if len(axis) < 2 or step > 10:
        raise InputError("the step must be at most 10 cm-1, and leave 2 channels in the domain")
    return axis


def _line_shape(axis: Floats, step: float) -> tuple[slice, sparse.csr_array]:
    """Return the part of the fine axis under the channels, and the line shape's matrix on it."""
    reach = int(3.5 * step / FINE_STEP)
    columns = np.searchsorted(FINE_AXIS, axis)[:, None] + np.arange(-reach, reach + 1)
    shape = 2.0 ** -(((FINE_AXIS[columns] - axis[:, None]) / step) ** 2)
    shape = (shape / shape.sum(axis=1, keepdims=True)).astype("f4")
    rows = np.arange(len(axis) + 1) * columns.shape[1]
    matrix = sparse.csr_array((shape.ravel(), (columns - columns.min()).ravel(), rows))
    return slice(columns.min(), columns.max() + 1), matrix


def _radiance(scenes: SceneStates, axis: Floats, step: float) -> NDArray[np.float32]:
    """Sum what each layer, the surface and the cloud emit, times its transmittance to space."""
    fine, line_shape = _line_shape(axis, step)
    depths = optical_depths()[:, fine].T.astype("f4")
    black_body = planck(axis, _NODES[:, None]).astype("f4")
    surfaces = reflectances(axis)
    ice = np.exp(-(((axis - 800) / 110) ** 2)) - 0.5 * (axis / 2760) ** 2
    radiance = np.empty((len(scenes.air_mass), len(axis)), np.float32)
    for air_mass in np.unique(scenes.air_mass):
        above = np.cumsum(scenes.amounts[air_mass, :, ::-1], axis=1)[:, ::-1]
        transmittance = (line_shape @ np.exp(-depths @ above.astype("f4"))).T
        # Row 0 is the surface, and row k the layer below level k.
        weighting = np.diff(transmittance, axis=0, prepend=0, append=1)
        rows = np.vstack([weighting, weighting * ice, weighting[0] * surfaces]).astype("f4")
        which = np.flatnonzero(scenes.air_mass == air_mass)
        patterns = (rows[:, None] * black_body).reshape(-1, len(axis))
        radiance[which] = _emission(scenes, which).astype("f4") @ patterns
    return radiance


def _emission(scenes: SceneStates, which: NDArray[np.intp]) -> Floats:
    """Return each scene's weight on every (row, temperature node) of `_radiance`."""
    node_weights = BarycentricInterpolator(_NODES, np.eye(len(_NODES)))
    clear = node_weights(np.c_[scenes.skin_temperature[which], scenes.temperature[which]])
    below = np.arange(len(HEIGHTS) + 1) <= scenes.cloud_level[which, None]
    # A cloud puts its own temperature in place of everything below it.
    cloud = below[..., None] * (node_weights(scenes.cloud_temperature[which])[:, None] - clear)
    amount, slope = scenes.cloud_amount[which, None, None], scenes.cloud_slope[which, None, None]
    surface = -(1 - amount) * clear[:, :1] * scenes.materials[which, :, None]
    parts = [clear + amount * cloud, slope * cloud, surface]
    return np.concatenate(parts, axis=1).reshape(len(which), -1)
