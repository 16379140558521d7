"""Lab scans: accuracy, error bars, the out-of-band matrix, Rayleigh depths, speed and memory."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np

import fdasrf
from fdasrf.lab.recipe import THRESHOLDS
from tests.benchmarks.harness import best_times, figure, measured, need_shared
from tests.lab import cameras, ocean, other_lab, tables
from tests.radiometry.published_coefficients import OBPG_FILES, obpg

VIIRS = "srf/pyspectral/rsr_viirs_Suomi-NPP.h5"


def errors(truth, result):
    """Return the worst detector's error in centre and bandwidth (% of it), and in IOOB."""
    found = []
    for name, true in truth.detectors.items():
        ours, theirs = (
            other_lab.measured(lambda x, s=srf: s(x, "nm"), *np.array(true.to("nm").domain))
            for srf in (result.srf.detectors[name], true)
        )
        found.append(np.subtract(ours, theirs) * [100 / theirs[1], 100 / theirs[1], 1])
    return np.abs(found).max(axis=0)


def second_lab(truth):
    """Scan a band as another lab would: other grids, source, filter, noise and spikes."""
    truth = truth.to("nm")
    metrics = truth.metrics()
    near = metrics.centre + metrics.fwhm * np.arange(-2.5, 2.5, 1 / 60)
    wide = np.union1d(np.linspace(*truth.domain, 300), near[::8] + metrics.fwhm / 100)
    return other_lab.scans(
        list(truth.detectors.values()),
        fine=near,
        wide=wide,
        transmission=0.03,
        source=lambda x: metrics.centre / x * (1 + 0.2 * np.sin(9 * (x / metrics.centre - 1))),
        spikes=0.005,
        samples=100,
        dtype="i2",
    )


def accuracy(viirs, folder):
    for label, simulate in ("simulate_scans", fdasrf.simulate_scans), ("a second lab", second_lab):
        for name in "M9", "M12", "M13", "M15":
            path = other_lab.recipe(folder, simulate(viirs[name]), name, 'preset = "viirs-f1-v3"')
            centre, width, ioob = errors(viirs[name], fdasrf.run_recipe(path))
            worst = f"{name}, {label}, worst detector:"
            figure(f"{worst} centre, in % of the bandwidth", centre, at_most=0.1, unit="%")
            figure(f"{worst} bandwidth", width, at_most=0.3, unit="%")
            figure(f"{worst} IOOB, in percentage points", ioob, at_most=0.05)


def matrix(viirs, shared):
    bands = viirs.select("M1", "M2", "M3", "M4", "M5", "M6", "M7")
    sun = np.loadtxt(shared / "solar/e490_00a.dat")
    unseen = ocean.spectra(300, seed=1, sun=(1000 * sun[:, 0], sun[:, 1]))
    shares = fdasrf.out_of_band(bands, unseen)
    for label, scenes in ("the SRFs alone", None), ("other spectra", ocean.spectra(200, seed=2)):
        cut = ocean.improvement(fdasrf.out_of_band_matrix(bands, scenes), shares)
        for name in "M1", "M4":
            figure(
                f"{name}: out-of-band error cut by the matrix from {label}",
                cut[name],
                at_least=3,
                unit="x",
            )


def write_instrument(viirs, folder, dtype):
    """Write 22 bands. Each has 500 wavelengths over its two scans, with 2,000 samples at each."""
    for name in THRESHOLDS:
        band = viirs[name.rstrip("AB")]
        truth = fdasrf.SRFSet(list(band.detectors.values())[:1] if band.detectors else [band])
        pair = fdasrf.simulate_scans(*truth.values(), detectors=16, wavelengths=250, samples=500)
        for scan in pair:
            scan["counts"] = scan["counts"].astype(dtype)
        other_lab.recipe(folder, pair, name, 'preset = "viirs-f1-v3"')


