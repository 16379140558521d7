"""Hyperspectral radiances on a common axis."""

from __future__ import annotations

import re
import uuid
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from types import EllipsisType
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.linalg import solve
from scipy.sparse.linalg import spsolve

from fdasrf.core import functional, units
from fdasrf.core.arrays import Floats, as_floats, as_interval, magnitude, quantity_unit
from fdasrf.core.basis import AnyBasis, Basis, BSplineBasis, FourierBasis, gram
from fdasrf.core.channel_map import ChannelMap, axis_for
from fdasrf.core.components import UNKNOWN_UNIT as UNKNOWN_UNIT
from fdasrf.core.components import Components, assumed_radiance_unit, check_components
from fdasrf.core.errors import InputError, check_choice, warn
from fdasrf.core.grid import Grid, Segment, grid_of
from fdasrf.core.line_shape import (
    NO_LINE_SHAPE,
    LineShape,
    as_line_shape,
    stated_line_shape,
    with_line_shape,
)
from fdasrf.core.missing import decoded, is_fill
from fdasrf.core.result import says_simulated, view
from fdasrf.core.screening import screened

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

# The dimension of scores and coefficients.
COMPONENT = "component"
_AXIS_NAMES = ("wavenumber", "wavelength")
# Rebuilt spectra come in chunks of this many channels and values, so that a few channels or a few
# spectra cost little.
_CHUNK_CHANNELS, _CHUNK_VALUES = 1024, 2**22
# What names, in lower case, say of the values. Files call any spectra "radiance" or "spectral
# radiance", so those two say nothing.
_REFLECTANCE = re.compile(r"reflect(?!ed)|albedo|(?<![a-z])(rrs|refl|rfl|brf)(?![a-z])")
_OTHER_RATIO = re.compile(r"transmi|emissiv|absor|optical|flux|count|photon|radiance")
_USUAL = re.compile(r"(simulated )?(spectral[ _])?radiance|")
_NAMING = ("long_name", "standard_name")


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Spectra:
    """Spectra on one axis, each a cubic spline through its channels, split at gaps in the axis.

    The data are neither copied nor loaded. `from_scores` and `from_fd` make spectra that store
    principal-component scores or a basis's coefficients in place of the channels.
    ``len(spectra)`` and ``spectra[i]`` act on the leading dimensions, and `sel` selects by label.

    Parameters
    ----------
    radiance : numpy, dask or xarray array
        ``radiance[..., channel]``. NaN marks a missing channel. A fill, scale or offset that is
        still among the attributes is applied, and so are a masked array's mask and a
        quantity's unit.
    axis : array_like or str, optional
        Each channel's wavelength or wavenumber. For xarray input it may be a coordinate's name,
        and by default is the coordinate ``wavenumber`` or ``wavelength``.
    unit : str
        "nm", "um" or "cm-1"; ångströms and metres are converted. May be left out if the axis is a
        quantity, or has a ``units`` attribute.
    radiance_unit : str, optional
        By default the ``units`` attribute. Without one it is "unknown", except that an array on a
        wavenumber axis, if not from a file, is in mW m⁻² sr⁻¹ (cm⁻¹)⁻¹. Brightness temperatures, in
        "K", are converted to radiance. Reflectance is in "reflectance" (a fraction) or "%", or has
        a name that says so; its band values are weighted by the Sun.
    medium : {"vacuum", "air"}
        What the wavelengths were measured in.
    line_shape : str, float or array_like, optional
        "iasi"; "cris" (unapodised) or "cris-hamming"; or the full width at half maximum of a
        Gaussian, in `unit`, for all channels or for each. By default the ``line_shape`` attribute
        or the coordinate ``channel_fwhm``, which the readers set; or else "iasi" for IASI's
        channels. "none" states that there is none.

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
        data, given = _channels_last(radiance, axis)
        grid = grid_of(*units.axis_with_unit(given, unit))
        if data.shape[-1:] != grid.axis.shape:
            raise InputError(
                f"the radiance has shape {data.shape} but the axis has {len(grid.axis)} values; "
                "the channels must be the last dimension, with one axis value each"
            )
        if grid.is_selection:
            warn(
                "the channels look like a selection from a finer grid, and the spectrum between "
                "them is only interpolated; use all the channels for band radiances"
            )
        medium = check_choice("medium", medium, units.MEDIA)
        assumed = UNKNOWN_UNIT if "source" in data.encoding else assumed_radiance_unit(grid.unit)
        radiance_unit = units.chosen_radiance_unit(radiance, radiance_unit)
        if _REFLECTANCE.search(_description(data)) and radiance_unit in (None, UNKNOWN_UNIT):
            radiance_unit = "reflectance"
        radiance_unit = radiance_unit or assumed
        # The array's own name is lost in a file.
        data = data.assign_attrs(quantity_attrs(data.name) | data.attrs)
        data = decoded(data)
        if units.is_temperature(radiance_unit):
            data, radiance_unit = _as_radiance(data, grid, medium)
        if data.attrs.get("units") != radiance_unit:
            data = data.assign_attrs(units=radiance_unit)
        stated = stated_line_shape(data) if line_shape is None else line_shape
        shape = as_line_shape(stated, grid, given)
        vars(self).update(
            coefficients=with_line_shape(data, shape, grid),
            basis=None,
            grid=grid,
            radiance_unit=radiance_unit,
            medium=medium,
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
        labels = known.radiance_unit, known.medium, known.line_shape
        return with_sources(in_basis(scores, known, known.grid, *labels), known.sources)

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
        unit = units.axis_unit(unit or named)
        radiance_unit = radiance_unit or fd.coordinate_names[0]
        if not hasattr(fd, "basis"):
            labels = {"radiance_unit": radiance_unit, "medium": medium, "line_shape": line_shape}
            return cls(fd.data_matrix[..., 0], fd.grid_points[0], unit=unit, **labels)
        basis, matrix = functional.carrier_of(functional.as_basis(fd.basis))
        grid = grid_of(axis_for(basis), unit)
        shape = as_line_shape(line_shape, grid)
        return in_basis(fd.coefficients @ matrix.T, basis, grid, radiance_unit, medium, shape)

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

    def __len__(self) -> int:
        if len(self.shape) == 1:
            raise TypeError("a single spectrum has no length; its channels are len(spectra.axis)")
        return self.shape[0]

    def __bool__(self) -> bool:
        return True

    def __getitem__(self, key: Any) -> Spectra:
        """Return the spectra at some positions, or under a mask, of the leading dimensions."""
        keys, leading = key if isinstance(key, tuple) else (key,), self.coefficients.dims[:-1]
        if len(keys) > len(leading) or any(isinstance(k, str | EllipsisType) for k in keys):
            raise IndexError(f"give positions along {leading}; sel() takes labels and channels")
        return _replaced(self, coefficients=self.coefficients[keys])

    def sel(self, *, method: str | None = None, **labels: Any) -> Spectra:
        """Return the spectra, or the channels, that have some labels. Nothing is loaded.

        Parameters
        ----------
        method : str, optional
            As in `xarray.DataArray.sel`, such as "nearest".
        **labels
            A value, a list or a slice of any coordinate along one dimension. The axis is
            ``wavelength`` or ``wavenumber``; to select along it, scores are rebuilt as channels.

        Examples
        --------
        >>> spectra = Spectra(np.ones((3, 100)), np.arange(400.0, 500.0), unit="nm")
        >>> spectra[1:].sel(wavelength=slice(420, 429)).shape
        (2, 10)
        """
        axis = units.axis_name(self.unit)
        data = self.coefficients
        if axis in labels:
            data = self.radiance
            data = data.assign_coords({axis: (data.dims[-1], self.axis, {"units": self.unit})})
        for name, wanted in labels.items():
            known = [str(k) for k, coordinate in data.coords.items() if coordinate.ndim == 1]
            label = data[check_choice("coordinate", name, dict.fromkeys([*known, axis]))]
            if name != axis and label.dims == data.dims[-1:]:
                raise InputError(f"{name} labels the channels; select them by {axis}=")
            data = data.isel({label.dims[0]: _positions(label, wanted, method)})
        if axis not in labels:
            return _replaced(self, coefficients=data)
        shape = None if self.line_shape else NO_LINE_SHAPE
        if data[axis].size < 2:
            raise InputError("spectra need two channels or more; for one, use spectra.radiance")
        return with_sources(Spectra(data, axis, medium=self.medium, line_shape=shape), self.sources)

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
        ends = as_interval(
            given.domain if given else self.grid.domain if domain is None else domain
        )
        self.grid.check_within_run(ends)
        pieces = self.grid.near(ends)
        target = given or _named_basis(basis, pieces, ends, n_basis)
        integrals = sum(gram(target, p.basis) @ self._spline(p) for p in pieces)
        inner = gram(target)
        coefficients = (spsolve if sparse.issparse(inner) else solve)(inner, integrals)
        fd = functional.to_fd(target, coefficients.reshape(target.size, -1).T, self.unit)
        fd.coordinate_names = (self.radiance_unit,)
        return fd

    def _spline(self, piece: Segment) -> Floats:
        """Return ``[coefficient, spectrum]`` on a piece of the axis, where none may be missing."""
        values = self.radiance[..., piece.channels].values.reshape(-1, len(piece.x))
        if not np.isfinite(screened(values, self.radiance_unit)).all():
            raise InputError(
                f"there are missing channels between {piece.x[0]:g} and {piece.x[-1]:g} "
                f"{self.unit}; drop those spectra, or choose another domain"
            )
        return make_interp_spline(piece.x, values.T, piece.basis.degree, piece.basis.knots).c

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


def with_coefficients(spectra: Spectra, values: Any) -> Spectra:
    """Return other stored values as spectra with the same basis, channels and units."""
    if spectra.basis is not None:
        stored = _components_last(values, spectra.basis.size)
        return _replaced(spectra, coefficients=stored, sources=())
    names = {key: value for key, value in spectra.coefficients.attrs.items() if key in _NAMING}
    values = _labelled(values, "radiance", "channel")
    return Spectra(
        values.assign_attrs(names | values.attrs),
        spectra.axis,
        unit=spectra.unit,
        radiance_unit=spectra.radiance_unit,
        medium=spectra.medium,
        line_shape=spectra.line_shape or NO_LINE_SHAPE,
    )


def in_basis(
    values: Any,
    basis: Components | AnyBasis,
    grid: Grid,
    radiance_unit: str | None,
    medium: str,
    line_shape: LineShape | None,
) -> Spectra:
    """Return scores or a basis's coefficients as spectra, whose channels lie on `grid`."""
    if units.is_temperature(radiance_unit):
        raise InputError(
            "radiance is not linear in scores or coefficients of temperatures; make Spectra of "
            "the channels' temperatures"
        )
    spectra = object.__new__(Spectra)
    vars(spectra).update(
        coefficients=_components_last(values, basis.size),
        basis=basis,
        grid=grid,
        radiance_unit=radiance_unit or assumed_radiance_unit(grid.unit),
        medium=check_choice("medium", medium, units.MEDIA),
        line_shape=line_shape,
        sources=(),
    )
    return spectra


