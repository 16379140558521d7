"""Reading netCDF files as Datasets, and writing fdasrf's own with their version and provenance."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fdasrf.core.errors import InputError, located
from fdasrf.core.result import Provenance, result_class
from fdasrf.core.version import VERSION
from fdasrf.io import classic, libraries
from fdasrf.io.conventions import CONVENTIONS, conforming
from fdasrf.io.output import PathLike, atomic_output
from fdasrf.io.provenance import provenance_attrs

if TYPE_CHECKING:
    import xarray as xr

# The version of each kind of file that holds no `Result`, whose class states its own. Raise one
# only with a reader of the old one, and a stored test file.
FORMAT_VERSIONS = {
    "srf": 2,
    "spectra": 1,
    "band_radiance": 1,
    "collocations": 1,
    "scores": 1,
    "scan": 1,
    "scene": 1,
}
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", libraries.HDF5_SIGNATURE)


def file_start(path: PathLike, size: int = 4096) -> bytes:
    """Return a file's first bytes; refuse one that no reader could trust.

    That is a missing or empty file, a saved web page, or a classic netCDF file that is cut short.
    """
    try:
        with Path(path).open("rb") as stream:
            start = stream.read(size)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if not start:
        raise InputError(f"{path}: the file is empty; download or export it again")
    text = start.lstrip(b"\xef\xbb\xbf \t\r\n").lower()
    if text.startswith(b"<") and (b"<html" in text or b"<!doctype html" in text):
        raise InputError(f"{path}: this is a web page, not data; download the file itself")
    if start.startswith(_SIGNATURES[:-1]):
        with located(path):
            classic.check_complete(Path(path))
    return start


def is_netcdf(start: bytes) -> bool:
    """Tell whether a file that begins so is netCDF or HDF5."""
    return start.startswith(_SIGNATURES)


def format_version(kind: str) -> int:
    """Return the version in which a kind of file is written, or 0 for an unknown kind."""
    if kind in FORMAT_VERSIONS:
        return FORMAT_VERSIONS[kind]
    found = result_class(kind)
    return found.format_version if found else 0


def check_format(attrs: Mapping[Any, Any]) -> None:
    """Refuse the global attributes of a file from a later fdasrf."""
    found, version = (attrs.get(f"fdasrf_{key}") for key in ("format", "format_version"))
    if found and str(version) not in map(str, range(1, format_version(str(found)) + 1)):
        raise InputError(
            f"its format ({found} {version}) is newer than fdasrf {VERSION}; upgrade fdasrf"
        )


def open_netcdf(path: PathLike, **options: Any) -> xr.Dataset:
    """Open a netCDF file lazily, after `check_format`. `options` go to `xarray.open_dataset`."""
    if not is_netcdf(file_start(path)):
        raise InputError(f"{path}: this is not a netCDF file; check that it is the right one")
    try:
        dataset = libraries.open_dataset(Path(path), **options)
    except libraries.FAULTS as error:
        reason = str(getattr(error, "strerror", None) or error).partition("\n")[0]
        raise InputError(f"{path}: cannot be opened ({reason}); copy or make it again") from None
    try:
        with located(path):
            check_format(dataset.attrs)
    except InputError:
        dataset.close()
        raise
    return dataset


def file_attrs(kind: str, provenance: Provenance) -> dict[str, Any]:
    """Return the global attributes of every file in one of fdasrf's own formats."""
    return {
        "Conventions": CONVENTIONS,
        "fdasrf_format": kind,
        "fdasrf_format_version": format_version(kind),
        **provenance_attrs(provenance),
    }


def write_netcdf(
    dataset: xr.Dataset,
    path: PathLike,
    kind: str,
    *,
    inputs: Iterable[PathLike] = (),
    options: Mapping[str, Any] | None = None,
    provenance: Provenance | None = None,
) -> None:
    """Write a Dataset atomically, with its `file_attrs`. Dask variables are streamed.

    `inputs` and `options` are short for a `provenance` of those alone.
    """
    provenance = provenance or Provenance(tuple(map(Path, inputs)), options or {})
    with atomic_output(path, provenance.sources) as temporary:
        stamped = conforming(dataset.assign_attrs(file_attrs(kind, provenance)))
        libraries.write_dataset(stamped, temporary)
