"""`fdasrf retrieve`."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

import click

from fdasrf.cli._findings import effects_as_json, print_budget
from fdasrf.cli._options import (
    given,
    load_srfs,
    output_option,
    refuse_idle,
    report_option,
    select_option,
    srf_files,
    unit_option,
)
from fdasrf.cli._printing import json_option, note_written, print_json
from fdasrf.cli._retrieval import calibration_option, prior_option, sounder_options
from fdasrf.cli._scale import files_line, scale_options
from fdasrf.cli._selection import (
    assume_option,
    covariates_option,
    sounder_option,
    split_option,
    where_option,
)
from fdasrf.cli._spectra import fill_option, groups_option, pair_option
from fdasrf.core.errors import InputError

_PAIR: dict[str, Any] = {"type": float, "nargs": 2}


@click.command(short_help="The in-flight SRF, from collocations with a sounder.")
@click.argument("collocations", nargs=-1, required=True)
@prior_option()
@output_option("Write the result as netCDF, which every command also reads as an SRF file.")
@report_option
@pair_option
@unit_option
@select_option
@click.option(
    "--method",
    type=click.Choice(["auto", "parametric", "bspline", "fourier"]),
    default="auto",
    show_default=True,
    help="What the SRF may be.",
)
@click.option("--domain", **_PAIR, metavar="LOW HIGH", help="Where it may change, on their axis.")
@click.option(
    "--terms",
    metavar="NAME,...",
    help="Fit only these, such as shift.  [default: shift,stretch,tilt,correction]",
)
@click.option(
    "--smoothing",
    type=click.FloatRange(0),
    help="A free form's weight of roughness.  [default: by the evidence]",
)
@calibration_option(["fit", "fixed", "free"])
@click.option(
    "--nonlinearity/--no-nonlinearity",
    default=None,
    help="Fit a quadratic term of the imager, with a prior, or leave it out.  [default: fit]",
)
@covariates_option
@click.option(
    "--film",
    metavar="ice|FILE",
    help="Fit a film's thickness in µm: ice, or one with this table of n and k or absorption.",
)
@click.option("--film-unit", metavar="UNIT", help="What the film's axis is in: nm, um or cm-1.")
@click.option("--leak", **_PAIR, metavar="CENTRE WIDTH", help="Fit a leak at this place.")
@click.option(
    "--fix",
    metavar="NAME=VALUE",
    multiple=True,
    help="Hold a term of the parametric method, such as tilt=0. May be repeated.",
)
@click.option("--band-unit", metavar="UNIT", help="What band_radiance is in, such as K.")
@click.option("--noise", type=float, help="The standard deviation of band_radiance, in its unit.")
@sounder_options
@groups_option
@where_option
@split_option
@click.option(
    "--together", is_flag=True, help="Fit the bands together, so that their common errors cancel."
)
@fill_option
@click.option("--correct-line-shape", is_flag=True, help="Allow for the sounder's line shape.")
@sounder_option
@assume_option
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
@click.option("--by", metavar="PERIOD", help="Retrieve by day, week, month, year or '10 days'.")
@click.option("--smooth", is_flag=True, help="With --by, add a smooth curve, with any steps.")
@scale_options
@json_option
def retrieve(
    collocations: tuple[str, ...],
    priors: tuple[str, ...],
    output: Path | None,
    report: Path | None,
    bands: tuple[str, ...],
    unit: str | None,
    select: tuple[str, ...],
    film_unit: str | None,
    fix: tuple[str, ...],
    fill_from: tuple[str, ...],
    budget: bool,
    ensemble: Path | None,
    members: int,
    scale: Any,
    as_json: bool,
    **options: Any,
) -> None:
    """Retrieve each band's SRF from COLLOCATIONS (files, folders or globs).

    \b
    Examples:
      fdasrf retrieve "pairs/*.nc" --prior srf.csv -o result.nc --report result.html
      fdasrf retrieve "pairs/*.nc" --prior srf.csv --band IR108 --by month --smooth
      fdasrf retrieve iasi.bufr --prior avhrr.h5 --together --report avhrr.html
    """
    from fdasrf.io.output import check_outputs
    from fdasrf.io.paths import input_files
    from fdasrf.io.spectra import spectra_files
    from fdasrf.retrieval.options import Options
    from fdasrf.workflows.retrieve import Request, retrieve_run
    from fdasrf.workflows.runner import Run

    refuse_idle("--smooth", options["smooth"], "--by", options["by"])
    refuse_idle("--film-unit", film_unit, "--film", options["film"])
    refuse_idle("--unit, --select or --fill-from", unit or select or fill_from, "--prior", priors)
    refuse_idle("--members", given("members"), "--ensemble", ensemble)
    if options["by"] and (budget or ensemble):
        raise InputError(
            "--budget and --ensemble are for one period; choose it with --where, not --by"
        )
    files, training = spectra_files(collocations), input_files(fill_from) if fill_from else []
    known = load_srfs(priors, unit, select) if priors else None
    options |= {"film": _film(options["film"], film_unit), "parameters": _fixed(fix)}
    options["smoothing"] = "auto" if options["smoothing"] is None else options["smoothing"]
    tables = [*srf_files(), *getattr(options["film"], "sources", ())]
    targets = check_outputs([output, report], [*files, *tables, *training])
    if output and output.suffix.lower() in (".csv", ".txt", ".html"):
        raise InputError(f"{output}: a result is netCDF; name it .nc, and use --report for a page")
    asked = {name: options.pop(name) for name in ("together", "by", "smooth")}
    request = Request(
        priors=known, bands=bands, fill_from=training, progress=scale.progress, **asked
    )
    checked = Options(**options)
    with Run(files, scale, output=output or report) as run:
        results: Any = retrieve_run(run, checked, request, tables)
        if output:
            results.save(output)
        if report:
            results.report(report)
    if ensemble:
        targets.append(_write_ensemble(results, ensemble, members))
    if as_json:
        describe = _of_drift if request.by else _of_retrieval
        described: dict[str, Any] = {
            "bands": [{"name": key} | describe(one) for key, one in results.items()]
        }
        if (covariance := getattr(results, "covariance", None)) is not None:
            described["shift_covariance"] = covariance.values
        print_json(described | run.summary())
        return
    click.echo(f"{results.summary()}\n")
    if budget:
        for key, result in results.items():
            print_budget(result.budget.assign(band=key))
    click.echo(files_line(run.summary()))
    note_written(targets)


def _film(source: str | None, unit: str | None) -> Any:
    from fdasrf.io.optical_constants import read_absorption

    try:
        return read_absorption(source, unit=unit) if source else None
    except InputError as error:
        raise InputError(re.sub(r"(?<=[ (])unit=", "film_unit=", str(error))) from None


def _write_ensemble(results: Any, folder: Path, members: int) -> Path:
    from fdasrf.core.band_names import channel_number
    from fdasrf.io.output import safe_file_name, unwritable
    from fdasrf.io.srf import write_srf

    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise unwritable(folder, error) from None
    for key, result in results.items():
        for number, srf in enumerate(result.ensemble(members).values(), 1):
            path = folder / f"{safe_file_name(key)}_{number:03d}.txt"
            write_srf(srf, path, "rttov", inputs=results.sources, channels=channel_number(key) or 1)
    return folder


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


def _of_retrieval(result: Any) -> dict[str, Any]:
    names = "band", "verdict", "method", "domain", "parameters", "dof", "diagnostics", "warnings"
    return {name: getattr(result, name) for name in names} | {
        "unit": result.srf.unit,
        "effects": effects_as_json(result.effects),
        "budget": result.budget.reset_index().to_dict("records"),
    }


def _of_drift(drift: Any) -> dict[str, Any]:
    return {
        "band": drift.band,
        **{name: drift.table[name].values for name in ("period", "collocations", "verdict", "dof")},
        "parameters": {
            name: {key: values.values for key, values in series.items()} | {"unit": series.units}
            for name, series in drift.parameters.items()
        },
        "steps": drift.steps,
        "warnings": drift.warnings,
    }
