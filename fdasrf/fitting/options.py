"""The options of `fit`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, get_args

from fdasrf.core.arrays import as_number
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.functional import as_basis, is_penalty
from fdasrf.core.options import Options, option

BasisName = Literal["bspline", "fourier"]
ModelName = Literal["gaussian", "super-gaussian", "asymmetric"]
Selector = Literal["auto", "gcv", "reml", "least-cost"]


def is_built_in(settings: Mapping[str, Any]) -> bool:
    """Tell whether a fit's recorded settings have neither a basis nor a penalty of the user's."""
    named = settings.get("basis", "bspline") in get_args(BasisName)
    return named and settings.get("penalty") is None


@dataclass(frozen=True, kw_only=True)
class FitOptions(Options):
    """How to fit."""

    basis: Any = option("bspline", "Cubic B-splines, or sines and cosines.", flag_type=BasisName)
    smoothing: Any = option(
        "auto",
        "How to choose it; or the penalty's weight, with the axis in nm. 0 interpolates.",
        flag_type=float | Selector,
        metavar="auto|gcv|reml|least-cost|BETA",
    )
    n_basis: int | None = option(
        None,
        "The odd number of Fourier functions. By default the least that follow the automatic fit.",
        at_least=3,
        at_most=2001,
    )
    period: float | None = option(
        None, "Their period, in the SRF's unit. By default 1.25 times the samples' range.", above=0
    )
    axis_sigma: float | None = option(
        None,
        "The standard uncertainty of an offset of the whole axis, in the SRF's unit.",
        at_least=0,
    )
    drop_flagged: bool | None = option(
        None,
        "Leave out all samples that disagree with their neighbours, or none. By default only those "
        "are left out that cannot be part of the band.",
    )
    together: bool = option(
        False, "Fit a band's detectors as their mean and functional principal components."
    )
    penalty: Any = option(
        None,
        "The order of the derivative to penalise, in place of the second. In Python it may also be "
        "a matrix, a functional.Roughness, or a scikit-fda regularisation.",
        flag_type=int,
        metavar="ORDER",
    )
    model: Any = option(
        None,
        "Fit this formula in place of a spline. The last is a super-Gaussian whose two sides "
        "differ in width. In Python it may also be an lmfit.Model of one variable.",
        flag_type=ModelName,
    )
    parameters: Any = option(
        None,
        "Fix one of the model's amplitude, centre, fwhm, shape, asymmetry and offset, as shape=3. "
        "The offset is a background, and is 0 unless given. In Python this is a mapping, or "
        "lmfit.Parameters for starts, bounds and ties.",
        flag="--parameter",
        flag_type=Mapping[str, float],
        metavar="NAME=VALUE",
    )
    sigma_kind: Literal["auto", "independent", "common"] = option(
        "auto",
        "Whether stated uncertainties are each sample's noise, or an error that the samples share. "
        "By default they are tested against the samples' scatter, once for each file.",
    )
    exclude_detectors: tuple[str, ...] | None = option(
        None,
        "Leave this detector out: 3 of every band, or M13:3 of one.",
        flag="--exclude-detector",
        metavar="[BAND:]NAME",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.basis, str):
            check_choice("basis", self.basis, get_args(BasisName))
        else:
            as_basis(self.basis)
        if not (self.model is None or hasattr(self.model, "independent_vars")):
            check_choice("model", self.model, get_args(ModelName))
        if isinstance(self.smoothing, str):
            check_choice("smoothing", self.smoothing, get_args(Selector))
        elif not is_penalty(self.smoothing):
            vars(self).update(smoothing=as_number(self.smoothing, "smoothing", minimum=0))
        elif self.penalty is None:
            vars(self).update(smoothing=1.0, penalty=self.smoothing)
        else:
            raise InputError("give the penalty once: as penalty=, or with its weight as smoothing=")
        if self.basis != "fourier" and (self.n_basis, self.period) != (None, None):
            raise InputError("n_basis and period belong to the Fourier basis; choose that basis")
        if self.n_basis and self.n_basis % 2 == 0:
            raise InputError(f"n_basis= must be odd, not {self.n_basis}")
        if self.together and not (self.is_automatic and self.model is None):
            raise InputError("detectors are fitted together only with the automatic smoothing")
        if self.model is not None and not (self.is_automatic and self.basis == "bspline"):
            raise InputError("a model is a formula, with no basis or smoothing; leave those out")
        if self.model is None and self.parameters is not None:
            raise InputError("parameters belong to a formula; choose one with model='gaussian'")

    @property
    def is_automatic(self) -> bool:
        """Whether the smoothing is that of the automatic fit."""
        return self.smoothing == "auto" and is_built_in(vars(self))

    def settings(self) -> dict[str, Any]:
        """Return the basis, the smoothing, and whatever else is not the default."""
        return {"basis": self.basis, "smoothing": self.smoothing} | self.changed()
