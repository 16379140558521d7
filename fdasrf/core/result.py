"""The base of every result, and the record of where a result came from."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from fdasrf.core.errors import Doubt, InputError, check_choice, doubt_texts
from fdasrf.core.text import header_and_rows, text_table

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.axes import Axes

FROM_SIMULATION = "made from simulated data"
_FORMAT_OF_SUFFIX = {".nc": "netcdf", ".nc4": "netcdf", ".csv": "csv"}
_CLASSES: dict[str, type[Result]] = {}


def says_simulated(attrs: Mapping[Any, Any]) -> bool:
    """Tell whether the attributes of a file or an array call it simulated, or made from such."""
    title, name, source = (str(attrs.get(key, "")) for key in ("title", "long_name", "source"))
    return (
        title.startswith("Simulated ")
        or name.startswith("simulated ")
        or source in (FROM_SIMULATION, "simulated by fdasrf")
    )


@dataclass(frozen=True)
class Provenance:
    """What a result was made from, and what is doubtful about it.

    Attributes
    ----------
    sources : tuple of Path
        The input files, which outputs record and never overwrite.
    options : mapping
        The options that were used, as JSON can hold them.
    doubts : tuple of Doubt
        Those raised while it was made.
    simulated : bool
        Whether any input was simulated.
    checksums : mapping of Path to str
        Of those sources that have been hashed already.
    earlier_inputs : tuple of (str, str)
        For a result that was read back: the name and checksum of each input that its file lists.
    """

    sources: tuple[Path, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    doubts: tuple[Doubt, ...] = ()
    simulated: bool = False
    checksums: Mapping[Path, str] = field(default_factory=dict)
    earlier_inputs: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(
        cls, *inputs: Any, options: Mapping[str, Any] | None = None, doubts: Iterable[Doubt] = ()
    ) -> Provenance:
        """Return the provenance of what is made from SRFs, spectra, Datasets, results or paths.

        An input may be None, a `Provenance`, or a list or mapping of inputs.
        """
        joined = cls(options=dict(options or {}))
        for item in inputs:
            joined = joined.merged(_provenance_of(item))
        return joined.merged(cls(doubts=tuple(doubts)))

    def merged(self, other: Provenance) -> Provenance:
        """Return the two as one. Where both have an option, this one's holds."""
        return Provenance(
            tuple(dict.fromkeys(self.sources + other.sources)),
            {**other.options, **self.options},
            tuple(dict.fromkeys(self.doubts + other.doubts)),
            self.simulated or other.simulated,
            {**other.checksums, **self.checksums},
            tuple(dict.fromkeys(self.earlier_inputs + other.earlier_inputs)),
        )

    def to_attrs(self) -> dict[str, str]:
        """Return the options, the doubts and the word "simulated" as a Dataset's attributes."""
        attrs = {
            "fdasrf_options": json.dumps(dict(self.options), default=json_default),
            "fdasrf_doubts": json.dumps([asdict(doubt) for doubt in self.doubts]),
            "fdasrf_warnings": "\n".join(doubt_texts(self.doubts)),
        }
        return attrs | ({"source": FROM_SIMULATION} if self.simulated else {})

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any], warnings: Iterable[str] = ()) -> Provenance:
        """Return what a file's attributes record. `warnings` stand in if it lists no doubts."""
        try:
            doubts = [Doubt(**doubt) for doubt in json.loads(attrs.get("fdasrf_doubts", "[]"))]
            inputs = json.loads(attrs.get("fdasrf_inputs", "[]"))
            return cls(
                options=dict(json.loads(attrs.get("fdasrf_options", "{}"))),
                doubts=tuple(doubts or map(Doubt, warnings)),
                simulated=says_simulated(attrs),
                earlier_inputs=tuple((item["name"], item["checksum"]) for item in inputs),
            )
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"its provenance is damaged ({error}); write it again") from None


def json_default(value: Any) -> Any:
    """Return what `json.dumps` is to write for a value of a type that it does not know."""
    if isinstance(value, Mapping):
        return dict(value)
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _provenance_of(item: Any) -> Provenance:
    if isinstance(item, Provenance):
        return item
    if isinstance(item, Result):
        return replace(item.provenance, options={})
    if isinstance(item, PathLike):
        return Provenance((Path(item),))
    if hasattr(item, "attrs"):
        sources = getattr(item, "encoding", {}).get("sources", ())
        return Provenance(tuple(sources), simulated=says_simulated(item.attrs))
    if isinstance(item, Mapping | list | tuple):
        return Provenance.of(*(item.values() if isinstance(item, Mapping) else item))
    # Spectra keep their attributes with their stored values; an SRF has sources alone.
    attrs = getattr(getattr(item, "coefficients", None), "attrs", {})
    return Provenance(tuple(getattr(item, "sources", ())), simulated=says_simulated(attrs))


