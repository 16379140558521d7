"""The Sun's spectrum E as a weight: a band's reflectance is ∫ρ·E·f / ∫E·f."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import EqualByValue, Floats, as_floats, frozen
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.spectra import Spectra, check_spectra, is_reflectance


@dataclass(frozen=True, eq=False, repr=False)
class Sunlight(EqualByValue):
    """A solar spectrum, as straight lines between its points.

    Attributes
    ----------
    nm, irradiance : ndarray
        Ascending wavelengths in `medium`, and the energy per nm there, on any scale.
    """

    name: str
    nm: Floats
    irradiance: Floats
    medium: str = "vacuum"
    sources: tuple[Path, ...] = ()

    def __call__(self, x: Floats, unit: str) -> Floats:
        """Return the irradiance per nm at axis values `x`."""
        return np.interp(units.convert_axis(x, unit, "nm"), self.nm, self.irradiance)

    def to(self, medium: str) -> Sunlight:
        """Return it on wavelengths in air or in vacuum."""
        if medium == self.medium:
            return self
        kept = self.nm >= 200
        nm = units.convert_medium(self.nm[kept], "nm", medium)
        return replace(self, nm=nm, irradiance=self.irradiance[kept], medium=medium)

    def __repr__(self) -> str:
        return f"{self.name} ({zlib.crc32(self.irradiance.tobytes()):08x})"


# "auto", "e490", None, a spectrum, or what `checked_solar` makes of one.
Solar = str | Spectra | Sunlight | None


# A job declares it as ``solar: Solar = option("auto", **SOLAR_OPTION)``.
SOLAR_OPTION: dict[str, Any] = {
    "help": "The solar spectrum that weights a band's reflectance: auto takes ASTM E-490 for "
    "spectra that are reflectance; e490, or a spectrum, weights them whatever they are called; "
    "none gives the plain mean.",
    "flag_type": Sunlight,
    "metavar": "auto|e490|none|SPECTRUM",
}


@cache
def astm_e490() -> Spectra:
    """Return the ASTM E-490-00a solar irradiance at 1 au, from the table in pyspectral."""
    table = resources.files("pyspectral") / "data" / "e490_00a.dat"
    microns, irradiance = np.loadtxt(table.read_text().splitlines(), unpack=True)
    return Spectra(frozen(irradiance), microns, unit="um", radiance_unit="W m-2 um-1")


@cache
def _default() -> Sunlight:
    return _of_spectrum(astm_e490(), "ASTM E-490")


def checked_solar(solar: Any) -> str | Sunlight | None:
    """Return the value of a ``solar`` option as "auto", a `Sunlight` or None."""
    if isinstance(solar, Path) or (isinstance(solar, str) and Path(solar).suffix):
        raise InputError("solar= takes a spectrum, not its file; open it with fdasrf.read_spectra")
    if isinstance(solar, str):
        word = check_choice("solar", solar, ("auto", "e490", "none"))
        return _default() if word == "e490" else None if word == "none" else word
    if solar is None or isinstance(solar, Sunlight):
        return solar
    spectrum = check_spectra(solar)
    return _of_spectrum(spectrum, spectrum.sources[0].name if spectrum.sources else "given")


def sunlight_for(spectra: Spectra, solar: Solar) -> Sunlight | None:
    """Return the weight that a ``solar`` option gives these spectra, in their medium; or None."""
    chosen = checked_solar(solar)
    if isinstance(chosen, str):
        known = is_reflectance(spectra)
        if known is None:
            warn(
                "the spectra are a ratio that has no name, so they are taken as reflectance and "
                "weighted by the Sun; give solar='e490' if they are, and solar='none' if not"
            )
        return None if known is False else _default().to(spectra.medium)
    if chosen is None:
        return None
    if units.find_spectral_unit(spectra.radiance_unit):
        raise InputError(
            f"spectra in {spectra.radiance_unit} hold the Sun's spectrum already; only "
            "reflectance is weighted, so leave solar= out"
        )
    wanted = units.convert_axis(spectra.grid.domain, spectra.unit, "nm")
    return _extended(chosen, wanted.min(), wanted.max()).to(spectra.medium)


def one_spectrum(spectra: Spectra, what: str, cure: str = "give one, or their mean") -> Floats:
    """Return the values of spectra that must be a single one."""
    count = spectra.radiance.size // len(spectra.axis)
    if count != 1:
        place = spectra.sources[0] if spectra.sources else f"the {what}"
        raise InputError(f"{place}: it holds {count} spectra, not one; {cure}")
    return as_floats(spectra.radiance.values, what).ravel()


def _of_spectrum(spectrum: Spectra, name: str) -> Sunlight:
    """Return a spectrum as energy per nm. Without a unit, it is per unit of its own axis."""
    values, stated = one_spectrum(spectrum, "solar spectrum"), spectrum.radiance_unit
    nm = units.convert_axis(spectrum.axis, spectrum.unit, "nm")
    density = units.find_spectral_unit(stated)
    values = values * np.abs(units.axis_slope(nm, "nm", density.per if density else spectrum.unit))
    values = values / nm if units.counts_photons(stated) else values
    valid = np.isfinite(values) & (values > 0)
    nm, first = np.unique(units.in_vacuum(nm, "nm", spectrum.medium)[valid], return_index=True)
    if len(nm) < 2:
        raise InputError("the solar spectrum has under two values above zero; check solar=")
    return Sunlight(name, nm, values[valid][first] / values[valid].max(), sources=spectrum.sources)


def _extended(sun: Sunlight, low: float, high: float) -> Sunlight:
    """Return a spectrum that reaches from `low` to `high` nm, with ASTM E-490 beyond its ends."""
    (first, last), usual = sun.nm[[0, -1]], _default()
    if sun.name == usual.name:
        return sun
    if first > high or last < low:
        raise InputError(
            f"the solar spectrum ({first:g} to {last:g} nm) misses the spectra; check its unit"
        )
    if first > low * 1.001 or last < high / 1.001:
        cause = "the spectra reach past the solar spectrum, which ASTM E-490 continues"
        warn(cause, detail=f"outside {first:g} to {last:g} nm")
    scale = np.trapezoid(sun.irradiance, sun.nm) / np.trapezoid(usual(sun.nm, "nm"), sun.nm)
    below, above, rest = usual.nm < first, usual.nm > last, scale * usual.irradiance
    nm = np.r_[usual.nm[below], sun.nm, usual.nm[above]]
    return replace(sun, nm=nm, irradiance=np.r_[rest[below], sun.irradiance, rest[above]])