def _replaced(spectra: Spectra, **changes: Any) -> Spectra:
    new = object.__new__(Spectra)
    vars(new).update(vars(spectra), **changes)
    vars(new).pop("radiance", None)
    return new


def check_spectra(spectra: object) -> Spectra:
    """Return `Spectra`, also of a labelled DataArray or Dataset; refuse anything else."""
    import xarray as xr

    if isinstance(spectra, Spectra):
        return spectra
    if not isinstance(spectra, xr.DataArray | xr.Dataset):
        raise InputError(
            f"expected Spectra or a labelled DataArray, not a {type(spectra).__name__}; use "
            "fdasrf.Spectra(radiance, axis, unit=...) or fdasrf.read_spectra(path)"
        )
    from fdasrf.core.spectra_dataset import labelled_spectra

    return labelled_spectra(spectra)


def is_reflectance(spectra: Spectra) -> bool | None:
    """Tell whether spectra are reflectance; None for a fraction in sunlight that has no name."""
    unit, text = spectra.radiance_unit, _description(spectra.coefficients)
    if units.find_spectral_unit(unit):
        return False
    if _REFLECTANCE.search(f"{text} {unit.lower()}"):
        return True
    size, per_steradian = units.ratio_size(unit), unit.replace("^", "") in ("sr-1", "1/sr", "/sr")
    if not (size or per_steradian) or _OTHER_RATIO.search(text):
        return False
    if units.convert_axis(spectra.grid.domain, spectra.unit, "um").min() > units.THERMAL_FROM_UM:
        return False
    return None if size == 1 else True


