"""Simulated spectra with the covariance of real ones, from EUMETSAT's IASI principal components."""

from functools import cache

import h5py
import numpy as np
import xarray as xr

import fdasrf

AXIS = 645 + 0.25 * np.arange(8461)
# The noise's correlation at lags 0, 1 and 2.
CORRELATION = np.array([1.0, 0.64, 0.14])
# Roughly the noise's share of each eigenvalue.
NOISE_EIGENVALUE = 3.4


@cache
def components(shared):
    """Return (mean, loadings, noise): a spectrum is mean + standard normal scores @ loadings."""
    from scipy.linalg import block_diag

    means, loadings, noises = [], [], []
    for band in 1, 2, 3:
        with h5py.File(shared / "sounder" / f"IASI_EV{band}_xx_Mxx") as file:
            noise = 1e5 * file["Nedr"][:]
            vectors = file["Eigenvectors"][:]
            spread = np.sqrt(
                np.clip(file["Eigenvalues"][: len(vectors)] - NOISE_EIGENVALUE, 0, None)
            )
            means.append(noise * file["Mean"][:])
            loadings.append(spread[:, None] * vectors * noise)
            noises.append(noise)
    return np.concatenate(means), block_diag(*loadings), np.concatenate(noises)


def scores_and_loadings(shared, count, domain, seed):
    """Return the scores that `draw_spectra` draws, and their loadings on all of the channels."""
    loadings = components(shared)[1]
    loadings = loadings[loadings[:, (domain[0] <= AXIS) & (domain[1] >= AXIS)].any(axis=1)]
    return np.random.default_rng(seed).standard_normal((count, len(loadings)), "f4"), loadings


def draw_spectra(shared, count, *, domain=(645, 2760), seed=0):
    """Return (noise-free, noisy) float32 Spectra, with the coordinate `radiance_noise`."""
    rng = np.random.default_rng(seed)
    mean, loadings, noise = components(shared)
    keep = (domain[0] <= AXIS) & (domain[1] >= AXIS)
    loadings = loadings[:, keep]
    loadings = loadings[loadings.any(axis=1)].astype("f4")
    clean = mean[keep].astype("f4") + rng.standard_normal((count, len(loadings)), "f4") @ loadings
    # The moving average whose autocorrelation is CORRELATION.
    roots = np.roots(np.r_[CORRELATION[:0:-1], CORRELATION])
    taps = np.poly(roots[np.argsort(np.abs(roots))[:2]]).real
    taps = (taps / np.linalg.norm(taps)).astype("f4")
    white = rng.standard_normal((count, keep.sum() + 2), "f4")
    error = taps[0] * white[:, :-2] + taps[1] * white[:, 1:-1] + taps[2] * white[:, 2:]
    coords = {"wavenumber": AXIS[keep], "radiance_noise": ("wavenumber", noise[keep])}
    return tuple(
        fdasrf.Spectra(xr.DataArray(data, coords, ("obs", "wavenumber")), unit="cm-1")
        for data in (clean, clean + error * noise[keep].astype("f4"))
    )
