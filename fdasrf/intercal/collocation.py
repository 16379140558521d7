"""The outcome of a collocation: its counts, and the attributes of its file."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fdasrf.core.band_names import srf_names_attribute
from fdasrf.core.errors import InputError, warn
from fdasrf.core.result import Result
from fdasrf.intercal.criteria import CRITERIA
from fdasrf.intercal.matching import Collocator, Matches

# In degrees. A satellite keeps its station within this, and local time then within 4 minutes.
_ONE_STATION = 1.0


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
        """Return the error that names the criterion which removed the last footprints."""
        if not (failed := [name for name in CRITERIA if self.removed[name]]):
            return InputError("no collocations")
        counts = ", ".join(f"{name} {self.removed[name]:,}" for name in failed)
        # Time is tested both before and after distance, so the larger count names the cause.
        last = failed[-1] if failed[-1] != "distance" else max(failed, key=self.removed.__getitem__)
        fault, cure = CRITERIA[last]
        return InputError(
            f"no collocations: the {last} criterion left none, as each footprint "
            f"{fault.format(**vars(self.collocator.criteria))} (removed: {counts}); {cure}"
        )

    def attrs(self) -> dict[str, Any]:
        """Return the collocations' attributes, and warn if they mix instruments."""
        collocator, stations = self.collocator, self.stations
        attrs = {f"criterion_{name}": value for name, value in vars(collocator.criteria).items()}
        attrs |= {f"removed_{name}": self.removed[name] for name in CRITERIA}
        attrs |= srf_names_attribute(collocator.choice.srf_names)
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
            "band_unit": self.collocator.choice.unit,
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
