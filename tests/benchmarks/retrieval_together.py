"""Seven real bands retrieved together and alone, under simulated IASI spectra.

Every band is shifted by 0.03 FWHM, and the imager has the trial's gain and offset.
"""

import argparse
import warnings
from collections import defaultdict

import numpy as np

import fdasrf
from fdasrf.radiometry.planck import band_planck
from tests.benchmarks.harness import figure, need_shared
from tests.principal_components import CORRELATION, draw_spectra
from tests.retrieval.trial import cropped

BANDS = ["AGRI 11", "AGRI 12", "AGRI 13", "AGRI 14", "IRAS 5", "IRAS 7", "IRAS 10"]
COUNT, OWN, SHARED = 20_000, 0.05, 0.3


def one_run(shared, seed):
    """Yield each case, and for each band its centroid's error and standard error, and verdict."""
    rng = np.random.default_rng([seed, 3])
    priors = fdasrf.SRFSet({band: cropped(shared, band)[0] for band in BANDS})
    truths = {band: priors[band].shift(0.03 * cropped(shared, band)[2]) for band in BANDS}
    clean, noisy = draw_spectra(shared, COUNT, domain=(675, 1340), seed=seed)
    true = fdasrf.convolve(clean, fdasrf.SRFSet(truths))["radiance"].values.astype(float)
    tables = [band_planck(prior) for prior in priors.values()]
    kelvin = np.array(
        [t.slope(t.temperature(m)) for t, m in zip(tables, true.mean(0), strict=True)]
    )
    own = 1.004 * true + kelvin * (0.2 + OWN * rng.standard_normal(true.shape))
    mismatched = own + kelvin * SHARED / np.sqrt(2) * rng.standard_t(4, (COUNT, 1))
    gappy = np.where(rng.random(true.shape) < 0.15, np.nan, mismatched)
    # The first band has an error of 0.5 K that follows a spectral feature, and no SRF can make.
    lines = clean.radiance.values[:, 1900:1940].std(axis=1)
    spoilt = mismatched.copy()
    spoilt[:, 0] += 0.5 * kelvin[0] * (lines - lines.mean()) / lines.std()
    cases = [("mismatch", mismatched, False), ("mismatch", mismatched, True)]
    cases += [
        [("own", own, False), ("own", own, True)],
        [("gaps", gappy, True), ("spoilt", spoilt, True)],
    ][seed % 2]
    for name, measured, together in cases:
        given = dict(zip(BANDS, measured.T, strict=True))
        results = fdasrf.retrieve(
            noisy, given, prior=priors, together=together, sounder_correlation=CORRELATION
        )
        for band, result in results.items():
            x, found = np.linspace(*result.domain, 20_001), result.parameters["centroid"]
            error = found.value - np.average(x, weights=truths[band](x))
            yield (name, together), band, (error, found.stderr, "not fit" in result.verdict)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=16)
    runs, shared = parser.parse_args().runs, need_shared()
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    found = defaultdict(lambda: defaultdict(list))
    for seed in range(runs):
        for case, band, outcome in one_run(shared, seed):
            found[case][band].append(outcome)
    table = {case: np.array(list(bands.values())) for case, bands in found.items()}

    def over_alone(name, alone, bands=slice(None), column=0):
        """The geometric mean over the bands of the ratio of their rms errors."""
        rms = [
            np.sqrt(np.mean(table[case][bands, :, column] ** 2, axis=1))
            for case in ((name, True), (alone, False))
        ]
        return np.exp(np.mean(np.log(rms[0] / rms[1])))

    def held(name, bands=slice(None)):
        own = table[name, True][bands]
        return 100 * np.mean(np.abs(own[..., 0]) <= 1.96 * own[..., 1])

    rest = slice(1, None)
    figure(
        "shared mismatch: centroid error, together over alone",
        over_alone("mismatch", "mismatch"),
        at_most=0.5,
    )
    figure(
        "shared mismatch: the stated error, the same", over_alone("mismatch", "mismatch", column=1)
    )
    figure("shared mismatch: 95% intervals hold", held("mismatch"), at_least=90, unit="%")
    figure(
        "shared mismatch: the model does not fit",
        100 * table["mismatch", True][..., 2].mean(),
        unit="%",
    )
    figure(
        "no shared noise: centroid error, together over alone",
        over_alone("own", "own"),
        at_most=1.05,
    )
    figure("15% of each band missing: error over alone with all", over_alone("gaps", "mismatch"))
    figure("15% of each band missing: intervals hold", held("gaps"), at_least=90, unit="%")
    figure(
        "one band spoilt: the others' error over alone",
        over_alone("spoilt", "mismatch", rest),
        at_most=1,
    )
    figure(
        "one band spoilt: the others' intervals hold", held("spoilt", rest), at_least=90, unit="%"
    )
    figure(
        "one band spoilt: its own interval holds", held("spoilt", slice(1)), at_least=85, unit="%"
    )


if __name__ == "__main__":
    main()
