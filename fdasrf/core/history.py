"""An SRF that changes with the date."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import gauss_rule, merged_breaks
from fdasrf.core.errors import InputError
from fdasrf.core.expansion import Expansion
from fdasrf.core.srf import SRF, with_curve
from fdasrf.core.times import as_days
from fdasrf.core.uncertainty import ErrorTerm

# A date may lie this share of the record beyond its ends, and a day more.
_BEYOND = 0.02
# A jump takes this many days.
MOMENT = 1e-8


@dataclass(frozen=True, eq=False)
class History:
    """An SRF on any date of a record, as a weighted sum of its curves on a few dates.

    Attributes
    ----------
    base : SRF
        The prior as a table, with those of its errors that the fit could not see.
    curves : ndarray
        ``curves[curve, node, 0]`` are tables on the same nodes. The further columns are independent
        errors, each of which all the curves share.
    days, weights : ndarray
        ``weights[day, curve]`` on some ascending days since 1970.
    """

    base: SRF
    curves: Floats
    days: Floats
    weights: Floats

    def weights_at(self, dates: Any) -> Floats:
        """Return the curves' weights along a last axis; NaN for dates outside the record."""
        days, reach = as_days(dates, "the time"), 1 + _BEYOND * np.ptp(self.days)
        known = (days >= self.days[0] - reach) & (days <= self.days[-1] + reach)
        line = make_interp_spline(self.days, self.weights, k=1)
        return np.where(known[..., None], line(np.where(known, days, self.days[0])), np.nan)

    def at(self, date: Any) -> SRF:
        """Return the SRF on a date, with its covariance, on the prior's scale."""
        weights = self.weights_at(date)
        if weights.ndim != 1 or np.isnan(weights).any():
            first, last = self.days[[0, -1]].astype(int).astype("M8[D]")
            raise InputError(f"give one date within the record, {first} to {last}; got {date}")
        table = np.tensordot(weights, self.curves, 1)
        errors = ErrorTerm(table[:, 1:]), *self.base.expansion.errors
        return with_curve(self.base, Expansion(self.base.basis, table[:, 0], errors), sources=())

    def centroid_shifts(self, domain: tuple[float, float]) -> tuple[Floats, Floats]:
        """Return for each of the `days` the centroid less the prior's, and its standard error."""
        x, weight = gauss_rule(merged_breaks(domain, self.base.basis.breaks), 2)
        moments = np.array([weight, weight * x]) @ self.base.basis.design(x)
        area, first = np.tensordot(self.weights, moments @ self.curves, 1).transpose(1, 0, 2)
        centroid, before = first[:, 0] / area[:, 0], moments @ self.base.coefficients
        errors = (first[:, 1:] - centroid[:, None] * area[:, 1:]) / area[:, :1]
        return centroid - before[1] / before[0], np.linalg.norm(errors, axis=1)

    @property
    def steps(self) -> Floats:
        """The days on which the SRF jumps."""
        return self.days[1:][np.diff(self.days) < 2 * MOMENT]

    @cached_property
    def srfs(self) -> list[SRF]:
        """The few curves themselves."""
        return [with_curve(self.base, Expansion(self.base.basis, one[:, 0])) for one in self.curves]
