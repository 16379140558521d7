"""A spectrometer's line shapes: accuracy in the lab and in flight, real files, and speed."""

import time
import warnings

import numpy as np
import xarray as xr
from scipy.optimize import least_squares

import fdasrf
from fdasrf import Spectra, fit_line_spread, retrieve_line_shape
from fdasrf.core.super_gaussian import super_gaussian
from fdasrf.spectrometer.daylight import BlurredReference, SmoothScene
from tests.benchmarks.harness import figure, need_shared
from tests.spectrometer.simulated import AXIS, FINE, daylight, lab, weak_bands

TSIS = "solar/hybrid_reference_spectrum_p1nm_resolution_c2020-09-21_with_unc.nc"


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def held(errors, stds):
    return 100 * np.mean((np.abs(errors) < 1.96 * stds)[np.isfinite(errors)])


def single_fit(x, y, line):
    near = np.abs(x - line) < 11

    def misfit(p):
        return p[3] * super_gaussian(x[near], *p[:3]) + p[4] - y[near] / y.max()

    return least_squares(misfit, [line, 5, 2, 1, 0], method="lm").x[:2]


def in_the_lab():
    joint, single = [], []
    for seed in range(20):
        signal, lines, centre, fwhm = lab(seed=seed)
        g = fit_line_spread(signal, lines, unit="nm").groups
        joint.append([[g.centre - centre.T, g.centre_std], [g.fwhm - fwhm.T, g.fwhm_std]])
        # Single fits are given the true dispersion, and a symmetric shape.
        x, widths = centre[:, seed % 9], fwhm[:, seed % 9]
        for line, y in zip(lines, signal[..., seed % 9].T, strict=True):
            single.append(single_fit(x, y, line) - [line, np.interp(line, x, widths)])
    for k, name in enumerate(["centre", "width"]):
        errors, stds = np.array(joint)[:, k].swapaxes(0, 1)
        ratio = rms(errors) / rms(np.array(single)[:, k])
        figure(f"lab {name}: error over that of single fits", ratio, at_most=1 / 3)
        figure(f"lab {name}: 95% intervals hold", held(errors, stds), at_least=90, at_most=99)


def in_flight(sun):
    shift, fwhm = 0.8 + (AXIS - 460) / 500, 8 + (AXIS - 460) / 500
    for shape, gas in ("cosine", False), ("winged", False), ("winged", True), ("triangle", False):
        found = []
        for seed in range(1000, 1025):
            air = weak_bands(seed) if gas else 1
            values = daylight(sun, shift, fwhm, shape=shape, count=20, seed=seed, gas=air)
            c = retrieve_line_shape(Spectra(values), sun, fwhm=10).channels
            found.append([[c["shift"] - shift, c.shift_std], [c.fwhm - fwhm, c.fwhm_std]])
        for k, (name, most) in enumerate([("shift", 0.02), ("width", 0.03)]):
            errors, stds = np.array(found)[:, k].swapaxes(0, 1)
            case = f"{shape}{', with gas bands' * gas}: {name}"
            figure(f"{case} error", rms(errors / fwhm), at_most=most, unit="FWHM")
            figure(f"{case} intervals hold", held(errors, stds), at_least=90, unit="%")


def real_files(shared, sun):
    path = shared / "spectra/trios_8166.nc"
    spectra = fdasrf.read_spectra(path)
    width = xr.load_dataset(path)["lab_fwhm"].sel(wavelength=slice(360, 560))
    moved = Spectra(spectra.radiance.values, spectra.axis + 1, unit="nm", medium="air")
    for start in 0.75, 1.25:
        c, other = (
            retrieve_line_shape(
                s, sun, fwhm=start * width.values.mean(), domain=(360, 560)
            ).channels
            for s in (spectra, moved)
        )
        off, shift = 100 * (c.fwhm / width - 1), c["shift"].mean()
        figure(f"TriOS from {start}: mean width over the lab's", off.mean(), at_most=8, unit="%")
        figure("  at the worst channel", off.max(), unit="%")
        figure("  mean shift", shift, at_least=-0.3, at_most=0.3, unit="nm")
        change = shift - other["shift"].mean()
        figure("  change for 1 nm of the axis", change, at_least=0.9, at_most=1.1, unit="nm")
    cube = fdasrf.read_spectra(shared / "spectra/ang20160910t185702_2rdn_img")
    _, centre, fwhm = 1e3 * np.loadtxt(shared / "srf/band_lists/aviris_ng_wavelengths.txt").T
    c = retrieve_line_shape(cube, sun, fwhm=7, domain=(385, 560)).channels
    for name, listed in ("centre", centre), ("fwhm", fwhm):
        figure(f"AVIRIS-NG: {name} less the band list's", (c[name] - listed).mean(), unit="nm")
        figure("  its standard error", c[f"{name}_std"].mean(), unit="nm")


def speed(sun):
    some = daylight(sun, np.linspace(-1, 1, 100)[:, None] ** 2 + 0 * AXIS, 8, noise=0).values[0]

    def columns(count):
        noise = np.random.default_rng(0).normal(1, 0.002, (count, len(AXIS)))
        return np.repeat(some, count // 100, axis=0) * noise

    def ours(count):
        spectra, start = Spectra(columns(count), AXIS, unit="nm"), time.process_time()
        retrieve_line_shape(spectra, sun, fwhm=10, by="obs")
        return time.process_time() - start

    # The loop is given the table, the shape and the scene's smoothness, and finds no errors.
    fwhm, u = np.full(len(AXIS), 10.0), np.linspace(-1, 1, len(AXIS))
    table = BlurredReference(FINE, sun.radiance.values, AXIS, fwhm).table(2)
    whiten = SmoothScene(AXIS, fwhm, np.ones(len(AXIS))).whitened(np.eye(len(AXIS)), 6)

    def misfit(p, y):
        return (y - table.ev(AXIS + p[0] + p[1] * u, p[2] + p[3] * u)) @ whiten

    start = time.process_time()
    for y in np.log(columns(1000)):
        least_squares(misfit, [0, 0, np.log(10), 0], args=(y,))
    loop, thousand = time.process_time() - start, min(ours(1000), ours(1000))
    figure("1,000 columns: CPU time over a loop of least_squares", thousand / loop, at_most=0.5)
    figure("10,000 columns over 1,000", ours(10_000) / thousand, at_most=11)


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    in_the_lab()
    shared = need_shared()
    tsis = fdasrf.read_spectra(shared / TSIS)
    sampled = Spectra(np.interp(FINE, tsis.axis, tsis.radiance.values), FINE, unit="nm")
    speed(sampled)
    real_files(shared, tsis)
    in_flight(sampled)
