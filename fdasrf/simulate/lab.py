"""Simulated monochromator scans of a known SRF."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats, as_number
from fdasrf.core.basis import gauss_rule
from fdasrf.core.errors import InputError, check_choice
from fdasrf.core.metrics import band_limits, peak_position
from fdasrf.core.options import Options, option, takes
from fdasrf.core.srf import SRF
from fdasrf.radiometry.planck import planck

_VALID_MAX, _DARK, _PEAK_COUNTS = 4095, 200.0, 3000.0
_WEAK_GAIN = 0.1
_LAMP_KELVIN, _GLOWER_KELVIN = 3000.0, 1300.0
_MAX_COUNTS = 500_000_000


@dataclass(frozen=True, kw_only=True)
class ScanSimulation(Options):
    """The options of `simulate_scans`."""

    detectors: int = option(4, "The copies to scan of an SRF that has no detectors.", at_least=1)
    wavelengths: int | tuple[ArrayLike, ArrayLike] | None = option(
        None,
        "The number of wavelengths in each scan, or in Python the two scans' own. By default "
        "250 in band, and out of band the SRF's samples, 600 at most.",
        flag_type=int,
        metavar="N",
    )
    samples: int = option(100, "The samples in each scan.", at_least=2)
    scans: int = option(4, "The scans at each wavelength; every second one is closed.", at_least=2)
    snr: float = option(
        1500.0, "The in-band peak's signal over the read noise of one sample.", at_least=1
    )
    spikes: float = option(
        0.002,
        "The share of samples with a spike of 10 to 300 times the read noise.",
        at_least=0,
        at_most=1,
    )
    filter_transmission: float = option(
        0.01, "That of the in-band scan's neutral-density filter.", at_least=1e-9, at_most=1
    )
    source: Callable[[Floats], ArrayLike] | None = option(
        None,
        "The monochromator's output against wavelength. By default a lamp, or a glower beyond "
        "2.5 µm, with a grating's ripple.",
        flag=False,
    )
    weak_detector: str | None = option(
        None, "A detector that has a tenth of the others' gain.", metavar="NAME"
    )
    absorption: tuple[tuple[float, float, float], ...] = option(
        (),
        "A Gaussian line of the lab's air: centre, FWHM and depth, in the scans' unit.",
        above=0,
        metavar="CENTRE FWHM DEPTH",
    )
    slit_fwhm: float = option(0.0, "The width of a triangular slit function.", at_least=0)
    seed: int = option(0, "The random seed.", at_least=0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(depth > 1 for *_, depth in self.absorption):
            raise InputError("the depth of an absorption line must be at most 1")

    def transmission(self, x: Floats) -> Floats:
        """Return the transmission of the lab's air."""
        product = np.ones(x.shape)
        for centre, fwhm, depth in self.absorption:
            product *= 1 - depth * np.exp2(-((2 * (x - centre) / fwhm) ** 2))
        return product


