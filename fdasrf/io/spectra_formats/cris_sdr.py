"""NOAA's CrIS sensor data record in HDF5, with its geolocation file.

It is read with h5py, as the netCDF library refuses its attributes of two dimensions.
"""

from __future__ import annotations

import glob
import math
import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError, damaged, located, warn
from fdasrf.core.times import from_tai
from fdasrf.core.unread import concatenated
from fdasrf.io.libraries import HDF5_SIGNATURE, open_hdf5
from fdasrf.io.spectra_formats import cris, untried
from fdasrf.io.spectra_formats.granule import GEOMETRY, Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.sounder import (
    by_spectrum,
    noise_coordinate,
    scan_places,
    sounder_granule,
)

GEOLOCATION_PREFIX = "GCRSO_"
_GROUPS = ("All_Data/CrIS-FS-SDR_All", "All_Data/CrIS-SDR_All")
_GEOLOCATION = "All_Data/CrIS-SDR-GEO_All"
_BANDS = ("LW", "MW", "SW")
_ANGLES = [f"{body}{way}Angle" for body in ("Satellite", "Solar") for way in ("Zenith", "Azimuth")]
_GUARDS = 2
# The fills lie from -999.9 to -999.2. No radiance, place or angle is so low.
_HIGHEST_FILL = -999
# The satellite, the day, the start, the end and the orbit. The time of creation that follows
# differs between a granule's files.
_GRANULE_NAME = re.compile(r"_[a-z0-9]+_d\d{8}_t\d+_e\d+_b\d+")


def _read(path: Path, name: str, scans: slice, channels: slice) -> NDArray[Any]:
    with open_hdf5(path) as hdf:
        return _without_fills(hdf[name][scans, ..., channels].astype(np.float32, copy=False))


def _without_fills(values: NDArray[Any]) -> NDArray[Any]:
    values[values <= _HIGHEST_FILL] = np.nan
    return values


def matches(file: SpectraFile) -> bool:
    """Tell whether the file is a JPSS product, which may begin with a description in XML."""
    start = file.start
    if file.dataset is not None:
        return file.has("All_Data")
    return b"<HDF_UserBlock" in start[:256] or (HDF5_SIGNATURE in start and b"All_Data\0" in start)


def read(file: SpectraFile) -> Granule:
    """Read one granule or an aggregate of them."""
    path = file.path
    with open_hdf5(path) as hdf:
        name = _spectra_group(hdf)
        group = hdf[name]
        shapes = [group[f"ES_Real{band}"].shape for band in _BANDS]
        shape, sizes = shapes[0][:-1], [own[-1] for own in shapes]
        if len(shape) != 3 or any(own[:-1] != shape for own in shapes):
            raise damaged("its bands are not all laid out by scan, position and field of view")
        dims = dict(zip(("scan", "position", "detector"), shape, strict=True))
        bands = [
            file.unread(partial(_read, path, f"{name}/ES_Real{band}"), dims, size)
            for band, size in zip(_BANDS, sizes, strict=True)
        ]
        axis, flags = _axis(sizes), _flags(group, shape)
        noise = {}
        if all(f"ES_NEdN{band}" in group for band in _BANDS):
            # Every spectrum has its own; one position of each scan shows each detector's.
            noise = noise_coordinate([group[f"ES_NEdN{b}"][:, 0] for b in _BANDS], len(axis))
        source = path if _GEOLOCATION in hdf else _geolocation_file(path, _text(hdf, "N_GEO_Ref"))
        label = f"{_text(hdf, 'Platform_Short_Name')} {path.name}"
    places = scan_places(np.arange(math.prod(shape)), *shape[1:])
    granule = sounder_granule(
        cris.with_satellite(label),
        concatenated(bands, -1),
        axis,
        observations(**(_geolocation(source, shape) if source else {}), **places) | noise,
        *flags,
        apodisation="none",
        companions=(source,) if source and source != path else (),
    )
    return cris.without_guards(untried.checked(granule, "NOAA's CrIS SDR"), hamming=file.hamming)


