"""How long spectra take to read, beside the bare libraries, and how that grows with size."""

import tempfile
import warnings
from pathlib import Path

import dask
import netCDF4
import numpy as np

from fdasrf import SRF, DataWarning, SRFSet, convolve, read_spectra
from tests.benchmarks.harness import SHARED, best_times, figure
from tests.io.spectra_formats import constructed as made
from tests.io.spectra_formats import products

# An 11 µm band's channels, in 3-minute IASI granules.
BAND, LINES, GRANULES = slice(900, 1500), 23, 8


def band_of(paths):
    return lambda: read_spectra(paths).radiance[:, BAND].values


def netcdf_granules(folder):
    dataset = made.cf_dataset(120 * LINES, 8461)
    paths = [folder / f"{number}.nc" for number in range(GRANULES)]
    for number, path in enumerate(paths):
        dataset.assign(radiance=dataset.radiance + np.float32(number)).to_netcdf(path)

    def bare():
        parts = []
        for path in paths:
            with netCDF4.Dataset(path) as file:
                file.set_auto_mask(False)
                parts.append(file["radiance"][:, BAND])
        return np.concatenate(parts)

    assert np.array_equal(band_of(paths)(), bare())
    ours, theirs, opening = best_times(band_of(paths), bare, lambda: read_spectra(paths))
    figure("CF netCDF, one band with place and time, over bare netCDF4", ours / theirs)
    figure("CF netCDF, opening one granule", 1000 * opening / GRANULES, unit="ms")
    for path in paths:
        path.unlink()


def native_granule(folder):
    path = made.write_iasi_native(folder / "a.nat", products.iasi_integers(LINES, 120))
    band, whole, bare = best_times(
        band_of(path), lambda: read_spectra(path).radiance.values, path.read_bytes
    )
    figure("EPS native, one band, over reading the file's bytes", band / bare)
    figure("EPS native, all channels, over reading the file's bytes", whole / bare)


def real_bufr(folder):
    """The real scan line, repeated. The larger file has 800 messages."""
    import eccodes

    bands = SRFSet({str(x): SRF.gaussian(x, 50, unit="cm-1", name=str(x)) for x in (930, 2550)})
    small, large = folder / "1200.bufr", folder / "12000.bufr"
    for path, copies in (small, 10), (large, 100):
        path.write_bytes((SHARED / "sounder/ias1_240.bufr").read_bytes() * copies)

    def ours(path):
        return lambda: convolve(read_spectra(path), bands).radiance.values

    def bare():
        with small.open("rb") as stream:
            while handle := eccodes.codes_bufr_new_from_file(stream):
                eccodes.codes_set(handle, "skipExtraKeyAttributes", 1)
                eccodes.codes_set(handle, "unpack", 1)
                eccodes.codes_get_array(handle, "numericValues")
                eccodes.codes_release(handle)

    mine, theirs = best_times(ours(small), bare, repeats=2)
    (longer,) = best_times(ours(large), repeats=1)
    figure("IASI BUFR, 1,200 spectra convolved, over ecCodes decoding", mine / theirs, at_most=1.3)
    figure("IASI BUFR, 12,000 spectra, the same", longer / (10 * theirs), at_most=1.3)
    figure("IASI BUFR, 1,200 spectra convolved", mine, unit="s")
    figure("IASI BUFR, time for 10 times the spectra", longer / mine, at_most=15)


def product_growth(folder):
    def netcdf(variables):
        return lambda path, n: products.write_netcdf(path, variables(n))

    def sdr(path, n):
        return products.write_sdr_geolocation(
            products.write_sdr(path, products.cris_sdr(scans=n)), n
        )

    def scores(path, n):
        products.write_eigenvectors(path.parent)
        return made.write_native_scores(path, np.ones((10 * n, 120, 9)), np.zeros((10 * n, 120, 3)))

    writers = {
        "NASA CrIS": netcdf(lambda n: products.cris_l1b(scans=n)),
        "CHIRP": netcdf(lambda n: products.chirp(270 * n)),
        "CrIS SDR": sdr,
        "IASI netCDF": netcdf(lambda n: products.iasi_netcdf(lines=n)),
        "IASI native": lambda path, n: made.write_iasi_native(path, products.iasi_integers(n, 120)),
        "IASI scores": scores,
        "EMIT": netcdf(lambda n: products.emit(10 * n, 200)),
        "ENVI": lambda path, n: products.write_envi(path, products.numbered(10 * n, 200, 285)),
    }
    for name, write in writers.items():
        paths = [write(folder / f"{name} {n}.dat", n) for n in (4, 40)]
        small, large = best_times(
            *(lambda path=path: read_spectra(path).coefficients.values for path in paths), repeats=3
        )
        figure(f"{name}, time for 10 times the spectra", large / small, at_most=15)
        for path in paths:
            path.unlink()


def growth(folder):
    """The TSIS-1 solar spectrum, the longest real file at hand, has 101,120 samples."""
    jobs = []
    for count in 101_120, 1_011_200:
        dataset = made.cf_dataset(1, count)
        text, binary = folder / f"{count}.csv", folder / f"{count}.nc"
        rows = np.c_[dataset.wavenumber, dataset.radiance[0]]
        np.savetxt(text, rows, "%.9g", ",", header="wavenumber,radiance")
        dataset.to_netcdf(binary)
        jobs += [lambda path=path: read_spectra(path).radiance.values for path in (text, binary)]
    times = best_times(*jobs, repeats=2)
    figure("text table, 1,011,200 rows", times[2], unit="s")
    figure("text table, time for 10 times the rows", times[2] / times[0], at_most=15)
    figure("netCDF, time for 10 times the channels", times[3] / times[1], at_most=15)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "the reader of .* is untried", DataWarning)
    with tempfile.TemporaryDirectory() as name, dask.config.set(scheduler="synchronous"):
        netcdf_granules(Path(name))
        native_granule(Path(name))
        growth(Path(name))
        product_growth(Path(name))
        if SHARED.is_dir():
            real_bufr(Path(name))
