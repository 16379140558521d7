"""Viewing geometry: places on the Earth, and the directions of the Sun and of a satellite.

Angles are in degrees, and azimuths run clockwise from north.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats

EARTH_RADIUS_KM = 6371.0
# Noon of 1 January 2000, in seconds since 1970.
_J2000 = 946_728_000.0
# WGS 84.
_EQUATOR_M, _ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3
# The geostationary orbit's radius, and how far from it a satellite may be and count as in it.
_ORBIT_M, _TOLERANCE_M = 42164e3, 1e6
# satpy's three positions of a satellite, the most accurate first.
_PLACES = ("satellite_actual", "satellite_nominal", "projection")
# Half the height of a full-disk image, in radians: ABI's is 0.152, and SEVIRI's 0.156.
_HALF_DISK = 0.154


def on_earth(latitude: NDArray[Any], longitude: NDArray[Any]) -> Bools:
    """Mark valid positions. Pixels in space hold NaN, infinity or a fill value."""
    return (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)


def unit_vectors(latitude: NDArray[Any], longitude: NDArray[Any]) -> Floats:
    """Return positions as Earth-fixed unit vectors, [..., 3]."""
    north, east = np.radians(latitude, dtype=float), np.radians(longitude, dtype=float)
    vectors, cosine = np.empty((*north.shape, 3)), np.cos(north)
    np.multiply(cosine, np.cos(east), out=vectors[..., 0])
    np.multiply(cosine, np.sin(east), out=vectors[..., 1])
    np.sin(north, out=vectors[..., 2])
    return vectors


def local_axes(latitude: NDArray[Any], longitude: NDArray[Any]) -> tuple[Floats, Floats, Floats]:
    """Return the unit vectors up, north and east at each position."""
    up, east = unit_vectors(latitude, longitude), unit_vectors(0 * latitude, longitude + 90)
    return up, np.cross(up, east), east


def chord(kilometres: float) -> float:
    """Return the distance between unit vectors that lie so far apart along the ground."""
    return 2 * float(np.sin(min(kilometres / EARTH_RADIUS_KM, np.pi) / 2))


class Direction(NamedTuple):
    """Directions from the ground."""

    zenith: Floats
    azimuth: Floats

    @classmethod
    def of(cls, vector: Floats, latitude: Floats, longitude: Floats) -> Direction:
        """Return the direction of Earth-fixed vectors, each seen from its own place."""
        up, north, east = ((vector * axis).sum(axis=-1) for axis in local_axes(latitude, longitude))
        zenith, azimuth = np.arctan2(np.hypot(north, east), up), np.arctan2(east, north)
        return cls(np.degrees(zenith), np.degrees(azimuth) % 360)

    def take(self, rows: object) -> Direction:
        """Return some of the directions."""
        return Direction(self.zenith[rows], self.azimuth[rows])  # type: ignore[call-overload]

    def angle_to(self, other: Direction) -> Floats:
        """Return the angle between two directions."""
        a, b = np.radians(self.zenith), np.radians(other.zenith)
        turn = np.cos(np.radians(self.azimuth - other.azimuth))
        return np.degrees(
            np.arccos((np.cos(a) * np.cos(b) + np.sin(a) * np.sin(b) * turn).clip(-1, 1))
        )

    def mirrored(self) -> Direction:
        """Return the direction of specular reflection from a level surface."""
        return Direction(self.zenith, self.azimuth + 180)


def sun_direction(time: Floats, latitude: Floats, longitude: Floats) -> Direction:
    """Return the Sun's direction at `time`, in seconds since 1970, without refraction.

    Notes
    -----
    The low-precision series of the Astronomical Almanac: the Sun's ecliptic longitude is its mean
    longitude plus two terms in its mean anomaly, and sidereal time turns that to the Earth.
    """
    days = (time - _J2000) / 86400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly)
    ecliptic, tilt = np.radians(ecliptic), np.radians(23.439 - 4e-7 * days)
    sun = np.c_[np.cos(ecliptic), np.cos(tilt) * np.sin(ecliptic), np.sin(tilt) * np.sin(ecliptic)]
    sidereal = 280.46061837 + 360.98564736629 * days
    return Direction.of(sun, latitude, longitude + sidereal)


@dataclass(frozen=True)
class Geostationary:
    """A satellite's latitude and longitude in degrees, and its distance from the Earth's centre.

    `station` is its nominal longitude.
    """

    latitude: float
    longitude: float
    radius_m: float
    station: float

    @classmethod
    def stated(cls, orbit: Mapping[str, Any]) -> Geostationary | None:
        """Return the satellite of satpy's ``orbital_parameters``; None for another orbit."""

        def first(name: str, kinds: tuple[str, ...] = _PLACES) -> float:
            given = (np.ravel(orbit.get(f"{kind}_{name}", np.nan))[0] for kind in kinds)
            return next((value for value in map(float, given) if np.isfinite(value)), np.nan)

        try:
            north, east, height = map(first, ("latitude", "longitude", "altitude"))
            station = first("longitude", _PLACES[1:] + _PLACES[:1])
        except (ValueError, TypeError, IndexError):
            return None
        # Some files give the distance from the Earth's centre for the altitude, as FY-4's do, and
        # some give km. Only one reading lies in the orbit.
        readings = [scale * height + base for scale in (1, 1e3) for base in (_EQUATOR_M, 0)]
        for radius in readings if np.isfinite(height) else [_ORBIT_M]:
            if abs(radius - _ORBIT_M) < _TOLERANCE_M and np.isfinite(east):
                station = round((station + 180) % 360 - 180, 2)
                return cls(float(np.nan_to_num(north)), east, radius, station)
        return None

    def _line_of_sight(self, latitude: Floats, longitude: Floats) -> Floats:
        """Return the vectors, in m, from places on the ellipsoid to the satellite."""
        up = unit_vectors(latitude, longitude)
        normal = _EQUATOR_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * up[:, 2:] ** 2)
        place = self.radius_m * unit_vectors(np.array(self.latitude), np.array(self.longitude))
        return place - normal * up * [1, 1, 1 - _ECCENTRICITY_SQUARED]

    def direction(self, latitude: Floats, longitude: Floats) -> Direction:
        """Return the satellite's direction from each place."""
        return Direction.of(self._line_of_sight(latitude, longitude), latitude, longitude)

    def fraction_of_disk(self, latitude: Floats, longitude: Floats) -> Floats:
        """Return each place's height in a full-disk image: from 0 in the south to 1."""
        sight = self._line_of_sight(latitude, longitude)
        elevation = np.arcsin(-sight[:, 2] / np.linalg.norm(sight, axis=1))
        return 0.5 + elevation / (2 * _HALF_DISK)