class Result:
    """What every result can do: be printed, saved, plotted, reported and shown in a notebook.

    A subclass names its `kind`, holds a `provenance`, and has `rows`, from which its summary, JSON
    and CSV come unless it has its own. For netCDF it has `to_dataset` and `from_dataset`.
    The module ``fdasrf.report.<kind>`` draws it, with the functions ``plot(result, ax)``,
    ``page(result)`` and ``overview(result)``.

    Attributes
    ----------
    kind : str
        The ``fdasrf_format`` of its files.
    format_version : int
        The version in which they are written. Every earlier one is read.
    formats : tuple of str
        Those that `save` takes, the default first.
    """

    kind: ClassVar[str]
    format_version: ClassVar[int] = 1
    formats: ClassVar[tuple[str, ...]] = ("netcdf",)
    provenance: Provenance

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            _CLASSES.setdefault(cls.kind, cls)

    @property
    def sources(self) -> tuple[Path, ...]:
        """The files that it came from."""
        return self.provenance.sources

    @property
    def options(self) -> Mapping[str, Any]:
        """The options that were used."""
        return self.provenance.options

    @property
    def doubts(self) -> tuple[Doubt, ...]:
        """The doubts about this result."""
        return self.provenance.doubts

    @property
    def warnings(self) -> tuple[str, ...]:
        """The doubts in words, a line for each cause."""
        return doubt_texts(self.doubts)

    @property
    def simulated(self) -> bool:
        """Whether it was made from simulated data."""
        return self.provenance.simulated

    def rows(self) -> list[dict[str, Any]]:
        """Return the result's table, as a dictionary for each row."""
        raise InputError(f"a {type(self).__name__} has no form as a table")

    def to_json(self) -> Any:
        """Return the lists and dictionaries that its command prints with ``--json``."""
        return self.rows()

    def summary(self) -> str:
        """Return the text that its command prints."""
        header, *rows = header_and_rows(self.rows())
        return text_table(header, rows)

    def to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset."""
        raise InputError(f"a {type(self).__name__} has no form as a Dataset")

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Any:
        """Return the result that `to_dataset` stored."""
        raise InputError(f"a {cls.__name__} has no form as a Dataset")

    def save(self, path: str | PathLike[str], *, format: str | None = None) -> None:
        """Write the result in one of its `formats`. `fdasrf.read_result` reads "netcdf" back.

        By default it is the one that the name's ending says, or else the first.
        """
        from fdasrf.io.results import write_result

        implied = _FORMAT_OF_SUFFIX.get(Path(path).suffix.lower())
        default = implied if implied in self.formats else self.formats[0]
        format = check_choice("format", format or default, self.formats)
        own_kind = self.kind if format == "netcdf" else None
        write_result(self._content(format), path, own_kind, self.provenance)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the result, and return the matplotlib axes."""
        return self._plot(ax)

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page of the result, its plots and its doubts."""
        self._report(path)

    def _content(self, format: str) -> xr.Dataset | Iterable[Sequence[object]]:
        """Return what a file holds: a Dataset, to be written as netCDF, or the rows of a CSV."""
        return header_and_rows(self.rows()) if format == "csv" else self.to_dataset()

    def _plot(self, ax: Axes | None, **options: Any) -> Axes:
        return view(self.kind, "plot")(self, ax, **options)

    def _report(self, path: str | PathLike[str], **options: Any) -> None:
        _views().write_report(self, path, **options)

    def _repr_html_(self) -> str | None:
        return _views().notebook_view(self)


def _views() -> Any:
    # On first use, as matplotlib is slow to import and lies above this layer.
    from fdasrf.report import results

    return results


def view(kind: str, name: str) -> Any:
    """Return the function `name` of the module that draws a kind of object."""
    return _views().view(kind, name)


def result_class(kind: str) -> type[Result] | None:
    """Return the class whose files are of a kind."""
    # A class registers when it is defined, and the package's own are imported on first use.
    package = import_module("fdasrf")
    for name in package.__all__:
        if kind not in _CLASSES and name[0].isupper():
            getattr(package, name)
    return _CLASSES.get(kind)
