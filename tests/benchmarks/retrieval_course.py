"""A drift's smooth course and its steps, in simulated years of 1,000 collocations a month.

The band lies on the side of the CO2 absorption. It is steady; or it moves by 0.1 cm⁻¹ a month, and
returns to its place after the seventh.
"""

import argparse
import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure
from tests.retrieval.scenes import NOISE, PRIOR, shape

MONTHS, COUNT = np.arange(12), 1000
COURSES = {"steady": np.zeros(12), "moving": 0.1 * (MONTHS % 7)}


def one_run(seed):
    """Yield each course's name, the errors and standard errors by month, and the steps' months."""
    clean, noisy = (
        fdasrf.simulate_spectra(12 * COUNT, domain=(690, 810), noise=noise, seed=seed)
        for noise in (False, True)
    )
    time = np.repeat((np.datetime64("2024-01") + MONTHS).astype("M8[h]"), COUNT)
    time += 48 * (np.arange(12 * COUNT) % COUNT // 100)
    rng, scenes = np.random.default_rng([seed, 2]), clean.radiance.values.reshape(12, COUNT, -1)
    for name, shifts in COURSES.items():
        weights = shape(clean.axis, shifts[:, None])
        true = np.einsum("mok,mk->mo", scenes, weights / weights.sum(axis=1, keepdims=True))
        measured = true.ravel() + NOISE * rng.standard_normal(true.size)
        table = fdasrf.retrieve_drift(noisy, measured, prior=PRIOR, time=time, smooth=True).table
        own = table.sel(parameter="centroid_shift")
        errors = [
            own["value"] - shifts,
            own["stderr"],
            own["smooth"] - shifts,
            own["smooth_stderr"],
        ]
        yield name, np.array(errors), np.flatnonzero(table["after_step"]).tolist()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    found = [one for seed in range(parser.parse_args().runs) for one in one_run(seed)]
    for name in COURSES:
        errors, steps = zip(*(rest for own, *rest in found if own == name), strict=True)
        for kind, (error, stderr) in zip(
            ("each month", "smoothed"), np.split(np.hstack(errors), 2), strict=True
        ):
            held = 100 * np.mean(np.abs(error) <= 1.96 * stderr)
            figure(f"{name}, {kind}: rms error", np.sqrt(np.mean(error**2)), unit="cm-1")
            figure(f"{name}, {kind}: 95% intervals hold", held, at_least=90, unit="%")
        if name == "steady":
            figure("steady: a false step", 100 * np.mean([*map(bool, steps)]), at_most=5, unit="%")
        else:
            right = 100 * np.mean([one == [7] for one in steps])
            figure("moving: the one step, in its month", right, unit="%")


if __name__ == "__main__":
    main()
