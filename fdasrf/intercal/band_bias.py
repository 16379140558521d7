"""One band's regression of the imager on the sounder."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError
from fdasrf.intercal.band_pairs import BandPairs
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.intercal.bias_terms import CURVATURE, KNOTS, Curve, Ramp
from fdasrf.intercal.time_series import LEAST_PAIRS
from fdasrf.model.covariates import Covariate, covariate_terms
from fdasrf.model.design import Design, Pairs
from fdasrf.model.equation import Model
from fdasrf.model.overpasses import FEWEST_GROUPS, overpass_starts
from fdasrf.model.regression import Regression, regress
from fdasrf.model.response import USUAL_TERMS, Response, conditions_of
from fdasrf.model.response_terms import ResponseTerm
from fdasrf.model.scale import KelvinScale
from fdasrf.model.solver import Solution, average, solve
from fdasrf.model.steps import step_times
from fdasrf.model.terms import Gain, ImagerTerm, Offset

# Fewer collocations get a line, with no trend, and no test of its shape or of the SRF.
_ENOUGH_TO_TEST = 40
# A line fails only if it misses by more than a reader would round away, in K or %.
_SMALLEST_BEND = 0.02
# A sounder's radiance is no scene's if it is this many times that of the brightest scenes.
_WILD = 10.0
# A step needs this many overpasses on either side, or one bad overpass would make two steps.
_OVERPASSES_BESIDE = 3
_MEAN_ROWS = 2**18


@dataclass(frozen=True, eq=False)
class BandFit:
    """A band's collocations, and two models of their differences.

    Attributes
    ----------
    curved, straight : Solution
        The regression on the sounder's radiance, with a curve and without. Whatever an error of
        the SRF or of a covariate's gain adds, they take as part of the bias or as scatter.
    general : Solution
        The model that has those too, and so can tell what kind of bias there is.
    ramps : sequence of Ramp
        The trend, and then each step.
    """

    band: BandPairs
    curved: Solution
    straight: Solution
    general: Solution
    ramps: Sequence[Ramp]

    @property
    def regression(self) -> Regression:
        """The errors of the collocations about the regression."""
        return self.curved.model.regression

    @property
    def scale(self) -> KelvinScale:
        """The band's kelvin scale."""
        return self.regression.design.scale

    @cached_property
    def scenes(self) -> Floats:
        """Radiances that stand for the collocations, but for the 1% at either end."""
        return np.quantile(
            self.band.pairs.sounder[self.regression.kept], np.linspace(0.01, 0.99, 25)
        )

    @cached_property
    def fit(self) -> Solution:
        """The curve, if the odds are for it and a line misses noticeably; or else the line."""
        odds = self.curved.posterior.evidence - self.straight.posterior.evidence
        miss = self.rows(self.scenes) @ (self.curved.state - self.straight.state)
        noticeable = (np.abs(miss) > _SMALLEST_BEND * self.scale.per_unit_at(self.scenes)).any()
        favoured = odds > np.log(self.regression.design.assumptions.change_odds)
        return self.curved if favoured and noticeable else self.straight

    @cached_property
    def miss(self) -> float:
        """The most by which the line differs from the fit, in K or %."""
        return float(
            np.nanmax(np.abs(self.bend(self.scenes) / self.scale.per_unit_at(self.scenes)))
        )

    @property
    def is_curved(self) -> bool:
        """Whether a line fails."""
        return self.miss > _SMALLEST_BEND

    def rows(self, radiance: Any, model: Model | None = None) -> Floats:
        """Return the rows of the imager's error at some scenes, as a mean over the rest."""
        model, radiance = model or self.curved.model, np.atleast_1d(radiance).astype(float)
        design, rows = model.design, np.zeros((len(radiance), model.size))
        # Covariates and changes in time have a mean of zero.
        for term in (t for t in design.terms if not isinstance(t, Covariate | Ramp)):
            count = 1 if isinstance(term, Gain | Offset | Curve) else design.pairs.labels.size
            some = np.arange(0, count, 1 + count * len(radiance) // _MEAN_ROWS)
            labels = design.pairs.labels.take(np.tile(some, len(radiance)))
            scenes = replace(design.scenes, radiance=np.repeat(radiance, len(some)), labels=labels)
            for name, values in term.columns(scenes).items():
                values = np.c_[values] * np.ones((labels.size, 1))
                means = np.nanmean(values.reshape(len(radiance), len(some), -1), axis=1)
                rows[:, model.places[name]] = means
        return rows

    def line_rows(self, standard: float, model: Model | None = None) -> Floats:
        """Return the rows of a line's value at the radiance `standard`, and of its slope."""
        ends = self.scale.radiance + np.array([-1, 1]) * np.sqrt(
            self.regression.design.scenes.variance
        )
        return np.asarray(np.linalg.solve(np.c_[[1, 1], ends - standard], self.rows(ends, model)))

    def bend(self, radiance: Any) -> Floats:
        """Return the fitted difference less the line's."""
        offset, slope = estimate(self.straight, self.line_rows(0.0))[0]
        return estimate(self.fit, self.rows(radiance))[0] - offset - slope * np.asarray(radiance)

    def ramp_rows(self, standard: float) -> Floats:
        """Return the rows of the trend's size in a year, and of each step's, at a scene."""
        model = self.curved.model
        rows = np.zeros((len(self.ramps), model.size))
        for row, ramp in zip(rows, self.ramps, strict=True):
            row[model.places[ramp.key]] = ramp.shapes(np.array([standard]), self.scale.radiance)[0]
        return rows

    def in_time(self) -> Floats:
        """Return each difference less all that is fitted, but for the line and the ramps."""
        model, pairs = self.curved.model, self.band.pairs
        beta = model.coefficients(self.fit.state)
        for name in (r.key for r in self.ramps), ("offset along time", "gain along time"):
            for own in filter(None, map(model.design.places.get, name)):
                beta[own] = 0
        offset, slope = estimate(self.straight, self.line_rows(0.0))[0]
        return pairs.imager - model.design.predicted(beta) + offset + (slope - 1) * pairs.sounder

    def at_standard(self, standard: float, values: Any) -> Any:
        """Return what the regression makes, at a scene, of a quantity that each pair has."""
        centred, weight = self.band.pairs.sounder - standard, self.regression.weight
        powers = np.vander(centred / centred.std(), 2 + self.is_curved).T
        return np.linalg.lstsq(powers * weight @ powers.T, powers * weight @ values)[0][-1]


def estimate(solution: Solution, rows: Floats) -> tuple[Floats, Floats]:
    """Return the values of some rows of the state, and their independent errors."""
    return rows @ solution.model.values(solution.state), rows @ solution.posterior.root


def fit_band(band: BandPairs, options: BiasOptions) -> BandFit:
    """Fit a band's collocations, or say why they cannot be. It is done again if steps are found."""
    band = _checked(band)
    pairs, assumed, labels = band.pairs, options.assumed, band.pairs.labels
    scale = KelvinScale.of(band.srfs.nominal, float(pairs.sounder.mean()), band.unit)
    curve = Curve.through(pairs.sounder) if len(pairs) >= _ENOUGH_TO_TEST else None
    starts = overpass_starts(labels.seconds)
    dated = (
        labels.dates is not None and len(np.unique(starts[np.isfinite(starts)])) >= FEWEST_GROUPS
    )
    ramps = [Ramp("trend", curve)] if curve and dated else []
    # The trend, the steps and the shared errors describe the changes in time.
    implied = {"time"} - {*options.covariates, *(term.name for term in options.terms)}
    unfitted = implied if ramps else set()
    terms: dict[str, ImagerTerm] = {
        t.name: t for t in covariate_terms(labels, options.covariates, unfitted)
    }
    terms |= {
        t.name: t
        for t in options.terms
        if isinstance(t, ImagerTerm) and not isinstance(t, Gain | Offset)
    }
    others = [*filter(None, [curve]), *(term.prepared(labels) for term in terms.values())]

    def regressed(ramps: Sequence[Ramp]) -> Regression:
        # Cold cloud may occur at only some values of a covariate, so a gain along that would be
        # extrapolated to it from warm scenes.
        offsets = [term.without_gains() if isinstance(term, Covariate) else term for term in others]
        offsets = [term for term in offsets if term.name not in implied]
        terms = [Gain(1.0), Offset(scale.radiance), *ramps, *offsets]
        return regress(Design(replace(pairs, scores=pairs.scores[:, :0]), scale, terms, assumed))

    regression = regressed(ramps)
    if curve and ramps and (times := step_times(regression, _OVERPASSES_BESIDE)):
        ramps += [Ramp(f"step {number}", curve, step) for number, step in enumerate(times, 1)]
        regression = regressed(ramps)
    curved = solve(Model(regression))
    scales = {**curved.scales, CURVATURE: 0.0, KNOTS: 0.0}
    line = average(curved.jacobian, curved.data, curved.model.hypotheses(scales))
    general = _general(band, pairs, scale, [Gain(), Offset(), *ramps, *others], options)
    return BandFit(band, curved, replace(curved, posterior=line, scales=scales), general, ramps)


def _general(
    band: BandPairs, pairs: Pairs, scale: KelvinScale, terms: list[ImagerTerm], options: BiasOptions
) -> Solution:
    """Return the fit with the usual priors, the covariates' gains, and any change of the SRF."""
    spectra, assumed = band.spectra if len(pairs) >= _ENOUGH_TO_TEST else None, options.assumed
    if spectra is None:
        pairs = replace(pairs, scores=pairs.scores[:, :0])
        return solve(Model(regress(Design(pairs, scale, terms, assumed))))
    usual = [term for term in USUAL_TERMS if isinstance(term, ResponseTerm)]
    listed = [term for term in options.terms if not isinstance(term, ImagerTerm)]
    changes = list({term.name: term for term in (*usual, *listed)}.values())
    conditions, mixing, varying = conditions_of(spectra, changes, pairs.labels, assumed)
    design = Design(pairs, scale, terms, assumed, spectra=spectra, mixing=mixing, varying=varying)
    regression = regress(design)
    return solve(Model(regression, Response(spectra, changes, assumed, conditions=conditions)))


def _checked(band: BandPairs) -> BandPairs:
    """Return the pairs whose sounder's radiance is a scene's, or refuse them all."""
    sounder, imager = band.pairs.sounder, band.pairs.imager
    if len(sounder) >= LEAST_PAIRS:
        sane = np.abs(sounder) <= _WILD * np.quantile(np.abs(sounder), 0.9)
        band = band.take(sane | (np.abs(imager - sounder) < np.abs(sounder) / 2))
        sounder, imager = band.pairs.sounder, band.pairs.imager
    if len(sounder) < LEAST_PAIRS or not np.ptp(sounder) > 1e-5 * np.abs(sounder).max():
        raise InputError(
            "too few different collocations have both radiances; check for missing values"
        )
    if not sounder.mean() > 0:
        raise InputError("its mean radiance is not positive; check the spectra")
    # Of the brighter half, as night in a solar band has no ratio.
    bright = sounder >= np.median(sounder)
    if not 0.5 < (ratio := np.median(imager[bright]) / np.median(sounder[bright])) < 2:
        raise InputError(
            f"the imager reads {ratio:.3g} times the sounder; check the units of band_radiance, "
            "and that this is the band's SRF"
        )
    return band
