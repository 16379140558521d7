"""Any number of bands, periods and parts, retrieved in two passes over the spectra."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.errors import Doubt, InputError, collect_doubts, warn
from fdasrf.core.progress import tracked
from fdasrf.core.srf import SRF
from fdasrf.core.threads import one_blas_thread
from fdasrf.model.collocations import Collocations, Reduced, as_radiance, imager_of
from fdasrf.model.covariates import is_known
from fdasrf.model.design import Pairs
from fdasrf.model.expansions import FreeForm
from fdasrf.model.features import BandSpectra, band_spectra, check_count
from fdasrf.model.periods import Periods
from fdasrf.model.response_terms import ResponseTerm
from fdasrf.model.selection import detector_srf
from fdasrf.model.together import Together
from fdasrf.model.verdict import centroid_shift
from fdasrf.model.window import Window, make_window
from fdasrf.radiometry.weighted_sums import relative, span
from fdasrf.retrieval.fit import Fit, fit_band
from fdasrf.retrieval.locating import locate
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.outcome import retrieval_of
from fdasrf.retrieval.pairing import Rescaling, check_pairing, stated_noise
from fdasrf.retrieval.result import Retrieval

SAMPLE_ROWS = 8192
# Gap filling checks this many spectra for whether they are like those of its training.
_FILL_ROWS = 128


@dataclass(eq=False)
class Task:
    """Work on one band, with the doubts that it raised and any refusal. The others go on."""

    band: str
    doubts: list[Doubt] = field(default_factory=list, kw_only=True)
    refusal: InputError | None = field(default=None, kw_only=True)

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Keep the doubts and any refusal of a block."""
        with collect_doubts(show=False) as doubts:
            try:
                yield
            except InputError as error:
                self.refusal = error
        self.doubts += [replace(doubt, band=self.band or None) for doubt in doubts]


@dataclass(eq=False)
class View(Task):
    """A band through one prior: the rows of each part of the split, and what is read of them."""

    prior: SRF | None
    parts: dict[str, Bools]
    imager: Floats = field(init=False)
    spread: Floats | None = field(init=False)
    unit: str = field(init=False)
    window: Window = field(init=False)
    fill: Any = field(init=False)
    spectra: BandSpectra = field(init=False)
    pairs: Pairs = field(init=False)
    bridged: Bools = field(init=False)
    rescaling: Rescaling | None = field(default=None, init=False)

    @property
    def wanted(self) -> Bools:
        """The collocations that lie in a part and have a value of the imager."""
        return np.any(list(self.parts.values()), axis=0) & np.isfinite(self.imager)


@dataclass(eq=False)
class Case(Task):
    """One band in one part of the split, and in one period or for None in the whole record.

    Attributes
    ----------
    covariance : xarray.DataArray or None
        That of the centroids of the bands that were retrieved together with it.
    fit : Fit or None
        That of a smooth case.
    """

    view: View
    label: str
    period: int | None
    rows: Ints
    result: Retrieval = field(init=False)
    covariance: xr.DataArray | None = None
    fit: Fit | None = None


def _working(tasks: Iterable[View]) -> list[View]:
    return [task for task in tasks if task.refusal is None]


def retrieve_cases(
    study: Collocations,
    priors: Mapping[str, SRF | None],
    options: RetrievalOptions,
    periods: Periods | None = None,
) -> list[Case]:
    """Retrieve each band, in each part of the split and each period that has collocations.

    The whole record is a case if there are no periods, or if it is to be smooth.
    """
    groups: dict[tuple[str, int | None], list[Case]] = defaultdict(list)
    for view in read_views(study, priors, options):
        for label, mask in view.parts.items():
            rows, own = np.flatnonzero(mask), dict[int | None, Ints]()
            if periods:
                by_period = pd.Series(rows).groupby(periods.index[rows]).indices
                own |= {int(number): rows[at] for number, at in by_period.items() if number >= 0}
            own |= {None: rows} if options.smooth or not periods else {}
            for period, some in own.items():
                so_far: dict[str, Any] = {"doubts": [*view.doubts], "refusal": view.refusal}
                groups[label, period].append(Case(view.band, view, label, period, some, **so_far))
    constant = replace(options, smooth=False)
    with one_blas_thread():
        for (_, period), cases in tracked(groups.items(), "Solving"):
            working = [case for case in cases if case.refusal is None]
            _retrieve_bands(study, working, options if period is None else constant)
    return [case for cases in groups.values() for case in cases]


