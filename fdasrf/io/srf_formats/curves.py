"""From the raw curves that a format's reader finds to checked SRFs.

The checks here compare a band with what the file says of it. Those of the values alone, which
arrays meet too, are in `fdasrf.core.sample_checks`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fdasrf.core.arrays import Floats
from fdasrf.core.errors import InputError, collect_doubts, located, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.family import SRFFamily
from fdasrf.core.sample_checks import shape_doubts
from fdasrf.core.samples import Samples, checked_samples
from fdasrf.core.srf import SRF, make_srf, replaced
from fdasrf.core.stated_sigma import with_sigma_kind
from fdasrf.core.units import convert_axis, find_axis_unit
from fdasrf.io.limits import check_limit
from fdasrf.io.paths import natural_order
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.tables.headers import AxisLabel
from fdasrf.io.tables.preamble import is_thermal

GAUSSIAN = "the file gives only centres and widths, so each band is a Gaussian of that FWHM"
CORRELATED = (
    "the uncertainties are correlated between rows, which a table cannot hold, so they were left "
    "out; fdasrf's netCDF keeps them in full"
)

# Real sensors span less than a hundredfold in wavelength; a wrong unit makes it a thousandfold.
_WIDEST_SPAN = 300
_PLAUSIBLE_NM = (100, 200_000)
_TYPICAL_NM = 2000
# The least FWHM over centre: the inverse of the highest plausible resolving power.
_NARROWEST = 1e-7
# The width of a box's edges over its own, small enough to change no metric.
_BOX_SIDE = 1e-6


def _sample_place(index: int) -> str:
    return f"sample {index + 1}"


@dataclass(eq=False)
class RawCurve:
    """One band's or one detector's points as the file has them, with NaN for a missing response.

    `axis` is what the file or its format says of `x`, and `nominal` the band's stated centre in
    nm. `place` names a point in messages. A band that is only listed has its centre as its one
    point, and its FWHM as `width`.
    """

    band: str
    x: Floats
    response: Floats
    axis: AxisLabel
    sigma: Floats | None = None
    detector: str = ""
    response_kind: str | None = None
    nominal: float | None = None
    width: float | None = None
    place: Callable[[int], str] = _sample_place
    notes: list[str] = field(default_factory=list)


def between(
    tables: Iterable[tuple[Floats, Floats]], places: Sequence[float], at: float
) -> Expansion:
    """Return the curve at a place between those of a file's tables, as `SRFFamily.at` finds it.

    It is tabulated as the nearest table is, on that one's points, moved along with the band.
    """
    with collect_doubts(show=False):
        family = SRFFamily([SRF(x, y, unit="nm") for x, y in tables], place=places)
    found, nearest = family.at(place=at), family[int(np.abs(np.subtract(places, at)).argmin())]
    pair = SRFFamily([nearest, found])
    x = nearest.basis.breaks + np.diff(pair.shift)
    return Samples(x, found(np.clip(x, *found.domain))).table()


def named(curves: list[RawCurve], default: str) -> list[RawCurve]:
    """Give `default` as a name to the bands that have none, numbered if there are several."""
    unnamed = [curve for curve in curves if not curve.band]
    several = sum(not curve.detector for curve in unnamed) > 1
    for number, curve in enumerate(unnamed, 1):
        curve.band = f"{default}_{number}" if several else default
    return curves


def assemble(curves: Iterable[RawCurve], source: Source) -> list[SRF]:
    """Return a band for each name: its own curve, or else the mean of its detectors."""
    bands: dict[str, dict[str, RawCurve]] = {}
    for count, curve in enumerate(curves, 1):
        check_limit(count, "bands and detectors")
        check_limit(len(curve.x), "samples in one curve")
        if not len(curve.x):
            raise InputError(f"{_label(curve)} has no samples; check the file")
        if bands.setdefault(curve.band, {}).setdefault(curve.detector, curve) is not curve:
            raise InputError(
                f"{curve.place(0)}: {_label(curve)} appears twice; give each its own name"
            )
    check_limit(len(bands), "bands")
    if not bands:
        raise InputError("there are no responses in it; check that it is the right file")
    axes = {id(curve.x): curve.x for members in bands.values() for curve in members.values()}
    x = np.concatenate(list(axes.values()))
    source.axis_range = np.fmin.reduce(x), np.fmax.reduce(x)
    return with_sigma_kind([_band(name, own, source, bands) for name, own in bands.items()])


def _label(curve: RawCurve) -> str:
    return f"band {curve.band}" + f", detector {curve.detector}" * bool(curve.detector)


def _band(name: str, members: dict[str, RawCurve], source: Source, names: Container[str]) -> SRF:
    responds = any((curve.response > 0).any() for curve in members.values())
    made: dict[str, SRF] = {}
    doubts: dict[str, str] = {}
    source.band_places[name] = next(iter(members.values())).place(0)
    for key in sorted(members, key=natural_order):
        curve = members[key]
        if key and responds and not (curve.response > 0).any():
            source.warn("a detector without any response was left out", f"detector {key}", name)
            continue
        with located(_label(curve)):
            made[key] = (
                _srf(curve, source, doubts) if curve.width is None else _gaussian(curve, source)
            )
            _check_nominal(made[key], curve.nominal or nominal_in(name, names), curve.place(0))
    for cause, place in doubts.items():
        source.warn(cause, place, name)
    own = made.pop("", None)
    if not made and own is not None:
        return own
    return SRF.from_detectors(made, name=name) if own is None else replaced(own, detectors=made)


def _srf(curve: RawCurve, source: Source, doubts: dict[str, str]) -> SRF:
    """Return one checked curve, and add to `doubts` the first place of each new cause."""
    rows = np.flatnonzero(~np.isnan(curve.response))
    if not len(rows):
        raise InputError("the response has no values; check that it is the right column")
    kept = rows if len(rows) < len(curve.x) else slice(None)
    x, response = curve.x[kept], curve.response[kept]

    def place(index: int) -> str:
        return curve.place(int(rows[index]))

    if np.isnan(x).any():
        raise InputError(
            f"{place(int(np.isnan(x).argmax()))}: there is a response but no axis value; "
            "give one for each response"
        )
    if len(x) == 1:
        raise InputError(f"{place(0)}: this is the only row; an SRF needs at least 2 samples")
    # A stated centre, which `_check_nominal` verifies, or the file's name may rule ångströms out.
    thermal = curve.nominal or nominal_in(curve.band, ()) or is_thermal(source.path.name)
    axis = source.axis(x, replace(curve.axis, thermal=True) if thermal else curve.axis)
    x, notes = axis.x, [*curve.notes, *axis.notes]
    sigma = None if curve.sigma is None else _checked_sigma(curve.sigma[rows], place, notes)
    samples = checked_samples(x, response, sigma, band=curve.band, place=place)
    if np.ptp(response) == 0 and sigma is None:
        samples = _box(samples)
        notes.append("the response is the same in every row, so the band was taken to be a box")
    else:
        for cause, index in shape_doubts(x, response, rows):
            doubts.setdefault(cause, place(index))
    if rows[-1] - rows[0] >= len(rows):
        notes.append("rows with an empty cell or a fill value for the response were left out")
    return make_srf(
        samples.table(),
        axis.unit,
        name=curve.band,
        samples=samples,
        medium=axis.medium,
        response_kind=curve.response_kind,
        notes=tuple(notes),
        sources=(source.path, *source.companions),
    )


def _box(top: Samples) -> Samples:
    """Return a box's flat top with its two sides, which its table leaves out."""
    side = _BOX_SIDE * np.ptp(top.x)
    side = min(max(side, 16 * np.spacing(top.x[-1])), top.x[0] / 2)
    return Samples(np.r_[top.x[0] - side, top.x, top.x[-1] + side], np.r_[0, top.response, 0])


