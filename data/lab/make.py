"""Make the simulated lab scans in this folder.

The band is invented. It lies where VIIRS M13 does, so that carbon dioxide in the lab's air dents
its long-wave wing, and it has a leak near 2.9 µm. Detector 1 is weak.
"""

from pathlib import Path

import numpy as np

import fdasrf
from fdasrf.core.result import Provenance
from fdasrf.io.netcdf import file_attrs

HERE = Path(__file__).parent
CARBON_DIOXIDE = [(4222.0, 24.0, 0.9), (4287.0, 20.0, 0.85)]


def truth():
    near = np.arange(3800.0, 4400.0, 4.0)
    x = np.unique(np.r_[np.arange(2000.0, 6001.0, 40.0), np.arange(2800.0, 3000.0, 10.0), near])
    detectors = {}
    for index in range(4):
        u = x - 4060 - 0.8 * index
        band = (1 + u / 2000) / (1 + np.exp((u - 78) / 24)) / (1 + np.exp((-u - 78) / 20))
        leak = 4e-4 * np.exp(-(((x - 2900) / 50) ** 2))
        detectors[str(index + 1)] = fdasrf.SRF(x, band + leak, unit="nm", name="M13")
    return fdasrf.SRF.from_detectors(detectors, name="M13")


def main():
    srf = truth()
    fdasrf.write_srf(srf, HERE / "truth.nc")
    wide = np.r_[np.arange(2000.0, 3800.0, 30.0), np.arange(3800.0, 4400.0, 7.0)]
    grids = np.arange(3820.0, 4341.0, 5.0), np.r_[wide, np.arange(4400.0, 6001.0, 50.0)]
    scans = fdasrf.simulate_scans(
        srf, wavelengths=grids, samples=64, snr=2000, weak_detector=1, absorption=CARBON_DIOXIDE
    )
    for scan, name in zip(scans, ("m13_in.nc", "m13_out.nc"), strict=True):
        packed = {"counts": {"zlib": True, "shuffle": True}}
        scan.assign_attrs(file_attrs("scan", Provenance())).to_netcdf(HERE / name, encoding=packed)


if __name__ == "__main__":
    main()
