"""Spectral band adjustment: what one sensor's band would read, given another's."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from textwrap import indent
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core.arrays import Bools, Floats, as_floats
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.options import option, takes
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.progress import computed
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import UNKNOWN_UNIT, Spectra, with_coefficients
from fdasrf.core.spectra_blocks import flat_labels
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set, pair_bands
from fdasrf.intercal.gap_filling import train_gap_filling
from fdasrf.model.selection import Condition, Split
from fdasrf.radiometry.band_errors import band_uncertainty
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.convolution import ConvolveOptions, convolver_for
from fdasrf.radiometry.planck import brightness_temperature
from fdasrf.radiometry.sunlight import sunlight_for

_FOLDS = 10
# Higher powers of nearly equal bands are collinear in float64.
_MOST_DEGREE = 4
# Extrapolation by more than this fraction of the fitted range gets a warning.
_MARGIN = 0.1
# The number of spectra over which the SRFs' contribution to the uncertainty is averaged.
_SAMPLE = 500
# Values of no stated unit that stay below this may be reflectance.
_BRIGHTEST = 1.5
_LABELS = ("target", "method", "degree", "quantity", "unit")
_ERRORS = ("held_out_error", "unadjusted_error", "srf_std")
_FITTED = ("coefficients", "coefficients_std", *_ERRORS, "values")


@dataclass(frozen=True, kw_only=True)
class SbafOptions(ConvolveOptions):
    """The options of `sbaf`."""

    method: Literal["ratio", "polynomial", "regression"] | None = option(
        None,
        "The ratio of the bands' means, a polynomial in one band, or a sum of polynomials in "
        "several; by default one of the last two.",
    )
    degree: int = option(1, "Of the polynomials, from 1 to 4.", at_least=1, at_most=_MOST_DEGREE)
    quantity: Literal["radiance", "brightness_temperature"] = option(
        "radiance", "What is adjusted: band values in the spectra's own unit, or temperatures."
    )
    where: str | None = option(
        None,
        'Use only the spectra whose labels meet this, such as "abs(latitude) < 30".',
        metavar="CONDITION",
    )
    split: str | None = option(
        None,
        "Also fit each level or bin of a label, such as target or solar_zenith_angle=0,30,60.",
        metavar="VARIABLE[=EDGES]",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.method == "ratio" and self.degree > 1:
            raise InputError("a ratio has no degree; leave degree= out, or fit a polynomial")
        if self.where is not None:
            Condition(self.where)
        if self.split is not None:
            Split.of(self.split)


@dataclass(frozen=True, repr=False, eq=False)
class BandAdjustment(Result):
    """A target band as a function of source bands. Call it on their values to adjust them.

    Attributes
    ----------
    source, target : tuple of str, str
        The bands' names.
    method, degree, quantity, unit
        As asked for, and the unit of the values and of the errors.
    coefficients, coefficients_std : ndarray
        One for each of `terms`. The uncertainty is that from the choice of spectra.
    held_out_error, unadjusted_error : float
        The RMS error on spectra left out of the fit; and that of using, as it is, the source
        band that reads nearest to the target.
    srf_std : float
        The RMS uncertainty of an adjusted value from the SRFs'; NaN unless all state theirs.
    values : ndarray
        [spectrum, band]: the sources, then the target.
    parts : mapping of str to BandAdjustment
        After a split: the adjustment of each level or bin. The result itself pools all spectra.
    """

    kind = "sbaf"
    format_version = 2
    formats = ("netcdf", "csv")

    source: tuple[str, ...]
    target: str
    method: str
    degree: int
    quantity: str
    unit: str
    coefficients: Floats
    coefficients_std: Floats
    held_out_error: float
    unadjusted_error: float
    srf_std: float
    values: Floats
    provenance: Provenance
    parts: Mapping[str, BandAdjustment] = field(default_factory=dict)

    @property
    def terms(self) -> tuple[str, ...]:
        """What each coefficient multiplies, such as ("1", "IR108", "IR108^2")."""
        powers = range(1, self.degree + 1)
        names = [f"{n}^{power}" if power > 1 else n for power in powers for n in self.source]
        return tuple(names) if self.method == "ratio" else ("1", *names)

    def __call__(self, values: ArrayLike) -> Floats:
        """Return the target's values. Several source bands are the last axis, in their order."""
        if isinstance(values, xr.DataArray) and "band" in values.dims and "band" in values.coords:
            values = values.sel(band=list(self.source)).transpose(..., "band")
            values = values[..., 0] if len(self.source) == 1 else values
        given = as_floats(values, "the values")
        given = given[..., None] if len(self.source) == 1 else given
        if given.shape[-1:] != (len(self.source),):
            raise InputError(f"the last axis must hold the bands {', '.join(self.source)}")
        known = self.values[:, :-1]
        margin = _MARGIN * np.ptp(known, axis=0)
        beyond = (given < known.min(axis=0) - margin) | (given > known.max(axis=0) + margin)
        if self.method != "ratio" and beyond.any():
            cause = f"values lie outside those it was fitted to; check that they are in {self.unit}"
            warn(cause, band=self.target)
        return (_design(given, self.method, self.degree) @ self.coefficients)[()]

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each term, with its coefficient and errors; then each part's."""
        shared = {"source": self.source[0]} | {key: getattr(self, key) for key in _LABELS + _ERRORS}
        columns = zip(self.terms, self.coefficients, self.coefficients_std, strict=True)
        rows = [shared | {"term": t, "coefficient": c, "coefficient_std": s} for t, c, s in columns]
        if not self.parts:
            return rows
        parts = [("", rows), *((label, part.rows()) for label, part in self.parts.items())]
        return [row | {"part": label} for label, own in parts for row in own]

    def to_json(self) -> dict[str, Any]:
        """Return everything but the `values`."""
        keys = "source", *_LABELS, "terms", "coefficients", "coefficients_std", *_ERRORS, "warnings"
        parts = {label: part.to_json() for label, part in self.parts.items()}
        return {key: getattr(self, key) for key in keys} | ({"parts": parts} if parts else {})

    def to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset."""
        unit = {"units": self.unit}
        variables: dict[str, Any] = {name: ((), getattr(self, name), unit) for name in _ERRORS}
        comment = {"comment": f"for values in {self.unit}"}
        for name in "coefficients", "coefficients_std":
            variables[name] = ("term", getattr(self, name), comment)
        variables["values"] = (("spectrum", "band"), self.values, unit)
        coords = {"term": list(self.terms), "source": list(self.source)}
        if parts := list(self.parts.values()):
            for name in *_ERRORS, "coefficients", "coefficients_std":
                dims, _, attrs = variables[name]
                stacked = [getattr(part, name) for part in parts]
                variables[f"part_{name}"] = (("part", dims) if dims else "part", stacked, attrs)
            # A contiguous ragged array, as CF defines it.
            counts = np.array([len(part.values) for part in parts], np.int32)
            variables["part_count"] = ("part", counts, {"sample_dimension": "member"})
            values = np.concatenate([part.values for part in parts])
            variables["part_values"] = (("member", "band"), values, unit)
            coords["part"] = list(self.parts)
        attrs = {name: getattr(self, name) for name in _LABELS}
        attrs["warnings"] = json.dumps(self.warnings)
        return xr.Dataset(variables, coords, attrs | self.provenance.to_attrs())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> BandAdjustment:
        """Return the result that `to_dataset` stored."""
        stored = {**dataset.attrs, **{name: v.values[()] for name, v in dataset.variables.items()}}
        stored["source"] = tuple(dataset["source"].values.tolist())
        stored["provenance"] = Provenance.from_attrs(dataset.attrs, json.loads(stored["warnings"]))
        whole = cls(
            **{item.name: stored[item.name] for item in fields(cls) if item.name != "parts"}
        )
        if "part" not in stored:
            return whole
        stored["part_values"] = np.split(stored["part_values"], np.cumsum(stored["part_count"]))
        parts = {
            str(label): replace(whole, **{name: stored[f"part_{name}"][index] for name in _FITTED})
            for index, label in enumerate(stored["part"])
        }
        return replace(whole, parts=NamedMapping(parts, "part"))

    def summary(self) -> str:
        """Return the adjustment as a formula, and its errors; then each part's."""
        factors = [f" × {_labelled(term)}" for term in self.terms]
        if self.method != "ratio":
            factors[0] = ""
        parts = [
            f"{'-' if value < 0 else '+'} {abs(value):.8g}{factor}"
            for value, factor in zip(self.coefficients, factors, strict=True)
        ]
        parts[0] = parts[0].removeprefix("+ ").replace("- ", "-", 1)
        srf = f"{self.srf_std:.3g}" if np.isfinite(self.srf_std) else "not stated"
        sun = f", weighted by the Sun ({name})" if (name := self.options.get("solar")) else ""
        return (
            f"{_labelled(self.target)} = {' '.join(parts)}\n"
            f"RMS errors in {self.unit}, over {len(self.values):,} spectra{sun}: unadjusted "
            f"{self.unadjusted_error:.3g}; held out {self.held_out_error:.3g}; from the SRFs {srf}."
        ) + "".join(
            f"\n{label}:\n{indent(part.summary(), '  ')}" for label, part in self.parts.items()
        )

    def __repr__(self) -> str:
        return (
            f"<BandAdjustment {', '.join(self.source)} to {self.target}: {self.method}, "
            f"held-out error {self.held_out_error:.3g} {self.unit}>"
        )


