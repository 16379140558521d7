"""The retrieval trial of tests/retrieval/trial.py: 15 real bands under simulated IASI spectra.

Unless said otherwise the imager has a gain error of 0.4% and an offset of 0.2 K, and every option
is the default. Each run has spectra and noise of its own. The targets for errors in shape and
centroid are a third above those of release 0.2.0, which did not allow for hidden errors.
"""

import argparse
import warnings
from collections import defaultdict
from itertools import islice

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, need_shared
from tests.retrieval.trial import BANDS, OTHER_BANDS, Trial, claims_change, random_change

OVERPASSES = 100
# Every run has the first three cases, and the first three runs of each band have them all.
MAIN_CASES, FULL_RUNS = 3, 3 * len(BANDS)


def cases(trial):
    """Yield each case's name, the true change, the imager's radiances, and the options."""
    for change in "unchanged", "moved", "dented", "rippled", "eroded":
        yield change, change, trial.measured(change), {}
    right = {change: trial.measured(change, miscalibrated=False) for change in ("dented", "moved")}
    yield "dented, fixed", "dented", right["dented"], {"calibration": "fixed"}
    blind = {"calibration": "fixed", "prior": None, "domain": trial.prior.domain}
    yield "fourier", "moved", right["moved"], blind | {"method": "fourier"}
    groups = np.arange(trial.count) * OVERPASSES // trial.count
    shared = 0.05 * trial.kelvin * trial.rng.standard_normal(OVERPASSES)[groups]
    yield "overpasses", "moved", trial.measured("moved") + shared, {"groups": groups}
    spoilt = trial.rng.random(trial.count) < 0.03
    off = spoilt * trial.rng.uniform(2, 10, trial.count) * trial.kelvin
    yield "outliers", "moved", trial.measured("moved") - off, {}
    yield "noise unknown", "moved", trial.measured("moved"), {"known_noise": False}


def judged(trial, change, measured, options):
    result = trial.retrieve(measured, **options)
    error, l1 = abs(trial.centroid_error(result, change)), trial.l1_error(result.srf, change)
    return {
        "L1": l1,
        "of prior": l1 / max(trial.l1_error(trial.prior, change), 1e-9),
        "centroid": error,
        "held": 100.0 * (error <= 1.96 * result.parameters["centroid"].stderr),
        "pointwise": 100 * trial.band_holds(result.srf, change),
        "claimed": 100.0 * claims_change(result),
    }


