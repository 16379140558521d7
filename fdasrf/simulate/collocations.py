"""Simulated collocations of a sounder and an imager."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, collect_doubts
from fdasrf.core.options import option, takes
from fdasrf.core.principal_components import training_spectra
from fdasrf.core.spectra import Spectra
from fdasrf.core.spectra_dataset import spectra_dataset
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.convolution import convolve
from fdasrf.radiometry.planck import band_planck
from fdasrf.simulate.imager_errors import ImagerCalibration, ImagerErrors, tied_covariates
from fdasrf.simulate.spectra import IASI_DOMAIN, NOISE_CORRELATION, add_noise, simulate_spectra

_START = np.datetime64("2024-01-01T09:30", "ns")
_COUNT = 20_000
# Channels beyond the bands, in cm⁻¹, so that a retrieval has room to move them.
_MARGIN = 25.0
# A mismatch of scenes follows Student's t with this many degrees of freedom.
_MISMATCH_DOF = 4


@dataclass(frozen=True, kw_only=True)
class CollocationSimulation(ImagerErrors, ImagerCalibration):
    """The options of `simulate_collocations`."""

    count: int | None = option(None, "The number of collocations; by default 20,000.", at_least=1)
    overpasses: int = option(100, "The number of overpasses, 12 hours apart.", at_least=1)
    covariate_correlation: float = option(
        0.3, "The correlation of scan angle, local time and detector with the scenes' spectra."
    )
    mismatch_kelvin: float = option(
        0.0, "The standard deviation of a heavy-tailed error that bands share, in K.", at_least=0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.covariate_correlation) >= 1:
            raise InputError("covariate_correlation= must lie between -1 and 1")


@takes(CollocationSimulation)
def simulate_collocations(
    srf: SRF | SRFSet, *, spectra: Spectra | Components | None = None, **keywords: Any
) -> xr.Dataset:
    """Return simulated collocations with an imager whose true bands are `srf`.

    Kelvins are turned into radiance at each band's mean radiance. With an error of the scan,
    midnight, nonlinearity or the detectors, the collocations gain ``scan_angle``, ``local_time``
    and ``detector``. These correlate with the first band's spectra, as real ones do.

    Parameters
    ----------
    srf : SRF or SRFSet
        Thermal bands within IASI's range, 645 to 2760 cm⁻¹.
    spectra : Spectra or Components, optional
        Scenes to use as they are, in place of `simulate_spectra` and its noise; or principal
        components, from which `count` scenes are drawn.

    Returns
    -------
    xarray.Dataset
        As `fdasrf.read_collocations` returns it.
    """
    options, bands = CollocationSimulation(**keywords), as_set(srf)
    count, seed, overpasses = options.count or _COUNT, options.seed, options.overpasses
    if spectra is None:
        scenes = simulate_spectra(count, domain=_domain(bands), noise=False, seed=seed)
    elif options.count and not isinstance(spectra, Components):
        raise InputError("give count= or spectra=, not both")
    else:
        scenes = training_spectra(spectra, count=count, seed=seed)
    truth = _band_radiance(scenes, bands)
    count = len(truth)
    tables = [band_planck(band, scenes.radiance_unit) for band in bands.values()]
    means = np.nanmean(truth, axis=0)
    per_kelvin = np.array([t.slope(t.temperature(m)) for t, m in zip(tables, means, strict=True)])

    rng = np.random.default_rng([seed, 2])
    overpass = np.arange(count) * overpasses // count
    error = options.offset_kelvin + options.noise_kelvin * rng.standard_normal(truth.shape)
    error += options.overpass_kelvin * rng.standard_normal((overpasses, len(bands)))[overpass]
    seconds = np.sort(overpass * 43_200 + rng.integers(300, size=count))

    pairs = _as_dataset(scenes, noisy=spectra is None, rng=rng)
    if options.need_covariates:
        first = next(iter(bands.values()))
        covariates = tied_covariates(scenes, first, options.covariate_correlation, rng)
        pairs = pairs.assign_coords(covariates.coords)
        error += options.in_kelvin(truth, covariates)
    if options.mismatch_kelvin:
        unit_variance = np.sqrt((_MISMATCH_DOF - 2) / _MISMATCH_DOF)
        error += options.mismatch_kelvin * unit_variance * rng.standard_t(_MISMATCH_DOF, (count, 1))
    in_unit = {"units": scenes.radiance_unit}
    pairs.coords["band"] = list(bands)
    pairs.coords["time"] = ("obs", _START + seconds.astype("m8[s]"))
    measured = (1 + options.gain) * truth + per_kelvin * error
    pairs["band_radiance"] = (("obs", "band"), measured, in_unit)
    if options.noise_kelvin:
        spread = np.tile(options.noise_kelvin * per_kelvin, (count, 1))
        pairs["band_radiance_sd"] = (("obs", "band"), spread, in_unit)
    return pairs.assign_attrs(title="Simulated collocations", source="simulated by fdasrf")


def _domain(bands: SRFSet) -> tuple[float, float]:
    ends = np.array([units.convert_axis(b.domain, b.unit, "cm-1") for b in bands.values()])
    low, high = np.clip([ends.min() - _MARGIN, ends.max() + _MARGIN], *IASI_DOMAIN)
    return (low, high) if high - low > 1 else IASI_DOMAIN


def _band_radiance(scenes: Spectra, bands: SRFSet) -> np.ndarray:
    # The simulated imager has no response beyond the sounder's range, so coverage is complete.
    with collect_doubts(show=False):
        truth = convolve(scenes, bands)["radiance"].values.reshape(-1, len(bands))
    if outside := [name for name, r in zip(bands, truth.T, strict=True) if np.isnan(r).all()]:
        low, high = scenes.grid.domain
        raise InputError(
            f"band {', '.join(outside)} is not within the spectra's {low:g} to {high:g} "
            f"{scenes.unit}; pick bands that are"
        )
    return truth


def _as_dataset(scenes: Spectra, *, noisy: bool, rng: np.random.Generator) -> xr.Dataset:
    if scenes.basis is not None and len(scenes.shape) == 2:
        stored = spectra_dataset(scenes)
        return (
            stored.swap_dims({stored["scores"].dims[0]: "obs"})
            if "obs" not in stored.dims
            else stored
        )
    name, given = units.axis_name(scenes.unit), scenes.radiance
    radiance = xr.DataArray(
        given.data.reshape(-1, len(scenes.axis)),
        dims=("obs", name),
        coords={name: (name, scenes.axis, {"units": scenes.unit})},
        attrs={**given.attrs, "units": scenes.radiance_unit},
    )
    for key, coordinate in given.coords.items():
        if given.ndim == 2 and coordinate.dims == given.dims[:1] and key != given.dims[0]:
            radiance.coords[key] = ("obs", coordinate.data, coordinate.attrs)
    if not noisy:
        return radiance.to_dataset(name="radiance")
    add_noise(radiance, rng)
    pairs = radiance.to_dataset(name="radiance").reset_coords("radiance_noise")
    pairs["radiance_noise_correlation"] = ("lag", NOISE_CORRELATION, {"units": "1"})
    return pairs.assign_coords(lag=np.arange(len(NOISE_CORRELATION)))
