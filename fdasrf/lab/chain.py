"""The steps from one band's scans to its SRF, in order, as a recipe sets them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, collect_doubts, located, raise_doubts, warn
from fdasrf.core.expansion import middles_of
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.uncertainty import NOISE
from fdasrf.lab.absorption import bridge, correct_atmosphere
from fdasrf.lab.band_fit import fit_band, remove_slit
from fdasrf.lab.detectors import detector_index, detector_number, replace_detector, screen_detectors
from fdasrf.lab.overlap import join_segments
from fdasrf.lab.points import scaled
from fdasrf.lab.recipe import Recipe, viirs_band, with_preset
from fdasrf.lab.reduction import reduce_scan
from fdasrf.lab.result import WIDENED
from fdasrf.lab.scan import detector_names, in_unit, noted, notes_of, table_at, wavelength_unit
from fdasrf.lab.source import divide_by_source, source_from_monitor
from fdasrf.lab.specification import USUAL, assess
from fdasrf.lab.stitching import checked_stitch_at, stitch
from fdasrf.radiometry.out_of_band import DEFAULT_SCENE

# An offset above this fraction of the wavelength must be in another unit.
_LARGEST_OFFSET = 0.05
# Files that have this share of their joint range in common are runs, and others are segments.
_SAME_RANGE = 0.8
# The recipe's key that states each cause of error.
_STATED_BY = {
    "repeatability": "give several runs, or state repeatability",
    "wavelength scale": "state wavelength_offset_std",
    "source": "state source_sigma",
}


@dataclass(frozen=True)
class BandInputs:
    """What a recipe's files hold, under the names that it gives them.

    Each of the `scans` is by the name of its run, which is empty if the file has none. Each of the
    `tables` is an axis, its unit if that is stated, and values.
    """

    scans: Mapping[str, Mapping[str, xr.Dataset]]
    tables: Mapping[str, tuple[Floats, str | None, Floats]]
    scene: Spectra | None


def process_band(keys: Mapping[str, Any], inputs: BandInputs) -> tuple[SRF, xr.Dataset]:
    """Return the SRF that a recipe's keys describe, and the record of its points and metrics."""
    chain = _Chain(keys, inputs)
    runs = chain.runs()
    each = [chain.corrected(chain.stitched(*run)) for run in runs]
    points = each[0] if len(runs) == 1 else chain.pooled()
    findings = screen_detectors(points)
    if findings:
        detail = "; ".join(f"{name} is {finding}" for name, finding in findings.items())
        warn("some detectors stand out; check them, or replace or exclude them", detail=detail)
    srf, points = chain.fitted(each, points)
    srf, widening = chain.deconvolved(srf)
    record = points.assign(chain.checked(srf, points).variables)
    record["finding"] = "detector", [findings.get(name, "") for name in srf.detectors]
    for name, row in zip(WIDENED, widening, strict=True):
        record[f"widening_{name}"] = "curve", row
    notes = list(dict.fromkeys(chain.notes))
    return srf, record.assign_attrs(recipe=dict(keys), settings=chain.settings, notes=notes)


