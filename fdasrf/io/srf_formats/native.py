"""fdasrf's own netCDF, which loses nothing. Results that hold SRFs read the same way."""

from __future__ import annotations

from fdasrf.core.errors import InputError
from fdasrf.core.srf import SRF, replaced
from fdasrf.core.srf_dataset import srfs_from_dataset, srfs_to_dataset
from fdasrf.core.srf_set import SRFSet
from fdasrf.io.libraries import attribute, open_netcdf4
from fdasrf.io.limits import check_limit, check_sizes
from fdasrf.io.netcdf import open_netcdf, write_netcdf
from fdasrf.io.srf_formats.source import Source
from fdasrf.io.srf_formats.writing import Target

_DATED = "changes with the date: the commands convolve and bias follow it; others take its mean"


def matches(source: Source) -> bool:
    """Tell whether fdasrf wrote the file."""
    return bool({"fdasrf_format", "srf_description"} & source.contents)


def read(source: Source) -> list[SRF]:
    """Return the stored SRFs."""
    with open_netcdf4(source.path) as file:
        if "srf_band" not in file.variables:
            kind = attribute(file, "fdasrf_format")
            raise InputError(f"this {kind or 'netCDF'} file holds no SRFs; give an SRF file")
        check_limit(file["srf_band"].size, "bands and detectors")
        check_sizes(v for name, v in file.variables.items() if name.startswith("srf_"))
        with open_netcdf(source.path) as dataset:
            bands = srfs_from_dataset(dataset)
        dated = any(name.startswith("history_") for name in file.variables)
    notes = (f"{source.path.name} {_DATED}",) * dated
    return [
        replaced(srf, sources=(source.path,), notes=(*srf.notes, *notes)) for srf in bands.values()
    ]


def write(bands: SRFSet, target: Target) -> None:
    """Write everything that the SRFs hold, with the file's provenance."""
    dataset = srfs_to_dataset(bands)
    write_netcdf(dataset, target.path, "srf", inputs=target.inputs, options=target.options)
