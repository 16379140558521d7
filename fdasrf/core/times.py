"""Times in any of their usual forms, as UTC."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.missing import ENCODING, decoded

NAT = np.datetime64("NaT", "ns")
# The first days that followed a leap second, since 1993 (IERS Bulletin C).
_LEAP_DAYS = np.array([
    "1993-07-01", "1994-07-01", "1996-01-01", "1997-07-01", "1999-01-01", "2006-01-01",
    "2009-01-01", "2012-07-01", "2015-07-01", "2017-01-01",
], "datetime64[s]")  # fmt: skip
# For each epoch, the leap seconds that its count had gained by 1993. That of 1958 is TAI itself.
_EARLIER_LEAPS = {"1958-01-01": 27, "1993-01-01": 0}
_OFFSET = re.compile(r"[T ]\d.*[+-]")
_CF_TIME = ("units", "calendar")


def as_times(variable: xr.Variable, *, text: bool = False) -> xr.Variable | None:
    """Return a variable as datetime64 in UTC, or None if it holds no times.

    Times with a zone are converted, and those without are taken to be UTC. They may be numpy's,
    pandas's, Python's or cftime's, numbers with CF units, or, with `text`, ISO 8601.
    """
    kind, attrs = variable.dtype.kind, variable.attrs
    if kind == "M" and isinstance(variable.dtype, np.dtype):
        return variable
    try:
        if kind in "fiu" and " since " in str(attrs.get("units")):
            times = _from_counts(variable)
            attrs = {key: value for key, value in attrs.items() if key not in _CF_TIME + ENCODING}
        elif kind == "M":
            times = np.asarray(pd.to_datetime(variable.data, utc=True).tz_localize(None), "M8[ns]")
        elif (text and kind in "OUST") or (kind == "O" and _holds_dates(variable.values)):
            times = _parsed([_plain(value) for value in np.ravel(variable.values)])
        else:
            return None
    except (ValueError, TypeError, OverflowError):
        stated = " ".join(str(attrs[key]) for key in _CF_TIME if key in attrs)
        example = f"{np.ravel(variable.values)[:1]} {stated}".strip()
        raise InputError(
            f"the times, such as {example:.80}, are not all dates; write them as ISO 8601"
        ) from None
    return xr.Variable(variable.dims, times.reshape(variable.shape), attrs)


def as_days(dates: Any, what: str) -> Floats:
    """Return a user's dates, or their ISO 8601 text, as days since 1970; NaN for missing ones.

    >>> as_days(["1970-01-02", "1970-01-02T13:00+01:00"], "time").tolist()
    [1.0, 1.5]
    """
    given = np.asarray(dates)
    try:
        if given.size and given.dtype.kind in "fiub":
            raise ValueError
        times = given if given.dtype.kind == "M" else _parsed(list(map(_plain, given.flat)))
    except (ValueError, TypeError):
        raise InputError(f"{what} must be a date, as in 2024-03-01; got {dates!r:.40}") from None
    return np.reshape((times - np.datetime64(0, "s")) / np.timedelta64(1, "D"), given.shape)


def iso_time(text: str) -> np.datetime64:
    """Return an ISO 8601 time in UTC, which is assumed if it names no zone; NaT for other text."""
    try:
        time: np.datetime64 = _parsed([text])[0]
    except (ValueError, OverflowError):
        return NAT
    return time


def after(epoch: str, seconds: ArrayLike) -> NDArray[np.datetime64]:
    """Return the times, to a microsecond, that lie `seconds` after `epoch`; NaT for fills."""
    given = np.asarray(seconds, float)
    known = (given >= 0) & (given < 4e9)
    elapsed = np.round(np.where(known, given, 0) * 1e6).astype("timedelta64[us]")
    return np.where(known, np.datetime64(epoch, "ns") + elapsed, NAT)


def from_tai(epoch: str, seconds: ArrayLike) -> NDArray[np.datetime64]:
    """Return UTC, for times since 1993, from a count of seconds that includes leap seconds.

    >>> str(from_tai("1993-01-01", [757382410.0])[0])[:19]
    '2017-01-01T00:00:00'
    """
    given = np.asarray(seconds, float) - _EARLIER_LEAPS[epoch]
    leaps = (_LEAP_DAYS - np.datetime64(epoch, "s")).astype(float) + np.arange(len(_LEAP_DAYS)) + 1
    return after(epoch, given - np.searchsorted(leaps, given, side="right"))


def _from_counts(variable: xr.Variable) -> NDArray[np.datetime64]:
    """Decode CF times, leaving out the fills, which would be taken for the epoch."""
    raw, values = variable.values, decoded(variable).values
    # xarray writes NaT as the least 64-bit integer, without declaring it.
    known = np.isfinite(values) & (raw != np.iinfo(np.int64).min)
    # Integers are kept if they are not packed, as a float cannot hold nanoseconds since 1970.
    counts = (raw if np.array_equal(raw[known], values[known]) else values)[known]
    times = np.full(variable.shape, NAT)
    if counts.size:
        attrs = {key: variable.attrs[key] for key in _CF_TIME if key in variable.attrs}
        dates = xr.coders.CFDatetimeCoder().decode(xr.Variable("time", counts, attrs)).values
        times[known] = dates if dates.dtype.kind == "M" else _parsed(list(map(_plain, dates)))
    return times


def _parsed(values: Any) -> NDArray[np.datetime64]:
    # pandas 2 gives a text without a zone the offset of an earlier one, so those come first.
    zoned = [isinstance(value, str) and bool(_OFFSET.search(value)) for value in values]
    order = np.argsort(zoned, kind="stable")
    times = pd.to_datetime([values[i] for i in order], utc=True, format="ISO8601")
    return np.asarray(times.tz_localize(None).as_unit("ns"))[order.argsort()]


def _holds_dates(values: NDArray[Any]) -> bool:
    return any(hasattr(value, "year") for value in values.flat)


def _plain(value: object) -> object:
    """Return bytes and cftime's dates in forms that pandas can read."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if hasattr(value, "calendar"):
        return pd.Timestamp(str(value))
    return str(value) if isinstance(value, str) else value
