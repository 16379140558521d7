"""The quantities that a specification limits: their values, uncertainties and verdicts."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats, as_number, dense
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.mapping import listed
from fdasrf.core.metric_errors import crossing_gradients, metric_gradients
from fdasrf.core.metrics import band_limits, crossings, measure, peak_position
from fdasrf.core.options import Options, option
from fdasrf.core.repeats import expanded
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF, as_reported
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.uncertainty import REPEATABILITY
from fdasrf.lab.ioob_errors import ioob_errors
from fdasrf.lab.points import interval
from fdasrf.radiometry.out_of_band import MOSTLY_COVERED, out_of_band

MEAN = "mean"
# From the worst to the best.
VERDICTS = ("fail", "unknown", "marginal", "pass")
# Those that the lab reports whether or not they have limits.
USUAL = ("centre", "fwhm", "lower_1pct", "upper_1pct", "ioob")
# Each quantity's unit, with {} for that of the axis, and the limit that a lone number is.
QUANTITIES = {
    "centre": ("{}", None),
    "fwhm": ("{}", None),
    "centroid": ("{}", None),
    "lower_50pct": ("{}", None),
    "upper_50pct": ("{}", None),
    "lower_1pct": ("{}", "least"),
    "upper_1pct": ("{}", "most"),
    "edge_slope": ("% {}-1", "least"),
    "ripple": ("%", "most"),
    "ioob": ("%", "most"),
    "uniformity": ("{}", "most"),
    "fwhm_uniformity": ("{}", "most"),
}
# Those that move with the wavelength scale.
_POSITIONS = ("centre", "centroid", "lower_50pct", "upper_50pct", "lower_1pct", "upper_1pct")
# Those of a band as a whole: the range over its detectors of another.
_RANGES = {"uniformity": "centre", "fwhm_uniformity": "fwhm"}
# A curve must span this multiple of the in-band range for the IOOB to count as complete.
_LEAST_SPAN = 2.5
# A position's limit that is this many times the peak's, or the inverse, is in another unit.
_OTHER_UNIT = 100


@dataclass(frozen=True, kw_only=True)
class Definitions(Options):
    """How the quantities are measured, where specifications differ."""

    edge_levels: tuple[float, float] = option(
        (0.1, 0.8), "The shares of the peak between which edge_slope is taken.", above=0, at_most=1
    )
    ioob_limits: tuple[float, float] | None = option(None, "Fixed in-band limits.", unbounded=True)
    ioob_relative_to: Literal["total", "in_band"] = option("total", "As for `fdasrf.out_of_band`.")


def check_specification(
    srf: SRF,
    specification: Mapping[str, Any] | None = None,
    *,
    scene: Spectra | None = None,
    ioob_limits: Any = None,
    ioob_relative_to: Any = "total",
) -> xr.Dataset:
    """Return one band's table of `fdasrf.check`, with its usual metrics even if they have no limit.

    Parameters
    ----------
    srf : SRF
        With its detectors, as from `fit_band`.
    specification : mapping, optional
        Limits as for `fdasrf.check`, in the SRF's unit.
    scene : Spectra, optional
        One spectrum. By default reflected sunlight plus the Earth's emission.
    ioob_limits, ioob_relative_to
        As ``limits`` and ``relative_to`` of `fdasrf.out_of_band`.

    Returns
    -------
    xarray.Dataset
        As in `fdasrf.Compliance.tables`. A verdict is empty where there is no limit.
    """
    ends = None if ioob_limits is None else interval(ioob_limits, "ioob_limits")
    definitions = Definitions(ioob_limits=ends, ioob_relative_to=ioob_relative_to)
    return assess(srf, specification or {}, definitions, scene, also=USUAL)


def assess(
    srf: SRF,
    specification: Mapping[str, Any],
    definitions: Definitions,
    scene: Spectra | None,
    *,
    also: Sequence[str] = (),
    points: xr.Dataset | None = None,
) -> xr.Dataset:
    """Return the specified quantities, and those in `also`, for each detector and the band.

    The `points` that the SRF was fitted to add the IOOB's errors that the fit does not hold.
    """
    if MEAN in srf.detectors:
        raise InputError(f"a detector is called {MEAN!r}; give it another name")
    limits = dict.fromkeys(also, (np.nan, np.nan)) | _limits(specification, srf)
    curves = SRFSet({key: as_reported(own) for key, own in {**srf.detectors, MEAN: srf}.items()})
    # For each quantity, [row, curve]: its value, and the two parts of its standard uncertainty.
    found = _of_shape(curves, [name for name in limits if name != "ioob"], definitions)
    incomplete = np.zeros(len(curves), bool)
    if "ioob" in limits:
        found["ioob"], incomplete = _ioob(curves, definitions, scene, points)
    between = [
        [t.dof for t in c.expansion.errors if t.cause == REPEATABILITY] for c in curves.values()
    ]
    dofs, repeated = [min(own, default=np.inf) for own in between], [*map(bool, between)]
    variables: dict[str, Any] = {"repeatability_known": ("curve", repeated)}
    for name, (least, most) in limits.items():
        value, parts = found[name][0], found[name][1:]
        std = np.linalg.norm(parts, axis=0)
        half = expanded(parts, np.c_[np.full(len(dofs), np.inf), dofs])
        margin = np.fmin(value - least, most - value)
        close = np.abs(margin) < half
        # An incomplete IOOB is a lower bound, which can fail but cannot pass.
        unknown = np.isnan(value) | (incomplete & (name == "ioob"))
        verdict = np.select([margin < 0, unknown, close], list(VERDICTS[:3]), VERDICTS[3])
        verdict[: -1 if name in _RANGES else 0] = ""
        attrs = {"units": QUANTITIES[name][0].format(srf.unit)}
        for word, outcome in ("marginal", "met"), ("fail", "missed"):
            if (chosen := close & (verdict == word)).any():
                nearest = np.where(chosen, np.abs(margin), np.inf).argmin()
                warn(
                    f"a specification is {outcome} only within its error, so the verdict could "
                    "change with another measurement",
                    detail=f"{name} of {listed(np.array(list(curves))[chosen].tolist())}; nearest "
                    f"{value[nearest]:.6g} ± {std[nearest]:.2g} {attrs['units']}",
                )
        variables |= {
            name: ("curve", value, attrs),
            f"{name}_std": ("curve", std, attrs),
            f"{name}_expanded": ("curve", half, attrs),
            f"{name}_limits": ("bound", [least, most], attrs),
            f"{name}_verdict": ("curve", np.where(name in specification, verdict, "")),
        }
    return xr.Dataset(variables, {"curve": list(curves)})


def requirements(table: xr.Dataset) -> list[dict[str, Any]]:
    """Return a row for each verdict in a table of `assess`."""
    rows, curves = [], table["curve"].values.tolist()
    repeated = table["repeatability_known"].values.tolist()
    for name in (name for name in QUANTITIES if name in table):
        values, stds, halves, verdicts, (least, most) = (
            table.variables[name + end].values.tolist()
            for end in ("", "_std", "_expanded", "_verdict", "_limits")
        )
        for i in np.flatnonzero([bool(word) for word in verdicts]):
            margin = float(np.fmin(values[i] - least, most - values[i]))
            rows.append(
                {"requirement": name, "curve": curves[i], "least": least, "most": most}
                | {"value": values[i], "error": stds[i], "expanded": halves[i], "margin": margin}
                | {
                    "verdict": verdicts[i],
                    "provisional": not repeated[i] or abs(margin) < halves[i],
                }
            )
    return rows


def severity(row: Mapping[str, Any]) -> tuple[int, bool, float]:
    """Order rows from the worst verdict on; of those the firm ones first, and then by margin."""
    return VERDICTS.index(row["verdict"]), row["provisional"], row["margin"]


def verdict_text(row: Mapping[str, Any]) -> str:
    """Return a row's verdict, and whether a pass or a failure is provisional."""
    doubtful = row["provisional"] and row["verdict"] in ("pass", "fail")
    return str(row["verdict"]) + " (provisional)" * doubtful


