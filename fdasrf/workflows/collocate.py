"""The files of a collocation: scenes, granules, the producer's table, and the output."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.errors import InputError, collect_doubts, located
from fdasrf.core.options import takes
from fdasrf.core.result import Provenance
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.spectra_blocks import granule_label
from fdasrf.core.srf_set import as_set
from fdasrf.intercal.collocation import CollocationCounts
from fdasrf.intercal.criteria import CollocationOptions
from fdasrf.intercal.matching import Collocator, Matcher, Matches
from fdasrf.intercal.producer import Producer
from fdasrf.intercal.scene import BY_WAY_OF_SATPY, Scene, scenes_in
from fdasrf.io.appending import AppendedFile
from fdasrf.io.netcdf import file_attrs, file_start, is_netcdf, open_netcdf
from fdasrf.io.paths import input_files
from fdasrf.io.planck_coefficients import read_planck_coefficients
from fdasrf.io.spectra import read_spectra
from fdasrf.workflows.checkpoints import file_stamp
from fdasrf.workflows.runner import Run

ReadSpectra = Callable[[Path], Spectra]


@takes(CollocationOptions)
def collocate(spectra: Spectra, imager: Any, **keywords: Any) -> xr.Dataset:
    """Match a sounder's footprints with an imager's pixels, by the GSICS criteria.

    A limit of None or infinity turns its criterion off. The sounder's flags, `min_valid` and the
    tests of uniformity apply to each band alone: a band that fails is NaN, and a footprint is
    removed if all do.

    Parameters
    ----------
    spectra : Spectra
        With the coordinates ``latitude``, ``longitude``, ``time`` and ``satellite_zenith_angle``.
    imager : xarray.Dataset, satpy.Scene, path, glob or list of them
        Scenes as CF and satpy lay them out: a variable for each band, with latitude and longitude
        or a grid mapping, time and viewing angle. Of several, each footprint takes the match
        nearest in time.

    Returns
    -------
    xarray.Dataset
        Collocations, for `fdasrf.bias`, `fdasrf.retrieve` and `fdasrf.write_collocations`. The
        attributes ``removed_time``, ``removed_path`` and so on count what each criterion removed.

    Raises
    ------
    InputError
        If nothing matches. The message names the criterion that was the cause.

    Notes
    -----
    A scene in kelvin needs `producer_srf` or `producer_coefficients`, unless it carries its own
    coefficients as ABI's files do. The coefficients are a table's path, or a mapping that holds for
    each band: a `BandCorrection`; a mapping with ``central_wavenumber`` (or
    ``central_wavelength``), ``alpha`` and ``beta``; or one with ``fk1``, ``fk2``, ``bc1`` and
    ``bc2``. The scene's variable ``detector``, or satpy's ``rows_per_scan``, serves `by_detector`.

    A solar band is put in the spectra's quantity, radiance or reflectance, with the Sun's angle and
    distance and the band's solar irradiance. Pixels that the scene flags as bad are left out.

    The criteria are those of the GSICS infrared algorithm. The default of `max_zenith` is from
    step 1.1 of its description,
    http://gsics.atmos.umd.edu/bin/view/Development/AtbdStp1Prc1Lvl3ClsIReeGL.
    """
    spectra, options = check_spectra(spectra), CollocationOptions(**keywords)
    items = list(imager) if isinstance(imager, list | tuple) else [imager]
    named = [item for item in items if isinstance(item, str | os.PathLike)]
    sources = [item for item in items if not isinstance(item, str | os.PathLike)]
    sources += input_files(named) if named else []
    if not sources:
        raise InputError("no imager scenes were given")
    with collect_doubts() as doubts:
        collocator = _collocator(sources[0], spectra, options, _producer(options))
        matcher, counts = Matcher(spectra, collocator), CollocationCounts(collocator)
        for source in sources:
            with _scenes(source) as scenes:
                matcher.add(scenes)
        counts.add(matches := matcher.result())
        if not counts.collocations:
            raise counts.no_matches()
        pairs = collocator.pairs(matches, spectra).assign_attrs(counts.attrs())
    inputs = spectra, sources, other_inputs(options)
    made = Provenance.of(*inputs, options=collocator.recorded(), doubts=doubts)
    pairs.encoding["sources"] = made.sources
    return pairs.assign_attrs(made.to_attrs())


def collocate_files(
    run: Run,
    granules: Sequence[Path],
    scenes: Sequence[Path],
    output: Path,
    options: CollocationOptions,
    reading: Mapping[str, Any],
) -> CollocationCounts:
    """Write the collocations of a run's granules with its scenes, and return their counts.

    Each granule is one task, and opens only the scenes that are near it in time.
    """
    if both := set(granules) & set(scenes):
        raise InputError(
            f"{min(both)}: this is given as a granule and as a scene; narrow the globs"
        )
    read, others = partial(read_spectra, **reading), other_inputs(options)
    first = run.first(read, only=granules)
    collocator = run.first(_collocator, first, options, _producer(options), only=scenes)
    counts = CollocationCounts(collocator)
    with run.growing(output, others) as growing, AppendedFile(growing) as file:
        for path, matches in _matches_of(run, granules, scenes, collocator, read):
            if matches.stations:
                # The spectra are read in this process, and so are neither sent nor checkpointed.
                pairs = next(run.here(path, _pairs, matches, collocator, read, first), None)
                if pairs is None:
                    continue
                granule = granule_label(counts.granules, pairs.sizes["obs"])
                file.append(pairs.assign_coords(granule=granule))
            counts.add(matches)
        if not counts.collocations:
            skips = [f". Skipped: {path}: {reason}" for path, reason in run.skipped.items()]
            raise InputError(f"{counts.no_matches()}{''.join(skips[:1])}")
        attrs = counts.attrs()
        counts.provenance = run.record(others, collocator.recorded() | dict(reading))
        file.finish(file_attrs("collocations", counts.provenance) | attrs)
    return counts


def other_inputs(options: CollocationOptions) -> tuple[Path, ...]:
    """Return the files that the SRFs, the Sun and the producer's coefficients come from."""
    return Provenance.of(options.srf, options.producer_srf, options.solar, _table(options)).sources


