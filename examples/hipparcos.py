"""A real SRF that was wrong, put right: Hipparcos's Hp band, from 47 stars.

The spectra are CALSPEC's (STScI), and the fluxes Hipparcos's (ESA). The prior is the catalogue's
curve. A later, revised curve is only drawn for comparison. docs/real-files.md lists the files.

    python examples/hipparcos.py ../shared/data/collocated
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fdasrf

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", type=Path, help="holds hipparcos_hp.nc and hipparcos_hp_srfs.csv")
folder = parser.parse_args().folder

stars = fdasrf.read_collocations(folder / "hipparcos_hp.nc")
curves = fdasrf.read_srf(folder / "hipparcos_hp_srfs.csv")
# The fluxes and the spectra are on unrelated scales.
result = fdasrf.retrieve(stars, prior=curves["catalogue"], calibration="free")
shift = result.parameters["centroid_shift"]

# The data say nothing of a curve's scale, so all three get the same area.
x = np.linspace(*result.domain, 2000)
area = curves["catalogue"](x).sum()
prior, revised = (curves[n](x) * area / curves[n](x).sum() for n in ("catalogue", "revised"))
found, error = np.array([result.srf(x), result.srf.std(x)]) * area / result.srf(x).sum()
revision = np.average(x, weights=revised) - np.average(x, weights=prior)
distance = np.abs(found - revised).sum() / np.abs(prior - revised).sum()
print(f"{result.verdict}; centroid_shift {shift}; the revised curve's is {revision:.1f} nm")
print(f"Distance from the revised curve, over the prior's: {distance:.2f}")

figure, ax = plt.subplots(figsize=(8, 3.8), layout="constrained")
ax.plot(x, prior, color="0.5", label="prior: the catalogue's curve")
ax.plot(x, found, color="C0", lw=2, label=f"retrieved, ±2σ: centroid moved {shift}")
ax.fill_between(x, found - 2 * error, found + 2 * error, color="C0", alpha=0.2, lw=0)
ax.plot(x, revised, "--", color="C3", label=f"later published revision: {revision:.1f} nm")
ax.set(xlabel="wavelength (nm)", ylabel="response, at equal area", xlim=(320, 920))
ax.set_title("Hipparcos's Hp band, retrieved from 47 real stars", loc="left")
ax.set_title("data: STScI CALSPEC, ESA Hipparcos", loc="right", fontsize="small", color="0.4")
ax.spines[["top", "right"]].set_visible(False)
ax.legend(frameon=False)
figure.savefig("hipparcos.png", dpi=110)
