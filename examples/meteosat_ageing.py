"""One ageing law over 7,100 days of a simulated Meteosat-7, from 6,000 simulated matchups.

The law and its parameters are those of Quast et al. 2019 (Remote Sensing 11, 480). The band at
launch and the scenes are simple stand-ins.
"""

import numpy as np
import xarray as xr

import fdasrf

LAUNCH, DAYS, COUNT = np.datetime64("1997-09-02"), 7100, 6000
NM = np.arange(300.0, 1301.0, 5)
AT_LAUNCH = np.interp(NM, [330, 480, 700, 880, 1150], [0, 0.62, 1, 0.6, 0])
PRIOR = fdasrf.SRF(NM, AT_LAUNCH, unit="nm", name="VIS")


def response(day):
    """Return the true response, a row for each day."""
    grown = 1 - np.exp(-2.60377e-4 * np.c_[day])
    return AT_LAUNCH * np.exp(-grown * np.exp(-2.34858 * NM / 1000 + 0.452075))


def matchups(seed=0, biases=(0, 0, 0), true=response, count=COUNT):
    """Return matchups over desert, ocean and cloud, with 1.5% of noise and a bias for each."""
    rng, um = np.random.default_rng(seed), NM / 1000
    target, day = rng.integers(3, size=count), np.sort(rng.uniform(0, DAYS, count))
    sun = um**-5 / np.expm1(2.49 / um)
    ground = [0.5 / (1 + np.exp((0.55 - um) / 0.08)), 0.01 + 0 * um, 0.8 - 0.1 * um]
    haze = rng.uniform(0.5, 1.5, (count, 2)) @ [0.004 * um**-4, 0.015 / um]
    vapour = np.exp(-rng.uniform(0.1, 0.8, (count, 1)) * np.exp(-(((um - 0.94) / 0.03) ** 2)))
    albedo = np.array(ground)[target] * rng.uniform(0.8, 1.2, (count, 1)) + haze
    radiance = 600 * sun / sun.max() * albedo * vapour * rng.uniform(0.5, 1, (count, 1))
    signal = (radiance * true(day)).sum(axis=1) / AT_LAUNCH.sum() * (1 + np.array(biases)[target])
    units = {"units": "W m-2 sr-1 um-1"}
    variables = {
        "radiance": (("obs", "wavelength"), radiance, units),
        "band_radiance": (("obs", "band"), np.c_[signal * rng.normal(1, 0.015, count)], units),
        "target": ("obs", np.array(["desert", "ocean", "cloud"])[target]),
        "time": ("obs", LAUNCH + (day * 86_400).astype("m8[s]")),
    }
    coords = {"wavelength": ("wavelength", NM, {"units": "nm"}), "band": ["VIS"]}
    return xr.Dataset(variables, coords, {"title": "Simulated matchups"})


def shift_and_area(curve):
    """Return the centroid's move since launch in nm, and the share of the area that is left."""
    moved = np.average(NM, weights=curve) - np.average(NM, weights=AT_LAUNCH)
    return moved, curve.sum() / AT_LAUNCH.sum()


if __name__ == "__main__":
    law = fdasrf.terms.Degradation(launch=LAUNCH)
    result = fdasrf.retrieve(matchups(), prior=PRIOR, terms=[law], covariates=["target"])
    print(result.summary())
    for name, curve in ("found", result.at(LAUNCH + DAYS)(NM)), ("true", response(DAYS)[0]):
        print("last day, {}: shift {:.2f} nm, area {:.4f}".format(name, *shift_and_area(curve)))
