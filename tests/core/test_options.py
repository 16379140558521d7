import inspect
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import click
import numpy as np
import pytest
from click.testing import CliRunner

from fdasrf import InputError
from fdasrf.cli._flags import flags, given, guard_numbers, with_flags
from fdasrf.cli._outputs import outputs
from fdasrf.core.errors import collect_doubts
from fdasrf.core.options import Options, option, takes
from fdasrf.core.result import Provenance, Result


@dataclass(frozen=True, kw_only=True)
class Smoothing(Options):
    width: float = option(1.0, "The kernel's FWHM.", above=0)
    passes: int = option(1, "How often.", at_least=1, at_most=9)
    kernel: Literal["box", "gaussian"] = option("gaussian", "Its shape.")
    weight: float | Literal["auto"] = option("auto", "The penalty's weight.", at_least=0)
    steps: tuple[float, ...] = option((), "Steps.", flag="--step", above=0)
    domain: tuple[float, float] | None = option(None, "The range.", unbounded=True)
    lines: tuple[tuple[float, float], ...] = option((), "Lines.", flag="--line")
    fixed: Mapping[str, float] | None = option(None, "Fixed values.", flag="--hold")
    clip: bool = option(False, "Clip at 0.")
    normalise: bool = option(True, "Scale to a peak of 1.")
    model: Any = option(None, "A formula.", flag_type=Literal["line"])
    callback: Any = option(None, "Called at the end.", flag=False)


@dataclass(frozen=True)
class Smoothed(Result):
    kind = "smoothed"
    formats = ("csv",)
    options_given: dict
    provenance: Provenance

    def rows(self):
        return [{"band": "=1", "width": 0.5}, {"band": "2", "width": math.nan, "passes": 3}]

    def to_json(self):
        return self.options_given


@click.command()
@flags(Smoothing)
@outputs("The table.", report=True)
def smooth(options, out):
    out.check((), ".csv")
    out.deliver(Smoothed(options.changed() | {"given": given("passes")}, Provenance()))


guard_numbers(smooth)


def call(line):
    return CliRunner().invoke(smooth, line.split(), catch_exceptions=False)


@pytest.mark.parametrize(
    "wrong, cause",
    [
        ({"width": 0}, "above 0"),
        ({"width": math.nan}, "finite"),
        ({"width": math.inf}, "finite"),
        ({"width": "1"}, "a number"),
        ({"passes": 1.5}, "whole"),
        ({"passes": 10}, "at most 9"),
        ({"kernel": "gausian"}, "did you mean 'gaussian'"),
        ({"weight": -1}, "at least 0"),
        ({"weight": "gcv"}, "auto"),
        ({"steps": [1, -1]}, "above 0"),
        ({"domain": (1, 2, 3)}, "2 values"),
        ({"fixed": {"a": math.nan}}, "finite"),
        ({"clip": "no"}, "True or False"),
    ],
)
def test_a_wrong_option_is_refused_by_name(wrong, cause):
    with pytest.raises(InputError, match=f"{next(iter(wrong))}.*{cause}"):
        Smoothing(**wrong)


def test_numpy_values_and_lone_values_are_taken():
    options = Smoothing(passes=np.int64(2), steps=np.array([1, 2]), domain=[0, math.inf])
    assert options.changed() == {"passes": 2, "steps": (1.0, 2.0), "domain": (0.0, math.inf)}
    assert Smoothing(steps=2).steps == (2.0,)


def test_a_function_shows_its_options():
    @takes(Smoothing)
    def job(srf, **keywords):
        """Smooth."""

    width = inspect.signature(job).parameters["width"]
    assert (width.default, width.kind) == (1.0, width.KEYWORD_ONLY)
    assert "The kernel's FWHM." in job.__doc__


def test_flags_give_the_options():
    assert json.loads(call("--json").stdout) == {"given": False}
    line = "--passes 2 --kernel box --weight 0 --step 1 --step 2 --domain 1 2 --line 3 4 "
    assert json.loads(
        call(line + "--hold a=1 --clip --no-normalise --model line --json").stdout
    ) == {
        "passes": 2,
        "kernel": "box",
        "weight": 0,
        "steps": [1, 2],
        "domain": [1, 2],
        "lines": [[3, 4]],
        "fixed": {"a": 1},
        "clip": True,
        "normalise": False,
        "model": "line",
        "given": True,
    }
    help = call("--help").stdout
    assert "[default: gaussian]" in help and "--callback" not in help
    assert with_flags("steps= must be above 0", smooth) == "--step must be above 0"
    assert "too large" in call("--hold a=1e99").stderr


def test_a_result_is_printed_and_saved_from_its_rows(tmp_path):
    printed = call(f"-o {tmp_path}/a.csv").stdout
    assert printed.split() == ["band", "width", "passes", "=1", "0.5", "-", "2", "-", "3"]
    assert (tmp_path / "a.csv").read_text() == "band,width,passes\n'=1,0.5,\n2,,3\n"


def test_a_report_that_cannot_be_drawn_does_not_fail_the_job(tmp_path):
    with collect_doubts(show=False) as doubts:
        outcome = call(f"-o {tmp_path}/a.csv --report {tmp_path}/a.html")
    assert outcome.exit_code == 0 and "width" in outcome.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["a.csv"]
    assert "report" in doubts[0].cause
