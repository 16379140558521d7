"""The model of a collocation.

    y = g·∫L·f/∫f + the imager's terms + a scene-following error + errors shared in time + noise

y is the imager's radiance, L the sounder's spectrum, f the response, and g the imager's mean
gain. `regression` has fitted the last two parts, and has left equations in the coefficients β of
a collocation's row. Here β is a function of a named state vector, whose elements are independent
and normal beforehand. Their variances are the variance components: some are averaged over a few
hypotheses, and some grow if the data call for more.
"""

from __future__ import annotations

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Bools, Floats
from fdasrf.model.constraints import Constraints
from fdasrf.model.design import CONSTANT
from fdasrf.model.regression import Regression
from fdasrf.model.response import Hypothesis, Response
from fdasrf.model.solver import Hypotheses, Posterior, revised_scale, square_root
from fdasrf.model.sums import Equations

RESPONSE, HIDDEN, SLOPES = "response", "scene-following error", "slopes shared by overpasses"
UNCOVERED, SOUNDER_NOISE, AUXILIARY = "uncovered part", "sounder's noise level", "auxiliary"
IMPLAUSIBLE = "implausible"
# The scene-following error's variance falls with a component's rank k as k to minus one of these.
_DECAYS = (0, 2, 4)
# However many collocations there are, no mean radiance is taken to be better than this share.
_ACCURACY = 3e-6


@dataclass(frozen=True, eq=False)
class Component:
    """Unknowns that add ``columns @ values`` to β, with their priors."""

    columns: Floats
    sigma: Floats
    mean: float = 0.0
    grows: bool = False


