"""A lab recipe: one band's files and settings, and the presets that fill them in."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from fdasrf.core import units
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.options import REQUIRED, Options, declarations, option
from fdasrf.lab.specification import QUANTITIES, Definitions

Pair = tuple[float, float]
SCAN_KEYS = ("in_band", "out_of_band")
_FILE_KEYS = (
    *SCAN_KEYS, "source", "out_of_band_source", "source_responsivity", "filter_transmission",
    "atmosphere", "scene",
)  # fmt: skip
# Each key that has no effect without another.
_NEEDS = {
    "remove_slit": "slit_fwhm",
    "out_of_band_source": "out_of_band",
    "stitch_snr": "out_of_band",
    "stitch_at": "out_of_band",
}


@dataclass(frozen=True, kw_only=True)
class Replacement(Options):
    """The arguments of `replace_detector`."""

    detector: str = option(REQUIRED, "The detector that receives.")
    donor: str = option(REQUIRED, "The detector that gives.")
    between: Pair = option(REQUIRED, "The range of wavelengths.")


@dataclass(frozen=True, kw_only=True)
class Recipe(Definitions):
    """The keys of a recipe, with their types and defaults."""

    band: str = option(REQUIRED, "The band's name.")
    in_band: tuple[str, ...] = option(
        REQUIRED, "The in-band scan's file, or its segments' or runs'."
    )
    out_of_band: tuple[str, ...] = option((), "The out-of-band scan's.")
    runs: bool | None = option(None, "Whether several files are repeated runs, not segments.")
    columns: Mapping[str, Any] | None = option(None, "The lab's names for ours.")
    preset: Literal["viirs-f1-v3", "viirs-f1-v2"] | None = option(None, "Defaults for the keys.")
    unit: str | None = option(None, "Of the recipe's wavelengths, and of the output.")
    medium: Literal["air", "vacuum"] | None = option(None, "Of the wavelengths.")
    response_kind: Literal["energy", "photon"] | None = option(None, "What the response is per.")
    source: str | None = option(None, "A file of the source's output, for both scans.")
    out_of_band_source: str | None = option(None, "One for the out-of-band scan alone.")
    source_responsivity: str | None = option(None, "A file of the monitor's response.")
    wavelength_offset: float = option(0.0, "Added to the scans' wavelengths.")
    wavelength_offset_std: float | None = option(None, "Its standard uncertainty.", at_least=0)
    repeatability: float | Pair | None = option(None, "As for `SRF.from_repeats`.", at_least=0)
    source_sigma: float | None = option(None, "As for `SRF.from_repeats`.", at_least=0)
    valid_max: float | None = option(None, "The level of saturation.", unbounded=True)
    exclude: tuple[str, ...] = option((), "Detectors to leave out.")
    rejection: float = option(3.0, "The limit for outliers, in standard deviations.", at_least=2)
    snr_rule: Literal["band", "point", "none"] = option("band", "Where to divide by the source.")
    snr_threshold: float | Literal["auto"] = option("auto", "The SNR for that rule.", at_least=0)
    stitch_snr: float = option(3.0, "The SNR at which to stitch.", at_least=0)
    stitch_at: Pair | None = option(None, "Or the wavelengths.", unbounded=True)
    filter_transmission: float | str | None = option(None, "A number, or a file.")
    atmosphere: str | None = option(None, "A file of the air's transmission.")
    bridge: tuple[tuple[float, ...], ...] = option((), "The anchors of each bridge.")
    replace: tuple[Replacement, ...] = option((), "Ranges of one detector to take from another.")
    smoothing: float | str = option("auto", "As for `fdasrf.fit`.")
    drop_flagged: bool | None = option(None, "As for `fdasrf.fit`.")
    sigma_kind: str = option("independent", "As for `fdasrf.fit`.")
    slit_fwhm: float | None = option(None, "The width of the slit function.", at_least=0)
    remove_slit: bool = option(False, "Whether to deconvolve it.")
    scene: str | None = option(None, "A file of spectra, for whose mean the IOOB is given.")
    specification: Mapping[str, float | Pair] | None = option(None, "Limits.", unbounded=True)

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Recipe:
        """Return the recipe of keys as TOML gives them, or refuse them."""
        if isinstance(limits := keys.get("specification"), Mapping):
            _check_keys(limits, QUANTITIES)
        # One bridge or one replacement may be given without a list around it.
        bridges, tables = (_as_list(keys.get(key, [])) for key in ("bridge", "replace"))
        bridges = [bridges] if bridges and not isinstance(bridges[0], list) else bridges
        replacements = [_from_table(Replacement, table) for table in tables]
        forms = {
            "bridge": bridges,
            "replace": replacements,
            "stitch_at": keys.get("stitch_at") or None,
        }
        recipe: Recipe = _from_table(cls, {**keys, **forms})
        if not (recipe.name and recipe.in_band):
            raise InputError("band or in_band is empty; give the band's name and its scan")
        if recipe.unit and units.axis_unit(recipe.unit) == "cm-1":
            raise InputError("unit must be 'nm' or 'um'; SRF.to('cm-1') converts the result")
        return recipe

    @property
    def name(self) -> str:
        """The band's name."""
        return self.band.strip()

    def files(self, folder: Path) -> dict[str, dict[str, Path]]:
        """Return, by key, each file that it names and its path from the recipe's folder."""
        named = {key: _as_list(getattr(self, key)) for key in _FILE_KEYS}
        return {
            key: {name: folder / Path(name).expanduser() for name in names}
            for key, names in named.items()
            if names and isinstance(names[0], str)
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


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _from_table(kind: type[Options], table: Any) -> Any:
    """Return a TOML table as options, or refuse unknown and missing keys."""
    declared = declarations(kind)
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of {', '.join(declared)}; got {table!r:.60}")
    _check_keys(table, declared)
    for key, (declaration, default) in declared.items():
        if default is REQUIRED and key not in table:
            raise InputError(f"the key {key!r} is missing; add it. {declaration.help}")
    return kind(**table)


def _check_keys(table: Iterable[str], known: Collection[str]) -> None:
    for key in table:
        if key not in known and key in declarations(Recipe):
            raise InputError(f"{key} is inside a [table]; move it above the first one")
        check_choice("key", key, known)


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
    if not keys.get("preset"):
        return dict(keys)
    preset = preset_settings(keys["preset"], str(keys["band"]).strip(), unit, first_detector)
    for key, cancelled in _CANCELS.items():
        if key in keys and keys[key] != preset.get(key):
            preset.pop(cancelled, None)
    limits = preset.get("specification", {}) | (keys.get("specification") or {})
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
