"""Simulated collocations, overpasses and lab scans, written as the files that users bring."""

from __future__ import annotations

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fdasrf.core.collocations import axis_of
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, located
from fdasrf.core.progress import tracked
from fdasrf.core.result import Provenance
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, each_band, sources_of
from fdasrf.io.collocations import write_collocations
from fdasrf.io.netcdf import write_netcdf
from fdasrf.io.output import atomic_folder, safe_file_name, write_csv
from fdasrf.io.provenance import from_simulation
from fdasrf.simulate.collocations import CollocationSimulation, simulate_collocations
from fdasrf.simulate.lab import ScanSimulation, simulate_scans
from fdasrf.simulate.overpass import OverpassSimulation, simulate_overpass
from fdasrf.workflows.notice import Notice


def _shifted(bands: SRFSet, shift: float) -> SRFSet:
    return each_band(bands, lambda band: band.shift(shift, "cm-1")) if shift else bands


def write_simulated_collocations(
    bands: SRFSet,
    output: Path,
    options: CollocationSimulation,
    *,
    shift: float = 0.0,
    spectra: Spectra | Components | None = None,
) -> Notice:
    """Write collocations with an imager whose true bands are `bands`, moved by `shift` cm⁻¹."""
    pairs = simulate_collocations(_shifted(bands, shift), spectra=spectra, **options.keywords())
    count, channels = pairs.sizes["obs"], pairs[axis_of(pairs)].size
    recorded = options.keywords() | {"count": count, "shift": shift, "bands": list(bands)}
    inputs = Provenance.of(bands, spectra).sources
    write_collocations(pairs, output, inputs=inputs, options=recorded)
    sizes = {"count": count, "channels": channels, "bands": list(bands)}
    return Notice(
        f"{output}: {count} simulated collocations of {channels} channels, for {', '.join(bands)}",
        {"output": output, "simulated": True, **sizes},
    )


def write_simulated_overpasses(
    bands: SRFSet, folder: Path, options: OverpassSimulation, *, overpasses: int, shift: float = 0.0
) -> Notice:
    """Write a granule and a scene for each overpass, in place of those of an earlier simulation."""
    truth = _shifted(bands, shift)
    provenance = Provenance.of(bands, options={"shift": shift, **options.keywords()})
    names = [(f"granule_{n:03d}.nc", f"scene_{n:03d}.nc") for n in range(1, overpasses + 1)]
    with atomic_folder(folder, provenance.sources, outdated=_is_simulated_overpass) as staged:
        for index, (granule_name, scene_name) in enumerate(names):
            own = replace(
                options,
                time=np.datetime64(options.time) + np.timedelta64(12 * index, "h"),
                seed=int(np.random.default_rng([options.seed, index]).integers(2**62)),
            )
            spectra, scene = simulate_overpass(truth, **own.keywords())
            granule = spectra.radiance.to_dataset()
            granule.attrs = scene.attrs | {"title": "Simulated granule"}
            write_netcdf(granule, staged / granule_name, "spectra", provenance=provenance)
            write_netcdf(scene, staged / scene_name, "scene", provenance=provenance)
    granules, scenes = ([folder / name for name in column] for column in zip(*names, strict=True))
    return Notice(
        f"wrote {overpasses} simulated granules and scenes in {folder}",
        {"granules": granules, "scenes": scenes},
    )


def _is_simulated_overpass(path: Path) -> bool:
    return bool(re.fullmatch(r"(granule|scene)_\d{3,}\.nc", path.name)) and from_simulation([path])


def write_simulated_scans(bands: SRFSet, folder: Path, options: ScanSimulation) -> Notice:
    """Write each band's scans and recipe. Each band's seed is one more than the last."""
    if len({safe_file_name(name).casefold() for name in bands}) < len(bands):
        raise InputError("two bands would get the same file name; simulate them one at a time")
    written: list[dict[str, Any]] = []
    with atomic_folder(folder, sources_of(bands)) as staged:
        for index, (name, srf) in enumerate(tracked(bands.items(), "Simulating")):
            files = _write_band(name, srf, staged, replace(options, seed=options.seed + index))
            written.append({"band": name} | {key: folder / file for key, file in files.items()})
    lines = (f"wrote simulated scans and the recipe {band['recipe']}" for band in written)
    return Notice("\n".join(lines), written)


def _write_band(name: str, srf: SRF, folder: Path, options: ScanSimulation) -> dict[str, str]:
    """Write one band's files, and return their names."""
    with located(f"band {name}"):
        scans = simulate_scans(srf, **options.keywords())
    stem, provenance = safe_file_name(name), Provenance.of(srf, options=options.keywords())
    files = {"in_band": f"{stem}_in.nc", "out_of_band": f"{stem}_out.nc"}
    for scan, file in zip(scans, files.values(), strict=True):
        write_netcdf(scan, folder / file, "scan", provenance=provenance)
    axis, air = scans[0]["wavelength"], scans[0]["atmosphere"].values
    if air.min() < 1 - 1e-6:
        files["atmosphere"] = f"{stem}_air.csv"
        header = f"wavelength ({axis.attrs['units']})", "transmission"
        rows = zip(axis.values.tolist(), air.tolist(), strict=True)
        write_csv(folder / files["atmosphere"], [header, *rows])
    slit = {"slit_fwhm": options.slit_fwhm} if options.slit_fwhm else {}
    recipe = {"band": name, **files, **slit}
    # A JSON string or number is also a TOML one.
    lines = [f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in recipe.items()]
    text = "\n".join(["# The scans are simulated.", *lines, ""])
    (folder / f"{stem}.toml").write_text(text, "utf-8")
    return files | {"recipe": f"{stem}.toml"}