class _Chain:
    """Each step with its settings: the recipe's keys, its preset's, and what the scans state."""

    def __init__(self, keys: Mapping[str, Any], inputs: BandInputs) -> None:
        self.keys, self.inputs, self.notes = keys, inputs, list[str]()
        first, *_ = inputs.scans[Recipe.of(keys).in_band[0]].values()
        names = detector_names(first)
        self.unit = units.axis_unit(keys.get("unit") or first["wavelength"].attrs["units"])
        # The presets count detectors from 1.
        self.settings = with_preset(keys, self.unit, int(0 not in map(detector_number, names)))
        self.settings["unit"] = self.unit
        for medium in (s.attrs.get("medium") for f in inputs.scans.values() for s in f.values()):
            if medium in units.MEDIA and self.settings.setdefault("medium", medium) != medium:
                raise InputError(
                    f"a scan's wavelengths are in {medium}, but the band's are in "
                    f"{self.settings['medium']}; correct medium, or give all scans in one"
                )
        self.recipe = Recipe.of(self.settings)
        with located("exclude"):
            self.excluded = [names[detector_index(names, name)] for name in self.recipe.exclude]
            if set(self.excluded) == set(names):
                raise InputError("it names every detector; keep at least one")
        recipe = self.recipe
        self.in_band = self._by_run(recipe.in_band, recipe.source)
        self.out_of_band = self._by_run(
            recipe.out_of_band, recipe.out_of_band_source or recipe.source
        )

    def _by_run(self, paths: Sequence[str], source: str | None) -> list[list[xr.Dataset]]:
        """Return the reduced segments of each run of a scan."""
        runs: dict[str, list[xr.Dataset]] = {}
        for path in paths:
            for run, scan in self.inputs.scans[path].items():
                runs.setdefault(run or path, []).append(self._reduced(scan, path, source))
        stated, groups = self.recipe.runs, list(runs.values())
        if len(groups) > 1 and not (_are_runs(groups) if stated is None else stated):
            return [_all(groups)]
        return groups

    @property
    def shares_out_of_band(self) -> bool:
        """Whether the out-of-band scan was not repeated with the in-band scan."""
        return len(self.out_of_band) not in (0, len(self.in_band))

    def runs(self) -> list[tuple[list[xr.Dataset], list[xr.Dataset]]]:
        """Return the in-band and the out-of-band segments of each run."""
        if len(self.out_of_band) == len(self.in_band):
            return list(zip(self.in_band, self.out_of_band, strict=True))
        return [(run, _all(self.out_of_band)) for run in self.in_band]

    def pooled(self) -> xr.Dataset:
        """Return the points of all runs together, for the record."""
        # Each run has raised its doubts, and that they differ is the repeatability.
        notes = list(self.notes)
        with collect_doubts(show=False):
            points = self.corrected(self.stitched(_all(self.in_band), _all(self.out_of_band)))
        self.notes = [*notes, f"the SRF is the mean of {len(self.in_band)} runs"]
        return points

    def stitched(self, fine: list[xr.Dataset], wide: list[xr.Dataset]) -> xr.Dataset:
        """Return the points of both scans' segments, after steps 2 and 3."""
        recipe, out_of_band, stitch_at = self.recipe, None, None
        with located(recipe.source or ", ".join(recipe.in_band)):
            in_band = self._divided(fine, None)
        if wide:
            source = recipe.out_of_band_source or recipe.source
            with located(source or ", ".join(recipe.out_of_band)):
                out_of_band = self._divided(wide, in_band)
        if recipe.out_of_band and recipe.stitch_at:
            with self._optional_in_preset("stitch_at"):
                stitch_at = checked_stitch_at(in_band, recipe.stitch_at)
        transmission: Any = recipe.filter_transmission
        if isinstance(transmission, str):
            transmission = table_at(in_band["wavelength"].values, *self._table(transmission))
        return stitch(
            in_band,
            out_of_band,
            stitch_snr=recipe.stitch_snr,
            stitch_at=stitch_at,
            filter_transmission=transmission,
        )

    def _divided(self, segments: list[xr.Dataset], in_band: xr.Dataset | None) -> xr.Dataset:
        """Return a scan's segments joined, and divided by their source."""
        rule, threshold = self.recipe.snr_rule, self.recipe.snr_threshold
        scan = join_segments(segments)
        self.notes += notes_of(scan) if len(segments) > 1 else []
        given = None if isinstance(threshold, str) else threshold
        return divide_by_source(scan, in_band=in_band, snr_rule=rule, snr_threshold=given)

    def _reduced(self, scan: xr.Dataset, path: str, source: str | None) -> xr.Dataset:
        """Return a file's scan reduced, on corrected wavelengths."""
        recipe, scan = self.recipe, in_unit(scan, self.unit)
        if (excluded := np.isin(detector_names(scan), self.excluded)).any():
            scan = scan.isel(detector=~excluded, missing_dims="ignore")
        if recipe.valid_max is not None:
            name = "counts" if "counts" in scan else "signal"
            bare = scan[name].drop_encoding().drop_attrs(deep=False)
            scan = scan.assign({name: bare.assign_attrs(valid_max=recipe.valid_max)})
        if source:
            if "source" in scan:
                scan = noted(
                    scan, f"its own source was not used, as the recipe gives {Path(source).name}"
                )
            # The source was measured at the monochromator's settings, so no offset applies.
            output = "wavelength", table_at(scan["wavelength"].values, *self._table(source))
            scan = scan.drop_vars("source_dark", errors="ignore").assign(source=output)
        with located(path), collect_doubts(show=False) as doubts:
            scan = reduce_scan(scan, rejection=recipe.rejection)
        raise_doubts(replace(doubt, file=Path(path).name) for doubt in doubts)
        self.notes += [f"{Path(path).name}: {note}" for note in notes_of(scan)]
        scan = in_unit(scan, self.unit, self._offset("wavelength_offset", scan))
        if recipe.source_responsivity:
            with located(recipe.source_responsivity):
                return source_from_monitor(scan, *self._table(recipe.source_responsivity))
        return scan

    def corrected(self, points: xr.Dataset) -> xr.Dataset:
        """Return the points after steps 4 to 6."""
        recipe = self.recipe
        if recipe.atmosphere:
            with located(recipe.atmosphere):
                points = correct_atmosphere(points, *self._table(recipe.atmosphere))
        elif recipe.preset == "viirs-f1-v3" and viirs_band(recipe.name) == "M9":
            warn("the memo corrects M9 for water vapour, but the recipe gives no atmosphere")
        for anchors in recipe.bridge:
            with self._optional_in_preset("bridge"):
                points = bridge(points, anchors)
        for replacement in recipe.replace:
            with self._optional_in_preset("replace"):
                points = replace_detector(points, **replacement.keywords())
        return points

    def fitted(self, runs: list[xr.Dataset], points: xr.Dataset) -> tuple[SRF, xr.Dataset]:
        """Return the mean of the runs' fitted SRFs, and the pooled `points` on its scale."""
        recipe, sigma = self.recipe, None
        if recipe.wavelength_offset_std is not None:
            sigma = self._offset("wavelength_offset_std", points)
        keys = "smoothing", "medium", "response_kind", "drop_flagged", "sigma_kind"
        options = {key: getattr(recipe, key) for key in keys}
        fits = [fit_band(run, name=recipe.name, axis_sigma=sigma, **options) for run in runs]
        stated = {"repeatability": recipe.repeatability, "source_sigma": recipe.source_sigma}
        srf = SRF.from_repeats(fits, **stated)
        if self.shares_out_of_band:
            srf = _with_shared_wings(srf, points, len(runs))
        self.notes += [
            f"the errors leave out the {cause}, which is unknown; {cure}"
            for cause, cure in _STATED_BY.items()
            if cause in srf.budget.unknown
        ]
        peaks = [own.samples.response.max() for own in srf.detectors.values() if own.samples]
        largest = np.max(points["response"].values, 0, where=points["used"].values, initial=0)
        factor = peaks / largest
        if len(runs) > 1:
            # Pooled points are no run's samples, so they are scaled by least squares.
            x, y = points["wavelength"].values, points["response"].where(points["used"], 0).values
            curves = np.transpose([own(x) for own in srf.detectors.values()])
            factor = (curves * y).sum(axis=0) / (y**2).sum(axis=0)
        return srf, scaled(points, factor)

    def deconvolved(self, measured: SRF) -> tuple[SRF, Floats]:
        """Return the SRF to deliver, and how far the slit moves each curve's `WIDENED`."""
        if self.recipe.slit_fwhm is None:
            return measured, np.full((len(WIDENED), len(measured.detectors) + 1), np.nan)
        sharp = remove_slit(measured, self.recipe.slit_fwhm)

        def widths(srf: SRF) -> Floats:
            metrics = [curve.metrics() for curve in (*srf.detectors.values(), srf)]
            return np.array([[getattr(own, name) for own in metrics] for name in WIDENED])

        return sharp if self.recipe.remove_slit else measured, widths(measured) - widths(sharp)

    def checked(self, srf: SRF, points: xr.Dataset) -> xr.Dataset:
        """Return the metrics and the IOOB, with their uncertainties and verdicts."""
        recipe, scene, which = self.recipe, self.inputs.scene, DEFAULT_SCENE
        if scene is not None and recipe.scene:
            radiance, count = scene.radiance, scene.radiance.size // len(scene.axis)
            which = f"the mean of the {count} spectra" if count > 1 else "the spectrum"
            which += f" in {Path(recipe.scene).name}"
            labels = {"radiance_unit": scene.radiance_unit, "medium": scene.medium}
            mean = radiance.mean(radiance.dims[:-1]).values
            scene = Spectra(mean, scene.axis, unit=scene.unit, **labels)
        self.notes.append(f"the IOOB is for {which}")
        return assess(srf, recipe.specification or {}, recipe, scene, also=USUAL, points=points)

    def _table(self, path: str) -> tuple[Floats, Floats]:
        """Return a table with its wavelengths in the band's unit."""
        x, stated, values = self.inputs.tables[path]
        with located(path):
            unit = wavelength_unit(x, stated)
        if not stated:
            self.notes.append(f"{Path(path).name} states no unit, and was taken to be in {unit}")
        return units.convert_axis(x, unit, self.unit), values

    def _offset(self, key: str, scan: xr.Dataset) -> float:
        offset = float(getattr(self.recipe, key))
        if abs(offset) > _LARGEST_OFFSET * scan["wavelength"].values.mean():
            raise InputError(f"{key} is {offset:g} {self.unit}, too large for one; check its unit")
        return offset

    @contextmanager
    def _optional_in_preset(self, key: str) -> Iterator[None]:
        """Name the key in errors. A preset's step that does not fit these scans is left out."""
        try:
            with located(key):
                yield
        except InputError as error:
            if key in self.keys:
                raise
            del self.settings[key]
            warn(f"the preset's {key} was left out", detail=str(error).removeprefix(f"{key}: "))


