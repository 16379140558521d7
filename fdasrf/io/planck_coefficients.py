"""A table of the coefficients with which an agency turns radiance into brightness temperature."""

from __future__ import annotations

from pathlib import Path

from fdasrf.core.errors import InputError, located
from fdasrf.core.mapping import listed
from fdasrf.io.tables import read_table

# Each column, and the words that its header may begin with.
_HEADERS = {
    "band": "band|channel",
    "platform": "platform|satellite",
    "central_wavenumber": "(central |centre |center )?wavenumber|nu|vc|ν|cwn",
    "central_wavelength": "(central |centre |center )?wavelength",
    "alpha": "alpha|α|tcs|(planck )?bc 2",
    "beta": "beta|β|tci|(planck )?bc 1",
    "fk1": "(planck )?fk 1",
    "fk2": "(planck )?fk 2",
}


def read_planck_coefficients(path: Path) -> dict[str, dict[str, dict[str, float]]]:
    """Return the coefficients by platform, band and name. Without a column, the platform is ""."""
    with located(path):
        table = read_table(path)
        columns = table.named({k: rf"({start})( .*)?" for k, start in _HEADERS.items()})
        if "band" not in columns:
            raise InputError(
                f"it has no column 'band', only {listed(map(str, table.columns))}; head them "
                "band, central_wavenumber, alpha and beta, or band, fk1, fk2, bc1 and bc2"
            )
        bands = columns.pop("band").texts()
        platforms = columns.pop("platform").texts() if "platform" in columns else [""] * len(bands)
        numbers = {name: column.numbers().tolist() for name, column in columns.items()}
        if "fk1" in numbers or "central_wavenumber" in numbers:
            # Beside those, a wavelength only names the band.
            numbers.pop("central_wavelength", None)
        found: dict[str, dict[str, dict[str, float]]] = {}
        for row, (platform, band) in enumerate(zip(platforms, bands, strict=True)):
            if band in found.setdefault(platform, {}):
                raise InputError(f"{table.place(row)}: band {band} is given twice; keep one row")
            found[platform][band] = {name: values[row] for name, values in numbers.items()}
    return found
