"""A sensor's bands, and the pairing of bands by name."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from os import PathLike
from pathlib import Path
from typing import Any

from fdasrf.core.band_names import find_band
from fdasrf.core.errors import InputError, collect_doubts, located
from fdasrf.core.mapping import NamedMapping, find_name, listed
from fdasrf.core.metrics import Metrics
from fdasrf.core.srf import SRF, flattened, had_detector, replaced
from fdasrf.core.srf_outputs import SRFOutputs


class SRFSet(SRFOutputs, NamedMapping[SRF]):
    """An ordered, read-only mapping from band name to `SRF`.

    A band is found by any usual spelling of its name that fits only it: "B8A" finds "8A", and
    "IR_108" finds "IR10.8".

    Parameters
    ----------
    bands : mapping of str to SRF, or iterable of SRF
        An SRF without a name is called by its position, counted from 1.
    """

    def __init__(self, bands: Mapping[Any, SRF] | Iterable[SRF]) -> None:
        if isinstance(bands, str | PathLike) or not isinstance(bands, Iterable):
            raise InputError(f"expected SRFs, not {bands!r:.60}; fdasrf.read_srf reads a file")
        pairs = bands.items() if isinstance(bands, Mapping) else enumerate(bands, 1)
        named: dict[str, SRF] = {}
        for key, srf in pairs:
            if not isinstance(srf, SRF):
                raise InputError(f"band {key} is a {type(srf).__name__}, not an fdasrf.SRF")
            name = str(key) if isinstance(bands, Mapping) else srf.name or str(key)
            if name in named:
                raise InputError(f"two bands are called {name!r}; give each its own name")
            named[name] = srf if srf.name == name else replaced(srf, name=name)
        if not named:
            raise InputError("there are no bands; give at least one SRF")
        super().__init__(named, "band")

    def __getitem__(self, key: object) -> SRF:
        exact = str(key) in self._items
        return super().__getitem__(key if exact else find_band(key, self._items) or key)

    def select(self, *names: Any) -> SRFSet:
        """Return the named bands, in the order given: ``select("a", "b")``, or a list of them."""
        return SRFSet([self[name] for name in flattened(names)])

    def exclude_detectors(self, *names: Any) -> SRFSet:
        """Return the set without some detectors: "3" of every band, or "M13:3" of one."""
        lost: dict[str, list[str]] = {band: [] for band in self}
        for name in flattened(names):
            band, _, detector = name.rpartition(":")
            having = [key for key, srf in self.items() if had_detector(srf, name)]
            if band and not having:
                lost[self[band].name].append(detector)
            elif not having:
                known = dict.fromkeys(key for srf in self.values() for key in srf.detectors)
                raise InputError(f"no detector {name!r}; the detectors are: {listed(known)}")
            for key in having:
                lost[key].append(name)
        return each_band(self, lambda srf: srf.exclude_detectors(lost[srf.name]))

    def metrics(self, unit: str | None = None) -> dict[str, Metrics]:
        """Return each band's `SRF.metrics`."""
        with collect_doubts():
            return {name: srf.metrics(unit) for name, srf in self.items()}

    def to(
        self,
        unit: str | None = None,
        *,
        medium: str | None = None,
        response_kind: str | None = None,
    ) -> SRFSet:
        """Return the set with `SRF.to` applied to each band."""
        return each_band(self, lambda srf: srf.to(unit, medium=medium, response_kind=response_kind))

    def resample(self, step: float, unit: str | None = None) -> SRFSet:
        """Return the set with `SRF.resample` applied to each band."""
        if unit is None and len({srf.unit for srf in self.values()}) > 1:
            raise InputError("the bands' axes are in different units; give the unit of the step")
        return each_band(self, lambda srf: srf.resample(step, unit))

    def __repr__(self) -> str:
        return f"<SRFSet of {len(self)} {_bands(self)}: {listed(self)}>"


def as_set(bands: SRF | Mapping[Any, SRF] | Iterable[SRF]) -> SRFSet:
    """Return one SRF, or any collection of them, as a set."""
    if isinstance(bands, SRFSet):
        return bands
    return SRFSet([bands] if isinstance(bands, SRF) else bands)


def each_band(bands: SRFSet, change: Callable[[SRF], SRF]) -> SRFSet:
    """Apply `change` to every band; errors name the band, and warnings are merged by cause."""
    changed = {}
    with collect_doubts():
        for name, srf in bands.items():
            with located(f"band {name}"):
                changed[name] = change(srf)
    return SRFSet(changed)


def notes_by_band(bands: SRFSet, notes_of: Callable[[SRF], Iterable[str]]) -> list[str]:
    """Return each of the bands' notes once, naming its bands if it is not true of them all."""
    subjects: dict[str, list[str]] = {}
    for name, srf in bands.items():
        for text in dict.fromkeys(notes_of(srf)):
            subjects.setdefault(text, []).append(name)
    return [
        text if len(names) == len(bands) else f"{_bands(names)} {listed(names)}: {text}"
        for text, names in subjects.items()
    ]


def _bands(names: Sized) -> str:
    return "bands" if len(names) > 1 else "band"


def sources_of(bands: SRF | SRFSet) -> tuple[Path, ...]:
    """Return the files that the bands were read from."""
    return tuple(dict.fromkeys(path for srf in as_set(bands).values() for path in srf.sources))


def pair_bands(
    first: Iterable[str],
    second: Iterable[str],
    wanted: Sequence[str] = (),
    *,
    labels: tuple[str, str] = ("the first", "the second"),
    usual: Mapping[str, str] | None = None,
) -> list[tuple[str, str]]:
    """Pair two lists of band names, or refuse with both lists.

    Each of `wanted` is "A=B", or either name of one of the `usual` pairs, or a band of one side if
    the other has only one. With none, the result is the `usual` pairs: by default, equal names.
    """
    left, right = list(first), list(second)
    if usual is None:
        usual = {a: b for a in left if (b := find_name(a, right)) is not None}

    def refuse(problem: str) -> InputError:
        return InputError(
            f"{problem}: {labels[0]} has {listed(left)}; {labels[1]} has {listed(right)}. "
            "Pair them with bands=['FIRST=SECOND']"
        )

    def pair(request: str) -> tuple[str, str]:
        a, b = find_band(request, left), find_band(request, right)
        a = a or next((name for name in usual if usual[name] == b), None)
        if a is not None:
            if a in usual:
                return a, usual[a]
            # One sensor's B4 need not be another's ch4, so only equal names pair unasked.
            b = find_name(a, right)
        if a is None and b is None:
            one, _, other = request.partition("=")
            a, b = find_band(one.strip(), left), find_band(other.strip(), right)
        elif len(wanted) == 1:
            a = left[0] if len(left) == 1 else a
            b = right[0] if len(right) == 1 else b
        if a is None or b is None:
            raise refuse(f"the band {request!r} does not match")
        return a, b

    if not (wanted or usual):
        raise refuse("no band names match")
    return [pair(request) for request in wanted] or [(a, usual[a]) for a in left if a in usual]