class Model:
    """The state vector of one band, and the equations' dependence on it.

    The state is counted from the priors' means.

    Parameters
    ----------
    regression : Regression
        The band's errors and equations.
    response : Response, optional
        Without it, the model has only the imager's terms.
    parameters : lmfit.Parameters, optional
        Fix, bound or tie named parameters.
    least_squares : bool
        Give the response's named terms one wide prior, in place of the hypotheses.

    Attributes
    ----------
    places : dict of slice
        Where each component lies in the state.
    index : dict of int
        Where each named parameter does.
    """

    def __init__(
        self,
        regression: Regression,
        response: Response | None = None,
        *,
        parameters: Any = None,
        least_squares: bool = False,
    ) -> None:
        self.regression, self.response, design = regression, response, regression.design
        self.design, self.equations = design, regression.equations
        self.components = {
            name: Component(
                np.eye(design.size)[:, design.places[name]], np.ravel(p.sigma), p.mean, p.grows
            )
            for name, p in design.priors.items()
        }
        self.components[SLOPES] = Component(regression.slopes, np.ones(regression.slopes.shape[1]))
        self.changes = [Hypothesis("", np.zeros(0), 1.0)]
        if response:
            self.components |= _sounder_components(regression)
            wide = response.variances(design.assumptions.large_factor)
            self.changes = [Hypothesis("", wide, 1.0)] if least_squares else response.hypotheses()
        given = [*(response.parameters if response else ()), *([parameters] if parameters else ())]
        names = [
            *(response.priors if response else ()),
            *(n for n in design.priors if not np.ndim(design.priors[n].sigma)),
        ]
        self.constraints = Constraints(given, names, design.held)
        self.components[AUXILIARY] = Component(
            np.zeros((design.size, len(self.constraints.auxiliary))),
            np.array([prior.sigma for prior in self.constraints.auxiliary.values()]),
        )
        sizes = {RESPONSE: response.size if response else 0}
        sizes |= {name: len(one.sigma) for name, one in self.components.items()}
        edges = np.cumsum([0, *sizes.values()]).tolist()
        self.places = dict(zip(sizes, map(slice, edges[:-1], edges[1:]), strict=True))
        self.size = edges[-1]
        self.index = {name: i for i, name in enumerate(response.priors if response else ())}
        self.index |= {name: self.places[name].start for name in names if name not in self.index}
        self.index |= {
            n: i for i, n in enumerate(self.constraints.auxiliary, self.places[AUXILIARY].start)
        }
        self._linear = np.hstack(
            [
                np.zeros((design.size, sizes[RESPONSE])),
                *(c.columns for c in self.components.values()),
            ]
        )
        means = [np.full(len(one.sigma), one.mean) for one in self.components.values()]
        self.means = np.concatenate([response.means if response else [], *means])
        self.free = np.ones(self.size, dtype=bool)
        for name, value in self.constraints.means.items():
            self.means[self.index[name]] = value
        self.free[[self.index[name] for name in self.constraints.determined]] = False

    def with_equations(self, equations: Equations) -> Model:
        """Return the same model of other equations, such as those of bands together."""
        model = copy(self)
        model.equations = equations
        return model

    def effects(self, posterior: Posterior) -> dict[str, xr.Dataset]:
        """Return each covariate's fitted effect."""
        return self.design.effects(self._linear @ posterior.mean, self._linear @ posterior.root)

    def values(self, state: Floats) -> Floats:
        """Return the unknowns themselves: with the priors' means, and with any ties applied."""
        return self.constraints.tied(self.means + state, self.index)

    def chain(self, state: Floats) -> Floats:
        """Return the derivatives of `values` by the state."""
        return (
            self.constraints.derivatives(self.means + state, self.index, self._widest) * self.free
        )

    def coefficients(self, state: Floats) -> Floats:
        """Return β: the imager less the prior's band radiance, as coefficients of a row."""
        values = self.values(state)
        beta = self._linear @ values
        if self.response:
            gain = 1 + self.design.slopes @ beta
            beta += gain * self.in_row(self.response.signal(values[self.places[RESPONSE]]))
        return beta

    def derivatives(self, state: Floats) -> Floats:
        """Return the derivatives of β by the state."""
        values, by_value = self.values(state), self._linear.copy()
        if self.response:
            own, slopes = self.places[RESPONSE], self.design.slopes @ self._linear
            by_value += np.outer(self.in_row(self.response.signal(values[own])), slopes)
            by_signal = self.in_row(self.response.signal_derivatives(values[own]))
            by_value[:, own] = (1 + slopes @ values) * by_signal
        return by_value @ self.chain(state) if self.constraints.determined else by_value

    def curve(self, state: Floats, rows: Any = slice(None)) -> tuple[Floats, Floats]:
        """Return some collocations' mean response on the nodes, and its derivatives."""
        assert self.response is not None
        own, mixing = self.places[RESPONSE], self.design.mixing
        values = self.values(state)[own]
        shares = np.ones(1) if mixing is None else np.nanmean(mixing[rows], axis=0)
        by_value = np.tensordot(shares, self.response.derivatives(values)[0], 1)
        return shares @ self.response.curves(values)[0], by_value @ self.chain(state)[own]

    def in_row(self, signal: Floats) -> Floats:
        """Return the response's signal under each condition as coefficients of a row."""
        design, mean = self.design, np.tensordot(self.design.shares, signal, 1)
        beta = np.zeros((design.size, *signal.shape[2:]))
        for columns, one in zip(design.blocks, [mean, *(signal - mean)], strict=False):
            beta[columns] = design.centred(one)[: len(columns)]
        return beta

    def misfit(self, state: Floats) -> Floats:
        """Return the equations' data less the model's."""
        beta, equations = self.coefficients(state), self.equations
        noise = equations.noise @ (beta + self.design.radiance)
        return equations.data - equations.design @ beta + self._noise_level(state) * noise

    def _noise_level(self, state: Floats) -> float:
        return 1 + state[self.places[SOUNDER_NOISE]].item() if self.response else 1.0

    def linearised(self, state: Floats) -> tuple[Floats, Floats]:
        """Return K and y, where y = K·x + unit errors holds for x near this state."""
        equations, level = self.equations, self._noise_level(state)
        jacobian = (equations.design - level * equations.noise) @ self.derivatives(state)
        if not self.response:
            return jacobian, self.misfit(state) + jacobian @ state
        beta = self.coefficients(state) + self.design.radiance
        jacobian[:, self.places[SOUNDER_NOISE]] = -(equations.noise @ beta)[:, None]
        data, modes = self.misfit(state) + jacobian @ state, self.response.modes
        if modes is None or not len(modes.values):
            return jacobian, data
        rows = np.zeros((len(modes.values), self.size))
        rows[:, self.response.free] = modes.rows
        return np.r_[jacobian, rows], np.r_[data, modes.values]

    def bounds(self, state: Floats) -> tuple[Floats, Floats]:
        """Return rows and room, for which rows @ state + room must not be negative."""
        rows, room = self.constraints.bounds(self.means, self.index)
        if not self.response:
            return rows, room
        modes, above = self.response.bounds(self.values(state)[self.places[RESPONSE]])
        more = np.zeros((len(above), self.size))
        more[:, self.response.free] = modes
        return np.r_[rows, more], np.r_[room, above]

    def trials(self) -> Floats:
        """Return the states from which to search."""
        if not self.response:
            return np.zeros((1, self.size))
        named = self.response.trials() - self.response.means
        trials = np.pad(named, ((0, 0), (0, self.size - named.shape[1]))) * self.free
        rows, room = self.constraints.bounds(self.means, self.index)
        return np.unique(
            trials[(trials @ rows.T + room >= 0).all(axis=1) | ~trials.any(axis=1)], axis=0
        )

    @property
    def first_scales(self) -> dict[str, float]:
        """The factors on the priors that may grow. They start wide, and shrink as needed."""
        names = [name for name, one in self.components.items() if one.grows]
        names = [name for name in names if name not in self.design.held]
        return dict.fromkeys(names, self.design.assumptions.large_factor)

    def revised(self, posterior: Posterior, scales: Mapping[str, float]) -> dict[str, float]:
        """Return the factors that the evidence favours."""
        return {
            name: revised_scale(posterior, self.places[name], self.components[name].sigma, scale)
            for name, scale in scales.items()
        }

    @cached_property
    def hidden(self) -> list[Hypothesis]:
        """The hypotheses about the scene-following error."""
        if HIDDEN not in self.components:
            return [Hypothesis("", np.zeros(0), 1.0)]
        return _hidden_hypotheses(self.regression, len(self.components[HIDDEN].sigma))

    def hypotheses(self, scales: Mapping[str, float]) -> Hypotheses:
        """Return every combination of a change of the response and a scene-following error."""
        scales = dict.fromkeys(self.design.held, 0.0) | dict(scales)
        sigma = [one.sigma * scales.get(name, 1.0) for name, one in self.components.items()]
        common = np.concatenate([np.zeros(self.places[RESPONSE].stop), *sigma]) ** 2
        variances = np.tile(common, (len(self.changes), len(self.hidden), 1))
        variances[..., self.places[RESPONSE]] = [[one.variances] for one in self.changes]
        if HIDDEN in self.places:
            variances[..., self.places[HIDDEN]] = [one.variances for one in self.hidden]
        both = list(product(self.changes, self.hidden))
        return Hypotheses(
            np.concatenate(variances) * self.free,
            np.array([change.probability * error.probability for change, error in both]),
            np.array([change.averaged for change, _ in both]),
        )

    def named(self, *names: str) -> Bools:
        """Mark the `hypotheses` whose change, or whose error, has one of these names."""
        both = product(self.changes, self.hidden)
        return np.array([change.name in names or error.name in names for change, error in both])

    @cached_property
    def _widest(self) -> Floats:
        return np.sqrt(self.hypotheses({}).variances.max(axis=0))


