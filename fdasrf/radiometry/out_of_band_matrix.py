"""The matrix that removes out-of-band signal, using a sensor's own bands."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats, as_floats, frozen
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.grid import hat_weights
from fdasrf.core.mapping import listed
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, check_spectra
from fdasrf.core.srf import SRF, in_vacuum_energy
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.radiometry.design import Channels, quadrature
from fdasrf.radiometry.out_of_band import in_band_limits, in_band_part, out_of_band

# Singular values below this share of the largest, as of bands that nearly coincide, are dropped.
_RCOND = 0.05
# The relative noise that a trained matrix allows for in each measured band.
_NOISE = 1e-3
# There is a warning if this share of a response lies beyond all the bands by this wavelength ratio.
_DISTANT_SHARE, _FAR = 0.01, 1.25


@dataclass(frozen=True, eq=False, repr=False)
class OutOfBandMatrix(Result):
    """In-band radiances as a linear map of the measured ones.

    Attributes
    ----------
    bands : tuple of str
        The order of the rows and of the columns.
    matrix : ndarray
        ``in_band = matrix @ measured``.
    per : {"wavelength", "wavenumber"}
        What the radiances must be per; all bands' in the same unit.
    error_before, error_after : ndarray or None
        For a matrix built from spectra: each band's root-mean-square out-of-band error, in percent
        of its mean radiance. Each spectrum is judged by the matrix built without it.
    """

    kind = "out_of_band_matrix"
    formats = ("csv",)

    bands: tuple[str, ...]
    matrix: Floats
    per: str
    error_before: Floats | None = None
    error_after: Floats | None = None
    provenance: Provenance = field(default_factory=Provenance)

    def apply(self, radiance: Any) -> Any:
        """Return in-band radiances from measured ones, in the same form.

        Bands are matched by name to a ``band`` coordinate or to a DataFrame's columns, or else to
        the last axis in order.
        """
        if isinstance(radiance, xr.Dataset):
            raise InputError("give one variable of the Dataset, such as result['radiance']")
        if isinstance(radiance, xr.DataArray):
            unit = units.find_spectral_unit(radiance.attrs.get("units"))
            if unit and units.axis_name(unit.per) != self.per:
                raise InputError(
                    f"the matrix is for radiances per {self.per}, not in "
                    f"{radiance.attrs['units']}; build it from spectra or SRFs on that axis"
                )
            if "band" not in radiance.dims or "band" not in radiance.coords:
                return radiance.copy(data=self.apply(radiance.data))
            last = radiance.transpose(..., "band")
            fixed = last.copy(data=last.data @ self._for_bands(radiance["band"].values).T)
            return fixed.transpose(*radiance.dims)
        if isinstance(radiance, pd.DataFrame | pd.Series):
            labels = radiance.axes[-1]
            if not isinstance(labels, pd.RangeIndex):
                return as_floats(radiance, "the radiance") @ self._for_bands(labels).T
        values = radiance if hasattr(radiance, "dask") else as_floats(radiance, "the radiance")
        if values.shape[-1:] != (len(self.bands),):
            raise InputError(
                f"there are {len(self.bands)} bands but the radiances have shape {values.shape}; "
                "the bands must be the last axis"
            )
        return values @ self.matrix.T

    def _for_bands(self, labels: Any) -> Floats:
        """Return the matrix with its rows and columns in the order of `labels`."""
        names = [str(name) for name in labels]
        if sorted(names) != sorted(self.bands):
            raise InputError(
                f"the matrix is for the bands {listed(self.bands)}, but the radiances have "
                f"{listed(names)}; select the same bands"
            )
        order = [self.bands.index(name) for name in names]
        return self.matrix[np.ix_(order, order)]

    def _content(self, format: str) -> list[list[Any]]:
        """Return a row for each corrected band, with a column for each measured one."""
        rows = [[name, *row] for name, row in zip(self.bands, self.matrix.tolist(), strict=True)]
        return [["band", *self.bands], *rows]

    def __repr__(self) -> str:
        return f"<OutOfBandMatrix for radiances per {self.per}: {listed(self.bands)}>"


def out_of_band_matrix(
    srf: SRFSet, spectra: Spectra | None = None, *, limits: Any = None
) -> OutOfBandMatrix:
    """Return the matrix that turns a sensor's measured band radiances into in-band ones.

    With no spectra it comes from the SRFs alone, in the manner of Gao and Chen (2012): the bands
    themselves say what the scene is where each leaks. From one band to the next the scene is
    taken to be a + b·λ⁻⁴, a grey scene under Rayleigh scattering, and beyond the outermost to be
    level. So a flat scene is left unchanged.

    Parameters
    ----------
    srf : SRFSet
        Two or more bands that see the same scene, with their out-of-band response.
    spectra : Spectra, optional
        Typical scenes. The matrix is then refined by least squares on them, which knows more of
        what lies between and beyond the bands, and holds for scenes like them.
    limits : mapping of band to (float, float), optional
        Fixed ends of bands, in place of their 1% points.

    Returns
    -------
    OutOfBandMatrix
        With ``.matrix``, ``.apply(radiance)`` and ``.save(path)``. Without spectra it is for
        radiances per the quantity on the first band's axis; with them, for radiances like theirs.

    Notes
    -----
    With the scene's values c at the bands, the measured radiances are A·c and the in-band ones
    B·c, so the matrix is I + (B − A)·A⁺. With spectra, ridge regression adds a correction to it.

    References
    ----------
    Gao, B.-C. and Chen, W. (2012), Applied Optics 51(18), 4078–4086; and Chen, W. (2012), Applied
    Optics 51(33), 7962–7968. Only their abstracts were used.
    """
    spectra = None if spectra is None else check_spectra(spectra)
    bands = as_set(srf)
    if len(bands) < 2:
        raise InputError("the matrix corrects each band with the others; give two or more bands")
    ends = in_band_limits(bands, limits)
    axis = next(iter(bands.values())).unit if spectra is None else Channels.of(spectra).measure
    whole = [_rule(band, axis) for band in bands.values()]
    inner = [_rule(in_band_part(band, ends[name]), axis) for name, band in bands.items()]
    nodes = np.unique([u @ mass for u, mass in inner])
    index = np.arange(len(nodes))
    measured, wanted = (
        np.array([hat_weights(np.interp(u, nodes, index), mass, len(nodes)) for u, mass in rules])
        for rules in (whole, inner)
    )
    correction = (wanted - measured) @ np.linalg.pinv(measured, rcond=_RCOND)
    # The diagonal makes up for the dropped singular values, so that every row sums to 1.
    matrix = correction + np.diag(1 - correction.sum(axis=1))
    errors: list[Floats | None] = [None, None]
    with collect_doubts() as doubts:
        if spectra is None:
            _warn_of_distant(dict(zip(bands, whole, strict=True)), nodes)
        else:
            shares = out_of_band(bands, spectra, limits=limits)[["radiance", "in_band_radiance"]]
            matrix, *errors = _trained(matrix, shares.compute())
    provenance = Provenance.of(bands, spectra, options={"limits": limits}, doubts=doubts)
    per = units.axis_name(axis)
    return OutOfBandMatrix(tuple(bands), frozen(matrix), per, errors[0], errors[1], provenance)


def _warn_of_distant(rules: dict[str, tuple[Floats, Floats]], nodes: Floats) -> None:
    for name, (u, mass) in rules.items():
        distant = np.abs(mass[(u < nodes[0] / _FAR**4) | (u > nodes[-1] * _FAR**4)]).sum()
        if distant > _DISTANT_SHARE:
            warn(
                "part of the response lies far beyond all the bands, where the matrix can only "
                "guess the scene; add bands there, or give spectra",
                band=name,
                detail=f"{distant:.1%}",
            )


def _rule(band: SRF, axis: str) -> tuple[Floats, Floats]:
    """Return nodes as λ⁻⁴, and weights that average a function over the band, on `axis`."""
    curve = in_vacuum_energy(band).expansion
    x, weight = quadrature(curve.basis, band.unit, axis, degree=3)
    mass = weight * curve(x)
    return units.convert_axis(x, band.unit, "um") ** -4, mass / mass.sum()


def _trained(matrix: Floats, shares: xr.Dataset) -> tuple[Floats, Floats, Floats]:
    """Refine a matrix by ridge regression, and return it with the errors before and after."""
    size = len(matrix)
    measured, wanted = (
        shares[name].values.reshape(-1, size).astype(float)
        for name in ("radiance", "in_band_radiance")
    )
    known = np.isfinite(measured + wanted)
    if not known.any(axis=0).all():
        absent = listed(shares["band"].values[~known.any(axis=0)].tolist())
        raise InputError(f"the spectra do not cover the bands {absent}; leave those bands out")
    measured, wanted = measured[known.all(axis=1)], wanted[known.all(axis=1)]
    scale = np.sqrt((measured**2).sum(axis=0) / max(len(measured), 1))
    if len(measured) < 2 or not scale.all():
        raise InputError("the matrix needs two or more spectra with signal in every band, or none")
    if len(measured) < 3 * size:
        warn(
            "there are few spectra to build the matrix from, so it may not hold for other scenes",
            detail=f"{len(measured)} for {size} bands",
        )
    design, misfit = measured / scale, wanted - measured @ matrix.T
    solver = np.linalg.solve(design.T @ design + len(design) * _NOISE**2 * np.eye(size), design.T)
    change = solver @ misfit
    leverage = np.einsum("ij,ji->i", design, solver)
    held_out = (misfit - design @ change) / (1 - leverage)[:, None]
    before, after = (
        100 * np.sqrt((error**2).mean(axis=0)) / np.abs(wanted).mean(axis=0)
        for error in (measured - wanted, held_out)
    )
    return matrix + change.T / scale, before, after
