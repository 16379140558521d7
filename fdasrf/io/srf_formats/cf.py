"""netCDF files with a response along a wavelength or wavenumber, such as RAL's for SLSTR."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile
from typing import Any

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.mapping import listed
from fdasrf.core.missing import without_fills
from fdasrf.core.units import axis_name, scaled_unit
from fdasrf.io.libraries import attribute, open_netcdf4, values_of
from fdasrf.io.limits import check_limit, check_sizes
from fdasrf.io.srf_formats.curves import RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.table import RESPONSE, band_in
from fdasrf.io.tables.headers import AxisLabel, axis_label, medium_in, words_of
from fdasrf.io.tables.preamble import kind_in

_RESPONSE = re.compile(r"\b(response|srf|rsr|isrf)\b")
_TRANSMISSION = re.compile(r"\b(transmittance|transmission|throughput|responsivity|sensitivity)\b")
_UNCERTAINTY = re.compile(r"\b(uncertainty|unc|sigma|std|sd|err|error)\b|\b(response|srf|rsr) u\b")
_OTHER = re.compile(r"\b(variance|flags?|quality|count)\b")


def read(source: Source) -> list[RawCurve]:
    """Return the curves of every response variable, or of the selected one."""
    with open_netcdf4(source.path) as file:
        variables = file.variables
        chosen = source.selection.pick("variable", list(variables))
        names = [chosen] if chosen else _matching(_RESPONSE, variables)
        names = names or _matching(_TRANSMISSION, variables)
        if not names:
            raise InputError(
                f"no variable is called response, srf, rsr or transmittance, of: "
                f"{listed(variables)}; "
                "check that it is an SRF file, or give select={'variable': 'NAME'}"
            )
        slstr = re.search(r"\bSLSTR\b.{0,20}?\b([SF]\d)\b", attribute(file, "title"))
        check_sizes(variables[name] for name in names)
        default = slstr[1] if slstr else source.stem
        return [c for name in names for c in _curves(variables[name], variables, source, default)]


def _words(variable: Any) -> str:
    """Return the words of a variable's name and of its ``standard_name``."""
    return words_of(f"{variable.name} {attribute(variable, 'standard_name')}")


def _matching(form: re.Pattern[str], variables: dict[str, Any]) -> list[str]:
    """Return the variables whose words match, but for uncertainties, flags and axes."""
    return [
        name
        for name, variable in variables.items()
        if form.search(words := _words(variable)) and variable.ndim
        if not (_UNCERTAINTY.search(words) or _OTHER.search(words) or _quantity_of(variable))
    ]


def _axis_for(response: Any, variables: dict[str, Any], source: Source) -> Any:
    """Return the wavelengths or wavenumbers that go with a response."""
    fitting = [
        variable
        for variable in variables.values()
        if _quantity_of(variable)
        and variable.ndim
        and set(variable.dimensions) <= set(response.dimensions)
    ]
    if not fitting or response.ndim > 2:
        raise InputError(
            f"{response.name}{response.dimensions} must have a wavelength or wavenumber, "
            "and at most one other dimension, for the bands"
        )

    if chosen := source.selection.pick("axis", [variable.name for variable in fitting]):
        return variables[chosen]

    def rank(variable: Any) -> tuple[bool, int, int, int, bool]:
        """Prefer the axis whose name ends as the response's does: filter 2's, for filter 2."""
        own, other = (words_of(each.name).split()[::-1] for each in (response, variable))
        ending = sum(takewhile(bool, map(str.__eq__, own, other)))
        per_band = re.search("band|chan|cent", f"{variable.name}{variable.dimensions[-1]}")
        along_band = bool(per_band) and not (ending or len(set(own) & set(other)) > 1)
        own_unit = axis_of_variable(variable).unit == source.unit
        return not along_band, ending, len(set(own) & set(other)), variable.ndim, own_unit

    best = max(fitting, key=rank)
    check_sizes(fitting)
    for other in fitting:
        alike = rank(other) == rank(best) and axis_of_variable(other) == axis_of_variable(best)
        if alike and not np.array_equal(values_of(other), values_of(best), equal_nan=True):
            raise InputError(
                f"it is unclear whether {best.name} or {other.name} is the axis of "
                f"{response.name}; "
                "give select={'variable': 'NAME', 'axis': 'NAME'}"
            )
    return best


