"""What a band's values are, and their conversion to the sounder's radiance unit."""

from __future__ import annotations

from functools import lru_cache

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.srf import SRF
from fdasrf.radiometry.design import quadrature
from fdasrf.radiometry.planck import band_planck, peaks_in_thermal


def is_thermal(srf: SRF, radiance_unit: str) -> bool:
    """Tell whether a band's values in this unit have a meaningful brightness temperature."""
    unit = units.find_spectral_unit(radiance_unit)
    return bool(unit and unit.is_radiance and peaks_in_thermal(srf))


def needs_srf(unit: str, target: str) -> bool:
    """Tell whether values in `unit` can be put in the unit `target` only with the band's SRF."""
    own, other = units.find_spectral_unit(unit), units.find_spectral_unit(target)
    if other is None or not other.is_radiance:
        return False
    return units.is_temperature(unit) or bool(own and (own.per == "cm-1") != (other.per == "cm-1"))


def can_convert(unit: str, target: str) -> bool:
    """Tell whether `to_unit` can convert, given the SRF."""
    own, other = units.find_spectral_unit(unit), units.find_spectral_unit(target)
    alike = bool(own and other and own.is_radiance == other.is_radiance)
    alike = alike or bool(units.ratio_size(unit) and units.ratio_size(target))
    return unit == target or alike or (units.is_temperature(unit) and needs_srf(unit, target))


def to_unit(values: Floats, unit: str, target: str, srf: SRF | None) -> Floats:
    """Convert band radiances, brightness temperatures or reflectances to the unit `target`."""
    if unit == target:
        return values
    if not can_convert(unit, target):
        raise InputError(
            f"its unit {unit!r} cannot be converted to the spectra's {target!r}; calibrate it to "
            "radiance or brightness temperature, or correct the units attribute"
        )
    if (size := units.ratio_size(unit)) and (wanted := units.ratio_size(target)):
        return values * (size / wanted)
    if srf is not None and units.is_temperature(unit):
        return band_planck(srf, target).radiance(values)
    own, other = units.find_spectral_unit(unit), units.find_spectral_unit(target)
    assert own and other
    if srf is not None:
        return (
            values * own.scale / other.scale * band_area(srf, own.per) / band_area(srf, other.per)
        )
    assert not needs_srf(unit, target)
    return values * float(own.factor_to(other, 1.0, own.per))


@lru_cache(maxsize=256)
def band_area(srf: SRF, measure: str) -> float:
    """Return ∫f over an axis. ∫L·f is the same on every axis, so a band mean scales as 1/∫f."""
    factor, reciprocal = units.conversion(srf.unit, measure)
    if not reciprocal and measure != srf.unit:
        return factor * band_area(srf, srf.unit)
    x, weight = quadrature(srf.basis, srf.unit, measure)
    return float(weight @ srf.expansion(x))
