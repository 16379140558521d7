"""Writing safely: atomically, never over an input, and with users' text kept as text."""

from __future__ import annotations

import csv
import errno
import os
import re
import secrets
import shutil
import stat
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from fdasrf.core.errors import InputError

PathLike = str | os.PathLike[str]

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")
_NAME_BYTES = 100
# A test write must exceed the free space that a failed write may leave.
_PROBE_BYTES = 1 << 20


def unwritable(path: PathLike, error: BaseException) -> InputError:
    """Return the error for an output that the system would not write."""
    full = getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    cure = "free some space, or choose another place" if full else "choose another place"
    reason = str(getattr(error, "strerror", None) or error).partition("\n")[0]
    return InputError(f"{path}: cannot be written ({reason}); {cure}")


def _file_type(path: PathLike) -> int | None:
    """Return the type of what lies at an output's path, or None if nothing does."""
    try:
        return stat.S_IFMT(Path(path).expanduser().stat().st_mode)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise unwritable(path, error) from None


def check_output(path: PathLike, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output path that cannot be written or is an input. Call it before long work."""
    target = Path(path).expanduser()
    kind = _file_type(path)
    if kind == stat.S_IFDIR:
        raise InputError(f"{path}: this is a folder; give a file name for the output")
    if not target.parent.is_dir():
        raise InputError(f"{path}: the folder {target.parent} does not exist; create it first")
    if kind not in (None, stat.S_IFREG):
        raise InputError(f"{path}: this is not an ordinary file; choose another output name")
    if kind and any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise InputError(f"{path}: this is one of the inputs; choose another output name")
    if not os.access(target.resolve().parent, os.W_OK):
        raise unwritable(path, PermissionError("its folder is read-only"))
    return target


def check_outputs(paths: Iterable[PathLike | None], inputs: Iterable[PathLike]) -> list[Path]:
    """Apply `check_output` to those of a command's outputs that were asked for, and return them."""
    inputs = list(inputs)
    targets = [check_output(path, inputs) for path in paths if path]
    if len({target.resolve() for target in targets}) < len(targets):
        raise InputError(f"{targets[-1]}: two outputs name the same file; give each its own")
    return targets


@contextmanager
def atomic_output(
    path: PathLike, inputs: Iterable[PathLike] = (), *, folder: Path | None = None
) -> Iterator[Path]:
    """Yield a temporary path, which becomes `path` only if the block succeeds.

    It lies beside `path`, or in a `folder` of the same file system. A file that it replaces
    keeps its permissions.
    """
    target = check_output(path, inputs).resolve()
    temporary = (folder or target.parent) / _temporary_name(target.suffix[:16])
    try:
        yield temporary
        _copy_permissions(target, temporary)
        temporary.replace(target)
    except (OSError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and "NetCDF" not in str(error):
            raise
        raise unwritable(path, _write_error(temporary) or error) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


@contextmanager
def atomic_folder(
    path: PathLike,
    inputs: Iterable[PathLike] = (),
    *,
    outdated: Callable[[Path], bool] = lambda path: False,
) -> Iterator[Path]:
    """Yield an empty folder, whose files all move into `path` if the block succeeds, or else none.

    `path` is made if need be. Files that it holds under other names stay, unless `outdated` says
    that they are an earlier run's outputs, which must not lie beside the new ones.
    """
    target, inputs = Path(path).expanduser(), list(inputs)
    if _file_type(path) not in (None, stat.S_IFDIR):
        raise InputError(f"{path}: this is a file; give a folder for the outputs")
    missing = [folder for folder in (target, *target.parents) if not os.path.lexists(folder)]
    staged = target / _temporary_name()
    try:
        staged.mkdir(parents=True)
        yield staged
        names = {file.name for file in staged.iterdir()}
        names |= {file.name for file in target.iterdir() if file.is_file() and outdated(file)}
        for name in names:
            check_output(target / name, inputs)
        _exchange(sorted(names), staged, target)
        missing = []
    except OSError as error:
        raise unwritable(path, error) from None
    except InputError as error:
        raise InputError(str(error).replace(str(staged), str(target))) from None
    finally:
        shutil.rmtree(staged, ignore_errors=True)
        for folder in missing:
            with suppress(OSError):
                folder.rmdir()


def _exchange(names: list[str], staged: Path, target: Path) -> None:
    """Move the old files of these names out and the new ones in. Undo it all if a move fails.

    All old files go first, so that even a killed process never leaves old beside new.
    """
    old, moved = target / _temporary_name(".old"), []
    moves = [(target / name, old / name) for name in names if os.path.lexists(target / name)]
    for name in names:
        if (staged / name).exists():
            _copy_permissions(target / name, staged / name)
            moves.append((staged / name, target / name))
    old.mkdir()
    try:
        for source, destination in moves:
            source.replace(destination)
            moved.append((source, destination))
    except BaseException:
        for source, destination in reversed(moved):
            destination.replace(source)
        old.rmdir()
        raise
    shutil.rmtree(old, ignore_errors=True)


def _temporary_name(suffix: str = "") -> str:
    return f".fdasrf-{secrets.token_hex(6)}{suffix}"


def _copy_permissions(old: Path, new: Path) -> None:
    """Give a new file the owner, group and mode of the old, if it exists, as far as is allowed."""
    if not old.exists():
        return
    status = old.stat()
    for owner in (-1, status.st_uid) if os.name == "posix" else ():
        with suppress(OSError):
            os.chown(new, owner, status.st_gid)
    with suppress(OSError):
        shutil.copymode(old, new)


def _write_error(path: Path) -> OSError | None:
    """Return why a file cannot grow. For a full disk, netCDF says "HDF error" or "denied"."""
    try:
        with path.open("ab") as stream:
            stream.write(os.urandom(_PROBE_BYTES))
    except OSError as error:
        return error
    return None


def safe_file_name(text: str) -> str:
    """Return a band's name as part of a file name that cannot leave its folder, nor be too long."""
    name = re.sub(r"[^\w.+-]", "_", text).lstrip(".-") or "band"
    if len(encoded := name.encode()) <= _NAME_BYTES:
        return name
    # Long names that begin alike must still differ.
    return f"{encoded[: _NAME_BYTES - 9].decode(errors='ignore')}_{zlib.crc32(encoded):08x}"


def quote_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def unquote_cell(text: str) -> str:
    """Undo `quote_cell`."""
    return text[1:] if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS) else text


def write_bytes(path: PathLike, content: bytes, inputs: Iterable[PathLike] = ()) -> None:
    """Write a file, atomically."""
    with atomic_output(path, inputs) as temporary:
        temporary.write_bytes(content)


def write_csv(
    path: PathLike,
    rows: Iterable[Sequence[object]],
    inputs: Iterable[PathLike] = (),
    separator: str = ",",
) -> None:
    """Write rows as CSV, atomically."""
    with atomic_output(path, inputs) as temporary:
        write_rows(temporary, rows, separator)


def write_rows(path: Path, rows: Iterable[Sequence[object]], separator: str = ",") -> None:
    """Write rows as CSV. Strings stay text in a spreadsheet; None and NaN are empty cells."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return quote_cell(value)
        return "" if value is None or value != value else value

    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, delimiter=separator, lineterminator="\n")
        writer.writerows(map(cell, row) for row in rows)
