"""What an estimate's uncertainty is made of, and the fitted size of each variance component."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import astuple, dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.text import number, text_table
from fdasrf.model.design import CONSTANT
from fdasrf.model.equation import HIDDEN, IMPLAUSIBLE, RESPONSE, SLOPES, SOUNDER_NOISE, UNCOVERED
from fdasrf.model.solver import Solution

TOTAL, SHARED, IMAGER = "total", "errors shared by overpasses", "imager's terms"
# Each table's index and its columns, of which the floats are given with their meaning.
_TABLES = {
    "budget": ("effect", "band", "kind", "contribution", "unit", "note"),
    "variances": ("component", "band", "size", "unit", "note"),
    "parameters": ("parameter", "band", "value", "stderr", "unit"),
}
_NUMBERS = {"contribution": "standard uncertainty", "size": "standard deviation"}
_NUMBERS |= {"value": "fitted value", "stderr": "standard error"}


@dataclass(frozen=True)
class Contribution:
    """One effect's standard uncertainty in a result; NaN if it is not known.

    A "random" effect shrinks with more collocations, and a "common" one does not.
    """

    effect: str
    kind: Literal["random", "common"]
    value: float
    note: str = ""


def sensitivity(solution: Solution, row: Floats) -> Floats:
    """Return the derivatives of the estimate ``row @ state`` by a row's true coefficients."""
    equations, root = solution.model.equations, solution.posterior.root
    gain = solution.jacobian[: len(equations.data)] @ (root @ (row @ root))
    return gain @ (equations.design - equations.noise)


def error_parts(solution: Solution, row: Floats) -> list[Contribution]:
    """Return the posterior standard deviation of ``row @ state`` by cause.

    Notes
    -----
    Under one hypothesis, let c be the estimate's posterior covariance with the state. The data's
    errors then give it the variance |K·c|², and an unknown of prior variance λ gives it c²/λ: the
    retrieval noise and the smoothing error of Rodgers (2000, section 3.2). Those are averaged over
    the hypotheses, whose disagreement counts with the prior of the response.
    """
    model, posterior, regression = solution.model, solution.posterior, solution.model.regression
    covariances, weights = posterior.covariances(row), posterior.weights
    by_equation = weights @ (covariances @ solution.jacobian.T) ** 2
    by_unknown = weights @ (covariances**2 / np.where(posterior.variances, posterior.variances, 1))
    parts = {name: by_unknown[own].sum() for name, own in model.places.items()}
    sampling, count = by_equation[: len(model.equations.data)].sum(), regression.groups.count
    shared = sampling * regression.shared_part(sensitivity(solution, row))
    found = [
        Contribution(
            "noise", "random", sampling - shared, "of the imager, the sounder and the match"
        ),
        Contribution(
            SHARED,
            "random",
            shared + parts[SLOPES] if count > 1 else np.nan,
            f"{count:,} overpasses or groups" if count > 1 else "it takes several to measure them",
        ),
        Contribution(
            IMAGER,
            "common" if model.response else "random",
            sum(parts[name] for name in model.design.priors) + np.sum(row * solution.apart) ** 2,
            "what is left open or left out of them",
        ),
    ]
    if model.response:
        means = posterior.means @ row
        prior = (
            parts[RESPONSE]
            + weights @ (means - weights @ means) ** 2
            + by_equation.sum()
            - sampling
        )
        uncovered = f"{100 * model.response.spectra.uncovered:.2g}% of the band"
        found += [
            Contribution(
                HIDDEN, "common", parts[HIDDEN], "along variables that are not in the file"
            ),
            Contribution(SOUNDER_NOISE, "common", parts[SOUNDER_NOISE], "in the correction for it"),
            Contribution(UNCOVERED, "common", parts[UNCOVERED], uncovered),
            Contribution("prior", "common", prior, "changes that these scenes cannot see"),
        ]
    return [
        Contribution(c.effect, c.kind, float(np.sqrt(np.maximum(c.value, 0))), c.note)
        for c in found
    ]


def budget_table(band: str, unit: str, contributions: Iterable[Contribution]) -> pd.DataFrame:
    """Return a band's budget, indexed by effect. Several bands' join with `pandas.concat`.

    Notes
    -----
    The effects are taken as independent, so the total is the root of their summed squares. It
    names the effects that it had to leave out.

    >>> rows = [Contribution("noise", "random", 0.3), Contribution("SRF", "common", -0.4)]
    >>> float(budget_table("A", "K", rows).loc["total", "contribution"])
    0.5
    """
    given = list(contributions)
    unknown = [row.effect for row in given if np.isnan(row.value)]
    total = np.sqrt(np.nansum([row.value**2 for row in given]))
    rows = [
        *map(astuple, given),
        (TOTAL, TOTAL, total, f"without: {', '.join(unknown)}" * bool(unknown)),
    ]
    table = [(effect, band, kind, abs(value), unit, note) for effect, kind, value, note in rows]
    return make_table("budget", table)


