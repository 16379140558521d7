"""The rule for missing values, for spectra, SRF tables, scans, scenes and collocations.

A value is missing if

1. its source says so: by a fill value or a valid range (`decoded`), or by a quality flag
   (`fdasrf.core.quality`); or
2. it is a customary fill value (`is_fill`) that lies far from the data (`undeclared_fills`).

`fdasrf.core.screening` adds what is known of spectra: their physical range, and their continuity.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fdasrf.core.arrays import Bools
from fdasrf.core.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Labelled = TypeVar("Labelled", "xr.DataArray", "xr.Variable")

VALID_RANGE = ("valid_min", "valid_max", "valid_range")
# netCDF's default fill is 9.97e36. No measurement reaches this in any unit, photons included.
HUGE = 1e30

_NINES = [
    10.0**digits - 10.0**-decimals
    for digits in range(1, 10)
    for decimals in range(4)
    if not decimals or digits + decimals <= 7  # float32 holds 7 digits
]
# The limits of the 16- and 32-bit integers, and CMIP's fill.
_LIMITS = [32767, 32768, 65534, 65535, 2**31, 2**32, 1e20]
LEAST_POSITIVE_FILL = 999
_SIZES = np.array([1, *_NINES, *_LIMITS], np.float32)
_FILLS = np.sort(np.r_[-_SIZES, _SIZES[_SIZES >= LEAST_POSITIVE_FILL]])
# An undeclared fill is at least this many times further from zero than any datum of its sign.
_FAR = 5
# Beside data larger than this, as in percent or counts, -1 is ordinary noise.
_FRACTIONS_BELOW = 2
_PACKING = {"scale_factor": 1, "add_offset": 0}
_MASKING = ("_FillValue", "missing_value")
# The attributes that `decoded` applies.
ENCODING = (*_PACKING, *_MASKING, "_Unsigned", *VALID_RANGE)


def is_fill(values: ArrayLike) -> Bools:
    """Mark the customary fill values: -1, runs of nines, integer limits, and 1e30 or more.

    >>> is_fill([-999.9, 65534, 9.97e36, 99, 0, np.nan]).tolist()
    [True, True, True, False, False, False]
    """
    values = np.asarray(values)
    marked = np.asarray((values <= -1) | (values >= LEAST_POSITIVE_FILL))
    if marked.any():
        candidates = values[marked].astype(float)
        single = candidates.clip(-HUGE, HUGE).astype(np.float32)
        listed = _FILLS[np.searchsorted(_FILLS[:-1], single)] == single
        marked[marked] = listed | (np.isfinite(candidates) & (np.abs(candidates) >= HUGE))
    return marked


def undeclared_fills(values: NDArray[Any], axis: int | None = -1) -> Bools:
    """Mark the customary fill values that lie far from the other values along `axis`.

    >>> undeclared_fills(np.array([[0.2, 999, -1], [950, 999, -1]])).tolist()
    [[False, True, True], [False, False, False]]
    """
    customary = is_fill(values)
    if not customary.any():
        return customary
    rest = np.where(customary | ~np.isfinite(values), 0, values)
    top, bottom = rest.max(axis, keepdims=True), rest.min(axis, keepdims=True)
    shrunk = np.where(customary, values, 0) / _FAR
    far = np.where(shrunk > 0, (shrunk > top) & (top > 0), shrunk < bottom)
    marked: Bools = customary & far & ((values != -1) | (top < _FRACTIONS_BELOW))
    return marked


def without_fills(
    values: NDArray[Any], stated: Iterable[float] = (), axis: int | None = -1
) -> NDArray[Any]:
    """Return `values` with NaN for the `stated` fill values and the `undeclared_fills`."""
    for fill in stated:
        values = np.where(values == fill, np.nan, values)
    undeclared = undeclared_fills(values, axis)
    return np.where(undeclared, np.nan, values) if undeclared.any() else values


def decoded(data: Labelled) -> Labelled:
    """Apply the fill value, packing and valid range that are still among the attributes.

    Values that xarray has unpacked already get their valid range, which xarray ignores. Dask
    arrays stay lazy. To decode part of a file's variable, index it first.

    References
    ----------
    CF Conventions, sections 2.5.1 (missing data) and 8.1 (packed data).
    """
    import xarray as xr

    if isinstance(data, xr.DataArray):
        variable = decoded(data.variable)
        if variable is data.variable:
            return data
        return xr.DataArray(variable, data.coords, name=data.name)
    if data.dtype.kind not in "fiu":
        return data
    values = _unpacked(data)
    if not data.attrs.keys() & set(VALID_RANGE):
        return values
    low, high = valid_limits(data)
    attrs = {key: value for key, value in values.attrs.items() if key not in VALID_RANGE}
    array = values.data
    valid = np.where((array >= low) & (array <= high), array, np.float32("nan"))
    return xr.Variable(values.dims, valid, attrs)


def valid_limits(variable: xr.Variable) -> tuple[float, float]:
    """Return the least and the greatest valid value once unpacked; infinite where none is stated.

    CF states the limits in packed units, but floating-point limits on packed integers can only be
    meant as unpacked.
    """
    attrs, packing = variable.attrs, {**variable.encoding, **variable.attrs}
    scale, offset = (float(np.ravel(packing.get(key, no))[0]) for key, no in _PACKING.items())
    stored_as_floats = _stored_as_floats(variable)
    stated = list(np.ravel(attrs.get("valid_range", ())))
    if len(stated) != 2:
        stated = [attrs.get("valid_min"), attrs.get("valid_max")]
    limits = [-np.inf, np.inf]
    for side, end in enumerate(map(np.asarray, stated)):
        if end.size != 1 or end.dtype.kind not in "fiu" or not abs(end.item()) < HUGE:
            continue
        if end.dtype.kind == "i" and str(packing.get("_Unsigned")).lower() == "true":
            end = end.view(end.dtype.str.replace("i", "u"))
        limit, packed = float(end.item()), end.dtype.kind != "f" or stored_as_floats
        # Allow half a packing step, as a value at the limit was rounded when it was packed.
        slack = 0 if (scale, offset) == (1, 0) or stored_as_floats else abs(scale) / 2
        place = 1 - side if packed and scale < 0 else side
        limits[place] = (limit * scale + offset if packed else limit) + (slack if place else -slack)
    return limits[0], limits[1]


def _unpacked(variable: xr.Variable) -> xr.Variable:
    """Return a variable masked and scaled by xarray, or itself if there is nothing to apply."""
    import xarray as xr

    attrs = dict(variable.attrs)
    try:
        scale, offset = (float(np.asarray(attrs.get(k, no)).item()) for k, no in _PACKING.items())
        stated = [fill for key in _MASKING for fill in np.ravel(attrs.pop(key, ()))]
        fills = [fill for fill in dict.fromkeys(stated) if not np.isnan(float(fill))]
        usable = scale != 0
    except (TypeError, ValueError):
        usable = False
    if not usable:
        names = ", ".join(key for key in (*_PACKING, *_MASKING) if key in variable.attrs)
        raise InputError(
            f"the attributes {names} must be numbers, with one scale that is not zero; correct them"
        )
    packed = (scale, offset) != (1, 0)
    if not (packed or fills or "_Unsigned" in attrs):
        return variable
    if variable.dtype.kind == "f":
        # A fill that is stated in double precision would equal no single-precision value.
        with np.errstate(over="ignore"):
            fills = list(np.array(fills, variable.dtype))
        if packed and variable.size and not _stored_as_floats(variable):
            _check_still_packed(variable)
    elif packed and variable.dtype.itemsize > 2:
        # xarray unpacks in the precision of the scale, and single cannot hold these integers.
        attrs |= {"scale_factor": scale, "add_offset": offset}
    data = variable.data
    if fills:
        # xarray takes one fill value, and applies _Unsigned to it only under this name.
        attrs["_FillValue"], *others = fills
        data = np.where(np.isin(data, others), fills[0], data) if others else data
    bare = xr.Variable(variable.dims, data, attrs)
    return xr.conventions.decode_cf_variable(
        "values", bare, concat_characters=False, decode_times=False, decode_timedelta=False
    )


def _stored_as_floats(variable: xr.Variable) -> bool:
    return np.dtype(variable.encoding.get("dtype") or int).kind == "f"


def _check_still_packed(variable: xr.Variable) -> None:
    """Refuse floats that another library has unpacked, leaving the attributes behind."""
    first = variable[:64].values if variable.ndim else variable.values
    if (first[np.isfinite(first)] % 1).any():
        raise InputError(
            "the values have a scale_factor or add_offset attribute but are not whole numbers, "
            "so they may be unpacked already; apply it with xarray.decode_cf, or delete it"
        )
