"""The sounder's side of collocations: its footprints, and the spectra of those that match."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints, as_floats, as_number
from fdasrf.core.collocations import seconds, stored_name
from fdasrf.core.errors import InputError, warn
from fdasrf.core.line_shape import COORDINATE
from fdasrf.core.metrics import band_limits
from fdasrf.core.quality import Flagged, flagged_runs
from fdasrf.core.spectra import Spectra, channel_map
from fdasrf.core.spectra_blocks import flat_labels
from fdasrf.core.spectra_dataset import spectra_dataset
from fdasrf.core.srf import SRF
from fdasrf.core.times import as_times
from fdasrf.core.unread import on_channels
from fdasrf.intercal.criteria import Thresholds
from fdasrf.intercal.geometry import EARTH_RADIUS_KM, Direction, local_axes, on_earth, sun_direction
from fdasrf.intercal.neighbours import Outlines
from fdasrf.intercal.scene import (
    AZIMUTH,
    LATITUDE,
    LONGITUDE,
    SOLAR_ZENITH,
    ZENITH,
    degrees,
    find_variable,
)

# Each standard name of an angle, with its other spellings and its unit.
_ANGLES = {
    "latitude": (LATITUDE, "degrees_north"),
    "longitude": (LONGITUDE, "degrees_east"),
    "satellite_zenith_angle": (ZENITH, "degree"),
    "satellite_azimuth_angle": (AZIMUTH, "degree"),
    "solar_zenith_angle": (SOLAR_ZENITH, "degree"),
}
# A footprint grows without bound toward the horizon, so it stops growing at this zenith angle.
_STEEPEST = 80.0
# Diameters at nadir, in km, for spectra that give the sounder's name but no footprint_km. From
# iasi.cnes.fr/en/IASI/fov.htm, star.nesdis.noaa.gov/cris and airs.jpl.nasa.gov/data/coverage.
# CHIRP's is CrIS's, or AIRS's where it comes from that.
_DIAMETERS = {"iasi": 12.0, "cris": 14.0, "chirp": 14.0, "airs": 13.5}


def footprint_diameter(spectra: Spectra, sounder: str) -> float:
    """Return the sounder's footprint at nadir, in km; IASI's if it is not known."""
    if (stated := spectra.coefficients.attrs.get("footprint_km")) is not None:
        return as_number(stated, "the spectra's footprint_km", minimum=1e-3)
    words = re.findall("[a-z]+", sounder.lower())
    return next((_DIAMETERS[word] for word in words if word in _DIAMETERS), _DIAMETERS["iasi"])


@dataclass(frozen=True, eq=False)
class Footprints:
    """Where, when and from what direction each spectrum was taken, leading dimensions flattened.

    ``flagged[footprint, band]`` marks the imager's bands that lie on channels flagged as bad.
    """

    latitude: Floats
    longitude: Floats
    time: Floats
    view: Direction
    usable: Bools
    flagged: Bools

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        criteria: Thresholds,
        bands: Collection[SRF | None],
        channels: slice,
        *,
        keep_flagged: bool,
    ) -> Footprints:
        """Take them from the spectra's coordinates, for the imager's `bands` and some channels."""
        labels = _labels_of(spectra)
        given = spectra.coefficients.coords.get("time")
        if given is not None and not _has_time(labels) and criteria.max_time < np.inf:
            # Raises the error that says why the time could not be read.
            as_times(given.variable, text=True)
        _check_labels(labels, criteria)
        count = labels["latitude"].size
        north, east, zenith, azimuth = (
            degrees(labels[name].values.astype(float), labels[name])
            if name in labels
            else np.full(count, np.nan)
            for name in list(_ANGLES)[:4]
        )
        time = seconds(labels["time"].values) if _has_time(labels) else np.full(count, np.nan)
        flagged = np.zeros((count, len(bands)), bool)
        if "quality_flag" in labels and not keep_flagged:
            wavenumber = units.convert_axis(spectra.axis[channels], spectra.unit, "cm-1")
            runs = flagged_runs(labels["quality_flag"], wavenumber)
            flagged = np.column_stack([_on_bad_channels(srf, wavenumber, runs) for srf in bands])
        usable = on_earth(north, east) & (np.isfinite(time) | (criteria.max_time == np.inf))
        usable &= ~flagged.all(axis=1)
        if criteria.grow_footprint:
            usable &= np.isfinite(zenith)
        return cls(north, east, time, Direction(np.abs(zenith), azimuth), usable, flagged)

    def sun(self, rows: Ints) -> Direction:
        """Return the Sun's direction from some of the footprints."""
        return sun_direction(self.time[rows], self.latitude[rows], self.longitude[rows])

    def outlines(self, rows: Ints, criteria: Thresholds) -> Outlines:
        """Return the shapes of some of the footprints.

        Notes
        -----
        A narrow cone from the altitude h meets the ground, at the zenith angle θ, after the slant
        range s = √((R + h)² − R² sin²θ) − R cos θ. Its footprint is wider than at nadir by s/h
        across the line of sight, and by s/(h cos θ) along it.
        """
        up, north, east = local_axes(self.latitude[rows], self.longitude[rows])
        if not criteria.grow_footprint:
            return Outlines(up)
        view, radius, height = self.view.take(rows), EARTH_RADIUS_KM, criteria.sounder_altitude
        zenith = np.radians(np.minimum(view.zenith, _STEEPEST))
        slant = np.sqrt((radius + height) ** 2 - (radius * np.sin(zenith)) ** 2)
        minor = (slant - radius * np.cos(zenith)) / height
        stretch = np.c_[minor / np.cos(zenith), minor]
        if (unknown := np.isnan(view.azimuth)).any():
            warn(
                "the spectra have no satellite_azimuth_angle, so each footprint is a circle with "
                "the area of its ellipse; add that coordinate"
            )
            stretch[unknown] = np.sqrt(stretch[unknown].prod(axis=1, keepdims=True))
        azimuth = np.radians(np.nan_to_num(view.azimuth))[:, None]
        along = north * np.cos(azimuth) + east * np.sin(azimuth)
        return Outlines(up, np.stack([along, np.cross(up, along)], axis=1) / stretch[..., None])


