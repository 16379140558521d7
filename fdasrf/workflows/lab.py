"""Lab recipes, from their files to a result."""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import xarray as xr

from fdasrf.core.arrays import as_number
from fdasrf.core.errors import Doubt, InputError, collect_doubts, located, raise_doubts, warn
from fdasrf.core.result import Provenance, says_simulated
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.netcdf import file_start, is_netcdf
from fdasrf.io.output import PathLike
from fdasrf.io.paths import input_files
from fdasrf.io.provenance import checksum
from fdasrf.io.scan import open_scan, read_curve
from fdasrf.io.tables.text import read_text
from fdasrf.lab.chain import BandInputs, process_band
from fdasrf.lab.recipe import Recipe, checked_recipe
from fdasrf.lab.result import LabResult
from fdasrf.lab.scan import checked_scan
from fdasrf.workflows.executors import Processes, WorkerDiedError, ordered_map


def read_scan(
    path: PathLike, *, band: str | None = None, columns: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """Open a monochromator scan, for the steps in `fdasrf.lab`.

    Parameters
    ----------
    path : path
        A netCDF file with ``counts(wavelength, detector, scan, sample)`` in any order,
        ``shutter_open(scan)`` and ``source(wavelength)``, where ``counts.valid_max`` marks
        saturation; or with ``signal(wavelength, detector)`` in place of the first two. Or a table
        with those columns, and a row for each value or a column for each detector.
    band : str, optional
        The band to read, from a file that has several.
    columns : mapping, optional
        The lab's names for ours, as in ``{"counts": "G", "source": "diode"}``. A list gives a
        column for each detector, and "" says that there is no such column.

    Returns
    -------
    xarray.Dataset
        The counts of a netCDF file stay on disk until they are needed. The attribute ``note`` says
        what was assumed or not used.
    """
    with located(path):
        opened = open_scan(Path(path).expanduser(), band if band is None else str(band), columns)
        try:
            scan = checked_scan(opened)
        except InputError:
            opened.close()
            raise
    scan.set_close(opened.close)
    return scan


def run_recipe(
    recipe: PathLike | Iterable[PathLike] | Mapping[str, Any],
    *,
    workers: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> LabResult:
    """Turn lab scans into SRFs, as a recipe says.

    Parameters
    ----------
    recipe : path, paths or mapping
        A TOML file, whose paths are relative to it. Or a folder, glob or list of them, which run
        as one instrument: a band that fails is named in a `DataWarning` and in ``.failures``, and
        the rest go on. Or one recipe's keys, with paths relative to the current folder.
    workers : int
        Processes for several recipes.
    progress : callable, optional
        Called as ``progress(done, total)`` around each recipe.

    Returns
    -------
    LabResult
        With ``.srfs``, ``.records``, ``.failures``, ``.rows()``, ``.save(path)`` and
        ``.report(path)``.
    """
    count = int(as_number(workers, "workers", minimum=1))
    recipes: list[Any] = [recipe] if isinstance(recipe, Mapping) else recipe_paths(recipe)
    bands: dict[str, _Band] = {}
    failures = {}
    total, report = len(recipes), progress or (lambda done, total: None)
    with Processes(min(count, total)) if min(count, total) > 1 else nullcontext() as executor:
        report(0, total)
        outcomes = ordered_map(_attempt if total > 1 else _run, recipes, executor)
        for done, (path, band) in enumerate(zip(recipes, outcomes, strict=True), 1):
            if isinstance(band, WorkerDiedError):
                band = f"{path}: its process died; check the scans, and that there is memory"
            if isinstance(band, str):
                failures[str(path)] = band
            elif band.srf.name in bands:
                failures[str(path)] = f"{path}: an earlier recipe made band {band.srf.name} too"
            else:
                bands[band.srf.name] = band
            report(done, total)
    if not bands:
        raise InputError(f"all {total} recipes failed: {' | '.join(failures.values())}")
    with collect_doubts() as doubts:
        raise_doubts(doubt for band in bands.values() for doubt in band.provenance.doubts)
        if failures:
            warn(
                f"{len(failures)} of {total} recipes failed, and their bands were left out: "
                + " | ".join(failures.values())
            )
    options = {name: band.record.attrs["settings"] for name, band in bands.items()}
    return LabResult(
        SRFSet(band.srf for band in bands.values()),
        {name: band.record for name, band in bands.items()},
        failures,
        Provenance.of([band.provenance for band in bands.values()], options=options, doubts=doubts),
    )


def recipe_paths(recipes: Any) -> list[Path]:
    """Return the recipe files that paths, folders and globs name."""
    found: list[Path] = []
    single = isinstance(recipes, str | os.PathLike) or not isinstance(recipes, Iterable)
    for source in [recipes] if single else recipes:
        files = input_files([source], keep_copies=True)
        if Path(source).expanduser().is_dir():
            files = [path for path in files if path.suffix.lower() == ".toml"]
            if not files:
                raise InputError(f"{source}: the folder has no recipes; their names end in .toml")
        found += files
    return input_files(found, keep_copies=True)


def recipe_inputs(recipes: Iterable[PathLike]) -> list[Path]:
    """Return the recipes and the files that they name, so that none is overwritten."""
    found = []
    for path in recipe_paths(recipes):
        found.append(path)
        try:
            named = chain(*Recipe.of(_read_keys(path)).files.values())
            found += [path.parent / name.expanduser() for name in named]
        except InputError:
            # The run reports it. Until then, any neighbour that it mentions may be its scan.
            text = path.read_bytes()
            found += [file for file in path.parent.iterdir() if os.fsencode(file.name) in text]
    return found


@dataclass(frozen=True)
class _Band:
    """One recipe's outcome."""

    srf: SRF
    record: xr.Dataset
    provenance: Provenance


def _warning_texts(doubts: list[Doubt]) -> list[str]:
    """Return a band's doubts as its record keeps them: each cause, and then its details."""
    details: dict[str, list[str]] = {}
    for doubt in doubts:
        own = ": ".join(filter(None, [doubt.file, doubt.detail]))
        details.setdefault(doubt.cause, []).extend([own] if own else [])
    return [f"{cause} ({'; '.join(own)})" if own else cause for cause, own in details.items()]


def _attempt(path: Path) -> _Band | str:
    """Return a band, or why there is none: not even a fault of fdasrf's may lose the others."""
    try:
        return _run(path)
    except InputError as error:
        return str(error)
    except Exception as error:
        return f"{path}: {error!r}"


def _run(given: Path | Mapping[str, Any]) -> _Band:
    file = given if isinstance(given, Path) else None
    with located(file or "the recipe"):
        keys = _read_keys(file) if file else _as_toml(given)
        recipe, folder = checked_recipe(keys), file.parent if file else Path()
        named = {"recipe": file} if file else {}
        for key, paths in recipe.files.items():
            for number, path in enumerate(paths, 1):
                named[f"{key} {number}" if len(paths) > 1 else key] = folder / path.expanduser()
        # Checksums are computed on another core while the scans are reduced.
        with located(f"band {recipe.name}"), ThreadPoolExecutor(1) as hasher, ExitStack() as stack:
            for key, path in named.items():
                if not os.path.isfile(path):  # noqa: PTH113 (it takes any name without an error)
                    raise InputError(f"{key}: no file {path}; paths are relative to the recipe")
            pending = {path: hasher.submit(checksum, path) for path in named.values()}
            with collect_doubts(show=False) as doubts:
                inputs = _opened(recipe, folder, stack)
                srf, record = process_band(keys, inputs)
            checksums = {path: future.result() for path, future in pending.items()}
            scans = [folder / path.expanduser() for path in recipe.in_band + recipe.out_of_band]
            if len({checksums[path] for path in scans}) < len(scans):
                raise InputError("two of its scans are the same, and would count twice; name one")
    record.attrs |= {
        "inputs": {key: {"name": p.name, "checksum": checksums[p]} for key, p in named.items()},
        "warnings": _warning_texts(doubts),
    }
    simulated = any(says_simulated(scan.attrs) for scan in inputs.scans.values())
    own = tuple(replace(doubt, band=srf.name) for doubt in doubts)
    provenance = Provenance(tuple(checksums), {}, own, simulated, checksums)
    return _Band(replaced(srf, sources=provenance.sources), record, provenance)


def _opened(recipe: Recipe, folder: Path, stack: ExitStack) -> BandInputs:
    """Read the files that a recipe names. Scans stay open as long as `stack`."""
    scans, tables, scene = {}, {}, None
    for key, names in recipe.files.items():
        for name in names:
            path = folder / name.expanduser()
            if key in ("in_band", "out_of_band"):
                scan = read_scan(path, band=recipe.name, columns=recipe.columns)
                scans[name] = stack.enter_context(scan)
            elif key == "scene":
                # On first use, as the sounders' readers are slow to import.
                from fdasrf.io.spectra import read_spectra

                scene = read_spectra(path)
            else:
                with located(path):
                    tables[name] = read_curve(path)
    return BandInputs(scans, tables, scene)


def _read_keys(path: Path) -> dict[str, Any]:
    if is_netcdf(file_start(path)):
        raise InputError("this is a netCDF file; give the TOML recipe that names it")
    try:
        # Text copied from a web page has no-break spaces.
        return tomllib.loads(re.sub("\xa0(?==)|(?<==)\xa0", " ", read_text(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"this is not valid TOML ({error}); write key = value, with text in straight quotes "
            "and / in paths"
        ) from None


def _as_toml(keys: Any) -> dict[str, Any]:
    """Return keys from Python, whose values may be paths, tuples or arrays, as TOML gives them."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return dict(value)
        return value.tolist() if hasattr(value, "tolist") else str(value)

    return json.loads(json.dumps(keys, default=plain))
