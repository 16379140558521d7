"""The error of measuring a band at a coarse step and interpolating: the MODIS memo, extended."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.options import Options, option, takes
from fdasrf.core.progress import reporting, show_progress
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.text import number, text_table
from fdasrf.core.units import axis_unit
from fdasrf.fitting.truth import MOST_SAMPLES, POSITIONS, Truth

Method = Literal["linear", "cubic", "pchip", "fit"]
_PER_BANDWIDTH = (5.0, 10.0, 20.0, 50.0)
# Steps about 12% apart that a laboratory would set: the R20 preferred numbers, rounded.
_PREFERRED = (
    9, 8, 7.1, 6.3, 5.6, 5, 4.5, 4, 3.6, 3.2, 2.8, 2.5, 2.2, 2, 1.8, 1.6, 1.4, 1.25, 1.1, 1,
)  # fmt: skip
# The error is not monotonic in the step, so this many steps in a row must keep the limit.
_IN_A_ROW = 6

# name: (description, unit, with None for the axis's)
_ERRORS = {
    "total_error": ("E_T: the integral of E over bandwidths", "%"),
    "peak_error": ("the E of largest size", "%"),
    "peak_position": ("where that is, in bandwidths from the centre", "1"),
    "l1_error": ("integral of the absolute error over that of the response", "%"),
    "centre_error": ("interpolated minus true centre", None),
    "fwhm_error": ("interpolated minus true FWHM", None),
    "centroid_error": ("interpolated minus true centroid", None),
    "radiance_error": ("relative error of band radiance; the largest over the spectra", "%"),
}
_TITLES = {
    "total_error": "E_T %",
    "peak_error": "peak E %",
    "peak_position": "at (Bw)",
    "l1_error": "L1 %",
    "radiance_error": "radiance %",
    "per_bandwidth": "per Bw",
}


@dataclass(frozen=True, kw_only=True)
class SamplingOptions(Options):
    """How a band is sampled and interpolated."""

    step: tuple[float, ...] | None = option(None, "The step between samples.", above=0)
    per_bandwidth: tuple[float, ...] | None = option(
        None, "Samples per FWHM, in place of a step. By default 5, 10, 20 and 50.", above=0
    )
    method: tuple[Method, ...] = option(
        get_args(Method),
        "How to interpolate: cubic is a natural spline, and fit the automatic fit.",
    )
    phases: int = option(
        8,
        "How many evenly spread offsets of the grid to try. The first has a sample at the centre.",
        at_least=1,
        at_most=1000,
    )
    unit: str | None = option(
        None,
        "The axis that the steps are even on, and of the results. By default the first band's.",
        flag="--to-unit",
        metavar="UNIT",
    )
    floor: float = option(
        0.01,
        "Take E only above this share of the peak, as it means nothing in a noisy floor. The memo "
        "has 0.",
        at_least=0,
    )

    def __post_init__(self) -> None:
        for name in "step", "per_bandwidth":
            if (values := getattr(self, name)) is not None:
                vars(self)[name] = as_floats(values, name).ravel().tolist()
        super().__post_init__()
        if self.step is not None and self.per_bandwidth is not None:
            raise InputError("give either a step or samples per bandwidth, not both")
        if () in (self.step, self.per_bandwidth, self.method):
            raise InputError("a list of steps or of methods is empty; give at least one")
        if self.floor >= 0.5:
            raise InputError(f"floor is a share of the peak, such as 0.01; got {self.floor:g}")

    @property
    def offsets(self) -> Floats:
        """The phases, in steps."""
        return np.arange(self.phases, dtype=float) / self.phases


@dataclass(frozen=True, kw_only=True)
class ErrorLimits(Options):
    """The limits that a step must keep."""

    max_centre_error: float | None = option(None, "A limit on the centre's error.", above=0)
    max_fwhm_error: float | None = option(None, "A limit on the FWHM's error.", above=0)
    max_radiance_error: float | None = option(
        None, "A limit on the error of band radiance, in percent, for each of the spectra.", above=0
    )


@takes(SamplingOptions)
def sampling_error(
    srf: SRF | SRFSet,
    step: ArrayLike | None = None,
    *,
    spectra: Spectra | None = None,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Sample bands at a step, without noise, interpolate, and compare with the original.

    E = 100·(interpolated − true)/true is taken over ±2 bandwidths (FWHMs) about the centre, and
    E_T is its signed integral, with the axis in bandwidths.

    Parameters
    ----------
    srf : SRF or SRFSet
        The truth: finely sampled or fitted bands, or an `ideal_filter`.
    step : float or sequence of float, optional
        In `unit`.
    spectra : Spectra, optional
        Scenes for the error of band radiance.
    progress : callable, optional
        Called with the number of bands done, and their total.

    Returns
    -------
    xarray.Dataset
        On (band, interpolator, sampling, phase): ``total_error``, ``peak_error``,
        ``peak_position``, ``l1_error``, ``centre_error``, ``fwhm_error``, ``centroid_error`` and,
        with spectra, ``radiance_error``. E itself, for the first phase, is
        ``error(..., position)``. ``step`` and ``per_bandwidth`` are on (band, sampling).

    Notes
    -----
    E and E_T are those of the MODIS memo on linear interpolation, which does not give its filter.
    `ideal_filter` is our inference of it, and reproduces the memo's table.

    Examples
    --------
    >>> from fdasrf.fitting.ideal import ideal_filter
    >>> band = ideal_filter(443, 10, 7.66, unit="nm")
    >>> out = sampling_error(band, 1, method="linear", phases=1, floor=0)
    >>> round(out.total_error.item(), 1)
    12.2
    """
    options = SamplingOptions(step=step, **keywords)  # type: ignore[arg-type]
    spectra = None if spectra is None else check_spectra(spectra)
    bands, unit = _in_one_unit(srf, options.unit)
    asked = np.array(options.step or options.per_bandwidth or _PER_BANDWIDTH)
    methods, offsets, floor = list(dict.fromkeys(options.method)), options.offsets, options.floor
    shape = len(bands), len(methods), len(asked)
    errors = {name: np.empty((*shape, len(offsets))) for name in _names(_ERRORS, spectra)}
    curves = np.empty((*shape, len(POSITIONS)))
    steps, widths = np.empty((len(bands), len(asked))), np.empty(len(bands))
    with collect_doubts(), reporting("Bands", progress):
        for b, (name, band) in enumerate(bands.items()):
            with located(f"band {name}"):
                truth = Truth(band, unit, spectra, floor)
                widths[b] = truth.bandwidth
                steps[b] = truth.bandwidth / asked if step is None else asked
                truth.check_resolved(steps[b].min())
                for m, s, p in np.ndindex(*shape[1:], len(offsets)):
                    x = truth.sites(steps[b, s], float(offsets[p]))
                    curve = truth.rebuilt(methods[m], x)
                    for key, value in (
                        truth.shape_errors(curve, x) | truth.band_errors(curve)
                    ).items():
                        errors[key][b, m, s, p] = value
                    if p == 0:
                        at = truth.metrics.centre + truth.bandwidth * POSITIONS
                        curves[b, m, s] = truth.relative(curve, at)
            show_progress("Bands", b + 1, len(bands))
    # A dimension called "method" could not be selected: that is an argument of xarray's `sel`.
    dims = ("band", "interpolator", "sampling")
    variables = {key: ((*dims, "phase"), v, _attrs(key, unit)) for key, v in errors.items()}
    variables["error"] = ((*dims, "position"), curves, {"long_name": "E", "units": "%"})
    coords = {
        "band": list(bands),
        "interpolator": methods,
        "phase": ("phase", offsets, {"long_name": "offset of the grid, in steps", "units": "1"}),
        "position": ("position", POSITIONS, {"long_name": "bandwidths from centre", "units": "1"}),
        "bandwidth": ("band", widths, {"units": unit}),
        "step": (("band", "sampling"), steps, {"units": unit}),
        "per_bandwidth": (("band", "sampling"), widths[:, None] / steps, {"units": "1"}),
    }
    return xr.Dataset(variables, coords, {"floor": floor})


