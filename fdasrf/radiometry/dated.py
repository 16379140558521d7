"""Band radiances through SRFs that change with the date."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.history import History
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.design import Channels, band_weights
from fdasrf.radiometry.sunlight import Solar


def by_band(srf: Any) -> dict[str, Any]:
    """Return an SRF or a result, or a list or mapping of those, by the band's name."""
    if isinstance(srf, Mapping):
        return {str(name) or "1": one for name, one in srf.items()}
    given = srf if isinstance(srf, list | tuple) else [srf]
    names = (getattr(one, "band", None) or getattr(one, "name", "") for one in given)
    named = {name or str(i): one for i, (name, one) in enumerate(zip(names, given, strict=True), 1)}
    if len(named) < len(given):
        raise InputError("several are of one band, as after a split; give one for each band")
    return named


def with_histories(srf: Any) -> tuple[SRFSet, dict[str, History]]:
    """Return SRFs, or the mean SRFs of retrievals; and the histories of those that have one."""
    given = by_band(srf) if isinstance(srf, Mapping) or hasattr(srf, "history") else {}
    if not any(hasattr(one, "history") for one in given.values()):
        return as_set(srf), {}
    histories = {name: one.history for name, one in given.items() if getattr(one, "history", None)}
    return SRFSet({name: getattr(one, "srf", one) for name, one in given.items()}), histories


def shares_at(history: History, dates: Any, channels: Channels) -> Floats:
    """Return the weights that make each date's band radiance of those of the history's curves."""
    areas = history.weights_at(dates) * band_weights(history.srfs, channels).area
    return areas / areas.sum(axis=-1, keepdims=True)


def by_date(
    out: xr.Dataset,
    spectra: Spectra,
    histories: Mapping[str, History],
    convolved: Callable[[SRFSet], xr.Dataset],
    solar: Solar,
) -> xr.Dataset:
    """Return band radiances in which each spectrum has met the curve of its own date.

    `out` is what the mean SRFs gave, and `convolved` gives the same for other SRFs.
    """
    time = spectra.coefficients.coords.get("time")
    if time is None or time.dtype.kind != "M":
        raise InputError(
            "an SRF that changes with the date needs each spectrum's time; add a coordinate "
            "'time', or give the SRF of one date"
        )
    radiance, channels = out["radiance"].variable, Channels.of(spectra, False, solar)
    for name, history in histories.items():
        shares = xr.Variable((*time.dims, "band"), shares_at(history, time.values, channels))
        if np.isnan(shares.values).any():
            warn("some spectra have no date within the SRF's record, so they are NaN", band=name)
        with collect_doubts(show=False):
            each = convolved(SRFSet({str(i): one for i, one in enumerate(history.srfs)}))
        mixed = (each["radiance"].variable * shares).sum("band", skipna=False)
        radiance = radiance.where(out["band"].variable != name, mixed)
    return out.assign(radiance=out["radiance"].copy(data=radiance.data))
