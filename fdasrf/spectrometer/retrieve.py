"""`retrieve_line_shape`: from daylight spectra and a reference to a `LineShapeFit`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_interval
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.line_shape import as_line_shape
from fdasrf.core.options import Options, option, takes
from fdasrf.core.result import Provenance
from fdasrf.core.screening import screened
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.spectra_blocks import flat_labels
from fdasrf.radiometry.sunlight import one_spectrum
from fdasrf.spectrometer.daylight import WIDTH_RANGE, BlurredReference, fit_daylight
from fdasrf.spectrometer.result import LineShapeFit, estimates, runs

_FEWEST_CHANNELS, _MOST_CHANNELS = 20, 2000
# A channel is reported if its neighbourhood alone gives the shift to this share of a FWHM.
_LARGEST_LOCAL_STD = 0.1
# Somewhere the lines must be this many standard errors deep. Unrelated simulated spectra reach 6.
_LEAST_CONTRAST = 8


@dataclass(frozen=True, kw_only=True)
class LineShapeOptions(Options):
    """How to retrieve a line shape."""

    fwhm: Any = option(
        None,
        "The width to start from, in the axis unit. By default the spectra's own line shape.",
        flag_type=float,
    )
    domain: tuple[float, float] | None = option(
        None, "The part of the axis to use. By default all of it.", metavar="LOW HIGH"
    )
    by: str | None = option(
        None,
        "A dimension or coordinate, such as a cube's columns or the time, for each of whose values "
        "to find the smile or the drift. Times are grouped by day.",
        metavar="NAME",
    )


@takes(LineShapeOptions)
def retrieve_line_shape(spectra: Spectra, reference: Spectra, **keywords: Any) -> LineShapeFit:
    """Find a spectrometer's shift and width from the lines in its ordinary daylight spectra.

    Parameters
    ----------
    spectra : Spectra
        Radiances or irradiances, on any scale, with the dark removed. They are averaged.
    reference : Spectra
        One much finer spectrum with the same lines: the Sun, or a modelled one with gas lines.
        It is converted to the spectra's axis unit and medium.

    Returns
    -------
    LineShapeFit
        Its ``channels`` have ``shift`` (true less stated), ``fwhm`` and their errors on the
        spectra's axis. They are NaN outside `domain`, and where the reference has too few lines.

    Notes
    -----
    The log of a spectrum is that of the reference through a super-Gaussian, plus a smooth scene.
    The result is averaged over the smoothness of the scene, the shift and the width, by their
    marginal likelihood. The noise is estimated from the mean spectrum's residual, so it includes
    the reference's misfit, which more spectra do not reduce.
    """
    options = LineShapeOptions(**keywords)
    spectra, reference = check_spectra(spectra), check_spectra(reference)
    axis, unit, name = spectra.axis, spectra.unit, units.axis_name(spectra.unit)
    start = spectra.line_shape
    if options.fwhm is not None:
        start = as_line_shape(options.fwhm, spectra.grid)
    if start is None or start.fwhm is None:
        raise InputError(f"the spectra state no widths; give a rough one with fwhm=, in {unit}")
    low, high = as_interval(options.domain or spectra.grid.domain)
    wanted = (axis >= low) & (axis <= high)
    fine, values = _on_axis_of(spectra, reference)
    covered = (axis - 2 * start.fwhm > fine[0]) & (axis + 2 * start.fwhm < fine[-1])
    used = np.unique(axis, return_index=True)[1]
    used = _counted(used[(wanted & covered)[used]])
    with collect_doubts() as doubts:
        place, means = _group_means(spectra, used, options.by)
        usable = (means > 0).mean(axis=0) > 0.8
        used, means = _counted(used[usable]), means[:, usable]
        x, fwhm, logs = axis[used], start.fwhm[used], np.log(np.where(means > 0, means, np.nan))
        steps = np.interp(x, fine[1:], np.diff(fine))
        if (coarse := steps > fwhm / 5).any():
            raise InputError(
                f"the reference is too coarse at {runs(x, coarse)} {unit}; give one with five or "
                "more points in a FWHM, or a domain= without that part"
            )
        fit = fit_daylight(x, logs, place, BlurredReference(fine, values, x, fwhm), fwhm)
        in_range = np.abs(fit.mean["fwhm"][0] - np.log(fwhm)) < np.log(WIDTH_RANGE)
        known = (fit.local_std < _LARGEST_LOCAL_STD) & in_range
        if not (fit.converged and (fit.contrast[known] > _LEAST_CONTRAST).any()):
            raise InputError(
                "the reference's lines were not found in the spectra; choose a domain= with strong "
                "lines, such as 360 to 560 nm for the Sun, and check fwhm= and the axis"
            )
        if (unknown := wanted & ~np.isin(axis, x[known])).any():
            warn(
                "the reference has too few lines that the spectra share, so these channels have "
                "no shift or width",
                detail=f"{runs(axis, unknown)} {unit}",
            )
    data = estimates(fit.mean, known, name, unit, stated=x)
    if options.by:
        data |= estimates(fit.groups, known, name, unit, stated=x, by=options.by)
    measured = np.nanmean(logs, axis=0)
    for label, value in ("measured", measured), ("modelled", measured - fit.residual):
        attrs = {"long_name": f"{label} geometric mean spectrum", "units": "1"}
        data[label] = name, np.exp(value - measured.max()), attrs
    coords = {name: x} | ({options.by: place} if options.by else {})
    dataset = xr.Dataset(data, coords, {"medium": spectra.medium}).reindex({name: axis})
    dataset[name].attrs["units"] = unit
    dataset["first_fwhm"] = name, start.fwhm, {"long_name": "starting width", "units": unit}
    record = Provenance.of(spectra, reference, options=options.keywords(), doubts=doubts)
    return LineShapeFit(dataset, record)


def _counted(channels: Any) -> Any:
    if not _FEWEST_CHANNELS <= len(channels) <= _MOST_CHANNELS:
        raise InputError(
            f"{len(channels)} channels have a signal and lie within the domain and the reference; "
            f"give a domain=, in the spectra's unit, with {_FEWEST_CHANNELS} to {_MOST_CHANNELS}"
        )
    return channels


def _on_axis_of(spectra: Spectra, reference: Spectra) -> tuple[Floats, Floats]:
    """Return the reference in the spectra's unit and medium, ascending.

    The Jacobian between the axes is smooth, so it is left to the scene.
    """
    axis = reference.axis
    given = one_spectrum(reference, "reference", "give the spectra first, and then one reference")
    values = screened(given[None], reference.radiance_unit)[0]
    kept = np.isfinite(values)
    if reference.medium != spectra.medium:
        kept &= units.convert_axis(axis, reference.unit, "nm") >= 200
    if kept.sum() < 2 or not values[kept].max() > 0:
        raise InputError("the reference has no values above zero; check its file")
    axis, values = axis[kept], values[kept].astype(float)
    if reference.medium != spectra.medium:
        axis = units.convert_medium(axis, reference.unit, spectra.medium)
    axis, order = np.unique(
        units.convert_axis(axis, reference.unit, spectra.unit), return_index=True
    )
    return axis, values[order]


def _group_means(spectra: Spectra, channels: Any, by: str | None) -> tuple[Any, Floats]:
    """Return the groups' labels, and each one's mean spectrum, with NaN for its dead channels."""
    data = spectra.radiance[..., channels]
    labels = np.zeros(data.size // len(channels))
    if by:
        known = flat_labels(data, positions=True)
        labels = known[check_choice("by", by, known)].values
        if labels.dtype.kind == "M":
            labels = labels.astype("M8[D]").astype("M8[ns]")
    values = screened(data.values.reshape(-1, len(channels)), spectra.radiance_unit)
    lit = ((values > 0).mean(axis=1) > 0.5) & (labels == labels)
    rows = np.flatnonzero(lit)[np.argsort(labels[lit], kind="stable")]
    names, starts = np.unique(labels[rows], return_index=True)
    means = {}
    for name, members in zip(names, np.split(rows, starts[1:]), strict=False):
        # Spectra differ in brightness, so all of a group's channels must average the same ones.
        valid = np.isfinite(values[members])
        whole = members[valid[:, valid.mean(axis=0) > 0.5].all(axis=1)]
        if len(whole):
            means[name] = values[whole].mean(axis=0, dtype=float)
    if not means:
        raise InputError("no spectrum is whole and lit in the domain; give daylight spectra")
    return np.array(list(means)), np.array(list(means.values()))
