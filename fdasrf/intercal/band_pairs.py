"""Each band's collocations as a bias needs them: the two radiances, and the spectra's features."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fdasrf.core import units
from fdasrf.core.arrays import Bools, Floats, Ints
from fdasrf.core.collocations import unusable_bands
from fdasrf.core.errors import InputError, collect_doubts, raise_doubts
from fdasrf.core.metrics import peak_position
from fdasrf.core.spectra import Spectra, channel_map, with_coefficients
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet
from fdasrf.intercal.band_srfs import BandSrfs
from fdasrf.intercal.bias_options import BiasOptions
from fdasrf.model.collocations import (
    Collocations,
    Part,
    Reduced,
    as_radiance,
    blocks,
    imager_of,
    spectra_of,
)
from fdasrf.model.design import Pairs
from fdasrf.model.features import BandSpectra, Features, band_spectra
from fdasrf.model.window import Window, make_window
from fdasrf.radiometry.band_units import is_thermal
from fdasrf.radiometry.convolution import convolve, convolver_for
from fdasrf.radiometry.design import Channels, band_weights
from fdasrf.radiometry.planck import C2, whole_band_radiance
from fdasrf.radiometry.weighted_sums import relative, span

_SAMPLE_ROWS, _USUAL_SCENE = 2048, 270.0
# In cm⁻¹. Above it reflected sunlight can outshine the Earth, and does not fall as Planck's law.
_SUNLIT = 2000.0


@dataclass(frozen=True, eq=False)
class BandPairs:
    """The collocations of a band that have both radiances, in `unit`.

    Attributes
    ----------
    uncovered : ndarray
        The uncertainty of the part of each sounder's radiance that the channels miss.
    spectra : BandSpectra or None
        None if the sounder came convolved, or if its spectra can tell nothing of the SRF.
    imager_unit : str
        The unit that the imager's values came in.
    """

    pairs: Pairs
    uncovered: Floats
    spectra: BandSpectra | None
    srfs: BandSrfs
    unit: str
    imager_unit: str

    def take(self, which: Bools) -> BandPairs:
        """Return some of them."""
        if which.all():
            return self
        return replace(self, pairs=self.pairs.take(which), uncovered=self.uncovered[which])


def read_pairs(
    study: Collocations, srfs: Mapping[str, BandSrfs], options: BiasOptions
) -> dict[str, BandPairs | InputError]:
    """Return each band's pairs, or why it has none. Only the channels that they see are read."""
    unit, found, imagers = radiance_unit(study), dict[str, BandPairs | InputError](), {}
    if not study.sounder and (options.gap_filling or any(s.varies for s in srfs.values())):
        raise InputError(
            "the sounder is convolved already, so neither gap filling nor an SRF for each period "
            "or detector can be applied; give the spectra, or one SRF for each band"
        )
    for name, band in srfs.items():
        chosen = options.selected(study.table, name)
        try:
            _check_band(study, name, band.nominal, chosen, options)
            imager, spread = imager_of(study, name, unit, band.nominal)
            imagers[name] = np.where(chosen, imager, np.nan), spread
        except InputError as error:
            found[name] = error
    wanted = {name: np.isfinite(imager) for name, (imager, _) in imagers.items()}
    views = _views(study, {name: srfs[name].nominal for name in wanted}, wanted)
    sounders = _sounder_sides(study, srfs, wanted, views, options)
    stated = str(study.table["band_radiance"].attrs.get("units") or unit)
    for name, (imager, spread) in imagers.items():
        (side, uncovered), view = sounders.pop(name), views.get(name)
        known = np.isfinite(side.radiance + imager)
        if view and options.gap_filling and known.any():
            view = replace(view, fill_error=float(np.sqrt(np.mean(uncovered[known] ** 2))))
        pairs = Pairs(
            np.arange(len(known)), imager, side.radiance, side.scores, spread, False, study.labels
        )
        found[name] = BandPairs(pairs, uncovered, view, srfs[name], unit, stated).take(known)
    return {name: found[name] for name in srfs}


def radiance_unit(study: Collocations) -> str:
    """Return the unit in which the two are compared: the sounder's, or else the imager's."""
    if study.sounder:
        return study.sounder.radiance_unit
    stated = (study.table[n].attrs.get("units") for n in ("reference_radiance", "band_radiance"))
    radiances = (str(unit) for unit in stated if unit and not units.is_temperature(unit))
    return next(radiances, units.DEFAULT_RADIANCE_UNIT)


def _check_band(
    study: Collocations, name: str, srf: SRF, chosen: Bools, options: BiasOptions
) -> None:
    if why := unusable_bands(study.table).get(name):
        raise InputError(why)
    if not chosen.any():
        raise InputError(f"no collocation has {options.where}; loosen where=")
    if study.sounder and not options.gap_filling and not study.unlike:
        grid, coverage = (
            study.sounder.channels.grid,
            band_weights([srf], study.sounder.channels).band_coverage[0],
        )
        channels = f"the spectra's channels ({grid.domain[0]:g} to {grid.domain[1]:g} {grid.unit})"
        if not coverage:
            raise InputError(f"it lies outside {channels}")
        if coverage < options.min_coverage:
            raise InputError(
                f"{channels} cover only {coverage:.2%} of it; fill the gap, or lower min_coverage="
            )


