"""Which of an imager's bands are collocated, with which SRFs, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.band_names import find_band, paired_srfs
from fdasrf.core.errors import InputError, located, warn
from fdasrf.core.mapping import NamedMapping, listed
from fdasrf.core.metrics import band_limits, peak_position
from fdasrf.core.spectra import Spectra, is_reflectance
from fdasrf.core.srf import SRF
from fdasrf.intercal.criteria import CollocationOptions
from fdasrf.intercal.producer import Producer
from fdasrf.intercal.scene import Scene
from fdasrf.intercal.scene_flags import flag_names, flagged
from fdasrf.intercal.scene_reflectance import Illumination, converted, holds_reflectance, own_factor
from fdasrf.radiometry.band_units import can_convert, needs_srf, to_unit
from fdasrf.radiometry.planck import peaks_in_thermal


@dataclass(frozen=True)
class BandChoice:
    """The bands, each with its SRF if there is one, and the unit that they are all put in.

    `srf_names` holds the name of each band's SRF, where that is known. `reflectance` says that the
    unit is one of reflectance.
    """

    srfs: Mapping[str, SRF | None]
    srf_names: Mapping[str, str]
    unit: str
    reflectance: bool
    producer: Producer
    options: CollocationOptions

    @classmethod
    def of(
        cls, scene: Scene, spectra: Spectra, options: CollocationOptions, producer: Producer
    ) -> BandChoice:
        """Choose a scene's bands: those asked for, or in the spectra's range, or comparable."""
        target = spectra.radiance_unit
        reflectance = bool(units.ratio_size(target)) and is_reflectance(spectra) is not False
        choice = cls({}, {}, target, reflectance, producer, options)
        stated = {n: _unit(scene, n, target) for n in scene.bands if n not in options.covariates}
        wanted = [_as_numbered(request, scene) for request in options.bands]
        srfs: Mapping[str, SRF | None]
        if options.srf is not None:
            paired = paired_srfs(stated, options.srf, wanted, "the scene")
            seen = {
                name: band for name, band in paired.items() if wanted or _overlaps(band, spectra)
            }
            srfs = paired = seen or paired
            names = {name: band.name for name, band in paired.items()}
        else:
            names = dict(_named(request, stated) for request in wanted)
            srfs = dict.fromkeys(names or (n for n in stated if choice._comparable(scene, n, None)))
        unlike = [name for name, srf in srfs.items() if not choice._comparable(scene, name, srf)]
        if unlike or not srfs:
            found = listed(f"{name} ({stated[name] or 'no unit'})" for name in unlike or stated)
            raise InputError(
                f"the scene's bands ({found}) cannot be compared with spectra in "
                f"{target or 'no unit'}; calibrate them to radiance, reflectance or brightness "
                "temperature, as satpy does, and give each its units attribute. Between radiance "
                "and reflectance, give srf="
            )
        if producer and "K" not in (stated[name] for name in srfs):
            raise InputError(
                "no band holds brightness temperatures; leave out producer_srf= and "
                "producer_coefficients="
            )
        choice = replace(choice, srfs=srfs, srf_names=names)
        # Without SRFs, radiances per wavelength cannot be put per wavenumber, and keep their unit.
        own = (choice._own_unit(scene, name) for name in srfs if options.srf is None)
        return replace(choice, unit=next((unit for unit in own if needs_srf(unit, target)), target))

    def _by_sunlight(self, scene: Scene, name: str, srf: SRF | None) -> bool:
        """Tell whether a band or the spectra are reflectance, and the one can become the other."""
        has_sun = bool(own_factor(scene)) if srf is None else not peaks_in_thermal(srf)
        if holds_reflectance(scene, name, expected=self.reflectance or srf is not None):
            return self.reflectance or (has_sun and _is_radiance(self.unit))
        return self.reflectance and has_sun and _is_radiance(scene.unit(name))

    def _comparable(self, scene: Scene, name: str, srf: SRF | None) -> bool:
        own = _unit(scene, name, self.unit)
        return self._by_sunlight(scene, name, srf) or can_convert(own, self.unit)

    def _own_unit(self, scene: Scene, name: str) -> str:
        """Return the unit that a band is in once it is the spectra's quantity."""
        if self._by_sunlight(scene, name, self.srfs[name]):
            return self.unit if self.reflectance else units.PER_WAVELENGTH_UNIT
        return self._radiance(scene, name, np.empty(0))[1]

    def check(self, scene: Scene) -> None:
        """Refuse a scene that lacks a band, or has one in a unit that cannot be converted."""
        for name, srf in self.srfs.items():
            if name not in scene.bands:
                raise InputError(f"it has no band {name}, only {listed(scene.bands)}")
            own = self._own_unit(scene, name)
            if not can_convert(own, self.unit) or (srf is None and needs_srf(own, self.unit)):
                raise InputError(
                    f"band {name} is in {own or 'no unit'}, but must be put in {self.unit}; give "
                    "srf=, or bands in one unit"
                )
            flag_names(scene, name, self.options.imager_flags)
            if srf is not None:
                _warn_of_another_band(scene, name, srf)

    def values(self, scene: Scene, name: str, sun: Illumination) -> Floats:
        """Return a band at the pixels of `sun`, in `unit`, with NaN where it is flagged."""
        values, srf = scene.band_at(name, sun.pixels), self.srfs[name]
        values[flagged(scene, name, sun.pixels, self.options.imager_flags)] = np.nan
        if self._by_sunlight(scene, name, srf):
            with located(f"band {name}"):
                return converted(values, name, srf, self.unit, sun, self.options.solar)
        values, own = self._radiance(scene, name, values)
        with located(f"band {name}"):
            return to_unit(values, own, self.unit, srf)

    def _radiance(self, scene: Scene, name: str, values: Floats) -> tuple[Floats, str]:
        """Return a band's values and their unit, with brightness temperatures as radiances."""
        if (own := _unit(scene, name, self.unit)) != "K":
            return values, own
        with located(f"band {name}"):
            return self.producer.radiance(scene, name, self.srfs[name], values, self.unit)


