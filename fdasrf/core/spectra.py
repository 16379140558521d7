"""Hyperspectral radiances on a common axis."""

from __future__ import annotations

import uuid
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve
from scipy.sparse.linalg import spsolve

from fdasrf.core import functional, units
from fdasrf.core.arrays import Floats, as_interval
from fdasrf.core.basis import AnyBasis, Basis, BSplineBasis, FourierBasis, gram
from fdasrf.core.channel_map import ChannelMap, axis_for
from fdasrf.core.components import UNKNOWN_UNIT as UNKNOWN_UNIT
from fdasrf.core.components import Components, assumed_radiance_unit, check_components
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.grid import Grid, Segment, grid_of
from fdasrf.core.line_shape import LineShape, as_line_shape, stated_line_shape, with_line_shape
from fdasrf.core.result import view
from fdasrf.core.screening import chosen_radiance_unit, decoded, screened
from fdasrf.core.spectra_arrays import COMPONENT, channels_last, components_last, long_name

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# Rebuilt spectra come in chunks of this many channels and values, so that a few channels or a few
# spectra cost little.
_CHUNK_CHANNELS, _CHUNK_VALUES = 1024, 2**22


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spectra:
    """Spectra on one axis, each a cubic spline through its channels, split at gaps in the axis.

    The data are neither copied nor loaded. `from_scores` and `from_fd` make spectra that store
    principal-component scores or a basis's coefficients in place of the channels.

    Parameters
    ----------
    radiance : numpy, dask or xarray array
        ``radiance[..., channel]``. NaN marks a missing channel. A fill, scale or offset that is
        still among the attributes is applied.
    axis : array_like or str, optional
        Each channel's wavelength or wavenumber. For xarray input it may be a coordinate's name,
        and by default is the coordinate ``wavenumber`` or ``wavelength``.
    unit : str
        "nm", "um" or "cm-1". May be left out if the axis has a ``units`` attribute.
    radiance_unit : str, optional
        By default the ``units`` attribute; else mW m⁻² sr⁻¹ (cm⁻¹)⁻¹ on a wavenumber axis, and
        "unknown" on a wavelength axis.
    medium : {"vacuum", "air"}
        What the wavelengths were measured in.
    line_shape : str, float or array_like, optional
        "iasi"; "cris" (unapodised) or "cris-hamming"; or the full width at half maximum of a
        Gaussian, in `unit`, for all channels or for each. By default the ``line_shape`` attribute
        or the coordinate ``channel_fwhm``, which the readers set.

    Attributes
    ----------
    radiance : xarray.DataArray
        The data, with the channels last, and place, time and the like as coordinates. Where
        other values are stored, it is rebuilt from them lazily.
    coefficients : xarray.DataArray
        The values that are stored, with the same coordinates: channels, scores or coefficients.
    basis : Components, a basis or None
        What `coefficients` multiply; None for channels.
    axis : ndarray
        Each channel's position, in `unit`, in the order of the data.
    unit, radiance_unit, medium : str
        As given.
    line_shape : object or None
        Its ``kind``, and the ``fwhm`` of Gaussians.
    """

    coefficients: xr.DataArray
    basis: Components | AnyBasis | None
    grid: Grid
    radiance_unit: str
    medium: str
    line_shape: LineShape | None
    # The files it came from: recorded in outputs, and never overwritten.
    sources: tuple[Path, ...]

    def __init__(
        self,
        radiance: Any,
        axis: Any = None,
        *,
        unit: str | None = None,
        radiance_unit: str | None = None,
        medium: str = "vacuum",
        line_shape: Any = None,
    ) -> None:
        data, given = channels_last(radiance, axis)
        axis, unit = units.axis_with_unit(given, unit)
        grid = grid_of(axis, unit)
        if data.shape[-1:] != grid.axis.shape:
            raise InputError(
                f"the radiance has shape {data.shape} but the axis has {len(grid.axis)} values; "
                "the channels must be the last dimension, with one axis value each"
            )
        radiance_unit = chosen_radiance_unit(data, radiance_unit) or assumed_radiance_unit(unit)
        if units.is_temperature(radiance_unit):
            warn(
                "the spectra are in kelvin, and a mean of temperatures is no band's brightness "
                "temperature; convert them to radiance first"
            )
        if grid.is_selection:
            warn(
                "the channels look like a selection from a finer grid, and the spectrum between "
                "them is only interpolated; use all the channels for band radiances"
            )
        stated = stated_line_shape(data) if line_shape is None else line_shape
        shape = as_line_shape(stated, grid.axis, unit, given)
        data = with_line_shape(decoded(data), shape, unit)
        if data.attrs.get("units", radiance_unit) != radiance_unit:
            data = data.assign_attrs(units=radiance_unit)
        vars(self).update(
            coefficients=data,
            basis=None,
            grid=grid,
            radiance_unit=radiance_unit,
            medium=check_choice("medium", medium, units.MEDIA),
            line_shape=shape,
            sources=(),
        )

    @classmethod
    def from_scores(cls, scores: Any, components: Components) -> Spectra:
        """Return the spectra mean + scores @ vectors, without rebuilding their channels.

        Parameters
        ----------
        scores : numpy, dask or xarray array
            ``scores[..., component]``, not quantised. A DataArray keeps its coordinates.
        components : Components
            From `fdasrf.read_components` or `fdasrf.find_components`.
        """
        known = check_components(components)
        labels: dict[str, Any] = {
            "radiance_unit": known.radiance_unit,
            "line_shape": known.line_shape,
        }
        like = cls(known.mean, known.axis, unit=known.unit, medium=known.medium, **labels)
        return in_basis(with_sources(like, known.sources), known, scores)

    @classmethod
    def from_fd(
        cls,
        fd: Any,
        *,
        unit: str | None = None,
        radiance_unit: str | None = None,
        medium: str = "vacuum",
        line_shape: Any = None,
    ) -> Spectra:
        """Return the functions in a scikit-fda object as spectra: the way back from `expand`.

        Parameters
        ----------
        fd : skfda.FDataBasis or skfda.FDataGrid
            A basis's coefficients are kept as they are. A grid's points are taken as channels.
        unit, radiance_unit : str, optional
            By default the names of `fd`'s argument and coordinate, which `expand` sets.
        medium : {"vacuum", "air"}
            What the wavelengths were measured in.
        line_shape : str or float, optional
            As for `Spectra`. scikit-fda's objects do not keep it.
        """
        if not hasattr(fd, "argument_names") or (fd.dim_domain, fd.dim_codomain) != (1, 1):
            raise InputError(
                f"expected scikit-fda's FDataBasis or FDataGrid, with one argument and one value, "
                f"not a {type(fd).__name__}; use spectra.expand(...)"
            )
        named = units.find_axis_unit(fd.argument_names[0])
        if named not in (None, units.axis_unit(unit or named)):
            raise InputError(f"unit={unit!r} contradicts the functions' own, {named}; leave it out")
        labels: dict[str, Any] = {"unit": unit or named, "medium": medium, "line_shape": line_shape}
        labels["radiance_unit"] = radiance_unit or fd.coordinate_names[0]
        if not hasattr(fd, "basis"):
            return cls(fd.data_matrix[..., 0], fd.grid_points[0], **labels)
        basis, matrix = functional.carrier_of(functional.as_basis(fd.basis))
        axis = axis_for(basis)
        return in_basis(cls(np.ones(len(axis)), axis, **labels), basis, fd.coefficients @ matrix.T)

    @cached_property
    def radiance(self) -> xr.DataArray:
        """The channels' values, with the channels last."""
        return self.coefficients if self.basis is None else _rebuilt(self)

    @property
    def axis(self) -> Floats:
        """Each channel's position, in `unit`, in the order of the data."""
        return self.grid.axis

    @property
    def unit(self) -> str:
        """The axis unit."""
        return self.grid.unit

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the radiance, channels last."""
        return (*self.coefficients.shape[:-1], len(self.axis))

    def expand(
        self, basis: Any = "bspline", domain: Any = None, *, n_basis: int | None = None
    ) -> Any:
        """Return the spectra as a `skfda.FDataBasis`, with leading dimensions flattened.

        Parameters
        ----------
        basis : "bspline", "fourier", or a basis of ours or of scikit-fda
            "bspline" is the spectra's own spline, without loss. Any other basis gets their
            least-squares projection, as an exact integral.
        domain : (float, float), optional
            In `unit`, within one gap-free run. By default the basis's, or the whole axis.
        n_basis : int, optional
            The number of functions. By default one for each channel in the domain.
        """
        given = None if isinstance(basis, str) else functional.as_basis(basis)
        if given and (n_basis or (domain is not None and not np.allclose(domain, given.domain))):
            raise InputError("a basis object has its own domain and size; leave them out")
        if given is None:
            check_choice("basis", basis, ("bspline", "fourier"))
        segment, ends = self._segment(given.domain if given else domain)
        samples = self.radiance[..., segment.channels].values.reshape(-1, len(segment.x))
        samples = screened(samples, self.radiance_unit)
        if not np.isfinite(samples).all():
            raise InputError(
                f"there are missing channels between {segment.x[0]:g} and {segment.x[-1]:g} "
                f"{self.unit}; drop those spectra, or choose another domain"
            )
        own = segment.coefficients(samples.T.astype(float))
        target = given or _named_basis(basis, segment, ends, n_basis)
        if given is None and basis == "bspline" and n_basis is None:
            assert isinstance(target, BSplineBasis)
            x, projector = target.projector()
            coefficients = projector @ segment.basis.design(x) @ own
        else:
            inner, integrals = gram(target), gram(target, segment.basis) @ own
            solver = spsolve if sparse.issparse(inner) else solve
            coefficients = solver(inner, integrals).reshape(target.size, -1)
        fd = functional.to_fd(target, coefficients.T, self.unit)
        fd.coordinate_names = (self.radiance_unit,)
        return fd

    def _segment(self, domain: Any) -> tuple[Segment, tuple[float, float]]:
        """Return the channels that decide the spline on `domain`, and the domain's ends."""
        ends = as_interval(self.grid.domain if domain is None else domain)
        for segment in self.grid.segments:
            if segment.x[0] <= ends[0] and ends[1] <= segment.x[-1]:
                # A channel's effect on a cubic spline falls 3.7-fold with each channel between.
                first, last = np.searchsorted(segment.x, ends)
                near = slice(max(first - 28, 0), last + 28)
                return Segment(segment.channels[near], segment.x[near]), ends
        runs = ", ".join(f"{s.x[0]:g} to {s.x[-1]:g}" for s in self.grid.segments[:8])
        raise InputError(
            f"the domain {ends[0]:g} to {ends[1]:g} {self.unit} is not within one run of "
            f"channels; choose it inside one of: {runs}"
        )

    def plot(self, ax: Axes | None = None, *, count: int = 5) -> Axes:
        """Draw the first `count` spectra, and return the matplotlib axes."""
        return view("spectra", "plot_spectra")(self, ax, count=count)

    def __repr__(self) -> str:
        low, high = self.grid.domain
        count = " x ".join(map(str, self.shape[:-1])) or "1"
        stored = f"{self.shape[-1]} channels" if self.basis is None else self.basis
        if isinstance(self.basis, Components):
            stored = f"{self.basis.size} scores for {self.shape[-1]} channels"
        return (
            f"<Spectra: {count} of {stored}, {low:g} to {high:g} {self.unit}, "
            f"in {self.radiance_unit}>"
        )


