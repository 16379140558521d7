"""An ordered map over a `concurrent.futures.Executor`: local processes, or a dask cluster's."""

from __future__ import annotations

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, wait
from functools import lru_cache
from typing import Any, TypeVar

import cloudpickle

from fdasrf.core.errors import InputError
from fdasrf.core.threads import one_blas_thread
from fdasrf.core.version import VERSION

T = TypeVar("T")

_CONNECT_SECONDS = 10
# Tasks in flight for each worker: enough to keep it busy while a slow file holds up the order.
_QUEUED = 3
# A cluster's worker may have threads, but BLAS's and dask's settings belong to its process.
_ONE_TASK = threading.Lock()


class WorkerDiedError(Exception):
    """A task crashed every process that ran it."""


def local_cores() -> int:
    """Return the cores that this process may use, within a container's or batch job's limits."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def ordered_map(
    function: Callable[[Any], T], items: Iterable[Any], executor: Processes | Cluster | None
) -> Iterator[T | WorkerDiedError]:
    """Yield ``function(item)`` in the items' order, with only a few results held at a time.

    With no executor the work is done here. An item that kills its worker yields the error in place
    of a result. All travels by cloudpickle, so a class from the user's own script arrives too.
    """
    if executor is None:
        yield from map(function, items)
        return
    job = cloudpickle.dumps(function)
    waiting: deque[tuple[Future[bytes], tuple[Any, ...]]] = deque()

    def oldest() -> T | WorkerDiedError:
        try:
            return cloudpickle.loads(executor.result(*waiting.popleft()))
        except WorkerDiedError as error:
            return error

    for item in items:
        task = _call, VERSION, job, cloudpickle.dumps(item)
        waiting.append((executor.submit(*task), task))
        while len(waiting) >= _QUEUED * executor.width():
            yield oldest()
    while waiting:
        yield oldest()


@lru_cache(maxsize=2)
def _unpacked(job: bytes) -> Any:
    """Return a job's function: the same objects each time, with what they cache."""
    return cloudpickle.loads(job)


def _call(version: str, job: bytes, item: bytes) -> bytes:
    if version != VERSION:
        raise InputError(f"a worker has fdasrf {VERSION}, not {version}; install the same on all")
    with _ONE_TASK, one_blas_thread():
        return cloudpickle.dumps(_unpacked(job)(cloudpickle.loads(item)))


def _start_worker(parent: int) -> None:
    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=end_with_parent, daemon=True).start()


class Processes(Executor):
    """Local processes, not threads: the netCDF library reads one file at a time in a process.

    They are loky's, which unlike the standard library's do not run the user's script again.
    """

    def __init__(self, count: int) -> None:
        self._count = count
        self._pool = self._new_pool()

    def _new_pool(self) -> Any:
        from loky import ProcessPoolExecutor

        # A worker's crash is reported in one line, without its stack.
        options = {"initializer": _start_worker, "env": {"PYTHONFAULTHANDLER": ""}}
        return ProcessPoolExecutor(self._count, initargs=(os.getpid(),), **options)

    def width(self) -> int:
        """Return the number of workers."""
        return self._count

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        """Start a task, in new processes if one of the old has died."""
        try:
            return self._pool.submit(function, *arguments, **options)
        except BrokenExecutor:
            self._pool = self._new_pool()
            return self._pool.submit(function, *arguments, **options)

    def result(self, future: Future[T], task: tuple[Any, ...]) -> T:
        """Wait for a task's result."""
        try:
            return future.result()
        except BrokenExecutor:
            # One crash fails every task in flight, so run this task again in a process of its own.
            with Processes(1) as alone:
                try:
                    return alone.submit(*task).result()
                except BrokenExecutor:
                    raise WorkerDiedError from None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """End the processes, and by default the tasks that are left."""
        self._pool.shutdown(wait, kill_workers=cancel_futures)


class Cluster(Executor):
    """The executor of a dask.distributed scheduler, which repeats a dead worker's tasks."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "scheduler= needs dask.distributed; pip install 'fdasrf[cluster]'"
            ) from None
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            reason = str(error).partition("\n")[0]
            raise InputError(
                f"no dask scheduler answers at {address} ({reason}); give the address that "
                "'dask scheduler' printed, such as tcp://127.0.0.1:8786"
            ) from None
        self._executor = self._client.get_executor(pure=False)
        self._lost = InputError(f"the scheduler at {address} was lost; run again to resume")
        self._workers, self._counted = 0, -float("inf")

    def _check_connected(self) -> None:
        if self._client.status != "running":
            raise self._lost

    def width(self) -> int:
        """Return the number of workers, who may join and leave during a run."""
        if time.monotonic() - self._counted > 2:
            try:
                self._workers = len(self._client.nthreads())
            except (OSError, AttributeError):
                raise self._lost from None
            self._counted = time.monotonic()
        return max(self._workers, 2)

    def submit(self, function: Any, /, *arguments: Any, **options: Any) -> Future[Any]:
        """Start a task."""
        self._check_connected()
        return self._executor.submit(function, *arguments, **options)

    def result(self, future: Future[T], task: tuple[Any, ...]) -> T:
        """Wait for a task's result."""
        from distributed import KilledWorker

        while not wait([future], timeout=1).done:
            self._check_connected()
        try:
            return future.result()
        except KilledWorker:
            raise WorkerDiedError from None
        except ImportError as error:
            raise InputError(
                f"the cluster lacks a package ({error}); install it, and fdasrf, for the "
                "scheduler and every worker"
            ) from None
        except (CancelledError, OSError):
            raise self._lost from None

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Leave the cluster running, without this run's tasks."""
        # A client that is trying to reconnect logs a traceback as it closes.
        logger = logging.getLogger("distributed.client")
        before, logger.disabled = logger.disabled, True
        try:
            self._client.close()
        finally:
            logger.disabled = before
