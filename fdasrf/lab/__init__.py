"""From raw monochromator scans to a finished SRF, a function for each step.

`fdasrf.run_recipe` runs them in order. Each takes and returns an `xarray.Dataset`, until
`fit_band` turns the points into an SRF.
"""

from fdasrf.lab.absorption import bridge, correct_atmosphere
from fdasrf.lab.band_fit import fit_band, remove_slit
from fdasrf.lab.detectors import replace_detector, screen_detectors
from fdasrf.lab.overlap import join_segments
from fdasrf.lab.reduction import reduce_scan
from fdasrf.lab.source import divide_by_source, source_from_monitor
from fdasrf.lab.specification import check_specification
from fdasrf.lab.stitching import stitch

__all__ = [
    "bridge",
    "check_specification",
    "correct_atmosphere",
    "divide_by_source",
    "fit_band",
    "join_segments",
    "reduce_scan",
    "remove_slit",
    "replace_detector",
    "screen_detectors",
    "source_from_monitor",
    "stitch",
]