def trials(shared, runs):
    found = defaultdict(lambda: defaultdict(list))
    for run in range(runs):
        band = BANDS[run % len(BANDS)]
        trial = Trial(shared, band, seed=run)
        for case, *rest in islice(cases(trial), None if run < FULL_RUNS else MAIN_CASES):
            for key, value in judged(trial, *rest).items():
                found[case, key][band].append(value)

    def by_band(case, key):
        return np.array([np.mean(values) for values in found[case, key].values()])

    def pooled(case, key):
        return np.mean(np.concatenate(list(found[case, key].values())))

    columns = [
        ("unchanged", "L1"),
        ("moved", "L1"),
        ("moved", "centroid"),
        ("dented", "of prior"),
        ("dented, fixed", "of prior"),
        ("fourier", "L1"),
        ("moved", "held"),
        ("dented", "held"),
    ]
    print(f"Each band's mean over its share of {runs} runs")
    for line in zip(("", "band"), *columns, strict=True):
        print(f"{line[0]:<8}", *(f"{title:>13}" for title in line[1:]))
    for band, *row in zip(BANDS, *(by_band(*column) for column in columns), strict=False):
        print(f"{band:<8}", *(f"{value:13.3f}" for value in row))

    def median(case, key, rounds=None):
        """The median over the bands of one run each; the mean of that over such rounds."""
        each = islice(zip(*found[case, key].values(), strict=False), rounds)
        return np.mean([np.median(one) for one in each])

    figure("unchanged: L1 error", median("unchanged", "L1"), at_most=0.32, unit="%")
    figure("unchanged: a change is claimed", pooled("unchanged", "claimed"), at_most=5, unit="%")
    figure("moved: a change is claimed", pooled("moved", "claimed"), unit="%")
    figure("moved: L1 error", median("moved", "L1"), at_most=1.5, unit="%")
    figure("moved: centroid error", median("moved", "centroid"), at_most=0.06, unit="cm-1")
    for case, most in (
        ("dented", 0.63),
        ("dented, fixed", 0.56),
        ("rippled", None),
        ("eroded", None),
    ):
        figure(f"{case}: L1 error over the prior's", median(case, "of prior"), at_most=most)
        figure(f"{case}: the same, worst band", by_band(case, "of prior").max(), at_most=1.3)
    figure("fourier, no prior, moved: L1 error", median("fourier", "L1"), at_most=7.6, unit="%")
    for case in "unchanged", "moved", "dented", "rippled", "eroded", "overpasses", "noise unknown":
        label = f"{case}: the centroid's 95% interval holds the truth"
        most = 99 if case in ("moved", "dented") else None
        figure(label, pooled(case, "held"), at_least=90, at_most=most, unit="%")
    for case in "moved", "dented", "rippled", "eroded":
        label = f"{case}: the pointwise 95% band holds the truth, above 10% of the peak"
        figure(label, pooled(case, "pointwise"), unit="%")
    for case, most in ("outliers", 1.5), ("noise unknown", None):
        for key in "L1", "centroid":
            growth = median(case, key) / median("moved", key, FULL_RUNS // len(BANDS))
            figure(f"{case}: {key} error over that of moved", growth, at_most=most)


def random_changes(shared, runs):
    """Four changes of shift, width, tilt and ripple for each set of spectra."""
    for name, bands in ("the trial's bands", BANDS), ("other bands", OTHER_BANDS):
        held = []
        for run in range(runs // 4):
            trial = Trial(shared, bands[run % len(bands)], seed=500 + run)
            for change in (random_change(trial.rng) for _ in range(4)):
                held.append(judged(trial, change, trial.measured(change), {})["held"])
        figure(
            f"random changes, {name}: the 95% interval holds", np.mean(held), at_least=92, unit="%"
        )


def more_collocations(shared):
    """The root mean square over three runs, for the two narrowest bands and a wide one."""
    for band in "IRAS 2", "IRAS 4", "AGRI 12":
        errors = []
        for count in 20_000, 200_000:
            runs = (Trial(shared, band, count, seed) for seed in range(3))
            rows = [judged(trial, "moved", trial.measured("moved"), {}) for trial in runs]
            errors.append({k: np.sqrt(np.mean([r[k] ** 2 for r in rows])) for k in rows[0]})
        for key in "L1", "centroid":
            label = f"{band}, moved: {key} error at 200,000 over that at 20,000"
            figure(label, errors[1][key] / errors[0][key], at_most=1)


def single_cases(shared):
    runs = (Trial(shared, "IRAS 2", seed=seed) for seed in range(5))
    blind = {"known_noise": False}
    worst = max(judged(t, "unchanged", t.measured("unchanged"), blind)["L1"] for t in runs)
    figure("IRAS 2, unchanged, no noise given: worst L1 of 5", worst, at_most=6, unit="%")

    spectra = fdasrf.read_spectra(shared / "sounder/iasi_120.nc")
    rng, warned = np.random.default_rng(0), []
    for band in BANDS:
        trial = Trial(shared, band, count=100)
        true = fdasrf.convolve(spectra, trial.truth("moved"))["radiance"].values[:, 0]
        measured = true * (1 + 0.003 * rng.standard_normal(len(true)))
        result = fdasrf.retrieve(spectra, measured, prior=trial.prior)
        warned.append(any("do not constrain the shape" in text for text in result.warnings))
    figure("120 real spectra: bands that warn of an unconstrained shape", sum(warned), at_least=15)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=210)
    runs, shared = parser.parse_args().runs, need_shared()
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    trials(shared, runs)
    random_changes(shared, runs)
    more_collocations(shared)
    single_cases(shared)


if __name__ == "__main__":
    main()
