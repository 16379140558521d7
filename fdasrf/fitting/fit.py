"""`fit`: a table becomes a smooth function with an uncertainty."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Any, overload

import numpy as np

from fdasrf.core.arrays import Bools
from fdasrf.core.errors import Doubt, InputError, collect_doubts, located, raise_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.metric_errors import COMMON, NO_NOISE
from fdasrf.core.options import takes
from fdasrf.core.progress import tracked
from fdasrf.core.samples import FitInfo, Samples
from fdasrf.core.srf import SRF, mean_of, replaced, with_curve
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.stated_sigma import common_error, sigma_is_common, tables_of
from fdasrf.core.uncertainty import NOISE
from fdasrf.fitting.changes import MOVED, large_changes
from fdasrf.fitting.detectors import (
    FEWEST_DETECTORS,
    OUT_OF_FAMILY,
    THRESHOLD,
    fitted_together,
    outlyingness,
)
from fdasrf.fitting.fourier import fourier_basis, fourier_series
from fdasrf.fitting.in_basis import fit_in_basis, fit_spline
from fdasrf.fitting.options import FitOptions
from fdasrf.fitting.parametric import fit_formula
from fdasrf.fitting.prepared import FittedCurve, PreparedTable, measured_samples, prepare

_LEFT_OUT = "samples that disagree with their neighbours were left out"
_NOT_FITTED = "it could not be fitted, and is kept as it was given"
# How the notes that a fit adds begin. Fitting again replaces them.
_FIT_NOTES = NO_NOISE, COMMON, OUT_OF_FAMILY, _LEFT_OUT, _NOT_FITTED
_MOST_LISTED = 8


@overload
def fit(srf_or_set: SRF, basis: Any = ..., smoothing: Any = ..., **keywords: Any) -> SRF: ...
@overload
def fit(
    srf_or_set: Mapping[Any, SRF], basis: Any = ..., smoothing: Any = ..., **keywords: Any
) -> SRFSet: ...
@takes(FitOptions)
def fit(srf_or_set: Any, basis: Any = "bspline", smoothing: Any = "auto", **keywords: Any) -> Any:
    """Fit a smooth function to an SRF's samples, or to each band's, and say how good it is.

    Repeated and near-coincident samples are averaged. Stated sigmas weight the samples; without
    them the noise is estimated. A band with detectors becomes the mean of its fitted detectors.

    Parameters
    ----------
    srf_or_set : SRF or SRFSet
        A band needs at least 4 distinct samples. In a set, one that cannot be fitted is returned
        as it was, with a warning, unless none can.
    basis : {"bspline", "fourier"} or basis object
        Cubic B-splines; sines and cosines; or any basis of `fdasrf.functional` or scikit-fda, on
        the SRF's own axis.
    smoothing : "auto", float, "gcv", "reml", "least-cost" or penalty object
        "auto" adapts to the noise and to the curve's edges and wings. A number is β in
        Σ(y − f)² + β∫(f″)², with the axis in nm whatever the SRF's unit; 0 is natural
        interpolation. "gcv" and "reml" choose one β by those criteria. "least-cost" is the OCM
        paper's rule, which always gives the least β of its range, 1e-8. A penalty object is used
        with its own weight. With a basis or penalty object the axis is in the SRF's own unit, as
        in scikit-fda, and "auto" is "reml".

    Returns
    -------
    SRF or SRFSet
        With the same samples, an uncertainty, and a `fit_info`. Its `notes` list the samples that
        were left out, and the detectors that are out of family.

    Notes
    -----
    The automatic fit is described in `fdasrf.fitting.automatic.spline`. A warning says where a fit
    is far from the straight lines between its samples, and `fit_changes` gives every difference.

    References
    ----------
    Samudraiah et al., "Accurate interpolation of Spectral Response Functions of Ocean Colour
    Monitor" (the OCM paper), equation 2.

    Examples
    --------
    >>> x = np.arange(480.0, 521.0)
    >>> smooth = fit(SRF(x, np.exp(-np.log(2) * ((x - 500) / 5.25) ** 2), unit="nm"))
    >>> round(smooth.metrics().fwhm, 3), smooth.fit_info.settings
    (10.5, {'basis': 'bspline', 'smoothing': 'auto'})
    """
    options = FitOptions(basis=basis, smoothing=smoothing, **keywords)
    given = srf_or_set if isinstance(srf_or_set, SRF) else as_set(srf_or_set)
    if options.exclude_detectors:
        given = given.exclude_detectors(options.exclude_detectors)
    bands = [given] if isinstance(given, SRF) else list(given.values())
    if options.together and not any(len(band.detectors) >= FEWEST_DETECTORS for band in bands):
        raise InputError(f"fitting together needs a band with {FEWEST_DETECTORS} or more detectors")
    if (options.period or options.axis_sigma) and len({band.unit for band in bands}) > 1:
        raise InputError("period and axis_sigma need bands in one unit; convert them first")
    with collect_doubts():
        each = _with_sigma_kinds(bands, options)
        return _fit_band(given, each[0]) if isinstance(given, SRF) else _fit_set(bands, each)


def trial_fit(band: SRF, samples: Samples, options: FitOptions) -> Expansion:
    """Return the curve alone of other samples, with no doubts, for studies of many fits."""
    table = with_curve(band, samples.table(), samples=samples)
    with collect_doubts(show=False):
        return _curve(prepare(table, options), options).curve.with_errors()


def fit_detector(table: SRF, options: FitOptions) -> SRF:
    """Fit one detector's table. What the fit has moved is tested on the band's mean alone."""
    (options,) = _with_sigma_kinds([table], options)
    prepared = prepare(table, options)
    return _fit_table(prepared, options, _screening_notes(table.name, [prepared], options))


def _with_sigma_kinds(bands: Sequence[SRF], options: FitOptions) -> list[FitOptions]:
    """Return each band's options, with "common" for those of a file whose sigmas are that."""
    files: dict[Any, list[SRF]] = {}
    for band in bands if options.sigma_kind == "auto" else ():
        files.setdefault(band.sources, []).append(band)
    common = set()
    for sources, members in files.items():
        if any(COMMON in band.notes for band in members):
            common.add(sources)
        elif sigma_is_common(table.samples for band in members for table in tables_of(band)):
            common.add(sources)
            warn(
                "the stated uncertainties exceed the samples' scatter, so they are not "
                "independent noise, and were treated as a common error; sigma_kind= overrides that"
            )
    shared = replace(options, sigma_kind="common") if common else options
    return [shared if band.sources in common else options for band in bands]


