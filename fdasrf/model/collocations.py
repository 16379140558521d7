"""The collocations of a study: a small table in memory, and spectra that stay where they are.

A part, such as a file, is read in three passes: for its table, for a sample of its spectra, and
for every spectrum's features. Workers return those, and never all the spectra.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints, as_floats
from fdasrf.core.collocations import has_spectra
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.parts import Parts
from fdasrf.core.progress import show_progress
from fdasrf.core.screening import screened
from fdasrf.core.spectra import UNKNOWN_UNIT, Spectra, channel_map
from fdasrf.core.spectra_dataset import spectra_from
from fdasrf.core.srf import SRF
from fdasrf.core.unread import on_channels
from fdasrf.model.features import Features, Sounder
from fdasrf.model.labels import Labels, joined, without_spectra
from fdasrf.model.overpasses import fingerprints
from fdasrf.model.sounders import sounder_name
from fdasrf.radiometry.band_units import needs_srf, to_unit
from fdasrf.radiometry.design import Channels
from fdasrf.radiometry.sunlight import Solar
from fdasrf.radiometry.weighted_sums import relative, span

# A part is a collocation Dataset, or a table from `without_spectra` with its spectra.
Part = xr.Dataset | tuple[xr.Dataset, Spectra]
# Values read at a time: 16 MB of float32, which the allocator reuses without page faults.
_BLOCK_VALUES = 2**22
# Skipping fewer rows than this costs more than reading them.
_SKIPPED_ROWS = 256
# The sample is read in this many runs, and holds at most so many values.
_RUNS, _SAMPLE_VALUES = 64, 2**25
# Temperatures outside these are fill values.
_COLDEST, _HOTTEST = 50.0, 2000.0


def spectra_of(part: Part) -> Spectra | None:
    """Return a part's spectra; None if the sounder is convolved already."""
    if isinstance(part, tuple):
        return part[1]
    return spectra_from(part) if has_spectra(part) else None


