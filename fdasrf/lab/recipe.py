"""A lab recipe: one band's files and settings, and the presets that fill them in."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, TypedDict, Union, get_args, get_origin, get_type_hints

from fdasrf.core import units
from fdasrf.core.errors import InputError, check_choice

Pair = tuple[float, float]
Label = str | int


class Replacement(TypedDict):
    """The arguments of `replace_detector`."""

    detector: Label
    donor: Label
    between: Pair


class Specification(TypedDict, total=False):
    """The limits of `check_specification`."""

    centre: Pair
    fwhm: Pair
    lower_1pct: float | Pair
    upper_1pct: float | Pair
    ioob: float | Pair


@dataclass(frozen=True)
class Recipe:
    """The keys of a recipe, with their types and defaults. docs/lab.md describes each."""

    band: Label
    in_band: list[Path]
    out_of_band: list[Path] = field(default_factory=list)
    columns: dict[str, Any] | None = None
    preset: Literal["viirs-f1-v3", "viirs-f1-v2"] | None = None
    unit: str | None = None
    medium: Literal["air", "vacuum"] | None = None
    response_kind: Literal["energy", "photon"] | None = None
    source: Path | None = None
    out_of_band_source: Path | None = None
    source_responsivity: Path | None = None
    wavelength_offset: float = 0.0
    wavelength_offset_std: float | None = None
    valid_max: float | None = None
    exclude: list[Label] = field(default_factory=list)
    rejection: float = 3.0
    snr_rule: Literal["band", "point", "none"] = "band"
    snr_threshold: float | Literal["auto"] = "auto"
    stitch_snr: float = 3.0
    stitch_at: Pair | tuple[()] = ()
    filter_transmission: float | Path | None = None
    atmosphere: Path | None = None
    bridge: list[list[float]] = field(default_factory=list)
    replace: list[Replacement] = field(default_factory=list)
    smoothing: float | str = "auto"
    drop_flagged: bool = False
    sigma_kind: str = "independent"
    slit_fwhm: float | None = None
    remove_slit: bool = False
    scene: Path | None = None
    ioob_limits: Pair | None = None
    ioob_relative_to: str = "total"
    specification: Specification = field(default_factory=lambda: Specification())

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Recipe:
        """Return the recipe of keys as TOML gives them, or refuse them."""
        recipe = cls(**_converted_table(keys, cls, ("band", "in_band")))
        if not recipe.in_band:
            raise InputError("in_band names no file; give the scan's")
        if recipe.unit and units.axis_unit(recipe.unit) == "cm-1":
            raise InputError("unit must be 'nm' or 'um'; SRF.to('cm-1') converts the result")
        return recipe

    @property
    def name(self) -> str:
        """The band's name."""
        return str(self.band).strip()

    @property
    def files(self) -> dict[str, list[Path]]:
        """The files that it names, by key."""
        lists = {key: own if isinstance(own, list) else [own] for key, own in vars(self).items()}
        return {key: own for key, own in lists.items() if own and isinstance(own[0], Path)}


# Each key that has no effect without another.
_NEEDS = {
    "remove_slit": "slit_fwhm",
    "out_of_band_source": "out_of_band",
    "stitch_snr": "out_of_band",
    "stitch_at": "out_of_band",
}


def checked_recipe(keys: Mapping[str, Any]) -> Recipe:
    """Return the recipe that a user wrote, or refuse keys that conflict or have no effect."""
    recipe = Recipe.of(keys)
    for key, needed in _NEEDS.items():
        if keys.get(key) and needed not in keys:
            raise InputError(f"{key} does nothing without {needed}; add that, or remove it")
    if recipe.stitch_at and "stitch_snr" in keys:
        raise InputError("stitch_at and stitch_snr are two ways to say where; keep one")
    return recipe


_AS_GIVEN = (bool, int, dict)
_types_of = cache(get_type_hints)
_WORDS: dict[Any, str] = {
    float: "a number",
    int: "a whole number",
    str: "text in quotes",
    bool: "true or false",
    Path: "a file name in quotes",
    Pair: "[low, high]",
    tuple[()]: "[]",
}


def _converted_table(table: Mapping[str, Any], kind: Any, required: Collection[str]) -> Any:
    """Return a table's values as the types that the class `kind` gives its keys."""
    types, converted = _types_of(kind), {}
    for key, value in table.items():
        if key not in types and key in _types_of(Recipe):
            raise InputError(f"{key} is inside a [table]; move it above the first one")
        try:
            converted[key] = _converted(value, types[check_choice("key", key, types)])
        except TypeError:
            raise InputError(f"{key} must be {_in_words(types[key])}; got {value!r:.60}") from None
    for key in sorted(set(required) - set(table)):
        raise InputError(f"the key {key!r} is missing; add it, as {_in_words(types[key])}")
    return converted