def _labels_of(spectra: Spectra) -> dict[str, xr.Variable]:
    """Return the coordinates that label whole spectra, on ``obs``, also by their standard names."""
    labels = flat_labels(spectra.coefficients)
    labels.pop("obs", None)
    for name, (spellings, unit) in _ANGLES.items():
        if name not in labels and (label := find_variable(labels, spellings)) is not None:
            labels[name] = xr.Variable("obs", degrees(label.values, label), {"units": unit})
    times = [label for label in labels.values() if label.dtype.kind == "M"]
    return labels | {"time": times[0]} if times and not _has_time(labels) else labels


def _has_time(labels: Mapping[Any, xr.Variable]) -> bool:
    """Tell whether ``time`` is among the labels, and holds dates."""
    return "time" in labels and labels["time"].dtype.kind == "M"


def _check_labels(labels: Mapping[str, xr.Variable], limits: Thresholds) -> None:
    """Refuse spectra that lack what a criterion needs."""
    sunlit = "max_solar_zenith= and min_glint="
    for name, needed, cure in [
        ("latitude", True, ""),
        ("longitude", True, ""),
        ("time", limits.max_time < np.inf, ", or set max_time= to inf"),
        ("time", limits.max_solar_zenith < np.inf or limits.min_glint, f", or leave out {sunlit}"),
        ("satellite_zenith_angle", limits.max_path < np.inf, ", or set max_path= to inf"),
        ("satellite_zenith_angle", limits.grow_footprint or limits.min_glint, ""),
        ("satellite_azimuth_angle", limits.needs_azimuths, ""),
    ]:
        if needed and name not in labels:
            raise InputError(f"the spectra have no {name}; add that coordinate{cure}")
        if needed and name == "time" and not _has_time(labels):
            raise InputError(
                "the spectra's time is a bare number; give it units such as 'seconds since "
                f"2024-01-01'{cure}"
            )


def _on_bad_channels(srf: SRF | None, wavenumber: Floats, runs: Flagged) -> Bools:
    """Tell in which spectra a band lies on a bad channel; without its SRF, in which all are bad."""
    if srf is not None:
        ends = np.sort(units.convert_axis(band_limits(srf.expansion), srf.unit, "cm-1"))
        seen = (wavenumber >= ends[0]) & (wavenumber <= ends[1])
        if own := [bad for run, bad in runs if seen[run].any()]:
            return np.any(own, axis=0)
    # The runs overlap, and a channel is good only where none of its runs is bad.
    within = np.zeros((len(wavenumber), len(runs)), bool)
    for column, (run, _) in enumerate(runs):
        within[run, column] = True
    return (np.unique(within, axis=0) @ np.array([bad for _, bad in runs])).all(axis=0)


