"""The spellings of a band's name, and an imager's bands matched with their SRFs by them."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fdasrf.core.errors import InputError
from fdasrf.core.mapping import find_name
from fdasrf.core.srf import SRF

if TYPE_CHECKING:
    from fdasrf.core.srf_set import SRFSet

# The attribute of collocations that holds, as JSON, the name of each band's SRF where it differs.
SRF_NAMES = "srf_names"

_NUMBERED = re.compile(
    r"(?:(?:radiance|reflectance|brightnesstemperature)?(?:channel|chan|ch|band)|b|c)?0*(\d+[a-z]?)"
)
# satpy's IR_016 and WV_062 are EUMETSAT's NIR1.6 and IR6.2: the digits are tenths of a µm.
_BY_WAVELENGTH = re.compile(r"(vis|ir|nir|swir|wv)(\d+)\.?(\d)")
# SEVIRI's bands in the order of EUMETSAT's channel numbers, 1 to 12.
_SEVIRI = (
    "vis0.6", "vis0.8", "ir1.6", "ir3.9", "ir6.2", "ir7.3",
    "ir8.7", "ir9.7", "ir10.8", "ir12.0", "ir13.4", "hrv",
)  # fmt: skip


def _spelling(name: str) -> str:
    """Return what all spellings of a band's name have in common."""
    plain = re.sub(r"[\s_-]", "", name.casefold())
    if match := _NUMBERED.fullmatch(plain):
        return match[1]
    if match := _BY_WAVELENGTH.fullmatch(plain):
        return f"{'vis' if match[1] == 'vis' else 'ir'}{int(match[2])}.{match[3]}"
    return re.sub(r"(?<=[a-z])0+(?=\d)", "", plain)


def find_band(wanted: object, names: Iterable[str]) -> str | None:
    """Return the one name that `wanted` spells, or None.

    >>> find_band("IR_108", ["IR10.8", "IR12.0"]), find_band("B8A", ["8", "8a"])
    ('IR10.8', '8a')
    """
    names = list(names)
    alike = [name for name in names if _spelling(name) == _spelling(str(wanted))]
    return find_name(wanted, names) or (alike[0] if len(alike) == 1 else None)


def channel_number(name: str) -> int | None:
    """Return the instrument's number for a band, if its name gives it.

    >>> [channel_number(n) for n in ("ch13", "B07", "IR3.9", "AGRI_CH12_Pub", "M13", "412")]
    [13, 7, 4, 12, None, None]
    """
    spelling = _spelling(name)
    if spelling in _SEVIRI:
        return _SEVIRI.index(spelling) + 1
    within = re.search(r"(?i)(?<![a-z])(?:channel|chan|ch|band)[ _]?(\d\d?)(?![^\W_])", name)
    # Three digits or more, as in 412 and CH047, are a wavelength.
    if spelling.isdecimal() and not re.search(r"\d{3}", name):
        return int(spelling) or None
    return int(within[1]) if within else None


def srf_names_attribute(srf_names: Mapping[str, str]) -> dict[str, str]:
    """Return the attribute in which collocations record each band's SRF; none if not needed."""
    renamed = {name: own for name, own in srf_names.items() if own != name}
    return {SRF_NAMES: json.dumps(renamed)} if renamed else {}


def _recorded(attrs: Mapping[Any, Any], names: list[str], bands: SRFSet) -> dict[str, str]:
    try:
        stored = {name: str(own) for name, own in json.loads(attrs.get(SRF_NAMES, "{}")).items()}
    except (ValueError, TypeError, AttributeError):
        raise InputError(
            f'the attribute {SRF_NAMES} must be JSON such as {{"IR_108": "9"}}; correct or drop it'
        ) from None
    found = {name: find_band(own, bands) for name, own in stored.items() if name in names}
    # SRFs that were retrieved from these collocations already bear the collocations' names.
    if set(bands) <= set(names) and None in found.values():
        return {}
    return {name: own for name, own in found.items() if own}


def paired_srfs(
    names: Iterable[str],
    srf: SRF | SRFSet,
    wanted: str | Sequence[str] = (),
    label: str = "the collocations",
    attrs: Mapping[Any, Any] | None = None,
) -> dict[str, SRF]:
    """Return the SRF of each of the bands `names` that has one, or of each that is `wanted`.

    Each of `wanted` is "NAME=SRF", or either name. A band takes the SRF that `wanted` names; else
    the one that `attrs`, the attributes of collocations, record; else the one of its own name,
    in any usual spelling. `label` says in errors whose `names` they are.
    """
    from fdasrf.core.srf_set import as_set, pair_bands  # It finds its bands with this module.

    names, bands = list(names), as_set(srf)
    wanted = [wanted] if isinstance(wanted, str) else [str(name) for name in wanted]
    if isinstance(srf, SRF) and not srf.name and len(names) == 1:
        wanted = wanted or names
    known = _recorded(attrs or {}, names, bands)
    taken = set(known.values())
    for name in names:
        own = find_band(name, bands)
        # Of two bands that spell one SRF's name, only one that spells it exactly gets it.
        if own and own not in taken and name == find_band(own, names):
            known.setdefault(name, own)
    pairs = pair_bands(names, bands, wanted, labels=(label, "the SRF"), usual=known)
    return {name: bands[own] for name, own in pairs}