def _views(
    study: Collocations, srfs: Mapping[str, SRF], wanted: Mapping[str, Bools]
) -> dict[str, BandSpectra]:
    """Return the features of the bands whose spectra are many, fine and alike enough for them."""
    sounder, windows, views = study.sounder, dict[str, Window](), dict[str, BandSpectra]()
    if sounder is None or study.unlike:
        return views
    for name, srf in srfs.items():
        with suppress(InputError):
            windows |= (
                {name: make_window(sounder.channels, srf, None)} if wanted[name].any() else {}
            )
    if not windows:
        return views
    needed = {name: sounder.mapping.columns(window.columns) for name, window in windows.items()}
    columns = span(list(needed.values()))
    rows, stored = study.sample([wanted[name] for name in windows], columns, _SAMPLE_ROWS)
    for name, window in windows.items():
        with suppress(InputError), collect_doubts(show=False):
            own = stored[:, relative(needed[name], columns)][wanted[name][rows]]
            views[name] = band_spectra(window, sounder, own)
    return views


def _sounder_sides(
    study: Collocations,
    srfs: Mapping[str, BandSrfs],
    wanted: Mapping[str, Bools],
    views: Mapping[str, BandSpectra],
    options: BiasOptions,
) -> dict[str, tuple[Reduced, Floats]]:
    """Return each band's features of all the collocations, and the error of its uncovered part."""
    size, features = study.labels.size, {name: view.features for name, view in views.items()}
    found = {name: (Reduced.empty(size, features.get(name)), np.zeros(size)) for name in wanted}
    if study.sounder is None:
        for name, (side, _) in found.items():
            values, stated = study.variable("reference_radiance", name) or (side.radiance, None)
            stated = stated or study.table["band_radiance"].attrs.get("units")
            side.radiance[:] = as_radiance(
                values, None, stated, radiance_unit(study), srfs[name].nominal
            )[0]
    elif wanted:
        rows, used = (
            np.flatnonzero(np.any(list(wanted.values()), axis=0)),
            {n: srfs[n] for n in wanted},
        )
        for own, part in study.map(
            _convolved, rows, used, features, replace(options, groups=None), label="Convolving"
        ):
            for name, (side, uncovered) in found.items():
                side.put(own, part[name][0])
                uncovered[own] = part[name][1]
    return found


def _convolved(
    part: Part,
    rows: Ints,
    srfs: Mapping[str, BandSrfs],
    features: Mapping[str, Features],
    options: BiasOptions,
) -> dict[str, tuple[Reduced, Floats]]:
    """Return `_sounder_sides` for some rows of a part. Each spectrum is read once."""
    spectra = spectra_of(part)
    assert spectra is not None and not isinstance(part, tuple)
    channels = Channels.of(spectra, False, options.solar)
    assigned = [(n, *one) for n, band in srfs.items() for one in band.assigned(part, n, channels)]
    size, needed = channel_map(spectra).size, [one.columns for one in features.values()]
    for name, srf, _ in assigned:
        needed += convolver_for(spectra, SRFSet({name: srf}), options).ranges
    columns = span(needed) if needed and not options.gap_filling else slice(0, size)
    found = {n: (Reduced.empty(len(rows), features.get(n)), np.zeros(len(rows))) for n in srfs}
    with collect_doubts(show=False) as doubts:
        for own, block in blocks(spectra, rows, columns):
            for name, one in features.items():
                side = found[name][0]
                side.compute(own, one, block, columns)
                side.radiance[own], side.scores[own] = np.nan, np.nan_to_num(side.scores[own])
            # The columns that were not read are never touched, so they take no memory.
            values = block if block.shape[1] == size else np.empty((len(block), size), block.dtype)
            values[:, columns] = block
            loaded = with_coefficients(spectra, values)
            met = {name: np.zeros(len(block), dtype=bool) for name in srfs}
            for name, srf, applies in assigned:
                if (some := (share := applies[rows[own]]) != 0).any():
                    total, uncovered = found[name][0].radiance[own], found[name][1][own]
                    results = share[some] * _band_radiance(loaded, name, srf, options)[:, some]
                    total[some] = np.where(met[name][some], total[some], 0) + results[0]
                    uncovered[some] += results[1]
                    met[name] |= some
    # Each block of spectra raises the same doubts again, with its own figures.
    raise_doubts(reversed({(d.cause, d.band): d for d in reversed(doubts)}.values()))
    return found


def _band_radiance(spectra: Spectra, name: str, srf: SRF, options: BiasOptions) -> Floats:
    """Return the whole band's radiances, and the uncertainty of their uncovered part.

    Notes
    -----
    The unseen part gives u = whole − coverage·covered. A thermal band's is uncertain by u·c₂ν/T²
    for each kelvin. Where sunlight counts, the spectrum may as well be flat as a black body's, so
    whole − covered is added in quadrature.
    """
    chosen = {
        key: getattr(options, key)
        for key in ("min_coverage", "gap_filling", "correct_line_shape", "solar")
    }
    out, assumed = convolve(spectra, SRFSet({name: srf}), **chosen), options.assumed
    whole, covered = whole_band_radiance(out["radiance"]).values[:, 0], out["radiance"].values[:, 0]
    if options.gap_filling and out["filled_share"].item():
        return np.array([whole, out["radiance_fill_std"].values[:, 0]])
    unseen = np.abs(whole - out["coverage"].values[:, 0] * covered)
    if not is_thermal(srf, spectra.radiance_unit):
        return np.array([whole, assumed.solar_uncovered * unseen])
    wavenumber = float(units.convert_axis(peak_position(srf.expansion), srf.unit, "cm-1"))
    thermal = unseen * C2 * wavenumber / _USUAL_SCENE**2 * assumed.uncovered_kelvin
    return np.array([whole, np.hypot(thermal, (whole - covered) * (wavenumber > _SUNLIT))])
