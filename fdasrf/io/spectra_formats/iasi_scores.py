"""IASI's principal-component scores, and the eigenvectors that they belong to."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fdasrf.core.components import Components
from fdasrf.core.errors import InputError
from fdasrf.core.spectra import Spectra
from fdasrf.io.components import read_components
from fdasrf.io.paths import input_files
from fdasrf.io.spectra_formats import iasi, untried
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile

EIGENVECTOR_PREFIX = "IASI_EV"
NEEDS_COMPONENTS = (
    "it holds principal-component scores, which need EUMETSAT's eigenvectors; put the IASI_EV "
    "files beside it, or name them with components="
)


class ComponentsError(InputError):
    """A product's scores lack their eigenvectors, or have another release's."""


def components_for(file: SpectraFile) -> Components | None:
    """Return the components that the user gave, or those that lie beside the file."""
    given = file.components
    if isinstance(given, Components):
        return given
    if given is None:
        given = sorted(file.path.parent.glob(f"{EIGENVECTOR_PREFIX}*"))
        if not given:
            return None
    return _cached_components(tuple((path, path.stat().st_mtime_ns) for path in input_files(given)))


@lru_cache(maxsize=2)
def _cached_components(files: tuple[tuple[Path, int], ...]) -> Components:
    return read_components([path for path, _ in files])


def as_scores(granule: Granule, components: Components, bands: ArrayLike) -> Granule:
    """Return a granule whose values are scores, after checking them against `components`.

    Each of `bands` is a first channel, counted from 1, and a number of scores.
    """
    untried.check_axis(components.axis, "IASI", [iasi.AXIS])
    firsts, counts = np.transpose(bands)
    # The bands are compressed apart, so each component begins in its own band.
    begins = np.argmax(components.vectors != 0, axis=1) + 1
    theirs = np.searchsorted(firsts, begins, side="right") - 1
    if not np.array_equal(theirs, np.repeat(np.arange(len(counts)), counts)):
        raise ComponentsError(
            f"it has {counts.tolist()} scores in its bands, but the components are "
            f"{np.bincount(theirs.clip(0)).tolist()}; give the eigenvectors of this product's "
            "release with components="
        )
    ends, flag = np.cumsum([0, *counts]).tolist(), granule.coords["quality_flag"].values
    granule = replace(
        granule,
        like=Spectra.from_scores(np.zeros(components.size), components),
        flagged=tuple((slice(*ends[n : n + 2]), flag >> n & 1 == 1) for n in range(len(counts))),
        companions=components.sources,
    )
    return untried.checked(granule, "IASI's scores, which trusts the eigenvectors to be theirs,")
