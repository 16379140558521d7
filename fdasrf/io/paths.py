"""From what the user typed to input files."""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from pathlib import Path

from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.io.output import PathLike
from fdasrf.io.provenance import checksum, sampled_checksum

_COPY = "a byte-identical copy of another input was left out, so that it counts once"


def natural_order(text: object) -> list[int | str]:
    """Return a sort key that puts "det-2" before "det-10"."""
    parts = re.split(r"([0-9]{1,18})", str(text))
    return [int(part) if index % 2 else part.casefold() for index, part in enumerate(parts)]


def input_files(sources: PathLike | Iterable[PathLike], *, keep_copies: bool = False) -> list[Path]:
    """Return the files that paths, folders and globs name: in natural order, each once.

    A byte-identical copy is left out, with a warning: its observations would count twice and shrink
    every error. `keep_copies` is for files whose name or place is part of what they say.
    """
    found: list[Path] = []
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a file name, not a {type(source).__name__}")
        path = Path(source).expanduser()
        if path.is_file():
            matches = [path]
        elif path.is_dir():
            matches = [item for item in path.iterdir() if not item.name.startswith(".")]
        else:
            matches = [Path(item) for item in glob.glob(str(path), recursive=True)]  # noqa: PTH207
        matches = sorted((item for item in matches if item.is_file()), key=natural_order)
        if not matches:
            problem = "the folder has no files" if path.is_dir() else "no such file"
            raise InputError(f"{source}: {problem}; check the path")
        found += matches
    if not found:
        raise InputError("no input files were given")
    paths = list({path.resolve(): path for path in found}.values())
    return paths if keep_copies else _without_copies(paths)


def _without_copies(paths: list[Path]) -> list[Path]:
    groups = [paths]
    # Each test costs more than the last, and is applied only to files that match so far.
    for test in (_size, _middle, sampled_checksum, checksum):
        groups = [alike for group in groups for alike in _alike(group, test)]
    copies = set()
    with collect_doubts():
        for group in groups:
            # A browser or a file manager lengthens a copy's name: "p00 (1).nc".
            original, *others = sorted(group, key=lambda path: len(path.name))
            for copy in others:
                copies.add(copy)
                same = original if original.name == copy.name else original.name
                warn(_COPY, file=copy, detail=f"the same as {same}")
    return [path for path in paths if path not in copies]


def _alike(paths: list[Path], test: Callable[[Path], Hashable]) -> list[list[Path]]:
    """Return the groups of two or more files that a test cannot tell apart."""
    groups: dict[Hashable, list[Path]] = {}
    for path in paths if len(paths) > 1 else ():
        # A file that is unreadable or empty is left for its reader to report.
        with suppress(OSError):
            if key := test(path):
                groups.setdefault(key, []).append(path)
    return [group for group in groups.values() if len(group) > 1]


def _size(path: Path) -> int:
    return path.stat().st_size


def _middle(path: Path) -> bytes:
    with path.open("rb", buffering=0) as stream:
        stream.seek(_size(path) // 2)
        return stream.read(256)