def _sounder_components(regression: Regression) -> dict[str, Component]:
    """Return the errors that come with spectra: what the file, or the channels, leave out."""
    design, assumed = regression.design, regression.design.assumptions
    spectra, components = design.spectra, _scene_components(regression)
    assert spectra is not None
    size = spectra.uncovered * design.scale.size(assumed.uncovered_kelvin, assumed.solar_uncovered)
    if spectra.fill_error is not None:
        # With gap filling, only the change of the response is unseen there.
        size = float(np.hypot(spectra.fill_error, assumed.size_step * assumed.correction * size))
    decay = 1 / np.arange(1.0, components.shape[1] + 1)
    unseen = np.c_[np.eye(design.size, 1), components * decay / np.linalg.norm(decay)]
    noise_error = np.array([spectra.noise_error or assumed.sounder_noise])
    return {
        HIDDEN: Component(components, np.ones(components.shape[1])),
        UNCOVERED: Component(unseen, np.full(unseen.shape[1], size)),
        SOUNDER_NOISE: Component(np.zeros((design.size, 1)), noise_error, grows=True),
    }


def _scene_components(regression: Regression) -> Floats:
    """Return the spectra's principal components over the domain, standardised under the weights."""
    design, spectra = regression.design, regression.design.spectra
    assert spectra is not None
    features, gram = design.blocks[0][1:], regression.sums.gram
    gram = gram / gram[CONSTANT, CONSTANT]
    mean = gram[CONSTANT, features]
    root = square_root(gram[np.ix_(features, features)] - np.outer(mean, mean))
    axis, (low, high) = spectra.window.channels.grid.axis[spectra.channels], spectra.window.domain
    patterns = root.T @ spectra.loadings[1:, (axis >= low) & (axis <= high)]
    rotation = np.linalg.eigh(patterns @ patterns.T)[1][:, ::-1]
    scale = np.linalg.norm(root, axis=1, keepdims=True) + 1e-300
    columns = np.zeros((design.size, root.shape[1]))
    columns[features] = np.linalg.pinv(root / scale, rcond=1e-6).T / scale @ rotation
    columns[CONSTANT] = -mean @ columns[features]
    return columns


def _hidden_hypotheses(regression: Regression, count: int) -> list[Hypothesis]:
    """Return the sizes τ and decays d of the scene-following error, whose variances are τ²·k⁻ᵈ."""
    assumed, scale, level = regression.design.assumptions, regression.design.scale, regression.level
    usual = assumed.hidden_kelvin * scale.per_unit if scale.planck else assumed.solar_hidden * level

    def hypothesis(name: str, size: float, decay: float, probability: float) -> Hypothesis:
        shares = np.arange(1.0, count + 1) ** -decay
        return Hypothesis(name, size**2 * shares / shares.sum(), probability)

    present, sizes = assumed.hidden_probability, usual * assumed.size_step ** np.arange(-2.0, 3)
    # The largest of the sizes is the rare one.
    shares = np.r_[np.ones(len(sizes) - 1), assumed.large_change_probability]
    shares *= present / shares.sum() / len(_DECAYS)
    found = [hypothesis("none", _ACCURACY * level, 0, 1 - present)]
    found += [
        hypothesis(HIDDEN, size, decay, share)
        for (size, share), decay in product(zip(sizes, shares, strict=True), _DECAYS)
    ]
    beyond = sizes[-1] * assumed.size_step**2
    found.append(hypothesis(IMPLAUSIBLE, beyond, _DECAYS[0], assumed.misfit_chance))
    return [one for one in found if one.probability > 0]