@dataclass(frozen=True, repr=False, eq=False)
class BandAdjustments(Result):
    """The adjustments of several pairs of bands, as `fdasrf sbaf` prints and writes them."""

    kind = "sbaf"
    formats = ("csv", "netcdf")

    adjustments: tuple[BandAdjustment, ...]
    provenance: Provenance

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each term of each adjustment."""
        return [row for own in self.adjustments for row in own.rows()]

    def to_json(self) -> list[dict[str, Any]]:
        """Return each adjustment's."""
        return [own.to_json() for own in self.adjustments]

    def summary(self) -> str:
        """Return each adjustment's."""
        return "\n\n".join(own.summary() for own in self.adjustments)

    def to_dataset(self) -> xr.Dataset:
        """Return the only adjustment's."""
        if len(self.adjustments) > 1:
            raise InputError("netCDF holds one adjustment; give one band in bands=, or write CSV")
        return self.adjustments[0].to_dataset()


def adjust_bands(
    spectra: Spectra,
    sources: SRFSet,
    targets: SRFSet,
    options: SbafOptions,
    *,
    bands: Sequence[str],
    using: Sequence[str],
    complete: Spectra | None,
) -> BandAdjustments:
    """Apply `sbaf` to each pair of `bands`, by default to all of the same name.

    `using` names further source bands to regress on, and `complete` spectra train gap filling.
    """
    if not bands and len(sources) == len(targets) == 1:
        bands = list(sources)
    further = [sources[name].name for name in using]
    if options.method == "regression" and not using:
        further = list(sources)
    results = []
    for own, other in pair_bands(sources, targets, bands, labels=("the source", "the target")):
        used, keywords = sources.select(*dict.fromkeys([own, *further])), options.keywords()
        with located(f"{own} to {other}"):
            if complete is not None:
                keywords["gap_filling"] = train_gap_filling(
                    complete, [used, targets[other]], spectra, solar=options.solar
                )
            results.append(sbaf(spectra, used, targets[other], **keywords))
    return BandAdjustments(tuple(results), Provenance.of(results, options=results[0].options))


