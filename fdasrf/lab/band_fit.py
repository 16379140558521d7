"""Step 7: the fitted SRF of each detector and of their mean, and deconvolution of the slit."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from fdasrf.core.arrays import Floats, as_number
from fdasrf.core.basis import gauss_rule
from fdasrf.core.errors import InputError, located, warn
from fdasrf.core.metrics import crossings
from fdasrf.core.srf import SRF, replaced
from fdasrf.fitting.fit import fit, fit_detector
from fdasrf.fitting.options import FitOptions
from fdasrf.lab.points import axis_of

# Van Cittert iterations. Each makes the result exact for polynomials two degrees higher, and adds
# one to the amplification of the highest frequencies of noise.
_ITERATIONS = 3
# The slit's width over the band's FWHM at which the deconvolution is incomplete, and is refused.
_WIDE, _TOO_WIDE = 0.4, 0.9


def fit_band(
    points: xr.Dataset,
    *,
    name: str = "",
    smoothing: float | str = "auto",
    medium: str | None = None,
    response_kind: str | None = None,
    axis_sigma: float | None = None,
    drop_flagged: bool | None = None,
    sigma_kind: str = "independent",
) -> SRF:
    """Return the band's mean SRF, with each detector's in ``.detectors``; all peak at 1.

    Each is `fdasrf.fit` of its points, weighted by their uncertainties. The mean is fitted to the
    mean of the peak-normalised detectors' points, in which the noise is already averaged. Only the
    detectors that reach a wavelength count there, and a flicker that they share is not averaged.

    Parameters
    ----------
    points : xarray.Dataset
        From `stitch`, or a later step.
    name, medium, response_kind
        As for `fdasrf.SRF`.
    smoothing, axis_sigma, drop_flagged, sigma_kind
        As for `fdasrf.fit`. The points' uncertainties are known to be noise, unless a scan gave its
        own ``signal_std``.
    """
    x, unit = axis_of(points)
    used, response, std = (points[key].values for key in ("used", "response", "response_std"))

    options: dict[str, Any] = {
        "smoothing": smoothing,
        "axis_sigma": axis_sigma,
        "drop_flagged": drop_flagged,
        "sigma_kind": sigma_kind,
    }
    fit_mean = partial(fit, **options)
    # Whether the fit has moved a metric is judged on the mean alone, as for any band of detectors.
    fit_each = partial(fit_detector, options=FitOptions(**options))

    def fitted(method: Callable[[SRF], SRF], at: Floats, values: Floats, sigma: Floats) -> SRF:
        labels = {"name": name, "medium": medium, "response_kind": response_kind}
        table = SRF(at, values, unit=unit, sigma=sigma, **labels)  # type: ignore[arg-type]
        smooth = method(table)
        return smooth / smooth.expansion.maximum

    method = fit_each if used.shape[1] > 1 else fit_mean
    shared = np.unique(x[used.any(axis=1)])
    sums, detectors = np.zeros((4, len(shared))), {}
    common = points["common_std"].values if "common_std" in points else np.zeros(std.shape)
    for index, detector in enumerate(points["detector"].values.tolist()):
        own = used[:, index]
        with located(f"detector {detector}"):
            detectors[detector] = srf = fitted(
                method, x[own], response[own, index], std[own, index]
            )
        assert srf.samples is not None and srf.samples.sigma is not None
        # Detectors are stitched at different places. Where one has no point, its fit is used.
        values = srf(shared)
        values[np.searchsorted(shared, srf.samples.x)] = srf.samples.response
        sigma = np.interp(shared, srf.samples.x, srf.samples.sigma)
        share = np.interp(shared, x[own], np.minimum(common[own, index] / std[own, index], 1))
        has_data = (shared >= srf.samples.x[0]) & (shared <= srf.samples.x[-1])
        parts = np.ones(len(shared)), values, sigma**2 * (1 - share**2), sigma * share
        sums += np.where(has_data, parts, 0)
    if len(detectors) > 1:
        count, total, independent, correlated = sums
        srf = fitted(fit_mean, shared, total / count, np.sqrt(independent + correlated**2) / count)
    return replaced(srf, detectors=detectors)


def remove_slit(srf: SRF, slit_fwhm: float) -> SRF:
    """Return an SRF and its detectors without the blur of the monochromator's slit.

    The slit function is the triangle of equal entrance and exit slits. The removal is linear, so
    the uncertainty follows it. Detail much finer than the slit cannot be restored.

    Parameters
    ----------
    srf : SRF
        A fitted SRF, as from `fit_band`.
    slit_fwhm : float
        The slit function's full width at half maximum, in the SRF's unit.

    Notes
    -----
    With the blur S, three Van Cittert iterations f ← f + (f₀ − S·f) start from the
    measured curve f₀.
    """
    slit_fwhm = as_number(slit_fwhm, "slit_fwhm", minimum=0)
    if not isinstance(srf, SRF) or srf.basis.degree < 2:
        raise InputError("the slit is removed from a smooth SRF; fit it first")
    low, high = crossings(srf.expansion, 0.5)
    if slit_fwhm > _TOO_WIDE * (high - low):
        raise InputError(
            f"slit_fwhm is {slit_fwhm:g} {srf.unit}, about as wide as the measured band "
            f"({high - low:.4g}) or wider; check its unit"
        )
    if slit_fwhm > _WIDE * (high - low):
        warn(
            "the slit is so wide that only part of its effect is found",
            detail=f"{slit_fwhm / (high - low):.0%} of the bandwidth",
        )
    detectors = {name: _deconvolved(own, slit_fwhm) for name, own in srf.detectors.items()}
    return replaced(_deconvolved(srf, slit_fwhm), detectors=detectors)


def _deconvolved(srf: SRF, slit_fwhm: float) -> SRF:
    curve = srf.expansion.as_spline()
    basis = curve.basis
    sites, projector = basis.projector()
    # Quadrature over the triangular slit function.
    nodes, weights = gauss_rule(np.linspace(-1, 1, 7), 5)
    offsets, weights = slit_fwhm * nodes, weights * (1 - np.abs(nodes))
    shifted = basis.design(np.clip(sites[:, None] + offsets, *basis.domain).ravel())
    average = sparse.kron(sparse.eye_array(len(sites)), weights[None, :], format="csr")
    identity = sparse.eye_array(basis.size, format="csr")
    residual = identity - projector @ (average @ shifted)
    operator = identity
    for _ in range(_ITERATIONS):
        operator = identity + residual @ operator
    note = f"a triangular slit function of FWHM {slit_fwhm:g} {srf.unit} was removed"
    sharp = curve.mapped(basis, operator)
    # The samples stay as they were measured, so the fit's residuals no longer describe them.
    return replaced(srf, expansion=sharp, fit_info=None, notes=(*srf.notes, note)) / sharp.maximum
