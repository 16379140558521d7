"""From a fit to a result: its parameters, its verdict, its budget and its doubts."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.errors import warn
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.metrics import band_limits
from fdasrf.core.result import Provenance
from fdasrf.model.budget import Contribution, budget_table, error_parts, sensitivity, variance_table
from fdasrf.model.overpasses import fingerprints, warn_of_groups, warn_of_repeats
from fdasrf.model.solver import Solution
from fdasrf.model.sounders import LINE_SHAPE, RADIOMETRIC, SPECTRAL, radiometric_error, sounder_of
from fdasrf.model.time_terms import Drifting
from fdasrf.model.verdict import (
    MISFIT,
    centroid_shift,
    has_changed,
    has_new_shape,
    has_shifted,
)
from fdasrf.retrieval.curves import as_srf, history_of
from fdasrf.retrieval.diagnostics import held_out_bias, information
from fdasrf.retrieval.fit import Fit
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.pairing import Rescaling
from fdasrf.retrieval.result import Estimate, Retrieval
from fdasrf.retrieval.smoothing import averaging

UNCONSTRAINED = "these scenes do not constrain the shape"
# With fewer degrees of freedom the scenes tell little more than a shift.
_LEAST_DOF = 2.0
# Beyond these shares, outliers and the part of a band past the channels are worth a warning.
_MANY_OUTLIERS, _UNCOVERED = 0.05, 1e-3
# A band that has moved by more than this share of its width may have another's prior.
_FAR = 0.25
_IMPLAUSIBLE_GAIN = 0.2


def retrieval_of(
    fit: Fit, name: str, given: int, bridged: int, line: Rescaling | None, options: RetrievalOptions
) -> Retrieval:
    """Return the result of a fit to those of `given` collocations that could be used.

    `bridged` of them had missing channels, and `line` is any free calibration's first scale.
    """
    solution, window = fit.solution, fit.window
    model, (parameters, errors) = solution.model, estimates(solution, line)
    dof, kernel = information(fit.general)
    _warn_of_data(solution, dof, given, bridged)
    _warn_of_model(fit, parameters)
    if line is None and "gain" in parameters and abs(parameters["gain"].value) > _IMPLAUSIBLE_GAIN:
        warn("the gain error is implausibly large; check the unit, or use calibration='free'")
    srf, change = as_srf(solution, name)
    bias, density = held_out_bias(solution)
    return Retrieval(
        srf=srf,
        prior=window.prior,
        domain=(float(window.domain[0]), float(window.domain[1])),
        method=fit.method,
        parameters=NamedMapping(parameters, "parameter"),
        correlation=_correlation(list(parameters), errors),
        dof=dof,
        averaging_kernel=kernel,
        bias=NamedMapping(bias, "covariate"),
        density=density,
        verdict=_verdict(fit, constrained=dof >= _LEAST_DOF),
        diagnostics=_diagnostics(solution, given),
        effects=NamedMapping(model.effects(solution.posterior), "effect"),
        budget=_budget(solution, name, options),
        variances=variance_table(solution, name),
        change=change,
        history=history_of(solution),
        provenance=Provenance(),
    )


def estimates(
    solution: Solution, line: Rescaling | None, rows: Bools | None = None
) -> tuple[dict[str, Estimate], Floats]:
    """Return the parameters, and their independent errors, a row for each.

    For a fit that varies in time they can be those of some `rows` of its pairs.
    """
    listed = _listed(solution, line, rows)
    errors = np.array([row for _, row, _ in listed.values()]) @ solution.posterior.root
    sizes = np.linalg.norm(errors, axis=1).tolist()
    each = zip(listed.items(), sizes, strict=True)
    return {name: Estimate(float(v), size, unit) for (name, (v, _, unit)), size in each}, errors


def _listed(
    solution: Solution, line: Rescaling | None, rows: Bools | None
) -> dict[str, tuple[float, Floats, str]]:
    """Return each parameter's value, its derivatives by the state, and its unit."""
    model, response, curve = solution.model, solution.model.response, None
    assert response is not None
    values, chain = model.values(solution.state), model.chain(solution.state)
    if rows is not None:
        means, curve = averaging(solution, rows), model.curve(solution.state, rows)
        values, chain = means @ values, means @ chain
    window, scale = response.window, model.design.scale
    shift, row = centroid_shift(solution, curve)
    listed = {"centroid_shift": (shift, row, window.unit)} if window.prior else {}
    listed["centroid"] = window.centroid(window.base)[0] + shift, row, window.unit
    priors = {**model.design.priors, **response.priors, **model.constraints.auxiliary}
    unlisted = {*model.design.held, *np.array([*response.priors], str)[~response.asked]}
    for name, index in model.index.items():
        value, row, unit = values[index], chain[index], priors[name].unit
        if line and name == "gain":
            value, row = line.slope * (1 + value) - 1, line.slope * row
        elif line and name == "offset":
            value, row, unit = line.slope * value + line.intercept, line.slope * row, line.unit
        if name not in unlisted and not Drifting.is_change(name, "wave"):
            listed[name] = value, row, unit
            if name == "offset" and scale.planck and not line:
                listed["offset_kelvin"] = value / scale.per_unit, row / scale.per_unit, "K"
    return listed


def _verdict(fit: Fit, *, constrained: bool) -> str:
    if fit.misfit:
        return MISFIT
    if fit.window.prior is None:
        return "shape estimated without a prior" if constrained else UNCONSTRAINED
    changes = ["shift"] * has_shifted(fit.solution, fit.general)
    changes += ["shape change"] * has_new_shape(fit.general)
    found = " and ".join(changes) or "change" * has_changed(fit.general)
    if constrained:
        return f"{found or 'no change'} detected"
    return f"{found} detected, but {UNCONSTRAINED}" if found else UNCONSTRAINED


