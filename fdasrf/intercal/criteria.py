"""The options of a collocation, and the criteria that its footprints must meet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from os import PathLike
from types import SimpleNamespace
from typing import Any

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.options import Options, option
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet

# The criteria in the order of testing: how a removed footprint fails each, and the cure.
CRITERIA = {
    "sounder": ("is flagged, or has no place or time", "check the granules"),
    "time": ("was seen more than {max_time:g} s from the imager", "raise max_time="),
    "distance": (
        "has no imager pixel within its {footprint:g} km",
        "check that the scenes overlap the granules, or raise footprint=",
    ),
    "zenith": ("is seen at over {max_zenith:g} degrees from the zenith", "raise max_zenith="),
    "path": ("differs in path length (viewing angle) by over {max_path:g}", "raise max_path="),
    "azimuth": ("differs in viewing azimuth by over {max_azimuth:g} degrees", "raise max_azimuth="),
    "sun": (
        "has the Sun at over {max_solar_zenith:g} degrees from the zenith",
        "raise max_solar_zenith=",
    ),
    "glint": ("is seen within {min_glint:g} degrees of the Sun's glint", "lower min_glint="),
    "edge": ("runs past the edge of the scene", "give a larger scene"),
    "fill": (
        "has valid, unflagged values in under {min_valid:g} of its pixels",
        "lower min_valid=, or check imager_flags=",
    ),
    "spread": ("is not uniform: it varies by over {max_spread:g}", "raise max_spread="),
    "surroundings": (
        "has surroundings that are not uniform: they vary by over {max_surroundings_spread:g}",
        "raise max_surroundings_spread=",
    ),
    "outlier": (
        "differs from its surroundings by over {max_outlier:g} standard deviations",
        "raise max_outlier=",
    ),
}


def _limit(default: float | None, help: str) -> Any:
    """Return an upper limit, which None or infinity turns off."""
    return option(default, help, at_least=0, unbounded=True)


@dataclass(frozen=True, kw_only=True)
class Criteria(Options):
    """The thresholds of a collocation."""

    footprint: float | None = option(
        None, "The footprint's diameter, in km; by default the sounder's.", above=0, at_most=1000
    )
    surroundings: float | None = option(
        None,
        "The outer diameter of its surroundings, in km; by default 3 footprints.",
        at_most=1000,
    )
    grow_footprint: bool = option(False, "Let both grow into ellipses off nadir.")
    sounder_altitude: float = option(830.0, "For growing them, in km.", at_least=1, at_most=50_000)
    max_time: float | None = _limit(300.0, "The time between the two observations, in s.")
    max_zenith: float | None = _limit(60.0, "Either viewing zenith angle, in degrees.")
    max_path: float | None = _limit(0.01, "The relative difference in path length.")
    max_azimuth: float | None = _limit(None, "The viewing azimuths' difference, in degrees.")
    max_solar_zenith: float | None = _limit(None, "The solar zenith angle, in degrees.")
    min_glint: float | None = option(
        None, "Either view's angle from the Sun's specular reflection, in degrees.", at_least=0
    )
    min_valid: float = option(
        0.9, "The fraction of a footprint's pixels that have a value.", at_least=0, at_most=1
    )
    max_spread: float | None = _limit(0.05, "Standard deviation over mean, in the footprint.")
    max_surroundings_spread: float | None = _limit(0.05, "The same, in its surroundings.")
    max_outlier: float | None = _limit(
        3.0, "The footprint's mean less that of its surroundings, in their standard deviations."
    )

    def thresholds(self, sounder_footprint: float) -> Thresholds:
        """Return every threshold as a number, for a sounder with this footprint."""
        given = {item.name: getattr(self, item.name) for item in fields(Criteria)}
        footprint = self.footprint or sounder_footprint
        defaults = {"footprint": footprint, "surroundings": 3 * footprint, "min_glint": 0.0}
        limits = Thresholds(
            **{
                name: defaults.get(name, np.inf) if v is None else float(v)
                for name, v in given.items()
            }
        )
        if limits.surroundings < footprint:
            raise InputError(f"surroundings= must be at least the footprint's {footprint:g} km")
        return limits


@dataclass(frozen=True, kw_only=True)
class CollocationOptions(Criteria):
    """The options of `fdasrf.collocate`."""

    srf: SRF | SRFSet | None = option(
        None,
        "The imager's bands. With them its radiances are converted to the sounder's unit.",
        flag=False,
    )
    bands: tuple[str, ...] = option(
        (),
        "Use this band of the imager only, with the SRF of that name.",
        flag="--band",
        metavar="NAME[=SRF]",
    )
    domain: tuple[float, float] | None = option(
        None,
        "The channels to keep, on the spectra's axis; by default those within 5% of the SRFs, or "
        "all. Scores and coefficients are kept whole.",
        unbounded=True,
        metavar="LOW HIGH",
    )
    covariates: tuple[str, ...] = option(
        (),
        "Keep the mean of this variable of the scene over each footprint.",
        flag="--covariate",
        metavar="NAME",
    )
    imager_flags: tuple[str, ...] = option(
        ("auto",),
        "A quality flag of the scene. auto takes the bands' ancillary_variables and flags of the "
        "usual names; none takes none.",
        flag="--imager-flag",
        metavar="auto|none|NAME",
    )
    by_detector: bool = option(False, "Give a row for each of the imager's detectors.")
    detectors: int | None = option(
        None, "So many detectors take the scene's lines in turn; a row for each.", at_least=1
    )
    producer_srf: SRF | SRFSet | None = option(
        None, "The SRFs with which the scene's brightness temperatures were made.", flag=False
    )
    producer_coefficients: Mapping[str, Any] | str | PathLike[str] | None = option(
        None,
        "The coefficients with which the scene's brightness temperatures were made, by band.",
        flag_type=str,
        metavar="FILE",
    )
    solar: Spectra | None = option(
        None,
        "The solar irradiance that relates the scene's reflectance to radiance; by default its own "
        "kappa0 does, or else ASTM E-490.",
        flag=False,
    )
    sounder: str | None = option(None, "The sounder's name; by default its files'.", metavar="NAME")
    keep_flagged: bool = option(False, "Ignore the spectra's quality_flag.", flag=False)


class Thresholds(SimpleNamespace):
    """The `Criteria` with their defaults filled in. An upper limit that is off is infinite."""

    @property
    def needs_azimuths(self) -> bool:
        """Whether a criterion compares the viewing azimuths, with each other or with the Sun's."""
        return bool(self.max_azimuth < np.inf or self.min_glint)
