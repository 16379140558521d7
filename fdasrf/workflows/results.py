"""Reading back any result that fdasrf has saved."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError, located
from fdasrf.core.result import result_class
from fdasrf.core.srf_set import SRFSet, sources_of
from fdasrf.io.netcdf import open_netcdf
from fdasrf.io.output import PathLike

_OTHER_READERS = {
    "srf": "fdasrf.read_srf",
    "spectra": "fdasrf.read_spectra",
    "scores": "fdasrf.read_spectra",
    "collocations": "fdasrf.read_collocations",
    "scan": "fdasrf.read_scan",
}


def read_result(path: PathLike) -> Any:
    """Read a result that its ``.save(path)``, or a command's ``-o``, has written.

    Parameters
    ----------
    path : path
        An fdasrf netCDF file.

    Returns
    -------
    Result
        Of the class that was saved. A retrieval or a drift of several bands is a mapping from band
        name to result.
    """
    with open_netcdf(path) as dataset, located(path):
        kind = str(dataset.attrs.get("fdasrf_format", ""))
        if not (found := result_class(kind)):
            reader = _OTHER_READERS.get(kind, "xarray.open_dataset")
            raise InputError(f"this is no file for read_result; use {reader}")
        try:
            dataset.load()
        except (OSError, RuntimeError) as error:
            raise InputError(f"it cannot be read ({error}); copy or make it again") from None
        return found.from_dataset(dataset)


def results_in(path: Path, kind: str) -> list[Any]:
    """Return the results of a kind, such as "drift", in a file; none if it holds anything else."""
    stored = None
    with suppress(InputError), open_netcdf(path, decode_cf=False) as dataset:
        stored = dataset.attrs.get("fdasrf_format")
    result = read_result(path) if stored == kind else {}
    return list(result.values()) if isinstance(result, Mapping) else [result]


def with_missions(srfs: SRFSet) -> Any:
    """Return SRFs, with its retrieval in place of each that came from a fit over a mission."""
    dated = [r for path in sources_of(srfs) for r in results_in(path, "retrieval") if r.history]
    found = {name: next((r for r in dated if r.srf == srf), srf) for name, srf in srfs.items()}
    return found if dated else srfs
