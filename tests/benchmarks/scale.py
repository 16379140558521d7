"""`fdasrf convolve` on 10 GB of granules, against only reading the channels that it needs.

Both are timed as whole processes, start-up included, with the files out of the page cache and in
it. The granules are simulated, as large as IASI's of three minutes, and are deleted afterwards.
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import netCDF4
import numpy as np

import fdasrf
from fdasrf.radiometry.weighted_sums import span
from tests.benchmarks.harness import figure, measured
from tests.intercal.scenes import band, later

SPECTRA = 2760
SPECTRA_A_YEAR = 1.3e6 * 365
# Like the seven bands of a geostationary imager from 6 to 14 um.
BANDS = [(1600, 220), (1360, 90), (1150, 45), (1035, 28), (925, 85), (835, 65), (750, 70)]
READ = """
import sys, netCDF4
for name in sys.argv[3:]:
    with netCDF4.Dataset(name) as file:
        file.set_auto_maskandscale(False)
        file["radiance"][:, int(sys.argv[1]) : int(sys.argv[2])]
"""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=10)
    size = parser.parse_args().gigabytes * 1e9
    if shutil.disk_usage(tempfile.gettempdir()).free < 1.5 * size:
        print("skipped: too little room for the granules in the temporary folder")
        return
    spectra = fdasrf.simulate_spectra(SPECTRA)
    bands = fdasrf.SRFSet([band(*shape) for shape in BANDS])
    needed = span(fdasrf.convolver(spectra, bands).ranges)
    with tempfile.TemporaryDirectory() as name:
        folder, count = Path(name), round(size / spectra.radiance.nbytes)
        files = [folder / f"granule_{index}.nc" for index in range(count)]
        labels = {"time": later(np.arange(SPECTRA) / 15), "longitude": np.zeros(SPECTRA)}
        spectra.radiance.assign_coords({k: ("obs", v) for k, v in labels.items()}).to_netcdf(
            files[0]
        )
        for index, path in enumerate(files[1:]):
            shutil.copyfile(files[0], path)
            # A byte-identical copy would be left out.
            with netCDF4.Dataset(path, "a") as file:
                file["longitude"][:] = index + 1
                file["radiance"][:, 0] = index
        bands.save(folder / "bands.nc")
        read = ["-c", READ, needed.start, needed.stop, *files]
        convolve = [
            "-m",
            "fdasrf",
            "convolve",
            "--srf",
            folder / "bands.nc",
            "-o",
            folder / "out.nc",
        ]
        alone = [*convolve, "--workers", 1]
        print(f"{count} granules, {size / 1e9:g} GB, {needed.stop - needed.start} of 8461 channels")

        for cache, evict in ("from disk", files), ("cached", ()):
            base, ours = measured(read, evict), measured([*convolve, *files], evict)
            single = measured([*alone, *files], evict)
            figure(f"{cache}: reading the needed channels, one process", base[0], unit="s")
            figure(f"{cache}: convolve over reading, all cores", ours[0] / base[0], at_most=1.3)
            figure(f"{cache}: convolve over reading, one process", single[0] / base[0])
            if evict:
                hours = single[0] / (count * SPECTRA) * SPECTRA_A_YEAR / 3600
                figure("from disk: a year of IASI at that rate, on one core", hours, unit="h")
        tenth = measured([*alone, *files[: max(count // 10, 2)]])
        figure("memory of the largest process", max(ours[1], single[1]), at_most=1.5, unit="GB")
        figure("memory with ten times the files, over before", single[1] / tenth[1], at_most=1.05)


if __name__ == "__main__":
    main()
