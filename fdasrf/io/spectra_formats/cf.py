"""CF netCDF: any variable along a wavenumber or wavelength axis, or fdasrf's own scores."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.line_shape import ATTRIBUTE, COORDINATE
from fdasrf.core.missing import ENCODING, decoded
from fdasrf.core.quality import FLAG_NAMES, zero_for_good
from fdasrf.core.spectra import COMPONENT, quantity_attrs, with_coefficients
from fdasrf.core.spectra_dataset import WIDTH_NAMES, spectra_from
from fdasrf.core.times import NAT, as_times
from fdasrf.io.libraries import attribute
from fdasrf.io.netcdf import open_netcdf
from fdasrf.io.spectra_formats import variables
from fdasrf.io.spectra_formats.granule import Coordinates, Granule, SpectraFile, width_coordinate
from fdasrf.io.spectra_formats.sounder import sounder_attributes
from fdasrf.io.spectra_formats.variables import is_numeric, numbers
from fdasrf.io.tables.headers import medium_in

_AXIS = re.compile(r"wave_?(number|length)|^(wnum|wvl|wl|wav|wn|nu|lambda)s?$", re.IGNORECASE)
# The names of what runs along the channels beside the spectra.
_NOT_A_SPECTRUM = re.compile(
    r"(^|[_ ])(unc|uncertainty|err|error|std|stdev|stddev|sd|sigma|noise|nedn|nedr|nesr"
    r"|flags?|qc|bounds|bnds)($|[_ ])|width|fwhm",
    re.IGNORECASE,
)
# Our name for a coordinate, then what files call it, as a name or a standard_name.
_ALIASES = {
    "time": (),
    "latitude": ("lat",),
    "longitude": ("lon",),
    "satellite_zenith_angle": ("sensor_zenith_angle", "platform_zenith_angle", "sat_zen", "vza"),
    "satellite_azimuth_angle": ("sensor_azimuth_angle", "platform_azimuth_angle", "sat_azi"),
    "solar_zenith_angle": ("sol_zen", "sza"),
    "solar_azimuth_angle": ("sol_azi",),
    "quality_flag": FLAG_NAMES,
    "radiance_noise": (),
    "scan_position": (),
    "scan_angle": (),
    "field_of_view": (),
}
_OUR_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases)}
_WIDTHS = (COORDINATE, *WIDTH_NAMES)


def matches(file: SpectraFile) -> bool:
    """Tell whether the file is netCDF or HDF5."""
    return file.dataset is not None


def read(file: SpectraFile) -> Granule:
    """Read the spectra in a file that is in no instrument's own format."""
    has_scores = file.has("scores") and COMPONENT in file.dataset["scores"].dimensions
    if has_scores and file.variable in (None, "scores") and not file.has("radiance"):
        return _scores(file)
    group, wanted = _group(file.dataset, file.variable)
    axis, data = _find(group, wanted)
    (channel,) = axis.dimensions
    if "channel" in data.dimensions and channel != "channel":
        raise InputError(f"the dimension 'channel' is not that of {axis.name!r}; rename it")
    _refuse_ambiguous(file, data, axis)
    values = variables.unread(file, data, channel=data.dimensions.index(channel))
    values.attrs = {
        "units": attribute(data, "units") or None,
        **quantity_attrs(attribute(data, "standard_name"), attribute(data, "long_name"), data.name),
        **_stated_sounder(file.dataset, data),
    }
    x, unit, scale = _axis(axis, file.unit)
    coords = _coordinates(group, data, axis)
    coords.pop(COORDINATE, None)
    for width in (group[name] for name in _WIDTHS if name in group.variables):
        stated = attribute(width, "units")
        own = units.scaled_unit(stated) if stated else (unit, scale)
        if width.dimensions == axis.dimensions and own and (own[0] == "cm-1") == (unit == "cm-1"):
            fwhm = numbers(width) * own[1] * units.conversion(own[0], unit)[0]
            coords = width_coordinate(fwhm, x, unit) | coords
    flag, stored = coords.get("quality_flag"), group.variables.get("quality_flag")
    if stored is not None and data.ndim > 1 and stored.dimensions == data.dimensions:
        flag = variables.unread(file, stored, channel=data.dimensions.index(channel))
        flag.attrs = vars(stored)
    medium = medium_in(f"{axis.name} {attribute(axis, 'long_name')} {attribute(axis, 'medium')}")
    return Granule(values, x, unit, coords, medium=medium).with_flag(flag, file)


