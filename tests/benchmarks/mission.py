"""One ageing law over a simulated mission, against the truth.

python -m tests.benchmarks.mission [RUNS]
"""

import runpy
import sys
import tempfile
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, measured

EXAMPLE = Path(__file__).parents[2] / "examples/meteosat_ageing.py"
meteosat = SimpleNamespace(**runpy.run_path(str(EXAMPLE)))
NM, DAYS = meteosat.NM, meteosat.DAYS
FROM_FILES = """
import sys, fdasrf
law = fdasrf.terms.Degradation("1997-09-02")
options = {"terms": [law], "covariates": ["target"], "workers": 1}
fdasrf.retrieve_files(sys.argv[1], prior=fdasrf.read_srf(sys.argv[2]), **options)
"""


def eroding(day):
    """A wrong law: the long-wave edge recedes by 40 nm over the mission, with no darkening."""
    edge = 1000 - 40 * np.c_[day] / DAYS
    return (
        meteosat.AT_LAUNCH
        * np.interp(NM - edge, [-120, 150], [1, 0])
        / np.interp(NM - 1000, [-120, 150], [1, 1e-9]).clip(1e-9)
    )


def last_day(seed, true=meteosat.response, **options):
    """Return the errors of the last day's shift and area, their stated errors, and the verdict."""
    law = fdasrf.terms.Degradation(launch=meteosat.LAUNCH)
    pairs = meteosat.matchups(seed, true=true, **options)
    result = fdasrf.retrieve(pairs, prior=meteosat.PRIOR, terms=[law], covariates=["target"])
    srf = result.at(meteosat.LAUNCH + DAYS)
    found, truth = (np.array(meteosat.shift_and_area(f)) for f in (srf(NM), true(DAYS)[0]))
    area = srf(NM).sum()
    slopes = np.array(
        [(NM - np.average(NM, weights=srf(NM))) / area, np.full(len(NM), found[1] / area)]
    )
    stated = np.sqrt(np.diag(slopes @ srf.covariance(NM) @ slopes.T))
    scale = np.array([1, truth[1] / 100])
    return (found - truth) / scale, stated / scale, result.verdict


def main(runs):
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    for name, size, limits in ("no biases", 0, (0.5, 1)), ("1% biases", 0.01, (None, None)):
        biases = size * np.random.default_rng(0).standard_normal((runs, 3))
        errors, stated, _ = zip(*(last_day(s, biases=biases[s]) for s in range(runs)), strict=True)
        held = 100 * (np.abs(errors) < 1.96 * np.array(stated)).mean(axis=0)
        for i, (what, unit) in enumerate([("shift", "nm"), ("area", "%")]):
            rms = np.sqrt(np.mean(np.square(errors), axis=0))[i]
            figure(f"{name}: the last day's {what}, rms error", rms, at_most=limits[i], unit=unit)
            figure(f"{name}: 95% intervals hold the {what}", held[i], at_least=90, unit="%")
    wrong = [last_day(seed, eroding) for seed in range(runs // 5)]
    honest = [abs(e[0]) < 2 * s[0] or "not fit" in verdict for e, s, verdict in wrong]
    figure("a wrong law: said, or within the errors", 100 * np.mean(honest), at_least=90, unit="%")
    figure("a million matchups, from 20 files: memory", million(), at_most=1.5, unit="GB")


def million():
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(20):
            pairs = meteosat.matchups(seed, count=50_000)
            pairs["radiance"] = pairs["radiance"].astype("f4")
            fdasrf.write_collocations(pairs, Path(folder) / f"{seed}.nc")
        meteosat.PRIOR.save(prior := Path(folder) / "prior.csv")
        return measured(["-c", FROM_FILES, f"{folder}/*.nc", prior])[1]


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 50)
