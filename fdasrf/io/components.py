"""Files of principal components: EUMETSAT's for IASI, and those beside fdasrf's own scores."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import block_diag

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
        components = _joined(sorted(map(_band, paths), key=lambda band: band.axis[0]))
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


def _band(path: Path) -> Components:
    """Read one of EUMETSAT's files, in which radiance = Nedr · (Mean + scores @ Eigenvectors)."""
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
        noise, mean = _TO_MILLIWATTS * np.ravel(file["Nedr"]).astype(float), np.ravel(file["Mean"])
        vectors = np.asarray(file["Eigenvectors"])
        vectors = vectors if shape[1] == count else vectors.T
        variances = None
        if "Eigenvalues" in file and len(vectors) <= file["Eigenvalues"].size <= count:
            variances = np.ravel(file["Eigenvalues"])[: len(vectors)]
        axis = iasi.AXIS[first - 1 :][:count]
        band = Components(
            noise * mean, noise * vectors, axis, unit="cm-1", variances=variances, noise=noise
        )
    return replaced(band, sources=(path,))


def _joined(bands: list[Components]) -> Components:
    for before, band in itertools.pairwise(bands):
        if band.axis[0] <= before.axis[-1]:
            raise InputError(
                f"{band.sources[0]}: it has channels that {before.sources[0].name} has too; give "
                "one file for each band, all of one release"
            )
    parts: dict[str, Any] = {
        name: np.concatenate([getattr(band, name) for band in bands])
        for name in ("mean", "axis", "noise", "variances")
        if all(getattr(band, name) is not None for band in bands)
    }
    vectors = block_diag(*(band.vectors for band in bands))
    return Components(
        vectors=vectors, unit="cm-1", line_shape="iasi", noise_variance=_NOISE_EIGENVALUE, **parts
    )
