"""An SRF against time: one retrieval for each period, and a smooth fit of the whole record."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.errors import Doubt, InputError, collect_doubts, raise_doubts
from fdasrf.core.options import takes
from fdasrf.core.progress import reporting
from fdasrf.core.result import Provenance
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.model.collocations import Collocations
from fdasrf.model.periods import Periods
from fdasrf.retrieval.drift_result import Drift, Drifts
from fdasrf.retrieval.options import DriftOptions
from fdasrf.retrieval.outcome import estimates
from fdasrf.retrieval.retrieve import in_memory, name_of, refusals
from fdasrf.retrieval.study import Case, retrieve_cases

_POINTS, _SMOOTH = 201, "the smooth fit"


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
    if None in priors.values():
        raise InputError("a drift is measured from a prior; give one")
    if not (names := (periods := Periods.of(study.labels, options.by)).names):
        raise InputError("a drift needs each collocation's date; add a 'time' variable")
    options = replace(options, together=options.together and len(priors) > 1, by=periods.by)
    cases = retrieve_cases(study, priors, options, periods)
    if all(case.period is None for case in cases):
        raise InputError("no collocation has a date; check the 'time' variable")
    labels = {case: _SMOOTH if case.period is None else names[case.period] for case in cases}
    left_out = refusals(cases, lambda c: f"{labels[c]} {c.label}".strip(), skip_bands=skip_bands)
    inputs = Provenance.of(record(), options=options.recorded())
    series: dict[tuple[str, str], dict[str, Case]] = defaultdict(dict)
    for case in sorted(cases, key=lambda case: list(priors).index(case.band)):
        if case.refusal is None:
            series[case.band, case.label][labels[case]] = case
    drifts = {}
    for (band, label), own in series.items():
        provenance = Provenance.of(inputs, doubts=[d for d in left_out if d.band == (band or None)])
        drift = _drift(own, periods, replace(provenance, options=inputs.options))
        drifts[name_of(drift.band, label, several=len(priors) > 1)] = drift
    whole = Provenance.of(inputs, list(drifts.values()), doubts=left_out)
    raise_doubts(whole.doubts)
    return Drifts(drifts, whole)


def _drift(cases: dict[str, Case], periods: Periods, provenance: Provenance) -> Drift:
    """Return one band's drift, from the cases of its periods and of any smooth fit, by name."""
    causes: dict[str, list[str]] = {}
    for label, case in cases.items():
        for cause in dict.fromkeys(doubt.cause for doubt in case.doubts):
            causes.setdefault(cause, []).append(label)
    whole, doubts = cases.pop(_SMOOTH, None), []
    if not cases:
        raise InputError("no period has enough collocations; choose longer ones")
    first = next(iter(cases.values())).result
    for cause, labels in causes.items():
        more = f" and {len(labels) - 3} more periods" if len(labels) > 3 else ""
        doubts.append(Doubt(cause, first.band or None, ", ".join(labels[:3]) + more))
    table = _table(list(cases.values()), periods)
    if whole:
        table = table.assign(_smooth_series(table, whole, list(cases.values())))
    assert first.prior is not None
    srfs = SRFSet({label: case.result.srf for label, case in cases.items()})
    provenance = replace(provenance, options={**provenance.options, "smooth": bool(whole)})
    return Drift(
        first.band, table, srfs, first.prior, provenance.merged(Provenance(doubts=tuple(doubts)))
    )


def _table(cases: list[Case], periods: Periods) -> xr.Dataset:
    results, numbers = [case.result for case in cases], [case.period or 0 for case in cases]
    first = results[0]
    names = [name for name in first.parameters if all(name in r.parameters for r in results)]
    x = np.linspace(*first.domain, _POINTS)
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


def _smooth_series(table: xr.Dataset, whole: Case, cases: list[Case]) -> dict[str, Any]:
    """Return what the fit of the whole record gives for each period's collocations."""
    assert whole.fit is not None
    solution, window, names = whole.fit.solution, whole.fit.window, table["parameter"].values
    model, found, curves, days = solution.model, [], [], []
    assert model.response is not None
    for case in cases:
        rows = np.isin(model.design.pairs.rows, case.rows, kind="table")
        own = estimates(solution, whole.view.rescaling, rows)[0]
        found.append([(own[name].value, own[name].stderr) for name in names])
        curves.append(np.interp(table["axis"], window.nodes, model.curve(solution.state, rows)[0]))
        days.append(np.median(model.design.pairs.labels["time"][rows]))
    after = np.isin(np.arange(len(days)), np.searchsorted(days, model.response.breaks))
    return {
        "smooth": (("time", "parameter"), np.array(found)[..., 0]),
        "smooth_stderr": (("time", "parameter"), np.array(found)[..., 1]),
        "response_smooth": (("time", "point"), curves, {"units": "1"}),
        "after_step": ("time", np.r_[0.0, after[1:]], {"units": "1"}),
    }
