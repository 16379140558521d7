"""What changed between two sets of SRFs, and what that does to band radiances."""

from __future__ import annotations

from dataclasses import dataclass, field
from os import PathLike
from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.mapping import listed
from fdasrf.core.metrics import band_limits
from fdasrf.core.options import Options, option, takes
from fdasrf.core.progress import tracked
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet, as_set, pair_bands
from fdasrf.core.text import number, with_error
from fdasrf.lab.result import errors_below
from fdasrf.lab.specification import MEAN
from fdasrf.radiometry.bandpass import rows_with_warnings
from fdasrf.radiometry.convolution import convolve
from fdasrf.radiometry.out_of_band import QUANTITIES, in_band_part, quantities
from fdasrf.radiometry.planck import brightness_temperature, peaks_in_thermal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EFFECTS = {"radiance_change": "%", "temperature_change": "K", "temperature_error": "K"}
_STATISTICS = {"mean": "+.4f", "std": ".4f", "largest": "+.4f", "count": "d"}


@dataclass(frozen=True, kw_only=True)
class ComparisonOptions(Options):
    """The options of `compare`."""

    bands: tuple[str, ...] = option(
        (), "Compare this band only. M16A=M16 pairs two names.", flag="--band", metavar="NAME"
    )
    detectors: bool = option(
        False, "Also compare the detectors of the same name, as M13/1 and so on."
    )
    detector: str | None = option(
        None, "Compare these two detectors of each band, such as 1=3 or 1=mean.", metavar="A=B"
    )
    unit: str | None = option(
        None,
        "The axis unit of the metrics; by default that of each band of A.",
        flag="--to-unit",
        metavar="UNIT",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.detector and self.detectors:
            raise InputError("detector= picks one pair and detectors= takes all; give one of them")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Result):
    """Two sets of SRFs, pair by pair. Every change is B minus A.

    Attributes
    ----------
    a, b : SRFSet
        The paired curves, under the same names and on the same axes.
    metrics : xarray.Dataset
        Each metric, and ``ioob`` in percent for the default scene, by (band, side), where the
        side is "a", "b" or "change". The metrics are in each band's ``unit``. Each has its
        standard uncertainty, as ``centre_std``. That of a change takes the two sides' errors to be
        independent, and is NaN unless both state one.
    effects : xarray.Dataset or None
        With spectra, by (..., band): ``radiance_change`` in percent; ``temperature_change`` in K,
        each radiance converted with its own SRF; and ``temperature_error`` in K, where B's
        radiance is converted with A. Also A's ``radiance`` and ``temperature``. Temperatures are
        NaN for bands below 3 µm.
    unpaired : (tuple of str, tuple of str)
        The bands of A and of B that were not compared.
    """

    kind = "comparison"
    formats = ("csv",)

    a: SRFSet
    b: SRFSet
    metrics: xr.Dataset
    effects: xr.Dataset | None
    unpaired: tuple[tuple[str, ...], tuple[str, ...]]
    provenance: Provenance = field(default_factory=Provenance)

    def rows(self) -> list[dict[str, Any]]:
        """Return each pair's metrics, and the statistics of its effects, as plain data."""
        rows = []
        values, stds = (
            np.array([self.metrics[key + end].values for key in QUANTITIES]) for end in ("", "_std")
        )
        sides = dict(zip(("a", "b", "change", "change_std"), [*values.T, stds.T[-1]], strict=True))
        for index, (name, srf) in enumerate(self.a.items()):
            row: dict[str, Any] = {"band": name, "unit": srf.unit}
            row |= {
                k: dict(zip(QUANTITIES, v[index].tolist(), strict=True)) for k, v in sides.items()
            }
            for key in EFFECTS if self.effects is not None else ():
                row[key] = _statistics(self.effects[key].values[..., index])  # type: ignore[index]
            rows.append(row)
        return rows

    def summary(self) -> str:
        """Return the change in each metric, and its effects, as text."""
        tables = change_tables(self)
        return "\n\n".join(f"{fill(text, 100)}\n{errors_below(*table)}" for *table, text in tables)

    def _content(self, format: str) -> list[list[Any]]:
        """Return `rows` as a table, with a row for each pair."""
        flat = []
        for row in self.rows():
            cells = {"band": row["band"], "unit": row["unit"]}
            cells |= {
                f"{k}_{side}": row[side][k] for k in QUANTITIES for side in ("a", "b", "change")
            }
            cells |= {f"{k}_{name}": v for k in EFFECTS for name, v in row.get(k, {}).items()}
            cells |= {f"{k}_change_std": v for k, v in row["change_std"].items()}
            flat.append(cells)
        return rows_with_warnings(self.doubts, flat)

    def report(self, path: str | PathLike[str], *, labels: tuple[str, str] = ("A", "B")) -> None:
        """Write a self-contained HTML page of tables and plots. `labels` name the two sets."""
        self._report(path, labels=labels)

    def plot(self, ax: Axes | None = None, *, band: str | None = None, log: bool = False) -> Axes:
        """Draw every pair, or one, with A solid and B dashed, and return the matplotlib axes."""
        return self._plot(ax, band=band, log=log)

    def __repr__(self) -> str:
        return f"<Comparison of {listed(self.a)}>"