def _retrieve_bands(study: Collocations, cases: Sequence[Case], options: RetrievalOptions) -> None:
    """Retrieve the bands of one part and period: each alone, and then if asked together."""
    fits, bridged = dict[Case, Fit](), {}
    for case in cases:
        with case.attempt():
            view = case.view
            own = np.isin(view.pairs.rows, case.rows, kind="table")
            check_count(own.sum(), len(case.rows))
            pairs = view.pairs if own.all() else view.pairs.take(own)
            fits[case] = fit_band(pairs, view.spectra, options)
            bridged[case] = int(view.bridged[own].sum())
    correlation = None
    if options.together and len(fits) > 1:
        together = Together([fit.solution for fit in fits.values()], study.labels)
        correlation = together.correlation([centroid_shift(f.solution)[1] for f in fits.values()])
        for (case, fit), equations in zip(fits.items(), together.equations, strict=True):
            fits[case] = fit.with_equations(equations) if equations else fit
    for case, fit in fits.items():
        with case.attempt():
            name, line = case.band or getattr(fit.window.prior, "name", ""), case.view.rescaling
            case.result = retrieval_of(fit, name, len(case.rows), bridged[case], line, options)
            case.fit = fit if options.smooth else None
    if correlation is not None and not any(case.refusal for case in fits):
        stderr = [case.result.parameters["centroid"].stderr for case in fits]
        names, unit = [case.result.band for case in fits], next(iter(fits)).result.srf.unit
        covariance = correlation * np.outer(stderr, stderr)
        for case in fits:
            axes = [("band", names), ("other_band", names)]
            case.covariance = xr.DataArray(covariance, axes, attrs={"units": f"({unit})2"})


def read_views(
    study: Collocations,
    priors: Mapping[str, SRF | None],
    options: RetrievalOptions,
    *,
    checked: bool = True,
) -> list[View]:
    """Return each band's pairs. A sample of the spectra is read, and then each of them once.

    Unless `checked` is false, an imager's values that cannot be the band's are refused.
    """
    if study.sounder is None:
        raise InputError(
            "these collocations hold only the sounder's band radiances, and a retrieval needs its "
            "spectra; a bias can be found from them"
        )
    sounder, shape = study.sounder, (study.labels.size, len(study.bands))
    noise = None if options.noise is None else stated_noise(options.noise, shape)
    views = [view for band, prior in priors.items() for view in _views(study, band, prior, options)]
    for view in views:
        with view.attempt():
            _measure(study, view, options, noise)
            _place(study, view, options)
    if active := _working(views):
        needed = [sounder.mapping.columns(view.window.columns) for view in active]
        rows, stored = study.sample([view.wanted for view in active], span(needed), SAMPLE_ROWS)
        for view, own in zip(active, needed, strict=True):
            with view.attempt():
                usable: Any = slice(None) if view.wanted[rows].all() else view.wanted[rows]
                _look(study, view, stored[:, relative(own, span(needed))][usable], options)
    if active := _working(views):
        rows = np.flatnonzero(np.any([view.wanted for view in active], axis=0))
        found = study.features([view.spectra.features for view in active], rows)
        for view in active:
            with view.attempt():
                _pair(study, view, found.pop(0), options)
                if checked:
                    check_pairing(view.spectra, view.pairs)
    return views


def _views(
    study: Collocations, band: str, prior: SRF | None, options: RetrievalOptions
) -> list[View]:
    terms = options.response_terms(has_prior=prior is not None)
    if not (rows := options.selected(study.table, band)).any():
        raise InputError(f"no collocation meets where={options.where!r}")
    needed = [name for term in terms if isinstance(term, ResponseTerm) for name in term.variables]
    for name in dict.fromkeys(needed + ["time"] * options.smooth):
        if name == "time" and study.labels.dates is None:
            raise InputError(
                "a term depends on the time, but the collocations have no dates; add them"
            )
        if lost := (rows & ~(known := is_known(study.labels[name]))).sum():
            warn(f"collocations with no {name} were left out", band=band, detail=f"{lost:,}")
        rows = rows & known
    parts = options.parts(study.table, band, rows) if options.split else {"": rows}
    if not parts:
        raise InputError(f"no collocation lies in any part of split={options.split!r}")
    if options.by_detector and prior and prior.detectors:
        return [
            View(band, detector_srf(prior, label), {label: own}) for label, own in parts.items()
        ]
    return [View(band, prior, parts)]