def _overlaps(srf: SRF, spectra: Spectra) -> bool:
    ends = units.convert_axis(band_limits(srf.expansion), srf.unit, spectra.unit)
    return bool(ends.min() < spectra.grid.domain[1] and ends.max() > spectra.grid.domain[0])


def _is_radiance(unit: str) -> bool:
    return can_convert(unit, units.PER_WAVELENGTH_UNIT) and not units.is_temperature(unit)


def _as_numbered(request: str, scene: Scene) -> str:
    """Return a request for a lone band by its variable's name, such as CMI, under the band's."""
    name, sign, own = request.partition("=")
    variable = scene.variables.get(name.strip())
    return next((band for band, v in scene.bands.items() if v is variable), name) + sign + own


def _unit(scene: Scene, band: str, sounder_unit: str) -> str:
    """Return a band's unit; if it states none, the spectra's, provided that that is arbitrary."""
    return scene.unit(band) or ("" if units.find_spectral_unit(sounder_unit) else sounder_unit)


def _warn_of_another_band(scene: Scene, name: str, srf: SRF) -> None:
    """Warn if an SRF lies far from the least, central and greatest wavelength that satpy states."""
    text = str(scene.bands[name].attrs.get("wavelength"))
    stated = [float(number) for number in re.findall(r"(?<![\w.])\d+\.?\d*", text)]
    if len(stated) == 3 and "nm" not in text:
        peak = units.convert_axis(peak_position(srf.expansion), srf.unit, "um")
        if not 0.95 * min(stated) <= peak <= 1.05 * max(stated):
            warn(
                "its SRF lies at another wavelength than the scene states; pair them with bands=",
                band=name,
                detail=f"SRF {srf.name} at {peak:.4g} um, for {sorted(stated)[1]:g} um",
            )


def _named(request: str, bands: Mapping[str, object]) -> tuple[str, str]:
    """Return the scene's band that "NAME" or "NAME=SRF" asks for, and the name of its SRF."""
    name, _, own = (request, "", "") if request in bands else request.partition("=")
    names = NamedMapping({band: band for band in bands}, "imager band")
    name = find_band(name.strip(), bands) or names[name]
    return name, own.strip() or name
