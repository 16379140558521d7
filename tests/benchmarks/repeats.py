"""Repeated runs: how often their 95% intervals hold the truth, and two real scans."""

import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, need_shared
from tests.lab import cameras, runs

CASES = {
    "runs that differ smoothly": {},
    "with heavy tails": {"heavy_tails": True},
    "by noise alone": {"spread": 0},
}
TRUE = {"centre": runs.CENTRE, "fwhm": runs.FWHM}


def coverage(trials=300):
    limits = {name: [0, np.inf] for name in TRUE}
    for case, options in CASES.items():
        target = {"at_least": 90} if options else {"at_least": 90, "at_most": 99}
        for count in 2, 3, 5:
            rng, held = np.random.default_rng(count), []
            pool = [fdasrf.fit(runs.run(rng, **options)) for _ in range(trials)]
            for _ in range(trials):
                chosen = rng.choice(trials, count, replace=False)
                srf = fdasrf.SRF.from_repeats([pool[index] for index in chosen])
                rows = fdasrf.check(srf, limits).rows()
                held.append(
                    [abs(r["value"] - TRUE[r["requirement"]]) < r["expanded"] for r in rows]
                )
            for name, share in zip(TRUE, np.mean(held, axis=0), strict=True):
                figure(f"{count} runs, {case}: {name} held", 100 * share, unit="%", **target)


def camera(shared):
    for colour in "RGB":
        for numbers in (1,), (1, 2):
            (row,) = cameras.processed(shared, colour, *numbers).rows()
            name = f"camera, {colour}, {len(numbers)} scans: error of the centre"
            figure(name, row["centre_std"], unit="nm")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    coverage()
    camera(need_shared())