def _limits(specification: Mapping[str, Any], srf: SRF) -> dict[str, tuple[float, float]]:
    """Return the lower and the upper limit of each quantity; NaN where there is none."""
    limits = {}
    for name, given in specification.items():
        lone = QUANTITIES[check_choice("specification", name, QUANTITIES)][1]
        if isinstance(given, list | tuple) or np.ndim(given) or not lone:
            limits[name] = interval(given, f"the specification of {name}")
        else:
            number = as_number(given, name, minimum=0)
            limits[name] = (number, np.nan) if lone == "least" else (np.nan, number)
        if name in _POSITIONS:
            peak = peak_position(srf.expansion)
            ratios = [end / peak for end in limits[name] if 0 < end < np.inf]
            if ratios and np.abs(np.log(ratios)).min() > np.log(_OTHER_UNIT):
                raise InputError(
                    f"the limits of {name} are far from the band at {peak:.6g} {srf.unit}; "
                    "state their unit"
                )
    return limits


def _of_shape(curves: SRFSet, names: Sequence[str], definitions: Definitions) -> dict[str, Floats]:
    """Return [row, curve] for each quantity: its value, and `_two_parts` of its uncertainty."""
    own = list(dict.fromkeys(_RANGES.get(name, name) for name in names))
    if not own:
        return {}
    srfs, per_shift = list(curves.values()), np.isin(own, _POSITIONS)
    linear = [_linearised(srf, own, definitions) for srf in srfs]
    rows = [
        [each[0], *_two_parts([(srf, each[1:])], per_shift) + 0 * each[0]]
        for srf, each in zip(srfs, linear, strict=True)
    ]
    found = dict(zip(own, np.transpose(rows), strict=True))
    for name in _RANGES.keys() & set(names):
        found[name] = np.full((3, len(curves)), np.nan)
        values, column = found[_RANGES[name]][0, :-1], [own.index(_RANGES[name])]
        if len(values) > 1 and np.isfinite(values).all():
            low, *_, high = values.argsort()
            pair = [(srfs[i], sign * linear[i][1:, column]) for i, sign in ((high, 1), (low, -1))]
            found[name][:, -1] = np.ptp(values), *_two_parts(pair, np.zeros(1))[:, 0]
    return found