def _converted(value: Any, kind: Any) -> Any:
    """Return a TOML value as a type, or raise TypeError. One item may stand for a list of one."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        for part in parts:
            with suppress(TypeError):
                return _converted(value, part)
    elif origin is list:
        with suppress(TypeError):
            return [] if value == [] else [_converted(value, *parts)]
        if isinstance(value, list):
            return [_converted(item, *parts) for item in value]
    elif origin is tuple and isinstance(value, list) and len(value) == len(parts):
        return tuple(map(_converted, value, parts))
    elif kind in (Replacement, Specification) and isinstance(value, dict):
        return _converted_table(value, kind, kind.__required_keys__)
    elif kind in (str, Path) and isinstance(value, str) and value.strip():
        return kind(value)
    elif kind is float and type(value) in (int, float) and not math.isnan(value):
        return float(value)
    elif (origin is Literal and value in parts) or (origin in _AS_GIVEN and type(value) is origin):
        return value
    raise TypeError


def _in_words(kind: Any) -> str:
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        return " or ".join(_in_words(part) for part in parts if part is not NoneType)
    if origin is Literal:
        return " or ".join(f'"{part}"' for part in parts)
    if origin is list:
        return f"{_in_words(*parts)}, or a list of such"
    return _WORDS.get(kind, "a table")


# The presets are from NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral
# response. Table 1: the band-averaged SNR above which a point is divided by the source.
THRESHOLDS = {
    "I1": 0.05, "I2": 0.04, "I3": 0.05, "I4": 0.05, "I5": 0.2,
    "M1": 0.02, "M2": 0.02, "M3": 0.03, "M4": 0.04, "M5": 0.02, "M6": 0.015, "M7": 0.022,
    "M8": 0.03, "M9": 0.025, "M10": 0.04, "M11": 0.03, "M12": 0.07, "M13": 0.03,
    "M14": 0.3, "M15": 0.17, "M16A": 0.17, "M16B": 0.15,
}  # fmt: skip
# The warm, visible and near-infrared focal plane, which version 2 did not filter.
_WARM = ("I1", "I2", "M1", "M2", "M3", "M4", "M5", "M6", "M7")
# Section 2.4 quotes these four limits, in percent, and no others.
_MOST_IOOB = {"M13": 1.3, "M15": 0.4, "M16A": 0.4, "M16B": 0.4}
# A recipe's key also cancels the preset's key that would override it or change its meaning.
_CANCELS = {"stitch_snr": "stitch_at", "snr_rule": "snr_threshold"}


def with_preset(keys: Mapping[str, Any], unit: str, first_detector: int) -> dict[str, Any]:
    """Return a recipe's keys, and those of its preset that it does not override."""
    if "preset" not in keys:
        return dict(keys)
    preset = preset_settings(keys["preset"], str(keys["band"]).strip(), unit, first_detector)
    for key, cancelled in _CANCELS.items():
        if key in keys and keys[key] != preset.get(key):
            preset.pop(cancelled, None)
    limits = preset.get("specification", {}) | keys.get("specification", {})
    return preset | dict(keys) | ({"specification": limits} if limits else {})


def viirs_band(name: str) -> str:
    """Return the memo's spelling of a band's name, as "M9" for "m09"."""
    return check_choice("band of the preset", re.sub(r"(?<=[IM])0", "", name.upper()), THRESHOLDS)


def preset_settings(preset: str, band: str, unit: str, first_detector: int = 1) -> dict[str, Any]:
    """Return a preset's recipe keys for one band, with wavelengths in `unit`."""

    def at(*nanometres: float) -> list[float]:
        return units.convert_axis(nanometres, "nm", unit).tolist()

    band = viirs_band(band)
    settings: dict[str, Any] = {"rejection": 6 if band in ("I1", "I2") else 3}
    if band in _MOST_IOOB:
        settings["specification"] = {"ioob": _MOST_IOOB[band]}
    if preset == "viirs-f1-v2":
        settings["snr_rule"] = "none" if band in _WARM else "point"
        if band == "M9":
            settings["stitch_at"] = at(1357, 1395)
        return settings
    settings |= {"snr_rule": "band", "snr_threshold": THRESHOLDS[band]}
    # Sections 2.2 and 2.3.
    if band == "M9":
        settings["stitch_at"] = at(1350, 1397)
    elif band == "M12":
        pair = {"detector": first_detector, "donor": first_detector + 2}
        settings["replace"] = [{**pair, "between": at(3350, 3450)}]
    elif band == "M13":
        settings["bridge"] = [at(4177, 4184, 4253, 4260, 4314, 4321)]
    return settings
