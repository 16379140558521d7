"""The imager's fitted effects in words, and as variables of a result's file."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from fdasrf.core.mapping import NamedMapping

_COLUMNS = {
    "error": "the imager's error along a covariate at the mean scene, in K or %",
    "stderr": "standard error of effect_error",
    "gain": "the imager's gain error along a covariate",
    "gain_stderr": "standard error of effect_gain",
}
# The chance that one point is called different from zero. An effect's points go together.
_CLEAR_CHANCE = 5e-4


def student(dof: float, chance: float) -> float:
    """Return how many standard uncertainties noise alone exceeds, either way, with this chance."""
    return float(-stdtrit(dof, chance / 2))


def is_clear(effect: xr.Dataset) -> bool:
    """Tell whether an effect differs from zero. With few overpasses its errors are rough."""
    limit = student(effect.attrs.get("dof", np.inf), _CLEAR_CHANCE)
    return bool((np.abs(effect["error"].values) > limit * effect["stderr"].values).any())


def effect_facts(effects: Mapping[str, xr.Dataset]) -> list[str]:
    """Return a phrase for each clear effect, for each set of aliases, and for the rest."""
    facts = []
    for name, effect in effects.items():
        if is_clear(effect):
            span, unit = np.ptp(effect["error"].values), effect["error"].attrs["units"]
            unit = unit if unit == "%" else f" {unit}"
            facts.append(f"the imager's error changes by {span:.2g}{unit} along {name}")
        if aliases := effect.attrs["aliases"]:
            facts.append(f"the effect of {name} includes {aliases}, which cannot be told from it")
    if rest := [name for name, effect in effects.items() if not is_clear(effect)]:
        facts.append(f"no clear error of the imager along {', '.join(rest)}")
    return facts


def effects_to_dataset(by_band: Mapping[str, Mapping[str, xr.Dataset]]) -> xr.Dataset:
    """Return several bands' effects on (band, effect, effect_point). What a band lacks is NaN."""
    names = list(dict.fromkeys(name for effects in by_band.values() for name in effects))
    if not names:
        return xr.Dataset()
    size = max(one.sizes[name] for effects in by_band.values() for name, one in effects.items())
    values = np.full((len(_COLUMNS), len(by_band), len(names), size), np.nan)
    described = np.full((len(by_band), len(names)), "", dtype=object)
    for row, effects in enumerate(by_band.values()):
        for name, one in effects.items():
            axis, column = one[name], names.index(name)
            values[:, row, column, : axis.size] = [one[key].values for key in _COLUMNS]
            dated = axis.dtype.kind == "M"
            points = (axis.values.astype(str) if dated else axis.values).tolist()
            about = {"points": points, "dates": dated, "point_attrs": axis.attrs}
            about |= {"unit": one["error"].attrs["units"], "attrs": one.attrs}
            described[row, column] = json.dumps(about)
    dims = ("band", "effect", "effect_point")
    variables: dict[str, Any] = {
        f"effect_{key}": (dims, table, {"long_name": meaning})
        for (key, meaning), table in zip(_COLUMNS.items(), values, strict=True)
    }
    meaning = "the covariate's value at each effect_point, and the units, as JSON"
    variables["effect_description"] = (dims[:2], described, {"long_name": meaning})
    return xr.Dataset(variables, {"band": list(by_band), "effect": names})


def effects_from_dataset(dataset: xr.Dataset, band: str) -> Mapping[str, xr.Dataset]:
    """Return one band's effects; none for a file that has none."""
    effects = {}
    for name in dataset["effect"].values.tolist() if "effect_description" in dataset else ():
        one = dataset.sel(band=band, effect=name)
        if text := one["effect_description"].item():
            about = json.loads(text)
            points = np.array(about["points"], dtype="M8[ns]" if about["dates"] else None)
            variables = {
                key: (name, one[f"effect_{key}"].values[: len(points)], {"units": unit})
                for key, unit in zip(_COLUMNS, [about["unit"]] * 2 + ["1"] * 2, strict=True)
            }
            coords = {name: (name, points, about["point_attrs"])}
            effects[name] = xr.Dataset(variables, coords, about["attrs"])
    return NamedMapping(effects, "effect")


def effects_as_json(effects: Mapping[str, xr.Dataset]) -> dict[str, Any]:
    """Return each effect's points, attributes and columns."""
    return {
        name: {"points": effect[name].values, **effect.attrs}
        | {column: values.values for column, values in effect.items()}
        for name, effect in effects.items()
    }
