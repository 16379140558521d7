"""Spectra that hold scores or coefficients in place of channels."""

import pickle

import dask
import h5py
import numpy as np
import pytest
import skfda
import xarray as xr
from skfda.representation.basis import BSplineBasis, FourierBasis, MonomialBasis

import fdasrf
from fdasrf import SRF, DataWarning, InputError, Spectra, SRFSet, convolve
from fdasrf.core.spectra import channel_map
from fdasrf.core.spectra_dataset import spectra_dataset, spectra_from

BANDS = SRFSet(
    [
        SRF([650, 655, 680, 690], [0, 1, 0.8, 0], unit="cm-1", name="A"),
        SRF([705, 715, 730, 740], [0, 1, 1, 0], unit="cm-1", name="B"),
    ]
)
AXIS = 645 + 0.25 * np.arange(400)


def write_eigenvectors(path, first, count, size, seed):
    """Write a simulated file in EUMETSAT's layout, and return what rebuilds spectra from it."""
    rng, t = np.random.default_rng(seed), np.linspace(0, np.pi, count)
    vectors = np.linalg.qr(np.cos(np.outer(t, np.arange(size))))[0].T
    noise, mean = np.linspace(2e-6, 3e-6, count), 300 + 5 * np.cos(t) + rng.random()
    with h5py.File(path, "w") as file:
        file.attrs.update(FirstChannel=first, NbrChannels=count, NbrEigenvectors=size)
        file.update(Eigenvectors=vectors.astype(">f8"), Mean=mean, Nedr=noise)
        file["Eigenvalues"] = 3.4 + 1e4 / 4.0 ** np.arange(size)
    return lambda scores: 1e5 * noise * (mean + scores @ vectors)


@pytest.fixture
def iasi(tmp_path):
    """Components of two bands, whose files sort the wrong way; scores; and their spectra."""
    low = write_eigenvectors(tmp_path / "EV_b", 1, 210, 4, 0)
    high = write_eigenvectors(tmp_path / "EV_a", 211, 190, 3, 1)
    scores = 100 * np.random.default_rng(2).normal(size=(2, 5, 7))
    radiance = np.concatenate([low(scores[..., :4]), high(scores[..., 4:])], axis=-1)
    return fdasrf.read_components(tmp_path / "EV_*"), scores, radiance


def bands_of(values):
    return convolve(Spectra(values, AXIS, unit="cm-1", line_shape="iasi"), BANDS).radiance.values


def test_scores_rebuild_and_convolve_as_their_channels_do(iasi):
    components, scores, radiance = iasi
    spectra = pickle.loads(pickle.dumps(Spectra.from_scores(scores, components)))
    assert (spectra.shape, spectra.line_shape.kind) == (radiance.shape, "iasi")
    np.testing.assert_array_equal(spectra.axis, AXIS)
    np.testing.assert_allclose(spectra.radiance, radiance)
    np.testing.assert_allclose(convolve(spectra, BANDS).radiance, bands_of(radiance), 1e-12)
    single = Spectra.from_scores(scores[0, 0].astype("f4"), components)
    np.testing.assert_allclose(convolve(single, BANDS).radiance, bands_of(radiance)[0, 0], 1e-6)


def test_scores_stay_lazy_keep_their_labels_and_are_never_rebuilt(iasi, monkeypatch):
    components, scores, radiance = iasi
    data = xr.DataArray(scores[0].T, {"latitude": ("obs", np.arange(5.0))}, ("component", "obs"))
    spectra = Spectra.from_scores(data.chunk(2), components)
    monkeypatch.delattr(type(channel_map(spectra)), "rebuild")
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        out = convolve(spectra, BANDS)
    assert out.latitude.values.tolist() == [0, 1, 2, 3, 4]
    np.testing.assert_allclose(out.radiance, bands_of(radiance[0]))