@takes(SbafOptions)
def sbaf(
    spectra: Spectra | Components, source: SRF | SRFSet, target: SRF, **keywords: Any
) -> BandAdjustment:
    """Fit a target band to one or more source bands, over a set of spectra.

    Parameters
    ----------
    spectra : Spectra or Components
        Radiances or reflectances of the kind of scene that is to be adjusted. From principal
        components, simulated spectra are drawn. `where` and `split` read their coordinates.
    source : SRF or SRFSet
        The band that was measured; or several.
    target : SRF
        The band to adjust to.

    Returns
    -------
    BandAdjustment
        Callable, with its ``coefficients``, ``held_out_error``, ``srf_std`` and ``parts``.

    Notes
    -----
    With x_b the source bands' values and y the target's, the ratio is Σy / Σx over the spectra.
    The other methods fit y = c₀ + Σ_b Σ_p c_bp·x_b^p by least squares. Ten runs of neighbouring
    spectra are held out in turn, for the held-out error and the coefficients' jackknife errors.
    """
    options = SbafOptions(**keywords)
    spectra, sources, targets = training_spectra(spectra), as_set(source), as_set(target)
    if len(targets) > 1:
        raise InputError(f"the target is one band; pick it, such as bands[{next(iter(targets))!r}]")
    method = options.method or ("polynomial" if len(sources) == 1 else "regression")
    if method != "regression" and len(sources) > 1:
        raise InputError(f"a {method} takes one source band; pick it, or use 'regression'")
    degree, kelvin = options.degree, options.quantity == "brightness_temperature"
    bands = [*sources.values(), *targets.values()]
    if kelvin and not all(is_thermal(band, spectra.radiance_unit) for band in bands):
        raise InputError("brightness temperatures need thermal bands, and spectra in radiance")
    with collect_doubts() as doubts:
        values = np.hstack([_band_values(spectra, own, options) for own in (sources, targets)])
        if empty := [b.name for b, v in zip(bands, values.T, strict=True) if np.isnan(v).all()]:
            low, high = spectra.grid.domain
            raise InputError(
                f"band {', '.join(empty)} is not within the spectra's {low:g} to {high:g} "
                f"{spectra.unit}; leave it out, give spectra that cover it, lower min_coverage=, "
                "or fill the gap"
            )
        usable = np.isfinite(values).all(axis=1)
        wanted = options.where or options.split
        labels = xr.Dataset(flat_labels(spectra.coefficients, positions=True) if wanted else {})
        chosen = Condition(options.where).mask(labels) if options.where else np.ones_like(usable)
        if not chosen.any():
            raise InputError(f"no spectrum meets {options.where!r}; change where=")
        if lost := (chosen & ~usable).sum():
            detail = f"{lost} of {chosen.sum()}"
            warn("spectra without a value in every band are left out", detail=detail)
        usable &= chosen
        if spectra.radiance_unit == UNKNOWN_UNIT and options.solar == "auto":
            _warn_if_like_reflectance(values[usable])

        def fit(mask: Bools) -> dict[str, Any]:
            own = values[mask]
            coefficients, std, error = _fitted(own, method, degree)
            unadjusted = float(np.sqrt(np.mean((own[:, -1] - own[:, counterpart(own)]) ** 2)))
            slopes = _slopes(own[:, :-1], coefficients, degree)
            srf_std = _srf_std(spectra, np.flatnonzero(mask), bands, slopes, options)
            found = coefficients, std, error, unadjusted, srf_std, own
            return dict(zip(_FITTED, found, strict=True))

        pooled, parts = fit(usable), {}
        for label, mask in _part_masks(options.split, labels, usable):
            try:
                parts[label] = fit(mask)
            except InputError as error:
                warn("a part is too small to fit, and is left out", detail=f"{label}: {error}")
    recorded = options.keywords() | {"method": method, "gap_filling": bool(options.gap_filling)}
    with collect_doubts(show=False):
        sunlight = sunlight_for(spectra, options.solar)
    recorded["solar"], inputs = sunlight and sunlight.name, [options.gap_filling, sunlight]
    whole = BandAdjustment(
        source=tuple(sources),
        target=bands[-1].name,
        method=method,
        degree=degree,
        quantity=options.quantity,
        unit="K" if kelvin else spectra.radiance_unit,
        provenance=Provenance.of(spectra, bands, inputs, options=recorded, doubts=doubts),
        **pooled,
    )
    return replace(
        whole, parts=NamedMapping({k: replace(whole, **v) for k, v in parts.items()}, "part")
    )


