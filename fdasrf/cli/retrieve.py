"""`fdasrf retrieve`."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from fdasrf.cli._flags import flags, given
from fdasrf.cli._options import load_srfs, refuse_idle, select_option, unit_option
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._printing import note_written
from fdasrf.cli._spectra import fill_option, pair_option, prior_option
from fdasrf.core.errors import InputError
from fdasrf.io.collocations import open_collocations
from fdasrf.io.optical_constants import read_absorption
from fdasrf.io.output import atomic_folder, safe_file_name
from fdasrf.io.paths import input_files
from fdasrf.io.spectra import spectra_files
from fdasrf.io.srf import write_srf
from fdasrf.io.srf_formats.rttov import channel_numbers
from fdasrf.retrieval.options import DriftOptions
from fdasrf.workflows.retrieve import retrieve_run
from fdasrf.workflows.runner import Run, Scale


@click.command()
@click.argument("collocations", nargs=-1, required=True)
@prior_option()
@pair_option
@unit_option
@select_option
@flags(DriftOptions)
@click.option(
    "--film",
    metavar="ice|FILE",
    help="Fit a film's thickness in µm: ice, or one with this table of n and k or absorption.",
)
@click.option("--film-unit", metavar="UNIT", help="What the film's axis is in: nm, um or cm-1.")
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    help="Hold a term of the parametric method, such as tilt=0. May be repeated.",
)
@fill_option
@click.option("--budget", is_flag=True, help="Print each band's uncertainty budget.")
@click.option(
    "--ensemble",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="Write SRFs drawn from the uncertainty there, as RTTOV filter files.",
)
@click.option(
    "--members",
    type=click.IntRange(2, 1000),
    default=20,
    show_default=True,
    help="How many SRFs the ensemble has.",
)
@click.option(
    "--channel",
    "channels",
    type=click.IntRange(1),
    multiple=True,
    help="Each band's channel number in those files, unless its name gives that.",
)
@flags(Scale, "scale")
@outputs("Write the result as netCDF, which every command also reads as an SRF file.", report=True)
def retrieve(
    collocations: tuple[str, ...],
    priors: tuple[str, ...],
    bands: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    options: DriftOptions,
    film: str | None,
    film_unit: str | None,
    fix: tuple[str, ...],
    fill_from: tuple[str, ...],
    budget: bool,
    ensemble: Path | None,
    members: int,
    channels: tuple[int, ...],
    scale: Scale,
    out: Outputs,
) -> None:
    """Retrieve each band's SRF from COLLOCATIONS (files, folders or globs).

    \b
    Examples:
      fdasrf retrieve "pairs/*.nc" --prior srf.csv -o result.nc --report result.html
      fdasrf retrieve "pairs/*.nc" --prior srf.csv --band IR108 --by month --smooth
      fdasrf retrieve iasi.bufr --prior avhrr.h5 --report avhrr.html
    """
    refuse_idle("--film-unit", film_unit, "--film", film)
    refuse_idle("--unit, --select or --fill-from", unit or select or fill_from, "--prior", priors)
    refuse_idle("--members or --channel", given("members", "channels"), "--ensemble", ensemble)
    if options.by and (budget or ensemble):
        raise InputError(
            "--budget and --ensemble are for one period; choose it with --where, not --by"
        )
    files, training = spectra_files(collocations), input_files(fill_from) if fill_from else []
    known = load_srfs(priors, unit, select) if priors else None
    options = replace(options, film=_film(film, film_unit), parameters=_fixed(fix))
    out.check([*files, *getattr(options.film, "sources", ()), *training])
    if out.output and out.output.suffix.lower() in (".csv", ".txt", ".html"):
        raise InputError(
            f"{out.output}: a result is netCDF; name it .nc, and use --report for a page"
        )
    with Run(files, scale, read=open_collocations, output=out.output or out.report) as run:
        results = retrieve_run(run, known, bands, options, training)
        names = list(dict.fromkeys(result.band for result in results.values()))
        numbers = (
            dict(zip(names, channel_numbers(names, channels), strict=True)) if ensemble else {}
        )
        out.deliver(results, run=run, summary_options={"budget": True} if budget else None)
    if ensemble:
        _write_ensemble(results, ensemble, members, numbers)


def _film(source: str | None, unit: str | None) -> Any:
    try:
        return read_absorption(source, unit=unit) if source else None
    except InputError as error:
        raise InputError(re.sub(r"(?<=[ (])unit=", "film_unit=", str(error))) from None


def _write_ensemble(results: Any, folder: Path, members: int, numbers: dict[str, int]) -> None:
    names = {safe_file_name(key): result for key, result in results.items()}

    def is_member(path: Path) -> bool:
        return re.sub(r"_\d{3,4}\.txt$", "", path.name) in names.keys() - {path.name}

    with atomic_folder(folder, results.sources, outdated=is_member) as staged:
        for name, result in names.items():
            for number, srf in enumerate(result.ensemble(members).values(), 1):
                path = staged / f"{name}_{number:03d}.txt"
                write_srf(srf, path, "rttov", inputs=results.sources, channels=numbers[result.band])
    note_written([folder])


def _fixed(settings: tuple[str, ...]) -> Any:
    if not settings:
        return None
    import lmfit

    parameters = lmfit.Parameters()
    for setting in settings:
        name, _, value = setting.partition("=")
        try:
            parameters.add(name.strip(), value=float(value), vary=False)
        except (KeyError, ValueError):
            raise InputError(f"--fix takes NAME=VALUE, such as tilt=0; got {setting!r}") from None
    return parameters