def channels_for(spectra: Spectra, domain: Any, bands: Iterable[SRF | None]) -> slice:
    """Return the channels in `domain`; by default those near the SRFs, or all if there are none."""
    if domain is None:
        srfs = [srf for srf in bands if srf is not None]
        if not srfs:
            return slice(0, len(spectra.axis))
        edges = np.array([units.convert_axis(s.domain, s.unit, spectra.unit) for s in srfs])
        domain = 0.95 * edges.min(), 1.05 * edges.max()
    ends = np.sort(as_floats(domain, "domain").ravel())
    inside = np.flatnonzero((spectra.axis >= ends[0]) & (spectra.axis <= ends[-1]))
    if len(ends) != 2 or len(inside) < 2:
        low, high = spectra.grid.domain
        raise InputError(
            f"the spectra run from {low:g} to {high:g} {spectra.unit}, and have no channels from "
            f"{ends[0]:g} to {ends[-1]:g}; check the domain and the SRFs"
        )
    return slice(int(inside[0]), int(inside[-1]) + 1)


def with_spectra(
    matches: xr.Dataset,
    spectra: Spectra,
    channels: slice,
    covariates: Iterable[str],
    *,
    keep_flagged: bool,
) -> xr.Dataset:
    """Return matches as collocations: with their spectra, lazy if those are, and their labels.

    Scores and coefficients stay as they are, and stand for every channel. One of the scene's
    `covariates` that has the name of a sounder's label gains the prefix ``imager_``.
    """
    rows, axis = matches["spectrum_index"].values, units.axis_name(spectra.unit)
    labels = {name: label[rows] for name, label in _labels_of(spectra).items()}
    whole, stored = spectra_dataset(spectra), spectra.coefficients
    name = stored_name(whole)
    kept = channels if spectra.basis is None else slice(None)
    values = on_channels(stored.variable, kept).data
    values = values.reshape(-1, values.shape[-1])[rows] if values.ndim != 2 else values[rows]
    if "quality_flag" in labels and not keep_flagged:
        values = _without_flagged(values, spectra, kept, labels["quality_flag"])
    leading = set(stored.dims[:-1])
    by_spectrum = [key for key, c in whole.coords.items() if leading & set(c.dims) or not c.dims]
    common = whole.drop_vars([name, *by_spectrum]).isel({axis: kept}).reset_coords()
    common[axis] = common[axis].assign_attrs(medium=spectra.medium)
    common = common.set_coords(set(common.variables) & {COORDINATE})
    twice = set(matches.data_vars) & {*labels, *common.variables, name}
    matches = matches.rename({key: f"imager_{key}" for key in twice & set(covariates)})
    pairs = matches.assign(common.data_vars).assign_coords(common.coords)
    pairs[name] = (("obs", whole[name].dims[-1]), values, whole[name].attrs)
    pairs = pairs.assign_coords({n: v for n, v in labels.items() if n not in matches.variables})
    return _with_covariates(pairs)


def _without_flagged(values: Any, spectra: Spectra, channels: slice, flag: xr.Variable) -> Any:
    """Return stored values with NaN where `flag` marks their channels as bad."""
    wavenumber, mapping = (
        units.convert_axis(spectra.axis, spectra.unit, "cm-1"),
        channel_map(spectra),
    )
    for run, bad in flagged_runs(flag, wavenumber):
        if not bad.any():
            continue
        affected = np.zeros(mapping.size, bool)
        affected[mapping.columns(run)] = True
        # Scores that also serve channels outside the run are another band's, unless all do.
        own = affected.copy()
        for outside in slice(0, run.start), slice(run.stop, len(wavenumber)):
            if outside.stop > outside.start:
                own[mapping.columns(outside)] = False
        columns = (own if own.any() else affected)[channels]
        values = np.where(bad[:, None] & columns, np.float32("nan"), values)
    return values


def _with_covariates(pairs: xr.Dataset) -> xr.Dataset:
    """Add the covariates that the spectra lack, where they can be known."""
    for name in "scan_angle", "scan_position":
        if name not in pairs.variables and f"imager_{name}" in pairs.variables:
            pairs = pairs.rename({f"imager_{name}": name})
    if "solar_zenith_angle" in pairs.variables or not _has_time(pairs.variables):
        return pairs
    place = (degrees(pairs[n].values.astype(float), pairs[n]) for n in ("latitude", "longitude"))
    sun = sun_direction(seconds(pairs["time"].values), *place)
    attrs = {"standard_name": "solar_zenith_angle", "units": "degree"}
    return pairs.assign_coords(solar_zenith_angle=("obs", sun.zenith, attrs))
