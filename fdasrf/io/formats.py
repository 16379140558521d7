"""The registry of file formats, fdasrf's own and users', for SRFs and for spectra."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError, check_choice, warn

ENTRY_POINT_GROUP = "fdasrf.formats"


@dataclass(frozen=True)
class Format:
    """How to recognise and read one format. Both take the file that its kind's readers share."""

    name: str
    matches: Callable[[Any], bool]
    read: Callable[[Any], Any]
    built_in: bool = True


# For each kind, in the order in which they are tried.
_registry: dict[str, list[Format]] = {"srf": [], "spectra": []}


def register_format(
    name: str,
    *,
    kind: str = "srf",
    matches: Callable[[Path], bool],
    read: Callable[[Path], Any],
) -> None:
    """Add a file format to `read_srf` or `read_spectra`, and so to all that takes such a file.

    Parameters
    ----------
    name : str
        The format's name, for messages and for ``read_srf(format=...)``. Registering a name
        again replaces the format.
    kind : {"srf", "spectra"}
        What its files hold.
    matches : callable
        ``matches(path)`` tells whether a `pathlib.Path` is a file of this format. Registered
        formats are asked before fdasrf's own, the latest first.
    read : callable
        ``read(path)`` returns an `SRF` or an `SRFSet`; or `Spectra`, if that is the kind.

    Notes
    -----
    A registration lasts as long as the process. For the command line and for worker processes,
    install a package with an entry point in the group ``fdasrf.formats``. It names a module that
    registers formats when imported, or a function without arguments that does so.
    """
    formats = _registry[check_choice("kind", kind, _registry)]
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"a format's name must be a word, not {name!r}")
    if not (callable(matches) and callable(read)):
        raise InputError(f"the format {name!r} needs matches= and read= to be functions of a path")
    added = Format(
        name.strip().lower(),
        lambda file: _matches(name, matches, file.path),
        lambda file: _read(name, kind, read, file.path),
        built_in=False,
    )
    formats[:] = [added, *(f for f in formats if f.built_in or f.name != added.name)]


def register_built_in(
    name: str, *, kind: str, matches: Callable[[Any], bool], read: Callable[[Any], Any]
) -> None:
    """Add one of fdasrf's own formats, to be tried after all that are there."""
    _registry[kind].append(Format(name, matches, read))


def find_format(
    kind: str, file: Any, name: str | None = None, *, built_in: bool = True
) -> Format | None:
    """Return the format called `name`, or else the first that matches the file.

    With ``built_in=False`` only users' formats are asked, so the file need not be open yet.
    """
    _load_entry_points()
    formats = [f for f in _registry[kind] if built_in or not f.built_in]
    if name is None:
        return next((f for f in formats if f.matches(file)), None)
    name = check_choice("format", str(name).lower(), dict.fromkeys(f.name for f in formats))
    return next(f for f in formats if f.name == name)


@cache
def _load_entry_points() -> None:
    for point in entry_points(group=ENTRY_POINT_GROUP):
        try:
            loaded = point.load()
            if callable(loaded):
                loaded()
        except Exception as error:  # Another package's fault must not stop every other format.
            warn(f"the format plug-in {point.name!r} failed to load", detail=repr(error))


def _matches(name: str, matches: Callable[[Path], bool], path: Path) -> bool:
    try:
        return bool(matches(path))
    except UnicodeDecodeError:  # A text format was asked about a binary file.
        return False
    except (ValueError, LookupError, OSError) as error:
        raise InputError(f"matches= of the format {name!r} failed on it: {error!r}") from error


def _read(name: str, kind: str, read: Callable[[Path], Any], path: Path) -> Any:
    from fdasrf.core.spectra import Spectra
    from fdasrf.core.srf import SRF
    from fdasrf.core.srf_set import SRFSet

    try:
        result = read(path)
    except (ValueError, LookupError, OSError) as error:
        raise InputError(f"the format {name!r} could not read it: {error}") from error
    expected = (SRF, SRFSet) if kind == "srf" else (Spectra,)
    if not isinstance(result, expected):
        raise InputError(
            f"read= of the format {name!r} returned a {type(result).__name__}; it must return "
            + " or ".join(f"fdasrf.{each.__name__}" for each in expected)
        )
    return result
