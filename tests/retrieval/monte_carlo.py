"""Each effect of a retrieval's budget, perturbed in simulated collocations."""

import warnings
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter1d

import fdasrf
from tests.retrieval.scenes import COUNT, NOISE, PRIOR, imager, shape, spectra

# In small groups the shared error counts about as much as the noise.
GROUPS, SHARED = np.arange(COUNT) // 4, 0.3
SOUNDER = fdasrf.SounderUncertainty(kelvin=0.2, ppm=50)
# The rows are linear propagation. An estimate that weighs several sizes of the scene-following
# error is not linear in the data, so that part is checked by the coverage of its intervals.
LINEAR = fdasrf.Assumptions(hidden_probability=0)


def retrieve(measured, scenes=None, **options):
    options = {"prior": PRIOR, "groups": GROUPS, "sounder": SOUNDER, "noise": NOISE} | options
    options = {"assumptions": LINEAR} | options
    with warnings.catch_warnings(action="ignore", category=fdasrf.DataWarning):
        return fdasrf.retrieve(scenes or spectra(), measured, **options)


def moved(first, second):
    return second.parameters["centroid"].value - first.parameters["centroid"].value


def row(result, effect):
    return result.budget.loc[effect, "contribution"]


def common_effects(**options):
    """Yield each common effect, the centroid's move when it is perturbed, and its row."""
    true, measured = imager(shift=1, noise=0), imager(shift=1)
    usual, assumed = retrieve(measured, **options), fdasrf.Assumptions()
    kelvin, mean = usual.diagnostics["radiance_per_kelvin"], true.mean()
    radiance, axis = spectra().radiance, spectra().axis

    warmer = fdasrf.planck_radiance(280.2, PRIOR) / fdasrf.planck_radiance(280.0, PRIOR)
    scaled = fdasrf.Spectra(radiance.copy(data=radiance.values * np.float32(warmer)))
    effect = "sounder's radiometric scale"
    yield effect, abs(moved(usual, retrieve(measured, scaled, **options))), row(usual, effect)
    stretched = fdasrf.Spectra(radiance.assign_coords(wavenumber=axis * (1 + 50e-6)), unit="cm-1")
    effect = "sounder's spectral scale"
    yield effect, abs(moved(usual, retrieve(measured, stretched, **options))), row(usual, effect)
    errors = [assumed.gain * true, np.full(COUNT, assumed.offset_kelvin * kelvin)]
    errors.append(assumed.nonlinearity * ((true - mean) ** 2 - true.var()) / mean)
    moves = [moved(*(retrieve(measured + s * e, **options) for s in (-0.5, 0.5))) for e in errors]
    yield "imager's terms", np.linalg.norm(moves), row(usual, "imager's terms")

    blurred = gaussian_filter1d(radiance.values, 3 / 2.355 / 0.25, axis=1)[:, ::4]
    scenes = fdasrf.Spectra(blurred, axis[::4], unit="cm-1", line_shape=3.0)
    plain, sharp = (
        retrieve(measured, scenes, correct_line_shape=c, **options) for c in (False, True)
    )
    yield "sounder's line shape", abs(moved(plain, sharp)), row(plain, "sounder's line shape")


def random_effects(runs, **options):
    """Yield each effect that takes random draws, the rms of the centroid's moves, and its row."""
    rng, true = np.random.default_rng(0), imager(shift=1, noise=0)
    clean, noise = spectra(noise=False).radiance, spectra().radiance - spectra(noise=False).radiance
    found = []
    for _ in range(runs):
        scenes = fdasrf.Spectra(
            spectra().radiance.copy(data=clean.values + rng.permutation(noise.values))
        )
        own, shared = (
            NOISE * rng.standard_normal(COUNT),
            SHARED * rng.standard_normal(COUNT // 4)[GROUPS],
        )
        # Turning the shared errors over separates their effect from the noise's.
        result, other = (
            retrieve(true + own + sign * shared, scenes, **options) for sign in (1, -1)
        )
        middle = (result.parameters["centroid"].value + other.parameters["centroid"].value) / 2
        found.append(
            [
                middle,
                moved(result, other) / 2,
                row(result, "noise"),
                row(result, "errors shared by overpasses"),
            ]
        )
    middle, apart, *rows = np.array(found).T
    yield "noise", middle.std(ddof=1), np.mean(rows[0])
    yield "errors shared by overpasses", np.sqrt(np.mean(apart**2)), np.mean(rows[1])

    # Past the channels, the radiance is drawn as the budget assumes it to be.
    axis = spectra().axis
    seen, weights = axis < 774, shape(axis, shift=1) / shape(axis, shift=1).sum()
    cut, covered = fdasrf.Spectra(spectra().radiance[:, seen]), weights[seen] / weights[seen].sum()
    mean, within = clean.values[:, seen] @ covered, clean.values[:, seen & (axis > 705)]
    components = np.linalg.svd(within - within.mean(axis=0), full_matrices=False)[0][:, :8]
    decay = 1 / np.arange(1.0, 9)
    patterns = np.c_[np.ones(COUNT), components * np.sqrt(COUNT) * decay / np.linalg.norm(decay)]
    measured = mean + NOISE * rng.standard_normal(COUNT)
    usual, moves = retrieve(measured, cut, **options), []
    share = 1 - shape(axis)[seen].sum() / shape(axis).sum()
    size = share * fdasrf.Assumptions().uncovered_kelvin * usual.diagnostics["radiance_per_kelvin"]
    for _ in range(runs):
        unseen = size * patterns @ rng.standard_normal(9)
        moves.append(moved(usual, retrieve(measured + unseen, cut, **options)))
    yield "uncovered part", np.sqrt(np.mean(np.square(moves))), row(usual, "uncovered part")


def prior_effect(runs):
    """Return the rms error that changes of the assumed sizes leave without noise, and its row."""
    rng, assumed, found = (
        np.random.default_rng(1),
        replace(LINEAR, large_change_probability=0),
        [],
    )
    terms = [fdasrf.terms.Shift(), always("stretch"), always("tilt")]
    for _ in range(runs):
        change = dict(
            zip(
                ("shift", "stretch", "tilt"),
                rng.standard_normal(3) * (40 * assumed.shift, assumed.stretch, assumed.tilt),
                strict=True,
            )
        )
        result = retrieve(
            imager(noise=0, **change),
            spectra(noise=False),
            terms=terms,
            noise=8.0,
            assumptions=assumed,
        )
        x = np.linspace(*result.domain, 2001)
        found.append(
            [
                result.parameters["centroid"].value - np.average(x, weights=shape(x, **change)),
                row(result, "prior"),
            ]
        )
    return np.sqrt(np.mean(np.square(found), axis=0))


def always(name):
    """Return a usual term that is always present, so that its prior is one normal distribution."""

    class Always({"stretch": fdasrf.terms.Stretch, "tilt": fdasrf.terms.Tilt}[name]):
        def priors(self, band):
            return {name: getattr(band.assumptions, name)}

    return Always()
