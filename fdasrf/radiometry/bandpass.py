"""The table of constants that a ground segment needs for each band."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.errors import (
    Doubt,
    InputError,
    collect_doubts,
    doubt_texts,
    located,
    pending_doubts,
    raise_doubts,
)
from fdasrf.core.options import Options, option, takes
from fdasrf.core.progress import tracked
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, as_reported
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.core.text import number, plus_minus, text_table
from fdasrf.radiometry.band_average import Quantity, band_average
from fdasrf.radiometry.band_correction import TEMPERATURE_RANGE, band_correction
from fdasrf.radiometry.rayleigh import (
    STANDARD_PRESSURE,
    depolarisation_ratio,
    rayleigh_optical_depth,
)
from fdasrf.radiometry.solar import DEFAULT_IRRADIANCE_UNIT, solar_irradiance
from fdasrf.radiometry.sunlight import one_spectrum

# In µm. Up to here a thermal band sees reflected sunlight too.
SOLAR_TO_UM = 5.0
_Rows = dict[str, dict[str, Any]]
# The table's own columns, and the units of those that have a fixed one.
_COLUMNS = {
    **dict.fromkeys(["band", "unit", "centre", "fwhm", "irradiance", "warnings"], ""),
    **dict.fromkeys(["alpha", "coverage", "rayleigh_optical_depth", "depolarisation"], "1"),
    "central_wavenumber": "cm-1",
    "beta": "K",
    "fk1": "mW m-2 sr-1 (cm-1)-1",
    "fk2": "K",
    "worst_error": "K",
    "flux": "W m-2",
}
# The title and the format of each column that is printed, in order.
_PRINTED = {
    "central_wavenumber": ("wavenumber (cm-1)", ".4f"),
    "alpha": ("alpha", ".7f"),
    "beta": ("beta (K)", ".5f"),
    "worst_error": ("worst error (K)", ".2g"),
    "irradiance": ("irradiance ({unit})", ".6g"),
    "flux": ("flux (W m-2)", ".6g"),
    "coverage": ("coverage", ".5f"),
    "rayleigh_optical_depth": ("Rayleigh depth", ".5g"),
}


@dataclass(frozen=True, kw_only=True)
class BandpassOptions(Options):
    """The options of `bandpass_table`."""

    temperature_range: tuple[float, float] = option(
        TEMPERATURE_RANGE, "The scene temperatures to fit, in K.", metavar="LOW HIGH"
    )
    centre: Literal["fitted", "centroid"] = option(
        "fitted", "Fit the central wavenumber, or hold it at the band's centroid."
    )
    irradiance_unit: str = option(
        DEFAULT_IRRADIANCE_UNIT, "The unit of the solar irradiance.", metavar="UNIT"
    )
    pressure: float = option(STANDARD_PRESSURE, "For the Rayleigh optical depth, in hPa.")


@dataclass(frozen=True, eq=False, repr=False)
class BandpassTable(Result):
    """Each band's position, band-correction coefficients, solar irradiance and averages.

    Attributes
    ----------
    table : xarray.Dataset
        A variable by band for each column, with its standard uncertainty as ``<name>_std``. Either
        is NaN where it does not apply.
    """

    kind = "bandpass"
    formats = ("csv", "netcdf")

    table: xr.Dataset
    provenance: Provenance

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each band, as plain data."""
        columns = {str(name): self.table[name].values.tolist() for name in ("band", *self.table)}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def to_json(self) -> list[dict[str, Any]]:
        """Return the rows of the bands that have constants, with the options behind them."""
        rows = self._rows_with_constants()
        for name, column in ("temperature_range", "alpha"), ("irradiance_unit", "irradiance"):
            for row in rows if column in self.table else ():
                row[name] = None if np.isnan(row[column]) else self.options[name]
        return rows

    def summary(self) -> str:
        """Return the main constants, each with its uncertainty below it."""
        averages = [str(n) for n in self.table if str(n).removesuffix("_std") not in _COLUMNS]
        columns = _PRINTED | {name: (name, ".6g") for name in averages if name[-4:] != "_std"}
        columns = {key: column for key, column in columns.items() if key in self.table}
        lines = []
        for row in self._rows_with_constants():
            lines.append([row["band"], *(number(row[k], form) for k, (_, form) in columns.items())])
            if any(errors := [plus_minus(row.get(f"{key}_std", np.nan)) for key in columns]):
                lines.append(["", *errors])
        unit = self.options["irradiance_unit"]
        return text_table(
            ["band", *(t.replace("{unit}", unit) for t, _ in columns.values())], lines
        )

    def _rows_with_constants(self) -> list[dict[str, Any]]:
        """Return the rows of thermal bands, and with a solar spectrum or a scene, of all."""
        lit = self.options.get("weight")
        return [row for row in self.rows() if lit or np.isfinite(row.get("alpha", np.nan))]

    def to_dataset(self) -> xr.Dataset:
        """Return the table, with its options and doubts as attributes."""
        return self.table.assign_attrs(self.provenance.to_attrs())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> BandpassTable:
        """Return the result that `to_dataset` stored."""
        return cls(dataset.drop_attrs(deep=False), Provenance.from_attrs(dataset.attrs))

    def _content(self, format: str) -> xr.Dataset | list[list[Any]]:
        if format == "netcdf":
            return self.to_dataset()
        return rows_with_warnings(self.doubts, self.rows())

    def __repr__(self) -> str:
        return self.table.to_dataframe().to_string()