def _part_masks(text: str | None, labels: xr.Dataset, usable: Bools) -> list[tuple[str, Bools]]:
    """Return the label and the spectra of each level or bin that has any."""
    if text is None:
        return []
    split = Split.of(text)
    parts = split.parts(split.extent(labels, rows=usable))
    masks = [(label, condition.mask(labels) & usable) for label, condition in parts.items()]
    return [(label, mask) for label, mask in masks if mask.any()]


def _warn_if_like_reflectance(values: Floats) -> None:
    if values.size and values.min() >= 0 and values.max() <= _BRIGHTEST:
        warn(
            "the spectra state no unit, so are not weighted by the Sun; give solar='e490' if they "
            "are reflectance, and solar='none' if not"
        )


def _band_values(spectra: Spectra, bands: SRFSet, options: SbafOptions) -> Floats:
    """Return ``[spectrum, band]``: radiances, or brightness temperatures."""
    lazy = convolver_for(spectra, bands, options).dataset(spectra)["radiance"]
    values = computed(lazy, "Convolving")
    if options.quantity == "brightness_temperature":
        values = brightness_temperature(values, bands)
    return values.values.reshape(-1, len(bands))


def counterpart(values: Floats) -> int:
    """Return which source band reads nearest to the target, the last column."""
    return int(((values[:, :-1] - values[:, -1:]) ** 2).sum(axis=0).argmin())


