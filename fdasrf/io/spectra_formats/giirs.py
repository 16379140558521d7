"""FY-4A GIIRS level 1 in HDF5: one dwell of 128 detectors, in two bands."""

from __future__ import annotations

import re

import numpy as np
import xarray as xr

from fdasrf.core.errors import damaged, warn
from fdasrf.core.times import iso_time
from fdasrf.io.libraries import attribute
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.sounder import Swath, sounder_granule

# Producers name the axis differently. The first is so spelt, and is in cm⁻¹.
_AXES = ("IR{}_VaildWaveLength", "{}_wnum", "WN_{}")
_ANGLES = [body + way for body in ("Satellite", "Solar") for way in ("Zenith", "Azimuth")]
_GEOMETRY = ("Latitude", "Longitude", *_ANGLES)
# The field of a product's name that gives the resolution at nadir, such as "_016KM_".
_RESOLUTION = re.compile(r"_(\d{3})KM_")


def matches(file: SpectraFile) -> bool:
    """Tell whether the file has the long-wave band, with a place for each detector."""
    return file.has("ES_RealLW", "IRLW_Latitude")


def read(file: SpectraFile) -> Granule:
    """Read a dwell. The place is the long-wave band's, with the mid-wave band's beside it."""
    bands = [band for band in ("LW", "MW") if file.has(f"ES_Real{band}")]
    swath = Swath.of_bands(file, [f"ES_Real{band}" for band in bands], channel=0)
    form = next((form for form in _AXES if file.has(form.format("LW"))), _AXES[0])
    axis = swath.axis([form.format(band) for band in bands])
    if len(swath.shape) != 1 or not (np.diff(axis) > 0).all():
        raise damaged("its radiances are not laid out by ascending wavenumber and detector")
    coords = observations(
        time=np.repeat(_time(file), swath.shape),
        **swath.geometry([f"IRLW_{name}" for name in _GEOMETRY]),
        field_of_view=np.arange(1, swath.shape[0] + 1, dtype=np.int16),
    )
    for name, values in swath.geometry([f"IRMW_{name}" for name in _GEOMETRY]).items():
        if values is not None:
            attrs = {"long_name": f"{name} of the mid-wave band", "units": "degree"}
            coords[f"midwave_{name}"] = xr.Variable("obs", values, attrs)
    long, mid = (
        (swath.flag(f"QF_{band}ElementExploration") != 0)
        | (swath.flag(f"IR{band}_VaildDetector", good=1) != 1)
        for band in ("LW", "MW")
    )
    satellite = re.sub(r"^FY(?=\d)", "FY-", attribute(file.dataset, "Satellite Name"))
    granule = sounder_granule(
        f"{satellite} GIIRS".strip(),
        swath.values,
        axis,
        coords | swath.noise([f"ES_NEdR{band}" for band in bands]),
        # Its mid-wave band reaches into what the flag calls the short wave.
        np.c_[long, mid, mid],
        # The file does not say. In a real granule the noise is as large at the longest path
        # difference as at the middle, where Hamming's window would leave a seventh of it.
        apodisation="none",
    )
    resolution = _RESOLUTION.search(f"{attribute(file.dataset, 'File Name')} {file.path.name}")
    return granule.with_attrs(footprint_km=resolution and float(resolution[1]))


def _time(file: SpectraFile) -> np.datetime64:
    day, clock = (
        attribute(file.dataset, f"Observing Beginning {part}") for part in ("Date", "Time")
    )
    if np.isnat(time := iso_time(f"{day}T{clock}")):
        warn("its Observing Beginning Date and Time cannot be read, so the times are missing")
    return time