def read_and_sort(folder):
    for path in sorted(folder.glob("*_*.nc")):
        with netCDF4.Dataset(path) as file:
            file.set_auto_maskandscale(False)
            np.sort(file["counts"][:], axis=-1)


def read_and_reduce(folder):
    for path in sorted(folder.glob("*_*.nc")):
        with fdasrf.read_scan(path) as scan:
            fdasrf.lab.reduce_scan(scan)


def as_floats(folder):
    import xarray as xr

    for path in folder.glob("*_*.nc"):
        scan = xr.load_dataset(path).drop_encoding()
        scan.assign(counts=scan["counts"].astype("f4")).to_netcdf(path)


def speed(viirs, folder):
    write_instrument(viirs, folder, "i2")
    output = folder / "all.nc"
    for label in "16-bit counts", "float32 counts":
        ours, reduction, peer = best_times(
            lambda: fdasrf.run_recipe(folder).save(output),
            lambda: read_and_reduce(folder),
            lambda: read_and_sort(folder),
            repeats=2,
        )
        figure(
            f"22 bands, {label}: step 1 alone, over reading and sorting", reduction / peer, unit="x"
        )
        figure(f"22 bands, {label}: recipes to a saved file", ours, unit="s")
        figure(f"22 bands, {label}: over reading and sorting them", ours / peer, unit="x")
        if label.startswith("16"):
            as_floats(folder)
    peak = measured(["-m", "fdasrf", "lab", folder, "-o", output])[1]
    figure("22 bands: peak memory of fdasrf lab", peak, at_most=2, unit="GB")


def camera_scans(shared):
    for colour in "RGB":
        first, second = (cameras.processed(shared, colour, number).srf for number in (1, 2))
        worst = max(
            cameras.distance(srf, *cameras.author(shared, colour, number))
            for number, srf in enumerate((first, second), 1)
        )
        figure(f"camera, {colour}: L1 from its author's curves", 100 * worst, at_most=0.5, unit="%")
        x = first.samples.x
        between = cameras.distance(first, x, second(x))
        figure(f"camera, {colour}: L1 between the repeats", 100 * between, unit="%")
        (row,) = fdasrf.compare(first, second).rows()
        for key in "centre", "fwhm":
            name = f"camera, {colour}: the repeats' difference in {key}"
            figure(name, row["change"][key], unit="nm")
            figure(f"{name}, over its error", abs(row["change"][key]) / row["change_std"][key])


def error_bars(folder, seeds=20):
    """The errors over their stated uncertainties, in each form of table: 1 is honest."""
    true = {"centre": tables.CENTRE, "fwhm": tables.FWHM}
    true["ioob"] = other_lab.measured(tables.band, *tables.X[[0, -1]])[2]
    for form in tables.FORMS:
        rows = [tables.run(folder, form(seed)).rows()[0] for seed in range(seeds)]
        scores = [[(row[key] - true[key]) / row[f"{key}_std"] for key in true] for row in rows]
        name = f"{form.__name__.replace('_', ' ')}: rms error over stated error"
        figure(name, np.sqrt(np.mean(np.square(scores))), at_least=0.5, at_most=1.3)


def rayleigh(shared):
    sun = fdasrf.read_spectra(shared / "solar/Thuillier_F0.sb")
    for sensor in OBPG_FILES:
        bands, published = obpg(shared, sensor, "Rayleigh Optical Thickness")
        ours = fdasrf.bandpass_table(bands, solar=sun).table["rayleigh_optical_depth"].values
        worst = 100 * np.abs(ours / published - 1).max()
        figure(f"{sensor}: Rayleigh optical depth against OBPG's", worst, at_most=0.5, unit="%")


def main():
    shared = need_shared()
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    viirs = fdasrf.read_srf(shared / VIIRS)
    matrix(viirs, shared)
    camera_scans(shared)
    rayleigh(shared)
    for part in error_bars, partial(accuracy, viirs), partial(speed, viirs):
        with tempfile.TemporaryDirectory() as folder:
            part(Path(folder))


if __name__ == "__main__":
    main()
