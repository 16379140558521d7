"""What the scenes can tell of the shape, and the bias on collocations that were held out."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from operator import add

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, Ints, sums_by
from fdasrf.core.basis import BSplineBasis
from fdasrf.model.covariates import KNOWN_COVARIATES
from fdasrf.model.density import pair_density
from fdasrf.model.design import Design
from fdasrf.model.equation import HIDDEN, RESPONSE
from fdasrf.model.overpasses import FEWEST_GROUPS, fingerprints
from fdasrf.model.regression import noise_gram
from fdasrf.model.solver import Hypotheses, Solution, average
from fdasrf.model.sums import Equations, Sums
from fdasrf.model.time_terms import Drifting

_KERNEL_POINTS, _FOLDS = 61, 4
_MOST_BINS, _ROWS_IN_BIN, _MOST_VARIABLES = 10, 30, 14


def information(solution: Solution) -> tuple[float, xr.DataArray]:
    """Return the degrees of freedom for the shape, and the averaging kernel.

    They are measured against one prior, whatever was found: a change of every kind, each of its
    usual size, and no scene-following error. A drift's coefficients are not counted.
    With no prior SRF it is the fitted one.

    Notes
    -----
    The gain is G = Ŝ·Kᵀ and the averaging kernel G·K, whose trace is the degrees of freedom for
    signal (Rodgers 2000, sections 2.4 and 3.1).
    """
    model, response = solution.model, solution.model.response
    assert response is not None
    window, own, variances = response.window, model.places[RESPONSE], solution.prior_variances
    if window.prior is not None and response.modes is not None:
        middle = response.modes.variances[(len(response.modes.variances) - 1) // 2]
        variances[own] = response.variances(1.0, middle) * model.free[own]
    variances[model.places[HIDDEN]] = 0.0
    root = average(solution.jacobian, solution.data, Hypotheses.single(variances)).root
    jacobian = solution.jacobian[: len(model.equations.data)]
    gain, (curve, derivatives) = root @ (jacobian @ root).T, solution.curve
    steady = [not Drifting.is_change(name) for name in response.priors]
    shape = np.r_[np.flatnonzero(steady), response.free]
    points = np.linspace(*window.domain, _KERNEL_POINTS)
    hats = window.on_nodes(BSplineBasis.on(points, 1))
    # Local means, which a noisy table's slopes do not upset as values at points would.
    means = hats.T * np.gradient(window.nodes)
    means /= np.maximum(means.sum(axis=1, keepdims=True), 1e-300)
    kernel, covered = response.spectra.kernel, response.spectra.covered
    signal = (kernel @ hats - np.outer(kernel @ curve, covered @ hats / (covered @ curve))) / (
        covered @ curve
    )
    by_truth = (model.equations.design - model.equations.noise) @ model.in_row(
        np.array([signal] * len(response.bands))
    )
    axis = points, {"units": window.unit}
    matrix = xr.DataArray(
        means @ derivatives @ gain @ by_truth, [("retrieved", *axis), ("true", *axis)]
    )
    return float(np.einsum("pk,kp->", gain[shape], jacobian[:, shape])), matrix


def held_out_bias(solution: Solution) -> tuple[dict[str, xr.Dataset], xr.Dataset]:
    """Return imager less sounder: its mean in bins of the scene and each variable, and its density.

    Each collocation is predicted by a fit to the other folds of groups, with the variance
    components as they were found. "before" and "srf_alone" are NaN without a prior.
    """
    model, regression, design = solution.model, solution.model.regression, solution.model.design
    assert model.response is not None
    pairs, groups, weight = design.pairs, regression.groups, regression.weight
    folds = groups.index % _FOLDS
    if groups.count < FEWEST_GROUPS:
        folds = (fingerprints(pairs.imager) % np.uint64(_FOLDS)).astype(np.intp)
    predicted = design.predicted(np.hstack(list(_without_each_fold(solution, folds))))
    difference, rows = pairs.imager - pairs.sounder, np.arange(len(pairs))
    known = 1.0 if model.response.window.prior else np.nan
    columns = {
        "before": known * difference,
        "srf_alone": known * (difference - predicted[rows, 2 * folds]),
        "after": difference - predicted[rows, 2 * folds + 1],
        "radiance": pairs.sounder,
    }
    shared = regression.shared.overpass**2 + regression.shared.wander**2
    tables, radiance = {}, {"units": design.scale.radiance_unit}
    for index, (label, which, value, unit) in enumerate(binned(design, weight)):
        size = len(value)
        total, count = sums_by(which, weight)[:size], sums_by(which, weight > 0)[:size]
        means = {key: sums_by(which, weight * v)[:size] / total for key, v in columns.items()}
        # Every group has scenes of all kinds, but only its own time and place.
        share = count / count.sum() if index else 1.0
        means["stderr"] = np.sqrt(1 / total + shared / np.maximum(groups.count * share, 1))
        means["per_unit"] = design.scale.per_unit_at(means["radiance"])
        variables = {key: ("bin", values, radiance) for key, values in means.items()}
        coords = {"value": ("bin", value, {"units": unit})}
        tables[label] = xr.Dataset(variables | {"count": ("bin", count.astype(int))}, coords)
    return tables, pair_density(design.scale, pairs.sounder, columns["before"], columns["after"])


def _without_each_fold(solution: Solution, folds: Ints) -> Iterator[Floats]:
    """Yield the coefficients from the other folds: of the response alone, and of everything."""
    model, regression, design = solution.model, solution.model.regression, solution.model.design
    assert model.response is not None
    groups, start, shared = regression.groups, regression.coefficients, [regression.shared]
    sums = [Sums.zeros([design.size + 1], groups.count) for _ in range(_FOLDS)]
    for rows, table in design.tables():
        table[:, -1] -= table[:, :-1] @ start
        weight, index = regression.weight[rows, None, None], groups.index[rows]
        for fold in np.unique(folds[rows]):
            own = folds[rows] == fold
            sums[fold].add(table[own], weight[own], index[own])
    prior = Hypotheses.single(solution.prior_variances * model.hypotheses({}).variances.any(axis=0))
    for fold in range(_FOLDS):
        others = reduce(add, sums[:fold] + sums[fold + 1 :])
        gram = others.generalised(others.shared(shared, groups.days))
        equations = Equations.of(
            gram[:-1, :-1], gram[:-1, -1], start, noise_gram([design], others, shared)
        )
        state = average(*model.with_equations(equations).linearised(solution.state), prior).mean
        signal = model.response.signal(model.values(state)[model.places[RESPONSE]])
        yield np.c_[model.in_row(signal), model.coefficients(state)]


def binned(design: Design, weight: Floats) -> Iterator[tuple[str, Ints, Floats, str]]:
    """Yield the scene and each variable: its name, each row's bin, the bins' means, and its unit.

    The bins hold equal counts. Rows without a value or a weight go in one more.
    """
    scale, labels = design.scale, design.pairs.labels
    scene = "scene_temperature" if scale.planck else "scene_radiance"
    names = [name for name, values in labels.values.items() if values.dtype.kind == "f"]
    names = [*(n for n in KNOWN_COVARIATES if n in names), *sorted({*names} - {*KNOWN_COVARIATES})]
    for name in [None, *names[:_MOST_VARIABLES]]:
        values = design.pairs.sounder if name is None else labels[name]
        known = np.isfinite(values) & (weight > 0)
        if not known.any() or (name and not np.ptp(values[known])):
            continue
        count, some = int(np.clip(known.sum() // _ROWS_IN_BIN, 2, _MOST_BINS)), values[known]
        edges = np.unique(np.quantile(some, np.arange(1, count + 1) / count, method="lower"))
        which = np.where(known, np.searchsorted(edges, values), len(edges))
        means = sums_by(which[known], weight[known] * some) / sums_by(which[known], weight[known])
        if name is None:
            yield scene, which, scale.scene(means), "K" if scale.planck else scale.radiance_unit
        else:
            yield (
                f"{name} (the variable)" if name == scene else name,
                which,
                means,
                labels.units[name],
            )
