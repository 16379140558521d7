"""What the uncertainty of a bias at its standard scene is made of."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyfit

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.errors import collect_doubts
from fdasrf.core.spectra import Spectra
from fdasrf.intercal.band_bias import BandFit, estimate
from fdasrf.model.budget import Contribution, error_parts
from fdasrf.model.design import CONSTANT, RADIANCE
from fdasrf.model.equation import UNCOVERED
from fdasrf.model.response import Response
from fdasrf.model.response_terms import Shift
from fdasrf.model.sounders import (
    LINE_SHAPE,
    RADIOMETRIC,
    SPECTRAL,
    SounderUncertainty,
    radiometric_error,
)
from fdasrf.radiometry.band_errors import band_uncertainty
from fdasrf.radiometry.convolution import convolve
from fdasrf.radiometry.planck import planck

_NO_SPECTRA = "it takes the spectra, on the same channels in all files"
# A drift's or a detector array's SRFs are sampled down to this many.
_MOST_SRFS, _SAMPLED_SCENES = 12, 200


def flattening(band: BandFit, standard: float) -> Floats:
    """Return the uncertainty that scatter in the sounder's radiances gives the line at `standard`.

    Notes
    -----
    Scatter of variance σ² in the regressor L lowers the slope by σ²/var L. The data cannot tell
    which instrument the scatter belongs to, so the slope is lowered by all of that or by none,
    which has an rms of 1/√2 of it.
    """
    gram = band.regression.sums.gram
    mean = gram[CONSTANT, RADIANCE] / gram[CONSTANT, CONSTANT]
    slope = band.regression.kept.sum() / (
        gram[RADIANCE, RADIANCE] - mean * gram[CONSTANT, RADIANCE]
    )
    return slope / np.sqrt(2) * np.array([standard - band.scale.radiance - mean, 1])


def contributions(
    band: BandFit, standard: float, sounder: SounderUncertainty, *, filled: bool
) -> list[Contribution]:
    """Return the effects on the bias, in K or %.

    Notes
    -----
    A common effect changes each pair's difference by a known amount for one standard deviation of
    its cause. Its contribution is the regression of those amounts, at the standard scene.
    """
    rows, nominal = band.rows(standard), band.band.srfs.nominal
    per_unit = float(band.scale.per_unit_at(standard + estimate(band.fit, rows)[0].item()))
    gain = radiometric_error(sounder, nominal.metrics("cm-1").centroid, band.scale)
    common = [
        ("scatter in the reference", flattening(band, standard)[0], "it would flatten the slope"),
        (RADIOMETRIC, gain * standard, sounder.source),
        *_of_spectra(band, standard, sounder, filled=filled),
    ]
    found = error_parts(band.fit, rows[0]) + [
        Contribution(n, "common", v, note) for n, v, note in common
    ]
    return [replace(one, value=float(one.value) / per_unit) for one in found]


def _of_spectra(
    band: BandFit, standard: float, sounder: SounderUncertainty, *, filled: bool
) -> Iterator[tuple[str, float, str]]:
    spectra, srfs, assumed = (
        band.band.spectra,
        band.band.srfs.in_use,
        band.regression.design.assumptions,
    )
    unseen = band.at_standard(standard, band.band.uncovered)
    size = (
        f"{assumed.uncovered_kelvin:g} K" if band.scale.planck else f"{assumed.solar_uncovered:.0%}"
    )
    note = "the error of gap filling" if filled else f"if it differs by {size}"
    if spectra is None:
        yield from ((effect, np.nan, _NO_SPECTRA) for effect in ("SRF", SPECTRAL, LINE_SHAPE))
        yield (UNCOVERED, unseen, note) if unseen else (UNCOVERED, np.nan, _NO_SPECTRA)
        return
    scene = np.r_[1, standard, band.at_standard(standard, band.band.pairs.scores)]
    stated = any(srf.has_uncertainty for srf in srfs)
    whose = "its own" if len(srfs) == 1 else f"the mean of {len(srfs)} SRFs' own"
    yield (
        "SRF",
        _of_srf(band, scene) if stated else np.nan,
        whose if stated else "it states no uncertainty",
    )
    response = Response(spectra, [Shift()], assumed)
    by_shift = scene @ response.signal_derivatives(response.means)[0, :, 0]
    yield SPECTRAL, sounder.spectral * spectra.window.centre * by_shift, sounder.source
    if spectra.line_shape is None:
        yield LINE_SHAPE, np.nan, "the spectra state none"
    else:
        corrected = spectra.window.channels.line_shape is not None
        yield (
            LINE_SHAPE,
            scene @ spectra.line_shape,
            "allowed for" if corrected else "not allowed for",
        )
    yield UNCOVERED, unseen, note if unseen else "there is none"


def _of_srf(band: BandFit, scene: Floats) -> float:
    """Return what the SRF's uncertainty is worth in radiance, at a scene with these features."""
    view, imager_unit, unit = band.band.spectra, band.band.imager_unit, band.band.unit
    assert view is not None
    srfs, standard = [srf for srf in band.band.srfs.in_use if srf.has_uncertainty], scene[RADIANCE]
    channels, spectrum = view.window.channels, scene @ view.loadings
    axis, axis_unit = channels.grid.axis[view.channels], view.window.unit
    # The SRF also converts the imager's values, so its error acts in the unit that they came in.
    own, imager = units.find_spectral_unit(unit), units.find_spectral_unit(imager_unit)
    in_kelvin = units.is_temperature(imager_unit) and srfs == [band.band.srfs.nominal]
    if own and imager:
        spectrum, unit = spectrum * own.factor_to(imager, axis, axis_unit), imager_unit
    elif in_kelvin:
        # A regression of black bodies is not the black body of the standard scene.
        radiance = np.quantile(band.scenes, np.linspace(0, 1, _SAMPLED_SCENES))
        radiance = np.r_[standard, radiance[radiance > 0]]
        bodies = planck(
            axis, band.scale.scene(radiance)[:, None], unit=axis_unit, radiance_unit=unit
        )
        spectrum += (
            bodies[0] - polyfit(radiance[1:] / standard - 1, bodies[1:], 1 + band.is_curved)[0]
        )
    stds = []
    with collect_doubts(show=False):
        spectra = Spectra(
            spectrum, axis, unit=axis_unit, radiance_unit=unit, medium=channels.medium
        )
        for srf in srfs[:: 1 + len(srfs) // _MOST_SRFS]:
            found = band_uncertainty(spectra, srf, min_coverage=0)
            if in_kelvin:
                stds.append(
                    found["brightness_temperature_std"].item() * band.scale.per_unit_at(standard)
                )
            else:
                mean = convolve(spectra, srf, min_coverage=0)["radiance"].item()
                stds.append(found["radiance_std"].item() * standard / mean)
    # Several SRFs' errors are taken as fully correlated, as they share a prior or a lab.
    return float(np.mean(stds))
