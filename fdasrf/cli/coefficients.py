"""`fdasrf coefficients`: the constants that a ground segment needs for each band."""

from __future__ import annotations

from typing import Any

import click

from fdasrf.cli._flags import flags, given
from fdasrf.cli._metrics import note_errors
from fdasrf.cli._options import band_option, load_srfs, refuse_idle, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note
from fdasrf.core.errors import InputError
from fdasrf.core.result import Provenance
from fdasrf.core.units import THERMAL_FROM_UM
from fdasrf.io.spectra import read_spectra
from fdasrf.radiometry.bandpass import BandpassOptions, bandpass_table


@click.command()
@click.argument("sources", metavar="SRF...", nargs=-1, required=True)
@flags(BandpassOptions)
@click.option(
    "--solar",
    metavar="SPECTRUM",
    help="Also give the solar irradiance and the Rayleigh optical depth.",
)
@click.option("--solar-unit", metavar="UNIT", help="The solar file's axis unit.")
@click.option("--radiance-unit", metavar="UNIT", help="The unit of the solar file's values.")
@click.option("--variable", metavar="NAME", help="The solar file's column or variable.")
@click.option("--scene", metavar="SPECTRUM", help="Weight the averages by this, not by --solar.")
@click.option(
    "--average",
    metavar="NAME=FILE",
    multiple=True,
    help="Also average the quantity in this file, such as a cross-section. May be repeated.",
)
@unit_option
@select_option
@band_option
@outputs("Write the whole table, with uncertainties, as CSV or netCDF.")
def coefficients(
    sources: tuple[str, ...],
    options: BandpassOptions,
    solar: str | None,
    solar_unit: str | None,
    radiance_unit: str | None,
    variable: str | None,
    scene: str | None,
    average: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    bands: tuple[str, ...],
    out: Outputs,
) -> None:
    """Print band-correction coefficients, in-band solar irradiance and band averages.

    Bands beyond 3 um get the coefficients of T = (c2 v / ln(1 + c1 v^3 / L) - beta) / alpha, for
    L in mW m-2 sr-1 (cm-1)-1. With --solar, bands below 5 um get their mean solar irradiance and
    their Rayleigh optical depth.

    \b
    Example:
      fdasrf coefficients srf.csv
      fdasrf coefficients srf.csv --solar Thuillier_F0.sb --average k_oz=ozone.csv -o bandpass.csv
    """
    reading: dict[str, Any] = {
        "unit": solar_unit,
        "radiance_unit": radiance_unit,
        "variable": variable,
    }
    if not solar and any(reading.values()):
        raise InputError("--solar-unit, --radiance-unit and --variable need --solar SPECTRUM")
    refuse_idle("--pressure", given("pressure"), "--solar", solar or scene)
    files = dict(pair.partition("=")[::2] for pair in average)
    if len(files) < len(average) or not all(files) or not all(files.values()):
        raise InputError("--average takes NAME=FILE, such as k_oz=ozone.csv, with each name once")
    srfs = load_srfs(sources, unit, select, bands)
    spectra: dict[str, Any] = {
        "solar": read_spectra(solar, **reading) if solar else None,
        "scene": read_spectra(scene) if scene else None,
        "average": {name: read_spectra(path) for name, path in files.items()},
    }
    out.check(Provenance.of(spectra).sources, ".csv", ".nc")
    result = bandpass_table(srfs, **spectra, **options.keywords())
    if not (shown := len(result.to_json())):
        raise InputError(f"no band lies beyond {THERMAL_FROM_UM:g} um; give --solar SPECTRUM")
    if shown < len(srfs):
        note(
            f"note: bands below {THERMAL_FROM_UM:g} um are left out; --solar gives their irradiance"
        )
    note_errors(srfs)
    out.deliver(result)
