"""lmfit in the model: its Parameters fix, bound and tie unknowns, and its Models are terms."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, check_choice
from fdasrf.model.response_terms import Band, ResponseTerm
from fdasrf.model.terms import Prior, prior_of_parameter


class Constraints:
    """What some lmfit Parameters, of which the later win, say of a model's parameters `names`.

    Attributes
    ----------
    auxiliary : dict of Prior
        Parameters that vary, and occur only in others' expressions.
    means : dict of float
        The values of those, and of the parameters that are fixed.
    determined : list of str
        The model's parameters that are fixed or tied.
    """

    def __init__(self, given: Sequence[Any], names: Sequence[str], held: Collection[str]) -> None:
        self._parameters: Any = {}
        if given:
            self._parameters = _joined(given, names, held)
        own = {name: p for name, p in self._parameters.items() if name not in held}
        varied = {name: p for name, p in own.items() if p.vary and not p.expr}
        self.auxiliary: dict[str, Prior] = {
            name: prior_of_parameter(p) for name, p in varied.items() if name not in names
        }
        self.determined = [name for name in own if name in names and name not in varied]
        self.means = {name: prior.mean for name, prior in self.auxiliary.items()}
        self.means |= {name: float(own[name].value) for name in self.determined}
        self._varied, self._tied = varied, [name for name in self.determined if own[name].expr]
        self._limits = {name: (p.min, p.max) for name, p in varied.items()}
        for parameter in varied.values():
            parameter.set(min=-np.inf, max=np.inf)

    def tied(self, values: Floats, index: Mapping[str, int]) -> Floats:
        """Return the values with the tied ones computed from the rest."""
        if not self._tied:
            return values
        for name, parameter in self._varied.items():
            parameter.value = float(values[index[name]])
        self._parameters.update_constraints()
        values = values.copy()
        values[[index[name] for name in self._tied]] = [
            self._parameters[n].value for n in self._tied
        ]
        return values

    def derivatives(self, values: Floats, index: Mapping[str, int], sigma: Floats) -> Floats:
        """Return the derivatives of `tied`, by steps that are small beside the priors `sigma`."""
        chain = np.eye(len(values))
        for column in (index[name] for name in self._varied if self._tied):
            step = 1e-6 * sigma[column] * chain[:, column]
            change = self.tied(values + step, index) - self.tied(values - step, index)
            chain[:, column] = change / (2 * step[column])
        return chain

    def bounds(self, means: Floats, index: Mapping[str, int]) -> tuple[Floats, Floats]:
        """Return rows and room, where rows @ (values − means) + room ≥ 0 are the bounds."""
        rows, room = [np.zeros((0, len(means)))], []
        for name, limits in self._limits.items():
            for sign, limit in zip((1, -1), limits, strict=True):
                if np.isfinite(limit):
                    rows.append(sign * np.eye(1, len(means), index[name]))
                    room.append(sign * (means[index[name]] - limit))
        return np.concatenate(rows), np.array(room)

    def at_bounds(self, values: Floats, stderr: Floats, index: Mapping[str, int]) -> list[str]:
        """Return the parameters that have ended at one of their bounds."""
        return [
            name
            for name, limits in self._limits.items()
            if np.abs(values[index[name]] - np.array(limits)).min() < 0.3 * stderr[index[name]]
        ]


def _joined(given: Sequence[Any], names: Sequence[str], held: Collection[str]) -> Any:
    """Return the given Parameters as one, with any of the model's that their expressions use."""
    import lmfit

    parameters = lmfit.Parameters()
    for own in given:
        parameters.update(own.copy())
    used = set(re.findall(r"\w+", " ".join(p.expr or "" for p in parameters.values())))
    for name, parameter in parameters.items():
        if name in held and (parameter.vary or parameter.value):
            option = "nonlinearity=True" if name == "nonlinearity" else "calibration='fit'"
            raise InputError(f"the parameter {name} can vary only with {option}")
        if name not in used and name not in held:
            check_choice("parameter", name, names)
    for name in used & set(names) - set(parameters):
        parameters.add(name, value=0.0)
    try:
        parameters.update_constraints()
    except (NameError, SyntaxError, TypeError, ValueError, RecursionError) as error:
        reason = str(error).strip().splitlines()[-1]
        raise InputError(f"a parameter's constraint cannot be evaluated ({reason})") from None
    return parameters


@dataclass(frozen=True, eq=False)
class Lmfit(ResponseTerm):
    """An lmfit Model as a term. A bare Model in ``terms=`` is taken as ``Lmfit(model)``.

    The model's first independent variable is the spectra's axis. Any others are variables of the
    collocations, such as ``time``.

    Parameters
    ----------
    model : lmfit.Model
        The function.
    parameters : lmfit.Parameters, optional
        Its starting values, bounds and ties; by default ``model.make_params()``. A parameter's
        ``stderr`` is its prior's standard deviation.
    adds : bool
        Whether the function is added to the response. By default it multiplies it.
    """

    model: Any
    parameters: Any = None
    adds: bool = False

    def __post_init__(self) -> None:
        vars(self)["parameters"] = self.parameters or self.model.make_params()
        variables = [name for name in self.model.independent_vars[1:] if name not in self._defaults]
        vars(self)["variables"] = tuple(variables)

    @property
    def _defaults(self) -> dict[str, Any]:
        stated = getattr(self.model, "independent_vars_defvals", {})
        return {name: value for name, value in stated.items() if isinstance(value, str | bool)}

    @property
    def name(self) -> str:
        """The model's name."""
        return str(self.model.name)

    def priors(self, band: Band) -> Any:
        """Return the Parameters, less those that the model only derives, such as a FWHM."""
        parameters = self.parameters.copy()
        for name in [
            n for n, p in parameters.items() if p.expr and n not in self.model.param_names
        ]:
            del parameters[name]
        if not (self.adds or self.variables):
            level = band.weights @ self._values(band.x, band, parameters.valuesdict())
            if not level > 0.1:
                raise InputError(
                    f"{self.name} multiplies the response, but is {level:.2g} over the band; start "
                    "it near 1, or add it with fdasrf.terms.Lmfit(model, adds=True)"
                )
        return parameters

    def _values(self, x: Floats, band: Band, values: Mapping[str, float]) -> Floats:
        given = {self.model.independent_vars[0]: x, **{name: band[name] for name in self.variables}}
        return np.broadcast_to(self.model.eval(**values, **given), x.shape)

    def factor(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the model's values, unless it adds."""
        return 1.0 if self.adds else self._values(x, band, values)

    def addition(self, x: Floats, band: Band, **values: float) -> ArrayLike:
        """Return the model's values, if it adds."""
        return self._values(x, band, values) if self.adds else 0.0

    def __repr__(self) -> str:
        return f"Lmfit({self.name}, adds={self.adds})"