def channel_map(spectra: Spectra) -> ChannelMap:
    """Return the linear map from `spectra.coefficients` to the channels."""
    return ChannelMap(spectra.grid, spectra.basis)


def with_sources(spectra: Spectra, sources: tuple[Path, ...]) -> Spectra:
    """Return the same spectra, marked as read from `sources`."""
    return _replaced(spectra, sources=sources)


def with_values(spectra: Spectra, values: Any) -> Spectra:
    """Return other channel values as spectra with the same channels and units, and no labels."""
    labels: dict[str, Any] = {"unit": spectra.unit, "radiance_unit": spectra.radiance_unit}
    labels |= {"medium": spectra.medium, "line_shape": spectra.line_shape}
    return Spectra(values, spectra.axis, **labels)


def with_coefficients(spectra: Spectra, values: Any) -> Spectra:
    """Return other stored values as spectra with the same basis, channels and units."""
    if spectra.basis is None:
        return with_values(spectra, values)
    return _replaced(spectra, coefficients=components_last(values, spectra.basis.size), sources=())


def in_basis(like: Spectra, basis: Components | AnyBasis, values: Any) -> Spectra:
    """Return a basis's coefficients as spectra with the channels and units of `like`."""
    stored = components_last(values, basis.size)
    return _replaced(like, coefficients=stored, basis=basis)


