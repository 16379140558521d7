"""A real scheduler and two workers, all started here on the loopback interface."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.cli import main
from fdasrf.core.progress import showing_progress
from fdasrf.workflows import executors
from fdasrf.workflows.convolve import ConvolveFilesOptions, convolve_files
from fdasrf.workflows.runner import Run, Scale
from tests.intercal.scenes import band

BANDS = fdasrf.SRFSet([band(930, 40, "A")])
COUNT = 12


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mission")
    BANDS.save(folder / "bands.nc")
    options = f"--overpasses {COUNT} --count 60 --shift 1 --json".split()
    main(["simulate", "overpass", "--srf", f"{folder}/bands.nc", "-o", str(folder), *options])
    return folder


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    record = folder / "scheduler.json"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, *common]
            process = subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        start("scheduler", "--port", "0", "--scheduler-file", record)
        wait_for(lambda: record.exists() and record.read_text().rstrip().endswith("}"))
        address = json.loads(record.read_text())["address"]
        options = "--nthreads", "1", "--no-nanny", "--local-directory", folder
        processes = [start("worker", address, *options) for _ in range(2)]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def numbers(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [number for item in items for number in numbers(item)]
    return [value] if isinstance(value, float) else []


def test_a_cluster_gives_the_single_process_result_even_if_a_worker_dies(
    run, folder, cluster, monkeypatch
):
    address, processes = cluster
    monkeypatch.chdir(folder)
    where = {"one": ["--workers", 1], "many": ["--scheduler", address]}
    for name, options in where.items():
        assert run("collocate", "granule*", "scene*", "-o", f"{name}.nc", *options).status == 0
    pairs = xr.load_dataset("one.nc")
    xr.testing.assert_allclose(xr.load_dataset("many.nc"), pairs, rtol=1e-6)
    for index, rows in enumerate(np.array_split(np.arange(pairs.sizes["obs"]), 4)):
        fdasrf.write_collocations(pairs.isel(obs=rows), f"pairs{index}.nc")
    for command in ["bias", "--srf"], ["retrieve", "--method", "parametric", "--prior"]:
        one, many = (run(*command, "bands.nc", "pairs*", "--json", *o).json for o in where.values())
        assert len(numbers(one)) > 4 and numbers(many) == pytest.approx(numbers(one), rel=1e-6)

    def kill_midway(label, done, total):
        if done == 3:
            processes[0].kill()

    granules = sorted(Path().glob("granule*"))
    scales = Scale(workers=1), Scale(scheduler=address)
    for scale, output in zip(scales, [Path("one.nc"), Path("many.nc")], strict=True):
        with (
            showing_progress(scale.scheduler and kill_midway),
            Run(granules, scale, read=fdasrf.read_spectra, output=output) as files,
        ):
            convolve_files(files, BANDS, ConvolveFilesOptions(), output)
        assert not files.skipped
    assert processes[0].wait(10) != 0
    xr.testing.assert_allclose(xr.load_dataset("many.nc"), xr.load_dataset("one.nc"), rtol=1e-6)


def test_a_scheduler_that_is_not_there(run, folder, monkeypatch):
    import socket

    monkeypatch.setattr(executors, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        arguments = folder / "granule*", "--srf", folder / "bands.nc", "--scheduler", address
        assert "no dask scheduler answers" in run("convolve", *arguments).error


def test_a_killed_run_leaves_no_output_and_resumes(run, folder, tmp_path, monkeypatch):
    code = (
        "import os, sys; from fdasrf.cli import _printing, main;"
        "_printing.ProgressDisplay.__call__ = lambda _, text, done, n: done == 5 and os._exit(9);"
        "main(sys.argv[1:])"
    )
    arguments = [
        "convolve",
        folder / "granule*",
        "--srf",
        folder / "bands.nc",
        "--workers",
        "1",
        "-o",
    ]
    killed = subprocess.run([sys.executable, "-c", code, *arguments, tmp_path / "out.nc"])
    assert killed.returncode == 9 and [path.name for path in tmp_path.iterdir()] == [
        ".out.nc.resume"
    ]
    run(*arguments, tmp_path / "whole.nc")
    read, module = [], sys.modules[convolve_files.__module__]
    monkeypatch.setattr(
        module,
        "convolve",
        lambda *given, **named: read.append(1) or fdasrf.convolve(*given, **named),
    )
    run(*arguments, tmp_path / "out.nc")
    assert len(read) == COUNT - 5 and len(list(tmp_path.iterdir())) == 2
    xr.testing.assert_identical(
        *(xr.load_dataset(tmp_path / name) for name in ("out.nc", "whole.nc"))
    )