def change_tables(comparison: Comparison) -> list[tuple[Any, Any, str]]:
    """Return the header, rows and caption of the metrics' changes, and of their effects."""
    pairs = comparison.rows()
    changes = [
        [
            own["band"],
            own["unit"],
            *map(with_error, own["change"].values(), own["change_std"].values()),
        ]
        for own in pairs
    ]
    caption = (
        "B minus A, with a standard uncertainty where both state one. The IOOB is in percentage "
        "points, for sunlight plus the Earth's emission."
    )
    tables = [(["band", "unit", *QUANTITIES], changes, caption)]
    if comparison.effects is not None:
        effects = [
            [
                own["band"],
                f"{key} ({unit})",
                *(number(own[key][s], f) for s, f in _STATISTICS.items()),
            ]
            for own in pairs
            for key, unit in EFFECTS.items()
            if own[key]["count"] or unit == "%"
        ]
        caption = (
            "Effect on the spectra. For the temperature change each radiance is converted with its "
            "own SRF; for the error, B's is converted with A."
        )
        tables.append((["band", "effect", *_STATISTICS], effects, caption))
    return tables


def _statistics(values: Any) -> dict[str, float]:
    known = values[np.isfinite(values)]
    if not len(known):
        return {"mean": np.nan, "std": np.nan, "largest": np.nan, "count": 0}
    largest = float(known[np.abs(known).argmax()])
    std = float(known.std(ddof=1)) if len(known) > 1 else np.nan
    return {"mean": float(known.mean()), "std": std, "largest": largest, "count": len(known)}


@takes(ComparisonOptions)
def compare(
    a: SRF | SRFSet, b: SRF | SRFSet, spectra: Spectra | None = None, **keywords: Any
) -> Comparison:
    """Return the change from A to B in each metric and in IOOB, and its effect on spectra.

    Parameters
    ----------
    a, b : SRF or SRFSet
        Bands are paired by name; two single bands pair whatever their names. Where both state a
        medium or a kind of response, B is converted to A's.
    spectra : Spectra, optional
        Scenes for which the effect is computed, in percent and in K.

    Examples
    --------
    >>> old = SRF([490, 500, 520, 530], [0, 1, 1, 0], unit="nm")
    >>> round(compare(old, old.shift(2)).rows()[0]["change"]["centre"], 6)
    2.0
    """
    options = ComparisonOptions(**keywords)
    first, second, wanted = as_set(a), as_set(b), options.bands
    if options.detector:
        one, _, other = options.detector.partition("=")
        first, second = _detector_of(first, one, "A"), _detector_of(second, other or one, "B")
    if len(first) == len(second) == 1 and not wanted:
        pairs = [(*first, *second)]
    else:
        pairs = pair_bands(first, second, wanted, labels=("A", "B"))  # type: ignore[assignment]
    left, right = {}, {}
    with collect_doubts() as doubts:
        for one, other in pairs:
            name = one if one.casefold() == other.casefold() else f"{one}={other}"
            curves = {name: (first[one], second[other])}
            curves |= _detector_pairs(name, *curves[name]) if options.detectors else {}
            for label, both in curves.items():
                left[label], right[label] = _aligned(label, *both, options.unit)
        sides = SRFSet(left), SRFSet(right)
        metrics = _metrics(*sides)
        effects = None if spectra is None else _effects(*sides, check_spectra(spectra))
    used = zip(*pairs, strict=True)
    unpaired = [
        () if wanted else tuple(name for name in own if name not in taken)
        for own, taken in zip((first, second), used, strict=True)
    ]
    provenance = Provenance.of(
        as_set(a), as_set(b), spectra, options=options.keywords(), doubts=doubts
    )
    return Comparison(*sides, metrics, effects, (unpaired[0], unpaired[1]), provenance)


def _detector_of(bands: SRFSet, detector: str, side: str) -> SRFSet:
    """Return one detector of each band that has it."""
    if detector == MEAN:
        return bands
    with located(side):
        having = {name: srf for name, srf in bands.items() if srf.detectors}
        if not having:
            raise InputError(f"it has no detectors; call its side of detector= {MEAN!r}")
        chosen = {name: srf for name, srf in having.items() if detector in srf.detectors} or having
        return SRFSet({name: srf.detectors[detector] for name, srf in chosen.items()})


