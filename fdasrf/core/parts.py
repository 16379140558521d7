"""A job's input as a sequence of parts, so that the job is written once for memory and for files.

::

    def mean_radiance(parts: Parts) -> float:
        sums = [pair for _, pair in parts.map(sum_and_count, label="Summing")]
        ...

    mean_radiance(PartsInMemory([dataset]))
    with Run(files, scale, read=read_collocations) as run:      # fdasrf.workflows.runner
        mean_radiance(run)
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Protocol, TypeVar

from fdasrf.core.errors import InputError
from fdasrf.core.result import Provenance

T = TypeVar("T")


class Parts(Protocol):
    """Parts in a fixed order, over which a job makes any number of passes.

    Each part has a key, such as its path. A function may run in another process, so it leaves
    its arguments unchanged and returns something small. It raises `InputError` for a part that
    cannot be used: one file of many is then skipped, in this pass and in later ones.
    """

    def first(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return ``function(part, *arguments)`` of the first usable part."""
        ...

    def map(
        self,
        function: Callable[..., T],
        *arguments: Any,
        label: str = ...,
        may_skip: bool = ...,
        only: Iterable[Any] | None = ...,
        each: Callable[[Any], Any] | None = ...,
    ) -> Iterator[tuple[Any, T]]:
        """Yield ``key, function(part, *arguments)`` for each usable part, in order.

        Parameters
        ----------
        function, arguments
            What to compute of each part.
        label : str
            Shown with the progress.
        may_skip : bool
            False for a pass that must see the same parts as the one before it.
        only : iterable, optional
            The keys of the parts to visit.
        each : callable, optional
            Gives each part an argument of its own: ``function(part, each(key), *arguments)``.
        """
        ...

    def skip(self, key: Any, /, reason: str) -> None:
        """Leave out a part that does not fit the others, or raise `InputError`."""
        ...

    def record(self, others: Iterable[Any], options: Mapping[str, Any]) -> Provenance:
        """Return the provenance of what was made from the parts and from `others`, such as SRFs."""
        ...


class PartsInMemory:
    """Objects as `Parts`, keyed by their index. None is skipped: a fault in one is raised."""

    def __init__(self, parts: Iterable[Any]) -> None:
        self._parts = list(parts)

    def first(self, function: Callable[..., T], *arguments: Any) -> T:
        """See `Parts.first`."""
        return function(self._parts[0], *arguments)

    def map(
        self,
        function: Callable[..., T],
        *arguments: Any,
        label: str = "",
        may_skip: bool = True,
        only: Iterable[int] | None = None,
        each: Callable[[int], Any] | None = None,
    ) -> Iterator[tuple[int, T]]:
        """See `Parts.map`."""
        for key in range(len(self._parts)) if only is None else only:
            own = (each(key),) if each else ()
            yield key, function(self._parts[key], *own, *arguments)

    def skip(self, key: int, /, reason: str) -> None:
        """See `Parts.skip`."""
        raise InputError(reason)

    def record(self, others: Iterable[Any], options: Mapping[str, Any]) -> Provenance:
        """See `Parts.record`."""
        return Provenance.of(self._parts, *others, options=options)
