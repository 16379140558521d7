"""How many collocations it takes to detect a shift, and which scenes help most."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, sums_by
from fdasrf.core.errors import InputError, collect_doubts, raise_doubts, warn
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.options import REQUIRED, Options, option, takes
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.result import Provenance, Result
from fdasrf.core.threads import one_blas_thread
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.budget import sensitivity
from fdasrf.model.design import Design
from fdasrf.model.equation import Model
from fdasrf.model.labels import Labels
from fdasrf.model.options import ASSUME
from fdasrf.model.regression import regress
from fdasrf.model.response import USUAL_TERMS, Response
from fdasrf.model.solver import Solution, average
from fdasrf.model.verdict import centroid_shift, has_shifted
from fdasrf.retrieval.diagnostics import binned, information
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.retrieve import in_memory
from fdasrf.retrieval.study import View, read_views

COUNTS = np.array([round(step * 10**power) for power in range(1, 7) for step in (3, 10)])
# A shift counts as detectable if it is detected in 9 of 10 studies.
_STUDIES = 20
# With fewer collocations the scenes' components and the noise are not as well known as assumed.
_LEAST_COUNT = 300
_FEWEST_SCENES = 1000
# A collocation's usual noise in K, and the largest shift that is planned for, in widths.
_USUAL_KELVIN, _LARGEST_SHIFT = 0.2, 0.3


@dataclass(frozen=True, kw_only=True)
class PlanOptions(Options):
    """The options of `plan`."""

    shift: float = option(REQUIRED, "The shift to detect, in the unit of the spectra's axis.")
    noise_kelvin: float | None = option(
        None,
        "One collocation's standard deviation, with the mismatch of the scenes, in K at the mean "
        "radiance. For a thermal band it is 0.2 K by default.",
        at_least=0,
    )
    noise: float | None = option(None, "The same, in the spectra's unit.", at_least=0)
    sounder_noise: Any = option(None, "As for a retrieval.", flag_type=float)
    sounder_correlation: Any = option(None, "Likewise.", flag_type=str, metavar="LAG1,LAG2")
    calibration: Literal["fit", "fixed"] = option(
        "fit", "Whether the imager's gain and offset are fitted, or taken to be right."
    )
    assumptions: Assumptions | None = option(None, **ASSUME)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise is not None and self.noise_kelvin is not None:
            raise InputError("give noise or noise_kelvin, not both")


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Result):
    """What it takes to detect a shift of one band.

    Attributes
    ----------
    band, shift, unit
        The band's name, and the shift to detect, in the unit of the spectra's axis.
    noise : float
        A collocation's standard deviation, in radiance, without the sounder's share.
    count : int or None
        The collocations with which `fdasrf.retrieve` detects it in 9 of 10 studies; None if
        ten million would not do.
    expected : xarray.Dataset
        By ``count``: the ``stderr`` of the centroid shift, and the ``dof`` for the shape.
    worth : xarray.DataArray
        Each spectrum's information on the shift, where the mean is 1.
    scenes : mapping of str to xarray.Dataset
        The mean ``worth`` in bins of the scene and of each covariate.
    """

    kind = "plan"
    formats = ("csv",)

    band: str
    shift: float
    unit: str
    noise: float
    count: int | None
    expected: xr.Dataset
    worth: xr.DataArray
    scenes: Mapping[str, xr.Dataset]
    provenance: Provenance

    @property
    def verdict(self) -> str:
        """The answer, in words."""
        what = f"a shift of {self.shift:g} {self.unit}"
        if self.count is None:
            return f"{what} cannot be detected, even with {COUNTS[-1]:,} such collocations"
        how_many = "at most" if self.count <= _LEAST_COUNT else "about"
        return f"{what} takes {how_many} {self.count:,} collocations to detect"

    def summary(self) -> str:
        """Return the answer, the errors to expect, and the scenes that help most, as text."""
        lines = [f"Band {self.band}: {self.verdict}", "  collocations  centroid error  dof"]
        for count in COUNTS[1::2]:
            row = self.expected.sel(count=count)
            error = f"{row['stderr'].item():.2g} {self.unit}"
            lines.append(f"  {count:>12,}  {error:>14}  {row['dof'].item():.1f}")
        for name, bins in list(self.scenes.items())[:4]:
            best = bins.isel(bin=int(np.argmax(bins["worth"].values)))
            place = f"{best['value'].item():.5g} {bins['value'].units}".rstrip()
            worth = f"worth {best['worth'].item():.1f} average scenes"
            lines.append(f"  most useful {name}: near {place}, {worth}")
        ranked = np.sort(self.worth.values[np.isfinite(self.worth.values)])
        share = ranked[-max(len(ranked) // 10, 1) :].sum() / ranked.sum()
        lines.append(f"  the best tenth of the scenes holds {share:.0%} of the information")
        return "\n".join([*lines, *(f"  warning: {warning}" for warning in self.warnings)])

    def rows(self) -> list[dict[str, Any]]:
        """Return the error and the degrees of freedom to expect of each number of collocations."""
        header = "collocations", f"centroid_stderr [{self.unit}]", "dof"
        columns = (self.expected[name].values.tolist() for name in ("count", "stderr", "dof"))
        return [dict(zip(header, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_json(self) -> dict[str, Any]:
        """Return the answer, and its tables by column."""

        def columns(table: xr.Dataset) -> dict[Any, Any]:
            return {name: values.values for name, values in table.variables.items()}

        scenes = {name: columns(b) | {"unit": b["value"].units} for name, b in self.scenes.items()}
        names = "band", "verdict", "shift", "unit", "noise", "count", "warnings"
        return {n: getattr(self, n) for n in names} | {
            "expected": columns(self.expected),
            "scenes": scenes,
        }

    def __repr__(self) -> str:
        return f"<Plan {self.band!r}: {self.verdict}>"


class Plans(Result, NamedMapping[Plan]):
    """The plans of several bands, for one page."""

    kind = Plan.kind

    def __init__(self, plans: Mapping[str, Plan]) -> None:
        NamedMapping.__init__(self, plans, "band")
        self.provenance = Provenance.of(list(plans.values()))

    def to_json(self) -> list[dict[str, Any]]:
        """Return each one's."""
        return [one.to_json() for one in self.values()]

    def summary(self) -> str:
        """Return each one's."""
        return "\n\n".join(one.summary() for one in self.values())


