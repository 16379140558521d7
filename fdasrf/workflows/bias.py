"""The bias over a set of collocation files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.result import Provenance
from fdasrf.core.srf_set import SRFSet, sources_of
from fdasrf.intercal.band_srfs import band_srfs
from fdasrf.intercal.bias import bias_dataset
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.intercal.bias_result import Bias
from fdasrf.model.collocations import Collocations
from fdasrf.workflows.results import results_in, with_missions
from fdasrf.workflows.retrieve import trained_filling
from fdasrf.workflows.runner import Run


def in_time(srfs: SRFSet) -> Any:
    """Return the drifts or the missions in the files that SRFs were read from, or else the SRFs."""
    drifts = [results_in(path, "drift") for path in sources_of(srfs)]
    if any(drifts) and not all(drifts):
        raise InputError("give drifts or plain SRFs, not both; run the bands apart")
    return [drift for own in drifts for drift in own] or with_missions(srfs)


def bias_run(run: Run, srf: Any, options: BiasOptions, fill_from: Sequence[Path] = ()) -> Bias:
    """Return `fdasrf.bias` of a run's files together."""
    with collect_doubts() as doubts:
        study = Collocations(
            run, options.groups, options.correct_line_shape, alike=False, solar=options.solar
        )
        srfs = band_srfs(study.table, srf, options)
        if fill_from:
            used = [SRFSet({name: one}) for name, band in srfs.items() for one in band.in_use]
            options = replace(
                options, gap_filling=trained_filling(run, used, fill_from, options.solar)
            )
        dataset = bias_dataset(study, srfs, options)
        record = run.record([srf, *fill_from], options.recorded())
    return Bias(dataset, Provenance.of(record, study.table, doubts=doubts))
