"""Units of a spectral axis and of spectral radiance; air and vacuum; Planck's law."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats, as_floats, magnitude, quantity_unit, stated_unit
from fdasrf.core.errors import InputError, warn

MEDIA = ("vacuum", "air")
RESPONSE_KINDS = ("energy", "photon")
DEFAULT_RADIANCE_UNIT = "mW m-2 sr-1 (cm-1)-1"
PER_WAVELENGTH_UNIT = "W m-2 sr-1 um-1"
# At shorter wavelengths reflected sunlight outweighs the Earth's own emission.
THERMAL_FROM_UM = 3.0
# The radiation constants 2hc² and hc/k, for wavenumbers in cm⁻¹: in W m⁻² sr⁻¹ cm⁴ and K cm.
# The SI defines h, c and k exactly.
_H, _C, _K = 6.62607015e-34, 299792458.0, 1.380649e-23
C1, C2 = 2 * _H * _C**2 * 1e8, _H * _C / _K * 100

_NANOMETRES = {"angstrom": 0.1, "nm": 1.0, "um": 1000.0}
_SPELLINGS = {
    "nm": r"nm|nanomet(er|re)s?",
    "um": r"um|mum|microns?|micromet(er|re)s?",
    "cm-1": r"cm-1|1?/cm|(inverse|reciprocal|per)(cm|centimet(er|re)s?)|wavenumbers?|kaysers?",
    "angstrom": r"å|aa|[aå]ngstr(o|ö|oe)ms?",
    "m": r"m|met(er|re)s?",
    "m-1": r"m-1|1?/m|(inverse|reciprocal|per)(m|met(er|re)s?)",
}
# An input's axis in these units is converted on entry: to which unit, and by what factor.
_CONVERTED = {"angstrom": ("nm", 0.1), "m": ("um", 1e6), "m-1": ("cm-1", 0.01)}
_AXIS_UNITS = ("nm", "um", "angstrom", "cm-1")
_CHOICES = "'nm', 'um', 'angstrom' or 'cm-1'"
# "e" and "a" stand for erg per second and ångström.
_PREFIXES = {"": 1, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "e": 1e-7, "n": 1e-9, "a": 1e-10}
# Units of a ratio, such as reflectance, and their sizes.
_RATIOS = {
    r"(reflectance\W*)?(%|per ?cent(age)?)\W*(reflectance)?": 0.01,
    r"1(\.0*)?|fraction|dimensionless|unitless|reflectance": 1.0,
}
# Rewritten in this order, to leave only prefixes, "w", "m", "sr" and powers.
_WORDS = (
    (r"^ru$", "mw m-2 sr-1 cm"), (r"^microflicks?$", "uw cm-2 sr-1 um-1"),
    (r"milli", "m"), (r"microns?", "um"), (r"micro", "u"), (r"nano", "n"), (r"centi", "c"),
    (r"watts?", "w"), (r"met(er|re)s?", "m"), (r"steradians?|ster\b|str\b", "sr"),
    (r"wavenumbers?", "cm-1"), (r"\bper\b", "/"), (r"\b(angstroms?|å|a)\b", "am"),
    (r"\bergs? / \((.*)\bs\b", r"ew / (\1"),
    (r"\bergs?(\s*/\s*s| s-1)\b", "ew"), (r"\bsq\.? ?(c?m)\b", r"\g<1>2"),
    (r"w(?=c?m-?2)", "w "), (r"(?<![-\d])1/(c?m)\b", r"\1-1"), (r"\(\s*(c?m)-1\s*\)-1", r" \1 "),
)  # fmt: skip


def _plain(text: str) -> str:
    """Spell superscripts, micro signs and powers in lower-case ASCII."""
    text = unicodedata.normalize("NFKC", text).lower().replace("μ", "u").replace("−", "-")
    return re.sub(r"\*\*|[\^{}$]", "", text)


def _find_input_unit(text: object) -> str | None:
    plain = re.sub(r"[\s_()\[\]]", "", _plain(str(text)))
    return next((unit for unit, form in _SPELLINGS.items() if re.fullmatch(form, plain)), None)


def find_axis_unit(text: object) -> str | None:
    """Return "nm", "um", "angstrom" or "cm-1" if `text` is a spelling of one, else None."""
    unit = _find_input_unit(text)
    return unit if unit in _AXIS_UNITS else None


def scaled_unit(text: object) -> tuple[str, float] | None:
    """Return the unit in which an input's axis is kept, and the factor to it; None if unknown."""
    unit = _find_input_unit(text)
    return None if unit is None else _CONVERTED.get(unit, (unit, 1.0))


