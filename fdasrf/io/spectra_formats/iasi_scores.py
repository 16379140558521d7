"""IASI's principal-component scores: their eigenvectors, and the EPS native product."""

from __future__ import annotations

import glob
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdasrf.core.arrays import Bools, Floats
from fdasrf.core.components import Components
from fdasrf.core.errors import InputError, damaged
from fdasrf.core.spectra import Spectra
from fdasrf.io.components import read_components
from fdasrf.io.paths import input_files
from fdasrf.io.spectra_formats import eps, iasi, untried
from fdasrf.io.spectra_formats.granule import Granule, SpectraFile
from fdasrf.io.spectra_formats.iasi import WIDTH
from fdasrf.io.spectra_formats.sounder import sounder_granule

EIGENVECTOR_PREFIX = "IASI_EV"
NEEDS_COMPONENTS = (
    "it holds principal-component scores, which need EUMETSAT's eigenvectors; put the IASI_EV "
    "files beside it, or name them with components="
)
_PRODUCT = "IASI_PCS_1C"
# The auxiliary record: for each band, the numbers of scores of 32, 16 and 8 bits, the channels,
# and the quantisation factors of the scores and the residuals, in hundredths.
_DESCRIPTION = np.dtype(
    [
        ("header", "V20"),
        ("counts", ">u2", (3, 3)),
        ("first", ">u2", 3),
        ("channels", ">u2", 3),
        ("factors", ">u2", 3),
        ("residual_factors", ">u2", 3),
    ]
)
_PARTS = (">i4", ">i2", "i1")
_LABELS: Any = {
    "degraded": (("u1", 2), 20),
    "time": (eps.TIMES, 422),
    "bad": (("u1", (WIDTH, 3)), 722),
    "place": (eps.PAIRS, 1346),
    "satellite": (eps.PAIRS, 2306),
    "sun": (eps.PAIRS, 3266),
}
_AVHRR: Any = {
    "classes": ((">i4", WIDTH), 4254),
    "share": (eps.SHARES, 4734),
    "mean": (eps.BY_CLASS, 15654),
    "spread": (eps.BY_CLASS, 40854),
}
# The scores begin here, and are followed by each band's residual.
_SCORES_AT, _RESIDUAL_BYTES = 66414, WIDTH * 3 * 2


def components_for(file: SpectraFile) -> Components | None:
    """Return the components that the user gave, or those that lie beside the file."""
    given = file.components
    if isinstance(given, Components):
        return given
    if given is None:
        given = sorted(file.path.parent.glob(f"{glob.escape(EIGENVECTOR_PREFIX)}*"))
        if not given:
            return None
    return _cached_components(tuple((path, path.stat().st_mtime_ns) for path in input_files(given)))


@lru_cache(maxsize=2)
def _cached_components(files: tuple[tuple[Path, int], ...]) -> Components:
    return read_components([path for path, _ in files])


def as_scores(
    granule: Granule, components: Components, bands: Sequence[Sequence[int]], bad: Bools
) -> Granule:
    """Return a granule whose values are scores, after checking them against `components`.

    Each of `bands` is a first channel, counted from 1, and a number of scores.
    """
    untried.check_axis(components.axis, "IASI", [iasi.AXIS])
    firsts, counts = np.transpose(bands)
    # The bands are compressed apart, so each component begins in its own band.
    begins = np.argmax(components.vectors != 0, axis=1) + 1
    theirs = np.searchsorted(firsts, begins, side="right") - 1
    if not np.array_equal(theirs, np.repeat(np.arange(len(counts)), counts)):
        raise InputError(
            f"it has {counts.tolist()} scores in its bands, but the components are "
            f"{np.bincount(theirs.clip(0)).tolist()}; give the eigenvectors of this product's "
            "release with components="
        )
    ends = np.cumsum([0, *counts]).tolist()
    bad = np.broadcast_to(bad, (len(bad), len(counts)))
    granule = replace(
        granule,
        like=Spectra.from_scores(np.zeros(components.size), components),
        flagged=tuple((slice(*ends[n : n + 2]), bad[:, n]) for n in range(len(counts))),
        companions=components.sources,
    )
    return untried.checked(granule, "IASI's scores, which trusts the eigenvectors to be theirs,")


def _read(
    path: Path, offsets: list[int], layout: np.dtype, factors: Floats, lines: slice, columns: slice
) -> NDArray[Any]:
    stored = eps.fields(path, offsets[lines], layout)
    # The least integer of each size stands for a missing value.
    parts = [
        np.where(stored[name] == np.iinfo(stored[name].dtype).min, np.nan, stored[name])
        for name in layout.names or ()
    ]
    return np.asarray((np.concatenate(parts, axis=-1) * factors)[..., columns], np.float32)


def matches(file: SpectraFile) -> bool:
    """Tell whether the file is the EPS native product of scores."""
    return eps.product_name(file).startswith(_PRODUCT)


def read(file: SpectraFile) -> Granule:
    """Read a product. Its scores are multiplied by their quantisation factors."""
    path = file.path
    records, measured = eps.contents(file)
    found = [
        r.offset for r in records if (r.kind, r.size) == (eps.AUXILIARY, _DESCRIPTION.itemsize)
    ]
    if not found:
        raise damaged(f"it lacks the record that describes the scores of {_PRODUCT}")
    (stated,) = eps.fields(path, found[:1], _DESCRIPTION)
    counts = stated["counts"].astype(int)
    layout = np.dtype(
        [
            (f"part_{n}", _PARTS[n % 3], (WIDTH, count))
            for n, count in enumerate(counts.flat)
            if count
        ]
    )
    size = _SCORES_AT + layout.itemsize + _RESIDUAL_BYTES
    if other := [record.size for record in measured if record.size != size]:
        raise InputError(
            f"its scan lines have {other[0]:,} bytes, not the {size:,} of the one known layout; "
            "use the BUFR product or the full spectra"
        )
    if (components := components_for(file)) is None:
        raise InputError(NEEDS_COMPONENTS)
    offsets = [record.offset for record in measured]
    factors = np.repeat(stated["factors"] / 100, counts.sum(axis=1))
    reader = partial(_read, path, [at + _SCORES_AT for at in offsets], layout, factors)
    values = file.unread(reader, {"line": len(offsets), "spectrum": WIDTH}, len(factors))
    coords, bad, degraded = eps.labels(eps.fields(path, offsets, np.dtype(_LABELS)))
    imager = eps.avhrr(path, offsets, np.dtype(_AVHRR)) if file.avhrr else None
    granule = sounder_granule(
        eps.sounder_name(file), values, iasi.AXIS, coords, bad, degraded, imager=imager
    )
    return as_scores(granule, components, np.c_[stated["first"], counts.sum(axis=1)].tolist(), bad)
