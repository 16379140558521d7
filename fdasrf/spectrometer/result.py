"""A spectrometer's channels as they were found, in the lab or in flight."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core import units
from fdasrf.core.arrays import Floats
from fdasrf.core.basis import BSplineBasis
from fdasrf.core.errors import InputError, collect_doubts, warn
from fdasrf.core.expansion import Expansion
from fdasrf.core.family import SRFFamily
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, check_spectra, with_sources
from fdasrf.core.srf import SRF, make_srf, replaced
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.super_gaussian import super_gaussian
from fdasrf.core.text import plus_minus, text_table
from fdasrf.core.uncertainty import ErrorTerm

# As they are fitted, the width and the shape are logarithms.
PARAMETERS = "shift", "fwhm", "shape", "asymmetry"
_LONG_NAMES = {
    "centre": "middle of the half-maximum points",
    "shift": "true less stated centre",
    "fwhm": "full width at half maximum",
    "shape": "exponent of the super-Gaussian",
    "asymmetry": "upper less lower half width, over their sum",
}
_GROUP = "group_"
_SUMMARY_ROWS = 9


def profile(x: Floats, *parameters: Any) -> tuple[Floats, list[Floats]]:
    """Return the line shape at `x`, and its derivative by each of the `PARAMETERS`."""

    def value(*given: Any) -> Floats:
        centre, log_fwhm, log_shape, asymmetry = given
        skew = np.clip(asymmetry, -0.9, 0.9)
        return super_gaussian(x, centre, np.exp(log_fwhm), np.exp(log_shape), skew)

    slopes = []
    for k, step in enumerate(1e-4 * each for each in (np.exp(parameters[1]), 1, 1, 1)):
        above, below = (
            value(*parameters[:k], parameters[k] + change, *parameters[k + 1 :])
            for change in (step, -step)
        )
        slopes.append((above - below) / (2 * step))
    return value(*parameters), slopes


def estimates(
    fitted: Mapping[str, tuple[Floats, Floats]],
    known: Any,
    dim: str,
    unit: str,
    *,
    stated: Floats | None,
    by: str | None = None,
) -> dict[Any, Any]:
    """Return a Dataset's variables from each parameter's (value, variance), NaN where unknown."""
    shift, variance = fitted["shift"]
    found = {"centre": (shift + (0 if stated is None else stated), variance), **fitted}
    if stated is None:
        del found["shift"]
    variables = {}
    for name, (value, variance) in found.items():
        std, text = np.sqrt(variance), _LONG_NAMES[name]
        if name in ("fwhm", "shape"):
            value, std = np.exp(value), np.exp(value) * std
        own_unit = "1" if name in ("shape", "asymmetry") else unit
        for suffix, values, words in ("", value, text), ("_std", std, f"standard error of {name}"):
            variables[(_GROUP if by else "") + name + suffix] = (
                (by, dim) if by else dim,
                np.where(known, values, np.nan),
                {"long_name": words, "units": own_unit},
            )
    return variables


def runs(x: Floats, chosen: Any) -> str:
    """Name the chosen values of `x`, with neighbours as ranges: "400 to 410, 550"."""
    order = np.argsort(x)
    edges = np.flatnonzero(np.diff(np.r_[0, chosen[order], 0])).reshape(-1, 2)
    ends = (dict.fromkeys(f"{x[order[i]]:.6g}" for i in (a, b - 1)) for a, b in edges)
    return ", ".join(" to ".join(pair) for pair in ends)


@dataclass(frozen=True, eq=False, repr=False)
class LineShapeFit(Result):
    """Each channel's centre, width and shape, from `fit_line_spread` or `retrieve_line_shape`.

    It serves as the bands of `fdasrf.convolve`, and as the ``line_shape`` of `fdasrf.Spectra`.

    Attributes
    ----------
    data : xarray.Dataset
        All that is saved. Besides `channels` and `groups`, from the lab it has the ``signal`` and
        each line's own ``line_residual`` and ``line_fwhm``, which are NaN if it was left out. From
        daylight it has the ``measured`` and the ``modelled`` spectrum.
    """

    kind = "spectrometer"
    formats = ("netcdf", "csv")

    data: xr.Dataset
    provenance: Provenance = field(default_factory=Provenance)

    @property
    def channels(self) -> xr.Dataset:
        """``centre``, ``shift``, ``fwhm`` and ``shape``, each with its ``_std``; NaN if unknown.

        The shift is true less stated. With groups, these are their mean.
        """
        return self.data[[v for v in self.data if str(v).removesuffix("_std") in _LONG_NAMES]]

    @property
    def groups(self) -> xr.Dataset | None:
        """The same for each place in the field, or each day: the smile or the drift. Or None."""
        names = {_GROUP + str(name): name for name in self.channels}
        return self.data[list(names)].rename(names) if _GROUP + "fwhm" in self.data else None

    @property
    def unit(self) -> str:
        """The unit of centres and widths."""
        return str(self.data["fwhm"].attrs["units"])

    def srfs(self, group: Any = None) -> SRFSet:
        """Return the SRF of each channel that is known, named by its position from 1.

        They are for one of the `groups`, by its label, or else for the mean. Their uncertainty
        takes the errors of the centre, width and shape as independent.
        """
        table = self._of(group).to_dataframe().reset_index().dropna()
        return SRFSet([self._srf(row, str(index + 1)) for index, row in table.iterrows()])

    def __iter__(self) -> Iterator[SRF]:
        return iter(self.srfs().values())

    def family(self, near: float) -> SRFFamily:
        """Return the SRFs, in all the `groups`, of the channel whose centre is nearest."""
        if (groups := self.groups) is None:
            raise InputError("there are no groups; fit a matrix with a field, or give by=")
        by, dim = map(str, groups["fwhm"].dims)
        index = int(np.nanargmin(np.abs(self.data["centre"].values - near)))
        table = groups.isel({dim: index}).to_dataframe()
        members = [self._srf(row, str(label)) for label, row in table.iterrows()]
        coordinates: dict[str, Any] = {by: groups[by].values}
        return SRFFamily(members, **coordinates)

    def measured_srfs(self, group: Any = None) -> SRFSet:
        """Return the lab's measured SRFs, stray light included, for `fdasrf.out_of_band_matrix`.

        Each is a pixel's signal under the lines that were used, each line over its in-band area.
        Channels whose band the lines do not span are left out.
        """
        if "signal" not in self.data:
            raise InputError("daylight shows no stray light; use fit_line_spread on lab lines")
        channels, signal = self._of(group), self.data["signal"]
        if signal.ndim == 3:
            by = str(signal.dims[2])
            signal = signal.mean(by) if group is None else signal.sel({by: group})
        signal = signal[:, self.data["line_fwhm"].notnull()].sortby("line")
        lines, centre, fwhm = (
            signal["line"].values,
            channels["centre"].values,
            channels["fwhm"].values,
        )
        width = np.nanmedian(fwhm)
        if np.median(np.diff(lines)) > 0.6 * width:
            raise InputError("the lines are too far apart to trace an SRF; scan two to a FWHM")
        pitch = np.abs(np.gradient(centre))[:, None]
        near = np.abs(centre[:, None] - lines) < 2 * width
        # The area is a sum over the known channels, so it is whole only away from their ends.
        whole = (lines > lines[0] + width) & (lines < lines[-1] - width)
        table = signal.values[:, whole] / np.nansum(signal.values * pitch * near, axis=0)[whole]
        x, labels = lines[whole], {"unit": self.unit, "medium": self.data.attrs.get("medium")}
        spanned = np.flatnonzero((centre > x[0] + 2 * width) & (centre < x[-1] - 2 * width))
        with collect_doubts():
            bands = [SRF(x, table[i], name=str(i + 1), **labels) for i in spanned]
        return SRFSet([replaced(band, sources=self.sources) for band in bands])

    def apply(self, spectra: Spectra, group: Any = None) -> Spectra:
        """Return the spectra's known channels, at their true centres and with their widths."""
        spectra, channels = check_spectra(spectra), self._of(group)
        stated = channels[channels["fwhm"].dims[0]].values
        if len(stated) != len(spectra.axis) or (
            "shift" in channels
            and not np.allclose(units.convert_axis(spectra.axis, spectra.unit, self.unit), stated)
        ):
            raise InputError("these spectra have other channels than those that were fitted")
        known = channels["fwhm"].notnull().values
        data, name = spectra.radiance[..., known], units.axis_name(self.unit)
        data = data.drop_vars([key for key in data.coords if data.dims[-1] in data[key].dims])
        centres = name, channels["centre"].values[known], {"units": self.unit}
        moved = Spectra(
            data.rename({data.dims[-1]: name}).assign_coords({name: centres}),
            medium=self.data.attrs.get("medium", spectra.medium),
            line_shape=channels["fwhm"].values[known],
        )
        return with_sources(moved, spectra.sources + self.sources)

    def channel_widths(self, axis: Floats, unit: str) -> Floats:
        """Return the FWHM at each point of an axis, in its unit: what `Spectra` takes from this.

        Where daylight gave none, it is the width that the fit started from, with a warning.
        """
        own = self.data[self.data["fwhm"].dims[0] if "shift" in self.data else "centre"].values
        x, order = units.convert_axis(axis, unit, self.unit), np.argsort(own)
        order = order[np.isfinite(own[order])]
        nearest = order[np.rint(np.interp(x, own[order], np.arange(len(order)))).astype(int)]
        widths = self.data["fwhm"].values[nearest]
        if (unknown := ~(np.abs(x - own[nearest]) < widths)).any():
            where = f"{runs(axis, unknown)} {unit}"
            if "first_fwhm" not in self.data:
                raise InputError(f"no width was found at {where}; its apply() drops those channels")
            warn("no width was found for some channels, which keep the starting one", detail=where)
            widths = np.where(unknown, self.data["first_fwhm"].values[nearest], widths)
        return widths * np.abs(units.axis_slope(x, self.unit, unit))

    def _of(self, group: Any) -> xr.Dataset:
        if group is None:
            return self.channels
        if (groups := self.groups) is not None:
            try:
                return groups.sel({groups["fwhm"].dims[0]: group})
            except (KeyError, TypeError, ValueError):
                pass
        raise InputError(f"there is no group {group!r}; give a label of .groups, or none")

    def _srf(self, channel: Mapping[str, float], name: str) -> SRF:
        centre, fwhm, shape = channel["centre"], channel["fwhm"], channel["shape"]
        asymmetry = channel.get("asymmetry", 0.0)
        # To where the response is 1e-6, but not to zero wavelength.
        reach = min(fwhm * (1 + abs(asymmetry)) * 20 ** (1 / shape) / 2, 0.9 * centre)
        basis = BSplineBasis.on(centre + reach * np.linspace(-1, 1, 61))
        x, projector = basis.projector()
        value, slopes = profile(x, centre, np.log(fwhm), np.log(shape), asymmetry)
        std = [channel.get(f"{each}_std", 0.0) for each in ("centre", *PARAMETERS[1:])]
        error = ErrorTerm(projector @ np.transpose(slopes) * std / [1, fwhm, shape, 1])
        labels = {"name": name, "medium": self.data.attrs.get("medium"), "sources": self.sources}
        return make_srf(Expansion(basis, projector @ value, (error,)), self.unit, **labels)

    def rows(self) -> list[dict[str, Any]]:
        """Return a row for each channel that is known, in each group if there are groups."""
        table = (self.groups or self.channels).to_dataframe().dropna().reset_index()
        dates = {name: str for name in table if table[name].dtype.kind == "M"}
        return table.astype(dates).assign(unit=self.unit).to_dict("records")

    def headline(self) -> str:
        """Return how many channels were found, and the range of the smile or the drift."""
        fwhm = self.data["fwhm"]
        text = f"{int(fwhm.count())} of {fwhm.size} channels were found, in {self.unit}."
        if (groups := self.groups) is None:
            return text
        centres = groups["centre"].mean(fwhm.dims)
        spread = float(centres.max() - centres.min())
        return f"{text} Across {centres.dims[0]}, their centres move by {spread:.3g} {self.unit}."

    def sample_table(self) -> list[list[str]]:
        """Return a header, and as text a few channels across the axis."""
        dim = str(self.data["fwhm"].dims[0])
        known = self.channels.to_dataframe().dropna()
        shown = known.iloc[np.unique(np.linspace(0, len(known) - 1, _SUMMARY_ROWS).astype(int))]
        forms = {"shift": ".4g"} if "shift" in known else {"centre": ".7g"}
        forms |= {"fwhm": ".5g", "shape": ".3g"}
        rows = [
            [
                f"{x:g}",
                *(f"{row[k]:{form}} {plus_minus(row[f'{k}_std'])}" for k, form in forms.items()),
            ]
            for x, row in shown.iterrows()
        ]
        return [[dim, *forms], *rows]

    def summary(self) -> str:
        """Return the text that its commands print."""
        header, *rows = self.sample_table()
        return f"{self.headline()}\n{text_table(header, rows)}"

    def to_json(self) -> Any:
        """Return the rows, and the warnings."""
        return {"channels": self.rows(), "warnings": self.warnings}

    def to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset."""
        return self.data.assign_attrs(self.provenance.to_attrs())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> LineShapeFit:
        """Return the result that `to_dataset` stored."""
        data = dataset.drop_encoding()
        data.attrs = {key: value for key, value in dataset.attrs.items() if key == "medium"}
        return cls(data, Provenance.from_attrs(dataset.attrs))

    def __repr__(self) -> str:
        return f"<LineShapeFit: {int(self.data['fwhm'].count())} channels, in {self.unit}>"
