"""The errors of the IOOB that a band's points show, and that its fitted curve does not hold."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import warn
from fdasrf.core.spectra import Spectra
from fdasrf.lab.points import axis_of
from fdasrf.radiometry.out_of_band import scene_at

# The least change of the IOOB that gets a warning, in percentage points.
_NOTICEABLE = 0.05


def ioob_errors(
    points: xr.Dataset, scene: Spectra | None, lower: float, upper: float
) -> tuple[Floats, Floats]:
    """Return two standard uncertainties of each detector's IOOB, and then of their mean's.

    Both are in percentage points, at fixed limits. The first is from the points' independent noise.
    The second is from correlated errors: an interpolated dark, the filter's estimated transmission
    and the segments' scales. A warning says if the points that were not divided by the source
    would together change the IOOB.
    """
    x, unit = axis_of(points)
    radiance = scene_at(scene, None if scene is None else scene.radiance.values, x, unit)
    used = points["used"].values
    width = np.zeros(used.shape)
    for index, own in enumerate(used.T):
        width[own, index] = np.diff(np.r_[x[own][0], (x[own][1:] + x[own][:-1]) / 2, x[own][-1]])
    response, std, dark, scale = (
        np.where(used, points.variables[key].values, 0)
        for key in ("response", "response_std", "dark_std", "scale_std")
    )
    weight = width * radiance[:, None]
    weight *= 100 / (weight * response).sum(axis=0)
    weight[(x > lower) & (x < upper)] = 0
    noise, darks = (np.linalg.norm(weight * error, axis=0) for error in (std, dark))
    bright = (points["scan"].values == "out_of_band") @ (weight * response)
    relative = points["filter_transmission_std"].values / points["filter_transmission"].values
    levels = np.hypot(bright * np.nan_to_num(relative), (weight * response * scale).sum(axis=0))

    corrected = points["source_divided"].values | points["bridged"].values
    gain = weight * np.where(corrected, 0, 1 / points["source"].values[:, None] - 1)
    count = used.shape[1]
    missed = (gain * response).sum() / count
    missed_std = np.linalg.norm(gain * np.hypot(std, dark)) / count
    # Noise alone gives these points a negative mean, as the threshold truncates it from above.
    real = (weight * response)[~corrected].sum() > 0
    if real and abs(missed) > max(_NOTICEABLE, 4 * missed_std):
        warn(
            "points below the SNR threshold hold a real signal between them, and dividing them by "
            "the source would change the IOOB; lower snr_threshold",
            detail=f"by {missed:+.2f} ± {missed_std:.2f} percentage points",
        )
    noise, darks = (np.r_[own, np.linalg.norm(own) / count] for own in (noise, darks))
    return noise, np.hypot(darks, np.r_[levels, levels.mean()])
