"""NASA's CrIS level 1B netCDF, and CHIRP, which has AIRS or CrIS on one grid."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fdasrf.core.errors import damaged
from fdasrf.core.quality import flagged_channels
from fdasrf.core.times import from_tai
from fdasrf.io.libraries import attribute
from fdasrf.io.spectra_formats import cris, untried
from fdasrf.io.spectra_formats.granule import Coordinates, Granule, SpectraFile, observations
from fdasrf.io.spectra_formats.sounder import Swath, scan_places, sounder_granule
from fdasrf.io.spectra_formats.variables import numbers

_CRIS_BANDS, _CHIRP_BANDS = ("_lw", "_mw", "_sw"), ("",)
_GEOMETRY = ("lat", "lon", "sat_zen", "sat_azi", "sol_zen", "sol_azi")
# For path differences of 0.8, 0.6 and 0.4 cm.
_CHIRP_STEPS = (1 / 1.6, 1 / 1.2, 1 / 0.8)
# A quality of 2 is not to be used.
_BEST, _GOOD = 0, 1
_EPOCH = "1993-01-01"


def _is_cris(file: SpectraFile) -> bool:
    return file.has(*(f"rad{band}" for band in _CRIS_BANDS))


def matches(file: SpectraFile) -> bool:
    """Tell whether the file has CrIS's three bands, or CHIRP's one with its flags or time."""
    marks = ("chan_qc", "obs_time_tai93")
    return _is_cris(file) or any(file.has("rad", "wnum", mark) for mark in marks)


def read(file: SpectraFile) -> Granule:
    """Read a granule."""
    is_cris = _is_cris(file)
    bands = _CRIS_BANDS if is_cris else _CHIRP_BANDS
    swath = Swath.of_bands(file, [f"rad{band}" for band in bands])
    axis = swath.axis([f"wnum{band}" for band in bands])
    if is_cris:
        untried.check_axis(axis[cris.in_bands(axis)], "CrIS", map(cris.axis_with, cris.STEPS))
    else:
        untried.check_axis(axis, "CHIRP", [cris.axis_with(_CHIRP_STEPS)])
    quality = np.stack([swath.flag(f"rad{band}_qc") for band in bands], axis=1)
    usable = np.isin(quality, (_BEST, _GOOD)) & (swath.flag("instrument_state") == 0)[:, None]
    label = f"{attribute(file.dataset, 'product_name_platform')} {file.path.name}"
    granule = sounder_granule(
        cris.with_satellite(label) if is_cris else "CHIRP",
        swath.values,
        axis,
        _footprints(swath) | swath.noise([f"nedn{band}" for band in bands]),
        ~usable,
        (quality == _GOOD).any(axis=1),
        apodisation="none" if is_cris else "hamming",
    )
    if file.has("chan_qc"):
        bad = ~np.isin(numbers(file.dataset["chan_qc"]), (_BEST, _GOOD))
        if bad.shape != axis.shape:
            raise damaged("chan_qc does not match the channels")
        granule = replace(granule, flagged=granule.flagged + flagged_channels(bad, granule.values))
    granule = untried.checked(granule, "NASA's CrIS L1B" if is_cris else "CHIRP")
    return cris.without_guards(granule, hamming=file.hamming) if is_cris else granule


def _footprints(swath: Swath) -> Coordinates:
    # Its units attribute claims plain seconds, but the count includes the leap seconds.
    seconds, shape = swath.seconds("obs_time_tai93", _EPOCH), swath.shape
    coords = observations(
        time=None if seconds is None else from_tai(_EPOCH, seconds), **swath.geometry(_GEOMETRY)
    )
    if len(shape) == 3:
        coords |= observations(**scan_places(np.arange(math.prod(shape)), *shape[1:]))
    elif len(shape) == 1:
        coords |= observations(
            scan_position=swath.get("xtrack"), field_of_view=swath.get("fov_num")
        )
    return coords
