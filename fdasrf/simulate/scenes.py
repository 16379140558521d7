"""Simulated atmospheres, surfaces and clouds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdasrf.core.arrays import Floats, Ints

# The layers' boundaries in km, from the ground up.
LEVELS = np.array([0, 1, 2, 3.5, 5, 6.5, 8, 10, 12, 14.5, 17, 21, 26, 32, 40, 55])
HEIGHTS = (LEVELS[:-1] + LEVELS[1:]) / 2
TEMPERATURE_RANGE = (180.0, 335.0)

# Scenes share this many gas profiles, as the transmittance is the costly part of a spectrum.
_AIR_MASSES = 64
# Reflection peaks like those of carbonates, clays, feldspars and sulphates: cm⁻¹, cm⁻¹, height.
_MINERALS = ((785, 18, 0.06), (880, 12, 0.08), (915, 18, 0.05), (1030, 35, 0.1), (1120, 20, 0.08))


@dataclass(frozen=True)
class SceneStates:
    """The state behind each simulated spectrum. All arrays but `amounts` run over the scenes."""

    # [air mass, gas, layer], pressure-weighted; and the air mass of each scene.
    amounts: Floats
    air_mass: Ints
    latitude: Floats
    # K: [scene, layer], and the surface.
    temperature: Floats
    skin_temperature: Floats
    # [scene, material]: how much of each of `reflectances` the surface has.
    materials: Floats
    # The cloud's top as an index into LEVELS, and its temperature and effective emissivity.
    cloud_level: Ints
    cloud_temperature: Floats
    cloud_amount: Floats
    # How much more a thin cloud absorbs at 12 µm than at 10 µm, as ice does.
    cloud_slope: Floats


def draw_scenes(count: int, rng: np.random.Generator) -> SceneStates:
    """Return scenes from the tropics to the poles: clear and cloudy, over sea and land."""
    latitudes = np.degrees(np.arcsin((np.arange(_AIR_MASSES) + 0.5) / _AIR_MASSES))
    air_mass = rng.integers(_AIR_MASSES, size=count)
    polar = np.sin(np.radians(latitudes)) ** 2
    surface_air = 301 - 30 * polar - 35 * polar**4
    amounts = _gas_amounts(surface_air, polar, rng)

    polar = polar[air_mass, None]
    ground = surface_air[air_mass, None] + rng.normal(0, 3.5, (count, 1))
    lapse = rng.normal(6.4 - 1.8 * polar, 0.4)
    tropopause = rng.normal(16.5 - 8 * polar, 0.8)
    temperature = ground - lapse * np.minimum(HEIGHTS, tropopause)
    stratopause = rng.normal(265, 5, (count, 1))
    rise = ((HEIGHTS - 18) / 29).clip(0)
    temperature += rise * (stratopause - temperature) + rng.normal(0, 1.8, temperature.shape)
    temperature = temperature.clip(*TEMPERATURE_RANGE)

    land = rng.random(count) < 0.35
    sand = land * (polar[:, 0] < 0.4) * rng.beta(0.6, 1.0, count)
    skin = ground[:, 0] + rng.normal(1 + 12 * sand, np.where(land, 6.0, 1.0))
    top = (rng.beta(0.9, 1.4, count) * tropopause[:, 0]).clip(1)
    level = np.searchsorted(LEVELS, top, side="right") - 1
    amount = np.where(rng.random(count) < 0.3, 0, rng.beta(0.7, 0.5, count))
    rows = np.arange(count)
    return SceneStates(
        amounts=amounts,
        air_mass=air_mass,
        latitude=latitudes[air_mass] * rng.choice([-1, 1], count),
        temperature=temperature,
        skin_temperature=skin.clip(*TEMPERATURE_RANGE),
        cloud_level=level,
        cloud_temperature=(temperature[rows, level - 1] + temperature[rows, level]) / 2,
        cloud_amount=amount,
        cloud_slope=amount * (1 - amount) * rng.uniform(0, np.where(top > 6, 0.6, 0.2)),
        materials=np.c_[sand, ~land, land[:, None] * rng.beta(0.5, 2, (count, len(_MINERALS)))],
    )


def reflectances(wavenumber: Floats) -> Floats:
    """Return [material, wavenumber]: 1 − emissivity of sand, water and some minerals."""
    quartz = 0.22 * np.exp(-(((wavenumber - 1150) / 75) ** 2))
    sand = 0.03 + quartz + 0.2 / (1 + np.exp(30 - wavenumber / 75))
    water = 0.01 + 0.04 / (1 + np.exp((wavenumber - 790) / 35)) + 0.015 * (wavenumber / 2500) ** 2
    peaks = [
        height * np.exp(-(((wavenumber - at) / width) ** 2)) for at, width, height in _MINERALS
    ]
    return np.array([sand, water, *peaks])


def _gas_amounts(surface_air: Floats, polar: Floats, rng: np.random.Generator) -> Floats:
    count = len(polar)
    pressure, edges = np.exp(-HEIGHTS / 7.3), np.exp(-LEVELS / 7.3)
    # Lines widen with pressure, so a gas absorbs more lower down.
    broadening = pressure + 0.005
    mixed = np.tile(-np.diff(edges) * broadening * 2, (count, 1))
    column = 4.2 * np.exp(0.065 * (surface_air - 301)) * rng.uniform(0.4, 1.3, count)
    profile = -np.diff(np.exp(-LEVELS / rng.uniform(1.5, 2.2, (count, 1))))
    perturbation = np.exp(np.cumsum(rng.normal(0, 0.22, profile.shape), axis=1))
    vapour = column[:, None] * profile * perturbation * (HEIGHTS < 14) - 3e-3 * np.diff(edges)
    layer = np.diff(LEVELS) * np.exp(-(((HEIGHTS - 24 + 5 * polar[:, None]) / 9) ** 2)) + 0.1
    ozone = layer / layer.sum(axis=1, keepdims=True) * rng.normal(0.85 + 0.3 * polar, 0.08)[:, None]
    secant = 1 / np.cos(np.radians(rng.uniform(0, 45, count)))
    # The window continuum goes with the square of the vapour's density.
    amounts = [mixed, vapour * broadening, ozone, 3 * vapour**2 / np.diff(LEVELS)]
    return np.stack(amounts, axis=1) * secant[:, None, None]