def rows_with_warnings(doubts: Iterable[Doubt], rows: list[dict[str, Any]]) -> list[list[Any]]:
    """Return the header and rows of a CSV by band, each ending in the doubts that concern it."""
    doubts, bands = [*doubts, *pending_doubts()], {row["band"] for row in rows}
    table = [[*rows[0], "warnings"]]
    for row in rows:
        own = (doubt for doubt in doubts if doubt.band == row["band"] or doubt.band not in bands)
        table.append([*row.values(), " | ".join(doubt_texts(own))])
    return table


@takes(BandpassOptions)
def bandpass_table(
    srf: SRF | SRFSet,
    *,
    solar: Spectra | None = None,
    scene: Spectra | None = None,
    average: Mapping[str, Quantity] | None = None,
    **keywords: Any,
) -> BandpassTable:
    """Return the constants of each band, with the uncertainty that its SRF gives them.

    Every band gets its centre and width, and those beyond 3 µm their `band_correction`.

    Parameters
    ----------
    srf : SRF or SRFSet
        The bands.
    solar : Spectra, optional
        A solar spectrum. Bands below 5 µm then get their `solar_irradiance`, and the `band_average`
        of the Rayleigh optical depth and of air's depolarisation ratio, weighted by it.
    scene : Spectra, optional
        One spectrum, to weight the averages by in its place.
    average : mapping of str to Spectra or callable, optional
        More quantities to average, by the name of their column.

    Returns
    -------
    BandpassTable
        With ``.table``, ``.rows()`` and ``.save(path)``.
    """
    options = BandpassOptions(**keywords)
    solar, scene = (None if one is None else check_spectra(one) for one in (solar, scene))
    bands = SRFSet(map(as_reported, as_set(srf).values()))
    weight, average = scene or solar, dict(average or {})
    for name in average:
        if name in _COLUMNS or name.endswith("_std"):
            raise InputError(f"{name!r} may name a column of the table's own; choose another name")
    if average and weight is None:
        raise InputError("an average needs a spectrum to weight it by; give solar= or scene=")
    with collect_doubts(show=False):
        microns = {name: own.centroid for name, own in bands.metrics("um").items()}
    thermal = {name: bands[name] for name, at in microns.items() if at >= units.THERMAL_FROM_UM}
    sunlit = {name: bands[name] for name, at in microns.items() if at <= SOLAR_TO_UM}
    if solar and not sunlit:
        raise InputError(f"no band lies below {SOLAR_TO_UM:g} um; leave solar= out")
    with collect_doubts() as doubts:
        parts = [{name: _position(band) for name, band in tracked(bands.items(), "Bands")}]
        if thermal:
            parts.append(_corrections(SRFSet(thermal), options))
        if solar:
            parts.append(_irradiances(SRFSet(sunlit), solar, options.irradiance_unit))
        if weight and sunlit:
            air: dict[str, Quantity] = {
                "rayleigh_optical_depth": partial(
                    rayleigh_optical_depth, pressure=options.pressure
                ),
                "depolarisation": depolarisation_ratio,
            }
            parts += [_averages(SRFSet(sunlit), *item, weight) for item in air.items()]
        lit = bands if scene or not solar else SRFSet(sunlit)
        parts += [_averages(lit, *item, weight) for item in average.items()]
    symbols = _COLUMNS | {"irradiance": options.irradiance_unit}
    variables = {}
    for part in parts:
        for key in next(iter(part.values())):
            column = [part[name][key] if name in part else np.nan for name in bands]
            symbol = symbols.get(key.removesuffix("_std"))
            variables[key] = "band", column, {"units": symbol} if symbol else {}
    recorded = {"weight": "scene" if scene else "solar" if solar else None, **options.keywords()}
    tables = [own for own in average.values() if not callable(own)]
    provenance = Provenance.of(bands, solar, scene, tables, options=recorded, doubts=doubts)
    return BandpassTable(xr.Dataset(variables, {"band": list(bands)}), provenance)


