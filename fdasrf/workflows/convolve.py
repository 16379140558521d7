"""Band radiances and temperatures for a set of files, written as they are computed."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.options import option
from fdasrf.core.progress import computed
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import UNKNOWN_UNIT, Spectra
from fdasrf.core.spectra_blocks import flat_labels, granule_label
from fdasrf.core.srf_set import SRFSet, sources_of
from fdasrf.core.text import text_table
from fdasrf.intercal.gap_filling import first_spectra, train_gap_filling
from fdasrf.io.appending import AppendedFile
from fdasrf.io.components import read_training_spectra
from fdasrf.io.conventions import conforming
from fdasrf.io.libraries import write_dataset
from fdasrf.io.netcdf import file_attrs
from fdasrf.io.output import check_output, write_rows
from fdasrf.io.spectra import read_spectra
from fdasrf.radiometry.band_errors import band_uncertainty
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.convolution import ConvolveOptions, convolve
from fdasrf.radiometry.dated import with_histories
from fdasrf.radiometry.planck import (
    FACTOR,
    PARTLY,
    band_planck,
    peaks_in_thermal,
    whole_band_radiance,
)
from fdasrf.workflows.results import with_missions
from fdasrf.workflows.runner import Run

_BY_BAND = ("filled_share", "line_shape_noise_factor")
_CSV_LABELS = ("granule", "name", "time", "latitude", "longitude", "satellite_zenith_angle")
_TITLES = {
    "band": "band",
    "valid": "valid",
    "radiance": "radiance",
    "brightness_temperature": "BT (K)",
    "brightness_temperature_min": "min (K)",
    "brightness_temperature_max": "max (K)",
    "coverage": "coverage",
    "filled_share": "filled",
    "radiance_fill_std": "fill std",
    "brightness_temperature_fill_std": "fill std (K)",
    "line_shape_noise_factor": "noise factor",
    "radiance_std": "SRF std",
    "brightness_temperature_std": "SRF std (K)",
    "radiance_independent_std": "independent std",
    "brightness_temperature_independent_std": "independent std (K)",
    "radiance_common_std": "common std",
    "brightness_temperature_common_std": "common std (K)",
}


@dataclass(frozen=True, kw_only=True)
class ConvolveFilesOptions(ConvolveOptions):
    """The options of `fdasrf convolve`."""

    uncertainty: bool = option(False, "Add the uncertainty that comes from the SRF.")
    independent: float | str | None = option(
        None,
        "Add that from the spectra's own, of this size and independent between channels: a number "
        "in their unit, a percentage of each value, or a variable of their file.",
        metavar="NUMBER|PERCENT%|NAME",
    )
    common: float | str | None = option(
        None, "Likewise, for that which all channels share.", metavar="NUMBER|PERCENT%|NAME"
    )


@dataclass(eq=False)
class BandMeans(Result):
    """Each band's statistics over the spectra of a run.

    `totals` holds each variable's count and sum by band, and `extremes` the temperatures' range.
    """

    bands: list[str]
    spectra: int = 0
    radiance_unit: str | None = None
    totals: dict[str, Any] = field(default_factory=dict)
    extremes: dict[str, Any] = field(default_factory=dict)
    provenance: Provenance = field(default_factory=Provenance)

    def add(self, path: Path, part: xr.Dataset) -> None:
        """Count one file's values."""
        unit = part.variables["radiance"].attrs["units"]
        if self.radiance_unit not in (None, unit):
            raise InputError(
                f"{path}: its radiance is in {unit}, but the files before it are in "
                f"{self.radiance_unit}; convolve them separately"
            )
        self.radiance_unit = unit
        self.spectra += part.variables["radiance"].size // len(self.bands)
        for name in part.data_vars:
            values = part.variables[name].data.reshape(-1, len(self.bands))
            valid = np.isfinite(values)
            own = np.array([valid.sum(axis=0), values.sum(axis=0, dtype=float, where=valid)])
            self.totals[str(name)] = self.totals.get(str(name), 0) + own
            if name == "brightness_temperature":
                for key, extreme in (f"{name}_min", np.fmin), (f"{name}_max", np.fmax):
                    self.extremes[key] = extreme(
                        extreme.reduce(values), self.extremes.get(key, np.nan)
                    )

    def rows(self) -> list[dict[str, Any]]:
        """Return each band's count of valid spectra, its means, and its range of temperatures."""
        with np.errstate(invalid="ignore"):
            means = {name: total / count for name, (count, total) in self.totals.items()}
        columns = {"valid": self.totals["radiance"][0].astype(int)} | means | self.extremes
        return [
            {"band": band} | {name: column[index].item() for name, column in columns.items()}
            for index, band in enumerate(self.bands)
        ]

    def to_json(self) -> dict[str, Any]:
        """Return the count of spectra, the unit and the `rows`."""
        return {"spectra": self.spectra, "radiance_unit": self.radiance_unit, "bands": self.rows()}

    def summary(self) -> str:
        """Return the table of means."""
        rows = self.rows()
        keys = [key for key in _TITLES if key in rows[0]]
        table = text_table([_TITLES[key] for key in keys], [[r[key] for key in keys] for r in rows])
        count = "One spectrum" if self.spectra == 1 else f"Means of {self.spectra:,} spectra"
        return f"{table}\n{count}. Radiance in {self.radiance_unit}."