def without_line_shape(spectra: Spectra) -> Spectra:
    """Return the spectra for a comparison in which their line shape cancels, and needs no word."""
    return _replaced(spectra, line_shape=None)


def _replaced(spectra: Spectra, **changes: Any) -> Spectra:
    new = object.__new__(Spectra)
    vars(new).update(vars(spectra), **changes)
    vars(new).pop("radiance", None)
    return new


def check_spectra(spectra: object) -> Spectra:
    """Return `spectra`, or refuse anything that is not a `Spectra`."""
    if not isinstance(spectra, Spectra):
        raise InputError(
            f"expected Spectra, not a {type(spectra).__name__}; use "
            "fdasrf.Spectra(radiance, axis, unit=...) or fdasrf.read_spectra(path)"
        )
    return spectra


def _rebuilt(spectra: Spectra) -> xr.DataArray:
    """Return the channels of spectra that store other values, as a dask array."""
    import dask.array as da
    import xarray as xr

    stored, mapping = spectra.coefficients, channel_map(spectra)
    values = stored.data
    if not hasattr(values, "dask"):
        rows = max(_CHUNK_VALUES // _CHUNK_CHANNELS // int(np.prod(stored.shape[1:-1]) or 1), 1)
        values = da.from_array(values, (rows, *stored.shape[1:]), name=False)
    values, dtype, parts = values.rechunk({-1: -1}), np.result_type(values.dtype, "f4"), []
    for start in range(0, len(spectra.axis), _CHUNK_CHANNELS):
        channels = slice(start, min(start + _CHUNK_CHANNELS, len(spectra.axis)))
        part = values.map_blocks(
            partial(_rebuilt_block, mapping=mapping, channels=channels),
            name=f"rebuild-{uuid.uuid4().hex}",
            chunks=(*values.chunks[:-1], (channels.stop - start,)),
            meta=np.empty((0,) * values.ndim, dtype),
        )
        parts.append(part)
    name = units.axis_name(spectra.unit)
    coords = {key: c.variable for key, c in stored.coords.items() if COMPONENT not in c.dims}
    coords[name] = xr.Variable(name, spectra.axis, {"units": spectra.unit})
    attrs = stored.attrs | {"long_name": long_name(stored, "spectral radiance")}
    attrs["units"] = spectra.radiance_unit
    dims = (*stored.dims[:-1], name)
    radiance = xr.DataArray(da.concatenate(parts, axis=-1), coords, dims, "radiance", attrs)
    return with_line_shape(radiance, spectra.line_shape, spectra.unit)


def _rebuilt_block(block: Any, mapping: ChannelMap, channels: slice) -> Any:
    return mapping.rebuild(block[..., mapping.columns(channels)], channels)


def _named_basis(
    kind: str, segment: Segment, domain: tuple[float, float], size: int | None
) -> Basis:
    low, high = map(float, domain)
    if size is not None and size < (4 if kind == "bspline" else 1):
        raise InputError(f"n_basis is {size}; use at least 4 B-splines or 1 Fourier function")
    if kind == "fourier":
        size = size or int(((segment.x >= low) & (segment.x <= high)).sum())
        return FourierBasis((low, high), size | 1, high - low)
    if size:
        return BSplineBasis.on(np.linspace(low, high, size - 2))
    return Expansion(segment.basis, np.zeros(segment.basis.size)).cropped(low, high).basis