def _spectra_group(hdf: Any) -> str:
    for name in _GROUPS:
        if name in hdf:
            return name
    if _GEOLOCATION in hdf:
        raise InputError("this is CrIS's geolocation file; give the SDR file that lies beside it")
    raise InputError("this JPSS product holds no CrIS spectra; check that it is the right one")


def _text(owner: Any, name: str) -> str:
    value = np.ravel(owner.attrs.get(name, ""))[0]
    return value.decode("latin-1") if isinstance(value, bytes) else str(value)


def _axis(sizes: list[int]) -> Floats:
    """Return the wavenumbers, which are not stored, from the number of channels in each band."""
    for steps in cris.STEPS:
        bands = cris.bands_with(steps, _GUARDS)
        if sizes == [len(band) for band in bands]:
            return np.concatenate(bands)
    raise InputError(
        f"its bands have {sizes} channels, so its axis is not CrIS's at normal or full "
        "resolution; read it with NOAA's tools, and save it as CF netCDF"
    )


def _flags(group: Any, shape: tuple[int, ...]) -> tuple[Bools, Bools]:
    """Return which bands of each spectrum are bad, and which spectra are degraded."""

    def flag(name: str, *dims: int) -> NDArray[Any]:
        """Return a flag that runs along `dims` of [scan, position, field of view, band]."""
        whole = (*shape, len(_BANDS))
        own = [size if dim in dims else 1 for dim, size in enumerate(whole)]
        stored = np.reshape(group[name], own) if name in group else 0
        return np.broadcast_to(stored, whole).reshape(-1, len(_BANDS)).astype(int)

    if "QF3_CRISSDR" not in group:
        warn("the file has no QF3_CRISSDR, so bad spectra are not marked")
    quality, raw = (flag(f"QF{number}_CRISSDR", 0, 1, 2, 3) for number in (3, 4))
    # Overall, radiometric and spectral: 0 is good, 1 degraded, and more is invalid.
    grades = np.array([quality >> bit & 3 for bit in (0, 3, 5)])
    lost_place_or_fringes, bad_raw_data = quality & 0b10000100, raw & 0b1110
    moon, scan = flag("QF2_CRISSDR", 0, 2, 3) & 0b11, flag("QF1_SCAN_CRISSDR", 0) & 0b111111
    bad = (grades > 1).any(axis=0) | (lost_place_or_fringes | bad_raw_data != 0)
    return bad, ((grades == 1).any(axis=0) | (moon | scan != 0)).any(axis=1)


def _geolocation_file(path: Path, stated: str) -> Path | None:
    """Return the file beside `path` that the SDR names, or else that of the same granule."""
    named = path.parent / Path(stated).name
    if named.is_file():
        return named
    granule = _GRANULE_NAME.search(stated) or _GRANULE_NAME.search(path.name)
    if granule and (found := list(path.parent.glob(f"GCRSO{glob.escape(granule[0])}*"))):
        return max(found)
    warn(
        "CrIS's geolocation file (GCRSO_...) is not beside the SDR, so the spectra have no place, "
        "time or angles",
        file=path.name,
    )
    return None


def _geolocation(path: Path, shape: tuple[int, ...]) -> dict[str, Any]:
    with located(path), open_hdf5(path) as hdf:
        if _GEOLOCATION not in hdf:
            raise InputError("this is not CrIS's geolocation file; put the right one there")
        group = hdf[_GEOLOCATION]
        found = {
            ours: _without_fills(by_spectrum(np.asarray(group[theirs], float), shape, theirs))
            for ours, theirs in zip(GEOMETRY, ["Latitude", "Longitude", *_ANGLES], strict=True)
            if theirs in group
        }
        microseconds = by_spectrum(np.asarray(group["FORTime"]), shape, "FORTime")
        return {"time": from_tai("1958-01-01", microseconds / 1e6), **found}
