"""A retrieval's budget against a Monte Carlo run, and how much each assumption moves a result."""

import argparse
import dataclasses
import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure
from tests.retrieval.monte_carlo import common_effects, prior_effect, random_effects
from tests.retrieval.scenes import PRIOR


def budget(runs):
    rows = [*common_effects(terms="shift"), *random_effects(runs, terms="shift")]
    for effect, move, stated in [*rows, ("prior", *prior_effect(runs))]:
        figure(f"{effect}: perturbed, over its row", move / stated, at_least=0.8, at_most=1.2)


def sensitivity():
    """Halve and double each assumption, for a band that has moved and one that also widened."""
    x = PRIOR.samples.x
    widened = fdasrf.SRF(750.8 + 1.04 * (x - 750), PRIOR(x), unit="cm-1", name="CO2")
    errors = {"count": 5000, "scan_kelvin": 0.3, "gain": 0.004, "overpass_kelvin": 0.05}
    studies = [fdasrf.simulate_collocations(srf, **errors) for srf in (PRIOR.shift(0.8), widened)]

    def shifts(assumed):
        found = (fdasrf.retrieve(pairs, prior=PRIOR, assumptions=assumed) for pairs in studies)
        return np.array(
            [dataclasses.astuple(one.parameters["centroid_shift"])[:2] for one in found]
        )

    usual = shifts(fdasrf.Assumptions())
    print(f"{'assumption':32} largest move (standard errors), largest change of the error (%)")
    for name, value in vars(fdasrf.Assumptions()).items():
        bounded = name.endswith(("probability", "confidence", "chance"))
        tried = [value * k / (1 - value + value * k) if bounded else value * k for k in (0.5, 2)]
        found = np.array([shifts(fdasrf.Assumptions(**{name: one})) for one in tried])
        move = np.abs(found[..., 0] - usual[:, 0]) / usual[:, 1]
        change = 100 * np.abs(found[..., 1] / usual[:, 1] - 1)
        print(f"{name:32} {move.max():6.2f} {change.max():6.0f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    budget(parser.parse_args().runs)
    sensitivity()


if __name__ == "__main__":
    main()
