"""Simulated spectrometers, computed by direct sums that share no code with the fits."""

import numpy as np
import xarray as xr

import fdasrf

FINE = np.arange(320.0, 620.0, 0.05)
AXIS = np.arange(360.0, 560.0, 3.2)
# Each has a FWHM of 1. Only the first is a super-Gaussian.
SHAPES = {
    "gaussian": lambda u: np.exp2(-4 * u**2),
    "triangle": lambda u: np.maximum(1 - np.abs(u), 0),
    "cosine": lambda u: np.cos(np.pi * np.clip(u, -1, 1) / 2) ** 2,
    "winged": lambda u: 0.9 * np.exp2(-4 * u**2) + 0.1 / (1 + 4 * u**2),
}


def sun(seed=0, last=620):
    """Return a continuum with random absorption lines up to `last` nm."""
    rng = np.random.default_rng(seed)
    centres, depth = rng.uniform(320, last, 500), np.zeros_like(FINE)
    for centre, strength in zip(centres, rng.exponential(0.35, 500), strict=True):
        depth += strength * np.exp(-(((FINE - centre) / 0.2) ** 2))
    return fdasrf.Spectra(np.exp(-depth) * FINE / 400, FINE, unit="nm")


def surface(rng):
    """Return a reflectance with a slope, broad features and an edge, under a blue sky."""
    bumps = sum(
        rng.normal(0, 0.25) * np.exp(-(((FINE - rng.uniform(340, 600)) / rng.uniform(25, 70)) ** 2))
        for _ in range(4)
    )
    edge = rng.uniform(0, 0.5) * np.tanh((FINE - rng.uniform(400, 560)) / 25)
    return np.exp(bumps + edge) * (FINE / 450) ** rng.uniform(-4, 2)


def daylight(reference, shift, fwhm, *, shape="gaussian", count=1, noise=0.002, seed=0, gas=1):
    """Return ``radiance[obs, column, wavelength]``, with a column for each row of `shift`."""
    rng = np.random.default_rng(seed)
    light = np.interp(FINE, reference.axis, reference.radiance.values) * gas
    columns = []
    for own in np.atleast_2d(shift):
        kernel = SHAPES[shape]((FINE - (AXIS + own)[:, None]) / np.reshape(fwhm, (-1, 1)))
        scenes = np.array([light * surface(rng) for _ in range(count)])
        columns.append(scenes @ kernel.T / kernel.sum(axis=1))
    values = np.stack(columns, axis=1)
    values *= 1 + noise * rng.standard_normal(values.shape)
    coords = {"wavelength": ("wavelength", AXIS, {"units": "nm"})}
    attrs = {"long_name": "simulated radiance"}
    return xr.DataArray(values, coords, ("obs", "column", "wavelength"), attrs=attrs)


def lab(*, places=9, lines=60, shape="gaussian", noise=0.003, jitter=0.0, seed=0):
    """Return signal[pixel, line, field] at 2.5 pixels a FWHM, the lines, centres and widths."""
    rng = np.random.default_rng(seed)
    t, field = np.linspace(0, 1, 200)[:, None], np.linspace(-1, 1, places)
    centre = 400 + 400 * t + 12 * t**2 + 0.3 * np.sin(5 * t) + (0.8 + 0.4 * t) * field**2
    fwhm = 5 * (1 + 0.1 * t + 0.03 * np.sin(4 * t) + 0.04 * field**2)
    at = np.linspace(412, 800, lines)
    true = at + jitter * rng.standard_normal(lines)
    signal = SHAPES[shape]((true[:, None] - centre[:, None]) / fwhm[:, None])
    signal += noise * rng.standard_normal(signal.shape)
    return signal * rng.uniform(500, 2000, lines)[:, None] + 20, at, centre, fwhm


def weak_bands(seed):
    """Return the transmittance of bands like those of O₄ and water: up to 2% deep, 3 to 10 nm."""
    rng = np.random.default_rng(seed)
    bands = rng.uniform((355, 2, 0.003), (565, 6, 0.02), (7, 3))
    return np.exp(-sum(d * np.exp(-(((FINE - c) / w) ** 2)) for c, w, d in bands))