def _position(band: SRF) -> dict[str, Any]:
    values, stds = band.metrics(), band.metrics_std() if band.has_uncertainty else None
    row: dict[str, Any] = {"unit": band.unit}
    for name in "centre", "fwhm":
        row |= {name: getattr(values, name), f"{name}_std": getattr(stds, name, np.nan)}
    return row


def _corrections(bands: SRFSet, options: BandpassOptions) -> _Rows:
    rows = {}
    fits = band_correction(
        bands, temperature_range=options.temperature_range, centre=options.centre
    )
    for name, band in bands.items():
        row = dataclasses.asdict(fits[name])
        del row["temperature_range"]
        # The three coefficients are strongly correlated, so the uncertainty is given for ν alone.
        std = band.metrics_std("cm-1").centroid if band.has_uncertainty else np.nan
        rows[name] = {"central_wavenumber": np.nan, "central_wavenumber_std": std} | row
    return rows


def _irradiances(bands: SRFSet, solar: Spectra, unit: str) -> _Rows:
    values = one_spectrum(solar, "solar spectrum", "read one of them, with variable=")
    with located(solar.sources[0] if solar.sources else "solar"):
        found = solar_irradiance(solar, bands, irradiance_unit=unit)
    stds = np.full(len(bands), np.nan)
    if any(band.has_uncertainty for band in bands.values()):
        # The irradiance is the plain mean of the spectrum, over the axis that its unit names.
        stated, wanted = (units.find_spectral_unit(own) for own in (solar.radiance_unit, unit))
        assert stated and wanted
        labels = {"unit": solar.unit, "radiance_unit": unit, "medium": solar.medium}
        with collect_doubts(show=False):
            converted, flat = (
                Spectra(own, solar.axis, **labels)
                for own in (values * stated.factor_to(wanted, solar.axis, solar.unit), values**0)
            )
            stds = band_average(converted, bands, weight=flat)["average_std"].values
    return {
        name: {"irradiance": np.nan, "irradiance_std": std}
        | {str(key): own.item() for key, own in found.sel(band=name).items()}
        for name, std in zip(bands, stds, strict=True)
    }


def _averages(bands: SRFSet, column: str, quantity: Quantity, weight: Spectra | None) -> _Rows:
    with located(column), collect_doubts(show=False) as doubts:
        found = band_average(quantity, bands, weight=weight)
    raise_doubts(dataclasses.replace(own, detail=f"{column}, {own.detail}") for own in doubts)
    values = zip(bands, found["average"].values, found["average_std"].values, strict=True)
    return {name: {column: value, f"{column}_std": std} for name, value, std in values}
