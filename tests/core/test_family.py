import numpy as np
import pytest
from skfda import FDataGrid

from fdasrf import SRF, InputError, SRFFamily, read_srf
from fdasrf.workflows.checkpoints import fingerprint

X = np.linspace(470, 540, 281)


def bell(centre, fwhm=10.0, x=X):
    return np.exp(-np.log(2) * (2 * (x - centre) / fwhm) ** 2)


def gaussian(centre, fwhm=10.0, **labels):
    return SRF.gaussian(centre, fwhm, unit="nm", **labels)


def test_a_band_that_moves_and_widens_is_interpolated_exactly():
    members = [gaussian(500, 8), gaussian(503, 9).to("um"), gaussian(509, 11)]
    family = SRFFamily(members, temperature=[80, 85, 95])
    for kelvin in 82, 90, 96:
        found = family.at(temperature=kelvin)
        truth = bell(500 + 0.6 * (kelvin - 80), 8 + 0.2 * (kelvin - 80))
        np.testing.assert_allclose(found(X), truth, atol=1e-4)
        assert found.std(X).max() < 1e-4
    assert family.at(temperature=80) is members[0]
    np.testing.assert_allclose(family.shift, [-4, -1, 5], atol=1e-4)
    np.testing.assert_allclose(family.width, [8, 9, 11], rtol=0.03)
    np.testing.assert_allclose(family.registered()(X), [bell(504, 28 / 3)] * 3, atol=1e-4)


def test_two_coordinates_and_dates():
    field, kelvin = (axis.ravel() for axis in np.meshgrid([-1, 0, 1], [80, 90, 100]))
    members = [gaussian(500 + 2 * f + 0.1 * k) for f, k in zip(field, kelvin, strict=True)]
    family = SRFFamily(members, field=field, temperature=kelvin)
    assert family.at(field=0.3, temperature=97).metrics().centre == pytest.approx(510.3)
    with pytest.raises(InputError, match="tell the members apart"):
        family.at(field=0.3)
    dated = SRFFamily([gaussian(500), gaussian(510)], time=["2020-01-01", "2020-01-11"])
    assert dated.at(time="2020-01-04").metrics().centre == pytest.approx(503)


def test_the_members_errors_are_carried():
    members = [SRF(X, bell(505), unit="nm", sigma=sigma) for sigma in (0.01, 0.02)]
    found = SRFFamily(members, t=[0, 1]).at(t=0.25)
    assert found.std(505) == pytest.approx(np.hypot(0.75 * 0.01, 0.25 * 0.02))


@pytest.mark.parametrize("walk", [np.cumsum, np.array], ids=["random walk", "no order at all"])
def test_the_error_of_interpolation_is_calibrated(walk):
    rng, scores = np.random.default_rng(0), []
    for _ in range(40):
        centres = 505 + walk(0.2 * rng.standard_normal(11))
        members = [SRF(X, bell(centre), unit="nm") for centre in np.delete(centres, 5)]
        found = SRFFamily(members, detector=np.delete(np.arange(11), 5)).at(detector=5)
        scores.append([found(510) - bell(centres[5], x=510), found.std(510)])
    actual, stated = np.linalg.norm(scores, axis=0)
    assert actual == pytest.approx(stated, rel=0.35)


def test_to_and_from_scikit_fda():
    values = np.array([bell(500 + n, 10 + n % 3) for n in range(8)])
    family = SRFFamily(FDataGrid(values, X), unit="nm", detector=range(8))
    np.testing.assert_array_equal(SRFFamily(family.fd)(X), values)
    box = SRF([495, 500, 505], [0.5, 1, 0.5], unit="nm")
    for other in family[0], gaussian(503):
        mixed, x = SRFFamily([box, other]), np.linspace(400, 600, 997)
        np.testing.assert_allclose(mixed.fd(x)[..., 0], [box(x), other(x)], atol=1e-9)
    modes = family.fpca(3, domain=X[[0, -1]])
    _, sizes, expected = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    np.testing.assert_allclose(modes.explained, sizes[:3] ** 2 / (sizes**2).sum(), rtol=0.01)
    np.testing.assert_allclose(abs(modes.fd(X)[..., 0]), abs(expected[:3]) / 0.25**0.5, atol=2e-3)
    whole = family.fpca(7)
    np.testing.assert_allclose(whole.mean(X) + whole.scores @ whole(X), values, atol=1e-8)
    np.testing.assert_allclose(whole.prior.std(X), values.std(0, ddof=1) * 1.125**0.5, atol=1e-8)
    assert len(modes.plot().lines) == 3


