"""The GSICS criteria, applied to one granule's footprints and one scene at a time."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError, warn
from fdasrf.core.mapping import listed
from fdasrf.core.spectra import Spectra
from fdasrf.intercal.band_choice import BandChoice
from fdasrf.intercal.criteria import CRITERIA, CollocationOptions, Thresholds
from fdasrf.intercal.footprints import Footprints, channels_for, footprint_diameter, with_spectra
from fdasrf.intercal.geometry import EARTH_RADIUS_KM, Direction, chord, sun_direction
from fdasrf.intercal.neighbours import Outlines, PixelIndex
from fdasrf.intercal.producer import Producer
from fdasrf.intercal.scan_time import ScanTime
from fdasrf.intercal.scene import AZIMUTH, LONGITUDE, ZENITH, Pixels, Scene, degrees, find_variable
from fdasrf.intercal.scene_reflectance import Illumination

# The tests in order. Time is tested twice: for the whole scene, then for the footprint's own line.
_STAGES = ["sounder", "time", "distance", "time", *list(CRITERIA)[3:]]
_LINE_TIME, _EDGE, _MATCHED = _STAGES.index("distance") + 1, _STAGES.index("edge"), len(_STAGES)
# For solar bands, the solar zenith angle and the angle between the views that get a warning.
_LOW_SUN, _VIEWS_APART = 80.0, 15.0
_IN_EACH_BAND = {
    "band_radiance": "mean of the imager's pixels in the footprint",
    "band_radiance_sd": "standard deviation of the imager's pixels in the footprint",
    "surroundings_sd": "standard deviation of the imager's pixels around the footprint",
}
_IN_EACH_PAIR = {
    "pixel_count": ("imager pixels in the footprint", "1"),
    "time_difference": ("imager's time minus sounder's", "s"),
    "imager_zenith_angle": ("imager's viewing zenith angle", "degree"),
    "imager_azimuth_angle": ("imager's viewing azimuth angle", "degree"),
    "imager_scan_angle": ("imager's scan angle", "degree"),
    "imager_scan_position": ("imager's scan position", "1"),
    "spectrum_index": ("place of the spectrum in its granule, from 0", "1"),
    "detector": ("imager's detector", "1"),
}
Columns = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Collocator:
    """A collocation's settings, from its options, its first granule and its first scene.

    `channels` are those that are kept, and `sunlit` says that they hold reflected sunlight.
    """

    options: CollocationOptions
    criteria: Thresholds
    choice: BandChoice
    channels: slice
    sunlit: bool

    @classmethod
    def of(
        cls, spectra: Spectra, scene: Scene, options: CollocationOptions, producer: Producer
    ) -> Collocator:
        """Return the collocator for granules and scenes like these."""
        criteria = options.thresholds(footprint_diameter(spectra, _sounder(spectra, options)))
        choice = BandChoice.of(scene, spectra, options, producer)
        channels = channels_for(spectra, options.domain, choice.srfs.values())
        microns = units.convert_axis(spectra.axis[channels], spectra.unit, "um")
        return cls(options, criteria, choice, channels, bool(microns.min() < units.THERMAL_FROM_UM))

    @property
    def by_detector(self) -> bool:
        """Whether each detector's pixels are averaged separately."""
        return bool(self.options.by_detector or self.options.detectors)

    def footprints(self, spectra: Spectra) -> Footprints:
        """Return a granule's footprints."""
        bands, keep = self.choice.srfs.values(), self.options.keep_flagged
        return Footprints.of(spectra, self.criteria, bands, self.channels, keep_flagged=keep)

    def pairs(self, matches: Matches, spectra: Spectra) -> xr.Dataset:
        """Return a granule's matches as collocations, with their spectra."""
        keep, covariates = self.options.keep_flagged, self.options.covariates
        return with_spectra(matches.dataset, spectra, self.channels, covariates, keep_flagged=keep)

    def recorded(self) -> dict[str, Any]:
        """Return the options as a file records them."""
        limits = {name: None if v == np.inf else v for name, v in vars(self.criteria).items()}
        options = self.options.keywords() | limits
        del options["srf"]
        if isinstance(table := options["producer_coefficients"], str | PathLike):
            options["producer_coefficients"] = Path(table).name
        return options | {name: options[name] is not None for name in ("producer_srf", "solar")}

    def checked_times(self, scene: Scene) -> ScanTime:
        """Return a scene's times, or refuse it for lack of what the criteria or the bands need."""
        limits = self.criteria
        self.choice.check(scene)
        for name in self.options.covariates:
            if name in {*_IN_EACH_BAND, *_IN_EACH_PAIR, "band", "obs"}:
                raise InputError(f"collocations have their own {name}; rename that covariate")
            if name not in scene.variables or scene.variables[name].dtype.kind not in "biuf":
                names = (n for n, v in scene.variables.items() if v.ndim and v.dtype.kind in "biuf")
                raise InputError(f"it has no numeric covariate {name}, only {listed(names)}")
        if limits.max_path < np.inf and not scene.has_angle(ZENITH):
            raise InputError(
                "the scene has no satellite_zenith_angle; add it, or set max_path= to inf"
            )
        if limits.needs_azimuths and not scene.has_angle(AZIMUTH):
            raise InputError(
                "the scene has no satellite_azimuth_angle; add that variable, or leave out "
                "max_azimuth= and min_glint="
            )
        if self.by_detector:
            scene.detectors_at(np.zeros(1, np.intp), self.options.detectors)
        times = ScanTime(scene)
        if times.span is None and limits.max_time < np.inf:
            raise InputError(
                "the scene has no time; give it a 'time' variable with units such as 'seconds "
                "since 2024-01-01', or a start_time attribute"
            )
        return times


