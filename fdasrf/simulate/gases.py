"""A synthetic line spectrum with the bands of the real atmosphere, for simulated spectra.

Band centres and line spacings are roughly the real ones. The lines themselves are random, and the
strengths are set so that spectra look like a sounder's. It is no use for radiative transfer.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from fdasrf.core.arrays import Floats

FINE_STEP = 0.05
FINE_AXIS = np.arange(500.0, 3100.0, FINE_STEP)

# Well-mixed gases: centre, line spacing, branch width and fall-off in cm⁻¹; optical depth; and
# the share in a Q branch.
_MIXED_BANDS = (
    (667.4, 1.56, 16.0, 10.5, 900.0, 0.5),  # CO₂ ν₂
    (720.8, 1.55, 16.0, 6.0, 3.0, 0.8),
    (741.7, 1.55, 14.0, 6.0, 0.4, 0.8),
    (791.4, 1.55, 14.0, 6.0, 0.03, 0.8),
    (961.0, 1.6, 16.0, 4.0, 0.015, 0.0),
    (1063.7, 1.6, 16.0, 4.0, 0.02, 0.0),
    (1284.9, 0.84, 13.0, 4.0, 1.0, 0.0),  # N₂O
    (1306.0, 5.4, 35.0, 12.0, 1.0, 0.25),  # CH₄
    (2076.9, 1.55, 16.0, 5.0, 0.15, 0.4),
    (2143.3, 3.8, 28.0, 8.0, 0.1, 0.0),  # CO
    (2223.8, 0.84, 14.0, 7.0, 7.0, 0.0),  # N₂O
    (2283.5, 1.5, 15.0, 7.0, 150.0, 0.0),
    (2345.0, 1.5, 14.0, 2.8, 12000.0, 0.0),  # CO₂ ν₃
    (2563.3, 0.84, 13.0, 4.0, 0.12, 0.0),
)
# Water vapour's mean optical depth for 1 g cm⁻², as (wavenumber, log₁₀).
_WATER = (
    (500, 0.7), (650, -0.3), (800, -1.1), (900, -1.6), (1000, -1.9), (1100, -1.4), (1200, -0.8),
    (1280, -0.1), (1350, 1.3), (1420, 2.2), (1520, 3.0), (1560, 2.9), (1595, 2.1), (1650, 2.9),
    (1700, 2.9), (1800, 1.9), (1900, 1.1), (2000, 0.0), (2100, -0.9), (2250, -1.9), (2450, -3.5),
    (2600, -1.9), (2720, -1.3), (2850, -1.3), (3100, 0.8),
)  # fmt: skip
# Ozone: centre and width in cm⁻¹, and optical depth.
_OZONE = ((1026.0, 14.0, 1.6), (1054.0, 5.5, 2.2), (1125.0, 30.0, 0.07), (712.0, 35.0, 0.15),
          (2112.0, 14.0, 0.25))  # fmt: skip


def _lines(centres: Floats, areas: Floats) -> Floats:
    """Return Lorentz lines of 0.07 cm⁻¹ half width, with far wings damped as real ones are."""
    index = np.rint((centres - FINE_AXIS[0]) / FINE_STEP).astype(int)
    inside = (index >= 0) & (index < len(FINE_AXIS))
    sticks = np.bincount(index[inside], areas[inside], len(FINE_AXIS))
    offset = np.arange(-25, 25.01, FINE_STEP)
    shape = np.exp(-np.abs(offset) / 5) / (offset**2 + 0.07**2)
    return np.convolve(sticks, shape / shape.sum() / FINE_STEP, "same")


def _rotational_band(
    centre: float, spacing: float, width: float, fall: float, depth: float, q_share: float
) -> Floats:
    offset = spacing * (np.arange(-120, 120) + 0.5)
    size = np.abs(offset)
    envelope = 1.65 * size / width * np.exp(-((size / width) ** 2) / 2)
    # Hot bands, whose lines fall between the main ones, make up the band's wings.
    wings = 0.5 * np.exp(-size / fall)
    q_branch = np.linspace(0, 1.5, 12)
    return depth * _lines(
        centre + np.r_[offset - 2e-4 * offset**2, 0.93 * offset, offset, q_branch],
        np.r_[envelope * spacing, wings * spacing, wings * spacing, np.full(12, q_share * 3)],
    )


@cache
def optical_depths() -> Floats:
    """Return [gas, wavenumber] on `FINE_AXIS`: the optical depth of a unit amount.

    The rows are the mixed gases, water, ozone and the continuum.
    """
    # The spectroscopy is part of the model, so it does not follow the user's seed.
    rng = np.random.default_rng(645)

    def random_lines(spacing: float, scatter: float) -> Floats:
        centres = rng.uniform(FINE_AXIS[0], FINE_AXIS[-1], int(np.ptp(FINE_AXIS) / spacing))
        strengths = np.exp(scatter * rng.standard_normal(len(centres)).clip(max=2.3))
        return _lines(centres, spacing * strengths / strengths.mean())

    mixed = np.sum([_rotational_band(*band) for band in _MIXED_BANDS], axis=0)
    # The nitrogen continuum, under the CO₂ ν₃ band.
    mixed += 0.6 * np.exp(-(((FINE_AXIS - 2340) / 85) ** 2))
    water = 10 ** np.interp(FINE_AXIS, *np.transpose(_WATER)) * (random_lines(1.1, 2.4) + 0.03)
    ozone = sum(d * np.exp(-(((FINE_AXIS - c) / w) ** 2) / 2) for c, w, d in _OZONE)
    continuum = 0.003 + 0.03 * np.exp((900 - FINE_AXIS) / 150)
    return np.array([mixed, water, ozone * random_lines(0.06, 0.4), continuum])
