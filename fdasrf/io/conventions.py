"""What the CF conventions ask of every netCDF file that fdasrf writes.

References
----------
NetCDF Climate and Forecast (CF) Metadata Conventions, version 1.9. It is the first that allows
64-bit integers, in which times and counts are stored.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from fdasrf.core.version import VERSION

if TYPE_CHECKING:
    import xarray as xr

CONVENTIONS = "CF-1.9"

_STANDARD_NAMES = ("time", "latitude", "longitude")
_UNCERTAINTY_SUFFIXES = {"std": "standard uncertainty of", "sd": "standard deviation of"}
# Attributes that name other variables, and that a variable may bring from an input without them.
_REFERENCES = ("ancillary_variables", "bounds", "grid_mapping")


def global_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return a file's attributes with those of section 2.6. Its own title and history stay."""
    kind = str(attrs.get("fdasrf_format", "output")).replace("_", " ")
    return {
        **attrs,
        "Conventions": attrs.get("Conventions", CONVENTIONS),
        "title": attrs.get("title") or f"fdasrf {kind} file",
        # With no date, so that the same job writes the same file.
        "history": attrs.get("history") or f"written by fdasrf {VERSION}",
    }


def conforming(dataset: xr.Dataset) -> xr.Dataset:
    """Return a Dataset with the attributes and the encoding that the conventions ask for."""
    dataset = dataset.drop_encoding().copy()
    dataset.attrs = global_attrs(dataset.attrs)
    for name, variable in dataset.variables.items():
        attrs = variable.attrs
        for key in _REFERENCES:
            if any(other not in dataset.variables for other in str(attrs.get(key, "")).split()):
                del attrs[key]
        if name in _STANDARD_NAMES and (name != "time" or variable.dtype.kind == "M"):
            attrs.setdefault("standard_name", name)
        attrs.setdefault("long_name", _in_words(str(name)))
        if variable.dims == (name,):
            # A coordinate variable has no missing values (2.5.1), and its labels are characters:
            # a one-dimensional one must be numeric (1.3).
            is_text = variable.dtype.kind in "UO"
            variable.encoding = {"dtype": "S1"} if is_text else {"_FillValue": None}
    return dataset


def _in_words(name: str) -> str:
    """Return a long name (3.2) for a variable that has none."""
    *words, last = name.split("_")
    if words and last in _UNCERTAINTY_SUFFIXES:
        return " ".join([_UNCERTAINTY_SUFFIXES[last], *words])
    return " ".join([*words, last])
