"""The whole job on embedded data: a real SRF, a simulated degradation, and its retrieval."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import gauss_rule, merged_breaks
from fdasrf.core.result import Result
from fdasrf.core.srf import SRF, with_curve
from fdasrf.core.text import number, text_table
from fdasrf.fitting.fit import fit
from fdasrf.io.srf import read_srf
from fdasrf.report.demo import truth_figure
from fdasrf.report.style import picture_type, save_figure
from fdasrf.retrieval.result import Retrieval
from fdasrf.retrieval.retrieve import retrieve
from fdasrf.simulate.collocations import simulate_collocations

SENSOR, BAND = "Landsat-8", "10"
TITLE = "Landsat 8 TIRS band 10"
COUNT, NOISE_KELVIN = 20_000, 0.2
SHIFT, STRETCH, TILT, GAIN, OFFSET_KELVIN = 1.2, 0.05, 0.15, 0.004, 0.2


@dataclass(frozen=True)
class Demo(Result):
    """The pre-launch SRF, the simulated truth in flight, and what was retrieved; all in cm⁻¹."""

    prior: SRF
    truth: SRF
    result: Retrieval
    figure: Path

    def rows(self) -> list[dict[str, Any]]:
        """Return each quantity before launch, in truth, and as retrieved with its error."""
        curves = self.prior, self.truth, self.result.srf
        x, weight = gauss_rule(
            merged_breaks(self.result.domain, *(c.basis.breaks for c in curves)), 7
        )
        before, true = (float(np.average(x, weights=weight * c(x))) for c in curves[:2])
        shift, gain = (self.result.parameters[name] for name in ("centroid_shift", "gain"))
        prior, truth, found = (curve.metrics().fwhm for curve in curves)
        rows = [
            ("centroid shift (cm-1)", 0.0, true - before, shift.value, shift.stderr),
            ("FWHM (cm-1)", prior, truth, found, self.result.srf.metrics_std().fwhm),
            ("imager gain error (%)", 0.0, 100 * GAIN, 100 * gain.value, 100 * gain.stderr),
        ]
        keys = "quantity", "pre-launch", "truth", "retrieved", "stderr"
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def to_json(self) -> dict[str, Any]:
        """Return the table, the verdict and the error of the shape."""
        before, after = map(self.shape_error, (self.prior, self.result.srf))
        return {
            "simulated": True,
            "band": TITLE,
            "verdict": self.result.verdict,
            "table": self.rows(),
            "shape_error_percent": {"pre-launch": before, "retrieved": after},
            "dof": self.result.dof,
            "figure": self.figure,
        }

    def summary(self) -> str:
        """Return the same in words."""
        before, after = map(self.shape_error, (self.prior, self.result.srf))
        rows = (row.values() for row in self.rows())
        table = text_table(
            ["", "pre-launch", "simulated truth", "retrieved", "+/-"],
            [[name, *(number(value, ".3f") for value in values)] for name, *values in rows],
        )
        return (
            f"{TITLE}: the published SRF was fitted, then shifted, widened and tilted.\n"
            f"{COUNT:,} collocations with a sounder were simulated, with {NOISE_KELVIN} K of noise "
            f"and a calibration error.\n\n{table}\n\nVerdict: {self.result.verdict}.\n"
            f"The shape's error falls from {before:.1f}% to {after:.1f}%, "
            f"with {self.result.dof:.1f} degrees of freedom.\nThe figure is in {self.figure}."
        )

    def shape_error(self, srf: SRF) -> float:
        """Return ∫|f − truth| in percent, with both scaled to unit area."""
        x = np.linspace(*self.result.domain, 4001)
        curve, truth = srf(x), self.truth(x)
        return float(100 * np.abs(curve / curve.sum() - truth / truth.sum()).sum())


def run_demo(figure: Path, *, seed: int = 0) -> Demo:
    """Fit the published SRF, simulate collocations with a degraded copy, retrieve and draw it."""
    picture_type(figure)
    # The table runs from 9 to 14 µm; without its far floor the demo needs a third of the channels.
    prior = fit(read_srf(SENSOR)[BAND].trim(0.002)).to("cm-1")
    truth = _degraded(prior)
    pairs = simulate_collocations(
        truth,
        count=COUNT,
        noise_kelvin=NOISE_KELVIN,
        gain=GAIN,
        offset_kelvin=OFFSET_KELVIN,
        seed=seed,
    )
    result = retrieve(pairs, BAND, prior=prior)
    title = f"{TITLE}, retrieved from {COUNT:,} simulated collocations"
    save_figure(truth_figure(result, prior, truth, title), figure)
    return Demo(prior, truth, result, figure)


def _degraded(srf: SRF) -> SRF:
    metrics = srf.metrics()
    centre = metrics.centre

    def tilt(u: Floats) -> Floats:
        return np.exp(TILT * (u - centre) / metrics.fwhm)

    curve = srf.expansion.warped(
        lambda x: centre + SHIFT + (x - centre) * (1 + STRETCH),
        lambda u: centre + (u - centre - SHIFT) / (1 + STRETCH),
        tilt,
    )
    return with_curve(srf, curve)
