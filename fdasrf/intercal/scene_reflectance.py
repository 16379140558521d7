"""Solar bands of a scene, in the sounder's quantity: radiance, or reflectance πd²L/(E₀ cos θ)."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.errors import InputError, warn
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.intercal.scene import SOLAR_ZENITH, Scene, degrees, find_variable
from fdasrf.radiometry.band_units import to_unit
from fdasrf.radiometry.solar import sun_distance, to_radiance, to_reflectance

_REFLECTANCE = re.compile("reflectance|albedo")
# satpy's modifiers that divide by the cosine of the solar zenith angle.
_DIVIDING = re.compile("sunz_corrected|effective_solar_pathlength_corrected")
# In %. Cloud is several times brighter than this in every solar band.
_LEAST_RANGE = 10.0


@dataclass(frozen=True, eq=False)
class Illumination:
    """The Sun at some of a scene's pixels, each of which is in or around a `footprint`.

    `time` is each footprint's, in seconds since 1970, and `computed` gives its solar zenith angle.
    """

    scene: Scene
    pixels: Ints
    footprint: Ints
    time: Floats
    computed: Callable[[], Floats]

    @cached_property
    def zenith(self) -> Floats:
        """The solar zenith angle: the producer's own, if the scene has it."""
        variable = find_variable(self.scene.variables, SOLAR_ZENITH)
        if variable is None:
            return self.computed()[self.footprint]
        return degrees(self.scene.at(variable, self.pixels), variable)

    @cached_property
    def distance(self) -> float:
        """The Sun's distance, in au. It changes by under 0.002% in an hour."""
        if np.isnan(self.time).all():
            raise InputError("the Sun's distance needs a date; give the scene a time")
        return float(sun_distance(np.datetime64(int(np.nanmedian(self.time)), "s")))


def holds_reflectance(scene: Scene, band: str, *, expected: bool) -> bool:
    """Tell whether a band is reflectance: a ratio so called, or percent if that is expected."""
    size = units.ratio_size(scene.unit(band))
    named = _REFLECTANCE.search(_description(scene, band))
    return bool(size and (named or (expected and size < 1)))


def _description(scene: Scene, band: str) -> str:
    attrs = scene.bands[band].attrs
    names = (attrs.get(key, "") for key in ("standard_name", "long_name", "calibration", "units"))
    return " ".join([band, *map(str, names)]).lower()


def own_factor(scene: Scene) -> float | None:
    """Return the scene's own πd²/E₀, for radiances in W m⁻² sr⁻¹ µm⁻¹, as ABI's files hold it."""
    factor = scene.stated("kappa0")
    return factor if factor and factor > 0 else None


def converted(
    values: Floats,
    band: str,
    srf: SRF | None,
    target: str,
    sun: Illumination,
    solar: Spectra | None,
) -> Floats:
    """Return a band in the unit `target`, where that or its own is one of reflectance."""
    scene, unit, size = sun.scene, sun.scene.unit(band), units.ratio_size(target)
    through = units.PER_WAVELENGTH_UNIT

    def scale() -> dict[str, Any]:
        factor = own_factor(scene) if solar is None else None
        own = {"factor": factor} if factor else {"distance": sun.distance, "solar": solar}
        return own | {"radiance_unit": through}

    if not units.ratio_size(unit):
        radiance = to_unit(values, unit, through, srf)
        return np.asarray(to_reflectance(radiance, srf, solar_zenith=sun.zenith, **scale())) / size
    values, divided = values * _size(scene, band), _is_divided(scene, band)
    corrected = scene.bands[band].attrs.get("sun_earth_distance_correction_applied", True)
    if str(corrected).lower() in ("false", "0"):
        values = values * sun.distance**2
    if size:
        zenith = 0 if divided else sun.zenith
        return np.asarray(to_reflectance(values, factor=1 / size, solar_zenith=zenith))
    radiance = to_radiance(values, srf, solar_zenith=sun.zenith if divided else 0, **scale())
    return to_unit(radiance, through, target, srf)


def _is_divided(scene: Scene, band: str) -> bool:
    """Tell whether a reflectance is divided by the cosine of the solar zenith angle.

    CF's is, unless its standard name says otherwise. satpy's has the same standard name, but is
    divided only by a modifier.
    """
    attrs, text = scene.bands[band].attrs, _description(scene, band)
    if (stated := attrs.get("sun_zenith_angle_correction_applied")) is not None:
        return str(stated).lower() in ("true", "1")
    if "modifiers" in attrs or "calibration" in attrs:
        return bool(_DIVIDING.search(str(attrs.get("modifiers"))))
    if not _REFLECTANCE.search(text):
        warn(
            "it is taken as reflectance that is not divided by the cosine of the solar zenith "
            "angle, as in satpy; state which in its attribute sun_zenith_angle_correction_applied",
            band=band,
        )
        return False
    return "multiplied_by_cosine" not in text


def _size(scene: Scene, band: str) -> float:
    """Return a reflectance's unit as a fraction. One that cannot store a cloud's percent is 1."""
    variable, size = scene.bands[band], units.ratio_size(scene.unit(band))
    assert size
    packing = {"dtype": variable.dtype, **variable.encoding, **variable.attrs}
    # satpy keeps the packing of a band that it has rescaled.
    if size == 1 or np.dtype(packing["dtype"]).kind not in "iu" or "calibration" in packing:
        return size
    steps = 2.0 ** (8 * np.dtype(packing["dtype"]).itemsize)
    if (reach := steps * abs(float(packing.get("scale_factor", 1)))) >= _LEAST_RANGE:
        return size
    cause = "its unit is percent, but it is packed as a fraction, and is taken as one"
    warn(cause, band=band, detail=f"it can span only {reach:.2g}")
    return 1.0