def _table(options: CollocationOptions) -> Path | None:
    given = options.producer_coefficients
    if given is None or isinstance(given, Mapping):
        return None
    if not isinstance(given, str | os.PathLike):
        raise InputError("producer_coefficients= must be a file, or map bands to theirs")
    return input_files(given)[0]


def _producer(options: CollocationOptions) -> Producer:
    given, table, srfs = options.producer_coefficients, _table(options), options.producer_srf
    by_platform: Any = read_planck_coefficients(table) if table else {}
    if isinstance(given, Mapping):
        by_platform = {"": {str(band): values for band, values in given.items()}}
    return Producer({} if srfs is None else as_set(srfs), by_platform)


@contextmanager
def _scenes(source: Any) -> Iterator[list[Scene]]:
    """Yield the scenes of a Dataset, or of a file, which any fault inside the block then names."""
    if not isinstance(source, Path):
        yield scenes_in(source)
        return
    if not is_netcdf(file_start(source)):
        raise InputError(f"{source}: this is not a netCDF file; {BY_WAY_OF_SATPY}")
    # Times are decoded where they are needed, so that no other variable's units stand in the way.
    undecoded = {"decode_times": False, "decode_timedelta": False}
    with open_netcdf(source, cache=False, **undecoded) as dataset, located(source):
        try:
            yield scenes_in(dataset)
        except (OSError, RuntimeError) as error:
            raise InputError(
                f"its values cannot be read ({error}); copy it again, or {BY_WAY_OF_SATPY}"
            ) from None


def _collocator(
    source: Any, spectra: Spectra, options: CollocationOptions, producer: Producer
) -> Collocator:
    with _scenes(source) as scenes:
        return Collocator.of(spectra, scenes[0], options, producer)


def _matches_of(
    run: Run,
    granules: Sequence[Path],
    scenes: Sequence[Path],
    collocator: Collocator,
    read: ReadSpectra,
) -> Iterator[tuple[Path, Matches]]:
    """Yield each granule's matches with the scenes that are near it in time."""
    spans = dict(run.map(_scene_span, collocator, label="Timing scenes", only=scenes))
    timed, (starts, ends) = list(spans), np.transpose(list(spans.values()))
    times = dict(run.map(_granule_span, collocator, read, label="Timing granules", only=granules))
    given = {path.absolute(): path for path in timed}

    def near(granule: Path) -> list[tuple[Path, object]]:
        (first, last), max_time = times[granule], collocator.criteria.max_time
        far = (starts > last + max_time) | (ends < first - max_time)
        chosen = [timed[index].absolute() for index in np.flatnonzero(~far)]
        # With their stamps, so that a changed scene makes the granule's checkpoint stale.
        return [(path, file_stamp(path)) for path in chosen]

    results = run.map(_matched, collocator, read, label="Collocating", only=granules, each=near)
    for path, (matches, faults) in results:
        for scene, reason in faults.items():
            run.skip(given[scene], reason)
        yield path, matches


def _scene_span(path: Path, collocator: Collocator) -> tuple[float, float]:
    with _scenes(path) as scenes:
        spans = [collocator.checked_times(s).span or (-np.inf, np.inf) for s in scenes]
    return float(np.min(spans)), float(np.max(spans))


def _granule_span(path: Path, collocator: Collocator, read: ReadSpectra) -> tuple[float, float]:
    time = collocator.footprints(read(path)).time
    return float(np.fmin.reduce(time)), float(np.fmax.reduce(time))


def _matched(
    path: Path, near: Iterable[tuple[Path, object]], collocator: Collocator, read: ReadSpectra
) -> tuple[Matches, dict[Path, str]]:
    """Return one granule's matches, and the fault of any scene that could not be used."""
    matcher, faults = Matcher(read(path), collocator), {}
    for source, _ in near:
        try:
            with _scenes(source) as scenes:
                matcher.add(scenes)
        except InputError as error:
            faults[source] = str(error).removeprefix(f"{source}: ")
    return matcher.result(), faults


def _pairs(
    path: Path, matches: Matches, collocator: Collocator, read: ReadSpectra, first: Spectra
) -> xr.Dataset:
    """Return a granule's collocations, if its spectra are like the first granule's."""
    spectra = read(path)
    apodisations = {s.coefficients.attrs.get("apodisation") for s in (spectra, first)}
    differences = {
        "channels": not np.array_equal(spectra.axis, first.axis),
        "unit": spectra.radiance_unit != first.radiance_unit,
        "basis": spectra.basis != first.basis,
        "apodisation": len(apodisations - {None}) > 1,
    }
    if different := [name for name, differs in differences.items() if differs]:
        raise InputError(f"it differs from the first granule in its {' and '.join(different)}")
    return collocator.pairs(matches, spectra).load()
