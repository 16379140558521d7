import hashlib
import os
import subprocess
import sys

import pytest

from fdasrf import DataWarning, InputError
from fdasrf.core.errors import warn
from fdasrf.core.progress import showing_progress
from fdasrf.io.provenance import sampled_checksum
from fdasrf.workflows.checkpoints import fingerprint
from fdasrf.workflows.runner import Run, Scale
from tests.workflows.jobs import doubtful, number_in, process_of


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"{index}.txt" for index in range(7)]
    for index, path in enumerate(paths):
        path.write_text(str(index))
    return paths


def values(files, *arguments, scale=None, stop_after=None):
    with Run(files, scale, output=files[0].parent / "out.nc") as run:
        found = []
        for _, value in run.map(number_in, *arguments):
            found.append(value)
            if len(found) == stop_after:
                raise KeyboardInterrupt
    return found, run


def test_a_small_job_starts_no_process_and_leaves_nothing(files):
    seen = []
    with showing_progress(lambda *step: seen.append(step)), Run(files) as run:
        assert {pid for _, pid in run.map(process_of, label="A")} == {os.getpid()}
    assert seen == [("A", done, 7) for done in range(8)]
    assert run.checksums[files[3]] == "sha256:" + hashlib.sha256(b"3").hexdigest()
    values(files, 1)
    assert sorted(files[0].parent.iterdir()) == files


def test_processes_keep_the_order_and_outlive_a_file_that_crashes_them(files):
    files[5].write_text("crash")
    with pytest.warns(DataWarning, match=r"5\.txt.*skipped: it crashes"):
        found, _ = values(files, 2, scale=Scale(workers=2))
    assert found == [0, 2, 4, 6, 8, 12]


SCRIPT = """
import os, pathlib, sys
from fdasrf.workflows.checkpoints import fingerprint
from fdasrf.workflows.runner import Run, Scale

class Scaled:
    def __init__(self, value):
        self.value, self.process = 3 * value, os.getpid()

with Run(map(pathlib.Path, sys.argv[1:]), Scale(workers=2)) as run:
    found = [item for _, item in run.map(lambda path, kind: kind(int(path.read_text())), Scaled)]
assert all(type(item) is Scaled and item.process != os.getpid() for item in found)
print(*(item.value for item in found))
"""


def test_a_class_from_a_users_script_reaches_the_workers(files, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    printed = subprocess.check_output([sys.executable, tmp_path / "script.py", *files], text=True)
    assert printed == "0 3 6 9 12 15 18\n"


def test_a_second_run_onto_one_output_is_refused_and_harms_nothing(files):
    output = files[0].parent / "out.nc"
    with Run(files, output=output) as first, first.growing(output) as growing:
        growing.write_text("first")
        with pytest.raises(InputError, match=r"out\.nc: another run is writing"):
            values(files, 1)
    assert output.read_text() == "first"
    with Run(files) as one, Run(files) as other:
        assert list(one.map(number_in, 1)) == list(other.map(number_in, 1))


def test_an_edited_function_of_the_users_has_another_key():
    assert fingerprint(lambda x: x + 1) != fingerprint(lambda x: x + 2)


def test_a_stopped_run_resumes_but_never_from_stale_or_damaged_results(files):
    def stop():
        with pytest.raises(KeyboardInterrupt):
            values(files, 2, stop_after=4)

    stop()
    found, run = values(files, 2)
    assert (found, run.resumed, len(run.checksums)) == ([0, 2, 4, 6, 8, 10, 12], 4, 7)
    stop()
    assert values(files, 3)[0] == [0, 3, 6, 9, 12, 15, 18]
    stop()
    before = files[1].stat()
    files[1].write_text("9")
    os.utime(files[1], ns=(before.st_atime_ns, before.st_mtime_ns))
    found, run = values(files, 2)
    assert (found[1], run.resumed) == (18, 3)
    stop()
    for saved in (files[0].parent / ".out.nc.resume").iterdir():
        saved.write_bytes(saved.read_bytes()[:-1])
    assert values(files, 2)[1].resumed == 0
    stop()
    (files[0].parent / ".out.nc.resume").chmod(0o777)
    assert values(files, 2)[1].resumed == 0


def test_a_key_is_the_same_in_another_process_whatever_an_srf_has_cached():
    code = (
        "import fdasrf; from fdasrf.workflows.checkpoints import fingerprint;"
        "a, b = (fdasrf.SRF([1, 2, 3], [0, 1, y], unit='um') for y in (0, 1e-9));"
        "before = fingerprint(a); hash(a), a.metrics();"
        "assert before == fingerprint(a) != fingerprint(b); print(before)"
    )
    keys = {subprocess.check_output([sys.executable, "-c", code]) for _ in range(2)}
    assert len(keys) == 1


def test_corrupt_files_are_named_and_counted_or_stop_a_strict_run(files):
    files[0].write_text("?")
    with pytest.warns(DataWarning, match=r"0\.txt\): skipped: not a number"):
        found, run = values(files, 1)
    assert found == [1, 2, 3, 4, 5, 6]
    skipped = [{"file": str(files[0]), "reason": "not a number"}]
    assert run.summary() == {"files": 6, "skipped": skipped}
    with pytest.raises(InputError, match=r"0\.txt: not a number$"):
        values(files, 1, scale=Scale(strict=True))
    files[1].write_text("?")
    with pytest.raises(InputError, match="nor can the other 1 files"):
        values(files[:2], 1)
    with pytest.warns(DataWarning), Run(files) as run:
        assert run.first(number_in, 10) == 20


def test_warnings_are_merged_by_cause(files):
    with pytest.warns(DataWarning) as caught, Run(files) as run:
        list(run.map(doubtful))
        list(run.map(doubtful))
    assert [str(item.message) for item in caught] == [
        "band A (99%): always",
        "band B (in 1.txt: 1 lost; and 2 more files): odd",
    ]
    with pytest.warns(DataWarning, match="afterwards"):
        warn("afterwards")


def test_the_sampled_checksum_is_as_documented(tmp_path):
    content = bytes(range(251)) * 1000
    (tmp_path / "a").write_bytes(content)
    blocks = [content[i * (251000 - 4096) // 15 :][:4096] for i in range(16)]
    expected = hashlib.sha256(b"251000" + b"".join(blocks)).hexdigest()
    assert sampled_checksum(tmp_path / "a") == f"sha256-sampled:{expected}"
