"""Spectra that fdasrf stored as scores or coefficients, with their basis, in netCDF."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError
from fdasrf.core.spectra import COMPONENT, with_coefficients
from fdasrf.core.spectra_dataset import spectra_from
from fdasrf.io.netcdf import open_netcdf
from fdasrf.io.spectra_formats import cf, variables
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile


def matches(file: SpectraFile) -> bool:
    """Tell whether the file has scores in place of radiances."""
    wanted = file.variable in (None, "scores") and not file.has("radiance")
    return wanted and file.has("scores") and COMPONENT in file.dataset["scores"].dimensions


def read(file: SpectraFile) -> Granule:
    """Read the scores. Those of a bad band are NaN already."""
    if file.components is not None:
        raise InputError("it holds its own components; leave components= out")
    stored = file.dataset["scores"]
    values = variables.unread(file, stored, stored.dimensions.index(COMPONENT))
    with open_netcdf(file.path) as dataset:
        like = with_coefficients(spectra_from(dataset), np.zeros(values.shape[-1]))
        coords = {
            str(name): xr.Variable(label.dims, label.values, label.attrs)
            for name, label in dataset["scores"].coords.variables.items()
            if COMPONENT not in label.dims
        }
    values.attrs = {"units": like.radiance_unit, **cf.stated_sounder(file.dataset, stored)}
    return Granule(values, like.axis, like.unit, coords, medium=like.medium, like=like)