@takes(PlanOptions)
def plan(spectra: Any, prior: Any, **keywords: Any) -> Plan:
    """Say how many collocations it takes to detect a shift, from spectra and a prior alone.

    The answer is for `fdasrf.retrieve` with its default method, on more scenes of the same kind.

    Parameters
    ----------
    spectra : Spectra or Components
        Scenes like those of the study; a few thousand are enough. Components give simulated ones.
    prior : SRF
        The band.

    Returns
    -------
    Plan
        With ``.count``, ``.expected``, ``.worth``, ``.scenes``, ``.summary()`` and ``.plot()``.
    """
    asked, spectra = PlanOptions(**keywords), training_spectra(spectra)
    with collect_doubts() as doubts, one_blas_thread():
        view, model, sigma = _imagined(spectra, prior, asked)
        if (used := len(view.pairs)) < _FEWEST_SCENES:
            cause = "so few spectra show too little of how scenes vary; the plan is rough"
            warn(cause, band=view.prior.name if view.prior else None, detail=f"{used} spectra")
        state = asked.shift * np.eye(model.size)[model.index["shift"]]
        jacobian, hypotheses = model.linearised(state)[0], model.hypotheses({})

        noises = np.random.default_rng(0).standard_normal((_STUDIES, len(jacobian)))

        def expected(count: float, study: int = 0) -> Solution:
            """Return the fit to so many collocations, with the noise of one imagined study."""
            scaled = jacobian * np.sqrt(count / used)
            data = scaled @ state + noises[study]
            return Solution(model, average(scaled, data, hypotheses), scaled, data, {}, True)

        def detects(count: float) -> bool:
            fits = (expected(count, study) for study in range(_STUDIES))
            misses = (fit for fit in fits if not has_shifted(fit, fit))
            return next(islice(misses, _STUDIES // 10, None), None) is None

        def error(count: float) -> float:
            fits = (expected(count, study) for study in range(5))
            return float(
                np.median([np.linalg.norm(centroid_shift(f)[1] @ f.posterior.root) for f in fits])
            )

        counts = np.unique([float(f"{n:.2g}") for n in np.geomspace(_LEAST_COUNT, COUNTS[-1], 64)])
        first, fits = bisect_left(counts, True, key=detects), [expected(count) for count in COUNTS]
        stderr = np.minimum.accumulate([error(count) for count in COUNTS])
        dof, unit = [information(fit)[0] for fit in fits], view.window.unit
        worth, scenes = _worth(expected(counts[min(first, len(counts) - 1)]), spectra.shape[:-1])
    recorded = {"shift": asked.shift, "noise": sigma, "calibration": asked.calibration}
    return Plan(
        band=view.prior.name if view.prior else "",
        shift=asked.shift,
        unit=unit,
        noise=sigma,
        count=int(counts[first]) if first < len(counts) else None,
        expected=xr.Dataset(
            {"stderr": ("count", stderr, {"units": unit}), "dof": ("count", dof)}, {"count": COUNTS}
        ),
        worth=xr.DataArray(worth, dims=spectra.coefficients.dims[:-1]),
        scenes=NamedMapping(scenes, "covariate"),
        provenance=Provenance.of(spectra, prior, options=recorded, doubts=doubts),
    )


def _imagined(spectra: Any, prior: Any, asked: PlanOptions) -> tuple[View, Model, float]:
    """Return the pairs and the model of an imager that has the prior's SRF, and its noise."""
    shared = "sounder_noise", "sounder_correlation", "calibration", "assumptions"
    options = RetrievalOptions(covariates=(), **{name: getattr(asked, name) for name in shared})
    study, priors, options, _ = in_memory(spectra, np.ones(spectra.shape[:-1]), prior, options)
    if None in priors.values():
        raise InputError("a plan needs the band's SRF as a prior")
    (view,) = read_views(study, priors, options, checked=False)
    if view.refusal:
        raise view.refusal
    raise_doubts(view.doubts)
    scale, window, sigma = view.spectra.scale, view.window, asked.noise
    if not 0 < abs(asked.shift) <= _LARGEST_SHIFT * window.width:
        raise InputError(
            f"the shift must not be zero, nor above {_LARGEST_SHIFT} of the band's width, which is "
            f"{window.width:.4g} {window.unit}; got {asked.shift:g}"
        )
    if sigma is None and scale.planck is None:
        raise InputError("this is no thermal band, so give noise, in the spectra's unit")
    if sigma is None:
        sigma = (
            _USUAL_KELVIN if asked.noise_kelvin is None else asked.noise_kelvin
        ) * scale.per_unit
    total = np.sqrt(sigma**2 + view.spectra.noise_covariance(view.spectra)[0, 0])
    draws = np.random.default_rng(0).standard_normal(len(view.pairs))
    labels = replace(view.pairs.labels, groups=None)
    pairs = replace(
        view.pairs, imager=view.pairs.sounder + total * draws / draws.std(), labels=labels
    )
    terms, held = options.imager_terms(Labels(labels.size), scale.radiance)
    regression = regress(
        Design(pairs, scale, terms, options.assumed, held=held, spectra=view.spectra)
    )
    return view, Model(regression, Response(view.spectra, USUAL_TERMS, options.assumed)), sigma


def _worth(fit: Solution, shape: tuple[int, ...]) -> tuple[Floats, dict[str, xr.Dataset]]:
    """Return the square of each scene's pull on the centroid, and its means in bins."""
    regression, design = fit.model.regression, fit.model.design
    influence = regression.influence(sensitivity(fit, centroid_shift(fit)[1]))
    pulls = design.predicted(influence) - design.predicted(influence).mean()
    worth, whole, scenes = pulls**2 / np.mean(pulls**2), np.full(shape, np.nan), {}
    whole.flat[design.pairs.rows] = worth
    for label, which, value, unit in binned(design, np.ones(len(worth))):
        means = (sums_by(which, worth) / np.bincount(which))[: len(value)]
        scenes[label] = xr.Dataset(
            {"worth": ("bin", means)}, {"value": ("bin", value, {"units": unit})}
        )
    return whole, scenes