def _uncertainties(response: Any, variables: dict[str, Any]) -> list[Any]:
    """Return the variables that hold parts of a response's standard uncertainty."""
    names = attribute(response, "ancillary_variables").split()
    names = names or [name for name in variables if name.startswith(f"{response.name}_")]
    return [
        variable
        for variable in (variables[name] for name in names if name in variables)
        if _UNCERTAINTY.search(_words(variable)) and variable.dimensions == response.dimensions
        if attribute(variable, "units") in ("", attribute(response, "units"))
    ]


def _curves(
    response: Any, variables: dict[str, Any], source: Source, default: str
) -> Iterator[RawCurve]:
    axis = _axis_for(response, variables, source)
    along = axis.dimensions[-1]
    if axis.ndim == 2 and re.search("band|chan|det", along):
        along = axis.dimensions[0]
    across = next((name for name in response.dimensions if name != along), None)

    def by_band(variable: Any) -> Any:
        values = values_of(variable)
        return np.atleast_2d(values if variable.dimensions[-1] == along else values.T)

    errors = _uncertainties(response, variables)
    check_sizes([response, axis, *errors])
    values = by_band(response)
    check_limit(len(values), "bands")
    x = np.broadcast_to(by_band(axis), values.shape)
    # A variable that was declared and never filled would make the others' sum NaN.
    errors = [error for error in errors if not np.isnan(values_of(error)).all()]
    with np.errstate(over="ignore"):
        sigma = np.sqrt(sum(by_band(error) ** 2 for error in errors)) if errors else None
    parts = " and ".join(error.name for error in errors)
    notes = [f"the uncertainty is {parts} in quadrature"]
    name = band_in(response.name) if RESPONSE.search(response.name) else ""
    keys = _names(across, variables, len(values)) if across else [""]
    detectors = bool(across and re.search("det|pix", across))
    for index, key in enumerate(keys):
        yield RawCurve(
            (name if detectors else f"{name} {key}".strip()) or default,
            x[index],
            without_fills(values[index]),
            axis_of_variable(axis),
            sigma=None if sigma is None else sigma[index],
            detector=key * detectors,
            response_kind=kind_in([attribute(response, "long_name")]),
            notes=notes * (len(errors) > 1),
        )


def _names(dimension: str, variables: dict[str, Any], count: int) -> list[str]:
    """Return the labels along a dimension: its coordinate, or else 1, 2, 3, ..."""
    for name in dimension, f"{dimension}_name", f"{dimension}_names", f"{dimension}_id":
        if name in variables and variables[name].dimensions[:1] == (dimension,):
            check_sizes([variables[name]])
            labels = np.ma.getdata(variables[name][...])
            if labels.dtype.kind == "S":
                return [b"".join(np.ravel(row)).decode(errors="replace").strip() for row in labels]
            return [f"{label:g}" if labels.dtype.kind == "f" else str(label) for label in labels]
    return [str(number) for number in range(1, count + 1)]


def _quantity_of(variable: Any) -> str | None:
    """Return "wavelength" or "wavenumber", if a variable's name or attributes call it one."""
    texts = variable.name, attribute(variable, "standard_name"), attribute(variable, "long_name")
    # "Wavelength-dependent response" is no axis, but its unit shows that.
    has_unit = scaled_unit(attribute(variable, "units", "unit"))
    labels = [label for label in map(axis_label, texts if has_unit else texts[:1]) if label]
    if not labels and has_unit and variable.dimensions == (variable.name,) and has_unit[1] < 1e6:
        return axis_name(has_unit[0])
    quantities = (label.quantity or axis_name(str(label.unit)) for label in labels)
    return next(quantities, None)


def axis_of_variable(variable: Any) -> AxisLabel:
    """Return what a variable's name and attributes say of its axis."""
    unit = attribute(variable, "units", "unit") or getattr(axis_label(variable.name), "unit", "")
    quantity = _quantity_of(variable) or "wavelength"
    medium = medium_in(attribute(variable, "long_name"))
    if known := scaled_unit(unit):
        return AxisLabel(quantity, *known, medium=medium)
    label = axis_label(quantity + f" [{unit}]" * bool(unit)) or AxisLabel()
    return replace(label, medium=medium)
