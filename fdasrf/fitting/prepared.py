"""What every method of fitting starts from, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import InputError, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.samples import Parameter, Samples
from fdasrf.core.srf import SRF
from fdasrf.core.stated_sigma import excess_scatter
from fdasrf.core.units import convert_axis
from fdasrf.fitting.automatic.spline import AutomaticFit, automatic_fit
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.outliers import screened
from fdasrf.fitting.points import Points, points_of

# Less noise than this share of the peak is rounding, or what an earlier smoothing has left. The
# second is for a fit that passes through its samples, with a mean leverage over _INTERPOLATING.
_LEAST_NOISE, _INTERPOLATING = (1e-4, 5e-4), 0.98
# A curve misfits if its RMS residual in the band is over this many times the noise, and over this
# share of the peak. A χ² of 4 a sample is beyond chance even for 10 samples.
_OF_NOISE, _OF_PEAK = 2.0, 0.003


@dataclass(frozen=True)
class FittedCurve:
    """A curve on the SRF's own axis, with the weight β and the value of its penalty."""

    curve: Expansion
    beta: float
    dof: float
    penalty: float
    parameters: Mapping[str, Parameter] = field(default_factory=dict)


@dataclass(frozen=True)
class PreparedTable:
    """One table's points, and their automatic fit, which estimates the noise for every method.

    Attributes
    ----------
    flagged, left_out : ndarray of bool
        Which samples disagree with their neighbours, and which are not among the points.
    common : bool
        Whether the stated sigmas are an error that the samples share, and so weight nothing.
    excess : float or None
        The samples' scatter over their stated sigma, where that is too large for it to be noise.
    """

    table: SRF
    points: Points
    automatic: AutomaticFit
    flagged: Bools
    left_out: Bools
    common: bool
    excess: float | None

    @property
    def x(self) -> Floats:
        """The points' positions on the SRF's own axis."""
        return convert_axis(self.points.x, "nm", self.table.unit)

    @property
    def y(self) -> Floats:
        """The points' responses on the SRF's own scale."""
        return self.points.scale * self.points.y

    @property
    def table_noise(self) -> Floats:
        """The unfitted table's standard deviation at each point, as a share of the peak.

        A table averages exact repeats, but passes through each of the near-coincident samples.
        """
        return np.sqrt(self.automatic.noise * self.points.distinct) / self.points.scale

    @property
    def is_noiseless(self) -> bool:
        """Whether no noise is stated, and none was found."""
        band, automatic = self.points.in_band, self.automatic
        least = _LEAST_NOISE[int(automatic.leverage[band].mean() > _INTERPOLATING)]
        stated = self.common or self.points.variance is not None
        return not stated and automatic.noise[band].max() < (least * self.points.scale) ** 2

    def on_own_axis(self, curve: Expansion) -> Expansion:
        """Move a curve from nm to the SRF's own axis."""

        def forward(x: Floats) -> Floats:
            return convert_axis(x, "nm", self.table.unit)

        if self.table.unit != "cm-1":
            return curve.relabelled(forward)
        moved = curve.warped(forward, forward)
        if curve.coefficients.min() >= 0:
            return replace(moved, coefficients=np.maximum(moved.coefficients, 0))
        return moved

    def warn_of_misfit(self, values: Floats, cure: str) -> None:
        """Warn if a curve's values at the points miss them by much more than their noise."""
        band, scale = self.points.in_band, self.points.scale
        misfit = np.sqrt(np.mean(((self.y - values)[band] / scale) ** 2))
        if misfit > max(_OF_NOISE * np.sqrt(self.automatic.noise[band].mean()) / scale, _OF_PEAK):
            warn(
                "the curve does not follow the samples, which its uncertainty may not cover; "
                + cure,
                band=self.table.name,
                detail=f"off by {misfit:.1%} of the peak, RMS",
            )


def measured_samples(srf: SRF) -> Samples:
    """Return an SRF's samples, or refuse one that has none."""
    if srf.samples is None:
        raise InputError(
            "this SRF is already a function, with no samples to fit; use it as it is, unfitted"
        )
    return srf.samples


def prepare(table: SRF, options: FitOptions) -> PreparedTable:
    """Test a table's stated sigmas, leave out its outliers, and fit it automatically."""
    samples, excess = measured_samples(table), None
    if samples.sigma is not None and options.sigma_kind == "auto":
        excess = excess_scatter(samples)
    common = samples.sigma is not None and (options.sigma_kind == "common" or excess is not None)
    if common:
        samples = replace(samples, sigma=None)
    points = points_of(samples, table.unit)
    flagged, left_out = screened(points, samples.response)
    if options.drop_flagged is not None:
        left_out = flagged & options.drop_flagged
    if left_out.any():
        points = points_of(samples.take(~left_out), table.unit)
    return PreparedTable(table, points, automatic_fit(points), flagged, left_out, common, excess)
