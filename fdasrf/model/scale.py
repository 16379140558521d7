"""Radiance differences as users read them: in kelvin, or for a solar band in percent."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdasrf.core.errors import collect_doubts
from fdasrf.core.srf import SRF
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.planck import BandPlanck, band_planck

# A mean scene outside these temperatures has a wrong unit, and no meaningful kelvin.
_COLDEST, _HOTTEST = 100.0, 500.0


@dataclass(frozen=True)
class KelvinScale:
    """A band's mean radiance, in `radiance_unit`, and its Planck function if it is thermal."""

    radiance: float
    radiance_unit: str
    planck: BandPlanck | None

    @classmethod
    def of(cls, srf: SRF, radiance: float, radiance_unit: str) -> KelvinScale:
        """Return the scale of a band whose mean radiance is `radiance`."""
        if is_thermal(srf, radiance_unit):
            with collect_doubts(show=False):
                planck = band_planck(srf, radiance_unit)
                if _COLDEST < planck.temperature(radiance) < _HOTTEST:
                    return cls(radiance, radiance_unit, planck)
        return cls(radiance, radiance_unit, None)

    def about(self, radiance: float) -> KelvinScale:
        """Return the same band's scale at another mean radiance, if that is a scene's."""
        return replace(self, radiance=radiance) if radiance > 0 else self

    def size(self, kelvin: float, share: float) -> float:
        """Return as a radiance so many K, or for a solar band this share of the mean."""
        return kelvin * self.per_unit if self.planck else share * self.radiance

    @property
    def unit(self) -> str:
        """The unit in which differences are reported: "K" or "%"."""
        return "K" if self.planck else "%"

    @property
    def per_unit(self) -> float:
        """The radiance that one `unit` is worth at the mean scene."""
        return float(self.per_unit_at(self.radiance))

    def per_unit_at(self, radiance: Any) -> Any:
        """Return the radiance that one `unit` is worth at a scene."""
        if self.planck is None:
            return np.abs(radiance) / 100
        return self.planck.slope(self.scene(radiance))

    def scene(self, radiance: Any) -> Any:
        """Return the brightness temperature, or for a solar band the radiance itself."""
        with collect_doubts(show=False):
            return self.planck.temperature(radiance) if self.planck else radiance

    def difference(self, radiance: Any, difference: Any) -> Any:
        """Return a radiance difference at a scene as a true difference in `unit`."""
        if self.planck is None:
            return 100 * difference / radiance
        return self.scene(radiance + difference) - self.scene(radiance)

    def worded(self, difference: float) -> str:
        """Return a radiance difference at the mean scene, with its unit."""
        return f"{difference / self.per_unit:.3g}{' K' if self.planck else '%'}"
