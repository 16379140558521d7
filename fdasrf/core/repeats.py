"""The mean of repeated measurements of an SRF, and the uncertainty budget of any SRF."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar
from uuid import uuid4

import numpy as np
from scipy import sparse
from scipy.special import stdtrit

from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.expansion import Expansion, middles_of
from fdasrf.core.family import SRFFamily
from fdasrf.core.metric_errors import metric_gradients
from fdasrf.core.metrics import METRIC_NAMES, band_limits, crossings, metric_values
from fdasrf.core.options import Options, option
from fdasrf.core.result import Provenance, Result
from fdasrf.core.samples import Samples
from fdasrf.core.srf import SRF, as_reported, replaced
from fdasrf.core.text import number, text_table
from fdasrf.core.uncertainty import NOISE, REPEATABILITY, SCALE, SOURCE, ErrorTerm

CAUSES = NOISE, REPEATABILITY, SCALE, SOURCE
# The step of the finite differences, as a share of the band's width.
_STEP = 1e-4
# Metrics count as dependent where their correlation matrix has an eigenvalue below this share.
_DEPENDENT = 0.01


@dataclass(frozen=True, kw_only=True)
class StatedErrors(Options):
    """The standard uncertainties that the measurements themselves cannot show."""

    repeatability: float | tuple[float, float] | None = option(
        None,
        "For one run: the standard deviation between runs of the centre and the FWHM, or of each.",
        at_least=0,
    )
    axis_sigma: float | None = option(None, "That of the wavelength scale.", at_least=0)
    source_sigma: float | None = option(
        None, "That of the source's relative output, as a share.", at_least=0, at_most=0.5
    )


def from_repeats(runs: Iterable[SRF], **keywords: Any) -> SRF:
    """Return the mean of repeated runs, with the covariance between them; see `SRF.from_repeats`.

    Notes
    -----
    With the n runs fᵢ scaled to a peak of 1 and their mean m, the term that is added to the
    covariance is Σ (fᵢ − m)(fᵢ − m)ᵀ / n(n − 1), with n − 1 degrees of freedom. Where only some
    runs reach, n is their number. The known noise is taken out of it; see `_beyond_noise`.
    """
    stated = StatedErrors(**keywords)
    runs = list(runs) if isinstance(runs, Iterable) else []
    if not runs or not all(isinstance(run, SRF) for run in runs):
        raise InputError("give the runs as a list of SRFs, one for each measurement of the band")
    if len({frozenset(run.detectors) for run in runs}) > 1:
        raise InputError("the runs have different detectors; exclude those that some lack")
    if len(runs) > 1 and stated.repeatability is not None:
        raise InputError("several runs show their own repeatability; state it for one run only")
    identity = uuid4()
    # The band's term comes from the runs' band means, as the detectors of a run move together.
    band = _mean(runs, identity)
    detectors = {
        key: _mean([run.detectors[key] for run in runs], identity) for key in runs[0].detectors
    }
    return _with_stated(replaced(band, detectors=detectors), stated)


def _mean(runs: Sequence[SRF], identity: Hashable) -> SRF:
    if len(runs) == 1:
        return runs[0]
    splines = (replaced(run, expansion=run.expansion.as_spline()) for run in runs)
    family = SRFFamily(dict(enumerate(splines, 1)))
    if lost := family.strays:
        raise InputError(f"run {lost[0]} misses the band of the others; leave it out")
    mean, family = family.mean(), family.normalised()
    curve, (x, projector) = mean.expansion, mean.basis.projector()
    deviations = family.deviations(x)
    count, values = np.isfinite(deviations).sum(axis=0), np.nan_to_num(deviations)
    for index in range(1, len(runs)):
        if (np.abs(values[:index] - values[index]).max(axis=1) < 1e-12).any():
            raise InputError(f"run {index + 1} is a copy of an earlier one; give each run once")
    factor = _beyond_noise(curve, projector @ (values / np.sqrt((count * (count - 1)).clip(1))).T)
    between = ErrorTerm(factor, source=identity, cause=REPEATABILITY, dof=len(runs) - 1)
    # The runs share their source, so its error does not average down.
    copies = max(sum(term.cause == SOURCE for term in curve.errors), 1)
    within = (
        replace(term, factor=term.factor * copies**0.5) if term.cause == SOURCE else term
        for term in curve.errors
    )
    samples, pooled = [run.samples for run in family if run.samples], None
    if len(samples) == len(runs):
        at, response = np.hstack([(own.x, own.response) for own in samples])
        sigmas = [own.sigma for own in samples if own.sigma is not None]
        sigma = np.hstack(sigmas) if len(sigmas) == len(runs) else None
        pooled = Samples(at, response, sigma).take(np.argsort(at, kind="stable"))
    notes = *mean.notes, f"it is the mean of {len(runs)} runs"
    whole = curve.with_errors(*within, between)
    return (
        replaced(mean, expansion=whole, name=runs[0].name, samples=pooled, notes=notes)
        / curve.maximum
    )


def _beyond_noise(mean: Expansion, scatter: Floats) -> Floats:
    """Return a factor of the covariance between runs, less the share that their noise explains.

    Notes
    -----
    This is the one-way analysis of variance. A quantity with the variance S between runs, and N
    from noise, keeps S − N. As few runs may agree by chance, it keeps at least the lesser of S and
    N/4; with that, 95% intervals hold 93% or more at any ratio of the two. No one covariance does
    so for every quantity. So it is done for each coefficient, and then made exact for the metrics,
    by the change that the noise is most likely to have made.
    """
    if not (noise := [term for term in mean.errors if term.cause == NOISE]):
        return scatter

    def shrunk(rows: Floats, variance: Floats) -> Floats:
        between = (rows**2).sum(axis=1).clip(1e-150)
        return rows * np.sqrt(np.clip(between - variance, variance / 4, between) / between)[:, None]

    each = sparse.eye_array(mean.basis.size, format="csr")
    factor = shrunk(scatter, mean.with_errors(*noise).variance_of(each))
    gradients = metric_gradients(mean, "nm", "nm")[0][:, :-1]
    effects = sum(term.effect(term.sensitivity(gradients)) for term in noise)
    covariance = gradients.T @ effects
    std = np.sqrt(covariance.diagonal()).clip(1e-150)
    excess = shrunk(gradients.T @ scatter, std**2) - gradients.T @ factor
    inverse = np.linalg.pinv(covariance / np.outer(std, std), _DEPENDENT, hermitian=True)
    return factor + effects / std @ inverse @ (excess / std[:, None])


def _with_stated(band: SRF, stated: StatedErrors) -> SRF:
    """Return a band with the stated errors in place of its own. Its detectors share them."""
    low, high = band_limits(band.expansion, 0.5)
    for name in "repeatability", "axis_sigma":
        if np.max(getattr(stated, name) or 0) > high - low:
            raise InputError(f"{name}= is more than the band's width; give it in {band.unit}")
    domains = np.array([curve.domain for curve in (band, *band.detectors.values())])
    span, sources = np.ptp(domains), (uuid4(), uuid4())
    smooth = BSplineBasis.on(domains.min() + np.linspace(0, span, int(span / (high - low)) + 2))

    def changed(srf: SRF) -> SRF:
        curve, factors = srf.expansion, {}
        if stated.repeatability is not None:
            curve = curve.as_spline()
            factors[REPEATABILITY, sources[0]] = _shift_and_stretch(curve) * stated.repeatability
        if stated.source_sigma is not None:
            curve = curve.as_spline()
            factors[SOURCE, sources[1]] = _modulation(curve, smooth) * stated.source_sigma
        added = [ErrorTerm(m, cause=cause, source=key) for (cause, key), m in factors.items()]
        kept = [term for term in curve.errors if term.cause not in [new.cause for new in added]]
        axis_sigma = srf.axis_sigma if stated.axis_sigma is None else stated.axis_sigma
        return replaced(
            srf, expansion=replace(curve, errors=(*kept, *added)), axis_sigma=axis_sigma
        )

    if not stated.changed():
        return band
    return replaced(changed(band), detectors={k: changed(d) for k, d in band.detectors.items()})


def _shift_and_stretch(curve: Expansion) -> Floats:
    """Return [coefficient, 2]: the derivatives of the curve by its centre and by its FWHM."""
    low, high = crossings(curve, 0.5)
    if np.isnan(high - low):
        raise InputError("the curve ends above half maximum, so it has no centre or FWHM to repeat")
    (x, projector), step = curve.basis.projector(), _STEP * (high - low)
    # A difference, as the sites of a table are its kinks.
    slope = curve((x - step).clip(*curve.domain)) - curve((x + step).clip(*curve.domain))
    modes = projector @ np.c_[slope, slope * (x - (low + high) / 2) / (high - low)]
    # A coarse table holds these changes only roughly, so they are scaled by their real effect.
    gradients = metric_gradients(curve, "nm", "nm")[0][:, [0, 2]]
    return modes @ np.linalg.inv(gradients.T @ modes)


def _modulation(curve: Expansion, smooth: BSplineBasis) -> Any:
    """Return the error factor of a curve times a random function of `smooth`, of variance 1."""
    assert isinstance(curve.basis, BSplineBasis)
    design = smooth.design(np.clip(middles_of(curve.basis), *smooth.domain))
    return sparse.diags_array(curve.coefficients / np.sqrt((design**2).sum(axis=1))) @ design


def expanded(stds: Any, dofs: Any, level: float = 0.95) -> Floats:
    """Return the half width of an interval, from independent ``stds[part, ...]`` and their `dofs`.

    Notes
    -----
    Each part is multiplied by Student's t for its own degrees of freedom, and they are added in
    quadrature. The effective degrees of freedom of Welch and Satterthwaite are not used: two runs
    that agree by chance would get many, and an interval that is far too short.
    """
    if not 0 < level < 1:
        raise InputError(f"level is a probability, such as 0.95; got {level:g}")
    factors = stdtrit(np.minimum(dofs, 1e9), (1 + level) / 2)
    return np.linalg.norm(np.moveaxis(np.asarray(stds), 0, -1) * factors, axis=-1)


@dataclass(frozen=True, eq=False, repr=False)
class Budget(Result):
    """An SRF's uncertainty by its causes: noise, repeatability, wavelength scale and source.

    It prints as a table of the metrics' standard uncertainties. A cause that was neither measured
    nor stated is unknown, and is missing from the total.

    Examples
    --------
    >>> runs = [SRF.gaussian(centre, 20, unit="nm") for centre in (549.9, 550.1)]
    >>> budget = SRF.from_repeats(runs).budget
    >>> budget.dof["repeatability"], np.round(budget.interval("centre")).tolist()
    (1, [549.0, 551.0])
    """

    kind: ClassVar[str] = "budget"
    formats: ClassVar[tuple[str, ...]] = ("csv",)
    srf: SRF

    @property
    def provenance(self) -> Provenance:  # type: ignore[override]
        """The SRF's files."""
        return Provenance.of(self.srf)

    @cached_property
    def parts(self) -> dict[str, SRF]:
        """For each cause that is known, the SRF with that error alone."""
        srf, parts = replaced(as_reported(self.srf), detectors={}), {}
        causes = [term.cause for term in srf.expansion.errors] + [SCALE] * bool(srf.axis_sigma)
        for cause in dict.fromkeys(causes):
            curve = srf.expansion.with_errors(
                *(t for t in srf.expansion.errors if t.cause == cause)
            )
            parts[cause] = replaced(
                srf, expansion=curve, axis_sigma=srf.axis_sigma * (cause == SCALE)
            )
        return parts

    @property
    def unknown(self) -> tuple[str, ...]:
        """The causes that were neither measured nor stated."""
        return tuple(cause for cause in CAUSES if cause not in self.parts)

    @property
    def dof(self) -> dict[str, float]:
        """Each known cause's degrees of freedom: infinite, unless it comes from a few runs."""
        return {
            cause: min((term.dof for term in part.expansion.errors), default=np.inf)
            for cause, part in self.parts.items()
        }

    def expanded(self, std: Callable[[SRF], Any], level: float = 0.95) -> Floats:
        """Return the half width of the interval of anything, allowing for how few the runs are.

        `std` gives its standard uncertainty for an SRF, as ``lambda srf: srf.std(x)`` does.
        """
        stds = [std(part) for part in self.parts.values()]
        if not stds:
            return np.nan * std(self.srf) if self.srf.has_uncertainty else np.array(np.nan)
        return expanded(stds, list(self.dof.values()), level)

    def interval(self, metric: str, level: float = 0.95) -> tuple[float, float]:
        """Return the ends of a metric's interval, allowing for how few the runs are."""
        metric = check_choice("metric", metric, METRIC_NAMES)
        value = getattr(self.srf.metrics(), metric)
        half = float(self.expanded(lambda part: getattr(part.metrics_std(), metric), level))
        return value - half, value + half

    def rows(self) -> list[dict[str, Any]]:
        """Return each cause's standard uncertainties, their total, and the 95% half widths."""
        stds = {cause: metric_values(part.metrics_std()) for cause, part in self.parts.items()}
        missing = np.full(len(METRIC_NAMES), np.nan)
        table = dict.fromkeys([*CAUSES, *stds, "total", "95%"], missing) | stds
        if stds:
            table["total"] = np.linalg.norm(list(stds.values()), axis=0)
            table["95%"] = expanded(list(stds.values()), list(self.dof.values()))
        return [
            {"cause": cause, "dof": self.dof.get(cause), "unit": self.srf.unit}
            | dict(zip(METRIC_NAMES, values.tolist(), strict=True))
            for cause, values in table.items()
        ]

    def cells(self) -> tuple[list[str], list[list[str]]]:
        """Return a header and the `rows` as text, with the word "unknown" for such causes."""
        rows = [
            [row["cause"], "unknown" if row["cause"] in self.unknown else str(row["dof"] or "")]
            + [number(round(row[name], 12), ".2g") for name in METRIC_NAMES]
            for row in self.rows()
        ]
        return [f"uncertainty ({self.srf.unit})", "dof", *METRIC_NAMES], rows

    def summary(self) -> str:
        """Return the `cells` as a table."""
        return text_table(*self.cells())

    def __repr__(self) -> str:
        return self.summary()
