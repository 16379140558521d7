"""The measured points behind an SRF: their checks, resampling, and the record of a fit."""

from __future__ import annotations

import json
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fdasrf.core.arrays import Bools, EqualByValue, Floats, Ints, as_floats, frozen
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import band_limits
from fdasrf.core.sample_checks import Place, check_values
from fdasrf.core.uncertainty import ErrorTerm

# How a file begins its description of a setting that was an object.
DESCRIBED = "an object: "
# The most rows of a resampled table.
_MOST_ROWS = 2_000_000
# With fewer steps than this across the band, straight lines change its width by a percent or so.
_FEWEST_STEPS = 8


def plain_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a fit's settings as a file can hold them: objects become their descriptions."""

    def plain(value: Any) -> Any:
        try:
            return json.loads(json.dumps(value))
        except TypeError:
            return DESCRIBED + " ".join(repr(value).split())[:200]

    return {name: plain(value) for name, value in settings.items()}


@dataclass(frozen=True, eq=False)
class Samples(EqualByValue):
    """Measured points, ascending in `x`, which may repeat. `sigma` is None where not given."""

    x: Floats
    response: Floats
    sigma: Floats | None = None

    def __post_init__(self) -> None:
        for name in ("x", "response", "sigma"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, frozen(getattr(self, name)))

    def __len__(self) -> int:
        return len(self.x)

    def take(self, index: Ints | Bools) -> Samples:
        """Return some of the points."""
        sigma = None if self.sigma is None else self.sigma[index]
        return Samples(self.x[index], self.response[index], sigma)

    def table(self) -> Expansion:
        """Return the degree-1 spline through the points. Repeats are averaged."""
        knots, values, sigma = self.x, self.response, self.sigma
        if not (knots[1:] > knots[:-1]).all():
            knots, which, counts = np.unique(knots, return_inverse=True, return_counts=True)
            values = np.bincount(which, values) / counts
            sigma = None if sigma is None else np.sqrt(np.bincount(which, sigma**2)) / counts
        errors = () if sigma is None else (ErrorTerm(sparse.diags_array(sigma)),)
        return Expansion(BSplineBasis.on(knots, 1), values, errors)


class Parameter(NamedTuple):
    """A fitted number, its standard uncertainty, and the unit of both if they are on the axis."""

    value: float
    std: float
    unit: str


@dataclass(frozen=True, eq=False)
class FitInfo(EqualByValue):
    """How an SRF was fitted.

    Attributes
    ----------
    smoothing : float
        The weight β of the roughness penalty, with the axis in nm.
    dof : float
        Effective degrees of freedom.
    cost : float
        The squared residuals plus the penalty.
    residuals : ndarray
        Sample minus fit, in the order of ``srf.samples``.
    settings : mapping
        Options that repeat the fit: ``fdasrf.fit(srf, **settings)``.
    flagged : ndarray of bool
        Samples that disagree with their neighbours.
    parameters : mapping of str to (value, std, unit)
        Those of a formula, as it was fitted. Or the coefficients "c0", "c1", ... of a basis
        object, where the SRF's own are of another basis.
    """

    smoothing: float
    dof: float
    cost: float
    residuals: Floats = field(repr=False)
    settings: Mapping[str, Any] = field(repr=False)
    flagged: Bools = field(repr=False)
    parameters: Mapping[str, Parameter] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "residuals", frozen(self.residuals))
        object.__setattr__(self, "flagged", frozen(self.flagged, bool))
        object.__setattr__(self, "settings", dict(self.settings))

    def _compared(self) -> list[Any]:
        return list((vars(self) | {"settings": plain_settings(self.settings)}).values())

    @classmethod
    def of_mean(
        cls, fits: Iterable[FitInfo | None], settings: Mapping[str, Any], residuals: Any = ()
    ) -> FitInfo:
        """Return the record of a mean of fitted detectors."""
        infos = [info for info in fits if info]
        return cls(
            smoothing=float(np.median([info.smoothing for info in infos] or [np.nan])),
            dof=sum(info.dof for info in infos),
            cost=sum(info.cost for info in infos),
            residuals=residuals,
            settings=settings,
            flagged=np.zeros(len(residuals), dtype=bool),
        )

    def take(self, index: Ints, factor: Floats | float = 1.0) -> FitInfo:
        """Follow the samples as they are scaled, and reordered or cut."""
        residuals = (self.residuals * factor)[index]
        return replace(self, residuals=residuals, flagged=self.flagged[index])


