"""The standard form of a monochromator scan, and tables against wavelength."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.shutter import SHUTTER_STATES

RAW_DIMS = ("wavelength", "detector", "scan", "sample")
_FEWEST_WAVELENGTHS = 4
# Attributes that a Dataset still has if it was opened without decoding.
_PACKING = {"_FillValue", "missing_value", "scale_factor", "add_offset"}


def checked_scan(scan: xr.Dataset) -> xr.Dataset:
    """Return a scan with its axis in nm or µm and named detectors, or refuse it.

    The counts are neither loaded nor reordered.
    """
    if not isinstance(scan, xr.Dataset):
        raise InputError(
            f"expected a scan, not a {type(scan).__name__}; fdasrf.read_scan reads one from a file"
        )
    if any(_PACKING & variable.attrs.keys() for variable in scan.variables.values()):
        scan = xr.decode_cf(scan, decode_times=False, decode_timedelta=False)
    scan = _with_wavelength(scan)
    raw = "counts" in scan
    if not raw and "signal" not in scan:
        raise InputError(
            "a scan needs counts(wavelength, detector, scan, sample), or signal"
            f"(wavelength, detector); this has {listed(map(str, scan.data_vars))}"
        )
    name, dims = ("counts", RAW_DIMS) if raw else ("signal", RAW_DIMS[:2])
    data = scan[name]
    if not set(dims) - {"detector", "sample"} <= set(data.dims) <= set(dims) or 0 in data.shape:
        shape = ", ".join(f"{dim}: {size}" for dim, size in data.sizes.items())
        raise InputError(f"{name} is ({shape}); give it the dimensions {', '.join(dims)}")
    if data.dtype.kind not in "fiu":
        raise InputError(f"{name} must be numbers, not {data.dtype}")
    if raw:
        scan = scan.assign(shutter_open=_shutter_states(scan))
    if "detector" in data.dims:
        scan = scan.assign_coords(detector=_checked_names(scan))
    return scan


def _with_wavelength(scan: xr.Dataset) -> xr.Dataset:
    name = next((name for name in ("wavelength", "wavenumber") if name in scan.variables), None)
    if name is None or scan[name].ndim != 1:
        raise InputError("there is no 1-D variable 'wavelength'; add the monochromator's settings")
    axis = scan.variables[name]
    x = as_floats(axis.values, name)
    bad = ~(np.isfinite(x) & (x > 0))
    if bad.any():
        raise InputError(f"{name} {bad.argmax() + 1} is {x[bad][0]:g}; each must be above zero")
    if len(np.unique(x)) < _FEWEST_WAVELENGTHS:
        raise InputError(
            f"a scan needs at least {_FEWEST_WAVELENGTHS} wavelengths, and this has "
            f"{len(np.unique(x))}"
        )
    unit = wavelength_unit(x, axis.attrs.get("units") or ("cm-1" if name != "wavelength" else None))
    if not axis.attrs.get("units"):
        scan = noted(scan, f"the {name} states no unit, and was taken to be in {unit}")
    if unit == "cm-1":
        x, unit = units.convert_axis(x, unit, "nm"), "nm"
    scan = scan.drop_vars(name)
    if axis.dims[0] != "wavelength":
        scan = scan.rename_dims({axis.dims[0]: "wavelength"})
    return scan.assign_coords(wavelength=("wavelength", x, {"units": unit}))


def detector_names(scan: xr.Dataset) -> list[str]:
    """Return the names of a checked scan's detectors; "1" if it has no such dimension."""
    return scan["detector"].values.tolist() if "detector" in scan.coords else ["1"]


def in_unit(scan: xr.Dataset, unit: str, offset: float = 0.0) -> xr.Dataset:
    """Return a checked scan with its wavelengths in `unit`, plus an offset."""
    if scan["wavelength"].attrs["units"] == unit and not offset:
        return scan
    x = units.convert_axis(scan["wavelength"].values, scan["wavelength"].attrs["units"], unit)
    return scan.assign_coords(wavelength=("wavelength", x + offset, {"units": unit}))


def notes_of(scan: xr.Dataset) -> list[str]:
    """Return what has been assumed or left out in reading and reducing a scan."""
    return str(scan.attrs.get("note", "")).splitlines()


def noted(scan: xr.Dataset, *notes: str) -> xr.Dataset:
    """Return a scan with more lines in its attribute ``note``."""
    lines = dict.fromkeys([*notes_of(scan), *notes])
    return scan.assign_attrs(note="\n".join(lines)) if lines else scan


