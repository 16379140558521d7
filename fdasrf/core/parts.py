"""A job's input as a sequence of parts, so that the job is written once for memory and for files.

::

    def mean_radiance(parts: Parts) -> float:
        sums = [pair for _, pair in parts.map(sum_and_count, label="Summing")]
        ...

    mean_radiance(Parts([dataset]))
    with Run(files, scale, read=read_collocations) as run:      # fdasrf.workflows.runner
        mean_radiance(run)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from fdasrf.core.errors import InputError
from fdasrf.core.result import Provenance

T = TypeVar("T")


class Parts:
    """Parts in a fixed order, over which a job makes any number of passes.

    These are objects in memory, keyed by their index. A function raises `InputError` for a part
    that cannot be used. Here that ends the job, but a `Run` skips one file of many, in this pass
    and later ones. There a function may run in another process, so it leaves its arguments
    unchanged and returns something small.
    """

    def __init__(self, parts: Iterable[Any]) -> None:
        self._all = list(parts)

    def first(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return ``function(part, *arguments)`` of the first usable part."""
        return function(self._all[0], *arguments)

    def map(
        self,
        function: Callable[..., T],
        *arguments: Any,
        label: str = "Reading",
        only: Iterable[Any] | None = None,
        each: Callable[[Any], Any] | None = None,
    ) -> Iterator[tuple[Any, T]]:
        """Yield ``key, function(part, *arguments)`` for each usable part, in order.

        Parameters
        ----------
        function, arguments
            What to compute of each part.
        label : str
            Shown with a run's progress.
        only : iterable, optional
            The keys of the parts to visit.
        each : callable, optional
            Gives each part an argument of its own: ``function(part, each(key), *arguments)``.
        """
        for key in range(len(self._all)) if only is None else only:
            own = (each(key),) if each else ()
            yield key, function(self._all[key], *own, *arguments)

    def skip(self, key: Any, /, reason: str) -> None:
        """Leave out a part that does not fit the others, or raise `InputError`."""
        raise InputError(reason)

    def record(self, others: Iterable[Any], options: Mapping[str, Any]) -> Provenance:
        """Return the provenance of what was made from the parts and from `others`, such as SRFs."""
        return Provenance.of(self._all, *others, options=options)
