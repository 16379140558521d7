"""A collocation Dataset: its layout, and what is missing in it."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.core.missing import ENCODING, decoded
from fdasrf.core.quality import (
    ALL_BAD,
    FLAG_NAMES,
    flagged_by,
    standard_flag,
    without_flagged,
    without_flagged_values,
)
from fdasrf.core.times import as_times
from fdasrf.core.units import axis_unit, convert_axis
from fdasrf.core.unread import transformed

# Along `band`: why a band may have no radiance, in the reader's words.
BAND_NOTE = "band_note"
RADIANCES = ("band_radiance", "band_radiance_sd", "reference_radiance")


def seconds(times: Any) -> Floats:
    """Return datetime64 values as seconds since 1970, with NaN for NaT."""
    return (times - np.datetime64("1970-01-01", "s")) / np.timedelta64(1, "s")


def axis_of(pairs: xr.Dataset) -> str:
    """Return the name of the spectral axis: "wavenumber" or "wavelength"."""
    for name in "wavenumber", "wavelength":
        if name in pairs.variables and pairs[name].ndim == 1:
            return name
    raise InputError("there is no 1-D 'wavenumber' or 'wavelength'; add the spectra's axis")


def stored_name(dataset: xr.Dataset) -> str | None:
    """Return the variable that holds the spectra: "radiance", "scores", or None."""
    return next((name for name in ("radiance", "scores") if name in dataset.variables), None)


def has_spectra(pairs: xr.Dataset) -> bool:
    """Tell whether collocations hold spectra, and not only ``reference_radiance``."""
    return stored_name(pairs) is not None


def unusable_bands(pairs: xr.Dataset) -> dict[str, str]:
    """Return the bands of checked collocations that have no imager radiance, each with why."""
    empty = ~np.isfinite(pairs["band_radiance"].values).any(axis=0)
    notes = pairs[BAND_NOTE].values if BAND_NOTE in pairs.variables else [""] * len(empty)
    return {
        str(name): str(note) or "the imager has no valid radiance in it"
        for name, note, none in zip(pairs["band"].values, notes, empty, strict=True)
        if none
    }


def checked_collocations(pairs: xr.Dataset) -> xr.Dataset:
    """Return any collocations ready for analysis. The spectra are not loaded.

    They are `in_standard_layout` and `decoded_collocations`, with NaN for what their
    ``quality_flag`` marks as bad.
    """
    return _without_flagged(decoded_collocations(in_standard_layout(pairs)))


def in_standard_layout(pairs: xr.Dataset) -> xr.Dataset:
    """Return collocations in the standard layout, or say what they lack. Nothing is loaded.

    That is ``band_radiance(obs, band)``, with the band names as text, beside
    ``radiance(obs, <axis>)``, with the axis's unit spelt the standard way. In place of the
    spectra there may be their ``scores(obs, component)``, or ``reference_radiance(obs, band)``.
    """
    needed = [] if has_spectra(pairs) or "reference_radiance" in pairs.variables else ["radiance"]
    for name in *needed, "band_radiance", "band":
        if name not in pairs.variables:
            raise InputError(
                f"there is no variable {name!r}, only {listed(map(str, pairs.variables))}; "
                "collocations need band, band_radiance(obs, band), and radiance(obs, wavenumber) "
                "or reference_radiance(obs, band)"
            )
    pairs = _with_named_bands(pairs)
    if has_spectra(pairs):
        pairs, row = _with_standard_axis(pairs)
    else:
        row = next((dim for dim in pairs["reference_radiance"].dims if dim != "band"), "obs")
    for name in "band_radiance", "reference_radiance":
        if name in pairs.variables and set(pairs[name].dims) != {row, "band"}:
            raise InputError(
                f"{name} has dimensions {dict(pairs[name].sizes)}; it must be "
                f"(obs, band), with a row for each of the {pairs.sizes.get(row, 0)} spectra"
            )
    return _renamed(pairs, row, "obs").transpose("obs", ...)


def decoded_collocations(pairs: xr.Dataset) -> xr.Dataset:
    """Apply fill values, packing and valid ranges, and give the time as ``time``, in UTC."""
    pairs = pairs.rename_vars(dict.fromkeys(_called(pairs, ("time",))[:1], "time"))
    changed = {}
    for name, variable in pairs.variables.items():
        if name == "time":
            new = as_times(variable, text=True)
        elif name in pairs.dims or not variable.attrs.keys() & set(ENCODING):
            continue
        elif name == stored_name(pairs):
            new = transformed(variable, partial(_decoded_part, variable.attrs, variable.encoding))
            new.attrs = {key: value for key, value in new.attrs.items() if key not in ENCODING}
        else:
            new = decoded(variable)
        if new is not None and new is not variable:
            changed[name] = new
    return pairs.assign(changed) if changed else pairs


def _decoded_part(attrs: Any, encoding: Any, values: NDArray[Any], *_: slice) -> NDArray[Any]:
    return decoded(xr.Variable(("obs", "column"), values, attrs, encoding)).values


def _called(pairs: xr.Dataset, names: tuple[str, ...]) -> list[str]:
    """Return the variables that have one of some names, and then those of that standard_name."""
    return [name for name in names if name in pairs.variables] + [
        str(name)
        for name, variable in pairs.variables.items()
        if variable.attrs.get("standard_name") in names and variable.dims in ((), ("obs",))
    ]


def _without_flagged(pairs: xr.Dataset) -> xr.Dataset:
    """Mask what the flag marks: collocations, the imager's bands, channels, or single values."""
    if not (names := _called(pairs, FLAG_NAMES)):
        return pairs
    flag, imager = pairs.variables[names[0]], pairs.variables["band_radiance"]
    spectra, changed = pairs.variables.get("radiance"), {}
    if spectra is not None and flag.dims == spectra.dims:
        changed["radiance"] = without_flagged_values(spectra, flag)
    elif spectra is not None and flag.dims in ((), ("obs",), spectra.dims[1:]):
        axis = pairs[axis_of(pairs)]
        wavenumber = convert_axis(axis.values, axis.attrs["units"], "cm-1")
        changed["radiance"] = without_flagged(spectra, flagged_by(flag, spectra, wavenumber))
    if set(flag.dims) <= set(imager.dims):
        # Spectra show which imager bands one bad sounder band spoils. Without them, it may be any.
        bits = xr.Variable(flag.dims, standard_flag(flag) & ALL_BAD)
        bad = bits == ALL_BAD if has_spectra(pairs) and "band" not in flag.dims else bits != 0
        if bad.any() and (lost := int((imager.notnull() & bad).any("band").sum())):
            changed["band_radiance"] = imager.copy(data=imager.where(~bad).data)
            warn(
                f"collocations are flagged as bad, and are left out; drop {names[0]} to keep them",
                detail=f"{lost:,} of {pairs.sizes['obs']:,}",
            )
    return pairs.assign(changed)