def _fit_set(bands: Sequence[SRF], options: Sequence[FitOptions]) -> SRFSet:
    fitted, failures = [], []
    for band, own in zip(tracked(bands, "Fitting"), options, strict=True):
        try:
            with collect_doubts():
                fitted.append(_fit_band(band, own))
        except InputError as error:
            warn(_NOT_FITTED, band=band.name, detail=str(error))
            fitted.append(replaced(band, notes=tuple(dict.fromkeys([*band.notes, _NOT_FITTED]))))
            failures.append(f"band {band.name}: {error}")
    if len(failures) == len(bands):
        raise InputError(failures[0])
    return SRFSet(fitted)


def _fit_band(srf: SRF, options: FitOptions) -> SRF:
    prepared = [] if srf.detectors else [prepare(srf, options)]
    for name, detector in srf.detectors.items():
        with located(f"detector {name}"):
            prepared.append(prepare(replaced(detector.to(srf.unit), name=srf.name), options))
    notes, first = _screening_notes(srf.name, prepared, options), prepared[0]
    if options.together and len(prepared) >= FEWEST_DETECTORS:
        notes += _family_notes(srf, prepared)
        shared = fitted_together(prepared)
        prepared = [replace(old, automatic=new) for old, new in zip(prepared, shared, strict=True)]
    with collect_doubts(show=False) as doubts:
        if srf.detectors:
            smooth = _fit_detectors(srf, prepared, options, notes)
        else:
            smooth = _fit_table(first, options, notes)
    # A formula is not meant to follow the table, nor any fit a table with outliers.
    exempt = options.model or any(each.left_out.any() for each in prepared)
    moved = (
        ""
        if exempt
        else large_changes(smooth, first.points.x, first.table_noise, options.is_automatic)
    )
    if moved and doubts:
        # The method's own doubt names the cause.
        detail = f"{doubts[0].detail}; moved: {moved}"
        doubts[0] = replace(doubts[0], detail=detail)
    elif moved:
        doubts.append(Doubt(MOVED, srf.name or None, moved))
    raise_doubts(doubts)
    return smooth


def _screening_notes(
    band: str, prepared: Sequence[PreparedTable], options: FitOptions
) -> list[str]:
    """Warn, once for a band, of understated sigmas and flagged samples. Note those left out."""

    def listed(masks: list[Bools]) -> str:
        pairs = zip(prepared, masks, strict=True)
        x = np.concatenate([measured_samples(each.table).x[mask] for each, mask in pairs])
        places = [f"{at:.6g}" for at in x[:_MOST_LISTED]] + ["..."] * (len(x) > _MOST_LISTED)
        return f"{len(x)}, at {', '.join(places)} {prepared[0].table.unit}" if len(x) else ""

    if ratios := [each.excess for each in prepared if each.excess]:
        warn(
            "the stated uncertainties are too small to be the samples' noise, so that was "
            "estimated and they were added as a common error; sigma_kind= overrides that",
            band=band,
            detail=f"the scatter is {np.median(ratios):.2g} times them",
        )
    if not any(each.flagged.any() for each in prepared):
        return []
    if kept := listed([each.flagged & ~each.left_out for each in prepared]):
        cause = (
            "samples that disagree with their neighbours were flagged, and kept; if they are "
            "faults, use drop_flagged=True"
        )
        warn(cause, band=band, detail=kept)
    left_out = listed([each.left_out for each in prepared])
    if left_out and options.drop_flagged is None:
        warn(f"{_LEFT_OUT}; drop_flagged=False keeps them", band=band, detail=left_out)
    return [f"{_LEFT_OUT}: {left_out}"] if left_out else []