def _scores(file: SpectraFile) -> Granule:
    """Read scores or coefficients, with their basis. Those of a bad band are NaN already."""
    if file.components is not None:
        raise InputError("it holds its own components; leave components= out")
    stored = file.dataset["scores"]
    values = variables.unread(file, stored, channel=stored.dimensions.index(COMPONENT))
    with open_netcdf(file.path) as dataset:
        like = with_coefficients(spectra_from(dataset), np.zeros(values.shape[-1]))
        coords = {
            str(name): xr.Variable(label.dims, label.values, label.attrs)
            for name, label in dataset["scores"].coords.variables.items()
            if COMPONENT not in label.dims
        }
    values.attrs = {"units": like.radiance_unit, **_stated_sounder(file.dataset, stored)}
    return Granule(values, like.axis, like.unit, coords, medium=like.medium, like=like)


def _stated_sounder(root: netCDF4.Dataset, data: netCDF4.Variable) -> dict[str, Any]:
    """Return what the attributes say of the instrument."""
    sounder = attribute(data, "sounder") or attribute(root, "sounder") or None
    attrs = sounder_attributes(sounder, attribute(data, "apodisation").lower() or None)
    attrs[ATTRIBUTE] = attribute(data, ATTRIBUTE) or attrs[ATTRIBUTE]
    with suppress(ValueError):
        attrs["footprint_km"] = float(attribute(data, "footprint_km"))
    return attrs


def _refuse_ambiguous(file: SpectraFile, data: netCDF4.Variable, axis: netCDF4.Variable) -> None:
    """Refuse a file in which the variable that was found is not all that there is to it."""
    for name in "scale_factor", "add_offset":
        if name in data.group().variables and name != data.name:
            raise InputError(
                f"{name} is a variable, so it is unclear how {data.name!r} is scaled; apply it, "
                "and save the file without it"
            )
    if file.variable or data.ndim > 1:
        return
    for group in _groups(file.dataset):
        for other in group.variables.values() if group.path != data.group().path else ():
            if other.ndim > 1 and axis.dimensions[0] in other.dimensions:
                raise InputError(
                    f"{other.name!r} lies in another group than its axis {axis.name!r}, in a "
                    "product that fdasrf does not know; save the two together as CF netCDF, or "
                    f"give variable={data.name!r} if that is the spectrum"
                )


def _groups(root: netCDF4.Dataset) -> list[Any]:
    groups = [root]
    for group in groups:
        groups += group.groups.values()
    return groups


def _group(root: netCDF4.Dataset, wanted: str | None) -> tuple[Any, str | None]:
    """Return the group that holds the spectra, and the wanted variable's name within it."""
    groups = _groups(root)
    if wanted and "/" in wanted:
        folder, _, name = wanted.rpartition("/")
        known = {group.path.strip("/"): group for group in groups}
        return known[check_choice("group", folder.strip("/"), known)], name
    found = [group for group in groups if any(map(_is_axis, group.variables.values()))]
    if len(found) > 1 and found[0] is not root:
        paths = ", ".join(group.path for group in found[:12])
        raise InputError(f"several groups hold spectra ({paths}); give variable= as GROUP/NAME")
    return (found[0] if found else root), wanted


def _is_axis(variable: netCDF4.Variable) -> bool:
    if variable.ndim != 1 or _NOT_A_SPECTRUM.search(variable.name):
        return False
    names = variable.name, attribute(variable, "standard_name"), attribute(variable, "long_name")
    own = variable.dimensions == (variable.name,)
    return (
        any(_AXIS.search(name) for name in names)
        and not units.find_spectral_unit(attribute(variable, "units"))
        and "irradiance" not in names[1]
    ) or (own and attribute(variable, "units") in ("nm", "um", "cm-1"))


def _find(dataset: netCDF4.Dataset, wanted: str | None) -> tuple[Any, Any]:
    """Return the axis and the variable that holds the spectra."""
    numeric = {name: v for name, v in dataset.variables.items() if is_numeric(v)}
    axes = [variable for variable in numeric.values() if _is_axis(variable)]
    if not axes:
        raise InputError(
            "no 1-D variable is a wavenumber or wavelength; name the axis 'wavenumber' or "
            f"'wavelength' (the file has: {', '.join(list(dataset.variables)[:12]) or 'none'})"
        )
    along = {axis.dimensions[0] for axis in axes}
    found = {
        name: variable
        for name, variable in numeric.items()
        if along & set(variable.dimensions) and variable not in axes
    }
    if not found:
        raise InputError(f"no variable runs along {axes[0].name!r}; check that this is the file")
    data = found[check_choice("variable", wanted, found) if wanted else _spectra_variable(found)]
    axes = [axis for axis in axes if axis.dimensions[0] in data.dimensions]
    if len({axis.dimensions for axis in axes}) > 1 or len(set(data.dimensions)) < data.ndim:
        raise InputError(f"{data.name!r} has two spectral dimensions, so it does not hold spectra")
    # Of two axes for the same channels, the dimension's own comes first.
    return min(axes, key=lambda axis: axis.dimensions != (axis.name,)), data