def quantity_attrs(*names: object) -> dict[str, str]:
    """Return as ``long_name`` the first name that tells whether spectra are reflectance."""
    for name in map(str, names):
        text = name.lower()
        if _REFLECTANCE.search(text) or (_OTHER_RATIO.search(text) and not _USUAL.fullmatch(text)):
            return {"long_name": name}
    return {}


def _description(data: xr.DataArray) -> str:
    """Return an array's names, less those that any spectra have."""
    names = (str(name or "").lower() for name in (data.name, *map(data.attrs.get, _NAMING)))
    return " ".join(name for name in names if not _USUAL.fullmatch(name))


def long_name(data: xr.DataArray, what: str) -> str:
    """Return the name for values that are made from `data`: simulated, if those are."""
    what += " of reflectance" * bool(_REFLECTANCE.search(_description(data)))
    return f"simulated {what}" if says_simulated(data.attrs) else what


def _positions(label: xr.DataArray, wanted: Any, method: str | None) -> Any:
    """Return where a coordinate, in any order and with repeats, has a value, list or range."""
    import xarray as xr

    order = np.argsort(label.values, kind="stable")
    positions = xr.DataArray(order, {"label": label.values[order]})
    try:
        if isinstance(wanted, slice):
            ends = [wanted.start, wanted.stop]
            low, high = ends if None in ends else sorted(ends)
            return np.sort(positions.sel(label=slice(low, high, wanted.step)).values)
        found = [positions.sel(label=one, method=method).values for one in np.ravel(wanted)]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"no spectrum has {label.name} {wanted!r}; check its values") from None
    return np.hstack(found) if np.ndim(wanted) else found[0]


