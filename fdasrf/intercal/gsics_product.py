"""A bias made into a GSICS correction product: a line for each day, from a running window."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.band_names import find_band
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.result import Provenance
from fdasrf.core.srf import SRF
from fdasrf.core.version import VERSION
from fdasrf.intercal.bias_options import gsics_scene
from fdasrf.intercal.corrections import Dates
from fdasrf.intercal.gsics import PLANCK_C1, PLANCK_C2, RADIANCE_UNIT, GsicsCorrection
from fdasrf.intercal.time_series import daily_sums, line_figures
from fdasrf.model.scale import KelvinScale
from fdasrf.model.shared_errors import SharedErrors
from fdasrf.radiometry.band_correction import band_correction
from fdasrf.radiometry.band_units import to_unit

if TYPE_CHECKING:
    from fdasrf.intercal.bias_result import Bias

# The days on either side of a date, as in GSICS's re-analysis corrections.
WINDOW_DAYS = 14
_DAY = np.timedelta64(1, "D")
# The variables on (date, chan): each one's name among a bias's figures, its meaning and its unit.
_DAILY = {
    "number_of_collocations": ("count", "number of collocations in the window", "1"),
    "offset": ("offset", "regression offset", RADIANCE_UNIT),
    "offset_se": ("offset_std", "standard error of the regression offset", RADIANCE_UNIT),
    "slope": ("slope", "regression slope", "1"),
    "slope_se": ("slope_std", "standard error of the regression slope", "1"),
    "covariance": ("covariance", "covariance of the offset and the slope", RADIANCE_UNIT),
    "std_scene_tb_bias": ("bias", "brightness temperature bias at the standard scene", "K"),
    "std_scene_tb_bias_se": ("bias_std", "standard error of the bias at the standard scene", "K"),
}
_BY_CHANNEL = {
    "central_wavelength": ("wavelength of the channel's centroid", "m"),
    "std_scene_tb": ("brightness temperature of the standard scene", "K"),
    "wnc": ("central wavenumber, for the conversion to brightness temperature", "cm-1"),
    "alpha": ("coefficient alpha of the conversion to brightness temperature", "1"),
    "beta": ("coefficient beta of the conversion to brightness temperature", "K"),
}
_STANDARD_NAMES = {
    "date": "time",
    "validity_period": "time",
    "channel_name": "sensor_band_identifier",
    "central_wavelength": "sensor_band_central_radiation_wavelength",
    "std_scene_tb": "toa_brightness_temperature_of_standard_scene",
    "std_scene_tb_bias": (
        "toa_brightness_temperature_bias_at_standard_scene_due_to_intercalibration"
    ),
}
# The global attributes that only the producer can fill in.
_PRODUCERS = (
    "project", "references", "institution", "license", "naming_authority", "creator_name",
    "creator_email", "creator_url", "wmo_data_category", "wmo_international_data_subcategory",
    "local_data_subcategory", "processing_level", "monitored_instrument",
    "monitored_instrument_wmo_code", "reference_instrument_wmo_code", "id", "atbd_doi",
)  # fmt: skip


def gsics_product(result: Bias, window: int, attributes: Mapping[str, Any]) -> GsicsCorrection:
    """Return the product of a bias's thermal bands.

    Notes
    -----
    A date's line is the weighted regression over that day and `window` days on either side, as
    EUMETSAT's is, cut short at a step. Where the bias drifts, the error includes the trend times
    the distance from the date to the window's mean time.
    ``alert`` marks the dates whose window was cut.
    """
    if as_number(window, "window", minimum=1) % 1 or window > 9999:
        raise InputError(f"window= is a whole number of days, under 10,000; got {window:g}")
    stored, srfs, reach = result.to_dataset(), result.srfs, int(window) * _DAY
    bands = [name for name in result if name in srfs and result[name].collocations]
    with collect_doubts() as doubts:
        for name in bands:
            _warn_of_limits(result, name)
    bands = [name for name in bands if result[name].bias_unit == "K"]
    if not bands:
        raise InputError("the GSICS infrared product needs a thermal band, and there is none")
    days, steps = daily_sums(stored, bands[0])[0], result.steps.query("band in @bands")
    dates = np.arange(days[0], days[-1] + 2 * _DAY, _DAY)
    constants = np.array([_constants(result, name, srfs[name]) for name in bands]).T
    lines = [
        _lines(result, stored, name, srfs[name], scene, dates, reach)
        for name, scene in zip(bands, constants[1], strict=True)
    ]
    validity = _windows(dates, reach, steps)
    variables: dict[str, Any] = {"channel_name": ("chan", bands, {"long_name": "channel name"})}
    for (name, (_, meaning, unit)), values in zip(_DAILY.items(), np.stack(lines, -1), strict=True):
        variables[name] = ("date", "chan"), values, {"long_name": meaning, "units": unit}
    for (name, (meaning, unit)), values in zip(_BY_CHANNEL.items(), constants, strict=True):
        variables[name] = "chan", values, {"long_name": meaning, "units": unit}
    cut = (np.ptp(validity, axis=1) < 2 * reach + _DAY).astype("i4")
    variables["alert"] = "date", cut, {"long_name": "a step lies within the window", "units": "1"}
    variables["validity_period"] = ("date", "validity"), validity, {"long_name": "validity period"}
    product = xr.Dataset(variables, {"date": ("date", dates, {"long_name": "date of evaluation"})})
    product = product.dropna("date", how="all", subset=["offset"])
    if not product.sizes["date"]:
        raise InputError("no window has enough collocations for a line; widen window=")
    for name, standard_name in _STANDARD_NAMES.items():
        product[name].attrs["standard_name"] = standard_name
    attrs = _attributes(product, result, stored.attrs.get("sounder", ""), int(window), attributes)
    options = {**result.options, "window": int(window)}
    return GsicsCorrection(
        product.assign_attrs(attrs), Provenance.of(result, options=options, doubts=doubts)
    )


def _warn_of_limits(result: Bias, name: str) -> None:
    figures = result[name]
    if figures.bias_unit != "K":
        warn("the GSICS infrared product leaves out solar bands", band=name)
    elif figures.model == "curve":
        warn("the GSICS product holds a line, which does not fit these pairs", band=name)
    if figures.bias_unit == "K" and figures.verdict in ("srf", "covariate"):
        cause = figures.covariate if figures.verdict == "covariate" else "the spectrum's shape"
        warn(
            "the GSICS product removes only the mean bias", band=name, detail=f"it follows {cause}"
        )


def _constants(result: Bias, name: str, srf: SRF) -> list[float]:
    """Return a band's `_BY_CHANNEL`. Its standard scene is the user's, or else GSICS's."""
    asked = result.options.get("standard_scene")
    chosen = find_band(name, asked) if isinstance(asked, Mapping) else asked
    scene = (None if chosen else gsics_scene(name, srf)) or result[name].standard_scene
    fit = band_correction(srf)
    return [1e-6 * srf.metrics("um").centroid, scene, fit.central_wavenumber, fit.alpha, fit.beta]


