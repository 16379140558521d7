"""How a standard uncertainty is printed below its value."""

from fdasrf.core.text import plus_minus as plus_minus
