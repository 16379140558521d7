"""Principal components of spectra: a mean, and the vectors that scores multiply."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Floats, Ints, as_floats, as_number, frozen
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.grid import Grid, grid_of
from fdasrf.core.line_shape import LineShape, as_line_shape

UNKNOWN_UNIT = "unknown"


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Components:
    """A mean spectrum and its components: radiance = mean + scores @ vectors.

    `fdasrf.read_components` and `fdasrf.find_components` make them. Components are equal if their
    means, vectors and channels are, to single precision.

    Parameters
    ----------
    mean : array_like
        ``mean[channel]``.
    vectors : array_like
        ``vectors[component, channel]``: the radiance that a score of 1 adds.
    axis : array_like
        Each channel's wavelength or wavenumber.
    unit, radiance_unit, medium, line_shape
        As for `fdasrf.Spectra`.
    variances : array_like, optional
        Of each score, over the training spectra. Simulated spectra cannot be drawn without them.
    noise : array_like, optional
        Each channel's standard deviation. Projection weights the channels by its inverse.
    noise_variance : float
        The part of each of `variances` that is the sounder's noise, which draws leave out.
    """

    mean: Floats
    vectors: Floats
    axis: Floats
    unit: str
    radiance_unit: str
    medium: str
    line_shape: LineShape | None
    variances: Floats | None
    noise: Floats | None
    noise_variance: float
    # The files they came from: recorded in outputs, and never overwritten.
    sources: tuple[Path, ...]

    def __init__(
        self,
        mean: Any,
        vectors: Any,
        axis: Any,
        *,
        unit: str | None = None,
        radiance_unit: str | None = None,
        medium: str = "vacuum",
        line_shape: Any = None,
        variances: Any = None,
        noise: Any = None,
        noise_variance: float = 0.0,
    ) -> None:
        given, (axis, unit) = axis, units.axis_with_unit(axis, unit)
        grid = grid_of(axis, unit)
        axis = grid.axis
        count = len(vectors) if np.ndim(vectors) == 2 and len(vectors) else 1
        if variances is not None:
            variances = _checked(variances, "variances", (count,))
            as_number(variances.min(), "each variance", minimum=0)
        if noise is not None:
            noise = _checked(noise, "noise", axis.shape)
            if noise.min() <= 0:
                raise InputError("the noise is a standard deviation, and must be positive")
        vars(self).update(
            mean=_checked(mean, "mean", axis.shape),
            vectors=_checked(vectors, "vectors", (count, len(axis))),
            axis=axis,
            unit=unit,
            radiance_unit=str(radiance_unit or assumed_radiance_unit(unit)),
            medium=check_choice("medium", medium, units.MEDIA),
            line_shape=as_line_shape(line_shape, grid, given),
            variances=variances,
            noise=noise,
            noise_variance=as_number(noise_variance, "noise_variance", minimum=0),
            sources=(),
        )

    @property
    def size(self) -> int:
        """The number of components."""
        return len(self.vectors)

    @property
    def grid(self) -> Grid:
        """The channels."""
        return grid_of(self.axis, self.unit)

    @cached_property
    def projector(self) -> Floats:
        """``[channel, component]``: the least-squares scores are (radiance − mean) @ projector."""
        scale = np.ones(len(self.axis)) if self.noise is None else self.noise
        normalised = self.vectors / scale
        inverse = np.linalg.pinv(normalised @ normalised.T, hermitian=True)
        return frozen((inverse @ normalised / scale).T)

    @cached_property
    def spans(self) -> Ints:
        """Each channel's first and last component: a sounder's bands are compressed separately."""
        used = self.vectors != 0
        return np.array([used.argmax(axis=0), self.size - 1 - used[::-1].argmax(axis=0)])

    @cached_property
    def fingerprint(self) -> str:
        """A checksum, which is the same for equal components."""
        digest = hashlib.sha256(f"{self.unit} {self.radiance_unit} {self.medium}".encode())
        for values in self.axis, self.mean, self.vectors:
            digest.update(np.ascontiguousarray(values, "<f4").data)
        return digest.hexdigest()

    def __len__(self) -> int:
        return self.size

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Components) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return (
            f"<Components: {self.size} of {len(self.axis)} channels, {self.axis.min():g} to "
            f"{self.axis.max():g} {self.unit}, in {self.radiance_unit}>"
        )


def assumed_radiance_unit(axis_unit: str) -> str:
    """Return the unit of an array that states none. Only sounders have a customary one."""
    return units.DEFAULT_RADIANCE_UNIT if axis_unit == "cm-1" else UNKNOWN_UNIT


def replaced(components: Components, **labels: Any) -> Components:
    """Return the same components with other `sources` or another `line_shape`."""
    new = object.__new__(Components)
    vars(new).update(vars(components), **labels)
    return new


def check_components(components: object) -> Components:
    """Return `components`, or refuse anything that is not `Components`."""
    if not isinstance(components, Components):
        raise InputError(
            f"expected Components, not a {type(components).__name__}; use "
            "fdasrf.read_components(path) or fdasrf.find_components(spectra)"
        )
    return components


def _checked(values: Any, what: str, shape: tuple[int, ...]) -> Floats:
    array = as_floats(values, what)
    if array.shape != shape:
        raise InputError(f"the components' {what} must have the shape {shape}, not {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"there is NaN in the components' {what}; leave those channels out")
    return frozen(array)
