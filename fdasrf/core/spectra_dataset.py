"""Spectra in any basis as the variables of a Dataset, and back.

Channels are ``radiance(..., axis)``. Anything else is ``scores(..., component)``, beside what they
multiply: ``component_mean(axis)`` and ``component_vectors(component, axis)``, or a basis that the
attributes of ``component_basis`` describe.
"""

from __future__ import annotations

from pathlib import Path
from typing import Any

import xarray as xr

from fdasrf.core import units
from fdasrf.core.basis import Basis, BSplineBasis, FourierBasis
from fdasrf.core.collocations import axis_of, stored_name
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError
from fdasrf.core.grid import grid_of
from fdasrf.core.line_shape import (
    ATTRIBUTE,
    COORDINATE,
    as_line_shape,
    stated_line_shape,
    with_line_shape,
)
from fdasrf.core.mapping import listed
from fdasrf.core.spectra import COMPONENT, Spectra, in_basis, long_name, with_sources

WIDTH_NAMES = ("fwhm", "FWHM")
# Each of a run's files holds the same components, which can be larger than its scores, so
# the last that were read are kept.
_known: dict[tuple[Any, ...], Components] = {}


def spectra_dataset(spectra: Spectra) -> xr.Dataset:
    """Return spectra with all that `spectra_from` needs. Nothing is loaded."""
    stored, basis, name = spectra.coefficients, spectra.basis, units.axis_name(spectra.unit)
    attrs = {"units": spectra.unit} | ({"medium": "air"} if spectra.medium == "air" else {})
    axis: dict[str, Any] = {name: (name, spectra.axis, attrs)}
    if basis is None:
        attrs = {"long_name": "spectral radiance", **stored.attrs, "units": spectra.radiance_unit}
        stored = stored.drop_vars([name, stored.dims[-1]], errors="ignore")
        stored = stored.rename({stored.dims[-1]: name}) if stored.dims[-1] != name else stored
        return stored.assign_attrs(attrs).to_dataset(name="radiance").assign_coords(axis)
    if isinstance(basis, Components):
        what, unit, variables = "principal-component scores", "1", _components(basis, name)
    else:
        assert isinstance(basis, Basis)
        what, unit, variables = "basis coefficients", spectra.radiance_unit, _functions(basis)
        labelled = xr.DataArray(spectra.axis, dims=name, attrs=attrs)
        labelled = with_line_shape(labelled, spectra.line_shape, spectra.grid)
        axis = {name: labelled.variable} | {str(key): c for key, c in labelled.coords.items()}
    scores = stored.assign_attrs(long_name=long_name(stored, what), units=unit)
    return xr.Dataset({"scores": scores, **variables}).assign_coords(axis)


def spectra_from(dataset: xr.Dataset) -> Spectra:
    """Return the spectra in a Dataset, in the basis in which they are stored."""
    axis, stored = dataset[axis_of(dataset)], stored_name(dataset)
    medium = axis.attrs.get("medium", "vacuum")
    if stored is None:
        raise InputError("there is no variable 'radiance' or 'scores', so there are no spectra")
    values = dataset[stored]
    if stored == "radiance":
        spectra = Spectra(values, axis, medium=medium)
    elif "component_basis" in dataset.variables:
        grid = grid_of(axis.values, units.axis_unit(axis.attrs.get("units")))
        shape = as_line_shape(stated_line_shape(axis), grid)
        spectra = in_basis(values, _basis(dataset), grid, values.attrs.get("units"), medium, shape)
    else:
        spectra = Spectra.from_scores(values, components_from(dataset))
    return with_sources(spectra, tuple(dataset.encoding.get("sources", ())))


