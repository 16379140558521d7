"""The automatic fit: its error beside the interpolators', its leaks, intervals and speed."""

import argparse
import tracemalloc
import warnings

import numpy as np
from scipy.interpolate import make_smoothing_spline

import fdasrf
from tests.benchmarks.harness import best_times, figure, need_shared
from tests.benchmarks.thinning import NOISES, PEERS, ROWS, fine_bands, thinned
from tests.fitting.bands import flat_top, l1_error, leak_areas, measured


def fitted(trial, **options):
    return fdasrf.fit(fdasrf.SRF(trial.x, trial.y, unit="nm"), **options)


def geometric_mean(values, axis=None):
    return np.exp(np.mean(np.log(values), axis=axis))


def accuracy(bands, model):
    """Each band's error is its mean over three draws; a row's is their geometric mean."""
    rng, ratios = np.random.default_rng(0), []
    print(f"\nL1 error (%), {model} noise".ljust(30), *(f"{n:>9}" for n in [*PEERS, "fit"]))
    for per_width, noise in ROWS:
        errors = []
        for srf in bands.values():
            trials = [thinned(srf, per_width, noise, model, rng) for _ in range(3)]
            curves = [[*(peer(t.x, t.y) for peer in PEERS.values()), fitted(t)] for t in trials]
            each = [list(map(t.error, own)) for t, own in zip(trials, curves, strict=True)]
            errors.append(np.mean(each, axis=0))
        row = geometric_mean(errors, axis=0)
        ratios.append(row[-1] / row[:-1].min())
        print(f"{per_width} per width, {noise:.1%}".ljust(29), *(f"{e:9.3f}" for e in row), end="")
        print(f"   fit / best {ratios[-1]:.2f}")
    figure(f"{model} noise: error over the best peer's, worst row", max(ratios), at_most=1.05)
    figure(f"{model} noise: over the six rows (aim: 0.85)", geometric_mean(ratios), at_most=1)


def together(shared):
    """Each of a real band's 16 detectors is thinned, on one grid, and given 2% of noise."""
    viirs = fdasrf.read_srf(shared / "srf/pyspectral/rsr_viirs_Suomi-NPP.h5").to("nm")
    for model in "constant", "proportional":
        rng, ratios = np.random.default_rng(0), []
        for band in (band for band in viirs.values() if len(band.detectors) == 16):
            grid = thinned(band, 20, 0, model, rng)
            truths = {n: (d, d.expansion.maximum) for n, d in band.detectors.items()}
            noisy = {}
            for name, (truth, peak) in truths.items():
                y = truth(grid.x) / peak
                y += 0.02 * NOISES[model](y) * rng.standard_normal(len(y))
                noisy[name] = fdasrf.SRF(grid.x, y, unit="nm")
            family, errors = fdasrf.SRF.from_detectors(noisy), []
            for option in False, True:
                found = fdasrf.fit(family, together=option).detectors
                wrong = [found[n](grid.grid) - t(grid.grid) / p for n, (t, p) in truths.items()]
                errors.append(np.abs(wrong).mean())
            ratios.append(errors[1] / errors[0])
        label = f"16 detectors together over alone, {model} noise"
        figure(f"{label}: {len(ratios)} bands", geometric_mean(ratios), at_most=0.7)
        figure(f"{label}: worst band", max(ratios))


def intervals(bands):
    rng, truths = np.random.default_rng(1), list(bands.values())
    for per_width, noise, model in (
        (10, 0.005, "constant"),
        (20, 0.005, "shot"),
        (20, 0.02, "constant"),
        (20, 0.02, "proportional"),
        (50, 0.02, "constant"),
    ):
        held = []
        for index in range(300):
            truth = truths[index % len(truths)]
            smooth = fitted(thinned(truth, per_width, noise, model, rng))
            found, std, true = smooth.metrics(), smooth.metrics_std(), truth.metrics()
            held.append(
                [
                    abs(getattr(found, name) - getattr(true, name)) <= 1.96 * getattr(std, name)
                    for name in ("centre", "fwhm")
                ]
            )
        for name, share in zip(("centre", "FWHM"), 100 * np.mean(held, axis=0), strict=True):
            label = f"95% intervals of {name}, {per_width} per width, {noise:.1%} {model} noise"
            figure(label, share, at_least=90, at_most=99, unit="%")


