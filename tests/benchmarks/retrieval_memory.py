"""The memory of many bands together, and of a long drift, each in a process of its own."""

import sys
import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, measured
from tests.intercal.scenes import band


def together():
    centres = np.linspace(720, 2500, 24)
    priors = fdasrf.SRFSet({f"B{n}": band(at, 50, f"B{n}") for n, at in enumerate(centres)})
    pairs = fdasrf.simulate_collocations(priors, count=1500, mismatch_kelvin=0.3)
    assert len(fdasrf.retrieve(pairs, list(priors), prior=priors)) == 24


def drift():
    prior = band(930, 60, "IR108")
    pairs = fdasrf.simulate_collocations(prior, count=40_000, overpasses=400)
    assert len(fdasrf.retrieve_drift(pairs, prior=prior, by="day").srfs) == 200


JOBS = {"24 bands together, 1,500 pairs": together, "a drift over 200 periods of 200 pairs": drift}

if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    if len(sys.argv) > 1:
        JOBS[sys.argv[1]]()
    else:
        for name in JOBS:
            _, memory, seconds = measured(["-m", __spec__.name, name])
            figure(f"{name}: memory, with the simulation", memory, at_most=1, unit="GB")
            figure(f"{name}: CPU time", seconds, unit="s")