def _gaussian(curve: RawCurve, source: Source) -> SRF:
    centre, width, unit = float(curve.x[0]), float(curve.width or 0), str(curve.axis.unit)
    with located(curve.place(0)):
        if not (centre < np.inf and _NARROWEST * centre < width < centre / 2):
            raise InputError(
                f"a band at {centre:g} {unit} cannot be {width:g} wide; correct them, or state "
                "the unit of each in its header"
            )
        srf = SRF.gaussian(centre, width, unit=unit, name=curve.band, medium=curve.axis.medium)
    return replaced(srf, notes=(GAUSSIAN, *curve.notes), sources=(source.path, *source.companions))


def _checked_sigma(sigma: Floats, place: Callable[[int], str], notes: list[str]) -> Floats | None:
    """Return uncertainties fit for use, or None where the band states none."""
    missing = np.isnan(sigma)
    if missing.all():
        return None
    if missing.any():
        raise InputError(
            f"{place(int(missing.argmax()))}: the uncertainty is missing here, but not in other "
            "rows; give it in every row, or give layout={'value_columns': 'COLUMN'} to read "
            "the response alone"
        )
    if (sigma < 0).any():
        notes.append("some stated uncertainties are negative; their size was used")
    return np.abs(sigma)


def _peak_nm(srf: SRF) -> float:
    samples = srf.samples
    x, values = (samples.x, samples.response) if samples else srf.expansion.turning_points
    return float(convert_axis(x[values.argmax()], srf.unit, "nm"))


