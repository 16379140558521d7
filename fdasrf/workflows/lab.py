"""Lab recipes, from their files to a result."""

from __future__ import annotations

import json
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from fdasrf.core.errors import Doubt, InputError, collect_doubts, located, raise_doubts
from fdasrf.core.mapping import listed
from fdasrf.core.progress import reporting
from fdasrf.core.result import Provenance, json_default, says_simulated
from fdasrf.core.srf import replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.netcdf import file_start, is_netcdf
from fdasrf.io.output import PathLike
from fdasrf.io.paths import input_files
from fdasrf.io.provenance import checksum, hasher_for
from fdasrf.io.scan import open_runs, read_curve
from fdasrf.io.tables.text import read_text
from fdasrf.lab.chain import BandInputs, process_band
from fdasrf.lab.recipe import SCAN_KEYS, Recipe, checked_recipe
from fdasrf.lab.result import LabResult
from fdasrf.lab.scan import checked_scan
from fdasrf.workflows.checkpoints import file_stamp
from fdasrf.workflows.runner import Run, Scale


def read_scan(
    path: PathLike,
    *,
    band: str | None = None,
    run: str | int | None = None,
    columns: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open a monochromator scan, for the steps in `fdasrf.lab`.

    Parameters
    ----------
    path : path
        A netCDF file with ``counts(wavelength, detector, scan, sample)`` in any order,
        ``shutter_open(scan)`` and ``source(wavelength)``, where ``counts.valid_max`` marks
        saturation; or with ``signal(wavelength, detector)`` in place of the first two. Or a table
        with those columns, and a row for each value or a column for each detector.
    band, run : str, optional
        The band and the run to read, from a file that has several. Those of netCDF count from 1,
        as do the whole sweeps of a table that names no runs.
    columns : mapping, optional
        The lab's names for ours, as in ``{"counts": "G", "source": "diode"}``. A list gives a
        column for each detector, and "" says that there is no such column.

    Returns
    -------
    xarray.Dataset
        The counts of a netCDF file stay on disk until they are needed. The attribute ``note`` says
        what was assumed or not used.
    """
    with ExitStack() as stack:
        runs = _read_runs(path, band, columns, stack, by_order=run is not None)
        if (key := next(iter(runs)) if run is None and len(runs) == 1 else str(run)) not in runs:
            raise InputError(
                f"{path}: its runs are: {listed(filter(None, runs))}; choose one with run=, or "
                "give the file to a recipe, which takes them all"
            )
        runs[key].set_close(stack.pop_all().close)
    return runs[key]


def _read_runs(
    path: PathLike,
    band: str | None,
    columns: Mapping[str, Any] | None,
    stack: ExitStack,
    *,
    by_order: bool,
) -> dict[str, xr.Dataset]:
    """Return a file's checked scans by run. They stay open as long as `stack`."""
    with located(path):
        name = band if band is None else str(band)
        runs = open_runs(Path(path).expanduser(), name, columns, by_order=by_order)
        return {run: checked_scan(stack.enter_context(scan)) for run, scan in runs.items()}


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
    if isinstance(recipe, Mapping):
        with located("the recipe"):
            return _joined([_run(_as_toml(recipe), None, True)], {})
    with reporting("Bands", progress):
        return run_recipes(recipe_paths(recipe), Scale(workers=workers, full_checksums=True))


def run_recipes(paths: Sequence[Path], scale: Scale) -> LabResult:
    """Return the bands of recipe files. One of several that fails is left out."""
    bands: dict[str, LabResult] = {}
    with collect_doubts() as doubts, Run(paths, scale) as run:
        arguments = scale.full_checksums, len(paths) > 1
        for path, band in run.map(_run_file, *arguments, label="Bands", each=_stamps):
            if bands.setdefault(band.srf.name, band) is not band:
                run.skip(path, f"an earlier recipe made band {band.srf.name} too")
    failures = {str(path): f"{path}: {reason}" for path, reason in run.skipped.items()}
    return _joined(list(bands.values()), failures, doubts)


def _joined(
    bands: Sequence[LabResult], failures: Mapping[str, str], doubts: Iterable[Doubt] = ()
) -> LabResult:
    """Return the results of single recipes as one, and raise their doubts."""
    raise_doubts(doubt for band in bands for doubt in band.doubts)
    records = {name: record for band in bands for name, record in band.records.items()}
    options = {name: record.attrs["settings"] for name, record in records.items()}
    provenance = Provenance.of(bands, options=options, doubts=doubts)
    return LabResult(SRFSet(band.srf for band in bands), records, failures, provenance)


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


def recipe_inputs(paths: Iterable[Path]) -> list[Path]:
    """Return the recipes and the files that they name, so that none is overwritten."""
    found = []
    for path in paths:
        found.append(path)
        try:
            for files in Recipe.of(read_keys(path)).files(path.parent).values():
                found += files.values()
        except InputError:
            # The run reports the fault. Any file beside it that it mentions may be its scan.
            with suppress(OSError):
                text = path.read_bytes()
                found += [file for file in path.parent.iterdir() if os.fsencode(file.name) in text]
    return found


def _warning_texts(doubts: list[Doubt]) -> list[str]:
    """Return a band's doubts as its record keeps them: each cause, and then its details."""
    details: dict[str, list[str]] = {}
    for doubt in doubts:
        own = ": ".join(filter(None, [doubt.file, doubt.detail]))
        details.setdefault(doubt.cause, []).extend([own] if own else [])
    return [f"{cause} ({'; '.join(own)})" if own else cause for cause, own in details.items()]


def _stamps(path: Path) -> list[object]:
    """Return the stamps of a recipe's files, so that a changed scan makes its checkpoint stale."""
    return [file_stamp(file) for file in recipe_inputs([path])]


def _run_file(path: Path, stamps: object, full_checksums: bool, one_of_many: bool) -> LabResult:
    try:
        return _run(read_keys(path), path, full_checksums)
    except Exception as error:
        # Even an unforeseen fault in one band must not lose the others.
        if one_of_many and not isinstance(error, InputError):
            raise InputError(repr(error)) from None
        raise


def _run(keys: dict[str, Any], file: Path | None, full_checksums: bool) -> LabResult:
    """Return one recipe's band, with doubts that have yet to be raised."""
    recipe = checked_recipe(keys)
    files = recipe.files(file.parent if file else Path())
    named = {"recipe": file} if file else {}
    for key, paths in files.items():
        for number, path in enumerate(paths.values(), 1):
            named[f"{key} {number}" if len(paths) > 1 else key] = path
    # Checksums are computed on another core while the scans are reduced.
    with located(f"band {recipe.name}"), ThreadPoolExecutor(1) as thread, ExitStack() as stack:
        for key, path in named.items():
            if not os.path.isfile(path):  # noqa: PTH113 (it takes any name without an error)
                raise InputError(f"{key}: no file {path}; paths are relative to the recipe")
        hasher = checksum if full_checksums else hasher_for(named.values())
        pending = thread.map(hasher, named.values())
        with collect_doubts(show=False) as doubts:
            inputs = _opened(recipe, files, stack)
            srf, record = process_band(keys, inputs)
        checksums = dict(zip(named.values(), pending, strict=True))
        scans = [files[key][name] for key in SCAN_KEYS for name in getattr(recipe, key)]
        if len({checksums[path] for path in scans}) < len(scans):
            raise InputError("two of its scans are the same, and would count twice; name one")
    record.attrs |= {
        "inputs": {key: {"name": p.name, "checksum": checksums[p]} for key, p in named.items()},
        "warnings": _warning_texts(doubts),
    }
    simulated = any(
        says_simulated(s.attrs) for runs in inputs.scans.values() for s in runs.values()
    )
    own = tuple(replace(doubt, band=srf.name) for doubt in doubts)
    provenance = Provenance(tuple(checksums), {}, own, simulated, checksums)
    srfs = SRFSet([replaced(srf, sources=provenance.sources)])
    return LabResult(srfs, {srf.name: record}, {}, provenance)


def _opened(
    recipe: Recipe, files: Mapping[str, Mapping[str, Path]], stack: ExitStack
) -> BandInputs:
    """Read the files that a recipe names. Scans stay open as long as `stack`."""
    scans, tables, scene = {}, {}, None
    for key, paths in files.items():
        for name, path in paths.items():
            if key in SCAN_KEYS:
                # Of several files, each is a run or a segment already.
                alone = len(paths) == 1 and recipe.runs is not False
                scans[name] = _read_runs(path, recipe.name, recipe.columns, stack, by_order=alone)
            elif key == "scene":
                # On first use, as the sounders' readers are slow to import.
                from fdasrf.io.spectra import read_spectra

                scene = read_spectra(path)
            else:
                with located(path):
                    tables[name] = read_curve(path)
    return BandInputs(scans, tables, scene)


def read_keys(path: Path) -> dict[str, Any]:
    """Return the keys of a recipe or a specification."""
    if is_netcdf(file_start(path)):
        raise InputError("this is a netCDF file; give the TOML recipe or specification")
    if path.suffix.lower() in (".csv", ".tsv", ".xls", ".xlsx"):
        raise InputError(
            "this is a table; give the TOML recipe or specification. A recipe names its scan, "
            f'as in the two lines band = "NAME" and in_band = "{path.name}"'
        )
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
    return json.loads(json.dumps(keys, default=json_default))
