"""Which of an imager's bands are collocated, with which SRFs, and in which unit."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints
from fdasrf.core.band_names import find_band, paired_srfs
from fdasrf.core.errors import InputError, located, warn
from fdasrf.core.mapping import NamedMapping, listed
from fdasrf.core.metrics import peak_position
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.intercal.producer import Producer
from fdasrf.intercal.scene import Scene
from fdasrf.radiometry.band_units import can_convert, needs_srf, to_unit


@dataclass(frozen=True)
class BandChoice:
    """The bands, each with its SRF if there is one, and the unit that they are all put in.

    `srf_names` holds the name of each band's SRF, where that is known.
    """

    srfs: Mapping[str, SRF | None]
    srf_names: Mapping[str, str]
    unit: str
    producer: Producer

    @classmethod
    def of(
        cls,
        scene: Scene,
        sounder_unit: str,
        srf: SRF | SRFSet | None,
        wanted: Sequence[str],
        producer: Producer,
    ) -> BandChoice:
        """Choose among a scene's bands: those `wanted`, or that have an SRF, or are comparable."""
        stated = {name: _unit(scene, name, sounder_unit) for name in scene.bands}
        srfs: Mapping[str, SRF | None]
        if srf is not None:
            srfs = paired = paired_srfs(stated, srf, wanted, "the scene")
            names = {name: band.name for name, band in paired.items()}
        else:
            names = dict(_named(request, stated) for request in wanted)
            comparable = (name for name, unit in stated.items() if can_convert(unit, sounder_unit))
            srfs = dict.fromkeys(names or comparable)
        if not srfs or not all(can_convert(stated[name], sounder_unit) for name in srfs):
            found = listed(f"{name} ({stated[name] or 'no unit'})" for name in srfs or stated)
            raise InputError(
                f"the scene's {found} cannot be compared with spectra in "
                f"{sounder_unit or 'no unit'}; calibrate it to radiance or brightness temperature, "
                "and give each its units attribute"
            )
        if producer and "K" not in (stated[name] for name in srfs):
            raise InputError(
                "no band holds brightness temperatures; leave out producer_srf= and "
                "producer_coefficients="
            )
        choice = cls(srfs, names, sounder_unit, producer)
        # Without SRFs, radiances per wavelength cannot be put per wavenumber, and keep their unit.
        own = (choice._radiance(scene, name, np.empty(0))[1] for name in srfs if srf is None)
        unit = next((unit for unit in own if needs_srf(unit, sounder_unit)), sounder_unit)
        return replace(choice, unit=unit)

    def check(self, scene: Scene) -> None:
        """Refuse a scene that lacks a band, or has one in a unit that cannot be converted."""
        for name, srf in self.srfs.items():
            if name not in scene.bands:
                raise InputError(f"it has no band {name}, only {listed(scene.bands)}")
            own = self._radiance(scene, name, np.empty(0))[1]
            if not can_convert(own, self.unit) or (srf is None and needs_srf(own, self.unit)):
                raise InputError(
                    f"band {name} is in {own or 'no unit'}, but must be put in {self.unit}; give "
                    "srf=, or bands in one unit"
                )
            if srf is not None:
                _warn_of_another_band(scene, name, srf)

    def values(self, scene: Scene, name: str, pixels: Ints) -> Floats:
        """Return a band at some pixels, in `unit`."""
        values, own = self._radiance(scene, name, scene.band_at(name, pixels))
        with located(f"band {name}"):
            return to_unit(values, own, self.unit, self.srfs[name])

    def _radiance(self, scene: Scene, name: str, values: Floats) -> tuple[Floats, str]:
        """Return a band's values and their unit, with brightness temperatures as radiances."""
        if (own := _unit(scene, name, self.unit)) != "K":
            return values, own
        with located(f"band {name}"):
            return self.producer.radiance(scene, name, self.srfs[name], values, self.unit)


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
