"""The threads of the linear-algebra libraries."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _pools() -> Any:
    import scipy.linalg  # noqa: F401
    from threadpoolctl import ThreadpoolController

    # Only libraries that are loaded by now are found, and scipy has one of its own.
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[int]:
    """Limit BLAS to one thread, and yield how many it had.

    On small matrices numpy's and scipy's threads compete, and slow each other.
    """
    before = min((pool["num_threads"] for pool in _pools().info()), default=1)
    with _pools().limit(limits=1):
        yield before
