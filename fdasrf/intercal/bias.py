"""An imager's bias against a sounder, as GSICS reports it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core.collocations import checked_collocations
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.options import takes
from fdasrf.core.parts import Parts
from fdasrf.core.result import Provenance
from fdasrf.core.srf_dataset import srfs_to_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.threads import one_blas_thread
from fdasrf.intercal.band_bias import fit_band
from fdasrf.intercal.band_pairs import BandPairs, radiance_unit, read_pairs
from fdasrf.intercal.band_srfs import BandSrfs, band_srfs
from fdasrf.intercal.bias_figures import Entry, entry_of
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.intercal.bias_result import BandBias, Bias
from fdasrf.intercal.time_series import LEAST_PAIRS
from fdasrf.model.budget import table_to_dataset
from fdasrf.model.collocations import Collocations
from fdasrf.model.effects import effects_to_dataset
from fdasrf.model.overpasses import fingerprints, warn_of_groups, warn_of_repeats
from fdasrf.model.periods import Periods
from fdasrf.model.sounders import sounder_names, sounder_of
from fdasrf.radiometry.band_units import is_thermal


@takes(BiasOptions)
def bias(pairs: xr.Dataset, srf: Any, **keywords: Any) -> Bias:
    """Regress an imager on a sounder, band by band, and report the bias at a standard scene.

    The data give the noise, the outliers, and the errors that are shared in time. A band that
    cannot be used is skipped, with a warning.

    Parameters
    ----------
    pairs : xarray.Dataset
        From `fdasrf.collocate` or `fdasrf.read_collocations`: with spectra in any basis, or with
        ``reference_radiance``, the sounder already convolved.
    srf : SRF, SRFSet, Drift or mapping of Drift
        The imager's bands. A drift gives each period its own curve.

    Returns
    -------
    Bias
        A mapping from band name to its figures.

    Notes
    -----
    With L the sounder's band radiance, the imager reads a + b·L + c(L) + Σ eₖ(xₖ), plus a trend,
    steps, errors shared in time, and noise. The bend c is kept only where a line fails. Each
    covariate's effect eₖ has a mean of zero, so a and b are means over the collocations. Any of the
    imager's `terms` are added. Those of the response join the test for an error of the SRF.

    References
    ----------
    .. [1] Hewison et al. 2013, "GSICS inter-calibration of infrared channels of geostationary
       imagers using Metop/IASI", IEEE Trans. Geosci. Remote Sens. 51(3), 1160.
    .. [2] Hewison 2013, "An evaluation of the uncertainty of the GSICS SEVIRI-IASI intercalibration
       products", doi:10.1109/TGRS.2012.2236330.
    """
    if not isinstance(pairs, xr.Dataset):
        raise InputError("expected collocations as a Dataset; fdasrf.read_collocations reads them")
    options = BiasOptions(**keywords)
    with collect_doubts() as doubts:
        parts = Parts([checked_collocations(pairs)])
        study = Collocations(parts, options.groups, options.correct_line_shape, solar=options.solar)
        dataset = bias_dataset(study, band_srfs(study.table, srf, options), options)
    return Bias(dataset, Provenance.of(pairs, srf, options=options.recorded(), doubts=doubts))


def bias_dataset(
    study: Collocations, srfs: Mapping[str, BandSrfs], options: BiasOptions
) -> xr.Dataset:
    """Return what a `Bias` holds."""
    nominal, unit = {name: band.nominal for name, band in srfs.items()}, radiance_unit(study)
    scenes, periods = options.scenes(nominal), Periods.of(study.labels, options.by)
    if not periods.names and options.by != "auto":
        raise InputError(f"the collocations have no time, so there is no course by {options.by}")
    # A misspelt covariate is the user's fault, and no band's.
    for name in set(options.covariates) - {"auto"}:
        study.labels[name]
    options, used = replace(options, by=periods.by), np.zeros(study.labels.size, bool)

    def entry(band: str, label: str, data: BandPairs | InputError, scene: float | None) -> Entry:
        try:
            if isinstance(data, InputError):
                raise data
            fit, name, pairs = fit_band(data, options), _name(band, label, options), data.pairs
        except InputError as error:
            return Entry(
                BandBias(bias_unit="K" if is_thermal(nominal[band], unit) else "%"), [str(error)]
            )
        warn_of_groups(pairs.labels.group_count, name)
        if not label:
            warn_of_repeats(fingerprints(pairs.sounder, pairs.imager), name)
        used[pairs.rows] = True
        with collect_doubts(show=options.split != "sounder"):
            sounder = sounder_of(pairs.labels, options.sounder)
        return entry_of(name, fit, len(pairs), scene, sounder, options)

    entries: dict[tuple[str, str], Entry] = {}
    with one_blas_thread():
        for band, data in read_pairs(study, srfs, options).items():
            whole = entries[band, ""] = entry(band, "", data, scenes.get(band))
            if isinstance(data, BandPairs) and whole.figures.collocations and options.split:
                rows = np.isin(np.arange(len(used)), data.pairs.rows)
                for label, own in options.parts(study.table, band, rows).items():
                    entries[band, label] = entry(
                        band, label, data.take(own[rows]), whole.figures.standard_scene
                    )
    skipped = {
        _name(*key, options): e.findings[0]
        for key, e in entries.items()
        if not e.figures.collocations
    }
    if len(skipped) == len(entries):
        reasons = ". ".join(f"Band {name}: {why}" for name, why in list(skipped.items())[:3])
        raise InputError(
            f"no band has {LEAST_PAIRS} different collocations that can be used. {reasons}"
        )
    for name, why in skipped.items():
        warn(f"skipped: {why}", band=name)
    axis_unit = study.sounder.channels.grid.unit if study.sounder else "cm-1"
    dataset = _stored(entries, options, unit, axis_unit).assign(
        srfs_to_dataset(SRFSet(nominal)).variables
    )
    sounders = ", ".join(sounder_names(study.labels.take(used)))
    return dataset.assign_attrs(
        period=periods.by, min_coverage=options.min_coverage, sounder=sounders
    )


def _name(band: str, label: str, options: BiasOptions) -> str:
    """Return the name of a band's part, such as "IR108 [detector 3]"."""
    variable = str(options.split).partition("=")[0].strip()
    return (
        band
        if not label
        else f"{band} [{label}]"
        if f" {variable} " in label
        else f"{band} [{variable} {label}]"
    )