def convolve_files(
    run: Run,
    bands: SRFSet,
    options: ConvolveFilesOptions,
    output: Path | None = None,
    *,
    fill_from: Sequence[Path] = (),
    reading: Mapping[str, Any] | None = None,
) -> BandMeans:
    """Convolve a run's spectra file by file into netCDF or CSV, and return each band's means.

    `fill_from` are files of complete spectra, and `reading` the run's options for
    `fdasrf.read_spectra`, which the output records.
    """
    means, others = BandMeans(list(bands)), [*sources_of(bands), *fill_from]
    recorded = options.keywords() | dict(reading or {})
    recorded |= {"bands": list(bands), "fill_from": [path.name for path in fill_from]}
    del recorded["gap_filling"]
    if options.uncertainty and not any(band.has_uncertainty for band in bands.values()):
        raise InputError("the SRF states no uncertainty; run 'fdasrf fit' on it first")
    if fill_from:
        filling = train_gap_filling(
            read_training_spectra(fill_from), bands, run.first(first_spectra), solar=options.solar
        )
        options = replace(options, gap_filling=filling)

    def parts() -> Iterator[xr.Dataset]:
        for path, (part, sources) in run.map(
            _band_values, with_missions(bands), options, reading or {}, label="Convolving"
        ):
            # A file may be read with others, such as its header.
            companions = [other for other in sources if other.absolute() != path.absolute()]
            if output and companions:
                check_output(output, companions)
            others.extend(companions)
            means.add(path, part)
            yield part

    def attributes() -> dict[str, Any]:
        return file_attrs("band_radiance", run.record(others, recorded))

    if output is None:
        for _ in parts():
            pass
        return means
    suffix = check_choice("output type", output.suffix.lower(), (".nc", ".nc4", ".csv"))
    many = len(run.files) + len(run.skipped) > 1
    with run.growing(output, others) as growing:
        if suffix == ".csv":
            write_rows(growing, _csv_rows(parts(), many=many))
        else:
            _write_netcdf(growing, parts(), attributes, many=many)
    return means


def _band_values(
    spectra: Spectra, srfs: Any, options: ConvolveFilesOptions, reading: Mapping[str, Any]
) -> tuple[xr.Dataset, tuple[Path, ...]]:
    """Return one file's radiances and temperatures, and the files that were read for them."""
    keywords = options.keywords()
    of_srf = keywords.pop("uncertainty")
    own = {kind: _sigma(keywords.pop(kind), spectra, reading) for kind in ("independent", "common")}
    out, bands = convolve(spectra, srfs, **keywords), with_histories(srfs)[0]
    if of_srf or any(sigma is not None for sigma in own.values()):
        least = 0 if options.gap_filling else options.min_coverage
        with collect_doubts(show=False):
            stds = band_uncertainty(spectra, bands, min_coverage=least, solar=options.solar, **own)
        unasked = [] if of_srf else ["radiance_std", "brightness_temperature_std"]
        out = out.assign(stds.drop_vars(unasked, errors="ignore"))
    # Sums of single-precision values have no more digits, which would only fill the disk.
    dtype = np.float32 if spectra.coefficients.dtype == np.float32 else float
    out = computed(out.astype(dtype, copy=False), "Convolving")
    out = _with_temperatures(out, bands, spectra.radiance_unit).astype(dtype, copy=False)
    return out.drop_vars([FACTOR, PARTLY], errors="ignore"), spectra.sources


def _sigma(given: Any, spectra: Spectra, reading: Mapping[str, Any]) -> Any:
    """Return an uncertainty for `band_uncertainty`, read from the file if it is no coordinate."""
    if not isinstance(given, str) or given.endswith("%") or given in spectra.radiance.coords:
        return given
    return read_spectra(spectra.sources[0], **{**reading, "variable": given}).radiance


