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
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.model.labels import Labels
from fdasrf.model.periods import Periods
from fdasrf.model.selection import Split, detector_srf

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

    def assigned(self, table: xr.Dataset, band: str) -> list[tuple[SRF, Any]]:
        """Return each SRF that applies, with its share in each collocation's band radiance."""
        if self.history:
            if (dates := Labels.of(table).dates) is None:
                raise InputError("an SRF that changes with the date needs the dates; add a time")
            return list(zip(self.history.srfs, self.history.shares_at(dates).T, strict=True))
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
    """Match the collocations' bands with an SRF, a set of them, a drift, or drifts by band."""
    given = srf.values() if isinstance(srf, Mapping) else srf if isinstance(srf, list) else [srf]
    # Known by its attributes, as the retrieval is a sibling that this folder may not import.
    found = [one for one in given if hasattr(one, "srfs") and hasattr(one, "prior")]
    drifts = {drift.band or "1": drift for drift in found}
    if len(drifts) < len(found):
        raise InputError("several drifts are of one band, as after a split; give one for each band")
    if drifts:
        srf = SRFSet({name: replaced(drift.prior, name=name) for name, drift in drifts.items()})
    retrievals = [one for one in given if getattr(one, "history", None)]
    if retrievals:
        srf = SRFSet(
            {n: r.prior if r in retrievals else r for n, r in srf.items()}
            if isinstance(srf, Mapping)
            else [srf.prior]
        )
    names = pairs["band"].values.tolist()
    if not options.bands and len(names) == 1 and isinstance(srf, SRF):
        srf = replaced(srf, name=names[0]) if find_band(srf.name, names) is None else srf
    paired = paired_srfs(names, srf, options.bands, attrs=pairs.attrs)
    if drifts:
        own = {band: drifts[nominal.name] for band, nominal in paired.items()}
        return {b: BandSrfs(paired[b], dict(d.srfs), d.options["by"]) for b, d in own.items()}
    return {
        band: BandSrfs(
            nominal,
            by_detector=options.by_detector and bool(nominal.detectors),
            history=next((r.history for r in retrievals if r.prior == nominal), None),
        )
        for band, nominal in paired.items()
    }
