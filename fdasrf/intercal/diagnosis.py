"""What a bias looks like: an error of calibration, of the SRF, or along a covariate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.intercal.band_bias import BandFit, estimate
from fdasrf.intercal.bias_result import VERDICTS
from fdasrf.model.effects import is_clear, student
from fdasrf.model.overpasses import FEWEST_GROUPS
from fdasrf.model.verdict import has_changed, has_hidden_error

_NO_SPECTRA = "without the spectra, a calibration error cannot be told from an SRF error"
_UNCOVERED = "no verdict, as the part of the band that the sounder misses could explain it"
_FLATTENED = "no verdict, as scatter in the sounder's radiances could explain it; widen the scenes"
_FOLLOWS = (
    "the bias depends on the spectrum's shape, which an SRF error would cause, and so would an "
    "error along a variable that is not in the file; run retrieve"
)
# The chance that noise alone is called a bias.
_BIAS_CHANCE = 0.005
# Differences below this share of the radiance are rounding.
_ROUNDING = 2e-6
# In K or %. A smaller effect of a covariate is not worth a verdict.
_SMALLEST_EFFECT = 0.05


@dataclass(frozen=True)
class Diagnosis:
    """A verdict, its `words`, and the covariate that matters most."""

    verdict: str
    words: str
    covariate: str


def significance(band: BandFit) -> float:
    """Return how many standard errors a claim takes. With few groups, errors are rough."""
    count = (
        band.regression.groups.count if band.regression.groups.count > 1 else len(band.band.pairs)
    )
    return student(max(count, 2 * FEWEST_GROUPS) - 1, _BIAS_CHANCE)


def diagnose(
    band: BandFit,
    standard: float,
    flattening: Floats,
    effects: Mapping[str, xr.Dataset],
    *,
    filled: bool,
) -> Diagnosis:
    """Tell an SRF error from a calibration error. `flattening` is the line's error from scatter.

    Notes
    -----
    Calibration makes the difference a smooth function of the band radiance and of the covariates.
    An SRF error makes it differ between scenes that agree in those, as the spectrum's shape across
    the band does. Nothing is claimed that the uncovered part of the band, or scatter in the
    sounder's radiances, could have caused.
    """
    general, limit, scale = band.general, significance(band), band.scale
    spread = np.array([1, band.regression.design.scenes.variance**-0.5])
    rounding, unseen = _ROUNDING * scale.radiance, np.sqrt(np.mean(band.band.uncovered**2))
    values, errors = estimate(band.straight, band.line_rows(standard))
    bend = np.abs(band.bend(band.scenes)).mean()

    def stands_out(values: Floats, errors: Floats, floor: float, more: Floats | float) -> bool:
        doubt = np.linalg.norm(
            np.c_[errors, (floor + rounding) * spread, more * np.ones(2)], axis=1
        )
        return bool((np.abs(values) > limit * doubt).any() or bend > limit * (floor + rounding))

    spans = {
        n: np.ptp(e["error"].values) for n, e in effects.items() if n != "time" and is_clear(e)
    }
    least = max(_SMALLEST_EFFECT, limit * unseen / scale.per_unit)
    covariate = max(
        (name for name in spans if spans[name] > least), key=spans.__getitem__, default=""
    )

    def verdict(name: str, words: str = "") -> Diagnosis:
        return Diagnosis(name, words or VERDICTS[name].format(covariate=covariate), covariate)

    if general.model.response and has_changed(general):
        return verdict("srf")
    if covariate and spans[covariate] > abs(values[0]) / scale.per_unit:
        return verdict("covariate")
    if not stands_out(values, errors, unseen, flattening):
        if not filled and stands_out(values, errors, 0.0, flattening):
            return verdict("undecided", _UNCOVERED)
        matters = abs(flattening[0]) > _SMALLEST_EFFECT * scale.per_unit
        return verdict("undecided", _FLATTENED) if matters else verdict("none")
    if general.model.response is None:
        return verdict("undecided", _NO_SPECTRA if band.band.spectra is None else "")
    if has_hidden_error(general) or has_changed(
        general, np.sqrt(general.model.design.assumptions.change_odds)
    ):
        return verdict("undecided", _FOLLOWS)
    # What is left to the imager, once the SRF has changed as far as the data allow?
    own = estimate(general, band.line_rows(standard, general.model))
    return verdict("calibration" if stands_out(*own, unseen, flattening) else "undecided")
