"""Solar bands: the irradiance of 224 bands on TSIS-1, and reflectance on a real spectrum."""

import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import best_times, figure, need_shared

OFFSETS = np.linspace(-25, 25, 101)
RESPONSE = np.exp(-4 * np.log(2) * (OFFSETS / 10) ** 2)
CENTRES = np.linspace(400, 2450, 224)


def irradiance(sun):
    x, values = sun.axis, sun.radiance.values

    def dense():
        weights = np.array([np.interp(x, centre + OFFSETS, RESPONSE, 0, 0) for centre in CENTRES])
        return 1000 * weights @ values / weights.sum(axis=1)

    def bands(shift):
        curves = (fdasrf.SRF(c + shift + OFFSETS, RESPONSE, unit="nm") for c in CENTRES)
        return fdasrf.SRFSet({str(index): curve for index, curve in enumerate(curves)})

    # New bands for each call, so that no weights are kept.
    fresh = iter([bands(1e-3 * (1 + n)) for n in range(5)])
    ours, plain = best_times(lambda: fdasrf.solar_irradiance(sun, next(fresh)), dense)
    figure("224 new bands on TSIS-1, over dense numpy", ours / plain, at_most=3)
    found = fdasrf.solar_irradiance(sun, bands(0)).irradiance.values
    figure("their largest relative difference", np.abs(found / dense() - 1).max(), at_most=1e-5)


def reflectance(shared, sun):
    mineral = fdasrf.read_spectra(shared / "spectra" / "ecostress_a.spectrum.txt")
    band = fdasrf.SRF([450, 500, 900, 950], [0, 1, 1, 0], unit="nm")
    order, weight = np.argsort(mineral.axis), sun.radiance.values * band(sun.axis)
    values = np.interp(sun.axis, 1000 * mineral.axis[order], mineral.radiance.values[order])
    expected = values @ weight / weight.sum()
    for name, solar, limit in ("TSIS-1", sun, 0.02), ("auto", "auto", 0.2), ("none", None, None):
        found = fdasrf.convolve(mineral, band, solar=solar).radiance.values.item()
        text = f"ECOSTRESS sample, 450 to 950 nm, solar={name}: off a sum on TSIS-1 by"
        figure(text, 100 * abs(found / expected - 1), at_most=limit, unit="%")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    shared = need_shared()
    read = fdasrf.read_spectra(next((shared / "solar").glob("hybrid_reference*")))
    sun = fdasrf.Spectra(read.radiance.compute())
    irradiance(sun)
    reflectance(shared, sun)
