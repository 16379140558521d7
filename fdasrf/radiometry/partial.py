"""Names that have moved to `fdasrf.radiometry.planck`."""

from fdasrf.radiometry.planck import FACTOR, PARTLY, whole_band_radiance

COORDINATES = (FACTOR, PARTLY)
__all__ = ["COORDINATES", "FACTOR", "PARTLY", "whole_band_radiance"]
