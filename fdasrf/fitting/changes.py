"""How far a fit has moved the metrics and the IOOB from those of its table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, located
from fdasrf.core.metrics import METRIC_NAMES, band_limits, measure, metric_values
from fdasrf.core.srf import SRF, mean_of, with_curve
from fdasrf.core.srf_set import as_set
from fdasrf.core.units import convert_axis
from fdasrf.radiometry.out_of_band import QUANTITIES, quantities, scene_at

if TYPE_CHECKING:
    import xarray as xr

MOVED = (
    "the fit differs from straight lines between the samples, and has moved these by more than "
    "noise explains; look at it in the report"
)
# Straight lines are themselves a little wrong, so nearly every fit moves something by more than
# its error. A warning is kept for a change of over this share of the FWHM.
_LARGE = {
    "centre": 0.01,
    "centroid": 0.01,
    "fwhm": 0.01,
    "equivalent_width": 0.02,
    "lower_1pct": 0.1,
    "upper_1pct": 0.1,
}
# Or of the IOOB by over this share of itself, and this many percentage points.
_LARGE_IOOB = 0.05, 0.03
# A change under this share of the band's width, of its slope, or of an IOOB of 1%, is none.
_LEAST_CHANGE = 1e-4
# The table's own noise explains a change of up to this many standard deviations.
_BY_NOISE = 4.0


def fit_changes(srf_or_set: SRF | Mapping[Any, SRF]) -> xr.Dataset:
    """Compare each fitted band's metrics and IOOB with those of straight lines through its samples.

    Parameters
    ----------
    srf_or_set : SRF or SRFSet
        From `fit`. A band of a set that is not a fit is left out.

    Returns
    -------
    xarray.Dataset
        By (band, metric): the values of the ``table`` and of the ``fit``, the fit's standard
        uncertainty ``std``, and ``moved``, which is true where they differ by more than that.
        ``std`` is NaN for a table without noise. Metrics are in each band's ``unit``, and
        "max_gradient" is a size. "ioob" is in percent, for the default scene of `out_of_band`.

    Examples
    --------
    >>> import fdasrf
    >>> x = np.arange(470.0, 531.0)
    >>> smooth = fdasrf.fit(SRF(x, np.exp(-(((x - 500) / 6.3) ** 2)), unit="nm", name="green"))
    >>> fit_changes(smooth).moved.sel(band="green", metric=["centre", "fwhm"]).values.tolist()
    [False, True]
    """
    import xarray as xr

    given, rows = as_set(srf_or_set), []
    bands = {name: band for name, band in given.items() if band.fit_info} or given
    for name, band in bands.items():
        with located(f"band {name}"):
            rows.append(_compared(band))
    table, fit, std = np.transpose(rows, (1, 2, 0))
    columns = {"table": table, "fit": fit, "std": std, "moved": _moved(table, fit, std)}
    return xr.Dataset(
        {name: (("band", "metric"), values.T) for name, values in columns.items()},
        {
            "band": list(bands),
            "metric": list(QUANTITIES),
            "unit": ("band", [band.unit for band in bands.values()]),
        },
    )


def moved_metrics(smooth: SRF) -> dict[str, dict[str, float]]:
    """Return the "table", "fit" and "std" of each of one band's quantities that has moved."""
    rows = _compared(smooth)
    return {
        name: dict(zip(("table", "fit", "std"), values, strict=True))
        for name, values, moved in zip(QUANTITIES, rows.T.tolist(), _moved(*rows), strict=True)
        if moved
    }


def _moved(table: Floats, fit: Floats, std: Floats) -> Any:
    width, slope = (fit[QUANTITIES.index(name)] for name in ("equivalent_width", "max_gradient"))
    sizes = np.array([*[width] * (len(QUANTITIES) - 2), slope, np.ones_like(width)])
    return np.abs(fit - table) > np.fmax(std, _LEAST_CHANGE * sizes)


def _table_of(smooth: SRF) -> SRF:
    if smooth.samples is not None:
        return with_curve(smooth, smooth.samples.table())
    tables = {name: _table_of(each) for name, each in smooth.detectors.items()}
    if not tables:
        raise InputError("it has no samples to compare with; give a result of fit")
    return mean_of(tables, smooth.name, smooth.unit)


def _compared(smooth: SRF) -> Floats:
    """Return [table, fit, std] by `QUANTITIES`."""
    if smooth.fit_info is None:
        raise InputError("it is not a fit, so there is nothing to compare; fit it")
    rows = np.vstack([quantities(_table_of(smooth))[0], quantities(smooth)])
    rows[:, :-1] = np.abs(rows[:, :-1])
    return rows


def large_changes(smooth: SRF, x: Floats, noise: Floats, is_automatic: bool) -> str:
    """Describe what the fit has moved far, and further than the samples' noise explains.

    `noise` is the table's standard deviation at the wavelengths `x`, in nm, as a share of the peak.
    The automatic fit's changes must also exceed its errors. Another method's errors include its
    bias, and so would cover any change.
    """
    if smooth.samples is None or not (names := _large(smooth, x, noise, is_automatic)):
        return ""
    table, fit, std = _compared(smooth)
    moved = _moved(table, fit, std * is_automatic)
    parts = [
        f"{name} {table[i]:.3g} to {fit[i]:.3g}%"
        if name == "ioob"
        else f"{name} {fit[i] - table[i]:+.2g} {smooth.unit}"
        for i, name in enumerate(QUANTITIES)
        if name in names and moved[i]
    ]
    return ", ".join(parts)


def _large(smooth: SRF, wavelengths: Floats, noise: Floats, is_automatic: bool) -> list[str]:
    """Name the large changes. That spares most fits the errors and the exact IOOB."""
    samples, curve = smooth.samples, smooth.expansion
    assert samples is not None
    x = np.union1d(samples.x, curve.basis.breaks)
    y = np.array([np.interp(x, samples.x, samples.response, 0, 0), curve(x)])
    sigma = np.interp(convert_axis(x, smooth.unit, "nm"), wavelengths, noise)
    if is_automatic and (np.abs(y[1] - y[0]) < _BY_NOISE * y[1].max() * sigma).all():
        return []
    table, fit = (
        metric_values(measure(each, smooth.unit, smooth.unit)) for each in (samples.table(), curve)
    )
    feet, width = np.array(band_limits(curve)), np.ptp(band_limits(curve, 0.5))
    at_top, at_foot = sigma[y[1].argmax()], np.interp(feet, x, sigma).max() / 0.01
    names = [
        name
        for name, change in zip(METRIC_NAMES, np.abs(fit - table) / width, strict=True)
        if change > _LARGE.get(name, np.inf) + _BY_NOISE * (at_foot if "1pct" in name else at_top)
    ]
    # Both are cut at the fit's 1% points, so that noise there cannot move the table's.
    weight = np.gradient(x) * scene_at(None, None, x, smooth.unit).clip(1e-300)
    outside = 100 * weight * ((x < feet[0]) | (x > feet[1])) / (weight @ y[1])
    before, after = y @ outside
    by_noise = np.linalg.norm(outside * sigma) * y[1].max() * np.sqrt(len(x) / len(samples))
    large = max(_LARGE_IOOB[0] * abs(before), _LARGE_IOOB[1], _BY_NOISE * by_noise)
    return [*names, "ioob"] if abs(after - before) > large else names
