"""What the sounders' products share: spectra by footprint, flags by band, and noise."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import InputError, damaged
from fdasrf.core.quality import FLAG_ATTRIBUTES, band_flag, flagged_runs
from fdasrf.core.units import DEFAULT_RADIANCE_UNIT
from fdasrf.core.unread import flattened
from fdasrf.io.libraries import attribute
from fdasrf.io.limits import check_limit
from fdasrf.io.spectra_formats import variables
from fdasrf.io.spectra_formats.granule import GEOMETRY, Coordinates, Granule, SpectraFile
from fdasrf.io.spectra_formats.joining import factor_between
from fdasrf.io.spectra_formats.variables import numbers

# The line shape of an interferometer, by its apodisation.
_LINE_SHAPES: dict[str | None, str] = {"none": "unapodised", "hamming": "hamming"}


def sounder_attributes(sounder: str | None, apodisation: str | None) -> dict[str, Any]:
    """Return the attributes that state a name such as "Metop-B IASI", and an apodisation."""
    return {
        "sounder": sounder,
        "apodisation": apodisation,
        "line_shape": _LINE_SHAPES.get(apodisation),
    }


def sounder_granule(
    sounder: str,
    values: xr.Variable,
    wavenumber: Floats,
    coords: Coordinates,
    bad: Bools,
    degraded: ArrayLike = False,
    apodisation: str | None = None,
    **rest: Any,
) -> Granule:
    """Return a granule on "obs", of `values` in the usual radiance unit on an ascending axis.

    `sounder` is the instrument, after its satellite if that is known. `bad` is [spectrum, band]
    for the three bands, or [spectrum, 1] for all at once.
    """
    flag = xr.Variable("obs", band_flag(bad, degraded), FLAG_ATTRIBUTES)
    values = flattened(values)
    values.attrs = {"units": DEFAULT_RADIANCE_UNIT, **sounder_attributes(sounder, apodisation)}
    if sounder.endswith("IASI"):
        values.attrs["line_shape"] = "iasi"
    coords = {**coords, "quality_flag": flag}
    return Granule(values, wavenumber, "cm-1", coords, flagged_runs(flag, wavenumber), **rest)


def scan_places(index: Ints, positions: int, detectors: int) -> dict[str, NDArray[Any]]:
    """Return the scan position and the field of view, from 1, of spectra counted from 0."""
    return {
        "scan_position": (index // detectors % positions + 1).astype(np.int8),
        "field_of_view": (index % detectors + 1).astype(np.int8),
    }


def by_spectrum(values: NDArray[Any], shape: tuple[int, ...], name: str) -> NDArray[Any]:
    """Return a value for each spectrum, from one for each scan line, position or spectrum."""
    count = math.prod(shape)
    if values.shape[:1] != shape[: min(values.ndim, 1)] or not values.size or count % values.size:
        raise damaged(f"{name} has the shape {values.shape}, but the spectra have {shape}")
    return np.repeat(values, count // values.size)


def noise_coordinate(bands: Sequence[Floats], channels: int) -> Coordinates:
    """Return the noise of `bands[..., channel]`: its root mean square over the detectors."""
    stated = [np.where(band > 0, band, np.nan).reshape(-1, band.shape[-1]) for band in bands]
    with np.errstate(invalid="ignore"):
        parts = [np.sqrt(np.nansum(b**2, axis=0) / np.isfinite(b).sum(axis=0)) for b in stated]
    if sum(map(len, parts)) != channels:
        raise damaged("its noise does not match its channels")
    attrs = {"long_name": "standard deviation of the noise", "units": DEFAULT_RADIANCE_UNIT}
    return {"radiance_noise": xr.Variable("channel", np.concatenate(parts), attrs)}


@dataclass(frozen=True)
class Swath:
    """A netCDF product's spectra, and the variables beside them, by footprint.

    `values` are the unread spectra, and `channel` is the axis on which the file stores channels.
    """

    file: SpectraFile
    values: xr.Variable
    channel: int = -1

    @classmethod
    def of_bands(cls, file: SpectraFile, names: Sequence[str], channel: int = -1) -> Swath:
        """Lay the variables of a sounder's bands side by side, in the usual unit."""
        stored = [file.dataset[name] for name in names]
        if any(band.ndim < 2 for band in stored):
            raise damaged("its radiances are not laid out by footprint and channel")
        check_limit(sum(band.shape[channel] for band in stored), "channels")
        factors = np.repeat(list(map(_unit_factor, stored)), [b.shape[channel] for b in stored])
        values = variables.unread(file, *stored, channel=channel, dtype=np.float32, factors=factors)
        return cls(file, values, channel)

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape in which the footprints are stored."""
        return self.values.shape[:-1]

    def axis(self, names: Sequence[str]) -> Floats:
        """Return the bands' wavenumbers as one axis."""
        self.file.need(*names)
        parts = [self.file.dataset[name] for name in names]
        if sum(part.size for part in parts) != self.values.shape[-1]:
            raise damaged("its radiances do not match their wavenumbers in shape")
        return np.concatenate([numbers(part).ravel() for part in parts])

    def noise(self, names: Sequence[str]) -> Coordinates:
        """Return the bands' noise as a coordinate, if the file has it."""
        if not self.file.has(*names):
            return {}
        stated = [self.file.dataset[name] for name in names]
        bands = [np.moveaxis(numbers(b), self.channel, -1) * _unit_factor(b) for b in stated]
        return noise_coordinate(bands, self.values.shape[-1])

    def get(self, name: str) -> Floats | None:
        """Return a variable's value for each spectrum; None if the file lacks it."""
        if not self.file.has(name):
            return None
        return by_spectrum(numbers(self.file.dataset[name]), self.shape, name)

    def seconds(self, name: str, epoch: str) -> Floats | None:
        """Return the product's count of seconds since `epoch`, unless a tool has changed it."""
        stated = attribute(self.file.dataset[name], "units") if self.file.has(name) else ""
        usual = rf"s(ec(ond)?s?)? since {epoch[:4]}-0?1-0?1([ T][0:.]*)? ?(Z|UTC|\+[0:]+)?"
        if " since " in stated and not re.fullmatch(usual, stated):
            raise InputError(
                f"{name} is in {stated}, not in seconds since {epoch}; use the product as published"
            )
        return self.get(name)

    def flag(self, name: str, good: float = 0) -> Floats:
        """Return a flag for each spectrum: NaN for a fill, and `good` if the file lacks it."""
        values = self.get(name)
        return np.full(math.prod(self.shape), good) if values is None else values

    def geometry(self, names: Sequence[str]) -> dict[str, Floats | None]:
        """Return `GEOMETRY`, from the file's own names for it."""
        return {ours: self.get(theirs) for ours, theirs in zip(GEOMETRY, names, strict=True)}


def _unit_factor(variable: Any) -> float:
    """Return what turns a variable into the usual unit, which is the products' own by default."""
    stated = attribute(variable, "units")
    factor = factor_between(stated or DEFAULT_RADIANCE_UNIT, DEFAULT_RADIANCE_UNIT)
    if factor is None:
        raise InputError(
            f"{variable.name} is in {stated!r}, which is no radiance per wavenumber; check the file"
        )
    return factor
