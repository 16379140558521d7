"""A drift of 8 bands over 12 months, from simulated collocation files of whole IASI spectra."""

import argparse
import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import fdasrf
from tests.benchmarks.harness import figure, measured, need_shared
from tests.principal_components import CORRELATION, draw_spectra

ROWS = 6000
BANDS = ["IR6.2", "IR7.3", "IR8.7", "IR9.7", "IR10.8", "IR12.0", "IR13.4"]
READ = """
import sys, netCDF4
for path in sys.argv[1:]:
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        for start in range(0, len(file["radiance"]), 500):
            file["radiance"][start : start + 500]
"""
# The command, stopped where the solving would begin.
SUMS = """
import sys, tempfile
import fdasrf.retrieval.study
from fdasrf.cli import main
assert fdasrf.retrieval.study._retrieve_bands
fdasrf.retrieval.study._retrieve_bands = lambda *_: sys.exit(0)
# A run that is stopped would leave checkpoints for the next.
with tempfile.TemporaryDirectory() as tempfile.tempdir:
    main(sys.argv[1:])
"""


def write_files(shared, folder, gigabytes):
    """Write the same scenes again and again, over a year, with new noise in the imager."""
    seviri = fdasrf.read_srf(shared / "srf/pyspectral/rsr_seviri_Meteosat-10.h5")
    abi = fdasrf.read_srf(shared / "srf/pyspectral/rsr_abi_GOES-16.h5")
    priors = fdasrf.SRFSet({name: seviri[name] for name in BANDS} | {"IR11.2": abi["ch14"]})
    priors.save(folder / "priors.nc")
    clean, noisy = draw_spectra(shared, ROWS)
    true, rng = fdasrf.convolve(clean, priors)["radiance"].values, np.random.default_rng(0)
    pairs = xr.Dataset(
        {"radiance": noisy.radiance, "radiance_noise_correlation": ("lag", CORRELATION)},
        {"band": list(priors)},
    )
    pairs["wavenumber"].attrs["units"] = "cm-1"
    count = 12 * max(round(gigabytes * 1e9 / noisy.radiance.nbytes / 12), 1)
    paths = [folder / f"pairs_{index:03d}.nc" for index in range(count)]
    for index, path in enumerate(paths):
        start = (np.datetime64("2024-01") + index * 12 // count).astype("M8[s]")
        overpass = index % (count // 12) * 12 + np.arange(ROWS) * 12 // ROWS
        pairs.coords["time"] = "obs", (start + overpass * np.timedelta64(3, "h")).astype("M8[ns]")
        pairs["band_radiance"] = (
            ("obs", "band"),
            true * (1 + 0.003 * rng.standard_normal(true.shape)),
        )
        # Files that agree wherever they are sampled would be hashed whole, as likely copies.
        rolled = pairs.roll(obs=index).assign_coords(time=pairs["time"])
        fdasrf.write_collocations(rolled, path)
    return paths


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gigabytes", type=float, default=10)
    gigabytes, shared = parser.parse_args().gigabytes, need_shared()
    if shutil.disk_usage(tempfile.gettempdir()).free < 1.5e9 * gigabytes:
        print("skipped: too little room in the temporary folder")
        return
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    with tempfile.TemporaryDirectory() as name:
        paths = write_files(shared, Path(name), gigabytes)
        command = ["retrieve", *paths, "--prior", Path(name) / "priors.nc"]
        one = ["-m", "fdasrf", *command, "--band", "IR10.8"]
        jobs = ["-c", SUMS, *command, "--by", "month"], one, ["-c", READ, *paths]
        for cache, evict in ("from disk", paths), ("cached", ()):
            rounds = [[measured(job, evict) for job in jobs] for _ in range(2)]
            sums, single, read = map(min, zip(*rounds, strict=True))
            figure(f"{cache}: 8 bands by month, solving aside", sums[0], unit="s")
            figure(f"{cache}: over one band and one period", sums[0] / single[0], at_most=2)
            figure(f"{cache}: over netCDF4's raw read", sums[0] / read[0])
        whole = measured(["-m", "fdasrf", *command, "--by", "month"])
        figure("with the solving", whole[0], unit="s")
        figure("memory of the largest process", whole[1], at_most=1.5, unit="GB")


if __name__ == "__main__":
    main()
