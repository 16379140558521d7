"""Band errors from a sounder's line shape, without the correction and with it.

The truth is a sum over a finer spectrum: simulated lines for HIRS, and the TSIS-1 Sun for OLCI.
"""

import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import figure, need_shared
from tests.radiometry.test_line_shape import FINE, SOUNDERS, lined, seen_by


def both_ways(spectra, bands):
    return [fdasrf.convolve(spectra, bands, correct_line_shape=way) for way in (False, True)]


def infrared(shared):
    hirs, fine = fdasrf.read_srf(sorted(shared.glob("srf/rttov/*"))[:3]), lined(20)
    response = np.array([srf(FINE, "cm-1") for srf in hirs.values()]).T
    truth = fdasrf.brightness_temperature(fine @ response / response.sum(axis=0), hirs)
    for name in SOUNDERS:
        outs = both_ways(seen_by(name, fine), hirs)
        errors = [fdasrf.brightness_temperature(out.radiance.values, hirs) - truth for out in outs]
        plain, corrected = np.sqrt(np.mean(np.square(errors), axis=1))
        for index, band in enumerate(hirs):
            label = f"HIRS {band} on {name}"
            figure(f"{label}: RMS error without", plain[index], unit="K")
            figure(f"{label}: with", corrected[index], unit="K")
            figure(f"{label}: noise factor", outs[1].line_shape_noise_factor[index].item())
        if name == "cris-hamming":
            figure("HIRS 1 on cris-hamming: error cut by", plain[0] / corrected[0], at_least=5)


def solar(shared):
    sun = fdasrf.read_spectra(shared.glob("solar/hybrid*"))
    olci = fdasrf.read_srf(shared / "srf" / "sentinel" / "OLCI_SRF.nc")
    olci, axis, near = olci.select(*list(olci)[:12]), np.arange(350, 800, 2.5), sun.axis < 830
    shapes = np.exp(-4 * np.log(2) * ((sun.axis[near] - axis[:, None]) / 5) ** 2)
    seen = shapes @ sun.radiance.values[near] / shapes.sum(axis=1)
    spectra = fdasrf.Spectra(seen, axis, unit="nm", radiance_unit=sun.radiance_unit, line_shape=5)
    truth, outs = fdasrf.convolve(sun, olci).radiance.values, both_ways(spectra, olci)
    for way, out in zip(("without", "with"), outs, strict=True):
        error = 100 * (out.radiance.values / truth - 1)
        label = f"OLCI 1 to 12 on 5 nm Gaussians, 2.5 nm apart, {way}"
        figure(f"{label}: RMS", np.sqrt(np.mean(error**2)), unit="%")
        figure(f"{label}: worst", np.abs(error).max(), unit="%")
    figure("their noise factor, at most", outs[1].line_shape_noise_factor.max().item())


def main():
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    infrared(need_shared())
    solar(need_shared())


if __name__ == "__main__":
    main()
