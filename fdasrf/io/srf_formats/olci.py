"""ESA's Sentinel-3 OLCI files: a curve for each band, camera and CCD column, or their means."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

from fdasrf.core.errors import InputError
from fdasrf.io.libraries import open_netcdf4, values_of
from fdasrf.io.limits import check_limit, check_sizes
from fdasrf.io.srf_formats.cf import axis_of_variable
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source

_SUFFIX = "_wavelength"
_BANDS = 21
_MOST_COLUMNS_AVERAGED = 10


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
        check_sizes([response, wavelength])
        places, notes = _places(file, response, source) if response.ndim == 4 else ({"": ()}, [])
        x, values, axis = values_of(wavelength), values_of(response), axis_of_variable(wavelength)
    form = "Oa{:02}" if len(x) == _BANDS else "{}"
    for n in range(len(x)):
        for key, at in places.items():
            yield RawCurve(
                form.format(n + 1), x[n][at], values[n][at], axis, detector=key, notes=notes
            )


def _places(
    file: Any, response: Any, source: Source
) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """Return the chosen (camera, column) indices by detector name, and a note on them."""
    _, cameras, count, _ = response.shape
    check_limit(max(cameras, count), "bands and detectors")
    stated = file.variables.get(response.dimensions[2])
    numbers = range(1, count + 1) if stated is None else stated[:].tolist()
    options = {
        "camera": {str(index + 1): index for index in range(cameras)},
        "column": {str(number): index for index, number in enumerate(numbers)},
    }
    for key, known in options.items():
        if chosen := source.selection.pick(key, list(known)):
            options[key] = {chosen: known[chosen]}
        elif len(known) > _MOST_COLUMNS_AVERAGED:
            options[key] = dict([list(known.items())[len(known) // 2]])
    pairs = list(product(options["camera"].items(), options["column"].items()))
    places = {f"camera{c}_column{k}" * (len(pairs) > 1): (i, j) for (c, i), (k, j) in pairs}
    which = " and ".join(f"{key} {', '.join(known)}" for key, known in options.items())
    mean = f"the mean over {which}; select camera= and column= for one"
    return dict(places), [mean if len(pairs) > 1 else which]
