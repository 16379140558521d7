"""Retrievals over collocation files. Workers return small tables and features, never spectra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from fdasrf.core.band_names import paired_srfs
from fdasrf.core.collocations import unusable_bands
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.options import takes
from fdasrf.core.result import Provenance
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, pair_bands
from fdasrf.intercal.gap_filling import GapFilling, first_spectra, train_gap_filling
from fdasrf.io.collocations import open_collocations
from fdasrf.io.components import read_training_spectra
from fdasrf.io.spectra import spectra_files
from fdasrf.model.collocations import Collocations, spectra_of
from fdasrf.retrieval.drift import drifted
from fdasrf.retrieval.drift_result import Drifts
from fdasrf.retrieval.options import DriftOptions
from fdasrf.retrieval.result import Retrievals
from fdasrf.retrieval.retrieve import open_study, retrieved
from fdasrf.workflows.runner import Run, Scale


def _first_spectra(pairs: xr.Dataset) -> Spectra:
    if (spectra := spectra_of(pairs)) is None:
        raise InputError("the sounder is convolved already, so it has no gaps to fill")
    return first_spectra(spectra)


def trained_filling(run: Run, srfs: Any, complete: Sequence[Path], solar: Any) -> GapFilling:
    """Return gap filling for a run's spectra, trained on those of some `complete` files."""
    return train_gap_filling(
        read_training_spectra(complete), srfs, run.first(_first_spectra), solar=solar
    )


def _priors(
    study: Collocations, given: SRF | SRFSet | None, bands: Sequence[str]
) -> dict[str, SRF | None]:
    """Return the bands to retrieve, each with its prior, less those without any radiance."""
    names, label = study.bands, "the collocation file"
    priors: dict[str, SRF | None]
    if given is None:
        priors = {name: None for name, _ in pair_bands(names, names, bands, labels=(label, "it"))}
    else:
        priors = dict(paired_srfs(names, given, bands, label, study.table.attrs))
    unusable = {name: why for name, why in unusable_bands(study.table).items() if name in priors}
    if unusable and (bands or len(unusable) == len(priors)):
        raise InputError("; ".join(f"band {name}: {why}" for name, why in unusable.items()))
    for name, why in unusable.items():
        warn(f"it was skipped: {why}", band=name)
    return {name: prior for name, prior in priors.items() if name not in unusable}


def retrieve_run(
    run: Run,
    prior: SRF | SRFSet | None,
    bands: Sequence[str],
    options: DriftOptions,
    fill_from: Sequence[Path] = (),
) -> Retrievals | Drifts:
    """Retrieve the bands of a run's files: once, or for each period."""
    with collect_doubts() as doubts:
        study = open_study(run, options)
        priors = _priors(study, prior, bands)
        if fill_from:
            known = SRFSet({name: one for name, one in priors.items() if one})
            options = replace(
                options, gap_filling=trained_filling(run, known, fill_from, options.solar)
            )

        def record() -> Provenance:
            others = [priors, *getattr(options.film, "sources", ()), *fill_from]
            return Provenance.of(run.record(others, {}), study.table)

        job: Any = drifted if options.by else retrieved
        results: Retrievals | Drifts = job(study, priors, options, record, skip_bands=not bands)
    results.provenance = Provenance.of(results.provenance, doubts=doubts)
    return results


@takes(DriftOptions)
def retrieve_files(
    files: Any,
    bands: str | Sequence[str] = (),
    *,
    prior: SRF | SRFSet | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
    **keywords: Any,
) -> Any:
    """Retrieve from collocation files on several workers, as the command does.

    The numbers are those of `fdasrf.retrieve` on `fdasrf.read_collocations` of the same files.

    Parameters
    ----------
    files : path, glob, folder or list of them
        The collocations.
    bands : str or list of str
        By default all that have a prior and can be used.
    prior : SRF or SRFSet, optional
        As for `fdasrf.retrieve`.
    workers : int, optional
        Local processes. By default all cores, once the job is large enough to gain by them.
    scheduler : str, optional
        The address of a dask.distributed scheduler, whose workers see the same paths.
    strict : bool
        Stop at a file that cannot be used, instead of skipping it.

    Returns
    -------
    Retrieval or Drift
        For one band, named as text. Otherwise, or with a split, a mapping of them.
    """
    options, wanted = DriftOptions(**keywords), [bands] if isinstance(bands, str) else bands
    with Run(
        spectra_files(files), Scale(workers, scheduler, strict), read=open_collocations
    ) as run:
        results = retrieve_run(run, prior, wanted, options)
    if not isinstance(bands, str) or options.split:
        return results
    (result,) = results.values()
    return replace(result, provenance=result.provenance.merged(results.provenance))
