"""Families of SRFs: a detector that is left out, OLCI's columns, an odd detector, and speed."""

import warnings

import numpy as np

import fdasrf
from tests.benchmarks.harness import best_times, figure, need_shared
from tests.fitting.bands import CENTRE, measured


def left_out(shared):
    """Each detector of Aqua's thermal bands is predicted from the band's other nine."""
    ratios, scores, centroids = [], [], []
    for path in sorted((shared / "srf/modis_aqua").glob("[23]?.tv.1pct.det")):
        (band,) = fdasrf.read_srf(path).values()
        if band.name == "26":
            continue
        x, errors = np.linspace(*band.domain, 1000), []
        for name, number in zip(band.detectors, band.family.coordinates["detector"], strict=True):
            rest, truth = band.exclude_detectors(name), band.family[name]
            both = rest.family.at(detector=number), rest
            errors.append([np.abs(srf(x) - truth(x)).sum() / truth(x).sum() for srf in both])
            centroids.append([srf.metrics().centroid - truth.metrics().centroid for srf in both])
            scores.append(centroids[-1][0] / both[0].metrics_std().centroid)
        by_family, by_mean = 100 * np.mean(errors, axis=0)
        figure(f"band {band.name}: L1 error (the mean's is {by_mean:.2f}%)", by_family, unit="%")
        ratios.append(by_family / by_mean)
    figure("family over mean, all bands", np.exp(np.log(ratios).mean()), at_most=1)
    by_family, by_mean = np.sqrt(np.mean(np.square(centroids), axis=0))
    figure(f"RMS centroid error (the mean's is {by_mean:.2f} nm)", by_family, unit="nm")
    figure("centroids within 1.96 standard errors", np.mean(np.abs(scores) < 1.96))


def olci(shared):
    import netCDF4

    path, misses = shared / "srf/sentinel/OLCI_SRF.nc", []
    with netCDF4.Dataset(path) as file:
        stated = np.stack([file["centre_wavelength"][:], file["bandwidth_fwhm"][:]], axis=-1)
    for camera in range(5):
        for column in 0, 10, 11, 200, 374, 555, 730, 739:
            bands = fdasrf.read_srf(path, select={"camera": camera + 1, "column": column})
            found = [(each.centroid, each.fwhm) for each in bands.metrics().values()]
            misses.append(np.abs(found - stated[:, camera, column]).max())
    figure("OLCI: worst centroid or FWHM against ESA's", max(misses), at_most=0.02, unit="nm")


def odd_detector():
    """One of 16 detectors is shifted by a few of its own standard errors."""
    worst = 0
    for shift in 0.05, 0.1, 0.15, 0.25:
        pulls = []
        for seed in range(0, 160, 16):
            scans = {
                n: measured(1, 0.02, seed + n, centre=CENTRE + shift * (n == 0)) for n in range(16)
            }
            odd = fdasrf.fit(fdasrf.SRF.from_detectors(scans), together=True).detectors["0"]
            alone = fdasrf.fit(scans[0]).metrics().centre
            pulls.append((alone - odd.metrics().centre) / odd.metrics_std().centre)
        worst = max(worst, np.mean(pulls))
    figure("mean pull on an odd detector's centre, in standard errors", worst, at_most=1)


def speed():
    from skfda import FDataGrid
    from skfda.preprocessing.dim_reduction import FPCA
    from skfda.preprocessing.registration import LeastSquaresShiftRegistration

    x, rng = np.linspace(520, 580, 201), np.random.default_rng(0)
    centre, width, power = rng.normal([550, 20, 8], [1, 0.5, 0.5], (1000, 3)).T[..., None]
    grid = FDataGrid(1 / (1 + np.abs(2 * (x - centre) / width) ** power), x)
    ours, theirs = best_times(
        lambda: fdasrf.SRFFamily(grid, unit="nm", detector=range(1000)).registered().fpca(3),
        lambda: FPCA(3).fit_transform(LeastSquaresShiftRegistration().fit_transform(grid)),
        repeats=3,
    )
    figure("1,000 curves registered and decomposed, over scikit-fda", ours / theirs, at_most=1.5)


def main():
    warnings.simplefilter("ignore", fdasrf.DataWarning)
    speed()
    odd_detector()
    shared = need_shared()
    left_out(shared)
    olci(shared)


if __name__ == "__main__":
    main()