def _windows(dates: Dates, reach: np.timedelta64, steps: Any) -> Dates:
    """Return each date's first and last time. A step is taken to lie midway in its gap."""
    first, last = dates - reach, dates + reach + _DAY
    for earliest, latest in steps[["earliest", "latest"]].to_numpy("M8[ns]"):
        step = earliest + (latest - earliest) // 2
        first = np.where(dates >= step, np.maximum(first, step), first)
        last = np.where(dates < step, np.minimum(last, step), last)
    return np.stack([first, last], axis=1)


def _lines(
    result: Bias,
    stored: xr.Dataset,
    name: str,
    srf: SRF,
    scene: float,
    dates: Dates,
    reach: np.timedelta64,
) -> Floats:
    """Return a band's `_DAILY`, a row for each."""
    figures, (days, sums) = result[name], daily_sums(stored, name)
    factor = float(to_unit(np.ones(()), stored["offset"].attrs["units"], RADIANCE_UNIT, srf))
    scale = KelvinScale.of(srf, factor * figures.standard_radiance, RADIANCE_UNIT)
    assert scale.planck
    standard = float(scale.planck.radiance(scene))
    # From the sums' own standard radiance and unit to the product's.
    moved = np.array([[factor, standard - scale.radiance], [0, 1]])
    per_day = figures.trend * scale.per_unit / 365.25 if figures.drifts else 0.0
    steps = result.steps.query("band == @name")
    windows = _windows(dates, reach, steps)
    # A day belongs to the side of a step on which its collocations lie.
    noons = days + np.timedelta64(12, "h")
    for earliest, latest in steps[["earliest", "latest"]].to_numpy("M8[ns]"):
        noons[days == earliest.astype("M8[D]")] = earliest
        noons[days == latest.astype("M8[D]")] = latest
    sets = [np.flatnonzero((noons >= first) & (noons <= last)) for first, last in windows]
    own = stored.sel(band=name)
    wander = SharedErrors(
        0.0, float(own.get("wander_difference", 0)), float(own.get("wander_days", 1))
    )
    line, covariance, count = sums.lines(sets, (days - days[0]) / _DAY, wander)
    weight, covariance = sums.normal[:, 0, 0], moved @ covariance @ moved.T
    for index in np.flatnonzero(np.isfinite(count)):
        lag = np.average((noons[sets[index]] - dates[index]) / _DAY, weights=weight[sets[index]])
        covariance[index, 0, 0] += (per_day * lag) ** 2
    found = line_figures(line @ moved.T, covariance, standard, scale) | {"count": count}
    return np.array([found[key] for key, _, _ in _DAILY.values()])