def leaks():
    """A Gaussian leak, from a third of a step to three steps wide, at 32 phases of the samples."""
    for label, noises in ("no noise", [0]), ("noise of 1% and 5% of the leak", [0.01, 0.05]):
        errors = [
            np.mean(leak_areas(width, height, noise * height, phases=32)) - 1
            for width in (0.3, 0.6, 1, 1.5, 3)
            for height in (0.002, 0.02)
            for noise in noises
        ]
        name = f"leak area, mean over the phase, worst case: {label}"
        figure(name, 100 * np.abs(errors).max(), at_most=3, unit="%")


def dense():
    """5,000 samples at random wavelengths, beside a smoothing spline chosen by GCV."""
    for noise in 0.002, 0.02:
        rng, errors = np.random.default_rng(0), []
        for _ in range(5):
            x = np.sort(rng.uniform(520, 580, 5000))
            table = fdasrf.SRF(x, flat_top(x) + noise * rng.standard_normal(len(x)), unit="nm")
            errors.append([l1_error(fdasrf.fit(table, smoothing=s)) for s in ("auto", "gcv")])
        label = f"5,000 uneven samples, {noise:.1%} noise: error over GCV's"
        figure(label, np.divide(*np.mean(errors, axis=0)), at_most=1)


def peak_memory(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def staggered():
    """Each detector has its own grid of 60 samples."""

    def job(count):
        detectors = {n: measured(1, 0.005, n) for n in range(count)}
        return lambda: fdasrf.fit(fdasrf.SRF.from_detectors(detectors))

    few, many = peak_memory(job(80)), peak_memory(job(320))
    figure("320 staggered detectors: memory", many / 1e6, unit="MB")
    figure("memory for 320 staggered detectors over that for 80", many / few, at_most=4.5)


def noisy_band(count):
    x = np.linspace(400, 460, count)
    y = 1 / (1 + np.abs((x - 430) / 10) ** 8)
    return x, y + 0.005 * np.random.default_rng(0).standard_normal(count)


def speed():
    def job(count):
        x, y = noisy_band(count)
        return lambda: fdasrf.fit(fdasrf.SRF(x, y, unit="nm"))

    for count in 112, 1120:
        x, y = noisy_band(count)
        ours, peer = best_times(job(count), lambda: make_smoothing_spline(x, y), repeats=15)  # noqa: B023
        figure(f"{count} samples: fit", 1000 * ours, unit="ms")
        figure(f"{count} samples: speed over make_smoothing_spline", peer / ours, at_least=5)
    small, large = best_times(job(20_000), job(200_000), repeats=2)
    figure("200,000 samples: fit", large, unit="s")
    figure("time at 200,000 samples over that at 20,000", large / small, at_most=15)
    peaks = [peak_memory(job(count)) for count in (20_000, 200_000)]
    figure("200,000 samples: memory", peaks[1] / 1e6, unit="MB")
    figure("memory at 200,000 samples over that at 20,000", peaks[1] / peaks[0], at_most=11)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--group", choices=["develop", "report"], default="report")
    group = parser.parse_args().group
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    speed()
    leaks()
    dense()
    staggered()
    shared = need_shared()
    bands = fine_bands(shared, group)
    figure(f"real bands in the group '{group}'", len(bands), at_least=40)
    for model in NOISES:
        accuracy(bands, model)
    intervals(bands)
    together(shared)


if __name__ == "__main__":
    main()
