import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from fdasrf import (
    SRF,
    DataWarning,
    InputError,
    Spectra,
    SRFSet,
    read_spectra,
    read_srf,
    solar_irradiance,
)
from fdasrf.core.grid import grid_of
from fdasrf.radiometry.convolution import warn_if_coarse
from tests.radiometry.published_coefficients import OBPG_FILES, obpg

BOX = SRF([3.5, 4.0], [7, 7], unit="um", name="box")


def power_law(unit, radiance_unit):
    """2560 / λ⁴ W m⁻² µm⁻¹, whose integral is known."""
    um = np.linspace(3, 5, 400)
    axis = {"um": um, "nm": 1000 * um, "cm-1": 1e4 / um}[unit]
    factor = {"W m-2 um-1": 1, "uW/cm^2/nm": 0.1, "W m-2 (cm-1)-1": um**2 / 1e4}[radiance_unit]
    return Spectra(2560 / um**4 * factor, axis, unit=unit, radiance_unit=radiance_unit)


@pytest.mark.parametrize("unit", ["um", "nm", "cm-1"])
@pytest.mark.parametrize("radiance_unit", ["W m-2 um-1", "uW/cm^2/nm", "W m-2 (cm-1)-1"])
def test_closed_form_in_any_units(unit, radiance_unit):
    sun, flux = power_law(unit, radiance_unit), 2560 / 3 * (3.5**-3 - 4.0**-3)
    out = solar_irradiance(sun, BOX)
    assert_allclose([out.flux.item(), out.irradiance.item()], [flux, flux / 0.5], rtol=1e-7)
    out = solar_irradiance(sun, BOX, irradiance_unit="mW m-2 (cm-1)-1")
    assert_allclose(out.irradiance, 1000 * flux / (1e4 / 3.5 - 1e4 / 4), rtol=1e-7)


def test_a_line_between_the_srf_samples_counts():
    def sun(x):
        return 2 - 1.5 * np.exp(-(((x - 503) / 0.1) ** 2))

    axis, srf = np.arange(480, 520, 0.01), SRF([490, 500, 510], [0, 1, 0], unit="nm")
    expected = quad(lambda x: sun(x) * srf(x), 490, 510, points=[500, 502.5, 503, 503.5])[0]
    out = solar_irradiance(Spectra(sun(axis), axis, unit="nm", radiance_unit="W/m2/nm"), srf)
    assert_allclose(out.flux, expected, rtol=1e-8)


def test_a_band_off_the_spectrum_is_nan():
    with pytest.warns(DataWarning, match="coverage 50"):
        out = solar_irradiance(power_law("um", "W m-2 um-1"), SRF([4.5, 5.5], [1, 1], unit="um"))
    assert np.isnan(out.irradiance.item()) and np.isnan(out.flux.item())


@pytest.mark.parametrize("radiance_unit", [None, "W m-2 sr-1 um-1"])
def test_it_must_be_an_irradiance(radiance_unit):
    with pytest.raises(InputError, match="not a spectral irradiance"):
        solar_irradiance(Spectra([1, 1], [3, 5], unit="um", radiance_unit=radiance_unit), BOX)


def test_one_warning_names_the_bands_that_the_spectrum_is_too_coarse_for():
    axis = np.r_[400:500:1.0, 500:600:5.0]
    centres = {"fine": 450, "A": 530, "B": 560}
    bands = SRFSet({n: SRF([c - 10, c, c + 10], [0, 1, 0], unit="nm") for n, c in centres.items()})
    with pytest.warns(DataWarning) as caught:
        solar_irradiance(Spectra(axis, axis, unit="nm", radiance_unit="W/m2/nm"), bands)
    (message,) = [str(warning.message) for warning in caught]
    assert message.startswith("band A (width 10, step 5 nm), band B (width 10, step 5 nm): ")


def test_a_gap_is_not_a_step():
    grid = grid_of(np.r_[900:950:0.5, 1000:1050:0.5], "cm-1")
    warn_if_coarse({"over": SRF([940, 1010], [1, 1], unit="cm-1")}, grid)
    warn_if_coarse({"within": SRF([960, 970], [1, 1], unit="cm-1")}, grid)
    with pytest.warns(DataWarning, match=r"width 1, step 0\.5"):
        warn_if_coarse({"at its edge": SRF([949, 950], [1, 1], unit="cm-1")}, grid)


def test_real_sounders_are_fine_enough_for_real_bands(shared):
    cris = np.r_[650:1095.1:0.625, 1210:1750.1:1.25, 2155:2550.1:2.5]
    bands = read_srf(shared / "srf/rttov")
    warn_if_coarse(bands, grid_of(cris, "cm-1"))
    with pytest.warns(DataWarning, match="too coarse"):
        warn_if_coarse(bands.select("1"), grid_of(cris[::4], "cm-1"))


@pytest.mark.parametrize("sensor", OBPG_FILES)
def test_obpg_published_irradiances(shared, sensor):
    bands, published = obpg(shared, sensor)
    out = solar_irradiance(read_spectra(shared / "solar/Thuillier_F0.sb"), bands)
    assert_allclose(out.irradiance, published, rtol=0.002)
