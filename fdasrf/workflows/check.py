"""SRFs against a specification, which may be a file."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fdasrf.core.errors import InputError, located
from fdasrf.core.result import Provenance
from fdasrf.core.spectra import Spectra
from fdasrf.core.srf import SRF
from fdasrf.core.srf_set import SRFSet, as_set
from fdasrf.io.output import PathLike
from fdasrf.lab.compliance import Compliance, compliance_of
from fdasrf.workflows.lab import read_keys


def check(
    srfs: SRF | SRFSet, specification: PathLike | Mapping[str, Any], *, scene: Spectra | None = None
) -> Compliance:
    """Check bands, and each of their detectors, against a specification.

    Parameters
    ----------
    srfs : SRF or SRFSet
        Tables or fits, with or without uncertainties.
    specification : path or mapping
        A TOML file, or its keys. Those at the top hold for every band, and a table under a band's
        name adds to them or overrides them. A limit is ``[low, high]``, for "centre", "fwhm",
        "centroid", "lower_50pct" or "upper_50pct". One number will do for the least "lower_1pct"
        or "edge_slope", and for the most "upper_1pct", "ripple", "ioob", "uniformity" or
        "fwhm_uniformity". The keys "unit" and "medium" are those of the limits, by default each
        band's own; "edge_levels", "ioob_limits" and "ioob_relative_to" change a definition.
    scene : Spectra, optional
        One spectrum, for the IOOB. By default reflected sunlight plus the Earth's emission.

    Returns
    -------
    Compliance
        Each requirement's value, error, margin and verdict, in ``.rows()``.

    Notes
    -----
    A verdict rests on the 95% interval from the SRF's whole `Budget`, propagated to first order.
    It is provisional if the repeatability is unknown, or if that interval reaches past a limit.

    Examples
    --------
    >>> band = SRF([490, 500, 520, 530], [0, 1, 1, 0], unit="nm")
    >>> (row,) = check(band, {"fwhm": [28, 35]}).rows()
    >>> row["margin"], row["verdict"], row["provisional"]
    (2.0, 'pass', True)
    """
    bands = as_set(srfs)
    if isinstance(specification, Mapping):
        return compliance_of(bands, specification, scene, Provenance())
    with located(path := Path(specification).expanduser()):
        if not path.is_file():
            raise InputError("there is no such file; give the specification as a TOML file")
        return compliance_of(bands, read_keys(path), scene, Provenance.of(path))