def _measure(
    study: Collocations, view: View, options: RetrievalOptions, noise: Floats | None
) -> None:
    """Put the imager's values in the spectra's unit. A free calibration takes any."""
    assert study.sounder is not None
    unit, target = study.table["band_radiance"].attrs.get("units"), study.sounder.radiance_unit
    unit = options.band_unit or unit
    try:
        view.imager, view.spread = imager_of(study, view.band, target, view.prior, unit)
        view.unit = target if unit else "1"
    except InputError as error:
        if options.calibration != "free":
            raise InputError(f"{error}; for counts or reflectance use calibration='free'") from None
        view.unit = target = str(unit)
        view.imager, view.spread = imager_of(study, view.band, target, None, unit)
    if noise is not None:
        column = study.bands.index(view.band)
        values = (study.variable("band_radiance", view.band) or (view.imager,))[0]
        view.spread = as_radiance(values, noise[:, column], unit, target, view.prior)[1]
    check_count(view.wanted.sum(), np.any(list(view.parts.values()), axis=0).sum())


def _place(study: Collocations, view: View, options: RetrievalOptions) -> None:
    """Find the band's window, and any part of it that gap filling supplies."""
    sounder, prior = study.sounder, view.prior
    assert sounder is not None
    terms, grid = options.response_terms(has_prior=prior is not None), sounder.channels.grid
    domain = options.domain or next((t.domain for t in terms if isinstance(t, FreeForm)), None)
    if prior is None and domain is None:
        everything = slice(0, len(grid.axis))
        rows, stored = study.sample([view.wanted], sounder.mapping.columns(everything), SAMPLE_ROWS)
        domain = locate(grid, sounder.mapping.rebuild(stored, everything), view.imager[rows])
        cause = "with neither prior nor domain, the domain was guessed from the data; check it"
        warn(cause, detail=f"{domain[0]:.5g} to {domain[1]:.5g} {grid.unit}")
    spans = [ends for term in terms if isinstance(term, ResponseTerm) and (ends := term.span())]
    view.window, view.fill = make_window(sounder.channels, prior, domain, spans), None
    if options.gap_filling is not None:
        if prior is None:
            raise InputError("gap_filling needs the prior that it was trained for; give that")
        view.fill = options.gap_filling.linear(prior, sounder.spectra(np.ones(len(grid.axis))))
    if view.fill:
        view.window = replace(view.window, columns=span([view.window.columns, view.fill.channels]))


def _look(study: Collocations, view: View, stored: NDArray[Any], options: RetrievalOptions) -> None:
    sounder, columns, fill = study.sounder, view.window.columns, view.fill
    assert sounder is not None
    if fill:
        some = np.full(
            (min(len(stored), _FILL_ROWS), len(sounder.channels.grid.axis)), np.nan, "f4"
        )
        some[:, columns] = sounder.mapping.rebuild(stored[: len(some)], columns)
        growth = options.gap_filling.check(sounder.spectra(some), view.prior)
        fill = replace(fill, error=growth * fill.error)
    view.spectra = band_spectra(view.window, sounder, stored, fill)


def _pair(study: Collocations, view: View, reduced: Reduced, options: RetrievalOptions) -> None:
    (low, high), radiance = view.spectra.limits, reduced.radiance
    usable = view.wanted & (radiance > low) & (radiance < high)
    check_count(usable.sum(), view.wanted.sum())
    stated, rows = options.noise is not None, np.arange(len(usable))
    pairs = Pairs(rows, view.imager, radiance, reduced.scores, view.spread, stated, study.labels)
    view.pairs, view.bridged = pairs if usable.all() else pairs.take(usable), reduced.gaps[usable]
    if options.calibration == "free":
        view.rescaling = Rescaling.of(view.pairs, view.unit)
        view.pairs = view.rescaling.applied(view.pairs)
