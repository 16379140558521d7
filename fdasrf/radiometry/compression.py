"""What storing spectra as scores costs the bands."""

from __future__ import annotations

import numpy as np
import xarray as xr

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.band_units import is_thermal, to_unit
from fdasrf.radiometry.convolution import convolve
from fdasrf.radiometry.planck import band_planck

_NAMES = {
    "radiance_rms": "RMS error of the band radiance",
    "percent_rms": "that error over the mean band radiance",
    "kelvin_mean": "mean error of the brightness temperature",
    "kelvin_rms": "RMS error of the brightness temperature",
    "kelvin_max": "largest error of the brightness temperature",
}


def compression_error(spectra: Spectra, compressed: Spectra, srf: SRF | SRFSet) -> xr.Dataset:
    """Return how far each band's values from `compressed` are from those of `spectra`.

    The difference includes the sounder's noise, which components filter out, so it bounds the
    loss of signal from above.

    Parameters
    ----------
    spectra, compressed : Spectra
        The same spectra before and after `fdasrf.compress`, or in any two bases.
    srf : SRF or SRFSet
        The bands.

    Returns
    -------
    xarray.Dataset
        By band: ``radiance_rms``, ``percent_rms``, and for thermal bands ``kelvin_mean``,
        ``kelvin_rms`` and ``kelvin_max``; and ``valid``, the number of spectra compared.
    """
    spectra, compressed, bands = check_spectra(spectra), check_spectra(compressed), as_set(srf)
    if spectra.shape[:-1] != compressed.shape[:-1]:
        raise InputError(f"{spectra!r} and {compressed!r} are not the same spectra")
    with collect_doubts():
        # Both sides have the same line shape, so it cancels.
        plain = (
            convolve(side, bands, correct_line_shape=False)["radiance"]
            for side in (spectra, compressed)
        )
        before, after = (side.values.reshape(-1, len(bands)).T for side in plain)
        rows = []
        for band, old, new in zip(bands.values(), before, after, strict=True):
            old = to_unit(old, spectra.radiance_unit, compressed.radiance_unit, band)
            rows.append(_of_band(old, new, band, compressed.radiance_unit))
    counts, *columns = np.transpose(rows)
    unit = (compressed.radiance_unit, "%", "K", "K", "K")
    variables = {
        name: ("band", values, {"long_name": text, "units": symbol})
        for (name, text), values, symbol in zip(_NAMES.items(), columns, unit, strict=True)
    }
    valid = ("band", counts.astype(int), {"long_name": "number of spectra compared"})
    return xr.Dataset({"valid": valid, **variables}, {"band": list(bands)})


def _of_band(old: Floats, new: Floats, band: SRF, unit: str) -> list[float]:
    valid = np.isfinite(new - old)
    row, old, new = [float(valid.sum()), *[np.nan] * len(_NAMES)], old[valid], new[valid]
    if valid.any():
        row[1] = float(np.sqrt(np.mean((new - old) ** 2)))
        row[2] = 100 * row[1] / abs(old.mean()) if old.any() else np.nan
    if is_thermal(band, unit):
        table = band_planck(band, unit)
        error = table.temperature(new) - table.scene_temperature(old)
        if len(error := error[np.isfinite(error)]):
            row[3:] = error.mean(), np.sqrt(np.mean(error**2)), np.abs(error).max()
    return row
