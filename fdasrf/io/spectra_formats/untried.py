"""The checks that a reader makes of itself, as long as it has met no real file.

They catch a wrong axis, scale or unit. They cannot catch a wrong flag or time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
from scipy import constants

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.quality import without_flagged
from fdasrf.core.spectra import channel_map
from fdasrf.io.spectra_formats.granule import Granule

_SAMPLE_ROWS, _SAMPLES = 4, 3
# In cm⁻¹: above the rounding of float32, and far below any step between channels.
_AXIS_TOLERANCE = 0.01
# Ranges in cm⁻¹, with the least and the greatest mean temperature, in K, that the Earth shows in
# each. The coldest cloud tops are near 170 K, and the hottest ground near 345 K. In the short
# wave, sun glint adds to that, and a cold scene is lost in the noise.
_THERMAL = ((600, 1150, 160, 360), (1150, 2000, 160, 360), (2000, 3000, None, 450))
# In W m⁻² sr⁻¹ µm⁻¹, for the mean from 400 to 1000 nm. White ground under the Sun at the zenith
# gives about 450; dark water under a low Sun, several.
_SOLAR_RANGE, _DARKEST, _BRIGHTEST = (400, 1000), 0.1, 700.0
_CURE = "so fdasrf would misread it; read it with its agency's tools, and save it as CF netCDF"


def check_axis(axis: Floats, instrument: str, known: Iterable[Floats]) -> None:
    """Refuse an axis that is none of an instrument's `known` ones."""
    for own in known:
        if axis.shape == own.shape and (np.abs(axis - own) < _AXIS_TOLERANCE).all():
            return
    raise wrong_axis(axis, instrument)


def wrong_axis(axis: Floats, instrument: str) -> InputError:
    """Return the error for an axis that is not the instrument's."""
    span = f", from {axis[0]:g} to {axis[-1]:g}" if len(axis) else ""
    return InputError(f"its axis ({len(axis)} channels{span}) is not {instrument}'s, {_CURE}")


def checked(granule: Granule, product: str, *, warning: bool = True) -> Granule:
    """Refuse a granule whose radiances are impossible; else note that its reader is untried."""
    limits = list(_limits(granule))
    faults: list[str | None] = []
    # Majority vote: a wrong scale affects every sample, and a bad spectrum only one.
    for sample in _samples(granule):
        faults.append(_fault(sample, limits))
        if faults.count(None) > _SAMPLES / 2:
            break
    if 2 * faults.count(None) < len(faults):
        raise InputError(f"{next(filter(None, faults))} {granule.attrs['units']}, {_CURE}")
    note = (
        f"the reader of {product} is untried on real files: the axis and the radiances are "
        "plausible, but compare one spectrum, its time and its flags with another reader's"
    )
    if warning:
        warn(note)
    return granule.with_attrs(note=note)


def _samples(granule: Granule) -> Iterator[Floats]:
    """Yield a few groups of unflagged spectra, spread over the granule."""
    values = without_flagged(granule.values, granule.flagged)
    good = np.ones(len(values), bool)
    for _, bad in granule.flagged:
        # A flag that is set in every spectrum marks channels, and excludes no spectrum.
        good &= ~bad.reshape(len(values), -1).all(axis=1) | bad.all()
    rows = np.flatnonzero(good)
    for first in rows[:: len(rows) // _SAMPLES + 1].tolist():
        sample = values[first : first + _SAMPLE_ROWS].values.reshape(-1, values.shape[-1])
        if granule.like is not None:
            sample = channel_map(granule.like).rebuild(sample, slice(0, len(granule.axis)))
        if np.isfinite(sample).any():
            yield sample


def _limits(granule: Granule) -> Iterator[tuple[str, Bools, float, float]]:
    """Yield ranges of the axis: a name, the channels, and the least and greatest mean radiance."""
    if granule.unit == "cm-1":
        for low, high, coldest, warmest in _THERMAL:
            if (within := (granule.axis >= low) & (granule.axis < high)).any():
                most = _black_body(granule.axis[within], warmest)
                least = _black_body(granule.axis[within], coldest) if coldest else -0.01 * most
                yield f"{low} to {high} cm-1", within, least, most
    else:
        (low, high), x = _SOLAR_RANGE, units.convert_axis(granule.axis, granule.unit, "nm")
        usual, stated = map(units.radiance_unit, ("W m-2 sr-1 um-1", granule.attrs["units"]))
        factor = float(usual.factor_to(stated, (low + high) / 2, "nm"))
        yield (
            f"{low} to {high} nm",
            (x >= low) & (x <= high),
            _DARKEST * factor,
            _BRIGHTEST * factor,
        )


def _black_body(wavenumber: Floats, temperature: float) -> float:
    """Return the mean of Planck's law over the channels, in the usual unit."""
    per_metre, (h, c, k) = 100 * wavenumber, (constants.h, constants.c, constants.k)
    radiance = 2 * h * c**2 * per_metre**3 / np.expm1(h * c * per_metre / (k * temperature))
    return 1e5 * float(radiance.mean())


def _fault(sample: Floats, limits: list[tuple[str, Bools, float, float]]) -> str | None:
    """Say where the median of the spectra's means is impossible, of those that are half valid."""
    for where, within, least, most in limits:
        part = sample[:, within]
        part = part[2 * np.isfinite(part).sum(axis=1) > part.shape[1]]
        if len(part) and not least <= (typical := np.median(np.nanmean(part, axis=1))) <= most:
            return (
                f"its radiances from {where} are about {typical:.3g}, but what is physically "
                f"possible is {least:.3g} to {most:.3g}"
            )
    return None
