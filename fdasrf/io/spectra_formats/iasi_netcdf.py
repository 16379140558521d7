"""IASI level 1C as EUMETSAT copies it to netCDF: the native fields, still as integers."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fdasrf.core.arrays import Bools
from fdasrf.core.errors import InputError, warn
from fdasrf.core.times import after
from fdasrf.io.libraries import attribute
from fdasrf.io.spectra_formats import iasi, untried, variables
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.sounder import Swath, sounder_granule
from fdasrf.io.spectra_formats.variables import numbers

_SPECTRA, _FIRST, _STEP = "gs_1c_spect", "i_def_ns_first_1b", "i_def_spect_dwn1b"
_SCALING = tuple(f"i_def_scale_sond_{part}" for part in ("ns_first", "ns_last", "scale_factor"))
_RANGES_USED, _MOST_RANGES = "i_def_scale_sond_nb_scale", 10
_ANGLES = [f"pixel_{body}{way}_angle" for body in ("", "solar_") for way in ("zenith", "azimuth")]
_EPOCH = "2000-01-01"


def matches(file: SpectraFile) -> bool:
    """Tell whether the file has the level 1C spectra."""
    return file.has(_SPECTRA)


def read(file: SpectraFile) -> Granule:
    """Read a product, whether its 120 spectra a line are one dimension or 30 by 4."""
    dataset = file.dataset
    stored = dataset[_SPECTRA]
    if stored.dtype.kind != "i" or vars(stored).get("scale_factor", 1) != 1 or stored.ndim < 3:
        raise InputError(
            f"{_SPECTRA} is not stored as plain integers by scan line, so its scale is unknown; "
            "use the native or the BUFR product"
        )
    file.need(_FIRST, _STEP, *_SCALING)
    count = min(stored.shape[-1], len(iasi.AXIS))
    samples = _stated(dataset, _FIRST) + np.arange(count)
    untried.check_axis(_stated(dataset, _STEP) / 100 * (samples - 1), "IASI", [iasi.AXIS])
    used = int(_stated(dataset, _RANGES_USED)) if file.has(_RANGES_USED) else _MOST_RANGES
    ranges = np.transpose([numbers(dataset[name]).ravel()[:used] for name in _SCALING])
    factors = iasi.scale_factors(samples, ranges)
    values = variables.unread(file, stored, dtype=np.float32, factors=factors)
    swath = Swath(file, values[..., :count])
    seconds = swath.seconds("measurement_date", _EPOCH)
    coords = observations(
        time=None if seconds is None else after(_EPOCH, seconds),
        **swath.geometry(["lat", "lon", *_ANGLES]),
    )
    if math.prod(swath.shape[1:]) == iasi.WIDTH:
        coords |= observations(**iasi.places_in_line(np.arange(math.prod(swath.shape))))
    marks = [name for name in dataset.variables if name.lower().startswith("degraded_")]
    granule = sounder_granule(
        iasi.with_satellite(f"{attribute(dataset, 'platform')} {file.path.name}"),
        swath.values,
        iasi.AXIS,
        coords,
        _bad(dataset, swath.shape),
        np.any([swath.flag(name) != 0 for name in marks], axis=0),
    )
    return untried.checked(granule, "EUMETSAT's IASI netCDF")


def _stated(dataset: Any, name: str) -> float:
    """Return a number that is stated once, or for each scan line."""
    values = numbers(dataset[name])
    found = np.unique(values[values > 0])
    if len(found) != 1:
        raise InputError(f"{name} is not one number for all scan lines; use the native product")
    return float(found[0])


def _bad(dataset: Any, shape: tuple[int, ...]) -> Bools:
    """Return the native field GQisFlagQual, however the converter has spelt it."""
    count = math.prod(shape)
    for name, variable in dataset.variables.items():
        spelt = name.lower().replace("_", "").endswith("flagqual")
        if spelt and variable.shape in (shape, (*shape, 3)):
            return np.reshape(variable[...] != 0, (count, -1))
    warn("the IASI file has no GQisFlagQual that could be found, so bad spectra are not marked")
    return np.zeros((count, 1), bool)