def _two_parts(terms: Sequence[tuple[SRF, Floats]], per_shift: Any) -> Floats:
    """Return [2, quantity]: the uncertainty from all other causes, and from repeatability.

    The quantities are a sum of `terms`, each an SRF and the derivatives by its coefficients. So an
    error that two detectors share, such as a run's shift, cancels in their difference.
    """
    latent: dict[tuple[int, Any], Any] = {}
    for srf, gradients in terms:
        for term in srf.expansion.errors:
            key = int(term.cause == REPEATABILITY), term.source
            latent[key] = latent.get(key, 0) + term.sensitivity(gradients)
    variance = np.outer([srf.axis_sigma**2, 0.0], per_shift)
    for (part, _), changes in latent.items():
        variance[part] += (changes**2).sum(axis=0)
    return np.sqrt(variance) if srf.has_uncertainty else np.nan * variance


def _linearised(srf: SRF, names: Sequence[str], definitions: Definitions) -> Floats:
    """Return a column for each quantity: its value, then its derivatives by the coefficients."""
    curve, unit = srf.expansion, srf.unit
    edges = _edges(curve, 0.5, 0.01)
    columns = dict(zip(_POSITIONS[2:], edges, strict=True))
    columns |= {"centre": (edges[0] + edges[1]) / 2, "fwhm": edges[1] - edges[0]}
    if "centroid" in names:
        gradient = metric_gradients(curve, unit, unit)[0][:, 1]
        columns["centroid"] = np.append(measure(curve, unit, unit).centroid, gradient)
    if "edge_slope" in names:
        columns["edge_slope"] = _edge_slope(
            curve, *interval(definitions.edge_levels, "edge_levels")
        )
    if "ripple" in names:
        columns["ripple"] = _ripple(curve)
    return np.transpose([columns[name] for name in names])