def resampled(curve: Expansion, step: float, unit: str, band: str) -> Expansion:
    """Return the straight lines through the curve's values at the multiples of `step`."""
    if not step > 0:
        raise InputError(f"the step must be above zero; got {step:g}")
    (low, high), (left, right) = curve.domain, band_limits(curve, 0.5)
    if (high - low) / step > _MOST_ROWS:
        raise InputError(
            f"a step of {step:g} {unit} makes over {_MOST_ROWS:,} rows; check its unit, "
            "or trim the SRF"
        )
    x = step * np.arange(np.ceil(low / step - 1e-6), np.floor(high / step + 1e-6) + 1)
    # So that 0.02 gives 412.06 in a file, and not 412.06000000000006.
    x = np.round(x, min(-int(Decimal(repr(step)).as_tuple().exponent), 12))
    width = f"{right - left:.4g} {unit}"
    if len(x) < 2 or step > right - left:
        raise InputError(
            f"a step of {step:g} {unit} is too coarse for a band {width} wide; check its unit"
        )
    if step * _FEWEST_STEPS > right - left:
        cause = "the step is coarse for the band, and the table will not keep its shape"
        warn(cause, band=band, detail=f"{width} wide")
    # A Fourier design would be dense in the rows.
    spline = curve.as_spline()
    return spline.mapped(BSplineBasis.on(x, 1), spline.basis.design(np.clip(x, low, high)))


def checked_samples(
    x: Any,
    response: Any,
    sigma: Any = None,
    *,
    band: str = "",
    place: Place = lambda index: f"sample {index + 1}",
) -> Samples:
    """Check a table and put it in ascending order. `place` names a point in errors."""
    axis, values = as_floats(x, "the axis"), as_floats(response, "the response")
    if axis.ndim != 1 or values.ndim != 1:
        raise InputError(
            f"the axis and the response must be 1-D, not of shapes {axis.shape} and "
            f"{values.shape}; make one SRF for each band"
        )
    if len(axis) != len(values):
        raise InputError(
            f"the axis has {len(axis)} values but the response has {len(values)}; "
            "give one response for each axis value"
        )
    spread = None if sigma is None else as_floats(sigma, "sigma")
    if spread is not None and spread.shape not in ((), axis.shape):
        raise InputError(
            f"sigma has {spread.size} values but the axis has {len(axis)}; "
            "give one for each sample, or a single number"
        )

    def refuse(bad: Bools, of: Floats, message: str) -> None:
        if bad.any():
            first = int(bad.argmax())
            raise InputError(f"{place(first)}: {message.format(of[first])}")

    positive = np.isfinite(axis) & (axis > 0)
    refuse(~positive, axis, "the axis value {:g} is not a positive, finite number; correct it")
    refuse(np.isinf(values), values, "the response is {:g}; correct or remove it")
    present = ~np.isnan(values)
    if spread is not None:
        spread = np.broadcast_to(spread, axis.shape)
        usable = np.isfinite(spread) & (spread >= 0)
        refuse(present & ~usable, spread, "sigma is {:g}; it must be finite and not negative")
    kept = np.flatnonzero(present)
    if len(kept) < len(axis):
        axis, values, spread = axis[kept], values[kept], None if spread is None else spread[kept]
    if not (len(axis) and np.ptp(axis)):
        raise InputError(f"an SRF needs at least 2 distinct samples, and this has {len(axis[:1])}")

    def place_kept(index: int) -> str:
        return place(int(kept[index]))

    check_values(axis, values, spread, place_kept)
    order = _ascending(axis, band, place_kept)
    if not present.all():
        detail = f"{(~present).sum()} of {len(present)}"
        warn("samples without a response were left out", band=band, detail=detail)
    return Samples(axis[order], values[order], None if spread is None else spread[order])


def _ascending(x: Floats, band: str, place: Place) -> Ints | slice:
    """Return the order that sorts `x`, refusing a stray value in an otherwise ordered axis."""
    step = np.diff(x)
    if (step >= 0).all():
        return slice(None)
    order = np.argsort(x, kind="stable")
    if (step <= 0).all():
        return order
    along = -x if (step < 0).sum() > (step > 0).sum() else x
    strays = off_longest_run(along)
    rest = np.delete(along, strays)
    # Repeated sweeps and shuffled rows leave many points off the longest run; typos leave few.
    if len(strays) <= max(1, len(x) // 10) and (np.diff(strays) > 1).all():
        # A monochromator's jitter swaps close neighbours, by less than a typo would.
        jitter = np.median(np.diff(rest)) / 2
        for stray in strays:
            near = along[max(stray - 1, 0) : stray + 2]
            if -np.diff(near).min() > jitter:
                around = ", ".join(f"{value:.10g}" for value in x[max(stray - 2, 0) : stray + 2])
                raise InputError(
                    f"{place(int(stray))}: the axis value {x[stray]:.10g} is out of order "
                    f"({around}); correct it, or sort the rows if it is right"
                )
    warn("the axis is not in order, and was sorted", band=band)
    return order


def off_longest_run(x: Floats) -> Ints:
    """Return the indices left out of a longest non-decreasing subsequence."""
    tails: list[float] = []
    level = np.empty(len(x), dtype=int)
    for index, value in enumerate(x.tolist()):
        level[index] = position = bisect_right(tails, value)
        tails[position : position + 1] = [value]
    wanted, off = len(tails) - 1, []
    for index in range(len(x) - 1, -1, -1):
        if level[index] == wanted:
            wanted -= 1
        else:
            off.append(index)
    return np.array(off[::-1], dtype=np.intp)
