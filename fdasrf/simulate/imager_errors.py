"""A simulated imager's errors, and the covariates that some of them depend on."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
import xarray as xr
from scipy.special import ndtr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import collect_doubts
from fdasrf.core.options import Options, option
from fdasrf.core.spectra import Spectra
from fdasrf.core.spectra_blocks import channel_blocks
from fdasrf.core.srf import SRF
from fdasrf.radiometry.design import Channels, band_weights

_WIDEST_ANGLE, _DETECTORS = 55.0, 4
# The width (σ), in hours, of the error around midnight.
_MIDNIGHT_HOURS = 2.0
# The band is divided into this many sub-bands of equal weight for its principal components.
_PIECES = 32


@dataclass(frozen=True, kw_only=True)
class ImagerCalibration(Options):
    """The noise and the calibration errors of every simulated imager."""

    noise_kelvin: float = option(0.2, "The noise of each of the imager's values, in K.", at_least=0)
    gain: float = option(0.0, "The imager's gain error: 0.004 reads 0.4% high.")
    offset_kelvin: float = option(0.0, "The imager's offset, in K.")
    overpass_kelvin: float = option(
        0.0, "The standard deviation of an error that each overpass shares, in K.", at_least=0
    )
    seed: int = option(0, "The random seed.", at_least=0)


@dataclass(frozen=True, kw_only=True)
class ImagerErrors(Options):
    """Errors that depend on the scan angle, the local time, the radiance and the detector."""

    scan_kelvin: float = option(
        0.0, "An offset that grows as the scan angle squared, to this many K at the scan's end."
    )
    scan_gain_kelvin: float = option(0.0, "The same, as a gain.")
    midnight_kelvin: float = option(
        0.0, "An error that peaks at local midnight, with a width (σ) of two hours, in K."
    )
    nonlinearity_kelvin: float = option(
        0.0, "A quadratic error, of this many K at two standard deviations from the mean radiance."
    )
    detector_kelvin: float = option(
        0.0, "The difference between the first and the last of four detectors, in K."
    )

    @property
    def need_covariates(self) -> bool:
        """Whether any of these errors is present."""
        return any(getattr(self, item.name) for item in fields(ImagerErrors))

    def in_kelvin(self, radiance: Floats, covariates: xr.Dataset) -> Floats:
        """Return the errors for ``radiance[collocation, band]``, in K at the mean radiance."""
        angle, hours, detector = (
            covariates[name].values[:, None] for name in ("scan_angle", "local_time", "detector")
        )
        mean, spread = np.nanmean(radiance, axis=0), np.nanstd(radiance, axis=0)
        scan = self.scan_kelvin + self.scan_gain_kelvin * radiance / mean
        from_midnight = np.minimum(hours, 24 - hours) / _MIDNIGHT_HOURS
        return (
            scan * (angle / _WIDEST_ANGLE) ** 2
            + self.midnight_kelvin * np.exp(-(from_midnight**2) / 2)
            + self.nonlinearity_kelvin * ((radiance - mean) / np.maximum(2 * spread, 1e-300)) ** 2
            + self.detector_kelvin * ((detector - 1) / (_DETECTORS - 1) - 0.5)
        )


def tied_covariates(
    scenes: Spectra, band: SRF, correlation: float, rng: np.random.Generator
) -> xr.Dataset:
    """Return a scan angle, a local time and a detector for each scene.

    The angle's size correlates with the band's second principal component, the time from
    midnight with its third, and the detector with both.
    """
    second, third = _component_scores(scenes, band)
    latent = np.array([second, third, (second - third) / np.sqrt(2)])
    angle, hours, detector = ndtr(
        correlation * latent + np.sqrt(1 - correlation**2) * rng.standard_normal(latent.shape)
    )
    sides = rng.choice([-1.0, 1.0], (2, len(angle)))
    return xr.Dataset(
        coords={
            "scan_angle": ("obs", _WIDEST_ANGLE * angle * sides[0], {"units": "degree"}),
            "local_time": ("obs", 12 * hours * sides[1] % 24, {"units": "h"}),
            "detector": ("obs", np.minimum(_DETECTORS * detector, _DETECTORS - 1).astype("i2") + 1),
        }
    )


def _component_scores(scenes: Spectra, band: SRF) -> Floats:
    """Return the standardised second and third principal components of radiance in the band."""
    with collect_doubts(show=False):
        shares = band_weights([band], Channels.of(scenes)).shares.toarray()[:, 0]
    channels = slice(*np.flatnonzero(shares)[[0, -1]] + [0, 1])
    share = shares[channels]
    piece = np.minimum(np.cumsum(share) / share.sum() * _PIECES, _PIECES - 1).astype(int)
    weights = share[:, None] * (piece[:, None] == np.arange(_PIECES))
    means = np.concatenate([block @ weights for block in channel_blocks(scenes, channels)])
    means = np.nan_to_num(means - np.nanmean(means, axis=0))
    scores = means @ np.linalg.eigh(means.T @ means)[1][:, [-2, -3]]
    return (scores / np.maximum(scores.std(axis=0), 1e-300)).T
