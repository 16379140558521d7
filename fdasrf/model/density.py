"""The density of collocations over the scene, as two histograms that a result can store."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.model.scale import KelvinScale

_BINS, _MOST_ROWS = 48, 20_000
# The axis of differences spans these quantiles, and a quarter more on either side.
_SHOWN = 0.01, 0.99


def pair_density(
    scale: KelvinScale, sounder: Floats, difference: Floats, residual: Floats
) -> xr.Dataset:
    """Return the share of the pairs, outliers included, by scene and by difference or residual.

    ``density_scene`` holds the bins' edges along the scene, and ``density_bias`` and
    ``density_residual`` those of imager less sounder before and after a fit, in the scale's unit.
    A long record is thinned evenly.
    """
    rows = slice(None, None, 1 + len(sounder) // _MOST_ROWS)
    with np.errstate(divide="ignore", invalid="ignore"):
        scene = scale.scene(sounder[rows])
        values = [scale.difference(sounder[rows], each[rows]) for each in (difference, residual)]
    edges = np.histogram_bin_edges(scene[np.isfinite(scene)], _BINS)
    unit = scale.unit if scale.planck else scale.radiance_unit
    found = {"density_scene": _variable("edge", edges, "edges of the bins of the scene", unit)}
    for name, y in zip(("bias", "residual"), values, strict=True):
        known = np.isfinite(scene) & np.isfinite(y)
        low, high = np.quantile(y[known], _SHOWN) if known.any() else (0, 0)
        margin = max((high - low) / 4, 1e-6)
        own = np.linspace(low - margin, high + margin, _BINS + 1)
        share = np.histogram2d(y[known], scene[known], [own, edges])[0] / len(scene)
        found[f"density_{name}"] = _variable("edge", own, f"edges of the {name}'s bins", scale.unit)
        found[f"density_{name}_share"] = _variable(
            ("difference_bin", "scene_bin"), share, f"share of the pairs by {name} and scene", "1"
        )
    return xr.Dataset(found)


def _variable(dims: str | tuple[str, str], values: Floats, meaning: str, unit: str) -> xr.Variable:
    return xr.Variable(dims, values, {"long_name": meaning, "units": unit})
