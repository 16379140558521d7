"""Band radiances through SRFs that change with the date."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.history import History
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf_set import SRFSet, as_set


def with_histories(srf: Any) -> tuple[SRFSet, dict[str, History]]:
    """Return SRFs, or the mean SRFs of retrievals; and the histories of those that have one."""
    given = srf if isinstance(srf, Mapping) else {getattr(srf, "band", ""): srf}
    if not any(hasattr(one, "history") for one in given.values()):
        return as_set(srf), {}
    bands = SRFSet({name or "1": getattr(one, "srf", one) for name, one in given.items()})
    found = zip(bands, (getattr(one, "history", None) for one in given.values()), strict=True)
    return bands, {name: history for name, history in found if history}


def by_date(
    out: xr.Dataset,
    spectra: Spectra,
    histories: Mapping[str, History],
    convolved: Callable[[SRFSet], xr.Dataset],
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
    radiance = out["radiance"].variable
    for name, history in histories.items():
        shares = xr.Variable((*time.dims, "band"), history.shares_at(time.values))
        if np.isnan(shares.values).any():
            warn("some spectra have no date within the SRF's record, so they are NaN", band=name)
        with collect_doubts(show=False):
            each = convolved(SRFSet({str(i): one for i, one in enumerate(history.srfs)}))
        mixed = (each["radiance"].variable * shares).sum("band", skipna=False)
        radiance = radiance.where(out["band"].variable != name, mixed)
    return out.assign(radiance=out["radiance"].copy(data=radiance.data))
