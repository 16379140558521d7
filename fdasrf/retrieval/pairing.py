"""A band's imager values beside its spectra: read, put on one scale, and checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats, as_floats
from fdasrf.core.collocations import checked_collocations
from fdasrf.core.errors import InputError
from fdasrf.core.missing import decoded
from fdasrf.core.spectra import check_spectra, with_coefficients
from fdasrf.model.assumptions import Assumptions
from fdasrf.model.collocations import Part
from fdasrf.model.design import Pairs
from fdasrf.model.features import BandSpectra
from fdasrf.model.response import Response
from fdasrf.model.response_terms import Shift
from fdasrf.model.sounders import sounder_name

_OUT_OF_STEP = (
    "the band radiances do not rise and fall with the spectra; check that both are in the same "
    "order, and of the same band"
)
# A wrong band or unit shows in this many collocations.
_CHECKED_ROWS = 2048
# Below this rank correlation, no scale can be told.
_LEAST_CORRELATION = 0.5
# Only what is surely not this band is refused. It may have moved by this many widths.
_FURTHEST = 0.35
# It may read this many times too much or too little: with a prior, and without.
_RATIO, _BLIND_RATIO = 1.6, 3.0
# A thermal band's gain and offset in K may be this large, and this much may be left in K. For a
# solar band the last two are percent of the mean.
_THERMAL, _SOLAR = (0.1, 3.0, 1.0), (0.4, 10.0, 10.0)


def as_part(spectra: Any, band_radiance: Any, time: Any = None) -> tuple[Part, dict[str, int]]:
    """Return collocations, or spectra and an imager's values, as a part; and their rows' sizes."""
    if isinstance(spectra, xr.Dataset):
        pairs = checked_collocations(spectra)
        sizes = {"obs": pairs.sizes["obs"]}
        return pairs.assign(_time(time, sizes)), sizes
    spectra = check_spectra(spectra)
    data = spectra.coefficients
    sizes = dict(zip(map(str, data.dims[:-1]), data.shape[:-1], strict=True))
    axis = {"wavenumber": spectra.axis} if spectra.unit == "cm-1" else {}
    table = _table(data, band_radiance, sizes).assign(_time(time, sizes))
    table.attrs["sounder"] = sounder_name(xr.Dataset(coords=axis, attrs=data.attrs))
    if data.ndim != 2:
        known = {name: c.variable for name, c in data.coords.items() if c.dims == data.dims[-1:]}
        table = table.assign({name: c for name, c in known.items() if name == "radiance_noise"})
        spectra = with_coefficients(spectra, data.data.reshape(-1, data.shape[-1]))
    return (table, spectra), sizes


def _time(time: Any, sizes: dict[str, int]) -> dict[str, Any]:
    if time is None:
        return {}
    return {"time": ("obs", by_row(time, "time", sizes), getattr(time, "attrs", {}))}


def _table(data: xr.DataArray, band_radiance: Any, sizes: dict[str, int]) -> xr.Dataset:
    """Return the table of spectra that came with their imager's values beside them."""
    if band_radiance is None or isinstance(band_radiance, str):
        raise InputError("band_radiance must hold the imager's value for each spectrum")
    if isinstance(band_radiance, Mapping):
        given = {str(name): values for name, values in band_radiance.items()}
    elif isinstance(band_radiance, xr.DataArray) and "band" in band_radiance.coords:
        banded = (
            band_radiance if "band" in band_radiance.dims else band_radiance.expand_dims("band")
        )
        given = {str(name): banded.isel(band=i) for i, name in enumerate(banded["band"].values)}
    else:
        given = {"": band_radiance}
    given = {k: decoded(v) if isinstance(v, xr.DataArray) else v for k, v in given.items()}
    columns = [
        as_floats(by_row(v, "band_radiance", sizes), "band_radiance") for v in given.values()
    ]
    units = {getattr(values, "attrs", {}).get("units") for values in given.values()}
    if len(units) != 1:
        raise InputError("the bands' radiances need one unit; convert them, or give each alone")
    attrs = {"units": unit} if (unit := units.pop()) else {}
    variables: dict[str, Any] = {
        str(name): ("obs", by_row(label, str(name), sizes), label.attrs)
        for name, label in data.coords.variables.items()
        if name not in (*sizes, "band") and set(label.dims) <= set(sizes)
        if label.ndim or name in ("time", "sub_satellite_longitude")
    }
    variables["band_radiance"] = (("obs", "band"), np.column_stack(columns), attrs)
    return xr.Dataset(variables, {"band": list(given)}, dict(data.attrs))


def by_row(values: Any, what: str, sizes: dict[str, int], *, several: bool = False) -> Any:
    """Return one value for each spectrum, flattened as the spectra are; or if `several`, any."""
    shape = tuple(sizes.values())
    if isinstance(values, xr.DataArray | xr.Variable):
        own = values.variable if isinstance(values, xr.DataArray) else values
        own = own.squeeze([d for d in own.dims if d not in sizes and own.sizes[d] == 1])
        values = (own.set_dims(sizes) if own.sizes.items() <= sizes.items() else own).values
    array = np.asanyarray(values)
    if array.shape in (shape, (*shape, 1), (int(np.prod(shape)),)):
        return array.ravel()
    if several:
        return array
    raise InputError(
        f"{what} has shape {array.shape}, but the spectra have {shape}; "
        "give one value for each spectrum, of one band"
    )