@takes(ErrorLimits)
def coarsest_step(
    srf: SRF | SRFSet,
    *,
    spectra: Spectra | None = None,
    method: str = "linear",
    phases: int = 8,
    unit: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> xr.Dataset:
    """Return the coarsest step that keeps the error of sampling within every given limit.

    Steps about 12% apart are tried, from 0.4 bandwidths down. The answer holds at every phase,
    and so do the next five finer steps. Measurement noise is not included.

    Parameters
    ----------
    srf : SRF or SRFSet
        The truth, as in `sampling_error`.
    spectra, method, phases, unit, progress
        As in `sampling_error`, with one method. The limits on centre and FWHM are in `unit`.

    Returns
    -------
    xarray.Dataset
        On band: ``step``, ``per_bandwidth``, and the largest size over the phases of
        ``centre_error``, ``fwhm_error`` and ``radiance_error``. They are NaN, with a warning,
        where no step down to a 500th of the bandwidth will do.

    Examples
    --------
    >>> from fdasrf.fitting.ideal import ideal_filter
    >>> coarsest_step(ideal_filter(443, 10, 8, unit="nm"), max_fwhm_error=0.05).step.item()
    1.1
    """
    spectra = None if spectra is None else check_spectra(spectra)
    bands, unit = _in_one_unit(srf, unit)
    limits = {key.removeprefix("max_"): v for key, v in ErrorLimits(**keywords).changed().items()}
    if not limits:
        raise InputError("give a limit on the error of centre, fwhm or radiance")
    if "radiance_error" in limits and spectra is None:
        raise InputError("a limit on the band radiance needs the spectra that it is for")
    offsets = SamplingOptions(method=(method,), phases=phases).offsets  # type: ignore[arg-type]
    rows = []
    with collect_doubts(), reporting("Bands", progress):
        for name, band in bands.items():
            with located(f"band {name}"):
                rows.append(_coarsest(Truth(band, unit, spectra, 0.01), method, offsets, limits))
            show_progress("Bands", len(rows), len(bands))
    attrs = {"step": {"units": unit}, "per_bandwidth": {"units": "1"}}
    limited = _names(["centre_error", "fwhm_error", "radiance_error"], spectra)
    attrs |= {key: _attrs(key, unit) for key in limited}
    variables = {k: ("band", [row.get(k, np.nan) for row in rows], a) for k, a in attrs.items()}
    return xr.Dataset(variables, {"band": list(bands)}, {"method": method})


def _coarsest(
    truth: Truth, method: str, offsets: Floats, limits: dict[str, float]
) -> dict[str, float]:
    def worst(step: float) -> dict[str, float] | None:
        largest = {"step": step, "per_bandwidth": truth.bandwidth / step}
        for phase in offsets:
            errors = truth.band_errors(truth.rebuilt(method, truth.sites(step, phase)))
            if not all(abs(errors[key]) <= limit for key, limit in limits.items()):
                return None
            largest |= {key: max(abs(v), largest.get(key, 0.0)) for key, v in errors.items()}
        return largest

    run: list[dict[str, float]] = []
    finest = max(truth.bandwidth / 500, np.ptp(truth.curve.domain) / MOST_SAMPLES)
    for step in _preferred_steps(truth.bandwidth / 2.5, finest):
        errors = worst(step)
        run = [*run, errors] if errors else []
        if len(run) == _IN_A_ROW:
            break
    if not run:
        warn("no step that was tried keeps the limit, so it is NaN", band=truth.srf.name)
        return {}
    truth.check_resolved(run[0]["step"])
    return run[0]


def _preferred_steps(coarsest: float, finest: float) -> Iterator[float]:
    for power in range(int(np.floor(np.log10(coarsest))), int(np.floor(np.log10(finest))) - 1, -1):
        steps = (float(f"{digits}e{power}") for digits in _PREFERRED)
        yield from (step for step in steps if finest <= step <= coarsest)


def _in_one_unit(srf: SRF | SRFSet, unit: str | None) -> tuple[SRFSet, str]:
    bands = as_set(srf)
    return bands, axis_unit(unit or next(iter(bands.values())).unit)


def _names(names: Any, spectra: Spectra | None) -> list[str]:
    return [name for name in names if spectra is not None or name != "radiance_error"]


def _attrs(name: str, unit: str) -> dict[str, str]:
    text, own = _ERRORS[name]
    return {"long_name": text, "units": own or unit}


@dataclass(frozen=True)
class SamplingTable(Result):
    """Rows of errors or of steps. `study` is the result of `sampling_error`, for a report."""

    kind: ClassVar[str] = "sampling"
    formats: ClassVar[tuple[str, ...]] = ("csv",)
    records: list[dict[str, Any]]
    provenance: Provenance
    study: xr.Dataset | None = None

    def rows(self) -> list[dict[str, Any]]:
        """Return the rows."""
        return self.records

    def summary(self) -> str:
        """Return the rows to three digits, under short titles."""
        titles = [
            "memo's" if key.startswith("memo_") else _TITLES.get(key, key.removesuffix("_error"))
            for key in self.records[0]
        ]
        cells = [
            [value if isinstance(value, str) else number(value, ".3g") for value in row.values()]
            for row in self.records
        ]
        return text_table(titles, cells)


def worst_rows(study: xr.Dataset) -> list[dict[str, Any]]:
    """Return `sampling_error`'s result as rows, each error being its largest over the phases."""
    errors = {str(name): each.values for name, each in study.items() if "phase" in each.dims}
    rows = []
    for b, s, m in np.ndindex(*(study.sizes[dim] for dim in ("band", "sampling", "interpolator"))):
        row = {"band": str(study["band"].values[b]), "unit": study["step"].attrs["units"]}
        row |= {name: study[name].values[b, s].item() for name in ("step", "per_bandwidth")}
        row["method"] = str(study["interpolator"].values[m])
        for name, values in errors.items():
            ranked = errors["peak_error" if name == "peak_position" else name][b, m, s]
            row[name] = values[b, m, s, np.abs(ranked).argmax()].item()
        rows.append(row)
    return rows


def step_rows(found: xr.Dataset) -> list[dict[str, Any]]:
    """Return `coarsest_step`'s result as rows."""
    labels = {"unit": found["step"].attrs["units"], "method": found.attrs["method"]}
    return [
        {"band": band, **labels, **{str(k): v.values[index].item() for k, v in found.items()}}
        for index, band in enumerate(found["band"].values.tolist())
    ]