def test_a_missing_score_spoils_only_its_own_band_and_zeros_are_missing(iasi):
    components, scores, radiance = iasi
    scores[0, 1, 5] = np.nan
    with pytest.warns(DataWarning, match=r"band B \(1 of 10 spectra"):
        out = convolve(Spectra.from_scores(scores, components), BANDS)
    assert out.coverage[0, 1].values.tolist() == [1, 0]
    assert out.radiance[0, 1, 0] == pytest.approx(bands_of(radiance)[0, 1, 0])
    scores[0] = 0
    with pytest.warns(DataWarning, match="exact zeros|channels are missing"):
        out = convolve(Spectra.from_scores(scores, components), BANDS)
    assert out.radiance.isnull().all(["dim_1", "band"]).values.tolist() == [True, False]


def test_projection_recovers_scores_from_any_order_and_unit(iasi):
    components, scores, radiance = iasi
    watts = "W m-2 sr-1 (cm-1)-1"
    spectra = Spectra(radiance[..., ::-1] / 1e3, 1e4 / AXIS[::-1], unit="um", radiance_unit=watts)
    np.testing.assert_allclose(fdasrf.compress(spectra, components).coefficients, scores, 1e-7)


def test_projection_says_what_it_cannot_hold(iasi):
    components, scores, radiance = iasi
    with pytest.raises(InputError, match="lack channels"):
        fdasrf.compress(Spectra(radiance[..., 1:], AXIS[1:], unit="cm-1"), components)
    with pytest.warns(DataWarning, match="times the noise"):
        fdasrf.compress(Spectra(radiance + np.sin(AXIS) * 2, AXIS, unit="cm-1"), components)
    radiance[0, 0, 300] = -999
    with pytest.warns(DataWarning, match="undeclared fill|scores that depend"):
        found = fdasrf.compress(Spectra(radiance, AXIS, unit="cm-1"), components).coefficients
    np.testing.assert_allclose(found[0, 0], [*scores[0, 0, :4], *[np.nan] * 3])


def test_found_components_are_the_singular_vectors():
    spectra = fdasrf.simulate_spectra(300, domain=(645, 745))
    components = fdasrf.find_components(Spectra(spectra.radiance.chunk(obs=70)), 6)
    noise, values = spectra.radiance.radiance_noise.values, spectra.radiance.values.astype(float)
    _, sizes, vectors = np.linalg.svd((values - values.mean(axis=0)) / noise, full_matrices=False)
    np.testing.assert_allclose(components.variances, sizes[:6] ** 2 / 299, 1e-6)
    np.testing.assert_allclose(abs(components.vectors / noise @ vectors[:6].T), np.eye(6), 0, 1e-4)
    few = Spectra(spectra.radiance[:4])
    assert fdasrf.find_components(few).size == 3


def test_draws_are_called_simulated_and_have_the_signals_variance(iasi):
    draws = fdasrf.simulate_spectra(4000, components=iasi[0], seed=3)
    assert draws.radiance.long_name.startswith("simulated")
    expected = 1e4 / 4.0 ** np.r_[0:4, 0:3]
    np.testing.assert_allclose(draws.coefficients.var("obs"), expected, 0.1)


@pytest.mark.parametrize(
    "basis",
    [
        BSplineBasis((645, 745), n_basis=60),
        BSplineBasis(knots=[645, 645.01, *range(646, 690), 720, 745]),
        BSplineBasis((645, 745), n_basis=30, order=2),
        FourierBasis((645, 745), n_basis=41, period=130),
        MonomialBasis(domain_range=(645, 745), n_basis=1),
    ],
    ids=["cubic", "uneven", "linear", "fourier", "constant"],
)
def test_a_basis_expansion_convolves_to_its_integral(basis):
    fd = skfda.FDataBasis(basis, 60 + 20 * np.random.default_rng(0).random((3, basis.n_basis)))
    x = np.linspace(645, 745, 20_001)
    response = np.array([band(x) for band in BANDS.values()]).T
    spectra = Spectra.from_fd(fd, unit="cm-1")
    expected = fd(x)[..., 0] @ response / response.sum(axis=0)
    np.testing.assert_allclose(convolve(spectra, BANDS).radiance, expected, 1e-5, 1e-5)
    np.testing.assert_allclose(spectra.radiance, fd(spectra.axis)[..., 0], atol=1e-9)