@takes(ScanSimulation)
def simulate_scans(srf: SRF, **keywords: Any) -> tuple[xr.Dataset, xr.Dataset]:
    """Return a simulated in-band and out-of-band scan of an SRF, as `fdasrf.read_scan` would.

    The counts are those of a 12-bit digitiser, with a drifting dark level, read and shot noise,
    and spikes. The in-band scan is dimmed by a filter; the out-of-band scan saturates in band.
    The scans are in the SRF's unit, or in µm for an SRF by wavenumber. Each scan's
    ``atmosphere`` is the transmission of the `absorption` lines.

    Parameters
    ----------
    srf : SRF
        The truth. Its detectors are scanned, if it has any.
    """
    if not isinstance(srf, SRF):
        raise InputError(f"expected one SRF, not a {type(srf).__name__}; pick a band: bands[name]")
    srf = srf.to("um") if srf.unit == "cm-1" else srf
    options = ScanSimulation(**keywords)
    truths = srf.detectors or {str(n + 1): srf for n in range(options.detectors)}
    rng = np.random.default_rng(options.seed)
    gain = rng.uniform(0.9, 1.0, len(truths))
    if options.weak_detector is not None:
        weak = check_choice("weak_detector", options.weak_detector, truths)
        gain[list(truths).index(weak)] *= _WEAK_GAIN
    lamp, slit_fwhm = options.source or _lamp(srf), options.slit_fwhm
    offsets, weights = gauss_rule(np.linspace(-1, 1, 41), 3) if slit_fwhm else ([0.0], [1.0])
    weights = np.asarray(weights) * (1 - np.abs(offsets))

    def light(x: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the source, the air's transmission, and each detector's signal."""
        output = as_floats(lamp(x), "source") * np.ones(len(x))
        across = x[:, None] + slit_fwhm * np.asarray(offsets)
        air = options.transmission(across)
        seen = [(own(across) * air) @ weights / own.expansion.maximum for own in truths.values()]
        return output, air @ weights, np.transpose(seen) * gain * output[:, None]

    grids = _grids(srf, options.wavelengths)
    if max(map(len, grids)) * len(truths) * options.scans * options.samples > _MAX_COUNTS:
        raise InputError(f"a scan would have over {_MAX_COUNTS:,} counts; ask for fewer samples")
    level = _PEAK_COUNTS / light(grids[0])[2].max()
    result = []
    for x, brightness in zip(grids, (level, level / options.filter_transmission), strict=True):
        output, air, signal = light(x)
        counts = _counts(signal * brightness, options, rng)
        about = {"units": "count", "valid_max": np.int16(_VALID_MAX)}
        variables = {
            "counts": (("wavelength", "detector", "scan", "sample"), counts, about),
            "shutter_open": ("scan", (np.arange(options.scans) % 2 == 0).astype("i1")),
            "source": ("wavelength", output / output.max(), {"units": "1"}),
            "atmosphere": ("wavelength", air, {"units": "1", "long_name": "true transmission"}),
        }
        coords = {"wavelength": ("wavelength", x, {"units": srf.unit}), "detector": list(truths)}
        result.append(xr.Dataset(variables, coords, {"title": f"Simulated scan of {srf.name}"}))
    return result[0], result[1]


def _grids(srf: SRF, wavelengths: Any) -> list[Floats]:
    """Return the wavelengths of the in-band and of the out-of-band scan."""
    if wavelengths is not None and not np.isscalar(wavelengths):
        grids = [as_floats(x, "wavelengths") for x in wavelengths]
        if len(grids) != 2 or any(x.ndim != 1 or not (x > 0).all() or len(x) < 4 for x in grids):
            raise InputError("wavelengths must be a number, or two arrays of positive values")
        return grids
    count = 250 if wavelengths is None else int(as_number(wavelengths, "wavelengths", minimum=20))
    low, high = band_limits(srf.expansion)
    pad = (high - low) / 2
    near = max(low - pad, srf.domain[0]), min(high + pad, srf.domain[1])
    # A table's own steps show where its leaks need fine sampling.
    own = next(iter(srf.detectors.values()), srf)
    x = np.unique(own.samples.x) if own.samples else own.basis.breaks
    size = count if wavelengths else int(np.clip(len(x), 60, 600))
    wide = np.interp(np.linspace(0, len(x) - 1, size), np.arange(len(x)), x)
    return [np.linspace(*near, count), wide]


def _lamp(srf: SRF) -> Callable[[Floats], Floats]:
    peak = units.convert_axis(peak_position(srf.expansion), srf.unit, "um")
    kelvin = _LAMP_KELVIN if peak < 2.5 else _GLOWER_KELVIN

    def output(x: Floats) -> Floats:
        ripple = 1 + 0.3 * np.sin(7 * np.log(units.convert_axis(x, srf.unit, "um")))
        return planck(x, kelvin, unit=srf.unit) * ripple

    return output


def _counts(signal: Floats, options: ScanSimulation, rng: np.random.Generator) -> Any:
    """Return the digitiser's counts, as [wavelength, detector, scan, sample]."""
    counts = np.empty((*signal.shape, options.scans, options.samples), np.int16)
    noise = _PEAK_COUNTS / options.snr
    dark = _DARK + rng.uniform(-30, 30, (signal.shape[1], 1))
    drift = np.cumsum(rng.normal(0, 0.2, len(signal)))[:, None, None]
    is_open = np.arange(options.scans) % 2 == 0
    for index, row in enumerate(signal):
        lit = row[:, None] * is_open
        # Shot noise doubles the variance at the peak.
        spread = noise * np.sqrt(1 + np.clip(lit, 0, _VALID_MAX) / _PEAK_COUNTS)
        values = rng.standard_normal(counts.shape[1:], np.float32) * spread[..., None]
        values += (lit + dark + drift[index])[..., None]
        hit = rng.integers(0, values.size, rng.binomial(values.size, options.spikes))
        values.ravel()[hit] += noise * 10 * 30 ** rng.random(len(hit))
        counts[index] = np.rint(values).clip(0, _VALID_MAX)
    return counts
