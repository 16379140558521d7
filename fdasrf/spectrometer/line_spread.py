"""A spectrometer's dispersion, width and smile, from its pixels' signals under narrow lines."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats, magnitude, stated_unit
from fdasrf.core.errors import InputError, check_choice, collect_doubts, warn
from fdasrf.core.mapping import listed
from fdasrf.core.missing import decoded
from fdasrf.core.options import Options, option, takes
from fdasrf.core.progress import tracked
from fdasrf.core.result import Provenance
from fdasrf.spectrometer.result import PARAMETERS, LineShapeFit, estimates, profile, runs
from fdasrf.spectrometer.smoothing import SmoothCurve, departures, legendre, smooth, variance_of

_FEWEST_LINES = 4
# A line is fitted within this many FWHM of its peak.
_WINDOW = 2.0
# A line is too weak if the pixels outside its window scatter by this share of its peak, or by this
# many times as much as under the usual line and over the least share.
_MOST_SCATTER, _TIMES_USUAL, _LEAST_SCATTER = 0.05, 10, 2e-3


@dataclass(frozen=True, kw_only=True)
class LineSpreadOptions(Options):
    """How to read a matrix of pixels by lines."""

    unit: str | None = option(None, "The unit of the lines, if they state none.", metavar="UNIT")
    medium: str | None = option(
        None, "What the lines' wavelengths are in: air or vacuum.", metavar="MEDIUM"
    )


@takes(LineSpreadOptions)
def fit_line_spread(
    signal: Any, lines: Any = None, axis: Any = None, **keywords: Any
) -> LineShapeFit:
    """Fit all of a spectrometer's lab lines together, for each channel's centre, width and shape.

    Parameters
    ----------
    signal : array_like, xarray.DataArray or xarray.Dataset
        ``signal[pixel, line]`` or ``signal[pixel, line, field]``, with one narrow line at a time,
        each on any scale. Labelled dimensions may be in any order. A Dataset's is ``signal``.
    lines : array_like, optional
        Each line's wavelength or wavenumber. By default the coordinate ``line_wavelength``.
    axis : array_like, optional
        Each pixel's stated wavelength, in the same unit. By default the coordinate
        ``pixel_wavelength``. Without one, the result is on an axis of pixels, and has no shift.

    Returns
    -------
    LineShapeFit
        Channels beyond the outermost lines are NaN. Weak lines are left out, and named.

    Notes
    -----
    Each line is an asymmetric super-Gaussian, with its own height and background. The model is
    linearised about the smooth curves, which gives each line's own centre, width, shape and
    asymmetry; penalised splines through those are the next curves. A misfit that the lines share
    does not average out, and is added to the errors whole.
    """
    options = LineSpreadOptions(**keywords)
    matrix, at, stated, unit = _labelled(signal, lines, axis, options.unit)
    pixel, _, by = (*matrix.dims, None)[:3]
    values = np.atleast_3d(matrix.values).transpose(1, 2, 0)
    place = matrix[by].values if by else np.zeros(1)
    with collect_doubts() as doubts:
        windows = _Windows.of(values, at, matrix[pixel].values if stated is None else stated, unit)
        if not windows.lit.all():
            warn(
                "places in the field with too few lines were left out",
                detail=listed(map(str, place[~windows.lit])),
            )
    if by:
        matrix, place = matrix[..., windows.lit], place[windows.lit]
    curves = _fitted(windows, place)

    # The curves are functions of the true position, which is itself the nominal one plus the shift.
    centre = windows.nominal
    for _ in range(3):
        mean, groups = curves.at(centre)
        centre = windows.nominal + mean["shift"][0]
    slack = np.abs(np.gradient(centre)) / 2
    known = (centre > windows.lines.min() - slack) & (centre < windows.lines.max() + slack)
    for each in mean, groups:
        shift, variance = each["shift"]
        centres = windows.nominal + shift
        stretch = np.gradient(centres, axis=-1) / np.gradient(windows.nominal)
        each["shift"] = centres - (0 if stated is None else stated), variance
        each["fwhm"] = each["fwhm"][0] + np.log(stretch), each["fwhm"][1]
    name = "pixel" if stated is None else units.axis_name(unit)
    data = estimates(mean, known, name, unit, stated=stated)
    coords: dict[Any, Any] = {
        name: matrix[pixel].values if stated is None else (name, stated, {"units": unit}),
        "line": ("line", at, {"long_name": "position of the line", "units": unit}),
    }
    if by:
        data |= estimates(groups, known, name, unit, stated=stated, by=str(by))
        coords[by] = place
    data["signal"] = (name, "line", by)[: matrix.ndim], matrix.values
    own = curves.local
    for label, value, text in (
        ("line_residual", own[:, 0] - curves.mean[0](windows.lines), "own centre less the curve's"),
        ("line_fwhm", np.exp(own[:, 1]), "own width"),
    ):
        whole = np.full(len(at), np.nan)
        whole[windows.kept] = value
        data[label] = "line", whole, {"long_name": f"the line's {text}", "units": unit}
    attrs = (
        {"medium": check_choice("medium", options.medium, units.MEDIA)} if options.medium else {}
    )
    record = Provenance.of(signal, options=options.keywords(), doubts=doubts)
    return LineShapeFit(xr.Dataset(data, coords, attrs), record)


def _labelled(
    signal: Any, lines: Any, axis: Any, unit: str | None
) -> tuple[xr.DataArray, Floats, Floats | None, str]:
    """Return the matrix as [pixel, line, field], the lines, the stated axis and their unit."""
    if isinstance(signal, xr.Dataset):
        labels = signal.set_coords({"line_wavelength", "pixel_wavelength"} & set(signal))
        signal = labels[check_choice("variable", "signal", map(str, signal.data_vars))]
    if not isinstance(signal, xr.DataArray):
        values = as_floats(magnitude(signal), "the signal")
        signal = xr.DataArray(values, dims=("pixel", "line", "field", *range(9))[: values.ndim])
    lines = signal.coords.get("line_wavelength") if lines is None else lines
    axis = signal.coords.get("pixel_wavelength") if axis is None else axis
    if lines is None or signal.ndim not in (2, 3):
        raise InputError(
            "give signal[pixel, line] or signal[pixel, line, field], and each line's wavelength as "
            "lines or as the coordinate line_wavelength"
        )
    line = getattr(lines, "dims", ["line" if "line" in signal.dims else signal.dims[1]])[0]
    others = [dim for dim in signal.dims if dim != line]
    pixel = getattr(axis, "dims", ["pixel" if "pixel" in others else others[0]])[0]
    given = unit or stated_unit(lines)
    at, unit = units.axis_with_unit(lines, given)
    if axis is not None:
        axis, own = units.axis_with_unit(axis, stated_unit(axis) or given)
        axis = units.convert_axis(axis, own, unit)
    count = signal.sizes.get(pixel)
    if at.shape != (signal.sizes.get(line),) or (axis is not None and axis.shape != (count,)):
        raise InputError(
            f"the signal has shape {signal.shape}, which does not match {at.size} lines and the "
            "axis; give signal[pixel, line]"
        )
    steps = np.diff(signal[pixel].values if axis is None else axis)
    if not (np.isfinite(at).all() and ((steps > 0).all() or (steps < 0).all())):
        raise InputError("every line needs a wavelength, and the pixels must be in order")
    return decoded(signal).transpose(pixel, line, ...).astype(float), at, axis, unit


@dataclass(frozen=True, eq=False)
class _Windows:
    """The usable lines: ``signal[line, field, sample]`` over its peak, and NaN where unusable.

    `nominal` is a rough position of every pixel, and `offset` is the line's less the sample's.
    `first` is a rough shift and log width, by line and field. `kept` marks the lines that are here,
    and `lit` the places in the field.
    """

    kept: Any
    lit: Any
    lines: Floats
    nominal: Floats
    offset: Floats
    signal: Floats
    first: Floats

    @classmethod
    def of(cls, values: Floats, lines: Floats, axis: Floats, unit: str) -> _Windows:
        count = len(axis)
        masked = np.ma.masked_invalid(values)
        masked = masked - np.ma.median(masked, axis=-1, keepdims=True)
        signal = masked / masked.max(axis=-1, keepdims=True)
        peak, above = signal.filled(0).argmax(axis=-1), signal.filled(0)
        # The trapezoid between a quarter and three quarters of the peak gives a rough FWHM.
        core = np.clip(2 * above - 0.5, 0, 1)
        distance = np.abs(np.arange(count) - peak[..., None])
        reach = max(int(np.ceil(_WINDOW * np.median(core.sum(axis=-1)))), 3)
        core *= distance <= reach
        scatter = np.ma.masked_where(distance <= reach, signal).std(axis=-1).filled(np.inf)
        limit = np.clip(_TIMES_USUAL * np.median(scatter), _LEAST_SCATTER, _MOST_SCATTER)
        index = peak[..., None] + np.arange(-reach, reach + 1)
        window = np.take_along_axis(signal.filled(np.nan), np.clip(index, 0, count - 1), axis=-1)
        window[(index < 0) | (index >= count)] = np.nan
        sides = window[..., :reach], window[..., reach + 1 :]
        good = (scatter < limit) & (sides[0] < 0.5).any(axis=-1) & (sides[1] < 0.5).any(axis=-1)
        good &= ((window > 0.02).sum(axis=-1) > 2) & (np.isfinite(window).sum(axis=-1) > 6)
        lit = good.sum(axis=0) >= _FEWEST_LINES
        kept = good[:, lit].sum(axis=1) > lit.sum() / 2
        _name(lines, ~kept, unit, "too weak, cut off or unresolved")
        width = np.maximum(core.sum(axis=-1), 1e-9)
        position = core @ axis / width
        middle = np.ma.median(np.ma.masked_where(~good, position), axis=1).filled(np.nan)
        placed = kept.copy()
        while True:
            if len(np.unique(lines[placed])) < _FEWEST_LINES:
                raise InputError(
                    f"fewer than {_FEWEST_LINES} lines are strong and resolved; give "
                    "signal[pixel, line] with one line at a time, or fit each with fdasrf.fit"
                )
            dispersion = Polynomial.fit(middle[placed], lines[placed], min(3, placed.sum() - 2))
            nominal = dispersion(axis)
            fwhm = width * np.abs(np.gradient(nominal))[peak]
            miss = np.where(placed, np.abs(lines - dispersion(middle)), 0)
            if miss.max() < max(np.median(fwhm[placed]) / 2, 10 * np.median(miss[placed])):
                break
            placed[miss.argmax()] = False
        _name(lines, kept & ~placed, unit, "far from where the others put their wavelength")
        window[~good] = np.nan
        offset = lines[:, None, None] - nominal[np.clip(index, 0, count - 1)]
        first = np.stack([lines[:, None] - dispersion(position), np.log(fwhm)], axis=-1)
        used = np.ix_(placed, lit)
        return cls(placed, lit, lines[placed], nominal, offset[used], window[used], first[used])


def _name(lines: Floats, left_out: Any, unit: str, reason: str) -> None:
    if left_out.any():
        warn(f"lines that are {reason} were left out", detail=f"{runs(lines, left_out)} {unit}")


@dataclass(frozen=True, eq=False)
class _Curves:
    """For each of `PARAMETERS`: the field's mean curve, and each place's series about it.

    `local` is each line's own estimate, and `misfit` the variance that the lines share.
    """

    mean: list[SmoothCurve]
    smile: list[tuple[Floats, Floats]]
    local: Floats
    misfit: Floats

    @classmethod
    def through(
        cls, lines: Floats, place: Any, local: Floats, weight: Floats, smile: Any, misfit: Floats
    ) -> _Curves:
        """Smooth ``local[line, field, parameter]``, given the `smile` that was found before.

        An error of a line's wavelength is the same across the field, so the line counts once in
        the mean curve, and the smile is fitted to the differences from the line's own mean.
        """
        series = legendre(lines, (lines.min(), lines.max()), 2)
        total = weight.sum(axis=1)
        own = (weight * (local - smile)).sum(axis=1) / total
        mean = [smooth(lines, y, 1 / w) for y, w in zip(own.T, total.T, strict=True)]
        smiles = [(np.zeros((1, 3)), np.zeros((1, 3, 3)))] * len(mean)
        for k in range(len(mean) if len(place) > 1 else 0):
            information = np.einsum("lf,li,lj->fij", weight[..., k], series, series)
            information += 1e-12 * information.max() * np.eye(3)
            right = (weight * (local - own[:, None]))[..., k].T @ series
            best = np.linalg.solve(information, right[..., None])[..., 0]
            smiles[k] = departures(place, best, information)
        return cls(mean, smiles, own, misfit)

    def at(self, x: Floats) -> tuple[dict[str, Any], dict[str, Any]]:
        """Return each parameter's (value, variance): for the field's mean, and for each place."""
        series, mean, groups = legendre(x, self.mean[0].basis.domain, 2), {}, {}
        parts = zip(PARAMETERS, self.mean, self.smile, self.misfit, strict=True)
        for name, curve, (own, covariance), misfit in parts:
            value, variance = mean[name] = curve(x), curve.variance(x) + misfit
            groups[name] = value + own @ series.T, variance + variance_of(series, covariance)
        return mean, groups


def _fitted(windows: _Windows, place: Any) -> _Curves:
    """Return the curves, by Gauss–Newton steps from the rough centres and widths."""
    lines, valid = windows.lines, np.isfinite(windows.signal)
    good, signal = np.asarray(valid.any(axis=-1)), np.nan_to_num(windows.signal)
    local = np.dstack([windows.first, np.full(good.shape, np.log(2)), np.zeros(good.shape)])
    weight, smile, misfit = good[..., None] * np.ones(4), np.zeros(1), np.zeros(4)
    # In FWHM for the shift, and as they are for the others.
    scale = np.r_[np.exp(np.median(windows.first[good][:, 1])), 1, 1, 1]
    for _ in tracked(range(6), "Fitting"):
        curves = _Curves.through(lines, place, local, weight, smile, misfit)
        mean, groups = curves.at(lines)
        current = np.stack([value.T for value, _ in groups.values()], axis=-1)
        smile = current - np.stack([value for value, _ in mean.values()], axis=-1)[:, None]
        shift, log_width, *form = np.moveaxis(current, -1, 0)[..., None]
        # A sample has its own pixel's width. The line's width would skew the profile.
        gradient = (curves.mean[1](lines + scale[0]) - curves.mean[1](lines - scale[0])) / 2
        widening = gradient[:, None, None] * (shift - windows.offset) / scale[0]
        model, slopes = profile(windows.offset, shift, log_width + widening, *form)
        design = np.stack([*slopes, model, np.ones_like(model)], axis=-1) * valid[..., None]
        # A line that is sampled too coarsely to give all four is held near the curves.
        ridge = np.diag(np.r_[1e-5 / scale**2, 1e-12, 1e-12])
        inverse = np.linalg.inv(design.mT @ design + ridge)
        solution = (inverse @ design.mT @ signal[..., None])[..., 0]
        residual = signal - (design @ solution[..., None])[..., 0]
        height = np.where(good, solution[..., 4], 1)[..., None]
        local = current + np.clip(solution[..., :4] / height, -scale / 2, scale / 2)
        # Each line has few degrees of freedom, so its noise is drawn towards the usual.
        squares, freedom = (residual**2).sum(axis=-1), np.maximum(valid.sum(axis=-1) - 6, 1)
        usual = np.median((squares / (freedom - 0.6))[good]) + 1e-12
        noise = (squares + 20 * usual) / (freedom + 20)
        unit_variance = np.einsum("...ii->...i", inverse)[..., :4] / height**2
        weight = good[..., None] / (noise[..., None] * unit_variance)
        along = (windows.offset - shift) / np.exp(log_width)
        shared = _shared_variance(along[valid], residual[valid])
        # The misfit that the parameters absorb is unseen, and taken to be as large as the rest.
        misfit = shared * valid.sum() / good.sum() * np.median(unit_variance[good], axis=0)
    return _Curves.through(lines, place, local, weight, smile, misfit)


def _shared_variance(along: Floats, residual: Floats) -> Floats:
    """Return, for each parameter, the variance of the misfit that the lines share.

    That is the part of the residuals which is a function of the place `along` the line. Noise adds
    nothing to the mean product of neighbours in that order. The odd part of the misfit bears on the
    centre and the asymmetry, and the even part on the width and the shape.
    """
    order = np.argsort(np.abs(along))
    ordered = np.array([residual * np.sign(along), residual])[:, order]
    products = ordered[:, 1:] * ordered[:, :-1]
    odd, even = products.mean(axis=1) - 2 * products.std(axis=1) / np.sqrt(len(order))
    return np.maximum([odd, even, even, odd], 0)