def test_from_fd_undoes_expand_and_keeps_the_units(iasi):
    spectra = Spectra(iasi[2][0], AXIS, unit="cm-1", radiance_unit="W m-2 sr-1 (cm-1)-1")
    back = Spectra.from_fd(spectra.expand(), line_shape="iasi")
    assert (back.unit, back.radiance_unit) == (spectra.unit, spectra.radiance_unit)
    np.testing.assert_allclose(back.axis, AXIS)
    np.testing.assert_allclose(convolve(back, BANDS).radiance, bands_of(iasi[2][0]), 1e-9)
    with pytest.raises(InputError, match="contradicts"):
        Spectra.from_fd(spectra.expand(), unit="nm", line_shape="iasi")


@pytest.mark.parametrize("form", ["channels", "scores", "bspline", "fourier"])
def test_every_form_survives_a_dataset_and_a_file(iasi, form, tmp_path):
    components, scores, radiance = iasi
    spectra = Spectra(radiance[0], AXIS, unit="cm-1", line_shape=0.5)
    if form == "scores":
        spectra = Spectra.from_scores(scores, components)
    elif form != "channels":
        spectra = Spectra.from_fd(spectra.expand(form, n_basis=61))
    fdasrf.write_spectra(spectra, tmp_path / "out.nc")
    for back in spectra_from(spectra_dataset(spectra)), fdasrf.read_spectra(tmp_path / "out.nc"):
        assert (back.basis, back.line_shape) == (spectra.basis, spectra.line_shape)
        np.testing.assert_allclose(back.radiance, spectra.radiance, 1e-6)


def test_bad_scores_and_component_files(iasi, tmp_path):
    with pytest.raises(InputError, match="there are 7 components"):
        Spectra.from_scores(iasi[1][..., :4], iasi[0])
    write_eigenvectors(tmp_path / "EV_c", 1, 210, 4, 5)
    with pytest.raises(InputError, match="one file for each band"):
        fdasrf.read_components(tmp_path / "EV_*")
    with pytest.raises(InputError, match="no principal components"):
        fdasrf.read_components("data/simulated_spectra.nc")


def test_the_command_writes_scores_and_states_their_true_error(run, tmp_path):
    spectra = fdasrf.simulate_spectra(60, domain=(645, 745))
    source, srfs, out = (tmp_path / name for name in ("in.nc", "srfs.nc", "scores.nc"))
    fdasrf.write_spectra(spectra, source)
    BANDS.save(srfs)
    summary = run("compress", source, "--n-components", 2, "--srf", srfs, "-o", out, "--json").json
    before, after = (
        fdasrf.brightness_temperature(convolve(side, BANDS).radiance, BANDS)
        for side in (spectra, fdasrf.read_spectra(out))
    )
    expected = np.sqrt(((after - before) ** 2).mean("obs")).values
    assert expected.min() > 0.05
    np.testing.assert_allclose([band["kelvin_rms"] for band in summary["bands"]], expected, 1e-3)
    with xr.open_dataset(out) as file:
        np.testing.assert_allclose(file.compression_kelvin_rms, expected, 1e-3)
        assert "simulated" in file.source
    again = run("compress", source, "--components", out, "-o", tmp_path / "again.nc")
    assert "as 2 scores each" in again.out
    assert "input" in run("compress", source, "-o", source).error


def test_eumetsats_scores_give_agris_temperatures(shared):
    components = fdasrf.read_components(shared / "sounder" / "IASI_EV*")
    assert components.vectors.shape == (300, 8461)
    spectra = fdasrf.read_spectra(shared / "sounder" / "iasi_120.nc")
    bands = fdasrf.read_srf(sorted(shared.glob("srf/fengyun/FY4A*"))[-6:], unit="um")
    error = fdasrf.compression_error(spectra, fdasrf.compress(spectra, components), bands)
    assert (error.valid == 120).all()
    assert error.kelvin_rms.max() < 0.01
