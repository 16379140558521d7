"""The MODIS memo on linear interpolation: its ideal filter, and its nine cases beside ours."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdasrf.core.arrays import as_number
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import interpolated
from fdasrf.core.result import Provenance
from fdasrf.core.srf import SRF, make_srf
from fdasrf.core.units import axis_unit
from fdasrf.fitting.sampling import SamplingTable, sampling_error


def ideal_filter(
    centre: float, bandwidth: float, order: float, *, unit: str, name: str = "ideal"
) -> SRF:
    """Return the filter ``1 / (1 + |2(x − centre)/bandwidth|^order)``, over ±3 bandwidths.

    It is accurate in relative terms however far its wings fall.

    Parameters
    ----------
    centre, bandwidth : float
        Its middle and its full width at half maximum, in `unit`.
    order : float
        From 2 to 100. Its edges are steeper the larger it is.
    unit : str
        "nm", "um" or "cm-1".

    Examples
    --------
    >>> round(ideal_filter(443, 10, 7.66, unit="nm").metrics().fwhm, 6)
    10.0
    """
    centre, bandwidth = as_number(centre, "the centre"), as_number(bandwidth, "the bandwidth")
    order = as_number(order, "the order", minimum=2)
    if order > 100:
        raise InputError(f"the order must be at most 100; got {order:g}")
    if not 0 < 3 * bandwidth < centre:
        raise InputError(
            f"the bandwidth must be above 0 and below a third of the centre; got {bandwidth:g} "
            f"at {centre:g}"
        )
    count = 2 * int(60 * max(order, 8)) + 1
    basis = BSplineBasis.on(centre + bandwidth * np.linspace(-3, 3, count))
    curve = interpolated(lambda x: 1 / (1 + np.abs(2 * (x - centre) / bandwidth) ** order), basis)
    return make_srf(curve, axis_unit(unit), name=name)


class MemoRow(NamedTuple):
    """A case of the memo: lengths in nm, errors in percent, and the position in bandwidths."""

    band: str
    bandwidth: float
    step: float
    # Not in the memo: inferred, for each band, from its total error.
    order: float
    total_error: float
    peak_error: float
    peak_position: float


MEMO = (
    MemoRow("1", 50, 2, 22.8, 20.1, 32.6, 0.58),
    MemoRow("1", 50, 1, 22.8, 4.9, 7.4, 0.59),
    MemoRow("1", 50, 0.5, 22.8, 1.2, 1.8, 0.58),
    MemoRow("4", 20, 1, 11.36, 7.1, 9.2, 0.63),
    MemoRow("8", 15, 1, 11.34, 12.7, 17.4, 0.54),
    MemoRow("9", 10, 1, 7.66, 12.2, 14.0, 0.66),
    MemoRow("18", 10, 1, 4.36, 3.4, 3.2, 0.75),
    MemoRow("32", 500, 10, 13.0, 1.5, 2.0, 0.63),
    MemoRow("36", 300, 10, 7.3, 1.2, 1.3, 0.68),
)


def memo_table() -> SamplingTable:
    """Return each case's errors, with the memo's beside them as "memo_..."."""
    rows = []
    for case in MEMO:
        # The errors do not depend on where the band lies.
        band = ideal_filter(10 * case.bandwidth, case.bandwidth, case.order, unit="nm")
        found = sampling_error(band, case.step, method="linear", phases=1, floor=0)
        row = {"band": case.band, "unit": "nm", "step": case.step, "order": case.order}
        for name in "total_error", "peak_error", "peak_position":
            row |= {name: found[name].item(), f"memo_{name}": getattr(case, name)}
        rows.append(row)
    return SamplingTable(rows, Provenance())