def _family_notes(srf: SRF, prepared: Sequence[PreparedTable]) -> list[str]:
    """Name the detectors that are out of family, by their separate fits.

    Fitted together, most are so alike that the noise of the rest would stand out.
    """
    alone = {
        name: with_curve(each.table, each.on_own_axis(each.automatic.curve))
        for name, each in zip(srf.detectors, prepared, strict=True)
    }
    far = outlyingness(replaced(srf, detectors=alone))[1] > THRESHOLD
    if odd := list(compress(alone, far)):
        warn("detectors are out of family", band=srf.name, detail=", ".join(odd))
    return [f"{OUT_OF_FAMILY}: {name}" for name in odd]


def _fit_detectors(
    srf: SRF, prepared: Sequence[PreparedTable], options: FitOptions, notes: list[str]
) -> SRF:
    detectors = {}
    for (name, table), each in zip(srf.detectors.items(), prepared, strict=True):
        with located(f"detector {name}"):
            detectors[name] = replaced(_fit_table(each, options, []), name=table.name)
    mean = mean_of(detectors, srf.name, srf.unit).expansion
    residuals = () if srf.samples is None else srf.samples.response - mean(srf.samples.x)
    fits = [each.fit_info for each in detectors.values()]
    info = FitInfo.of_mean(fits, options.settings(), residuals)
    shares = {n: np.mean([n in d.notes for d in detectors.values()]) for n in (NO_NOISE, COMMON)}
    notes = [*notes, *(note for note, share in shares.items() if share >= 0.5)]
    return replaced(_labelled(srf, mean, info, options, notes), detectors=detectors)


def _fit_table(prepared: PreparedTable, options: FitOptions, notes: list[str]) -> SRF:
    points, samples = prepared.points, measured_samples(prepared.table)
    fitted = _curve(prepared, options)
    curve = fitted.curve
    if prepared.common:
        curve = replace(curve, errors=(*curve.errors, common_error(curve.basis, samples)))
    # The samples show their noise again, but no other error, such as that between runs.
    table = prepared.table.expansion
    if kept := tuple(term for term in table.errors if term.cause != NOISE):
        carried = table.with_errors(*kept).projected(curve.basis).errors
        curve = replace(curve, errors=(*curve.errors, *carried))
    notes = notes + [COMMON] * prepared.common + [NO_NOISE] * bool(prepared.is_noiseless)
    within = points.scale**2 * points.scatter / points.count
    cost = float(points.weights @ ((prepared.y - curve(prepared.x)) ** 2 + within)) + fitted.penalty
    residuals, settings = samples.response - curve(samples.x), options.settings()
    info = FitInfo(
        fitted.beta, fitted.dof, cost, residuals, settings, prepared.flagged, fitted.parameters
    )
    return _labelled(prepared.table, curve, info, options, notes)


def _curve(prepared: PreparedTable, options: FitOptions) -> FittedCurve:
    """Return one table's curve, by the method that the options ask for."""
    if options.model is not None:
        return fit_formula(prepared, options.model, options.parameters)
    if not options.is_automatic:
        if options.basis == "bspline" and options.penalty is None:
            return fit_spline(prepared, options.smoothing)
        return fit_in_basis(prepared, options)
    automatic = prepared.automatic
    curve = prepared.on_own_axis(automatic.curve)
    if options.basis == "fourier":
        curve = fourier_series(curve, fourier_basis(prepared, options))
    beta, dof = automatic.equivalent_beta(), float(min(automatic.leverage.sum(), curve.basis.size))
    return FittedCurve(curve, beta, dof, beta * automatic.roughness())


def _labelled(
    srf: SRF, curve: Expansion, info: FitInfo, options: FitOptions, notes: list[str]
) -> SRF:
    axis_sigma = srf.axis_sigma if options.axis_sigma is None else options.axis_sigma
    if axis_sigma > (length := srf.domain[1] - srf.domain[0]):
        raise InputError(
            f"axis_sigma={axis_sigma:g} is more than the {length:.4g} {srf.unit} that the samples "
            f"span; give it in {srf.unit}"
        )
    kept = (note for note in srf.notes if not note.startswith(_FIT_NOTES))
    return with_curve(
        srf, curve, samples=srf.samples, fit_info=info, axis_sigma=axis_sigma, notes=(*kept, *notes)
    )
