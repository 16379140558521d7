"""Writing results, and spectra in the basis in which they are held."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import xarray as xr

from fdasrf.core.result import Provenance
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.spectra_dataset import spectra_dataset
from fdasrf.io.libraries import write_dataset
from fdasrf.io.netcdf import write_netcdf
from fdasrf.io.output import PathLike, atomic_output, write_csv
from fdasrf.io.provenance import provenance_attrs


def write_result(
    content: xr.Dataset | Iterable[Sequence[object]],
    path: PathLike,
    kind: str | None,
    provenance: Provenance,
) -> None:
    """Write rows as CSV, or a Dataset as netCDF: of fdasrf's `kind`, or in another's layout."""
    if not isinstance(content, xr.Dataset):
        write_csv(path, content, provenance.sources)
    elif kind:
        write_netcdf(content, path, kind, provenance=provenance)
    else:
        with atomic_output(path, provenance.sources) as temporary:
            write_dataset(content.assign_attrs(provenance_attrs(provenance)), temporary)


def write_spectra(spectra: Spectra, path: PathLike) -> None:
    """Write spectra as netCDF that `fdasrf.read_spectra` opens, atomically and a block at a time.

    Scores and coefficients are written as they are, beside what they multiply.
    """
    write_with(check_spectra(spectra), path, Provenance.of(spectra))


def write_with(
    spectra: Spectra, path: PathLike, provenance: Provenance, extra: xr.Dataset | None = None
) -> None:
    """Write spectra with a provenance, and with `extra` variables beside them."""
    dataset = spectra_dataset(spectra)
    if extra is not None:
        dataset = dataset.assign(extra)
    kind = "spectra" if spectra.basis is None else "scores"
    write_netcdf(dataset, path, kind, provenance=provenance)
