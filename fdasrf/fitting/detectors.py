"""How a band's detectors differ, and which are out of family."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.errors import InputError
from fdasrf.core.metrics import band_limits
from fdasrf.core.srf import SRF
from fdasrf.core.units import axis_name
from fdasrf.fitting.together import FEWEST_DETECTORS, principal_components

if TYPE_CHECKING:
    import xarray as xr

# How the note begins that a fit with `together` leaves on a band, before a detector's name.
OUT_OF_FAMILY = "detector out of family"
# The points at which detectors are compared.
_POINTS = 801
# Components are reported until they explain this share of the variance.
_EXPLAINED = 0.999
# Detectors within this share of each other are alike, however exact the rest are.
_ALIKE = 1e-3


def detector_family(srf: SRF, *, threshold: float = 4.0) -> xr.Dataset:
    """Describe a band's detectors by their mean and functional principal components.

    Each is scaled to a peak of 1, and they are compared between the band's 1% points. One is out
    of family if its L² distance from the detectors' geometric median is over `threshold` times
    the median of those distances, and over 0.1% of the band's own norm.

    Parameters
    ----------
    srf : SRF
        A band with at least 3 detectors, fitted or as read.
    threshold : float
        An even trend along the array gives at most 2, and a parabolic one about 3.5.

    Returns
    -------
    xarray.Dataset
        ``mean`` and ``components(component, ...)`` on the band's axis, with unit norm;
        ``scores(detector, component)``; ``explained(component)``, the share of the variance;
        and ``distance``, ``outlyingness`` and ``out_of_family`` for each detector.
    """
    import xarray as xr
    from skfda import FDataGrid
    from skfda.exploratory.stats import geometric_median
    from skfda.misc.metrics import l2_distance, l2_norm

    if not isinstance(srf, SRF):
        raise InputError("a family is the detectors of one band; pick it: bands[name]")
    if len(srf.detectors) < FEWEST_DETECTORS:
        raise InputError(
            f"a family needs {FEWEST_DETECTORS} or more detectors, and the SRF {srf.name!r} has "
            f"{len(srf.detectors)}"
        )
    threshold = as_number(threshold, "threshold", minimum=1)
    x = np.linspace(*band_limits(srf.expansion), _POINTS)
    values = np.array([d(x, srf.unit) / d.expansion.maximum for d in srf.detectors.values()])
    # On an axis from 0 to 1, scikit-fda's tolerances mean the same in any unit.
    curves: Any = FDataGrid(values, np.linspace(0, 1, _POINTS))
    alike = np.ptp(values, axis=0).max() < 1e-12
    middle = curves[0] if alike else geometric_median(curves, tol=1e-7)
    distance = l2_distance(curves, middle) / l2_norm(middle)
    outlyingness = distance / max(np.median(distance), _ALIKE / threshold)
    components, scores, explained = _components(x, values, alike)
    axis = axis_name(srf.unit)
    variables = {
        "mean": (axis, values.mean(axis=0), "mean of the peak-normalised detectors"),
        "components": (("component", axis), components, "functional principal components"),
        "scores": (("detector", "component"), scores, "weight of each component"),
        "explained": ("component", explained, "share of the variance"),
        "distance": ("detector", distance, "L2 distance from the median, over its norm"),
        "outlyingness": ("detector", outlyingness, "distance over the median distance"),
        "out_of_family": ("detector", outlyingness > threshold, "outlyingness above threshold"),
    }
    unit_of = {"components": f"({srf.unit})-0.5", "scores": f"({srf.unit})0.5"}
    return xr.Dataset(
        {
            name: (dims, data, {"long_name": text, "units": unit_of.get(name, "1")})
            for name, (dims, data, text) in variables.items()
        },
        {
            axis: (axis, x, {"units": srf.unit}),
            "detector": list(srf.detectors),
            "component": np.arange(1, len(explained) + 1),
        },
        {"band": srf.name, "threshold": threshold},
    )


def out_of_family(srf: SRF) -> list[str]:
    """Return the names of the detectors that `detector_family` sets apart."""
    family = detector_family(srf)
    return list(family["detector"].values[family["out_of_family"].values].tolist())


def _components(x: Floats, values: Floats, alike: bool) -> tuple[Floats, Floats, Floats]:
    if alike:
        return np.empty((0, len(x))), np.empty((len(values), 0)), np.empty(0)
    weights = np.full(len(x), x[1] - x[0])
    weights[[0, -1]] /= 2
    components, scores = principal_components(values, weights)
    explained = (scores**2).sum(axis=0) / (scores**2).sum()
    count = int(np.searchsorted(np.cumsum(explained), _EXPLAINED)) + 1
    return components[:count], scores[:, :count], explained[:count]
