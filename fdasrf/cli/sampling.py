"""`fdasrf sampling`."""

from __future__ import annotations

from typing import Any

import click

import fdasrf
from fdasrf.cli import _options
from fdasrf.cli._flags import flags, given
from fdasrf.cli._outputs import Outputs, outputs
from fdasrf.cli._spectra import optional_spectra, reading_options
from fdasrf.core.errors import InputError
from fdasrf.core.result import Provenance
from fdasrf.core.srf_set import SRFSet
from fdasrf.fitting.ideal import memo_table
from fdasrf.fitting.sampling import (
    ErrorLimits,
    SamplingOptions,
    SamplingTable,
    coarsest_step,
    sampling_error,
    step_rows,
    worst_rows,
)


@click.command()
@click.argument("sources", metavar="[SRF]...", nargs=-1)
@click.option(
    "--ideal",
    type=(float, float, float),
    metavar="CENTRE WIDTH ORDER",
    help="In place of SRF, the filter 1/(1 + abs(2x/WIDTH)^ORDER), in --unit.",
)
@click.option("--memo", is_flag=True, help="Only repeat the MODIS memo's nine cases.")
@click.option("--fit", is_flag=True, help="Fit the tables first, to leave out their corners.")
@flags(SamplingOptions)
@flags(ErrorLimits, "limits")
@click.option("--spectra", metavar="FILES", multiple=True, help="Scenes for the radiance's error.")
@_options.unit_option
@_options.band_option
@_options.select_option
@reading_options
@outputs("Also write the table to this CSV file.", report=True)
def sampling(
    memo: bool,
    options: SamplingOptions,
    limits: ErrorLimits,
    spectra: tuple[str, ...],
    reading: Any,
    out: Outputs,
    **truth: Any,
) -> None:
    """Sample each band at a step, interpolate, and compare with the original.

    E is the error in percent of the response, and E_T its signed integral over bandwidths (Bw).
    Each error printed is the one of largest size over the phases. Steps and limits are in
    --to-unit, by default the first band's unit. With a limit, the coarsest step that keeps it is
    printed instead, by default for linear interpolation.

    \b
    Examples:
      fdasrf sampling --memo
      fdasrf sampling --ideal 443 10 8 --unit nm --step 1 --report sampling.html
      fdasrf sampling srf.nc --to-unit nm --max-fwhm-error 0.5 --method fit
    """
    if memo:
        others = *truth.values(), spectra, out.report, limits.changed(), given(*options.keywords())
        if any(others) or optional_spectra((), reading):
            raise InputError("--memo has its own bands and steps; give it no others")
        out.check((), ".csv")
        return out.deliver(memo_table())
    if limits.changed() and (out.report or given("step", "per_bandwidth", "floor")):
        raise InputError(
            "a limit finds its own step; drop --step, --per-bandwidth, --floor, --report"
        )
    bands, scenes = _bands(**truth), optional_spectra(spectra, reading)
    provenance = Provenance.of(bands, scenes, options=options.keywords() | limits.changed())
    out.check(provenance.sources, ".csv")
    if limits.changed():
        shared: dict[str, Any] = limits.keywords() | {
            "phases": options.phases,
            "unit": options.unit,
        }
        found = [
            coarsest_step(bands, spectra=scenes, method=method, **shared)
            for method in (options.method if given("method") else ["linear"])
        ]
        table = SamplingTable([row for each in found for row in step_rows(each)], provenance)
    else:
        study = sampling_error(bands, spectra=scenes, **options.keywords())
        table = SamplingTable(worst_rows(study), provenance, study)
    return out.deliver(table)


def _bands(
    sources: tuple[str, ...],
    ideal: tuple[float, float, float] | None,
    fit: bool,
    unit: str | None,
    bands: tuple[str, ...],
    select: tuple[str, ...],
) -> SRFSet:
    if bool(sources) == bool(ideal):
        raise InputError("give one of an SRF, --ideal and --memo")
    _options.refuse_idle("--fit, --band or --select", fit or bands or select, "an SRF", sources)
    if ideal:
        if unit is None:
            raise InputError("give the unit of --ideal, such as --unit nm")
        return SRFSet([fdasrf.ideal_filter(*ideal, unit=unit)])
    tables = _options.load_srfs(sources, unit, select, bands)
    return fdasrf.fit(tables) if fit else tables
