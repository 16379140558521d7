"""Whole sweeps in a lab's table are runs, and no other order of its rows is."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fdasrf
from fdasrf.core.errors import collect_doubts
from fdasrf.io.scan import open_runs
from tests.lab import tables
from tests.lab.tables import AXIS, X

CENTRES = np.array([550.0, 550.4, 549.8])


def sweep(number, **sizes):
    rows = tables.readings(**({"samples": 3} | sizes))
    return tables.measured(rows, response=lambda x: tables.band(x, CENTRES[number]), seed=number)


def joined(change=lambda rows, number: rows):
    """Return three sweeps. The column `truth` has each row's."""
    return pd.concat(change(sweep(n).assign(truth=n), n) for n in range(3))


def runs_of(folder, rows):
    rows.drop(columns="truth", errors="ignore").to_csv(folder / "scan.csv", index=False)
    return open_runs(folder / "scan.csv", None, None, by_order=True)


def with_sample(rows):
    return rows.assign(sample=rows.groupby([AXIS, "detector", "scan"]).cumcount())


def jittered(rows, number):
    jitter = np.random.default_rng(number).normal(0, 0.3, len(rows))
    return rows.assign(**{AXIS: rows[AXIS] + jitter})


SWEEPS = {
    "up": lambda rows, n: rows,
    "up and down": lambda rows, n: with_sample(rows)[:: (-1) ** n],
    "detector by detector": lambda rows, n: rows.sort_values("detector", kind="stable"),
    "darks in a sweep of their own": lambda rows, n: rows.sort_values(
        "shutter_open", kind="stable"
    ),
    "darks at the ends": lambda rows, n: rows[
        (rows["shutter_open"] == 1) | rows[AXIS].isin(X[[0, -1]])
    ].sort_values([AXIS, "shutter_open"]),
    "frames counted through the file": lambda rows, n: rows.assign(
        scan=rows["scan"] + 4 * rows[AXIS] + 1000 * n
    ),
    "a wavemeter's jitter": jittered,
    "signals": lambda rows, n: (
        rows[rows["scan"] == 1]
        .rename(columns={"counts": "signal"})
        .drop(columns=["scan", "shutter_open"])
    ),
}


@pytest.mark.parametrize("case", SWEEPS)
def test_whole_sweeps_are_the_runs_that_a_column_would_name(tmp_path, case):
    rows = joined(SWEEPS[case])
    found, named = runs_of(tmp_path, rows), runs_of(tmp_path, rows.assign(run=rows["truth"] + 1))
    assert list(found) == ["1", "2", "3"]
    assert all(found[run].equals(named[run]) for run in named)


ONE_RUN = {
    "samples in place": lambda: sweep(0),
    "sorted": lambda: joined().sort_values(AXIS),
    "shuffled": lambda: joined().sample(frac=1, random_state=0),
    "by detector": lambda: sweep(0).sort_values("detector", kind="stable"),
    "by scan": lambda: sweep(0).sort_values("scan", kind="stable"),
    "by sample": lambda: with_sample(sweep(0)).sort_values("sample", kind="stable"),
    "an exposure a sweep": lambda: joined(lambda rows, n: rows.assign(integration_time=n + 1)),
    "a polariser turned": lambda: joined(lambda rows, n: rows.assign(angle=45 * n)),
    "the peak again": lambda: joined(lambda rows, n: rows[rows[AXIS] > 540 * (n > 0)]),
    "darks only once": lambda: joined(lambda rows, n: rows[rows["shutter_open"] >= min(n, 1)]),
}


@pytest.mark.parametrize("case", ONE_RUN)
def test_other_orders_are_one_run(tmp_path, case):
    assert list(runs_of(tmp_path, ONE_RUN[case]())) == [""]


def test_the_error_of_a_table_of_sweeps_holds_their_repeatability(tmp_path):
    rows = pd.concat(sweep(n, detectors=1, samples=6) for n in range(3))
    with collect_doubts(show=False):
        (found,) = tables.run(tmp_path, rows).rows()
        pooled = tables.run(tmp_path, rows, runs=False)
    assert found["centre"] == pytest.approx(CENTRES.mean(), abs=0.01)
    assert found["centre_std"] == pytest.approx(stats.sem(CENTRES), rel=0.05)
    assert "repeatability" in pooled.srf.budget.unknown
    whole, second = (fdasrf.read_scan(tmp_path / "scan.csv", run=run) for run in (None, 2))
    assert whole["counts"].count() == 3 * second["counts"].count() == len(rows)
