"""ABI's bands 7 and 11 on spectra cut to CrIS's channels, against the whole spectra."""

import numpy as np

import fdasrf
from fdasrf.core.errors import collect_doubts
from tests.benchmarks.harness import best_times, figure, need_shared

CRIS = (650, 1095), (1210, 1750), (2155, 2550)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def measured_by_cris(spectra):
    return np.any([(spectra.axis >= low) & (spectra.axis <= high) for low, high in CRIS], axis=0)


def trial(label, training, whole, srf):
    gapped = fdasrf.Spectra(whole.radiance[:, measured_by_cris(whole)])
    with collect_doubts(show=False) as doubts:
        filling = fdasrf.train_gap_filling(training, srf, gapped)
        out = fdasrf.convolve(gapped, srf, gap_filling=filling)
        true = fdasrf.convolve(whole, srf)["radiance"].values
    error = rms(out["radiance"].values - true)
    kelvin = fdasrf.brightness_temperature(true.mean(), srf)
    slope = np.ptp(fdasrf.planck_radiance(kelvin + np.array([-0.5, 0.5]), srf))
    warned = "warned" if any("train" in doubt.cause for doubt in doubts) else "no warning"
    figure(f"{label}, {srf.name}: RMS error ({warned})", error / slope, unit="K")
    figure("  over the stated uncertainty", error / rms(out["radiance_fill_std"]))


def speed(training, bands):
    gapped = fdasrf.Spectra(training.radiance[:, measured_by_cris(training)].astype("f4"))
    with collect_doubts(show=False):
        filling = fdasrf.train_gap_filling(training, bands, gapped)
        filled, plain = best_times(
            lambda: fdasrf.convolve(gapped, bands, gap_filling=filling),
            lambda: fdasrf.convolve(gapped, bands, min_coverage=0),
        )
    figure("filling both bands of 2,000 spectra", filled, unit="s")
    figure("that over the mean of their covered parts", filled / plain)


def main():
    shared = need_shared()
    abi = fdasrf.read_srf(shared / "srf/pyspectral/rsr_abi_GOES-16.h5")
    real = fdasrf.Spectra(fdasrf.read_spectra(shared / "sounder/iasi_120.nc").radiance.load())
    simulated = fdasrf.simulate_spectra(2000, seed=1)
    components = fdasrf.read_components(shared / "sounder/IASI_EV*")
    for label, training, whole in [
        ("simulated for simulated", simulated, fdasrf.simulate_spectra(300, seed=2)),
        ("simulated for real IASI", simulated, real),
        ("IASI's components for real IASI", components, real),
        ("real IASI for simulated", real, fdasrf.simulate_spectra(300, seed=2)),
    ]:
        for name in "ch7", "ch11":
            trial(label, training, whole, abi[name])
    speed(simulated, abi.select("ch7", "ch11"))


if __name__ == "__main__":
    main()