def by_reading(scan: xr.Dataset, name: str, dims: tuple[str, ...]) -> Floats:
    """Return a variable with the dimensions `dims`, of length 1 where it lacks one."""
    variable = scan.variables[name]
    if not set(variable.dims) <= set(dims):
        raise InputError(f"{name} has the dimensions {variable.dims}; give it by {dims}")
    return as_floats(variable.set_dims(dims).values, name)


def mean_where(values: Floats, weights: Any, axis: Any) -> Floats:
    """Return the weighted mean of the finite values; NaN where none has weight."""
    weights = np.where(np.isfinite(values), weights, 0.0)
    total = weights.sum(axis=axis)
    return np.sum(values * weights, axis=axis, where=weights > 0) / np.where(total, total, np.nan)


def wavelength_unit(x: Floats, stated: object) -> str:
    """Return the stated unit; else µm for wavelengths below 100, and nm above."""
    if stated:
        return units.axis_unit(stated)
    return "um" if np.nanmax(x) < 100 else "nm"


def _shutter_states(scan: xr.Dataset) -> xr.Variable:
    if "shutter_open" not in scan.variables:
        raise InputError(
            "the shutter state is missing; add shutter_open(scan), 1 for open and 0 for closed"
        )
    shutter = scan.variables["shutter_open"]
    if not {"scan"} <= set(shutter.dims) <= {"wavelength", "scan"}:
        raise InputError(f"shutter_open has the dimensions {shutter.dims}; give it along scan")
    spellings, which = np.unique(shutter.values.astype(str), return_inverse=True)
    states = [SHUTTER_STATES.get(text.strip().lower()) for text in spellings.tolist()]
    if None in states:
        raise InputError(
            f"shutter_open has the value {spellings.tolist()[states.index(None)]!r}; "
            "give every scan its shutter state, 1 for open and 0 for closed"
        )
    if len(set(states)) == 1:
        raise InputError(
            f"no scan has the shutter {'closed' if states[0] else 'open'}, and the signal is "
            "open minus closed; add such scans, or correct shutter_open"
        )
    return xr.Variable(shutter.dims, np.array(states)[which].reshape(shutter.shape))


def _checked_names(scan: xr.Dataset) -> list[str]:
    if "detector" not in scan.variables:
        return [str(number + 1) for number in range(scan.sizes["detector"])]
    labels = scan["detector"].values
    if labels.dtype.kind == "f":
        names = [f"{label:g}" for label in labels]
    else:
        names = [label.strip() for label in labels.astype(str).tolist()]
    if len(set(names)) < len(names) or "" in names:
        raise InputError(f"the detectors are called {listed(names)}; give each its own name")
    return names


def source_along(scan: xr.Dataset) -> Floats:
    """Return the source's output at each of a scan's wavelengths; NaN where it is not known."""
    x, unit = scan["wavelength"].values, scan["wavelength"].attrs["units"]
    if "source" not in scan.variables:
        return np.full(len(x), np.nan)
    source = scan["source"]
    if source.dims == ("wavelength",):
        return as_floats(source.values, "source")
    axes = [axis for axis in scan.variables.values() if axis.dims == source.dims]
    axes = [axis for axis in axes if axis is not scan.variables["source"]]
    if source.ndim != 1 or len(axes) != 1:
        raise InputError(
            f"source has the dimensions {source.dims}; give it along wavelength, or along a "
            "wavelength coordinate of its own"
        )
    own = as_floats(axes[0].values, "the source's wavelengths")
    own = units.convert_axis(own, wavelength_unit(own, axes[0].attrs.get("units")), unit)
    return table_at(x, own, as_floats(source.values, "source"))


def checked_table(wavelength: ArrayLike, values: ArrayLike, name: str) -> tuple[Floats, Floats]:
    """Return a table of the quantity `name` as two arrays of one length."""
    x, y = as_floats(wavelength, "wavelength"), as_floats(values, name)
    if x.ndim != 1 or x.shape != y.shape or not np.isfinite(x + y).any():
        raise InputError(f"the table needs one {name} for each wavelength")
    return x, y


def table_at(x: Floats, axis: Floats, values: Floats) -> Floats:
    """Interpolate a table in any order at `x`, giving NaN beyond its ends."""
    known = np.isfinite(axis) & np.isfinite(values)
    if not known.any():
        return np.full(len(x), np.nan)
    order = np.argsort(axis[known])
    axis, values = axis[known][order], values[known][order]
    # Wavelengths stored in single precision may miss the table's end by rounding.
    inside = (x >= axis[0] * (1 - 1e-6)) & (x <= axis[-1] * (1 + 1e-6))
    return np.where(inside, np.interp(x, axis, values), np.nan)
