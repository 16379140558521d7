"""The jobs around convolution, each beside a plain alternative, in CPU time on one thread.

All data is simulated. Name some jobs on the command line to run only those.
"""

import sys
import tempfile
import time
import warnings
from itertools import count
from pathlib import Path

import numpy as np
import xarray as xr
from matheo.band_integration import band_int
from pyspectral.blackbody import blackbody_wn, blackbody_wn_rad2temp
from spectral import BandResampler
from threadpoolctl import threadpool_limits

import fdasrf
from tests.benchmarks.harness import figure, measured

AXIS = np.linspace(381, 2493, 285)
CENTRES, WIDTH = np.linspace(420, 2450, 224), 25.0
SCRIPT = """
import sys, numpy as np, xarray as xr
cube, weights = xr.open_dataarray(sys.argv[1]).values, np.load(sys.argv[2])
valid = np.isfinite(cube)
out = np.where(valid, cube, 0) @ weights / (valid.astype("f4") @ weights)
xr.DataArray(out, name="radiance").to_netcdf(sys.argv[3])
"""
_fresh = count(1)


def cpu_times(*jobs, repeats=3):
    """Return each job's least CPU time."""
    best = np.full(len(jobs), np.inf)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[index] = min(best[index], time.process_time() - start)
    return best


def gaussian(x, centre, width=WIDTH):
    return np.exp(-4 * np.log(2) * ((x - centre) / width) ** 2)


def bands_at(centres):
    tables = [centre + WIDTH * np.linspace(-1.5, 1.5, 61) for centre in centres]
    return fdasrf.SRFSet(
        {str(i): fdasrf.SRF(x, gaussian(x, x[30]), unit="nm") for i, x in enumerate(tables)}
    )


def noisy_fits(centres, detectors=1):
    rng, bands = np.random.default_rng(0), {}
    for index, centre in enumerate(centres):
        x = centre + WIDTH * np.linspace(-2, 2, 81)
        curves = {
            str(d): fdasrf.SRF(x, gaussian(x, centre) + rng.normal(0, 0.002, len(x)), unit="nm")
            for d in range(detectors)
        }
        bands[str(index)] = fdasrf.SRF.from_detectors(curves) if detectors > 1 else curves["0"]
    return fdasrf.fit(fdasrf.SRFSet(bands))


def cube_and_weights():
    cube = 1 + np.random.default_rng(0).random((100_000, len(AXIS)), np.float32)
    cube[:, 128:143] = cube[:, 188:213] = np.nan
    return cube, gaussian(AXIS[:, None], CENTRES).astype(np.float32)


def planck_images():
    srf = fdasrf.SRF([9.8, 10.3, 11.3, 11.8], [0, 1, 1, 0], unit="um")
    kelvin = np.random.default_rng(0).uniform(200, 320, (3712, 3712)).astype(np.float32)
    kelvin[:, :400] = np.nan
    radiance, wavenumber = fdasrf.planck_radiance(kelvin, srf), np.float32(92600)
    in_si = radiance * np.float32(1e-5)
    inverse, peer_inverse, forward, peer_forward = cpu_times(
        lambda: fdasrf.brightness_temperature(radiance, srf),
        lambda: blackbody_wn_rad2temp(wavenumber, in_si),
        lambda: fdasrf.planck_radiance(kelvin, srf),
        lambda: blackbody_wn(wavenumber, kelvin.ravel()),
    )
    figure("brightness_temperature of an image over pyspectral", inverse / peer_inverse, at_most=1)
    figure("planck_radiance of an image over pyspectral", forward / peer_forward, at_most=1)


def cube():
    (values, weights), bands = cube_and_weights(), bands_at(CENTRES)

    def masked():
        valid = np.isfinite(values)
        with np.errstate(invalid="ignore"):
            return np.where(valid, values, 0) @ weights / (valid.astype(np.float32) @ weights)

    ours, plain = cpu_times(
        lambda: fdasrf.convolve(fdasrf.Spectra(values, AXIS, unit="nm"), bands), masked
    )
    figure("a cube with NaN channels over a masked product", ours / plain, at_most=1)