def _budget(solution: Solution, band: str, options: RetrievalOptions) -> pd.DataFrame:
    """Return the centroid's budget: its standard error by cause, and the sounder's calibration."""
    design, response = solution.model.design, solution.model.response
    assert response is not None and design.spectra is not None
    (shift, row), scale, window = centroid_shift(solution), design.scale, response.window
    sounder, by_row = sounder_of(design.pairs.labels, options.sounder), sensitivity(solution, row)
    wavenumber = float(units.convert_axis(window.centre, window.unit, "cm-1"))
    radiometric = radiometric_error(sounder, wavenumber, scale)
    line_shape, blur = design.spectra.line_shape, np.nan
    if line_shape is not None:
        blur = by_row[design.blocks[0]] @ design.centred(line_shape)
    imager = design.radiance + solution.model.coefficients(solution.state)
    position = window.centroid(window.base)[0] + shift
    rows = [
        *error_parts(solution, row),
        Contribution(RADIOMETRIC, "common", radiometric * float(by_row @ imager), sounder.source),
        Contribution(SPECTRAL, "common", sounder.spectral * position, sounder.source),
        Contribution(LINE_SHAPE, "common", blur, "the spectra state none" * (line_shape is None)),
    ]
    return budget_table(band, window.unit, rows)


def _warn_of_data(solution: Solution, dof: float, given: int, bridged: int) -> None:
    design, regression = solution.model.design, solution.model.regression
    spectra, pairs, used = design.spectra, design.pairs, int(regression.kept.sum())
    assert spectra is not None
    if dof < _LEAST_DOF:
        warn(
            f"{UNCONSTRAINED}: where it is not constrained the result only repeats what was "
            "assumed; add more collocations, of more varied scenes",
            detail=f"{dof:.1f} degrees of freedom from {used} collocations",
        )
    if missing := given - len(pairs):
        cause = "collocations with a missing band radiance or many missing channels were left out"
        warn(cause, detail=f"{missing} of {given}")
    if bridged:
        warn("missing channels were filled from their neighbours", detail=f"{bridged} spectra")
    if len(pairs) - used > max(_MANY_OUTLIERS * given, 3):
        cause = "many collocations were left out as outliers; check the collocation criteria"
        warn(cause, detail=f"{len(pairs) - used} of {given}")
    warn_of_groups(pairs.labels.group_count)
    warn_of_repeats(fingerprints(pairs.imager, pairs.sounder.astype("f2")))
    if spectra.uncovered > _UNCOVERED:
        window = spectra.window
        low, high = band_limits(window.prior.expansion) if window.prior else window.domain
        core = np.abs(window.base) * ((window.nodes >= low) & (window.nodes <= high))
        lost = 1 - spectra.covered @ core / (spectra.whole @ core)
        part = "the band runs" if lost > _UNCOVERED else "part of the floor lies"
        state = "is not known" if spectra.fill_error is None else "is predicted by gap filling"
        warn(
            f"{part} past the spectra's channels; the radiance there {state}, and the errors "
            "allow for that",
            detail=f"coverage {100 * (1 - spectra.uncovered):.1f}%",
        )


def _warn_of_model(fit: Fit, parameters: dict[str, Estimate]) -> None:
    solution, window = fit.solution, fit.window
    model, response = solution.model, solution.model.response
    assert response is not None
    if not solution.converged:
        warn("the fit did not converge, so its errors may be too small")
    stderr = np.linalg.norm(solution.posterior.root, axis=1)
    for name in model.constraints.at_bounds(model.values(solution.state), stderr, model.index):
        warn(f"{name} is at a bound, so the errors are not reliable; widen the bound, or fix it")
    if window.prior is None:
        return
    shift = parameters["centroid_shift"]
    if abs(shift.value) > _FAR * window.width + shift.stderr:
        cause = "the band has moved by over a quarter of its width; check that the prior is its own"
        warn(cause, detail=f"{shift.value:+.3g} {window.unit}")


def _correlation(names: list[str], errors: Floats) -> xr.DataArray:
    sizes = np.linalg.norm(errors, axis=1, keepdims=True)
    errors = errors / np.where(sizes > 0, sizes, np.inf)
    matrix = np.where(sizes * sizes.T > 0, errors @ errors.T, np.nan)
    return xr.DataArray(matrix, [("parameter", names), ("other", names)])


def _diagnostics(solution: Solution, given: int) -> dict[str, float]:
    model, regression, design = solution.model, solution.model.regression, solution.model.design
    assert design.spectra is not None and model.response is not None
    used, shared, posterior = int(regression.kept.sum()), regression.shared, solution.posterior
    misfit, jacobian = model.misfit(solution.state), solution.jacobian[: len(model.equations.data)]
    found = {
        "used": used,
        "outliers": len(design.pairs) - used,
        "missing": given - len(design.pairs),
        "groups": design.pairs.labels.group_count,
        "noise": regression.typical_noise,
        "shared_noise": float(np.hypot(shared.overpass, shared.wander)),
        "sounder_noise": float(np.sqrt(abs(design.spectra.noise_covariance(design.spectra)[0, 0]))),
        "mean_radiance": design.scale.radiance,
        "radiance_per_kelvin": design.scale.per_unit if design.scale.planck else np.nan,
        "chi_square": float(misfit @ misfit),
        "chi_square_dof": float(max(len(misfit) - ((jacobian @ posterior.root) ** 2).sum(), 0)),
        "allows_any_shape": int(model.response.modes is not None),
    }
    orders = np.repeat([one.order for one in model.changes], len(model.hidden))
    likeliest = max(
        {*orders.tolist()}, key=lambda order: posterior.probability(orders == order) * bool(order)
    )
    return found | ({"order": likeliest} if likeliest else {})
