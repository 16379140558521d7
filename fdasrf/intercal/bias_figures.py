"""One band's fit, as the figures, tables and sentences that a `Bias` holds."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.arrays import Floats, sums_by
from fdasrf.core.errors import warn
from fdasrf.core.text import with_error
from fdasrf.intercal.band_bias import BandFit, estimate
from fdasrf.intercal.bias_budget import contributions, flattening
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.intercal.bias_result import BandBias
from fdasrf.intercal.diagnosis import diagnose, significance
from fdasrf.intercal.time_series import LEAST_PAIRS, LineSums, line_figures
from fdasrf.model.budget import TOTAL, budget_table, make_table, variance_table
from fdasrf.model.density import pair_density
from fdasrf.model.effects import effect_facts, student
from fdasrf.model.equation import HIDDEN
from fdasrf.model.overpasses import FEWEST_GROUPS
from fdasrf.model.periods import Periods
from fdasrf.model.solver import Solution
from fdasrf.model.sounders import SounderUncertainty
from fdasrf.model.verdict import centroid_shift, has_hidden_error

_BINS, _CURVE_POINTS = 12, 101
_IMPLAUSIBLE = {"K": 5.0, "%": 20.0}
_IMPLAUSIBLE_GAIN, _LARGE_GAIN, _MANY_OUTLIERS = 0.2, 0.01, 0.05
# Below this many overpasses, Student's 95% interval is over a tenth wider than the normal one.
_ENOUGH_OVERPASSES = 10


@dataclass(frozen=True, eq=False)
class Entry:
    """All that is kept of one band, or of one part of it.

    `arrays` lie on their own dimensions, and `tables` are the budget, variances and parameters.
    """

    figures: BandBias
    findings: list[str]
    arrays: xr.Dataset = field(default_factory=xr.Dataset)
    effects: dict[str, xr.Dataset] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def entry_of(
    name: str,
    band: BandFit,
    given: int,
    scene: float | None,
    sounder: SounderUncertainty,
    options: BiasOptions,
) -> Entry:
    """Return the results of a fit to `given` pairs, at a scene in K; by default the mean one."""
    scale, general, kept = band.scale, band.general, band.regression.kept
    standard, filled = float(band.band.pairs.sounder[kept].mean()), options.gap_filling is not None
    if scale.planck:
        scene = scene or float(np.round(scale.scene(standard)))
        standard = float(scale.planck.radiance(scene))
    unseen = np.diag([band.at_standard(standard, band.band.uncovered) ** 2, 0])

    def figures_of(fit: Solution, rows: Floats) -> dict[str, float]:
        values, errors = estimate(fit, rows)
        found = line_figures(values, errors @ errors.T + unseen, standard, scale)
        return {key: float(value) for key, value in found.items()}

    line = figures_of(band.straight, band.line_rows(standard))
    own = figures_of(band.fit, band.rows([standard, standard]))
    changes, errors = estimate(band.fit, band.ramp_rows(standard) / scale.per_unit_at(standard))
    changes = np.c_[changes, np.linalg.norm(errors, axis=1)]
    shift, row = (
        centroid_shift(general) if general.model.response else (np.nan, np.nan * general.state)
    )
    course, daily = _in_time(band, options.by, standard, unseen)
    effects = general.model.effects(general.posterior)
    diagnosis = diagnose(band, standard, flattening(band, standard), effects, filled=filled)
    budget = budget_table(name, scale.unit, contributions(band, standard, sounder, filled=filled))
    figures = BandBias(
        **line | {key: own[key] for key in ("bias", "bias_std")},
        bias_unit=scale.unit,
        standard_scene=scene if scale.planck and scene else np.nan,
        standard_radiance=standard,
        correction_offset=-line["offset"] / line["slope"],
        correction_slope=1 / line["slope"],
        trend=float(changes[0, 0]) if band.ramps else np.nan,
        trend_std=float(changes[0, 1]) if band.ramps else np.nan,
        verdict=diagnosis.verdict,
        shift=float(shift),
        shift_std=float(np.linalg.norm(row @ general.posterior.root)),
        collocations=int(kept.sum()),
        outliers=given - int(kept.sum()),
        overpasses=max(band.band.pairs.labels.group_count, 1),
        model="curve" if band.is_curved else "line",
        covariate=diagnosis.covariate,
        total_std=float(budget.loc[TOTAL, "contribution"]),
    )
    steps, variances = _steps(band, changes[1:]), variance_table(band.fit, name, general)
    variances = variances.drop([ramp.key for ramp in band.ramps])
    _warn_of(name, figures, band)
    findings = _findings(figures, diagnosis.words, band, steps)
    if general.model.response and has_hidden_error(general):
        size = f"{variances.loc[HIDDEN, 'size']:.2g} {scale.unit}"
        findings.append(f"An error of {size} (rms) follows the scene, along no fitted variable")
    # A variable's name keeps its case.
    findings += [
        f[0].upper() + f[1:] if f.startswith(("the ", "no ")) else f for f in effect_facts(effects)
    ]
    if band.ramps:
        effects.setdefault("time", _along_time(course, figures))
    tables = {"budget": budget, "variances": variances, "parameters": _parameters(name, band)}
    pairs, model = band.band.pairs, band.curved.model
    difference = pairs.imager - pairs.sounder
    residual = difference - model.design.predicted(model.coefficients(band.fit.state))
    density = pair_density(scale, pairs.sounder, difference, residual)
    arrays = xr.merge([_curve(band), _binned(band), steps, course, daily, density])
    return Entry(figures, findings, arrays, effects, tables)


def _table(prefix: str, dim: str, columns: dict[str, Any]) -> xr.Dataset:
    return xr.Dataset({f"{prefix}_{key}": (dim, values) for key, values in columns.items()})


def _in_units(band: BandFit, radiance: Floats, difference: Floats, errors: Floats) -> list[Floats]:
    """Return differences at scenes, and the norms of their independent errors, in K or %."""
    with np.errstate(divide="ignore", invalid="ignore"):
        std = np.linalg.norm(errors, axis=1) / band.scale.per_unit_at(radiance)
        return [band.scale.difference(radiance, difference), std]


def _curve(band: BandFit) -> xr.Dataset:
    """Return the fitted difference over the scenes, at points that crowd toward the cold end."""
    sounder = band.band.pairs.sounder[band.regression.kept]
    radiance = sounder.min() + np.ptp(sounder) * np.linspace(0, 1, _CURVE_POINTS) ** 2
    difference, errors = estimate(band.fit, band.rows(radiance))
    bias, bias_std = _in_units(band, radiance, difference, errors)
    columns = {"radiance": radiance, "difference": difference, "scene": band.scale.scene(radiance)}
    return _table("curve", "point", columns | {"bias": bias, "bias_std": bias_std})


def _binned(band: BandFit) -> xr.Dataset:
    """Return the pairs' mean difference, and the line's, in equally full classes of radiance."""
    regression, pairs = band.regression, band.band.pairs
    rows = np.flatnonzero(regression.kept)
    rows = rows[np.argsort(pairs.sounder[rows], kind="stable")]
    count, groups = int(np.clip(len(rows) // LEAST_PAIRS, 1, _BINS)), regression.groups
    which, weight = np.arange(len(rows)) * count // len(rows), regression.weight[rows]
    total = sums_by(which, weight)
    radiance, imager = (
        sums_by(which, weight * v[rows]) / total for v in (pairs.sounder, pairs.imager)
    )
    shares = sums_by(which * groups.count + groups.index[rows], weight, count * groups.count)
    shared = np.hypot(regression.shared.overpass, regression.shared.wander)
    errors = np.c_[total**-0.5, shared * shares.reshape(count, -1) / total[:, None]]
    line = np.c_[np.ones(count), radiance] @ band.line_rows(0.0)
    columns = [band.scale.scene(radiance), *_in_units(band, radiance, imager - radiance, errors)]
    columns += _in_units(band, radiance, *estimate(band.straight, line))
    names = "scene", "bias", "bias_std", "line", "line_std"
    padded = (np.pad(column, (0, _BINS - count), constant_values=np.nan) for column in columns)
    return _table("binned", "bin", dict(zip(names, padded, strict=True)))


def _steps(band: BandFit, sizes: Floats) -> xr.Dataset:
    times = (
        np.array([r.step for r in band.ramps[1:]]).reshape(-1, 2).astype("M8[s]").astype("M8[ns]")
    )
    columns = dict(
        zip(("size", "size_std", "earliest", "latest"), (*sizes.T, *times.T), strict=True)
    )
    return _table("step", "step", columns).assign_coords(step=np.arange(len(times)))


def _in_time(
    band: BandFit, by: str, standard: float, unseen: Floats
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return each period's line; and each day's sums, for running windows, unless it has a step."""
    regression, labels, differences = band.regression, band.band.pairs.labels, band.in_time()
    periods, days, count = (
        Periods.of(labels, by),
        Periods.of(labels, "day"),
        regression.groups.count,
    )
    known, cells = periods.index >= 0, np.full(labels.size, -1)
    both, cells[known] = np.unique(
        (periods.index * count + regression.groups.index)[known], return_inverse=True
    )
    sums = LineSums.of(regression, differences, standard, cells, len(both))
    edges = np.searchsorted(both // count, np.arange(len(periods.starts) + 1))
    times = np.zeros(count) if regression.groups.days is None else regression.groups.days
    line, covariance, used = sums.lines(
        map(np.arange, edges[:-1], edges[1:]), times[both % count], regression.shared
    )
    columns = line_figures(line, covariance + unseen, standard, band.scale, band.bend(standard)[0])
    course = _table("course", "time", columns | {"collocations": used})
    cells = days.index.copy()
    for before, after in (ramp.step for ramp in band.ramps if ramp.step):
        if before // 86_400 == after // 86_400:
            cells[labels.seconds // 86_400 == after // 86_400] = -1
    sums = LineSums.of(regression, differences, standard, cells, len(days.starts))
    daily = {"daily_sums": (("daily_sum", "day"), sums.packed().T)}
    wander = {
        "wander_difference": regression.shared.wander,
        "wander_days": regression.shared.timescale,
    }
    return (
        course.assign_coords(time=periods.starts.astype("M8[ns]")),
        xr.Dataset(daily | wander, {"day": days.starts.astype("M8[ns]")}),
    )


def _along_time(course: xr.Dataset, figures: BandBias) -> xr.Dataset:
    """Return the course less the whole record's figures, in the form of a covariate's effect."""
    course, unit = course.dropna("time"), {"units": figures.bias_unit}
    variables = {
        "error": (course["course_bias"] - figures.bias).assign_attrs(unit),
        "stderr": course["course_bias_std"].assign_attrs(unit),
        "gain": (course["course_slope"] - figures.slope).assign_attrs(units="1"),
        "gain_stderr": course["course_slope_std"].assign_attrs(units="1"),
    }
    return xr.Dataset(
        variables, attrs={"aliases": "", "levels": 0, "dof": max(figures.overpasses - 2, 2)}
    )


def _parameters(name: str, band: BandFit) -> pd.DataFrame:
    """Return the parameters of the imager's own terms, and then those of the response's."""
    rows: dict[str, tuple[Any, ...]] = {}
    for fit in band.fit, band.general:
        model = fit.model
        priors = {**model.design.priors, **(model.response.priors if model.response else {})}
        for key in (key for key in priors if key in model.index and key not in ("gain", "offset")):
            value, errors = estimate(fit, np.eye(model.size)[model.index[key]])
            rows.setdefault(
                key, (key, name, float(value), np.linalg.norm(errors), priors[key].unit)
            )
    return make_table("parameters", rows.values())


def _findings(figures: BandBias, words: str, band: BandFit, steps: xr.Dataset) -> list[str]:
    """Return the verdict in words, and then each fact about the curve and the time."""
    unit, facts, spectra, stepped = figures.bias_unit, [], band.band.spectra, len(band.ramps) > 1
    if figures.verdict == "srf" and spectra and abs(figures.shift) > 2 * figures.shift_std:
        words += f" (a shift of about {figures.shift:+.2g} {spectra.window.unit})"
    if figures.verdict == "calibration" and (band.is_curved or figures.drifts or stepped):
        words = "looks like a calibration error, which one straight line does not remove"
    if figures.verdict == "none" and (figures.drifts or stepped):
        words += " on average"
    gain = figures.slope - 1
    doubt = np.hypot(figures.slope_std, flattening(band, figures.standard_radiance)[1])
    if abs(gain) > max(_LARGE_GAIN, significance(band) * doubt):
        words = f"its gain is off by {with_error(100 * gain, 100 * doubt, signed=True)}%; {words}"
    if band.is_curved:
        facts.append(f"A line misses by up to {band.miss:.2g} {unit}, so the bias is from a curve")
    if figures.drifts:
        rate = f"{with_error(figures.trend, figures.trend_std, signed=True)} {unit} a year"
        facts.append(f"It drifts, by {rate}{' between steps' * stepped}")
    columns = (steps[f"step_{key}"].values for key in ("size", "size_std", "earliest", "latest"))
    for size, std, *times in zip(*columns, strict=True):
        first, last = np.datetime_as_string(times, "m")
        step = with_error(size, std, signed=True)
        facts.append(f"It steps by {step} {unit} between {first} and {last}")
    return [words, *facts]


def _warn_of(name: str, figures: BandBias, band: BandFit) -> None:
    if FEWEST_GROUPS <= figures.overpasses < _ENOUGH_OVERPASSES:
        factor = student(figures.overpasses - 1, 0.05)
        detail = f"{figures.overpasses}, so 95% is {factor:.1f} uncertainties either way"
        cause = "there are few overpasses, so the uncertainty is itself rough"
        warn(cause, band=name, detail=detail)
    sounder = band.band.pairs.sounder[band.regression.kept]
    if not sounder.min() <= figures.standard_radiance <= sounder.max():
        warn("the standard scene lies outside the scenes, so the bias is extrapolated", band=name)
    if (share := figures.outliers / (figures.outliers + figures.collocations)) > _MANY_OUTLIERS:
        cause = "many collocations were dropped as outliers; tighten the collocation criteria"
        warn(cause, band=name, detail=f"{share:.0%}")
    plausible = abs(figures.bias) < _IMPLAUSIBLE[figures.bias_unit]
    if not plausible or abs(figures.slope - 1) > _IMPLAUSIBLE_GAIN:
        warn("the bias is implausibly large; check the unit, and that this is its SRF", band=name)
