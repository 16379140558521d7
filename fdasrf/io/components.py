"""Files of principal components: EUMETSAT's for IASI, and those beside fdasrf's own scores."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from fdasrf.core.arrays import Floats
from fdasrf.core.components import Components, replaced
from fdasrf.core.errors import InputError, located
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.spectra import Spectra
from fdasrf.core.spectra_dataset import components_from
from fdasrf.io.libraries import HDF5_SIGNATURE, open_hdf5
from fdasrf.io.netcdf import file_start, open_netcdf
from fdasrf.io.output import PathLike
from fdasrf.io.paths import input_files
from fdasrf.io.spectra_formats import iasi

# The files are in W m⁻² sr⁻¹ (m⁻¹)⁻¹.
_TO_MILLIWATTS = 1e5
# The eigenvalues of the published files level off just above this. It is more than 1 because
# apodisation correlates the noise, which `Nedr` describes only channel by channel.
_NOISE_EIGENVALUE = 3.4
_NO_COMPONENTS = (
    "it holds no principal components; give EUMETSAT's IASI_EV files, or one file from "
    "'fdasrf compress'"
)


@dataclass(frozen=True)
class _EigenvectorFile:
    """One of EUMETSAT's files: radiance = noise · (mean + scores @ vectors)."""

    path: Path
    channels: range
    noise: Floats
    mean: Floats
    vectors: Floats
    variances: Floats | None


def read_components(path_or_glob: PathLike | Iterable[PathLike]) -> Components:
    """Read a mean spectrum and its principal components.

    Parameters
    ----------
    path_or_glob : path, glob, folder, or a list of them
        EUMETSAT's eigenvector files for IASI (``IASI_EV*``, HDF5), of one band or of several, which
        are put in the order of their channels. Or one file that ``fdasrf compress`` wrote.

    Returns
    -------
    Components
        IASI's are in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹, for scores that are not quantised: the stored integers
        times the product's quantisation factor.
    """
    paths = input_files(path_or_glob)
    if len(paths) == 1 and not is_eigenvector_file(paths[0]):
        with open_netcdf(paths[0]) as dataset, located(paths[0]):
            if "component_vectors" not in dataset.variables:
                raise InputError(_NO_COMPONENTS)
            components = components_from(dataset)
    else:
        components = _joined(sorted(map(_band, paths), key=lambda band: band.channels.start))
    return replaced(components, sources=tuple(paths))


def is_eigenvector_file(path: Path) -> bool:
    """Tell whether a file is one of EUMETSAT's eigenvector files."""
    if not file_start(path).startswith(HDF5_SIGNATURE):
        return False
    with located(path), open_hdf5(path) as file:
        return "Eigenvectors" in file


def read_training_spectra(paths: PathLike | Iterable[PathLike], **reading: Any) -> Spectra:
    """Read spectra with `read_spectra`'s options, or simulate them from eigenvector files."""
    from fdasrf.io.spectra import read_spectra

    files = input_files(paths)
    if is_eigenvector_file(files[0]):
        return training_spectra(read_components(files))
    return read_spectra(files, **reading)


def _band(path: Path) -> _EigenvectorFile:
    if not is_eigenvector_file(path):
        raise InputError(f"{path}: {_NO_COMPONENTS}")
    with located(path), open_hdf5(path) as file:
        absent = [name for name in ("Mean", "Nedr") if name not in file]
        if absent or "FirstChannel" not in file.attrs:
            raise InputError(
                f"it has no {(absent or ['FirstChannel'])[0]}; use EUMETSAT's file as published"
            )
        first, count = int(np.ravel(file.attrs["FirstChannel"])[0]), file["Mean"].size
        shape = file["Eigenvectors"].shape
        fits = len(shape) == 2 and count in shape and max(shape) == count == file["Nedr"].size
        if not (fits and first >= 1 and first + count - 1 <= len(iasi.AXIS)):
            raise InputError(
                f"its eigenvectors {shape}, mean ({count}), noise ({file['Nedr'].size}) and first "
                f"channel ({first}) do not fit each other and IASI; "
                "give other components to fdasrf.Components as arrays"
            )
        noise, mean, vectors = (
            np.asarray(file[name], dtype=float) for name in ("Nedr", "Mean", "Eigenvectors")
        )
        vectors = vectors if shape[1] == count else vectors.T
        variances = None
        if "Eigenvalues" in file and len(vectors) <= file["Eigenvalues"].size <= count:
            variances = np.asarray(file["Eigenvalues"], dtype=float).ravel()[: len(vectors)]
    channels = range(first - 1, first - 1 + count)
    return _EigenvectorFile(
        path, channels, _TO_MILLIWATTS * noise.ravel(), mean.ravel(), vectors, variances
    )


def _joined(bands: list[_EigenvectorFile]) -> Components:
    for before, band in itertools.pairwise(bands):
        if band.channels.start < before.channels.stop:
            raise InputError(
                f"{band.path}: it has channels that {before.path.name} has too; give one file for "
                "each band, all of one release"
            )
    variances = [band.variances for band in bands if band.variances is not None]
    with located(bands[0].path):
        return Components(
            np.concatenate([band.noise * band.mean for band in bands]),
            block_diag(*(band.noise * band.vectors for band in bands)),
            iasi.AXIS[np.concatenate([band.channels for band in bands])],
            unit="cm-1",
            line_shape="iasi",
            variances=np.concatenate(variances) if len(variances) == len(bands) else None,
            noise=np.concatenate([band.noise for band in bands]),
            noise_variance=_NOISE_EIGENVALUE,
        )
