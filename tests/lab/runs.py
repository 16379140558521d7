"""Simulated runs of one band, which differ smoothly."""

import numpy as np

import fdasrf

X = np.arange(510.0, 591.0)
CENTRE, FWHM = 550.0, 24.0


def band(x, centre=CENTRE, fwhm=FWHM):
    return 2.0 ** -(np.abs(2 * (x - centre) / fwhm) ** 4)


def run(rng, spread=0.2, noise=0.002, heavy_tails=False):
    """One run's table: shifted, stretched, tilted and on a scale of its own."""
    shift, stretch, tilt = spread * (
        rng.standard_t(3, 3) if heavy_tails else rng.standard_normal(3)
    )
    y = band(X, CENTRE + shift, FWHM + stretch) * (1 + tilt * (X - CENTRE) / 500)
    scale = rng.uniform(0.5, 2)
    return fdasrf.SRF(X, scale * rng.normal(y, noise), sigma=scale * noise, unit="nm")
