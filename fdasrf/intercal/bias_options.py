"""The options of a bias, checked, and GSICS's standard scenes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fdasrf.core.arrays import as_number
from fdasrf.core.band_names import find_band
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.options import option
from fdasrf.core.srf import SRF
from fdasrf.model.options import ModelOptions
from fdasrf.model.periods import check_period
from fdasrf.radiometry.convolution import MIN_COVERAGE

# SEVIRI's bands: the wavelength in µm, and the standard scene in K. From EUMETSAT's GSICS
# re-analysis correction of Meteosat-10 against Metop-A IASI.
_GSICS_SCENES = {
    "IR3.9": (3.92, 284.0),
    "IR6.2": (6.25, 236.0),
    "IR7.3": (7.35, 255.0),
    "IR8.7": (8.70, 284.0),
    "IR9.7": (9.66, 261.0),
    "IR10.8": (10.8, 286.0),
    "IR12.0": (12.0, 285.0),
    "IR13.4": (13.4, 267.0),
}
# A band of that name must lie this near to that wavelength, as a share of it.
_NEAR = 0.03


def gsics_scene(band: str, srf: SRF) -> float | None:
    """Return GSICS's standard scene in K, if the band or its SRF is named as one of SEVIRI's."""
    name = find_band(band, _GSICS_SCENES) or find_band(srf.name, _GSICS_SCENES)
    if name is None:
        return None
    wavelength, scene = _GSICS_SCENES[name]
    return scene if abs(srf.metrics("um").centroid / wavelength - 1) < _NEAR else None


@dataclass(frozen=True, kw_only=True)
class BiasOptions(ModelOptions):
    """The options of `fdasrf.bias`."""

    bands: tuple[str, ...] = option(
        (),
        "Use this band only, as NAME or NAME=SRF. By default all whose names match.",
        flag="--band",
        metavar="NAME[=SRF]",
    )
    standard_scene: Any = option(
        None,
        "The brightness temperature at which the bias is reported: in K, one for each band, or "
        "gsics for GSICS's. By default that of the band's mean radiance, to the nearest kelvin. A "
        "solar band's scene is always its mean radiance.",
        flag_type=tuple[str, ...],
        metavar="[BAND=]K|gsics",
    )
    by: str = option(
        "auto",
        "The periods of the course in time: overpass, day, week, month, quarter, year, or such as "
        "'10 days'.",
        metavar="PERIOD",
    )
    min_coverage: float = option(
        MIN_COVERAGE,
        "The share of a band that must lie over valid channels.",
        at_least=0,
        at_most=1,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        scene = self.standard_scene
        if isinstance(scene, tuple):
            by_band = all("=" in str(text) for text in scene)
            if not by_band and len(scene) > 1:
                raise InputError("standard_scene= takes one temperature, gsics, or BAND=K for each")
            scene = dict(text.rsplit("=", 1) for text in scene) if by_band else scene[0]
        if isinstance(scene, Mapping):
            scene = {name: _kelvin(value) for name, value in scene.items()}
        elif scene is not None:
            scene = "gsics" if str(scene).lower() == "gsics" else _kelvin(scene)
        vars(self).update(by=check_period(self.by), standard_scene=scene)

    def scenes(self, srfs: Mapping[str, SRF]) -> dict[str, float]:
        """Return the standard scenes that were asked for, by band."""
        given = self.standard_scene
        if given == "gsics":
            return {band: scene for band, srf in srfs.items() if (scene := gsics_scene(band, srf))}
        if not isinstance(given, Mapping):
            return {} if given is None else dict.fromkeys(srfs, given)
        if unknown := [name for name in given if find_band(name, srfs) is None]:
            raise InputError(
                f"standard_scene= names no band {unknown[0]}; they are: {listed(srfs)}"
            )
        return {find_band(name, srfs) or name: kelvin for name, kelvin in given.items()}


def _kelvin(value: Any) -> float:
    if not 100 <= (kelvin := as_number(value, "standard_scene")) <= 500:
        raise InputError("the standard scene is a brightness temperature from 100 to 500 K")
    return kelvin
