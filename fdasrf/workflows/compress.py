"""Files of spectra compressed into one file of principal-component scores."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from fdasrf.core.components import Components
from fdasrf.core.errors import collect_doubts
from fdasrf.core.principal_components import N_COMPONENTS, compress, find_components
from fdasrf.core.result import Provenance, Result
from fdasrf.core.spectra import Spectra, with_coefficients
from fdasrf.core.spectra_blocks import row_blocks
from fdasrf.core.srf_set import SRFSet
from fdasrf.core.text import number, text_table
from fdasrf.io.components import read_components
from fdasrf.io.output import unwritable
from fdasrf.io.results import write_with
from fdasrf.io.spectra import read_spectra
from fdasrf.io.spectra_formats.iasi_scores import ComponentsError
from fdasrf.radiometry.compression import compression_error

_TITLES = {
    "percent_rms": "RMS error (%)",
    "kelvin_mean": "mean (K)",
    "kelvin_rms": "RMS (K)",
    "kelvin_max": "largest (K)",
}


@dataclass(frozen=True, eq=False)
class Compression(Result):
    """What was compressed, and the `errors` of `fdasrf.compression_error` if bands were given."""

    spectra: int
    components: Components
    errors: xr.Dataset | None
    provenance: Provenance

    def rows(self) -> list[dict[str, Any]]:
        """Return each band's errors."""
        if self.errors is None:
            return []
        return self.errors.to_dataframe().reset_index().to_dict("records")  # type: ignore[return-value]

    def to_json(self) -> dict[str, Any]:
        """Return the counts, the unit and the `rows`."""
        return {
            "spectra": self.spectra,
            "channels": len(self.components.axis),
            "components": self.components.size,
            "radiance_unit": self.components.radiance_unit,
            "bands": self.rows(),
        }

    def summary(self) -> str:
        """Return the table of errors, if there is one, and the counts."""
        rows = [
            [r["band"], r["valid"], *(number(r[k], ".2g") for k in _TITLES)] for r in self.rows()
        ]
        table = text_table(["band", "valid", *_TITLES.values()], rows) + "\n" if rows else ""
        return (
            f"{table}{self.spectra:,} spectra of {len(self.components.axis):,} channels, as "
            f"{self.components.size} scores each."
        )


def compress_files(
    files: Sequence[Path],
    output: Path,
    *,
    components: Sequence[Path] = (),
    n_components: int | None = None,
    bands: SRFSet | None = None,
    reading: Mapping[str, Any] | None = None,
) -> Compression:
    """Write the files' scores on `components`, or else on their own, and return the errors.

    `reading` holds options for `fdasrf.read_spectra`.
    """
    with collect_doubts() as doubts, ExitStack() as held:
        given = read_components(components) if components else None
        spectra = _read(files, given, reading or {})
        basis = given or find_components(spectra, n_components or N_COMPONENTS)
        # The doubts and the errors go into the file's header, so the scores are computed first.
        scores = held.enter_context(_on_disk(compress(spectra, basis), output))
        errors = None if bands is None else compression_error(spectra, scores, bands)
        options = {"n_components": basis.size, "bands": list(bands or ()), **(reading or {})}
        provenance = Provenance.of(spectra, basis, bands, options=options, doubts=doubts)
        stated = errors and errors.rename({name: f"compression_{name}" for name in errors})
        write_with(scores, output, provenance, stated)
    return Compression(int(np.prod(spectra.shape[:-1])), basis, errors, provenance)


def _read(files: Sequence[Path], given: Components | None, reading: Mapping[str, Any]) -> Spectra:
    """Read spectra, or else EUMETSAT's scores, which open only with their components."""
    try:
        return read_spectra(files, **reading)
    except ComponentsError:
        if given is None:
            raise
    return read_spectra(files, components=given, **reading)


@contextmanager
def _on_disk(scores: Spectra, output: Path) -> Iterator[Spectra]:
    """Compute scores into a temporary file beside the output: a month's do not fit in memory."""
    lazy = scores.coefficients
    with ExitStack() as stack:
        try:
            scratch = stack.enter_context(tempfile.TemporaryFile(dir=output.parent, buffering=0))
            for block in row_blocks(lazy.variable):
                unwritten = memoryview(block.astype(np.float32).tobytes())
                while unwritten:
                    unwritten = unwritten[scratch.write(unwritten) :]
        except OSError as error:
            raise unwritable(output, error) from None
        values = np.memmap(scratch, np.float32, "r", shape=lazy.shape)
        yield with_coefficients(scores, lazy.copy(data=values))
