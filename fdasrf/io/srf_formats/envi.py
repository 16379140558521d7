"""ENVI: a spectral library of responses, or a cube's header with its bands' centres and widths."""

from __future__ import annotations

import locale
import re

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.core.missing import without_fills
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.envi import EnviHeader, find_header, read_header
from fdasrf.io.limits import check_limit
from fdasrf.io.output import atomic_folder, check_output
from fdasrf.io.srf_formats.band_list import listed_bands
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import LEAST_STEP, Target, axis_of, one_line, shared_axis

# Past this many values, the bands' own points give way to an even step,
_MOST_VALUES = 2_000_000
# which is at most this share of the narrowest band's equivalent width.
_STEP_OF_WIDTH = 0.05


def read(source: Source) -> list[RawCurve]:
    """Return a library's curves, or a Gaussian for each band of a cube."""
    header = read_header(find_header(source.path) or source.path)
    if header.is_library:
        return _library(header, source)
    x, label = header.axis()
    widths = header.numbers("fwhm")
    if widths is None or len(widths) != len(x):
        raise InputError("the ENVI header has no 'fwhm' for each band; add it, or give the curves")
    axis = source.axis(x, label)
    return listed_bands(axis, axis.convert(widths), [], lambda index: f"band {index + 1}")


def _library(header: EnviHeader, source: Source) -> list[RawCurve]:
    x, label = header.axis()
    data = header.data_file(source.path)
    source.companions = [path for path in (header.path, data) if path != source.path]
    stored = header.values(data)[:, 0]
    check_limit(stored.size, "array values")
    check_limit(len(stored), "bands")
    names = header.names("spectra names") or [str(n) for n in range(1, len(stored) + 1)]
    if len(names) != len(stored):
        raise InputError(f"the header names {len(names)} of {len(stored)} spectra; correct it")
    fill = header.number("data ignore value") or np.nan
    with np.errstate(all="ignore"):
        values = without_fills(np.where(stored == fill, np.nan, stored).astype(float))
    return [RawCurve(name, x, row, label) for name, row in zip(names, values, strict=True)]


def write(bands: SRFSet, target: Target) -> None:
    """Write a spectral library: the binary file, and its header beside it."""
    from spectral.io import envi

    data = target.path
    data = data if data.suffix.lower() == ".sli" else data.with_name(f"{data.stem}.sli")
    header = data.with_suffix(".hdr")
    if header.is_file() and not (find_header(header) and read_header(header).is_library):
        raise InputError(f"{header}: this is another file's header; choose another output name")
    curves = [target.in_vacuum_energy(srf) for srf in bands.values()]
    unit = "nm" if curves[0].unit == "nm" else "um"
    x = _library_axis(curves, unit, target)
    # The header has no way to quote these marks, and `spectral` writes in the locale's encoding.
    encoding = locale.getpreferredencoding()
    names = [re.sub("[,{}]", "_", one_line(name)) for name in bands]
    names = [name.encode(encoding, "replace").decode(encoding) for name in names]
    if len(set(names)) < len(names):
        names = [f"{number}_{name}" for number, name in enumerate(names, 1)]
    fields = {
        "description": "Spectral response functions, written by fdasrf",
        "samples": len(x), "lines": len(curves), "bands": 1, "header offset": 0,
        "data type": 5, "interleave": "bsq", "byte order": 0,
        "wavelength units": "Nanometers" if unit == "nm" else "Micrometers",
        "spectra names": names, "wavelength": x.tolist(),
    }  # fmt: skip
    with atomic_folder(check_output(data, target.inputs).parent, target.inputs) as folder:
        envi.write_envi_header(folder / header.name, fields, is_library=True)
        (folder / data.name).write_bytes(
            np.array([srf(x, unit) for srf in curves], "<f8").tobytes()
        )


def _library_axis(curves: list[SRF], unit: str, target: Target) -> Floats:
    """Return one axis for all bands, which are zero beyond their own ends."""
    axes = [axis_of(srf, unit) for srf in curves]
    # A point just outside each end keeps a straight line from running on to the next band.
    sides = [x[[0, -1]] * [1 - LEAST_STEP, 1 + LEAST_STEP] for x in axes]
    x = shared_axis([*axes, *sides])
    x = x[(x >= min(own[0] for own in axes)) & (x <= max(own[-1] for own in axes))]
    if len(x) * len(curves) <= _MOST_VALUES:
        return x
    tables = [(srf(own, unit), own) for srf, own in zip(curves, axes, strict=True)]
    narrowest = min(np.trapezoid(y, own) / y.max() for y, own in tables)
    step = 10 ** np.floor(np.log10(_STEP_OF_WIDTH * narrowest))
    first, last = np.floor(x[0] / step), np.ceil(x[-1] / step)
    check_limit(int(last - first) * len(curves), "array values")
    target.note(f"the bands were sampled at one step, of {step:g} {unit}")
    return np.round(np.arange(first, last + 1) * step, 12)