def _channels_last(radiance: Any, axis: Any) -> tuple[xr.DataArray, Any]:
    """Return the radiance as a DataArray with its channels last, and the axis."""
    import xarray as xr

    data = _labelled(magnitude(radiance), "radiance", "channel")
    own = next((name for name in (*_AXIS_NAMES, *data.dims[-1:]) if name in data.coords), None)
    axis = own if axis is None else axis
    if isinstance(axis, str):
        axis = data[check_choice("coordinate", axis, map(str, data.coords))]
    if axis is None:
        raise InputError("the spectra have no axis; give each channel's wavelength or wavenumber")
    if isinstance(axis, xr.DataArray) and axis.ndim == 1 and axis.dims[0] in data.dims:
        data = data.transpose(..., axis.dims[0])
    elif named := [dim for dim in data.dims if dim in (*_AXIS_NAMES, "channel")]:
        data = data.transpose(..., named[-1])
    labels = data[own].values if own else _column_labels(radiance)
    if labels is not None and labels.dtype.kind in "fiu":
        given = as_floats(magnitude(axis), "the axis")
        alike = labels.shape == given.shape and labels.ndim == 1
        if alike and (labels != given).any() and (np.sort(labels) == np.sort(given)).all():
            raise InputError(
                "the axis is in another order than the channels' own labels; give those as the axis"
            )
    return data, axis


