"""Collocation files: sounder spectra beside an imager's band radiances."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.collocations import (
    axis_of,
    checked_collocations,
    decoded_collocations,
    in_standard_layout,
    stored_name,
)
from fdasrf.core.components import UNKNOWN_UNIT
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.line_shape import COORDINATE
from fdasrf.core.spectra_dataset import spectra_dataset
from fdasrf.core.units import find_axis_unit
from fdasrf.core.unread import chunked, concatenated
from fdasrf.io.collocation_table import read_collocation_table
from fdasrf.io.libraries import open_netcdf4
from fdasrf.io.limits import check_spectra_size
from fdasrf.io.netcdf import file_start, is_netcdf, open_netcdf, write_netcdf
from fdasrf.io.output import PathLike
from fdasrf.io.spectra import joined_spectra, read_granule, spectra_files
from fdasrf.io.spectra_formats import bufr, eps
from fdasrf.io.spectra_formats.granule import SpectraFile, width_coordinate
from fdasrf.io.spectra_formats.joining import check_alike, joined_variables, shared_attributes

_SOUNDER_SIDE = ("radiance", "scores", "reference_radiance")
_CHANNELS = ("wavenumber", "wavelength", "component_mean", "component_vectors")
# Attributes that become a coordinate along obs where the files differ in them, with their blanks.
_BY_FILE = {"sounder": "", "sub_satellite_longitude": np.nan}


def open_collocations(path: PathLike, *, keep_flagged: bool = False) -> xr.Dataset:
    """Open one file as `checked_collocations`, without dask: a slice of it reads only that slice.

    The caller closes it.
    """
    with located(path), ExitStack() as stack:
        opened = stack.enter_context(_opened(Path(path)))
        if keep_flagged:
            pairs = decoded_collocations(in_standard_layout(opened))
        else:
            pairs = checked_collocations(opened)
        pairs = _with_widths(pairs)
        stack.pop_all()
    if "radiance" in pairs.variables:
        pairs.variables["radiance"].attrs.setdefault("units", UNKNOWN_UNIT)
    pairs.set_close(opened.close)
    pairs.encoding["sources"] = (Path(path), *opened.encoding.get("companions", ()))
    return pairs


def _opened(path: Path) -> xr.Dataset:
    file = SpectraFile(path.absolute(), file_start(path), avhrr=True)
    if is_netcdf(file.start):
        with open_netcdf4(path) as dataset:
            for shape in {variable.shape for variable in dataset.variables.values()} - {()}:
                check_spectra_size(path, shape[0], math.prod(shape[1:]))
            return open_netcdf(path, cache=False)
    if bufr.matches(file) or eps.matches(file):
        return _iasi(file)
    return read_collocation_table(path)


def _iasi(file: SpectraFile) -> xr.Dataset:
    """Return an IASI product's spectra beside the AVHRR radiances that it carries."""
    granule = read_granule(file)
    sounder = granule.attrs["sounder"]
    if granule.imager is None:
        raise InputError(f"{sounder} files hold no imager's radiances; collocate the spectra first")
    spectra = spectra_dataset(joined_spectra([granule], with_dask=False))
    pairs = granule.imager.assign(spectra.data_vars).assign_attrs(sounder=sounder)
    pairs.encoding["companions"] = granule.companions
    return pairs


def _with_widths(pairs: xr.Dataset) -> xr.Dataset:
    """Return collocations in which the channels' ``fwhm`` gives their line shape."""
    if "radiance" not in pairs or "fwhm" not in pairs.variables or COORDINATE in pairs.variables:
        return pairs
    axis, fwhm = pairs[axis_of(pairs)], pairs["fwhm"]
    unit = axis.attrs["units"]
    if fwhm.dims != axis.dims or find_axis_unit(fwhm.attrs.get("units", unit)) != unit:
        return pairs
    found = width_coordinate(fwhm.values, axis.values, unit)
    return pairs.assign_coords({n: (axis.dims, w.values, w.attrs) for n, w in found.items()})


