"""Write one small file of each format: python -m tests.released.make FOLDER.

All of it is simulated. A folder that a release has left here is never written again: a new format
version gets a new folder, and the old files must still open.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import fdasrf
from fdasrf.cli import main
from tests.spectrometer.simulated import daylight, sun

X = np.linspace(736, 764, 29)
TABLES = {
    "srf.csv": "csv",
    "srf.tsv": "tsv",
    "srf.sb": "seabass",
    "srf.flt": "modtran",
    "srf.h5": "pyspectral",
    "rttov.txt": "rttov",
    "libradtran.dat": "libradtran",
    "srf.xlsx": "workbook",
    "srf.sli": "envi",
}
COMMANDS = """
simulate collocations --srf table.nc --count 200 --shift 0.5 --overpasses 10 -o pairs.nc
retrieve pairs.nc --prior table.nc -o retrieval.nc --method parametric
retrieve pairs.nc --prior table.nc -o drift.nc --method parametric --by year
bias pairs.nc --srf table.nc -o bias.nc
simulate overpass --srf table.nc --overpasses 1 --count 9 -o overpass
simulate lab --srf table.nc --detectors 2 --wavelengths 40 --samples 10 -o scans
lab scans -o lab.nc
coefficients table.nc -o bandpass.nc
"""


def response(x, centre=750.0):
    """A Gaussian that is 8 cm-1 wide at half maximum."""
    return 2 ** -(((x - centre) / 4) ** 2)


def write(folder):
    band = fdasrf.SRF(X, response(X), unit="cm-1", name="A")
    band.save("table.nc")
    for name, format in TABLES.items():
        numbered = {"channels": 1} if format == "rttov" else {}
        band.to("nm").trim(0.005).resample(20).save(folder / name, format=format, **numbered)
    fdasrf.SRF(X, response(X), unit="nm", name="A").save(folder / "6s.txt", format="6s")
    each = {n: fdasrf.SRF(X, response(X, 750 + n), unit="cm-1", sigma=1e-3) for n in (-1, 1)}
    smooth = fdasrf.fit(fdasrf.SRF.from_detectors(each), axis_sigma=0.1)
    fdasrf.write_srf({"A": smooth, "F": fdasrf.fit(band, "fourier")}, folder / "srf.nc")
    for line in COMMANDS.strip().splitlines():
        assert main(line.split()) == 0
    moving = {"terms": [fdasrf.terms.Drifting(fdasrf.terms.Shift(), 0)], "method": "parametric"}
    mission = fdasrf.retrieve(fdasrf.read_collocations("pairs.nc"), prior=band, **moving)
    mission.save(folder / "mission.nc")
    pairs = fdasrf.read_collocations("pairs.nc").isel(obs=slice(20))
    fdasrf.write_collocations(pairs, folder / "collocations.nc")
    spectra = fdasrf.read_spectra("pairs.nc")
    fdasrf.sbaf(spectra, band, band.shift(1), split="latitude=-90,0,90").save(folder / "sbaf.nc")
    few = fdasrf.read_spectra(folder / "collocations.nc")
    scores = fdasrf.compress(few, fdasrf.find_components(few, 8))
    fdasrf.write_spectra(scores, folder / "scores.nc")
    sky = fdasrf.Spectra(daylight(sun(), [[0.0], [1.0]], 8, count=3))
    fdasrf.retrieve_line_shape(sky, sun(), fwhm=10, by="column").save(folder / "spectrometer.nc")
    convolve = ["convolve", str(folder / "collocations.nc"), "--srf", "table.nc"]
    assert main([*convolve, "-o", "band_radiance.nc"]) == 0
    for name in "retrieval", "drift", "bias", "lab", "bandpass", "band_radiance":
        shutil.copy(f"{name}.nc", folder)
    for name, pattern in ("spectra", "granule*.nc"), ("scene", "scene*.nc"), ("scan", "*_in.nc"):
        shutil.copy(next(Path().rglob(pattern)), folder / f"{name}.nc")


if __name__ == "__main__":
    target = Path(sys.argv[1]).resolve()
    target.mkdir()
    with tempfile.TemporaryDirectory() as work:
        os.chdir(work)
        write(target)