class Collocations:
    """All the collocations of some parts.

    Attributes
    ----------
    table : xarray.Dataset
        Every variable but the spectra, with each collocation's ``sounder``.
    rows : dict
        Each part's range of the table's rows.
    sounder : Sounder or None
        That of the first part; None if it has no spectra.
    unlike : dict
        For each part whose channels differ from the first's: what differs.
    """

    def __init__(
        self,
        parts: Parts,
        groups: Any = None,
        correct_line_shape: bool | None = None,
        noise: Any = None,
        correlation: Any = None,
        *,
        alike: bool = True,
        solar: Solar = "auto",
    ) -> None:
        self.parts = parts
        self.sounder, first = parts.first(_sounder, correct_line_shape is not False, solar)
        if self.sounder:
            self.sounder = self.sounder.with_options(correct_line_shape, noise, correlation)
        tables, start = [], 0
        self.rows: dict[Any, slice] = {}
        self.unlike: dict[Any, str] = {}
        for key, (table, traits) in parts.map(_table, label="Reading"):
            differs = next((what for what in traits if traits[what] != first[what]), None)
            if differs and (alike or differs == "units"):
                parts.skip(key, f"its {differs} differ from the first file's; run it separately")
                continue
            self.unlike |= {key: differs} if differs else {}
            tables.append(table)
            self.rows[key] = slice(start, start := start + table.sizes["obs"])
        if not start:
            raise InputError("there are no collocations")
        self.table = joined(tables)
        self.labels = Labels.of(self.table, groups)

    @property
    def bands(self) -> list[str]:
        """The bands' names."""
        return list(self.table["band"].values.tolist())

    def variable(self, name: str, band: str) -> tuple[Floats, str | None] | None:
        """Return a variable's values in one band, and its unit; None if there is none."""
        if name not in self.table.variables:
            return None
        variable = self.table[name].variable.set_dims(self.table["band_radiance"].sizes)
        values = variable.isel(band=self.bands.index(band)).values
        return as_floats(values, name), self.table[name].attrs.get("units")

    def sample(
        self, wanted: Sequence[Bools], columns: slice, size: int
    ) -> tuple[Ints, NDArray[Any]]:
        """Return some rows and their stored values. Each mask in `wanted` gets a fair share.

        They lie in runs that are spread over the time, whatever the order of the rows.
        """
        size = min(size, max(_SAMPLE_VALUES // (columns.stop - columns.start), 1024))
        rows = self._runs(np.any(wanted, axis=0), size)
        for mask in wanted:
            if mask[rows].sum() < min(size // 4, mask.sum()):
                rows = np.union1d(rows, self._runs(mask, size // 4))
        found = list(self.map(_sampled, rows, columns, label="Sampling"))
        if not found:
            raise InputError("no collocation has a band radiance; check for missing values")
        return np.concatenate([own for own, _ in found]), np.concatenate([v for _, v in found])

    def _runs(self, mask: Bools, size: int) -> Ints:
        rows = np.flatnonzero(mask)
        if len(rows) <= size:
            return rows
        if np.isfinite(seconds := self.labels.seconds[rows]).any():
            imager = np.nansum(
                self.table["band_radiance"].transpose("obs", ...).values[rows], axis=1
            )
            ties = (fingerprints(imager) >> np.uint64(40)) * (1e-3 / 2**24)
            rows = rows[np.argsort(seconds - np.nanmin(seconds) + ties, kind="stable")]
        starts = np.linspace(0, len(rows) - size // _RUNS, _RUNS).astype(int)
        return np.unique(rows[starts[:, None] + np.arange(size // _RUNS)])

    def map(
        self, function: Callable[..., Any], rows: Ints, *arguments: Any, label: str
    ) -> Iterator[tuple[Ints, Any]]:
        """Yield each part's share of some ascending rows, and ``function(part, its rows, ...)``."""
        own = {
            key: rows[slice(*np.searchsorted(rows, [place.start, place.stop]))]
            for key, place in self.rows.items()
        }
        for key, value in self.parts.map(
            function,
            *arguments,
            label=label,
            only=[key for key in own if len(own[key])],
            each=lambda key: own[key] - self.rows[key].start,
        ):
            yield own[key], value

    def features(self, features: Sequence[Features], rows: Ints) -> list[Reduced]:
        """Return each band's features of all the collocations; NaN outside the ascending `rows`."""
        found = [Reduced.empty(self.labels.size, one) for one in features]
        for own, parts in self.map(reduced, rows, features, label="Reducing"):
            for whole, part in zip(found, parts, strict=True):
                whole.put(own, part)
        return found


@dataclass(frozen=True, eq=False)
class Reduced:
    """Spectra as their band radiance and scores, and which of them had missing channels."""

    radiance: Floats
    scores: NDArray[np.float32]
    gaps: Bools

    @classmethod
    def empty(cls, count: int, features: Features | None) -> Reduced:
        """Return room for some spectra, all missing."""
        scores = np.zeros((count, features.weights.shape[1] - 1 if features else 0), "f4")
        return cls(np.full(count, np.nan), scores, np.zeros(count, dtype=bool))

    def put(self, rows: Any, other: Reduced) -> None:
        """Fill in some rows."""
        self.radiance[rows], self.scores[rows] = other.radiance, other.scores
        self.gaps[rows] = other.gaps

    def compute(self, rows: Any, features: Features, block: NDArray[Any], columns: slice) -> None:
        """Fill in some rows from the stored values in these `columns`."""
        values, self.gaps[rows] = features(block[:, relative(features.columns, columns)])
        with np.errstate(over="ignore"):
            self.radiance[rows], self.scores[rows] = values[:, 0], values[:, 1:]


def _traits(table: xr.Dataset, spectra: Spectra | None) -> dict[str, Any]:
    """Return what the parts of a study should have in common."""
    stated = [
        table[n].attrs.get("units") for n in ("band_radiance", "reference_radiance") if n in table
    ]
    if spectra is None:
        return {"units": (stated, None), "channels": None}
    basis = getattr(spectra.basis, "fingerprint", None) or repr(spectra.basis)
    return {
        "units": (stated, (spectra.radiance_unit, spectra.unit)),
        "channels": (zlib.crc32(spectra.axis.tobytes()), spectra.medium, basis),
    }


def _table(part: Part) -> tuple[xr.Dataset, dict[str, Any]]:
    table = part[0] if isinstance(part, tuple) else without_spectra(part)
    if "sounder" not in table.variables:
        name = sounder_name(table if isinstance(part, tuple) else part)
        table = table.assign(sounder=("obs", np.full(table.sizes["obs"], name)))
    return table, _traits(table, spectra_of(part))


def _sounder(part: Part, corrected: bool, solar: Solar) -> tuple[Sounder | None, dict[str, Any]]:
    spectra = spectra_of(part)
    traits = _traits(part[0] if isinstance(part, tuple) else part, spectra)
    if spectra is None:
        return None, traits
    known = {
        **spectra.coefficients.coords.variables,
        **(part[0] if isinstance(part, tuple) else part).variables,
    }
    usual = spectra.basis.noise if isinstance(spectra.basis, Components) else None
    noise, correlation = known.get("radiance_noise", usual), known.get("radiance_noise_correlation")
    sounder = Sounder(
        Channels.of(spectra, None if corrected else False, solar),
        spectra.line_shape,
        channel_map(spectra),
        spectra.radiance_unit,
    )
    return sounder.with_options(None, noise, correlation), traits


def blocks(spectra: Spectra, rows: Ints, columns: slice) -> Iterator[tuple[slice, NDArray[Any]]]:
    """Yield the stored values of some ascending rows, screened, with their places among those."""
    stored, size = spectra.coefficients.variable, _BLOCK_VALUES // (columns.stop - columns.start)
    narrow, size = on_channels(stored, columns), max(size, _SKIPPED_ROWS)
    edges = np.cumsum(stored.chunks[0]) if stored.chunks else np.zeros(0, dtype=int)
    apart = (
        np.diff(np.searchsorted(edges, rows, "right")) > 1
        if len(edges)
        else np.diff(rows) > _SKIPPED_ROWS
    )
    gaps, start = rows[1:][apart], 0
    thermal = (
        units.convert_axis(spectra.axis, spectra.unit, "um")[columns].min(initial=np.inf)
        >= units.THERMAL_FROM_UM
    )
    while start < len(rows):
        first = int(rows[start])
        # Ending on a dask chunk's edge spares that chunk a second reading.
        whole = edges[(edges > first) & (edges <= first + 4 * size)]
        end = min([whole[-1] if len(whole) else first + size, *gaps[gaps > first][:1]])
        own = slice(start, start := int(np.searchsorted(rows, end)))
        block = narrow[first : rows[start - 1] + 1].values
        block = block if len(block) == own.stop - own.start else block[rows[own] - first]
        block = block if block.dtype in ("f4", "f8") else block.astype(float)
        if spectra.basis is None:
            block = screened(block, spectra.radiance_unit, thermal=bool(thermal))
        yield own, block


def _sampled(part: Part, rows: Ints, columns: slice) -> NDArray[Any]:
    spectra = spectra_of(part)
    assert spectra is not None
    # The same doubts come again when every spectrum is read.
    with collect_doubts(show=False):
        return np.concatenate([block for _, block in blocks(spectra, rows, columns)])


def reduced(part: Part, rows: Ints, features: Sequence[Features]) -> list[Reduced]:
    """Return each band's features of some of a part's rows. Each spectrum is read once."""
    spectra, columns = spectra_of(part), span([one.columns for one in features])
    assert spectra is not None
    found = [Reduced.empty(len(rows), one) for one in features]
    with collect_doubts():
        for own, block in blocks(spectra, rows, columns):
            for result, one in zip(found, features, strict=True):
                result.compute(own, one, block, columns)
            show_progress("Reducing", own.stop, len(rows))
    return found


def as_radiance(
    values: Floats, spread: Floats | None, unit: str | None, radiance_unit: str, srf: SRF | None
) -> tuple[Floats, Floats | None]:
    """Return an imager's values and their spread in the sounder's unit, or in theirs for None.

    An exact zero, and an impossible temperature, are fill values and become NaN.
    """
    values = np.where(values == 0, np.nan, values)
    if unit is None or unit in (radiance_unit, UNKNOWN_UNIT):
        return values, spread
    if srf is None and needs_srf(unit, radiance_unit):
        raise InputError(
            f"a band radiance in {unit!r} takes the SRF that it was computed with to convert to "
            f"{radiance_unit!r}; give that as the prior, or convert it first"
        )
    if units.is_temperature(unit):
        values = np.where((values > _COLDEST) & (values < _HOTTEST), values, np.nan)
    with collect_doubts(show=False), np.errstate(over="ignore", invalid="ignore"):
        radiance = to_unit(values, unit, radiance_unit, srf)
        if spread is not None:
            spread = to_unit(values + np.abs(spread), unit, radiance_unit, srf) - radiance
    return radiance, spread


def imager_of(
    study: Collocations, band: str, radiance_unit: str, srf: SRF | None, unit: str | None = None
) -> tuple[Floats, Floats | None]:
    """Return a band's values and their spread within the footprint, in the sounder's unit."""
    values, stated = study.variable("band_radiance", band) or (np.zeros(0), None)
    spread, spread_unit = study.variable("band_radiance_sd", band) or (None, None)
    # Only the spreads' proportions count, so one in another unit than the values' stays as it is.
    alike = spread_unit in (None, stated)
    radiance, own = as_radiance(
        values, spread if alike else None, unit or stated, radiance_unit, srf
    )
    return radiance, own if alike else spread
