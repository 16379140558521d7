"""SRF files: the command's start, agreement with published metrics, and the time to read."""

import csv
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import fdasrf
from fdasrf.io.tables import read_table
from tests.benchmarks.harness import best_times, figure, measured, need_shared
from tests.cli.test_fit import CENTRES, PEAKS, WIDTHS


def start_up():
    figure(
        "fdasrf --help",
        min(measured(["-m", "fdasrf", "--help"])[0] for _ in range(5)),
        at_most=0.3,
        unit="s",
    )
    with tempfile.TemporaryDirectory() as folder:
        demo = measured(["-m", "fdasrf", "demo", "-o", Path(folder) / "demo.png"])[0]
    figure("fdasrf demo", demo, at_most=30, unit="s")


def growth(folder):
    """The largest real files at hand are a 1 MB table, a 0.7 MB workbook and 2 MB of HDF5."""

    def table(path, scale):
        x = np.linspace(400, 1000, 6000 * scale)
        rows = np.c_[x, np.exp(-(((x[:, None] - np.linspace(450, 950, 15)) / 20) ** 2)) + 1e-5]
        header = ["wavelength (nm)", *(f"B{n}" for n in range(15))]
        if path.suffix == ".csv":
            np.savetxt(path, rows, "%.6e", ",", header=",".join(header))
        else:
            book = openpyxl.Workbook(write_only=True)
            sheet = book.create_sheet()
            for row in header, *rows.tolist():
                sheet.append(row)
            book.save(path)

    def detectors(path, scale):
        x = np.linspace(0.4, 0.5, 600)
        one = fdasrf.SRF(x, np.exp(-(((x - 0.45) / 0.01) ** 2)), unit="um")
        band = fdasrf.SRF.from_detectors(dict.fromkeys(range(1, 17), one))
        fdasrf.write_srf({f"B{n}": band for n in range(12 * scale)}, path)

    def blocks(path, scale):
        x = np.linspace(-30, 30, 300)
        with path.open("w") as stream:
            for n in range(30 * scale):
                rows = np.c_[500 + n + x, np.exp(-((x / 10) ** 2))]
                np.savetxt(stream, rows, "%.5f", header=f"Band {n + 1}\nwavelength (nm)  response")

    def band_list(path, scale):
        centres = np.linspace(400, 2500, 425 * scale)
        np.savetxt(path, np.c_[centres, 5 + centres / 1000], "%.4f", header="wavelength_nm fwhm")

    def library(path, scale):
        x = np.linspace(400, 2500, 2101)
        centres = np.linspace(500, 2400, 20 * scale)
        fdasrf.write_srf([fdasrf.SRF(x, np.exp(-abs(x - c) / 9), unit="nm") for c in centres], path)

    def in_rows(path, scale):
        header = ",".join(["id,time,lat", *(f"{400 + n} nm" for n in range(200))])
        row = "2024-03-04 10:00:00,10.5" + ",0.1234" * 200
        path.write_text("\n".join([header, *(f"s{n},{row}" for n in range(400 * scale))]) + "\n")

    cases = [
        ("wide CSV", ".csv", table, fdasrf.read_srf),
        ("workbook", ".xlsx", table, fdasrf.read_srf),
        ("pyspectral", ".h5", detectors, fdasrf.read_srf),
        ("blocks", ".txt", blocks, fdasrf.read_srf),
        ("band list", ".txt", band_list, fdasrf.read_srf),
        ("ENVI library", ".sli", library, fdasrf.read_srf),
        ("spectra in columns", ".csv", table, fdasrf.read_spectra),
        ("spectra in rows", ".csv", in_rows, fdasrf.read_spectra),
    ]
    for name, suffix, write, read in cases:
        paths = [folder / f"{scale}{suffix}" for scale in (1, 10)]
        for path in paths:
            write(path, int(path.stem))
        small, large = best_times(*(partial(read, path) for path in paths), repeats=2)
        figure(f"{name}: reading {paths[1].stat().st_size / 1e6:.1f} MB", large, unit="s")
        figure(f"{name}: over the time for a tenth of it", large / small, at_most=15)


def against_pandas(folder):
    """Reading a table, with all its checks, over `pandas.read_csv` of the same file."""
    x = np.linspace(400, 1000, 60_000)
    bands = np.exp(-(((x[:, None] - np.linspace(450, 950, 15)) / 20) ** 2)) + 1e-5
    random = np.random.default_rng(0)
    tables = {
        "60,000 rows of 15 curves": pd.DataFrame(bands, x).add_prefix("B"),
        "300,000 rows of one": pd.DataFrame(
            {"E": random.random(300_000)}, 400 + np.arange(3e5) / 8
        ),
        "2,000 rows of 500": pd.DataFrame(random.random((2000, 500)), x[::30]).add_prefix("s"),
    }
    path = folder / "table.csv"
    for name, table in tables.items():
        table.to_csv(path, index_label="wavelength (nm)", float_format="%.9g")
        readers = {"read_table": read_table, "read_spectra": fdasrf.read_spectra}
        readers |= (
            {"read_srf, which also builds the splines": fdasrf.read_srf} if "15" in name else {}
        )
        theirs, *ours = best_times(
            *(partial(read, path) for read in (pd.read_csv, *readers.values()))
        )
        for reader, seconds in zip(readers, ours, strict=True):
            figure(f"{name}: {reader}, over pandas", seconds / theirs, at_most=3)


def refusal(folder):
    path = folder / "long.csv"
    path.write_text("nm,response\n" + "500.123456,0.123456\n" * 2_000_001)
    script = "import sys; from fdasrf.cli import main; assert main(['metrics', sys.argv[1]]) == 2"
    seconds, memory, _ = measured(["-c", script, path])
    figure("refusing a CSV of 2,000,001 samples", seconds, at_most=10, unit="s")
    figure("its memory", memory, at_most=0.5, unit="GB")


def published(shared):
    table = fdasrf.read_srf(shared / "srf/obpg/SeaWiFS_RSRs.txt")
    smooth = list(fdasrf.fit(table, smoothing=0).metrics().values())
    for name, values, most in (
        ("peak", PEAKS, 0.02),
        ("centre", CENTRES, 0.01),
        ("fwhm", WIDTHS, 0.04),
    ):
        worst = max(abs(getattr(m, name) - v) for m, v in zip(smooth, values, strict=False))
        figure(f"SeaWiFS, interpolated: {name} against Table 3B", worst, at_most=most, unit="nm")
    with (shared / "published/SeaWiFS_bandpass.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    for name, column in ("centre", "Center Wavelength"), ("fwhm", "Width (FWHM)"):
        pairs = zip(table.metrics().values(), rows, strict=True)
        worst = max(abs(getattr(m, name) - float(row[column])) for m, row in pairs)
        figure(f"SeaWiFS, as read: {name} against OBPG's", worst, at_most=0.005, unit="nm")


if __name__ == "__main__":
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    start_up()
    with tempfile.TemporaryDirectory() as name:
        growth(Path(name))
        against_pandas(Path(name))
        refusal(Path(name))
    published(need_shared())
