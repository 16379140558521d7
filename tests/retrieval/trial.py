"""The retrieval trial: real SRFs, changed in known ways, under spectra with IASI's covariance.

Each table is clipped at zero, and cropped to its 1% points and a quarter of its width more. With u
the distance from the centre in widths, "moved" is a shift of 0.03, a stretch of 5% and a factor
exp(0.15u). "Dented" is a shift of 0.02, a narrowing of 3% and a factor
1 − 0.3·exp(−((u − 0.15)/0.2)²). Kelvins apply at the band's mean radiance.
"""

import warnings
from functools import cache

import numpy as np

import fdasrf
from fdasrf.radiometry.planck import band_planck
from fdasrf.simulate.scenes import draw_scenes
from fdasrf.simulate.spectra import NOISE_CORRELATION, add_noise
from tests.principal_components import CORRELATION, draw_spectra, scores_and_loadings

BANDS = [f"AGRI {n}" for n in range(10, 15)] + [
    f"IRAS {n}" for n in (2, 4, 5, 7, 8, 9, 10, 11, 12, 15)
]
# Bands that the method was not developed on.
OTHER_BANDS = [f"ABI {n}" for n in range(8, 17)] + [f"AVHRR {n}" for n in (4, 5)]
OTHER_BANDS += [f"SEVIRI {name}" for name in ("IR7.3", "IR9.7", "IR10.8", "IR13.4")]
_PYSPECTRAL = {"ABI": "abi_GOES-16", "AVHRR": "avhrr3_Metop-A", "SEVIRI": "seviri_Meteosat-10"}
CHANGES = {
    "unchanged": (0.0, 1.0, lambda u: 1.0),
    "moved": (0.03, 1.05, lambda u: np.exp(0.15 * u)),
    "dented": (0.02, 0.97, lambda u: 1 - 0.3 * np.exp(-(((u - 0.15) / 0.2) ** 2))),
    # No model here has a term for a ripple, or for an eroded edge.
    "rippled": (0.0, 1.0, lambda u: 1 + 0.1 * np.sin(7 * u + 1)),
    "shifted": (0.03, 1.0, lambda u: 1.0),
    "eroded": (0.0, 1.0, lambda u: 1 - 0.15 * (1 + np.tanh((u - 0.3) / 0.1))),
}
HIDDEN = ("channel", "difference", "leading components", "own second", "own third")
# Hidden variables that only the simulator's atmospheres have.
PHYSICAL = ("humidity", "cloud")


def random_change(rng):
    """Return a shift, a change of width, a tilt and a ripple, each of random size."""
    shift, stretch, tilt, ripple = rng.standard_normal(4) * (0.03, 0.04, 0.15, 0.05)
    waves, phase = rng.uniform(4, 14), rng.uniform(0, 2 * np.pi)
    return shift, 1 + stretch, lambda u: np.exp(tilt * u) * (1 + ripple * np.sin(waves * u + phase))


def hidden_variable(scenes, kind):
    """Return the water vapour along the path, or the cloud's emissivity, standardised."""
    vapour = scenes.amounts[scenes.air_mass, 1].sum(axis=1)
    values = {"humidity": vapour, "cloud": scenes.cloud_amount}[kind]
    return (values - values.mean()) / values.std()


def claims_change(result):
    return "detected" in result.verdict and "no change" not in result.verdict


def table(shared, band):
    """Return a band as published."""
    sensor, number = band.split()
    if sensor in _PYSPECTRAL:
        bands = fdasrf.read_srf(shared / "srf" / "pyspectral" / f"rsr_{_PYSPECTRAL[sensor]}.h5")
        return bands[number if sensor == "SEVIRI" else f"ch{number}"]
    craft, unit = ("FY4A", "um") if sensor == "AGRI" else ("FY3C", "nm")
    path = shared / "srf" / "fengyun" / f"{craft}_{sensor}_SRF_CH{int(number):02d}_Pub.txt"
    return fdasrf.SRF(*np.loadtxt(path).T, unit=unit, name=band)


@cache
def cropped(shared, band):
    """Return the trial's prior, with its centre and width."""
    srf = table(shared, band)
    x = np.sort((1e4 if srf.unit == "um" else 1e7) / srf.samples.x)
    response = np.maximum(srf(x, "cm-1"), 0)
    with warnings.catch_warnings(action="ignore"):
        found = fdasrf.SRF(x, response, unit="cm-1").metrics()
    low = np.fmax(found.lower_1pct - 0.25 * found.fwhm, x[0])
    high = np.fmin(found.upper_1pct + 0.25 * found.fwhm, x[-1])
    kept = (x >= low) & (x <= high)
    return fdasrf.SRF(x[kept], response[kept], unit="cm-1", name=band), found.centre, found.fwhm


