"""A netCDF file that grows along ``obs``, for results that do not fit in memory."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from fdasrf.core.errors import collect_doubts, warn
from fdasrf.io.conventions import conforming, global_attrs
from fdasrf.io.libraries import FAULTS, LOCK, netcdf4_file, write_dataset

_CHUNK_BYTES = 2**18
_CHUNK_CHANNELS = 256
_BUFFER_BYTES = 2**23
_TIME = {"units": "microseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_NOT_A_TIME = np.iinfo(np.int64).min


class AppendedFile:
    """Writes Datasets one after the other. Use it in a ``with`` block, inside `atomic_output`.

    The file holds each variable that any of them has, in a type that holds every one's values. It
    is NaN in the rows of a Dataset that lacks it.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: Any = None
        # The file's variables, with no rows.
        self._layout = xr.Dataset()
        self._waiting: list[xr.Dataset] = []
        self._bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._file is not None:
            with LOCK, suppress(*(FAULTS if kind else ())):
                self._file.close()

    def append(self, part: xr.Dataset) -> None:
        """Add rows. ``obs`` is the first dimension of the variables that have it."""
        if self._file is None:
            self._create(part.isel(obs=slice(0, 0)).drop_encoding().copy(deep=True))
        part = self._comparable(part)
        if changed := self._changes(part):
            self._flush()
            labels = [name for name in changed if name in part.coords]
            self._rewrite(self._layout.assign(changed).set_coords(labels))
        self._waiting.append(part)
        self._bytes += part.nbytes
        if self._bytes > _BUFFER_BYTES or len(self._waiting) >= 64:
            self._flush()

    def finish(self, attrs: Mapping[str, Any]) -> None:
        """Write what is left, and the global attributes."""
        self._flush()
        with LOCK:
            self._file.setncatts(global_attrs({**self._layout.attrs, **attrs}))

    def _comparable(self, part: xr.Dataset) -> xr.Dataset:
        """Drop the variables that mean something else than the file's of the same name."""
        ours = _along_obs(self._layout)
        others = [n for n, v in _along_obs(part).items() if n in ours and _differ(v, ours[n])]
        with collect_doubts():
            for name in others:
                cause = "a variable differs in unit or kind from the first file's, and is NaN there"
                warn(cause, detail=str(name))
        return part.drop_vars(others) if others else part

    def _changes(self, part: xr.Dataset) -> dict[Any, xr.Variable]:
        """Return, with no rows, the variables that the file lacks or must hold in a wider type."""
        ours, theirs, changed = _along_obs(self._layout), _along_obs(part), {}
        for name, variable in (theirs | ours).items():
            types = [each[name].dtype for each in (ours, theirs) if name in each]
            if variable.dtype.kind not in "iuf":
                wide = variable.dtype
            elif len(types) == 1 and variable.dtype.kind != "f":
                wide = np.dtype(float)
            else:
                wide = np.result_type(*types)
            if name not in ours or wide != variable.dtype:
                changed[name] = variable[:0].astype(wide)
        return changed

    def _create(self, layout: xr.Dataset) -> None:
        empty, encoding = conforming(layout), dict[Any, Any]()
        for name, variable in _along_obs(layout).items():
            rest = [min(size, _CHUNK_CHANNELS) for size in variable.shape[1:]]
            rows = max(_CHUNK_BYTES // (8 * int(np.prod(rest))), 1)
            encoding[name] = {"chunksizes": (min(rows, 4096), *rest)}
            if variable.dtype.kind == "M":
                empty[name] = (variable.dims, np.empty(0, np.int64), empty[name].attrs | _TIME)
                encoding[name]["_FillValue"] = _NOT_A_TIME
        write_dataset(empty, self._path, unlimited_dims=["obs"], encoding=encoding)
        with LOCK:
            self._layout, self._file = layout, netcdf4_file(self._path, "a")
            self._file.set_auto_maskandscale(False)
            for name in encoding:
                # Rows are never read back, so a larger cache would only fill up.
                self._file[name].set_var_chunk_cache(size=_CHUNK_BYTES)

    def _rewrite(self, layout: xr.Dataset) -> None:
        """Copy the rows so far into a new layout: netCDF cannot change a variable's type."""
        names = list(_along_obs(self._layout))
        with LOCK:
            self._file.close()
            self._file = None
            earlier = self._path.rename(self._path.with_name(f"{self._path.name}.old"))
            try:
                self._create(layout)
                with netcdf4_file(earlier) as old:
                    old.set_auto_maskandscale(False)
                    for name in names:
                        count, *rest = old[name].shape
                        step = max(_BUFFER_BYTES // (8 * int(np.prod(rest))), 1)
                        for start in range(0, count, step):
                            rows = slice(start, min(start + step, count))
                            self._file[name][rows] = old[name][rows]
            finally:
                earlier.unlink()

    def _flush(self) -> None:
        with LOCK:
            start = len(self._file.dimensions["obs"])
        for name, like in _along_obs(self._layout).items() if self._waiting else ():
            values = np.concatenate([_rows(part, name, like) for part in self._waiting])
            with LOCK:
                self._file[name][start : start + len(values)] = values
        self._waiting, self._bytes = [], 0


def _along_obs(dataset: xr.Dataset) -> dict[Any, xr.Variable]:
    return {name: v for name, v in dataset.variables.items() if "obs" in v.dims}


def _differ(a: xr.Variable, b: xr.Variable) -> bool:
    """Tell whether two variables differ in shape, as numbers from times, or in a stated unit."""
    kinds = {"f" if v.dtype.kind in "iu" else v.dtype.kind for v in (a, b)}
    stated = (str(v.attrs.get("units", "")).lower() for v in (a, b))
    # Angles are in "degree", "degrees" or "degrees_north" alike.
    units = {"deg" if unit.startswith("deg") else unit for unit in stated if unit}
    return a.shape[1:] != b.shape[1:] or len(kinds) > 1 or len(units) > 1


def _rows(part: xr.Dataset, name: str, like: xr.Variable) -> Any:
    if name not in part.variables:
        fill = {"M": _NOT_A_TIME, "f": np.nan, "b": 0}.get(like.dtype.kind, "")
        return np.full((part.sizes["obs"], *like.shape[1:]), fill)
    values = part.variables[name].values
    return values.astype("M8[us]").view(np.int64) if values.dtype.kind == "M" else values