def _renamed(pairs: xr.Dataset, dim: Any, name: str) -> xr.Dataset:
    return pairs if dim == name else pairs.swap_dims({dim: name})


def _with_named_bands(pairs: xr.Dataset) -> xr.Dataset:
    names = [
        (name.decode(errors="replace") if isinstance(name, bytes) else str(name)).strip()
        for name in pairs["band"].values.reshape(-1).tolist()
    ]
    if len(set(names)) < len(names):
        raise InputError(f"band names repeat ({listed(names)}); give each band its own")
    if pairs["band"].ndim > 1:
        raise InputError("band has several dimensions; it must be a list of names")
    if pairs["band"].ndim == 0:
        pairs = pairs.drop_vars(["band", BAND_NOTE], errors="ignore")
        found = [name for name in RADIANCES if name in pairs]
        pairs = pairs.assign({name: pairs[name].expand_dims(band=names) for name in found})
    return _renamed(pairs, pairs["band"].dims[0], "band").assign_coords(band=names)


def _with_standard_axis(pairs: xr.Dataset) -> tuple[xr.Dataset, Any]:
    """Return the collocations with their axis as a coordinate, and the spectra's dimension."""
    axis = axis_of(pairs)
    pairs = _renamed(pairs, pairs[axis].dims[0], axis)
    name, column = ("radiance", axis) if "radiance" in pairs.variables else ("scores", "component")
    rows = [dim for dim in pairs[name].dims if dim != column]
    if pairs[name].ndim != 2 or len(rows) != 1:
        raise InputError(
            f"{name} has dimensions {dict(pairs[name].sizes)}; it must be (obs, {column}), "
            f"for the {pairs[axis].size} channels of {axis}"
        )
    unit = pairs[axis].attrs.get("units")
    if unit is None:
        raise InputError(f"{axis} has no units attribute; set it to 'cm-1', 'um' or 'nm'")
    labelled = (axis, pairs[axis].values, pairs[axis].attrs | {"units": axis_unit(unit)})
    return pairs.assign_coords({axis: labelled}), rows[0]
