"""Collocation of a sounder's granules with an imager's scenes, and the count of its outcomes."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.band_names import srf_names_attribute
from fdasrf.core.errors import InputError, warn
from fdasrf.core.result import Result
from fdasrf.core.spectra import Spectra
from fdasrf.intercal.band_choice import BandChoice
from fdasrf.intercal.criteria import CRITERIA, CollocationOptions
from fdasrf.intercal.footprints import Footprints, channels_for, footprint_diameter, with_spectra
from fdasrf.intercal.matching import Matcher, Matches, Matching
from fdasrf.intercal.producer import Producer
from fdasrf.intercal.scene import Scene

# In degrees. A satellite keeps its station within this, and local time then within 4 minutes.
_ONE_STATION = 1.0


@dataclass(frozen=True)
class Collocator:
    """The steps for each granule, as set by the options, the first granule and the first scene."""

    options: CollocationOptions
    matching: Matching
    channels: slice

    @classmethod
    def of(
        cls, spectra: Spectra, scene: Scene, options: CollocationOptions, producer: Producer
    ) -> Collocator:
        """Return the collocator for granules and scenes like these."""
        thresholds = options.thresholds(footprint_diameter(spectra, _sounder(spectra, options)))
        choice = BandChoice.of(scene, spectra.radiance_unit, options.srf, options.bands, producer)
        channels = channels_for(spectra, options.domain, choice.srfs.values())
        microns = units.convert_axis(spectra.axis[channels], spectra.unit, "um")
        sunlit = bool(microns.min() < units.THERMAL_FROM_UM)
        by_detector = bool(options.by_detector or options.detectors)
        matching = Matching(thresholds, choice, sunlit, by_detector, options.detectors)
        return cls(options, matching, channels)

    def footprints(self, spectra: Spectra) -> Footprints:
        """Return a granule's footprints."""
        criteria, bands = self.matching.criteria, self.matching.choice.srfs.values()
        keep = self.options.keep_flagged
        return Footprints.of(spectra, criteria, bands, self.channels, keep_flagged=keep)

    def matcher(self, spectra: Spectra) -> Matcher:
        """Return a granule's matcher, to which scenes are then added."""
        return Matcher(self.footprints(spectra), self.matching, _sounder(spectra, self.options))

    def pairs(self, matches: Matches, spectra: Spectra) -> xr.Dataset:
        """Return a granule's matches as collocations, with their spectra."""
        keep = self.options.keep_flagged
        return with_spectra(matches.dataset, spectra, self.channels, keep_flagged=keep)

    def recorded(self) -> dict[str, Any]:
        """Return the options as a file records them."""
        limits = {
            name: None if v == np.inf else v for name, v in vars(self.matching.criteria).items()
        }
        options = self.options.keywords() | limits
        del options["srf"]
        if isinstance(table := options["producer_coefficients"], str | PathLike):
            options["producer_coefficients"] = Path(table).name
        return options | {"producer_srf": self.options.producer_srf is not None}


def _sounder(spectra: Spectra, options: CollocationOptions) -> str:
    """Return the sounder's name, or "" if it is not known."""
    return str(options.sounder or spectra.coefficients.attrs.get("sounder", ""))


@dataclass(eq=False)
class CollocationCounts(Result):
    """How many footprints were matched, in each band, and how many each criterion removed."""

    collocator: Collocator
    removed: Counter[str] = field(default_factory=Counter)
    bands: Counter[str] = field(default_factory=Counter)
    granules: int = 0
    matched: int = 0
    collocations: int = 0
    stations: set[float | None] = field(default_factory=set)
    sounders: set[str] = field(default_factory=set)

    def add(self, matches: Matches) -> None:
        """Count one granule."""
        self.granules += 1
        self.removed.update(matches.removed)
        if matches.stations:
            found = matches.dataset
            valid = np.isfinite(found["band_radiance"].values).sum(axis=0)
            self.bands.update(dict(zip(found["band"].values.tolist(), valid.tolist(), strict=True)))
            self.matched += len(np.unique(found["spectrum_index"]))
            self.collocations += found.sizes["obs"]
            self.stations |= matches.stations
            self.sounders.add(matches.sounder)

    def no_matches(self) -> InputError:
        """Return the error that says why there are no collocations."""
        if not self.removed.total():
            return InputError("no collocations")
        return self.collocator.matching.criteria.no_matches(self.removed)

    def attrs(self) -> dict[str, Any]:
        """Return the collocations' attributes, and warn if they mix instruments."""
        matching, stations = self.collocator.matching, self.stations
        attrs = {f"criterion_{name}": value for name, value in vars(matching.criteria).items()}
        attrs |= {f"removed_{name}": self.removed[name] for name in CRITERIA}
        attrs |= srf_names_attribute(matching.choice.srf_names)
        if names := sorted(self.sounders - {""}):
            attrs["sounder"] = " and ".join(names)
        if len(names) > 1:
            cause = "the granules are from several sounders, which are pooled; collocate each alone"
            warn(cause, detail=", ".join(names))
        known = sorted(station for station in stations if station is not None)
        if known and len(known) == len(stations) and known[-1] - known[0] <= _ONE_STATION:
            attrs["sub_satellite_longitude"] = round(float(np.mean(known)), 2)
        elif known:
            warn(
                "the scenes are not all from one geostationary station, so local time cannot be "
                "derived; collocate each satellite's scenes alone",
                detail=", ".join(f"{station:g} degrees east" for station in (known[0], known[-1])),
            )
        return attrs

    def rows(self) -> list[dict[str, Any]]:
        """Return the footprints that each criterion removed, and those that it left."""
        removed = [self.removed[name] for name in CRITERIA]
        left = (self.matched + sum(removed) - np.cumsum(removed)).tolist()
        columns = zip(CRITERIA, removed, left, strict=True)
        return [{"criterion": name, "removed": n, "left": rest} for name, n, rest in columns]

    def to_json(self) -> dict[str, Any]:
        """Return the counts."""
        return {
            "footprints": self.matched + self.removed.total(),
            "removed": {name: self.removed[name] for name in CRITERIA},
            "collocations": self.collocations,
            "bands": dict(self.bands),
            "band_unit": self.collocator.matching.choice.unit,
        }

    def summary(self) -> str:
        """Return the `rows` and the totals as text."""
        counts = self.to_json()
        bands = ", ".join(f"{name} {count:,}" for name, count in self.bands.items())
        return (
            f"{super().summary()}\n"
            f"{self.collocations:,} collocations of {counts['footprints']:,} footprints.\n"
            f"By band, in {counts['band_unit']}: {bands}."
        )