def _stored(
    entries: Mapping[tuple[str, str], Entry], options: BiasOptions, unit: str, axis_unit: str
) -> xr.Dataset:
    """Return the entries side by side along ``band``, with their units."""
    named = {_name(*key, options): entry for key, entry in entries.items()}
    fitted = {name: entry for name, entry in named.items() if entry.tables}
    arrays = [entry.arrays.expand_dims(band=[name]) for name, entry in fitted.items()]
    dataset = xr.concat(arrays, "band", join="outer").reindex(band=list(named)).drop_vars("step")
    columns = {
        f.name: [getattr(e.figures, f.name) for e in named.values()] for f in fields(BandBias)
    }
    columns["findings"] = ["\n".join(entry.findings) for entry in named.values()]
    columns["whole_band"], columns["part"] = map(list, zip(*entries, strict=True))
    dataset = dataset.assign({name: ("band", values) for name, values in columns.items()})
    _add_units(dataset, unit, axis_unit, {entry.figures.bias_unit for entry in fitted.values()})
    variables = dict(effects_to_dataset({name: e.effects for name, e in named.items()}).variables)
    for kind in next(iter(fitted.values())).tables:
        variables |= table_to_dataset(
            kind, pd.concat(e.tables[kind] for e in fitted.values())
        ).variables
    return dataset.assign(variables)


def _add_units(dataset: xr.Dataset, radiance: str, axis_unit: str, bias_units: set[str]) -> None:
    known: dict[str, str | None] = dict.fromkeys(
        ["offset", "radiance", "difference", "covariance"], radiance
    )
    # With thermal and solar bands in one file, bias_unit says which is which.
    own = bias_units.pop() if len(bias_units) == 1 else None
    known |= dict.fromkeys(["bias", "line", "size", "total", "residual"], own)
    known |= {"trend": own and f"{own} year-1", "shift": axis_unit, "days": "day"}
    known |= {"scene": radiance if own == "%" else own}
    for name, variable in dataset.variables.items():
        quantity = str(name).removesuffix("_std").rpartition("_")[2]
        if variable.dtype.kind in "fi" and (
            unit := "K" if name == "standard_scene" else known.get(quantity, "1")
        ):
            variable.attrs["units"] = unit
    dataset["daily_sums"].attrs = {
        "long_name": "each day's count, normal matrix, right-hand side and its covariance, for a "
        "weighted line about the standard radiance"
    }
