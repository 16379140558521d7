"""A band taken as exact, then sampled, rebuilt, and compared with itself."""

from __future__ import annotations

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis, merged_breaks
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.expansion import Expansion, interpolated
from fdasrf.core.metrics import band_limits, measure
from fdasrf.core.samples import Samples
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF, replaced, with_curve
from fdasrf.fitting.fit import trial_fit
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.points import FEWEST, subdivided
from fdasrf.radiometry.convolution import convolve

# Where E is reported, in bandwidths from the centre.
POSITIONS = np.linspace(-2, 2, 2001)
MOST_SAMPLES = 200_000


class Truth:
    """A band taken as exact, to be sampled and rebuilt."""

    def __init__(self, srf: SRF, unit: str, spectra: Spectra | None, floor: float) -> None:
        bare = srf.expansion.with_errors()
        self.srf = replaced(srf, expansion=bare, detectors={}, axis_sigma=0.0).to(unit)
        self.curve, self.spectra = self.srf.expansion, spectra
        self.metrics = measure(self.curve, unit, unit)
        self.bandwidth = self.metrics.fwhm
        if np.isnan(self.bandwidth):
            raise InputError("the curve ends above half maximum, so it has no bandwidth")
        self.floor = floor * self.curve.maximum
        low, high = band_limits(self.curve, floor) if floor else self.curve.domain
        reach = self.metrics.centre + self.bandwidth * POSITIONS[[0, -1]]
        self.limits = max(low, reach[0]), min(high, reach[1])
        if spectra is not None:
            self.radiance = convolve(spectra, self.srf).radiance.values.ravel()
            self.positive = self.radiance > 0
            if not self.positive.any():
                raise InputError(
                    "the spectra do not cover this band, or have no radiance in it; "
                    "choose other bands or spectra"
                )

    def check_resolved(self, step: float) -> None:
        """Warn where the truth is itself too coarse to judge a step by."""
        if self.srf.samples is None:
            return
        x = np.unique(self.srf.samples.x)
        within = np.abs((x[1:] + x[:-1]) / 2 - self.metrics.centre) < self.bandwidth
        own = float(np.median(np.diff(x)[within])) if within.any() else self.bandwidth
        if step < 1.999 * own:
            cause = (
                "the SRF's own samples are not twice as fine as the step, so the errors leave out "
                "any finer structure"
            )
            if self.curve.basis.degree < 2:
                cause += ", and include the table's corners; fit it first"
            warn(cause, band=self.srf.name, detail=f"{own:.3g} {self.srf.unit} apart")

    def sites(self, step: float, phase: float) -> Floats:
        """Return a grid with a point `phase` steps above the centre, and the curve's two ends."""
        low, high = self.curve.domain
        if (high - low) / step > MOST_SAMPLES:
            raise InputError(
                f"a step of {step:g} {self.srf.unit} makes over {MOST_SAMPLES:,} samples; "
                "check its unit, or trim the SRF"
            )
        origin = self.metrics.centre + phase * step
        first, last = np.ceil((low - origin) / step + 0.1), np.floor((high - origin) / step - 0.1)
        return np.r_[low, origin + step * np.arange(first, last + 1), high]

    def rebuilt(self, method: str, x: Floats) -> Expansion:
        """Return the curve interpolated from its values at `x`."""
        y = self.curve(x)
        if len(x) < FEWEST or y.max() < self.curve.maximum / 2:
            raise InputError(
                f"the step is too coarse for a band {self.bandwidth:.4g} {self.srf.unit} wide; "
                "check its unit"
            )
        if method == "linear":
            return Samples(x, y).table()
        if method == "fit":
            return trial_fit(self.srf, Samples(x, y), FitOptions())
        cubic = (
            CubicSpline(x, y, bc_type="natural") if method == "cubic" else PchipInterpolator(x, y)
        )
        return interpolated(cubic, BSplineBasis.on(x if method == "cubic" else x.repeat(2)[1:-1]))

    def relative(self, curve: Expansion, x: Floats) -> Floats:
        """Return E at `x`, in percent; NaN where it is not taken."""
        true = self.curve(x)
        taken = (x >= self.limits[0]) & (x <= self.limits[1]) & (true > self.floor)
        return np.divide(100 * (curve(x) - true), true, out=np.full(len(x), np.nan), where=taken)

    def shape_errors(self, curve: Expansion, x: Floats) -> dict[str, float]:
        """Return the errors that compare the two curves point by point."""
        knots = merged_breaks(self.limits, x)
        edges = subdivided(knots, np.full(len(knots) - 1, max(41, 4000 // len(knots)) | 1))
        nodes = (edges[1:] + edges[:-1]) / 2
        error = np.nan_to_num(self.relative(curve, nodes))
        # Of a symmetric band's two equal peaks, the memo gives the upper.
        worst = np.flatnonzero(np.abs(error) >= np.abs(error).max() * (1 - 1e-4))[-1]
        whole = merged_breaks(self.curve.domain, subdivided(x, np.full(len(x) - 1, 8)), edges)
        true = self.curve(whole)
        wrong = np.trapezoid(np.abs(curve(whole) - true), whole)
        return {
            "total_error": error @ np.diff(edges) / self.bandwidth,
            "peak_error": error[worst],
            "peak_position": (nodes[worst] - self.metrics.centre) / self.bandwidth,
            "l1_error": 100 * wrong / np.trapezoid(np.abs(true), whole),
        }

    def band_errors(self, curve: Expansion) -> dict[str, float]:
        """Return the errors of the metrics, and of the band radiance if there are spectra."""
        found = measure(curve, self.srf.unit, self.srf.unit)
        errors = {
            f"{name}_error": getattr(found, name) - getattr(self.metrics, name)
            for name in ("centre", "fwhm", "centroid")
        }
        if self.spectra is not None:
            with collect_doubts(show=False):
                out = convolve(self.spectra, with_curve(self.srf, curve), min_coverage=0)
                ratio = out.radiance.values.ravel()[self.positive] / self.radiance[self.positive]
            errors["radiance_error"] = 100 * (ratio[np.abs(ratio - 1).argmax()] - 1)
        return errors
