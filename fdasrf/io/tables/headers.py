"""What a column's header says: its name, its unit, and whether it is a spectral axis."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from fdasrf.core.units import find_axis_unit, find_spectral_unit, scaled_unit

LONGEST_LABEL = 300

_BRACKETED = re.compile(r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|\{(.*)\})")
_PLAIN_UNITS = re.compile(
    r"|-+|1|%|percent|a\.? ?u\.?|arb\.?( units?)?|rel\.?|relative|normali[sz]ed|fraction|none|n/?a"
    r"|dimensionless|unitless|units?|counts?|dn|[mu]?[vaws]|k|a/w|kg|[cm]m|deg|°c|ev|[gt]hz"
    r"|1\.0|(peak|max) ?= ?1|0 ?- ?1"
)
_WAVELENGTH = re.compile(
    r"\b(wave ?len(gth|ght)?s?|wl|wvl|wvln|wlen|wavel|lambda|lamda|λ|wellenl(ä|ae|a)nge"
    r"|longueur d onde|longitud de onda|lunghezza d onda)\b|波长|波長|^(wave?s?|lam)$"
)
_WAVENUMBER = re.compile(
    r"\b(wave ?num(ber)?s?|wn|wvn|wnum|waveno|wellenzahl|nombre d onde)\b|波数|^(nu|ν)$"
)
# Words for a property of the axis, such as its step or its uncertainty.
_DERIVED = re.compile(
    r"\b(fwhm|(band ?)?width|resolution|step|delta|δλ|uncertainty|unc|error|err|sigma|std|stdev|sd"
    r"|offset|shift|nominal|peak|unit)\b"
)
_MEDIA = {"air": "air", "vac": "vacuum", "vacuum": "vacuum"}
_UNIT_IN_TEXT = re.compile(
    r"(?<![^\W_])(c?m\W{0,3}[-−]1\}?|1/c?m|inverse[ _]cm|per[ _]cm|[^\W\d_]+)(?![^\W_])"
)


@dataclass(frozen=True)
class AxisLabel:
    """What a header says of a spectral axis.

    Attributes
    ----------
    quantity : str or None
        "wavelength" or "wavenumber", if named.
    unit : str or None
        "nm", "um" or "cm-1", once the values are multiplied by `scale`.
    unknown_unit : str
        What stands in the unit's place, if it is none that fdasrf knows.
    medium : str or None
        "air" or "vacuum", if named.
    rest : str
        The header's other words, such as a band's name.
    thermal : bool
        Whether the file calls its bands thermal, so that they are not in ångströms.
    """

    quantity: str | None = None
    unit: str | None = None
    scale: float = 1.0
    unknown_unit: str = ""
    medium: str | None = None
    rest: str = ""
    thermal: bool = False


def normal(text: str) -> str:
    """Return a label in plain characters, on one line, and cut to `LONGEST_LABEL`."""
    # UTF-8 that was once taken for Latin-1 has "Âµ" for the micro sign.
    return " ".join(unicodedata.normalize("NFKC", text[:LONGEST_LABEL].replace("Âµ", "µ")).split())


@lru_cache(maxsize=4096)
def words_of(text: str) -> str:
    """Return a label's words and numbers in lower case, separated by spaces."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", normal(text))
    return " ".join(re.findall(r"[^\W\d_]+|\d+", spaced.lower()))


@lru_cache(maxsize=4096)
def split_label(label: str) -> tuple[str, str]:
    """Return the name and the unit in a header.

    >>> split_label("Wavelength [nm]"), split_label("radiance (W/(m2 sr um))")
    (('Wavelength', 'nm'), ('radiance', 'W/(m2 sr um)'))
    >>> split_label("wavelength_um")
    ('wavelength', 'um')
    """
    label = normal(label)
    if match := _BRACKETED.fullmatch(label):
        if label.endswith("]"):
            name, _, unit = label[:-1].rpartition("[")
            return name.strip(" _"), unit.strip()
        return match[1].strip(" _"), next(filter(None, match.groups()[1:]), "").strip()
    match = re.fullmatch(r"(.*?[^\W\d_]\.?)(?: in |[ _/,]+|(?=%))(\S+)", label)
    if match and (match[2] == "%" or find_axis_unit(match[2])):
        return match[1], match[2]
    return label, ""


def is_unit(text: str) -> bool:
    """Tell whether a cell could stand in a row of units."""
    plain = normal(text)
    if plain[:1] + plain[-1:] in ("()", "[]"):
        return True
    if _WAVENUMBER.search(plain.lower()):
        return False
    return bool(
        _PLAIN_UNITS.fullmatch(plain.lower()) or scaled_unit(plain) or find_spectral_unit(plain)
    )


@lru_cache(maxsize=4096)
def axis_label(label: str) -> AxisLabel | None:
    """Return what a header says of a spectral axis; None if it does not name one.

    >>> label = axis_label("Air wavelength (Å)")
    >>> label.unit, label.scale, label.medium
    ('nm', 0.1, 'air')
    """
    label = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", normal(label))
    words = words_of(label)
    name, bracket = split_label(label)
    names = words, words_of(name)
    quantity = None
    for known, form in ("wavelength", _WAVELENGTH), ("wavenumber", _WAVENUMBER):
        if any(form.search(text) for text in names):
            quantity = quantity or known
    found, rest = None, label
    for match in _UNIT_IN_TEXT.finditer(label.lower()):
        before = label[: match.start()]
        # "865 nm" names a band, "W/m2/nm" is another quantity, and a lone "m" may be anything.
        of_value = not quantity and re.search(r"\d ?$|/\S*/ ?$", before)
        unit = None if _WAVENUMBER.search(match[1]) or of_value else scaled_unit(match[1])
        if unit and (
            unit[1] == 1 or (quantity and match[1] in (bracket.lower(), words.split()[-1]))
        ):
            found, rest = unit, before + label[match.end() :]
    if _DERIVED.search(words) or not (quantity or (found and scaled_unit(bracket or label))):
        return None
    if quantity and not found and bracket in ("A", "a"):
        found = "nm", 0.1
    medium = medium_in(label)
    parts = [part for part in re.split(r"[\s_/,()\[\]{}]+", rest) if part]
    rest = " ".join(part for part in parts if not _is_axis_word(part))
    unknown = bracket if not found and not medium and not re.search(r"\d$", bracket) else ""
    if not found and re.search(r"\b(mm|cm|m|ev|[gt]hz)\b", words):
        unknown = bracket or rest
    if quantity == "wavenumber" and not found and not unknown:
        found = "cm-1", 1.0
    unit_name, scale = found or (None, 1.0)
    return AxisLabel(quantity, unit_name, scale, unknown, medium, rest)


def medium_in(text: str) -> str | None:
    """Return "air" or "vacuum", whichever an axis's header or name has first."""
    return next(filter(None, map(_MEDIA.get, words_of(text).split())), None)


def _is_axis_word(part: str) -> bool:
    word = part.lower()
    return bool(
        _WAVELENGTH.fullmatch(word)
        or _WAVENUMBER.fullmatch(word)
        or word in ("in", "length", "number", *_MEDIA)
    )
