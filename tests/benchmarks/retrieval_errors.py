"""The retrieval trial with an imager whose errors follow covariates that follow the scenes.

Each run takes the next band, the next error and the next tie, with spectra and noise of its own.
Beside those errors the imager has the trial's gain, offset and noise.
"""

import argparse
import itertools
import warnings
from collections import defaultdict

import numpy as np
import xarray as xr

import fdasrf
from fdasrf.simulate.imager_errors import ImagerErrors, tied_covariates
from tests.benchmarks.harness import figure, need_shared
from tests.retrieval.trial import BANDS, Trial, claims_change

ERRORS = {
    "scan offset": {"scan_kelvin": 0.5},
    "scan gain": {"scan_gain_kelvin": 0.5},
    "midnight": {"midnight_kelvin": 0.3},
    "non-linearity": {"nonlinearity_kelvin": 0.3},
    "detectors": {"detector_kelvin": 0.2},
}
ERRORS["all at once"] = {key: size for one in ERRORS.values() for key, size in one.items()}
CASES = list(itertools.product((0.3, 0.7), ERRORS))


def judged(trial, change, measured, covariates):
    pairs = trial.pairs(measured, covariates)
    result = fdasrf.retrieve(pairs, prior=trial.prior, noise=0.2 * trial.kelvin)
    stderr = result.parameters["centroid"].stderr
    return {
        "claimed": claims_change(result),
        "shift": result.verdict.startswith("shift"),
        "misfit": result.verdict == "the model does not fit",
        "held": abs(trial.centroid_error(result, change)) <= 1.96 * stderr,
        "stderr": stderr,
    }


def one_run(shared, run, cases):
    """Yield the name of each case, and its outcomes."""
    trial, none = Trial(shared, BANDS[run % len(BANDS)], seed=1000 + run), xr.Dataset()
    shifted, unchanged = trial.measured("shifted"), trial.measured("unchanged")
    perfect = judged(trial, "shifted", shifted, none)
    yield "perfect", {"shifted": perfect}
    for tie, name in cases:
        covariates = tied_covariates(trial.clean, trial.prior, tie, trial.rng)
        error = ImagerErrors(**ERRORS[name]).in_kelvin(
            trial.radiance("unchanged")[:, None], covariates
        )
        error = trial.kelvin * error[:, 0]
        # The file holds the covariates that the errors follow.
        kept = {"scan": "scan_angle", "midn": "local_time", "dete": "detector"}
        kept = {kept[key[:4]] for key in ERRORS[name] if key[:4] in kept}
        covariates = covariates.drop_vars(set(covariates.coords) - kept)
        found = {
            "unchanged": judged(trial, "unchanged", unchanged + error, covariates),
            "shifted": judged(trial, "shifted", shifted + error, covariates),
        }
        found["shifted"]["widening"] = found["shifted"]["stderr"] / perfect["stderr"]
        if kept and run % 5 < 2:
            found["left out"] = judged(trial, "unchanged", unchanged + error, none)
        yield (tie, name), found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=120, help="each has two of the twelve cases")
    runs, shared = parser.parse_args().runs, need_shared()
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    found = defaultdict(list)
    for run in range(runs):
        first = (run + run // len(BANDS) * 2) % len(ERRORS)
        for case, outcomes in one_run(shared, run, [CASES[first], CASES[first + len(ERRORS)]]):
            for change, outcome in outcomes.items():
                found[case, change].append(outcome)

    def share(cases, change, key):
        values = [one[key] for case in cases for one in found[case, change]]
        return 100 * np.mean(values) if values else np.nan

    def widening(cases):
        return np.median([one["widening"] for case in cases for one in found[case, "shifted"]])

    titles = "runs", "false claim", "detected", "held", "misfit", "widening"
    print(f"{'':18}", *(f"{t:>12}" for t in (*titles, "out: claim", "out: misfit")))
    for case in CASES:
        row = [len(found[case, "shifted"]), share([case], "unchanged", "claimed")]
        row += [share([case], "shifted", key) for key in ("shift", "held", "misfit")]
        row += [
            widening([case]),
            *(share([case], "left out", key) for key in ("claimed", "misfit")),
        ]
        print(f"{case[0]} {case[1]:14}", *(f"{value:12.3g}" for value in row))
    figure(
        "a perfect imager: the shift is detected", share(["perfect"], "shifted", "shift"), unit="%"
    )
    figure(
        "unchanged: a change is claimed", share(CASES, "unchanged", "claimed"), at_most=5, unit="%"
    )
    figure("shifted: it is detected", share(CASES, "shifted", "shift"), at_least=90, unit="%")
    figure(
        "shifted: the 95% interval holds", share(CASES, "shifted", "held"), at_least=90, unit="%"
    )
    figure(
        "shifted: the model does not fit", share(CASES, "shifted", "misfit"), at_most=5, unit="%"
    )
    worst = max(widening([case]) for case in CASES)
    figure("shifted: interval over a perfect imager's, worst case's median", worst, at_most=1.5)
    for key, label in ("claimed", "a change is claimed"), ("misfit", "the model does not fit"):
        figure(f"covariate left out: {label}", share(CASES, "left out", key), at_most=5, unit="%")


if __name__ == "__main__":
    main()
