"""One function over many files: in parallel, in order, resumably, and past corrupt files.

A command runs a job that is written for `fdasrf.core.parts.Parts` like this::

    with Run(files, scale, read=read_collocations, output=output) as run:
        job(run, options).save(output)

Write the output inside the block: leaving it without an error deletes the checkpoints.
"""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from fdasrf.core.errors import Doubt, InputError, collect_doubts, raise_doubts
from fdasrf.core.options import Options, option
from fdasrf.core.parts import Parts
from fdasrf.core.progress import show_progress, showing_progress
from fdasrf.core.result import Provenance
from fdasrf.io.output import PathLike, atomic_output
from fdasrf.io.provenance import checksum, from_simulation, hasher_for
from fdasrf.workflows.checkpoints import Checkpoints, file_stamp, fingerprint
from fdasrf.workflows.executors import Cluster, Processes, WorkerDiedError, local_cores, ordered_map

T = TypeVar("T")
Reader = Callable[[Path], Any]

# Starting processes takes a second or two, so a smaller job runs in this process.
_POOL_SECONDS = 4.0
_POOL_BYTES = 2 << 30
# dask's configuration belongs to the process, so two threads may not change it at once.
_DASK_CONFIG = threading.RLock()


@dataclass(frozen=True)
class Scale(Options):
    """How a job is run. Nothing here changes its numbers.

    A scheduler's workers must see the same paths.
    """

    workers: int | None = option(
        None, "Local processes; by default all cores, if the job gains.", at_least=1, metavar="N"
    )
    scheduler: str | None = option(
        None, "Run on this dask.distributed scheduler's workers.", metavar="ADDRESS"
    )
    strict: bool = option(False, "Stop at a corrupt file instead of skipping it.")
    full_checksums: bool = option(False, "Hash all of the inputs, even above 256 MiB.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.scheduler and self.workers:
            raise InputError("workers= counts local processes; leave it out with scheduler=")


@dataclass(frozen=True)
class _Task:
    path: Path
    own_arguments: tuple[Any, ...] = ()
    hasher: Callable[[Path], str] | None = None


@dataclass(frozen=True)
class _Outcome:
    value: Any = None
    fault: str | None = None
    doubts: tuple[Doubt, ...] = ()
    checksum: str | None = None


def _attempt(
    function: Callable[..., Any], arguments: tuple[Any, ...], read: Reader | None, task: _Task
) -> _Outcome:
    """Do one file's work, and return its fault and its doubts instead of raising them."""
    import dask

    # Otherwise a dask array in a cluster's task would be submitted to the cluster again.
    with (
        _DASK_CONFIG,
        dask.config.set(scheduler=dask.get),
        collect_doubts(show=False) as doubts,
        ExitStack() as opened,
    ):
        try:
            part = read(task.path) if read else task.path
            if hasattr(part, "close"):
                opened.callback(part.close)
            value = function(part, *task.own_arguments, *arguments)
            digest = task.hasher(task.path) if task.hasher else None
            return _Outcome(value, None, tuple(doubts), digest)
        except InputError as error:
            reason = str(error).removeprefix(f"{task.path}: ")
        except (OSError, RuntimeError) as error:
            # The netCDF library reports damage inside a file as a RuntimeError.
            if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
                raise
            cause = getattr(error, "strerror", None) or error
            reason = f"cannot be read ({cause}); copy or make it again"
    return _Outcome(fault=reason)


def _merged(by_file: Mapping[Path, Doubt], used: int) -> Doubt:
    """Return the doubts of one cause and band as one. It names a file, unless all files agree."""
    path, first = next(iter(by_file.items()))
    if used == 1 or (len(by_file) >= used and set(by_file.values()) == {first}):
        return first
    others = len(by_file) - 1
    more = f"and {others} more file{'s' if others > 1 else ''}" if others else ""
    return replace(first, file=path.name, detail="; ".join(filter(None, [first.detail, more])))


class Run(Parts):
    """Files as `Parts`, keyed by path. Use it in a ``with`` block.

    Parameters
    ----------
    files : iterable of Path
        As `fdasrf.io.paths.input_files` returns them.
    scale : Scale, optional
        Workers and strictness.
    read : callable, optional
        Opens a file. Functions are then given ``read(path)`` in place of the path.
    output : path, optional
        The job's output, beside which the checkpoints are kept. A second run onto it is refused.

    Attributes
    ----------
    skipped : dict
        Why each skipped file could not be used. Later passes leave it out.
    checksums : dict
        Of each file that a pass has read.
    resumed : int
        How many results came from the checkpoints of an earlier run.
    """

    def __init__(
        self,
        files: Iterable[Path],
        scale: Scale | None = None,
        *,
        read: Reader | None = None,
        output: PathLike | None = None,
    ) -> None:
        super().__init__(files)
        self._scale = scale or Scale()
        self._read = read
        self._checkpoints = Checkpoints(Path(output) if output else None, self._all)
        self._bytes = sum(path.stat().st_size for path in self._all)
        self._hasher = self._hasher_for(self._all)
        self._executor: Processes | Cluster | None = None
        self._doubts: dict[tuple[str, str | None], dict[Path, Doubt]] = {}
        self._raised: set[Doubt] = set()
        self._started = time.monotonic()
        self.skipped: dict[Path, str] = {}
        self.checksums: dict[Path, str] = {}
        self.resumed = 0

    @property
    def files(self) -> list[Path]:
        """The files that have not been skipped."""
        return [path for path in self._all if path not in self.skipped]

    def __enter__(self) -> Self:
        self._checkpoints.open()
        with ExitStack() as on_failure:
            on_failure.callback(self._checkpoints.close, keep=True)
            self._executor = Cluster(self._scale.scheduler) if self._scale.scheduler else None
            on_failure.pop_all()
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._executor:
            self._executor.shutdown()
        brief = time.monotonic() - self._started < _POOL_SECONDS and not self.resumed
        self._checkpoints.close(keep=bool(kind and not (brief and issubclass(kind, InputError))))
        if kind is None:
            self._raise_doubts()

    def first(
        self, function: Callable[..., T], *arguments: Any, only: Iterable[Path] | None = None
    ) -> T:
        """Return ``function(path, *arguments)`` of the first file that allows it, computed here."""
        asked = self._all if only is None else list(only)
        for path in asked:
            for value in () if path in self.skipped else self.here(path, function, *arguments):
                return value
        raise self._none_usable(asked)

    def here(self, path: Path, function: Callable[..., T], *arguments: Any) -> Iterator[T]:
        """Yield ``function(path, *arguments)``, computed in this process, or skip the file."""
        outcome = _attempt(function, arguments, self._read, _Task(path))
        if self._accepted(path, outcome):
            yield outcome.value

    def map(
        self,
        function: Callable[..., T],
        *arguments: Any,
        label: str = "Reading",
        only: Iterable[Path] | None = None,
        each: Callable[[Path], Any] | None = None,
    ) -> Iterator[tuple[Path, T]]:
        """Yield ``path, function(path, *arguments)`` for each usable file, in the files' order.

        Only a few results for each worker are held at a time. Each is checkpointed, under the
        function, its arguments and the file's size and times. A file whose function raises
        `InputError`, `OSError` or a netCDF error is skipped; if all are, that is an `InputError`.
        The function, its arguments and its result travel by cloudpickle. See `Parts.map`.
        """
        asked = self._all if only is None else list(only)
        paths = [path for path in asked if path not in self.skipped]

        def task(path: Path) -> _Task:
            hasher = None if path in self.checksums else self._hasher
            return _Task(path, (each(path),) if each else (), hasher)

        # A pass over one file leaves nothing to resume.
        resumable = paths if len(paths) > 1 else []
        job = resumable and fingerprint(function, arguments, self._read, self._scale.full_checksums)
        keys = {p: fingerprint(job, file_stamp(p), task(p).own_arguments) for p in resumable}
        saved = {path for path, key in keys.items() if key in self._checkpoints}
        attempt = partial(_attempt, function, arguments, self._read)
        fresh = self._outcomes(attempt, task, [path for path in paths if path not in saved])
        for done, path in enumerate(paths):
            show_progress(label, done, len(paths))
            kept = self._checkpoints.load(keys[path]) if path in saved else None
            outcome = kept or (attempt(task(path)) if path in saved else next(fresh))
            self.resumed += kept is not None
            if self._accepted(path, outcome):
                if kept is None and resumable:
                    self._checkpoints.save(keys[path], outcome)
                yield path, outcome.value
        show_progress(label, len(paths), len(paths))
        if asked and all(path in self.skipped for path in asked):
            raise self._none_usable(asked)

    def _outcomes(
        self, attempt: Callable[[_Task], _Outcome], task: Callable[[Path], _Task], paths: list[Path]
    ) -> Iterator[_Outcome]:
        """Yield each file's outcome: from this process, until a pool would be faster."""
        done, began = 0, time.monotonic()
        while done < len(paths):
            self._consider_pool((time.monotonic() - began) / max(done - 1, 1), len(paths) - done)
            if self._executor:
                break
            # Of many files the count is shown, and of a lone one the progress within it.
            with showing_progress(None) if len(self._all) > 1 else nullcontext():
                outcome = attempt(task(paths[done]))
            yield outcome
            done += 1
            # The first file's time includes imports and weights, so it is left out.
            began = time.monotonic() if done == 1 else began
        tasks = (replace(task(path), path=path.absolute()) for path in paths[done:])
        for result in ordered_map(attempt, tasks, self._executor):
            if isinstance(result, WorkerDiedError):
                yield _Outcome(fault="it crashes its reader, or needs more memory than there is")
            else:
                yield result

    def skip(self, path: Path, /, reason: str) -> None:
        """Leave out a file whose result does not fit the others, or stop if the run is strict."""
        if self._scale.strict or len(self._all) == 1:
            raise InputError(f"{path}: {reason}")
        self.skipped[path] = reason

    def growing(
        self, output: PathLike, inputs: Iterable[PathLike] = ()
    ) -> AbstractContextManager[Path]:
        """Return an `atomic_output` for an output that is written during a pass.

        It lies among the checkpoints, so what a killed run leaves is cleared by the next.
        """
        return atomic_output(output, [*self._all, *inputs], folder=self._checkpoints.folder)

    def summary(self) -> dict[str, Any]:
        """Return the count of files used, and each skipped file with its reason."""
        skipped = [{"file": str(path), "reason": why} for path, why in self.skipped.items()]
        return {"files": len(self._all) - len(skipped), "skipped": skipped}

    def in_words(self) -> str:
        """Return the `summary` as text, such as "11 files used, 1 skipped"."""
        used = len(self.files)
        line = "1 file used" if used == 1 else f"{used} files used"
        return f"{line}, {len(self.skipped)} skipped" if self.skipped else line

    def record(self, others: Iterable[Any], options: Mapping[str, Any]) -> Provenance:
        """Return an output's provenance, and raise the run's doubts, which it holds.

        Its sources are the files used, then those of `others`, which `Provenance.of` takes.
        """
        given = Provenance.of(*others)
        hasher = self._hasher_for([path for path in given.sources if path.is_file()])
        known = {p: self.checksums.get(p) or hasher(p) for p in given.sources if p.is_file()}
        self._raise_doubts()
        return Provenance(
            tuple(self.files),
            {**options, "skipped": [path.name for path in self.skipped]},
            self._all_doubts(),
            from_simulation(self.files),
            self.checksums | known,
        ).merged(given)

    def _raise_doubts(self) -> None:
        """Raise those of the run's doubts that have not been raised yet."""
        new = [doubt for doubt in self._all_doubts() if doubt not in self._raised]
        self._raised.update(new)
        raise_doubts(new)

    def _all_doubts(self) -> tuple[Doubt, ...]:
        skips = (Doubt(f"skipped: {why}", file=str(path)) for path, why in self.skipped.items())
        used = len(self.files)
        return (*(_merged(by_file, used) for by_file in self._doubts.values()), *skips)

    def _hasher_for(self, paths: list[Path]) -> Callable[[Path], str]:
        return checksum if self._scale.full_checksums else hasher_for(paths)

    def _consider_pool(self, seconds_each: float, left: int) -> None:
        if self._executor or left < 2:
            return
        slow = seconds_each * left > _POOL_SECONDS or self._bytes > _POOL_BYTES
        if (count := min(self._scale.workers or (local_cores() if slow else 1), left)) > 1:
            self._executor = Processes(count)

    def _accepted(self, path: Path, outcome: _Outcome) -> bool:
        if outcome.fault is not None:
            self.skip(path, outcome.fault)
            return False
        if outcome.checksum:
            self.checksums[path] = outcome.checksum
        for doubt in outcome.doubts:
            self._doubts.setdefault((doubt.cause, doubt.band), {}).setdefault(path, doubt)
        return True

    def _none_usable(self, paths: list[Path]) -> InputError:
        others = f"; nor can the other {len(paths) - 1} files be used" if len(paths) > 1 else ""
        return InputError(f"{paths[0]}: {self.skipped[paths[0]]}{others}")
