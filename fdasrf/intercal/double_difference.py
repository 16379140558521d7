"""Two sounders compared through one imager."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdasrf.core.arrays import Floats
from fdasrf.core.band_names import find_band
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.mapping import listed
from fdasrf.intercal.bias_result import Bias
from fdasrf.intercal.time_series import daily_sums
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.effects import is_clear
from fdasrf.model.equation import UNCOVERED
from fdasrf.model.scale import KelvinScale
from fdasrf.model.shared_errors import Series, SharedErrors
from fdasrf.model.sounders import LINE_SHAPE, RADIOMETRIC, SPECTRAL
from fdasrf.radiometry.band_units import to_unit

# Fewer days in common than this do not give the day-to-day variance.
_FEWEST_DAYS = 5
# Two SRFs count as equal if they differ by less than this share of the peak, as in a rounded table.
_SAME_SRF = 1e-3


def double_difference(first: Bias, second: Bias) -> pd.DataFrame:
    """Return the first sounder less the second, from one imager's bias against each.

    Parameters
    ----------
    first, second : Bias
        Of the same imager with the same SRFs, against two sounders.

    Returns
    -------
    pandas.DataFrame
        For each band: the ``difference``, its ``stderr`` and ``unit``, at the first bias's
        ``standard_scene``; the number of ``days`` that were paired; and what the sounders' own
        radiometric uncertainties let one expect, ``expected_std``.

    Notes
    -----
    (imager − second) − (imager − first) is first − second. The two are paired day by day, so that
    a drift of the imager cancels, as does the uncertainty of its SRF. The error allows for
    what the days' differences share in time, with each sounder's spectral scale, line shape and
    uncovered part added. With under five days in common, the whole records are compared.
    """
    if not (isinstance(first, Bias) and isinstance(second, Bias)):
        raise InputError("a double difference takes two results of fdasrf.bias")
    usable = [[name for name, band in one.items() if band.collocations] for one in (first, second)]
    names = {name: other for name in usable[0] if (other := find_band(name, usable[1]))}
    if not names:
        raise InputError(f"the two have no band in common: {' against '.join(map(listed, usable))}")
    if first.budget.empty or second.budget.empty:
        raise InputError("a bias from before budgets holds too little for this; make it again")
    with collect_doubts():
        rows = [_band(first, second, name, other) for name, other in names.items()]
    return pd.DataFrame(rows, index=pd.Index(names, name="band"))


class _Side:
    """One sounder's bias in one band, as radiances in `unit`, at the radiance `standard`."""

    def __init__(self, result: Bias, name: str, unit: str, standard: float) -> None:
        self.result, self.name, self.stored = result, name, result.to_dataset()
        self.srf = result.srfs[self.stored["whole_band"].sel(band=name).item()]
        self.factor = float(to_unit(np.ones(()), self.stored["offset"].units, unit, self.srf))
        self.figures, self.radiance = result[name], standard / self.factor
        self.budget = result.budget.query("band == @name")["contribution"]

    def whole(self) -> Floats:
        """Return the whole record's difference, its variance, and its part from curvature."""
        figures, at = self.figures, np.array([1, self.radiance])
        line = figures.offset + (figures.slope - 1) * self.radiance
        curve = self.result.curve.sel(band=self.name)
        scenes = curve["radiance"].values
        bends = curve["difference"].values - figures.offset - (figures.slope - 1) * scenes
        bend = np.interp(self.radiance, scenes, bends)
        covariance = [
            [figures.offset_std**2, figures.covariance],
            [figures.covariance, figures.slope_std**2],
        ]
        if not scenes[0] <= self.radiance <= scenes[-1]:
            warn("the standard scene lies outside one sounder's scenes", band=self.name)
        return self.factor * np.array([line + bend, self.factor * at @ covariance @ at, bend])

    def by_day(self) -> pd.DataFrame:
        """Return each day's ``value`` and ``variance``."""
        if not self.stored.sizes["day"]:
            return pd.DataFrame(columns=["value", "variance"])
        days, sums = daily_sums(self.stored, self.name)
        line, covariance, _ = sums.lines(
            np.arange(len(days))[:, None], np.zeros(len(days)), SharedErrors()
        )
        at = self.factor * np.array([1, self.radiance - self.figures.standard_radiance])
        columns = {"value": line @ at + self.whole()[2], "variance": covariance @ at @ at}
        return pd.DataFrame(columns, days).dropna()


def _band(first: Bias, second: Bias, name: str, other: str) -> dict[str, Any]:
    standard, unit = first[name].standard_radiance, first.to_dataset()["offset"].units
    one, two = _Side(first, name, unit, standard), _Side(second, other, unit, standard)
    a, b = one.by_day().align(two.by_day(), join="inner", axis=0)
    if len(a) >= _FEWEST_DAYS:
        days, daily = (
            (a.index - a.index[0]).days.to_numpy(float),
            (b["value"] - a["value"]).to_numpy(),
        )
        series = Series.about(days, daily, (a["variance"] + b["variance"]).to_numpy())
        weight = series.solved(series.fitted(Assumptions())[0], np.ones((len(a), 1)))[:, 0]
        value, variance = weight @ daily / weight.sum(), 1 / weight.sum()
    else:
        before, after = one.whole(), two.whole()
        a, value, variance = a[:0], after[0] - before[0], after[1] + before[1]
        warn("the two have few days in common, so a drift of the imager does not cancel", band=name)
    _warn_of_residual_errors(one, two)
    scale = KelvinScale.of(one.srf, standard, unit)
    own = np.nansum([side.budget[[SPECTRAL, LINE_SHAPE, UNCOVERED]] ** 2 for side in (one, two)])
    return {
        "difference": value / scale.per_unit,
        "stderr": np.sqrt(variance / scale.per_unit**2 + own),
        "unit": scale.unit,
        "standard_scene": first[name].standard_scene,
        "days": len(a),
        "expected_std": np.hypot(one.budget[RADIOMETRIC], two.budget[RADIOMETRIC]),
    }


def _warn_of_residual_errors(one: _Side, two: _Side) -> None:
    """Warn of the imager's errors that do not cancel."""
    x = np.linspace(*one.srf.domain, 201)
    curves = np.array([side.srf(x, one.srf.unit) for side in (one, two)])
    if np.ptp(curves / curves.max(axis=1, keepdims=True), axis=0).max() > _SAME_SRF:
        warn("the two biases have different SRFs, whose errors do not cancel", band=one.name)
    effects = [item for side in (one, two) for item in side.result.effects_of(side.name).items()]
    along = [n for n, e in effects if n != "time" and not e.attrs["levels"] and is_clear(e)]
    if along:
        warn(
            "the imager's error changes along a covariate, and cancels only if both sounders "
            "sample that alike; match them with where=",
            band=one.name,
            detail=listed(dict.fromkeys(along)),
        )