def cube_command():
    values, weights = cube_and_weights()
    with tempfile.TemporaryDirectory() as folder:
        names = "cube.nc", "weights.npy", "srf.nc", "ours.nc", "theirs.nc"
        cube, matrix, srf, ours, theirs = (Path(folder, name) for name in names)
        coords = {"wavelength": ("wavelength", AXIS, {"units": "nm"})}
        attrs, dims = {"units": "W m-2 sr-1 um-1"}, ("y", "x", "wavelength")
        xr.DataArray(values.reshape(250, 400, -1), coords, dims, "radiance", attrs).to_netcdf(cube)
        np.save(matrix, weights)
        fdasrf.write_srf(bands_at(CENTRES), srf)
        jobs = (
            ["-m", "fdasrf", "convolve", cube, "--srf", srf, "-o", ours],
            ["-c", SCRIPT, cube, matrix, theirs],
        )
        command, script = np.min([[measured(job)[2] for job in jobs] for _ in range(3)], axis=0)
        size = ours.stat().st_size / theirs.stat().st_size
    figure("that cube from the command line over a script", command / script, at_most=1.5)
    figure("its output's size over the script's", size, at_most=1.5)


def many_bands():
    spectra = fdasrf.Spectra(np.ones((100, len(AXIS))), AXIS, unit="nm")
    sets = [bands_at(np.linspace(420, 2450, size)) for size in (550, 1100)]
    few, many = cpu_times(*(lambda own=own: fdasrf.convolve(spectra, own) for own in sets))
    figure("convolving again with 1,100 bands over 550", many / few, at_most=2.5)


def one_at_a_time():
    axis, bands = np.arange(380.0, 2500), bands_at(CENTRES[::18])
    rows = 1 + np.random.default_rng(0).random((500, len(axis)))
    response = np.array([srf(axis) for srf in bands.values()])
    operator = fdasrf.convolver(fdasrf.Spectra(rows[0], axis, unit="nm"), bands)
    # As in real sounder spectra: a value that rounds to zero, and a channel that is missing.
    holed = rows.copy()
    holed[:, 40], holed[:, 150] = 0, np.nan
    ours, with_holes, matheo = cpu_times(
        lambda: [operator(row) for row in rows],
        lambda: [operator(row) for row in holed],
        lambda: [band_int(row, axis, response, axis) for row in rows],
    )
    figure("convolver's speed over matheo's, a spectrum at a time", matheo / ours, at_least=2)
    figure("the same with a zero in a band, and a NaN between two", matheo / with_holes, at_least=2)


def new_axes():
    def first_call(bands):
        axis = AXIS + 1e-3 * next(_fresh)
        return fdasrf.convolve(fdasrf.Spectra(np.ones(len(axis)), axis, unit="nm"), bands)

    def resampler(centres):
        return BandResampler(AXIS, centres, None, [WIDTH] * len(centres))(np.ones(len(AXIS)))

    few, sets = bands_at(CENTRES[::18]), [bands_at(CENTRES + step) for step in range(3)]
    own, peer_own, first, peer_first = cpu_times(
        lambda: [first_call(few) for _ in range(10)],
        lambda: [resampler(CENTRES[::18]) for _ in range(10)],
        lambda: first_call(sets.pop()),
        lambda: resampler(CENTRES),
    )
    figure("13 bands on a new axis", 100 * own, unit="ms")
    figure("that over spectral's BandResampler", own / peer_own, at_most=19)
    figure("a first call with 224 bands over BandResampler", first / peer_first, at_most=29)


def fit_report():
    start = time.process_time()
    bands = noisy_fits(np.linspace(420, 2450, 36), detectors=10)
    fitting = time.process_time() - start
    with tempfile.TemporaryDirectory() as folder:
        (report,) = cpu_times(lambda: bands.report(Path(folder, "fit.html")), repeats=1)
    figure("a fit's report on 36 bands of 10 detectors", report, unit="s")
    figure("that over the fit itself", report / fitting, at_most=3.9)


def band_tables():
    start = time.process_time()
    bands = noisy_fits(np.linspace(420, 2450, 400))
    fitting = time.process_time() - start
    # Shifted copies, as an SRF keeps its metrics' errors.
    first, second, third = (
        fdasrf.SRFSet({name: bands[name].shift(size / 4000) for name in list(bands)[:size]})
        for size in (400, 401, 224)
    )
    jobs = {
        "metrics and their errors for 400 fitted bands": lambda: [
            (srf.metrics(), srf.metrics_std()) for srf in bands.values()
        ],
        "compare on 400": lambda: fdasrf.compare(first, second),
        "a bandpass table of 224": lambda: fdasrf.bandpass_table(third),
    }
    times = cpu_times(*jobs.values(), repeats=1)
    for name, seconds, target in zip(jobs, times, (0.45, 0.92, 0.23), strict=True):
        figure(name, seconds, unit="s")
        figure("that over fitting 400", seconds / fitting, at_most=target)


JOBS = [
    planck_images,
    cube,
    cube_command,
    many_bands,
    one_at_a_time,
    new_axes,
    fit_report,
    band_tables,
]


def main():
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    with threadpool_limits(1):
        for job in JOBS:
            if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
                job()


if __name__ == "__main__":
    main()