def _labelled(name: str) -> str:
    """Keep a band's name from being read as a number in a formula."""
    return f"band {name}" if name[:1].isdigit() else name


def _design(sources: Floats, method: str, degree: int) -> Floats:
    powers = [sources**power for power in range(1, degree + 1)]
    constant = [] if method == "ratio" else [np.ones_like(sources[..., :1])]
    return np.concatenate([*constant, *powers], axis=-1)


def _solved(design: Floats, target: Floats, method: str) -> Floats:
    if method == "ratio":
        return np.array([target.sum() / design.sum()])
    size = np.linalg.norm(design, axis=0)
    return np.linalg.lstsq(design / size, target, rcond=1e-13)[0] / size


def _fitted(values: Floats, method: str, degree: int) -> tuple[Floats, Floats, float]:
    """Return the coefficients, their jackknife uncertainty, and the held-out error."""
    design, target = _design(values[:, :-1], method, degree), values[:, -1]
    count, terms = design.shape
    if method == "ratio":
        if not (count and abs(design.sum()) > 0):
            raise InputError("the source band's mean is zero, or no spectrum has both bands")
    elif (distinct := len(np.unique(values.sum(axis=1)))) < terms + 2 or not np.ptp(
        values, axis=0
    ).all():
        raise InputError(
            f"{terms} coefficients need at least {terms + 2} different spectra, and there are "
            f"{distinct}; give more, or use the method 'ratio'"
        )
    coefficients = _solved(design, target, method)
    if count < 2:
        warn("one spectrum gives a ratio for that scene only, with no held-out error")
        return coefficients, np.array([np.nan]), np.nan
    squares, others = 0.0, []
    # Neighbouring spectra are correlated, so the folds are contiguous blocks.
    for held in np.array_split(np.arange(count), min(count, _FOLDS)):
        others.append(_solved(np.delete(design, held, axis=0), np.delete(target, held), method))
        squares += ((design[held] @ others[-1] - target[held]) ** 2).sum()
    std = np.sqrt((len(others) - 1) * np.var(others, axis=0))
    return coefficients, std, float(np.sqrt(squares / count))


def _slopes(sources: Floats, coefficients: Floats, degree: int) -> Floats:
    """Return the adjusted value's derivative by each source band."""
    by_power = coefficients[-degree * sources.shape[1] :].reshape(degree, -1)
    return np.sum([(k + 1) * row * sources**k for k, row in enumerate(by_power)], axis=0)


def _srf_std(
    spectra: Spectra, rows: Any, bands: list[SRF], slopes: Floats, options: SbafOptions
) -> float:
    """Propagate each SRF's uncertainty, taking the bands' errors as independent."""
    if not all(band.has_uncertainty for band in bands):
        for band in bands if any(band.has_uncertainty for band in bands) else ():
            if not band.has_uncertainty:
                warn("the SRF states no uncertainty, so srf_std is NaN; fit it", band=band.name)
        return np.nan
    thin = slice(None, None, 1 + len(rows) // _SAMPLE)
    data = spectra.coefficients.data.reshape(-1, spectra.coefficients.shape[-1])[rows[thin]]
    sample = with_coefficients(spectra, np.asarray(data))
    with collect_doubts(show=False):
        least, name = 0 if options.gap_filling else options.min_coverage, f"{options.quantity}_std"
        stds = [
            band_uncertainty(sample, band, min_coverage=least, solar=options.solar)[name]
            for band in bands
        ]
    parts = np.hstack(stds) * np.c_[slopes[thin], np.ones(len(data))]
    return float(np.sqrt((parts**2).sum(axis=1).mean()))
