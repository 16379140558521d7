"""The inverse of the conversion by which an imager's brightness temperatures were made."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats, as_floats, as_number
from fdasrf.core.band_names import find_band
from fdasrf.core.errors import InputError, located
from fdasrf.core.mapping import listed
from fdasrf.core.srf import SRF
from fdasrf.core.units import DEFAULT_RADIANCE_UNIT
from fdasrf.intercal.scene import Scene
from fdasrf.radiometry.planck import C1, C2, band_planck

_PER_MICROMETRE = "W m-2 sr-1 um-1"
_NOAA = ("fk1", "fk2", "bc1", "bc2")
_CURE = "add it, or leave it out with bands="


@dataclass(frozen=True)
class PlanckCoefficients:
    """L = fk1 / (exp(fk2 / (α·T + β)) − 1), in `unit`."""

    fk1: float
    fk2: float
    alpha: float
    beta: float
    unit: str = DEFAULT_RADIANCE_UNIT

    @classmethod
    def of(cls, given: Any) -> PlanckCoefficients:
        """Take a `BandCorrection`, a mapping by the agencies' names, or (wavenumber, α, β)."""
        if not isinstance(given, Mapping):
            keys = "central_wavenumber", "alpha", "beta"
            values = [getattr(given, key) for key in keys] if hasattr(given, "alpha") else given
            values = as_floats(values, "the coefficients").ravel()
            given = dict(zip(keys, values, strict=True)) if len(values) == len(keys) else {}
        own = {key: as_number(value, key) for key, value in given.items()}
        alpha, beta = own.get("alpha", own.get("bc2")), own.get("beta", own.get("bc1"))
        unit = DEFAULT_RADIANCE_UNIT
        if nu := own.get("central_wavenumber"):
            own = {"fk1": 1000 * C1 * nu**3, "fk2": C2 * nu} | own
        elif microns := own.get("central_wavelength"):
            nu, unit = 1e4 / microns, _PER_MICROMETRE
            own |= {"fk1": C1 * nu**4 / microns, "fk2": C2 * nu}
        if alpha is None or beta is None or not {"fk1", "fk2"} <= set(own):
            raise InputError(
                "give central_wavenumber (or central_wavelength), alpha and beta; or fk1, fk2, "
                "bc1 and bc2"
            )
        # These bounds hold for every thermal band, and catch swapped columns and other units.
        if not (0.9 < alpha < 1.1 and abs(beta) < 20 and 100 < own["fk2"] / C2 < 5000):
            raise InputError(
                f"alpha {alpha:g}, beta {beta:g} K and {own['fk2'] / C2:g} cm-1 fit no thermal "
                "band; check their order and units"
            )
        return cls(own["fk1"], own["fk2"], alpha, beta, unit)

    def radiance(self, kelvin: Floats) -> Floats:
        """Return the radiance of brightness temperatures."""
        with np.errstate(over="ignore"):
            return self.fk1 / np.expm1(self.fk2 / (self.alpha * kelvin + self.beta))


@dataclass(frozen=True)
class Producer:
    """The SRFs or coefficients with which an imager's temperatures were made, by band.

    `coefficients` has them for each platform, or under "" for any.
    """

    srfs: Mapping[str, SRF]
    coefficients: Mapping[str, Mapping[str, Any]]

    def __bool__(self) -> bool:
        return bool(self.srfs or self.coefficients)

    def radiance(
        self, scene: Scene, band: str, srf: SRF | None, kelvin: Floats, unit: str
    ) -> tuple[Floats, str]:
        """Return a band's radiance and its unit, which is `unit` if possible."""
        if own := _of_band(self.srfs, band, srf):
            return band_planck(own, unit).radiance(kelvin), unit
        found = self._coefficients(scene, band, srf)
        return found.radiance(kelvin), found.unit

    def _coefficients(self, scene: Scene, band: str, srf: SRF | None) -> PlanckCoefficients:
        if self.srfs and not self.coefficients:
            raise InputError(f"it is not among the producer's SRFs, {listed(self.srfs)}; {_CURE}")
        if not self.coefficients:
            # ABI's files of one band carry their own.
            own = {key: scene.stated(f"planck_{key}") for key in _NOAA}
            if None in own.values():
                raise InputError(
                    "it holds brightness temperatures, and the scene does not say how they were "
                    "made; give producer_srf= (the same as srf=, if the producer used those) or "
                    "producer_coefficients=, or collocate radiances"
                )
            return PlanckCoefficients.of(own)
        table = self._of_platform(str(scene.attribute("platform_name", "platform")))
        if (given := _of_band(table, band, srf)) is None:
            raise InputError(f"the producer's coefficients are for {listed(table)} only; {_CURE}")
        with located("the producer's coefficients"):
            return PlanckCoefficients.of(given)

    def _of_platform(self, platform: str) -> Mapping[str, Any]:
        for name, table in self.coefficients.items():
            if len(self.coefficients) == 1 or _platform_key(name) == _platform_key(platform):
                return table
        raise InputError(
            f"the producer's coefficients are for {listed(self.coefficients)}, and the scene's "
            f"platform_name is {platform}; keep only the right platform's rows"
        )


def _platform_key(name: str) -> str:
    return re.sub(r"[\W_]+0*", "", name.lower())


def _of_band(table: Mapping[str, Any], band: str, srf: SRF | None) -> Any:
    """Return a table's entry under the band's name in the scene, or else under that of its SRF."""
    name = find_band(band, table) or (find_band(srf.name, table) if srf else None)
    return None if name is None else table[name]