def read_collocations(path: PathLike | Iterable[PathLike]) -> xr.Dataset:
    """Read collocation files as one Dataset, lazily.

    Parameters
    ----------
    path : path, glob, folder or list of them
        CF netCDF files with ``band``, ``band_radiance(obs, band)`` and ``radiance(obs, <axis>)``
        on a ``wavenumber`` or ``wavelength``. ``reference_radiance(obs, band)``, the sounder
        already convolved, may stand for the spectra. Or IASI level 1C, as BUFR or EPS native,
        which carries AVHRR's radiances: the bands are ch1, ch2, ch3a, ch3b, ch4 and ch5.
        Or a table with a row for each collocation, and columns such as
        ``band_radiance IR10.8 (K)`` and ``900 cm-1``. Several files are joined along ``obs``.

    Returns
    -------
    xarray.Dataset
        As `fdasrf.collocate` returns it. The spectra stay on disk until they are used.
        `fdasrf.bias` and `fdasrf.retrieve` leave out what its ``quality_flag`` marks as bad.
    """
    with collect_doubts(), ExitStack() as stack:
        paths = spectra_files(path)
        parts = [stack.enter_context(open_collocations(p, keep_flagged=True)) for p in paths]
        for other, part in zip(paths[1:], parts[1:], strict=True):
            with located(other):
                check_alike(_traits(part), _traits(parts[0]), paths[0])
        name = stored_name(parts[0])
        small = [part.drop_vars([name] if name else []).load() for part in parts]
        pairs = _joined(small) if len(parts) > 1 else small[0]
        if name:
            stored = [part.variables[name] for part in parts]
            spectra = concatenated(stored, 0)
            spectra.attrs = shared_attributes([variable.attrs for variable in stored])
            pairs = pairs.assign({name: chunked(spectra)})
        pairs.set_close(stack.pop_all().close)
    pairs.encoding["sources"] = tuple(
        dict.fromkeys(source for part in parts for source in part.encoding["sources"])
    )
    return pairs


def _traits(pairs: xr.Dataset) -> dict[str, Any]:
    """Return what files must share to be joined. A label along "obs" may be missing from some."""
    found = pairs.variables
    traits: dict[str, Any] = {
        "variables": {
            n for n, v in found.items() if n in _SOUNDER_SIDE or (v.ndim and "obs" not in v.dims)
        },
        "channels": [
            found[name].values.astype(float).tobytes() for name in _CHANNELS if name in found
        ],
        "bands": set(pairs["band"].values),
    }
    for name, variable in found.items():
        traits[f"units of {name}"] = variable.attrs.get("units", "")
        traits[f"apodisation of {name}"] = variable.attrs.get("apodisation")
        traits[f"line shape of {name}"] = variable.attrs.get("line_shape")
    return traits


def _joined(parts: Sequence[xr.Dataset]) -> xr.Dataset:
    """Join all but the spectra of collocations that are alike, matching their bands by name."""
    parts = [part.sel(band=parts[0]["band"].values) for part in parts]
    for name, blank in _BY_FILE.items():
        stated = {str(part.attrs.get(name)) for part in parts}
        if len(stated) > 1 or any(name in part.variables for part in parts):
            for part in parts:
                value = part.attrs.pop(name, blank)
                if name not in part.variables:
                    part.coords[name] = value
    variables = joined_variables([p.variables for p in parts], [p.sizes["obs"] for p in parts])
    if partial := [name for name in variables if any(name not in p.variables for p in parts)]:
        warn(f"only some of the files have {', '.join(partial)}; in the others it is missing")
    attrs = xr.merge(
        [xr.Dataset(attrs=p.attrs) for p in parts], combine_attrs="drop_conflicts"
    ).attrs
    labels = {name for part in parts for name in part.coords} & variables.keys()
    return xr.Dataset(variables, attrs=attrs).set_coords(labels)


def write_collocations(
    pairs: xr.Dataset,
    path: PathLike,
    *,
    inputs: Iterable[PathLike] = (),
    options: Mapping[str, Any] | None = None,
) -> None:
    """Write collocations as netCDF, atomically.

    Parameters
    ----------
    pairs : xarray.Dataset
        As `fdasrf.collocate` or `fdasrf.simulate_collocations` returns it.
    path : path
        The file to write.
    inputs, options
        The files and the options that it was made from, to be recorded in it.
    """
    inputs = [*inputs, *pairs.encoding.get("sources", ())]
    write_netcdf(in_standard_layout(pairs), path, "collocations", inputs=inputs, options=options)
