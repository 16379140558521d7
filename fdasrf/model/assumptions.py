"""Every prior size and probability that a bias or a retrieval rests on."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

from fdasrf.core.arrays import as_number
from fdasrf.core.errors import InputError, check_choice


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    """What is assumed before the data are seen. Sizes are standard deviations.

    A name with "solar" is the counterpart for a band that has no brightness temperature, as a
    share of its radiance.

    Attributes
    ----------
    shift, stretch, tilt : float
        The usual change of a band: its shift in FWHM, its relative change of width, and the
        change of the response's logarithm over one FWHM.
    film : float
        The optical depth by which a film's absorption varies over the band.
    leak : float
        A leak's share of the band's area.
    degradation_rate, degradation_saturation, degradation_slope : float
        The optical depth that a band gains in its first year; the rate, by the year, at
        which that slows; and its relative change over a µm.
    correction, correction_length : float
        The relative size of a smooth change that no parameter describes, and its correlation
        length in FWHM.
    correction_floor, correction_wings : float
        The share of the peak below which a correction no longer shrinks with the response, and
        the size in the wings of a large one, as a share of the peak.
    free_form, free_form_end : float
        The rms size of a free form, and its size at the domain's ends, as shares of the peak.
    size_step, length_step : float
        Sizes, and correlation lengths, are also weighed at this many times more and less.
    change_probability : float
        That the band has changed at all.
    shape_probability : float
        That a changed band has changed in more than its position.
    correction_probability : float
        That a changed shape needs a correction, besides the named terms.
    large_change_probability, large_factor : float
        That the named terms are `large_factor` times their usual size.
    gain, offset_kelvin, nonlinearity, solar_gain, solar_offset : float
        The imager's usual calibration errors. Each grows if the data call for more.
    bend_kelvin, solar_bend : float
        The rms departure of a bias from a straight line. It grows if the data call for more.
    free_calibration : float
        The gain, and the offset as a share of the radiance, that are left once a line has been
        fitted under ``calibration="free"``.
    effect_kelvin, effect_gain, solar_effect : float
        The imager's offset and gain along one covariate. Each grows if the data call for more.
    hidden_kelvin, solar_hidden, hidden_probability : float
        The rms size of the scene-following error, and the probability that there is one.
    shared_probability : float
        That the collocations of an overpass share an error.
    wander_probability : float
        That whole days share errors too, which may last from one day to the next.
    sounder_noise : float
        The relative error of the sounder's noise variance, where that is stated or measured.
    uncovered_kelvin, solar_uncovered : float
        How far the scene beyond the sounder's channels differs from the rest of the band.
    outlier_sigmas : float
        A collocation is left out if its residual's density is under that of a normal distribution
        at this many standard deviations.
    shift_confidence : float
        A shift is claimed if its sign is this certain, in a two-sided sense.
    change_odds : float
        A change, a step in time, a curve or a missing term is claimed at these posterior odds.
    misfit_chance : float
        The prior probability of a scene-following error of implausible size.
    misfit_kelvin, solar_misfit : float
        A variable that was not fitted is named only if the error along it has a larger rms.
    """

    shift: float = 0.04
    stretch: float = 0.05
    tilt: float = 0.2
    film: float = 0.1
    leak: float = 0.01
    degradation_rate: float = 0.03
    degradation_saturation: float = 0.15
    degradation_slope: float = 3.0
    correction: float = 0.1
    correction_length: float = 0.2
    correction_floor: float = 0.05
    correction_wings: float = 0.05
    free_form: float = 0.1
    free_form_end: float = 0.03
    size_step: float = 3.0
    length_step: float = 2.2
    change_probability: float = 0.5
    shape_probability: float = 0.7
    correction_probability: float = 0.8
    large_change_probability: float = 0.15
    large_factor: float = 5.0
    gain: float = 0.005
    offset_kelvin: float = 0.3
    nonlinearity: float = 0.01
    solar_gain: float = 0.03
    solar_offset: float = 0.005
    bend_kelvin: float = 0.1
    solar_bend: float = 0.003
    free_calibration: float = 0.3
    effect_kelvin: float = 0.3
    effect_gain: float = 0.005
    solar_effect: float = 0.01
    hidden_kelvin: float = 0.1
    solar_hidden: float = 0.003
    hidden_probability: float = 0.6
    shared_probability: float = 0.7
    wander_probability: float = 0.5
    sounder_noise: float = 0.04
    uncovered_kelvin: float = 10.0
    solar_uncovered: float = 0.3
    outlier_sigmas: float = 4.0
    shift_confidence: float = 0.99
    change_odds: float = 20.0
    misfit_chance: float = 1e-4
    misfit_kelvin: float = 0.03
    solar_misfit: float = 0.005

    def __post_init__(self) -> None:
        for item in fields(self):
            name, value = item.name, as_number(getattr(self, item.name), item.name)
            if name.endswith("probability") and name != "change_probability":
                if not 0 <= value < 1:
                    raise InputError(f"{name} must be from 0 to under 1; got {value:g}")
            elif name.endswith(("probability", "confidence", "chance")):
                if not 0 < value < 1:
                    raise InputError(f"{name} must lie between 0 and 1; got {value:g}")
            elif not 0 < value < 1e6:
                raise InputError(f"{name} must be above 0, and under a million; got {value:g}")
            object.__setattr__(self, name, value)


def checked_assumptions(assumptions: Any) -> Assumptions:
    """Return the user's assumptions, the defaults for None, or those of "NAME=VALUE" texts."""
    if isinstance(assumptions, tuple) and all(isinstance(text, str) for text in assumptions):
        known, given = (
            [item.name for item in fields(Assumptions)],
            [t.partition("=") for t in assumptions],
        )
        if not all(sign for _, sign, _ in given):
            raise InputError("assumptions= takes NAME=VALUE, such as effect_kelvin=0.5")
        values: dict[str, Any] = {
            check_choice("assumption", k.strip(), known): v for k, _, v in given
        }
        return Assumptions(**values)
    if assumptions is not None and not isinstance(assumptions, Assumptions):
        raise InputError(
            f"assumptions must be fdasrf.Assumptions(...), not a {type(assumptions).__name__}"
        )
    return assumptions or Assumptions()
