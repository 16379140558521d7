"""A bias's errors and its budget, against Monte Carlo runs on simulated collocations.

python -m tests.benchmarks.bias [RUNS]
"""

import sys
import warnings

import numpy as np
from scipy.signal import lfilter

import fdasrf
from fdasrf.radiometry.planck import planck
from tests.benchmarks.harness import figure
from tests.intercal.imagers import SRF, convolved, icy, pairs_with, spectra, temperatures
from tests.intercal.scenes import UNIT

OPTIONS = {"standard_scene": 270, "sounder": "kelvin=0.1,ppm=100", "min_coverage": 0.5}

# The mean bias_std in K that release 0.2.0 gave for `in_days` with no daily error, by days.
RELEASED_STD = {30: 0.00408, 150: 0.00391}


def in_days(days, correlation, size, seed, overpasses=4):
    """Return pairs in so many overpasses a day, with an error of each day that is `size` K rms."""
    draws = np.random.default_rng([seed, 2]).standard_normal(days)
    draws[1:] *= np.sqrt(1 - correlation**2)
    daily = size * lfilter([1], [1, -correlation], draws)
    kelvin = daily[np.arange(3000) * days // 3000]
    pairs = pairs_with(
        kelvin, overpasses=overpasses * days, hours=24 // overpasses, noise=0.2, seed=seed
    )
    midnight = pairs["time"][0].dt.floor("D")
    return pairs.assign_coords(time=pairs["time"] - (pairs["time"][0] - midnight))


def daily_errors(runs):
    """An unbiased imager whose errors are shared within a day, or last for days."""
    for days, released in RELEASED_STD.items():
        cases = {"independent": (0, 0.1), "correlated by 0.8": (0.8, 0.1), "none": (0, 0)}
        for name, errors in cases.items():
            results = [fdasrf.bias(convolved(in_days(days, *errors, s)), SRF) for s in range(runs)]
            bias, std, drifts, steps = np.transpose(
                [
                    ((one := r["IR108"]).bias, one.bias_std, one.drifts, len(r.steps))
                    for r in results
                ]
            )
            label, ratio = f"{days} days, {name}", np.sqrt(np.mean(std**2) / np.mean(bias**2))
            figure(f"{label}: bias_std over the rms error", ratio, at_least=0.667, at_most=1.5)
            figure(f"{label}: 95% intervals hold", 100 * np.mean(abs(bias) < 1.96 * std), unit="%")
            figure(f"{label}: a false drift", 100 * drifts.mean(), at_most=5, unit="%")
            figure(f"{label}: a false step", 100 * np.mean(steps > 0), at_most=5, unit="%")
            if name == "none":
                figure(f"{label}: mean bias_std", std.mean(), unit="K")
                figure(f"{label}: over release 0.2.0's", std.mean() / released, at_most=1.15)


def unbiased(runs):
    """An imager with heavy-tailed mismatch in cloud, overpass errors, and a scan effect."""
    scores, claims = [], np.zeros(4)
    for seed in range(runs):
        rng = np.random.default_rng([seed, 1])
        position = rng.integers(30, size=3000)
        scan = 0.5 * (position / 29) ** 2
        mismatch = rng.standard_t(3, 3000) * np.where(temperatures() < 275, 0.4, 0.05)
        pairs = pairs_with(
            scan - scan.mean() + mismatch, shared=0.1, seed=seed, scan_position=position
        )
        result = fdasrf.bias(pairs, SRF)
        found = result["IR108"]
        scores.append(found.bias / found.bias_std)
        claims += (
            found.verdict == "srf",
            found.model == "curve",
            found.drifts,
            len(result.steps) > 0,
        )
    figure(
        "95% intervals that hold the bias",
        100 * np.mean(np.abs(scores) < 1.96),
        at_least=90,
        unit="%",
    )
    for name, count in zip(["SRF error", "curve", "drift", "step"], claims, strict=True):
        figure(f"runs with a false {name}", 100 * count / runs, at_most=5, unit="%")


def ice(runs):
    results = [fdasrf.bias(icy(shared=0.05, seed=seed), SRF) for seed in range(runs)]
    scores = [(r["IR108"].trend + 3.5) / r["IR108"].trend_std for r in results]
    right = [[t.day_of_year for t in r.steps["latest"]] == [121] for r in results]
    figure("ice: runs with the one step, on its day", 100 * np.mean(right), at_least=90, unit="%")
    figure(
        "ice: 95% intervals that hold the rate",
        100 * np.mean(np.abs(scores) < 1.96),
        at_least=90,
        unit="%",
    )


def budget(runs):
    """Perturb one effect at a time, and compare the biases' scatter with its row."""
    axis, kelvin, pairs = spectra().axis, temperatures()[:, None], pairs_with()
    x = np.linspace(885, 975, 19)
    stated = fdasrf.SRF(x, SRF(x), sigma=0.03 * SRF(x), unit="cm-1", name="IR108")
    # Drawn with a variance of exactly 1, so that few runs suffice.
    sizes = np.random.default_rng(0).normal(size=runs)
    sizes = (sizes - sizes.mean()) / sizes.std()

    def warmer(size):
        added = planck(axis, kelvin + 0.1 * size) - planck(axis, kelvin)
        return pairs.assign(radiance=pairs["radiance"].copy(data=pairs["radiance"].values + added))

    def stretched(size):
        moved = axis * (1 + 1e-4 * size)
        return pairs.assign_coords(wavenumber=("wavenumber", moved, {"units": "cm-1"}))

    def cut(size):
        bodies = planck(axis, kelvin + 10 * size * (axis > 955))
        scenes = fdasrf.Spectra(bodies, axis, unit="cm-1", radiance_unit=UNIT)
        return fdasrf.simulate_collocations(SRF, spectra=scenes).sel(wavenumber=slice(955))

    def shared(seed):
        return pairs_with(noise=0.01, shared=0.1, seed=seed)

    trials = {
        "noise": ((pairs_with(seed=seed), SRF) for seed in range(runs)),
        "errors shared by overpasses": ((shared(seed), SRF) for seed in range(runs)),
        "SRF": ((pairs, drawn) for drawn in stated.draw(runs)),
        "sounder's radiometric scale": ((warmer(size), SRF) for size in sizes),
        "sounder's spectral scale": ((stretched(size), SRF) for size in sizes),
        "uncovered part": ((cut(size), SRF) for size in sizes),
    }
    for effect, trial in trials.items():
        results = [fdasrf.bias(*given, **OPTIONS) for given in trial]
        stating = [fdasrf.bias(pairs, stated, **OPTIONS)] if effect == "SRF" else results
        row = np.mean([result.budget.loc[effect, "contribution"] for result in stating])
        scatter = np.std([result["IR108"].bias for result in results])
        figure(
            f"budget: Monte Carlo over the row, {effect}", scatter / row, at_least=0.8, at_most=1.2
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    daily_errors(runs)
    unbiased(2 * runs)
    ice(runs // 2)
    budget(runs)