class Trial:
    """One band's scenes, on which any number of retrievals can be tried.

    With `physical` they are the simulator's atmospheres, in place of draws of IASI's components.
    """

    def __init__(self, shared, band, count=20_000, seed=0, *, physical=False):
        self.prior, self.centre, self.width = cropped(shared, band)
        low, high = self.prior.domain
        self.x = np.linspace(low, high, 4001)
        self.shared, self.reach, self.seed = shared, (low - 1, high + 1), seed
        if physical:
            self.clean = fdasrf.simulate_spectra(count, domain=self.reach, noise=False, seed=seed)
            add_noise(noisy := self.clean.radiance.copy(), np.random.default_rng([seed, 2]))
            self.noisy = fdasrf.Spectra(noisy)
        else:
            self.clean, self.noisy = draw_spectra(shared, count, domain=self.reach, seed=seed)
        self.correlation = NOISE_CORRELATION if physical else CORRELATION
        self.rng, self.count = np.random.default_rng([seed, 1]), count
        self._radiances = {}
        planck = band_planck(self.prior)
        self.kelvin = float(planck.slope(planck.temperature(self.radiance("unchanged").mean())))

    def truth(self, change):
        shift, stretch, factor = CHANGES.get(change, change)
        u = (self.x - self.centre) / self.width
        response = self.prior(self.centre + self.width * (u - shift) / stretch) * factor(u)
        return fdasrf.SRF(self.x, response, unit="cm-1")

    def radiance(self, change):
        if change not in self._radiances:
            band = fdasrf.convolve(self.clean, self.truth(change))["radiance"]
            self._radiances[change] = band.values[:, 0].astype(float)
        return self._radiances[change]

    def measured(self, change, *, miscalibrated=True):
        """Return the imager's radiances, with new noise each time."""
        noise = 0.2 * self.rng.standard_normal(self.count) + 0.2 * miscalibrated
        return self.radiance(change) * (1 + 0.004 * miscalibrated) + self.kelvin * noise

    def hidden_error(self, kind):
        """Return an imager's error along a variable that is in no file, as a radiance.

        Its part that follows the scene is 0.015 to 0.1 K rms, and is tied to one of `HIDDEN`. The
        channels and components are those of the whole spectrum, but for the band's own. Or it
        is tied to one of `PHYSICAL`, and with the part that the band's spectra do not show it is
        at most 0.3 K.
        """
        radiance, rng = self.clean.radiance.values, self.rng
        if kind in PHYSICAL:
            return self._physical_error(kind)
        if kind in ("channel", "difference", "leading components"):
            # Only those of IASI's three bands that the band lies in are correlated with it.
            scores, loadings = scores_and_loadings(self.shared, self.count, self.reach, self.seed)
            picked = loadings[:, rng.choice(np.flatnonzero(loadings.any(axis=0)), 2)]
            picked /= np.linalg.norm(picked, axis=0)
            leading = np.argsort((loadings**2).sum(axis=1))[-10:]
            follows = {
                "channel": scores @ picked[:, 0],
                "difference": scores @ (picked[:, 0] - picked[:, 1]),
                "leading components": scores[:, leading] @ rng.standard_normal(10),
            }[kind]
        else:
            centred = radiance[:2000] - radiance[:2000].mean(axis=0)
            follows = (
                radiance @ np.linalg.svd(centred, full_matrices=False)[2][HIDDEN.index(kind) - 2]
            )
        return self.kelvin * self._hidden_size() * (follows - follows.mean()) / follows.std()

    def _hidden_size(self):
        return np.exp(self.rng.uniform(np.log(0.015), np.log(0.1)))

    def _physical_error(self, kind):
        scenes = draw_scenes(self.count, np.random.default_rng([self.seed, 0]))
        assert np.array_equal(scenes.latitude, self.clean.radiance["latitude"])
        variable = hidden_variable(scenes, kind)
        pieces = np.array_split(self.noisy.radiance.values, 30, axis=1)
        means = np.column_stack([piece.mean(axis=1, dtype=float) for piece in pieces])
        means -= means.mean(axis=0)
        followed = means @ np.linalg.lstsq(means, variable)[0]
        size = min(self._hidden_size() / followed.std(), 0.3)
        return self.kelvin * self.rng.choice([-1, 1]) * size * variable

    def retrieve(self, measured, *, known_noise=True, **options):
        if known_noise:
            options |= {"noise": 0.2 * self.kelvin, "sounder_correlation": self.correlation}
            spectra = self.noisy
        else:
            spectra = fdasrf.Spectra(self.noisy.radiance.values, self.noisy.axis, unit="cm-1")
        with warnings.catch_warnings(action="ignore", category=fdasrf.DataWarning):
            return fdasrf.retrieve(spectra, measured, **{"prior": self.prior} | options)

    def pairs(self, measured, covariates):
        """Return collocations with the stated noise, and with these variables."""
        radiance = self.noisy.radiance.drop_vars("radiance_noise")
        pairs = covariates.assign(
            radiance=radiance, band_radiance=(("obs", "band"), np.c_[measured])
        )
        pairs["wavenumber"].attrs["units"] = "cm-1"
        pairs["radiance_noise"] = "wavenumber", self.noisy.radiance["radiance_noise"].values
        return pairs.assign(radiance_noise_correlation=("lag", self.correlation)).assign_coords(
            band=[self.prior.name]
        )

    def l1_error(self, srf, change):
        """Return the L1 distance of the unit-area SRF from the truth, in percent."""
        x = np.linspace(self.x[0] - self.width, self.x[-1] + self.width, 6001)
        found, true = srf(x, "cm-1"), self.truth(change)(x)
        return 100 * np.abs(found / found.sum() - true / true.sum()).sum()

    def band_holds(self, srf, change):
        """Return the share of the band where the truth, scaled to the same area, is within 95%."""
        found, true = srf(self.x), self.truth(change)(self.x)
        held = np.abs(found - true * found.sum() / true.sum()) <= 1.96 * srf.std(self.x)
        return held[true > 0.1 * true.max()].mean()

    def centroid_error(self, result, change):
        """Return the error of the retrieved centroid, over the result's own domain."""
        x = np.linspace(*result.domain, 40_001)
        true = np.average(x, weights=self.truth(change)(x))
        return result.parameters["centroid"].value - true
