"""All access to the netCDF and HDF5 libraries, under one lock, as they are not thread-safe.

No other module opens a file with netCDF4, h5py or xarray. Inside one of these ``with`` blocks the
lock is held, so compute no dask array there: its threads would wait for ever.
"""

from __future__ import annotations

import inspect
import io
import os
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, damaged
from fdasrf.io.output import PathLike, write_bytes

if TYPE_CHECKING:
    import xarray as xr

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
# What the libraries raise for a damaged file.
FAULTS = (OSError, RuntimeError, ValueError, TypeError, LookupError, AttributeError, OverflowError)


@cache
def _xarray_lock() -> Any:
    from xarray.backends import NetCDF4DataStore

    return inspect.signature(NetCDF4DataStore).parameters["lock"].default


class _Lock:
    """xarray's own netCDF lock, made re-entrant.

    It must be xarray's: a user's ``to_netcdf`` writes in one thread while we read in another.
    """

    def __init__(self) -> None:
        self._owner = threading.RLock()
        self._depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        shared = _xarray_lock()
        if not self._owner.acquire(blocking):
            return False
        try:
            # Older releases of xarray can be left half locked by an attempt that does not wait.
            if not self._depth and not blocking and any(part.locked() for part in shared.locks):
                self._owner.release()
                return False
            if not self._depth:
                shared.acquire()
        except BaseException:
            self._owner.release()
            raise
        self._depth += 1
        return True

    def release(self) -> None:
        self._depth -= 1
        if not self._depth:
            _xarray_lock().release()
        self._owner.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        # A lazy Dataset that is sent to another process takes that process's lock.
        return "LOCK"


LOCK: Any = _Lock()


def netcdf4_file(path: Path, mode: str = "r") -> Any:
    """Return an open `netCDF4.Dataset`. Hold `LOCK` to use it and to close it."""
    import netCDF4

    # An absolute path, so that the library can never take the name for a URL.
    name = str(path.absolute())
    with LOCK:
        if os.name == "nt" or ("\\" not in name and name.isprintable()):
            return netCDF4.Dataset(name, mode)
        # The library takes a backslash for a slash, and refuses names that are not UTF-8.
        with tempfile.TemporaryDirectory() as folder:
            link = Path(folder, "link.nc")
            link.symlink_to(name)
            return netCDF4.Dataset(link, mode)


class _SharedFile:
    """A reference-counted `netCDF4.Dataset`, which closes with its last reader.

    HDF5 crashes if a file with strings is open twice, and one of the two is closed.
    """

    _open: ClassVar[dict[tuple[int, ...], tuple[Any, set[int]]]] = {}

    def __init__(self, path: Path, mode: str = "r") -> None:
        status = path.stat()
        self._key = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns
        with LOCK:
            if self._key not in self._open:
                self._open[self._key] = netcdf4_file(path, mode), set()
            self.dataset, self._readers = self._open[self._key]
            self.is_shared = bool(self._readers)
            self._readers.add(id(self))

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("dataset"), name)

    def close(self) -> None:
        with LOCK:
            if id(self) in self._readers:
                self._readers.remove(id(self))
                if not self._readers:
                    self._open.pop(self._key)[0].close()


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with LOCK:
            yield
    except InputError:
        raise
    except FAULTS as error:
        raise damaged(error) from None


@contextmanager
def open_netcdf4(path: Path) -> Iterator[Any]:
    """Yield a `netCDF4.Dataset` to read. What a damaged file raises becomes an `InputError`."""
    with _reading(), closing(_SharedFile(path)) as file:
        if file.is_shared:
            # Another reader may have turned these defaults off.
            file.set_auto_maskandscale(True)
            file.set_auto_chartostring(True)
        yield file.dataset


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Yield an `h5py.File` to read. What a damaged file raises becomes an `InputError`."""
    import h5py

    with _reading(), h5py.File(path.absolute(), "r") as file:
        yield file


@contextmanager
def create_hdf5(path: PathLike, inputs: Iterable[PathLike]) -> Iterator[Any]:
    """Yield a new `h5py.File`, which is written atomically when the block ends."""
    import h5py

    # It is built in memory, as HDF5 crashes on closing a file that the disk has no room for.
    content = io.BytesIO()
    with LOCK, h5py.File(content, "w") as file:
        yield file
    write_bytes(path, content.getvalue(), inputs)


def _store(path: Path, mode: str) -> Any:
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    opener = _SharedFile if mode == "r" else netcdf4_file
    manager = CachingFileManager(opener, path.resolve(), mode=mode, lock=LOCK)
    return NetCDF4DataStore(manager, mode=mode, lock=LOCK)


def open_dataset(path: Path, **options: Any) -> xr.Dataset:
    """Return `xarray.open_dataset` of a file. Each later read takes the lock for itself."""
    import xarray as xr

    with LOCK:
        store = _store(path, "r")
        try:
            dataset = xr.open_dataset(store, engine="store", **options)
        except BaseException:
            store.close()
            raise
    dataset.encoding["source"] = str(path.resolve())
    return dataset


def write_dataset(dataset: xr.Dataset, path: Path, **options: Any) -> None:
    """Write a Dataset as netCDF-4, with `encoding` and `unlimited_dims` as for ``to_netcdf``.

    Dask arrays of numbers are streamed. Call it inside `atomic_output`.
    """
    dataset, streamed = dataset.copy(), []

    def add(source: Any, target: Any) -> None:
        # Dask's arrays wait until the lock is free.
        if hasattr(source, "dask"):
            streamed.append((source, target))
        else:
            target[...] = source

    for variable in dataset.variables.values():
        # xarray would read these while it holds the lock, which their own reader may need.
        if variable.chunks is None or variable.dtype.kind not in "biuf":
            variable.load()
    store = _store(path, "w")
    try:
        with LOCK:
            dataset.dump_to_store(store, writer=SimpleNamespace(add=add), **options)
        if streamed:
            import dask.array

            dask.array.store(*zip(*streamed, strict=True), lock=False, scheduler="threads")
    except BaseException:
        with suppress(*FAULTS):
            store.close()
        raise
    store.close()


def attribute(owner: Any, *names: str) -> str:
    """Return the first of these attributes that a netCDF file or variable has, as text; or ""."""
    return next((str(owner.getncattr(n)).strip() for n in names if n in owner.ncattrs()), "")


def values_of(variable: Any) -> Floats:
    """Return a netCDF variable as the library unpacks it, in float64 and with NaN for fills."""
    with np.errstate(all="ignore"):
        return as_floats(variable[...], f"the variable {variable.name}")