def labelled_spectra(data: xr.DataArray | xr.Dataset) -> Spectra:
    """Return the spectra in a user's DataArray or Dataset, whose other variables label them."""
    source = data.encoding.get("source")
    files = tuple(data.encoding.get("sources", [Path(source)] if source else []))
    if isinstance(data, xr.Dataset):
        axis = data[axis_of(data)]
        found = [str(n) for n, v in data.data_vars.items() if axis.dims[0] in v.dims]
        found = [name for name in found if name not in (axis.name, *WIDTH_NAMES)]
        found = [name for name in found if data[name].ndim > 1] or found
        usual = [name for name in ("radiance", "scores", "reflectance") if name in data.data_vars]
        if not usual and len(found) != 1:
            raise InputError(
                f"it is unclear which variable holds the spectra; give one, from {listed(found)}"
            )
        name = (usual or found)[0]
        dims = set(data[name].dims)
        own = (str(n) for n, v in data.data_vars.items() if set(v.dims) < dims)
        data = data.set_coords([axis.name, *(n for n in own if not n.startswith("component_"))])
        if name == "scores":
            return with_sources(spectra_from(data), files)
        data = data[name]
    stated = (data[n].attrs.get("medium") for n in ("wavenumber", "wavelength") if n in data.coords)
    widths = (data[n] for n in WIDTH_NAMES if n in data.coords and (data[n] > 0).all())
    shape = next(widths, None) if stated_line_shape(data) is None else None
    return with_sources(
        Spectra(data, medium=next(stated, None) or "vacuum", line_shape=shape), files
    )


def _basis(dataset: xr.Dataset) -> Basis:
    attrs = dataset["component_basis"].attrs
    if attrs["kind"] == "fourier":
        return FourierBasis(attrs["domain"], dataset.sizes[COMPONENT], attrs["period"])
    return BSplineBasis.from_knots(dataset["component_knots"].values, int(attrs["degree"]))


def components_from(dataset: xr.Dataset) -> Components:
    """Return the principal components in a Dataset."""
    for name in "component_mean", "component_vectors":
        if name not in dataset.variables:
            raise InputError(
                f"the scores have no {name!r} beside them; use "
                "fdasrf.Spectra.from_scores(scores, fdasrf.read_components(path))"
            )
    axis = dataset[axis_of(dataset)]
    mean, vectors = dataset["component_mean"], dataset["component_vectors"]
    small: dict[str, Any] = {
        key: dataset[name].values
        for key, name in (("variances", "component_variance"), ("noise", "component_noise"))
        if name in dataset.variables
    }
    widths = dataset[COORDINATE].values if COORDINATE in dataset.variables else None
    labels = {
        "unit": axis.attrs.get("units"),
        "radiance_unit": mean.attrs.get("units"),
        "medium": axis.attrs.get("medium", "vacuum"),
        "line_shape": mean.attrs.get(ATTRIBUTE),
        "noise_variance": float(vectors.attrs.get("noise_variance", 0)),
    }
    # The fingerprint attribute survives an edit, so the small arrays are part of the key too.
    arrays = (axis.values, mean.values, vectors[0].values, widths, *small.values())
    contents = (values.tobytes() for values in arrays if values is not None)
    key = (vectors.attrs.get("fingerprint"), vectors.shape, *labels.values(), *contents)
    if key[0] and (components := _known.get(key)) is not None:
        return components
    labels["line_shape"] = labels["line_shape"] if widths is None else widths
    matrix = vectors.transpose(COMPONENT, ...).values
    _known.clear()
    components = _known[key] = Components(mean.values, matrix, axis.values, **labels, **small)
    return components


def _components(components: Components, axis: str) -> dict[str, Any]:
    unit = {"units": components.radiance_unit}
    mean = xr.DataArray(components.mean, dims=axis, attrs={"long_name": "mean spectrum"} | unit)
    attrs = {
        "long_name": "radiance for a score of 1",
        "comment": "radiance = component_mean + scores @ component_vectors",
        "fingerprint": components.fingerprint,
        "noise_variance": components.noise_variance,
    }
    variables: dict[str, Any] = {
        "component_mean": with_line_shape(mean, components.line_shape, components.grid),
        "component_vectors": ((COMPONENT, axis), components.vectors.astype("f4"), attrs | unit),
    }
    if components.variances is not None:
        attrs = {"long_name": "variance of the score in the training spectra", "units": "1"}
        variables["component_variance"] = (COMPONENT, components.variances, attrs)
    if components.noise is not None:
        attrs = {"long_name": "noise by which the channels are weighted"}
        variables["component_noise"] = (axis, components.noise, attrs | unit)
    return variables


def _functions(basis: Basis) -> dict[str, Any]:
    if isinstance(basis, FourierBasis):
        attrs = {"kind": "fourier", "domain": list(basis.domain), "period": basis.period}
        return {"component_basis": ((), 0, attrs)}
    return {
        "component_basis": ((), 0, {"kind": "bspline", "degree": basis.degree}),
        "component_knots": ("knot", basis.knots, {"long_name": "clamped knot vector"}),
    }