def input_unit(text: object) -> str:
    """Return the one spelling of a unit that the user gives for an input's axis.

    >>> input_unit("Å"), input_unit("metres"), input_unit("microns")
    ('angstrom', 'm', 'um')
    """
    if text is None:
        raise InputError(f"the axis has no unit; give unit= as {_CHOICES}")
    unit = "angstrom" if str(text) == "A" else _find_input_unit(text)
    if unit is None:
        raise InputError(f"unknown axis unit {text!r}; use {_CHOICES}")
    return unit


def rescaled(values: Floats, factor: float) -> Floats:
    """Return `values` times a power of ten."""
    # Dividing by 1000 gives the nearest float to 0.412 from 412; multiplying by 0.001 may not.
    return values * factor if factor >= 1 else values / round(1 / factor)


def standard_axis(x: ArrayLike, unit: object) -> tuple[Floats, str]:
    """Return an input's axis in nm, um or cm-1, and which of them it is.

    >>> standard_axis([4123], "Å")
    (array([412.3]), 'nm')
    """
    name = input_unit(unit)
    standard, factor = _CONVERTED.get(name, (name, 1.0))
    return rescaled(as_floats(x, "the axis"), factor), standard


def axis_with_unit(axis: ArrayLike, unit: object) -> tuple[Floats, str]:
    """Return `standard_axis` for a unit that is given, or that the axis itself carries."""
    stated = stated_unit(axis)
    chosen = stated if unit is None or str(unit) == "" else unit
    # A label that is no unit of ours may be overridden, but a quantity's unit may not.
    own = input_unit(stated) if quantity_unit(axis) else _find_input_unit(stated)
    if own not in (None, input_unit(chosen)):
        raise InputError(
            f"unit={unit!r} contradicts the axis's own unit, {stated!r}; leave unit out, or "
            "correct the axis"
        )
    return standard_axis(magnitude(axis), chosen)


def axis_unit(text: object) -> str:
    """Return the standard spelling of an axis unit.

    >>> axis_unit("µm"), axis_unit("1/cm"), axis_unit("Nanometres")
    ('um', 'cm-1', 'nm')
    """
    unit = input_unit(text)
    if unit not in _AXIS_UNITS:
        raise InputError(f"only an input can be in {unit}; here, use {_CHOICES}")
    return unit


def is_temperature(text: object) -> bool:
    """Tell whether a unit is the kelvin."""
    return re.fullmatch(r"(deg(rees?)?[ _]?)?k(elvins?)?", _plain(str(text)).strip()) is not None


def ratio_size(text: object) -> float | None:
    """Return 1 for the unit of a fraction, 0.01 for percent, and None for any other."""
    spelling = str(text).strip().lower()
    return next((size for form, size in _RATIOS.items() if re.fullmatch(form, spelling)), None)


def counts_photons(text: object) -> bool:
    """Tell whether a spectrum's unit counts photons, and not energy."""
    return re.search(r"photon|quanta|einstein|mol\b|\bph\b", _plain(str(text))) is not None


def axis_name(unit: str) -> str:
    """Return the quantity that an axis unit measures: "wavenumber" or "wavelength"."""
    return "wavenumber" if unit == "cm-1" else "wavelength"