def stated_noise(noise: Any, shape: tuple[int, int]) -> Floats:
    """Return the user's noise by collocation and band."""
    noise = as_floats(noise, "noise")
    if noise.shape not in ((), (1,), shape, shape[:1], (shape[0], 1), shape[1:]):
        raise InputError(
            f"noise has shape {noise.shape}, but there are {shape[0]} collocations; give one "
            "number, or one value for each spectrum"
        )
    if (noise < 0).any() or not np.isfinite(noise).any():
        raise InputError("noise is a standard deviation: it must be finite, and not negative")
    return np.broadcast_to(noise[:, None] if noise.shape == shape[:1] else noise, shape)


@dataclass(frozen=True)
class Rescaling:
    """The line by which an imager of unknown scale reads, roughly: slope·radiance + intercept."""

    slope: float
    intercept: float
    unit: str

    @classmethod
    def of(cls, pairs: Pairs, unit: str) -> Rescaling:
        """Return Theil and Sen's line, through the pairs half the ranks apart."""
        order = np.argsort(pairs.sounder, kind="stable")
        sounder, imager, half = pairs.sounder[order], pairs.imager[order], len(order) // 2
        ranks = np.searchsorted(np.sort(imager), imager)
        if (
            not np.ptp(imager)
            or abs(np.corrcoef(ranks, np.arange(len(order)))[0, 1]) < _LEAST_CORRELATION
        ):
            raise InputError(_OUT_OF_STEP)
        rise, run = (values[-half:] - values[:half] for values in (imager, sounder))
        slope = float(np.median(rise[run > 0] / run[run > 0]))
        return cls(slope, float(np.median((imager - slope * sounder)[:half])), unit)

    def applied(self, pairs: Pairs) -> Pairs:
        """Return the pairs with the imager on the sounder's scale."""
        spread = None if pairs.spread is None else pairs.spread / abs(self.slope)
        return replace(pairs, imager=(pairs.imager - self.intercept) / self.slope, spread=spread)


def check_pairing(spectra: BandSpectra, pairs: Pairs) -> None:
    """Refuse band radiances that no plausible SRF and calibration can make of these spectra."""
    scale, pairs = spectra.scale, pairs.take(slice(None, None, 1 + len(pairs) // _CHECKED_ROWS))
    apart = pairs.imager - pairs.sounder - np.median(pairs.imager - pairs.sounder)
    pairs = pairs.take(np.abs(apart) <= 9 * np.median(np.abs(apart)) + 1e-4 * scale.radiance)
    band, measured = pairs.sounder, pairs.imager
    ratio = measured.mean() / band.mean()
    if scale.planck and not 0.9 < ratio < 1.1:
        kelvin = scale.scene(max(np.median(band), 0.01 * scale.radiance))
        if 150 < np.median(measured) < 350 and abs(np.median(measured) - kelvin) < 30:
            raise InputError(
                "the band radiances look like brightness temperatures; if they are, say so "
                "with band_unit='K' or a units attribute"
            )
    most = _BLIND_RATIO if spectra.window.prior is None else _RATIO
    if not 1 / most < ratio < most:
        raise InputError(
            f"the band radiances are {ratio:.3g} times what the spectra give for this band; check "
            f"that it is the right band, and give their unit with band_unit= if it is not "
            f"{scale.radiance_unit}; for counts or reflectance use calibration='free'"
        )
    slope = np.cov(band, measured)[0, 1] / max(band.var(), 1e-300)
    slope_error = np.sqrt(measured.var() / max(band.var() * len(band), 1e-300))
    if slope < min(0.3, 1 - 4 * slope_error):
        raise InputError(_OUT_OF_STEP)
    if spectra.window.prior is not None:
        _check_band(spectra, pairs)


def _check_band(spectra: BandSpectra, pairs: Pairs) -> None:
    """Refuse radiances that leave far more, after any shift and calibration, than noise does."""
    scale, response = spectra.scale, Response(spectra, [Shift()], Assumptions())
    most_gain, most_offset, most_left = _THERMAL if scale.planck else _SOLAR
    design = np.c_[np.ones(len(pairs)), pairs.sounder, pairs.scores]
    spare = max(len(pairs) - design.shape[1], 1)
    least = ((pairs.imager - design @ np.linalg.lstsq(design, pairs.imager)[0]) ** 2).sum() / spare
    states = np.outer(np.linspace(-_FURTHEST, _FURTHEST, 29), np.eye(1, response.size))
    signals = np.array([response.signal(state * spectra.window.width)[0] for state in states])
    bands = pairs.sounder[:, None] + design @ signals.T
    left, centred = pairs.imager[:, None] - bands, bands - bands.mean(axis=0)
    gain = (centred * left).sum(axis=0) / np.maximum((centred**2).sum(axis=0), 1e-300)
    left -= gain.clip(-most_gain, most_gain) * centred
    reach = most_offset * scale.per_unit + np.abs(gain).clip(0, most_gain) * scale.radiance
    left -= left.mean(axis=0).clip(-reach, reach)
    excess = (left**2).mean(axis=0).min() - least * (1 + 4 * np.sqrt(2 / spare))
    if excess > (most_left * scale.per_unit) ** 2:
        size = scale.worded(float(np.sqrt(np.mean((pairs.imager - pairs.sounder) ** 2))))
        raise InputError(
            f"the band radiances differ from the prior's by {size} (rms), which no plausible "
            "shift and calibration explain; check that the prior is this band's, and the unit"
        )
