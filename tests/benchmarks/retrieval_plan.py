"""A plan's promise, against retrievals from as many simulated collocations as it asks for."""

import argparse
import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, need_shared
from tests.retrieval.trial import Trial

# Each band's shift, in FWHM, which takes a few thousand collocations to detect.
SHIFTS = {"AGRI 11": 0.02, "AGRI 13": 0.02, "IRAS 5": 0.02, "IRAS 10": 0.02}


def against_plan(shared, band, share, runs):
    """Return the share of runs that detect the shift, and their stated error over the plan's."""
    scenes = Trial(shared, band, 5000, seed=3000)
    plan = fdasrf.plan(
        scenes.noisy,
        scenes.prior,
        shift=share * scenes.width,
        sounder_correlation=scenes.correlation,
    )
    print(f"{band}: {plan.verdict}")
    detected, stderr = [], []
    for run in range(runs):
        trial = Trial(shared, band, plan.count, seed=3001 + run)
        result = trial.retrieve(trial.measured((share, 1.0, np.ones_like), miscalibrated=False))
        detected.append(result.verdict.startswith("shift"))
        stderr.append(result.parameters["centroid"].stderr)
    table = (np.log(plan.expected[name].values) for name in ("count", "stderr"))
    return np.mean(detected), np.median(stderr) / np.exp(np.interp(np.log(plan.count), *table))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40, help="for each band")
    runs, shared = parser.parse_args().runs, need_shared()
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    shares = []
    for band, share in SHIFTS.items():
        detected, ratio = against_plan(shared, band, share, runs)
        shares.append(100 * detected)
        figure(f"{band}: the shift is detected", shares[-1], unit="%")
        figure(f"{band}: the stated error over the plan's", ratio, at_least=0.8, at_most=1.25)
    figure("detected, where 90% is promised", np.mean(shares), at_least=80, at_most=97, unit="%")


if __name__ == "__main__":
    main()
