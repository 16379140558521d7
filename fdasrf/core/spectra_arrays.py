"""A name that has moved to `fdasrf.core.spectra`."""

from fdasrf.core.spectra import COMPONENT

__all__ = ["COMPONENT"]
