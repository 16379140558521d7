"""The in-flight SRF, from collocations of an imager and a sounder."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from fdasrf.core.band_names import find_band, paired_srfs
from fdasrf.core.errors import Doubt, InputError, collect_doubts, raise_doubts
from fdasrf.core.mapping import NamedMapping
from fdasrf.core.options import takes
from fdasrf.core.parts import Parts
from fdasrf.core.progress import reporting
from fdasrf.core.result import Provenance
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.model.collocations import Collocations
from fdasrf.retrieval.options import RetrievalOptions
from fdasrf.retrieval.pairing import as_part, by_row
from fdasrf.retrieval.result import Retrieval, Retrievals
from fdasrf.retrieval.study import Case, retrieve_cases

AnyOptions = TypeVar("AnyOptions", bound=RetrievalOptions)


@takes(RetrievalOptions)
def retrieve(
    spectra: Any,
    band_radiance: Any = None,
    *,
    prior: Any = None,
    progress: Callable[[int, int], None] | None = None,
    **keywords: Any,
) -> Any:
    """Retrieve an imager band's SRF from its radiances and a sounder's spectra of the same scenes.

    A sample of the spectra is read, then all of them once, and only the channels that the band
    needs. Outliers and incomplete collocations are left out, and counted.

    Parameters
    ----------
    spectra : Spectra or xarray.Dataset
        The sounder's spectra; or collocations, as `fdasrf.read_collocations` returns them, which
        also give the noise, the time and the covariates.
    band_radiance : array_like, str or list of str
        The imager's value for each spectrum; or, after a Dataset, the band's name. A list of
        names, or a mapping from name to values, retrieves those bands together.
    prior : SRF or SRFSet, optional
        The SRF as it was known before. Its own uncertainty, if it has one, is carried along.
    progress : callable, optional
        Called as ``progress(done, total)``, in collocations.

    Returns
    -------
    Retrieval or Retrievals
        With ``.srf``, ``.verdict``, ``.parameters``, ``.effects``, ``.budget``, ``.variances``,
        ``.summary()``, ``.plot()`` and ``.save(path)``. For a list of bands, or a split, a mapping
        of them.

    Notes
    -----
    The imager reads y = g·∫L·f/∫f + its own terms + a scene-following error + errors shared in
    time + noise. That linear mixed model is solved for f by Gauss-Newton steps, corrected for the
    sounder's noise in L, and averaged over a few hypotheses by their evidence. The errors are the
    posterior's, and the verdict follows from posterior odds.

    References
    ----------
    Xu et al. (2022), IEEE TGRS 60, doi:10.1109/TGRS.2021.3073097, of which we have seen only the
    abstract, expand L and f in a Fourier basis, as ``method="fourier"`` does.

    Examples
    --------
    >>> import fdasrf
    >>> prior = fdasrf.SRF([720, 730, 750, 760], [0, 1, 1, 0], unit="cm-1", name="CO2")
    >>> pairs = fdasrf.simulate_collocations(prior.shift(0.5), count=3000)
    >>> result = fdasrf.retrieve(pairs, "CO2", prior=prior)
    >>> result.verdict, round(result.parameters["centroid_shift"].value, 1)
    ('shift detected', 0.5)
    """
    with collect_doubts() as doubts, reporting("Reducing", progress):
        options = RetrievalOptions(**keywords)
        study, priors, options, several = in_memory(spectra, band_radiance, prior, options)
        inputs = Provenance.of(spectra, priors, getattr(options.film, "sources", ()), doubts=doubts)
        results = retrieved(study, priors, options, lambda: inputs)
    return results if several or options.split else next(iter(results.values()))


def open_study(parts: Parts, options: RetrievalOptions) -> Collocations:
    """Return the collocations of some parts, with what the options say of them."""
    sounder = options.correct_line_shape, options.sounder_noise, options.sounder_correlation
    return Collocations(parts, options.groups, *sounder, solar=options.solar)


def in_memory(
    spectra: Any, band_radiance: Any, prior: Any, options: AnyOptions, time: Any = None
) -> tuple[Collocations, dict[str, SRF | None], AnyOptions, bool]:
    """Return the study, each band's prior, the options by row, and whether bands were listed."""
    part, sizes = as_part(spectra, band_radiance, time)
    several = (part[0] if isinstance(part, tuple) else part).sizes["band"] > 1
    flat = {
        name: by_row(value, name, sizes, several=several and name == "noise")
        for name in ("noise", "groups")
        if not isinstance(value := getattr(options, name), str | None) and np.size(value) > 1
    }
    options = replace(options, **flat)
    study, wanted = open_study(Parts([part]), options), band_radiance
    if not isinstance(spectra, xr.Dataset):
        wanted = study.bands if several or isinstance(wanted, Mapping) else None
    return study, _priors(study, wanted, prior), options, isinstance(wanted, list | tuple)


