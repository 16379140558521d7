"""Which sounder a set of collocations comes from, and how well it is calibrated."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdasrf.core.arrays import as_number
from fdasrf.core.errors import check_choice, warn
from fdasrf.core.mapping import listed
from fdasrf.model.labels import Labels
from fdasrf.model.scale import KelvinScale

# The rows of a budget that are the sounder's.
RADIOMETRIC, SPECTRAL = "sounder's radiometric scale", "sounder's spectral scale"
LINE_SHAPE = "sounder's line shape"
# The scene, in K, for which radiometric uncertainties are stated.
_STATED_SCENE = 280.0
# A published limit with no stated coverage is taken as the half-width of a uniform distribution.
_LIMIT = float(np.sqrt(3))
# In cm⁻¹: each sounder's bands, with room for guard channels, and the steps that they come in.
_GRIDS = {
    "IASI": ([(645.0, 2760.0)], [0.25]),
    "CrIS": ([(648.0, 1097.0), (1207.0, 1753.0), (2150.0, 2555.0)], [0.625, 1.25, 2.5]),
}
# In cm⁻¹: between CrIS's long-wave and mid-wave bands, and near the end of IASI's first.
_LONG_WAVE_END = 1150.0
_NUMBERS = ("kelvin", "long_wave_kelvin", "percent", "ppm")


@dataclass(frozen=True, kw_only=True)
class SounderUncertainty:
    """The standard uncertainty of a sounder's calibration. What is None is not known.

    Attributes
    ----------
    kelvin : float
        Of its radiometric scale in thermal bands, in K for a scene at 280 K. It is an error of
        gain, which is fewer kelvins for a colder scene.
    long_wave_kelvin : float
        The same below 1150 cm⁻¹, if it differs there.
    percent : float
        Of its radiometric scale in solar bands.
    ppm : float
        Of its spectral scale, in parts per million.
    source : str
        Where the figures come from, for the budget.

    Notes
    -----
    IASI's radiometric limit is 0.2 K at 280 K [1]_. Its spectral limit is taken as the 2 ppm that
    is commonly quoted. No source was found for that: CNES specifies a stability of 1 ppm, and a far
    looser accuracy of 2·10⁻⁴ (iasi.cnes.fr/en/IASI/radiom_res.htm). CrIS's radiometric 3σ is
    0.3 K in the long-wave band and 0.2 K in the others [2]_, and its spectral limit is 3 ppm [3]_.
    Limits are divided by √3. Only the papers' abstracts were at hand.

    References
    ----------
    .. [1] Kilymis et al. 2025, "IASI global radiometric uncertainty budget", Atmos. Meas. Tech.
       18, 6513.
    .. [2] "Suomi-NPP CrIS radiometric calibration uncertainty", doi:10.1002/jgrd.50809.
    .. [3] Han et al. 2013, "Suomi NPP CrIS measurements, sensor data record algorithm, calibration
       and validation activities, and record data quality", doi:10.1002/2013JD020344.
    """

    kelvin: float | None = None
    long_wave_kelvin: float | None = None
    percent: float | None = None
    ppm: float | None = None
    source: str = "as given"

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_number(value, f"the sounder's {name}", minimum=0))

    @classmethod
    def of(cls, given: SounderUncertainty | str | None, name: str = "") -> SounderUncertainty:
        """Return what is `given`, or else the defaults for the sounder of this `name`.

        Text is "iasi" or "cris", or figures that replace the defaults, as in "kelvin=0.1,ppm=2".
        """
        if isinstance(given, SounderUncertainty):
            return given
        if given is not None and "=" not in str(given):
            return _DEFAULTS[check_choice("sounder", str(given).lower(), _DEFAULTS)]
        # Not IASI-NG, which is another instrument.
        family = re.search(r"(?<![a-z])(iasi(?!.?ng)|cris)(?![a-z])", name.lower())
        known = _DEFAULTS[family[1]] if family else cls(source="the sounder is not known; name it")
        if given is None:
            return known
        items = [item.partition("=") for item in given.split(",")]
        figures = {check_choice("figure", key.strip(), _NUMBERS): value for key, _, value in items}
        overruled = {"long_wave_kelvin": None} if "kelvin" in figures else {}
        return replace(known, **(overruled | figures), source="as given")  # type: ignore[arg-type]

    def radiometric(self, wavenumber: float, *, thermal: bool = True) -> float:
        """Return it at a wavenumber: in K at 280 K, or in % for a solar band; or NaN."""
        value = self.kelvin if thermal else self.percent
        if thermal and wavenumber < _LONG_WAVE_END and self.long_wave_kelvin is not None:
            value = self.long_wave_kelvin
        return np.nan if value is None else value

    @property
    def spectral(self) -> float:
        """That of the spectral scale, as a share of the wavenumber or wavelength; or NaN."""
        return np.nan if self.ppm is None else 1e-6 * self.ppm


_DEFAULTS = {
    "iasi": SounderUncertainty(kelvin=0.2 / _LIMIT, ppm=2 / _LIMIT, source="IASI's default"),
    "cris": SounderUncertainty(
        kelvin=0.2 / 3, long_wave_kelvin=0.3 / 3, ppm=3 / _LIMIT, source="CrIS's default"
    ),
}


def sounder_name(pairs: xr.Dataset) -> str:
    """Return the attribute ``sounder``; else "IASI" or "CrIS" if the channels are theirs; or ""."""
    for attrs in pairs.attrs, *(variable.attrs for variable in pairs.data_vars.values()):
        if stated := str(attrs.get("sounder", "")).strip():
            return stated
    axis = pairs.variables.get("wavenumber")
    if axis is None or axis.size < 2:
        return ""
    x = np.sort(axis.values.astype(float))
    for name, (bands, steps) in _GRIDS.items():
        inside = np.any([(x >= low) & (x <= high) for low, high in bands], axis=0).all()
        on_grid = np.allclose(x / steps[0], np.round(x / steps[0]), rtol=0, atol=0.01)
        if inside and on_grid and np.isclose(np.diff(x).min(), steps, rtol=0.01).any():
            return name
    return ""


def radiometric_error(sounder: SounderUncertainty, wavenumber: float, scale: KelvinScale) -> float:
    """Return the standard uncertainty of a sounder's radiances in a band, as a share of them."""
    if scale.planck is None:
        return sounder.radiometric(wavenumber, thermal=False) / 100
    relative = scale.planck.slope(_STATED_SCENE) / scale.planck.radiance(_STATED_SCENE)
    return sounder.radiometric(wavenumber) * float(relative)


def sounder_of(labels: Labels, given: SounderUncertainty | str | None) -> SounderUncertainty:
    """Return the uncertainty of some collocations' sounder. Warn if they pool several."""
    names = {name.casefold(): name for name in sounder_names(labels)}
    if len(names) > 1:
        warn(
            "collocations of different sounders are pooled, though their calibrations differ; take "
            "each alone, and compare them by a double difference",
            detail=listed(names.values()),
        )
    known = {SounderUncertainty.of(given, name) for name in names.values() or [""]}
    return known.pop() if len(known) == 1 else SounderUncertainty(source="they are pooled")


def sounder_names(labels: Labels) -> list[str]:
    """Return the names of some collocations' sounders, where those are known."""
    names = labels["sounder"]
    return list(filter(None, np.unique(names[np.r_[True, names[1:] != names[:-1]]]).tolist()))
