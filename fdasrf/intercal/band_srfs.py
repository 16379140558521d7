"""The SRFs that a band is compared through: one, or one for each detector or period."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.band_names import find_band, paired_srfs
from fdasrf.core.errors import InputError, warn
from fdasrf.core.history import History
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.model.labels import Labels
from fdasrf.model.periods import Periods
from fdasrf.model.selection import Split, detector_srf
from fdasrf.radiometry.dated import by_band, shares_at
from fdasrf.radiometry.design import Channels

_DETECTOR = Split("detector")


@dataclass(frozen=True, eq=False)
class BandSrfs:
    """One band's SRFs.

    Attributes
    ----------
    nominal : SRF
        That of the imager's own products, which gives their temperatures and units.
    periods : mapping of str to SRF
        From a drift: each period's SRF by its name, where `by` is the kind of period.
    by_detector : bool
        Whether each collocation takes the SRF of its ``detector``.
    history : History or None
        From a fit over a mission: the SRF by date.
    """

    nominal: SRF
    periods: Mapping[str, SRF] = field(default_factory=dict)
    by: str = ""
    by_detector: bool = False
    history: History | None = None

    @property
    def varies(self) -> bool:
        """Whether collocations differ in their SRF."""
        return bool(self.periods or self.history) or self.by_detector

    @property
    def in_use(self) -> list[SRF]:
        """The SRFs that spectra are convolved with."""
        detectors = self.nominal.detectors.values() if self.by_detector else ()
        dated = self.history.srfs if self.history else ()
        return [*self.periods.values(), *detectors, *dated] or [self.nominal]

    def assigned(self, table: xr.Dataset, band: str, channels: Channels) -> list[tuple[SRF, Any]]:
        """Return each SRF that applies, with its share in each collocation's band radiance."""
        if self.history:
            if (dates := Labels.of(table).dates) is None:
                raise InputError("an SRF that changes with the date needs the dates; add a time")
            return list(
                zip(self.history.srfs, shares_at(self.history, dates, channels).T, strict=True)
            )
        if self.by_detector:
            extent = _DETECTOR.extent(table, band)
            parts = _DETECTOR.parts(extent).items() if extent.levels != frozenset() else ()
            return [(detector_srf(self.nominal, n), part.mask(table, band)) for n, part in parts]
        if not self.periods:
            return [(self.nominal, np.ones(table.sizes["obs"], bool))]
        periods = Periods.of(Labels.of(table), self.by)
        if not periods.names:
            raise InputError("a drift's SRFs need each collocation's date; add a time")
        if lacking := [name for name in periods.names if name not in self.periods]:
            cause = "the drift has no SRF for some periods, so their collocations are left out"
            warn(cause, band=band, detail=f"such as {lacking[0]}")
        known = [(i, name) for i, name in enumerate(periods.names) if name in self.periods]
        return [(self.periods[name], periods.index == i) for i, name in known]


def band_srfs(pairs: xr.Dataset, srf: Any, options: BiasOptions) -> dict[str, BandSrfs]:
    """Match the collocations' bands with SRFs, drifts or retrievals: one, or one for each band."""
    given, names = by_band(srf), pairs["band"].values.tolist()
    if not (options.bands or isinstance(srf, Mapping | list)) and len(given) == len(names) == 1:
        given = {find_band(names[0], given) or names[0]: next(iter(given.values()))}
    # Results are known by their attributes, as this folder may not import the retrieval.
    varying = {k: r for k, r in given.items() if hasattr(r, "srfs") or getattr(r, "history", None)}
    constant = {name: getattr(one, "srf", one) for name, one in given.items()}
    bands = SRFSet(constant | {name: result.prior for name, result in varying.items()})
    found = {}
    for band, nominal in paired_srfs(names, bands, options.bands, attrs=pairs.attrs).items():
        result = varying.get(nominal.name)
        if result is None:
            found[band] = BandSrfs(
                nominal, by_detector=options.by_detector and bool(nominal.detectors)
            )
        elif hasattr(result, "srfs"):
            found[band] = BandSrfs(nominal, dict(result.srfs), result.options["by"])
        else:
            found[band] = BandSrfs(nominal, history=result.history)
    return found