def conversion(source: str, target: str) -> tuple[float, bool]:
    """Return (k, reciprocal): the target axis is k/x if `reciprocal`, else k·x."""
    if source == target:
        return 1.0, False
    if "cm-1" in (source, target):
        return 1e7 / _NANOMETRES[target if source == "cm-1" else source], True
    return _NANOMETRES[source] / _NANOMETRES[target], False


def convert_axis(x: ArrayLike, source: str, target: str) -> Floats:
    """Convert axis values between two standard units."""
    values = as_floats(x, "axis values")
    factor, reciprocal = conversion(source, target)
    if reciprocal:
        with np.errstate(divide="ignore"):
            return factor / values
    return rescaled(values, factor)


def axis_slope(x: ArrayLike, source: str, target: str) -> Floats:
    """Return the signed derivative of the target axis by the source axis, at `x`."""
    values = as_floats(x, "axis values")
    factor, reciprocal = conversion(source, target)
    return -factor / values**2 if reciprocal else np.full(values.shape, factor)


def convert_medium(x: ArrayLike, unit: str, target: str) -> Floats:
    """Convert axis values from the other medium to `target`, "air" or "vacuum".

    Air is dry, at 15 °C and 101,325 Pa, with 450 ppm of CO₂: equation 1 of Ciddor (1996),
    Applied Optics 35, 1566.
    """
    nanometres = convert_axis(x, unit, "nm")
    if np.any(nanometres < 199.0):
        raise InputError("air wavelengths are not defined below 200 nm; trim the SRF first")

    def index(vacuum: Floats) -> Floats:
        square = (1000.0 / vacuum) ** 2
        return 1 + 0.05792105 / (238.0185 - square) + 0.00167917 / (57.362 - square)

    if target == "air":
        return convert_axis(nanometres / index(nanometres), "nm", unit)
    vacuum = nanometres
    for _ in range(4):
        vacuum = nanometres * index(vacuum)
    return convert_axis(vacuum, "nm", unit)


def in_vacuum(x: Floats, unit: str, medium: str | None) -> Floats:
    """Return the vacuum values of an axis that is in `medium`, as Planck's law needs them."""
    return convert_medium(x, unit, "vacuum") if medium == "air" else x


@dataclass(frozen=True)
class SpectralUnit:
    """A unit of spectral radiance or irradiance: `scale` W m⁻² [sr⁻¹] per `per`."""

    scale: float
    per: str
    is_radiance: bool

    def factor_to(self, other: SpectralUnit, x: ArrayLike, unit: str) -> Floats:
        """Return what turns values at `x` (in `unit`) into `other`, Jacobian included."""
        slope = axis_slope(convert_axis(x, unit, other.per), other.per, self.per)
        return self.scale / other.scale * np.abs(slope)


def find_spectral_unit(text: object) -> SpectralUnit | None:
    """Parse a unit of spectral radiance or irradiance; None if `text` is neither.

    A bare "cm-1" among the factors is read as "per wavenumber", which is what files mean by it.
    A bare "m-1" could be per wavelength or per wavenumber, and is not accepted.
    """
    return _parsed_unit(str(text))


@lru_cache(maxsize=256)
def _parsed_unit(text: str) -> SpectralUnit | None:
    plain = _plain(text).strip()
    for word, symbol in _WORDS:
        plain = re.sub(word, symbol, plain)
    factors = _factors(plain)
    if factors is None:
        return None
    power = [_PREFIXES[p] for p, base, e in factors if base == "w" and e == 1]
    area = [_PREFIXES[p] for p, base, e in factors if base == "m" and e == -2]
    solid_angle = [p for p, base, e in factors if base == "sr" and abs(e) == 1 and not p]
    interval = [(p, e) for p, base, e in factors if base == "m" and abs(e) == 1]
    if not len(power) == len(area) == len(interval) == 1 or len(solid_angle) > 1:
        return None
    if len(factors) != 3 + len(solid_angle):
        return None
    scale = power[0] / area[0] ** 2
    prefix, exponent = interval[0]
    # Files mix slashes and negative powers, so the sign of a power of nm or sr is ignored.
    if prefix in ("u", "n", "a"):
        per = "um" if prefix == "u" else "nm"
        return SpectralUnit(scale * (10 if prefix == "a" else 1), per, bool(solid_angle))
    if prefix == "c" or (prefix == "" and exponent == 1):
        return SpectralUnit(scale * (1 if prefix else 100), "cm-1", bool(solid_angle))
    return None


