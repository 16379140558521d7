"""ESA's Sentinel-3 OLCI files: a curve for each band, camera and CCD column, or their means."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product, repeat

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.metrics import band_limits
from fdasrf.io.libraries import open_netcdf4, values_of
from fdasrf.io.limits import check_limit, check_sizes
from fdasrf.io.srf_formats.cf import axis_of_variable
from fdasrf.io.srf_formats.curves import RawCurve, between
from fdasrf.io.srf_formats.source import Source

_SUFFIX = "_wavelength"
_BANDS = 21
_MOST_AVERAGED = 10
# The centroid and the FWHM of each band, camera and column.
_STATED = "centre_wavelength", "bandwidth_fwhm"


def _response_name(source: Source) -> str | None:
    names = source.contents
    return min(
        (n for n in names if "spectral_response" in n and n + _SUFFIX in names), default=None
    )


def matches(source: Source) -> bool:
    """Tell whether a spectral response has its wavelengths beside it, under ESA's name."""
    return _response_name(source) is not None


def read(source: Source) -> Iterator[RawCurve]:
    """Yield the bands. The cameras and columns that are not narrowed down are their detectors."""
    name = _response_name(source)
    if name is None:
        raise InputError("it has no spectral response variable of OLCI's; check the format")
    with open_netcdf4(source.path) as file:
        response, wavelength = file[name], file[name + _SUFFIX]
        if response.shape != wavelength.shape or response.ndim not in (2, 4):
            raise InputError(f"{name} has the shape {response.shape}, which is not OLCI's")
        stated = [file[key] for key in _STATED if key in file.variables]
        check_sizes([response, wavelength, *stated])
        x, values, axis = values_of(wavelength), values_of(response), axis_of_variable(wavelength)
        every = [values_of(each) for each in stated if each.shape[:-1] == response.shape[:2]]
        numbers = file.variables.get(response.dimensions[2]) if x.ndim == 4 else None
        tabulated = list(range(1, x.shape[-2] + 1)) if numbers is None else numbers[:].tolist()
    names = [("Oa{:02}" if len(x) == _BANDS else "{}").format(n + 1) for n in range(len(x))]
    if x.ndim == 2:
        yield from map(RawCurve, names, x, values, repeat(axis))
        return
    check_limit(max(x.shape[1:3]), "bands and detectors")
    # The file's column numbers are indices of its tables of every column, and so count from 0.
    span = (0, every[0].shape[2] - 1) if len(every) == 2 else (min(tabulated), max(tabulated))
    places, note = _places(source, x.shape[1], tabulated, span)
    chosen = source.selection.number("column", *span) is not None
    for (n, band), (key, (camera, column)) in product(enumerate(names), places.items()):
        if column in tabulated and not (chosen and len(every) == 2):
            table = tuple(each[n, camera, tabulated.index(column)] for each in (x, values))
            yield RawCurve(band, table[0], table[1], axis, detector=key, notes=[note])
            continue
        curve = between(zip(x[n, camera], values[n, camera], strict=True), tabulated, column)
        at, notes = curve.basis.breaks, [note]
        notes += ["interpolated between the file's columns"] * (column not in tabulated)
        if len(every) == 2:
            centroid, fwhm = (each[n, camera, column] for each in every)
            own = np.trapezoid(at * curve(at), at) / np.trapezoid(curve(at), at)
            at = centroid + (at - own) * fwhm / np.ptp(band_limits(curve, 0.5))
            notes.append("given the centroid and the FWHM that the file states for this column")
        yield RawCurve(band, at, curve.coefficients, axis, detector=key, notes=notes)


def _places(
    source: Source, count: int, tabulated: list[int], span: tuple[int, int]
) -> tuple[dict[str, tuple[int, int]], str]:
    """Return the chosen cameras' indices and columns' numbers by detector name, and a note."""
    cameras, columns = list(range(1, count + 1)), tabulated
    if camera := source.selection.pick("camera", list(map(str, cameras))):
        cameras = [int(camera)]
    if (column := source.selection.number("column", *span)) is not None:
        if column % 1:
            raise InputError(f"there is no column {column:g}; select a whole number")
        columns = [int(column)]
    cameras, columns = (
        each if len(each) <= _MOST_AVERAGED else [each[len(each) // 2]]
        for each in (cameras, columns)
    )
    several = len(cameras) * len(columns) > 1
    places = {f"camera{c}_column{k}" * several: (c - 1, k) for c, k in product(cameras, columns)}
    which = f"camera {listed(map(str, cameras))} and column {listed(map(str, columns))}"
    return (
        places,
        f"the mean over {which}; select camera= and column= for one" if several else which,
    )