def _with_temperatures(out: xr.Dataset, bands: SRFSet, unit: str) -> xr.Dataset:
    """Add the brightness temperatures of the thermal bands, with NaN for any others."""
    thermal = [(i, band) for i, band in enumerate(bands.values()) if is_thermal(band, unit)]
    if not thermal:
        if unit == UNKNOWN_UNIT and any(map(peaks_in_thermal, bands.values())):
            warn("the spectra state no unit, so there are no temperatures; give radiance_unit=")
        return out.drop_vars([name for name in out.data_vars if "temperature" in str(name)])
    radiance, filled = out.variables["radiance"], "radiance_fill_std" in out
    whole = (whole_band_radiance(out["radiance"]) if FACTOR in out.coords else radiance).values
    kelvin, slope = np.full((2, *radiance.shape), np.nan)
    for index, band in thermal:
        table = band_planck(band, unit)
        kelvin[..., index] = table.scene_temperature(whole[..., index].astype(float))
        if filled:
            slope[..., index] = table.slope(kelvin[..., index])
    attrs = {"long_name": "brightness temperature", "units": "K"}
    out = out.drop_vars("brightness_temperature", errors="ignore")
    out["brightness_temperature"] = (radiance.dims, kelvin, attrs)
    if filled:
        text = "standard uncertainty of the brightness temperature, from gap filling"
        std = out["radiance_fill_std"].values / slope
        out["brightness_temperature_fill_std"] = (radiance.dims, std, attrs | {"long_name": text})
    return out


def _flat(part: xr.Dataset, granule: int | None) -> xr.Dataset:
    """Return one file's result with its leading dimensions as ``obs``.

    Text that labels the spectra, as a table's column names do, becomes the coordinate ``name``.
    """
    radiance = part["radiance"]
    coords: dict[str, Any] = flat_labels(radiance)
    count = radiance.size // part.sizes["band"]
    for name in *map(str, radiance.dims), "name":
        if name in coords and coords[name].dtype.kind == "U":
            coords["name"] = coords.pop(name)
            coords["name"].attrs = {"long_name": "name of the spectrum"}
    coords.pop("obs", None)
    if granule is not None:
        coords["granule"] = granule_label(granule, count)
    variables = {
        name: v if name in _BY_BAND else (("obs", "band"), v.data.reshape(count, -1), v.attrs)
        for name, v in part.variables.items()
        if name not in part.coords
    }
    return xr.Dataset(variables, coords | {"band": part.variables["band"]})


def _write_netcdf(
    path: Path, parts: Iterator[xr.Dataset], attributes: Callable[[], dict[str, Any]], *, many: bool
) -> None:
    """Write one file's result in its own shape, or those of `many` along ``obs``."""
    if not many:
        (whole,) = parts
        whole = conforming(whole.assign_attrs(attributes()))
        # It is nearly always the same for every spectrum, and then takes almost no room.
        whole["coverage"].encoding |= {"zlib": True, "complevel": 1, "shuffle": False}
        write_dataset(whole, path)
        return
    with AppendedFile(path) as file:
        for index, part in enumerate(parts):
            file.append(_flat(part, index))
        file.finish(attributes())


def _csv_rows(parts: Iterator[xr.Dataset], *, many: bool) -> Iterator[Sequence[object]]:
    """Yield a header, and a row for each spectrum and band."""
    flat = (_flat(part, index if many else None) for index, part in enumerate(parts))
    first = next(flat)
    # The header comes before the later files are read, so it has every label that they may have.
    labels = [name for name in _CSV_LABELS if many or name in first.coords]
    names = list(first.data_vars)
    yield ["obs", *labels, "band", *names, "radiance_unit"]
    unit, numbers = first["radiance"].attrs["units"], itertools.count()
    for part in itertools.chain([first], flat):
        shape, bands = part["radiance"].shape, part["band"].values.tolist()
        columns = [_cells(part[n].values) if n in part else [None] * shape[0] for n in labels]
        values = np.stack([np.broadcast_to(part.get(n, np.nan), shape) for n in names], axis=-1)
        for by_band, *label in zip(values, *columns, strict=True):
            obs = next(numbers)
            for band, row in zip(bands, by_band.tolist(), strict=True):
                yield [obs, *label, band, *row, unit]


def _cells(values: Any) -> list[Any]:
    if values.dtype.kind == "M":
        return np.where(np.isnat(values), "", np.datetime_as_string(values, "ms", "UTC")).tolist()
    return values.tolist() if values.dtype.kind == "U" else list(values)
