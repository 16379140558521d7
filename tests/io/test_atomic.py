"""Outputs are replaced whole or not at all, and keep their permissions."""

import errno
import stat
from pathlib import Path

import pytest

from fdasrf import InputError
from fdasrf.io.output import atomic_folder, write_csv

OLD = {"a.txt": "old a", "b.txt": "old b", "c.old": "old c", "notes": "the user's"}


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


@pytest.fixture
def folder(tmp_path):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    return tmp_path


def write(folder, inputs=()):
    with atomic_folder(folder, inputs, outdated=lambda path: path.suffix == ".old") as staged:
        for name in "a.txt", "b.txt", "d.txt":
            (staged / name).write_text("new")


def test_a_folder_gains_the_new_files_and_loses_the_outdated(folder):
    write(folder)
    assert contents(folder) == {
        "a.txt": "new",
        "b.txt": "new",
        "d.txt": "new",
        "notes": OLD["notes"],
    }


@pytest.mark.parametrize("failing", range(6))
def test_a_move_that_fails_leaves_the_folder_as_it_was(folder, monkeypatch, failing):
    replace, calls = Path.replace, iter(range(99))

    def unreliable(source, destination):
        if next(calls) == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(source, destination)

    monkeypatch.setattr(Path, "replace", unreliable)
    with pytest.raises(InputError, match="No space"):
        write(folder)
    assert contents(folder) == OLD


@pytest.mark.parametrize("inside", [".", "new/deeper"])
def test_a_failed_job_leaves_nothing(folder, inside):
    with pytest.raises(KeyboardInterrupt), atomic_folder(folder / inside) as staged:
        (staged / "a.txt").write_text("new")
        raise KeyboardInterrupt
    assert contents(folder) == OLD


@pytest.mark.parametrize("name", ["b.txt", "c.old"])
def test_an_input_is_neither_replaced_nor_removed(folder, name):
    with pytest.raises(InputError, match="one of the inputs"):
        write(folder, [folder / name])
    assert contents(folder) == OLD


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_an_overwritten_file_keeps_its_permissions(folder, mode):
    for name in "a.txt", "notes":
        (folder / name).chmod(mode)
    write(folder)
    write_csv(folder / "notes", [["new"]])
    for name in "a.txt", "notes":
        assert (folder / name).read_text().strip() == "new"
        assert stat.S_IMODE((folder / name).stat().st_mode) == mode