def _factors(plain: str) -> list[tuple[str, str, int]] | None:
    """Split a unit into (prefix, base, exponent); None if it has other words."""
    plain = re.sub(r"-(?=[a-z])", " ", plain)
    # "(m2 sr um)-1" is "/ m2 sr um".
    plain = re.sub(r"\(([^()]*)\)-1", r"/ \1", plain)
    factors, below = [], False
    for token in re.findall(r"/|[a-z]+-?\d?|[^\s().*·\[\]]", plain):
        if token == "/":
            below = True
            continue
        match = re.fullmatch(r"([kcmunea]?)(w|m|sr)(-?\d)?", token)
        if match is None:
            return None
        exponent = int(match[3] or 1)
        factors.append((match[1], match[2], -exponent if below else exponent))
    return factors


def radiance_unit(text: object) -> SpectralUnit:
    """Parse a unit of spectral radiance, or refuse it."""
    unit = find_spectral_unit(text)
    if unit is None or not unit.is_radiance:
        raise InputError(
            f"the unit {text!r} is not a spectral radiance; give the radiance unit with "
            f"radiance_unit=, such as '{DEFAULT_RADIANCE_UNIT}' or '{PER_WAVELENGTH_UNIT}'"
        )
    return unit


def chosen_radiance_unit(values: Any, given: object) -> str | None:
    """Return the unit that is given, or else the one that the values carry.

    A unit that contradicts a ``units`` attribute is used, with a warning. One that contradicts a
    quantity's own is refused.
    """
    stated = stated_unit(values)
    if not (given and stated) or str(given) == stated:
        return str(given or stated or "") or None
    own, other = find_spectral_unit(stated), find_spectral_unit(given)
    if own and other and own.is_radiance == other.is_radiance:
        reciprocal = conversion(own.per, other.per)[1]
        differ = reciprocal or not np.isclose(own.factor_to(other, 1.0, own.per), 1)
    elif is_temperature(stated):
        differ = not is_temperature(given)
    else:
        differ = bool(own or quantity_unit(values))
    if differ and quantity_unit(values):
        raise InputError(
            f"radiance_unit={given!r} contradicts the quantity's own unit, {stated!r}; convert "
            "the quantity, or leave the option out"
        )
    if differ:
        warn(
            f"radiance_unit={given!r} is used, but the values' own units attribute says "
            f"{stated!r}, and nothing is converted; leave the option out, or correct the attribute"
        )
    return str(given)


def _from_si(text: str, x: ArrayLike, unit: str) -> Floats:
    """Return the factor, at `x`, from W m⁻² sr⁻¹ (cm⁻¹)⁻¹ to another unit of radiance."""
    return SpectralUnit(1.0, "cm-1", is_radiance=True).factor_to(radiance_unit(text), x, unit)


def planck(
    x: ArrayLike,
    temperature: ArrayLike,
    *,
    unit: str = "cm-1",
    radiance_unit: str = DEFAULT_RADIANCE_UNIT,
) -> Floats:
    """Return a black body's spectral radiance at vacuum axis values `x`; arguments broadcast.

    >>> round(float(planck(1000.0, 300.0)), 2)
    99.24
    """
    wavenumber, kelvin = convert_axis(x, unit, "cm-1"), as_floats(temperature, "the temperature")
    factor = _from_si(radiance_unit, x, unit)
    with np.errstate(over="ignore"):
        return factor * C1 * wavenumber**3 / np.expm1(C2 * wavenumber / kelvin)
