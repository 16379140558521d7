"""The OCM paper's checks of a fit."""

from __future__ import annotations

from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats, as_count, as_floats, as_number
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion
from fdasrf.core.metrics import METRIC_NAMES, measure, metric_values
from fdasrf.core.samples import DESCRIBED, Samples
from fdasrf.core.srf import SRF
from fdasrf.fitting.fit import fit, trial_fit
from fdasrf.fitting.in_basis import PAPER_RANGE, natural_spline
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.points import points_of
from fdasrf.fitting.prepared import measured_samples

# Each trial is a whole fit.
_MOST_TRIALS = 10_000


def validate_fit(
    srf: SRF,
    *,
    betas: ArrayLike | None = None,
    drop: float = 0.1,
    trials: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """Check a fit as the OCM paper does: a sweep of β, metrics, deviations and dropped samples.

    Parameters
    ----------
    srf : SRF
        One fitted band or detector. A table is fitted first, with the defaults.
    betas : array_like, optional
        The sweep, with the axis in nm. By default 1e-8 to 10, ten to a decade.
    drop : float
        The share of the samples left out at random in each trial, before fitting again with the
        same settings. The two ends always stay.
    trials : int
        How many times.
    seed : int
        The random seed.

    Returns
    -------
    xarray.Dataset
        Responses, and the costs too, are for a largest sample of 1.

        - On ``beta``: the plain spline's ``cost``, its parts ``squares`` and ``roughness``, and
          ``dof``.
        - On ``metric``: ``before`` (the table), ``after`` (the fit) and its ``std``.
        - On ``sample``, at ``x``: ``response``, ``deviation`` (sample minus fit) and ``flagged``.
        - On (``trial``, ``sample``): ``refitted``, which is NaN but at the dropped samples.
        - On (``trial``, ``metric``): ``change``, the refit's metric minus the fit's.

    Notes
    -----
    The cost is Σ(y − f)² + β∫(f″)², the paper's equation 2. Its Table 4 lists something else: the
    ``squares`` alone, at a β of about 0.001 times the cube of the step.

    References
    ----------
    Samudraiah et al., "Accurate interpolation of Spectral Response Functions of Ocean Colour
    Monitor", section 3.

    Examples
    --------
    >>> x = np.arange(480.0, 521.0)
    >>> checks = validate_fit(SRF(x, np.exp(-(((x - 500) / 8) ** 2)), unit="nm"), trials=2)
    >>> float(checks.cost.idxmin())
    1e-08
    """
    if not isinstance(srf, SRF):
        raise InputError("a fit is validated one band at a time; pick it: bands[name]")
    if srf.detectors:
        raise InputError(
            f"the SRF {srf.name!r} is a mean of detectors, with no measurements of its own; "
            "validate each of srf.detectors"
        )
    sweep = np.geomspace(*PAPER_RANGE, 91) if betas is None else as_floats(betas, "betas").ravel()
    if not (len(sweep) and np.isfinite(sweep).all() and sweep.min() >= 0):
        raise InputError("betas must be finite numbers, none below zero")
    drop, trials = as_number(drop, "drop"), as_count(trials, "trials")
    if trials > _MOST_TRIALS:
        raise InputError(f"trials must be at most {_MOST_TRIALS:,}; got {trials:g}")
    if not 0 < drop <= 0.5:
        raise InputError(f"drop is a share of the samples, above 0 and up to 0.5; got {drop:g}")
    smooth = srf if srf.fit_info else fit(srf)
    samples, info, unit = measured_samples(smooth), smooth.fit_info, srf.unit
    assert info is not None
    points = points_of(samples, unit)
    spline = natural_spline(points, points.x, sweep.max())[1]
    solutions = [spline.solve(points.y, beta) for beta in sweep]
    after = _measured(smooth.expansion, unit)
    refitted, metrics = _dropped(smooth, samples, drop, trials, seed)
    axis = f"{unit}; max_gradient per {unit}"
    variables: dict[str, tuple[Any, Any, str]] = {
        "cost": ("beta", [each.cost for each in solutions], "1"),
        "squares": ("beta", [each.squares for each in solutions], "1"),
        "roughness": ("beta", [each.roughness for each in solutions], "nm-3"),
        "dof": ("beta", [each.dof for each in solutions], "1"),
        "before": ("metric", _measured(samples.table(), unit), axis),
        "after": ("metric", after, axis),
        "std": ("metric", metric_values(smooth.metrics_std()), axis),
        "response": ("sample", samples.response / points.scale, "1"),
        "deviation": ("sample", info.residuals / points.scale, "1"),
        "flagged": ("sample", info.flagged, "1"),
        "refitted": (("trial", "sample"), refitted / points.scale, "1"),
        "change": (("trial", "metric"), metrics - np.abs(after), axis),
    }
    coords = {
        "beta": ("beta", sweep, {"units": "nm3"}),
        "metric": list(METRIC_NAMES),
        "x": ("sample", samples.x, {"units": unit}),
    }
    data = {name: (dims, values, {"units": u}) for name, (dims, values, u) in variables.items()}
    return xr.Dataset(data, coords, {"band": srf.name, "drop": drop})


def _measured(curve: Expansion, unit: str) -> Floats:
    return np.array(attrgetter(*METRIC_NAMES)(measure(curve, unit, unit)))


def _dropped(
    smooth: SRF, samples: Samples, drop: float, trials: int, seed: int
) -> tuple[Floats, Floats]:
    """Return each refit's values at the samples that it lacked, and its metrics."""
    assert smooth.fit_info is not None
    settings = smooth.fit_info.settings
    if any(str(value).startswith(DESCRIBED) for value in settings.values()):
        raise InputError(
            "the file only described this fit's basis, penalty or model, so it cannot be "
            "repeated; fit it again with those objects"
        )
    options = FitOptions(**settings)
    count, rng = len(samples), np.random.default_rng(seed)
    refitted = np.full((trials, count), np.nan)
    metrics = np.full((trials, len(METRIC_NAMES)), np.nan)
    for trial in range(trials):
        lost = 1 + rng.choice(count - 2, max(round(drop * (count - 2)), 1), replace=False)
        kept = samples.take(np.delete(np.arange(count), lost))
        if not kept.response.max() > 0:
            continue
        # A trial is NaN where too few samples are left for the method.
        with suppress(InputError):
            curve = trial_fit(smooth, kept, options)
            refitted[trial, lost] = curve(samples.x[lost])
            metrics[trial] = metric_values(measure(curve, smooth.unit, smooth.unit))
    return refitted, metrics
