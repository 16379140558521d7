"""Files that hold principal-component scores in place of channels."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdasrf
from fdasrf import DataWarning, InputError, read_spectra
from fdasrf.core.spectra_dataset import spectra_dataset, spectra_from
from fdasrf.io.components import read_components
from tests.io.spectra_formats import constructed as made
from tests.io.spectra_formats.products import write_eigenvectors

STORED = (
    np.random.default_rng(0).integers(-100, 100, (2, 120, 9))
    * [400, 9, 1, 400, 9, 9, 1, 1, 1]
    // 10
)
SCORES = STORED.reshape(240, 9) * ([0.5] * 7 + [0.25] * 2)
GOOD = np.zeros((2, 120, 3), bool)
WINDOW = fdasrf.SRF([900, 930, 960], [0, 1, 0], unit="cm-1")


def test_native_scores_with_the_eigenvectors_beside_them(tmp_path):
    stored, bad = STORED.copy(), GOOD.copy()
    bad[0, 5, 2], stored[0, 6, 2] = True, -128
    path = made.write_native_scores(tmp_path / "a.nat", stored, bad)
    with pytest.raises(InputError, match="components="):
        read_spectra(path)
    rebuilt = write_eigenvectors(tmp_path)
    with pytest.warns(match="untried"), pytest.warns(match="1 of 240"):
        spectra = pickle.loads(pickle.dumps(read_spectra(tmp_path)))
    assert (spectra.coefficients.shape, len(spectra.sources)) == ((240, 9), 4)
    assert_allclose(spectra.radiance[7:], rebuilt(SCORES[7:]), rtol=1e-5)
    assert_array_equal(np.isnan(spectra.coefficients[5]), [0] * 7 + [1] * 2)
    with pytest.warns(DataWarning, match="1 of 240"):
        window = fdasrf.convolve(spectra, WINDOW).radiance.values
    assert_array_equal(np.isnan(window[4:7, 0]), [0, 0, 1])
    one = spectra.radiance[127]
    assert (one.latitude, one.solar_zenith_angle, one.line_shape) == (40.07, 31.75, "iasi")
    assert one.time == made.NOON + np.timedelta64(216, "ms")


def test_compress_opens_scores_with_the_components_that_it_is_given(tmp_path, run):
    (tmp_path / "elsewhere").mkdir()
    write_eigenvectors(tmp_path / "elsewhere")
    path, out = made.write_native_scores(tmp_path / "a.nat", STORED, GOOD), tmp_path / "a.nc"
    assert "eigenvectors" in run("compress", path, "-o", out).error
    assert run("compress", path, "--components", tmp_path / "elsewhere", "-o", out).status == 0
    assert_allclose(read_spectra(out).coefficients, SCORES, atol=1e-3)


def test_native_scores_are_collocations_too(tmp_path):
    rebuilt = write_eigenvectors(tmp_path)
    paths = [made.write_native_scores(tmp_path / f"{n}.nat", STORED[[n]], GOOD[:1]) for n in (0, 1)]
    with pytest.warns(match="untried"), pytest.warns(match="footprints"):
        pairs = fdasrf.read_collocations(paths)
    assert_allclose(pairs.band_radiance.sel(band="ch4")[:119], 70)
    assert_allclose(spectra_from(pairs).radiance[:, :50], rebuilt(SCORES)[:, :50], rtol=1e-5)


def test_eigenvectors_of_another_release_and_another_layout_are_refused(tmp_path):
    write_eigenvectors(tmp_path)
    path = made.write_native_scores(tmp_path / "a", STORED, GOOD, (1, 1, 2, 1, 1, 1, 0, 1, 1))
    with pytest.raises(InputError, match=r"\[4, 3, 2\] scores.*\[3, 4, 2\]"):
        read_spectra(path)
    path = made.write_native_scores(tmp_path / "a", np.tile(STORED, 2), GOOD)
    with pytest.raises(InputError, match="known layout"):
        read_spectra(path)
    with pytest.raises(InputError, match="give it as components="):
        read_spectra(tmp_path / "IASI_EV1_xx_Mxx")


def test_eigenvector_files_are_joined_in_order_and_must_not_overlap(tmp_path):
    rebuilt = write_eigenvectors(tmp_path)
    paths = sorted(tmp_path.iterdir())
    components = read_components(paths[::-1])
    assert_allclose(components.mean + STORED[0] @ components.vectors, rebuilt(STORED[0]))
    (tmp_path / "again").write_bytes(paths[0].read_bytes() + b"\0")
    with pytest.raises(InputError, match=r"again.*channels that IASI_EV1"):
        read_components([*paths, tmp_path / "again"])


def test_bufr_scores_or_else_its_few_channels(tmp_path):
    pytest.importorskip("eccodes")
    (folder := tmp_path / "eigenvectors").mkdir()
    rebuilt = write_eigenvectors(folder)
    messages = [
        made.iasi_bufr(made.counts(3, 1), [9], np.zeros((3, 3)), scores=np.split(part, [3, 7], 1))
        for part in (STORED[0, :3], STORED[0, 3:6])
    ]
    (path := tmp_path / "a").write_bytes(b"".join(messages))
    for components in folder / "IASI_EV*", read_components(folder):
        with pytest.warns(DataWarning, match="untried"):
            spectra = read_spectra(path, components=components)
        assert_allclose(spectra.radiance, rebuilt(SCORES[:6]), rtol=1e-5)
    with pytest.warns(match="only 1 of 8461"), pytest.warns(match="components="):
        assert read_spectra(path).basis is None


def test_real_spectra_come_back_from_their_quantised_scores(shared, tmp_path):
    components = read_components(shared / "sounder/IASI_EV*")
    real = read_spectra(shared / "sounder/iasi_120.nc")
    scores = (real.radiance.values - components.mean) @ components.projector
    stored = np.round(scores / np.repeat([0.5, 0.25], [210, 90]))[None]
    counts = (20, 70, 0, 20, 100, 0, 20, 70, 0)
    path = made.write_native_scores(tmp_path / "a", stored, GOOD[:1], counts)
    with pytest.warns(DataWarning, match="untried"):
        spectra = read_spectra(path, components=components)
    ours, theirs = (fdasrf.convolve(each, WINDOW).radiance for each in (spectra, real))
    assert_allclose(ours, theirs, rtol=1e-3)


def test_scores_in_our_own_netcdf_join_and_stay_scores(tmp_path):
    rebuilt = write_eigenvectors(tmp_path)
    components = read_components(tmp_path)
    for number, scores in enumerate(np.split(SCORES, 2)):
        dataset = spectra_dataset(fdasrf.Spectra.from_scores(scores, components))
        dataset = dataset.assign_coords(latitude=("obs", scores[:, 0]))
        dataset.transpose().to_netcdf(tmp_path / f"{number}.nc")
    spectra = read_spectra(tmp_path / "*.nc")
    assert spectra.basis == components
    assert_array_equal(spectra.coefficients, SCORES)
    assert_array_equal(spectra.radiance.latitude, SCORES[:, 0])
    assert_allclose(spectra.radiance[:3], rebuilt(SCORES[:3]), rtol=1e-5)
    dataset.assign(component_mean=2 * dataset.component_mean).to_netcdf(tmp_path / "2.nc")
    with pytest.raises(InputError, match=r"2\.nc: it differs .* components"):
        read_spectra(tmp_path / "*.nc")
