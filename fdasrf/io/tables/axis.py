"""The unit of a file's spectral axis: as stated, as given by the user, or by the values' size."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.units import axis_name, rescaled, scaled_unit
from fdasrf.io.tables.headers import AxisLabel

# Every optical wavelength is below the first in metres, and below the second in µm.
_LARGEST_METRES, _LARGEST_MICRONS = 1e-3, 100
# Wavelengths in ångströms start above the first (100 nm), and reach the second (300 nm).
_ANGSTROMS = 1000, 3000


@dataclass(frozen=True)
class Axis:
    """A file's axis as `x` in `unit`, which is its own values times `scale`.

    `assumed` says how an unstated unit was inferred; `needed_unit`, that the user's was used.
    """

    x: Floats
    unit: str
    scale: float
    medium: str | None
    assumed: str = ""
    needed_unit: bool = False

    @property
    def notes(self) -> list[str]:
        """What was assumed, and how the values were converted."""
        converted = f"the axis was converted to {self.unit}, by a factor of {self.scale:g}"
        return [note for note in (self.assumed, "" if self.scale == 1 else converted) if note]

    def convert(self, values: Floats) -> Floats:
        """Return other values that the file gives in the axis's unit, such as widths."""
        return rescaled(values, self.scale)


def resolve_axis(
    x: Floats,
    label: AxisLabel,
    given: str | None,
    *,
    spectra: bool = False,
    file_range: tuple[float, float] | None = None,
) -> Axis:
    """Return the axis in nm, µm or cm⁻¹.

    `spectra` have no notes, so an assumed unit is a warning; a refusal names their option.
    `file_range` is that of all the axes in the file, where it has several.
    """
    option, assumed = "the spectra unit=" if spectra else "unit=", ""
    stated = (label.unit, label.scale) if label.unit else scaled_unit(label.unknown_unit)
    known = stated or scaled_unit(given)
    if known is None:
        known, assumed = _by_size(x[np.isfinite(x)], label, option, file_range)
        if spectra:
            warn(assumed)
    elif label.quantity not in (None, axis_name(known[0])):
        cure = "the header" if stated else f"{option} or the header"
        raise InputError(f"a {label.quantity} cannot be in {known[0]}; correct {cure}")
    with np.errstate(over="ignore"):
        x = x if known[1] == 1 else rescaled(x, known[1])
    return Axis(x, *known, label.medium, assumed, bool(given and not stated))


def _by_size(
    x: Floats, label: AxisLabel, option: str, file_range: tuple[float, float] | None
) -> tuple[tuple[str, float], str]:
    """Return the only unit that an unlabelled axis can be in, with its factor, and the reason."""
    if not len(x):
        raise InputError("the axis has no values; check that it is the right column")
    span, start = f"{x.min():g} to {x.max():g}", "the file states no unit;"
    if label.unknown_unit:
        raise InputError(
            f"the axis unit {label.unknown_unit!r} is unknown; if the values ({span}) are in nm, "
            f"um, cm-1, angstrom or m, say which with {option}, and else convert them"
        )
    size = np.median(x) if label.quantity else x.max()
    if label.quantity != "wavenumber":
        if 0 < size < _LARGEST_METRES:
            return ("um", 1e6), f"{start} m was assumed, as the axis is below {_LARGEST_METRES}"
        if size < _LARGEST_MICRONS:
            return ("um", 1), f"{start} um was assumed, as the axis is below {_LARGEST_MICRONS}"
    low, high = file_range or (x.min(), x.max())
    angstroms = low >= _ANGSTROMS[0] and high >= _ANGSTROMS[1] and not label.thermal
    units = ["nm", *["cm-1"] * (label.quantity != "wavelength"), *["angstrom"] * bool(angstroms)]
    if len(units) == 1:
        return ("nm", 1), f"{start} nm was assumed, as its wavelengths are above {_LARGEST_MICRONS}"
    raise InputError(
        f"the axis ({span}) states no unit, and could be {' or '.join(units)}; give "
        + " or ".join(f"{option}{unit!r}" for unit in units)
        + ", whichever it is in"
    )
