"""From an SRF to the rows that a table format holds, and that a radiative-transfer code gets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import Doubt, InputError, raise_doubts
from fdasrf.core.options import Options, option
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.units import conversion, convert_axis
from fdasrf.io.output import atomic_folder, check_output, safe_file_name, write_bytes

# The largest error of linear interpolation between the rows, as a fraction of the peak.
TOLERANCE = 1e-5
# Where a curve is uncertain, rows are dropped while the error stays within this share of its
# standard uncertainty, which adds at most 3% in quadrature, and within this share of the peak.
_OF_UNCERTAINTY, _LOOSEST = 0.25, 1e-3
_PROBES = np.array([0.25, 0.5, 0.75])
# For radiative transfer, rows are at least this share of their axis value apart: 0.005 nm at
# 500 nm. Single precision, which such codes may read into, resolves 1.2e-7.
LEAST_STEP = 1e-5
# A band so narrow that the step above would show in it gets this share of its equivalent width,
_LEAST_OF_WIDTH = 0.01
# but never less than this share of its axis value.
_LEAST_EVER = 5e-7
# A change of the area by more than this share is a warning, and any less is a note.
_AREA_THAT_MATTERS = 1e-3


@dataclass(frozen=True, kw_only=True)
class DeliveryOptions(Options):
    """The choices for a file that another program reads."""

    uncertainties: bool = option(
        True, "Whether a table has columns of uncertainty, if there is any."
    )
    keep_negative: bool = option(False, "Keep negative responses in a file for radiative transfer.")
    pad: tuple[float, float] | None = option(
        None,
        "For libRadtran: a range in nm to fill with zeros, as uvspec stops outside the table.",
        above=0,
        metavar="LOW HIGH",
    )
    platform: str | None = option(
        None,
        "For pyspectral: the satellite. By default it comes from a name such as "
        "rsr_SENSOR_PLATFORM.h5, or from the pyspectral file that the bands were read from.",
        metavar="NAME",
    )
    sensor: str | None = option(None, "For pyspectral: the instrument, likewise.", metavar="NAME")
    channels: tuple[int, ...] = option(
        (),
        "For RTTOV: the instrument's number for each band, in order, if its name does not give it.",
        flag="--channel",
        at_least=1,
        metavar="NUMBER",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.pad and self.pad[0] >= self.pad[1]:
            raise InputError("pad= is a range in nm, from low to high, such as 250 to 4000")


@dataclass(frozen=True)
class Target:
    """Where to write, which files not to overwrite, the options to record, and the user's choices.

    `notes` gathers how what is written differs from the SRFs.
    """

    path: Path
    inputs: list[Path]
    options: Mapping[str, Any]
    delivery: DeliveryOptions
    notes: list[Doubt] = field(default_factory=list)

    def note(
        self, cause: str, band: str | None = None, detail: str = "", *, doubtful: bool = False
    ) -> None:
        """Record a change. One that is large enough to be `doubtful` is a warning too."""
        self.notes.append(Doubt(cause, band, detail))
        raise_doubts(self.notes[-1:] if doubtful else [])

    def in_vacuum_energy(self, srf: SRF) -> SRF:
        """Return the SRF in vacuum and per unit energy, for a format that cannot say otherwise."""
        if srf.medium == "air":
            self.note("wavelengths in air were converted to vacuum", srf.name)
        if srf.response_kind == "photon":
            self.note("a response per photon was converted to one per unit energy", srf.name)
        return srf.to(medium=srf.medium and "vacuum", response_kind=srf.response_kind and "energy")

    def has_sigma(self, srf: SRF) -> bool:
        """Tell whether a curve's uncertainty is to be written."""
        return self.delivery.uncertainties and srf.has_uncertainty

    def write_lines(self, lines: Iterable[str], path: Path | None = None) -> None:
        """Write a text file atomically."""
        write_bytes(path or self.path, "".join(f"{x}\n" for x in lines).encode(), self.inputs)

    def write_each(
        self,
        bands: SRFSet,
        render: Callable[[SRF], list[str]],
        suffix: str,
        numbers: Sequence[int] = (),
    ) -> None:
        """Write a one-band format: to the path itself, or to a folder there for several bands.

        The files' names start with the `numbers`, or else with the bands' places in the set.
        """
        texts = list(map(render, bands.values()))
        if len(texts) == 1 and not self.path.is_dir():
            self.write_lines(texts[0])
            return
        numbered = dict(zip(numbers or range(1, len(bands) + 1), bands, strict=True))
        digits = max(len(str(max(numbered))), 2)
        names = [f"{n:0{digits}}_{safe_file_name(name)}{suffix}" for n, name in numbered.items()]
        if not self.path.is_dir() and check_output(self.path, self.inputs).exists():
            raise InputError(
                f"{self.path}: this format needs a folder, with a file for each band; "
                "give a new name, or write one band"
            )
        # The folder reads back as one sensor, so it must hold nothing else.
        for other in self.path.glob("[!.]*"):
            if other.name not in names:
                raise InputError(f"{self.path}: the folder holds {other.name}; give an empty one")
        with atomic_folder(self.path, self.inputs) as folder:
            for name, lines in zip(names, texts, strict=True):
                self.write_lines(lines, folder / name)