def test_registration_leaves_the_mode_of_shape():
    rng = np.random.default_rng(0)
    shift, width, dent = rng.normal([505, 20, 0.1], [2, 1, 0.02], (30, 3)).T
    u = (X - shift[:, None]) / width[:, None]
    values = (1 - dent[:, None] * np.exp(-((u / 0.08) ** 2))) / (1 + (2 * u) ** 12)
    modes = SRFFamily(FDataGrid(values, X), unit="nm").registered().fpca()
    assert modes.explained[0] > 0.95
    assert abs(np.corrcoef(modes.scores[:, 0], dent)[0, 1]) > 0.999


def test_a_band_s_detectors_are_numbered_by_their_names():
    band = SRF.from_detectors({f"det-{n}": gaussian(500 + n / 10) for n in (1, 2, 10)}, name="M")
    found = band.family.at(detector=6)
    assert (found.name, found.metrics().centre) == ("M", pytest.approx(500.6))


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ({"t": 13}, "too far outside"),
        ({"t": np.nan}, "finite number"),
        ({"t": "2020-01-01"}, "members' kind"),
        ({"field": 1}, "no coordinate"),
        ({"t": 5, "twice": 10}, "vary together"),
        ({"t": 5, "same": 2}, "every member has"),
        ({}, "tell the members apart"),
    ],
)
def test_a_place_that_the_members_do_not_determine_is_refused(place, cause):
    members = [gaussian(500 + n) for n in range(3)]
    family = SRFFamily(members, t=[0, 4, 10], twice=[0, 8, 20], same=[1, 1, 1])
    with pytest.raises(InputError, match=cause):
        family.at(**place)


def test_a_band_is_the_mean_of_its_family():
    members = {"a": 2 * gaussian(500), "b": gaussian(502), "far": gaussian(600), "c": gaussian(501)}
    assert SRFFamily(members).strays == ["far"]
    del members["far"]
    band, x = SRF.from_detectors(members), np.linspace(495, 507, 13)
    expected = np.array([gaussian(centre)(x) for centre in (500, 502, 501)])
    for mean in band, band.family.mean():
        np.testing.assert_allclose(mean(x), expected.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(band.family.deviations(x), expected - band(x), atol=1e-6)


def test_what_is_no_family_is_refused():
    with pytest.raises(InputError, match="a list or a mapping"):
        SRFFamily(gaussian(500))
    with pytest.raises(InputError, match="2 or more"):
        SRFFamily([gaussian(500)]).fpca()
    with pytest.raises(InputError, match="each of the 2 members"):
        SRFFamily([gaussian(500), gaussian(501)], t=[1, 2, 3])
    with pytest.raises(InputError, match="member 2 ends inside its band"):
        SRFFamily([gaussian(500), gaussian(501).trim(0.6)], t=[1, 2]).at(t=1.5)
    with pytest.raises(InputError, match="differ in medium"):
        SRFFamily([gaussian(500, medium="air"), gaussian(501)])


def test_a_real_detector_is_predicted_better_than_by_the_mean(shared):
    (band,) = read_srf(shared / "srf/modis_aqua/31.tv.1pct.det").values()
    rest, truth = band.exclude_detectors("3"), band.detectors["3"].metrics().fwhm
    found = rest.family.at(detector=3)
    assert abs(found.metrics().fwhm - truth) < abs(rest.metrics().fwhm - truth) / 2
    assert abs(found.metrics().fwhm - truth) < 3 * found.metrics_std().fwhm


def test_a_job_s_fingerprint_does_not_depend_on_its_errors_sources():
    first, second = (SRF(X, bell(505), unit="nm", sigma=0.01) for _ in range(2))
    assert fingerprint(first) == fingerprint(second)