def make_table(kind: str, rows: Iterable[tuple[Any, ...]]) -> pd.DataFrame:
    """Return a "budget", "variances" or "parameters", indexed by the first of its columns."""
    return pd.DataFrame(list(rows), columns=_TABLES[kind]).set_index(_TABLES[kind][0])


def short_notes(budget: pd.DataFrame) -> pd.Series:
    """Return a budget's notes for a table, whose rows show already which effects are not known."""
    return budget["note"].str.replace(r"^without: .*", "without those not known", regex=True)


def budget_text(budget: pd.DataFrame) -> str:
    """Return each band's budget as a table."""
    tables = []
    for band, own in budget.assign(note=short_notes(budget)).groupby("band", sort=False):
        cells = own[["kind", "contribution", "note"]].itertuples()
        rows = [[effect, kind, number(value, ".2g"), note] for effect, kind, value, note in cells]
        tables.append(text_table([f"{band}: effect", "kind", own["unit"].iloc[0], "note"], rows))
    return "\n\n".join(tables)


def variance_table(solution: Solution, band: str, *others: Solution) -> pd.DataFrame:
    """Return each variance component's fitted size, as a standard deviation.

    Errors of the radiance are in K at the mean scene, or in % of the mean for a solar band.
    `others` add the components that the solution lacks.
    """
    rows: dict[str, tuple[Any, ...]] = {}
    for one in solution, *others:
        rows |= {name: (name, band, *rest) for name, *rest in _sizes(one) if name not in rows}
    return make_table("variances", rows.values())


def _sizes(solution: Solution) -> Iterator[tuple[str, float, str, str]]:
    model, regression, design = solution.model, solution.model.regression, solution.model.design
    per_unit, unit, noise = regression.per_unit, design.scale.unit, regression.noise
    tails = f"Student's t with {noise.tail:g} degrees of freedom" if noise.tail < 100 else "normal"
    each = {
        name: noise.factors[name] * (regression.weight @ shape**2)
        for name, shape in regression.shapes.items()
    }
    yield "noise", (size := regression.typical_noise / per_unit), unit, tails
    for name, variance in each.items():
        yield (
            name,
            size * np.sqrt(float(variance / (sum(each.values()) or 1))),
            unit,
            "its part of the noise",
        )
    shared = regression.shared
    yield "error of an overpass", shared.overpass / per_unit, unit, ""
    yield (
        "wander",
        shared.wander / per_unit,
        unit,
        f"over {shared.timescale:.2g} days" * bool(shared.wander),
    )
    variances, gram = solution.prior_variances, regression.sums.gram
    for name, component in model.components.items():
        if name == HIDDEN:
            chance = solution.posterior.probability(model.named(HIDDEN, IMPLAUSIBLE))
            size = np.sqrt(variances[model.places[name]].sum()) / per_unit
            yield name, size, unit, f"present with probability {chance:.2f}"
        elif name in design.priors and component.grows and name not in design.held:
            squares = np.diag(gram)[design.places[name]] / gram[CONSTANT, CONSTANT]
            size = np.sqrt(squares @ variances[model.places[name]]) / per_unit
            yield name, size, unit, f"{solution.scales[name]:.2g} times the assumed size"
    if response := model.response:
        for (name, prior), variance in zip(response.priors.items(), variances, strict=False):
            yield name, np.sqrt(variance), prior.unit, "averaged over the hypotheses"
        if response.modes:
            yield (
                "correction",
                response.size_of_modes(variances[response.free]),
                "1",
                "as a share of the peak",
            )


def table_to_dataset(kind: str, table: pd.DataFrame) -> xr.Dataset:
    """Return a table from `make_table` as variables along one dimension, for a result's file."""
    table, variables = table.reset_index(), {}
    for name in _TABLES[kind]:
        attrs = {"long_name": f"{_NUMBERS[name]}, in {kind}_unit"} if name in _NUMBERS else {}
        values = table[name].to_numpy(float if attrs else object)
        variables[f"{kind}_{name}"] = (f"{kind}_row", values, attrs)
    return xr.Dataset(variables)


def table_from_dataset(kind: str, dataset: xr.Dataset, band: str | None = None) -> pd.DataFrame:
    """Return a stored table, or one band's rows. It is empty if the file has none."""
    names = _TABLES[kind]
    stored = {n: dataset[f"{kind}_{n}"].values.tolist() for n in names if f"{kind}_{n}" in dataset}
    table = pd.DataFrame(stored, columns=names)
    return (table if band is None else table[table["band"] == band]).set_index(names[0])
