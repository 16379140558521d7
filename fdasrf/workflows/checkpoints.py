"""Results kept on disk while a run lasts, so that a killed run can go on where it stopped."""

from __future__ import annotations

import dataclasses
import getpass
import hashlib
import os
import pickle
import shutil
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import FunctionType, SimpleNamespace
from typing import Any

import cloudpickle

from fdasrf.core.errors import InputError
from fdasrf.core.version import VERSION
from fdasrf.io.output import unwritable

_LOCK = "lock"
_UNFINISHED = ".fdasrf-*"


class _Fingerprinter(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            return _code_reduced(value)
        # Only the fields count: caches and random identifiers differ from run to run.
        if dataclasses.is_dataclass(value):
            kept = (item for item in dataclasses.fields(value) if "random" not in item.metadata)
            fields = [getattr(value, item.name) for item in kept]
            return tuple, ([type(value), *fields],)
        return NotImplemented


def _code_reduced(code: Any) -> Any:
    """Pickle a class or a function by its code or its file's stamp, so that an edit shows."""
    module = str(code.__module__)
    if module == "__main__" or "<" in code.__qualname__:
        return tuple, ([cloudpickle.dumps(code)],)
    file = getattr(sys.modules.get(module), "__file__", None)
    if not file or module.partition(".")[0] in {"fdasrf", *sys.stdlib_module_names}:
        return NotImplemented
    return tuple, ([code.__qualname__, _module_stamp(file)],)


@cache
def _module_stamp(file: str) -> tuple[object, ...]:
    """Return a module's stamp, once: every array in a job names one of numpy's functions."""
    return file_stamp(Path(file))


def fingerprint(*values: Any) -> str:
    """Return a digest of values and of fdasrf's version, the same in every process."""
    digest = hashlib.sha256()
    pickler = _Fingerprinter(SimpleNamespace(write=digest.update), protocol=4)
    # Without its memo, a pickle does not depend on which equal objects are the same object.
    pickler.fast = True
    try:
        pickler.dump((VERSION, values))
    except (ValueError, RecursionError, TypeError, pickle.PicklingError):
        # Such as a user's object that refers to itself. A job with it cannot be resumed.
        digest.update(os.urandom(16))
    return digest.hexdigest()[:40]


def file_stamp(path: Path) -> tuple[object, ...]:
    """Return what changes whenever a file is written or replaced."""
    try:
        status = path.stat()
    except OSError:
        return (str(path),)
    return str(path.resolve()), status.st_size, status.st_mtime_ns, status.st_ctime_ns


class Checkpoints:
    """A folder that one run holds: hidden beside the output, or temporary if there is none."""

    def __init__(self, output: Path | None, files: Sequence[Path]) -> None:
        self._output, self._lock, self._usable = output, -1, False
        if output is None:
            name = fingerprint(getpass.getuser(), [str(path.absolute()) for path in files])
            self.folder = Path(tempfile.gettempdir()) / f"fdasrf-{name}.resume"
        else:
            output = output.expanduser().resolve()
            name = os.fsdecode(os.fsencode(output.name)[:200])
            self.folder = output.with_name(f".{name}.resume")

    def open(self) -> None:
        """Take the folder. Refuse an output that a live run is writing, or that cannot be written.

        A run with no output loses only the chance to resume, and goes on.
        """
        try:
            self.folder.mkdir(mode=0o700, exist_ok=True)
            self._lock = _locked(self.folder / _LOCK)
        except OSError as error:
            if self._output is None:
                return
            if isinstance(error, BlockingIOError):
                raise InputError(
                    f"{self._output}: another run is writing this file; wait for it to end, or "
                    "choose another name"
                ) from None
            raise unwritable(self._output, error) from None
        # Loading a pickle runs code, so nobody else may have been able to write it.
        status = self.folder.lstat()
        self._usable = os.name != "posix" or (
            status.st_uid == os.getuid() and not status.st_mode & 0o022
        )
        for leftover in self.folder.glob(_UNFINISHED):
            with suppress(OSError):
                leftover.unlink()

    def close(self, *, keep: bool) -> None:
        """Give up the folder, and delete it unless it holds results to `keep`."""
        if self._lock < 0:
            return
        if not (keep and any(path.name != _LOCK for path in self.folder.glob("*"))):
            shutil.rmtree(self.folder, ignore_errors=True)
        os.close(self._lock)
        self._lock, self._usable = -1, False

    def __contains__(self, key: str) -> bool:
        return self._usable and (self.folder / key).exists()

    def load(self, key: str) -> Any:
        """Return what was saved under `key`; None if nothing was, or if it is damaged."""
        with suppress(OSError):
            if key in self:
                saved = memoryview((self.folder / key).read_bytes())
                if hashlib.sha256(saved[32:]).digest() == saved[:32]:
                    return pickle.loads(saved[32:])
        return None

    def save(self, key: str, value: Any) -> None:
        """Keep a value. A failure only prevents resuming, and is ignored."""
        if not self._usable:
            return
        content = cloudpickle.dumps(value)
        try:
            with (self.folder / key).open("wb") as stream:
                stream.writelines([hashlib.sha256(content).digest(), content])
        except OSError:
            with suppress(OSError):
                (self.folder / key).unlink()


def _locked(path: Path) -> int:
    """Return a descriptor that holds a file's lock, until it is closed or the process ends."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o600)
    try:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise
    except (ImportError, OSError):
        # Without locks, two runs still use different temporary names, so no output is mixed.
        pass
    return descriptor
