import numpy as np
import pandas as pd
import pytest

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra, SRFSet
from fdasrf.core.srf import replaced
from fdasrf.radiometry.sunlight import astm_e490
from tests.lab import ocean
from tests.lab.other_lab import band, bump, measured

EDGES = np.array([500, 500, 510, 510, 600, 600, 620, 620]) + np.tile([0, 1e-6], 4)
# An area of 10 in band, and of 0.1 in a leak.
LEAKY = SRF(EDGES, [0, 1, 1, 0, 0, 0.005, 0.005, 0], unit="nm", name="A")
AXIS = np.arange(450.0, 700.0)


def leaky_sensor():
    x = np.arange(390.0, 1001.0)
    floor = 0.002 * bump(x, 800, 120) + 0.002 * bump(x, 470, 40)
    centres = 412, 445, 488, 555, 672, 746, 865
    return SRFSet({c: SRF(x, np.exp(-(((x - c) / 10) ** 4)) + floor, unit="nm") for c in centres})


def test_the_share_has_its_closed_form():
    spectra = Spectra([np.ones(250), AXIS], AXIS, unit="nm")
    shares = fdasrf.out_of_band(LEAKY, spectra).sel(band="A")
    np.testing.assert_allclose(shares["ioob"], [10 / 10.1, 6100 / 5111], rtol=1e-5)
    np.testing.assert_allclose(shares["in_band_radiance"], [1, 505], rtol=1e-6)
    of_band = fdasrf.out_of_band(LEAKY, spectra, relative_to="in_band")
    np.testing.assert_allclose(of_band["ioob"][:, 0], [1, 6100 / 5050], rtol=1e-5)
    fixed = fdasrf.out_of_band(LEAKY, spectra, limits={"a": (501, 610)})
    assert fixed["ioob"][0, 0] == pytest.approx(105 / 10.1, rel=1e-5)


def test_the_default_scene_matches_brute_force_on_any_axis():
    def leaky(x):
        return band(x) + 1e-4 * bump(x, 1500, 100) + 1e-3 * bump(x, 9000, 300)

    x = np.geomspace(1000, 10_000, 4000)
    srf = SRF(x, leaky(x), unit="nm")
    expected = measured(srf, 1000, 10_000)[2]
    for unit in "nm", "um", "cm-1":
        assert fdasrf.out_of_band(srf.to(unit))["ioob"].item() == pytest.approx(expected, rel=1e-4)
    photons = SRF(x, leaky(x) / x, unit="nm", response_kind="photon")
    limits = 3900, 4220
    ioob = fdasrf.out_of_band(photons, limits=limits)["ioob"].item()
    assert ioob == pytest.approx(measured(srf, 1000, 10_000, limits)[2], rel=1e-4)


def test_spectra_that_miss_the_leak_or_the_band_say_so():
    with pytest.warns(DataWarning, match="50% covered.*leaves that part out"):
        half = fdasrf.out_of_band(LEAKY, Spectra(np.ones(161), AXIS[:161], unit="nm"))
    assert half["ioob"].item() == pytest.approx(5 / 10.05, rel=1e-5)
    with pytest.warns(DataWarning, match="IOOB is NaN"):
        cut = fdasrf.out_of_band(LEAKY, Spectra(np.ones(195), AXIS[55:], unit="nm"))
    assert np.isnan(cut["ioob"].item())
    with pytest.warns(DataWarning, match="miss channels"):
        fdasrf.out_of_band(LEAKY, Spectra(np.where(AXIS == 610, np.nan, 1), AXIS, unit="nm"))


def test_dask_spectra_stay_lazy():
    import dask.array

    shares = fdasrf.out_of_band(LEAKY, Spectra(dask.array.ones((4, 250)), AXIS, unit="nm"))
    assert shares["ioob"].chunks
    np.testing.assert_allclose(shares["ioob"], 10 / 10.1, rtol=1e-5)


def test_limits_that_miss_the_peak_are_refused():
    with pytest.raises(InputError, match=r"band A: .*either side of the peak"):
        fdasrf.out_of_band(LEAKY, limits=(0.5, 0.51))


def test_the_matrix_is_exact_for_a_grey_scene_under_rayleigh_scattering():
    x = np.arange(400.0, 901.0)
    leak = 0.004 * np.exp(-(((x - 650) / 80) ** 8))
    bands = {c: SRF(x, np.exp(-(((x - c) / 2) ** 4)) + leak, unit="nm") for c in (450, 500, 850)}
    spectra = Spectra([np.ones(len(x)), 1 + (600 / x) ** 4], x, unit="nm")
    shares = fdasrf.out_of_band(bands, spectra)
    fixed = fdasrf.out_of_band_matrix(bands).apply(shares["radiance"])
    assert np.abs(shares["radiance"] / shares["in_band_radiance"] - 1).max() > 0.05
    np.testing.assert_allclose(fixed, shares["in_band_radiance"], rtol=1e-3)