def axis_of(srf: SRF, unit: str) -> Floats:
    """Return ascending points in `unit`, between which straight lines follow the curve.

    A table keeps exactly its own points, unless it goes between wavelength and wavenumber.
    """
    x = np.unique(convert_axis(srf.basis.breaks, srf.unit, unit))
    if srf.basis.degree == 1 and not conversion(srf.unit, unit)[1]:
        return x
    # The peak is a row too, so that the table's maximum is the curve's.
    turns, heights = srf.expansion.turning_points
    peak = convert_axis(turns[heights.argmax()], srf.unit, unit)
    if np.abs(x - peak).min() > 1e-9 * peak:
        x = np.union1d(x, peak)
    for _ in range(30):
        y, step = srf(x, unit), np.diff(x)
        line = y[:-1, None] + np.diff(y)[:, None] * _PROBES
        error = np.abs(srf(x[:-1, None] + step[:, None] * _PROBES, unit) - line).max(axis=1)
        coarse = (error > 0.8 * TOLERANCE * srf.expansion.maximum) & (step > 1e-9 * x[1:])
        if not coarse.any():
            break
        x = np.union1d(x, (x[:-1] + step / 2)[coarse])
    return _thinned(srf, x, unit) if srf.expansion.errors and srf.basis.degree > 1 else x


def _thinned(srf: SRF, x: Floats, unit: str) -> Floats:
    """Return those of the rows that the curve's accuracy needs (Douglas and Peucker's method)."""
    y, std = srf(x, unit), np.sqrt(srf.expansion.variance(convert_axis(x, unit, srf.unit)))
    allowed = np.minimum(_OF_UNCERTAINTY * std, _LOOSEST * y.max()) - TOLERANCE * y.max()
    # The rows are within the tolerance of the curve already, so only the rest may be spent.
    kept = allowed <= 0
    kept[[0, y.argmax(), -1]] = True
    while True:
        excess = np.abs(np.interp(x, x[kept], y[kept]) - y) / np.where(kept, np.inf, allowed)
        worst = np.maximum.reduceat(excess, np.flatnonzero(kept))[np.cumsum(kept) - 1]
        if worst.max() <= 1:
            return x[kept]
        kept |= (excess == worst) & (worst > 1)


def shared_axis(axes: Iterable[Floats]) -> Floats:
    """Return every point of several axes, once."""
    x = np.unique(np.concatenate(list(axes)))
    # Points that differ only by a unit conversion's rounding are one row.
    return x[np.r_[True, np.diff(x) > 1e-12 * x[1:]]]


def has_independent_errors(srf: SRF, x: Floats) -> bool:
    """Tell whether a sigma for each of the rows at `x` says all that is known of the errors."""
    if srf.basis.degree != 1 or srf.axis_sigma or len(x) != srf.basis.size:
        return not srf.has_uncertainty
    return all(
        term.root is None and (term.factor != 0).sum(axis=0).max() <= 1
        for term in srf.expansion.errors
    )


def one_line(name: str) -> str:
    """Return a band's name in a form that cannot start a new line of a file."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split()) or "band"


def transfer_rows(srf: SRF, unit: str, target: Target) -> tuple[Floats, Floats]:
    """Return a band's axis in `unit` and its responses, and note how they differ from the band."""
    srf = target.in_vacuum_energy(srf)
    exact = axis_of(srf, unit)
    values = srf(exact, unit)
    width = np.trapezoid(values, exact) / values.max()
    step = np.clip(_LEAST_OF_WIDTH * width, _LEAST_EVER * exact[-1], LEAST_STEP * exact[-1])
    x = _spaced(exact, float(step))
    y = np.interp(x, exact, values)
    if np.abs(np.interp(exact, x, y) - values).max() > TOLERANCE * values.max():
        change = change_between((exact, values), (x, y), unit)[1]
        detail = f"{step:.2g} {unit}: {change}"
        target.note("rows closer than the least step were thinned", srf.name, detail)
    return x, delivered(x, y, srf.name, unit, target)


def delivered(x: Floats, y: Floats, band: str, unit: str, target: Target) -> Floats:
    """Return responses with a peak of 1 and, unless the user keeps them, none below zero."""
    if abs(y.max() - 1) > 1e-6:
        target.note("the response was scaled to a peak of 1", band, f"from {y.max():.6g}")
    y = y / y.max()
    if target.delivery.keep_negative or y.min() >= 0:
        return y
    area, change = change_between((x, y), (x, y.clip(0)), unit)
    target.note(
        "negative responses were set to 0; keep_negative=True keeps them",
        band,
        f"{(y < 0).sum()} rows: {change}",
        doubtful=area > _AREA_THAT_MATTERS,
    )
    return y.clip(0)


def moments(x: Floats, y: Floats) -> tuple[float, float]:
    """Return the area and the centroid of a table, by the trapezoid rule."""
    area = float(np.trapezoid(y, x))
    return area, float(np.trapezoid(x * y, x)) / area if area else np.nan


def change_between(
    old: tuple[Floats, Floats], new: tuple[Floats, Floats], unit: str
) -> tuple[float, str]:
    """Return the share by which the area changed; and that, with the centroid's move, in words."""
    (area, centroid), (new_area, new_centroid) = moments(*old), moments(*new)
    share = new_area / area - 1 if area else np.inf
    return abs(share), f"area {100 * share:+.2g}%, centroid {new_centroid - centroid:+.2g} {unit}"


def _spaced(x: Floats, step: float) -> Floats:
    """Return points at least `step` apart. One that is too close moves up, so that edges stay."""
    if np.diff(x).min() >= step:
        return x
    kept = [float(x[0])]
    for value in x[1:].tolist():
        if value > kept[-1]:
            kept.append(max(value, kept[-1] + step))
    return np.array(kept)