def _attributes(
    product: xr.Dataset, result: Bias, sounder: str, window: int, given: Mapping[str, Any]
) -> dict[str, Any]:
    for key, value in given.items():
        if not (str(key).isidentifier() and isinstance(value, str | int | float | np.number)):
            raise InputError(f"the attribute {key!r} needs a plain name, and text or a number")
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    first, last = (f"{time}Z" for time in product["date"].values[[0, -1]].astype("M8[s]"))
    imager = given.get("monitored_instrument", "an imager")
    sounder = given.get("reference_instrument", sounder)
    title = f"correction of {imager} against {sounder or 'a sounder'}, in the GSICS layout"
    return dict.fromkeys(_PRODUCERS, "") | {
        "Conventions": "CF-1.6",
        "Metadata_Conventions": "Unidata Dataset Discovery v1.0",
        "standard_name_vocabulary": "CF Standard Name Table",
        "title": f"Simulated {title}" if result.simulated else title[0].upper() + title[1:],
        "summary": "imager radiance = offset + slope * reference radiance, by channel and day",
        "keywords": "inter-calibration, infrared, re-analysis correction",
        "geospatial_lat_min": -90.0,
        "geospatial_lat_max": 90.0,
        "geospatial_lon_min": -180.0,
        "geospatial_lon_max": 180.0,
        "geospatial_lat_units": "degrees_north",
        "geospatial_lon_units": "degrees_east",
        "reference_instrument": sounder,
        "date_created": now,
        "date_modified": now,
        "history": f"{now} made by fdasrf {VERSION}",
        "time_coverage_start": first,
        "time_coverage_end": last,
        "planck_function_constant_c1": PLANCK_C1,
        "planck_function_constant_c1_unit": "mW m-2 sr-1 (cm-1)-4",
        "planck_function_constant_c2": PLANCK_C2,
        "planck_function_constant_c2_unit": "K cm",
        # Programs read these two, so they keep the product's syntax.
        "brightness_to_radiance_conversion_formula": (
            "radiance=(c1*wnc^3)/((EXP(c2*wnc/(alpha*tb+beta)))-1)"
        ),
        "radiance_to_brightness_conversion_formula": (
            "tb=((c2*wnc)/LN(1.+(c1*wnc^3)/radiance)-beta)/alpha"
        ),
        "window_period": f"P{window}D",
        **given,
    }