def test_training_improves_the_matrix_and_states_its_error_honestly():
    bands = leaky_sensor()
    shares = fdasrf.out_of_band(bands, ocean.spectra(200, seed=1))
    plain = fdasrf.out_of_band_matrix(bands)
    trained = fdasrf.out_of_band_matrix(bands, ocean.spectra(100, seed=2))
    first, second = (ocean.improvement(matrix, shares) for matrix in (plain, trained))
    assert all(3 < first[name] < second[name] for name in bands)
    error = trained.apply(shares["radiance"]) - shares["in_band_radiance"]
    error = 100 * np.sqrt((error**2).mean("obs")) / shares["in_band_radiance"].mean("obs")
    np.testing.assert_allclose(trained.error_after, error, rtol=0.3)


def test_twin_bands_do_not_blow_the_matrix_up():
    bands = leaky_sensor()
    twins = SRFSet({**bands, "twin": bands["865"].shift(0.01), "same": bands["412"]})
    matrix = fdasrf.out_of_band_matrix(twins).matrix
    assert np.abs(matrix - np.eye(9)).max() < 0.05
    np.testing.assert_allclose(matrix.sum(axis=1), 1)


def test_apply_matches_bands_by_name_and_checks_the_unit():
    bands = leaky_sensor()
    matrix = fdasrf.out_of_band_matrix(bands)
    radiance = fdasrf.convolve(ocean.spectra(3, seed=0), bands)["radiance"]
    turned = radiance.isel(band=slice(None, None, -1)).T
    np.testing.assert_allclose(
        matrix.apply(turned).values.T[:, ::-1], matrix.apply(radiance.values)
    )
    with pytest.raises(InputError, match="select the same bands"):
        matrix.apply(radiance.isel(band=[0, 1]))
    with pytest.raises(InputError, match="per wavelength"):
        matrix.apply(radiance.assign_attrs(units="mW m-2 sr-1 (cm-1)-1"))
    with pytest.warns(DataWarning, match="far beyond all the bands"):
        fdasrf.out_of_band_matrix(bands.select("412", "445"))


def test_the_matrix_cuts_the_error_of_viirs_m1_and_m4_threefold(shared):
    viirs = fdasrf.read_srf(shared / "srf/pyspectral/rsr_viirs_Suomi-NPP.h5")
    bands = viirs.select(*(f"M{number}" for number in range(1, 8)))
    sun = np.loadtxt(shared / "solar/e490_00a.dat")
    shares = fdasrf.out_of_band(bands, ocean.spectra(100, 1, (1000 * sun[:, 0], sun[:, 1])))
    for scenes in None, ocean.spectra(100, seed=2):
        cut = ocean.improvement(fdasrf.out_of_band_matrix(bands, scenes), shares)
        assert min(cut["M1"], cut["M4"]) > 3


@pytest.mark.parametrize(
    ("options", "axis_sigma"),
    [({}, 0), ({"limits": (490, 512), "relative_to": "in_band"}, 0), ({"limits": (490, 512)}, 0.2)],
)
@pytest.mark.parametrize("has_scene", [False, True])
def test_the_ioobs_error_is_the_scatter_of_drawn_curves(options, axis_sigma, has_scene):
    x = np.r_[470:530:2.0, 530:700:10.0]
    response = np.exp(-(((x - 500) / 8) ** 2)) + 0.003
    srf = fdasrf.SRF(x, response, sigma=np.full(len(x), 3e-4), unit="nm")
    srf, axis = replaced(srf, axis_sigma=axis_sigma), np.linspace(14000, 22000, 400)
    scene = fdasrf.Spectra((axis / 1e4) ** -4, axis, unit="cm-1") if has_scene else None
    drawn = fdasrf.out_of_band(dict(enumerate(srf.draw(60, seed=0))), scene, **options)
    found = fdasrf.out_of_band(srf, scene, **options)["ioob_std"].item()
    assert found == pytest.approx(drawn["ioob"].std().item(), rel=0.25)
    assert drawn["ioob_std"].isnull().all()


def test_the_matrix_matches_a_dataframes_columns_by_name():
    matrix = fdasrf.out_of_band_matrix(leaky_sensor())
    radiance = np.arange(1.0, len(matrix.bands) + 1)[None]
    turned = pd.DataFrame(radiance, columns=matrix.bands).iloc[:, ::-1]
    np.testing.assert_allclose(matrix.apply(turned), matrix.apply(radiance)[:, ::-1])


def test_reflectance_gives_the_share_of_the_light_that_it_reflects():
    axis = np.arange(450.0, 700.0, 0.1)
    sun = astm_e490()
    reflectance = (axis - 400) / 400
    light = reflectance * np.interp(axis, 1000 * sun.axis, sun.radiance.values.ravel())
    srf = SRF(EDGES, [0, 1, 1, 0, 0, 0.005, 0.005, 0], sigma=np.full(8, 1e-4), unit="nm")
    found = fdasrf.out_of_band(srf, Spectra(reflectance, axis, unit="nm", radiance_unit="%"))
    wanted = fdasrf.out_of_band(srf, Spectra(light, axis, unit="nm", radiance_unit="W m-2 um-1"))
    for name in "ioob", "ioob_std":
        np.testing.assert_allclose(found[name], wanted[name], rtol=2e-3)
