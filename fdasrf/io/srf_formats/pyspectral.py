"""pyspectral's HDF5 files: a group for each band, and in it one for each detector."""

from __future__ import annotations

import math
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.errors import InputError
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, sources_of
from fdasrf.io.libraries import attribute, create_hdf5, open_netcdf4, values_of
from fdasrf.io.limits import check_limit, check_sizes
from fdasrf.io.netcdf import file_start, is_netcdf
from fdasrf.io.output import safe_file_name
from fdasrf.io.paths import natural_order
from fdasrf.io.srf_formats.curves import CORRELATED, RawCurve
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import (
    Target,
    axis_of,
    has_independent_errors,
    one_line,
)
from fdasrf.io.tables.headers import AxisLabel

FILE_NAME = re.compile(r"rsr_(?P<sensor>.+?)_(?P<platform>[^_]+)\.h5")


def matches(source: Source) -> bool:
    """Tell whether the file lists its bands as pyspectral does."""
    if "band_names" not in source.contents:
        return False
    with open_netcdf4(source.path) as file:
        return bool(file.groups)


def read(source: Source) -> list[RawCurve]:
    """Return the bands in the file's own order, with their detectors."""
    with open_netcdf4(source.path) as file:
        groups = [g for band in file.groups.values() for g in (band, *band.groups.values())]
        check_sizes(variable for group in groups for variable in group.variables.values())
        names, curves = np.atleast_1d(file.getncattr("band_names")).tolist(), []
        check_limit(len(names), "bands")
        for name in names:
            if name not in file.groups:
                raise InputError(f"band {name} is listed but missing; copy the file again")
            band = file.groups[name]
            members = [band.groups[key] for key in sorted(band.groups, key=natural_order)]
            stated = attribute(band, "number_of_detectors")
            if members and stated and stated != str(len(members)):
                raise InputError(
                    f"band {name} states {stated} detectors, but has {len(members)}; "
                    "copy the file again"
                )
            if "response" in band.variables or not members:
                members.insert(0, band)
            curves += [_curve(band, member) for member in members]
        return curves


def _curve(band: Any, member: Any) -> RawCurve:
    variables = {**band.variables, **member.variables}
    wavelength = variables["wavelength"]
    x, response = values_of(wavelength), values_of(member["response"])
    if x.shape != response.shape or x.ndim != 1:
        raise InputError(f"{member.path} has {x.size} wavelengths but {response.size} responses")
    # The unit is "m", and the stored numbers times `scale` are in it.
    scale = float(np.ravel(wavelength.getncattr("scale"))[0])
    unit, metres = ("nm", 1e-9) if math.isclose(scale, 1e-9, rel_tol=1e-6) else ("um", 1e-6)
    if not math.isclose(scale, metres, rel_tol=1e-6):
        x = x * (scale / metres)
    sigma = member.variables.get("sigma")
    if sigma is not None and sigma.shape != x.shape:
        sigma = None
    detector = attribute(member, "name") or member.name.removeprefix("det-")
    correlated = sigma is not None and "correlated" in sigma.ncattrs()
    return RawCurve(
        attribute(band, "name") or band.name,
        x,
        response,
        AxisLabel(unit=unit, medium=attribute(member, "medium") or None),
        sigma=None if sigma is None or correlated else values_of(sigma),
        detector="" if member is band else detector,
        response_kind=attribute(member, "response_kind") or None,
        notes=[CORRELATED] * correlated,
    )


def write(bands: SRFSet, target: Target) -> None:
    """Write the bands in µm."""
    sensor, platform = _names(bands, target)
    keys = [safe_file_name(name).lstrip("+") or "band" for name in bands]
    if len(set(keys)) < len(keys):
        keys = [f"{number}_{key}" for number, key in enumerate(keys, 1)]
    # The netCDF library cannot write the scalar attributes that pyspectral needs.
    with create_hdf5(target.path, target.inputs) as file:
        file.attrs.update(
            description=f"Relative Spectral Responses for {sensor}, written by fdasrf",
            platform_name=platform,
            sensor=sensor,
            band_names=keys,
        )
        for key, (name, srf) in zip(keys, bands.items(), strict=True):
            srf = target.in_vacuum_energy(srf)
            group = file.create_group(key)
            _store(group, name, srf, target)
            if srf.detectors:
                group.attrs["number_of_detectors"] = len(srf.detectors)
            for number, (label, detector) in enumerate(srf.detectors.items(), 1):
                _store(group.create_group(f"det-{number}"), label, detector, target)


def _names(bands: SRFSet, target: Target) -> tuple[str, str]:
    """Return the sensor and the platform: as given, as the output is called, or as read."""
    sources = sources_of(bands)
    sensor, platform = _stated_names(sources[0]) if len(sources) == 1 else ("", "")
    named = FILE_NAME.fullmatch(target.path.name)
    # A file's name cannot spell "avhrr/3", so one that only repeats its source's changes nothing.
    if named and not (sensor and platform and target.path.name == sources[0].name):
        sensor, platform = named.groups()
    sensor, platform = target.delivery.sensor or sensor, target.delivery.platform or platform
    if not (sensor and platform):
        target.note("the platform or the sensor is not known; give platform= and sensor=")
    return one_line(sensor or target.path.stem), one_line(platform or "unknown")


def _stated_names(path: Path) -> tuple[str, str]:
    """Return the sensor and the platform of a pyspectral file; empty for any other."""
    named = FILE_NAME.fullmatch(path.name)
    sensor, platform = named.groups() if named else ("", "")
    with suppress(InputError):
        if is_netcdf(file_start(path)):
            with open_netcdf4(path) as file:
                older = [attribute(file, key) for key in ("platform", "sat_number")]
                own = attribute(file, "platform_name") or platform or "-".join(older) * all(older)
                if "band_names" in file.ncattrs():
                    return attribute(file, "sensor") or sensor, own
    return "", ""


def _store(group: Any, name: str, srf: SRF, target: Target) -> None:
    x = axis_of(srf, "um")
    response = srf(x, "um")
    labels = {"name": one_line(name), "medium": srf.medium, "response_kind": srf.response_kind}
    group.attrs.update({label: value for label, value in labels.items() if value})
    group.attrs["central_wavelength"] = np.trapezoid(x * response, x) / np.trapezoid(response, x)
    group.create_dataset("wavelength", data=x).attrs.update(unit="m", scale=1e-6)
    group.create_dataset("response", data=response)
    if target.has_sigma(srf):
        sigma = group.create_dataset("sigma", data=srf.std(x, "um"))
        if not has_independent_errors(srf, x):
            sigma.attrs["correlated"] = "between samples"