def _detector_pairs(name: str, a: SRF, b: SRF) -> dict[str, tuple[SRF, SRF]]:
    """Pair detectors by name, or each with the other side's only curve."""
    if a.detectors and b.detectors:
        keys = [key for key in a.detectors if key in b.detectors]
    else:
        keys = [*a.detectors, *b.detectors]
    if not keys:
        warn("there are no detectors of the same name to compare", band=name)
    return {f"{name}/{key}": (a.detectors.get(key, a), b.detectors.get(key, b)) for key in keys}


def _aligned(name: str, a: SRF, b: SRF, unit: str | None) -> tuple[SRF, SRF]:
    a, b = (replaced(srf, detectors={}) for srf in (a, b))
    labels = {}
    for label, default in ("medium", "vacuum"), ("response_kind", "energy"):
        ours, theirs = getattr(a, label), getattr(b, label)
        if ours and theirs:
            labels[label] = ours
        elif (ours or theirs or default) != default:
            warn(
                f"only one of the two states its {label}, {ours or theirs!r}, so the metrics may "
                "differ for that reason alone",
                band=name,
            )
    a = a.to(unit)
    return a, b.to(a.unit, **labels)


def _metrics(a: SRFSet, b: SRFSet) -> xr.Dataset:
    found: list[Any] = []
    for name in tracked(list(a), "Measuring"):
        pair = a[name], b[name]
        for srf in pair:
            srf.metrics()  # warns of those that are missing
        first, second = map(quantities, pair)
        found.append([first, second, [second[0] - first[0], np.hypot(first[1], second[1])]])
        _warn_of_ranges(name, *pair, second[0, -1] - first[0, -1])
    values, stds = np.transpose(found, (2, 3, 0, 1))
    variables: dict[str, Any] = {
        name + end: (("band", "side"), own, {"units": "%"} if name == "ioob" else {})
        for end, table in (("", values), ("_std", stds))
        for name, own in zip(QUANTITIES, table, strict=True)
    }
    variables["unit"] = "band", [srf.unit for srf in a.values()]
    return xr.Dataset(variables, {"band": list(a), "side": ["a", "b", "change"]})


def _warn_of_ranges(name: str, a: SRF, b: SRF, change: float) -> None:
    """Warn where the bands do not overlap, or the IOOB changes because one table is longer."""
    limits = np.array([band_limits(srf.expansion) for srf in (a, b)])
    if limits[:, 0].max() >= limits[:, 1].min():
        warn("the two do not overlap; check the pairing, and the axes' units", band=name)
        return
    # A shift moves a table's ends too, which is no difference in range.
    slack = np.abs(limits[1] - limits[0]).max()
    common = max(a.domain[0], b.domain[0]) - slack, min(a.domain[1], b.domain[1]) + slack
    if all(common[0] <= srf.domain[0] and srf.domain[1] <= common[1] for srf in (a, b)):
        return
    shared = np.diff([quantities(in_band_part(srf, common))[0, -1] for srf in (a, b)]).item()
    if abs(shared - change) > 0.01:
        warn(
            "the tables span different ranges, which is part of the change in IOOB",
            band=name,
            detail=f"{shared:+.2f} of {change:+.2f} points on the common range",
        )


def _effects(a: SRFSet, b: SRFSet, spectra: Spectra) -> xr.Dataset:
    both = xr.Dataset(
        {"a": convolve(spectra, a)["radiance"], "b": convolve(spectra, b)["radiance"]}
    )
    both = both.compute()
    if not np.isfinite(both["a"] + both["b"]).any():
        low, high = spectra.grid.domain
        raise InputError(
            f"the spectra ({low:g} to {high:g} {spectra.unit}) cover none of the bands "
            f"{listed(a)}; give other spectra"
        )
    change = 100 * (both["b"] - both["a"]) / both["a"].where(both["a"] > 0)
    kelvin = np.full((3, *change.shape), np.nan)
    unit = units.find_spectral_unit(spectra.radiance_unit)
    for index, name in enumerate(a):
        if not peaks_in_thermal(a[name]):
            continue
        if unit is None or not unit.is_radiance:
            warn("the spectra state no radiance unit, so the effect in K is missing", band=name)
            continue
        with collect_doubts(show=False):
            for row, (side, srf) in enumerate([("a", a), ("b", b), ("b", a)]):
                radiance = both[side].values[..., index]
                kelvin[row, ..., index] = brightness_temperature(
                    radiance, srf[name], spectra.radiance_unit
                )
    values = change.values, kelvin[1] - kelvin[0], kelvin[2] - kelvin[0]
    variables = {
        name: (change.dims, own, {"units": symbol})
        for (name, symbol), own in zip(EFFECTS.items(), values, strict=True)
    }
    variables["radiance"] = change.dims, both["a"].values, {"units": spectra.radiance_unit}
    variables["temperature"] = change.dims, kelvin[0], {"units": "K"}
    return xr.Dataset(variables, change.coords)
