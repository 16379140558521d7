"""Step 2: division by the monochromator's output, where the signal is above the noise."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.lab.points import SIGNIFICANT, require_step
from fdasrf.lab.scan import checked_table, in_unit, table_at

SNR_RULES = ("band", "point", "none")
# Noise exceeds three standard errors at about one point in a thousand.
_STANDARD_ERRORS = 3.0
# The threshold of version 2 of the VIIRS F1 response, by the NICST memo.
_POINT_SNR = 3.0


def divide_by_source(
    scan: xr.Dataset,
    *,
    in_band: xr.Dataset | None = None,
    snr_rule: str = "band",
    snr_threshold: float | None = None,
) -> xr.Dataset:
    """Divide the signal by the source's output, except where that would only scale noise.

    The source is first scaled to 1 at the band's peak, so its own scale has no effect.

    Parameters
    ----------
    scan : xarray.Dataset
        From `reduce_scan`.
    in_band : xarray.Dataset, optional
        For an out-of-band scan, which is saturated at the peak: this function's result for the
        in-band scan.
    snr_rule : {"band", "point", "none"}
        Divide where the band-averaged SNR passes the threshold, where each point's own SNR
        does, or everywhere.
    snr_threshold : float, optional
        By default three standard errors of the band-averaged SNR, or 3 for "point".

    Returns
    -------
    xarray.Dataset
        The scan with ``source`` scaled, and with ``source_divided`` and ``snr_threshold``.

    Notes
    -----
    Noise is as often below zero as above, and a real feature is not, so the SNR averaged over n
    detectors tells them apart where one detector's cannot. Its standard error is σ/(s·√n), for the
    signal's uncertainty σ and one sample's noise s.

    References
    ----------
    NICST (2010), the memo on version 3 of the VIIRS F1 relative spectral response, section 2.1.
    """
    require_step(scan, "band_snr", "reduce_scan")
    check_choice("snr_rule", snr_rule, SNR_RULES)
    x, unit = scan["wavelength"].values, scan["wavelength"].attrs["units"]
    source = checked_source(x, scan["source"].values, unit)
    if in_band is None:
        source = source / source[_peak(scan, source)]
    else:
        require_step(in_band, "source_divided", "divide_by_source")
        source = source / _level_at_peak(x, source, unit, in_band)
    snr = scan["snr"].values
    if snr_threshold is not None:
        threshold = as_number(snr_threshold, "snr_threshold", minimum=0)
    elif snr_rule == "band":
        each = np.nanmedian(scan["signal_std"].values / scan["noise"].values)
        threshold = _STANDARD_ERRORS * float(each) / np.sqrt(snr.shape[1])
    else:
        threshold = _POINT_SNR
    if snr_rule == "none":
        divided, threshold = np.ones(snr.shape, bool), np.nan
    else:
        tested = snr if snr_rule == "point" else scan["band_snr"].values[:, None]
        # The SNR of a saturated point is undefined, as its samples are all equal.
        divided = (tested > threshold) | scan["saturated"].values
    return scan.assign(
        source=("wavelength", source),
        source_divided=(scan["snr"].dims, divided),
        snr_threshold=threshold,
    )


def source_from_monitor(
    scan: xr.Dataset, wavelength: ArrayLike, responsivity: ArrayLike
) -> xr.Dataset:
    """Turn a monitor's readings into the source's output, by dividing by its responsivity.

    Parameters
    ----------
    scan : xarray.Dataset
        From `reduce_scan`.
    wavelength, responsivity : array_like
        A table in the scan's unit, on any scale. Per watt it gives a response per unit energy,
        and per photon a response per photon.
    """
    require_step(scan, "band_snr", "reduce_scan")
    x, unit = scan["wavelength"].values, scan["wavelength"].attrs["units"]
    there = table_at(x, *checked_table(wavelength, responsivity, "responsivity"))
    if not (there > 0).all():
        lacking = x[~(there > 0)]
        raise InputError(
            f"the monitor's responsivity is missing or zero between {lacking[0]:g} and "
            f"{lacking[-1]:g} {unit}; extend its table, or check its unit"
        )
    return scan.assign(source=scan["source"] / there)


def checked_source(x: Floats, source: Floats, unit: str) -> Floats:
    """Return the source with its gaps filled, or refuse one that is missing or dark."""
    cure = "give the monochromator's output at every wavelength, in the scan or as source"
    known = np.isfinite(source)
    if not known.any():
        raise InputError(f"the source is missing; {cure} in the recipe")
    if not (known[0] and known[-1]):
        raise InputError(
            f"the source spans {x[known][0]:g} to {x[known][-1]:g} {unit}, but the scan "
            f"{x[0]:g} to {x[-1]:g}; {cure} in the recipe"
        )
    dark = known & (source <= 0)
    if dark.any():
        raise InputError(
            f"the source is zero or negative at {dark.sum()} of {len(x)} wavelengths, first at "
            f"{x[dark][0]:g} {unit}; measure it again there, or cut them from the scan"
        )
    if not known.all():
        warn("gaps in the source were interpolated", detail=f"{(~known).sum()} wavelengths")
    return table_at(x, x, source)


def _peak(scan: xr.Dataset, source: Floats) -> int:
    """Return the index of the band's peak, ignoring noise that a weak source would magnify."""
    signal = np.nansum(scan["signal"].values, axis=1)
    std = np.sqrt(np.nansum(scan["signal_std"].values ** 2, axis=1))
    if -signal.min() > signal.max() or not (signal > SIGNIFICANT * std).any():
        raise InputError(
            "the signal nowhere rises above the noise; check that the scan covers the band, and "
            "that shutter_open is 1 for open"
        )
    return int(
        np.where(signal > SIGNIFICANT * std, (signal - _STANDARD_ERRORS * std) / source, 0).argmax()
    )


def _level_at_peak(x: Floats, source: Floats, unit: str, in_band: xr.Dataset) -> float:
    """Return an out-of-band scan's source at the peak, between its coarse steps."""
    fine_x, fine_source = in_unit(in_band, unit)["wavelength"].values, in_band["source"].values
    peak = fine_x[_peak(in_band, fine_source)]
    nearest = np.abs(x - peak).argmin()
    if fine_x[0] <= x[nearest] <= fine_x[-1]:
        return float(source[nearest] / np.interp(x[nearest], fine_x, fine_source))
    return float(np.interp(peak, x, source))
