"""An imager's quality flags: which variables they are, and which pixels they mark as bad."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Ints
from fdasrf.core.band_names import channel_number
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.intercal.scene import Scene

_QUALITY = r"(?:dqf|(?:qual|quality|qc)_?flags?)"
# A flag of all bands, by its name alone.
_COMMON = re.compile(rf"(?:(?:global|pixel|line|scan|scan_?line)_)?{_QUALITY}")
# CF's flags also classify the scene, which says nothing of a pixel's quality.
_CLASSES = re.compile(r"cloud|land|sea|water|snow|ice\b|day|night|surface|type|phase")
_GOOD = re.compile(r"(good|best|ok|valid|nominal|no_error)(_|$)")


def flagged(scene: Scene, band: str, pixels: Ints, names: Sequence[str]) -> Bools:
    """Mark the pixels at which one of a band's flags is not good, or is missing.

    Good is 0, unless ``flag_meanings`` call other values so. `names` are those of the flags, and
    "auto" among them stands for the band's ``ancillary_variables`` and the customary names.

    References
    ----------
    CF Conventions, sections 3.4 (ancillary data) and 3.5 (flags).
    """
    bad = np.zeros(len(pixels), bool)
    for name in flag_names(scene, band, names):
        for flag in _columns(scene, name, band):
            meanings = str(flag.attrs.get("flag_meanings", "")).lower().split()
            stated = zip(np.ravel(flag.attrs.get("flag_values", ())), meanings, strict=False)
            good = [value for value, meaning in stated if _GOOD.match(meaning)]
            bad |= ~np.isin(scene.at(flag, pixels), good or [0])
    return bad


def flag_names(scene: Scene, band: str, names: Sequence[str]) -> list[str]:
    """Return the names of a band's flags, or refuse one that the scene lacks."""
    variables = {str(name): variable for name, variable in scene.dataset.variables.items()}
    given = [name for name in names if name not in ("auto", "none")]
    for name in given:
        if name not in variables or variables[name].dtype.kind not in "biuf":
            raise InputError(f"it has no numeric flag {name}, only {listed(variables)}")
    if "auto" not in names:
        return given
    ancillary = {key: _ancillary(variable) for key, variable in scene.bands.items()}
    own = re.compile(rf"{re.escape(band.lower())}_{_QUALITY}|{_QUALITY}_{re.escape(band.lower())}")

    def applies(name: str, flag: xr.Variable) -> bool:
        if name in ancillary[band]:
            text = f"{name} {flag.attrs.get('standard_name')}".lower()
            is_flag = "flag_meanings" in flag.attrs or re.search("flag|qual|dqf|qc", text)
            return bool(is_flag) and not _CLASSES.search(name.lower())
        of_another = any(name in others for others in ancillary.values())
        return bool(
            own.fullmatch(name.lower()) or (_COMMON.fullmatch(name.lower()) and not of_another)
        )

    return given + [n for n, v in variables.items() if v.dtype.kind in "biuf" and applies(n, v)]


def _ancillary(band: xr.Variable) -> list[str]:
    """Return the names of a band's ancillary variables, which satpy holds as arrays."""
    stated = band.attrs.get("ancillary_variables", ())
    if isinstance(stated, str):
        return stated.split()
    return [str(getattr(item, "attrs", {}).get("name", item)) for item in stated]


def _columns(scene: Scene, name: str, band: str) -> Iterator[xr.Variable]:
    """Yield a flag, or those columns of a table of flags that bear on a band."""
    flag = scene.dataset.variables[name]
    extra = [dim for dim in flag.dims if dim not in scene.dims]
    for place in np.ndindex(*(flag.sizes[dim] for dim in extra)):
        column = dict(zip(extra, place, strict=True))
        labels = (str(scene.dataset[dim].values.astype(str)[i]) for dim, i in column.items())
        if all(_bears_on(label, band, scene) for label in labels):
            yield flag.isel(column)


def _bears_on(label: str, band: str, scene: Scene) -> bool:
    """Tell whether a column is a flag, and no line's number, and is not another band's."""
    if label in scene.bands:
        return label == band
    channel = re.search(r"channels? (\d+)\w?\s*$", label.lower())
    own = channel_number(band)
    return "number" not in label.lower() and not (channel and own and int(channel[1]) != own)
