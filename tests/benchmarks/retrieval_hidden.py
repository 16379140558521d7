"""The retrieval trial with an imager's error along a variable that is not in the file.

Each run takes the next band and the next kind of error, with spectra and noise of its own, and
retrieves the band unchanged and moved. The imager has the trial's gain, offset and noise too.
"""

import argparse

import numpy as np
import pandas as pd

from fdasrf.model.verdict import MISFIT
from tests.benchmarks.harness import figure, need_shared
from tests.retrieval.trial import BANDS, HIDDEN, PHYSICAL, Trial, claims_change


def one_run(shared, run, kinds):
    band, kind = BANDS[run % len(BANDS)], kinds[run // len(BANDS) % len(kinds)]
    trial = Trial(shared, band, seed=2000 + run, physical=kind in PHYSICAL)
    error = trial.hidden_error(kind)
    still, moved = (trial.retrieve(trial.measured(c) + error) for c in ("unchanged", "moved"))

    def held(result, change):
        stderr = result.parameters["centroid"].stderr
        return abs(trial.centroid_error(result, change)) <= 1.96 * stderr

    return {
        "band": band,
        "kind": kind,
        "false claim": claims_change(still),
        "detected": claims_change(moved),
        "held, moved": held(moved, "moved"),
        "held, unchanged": held(still, "unchanged"),
        "misfit": np.mean([one.verdict == MISFIT for one in (still, moved)]),
    }


def report(name, runs):
    table = pd.DataFrame(runs).set_index(["band", "kind"]) * 100.0
    for level in "kind", "band":
        print(table.groupby(level, sort=False).mean().round().to_string())
    share = table.mean()
    figure(f"{name}, unchanged: a change is claimed", share["false claim"], at_most=5, unit="%")
    figure(f"{name}, moved: it is detected", share["detected"], at_least=75, unit="%")
    for change in "moved", "unchanged":
        label = f"{name}, {change}: the 95% interval holds"
        figure(label, share[f"held, {change}"], at_least=85, unit="%")
    figure(f"{name}: the model does not fit", share["misfit"], unit="%")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15, help="each has a run for every band")
    runs, shared = len(BANDS) * parser.parse_args().rounds, need_shared()
    for name, kinds in ("humidity or cloud", PHYSICAL), ("spectral errors", HIDDEN):
        report(name, [one_run(shared, run, kinds) for run in range(runs)])


if __name__ == "__main__":
    main()