def _components_last(values: Any, count: int) -> xr.DataArray:
    """Return scores or coefficients as a DataArray whose last dimension is `COMPONENT`."""
    if unit := quantity_unit(values):
        raise InputError(f"scores have no unit, and these are in {unit}; give the plain numbers")
    data = decoded(_labelled(magnitude(values), "scores", COMPONENT))
    if COMPONENT in data.dims:
        data = data.transpose(..., COMPONENT)
    if data.shape[-1:] != (count,):
        raise InputError(
            f"the scores have shape {data.shape} but there are {count} components; they must be "
            "the last dimension, with all of an instrument's bands in order"
        )
    return data if COMPONENT in data.dims else data.rename({data.dims[-1]: COMPONENT})


def _labelled(values: Any, what: str, last: str) -> xr.DataArray:
    import xarray as xr

    if isinstance(values, xr.Dataset):
        raise InputError(f"give one variable of the Dataset, such as dataset[{what!r}]")
    if isinstance(values, xr.Variable):
        values = xr.DataArray(values, name=what)
    if not isinstance(values, xr.DataArray):
        if not hasattr(values, "dask"):
            values = (
                np.asarray(values) if hasattr(values, "dtype") else as_floats(values, f"the {what}")
            )
        leading = ["obs"] if values.ndim == 2 else [f"dim_{i}" for i in range(values.ndim - 1)]
        values = xr.DataArray(values, dims=[*leading, last][: values.ndim], name=what)
    if values.dtype.kind not in "fiu":
        raise InputError(f"the {what} must be real numbers, not {values.dtype}")
    return values


def _column_labels(table: Any) -> Any:
    """Return the numbers that label a pandas table's channels, or None."""
    labels = getattr(table, "columns", getattr(table, "index", None))
    try:
        return np.asarray(labels, dtype=float) if hasattr(labels, "dtype") else None
    except (TypeError, ValueError):
        return None


def _as_radiance(kelvin: xr.DataArray, grid: Grid, medium: str) -> tuple[xr.DataArray, str]:
    """Return brightness temperatures as radiance, and its unit: a band averages the radiance."""
    unit = units.DEFAULT_RADIANCE_UNIT if grid.unit == "cm-1" else units.PER_WAVELENGTH_UNIT
    x = units.in_vacuum(grid.axis, grid.unit, medium)
    dtype = np.result_type(kelvin.dtype, np.float32)

    def convert(block: Any) -> Any:
        valid = np.where((block > 0) & ~is_fill(block), block, np.nan)
        return units.planck(x, valid, unit=grid.unit, radiance_unit=unit).astype(dtype)

    if kelvin.chunks is None:
        radiance = kelvin.copy(data=convert(kelvin.values))
    else:
        meta = np.empty((0,) * kelvin.ndim, dtype)
        radiance = kelvin.copy(data=kelvin.data.rechunk({-1: -1}).map_blocks(convert, meta=meta))
    radiance.attrs.pop("standard_name", None)
    radiance.attrs.update(long_name=long_name(kelvin, "spectral radiance"), units=unit)
    return radiance.drop_encoding().rename("radiance"), unit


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
    return with_line_shape(radiance, spectra.line_shape, spectra.grid)


def _rebuilt_block(block: Any, mapping: ChannelMap, channels: slice) -> Any:
    return mapping.rebuild(block[..., mapping.columns(channels)], channels)


def _named_basis(
    kind: str, pieces: list[Segment], domain: tuple[float, float], size: int | None
) -> Basis:
    low, high = domain
    if size is not None and size < (4 if kind == "bspline" else 1):
        raise InputError(f"n_basis is {size}; use at least 4 B-splines or 1 Fourier function")
    if kind == "fourier":
        x = np.unique(np.concatenate([piece.x for piece in pieces]))
        return FourierBasis(domain, size or max(int(((x >= low) & (x <= high)).sum()), 1))
    if size:
        return BSplineBasis.on(np.linspace(low, high, size - 2))
    # Where two pieces meet the spline may have a corner, which a triple knot allows.
    corners = np.repeat([piece.x[0] for piece in pieces[1:]], 3)
    knots = np.sort(np.concatenate([corners, *(piece.x[2:-2] for piece in pieces)]))
    margin = 1e3 * np.spacing(high)
    return BSplineBasis.on(
        np.r_[low, knots[(knots > low + margin) & (knots < high - margin)], high]
    )
