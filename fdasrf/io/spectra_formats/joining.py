"""The spectra or the collocations of several files, in one unit and joined along "obs"."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.errors import InputError, warn
from fdasrf.core.quality import FLAG_ATTRIBUTES, standard_flag
from fdasrf.core.times import NAT
from fdasrf.core.unread import transformed
from fdasrf.io.spectra_formats.granule import Coordinates, Granule


@lru_cache(maxsize=64)
def factor_between(source: str | None, target: str | None) -> float | None:
    """Return the one number that turns values in a unit into another; None if there is none.

    >>> factor_between("%", "1"), factor_between("W m-2 nm-1", "W m-2 um-1")
    (0.01, 1000.0)
    """
    if (size := units.ratio_size(source)) and (other := units.ratio_size(target)):
        return size / other
    old, new = (units.find_spectral_unit(text) for text in (source, target))
    if old is None or new is None:
        return 1.0 if source == target else None
    if old.is_radiance != new.is_radiance or units.conversion(old.per, new.per)[1]:
        return None
    factor = float(old.factor_to(new, 1.0, old.per))
    return 1.0 if math.isclose(factor, 1) else factor


def common_unit(stated: Sequence[str | None]) -> str | None:
    """Return the unit for values that come in several: the first, but fractions before percent."""
    return "1" if {0.01, 1.0} <= set(map(units.ratio_size, stated)) else stated[0]


def _times(factor: float, values: NDArray[Any], *_: slice) -> NDArray[Any]:
    product = np.empty(values.shape, np.result_type(values.dtype, np.float32))
    return np.multiply(values, np.float64(factor), out=product)


def in_unit(granule: Granule, target: str | None) -> Granule:
    """Return a granule converted to `target`, or as it is if no one factor does that."""
    stated = granule.attrs.get("units")
    factor = factor_between(stated, target)
    # Scores are in the unit of their components.
    if factor is None or granule.like is not None:
        return granule
    coords = dict(granule.coords)
    if (noise := coords.get("radiance_noise")) is not None:
        own = factor_between(noise.attrs.get("units", stated), target)
        if own is not None and target:
            attrs = noise.attrs | {"units": target}
            coords["radiance_noise"] = xr.Variable(noise.dims, noise.data * own, attrs)
    values = granule.values if factor == 1 else transformed(granule.values, partial(_times, factor))
    converted = replace(granule, values=values, coords=coords)
    return converted if stated == target else converted.with_attrs(units=target)


def check_alike(traits: Mapping[str, Any], first: Mapping[str, Any], name: object) -> None:
    """Refuse a file whose `traits` are not those of the `first`, called `name`. None fits any."""
    for what, own in traits.items():
        if own is not None and first.get(what) is not None and own != first[what]:
            raise InputError(f"it differs from {name} in its {what}; read the two separately")


def shared_attributes(parts: Sequence[Mapping[Any, Any]]) -> dict[Any, Any]:
    """Return the attributes that all the files state alike."""
    return {
        key: value
        for key, value in parts[0].items()
        if value is not None and all(str(part.get(key)) == str(value) for part in parts[1:])
    }


def joined_variables(
    parts: Sequence[Mapping[Any, xr.Variable]], counts: Sequence[int]
) -> Coordinates:
    """Join the small variables of files with `counts` rows along "obs", which comes first.

    A variable that only some of the files have is missing in the rows of the rest. A single value
    that differs is repeated along "obs"; anything else that differs is left out, except for the
    noise, which becomes its root mean square.
    """
    joined: Coordinates = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        found = [part.get(name) for part in parts]
        if name == "quality_flag":
            found = _standard_flags(found)
        present = [variable for variable in found if variable is not None]
        first = present[0]
        if len(set(map(_kind, present))) > 1:
            warn(f"{name!r} differs in kind between the files, and is left out")
        elif first.ndim and "obs" not in first.dims:
            if name == "radiance_noise":
                mean_square = np.mean([variable.values**2.0 for variable in present], axis=0)
                joined[name] = first.copy(data=np.sqrt(mean_square))
            elif all(variable.equals(first) for variable in present[1:]):
                joined[name] = first
        elif not first.ndim and all(other is not None and other.equals(first) for other in found):
            joined[name] = first
        elif name != "obs" or first.dtype.kind in "OU":
            blank = (
                0
                if name == "quality_flag" or "flag_masks" in first.attrs
                else _missing_value(first)
            )
            rows = [
                np.broadcast_to(blank if own is None else own.values, (count, *first.shape[1:]))
                for own, count in zip(found, counts, strict=True)
            ]
            joined[name] = xr.Variable(("obs", *first.dims[1:]), np.concatenate(rows), first.attrs)
    return joined


def _kind(variable: xr.Variable) -> tuple[Any, ...]:
    """Return a variable's other dimensions than "obs", and whether it is number, text or time."""
    sizes = tuple(item for item in variable.sizes.items() if item[0] != "obs")
    kind = variable.dtype.kind
    return sizes, "f" if kind in "biu" else "U" if kind in "OT" else kind


def _standard_flags(flags: list[xr.Variable | None]) -> list[xr.Variable | None]:
    """Return flags whose bits mean the same: a plain flag's 1 is not "the long-wave band"."""
    if not any(flag is not None and "flag_meanings" in flag.attrs for flag in flags):
        return flags
    return [
        None if flag is None else xr.Variable(flag.dims, standard_flag(flag), FLAG_ATTRIBUTES)
        for flag in flags
    ]


def _missing_value(like: xr.Variable) -> Any:
    """Return the missing value of a variable's type."""
    blanks = {"M": NAT, "m": NAT - NAT, "U": "", "O": "", "T": "", "S": b""}
    return blanks.get(like.dtype.kind, np.nan)