def _edges(curve: Expansion, *levels: float) -> Floats:
    """Return a linearised row for the lower and for the upper crossing of each level."""
    at = np.ravel([crossings(curve, level) for level in levels])
    return np.vstack([at, crossing_gradients(curve, *levels)[0][:, :-1]]).T


def _edge_slope(curve: Expansion, low: float, high: float) -> Floats:
    """Linearise the mean slope of the shallower edge between two levels, in % of the peak."""
    edges = _edges(curve, low, high)
    widths = np.array([edges[2] - edges[0], edges[1] - edges[3]])
    width = widths[widths[:, 0].argmax()]
    return 100 * (high - low) * np.r_[width[0], -width[1:]] / width[0] ** 2


def _ripple(curve: Expansion) -> Floats:
    """Linearise the depth of the band's deepest dip below its lower rim, in % of the peak."""
    (x, y), (low, high) = curve.turning_points, band_limits(curve, 0.5)
    x, y = x[(x >= low) & (x <= high)], y[(x >= low) & (x <= high)]
    rims = np.minimum(np.maximum.accumulate(y), np.maximum.accumulate(y[::-1])[::-1])
    dip = int((rims - y).argmax())
    share = (rims[dip] - y[dip]) / y.max()
    design = dense(curve.basis.design(x[[int(np.argmax(y == rims[dip])), dip, int(y.argmax())]]))
    return 100 * np.r_[share, design.T @ [1, -1, -share] / y.max()]


def _ioob(
    curves: SRFSet, definitions: Definitions, scene: Spectra | None, points: xr.Dataset | None
) -> tuple[Floats, Bools]:
    """Return the IOOB's rows as `_of_shape` does, and the curves for which it is a lower bound."""
    band = curves[MEAN]
    options: dict[str, Any] = {"limits": definitions.ioob_limits}
    options["relative_to"] = definitions.ioob_relative_to
    between = {
        name: part
        for name, curve in curves.items()
        if (part := curve.budget.parts.get(REPEATABILITY))
    }
    repeat = np.zeros(len(curves))
    with collect_doubts(show=False) as doubts:
        shares = out_of_band(curves, scene, **options)
        if between:
            stds = out_of_band(SRFSet(between), scene, **options)["ioob_std"].values
            repeat[[name in between for name in curves]] = stds
    # Each cause is reported once, not for every detector.
    for cause in dict.fromkeys(doubt.cause for doubt in doubts):
        warn(cause)
    if shares["ioob"].size != len(curves):
        raise InputError("the scene has several spectra; give one, such as their mean")
    rest = np.sqrt(np.maximum(shares["ioob_std"].values ** 2 - repeat**2, 0))
    ends = shares["lower"].values, shares["upper"].values
    domains = np.array([curve.domain for curve in curves.values()])
    if (open_ended := (np.transpose(ends) == domains).any(axis=1)).any():
        warn(
            "the response is still above 1% where the scans end, so some metrics are missing, and "
            "the IOOB leaves that side out; extend the scans"
        )
    narrow = np.ptp(band.domain) < _LEAST_SPAN * (ends[1] - ends[0])[-1]
    if narrow and not open_ended[-1]:
        span = f"{band.domain[0]:g} to {band.domain[1]:g} {band.unit}"
        warn("the scans stay near the band, and the IOOB misses any leak beyond", detail=span)
    incomplete = open_ended | narrow | (shares["coverage"].values < MOSTLY_COVERED)
    if points is not None:
        noise, shared = ioob_errors(points, scene, ends[0][-1], ends[1][-1])
        rest = np.hypot(np.fmax(rest, noise), shared)
        incomplete |= (points["used"].values & points["saturated"].values).any()
    return np.array([shares["ioob"].values.ravel(), rest, repeat]), incomplete
