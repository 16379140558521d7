"""An SRF against time: one retrieval for each period, and a smooth time series through them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import Doubt, InputError, collect_doubts, raise_doubts
from fdasrf.core.options import takes
from fdasrf.core.progress import reporting
from fdasrf.core.result import Provenance
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.collocations import Collocations
from fdasrf.model.periods import Periods
from fdasrf.model.shared_errors import find_steps, trending
from fdasrf.retrieval.drift_result import Drift, Drifts
from fdasrf.retrieval.options import DriftOptions
from fdasrf.retrieval.outcome import Outcome
from fdasrf.retrieval.retrieve import in_memory, name_of, refusals
from fdasrf.retrieval.study import Case, retrieve_cases

_POINTS, _CURVE_MODES = 201, 5
_FEWEST_TO_SMOOTH, _MOST_TO_SMOOTH = 4, 2000
# The parameters in which steps are looked for.
_STEPPING = ("centroid_shift", "film", "stretch", "gain")


@takes(DriftOptions)
def retrieve_drift(
    spectra: Any,
    band_radiance: Any = None,
    *,
    prior: Any,
    by: str = "month",
    time: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Any:
    """Retrieve a band's SRF and parameters for each period of time.

    Each period is retrieved on its own, from the same prior. One that cannot be is left out,
    with a warning.

    Parameters
    ----------
    spectra, band_radiance, prior, progress
        As for `fdasrf.retrieve`.
    time : array_like of datetime64, optional
        Each collocation's date. By default the ``time`` of the collocations or of the spectra.

    Returns
    -------
    Drift or Drifts
        With ``.parameters[name].value`` and ``.stderr`` against time, ``.srfs``, ``.response``,
        ``.steps``, ``.summary()``, ``.plot()`` and ``.save(path)``. For a list of bands, or a
        split, a mapping of them.
    """
    with collect_doubts() as doubts, reporting("Reducing", progress):
        options = DriftOptions(by=str(by), **keywords)
        study, priors, options, several = in_memory(spectra, band_radiance, prior, options, time)
        inputs = Provenance.of(spectra, priors, getattr(options.film, "sources", ()), doubts=doubts)
        drifts = drifted(study, priors, options, lambda: inputs)
    return drifts if several or options.split else next(iter(drifts.values()))


def drifted(
    study: Collocations,
    priors: Mapping[str, SRF | None],
    options: DriftOptions,
    record: Callable[[], Provenance],
    *,
    skip_bands: bool = False,
) -> Drifts:
    """Retrieve bands in each period, as `retrieved` does for the whole record."""
    if any(prior is None for prior in priors.values()):
        raise InputError("a drift is measured from a prior; give one")
    periods = Periods.of(study.labels, options.by)
    if not (names := periods.names):
        raise InputError("a drift needs each collocation's date; add a 'time' variable")
    options = replace(options, together=options.together and len(priors) > 1, by=periods.by)
    if not (cases := retrieve_cases(study, priors, options, periods)):
        raise InputError("no collocation has a date; check the 'time' variable")
    left_out = refusals(
        cases, lambda c: f"{names[c.period or 0]} {c.label}".strip(), skip_bands=skip_bands
    )
    inputs, series = Provenance.of(record(), options=options.recorded()), defaultdict(list)
    for case in sorted(cases, key=lambda case: list(priors).index(case.band)):
        if case.refusal is None:
            series[case.band, case.label].append(case)
    drifts = {}
    for (band, label), own in series.items():
        provenance = Provenance.of(inputs, doubts=[d for d in left_out if d.band == (band or None)])
        drift = _drift(own, periods, replace(provenance, options=inputs.options), options)
        drifts[name_of(drift.band, label, several=len(priors) > 1)] = drift
    whole = Provenance.of(inputs, list(drifts.values()), doubts=left_out)
    raise_doubts(whole.doubts)
    return Drifts(drifts, whole)


def _drift(
    cases: list[Case], periods: Periods, provenance: Provenance, options: DriftOptions
) -> Drift:
    outcomes = {case.period or 0: case.outcome for case in cases}
    first, names, smooth = cases[0].outcome.result, periods.names, options.smooth
    causes: dict[str, list[str]] = {}
    for case in cases:
        for cause in dict.fromkeys(doubt.cause for doubt in case.doubts):
            causes.setdefault(cause, []).append(names[case.period or 0])
    if smooth and not _FEWEST_TO_SMOOTH <= len(outcomes) <= _MOST_TO_SMOOTH:
        cause = (
            f"smoothing takes {_FEWEST_TO_SMOOTH} to {_MOST_TO_SMOOTH} periods, and was left out"
        )
        causes[cause], smooth = [f"{len(outcomes)} periods"], False
    doubts = []
    for cause, labels in causes.items():
        more = f" and {len(labels) - 3} more periods" if len(labels) > 3 else ""
        doubts.append(Doubt(cause, first.band or None, ", ".join(labels[:3]) + more))
    table = _table(outcomes, periods)
    if smooth:
        table = table.assign(_smooth_series(table, list(outcomes.values()), options.assumed))
    assert first.prior is not None
    srfs = SRFSet({names[number]: one.result.srf for number, one in outcomes.items()})
    provenance = replace(provenance, options={**provenance.options, "smooth": smooth})
    return Drift(
        first.band, table, srfs, first.prior, provenance.merged(Provenance(doubts=tuple(doubts)))
    )


def _table(outcomes: dict[int, Outcome], periods: Periods) -> xr.Dataset:
    results = [outcome.result for outcome in outcomes.values()]
    first = results[0]
    names = [name for name in first.parameters if all(name in r.parameters for r in results)]
    x = np.linspace(*first.domain, _POINTS)
    numbers = list(outcomes)
    by_parameter, by_point, ratio = ("time", "parameter"), ("time", "point"), {"units": "1"}
    return xr.Dataset(
        {
            "value": (by_parameter, [[r.parameters[n].value for n in names] for r in results]),
            "stderr": (by_parameter, [[r.parameters[n].stderr for n in names] for r in results]),
            "parameter_unit": ("parameter", [first.parameters[name].unit for name in names]),
            "axis": ("point", x, {"units": first.srf.unit}),
            "response": (by_point, [r.srf(x) for r in results], ratio),
            "response_stderr": (by_point, [r.srf.std(x) for r in results], ratio),
            "period": ("time", np.array(periods.names)[numbers].tolist()),
            "collocations": ("time", [float(r.diagnostics["used"]) for r in results], ratio),
            "dof": ("time", [r.dof for r in results], ratio),
            "verdict": ("time", [r.verdict for r in results]),
        },
        coords={"time": periods.middles[numbers], "parameter": names},
    )


def _smooth_series(
    table: xr.Dataset, outcomes: list[Outcome], assumed: Assumptions
) -> dict[str, Any]:
    """Return the smooth time series of each parameter and of the response, and the steps.

    Notes
    -----
    Each series is a trend, steps and a wander, with an independent error for each period. Errors
    that the scenes cannot settle are the same in every period, and do not average out. The curves
    are smoothed in the few principal components in which they vary.
    """
    days = (table["time"].values - table["time"].values[0]) / np.timedelta64(1, "D")
    names = table["parameter"].values.tolist()
    values, stderr = table["value"].values.T, table["stderr"].values.T
    own = np.array([[outcome.sampling[name] for outcome in outcomes] for name in names]) ** 2
    free = np.flatnonzero((own > 0).all(axis=1))
    found = [find_steps(days, values[i], own[i], assumed) for i in free if names[i] in _STEPPING]
    steps = sorted(set().union(*found))

    def smoothed(values: Floats, variance: Floats) -> tuple[Floats, Floats]:
        series = trending(days, values, variance, steps)
        smooth, error = series.smoothed(series.fitted(assumed)[0])
        return smooth + values.mean(), error

    series, error = values.copy(), stderr.copy()
    for i in free:
        series[i], spread = smoothed(values[i], own[i])
        error[i] = np.sqrt(spread**2 + np.maximum(stderr[i] ** 2 - own[i], 0))
    changes = table["response"].values - table["response"].values.mean(axis=0)
    response = table["response"].values - changes
    for mode in np.linalg.svd(changes, full_matrices=False)[2][:_CURVE_MODES]:
        if variance := (scores := changes @ mode).var():
            response += np.outer(smoothed(scores, np.full(len(days), 1e-3 * variance))[0], mode)
    return {
        "smooth": (("time", "parameter"), series.T),
        "smooth_stderr": (("time", "parameter"), error.T),
        "response_smooth": (("time", "point"), response, {"units": "1"}),
        "after_step": ("time", np.isin(np.arange(len(days)), steps).astype(float), {"units": "1"}),
    }