def _all(runs: list[list[xr.Dataset]]) -> list[xr.Dataset]:
    return [segment for run in runs for segment in run]


def _are_runs(groups: list[list[xr.Dataset]]) -> bool:
    """Tell whether groups of scans repeat each other: over one range, and saturated alike."""
    axes = [np.concatenate([scan["wavelength"].values for scan in group]) for group in groups]
    low, high = np.transpose([(x.min(), x.max()) for x in axes])
    alike = len({any(scan["saturated"].values.any() for scan in group) for group in groups}) == 1
    return alike and high.min() - low.max() >= _SAME_RANGE * (high.max() - low.min())


def _with_shared_wings(srf: SRF, points: xr.Dataset, count: int) -> SRF:
    """Return a mean of runs without the averaging of the noise of the one out-of-band scan."""
    low, high = (np.nanmedian(points[f"stitch_{side}"].values) for side in ("lower", "upper"))
    assert isinstance(srf.basis, BSplineBasis)
    x = middles_of(srf.basis)
    gain = sparse.diags_array(np.where((x < low) | (x > high), np.sqrt(count), 1.0))
    errors = [term.mapped(gain) if term.cause == NOISE else term for term in srf.expansion.errors]
    detectors = {key: _with_shared_wings(own, points, count) for key, own in srf.detectors.items()}
    return replaced(
        srf, expansion=replace(srf.expansion, errors=tuple(errors)), detectors=detectors
    )