def nominal_in(name: str, names: Container[str]) -> float | None:
    """Return the centre in nm that a band's name states: "865 nm", "IR10.8", or "865" alone."""
    match = re.search(r"(?<![\d.])(\d{1,6}(?:\.\d{1,6})?) ?([a-zµμ]{2,11}|cm-1)\b", name, re.I)
    if match and (unit := find_axis_unit(match[2])) and float(match[1]) > 0:
        # "10 nm" is more likely a width.
        centre = float(convert_axis(float(match[1]), unit, "nm"))
        return centre if centre >= 200 else None
    if match := re.fullmatch(r"(?:vis|nir|swir|ir|wv)[ _]?(\d{1,2}\.\d{1,3})", name, re.I):
        return 1000 * float(match[1])
    if match := re.fullmatch(r"(b|band ?)?([3-9]\d\d|[12]\d\d\d)", name, re.I):
        # The channels of a spectrometer are numbered in a row, and those are no wavelengths.
        prefix, number = match[1] or "", int(match[2])
        if f"{prefix}{number - 1}" not in names and f"{prefix}{number + 1}" not in names:
            return number
    return None


def _check_nominal(srf: SRF, nominal: float | None, place: str) -> None:
    """Refuse a band that lies a power of ten from its nominal centre, given in nm."""
    if not nominal or srf.unit == "cm-1":
        return
    ratio = _peak_nm(srf) / nominal
    power = round(np.log10(ratio))
    if power and abs(np.log(ratio / 10.0**power)) < 0.25:
        cause = "are these ångströms? " * (power == 1 and srf.unit == "nm")
        raise InputError(
            f"{place}: the band lies at {_peak_nm(srf):.6g} nm, {10.0**power:g} times its nominal "
            f"{nominal:g} nm; {cause}correct the unit (Å is accepted in a header), or the name"
        )


def check_common_unit(bands: Sequence[SRF], places: Sequence[str]) -> None:
    """Refuse a band that a wrong unit has put a thousand times away from the others."""
    peaks = np.array([_peak_nm(srf) for srf in bands])
    if peaks.max() > _WIDEST_SPAN * peaks.min():
        odd = int(np.abs(np.log(peaks / _TYPICAL_NM)).argmax())
        other = int(np.abs(np.log(peaks / peaks[odd])).argmax())
        raise InputError(
            f"{places[odd]}: band {bands[odd].name}, read in {bands[odd].unit}, lies at "
            f"{peaks[odd]:.6g} nm, but band {bands[other].name} at {peaks[other]:.6g} nm; "
            "correct its unit"
        )
    for srf, peak in zip(bands, peaks, strict=True):
        if not _PLAUSIBLE_NM[0] <= peak <= _PLAUSIBLE_NM[1]:
            warn(
                "this is outside the ultraviolet, visible and infrared; check the axis unit",
                band=srf.name,
                detail=f"peak at {peak:.6g} nm",
                file=srf.sources[0].name,
            )