def _spectra_variable(found: dict[str, Any]) -> str:
    if "radiance" in found:
        return "radiance"
    plain = [n for n, v in found.items() if not _NOT_A_SPECTRUM.search(n) and v.dimensions != (n,)]
    spectral = [name for name in plain if units.find_spectral_unit(attribute(found[name], "units"))]
    names = spectral or plain
    names = [name for name in names if found[name].ndim > 1] or names
    if len(names) != 1:
        raise InputError(
            f"it is unclear which variable holds the spectra; give variable= as one of: "
            f"{', '.join(list(names or found)[:20])}"
        )
    return names[0]


def _axis(axis: netCDF4.Variable, given: str | None) -> tuple[Floats, str, float]:
    """Return the axis values, their unit, and the factor that brought them to it."""
    values, stated = numbers(axis), attribute(axis, "units")
    known = units.scaled_unit(stated) or (given and units.scaled_unit(given))
    if not known:
        problem = f"the unknown unit {stated!r}" if stated else "no unit"
        raise InputError(
            f"{axis.name!r} has {problem}; give the spectra unit= as 'nm', 'um' or 'cm-1'"
        )
    return units.rescaled(values, known[1]), *known


def _coordinates(dataset: netCDF4.Dataset, data: Any, axis: Any) -> Coordinates:
    """Return the variables that label the spectra or their channels, under our names."""
    (channel,) = axis.dimensions
    listed = {*attribute(data, "coordinates").split(), *data.dimensions}
    coords: Coordinates = {}
    # Of several latitudes, the footprint's is the one with the plain name, or the one listed.
    for name in sorted(dataset.variables, key=lambda n: (n not in _OUR_NAMES, n not in listed)):
        variable = dataset.variables[name]
        dims = variable.dimensions
        if name in (data.name, axis.name) or not set(dims) <= set(data.dimensions):
            continue
        repeated = len(set(dims)) < len(dims)
        if repeated or (channel in dims and (len(dims) > 1 or _is_axis(variable))):
            continue
        ours = _OUR_NAMES.get(name.lower()) or _OUR_NAMES.get(attribute(variable, "standard_name"))
        if ours in coords or (ours != name and (ours in dataset.variables or name in dims)):
            ours = None
        is_label = ours or name in listed or (dims and channel not in dims)
        if is_label and (is_numeric(variable) or variable.dtype is str):
            coordinate = _coordinate(variable, ours)
            coordinate.dims = tuple("channel" if dim == channel else dim for dim in dims)
            dropped = (*ENCODING, "coordinates", "bounds")
            coordinate.attrs = {k: v for k, v in coordinate.attrs.items() if k not in dropped}
            coordinate.encoding = {}
            coords[ours or name] = coordinate
    return coords


def _coordinate(variable: netCDF4.Variable, role: str | None) -> xr.Variable:
    """Read a coordinate: decoded, in degrees or UTC, and with whole numbers still integers."""
    if variable.dtype is str:
        stored = xr.Variable(variable.dimensions, np.asarray(variable[...], str), vars(variable))
    else:
        stored = variables.raw(variable)
    if role == "quality_flag":
        return zero_for_good(stored)
    try:
        if (times := as_times(stored, text=role == "time")) is not None:
            return times
    except InputError as error:
        warn(f"{variable.name!r} is missing, as {error}")
        return xr.Variable(stored.dims, np.full(stored.shape, NAT))
    if variable.dtype is str:
        return stored
    values = decoded(stored).values
    if stored.dtype.kind != "f" and np.array_equal(values, stored.values):
        return stored
    values = values.astype(variables.float_type(variable), copy=False)
    if role and stored.attrs.get("units") in ("rad", "radian", "radians"):
        return xr.Variable(stored.dims, np.degrees(values), stored.attrs | {"units": "degree"})
    return xr.Variable(stored.dims, values, stored.attrs)
