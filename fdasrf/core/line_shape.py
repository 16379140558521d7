"""A sounder's line shape: how each channel sees the spectrum around it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import EqualByValue, Floats, as_floats, frozen, magnitude, stated_unit
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.grid import Grid
from fdasrf.core.result import says_simulated

if TYPE_CHECKING:
    import xarray as xr

# Where a DataArray of spectra keeps it: a name as an attribute, or widths as a coordinate.
ATTRIBUTE, COORDINATE = "line_shape", "channel_fwhm"
_NAMES = {
    "iasi": "iasi",
    "cris": "unapodised",
    "cris-unapodised": "unapodised",
    "unapodised": "unapodised",
    "unapodized": "unapodised",
    "sinc": "unapodised",
    "cris-hamming": "hamming",
    "hamming": "hamming",
}
# States that there is none, so that none is inferred from the axis.
NO_LINE_SHAPE = "none"
# IASI's level 1C channels, in cm⁻¹: the first, the last and the step.
_IASI_FIRST, _IASI_LAST, _IASI_STEP = 645.0, 2760.0, 0.25


@dataclass(frozen=True, eq=False)
class LineShape(EqualByValue):
    """An interferometer's line shape by name, or a Gaussian for each channel.

    Attributes
    ----------
    kind : {"iasi", "unapodised", "hamming", "gaussian"}
        "unapodised" and "hamming" are for an interferometer that is sampled at its resolution,
        as CrIS is.
    axis, fwhm : ndarray or None
        For "gaussian", the channels' positions and full widths at half maximum.
    """

    kind: str
    axis: Floats | None = None
    fwhm: Floats | None = None

    def fwhm_at(self, x: Floats) -> Floats:
        """Return the Gaussian widths of the channels at `x`."""
        assert self.axis is not None and self.fwhm is not None
        order = np.argsort(self.axis)
        return np.interp(x, self.axis[order], self.fwhm[order])

    def __repr__(self) -> str:
        if self.fwhm is None:
            return f"<LineShape: {self.kind}>"
        return f"<LineShape: gaussian, {self.fwhm.min():g} to {self.fwhm.max():g} wide>"


def on_iasi_axis(grid: Grid) -> bool:
    """Tell whether channels are IASI's: all of them, or a run from its first or to its last."""
    low, high = grid.domain
    ends = abs(low - _IASI_FIRST) < 1e-3, abs(high - _IASI_LAST) < 1e-3
    if grid.unit != "cm-1" or not any(ends) or low < _IASI_FIRST - 1e-3 or high > _IASI_LAST + 1e-3:
        return False
    return bool(np.abs(np.diff(np.sort(grid.axis)) - _IASI_STEP).max() < 1e-3)


def as_line_shape(value: Any, grid: Grid, given_axis: Any = None) -> LineShape | None:
    """Return the line shape that a name, widths or a fit stand for; for None, IASI's on its axis.

    Widths are in the unit that they state, or else in that of `given_axis`: the user's own
    numbers for the axis, which may have been ångströms.
    """
    axis, unit = grid.axis, grid.unit
    if isinstance(value, LineShape):
        value, given_axis = value.kind if value.fwhm is None else value.fwhm_at(axis), None
    elif hasattr(value, "channel_widths"):
        value, given_axis = value.channel_widths(axis, unit), None
    if value is None:
        return LineShape("iasi") if on_iasi_axis(grid) else None
    if isinstance(value, str):
        name = "-".join(value.lower().replace("_", " ").split())
        if check_choice("line shape", name, [*_NAMES, NO_LINE_SHAPE]) == NO_LINE_SHAPE:
            return None
        if unit != "cm-1":
            raise InputError(f"the line shape {value!r} needs an axis in cm-1, not {unit}")
        return LineShape(_NAMES[name])
    own = units.find_axis_unit(stated_unit(value))
    fwhm = as_floats(magnitude(value) if own else value, "line_shape")
    if fwhm.shape not in ((), (1,), axis.shape) or not (np.isfinite(fwhm) & (fwhm > 0)).all():
        raise InputError(
            "line_shape must be a name such as 'iasi', or positive full widths at half maximum: "
            f"one, or one for each of the {len(axis)} channels"
        )
    given = axis if given_axis is None else as_floats(magnitude(given_axis), "the axis")
    fwhm = fwhm / (np.abs(units.axis_slope(axis, unit, own)) if own else given / axis)
    if (fwhm >= axis).any():
        raise InputError(f"the line shape is wider than the axis; give its widths in {unit}")
    return LineShape("gaussian", frozen(axis), frozen(fwhm))


def stated_line_shape(data: xr.DataArray) -> Any:
    """Return the name or the widths that spectra are labelled with, or None.

    Simulated spectra are no instrument's, so they have only the line shape that they state.
    """
    if COORDINATE in data.coords:
        return data[COORDINATE]
    return data.attrs.get(ATTRIBUTE) or (NO_LINE_SHAPE if says_simulated(data.attrs) else None)


def with_line_shape(data: xr.DataArray, shape: LineShape | None, grid: Grid) -> xr.DataArray:
    """Return spectra, channels last, labelled so that they are read with this line shape."""
    if shape is None and stated_line_shape(data) is None and not on_iasi_axis(grid):
        return data
    data = data.drop_vars(COORDINATE, errors="ignore")
    data.attrs = {key: value for key, value in data.attrs.items() if key != ATTRIBUTE}
    if shape is None:
        return data.assign_attrs({ATTRIBUTE: NO_LINE_SHAPE}) if on_iasi_axis(grid) else data
    if shape.fwhm is None:
        return data.assign_attrs({ATTRIBUTE: shape.kind})
    attrs = {"long_name": "full width at half maximum of the channel", "units": grid.unit}
    return data.assign_coords({COORDINATE: (data.dims[-1], shape.fwhm, attrs)})