@dataclass(frozen=True)
class Matches:
    """Collocations without their spectra, and how many footprints each criterion removed.

    `stations` are the longitudes of the scenes' geostationary satellites; None for another orbit.
    """

    dataset: xr.Dataset
    removed: dict[str, int]
    stations: frozenset[float | None]
    sounder: str


class Matcher:
    """Takes scenes one by one, and keeps for each footprint the match that is nearest in time."""

    def __init__(self, spectra: Spectra, collocator: Collocator) -> None:
        self._collocator, self._criteria = collocator, collocator.criteria
        self._footprints = collocator.footprints(spectra)
        self._sounder = _sounder(spectra, collocator.options)
        # For each footprint: the furthest stage that it has reached, and its best scene's lag.
        self._stage = self._footprints.usable.astype(int)
        self._apart = np.full(len(self._stage), np.nan)
        # For each scene: its station, and the rows that no later scene matches closer in time.
        self._found: list[tuple[Columns, float | None]] = []
        self._covariate_units: dict[str, str] = {}

    def add(self, scenes: Iterable[Scene]) -> None:
        """Match the footprints with more scenes."""
        for scene in scenes:
            self._match(scene)

    def _match(self, scene: Scene) -> None:
        at, limits = self._footprints, self._criteria
        times, timely = self._collocator.checked_times(scene), at.usable
        if times.span and limits.max_time < np.inf:
            timely = timely & (at.time >= times.span[0] - limits.max_time)
            timely &= at.time <= times.span[1] + limits.max_time
        rows = np.flatnonzero(timely)
        if not len(rows):
            return
        outlines = at.outlines(rows, limits)
        reach = limits.surroundings * outlines.stretch.max()
        position = scene.position(at.latitude[rows], at.longitude[rows], reach)
        margin = np.degrees(reach / EARTH_RADIUS_KM)
        south, north = at.latitude[rows].min() - margin, at.latitude[rows].max() + margin
        index = PixelIndex(*position, south, north)
        nearest = _nearest(index, outlines, chord(limits.footprint / 2))
        self._reached(rows, _STAGES.index("distance"))
        if not (near := nearest >= 0).any():
            return
        rows, outlines = rows[near], outlines.take(near)
        stage, found = self._geometry(scene, times, rows, scene.pixels(nearest[near], *position))
        self._reached(rows, stage)
        if not (alike := stage == _EDGE).any():
            return
        rows, found = rows[alike], _take(found, alike)
        stage, which, means = self._radiometry(scene, index, found, outlines.take(alike))
        self._reached(rows, stage)
        self._keep(_take(found, which) | means, scene)

    def _reached(self, rows: Ints, stage: Any) -> None:
        self._stage[rows] = np.maximum(self._stage[rows], stage)

    def _keep(self, found: Columns, scene: Scene) -> None:
        """Keep those of a scene's matches that are nearer in time than any before."""
        apart = np.nan_to_num(np.abs(found["time_difference"]), nan=np.inf)
        better = ~(self._apart[found["spectrum_index"]] <= apart)
        rows = found["spectrum_index"][better]
        self._apart[rows] = apart[better]
        self._found = [
            (_take(old, ~np.isin(old["spectrum_index"], rows)), station)
            for old, station in self._found
        ]
        station = scene.satellite.station if scene.satellite else None
        self._found.append((_take(found, better), station))

    def _geometry(
        self, scene: Scene, times: ScanTime, rows: Ints, pixels: Pixels
    ) -> tuple[Ints, Columns]:
        """Return the stage that each footprint reaches, and when and how the imager saw it."""
        at, limits = self._footprints, self._criteria
        time, uncertainty = times.at(pixels, limits.max_time)
        lag, imager, sounder = time - at.time[rows], scene.view_at(pixels), at.view.take(rows)
        path = np.abs(np.cos(np.radians(imager.zenith)) / np.cos(np.radians(sounder.zenith)) - 1)
        steepest = np.fmax(imager.zenith, sounder.zenith)
        failed = [
            _beyond(np.abs(lag), limits.max_time + uncertainty),
            steepest > limits.max_zenith,
            _beyond(np.where(steepest < 90, path, np.inf), limits.max_path),
            *self._in_sunlight(rows, imager),
        ]
        found = {"spectrum_index": rows, "time_difference": lag}
        found["imager_zenith_angle"] = imager.zenith
        if scene.has_angle(AZIMUTH):
            found["imager_azimuth_angle"] = imager.azimuth
        for name in "scan_angle", "scan_position":
            if (variable := scene.variables.get(name)) is not None:
                found[f"imager_{name}"] = degrees(scene.at(variable, pixels.index), variable)
        return _first_failed(failed, _LINE_TIME), found

    def _in_sunlight(self, rows: Ints, imager: Direction) -> list[Bools]:
        """Tell which footprints fail each of the criteria azimuth, sun and glint."""
        limits, sounder = self._criteria, self._footprints.view.take(rows)
        if not limits.needs_azimuths and limits.max_solar_zenith == np.inf:
            return [np.zeros(len(rows), bool)] * 3
        sun = self._footprints.sun(rows)
        glint = np.fmin(*(view.angle_to(sun.mirrored()) for view in (imager, sounder)))
        return [
            _beyond(
                np.abs((imager.azimuth - sounder.azimuth + 180) % 360 - 180), limits.max_azimuth
            ),
            _beyond(sun.zenith, limits.max_solar_zenith),
            ~(glint >= limits.min_glint) & ~(sun.zenith > 90) & (limits.min_glint > 0),
        ]

    def _radiometry(
        self, scene: Scene, index: PixelIndex, seen: Columns, outlines: Outlines
    ) -> tuple[Ints, Ints, Columns]:
        """Return the stage that each footprint reaches, and the imager's statistics in the matches.

        The second result says which footprint each row of the statistics belongs to.
        """
        at, rows = self._footprints, seen["spectrum_index"]
        count, bands = len(rows), self._collocator.choice.srfs
        slot, pixel, edge = _pixels_around(index, outlines, self._criteria)
        total = np.bincount(slot, minlength=2 * count)[::2]
        groups = None
        if self._collocator.by_detector:
            detectors = scene.detectors_at(pixel, self._collocator.options.detectors)
            groups = _DetectorGroups.of(slot, detectors)
        which = groups.footprint if groups else np.arange(count)
        found = {name: np.empty((len(which), len(bands))) for name in _IN_EACH_BAND}
        stage, time = np.zeros(count, int), at.time[rows] + np.nan_to_num(seen["time_difference"])
        place = time, at.latitude[rows], at.longitude[rows]
        sun = Illumination(scene, pixel, slot // 2, time, lambda: sun_direction(*place).zenith)
        for column, name in enumerate(bands):
            values = self._collocator.choice.values(scene, name, sun)
            valid, mean, sd = (part.reshape(-1, 2).T for part in _moments(values, slot, 2 * count))
            own = self._uniformity(total, valid, mean, sd)
            own[at.flagged[rows, column]] = 0
            stage = np.maximum(stage, own)
            # The standard deviations are the whole footprint's, as one detector has too few pixels.
            columns = groups.mean(values) if groups else mean[0], sd[0][which], sd[1][which]
            for key, part in zip(_IN_EACH_BAND, columns, strict=True):
                found[key][:, column] = np.where(own[which] == _MATCHED, part, np.nan)
        stage[edge] = _EDGE
        found |= groups.columns() if groups else {"pixel_count": total.astype("i4")}
        for name in self._collocator.options.covariates:
            self._covariate_units[name] = str(scene.variables[name].attrs.get("units", "1"))
            found[name] = _footprint_mean(scene, name, pixel, slot, count)[which]
        kept = (stage[which] == _MATCHED) & np.isfinite(found["band_radiance"]).any(axis=1)
        # A footprint whose pixels all lack a detector has no row.
        stage[(stage == _MATCHED) & ~np.isin(np.arange(count), which[kept])] = _EDGE + 1
        return stage, which[kept], _take(found, kept)

    def _uniformity(self, total: Ints, valid: Any, mean: Floats, sd: Floats) -> Ints:
        """Return the stage reached in one band, from its moments [inside or around, footprint]."""
        limits = self._criteria
        size = np.abs(mean)
        with np.errstate(invalid="ignore"):
            # The second term allows for rounding where the surroundings are exactly uniform.
            allowed = limits.max_outlier * sd[1] + 1e-6 * np.abs(mean[1])
            unwritten = (mean[0] == 0) & (sd[0] == 0)
            failed = [
                (valid[0] < limits.min_valid * total) | (valid[0] == 0) | unwritten,
                sd[0] > limits.max_spread * size[0],
                sd[1] > limits.max_surroundings_spread * size[1],
                (np.abs(mean[0] - mean[1]) > allowed) & (valid[1] > 3),
            ]
        return _first_failed(failed, _EDGE + 1)

    def result(self) -> Matches:
        """Return the matches, in the order of the footprints."""
        removed = dict.fromkeys(CRITERIA, 0)
        for name, count in zip(_STAGES, np.bincount(self._stage, minlength=_MATCHED), strict=False):
            removed[name] += int(count)
        parts = [part for part in self._found if len(part[0]["spectrum_index"])]
        if not parts:
            return Matches(xr.Dataset(), removed, frozenset(), self._sounder)
        found = _joined([columns for columns, _ in parts])
        found = _take(found, np.argsort(found["spectrum_index"], kind="stable"))
        self._warn_of_sunlight(found)
        variables: dict[str, Any] = {
            name: (("obs", "band"), found.pop(name), _attrs(text, self._collocator.choice.unit))
            for name, text in _IN_EACH_BAND.items()
        }
        described = _IN_EACH_PAIR | {
            name: (f"mean of the scene's {name} in the footprint", unit)
            for name, unit in self._covariate_units.items()
        }
        variables |= {name: ("obs", v, _attrs(*described[name])) for name, v in found.items()}
        dataset = xr.Dataset(variables, {"band": list(self._collocator.choice.srfs)})
        dataset = dataset.set_coords({"spectrum_index", "detector"} & set(found))
        return Matches(dataset, removed, frozenset(station for _, station in parts), self._sounder)

    def _warn_of_sunlight(self, found: Columns) -> None:
        """Warn where solar bands need a criterion that is off."""
        if not self._collocator.sunlit:
            return
        at, limits, rows = self._footprints, self._criteria, found["spectrum_index"]
        azimuth = found.get("imager_azimuth_angle", np.full(len(rows), np.nan))
        apart = Direction(found["imager_zenith_angle"], azimuth).angle_to(at.view.take(rows))
        if limits.max_azimuth == np.inf and (apart > _VIEWS_APART).any():
            warn(
                f"some pairs are seen from over {_VIEWS_APART:g} degrees apart, and reflected "
                "sunlight depends on the direction; set max_azimuth="
            )
        if limits.max_solar_zenith == np.inf and (at.sun(rows).zenith > _LOW_SUN).any():
            warn(
                f"some pairs have the Sun at over {_LOW_SUN:g} degrees from the zenith, where "
                "solar bands are dark or change fast; set max_solar_zenith="
            )


@dataclass(frozen=True, eq=False)
class _DetectorGroups:
    """The pixels inside the footprints, in a group for each footprint and detector."""

    inside: Ints
    group: Ints
    footprint: Ints
    detector: Floats

    @classmethod
    def of(cls, slot: Ints, seen_by: Floats) -> _DetectorGroups:
        inside = np.flatnonzero((slot % 2 == 0) & np.isfinite(seen_by))
        labels, label = np.unique(seen_by[inside], return_inverse=True)
        size = max(len(labels), 1)
        keys, group = np.unique((slot[inside] // 2).astype(int) * size + label, return_inverse=True)
        return cls(inside, group, keys // size, labels[keys % size])

    def mean(self, values: Floats) -> Floats:
        return _moments(values[self.inside], self.group, len(self.footprint))[1]

    def columns(self) -> Columns:
        count = np.bincount(self.group, minlength=len(self.footprint))
        return {"pixel_count": count.astype("i4"), "detector": self.detector.astype("i4")}


def _sounder(spectra: Spectra, options: CollocationOptions) -> str:
    """Return the sounder's name, or "" if it is not known."""
    return str(options.sounder or spectra.coefficients.attrs.get("sounder", ""))


def _attrs(text: str, unit: str) -> dict[str, str]:
    return {"long_name": text, "units": unit}


def _take(columns: Columns, rows: Any) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _joined(parts: list[Columns]) -> Columns:
    """Return the rows of all parts, with NaN where a part lacks a column."""
    blanks = [np.full(len(part["spectrum_index"]), np.nan) for part in parts]
    return {
        name: np.concatenate([p.get(name, blank) for p, blank in zip(parts, blanks, strict=True)])
        for name in dict.fromkeys(name for part in parts for name in part)
    }


def _beyond(values: Floats, limit: float) -> Bools:
    """Tell which values fail a limit. An unknown value fails any that is not turned off."""
    return ~(values <= limit) & (limit < np.inf)


def _first_failed(failed: list[Any], first: int) -> Ints:
    return np.select(failed, range(first, first + len(failed)), first + len(failed))


def _nearest(index: PixelIndex, outlines: Outlines, reach: float) -> Ints:
    """Return each footprint's nearest pixel; -1 if none is within reach."""
    nearest = np.full(len(outlines.centres), -1)
    for point, pixel, distance in index.within(outlines, reach):
        starts = np.flatnonzero(np.diff(point, prepend=-1))
        least = np.minimum.reduceat(distance, starts)
        best = distance == np.repeat(least, np.diff(starts, append=len(point)))
        nearest[point[best]] = pixel[best]
    return nearest


def _pixels_around(
    index: PixelIndex, outlines: Outlines, limits: Thresholds
) -> tuple[Any, Ints, Bools]:
    """Return each nearby pixel's slot and number, and which footprints overhang the scene.

    The slot is 2·footprint for a pixel inside it, and one more for a pixel around it.
    """
    radius = chord(limits.footprint / 2)
    slots, pixels, edge = [], [], np.zeros(len(outlines.centres), bool)
    for point, pixel, distance in index.within(outlines, chord(limits.surroundings / 2)):
        inside = distance <= radius
        edge[index.overhangs(outlines, point[inside], pixel[inside], radius)] = True
        slots.append((2 * point + ~inside).astype(np.int32))
        pixels.append(pixel)
    return np.concatenate(slots), np.concatenate(pixels), edge


def _footprint_mean(scene: Scene, name: str, pixels: Ints, slot: Any, count: int) -> Floats:
    """Return a variable's mean over each footprint, which is circular for an azimuth."""
    variable, inside = scene.variables[name], slot % 2 == 0
    values = scene.at(variable, pixels[inside])

    def mean(of: Floats) -> Any:
        return _moments(of, slot[inside] // 2, count)[1]

    if find_variable({name: variable}, f".*azimuth.*|{AZIMUTH}|{LONGITUDE}") is None:
        return np.asarray(mean(values))
    turn = np.radians(degrees(np.ones(1), variable))
    return np.asarray(np.arctan2(mean(np.sin(turn * values)), mean(np.cos(turn * values))) / turn)


def _moments(values: Floats, slot: Any, count: int) -> tuple[Any, Any, Any]:
    """Return the number, mean and standard deviation of the valid values in each slot."""
    if not (known := np.isfinite(values)).all():
        values, slot = values[known], slot[known]
    number = np.bincount(slot, minlength=count)
    with np.errstate(invalid="ignore"):
        mean = np.bincount(slot, values, count) / number
        sd = np.sqrt(np.bincount(slot, (values - mean[slot]) ** 2, count) / number)
    return number, mean, sd