def _priors(study: Collocations, wanted: Any, prior: Any) -> dict[str, SRF | None]:
    """Return the prior of each band that is `wanted`: a name, a list, or None for the only one."""
    names = study.bands
    if isinstance(prior, Mapping) and not isinstance(prior, SRFSet):
        prior = SRFSet(prior)
    if not isinstance(prior, SRF | SRFSet | None):
        raise InputError(
            f"the prior must be one SRF, not a {type(prior).__name__}; "
            "use fdasrf.read_srf(path)[band] or fdasrf.SRF(x, response, unit=...)"
        )
    several = isinstance(wanted, list | tuple)
    asked = list(wanted) if several else names if wanted is None else [wanted]
    named = all(isinstance(name, str | int | np.integer) for name in asked)
    if not (asked and named) or (len(asked) > 1 and not several):
        raise InputError(
            f"after a collocation Dataset, name one of its bands, or a list: {', '.join(names)}"
        )
    if isinstance(prior, SRFSet) and (len(prior) > 1 or len(asked) > 1):
        if names == [""]:
            raise InputError(
                "the prior must be one SRF, not a set; use fdasrf.read_srf(path)[band]"
            )
        return dict(paired_srfs(names, prior, list(map(str, asked)), attrs=study.table.attrs))
    if prior is not None and len(asked) > 1:
        raise InputError("several bands need a prior each; give an SRFSet, or a mapping by band")
    prior = next(iter(prior.values())) if isinstance(prior, SRFSet) else prior
    known = NamedMapping(dict(zip(names, names, strict=True)), "band")
    return {known[find_band(name, names) or name]: prior for name in asked}


def retrieved(
    study: Collocations,
    priors: Mapping[str, SRF | None],
    options: RetrievalOptions,
    record: Callable[[], Provenance],
    *,
    skip_bands: bool = False,
) -> Retrievals:
    """Retrieve bands, and raise the doubts. With `skip_bands`, one that is refused is a doubt.

    `record` gives the inputs' provenance, once they have been read.
    """
    options = replace(options, together=options.together and len(priors) > 1)
    cases = retrieve_cases(study, priors, options)
    left_out = refusals(cases, lambda case: case.label, skip_bands=skip_bands)
    inputs = Provenance.of(record(), options=options.recorded())
    results: dict[str, Retrieval] = {}
    for case in sorted(cases, key=lambda case: list(priors).index(case.band)):
        if case.refusal is None:
            result = case.result
            doubts = [replace(doubt, band=result.band or None) for doubt in case.doubts]
            key = name_of(result.band, case.label, several=len(priors) > 1)
            results[key] = replace(result, provenance=Provenance.of(inputs, doubts=doubts))
    whole = Provenance.of(inputs, list(results.values()), doubts=left_out)
    raise_doubts(whole.doubts)
    tables = [case.covariance for case in cases if case.covariance is not None]
    return Retrievals(results, whole, tables[0] if tables and not options.split else None)


def name_of(band: str, label: str, *, several: bool) -> str:
    """Return a result's key: its band, its part of a split, or among several bands both."""
    return f"{band} {label}" if several and label else label or band


def refusals(
    cases: Sequence[Case], label: Callable[[Case], str], *, skip_bands: bool
) -> list[Doubt]:
    """Return a doubt for each case that was refused; or refuse a band of which nothing is left."""
    doubts, lost, bands = [], {}, list(dict.fromkeys(case.band for case in cases))
    for band in bands:
        own = [case for case in cases if case.band == band]
        refused = [case for case in own if case.refusal]
        if len(refused) == len(own):
            lost[band] = refused[-1].refusal
            doubts.append(Doubt(f"it was skipped: {lost[band]}", band))
        else:
            cause = "a period or part was left out"
            doubts += [Doubt(f"{cause}: {c.refusal}", band or None, label(c)) for c in refused]
    if lost and (len(lost) == len(bands) or not skip_bands):
        reasons = (f"band {band}: {error}" if band else str(error) for band, error in lost.items())
        raise InputError("; ".join(reasons))
    return doubts
