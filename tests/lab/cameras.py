"""Two real monochromator scans of one camera, and their author's own curves."""

import numpy as np

import fdasrf


def processed(shared, colour, *numbers):
    folder = shared / "lab/cameras"
    recipe = {
        "band": colour,
        "in_band": [folder / f"canon_5d3_scan{number}.csv" for number in numbers],
        "columns": {"counts": colour, "source": "diode", "shutter_open": "lit"},
        "source_responsivity": folder / "diode_responsivity.csv",
    }
    return fdasrf.run_recipe(recipe)


def author(shared, colour, number):
    path = shared / f"lab/cameras/canon_5d3_author{number}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1)[:, [0, 1 + "RGB".index(colour)]].T


def distance(srf, x, y):
    """The L1 distance of two curves, each of unit area, on an even grid."""
    return np.abs(srf(x) / srf(x).sum() - y / y.sum()).sum()
