import numpy as np
import pytest
import xarray as xr

import fdasrf
from fdasrf.radiometry.planck import C1, C2, planck
from fdasrf.simulate import scenes, spectra
from tests import curves
from tests.principal_components import components


def kelvin(radiance, wavenumber):
    return C2 * wavenumber / np.log1p(1e3 * C1 * wavenumber**3 / radiance)


@pytest.fixture(scope="module")
def mean():
    return fdasrf.simulate_spectra(200, noise=False).radiance.mean("obs")


def test_an_isothermal_black_scene_is_a_black_body():
    drawn, axis = scenes.draw_scenes(5, np.random.default_rng(0)), np.arange(650, 1600, 0.5)
    drawn.temperature[:] = drawn.skin_temperature[:] = drawn.cloud_temperature[:] = 263.0
    drawn.materials[:] = 0
    np.testing.assert_allclose(
        spectra._radiance(drawn, axis, 0.5) / planck(axis, 263), 1, atol=1e-4
    )


def test_the_gases_absorb_where_they_should(mean):
    def at(low, high):
        part = mean.sel(wavenumber=slice(low, high))
        return kelvin(part, part["wavenumber"]).mean().item()

    assert mean.shape == (8461,)
    for band in (680, 700), (1030, 1055), (1480, 1560), (2260, 2300):
        assert at(*band) < at(890, 910) - 15


def test_the_mean_spectrum_is_like_iasis(mean, shared):
    axis = mean["wavenumber"].values
    ours, real = (
        kelvin(values, axis)[:8400].reshape(-1, 40).mean(axis=1)
        for values in (mean.values, components(shared)[0])
    )
    assert np.corrcoef(ours, real)[0, 1] > 0.9


def test_the_noise_is_as_stated():
    clean, noisy = (fdasrf.simulate_spectra(500, domain=(900, 950), noise=n) for n in (False, True))
    error = ((noisy.radiance - clean.radiance) / noisy.radiance["radiance_noise"]).values
    lagged = [np.mean(error[:, 4:] * error[:, 4 - lag : -lag or None]) for lag in range(5)]
    np.testing.assert_allclose(lagged, spectra.NOISE_CORRELATION, atol=0.02)


def test_scenes_follow_the_seed_and_not_the_domain():
    def channel(domain, seed):
        made = fdasrf.simulate_spectra(9, domain=domain, noise=False, seed=seed)
        return made.radiance.sel(wavenumber=905).values

    np.testing.assert_allclose(channel((900, 910), 1), channel((880, 906), 1), rtol=1e-5)
    assert not np.allclose(channel((900, 910), 1), channel((900, 910), 2), rtol=0.01)


def test_collocations_carry_the_planted_errors():
    srf = curves.table(name="IR")
    pairs = fdasrf.simulate_collocations(
        srf, count=3000, gain=0.01, offset_kelvin=0.5, overpasses=6
    )
    sounder = fdasrf.convolve(fdasrf.Spectra(pairs["radiance"]), srf)["radiance"][:, 0]
    imager = pairs["band_radiance"][:, 0]
    middle = fdasrf.brightness_temperature(sounder.mean().item(), srf)
    per_kelvin = np.diff(fdasrf.planck_radiance([middle - 0.5, middle + 0.5], srf)).item()
    slope, offset = np.polyfit(sounder, imager, 1)
    assert (slope, offset / per_kelvin) == (
        pytest.approx(1.01, abs=6e-4),
        pytest.approx(0.5, abs=0.04),
    )
    assert (imager - slope * sounder).std() / per_kelvin == pytest.approx(0.2, rel=0.05)
    assert (pairs["time"].diff("obs") > np.timedelta64(1, "h")).sum() == 5
    assert "imulated" in pairs.attrs["title"]


def test_a_solar_band_is_refused():
    with pytest.raises(fdasrf.InputError, match="band red is not within"):
        fdasrf.simulate_collocations(
            fdasrf.SRF([600, 650, 700], [0, 1, 0], unit="nm", name="red"), count=2
        )


def test_the_command_plants_a_shift(run, tmp_path):
    table, out = tmp_path / "IR.csv", tmp_path / "pairs.nc"
    srf = curves.table(name="IR")
    srf.save(table)
    arguments = "--count", 60, "--shift", 3, "--noise-kelvin", 0, "-o", out, "--json"
    assert run("simulate", "collocations", table, *arguments).json["count"] == 60
    expected = fdasrf.simulate_collocations(srf.shift(3, "cm-1"), count=60, noise_kelvin=0)
    with fdasrf.read_collocations(out) as pairs:
        xr.testing.assert_allclose(pairs["band_radiance"], expected["band_radiance"])
    assert "one of the inputs" in run("simulate", "collocations", table, "-o", table).error


def test_simulate_needs_a_subcommand_and_shows_its_flags(run):
    assert "No such command" in run("simulate", "a.nc", "-o", "pairs.nc").error
    assert "--srf SRF" in run("simulate", "collocations", "--help").out


def test_overpasses_replace_an_earlier_simulation_and_nothing_else(run, tmp_path):
    curves.table(name="IR").save(tmp_path / "IR.csv")
    (tmp_path / "scene_009.nc").write_text("the user's own")
    arguments = "simulate", "overpass", "--srf", tmp_path / "IR.csv", "--count", 4, "-o", tmp_path
    for count in 2, 1:
        assert len(run(*arguments, "--overpasses", count, "--json").json["scenes"]) == count
    names = {path.name for path in tmp_path.iterdir()}
    assert names == {"IR.csv", "granule_001.nc", "scene_001.nc", "scene_009.nc"}
